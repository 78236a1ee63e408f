"""A variable as SPSS holds it, and Taint, which marks one whose values cannot be known."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fdrmodels._errors import warn
from fdrmodels._types import Array
from fdrmodels.spss._syntax.tokens import Range, Value

# The kinds of column, as pandas infers them, that are held as numbers.
_NUMERIC_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
_EPOCH = np.datetime64("1582-10-14", "us")  # SPSS counts seconds from here


def fold(name: str) -> str:
    """Return an SPSS `name` in lower case and Unicode NFC form, in which names are compared.

    SPSS ignores letter case, and an accented letter can be encoded in more than one way.
    """
    return unicodedata.normalize("NFC", name).casefold()


def within(values: Array, ranges: Iterable[Range]) -> Array:
    """Return a mask of the values that lie in any of the (low, high) ranges, ends included."""
    inside = np.zeros(len(values), bool)
    for low, high in ranges:
        if low == high:
            inside |= values == low
        else:
            inside |= (values >= low) & (values <= high)
    return inside


@dataclass(frozen=True)
class Taint:
    """A mark on a variable or dataset whose contents are unknown, because a command was not run.

    Whatever is computed from something tainted is tainted too, and a regression that needs it is
    refused, since its result could differ from SPSS's.

    Attributes
    ----------
    line
        The line of the command that was not run.
    reason
        That command's error message.
    """

    line: int
    reason: str


@dataclass(eq=False)
class DataVariable:
    """One column of an SPSS dataset, with its labels and missing codes. It compares by identity.

    Attributes
    ----------
    name
        The name, in the letter case in which it was first given.
    values
        One value for each case: floats with NaN, or strings with None. User-missing codes are
        still among them. The array is replaced but never written to, so copies may share it.
    label, value_labels
        The variable's label, and the label of each value that has one.
    missing
        The user-missing codes, such as 99 for "no answer", as (low, high) ranges.
    blanked
        Whether the user-missing codes may have become NaN before the data was passed in.
    guessed
        Whether the type, text or number, was inferred from the cells, so that SPSS's may differ.
    scale
        Whether the measurement level is scale. None unless the syntax declared the level.
    width
        A string's width in bytes. None unless the syntax declared it.
    taint
        Set if a command that was not run could have changed the values. A command that replaces
        every value clears it.
    lasting
        Set if such a command could have changed the name, type or missing codes. New values do
        not clear it.
    pattern
        Set only in a stand-in for the variables that such a command would have made: a regular
        expression for the names that they could have, in lower case.
    """

    name: str
    values: Array
    label: str | None = None
    value_labels: dict[Value, str] = field(default_factory=dict)
    missing: tuple[Range, ...] = ()
    blanked: bool = False
    guessed: bool = False
    scale: bool | None = None
    width: int | None = None
    taint: Taint | None = None
    lasting: Taint | None = None
    pattern: str | None = None

    @property
    def doubt(self) -> Taint | None:
        """Why this SPSS variable's contents are unknown, or None if they are known.

        The result holds the line and error message of a command that could not be run, and that
        might have changed the variable's definition or its values.
        """
        return self.lasting or self.taint

    @property
    def text(self) -> bool:
        """Whether the variable holds strings, and not numbers."""
        return bool(self.values.dtype == object)

    def valid(self) -> Array:
        """Return an SPSS variable's values, with user-missing codes as NaN, or as None in text."""
        if not self.missing:
            return self.values
        blank = np.array(np.nan)
        if self.text:
            blank = np.array(None)
        return np.where(within(self.values, self.missing), blank, self.values)

    def is_missing(self, value: Any) -> bool:
        """Say whether `value`, of the SPSS variable's type, is one of its user-missing codes."""
        return any(low <= value <= high for low, high in self.missing)

    def raw(self) -> Array:
        """Return an SPSS variable's values with their user-missing codes, such as 99, left in.

        Warns, once, if those codes seem to have become NaN before the data was passed in.
        """
        if self.blanked:
            self.blanked = False
            warn(
                f"The syntax uses the user-missing codes of {self.name!r}, but the frame has NaN "
                "and none of those codes, so the result may differ from SPSS's. Pass the file's "
                "path, or read it with read_data(path, user_missing=True)."
            )
        return self.values

    def filled(self) -> Array:
        """Return a string variable's values, with an empty string for each case that has none."""
        return np.where(pd.isna(self.values), "", self.values)

    def as_stored(self) -> Array:
        """Return the values as SPSS stores them: user-missing codes left in, and "" for no text.

        For a numeric variable this warns, once, if the codes seem to have been read as NaN.
        """
        if self.text:
            return self.filled()
        return self.raw()


def values_of(column: pd.Series) -> Array:
    """Return a frame's column as SPSS would hold it: floats with NaN, or strings with None.

    Dates become seconds since 14 October 1582, and times and durations become seconds. Strings lose
    their trailing blanks. A column with no values at all is numeric.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if column.dtype == object:
        kind = pd.api.types.infer_dtype(column.dropna())
    else:
        kind = pd.api.types.infer_dtype(column)
    if kind in ("datetime64", "datetime", "date"):
        moments = pd.to_datetime(column, utc=True).dt.tz_localize(None)
        return np.asarray((moments.to_numpy("datetime64[us]") - _EPOCH) / np.timedelta64(1, "s"))
    if kind == "time":
        column = column.map(str, na_action="ignore")
    if kind in ("timedelta64", "timedelta", "time"):
        return np.asarray(pd.to_timedelta(column).dt.total_seconds(), float)
    absent = column.isna().to_numpy()
    if kind in _NUMERIC_KINDS or absent.all():
        values = np.full(len(column), np.nan)
        values[~absent] = column[~absent].to_numpy(dtype=float)
        return values
    texts = [None if empty else str(cell).rstrip(" ") for cell, empty in zip(column, absent)]
    return np.array(texts, dtype=object)


def first_doubt(variables: Iterable[DataVariable]) -> Taint | None:
    """Return why the first of the SPSS `variables` with unknown contents is so, or else None.

    Contents are unknown if a command that could not be run might have changed them. The result
    holds that command's line and error message.
    """
    for variable in variables:
        if variable.doubt:
            return variable.doubt
    return None


def ranks(variable: DataVariable) -> Array:
    """Return a whole number for each case that sorts as the SPSS `variable`'s values do.

    Equal values get the same number, and system-missing gets the lowest.
    """
    values = variable.filled() if variable.text else variable.values
    codes, _ = pd.factorize(values, sort=True)
    return np.asarray(codes)
