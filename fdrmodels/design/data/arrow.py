"""Categorical columns of polars and Arrow, as pandas categoricals with a dependable order.

The order of a factor's levels decides its reference, a logistic model's event and an ordinal
model's ranks. Both libraries keep a factor as codes into a dictionary, and unless the user
declared an order, the dictionary lists the levels as the rows first had them. Such levels are
sorted here, as text is, so that the order of the rows cannot change a result.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, Protocol

import pandas as pd

if TYPE_CHECKING:
    import pyarrow as pa


class Foreign(Protocol):
    """A frame or a column of another library, such as polars, that can convert itself to pandas."""

    def to_pandas(self) -> pd.DataFrame | pd.Series:
        """Return the data as a pandas frame, or as a Series if it is one column."""


def from_foreign(data: Foreign) -> pd.DataFrame | pd.Series:
    """Convert a frame or a column of another library to pandas.

    A categorical of polars or Arrow keeps an order that the user declared. Otherwise its levels are
    sorted, so that they do not depend on the order of the rows.
    """
    library = type(data).__module__.partition(".")[0]
    if library == "pyarrow":
        return _from_arrow(data)
    converted = data.to_pandas()
    if library != "polars":
        return converted
    # polars gives an Enum as an ordered categorical, and a Categorical as an unordered one.
    if isinstance(converted, pd.Series):
        return _sorted_if_unordered(converted)
    for name, dtype in converted.dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype):
            converted[name] = _sorted_if_unordered(converted[name])
    return converted


def _from_arrow(data: pa.Table | pa.Array | pa.ChunkedArray) -> pd.DataFrame | pd.Series:
    """Convert an Arrow table to a pandas frame, or an Arrow array to a Series.

    The levels of each categorical come out in their declared order, or else sorted.
    """
    converted = data.to_pandas()
    if isinstance(converted, pd.DataFrame):
        settle_levels(converted, data)
    elif isinstance(converted.dtype, pd.CategoricalDtype):
        converted = _in_dependable_order(converted, data)
    return converted


def settle_levels(frame: pd.DataFrame, table: pa.Table, skip: Collection[str] = ()) -> None:
    """Order, in place, the levels of the categoricals in a `frame` made from an Arrow `table`.

    Levels take the order that the table declares, or else are sorted. An unordered column that
    began as a pandas categorical keeps its order, since the user may have chosen it. So does an
    unordered column named in `skip`.
    """
    kept = {*skip, *categoricals_of_pandas(table.schema)}
    for name, dtype in frame.dtypes.items():
        place = table.schema.get_field_index(str(name))  # -1 if the name is repeated
        if not isinstance(dtype, pd.CategoricalDtype) or place < 0:
            continue
        if dtype.ordered or str(name) not in kept:
            frame[name] = _in_dependable_order(frame[name], table.column(place))


def categoricals_of_pandas(schema: pa.Schema) -> set[str]:
    """Return the names of the columns that were categoricals when pandas wrote an Arrow schema."""
    columns = (schema.pandas_metadata or {}).get("columns", [])
    return {str(column["name"]) for column in columns if column["pandas_type"] == "categorical"}


def is_ordered_dictionary(dtype: object) -> bool:
    """Test whether a pandas column of this type holds an Arrow dictionary with a declared order."""
    return isinstance(dtype, pd.ArrowDtype) and getattr(dtype.pyarrow_dtype, "ordered", False)


def with_ordered_categoricals(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with each ordered Arrow dictionary as an ordered pandas categorical.

    An unordered dictionary is left as it is: its cells are read as plain text or numbers.
    """
    places = [place for place, dtype in enumerate(frame.dtypes) if is_ordered_dictionary(dtype)]
    if not places:
        return frame
    import pyarrow as pa

    frame = frame.copy(deep=False)
    for place in places:
        column = _from_arrow(pa.array(frame.iloc[:, place].array))
        frame.isetitem(place, column.array)
    return frame


def _in_dependable_order(column: pd.Series, source: pa.Array | pa.ChunkedArray) -> pd.Series:
    """Return a categorical with its levels as its Arrow `source` orders them, or else sorted.

    Each chunk of the source has its own dictionary. They declare an order only if the longest has
    the levels of all the others, in their order.
    """
    if not column.cat.ordered:
        return _sorted_if_unordered(column)
    chunks = getattr(source, "chunks", [source])
    orders = [pd.Index(chunk.dictionary.to_pandas()) for chunk in chunks]
    longest = max(orders, key=len, default=column.cat.categories)
    for order in orders:
        if list(longest[longest.isin(order)]) != list(order):
            return _sorted_if_unordered(column.cat.as_unordered())
    return column.cat.set_categories(longest)


def _sorted_if_unordered(column: pd.Series) -> pd.Series:
    """Return an unordered categorical with its levels sorted, and any other column as it is."""
    if not isinstance(column.dtype, pd.CategoricalDtype) or column.cat.ordered:
        return column
    return column.cat.reorder_categories(column.cat.categories.sort_values())
