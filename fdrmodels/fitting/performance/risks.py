"""Observed against predicted risks of an event: in all the rows, and in groups of like risk.

For a Cox model a risk is that of the event by some time. The observed risk is then Kaplan and
Meier's, which takes censoring to be unrelated to the risk among the rows that it is computed for.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.design.data.computed_roles import known_name
from fdrmodels.families.concerns.performance import Performance
from fdrmodels.families.concerns.predicted import Predicted
from fdrmodels.families.cox.baseline import ROUNDING, Baseline
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.performance.assessments import CalibrationPoints
from fdrmodels.inference import kaplan_meier
from fdrmodels.inference.classification import MOST_GROUPS, groups_by_risk
from fdrmodels.inference.measures import (
    Measure,
    StandardError,
    influence_on_mean,
    of_risk,
    of_share,
    on_log_scale,
    over_imputations,
)

_CASES_A_SURVIVAL_GROUP = 50  # Kaplan and Meier's estimate is rough in a smaller group
_FEWEST_SURVIVAL_GROUPS = 3


@dataclass(frozen=True)
class Risks:
    """Each row's predicted risk of an event, and what happened.

    Attributes
    ----------
    performance
        Holds the rows, with their response, weights and sampling.
    predicted
        (rows,) the predicted risks.
    time
        For a Cox model, the time by which the event counts; otherwise None.
    """

    performance: Performance
    predicted: Array
    time: float | None = None

    @classmethod
    def of_binary(cls, problem: Problem, predicted: Predicted) -> Risks:
        """Return the risks that a binary model has `predicted` for the rows of `problem`."""
        performance, predicted = problem.performance.by_trial(predicted)
        return cls(performance, predicted.mean)

    @classmethod
    def by_time(
        cls,
        problem: Problem,
        predicted: Predicted,
        baselines: Mapping[str, Baseline] | None,
        time: float,
    ) -> Risks:
        """Return the risks by a `time` that a Cox model has `predicted` for the rows of `problem`.

        `baselines` are the model's baseline hazards, by stratum. Raises an FDRModelsError if there
        are none, if the rows enter late, or if either they or the model's own were not followed so
        long.
        """
        design = problem.rows
        if baselines is None:
            raise FDRModelsError(
                "Risks need the baseline hazard, which a model file of format 1 lacks, and so does "
                "a separated fit to imputations. Fit the model again, or leave out the times."
            )
        if np.any(design.roles.get("entry", 0) > 0):
            raise FDRModelsError(
                "The risk by a time counts from time 0, and some rows enter later. Leave out the "
                "times, or use only cases that were followed from time 0, with one row each."
            )
        _check_followed(time, design.y.max(), "No one in these rows")
        risks = np.empty(len(design))
        codes, names = pd.factorize(design.stratum_names)
        for code, name in enumerate(names):
            baseline = baselines[known_name(name, baselines)]
            where = f" in the stratum {name}" if name else ""
            _check_followed(time, baseline.end, f"No one{where} that the model was fitted to")
            inside = codes == code
            eta = predicted.eta[inside] + design.offset[inside]
            survival = baseline.survival(eta, predicted.drift[inside], np.array([time]))
            risks[inside] = 1 - survival[:, 0]
        return cls(problem.performance, risks, time)

    @property
    def weights(self) -> Array:
        """Each row's weight, (rows,)."""
        return self.performance.problem.rows.weights_or_ones

    def _observed(self, rows: Array) -> tuple[float, Array]:
        """Return the observed risk in the rows that a mask picks, and every row's influence on it.

        The risk is NaN if those rows were all censored or gone before the time, with some censored
        last.
        """
        design = self.performance.problem.rows
        y, weights = design.y[rows], self.weights[rows]
        influence = np.zeros(len(design))
        if self.time is None:
            influence[rows] = influence_on_mean(y, weights)
            return float(np.average(y, weights=weights)), influence
        status = self.performance.problem.likelihood.outcome[rows]
        risk, influence[rows] = kaplan_meier.risk_by(self.time, y, status, weights)
        if risk < 1 and y.max() < self.time:
            return np.nan, influence
        return risk, influence

    def overall(self) -> dict[str, Measure]:
        """Return the "observed" and "expected" risks of all the rows, and their ratio.

        The ratio is "observed_over_expected". Its interval allows for the correlation of the two.
        """
        observed, on_observed = self._observed(np.ones(len(self.predicted), dtype=bool))
        expected = float(np.average(self.predicted, weights=self.weights))
        on_expected = influence_on_mean(self.predicted, self.weights)
        ratio = observed / expected if expected > 0 else np.nan
        error_of = self.performance.error_of
        return {
            "observed": Measure(observed, lambda: error_of(on_observed), of_risk),
            "expected": Measure(expected, lambda: error_of(on_expected), of_share),
            "observed_over_expected": Measure(
                ratio,
                lambda: error_of((on_observed - ratio * on_expected) / expected),
                on_log_scale,
            ),
        }

    def observed_in(self, rows: Array) -> Measure:
        """Return the observed risk in the rows that a mask picks."""
        risk, influence = self._observed(rows)
        return Measure(risk, lambda: self.performance.error_of(influence))


def _check_followed(time: float, end: float, who: str) -> None:
    """Raise an FDRModelsError, which starts with `who`, if `time` is past follow-up's `end`."""
    if time > end * (1 + ROUNDING):
        raise FDRModelsError(
            f"{who} was followed beyond time {end:g}, so the risk by time {time:g} is unknown. Ask "
            "for an earlier time, in the units of the response."
        )


def calibration_points(by_imputation: Sequence[Risks]) -> CalibrationPoints:
    """Return the observed against the predicted risk in up to ten groups of like prediction.

    `by_imputation` has the risks of each imputed data set, or of the only data set. All share the
    bounds of the groups, and a group's observed risks are pooled by Rubin's rules.
    """
    first = by_imputation[0]
    most = MOST_GROUPS
    if first.time is not None:
        by_size = len(first.predicted) // _CASES_A_SURVIVAL_GROUP
        most = min(max(by_size, _FEWEST_SURVIVAL_GROUPS), most)
    predicted = np.array([risks.predicted for risks in by_imputation])
    weights = np.array([risks.weights for risks in by_imputation]) / len(by_imputation)
    groups = groups_by_risk(predicted.ravel(), weights.ravel(), most).reshape(predicted.shape)

    points = []
    for group in range(groups.max() + 1):
        inside = groups == group
        pairs = zip(by_imputation, inside)
        observed = over_imputations(
            [risks.observed_in(rows) for risks, rows in pairs if rows.any()]
        )
        cases = inside.mean(axis=0) @ first.performance.problem.rows.counts
        mean_prediction = np.average(predicted[inside], weights=weights[inside])
        points.append([mean_prediction, observed.value, *_wilson_limits(observed, cases)])
    mean_predictions, observed_risks, lower, upper = np.transpose(points)
    return CalibrationPoints(mean_predictions, observed_risks, lower, upper, first.time)


def _wilson_limits(risk: Measure, cases: float) -> tuple[float, float]:
    """Return Wilson's 95% limits for an observed `risk` among this many `cases`.

    The limits are those of a plain proportion with the same standard error (Korn and Graubard's
    effective sample size), so they allow for censoring, weights and clusters.
    """
    p = risk.value
    with np.errstate(all="ignore"):
        error = risk.error()
    n = cases
    if 0 < p < 1 and error.size > 1e-12:
        n = p * (1 - p) / error.size**2
    else:
        error = StandardError(np.nan)
    z = error.critical_value
    centre = n * p + z**2 / 2
    reach = z * np.sqrt(max(n * p * (1 - p), 0) + z**2 / 4)
    return (centre - reach) / (n + z**2), (centre + reach) / (n + z**2)
