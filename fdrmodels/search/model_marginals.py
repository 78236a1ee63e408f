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
from scipy.linalg import lapack

from fdrmodels._types import Array
from fdrmodels.search.states import column_groups

_LEAST_FOR_LAPACK = 7  # rows. Smaller triangles are inverted sooner all at once than one by one


class _Systems(NamedTuple):
    """Some partly built models, each with what it leaves of the c columns that are undecided.

    The models are along the last axis, or the last two, which is much the quickest for a small c.

    Attributes
    ----------
    a : (c, c, models) what is left of A, the Gram matrix plus the identity.
    b : (c, models) what is left of the inner products with the response.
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
        return self._replace(a=self.a[width:, width:], b=self.b[width:])

    def taking_next_column(self) -> _Systems:
        """Return these partly built regression models, each with the next design column added.

        For each model, with A its Gram matrix plus the identity and b its inner products with the
        response, one step of Gaussian elimination updates b'A⁻¹b and log |A|, which give the
        marginal likelihood. It also adjusts A and b of the columns still to be decided.
        """
        a, b = self.a, self.b
        pivot = np.maximum(a[0, 0], 1)  # as it must be, but for rounding
        slopes = a[0, 1:] / pivot
        return _Systems(
            a=a[1:, 1:] - slopes[:, None] * a[:1, 1:],
            b=b[1:] - slopes * b[0],
            explained=self.explained + b[0] ** 2 / pivot,
            log_volume=self.log_volume + np.log(pivot),
        )


class _Emptied(NamedTuple):
    """Some fitted models of up to `size` columns, and what emptying some of their slots changes.

    A slot holds one term, of up to `width` columns. A is a model's Gram matrix plus the identity.

    Attributes
    ----------
    cross : (models, size, columns) the inner products of a model's columns with every column.
    slopes : (models, size, columns) A⁻¹ times `cross`: every column's regression on the model.
    along : (slots, width, columns) every column's part along the directions that the model loses
        when a slot is emptied.
    score : (slots, columns) every column's product with the residual, once it is emptied.
    explained : (slots, 1) the sum of squares that the model then explains.
    log_volume : (slots, 1) its log |A| then.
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
            a=(self.gram[np.ix_(columns, columns)] + np.eye(len(columns)))[:, :, None],
            b=self.inner[columns, None],
            explained=np.zeros(1),
            log_volume=np.zeros(1),
        )
        for width in self.widths[order]:
            without = systems.skipping(width)
            for _ in range(width):
                systems = systems.taking_next_column()
            systems = _Systems(*(np.concatenate(pair, axis=-1) for pair in zip(without, systems)))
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

    @cached_property
    def _term_of_column(self) -> Array:
        """The number of the term that owns each design column, and last that of no term."""
        return np.append(np.repeat(np.arange(self.empty), self.widths), self.empty)

    @cached_property
    def _wide_terms(self) -> list[tuple[Array, Array]]:
        """The terms of several columns, in groups of one width: their numbers and their columns."""
        return list(column_groups(self.starts))

    def of_neighbours(self, models: Array, owner: Array, held: Array) -> tuple[Array, Array]:
        """Return b'A⁻¹b and log |A| for the models that come of refilling some slots of `models`.

        These give the marginal likelihood: A is a model's Gram matrix plus the identity, and b its
        inner products with the response. Each model is factorised once. Emptying a slot is then an
        update of every candidate's cross-products, and filling it is a score test.

        Parameters
        ----------
        models : (models, terms + 1) a mask of each model's terms. The last, no term, must be True.
        owner, held : (slots,) the number of each slot's model, and of the term that it holds.

        Returns
        -------
        explained, log_volume : (slots, terms + 1) the values with that term put in that slot, or
            last with the slot emptied.
        """
        return self._filled(self._emptied(models, owner, held), owner)

    def _packed(self, models: Array, owner: Array, held: Array) -> tuple[Array, Array]:
        """Return the numbers of the design columns of some `models`, and an index into them.

        The arguments are those of `of_neighbours`. The first result (models, size) lists each
        model's columns, and then the all-zero column at least once. The second (slots, most columns
        in a term) says where in that list each column of a slot's term stands, and is -1 beyond the
        term's own columns.
        """
        model, column = models.take(self._term_of_column, axis=1).nonzero()
        place = np.arange(len(model)) - model.searchsorted(model)
        columns = np.full((len(models), place.max() + 1), self._padding)
        columns[model, place] = column
        place_of = np.empty((len(models), self._padding + 1), dtype=int)
        place_of[model, column] = place
        place_of[:, -1] = -1
        return columns, place_of[owner[:, None], self._columns[held]]

    def _emptied(self, models: Array, owner: Array, held: Array) -> _Emptied:
        """Fit some Bayesian regression `models`, and return what each becomes without some terms.

        The arguments are those of `of_neighbours`. Let A be a model's Gram matrix plus the
        identity, and b its inner products with the response. Dropping a term with coefficients β
        and block V of A⁻¹ takes β'V⁻¹β off b'A⁻¹b, and adds log |V| to log |A|.
        """
        columns, places = self._packed(models, owner, held)
        cross = self.gram.take(columns, axis=0)
        inner = self.inner[columns, None]
        a = self.gram.take(columns[:, :, None] * len(self.gram) + columns[:, None])
        a += np.eye(columns.shape[1])
        half = _inverse_factors(a)  # so that the inverse stays positive definite
        inverse = half.swapaxes(1, 2) @ half
        slopes = inverse @ cross
        beta = inverse @ inner
        score = self.inner - (beta.swapaxes(1, 2) @ cross)[:, 0]
        explained = (inner * beta).sum(axis=1)

        model = owner[:, None]
        blocks = inverse[model[:, None], places[:, :, None], places[:, None]]
        if self._wide_terms:  # a narrower term's block is padded with the identity
            is_real = places >= 0
            is_own = is_real[:, :, None] & is_real[:, None]
            blocks = np.where(is_own, blocks, np.eye(places.shape[1]))
        roots = _inverse_factors(blocks)
        along = roots @ slopes[model, places]
        lost = roots @ beta[model, places]  # the response's part along the same directions
        return _Emptied(
            cross=cross,
            slopes=slopes,
            along=along,
            score=score.take(owner, axis=0) + np.einsum("si,sic->sc", lost[:, :, 0], along),
            explained=explained[owner] - (lost**2).sum(axis=1),
            log_volume=(_log_determinant(half)[owner] + _log_determinant(roots))[:, None],
        )

    def _filled(self, emptied: _Emptied, owner: Array) -> tuple[Array, Array]:
        """Return b'A⁻¹b and log |A| with each term in each of some `emptied` slots.

        A is a regression model's Gram matrix plus the identity, and b its inner products with the
        response. `owner` has the number of each slot's model. A term with scores s, and block S of
        A after adjustment for the rest of the model, adds s'S⁻¹s and log |S|. Both results are
        (slots, terms + 1), and the last entry is for adding no term.
        """
        cross, slopes, along, score, _, _ = emptied
        left_by_model = self.gram.diagonal() - np.einsum("mkc,mkc->mc", cross, slopes)
        left = left_by_model.take(owner, axis=0) + np.einsum("sic,sic->sc", along, along)
        left = np.maximum(left, 0) + 1
        explained = emptied.explained + score**2 / left
        log_volume = emptied.log_volume + np.log(left)
        if not self._wide_terms:  # so each column is a term
            return explained, log_volume

        first = self._columns[:, 0]
        explained, log_volume = explained.take(first, axis=1), log_volume.take(first, axis=1)
        for terms, columns in self._wide_terms:
            explained[:, terms], log_volume[:, terms] = self._filled_by_wide(
                emptied, owner, columns
            )
        return explained, log_volume

    def _filled_by_wide(
        self, emptied: _Emptied, owner: Array, columns: Array
    ) -> tuple[Array, Array]:
        """Return b'A⁻¹b and log |A| with each of some wide terms in each of some `emptied` slots.

        `columns` (terms, width) has those terms' design columns, and `owner` the number of each
        slot's model. Both results are (slots, terms).
        """
        width = columns.shape[1]
        cross = emptied.cross.take(columns, axis=2).transpose(0, 2, 3, 1)
        slopes = emptied.slopes.take(columns, axis=2).transpose(0, 2, 1, 3)
        whole = self.gram[columns[:, :, None], columns[:, None]] + np.eye(width)
        left_by_model = (whole - cross @ slopes).T  # (width, width, terms, models)
        along = emptied.along.transpose(1, 2, 0).take(columns.T, axis=1)
        systems = _Systems(
            a=left_by_model.take(owner, axis=3) + np.einsum("iats,ibts->abts", along, along),
            b=emptied.score.T.take(columns.T, axis=0),
            explained=emptied.explained.T,
            log_volume=emptied.log_volume.T,
        )
        for _ in range(width):
            systems = systems.taking_next_column()
        return systems.explained.T, systems.log_volume.T


def _inverse_factors(matrices: Array) -> Array:
    """Return the inverse of the Cholesky factor of each matrix in a stack (count, w, w)."""
    if matrices.shape[-1] == 1:
        return matrices**-0.5
    factors = np.linalg.cholesky(matrices)
    if matrices.shape[-1] < _LEAST_FOR_LAPACK:
        return np.linalg.inv(factors)
    for upper in factors.swapaxes(1, 2):  # transposed into LAPACK's order, which saves a copy
        upper[:], _ = lapack.dtrtri(upper, overwrite_c=True)
    return factors


def _log_determinant(inverse_factors: Array) -> Array:
    """Return the log determinant of each of some matrices, from their inverse Cholesky factors.

    `inverse_factors` is the stack of those factors, (..., w, w).
    """
    return np.asarray(-2 * np.log(inverse_factors.diagonal(axis1=-2, axis2=-1)).sum(axis=-1))
