"""The user's data as named columns of a few plain kinds."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Mapping
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import TypeVar, cast

import numpy as np
import pandas as pd
from pandas.api import types
from pandas.api.extensions import ExtensionArray

from fdrmodels._errors import FDRModelsError, listing, nearest, row_at
from fdrmodels._spelling import kw
from fdrmodels._types import Array, Values
from fdrmodels.design.data.arrow import (
    Foreign,
    from_foreign,
    is_ordered_dictionary,
    with_ordered_categoricals,
)
from fdrmodels.design.formula.syntax import written

T = TypeVar("T")

_LARGEST_EXACT = 2**53  # above this, a float cannot hold every whole number
_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_NO_LETTERS = re.compile(r"\W*\d[\d\W]*")  # digits among punctuation, such as (1.5)
_BRACKET = re.compile(r"[<>≤≥]=? ?\d+|\d+ ?(\+|(-|–|to) ?\d+|(or|and) \w+|plus)")  # <5, 3+, 1-2
_MISSING_MARK = re.compile(r"(?i:n[./]a\.?|nan|null|<na>|#n/a|#[a-z/0]+[!?])|NA|na|[.?]*|[-–—]+")
# What is left of marks such as N/A and #DIV/0! without their punctuation.
_NO_ANSWER = {"", "na", "nan", "null", "missing", "nd", "div0", "value", "ref", "num"}
# The names that pandas' infer_dtype has for dates and times.
_DATES = {"date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period"}

_HANDFUL = 20  # the most distinct values in a column of categories such as 0, 1, 2 and 3+
_MOST_LEVELS_BY_DOT = 100  # of a text column that '.' offers
_FEW_LEVELS = 4  # '.' offers a column with no more levels than this, however few its rows
# Columns of floats are copied as one block if they are within either of these sizes.
_COPIED_ROWS = 10_000
_COPIED_CELLS = 2_000_000


def as_frame(data: object) -> pd.DataFrame:
    """Return the user's data as a pandas frame, or raise an FDRModelsError if it is no table.

    It may be a frame of any library, a dict of columns, a dict of single values for one row, a list
    with a dict for each row, or a record array.
    """
    if isinstance(data, pd.DataFrame):
        return with_ordered_categoricals(data)
    try:
        if hasattr(data, "to_pandas"):
            return from_foreign(data)
        if isinstance(data, Mapping):
            return _frame_of_dict(data)
        if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
            return pd.DataFrame(data)
        if getattr(getattr(data, "dtype", None), "names", None):  # a record array
            return pd.DataFrame(data)
    except (ValueError, TypeError, ImportError) as error:
        raise FDRModelsError(f"Cannot make a table of the data: {error}") from error
    hint = ""
    if isinstance(data, str):
        hint = " Read a file with fdrmodels.read_data(path)."
    raise FDRModelsError(
        f"The data must be a DataFrame or a dict of columns, not {type(data).__name__}.{hint}"
    )


def _frame_of_dict(data: Mapping[Hashable, object]) -> pd.DataFrame:
    """Return a dict of columns as a frame. A dict of single values gives a frame of one row."""
    columns = {name: as_column(values) for name, values in data.items()}
    if any(map(types.is_list_like, columns.values())):
        frame = pd.DataFrame(columns)
    else:
        frame = pd.DataFrame([columns])
    return with_ordered_categoricals(frame)


def as_column(values: T) -> T | pd.Categorical:
    """Convert a categorical column of polars or Arrow to pandas. Return anything else unchanged."""
    if not hasattr(values, "to_pandas"):
        return values
    in_arrow = str(getattr(values, "type", "")).startswith("dictionary")
    in_polars = str(getattr(values, "dtype", "")).startswith(("Categorical", "Enum"))
    if in_arrow or in_polars:
        return pd.Categorical(from_foreign(cast(Foreign, values)))
    return values


def by_index(values: T, index: pd.Index, name: str) -> T:
    """Return `values`, if a Series or frame, with the rows of `index` in that order.

    Anything else is returned unchanged. If its own index lacks some of those labels or repeats one,
    and is not simply equal to `index`, this raises an FDRModelsError that calls the argument
    `name`.
    """
    if not isinstance(values, pd.Series | pd.DataFrame) or values.index.equals(index):
        return values
    if values.index.is_unique and index.isin(values.index).all():
        return values.loc[index]
    raise FDRModelsError(
        f"The index of {name} does not match the data's. Align them, or pass it as "
        "values.to_numpy() to match by position."
    )


class _Columns(Mapping[str, pd.Series]):
    """A frame's columns by name. Making a Series is slow, so each is made when first read.

    Attributes
    ----------
    frame
        A shallow copy of the frame, without its `attrs`.
    places
        The position of each column in the frame, by name.
    made
        The Series that have been read so far, and any that were added beside the frame.
    """

    def __init__(self, frame: pd.DataFrame, names: list[str]) -> None:
        """Wrap a DataFrame as a mapping of its columns, keyed by `names`, one for each in order."""
        self.frame = frame.copy(deep=False)
        self.frame.attrs = {}  # pandas would copy them for every column
        self.places = {name: place for place, name in enumerate(names)}
        self.made: dict[str, pd.Series] = {}

    def __getitem__(self, name: str) -> pd.Series:
        """Return the column of that name as a Series, which is kept for the next time."""
        if name not in self.made:
            self.made[name] = self.frame.iloc[:, self.places[name]]
        return self.made[name]

    def __contains__(self, name: object) -> bool:
        """Test whether the frame has a column of that name, without making its Series."""
        return name in self.places

    def __iter__(self) -> Iterator[str]:
        """Iterate over the names of the frame's columns."""
        return iter(self.places)

    def __len__(self) -> int:
        """Return the number of columns in the frame."""
        return len(self.places)


class Table:
    """The user's data as columns that are found by name and read as one of a few plain kinds.

    The kinds are "number", "bool", "text", "category" and "date". Names are text, whatever the
    frame's labels were.

    Attributes
    ----------
    index
        The labels of the rows.
    labels
        The frame's own label for each column, such as the integer 0 for "0".
    attrs
        What the data's file said about it, such as its value labels and its weight.
    series
        Each column as a Series, by name.
    dtypes
        Each column's pandas type, by name.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        """Wrap a frame without copying it. Raise an FDRModelsError if two columns share a name."""
        labels = frame.columns.tolist()
        names = list(map(str, labels))
        if len(set(names)) < len(names):
            repeated = [repr(name) for name, count in Counter(names).items() if count > 1]
            raise FDRModelsError(
                f"The data has more than one column named {listing(repeated)}. "
                "Rename or drop the repeats."
            )
        dtypes = frame.dtypes.tolist()
        if any(map(is_ordered_dictionary, dtypes)):  # in a partition of Dask's, say
            frame = with_ordered_categoricals(frame)
            dtypes = frame.dtypes.tolist()
        self.index = frame.index
        self.labels = dict(zip(names, labels))
        self.attrs = frame.attrs
        self.series = _Columns(frame, names)
        self.dtypes = dict(zip(names, dtypes))
        self._doubles = [name for name, dtype in self.dtypes.items() if _is_double(dtype)]
        self._kinds = dict.fromkeys(self._doubles, "number")

    def add(self, name: str, values: Values) -> None:
        """Add `values`, such as an array of weights, to this data as a column called `name`.

        It can be read by name, but is not listed among the columns, so the '.' of a formula, which
        stands for all other columns, never includes it. The user's own frame is not changed.
        """
        self.series.made[name] = pd.Series(values, index=self.index)
        self.dtypes[name] = self.series[name].dtype

    @cached_property
    def _names_by_folded(self) -> dict[str, list[str]]:
        """The columns' names, grouped under the form that they share when case is ignored."""
        groups: dict[str, list[str]] = {}
        for name in self.series:
            groups.setdefault(_fold(name), []).append(name)
        return groups

    def find(self, name: str) -> str | None:
        """Return the name of the column that `name` means, or None if there is none.

        That is `name` itself, or else the only column that differs from it just in letter case.
        """
        if name in self.series:
            return name
        matches = self._names_by_folded.get(_fold(name), [])
        if len(matches) == 1:
            return matches[0]
        return None

    def resolve(self, name: object) -> str:
        """Return the name of the column that `name` means, ignoring case if that is unambiguous.

        If there is no such column, raise an FDRModelsError that offers the nearest names.
        """
        column = self.find(str(name))
        if column is not None:
            return column
        matches = self._names_by_folded.get(_fold(str(name)))
        problem = f"The data has no column named {str(name)[:100]!r}."
        if matches:
            raise FDRModelsError(f"{problem} Choose from: {listing(matches)}.")
        raise FDRModelsError(f"{problem} {nearest(name, self.series)}")

    def kind(self, name: str, as_levels: bool = False) -> str:
        """Return how the column `name` is read: "number", "bool", "text", "category" or "date".

        Text that is mostly numbers is read as "number", unless `as_levels` says that the column is
        wanted as labels.
        """
        if name not in self._kinds:
            self._kinds[name] = _stored_kind(self.series[name], name)
        kind = self._kinds[name]
        if kind == "text" and not as_levels and _text_holds_numbers(self.series[name]):
            return "number"
        return kind

    def label_kind(self, name: str) -> str:
        """Return how the column `name` is read when it labels groups of rows, such as clusters.

        Whole numbers too long for a float are read as "text", so that they stay distinct.
        """
        series = self.series[name]
        if series.dtype.kind in "iu" and (series.abs() > _LARGEST_EXACT).any():
            return "text"
        return self.kind(name, as_levels=True)

    def unfit_reason(self, name: str) -> str | None:
        """Return why a formula's '.' (all other columns) should skip column `name`, or else None.

        It skips dates, and text or categories with so many values that they look like an ID.
        """
        kind = self.kind(name)
        if kind == "date":
            return "dates"
        if kind in ("text", "category"):
            series = self.series[name]
            distinct = series.nunique()
            too_many = kind == "text" and distinct > _MOST_LEVELS_BY_DOT
            if too_many or (distinct > _FEW_LEVELS and 2 * distinct > series.count()):
                return f"{distinct:,} different values, like an ID or free text"
        return None

    def read(
        self, sources: Collection[tuple[str, str]]
    ) -> dict[tuple[str, str], Array | ExtensionArray]:
        """Return the values of many columns of the data, in a dict keyed by the pairs in `sources`.

        Each pair is a column's name and the type to read it as: "number", "bool", "text",
        "category" or "date". Columns of floats are copied in one go, which is faster than making a
        Series of each, unless they are so large that views are better.
        """
        numbers = {name for name, kind in sources if kind == "number"}
        floats = [(name, "number") for name in self._doubles if name in numbers]
        copied = {}
        if len(self.index) <= max(_COPIED_ROWS, _COPIED_CELLS / max(len(floats), 1)):
            block = self.series.frame
            if len(floats) < len(self.series):
                block = block.take([self.series.places[name] for name, _ in floats], axis=1)
            copied = dict(zip(floats, np.array(block.to_numpy().T, dtype=float, order="C")))
        cells = {}
        for source in sources:
            if source in copied:
                cells[source] = copied[source]
            else:
                cells[source] = self.values(*source)
        return cells

    def values(self, name: str, kind: str, role: str | None = None) -> Array | ExtensionArray:
        """Return the values of the data's column `name`, read as the type `kind`.

        `kind` is "number", "bool", "text", "category" or "date". A "number" gives floats, dates and
        categoricals give their pandas array, and anything else gives objects, with None where a
        value is missing. A word among numbers raises an FDRModelsError, whose advice depends on
        `role`: the keyword, such as "status", that named the column, if it is not in the formula.
        """
        series = self.series[name]
        if kind == "number":
            return _as_floats(series, name, role, self.attrs.get("words_among_numbers", {}))
        if kind == "date" or isinstance(series.dtype, pd.CategoricalDtype):
            return series.array
        return series.to_numpy(dtype=object, na_value=None)


def missing_in(series: pd.Series) -> Array:
    """Return a mask of the rows where a column has no value.

    NaN counts as missing in an Arrow column too, although pandas does not count it there.
    """
    if series.dtype.kind == "f":
        return np.isnan(series.to_numpy(dtype=float, na_value=np.nan))
    return series.isna().to_numpy()


def _is_double(dtype: object) -> bool:
    """Test whether a column's type is NumPy's float64, whose values need no conversion."""
    return isinstance(dtype, np.dtype) and dtype.char == "d"


def _fold(name: str) -> str:
    """Return a column's name in a form that ignores letter case and Unicode's variant spellings."""
    return unicodedata.normalize("NFKC", name).casefold()


def is_number(value: object) -> bool:
    """Test whether a cell is a number, or text that spells a number, such as " 1.5e3"."""
    if isinstance(value, str):
        return _NUMBER.fullmatch(value) is not None
    return isinstance(value, Real | Decimal | np.bool_)


def is_missing_mark(cell: object) -> bool:
    """Test whether `cell`, a value in the data, is text that means missing, as N/A or #REF!."""
    return isinstance(cell, str) and _MISSING_MARK.fullmatch(cell.strip()) is not None


def is_bracket(cell: object) -> bool:
    """Test whether a cell is text that stands for a range of whole numbers, such as 3+ or 1-2."""
    return isinstance(cell, str) and _BRACKET.fullmatch(cell.strip()) is not None


def _stored_kind(series: pd.Series, name: str) -> str:
    """Return what a column's type says it holds: "number", "bool", "text", "category" or "date".

    Text is not searched for numbers. If `series` holds complex numbers, or cells such as lists, an
    FDRModelsError is raised that calls it `name`.
    """
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return "category"
    if dtype.kind in "fiu":
        return "number"
    if dtype.kind == "b":
        return "bool"
    inferred = types.infer_dtype(series, skipna=True)
    if dtype.kind in "mM" or inferred in _DATES:
        return "date"
    if inferred == "boolean":
        return "bool"
    if inferred in ("floating", "integer", "mixed-integer-float", "decimal", "empty"):
        return "number"
    holds_containers = inferred.startswith("mixed") and not all(map(types.is_scalar, series))
    if dtype.kind == "c" or holds_containers:
        raise FDRModelsError(
            f"Column {name!r} holds values that are neither real numbers nor text. "
            "Convert it, or leave it out of the formula."
        )
    return "text"


def _text_holds_numbers(series: pd.Series) -> bool:
    """Test whether a column of text is meant as numbers, so that any word in it is a mistake.

    It is if most of its cells are numbers, unless it has at most 20 distinct values and its words
    all look like categories, as in 0, 1, 2 and "3+".
    """
    counts = series.value_counts()
    numeric = np.array([is_number(value) for value in counts.index], dtype=bool)
    if any("." in str(value) for value in counts.index[numeric]):
        # Beside decimals, (1.5) and 1.5- are numbers written another way, and not levels.
        numeric |= [_NO_LETTERS.fullmatch(str(value)) is not None for value in counts.index]
    if len(counts) <= _HANDFUL and not numeric.all():
        words = counts[~numeric]
        if all(_is_level(str(word), count) for word, count in words.items()):
            return False
    return 2 * counts[numeric].sum() > counts.sum()


def _is_level(word: str, count: int) -> bool:
    """Test whether a `word` in a column of mostly numbers is a category, and not a slip.

    It is if it is a range such as "3+". Otherwise it must be repeated or have three or more letters
    and no digit, and must not be a mark for missing such as "N/A". `count` is the number of cells
    that hold the word.
    """
    if is_bracket(word):
        return True
    letters = re.sub(r"[\W_]", "", word).casefold()
    seems_meant = count > 1 or (letters.isalpha() and len(letters) > 2)
    return seems_meant and letters not in _NO_ANSWER


def _as_floats(
    series: pd.Series, name: str, role: str | None, lines: Mapping[str, Mapping[str, int]]
) -> Array:
    """Return a column as floats, with NaN where it is missing. Text is parsed.

    A cell that is no number raises an FDRModelsError. For its message, `name` is the column's name;
    `role` is the keyword, such as "weights", by which the user gave the column, or None if it is in
    the formula; and `lines` is {column: {word: line in the data file}}.
    """
    if series.dtype == np.float64:
        return series.to_numpy()
    if series.dtype.kind in "fiub":
        return series.astype("float64").to_numpy()
    codes, distinct = pd.factorize(series.to_numpy(dtype=object))
    stray = np.flatnonzero([not is_number(value) for value in distinct])
    if not len(stray):
        return np.array([*map(float, distinct), np.nan])[codes]

    word, *other_words = distinct[stray]
    where = row_at(series.index, int(np.argmax(codes == stray[0])))
    mend = "make it missing"
    line = lines.get(name, {}).get(word)
    if line:
        marks = kw("na_values", [word, *filter(is_missing_mark, other_words)])
        where = f"line {line} of the file"
        mend = f"if it means missing, read the file with {marks}"
    raise FDRModelsError(
        f"Column {name!r} should hold numbers, but {where} has {word!r}. "
        f"Correct that cell, or {mend}{_advice_on_words(name, role)}."
    )


def _advice_on_words(name: str, role: str | None) -> str:
    """Return the last clause of the error for a word in a numeric column: how to use it as meant.

    `name` is the column's name. `role` is the keyword by which the user gave the column, or None
    for a column in the formula, when the advice is to write ``C(name)``. For "status", the event
    indicator of a survival model, it is to write a comparison. For any other keyword the clause is
    empty.
    """
    if role is None:
        return (
            f"; or, if the column is categorical, write C({written(name)}) in its place: after a "
            f"'.', as '- {written(name)} + C({written(name)})'"
        )
    if role == "status":
        example = f"Surv(time, {written(name)} == 'event')"
        return f"; a status is 1 or True for an event, as in {example}"
    return ""
