"""Predictions and their intervals, from the estimates alone."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError, warn
from fdrmodels._spelling import kw
from fdrmodels._types import Array, ColumnLike, FloatOrArray
from fdrmodels.design.data.computed_roles import role_values
from fdrmodels.design.data.table import Table, by_index
from fdrmodels.design.design import total_offset
from fdrmodels.design.export.final import FinalDesign
from fdrmodels.design.partitions import is_dask
from fdrmodels.families.concerns.prediction import ByRow
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.family import Family
from fdrmodels.families.for_statsmodels.private import mean_prediction_class
from fdrmodels.fitting.record import Record
from fdrmodels.results.keywords import NewRows

if TYPE_CHECKING:  # statsmodels is slow to import
    from statsmodels.regression.linear_model import PredictionResults

# What the user gave as the "offset" and the "exposure" of new rows; None for one left out.
Shifts: TypeAlias = "Mapping[str, ColumnLike | None]"
# For each per-row keyword of a fit, such as "offset", its column's name; None if it was an array.
RoleColumns: TypeAlias = Mapping[str, str | None]


class RowsToPredict(NamedTuple):
    """Some rows in the form in which a model predicts them.

    Attributes
    ----------
    x
        The model's columns, (rows, coefficients).
    offset
        What is added to each row's linear predictor: its offset and the log of its exposure.
    labels
        The rows' index.
    """

    x: Array
    offset: Array
    labels: pd.Index


def rows_to_predict(record: Record, exog: NewRows | None, shifts: Shifts) -> RowsToPredict:
    """Return the model matrix, offset and index of the rows `exog`, for the fitted model `record`.

    `shifts` has the "offset" and "exposure" that the user gave for them, or None for each. With no
    `exog` the rows are those analysed, with the matrix averaged over any imputations, and it is an
    error to give either.
    """
    if exog is not None:
        return _new_rows(record.final, record.roles, exog, shifts)
    if any(value is not None for value in shifts.values()):
        raise FDRModelsError("offset and exposure go with new rows. Pass those rows too.")
    fit = record.live("Prediction with no new rows").fit
    designs = [member.in_memory("Prediction with no new rows") for member in fit.fitted.members]
    first, *others = designs
    total = sum(map(fit.matrix, others), fit.matrix(first))
    shown = fit.fitted.shown_rows
    return RowsToPredict(total[shown] / len(designs), first.offset[shown], first.index[shown])


def _new_rows(
    final: FinalDesign, roles: RoleColumns, exog: NewRows, shifts: Shifts
) -> RowsToPredict:
    """Return the model matrix, total offset and index of the new rows `exog`, for predicting.

    `final` has the selected model's terms, and `shifts` the "offset" and "exposure" that the user
    gave. One that is not there is computed as in fitting: by the formula's expression, or from the
    column that `roles` names under that keyword. Raises FDRModelsError if the model needs one that
    cannot be found, or is given one that it was fitted without.
    """
    table = final.table(exog)
    values = {}
    for role in ("offset", "exposure"):
        given = shifts.get(role)
        if given is None and role in final.computed:
            values[role] = role_values(role, final.computed[role], table)
            continue
        if given is None:
            given = roles.get(role)
        if given is None and role in roles:
            raise FDRModelsError(
                f"The model was fitted with an {role}. Pass {kw(role)} for the new rows."
            )
        if given is None:
            continue
        if role not in roles:
            raise FDRModelsError(f"The model was fitted without an {role}. Leave it out.")
        values[role] = _per_row(given, role, table)
    if "exposure" in values and (values["exposure"] <= 0).any():
        raise FDRModelsError("exposure must be positive. Correct it, or make it missing.")
    return RowsToPredict(final.matrix(table), total_offset(values, len(table.index)), table.index)


def _per_row(value: ColumnLike, name: str, table: Table) -> Array:
    """Return an offset, exposure or weight for each of the rows to be predicted, `table`.

    `value` is a column's name, one number, an array, or a Series, which is matched by its index.
    Anything else raises FDRModelsError, whose message calls the argument `name`.
    """
    if isinstance(value, str):
        return table.values(table.resolve(value), "number")
    value = by_index(value, table.index, name)
    try:
        return np.broadcast_to(np.asarray(value, dtype=float), len(table.index))
    except (TypeError, ValueError):
        raise FDRModelsError(
            f"{name} must be a column's name, a number, or one number for each new row."
        ) from None


def predict(
    record: Record, exog: NewRows | None, which: str | None, shifts: Shifts
) -> pd.Series | pd.DataFrame:
    """Return the fitted model `record`'s predictions for rows `exog`, or else for those analysed.

    `which` names the scale, such as "mean" or "linear", and None is the model's default. `shifts`
    has any "offset" and "exposure" for new rows. The result is a Series, or a frame with a column
    for each level of the response. For a Dask frame it is Dask's, and lazy.
    """
    scales = record.family.prediction.scales
    default_scale = next(iter(scales))
    which = _checks.choice("which", which or default_scale, scales)
    predict_rows = partial(_predicted, record.family, record.estimates, which)
    if not is_dask(exog):
        return predict_rows(rows_to_predict(record, exog, shifts))
    partitioned: pd.DataFrame = exog  # Dask's frame, which mimics that of pandas
    no_columns = np.zeros((0, len(record.final.column_names)))
    empty = predict_rows(RowsToPredict(no_columns, np.zeros(0), pd.RangeIndex(0)))
    # The task carries the model, but none of its data.
    task = partial(_predict_partition, predict_rows, record.final, record.roles, shifts)
    return partitioned.map_partitions(task, meta=empty)


def _predicted(
    family: Family, estimates: Estimates, which: str, rows: RowsToPredict
) -> pd.Series | pd.DataFrame:
    """Return the predictions for some `rows` (their model matrix, offset and index), labelled.

    `family` is the kind of model, `estimates` has its coefficients, and `which` is the scale, such
    as "mean". If separation made different coefficients infinite in different imputed data sets,
    the result is the mean of each one's predictions.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        first, *others = (
            labelled(family.prediction.predict(member, rows.x, rows.offset, which), rows.labels)
            for member in estimates.unlike or [estimates]
        )
        return sum(others, first) / (1 + len(others))


def labelled(values: ByRow, index: pd.Index) -> pd.Series | pd.DataFrame:
    """Return predictions or residuals, `values`, as a pandas object with the rows' `index`.

    An array gives a Series. A dict with an array for each level of the response gives a frame.
    """
    if isinstance(values, dict):
        return pd.DataFrame(values, index)
    return pd.Series(values, index)


def _predict_partition(
    predict_rows: Callable[[RowsToPredict], pd.Series | pd.DataFrame],
    final: FinalDesign,
    roles: RoleColumns,
    shifts: Shifts,
    partition: pd.DataFrame,
) -> pd.Series | pd.DataFrame:
    """Return a fitted model's predictions for one `partition` of a Dask frame.

    `final` has the model's terms, from which its matrix is formed for `predict_rows` to predict
    from. The offset and exposure are those that the user gave in `shifts`, or else come from the
    columns used in fitting, which `roles` names.
    """
    return predict_rows(_new_rows(final, roles, partition, shifts))


def prediction_results(
    record: Record, exog: NewRows | None, weights: ColumnLike | None, shifts: Shifts
) -> PredictionResults:
    """Return the fitted model `record`'s predictions, with intervals, in statsmodels' class.

    They are for the new rows `exog`, with any "offset" and "exposure" in `shifts`, or with None for
    the rows analysed. `weights` are the rows' precision weights, which narrow the intervals of
    single observations. Raises FDRModelsError for a Dask frame, or an ordinal or multinomial model.
    """
    from scipy import stats
    from statsmodels.regression.linear_model import PredictionResults

    if is_dask(exog):
        raise FDRModelsError("get_prediction needs the rows in memory. Pass rows.compute().")
    estimates = record.estimates
    family = record.family
    if "levels" in family.offers:
        raise FDRModelsError(
            f"{family.title} has no intervals for single predictions. predict() gives the "
            "probabilities, and plot('effects') draws them with bands."
        )
    x, offset, index = rows_to_predict(record, exog, shifts)
    eta = estimates.predictor(x) + offset
    variance = estimates.errors(x) ** 2
    precision = _precision_weights(record, exog, weights, index)
    noise = estimates.stats["scale"] / precision
    if np.isinf(estimates.df):
        df, dist = None, stats.norm
    else:
        df, dist = estimates.df_of(x), "t"
    linear = PredictionResults(eta, variance, noise, df=df, dist=dist, row_labels=index)
    link = family.prediction.link
    if link is None:
        return linear
    with np.errstate(over="ignore", invalid="ignore"):
        mean = link.inverse(eta)
        mean_variance = link.inverse_deriv(eta) ** 2 * variance
    return _ordered_prediction_class()(mean, mean_variance, noise, df, dist, index, linear, link)


def _precision_weights(
    record: Record, exog: NewRows | None, weights: ColumnLike | None, index: pd.Index
) -> FloatOrArray:
    """Return the precision weight of each row that the fitted model `record` is predicting, or 1.

    The rows are `exog`, or with None those analysed, and have this `index`. If the user gave no
    `weights`, a weighted model takes those of the fit, or in a linear model the new rows' column of
    the same name. Raises FDRModelsError for weights that are not positive, or do not suit the rows.
    """
    if weights is None and "weights" in record.roles:
        if exog is None:
            fitted = record.live("").fit.fitted.members[0]
            return fitted.rows.precision[fitted.shown_rows]
        if record.family.prediction.link is None:  # only then have single observations intervals
            weights = _weight_column(record, exog)
    if weights is None:
        return 1
    if exog is not None:
        table = record.final.table(exog)
    elif isinstance(weights, str):
        raise FDRModelsError("weights names a column of the new rows. Pass those rows too.")
    else:
        table = Table(pd.DataFrame(index=index))
    precision = _per_row(weights, "weights", table)
    if (precision <= 0).any():
        raise FDRModelsError(
            "The new rows' weights must be positive. Correct them, or make them missing."
        )
    return precision


def _weight_column(record: Record, exog: NewRows) -> str | None:
    """Return the name of the fitted model `record`'s weights column, if the rows `exog` have it.

    Otherwise it warns that their prediction intervals take a weight of 1, and returns None.
    """
    name = record.roles["weights"]
    if name is not None and record.final.table(exog).find(name) is not None:
        return name
    warn(
        "The model is weighted and the new rows are not, so the intervals for single "
        f"observations take weight 1. Give their {kw('weights')}."
    )
    return None


def _ordered_prediction_class() -> type[PredictionResults]:
    """Return a subclass of statsmodels' GLM predictions whose intervals put the lower limit first.

    A decreasing link would otherwise swap the limits. The class is made on demand, because
    statsmodels is slow to import.
    """

    class Ordered(mean_prediction_class()):  # type: ignore[misc]
        """A GLM's predictions, whose limits a link that falls, such as the inverse, cannot swap."""

        def conf_int(self, *args: object, **kwargs: object) -> Array:
            """Return the lower and upper confidence limits of each predicted mean, as (rows, 2).

            The arguments are passed to statsmodels' method, whose limits are then sorted.
            """
            with np.errstate(divide="ignore", over="ignore"):  # statsmodels probes the link at 0
                return np.sort(super().conf_int(*args, **kwargs), axis=1)

    return Ordered
