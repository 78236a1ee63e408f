"""The density by which a generalised linear model judges the values proposed for a gap.

A response that varies more than its family allows must not be given that family's density. The
imputer would put the excess down to the missing values, and so inflate their slopes. The densities
here take their dispersion from the data, whether or not the analysis does.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import xlogy

from fdrmodels._types import Array

if TYPE_CHECKING:
    from statsmodels.genmod.families import Family as StatsmodelsFamily

_LEAST_ALPHA = 1e-8  # at which the formula below is Poisson's, to rounding


def count_variance(y: Array, mean: Array, precision: Array, weights: Array) -> tuple[float, float]:
    """The φ and α of a variance (φ mean + α mean²) / precision, by the method of moments.

    That takes in Poisson, quasi-Poisson and negative binomial counts. Neither is negative.
    """
    from scipy.optimize import nnls

    squares, powers = precision * (y - mean) ** 2, np.column_stack([mean, mean**2])
    phi, alpha = 1.0, 0.0
    for _ in range(3):
        variance = phi * mean + alpha * mean**2
        # Under a mean of 1 or so, a squared residual scatters by much more than its variance.
        root = np.sqrt(weights / (variance + 2 * variance**2 + 1e-300))
        phi, alpha = nnls(powers * root[:, None], squares * root)[0]
    return float(phi), max(float(alpha), _LEAST_ALPHA)


def count_quasi_likelihood(y: Array, mean: Array, phi: float, alpha: float) -> Array:
    """The integral of (y - mean) / (φ mean + α mean²) over the mean (Wedderburn 1974)."""
    log_ratio = np.log1p(alpha * mean / phi)
    return (xlogy(y, mean) - y * log_ratio) / phi - log_ratio / alpha


def unit_deviance(family: StatsmodelsFamily, y: Array, mean: Array) -> Array:
    """Of each response (rows, 1) at each of its means (rows, proposals)."""
    each = np.broadcast_to(y, mean.shape).ravel()
    return np.reshape(family.resid_dev(each, mean.ravel()), mean.shape) ** 2
