"""The report as a Word document.

python-docx is optional, so each function imports what it needs of it. Where that library has no
setting for something, we add the XML element ourselves.
"""

from __future__ import annotations

import io
from collections.abc import Sequence
from datetime import datetime, timezone
from typing import TYPE_CHECKING

from fdrmodels._errors import require
from fdrmodels.reporting.document import TextTable
from fdrmodels.reporting.reports import blocks
from fdrmodels.reporting.reports.blocks import Captioned, Heading, Paragraph, Picture, Piece, italic
from fdrmodels.reporting.reports.target import Target
from fdrmodels.reporting.reports.writers import columns

if TYPE_CHECKING:
    from docx.document import Document
    from docx.table import Table as WordTable
    from docx.table import _Cell as WordCell
    from docx.table import _Row as WordRow
    from docx.text.paragraph import Paragraph as WordParagraph
    from docx.text.run import Run
    from lxml.etree import _Element as Element

_LINE = 6.25  # inches: fits both A4 and Letter
_TALLEST_PICTURE = 8  # inches
_MOST_STRETCH = 1.4  # of a narrow table, whose columns would otherwise lie far apart
_PICTURE_SCALE = 0.85
_LONGEST_TITLE = 255  # characters, in the file's properties
_SIZES = (
    (10, 88),
    (9, 98),
    (8, 110),
    (7, 124),
)  # points, and the characters that a line then holds
_NUMBER_SCALE = 1.12  # numbers must not break in the wider font that may replace Times
_STYLES = {
    "Normal": 11,
    "Title": 16,
    "Heading 1": 13,
    "Heading 2": 11.5,
    "Heading 3": 11,
    "Caption": 11,
}
_LAST_ROW_KEPT_TOGETHER = 25  # a table that ends by this row, counted from 0, stays on one page


def render(pieces: Sequence[Piece], target: Target) -> bytes:
    """Return a report as the bytes of a .docx file, whose tables can be edited.

    `pieces` are its headings, paragraphs, tables and pictures, in order. `target`, which collects
    picture files for other formats, is unused, since a Word file holds its own.
    """
    document = require("docx", "report", "A Word report").Document()
    _set_properties(document, blocks.title_among(pieces))
    _set_styles(document)
    _set_page(document)
    for piece in pieces:
        if isinstance(piece, Heading):
            heading = document.add_heading(blocks.plain(piece.text), piece.level)
            heading.paragraph_format.page_break_before = piece.starts_appendix or None
        elif isinstance(piece, Paragraph):
            _add_paragraph(document, piece)
        elif isinstance(piece, Captioned):
            _add_caption(document, "Table", piece.number, piece.cells.title)
            _TableWriter(document, piece.cells).write()
            _add_note(document, piece.cells.footer)
        elif isinstance(piece, Picture):
            _add_caption(document, "Figure", piece.number, piece.caption)
            _add_picture(document, piece)
            _add_note(document, piece.note)
    buffer = io.BytesIO()
    document.save(buffer)
    return buffer.getvalue()


def _set_properties(document: Document, title: str) -> None:
    """Give a Word file its title and dates, and clear the template's author and comments."""
    properties = document.core_properties
    properties.title = blocks.plain(title)[:_LONGEST_TITLE]
    properties.author = ""
    properties.comments = ""
    properties.created = properties.modified = datetime.now(timezone.utc)


def _set_styles(document: Document) -> None:
    """Set a Word `document`'s font to black Times, and add styles for tables and notes."""
    from docx.shared import Pt, RGBColor

    for name, size in _STYLES.items():
        style = document.styles[name]
        for themed in style.element.xpath(".//w:rFonts | .//w:pBdr"):
            themed.getparent().remove(themed)
        style.font.name = "Times New Roman"
        style.font.size = Pt(size)
        style.font.color.rgb = RGBColor(0, 0, 0)
        style.font.bold = name not in ("Normal", "Caption")
    _set_spacing(document, "Normal", before=0, after=8)
    _set_spacing(document, "Heading 1", before=12, after=4)
    _set_spacing(document, "Caption", before=12, after=4)
    _add_style(document, "Table Note", size=9)
    _set_spacing(document, "Table Note", before=4, after=10)
    for size, _ in _SIZES:
        _add_style(document, f"Table {size}", size)
        _set_spacing(document, f"Table {size}", before=1, after=1)


def _add_style(document: Document, name: str, size: float) -> None:
    """Add to a Word `document` the paragraph style `name`: "Normal", but of `size` points."""
    from docx.enum.style import WD_STYLE_TYPE
    from docx.shared import Pt

    style = document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
    style.base_style = document.styles["Normal"]
    style.font.size = Pt(size)


def _set_spacing(document: Document, style: str, before: float, after: float) -> None:
    """Give a Word `document`'s named paragraph `style` single spacing.

    `before` and `after` are the space above and below each paragraph, in points.
    """
    from docx.shared import Pt

    layout = document.styles[style].paragraph_format
    layout.space_before = Pt(before)
    layout.space_after = Pt(after)
    layout.line_spacing = 1


def _set_page(document: Document) -> None:
    """Set a Word document's margins, and put the page number in the middle of its footer."""
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Inches

    section = document.sections[0]
    section.left_margin = section.right_margin = Inches(1.1)
    footer = section.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    _add_field(footer, "PAGE", "1")


def _add_element(parent: Element, tag: str, **attributes: str) -> Element:
    """Append to `parent` an XML element with this `tag` and `attributes`, and return it.

    All the names are put in Word's namespace, "w:".
    """
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    qualified = {qn(f"w:{name}"): value for name, value in attributes.items()}
    element = OxmlElement(f"w:{tag}", qualified)
    parent.append(element)
    return element


def _add_field(paragraph: WordParagraph, instruction: str, shown: str) -> Run:
    """Append to a Word `paragraph` a field that Word updates, such as a page number.

    `instruction` is Word's code for the field, and `shown` is its text until Word updates it.
    Returns the python-docx run that holds that text.
    """
    run = paragraph.add_run(shown)
    _add_element(paragraph._p, "fldSimple", instr=instruction).append(run._r)
    return run


def _add_text(paragraph: WordParagraph, text: str, bold: bool = False) -> None:
    """Append `text` to a Word `paragraph`, all in `bold` if that is asked for.

    Any stretch between the report's two marker characters for italics is set in italics.
    """
    for part, is_italic in blocks.runs(text):
        run = paragraph.add_run(part)
        # None leaves the choice to the paragraph's style, which False would override.
        run.italic = is_italic or None
        run.bold = bold or None


def _add_paragraph(document: Document, piece: Paragraph) -> None:
    """Append a report's paragraph of prose, `piece`, to a Word `document`.

    It gets a hanging indent if it is so marked, as an entry in the references is.
    """
    from docx.shared import Inches

    paragraph = document.add_paragraph()
    _add_text(paragraph, piece.text)
    if piece.hanging:
        paragraph.paragraph_format.left_indent = Inches(0.4)
        paragraph.paragraph_format.first_line_indent = Inches(-0.4)


def _add_caption(document: Document, kind: str, number: str, text: str) -> None:
    """Append to a Word `document` a caption such as "Table 2. The sample".

    `kind` is "Table" or "Figure", and `text` follows the `number`. That is a field, which Word
    updates when the caption is pasted into another document.
    """
    paragraph = document.add_paragraph(style="Caption")
    series = number.rstrip("0123456789")  # "A" in the appendix
    _add_text(paragraph, f"{kind} {series}", bold=True)
    _add_field(paragraph, f"SEQ {kind}{series}", number.removeprefix(series)).bold = True
    _add_text(paragraph, ". ", bold=True)
    _add_text(paragraph, text)
    paragraph.paragraph_format.keep_with_next = True


def _add_note(document: Document, text: str) -> None:
    """Append "Note." and `text` to a Word `document`, under a table or figure.

    Nothing is added if the text is empty.
    """
    if text:
        _add_text(document.add_paragraph(style="Table Note"), f"{italic('Note.')} {text}")


def _add_picture(document: Document, picture: Picture) -> None:
    """Append a picture to a Word document, shrunk to fit the page, with its caption as alt text."""
    from docx.shared import Emu, Inches

    width = Inches(min(_PICTURE_SCALE * picture.width, _LINE))
    shape = document.add_picture(io.BytesIO(picture.png), width=width)
    excess = shape.height / Inches(_TALLEST_PICTURE)
    if excess > 1:
        shape.width = Emu(int(shape.width / excess))
        shape.height = Inches(_TALLEST_PICTURE)
    shape._inline.docPr.set("descr", blocks.plain(picture.caption))
    document.paragraphs[-1].paragraph_format.keep_with_next = bool(picture.note)


class _TableWriter:
    """Appends a table to a Word document, ruled as in journals: above, under the header, and below.

    A row's `place` counts from 0 at the top of the table, and so includes the rows of headings.

    Attributes
    ----------
    size
        The font size in points: the largest at which the table fits the line.
    widths
        Each column's width in inches.
    tails
        For each column, the most characters that a number has from its decimal point on.
    head
        The rows of headings: any that span several columns, and then the header.
    last
        The place of the bottom row.
    """

    def __init__(self, document: Document, table: TextTable) -> None:
        """Prepare to append `table` to a Word `document`, without yet adding anything.

        This works out the font size, the columns' widths and the rows of headings.
        """
        self.document = document
        self.table = table
        self.size, characters = columns.fit_to_line(table, _SIZES, _NUMBER_SCALE)
        total = sum(characters) + columns.GAP * len(characters)
        line = _LINE * min(_MOST_STRETCH * total / dict(_SIZES)[self.size], 1)
        self.widths = [line * (width + columns.GAP) / total for width in characters]
        self.tails = columns.longest_tails(table)
        self.style_id = document.styles[f"Table {self.size}"].style_id
        self.head: list[Sequence[str]] = []
        if columns.spanners(table):
            self.head.append(table.groups)
        if table.header:
            self.head.append(list(map(columns.unbroken, table.header)))
        self.last = len(self.head) + len(table.rows) - 1

    def write(self) -> None:
        """Append the table to the Word document, and fill in all its rows."""
        grid = self._add_grid()
        for place, (row, texts) in enumerate(zip(grid.rows, [*self.head, *self.table.rows])):
            self._fill_row(row, place, texts)

    def _add_grid(self) -> WordTable:
        """Append an empty Word table with fixed widths and narrow margins, and return it."""
        from docx.shared import Inches

        grid = self.document.add_table(self.last + 1, len(self.widths))
        grid.autofit = False
        margins = _add_element(grid._tbl.tblPr, "tblCellMar")
        grid._tbl.tblPr[-2].addprevious(margins)  # the schema puts it before the table's look
        for side in ("left", "right"):
            _add_element(margins, side, w="60", type="dxa")
        for column, width in zip(grid.columns, self.widths):
            column.width = Inches(width)
        return grid

    def _holds_spanners(self, place: int) -> bool:
        """Test whether a table's row `place`, from 0, holds headings that span several columns.

        Only the top row can, and only in a table with two rows of headings.
        """
        return len(self.head) == 2 and place == 0

    def _fill_row(self, row: WordRow, place: int, texts: Sequence[str]) -> None:
        """Write `texts` into the cells of a Word table's `row`, and align and rule them.

        `place` is the row's index from the top, counting the rows of headings. The cells under a
        heading that spans several columns are merged.
        """
        from docx.shared import Inches

        _add_element(row._tr.get_or_add_trPr(), "cantSplit")
        if place < len(self.head):
            _add_element(row._tr.trPr, "tblHeader")
        cells = list(row.cells)
        for cell, width in zip(cells, self.widths):
            cell.width = Inches(width)
        if self._holds_spanners(place):
            spans = columns.spanners(self.table)
        else:
            spans = [(text, len(cells) // len(texts)) for text in texts]
        is_subheading = columns.is_subheading(self.table, texts)
        column = 0
        for text, span in spans:
            cell = cells[column]
            if span > 1:
                cell = cell.merge(cells[column + span - 1])
            paragraph = cell.paragraphs[0]
            _add_text(paragraph, italic(text) if is_subheading else columns.split_indent(text)[1])
            self._lay_out(paragraph, text, place, column)
            self._rule(cell, text, place)
            column += span

    def _lay_out(self, paragraph: WordParagraph, text: str, place: int, column: int) -> None:
        """Align the `paragraph` in a Word table's cell, and set whether a page may break below.

        The cell holds `text`, and is in row `place` and `column`, both from 0 with headings
        counted. A number is indented so that its column's decimal points line up. A short table is
        kept on one page.
        """
        from docx.enum.text import WD_ALIGN_PARAGRAPH
        from docx.shared import Pt

        paragraph._p.style = self.style_id  # looking the style up for each cell takes seconds
        if self._holds_spanners(place):
            paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
        elif self.table.align[column] == "r":
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
        layout = paragraph.paragraph_format
        digits = columns.padding(text, self.tails[column])
        if digits:
            layout.right_indent = Pt(digits * self.size / 2)  # a digit is half the font's size
        if columns.is_indented(self.table, column):
            layout.left_indent = Pt(self.size / 2)
        if columns.split_indent(text)[0]:
            layout.left_indent = Pt(self.size)
        is_at_an_end = place <= len(self.head) or place >= self.last - 1
        if self.last <= _LAST_ROW_KEPT_TOGETHER or is_at_an_end or self._heads_rows(place):
            layout.keep_with_next = place < self.last or bool(self.table.footer)

    def _heads_rows(self, place: int) -> bool:
        """Test whether the body row at `place` is a subheading, or has indented rows next."""
        row, following = (self.table.rows[place - len(self.head) + step] for step in (0, 1))
        is_indented = [columns.split_indent(cells[0])[0] for cells in (row, following)]
        return columns.is_subheading(self.table, row) or is_indented == [False, True]

    def _rule(self, cell: WordCell, text: str, place: int) -> None:
        """Draw any horizontal rules above and below one `cell` of a Word table.

        `place` is its row's index, counting the rows of headings. Rules go above and below the
        table, under the header, and under a spanning heading whose `text` is not blank; a dashed
        one marks any divide, such as where a search stopped. A heading is also aligned to the
        bottom of its cell.
        """
        edges = {}
        if place in (0, len(self.head)):
            edges["top"] = "single"
        if self.table.cut and place == len(self.head) + self.table.cut:
            edges["top"] = "dashed"
        if place == self.last or (self._holds_spanners(place) and text):
            edges["bottom"] = "single"
        borders = _add_element(cell._tc.get_or_add_tcPr(), "tcBorders")
        for edge, line in edges.items():
            _add_element(borders, edge, val=line, sz="6", color="000000")
        if place < len(self.head):
            _add_element(cell._tc.tcPr, "vAlign", val="bottom")
