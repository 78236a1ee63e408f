"""The values that were filled in, beside those that were observed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.plots.canvas import (
    BLUE,
    RED,
    Canvas,
    legend,
    literal,
    name_axes,
    short,
    starts_row,
)

MOST_PANELS = 8
_FEW_VALUES = 10  # a number with no more is shown value by value
_HISTOGRAM_BINS = 15
_MOST_LEVEL_CHARACTERS = 30  # beyond which the levels' names are slanted


def draw(record: Record, canvas: Canvas) -> None:
    """Draw imputed beside observed values, for the 8 predictors with the most missing.

    `record` is a model fitted by multiple imputation, and `canvas` supplies the axes. The values of
    all the imputations are taken together. Raises FDRModelsError if none were made.
    """
    problem = record.live("plot('imputations')").fit.fitted
    imputation = problem.origin.imputation
    if imputation is None:
        raise FDRModelsError(
            f"plot('imputations') needs imputed values. Fit with {kw('missing', 'impute')}."
        )
    designs = [member.rows for member in problem.members]
    gaps = {name: rows for name, rows in imputation.gaps.items() if len(rows)}
    kinds = {}  # of the formula's columns that have gaps
    for variable in problem.layout.variables:
        kinds.update({name: kind for name, kind in variable.factor.sources if name in gaps})
    names = sorted(kinds, key=lambda name: -len(gaps[name]))[:MOST_PANELS]
    if not names:
        canvas.say("Imputations", "No candidate has an imputed value.")
        return
    for place, (ax, name) in enumerate(zip(canvas.grid(len(names)), names)):
        completed = [pd.Series(design.input_values((name, kinds[name]))) for design in designs]
        observed = completed[0].drop(gaps[name])
        imputed = pd.concat([values.iloc[gaps[name]] for values in completed])
        if kinds[name] != "number" or observed.nunique() <= _FEW_VALUES:
            marks = _bars(ax, observed, imputed)
        else:
            marks = _histograms(ax, observed, imputed)
        name_axes(ax, x=f"{record.about.labeller.name(name)} ({len(gaps[name]):,} missing)")
        if starts_row(place):
            name_axes(ax, y="Share of values")
        if place == 0:
            above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0, "ncols": 2}
            legend(ax, marks, ["Observed", "Imputed"], **above)


def _histograms(ax: Axes, observed: pd.Series, imputed: pd.Series) -> Sequence[Artist | Container]:
    """Draw on `ax` histograms of a numeric variable's `observed` and `imputed` values.

    The heights are shares, on common bins. Returns the two drawn shapes in that order, for a
    legend.
    """
    edges = np.histogram_bin_edges(pd.concat([observed, imputed]), _HISTOGRAM_BINS)
    observed_shares = np.histogram(observed, edges)[0] / len(observed)
    imputed_shares = np.histogram(imputed, edges)[0] / len(imputed)
    ax.locator_params(axis="x", nbins=5)
    return [
        ax.stairs(observed_shares, edges, fill=True, color=BLUE, alpha=0.4),
        ax.stairs(imputed_shares, edges, color=RED, linewidth=1.5),
    ]


def _bars(ax: Axes, observed: pd.Series, imputed: pd.Series) -> Sequence[Artist | Container]:
    """Draw on `ax` a bar for each level's share of the `observed` and `imputed` values.

    Returns the two sets of bars in that order, for a legend.
    """
    columns = [values.value_counts(normalize=True) for values in (observed, imputed)]
    shares = pd.concat(columns, axis=1).fillna(0).sort_index()
    places = np.arange(len(shares))
    names = list(map(_level_name, shares.index))
    rotation = 45 if sum(map(len, names)) > _MOST_LEVEL_CHARACTERS else 0
    ax.set_xticks(places, names, rotation=rotation, **literal(names))
    return [
        ax.bar(places - 0.2, shares.iloc[:, 0], 0.4, color=BLUE, alpha=0.4),
        ax.bar(places + 0.2, shares.iloc[:, 1], 0.4, color=RED),
    ]


def _level_name(level: object) -> str:
    """Return a short label for one value of a variable, with 2.0 written as 2."""
    if isinstance(level, float):
        return short(f"{level:g}")
    return short(str(level))
