"""Scores new rows with a fitted model, and accounts for those that cannot be scored."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing, noted, row_at, warn
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.data.given_roles import RoleArgument, as_frequencies
from fdrmodels.design.new_rows.fitted import FittedModel
from fdrmodels.design.new_rows.reading import NewRows, read_new_rows
from fdrmodels.design.partitions import is_dask
from fdrmodels.design.sampling.scheme import Scheme
from fdrmodels.families.catalogue import pose_new_rows
from fdrmodels.families.concerns.predicted import Predicted
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.covariance import takes_rows_as_dependent
from fdrmodels.fitting.record import Record

_FEWEST_ROWS = 3
_MOST_ROWS_NAMED = 3  # for each cause, in a warning
_OPEN = "separation leaves the prediction open"


class ScoredRows(NamedTuple):
    """New rows with a model's predictions for them.

    Attributes
    ----------
    problem
        The response and roles of the rows that were scored.
    predicted
        The predictions for those rows.
    unscored
        For each reason that rows could not be scored, their labels.
    n_unscored
        The number of such rows, each counted once.
    notes
        Sentences on what was assumed of the rows.
    """

    problem: Problem
    predicted: Predicted
    unscored: dict[str, pd.Index]
    n_unscored: int
    notes: list[str]


def score(
    record: Record, data: object, columns: Mapping[str, RoleArgument], needs_baseline: bool
) -> ScoredRows:
    """Predict the new rows in `data` by the model `record`, and warn of any that are left out.

    `columns` has any response and roles that the user gave by keyword. With `needs_baseline`, a row
    is scored only if a Cox model has a baseline hazard for its stratum. Raises an FDRModelsError if
    the rows do not suit the model, or next to none can be scored.
    """
    if is_dask(data):
        raise FDRModelsError("Judging a model needs the new rows in memory. Pass data.compute().")
    roles = {name: value for name, value in columns.items() if value is not None}
    response = roles.pop("response", None)
    _check_keywords(record, roles, response)
    # An ordinal or multinomial fit takes whole numbers given as weights= for frequency weights.
    counts_cases = record.roles.keys() & {"weights", "freq_weights"} == {"freq_weights"}
    if "levels" in record.family.offers and counts_cases and "freq_weights" not in roles:
        roles = as_frequencies(roles)
    strata = record.baselines if needs_baseline else None
    model = FittedModel(record.final, record.response, record.roles, record.moments, strata)
    rows = read_new_rows(model, data, response, roles)
    _check_enough(rows)

    problem, predicted = _with_predictions(record, rows)
    if not predicted.is_known.all():
        rows = _without_rows(rows, np.asarray(problem.rows.positions)[~predicted.is_known], _OPEN)
        _check_enough(rows)
        problem, predicted = _with_predictions(record, rows)
    problem.sampling.check()

    n_unscored = len(rows.index) - len(rows.design)
    if n_unscored:
        warn(
            f"{n_unscored:,} of the {len(rows.index):,} new rows cannot be scored: {_causes(rows)}."
        )
    unscored = {cause: rows.index[mask] for cause, mask in rows.lost.items()}
    notes = [*rows.notes, *_notes_on_dependence(record, problem)]
    return ScoredRows(problem, predicted, unscored, n_unscored, notes)


def _check_keywords(record: Record, roles: Mapping[str, RoleArgument], response: object) -> None:
    """Raise an FDRModelsError unless the model `record` takes the `roles` and `response` given."""
    for role in roles:
        if role not in record.family.roles:
            raise FDRModelsError(f"{record.family.title} takes no {kw(role)}. Leave it out.")
    if isinstance(response, bool):
        raise FDRModelsError(f"{kw('response')} must be a column's name, or a value for each row.")


def _with_predictions(record: Record, rows: NewRows) -> tuple[Problem, Predicted]:
    """Return the new `rows` that can be scored, with the predictions of the model `record`."""
    problem = pose_new_rows(record.family, rows.design)
    design = problem.rows  # which may repeat a row by its frequency weight
    x = rows.x[design.positions]
    return problem, problem.performance.predicted(x, design.offset, record.estimates)


def _without_rows(rows: NewRows, positions: Array, cause: str) -> NewRows:
    """Return the new `rows`, with those at `positions` in the data left out for this `cause`."""
    design = rows.design
    is_lost = np.zeros(len(rows.index), dtype=bool)
    is_lost[positions] = True
    kept = np.flatnonzero(~is_lost[design.positions])
    roles = {role: values[kept] for role, values in design.roles.items()}
    fewer = replace(design.take(kept), roles=roles)
    return rows._replace(design=fewer, lost={**rows.lost, cause: is_lost})


def _check_enough(rows: NewRows) -> None:
    """Raise an FDRModelsError unless a few new `rows` can be scored, and their responses differ."""
    design = rows.design
    why = f" In the rows left out, {_causes(rows)}." if rows.lost else ""
    if max(len(design), design.nobs) >= _FEWEST_ROWS:
        if np.ptp(design.y) or "status" in design.roles:
            return
        raise FDRModelsError(
            f"The response {design.origin.response.label} has the same value in every new row that "
            f"can be scored, so the model cannot be judged on them.{why} Check that it is coded as "
            "it was in fitting."
        )
    raise FDRModelsError(
        f"Too few of the new rows can be scored to judge a model by: {len(rows.design)} of "
        f"{len(rows.index):,}.{why} Give more rows, coded as those that were fitted."
    )


def _causes(rows: NewRows) -> str:
    """Return why some new `rows` cannot be scored, and name the first few of each kind."""
    phrases = []
    for cause, mask in sorted(rows.lost.items(), key=lambda item: -item[1].sum()):
        positions = np.flatnonzero(mask)
        named = listing(row_at(rows.index, position) for position in positions[:_MOST_ROWS_NAMED])
        if len(positions) > _MOST_ROWS_NAMED:
            named += f" and {len(positions) - _MOST_ROWS_NAMED:,} more"
        phrases.append(f"{cause} ({named})")
    return "; ".join(phrases)


def _notes_on_dependence(record: Record, problem: Problem) -> list[str]:
    """Warn if a model's ``cov_type`` allowed for dependent rows, and the new ones are independent.

    `record` is the model, and `problem` has the new rows. Returns the note for a report, if any.
    """
    had_groups = not Scheme.of(record.roles).rows_are_independent  # which has a note of its own
    by_covariance = takes_rows_as_dependent(record.estimates.cov_type) and not had_groups
    if not by_covariance or not problem.scheme.rows_are_independent:
        return []
    note = (
        "The model's standard errors allow for dependent rows, but the new rows were taken to be "
        "independent."
    )
    return [noted(note, f"If they are clustered, give {kw('groups')}.")]
