"""The memory and time that the terms of a model file may take, in proportion to its size.

A model file may come from anyone. Each term gets an allowance in bytes, which grows with the number
of rows. Every value that it computes is charged to that, and slow work counts as extra bytes.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdrmodels._types import Array
from fdrmodels.design.model_file.operations import Forbidden

# For each 100 kB of the file, over all its terms. A smaller file counts as that size.
FILE_BYTES = 100_000
OPERATIONS = 2_000
LABEL_CHARACTERS = 300_000
_BYTES = 12_000_000
_BYTES_A_ROW = 120_000

# The bytes charged for each thing. What is slow for its size counts as more than it fills.
NUMBER = 8  # a cell of a numeric array
OBJECT = 64  # a cell that is a Python object
TEXT = 128  # a cell of text, before its characters
_CHARACTER = 4
FRAME_COLUMN = 16_000  # pandas may work on one column at a time
_NODE = 256  # evaluating one node of a term's syntax tree
_LONG_INTEGER = 4_000  # slow in a set or dict, since many can share one hash

_WIDEST = 1_100  # columns in one value
_SPARE_CELLS = 1_250_000  # allowed however few the rows, as for a contrast matrix
_SHORT_INTEGER_BITS = 64
_MOST_BITS = 1_100  # past the largest float
_PLAIN = (str, bytes, int, float)  # tested first, for speed


class Extent(NamedTuple):
    """The size of a value that a term computes, as it is charged to the term's budget.

    Attributes
    ----------
    cells
        The number of its cells, at any depth.
    cell_bytes
        The bytes charged for the largest of them. NumPy pads every cell to that size.
    """

    cells: int
    cell_bytes: int


def cells_in(shape: Iterable[int]) -> int:
    """Count the cells of an array with this `shape`.

    An axis of length 0 counts as 1, since a mean over it would fill the other axes.
    """
    return math.prod(max(length, 1) for length in shape)


def extent(value: object) -> Extent:
    """Return the number of elements in `value`, and the bytes reckoned for the largest of them.

    It may be a scalar, collection, array or frame, computed by a formula from an untrusted model
    file whose memory is limited. Raises Forbidden for a value that could hide its size from this
    count, such as an array of three dimensions, a frame with repeated labels, or an array whose
    cells are lists.
    """
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list | tuple | set | frozenset):
        parts = [extent(item) if _nests(item) else (1, _cell_bytes(item)) for item in value]
        cells = 1 + sum(count for count, _ in parts)
        return Extent(cells, max((size for _, size in parts), default=OBJECT))
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
        return _array_extent(value)
    if np.isscalar(value):
        return Extent(1, _cell_bytes(value))
    return Extent(1, OBJECT)


def _array_extent(value: Array | pd.Series | pd.DataFrame) -> Extent:
    """Return the number of cells in an array, Series or frame, and the bytes of its largest cell.

    The bytes are an estimate, for limiting the memory that a formula from an untrusted model file
    may use. Raises Forbidden if `value` has more than two dimensions, or repeats a row's or a
    column's label.
    """
    if value.ndim > 2:
        raise Forbidden("makes an array of more than two dimensions")
    # Repeated labels would multiply when pandas aligns two values.
    if not all(labels.is_unique for labels in getattr(value, "axes", ())):
        raise Forbidden("picks a row or a column twice")
    cells = cells_in(value.shape)
    if getattr(value, "dtype", np.dtype(object)).kind in "biufcmM":
        return Extent(cells, NUMBER)
    array = np.asarray(value)
    if array.dtype.kind in "US":
        return Extent(cells, TEXT + array.itemsize)
    if array.dtype.kind != "O":
        return Extent(cells, NUMBER)
    items = array.ravel().tolist()
    # By identity, since hashing the items could itself be slow.
    distinct = dict(zip(map(id, items), items)).values()
    return Extent(cells, max(map(_cell_bytes, distinct), default=OBJECT))


def _count_columns(value: object) -> int:
    """Count the columns of all the Series and DataFrames in `value`, a Series being one.

    Dicts, lists and tuples are searched at any depth. Anything else counts as 0.
    """
    if isinstance(value, dict):
        return sum(map(_count_columns, filter(_nests, value.values())))
    if isinstance(value, list | tuple):
        return sum(map(_count_columns, filter(_nests, value)))
    if isinstance(value, pd.Series | pd.DataFrame):
        return cells_in(value.shape[1:])
    return 0


def _nests(item: object) -> bool:
    """Test whether an item holds other values, as a list or an array does. Text does not count."""
    return not isinstance(item, _PLAIN) and isinstance(item, Collection)


def _cell_bytes(cell: object) -> int:
    """Return the bytes reckoned for `cell`, one element of a list or of an array of objects.

    They count against the memory that a formula from an untrusted model file may use. Raises
    Forbidden for a huge integer, for any collection but a tuple, and for the objects of patsy and
    pandas that can hold data of any size.
    """
    if isinstance(cell, float):
        return OBJECT
    if isinstance(cell, (str, bytes)):
        return TEXT + _CHARACTER * len(cell)
    if isinstance(cell, int):
        if cell.bit_length() > _MOST_BITS:
            raise Forbidden("computes with a huge number")
        if cell.bit_length() > _SHORT_INTEGER_BITS:
            return _LONG_INTEGER
        return OBJECT
    if isinstance(cell, tuple):
        return TEXT + sum(map(_cell_bytes, cell))
    if _nests(cell) or type(cell).__module__.startswith(("patsy", "pandas.core")):
        raise Forbidden(f"puts a {type(cell).__name__} where one value belongs")
    return OBJECT


@dataclass
class Budget:
    """The bytes that one evaluation of a stored term may still make, in all its steps together.

    Attributes
    ----------
    rows
        The number of rows on which the term is evaluated.
    left
        The bytes that remain.
    free
        The bytes of each array that are not charged: twice the size of the term's largest column,
        so that the user's own long text is no obstacle. The limit on the number of operations
        bounds how many such arrays there are.
    """

    rows: int
    left: float
    free: int

    @classmethod
    def of(cls, columns: Collection[pd.Series], share: float) -> Budget:
        """Return the memory allowance for evaluating one expression from an untrusted model file.

        It is `share` times the allowance of a whole file of 100 kB, which is 12 MB plus 120 kB for
        each row of `columns`, the expression's inputs. Each array that is computed is exempt up to
        twice the size of the largest input.
        """
        rows = max(map(len, columns))
        largest = max(math.prod(extent(column)) for column in columns)
        return cls(rows, left=share * (_BYTES + rows * _BYTES_A_ROW), free=2 * largest)

    def check(self, shape: Iterable[int], cell_bytes: int = NUMBER) -> None:
        """Raise Forbidden if an array of this `shape` would exceed the memory allowance left.

        The allowance is that of an expression from an untrusted model file, and the check comes
        before the array is made. `cell_bytes` is the size of each element. An array of over 1.25
        million elements is also refused if that is over 1,100 for each row of data. Nothing is
        deducted.
        """
        cells = cells_in(shape)
        too_wide = cells > max(self.rows * _WIDEST, _SPARE_CELLS)
        if too_wide or cells * cell_bytes > self.left + self.free:
            raise Forbidden("needs too much memory")

    def spend(self, count: float) -> None:
        """Deduct `count` bytes from what an expression in an untrusted model file may still use.

        Slow work is deducted as bytes too. Raises Forbidden if the allowance falls below 0.
        """
        self.left -= count
        if self.left < 0:
            raise Forbidden("needs too much memory or time")

    def pay_for(self, value: object) -> None:
        """Deduct the size of a computed `value` from this allowance of memory, in place.

        The allowance is that of an expression from an untrusted model file. A fixed overhead is
        added for the step and for each column of a frame. Raises Forbidden if the allowance runs
        out.
        """
        if type(value) in _PLAIN:
            self.spend(_NODE + _cell_bytes(value))
            return
        self.spend(_NODE + _charged_columns(value) * FRAME_COLUMN)
        size = math.prod(extent(value))
        if hasattr(value, "dtype"):
            size = max(size - self.free, 0)
        self.spend(size)


def _charged_columns(value: object) -> int:
    """Count the pandas columns in `value`, at any depth; but give 0 if it is a single Series.

    pandas may work on one column at a time, so each one counted is deducted from the memory and
    time that a formula from an untrusted model file may use.
    """
    if isinstance(value, pd.Series):
        return 0
    return _count_columns(value)
