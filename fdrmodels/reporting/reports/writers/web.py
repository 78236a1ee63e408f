"""The report as one HTML file, which also prints well."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Sequence
from html import escape

from fdrmodels.reporting.document import TextTable
from fdrmodels.reporting.html_tables import html_cell, html_table, html_text
from fdrmodels.reporting.reports import blocks
from fdrmodels.reporting.reports.blocks import Captioned, Heading, Paragraph, Picture, Piece
from fdrmodels.reporting.reports.target import Target
from fdrmodels.reporting.reports.writers import columns

_STYLE = """
body { font: 16px/1.45 "Times New Roman", Times, serif; color: #000; background: #fff;
       max-width: 47em; margin: 2em auto; padding: 0 1em; overflow-wrap: break-word; }
h1 { font-size: 1.5em; line-height: 1.2; }
h2 { font-size: 1.2em; margin-top: 1.5em; }
h3, h4 { font-size: 1.05em; }
.appendix { break-before: page; }
h2, h3, h4, caption { break-after: avoid; }
.table { overflow-x: auto; margin: 1.4em 0; }
.table.short, figure, tr { break-inside: avoid; }
table { width: 100%; font-size: .9em; line-height: 1.25; }
table.wide { font-size: .75em; }
caption, figcaption { font-size: 1rem; margin-bottom: .4em; }
.note { font-size: .85em; margin: .4em 0; break-before: avoid; }
.hanging { padding-left: 2em; text-indent: -2em; }
figure { margin: 1.5em 0; }
img { max-width: 100%; }
@page { margin: 2cm; }
@media print {
  html { font-size: 11pt; }
  table { font-size: .85em; line-height: 1.1; }
  body { font-size: 11pt; line-height: 1.25; max-width: none; margin: 0; padding: 0; }
  .table { overflow: visible; }
  .interactive { display: none; }
}
"""
_RULE = "1px solid"
_CELL = "padding:.2em .4em;font-weight:normal;"
_SIDES = {"l": "left", "r": "right"}
_PIXELS_AN_INCH = 96
_MOST_COLUMNS_AT_FULL_SIZE = 9
_MOST_ROWS_KEPT_TOGETHER = 25  # on one printed page


def render(pieces: Sequence[Piece], target: Target) -> bytes:
    """Return a report as the bytes of an HTML page.

    `pieces` are its headings, paragraphs, tables and pictures, in order. `target`, which collects
    picture files for other formats, is unused, since the page holds its own pictures and style.
    """
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(blocks.plain(blocks.title_among(pieces)))}</title>",
        f"<style>{_STYLE}</style>",
        "</head>",
        "<body>",
        *map(_piece, pieces),
        "</body>",
        "</html>\n",
    ]
    return "\n".join(lines).encode()


def _text(text: str) -> str:
    """Return a report's `text` escaped for HTML, with its italics in ``<i>`` tags.

    In a report's text, italics lie between two marker characters, U+FDD0, which are removed.
    """
    parts = []
    for run, is_italic in blocks.runs(text):
        escaped = html_text(run)
        if is_italic:
            escaped = f"<i>{escaped}</i>"
        parts.append(escaped)
    return "".join(parts)


def _note(text: str) -> str:
    """Return the HTML for the note under a table or figure; "" if there is no text."""
    if not text:
        return ""
    return f'<p class="note"><i>Note.</i> {_text(text)}</p>'


def _piece(piece: Piece) -> str:
    """Return the HTML for one `piece` of a report.

    That is a heading, a paragraph, a table, a picture, or an interactive plot that is already HTML.
    """
    if isinstance(piece, Heading):
        tag = f"h{piece.level + 1}"
        opening = f'<{tag} class="appendix">' if piece.starts_appendix else f"<{tag}>"
        return f"{opening}{_text(piece.text)}</{tag}>"
    if isinstance(piece, Paragraph):
        opening = '<p class="hanging">' if piece.hanging else "<p>"
        return f"{opening}{_text(piece.text)}</p>"
    if isinstance(piece, Captioned):
        return table(piece)
    if isinstance(piece, Picture):
        return _figure(piece)
    return f'<section class="interactive">{piece.html}</section>'


def _figure(picture: Picture) -> str:
    """Return the HTML for a picture with its caption and note. The PNG is inside the markup."""
    caption = f"<figcaption><b>Figure {picture.number}.</b> {_text(picture.caption)}</figcaption>"
    image = (
        f'<img alt="{escape(blocks.plain(picture.caption))}" '
        f'width="{_PIXELS_AN_INCH * picture.width:.0f}" '
        f'src="data:image/png;base64,{b64encode(picture.png).decode()}">'
    )
    return f"<figure>{caption}{image}{_note(picture.note)}</figure>"


def table(piece: Captioned) -> str:
    """Return the HTML for a report's table, `piece`, with its caption and note.

    Its rules and alignment are inline styles, so that they survive a copy into another document.
    """
    cells = piece.cells
    caption = _text(cells.title)
    if piece.number:
        caption = f"<b>Table {piece.number}.</b> {caption}"
    table_class = ""
    if len(cells.align) > _MOST_COLUMNS_AT_FULL_SIZE:
        table_class = "wide"
    attributes = (
        f'class="{table_class}" '
        f'style="border-collapse:collapse;border-top:{_RULE};border-bottom:{_RULE}"'
    )
    markup = html_table(attributes, caption, _head_rows(cells), _body_rows(cells))
    box_class = "table"
    if len(cells.rows) <= _MOST_ROWS_KEPT_TOGETHER:
        box_class += " short"
    return f'<div class="{box_class}">{markup}{_note(cells.footer)}</div>'


def _cell(tag: str, text: str, style: str, span: int = 1) -> str:
    """Return an HTML cell of a report's table, which holds `text` and covers `span` columns.

    `tag` is "th" or "td". The text is escaped, and the CSS `style` is added to the padding and font
    weight that every cell has.
    """
    return html_cell(tag, _text(text), _CELL + style, span)


def _indent(cells: TextTable, column: int) -> str:
    """Return CSS that pads a `column` of the table `cells` on the left, or else "".

    Only a column of words that follows one of numbers is padded, since the two would otherwise run
    together.
    """
    if columns.is_indented(cells, column):
        return ";padding-left:1.2em"
    return ""


def _head_rows(cells: TextTable) -> list[str]:
    """Return the ``<tr>`` elements for the head of the table `cells`.

    Any headings that span several columns come first, and then the columns' own names.
    """
    spanning = ""
    for name, span in columns.spanners(cells):
        style = "text-align:center"
        if name:
            style += f";border-bottom:{_RULE}"
        spanning += _cell("th", name, style, span)
    header = ""
    for column, name in enumerate(cells.header):
        side = _SIDES[cells.align[column]]
        style = f"text-align:{side};vertical-align:bottom;border-bottom:{_RULE}"
        header += _cell("th", name, style + _indent(cells, column))
    return [f"<tr>{row}</tr>" for row in (spanning, header) if row]


def _body_rows(cells: TextTable) -> list[str]:
    """Return a ``<tr>`` element for each row in the body of the table `cells`.

    Decimal points line up, and a subheading is italic across the table. A dashed rule marks the
    table's dividing line, if it has one, such as where a search stopped.
    """
    tails = columns.longest_tails(cells)
    rows = []
    for place, row in enumerate(cells.rows):
        if columns.is_subheading(cells, row):
            heading = _cell("td", row[0], "text-align:left;font-style:italic", len(tails))
            rows.append(f"<tr>{heading}</tr>")
            continue
        markup = "<tr>"
        if place and place == cells.cut:
            markup = '<tr style="border-top:1px dashed">'
        for column, text in enumerate(row):
            if cells.align[column] == "l":
                style = f"text-align:left;vertical-align:top{_indent(cells, column)}"
                is_indented, text = columns.split_indent(text)
                if is_indented:
                    style += ";padding-left:1.5em"
            else:
                style = "text-align:right;vertical-align:top;white-space:nowrap"
                digits = columns.padding(text, tails[column])
                if digits:
                    style += f";padding-right:calc(.4em + {digits}ch)"
            markup += _cell("td", text, style)
        rows.append(f"{markup}</tr>")
    return rows
