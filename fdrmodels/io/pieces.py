"""What text and Parquet files share when they are read in pieces.

Every piece must have the same columns and types. As in Dask, they are given by `meta`: a frame
with those columns and no rows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import either

_LARGEST_EXACT_INTEGER = 2**53  # in a float
_FLOAT_BYTES = 8


@dataclass(frozen=True)
class FilePiece:
    """A stretch of a file's rows that is read at one time. A subclass says where it lies.

    Attributes
    ----------
    first_row
        The index label of its first row. The labels count on from there.
    """

    first_row: int


PieceT = TypeVar("PieceT", bound=FilePiece)


@dataclass(frozen=True)
class PieceReader(ABC, Generic[PieceT]):
    """Reads any piece of one file. It holds no rows, so it is cheap to send to Dask's workers.

    Attributes
    ----------
    path
        The absolute path of the file or folder.
    meta
        A frame with no rows, and with the columns and types that every piece is given.
    """

    path: Path
    meta: pd.DataFrame

    @abstractmethod
    def read(self, piece: PieceT, meta: pd.DataFrame) -> pd.DataFrame:
        """Read `piece`, one stretch of a large file's rows, with the columns and types of `meta`.

        `meta` is a frame with no rows, and with all or some of the file's columns. Raises
        FDRModelsError if a cell does not fit its column's type.
        """

    @abstractmethod
    def place_of_row(self, pieces: Sequence[PieceT], label: Hashable) -> str:
        """Return words for a message that say where a row is in its file, such as "case 12".

        `label` is the row's index label in the Dask frame of the file, and `pieces` lists, in
        order, the stretches of rows in which the file is read.
        """


def meta_of(sample: pd.DataFrame) -> pd.DataFrame:
    """Return an empty frame with the columns of `sample`, in types that can hold missing values.

    `sample` is the first rows of a large file, whose later rows may have missing values that it
    lacks. So booleans become nullable, and integers become floats unless that would round them.
    """
    wider_types: dict[str, str | type] = {}
    for name, dtype in sample.dtypes.items():
        if dtype.kind == "b":
            wider_types[name] = "boolean"
        elif dtype.kind in "iu" and not _has_long_integers(sample[name]):
            wider_types[name] = float
    return sample.iloc[:0].astype(wider_types).reset_index(drop=True)


def conform(frame: pd.DataFrame, meta: pd.DataFrame) -> pd.DataFrame:
    """Return `frame`, some rows of a large file, with just the columns of `meta` and in its types.

    `meta` is an empty frame whose types came from the file's first rows. A categorical column keeps
    its own levels. Raises FDRModelsError if a column cannot be converted because it has integers
    too long for a float, either here or in those first rows.
    """
    frame = frame[list(meta.columns)]
    changes = {}
    for (name, wanted), dtype in zip(meta.dtypes.items(), frame.dtypes):
        if dtype == wanted or isinstance(dtype, pd.CategoricalDtype):
            continue
        if wanted.kind in "iu" or (wanted.kind == "f" and _has_long_integers(frame[name])):
            raise FDRModelsError(
                f"Column {name!r} has whole numbers too long for a float, in some rows only. "
                f"Leave it out, or read the file whole with {way_to_read_whole()}."
            )
        changes[name] = wanted
    if changes:
        return frame.astype(changes)
    return frame


def _has_long_integers(column: pd.Series) -> bool:
    """Test whether a column has integers too large for a float to hold exactly."""
    if column.dtype.kind not in "iu":
        return False
    return bool(((column > _LARGEST_EXACT_INTEGER) | (column < -_LARGEST_EXACT_INTEGER)).any())


def bytes_in_memory(sample: pd.DataFrame) -> int:
    """Return the bytes of memory that the frame `sample` takes, or would take as floats if more."""
    return max(sample.memory_usage(deep=True).sum(), _FLOAT_BYTES * sample.size)


def way_to_read_whole() -> str:
    """Return what an error message should name as the way to read a file whole, and not in pieces.

    It is "--no-stream" on the command line, and otherwise the Python function's name, "read_data".
    """
    return either("read_data", "--no-stream")
