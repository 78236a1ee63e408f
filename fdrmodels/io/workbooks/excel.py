"""Reading a workbook's sheet, whose table is found and typed by the same rules as a text file's."""

from __future__ import annotations

import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from fdrmodels._errors import warn
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.io import cell_types
from fdrmodels.io.footer import check_footer, finish
from fdrmodels.io.options import Options
from fdrmodels.io.placement import find_placement
from fdrmodels.io.rows import Row
from fdrmodels.io.workbooks import sheet_xml
from fdrmodels.io.workbooks.cells import sheet_values
from fdrmodels.io.workbooks.sheet_xml import SheetCell, SheetValues

# The type of a column whose cells are all of these classes.
_TIME_TYPES: dict[tuple[type, ...], str] = {
    (datetime.date,): "datetime64[us]",
    (datetime.time, datetime.timedelta): "timedelta64[us]",
}
_HEAD_ROWS = 200  # the header, and what data looks like, are judged on this many rows


def read_excel(path: Path, options: Options) -> tuple[pd.DataFrame, Array]:
    """Read one sheet of an .xlsx, .xls or .ods file into a data frame.

    Return the frame, and the sheet's row, from 0, that each of its rows came from. The user's
    reading `options` may choose the sheet, the header row, rows to skip and codes for missing.
    """
    values, formulas = sheet_values(path, options.sheet)
    rows, used_columns = _rows_as_text(values, options)
    placement = find_placement(rows[:_HEAD_ROWS], options)
    rows = [(line, cells) for line, cells in rows if line >= placement.start]
    if options.skipfooter is None:
        check_footer(rows[:_HEAD_ROWS], lambda size: rows[-size:], placement, options)
    data_lines = [line for line, _ in rows]
    header_line = placement.start - 1
    sheet_xml.check_computed(formulas, {header_line, *data_lines})

    body = [values[line] for line in data_lines]
    columns = {}
    for name, at in zip(placement.names, used_columns):
        columns[name] = [row[at] if at < len(row) else "" for row in body]
    lines = np.array(data_lines)
    return finish(_typed_frame(columns, options), lines, placement, options), lines


def _rows_as_text(values: SheetValues, options: Options) -> tuple[list[Row], list[int]]:
    """Turn `values`, a spreadsheet's rows of cells, into rows of text, as if from a text file.

    Empty rows and columns are left out, and so are the rows that the user's reading `options` skip
    or put above the header. Return the rows, each as its position in the sheet from 0 and its
    cells, and the positions in the sheet of the columns that were kept.
    """
    width = max(map(len, values), default=0)
    first_line = options.header if isinstance(options.header, int) else 0
    skipped = options.skipped_lines
    rows = []
    for line, row in enumerate(values):
        if line < first_line or line in skipped:
            continue
        cells = [_as_text(value, ".") for value in row] + [""] * (width - len(row))
        if any(cells):
            rows.append((line, cells))
    if options.skipfooter:
        rows = rows[: -options.skipfooter]
    used_columns = [at for at in range(width) if any(cells[at] for _, cells in rows)]
    return [(line, [cells[at] for at in used_columns]) for line, cells in rows], used_columns


def _as_text(value: SheetCell, mark: str) -> str:
    """Return a spreadsheet cell's `value` as trimmed text, with `mark` as any decimal mark.

    A whole number is written with no decimals.
    """
    if not isinstance(value, float):
        return str(value).strip()
    if value.is_integer() and abs(value) < 1e16:  # a sheet stores every number as a float
        return str(int(value))
    return repr(value).replace(".", mark)


def _typed_frame(columns: dict[str, list[SheetCell]], options: Options) -> pd.DataFrame:
    """Build a data frame from a spreadsheet's `columns`, each a list of cells under its name.

    Each column becomes dates, durations, numbers, booleans or text. Empty cells become missing, as
    do the codes for missing in the user's reading `options`, which may also give the decimal mark.
    """
    # Only numbers stored as text can be in doubt; real ones are respelled to match them.
    stored_as_text = {
        name: [value.strip() for value in column if isinstance(value, str)]
        for name, column in columns.items()
    }
    mark = cell_types.choose_mark(stored_as_text, "\t", options) or "."
    typed = {name: _typed_column(name, column, mark, options) for name, column in columns.items()}
    return cell_types.mask_codes(pd.DataFrame(typed), mark, options)


def _typed_column(name: str, values: list[SheetCell], mark: str, options: Options) -> pd.Series:
    """Return `values`, a spreadsheet's column, as dates, durations, numbers, booleans or text.

    `mark` is the decimal mark of any numbers stored as text, and the user's reading `options` say
    which texts mean missing. `name`, the column's, is for the warnings if it stays text.
    """
    missing = options.missing
    texts = [_as_text(value, mark) for value in values]
    cells = [None if text in missing else value for value, text in zip(values, texts)]
    times = _as_times(name, cells)
    if times is not None:
        return times
    codes, levels = cell_types.trimmed(pd.Series(texts, dtype=object))
    column = cell_types.typed_column(codes, levels, mark, options)
    if column.dtype.kind == "O":
        cell_types.warn_of_doubts(name, levels, options)
    return column


def _as_times(name: str, cells: list[SheetCell | None]) -> pd.Series | None:
    """Return a spreadsheet's `cells` as dates or as durations, or None unless all are of one kind.

    A missing cell is given as None and may be in either, and a time of day counts as a duration
    since midnight. If at least half of the cells, but not all, are of one kind, a warning gives the
    column's `name` and its first cell of another kind.
    """
    filled = [cell for cell in cells if cell is not None]
    for classes, dtype in _TIME_TYPES.items():
        odd = [cell for cell in filled if not isinstance(cell, classes)]
        if filled and not odd:
            return pd.Series(np.array([_since_midnight(cell) for cell in cells], dtype))
        if odd and 2 * len(odd) <= len(filled):
            warn(
                f"Column {name!r} stays text, because it has {_as_text(odd[0], '.')[:60]!r} among "
                f"its dates or times. Correct that cell, pass it in {kw('na_values')} if it means "
                f"missing, or pass {kw('skipfooter')} if it is a note under the table."
            )
            break
    return None


def _since_midnight(cell: SheetCell | None) -> SheetCell | None:
    """Return a time of day as the duration since midnight, and any other value unchanged."""
    if isinstance(cell, datetime.time):
        return datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    return cell
