"""How well a model of a binary response sorts its cases, and matches their outcomes."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from fdrmodels._types import Array
from fdrmodels.design.sampling.scheme import Scheme
from fdrmodels.fitting.post_estimation.diagnostics import chances
from fdrmodels.fitting.record import Record
from fdrmodels.inference import classification
from fdrmodels.reporting.plots.canvas import BLUE, GREY, Canvas, title


def roc(record: Record, canvas: Canvas) -> None:
    """Draw a binary model's ROC curve: sensitivity against the false positive rate.

    `record` is the fitted model, and `canvas` supplies the axes. The title gives the AUC.
    """
    false_positives, sensitivity, area = classification.roc(*chances(record, "plot('roc')"))
    ax = canvas.panels(4, 4)[0]
    ax.plot(false_positives, sensitivity, color=BLUE, clip_on=False)
    ax.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=0.8)
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="1 − specificity", ylabel="Sensitivity", aspect=1)
    title(ax, f"ROC curve, AUC = {area:.3f}")


def calibration(record: Record, canvas: Canvas) -> None:
    """Draw a binary model's observed against predicted shares of events.

    Each point is one of Hosmer and Lemeshow's groups of cases with like risk, and has Wilson's 95%
    interval, except in a survey, where that would be too narrow. `record` is the fitted model, and
    `canvas` supplies the axes.
    """
    groups = classification.RiskGroups.of(*chances(record, "plot('calibration')"))
    sizes, observed, expected = groups
    predicted = expected / sizes
    lower = upper = observed / sizes
    y_label = "Observed share, weighted"
    if Scheme.of(record.roles).has_likelihood:
        lower, upper = _wilson_limits(observed, sizes)
        y_label = "Observed share, with 95% interval"
    ax = canvas.panels(4, 4)[0]
    top = min(1.1 * max(upper.max(), predicted.max()), 1)
    ax.plot(predicted, observed / sizes, "o", color=BLUE, clip_on=False)
    ax.vlines(predicted, lower, upper, color=BLUE)
    ax.plot([0, top], [0, top], color=GREY, linestyle="--", linewidth=0.8)
    ax.set(xlim=(0, top), ylim=(0, top), aspect=1)
    ax.set(xlabel="Predicted probability", ylabel=y_label)
    title(ax, "Calibration")


def _wilson_limits(events: Array, sizes: Array) -> tuple[Array, Array]:
    """Return Wilson's lower and upper 95% limits for each proportion `events` / `sizes`."""
    z = ndtri(0.975)
    centre = events + z**2 / 2
    reach = z * np.sqrt(np.maximum(events * (1 - events / sizes), 0) + z**2 / 4)
    return (centre - reach) / (sizes + z**2), (centre + reach) / (sizes + z**2)
