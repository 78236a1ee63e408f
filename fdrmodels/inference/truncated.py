"""The truncated normal distribution, accurate however far out the truncation lies.

Far in a tail, a probability is the ratio of two numbers that both underflow. So each is kept as a
logarithm, with its large term, minus half a squared distance from the mean, held apart.
"""

from __future__ import annotations

import numpy as np
from scipy.special import erf, erfcx

_ROOT2 = np.sqrt(2.0)
_FURTHEST_REACH = 1e150  # the square of a much larger distance would overflow


def log_upper_tail(x: float, low: float, high: float, mean: float = 0.0) -> float:
    """Return log P(Z > x | low < Z < high), for Z normal with the given mean and variance 1.

    An empty interval gives 0, which is a p-value of 1.
    """
    if not low < high:
        return 0.0  # a tie between candidates: the data cannot tell them apart
    x = min(max(x, low), high)
    tail_point, tail_scaled = _scaled_log_probability(x, high, mean)
    whole_point, whole_scaled = _scaled_log_probability(low, high, mean)
    # This is ((tail_point - mean)² - (whole_point - mean)²) / 2. Subtracting the two huge squares
    # as one product keeps their digits.
    exponent_gap = (tail_point - whole_point) * (tail_point + whole_point - 2 * mean) / 2
    return min(tail_scaled - whole_scaled - exponent_gap, 0.0)


def _scaled_log_probability(low: float, high: float, mean: float) -> tuple[float, float]:
    """Return log P(low < Z < high) in two parts, for Z normal with the given mean and variance 1.

    Returns
    -------
    nearest
        The point of the interval that is nearest the mean.
    scaled
        The log probability plus (nearest - mean)² / 2. That sum is of moderate size even when the
        interval is far out in a tail.
    """
    with np.errstate(divide="ignore"):
        if low < mean < high:
            probability = (erf((high - mean) / _ROOT2) + erf((mean - low) / _ROOT2)) / 2
            return mean, np.log(probability)
        # The interval is the tail beyond its near end, less the tail beyond its far end. The tail
        # beyond a distance d is erfcx(d / √2) exp(-d² / 2) / 2.
        nearest = min(max(mean, low), high)
        distance = abs(nearest - mean)
        width = high - low
        near_tail = erfcx(distance / _ROOT2)
        far_tail = erfcx((distance + width) / _ROOT2)
        log_far_over_near = np.log(far_tail / near_tail) - width * (distance + width / 2)
        return nearest, np.log(near_tail / 2) + np.log(-np.expm1(log_far_over_near))


def two_sided(x: float, low: float, high: float) -> float:
    """Return the two-sided p-value for a mean of 0, from one observation of a truncated normal.

    The observation `x` has variance 1 before it is truncated to lie between `low` and `high`. The
    p-value is twice the smaller tail.
    """
    log_upper = log_upper_tail(x, low, high)
    log_lower = log_upper_tail(-x, -high, -low)
    return min(2 * float(np.exp(min(log_upper, log_lower))), 1.0)


def interval(x: float, low: float, high: float, alpha: float) -> tuple[float, float]:
    """Return the equal-tailed 1 - alpha confidence limits for the mean of a truncated normal.

    The one observation `x` has variance 1 before it is truncated to lie between `low` and `high`.
    The limits are infinite if `x` lies at an end of that range.
    """
    lower = _lower_limit(x, low, high, alpha / 2)
    upper = -_lower_limit(-x, -high, -low, alpha / 2)
    return lower, upper


def _lower_limit(x: float, low: float, high: float, tail: float) -> float:
    """Return the mean at which P(Z > x | low < Z < high) equals `tail`, for normal Z of variance 1.

    That is a lower confidence limit for the mean. It is -inf if `x` is not strictly inside the
    range, or if no mean within about 1e150 of `x` gives that probability.
    """
    from scipy.optimize import brentq

    if not low < x < high:
        return -np.inf

    def excess(mean: float) -> float:
        return log_upper_tail(x, low, high, mean) - np.log(tail)

    # The excess rises with the mean. Widen the search until it changes sign inside.
    reach = 4.0
    while excess(x - reach) > 0 or excess(x + reach) < 0:
        reach *= 4
        if reach > _FURTHEST_REACH:
            return -np.inf
    return brentq(excess, x - reach, x + reach, xtol=1e-12, rtol=1e-14, maxiter=500)
