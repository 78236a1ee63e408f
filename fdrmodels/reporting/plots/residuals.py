"""Residual diagnostics of the selected model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from fdrmodels._types import Array
from fdrmodels.families.residuals import Panel
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.plots.canvas import GREY, RED, Canvas, title
from fdrmodels.reporting.plots.cases import dots

_MOST_IMPUTATIONS = 5
_FEWEST_BINS = 3
_MOST_BINS = 20
_ROWS_A_BIN = 25


def draw(record: Record, canvas: Canvas) -> None:
    """Draw the residual plots that suit the kind of model fitted in `record`.

    `canvas` supplies a new figure, or the user's own axes, which get only the first plot. With
    imputation, the points of up to five imputed data sets are laid over each other. Raises
    FDRModelsError unless the fitted rows are in memory, with no missing values.
    """
    fit = record.live("plot('residuals')").fit
    members = fit.fitted.members[:_MOST_IMPUTATIONS]
    by_imputation = []
    for problem, solution in zip(members, fit.solution.members):
        x = fit.matrix(problem.complete("plot('residuals')"))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            by_imputation.append(problem.diagnostics.panels(x, solution.estimates))
    first, *others = map(_overlaid, zip(*by_imputation))
    # A perfect fit has no standardised residuals, and a penalised one no leverage.
    panels = [first] + [panel for panel in others if np.isfinite(panel.x + panel.y).any()]
    cases = np.concatenate([problem.sampling.weights for problem in members])
    axes = canvas.grid(len(panels))
    for ax, panel in zip(axes, panels):
        _scatter(ax, panel, cases, len(members))
    if len(members) > 1:
        axes[0].set_xlabel(f"{first.x_label}, in {len(members)} imputations")


def _overlaid(versions: Sequence[Panel]) -> Panel:
    """Return one residual plot with the points of all its `versions`, one for each imputation."""
    x = np.concatenate([panel.x for panel in versions])
    y = np.concatenate([panel.y for panel in versions])
    return replace(versions[0], x=x, y=y)


def _scatter(ax: Axes, panel: Panel, cases: Array, copies: int) -> None:
    """Draw on `ax` the residual plot whose points and labels are in `panel`.

    The panel also says which guides to add: the diagonal y = x, or a line at 0, perhaps with the
    means of y in bins of x. `cases`, the number of cases that each point stands for, weights those
    means. Each row has this many `copies` among the points, one for each imputation.
    """
    dots(ax, panel.x, panel.y)
    if panel.guide == "diagonal":
        ax.axline((0, 0), slope=1, color=RED, linewidth=1)
    elif (panel.y < 0).any():
        ax.axhline(0, color=GREY, linewidth=0.8)
    heading = panel.title
    if panel.guide == "means":
        means = _binned_means(panel.x, panel.y, cases, copies)
        if means is not None:
            ax.plot(*means, color=RED, marker=".", linewidth=1.2, label="Mean in bins")
            heading += ", with means in bins"
    ax.set(xlabel=panel.x_label, ylabel=panel.y_label)
    ax.locator_params(nbins=6)
    ax.locator_params(axis="x", nbins=4)
    title(ax, heading)


def _binned_means(x: Array, y: Array, cases: Array, copies: int) -> tuple[Array, Array] | None:
    """Return the means of x and of y in bins along x, with each row weighted by its `cases`.

    The bins have about equal numbers of rows, and never part equal values of x. The result is None
    if there are too few rows for three bins, or if x does not vary. The `copies` of a row count as
    one.
    """
    known = np.isfinite(x + y)
    x = x[known]
    y = y[known]
    cases = cases[known]
    n_bins = min(len(x) // copies // _ROWS_A_BIN, _MOST_BINS)
    if n_bins < _FEWEST_BINS or not np.ptp(x):
        return None
    edges = np.quantile(x, np.arange(1, n_bins) / n_bins)
    _, bins = np.unique(np.searchsorted(edges, x), return_inverse=True)
    sizes = np.bincount(bins, cases)
    return np.bincount(bins, cases * x) / sizes, np.bincount(bins, cases * y) / sizes
