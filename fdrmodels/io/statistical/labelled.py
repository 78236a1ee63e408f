"""Reading SPSS, Stata and SAS files, with their labels, missing codes and stored weight."""

from __future__ import annotations

import codecs
import math
import struct
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels.io.files import FileFormat
from fdrmodels.io.options import Options
from fdrmodels.io.statistical.dates import by_format
from fdrmodels.io.statistical.portable import read_portable
from fdrmodels.io.statistical.stored import Code, MissingCodes, StoredCases

_TRANSPORT_RECORD_BYTES = 80

# The layout of a .sav file.
_SAV_HEADER_BYTES = 176
_LAYOUT_CODE_AT = 64  # in the header: 2 or 3, if read in the right byte order
_WEIGHT_SLOT_AT = 76
_VARIABLE_RECORD = 2  # the type of the record that describes a slot
_VARIABLE_RECORD_BYTES = 32


def read_labelled(
    path: Path, file_format: FileFormat, options: Options, leading_blanks: bool = False
) -> pd.DataFrame:
    """Read an SPSS, Stata or SAS file into a data frame, with its dates converted and its labels.

    `file_format` says which kind of file it is. Text is trimmed, but keeps the spaces at its start
    if `leading_blanks` is true. Empty text is missing, and so are SPSS's user-missing codes unless
    the user's reading `options`, which also give any encoding, say to keep them. Where the file has
    them, the frame's ``attrs`` hold "variable_labels", "value_labels", "missing_codes" and "weight"
    (the name of SPSS's weight variable).
    """
    trim = _trim_end if leading_blanks else _trim
    stored = _read_stored(path, file_format, options)
    missing_codes = _tidy_codes(stored.missing_codes, trim)
    columns = {}
    for name, column in stored.frame.items():
        to_mask = [] if options.user_missing else missing_codes.get(name, [])
        if stored.metadata.readstat_variable_types.get(name) == "string":
            columns[name] = _text_column(column, to_mask, trim)
        else:
            display = stored.metadata.original_variable_types.get(name) or ""
            columns[name] = by_format(_numeric_column(column, to_mask), file_format, display)
    frame = pd.DataFrame(columns)

    variable_labels = stored.metadata.column_names_to_labels
    value_labels = {}
    for name, labels in stored.metadata.variable_value_labels.items():
        value_labels[name] = {trim(value): label for value, label in labels.items()}
    attrs = {
        "variable_labels": {name: label for name, label in variable_labels.items() if label},
        "value_labels": value_labels,
        "missing_codes": missing_codes,
        "weight": stored.weight,
    }
    frame.attrs = {key: value for key, value in attrs.items() if value}
    return frame


def _trim(value: Code) -> Code:
    """Return a text without the white space at either end, and a number unchanged."""
    if isinstance(value, str):
        return value.strip()
    return value


def _trim_end(value: Code) -> Code:
    """Return a text without the spaces at its end, and a number unchanged."""
    if isinstance(value, str):
        return value.rstrip(" ")
    return value


def _tidy_codes(missing_codes: MissingCodes, trim: Callable[[Code], Code]) -> MissingCodes:
    """Return a copy of an SPSS file's user-missing codes, with text trimmed and numbers finite.

    `missing_codes` maps each variable to its ranges of codes, as [low, high]. `trim` removes the
    padding from a text code, and an infinite end becomes the largest float of its sign.
    """
    tidy = {}
    for name, ranges in missing_codes.items():
        tidy[name] = [[_finite(trim(low)), _finite(trim(high))] for low, high in ranges]
    return tidy


def _finite(bound: Code) -> Code:
    """Return `bound`, an end of a range of missing codes, with an infinity made the extreme float.

    SPSS's LOWEST and HIGHEST arrive as infinities, which JSON cannot hold. Text is unchanged.
    """
    if isinstance(bound, str):
        return bound
    return min(max(float(bound), -sys.float_info.max), sys.float_info.max)


def _text_column(
    column: pd.Series, missing_ranges: list[list[Code]], trim: Callable[[Code], Code]
) -> pd.Series:
    """Return a text `column` of an SPSS, Stata or SAS file, trimmed and with missing values marked.

    `trim` removes the padding from a cell. A cell becomes missing if it is then empty, or is one of
    the user-missing codes, which `missing_ranges` holds each as [code, code].
    """
    column = column.astype(object).map(trim).astype(object)
    for code, _ in missing_ranges:
        column = column.mask(column == code)
    return column.mask(column == "").infer_objects()


def _numeric_column(column: pd.Series, missing_ranges: list[list[Code]]) -> pd.Series:
    """Return a numeric `column` with NaN for the values in any [low, high] of `missing_ranges`."""
    if column.dtype.kind == "O":  # whole numbers with gaps
        column = column.astype(float)
    for low, high in missing_ranges:
        column = column.mask(column.between(low, high))
    return column


def _read_stored(path: Path, file_format: FileFormat, options: Options) -> StoredCases:
    """Read an SPSS, Stata or SAS file as stored: dates stay numbers, and missing codes values.

    Return the data frame, pyreadstat's metadata (labels, types and display formats), each
    variable's ranges of user-missing codes, and the name of the weight variable or None.
    `file_format` says which kind of file it is, and the user's reading `options` give any encoding.
    Raises FDRModelsError if the file is damaged, or its text is not in the expected encoding.
    """
    import pyreadstat

    if file_format == "SPSS portable":  # which takes no encoding
        return read_portable(path)
    # pyreadstat's own conversion cuts a duration to a time of day, and fails on a far-off year.
    settings: dict[str, Any] = {"encoding": None, "disable_datetime_conversion": True}
    if options.encoding:
        settings["encoding"] = _iconv_name(options.encoding)
    try:
        if file_format == "SPSS":
            frame, metadata = pyreadstat.read_sav(str(path), user_missing=True, **settings)
        elif file_format == "SAS transport":
            _check_transport(path)
            frame, metadata = pyreadstat.read_xport(str(path), **settings)
        elif file_format == "Stata":
            frame, metadata = pyreadstat.read_dta(str(path), **settings)
        else:
            frame, metadata = pyreadstat.read_sas7bdat(str(path), **settings)
    except (pyreadstat.ReadstatError, UnicodeError) as error:
        raise FDRModelsError(
            f"It is damaged, or its text is not in the encoding expected ({error}). Save or copy "
            f"it again, or pass its encoding, as in {kw('encoding', 'cp1252')}."
        ) from error
    stored = StoredCases(frame, metadata, missing_codes={}, weight=None)
    if file_format == "SPSS":
        return _with_codes_and_weight(stored, path)
    return stored


def _with_codes_and_weight(stored: StoredCases, path: Path) -> StoredCases:
    """Return `stored` with an SPSS file's user-missing codes and weight variable filled in.

    `stored` holds the data and metadata that pyreadstat read from the .sav file at `path`. The
    codes are [low, high] ranges by variable, and the weight is a variable's name, or None.
    """
    all_ranges: dict[str, Any] = stored.metadata.missing_ranges
    missing_codes = {}
    for name, ranges in all_ranges.items():
        missing_codes[name] = [[ends["lo"], ends["hi"]] for ends in ranges]
    types = stored.metadata.readstat_variable_types
    numeric = [name for name in stored.frame if types[name] != "string"]
    place = _weight_place(path)
    weight = None if place is None else numeric[place]
    return stored._replace(missing_codes=missing_codes, weight=weight)


def _iconv_name(encoding: str) -> str:
    """Return the name that pyreadstat knows for one of Python's encodings, such as latin_1."""
    name = codecs.lookup(encoding).name.replace("iso8859", "iso-8859").replace("euc_", "euc-")
    return {"mac-roman": "macintosh", "utf-8-sig": "utf-8"}.get(name, name)


def _check_transport(path: Path) -> None:
    """Raise FDRModelsError if a SAS transport file is cut short, or holds several data sets.

    The format does not count its rows, so pyreadstat would misread either without complaint.
    """
    data = path.read_bytes()
    if len(data) % _TRANSPORT_RECORD_BYTES:
        raise FDRModelsError("It is damaged or cut short. Save or copy it again.")
    n_data_sets = data.count(b"HEADER RECORD*******MEMB")
    if n_data_sets > 1:
        raise FDRModelsError(f"It holds {n_data_sets} data sets. Save each in a file of its own.")


def _weight_place(path: Path) -> int | None:
    """Return the weight variable's place, from 0, among an SPSS .sav file's numeric variables.

    Return None if the file is not weighted. The header gives the weight's position in 8-byte slots
    of a case's data, each of which has a description after the header. A string takes many slots,
    and a very long one poses as several variables, but a number takes just one. Raises
    FDRModelsError if the weight's slot does not hold a number.
    """
    with path.open("rb") as file:
        header = file.read(_SAV_HEADER_BYTES)
        (layout_code,) = struct.unpack_from("<i", header, _LAYOUT_CODE_AT)
        byte_order = "<" if layout_code in (2, 3) else ">"
        (weight_slot,) = struct.unpack_from(byte_order + "i", header, _WEIGHT_SLOT_AT)
        if weight_slot == 0:
            return None
        n_numeric = 0
        for slot in range(1, weight_slot + 1):
            record = file.read(_VARIABLE_RECORD_BYTES)
            record_type, width, has_label, n_codes = struct.unpack(byte_order + "4i16x", record)
            if record_type != _VARIABLE_RECORD:
                break
            if width == 0:  # a number
                if slot == weight_slot:
                    return n_numeric
                n_numeric += 1
            label_bytes = 0
            if has_label:
                (label_bytes,) = struct.unpack(byte_order + "i", file.read(4))
            # Skip the label, which is padded to a multiple of 4 bytes, and the missing codes.
            file.seek(4 * math.ceil(label_bytes / 4) + 8 * abs(n_codes), 1)
    raise FDRModelsError(
        "Its header names a weight that is not a numeric variable, so it is damaged. "
        "Open it in SPSS or PSPP, set the weight and save it again."
    )
