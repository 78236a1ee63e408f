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
from fdrmodels.reporting.plots.effects import setting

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

    The other variables are at typical values, in the largest stratum. By default the first 12
    variables are drawn, and a last panel compares any strata. Raises FDRModelsError for any other
    kind of model, or one with no data.
    """
    if record.live("plot('survival')").baselines is None:
        raise FDRModelsError("plot('survival') is for a Cox model. Use fdr_phreg.")
    effects = Effects(record.live(""), "plot('survival')")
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
    """Return a panel of cases in one stratum that differ only in the variable `name`.

    The variable takes each of its levels, or else its mean and values either side of that.
    """
    labeller = effects.record.about.labeller
    scenarios = [
        _Scenario(setting(labeller, name, value, tag), stratum, effects.matrix({name: value}, 1))
        for value, tag in effects.columns[name].settings
    ]
    return _SurvivalPanel(labeller.name(name), scenarios)


def _strata_panel(effects: Effects, strata: Sequence[str]) -> _SurvivalPanel:
    """Return a panel that has a case with typical values in each of these strata."""
    labeller = effects.record.about.labeller
    column = effects.record.roles.get("strata") or ""
    labels = {str(value): label for value, label in labeller.values.get(column, {}).items()}
    scenarios = [
        _Scenario(labels.get(stratum, stratum), stratum, effects.matrix({}, 1))
        for stratum in strata
    ]
    return _SurvivalPanel(labeller.name(column) or "Stratum", scenarios)


def _limits(record: Record) -> SurvivalLimits | None:
    """Return what computes the 95% limits of a model's survival curves; None if it has none."""
    try:
        return SurvivalLimits(record.live(""), 0.05)
    except FDRModelsError:
        return None


def _count_at_risk(ax: Axes, design: Design, rows: Array) -> None:
    """Put ticks on the time axis, each with how many of the masked `rows` were at risk then."""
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
    """Draw an imagined case's survival curve, with any band from `limits`; return its line."""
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
