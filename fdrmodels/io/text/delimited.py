"""Delimited text: find its dialect from the first rows, then parse any stretch with pandas."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.io import cell_types
from fdrmodels.io.cell_types import TextKind
from fdrmodels.io.footer import check_footer, finish
from fdrmodels.io.options import Options
from fdrmodels.io.placement import Placement, find_placement, text_columns
from fdrmodels.io.rows import Row, quote_row
from fdrmodels.io.text.decode import choose_encoding, to_utf8
from fdrmodels.io.text.records import SLICE_BYTES, Records
from fdrmodels.io.text.separator import choose_separator, split_records

_NO_MARK = "\x01"  # a decimal mark that no file has, so pandas leaves decimals as text
_PANDAS_ROUNDS_WELL = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2])) >= (3, 1)
_LOWER_CASE_BIT = 32  # setting it turns an ASCII capital into its small letter

# The dialect is judged on about this many cells, within limits on the number of rows.
_HEAD_CELLS = 20_000
_FEWEST_HEAD_ROWS = 20
_MOST_HEAD_ROWS = 200


@dataclass(frozen=True)
class Dialect:
    """How a text file is written: all that is needed to parse any stretch of its rows.

    Attributes
    ----------
    sep
        The character between fields.
    mark
        The decimal mark, or None where the first rows do not show it.
    placement
        The line on which the data starts, and the columns' names.
    options
        The user's reading options.
    """

    sep: str
    mark: str | None
    placement: Placement
    options: Options


def read_text(data: bytes, options: Options) -> tuple[pd.DataFrame, Array]:
    """Parse `data`, the bytes of a whole delimited text file such as a CSV file, into a data frame.

    Return the frame, and the line, from 0, on which each of its rows starts. The encoding,
    separator, header and decimal mark are found from the text, unless the user's reading `options`
    give them.
    """
    data = to_utf8(data, options.encoding or choose_encoding(data))
    sep, first_line = choose_separator(data, options)
    records = split_records(data, sep, options)
    dialect, head = find_dialect(records[records.lines >= first_line], sep, options)
    records = without_footer(records[records.lines >= dialect.placement.start], head, dialect)
    refuse_if_empty(records)
    frame = parse(records, dialect, advise=True)
    return finish(frame, records.lines, dialect.placement, options), records.lines


def refuse_if_empty(records: Records) -> None:
    """Raise FDRModelsError if `records`, a text file's rows between header and footer, is empty."""
    if not len(records):
        raise FDRModelsError(
            f"It has no rows of data. Check {kw('skiprows')} and {kw('skipfooter')}."
        )


def find_dialect(records: Records, sep: str, options: Options) -> tuple[Dialect, list[Row]]:
    """Find how a delimited text file is written: its header, column names and decimal mark.

    `records` holds the file's rows as unparsed text, of which the first are examined. `sep` is the
    field separator, and `options` the user's reading options, which overrule any guess.

    Return what was found, together with `sep` and `options`; and the rows of data that were
    examined, each as its line number and its cells. Raises FDRModelsError if there are no rows, or
    if the header is in doubt.
    """
    if isinstance(options.header, int):
        records = records[records.lines >= options.header]
    if not len(records):
        raise FDRModelsError(
            f"It is empty, or {kw('header')} or {kw('skiprows')} leaves nothing of it."
        )
    widest = records.widths[:_MOST_HEAD_ROWS].max()
    n_wanted = int(np.clip(_HEAD_CELLS // widest, _FEWEST_HEAD_ROWS, _MOST_HEAD_ROWS))
    n_above_footer = len(records) - (options.skipfooter or 0)
    top = records[: max(min(n_wanted, n_above_footer), 1)]
    rows = top.rows()
    placement = find_placement(rows, options, row_names=_may_have_row_names(top, rows))

    data_rows = [(line, cells) for line, cells in rows if line >= placement.start]
    regular = [cells for _, cells in data_rows if len(cells) == len(placement.names)]
    columns = dict(zip(placement.names, zip(*regular)))
    mark = None
    with suppress(FDRModelsError):  # later rows may settle what these leave open
        mark = cell_types.choose_mark(columns, sep, options)
    return Dialect(sep, mark, placement, options), data_rows


def _may_have_row_names(records: Records, rows: list[Row]) -> bool:
    """Test whether the first rows of a CSV file start with row names, as R writes them.

    `records` holds those rows as raw text, and `rows` the same as (line number, cells) pairs. Every
    first cell must be quoted and distinct. The last row must not end in an empty cell, which would
    be another reason for the header to be one field short.
    """
    all_quoted = all(records.data[start] == ord('"') for start in records.starts)
    if not all_quoted:
        return False
    first_cells = {cells[0] for _, cells in rows}
    _, last_row = rows[-1]
    return len(first_cells) == len(rows) and last_row[-1] != ""


def without_footer(records: Records, head: list[Row], dialect: Dialect) -> Records:
    """Return `records`, the rows of a text file to its end, less those that the user asked to drop.

    `dialect` holds the file's column names and the user's options, of which ``skipfooter`` is the
    number of last rows to drop. If it was not given, raise FDRModelsError where the last rows look
    like totals or notes, compared with `head`, the first rows of data as (line number, cells)
    pairs.
    """
    n_to_skip = dialect.options.skipfooter
    if n_to_skip:
        return records[:-n_to_skip]
    if n_to_skip is None and len(records):
        check_footer(head, lambda size: records[-size:].rows(), dialect.placement, dialect.options)
    return records


def parse(
    records: Records,
    dialect: Dialect,
    *,
    advise: bool = False,
    text: Mapping[str, TextKind] | None = None,
) -> pd.DataFrame:
    """Parse rows of a delimited text file into a frame of numbers, booleans and text.

    pandas converts the plain columns quickly. Those that it leaves as text are then tried under
    wider rules, which allow thousands separators and padding.

    Parameters
    ----------
    records
        The rows of data, as unparsed text.
    dialect
        The file's separator, decimal mark and column names, and the user's reading options.
    advise
        Whether to warn of text columns that were probably meant as something else.
    text
        The columns that stay text whatever they hold, because other rows of the file showed them
        to be. Each maps to "stray" if it is mostly numbers, and to "words" if not.

    Raises
    ------
    FDRModelsError
        If a row has the wrong number of fields, or the quotes or the decimal mark are unclear.
    """
    _check_widths(records, dialect)
    options = dialect.options
    text = text or {}
    reader = _PandasReader(records, dialect)
    missing_words = [value for value in options.missing if not cell_types.is_number(value)]
    frame = reader.read(missing_words, dtype=dict.fromkeys(text, object) or None)
    if len(frame) != len(records):
        raise FDRModelsError("Its quotes leave unclear where the rows end. Save it again as CSV.")

    unconverted = {name: frame[name] for name in text_columns(frame)}
    to_reread = [name for name, column in unconverted.items() if _needs_raw_text(column)]
    if to_reread:
        unconverted.update(reader.read([], usecols=to_reread, dtype=object).items())
    coded = {name: cell_types.trimmed(column) for name, column in unconverted.items()}
    undecided = {name: levels for name, (_, levels) in coded.items() if name not in text}
    mark = dialect.mark or cell_types.choose_mark(undecided, dialect.sep, options) or "."
    for name, (codes, levels) in coded.items():
        frame[name] = cell_types.typed_column(codes, levels, mark, options, text=text.get(name))
        if advise and frame[name].dtype.kind == "O":
            cell_types.warn_of_doubts(name, levels, options)
    return cell_types.mask_codes(frame, mark, options)


class _PandasReader:
    """Passes some records to `pandas.read_csv`, in a way that rounds every number correctly."""

    def __init__(self, records: Records, dialect: Dialect) -> None:
        self.sep = records.sep
        self.dialect = dialect
        self.data, self.offset = records.joined()
        self.precision: dict[str, str] = {}
        mark = dialect.mark or "."
        if not (_PANDAS_ROUNDS_WELL or _only_short_numbers(self.data, self.offset, mark)):
            self.precision["float_precision"] = "round_trip"  # exact, but slower

    def read(
        self,
        missing: list[str],
        *,
        dtype: type | Mapping[str, type] | None,
        usecols: list[str] | None = None,
    ) -> pd.DataFrame:
        """Parse this object's rows of CSV text with ``pandas.read_csv``, and return the frame.

        Only the texts in `missing` are read as missing values. `dtype` fixes the type of all
        columns or of some, and `usecols` picks columns by name.
        """
        buffer = io.BytesIO(self.data)
        buffer.seek(self.offset)
        return pd.read_csv(
            buffer,
            sep=self.sep,
            header=None,
            names=self.dialect.placement.names,
            index_col=False,
            usecols=usecols,
            dtype=dtype,
            decimal=self.dialect.mark or _NO_MARK,
            na_values=missing,
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,  # in chunks, pandas warns of a column whose type changes
            **self.precision,
        )


def _only_short_numbers(data: bytes, offset: int, mark: str) -> bool:
    """Test whether no number in the text ``data[offset:]`` has an exponent or more than 15 digits.

    A number with neither is converted by one division of exact floats, so the fast parser of older
    pandas rounds it correctly. The decimal mark `mark` counts as a digit.
    """
    array = np.frombuffer(data, np.uint8)
    for start in range(offset, len(array), SLICE_BYTES):
        part = array[start : start + SLICE_BYTES + 16]  # overlaps the next, so no run is missed
        is_digit = (part - ord("0") < 10) | (part == ord(mark))  # lower bytes wrap round
        next_is_e = (part[1:] | _LOWER_CASE_BIT) == ord("e")
        if (is_digit[:-1] & next_is_e).any():
            return False
        starts_run = is_digit
        for length in (1, 2, 4, 8):  # each step doubles the run of digits, to 16 in the end
            starts_run = starts_run[:-length] & starts_run[length:]
        if starts_run.any():
            return False
    return True


def _needs_raw_text(column: pd.Series) -> bool:
    """Test whether a `column` that pandas read from CSV as objects must be read again as raw text.

    It must if pandas converted some of its cells, or if it has missing values among two-letter
    codes, where the code NA may have been taken for a missing value.
    """
    if pd.api.types.infer_dtype(column) not in ("string", "empty"):
        return True
    first_cells = column.iloc[:100].dropna().tolist()
    return any(len(cell) == 2 and cell.isupper() for cell in first_cells) and column.hasnans


def _check_widths(records: Records, dialect: Dialect) -> None:
    """Raise FDRModelsError unless every row of a CSV file has one field for each column.

    `records` holds the rows, and `dialect` the file's column names, separator and reading options.
    """
    width = len(dialect.placement.names)
    ragged = records[records.widths != width]
    if not len(ragged):
        return
    line, cells = ragged[:1].rows()[0]
    fields = "field" if len(cells) == 1 else "fields"
    others = ""
    if len(ragged) > 1:
        others = f", and {len(ragged) - 1:,} more lines differ"
    raise FDRModelsError(
        f"Line {line + 1} ({quote_row(cells)}) has {len(cells)} {fields} where the table has "
        f"{width}{others}. Add the missing fields, quote cells that hold the separator, or pass "
        f"{dialect.options.also_skipping(ragged.lines)} to leave out what differs. If the "
        f"separator is not {dialect.sep!r}, pass {kw('sep')}."
    )
