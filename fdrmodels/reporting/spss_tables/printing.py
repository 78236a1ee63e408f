"""Chooses which of SPSS's tables and columns to print, and heads them as SPSS does.

A data frame's column named "group|name" is printed as "name", under a spanning heading "group".
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import zip_longest

import pandas as pd

from fdrmodels._numbers import count
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.document import TextTable
from fdrmodels.reporting.spss_tables import casewise, compared, robust
from fdrmodels.reporting.spss_tables.history import History, Output
from fdrmodels.reporting.spss_tables.linear_models import (
    BOUNDS,
    CHANGE,
    CORRELATIONS,
    SELECTION,
    TOLERANCES,
)
from fdrmodels.reporting.spss_tables.panels import ColumnHeading, Label, format_cell, panels
from fdrmodels.reporting.spss_tables.variables import LIMITS

_LONGEST_HEADING_LABEL = 20  # with a longer label, a column is headed by the variable's name
_LONGEST_HEADING_NAME = 64
_MOST_CASES = 200  # in a printed list
_SHOWN_ELSEWHERE = ("Variables Entered/Removed", "Saved Variables", compared.TITLE)
# The heading that spans each column. The braces take the confidence level.
_GROUPS = {
    **dict.fromkeys(CHANGE, "Change Statistics"),
    **dict.fromkeys(SELECTION, "Selection Criteria"),
    **dict.fromkeys(["B", "Std. Error"], "Unstandardized Coefficients"),
    **dict.fromkeys(BOUNDS, "{:g}% Confidence Interval for B"),
    **dict.fromkeys(LIMITS, "{:g}% C.I. for Exp(B)"),
    **dict.fromkeys(CORRELATIONS, "Correlations"),
    **dict.fromkeys([*TOLERANCES, "Minimum Tolerance"], "Collinearity Statistics"),
}
# The keywords, any of which shows a table of a command or one of its columns.
_TABLE_KEYWORDS: dict[str, dict[str, tuple[str, ...]]] = {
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
_COLUMN_KEYWORDS = {
    **dict.fromkeys(CHANGE, ("CHANGE",)),
    **dict.fromkeys(SELECTION, ("SELECTION",)),
    **dict.fromkeys([*BOUNDS, *LIMITS], ("CI",)),
    **dict.fromkeys(CORRELATIONS, ("ZPP",)),
    **dict.fromkeys([*TOLERANCES, "Minimum Tolerance"], ("TOLERANCE", "COLLIN")),
    "Durbin-Watson": ("DURBIN",),
}


def laid_out(
    frames: Mapping[str, pd.DataFrame], history: History, record: Record
) -> list[TextTable]:
    """Return a regression's SPSS output as tables of text, in the order in which they are printed.

    First comes a table that names the response and counts the cases, then Variables
    Entered/Removed, and then those of `frames`, all the fit's tables by title, that the SPSS
    command asks for. `history` lists the model at each step and what the command asks to see, and
    `record` holds the final fitted model.
    """
    label = partial(_label, history.problem.origin.variable_labels)
    keywords = _TABLE_KEYWORDS.get(record.family.presentation.spss_procedure or "", {})
    tables = [_heading_table(history, record, label), _steps_table(history, label)]
    for title, frame in frames.items():
        if title not in _SHOWN_ELSEWHERE and _is_wanted(history.output, keywords.get(title)):
            tables += _text_tables(title, frame, history.output, label)
    return [table for table in tables if table.rows]


def side_by_side(comparison: compared.Comparison) -> TextTable:
    """Return a table of text comparing the models chosen by SPSS's criteria and the user's rule.

    `comparison` holds the two fits of one SPSS command. Each slope has a row, with its B and Sig.
    in both, whether its term survives the user's rule, and whether the evidence for it is firm or
    tentative. A footer sums this up, and is the whole table if neither model has a slope.
    """
    rows = []
    for label, *figures, outcome, finding in comparison.frame().itertuples(index=False):
        cells = map(format_cell, figures, ["B", "Sig.", "B", "Sig."])
        rows.append([label, *cells, outcome, finding])
    if not rows:
        return TextTable(compared.TITLE, [], [[comparison.in_words()]], "l")
    return TextTable(
        compared.TITLE,
        header=["Variable", "B", "Sig.", "B", "Sig.", "Outcome", "Finding"],
        rows=rows,
        align="lrrrrll",
        footer=comparison.in_words(),
        groups=["", "SPSS", "SPSS", comparison.short_rule, comparison.short_rule, "", ""],
    )


def _heading_table(history: History, record: Record, label: Label) -> TextTable:
    """Return the table that opens a regression's SPSS output: its response and number of cases.

    It also gives any event that is modelled, and the variables that a SAVE subcommand made.
    `history` lists the model at each step and what the SPSS command asked for, `record` holds the
    final fitted model, and `label` turns a variable's name into the text to show.
    """
    stats = record.estimates.stats
    facts = {
        "Dependent Variable": label(record.about.response),
        "Event": record.about.event,
        "Cases": count(stats["nobs"]),
    }
    if "events" in stats:
        facts["Events"] = count(stats["events"])
    if not history.stages:
        facts["Models"] = "No variables were entered into the equation."
    if history.saved is not None:
        facts["Saved Variables"] = ", ".join(history.saved)
    return TextTable.of_facts(record.family.title + history.output.place, facts)


def _steps_table(history: History, label: Label) -> TextTable:
    """Return SPSS's Variables Entered/Removed as text, a line for each term that entered or left.

    `history` lists the regression's steps, and `label` turns a term's name into the text to show.
    """
    term_name = history.problem.layout.label
    rows: list[list[str]] = []
    for number, stage in enumerate(history.stages, 1):
        moves = [f"+ {label(term_name(term))}" for term in stage.entered]
        moves += [f"- {label(term_name(term))}" for term in stage.removed]
        columns = [[str(number)], [str(stage.block)], moves, [stage.method]]
        rows += map(list, zip_longest(*columns, fillvalue=""))
    header = ["Model", "Block", "Entered (+) or Removed (-)", "Method"]
    return TextTable("Variables Entered/Removed", header, rows, "llll")


def _text_tables(
    title: str, frame: pd.DataFrame, output: Output, label: Label
) -> Iterator[TextTable]:
    """Yield the SPSS table `frame`, called `title`, as one table of text, or several if it is wide.

    `output` is what the SPSS command asks to see, which decides the columns shown and the
    confidence level in their headings. `label` turns a variable's name into the text to show.
    """
    if title == robust.TITLE:
        yield TextTable(title, [], frame.reset_index().to_numpy().tolist(), "ll")
    elif title == "Correlations":
        for statistic, matrix in frame.groupby(level=0, sort=False):
            yield from _matrix(f"{title}: {statistic}", matrix.droplevel(0), label, statistic)
    elif title in casewise.TITLES:
        yield from _case_list(title, frame, label)
    elif title == "Coefficient Correlations":
        yield from _matrix(title, frame, label)
    elif title == "Coefficient Covariances":
        yield from _matrix(title, frame, label, kind="B")
    else:
        shown = frame[[column for column in frame if _shows_column(output, title, column)]]
        heading_of = partial(_column_heading, label, output.level, title, "Beta" in shown)
        yield from panels(title, shown, label, heading_of)


def _case_list(title: str, frame: pd.DataFrame, label: Label) -> list[TextTable]:
    """Return `frame`, an SPSS casewise list called `title`, as page-wide tables of text.

    Only the first 200 cases are shown, and a footer counts the rest. An empty list gives a line
    that says so. `label` turns a variable's name into the text to show.
    """
    if frame.empty:
        return [TextTable(title, [], [["No case lies beyond the limit."]], "l")]
    tables = list(_matrix(title, frame.head(_MOST_CASES), label))
    n_more = len(frame) - _MOST_CASES
    if n_more > 0:
        tables[-1] = replace(tables[-1], footer=f"{n_more:,} more cases are not shown.")
    return tables


def _matrix(title: str, frame: pd.DataFrame, label: Label, kind: str = "") -> Iterator[TextTable]:
    """Yield `frame`, whose columns are variables, as one or more page-wide tables of text.

    They have the `title`, and `label` turns a variable's name into the text to show. Every number
    is formatted as SPSS would in a column headed `kind`, such as "B"; by default, to three
    decimals.
    """

    def heading_of(name: str) -> ColumnHeading:
        return ColumnHeading("", _short_label(label, name), kind)

    return panels(title, frame, label, heading_of)


def _is_wanted(output: Output, keywords: tuple[str, ...] | None) -> bool:
    """Say whether to print a table or column that any of these SPSS `keywords` would ask for.

    `output` is what the SPSS command asks to see. The answer is True if `keywords` is None, which
    marks what is always printed, or if the fit came from no syntax that could hold anything back.
    """
    if output.statistics is None or keywords is None:
        return True
    return any(output.asks(keyword) for keyword in keywords)


def _shows_column(output: Output, title: str, column: str) -> bool:
    """Say whether to print the column headed `column` in the SPSS table with this `title`.

    `output` is what the SPSS command asks to see. Some columns need a keyword there, such as CI for
    confidence limits, and the rest are always printed.
    """
    if column == "Tolerance" and title == "Excluded Variables":
        return True
    return _is_robust_df(title, column) or _is_wanted(output, _COLUMN_KEYWORDS.get(column))


def _is_robust_df(title: str, column: str) -> bool:
    """Say whether `column`, in the SPSS table `title`, is the denominator df of a robust Wald test.

    That is any column headed "df2", except in Model Summary, where it belongs to the F for the
    change in R².
    """
    return column == "df2" and title != "Model Summary"


def _column_heading(
    label: Label, level: float, title: str, has_beta: bool, column: str
) -> ColumnHeading:
    """Return the spanning heading, own heading and number format of a column in an SPSS table.

    `column` is its name in the data frame, where "group|name" puts "name" under the spanning
    heading "group", and `title` is the table's. `label` turns a variable's name into the text to
    show. `level` is that of the confidence intervals, in percent. B and its error are headed as
    unstandardised only if the table `has_beta`, the standardised coefficients, too.
    """
    group = ""
    name = column
    if "|" in column:
        group, name = column.split("|", 1)
    if group == "Variance Proportions":
        return ColumnHeading(group, _short_label(label, name), kind="")
    if _is_robust_df(title, column):
        return ColumnHeading("", name, kind=name)
    if not group and (has_beta or name not in ("B", "Std. Error")):
        group = _GROUPS.get(name, "").format(level)
    return ColumnHeading(group, name, kind=name)


def _label(labels: Mapping[str, str], name: str) -> str:
    """Return a model term's `name` with each variable replaced by its entry in `labels`, if any.

    The variables of a product are joined by ":", and may end in "(1)" for a contrast or "**2" for a
    power. Those endings are kept.
    """
    if name in labels:
        return labels[name]
    parts = []
    for part in name.split(":"):
        variable, *ending = re.split(r"(?=\(\d+\)$|\*\*\d+$)", part)
        parts.append(labels.get(variable, variable) + "".join(ending))
    return ":".join(parts)


def _short_label(label: Label, name: str) -> str:
    """Return the heading of a variable's column: ``label(name)`` if that has at most 20 characters.

    Otherwise it is the variable's `name`, cut to 64.
    """
    text = label(name)
    if len(text) <= _LONGEST_HEADING_LABEL:
        return text
    return name[:_LONGEST_HEADING_NAME]
