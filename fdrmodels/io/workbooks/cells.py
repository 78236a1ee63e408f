"""The cells of one sheet of an .xlsx, .xls or .ods workbook, read by python-calamine."""

from __future__ import annotations

import inspect
import io
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING

from fdrmodels._errors import FDRModelsError, listing, nearest, warn
from fdrmodels._spelling import kw
from fdrmodels.io.workbooks import sheet_xml
from fdrmodels.io.workbooks.sheet_xml import Formulas, SheetValues

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

_LOCKED = "It is protected by a password. Save a copy without one."
_NOT_A_WORKBOOK = (
    "It is an archive or a document, but not an .xlsx, .xls or .ods workbook. Unzip it, or save "
    "the data as .xlsx or CSV."
)
_ROWS_PREVIEWED = 100  # of each sheet, to see which hold tables


def sheet_values(path: Path, wanted: str | int | None) -> tuple[SheetValues, Formulas]:
    """Read the cells of one sheet of an Excel or OpenDocument workbook.

    `wanted` is the sheet's name, its position from 0, or None for the first that holds a table.

    Returns
    -------
    values
        The cells, row by row from A1. An empty cell is an empty string.
    formulas
        The cells whose formulas may never have been computed: for each (row, column), whether
        its stored result is 0.

    Raises
    ------
    FDRModelsError
        If the file is locked, damaged or not a workbook, or has no such sheet.
    """
    data = path.read_bytes()
    if not data.startswith(b"PK"):  # not a zip archive, so in the container of older Office files
        _refuse_unless_xls(data)
        _, values = _load(data, wanted)
        return values, {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        is_xlsx = "xl/workbook.xml" in archive.namelist()
        if not (is_xlsx or sheet_xml.is_ods(archive)):
            raise FDRModelsError(_NOT_A_WORKBOOK)
        title, values = _load(data, wanted)
        if is_xlsx:
            formulas = sheet_xml.restore_xlsx(values, archive, title)
            return values, formulas
        sheet_xml.restore_ods(values, archive, title)
    return values, {}


def _refuse_unless_xls(data: bytes) -> None:
    """Raise FDRModelsError unless `data`, in Office's old binary (OLE) format, is an .xls file.

    The names of the parts inside tell it from a Word document, or an .xlsx file with a password.
    """
    if "EncryptedPackage".encode("utf-16-le") in data:
        raise FDRModelsError(_LOCKED)
    if not any(name.encode("utf-16-le") in data for name in ("Workbook", "Book", "BOOK")):
        raise FDRModelsError(_NOT_A_WORKBOOK)


def _load(data: bytes, wanted: str | int | None) -> tuple[str, SheetValues]:
    """Return the name and the rows of cells of one sheet in `data`, the bytes of a workbook.

    They are as the library python-calamine reads them. `wanted` is the sheet's name, its position
    from 0, or None for the first that holds a table. Raises FDRModelsError if the workbook is
    locked or damaged, or has no such sheet.
    """
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        worksheet = calamine.SheetTypeEnum.WorkSheet
        titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == worksheet]
        if wanted is None and len(titles) > 1:
            previews = {title: _values(book, title, _ROWS_PREVIEWED) for title in titles}
            wanted = _first_table(previews)
        elif wanted is None:
            wanted = 0
        title = _title_of(wanted, titles)
        return title, _values(book, title)
    except calamine.PasswordError:
        raise FDRModelsError(_LOCKED) from None
    except calamine.CalamineError as error:
        raise FDRModelsError(
            f"It is damaged, or a sheet has a stray cell very far from its table ({error}). "
            "Copy the table to a new workbook."
        ) from error
    except BaseException as error:
        if type(error).__name__ == "PanicException":  # how Rust code fails; it has no import path
            raise ValueError(str(error)) from error
        raise


def _values(book: CalamineWorkbook, title: str, n_rows: int | None = None) -> SheetValues:
    """Return all rows of cells, or the first `n_rows`, of the sheet `title` in `book`, from A1."""
    # Newer versions of calamine must be told whether to find the merged ranges, which we ignore.
    if "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters:
        sheet = book.get_sheet_by_name(title, load_merged_cells=False)
    else:
        sheet = book.get_sheet_by_name(title)
    return sheet.to_python(skip_empty_area=False, nrows=n_rows)


def _title_of(wanted: str | int, titles: list[str]) -> str:
    """Return the name of the sheet that the user `wanted`, which is a name or a position from 0.

    A text of digits is a position, unless a sheet has that name. Raises FDRModelsError if `titles`,
    the names of the workbook's sheets, has no such sheet.
    """
    if wanted in titles:
        return str(wanted)
    if str(wanted).isdecimal() and int(wanted) < len(titles):
        return titles[int(wanted)]
    raise FDRModelsError(f"It has no sheet {wanted!r}. {nearest(wanted, titles)}")


def _first_table(previews: dict[str, SheetValues]) -> str:
    """Return the name of the first sheet that holds a table, with a warning if others do too.

    `previews` maps each sheet's name to its top rows. A table has two rows or more with at least
    two filled cells. If no sheet has one, any sheet that is not empty will do.
    """
    tables = []
    not_empty = []
    for title, rows in previews.items():
        filled_by_row = [len(row) - row.count("") for row in rows]
        if sum(1 for n_filled in filled_by_row if n_filled >= 2) >= 2:
            tables.append(title)
        if any(filled_by_row):
            not_empty.append(title)
    first, *others = tables or not_empty or list(previews)[:1]
    if others:
        warn(
            f"The sheet {first!r} was read, and not {listing(map(repr, others))}. "
            f"Pass {kw('sheet')} to choose."
        )
    return first
