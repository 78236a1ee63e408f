"""Computes a fitted model's response and predictors on new rows, and finds the rows that fail."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing, noted
from fdrmodels._numbers import number
from fdrmodels._spelling import kw
from fdrmodels._types import Array, ColumnLike
from fdrmodels.design.coding.evaluation import with_gaps
from fdrmodels.design.coding.factors import Cells, Factor, Levels, as_levels, undefined
from fdrmodels.design.data.rows import fill
from fdrmodels.design.data.side_arrays import aligned
from fdrmodels.design.data.table import Table
from fdrmodels.design.export.final import read_inputs, warn_of_whole_columns
from fdrmodels.design.export.response import FinalResponse
from fdrmodels.design.new_rows.fitted import FittedModel, Lost
from fdrmodels.design.origin import counted

# A variable may be in other units if its SD differs from that in fitting by a factor of this much,
_MOST_SPREAD = 5
_MOST_SHIFT = 3  # or if its mean is this many SDs away,
_FEWEST_COMPARED = 20  # among at least this many rows.


def read_response(
    response: FinalResponse, table: Table, given: ColumnLike | None
) -> tuple[Array, Lost]:
    """Return a model's `response` on the rows of `table`, coded as in fitting, and the rows lost.

    `given` is a column's name or values to use in its place, or None.
    """
    factor = response.factor
    if given is not None or not factor.code:
        factor = _response_column(response, table, given)
        cells = table.read(factor.sources)
    else:
        _require_response([name for name, _ in factor.sources], response, table)
        warn_of_whole_columns([factor])
        cells = read_inputs([factor], table)
    values, lost = _evaluated(factor, cells)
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
    kind = table.kind(name, as_levels=bool(response.levels))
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


def model_matrix(model: FittedModel, table: Table) -> tuple[Array, Lost, list[str]]:
    """Return the design matrix of a `model` on the rows of `table`, the rows lost, and any notes.

    The rows lost have NaN in the matrix.
    """
    final = model.final
    factors = [variable.factor for variable in final.layout.variables]
    cells = read_inputs(factors, table)
    notes = list(_notes_on_means(cells, final.fills))
    cells = fill(cells, final.fills)
    warn_of_whole_columns(factors)
    lost: Lost = {}
    base = []
    for variable in final.layout.variables:
        values, lost_to_variable = _evaluated(variable.factor, cells)
        lost |= lost_to_variable
        if isinstance(values, Levels):
            unseen = variable.has_no_coefficient(values)
            lost |= _unseen_levels(variable.factor, values, unseen)
            values = replace(values, codes=np.where(unseen, -1, values.codes))
        elif variable.factor.label in model.moments:
            notes += _notes_on_units(variable.factor.label, values, model.moments)
        base += variable.columns(values)
    with np.errstate(invalid="ignore"):
        return final.matrix_from(base, len(table.index)), lost, notes


def _notes_on_means(cells: Cells, fills: Mapping[str, float]) -> Iterator[str]:
    """Yield a note if some of the columns in `cells` have gaps, which their `fills` will fill."""
    gaps = {name: pd.isna(values).sum() for (name, _), values in cells.items() if name in fills}
    if any(gaps.values()):
        columns = counted({name: count for name, count in gaps.items() if count})
        yield noted(
            f"Gaps in the new rows were filled with the means used in fitting: {columns}.",
            "To judge the model on complete rows, drop the others.",
        )


def _notes_on_units(
    label: str, values: Array, moments: Mapping[str, Sequence[float]]
) -> Iterator[str]:
    """Yield a note if the new `values` of the variable `label` look to be in other units.

    They do if their mean or their spread is far from that in `moments`, those of the rows fitted.
    """
    mean, sd = moments[label]
    known = values[np.isfinite(values)]
    if len(known) < _FEWEST_COMPARED:
        return
    new_mean, new_sd = known.mean(), known.std(ddof=1)
    is_unlike = new_sd > _MOST_SPREAD * sd or 0 < new_sd < sd / _MOST_SPREAD
    if is_unlike or abs(new_mean - mean) > _MOST_SHIFT * sd:
        yield noted(
            f"{label} has a mean of {number(new_mean, 3)} and an SD of {number(new_sd, 3)} in the "
            f"new rows, against {number(mean, 3)} and {number(sd, 3)} in those fitted.",
            "Check that it is in the same units, and has been transformed in the same way.",
        )


def _evaluated(factor: Factor, cells: Cells) -> tuple[Array | Levels, Lost]:
    """Return the values of a `factor` on the columns `cells`, and the rows that have none."""
    values, present = with_gaps(factor, cells)
    lost = {f"{factor.label} is undefined": undefined(values) & present}
    for source in factor.sources:
        name, _ = source
        lost[f"{name} is missing"] = np.asarray(pd.isna(cells[source])) & ~present
    return values, {cause: mask for cause, mask in lost.items() if mask.any()}


def _unseen_levels(factor: Factor, values: Levels, unseen: Array) -> Lost:
    """Return the rows that the mask `unseen` marks, under a cause that names their levels.

    `values` are those of the categorical `factor`.
    """
    if not unseen.any():
        return {}
    levels = listing(repr(values.levels[code]) for code in np.unique(values.codes[unseen]))
    return {f"{factor.label} has a level that the model has not seen, {levels}": unseen}
