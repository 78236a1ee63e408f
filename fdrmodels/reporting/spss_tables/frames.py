"""Builds the parts that the tables of several SPSS commands have in common."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import overload

import numpy as np
import pandas as pd

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array, FloatOrArray
from fdrmodels.reporting.spss_tables.history import History


def entered_and_removed(history: History) -> pd.DataFrame:
    """Return SPSS's table Variables Entered/Removed, with a row for each step's model.

    `history` lists the models that a regression passed through. A row names the terms that entered
    or left to give that model, and the method that moved them.
    """
    label = history.problem.layout.label
    rows = {
        number: {
            "Variables Entered": ", ".join(map(label, stage.entered)),
            "Variables Removed": ", ".join(map(label, stage.removed)),
            "Method": stage.method,
        }
        for number, stage in enumerate(history.stages, 1)
    }
    columns = ["Variables Entered", "Variables Removed", "Method"]
    return by_model(rows, columns, dtype=object)


def by_model(
    rows: Mapping[int, Mapping[str, object]], columns: Sequence[str], dtype: type = float
) -> pd.DataFrame:
    """Return an SPSS table with one row for each model that a stepwise regression passed through.

    `rows` maps a model's number to its cells by heading. The table has the headings `columns`, with
    NaN for a cell that a row lacks, and is converted to `dtype`.
    """
    index = pd.Index(list(rows), name="Model", dtype=int)
    return pd.DataFrame(list(rows.values()), index, list(columns)).astype(dtype)


def stacked(
    pieces: Mapping[int, pd.DataFrame], columns: Sequence[str], row: str = "Variable"
) -> pd.DataFrame:
    """Stack the tables of a stepwise regression's successive models into one with these `columns`.

    `pieces` maps a model's number to its table. The result's index has two levels: "Model", which
    is that number, and the tables' own index under the name `row`.
    """
    filled = {number: piece.astype(float) for number, piece in pieces.items() if len(piece)}
    if not filled:
        index = pd.MultiIndex.from_arrays([[], []], names=["Model", row])
        return pd.DataFrame(index=index, columns=list(columns), dtype=float)
    return pd.concat(filled, names=["Model", row]).reindex(columns=list(columns))


@overload
def significance(f: float, df: float, df_den: float) -> float: ...
@overload
def significance(f: Array, df: FloatOrArray, df_den: FloatOrArray) -> Array: ...
def significance(f: FloatOrArray, df: FloatOrArray, df_den: FloatOrArray) -> FloatOrArray:
    """Return the upper-tail p-value of the F statistic `f`, or of each in an array.

    `df` and `df_den` are its numerator and denominator degrees of freedom. The result is NaN where
    there is no test: the statistic is NaN, or either df is not positive.
    """
    valid = ~np.isnan(f) & (np.asarray(df) > 0) & (df_den > 0)
    log_p = log_sf(np.where(valid, f, 0), np.where(valid, df, 1), np.where(valid, df_den, 1))
    return np.where(valid, np.exp(log_p), np.nan)[()]  # [()] makes a number of a 0-d array
