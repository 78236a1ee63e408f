"""The pieces that a report is made of, whatever its format, and the marks that its text may hold.

Text is never markup, and each format escapes it. It holds only two marks of our own: those that
`italic` puts round a symbol, and `NEXT_TABLE`.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from fdrmodels.reporting.document import TextTable

# Both marks are Unicode noncharacters, which are set aside for a program's internal use.
_ITALIC_MARK = "\ufdd0"
NEXT_TABLE = "\ufdd1"
_UNPRINTABLE = re.compile("[\x00-\x08\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Heading:
    """A heading in a report. Level 0 is the title, 1 a section and 2 a subsection."""

    text: str
    level: int = 1


@dataclass(frozen=True)
class Paragraph:
    """A paragraph of a report's prose.

    Attributes
    ----------
    text
        The prose, in which the mark `NEXT_TABLE` stands for the number of the next table.
    hanging
        Whether all lines but the first are indented, as in a list of references.
    """

    text: str
    hanging: bool = False


@dataclass(frozen=True)
class Captioned:
    """A table in a report, with its number.

    Attributes
    ----------
    cells
        The table, whose title is the caption. A row of one cell is a subheading.
    number
        Its place among the report's tables, from 1; or 0 until they have been numbered.
    """

    cells: TextTable
    number: int = 0


@dataclass(frozen=True)
class Picture:
    """A figure in a report.

    Attributes
    ----------
    caption, note
        The figure's title, and any remark on how to read it.
    png
        The content of its PNG file.
    width
        Its width in inches.
    number
        Its place among the report's figures, from 1; or 0 until they have been numbered.
    """

    caption: str
    note: str
    png: bytes
    width: float
    number: int = 0


@dataclass(frozen=True)
class Embedded:
    """HTML of our own, such as the interactive lasso path. Only an HTML report shows it."""

    html: str


Piece = Heading | Paragraph | Captioned | Picture | Embedded


def numbered(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Yield a report's `pieces` in order, with its tables and its pictures numbered from 1.

    The pieces are its headings, paragraphs, tables and pictures. In a paragraph, the placeholder
    character that refers to the next table is replaced by that table's number.
    """
    tables = pictures = 0
    for piece in pieces:
        if isinstance(piece, Captioned):
            tables += 1
            piece = replace(piece, number=tables)
        elif isinstance(piece, Picture):
            pictures += 1
            piece = replace(piece, number=pictures)
        elif isinstance(piece, Paragraph):
            piece = replace(piece, text=piece.text.replace(NEXT_TABLE, str(tables + 1)))
        yield piece


def title_among(pieces: Sequence[Piece]) -> str:
    """Return a report's title: the first heading among `pieces`, its blocks of content."""
    headings = [piece for piece in pieces if isinstance(piece, Heading)]
    return headings[0].text


def italic(text: str) -> str:
    """Return a report's `text` between two marker characters that mean "set in italics".

    The writer of each format, such as Word or HTML, turns them into its own italics.
    """
    return f"{_ITALIC_MARK}{text}{_ITALIC_MARK}"


def runs(text: str) -> list[tuple[str, bool]]:
    """Split a report's `text` into (stretch of text, whether it is italic) pairs.

    Italics lie between two marker characters, U+FDD0, which are removed. Empty stretches are
    dropped, line breaks become spaces, and unprintable characters are spelt as escapes.
    """
    parts = map(printable, text.split(_ITALIC_MARK))
    return [(part, place % 2 == 1) for place, part in enumerate(parts) if part]


def plain(text: str) -> str:
    """Return a report's `text` on one line, without the characters that mark its italics.

    Unprintable characters are spelt as escapes.
    """
    return printable(text.replace(_ITALIC_MARK, ""))


def printable(text: str) -> str:
    """Return the text on one line, with the characters that XML and TeX forbid spelt as escapes."""
    text = re.sub("[\t-\r]+", " ", text)
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)
