"""Reads new rows on which a fitted model is to be judged: their columns, response and roles.

Prediction refuses a level that the model has not seen. Here such a row is left out and counted, as
is one with a gap, since a second data set nearly always has a few.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing, warn
from fdrmodels._spelling import kw
from fdrmodels._types import Array, ColumnLike
from fdrmodels.design.coding.evaluation import with_gaps
from fdrmodels.design.coding.factors import Cells, Factor, Levels, as_levels, undefined
from fdrmodels.design.data.computed_roles import known_name, level_names, role_values
from fdrmodels.design.data.given_roles import RoleArgument, role_arguments, role_arrays
from fdrmodels.design.data.rows import RowPolicy, Rows, fill
from fdrmodels.design.data.side_arrays import aligned
from fdrmodels.design.data.survey_columns import whole_sample_of
from fdrmodels.design.data.table import Table
from fdrmodels.design.design import Design
from fdrmodels.design.export.final import FinalDesign, read_inputs, warn_of_whole_columns
from fdrmodels.design.export.response import FinalResponse
from fdrmodels.design.origin import Origin
from fdrmodels.design.roles import ROLES, is_label
from fdrmodels.design.sampling.scheme import Scheme

# The roles without which a prediction or a response means something else. The others only say how
# the rows were sampled or weighted, which may well differ in new data.
_PART_OF_THE_MODEL = ("status", "strata", "offset", "exposure", "trials")

_Lost = dict[str, Array]  # for each reason to leave rows out, a mask of those rows


@dataclass(frozen=True)
class FittedModel:
    """What reading new rows needs to know of a fitted model.

    Attributes
    ----------
    final, response
        How its columns and its response are computed.
    roles
        The column or expression behind each of its roles, or None for one given as an array.
    strata
        If not None, a row can be scored only if it is in one of the strata with these names.
    """

    final: FinalDesign
    response: FinalResponse
    roles: Mapping[str, str | None]
    strata: Collection[str] | None = None


class NewRows(NamedTuple):
    """New rows, ready to be judged.

    Attributes
    ----------
    design
        The response and roles of the rows that can be scored, with their positions. It has no
        terms.
    x
        The model's design matrix on every row given, (rows, coefficients).
    lost
        For each reason to leave rows out, such as "age is missing", a mask of those rows.
    index
        The labels of every row given.
    notes
        Sentences on each role that the model was fitted with, and that these rows lack.
    """

    design: Design
    x: Array
    lost: _Lost
    index: pd.Index
    notes: list[str]


def read_new_rows(
    model: FittedModel, data: object, response: ColumnLike | None, given: Mapping[str, RoleArgument]
) -> NewRows:
    """Read the rows in `data` that a fitted `model` is to be judged on.

    By default the response and the roles are computed as they were in fitting. `response` may give
    the former instead, and `given` any of the latter, as a column's name or as values. A role that
    is given as False is left out. Raises an FDRModelsError if something needed cannot be found.
    """
    table = model.final.table(data)
    y, lost = _response(model.response, table, response)
    x, lost_to_predictors = _model_matrix(model.final, table)
    columns, notes = _role_columns(model, table, given)
    rows, origin = _with_usable_roles(columns, table, model.response.factor)
    lost |= lost_to_predictors
    for cause, mask in rows.lost.items():
        lost[f"{cause} is missing" if cause in columns.names.values() else cause] = mask
    if model.strata is not None and "strata" in columns.values:
        lost |= _in_other_strata(columns.values["strata"], model.strata)

    is_scored = ~np.any([np.zeros(len(y), dtype=bool), *lost.values()], axis=0)
    among_usable = is_scored if rows.positions is None else is_scored[rows.positions]
    roles = {role: values[among_usable] for role, values in rows.roles.items()}
    if "status" in roles and given.get("status") is None:
        roles["status"] = _as_fitted_status(roles["status"], model.response.censored_code)
    positions = np.flatnonzero(is_scored)
    layout = model.final.layout.without_terms()
    design = Design(layout, origin, [], y[positions], roles, table.index[positions], positions)
    return NewRows(design, x, lost, table.index, notes)


def _as_fitted_status(status: Array, censored_code: int) -> Array:
    """Return a survival `status` coded 0 and 1, if it is coded as in the data that was fitted.

    There a censored time had the `censored_code`. A status that has a 0 is returned as it is.
    """
    if (status >= censored_code).all():
        return status - censored_code
    return status


def _in_other_strata(strata: pd.Series, known: Collection[str]) -> _Lost:
    """Return a mask of the rows in each of the `strata` that is not among those `known`."""
    codes, names = pd.factorize(level_names(strata, merge=True))
    return {
        f"the stratum {name} has no baseline hazard": codes == code
        for code, name in enumerate(names)
        if known_name(name, known) not in known
    }


# The response and the predictors.


def _response(
    response: FinalResponse, table: Table, given: ColumnLike | None
) -> tuple[Array, _Lost]:
    """Return a model's `response` on the rows of `table`, coded as in fitting, and the rows lost.

    `given` is a column's name or values to use in its place, or None.
    """
    factor = response.factor
    if given is not None or not factor.code:
        factor = _response_column(response, table, given)
    else:
        _require_response([name for name, _ in factor.sources], response, table)
        warn_of_whole_columns([factor])
    values, lost = _evaluated(factor, read_inputs([factor], table))
    if not response.levels:
        return _as_numbers(values, factor), lost
    if not isinstance(values, Levels):
        values = as_levels(np.where(np.isfinite(values), values, np.nan))
    value_labels = table.attrs.get("value_labels", {}).get(factor.label, {})
    y = response.codes(values, value_labels)
    return y, lost | _unseen_levels(factor, values, np.isnan(y) & (values.codes >= 0))


def _response_column(response: FinalResponse, table: Table, given: ColumnLike | None) -> Factor:
    """Return the column of `table` that holds a model's `response` as it stands.

    `given` is its name, or None for the name that it had in fitting. It may also be the values,
    which are then added to `table`.
    """
    if given is None:
        given, _ = response.factor.sources[0]
        _require_response([given], response, table)
    if isinstance(given, str):
        name = table.resolve(given)
    else:
        name = "response="
        table.add(name, aligned(given, "response", table.index, None).array)
    kind = table.kind(name, as_levels=True) if response.levels else "number"
    return Factor(name, ((name, kind),))


def _require_response(names: list[str], response: FinalResponse, table: Table) -> None:
    """Raise an FDRModelsError unless `table` has the columns `names`, which give the `response`."""
    absent = [repr(name) for name in names if table.find(name) is None]
    if absent:
        raise FDRModelsError(
            f"The new rows have no column named {listing(absent)}, and a model cannot be judged "
            f"without its response, {response.factor.label}. Add it, or give it as "
            f"{kw('response')}. Predicting needs no response."
        )


def _as_numbers(values: Array | Levels, factor: Factor) -> Array:
    """Return the `values` of a numeric response as floats. `factor` names it in an error."""
    if not isinstance(values, Levels):
        return values
    if any(isinstance(level, str) for level in values.levels):
        raise FDRModelsError(
            f"The response {factor.label} is text in the new rows, but was numbers in those that "
            "were fitted. Recode it."
        )
    return np.array([*values.levels, np.nan], dtype=float)[values.codes]


def _model_matrix(final: FinalDesign, table: Table) -> tuple[Array, _Lost]:
    """Return the design matrix of the model `final` on the rows of `table`, and the rows lost.

    Those have NaN in the matrix.
    """
    factors = [variable.factor for variable in final.layout.variables]
    cells = fill(read_inputs(factors, table), final.fills)
    warn_of_whole_columns(factors)
    lost: _Lost = {}
    base = []
    for variable in final.layout.variables:
        values, lost_to_variable = _evaluated(variable.factor, cells)
        lost |= lost_to_variable
        if isinstance(values, Levels):
            unseen = variable.has_no_coefficient(values)
            lost |= _unseen_levels(variable.factor, values, unseen)
            values = replace(values, codes=np.where(unseen, -1, values.codes))
        base += variable.columns(values)
    with np.errstate(invalid="ignore"):
        return final.matrix_from(base, len(table.index)), lost


def _evaluated(factor: Factor, cells: Cells) -> tuple[Array | Levels, _Lost]:
    """Return the values of a `factor` on the columns `cells`, and the rows that have none."""
    values, present = with_gaps(factor, cells)
    lost = {f"{factor.label} is undefined": undefined(values) & present}
    for source in factor.sources:
        name, _ = source
        lost[f"{name} is missing"] = np.asarray(pd.isna(cells[source])) & ~present
    return values, {cause: mask for cause, mask in lost.items() if mask.any()}


def _unseen_levels(factor: Factor, values: Levels, unseen: Array) -> _Lost:
    """Return the rows that the mask `unseen` marks, under a cause that names their levels.

    `values` are those of the categorical `factor`.
    """
    if not unseen.any():
        return {}
    levels = listing(repr(values.levels[code]) for code in np.unique(values.codes[unseen]))
    return {f"{factor.label} is {levels}, which the model has not seen": unseen}


# The roles.


class _RoleColumns(NamedTuple):
    """The `values` of each role on all the new rows, and their `names` for messages."""

    values: dict[str, pd.Series]
    names: dict[str, str]
    stored_weight: bool


def _role_columns(
    model: FittedModel, table: Table, given: Mapping[str, RoleArgument]
) -> tuple[_RoleColumns, list[str]]:
    """Find the weights, status, clusters and so on of the new rows in `table`.

    `given` has the user's arguments, by keyword. Any other role of the `model` is computed as it
    was in fitting. Returns the columns, and a note on each role that the rows can do without and
    lack.
    """
    arguments: dict[str, RoleArgument] = {}
    computed = {**model.final.computed, **model.response.computed}
    columns = _RoleColumns({}, {}, False)
    notes = []
    for role in dict.fromkeys([*model.roles, *given]):
        _check_may_be_given(role, given.get(role), model)
        label = model.roles.get(role)
        if given.get(role) is not None:
            arguments[role] = given[role]
        elif role in computed and _has_columns_of(computed[role], table):
            values = role_values(role, computed[role], table, merge=True)
            columns.values[role] = pd.Series(values, table.index)
            columns.names[role] = str(label)
        elif label is not None and role not in computed and table.find(label) is not None:
            arguments[role] = label
        elif role in model.roles:
            notes.append(_note_on_absent_role(role, label))

    arguments, stored_weight = role_arguments(arguments, table)
    arrays = role_arrays(arguments, table.series.frame, None)
    for role, argument in arguments.items():
        if role in arrays:
            columns.values[role] = arrays[role]
            columns.names[role] = f"{role}="
        else:
            columns.names[role], columns.values[role] = _named_columns(role, argument, table)
    return columns._replace(stored_weight=stored_weight), notes


def _check_may_be_given(role: str, argument: RoleArgument, model: FittedModel) -> None:
    """Raise an FDRModelsError if the `argument` for a `role` would change the `model` itself."""
    if role not in _PART_OF_THE_MODEL:
        return
    if argument is False and role in model.roles:
        raise FDRModelsError(f"The model was fitted with {kw(role)}, so the new rows need it too.")
    is_added = argument is not None and argument is not False and role not in model.roles
    if is_added and role != "status":
        raise FDRModelsError(f"The model was fitted without {kw(role)}. Leave it out.")


def _has_columns_of(factors: Collection[Factor], table: Table) -> bool:
    """Test whether `table` has every column that the `factors` read."""
    return all(table.find(name) is not None for factor in factors for name, _ in factor.sources)


def _note_on_absent_role(role: str, label: str | None) -> str:
    """Warn that the new rows lack a `role` that the model was fitted with, and return a note of it.

    `label` is its column or expression in fitting, or None for an array. Raises an FDRModelsError
    if the role is part of the model.
    """
    source = "given as an array" if label is None else f"from {label}"
    if role in _PART_OF_THE_MODEL:
        raise FDRModelsError(
            f"The model was fitted with its {role} {source}, which the new rows lack. Give "
            f"theirs as {kw(role)}."
        )
    note = (
        f"The model was fitted with {ROLES[role].label} {source}. The new rows were taken to "
        "have none."
    )
    warn(f"{note} If they have, give {kw(role)}.")
    return note


def _named_columns(role: str, argument: RoleArgument, table: Table) -> tuple[str, pd.Series]:
    """Return the name and values of a `role`, for an `argument` that names columns of `table`.

    Strata may be given as a list of names, and are then the combinations of their values.
    """
    listed = argument if isinstance(argument, list | tuple) else [argument]
    names = list(map(table.resolve, listed))
    if len(names) == 1:
        return names[0], table.series[names[0]]
    factors = [Factor(name, ((name, table.label_kind(name)),)) for name in names]
    return ", ".join(names), pd.Series(role_values(role, factors, table, merge=True), table.index)


def _with_usable_roles(
    columns: _RoleColumns, table: Table, response: Factor
) -> tuple[Rows, Origin]:
    """Check the role `columns` of the new rows in `table`, as a fit checks its own.

    Returns the rows whose roles can be used, and a description of the data, which has a survey's
    units counted before any row is left out. `response` is the model's.
    """
    frame = pd.DataFrame(
        {columns.names[role]: values.array for role, values in columns.values.items()}, table.index
    )
    of_roles = Table(frame)
    inputs = {}
    for role, name in columns.names.items():
        inputs[role] = (name, of_roles.label_kind(name) if is_label(role) else "number")
    policy = RowPolicy((), inputs, "drop", columns.stored_weight, frozenset(), {})
    whole = whole_sample_of(policy, {}, frame, of_roles)
    rows = replace(policy, whole_sample=whole).apply(of_roles, [])
    origin = Origin(
        formula="",
        response=response,
        missing="drop",
        roles=dict.fromkeys(inputs),
        n_rows=len(frame),
        scheme=Scheme.of(inputs),
        whole_sample=whole,
    )
    return rows, origin
