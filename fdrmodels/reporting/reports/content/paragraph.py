"""The methods paragraph: what was done, in words that can go into a paper."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fdrmodels._numbers import count
from fdrmodels.design.roles import GROUPS, ROLES, SAMPLING
from fdrmodels.design.sampling.scheme import Scheme
from fdrmodels.fitting.metadata import FitMetadata
from fdrmodels.fitting.record import Record
from fdrmodels.methods.method import Evidence, joined, many
from fdrmodels.methods.variance import VarianceSource
from fdrmodels.reporting.reports.content import performance
from fdrmodels.reporting.reports.content.numbers import standard_errors
from fdrmodels.reporting.spss_tables.history import SyntaxRecord

_TEST_NAMES = {"lr": "likelihood ratio", "wald": "Wald", "conditional": "conditional"}


def paragraph(record: Record) -> str:
    """Return the methods paragraph for a report on the fitted model `record`.

    It describes the kind of model, the data, any selection of terms, the estimation, any
    validation and the software.
    """
    about = record.about
    sentences = [*_model_and_data(record), *about.handling, *_roles(record), *_terms(record)]
    sentences += _split(record)
    if about.selecting:
        sentences.append(about.procedure.sentence(about.procedure, about.options))
        sentences += [*about.accounts, *_search_settings(about), *_robust(record), *_ending(record)]
    sentences += [*_estimation(record), *performance.methods(record)]
    software = f"The analysis used fdrmodels {about.version}"
    if "random_state" in about.options:
        software += f", with seed {about.options['random_state']}"
    return " ".join([*sentences, f"{software}."])


def _model_and_data(record: Record) -> Iterator[str]:
    """Yield the opening sentences of a report's methods, for the fitted model `record`.

    They give the kind of model, the number of observations, and any candidate terms for selection.
    """
    about = record.about
    family = record.family
    article = "an" if family.name[0] in "aeiou" else "a"
    model = f"{article} {family.name} of {about.outcome}"
    if family.presentation.details:
        model += f" ({', '.join(family.presentation.details)})"
    rows = _observations(record)
    if about.selecting:
        pool = many(about.m, "candidate")
        yield f"Terms for {model} were selected from m = {pool}, using {rows}."
        if about.offered:
            yield about.offered
    else:
        yield f"With no selection of terms, {model} was fitted to {rows}."


def _observations(record: Record) -> str:
    """Return a phrase such as "n = 200 observations", for the fitted model `record`.

    It also counts any events, clusters and dropped rows.
    """
    about = record.about
    stats = record.estimates.stats
    phrase = f"n = {count(about.nobs)} observations"
    # After a split, the events that were counted are only those of the rows used to estimate.
    if "events" in stats and "split" not in about.options:
        phrase += f" with {count(stats['events'])} events"
    if about.in_units:
        phrase += f" {about.in_units}"
    if about.dropped:
        phrase += f", after dropping {many(about.dropped, 'row')} with missing or unusable values"
    return phrase


def _roles(record: Record) -> Iterator[str]:
    """Yield a sentence for a report's methods on any weights, offset, strata or the like.

    It lists those of the fitted model `record`, with their columns. With none, nothing is yielded.
    """
    words = {name: role.label for name, role in ROLES.items() if role.label}
    if "trials" not in record.roles:
        words["weights"] = record.family.wording.weights
    if not record.about.selecting and record.estimates.cov_type == "nonrobust":
        for unused in SAMPLING:  # by any search, or by the standard errors
            del words[unused.name]
    phrases = []
    for role, column in record.roles.items():
        if role not in words:
            continue
        phrase = words[role]
        if column:
            phrase += f" ({record.about.labeller.factor(column)})"
        phrases.append(phrase)
    if phrases:
        yield f"The model allowed for {joined(phrases)}."


def _terms(record: Record) -> Iterator[str]:
    """Yield sentences for a report's methods on how terms were put in the model `record`.

    They list the blocks of an SPSS command, or else the terms that were included without selection,
    and say if products and powers were formed from centred variables.
    """
    about = record.about
    label = about.labeller.term
    blocks = _blocks(record)
    if blocks and not about.accounts:
        yield f"The terms were taken in {len(blocks)} blocks: {'; '.join(blocks)}."
    elif about.selecting:
        if about.keep:
            yield f"Every model included {joined(list(map(label, about.keep)))}."
    elif about.keep or record.selected:
        terms = [*about.keep, *record.selected]
        yield f"The model included {joined(list(map(label, terms)))}."
    if record.centers:
        yield "Products and powers were formed from centred variables."


def _blocks(record: Record) -> list[str]:
    """Return a phrase such as "(1) age and sex" for each /METHOD block of an SPSS command.

    The list is empty unless the fitted model `record` came from SPSS syntax with several blocks.
    """
    if not isinstance(record, SyntaxRecord):
        return []
    offered = {stage.block: stage.offered for stage in record.history.stages}
    if len(offered) <= 1:
        return []
    label = record.history.problem.readable
    return [
        f"({number}) {joined(list(map(label, terms)))}"
        for number, terms in enumerate(offered.values(), 1)
    ]


def _split(record: Record) -> Iterator[str]:
    """Yield a sentence on how many rows were used to select terms, and how many to estimate.

    It is for a report's methods. Nothing is yielded unless the fitted model `record` split its rows
    at random in that way.
    """
    about = record.about
    if "split" in about.options:
        yield (
            f"A random {count(about.nobs_searched)} of the observations were used to select, and "
            f"the other {count(record.estimates.stats['nobs'])} to estimate."
        )


def _search_settings(about: FitMetadata) -> Iterator[str]:
    """Yield sentences for a report's methods on the settings of a stepwise search.

    They give any limit on its steps, where its error variance came from, and which tests it used.
    `about` holds the search's method and options.
    """
    options = about.options
    source = VarianceSource[about.variance_source]
    if "max_steps" in options:
        yield f"The search was limited to {many(options['max_steps'], 'step')}."
    if source is VarianceSource.GIVEN:
        yield f"The error variance was taken as known, at {options['scale']:.6g}."
    if about.procedure.by_likelihood:  # such a method uses no error variance and no test
        return
    if source in (VarianceSource.EACH_STEP, VarianceSource.NO_FULL_MODEL):
        yield "Each step used its own estimate of the error variance."
    if source is VarianceSource.FULL_MODEL:
        yield "The error variance was estimated from the model with all the candidates."
    if "removal" in options:
        yield from _likelihood_tests(about)


def _likelihood_tests(about: FitMetadata) -> Iterator[str]:
    """Yield sentences that name the tests for entry and removal in a stepwise search.

    They are for a report on a model fitted by likelihood, such as a logistic one, where each may be
    a score, Wald, likelihood ratio or SPSS's conditional test. `about` holds the search's options.
    """
    options = about.options
    has_p_remove = "p_remove" in options  # a threshold that a likelihood model cannot give as an F
    removes = has_p_remove or options.get("direction") == "backward"
    enters = not removes or (has_p_remove and "p_enter" in options)
    if enters:
        test = _TEST_NAMES.get(options.get("entry", ""), "score")
        yield f"Entries were judged by {test} tests."
    if removes:
        yield f"Removals were judged by {_TEST_NAMES[options['removal']]} tests."


def _robust(record: Record) -> Iterator[str]:
    """Yield a sentence for a report's methods on the sandwich tests that terms had to pass.

    Nothing is yielded unless the fitted model `record` was selected with ``test="robust"``.
    """
    if record.about.options.get("test") != "robust":
        return
    if record.about.robust_test:
        yield record.about.robust_test
        return
    # The model is from an older file, when a survey's search had no test of its own.
    wording = record.family.wording
    scheme = Scheme.of(record.roles.keys() & {GROUPS.name})
    yield scheme.robust_test(wording.robust_tests, wording.sandwich)


def _ending(record: Record) -> Iterator[str]:
    """Yield a sentence for a report's methods if the stopping rule did not choose the model.

    Either the user picked the fitted model `record` from the search's steps afterwards, or the
    search ran out of steps before the rule stopped it. Otherwise nothing is yielded.
    """
    about = record.about
    if about.by_hand:
        yield (
            "The model reported is not the outcome of those settings: it was picked from the "
            f"same path afterwards, at step {about.taken}."
        )
    elif "stop" in about.options and about.taken == len(record.first_steps(about.taken + 1)):
        yield f"The search ended before the rule stopped it, because {about.ending}."


def _estimation(record: Record) -> Iterator[str]:
    """Yield sentences for a report's methods on anything unusual in the final estimates.

    For the fitted model `record`, that may be the lasso or a refit after it, separation, robust
    standard errors, or p-values that ignore the selection of terms.
    """
    about = record.about
    if record.estimates.penalised:
        yield "No unpenalised fit exists, so the coefficients are the lasso's."
        return
    if about.procedure.evidence is Evidence.LASSO_RATES and record.selected:
        yield "The selected model was refitted with no penalty."
    if np.isinf(record.estimates.params).any():
        yield (
            "Some outcomes were predicted perfectly (separation), so the finite coefficients were "
            "estimated from the other cases."
        )
    yield from standard_errors(record.estimates)
    if about.ignores_selection:
        yield "The coefficients' p-values and confidence intervals ignore the selection."
