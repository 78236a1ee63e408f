"""A Cox model's survival curves."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array, Names
from fdrmodels.design.design import Design
from fdrmodels.fitting.post_estimation.effects import Effects
from fdrmodels.fitting.post_estimation.survival_limits import SurvivalLimits
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.plots.canvas import COLOURS, DASHES, Canvas, key, name_axes, starts_row
from fdrmodels.reporting.plots.effects import legend_heading, setting

MOST_VARIABLES = 12


class _Scenario(NamedTuple):
    """An imagined case whose survival curve is drawn.

    Attributes
    ----------
    label
        Its name in the legend.
    stratum
        The stratum whose baseline hazard it has.
    x
        Its row of the design, (1, coefficients).
    """

    label: str
    stratum: str
    x: Array


class _SurvivalPanel(NamedTuple):
    """One panel of survival curves: its legend's heading, and the imagined cases it compares."""

    heading: str
    scenarios: list[_Scenario]


def draw(record: Record, canvas: Canvas, terms: Names | None = None) -> None:
    """Draw a Cox model's survival curves, in a panel for each variable of `terms`.

    `record` is the fitted model, and `canvas` supplies the axes. A panel has curves for several
    values of its variable, in the largest stratum, with the other variables at their means or
    commonest levels. By default the first 12 variables are drawn, and a last panel compares any
    strata. Raises FDRModelsError for any other kind of model, or one saved without its data.
    """
    if record.live("plot('survival')").baselines is None:
        raise FDRModelsError("plot('survival') is for a Cox model. Use fdr_phreg.")
    draw_from(Effects(record.live(""), "plot('survival')"), canvas, terms)


def draw_from(effects: Effects, canvas: Canvas, terms: Names | None) -> None:
    """Draw what `draw` does, with the other variables held where the predictions `effects` say."""
    record = effects.record
    design = effects.designs[0]
    row_strata = design.stratum_names
    commonest = [name for name, _ in Counter(row_strata).most_common(len(COLOURS))]
    names = list(dict.fromkeys(name for subject in effects.subjects(terms) for name in subject))
    shown = names[:MOST_VARIABLES] if terms is None else names
    panels = [_variable_panel(effects, name, commonest[0]) for name in shown]
    if not panels or (len(commonest) > 1 and terms is None):
        panels.append(_strata_panel(effects, sorted(commonest)))
    limits = _limits(record)
    axes = canvas.grid(len(panels), sharey=True)
    for place, (ax, (heading, scenarios)) in enumerate(zip(axes, panels)):
        lines = [
            _draw_curve(ax, record, limits, scenario, colour, dashes)
            for scenario, colour, dashes in zip(scenarios, cycle(COLOURS), cycle(DASHES))
        ]
        ax.set(ylim=(0, 1.02), xlim=(0, None))
        strata_drawn = [scenario.stratum for scenario in scenarios]
        _count_at_risk(ax, design, np.isin(row_strata, strata_drawn))
        name_axes(ax, x=f"{record.about.outcome} (number at risk)")
        if starts_row(place):
            name_axes(ax, y="Probability of survival")
        if len(scenarios) > 1:
            key(ax, lines, [scenario.label for scenario in scenarios], heading)
    if len(shown) < len(names):
        canvas.figure.suptitle(f"The first {len(shown)} of {len(names):,} variables")


def _variable_panel(effects: Effects, name: str, stratum: str) -> _SurvivalPanel:
    """Return the imagined cases whose survival curves show the variable `name`'s effect.

    The variable takes each of its levels, or else its mean and about 1 SD either side. All the
    cases are in `stratum`, with the other variables at their means or commonest levels. `effects`,
    which makes the Cox model's predictions, supplies those values. The result holds the legend's
    heading, and each case's label, stratum and row of the design matrix.
    """
    labeller = effects.record.about.labeller
    scenarios = [
        _Scenario(setting(labeller, name, value, tag), stratum, effects.matrix({name: value}, 1))
        for value, tag in effects.columns[name].settings
    ]
    return _SurvivalPanel(legend_heading(effects, name), scenarios)


def _strata_panel(effects: Effects, strata: Sequence[str]) -> _SurvivalPanel:
    """Return an imagined case in each of a Cox model's `strata`, for a survival plot.

    Each has every variable at its mean or commonest level, as given by `effects`, which makes the
    model's predictions. The result holds the legend's heading, and each case's label, stratum and
    row of the design matrix.
    """
    labeller = effects.record.about.labeller
    column = effects.record.roles.get("strata") or ""
    labels = {str(value): label for value, label in labeller.values.get(column, {}).items()}
    scenarios = [
        _Scenario(labels.get(stratum, stratum), stratum, effects.matrix({}, 1))
        for stratum in strata
    ]
    return _SurvivalPanel(labeller.name(column) or "Stratum", scenarios)


def _limits(record: Record) -> SurvivalLimits | None:
    """Return an object that computes 95% confidence limits for survival curves.

    `record` is the fitted Cox model. The result is None if limits cannot be computed for it.
    """
    try:
        return SurvivalLimits(record.live(""), 0.05)
    except FDRModelsError:
        return None


def _count_at_risk(ax: Axes, design: Design, rows: Array) -> None:
    """Put ticks on the time axis of a survival plot, each with the number then at risk.

    `design` is the Cox model's data, with each row's times of entry and exit. Only the rows that
    are True in the mask `rows` are counted.
    """
    entry = design.roles.get("entry", np.zeros(len(design)))
    end = design.y.max()
    times = [time for time in MaxNLocator(4).tick_values(0, end) if time <= end]
    labels = []
    for time in times:
        has_entered = (entry < time) | (entry <= 0)
        at_risk = (rows & (design.y >= time) & has_entered).sum()
        labels.append(f"{time:g}\n({at_risk:,})")
    ax.set_xticks(times, labels)


def _draw_curve(
    ax: Axes,
    record: Record,
    limits: SurvivalLimits | None,
    scenario: _Scenario,
    colour: str,
    dashes: str,
) -> Line2D:
    """Draw on `ax` one imagined case's survival curve, and return its line.

    `record` is the fitted Cox model, and `scenario` holds the case's stratum and predictor values.
    `limits` computes a confidence band, or is None for no band. `colour` and `dashes` are the
    line's matplotlib colour and style.
    """
    assert record.baselines is not None
    baseline = record.baselines[scenario.stratum]
    estimates = record.estimates
    times = np.append(baseline.times, baseline.end)
    chances = baseline.survival(scenario.x @ estimates.beta, estimates.drift(scenario.x), times)
    from_zero = np.append(0, times)  # every curve starts at 1, at time 0
    if limits:
        lower, upper = limits.of(scenario.stratum, chances, scenario.x, times)
        lower = np.append(1, lower)
        upper = np.append(1, upper)
        ax.fill_between(from_zero, lower, upper, step="post", color=colour, alpha=0.15, lw=0)
    (line,) = ax.step(
        from_zero, np.append(1, chances), where="post", color=colour, linestyle=dashes
    )
    return line
