"""The marginal likelihoods of regression models whose coefficients have a standard normal prior.

For a model with Gram matrix G and inner products b with the response, let A = G + I. The marginal
likelihood depends on the model through two numbers: the sum of squares that it *explains*, b'A⁻¹b,
and its *log volume*, log |A|. This module computes them for many models at once.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdrmodels._types import Array
from fdrmodels.search.states import column_groups


class _Systems(NamedTuple):
    """Some partly built models, each with what it leaves of the c columns that are undecided.

    Attributes
    ----------
    a : (models, c, c) what is left of A, the Gram matrix plus the identity.
    b : (models, c) what is left of the inner products with the response.
    explained : (models,) b'A⁻¹b over the columns that the model has taken.
    log_volume : (models,) log |A| over those columns.
    """

    a: Array
    b: Array
    explained: Array
    log_volume: Array

    def skipping(self, width: int) -> _Systems:
        """Return these partly built regression models, with the next `width` columns left out.

        The models are built by deciding on each design column in turn. The results no longer carry
        the cross-products of the skipped columns, and are otherwise the same.
        """
        return self._replace(a=self.a[:, width:, width:], b=self.b[:, width:])

    def taking_next_column(self) -> _Systems:
        """Return these partly built regression models, each with the next design column added.

        For each model, with A its Gram matrix plus the identity and b its inner products with the
        response, one step of Gaussian elimination updates b'A⁻¹b and log |A|, which give the
        marginal likelihood. It also adjusts A and b of the columns still to be decided.
        """
        a, b = self.a, self.b
        pivot = np.maximum(a[:, 0, 0], 1)  # as it must be, but for rounding
        slopes = a[:, 0, 1:] / pivot[:, None]
        return _Systems(
            a=a[:, 1:, 1:] - slopes[:, :, None] * a[:, :1, 1:],
            b=b[:, 1:] - slopes * b[:, :1],
            explained=self.explained + b[:, 0] ** 2 / pivot,
            log_volume=self.log_volume + np.log(pivot),
        )


class _Emptied(NamedTuple):
    """Some fitted models of up to `size` columns, and what emptying each of their slots changes.

    A slot holds one term, of up to `width` columns. A is a model's Gram matrix plus the identity.

    Attributes
    ----------
    cross : (models, size, columns) the inner products of a model's columns with every column.
    slopes : (models, size, columns) A⁻¹ times `cross`: every column's regression on the model.
    along : (models, slots, width, columns) every column's part along the directions that the
        model loses when a slot is emptied.
    score : (models, slots, columns) every column's product with the residual, once it is emptied.
    explained : (models, slots, 1) the sum of squares that the model then explains.
    log_volume : (models, slots) its log |A| then.
    """

    cross: Array
    slopes: Array
    along: Array
    score: Array
    explained: Array
    log_volume: Array


@dataclass(frozen=True)
class Marginals:
    """The two numbers that give the marginal likelihood, for any subset of some terms.

    With a standard normal prior on the coefficients, and A a model's Gram matrix plus the identity,
    they are the *explained* sum of squares b'A⁻¹b and the *log volume* log |A|.

    Attributes
    ----------
    gram : (columns + 1, columns + 1) the Gram matrix of all the terms' columns. The last column is
        zeros, with which models are padded to a common size.
    inner : (columns + 1,) the columns' inner products b with the response, padded likewise.
    starts : (terms + 1,) term t owns the columns from ``starts[t]`` up to ``starts[t + 1]``.
    """

    gram: Array
    inner: Array
    starts: Array

    @property
    def empty(self) -> int:
        """The number of candidate terms, which also serves as the term number for no term."""
        return len(self.starts) - 1

    @property
    def _padding(self) -> int:
        """The index of an extra, all-zero, last design column, which pads models to one size."""
        return len(self.inner) - 1

    @cached_property
    def widths(self) -> Array:
        """Each term's number of columns, (terms,)."""
        return np.diff(self.starts)

    @property
    def listing_cost(self) -> float:
        """About how many multiplications it takes to find every subset's marginal likelihood.

        The subsets are those of the regression's candidate terms.
        """
        widths = np.sort(self.widths)[::-1]
        undecided = np.cumsum(widths[::-1])[::-1]
        return float(2.0 ** np.arange(len(widths)) @ (widths * undecided**2.0))

    def of_every_model(self) -> tuple[Array, Array, Array]:
        """Return every subset of the terms, with the two numbers that give its marginal likelihood.

        The results are the subsets as masks (models, terms); their explained sums of squares
        b'A⁻¹b, (models,); and their log |A|, (models,). A is a model's Gram matrix plus the
        identity, from a standard normal prior on the coefficients, and b its inner products with
        the response.

        The terms are decided one at a time, and each doubles the list. A model carries A and b of
        the undecided terms, adjusted for its own, so the terms with most columns go first.
        """
        order = np.argsort(-self.widths, kind="stable")
        columns = np.concatenate([np.arange(*self.starts[term : term + 2]) for term in order])
        systems = _Systems(
            a=(self.gram[np.ix_(columns, columns)] + np.eye(len(columns)))[None],
            b=self.inner[None, columns],
            explained=np.zeros(1),
            log_volume=np.zeros(1),
        )
        for width in self.widths[order]:
            without = systems.skipping(width)
            for _ in range(width):
                systems = systems.taking_next_column()
            systems = _Systems(*map(np.concatenate, zip(without, systems)))
        # Bit j of a model's number says whether it took the j-th term to be decided.
        inside = (np.arange(len(systems.explained))[:, None] >> np.argsort(order)) & 1
        return inside.astype(bool), systems.explained, systems.log_volume

    @cached_property
    def _columns(self) -> Array:
        """A table (terms + 1, most columns in a term) of the numbers of each term's design columns.

        Short rows are padded with the number of an all-zero column. The last row, which stands for
        no term, is all padding.
        """
        places = np.arange(self.widths.max())
        columns = np.full((self.empty + 1, len(places)), self._padding)
        columns[:-1][places < self.widths[:, None]] = np.arange(self._padding)
        return columns

    def of_neighbours(self, models: Array) -> tuple[Array, Array]:
        """Return b'A⁻¹b and log |A| for every model that differs by one term from one of `models`.

        These give the marginal likelihood: A is a model's Gram matrix plus the identity, and b its
        inner products with the response. `models` (models, slots) has a term's number in each slot,
        or the number one past the last for no term. Both results are (models, slots, terms + 1):
        the value with that term put in that slot, or last with the slot emptied.

        Each model is factorised once. Emptying a slot is then an update of every candidate's
        cross-products, and filling it is a score test.
        """
        emptied = self._emptied(models)
        gain, growth = self._filled(emptied)
        return emptied.explained + gain, emptied.log_volume[..., None] + growth

    def _packed(self, models: Array) -> tuple[Array, Array]:
        """Return the numbers of the design columns of some `models`, and an index into them.

        `models` (models, slots) has a term's number in each slot, or one past the last for no term.
        The first result (models, size) lists each model's columns, padded at the start and the end
        with an all-zero column. The second (models, slots, most columns in a term) says where in
        that list each column of a slot's term stands, and is 0 beyond the term's own columns.
        """
        by_slot = self._columns[models]
        is_real = by_slot < self._padding
        running_count = is_real.reshape(len(models), -1).cumsum(axis=1).reshape(is_real.shape)
        places = np.where(is_real, running_count, 0)
        size = is_real.sum(axis=(1, 2)).max() + 1
        columns = np.full((len(models), size), self._padding)
        columns[np.arange(len(models))[:, None, None], places] = by_slot
        return columns, places

    def _emptied(self, models: Array) -> _Emptied:
        """Fit some Bayesian regression `models`, and return what each becomes without each term.

        `models` (models, slots) has a term's number in each slot, or one past the last for no term.
        Let A be a model's Gram matrix plus the identity, and b its inner products with the
        response. Dropping a term with coefficients β and block V of A⁻¹ takes β'V⁻¹β off b'A⁻¹b,
        and adds log |V| to log |A|.

        Returns
        -------
        cross, slopes : the inner products of each model's columns with all the design columns, and
            A⁻¹ times them.
        along : by slot, each design column's coordinates in the dimensions lost with its term.
        score : by slot, each design column's inner product with the residual, without its term.
        explained, log_volume : by slot, b'A⁻¹b and log |A| without its term.
        """
        columns, places = self._packed(models)
        cross = self.gram[columns]
        inner = self.inner[columns, None]
        a = self.gram[columns[:, :, None], columns[:, None]] + np.eye(columns.shape[1])
        half = np.linalg.inv(np.linalg.cholesky(a))  # so that the inverse stays positive definite
        inverse = half.swapaxes(1, 2) @ half
        slopes = inverse @ cross
        beta = inverse @ inner

        model = np.arange(len(models))[:, None, None]
        is_real = places > 0
        blocks = inverse[model[..., None], places[..., None], places[:, :, None]]
        blocks = np.where(is_real[..., None] & is_real[:, :, None], blocks, np.eye(places.shape[2]))
        roots = _inverse_factors(blocks)
        along = roots @ slopes[model, places]
        lost = roots @ beta[model, places]  # the response's part along the same directions
        return _Emptied(
            cross=cross,
            slopes=slopes,
            along=along,
            score=self.inner - beta.swapaxes(1, 2) @ cross + (lost * along).sum(axis=2),
            explained=(inner * beta).sum(axis=1, keepdims=True) - (lost**2).sum(axis=2),
            log_volume=_log_determinant(half)[:, None] + _log_determinant(roots),
        )

    def _filled(self, emptied: _Emptied) -> tuple[Array, Array]:
        """Return what each term would add to b'A⁻¹b and log |A|, in place of each of a model's.

        A is a regression model's Gram matrix plus the identity, and b its inner products with the
        response. `emptied` holds the fits of some models with each slot (a place for one term)
        emptied in turn. For a term with scores s, and block S of A after adjustment for the rest of
        the model, the results are s'S⁻¹s and log |S|. Both arrays are (models, slots, terms + 1),
        and the last entry is for adding no term.
        """
        cross, slopes, along, score, _, _ = emptied
        left = self.gram.diagonal() - (cross * slopes).sum(axis=1, keepdims=True)
        left = np.maximum(left + (along**2).sum(axis=2), 0) + 1
        first = self._columns[:, 0]
        gain = score[..., first] ** 2 / left[..., first]
        growth = np.log(left[..., first])
        for terms, columns in column_groups(self.starts):
            term_cross, term_slopes, term_along = (
                np.moveaxis(values[..., columns], -3, -1) for values in (cross, slopes, along)
            )
            whole = self.gram[columns[:, :, None], columns[:, None]]
            grams = whole - term_cross @ term_slopes.swapaxes(-1, -2)
            identity = np.eye(columns.shape[1])
            grams = grams[:, None] + term_along @ term_along.swapaxes(-1, -2) + identity
            solved = np.linalg.solve(grams, score[..., columns, None])[..., 0]
            gain[..., terms] = (solved * score[..., columns]).sum(axis=-1)
            growth[..., terms] = np.linalg.slogdet(grams)[1]
        return gain, growth


def _inverse_factors(matrices: Array) -> Array:
    """Return the inverse of the Cholesky factor of each matrix in a stack (..., w, w)."""
    if matrices.shape[-1] == 1:
        return matrices**-0.5
    return np.linalg.inv(np.linalg.cholesky(matrices))


def _log_determinant(inverse_factors: Array) -> Array:
    """Return the log determinant of each of some matrices, from their inverse Cholesky factors.

    `inverse_factors` is the stack of those factors, (..., w, w).
    """
    return np.asarray(-2 * np.log(inverse_factors.diagonal(axis1=-2, axis2=-1)).sum(axis=-1))
