"""Turns a data frame into text cells in SPSS's format, split into panels that fit the page."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import NamedTuple

import pandas as pd

from fdrmodels._numbers import count
from fdrmodels.reporting.document import GAP, Number, TextTable, column_widths
from fdrmodels.reporting.spss_tables.linear_models import BOUNDS

Label = Callable[[str], str]  # turns a variable's name into the text to show for it

PAGE_WIDTH = 120
_WIDEST_STUB = 20  # a longer label of a row may wrap
_LARGEST_UNSPLIT_GROUP = 5  # so many columns under one spanning heading stay in one panel
_COUNTS = ("df", "df1", "df2", "N", "Observed", "Total")
_IN_UNITS = ("B", "Std. Error", "S.E.", "SE", "Mean Square", "Sum of Squares", *BOUNDS)


class ColumnHeading(NamedTuple):
    """How one column of a printed table is headed and formatted.

    `group` is the heading that spans it and its neighbours, or "", and `text` is its own. `kind`
    is the SPSS heading, such as "Sig.", that decides the format of its numbers.
    """

    group: str
    text: str
    kind: str


class _Column(NamedTuple):
    """A column of text: the heading that spans it, its own heading, and its cells."""

    group: str
    heading: str
    cells: list[str]


def panels(
    title: str, frame: pd.DataFrame, label: Label, heading_of: Callable[[str], ColumnHeading]
) -> Iterator[TextTable]:
    """Yield a data frame as an SPSS-style table of text, or as several if too wide for a page.

    Each has the `title`, with "(continued)" after the first, and repeats the frame's index. There
    `label` turns a variable's name into the text to show. `heading_of` takes a column's name, and
    says how it is headed and formatted. Rows and columns that are all NaN are left out.
    """
    frame = frame.dropna(axis=0, how="all").dropna(axis=1, how="all")
    if frame.empty:
        return
    stub = _stub_columns(frame.index, label)
    columns = []
    for name in frame:
        group, text, kind = heading_of(name)
        columns.append(_Column(group, text, [format_cell(value, kind) for value in frame[name]]))
    first, *rest = _split_to_fit(stub, columns)
    yield _text_table(title, stub, first)
    for panel in rest:
        yield _text_table(f"{title} (continued)", stub, panel)


def format_cell(value: float | str | None, column: str) -> str:
    """Return a value as SPSS prints it under the heading `column`, or "" for None and NaN.

    Most numbers have three decimals and no leading zero, but a small coefficient keeps three
    significant digits.
    """
    if value is None or isinstance(value, str):
        return value or ""
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return str(value)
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
        rounded = round(value, decimals) + 0.0  # adding 0 turns -0.0 into 0.0
        text = re.sub(r"^(-?)0\.", r"\1.", f"{rounded:.{decimals}f}")
    return Number(text, value)


def _stub_columns(index: pd.Index, label: Label) -> list[_Column]:
    """Return the columns of text that name a printed table's rows, one for each level of `index`.

    In all but the last, a name that repeats the one above it is blank. In the level called
    "Variable", `label` turns each variable's name into the text to show.
    """
    stub = []
    for level, name in enumerate(index.names):
        cells = [str(value) for value in index.get_level_values(level)]
        if level < index.nlevels - 1:
            cells = ["" if cell == above else cell for cell, above in zip(cells, ["", *cells])]
        if name == "Variable":
            cells = [label(cell) for cell in cells]
        stub.append(_Column("", name, cells))
    return stub


def _split_to_fit(stub: list[_Column], columns: list[_Column]) -> list[list[_Column]]:
    """Divide a printed table's `columns`, in order, into groups that each fit the page's width.

    `stub` holds the columns of row names, which are printed to the left of every group and so take
    up some of its room.
    """
    room = PAGE_WIDTH + GAP
    for column in stub:
        longest = max(map(len, [column.heading, *column.cells]))
        room -= min(longest, _WIDEST_STUB) + GAP

    split: list[list[_Column]] = [[]]
    for run in _unsplit_runs(columns):
        widths = column_widths(_text_table("", stub, split[-1] + run))[len(stub) :]
        if split[-1] and sum(width + GAP for width in widths) > room:
            split.append([])
        split[-1] += run
    return split


def _unsplit_runs(columns: list[_Column]) -> Iterator[list[_Column]]:
    """Yield a printed table's `columns`, in order, in runs that must not be split across the page.

    Up to five neighbours under one spanning heading make a run. Any other column is a run of one.
    """
    for group, members in groupby(columns, key=lambda column: column.group):
        run = list(members)
        if group and len(run) <= _LARGEST_UNSPLIT_GROUP:
            yield run
        else:
            yield from ([column] for column in run)


def _text_table(title: str, stub: list[_Column], columns: list[_Column]) -> TextTable:
    """Return a titled table of text: row names from `stub` at the left, then the `columns`."""
    every_column = stub + columns
    return TextTable(
        title,
        header=[column.heading for column in every_column],
        rows=[list(row) for row in zip(*(column.cells for column in every_column))],
        align="l" * len(stub) + "r" * len(columns),
        groups=[column.group for column in every_column],
    )
