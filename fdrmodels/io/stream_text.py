"""Reading a large delimited text file in pieces, which are cut at the ends of records."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.io import cell_types, footer, placement
from fdrmodels.io.cell_types import TextKind
from fdrmodels.io.files import first_bytes
from fdrmodels.io.options import SPACES, Options
from fdrmodels.io.pieces import (
    FilePiece,
    PieceReader,
    bytes_in_memory,
    conform,
    meta_of,
    way_to_read_whole,
)
from fdrmodels.io.rows import Row
from fdrmodels.io.text import delimited
from fdrmodels.io.text.decode import choose_encoding, to_utf8
from fdrmodels.io.text.records import Records, unclosed, whole_records
from fdrmodels.io.text.separator import choose_separator, split_records

_FEWEST_HEAD_LINES = 100  # with fewer, the rows are very wide, and a longer head is read
# The last piece may be this much larger than the others. So it is never tiny, and holds all of
# any footer.
_LAST_PIECE_STRETCH = 1.25


@dataclass(frozen=True)
class TextPiece(FilePiece):
    """A stretch of whole records in a text file.

    Attributes
    ----------
    start, size
        The position of its first byte in the file, and its length in bytes.
    first_line
        The line on which it starts, from 0.
    is_last
        Whether it runs to the end of the file.
    """

    start: int
    size: int
    first_line: int
    is_last: bool


@dataclass(frozen=True)
class TextPieceReader(PieceReader[TextPiece]):
    """Reads any piece of a delimited text file, by what the head of the file showed.

    Attributes
    ----------
    dialect
        The separator, the decimal mark, the columns' names and the user's options.
    text_kinds
        The columns that were text in the head: "stray" if mostly numbers, and "words" if not.
    empty_columns
        The columns with neither a name nor a value in the head, which are left out.
    head
        The first rows of data, with which the last rows are compared to find a footer.
    encoding
        The file's text encoding.
    """

    dialect: delimited.Dialect
    text_kinds: dict[str, TextKind]
    empty_columns: list[str]
    head: list[Row]
    encoding: str

    def read(self, piece: TextPiece, meta: pd.DataFrame) -> pd.DataFrame:
        """Parse `piece`, one stretch of a large text file's rows, and return it as a data frame.

        The result has the columns and types of the empty frame `meta`. Raises FDRModelsError for a
        row that is not data, such as a total or a repeated header, or a cell that does not fit its
        column.
        """
        options = self.dialect.options
        records = self._records(piece)
        if piece.is_last:
            records = self._without_footer(records, piece)
        if not len(records):
            return meta.copy()
        frame = delimited.parse(records, self.dialect, text=self.text_kinds)
        placement.check_inner_rows(frame, records.lines, options)
        if piece.is_last:
            footer.check_sums(frame, records.lines[-1], options, whole=piece.first_line == 0)
        self._check_still_empty(frame, records.lines)
        for (name, wanted), dtype in zip(meta.dtypes.items(), frame.dtypes[meta.columns]):
            plainly_numbers = wanted.kind not in "bO" and dtype.kind not in "bO"
            if name not in self.text_kinds and not plainly_numbers:
                _check_cells(frame[name], wanted.kind == "b", records.lines)
        return placement.note_words(conform(frame, meta), records.lines)

    def place_of_row(self, pieces: Sequence[TextPiece], label: Hashable) -> str:
        """Return "line N of the file" for the row with index `label` in a text file's Dask frame.

        `pieces` lists, in order, the stretches of rows in which the file is read. The one that has
        the row is read again, to find its line.
        """
        row = cast(int, label)
        piece = [piece for piece in pieces if piece.first_row <= row][-1]
        line = self._records(piece).lines[row - piece.first_row]
        return f"line {line + 1} of the file"

    def _records(self, piece: TextPiece) -> Records:
        """Read `piece`, one stretch of the text file, and return its rows of data, still unparsed.

        Blank rows, skipped lines, and the header with all above it are left out.
        """
        with self.path.open("rb") as file:
            file.seek(piece.start)
            data = to_utf8(file.read(piece.size), self.encoding, piece.first_line)
        records = split_records(data, self.dialect.sep, self.dialect.options, piece.first_line)
        return records[records.lines >= self.dialect.placement.start]

    def _without_footer(self, records: Records, piece: TextPiece) -> Records:
        """Return `records`, the rows of a text file's last `piece`, less any footer the user drops.

        A piece is a stretch of rows that is read at one time, and the option ``skipfooter`` gives
        the number of last rows to drop. Raises FDRModelsError if that reaches into an earlier
        piece, or if it was not given and the last rows look like totals or notes.
        """
        n_to_skip = self.dialect.options.skipfooter or 0
        if piece.first_line > 0 and len(records) < n_to_skip:
            raise FDRModelsError(
                f"{kw('skipfooter')} reaches beyond the last piece. Remove those rows, or "
                f"read the file whole with {way_to_read_whole()}."
            )
        return delimited.without_footer(records, self.head, self.dialect)

    def _check_still_empty(self, frame: pd.DataFrame, lines: Array) -> None:
        """Raise FDRModelsError if `frame`, part of a text file, has values in a dropped column.

        A column is dropped if it has no name in the header and no value in the file's first rows.
        `lines` holds each row's line in the file, from 0, for the message.
        """
        for name in self.empty_columns:
            has_value = frame[name].notna()
            if has_value.any():
                line = lines[has_value.argmax()]
                raise FDRModelsError(
                    f"Line {line + 1} has a value in a column with no name. Name it."
                )


def _check_cells(column: pd.Series, wants_booleans: bool, lines: Array) -> None:
    """Raise FDRModelsError if a `column` of a text file's later rows lacks its first rows' type.

    That type is boolean if `wants_booleans`. Otherwise it is numeric, and the column must be one
    that failed to parse as numbers. The error names the first cell at fault by `lines`, which holds
    each row's line from 0. If each cell fits on its own, the error says that the decimal mark has
    changed. A column with no values passes.
    """
    if wants_booleans and column.dtype.kind == "b":
        return
    fits = _is_boolean if wants_booleans else _is_plain_number
    for line, cell in zip(lines, column.tolist()):
        if pd.isna(cell):
            continue
        text = str(cell)
        if not fits(text):
            expected = "true or false" if wants_booleans else "numbers or nothing"
            raise FDRModelsError(
                f"Line {line + 1} has {text[:60]!r} in column {column.name!r}, where the first "
                f"rows have {expected}. Correct it, pass it in {kw('na_values')} if it means "
                f"missing, or read the file whole with {way_to_read_whole()}."
            )
    if column.notna().any():
        raise FDRModelsError(
            f"Column {column.name!r} changes its decimal mark between lines {lines[0] + 1} and "
            f"{lines[-1] + 1}. Use one mark throughout."
        )


def _is_boolean(text: str) -> bool:
    """Test whether a cell is the word true or false, in any case."""
    return text.lower() in ("true", "false")


def _is_plain_number(text: str) -> bool:
    """Test whether a cell is a number with no comma in it."""
    return cell_types.is_number(text) and "," not in text


class _Sample(NamedTuple):
    """What the head of a text file shows.

    Attributes
    ----------
    frame
        The rows of data in the head, parsed.
    dialect
        The separator, the decimal mark and the columns' names.
    first_rows
        The first rows of data as cells of text, each with its line.
    """

    frame: pd.DataFrame
    dialect: delimited.Dialect
    first_rows: list[Row]


def scan_text(
    path: Path, options: Options, head_bytes: int, piece_memory: int
) -> tuple[TextPieceReader, list[TextPiece]]:
    """Divide a large delimited text file into pieces: stretches of rows to be read one at a time.

    Return an object that can read any piece, and a list of where each lies. The first `head_bytes`
    or so fix the separator, header, decimal mark and columns' types, as far as the user's reading
    `options` do not. Each piece should take about `piece_memory` bytes once it is parsed. The whole
    file is passed over once, unparsed, since a quoted cell may hold line ends and so a cut cannot
    be made just anywhere.
    """
    file_size = path.stat().st_size
    head, is_whole_file = _read_head(path, head_bytes, file_size)
    encoding = options.encoding or choose_encoding(head)
    sample, dialect, first_rows = _parse_head(to_utf8(head, encoding), is_whole_file, options)
    empty_columns, row_labels = placement.unnamed_columns(sample, dialect.placement)
    text_kinds = _text_kinds(sample)
    unwanted = [*empty_columns, row_labels] if row_labels else empty_columns
    meta = meta_of(sample.drop(columns=unwanted))

    text_per_byte_of_memory = min(len(head) / bytes_in_memory(sample), 0.5)
    piece_size = int(piece_memory * text_per_byte_of_memory)
    encoding_is_open = not options.encoding and head.isascii()
    pieces = []
    start = 0
    for block, line in _blocks(path, file_size, piece_size, dialect.sep):
        if encoding_is_open and not block.isascii():
            encoding = choose_encoding(block, line)
            encoding_is_open = False
        first_row = max(line - dialect.placement.start, 0)
        is_last = start + len(block) == file_size
        pieces.append(TextPiece(first_row, start, len(block), line, is_last))
        start += len(block)
    reader = TextPieceReader(path, meta, dialect, text_kinds, empty_columns, first_rows, encoding)
    return reader, pieces


def _read_head(path: Path, n_bytes: int, file_size: int) -> tuple[bytes, bool]:
    """Return the whole lines in a file's first `n_bytes`, and whether they are the whole file.

    Eight times as much is read if that gives under 100 lines. `file_size` is the file's, in bytes.
    """
    head = first_bytes(path, n_bytes)
    if head.count(b"\n") < _FEWEST_HEAD_LINES:
        head = first_bytes(path, 8 * n_bytes)
    if len(head) == file_size:
        return head, True
    return head[: head.rfind(b"\n") + 1], False


def _parse_head(data: bytes, is_whole_file: bool, options: Options) -> _Sample:
    """Parse `data`, the start of a delimited text file in UTF-8, and find how the file is written.

    Return its rows of data as a frame; the separator, decimal mark and column names; and the first
    rows of data as (line number, cells) pairs. The user's reading `options` overrule any guess.
    Totals and notes at the end are looked for only if `data` `is_whole_file`. Raises FDRModelsError
    if there are no rows of data.
    """
    sep, first_line = choose_separator(data, options)
    if not is_whole_file:
        data = data[: _end_of_last_record(data, sep, 0)]
    records = split_records(data, sep, options)
    dialect, first_rows = delimited.find_dialect(records[records.lines >= first_line], sep, options)
    records = records[records.lines >= dialect.placement.start]
    if is_whole_file:
        records = delimited.without_footer(records, first_rows, dialect)
    delimited.refuse_if_empty(records)
    frame = delimited.parse(records, dialect, advise=True)
    if is_whole_file:
        footer.warn_of_notes(frame, records.lines, options)
    return _Sample(frame, dialect, first_rows)


def _text_kinds(sample: pd.DataFrame) -> dict[str, TextKind]:
    """Map each text column of `sample` to "stray" if it is mostly numbers, else to "words"."""
    kinds: dict[str, TextKind] = {}
    for name in placement.text_columns(sample):
        if cell_types.mostly_numbers(sample[name].dropna().tolist(), ()):
            kinds[name] = "stray"
        else:
            kinds[name] = "words"
    return kinds


def _blocks(path: Path, file_size: int, block_size: int, sep: str) -> Iterator[tuple[bytes, int]]:
    """Yield a CSV file's bytes in blocks of whole rows, each with its first line's number, from 0.

    The file has `file_size` bytes and the field separator `sep`. A block has about `block_size`
    bytes. If no row ends within one, a quote is taken to be unclosed, and FDRModelsError is raised.
    """
    start = 0
    line = 0
    with path.open("rb") as file:
        while start < file_size:
            file.seek(start)
            n_left = file_size - start
            if n_left > _LAST_PIECE_STRETCH * block_size:
                block = file.read(block_size)
            else:
                block = file.read(n_left)
            if len(block) < n_left:
                block = block[: _end_of_last_record(block, sep, line)]
                if not block:
                    raise unclosed(line)
            yield block, line
            start += len(block)
            line += _count_lines(block)


def _end_of_last_record(data: bytes, sep: str, line: int) -> int:
    """Return the byte position just after the last whole row in the CSV text `data`, or else 0.

    A line end inside quotes does not end a row. `sep` is the field separator. `line`, for an error
    message, is the line of the file, from 0, on which `data` starts.
    """
    if sep == SPACES:  # such a record is always one line
        return data.rfind(b"\n") + 1
    return whole_records(data, sep, line)


def _count_lines(block: bytes) -> int:
    """Return the number of line ends in some text, whether they are LF, CR LF or CR alone."""
    n_lines = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
    if b"\r" in block:
        n_lines += block.count(b"\r") - block.count(b"\r\n")
    return n_lines
