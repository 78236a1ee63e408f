"""The risk of an event by some time, from censored data, by Kaplan and Meier's estimate."""

from __future__ import annotations

import numpy as np

from fdrmodels._types import Array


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
