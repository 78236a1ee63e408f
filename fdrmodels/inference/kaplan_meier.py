"""The risk of an event by some time, from censored data, by Kaplan and Meier's estimate."""

from __future__ import annotations

import numpy as np

from fdrmodels._types import Array

_ROUNDING = 1.5e-8


def risk_by(horizon: float, times: Array, status: Array, weights: Array) -> tuple[float, Array]:
    """Return 1 less the Kaplan-Meier estimate at time `horizon`, and each row's influence on it.

    `times`, `status` (1 for an event) and `weights` have a value for each row. At each event time,
    let Y be the weight at risk, d that of the events, and h = d / Y. Survival is S = Π (1 - h), and
    a row's influence on the risk is

        S × its weight × Σ (its own event - h while it is at risk) / (Y - d).

    With equal weights, the squares of the influences add up to Greenwood's variance.
    """
    distinct, place = np.unique(times, return_inverse=True)
    had_event = status * (times <= horizon)
    at_risk = np.bincount(place, weights)[::-1].cumsum()[::-1]
    events = np.bincount(place, weights * had_event, len(distinct))
    hazard = events / at_risk
    survival = float(np.prod(1 - hazard))
    if survival <= 0:
        return 1.0, np.zeros(len(times))
    survivors = at_risk - events
    own_event = had_event / survivors[place]
    while_at_risk = np.cumsum(hazard / survivors)[place]
    return 1 - survival, survival * weights * (own_event - while_at_risk)


def median(times: Array, status: Array, weights: Array) -> float:
    """Return the median time to an event, or NaN if the Kaplan-Meier estimate stays above a half.

    The arguments are those of `risk_by`. Where the estimate is exactly a half for a stretch, the
    median is the middle of that stretch, as in R's ``survfit``.
    """
    distinct, place = np.unique(times, return_inverse=True)
    at_risk = np.bincount(place, weights)[::-1].cumsum()[::-1]
    survival = np.cumprod(1 - np.bincount(place, weights * status) / at_risk)
    at_or_below = distinct[survival <= 0.5 + _ROUNDING]
    below = distinct[survival < 0.5 - _ROUNDING]
    if not len(at_or_below):
        return np.nan
    end = below[0] if len(below) else distinct[-1]
    return float(at_or_below[0] + end) / 2
