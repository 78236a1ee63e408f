"""Rubin's (1987) rules for pooling m imputations, with the small-sample df that R's mice uses.

Throughout, r is the relative increase in variance that is due to the missing values: (1 + 1/m)
times the variance between the imputations, over the mean variance within them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdrmodels._types import Array, FloatOrArray

_LEAST_MISSING_SHARE = 1e-4


class PooledMoments(NamedTuple):
    """The mean of w estimates over m imputations, and the two parts of its covariance.

    Attributes
    ----------
    mean
        (..., w) The mean of the estimates.
    within
        (..., w, w) The mean of their covariance matrices.
    between
        (..., w, w) Their covariance across the imputations, times (1 + 1/m).
    """

    mean: Array
    within: Array
    between: Array


def pooled(estimates: Array, covariances: Array) -> PooledMoments:
    """Pool m imputations: return the mean estimates, and their within and between covariances.

    `estimates` (m, ..., w) has each imputation's w estimates, and `covariances` (m, ..., w, w)
    their covariance matrices. The between part includes the factor (1 + 1/m), so the two parts add
    up to the total covariance.
    """
    m = len(estimates)
    mean = estimates.mean(axis=0)
    deviations = estimates - mean
    cross_products = np.einsum("m...i,m...j->...ij", deviations, deviations)
    between = cross_products * (1 + 1 / m) / (m - 1)
    return PooledMoments(mean, covariances.mean(axis=0), between)


def d1(mean: Array, within: Array, between: Array, k: FloatOrArray) -> tuple[Array, Array]:
    """Return D1, the Wald F pooled over m imputations, for the hypothesis that k estimates are 0.

    Any leading axes hold separate tests.

    Parameters
    ----------
    mean
        (..., w) The mean of the estimates over the imputations.
    within
        (..., w, w) The mean of their covariance matrices.
    between
        (..., w, w) Their covariance across the imputations, times (1 + 1/m).
    k
        The degrees of freedom of each test, at most w.

    Returns
    -------
    f
        The F statistic.
    r
        The estimates' mean relative increase in variance that is due to the missing values.
    """
    k = np.maximum(k, 1)
    precision = np.linalg.inv(within)
    r = np.einsum("...ij,...ji->...", between, precision) / k  # the trace of their product, over k
    wald = np.einsum("...i,...ij,...j->...", mean, precision, mean)
    return wald / (k * (1 + r)), r


def barnard_rubin(r: FloatOrArray, m: int, complete_df: FloatOrArray) -> Array:
    """Return Barnard and Rubin's (1999) degrees of freedom for one estimate from m imputations.

    `r` is the estimate's relative increase in variance that is due to the missing values, and
    `complete_df` the degrees of freedom that it would have if no value were missing.
    """
    missing_share = np.maximum(r / (1 + r), _LEAST_MISSING_SHARE)
    observed_df = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - missing_share)
    return 1 / (missing_share**2 / (m - 1) + 1 / observed_df)


def joint_df(r: FloatOrArray, k: FloatOrArray, m: int, complete_df: FloatOrArray) -> Array:
    """Return the denominator degrees of freedom of an F test of k estimates from m imputations.

    The formula is Reiter's (2007), which needs k (m - 1) > 4 and enough complete-data degrees of
    freedom. Short of that, and for k = 1, it is Barnard and Rubin's for a single estimate.

    `r` is the estimates' mean relative increase in variance that is due to the missing values, and
    `complete_df` the denominator degrees of freedom if no value were missing.
    """
    t = k * (m - 1.0)
    v = (complete_df + 1) / (complete_df + 3) * complete_df
    with np.errstate(divide="ignore", invalid="ignore"):
        a = r * t / (t - 2)
        c1 = v - 2 * (1 + a)
        c2 = v - 4 * (1 + a)
        series = c1 / ((1 + a) ** 2 * c2) + 8 * c1 / ((1 + a) * c2**2) + 4 / ((1 + a) * c2)
        series += 4 / (c2 * c1) + 16 * c1 / c2**3 + 8 / c2**2
        reiter_df = 4 + 1 / (1 / c2 + a**2 * series / (t - 4))
    reiter_applies = (k > 1) & (t > 4) & (c2 > 0)
    return np.where(reiter_applies, reiter_df, barnard_rubin(r, m, complete_df))


def missing_information(r: Array, df: FloatOrArray) -> Array:
    """Return the fraction of the information about each estimate that the missing values cost.

    `r` is each estimate's relative increase in variance that is due to the missing values, and
    `df` its degrees of freedom after pooling the imputations.
    """
    return (r + 2 / (df + 3)) / (r + 1)
