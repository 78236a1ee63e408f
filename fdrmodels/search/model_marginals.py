"""The marginal likelihoods of regression models whose coefficients have a standard normal prior.

For a model with Gram matrix G and inner products b with the response, let A = G + I. The marginal
likelihood depends on the model through two numbers: the sum of squares that it *explains*, b'A⁻¹b,
and its *log volume*, log |A|. This module computes them for many models at once.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrmodels._types import Array
from fdrmodels.search.states import column_groups


@dataclass(frozen=True)
class Marginals:
    """The `gram` matrix and `inner` products of some terms, whose columns begin at `starts`.

    Both have one more column, of zeros, with which models are padded to a common size. The number
    `empty`, one past the last term, stands for no term.
    """

    gram: Array
    inner: Array
    starts: Array

    @property
    def empty(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def widths(self) -> Array:
        """Each term's number of columns."""
        return np.diff(self.starts)

    @property
    def listing_cost(self) -> float:
        """About how many multiplications `of_every_model` takes."""
        widths = np.sort(self.widths)[::-1]
        undecided = np.cumsum(widths[::-1])[::-1]
        return float(2.0 ** np.arange(len(widths)) @ (widths * undecided**2.0))

    def of_every_model(self) -> tuple[Array, Array, Array]:
        """Every subset of the terms as a mask (models, terms), what it explains, and its volume.

        The terms are decided one at a time, and each doubles the list. A model carries what it
        leaves of A and b for the undecided terms, so the widest terms go first.
        """
        order = np.argsort(-self.widths, kind="stable")
        columns = np.concatenate([np.arange(*self.starts[term : term + 2]) for term in order])
        a = (self.gram[np.ix_(columns, columns)] + np.eye(len(columns)))[None]
        b, explained, log_volume = self.inner[None, columns], np.zeros(1), np.zeros(1)
        for width in self.widths[order]:
            without = a[:, width:, width:], b[:, width:], explained, log_volume
            for _ in range(width):
                a, b, explained, log_volume = _with_first_column(a, b, explained, log_volume)
            both = zip(without, (a, b, explained, log_volume))
            a, b, explained, log_volume = map(np.concatenate, both)
        inside = (np.arange(len(explained))[:, None] >> np.argsort(order)) & 1
        return inside.astype(bool), explained, log_volume

    @cached_property
    def _columns(self) -> Array:
        """The columns of each term and of `empty`, padded to one width, (terms + 1, width)."""
        places, padding = np.arange(self.widths.max()), len(self.inner) - 1
        columns = np.full((self.empty + 1, len(places)), padding)
        columns[:-1][places < self.widths[:, None]] = np.arange(padding)
        return columns

    def of_neighbours(self, models: Array) -> tuple[Array, Array]:
        """What is explained, and the log volume, when one slot of a model gets another term.

        `models` is (models, slots), and lists the term in each slot. Both results are (models,
        slots, terms + 1), where the last filling leaves the slot empty.

        Each model is factorised once. Emptying a slot gives back to every candidate its part
        `along` the directions that are lost, and filling the slot is then a score test.
        """
        by_slot = self._columns[models]  # (models, slots, width)
        real, each = by_slot < len(self.inner) - 1, np.arange(len(models))[:, None, None]
        size = real.sum(axis=(1, 2)).max() + 1
        places = np.where(real, real.reshape(len(real), -1).cumsum(axis=1).reshape(real.shape), 0)
        columns = np.full((len(models), size), len(self.inner) - 1)
        columns[each, places] = by_slot
        cross, inner = self.gram[columns], self.inner[columns, None]
        a = self.gram[columns[:, :, None], columns[:, None]] + np.eye(size)
        half = np.linalg.inv(np.linalg.cholesky(a))  # so that the inverse stays positive definite
        inverse = half.swapaxes(1, 2) @ half
        slopes, beta = inverse @ cross, inverse @ inner

        blocks = inverse[each[..., None], places[..., None], places[:, :, None]]
        blocks = np.where(real[..., None] & real[:, :, None], blocks, np.eye(real.shape[2]))
        roots = _inverse_factors(blocks)
        along, lost = roots @ slopes[each, places], roots @ beta[each, places]
        explained = (inner * beta).sum(axis=1, keepdims=True) - (lost**2).sum(axis=2)
        log_volume = _log_determinant(half)[:, None] + _log_determinant(roots)

        score = self.inner - beta.swapaxes(1, 2) @ cross + (lost * along).sum(axis=2)
        left = self.gram.diagonal() - (cross * slopes).sum(axis=1, keepdims=True)
        left = np.maximum(left + (along**2).sum(axis=2), 0) + 1
        first = self._columns[:, 0]
        gain, growth = score[..., first] ** 2 / left[..., first], np.log(left[..., first])
        for terms, own in column_groups(self.starts):
            x, z, u = (np.moveaxis(v[..., own], -3, -1) for v in (cross, slopes, along))
            grams = self.gram[own[:, :, None], own[:, None]] - x @ z.swapaxes(-1, -2)
            grams = grams[:, None] + u @ u.swapaxes(-1, -2) + np.eye(own.shape[1])
            steps = np.linalg.solve(grams, score[..., own, None])[..., 0]
            gain[..., terms] = (steps * score[..., own]).sum(axis=-1)
            growth[..., terms] = np.linalg.slogdet(grams)[1]
        return explained + gain, log_volume[..., None] + growth


def _with_first_column(
    a: Array, b: Array, explained: Array, log_volume: Array
) -> tuple[Array, Array, Array, Array]:
    """One step of Gaussian elimination in each of a stack of systems A and b."""
    pivot = np.maximum(a[:, 0, 0], 1)  # as it must be, but for rounding
    slopes = a[:, 0, 1:] / pivot[:, None]
    return (
        a[:, 1:, 1:] - slopes[:, :, None] * a[:, :1, 1:],
        b[:, 1:] - slopes * b[:, :1],
        explained + b[:, 0] ** 2 / pivot,
        log_volume + np.log(pivot),
    )


def _inverse_factors(matrices: Array) -> Array:
    """The inverse of the Cholesky factor of each matrix in a stack."""
    if matrices.shape[-1] == 1:
        return matrices**-0.5
    return np.linalg.inv(np.linalg.cholesky(matrices))


def _log_determinant(inverse_factors: Array) -> Array:
    """The log determinant of each matrix in a stack, from the inverse of its Cholesky factor."""
    return np.asarray(-2 * np.log(inverse_factors.diagonal(axis1=-2, axis2=-1)).sum(axis=-1))
