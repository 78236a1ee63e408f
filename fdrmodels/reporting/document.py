"""Holds tables and notes of plain text, and lays them out in columns of characters.

Cells are never markup: `html_tables.py` and `latex_tables.py` escape them for those formats.
"""

from __future__ import annotations

import textwrap
import unicodedata
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, zip_longest
from typing import NamedTuple

WIDTH = 80  # of a page of text, in characters
WIDEST = 100  # a page grows to this width before any label wraps
INDENT = "\u2003"  # starts the label of a row that belongs to the one above, as a level does
GAP = 2  # the least space between two columns of text

_WIDEST_FOR_A_NAME = 130  # a page grows to this width before any name is broken
_NARROWEST_WRAPPED = 10  # a column of words is never squeezed below this width
_FORMAT_ALIGNMENTS = {"l": "<", "c": "^", "r": ">"}


class Number(str):
    """The text of a number in a table, which also keeps the unrounded `value` for a workbook."""

    value: float

    def __new__(cls, text: str, value: float) -> Number:
        """Return a string equal to `text` that remembers the `value` that it stands for."""
        shown = super().__new__(cls, text)
        shown.value = value
        return shown


class Figures(str):
    """The text of a cell with several numbers, such as "1.17 (1.08 to 1.27)".

    It keeps those `parts` by name, so that a workbook can give each a column of its own.
    """

    parts: Mapping[str, str]

    @classmethod
    def of(cls, template: str, **parts: str) -> Figures:
        """Return the cell that has the `parts`, in order, in the braces of `template`."""
        cell = cls(template.format(*parts.values()))
        cell.parts = parts
        return cell


@dataclass(frozen=True)
class TextTable:
    """A table whose cells are plain text, ready to be rendered in any format.

    Attributes
    ----------
    title
        The caption above the table.
    header
        Each column's heading. It is empty for a table that has no row of headings.
    rows
        The cells, row by row.
    align
        A letter for each column: "l" to align it on the left, or "r" on the right.
    cut
        The number of rows above a dividing line, such as the one where a search stopped; or None.
    footer
        A note under the table.
    groups
        For each column, the heading that spans it and its neighbours, or "" if none does. It is
        empty for a table with only one row of headings.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str
    cut: int | None = None
    footer: str = ""
    groups: Sequence[str] = ()

    @classmethod
    def of_columns(
        cls,
        title: str,
        columns: Mapping[str, Sequence[str]],
        left: Container[str],
        *,
        cut: int | None = None,
        footer: str = "",
    ) -> TextTable:
        """Build a table with this `title` from `columns`, which maps headings to their cells.

        A column whose cells are all empty is left out. Those named in `left` hold words and are
        aligned on the left, and the rest on the right. A dividing line follows the first `cut`
        rows, and `footer` goes under the table.
        """
        shown = {heading: cells for heading, cells in columns.items() if any(cells)}
        align = "".join("l" if heading in left else "r" for heading in shown)
        rows = [list(row) for row in zip(*shown.values())]
        return cls(title, list(shown), rows, align, cut, footer)

    @classmethod
    def of_facts(cls, title: str, facts: Mapping[str, str | None]) -> TextTable:
        """Build a table with this `title` and no header, with a row for each of the `facts`.

        A row is the fact's name and its text. A fact whose text is None or "" is left out.
        """
        rows = [[name, text] for name, text in facts.items() if text]
        return cls(title, [], rows, "ll")


def inert(cell: str) -> str:
    """Return a CSV cell, with an apostrophe in front if a spreadsheet would run it as a formula.

    A number such as "-1.5" is left as it is.
    """
    try:
        float(cell)
    except ValueError:
        if cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@")):
            return f"'{cell}"
    return cell


class _GroupSpan(NamedTuple):
    """A heading that spans the columns from `first` up to, but not including, `end`."""

    heading: str
    first: int
    end: int


class _Slot(NamedTuple):
    """The room for a cell in a line of text: its width, the gap after it, and "l", "c" or "r"."""

    width: int
    gap: int
    side: str


def as_text(tables: Sequence[TextTable], notes: Sequence[str], widest: int = WIDEST) -> str:
    """Render tables, and numbered notes under them, as plain text.

    All the tables have one width. It is 80 characters, or up to `widest` if a table needs more.
    Beyond that, long labels wrap at their spaces. A name is broken only to keep within 130.
    """
    needed = [_width_with_gaps(column_widths(table)) for table in tables if table.header]
    page_width = max([WIDTH, *needed])
    if page_width > widest:
        unbroken = [_width_with_gaps(_least_widths(table)) for table in tables if table.header]
        fitting = [width for width in unbroken if width <= _WIDEST_FOR_A_NAME]
        page_width = max([widest, *fitting])
    blocks = ["\n".join(_table_lines(table, page_width)) for table in tables]
    if notes:
        numbered = [
            "\n".join(_wrap_prose(note, page_width, f"[{place}] ", "    "))
            for place, note in enumerate(notes, 1)
        ]
        blocks.append("\n".join(["Notes", *numbered]))
    return "\n\n".join(blocks)


def _wrap_prose(text: str, width: int, opening: str = "", indent: str = "") -> list[str]:
    """Break `text` at its spaces into lines of `width`, led by `opening` and then by `indent`."""
    if len(opening + text) <= width and text and " ".join(text.split()) == text:
        return [opening + text]  # as textwrap has it, but far sooner
    return textwrap.wrap(
        text, width, initial_indent=opening, subsequent_indent=indent, break_on_hyphens=False
    )


def _least_widths(table: TextTable) -> list[int]:
    """Return the width that each column of `table` needs if its words wrap, but none is broken."""
    widths = column_widths(table)
    for column, side in enumerate(table.align):
        if side == "l":
            cells = [
                row[column]
                for row in [table.header, *table.rows]
                if row and not _is_heading(row, table)
            ]
            longest = max(_display_width(_longest_word(cell)) + _indent_of(cell) for cell in cells)
            widths[column] = min(widths[column], max(longest, _NARROWEST_WRAPPED))
    return widths


def _is_heading(row: Sequence[str], table: TextTable) -> bool:
    """Test whether a `row` of `table` has text only in its first cell, which may run across."""
    return bool(table.header and row[0] and not any(row[1:]) and row is not table.header)


def _indent_of(cell: str) -> int:
    """Return the number of spaces by which a `cell` is indented in plain text."""
    return GAP if cell.startswith(INDENT) else 0


def column_widths(table: TextTable) -> list[int]:
    """Return the width in characters that each column of `table` needs, with no cell wrapped.

    If the table has a second row of headings that span several columns, all headings may wrap at
    their spaces, so only the longest word of each must fit.
    """
    header = table.header
    if table.groups:
        header = [_longest_word(heading) for heading in header]
    rows = [row for row in table.rows if not _is_heading(row, table)]
    lines = [header, *rows] if header else rows
    widths = [
        max([_cell_width(line[column]) for line in lines], default=0)
        for column in range(len(table.align))
    ]
    for heading, first, end in _group_spans(table):
        shortfall = len(_longest_word(heading)) - _width_with_gaps(widths[first:end])
        widths[first] += max(shortfall, 0)
    return widths


def _table_lines(table: TextTable, page_width: int) -> list[str]:
    """Return `table` as lines of text `page_width` characters wide, from title to footer."""
    slots = _fit_columns(table, page_width)
    lines = [*textwrap.wrap(table.title, page_width), "=" * page_width]
    if table.groups:
        lines += _group_heading_lines(table, slots)
        lines += _heading_lines(table.header, slots)
    elif table.header:
        lines += _row_lines(table.header, slots)
    if table.header:
        lines.append("-" * page_width)

    dashes = ("- " * page_width)[:page_width].rstrip()
    for place, row in enumerate(table.rows):
        if place == table.cut:
            lines.append(dashes)
        if _is_heading(row, table):
            lines += _wrap_cell(row[0], page_width)
        else:
            lines += _row_lines(row, slots)
    footer = [line for text in table.footer.split("\n") for line in _wrap_prose(text, page_width)]
    return [*lines, "=" * page_width, *footer]


def _fit_columns(table: TextTable, page_width: int) -> list[_Slot]:
    """Return each column's width, following gap and alignment, to fit `table` to a page.

    The page is `page_width` characters of plain text. A table that is too wide loses one character
    at a time from its widest column of words, sparing those whose names would break. One that is
    too narrow has the spare room shared among its gaps, unless it has no header.
    """
    widths = column_widths(table)
    spare = page_width - _width_with_gaps(widths)

    word_columns = [column for column, side in enumerate(table.align) if side == "l"]
    least = _least_widths(table) if spare < 0 else widths
    for _ in range(-spare):
        widest = max(word_columns, key=lambda each: (widths[each] > least[each], widths[each]))
        if widths[widest] > _NARROWEST_WRAPPED:
            widths[widest] -= 1

    gaps = [GAP] * len(widths)
    if table.header:
        for space in range(spare):
            gaps[space % (len(widths) - 1)] += 1
    return [_Slot(width, gap, side) for width, gap, side in zip(widths, gaps, table.align)]


def _row_lines(cells: Sequence[str], slots: Sequence[_Slot]) -> list[str]:
    """Return one row of a table as lines of plain text: several, if a cell must wrap.

    `slots` gives each of the `cells` its width, the gap after it, and its alignment.
    """
    wrapped = [_cell_lines(cell, slot.width) for cell, slot in zip(cells, slots)]
    lines = []
    for texts in zip_longest(*wrapped, fillvalue=""):
        line = ""
        for text, (width, gap, side) in zip(texts, slots):
            padding = " " * (width - _display_width(text))
            if side == "l":
                line += text + padding
            else:
                line += padding + text
            line += " " * gap
        lines.append(line.rstrip())
    return lines


def _cell_lines(cell: str, width: int) -> list[str]:
    """Return a `cell` as lines of at most `width` columns. Its own line breaks become spaces."""
    if len(cell) <= width and cell.isascii() and cell.isprintable():
        return [cell]
    return _wrap_cell(" ".join(cell.splitlines()), width)


def _group_heading_lines(table: TextTable, slots: Sequence[_Slot]) -> list[str]:
    """Return the lines of plain text for the headings that span several columns of `table`.

    Each is centred over its columns. `slots` gives each column's width and the gap after it.
    """
    headings = []
    wide_slots = []
    for heading, first, end in _group_spans(table):
        last_gap = slots[end - 1].gap
        width = sum(slot.width + slot.gap for slot in slots[first:end]) - last_gap
        headings.append(heading)
        wide_slots.append(_Slot(width, last_gap, "c"))
    return _heading_lines(headings, wide_slots)


def _heading_lines(headings: Sequence[str], slots: Sequence[_Slot]) -> list[str]:
    """Return a row of `headings` as lines of text, wrapped at spaces and level at the bottom.

    `slots` gives each heading its width, the gap after it, and its alignment.
    """
    wrapped = [textwrap.wrap(heading, slot.width) for heading, slot in zip(headings, slots)]
    height = max(map(len, wrapped))
    columns = []
    for texts, (width, gap, side) in zip(wrapped, slots):
        blanks_above = [""] * (height - len(texts))
        layout = f"{_FORMAT_ALIGNMENTS[side]}{width}"
        columns.append([format(text, layout) + " " * gap for text in blanks_above + texts])
    return ["".join(line).rstrip() for line in zip(*columns)]


def _group_spans(table: TextTable) -> Iterator[_GroupSpan]:
    """Yield (heading, first, end) for each heading that spans some columns of `table`.

    It covers the columns from index first up to, but not including, end. A run of columns under no
    such heading is yielded too, with the heading "".
    """
    first = 0
    for heading, run in groupby(table.groups):
        end = first + len(list(run))
        yield _GroupSpan(heading, first, end)
        first = end


def _wrap_cell(text: str, width: int) -> list[str]:
    """Break a cell's text into lines that each take at most `width` columns of a terminal.

    A line ends at a space; or failing that, after the colon of a product or the plus sign of a
    formula. Otherwise it ends wherever it is full.
    """
    if text.startswith(INDENT):
        return [" " * GAP + line for line in _wrap_cell(text.removeprefix(INDENT), width - GAP)]
    lines = []
    while _display_width(text[: 4 * width]) > width:  # the start is enough to tell
        n_fitting = next(n for n in range(width, 0, -1) if _display_width(text[:n]) <= width)
        end = text.rfind(" ", 0, n_fitting + 1) + 1
        if not end:
            end = max(text.rfind(mark, 0, n_fitting) for mark in ":+") + 1 or n_fitting
        lines.append(text[:end].rstrip())
        text = text[end:]
    return [*lines, text]


def _cell_width(cell: str) -> int:
    """Return the number of columns that a terminal gives to a `cell`, with any indent."""
    if cell.isascii():
        return len(cell)
    if cell.startswith(INDENT):
        return GAP + _display_width(cell.removeprefix(INDENT))
    return _display_width(cell)


def _display_width(text: str) -> int:
    """Return the number of columns that a terminal gives to some text.

    A wide East Asian character takes two, and a combining accent takes none.
    """
    if text.isascii():
        return len(text)
    n_wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    n_combining = sum(unicodedata.combining(char) > 0 for char in text)
    return len(text) + n_wide - n_combining


def _width_with_gaps(widths: Sequence[int]) -> int:
    """Return the characters that columns of these `widths` take, with 2 between each two."""
    return sum(widths) + GAP * (len(widths) - 1)


def _longest_word(text: str) -> str:
    """Return the longest word in some text, or "" if it has none."""
    return max(text.split(), key=len, default="")
