"""Least-squares paths for many responses on one well-conditioned design, (n, m) with m < n."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.rules.base import Steps
from fdrmodels.search.batched import pivots
from fdrmodels.studies._measures import running_sum

_CACHE_CELLS = 1_000_000  # the factors in hand should fit in the processor's cache


@dataclass(frozen=True)
class Paths:
    """Nested models, (replications, m).

    Each step adds one orthonormal direction. `z` is the response's coordinate along it, and
    `signal` that of its true mean. `rss` is the full model's.
    """

    order: Array
    z: Array
    signal: Array
    rss: Array

    def steps(self, variance: Array, df: float, nobs: int) -> Steps:
        """The test of each step, against each replication's error variance."""
        f = self.z**2 / variance[:, None]
        return Steps(f, 1, df, log_sf(f, 1, df), f.shape[1], nobs=nobs)

    def loss(self, realised: bool) -> Array:
        """|Xβ - Xb|² at each size from 0, or its mean had the model been fixed, for σ = 1."""
        missed = running_sum(self.signal[:, ::-1] ** 2)[:, ::-1]
        if realised:
            return missed + running_sum((self.z - self.signal) ** 2)
        return missed + np.arange(missed.shape[1])


def paths(x: Array, mean: Array, y: Array, order: Array | None = None) -> Paths:
    """Enter the columns in the given orders, or else by forward selection. y is (replications, n).

    `mean` must lie in the span of the columns.
    """
    gram, inner = x.T @ x, np.array(np.broadcast_arrays(y @ x, mean @ x))
    given = np.zeros((len(y), 0), dtype=int) if order is None else order
    entered, lengths = np.empty(inner.shape[1:], dtype=int), np.empty(inner.shape)
    size = max(_CACHE_CELLS // gram.size, 4)
    for cut in (slice(first, first + size) for first in range(0, len(y), size)):
        for k, step in enumerate(pivots(gram[None], inner[:, cut], given[cut], len(gram))):
            entered[cut, k], lengths[:, cut, k] = step
    z, signal = lengths
    return Paths(entered, z, signal, (y**2).sum(axis=1) - (z**2).sum(axis=1))
