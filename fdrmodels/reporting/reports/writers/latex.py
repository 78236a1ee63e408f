"""The report as a LaTeX document that needs only a basic installation."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from fdrmodels.reporting.document import Figures, Number, TextTable
from fdrmodels.reporting.latex_tables import latex, latex_rows
from fdrmodels.reporting.reports import blocks
from fdrmodels.reporting.reports.blocks import Captioned, Heading, Paragraph, Picture, Piece
from fdrmodels.reporting.reports.target import Target
from fdrmodels.reporting.reports.writers import columns

_HEADINGS = (
    r"{\Large\bfseries\raggedright %s\par}",
    r"\section*{%s}",
    r"\subsection*{%s}",
    r"\subsubsection*{%s}",
)
_ALIGNMENTS = {"l": r">{\raggedright\arraybackslash}", "r": r">{\raggedleft\arraybackslash}"}
_LINES_KEPT_TOGETHER = 36
_SCALE_WITH_BRACKETS = 1.12  # since Computer Modern's brackets and spaces are wide
_LINE_INCHES = 6.5
# Font sizes for a table, each with the characters that a line then holds.
_SIZES = ((r"\small", 92), (r"\footnotesize", 104), (r"\scriptsize", 116), (r"\tiny", 138))
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2.3cm]{geometry}
\usepackage{array,booktabs,float,graphicx,iftex,longtable}
\usepackage[labelfont=bf,labelsep=period,singlelinecheck=false,font=normalsize]{caption}
\ifPDFTeX
  \usepackage[T1]{fontenc}
  \IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\else
  \usepackage{fontspec}
  \IfFontExistsTF{Times New Roman}{\setmainfont{Times New Roman}}{%
    \IfFontExistsTF{Liberation Serif}{\setmainfont{Liberation Serif}}{}}
\fi
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
\setlength{\emergencystretch}{4em}
\setlength{\LTleft}{0pt}
\setlength{\tabcolsep}{4pt}
\setlength{\LTcapwidth}{\textwidth}
\renewcommand{\arraystretch}{1.15}
\newlength{\tablewidth}"""

_CYRILLIC = r"""\DeclareRobustCommand{\inCyrillic}[1]{{\cyrillicFont#1}}
\newcommand{\cyrillicFont}{}
\ifPDFTeX\IfFileExists{t2aenc.def}{\usepackage[T2A,T1]{fontenc}
  \renewcommand{\cyrillicFont}{\fontencoding{T2A}\fontfamily{cmr}\selectfont}}{}\fi"""
_CYRILLIC_WORDS = r"[\u0400-\u04ff]+( [\u0400-\u04ff]+)*"


def render(pieces: Sequence[Piece], target: Target) -> bytes:
    """Return a report as the bytes of a whole LaTeX document.

    `pieces` are its headings, paragraphs, tables and pictures, in order. The document links to its
    pictures, which are queued on `target`, the report's destination, to be written beside it.
    """
    parts = []
    for piece in pieces:
        if isinstance(piece, Heading):
            new_page = r"\clearpage" if piece.starts_appendix else ""
            parts.append(new_page + _HEADINGS[piece.level] % _text(piece.text))
        elif isinstance(piece, Paragraph):
            indent = r"\hangindent=2em " if piece.hanging else ""
            parts.append(indent + _text(piece.text))
        elif isinstance(piece, Captioned):
            parts.append(_numbering("table", piece.number) + _table(piece.cells))
        elif isinstance(piece, Picture):
            parts.append(_numbering("figure", piece.number) + _figure(piece, target.link(piece)))
    body = unicodedata.normalize("NFC", "\n\n".join(parts))
    body, cyrillic_phrases = re.subn(_CYRILLIC_WORDS, r"\\inCyrillic{\g<0>}", body)
    lines = [_PREAMBLE]
    if cyrillic_phrases:
        lines.append(_CYRILLIC)
    lines += [*_fallbacks(body), r"\begin{document}", body, "\\end{document}\n"]
    return "\n".join(lines).encode()


def _numbering(counter: str, number: str) -> str:
    """Return LaTeX that sets the `number`, such as "A1", of the next table or figure: `counter`."""
    return rf"\renewcommand{{\the{counter}}}{{{number}}}"


def _text(text: str) -> str:
    """Return a report's `text` escaped for LaTeX, with its marked stretches in italics."""
    parts = []
    for run, is_italic in blocks.runs(text):
        escaped = latex(run)
        if is_italic:
            escaped = rf"\textit{{{escaped}}}"
        parts.append(escaped)
    return "".join(parts)


def _note(text: str) -> str:
    """Return the LaTeX for the note under a table or figure; "" if there is no text."""
    if not text:
        return ""
    return rf"{{\footnotesize\textit{{Note.}} {_text(text)}\par}}"


def _figure(picture: Picture, link: str) -> str:
    """Return a LaTeX figure, with caption and note, that shows the PNG at the path `link`."""
    width = min(picture.width / _LINE_INCHES, 1)
    return "\n".join(
        [
            r"\begin{figure}[H]",
            rf"\caption{{{_text(picture.caption)}}}",
            rf"\includegraphics[width={width:.2f}\linewidth,height=.8\textheight,keepaspectratio]"
            rf"{{{link}}}\par",
            _note(picture.note) + r"\end{figure}",
        ]
    )


def _fallbacks(text: str) -> list[str]:
    """Return preamble lines that let pdflatex get past any character of `text` that it lacks.

    Such a character is printed as its code point. Text that is all ASCII needs no lines.
    """
    lines = []
    for char in sorted({char for char in text if not char.isascii()}):
        code = f"{ord(char):04X}"
        lines.append(
            rf"  \ifcsname u8:\detokenize{{{char}}}\endcsname\else"
            rf"\DeclareUnicodeCharacter{{{code}}}{{{{[U+{code}]}}}}\fi"
        )
    if not lines:
        return []
    return [r"\ifPDFTeX", *lines, r"\fi"]


def _table(table: TextTable) -> str:
    """Return the LaTeX for a table as wide as the line, with its caption and note.

    A table that may not fit on a page becomes a longtable, whose head is repeated on each page.
    """
    has_brackets = any(isinstance(cell, Figures) for row in table.rows for cell in row)
    size, widths = columns.fit_to_line(table, _SIZES, _SCALE_WITH_BRACKETS if has_brackets else 1)
    spec = "".join(
        rf"{_ALIGNMENTS[side]}p{{{width / sum(widths):.3f}\tablewidth}}"
        for side, width in zip(table.align, widths)
    )
    head = _head(table, widths)
    caption = rf"\caption{{{_text(table.title)}}}"
    gaps = 2 * len(table.align) - 2
    setup = rf"{size}\setlength{{\tablewidth}}{{\dimexpr.995\linewidth-{gaps}\tabcolsep}}"
    if sum(columns.row_height(row, widths) for row in table.rows) <= _LINES_KEPT_TOGETHER:
        top = [
            rf"\begin{{table}}[H]{caption}{setup}",
            rf"\begin{{tabular}}{{@{{}}{spec}@{{}}}}",
            *head,
        ]
        bottom = rf"\end{{tabular}}\par\smallskip{_note(table.footer)}\end{{table}}"
    else:
        top = [rf"{{{setup}\begin{{longtable}}{{@{{}}{spec}@{{}}}}", caption + r"\\", *head]
        top += [r"\endfirsthead", *head, r"\endhead"]
        bottom = rf"\end{{longtable}}\vspace{{-\LTpost}}{_note(table.footer)}}}"
    return "\n".join([*top, *_body(table), r"\bottomrule", bottom])


def _head(table: TextTable, widths: list[float]) -> list[str]:
    """Return the lines of LaTeX above the body of `table`: its rules and rows of headings.

    `widths` are the columns' relative widths, within which a heading over several must wrap.
    """
    lines = [r"\toprule", *_spanning_headings(table, widths)]
    if table.header:
        headings = [_text(columns.unbroken(each)).replace("\u00a0", "~") for each in table.header]
        lines += [" & ".join(headings) + r" \\", r"\midrule"]
    return lines


def _spanning_headings(table: TextTable, widths: list[float]) -> list[str]:
    """Return LaTeX lines for the headings that span several columns of `table`.

    They are the row of those headings, and then a rule under each. A heading wraps within its
    columns, whose relative widths are `widths`. The list is empty if there are no such headings.
    """
    cells = []
    rules = []
    first = 0
    for name, span in columns.spanners(table):
        if name:
            share = sum(widths[first : first + span]) / sum(widths)
            room = rf"\dimexpr{share:.3f}\tablewidth+{2 * span - 2}\tabcolsep\relax"
            box = rf"\makebox[0pt]{{\parbox[b]{{{room}}}{{\centering {_text(name)}}}}}"
            cells.append(rf"\multicolumn{{{span}}}{{c}}{{{box}}}")
            rules.append(rf"\cmidrule(l){{{first + 1}-{first + span}}}")
        else:
            cells.append("&" * (span - 1))
        first += span
    if not cells:
        return []
    return [" & ".join(cells) + r" \\", *rules]


def _body(table: TextTable) -> Iterator[str]:
    """Return the lines of LaTeX for a table's rows. A subheading is italic and spans the table."""
    tails = columns.longest_tails(table)
    subheading = rf"\multicolumn{{{len(tails)}}}{{@{{}}l}}{{\itshape %s}}"

    def cells(row: Sequence[str]) -> Iterable[str]:
        """Return the LaTeX for each cell of one `row` of a report's table.

        Numbers are padded so that their decimal points line up. A subheading becomes one cell
        across the table.
        """
        if columns.is_subheading(table, row):
            return [subheading % _text(row[0])]
        return map(_cell, row, tails)

    return latex_rows(table.rows, table.cut or None, cells)


def _cell(text: str, longest_tail: int) -> str:
    """Return the LaTeX for a table's cell that holds `text`.

    A number is padded on the right, so that its column's decimal points line up. `longest_tail` is
    the most characters that a number in the column has from its point on.
    """
    is_indented, label = columns.split_indent(text)
    if is_indented:
        return rf"\hangindent=1em\quad {_text(label)}"
    if isinstance(text, Figures):
        return rf"\mbox{{{_text(text)}}}"
    if not isinstance(text, Number):
        return _text(text)
    padding = ("." + "0" * longest_tail)[columns.tail(text) : longest_tail]
    if padding:
        return rf"\mbox{{{_text(text)}\phantom{{{padding}}}}}"
    return rf"\mbox{{{_text(text)}}}"
