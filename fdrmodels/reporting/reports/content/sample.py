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
    """Return a report's table of descriptive statistics for the fitted model `record`.

    Each variable has its mean and SD, or the count and percent at each level. There is a pair of
    columns for all the cases, and another for each group of the outcome if it has a few. A last
    column counts the missing values, if there were any.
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
    """Return the groups of cases that get columns in a report's descriptive statistics.

    `record` is the fitted model, and `design` its data. Each group's name maps to the number of
    cases that each row of the data has in it, which is 0 for a row outside it. "All" comes first.
    Then come the response's levels if it has up to 4, or the cases without and with an event in a
    survival or binary model.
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
    """Yield the response's rows of cells for a report's table of descriptive statistics.

    `record` is the fitted model and `design` its data. `groups` gives each data row's number of
    cases in each group, such as "All" or "Event". A row has a label, two cells for each group, and
    "" for the count of missing values. A number or a survival time has one row, of mean and SD. A
    response with many levels has a row for each, of count and percent. One whose levels are already
    the groups has none.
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
    """Yield the predictors' rows of cells for a report's table of descriptive statistics.

    `record` is the fitted model and `design` its data. `groups` gives each data row's number of
    cases in each group, such as "All" or "Event". A numeric predictor has one row, and any other a
    row for each level. A row has a label, then each group's mean and SD or count and percent, and
    then the count of missing values.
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
    """Return, as a table's cell, the number of rows that lack the variable `name`; "" for 0.

    `values` are its values in the rows that were analysed. `design`, the model's data, adds the
    rows that were dropped for want of it, and says which were imputed.
    """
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

    Any further levels are gathered under "all others". `values` has the variable's value in each
    row, and `counts` the cases that each row stands for. `labeller` looks up the data file's labels
    by the variable's `name`.
    """
    totals = pd.Series(counts).groupby(values, observed=True).sum()
    commonest = totals.nlargest(_MOST_LEVELS).index
    shown = [level for level in totals.index if level in commonest]
    masks = {labeller.level(name, level): values == level for level in shown}
    if len(shown) < len(totals):
        masks["all others"] = values.notna() & ~values.isin(shown)
    return masks


def _means(values: pd.Series, groups: Mapping[str, Array]) -> list[str]:
    """Return two cells of text for each group: the mean and SD of the non-missing `values`.

    `groups` maps each group's name to the number of cases that each row of the data has in it,
    which is 0 for a row outside it.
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
    """Yield two cells of text for each group: its count at one level of a factor, and percent.

    `at_level` marks the data's rows at that level, and `observed` those where the factor is not
    missing, which are the base of the percent. `groups` maps each group's name to the number of
    cases that each row has in it.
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
    """Yield the sentences of the note under a report's table of descriptive statistics.

    They say how the missing values and weights of `design`, the model's data, were treated.
    `any_missing` is whether the table has a column that counts missing values.
    """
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
    """Return a report's table of each main effect's estimate alone, and in the whole model.

    `record` is the fitted model. Both estimates have 95% limits, and `digits` decimals; or, if that
    is None, as many as their standard errors call for.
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
    """Fit each main effect of the model `record` alone, and yield a row for each coefficient.

    A row's cells are the label, the number of cases at the level if it marks one, and then the
    estimate and its 95% limits twice: for the term alone, and in the whole model. They have
    `digits` decimals; or, if that is None, as many as the standard error calls for.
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
    """Return, as a table's cell, the number of cases at the level that a dummy column marks.

    `column` is the index of a main effect's column in `design`, the model's data. The result is ""
    if the column does not compare just two levels, as `labeller` judges from the coding and value
    labels, or if its variable was imputed.
    """
    ((variable, place, _),) = operands(design.layout, column)
    x = design.block(columns=[column])[0]
    if not labeller.contrast(variable, place) or len(np.unique(x)) != 2:
        return ""
    imputation = design.origin.imputation
    if imputation and variable.factor.sources[0][0] in imputation.gaps:
        return ""
    return whole(design.counts @ (x == x.max()))
