"""Reading Parquet files, and folders of them, through pyarrow."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from fdrmodels._errors import FDRModelsError, listing, require, warn
from fdrmodels._types import JSONObject
from fdrmodels.design.data.arrow import categoricals_of_pandas, settle_levels

if TYPE_CHECKING:
    from pyarrow import Table
    from pyarrow.dataset import Dataset


def read_parquet(path: Path) -> pd.DataFrame:
    """Read a Parquet file, or a folder of them, into a frame, with any ``attrs`` pandas saved."""
    dataset = open_dataset(path)
    table = dataset.to_table()
    keep_order = kept_orders(dataset)
    warn_of_sorted_levels(table, keep_order)
    frame = to_frame(table, keep_order)
    frame.attrs = stored_attrs(dataset)
    return frame


def open_dataset(path: Path) -> Dataset:
    """Open a Parquet file or folder as a pyarrow dataset, without reading its rows.

    Subfolders named as in ``year=2020`` give a column each. Raises FDRModelsError if a column's
    name is repeated, or if the files do not all have the same columns.
    """
    arrow = require("pyarrow.dataset", "parquet", "Reading Parquet")
    partitioning = None
    if path.is_dir():
        partitioning = arrow.HivePartitioning.discover(infer_dictionary=True)
    dataset = arrow.dataset(str(path), format="parquet", partitioning=partitioning)
    repeated = [name for name, count in Counter(dataset.schema.names).items() if count > 1]
    if repeated:
        raise FDRModelsError(
            f"It repeats the column {listing(map(repr, repeated))}. Give each its own name."
        )
    first, *others = dataset.get_fragments()
    for other in others:  # pyarrow would ignore the columns that the first file lacks
        unshared = set(first.physical_schema.names) ^ set(other.physical_schema.names)
        if unshared:
            raise FDRModelsError(
                f"Its files {Path(first.path).name} and {Path(other.path).name} do not both have "
                f"{listing(map(repr, sorted(unshared)))}. Keep one table in a folder."
            )
    return dataset


def to_frame(
    table: Table, keep_order: Collection[str], *, ignore_metadata: bool = False
) -> pd.DataFrame:
    """Convert a pyarrow table to pandas, with decimals as floats and levels in a dependable order.

    A categorical column has its levels sorted, unless it is declared ordered or is named in
    `keep_order`. With `ignore_metadata`, the index and types that pandas saved are not restored.
    """
    frame = table.to_pandas(ignore_metadata=ignore_metadata)
    settle_levels(frame, table, keep_order)
    for field in table.schema:
        if str(field.type).startswith("decimal") and field.name in frame:
            frame[field.name] = frame[field.name].astype(float)
    return frame


def kept_orders(dataset: Dataset) -> set[str]:
    """Return the names of a Parquet `dataset`'s categorical columns whose levels stay unsorted.

    They keep their stored order. They are the columns that pandas saved as categoricals, and those
    that come from the names of subfolders, as in ``year=2020``.
    """
    in_files = next(dataset.get_fragments()).physical_schema.names
    from_folders = set(dataset.schema.names) - set(in_files)
    return from_folders | categoricals_of_pandas(dataset.schema)


def warn_of_sorted_levels(table: Table, keep_order: Collection[str]) -> None:
    """Warn of categorical columns of a Parquet `table` whose order of levels sorting will change.

    The levels of an unordered dictionary (Arrow's categorical) are sorted on reading, since a file
    does not say whether their order was chosen, as in an R factor, or is only that of the rows.
    There is no warning for a column that polars wrote, whose order is never the user's, nor for
    those named in `keep_order`, which are not sorted.
    """
    reordered = []
    for field, column in zip(table.schema, table.columns):
        unordered = str(field.type).startswith("dictionary") and not field.type.ordered
        from_polars = any(key.startswith(b"_PL_") for key in field.metadata or {})
        if unordered and not from_polars and field.name not in keep_order and len(column):
            levels = column.chunk(0).dictionary.to_pylist()
            if levels != sorted(levels):
                reordered.append(repr(field.name))
    if reordered:
        warn(
            f"The levels of {listing(reordered)} were sorted, as the file does not declare their "
            "order. The first level is a factor's reference, and the last a logistic model's "
            "event. To choose the order, write C(name, levels=[...]) in the formula, or save the "
            "column as an ordered factor."
        )


def stored_attrs(dataset: Dataset) -> JSONObject:
    """Return the ``DataFrame.attrs`` that pandas saved in a Parquet `dataset`, or an empty dict.

    They are saved as JSON, whose keys are always text. So the keys of a numeric column's value
    labels are turned back into numbers. Any line numbers in the text file that the frame was first
    read from are dropped.
    """
    metadata = dataset.schema.metadata or {}
    attrs = json.loads(metadata.get(b"PANDAS_ATTRS", "{}"))
    attrs.pop("words_among_numbers", None)  # its line numbers are of the original file
    for name, labels in attrs.get("value_labels", {}).items():
        if name in dataset.schema.names and "string" not in str(dataset.schema.field(name).type):
            attrs["value_labels"][name] = {
                _labelled_value(key): label for key, label in labels.items()
            }
    return attrs


def _labelled_value(key: str) -> str | float:
    """Return the value that a value label belongs to, from its JSON `key`: the number it spells.

    A key of letters, such as Stata's missing code "a", is returned unchanged.
    """
    if key.isalpha():
        return key
    return float(key)
