"""The fitted effect of each term, on the response's scale and in the variables' own units."""

from __future__ import annotations

import textwrap
from collections.abc import Hashable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from fdrmodels import _checks
from fdrmodels._numbers import number
from fdrmodels._types import Array, Names
from fdrmodels.design.export.labels import Labeller
from fdrmodels.fitting.post_estimation.effects import Curve, Effects
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.plots.canvas import (
    COLOURS,
    DASHES,
    Canvas,
    key,
    literal,
    name_axes,
    ratio_axis,
    short,
    starts_row,
)

MOST_PANELS = 12
_MOST_POINTS = 5_000  # partial residuals about one curve
_MARKERS = "osD^"
_GOLDEN_SECTION = 0.618  # whose multiples, modulo 1, are evenly spread
_AXIS_CHARACTERS = 36  # that fit along a panel's x axis


class EffectPanel(NamedTuple):
    """One panel in a picture of a model's effects.

    Attributes
    ----------
    variables
        The names of the data columns that the effect involves. The first is on the x axis.
    curves
        The predictions along the first: a curve for each setting of the second, or for each level
        of a categorical response. Any further variables are held at one setting.
    """

    variables: Sequence[str]
    curves: list[Curve]


def panels_of(effects: Effects, terms: Names | None, alpha: float) -> list[EffectPanel]:
    """Compute the panels that show the effects of `terms`, or by default of all the model's.

    A term has one panel; but a product of three has one for each setting of its third variable. The
    curves' limits have the level 1 - `alpha`.
    """

    def held_settings(curve: Curve) -> Sequence[object]:
        """Return the settings that a curve shares with the others in its panel."""
        return list(curve.settings.values())[_in_legend(effects) :]

    panels = []
    for variables in effects.subjects(terms):
        for _, curves in groupby(effects.curves(variables, alpha), held_settings):
            panels.append(EffectPanel(variables, list(curves)))
    return panels


def _in_legend(effects: Effects) -> int:
    """Count the variables that can differ between one panel's curves.

    That is 1; or 0 if the curves are those of the response's levels, which take up the legend.
    """
    if effects.by_level:
        return 0
    return 1


def draw(record: Record, canvas: Canvas, terms: Names | None = None, alpha: float = 0.05) -> None:
    """Draw the model's predictions along each of `terms`, with bands and partial residuals.

    By default the first 12 of the model's effects are drawn. The bands have the level 1 - `alpha`.
    Raises FDRModelsError if the model has no data.
    """
    effects = Effects(record.live("plot('effects')"), "plot('effects')")
    panels = panels_of(effects, terms, _checks.share("alpha", alpha))
    if not panels:
        canvas.say("Effects", "No term is in the model.")
    elif terms is None and len(panels) > MOST_PANELS:
        draw_panels(effects, canvas, panels[:MOST_PANELS])
        canvas.figure.suptitle(f"The first {MOST_PANELS} of {len(panels):,} effects")
    else:
        draw_panels(effects, canvas, panels)


def draw_panels(effects: Effects, canvas: Canvas, panels: Sequence[EffectPanel]) -> None:
    """Draw panels of effects, two to a row, on one y scale unless that hides an interaction."""
    axes = canvas.grid(len(panels), sharey=_can_share_scale(panels))
    for place, (ax, panel) in enumerate(zip(axes, panels)):
        _draw_panel(ax, effects, panel)
        if starts_row(place):
            name_axes(ax, y=_response_label(effects.record))


def _can_share_scale(panels: Sequence[EffectPanel]) -> bool:
    """Test whether each interaction's predictions span a quarter of the range of all the panels."""
    predictions = list(map(_finite_predictions, panels))
    least_range = np.ptp(np.concatenate(predictions)) / 4
    return not any(
        len(panel.variables) > 1 and np.ptp(values) < least_range
        for panel, values in zip(panels, predictions)
    )


def _finite_predictions(panel: EffectPanel) -> Array:
    """Return the finite predictions of all a panel's curves; or a single 0 if there are none."""
    values = np.concatenate([curve.fit for curve in panel.curves])
    finite = values[np.isfinite(values)]
    if not len(finite):
        return np.zeros(1)
    return finite


def _response_label(record: Record) -> str:
    """Return the label for an axis of a model's predictions."""
    label = record.family.wording.axis.format(outcome=record.about.outcome)
    if "exposure" in record.roles:
        label += " per unit of exposure"
    return label


def setting(labeller: Labeller, name: str, value: Any, tag: str) -> str:
    """Return the label for a value at which the variable `name` is held.

    A number comes with a `tag`, as in "54.2 (+1 SD)". With no tag, the value is a level.
    """
    if tag:
        return f"{number(value, 3)} ({tag})"
    return labeller.level(name, value)


def _draw_panel(ax: Axes, effects: Effects, panel: EffectPanel) -> None:
    """Draw one panel of an effect: its curves and partial residuals, its x axis, and any legend."""
    labeller = effects.record.about.labeller
    along = panel.variables[0]
    places = range(len(panel.curves))
    if effects.columns[along].discrete:
        lines = [_draw_at_levels(ax, effects, panel, place) for place in places]
        _name_levels(ax, labeller, along, panel.curves[0].x)
    else:
        lines = [_draw_along_number(ax, effects, panel, place) for place in places]
        ax.locator_params(axis="x", nbins=4)
    if "survival" in effects.record.family.offers:
        ratio_axis(ax, "y")
    name_axes(ax, x=labeller.name(along))
    if len(panel.variables) > 1 or effects.by_level:
        _add_key(ax, effects, panel, lines)


def _draw_along_number(ax: Axes, effects: Effects, panel: EffectPanel, place: int) -> Line2D:
    """Draw the curve at `place` in a panel, with its band and residuals, and return its line."""
    curve = panel.curves[place]
    colour = COLOURS[place % len(COLOURS)]
    dashes = DASHES[place % len(DASHES)]
    x, y = _thinned_residuals(effects, panel.variables[0], curve)
    ax.fill_between(curve.x, curve.lower, curve.upper, color=colour, alpha=0.18, linewidth=0)
    (line,) = ax.plot(curve.x, curve.fit, color=colour, linestyle=dashes, zorder=3, label="Effect")
    _draw_residuals(ax, x, y, colour, _are_binned(effects))
    return line


def _draw_at_levels(ax: Axes, effects: Effects, panel: EffectPanel, place: int) -> Line2D:
    """Draw the curve at `place` in a panel as a point and a bar at each level; return the points.

    The panel's curves stand side by side at each level. Partial residuals are spread out about the
    points, unless they are only means.
    """
    curve = panel.curves[place]
    colour = COLOURS[place % len(COLOURS)]
    marker = _MARKERS[place % len(_MARKERS)]
    x, y = _thinned_residuals(effects, panel.variables[0], curve)
    shift = 0.6 * ((place + 0.5) / len(panel.curves) - 0.5)
    positions = np.arange(len(curve.x)) + shift
    ax.vlines(positions, curve.lower, curve.upper, color=colour, linewidth=2, zorder=3)
    (points,) = ax.plot(
        positions,
        curve.fit,
        marker,
        color=colour,
        markeredgecolor="black",
        zorder=4,
        label="Effect",
    )
    if _are_binned(effects):
        _draw_residuals(ax, x[:0], y[:0], colour, binned=True)
    else:
        jitter = (np.arange(len(x)) * _GOLDEN_SECTION % 1 - 0.5) * 0.35 / len(panel.curves)
        _draw_residuals(ax, x + shift + jitter, y, colour, binned=False)
    return points


def _are_binned(effects: Effects) -> bool:
    """Test whether a model's partial residuals are means over bins, as outside a linear model."""
    return "partial_residuals" not in effects.record.family.offers


def _thinned_residuals(effects: Effects, along: str, curve: Curve) -> tuple[Array, Array]:
    """Return x and y for at most 5,000 of a curve's partial residuals, against column `along`."""
    x, y = effects.residuals(along, curve)
    stride = len(x) // _MOST_POINTS + 1
    return x[::stride], y[::stride]


def _draw_residuals(ax: Axes, x: Array, y: Array, colour: str, binned: bool) -> None:
    """Draw partial residuals as faint dots, or as stronger ones if they are means over bins."""
    size = 2.5
    opacity = 0.25
    if binned:
        size = 4.5
        opacity = 0.7
    ax.plot(
        x,
        y,
        marker="o",
        linestyle="none",
        color=colour,
        markeredgewidth=0,
        label="Partial residuals",
        markersize=size,
        alpha=opacity,
    )


def _name_levels(ax: Axes, labeller: Labeller, variable: str, levels: Sequence[Hashable]) -> None:
    """Label the x axis with a variable's levels: wrapped if each word fits, and else slanted."""
    names = [short(labeller.level(variable, level)) for level in levels]
    room = _AXIS_CHARACTERS // len(names)
    places = range(len(names))
    if all(len(word) <= room for word in " ".join(names).split()):
        names = [textwrap.fill(name, max(room, 1)) for name in names]
        ax.set_xticks(places, names, fontsize=9, **literal(names))
    else:
        ax.set_xticks(places, names, fontsize=9, rotation=40, ha="right", **literal(names))
    ax.set_xlim(-0.6, len(names) - 0.4)


def _add_key(ax: Axes, effects: Effects, panel: EffectPanel, lines: Sequence[Line2D]) -> None:
    """Add a legend that tells a panel's curves apart, and says where other variables are held."""
    about = effects.record.about
    labeller = about.labeller
    others = panel.variables[1:]
    if effects.by_level:
        heading = about.outcome
        labels = [str(curve.level) for curve in panel.curves]
    else:
        varied = others[0]
        heading = labeller.name(varied)
        labels = [setting(labeller, varied, *curve.settings[varied]) for curve in panel.curves]
    for held in others[_in_legend(effects) :]:
        value = setting(labeller, held, *panel.curves[0].settings[held])
        heading += f", at {labeller.name(held)} {value}"
    key(ax, lines, labels, heading)
