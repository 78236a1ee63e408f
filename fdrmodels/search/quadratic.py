"""A log-likelihood that is quadratic in the coefficients, exactly or near a fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdrmodels._types import Array

_NO_RANK = 1e-10  # a direction with less information, on a scale of 1, is only rounding error


@dataclass(frozen=True)
class Quadratic:
    """The log-likelihood (b'β - β'Gβ / 2) / scale, for the coefficients β of some terms.

    In least squares G is X'X, b is X'y and the scale is the error variance. For other models this
    is the second-order expansion about a fit.

    Attributes
    ----------
    gram : (columns, columns) the matrix G.
    inner : (columns,) the vector b.
    starts : (terms + 1,) term t owns the columns from ``starts[t]`` up to ``starts[t + 1]``.
    scale : the error variance or dispersion.
    df : infinite if the scale is known. Otherwise the residual df of the model with no terms.
    total : where `df` is finite, the residual sum of squares of the model with no terms.
    """

    gram: Array
    inner: Array
    starts: Array
    scale: float
    df: float = np.inf
    total: float = np.nan

    def given(self, fixed: int) -> Quadratic:
        """Return this quadratic log-likelihood with its first `fixed` terms profiled out.

        It is proportional to b'β - β'Gβ / 2 in the coefficients β. With block 1 for those terms and
        2 for the later ones, G becomes G₂₂ - G₂₁G₁₁⁺G₁₂, and b becomes b₂ - G₂₁G₁₁⁺b₁. Each
        remaining term's columns are then made orthonormal, so that its coding and units do not
        matter.
        """
        sizes = self.gram.diagonal()
        unit = 1 / np.sqrt(np.where(sizes > 1e-12 * sizes.max(), sizes, np.inf))
        gram = self.gram * np.outer(unit, unit)
        inner = self.inner * unit

        k = self.starts[fixed]
        root = _inverse_root(gram[:k, :k])
        fixed_rank = round(np.trace(root @ gram[:k, :k] @ root))
        shared = root @ gram[:k, k:]
        fixed_effects = root @ inner[:k]
        gram = gram[k:, k:] - shared.T @ shared
        inner = inner[k:] - fixed_effects @ shared

        starts = self.starts[fixed:] - k
        turn = _orthonormaliser(gram, starts)
        return Quadratic(
            gram=turn @ gram @ turn.T,
            inner=turn @ inner,
            starts=starts,
            scale=self.scale,
            df=self.df - fixed_rank,
            total=self.total - float(fixed_effects @ fixed_effects),
        )

    def beyond(self, pairs: Sequence[tuple[int, int]]) -> Quadratic:
        """Return this quadratic log-likelihood with some terms made orthogonal to others.

        In each of the `pairs` of term numbers, the first term's columns are replaced by their
        residuals from the second's, so that it stands only for what it adds to the second. Each
        term's own columns must be orthonormal already, and they stay so.
        """
        if not pairs:
            return self
        turn = np.eye(len(self.inner))
        for term, partner in pairs:
            columns = _columns_of(self.starts, term)
            partner_columns = _columns_of(self.starts, partner)
            turn[columns, partner_columns] = -self.gram[columns, partner_columns]
            residual_gram = turn[columns] @ self.gram @ turn[columns].T
            turn[columns] = _inverse_root(residual_gram) @ turn[columns]
        return replace(self, gram=turn @ self.gram @ turn.T, inner=turn @ self.inner)

    def log_likelihood(self, explained: Array) -> Array:
        """Return some models' log-likelihoods, up to a constant, from the squares they explain.

        That is `explained` / 2σ² if the error variance σ² is known. Otherwise it is
        -df log(RSS) / 2, with the residual df of the model with no terms.
        """
        if np.isinf(self.df):
            return explained / (2 * self.scale)
        rss = np.maximum(self.total - explained, 1e-14 * self.total)
        return -self.df / 2 * np.log(rss)

    def effects(self, count: int) -> tuple[Array, Array]:
        """Maximise this quadratic log-likelihood over its first `count` terms; return their sizes.

        Let a term have estimates β with covariance σ²V, where σ² is the error variance or
        dispersion. The results are each term's squared effect, β'β / σ², and its Wald chi-square,
        β'V⁻¹β / σ². Both arrays are (count,).
        """
        k = self.starts[count]
        covariance = np.linalg.inv(self.gram[:k, :k] + 1e-9 * np.eye(k))
        beta = covariance @ self.inner[:k]
        firsts = self.starts[:count]
        squares = np.add.reduceat(beta**2, firsts)
        chi2 = squares / covariance[firsts, firsts]  # which is right for terms of one column
        for term in np.flatnonzero(np.diff(self.starts[: count + 1]) > 1).tolist():
            columns = _columns_of(self.starts, term)
            solved = np.linalg.solve(covariance[columns, columns], beta[columns])
            chi2[term] = beta[columns] @ solved
        return squares / self.scale, chi2 / self.scale


def _columns_of(starts: Array, term: int) -> slice:
    """Return the slice of a `term`'s design columns; `starts` has each term's first column."""
    return slice(starts[term], starts[term + 1])


def _orthonormaliser(gram: Array, starts: Array) -> Array:
    """Return the block-diagonal matrix T that makes each term's own design columns orthonormal.

    `gram` is the Gram matrix of all the columns, and term t's begin at ``starts[t]``. Each term's
    diagonal block of T `gram` T' is the identity, except that T maps to 0 any combination of a
    term's columns whose squared length is negligible.
    """
    sizes = gram.diagonal()
    turn = np.diag(1 / np.sqrt(np.where(sizes > _NO_RANK, sizes, np.inf)))
    for term in np.flatnonzero(np.diff(starts) > 1).tolist():
        columns = _columns_of(starts, term)
        turn[columns, columns] = _inverse_root(gram[columns, columns])
    return turn


def _inverse_root(gram: Array) -> Array:
    """Return the symmetric square root of the pseudo-inverse of the Gram matrix `gram`.

    Its diagonal must be at most 1, because eigenvalues up to 1e-10 are taken to be 0.
    """
    values, vectors = np.linalg.eigh(gram)
    return vectors / np.sqrt(np.where(values > _NO_RANK, values, np.inf)) @ vectors.T
