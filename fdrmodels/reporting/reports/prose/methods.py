"""The methods of the main part: what was done, in two short paragraphs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fdrmodels._errors import joined
from fdrmodels._numbers import count
from fdrmodels.design.coding.curves import is_curve
from fdrmodels.fitting.metadata import FitMetadata
from fdrmodels.fitting.record import FitRecord, Record
from fdrmodels.reporting.discoveries import findings
from fdrmodels.reporting.reports.blocks import Citations
from fdrmodels.reporting.reports.content.numbers import in_words, percents
from fdrmodels.reporting.reports.facts.names import (
    level_in_prose,
    log_of_base,
    outcome_name,
    quoted,
    terms_in_prose,
    without_units,
)
from fdrmodels.reporting.reports.prose import details, performance
from fdrmodels.reporting.spss_tables.history import SyntaxRecord

_ADJUSTED_RISKS = (
    "An adjusted risk is the mean of the cases' predicted risks when one variable is set to the "
    "same value in them all."
)
_MOST_LEVELS_LISTED = 8
_MOST_TERMS_LISTED = 12


def paragraphs(record: Record, cite: Citations, quotes_risks: bool) -> list[str]:
    """Return the methods for the fitted model `record`: its terms, then its data and software.

    `quotes_risks` says that the results give adjusted risks, which must then be defined.
    """
    on_model = [
        *_model(record),
        *record.family.presentation.details,
        *details.roles(record, with_columns=False),
        *_terms(record, cite),
        *_curves(record),
        *_ending(record),
        *_standard_errors(record),
        *([] if record.estimates.pooling else record.about.handling),
        *_tentative(record),
    ]
    on_data = [
        *_missing_values(record, cite),
        *_split(record),
        *([_ADJUSTED_RISKS] if quotes_risks else []),
        *performance.methods(record),
        f"The analysis used fdrmodels {record.about.version}.",
    ]
    if len(on_data) == 1:
        return [" ".join([*on_model, *on_data])]
    return [" ".join(on_model), " ".join(on_data)]


def _model(record: Record) -> Iterator[str]:
    """Yield the sentences on the outcome, the kind of model and the number of cases."""
    about = record.about
    family = record.family
    name = outcome_name(record).in_prose
    outcome = f"the logarithm of {name}" if log_of_base(record) else name
    units = f" from {about.in_units.removeprefix('in ')}" if about.in_units else ""
    yield f"We modelled {outcome} by {family.name} in {count(about.nobs)} cases{units}."
    if log_of_base(record):
        yield f"Effects are stated as percent differences in the geometric mean of {name}."
    levels = [level_in_prose(str(level)) for level in getattr(family, "levels", ())]
    if record.final.equations:
        others = [level_in_prose(str(level)) for level in record.final.equations]
        (reference,) = (level for level in levels if level not in others)
        yield f"The reference category was {reference}."
    elif len(levels) > _MOST_LEVELS_LISTED:
        yield f"Its {len(levels)} categories ran from {levels[0]}, the lowest, to {levels[-1]}."
    elif levels:
        yield f"Its categories, from lowest to highest, were {joined(levels)}."
    if levels and not record.final.equations and family.wording.ratio:
        yield "An odds ratio above 1 means greater odds of a higher category."


def _terms(record: Record, cite: Citations) -> Iterator[str]:
    """Yield the sentences on which terms were always in the model, and how others were selected."""
    about = record.about
    blocks = _blocks(record)
    if about.selecting and about.accounts:
        yield from (details.split_account(account)[0] for account in about.accounts)
    elif blocks and not about.selecting:
        yield f"The terms were entered in {in_words(len(blocks))} blocks: {'; '.join(blocks)}."
    elif about.selecting:
        if about.keep:
            yield f"Every model included {_listed(about, list(about.keep))}."
        yield from _selection(about, cite)
    elif about.keep or record.selected:
        terms = _listed(about, [*about.keep, *record.selected])
        yield f"The model included {terms}, with no selection."


def _listed(about: FitMetadata, terms: list[str]) -> str:
    """Name some `terms` of the fit `about`, or only count them if there are over 12."""
    if len(terms) > _MOST_TERMS_LISTED:
        return f"{len(terms):,} terms that were fixed in advance"
    return terms_in_prose(about, terms)


def _blocks(record: Record) -> list[str]:
    """Return a phrase such as "(1) age and sex" for each /METHOD block of an SPSS command.

    The list is empty unless the fitted model `record` came from SPSS syntax with several blocks.
    """
    if not isinstance(record, SyntaxRecord):
        return []
    label = record.history.problem.layout.label
    phrases = {}
    for stage in record.history.stages:
        names = _listed(record.about, list(map(label, stage.offered)))
        phrases[stage.block] = f"the removal of {names}" if stage.method == "Remove" else names
    if len(phrases) <= 1:
        return []
    return [f"({number}) {phrase}" for number, phrase in enumerate(phrases.values(), 1)]


def _selection(about: FitMetadata, cite: Citations) -> Iterator[str]:
    """Yield the sentences on the candidates, and on the rule that chose among them."""
    further = "further " if about.keep else ""
    noun = "term" if about.m == 1 else "terms"
    pool = f"{in_words(about.m)} {further}candidate {noun}{cite.brackets('candidates')}"
    aim = details.aim(about)
    if aim:
        yield f"We chose among {pool} by forward selection, {aim}."
    else:
        yield f"We chose among {pool}."
        yield details.rule(about)


def _ending(record: Record) -> Iterator[str]:
    """Yield a sentence if the stopping rule did not choose the fitted model `record`.

    Either the user picked it from the search's steps afterwards, or the search ran out of steps
    before the rule stopped it.
    """
    about = record.about
    if not about.selecting:
        return
    took_all = len(record.selected) == about.m
    if about.by_hand:
        yield (
            "The model reported is not the outcome of that rule: it was picked from the same path "
            f"afterwards, at step {about.taken}."
        )
    elif "stop" in about.options and not took_all and _ran_out(record):
        yield f"The search ended before the rule stopped it, because {about.ending}."


def _ran_out(record: Record) -> bool:
    """Test whether the search for the model `record` had no step left to consider when it ended."""
    taken = record.about.taken
    return taken == len(record.first_steps(taken + 1))


def _curves(record: Record) -> Iterator[str]:
    """Yield the sentences on the ``curve()`` terms that were offered to, or are in, `record`."""
    if isinstance(record, FitRecord) and record.about.selecting:
        layout = record.fit.problem.layout
        n_twice = int((layout.lines.min(axis=1) >= layout.n_keep).sum())
        if n_twice:
            subject = f"{in_words(n_twice).capitalize()} variables were each"
            if n_twice == 1:
                subject = "One variable was"
            yield f"{subject} offered as two candidates: a straight line and a curve."
    labeller = without_units(record.about)
    curved = [each.factor for each in record.final.layout.variables if is_curve(each.factor)]
    names = [quoted(labeller.factor(factor.label).removesuffix(" (curve)")) for factor in curved]
    if len(names) == 1:
        yield f"{names[0]} entered the model as a curve (a natural cubic spline)."
    elif names:
        yield f"{joined(names)} entered the model as curves (natural cubic splines)."


def _tentative(record: Record) -> Iterator[str]:
    """Yield a sentence on what "tentative" means, if a finding of the model `record` is so."""
    if not any(finding.word == "tentative" for finding in findings(record)):
        return
    sentence = (
        "For each selected term we estimated the probability that it, or a closely correlated "
        "candidate in its place, is truly associated with the outcome after adjustment. We call "
        "the term tentative if this is below 90%"
    )
    if any(finding.may_be_curve for finding in findings(record)):
        sentence += ", or if it is an interaction that curved main effects could explain"
    yield f"{sentence}."


def _standard_errors(record: Record) -> Iterator[str]:
    """Yield a sentence on the tests and standard errors of the model `record`, unless classical."""
    about = record.about
    estimates = record.estimates
    if estimates.penalised:
        yield "No unpenalised fit exists, so the coefficients are the lasso's."
        return
    if estimates.profile:
        yield "The estimates and intervals came from Firth's penalised likelihood."
        return
    kind = estimates.cov_type
    if kind == "nonrobust":
        return
    if kind == "survey":
        manner = "were design-based"
    elif kind == "cluster":
        manner = "allowed for correlation within clusters"
    elif kind.startswith("HC") and "partial_residuals" in record.family.offers:
        manner = "were robust to unequal variance"
    elif kind.startswith("HC"):
        manner = "used a robust (sandwich) estimate of the variance"
    else:
        manner = f"used a robust ({kind}) estimate of the variance"
    if about.selecting and about.options.get("test") != "robust":
        yield f"The final standard errors {manner}, but the tests of the selection were classical."
    else:
        yield f"Tests and standard errors {manner}."


def _missing_values(record: Record, cite: Citations) -> Iterator[str]:
    """Yield the sentences on the rows that were dropped from the model `record`, or imputed."""
    about = record.about
    if about.dropped:
        subject = f"Another {about.dropped:,} cases had missing or unusable values and were"
        if about.dropped == 1:
            subject = "One other case had a missing or unusable value and was"
        yield f"{subject} left out{cite.brackets('dropped')}."
    pooling = record.estimates.pooling
    if not pooling:
        return
    imputation = record.fit.fitted.origin.imputation if isinstance(record, FitRecord) else None
    values = "the missing values"
    if isinstance(record, FitRecord) and imputation:
        incomplete = len(np.unique(np.concatenate(list(imputation.gaps.values()))))
        if incomplete:
            (share,) = percents([incomplete / len(record.fit.problem.design)])
            among = "of the cases analysed" if about.dropped else "cases"
            yield f"Values were missing in {incomplete:,} {among} ({share})."
            values = "them"
    if imputation and imputation.seed is not None:
        filling = f"We imputed {values} {pooling.count} times by chained equations"
    else:
        filling = f"We used {pooling.count} imputations of {values}"
    yield f"{filling}, assuming that they were missing at random, and pooled by Rubin's rules."


def _split(record: Record) -> Iterator[str]:
    """Yield a sentence if the cases of the model `record` were split to select and to estimate."""
    about = record.about
    if "split" in about.options:
        yield (
            f"A random {count(about.nobs_searched)} of the cases were used to select, and the "
            f"other {count(record.estimates.stats['nobs'])} to estimate."
        )
