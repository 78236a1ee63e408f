"""Finds the weights, status, clusters and other roles of new rows."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from fdrmodels._errors import FDRModelsError, noted
from fdrmodels._spelling import kw
from fdrmodels.design.coding.factors import Factor
from fdrmodels.design.data.computed_roles import role_values
from fdrmodels.design.data.given_roles import RoleArgument, role_arguments, role_arrays
from fdrmodels.design.data.rows import RowPolicy, Rows
from fdrmodels.design.data.survey_columns import whole_sample_of
from fdrmodels.design.data.table import Table
from fdrmodels.design.new_rows.fitted import FittedModel
from fdrmodels.design.origin import Origin
from fdrmodels.design.roles import ROLES, is_label
from fdrmodels.design.sampling.scheme import Scheme

# The roles without which a prediction or a response means something else. The others only say how
# the rows were sampled or weighted, which may well differ in new data.
_PART_OF_THE_MODEL = ("status", "strata", "offset", "exposure", "trials")
_WEIGHTS = ("weights", "freq_weights", "sampling_weights")


class RoleValues(NamedTuple):
    """The `values` of each role on all the new rows, and their `names` for messages."""

    values: dict[str, pd.Series]
    names: dict[str, str]
    stored_weight: bool


def role_columns(
    model: FittedModel, table: Table, given: Mapping[str, RoleArgument]
) -> tuple[RoleValues, list[str]]:
    """Find the weights, status, clusters and so on of the new rows in `table`.

    `given` has the user's arguments, by keyword. Any other role of the `model` is computed as it
    was in fitting. Returns the columns, and a note on each role that the rows can do without and
    lack.
    """
    arguments: dict[str, RoleArgument] = {}
    computed = {**model.final.computed, **model.response.computed}
    columns = RoleValues({}, {}, False)
    notes = []
    _check_weights_are_not_doubled(model, given)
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
    columns = columns._replace(stored_weight=stored_weight)
    if "freq_weights" not in given:
        notes += _notes_on_stored_weight(table, columns, model)
    return columns, notes


def _check_may_be_given(role: str, argument: RoleArgument, model: FittedModel) -> None:
    """Raise an FDRModelsError if the `argument` for a `role` would change the `model` itself."""
    if role not in _PART_OF_THE_MODEL:
        return
    if argument is False and role in model.roles:
        raise FDRModelsError(f"The model was fitted with {kw(role)}, so the new rows need it too.")
    is_added = argument is not None and argument is not False and role not in model.roles
    if is_added and role != "status":
        raise FDRModelsError(f"The model was fitted without {kw(role)}. Leave it out.")


def _check_weights_are_not_doubled(model: FittedModel, given: Mapping[str, RoleArgument]) -> None:
    """Raise an FDRModelsError if a new kind of weight would multiply the `model`'s own, unasked.

    `given` has the user's arguments, by keyword. Trials that the formula gives are no such weight.
    """
    added = [role for role in _WEIGHTS if role in given.keys() - model.roles.keys()]
    added = [role for role in added if given[role] is not False]
    for role in _WEIGHTS:
        is_unmentioned = role in model.roles and role not in given
        if added and is_unmentioned and role not in model.response.computed:
            raise FDRModelsError(
                f"The model was fitted with {kw(role)}, which {kw(added[0])} would multiply. Give "
                f"{kw(role)} too, or {kw(role, False)} if the new rows have none."
            )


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
    return noted(
        f"The model was fitted with {ROLES[role].label} {source}. The new rows were taken to "
        "have none.",
        f"If they have, give {kw(role)}.",
    )


def _notes_on_stored_weight(table: Table, columns: RoleValues, model: FittedModel) -> list[str]:
    """Return a note if the new rows' file stores a weight, and the `model` had no such weight.

    `table` has the rows, and `columns` the roles that were found for them.
    """
    stored = table.attrs.get("weight")
    if stored is None or stored in model.roles.values():
        return []
    if columns.stored_weight:
        note = f"The new rows were weighted by {stored}, the weight stored in their file."
        return [noted(note, f"{kw('freq_weights', False)} turns that off.")]
    if stored in columns.names.values():
        return []
    note = f"The weight stored in the new rows' file, {stored}, was not used."
    return [noted(note, f"To use it, give {kw('freq_weights', stored)}.")]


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


def with_usable_roles(columns: RoleValues, table: Table, response: Factor) -> tuple[Rows, Origin]:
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
