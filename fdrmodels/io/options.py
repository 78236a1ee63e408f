"""The options of `read_data`, checked once and then passed to every reader."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, TypeGuard

from fdrmodels._errors import FDRModelsError, nearest
from fdrmodels._spelling import kw
from fdrmodels.io.files import FileFormat

MISSING = frozenset({"", "NA", ".", "#NULL!", "#N/A", "NaN", "nan", "<NA>"})
SPACES = " "  # as a separator: any run of spaces and tabs
_SEPARATOR_NAMES = {"\\t": "\t", "tab": "\t", "\\s+": SPACES, "space": SPACES}
_MOST_LINES_SPELLED = 100  # a message does not list more lines than this


@dataclass
class Options:
    """The options for reading a data file. A value that is not allowed raises FDRModelsError.

    Attributes
    ----------
    sep, decimal, thousands, encoding
        The character between fields, the decimal mark, the mark between thousands, and the text
        encoding. None leaves each to be found from the file.
    sheet
        A workbook's sheet, by name or by position from 0.
    header
        The line of column names from 0, None if there is none, or "infer" to look for it.
    skiprows
        A count of lines to skip at the top, or a list of lines from 0. See `skipped_lines`.
    skipfooter
        How many rows to leave out at the end. With None, rows like totals or notes are refused.
    na_values
        More values that mean missing. See `extra_missing`.
    keep_default_na
        Whether the usual texts, such as NA, mean missing.
    user_missing
        Whether an SPSS file's user-missing codes stay as values.
    """

    sep: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    header: int | Literal["infer"] | None = "infer"
    skiprows: int | Iterable[int] | None = None
    skipfooter: int | None = None
    na_values: str | float | Iterable[str | float] | None = None
    keep_default_na: bool = True
    user_missing: bool = False

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Options:
        """Build the options for reading a data file from `given`, their values by name.

        An unknown name, or a value that is not allowed, raises FDRModelsError.
        """
        known = [field.name for field in fields(cls)]
        for name in given:
            if name not in known:
                raise FDRModelsError(f"There is no option {name!r}. {nearest(name, known)}")
        return cls(**given)

    def __post_init__(self) -> None:
        """Check each option for reading a data file, and raise FDRModelsError for a bad value.

        Those that can be given in several ways are stored in one: the separator "tab" becomes the
        character, for instance.
        """
        if isinstance(self.sep, str):
            self.sep = _SEPARATOR_NAMES.get(self.sep, self.sep)
        self._need("sep", _is_separator(self.sep), "one character, such as ',', ';' or '\\t'")
        self._need("decimal", self.decimal in (".", ","), "'.' or ','")
        self._need("thousands", self.thousands in (",", ".", " ", "'"), "',', '.', ' ' or \"'\"")
        self._need("thousands", self.thousands != self.decimal, "different from decimal")
        self._need("encoding", _is_encoding(self.encoding), "an encoding such as 'cp1252'")
        self._need("sheet", isinstance(self.sheet, str) or _is_count(self.sheet), "a name or 0, 1…")
        self._need(
            "header",
            _is_count(self.header) or (isinstance(self.header, str) and self.header == "infer"),
            "the line of names counted from 0, None if there is none, or 'infer'",
        )
        self._need("skipfooter", _is_count(self.skipfooter), "a number of rows")
        if _is_count(self.header):
            self.header = int(self.header)
        self._settle_skiprows()
        self._settle_na_values()

    def _settle_skiprows(self) -> None:
        """Check the option ``skiprows``, the lines of a data file to leave out, and standardise it.

        A count is stored as the range of that many first lines, and a list of lines as a frozenset.
        Anything else but None raises FDRModelsError.
        """
        if self.skiprows is None:
            return
        if _is_count(self.skiprows):
            self.skiprows = range(self.skiprows)
            return
        given = _as_list(self.skiprows)
        lines = [line for line in given if _is_count(line)]
        self._need("skiprows", len(lines) == len(given), "a count, or a list of lines from 0")
        self.skiprows = frozenset(lines)

    def _settle_na_values(self) -> None:
        """Check the option ``na_values``, the user's codes for missing, and store it as texts.

        It must be None, a text, a number or a list of texts and numbers, or FDRModelsError is
        raised.
        """
        if self.na_values is None:
            return
        values = _as_list(self.na_values)
        all_plain = all(isinstance(value, (str, Real)) for value in values)
        by_column = isinstance(self.na_values, Mapping)
        self._need(
            "na_values", all_plain and not by_column, "a list of texts or numbers, for all columns"
        )
        self.na_values = [str(value).strip() for value in values]

    def _need(self, name: str, valid: bool, wanted: str) -> None:
        """Raise FDRModelsError if the file-reading option `name` is not None and `valid` is false.

        `wanted` completes the message "<name> must be ...".
        """
        value = getattr(self, name)
        if value is not None and not valid:
            raise FDRModelsError(f"{name} must be {wanted}, not {value!r}.")

    @property
    def skipped_lines(self) -> range | frozenset[int]:
        """The lines of the data file, from 0, that the user asked to skip.

        It is a range if they were given as a count of first lines, and otherwise a set, perhaps
        empty.
        """
        if isinstance(self.skiprows, range | frozenset):
            return self.skiprows
        return frozenset()

    @property
    def extra_missing(self) -> list[str]:
        """The user's own codes for a missing value in a data file, as texts; perhaps none."""
        if isinstance(self.na_values, list):
            return [str(value) for value in self.na_values]
        return []

    @property
    def missing(self) -> frozenset[str]:
        """All the texts that mean a missing value in a cell of a data file.

        They are the empty text, the user's own codes, and usual ones such as NA unless the user
        turned those off.
        """
        defaults = MISSING if self.keep_default_na else frozenset({""})
        return defaults.union(self.extra_missing)

    @property
    def mark(self) -> str | None:
        """The data file's decimal mark, "." or ",", as the user gave it, or None if left open.

        A comma given as the thousands separator implies a decimal point, and a point a decimal
        comma.
        """
        if self.decimal:
            return self.decimal
        if self.thousands == ",":
            return "."
        if self.thousands == ".":
            return ","
        return None

    def also_skipping(self, lines: Iterable[int]) -> str:
        """Return the option to suggest in a message for skipping lines, as in "skiprows=[1, 4]".

        The suggestion leaves out these `lines` of the data file, counted from 0, as well as those
        already skipped. More than 100 are described and not listed.
        """
        all_lines = sorted({*self.skipped_lines, *map(int, lines)})
        if len(all_lines) <= _MOST_LINES_SPELLED:
            return kw("skiprows", all_lines)
        return f"{kw('skiprows')} with all such lines from 0"

    def refuse_unused(self, file_format: FileFormat) -> None:
        """Raise FDRModelsError if a reading option was given that `file_format` has no use for.

        An example is a sheet's name for a text file. The option that keeps SPSS's user-missing
        codes is allowed with any format.
        """
        all_names = {field.name for field in fields(self)}
        if file_format == "text":
            usable = all_names - {"sheet"}
        elif file_format == "Excel":
            usable = all_names - {"sep", "encoding"}
        elif file_format in ("Parquet", "SPSS portable"):
            usable = {"user_missing"}
        else:
            usable = {"user_missing", "encoding"}
        for field in fields(self):
            was_given = getattr(self, field.name) != field.default
            if was_given and field.name not in usable:
                raise FDRModelsError(
                    f"{kw(field.name)} does not apply to {file_format} files. Leave it out."
                )


def _is_count(value: object) -> TypeGuard[int]:
    """Test whether a value is a whole number of 0 or more. True and False do not count."""
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0


def _is_separator(sep: object) -> bool:
    """Test whether a value can part the fields of a text file.

    It must be one ASCII character, and not a letter, digit, point, quote, line end or NUL.
    """
    if not (isinstance(sep, str) and len(sep) == 1 and sep.isascii()):
        return False
    return not sep.isalnum() and sep not in '"\r\n\0.'


def _is_encoding(name: object) -> bool:
    """Test whether a value is the name of a text encoding that Python knows."""
    if not isinstance(name, str):
        return False
    try:
        "a".encode(name)
    except (LookupError, TypeError, ValueError):
        return False
    return True


def _as_list(value: object) -> list[object]:
    """Return the items of a collection, or a list of one for a text or any other single value."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [value]
