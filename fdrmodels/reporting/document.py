"""Holds tables and notes of plain text, and renders them as text, HTML and LaTeX.

Cells are never markup: each renderer escapes them.
"""

from __future__ import annotations

import html
import re
import textwrap
import unicodedata
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, zip_longest
from typing import NamedTuple

WIDTH = 80  # of a page of text, in characters
WIDEST = 100  # a page grows to this width before any label wraps
GAP = 2  # the least space between two columns of text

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


# Plain text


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
    Beyond that, long labels wrap.
    """
    needed = [_width_with_gaps(column_widths(table)) for table in tables if table.header]
    page_width = min(max([WIDTH, *needed]), widest)
    blocks = ["\n".join(_table_lines(table, page_width)) for table in tables]
    if notes:
        numbered = [
            textwrap.fill(note, page_width, initial_indent=f"[{place}] ", subsequent_indent="    ")
            for place, note in enumerate(notes, 1)
        ]
        blocks.append("\n".join(["Notes", *numbered]))
    return "\n\n".join(blocks)


def column_widths(table: TextTable) -> list[int]:
    """Return the width in characters that each column of `table` needs, with no cell wrapped.

    If the table has a second row of headings that span several columns, all headings may wrap at
    their spaces, so only the longest word of each must fit.
    """
    header = table.header
    if table.groups:
        header = [_longest_word(heading) for heading in header]
    lines = [header, *table.rows] if header else table.rows
    widths = [
        max((_display_width(line[column]) for line in lines), default=0)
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
        lines += _row_lines(row, slots)
    return [*lines, "=" * page_width, *textwrap.wrap(table.footer, page_width)]


def _fit_columns(table: TextTable, page_width: int) -> list[_Slot]:
    """Return each column's width, following gap and alignment, to fit `table` to a page.

    The page is `page_width` characters of plain text. A table that is too wide loses one character
    at a time from its widest column of words. One that is too narrow has the spare room shared
    among its gaps, unless it has no header.
    """
    widths = column_widths(table)
    spare = page_width - _width_with_gaps(widths)

    word_columns = [column for column, side in enumerate(table.align) if side == "l"]
    for _ in range(-spare):
        widest = max(word_columns, key=lambda column: widths[column])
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
    wrapped = [
        _wrap_cell(" ".join(cell.splitlines()), slot.width) for cell, slot in zip(cells, slots)
    ]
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

    A line ends after a space, or after the colon of a product such as ``a:b``, if there is one in
    its last two thirds. Otherwise it ends wherever it is full.
    """
    lines = []
    while _display_width(text[: 4 * width]) > width:  # the start is enough to tell
        n_fitting = next(n for n in range(width, 0, -1) if _display_width(text[:n]) <= width)
        last_break = max(text.rfind(mark, n_fitting // 3, n_fitting) for mark in " :")
        end = last_break + 1 if last_break >= 0 else n_fitting
        lines.append(text[:end].rstrip())
        text = text[end:]
    return [*lines, text]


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


# HTML


def as_html(tables: Sequence[TextTable], notes: Sequence[str]) -> str:
    """Render tables, and numbered notes under them, as HTML for a notebook or part of a page."""
    note_list = ""
    if notes:
        items = "".join(f"<li>{html_text(note)}</li>" for note in notes)
        note_list = f"<ol>{items}</ol>"
    return "\n".join([*map(table_html, tables), note_list])


def table_html(table: TextTable) -> str:
    """Render one of a summary's tables as HTML, with its footer as a paragraph under it."""
    head = []
    if table.header:
        head.append(_html_row(table.header, table.align, "th", "border-bottom:1px solid;"))
    body = []
    for place, cells in enumerate(table.rows):
        border = "border-top:1px dashed;" if place == table.cut else ""
        body.append(_html_row(cells, table.align, "td", border))

    attributes = 'class="simpletable" style="border-collapse:collapse;margin:1em 0 .4em"'
    markup = html_table(attributes, html_text(table.title), head, body, "font-weight:bold;")
    if table.footer:
        markup += f"<p>{html_text(table.footer)}</p>"
    return markup


def _html_row(cells: Sequence[str], align: str, tag: str, border: str) -> str:
    """Return a ``<tr>`` element for one row of `cells`, which are plain text to be escaped.

    `align` has "l" or "r" for each cell, `tag` is "th" or "td", and `border` is CSS for every cell.
    """
    markup = ""
    for cell, side in zip(cells, align):
        alignment = "left" if side == "l" else "right;white-space:nowrap"
        style = f"padding:2px 10px;{border}text-align:{alignment}"
        markup += html_cell(tag, html_text(cell), style)
    return f"<tr>{markup}</tr>"


def html_table(
    attributes: str, caption: str, head: Sequence[str], body: Sequence[str], bold: str = ""
) -> str:
    """Return a ``<table>`` element around some rows, for a summary or a report.

    Nothing is escaped here. `attributes` go in the opening tag, `caption` is markup, and `head` and
    `body` hold ``<tr>`` elements. `bold` is any CSS for the weight of the caption's font.
    """
    caption_style = f"caption-side:top;text-align:left;{bold}color:inherit"
    head_rows = "".join(head)
    body_rows = "\n".join(body)
    return (
        f'<table {attributes}><caption style="{caption_style}">{caption}</caption>\n'
        f"<thead>{head_rows}</thead>\n<tbody>{body_rows}</tbody></table>"
    )


def html_cell(tag: str, markup: str, style: str, span: int = 1) -> str:
    """Return an HTML cell that holds `markup`, unescaped, and covers `span` columns.

    `tag` is "th" or "td". The CSS `style` is written inline, so that it survives when the table is
    copied.
    """
    if span > 1:
        return f'<{tag} colspan="{span}" style="{style}">{markup}</{tag}>'
    return f'<{tag} style="{style}">{markup}</{tag}>'


def html_text(text: str) -> str:
    """Escape text so that a browser prints it as it is, and a notebook reads no "$" as maths."""
    return html.escape(text).replace("$", "<span>$</span>")


# LaTeX

# pdflatex would halt at these characters. Each is replaced by the command at its place in the list.
_MATHS_CHARACTERS = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ≤≥×÷∞"
_MATHS_COMMANDS = re.findall(
    r"\w+",
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma "
    "tau upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi "
    "Omega leq geq times div infty",
)
_LATEX_ESCAPES = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*`"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
    "−": r"\ensuremath{-}",
    **{char: rf"\textsuperscript{{{digit}}}" for digit, char in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{char: rf"\ensuremath{{\{name}}}" for char, name in zip(_MATHS_CHARACTERS, _MATHS_COMMANDS)},
}
_LONG_WORD = r"\S{21,}"
_LATEX_LINE_WIDTH = 100  # roughly, in characters


def as_latex(tables: Sequence[TextTable], notes: Sequence[str]) -> str:
    """Render tables, and numbered notes under them, as LaTeX for a document that loads booktabs."""
    parts = [table_latex(table) for table in tables]
    if notes:
        parts.append(r"\begin{enumerate}\small")
        parts += [rf"\item {latex(note)}" for note in notes]
        parts.append(r"\end{enumerate}")
    return "\n".join(parts) + "\n"


def table_latex(table: TextTable) -> str:
    """Render a table with its title and footer as LaTeX, for a document that loads booktabs."""
    lines = [
        r"\begin{center}\small",
        rf"\textbf{{{latex(table.title)}}}\par\smallskip",
        rf"\begin{{tabular}}{{{_latex_column_types(table)}}}",
        r"\toprule",
    ]
    if table.header:
        lines.append(" & ".join(map(latex, table.header)) + r" \\ \midrule")
    lines += latex_rows(table.rows, table.cut, lambda row: map(latex, row))
    lines += [r"\bottomrule", r"\end{tabular}\par\smallskip"]
    footer = latex(table.footer)
    if footer:
        lines.append(footer)
    lines.append(r"\end{center}")
    return "\n".join(lines)


def _latex_column_types(table: TextTable) -> str:
    """Return the column types of a table's ``tabular`` environment, such as "lrr".

    A column of words that would take too much of the line becomes a paragraph, so that it wraps.
    """
    widths = column_widths(table)
    largest_share = 0.75 if len(widths) == 2 else 0.28
    types = ""
    for side, width in zip(table.align, widths):
        if side == "l" and width > _LATEX_LINE_WIDTH * largest_share:
            types += f"p{{{largest_share}\\linewidth}}"
        else:
            types += side
    return types


def latex_rows(
    rows: Sequence[Sequence[str]], cut: int | None, cells: Callable[[Sequence[str]], Iterable[str]]
) -> Iterator[str]:
    """Yield the lines of a LaTeX table's body, with a rule after the first `cut` of `rows`.

    There is no rule if `cut` is None. `cells` turns a row of text into the LaTeX of its cells. A
    row of one cell is a heading for the rows below it, so no page may break after it.
    """
    for place, row in enumerate(rows):
        if place == cut:
            yield r"\midrule"
        line_end = r" \\*" if len(row) == 1 else r" \\"
        yield " & ".join(cells(row)) + line_end


def latex(text: str) -> str:
    """Escape text so that LaTeX prints it as it is, and can break a long name across lines."""
    marked = re.sub(_LONG_WORD, _mark_breaks, text)
    escaped = "".join(_LATEX_ESCAPES.get(char, char) for char in marked)
    escaped = escaped.replace("\0", r"\allowbreak{}")
    # LaTeX would join two hyphens, commas or apostrophes into one sign.
    return re.sub(r"([-,'])(?=\1)", r"\1{}", escaped)


def _mark_breaks(word: re.Match[str]) -> str:
    """Return a long matched `word` with a NUL character wherever LaTeX may break the line.

    That is after each colon or underscore, and after every twelve other characters.
    """
    return re.sub(r"([^:_]{12}|[:_])", "\\1\0", word[0])
