"""Dates and durations in SPSS, Stata and SAS files.

These programs store both as plain numbers. Only a variable's display format, such as DATE11 or
%td, says what unit they are in and which day they count from.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from fdrmodels._errors import warn
from fdrmodels.io.files import FileFormat

# Units, in microseconds.
_MILLISECOND = 10**3
_SECOND = 10**6
_DAY = 86_400 * 10**6
_MOST_MICROSECONDS = 9e18  # a little under what a 64-bit integer holds

_WIDTH = r"\d*\.?\d*"  # a format's width and decimals

# For each display format: the unit, and the day that it counts from, or None for a duration.
_SPSS = {
    rf"([AEJS]?DATE|DATETIME|YMDHMS){_WIDTH}": (_SECOND, "1582-10-14"),
    rf"[DM]?TIME{_WIDTH}": (_SECOND, None),
}
_STATA = {
    r"%-?t?d.*": (_DAY, "1960-01-01"),
    r"%-?tc([Hh:._]|MM|mm|SS|s|[Aa]\.?[Mm])+": (_MILLISECOND, None),
    r"%-?tc.*": (_MILLISECOND, "1960-01-01"),
}
_SAS_DAYS = r"DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(WEEK|WORD)DAT[EX]|(IS|[BE])8601DA"
_SAS_MOMENTS = r"DATETIME|DATEAMPM|MDYAMPM|DTDATE|(IS|[BE])8601D[NT]"
_SAS = {
    rf"({_SAS_DAYS}){_WIDTH}": (_DAY, "1960-01-01"),
    rf"({_SAS_MOMENTS}){_WIDTH}": (_SECOND, "1960-01-01"),
    rf"(TIME|TIMEAMPM|TOD|HHMM|(IS|[BE])8601TM){_WIDTH}": (_SECOND, None),
}
_DISPLAY_FORMATS = {
    "SPSS": _SPSS,
    "SPSS portable": _SPSS,
    "Stata": _STATA,
    "SAS": _SAS,
    "SAS transport": _SAS,
}


def by_format(column: pd.Series, file_format: FileFormat, display: str) -> pd.Series:
    """Return a numeric `column` of an SPSS, Stata or SAS file as dates or durations, if it is one.

    That is decided by `display`, the column's display format, such as "DATE11" or "%td", in the
    notation of the program that `file_format` names. Any other column is returned unchanged.
    """
    for pattern, (unit, origin) in _DISPLAY_FORMATS[file_format].items():
        if re.fullmatch(pattern, display):
            return _as_times(column, unit, origin)
    return column


def _as_times(column: pd.Series, unit: int, origin: str | None) -> pd.Series:
    """Return numbers as dates counted from the day `origin`, or as durations if that is None.

    Each 1 in the column is `unit` microseconds. The result is held in microseconds, whose range
    takes even a mistyped year. A value beyond that range leaves the column as numbers, with a
    warning.
    """
    values = column.fillna(0).to_numpy(float)
    too_large = np.abs(values) > _MOST_MICROSECONDS / unit
    if too_large.any():
        warn(
            f"Column {column.name!r} stays as the numbers that the file stores, because case "
            f"{too_large.argmax() + 1} has {values[too_large][0]:g}, which no date or duration "
            "can hold. Correct that value, or make it missing, in the file."
        )
        return column
    fraction, whole = np.modf(values)  # apart, since their product with the unit would be rounded
    microseconds = whole.astype(np.int64) * unit + np.rint(fraction * unit).astype(np.int64)
    durations = microseconds.astype("timedelta64[us]")
    durations[column.isna().to_numpy()] = np.timedelta64("NaT", "us")
    if origin is None:
        return pd.Series(durations, column.index)
    return pd.Series(np.datetime64(origin, "us") + durations, column.index)
