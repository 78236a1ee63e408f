"""Joins the response, the predictors and the roles of new rows, and keeps those that have all."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdrmodels._types import Array, ColumnLike
from fdrmodels.design.data.computed_roles import known_name, level_names
from fdrmodels.design.data.given_roles import RoleArgument
from fdrmodels.design.design import Design
from fdrmodels.design.new_rows.fitted import FittedModel, Lost
from fdrmodels.design.new_rows.roles import role_columns, with_usable_roles
from fdrmodels.design.new_rows.variables import model_matrix, read_response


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
        Sentences on what was assumed of the rows, each of which has been given as a warning.
    """

    design: Design
    x: Array
    lost: Lost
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
    y, lost = read_response(model.response, table, response)
    x, lost_to_predictors, notes = model_matrix(model, table)
    columns, notes_on_roles = role_columns(model, table, given)
    rows, origin = with_usable_roles(columns, table, model.response.factor)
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
    return NewRows(design, x, lost, table.index, [*notes, *notes_on_roles])


def _as_fitted_status(status: Array, censored_code: int) -> Array:
    """Return a survival `status` coded 0 and 1, if it is coded as in the data that was fitted.

    There a censored time had the `censored_code`. A status that has a 0 is returned as it is.
    """
    if (status >= censored_code).all():
        return status - censored_code
    return status


def _in_other_strata(strata: pd.Series, known: Collection[str]) -> Lost:
    """Return a mask of the rows in each of the `strata` that is not among those `known`."""
    codes, names = pd.factorize(level_names(strata, merge=True))
    return {
        f"the stratum {name} has no baseline hazard": codes == code
        for code, name in enumerate(names)
        if known_name(name, known) not in known
    }
