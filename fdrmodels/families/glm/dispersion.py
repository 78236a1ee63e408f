"""Whether counts vary more than their distribution allows.

Pearson's chi-square is the usual test. Where some expected counts are small, its variance is far
above 2 df, and it raises false alarms. Farrington's (1996) statistic takes out the part that is
linear in the residual, and with it that excess, so it is used to confirm Pearson's.
"""

from __future__ import annotations

import operator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.design.partitions import PartitionedDesign
from fdrmodels.families.checks import LEVEL
from fdrmodels.families.estimates import Solution

if TYPE_CHECKING:  # it is slow to import
    from statsmodels.genmod.families import Family as Distribution

_HARMLESS = 1.1  # a ratio of variances that hardly changes how often noise is selected


def is_overdispersed(
    design: Design | PartitionedDesign, distribution: Distribution, solution: Solution
) -> bool:
    """Say whether counts vary more about the fitted GLM `solution` than its `distribution` allows.

    Pearson's χ²/df must be above 1.1, and both his test and Farrington's must reject at 0.05. Only
    the second costs a pass over the data, `design`. It is referred to the scaled chi-square that
    has its mean and variance.
    """
    stats = solution.estimates.stats
    ratio = stats.get("pearson_ratio", 0.0)
    df = stats["df_resid"]
    if not (ratio > _HARMLESS and df > 0 and _rejects(ratio, df)):
        return False
    of_partition = partial(_farrington_sums, distribution, solution)
    statistic, expected, variance = design.map(of_partition, operator.add)
    if not variance > 0:  # every row is a single trial
        return False
    left = df / stats["nobs"]  # the share of the variation that the fit leaves
    return _rejects(statistic / (expected * left), 2 * expected**2 / variance * left)


def _rejects(ratio: float, df: float) -> bool:
    """Say whether `ratio`, a chi-square divided by its `df`, is above 1 at the 0.05 level."""
    return bool(ratio > 1 and log_sf(ratio, df, np.inf) < np.log(LEVEL))


def _farrington_sums(distribution: Distribution, solution: Solution, design: Design) -> Array:
    """Return Farrington's overdispersion statistic, its expectation and its variance, as (3,).

    They are summed over the data `design`, for the fitted GLM `solution`, whose statsmodels family
    is `distribution`. A row of t trials, with fitted mean μ and variance function V, adds

        (t (y - μ)² - V'(μ) (y - μ)) / V(μ),

    which has mean 1 and variance 2 + V''/t. A row whose count has a variance under 1 says little,
    and is weighted by that variance.
    """
    eta = solution.estimates.predictor(design.matrix(solution.columns)) + design.offset
    rows = np.isfinite(eta)  # a separated row has no residual
    mean = distribution.link.inverse(eta[rows])
    residual = design.y[rows] - mean
    trials = design.precision[rows]

    # The variance function is mean + curvature * mean², in each family of counts.
    curvature = float(distribution.variance(np.array([0.5]))[0]) * 4 - 2
    variance = np.maximum(mean + curvature * mean**2, 1e-300)
    terms = (trials * residual**2 - (1 + 2 * curvature * mean) * residual) / variance
    term_variances = 2 + 2 * curvature / trials
    weights = np.where(term_variances > 0, np.minimum(trials * variance, 1), 0)
    return np.array([weights * terms, weights, weights**2 * term_variances]) @ design.counts[rows]
