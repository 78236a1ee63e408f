"""A report's table that describes the sample, and its table of unadjusted estimates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from fdrmodels._numbers import count
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.design.export.labels import Labeller, operands
from fdrmodels.fitting.post_estimation import coefficients, sample
from fdrmodels.fitting.record import FitRecord
from fdrmodels.reporting.document import TextTable
from fdrmodels.reporting.reports.blocks import italic
from fdrmodels.reporting.reports.content.numbers import (
    decimals_for,
    digits_or_common,
    estimate,
    fixed,
    whole,
)

_MOST_LEVELS = 12  # of a predictor, that each get a row
_MOST_GROUPS = 4  # levels of the response, that each get a pair of columns
_SD_WITHOUT_DECIMALS = 100


def table(record: FitRecord) -> TextTable:
    """Return the table that describes the sample: each variable's mean and SD, or its counts.

    There is a pair of columns for all the cases, and another for each group of the outcome if it
    has a few. A last column counts the missing values, if there were any.
    """
    design = record.fit.designs("")[0]
    groups = _groups(record, design)
    rows = [*_response_rows(record, design, groups), *_predictor_rows(record, design, groups)]
    header = ["Variable"]
    spanners = [""]
    for name, cases in groups.items():
        header += [f"{italic('M')} or {italic('n')}", f"{italic('SD')} or %"]
        spanners += [f"{name} ({italic('n')} = {count(cases.sum())})"] * 2
    any_missing = any(row[-1] for row in rows)
    if any_missing:
        header.append("Missing")
        spanners.append("")
    else:
        rows = [row[:-1] for row in rows]
    align = "l" + "r" * (len(header) - 1)
    note = " ".join(_notes(design, any_missing))
    return TextTable("The sample", header, rows, align, footer=note, groups=spanners)


def _groups(record: FitRecord, design: Design) -> dict[str, Array]:
    """Return the groups by which the sample is described, each with the cases that each row gives.

    "All" comes first. Then come the response's levels if it has a few, or the cases without and
    with an event in a survival or binary model.
    """
    groups = {"All": design.counts}
    levels = getattr(record.family, "levels", ())
    if 0 < len(levels) <= _MOST_GROUPS:
        for code, level in enumerate(levels):
            groups[str(level)] = design.counts * (design.y == code)
    elif "status" in design.roles:
        events = design.roles["status"]
        groups["Censored"] = design.counts * (1 - events)
        groups["Event"] = design.counts * events
    elif "probabilities" in record.family.offers and np.isin(design.y, (0, 1)).all():
        groups["No event"] = design.counts * (1 - design.y)
        groups[record.about.event_label or "Event"] = design.counts * design.y
    return groups


def _response_rows(
    record: FitRecord, design: Design, groups: Mapping[str, Array]
) -> Iterator[list[str]]:
    """Yield the sample table's rows for the response, whose last cell, for missing values, is "".

    A number or a survival time has one row, and a response with many levels has a row for each.
    One whose levels are already the `groups` of the table's columns has none.
    """
    outcome = record.about.outcome
    is_grouped = len(groups) > 1
    is_categorical = is_grouped or "levels" in record.family.offers
    if "status" in design.roles or not is_categorical:
        yield [outcome, *_means(pd.Series(design.y), groups), ""]
    elif not is_grouped:
        for code, level in enumerate(getattr(record.family, "levels", ())):
            yield [f"{outcome}: {level}", *_shares(design.y == code, design.y >= 0, groups), ""]


def _predictor_rows(
    record: FitRecord, design: Design, groups: Mapping[str, Array]
) -> Iterator[list[str]]:
    """Yield the sample table's row for each numeric predictor, and for each level of the others.

    A row has a label, two cells for each of the `groups`, and a cell that counts missing values.
    """
    origin = design.origin
    labeller = Labeller(origin.variable_labels, origin.value_labels)
    for name, values, has_levels in sample.variables(record.fit):
        label = labeller.name(name)
        missing = _missing_cell(design, name, values)
        if not has_levels:
            yield [label, *_means(values, groups), missing]
            continue
        observed = values.notna().to_numpy()
        for level, at_level in _levels_shown(labeller, name, values, design.counts).items():
            yield [
                f"{label}: {level}",
                *_shares(at_level.to_numpy(bool), observed, groups),
                missing,
            ]
            missing = ""  # it goes on the variable's first row only


def _missing_cell(design: Design, name: str, values: pd.Series) -> str:
    """Format the number of rows that lack a variable, whether dropped or kept; "" if none does."""
    origin = design.origin
    if origin.imputation and name in origin.imputation.gaps:
        kept = len(origin.imputation.gaps[name])
    else:
        kept = values.isna().sum()
    missing = origin.causes.get(name, 0) + kept
    if not missing:
        return ""
    return whole(missing)


def _levels_shown(
    labeller: Labeller, name: str, values: pd.Series, counts: Array
) -> dict[str, pd.Series]:
    """Return the labels of a variable's 12 commonest levels, each with a mask of its rows.

    Any further levels are gathered under "all others". `counts` are the cases in each row.
    """
    totals = pd.Series(counts).groupby(values, observed=True).sum()
    commonest = totals.nlargest(_MOST_LEVELS).index
    shown = [level for level in totals.index if level in commonest]
    masks = {labeller.level(name, level): values == level for level in shown}
    if len(shown) < len(totals):
        masks["all others"] = values.notna() & ~values.isin(shown)
    return masks


def _means(values: pd.Series, groups: Mapping[str, Array]) -> list[str]:
    """Return two cells for each group: the mean and the SD of a variable's observed values.

    `groups` gives, for each group, the cases that each row of the data stands for in it.
    """
    observed = values.notna().to_numpy()
    x = values.to_numpy(float)[observed]
    overall_sd = x.std()
    if overall_sd >= _SD_WITHOUT_DECIMALS:
        decimals = 0
    else:
        decimals = decimals_for(overall_sd, x.mean(), None) + 1
    cells = []
    for row_cases in groups.values():
        cases = row_cases[observed]
        n = cases.sum()
        mean = sd = np.nan
        if n:
            mean = cases @ x / n
        if n > 1:
            sd = np.sqrt(cases @ (x - mean) ** 2 / (n - 1))
        cells += [fixed(mean, decimals), fixed(sd, decimals)]
    return cells


def _shares(at_level: Array, observed: Array, groups: Mapping[str, Array]) -> Iterator[str]:
    """Yield two cells for each group: its cases at a level, and their percent of those observed.

    `at_level` and `observed` are masks of the data's rows. `groups` gives, for each group, the
    cases that each row stands for in it.
    """
    for cases in groups.values():
        n = float(cases @ at_level)
        total = float(cases @ observed)
        yield whole(n)
        if total:
            yield fixed(100 * n / total, 1)
        else:
            yield ""


def _notes(design: Design, any_missing: bool) -> Iterator[str]:
    """Yield the sentences of the note under the table that describes the sample."""
    yield "A number has its mean and standard deviation, and a level its cases and their percent."
    if any_missing:
        if design.origin.missing == "pairwise":
            fate = "deleted pairwise"
        elif design.origin.imputation:
            fate = "dropped or imputed"
        else:
            fate = "dropped"
        yield f"Missing counts the rows that were {fate} for want of that variable."
    if design.origin.imputation:
        yield "Imputed values are not described."
    if design.origin.fills:
        yield "Values that were replaced by the mean are included."
    if "weights" in design.roles:
        if design.cases is None:
            yield "The figures are not weighted."
        else:
            yield "The figures are not weighted, but for frequencies."
    if len(design.layout.variables) > sample.MOST_VARIABLES:
        yield "Only the model's own variables are shown."


def unadjusted(record: FitRecord, digits: int | None) -> TextTable:
    """Return a table of each main effect's estimate when fitted alone, beside that in the model.

    The estimates have `digits` decimals, or by default as many as their standard errors call for.
    """
    rows = list(_unadjusted_rows(record, digits_or_common(record, digits)))
    symbol = italic(record.family.wording.symbol or "B")
    header = ["Term", italic("n"), *[symbol, "Lower", "Upper"] * 2]
    spanners = ["", "", *["Unadjusted, with 95% CI"] * 3, *["Adjusted, with 95% CI"] * 3]
    note = (
        "An unadjusted estimate comes from a model with that term alone, on the same rows. "
        f"{italic('n')} is the number of cases at the level."
    )
    if len(record.final.layout.multiplied):
        note += " Products and powers have none."
    title = "Unadjusted and adjusted estimates"
    return TextTable(title, header, rows, "l" + "r" * 7, footer=note, groups=spanners)


def _unadjusted_rows(record: FitRecord, digits: int | None) -> Iterator[list[str]]:
    """Fit each main effect alone, and yield a row of cells for each of its coefficients.

    A row has the label, any count of cases, then the estimate and its limits twice: for the term
    alone, and in the whole model.
    """
    as_ratio = bool(record.family.wording.ratio)
    adjusted = coefficients.table(record)
    for fit in sample.unadjusted(record.fit):
        alone = FitRecord(fit)
        design = fit.designs("")[0]
        slopes = coefficients.table(alone).iloc[alone.final.first_slope :]
        columns = np.repeat(fit.solution.columns, len(alone.final.equations) or 1)
        for row, column in zip(slopes.itertuples(), columns):
            if row.Index not in adjusted.index:
                continue
            in_model = next(adjusted.loc[[row.Index]].itertuples())
            yield [
                in_model.label,
                _cases_at_level(record.about.labeller, design, column),
                *estimate(row, as_ratio, digits),
                *estimate(in_model, as_ratio, digits),
            ]


def _cases_at_level(labeller: Labeller, design: Design, column: int) -> str:
    """Format the number of cases at the level that a main effect's design column marks.

    The result is "" if the column does not compare just two levels, or if its variable was imputed.
    """
    ((variable, place, _),) = operands(design.layout, column)
    x = design.block(columns=[column])[0]
    if not labeller.contrast(variable, place) or len(np.unique(x)) != 2:
        return ""
    imputation = design.origin.imputation
    if imputation and variable.factor.sources[0][0] in imputation.gaps:
        return ""
    return whole(design.counts @ (x == x.max()))
