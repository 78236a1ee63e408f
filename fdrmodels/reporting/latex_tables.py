"""Renders tables and notes of plain text as LaTeX, with their special characters escaped."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from fdrmodels.reporting.document import INDENT, TextTable, column_widths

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
    INDENT: r"\quad{}",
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
