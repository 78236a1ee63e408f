"""Finding a file, telling its format from its first bytes, and wording what goes wrong."""

from __future__ import annotations

import bz2
import gzip
import lzma
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import Literal, TypeAlias

from fdrmodels._errors import FDRModelsError, nearest
from fdrmodels.io.statistical.portable import is_portable

# "Excel" stands for any workbook, OpenDocument's too.
FileFormat: TypeAlias = Literal[
    "text", "Excel", "Parquet", "SPSS", "SPSS portable", "Stata", "SAS", "SAS transport"
]
_Opener: TypeAlias = Callable[[Path, Literal["rb"]], BufferedIOBase]

_SIGNATURE_BYTES = 600  # enough for the latest signature, that of an SPSS portable file

# How the files of each format start, as regular expressions.
_SIGNATURES: dict[bytes, FileFormat] = {
    rb"\$FL[23]": "SPSS",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": "Stata",
    rb"\x00{12}\xc2\xea\x81\x60": "SAS",
    rb"HEADER RECORD\*{7}LIB": "SAS transport",
    rb"PAR1[\x00-\x1f]": "Parquet",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "Excel",
}
# A file with such a suffix but without its format's signature is refused, not read as text.
_SUFFIXES = {
    ".sav": "SPSS",
    ".zsav": "SPSS",
    ".por": "SPSS portable",
    ".xpt": "SAS transport",
    ".dta": "Stata",
    ".sas7bdat": "SAS",
    ".parquet": "Parquet",
    ".xlsx": "Excel",
    ".ods": "OpenDocument",
}
_UNSUPPORTED = {
    b"%PDF": "a PDF document",
    b"SQLite format": "an SQLite database",
    b"ARROW1": "a Feather file",
    b"**COMPRESSED**": "a SAS file made by PROC CPORT",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
    b"\x93NUMPY": "a NumPy array",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
}
# R's serialised objects, binary or ASCII. A workspace has a line of its own before that.
_R_FILE = re.compile(rb"(RD[XAB][23]\n)?(?:[XB]\n\0{3}[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n)")
_COMPRESSIONS: dict[bytes, _Opener] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}


def locate(source: object) -> Path:
    """Return the path of a local file or folder that exists, with any leading ~ expanded.

    Raises FDRModelsError if `source` is not a path, is a URL, or names nothing.
    """
    if not isinstance(source, (str, os.PathLike)):
        raise FDRModelsError(f"Give the path of a data file, not a {type(source).__name__}.")
    name = os.fsdecode(source)
    if re.match(r"[a-z][a-z0-9+.:-]+://", name, re.IGNORECASE):
        raise FDRModelsError(f"{name} is not a local file. Download it, then give its path.")
    path = Path(os.path.expanduser(name))
    if name and os.path.exists(path):
        return path
    raise FDRModelsError(f"There is no file {name[:300]!r}. {_hint_for_absent(path)}")


def _hint_for_absent(path: Path) -> str:
    """Return a sentence of advice for a path that names no file, with any similar names nearby."""
    try:
        suggestion = nearest(path.name, os.listdir(path.parent))
    except (OSError, ValueError):
        suggestion = ""
    if suggestion.startswith("Did"):
        return suggestion
    if path.is_absolute():
        return "Check the path."
    return f"Check the path, which starts at {Path.cwd()}."


def first_bytes(path: Path, count: int = 64) -> bytes:
    """Return up to `count` bytes from the start of a file.

    A pipe gives no bytes, because it can be read only once.
    """
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(count)


def format_of(path: Path) -> FileFormat:
    """Return the format of a data file, judged by its content and not by its name.

    Any workbook is "Excel", a folder of Parquet files is "Parquet", and a file with no known
    signature is "text". Raises FDRModelsError for what is plainly none of the formats that can be
    read, such as an empty file, a PDF document or any other folder.
    """
    if path.is_dir():
        if _is_parquet_folder(path):
            return "Parquet"
        raise FDRModelsError("It is a folder, and not only of Parquet files. Name a file in it.")
    if path.is_char_device():
        raise FDRModelsError("It is a device. Name a data file.")
    head = first_bytes(path, _SIGNATURE_BYTES)
    if is_portable(head):
        return "SPSS portable"
    for signature, file_format in _SIGNATURES.items():
        if re.match(signature, head):
            return file_format
    open_compressed = unpacker(path)
    if open_compressed:
        with open_compressed(path, "rb") as file:
            head = file.read(64) or head
    _refuse_unless_text(path, head)
    return "text"


def _refuse_unless_text(path: Path, head: bytes) -> None:
    """Raise FDRModelsError if a data file that matched no binary format we read is not text either.

    `head` holds the file's first bytes, after any decompression. The file is refused if it is in
    another known format, such as R's or PDF, is empty, or has the suffix of a binary format, such
    as .sav.
    """
    r_signature = _R_FILE.match(head)
    if r_signature:
        name = repr(path.as_posix())
        is_workspace = bool(r_signature[1])
        table = f"get(load({name})[1])" if is_workspace else f"readRDS({name})"
        raise FDRModelsError(
            f'It is in R\'s own format. In R, save it as CSV: write.csv({table}, "data.csv", '
            "row.names = FALSE)"
        )
    for start, what in _UNSUPPORTED.items():
        if head.startswith(start):
            raise FDRModelsError(f"It is {what}. Save the data as CSV or as a plain .xlsx file.")
    if not head and path.is_file():
        raise FDRModelsError("It is empty. Check that it was saved in full.")
    claimed = _SUFFIXES.get(path.suffix.lower())
    if claimed:
        raise FDRModelsError(
            f"It does not start as {claimed} files do, so it is damaged, encrypted or misnamed. "
            "Save it again, or rename it to .csv if it is text."
        )


def _is_parquet_folder(path: Path) -> bool:
    """Test whether a folder and its subfolders hold Parquet files, at least one, and no others.

    Files and folders whose names start with a point or an underscore are ignored.
    """
    has_parquet = False
    for folder, subfolders, files in os.walk(path):
        subfolders[:] = [name for name in subfolders if name[0] not in "._"]
        for name in files:
            if name[0] in "._":
                continue
            if first_bytes(Path(folder, name), 4) != b"PAR1":
                return False
            has_parquet = True
    return has_parquet


def unpacker(path: Path) -> _Opener | None:
    """Return the function that opens a gzip, bzip2 or xz file, or None for any other file."""
    head = first_bytes(path)
    for signature, opener in _COMPRESSIONS.items():
        if re.match(signature, head):
            return opener
    return None


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure in a ``with`` block into an FDRModelsError that starts "Cannot read <path>".

    So the messages of errors raised while reading the file can call it "it". A MemoryError, or a
    warning raised as an error, passes unchanged.
    """
    try:
        yield
    except FDRModelsError as error:
        raise FDRModelsError(f"Cannot read {path}. {error}") from error.__cause__
    except (MemoryError, Warning):
        raise
    except PermissionError as error:
        raise FDRModelsError(
            f"Cannot read {path}. Permission was denied: check its rights, or close the program "
            "that has it open."
        ) from error
    except Exception as error:  # each library has its own ways to fail on a damaged file
        raise FDRModelsError(
            f"Cannot read {path}. It seems to be damaged or cut short "
            f"({type(error).__name__}: {str(error).strip()[:200]}). Save or copy it again."
        ) from error
