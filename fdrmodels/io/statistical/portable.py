"""SPSS portable files, whose weight and user-missing codes pyreadstat does not report.

A portable file is text in lines of 80 characters. After a header comes the dictionary, a series
of records that each start with a tag of one character, and then the cases. The weight and the
codes are taken from the dictionary here, and pyreadstat is given a copy without them.
"""

from __future__ import annotations

import math
import re
import sys
import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels.io.statistical.stored import Code, MissingCodes, StoredCases

_LINE_LENGTH = 80
_HEADER_LENGTH = 464  # a banner, a table of characters, and the signature
_RARE_SIGNS_AT = 357  # where that table passes from punctuation to rarer signs
# A sign, the whole part, the fraction and the exponent, in base 30.
_NUMBER = re.compile(rb" *(-?)([0-9A-T]*)\.?([0-9A-T]*)([-+][0-9A-T]{1,2})?/")
_BASE = 30

# The tags of the dictionary's records. Any other record holds one string.
_NUMBER_TAGS = (b"4", b"5")  # the number of variables, and the precision
_WEIGHT = b"6"
_VARIABLE = b"7"
_ONE_CODE = b"8"
_LOWEST_THRU = b"9"
_THRU_HIGHEST = b"A"
_RANGE = b"B"
_MISSING_TAGS = (_ONE_CODE, _LOWEST_THRU, _THRU_HIGHEST, _RANGE)
_TAGS_AFTER_VARIABLES = (b"D", b"E", b"F")  # value labels, documents, and the cases


def is_portable(head: bytes) -> bool:
    """Test whether `head`, a file's first bytes, has the signature of an SPSS portable file."""
    return _unwrap(head)[:_HEADER_LENGTH].endswith(b"SPSSPORT")


def read_portable(path: Path) -> StoredCases:
    """Read an SPSS portable file as stored: dates stay numbers, and missing codes stay values.

    Return the data frame, pyreadstat's metadata (labels, types and display formats), each
    variable's ranges of user-missing codes, and the name of the weight variable or None. Raises
    FDRModelsError if the temporary copy through which it is read cannot be written.
    """
    import pyreadstat

    dictionary = _Dictionary(_unwrap(path.read_bytes()))
    # The copy has no codes for pyreadstat to blank, and no weight for it to trip on.
    content = _wrap(dictionary.plain)
    try:
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "copy.por")
            copy.write_bytes(content)
            frame, metadata = pyreadstat.read_por(str(copy), disable_datetime_conversion=True)
    except OSError as error:
        raise FDRModelsError(
            f"It is read through a temporary copy, which cannot be written: {error.strerror}. "
            "Free some space, or name another folder in the environment variable TMPDIR."
        ) from error
    missing_codes = {}
    for name, ranges in dictionary.missing_codes.items():
        column = frame[name]
        missing_codes[name] = [[_as_read(end, column) for end in ends] for ends in ranges]
    return StoredCases(frame, metadata, missing_codes, dictionary.weight)


def _unwrap(data: bytes) -> bytes:
    """Join the lines of `data`, an SPSS portable file, each padded to 80 characters, into one."""
    return b"".join(line.ljust(_LINE_LENGTH) for line in data.splitlines())


def _wrap(stream: bytes) -> bytes:
    """Cut a `stream` of characters into the lines of an SPSS portable file: 80 each, then CR LF."""
    starts = range(0, len(stream), _LINE_LENGTH)
    return b"".join(stream[start : start + _LINE_LENGTH] + b"\r\n" for start in starts)


def _as_read(code: Code, column: pd.Series) -> Code:
    """Return the value in `column` that equals an SPSS user-missing `code` but for rounding.

    pyreadstat may round the last digit of a number in a portable file, so that the code would no
    longer match exactly. A code that is text, or that no case has, is returned unchanged.
    """
    if isinstance(code, str):
        return code
    matches = column[np.isclose(column.astype(float), code, rtol=1e-14, atol=0)]
    if matches.empty:
        return code
    return matches.iloc[:1].tolist()[0]  # as a Python number


class _Dictionary:
    """Parses the records that describe the variables of an SPSS portable file.

    It is given the whole file with its lines joined, and parses it at once.

    Attributes
    ----------
    weight
        The name of the weight variable, or None.
    missing_codes
        For each variable that has user-missing codes, their ranges as [low, high].
    plain
        The whole file without the records of the weight and the codes.
    """

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.position = _HEADER_LENGTH + 1  # past the letter of the format's version
        self.weight: str | None = None
        self.missing_codes: MissingCodes = {}
        self._read_string()  # the date of writing
        self._read_string()  # and the time
        # PSPP's table spells superscripts as plain characters, which misleads older pyreadstat.
        rare_signs = re.sub(rb"[-+()1-9]", b"0", data[_RARE_SIGNS_AT:_HEADER_LENGTH])
        header = data[:_RARE_SIGNS_AT] + rare_signs + data[_HEADER_LENGTH : self.position]
        other_records = self._read_records()
        self.plain = b"".join([header, *other_records, data[self.position :]])

    def _read_records(self) -> list[bytes]:
        """Read an SPSS portable file's header entries, from here to the last variable's.

        The name of the weight variable, and each variable's user-missing codes, are stored on this
        object. Return the bytes of each of the other entries, in order.
        """
        other_records: list[bytes] = []
        variable = ""
        is_text = False
        while True:
            start = self.position
            tag = self.data[start : start + 1]
            if tag in _TAGS_AFTER_VARIABLES:
                return other_records
            self.position += 1
            if tag in _MISSING_TAGS:  # of the variable last described
                missing_range = self._read_missing_range(tag, is_text)
                self.missing_codes.setdefault(variable, []).append(missing_range)
                continue
            if tag == _WEIGHT:
                self.weight = self._read_string()
                continue
            if tag == _VARIABLE:
                is_text = self._read_number() > 0  # a numeric variable has the width 0
                variable = self._read_string()
                for _ in range(6):  # two display formats
                    self._read_number()
            elif tag in _NUMBER_TAGS:
                self._read_number()
            else:
                self._read_string()
            other_records.append(self.data[start : self.position])

    def _read_number(self) -> float:
        """Return the base-30 number that comes next in an SPSS portable file, and move past it.

        Raises ValueError if there is none.
        """
        match = _NUMBER.match(self.data, self.position)
        if not match:
            raise ValueError("a number is missing from the list of variables")
        self.position = match.end()
        minus, whole, fraction, exponent = match.groups(b"0")
        scale = Fraction(_BASE) ** (int(exponent, _BASE) - len(fraction))
        exact = int(whole + fraction, _BASE) * scale
        size = float(min(exact, Fraction(sys.float_info.max)))
        return -size if minus else size

    def _read_string(self) -> str:
        """Return the string at the current position in an SPSS portable file, and move past it.

        The file stores a string as its length and then its characters.
        """
        length = abs(int(self._read_number()))
        start = self.position
        self.position += length
        return self.data[start : self.position].decode(errors="replace")

    def _read_missing_range(self, tag: bytes, is_text: bool) -> list[Code]:
        """Read an entry of user-missing codes in an SPSS portable file, and return [low, high].

        `tag`, the entry's first character, has already been read. It says whether the entry gives
        one code, both ends of a range, or one end of a range that runs to infinity. `is_text` says
        whether the variable is a string.
        """
        value = self._read_string() if is_text else self._read_number()
        if tag == _RANGE:
            return [value, self._read_number()]
        if tag == _LOWEST_THRU:
            return [-math.inf, value]
        if tag == _THRU_HIGHEST:
            return [value, math.inf]
        return [value, value]
