"""Survival curves from a Cox model, with or without its data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError, listing, warn
from fdrmodels._spelling import kw
from fdrmodels._types import Array, ColumnLike
from fdrmodels.design.data.computed_roles import known_name, level_names, role_values
from fdrmodels.design.data.table import by_index
from fdrmodels.design.partitions import is_dask
from fdrmodels.families.cox.baseline import ROUNDING, Baseline
from fdrmodels.families.estimates import linear_predictor
from fdrmodels.fitting.post_estimation.survival_limits import SurvivalLimits
from fdrmodels.fitting.record import Record
from fdrmodels.results.keywords import NewRows
from fdrmodels.results.predict import rows_to_predict


def curves(
    record: Record,
    data: NewRows | None,
    times: ArrayLike | None,
    strata: ColumnLike | None,
    offset: ColumnLike | None,
    alpha: float | None,
) -> pd.DataFrame:
    """Return each row's probability of surviving beyond each time, under the Cox model `record`.

    The rows are `data`, with their `strata` and `offset`, or with None those analysed. The `times`
    default to those of the events. The table has a column for each time; with `alpha`, it has three
    such blocks: "survival", and the "lower" and "upper" limits at the level 1 - alpha.
    """
    baselines = _require_baselines(record)
    if is_dask(data):
        raise FDRModelsError("predict_survival needs the rows in memory. Pass rows.compute().")
    rows = rows_to_predict(record, data, {"offset": offset})
    eta = linear_predictor(rows.x, record.estimates.beta) + rows.offset
    drift = record.estimates.drift(rows.x)
    grid = _time_grid(times, baselines)
    codes, names = _coded_strata(_row_strata(record, data, strata, len(eta)), baselines)

    chances = np.full((len(eta), len(grid)), np.nan)
    for code, name in enumerate(names):
        inside = codes == code
        chances[inside] = baselines[name].survival(eta[inside], drift[inside], grid)
    if times is not None:
        _warn_if_beyond_follow_up(grid, names, baselines)
    as_table = partial(pd.DataFrame, index=rows.labels, columns=pd.Index(grid, name="time"))
    if alpha is None:
        return as_table(chances)

    limits = SurvivalLimits(record.live("predict_survival(alpha=)"), _checks.share("alpha", alpha))
    ends = np.full((2, *chances.shape), np.nan)
    for code, name in enumerate(names):
        inside = codes == code
        ends[:, inside] = limits.of(name, chances[inside], rows.x[inside], grid)
    blocks = {"survival": chances, "lower": ends[0], "upper": ends[1]}
    return pd.concat({name: as_table(block) for name, block in blocks.items()}, axis=1)


def _require_baselines(record: Record) -> Mapping[str, Baseline]:
    """Return the baseline hazards, by stratum, of the fitted model `record`.

    Raises FDRModelsError if it is no Cox model, or was loaded from a file too old to hold them.
    """
    if record.baselines is None:
        raise FDRModelsError(
            "Survival curves need a Cox model, and one saved in format 1 has no baseline hazard. "
            "Fit with fdr_phreg."
        )
    return record.baselines


def _time_grid(times: ArrayLike | None, baselines: Mapping[str, Baseline]) -> Array:
    """Return the times at which to evaluate survival curves: the user's `times`, as an array.

    For None they are all the event times, in order, in `baselines`, a Cox model's baseline hazards
    by stratum. Raises FDRModelsError if `times` is neither a number nor a list of numbers.
    """
    if times is None:
        return np.unique(np.concatenate([baseline.times for baseline in baselines.values()]))
    grid = np.atleast_1d(times)
    if grid.ndim != 1 or grid.dtype.kind not in "iuf" or np.isnan(grid).any():
        raise FDRModelsError("times must be a list of numbers, in the units of the response.")
    return grid


def _row_strata(
    record: Record, data: NewRows | None, given: ColumnLike | None, n_rows: int
) -> Array:
    """Name the stratum of each of the `n_rows` rows that the Cox model `record` is to predict.

    The name is "" in a model without strata. The rows are `data`, or with None those analysed. The
    strata of new rows are `given`, as a column's name or as values; or else come from the column or
    expression used in fitting. Raises FDRModelsError if they cannot be found, or are given where
    they do not apply.
    """
    if given is not None and (data is None or "strata" not in record.roles):
        raise FDRModelsError("strata goes with new rows, in a model that has strata. Leave it out.")
    if "strata" not in record.roles:
        return np.full(n_rows, "", dtype=object)
    if data is None:
        fitted = record.live("").fit.fitted
        return level_names(fitted.rows.roles["strata"][fitted.shown_rows])
    table = record.final.table(data)
    if given is None:
        if "strata" in record.final.computed:
            return role_values("strata", record.final.computed["strata"], table)
        given = record.roles["strata"]
    if isinstance(given, str):
        return level_names(table.series[table.resolve(given)])
    strata: pd.Series = by_index(given, table.index, "strata")  # or any array
    if np.shape(strata) != (n_rows,):
        raise FDRModelsError(
            f"The model has strata. Pass {kw('strata')} as a column's name, or one for each new "
            "row."
        )
    return level_names(strata)


def _coded_strata(row_strata: Array, baselines: Mapping[str, Baseline]) -> tuple[Array, list[str]]:
    """Number the strata of rows to be predicted. Return each row's number, and each number's name.

    `row_strata` has the rows' strata, which are numbered from 0, with -1 where missing. The names
    are spelt as in `baselines`, a Cox model's baseline hazards by stratum. Raises FDRModelsError
    for a stratum that is not there.
    """
    codes, distinct = pd.factorize(row_strata)
    names = [known_name(name, baselines) for name in distinct]
    unseen = [repr(name) for name in names if name not in baselines]
    if unseen:
        raise FDRModelsError(
            f"The model has no stratum {listing(unseen)}. Its strata are "
            f"{listing(map(repr, baselines))}. Recode or drop those rows."
        )
    return codes, names


def _warn_if_beyond_follow_up(
    times: Array, strata: Sequence[str], baselines: Mapping[str, Baseline]
) -> None:
    """Warn if any of the `times` of a survival curve is later than anyone was followed.

    Each of the named `strata` is checked, by the end of follow-up that `baselines`, the Cox model's
    baseline hazards, record for it.
    """
    if not strata:
        return
    shortest = min(strata, key=lambda name: baselines[name].end)
    end = baselines[shortest].end
    if (times > end * (1 + ROUNDING)).any():
        where = f" in the stratum {shortest}" if shortest else ""
        warn(
            f"No one{where} was followed beyond time {end:g}, so the curves "
            "stay level from there and overstate survival. Ask for earlier times."
        )
