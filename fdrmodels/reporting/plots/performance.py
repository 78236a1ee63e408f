"""How well a model ranks cases and matches their outcomes: the ROC curve and the calibration plot.

Each is drawn for the rows that the model was fitted to, or for new ones.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.design.data.given_roles import RoleArgument
from fdrmodels.families.concerns.predicted import Predicted
from fdrmodels.families.cox.hazards import baseline_hazards
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.performance.apparent import with_their_clusters
from fdrmodels.fitting.performance.assessments import CalibrationPoints
from fdrmodels.fitting.performance.evaluation import checked_times, roc_points
from fdrmodels.fitting.performance.risks import Risks, calibration_points
from fdrmodels.fitting.performance.scoring import score
from fdrmodels.fitting.record import FitRecord, Record
from fdrmodels.reporting.plots.canvas import BLUE, GREY, Canvas, title

_MOST_CURVES = 20  # of the imputations


def roc(record: Record, canvas: Canvas, data: object = None, **columns: RoleArgument) -> None:
    """Draw a binary model's ROC curve: sensitivity against the false positive rate.

    `record` is the fitted model, and `canvas` supplies the axes. The rows are the new ones in
    `data`, with any response and roles in `columns`; or else those fitted, which give a curve for
    each imputation. The title gives the AUC.
    """
    if "probabilities" not in record.family.offers:
        raise FDRModelsError("plot('roc') is for a binary response. Use fdr_logit.")
    judged = _rows_judged(record, "plot('roc')", data, columns)
    if data is None:  # the summary's own figures, which withhold what the fit cannot support
        area, lower, upper = (record.measures[name] for name in ("auc", "auc_lower", "auc_upper"))
    else:
        ((problem, predicted),) = judged
        area, lower, upper = problem.performance.discrimination(predicted)["auc"].with_interval()
    heading = f"ROC curve{_on_new_rows(data)}, AUC = {area:.3f}"
    if np.isfinite(lower):
        heading += f"\n(95% CI {lower:.3f} to {upper:.3f})"
    draw_roc([roc_points(*pair) for pair in judged[:_MOST_CURVES]], canvas, heading)


def draw_roc(curves: Sequence[Array], canvas: Canvas, heading: str = "") -> None:
    """Draw ROC `curves` on `canvas`. Each has its false and true positive rates, (2, points)."""
    ax = canvas.panels(4, 4)[0]
    width, opacity = (0.8, 0.35) if len(curves) > 1 else (None, None)
    for false_positives, sensitivity in curves:
        ax.plot(
            false_positives, sensitivity, color=BLUE, clip_on=False, linewidth=width, alpha=opacity
        )
    ax.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=0.8)
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="1 − specificity", ylabel="Sensitivity", aspect=1)
    title(ax, heading)


def calibration(
    record: Record,
    canvas: Canvas,
    data: object = None,
    time: float | None = None,
    **columns: RoleArgument,
) -> None:
    """Draw observed against predicted risks, in groups of cases with like predictions.

    `record` is a binary model, or a Cox model whose risks are those by one `time`. `canvas`
    supplies the axes. The rows are the new ones in `data`, with any response and roles in
    `columns`; or else those fitted.
    """
    purpose = "plot('calibration')"
    times = checked_times(record, time, "time")
    if "probabilities" in record.family.offers:
        judged = _rows_judged(record, purpose, data, columns)
        risks = [Risks.of_binary(problem, predicted) for problem, predicted in judged]
    elif "survival" not in record.family.offers:
        raise FDRModelsError(f"{purpose} is for a binary response or a Cox model. Use fdr_logit.")
    elif len(times) != 1:
        raise FDRModelsError(
            f"For a Cox model, {purpose} shows the risks by one time. Give time= one number."
        )
    else:
        judged = _rows_judged(record, purpose, data, columns)
        baselines = [record.baselines]
        if data is None and isinstance(record, FitRecord) and record.fit.solution.parts:
            fit = record.fit  # each imputation's predictions go with its own baseline
            baselines = list(map(baseline_hazards, fit.fitted.members, fit.solution.parts))
        risks = [Risks.by_time(*pair, each, times[0]) for pair, each in zip(judged, baselines)]
    draw_calibration(calibration_points(risks), canvas, f"Calibration{_on_new_rows(data)}")


def draw_calibration(
    points: CalibrationPoints, canvas: Canvas, heading: str = "", when: str = ""
) -> None:
    """Draw the `points` of a calibration plot on `canvas`, each with its 95% interval.

    `when` has any better words for the time of a Cox model's risks, such as "5 years".
    """
    ax = canvas.panels(4, 4)[0]
    top = min(1.1 * np.nanmax([points.upper, points.predicted]), 1)
    ax.plot(points.predicted, points.observed, "o", color=BLUE, clip_on=False)
    ax.vlines(points.predicted, points.lower, points.upper, color=BLUE)
    ax.plot([0, top], [0, top], color=GREY, linestyle="--", linewidth=0.8)
    ax.set(xlim=(0, top), ylim=(0, top), aspect=1)
    if points.time is None:
        ax.set(xlabel="Predicted probability", ylabel="Observed share, with 95% interval")
    else:
        predicted = "Predicted risk by " + (when or f"time {points.time:,g}")
        ax.set(xlabel=predicted, ylabel="Kaplan–Meier risk, with 95% interval")
    title(ax, heading)


def _rows_judged(
    record: Record, purpose: str, data: object, columns: Mapping[str, RoleArgument]
) -> list[tuple[Problem, Predicted]]:
    """Return the rows to draw with the predictions of the model `record`, once for each imputation.

    They are the new rows in `data`, with any response and roles in `columns`; or with None, those
    fitted. `purpose` names the plot in an error.
    """
    if data is not None:
        scored = score(record, data, columns, needs_baseline=record.baselines is not None)
        return [(scored.problem, scored.predicted)]
    if columns:
        raise FDRModelsError(f"{min(columns)}= goes with new rows. Pass those as data=.")
    return with_their_clusters(record.live(f"{purpose} with no data=").fit, purpose)


def _on_new_rows(data: object) -> str:
    """Return the words that a title gains if the rows in `data` are drawn, and not those fitted."""
    return "" if data is None else " on new data"
