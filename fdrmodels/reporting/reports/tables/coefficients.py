"""A report's table of coefficients."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fdrmodels._numbers import count, number
from fdrmodels.design.coding.variables import Variable
from fdrmodels.design.export.labels import operands
from fdrmodels.fitting.post_estimation import coefficients as figures
from fdrmodels.fitting.record import FitRecord, Record
from fdrmodels.reporting.document import TextTable
from fdrmodels.reporting.reports.blocks import italic
from fdrmodels.reporting.reports.content.numbers import (
    CoefficientRow,
    bounded,
    decimals_for,
    digits_or_common,
    estimate,
    fixed,
    pvalue,
    standard_errors,
    stated,
)
from fdrmodels.reporting.reports.facts.names import quoted
from fdrmodels.reporting.spss_tables.history import SyntaxRecord

_PERFECT_FIT = 1e-6  # a residual SD under this share of a variable's size is no guide to decimals
_MOST_CENTRES = 20  # that the note lists


def table(record: Record, digits: int | None) -> TextTable:
    """Return a report's table of the coefficients of the fitted model `record`.

    It has their intervals and tests, and a note. For SPSS syntax with several blocks, it has the
    model after each block, under a subheading. The estimates have `digits` decimals; or, if that is
    None, as many as their standard errors call for.
    """
    wording = record.family.wording
    models = _after_each_block(record)
    decimals = digits_or_common(record, digits)
    beta_decimals = 2 if digits is None else digits
    rows = []
    for step, model in models.items():
        if len(models) > 1:
            rows.append([f"Model {step}"])
        values = _as_reported(model)
        for place, row in enumerate(values.iloc[model.final.by_equation].itertuples()):
            if model.final.equations and place % len(model.final.column_names) == 0:
                rows.append([wording.equation.format(equation=row.level)])
            cells = _cells(row, bool(wording.ratio), decimals, beta_decimals)
            needed = _decimals_to_predict(model, str(row.Index))
            if (
                digits is None
                and needed > len(cells[1].partition(".")[2])
                and np.isfinite(row.coef)
            ):
                cells[1] = fixed(row.coef, needed)
            rows.append(cells)
    header, spanners = _headings(record)
    title = f"Coefficients of the {record.family.name} of {quoted(record.about.outcome)}"
    align = "l" + "r" * (len(header) - 1)
    return TextTable(title, header, rows, align, footer=" ".join(_notes(record)), groups=spanners)


def _as_reported(record: Record) -> pd.DataFrame:
    """Return the coefficients of the model `record`, less the figures that would mislead.

    One column of a spline has no ratio and no β. A term with several columns has one generalised
    VIF, which the checks give, so its columns have none.
    """
    values = figures.table(record).assign(label=_labels(record))
    blanked = [name for name in ("beta", *figures.RATIOS) if name in values]
    values.loc[figures.is_of_basis(record), blanked] = np.nan
    n_equations = len(record.final.equations) or 1
    for places in record.final.coefficients_by_term.values():
        if len(places) > n_equations:
            values.iloc[places, values.columns.get_loc("vif")] = np.nan
    return values


def _decimals_to_predict(record: Record, name: str) -> int:
    """Return the decimals that the coefficient `name` needs if a reader is to predict with it.

    A variable such as a calendar year multiplies the rounding error by about 2,000. This keeps that
    error under a hundredth of the residual SD; or without one, under 0.01 in the linear predictor.
    """
    mean, sd = record.moments.get(name, (0, 0))
    unit = record.estimates.stats.get("scale", 1) ** 0.5
    if not (abs(mean) + sd > 0 and unit > _PERFECT_FIT * (abs(mean) + sd)):
        return 0
    return math.ceil(math.log10(50 * (abs(mean) + sd) / unit))


def _headings(record: Record) -> tuple[list[str], list[str]]:
    """Return two rows of headings for a report's table of the coefficients of model `record`.

    The first names each column. The second goes above it, and is "" except over the two confidence
    limits, where it reads "95% CI for B" or the like.
    """
    wording = record.family.wording
    header = ["Term", italic("B"), italic("SE"), "β"]
    interval_of = italic("B")
    if wording.ratio:
        interval_of = italic(wording.symbol)
        header.append(interval_of)
    spanners = [""] * len(header) + [f"95% CI for {interval_of}"] * 2
    header += ["Lower", "Upper", italic("p"), "VIF"]
    if record.estimates.pooling:
        header.append("FMI")
    spanners += [""] * (len(header) - len(spanners))
    return header, spanners


def _labels(record: Record) -> list[str]:
    """Return a reader's name for each coefficient of the fitted model `record`.

    A numeric variable with two labelled codes shows them, as in "sex (1 = male, 2 = female)", since
    a reader who predicts must multiply by those. That is needless if the first code is 0.
    """
    final = record.final
    labels = figures.labels(record, False)
    for place, column in enumerate(final.slope_columns, final.first_slope):
        (variable, _, power), *others = operands(final.layout, column)
        if not others and power == 1:
            labels[place] = _with_codes(record, variable) or labels[place]
    return labels


def _with_codes(record: Record, variable: Variable) -> str:
    """Return "sex (1 = male, 2 = female)" if a `variable` of `record` is so coded; else ""."""
    labeller = record.about.labeller
    contrast = None if variable.levels else labeller.contrast(variable, 0)
    if not contrast:
        return ""
    codes = labeller.values[variable.factor.sources[0][0]]
    low = min(codes)
    if not (low and any(codes.values())):
        return ""
    level, reference = contrast
    return (
        f"{labeller.factor(variable.factor.label)} ({low:g} = {reference}, {low + 1:g} = {level})"
    )


def _cells(
    row: CoefficientRow, has_ratio: bool, decimals: int | None, beta_decimals: int
) -> list[str]:
    """Return the cells of text for one coefficient, `row`, in a report's table.

    They are its label, estimate, standard error, standardised value, limits, p-value, VIF, and any
    fraction of missing information. With `has_ratio`, its exponential comes before the limits,
    which are then for that. The standardised value has `beta_decimals` decimals, and the other
    estimates have `decimals`; or, if that is None, as many as the standard error calls for.
    """
    coef, *limits = estimate(row, False, decimals)
    error = fixed(row.std_err, decimals_for(row.std_err, row.coef, decimals))
    beta = ""
    if np.isfinite(row.coef):
        beta = fixed(row.beta, beta_decimals)
    cells = [row.label, coef, error, beta]
    if not has_ratio:
        cells += limits
    elif np.isnan(row.coef):
        cells += ["", "", ""]
    else:
        cells += estimate(row, True, decimals)
    cells += [pvalue(row.pvalue), fixed(row.vif)]
    if hasattr(row, "fmi"):
        cells.append(bounded(row.fmi, 2))
    return cells


def _after_each_block(record: Record) -> dict[int, Record]:
    """Return the fitted model at the end of each /METHOD block of an SPSS command.

    The keys are the models' numbers in SPSS's tables. `record` is the final model, and the earlier
    ones are refitted. If it did not come from SPSS syntax it is returned alone, as number 1.
    """
    if not isinstance(record, SyntaxRecord):
        return {1: record}
    stages = record.history.stages
    last_of_block = {stage.block: step for step, stage in enumerate(stages, 1)}
    models: dict[int, Record] = {}
    for step in list(last_of_block.values())[:-1]:
        fit = record.fit.with_terms(record.history.problem, stages[step - 1].terms)
        models[step] = FitRecord(fit)
    models[len(stages)] = record
    return models


def _notes(record: Record) -> Iterator[str]:
    """Yield the sentences of the note under a report's table of coefficients.

    They give the sample size of the fitted model `record`, the meaning of the symbols, and remarks
    on such things as robust errors, joint tests and centring.
    """
    estimates = record.estimates
    yield f"{italic('N')} = {count(estimates.stats['nobs'])}."
    yield from _abbreviations(record)
    yield from standard_errors(estimates)
    yield from _joint_tests(record)
    if figures.is_of_basis(record).any():
        yield "The parts of a spline have meaning only together."
    if record.final.thresholds:
        yield "A term such as a|b is the threshold between two levels."
    if estimates.limit:
        yield "A coefficient that is infinite or not estimable has no standard error."
    if estimates.unsupported(np.eye(len(record.final.names))).any():
        yield "A coefficient that rests on a single case or cluster has no robust standard error."
    for name, value in record.family.presentation.other_parameters(estimates).items():
        yield f"The {name} was estimated at {number(value, 3)}."
    yield from _centring(record)
    if record.about.ignores_selection:
        yield f"The intervals and {italic('p')}-values ignore the selection."


def _joint_tests(record: Record) -> Iterator[str]:
    """Yield sentences with the test of each term of several coefficients in the model `record`.

    The test of the whole model is added if the prose leaves it out, as it does after a selection.
    """
    tests = figures.joint_tests(record)
    overall = figures.overall(record)
    if overall and record.about.ignores_selection and np.isfinite(record.estimates.bse).all():
        tests["the whole model"] = overall
    if tests:
        results = [f"{name}, {stated(test)}" for name, test in tests.items()]
        yield f"Overall tests: {'; '.join(results)}."
    if any(math.isfinite(test.df_den) and test.df_den % 1 for test in tests.values()):
        yield "Fractional degrees of freedom allow for the uncertainty in the estimated variance."


def _abbreviations(record: Record) -> Iterator[str]:
    """Yield sentences that spell out the symbols heading a report's table of coefficients.

    Which are needed, such as β, OR, CI and VIF, depends on the fitted model `record`.
    """
    wording = record.family.wording
    meanings = f"β = {wording.beta.format(B=italic('B'))}; "
    if wording.ratio:
        meanings += f"{italic(wording.symbol)} = {wording.ratio.lower()}; "
    yield (
        f"{meanings}CI = confidence interval; VIF = variance inflation factor (blank for a spline "
        "or a factor with over two categories)."
    )
    pooling = record.estimates.pooling
    if pooling:
        yield f"FMI = fraction of missing information, over {pooling.count} imputations."


def _centring(record: Record) -> Iterator[str]:
    """Yield a sentence on the means that were subtracted in a model's products and powers.

    It goes under a report's table of coefficients, and lists the means if there are up to 20.
    Nothing is yielded if the fitted model `record` centres no variable.
    """
    layout = record.final.layout
    centres = {}
    any_factor = False
    for column in record.final.columns:
        base_columns = dict.fromkeys(layout.parts[column])
        for (variable, own_column, _), base in zip(operands(layout, column), base_columns):
            if base in layout.centred:
                name = record.about.labeller.base(variable, own_column).partition(" (vs ")[0]
                if variable.levels:
                    name = f"“{name}”"
                    any_factor = True
                centres[_with_codes(record, variable) or name] = layout.centers[base]
    if not centres:
        return
    sentence = "In products and powers, each variable is centred at its mean"
    if any_factor:
        sentence += ", and so is each column that codes a category"
    if len(centres) <= _MOST_CENTRES:
        means = [f"{name}, {number(mean, 5).replace('-', '−')}" for name, mean in centres.items()]
        sentence += f". The means are: {'; '.join(means)}"
    yield f"{sentence}."
