"""Reading a large Parquet file or folder in pieces, which follow its row groups."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, cast

import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import JSONObject
from fdrmodels.io import parquet
from fdrmodels.io.pieces import FilePiece, PieceReader, bytes_in_memory, conform, meta_of

if TYPE_CHECKING:
    from pyarrow import RecordBatch, Schema
    from pyarrow.dataset import Dataset, ParquetFileFragment

_SAMPLE_ROWS = 1000  # these fix the columns' types and the size of a piece
_READ_BUFFER_BYTES = 1 << 16


@dataclass(frozen=True)
class ParquetPiece(FilePiece):
    """A stretch of rows within some consecutive row groups of one Parquet file.

    Attributes
    ----------
    file
        The path of that file.
    folder_values
        The value of each column that comes from a subfolder's name, as in ``year=2020``.
    row_groups
        The numbers of the row groups.
    offset
        How many of their rows come before this piece.
    max_rows
        The number of rows in the piece, unless the row groups end sooner.
    """

    file: str
    folder_values: dict[str, object]
    row_groups: list[int]
    offset: int
    max_rows: int


@dataclass(frozen=True)
class ParquetPieceReader(PieceReader[ParquetPiece]):
    """Reads any piece of a Parquet file or folder.

    Attributes
    ----------
    schema
        The Arrow types of the whole data set, to which each file's are converted.
    attrs
        The `attrs` that pandas saved. Each piece carries them, since Dask's own frame cannot.
    keep_order
        The categorical columns whose levels are not to be sorted.
    """

    schema: Schema
    attrs: JSONObject
    keep_order: set[str]

    def read(self, piece: ParquetPiece, meta: pd.DataFrame) -> pd.DataFrame:
        """Read `piece`, one stretch of a Parquet file's rows, and return it as a data frame.

        The result has the columns and types of the empty frame `meta`.
        """
        import pyarrow as pa

        in_file = [name for name in meta.columns if name not in piece.folder_values]
        table = pa.Table.from_batches(_read_batches(piece, in_file))
        table = table.cast(pa.schema([self.schema.field(name) for name in table.column_names]))
        frame = parquet.to_frame(table, self.keep_order, ignore_metadata=True)
        for name in meta.columns:
            if name in piece.folder_values:
                frame[name] = pd.Series(piece.folder_values[name], frame.index, meta[name].dtype)
        frame = conform(frame, meta)
        frame.attrs = self.attrs
        return frame

    def place_of_row(self, pieces: Sequence[ParquetPiece], label: Hashable) -> str:
        """Return "case N", for a message, for the row at the index `label` of a Parquet frame.

        N is the label plus 1. `pieces`, the stretches of rows in which the file is read, is not
        used.
        """
        return f"case {cast(int, label) + 1:,}"


def _read_batches(piece: ParquetPiece, columns: list[str]) -> list[RecordBatch]:
    """Read the named `columns` of `piece`, a stretch of a Parquet file's rows, as Arrow batches.

    With no columns named, the file's first is read, so that the rows can still be counted.
    """
    import pyarrow.parquet as pq

    stop = piece.offset + piece.max_rows
    batches = []
    n_seen = 0
    with pq.ParquetFile(piece.file, buffer_size=_READ_BUFFER_BYTES, pre_buffer=False) as file:
        wanted = columns or file.schema_arrow.names[:1]
        for batch in file.iter_batches(piece.max_rows, piece.row_groups, wanted, use_threads=False):
            n_to_skip = max(piece.offset - n_seen, 0)
            if n_to_skip < len(batch):
                batches.append(batch.slice(n_to_skip, stop - n_seen - n_to_skip))
            n_seen += len(batch)
            if n_seen >= stop:
                break
    return batches


def scan_parquet(path: Path, piece_memory: int) -> tuple[ParquetPieceReader, list[ParquetPiece]]:
    """Divide a Parquet file or folder into pieces: stretches of rows to be read one at a time.

    Return an object that can read any piece, and a list of where each lies. Each should take about
    `piece_memory` bytes as a pandas frame. An index that pandas saved is left out. Raises
    FDRModelsError if there are no rows.
    """
    dataset = parquet.open_dataset(path)
    index_columns = (dataset.schema.pandas_metadata or {}).get("index_columns", [])
    names = [name for name in dataset.schema.names if name not in index_columns]
    head = dataset.head(
        _SAMPLE_ROWS,
        columns=names,
        batch_size=_SAMPLE_ROWS,
        batch_readahead=0,
        fragment_readahead=0,
    )
    keep_order = parquet.kept_orders(dataset)
    parquet.warn_of_sorted_levels(head, keep_order)
    sample = parquet.to_frame(head, keep_order, ignore_metadata=True)
    if sample.empty:
        raise FDRModelsError("It has no rows of data. Check that it was saved in full.")
    max_rows = max(int(piece_memory * len(sample) / bytes_in_memory(sample)), 1)
    pieces = _cut_into_pieces(dataset, max_rows)
    attrs = parquet.stored_attrs(dataset)
    return ParquetPieceReader(path, meta_of(sample), dataset.schema, attrs, keep_order), pieces


def _cut_into_pieces(dataset: Dataset, max_rows: int) -> list[ParquetPiece]:
    """Divide a Parquet `dataset` into stretches of at most `max_rows` rows, and list their places.

    Each is within one file. Small row groups are joined, and large ones are split.
    """
    from pyarrow.dataset import get_partition_keys

    pieces = []
    rows_before = 0
    for file in dataset.get_fragments():
        folder_values = get_partition_keys(file.partition_expression)
        for row_groups, n_rows in _join_row_groups(file, max_rows):
            for offset in range(0, n_rows, max_rows):
                first_row = rows_before + offset
                pieces.append(
                    ParquetPiece(first_row, file.path, folder_values, row_groups, offset, max_rows)
                )
            rows_before += n_rows
    return pieces


def _join_row_groups(file: ParquetFileFragment, max_rows: int) -> list[tuple[list[int], int]]:
    """Gather a Parquet file's consecutive row groups into runs of at most `max_rows` rows.

    Return each run as the numbers of its groups and its count of rows. A group that is over the
    limit by itself makes a run of its own.
    """
    runs: list[list[int]] = []
    run_sizes: list[int] = []
    for group in file.row_groups:
        if runs and run_sizes[-1] + group.num_rows <= max_rows:
            runs[-1].append(group.id)
            run_sizes[-1] += group.num_rows
        else:
            runs.append([group.id])
            run_sizes.append(group.num_rows)
    return list(zip(runs, run_sizes))
