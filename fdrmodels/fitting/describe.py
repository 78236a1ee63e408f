"""Gathers the facts about a fit that its summary and reports state, and writes their notes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping

import numpy as np

from fdrmodels._errors import joined, listing
from fdrmodels._spelling import either, kw
from fdrmodels._version import VERSION
from fdrmodels.design.coding.curves import is_curve
from fdrmodels.design.coding.factors import ColumnValues
from fdrmodels.design.formula import termsets
from fdrmodels.design.origin import Imputation, counted
from fdrmodels.design.response import ResponseForm
from fdrmodels.design.sampling.scheme import Scheme
from fdrmodels.fitting.fit import Fit
from fdrmodels.fitting.fit_warnings import fit_warnings, hollow_products
from fdrmodels.fitting.metadata import FitMetadata
from fdrmodels.fitting.post_estimation.assumptions import failed_assumptions
from fdrmodels.fitting.post_estimation.cautions import cautions
from fdrmodels.fitting.post_estimation.refusals import refusals
from fdrmodels.methods.method import many
from fdrmodels.methods.preconditions import why_no_rank
from fdrmodels.methods.searches import exhaustive

CENTRING = "Products and powers use centred variables"  # how that note starts
_MOST_VARIABLES_NAMED = 20  # more candidate variables than this are only counted
_MOST_INCOMPLETE_NAMED = 30
_MOST_STUCK_NAMED = 4
_ROWS_GLANCED_AT = 50
_USUAL_LEVEL = 0.05
_UNSTATED_OPTIONS = ("n_jobs", "progress", "cov_type", "cov_kwds", "use_t", "lambdas")


def about(fit: Fit) -> FitMetadata:
    """Return the facts about how a model was selected, as a summary or a report states them.

    They include the method and its options, the numbers of cases and candidates, why the search
    stopped, and the texts of all notes and warnings. This estimates the model of `fit`, and makes
    the checks on which the notes rest.
    """
    problem = fit.problem
    origin = problem.origin
    method = fit.plan.method
    selection = fit.selection
    wording = fit.family.wording
    options = stated_options(fit)
    handling = list(_handling_notes(fit))
    return FitMetadata(
        response=origin.response.label,
        event=_event(fit),
        request=origin.formula,
        method=method.name,
        rule=method.title,
        citation=method.reference.citation,
        search=method.route(options),
        options=options,
        m=problem.m,
        keep=[problem.layout.label(term) for term in range(problem.layout.n_keep)],
        nobs=problem.nobs,
        nobs_searched=fit.searched.nobs,
        dropped=origin.dropped,
        variance=str(selection.variance),
        variance_source=selection.variance.source.name,
        statistic=selection.statistic,
        taken=selection.taken,
        ending=str(selection.ending),
        variable_labels=dict(origin.variable_labels),
        value_labels=_value_labels(fit),
        offered=_candidates_sentence(fit),
        unreliable=_is_unreliable(fit),
        event_label=_event_label(fit),
        clusters=problem.sampling.n_clusters,
        sampling_strata=problem.sampling.n_strata,
        robust_test=problem.scheme.robust_test(wording.robust_tests, wording.sandwich),
        none_selected=not selection.terms,
        failed_checks=failed_assumptions(fit),
        cautions=cautions(fit),
        version=VERSION,
        by_hand=fit.by_hand,
        handling=handling,
        warnings=[*fit_warnings(fit), *hollow_products(fit)],
        notes=[*handling, *_other_notes(fit)],
    )


def stated_options(fit: Fit) -> dict[str, object]:
    """Return, by name, the options of a fit's search that its printed summary lists.

    They are those whose values are words or numbers, except settings of standard errors, workers
    and progress bars. They include any that the search chose for itself, and for a random method
    the seed it used.
    """
    options: dict[str, object] = {
        name: value
        for name, value in {**fit.plan.options, **fit.selection.settled}.items()
        if isinstance(value, str | int | float) and name not in _UNSTATED_OPTIONS
    }
    if "random_state" in fit.plan.options:
        options["random_state"] = fit.plan.runner.seed.entropy
    return options


def _is_unreliable(fit: Fit) -> bool:
    """Test whether a fit's estimates are unsafe to interpret.

    They are if the fit did not converge, its coefficients are the lasso's penalised ones, its
    covariance is not finite, or it leaves no residual df.
    """
    return (
        not fit.solution.converged
        or fit.estimates.penalised
        or not np.isfinite(fit.estimates.root).all()
        or not fit.estimates.stats["df_resid"] > 0
    )


def _candidates_sentence(fit: Fit) -> str:
    """Return a sentence for a report on which candidate terms a fit's search chose among.

    It names the variables, or only counts them if there are over 20, and it counts the products,
    powers and splines. With fewer than two candidates the result is empty.
    """
    layout = fit.problem.layout
    terms = layout.terms[layout.n_keep :]  # each row holds a term's variables, padded with -1
    is_single = (terms >= 0).sum(axis=1) == 1
    repeats_one_variable = ((terms == terms[:, :1]) | (terms < 0)).all(axis=1)
    n_powers = int((~is_single & repeats_one_variable).sum())
    n_products = len(terms) - int(is_single.sum()) - n_powers
    single_is_curve = np.isin(np.flatnonzero(is_single) + layout.n_keep, layout.lines[:, 0])
    counts = {"product": n_products, "power": n_powers, "curve": int(single_is_curve.sum())}
    others = [many(count, kind) for kind, count in counts.items() if count]

    variables = terms[is_single, 0][~single_is_curve]
    if len(variables) <= _MOST_VARIABLES_NAMED:
        labeller = fit.problem.origin.labeller
        names = [labeller.factor(layout.variables[number].factor.label) for number in variables]
    else:
        names = [many(len(variables), "variable")]

    if names and others:
        return f"The candidates were {joined(names)}, with {joined(others)}."
    if len(terms) > 1:
        return f"The candidates were {joined(names or others)}."
    return ""


def _value_labels(fit: Fit) -> dict[str, Mapping[Hashable, str]]:
    """Return the value labels, as an SPSS file stores them, of the variables in a fit's model.

    The result maps a column's name to a dict from value to label, and covers a Cox model's strata
    too. A numeric column with only two values is listed even if it has no labels, with blank ones.
    """
    design = fit.problem.design
    in_file = design.origin.value_labels
    by_column: dict[str, Mapping[Hashable, str]] = {}
    for variable in fit.final.layout.variables:
        source = variable.factor.sources[0]
        name = source[0]
        labels = in_file.get(name, {})
        if name in in_file and variable.levels is not None:
            by_column[name] = {level: labels[level] for level in variable.levels if level in labels}
        elif variable.levels is None and not variable.factor.code:  # a number, untransformed
            labels_of_codes = _labels_of_codes(design.sample.input_values(source), labels)
            if labels_of_codes is not None:
                by_column.setdefault(name, labels_of_codes)
    strata = design.origin.roles.get("strata")
    if strata and strata in in_file:
        by_column[strata] = in_file[strata]
    return by_column


def _labels_of_codes(
    values: ColumnValues, labels: Mapping[Hashable, str]
) -> dict[Hashable, str] | None:
    """Return a label for each distinct value of a numeric column of category codes, or else None.

    The column's `values` count as codes if just two are distinct, or if all are keys of `labels`,
    its value labels from the data file. A value that has no label gets a blank one.
    """
    if len(set(values[:_ROWS_GLANCED_AT])) > max(len(labels), 2):  # which spares the full pass
        return None
    distinct = np.unique(values[~np.isnan(values)]).tolist()
    if len(distinct) == 2 or set(distinct) <= set(labels):
        return {value: labels.get(value, "") for value in distinct}
    return None


def _event(fit: Fit) -> str | None:
    """Return, as text, the level of a binary response that a fit models as the event.

    It is None unless the response was given as two named levels and modelled as binary.
    """
    outcomes = fit.problem.origin.outcomes
    if not outcomes or fit.family.response is ResponseForm.LEVELS:
        return None
    return str(outcomes[1])


def _event_label(fit: Fit) -> str | None:
    """Return the display name of the outcome that a fit of a binary response models as the event.

    It is that level's value label in the data file, or else the level itself. It is None for other
    responses, and for one of 0s and 1s whose 1 has no label.
    """
    origin = fit.problem.origin
    labels: Mapping[Hashable, str] = {}
    if not origin.response.code:  # the file's labels do not apply to a computed response
        labels = origin.value_labels.get(origin.response.label, {})
    if origin.outcomes is None:
        if fit.family.response is ResponseForm.EVENT:
            return labels.get(1)
        return None
    if fit.family.response is ResponseForm.LEVELS:  # of which none is the event
        return None
    event = origin.outcomes[1]
    return labels.get(event, str(event))


def _handling_notes(fit: Fit) -> Iterator[str]:
    """Yield notes on how a fit treated its data, for its summary and a report's methods section.

    They cover any subset of rows, the treatment of missing values, and whether a product could
    enter only after its lower-order terms.
    """
    origin = fit.problem.origin
    if origin.subset is not None:
        yield f"A subset of {origin.subset:,} of the {origin.n_rows:,} rows was analysed."
    if origin.fills:
        yield f"Missing values were replaced by the mean in {listing(origin.fills)}."
    imputation = fit.fitted.origin.imputation
    if imputation:
        label = origin.labeller.name
        gaps = _sentences_on_gaps(imputation, len(fit.problem.design), label)
        yield " ".join([*gaps, *_sentences_on_filling(imputation, label, origin.scheme)])
        yield (
            "Tests and estimates were pooled by Rubin's rules, and measures of fit were averaged. "
            "This assumes that values are missing at random: given what was observed, the chance "
            "of a gap does not depend on the missing value."
        )
    if origin.missing == "pairwise":
        yield "Missing values were deleted pairwise; n is the smallest pairwise count."
    if len(fit.problem.layout.requires):
        yield "An interaction or a power could enter only after its lower-order terms."


def _sentences_on_gaps(
    imputation: Imputation, n_rows: int, label: Callable[[str], str]
) -> Iterator[str]:
    """Yield sentences for a report on which variables were imputed, and in how many rows.

    `imputation` records where values were missing, among the `n_rows` rows analysed. The function
    `label` turns a column's name into its descriptive label.
    """
    gaps = imputation.gaps  # for each variable, the rows in which it was missing
    incomplete = len(np.unique(np.concatenate(list(gaps.values()))))
    ranked = sorted(gaps, key=lambda name: (-len(gaps[name]), name))
    counts = [f"{label(name)} ({len(gaps[name]):,})" for name in ranked if len(gaps[name])]
    remade = [label(name) for name in ranked if not len(gaps[name])]
    if counts:
        yield (
            f"Values were missing in {incomplete:,} of the {n_rows:,} rows "
            f"({incomplete / n_rows:.0%}): {listing(counts, _MOST_INCOMPLETE_NAMED)}."
        )
    if remade:
        yield f"Each imputation has its own values of {joined(remade)} throughout."


def _sentences_on_filling(
    imputation: Imputation, label: Callable[[str], str], scheme: Scheme
) -> Iterator[str]:
    """Yield sentences for a report on how missing values were multiply imputed.

    `imputation` records the number of imputations, the seed and any auxiliary variables. The
    function `label` turns a column's name into its descriptive label. `scheme` is the sampling.
    """
    if imputation.seed is None:
        yield f"The {imputation.count} imputations were supplied with the data."
    else:
        auxiliary = ""
        if imputation.auxiliary:
            auxiliary = f", and from {joined(list(map(label, imputation.auxiliary)))}"
        yield (
            f"They were imputed {imputation.count} times (seed {imputation.seed}), from the "
            f"outcome and the other variables{auxiliary}, by chained equations that are compatible "
            "with the model of the outcome. Predictive mean matching served for numeric variables, "
            "and logistic regression for any categorical ones."
        )
        yield from scheme.sentences_on_imputing()
    if imputation.knows_model:
        yield "For the final estimates they were drawn again, to suit the selected model."


def _other_notes(fit: Fit) -> Iterator[str]:
    """Yield, in order, the notes under a fit's summary that a report's methods section leaves out.

    They cover dropped rows and weights, terms that entered on weak evidence or could not enter, how
    to read products and splines, aliased columns, and any caveat about the selection method.
    """
    yield from _data_notes(fit)
    yield from refusals(fit)
    if fit.selection.subsets is not None:
        yield exhaustive.NOTE
    yield from _weak_entry_notes(fit)
    yield from _absent_part_notes(fit)
    yield from _centring_notes(fit)
    yield from _curve_notes(fit)
    yield from _flat_level_notes(fit)
    yield from _aliasing_notes(fit)
    yield from _stuck_candidate_notes(fit)
    caveat = fit.plan.method.caveat.format(msfdr=kw("method", "msfdr"))
    if caveat:
        yield caveat


def _data_notes(fit: Fit) -> Iterator[str]:
    """Yield notes for a fit's summary: on reading the data, dropped rows and weights."""
    origin = fit.problem.origin
    yield from origin.notes
    if origin.dropped:
        causes = counted(origin.causes)
        rows = "1 row was" if origin.dropped == 1 else f"{origin.dropped:,} rows were"
        yield f"{rows} dropped before the search, for missing or unusable values: {causes}."
    yield from origin.scheme.notes(
        fit.estimates.cov_type, fit.problem.effective_cases, fit.plan.method.selects
    )
    if origin.stored_weight:
        yield (
            f"Cases are weighted by {origin.roles['freq_weights']}, the weight stored in the "
            f"data file. {kw('freq_weights', False)} turns that off."
        )


def _weak_entry_notes(fit: Fit) -> Iterator[str]:
    """Yield a note for a fit's summary that names any terms that entered at a p-value over 0.05.

    The note suggests the option ``max_p``, a cap on the p-to-enter, and so is given only for a
    method that takes that option.
    """
    made = fit.selection.moves[: fit.selection.taken]
    pvalues = {move.term: np.exp(move.log_p) for move in made if move.enters}
    label = fit.problem.layout.label
    weak = [f"{label(term)} (p = {p:.2g})" for term, p in pvalues.items() if p > _USUAL_LEVEL]
    if weak and fit.plan["max_p"]:
        yield (
            f"The p-value at entry was over 0.05 for {listing(weak)}. The p-to-enter rises with "
            f"each term that enters, and can pass 0.05. {kw('max_p', _USUAL_LEVEL)} forbids that."
        )


def _absent_part_notes(fit: Fit) -> Iterator[str]:
    """Yield a note if a fit selected a product or a power without its lower-order terms."""
    layout = fit.problem.layout
    selected = fit.selection.terms
    pairs = termsets.parts_of(layout.terms, np.array(selected, dtype=int))  # a product, and a part
    in_model = [*range(layout.n_keep), *selected]
    absent = pairs[~np.isin(pairs[:, 1], [*in_model, *layout.spanned_by(in_model)])]
    if len(absent) and fit.plan.method.selects and not len(layout.requires):
        products = list(map(layout.label, dict.fromkeys(absent[:, 0])))
        parts = list(map(layout.label, dict.fromkeys(absent[:, 1])))
        fact = f"{products[0]} without {joined(parts)}"
        if len(products) > 1:
            fact = f"{len(products):,} products or powers without all their lower-order terms"
        yield (
            f"The model has {fact}, so it depends on where the variables are centred. "
            f"{kw('hierarchy', True)} forbids that."
        )


def _centring_notes(fit: Fit) -> Iterator[str]:
    """Yield any notes for a fit's summary on whether products are centred, and on no intercept.

    The first kind says whether products and powers were formed from centred variables. The second
    says that a linear model with no intercept has an uncentred R².
    """
    layout = fit.problem.layout
    if len(layout.centred):
        yield f"{CENTRING}{either(' (the means are in .centers)', '')}."
    if not layout.intercept and fit.family.wording.no_intercept:
        yield fit.family.wording.no_intercept
    has_products = len(layout.multiplied) > 0
    if has_products and not layout.centered and not fit.family.has_constant(layout.intercept):
        yield "Products and powers use the variables as they stand, with no centring."


def _curve_notes(fit: Fit) -> Iterator[str]:
    """Yield a note for a fit's summary on how to read a spline's coefficients, if it has one."""
    if any(is_curve(variable.factor) for variable in fit.final.layout.variables):
        plot = either("plot('effects')", "--report")
        yield (f"A curve's coefficients have meaning only together. {plot} draws it.")


def _flat_level_notes(fit: Fit) -> Iterator[str]:
    """Yield a note for each numeric-by-factor interaction that has no slope at some levels.

    Those are the levels of the factor within which the numeric variable never varies. The notes are
    for the summary of `fit`, and cover only its selected model.
    """
    layout = fit.final.layout
    for term, numbers in enumerate(layout.terms):
        for number in numbers[numbers >= 0]:
            variable = layout.variables[number]
            if variable.flat:
                yield (
                    f"{layout.label(term)} gives no slope where {variable.factor.label} is "
                    f"{listing(map(str, variable.flat))}, since its variable never varies there."
                )


def _aliasing_notes(fit: Fit) -> Iterator[str]:
    """Yield a note that names any columns of the model's terms that were dropped as aliased."""
    layout = fit.problem.layout
    terms = layout.owners(fit.solution.columns)
    expected: list[int] = []
    for term in terms:
        expected += range(layout.starts[term], layout.starts[term + 1])
    for curve, line in layout.lines.tolist():
        if curve in terms and line in terms and not layout.is_product(curve):
            expected.remove(layout.starts[curve])  # the curve's slope is the line's coefficient
    estimated = set(fit.solution.columns)
    aliased = [layout.column_name(column) for column in expected if column not in estimated]
    if aliased:
        yield f"Aliased with other columns, and so without a coefficient: {listing(aliased)}."


def _stuck_candidate_notes(fit: Fit) -> Iterator[str]:
    """Yield a note for a fit's summary on any candidates that cannot enter its model, and why.

    Such a term is constant, say, or aliased with selected terms. At most four are named. A variable
    is not mentioned if the model has its spline, which contains it.
    """
    layout = fit.problem.layout
    selection = fit.selection
    state = fit.searched.shared_state(selection.terms, fit.plan["tolerance"], selection.variance)
    _, df = state.screened_entries(0)
    within_curves = layout.spanned_by(layout.owners(fit.solution.columns))
    is_stuck = fit.searched.pool.movable & (df == 0)
    is_stuck[selection.terms] = False
    is_stuck[within_curves] = False
    stuck = np.flatnonzero(is_stuck)
    if state.exhausted() or not len(stuck):
        return
    named = [
        f"{layout.label(term)} ({why_no_rank(fit.searched, state.span, term)})"
        for term in stuck[:_MOST_STUCK_NAMED]
    ]
    more = ""
    if len(stuck) > _MOST_STUCK_NAMED:
        more = f" and {len(stuck) - _MOST_STUCK_NAMED:,} more{either('; see .excluded', '')}"
    yield f"Could not enter: {'; '.join(named)}{more}."
