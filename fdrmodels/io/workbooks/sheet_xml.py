"""Corrects the cells that calamine, the workbook reader, misreads, from the .xlsx or .ods XML.

It gives an error value, or a formula with no stored result, as a blank, a date before 1900 as a
time of day, and a long duration in an .ods file as text. It also trusts the 0 that some programs
store for a formula that they cannot compute. Rows and columns are counted from 0 here.
"""

from __future__ import annotations

import datetime
import io
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from typing import Literal, TypeAlias
from xml.etree.ElementTree import Element, fromstring, iterparse
from zipfile import ZipFile

from fdrmodels._errors import FDRModelsError, warn

SheetCell: TypeAlias = (
    int
    | float
    | str
    | bool
    | datetime.time
    | datetime.date
    | datetime.datetime
    | datetime.timedelta
)
SheetValues: TypeAlias = list[list[SheetCell]]  # row by row from A1; an empty cell is ""
Formulas: TypeAlias = dict[tuple[int, int], bool]  # by row and column: is the stored result 0?

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
# The end of a formula with no value after it.
_NO_VALUE = re.compile(rb"<(/(\w+:)?f|(\w+:)?f\b[^<>]*/)>(?!<(\w+:)?v>[^<])").search
_ERROR_CELL = re.compile(rb"""t=["']e["']""").search
_ODS_DURATION = re.compile(r"(-?)PT(\d+)H(\d+)M([\d.]+)S").fullmatch
_ODS_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|Err:\d+").fullmatch
_RECALCULATE = (
    "Open the workbook in a spreadsheet program, recalculate it (in LibreOffice, Ctrl+Shift+F9) "
    "and save it again."
)
_SECONDS_IN_A_DAY = 86_400


def is_ods(archive: ZipFile) -> bool:
    """Test whether a zip archive is an OpenDocument spreadsheet."""
    return "mimetype" in archive.namelist() and b".spreadsheet" in archive.read("mimetype")


def restore_xlsx(values: SheetValues, archive: ZipFile, title: str) -> Formulas:
    """Put the error values and the dates before 1900 of an .xlsx sheet into `values`, in place.

    `values` holds the rows of the sheet named `title` as the library python-calamine read them,
    which misses those cells. They are found in the XML in `archive`, the opened .xlsx file.

    Returns
    -------
    dict
        The formulas that may be uncomputed: for each (row, column), whether the stored result is
        0. That is every formula if the workbook asks to be recalculated on opening, and else none.

    Raises
    ------
    FDRModelsError
        If a formula has no stored result.
    """
    book = fromstring(archive.read("xl/workbook.xml"))
    xml = archive.read(_sheet_path(book, archive, title))
    has_times = any(datetime.time in map(type, row) for row in values)
    may_be_uncomputed = _has_setting(book, "fullCalcOnLoad") and b"f>" in xml
    formulas: Formulas = {}
    if not (has_times or may_be_uncomputed or _ERROR_CELL(xml) or _NO_VALUE(xml)):
        return formulas  # the usual case, which saves parsing the XML

    day_zero = datetime.datetime(1899, 12, 30)
    if _has_setting(book, "date1904"):
        day_zero = datetime.datetime(1904, 1, 1)
    # In a cell's XML, f is its formula, v its stored value, and t its type: a number (n), a
    # boolean (b), an error (e) or some kind of text.
    for row, column, cell in _xlsx_cells(xml):
        if may_be_uncomputed and cell.find("{*}f") is not None:
            formulas[row, column] = cell.get("t") != "b" and cell.findtext("{*}v") in ("0", "0.0")
        if row < len(values) and column < len(values[row]):
            value = values[row][column]
            if value != "" and not isinstance(value, datetime.time):
                continue  # only a blank or a time of day can be a misreading
        stored = cell.findtext("{*}v")
        cell_type = cell.get("t", "n")
        if cell_type == "e":
            _put(values, row, column, stored or "#VALUE!")
        elif cell_type == "n" and not stored and cell.find("{*}f") is not None:
            raise _no_result(row, column)
        elif cell_type == "n" and stored and float(stored) < 0:
            seconds = round(float(stored) * _SECONDS_IN_A_DAY, 3)
            values[row][column] = day_zero + datetime.timedelta(seconds=seconds)
    return formulas


def _has_setting(book: Element, name: str) -> bool:
    """Test whether the setting `name` is switched on in `book`, an .xlsx file's workbook.xml."""
    return any(item.get(name) in ("1", "true") for item in book)


def check_computed(formulas: Formulas, rows: Collection[int]) -> None:
    """Raise FDRModelsError if every formula in a sheet's table stores 0, as uncomputed ones do.

    If only some do, give a warning. `formulas` says, for the (row, column) of each formula that may
    never have been computed, whether its stored result is 0. `rows` holds the sheet's rows that
    belong to the table, from 0.
    """
    in_table = [(row, column) for row, column in formulas if row in rows]
    zeros = [position for position in in_table if formulas[position]]
    if not zeros:
        return
    address = _address(*zeros[0])
    doubt = f"Cell {address} has a formula whose stored result is 0, in a workbook that asks"
    if len(zeros) == len(in_table):
        raise FDRModelsError(f"{doubt} to be calculated, so it never was. {_RECALCULATE}")
    warn(f"{doubt} to be calculated, so the 0 may only hold its place. {_RECALCULATE}")


def _sheet_path(book: Element, archive: ZipFile, title: str) -> str:
    """Return the name, inside an .xlsx archive, of the XML file of the sheet called `title`.

    `book` is the archive's workbook.xml, which gives each sheet the id of a link to its file.
    """
    (sheet,) = (item for item in book.iterfind("{*}sheets/*") if item.get("name") == title)
    (link_id,) = (value for name, value in sheet.items() if name.endswith("}id"))
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == link_id)
    path = "xl/" + target.removeprefix("/").removeprefix("xl/")
    return next(name for name in archive.namelist() if name.lower() == path.lower())


def _xlsx_cells(xml: bytes) -> Iterator[tuple[int, int, Element]]:
    """Yield the row and column, from 0, and the element of each cell in an .xlsx sheet's XML.

    A row or cell that has no address follows the one before.
    """
    row_number = 0  # from 1, as in the file
    for _, element in iterparse(io.BytesIO(xml)):
        if not element.tag.endswith("}row"):
            continue
        row_number = int(element.get("r", row_number + 1))
        column = -1
        for cell in element:
            letters = cell.get("r", "").rstrip("0123456789")
            if letters:
                column = _column_number(letters)
            else:
                column += 1
            yield row_number - 1, column, cell
        element.clear()


def restore_ods(values: SheetValues, archive: ZipFile, title: str) -> None:
    """Put the error values and the durations of an .ods sheet into `values`, in place.

    `values` holds the rows of the sheet named `title` as the library python-calamine read them,
    which misreads those cells. They are found in the XML in `archive`, the opened .ods file. Raises
    FDRModelsError if a formula has no stored result.
    """
    xml = archive.read("content.xml")
    if b":formula=" not in xml and b":time-value=" not in xml:
        return
    tables = fromstring(xml).iter(_TABLE + "table")
    table = next(table for table in tables if table.get(_TABLE + "name") == title)
    for rows, row_element in _with_positions(table.iter(_TABLE + "table-row"), "rows"):
        for columns, cell in _with_positions(row_element, "columns"):
            value = _ods_value(cell, rows.start, columns.start)
            if value is not None:
                for row, column in itertools.product(rows, columns):
                    _put(values, row, column, value)


def _ods_value(cell: Element, row: int, column: int) -> str | datetime.timedelta | None:
    """Return the error value or the duration in an .ods cell, or None if it holds neither.

    A formula with no stored result raises FDRModelsError, which names the cell by `row` and
    `column`, counted from 0.
    """
    if cell.get(_TABLE + "formula") is not None:
        shown = cell.findtext("{*}p")
        if cell.get(_CALC + "value-type") == "error" or _ODS_ERROR(shown or ""):
            return shown or "#VALUE!"
        if shown is None and cell.get(_OFFICE + "value-type") is None:
            raise _no_result(row, column)
    match = _ODS_DURATION(cell.get(_OFFICE + "time-value", ""))
    if not match:
        return None
    minus, hours, minutes, seconds = match.groups()
    length = datetime.timedelta(hours=float(hours), minutes=float(minutes), seconds=float(seconds))
    return -length if minus else length


def _with_positions(
    elements: Iterable[Element], axis: Literal["rows", "columns"]
) -> Iterator[tuple[range, Element]]:
    """Yield (range of positions covered, element) for each of an .ods sheet's XML `elements`.

    They are the sheet's rows if `axis` is "rows", and one row's cells if it is "columns". The
    format stores a run of equal rows or cells once, with a count. Positions are from 0.
    """
    start = 0
    for element in elements:
        stop = start + int(element.get(f"{_TABLE}number-{axis}-repeated", 1))
        yield range(start, stop), element
        start = stop


def _put(values: SheetValues, row: int, column: int, value: SheetCell) -> None:
    """Set ``values[row][column]`` to `value`, first padding the sheet `values` if too small."""
    values.extend([] for _ in range(len(values), row + 1))
    values[row].extend("" for _ in range(len(values[row]), column + 1))
    values[row][column] = value


def _column_number(letters: str) -> int:
    """Return the position from 0 of the spreadsheet column with `letters`: 0 for A, 26 for AA."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _address(row: int, column: int) -> str:
    """Return a cell's address, such as "B3", from its row and column counted from 0."""
    letters = ""
    while column >= 0:
        letters = chr(ord("A") + column % 26) + letters
        column = column // 26 - 1
    return f"{letters}{row + 1}"


def _no_result(row: int, column: int) -> FDRModelsError:
    """Return the error for a cell formula with no stored result, at `row` and `column` from 0."""
    return FDRModelsError(
        f"Cell {_address(row, column)} has a formula with no stored result. {_RECALCULATE}"
    )
