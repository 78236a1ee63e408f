"""A report's sentences on how well the model fits and will do, and on any checks that it failed."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence

from fdrmodels._errors import joined
from fdrmodels.families.checks import LEVEL, Check
from fdrmodels.fitting.performance.assessments import Evaluation
from fdrmodels.fitting.post_estimation import coefficients
from fdrmodels.fitting.record import Record
from fdrmodels.reporting import validation
from fdrmodels.reporting.reports.blocks import Citations, in_brackets, italic
from fdrmodels.reporting.reports.content.numbers import (
    bounded,
    fixed,
    in_words,
    p_is,
    percents,
    stated,
    symbols,
)
from fdrmodels.reporting.reports.facts.account import Account
from fdrmodels.reporting.reports.facts.names import Name, response_name, without_units

_DISCRIMINATION = {"auc": "area under the ROC curve", "concordance": "concordance"}
_ENDS = ("lower", "upper")
_LONGEST_LIST = 200  # characters; the names of more terms are left to the table
_RISK_RATIO = "observed_over_expected_"
# The start of the note on a failed check that a model file holds: its test, and its verdict.
_STORED_FAILURE = re.compile(r"Failed check \(.*?, p (?P<p>[<=] 0\.\d+)\)\. (?P<verdict>[^.]*)")


def methods(record: Record) -> Iterator[str]:
    """Yield the methods' sentences on any validation and evaluation of the model `record`."""
    if record.validation is not None:
        repeated = "selection" if record.about.selecting else "fit"
        if record.estimates.pooling:
            repeated = f"imputation and the {repeated}"
        each = "fold" if record.validation.folds else "one"
        yield (
            f"Performance was estimated by {validation.method_of(record.validation)}, with the "
            f"{repeated} redone in each {each}."
        )
    if record.evaluation is not None:
        yield f"The model was then tested, unchanged, on {validation.new_cases(record.evaluation)}."


def results(record: Record, cite: Citations, model: str = "model") -> Iterator[str]:
    """Yield the sentences on how well `record` fits, and will do. `model` is what to call it."""
    if not record.estimates.stats["df_model"]:
        return
    test = coefficients.overall(record)
    if test and not record.about.ignores_selection:
        verdict = "fitted better" if test.pvalue < LEVEL else "did not clearly fit better"
        yield f"The {model} {verdict} than one with no predictors, {stated(test)}."
    measure, name = _leading_measure(record)
    yield from _apparent(record, measure, name, cite)
    if record.evaluation is not None:
        yield from _on_new_rows(record.evaluation, measure, name, cite)
        yield from _risks_by_time(record.evaluation, response_name(record.about))


def _leading_measure(record: Record) -> tuple[str, str]:
    """Return the one measure of fit that the prose quotes for the model `record`, and its name."""
    for measure, name in _DISCRIMINATION.items():
        if math.isfinite(record.measures.get(measure, math.nan)):
            return measure, f"the {name}"
    name = next(iter(record.family.presentation.fit_figures(record.estimates.stats)))
    if name in _DISCRIMINATION:
        return name, f"the {name}"
    return "rsquared", symbols(name if name[0].isupper() else f"the {name}")


def _apparent(record: Record, measure: str, name: str, cite: Citations) -> Iterator[str]:
    """Yield the sentences on a `measure` of fit, called `name`, before and after any validation."""
    figures = {**record.estimates.stats, **record.measures}
    if not math.isfinite(figures.get(measure, math.nan)):
        return
    aside = _limits(measure, *(figures.get(f"{measure}_{end}", math.nan) for end in _ENDS))
    if measure == "rsquared" and math.isfinite(figures.get("rsquared_adj", math.nan)):
        aside = f" (adjusted {symbols('R²')} = {_shown(measure, figures['rsquared_adj'])})"
    sentence = f"{name[0].upper()}{name[1:]} was {_shown(measure, figures[measure])}{aside}"
    corrected = {}
    if record.validation is not None:
        corrected = record.validation.table["corrected"].dropna().to_dict()
    if record.validation is None or measure not in corrected:
        if record.about.ignores_selection:
            sentence += (
                ", which may be optimistic because the same cases were used to select the terms"
            )
        yield f"{sentence}."
        return
    how = "cross-validation" if record.validation.folds else "correction by the bootstrap"
    sentence += f", and {_shown(measure, corrected[measure])} after {how}"
    if "slope" in corrected:
        sentence += f", which gave a calibration slope of {fixed(corrected['slope'])}"
    yield f"{sentence}{cite.brackets('validation')}."


def _on_new_rows(evaluation: Evaluation, measure: str, name: str, cite: Citations) -> Iterator[str]:
    """Yield the sentence on a `measure`, called `name`, and the slope in an `evaluation`."""
    table = evaluation.table.dropna(subset="estimate")
    clauses = []
    for each, called in ((measure, name), ("slope", "the calibration slope")):
        if each in table.index:
            estimate, lower, upper = table.loc[each]
            clauses.append(f"{called} was {_shown(each, estimate)}{_limits(each, lower, upper)}")
    if clauses:
        where = in_brackets(cite.name("evaluation"), cite.name("calibration"))
        yield f"In the new cases{where}, {' and '.join(clauses)}."


def _risks_by_time(evaluation: Evaluation, time_name: Name) -> Iterator[str]:
    """Yield a sentence on a Cox model's observed and expected risk, at the last time evaluated."""
    table = evaluation.table.dropna(subset="estimate")
    times = [name.removeprefix(_RISK_RATIO) for name in table.index if name.startswith(_RISK_RATIO)]
    if not times:
        return
    time = times[-1]
    ratio, lower, upper = table.loc[_RISK_RATIO + time]
    observed, expected = percents(list(table["estimate"][[f"observed_{time}", f"expected_{time}"]]))
    when = time_name.moment(float(time))
    yield (
        f"By {when}, the observed risk in those cases was {observed} and the expected risk "
        f"{expected}, a ratio "
        f"of {fixed(ratio)}{_limits('', lower, upper)}."
    )


def _limits(measure: str, lower: float, upper: float) -> str:
    """Return " (95% CI 0.61 to 0.70)" for these limits of a `measure`, or "" if they are NaN."""
    if math.isnan(lower):
        return ""
    return f" (95% CI {_shown(measure, lower)} to {_shown(measure, upper)})"


def _shown(measure: str, value: float) -> str:
    """Format the `value` of a `measure`: R² as in APA's style, and any other with two decimals."""
    return bounded(value) if measure == "rsquared" else fixed(value)


# The checks.


def failed_checks(account: Account, checks: Sequence[Check], cite: Citations) -> Iterator[str]:
    """Yield one sentence of fact for each of the `checks` that the `account`'s model failed.

    Without the cases no checks can be made, and those that failed at the fit are stated.
    """
    record = account.record
    if not checks:
        for stored in filter(None, map(_STORED_FAILURE.match, record.about.failed_checks)):
            yield f"{stored['verdict']} ({italic('p')} {stored['p'].replace('0.', '.')})."
    if not len(record.final.columns):
        return
    table = cite.name("checks")
    for check in checks:
        terms = _terms_that_failed(account, check, checks)
        if check.failure:
            test = p_is(check.pvalue)
            if terms:
                test += f" overall, and {italic('p')} < .05 for {terms}"
            fact, comma, consequence = check.failure.partition(", so ")
            yield f"{fact}{in_brackets(test, table)}{comma}{consequence}."
            table = ""  # once is enough
        elif terms:
            yield (
                f"The test of {check.name.lower()} was passed by the model as a whole, but not by "
                f"{terms}{in_brackets(table)}."
            )


def _terms_that_failed(account: Account, overall: Check, checks: Sequence[Check]) -> str:
    """List the variables of an `account` whose own `checks` of the `overall` assumption failed."""
    failed = {check.name for check in checks if check.pvalue < LEVEL}
    label = without_units(account.record.about).term
    names = [
        " × ".join(subject.name.in_prose for subject in association.subjects)
        for association in account.associations
        if any(f"{overall.name}: {label(term)}" in failed for term in association.terms)
    ]
    if sum(map(len, names)) > _LONGEST_LIST:
        return f"{in_words(len(names))} of the terms"
    return joined(names)
