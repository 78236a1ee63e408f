"""Predictions and their intervals, from the estimates alone."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError, warn
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.data.roles import role_values
from fdrmodels.design.data.table import Table, by_index
from fdrmodels.design.design import total_offset
from fdrmodels.design.export.final import FinalDesign
from fdrmodels.design.partitions import is_dask
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.family import Family
from fdrmodels.families.for_statsmodels.private import mean_prediction_class
from fdrmodels.fitting.record import Record

_SHIFTS = ("offset", "exposure")


def rows(record: Record, exog: Any, given: Mapping[str, Any]) -> tuple[Array, Array, pd.Index]:
    """The design, the offset and the index: of new rows, or with no `exog` of those fitted."""
    if exog is not None:
        return _new_rows(record.final, record.roles, exog, given)
    if any(value is not None for value in given.values()):
        raise FDRModelsError("offset and exposure go with new rows. Pass those rows too.")
    fit = record.live("Prediction with no new rows").fit
    designs = [member.in_memory("Prediction with no new rows") for member in fit.fitted.members]
    x, shown = sum(map(fit.matrix, designs[1:]), fit.matrix(designs[0])), fit.fitted.shown_rows
    return x[shown] / len(designs), designs[0].offset[shown], designs[0].index[shown]


def _new_rows(
    final: FinalDesign, roles: Mapping[str, str | None], exog: Any, given: Mapping[str, Any]
) -> tuple[Array, Array, pd.Index]:
    table, shifts = final.table(exog), {}
    for role in _SHIFTS:
        if role in final.computed and given.get(role) is None:
            shifts[role] = role_values(role, final.computed[role], table)
            continue
        value = roles.get(role) if given.get(role) is None else given[role]
        if (value is None) != (role not in roles):
            fitted = "with" if role in roles else "without"
            remedy = f"Pass {kw(role)} for the new rows." if role in roles else "Leave it out."
            raise FDRModelsError(f"The model was fitted {fitted} an {role}. {remedy}")
        if value is not None:
            shifts[role] = per_row(value, role, table)
    if "exposure" in shifts and (shifts["exposure"] <= 0).any():
        raise FDRModelsError("exposure must be positive. Correct it, or make it missing.")
    return final.matrix(table), total_offset(shifts, len(table.index)), table.index


def per_row(value: Any, name: str, table: Table) -> Array:
    """A column, a number or an array, as one number for each row."""
    if isinstance(value, str):
        return table.values(table.resolve(value), "number")
    value = by_index(value, table.index, name)
    try:
        return np.broadcast_to(np.asarray(value, dtype=float), len(table.index))
    except (TypeError, ValueError):
        raise FDRModelsError(
            f"{name} must be a column's name, a number, or one number for each new row."
        ) from None


def predict(record: Record, exog: Any, which: str | None, given: Mapping[str, Any]) -> Any:
    """A Series of predictions, or a frame with a column for each level; lazy for Dask rows."""
    scales = record.family.prediction.scales
    which = _checks.choice("which", which or next(iter(scales)), scales)
    finish = partial(_predicted, record.family, record.estimates, which)
    if not is_dask(exog):
        return finish(*rows(record, exog, given))
    meta = finish(np.zeros((0, len(record.final.column_names))), np.zeros(0), pd.RangeIndex(0))
    # The task carries the model, but none of its data.
    task = partial(_partition, finish, record.final, record.roles, given)
    return exog.map_partitions(task, meta=meta)


def _predicted(
    family: Family, estimates: Estimates, which: str, x: Array, offset: Array, index: pd.Index
) -> Any:
    with np.errstate(over="ignore", invalid="ignore"):
        first, *others = (
            labelled(family.prediction.predict(own, x, offset, which), index)
            for own in estimates.unlike or [estimates]
        )
        return sum(others, first) / (1 + len(others))


def labelled(found: Any, index: pd.Index) -> Any:
    """A Series of an array; or a frame of a dict of them, which has one for each level."""
    return pd.DataFrame(found, index) if isinstance(found, dict) else pd.Series(found, index)


def _partition(
    finish: Any, final: FinalDesign, roles: Any, given: Any, frame: pd.DataFrame
) -> pd.Series:
    return finish(*_new_rows(final, roles, frame, given))


def _weight_column(record: Record, exog: Any) -> str | None:
    """The new rows' column of precision weights, or a warning if they have none."""
    name = record.roles["weights"]
    if name is not None and record.final.table(exog).find(name) is not None:
        return name
    warn(
        "The model is weighted and the new rows are not, so the intervals for single "
        f"observations take weight 1. Give their {kw('weights')}."
    )
    return None


def prediction_results(record: Record, exog: Any, weights: Any, given: Mapping[str, Any]) -> Any:
    """statsmodels' object for predictions with standard errors and intervals."""
    from scipy import stats
    from statsmodels.regression.linear_model import PredictionResults

    if is_dask(exog):
        raise FDRModelsError("get_prediction needs the rows in memory. Pass rows.compute().")
    estimates, family = record.estimates, record.family
    if "levels" in family.offers:
        raise FDRModelsError(
            f"{family.title} has no intervals for single predictions. predict() gives the "
            "probabilities, and plot('effects') draws them with bands."
        )
    x, offset, index = rows(record, exog, given)
    eta = estimates.predictor(x) + offset
    variance = estimates.errors(x) ** 2
    if (
        exog is not None
        and weights is None
        and "weights" in record.roles
        and family.prediction.link is None
    ):
        weights = _weight_column(record, exog)
    if exog is None and isinstance(weights, str):
        raise FDRModelsError("weights names a column of the new rows. Pass those rows too.")
    if weights is not None:
        table = Table(pd.DataFrame(index=index)) if exog is None else record.final.table(exog)
        weights = per_row(weights, "weights", table)
        if (weights <= 0).any():
            raise FDRModelsError(
                "The new rows' weights must be positive. Correct them, or make them missing."
            )
    elif exog is None and "weights" in record.roles:
        fitted = record.live("").fit.fitted.members[0]
        weights = fitted.rows.precision[fitted.shown_rows]
    noise = estimates.stats["scale"] / (1 if weights is None else weights)
    df, dist = (None, stats.norm) if np.isinf(estimates.df) else (estimates.df_of(x), "t")
    linear = PredictionResults(eta, variance, noise, df=df, dist=dist, row_labels=index)
    if (link := family.prediction.link) is None:
        return linear
    with np.errstate(over="ignore", invalid="ignore"):
        mean, spread = link.inverse(eta), link.inverse_deriv(eta) ** 2 * variance

    class Ordered(mean_prediction_class()):  # type: ignore[misc]
        """A link that falls, such as the inverse, would swap the limits."""

        def conf_int(self, *args: Any, **kwargs: Any) -> Array:
            with np.errstate(divide="ignore", over="ignore"):  # statsmodels probes the link at 0
                return np.sort(super().conf_int(*args, **kwargs), axis=1)

    return Ordered(mean, spread, noise, df, dist, index, linear, link)
