"""A report's table that describes the sample, and its table of unadjusted estimates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdrmodels._numbers import count
from fdrmodels._types import Array, FloatOrArray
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


class _Group(NamedTuple):
    """Some of the sample's cases, which get a pair of columns in the table.

    Attributes
    ----------
    cases : (rows,) how many of the group's cases each row holds: 0 for a row outside it.
    weights : (rows,) those cases times their sampling weights.
    """

    cases: Array
    weights: Array


def table(record: FitRecord) -> TextTable:
    """Return a report's table of descriptive statistics for the fitted model `record`.

    Each variable has its mean and SD, or the count and percent at each level. There is a pair of
    columns for all the cases, and another for each group of the outcome if it has a few. A last
    column counts the missing values, if there were any. In a survey the means, SDs and percents are
    weighted, and the counts are not.
    """
    design = record.fit.designs("")[0]
    groups = _groups(record, design)
    rows = [*_response_rows(record, design, groups), *_predictor_rows(record, design, groups)]
    header = ["Variable"]
    spanners = [""]
    for name, group in groups.items():
        header += [f"{italic('M')} or {italic('n')}", f"{italic('SD')} or %"]
        spanners += [f"{name} ({italic('n')} = {count(group.cases.sum())})"] * 2
    any_missing = any(row[-1] for row in rows)
    if any_missing:
        header.append("Missing")
        spanners.append("")
    else:
        rows = [row[:-1] for row in rows]
    align = "l" + "r" * (len(header) - 1)
    note = " ".join(_notes(design, any_missing))
    return TextTable("The sample", header, rows, align, footer=note, groups=spanners)


def _groups(record: FitRecord, design: Design) -> dict[str, _Group]:
    """Return, by name, the groups of cases that get columns in a report's descriptive statistics.

    `record` is the fitted model, and `design` its data. "All" comes first. Then come the response's
    levels if it has up to 4, or the cases without and with an event in a survival or binary model.
    """
    members: dict[str, FloatOrArray] = {"All": 1.0}
    levels = getattr(record.family, "levels", ())
    if 0 < len(levels) <= _MOST_GROUPS:
        for code, level in enumerate(levels):
            members[str(level)] = design.y == code
    elif "status" in design.roles:
        members["Censored"] = 1 - design.roles["status"]
        members["Event"] = design.roles["status"]
    elif "probabilities" in record.family.offers and np.isin(design.y, (0, 1)).all():
        members["No event"] = 1 - design.y
        members[record.about.event_label or "Event"] = design.y
    return {
        name: _Group(design.counts * is_member, design.sampling.weights * is_member)
        for name, is_member in members.items()
    }


def _is_weighted(design: Design) -> bool:
    """Test whether the cases of `design`, a model's data, have sampling weights that differ."""
    return bool(np.ptp(design.sampling.case_weights))


def _response_rows(
    record: FitRecord, design: Design, groups: Mapping[str, _Group]
) -> Iterator[list[str]]:
    """Yield the response's rows of cells for a report's table of descriptive statistics.

    `record` is the fitted model and `design` its data. `groups` has each group's cases, such as
    "All" or "Event". A row has a label, two cells for each group, and "" for the count of missing
    values. A number or a survival time has one row, of mean and SD. A response with many levels has
    a row for each, of count and percent. One whose levels are already the groups has none, unless
    the sample is weighted, so that the groups' sizes do not give their shares.
    """
    outcome = record.about.outcome
    is_grouped = len(groups) > 1
    is_categorical = is_grouped or "levels" in record.family.offers
    if "status" in design.roles or not is_categorical:
        yield [outcome, *_means(pd.Series(design.y), groups), ""]
    elif not is_grouped:
        for code, level in enumerate(getattr(record.family, "levels", ())):
            yield [f"{outcome}: {level}", *_shares(design.y == code, design.y >= 0, groups), ""]
    if is_grouped and _is_weighted(design):
        (_, everyone), *others = groups.items()
        prefix = f"{record.about.labeller.factor(record.about.response)}: "
        if "status" in design.roles:  # whose response is the time
            prefix = ""
        every_row = np.ones(len(design), dtype=bool)
        for name, group in others:
            of_all = _shares(group.cases > 0, every_row, {"All": everyone})
            yield [prefix + name, *of_all, *[""] * (2 * len(others)), ""]


def _predictor_rows(
    record: FitRecord, design: Design, groups: Mapping[str, _Group]
) -> Iterator[list[str]]:
    """Yield the predictors' rows of cells for a report's table of descriptive statistics.

    `record` is the fitted model and `design` its data. `groups` has each group's cases, such as
    "All" or "Event". A numeric predictor has one row, and any other a row for each level. A row has
    a label, then each group's mean and SD or count and percent, and then the count of missing
    values.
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
        for level, at_level in _levels_shown(labeller, name, values, groups["All"].weights).items():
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


def _means(values: pd.Series, groups: Mapping[str, _Group]) -> list[str]:
    """Return two cells of text for each group: the mean and SD of the non-missing `values`.

    `groups` has each group's cases and weights. With sampling weights, the variance is that of R's
    ``svyvar``: the weighted mean square, times n / (n - 1) for the n cases.
    """
    observed = values.notna().to_numpy()
    x = values.to_numpy(float)[observed]
    overall_sd = x.std()
    if overall_sd >= _SD_WITHOUT_DECIMALS:
        decimals = 0
    else:
        decimals = decimals_for(overall_sd, x.mean(), None) + 1
    cells = []
    for group in groups.values():
        n = group.cases[observed].sum()
        weights = group.weights[observed]
        mean = sd = np.nan
        if n:
            mean = weights @ x / weights.sum()
        if n > 1:
            sd = np.sqrt(weights @ (x - mean) ** 2 / weights.sum() * n / (n - 1))
        cells += [fixed(mean, decimals), fixed(sd, decimals)]
    return cells


def _shares(at_level: Array, observed: Array, groups: Mapping[str, _Group]) -> Iterator[str]:
    """Yield two cells of text for each group: its count at one level of a factor, and percent.

    `at_level` marks the data's rows at that level, and `observed` those where the factor is not
    missing, which are the base of the percent. `groups` has each group's cases, which are counted,
    and their weights, which give the percent.
    """
    for group in groups.values():
        yield whole(float(group.cases @ at_level))
        total = float(group.weights @ observed)
        if total:
            yield fixed(100 * float(group.weights @ at_level) / total, 1)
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
    if _is_weighted(design):
        yield "Means, standard deviations and percents use the sampling weights. Counts do not."
    elif np.any(design.precision != 1):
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
    if _is_weighted(record.fit.designs("")[0]):
        note += " It is not weighted."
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
