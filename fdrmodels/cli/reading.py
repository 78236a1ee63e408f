"""Reads a command's data file: whole, or streamed, which is a piece at a time through Dask."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from fdrmodels._errors import FDRModelsError, point_at_rows_by, require, warn
from fdrmodels.cli import flags

if TYPE_CHECKING:
    import dask.dataframe as dd
    import pandas as pd

Frame: TypeAlias = "pd.DataFrame | dd.DataFrame"

STREAM_FROM = 256_000_000  # bytes on disk


def options(arguments: argparse.Namespace) -> dict[str, object]:
    """Return the options for reading a data file, such as ``sep``, that a command line gives.

    `arguments` is the parsed command line, and the result has the values by name. --skiprows gives
    a count of first lines and --skiplines a list of lines. Together they make the one option
    ``skiprows``.
    """
    keywords = flags.given(arguments, flags.READING)
    if "skiplines" in keywords:
        top_lines = range(keywords.get("skiprows", 0))
        keywords["skiprows"] = [*top_lines, *keywords.pop("skiplines")]
    return keywords


def read(path: str, arguments: argparse.Namespace, stream: bool = False) -> Frame:
    """Read the data file at `path` into a pandas frame, or with `stream` open it as a Dask frame.

    `arguments`, the parsed command line, gives options such as the separator. For the rest of the
    command, an error about a row will name its line or case number in this file.
    """
    from fdrmodels.io.options import Options
    from fdrmodels.io.read import read_with_places
    from fdrmodels.io.stream import scan_with_places

    # Neither warns of a stored weight: the fit command does, if the model uses it.
    reader = scan_with_places if stream else read_with_places
    data, place_of_row = reader(path, Options.of(options(arguments)))
    if "imputation" in arguments:  # every imputation's rows take the labels of the first's
        point_at_rows_by(
            lambda label: f"{place_of_row(label)} (or that case in a later imputation)"
        )
    else:
        point_at_rows_by(place_of_row)
    return data


def should_stream(path: str, asked: bool | None, obstacle: str | None) -> bool:
    """Decide whether to read the data file at `path` in pieces through Dask, and not whole.

    `asked` is True for the flag --stream, False for --no-stream, and None if neither was given. In
    that case a file of 256 MB or more is streamed where its format allows, with a warning if
    something else prevents it. `obstacle` names an option that needs all the rows in memory, or is
    None; if there is one, --stream raises FDRModelsError.
    """
    from fdrmodels.io.files import locate
    from fdrmodels.io.stream import can_stream

    if asked and obstacle:
        raise FDRModelsError(f"{obstacle} needs the rows in memory. Leave out --stream.")
    if asked is not None:
        return asked
    size = _bytes_on_disk(locate(path))
    if size < STREAM_FROM or not can_stream(path):
        return False
    read_whole = f"{path} ({size / 1e6:,.0f} MB) is being read whole."
    if obstacle:
        warn(f"{read_whole} {obstacle} needs the rows in memory.")
        return False
    try:
        require("dask.dataframe", "dask", "Streaming it")
    except FDRModelsError as error:
        warn(f"{read_whole} {error}")
        return False
    return True


def _bytes_on_disk(path: Path) -> int:
    """Return the size of a file, or of all the files in a folder and its subfolders."""
    files = path.rglob("*") if path.is_dir() else [path]
    return sum(file.stat().st_size for file in files if file.is_file())
