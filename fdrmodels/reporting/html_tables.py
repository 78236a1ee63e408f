"""Renders tables and notes of plain text as HTML, with their special characters escaped."""

from __future__ import annotations

import html
from collections.abc import Sequence

from fdrmodels.reporting.document import TextTable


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
