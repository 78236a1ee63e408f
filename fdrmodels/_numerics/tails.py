"""Upper tails of the F distribution that stay accurate where the p-value underflows.

A denominator of ``inf`` degrees of freedom stands for a chi-square divided by its own degrees of
freedom. DLMF is NIST's Digital Library of Mathematical Functions.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import overload

import numpy as np
from scipy import special

from fdrmodels._types import Array, FloatOrArray

_UNDERFLOW = 1e-280  # a smaller tail is computed in logarithms, by a continued fraction
_FRACTION_TERMS = 80
_NUMBER = (float, int, np.integer)


@overload
def log_sf(statistic: float, df: float, df_den: float) -> float: ...
@overload
def log_sf(statistic: Array, df: FloatOrArray, df_den: FloatOrArray) -> Array: ...
@overload
def log_sf(statistic: FloatOrArray, df: FloatOrArray, df_den: FloatOrArray) -> FloatOrArray: ...
def log_sf(statistic: FloatOrArray, df: FloatOrArray, df_den: FloatOrArray) -> FloatOrArray:
    """Return the log p-value of an F statistic: log P(F(df, df_den) > statistic).

    The result stays accurate where the p-value itself would underflow to 0. With `df_den` infinite,
    the statistic is a chi-square divided by `df`. A negative statistic counts as 0. The arguments
    may be arrays, which are broadcast together.
    """
    if isinstance(statistic, float) and isinstance(df, _NUMBER) and isinstance(df_den, _NUMBER):
        # The searches ask for a single p-value at every step, so that case makes no arrays.
        statistic = max(statistic, 0.0)
        if df_den == np.inf:
            tail = special.chdtrc(df, statistic * df)
        else:
            tail = special.fdtrc(df, df_den, statistic)
        if tail < _UNDERFLOW:
            return np.float64(_log_far_tail(statistic, float(df), float(df_den)))
        return np.log(tail)
    return _log_tails(np.maximum(statistic, 0.0), df, df_den)


def isf(p: FloatOrArray, df: FloatOrArray, df_den: FloatOrArray) -> Array:
    """Return the critical value that F(df, df_den) exceeds with probability `p`.

    With `df_den` infinite, it is the critical value of a chi-square divided by `df`. The arguments
    may be arrays, which are broadcast together.
    """
    is_chi_square = np.isinf(df_den)
    finite_df_den = np.where(is_chi_square, 1.0, df_den)
    with np.errstate(divide="ignore", over="ignore"):
        # df_den / (df_den + df F) has a beta distribution, whose lower tail is F's upper tail.
        beta_quantile = special.betaincinv(finite_df_den / 2, np.divide(df, 2), p)
        f_quantile = finite_df_den * (1 - beta_quantile) / (df * beta_quantile)
        return np.where(is_chi_square, special.chdtri(df, p) / df, f_quantile)


def _log_tails(statistic: FloatOrArray, df: FloatOrArray, df_den: FloatOrArray) -> Array:
    """Return log P(F(df, df_den) > statistic), for arguments that are broadcast together.

    No statistic may be negative. An infinite `df_den` means a chi-square divided by `df`.
    """
    is_chi_square = np.isinf(df_den)
    tail = special.fdtrc(df, np.where(is_chi_square, 1.0, df_den), statistic)
    if is_chi_square.any():
        tail = np.where(is_chi_square, special.chdtrc(df, statistic * df), tail)
    log_tail = np.array(np.log(np.maximum(tail, _UNDERFLOW)))
    far = tail < _UNDERFLOW
    if far.any():
        far_cases = zip(*(values[far] for values in np.broadcast_arrays(statistic, df, df_den)))
        log_tail[far] = [_log_far_tail(*case) for case in far_cases]
    return log_tail


def _log_far_tail(statistic: float, df: float, df_den: float) -> float:
    """Return log P(F(df, df_den) > statistic), for a statistic so large that P underflows."""
    if np.isinf(statistic):
        return -np.inf
    if np.isinf(df_den):
        return _log_upper_gamma(df / 2, statistic * (df / 2))
    return _log_lower_beta(df_den / 2, df / 2, odds=df * statistic / df_den)


def _log_upper_gamma(a: float, z: float) -> float:
    """Return log P(X > z), for X gamma with shape `a` and scale 1, and `z` far in the upper tail.

    This is the continued fraction of the incomplete gamma function (DLMF 8.9.2).
    """

    def numerator(j: int) -> float:
        """Return the j-th numerator of the incomplete gamma function's continued fraction.

        For shape a and argument z, they run (1 - a) / z, 1 / z, (2 - a) / z, 2 / z, and so on.
        """
        m = (j + 1) // 2
        if j % 2 == 1:
            return (m - a) / z
        return m / z

    log_leading_factor = (a - 1) * np.log(z) - z - special.gammaln(a)
    return log_leading_factor - np.log(_continued_fraction(numerator))


def _log_lower_beta(a: float, b: float, odds: float) -> float:
    """Return log P(X < x), for X beta(a, b), and x = 1 / (1 + odds) far in the lower tail.

    This is the continued fraction of the incomplete beta function (DLMF 8.17.22).
    """

    def numerator(j: int) -> float:
        """Return the j-th numerator of the incomplete beta's continued fraction (DLMF 8.17.22)."""
        m = j // 2
        denominator = (1 + odds) * (a + j - 1) * (a + j)
        if j % 2 == 1:
            return -(a + m) * (a + b + m) / denominator
        return m * (b - m) / denominator

    log_powers = -a * np.log1p(odds) - b * np.log1p(1 / odds)  # of x^a (1 - x)^b
    log_leading_factor = log_powers - np.log(a) - special.betaln(a, b)
    return log_leading_factor - np.log(_continued_fraction(numerator))


def _continued_fraction(numerator: Callable[[int], float]) -> float:
    """Return 1 + n(1) / (1 + n(2) / (1 + ...)), where n is the function `numerator`.

    It is cut off at 80 terms, since far out in a distribution's tail it converges in a few.
    """
    value = 1.0
    for j in range(_FRACTION_TERMS, 0, -1):
        value = 1 + numerator(j) / value
    return value
