"""Table 1, which describes the sample; and the comparison of the rows dropped with the rest."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fdrmodels._numbers import count
from fdrmodels._types import Array
from fdrmodels.reporting.document import INDENT, Figures, TextTable
from fdrmodels.reporting.reports.blocks import italic
from fdrmodels.reporting.reports.content.numbers import percent, whole
from fdrmodels.reporting.reports.facts.names import followed_by
from fdrmodels.reporting.reports.facts.sample import Described, Group, Sample, is_affirming

_MOST_LINES = 32  # of text, in the table of the main part
_LABEL_WIDTH = 52  # the characters that fit on one line of the first column, beside "All" alone
_MOST_LEVELS = 60  # of one variable, that each get a row
_FEW_LEVELS = 5  # the same, when the table must be shortened
_COUNTS = f"{italic('n')} (%)"


class SampleTables(NamedTuple):
    """Table 1 as it fits the `main` part, and in `full` if that is longer; otherwise None."""

    main: TextTable
    full: TextTable | None


def tables(
    sample: Sample, variables: Sequence[Described], by: Described | None, first: Sequence[str]
) -> SampleTables:
    """Return the tables that describe the response and the predictors `variables` in a `sample`.

    The levels of `by` divide it. If the table would take over 32 lines, a factor keeps only its
    commonest levels, and variables are left out from the end. Those whose columns are named in
    `first` are the last to go.
    """
    groups = sample.groups(by)
    described = [sample.outcome, *variables]
    if by and by.column not in [variable.column for variable in described]:
        described.append(by)
    if by and not (by.missing or sample.is_weighted):  # the headings then say all there is
        described = [variable for variable in described if variable.column != by.column]

    def rows_with(most_levels: int) -> list[list[list[str]]]:
        """Return each variable's rows, with a row for at most `most_levels` of its levels."""
        return [
            list(_rows(variable, groups, most_levels, bool(by and variable.column == by.column)))
            for variable in described
        ]

    width = _LABEL_WIDTH - 4 * len(groups)
    every_row = rows_with(_MOST_LEVELS)
    full = _table(sample, groups, every_row, by)
    if _lines(every_row, width) <= _MOST_LINES:
        return SampleTables(full, None)
    rows = rows_with(_FEW_LEVELS)
    last_first = range(len(rows) - 1, 0, -1)
    for place in sorted(last_first, key=lambda place: described[place].column in first):
        if _lines(rows, width) > _MOST_LINES:
            rows[place] = []
    return SampleTables(_table(sample, groups, rows, by), full)


def dropped(sample: Sample, variables: Sequence[Described]) -> TextTable | None:
    """Return a table that compares the rows dropped from a `sample` with those analysed.

    It describes the response and the predictors `variables`. The result is None if no row was
    dropped, or if the user's data is no longer at hand.
    """
    on_all_rows = sample.with_dropped([sample.outcome, *variables])
    if on_all_rows is None:
        return None
    described, is_dropped = on_all_rows
    groups = {
        "Analysed": Group(1.0 * ~is_dropped, 1.0 * ~is_dropped),
        "Left out": Group(1.0 * is_dropped, 1.0 * is_dropped),
    }
    rows = [row[:-1] for variable in described for row in _rows(variable, groups, _FEW_LEVELS)]
    note = "Each figure is for the rows that have a value of that variable, with no weights."
    title = "The cases that were left out, beside those analysed"
    return TextTable(title, _header(groups), rows, "lrr", footer=note)


def _lines(rows: Sequence[Sequence[Sequence[str]]], width: int) -> int:
    """Count the lines of text in each variable's `rows`, if `width` characters fit in a label."""
    return sum(math.ceil(len(row[0]) / width) for own_rows in rows for row in own_rows)


def _header(groups: Mapping[str, Group]) -> list[str]:
    """Return the headings of a descriptive table's labels and of its `groups`, with their sizes."""
    sizes = [count(group.cases.sum()) for group in groups.values()]
    return ["Variable", *(f"{name} ({italic('n')} = {n})" for name, n in zip(groups, sizes))]


def _table(
    sample: Sample,
    groups: Mapping[str, Group],
    rows_by_variable: Sequence[Sequence[list[str]]],
    by: Described | None,
) -> TextTable:
    """Return Table 1 for a `sample`, from its rows and the `groups` into which `by` divides it."""
    rows = [row for own_rows in rows_by_variable for row in own_rows]
    header = [*_header(groups), "Missing"]
    any_missing = any(row[-1] for row in rows)
    if not any_missing:
        header.pop()
        rows = [row[:-1] for row in rows]
    title = f"The sample, by {by.name.in_prose}" if by else "The sample"
    note = " ".join(_notes(sample, [row[0] for row in rows], any_missing))
    return TextTable(title, header, rows, "l" + "r" * (len(header) - 1), footer=note)


def _rows(
    variable: Described, groups: Mapping[str, Group], most_levels: int, divides: bool = False
) -> Iterator[list[str]]:
    """Yield a `variable`'s rows: a label, a cell for each of the `groups`, and its missing values.

    A number has one row, and so has a yes-or-no variable. Any other has a row for each of at most
    `most_levels` levels. If it `divides` the table, it has figures only for the first group.
    """
    missing = whole(variable.missing) if variable.missing else ""
    if not variable.levels:
        statistic = "median (IQR)" if variable.is_skewed else "mean (SD)"
        cells = [_summary(variable, group) for group in groups.values()]
        yield [followed_by(variable.name.in_table, statistic), *cells, missing]
        return

    def counts(is_at_level: Array) -> list[str]:
        """Return each group's count and percent of the rows that `is_at_level` marks."""
        cells = [_count(variable, is_at_level, group) for group in groups.values()]
        return cells[:1] + [""] * (len(cells) - 1) if divides else cells

    heading = followed_by(variable.name.text, _COUNTS)
    if variable.is_yes_or_no:
        yes = next(filter(is_affirming, variable.levels))
        if variable.name.text.endswith("?"):
            heading = f"{variable.name.text} {yes}, {_COUNTS}"
        yield [heading, *counts(variable.is_at(yes)), missing]
        return
    yield [heading, *[""] * len(groups), missing]
    shown = variable.levels
    if len(shown) > most_levels:
        commonest = variable.values.value_counts().nlargest(most_levels - 1).index
        shown = [level for level in shown if level in commonest]
    for level in shown:
        yield [INDENT + level, *counts(variable.is_at(level)), ""]
    if len(shown) < len(variable.levels):
        others = variable.is_observed & ~variable.values.isin(shown).to_numpy()
        yield [f"{INDENT}{len(variable.levels) - len(shown):,} others", *counts(others), ""]


def _count(variable: Described, is_at_level: Array, group: Group) -> str:
    """Return the cell "428 (26)": a `group`'s cases at a level of a `variable`, and percent."""
    cases, share = variable.share(is_at_level, group)
    if math.isnan(share):
        return ""
    return Figures.of("{} ({})", **{"n": whole(cases), "%": percent(share)})


def _summary(variable: Described, group: Group) -> str:
    """Return the cell for a numeric `variable` in a `group`: its mean and SD, or its quartiles."""
    centre, *spread = variable.figures(group)
    if not all(spread):
        return centre
    if variable.is_skewed:
        lower, upper = spread
        return Figures.of("{} ({} to {})", **{"Median": centre, "Q1": lower, "Q3": upper})
    return Figures.of("{} ({})", Mean=centre, SD=spread[0])


def _notes(sample: Sample, labels: Sequence[str], any_missing: bool) -> Iterator[str]:
    """Yield the sentences under Table 1, on the missing values and the weights of a `sample`.

    `labels` are those of the table's rows, and `any_missing` says if it counts missing values.
    """
    design = sample.design
    origin = design.origin
    meanings = {"SD": "standard deviation", "IQR": "interquartile range"}
    used = [name for name in meanings if any(label.endswith(f"({name})") for label in labels)]
    if used:
        yield "; ".join(f"{name}, {meanings[name]}" for name in used) + "."
    if any_missing and origin.dropped:
        fate = "left out, or were imputed" if origin.imputation else "left out"
        yield (
            f"Missing is the number of cases with no value; these were {fate}, and one case may "
            "lack several values."
        )
    elif any_missing:
        yield "Missing is the number of cases with no value."
    if origin.imputation:
        yield "The figures describe the observed values, and not the imputed ones."
    if origin.fills:
        yield "Values that were replaced by the mean are included."
    if np.any(design.roles.get("entry", 0)):
        yield "A case whose follow-up is split over several rows is counted once for each."
    if sample.is_weighted:
        yield "Counts are not weighted, and all other figures use the sampling weights."
    elif np.any(design.precision != 1):
        exception = "" if design.cases is None else ", but for frequencies"
        yield f"The figures are not weighted{exception}."
