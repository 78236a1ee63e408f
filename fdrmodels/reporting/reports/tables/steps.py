"""The fit after each block or step, as in a hierarchical regression."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

from fdrmodels._errors import joined
from fdrmodels.families.hypotheses import JointTest
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.record import FitRecord, Record
from fdrmodels.reporting.document import TextTable
from fdrmodels.reporting.reports.blocks import italic
from fdrmodels.reporting.reports.content.numbers import (
    bounded,
    fixed,
    pvalue,
    stated,
    symbols,
    whole,
)
from fdrmodels.reporting.spss_tables.history import Stage, SyntaxRecord, history_of

_R2 = f"{italic('R')}²"


@dataclass(frozen=True)
class Change:
    """What one step of a search, or one block of SPSS syntax, did to the model.

    Attributes
    ----------
    block
        The block that the step belongs to.
    terms
        The terms that entered or left, in words.
    rsquared
        The share of the deviance that is explained after the step; NaN where that means nothing.
    adjusted
        The adjusted R² after the step; NaN outside a linear model.
    gain
        The change in `rsquared`.
    test
        The test of the terms that moved. Its statistic is NaN if none did.
    """

    block: int
    terms: str
    rsquared: float
    adjusted: float
    gain: float
    test: JointTest


class _StepFit(NamedTuple):
    """How well one model of a series fits. Of two nested models, the larger sorts first."""

    df_resid: float
    deviance: float
    dispersion: float


def changes(record: FitRecord) -> Iterator[Change]:
    """Yield what each step of a search, or block of SPSS syntax, did to the model `record`.

    Each item has the block's number, the terms that entered or left, the new R² (the share of the
    null deviance explained), the adjusted R², the change in R², and the test of that change. The
    test is made in the larger of the two models, with the same kind of covariance as the final
    coefficients have.
    """
    history = history_of(record)
    problem = history.problem
    estimates = record.estimates
    # Each model is estimated once, though its fit and the next removal may both need it.
    model_of = cache(partial(record.fit.with_terms, problem))
    null = problem.null_state(history.tolerance)
    total = math.nan  # where the share of the deviance explained means nothing
    if record.family.wording.rsquared:
        total = null.deviance
    before = _StepFit(null.df_resid, null.deviance, math.nan)
    terms_before: tuple[int, ...] = ()
    for stage in history.stages:
        terms = tuple(stage.terms)
        state = problem.state(history.tolerance, terms=stage.terms)
        deviance = state.deviance
        if estimates.profile:  # the fit of Firth's estimates, which are those reported
            deviance = model_of(terms).estimates.stats["deviance"]
        after = _StepFit(state.df_resid, deviance, state.dispersion)
        if estimates.classical:
            test = _deviance_test(record, before, after)
        else:
            larger = terms_before if stage.removed else terms
            test = model_of(larger).test_of_terms([*stage.entered, *stage.removed])
        adjusted = math.nan
        if "rsquared_adj" in estimates.stats:
            adjusted = 1 - after.dispersion * null.df_resid / total
        gain = (before.deviance - deviance) / total
        yield Change(
            stage.block, _moved(problem, stage), 1 - deviance / total, adjusted, gain, test
        )
        before = after
        terms_before = terms


def _deviance_test(record: Record, before: _StepFit, after: _StepFit) -> JointTest:
    """Test the change in deviance between two nested models, scaled by the larger's dispersion.

    `before` and `after` hold each one's residual df, deviance and dispersion. It is an F test if
    the final fitted model, `record`, estimates a dispersion, and otherwise a chi-square test. The
    result holds the statistic and both df, of which the second is infinite for chi-square.
    """
    larger = min(before, after)
    df = abs(before.df_resid - after.df_resid)
    chi2 = math.nan
    if df and larger.dispersion > 0:
        chi2 = abs(before.deviance - after.deviance) / larger.dispersion
    if record.family.statistic == "F" or record.estimates.stats["scale"] != 1:
        return JointTest(chi2 / (df or 1), df, larger.df_resid, "")
    return JointTest(chi2, df, math.inf, "")


def _moved(problem: Problem, stage: Stage) -> str:
    """Return the names of the terms that entered at one step, as in "age and sex".

    If terms left instead, the names follow "Removed: ". `stage` is the step of the search, which
    knows its terms by number, and `problem`, the model's data and candidate terms, gives their
    names.
    """
    names = joined(list(map(problem.readable, [*sorted(stage.entered), *stage.removed])))
    if stage.removed:
        return f"Removed: {names}"
    return names


def _are_blocks(series: Sequence[Change]) -> bool:
    """Test whether `series`, the steps that built a model, is a hierarchical regression.

    It is if there are several steps, and each is the only one in its block of terms, as when every
    /METHOD of an SPSS command is ENTER.
    """
    return len({change.block for change in series}) == len(series) > 1


def in_words(series: Sequence[Change], where: str) -> list[str]:
    """Return a sentence on each block of a hierarchical regression: its change in R², and test.

    `series` has those figures for each step that built the model, and `where` cites their table.
    The list is empty unless there are several steps, and each is a whole block of terms.
    """
    if not _are_blocks(series):
        return []
    measure = _R2 if math.isfinite(series[0].adjusted) else f"pseudo-{_R2}"
    sentences: list[str] = []
    for change in series:
        if not math.isfinite(change.test.statistic):
            continue
        if not math.isfinite(change.gain):
            verb = "gave"
        elif change is series[0]:
            verb = f"gave {measure} = {bounded(change.gain)},"
        else:
            way = "raised" if change.gain >= 0 else "lowered"
            verb = f"{way} {measure} by {bounded(abs(change.gain))},"
        sentences.append(f"Block {change.block} {verb} {stated(change.test)}.")
    if sentences:
        sentences[-1] = f"{sentences[-1][:-1]}{where}."
    return sentences


def table(record: Record, series: Sequence[Change]) -> TextTable:
    """Return a report's table of the fit after each step or block that built model `record`.

    `series` has an item for each, which becomes a row: the terms that entered or left, the new R²,
    its change, and the test of that change.
    """
    if _are_blocks(series):
        title = "Fit after each block"
        counter = "Model"
    else:
        title = "Fit after each step"
        counter = "Step"
    # Kept terms come before the search's first step; but SPSS numbers every model from 1.
    first = 0 if record.about.keep and not isinstance(record, SyntaxRecord) else 1
    measure = record.family.wording.rsquared
    tests = [change.test for change in series]
    by_f = any(math.isfinite(test.df_den) for test in tests)
    columns = {
        counter: [str(number) for number in range(first, first + len(series))],
        "Terms": [change.terms for change in series],
        symbols(measure[:1].upper() + measure[1:]): [bounded(change.rsquared) for change in series],
        f"Adjusted {_R2}": [bounded(change.adjusted) for change in series],
        f"Δ{_R2}": [bounded(change.gain) for change in series],
        **_statistic_columns(tests, by_f),
        italic("p"): [pvalue(test.pvalue) for test in tests],
    }
    note = f"{symbols(record.family.wording.rsquared_defined)} {_note(record, by_f)}".strip()
    if any(math.isnan(test.statistic) for test in tests):
        note += (
            " A test is blank if any of its coefficients has no standard error, as for a category "
            "with a single case."
        )
    if any(math.isfinite(test.df_den) and test.df_den % 1 for test in tests):
        note += f" {_why_fractional(record)}"
    if first == 0:
        note += " Step 0 has the terms that were in every model."
    return TextTable.of_columns(title, columns, (counter, "Terms"), footer=note)


def _why_fractional(record: Record) -> str:
    """Return the reason that tests of the steps to the model `record` have fractional df."""
    if record.estimates.dfs is not None:  # every test has its own, as with clusters
        return "Fractional degrees of freedom allow for the uncertainty in the estimated variance."
    return (
        "A test of several coefficients has reduced, fractional degrees of freedom if their robust "
        "variance rests, in effect, on about 10 cases or fewer for each coefficient. That is "
        "judged anew in each model, so the same term can have other degrees of freedom elsewhere."
    )


def _statistic_columns(tests: Sequence[JointTest], by_f: bool) -> dict[str, list[str]]:
    """Return the cells, by heading, for the statistics and df in a table of changes in fit.

    `tests` has the test of each step's change. With `by_f` the columns are F and its two df, and
    otherwise chi-square and its df.
    """
    df = italic("df")
    numerators = [whole(test.df) for test in tests]
    if not by_f:
        return {"χ² change": [fixed(test.statistic) for test in tests], df: numerators}
    return {
        f"{italic('F')} change": [fixed(test.fvalue) for test in tests],
        f"{df}1": numerators,
        f"{df}2": list(map(_denominator_df, tests)),
    }


def _denominator_df(test: JointTest) -> str:
    """Format an F test's denominator degrees of freedom, which may be infinite."""
    if math.isinf(test.df_den):
        return fixed(test.df_den)
    return whole(test.df_den)


def _note(record: Record, by_f: bool) -> str:
    """Return the note under a report's table of the fit after each step of building a model.

    It names the test of each step's change: Firth's, Wald's or the classical one, as suits the
    fitted model `record`. The classical one is F if `by_f`, and otherwise the likelihood ratio.
    """
    if record.estimates.profile:
        note = "Each change has Firth's penalised likelihood ratio test."
    elif not record.estimates.classical:
        note = (
            "Changes are tested by Wald's test, with the same kind of covariance as the "
            "coefficients."
        )
    elif by_f:
        note = f"Each change has the classical {italic('F')} test."
    else:
        note = "Each change has the classical likelihood ratio test."
    if record.about.ignores_selection:
        note += " This test ignores the selection, and need not be the one that the search used."
    return note
