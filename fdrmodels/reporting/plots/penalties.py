"""The rules' penalties side by side: Benjamini and Gavrilov (2009), figures 1 and 5."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fdrmodels._errors import FDRModelsError
from fdrmodels.fitting.metadata import FitMetadata
from fdrmodels.fitting.record import Record
from fdrmodels.inference.resampling import Runner
from fdrmodels.methods.catalogue import METHODS
from fdrmodels.methods.method import Plan
from fdrmodels.methods.penalised import COMPARED
from fdrmodels.reporting.plots.canvas import COLOURS, GREY, Canvas, legend, title
from fdrmodels.rules import fdr
from fdrmodels.rules.base import Steps

_LARGEST_SIZE = 10_000  # terms


def draw(record: Record, canvas: Canvas) -> None:
    """Draw the penalty of each stopping rule, such as AIC or an FDR rule, against size k.

    The penalties are for the number of candidate terms of the fitted model `record`, whose own size
    is marked. One panel on `canvas` has the mean penalty over k terms, and the other that on the
    k-th term alone. Both take each term to have 1 df, and the variance as known. Raises
    FDRModelsError if there were no candidates.
    """
    about = record.about
    if not about.m:
        raise FDRModelsError("The penalties depend on the candidates, and there are none.")
    axes = canvas.panels(9.5, 3.8, 1, 2, sharey=True)
    lines, labels = _draw_rules(axes, about)
    size = len(record.selected)
    for ax, heading in zip(axes, (f"Mean over k terms, m = {about.m:,}", "The k-th term alone")):
        selected = ax.axvline(size, color=GREY, linestyle=":", linewidth=1)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        ax.set_xlabel("Terms in the model, k")
        title(ax, heading)
    # George and Foster's penalty is negative past m / 2, which would squash all the rest.
    _, top = axes[0].get_ylim()
    axes[0].set(ylabel="Penalty per coefficient", ylim=(-0.03 * top, None))
    legend(axes[-1], [*lines, selected], [*labels, f"Selected: k = {size:,}"])


def _draw_rules(axes: Sequence[Axes], about: FitMetadata) -> tuple[list[Line2D], list[str]]:
    """Draw the penalties of nine stopping rules, such as AIC, against the model's size k.

    The first of the `axes` gets the mean penalty over k terms, and any second the penalty on the
    k-th term alone. `about` gives the fit's numbers of candidates and cases, and its own rule,
    which has a thick line. Returns the lines and the labels for a legend.
    """
    blank = np.zeros(min(about.m, _LARGEST_SIZE))
    steps = Steps(blank, 1, np.inf, blank, about.m, nobs=about.nobs_searched)
    marker = "o" if about.m <= 3 else ""
    styles = zip((*COLOURS, GREY), cycle(("-", "--", "-.")))
    lines = []
    labels = []
    for (label, methods), (colour, dashes) in zip(COMPARED.items(), styles):
        rule = Plan(METHODS[methods[0]], about.options, Runner.of(0)).rule()
        penalty = rule.penalty(steps)
        width = 3 if about.method in methods else 1.3
        for ax, values in zip(axes, (np.cumsum(penalty) / steps.k, penalty)):
            (line,) = ax.plot(steps.k, values, color=colour, linestyle=dashes, marker=marker)
            line.set(linewidth=width, label=methods[0])
        lines.append(line)
        if isinstance(rule, fdr.Level):
            label += f", q = {rule.q:g}"
        labels.append(label)
    return lines, labels
