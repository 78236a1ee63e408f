"""What the user gives beside the data: a subset, and weights and the like as arrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, warn
from fdrmodels._spelling import kw
from fdrmodels._types import Array, Values
from fdrmodels.design.data.table import Table, by_index
from fdrmodels.design.formula.syntax import written
from fdrmodels.design.roles import is_label

_FEW_CODES = 6  # the most values that a column can have and pass for a recoding of the status
_FIRST_ROWS = 200  # enough to rule out nearly every column
_MORE_ROWS = 5_000  # enough for two to share a group, though there are very many groups


def subset_positions(frame: pd.DataFrame, subset: Any) -> Array | None:
    """Return the positions of the frame's rows that ``subset=`` picks, or None if it is None.

    `subset` is a mask, which may be of 0 and 1, or else index labels in any form that pandas' `loc`
    takes. Raises an FDRModelsError if it is neither, or looks like a grouping column given by
    mistake.
    """
    if subset is None:
        return None
    if np.shape(subset) == (len(frame),) and len(frame) > 2:
        subset = _as_mask_or_labels(subset, frame)
    try:
        return pd.Series(np.arange(len(frame)), index=frame.index).loc[subset].to_numpy()
    except Exception as error:
        raise FDRModelsError(
            "subset must be a True or False for each row, or labels from the data's index."
        ) from error


def _as_mask_or_labels(subset: Values, frame: pd.DataFrame) -> Values:
    """Interpret `subset`, the user's choice of rows, when it has a value for each row of `frame`.

    Values of 0 and 1 are returned as a mask, in which a missing value is False. Any others are
    index labels and are returned as they are. But if under a quarter of them are distinct, and the
    frame's index has no repeats, they must be a mistake, and an FDRModelsError is raised.
    """
    values = pd.Series(subset)
    if values.dropna().isin([0, 1]).all():
        mask = values.astype("Float64").fillna(0).astype(bool)
        if isinstance(subset, pd.Series):  # which is matched to the rows by its index
            return mask
        return mask.to_numpy()
    if 4 * values.nunique() < len(values) and frame.index.is_unique:
        raise FDRModelsError(
            f"subset has a value for each row but only {values.nunique()} different ones, so "
            "as index labels it would repeat a few rows. Pass True or False for each row, "
            "such as data.group == 1."
        )
    return subset


def aligned(values: Values, role: str, index: pd.Index, chosen: Array | None) -> pd.Series:
    """Return per-row values, such as an array of weights, as a Series on the rows to be used.

    Parameters
    ----------
    values
        One value for each row of the data, or of the user's subset of it. A Series is matched by
        its index.
    role
        The keyword that gave them, for the FDRModelsError that is raised if they do not match.
    index
        The index of the whole data.
    chosen
        The positions of the subset's rows, or None for all rows.
    """
    wanted = index if chosen is None else index[chosen]
    has_the_data_index = isinstance(values, pd.Series) and values.index.equals(index)
    if not has_the_data_index:
        values = by_index(values, wanted, role)
    array = values.array if isinstance(values, pd.Series) else np.array(values)
    if np.ndim(array) != 1 or len(array) not in (len(index), len(wanted)):
        raise FDRModelsError(
            f"{role} must be a column's name, or one value for each of the {len(index):,} rows."
        )
    if chosen is not None and len(array) == len(index):
        array = array[chosen]
    return pd.Series(array, name=getattr(values, "name", None))


def columns_behind(
    arrays: Mapping[str, pd.Series], names: list[str], table: Table
) -> tuple[set[str], dict[str, str]]:
    """Find the columns that a formula's '.' should skip, as they were given as weights or the like.

    '.' stands for all other columns. `arrays` has the values that were given for each keyword such
    as "weights" or "strata", and `names` lists the columns of `table`, the data, to check. A column
    that an array only seems to be computed from gets a warning.

    Returns
    -------
    copies
        The columns that an array repeats, which are skipped silently.
    recoded
        The columns that determine a survival status, or group the rows as the strata or clusters
        do, each with the reason to report.
    """
    copies = set()
    recoded = {}
    for role, values in arrays.items():
        for name in names:
            column = table.series[name]
            has_its_name = name == str(values.name)
            if _is_copy(role, values, column):
                copies.add(name)
            elif _is_recoding(role, values, column):
                if has_its_name:
                    copies.add(name)
                else:
                    recoded[name] = f"it gives away the {role}"
            elif has_its_name and role != "status" and not is_label(role):
                # Weights such as 1 / x are often made from a real predictor.
                warn(
                    f"{kw(role)} was computed from {name}, which '.' also offers. If it is no "
                    f"predictor, write '. - {written(name)}'; to confirm, compute {role} as a "
                    "column and give its name."
                )
    return copies, recoded


def same_groups(first: Array | pd.Series, second: Array | pd.Series) -> bool:
    """Test whether two columns split the rows into the same groups, whatever their labels.

    It is False if there is only one group, or if every row is a group by itself.
    """
    first = getattr(first, "array", first)
    second = getattr(second, "array", second)
    for rows in (slice(_FIRST_ROWS), slice(_MORE_ROWS), slice(None)):  # most pairs differ early
        first_codes, _ = pd.factorize(first[rows])
        second_codes, _ = pd.factorize(second[rows])
        if (first_codes != second_codes).any():
            return False
    n_groups = first_codes.max() + 1
    return bool(1 < n_groups < len(first_codes))


def _is_copy(role: str, values: pd.Series, column: pd.Series) -> bool:
    """Test whether `values` passed as weights or the like repeat a numeric `column` of the data.

    `role` is the keyword that they were passed by. For "offset", the column's log counts too.
    Constant values could match by chance, so they count only if they have the column's name.
    """
    if column.dtype.kind not in "biuf" or values.dtype.kind not in "biuf":
        return False
    for rows in (slice(_FIRST_ROWS), slice(None)):  # most columns differ early
        given = values.array[rows].to_numpy(float, na_value=np.nan)
        in_data = column.array[rows].to_numpy(float, na_value=np.nan)
        forms = [in_data]
        if role == "offset":
            with np.errstate(all="ignore"):
                forms.append(np.log(in_data))
        if not any(np.allclose(given, form, rtol=1e-12, atol=0, equal_nan=True) for form in forms):
            return False
    return values.nunique() > 1 or column.name == values.name


def _is_recoding(role: str, values: pd.Series, column: pd.Series) -> bool:
    """Test whether the `values` given as clusters, strata or a status only recode a column.

    `role` says which they are: "groups" (clusters), "strata" or "status". Any other gives False.
    Clusters and strata must group the rows just as `column` does. A survival status must follow
    from a column of at most six codes, as "dead" follows from a cause of death.
    """
    if is_label(role):
        return same_groups(values, column)
    if role != "status":
        return False
    early_codes = column.iloc[:_FIRST_ROWS].nunique()
    if early_codes > len(column) / 5 or early_codes > _FEW_CODES or values.nunique() < 2:
        return False
    pairs = pd.DataFrame({"column": column.array, "status": values.array}).dropna()
    pairs = pairs.drop_duplicates()
    return pairs["column"].is_unique and len(pairs) <= _FEW_CODES and pairs["status"].nunique() > 1
