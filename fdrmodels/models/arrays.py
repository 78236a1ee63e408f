"""Turning a response and a matrix of candidates into a frame and a formula."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array, DataLike, Values
from fdrmodels.design.data.table import as_column, as_frame
from fdrmodels.design.design import Design


@dataclass(frozen=True)
class ArrayNames:
    """The names that a model's arrays had, or were given.

    Attributes
    ----------
    response : str
        The response's name.
    constant : str or None
        The name of the column of ones in ``exog``, if it has one.
    columns : tuple of str
        The names of all the columns of ``exog``.
    """

    response: str
    constant: str | None
    columns: tuple[str, ...]

    @property
    def formula(self) -> str:
        """The formula for a model that was given arrays: the response on every other column.

        A column of ones is left out, since it is the intercept.
        """
        formula = f"Q({self.response!r}) ~ ."
        if self.constant is not None:
            formula += f" - Q({self.constant!r})"
        return formula

    def restore(self, design: Design) -> Design:
        """Return `design`, the data of a model that was given arrays, with the user's names in it.

        The intercept takes the name of their column of ones, the formula is shown as "y ~ ." with
        their response's name, and the names of their columns are recorded.
        """
        layout = design.layout
        if self.constant is not None and layout.intercept:
            layout = replace(layout, intercept=self.constant)
        origin = replace(design.origin, formula=f"{self.response} ~ .", array_columns=self.columns)
        return replace(design, layout=layout, origin=origin)


def as_one_frame(endog: Values, exog: DataLike | Values) -> tuple[pd.DataFrame, ArrayNames]:
    """Join a response `endog` and its candidate predictors `exog` in one frame, the response last.

    Columns without names become x1, x2 and so on, and a column of ones "const". Returns the frame,
    and the names of the response, of any column of ones, and of all `exog`'s columns. It is an
    error if the shapes or the indexes of the two do not match.
    """
    if isinstance(endog, str):
        raise FDRModelsError("This constructor takes arrays. For a formula use from_formula().")
    has_names = hasattr(exog, "columns") or isinstance(exog, Mapping)
    frame = as_frame(exog) if has_names else _matrix_as_frame(cast(ArrayLike, exog))
    if isinstance(endog, pd.DataFrame) and endog.shape[1] == 1:
        endog = endog.iloc[:, 0]
    values = _response_values(endog, len(frame))
    if isinstance(endog, pd.Series) and not endog.index.equals(frame.index):
        if isinstance(exog, pd.DataFrame | pd.Series):
            raise FDRModelsError("endog and exog have different indexes. Align them first.")
        frame = frame.set_axis(endog.index)

    ones = _column_of_ones(frame)
    if not (has_names or getattr(exog, "name", None)):
        frame.columns = _default_names(frame.shape[1], ones)
    columns = tuple(map(str, frame.columns))
    name = getattr(endog, "name", None)
    response = "y" if name is None else str(name)
    while response in columns:
        response += "_"

    joined = pd.concat([frame, pd.Series(values, index=frame.index, name=response)], axis=1)
    joined.attrs = frame.attrs
    return joined, ArrayNames(response, None if ones is None else columns[ones], columns)


def _matrix_as_frame(exog: ArrayLike) -> pd.DataFrame:
    """Return `exog`, a vector or matrix of predictors, as a frame. Any other shape is an error."""
    if np.ndim(exog) not in (1, 2):
        raise FDRModelsError("exog must have a row for each case and a column for each candidate.")
    return pd.DataFrame(exog).infer_objects()


def _response_values(endog: Values, rows: int) -> Array | pd.api.extensions.ExtensionArray:
    """Return the response `endog` as a vector. It is an error unless its length is `rows`."""
    values: Any = endog.array if isinstance(endog, pd.Series) else as_column(endog)
    if not isinstance(values, pd.api.extensions.ExtensionArray):  # which may order its levels
        values = np.squeeze(values)
    if np.shape(values) != (rows,):
        raise FDRModelsError(
            f"endog must have one value for each of exog's {rows:,} rows, but has shape "
            f"{np.shape(values)}."
        )
    return values


def _column_of_ones(frame: pd.DataFrame) -> int | None:
    """Return the position of the frame's first column that holds only 1, or None if none does."""
    starts_with_one = frame.iloc[:1].isin([1]).all()
    for position in np.flatnonzero(starts_with_one):
        if frame.iloc[:, position].isin([1]).all():
            return int(position)
    return None


def _default_names(count: int, ones: int | None) -> list[str]:
    """Name `count` columns x1, x2 and so on, but call the one at position `ones` "const"."""
    if ones is None:
        return [f"x{number}" for number in range(1, count + 1)]
    names = [f"x{number}" for number in range(1, count)]
    names.insert(ones, "const")
    return names
