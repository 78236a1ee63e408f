"""Imputations that the user made: a list of frames, or one frame in which they are stacked."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing, row_at, warn
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.data.side_arrays import aligned, subset_positions
from fdrmodels.design.data.table import Table, missing_in

# What SPSS, SAS, R's mice and Stata call the column that numbers the imputations, in lower case.
_NUMBERING_COLUMNS = ("imputation_", "_imputation_", ".imp", "imputation", "_mi_m", "_mj")
_UNMISTAKABLE_COLUMNS = ("Imputation_", ".imp")  # which mark a stack even if the sizes differ
_CASE_COLUMNS = (".id", "_mi_id", "_mi")  # which identify a case across the imputations
_BESIDE = "given beside the data"  # the name of a temporary column
_NEARLY_ALL = 0.95

# One imputation that alone differs from the rest is suspect only if chance would not explain it.
_FEW_IMPUTATIONS = 4
_FEW_VALUES = 10

# Two columns rise together if their correlation is this many standard errors, or is this high.
_CLEAR_Z = 3
_CLEAR_CORRELATION = 0.9


class Unstacked(NamedTuple):
    """The completed frames from a stack of imputations, and the original data if it was there."""

    frames: list[pd.DataFrame]
    original: pd.DataFrame | None


def is_list_of_frames(data: object) -> bool:
    """Test whether the user's data is a list of tables, and not one table as a list of rows.

    A table is a data frame of any library, or a dict of columns. Only the first item is examined.
    """
    if not isinstance(data, list | tuple) or not data:
        return False
    first = data[0]
    if isinstance(first, Mapping) and all(np.ndim(column) == 1 for column in first.values()):
        return True
    return hasattr(first, "columns")


def stacked_by(frame: pd.DataFrame, rows: Array | None) -> Iterator[str]:
    """Yield a warning for each column which suggests that `frame` is really stacked imputations.

    Such a column has a name like ``Imputation_`` or ``.imp``, and more than one value in the `rows`
    analysed, which are given as positions or as None for all. Unless it has one of those two names
    exactly, its values must also be equally frequent.
    """
    for label in frame.columns.tolist():
        if str(label).lower() not in _NUMBERING_COLUMNS:
            continue
        sizes = frame[label].value_counts()
        analysed = frame[label]
        if rows is not None:
            analysed = analysed.iloc[rows]
        equal_sizes = sizes.nunique() == 1
        if analysed.nunique() > 1 and (equal_sizes or str(label) in _UNMISTAKABLE_COLUMNS):
            yield (
                f"The column {label} suggests {len(sizes)} stacked copies of {sizes.iloc[0]:,} "
                "cases. Fitted as one data set, they make every p-value far too small. Pass "
                f"{kw('imputation', str(label))} to pool them."
            )


def of_one_imputation(frame: pd.DataFrame, name: Hashable, keyword: str, values: Any) -> Any:
    """Cut an option that has a value for each row of stacked imputations down to one imputation.

    Parameters
    ----------
    frame
        The stacked imputations.
    name
        The column that numbers them.
    keyword
        The option's name, such as "subset" or "weights".
    values
        What the user gave for it.

    Returns
    -------
    Series, or `values` itself
        The first imputation's values, as a mask if they are a subset. Anything that is not one
        value for each row of the stack, such as a column's name, comes back unchanged.

    Raises
    ------
    FDRModelsError
        If the values are not the same in every imputation.
    """
    if np.shape(values) != (len(frame),):
        return values
    if keyword == "subset":
        column = np.isin(np.arange(len(frame)), np.asarray(subset_positions(frame, values)))
    else:
        column = aligned(values, keyword, frame.index, None).to_numpy()
    frames, original = unstacked(frame.assign(**{_BESIDE: column}), name)
    check_shapes(frames, original)
    first, *others = (imputation[_BESIDE] for imputation in frames)
    differing = np.any([_differs(first, other) for other in others], axis=0).sum()
    if not differing:
        return first.rename(getattr(values, "name", None))
    if keyword == "subset":
        remedy = (
            "Pooled fits must have the same cases. Choose them by observed values, or keep them "
            "all and offer the products of that variable."
        )
    else:
        remedy = "Make it a column of the data, and give its name."
    raise FDRModelsError(
        f"{kw(keyword)} differs between the imputations in {differing:,} cases, as it does if it "
        f"rests on an imputed variable. {remedy}"
    )


def unstacked(frame: pd.DataFrame, name: Hashable) -> Unstacked:
    """Split stacked imputations into the completed frames, and the original rows or None.

    The column `name` must number the imputations 1, 2, ..., with 0 for the original rows if they
    are there, or an FDRModelsError is raised. The parts lose that column. They are matched by a
    column such as ``.id`` if there is one, which becomes their index, and otherwise by position.
    """
    table = Table(frame)
    column = table.resolve(name)
    numbers = table.values(column, "number", "imputation")
    if not (numbers >= 0).all() or (numbers % 1).any():
        raise FDRModelsError(
            f"Column {column!r} must number the imputations 1, 2, ..., with 0 for the original "
            "rows if they are there. Correct it, or name another column."
        )
    rest = frame.drop(columns=table.labels[column])
    case_columns = [label for label in _CASE_COLUMNS if label in rest.columns]
    parts = {}
    for number in np.unique(numbers):
        part = rest.iloc[np.flatnonzero(numbers == number)]
        if case_columns:
            part = part.set_index(case_columns[0])
        parts[number] = part
    first_index = next(iter(parts.values())).index
    for number, part in parts.items():
        parts[number] = _lined_up(part, first_index, by_case=bool(case_columns))
    original = parts.pop(0, None)
    return Unstacked(list(parts.values()), original)


def _lined_up(part: pd.DataFrame, index: pd.Index, by_case: bool) -> pd.DataFrame:
    """Return `part`, one imputation cut from stacked data, with its rows matched to another's.

    `index` is that other imputation's index. With `by_case`, both indexes identify cases, and the
    rows are put in the order of `index`. Otherwise they are relabelled with it by position. If the
    rows cannot be matched, `part` comes back unchanged, for a later check to refuse.
    """
    if len(part) != len(index):
        return part
    if not by_case:
        return part.set_axis(index)
    if index.is_unique and part.index.isin(index).all():
        return part.loc[index]
    return part


def check_shapes(frames: Sequence[pd.DataFrame], original: pd.DataFrame | None) -> None:
    """Raise an FDRModelsError unless `frames` are two or more imputed data sets of one shape.

    They must have the same columns and the same index. So must `original`, the data with its
    missing values, unless it is None.
    """
    if len(frames) < 2:
        how_many = "is 1" if frames else "are none"
        raise FDRModelsError(
            f"Pooling needs at least 2 imputations, and there {how_many}. "
            f"Pass them all, or the incomplete data with {kw('missing', 'impute')}."
        )
    first = frames[0]
    named = {f"Imputation {number}": frame for number, frame in enumerate(frames, 1)}
    if original is not None:
        named["The original data"] = original
    for name, frame in named.items():
        unshared = set(frame.columns) ^ set(first.columns)
        if unshared:
            raise FDRModelsError(
                f"{name} and imputation 1 differ in their columns: "
                f"{listing(sorted(map(str, unshared)))}. Give each the same ones."
            )
        if not frame.index.equals(first.index):
            if len(frame) == len(first):
                how = "are labelled or ordered otherwise"
            else:
                how = f"number {len(frame):,}, not {len(first):,}"
            raise FDRModelsError(
                f"The rows of {name.lower()} {how}, unlike those of imputation 1. Each must have "
                "the same cases in the same order."
            )


def imputed_cells(
    frames: Sequence[pd.DataFrame],
    original: pd.DataFrame | None,
    labels: Collection[Hashable],
    rows: Array,
) -> dict[str, Array]:
    """Find which cells were imputed, in multiply imputed data sets that the user supplied.

    Parameters
    ----------
    frames
        The completed data sets.
    original
        The data with its missing values. If it is None, the imputed cells are taken to be those in
        which the frames differ.
    labels
        The columns to examine.
    rows
        The positions of the rows analysed.

    Returns
    -------
    dict
        For each column that was imputed, the positions in `rows` of its imputed cells. A column
        that is recomputed for every case in each imputation, as plausible values and z-scores are,
        is listed too: with the cells that `original` lacks, which may be none.

    Raises
    ------
    FDRModelsError
        If the frames disagree on observed values, as they do when their rows are in other orders.
    """
    imputed = {}
    for label in labels:
        versions = [frame[label].iloc[rows] for frame in frames]
        known = None
        if original is not None:
            known = original[label].iloc[rows]
        cells = _imputed_in_column(label, versions, known)
        if cells is not None:
            imputed[str(label)] = cells
    return imputed


def _imputed_in_column(
    label: Hashable, versions: list[pd.Series], original: pd.Series | None
) -> Array | None:
    """Return the positions of the imputed cells in the column `label`, or None if it has none.

    `versions` has the column in each imputed data set. `original` has it with its missing values,
    or is None, in which case the cells that differ between versions count as imputed. A column that
    is recomputed for nearly every case, as a z-score is, gives the cells that `original` lacks, or
    an empty array if those are unknown or are all of them. Raises an FDRModelsError if the versions
    do not look like imputations of the same cases.
    """
    first, *others = versions
    differs = np.array([_differs(version, first) for version in versions])  # (imputations, rows)
    varies = differs.any(axis=0)
    nearly_all_vary = varies.mean() > _NEARLY_ALL
    if nearly_all_vary and all(_rise_together(first, other) for other in others):
        if original is None:
            return np.empty(0, dtype=np.intp)
        missing = missing_in(original)
        return np.flatnonzero(missing & ~missing.all())

    if original is None:
        gaps = varies
    else:
        _check_observed(label, original, varies | _differs(original, first), first)
        gaps = missing_in(original)
    if gaps.all() or (original is None and nearly_all_vary):
        raise FDRModelsError(
            f"Column {label!r} has next to no value that the imputations agree on, so it was "
            "never observed, or their rows are in different orders. Sort them, or leave it out."
        )
    if original is None:
        _warn_of_lone_difference(label, differs, first)
    if not gaps.any():
        return None
    return np.flatnonzero(gaps)


def _warn_of_lone_difference(label: Hashable, differs: Array, first: pd.Series) -> None:
    """Warn if just one of five or more imputed data sets differs from the first in column `label`.

    That suggests an edited value, and not an imputed one. `differs` has shape (imputations, rows),
    and marks the cells unlike those of `first`, the column in the first data set. A column with ten
    distinct values or fewer gets no warning.
    """
    imputation_differs = differs.any(axis=1)
    is_lone = imputation_differs.sum() == 1 and len(differs) > _FEW_IMPUTATIONS
    if is_lone and first.nunique() > _FEW_VALUES:
        row = int(differs.any(axis=0).argmax())
        warn(
            f"Only imputation {imputation_differs.argmax() + 1} differs from the others in "
            f"{label}, as if an observed value was changed. Check {row_at(first.index, row)}."
        )


def _check_observed(label: Hashable, original: pd.Series, differs: Array, first: pd.Series) -> None:
    """Raise an FDRModelsError if an imputed data set changed an observed value of column `label`.

    `original` is the column with its missing values. `differs` marks the rows in which it and the
    imputed versions are not all the same. `first` is the column in the first imputed data set,
    whose index names the row in the error.
    """
    missing = missing_in(original)
    changed = differs & ~missing
    if not changed.any():
        return
    remedy = "Check that each has the same cases in the same order."
    if not missing.any():
        remedy += (
            " The number 0 stands for the original rows, with their gaps: if those are a completed "
            "data set, number the imputations from 1."
        )
    raise FDRModelsError(
        f"Column {label!r} is observed in {row_at(first.index, int(changed.argmax()))}, but has "
        f"another value there in some imputation. {remedy}"
    )


def _rise_together(one: pd.Series, other: pd.Series) -> bool:
    """Test whether `one` and `other`, two imputations of a column, clearly rise together.

    If so, their rows are taken to be in the same order. The correlation must be over 3 / sqrt(n),
    or over 0.9. The answer is False if either column is not numeric.
    """
    if one.dtype.kind not in "fiu" or other.dtype.kind not in "fiu":
        return False
    with np.errstate(all="ignore"):
        correlation = pd.Series(_as_floats(one)).corr(pd.Series(_as_floats(other)))
        return bool(correlation > min(_CLEAR_Z / np.sqrt(len(one)), _CLEAR_CORRELATION))


def _differs(one: pd.Series, other: pd.Series) -> Array:
    """Return a mask of the rows in which two columns differ by more than rounding.

    Two missing values count as the same.
    """
    if one.dtype.kind in "fiub" and other.dtype.kind in "fiub":
        return ~np.isclose(_as_floats(one), _as_floats(other), rtol=1e-12, atol=0, equal_nan=True)
    one_values = one.to_numpy(dtype=object, na_value=None)
    other_values = other.to_numpy(dtype=object, na_value=None)
    return np.asarray(one_values != other_values)


def _as_floats(column: pd.Series) -> Array:
    """Return a numeric column of any pandas type as an array of floats, with NaN where missing."""
    return column.to_numpy(dtype=float, na_value=np.nan)
