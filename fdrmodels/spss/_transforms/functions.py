"""SPSS's operators and numeric functions, on arrays in which NaN is the system-missing value."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdrmodels._types import Array, FloatOrArray

# SPSS's default of six "fuzz bits": a value this near a boundary is taken to be on it.
_FUZZ = 2.0 ** (6 - 53)


class NumericFunction(NamedTuple):
    """One of SPSS's numeric functions, such as SQRT, with how many arguments it accepts.

    Attributes
    ----------
    compute
        Takes an array for each argument, with a value for each case, and gives such an array.
    fewest, most
        The limits on the number of arguments.
    """

    compute: Callable[..., Array]
    fewest: int = 1
    most: int = 1


class _Distribution(NamedTuple):
    """How one of SPSS's probability distributions is expressed in scipy.stats.

    Attributes
    ----------
    scipy_name
        The distribution's name in scipy.stats.
    parameter_count
        How many parameters SPSS takes.
    scipy_arguments
        Turns SPSS's parameters into scipy's: any shapes, then the location and the scale.
    """

    scipy_name: str
    parameter_count: int
    scipy_arguments: Callable[..., tuple[FloatOrArray, ...]]


_CONTINUOUS = {
    "NORMAL": _Distribution("norm", 2, lambda mean, sd: (mean, sd)),
    "T": _Distribution("t", 1, lambda df: (df,)),
    "CHISQ": _Distribution("chi2", 1, lambda df: (df,)),
    "F": _Distribution("f", 2, lambda df1, df2: (df1, df2)),
    "BETA": _Distribution("beta", 2, lambda a, b: (a, b)),
    "GAMMA": _Distribution("gamma", 2, lambda shape, rate: (shape, 0, 1 / rate)),
    "EXP": _Distribution("expon", 1, lambda rate: (0, 1 / rate)),
    "LOGISTIC": _Distribution("logistic", 2, lambda mean, scale: (mean, scale)),
    "LNORMAL": _Distribution("lognorm", 2, lambda median, sigma: (sigma, 0, median)),
    "UNIFORM": _Distribution("uniform", 2, lambda low, high: (low, high - low)),
    "WEIBULL": _Distribution("weibull_min", 2, lambda scale, shape: (shape, 0, scale)),
    "CAUCHY": _Distribution("cauchy", 2, lambda centre, scale: (centre, scale)),
    "LAPLACE": _Distribution("laplace", 2, lambda mean, scale: (mean, scale)),
    "PARETO": _Distribution("pareto", 2, lambda least, shape: (shape, 0, least)),
}
_DISCRETE = {
    "BERNOULLI": _Distribution("bernoulli", 1, lambda p: (p,)),
    "BINOM": _Distribution("binom", 2, lambda n, p: (n, p)),
    "POISSON": _Distribution("poisson", 1, lambda mean: (mean,)),
    "GEOM": _Distribution("geom", 1, lambda p: (p,)),
}


def _distribution_function(distribution: _Distribution, scipy_method: str) -> NumericFunction:
    """Return a function such as SPSS's CDF.NORMAL, with the number of arguments that it takes.

    `distribution` gives the name in scipy.stats and the conversion from SPSS's parameters to
    scipy's, and `scipy_method` is a method such as "cdf". The function takes the value, or the
    probability for "ppf", and then SPSS's parameters.
    """

    def compute(x: Array, *parameters: Array) -> Array:
        """Evaluate an SPSS distribution function, such as CDF.NORMAL, at each case's `x`.

        `parameters` are the distribution's, in SPSS's order, with a value for each case. Except for
        a quantile function, the result is NaN where `x` is outside the support of a continuous
        distribution.
        """
        from scipy import stats

        law = getattr(stats, distribution.scipy_name)
        arguments = distribution.scipy_arguments(*parameters)
        if scipy_method != "ppf" and isinstance(law, stats.rv_continuous):
            low, high = law.support(*arguments)  # outside which the result is missing, not 0 or 1
            x = np.where((x >= low) & (x <= high), x, np.nan)
        return np.asarray(getattr(law, scipy_method)(x, *arguments))

    argument_count = distribution.parameter_count + 1
    return NumericFunction(compute, argument_count, argument_count)


def _with_prefix(
    prefix: str, scipy_method: str, distributions: Mapping[str, _Distribution]
) -> dict[str, NumericFunction]:
    """Return one kind of SPSS function for each distribution, by names such as CDF.NORMAL.

    `prefix` is SPSS's word for the kind, such as "CDF", and `scipy_method` is scipy's.
    `distributions` maps SPSS's name for each distribution to its equivalent in scipy.stats.
    """
    return {
        f"{prefix}.{name}": _distribution_function(distribution, scipy_method)
        for name, distribution in distributions.items()
    }


_DISTRIBUTION_FUNCTIONS = {
    **_with_prefix("CDF", "cdf", _CONTINUOUS | _DISCRETE),
    **_with_prefix("IDF", "ppf", _CONTINUOUS),
    **_with_prefix("PDF", "pdf", _CONTINUOUS),
    **_with_prefix("PDF", "pmf", _DISCRETE),
    **_with_prefix("SIG", "sf", {name: _CONTINUOUS[name] for name in ("CHISQ", "F")}),
}


def finite(values: Array) -> Array:
    """Return the values with NaN for any that is infinite, as after overflow or a division by 0."""
    return np.where(np.isfinite(values), values, np.nan)


def compare(relation: str, a: Array, b: Array | float | str) -> Array:
    """Compare `a` with `b` case by case: return 1 if true, 0 if false, NaN if either is missing.

    `relation` is EQ, NE, LT, LE, GT or GE. `b` may be a single value.
    """
    holds = getattr(operator, relation.lower())(a, b)
    return np.where(pd.isna(a) | pd.isna(b), np.nan, holds.astype(float))


def _multiply(a: Array, b: Array) -> Array:
    """Return a * b by SPSS's rule that 0 times a missing value is 0.

    On 0, 1 and NaN this is also SPSS's AND, which is false if either side is.
    """
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def _divide(a: Array, b: Array) -> Array:
    """Return a / b by SPSS's rule that 0 divided by a missing value is 0."""
    return np.where((a == 0) & (b != 0), 0.0, a / b)


def _power(a: Array, b: Array) -> Array:
    """Return a ** b by SPSS's rules: missing if either side is missing, and for 0 ** 0."""
    return np.where(np.isnan(a + b) | ((a == 0) & (b == 0)), np.nan, a**b)


def _either(a: Array, b: Array) -> Array:
    """Return SPSS's OR of arrays of 0, 1 and NaN: true if either side is, even beside a NaN."""
    return np.where((a == 1) | (b == 1), 1.0, a + b)


OPERATORS: dict[str, Callable[[Array, Array], Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": _multiply,
    "/": _divide,
    "**": _power,
    "AND": _multiply,
    "OR": _either,
}


def _to_multiple(x: Array, unit: FloatOrArray, shift: float) -> Array:
    """Return `x` cut towards zero to a multiple of `unit`, after adding `shift` units to |x|.

    So a `shift` of 0 truncates, and 0.5 rounds. A value that falls short of a multiple only by
    rounding error is taken to reach it.
    """
    units = x / unit
    whole_units = np.sign(units) * np.floor(np.abs(units) + (shift + _FUZZ))
    return np.asarray(whole_units * unit + 0.0)  # adding 0 turns -0 into 0


def _round(x: Array, unit: FloatOrArray = 1.0) -> Array:
    """Return SPSS's RND: the multiple of `unit` nearest to `x`, with halves away from zero."""
    return _to_multiple(x, unit, shift=0.5)


def _truncate(x: Array, unit: FloatOrArray = 1.0) -> Array:
    """Return SPSS's TRUNC: x cut towards zero to a multiple of `unit`."""
    return _to_multiple(x, unit, shift=0.0)


def _remainder(a: Array, b: Array) -> Array:
    """Return SPSS's MOD: the remainder of a / b, with the sign of a. MOD(0, missing) is 0."""
    return np.where((a == 0) & (b != 0), 0.0, np.fmod(a, b))


def _normal_cdf(x: Array) -> Array:
    """Return SPSS's CDFNORM: the probability that a standard normal variable is below x."""
    from scipy import special

    return np.asarray(special.ndtr(x))


def _normal_quantile(probability: Array) -> Array:
    """Return SPSS's PROBIT: the standard normal quantile of each probability."""
    from scipy import special

    return np.asarray(special.ndtri(probability))


def _log_gamma(x: Array) -> Array:
    """Return SPSS's LNGAMMA: the log of the gamma function, or NaN unless x is positive."""
    from scipy import special

    return np.asarray(special.gammaln(np.where(x > 0, x, np.nan)))


NUMERIC = {
    "ABS": NumericFunction(np.abs),
    "SQRT": NumericFunction(np.sqrt),
    "EXP": NumericFunction(np.exp),
    "LN": NumericFunction(np.log),
    "LG10": NumericFunction(np.log10),
    "SIN": NumericFunction(np.sin),
    "COS": NumericFunction(np.cos),
    "ARSIN": NumericFunction(np.arcsin),
    "ARTAN": NumericFunction(np.arctan),
    "CDFNORM": NumericFunction(_normal_cdf),
    "LNGAMMA": NumericFunction(_log_gamma),
    "PROBIT": NumericFunction(_normal_quantile),
    "RND": NumericFunction(_round, fewest=1, most=2),
    "TRUNC": NumericFunction(_truncate, fewest=1, most=2),
    "MOD": NumericFunction(_remainder, fewest=2, most=2),
    **_DISTRIBUTION_FUNCTIONS,
}


class _Statistic(NamedTuple):
    """One of SPSS's functions, such as MEAN, that summarise several values of the same case.

    Attributes
    ----------
    compute
        Takes an array of shape (arguments, cases), and gives a value for each case, ignoring NaN.
    fewest_valid
        How many valid arguments a case needs for the statistic to exist.
    """

    compute: Callable[[Array], Array]
    fewest_valid: int = 1


def _variance(rows: Array) -> Array:
    """Return the sample variance of each column of the matrix `rows`, ignoring NaN."""
    return np.nanvar(rows, axis=0, ddof=1)


STATISTICS = {
    "SUM": _Statistic(lambda rows: np.nansum(rows, axis=0)),
    "MEAN": _Statistic(lambda rows: np.nanmean(rows, axis=0)),
    "MEDIAN": _Statistic(lambda rows: np.nanmedian(rows, axis=0)),
    "MIN": _Statistic(lambda rows: np.nanmin(rows, axis=0)),
    "MAX": _Statistic(lambda rows: np.nanmax(rows, axis=0)),
    "VARIANCE": _Statistic(_variance, 2),
    "SD": _Statistic(lambda rows: np.sqrt(_variance(rows)), 2),
    "CFVAR": _Statistic(lambda rows: np.sqrt(_variance(rows)) / np.nanmean(rows, axis=0), 2),
}


def statistic(name: str, least_valid: int, arguments: list[Array]) -> Array:
    """Return, for each case, the SPSS statistic `name`, such as MEAN, of its valid `arguments`.

    Each argument is an array with a value for each case. The result is NaN for a case with fewer
    than `least_valid` arguments that are not missing (the 3 of MEAN.3), or with too few for the
    statistic to exist.
    """
    compute, fewest_valid = STATISTICS[name]
    rows = np.array(arguments)
    has_enough = (~np.isnan(rows)).sum(axis=0) >= max(least_valid, fewest_valid)
    result = np.full(rows.shape[1], np.nan)
    if has_enough.any():
        result[has_enough] = compute(rows[:, has_enough])
    return result


def in_any_range(values: Array, lows: list[Array], highs: list[Array]) -> Array:
    """Return 1 for each of `values` that is in any range, and 0 if not, as SPSS's RANGE does.

    `lows` and `highs` hold the two ends of each range, case by case. For SPSS's ANY they are the
    same. The result is NaN if the value is missing, if every range is, or if one is reversed.
    """
    result = np.full(len(values), np.nan)
    has_reversed_range = np.zeros(len(values), bool)
    for low, high in zip(lows, highs):
        inside = compare("GE", values, low) * compare("LE", values, high)
        result = np.fmax(result, inside)
        has_reversed_range |= compare("GT", low, high) == 1
    return np.where(has_reversed_range, np.nan, result)
