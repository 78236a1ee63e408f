"""Judges a fitted model on new rows: its discrimination, calibration and error, with intervals."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, warn
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.data.given_roles import RoleArgument
from fdrmodels.design.sampling.scheme import in_units
from fdrmodels.families.concerns.predicted import Predicted
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.performance.assessments import EVALUATION_COLUMNS, Evaluation
from fdrmodels.fitting.performance.risks import Risks, calibration_points
from fdrmodels.fitting.performance.scoring import ScoredRows, score
from fdrmodels.fitting.record import Record
from fdrmodels.inference.classification import roc
from fdrmodels.inference.measures import Measure

_MOST_ROC_POINTS = 400
_FEW_CLUSTERS = 20  # the fewest at which the coverage of the intervals has been measured
_FEW_EVENTS = 20
_MOST_TIMES_MEANT = 10  # more values than this, in another model, are probably its response


def evaluate(
    record: Record, data: object, times: object, columns: Mapping[str, RoleArgument]
) -> tuple[Evaluation, dict[str, pd.Index]]:
    """Judge the fitted model `record` on the new rows in `data`.

    `times` are those at which a Cox model's risks are wanted, or None. `columns` has any response
    and roles that the user gave by keyword. Returns what was found; and the labels of the rows that
    could not be scored, by cause.
    """
    horizons = checked_times(record, times, "times")
    scored = score(record, data, columns, needs_baseline=bool(horizons))
    problem, predicted = scored.problem, scored.predicted
    with problem.threads(), np.errstate(all="ignore"):
        measures = _measures(record, problem, predicted)
        risks = [Risks.by_time(problem, predicted, record.baselines, time) for time in horizons]
        for by_time in risks:
            measures |= {f"{name}_{by_time.time:.12g}": m for name, m in by_time.overall().items()}
        rows = [measure.with_interval() for measure in measures.values()]
    table = pd.DataFrame(rows, pd.Index(measures, name="measure"), EVALUATION_COLUMNS)

    curve = None
    if "probabilities" in record.family.offers:
        risks = [Risks.of_binary(problem, predicted)]
        curve = roc_points(problem, predicted)
    events = _count_events(record, problem)
    cautions = [*_on_withheld(record, scored, table), *_on_small_samples(problem, events)]
    for caution in cautions:
        warn(caution)
    evaluation = Evaluation(
        table=table,
        nobs=problem.nobs,
        events=events,
        in_units=in_units(problem.sampling.n_clusters, problem.sampling.n_strata),
        means=_means(record, problem, predicted),
        unscored=scored.n_unscored,
        causes={cause: len(labels) for cause, labels in scored.unscored.items()},
        notes=[*scored.notes, *cautions],
        roc=curve,
        calibration=[calibration_points([each]) for each in risks],
    )
    return evaluation, scored.unscored


def checked_times(record: Record, times: object, keyword: str) -> list[float]:
    """Return the distinct `times` at which the user wants the risks of the model `record`.

    They are one number, several, or None. Raises an FDRModelsError, which calls the argument
    `keyword`, unless they are positive and the model is a Cox model.
    """
    if times is None:
        return []
    if "survival" not in record.family.offers:
        remedy = "Leave it out."
        if np.size(np.asarray(times)) > _MOST_TIMES_MEANT:
            remedy = "If those values are the new rows' response, give them as response=."
        raise FDRModelsError(f"{kw(keyword)} is for a Cox model. {remedy}")
    values = np.atleast_1d(np.asarray(times))
    if values.ndim != 1 or values.dtype.kind not in "iuf" or not (values > 0).all():
        raise FDRModelsError(f"{kw(keyword)} must be positive, and in the units of the response.")
    return list(dict.fromkeys(values.astype(float).tolist()))


def _measures(record: Record, problem: Problem, predicted: Predicted) -> dict[str, Measure]:
    """Return the measures that suit the model `record`, with its calibration intercepts, by name.

    A model with several thresholds or equations has an intercept for each, named after it.
    """
    measures, intercepts = problem.performance.accuracy(predicted)
    names = ["intercept"]
    if len(intercepts) > 1:
        names = [
            f"intercept_{label}" for label in record.final.thresholds or record.final.equations
        ]
    return measures | dict(zip(names, intercepts))


def roc_points(problem: Problem, predicted: Predicted) -> Array:
    """Return the false and true positive rates along a binary model's ROC curve, (2, points).

    The rows are those of `problem`. A long curve is thinned to points evenly spaced along it.
    """
    trials = problem.rows.weights_or_ones
    false_rate, true_rate, _ = roc(predicted.mean, problem.rows.y * trials, trials)
    points = np.array([false_rate, true_rate])
    if len(false_rate) <= _MOST_ROC_POINTS:
        return points
    # A point is kept at each side of every mark, so that a long straight stretch keeps its ends.
    after = np.searchsorted(false_rate + true_rate, np.linspace(0, 2, _MOST_ROC_POINTS // 2))
    return points[:, np.unique(np.clip([after - 1, after], 0, len(false_rate) - 1))]


def _count_events(record: Record, problem: Problem) -> float | None:
    """Count the cases of `problem` that had the event, or return None if the model has no event.

    It is None too where the rows are shares of several trials.
    """
    design = problem.rows
    if "survival" in record.family.offers:
        return float(problem.likelihood.outcome.sum())
    is_binary = "probabilities" in record.family.offers and np.isin(design.y, (0, 1)).all()
    if is_binary and "weights" not in design.origin.roles:
        return float(design.y @ design.counts)
    return None


def _means(record: Record, problem: Problem, predicted: Predicted) -> Sequence[float]:
    """Return the weighted means of the response and of its predictions; or none, if it has none."""
    if {"survival", "levels"} & set(record.family.offers):
        return []
    design = problem.rows
    return np.average([design.y, predicted.mean], axis=1, weights=design.weights_or_ones).tolist()


def _on_withheld(record: Record, scored: ScoredRows, table: pd.DataFrame) -> Iterator[str]:
    """Yield sentences on why figures in `table` are NaN, if any are."""
    has_estimate = table["estimate"].notna()
    if (has_estimate & table["lower"].isna()).any():
        yield "A measure has no interval where the new rows show no variation in it."
    if has_estimate.all():
        return
    if not len(record.final.columns):
        reason = "the model has no terms"
    elif scored.predicted.separated:
        reason = "the model has an infinite coefficient"
    elif scored.problem.constants != len(scored.predicted.constants):
        reason = "the new rows lack a level of the response"
    else:
        reason = (
            "the predictions are all alike, sort the cases perfectly, or rule out a response that "
            "occurred"
        )
    yield f"Some measures have no estimate, because {reason}."


def _on_small_samples(problem: Problem, events: float | None) -> Iterator[str]:
    """Yield a sentence if the new rows have too few clusters or `events` for the intervals."""
    clusters = problem.sampling.n_clusters
    if 0 < clusters < _FEW_CLUSTERS:
        yield f"With only {clusters} clusters, the intervals may be too narrow."
    if events is not None and events < _FEW_EVENTS:
        yield f"With only {events:g} events, the intervals may be too narrow."
