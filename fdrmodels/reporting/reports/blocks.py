"""The pieces that a report is made of, whatever its format, and the marks that its text may hold.

Text is never markup, and each format escapes it. It holds only two marks of our own: those that
`italic` puts round a symbol, and those that `mark_of` puts round the key of a table or a figure.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from fdrmodels.reporting.document import TextTable

# Both marks are Unicode noncharacters, which are set aside for a program's internal use.
_ITALIC_MARK = "\ufdd0"
_REFERENCE_MARK = "\ufdd1"
_REFERENCE = re.compile(f"{_REFERENCE_MARK}(.*?){_REFERENCE_MARK}")
_UNPRINTABLE = re.compile("[\x00-\x08\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Heading:
    """A heading in a report. Level 0 is the title, 1 a section, and 2 and 3 are subsections.

    One that `starts_appendix` is on a new page, and the tables and figures after it are numbered
    A1, A2 and so on.
    """

    text: str
    level: int = 1
    starts_appendix: bool = False


@dataclass(frozen=True)
class Paragraph:
    """A paragraph of a report's prose.

    Attributes
    ----------
    text
        The prose, which may refer to a table or a figure by `mark_of` its key.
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
        Its number, such as "2" or "A1"; or "" until the tables have been numbered.
    key
        The name by which the prose refers to it, if it does.
    """

    cells: TextTable
    number: str = ""
    key: str = ""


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
        Its number, such as "2" or "A1"; or "" until the figures have been numbered.
    key
        The name by which the prose refers to it, if it does.
    """

    caption: str
    note: str
    png: bytes
    width: float
    number: str = ""
    key: str = ""


@dataclass(frozen=True)
class Embedded:
    """HTML of our own, such as the interactive lasso path. Only an HTML report shows it."""

    html: str


Piece = Heading | Paragraph | Captioned | Picture | Embedded


@dataclass(frozen=True)
class Citations:
    """The `keys` of the tables and figures that a report has, so that its prose can cite them."""

    keys: frozenset[str]

    @classmethod
    def of(cls, pieces: Iterable[Piece]) -> Citations:
        """Return the citations of the tables and figures among `pieces`."""
        keys = [piece.key for piece in pieces if isinstance(piece, Captioned | Picture)]
        return cls(frozenset(filter(None, keys)))

    def name(self, key: str) -> str:
        """Return what becomes "Table A3" or "Figure 1" for a `key`; "" if the report lacks it."""
        return mark_of(key) if key in self.keys else ""

    def brackets(self, key: str) -> str:
        """Return what becomes " (Table A3)" for this `key`; "" if the report lacks it."""
        return in_brackets(self.name(key))


def mark_of(key: str) -> str:
    """Return the text that stands for a table's or a figure's name until they are all numbered."""
    return f"{_REFERENCE_MARK}{key}{_REFERENCE_MARK}"


def in_brackets(*asides: str) -> str:
    """Return those of the `asides` that are not empty as " (a; b)", or "" if all are."""
    text = "; ".join(filter(None, asides))
    return f" ({text})" if text else ""


def numbered(chapters: Iterable[Sequence[Piece]]) -> Iterator[Piece]:
    """Yield a report's pieces in order, with its tables and figures numbered and cited by number.

    Each of `chapters` holds one model's pieces, and its keys mean its own tables and figures. The
    numbers run on from one chapter to the next, and so do those of the appendices.
    """
    counts: Counter[tuple[str, str]] = Counter()
    for chapter in chapters:
        series = ""
        names = {}
        pieces = []
        for piece in chapter:
            if isinstance(piece, Heading) and piece.starts_appendix:
                series = "A"
            if isinstance(piece, Captioned | Picture):
                kind = "Table" if isinstance(piece, Captioned) else "Figure"
                counts[kind, series] += 1
                piece = replace(piece, number=f"{series}{counts[kind, series]}")
                names[piece.key] = f"{kind} {piece.number}"
            pieces.append(piece)
        yield from (_with_names(piece, names) for piece in pieces)


def _with_names(piece: Piece, names: Mapping[str, str]) -> Piece:
    """Return a `piece` with each key that its text cites replaced by its entry in `names`."""

    def cited(text: str) -> str:
        """Return `text` with the names in place of the keys."""
        return _REFERENCE.sub(lambda match: names.get(match[1], match[1]), text)

    if isinstance(piece, Paragraph):
        return replace(piece, text=cited(piece.text))
    if isinstance(piece, Captioned):
        return replace(piece, cells=replace(piece.cells, footer=cited(piece.cells.footer)))
    return piece


def text_of(piece: Piece) -> str:
    """Return the running text of a `piece`: a paragraph, or the note under a table; or else ""."""
    if isinstance(piece, Paragraph):
        return piece.text
    return piece.cells.footer if isinstance(piece, Captioned) else ""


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
