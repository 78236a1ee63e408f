"""The methods of the main part: what was done, in two short paragraphs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fdrmodels._numbers import count
from fdrmodels.fitting.metadata import FitMetadata
from fdrmodels.fitting.record import FitRecord, Record
from fdrmodels.methods.method import joined
from fdrmodels.reporting.reports.blocks import Citations
from fdrmodels.reporting.reports.content.numbers import in_words, percents
from fdrmodels.reporting.reports.facts.names import (
    log_of_base,
    outcome_name,
    quoted,
    terms_in_prose,
)
from fdrmodels.reporting.reports.prose import details, performance
from fdrmodels.reporting.spss_tables.history import SyntaxRecord

_MOST_LEVELS_LISTED = 8
_MOST_TERMS_LISTED = 12


def paragraphs(record: Record, cite: Citations) -> list[str]:
    """Return the methods for the fitted model `record`: its terms, and then its data and software."""
    on_model = [
        *_model(record),
        *details.roles(record, with_columns=False),
        *_terms(record, cite),
        *_ending(record),
        *_standard_errors(record),
    ]
    on_data = [
        *_missing_values(record, cite),
        *_split(record),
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
    outcome = outcome_name(record).in_prose
    if log_of_base(record):
        outcome = f"the logarithm of {outcome}"
    units = f", which were {about.in_units}" if about.in_units else ""
    yield f"We modelled {outcome} by {family.name} in {count(about.nobs)} cases{units}."
    if log_of_base(record):
        yield "Effects are stated as percent differences in its geometric mean."
    levels = [quoted(str(level)) for level in getattr(family, "levels", ())]
    if record.final.equations:
        others = [quoted(str(level)) for level in record.final.equations]
        (reference,) = (level for level in levels if level not in others)
        yield f"Each other category was compared with {reference}."
    elif len(levels) > _MOST_LEVELS_LISTED:
        yield f"Its {len(levels)} categories ran from {levels[0]}, the lowest, to {levels[-1]}."
    elif levels:
        yield f"Its categories, from lowest to highest, were {joined(levels)}."


def _terms(record: Record, cite: Citations) -> Iterator[str]:
    """Yield the sentences on which terms were always in the model, and how others were selected."""
    about = record.about
    blocks = _blocks(record)
    if about.selecting and about.accounts:
        yield from about.accounts
    elif blocks:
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
    pool = f"{about.m:,} {further}candidate {noun}{cite.brackets('candidates')}"
    aim = details.aim(about)
    if aim:
        yield f"From {pool} we selected by forward selection, {aim}."
    else:
        yield f"We selected from {pool}."
        yield details.rule(about)


def _ending(record: Record) -> Iterator[str]:
    """Yield a sentence if the stopping rule did not choose the fitted model `record`.

    Either the user picked it from the search's steps afterwards, or the search ran out of steps
    before the rule stopped it.
    """
    about = record.about
    if not about.selecting:
        return
    if about.by_hand:
        yield (
            "The model reported is not the outcome of that rule: it was picked from the same path "
            f"afterwards, at step {about.taken}."
        )
    elif "stop" in about.options and about.taken == len(record.first_steps(about.taken + 1)):
        yield f"The search ended before the rule stopped it, because {about.ending}."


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
    elif kind.startswith("HC") or kind == record.family.wording.sandwich:
        manner = "were robust to unequal variance"
    else:
        manner = f"were robust ({kind})"
    if about.selecting and about.options.get("test") != "robust":
        yield f"The final standard errors {manner}, but the tests of the selection were classical."
    else:
        yield f"Tests and standard errors {manner}."


def _missing_values(record: Record, cite: Citations) -> Iterator[str]:
    """Yield the sentences on the rows that were dropped from the model `record`, or imputed."""
    about = record.about
    if about.dropped:
        cases = "case" if about.dropped == 1 else "cases"
        yield (
            f"We left out a further {about.dropped:,} {cases} with missing or unusable values"
            f"{cite.brackets('dropped')}."
        )
    pooling = record.estimates.pooling
    if not pooling:
        yield from about.handling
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
