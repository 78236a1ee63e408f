"""Files too large for memory, as Dask DataFrames. Private: the command line uses it.

The head of the file fixes the columns' types. Text is then cut into pieces at record ends
(`stream_text.py`), and Parquet by row groups (`stream_parquet.py`). Each piece is a partition of
the Dask frame. It is read when Dask asks for it, and must fit those types.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from fdrmodels._errors import FDRModelsError, RowNamer, require
from fdrmodels._types import FilePath
from fdrmodels.io.files import first_bytes, format_of, locate, reading, unpacker
from fdrmodels.io.options import Options
from fdrmodels.io.pieces import FilePiece, PieceReader, PieceT, way_to_read_whole
from fdrmodels.io.stream_parquet import scan_parquet
from fdrmodels.io.stream_text import scan_text
from fdrmodels.io.text.decode import marked_encoding

if TYPE_CHECKING:
    from dask.dataframe import DataFrame

__all__: list[str] = []

_PARTITION = 64 << 20  # the bytes of memory that a piece should take once it is parsed
_HEAD = 2 << 20  # the bytes at the start of a text file that fix its dialect and types


def can_stream(path: FilePath) -> bool:
    """Test whether a file can be read in pieces: Parquet, or text that can be read from any line.

    Compressed text, UTF-16 and lines ended by CR alone cannot, and nor can a file that is absent
    or unreadable. Dask need not be installed.
    """
    try:
        located = locate(path)
        with reading(located):
            file_format = format_of(located)
            if file_format != "text":
                return file_format == "Parquet"
            head = first_bytes(located, _HEAD)
            if unpacker(located):
                return False
            return marked_encoding(head) in (None, "utf-8") and b"\n" in head
    except FDRModelsError:
        return False


def scan_data(path: FilePath, **options: object) -> DataFrame:
    """Return a Dask DataFrame that reads a text file, or a Parquet file or folder, when computed.

    `options` are keywords for reading, such as ``sep``, ``decimal`` and ``na_values``. The values
    are the same as if the file were read whole. But a column's type is fixed before all rows are
    seen, so whole numbers are floats, and booleans can be missing. A later cell that does not fit
    is an FDRModelsError when its column is computed. The index counts rows, and skips a number for
    each line of text that is not a row.
    """
    frame, _ = scan_with_places(path, Options.of(options))
    return frame


def scan_with_places(path: FilePath, options: Options) -> tuple[DataFrame, RowNamer]:
    """Open a text or Parquet file to be read in pieces, and keep track of where each row is.

    `options` holds the user's reading options, such as the separator and the codes for missing.

    Returns
    -------
    frame
        A Dask DataFrame, which reads the file whenever it is computed.
    row_namer
        A function from a row's index label to words for a message, such as "line 9 of the file".

    Raises
    ------
    FDRModelsError
        If Dask is not installed, or if the file cannot be read in pieces.
    """
    located = locate(path)
    require("dask.dataframe", "dask", "Reading a file in pieces")
    with reading(located):
        reader, pieces = _scan(located, options)
    return _dask_frame(reader, pieces), partial(reader.place_of_row, pieces)


def _scan(path: Path, options: Options) -> tuple[PieceReader, Sequence[FilePiece]]:
    """Divide a large text or Parquet file into pieces: stretches of rows to be read one at a time.

    Return an object that can read any piece, and a list of where each lies. Raises FDRModelsError
    if the file cannot be read in pieces, or if one of the user's reading `options` does not apply
    to its format.
    """
    file_format = format_of(path)
    options.refuse_unused(file_format)
    if not can_stream(path):
        raise FDRModelsError(
            "Only Parquet and uncompressed text (not UTF-16) can be read in pieces. "
            f"Convert it, or read it whole with {way_to_read_whole()}."
        )
    absolute = path.absolute()  # workers may start in another folder
    if file_format == "text":
        return scan_text(absolute, options, _HEAD, _PARTITION)
    return scan_parquet(absolute, _PARTITION)


def _dask_frame(reader: PieceReader[PieceT], pieces: Sequence[PieceT]) -> DataFrame:
    """Return a Dask DataFrame with a partition for each of `pieces`, stretches of a file's rows.

    `reader` gives the columns' types, and reads a piece when Dask computes its partition.
    """
    import dask
    import dask.dataframe as dd

    meta = dd.utils.clear_known_categories(reader.meta)
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_map(_load, pieces, reader=reader, meta=meta, enforce_metadata=False)


def _load(
    piece: PieceT, reader: PieceReader[PieceT], columns: list[str] | None = None
) -> pd.DataFrame:
    """Read `piece`, one stretch of a file's rows, with `reader`, and return it as a Dask partition.

    Its rows are numbered as in the whole frame. Dask passes the `columns` that it needs, or None
    for all, so a bad cell in an unused column does no harm.
    """
    meta = reader.meta
    if columns is not None:
        meta = meta[list(columns)]
    with reading(reader.path):
        frame = reader.read(piece, meta)
    frame.index = pd.RangeIndex(piece.first_row, piece.first_row + len(frame))
    return frame
