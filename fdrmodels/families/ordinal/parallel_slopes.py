"""The score test of proportional odds: whether each threshold should have slopes of its own.

It uses the expected information. The observed information is taken at estimates that maximise only
the smaller model's likelihood, so it can be nearly singular where a level is thin, and the test
then rejects a true model several times too often.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from fdrmodels._types import Array
from fdrmodels.families.ordinal.likelihood import CumulativeLink, Link

_SINGULAR = 1e-10  # an eigenvalue under this share of the largest information counts as 0


class _ThresholdDensities(NamedTuple):
    """The latent density at each threshold of an ordinal model. All are (cases, thresholds).

    Attributes
    ----------
    density : f(θ - η), for threshold θ and the case's linear predictor η.
    below : the density, divided by the case's chance of the level just below the threshold.
    above : the density, divided by the case's chance of the level just above the threshold.
    """

    density: Array
    below: Array
    above: Array


def score_test(
    likelihood: CumulativeLink, beta: Array, x: Array, clusters: Array | None
) -> tuple[float, float]:
    """Test a fitted ordinal model against one in which each threshold has slopes of its own.

    Parameters
    ----------
    likelihood : the ordinal likelihood that was maximised.
    beta : the fitted thresholds, and then the slopes.
    x : (rows, slopes) the model's columns.
    clusters : (rows,) the number of each row's cluster, or None if the rows are independent.

    Returns
    -------
    statistic, df : the score chi-square U'I⁻¹U and its degrees of freedom. The statistic is NaN if
        some threshold's own slope has no cases to go on.
    """
    thresholds, slopes = np.split(beta, [len(beta) - x.shape[1]])
    count = len(thresholds)
    df = x.shape[1] * (count - 1)
    basis, _ = np.linalg.qr(np.column_stack([np.ones(len(x)), x - x.mean(axis=0)]))

    densities = _threshold_densities(likelihood.link, thresholds, x @ slopes)
    information = _expected_information(densities, likelihood.weights, basis)
    if not np.linalg.eigvalsh(information)[0] > _SINGULAR * information.max():
        return np.nan, df

    # A case has a score only for the thresholds just above and just below its level.
    steps_above = likelihood.y[:, None] - np.arange(count)
    pull_up = np.where(steps_above == 0, densities.below, 0)
    pull_down = np.where(steps_above == 1, densities.above, 0)
    scores = likelihood.weights[:, None] * (pull_up - pull_down)

    root = np.linalg.cholesky(information)
    standardised = linalg.solve_triangular(root, (scores.T @ basis).ravel(), lower=True)
    statistic = float(standardised @ standardised)
    if clusters is None:
        return statistic, df
    return _allowing_for_clusters(statistic, _cluster_scores(scores, basis, root, clusters))


def _threshold_densities(link: Link, thresholds: Array, eta: Array) -> _ThresholdDensities:
    """Return the density of an ordinal model's latent error at each threshold, for each case.

    `link` is the error's distribution, and it is evaluated at the `thresholds` less each case's
    linear predictor `eta`. Three arrays (cases, thresholds) come back: the density, and the density
    divided by the case's probability of the level just below the threshold, and of that just above.
    """
    distances = np.clip(thresholds - eta[:, None], -link.far, link.far)
    ends = np.pad(distances, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    chances = np.maximum(link.between(ends[:, :-1], ends[:, 1:]), 1e-300)
    density, _ = link.density(distances)
    return _ThresholdDensities(density, density / chances[:, :-1], density / chances[:, 1:])


def _expected_information(densities: _ThresholdDensities, weights: Array, basis: Array) -> Array:
    """Return the expected information of an ordinal model with separate slopes at each threshold.

    `densities` has each case's latent density at each threshold, alone and divided by the
    probabilities of the levels on either side. `weights` are the case weights. Each threshold has a
    coefficient for every column of `basis` (rows, columns), which spans a constant and the
    predictors. So the matrix is square, with thresholds × columns rows. It is block tridiagonal, as
    a threshold shares information only with its two neighbours.
    """
    density, below, above = densities
    count = density.shape[1]
    width = basis.shape[1]
    blocks = np.zeros((count, width, count, width))
    for j in range(count):
        diagonal_weights = weights * density[:, j] * (below[:, j] + above[:, j])
        blocks[j, :, j] = (basis.T * diagonal_weights) @ basis
        if j + 1 < count:
            shared_weights = weights * above[:, j] * density[:, j + 1]
            blocks[j, :, j + 1] = blocks[j + 1, :, j] = (-basis.T * shared_weights) @ basis
    return blocks.reshape(count * width, -1)


def _cluster_scores(scores: Array, basis: Array, root: Array, clusters: Array) -> Array:
    """Return each cluster's part of the standardised score, in the test of proportional odds.

    `scores` (rows, thresholds) are the cases' scores for each threshold, and `clusters` has each
    row's cluster. `basis` (rows, columns) spans a constant and the predictors, and `root` is the
    Cholesky factor of the information with separate slopes at each threshold. The result is
    (thresholds × columns, clusters), with the fitted model's own parameters projected out.
    """
    by_cluster = []
    for threshold_scores in scores.T:
        by_cluster += [np.bincount(clusters, threshold_scores * column) for column in basis.T]
    parts = linalg.solve_triangular(root, np.array(by_cluster), lower=True)
    fitted, _ = np.linalg.qr(root.T @ _proportional_directions(scores.shape[1], basis.shape[1]))
    return parts - fitted @ (fitted.T @ parts)


def _proportional_directions(thresholds: int, columns: int) -> Array:
    """Return the matrix that maps a proportional odds model into one with separate slopes.

    The larger model has `columns` coefficients, the constant first, at each of so many
    `thresholds`. The result has a row for each of those. It has a column for each parameter of the
    proportional odds model: every threshold's constant, and then every common slope.
    """
    constants = np.kron(np.eye(thresholds), np.eye(columns)[:, :1])
    common_slopes = np.tile(np.eye(columns)[:, 1:], (thresholds, 1))
    return np.hstack([constants, common_slopes])


def _allowing_for_clusters(statistic: float, parts: Array) -> tuple[float, float]:
    """Return a score chi-square and its df, rescaled to allow for correlation within clusters.

    This is Rao and Scott's (1984) second-order correction, which matches the mean and variance that
    independent clusters would give. `parts` (directions, clusters) has each cluster's part of the
    standardised score, whose squared length is the `statistic`. Both results are NaN if the
    clusters give no estimate of the variance.
    """
    squared_lengths = (parts**2).sum(axis=0)
    mean = squared_lengths.sum()
    variance = 2 * (((parts @ parts.T) ** 2).sum() - (squared_lengths**2).sum())
    if not variance > 0:
        return np.nan, np.nan
    return float(statistic * 2 * mean / variance), float(2 * mean**2 / variance)
