"""Type names shared by every layer.

pandas is named only for the type checker, so that the command line can start without it.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import pandas as pd

Array: TypeAlias = NDArray[Any]
FloatOrArray: TypeAlias = float | Array  # one number, or one for each of several things
JSONObject: TypeAlias = dict[str, Any]  # what a model file holds; its values are checked on loading
FilePath: TypeAlias = str | PathLike[str]


class NoOtherKeywords(TypedDict):
    """Makes a type checker flag any keyword that a signature does not list.

    The function still receives such a keyword when it runs, and raises an error that lists the
    right ones.
    """


class ForeignFrame(Protocol):
    """A data frame of another library: polars, Arrow or Dask."""

    @property
    def columns(self) -> object:
        """The frame's columns, in whatever form its library gives them."""


class Splitter(Protocol):
    """One of scikit-learn's cross-validation splitters, such as ``KFold(5)``."""

    @property
    def split(self) -> Callable[..., object]:
        """The splitter's method that yields the training and the test rows of each fold."""


# One table of data. A sequence holds a dict for each row, and an array is a record array.
DataLike: TypeAlias = (
    "pd.DataFrame | ForeignFrame | Mapping[str, object] | Sequence[Mapping[str, object]] | Array"
)
# One value for each row of the data.
Values: TypeAlias = "pd.Series | ArrayLike | Sequence[Hashable]"
# A column's name, or its values.
ColumnLike: TypeAlias = "str | Values"
# One name or term, or several.
Names: TypeAlias = str | Sequence[str]
# A seed, or a generator from which one is drawn.
RandomState: TypeAlias = "int | np.integer[Any] | np.random.Generator | np.random.RandomState"
