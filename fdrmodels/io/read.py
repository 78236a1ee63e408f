"""`read_data`: one way in for every file format."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import partial
from pathlib import Path
from typing import Literal

import pandas as pd

from fdrmodels._errors import FDRModelsError, RowNamer, warn
from fdrmodels._types import Array, FilePath
from fdrmodels.io.files import format_of, locate, reading, unpacker
from fdrmodels.io.options import Options
from fdrmodels.io.parquet import read_parquet
from fdrmodels.io.statistical.labelled import read_labelled
from fdrmodels.io.text.delimited import read_text
from fdrmodels.io.workbooks.excel import read_excel


def read_data(
    path: FilePath,
    *,
    sep: str | None = None,
    decimal: Literal[".", ","] | None = None,
    thousands: Literal[",", ".", " ", "'"] | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header: int | Literal["infer"] | None = "infer",
    skiprows: int | Iterable[int] | None = None,
    skipfooter: int | None = None,
    na_values: str | float | Iterable[str | float] | None = None,
    keep_default_na: bool = True,
    user_missing: bool = False,
) -> pd.DataFrame:
    """Read a CSV or other text, Excel, OpenDocument, SPSS, Stata, SAS or Parquet file.

    The format, encoding, separator, decimal mark and header are found from the file. The options
    are for files that could be read in two ways; the error then says which one to pass.

    Parameters
    ----------
    path : str or path-like
        A local file, or a folder of Parquet files. Text may be compressed (gzip, bzip2, xz).
    sep : str, optional
        The character between fields. ``" "`` means any run of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark. The other one may then part thousands.
    thousands : {",", ".", " ", "'"}, optional
        The mark between thousands. A comma or a point makes the other the decimal mark.
    encoding : str, optional
        The text encoding, such as ``"cp1251"``.
    sheet : str or int, optional
        A sheet's name, or its position from 0. By default, the first that holds a table.
    header : int, None or "infer"
        The line of column names, counted from 0 with empty lines included. With None there is no
        such line, and the columns are ``x1``, ``x2`` and so on.
    skiprows : int or list of int, optional
        How many lines to skip at the top, or which lines, counted from 0.
    skipfooter : int, optional
        How many rows to leave out at the end, not counting empty ones. By default, last rows
        that look like totals or notes are an error; 0 keeps them.
    na_values : str, number or list, optional
        More values that mean missing, in any column.
    keep_default_na : bool
        Whether ``NA``, ``.``, ``#NULL!``, ``#N/A``, ``NaN``, ``nan`` and ``<NA>`` mean missing.
        A blank cell always does.
    user_missing : bool
        Keep the user-missing codes of an SPSS file as values. By default they become NaN.

    Returns
    -------
    DataFrame
        Where the file has them, its ``attrs`` hold ``"variable_labels"`` ({column: label}),
        ``"value_labels"`` ({column: {value: label}}), ``"missing_codes"``
        ({column: [[low, high], ...]}) and ``"weight"`` (the name of SPSS's weight variable).
        ``"words_among_numbers"`` ({column: {word: line}}) lets an error name the file's line.

    Raises
    ------
    FDRModelsError
        If the file is absent, damaged or ambiguous.

    Examples
    --------
    A file with semicolons and decimal commas needs no options.

    >>> from pathlib import Path
    >>> from fdrmodels import read_data
    >>> _ = Path("trial.csv").write_text("dose;weight\\n1;70,5\\n2;-99\\n3;81,25\\n")
    >>> read_data("trial.csv")["weight"].tolist()
    [70.5, -99.0, 81.25]

    A code for a missing value must be named.

    >>> read_data("trial.csv", na_values=-99)["weight"].tolist()
    [70.5, nan, 81.25]
    """
    options = Options(
        sep=sep,
        decimal=decimal,
        thousands=thousands,
        encoding=encoding,
        sheet=sheet,
        header=header,
        skiprows=skiprows,
        skipfooter=skipfooter,
        na_values=na_values,
        keep_default_na=keep_default_na,
        user_missing=user_missing,
    )
    frame = read_file(path, options)
    weight = frame.attrs.get("weight")
    if weight:
        warn(
            f"{Path(path).name} is weighted by {weight!r}. Models fitted to this frame count "
            "each row that many times, as SPSS does, unless you pass freq_weights=False. A merge "
            f"or concat can lose this mark: pass freq_weights={weight!r} after one."
        )
    return frame


def read_file(path: FilePath, options: Options, leading_blanks: bool = False) -> pd.DataFrame:
    """Read a data file of any supported format, such as CSV, Excel or SPSS, into a data frame.

    `options` holds the user's reading options, such as the separator or the sheet. There is no
    warning that an SPSS file has a weight variable, so this is for callers that report the weight
    themselves. With `leading_blanks`, the text in an SPSS, Stata or SAS file keeps the spaces at
    its start, as it does in SPSS.
    """
    frame, _ = read_with_places(path, options, leading_blanks)
    return frame


def read_with_places(
    path: FilePath, options: Options, leading_blanks: bool = False
) -> tuple[pd.DataFrame, RowNamer]:
    """Read a data file of any format, and keep track of where each row came from.

    `options` holds the user's reading options, such as the separator or the sheet. With
    `leading_blanks`, the text in an SPSS, Stata or SAS file keeps the spaces at its start.

    Returns
    -------
    frame
        The data.
    row_namer
        A function from a row's index label to words for a message, such as "line 9 of the file".

    Raises
    ------
    FDRModelsError
        If the file is absent, damaged, ambiguous or without rows.
    """
    located = locate(path)
    lines = None  # only text and workbooks have lines
    with reading(located):
        file_format = format_of(located)
        options.refuse_unused(file_format)
        if file_format == "text":
            open_file = unpacker(located) or open
            with open_file(located, "rb") as file:
                frame, lines = read_text(file.read(), options)
        elif file_format == "Excel":
            frame, lines = read_excel(located, options)
        elif file_format == "Parquet":
            frame = read_parquet(located)
        else:
            frame = read_labelled(located, file_format, options, leading_blanks)
        if frame.empty:
            raise FDRModelsError("It has no rows of data. Check that it was saved in full.")
    return frame, partial(_place_of_row, frame.index, lines)


def _place_of_row(index: pd.Index, lines: Array | None, label: Hashable) -> str:
    """Return words for where a row of a data frame was in its file, such as "line 9 of the file".

    `label` is the row's label in the frame's `index`, and `lines` holds each row's line, counted
    from 0. That is None for a format that has no lines, and the row is then given by its number
    from 1, as in "case 12". A label that is absent or repeated gives "the row labelled ...".
    """
    positions = index.get_indexer_for([label])
    if len(positions) != 1 or positions[0] < 0:  # a Parquet file's stored labels may repeat
        return f"the row labelled {label}"
    if lines is None:
        return f"case {positions[0] + 1:,}"
    return f"line {lines[positions[0]] + 1} of the file"
