"""The values that were filled in, beside those that were observed."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.plots.canvas import BLUE, RED, Canvas, legend, literal, name_axes, short

MOST_PANELS = 8
_FEW_VALUES = 10


def draw(record: Record, canvas: Canvas) -> None:
    """A panel for each of the formula's columns with the most gaps."""
    problem = record.live("plot('imputations')").fit.fitted
    if (imputation := problem.origin.imputation) is None:
        raise FDRModelsError(
            f"plot('imputations') needs imputed values. Fit with {kw('missing', 'impute')}."
        )
    designs = [member.rows for member in problem.members]
    gaps = {name: rows for name, rows in imputation.gaps.items() if len(rows)}
    sources = {s[0]: s for v in problem.layout.variables for s in v.factor.sources if s[0] in gaps}
    if not (names := sorted(sources, key=lambda name: -len(gaps[name]))[:MOST_PANELS]):
        return canvas.say("Imputations", "No candidate has an imputed value.")
    for place, (ax, name) in enumerate(zip(canvas.grid(len(names)), names)):
        each = [pd.Series(design.input_values(sources[name])) for design in designs]
        observed, filled = each[0].drop(gaps[name]), pd.concat([v.iloc[gaps[name]] for v in each])
        few = sources[name][1] != "number" or observed.nunique() <= _FEW_VALUES
        marks = (_shares if few else _histograms)(ax, observed, filled)
        label = f"{record.about.labeller.name(name)} ({len(gaps[name]):,} missing)"
        name_axes(ax, label, "" if place % 2 else "Share of values")
        if not place:
            above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0, "ncols": 2}
            legend(ax, marks, ["Observed", "Imputed"], **above)


def _histograms(ax: Any, observed: pd.Series, filled: pd.Series) -> list[Any]:
    edges = np.histogram_bin_edges(pd.concat([observed, filled]), 15)
    shares = [np.histogram(values, edges)[0] / len(values) for values in (observed, filled)]
    ax.locator_params(axis="x", nbins=5)
    return [
        ax.stairs(shares[0], edges, fill=True, color=BLUE, alpha=0.4),
        ax.stairs(shares[1], edges, color=RED, linewidth=1.5),
    ]


def _shares(ax: Any, observed: pd.Series, filled: pd.Series) -> list[Any]:
    shares = pd.concat([v.value_counts(normalize=True) for v in (observed, filled)], axis=1)
    shares, places = shares.fillna(0).sort_index(), np.arange(len(shares))
    names = [short(f"{v:g}" if isinstance(v, float) else str(v)) for v in shares.index]
    ax.set_xticks(places, names, rotation=45 * (sum(map(len, names)) > 30), **literal(names))
    return [
        ax.bar(places - 0.2, shares.iloc[:, 0], 0.4, color=BLUE, alpha=0.4),
        ax.bar(places + 0.2, shares.iloc[:, 1], 0.4, color=RED),
    ]
