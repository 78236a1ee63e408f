"""SPSS's tables as text cells: with its headings, its numbers and its variable labels."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import groupby, zip_longest

import pandas as pd

from fdrmodels._numbers import count
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.document import Number, TextTable, column_widths
from fdrmodels.reporting.spss_tables import casewise, compared, likelihood, linear, robust
from fdrmodels.reporting.spss_tables.history import History, Output

Label = Callable[[str], str]

WIDEST = 120
ROBUST = "Robust Coefficients"
_STUB = 20  # a longer label may wrap
_HEAD = 20  # with a longer label, columns are headed by the variables' names
_MOST_CASES = 200  # in a printed list
_COUNTS = ("df", "df1", "df2", "N", "Observed", "Total")
_IN_UNITS = ("B", "Std. Error", "S.E.", "SE", "Mean Square", "Sum of Squares", *linear.BOUNDS)
_GROUPS = {
    **dict.fromkeys(linear.CHANGE, "Change Statistics"),
    **dict.fromkeys(linear.SELECTION, "Selection Criteria"),
    **dict.fromkeys(["B", "Std. Error"], "Unstandardized Coefficients"),
    **dict.fromkeys(linear.BOUNDS, "{:g}% Confidence Interval for B"),
    **dict.fromkeys(likelihood.LIMITS, "{:g}% C.I. for Exp(B)"),
    **dict.fromkeys(linear.CORRELATIONS, "Correlations"),
    **dict.fromkeys([*linear.TOLERANCES, "Minimum Tolerance"], "Collinearity Statistics"),
}
# The keywords, any of which shows a table of a command or one of its columns.
_TABLES: dict[str, dict[str, tuple[str, ...]]] = {
    "REGRESSION": {
        "Model Summary": ("R", "CHANGE", "SELECTION", "DURBIN"),
        "ANOVA": ("ANOVA",),
        "Coefficients": ("COEFF", "CI", "ZPP", "TOLERANCE", "COLLIN"),
        "Excluded Variables": ("OUTS",),
        "Collinearity Diagnostics": ("COLLIN",),
        "Residuals Statistics": ("RESIDUALS",),
    },
    "NOMREG": {
        "Case Processing Summary": ("CPS",),
        "Step Summary": ("STEP",),
        "Model Fitting Information": ("MFI",),
        "Goodness-of-Fit": ("FIT",),
        "Pseudo R-Square": ("SUMMARY",),
        "Likelihood Ratio Tests": ("LRT",),
        "Wald Tests": ("LRT",),
        "Parameter Estimates": ("PARAMETER",),
        "Classification": ("CLASSTABLE",),
    },
}
_COLUMNS = {
    **dict.fromkeys(linear.CHANGE, ("CHANGE",)),
    **dict.fromkeys(linear.SELECTION, ("SELECTION",)),
    **dict.fromkeys([*linear.BOUNDS, *likelihood.LIMITS], ("CI",)),
    **dict.fromkeys(linear.CORRELATIONS, ("ZPP",)),
    **dict.fromkeys([*linear.TOLERANCES, "Minimum Tolerance"], ("TOLERANCE", "COLLIN")),
    "Durbin-Watson": ("DURBIN",),
}
_MATRICES = ("Correlations", "Coefficient Correlations", "Coefficient Covariances")


def laid_out(
    frames: Mapping[str, pd.DataFrame], history: History, record: Record
) -> list[TextTable]:
    """A heading, and the tables that were asked for."""
    output, label = history.output, _labeller(history.problem.origin.variable_labels)
    found = [_heading(history, record, label), _moves(history, label)]
    optional = _TABLES.get(record.family.presentation.spss_procedure or "", {})
    for title, frame in frames.items():
        if title in ("Variables Entered/Removed", "Saved Variables", compared.TITLE):
            continue
        if not _wanted(output, optional.get(title)):
            continue
        if title == robust.TITLE:
            found.append(TextTable(title, [], frame.reset_index().to_numpy().tolist(), "ll"))
        elif title == "Correlations":
            for name, part in frame.groupby(level=0, sort=False):
                found += _matrix(f"{title}: {name}", part.droplevel(0), label, name)
        elif title in casewise.TITLES:
            found += _cases(title, frame, label)
        elif title in _MATRICES:
            found += _matrix(title, frame, label, "B" if "Covariances" in title else "")
        else:
            shown = frame[[name for name in frame if _shows(output, title, name)]]
            headings = partial(_headings, label, output.level, title, "Beta" in shown)
            found += _panels(title, shown, label, headings)
    return [table for table in found if table.rows]


def _shows(output: Output, title: str, column: str) -> bool:
    """Whether the command asks for a column of a table."""
    if column == "Tolerance" and title == "Excluded Variables":
        return True
    return _is_own_df(title, column) or _wanted(output, _COLUMNS.get(column))


def _is_own_df(title: str, column: str) -> bool:
    """Whether a column is a robust test's df2, and not the one among the Change Statistics."""
    return column == "df2" and title != "Model Summary"


def _wanted(output: Output, keywords: tuple[str, ...] | None) -> bool:
    return output.statistics is None or keywords is None or any(map(output.asks, keywords))


def _labeller(labels: Mapping[str, str]) -> Label:
    def label(name: str) -> str:
        if name in labels:
            return labels[name]
        parts = (re.split(r"(?=\(\d+\)$|\*\*\d+$)", part) for part in name.split(":"))
        return ":".join(labels.get(stem, stem) + "".join(rest) for stem, *rest in parts)

    return label


def _heading(history: History, record: Record, label: Label) -> TextTable:
    stats = record.estimates.stats
    rows = {
        "Dependent Variable": label(record.about.response),
        "Event": record.about.event,
        "Cases": count(stats["nobs"]),
        "Events": count(stats["events"]) if "events" in stats else "",
        "Models": "" if history.stages else "No variables were entered into the equation.",
        "Saved Variables": "" if history.saved is None else ", ".join(history.saved),
    }
    lines = [[name, value] for name, value in rows.items() if value]
    return TextTable(record.family.title + history.output.place, [], lines, "ll")


def _moves(history: History, label: Label) -> TextTable:
    rows: list[list[str]] = []
    name = history.problem.layout.label
    for place, stage in enumerate(history.stages, 1):
        signed = [f"+ {label(name(term))}" for term in stage.entered]
        signed += [f"- {label(name(term))}" for term in stage.removed]
        cells = [str(place)], [str(stage.block)], signed, [stage.method]
        rows += map(list, zip_longest(*cells, fillvalue=""))
    header = ["Model", "Block", "Entered (+) or Removed (-)", "Method"]
    return TextTable("Variables Entered/Removed", header, rows, "llll")


def _cases(title: str, frame: pd.DataFrame, label: Label) -> list[TextTable]:
    if frame.empty:
        return [TextTable(title, [], [["No case lies beyond the limit."]], "l")]
    *found, last = _matrix(title, frame.head(_MOST_CASES), label, "")
    more = len(frame) - _MOST_CASES
    return [*found, replace(last, footer=f"{more:,} more cases are not shown." if more > 0 else "")]


def side_by_side(comparison: compared.Comparison) -> TextTable:
    """SPSS's selection and the one that replaced it."""
    rows = [
        [label, *map(_cell, figures, ["B", "Sig."] * 2), outcome, finding]
        for label, *figures, outcome, finding in comparison.frame().itertuples(index=False)
    ]
    groups = ["", "SPSS", "SPSS", comparison.short_rule, comparison.short_rule, "", ""]
    header = ["Variable", "B", "Sig.", "B", "Sig.", "Outcome", "Finding"]
    if not rows:
        return TextTable(compared.TITLE, [], [[comparison.in_words()]], "l")
    return TextTable(compared.TITLE, header, rows, "lrrrrll", None, comparison.in_words(), groups)


def _cell(value: float | str | None, column: str) -> str:
    """Three decimals and no leading zero; but a small coefficient keeps three digits."""
    if value is None or isinstance(value, str):
        return value or ""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if column in _COUNTS or column.startswith("Predicted "):
        text = count(round(value, 9)).replace(",", "")
    elif column.startswith("Sig.") and value < 0.001:
        text = "<.001"
    elif abs(value) >= 1e13 or (column in _IN_UNITS and 0 < abs(value) < 1e-4):
        text = f"{value:.3E}"
    else:
        decimals = 1 if "Percent" in column else 3
        if column in _IN_UNITS and 0 < abs(value) < 0.1:
            decimals = 2 - math.floor(math.log10(abs(value)))
        text = re.sub(r"^(-?)0\.", r"\1.", f"{round(value, decimals) + 0.0:.{decimals}f}")
    return Number(text, value)


def _headings(
    label: Label, level: float, title: str, linear_model: bool, column: str
) -> tuple[str, str, str]:
    """A column's spanning heading, its own, and the name that decides its format."""
    group, _, name = column.partition("|") if "|" in column else ("", "", column)
    if group == "Variance Proportions":
        return group, _short(label, name), ""
    if _is_own_df(title, column):
        return "", name, name
    known = _GROUPS.get(name, "") if linear_model or name not in ("B", "Std. Error") else ""
    return group or known.format(level), name, name


def _short(label: Label, name: str) -> str:
    return label(name) if len(label(name)) <= _HEAD else name[:64]


def _matrix(title: str, frame: pd.DataFrame, label: Label, kind: str) -> Iterator[TextTable]:
    """A table whose columns are variables, and whose cells are all of one kind."""
    return _panels(title, frame, label, lambda name: ("", _short(label, name), kind))


def _panels(
    title: str, frame: pd.DataFrame, label: Label, headings: Callable[[str], tuple[str, str, str]]
) -> Iterator[TextTable]:
    """The frame as a text table, split by columns into several if it is too wide."""
    frame = frame.dropna(axis=0, how="all").dropna(axis=1, how="all")
    if frame.empty:
        return
    stub = []
    for level, name in enumerate(frame.index.names):
        cells = [str(value) for value in frame.index.get_level_values(level)]
        if level < frame.index.nlevels - 1:
            cells = ["" if cell == above else cell for cell, above in zip(cells, ["", *cells])]
        stub.append(["", name, *(map(label, cells) if name == "Variable" else cells)])

    def table(columns: list[list[str]], heading: str = "") -> TextTable:
        groups, header, *rows = map(list, zip(*stub, *columns))
        return TextTable(heading, header, rows, "l" * len(stub) + "r" * len(columns), groups=groups)

    room = WIDEST + 2 - sum(min(max(map(len, column)), _STUB) + 2 for column in stub)
    columns = [
        [group, own, *(_cell(value, kind) for value in frame[name])]
        for name, (group, own, kind) in zip(frame, map(headings, frame))
    ]
    panels: list[list[list[str]]] = [[]]
    for group, run in groupby(columns, lambda column: column[0]):
        together = list(run)
        for part in [together] if group and len(together) <= 5 else [[c] for c in together]:
            needed = sum(
                width + 2 for width in column_widths(table(panels[-1] + part))[len(stub) :]
            )
            if needed > room and panels[-1]:
                panels.append([])
            panels[-1] += part
    for place, panel in enumerate(panels):
        yield table(panel, title + (" (continued)" if place else ""))
