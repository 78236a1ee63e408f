"""Least-squares paths for many responses on one well-conditioned design, (n, m) with m < n."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.rules.base import Steps
from fdrmodels.search.batched import pivots
from fdrmodels.studies._measures import running_sum

_CACHE_CELLS = 1_000_000  # the Cholesky factors in hand should fit in the processor's cache
_LEAST_BATCH = 4


@dataclass(frozen=True)
class Paths:
    """For each simulated response, the nested linear models that add m columns one at a time.

    Each step adds one orthonormal direction to the model.

    Attributes
    ----------
    order
        (replications, m) The column that enters at each step.
    z
        (replications, m) The response's coordinate along each step's direction. Its square is the
        step's fall in the residual sum of squares.
    signal
        (replications, m) The coordinate of the response's true mean along each direction.
    rss
        (replications,) The residual sum of squares of the model with all the columns.
    """

    order: Array
    z: Array
    signal: Array
    rss: Array

    def steps(self, variance: Array, df: float, nobs: int) -> Steps:
        """Return the F test of each column's entry into these nested linear models.

        There is a sequence of models for each simulated response, and the statistics and log
        p-values are (replications, steps). `variance` is each replication's error variance, and
        `df` its degrees of freedom, which are infinite if it is known. `nobs` is the number of
        rows.
        """
        f = self.z**2 / variance[:, None]
        n_candidates = f.shape[1]
        return Steps(f, 1, df, log_sf(f, 1, df), n_candidates, nobs=nobs)

    def loss(self, realised: bool) -> Array:
        """Return the squared error of each of these nested linear models, by simulated response.

        The result is (replications, m + 1), for models of 0 to m columns. If `realised`, it is the
        actual |Xβ - Xb|², for true β and estimated b. Otherwise it is the mean of that error had
        the model been fixed beforehand: the squared bias, plus σ² = 1 for each coefficient.
        """
        # A model misses the signal along all the directions that enter after it.
        squared_bias = running_sum(self.signal[:, ::-1] ** 2)[:, ::-1]
        if realised:
            return squared_bias + running_sum((self.z - self.signal) ** 2)
        model_sizes = np.arange(squared_bias.shape[1])
        return squared_bias + model_sizes


def paths(x: Array, mean: Array, y: Array, order: Array | None = None) -> Paths:
    """Enter all the columns of a design into a linear model one at a time, for many responses.

    Parameters
    ----------
    x
        (n, m) The design. No intercept is added.
    mean
        (n,) The responses' true mean, which must lie in the span of the columns.
    y
        (replications, n) The responses.
    order
        (replications, m) The order of entry for each response. By default it is that of forward
        selection.

    Returns
    -------
    Paths
        For each response: the order of entry; the coordinates of the response, and of its true
        mean, along the orthonormal direction that each step adds; and the full model's residual
        sum of squares.
    """
    n_replications = len(y)
    m = x.shape[1]
    gram = x.T @ x
    # The columns' products with the responses and with the true mean: (2, replications, m).
    products = np.array(np.broadcast_arrays(y @ x, mean @ x))
    if order is None:
        order = np.zeros((n_replications, 0), dtype=int)  # no column is forced

    entered = np.empty((n_replications, m), dtype=int)
    coordinates = np.empty(products.shape)
    batch_size = max(_CACHE_CELLS // gram.size, _LEAST_BATCH)
    for first in range(0, n_replications, batch_size):
        batch = slice(first, first + batch_size)
        steps = pivots(gram[None], products[:, batch], order[batch], m)
        for step, (columns, step_coordinates) in enumerate(steps):
            entered[batch, step] = columns
            coordinates[:, batch, step] = step_coordinates

    z, signal = coordinates
    rss = (y**2).sum(axis=1) - (z**2).sum(axis=1)
    return Paths(entered, z, signal, rss)
