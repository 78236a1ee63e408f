"""The layout of a report's tables, as far as it is the same in every format.

Widths are in characters. The *tail* of a number is the part from its decimal point on. A column's
points line up once each of its numbers has been padded on the right to the longest tail.
"""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from itertools import groupby
from typing import TypeVar

from fdrmodels.reporting.document import Number, TextTable
from fdrmodels.reporting.reports.blocks import plain

FontSize = TypeVar("FontSize")

GAP = 2  # between neighbouring columns
_INDENT = 2  # before a column of words that follows numbers
_NARROW = 14  # a column of words is not narrowed once it is this wide, nor widened by a heading
_WORTH_WRAPPING = 24  # columns of words are narrowed only while one is wider than this


def spanners(table: TextTable) -> list[tuple[str, int]]:
    """Return the headings above a table's header, each with the number of columns that it spans.

    Columns under no such heading have the heading "". The list is empty if that is all of them.
    """
    if not any(table.groups):
        return []
    return [(name, len(list(run))) for name, run in groupby(table.groups)]


def flat_header(table: TextTable) -> Sequence[str]:
    """Return a table's header as one row, with any spanning heading before each column's name."""
    groups = table.groups or [""] * len(table.header)
    return [f"{group} {name}".strip() for group, name in zip(groups, table.header)]


def is_subheading(table: TextTable, row: Sequence[str]) -> bool:
    """Test whether a row is a heading for the rows below it, with fewer cells than columns."""
    return len(row) < len(table.align)


def is_indented(table: TextTable, column: int) -> bool:
    """Test whether a column holds words and follows numbers, and so needs room on its left."""
    return table.align[max(column - 1, 0) : column + 1] == "rl"


def tail(cell: str) -> int:
    """Count a number's characters from its decimal point on; 0 for words or a whole number."""
    if isinstance(cell, Number) and "." in cell:
        return len(cell) - cell.index(".")
    return 0


def longest_tails(table: TextTable) -> list[int]:
    """Return, for each column, the most characters that a number has from its decimal point on."""
    rows = _full_rows(table)
    columns = range(len(table.align))
    return [max((tail(row[column]) for row in rows), default=0) for column in columns]


def padding(cell: str, longest_tail: int) -> float:
    """Return the room, in digits, to leave after a number so that its column's points line up.

    `longest_tail` is the most characters that a number in the column has from its point on. A cell
    of words needs no room.
    """
    if not isinstance(cell, Number):
        return 0
    missing = longest_tail - tail(cell)
    if missing and not tail(cell):
        return missing - 0.5  # the missing point is half a digit wide
    return missing


def fit_to_line(
    table: TextTable, sizes: Sequence[tuple[FontSize, int]], number_scale: float = 1
) -> tuple[FontSize, list[float]]:
    """Return the first font size at which a table fits the line, and its columns' widths there.

    If the table fits at no size, the last is used. The widths are in characters.

    Parameters
    ----------
    sizes
        The font sizes to try, each with the number of characters that a line then holds.
    number_scale
        The factor by which to widen the columns of numbers.
    """
    for size, line in sizes:
        widths = _narrowed(table, _natural_widths(table, number_scale), line)
        if _total(widths) <= line:
            return size, widths
    return size, widths


def _full_rows(table: TextTable) -> list[Sequence[str]]:
    """Return the rows that have a cell in every column, which leaves out the subheadings."""
    return [row for row in table.rows if len(row) == len(table.align)]


def _total(widths: Sequence[float]) -> float:
    """Return the characters that columns of these widths take, with a gap after each."""
    return sum(widths) + GAP * len(widths)


def _natural_widths(table: TextTable, number_scale: float) -> list[float]:
    """Return the characters that each column needs if only its heading wraps, at its spaces.

    The columns of numbers are widened by the factor `number_scale`.
    """
    rows = _full_rows(table)
    tails = longest_tails(table)
    widths = []
    for column, side in enumerate(table.align):
        cells = [row[column] for row in rows]
        needs: list[float]
        if side == "r":
            needs = [len(plain(cell)) + tails[column] - tail(cell) for cell in cells]
        else:
            needs = [len(plain(cell)) for cell in cells]
        if table.header:
            words = plain(table.header[column]).split()
            needs += [min(len(word) + 0.5, _NARROW) for word in words]
        width = max([1, *needs])
        if side == "r":
            width *= number_scale
        if is_indented(table, column):
            width += _INDENT
        widths.append(width)
    return widths


def _narrowed(table: TextTable, natural: Sequence[float], line: int) -> list[float]:
    """Return the columns' widths once those of words have been narrowed to fit `line` characters.

    A character at a time is taken from the column that is widest, allowing for the share of its
    `natural` width that it has already lost. The result may still be too wide for the line.
    """
    widths = list(natural)
    of_words = [column for column, side in enumerate(table.align) if side == "l"]
    while _total(widths) > line and any(widths[column] > _WORTH_WRAPPING for column in of_words):
        able = [column for column in of_words if widths[column] > _NARROW]
        widest = max(able, key=lambda column: widths[column] ** 2 / natural[column])
        widths[widest] -= 1
    return widths


def row_height(cells: Sequence[str], widths: Sequence[float]) -> int:
    """Count the lines that a row takes when its cells wrap at these widths, in characters."""
    return max(
        len(textwrap.wrap(plain(cell), max(int(width), 1))) or 1
        for cell, width in zip(cells, widths)
    )
