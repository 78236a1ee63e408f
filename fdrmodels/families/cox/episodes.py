"""Tidies survival data: ties times that differ by rounding, and joins split follow-up."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from fdrmodels._types import Array
from fdrmodels.design.design import Design, is_whole
from fdrmodels.families.cox.baseline import ROUNDING


def with_near_ties_joined(design: Design) -> Design:
    """Return the survival data `design` with times that differ only by rounding error made equal.

    As in R's ``coxph``, each run of nearly equal entry and exit times takes its earliest value. The
    result carries a note for the user of how many were moved. Times that are all whole numbers are
    left alone.
    """
    entry = design.roles.get("entry", design.y[:0])
    exits_and_entries = np.append(design.y, entry)
    order = np.argsort(exits_and_entries)
    times = exits_and_entries[order]
    gaps = np.diff(times)
    distinct_times = times[np.append(True, gaps > 0)]
    starts_run = np.append(True, gaps > ROUNDING * np.abs(distinct_times).mean())
    moved = np.count_nonzero(gaps[~starts_run[1:]])
    if not moved or is_whole(times):
        return design

    tied = np.empty_like(times)
    tied[order] = times[starts_run][np.cumsum(starts_run) - 1]
    y, entry = np.split(tied, [len(design)])
    roles = design.roles
    if len(entry):
        roles = {**roles, "entry": entry}
    note = f"Times that differ only by rounding error were taken as tied ({moved:,} of them)."
    origin = replace(design.origin, notes=(*design.origin.notes, note))
    return replace(design, y=y, roles=roles, origin=origin)


def episodes(design: Design) -> Design:
    """Return the survival data `design` with each unbroken spell of follow-up joined into one row.

    Splitting a person's time over several rows then changes nothing. A row carries on from a
    censored one that stops where it starts and is otherwise the same. Only an identifier can say
    that the two are one person, so the user must have given clusters, none of which is ever at risk
    in two rows at once. If there is nothing to join, the result is `design` itself.
    """
    if "entry" not in design.roles:
        return design
    units = design.sampling.unit_of_row
    if units.max() + 1 == len(design) or _at_risk_twice(design.roles["entry"], design.y, units):
        return design
    status = design.roles.get("status", np.ones(len(design)))
    links = _continuations(design, status)
    if links.empty:
        return design

    # Follow the links, twice as far each time, until every row points at the end of its spell.
    last_of_spell = np.arange(len(design))
    last_of_spell[links["row"]] = links["row_next"]
    while (last_of_spell != last_of_spell[last_of_spell]).any():
        last_of_spell = last_of_spell[last_of_spell]

    first_rows = np.delete(np.arange(len(design)), links["row_next"])
    last_rows = last_of_spell[first_rows]
    joined = design.take(first_rows)
    roles = {**joined.roles, "status": status[last_rows]}
    return replace(joined, y=design.y[last_rows], roles=roles)


def _at_risk_twice(entries: Array, exits: Array, groups: Array) -> bool:
    """Say whether any group of survival data has two rows whose periods at risk overlap.

    Each row is at risk from its time in `entries` to that in `exits`, and `groups` has its group.
    """
    order = np.lexsort((exits, groups))
    starts_before_last_stops = entries[order[1:]] < exits[order[:-1]]
    same_group = np.diff(groups[order]) == 0
    return bool((starts_before_last_stops & same_group).any())


def _continuations(design: Design, status: Array) -> pd.DataFrame:
    """Pair each censored row with a row that starts when it stops, and is otherwise the same.

    `design` is survival data with entry times, and `status` is 0 for each censored row. Returns a
    frame with a line for each pair. Its column "row" has the position of the censored row, and
    "row_next" that of the row which carries on. No row is used twice in either column.
    """
    fixed_roles = [
        values for role, values in design.roles.items() if role not in ("entry", "status")
    ]
    columns = [*(column[:] for column in design.base), *fixed_roles, np.zeros(len(design))]
    kinds = pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(columns))), index=False)
    rows = pd.DataFrame({"kind": kinds, "row": np.arange(len(design))})
    stops = rows.assign(time=design.y)[status == 0]
    starts = rows.assign(time=design.roles["entry"])
    # Where several like rows stop or start at one time, they are paired off in turn.
    stops = stops.assign(turn=stops.groupby(["kind", "time"]).cumcount())
    starts = starts.assign(turn=starts.groupby(["kind", "time"]).cumcount())
    return stops.merge(starts, on=["kind", "time", "turn"], suffixes=("", "_next"))
