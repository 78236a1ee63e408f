"""The lasso path, with lines at chosen false selection rates."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from fdrmodels import _checks
from fdrmodels.fitting.record import Record
from fdrmodels.inference.pseudo import least_penalty
from fdrmodels.methods.method import many
from fdrmodels.reporting.interactive.curves import Curves
from fdrmodels.reporting.plots.canvas import (
    COLOURS,
    GREY,
    PALE_GREY,
    RED,
    Canvas,
    legend,
    rule_name,
    short,
    title,
)

_DARK_GREY = "#555555"
_RATE_DASHES = ("--", "-.", ":", "-")


def draw(record: Record, canvas: Canvas, rates: float | Sequence[float] = (0.1, 0.2, 0.3)) -> None:
    """Draw the lasso's coefficients against its penalty, above the false selection rate.

    That rate is the estimated share of the selected terms that are noise. `record` is the fitted
    model. Upright lines mark the selected penalty, and the least penalty whose rate is at most each
    of `rates`. `canvas` supplies a new figure, or the user's own axes, which get only the
    coefficients. Raises FDRModelsError if the fit has no lasso path.
    """
    given = np.ravel(np.array(rates, object))
    levels = sorted({_checks.share("Each of rates", rate) for rate in given})
    curves = Curves.of(record, "plot('lasso')")
    penalties = curves.penalties
    axes = canvas.panels(8, 5.2, 2, sharex=True, height_ratios=(3, 1))
    top = axes[0]
    marker = "o" if len(penalties) == 1 else ""  # a line of one point would be invisible
    top.set(xscale="log", xlim=(1.1 * penalties[0], penalties[-1] / 1.1))
    top.axhline(0, color=GREY, linewidth=0.6)
    entries = _draw_coefficients(top, curves, marker)
    entries.append(
        _mark_penalty(axes, curves, "Selected", curves.chosen, color=RED, linewidth=5, alpha=0.25)
    )
    for level, dashes in zip(levels, cycle(_RATE_DASHES)):
        place = least_penalty(curves.rates, level)
        style = {"color": _DARK_GREY, "linewidth": 1, "linestyle": dashes}
        entries.append(_mark_penalty(axes, curves, f"FSR ≤ {level:g}", place, **style))
    lines, labels = zip(*entries)
    legend(top, lines, labels)
    for ax in axes[1:]:
        ax.plot(penalties, curves.rates, color=_DARK_GREY, marker=marker)
        ax.set(ylabel="Estimated FSR", ylim=(-0.02, None))
        ax.grid(axis="y", linewidth=0.4, alpha=0.5)
    if penalties[0] < 200 * penalties[-1]:
        top.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    else:
        top.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    top.xaxis.set_major_formatter("{x:g}")
    top.xaxis.set_minor_formatter(NullFormatter())
    top.set_ylabel("Coefficient per standard deviation")
    axes[-1].set_xlabel("Penalty λ")
    title(top, rule_name(record.about))


def _draw_coefficients(ax: Axes, curves: Curves, marker: str) -> list[tuple[Line2D, str]]:
    """Draw on `ax` each standardised coefficient of a lasso path against the penalty.

    `curves` is the path, and `marker` is matplotlib's marker for its points, or "". The first eight
    predictors to enter have a colour each. The rest are grey, and share one entry in the legend.
    Returns a (line, label) pair for each entry.
    """
    paths = (curves.coefs * curves.deviations).T
    rest = [np.column_stack([curves.penalties, path]) for path in paths[len(COLOURS) :]]
    if rest:
        ax.add_collection(LineCollection(rest, colors=PALE_GREY, linewidths=0.7))
    entries = []
    for name, path, kept, colour in zip(curves.names, paths, curves.kept, COLOURS):
        (line,) = ax.plot(curves.penalties, path, color=colour, marker=marker)
        label = short(name)
        if kept:
            label += " (kept)"
        entries.append((line, label))
    if rest:
        (sample,) = ax.plot([], [], color=PALE_GREY, linewidth=0.7)
        entries.append((sample, f"{len(rest):,} more"))
    return entries


def _mark_penalty(
    axes: Sequence[Axes], curves: Curves, name: str, place: int, **style: Any
) -> tuple[Line2D, str]:
    """Draw an upright line at one penalty of the lasso path `curves`, on all the `axes`.

    `place` is the penalty's index on the path, and `style` holds matplotlib's properties of the
    line. Returns a line and a label for the legend: `name`, and the number of terms at that
    penalty. A negative `place` means that no penalty qualifies, so the line is blank and the label
    says so.
    """
    if place < 0:
        (blank,) = axes[0].plot([], [], linestyle="none")
        return blank, f"{name}: no penalty"
    lines = [ax.axvline(curves.penalties[place], **style) for ax in axes]
    return lines[0], f"{name}: {many(curves.sizes[place], 'term')}"
