"""A log-likelihood that is quadratic in the coefficients, exactly or near a fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdrmodels._types import Array


@dataclass(frozen=True)
class Quadratic:
    """A log-likelihood of (b'β - β'Gβ / 2) / `scale`, for terms whose columns begin at `starts`.

    `inner` is b and `gram` is G. If `df` is finite then the scale is unknown, and `total` is the
    residual sum of squares, on that df, of the model with no terms.
    """

    gram: Array
    inner: Array
    starts: Array
    scale: float
    df: float = np.inf
    total: float = np.nan

    def given(self, fixed: int) -> Quadratic:
        """That of the other terms, when the first `fixed` are always in the model.

        Each term's columns are made orthonormal, so that its coding and units do not matter.
        """
        k, sizes = self.starts[fixed], self.gram.diagonal()
        unit = 1 / np.sqrt(np.where(sizes > 1e-12 * sizes.max(), sizes, np.inf))
        gram, inner = self.gram * np.outer(unit, unit), self.inner * unit
        root = _inverse_root(gram[:k, :k])
        rank = round(np.trace(root @ gram[:k, :k] @ root))
        shared, known = root @ gram[:k, k:], root @ inner[:k]
        gram, inner = gram[k:, k:] - shared.T @ shared, inner[k:] - known @ shared
        starts, left = self.starts[fixed:] - k, gram.diagonal()
        turn = np.diag(1 / np.sqrt(np.where(left > 1e-10, left, np.inf)))
        for term in np.flatnonzero(np.diff(starts) > 1):
            own = slice(*starts[term : term + 2])
            turn[own, own] = _inverse_root(gram[own, own])
        df, total = self.df - rank, self.total - float(known @ known)
        return Quadratic(turn @ gram @ turn.T, turn @ inner, starts, self.scale, df, total)

    def beyond(self, pairs: Sequence[tuple[int, int]]) -> Quadratic:
        """With the first term of each pair reduced to what it adds to the second.

        Each term's columns must be orthonormal, as `given` makes them, and they stay so.
        """
        if not pairs:
            return self
        turn = np.eye(len(self.inner))
        for pair in pairs:
            own, other = (slice(*self.starts[term : term + 2]) for term in pair)
            turn[own, other] = -self.gram[own, other]
            turn[own] = _inverse_root(turn[own] @ self.gram @ turn[own].T) @ turn[own]
        return replace(self, gram=turn @ self.gram @ turn.T, inner=turn @ self.inner)

    def effects(self, count: int) -> tuple[Array, Array]:
        """In the model of the first `count` terms: each one's squared effect and its chi-square."""
        k = self.starts[count]
        covariance = np.linalg.inv(self.gram[:k, :k] + 1e-9 * np.eye(k))
        beta, found = covariance @ self.inner[:k], np.empty((2, count))
        for term, own in enumerate(map(slice, self.starts[:count], self.starts[1:])):
            found[0, term] = beta[own] @ beta[own]
            found[1, term] = beta[own] @ np.linalg.solve(covariance[own, own], beta[own])
        return found[0] / self.scale, found[1] / self.scale


def _inverse_root(gram: Array) -> Array:
    """The symmetric root of the pseudo-inverse of a matrix whose diagonal is at most 1."""
    values, vectors = np.linalg.eigh(gram)
    return vectors / np.sqrt(np.where(values > 1e-10, values, np.inf)) @ vectors.T
