"""Pictures with a row for each term: the coefficients, and their stability under resampling."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fdrmodels import _checks, _progress
from fdrmodels._errors import FDRModelsError
from fdrmodels._numbers import number
from fdrmodels._types import Array
from fdrmodels.fitting.post_estimation.coefficients import is_of_basis
from fdrmodels.fitting.post_estimation.coefficients import table as coefficient_table
from fdrmodels.fitting.record import Record
from fdrmodels.fitting.resampling import bootstrap
from fdrmodels.inference.resampling import Runner
from fdrmodels.reporting.discoveries import findings
from fdrmodels.reporting.plots.canvas import (
    BLUE,
    GREY,
    PALE_GREY,
    Canvas,
    legend,
    literal,
    ratio_axis,
    title,
    wrapped,
)
from fdrmodels.reporting.reports.content.numbers import common_decimals, fixed

_MOST_COEFFICIENTS = 25
_MOST_ROWS = 40
_MOST_RIVALS = 15
_DEFAULT_RESAMPLES = 200
_LARGEST_EXPONENT = 200  # of a finite ratio that is drawn
# For each word that a finding can have: its name in the legend, and its point's edge and fill.
_MARKS = (
    ("firm", "Firm", BLUE, BLUE),
    ("tentative", "Tentative", BLUE, "white"),
    ("", "Not a candidate", GREY, GREY),
)
_SCALES = ("raw", "standardised", "standardized", "ratio")


def _axes_with_rows(canvas: Canvas, labels: Iterable[str]) -> Axes:
    """Return axes from `canvas` with a y tick for each of `labels`, from the top down.

    The ticks are at 0, 1, 2 and so on, and a new figure is made tall enough for all the labels.
    """
    names = [wrapped(label, 44) for label in labels]
    most_lines = max((name.count("\n") + 1 for name in names), default=1)
    row_height = 0.06 + 0.14 * most_lines  # inches
    ax = canvas.panels(7, 1.4 + row_height * max(len(names), 3))[0]
    ax.set_yticks(range(len(names)), names, fontsize=9, **literal(names))
    ax.set_ylim(len(names) - 0.4, -0.6)
    return ax


def coefficients(record: Record, canvas: Canvas, alpha: float = 0.05, scale: str = "raw") -> None:
    """Draw a model's slopes with intervals at the level 1 - `alpha`: of over 25, the clearest.

    `record` is the fitted model, and `canvas` supplies the axes. `scale` is "raw", "standardised",
    or "ratio" for odds ratios and the like. Only "raw" shows a spline's columns. Raises
    FDRModelsError if the model has no such scale.
    """
    table = coefficient_table(record, alpha).iloc[record.final.first_slope :]
    raw = table[["coef", "lower", "upper"]].to_numpy().T
    values, scale_name = _on_scale(record, _checks.choice("scale", scale, _SCALES), raw)
    eligible = np.arange(len(table))
    if scale != "raw":
        eligible = eligible[~is_of_basis(record)[record.final.first_slope :]]
    if not len(eligible):
        reason = "A spline has no such figure." if len(table) else "No term is in the model."
        canvas.say("Coefficients", reason)
        return
    pvalues = np.where(np.isinf(raw[0]), 0, table["pvalue"].fillna(1))
    clearest = np.argsort(pvalues[eligible], kind="stable")
    shown = np.sort(eligible[clearest[:_MOST_COEFFICIENTS]])
    estimates, lower, upper = values[:, shown]
    coefs = raw[0, shown]
    finite = np.isfinite(coefs)
    rows = np.arange(len(estimates))
    ax = _axes_with_rows(canvas, table["label"].iloc[shown])
    if scale != "ratio":
        ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows, lower, upper, color=BLUE)
    ax.plot(estimates[finite], rows[finite], "o", color=BLUE, markersize=5, label="Estimate")
    _mark_findings(ax, record, shown, np.where(finite, estimates, np.nan))
    _mark_infinite(ax, coefs)
    if scale == "ratio":
        ax.update_datalim([(1, 0)], updatey=False)  # so that the line at 1 stands clear of the axis
        ax.set_xmargin(0.08)
        ratio_axis(ax, "x")
    decimals = None
    if scale in ("raw", "ratio"):
        decimals = common_decimals(record)
    _print_figures(ax, values[:, shown], decimals)
    ax.set_xlabel(scale_name + _about_intervals(record, alpha, np.isfinite(lower).any()))
    heading = "Coefficients"
    if len(shown) < len(eligible):
        heading += (
            f" (the {len(shown)} estimates with the smallest p-values, out of {len(eligible):,})"
        )
    title(ax, heading, above_legend=len(shown) < len(eligible) and bool(ax.get_legend()))


def _on_scale(record: Record, scale: str, values: Array) -> tuple[Array, str]:
    """Return slopes and their limits converted to `scale`, and the axis label for it.

    `values` is (3, slopes): the estimates, lower limits and upper limits of the fitted model
    `record`. `scale` is "raw", "ratio" to exponentiate them, or either spelling of "standardised".
    Raises FDRModelsError if the model has no such scale.
    """
    wording = record.family.wording
    raw_name = "Estimate"
    if wording.ratio:
        raw_name = f"Log {wording.ratio.lower()}"
    if scale == "raw":
        return values, raw_name
    if scale == "ratio":
        if not wording.ratio:
            raise FDRModelsError(
                f"The coefficients of this {record.family.name} are not the logs of ratios. Use "
                "scale='raw' or 'standardised'."
            )
        clipped = values.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        return np.exp(np.where(np.isinf(values), values, clipped)), wording.ratio
    multipliers = record.scales_and_vif[0]
    if np.isnan(multipliers).any():
        raise FDRModelsError("A model file of format 1 has no standard deviations. Fit again.")
    return values * multipliers, wording.beta_axis.format(axis=raw_name)


def _mark_findings(ax: Axes, record: Record, shown: Array, estimates: Array) -> None:
    """Redraw the points of a coefficient plot to show which terms are likely to be real.

    `record` is the fitted model, `shown` has the positions of the slopes drawn on `ax`, and
    `estimates` the x position of each one's point. A
    selected term is solid if firm (at least 90% likely to be real), and hollow if only tentative. A
    term that was forced in is grey. A legend says so. Nothing is drawn if no row has either grade.
    """
    layout = record.final.layout
    word_of = {finding.term: finding.word for finding in findings(record)}
    terms = layout.term_of(record.final.slope_columns)[shown]
    words = np.array([word_of.get(layout.label(term), "") for term in terms])
    if not any(words):
        return
    marks = []
    names = []
    for word, name, edge, fill in _MARKS:
        rows = np.flatnonzero(words == word)
        if len(rows):
            marks += ax.plot(
                estimates[rows],
                rows,
                "o",
                label=name,
                color=edge,
                markerfacecolor=fill,
                markersize=5,
            )
            names.append(name)
    above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "ncols": 3}
    legend(ax, marks, names, handletextpad=0, columnspacing=0.6, **above)


def _mark_infinite(ax: Axes, coefs: Array) -> None:
    """Draw an arrow at the left or right edge of a coefficient plot for each -inf or inf.

    `coefs` has the coefficient in each row of the plot on `ax`.
    """
    for edge, infinity, arrow in ((0.015, -np.inf, "<"), (0.985, np.inf, ">")):
        rows = np.flatnonzero(coefs == infinity)
        if len(rows):
            ax.plot(
                np.full(len(rows), edge),
                rows,
                arrow,
                color=BLUE,
                label="Infinite",
                transform=ax.get_yaxis_transform(),  # so that x is a share of the panel's width
                scalex=False,
            )


def _print_figures(ax: Axes, values: Array, decimals: int | None) -> None:
    """Print each row's estimate and interval to the right of the coefficient plot on `ax`.

    `values` is (3, rows): the estimates, lower limits and upper limits. Terms differ in units, so a
    small coefficient can be read only from its figures. They have this many `decimals`, or three
    significant digits if that is None.
    """

    def shown(value: float) -> str:
        """Format an estimate or a confidence limit, to print beside a coefficient plot.

        It has the decimals chosen for the whole plot, or else three significant digits.
        """
        if decimals is None:
            return number(value, 3)
        return fixed(value, decimals)

    labels = []
    for estimate, lower, upper in values.T:
        label = shown(estimate).replace("inf", "∞") or "not estimable"
        if np.isfinite(lower):
            label += f"  [{shown(lower)}, {shown(upper)}]"
        labels.append(label)
    side = ax.secondary_yaxis("right")
    side.set_yticks(np.arange(len(labels)), labels, fontsize=8)
    side.tick_params(length=0)
    side.spines["right"].set_visible(False)


def _about_intervals(record: Record, alpha: float, has_intervals: bool) -> str:
    """Return the end of a coefficient plot's axis label, such as " and 95% interval".

    The level is 1 - `alpha`, and the words say if the intervals ignore the selection of terms.
    Without `has_intervals` the result is "". If the fitted model `record` has the lasso's own
    shrunken estimates, it is ", from the lasso".
    """
    if record.estimates.penalised:
        return ", from the lasso"
    if not has_intervals:
        return ""
    words = f" and {100 * (1 - alpha):g}% interval"
    if record.about.ignores_selection:
        words += ", ignoring the selection"
    return words


def stability(
    record: Record, canvas: Canvas, n_resamples: int | None = None, **running: Any
) -> None:
    """Draw bars of how often each term is selected in bootstrap resamples of the data.

    They show the terms of the fitted model `record`, and the 15 others selected most often.
    `canvas` supplies the axes. The frequencies stored on the record are used. If it has none, or
    any option is given, they are computed from `n_resamples` resamples (200 by default) and stored
    on it. `running` may hold ``random_state``, ``n_jobs`` and ``progress``.
    """
    if n_resamples is not None or running or record.stability is None:
        fit = record.search("stability()")
        runner = Runner.of(**running)
        if n_resamples is None:
            n_resamples = _DEFAULT_RESAMPLES
        with _progress.task("Stability", shown=runner.progress):
            record.stability = bootstrap.stability(fit, n_resamples, runner)
    table = record.stability
    if not len(table):
        canvas.say("Stability", "No resample selected any term.")
        return
    is_rival = ~table["selected"]
    shown = table[~is_rival | (is_rival.cumsum() <= _MOST_RIVALS)].iloc[:_MOST_ROWS]
    ax = _axes_with_rows(canvas, map(record.about.labeller.term, shown.index))
    for selected, label, colour in ((True, "Selected", BLUE), (False, "Not selected", PALE_GREY)):
        rows = np.flatnonzero(shown["selected"] == selected)
        if len(rows):
            share, error = shown[["frequency", "std_error"]].to_numpy()[rows].T
            ax.barh(rows, share, xerr=error, color=colour, label=label, error_kw={"lw": 0.8})
    ax.set(xlim=(0, 1.01), xlabel="Share of bootstrap resamples that select it (± standard error)")
    heading = "Stability"
    if len(shown) < len(table):
        heading += f" ({len(shown)} of {len(table):,} terms)"
    title(ax, heading, key=True)
