"""How long the cases of a survival model were followed, and its survival at a few times."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.fitting.record import Record
from fdrmodels.inference import kaplan_meier
from fdrmodels.reporting.reports.facts.cases import FittedCases

_ROUND_STEPS = (1, 2, 2.5, 5, 10)
_MOST_TIMES = 6
_LAST_SHARE = 0.95  # of the event times; few cases are still at risk after that


class FollowUp(NamedTuple):
    """The follow-up of a survival model's cases, with no sampling weights.

    Attributes
    ----------
    events
        The number of events.
    person_time
        The sum of the times at risk.
    median
        The median follow-up by the reverse Kaplan-Meier method, which takes censoring as the event.
        It is NaN if that curve never falls to a half; and with late entry, where one case may have
        several rows.
    """

    events: float
    person_time: float
    median: float

    @classmethod
    def of(cls, design: Design) -> FollowUp:
        """Return the follow-up of the rows in `design`."""
        status = design.roles.get("status", np.ones(len(design)))
        entry = design.roles.get("entry", np.zeros(len(design)))
        median = math.nan
        if not entry.any():
            median = kaplan_meier.median(design.y, 1 - status, design.counts)
        person_time = design.counts @ (design.y - entry)
        return cls(float(design.counts @ status), float(person_time), median)


class BaselineSurvival(NamedTuple):
    """The survival S₀(t) of a case whose linear predictor is `centre`, in a Cox model.

    A case with the linear predictor η has the survival S₀(t) ** exp(η - centre).

    Attributes
    ----------
    centre
        The linear predictor of that case.
    is_mean
        Whether `centre` is the mean over the cases, to three decimals. Otherwise it is a whole
        number at which the survival is neither 0 nor 1 to the eye.
    times
        A few round times within the follow-up.
    by_stratum
        S₀ at those times in each stratum, by its name; NaN after the stratum's last case.
    """

    centre: float
    is_mean: bool
    times: Array
    by_stratum: dict[str, Array]

    @classmethod
    def of(cls, record: Record, cases: FittedCases | None) -> BaselineSurvival | None:
        """Return the baseline survival of the fitted model `record`, whose rows are any `cases`.

        The result is None unless it is a Cox model with events and finite coefficients.
        """
        baselines = record.baselines or {}
        with_events = [baseline for baseline in baselines.values() if len(baseline.times)]
        if not with_events or record.estimates.limit or record.about.unreliable:
            return None
        centre = float(-round(with_events[0].log_hazard[-1]))
        if cases:
            predictors = [
                record.estimates.predictor(cases.fit.matrix(design)) + design.offset
                for design in cases.designs
            ]
            centre = round(float(np.average(np.concatenate(predictors), weights=cases.weights)), 3)
        times = _round_times(
            min(baseline.times[0] for baseline in with_events),
            max(np.quantile(baseline.times, _LAST_SHARE) for baseline in with_events),
        )
        by_stratum = {}
        for stratum, baseline in baselines.items():
            (survival,) = baseline.survival(np.array([centre]), np.zeros(1), times)
            by_stratum[stratum] = np.where(times <= baseline.end, survival, np.nan)
        return cls(centre, cases is not None, times, by_stratum)


def _round_times(first: float, last: float) -> Array:
    """Return up to six evenly spaced round times from after `first` up to `last`."""
    if last <= first:
        return np.array([last])
    least_step = (last - first) / _MOST_TIMES
    power = 10.0 ** math.floor(math.log10(least_step))
    step = power * next(size for size in _ROUND_STEPS if size * power > least_step * (1 - 1e-9))
    return step * np.arange(math.floor(first / step) + 1, math.floor(last / step) + 1)
