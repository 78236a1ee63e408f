"""Measures of how well predictions fit some rows, with their 95% confidence intervals.

A measure's standard error comes from each row's *influence*: the derivative of the measure with
respect to the log of that row's weight. The influences add up to 0, and the variance of their sum
is that of the measure (the infinitesimal jackknife). How to find the variance of a sum depends on
how the rows were sampled, and is left to the caller.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from fdrmodels._numerics.tails import isf
from fdrmodels._types import Array
from fdrmodels.inference import rubin

_ALPHA = 0.05
_ENDLESS_DF = 1e12  # stands for infinite df, in a formula that needs a number


class StandardError(NamedTuple):
    """A standard error's `size`, and its `df`, which are infinite for a normal interval."""

    size: float
    df: float = np.inf

    @property
    def critical_value(self) -> float:
        """How many standard errors a 95% interval reaches on each side."""
        return float(np.sqrt(isf(_ALPHA, 1, self.df)))


# Takes an estimate and its margin of error, and returns the lower and the upper limit.
LimitsRule: TypeAlias = Callable[[float, float], tuple[float, float]]


def symmetric(value: float, margin: float) -> tuple[float, float]:
    """Return the limits `value` ± `margin`."""
    return value - margin, value + margin


def of_share(value: float, margin: float) -> tuple[float, float]:
    """Return the limits `value` ± `margin`, cut off at 0 and 1."""
    return max(value - margin, 0.0), min(value + margin, 1.0)


def on_log_scale(value: float, margin: float) -> tuple[float, float]:
    """Return limits for a positive `value` that are symmetric in its log.

    `margin` is on the value's own scale, and is carried over by the delta method.
    """
    factor = float(np.exp(margin / value))
    return value / factor, value * factor


def on_log_of_rest(value: float, margin: float) -> tuple[float, float]:
    """Return limits for a `value` under 1, such as R², that are symmetric in log(1 - value)."""
    least_rest, most_rest = on_log_scale(1 - value, margin)
    return 1 - most_rest, 1 - least_rest


def of_risk(value: float, margin: float) -> tuple[float, float]:
    """Return limits for a risk that are symmetric in log survival, as in R's ``survfit``."""
    lower, upper = on_log_of_rest(value, margin)
    return max(lower, 0.0), upper


def no_error() -> StandardError:
    """Return a standard error of NaN, for a measure that is to have no interval."""
    return StandardError(np.nan)


class Measure(NamedTuple):
    """One measure of predictive accuracy, such as the AUC.

    Attributes
    ----------
    value
        Its estimate, or NaN if the rows cannot give one.
    error
        Computes its standard error. That waits until it is asked for, as a resample needs none.
    limits
        Turns the estimate and a margin of error into the limits of an interval.
    """

    value: float
    error: Callable[[], StandardError] = no_error
    limits: LimitsRule = symmetric

    def with_interval(self) -> tuple[float, float, float]:
        """Return the estimate, and the lower and upper limits of its 95% confidence interval.

        An infinite estimate becomes NaN. The limits are NaN unless the rows show some variance: an
        AUC of exactly 1, for instance, gets no interval in place of one with no width.
        """
        if not np.isfinite(self.value):
            return np.nan, np.nan, np.nan
        with np.errstate(all="ignore"):
            error = self.error()
            if not 1e-12 * abs(self.value) < error.size < np.inf:
                return self.value, np.nan, np.nan
            return self.value, *self.limits(self.value, error.critical_value * error.size)


UNKNOWN = Measure(np.nan)


def over_imputations(measures: Sequence[Measure]) -> Measure:
    """Pool a measure from each imputed data set by Rubin's rules; or return the only one."""
    m = len(measures)
    if m == 1:
        return measures[0]
    values = np.array([measure.value for measure in measures])

    def pooled_error() -> StandardError:
        """Return the error that adds the variance between the imputations to that within them."""
        sizes, dfs = np.transpose([measure.error() for measure in measures])
        within = np.mean(sizes**2)
        between = (1 + 1 / m) * values.var(ddof=1)
        df = rubin.barnard_rubin(between / within, m, min(dfs.min(), _ENDLESS_DF))
        return StandardError(float(np.sqrt(within + between)), float(df))

    return Measure(float(values.mean()), pooled_error, measures[0].limits)


def influence_on_mean(values: Array, weights: Array) -> Array:
    """Return each row's influence on the mean of `values` that has these `weights`, all (rows,)."""
    return weights * (values - np.average(values, weights=weights)) / weights.sum()
