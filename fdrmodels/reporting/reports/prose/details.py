"""The details of the methods, for the appendix; and the works that a report cites."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from fdrmodels._errors import joined
from fdrmodels.design.coding.curves import is_curve
from fdrmodels.design.roles import GROUPS, ROLES, SAMPLING, SAMPLING_STRATA
from fdrmodels.design.sampling.scheme import Scheme
from fdrmodels.fitting.metadata import FitMetadata
from fdrmodels.fitting.record import FitRecord, Record
from fdrmodels.methods.method import Evidence, Reference, many
from fdrmodels.methods.variance import VarianceSource
from fdrmodels.reporting import validation
from fdrmodels.reporting.reports.blocks import Citations, Piece, in_brackets, text_of
from fdrmodels.reporting.reports.content.numbers import standard_errors
from fdrmodels.reporting.reports.facts.names import without_units

_TEST_NAMES = {"lr": "likelihood ratio", "wald": "Wald", "conditional": "conditional"}
_SOURCES = (
    Reference(
        "Wang, Sarkar, Carbonetto and Stephens (2020)",
        "Wang, G., Sarkar, A., Carbonetto, P. and Stephens, M. (2020). A simple new approach to "
        "variable selection in regression, with application to genetic fine mapping. Journal of "
        "the Royal Statistical Society, Series B 82(5), 1273–1300.",
    ),
    Reference(
        "Benjamini and Yekutieli (2005)",
        "Benjamini, Y. and Yekutieli, D. (2005). False discovery rate–adjusted multiple confidence "
        "intervals for selected parameters. Journal of the American Statistical Association "
        "100(469), 71–81.",
    ),
    Reference("Harrell, Lee and Mark (1996)", validation.BOOTSTRAP_REFERENCE),
)


def paragraphs(record: Record, cite: Citations) -> list[str]:
    """Return what the main part's methods leave out, for the fitted model `record`.

    There is a paragraph on the search, one on the estimates, and one on any imputation.
    """
    about = record.about
    on_search = []
    if about.selecting:
        if not cite.name("candidates") or not isinstance(record, FitRecord):
            on_search.append(about.offered)
        if aim(about):
            on_search.append(rule(about))
        on_search += [split_account(account)[1] for account in about.accounts]
        on_search += [*_search_settings(about), *_robust(record)]
    if "random_state" in about.options:
        on_search.append(f"The random seed was {about.options['random_state']}.")
    on_estimates = [*_model(record), *_estimation(record)]
    on_imputation = about.handling if record.estimates.pooling else []
    texts = [" ".join(filter(None, part)) for part in (on_search, on_estimates, on_imputation)]
    return list(filter(None, texts))


def split_account(account: str) -> tuple[str, str]:
    """Split the `account` of one block of SPSS syntax into what it did and how, and the details."""
    sentences = re.split(r"(?<=\.) (?=[A-Z])", account)
    return " ".join(sentences[:2]), " ".join(sentences[2:])


def cited(record: Record, pieces: Sequence[Piece]) -> list[str]:
    """Return the entry of each work that `pieces`, parts of the report on `record`, cite."""
    text = " ".join(map(text_of, pieces))
    references = [record.about.procedure.reference, *_SOURCES]
    return [
        reference.entry
        for reference in references
        if reference.entry and reference.in_brackets[1:-1] in text
    ]


def labels_of_terms(record: Record) -> Callable[[str], str]:
    """Return the function that gives a report's name for each term of the fitted model `record`."""
    return without_units(record.about).term


def aim(about: FitMetadata) -> str:
    """Return a phrase such as "holding the false discovery rate at 5% (…)" for the fit `about`.

    It is "" unless the method claims that aim, and ran forward with its usual stop and thresholds.
    """
    options = about.options
    is_usual = options.get("direction", "forward") == "forward" and options.get("stop") == "first"
    if not (about.procedure.aim and is_usual) or options.get("max_p", 1) < 1 or about.accounts:
        return ""
    words = about.procedure.aim.format(percent=f"{100 * options['q']:g}%")
    return f"{words} {about.procedure.reference.in_brackets}"


def rule(about: FitMetadata) -> str:
    """Return the method's own sentence on how it selected the terms of the fit `about`."""
    return about.procedure.sentence(about.procedure, about.options)


def roles(record: Record, with_columns: bool) -> Iterator[str]:
    """Yield a sentence on any weights, offset, strata or the like of the fitted model `record`.

    `with_columns` asks for each one's column. Without it, clusters and a survey's strata are not
    named, since the main part has counted them.
    """
    words = {name: role.label for name, role in ROLES.items() if role.label}
    if "trials" not in record.roles:
        words["weights"] = record.family.wording.weights
    if not record.about.selecting and record.estimates.cov_type == "nonrobust":
        for unused in SAMPLING:  # by any search, or by the standard errors
            del words[unused.name]
    if not with_columns:
        for counted in (GROUPS, SAMPLING_STRATA):
            words.pop(counted.name, None)
    phrases = []
    for role, column in record.roles.items():
        if role in words:
            name = record.about.labeller.factor(column) if column and with_columns else ""
            phrases.append(words[role] + in_brackets(name))
    if phrases:
        yield f"The model allowed for {joined(phrases)}."


def _model(record: Record) -> Iterator[str]:
    """Yield the sentences on the roles of the model `record`, and on how its terms were made."""
    if any(record.roles.values()):
        yield from roles(record, with_columns=True)
    layout = record.fit.problem.layout if isinstance(record, FitRecord) else record.final.layout
    if any(is_curve(variable.factor) for variable in layout.variables):
        yield (
            "A curve is a natural cubic spline with 3 degrees of freedom, whose knots are "
            "quantiles of its variable's distinct values."
        )
    if record.centers:
        yield "Products and powers were formed from centred variables."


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
        if "removal" not in record.about.options:  # so no sentence has yet named the first test
            yield "Each step was judged by the classical test of the change in fit."
        yield record.about.robust_test
        yield from _passing_over(record.about)
        return
    # The model is from an older file, when a survey's search had no test of its own.
    wording = record.family.wording
    scheme = Scheme.of(record.roles.keys() & {GROUPS.name})
    yield scheme.robust_test(wording.robust_tests, wording.sandwich)


def _passing_over(about: FitMetadata) -> Iterator[str]:
    """Yield a sentence on what a forward search did with a term that failed its robust test.

    `about` holds the search's method and options. Nothing is yielded for any other search, or for
    one that is judged by a criterion such as AIC.
    """
    is_forward = "stop" in about.options and about.options.get("direction", "forward") == "forward"
    if is_forward and not about.procedure.by_likelihood:
        yield "A term that missed it was passed over, as long as another candidate met it."


def _estimation(record: Record) -> Iterator[str]:
    """Yield sentences for a report's methods on anything unusual in the final estimates.

    For the fitted model `record`, that may be a refit after the lasso, separation, or robust
    standard errors.
    """
    about = record.about
    if record.estimates.penalised:
        return
    if about.procedure.evidence is Evidence.LASSO_RATES and record.selected:
        yield "The selected model was refitted with no penalty."
    if np.isinf(record.estimates.params).any():
        yield (
            "Some outcomes were predicted perfectly (separation), so the finite coefficients were "
            "estimated from the other cases."
        )
    yield from standard_errors(record.estimates)
