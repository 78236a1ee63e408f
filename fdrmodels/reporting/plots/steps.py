"""Pictures with the steps of the search along the bottom."""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.fitting.fit import Fit
from fdrmodels.fitting.metadata import FitMetadata
from fdrmodels.fitting.record import Record
from fdrmodels.methods.method import Evidence
from fdrmodels.reporting.interactive.curves import has_lasso
from fdrmodels.reporting.plots import lasso
from fdrmodels.reporting.plots.canvas import (
    BLUE,
    GREY,
    RED,
    Canvas,
    literal,
    rule_name,
    short,
    title,
)
from fdrmodels.rules.criteria import Akaike

_FLOOR = 1e-300  # smaller p-values are drawn here
_TINIEST = 1e-323  # about the least float above 0
# The axis of p-values has ticks at 10 to minus these powers.
_DECADES = np.array([0, 1, 2, 3, 5, 10, 20, 50, 100, 300])
_MOST_NAMED_STEPS = 70
_LONGEST_NAME = 40  # characters
_POINTS_A_NAME = 8.5  # the least room along the axis for a step's name


def path(record: Record, canvas: Canvas) -> None:
    """Draw each step of a stepwise search against its threshold, and where it stopped.

    `record` is the fitted model, and `canvas` supplies the axes. A step is shown by its p-value,
    knockoff statistic or estimated false selection rate, whichever the method uses. For a lasso,
    the path of coefficients is drawn instead, and for an exhaustive search the best model of each
    size.
    """
    about = record.about
    if has_lasso(record):
        lasso.draw(record, canvas)
        return
    if about.options.get("direction") == "exhaustive":
        _subsets(record, canvas)
        return
    steps, has_more = _steps_shown(record)
    if not len(steps):
        canvas.say(rule_name(about), f"The search made no step: {about.ending}.")
        return
    steps = steps.assign(term=list(map(about.labeller.term, steps["term"])))
    ax = canvas.panels(*_path_size(steps))[0]
    if about.procedure.evidence is Evidence.KNOCKOFFS:
        _knockoffs(ax, steps, about)
    elif about.procedure.evidence is Evidence.LASSO_RATES:
        _rates(ax, steps, about)
    else:
        _pvalues(ax, steps, about)
    _name_steps(ax, steps)
    label = "Step"
    if has_more:
        label += f" (the first {len(steps)})"
    ax.set_xlabel(label)
    _mark_stop(ax, about, about.taken + 0.5)
    ax.set_xlim(0.25, len(steps) + 0.75)
    title(ax, rule_name(about), key=True)


def _steps_shown(record: Record) -> tuple[pd.DataFrame, bool]:
    """Return a table of the stepwise search's steps to plot, and whether more follow.

    `record` is the fitted model. The table has a row for each step, to 10 past the stop and at
    least to step 20. A knockoff selection shows every step, since its threshold depends on the
    negative statistics too.
    """
    if record.about.procedure.evidence is Evidence.KNOCKOFFS:
        return record.path, False
    most = max(record.about.taken + 10, 20)
    steps = record.first_steps(most + 1)
    if len(steps) > most:
        return steps.iloc[:-1], True
    return steps, False


def _path_size(steps: pd.DataFrame) -> tuple[float, float]:
    """Return the width and height, in inches, for the plot of a stepwise search.

    `steps` has a row for each step. The figure grows with their number and the length of their
    terms' names, unless there are over 70, which are too many to name.
    """
    if len(steps) > _MOST_NAMED_STEPS:
        return 7, 3.9
    longest = max(len(short(term, _LONGEST_NAME)) for term in steps["term"])
    return max(7, 1.5 + 0.135 * len(steps)), 3.9 + 0.055 * longest


def _mark_stop(ax: Axes, about: FitMetadata, position: float) -> None:
    """Draw a dashed upright line at x = `position`, where a stepwise search stopped.

    `about`, the facts of the search, gives the number of steps for the legend's "Stop after step
    3".
    """
    label = "Stop before any step"
    if about.taken:
        label = f"Stop after step {about.taken}"
    ax.axvline(position, color=GREY, linestyle="--", linewidth=1, label=label)


def _points(ax: Axes, values: pd.Series, taken: int, label: str, marker: str = "o") -> None:
    """Plot on `ax` a value for each step of a stepwise search, such as its p-value.

    `values` is indexed by step, from 1. The first `taken` steps were made, and have a filled
    `marker` with `label` in the legend. Later ones are hollow, and their label adds "not made".
    """
    values = values.dropna()
    last_step = values.index.to_numpy().max(initial=0)
    size = 6 if last_step <= _MOST_NAMED_STEPS else 3.5
    was_made = values.index <= taken
    made = (values[was_made], label, BLUE)
    not_made = (values[~was_made], f"{label}, not made", "none")
    for part, part_label, fill in (made, not_made):
        if len(part):
            ax.plot(
                part.index,
                part.to_numpy(),
                linestyle="none",
                marker=marker,
                markersize=size,
                color=BLUE,
                markerfacecolor=fill,
                zorder=3,
                label=part_label,
                clip_on=False,
            )


def _pvalues(ax: Axes, steps: pd.DataFrame, about: FitMetadata) -> None:
    """Draw on `ax` each step's p-value in a stepwise search, and its threshold.

    `steps` has a row for each entry or removal. `about`, the facts of the search, says how many
    were made; the rest are drawn hollow.
    """
    p = steps["pvalue"]
    enters = steps["action"] == "enter"
    _points(ax, p[enters & (p >= _FLOOR)], about.taken, "Entry")
    _points(ax, p[~enters & (p >= _FLOOR)], about.taken, "Removal", "s")
    _points(ax, p[p < _FLOOR].clip(lower=_FLOOR), about.taken, "p < 1e-300", "v")
    thresholds = steps["p_to_enter"].where(steps["p_to_enter"] >= _FLOOR)
    for of_kind, label, dashes in ((enters, "p-to-enter", "-"), (~enters, "p-to-remove", ":")):
        if thresholds[of_kind].notna().any():
            # A staircase, with a tread one step wide at each threshold.
            x = (steps.index.to_numpy()[:, None] + [-0.5, 0.5]).ravel()
            y = np.repeat(thresholds.where(of_kind).to_numpy(), 2)
            ax.plot(x, y, color=RED, linestyle=dashes, label=label)
    barred = steps.index[steps["p_to_enter"] < _FLOOR]
    if len(barred):
        ax.plot(
            barred,
            np.full(len(barred), 0.015),
            "x",
            color=RED,
            markersize=4,
            transform=ax.get_xaxis_transform(),  # so that y is a share of the panel's height
            label="p-to-enter is 0",
        )
    _pvalue_axis(ax, least=np.nanmin([1e-3, *p.clip(lower=_FLOOR), *thresholds]))


def _pvalue_axis(ax: Axes, least: float) -> None:
    """Give `ax` a y axis for p-values, from a little below `least` to a little above 1.

    The scale is logarithmic near 1, and tighter for the tiniest values.
    """
    ax.set_yscale("function", functions=(_squeezed, _unsqueezed))
    depth = _squeezed(np.array(least))
    bottom = max(float(_unsqueezed(1.06 * depth)), _TINIEST)
    ax.set_ylim(bottom, float(_unsqueezed(-0.04 * depth)))
    ax.yaxis.set_major_locator(FixedLocator(list(10.0**-_DECADES)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(NullLocator())
    ax.grid(axis="y", linewidth=0.4, alpha=0.5)
    ax.set_ylabel("p-value")


def _squeezed(p: Array) -> Array:
    """Return the heights at which to plot the p-values `p`: arcsinh(log10(p) / 2).

    The scale is logarithmic near 1 and tightens further out, so 1e-300 leaves room for thresholds.
    """
    return np.arcsinh(np.log10(np.maximum(p, _TINIEST)) / 2)


def _unsqueezed(y: Array) -> Array:
    """Return the p-values at heights `y` on an axis whose scale is arcsinh(log10(p) / 2)."""
    return 10 ** (2 * np.sinh(np.clip(y, -7, 5)))


def _knockoffs(ax: Axes, steps: pd.DataFrame, about: FitMetadata) -> None:
    """Draw on `ax` each term's knockoff statistic W, and the threshold if any passed.

    `steps` has a row for each term. `about`, the facts of the selection, gives the target false
    discovery rate and the number of terms selected, whose points are filled.
    """
    statistics = steps["statistic"]
    _points(ax, statistics, about.taken, "Entry")
    ax.axhline(0, color=GREY, linewidth=0.6)
    passing = statistics[steps["qvalue"] <= about.options["q"]]
    if len(passing):
        ax.axhline(passing.min(), color=RED, label="Threshold")
        ax.axhline(-passing.min(), color=RED, linestyle=":", label="Its mirror image")
    ax.set_ylabel("W (negative if the knockoff entered first)")


def _rates(ax: Axes, steps: pd.DataFrame, about: FitMetadata) -> None:
    """Draw on `ax` the estimated false selection rate after each step of a selection.

    That is the share of the selected terms that are noise. `steps` has a row for each step.
    `about`, the facts of the selection, gives the target rate q, drawn as a line, and the number of
    steps that were made, whose points are filled.
    """
    _points(ax, steps["fsr"], about.taken, "Step")
    ax.axhline(about.options["q"], color=RED, label="q")
    ax.set_ylabel("Estimated false selection rate")


def _name_steps(ax: Axes, steps: pd.DataFrame) -> None:
    """Label the x axis of `ax` with the term that moves at each step of a stepwise search.

    `steps` has a row for each step. If any term leaves, each name has a sign: + for an entry, and −
    for a removal. If the names would collide, the steps are only numbered.
    """
    points_a_step = ax.bbox.width * 72 / ax.figure.dpi / len(steps)
    if points_a_step < _POINTS_A_NAME:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        return
    names = [short(term, _LONGEST_NAME) for term in steps["term"]]
    if (steps["action"] == "remove").any():
        signs = {"enter": "+ ", "remove": "− "}
        names = [signs[action] + name for action, name in zip(steps["action"], names)]
    rotation = 50 if points_a_step > 16 else 90
    size = 9 if points_a_step > 12 else 7.5
    ax.set_xticks(
        steps.index.to_numpy(),
        names,
        rotation=rotation,
        rotation_mode="anchor",
        ha="right",
        va="center",
        fontsize=size,
        **literal(names),
    )


def _subsets(record: Record, canvas: Canvas) -> None:
    """Plot the criterion, such as BIC, of the best model of each size in a subset search.

    Each is shown as its excess over the least, against its number of columns, and the selected
    model is red. `record` is the result of the exhaustive search, and `canvas` supplies the axes.
    """
    subsets = record.path
    about = record.about
    if not len(subsets):
        canvas.say(rule_name(about), "No subset beats the model with no candidate.")
        return
    ax = canvas.panels(7, 4)[0]
    best = subsets.iloc[max(about.taken - 1, 0) : about.taken]  # no row if none was selected
    ax.plot(subsets["df"], subsets["criterion"], "o", color=BLUE, label="Best of its size")
    ax.plot(best["df"], best["criterion"], "o", color=RED, markersize=8, label="Selected")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Columns", ylabel=f"{about.procedure.criterion}, above its least value")
    title(ax, rule_name(about), key=True)


def criterion(record: Record, canvas: Canvas) -> None:
    """Plot the penalised criterion, such as AIC, after each step of a stepwise search.

    Each value is shown as its excess over the least, and the stop is marked. `record` is the fitted
    model, and `canvas` supplies the axes. Raises FDRModelsError if the method minimises no
    criterion, or the model was saved without its data.
    """
    about = record.about
    fit = record.live("plot('criterion')").fit
    if fit.whole.subsets is not None:
        path(record, canvas)
        return
    values = _criterion_values(fit, about)
    ax = canvas.panels(7, 4)[0]
    size = 3.5 if len(values) <= 100 else 0
    ax.plot(values, color=BLUE, marker="o", markersize=size)
    ax.plot(about.taken, values[about.taken], "o", color=RED, markersize=8)
    _mark_stop(ax, about, about.taken)
    if values.max() > 50:
        ax.set_yscale("symlog", linthresh=10)
        ax.yaxis.set_major_formatter("{x:g}")
        ax.set_ylim(-1, 1.5 * values.max())
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if fit.plan["direction"] == "both":
        ax.set_xlabel("Step")
    elif fit.whole.start:
        ax.set_xlabel("Terms removed")
    else:
        ax.set_xlabel("Terms entered")
    ax.set_ylabel(f"{about.procedure.criterion}, above its least value")
    ax.grid(axis="y", linewidth=0.4, alpha=0.5)
    title(ax, rule_name(about), key=True)


def _criterion_values(fit: Fit, about: FitMetadata) -> Array:
    """Return the penalised criterion at the start and after each step, less its minimum.

    `fit` holds the stepwise search, and `about` names its method, whose criterion is AIC or the
    like. Raises FDRModelsError if that method minimises no criterion.
    """
    selection = fit.whole
    if about.procedure.criterion and fit.plan["direction"] == "both":
        rule = cast(Akaike, fit.plan.rule())  # only AIC and its kin search in both directions
        nobs = fit.searched.independent_cases
        changes = []
        for move in selection.moves:
            change = rule.cost(move.smaller, move.df, nobs=nobs) - move.likelihood_ratio
            if not move.enters:
                change = -change
            changes.append(change)
        values = np.append(0, np.cumsum(changes))
    elif about.procedure.criterion and selection.rule and selection.steps:
        gains = selection.rule.gain(selection.steps)  # how far each entry lowers the criterion
        # Summed from the largest model, so that a huge first step costs the others no digits.
        values = np.append(0, np.cumsum(gains[::-1]))
        if not selection.start:  # a forward search ends at the largest model
            values = values[::-1]
    else:
        raise FDRModelsError(
            f"method={about.method!r} does not stop at a minimum of a penalised criterion, so "
            "there is none to draw. Use plot('path'), or fit with a method such as 'msfdr'."
        )
    return values - values.min()
