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
_MOST_LEVELS_OF_RESPONSE = 6
_MARKERS = "osD^vP"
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


def panels_of(
    effects: Effects, subjects: Sequence[Sequence[str]], alpha: float
) -> list[EffectPanel]:
    """Compute the panels of an effects plot for `subjects`, each the data columns of one effect.

    `effects` makes the fitted model's predictions. A panel holds the names of a term's variables,
    and curves of predictions along the first of them, with limits at the level 1 - `alpha`. A term
    has one panel; but a product of three has one for each value at which its third variable is
    held.
    """

    def held_settings(curve: Curve) -> Sequence[object]:
        """Return the held values that decide which panel of an effects plot `curve` is in.

        A curve is a model's predictions along one variable of a term, with the term's others held
        fixed. This gives a (value, tag) pair, such as (54.2, "+1 SD"), for each of those others,
        except the one that varies between the curves of a panel.
        """
        return list(curve.settings.values())[_in_legend(effects) :]

    panels = []
    for variables in subjects:
        for _, curves in groupby(effects.curves(variables, alpha), held_settings):
            panels.append(EffectPanel(variables, _likeliest(list(curves), effects)))
    return panels


def _likeliest(curves: list[Curve], effects: Effects) -> list[Curve]:
    """Return one panel's `curves`; of a response with over 6 levels, those of the likeliest 6."""
    if not effects.by_level:
        return curves
    order = np.argsort([-np.nansum(curve.fit) for curve in curves], kind="stable")
    return [curves[place] for place in sorted(order[:_MOST_LEVELS_OF_RESPONSE])]


def with_count(name: str, shown: int, total: int, which: str = "commonest") -> str:
    """Return a variable's `name`, and say so if only `shown` of its `total` levels are drawn."""
    if shown >= total:
        return name
    return f"{short(name, 50)} (the {shown} {which} of {total:,})"


def _in_legend(effects: Effects) -> int:
    """Count the predictors that can differ between one panel's curves in an effects plot.

    That is 1. But it is 0 if the model behind the predictions `effects` has a response with several
    levels, since each curve is then the probability of one level, and those take up the legend.
    """
    if effects.by_level:
        return 0
    return 1


def draw(record: Record, canvas: Canvas, terms: Names | None = None, alpha: float = 0.05) -> None:
    """Draw a model's predictions along each of `terms`, with bands and partial residuals.

    `record` is the fitted model, and `canvas` supplies the axes. By default all the terms are
    drawn, up to 12 panels. The confidence bands have the level 1 - `alpha`. Raises FDRModelsError
    if the model was saved without its data.
    """
    effects = Effects(record.live("plot('effects')"), "plot('effects')")
    panels = panels_of(effects, effects.subjects(terms), _checks.share("alpha", alpha))
    if not panels:
        canvas.say("Effects", "No term is in the model.")
    elif terms is None and len(panels) > MOST_PANELS:
        draw_panels(effects, canvas, panels[:MOST_PANELS])
        canvas.figure.suptitle(f"The first {MOST_PANELS} of {len(panels):,} effects")
    else:
        draw_panels(effects, canvas, panels)


def draw_panels(effects: Effects, canvas: Canvas, panels: Sequence[EffectPanel]) -> None:
    """Draw the `panels` of an effects plot on the figure of `canvas`, two to a row.

    Each holds curves of a model's predictions along one variable. `effects`, which made them,
    supplies the labels and partial residuals. The panels share one y scale, unless that would
    flatten an interaction.
    """
    axes = canvas.grid(len(panels), sharey=_can_share_scale(panels))
    for place, (ax, panel) in enumerate(zip(axes, panels)):
        _draw_panel(ax, effects, panel)
        if starts_row(place):
            name_axes(ax, y=_response_label(effects.record))


def _can_share_scale(panels: Sequence[EffectPanel]) -> bool:
    """Test whether the `panels` of an effects plot can share one y scale.

    They can unless some panel of an interaction has predictions that span less than a quarter of
    the range over all the panels, and so would look flat.
    """
    predictions = list(map(_finite_predictions, panels))
    least_range = np.ptp(np.concatenate(predictions)) / 4
    return not any(
        len(panel.variables) > 1 and np.ptp(values) < least_range
        for panel, values in zip(panels, predictions)
    )


def _finite_predictions(panel: EffectPanel) -> Array:
    """Return the finite predictions of all the curves in one `panel` of an effects plot.

    They come as one flat array, which is a single 0 if there are none.
    """
    values = np.concatenate([curve.fit for curve in panel.curves])
    finite = values[np.isfinite(values)]
    if not len(finite):
        return np.zeros(1)
    return finite


def _response_label(record: Record) -> str:
    """Return the y-axis label for a plot of the predictions of the fitted model `record`."""
    label = record.family.wording.axis.format(outcome=record.about.outcome)
    if "exposure" in record.roles:
        label += " per unit of exposure"
    return label


def setting(labeller: Labeller, name: str, value: Any, tag: str) -> str:
    """Return a legend's label for the `value` at which a plot holds the variable `name`.

    A number comes with a `tag` that places it, as in "54.2 (+1 SD)". If the tag is "", the value is
    a level of a factor, and `labeller` looks up the data file's label for it.
    """
    if tag:
        shown = f"{value:.0f}" if float(value).is_integer() else number(value, 3)
        return f"{shown} ({tag})"
    return labeller.level(name, value)


def _draw_panel(ax: Axes, effects: Effects, panel: EffectPanel) -> None:
    """Draw on `ax` one panel of an effects plot, with its x axis and any legend.

    `panel` holds curves of a model's predictions along one variable. `effects`, which made them,
    supplies the labels and the partial residuals.
    """
    labeller = effects.record.about.labeller
    along = panel.variables[0]
    places = range(len(panel.curves))
    name = labeller.name(along)
    if effects.columns[along].discrete:
        name = with_count(name, len(panel.curves[0].x), effects.columns[along].n_values)
        lines = [_draw_at_levels(ax, effects, panel, place) for place in places]
        _name_levels(ax, labeller, along, panel.curves[0].x)
    else:
        lines = [_draw_along_number(ax, effects, panel, place) for place in places]
        ax.locator_params(axis="x", nbins=4)
    if "survival" in effects.record.family.offers:
        ratio_axis(ax, "y")
    name_axes(ax, x=name)
    if len(panel.variables) > 1 or effects.by_level:
        _add_key(ax, effects, panel, lines)


def _draw_along_number(ax: Axes, effects: Effects, panel: EffectPanel, place: int) -> Line2D:
    """Draw on `ax` a curve of predictions along a continuous variable; return its line.

    It is the curve at index `place` among those of `panel`, one panel of an effects plot. It gets a
    confidence band, and partial residuals from `effects`, which made the predictions.
    """
    curve = panel.curves[place]
    colour = COLOURS[place % len(COLOURS)]
    dashes = DASHES[place % len(DASHES)]
    x, y = _thinned_residuals(effects, panel.variables[0], curve)
    ax.fill_between(curve.x, curve.lower, curve.upper, color=colour, alpha=0.18, linewidth=0)
    (line,) = ax.plot(curve.x, curve.fit, color=colour, linestyle=dashes, zorder=3, label="Effect")
    _draw_residuals(ax, x, y, colour, _are_binned(effects))
    return line


def _draw_at_levels(ax: Axes, effects: Effects, panel: EffectPanel, place: int) -> Line2D:
    """Draw on `ax` a prediction and its interval at each level of a discrete variable.

    `panel`, one panel of an effects plot, holds several such series, which stand side by side at
    each level; `place` is the index of the one to draw. Partial residuals from `effects`, which
    made the predictions, are jittered about the points, but only for a linear model. Returns the
    matplotlib line that holds the predictions' points.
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
    """Test whether an effects plot shows partial residuals as means over bins of x.

    It does unless the model behind the predictions `effects` is a linear one.
    """
    return "partial_residuals" not in effects.record.family.offers


def shows_residuals(effects: Effects, panel: EffectPanel) -> bool:
    """Test whether a `panel` of the predictions `effects` is drawn with any partial residuals."""
    along = panel.variables[0]
    if effects.columns[along].discrete and _are_binned(effects):
        return False
    return any(len(effects.residuals(along, curve)[0]) for curve in panel.curves)


def _thinned_residuals(effects: Effects, along: str, curve: Curve) -> tuple[Array, Array]:
    """Return x and y for at most 5,000 partial residuals, to plot about a `curve`.

    The curve is a model's predictions against the data column named `along`. `effects`, which made
    them, computes the residuals. If there are too many, every k-th is taken.
    """
    x, y = effects.residuals(along, curve)
    stride = len(x) // _MOST_POINTS + 1
    return x[::stride], y[::stride]


def _draw_residuals(ax: Axes, x: Array, y: Array, colour: str, binned: bool) -> None:
    """Draw partial residuals `y` against `x` on `ax`, as faint dots of this `colour`.

    If they are `binned`, that is means over bins of x, the dots are larger and stronger.
    """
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
    """Label the x axis of `ax` with the `levels` of `variable`, at 0, 1, 2 and so on.

    `labeller` looks up the data file's label for each. They are wrapped if every word fits, and
    else slanted.
    """
    names = [short(labeller.level(variable, level)) for level in levels]
    room = _AXIS_CHARACTERS // len(names)
    places = range(len(names))
    if all(len(word) <= room for word in " ".join(names).split()):
        names = [textwrap.fill(name, max(room, 1)) for name in names]
        ax.set_xticks(places, names, fontsize=9, **literal(names))
    else:
        ax.set_xticks(places, names, fontsize=9, rotation=40, ha="right", **literal(names))
    ax.set_xlim(-0.6, len(names) - 0.4)


def legend_heading(effects: Effects, name: str) -> str:
    """Return the heading of a legend with a line for each setting of the column `name`."""
    column = effects.columns[name]
    label = effects.record.about.labeller.name(name)
    if not column.discrete:
        return label
    return with_count(label, len(column.settings), column.n_values)


def _add_key(ax: Axes, effects: Effects, panel: EffectPanel, lines: Sequence[Line2D]) -> None:
    """Add a legend above `ax` that tells apart the curves in a `panel` of an effects plot.

    `lines` are the curves as drawn. Each is named by its value of the term's second variable, or by
    its level of the response; the heading says at what value any further variable is held.
    `effects`, which made the predictions, supplies the labels.
    """
    about = effects.record.about
    labeller = about.labeller
    others = panel.variables[1:]
    if effects.by_level:
        n_levels = len(getattr(effects.record.family, "levels", ()))
        heading = with_count(about.outcome, len(panel.curves), n_levels, "likeliest")
        labels = [str(curve.level) for curve in panel.curves]
    else:
        varied = others[0]
        heading = legend_heading(effects, varied)
        labels = [setting(labeller, varied, *curve.settings[varied]) for curve in panel.curves]
    for held in others[_in_legend(effects) :]:
        value = setting(labeller, held, *panel.curves[0].settings[held])
        heading += f", at {labeller.name(held)} {value}"
    key(ax, lines, labels, heading)
