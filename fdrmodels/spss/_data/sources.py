"""Where data comes from: the files that a command names, and datasets read from files or frames."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import Any

import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import FilePath
from fdrmodels.spss._data import text_data
from fdrmodels.spss._data.dataset import SOURCE, Dataset
from fdrmodels.spss._syntax.names import abbreviates
from fdrmodels.spss._syntax.source import decode
from fdrmodels.spss._syntax.tokens import Tokens

# In GET DATA: a range of cells, a sheet with no headings, or a later sheet chosen by its number.
_PART_OF_WORKBOOK = re.compile(r"RANGE (?:= )?RANGE|READNAMES (?:= )?OFF|SHEET (?:= )?INDEX (?!1)")


def _read_dataset(path: FilePath, sheet: str | int | None = None) -> Dataset:
    """Read the data file at `path`, and return it as an SPSS dataset, user-missing codes kept.

    The file may be of any supported type. `sheet` is the name or position of a workbook's sheet.
    Raises if the file cannot be read.
    """
    from fdrmodels.io.options import Options
    from fdrmodels.io.read import read_file

    try:
        # read_file does not warn of a stored weight: each result's notes name the one in effect.
        frame = read_file(path, Options(user_missing=True, sheet=sheet), leading_blanks=True)
    except FDRModelsError as error:
        raise FDRModelsError(
            f"{error} Syntax takes no reading options: for those, read the file first and pass "
            "it as the data."
        ) from error
    frame.attrs[SOURCE] = os.fspath(path)
    return Dataset.from_frame(frame, codes_kept=True)


def dataset_from_argument(data: Any) -> Dataset:
    """Return an SPSS dataset made from the `data` that the user passed along with the syntax.

    That may be a file's path, a pandas or polars frame, or a dict of columns. Anything else raises.
    """
    if isinstance(data, (str, os.PathLike)):
        return _read_dataset(data)
    if not isinstance(data, pd.DataFrame):
        try:
            is_polars = hasattr(data, "to_pandas")
            columns = data.to_dict(as_series=False) if is_polars else dict(data)
            data = pd.DataFrame(columns)
        except (TypeError, ValueError, AttributeError) as error:
            raise FDRModelsError(
                f"data must be a data frame, a dict of columns or a file's path ({error})."
            ) from error
    return Dataset.from_frame(data, codes_kept=False)


def dataset_from_file(tokens: Tokens, path: Path, file_type: str, decimal_comma: bool) -> Dataset:
    """Read the file at `path` for SPSS's GET, GET DATA or the like, and return the dataset.

    `tokens` are the command's words, which may name a sheet or describe a text file's columns.
    `file_type` is the TYPE of a GET DATA, such as "TXT" or "XLSX", and "" for any other command.
    `decimal_comma` says that SET DECIMAL=COMMA is in effect. Raises if the file cannot be read, or
    if the command asks for part of a sheet.
    """
    if file_type == "TXT":
        data = text_data.read_delimited(tokens, decode(path.read_bytes()), decimal_comma)
        data.source = path
        return data
    if _PART_OF_WORKBOOK.search(tokens.words()):
        raise tokens.command.error("only a whole sheet, by its name, can be read. Pass the data.")
    sheet: str | int | None = None
    if file_type:
        sheet = text_after(tokens, "NAME") or 0  # the first sheet, if none is named
    try:
        return _read_dataset(path, sheet)
    except FDRModelsError as error:
        raise tokens.error(str(error)) from error


def file_name(written: str) -> str:
    """Return the last part of the path `written`, whether it has slashes or backslashes."""
    return PureWindowsPath(written).name


def may_be_from_another_computer(written: str) -> bool:
    """Say whether `written`, a path in SPSS syntax, is absolute or in Windows style.

    Such a path may not exist on this computer, though its file was copied with the syntax.
    """
    return "\\" in written or bool(PureWindowsPath(written).drive) or written.startswith("/")


def _next_text(tokens: Tokens) -> str:
    """Read the next item from `tokens`, an SPSS command's unread words, and return its text.

    Quoted text loses its quotes, and anything else is returned as it is written.
    """
    if tokens.peek().kind == "string":
        return tokens.string()
    return tokens.next().text


def text_after(tokens: Tokens, keyword: str) -> str:
    """Return the quoted text or word after `keyword` in an SPSS command, as in ``FILE='a.sav'``.

    All of `tokens`, the command's words, are searched, and their reading position is left after the
    text. If the command lacks the keyword, the result is "" and the position stays where it was.
    """
    for index, token in enumerate(tokens.all):
        if abbreviates(token.key, keyword):
            tokens.position = index + 1
            tokens.take("=")
            return _next_text(tokens)
    return ""


def input_names(tokens: Tokens) -> Iterator[str]:
    """Yield each path or file handle that an SPSS command may read from.

    `tokens` are the command's words, which are read to the end. The paths are whatever follows
    FILE, TABLE or DATA, or comes first in an INCLUDE or GET. ERASE names a file but does not read
    it, so it yields nothing.
    """
    if tokens.command.name == "ERASE":
        return
    path_is_due = tokens.command.name in ("INCLUDE", "GET")  # whose keyword may be left out
    while not tokens.done:
        token = tokens.peek()
        text = _next_text(tokens)
        if path_is_due and token.kind in ("string", "name"):
            yield text
        is_keyword = any(abbreviates(token.key, word) for word in ("FILE", "TABLE", "DATA"))
        path_is_due = is_keyword or (path_is_due and token.key == "=")


def output_names(tokens: Tokens) -> Iterator[tuple[str, bool]]:
    """Yield each word in an SPSS command that may name an output file or dataset.

    Each comes as its text and whether it was in quotes. They are all the words and signs from an
    OUTFILE or DATASET keyword up to the next slash. `tokens`, the command's words, are read from
    start to end, wherever their reading position was.
    """
    tokens.position = 0
    names_output = False
    while not tokens.done:
        token = tokens.peek()
        if abbreviates(token.key, "OUTFILE") or token.key == "DATASET":
            names_output = True
        elif token.key == "/":
            names_output = False
        text = _next_text(tokens)
        if names_output:
            yield text, token.kind == "string"
