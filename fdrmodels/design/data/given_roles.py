"""Works out where each role comes from: a column, an array, or an expression.

A role is a per-row input that is not a term, such as weights, an offset or strata. The user may
give one by a keyword, as a column's name or as values, or in the formula, as in
``offset(log(n))``. A file from SPSS may also store a frequency weight of its own.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array, ColumnLike
from fdrmodels.design.coding.factors import Factor, Input
from fdrmodels.design.data.computed_roles import role_label
from fdrmodels.design.data.side_arrays import aligned
from fdrmodels.design.data.table import Table
from fdrmodels.design.design import is_whole
from fdrmodels.design.formula.row_dependence import examined
from fdrmodels.design.formula.specials import Specials
from fdrmodels.design.roles import ROLES, SAMPLING_WEIGHTS, RoleKind, is_label
from fdrmodels.design.sampling.scheme import Scheme

T = TypeVar("T")
# What the user passes for a role. None is "not given"; False also declines a file's stored weight.
RoleArgument: TypeAlias = "ColumnLike | bool | None"


@dataclass(frozen=True)
class RoleSources:
    """Where a model's weights, offset, strata and other per-row inputs come from.

    Attributes
    ----------
    columns
        For each role that is read as it stands, the name of its column, or None for an array.
    arrays
        The values of each role that was given as an array.
    computed
        The factors behind each role that is an expression, or that joins several columns.
    in_formula
        The roles that the formula gave.
    stored_weight
        Whether the frequency weight is the one that the data's file stored.
    """

    columns: Mapping[str, str | None]
    arrays: Mapping[str, pd.Series]
    computed: Mapping[str, list[Factor]]
    in_formula: frozenset[str]
    stored_weight: bool

    @property
    def columns_read(self) -> list[str]:
        """The names of the data's columns that give the model's weights, offset, strata and so on.

        The '.' of a formula, which stands for all other columns, must leave them out.
        """
        names = [name for name in self.columns.values() if name is not None]
        for factors in self.computed.values():
            for factor in factors:
                names.extend(name for name, _ in factor.sources)
        return names

    @property
    def labels(self) -> dict[str, str | None]:
        """What a summary calls the model's weights, offset, strata and so on, by their keyword.

        Each is its column's name or its expression, or None if it was given as an array.
        """
        labels = dict(self.columns)
        for role, factors in self.computed.items():
            labels[role] = role_label(role, factors)
        return labels


def role_arrays(
    arguments: Mapping[str, Any], frame: pd.DataFrame, chosen: Array | None
) -> dict[str, pd.Series]:
    """Pick out the weights, offsets and the like that were given as values, not as column names.

    `arguments` has what the user passed for each keyword, such as "weights". Each that is an array
    is returned as a Series under its keyword, matched to the rows of `frame`, the data, and cut to
    `chosen`, the positions of the user's subset (None for all rows).
    """
    arrays = {}
    for role, argument in arguments.items():
        if np.ndim(argument) > 0 and not _lists_strata_columns(role, argument, frame):
            arrays[role] = aligned(argument, role, frame.index, chosen)
    return arrays


def _lists_strata_columns(role: str, argument: RoleArgument, frame: pd.DataFrame) -> bool:
    """Test whether the user passed strata as a list of column names, not a value for each row.

    `role` is the keyword, which must name strata, and `argument` is what was passed. A list of
    strings counts as names if it is no longer than `frame`, the data, has columns, and not exactly
    as long as it has rows.
    """
    if ROLES[role].kind is not RoleKind.LABELS or not isinstance(argument, list | tuple):
        return False
    n_rows, n_columns = frame.shape
    if len(argument) == n_rows or not 0 < len(argument) <= n_columns:
        return False
    return all(isinstance(name, str) for name in argument)


def role_arguments(
    arguments: Mapping[str, RoleArgument], table: Table
) -> tuple[dict[str, RoleArgument], bool]:
    """Collect the weights and the like that the user gave, with any weight that the file stored.

    `arguments` has what the user passed for each keyword, such as "weights" or "offset". `table` is
    the data, whose SPSS file may name a weight column. That column becomes the frequency weight,
    unless the user passed ``freq_weights`` (False declines it) or gave that same column as the
    sampling weights.

    Returns
    -------
    given
        The `arguments` that are neither None nor False, and the stored weight's column if used.
    stored_weight
        Whether the stored weight is used. It is an error if its column has gone from the data.
    """
    given: dict[str, RoleArgument] = {
        role: argument
        for role, argument in arguments.items()
        if argument is not None and argument is not False
    }
    if arguments.get("freq_weights") is not None or "weight" not in table.attrs:
        return given, False
    column = table.attrs["weight"]
    if _is_named(given.get(SAMPLING_WEIGHTS.name), column):
        return given, False
    if column not in table.series:
        raise FDRModelsError(
            f"The data came from a file weighted by {column!r}, but that "
            f"column is gone. Keep it, or pass {kw('freq_weights', False)} to analyse the "
            "rows unweighted."
        )
    Scheme.of(given).check_stored_weight(column)
    given["freq_weights"] = column
    return given, True


def _is_named(argument: RoleArgument, name: str) -> bool:
    """Test whether a user's argument is the column `name`: as text, or as a Series so named."""
    if isinstance(argument, str):
        return argument == name
    return getattr(argument, "name", None) == name


def locate_roles(
    given: Mapping[str, RoleArgument],
    specials: Specials,
    arrays: Mapping[str, pd.Series],
    stored_weight: bool,
) -> RoleSources:
    """Sort a model's weights, offset, strata and the like into columns, arrays and expressions.

    Parameters
    ----------
    given
        What the user passed for each keyword, such as "weights".
    specials
        The parsed formula and the data, with such inputs as it gives, as by ``strata(centre)``.
    arrays
        The values of those arguments that are not column names.
    stored_weight
        Whether the frequency weight in `given` is the one that the data's file stored.

    Returns
    -------
    RoleSources
        Each input's column, array or expressions, by keyword, and which ones the formula gave.

    Raises
    ------
    FDRModelsError
        If an input is given twice, names no column, or is an expression over whole columns.
    """
    factors_by_role = _role_factors(given, specials, arrays)
    columns: dict[str, str | None] = {}
    for role, argument in given.items():
        if role in arrays:
            columns[role] = None
        elif role not in factors_by_role:
            columns[role] = specials.table.resolve(argument)

    computed = {}
    for role, factors in factors_by_role.items():
        if len(factors) == 1 and not factors[0].code:  # one bare column needs no computing
            name, _ = factors[0].sources[0]
            columns[role] = specials.table.resolve(name)
        else:
            computed[role] = factors
    return RoleSources(columns, arrays, computed, frozenset(specials.roles), stored_weight)


def _role_factors(
    given: Mapping[str, RoleArgument], specials: Specials, arrays: Collection[str]
) -> dict[str, list[Factor]]:
    """Return the columns or expressions behind an offset, strata or the like, by its keyword.

    This covers those that the parsed formula, `specials`, gives, as by ``offset(log(n))``, and
    strata passed as a list of column names. `given` has the arguments passed by keyword, and
    `arrays` names those passed as values. Raises an FDRModelsError for an input that is given both
    by keyword and in the formula, or that depends on other rows.
    """
    table = specials.table
    factors_by_role = dict(specials.roles)
    if "weights" in factors_by_role and "weights" in given:
        # The trials of cbind() multiply weights=, as in R.
        factors_by_role["trials"] = factors_by_role.pop("weights")

    given_twice = factors_by_role.keys() & given.keys()
    if given_twice:
        role = min(given_twice)
        raise FDRModelsError(f"The formula already gives the {role}. Leave out {kw(role)}.")

    for role, columns in given.items():
        if isinstance(columns, list | tuple) and role not in arrays:
            factors_by_role[role] = [
                Factor(name, ((name, table.label_kind(name)),))
                for name in map(table.resolve, columns)
            ]

    for role, factors in factors_by_role.items():
        for factor in factors:
            _check_row_by_row(role, factor, table)
    return factors_by_role


def _check_row_by_row(role: str, factor: Factor, table: Table) -> None:
    """Raise an FDRModelsError if an offset or the like depends on other rows, as center(x) does.

    `factor` is its expression, which is tried on `table`, the data. `role` is what it gives, such
    as "offset", for the message.
    """
    if not factor.code:
        return
    learnt = factor.learn(lambda _: [table.read(factor.sources)])
    if learnt.state or examined(factor, table.read(factor.sources)).whole_column:
        raise FDRModelsError(
            f"The {role} {factor.label} depends on the whole column. Compute it as a "
            "column of the data."
        )


def role_inputs(roles: RoleSources, table: Table) -> dict[str, Input]:
    """Return the column to read for a model's weights, offset, strata and so on, by keyword.

    `roles` says where each comes from. Those that are expressions are left out. One that was given
    as an array is added to `table`, the data, in place, under a name such as "weights=". Each
    column is a pair of its name and the type to read it as: its own type for strata and clusters,
    and "number" for the rest.
    """
    inputs = {}
    for role, name in roles.columns.items():
        if name is None:
            name = f"{role}="
            table.add(name, roles.arrays[role].array)
        if is_label(role):
            inputs[role] = (name, table.label_kind(name))
        else:
            inputs[role] = (name, "number")
    return inputs


def weights_count_cases(inputs: Mapping[str, Input], table: Table) -> bool:
    """Test whether ``weights=`` are a model's only weights, and whole numbers from 0 up.

    For a categorical response they are then frequency weights, as in R's polr and multinom.
    `inputs` maps each keyword given, such as "weights", to the name and type of its column in
    `table`, the data.
    """
    if [name for name in inputs if ROLES[name].kind is RoleKind.WEIGHT] != ["weights"]:
        return False
    weights = table.values(*inputs["weights"])
    known = weights[~np.isnan(weights)]
    return bool(np.isfinite(known).all() and (known >= 0).all()) and is_whole(known)


def as_frequencies(by_role: Mapping[str, T]) -> dict[str, T]:
    """Return a copy of `by_role` with its key "weights" renamed to "freq_weights", in order.

    Its keys are the keywords of a model's per-row inputs. The renaming makes ordinary weights count
    as frequencies.
    """
    renamed = {"weights": "freq_weights"}
    return {renamed.get(role, role): value for role, value in by_role.items()}
