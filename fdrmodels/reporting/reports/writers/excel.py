"""The report as a workbook, whose numbers are numbers and whose text is never a formula.

openpyxl is optional, so each function imports what it needs of it. It counts rows and columns
from 1.
"""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import TYPE_CHECKING
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd

from fdrmodels._errors import require
from fdrmodels.fitting import tables
from fdrmodels.fitting.post_estimation.coefficients import RATIOS, figures
from fdrmodels.fitting.record import FitRecord, Record
from fdrmodels.reporting.document import Figures, Number, TextTable
from fdrmodels.reporting.reports import blocks
from fdrmodels.reporting.reports.blocks import Captioned, Heading, Paragraph, Picture, Piece
from fdrmodels.reporting.reports.target import Target
from fdrmodels.reporting.reports.writers import columns
from fdrmodels.reporting.summary import legend

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell import Cell
    from openpyxl.styles import Font
    from openpyxl.worksheet.worksheet import Worksheet

_FONT_SIZE = 11
_FIRST_ROW = 3  # below a sheet's title and a blank row
# Widths are in characters.
_WIDEST_COLUMN = 60  # of raw results
_PROSE_WIDTH = 100  # of the first sheet's column of text
_TABLE_WIDTH = 110
# Heights are in points.
_LINE_HEIGHT = 15
_TALLEST_ROW = 409  # Excel's limit
_PIXELS_A_ROW = 20
_PIXELS_AN_INCH = 80


def render(pieces: Sequence[Piece], target: Target) -> bytes:
    """Return a report as the bytes of an .xlsx file.

    `pieces` are its headings, paragraphs, tables and pictures, in order. The workbook has a sheet
    of prose, a sheet for each table, and a sheet of pictures. If the report is of a single fitted
    model, `target`, the report's destination, holds that model, and sheets of its unrounded results
    follow.
    """
    book = require("openpyxl", "report", "An Excel report").Workbook()
    book.properties.creator = None
    _add_summary(book.active, pieces)
    for piece in pieces:
        if isinstance(piece, Captioned):
            _add_table(book.create_sheet(f"Table {piece.number}"), piece)
    pictures = [piece for piece in pieces if isinstance(piece, Picture)]
    if pictures:
        _add_pictures(book.create_sheet("Figures"), pictures)
    if target.record:
        for name, frame in _raw_results(target.record):
            if len(frame):
                _add_frame(book.create_sheet(name), frame)
    for sheet in book:  # each prints one page wide, on as many pages as it needs
        sheet.page_setup.fitToHeight = 0
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
    return _packed(book)


def _packed(book: Workbook) -> bytes:
    """Return the bytes of the .xlsx file for the workbook `book`, without touching the disk.

    openpyxl's own way of saving passes each sheet through a temporary file. On a full disk it
    leaves that file behind, and raises whatever its XML library does.
    """
    from openpyxl.drawing.spreadsheet_drawing import SpreadsheetDrawing
    from openpyxl.worksheet._writer import WorksheetWriter
    from openpyxl.writer.excel import ExcelWriter

    class InMemory(ExcelWriter):
        """openpyxl's writer of workbooks, with a buffer in place of its temporary files."""

        def write_worksheet(self, sheet: Worksheet) -> None:
            """Add one sheet's XML to the workbook's zip archive."""
            xml = WorksheetWriter(sheet, io.BytesIO())
            xml.write()
            archive.writestr(sheet.path.lstrip("/"), xml.read())
            self.manifest.append(sheet)
            # The rest of ExcelWriter looks here for the sheet's pictures and links.
            sheet._drawing = SpreadsheetDrawing()
            sheet._drawing.images = sheet._images
            sheet._rels = xml._rels

    buffer = io.BytesIO()
    with ZipFile(buffer, "w", ZIP_DEFLATED) as archive:
        InMemory(book, archive).write_data()
    return buffer.getvalue()


def _put(sheet: Worksheet, row: int, column: int, value: object) -> Cell:
    """Write `value` into an Excel `sheet` at `row` and `column`, from 1; return the cell.

    Text cannot become a formula, and a float keeps all its digits. NaN leaves the cell empty, and
    an infinity is written as text.
    """
    cell = sheet.cell(row, column)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and math.isinf(value):
        value = repr(value)
    if isinstance(value, str):
        # Excel reads _x0041_ as A, unless its first underscore is itself so written.
        cell.value = re.sub("_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", blocks.plain(value))
        cell.data_type = "s"
        if value.startswith(("=", "+", "-", "@", "'")):
            cell.quotePrefix = True  # so that it stays text after an edit too
    elif not isinstance(value, float):
        cell.value = value
    elif not math.isnan(value):
        cell.value = repr(value)  # openpyxl would keep only 16 digits of a float
        cell.data_type = "n"
        if 0 < abs(value) < 1e-3:
            cell.number_format = "0.000E+00"
        elif value % 1:
            cell.number_format = "#,##0.0000"
        else:
            cell.number_format = "#,##0"
    return cell


def _put_wrapped(sheet: Worksheet, row: int, column: int, text: str) -> None:
    """Write `text` into an Excel `sheet` at `row` and `column`, wrapped and top-aligned."""
    from openpyxl.styles import Alignment

    _put(sheet, row, column, text).alignment = Alignment(vertical="top", wrap_text=True)


def _bold(size: int = _FONT_SIZE) -> Font:
    """Return the workbook's bold font, of this size in points."""
    from openpyxl.styles import Font

    return Font(name="Calibri", bold=True, size=size)


def _prose_height(text: str, width: float) -> int:
    """Return the height in points for an Excel row whose `text` wraps at `width` characters."""
    return min(_LINE_HEIGHT * columns.row_height([text], [width]) + 4, _TALLEST_ROW)


def _caption(piece: Captioned | Picture) -> str:
    """Return the caption of a table or picture with its number, as in "Table 2. The sample"."""
    if isinstance(piece, Captioned):
        return f"Table {piece.number}. {piece.cells.title}"
    return f"Figure {piece.number}. {piece.caption}"


def _add_summary(sheet: Worksheet, pieces: Sequence[Piece]) -> None:
    """Fill an Excel `sheet` with a report's headings in column A, and its prose in column B.

    `pieces` are the report's headings, paragraphs, tables and pictures. The last two have other
    sheets, so only their captions appear, to show where they belong.
    """
    from openpyxl.styles import Alignment

    sheet.title = "Summary"
    sheet.sheet_view.showGridLines = False
    row = _FIRST_ROW
    for piece in pieces:
        if isinstance(piece, Heading):
            if piece.level == 0:
                cell = _put(sheet, 1, 1, piece.text)
                cell.font = _bold(13)
            else:
                if sheet.cell(row, 1).value is not None:  # one heading straight after another
                    row += 1
                cell = _put(sheet, row, 1, piece.text)
                cell.font = _bold()
            cell.alignment = Alignment(vertical="top")
        elif isinstance(piece, Paragraph | Captioned | Picture):
            text = piece.text if isinstance(piece, Paragraph) else _caption(piece)
            _put_wrapped(sheet, row, 2, text)
            sheet.row_dimensions[row].height = _prose_height(text, _PROSE_WIDTH)
            row += 1
    sheet.column_dimensions["A"].width = 24
    sheet.column_dimensions["B"].width = _PROSE_WIDTH


def _number_format(shown: Number, longest_tail: int) -> str:
    """Return the Excel number format that displays a value like the text `shown`.

    That is the number as a printed report has it, such as "1,234.50" or "< .001". `longest_tail` is
    the most characters that a number in the column has from its decimal point on. The format pads
    to that, so that the points line up: "_0" is a space as wide as a 0.
    """
    if "E" in shown:
        return "0.00E+00"
    decimals = max(columns.tail(shown) - 1, 0)
    missing = longest_tail - columns.tail(shown)
    starts_at_point = re.search(r"(?<!\d)\.", shown)  # as a p-value does
    pattern = "" if starts_at_point else "#,##0"
    if decimals:
        pattern += "." + "0" * decimals + "_0" * missing
    elif missing:
        pattern += "_." + "_0" * (missing - 1)
    if shown[0] in "<>":  # a bound, such as "< .001", is displayed while the value is beyond it
        return f'[{shown[0]}0{shown.lstrip("<> ")}]"{shown}";{pattern}'
    return pattern


def _add_table(sheet: Worksheet, piece: Captioned) -> None:
    """Fill an Excel `sheet` with a report's table, `piece`, and its caption and note.

    The numbers look as they do in a printed report, but their cells hold every digit.
    """
    from openpyxl.utils import get_column_letter

    table = _with_one_number_a_cell(piece.cells)
    _, characters = columns.fit_to_line(table, [(_FONT_SIZE, _TABLE_WIDTH)])
    widths = [width + 3 for width in characters]
    sheet.sheet_view.showGridLines = False
    _put(sheet, 1, 1, _caption(piece)).font = _bold()
    last_row = _add_rows(sheet, table, widths)
    for column, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(column)].width = width
    if table.footer:
        row = last_row + 1
        note = f"Note. {table.footer}"
        _put_wrapped(sheet, row, 1, note)
        sheet.merge_cells(start_row=row, start_column=1, end_row=row, end_column=len(widths))
        sheet.row_dimensions[row].height = _prose_height(note, sum(widths))


def _with_one_number_a_cell(table: TextTable) -> TextTable:
    """Return a `table` with each cell such as "1.17 (1.08 to 1.27)" spread over several columns.

    Each number can then keep every digit. A further column is headed by what it holds.
    """
    full_rows = [row for row in table.rows if not columns.is_subheading(table, row)]
    header: list[str] = []
    spans = []
    for column, heading in enumerate(table.header):
        cells = [row[column] for row in full_rows]
        names = [list(cell.parts) for cell in cells if isinstance(cell, Figures)]
        further = [" or ".join(dict.fromkeys(filter(None, each))) for each in zip_longest(*names)]
        if further[:1] == ["Lower"]:  # an interval with no estimate before it
            heading += ", lower"
        header += [heading, *further[1:]]
        spans.append(max(len(further), 1))
    if len(header) == len(table.header):
        return table

    def spread(row: Sequence[str]) -> Iterator[str]:
        """Yield the cells of one `row`, with as many for each old cell as its column spans."""
        for cell, span in zip(row, spans):
            parts = list(cell.parts.values()) if isinstance(cell, Figures) else [cell]
            yield from [*parts, *[""] * (span - len(parts))]

    rows = [row if columns.is_subheading(table, row) else list(spread(row)) for row in table.rows]
    align = "".join(side * span for side, span in zip(table.align, spans))
    return replace(table, header=header, rows=rows, align=align)


def _add_rows(sheet: Worksheet, table: TextTable, widths: Sequence[float]) -> int:
    """Write the header and body of `table`, with their rules, into an Excel `sheet`.

    They start at row 3, and the number of the last row is returned. `widths` are those of the
    sheet's columns, in characters, and decide how tall each row must be.
    """
    from openpyxl.styles import Alignment, Border, Side

    rule = Side("thin")
    bold = _bold()
    tails = columns.longest_tails(table)
    header = columns.flat_header(table)
    lines = [line for line in (header, *table.rows) if line]
    last_row = _FIRST_ROW + len(lines) - 1
    for row, texts in enumerate(lines, _FIRST_ROW):
        border = Border(top=None, bottom=None)
        if row == _FIRST_ROW or (table.cut and row == _FIRST_ROW + 1 + table.cut):
            border.top = rule
        if texts is header or row == last_row:
            border.bottom = rule
        for column, (text, side) in enumerate(zip_longest(texts, table.align, fillvalue="")):
            is_indented, text = columns.split_indent(text)
            if isinstance(text, Number):
                cell = _put(sheet, row, column + 1, float(text.value))
                cell.number_format = _number_format(text, tails[column])
            else:
                cell = _put(sheet, row, column + 1, text or None)
            if texts is header or columns.is_subheading(table, texts):
                cell.font = bold
            horizontal = "left" if side == "l" else "right"
            indent = int(is_indented or columns.is_indented(table, column))
            cell.alignment = Alignment(horizontal, "top", wrap_text=True, indent=indent)
            cell.border = border
        lines_of_text = columns.row_height(texts, [width - 1 for width in widths])
        sheet.row_dimensions[row].height = _LINE_HEIGHT * lines_of_text + 1
    return last_row


def _add_pictures(sheet: Worksheet, pictures: Sequence[Picture]) -> None:
    """Fill a sheet with pictures, each below its caption and note and on its own printed page."""
    from openpyxl.drawing.image import Image
    from openpyxl.worksheet.pagebreak import Break

    sheet.sheet_view.showGridLines = False
    sheet.column_dimensions["A"].width = _PROSE_WIDTH - 20
    row = 1
    for picture in pictures:
        _put(sheet, row, 1, _caption(picture)).font = _bold()
        _put_wrapped(sheet, row + 1, 1, picture.note)
        note_lines = columns.row_height([picture.note], [_PROSE_WIDTH - 25])
        sheet.row_dimensions[row + 1].height = _LINE_HEIGHT * note_lines
        image = Image(io.BytesIO(picture.png))
        scale = _PIXELS_AN_INCH * picture.width / image.width
        image.width *= scale
        image.height *= scale
        sheet.add_image(image, f"A{row + 2}")
        row += int(image.height / _PIXELS_A_ROW) + 5
        sheet.row_breaks.append(Break(row - 1))
    sheet.print_area = f"A1:A{row}"


def _add_frame(sheet: Worksheet, frame: pd.DataFrame) -> None:
    """Fill a sheet with a data frame, as a striped Excel table whose header stays in view."""
    from openpyxl.worksheet.table import Table as ExcelTable
    from openpyxl.worksheet.table import TableStyleInfo

    for column, (name, values) in enumerate(frame.items(), 1):
        heading = _put(sheet, 1, column, name)
        heading.font = _bold()
        for row, value in enumerate(values, 2):
            _put(sheet, row, column, value)
        longest = max(map(_width, [name, *values]))
        sheet.column_dimensions[heading.column_letter].width = min(longest + 4, _WIDEST_COLUMN)
    table = ExcelTable(displayName=f"{sheet.title}Table", ref=sheet.dimensions)
    table.tableStyleInfo = TableStyleInfo(name="TableStyleLight1", showRowStripes=True)
    sheet.add_table(table)
    sheet.freeze_panes = "A2"


def _width(value: str | float) -> int:
    """Return the width in characters to allow for `value` in a column of an Excel sheet.

    It is the length of a string; and 11 for a number, or 17 for one beyond ten million.
    """
    if isinstance(value, str):
        return len(value)
    if abs(value) > 1e7:
        return 17
    return 11


def _raw_results(record: Record) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield (name, data frame) for each Excel sheet of a fitted model's unrounded results.

    They hold the coefficients of `record`, the steps of its search, its statistics of fit, the
    values at which variables were centred, and their labels; then any lasso path and bootstrap
    frequencies of selection. A frame may be empty.
    """
    about = record.about
    yield "Coefficients", _coefficients(record)
    path = record.path.dropna(axis=1, how="all")
    yield "Path", path.assign(made=path.index <= about.taken).reset_index()
    statistics = {
        "candidates": about.m,
        "selected": len(record.selected),
        **record.estimates.figures,
        **record.measures,
    }
    yield "Fit", pd.DataFrame(list(statistics.items()), columns=["statistic", "value"])
    centres = list(record.final.layout.used_centers.items())
    yield "Centres", pd.DataFrame(centres, columns=["variable", "centre"])
    yield "Labels", pd.DataFrame(list(legend(record).rows), columns=["variable", "label"])
    if isinstance(record, FitRecord):
        lasso = record.fit.selection.lasso
        if lasso is not None:
            yield "Lasso", tables.lasso(record.fit.searched, lasso)[0].reset_index()
    if record.stability is not None:
        yield "Stability", record.stability.reset_index()


def _coefficients(record: Record) -> pd.DataFrame:
    """Return the unrounded coefficients of the fitted model `record`, for an Excel sheet.

    Each row has the estimate, its standard error, test and 95% limits, and any odds ratio or the
    like. A model pooled over imputations also has each row's df and fraction of missing
    information.
    """
    estimates = record.estimates
    statistic = "t" if np.isfinite(estimates.df) else "z"
    limits = estimates.interval(0.05)
    table = {
        "term": record.final.names,
        "coef": estimates.params,
        "std err": estimates.bse,
        statistic: estimates.tvalues,
        "pvalue": estimates.pvalues,
        "lower 95%": limits[:, 0],
        "upper 95%": limits[:, 1],
    }
    if record.family.wording.ratio:
        ratio = record.family.wording.ratio.lower()
        headings = [ratio, f"{ratio} lower 95%", f"{ratio} upper 95%"]
        values = figures(record, 0.05)
        table |= {heading: values[key] for heading, key in zip(headings, RATIOS)}
    if estimates.pooling:
        table |= {"df": estimates.dfs, "fmi": estimates.fmi}
    return pd.DataFrame(table)
