"""The report as Markdown with pipe tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from fdrmodels.reporting.document import INDENT, Number
from fdrmodels.reporting.reports import blocks
from fdrmodels.reporting.reports.blocks import Captioned, Heading, Paragraph, Picture, Piece
from fdrmodels.reporting.reports.target import Target
from fdrmodels.reporting.reports.writers import columns

# Entities for the characters that some dialects give no backslash escape.
_ESCAPES = str.maketrans(
    {
        **{char: f"\\{char}" for char in "\\`*_[]|#"},
        **{char: f"&#{ord(char)};" for char in "$~^@"},
        **{"&": "&amp;", "<": "&lt;", ">": "&gt;", INDENT: "&emsp;"},
    }
)
_ALIGNMENTS = {"l": ":--", "r": "--:"}


def render(pieces: Sequence[Piece], target: Target) -> bytes:
    """Return a report as the bytes of a Markdown file.

    `pieces` are its headings, paragraphs, tables and pictures, in order. The file links to its
    pictures, which are queued on `target`, the report's destination, to be written beside it.
    """
    parts: list[str] = []
    for piece in pieces:
        if isinstance(piece, Heading):
            parts.append(f"{'#' * (piece.level + 1)} {_text(piece.text)}")
        elif isinstance(piece, Paragraph):
            parts.append(_text(piece.text))
        elif isinstance(piece, Captioned):
            parts += _table(piece)
        elif isinstance(piece, Picture):
            caption = f"**Figure {piece.number}.** {_text(piece.caption)}"
            parts += [caption, f"![]({target.link(piece)})", _note(piece.note)]
    return ("\n\n".join(filter(None, parts)) + "\n").encode()


def _text(text: str) -> str:
    """Return a report's `text` escaped for Markdown, with its marked stretches in italics.

    A table's formatted number is left as it is.
    """
    if isinstance(text, Number):
        return text
    parts = []
    for run, is_italic in blocks.runs(text):
        escaped = run.translate(_ESCAPES)
        if is_italic:
            escaped = f"*{escaped}*"
        parts.append(escaped)
    return "".join(parts)


def _note(text: str) -> str:
    """Return the Markdown for the note under a table or figure; "" if there is no text."""
    if not text:
        return ""
    return f"*Note.* {_text(text)}"


def _row(cells: Iterable[str]) -> str:
    """Join cells that are already escaped into one line of a pipe table."""
    return f"| {' | '.join(cells)} |"


def _table(piece: Captioned) -> list[str]:
    """Return a report's numbered table, `piece`, as three paragraphs of Markdown.

    They are its caption, the pipe table, and its note, which is "" if it has none.
    """
    table = piece.cells
    width = len(table.align)
    header = columns.flat_header(table) or [""] * width
    lines = [_row(map(_text, header)), _row(_ALIGNMENTS[side] for side in table.align)]
    for row in table.rows:
        if columns.is_subheading(table, row):
            lines.append(_row([f"*{_text(row[0])}*", *[""] * (width - 1)]))
        else:
            lines.append(_row(map(_text, row)))
    caption = f"**Table {piece.number}.** {_text(table.title)}"
    return [caption, "\n".join(lines), _note(table.footer)]
