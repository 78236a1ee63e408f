"""The layout of a report's tables, as far as it is the same in every format.

Widths are in characters. The *tail* of a number is the part from its decimal point on. A column's
points line up once each of its numbers has been padded on the right to the longest tail.
"""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from itertools import groupby
from typing import TypeVar

from fdrmodels.reporting.document import INDENT, Figures, Number, TextTable
from fdrmodels.reporting.reports.blocks import plain

FontSize = TypeVar("FontSize")

GAP = 2  # between neighbouring columns
_INDENT = 2  # before a column of words that follows numbers
_NARROW = 14  # a column of words is not narrowed once it is this wide, nor widened by a heading
_MOST_WRAPPED = 1.3  # lines of text to a row; beyond that, a font up to two sizes smaller is used
_WORTH_WRAPPING = 24  # columns of words are narrowed only while one is wider than this


def spanners(table: TextTable) -> list[tuple[str, int]]:
    """Return (heading, columns spanned) for each heading in the upper header row of `table`.

    Such a heading groups several columns, as "95% CI" does "Lower" and "Upper". A run of columns
    under none has the heading "". The list is empty if that is all of them.
    """
    if not any(table.groups):
        return []
    return [(name, len(list(run))) for name, run in groupby(table.groups)]


def flat_header(table: TextTable) -> Sequence[str]:
    """Return the headings of `table` as one row, for a format that cannot merge cells.

    A heading that spans several columns is put in front of each of their names, as in "95% CI
    Lower".
    """
    groups = table.groups or [""] * len(table.header)
    return [f"{group} {name}".strip() for group, name in zip(groups, table.header)]


def unbroken(heading: str) -> str:
    """Return a `heading` in which a short bracket at the end, such as "(95% CI)", cannot wrap."""
    return re.sub(r"\([^()]{1,16}\)$", lambda end: end[0].replace(" ", "\u00a0"), heading)


def is_subheading(table: TextTable, row: Sequence[str]) -> bool:
    """Test whether a `row` of `table` is a heading for the rows below it.

    Such a row is known by having fewer cells than the table has columns.
    """
    return len(row) < len(table.align)


def is_indented(table: TextTable, column: int) -> bool:
    """Test whether a `column` of `table`, from 0, holds words and follows one of numbers.

    It is then left-aligned beside a right-aligned column, and so needs room on its left.
    """
    return table.align[max(column - 1, 0) : column + 1] == "rl"


def split_indent(cell: str) -> tuple[bool, str]:
    """Return whether a table's `cell` is indented, and its text without the indent."""
    if cell.startswith(INDENT):
        return True, cell.removeprefix(INDENT)
    return False, cell


def tail(cell: str) -> int:
    """Count the characters of a table's `cell` from its decimal point on: 3 for "12.34".

    The count is 0 for words or a whole number.
    """
    if isinstance(cell, Number) and "." in cell:
        return len(cell) - cell.index(".")
    return 0


def longest_tails(table: TextTable) -> list[int]:
    """Return each column's most characters from a decimal point on: 3 for "12.34".

    The numbers of `table` are padded to these lengths, so that their points line up. A column with
    no decimals has 0, and so has one with several numbers in a cell.
    """
    rows = _full_rows(table)
    tails = []
    for column in range(len(table.align)):
        cells = [row[column] for row in rows]
        has_brackets = any(isinstance(cell, Figures) for cell in cells)
        tails.append(0 if has_brackets else max(map(tail, cells), default=0))
    return tails


def padding(cell: str, longest_tail: int) -> float:
    """Return the room, in digits, to leave after a table's `cell` so that decimals line up.

    `longest_tail` is the most characters that a number in the column has from its decimal point on.
    A cell of words needs no room.
    """
    if not isinstance(cell, Number):
        return 0
    missing = max(longest_tail - tail(cell), 0)
    if missing and not tail(cell):
        return missing - 0.5  # the missing point is half a digit wide
    return missing


def fit_to_line(
    table: TextTable, sizes: Sequence[tuple[FontSize, int]], number_scale: float = 1
) -> tuple[FontSize, list[float]]:
    """Return the first font size at which `table` fits across the page, and column widths.

    If the table fits at no size, the last is used. The widths are in characters, and long columns
    of words are narrowed so that they wrap.

    Parameters
    ----------
    sizes
        The font sizes to try, each with the number of characters that a line then holds.
    number_scale
        The factor by which to widen the columns of numbers.
    """
    natural = _natural_widths(table, number_scale)
    # Only words wrap, so the numbers are blanked.
    rows = [
        [cell if side == "l" else "" for cell, side in zip(row, table.align)]
        for row in _full_rows(table)
    ]
    for place, (size, line) in enumerate(sizes):
        widths = _narrowed(table, natural, line)
        is_cramped = sum(row_height(row, widths) for row in rows) > _MOST_WRAPPED * len(rows)
        if _total(widths) <= line and not (is_cramped and place < 2):
            return size, widths
    return size, widths


def _full_rows(table: TextTable) -> list[Sequence[str]]:
    """Return the rows of `table` that have a cell in every column, and so no subheadings."""
    return [row for row in table.rows if len(row) == len(table.align)]


def _total(widths: Sequence[float]) -> float:
    """Return the characters that a table's columns of these `widths` take, with 2 after each."""
    return sum(widths) + GAP * len(widths)


def _natural_widths(table: TextTable, number_scale: float) -> list[float]:
    """Return the width in characters that each column of `table` needs, with no cell wrapped.

    Its heading may wrap, at spaces. The columns of numbers are widened by the factor
    `number_scale`.
    """
    rows = _full_rows(table)
    tails = longest_tails(table)
    widths = []
    for column, side in enumerate(table.align):
        cells = [row[column] for row in rows]
        needs: list[float]
        if side == "r":
            needs = [_width_of_number(cell, tails[column]) for cell in cells]
        else:
            needs = [len(plain(cell)) + _INDENT * cell.startswith(INDENT) for cell in cells]
        if table.header:
            words = plain(unbroken(table.header[column])).split(" ")
            needs += [min(_width_of_word(word), _NARROW) for word in words]
        width = max([1, *needs])
        if side == "r":
            width *= number_scale
        if is_indented(table, column):
            width += _INDENT
        widths.append(width)
    return widths


def _width_of_word(word: str) -> float:
    """Return the width of a heading's `word`, whose capitals, m and w are wider than a digit."""
    n_wide = sum(letter.isupper() or letter in "mw" for letter in word)
    return len(word) + 0.5 * max(n_wide, 1)


def _width_of_number(cell: str, longest_tail: int) -> float:
    """Return the width of a right-aligned `cell` that is padded to its column's `longest_tail`.

    The brackets, spaces and points of a cell with several numbers are narrower than a digit, and
    its minus signs are wider.
    """
    if isinstance(cell, Figures):
        return len(cell) - 0.5 * sum(char in " ().,t" for char in cell) + 0.5 * cell.count("−")
    return len(plain(cell)) + max(longest_tail - tail(cell), 0)


def _narrowed(table: TextTable, natural: Sequence[float], line: int) -> list[float]:
    """Return the widths of the columns of `table`, narrowed to fit in `line` characters.

    `natural` has their widths with no cell wrapped. Only columns of words are narrowed: a character
    at a time is taken from the widest, allowing for the share of its width that it has already
    lost. The result may still be too wide for the line.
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
