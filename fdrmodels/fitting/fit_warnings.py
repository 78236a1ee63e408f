"""The warnings about a fit: its data, its search, and estimates that are missing or unsafe."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fdrmodels._errors import listing
from fdrmodels._spelling import kw
from fdrmodels.design.data.data_warnings import identifiers, offered_groups
from fdrmodels.design.formula import termsets
from fdrmodels.design.sampling.weaknesses import properties_of_strata, weaknesses
from fdrmodels.families.estimates import Solution
from fdrmodels.families.problem import TOLERANCE
from fdrmodels.fitting.covariance import coefficients_spent
from fdrmodels.fitting.final_sandwich import with_sandwich
from fdrmodels.fitting.fit import Fit
from fdrmodels.search.span import Span

_FEWEST_OWN_DF = 4  # below which a t test with a sandwich variance is not to be trusted


def fit_warnings(fit: Fit) -> list[str]:
    """Return the text of each warning about a fit's data, its search and its estimates."""
    solution = fit.solution
    design = fit.problem.design
    messages = [
        *design.origin.warnings,
        *identifiers(design.sample, fit.selection.terms),
        *_groups_offered(fit),
        *_weak_sampling(fit),
        *_carried_by_few_units(fit),
        *properties_of_strata(fit.searched.design.sample, fit.selection.terms),
        *fit.selection.warnings,
        *_never_refused(fit),
        *_without_coefficients(fit),
        *_failed_fit(fit),
        *_without_estimates(fit),
        *_without_errors(fit),
    ]
    if not fit.plan.robust:
        messages += fit.fitted.diagnostics.warnings(solution)
    return messages


def _groups_offered(fit: Fit) -> Iterator[str]:
    """Yield a warning if the "." in a fit's formula made the cluster variable a candidate too.

    This checks only clusters given to the fit as statsmodels' ``cov_kwds={"groups": ...}``.
    """
    keywords = fit.plan["cov_kwds"]
    design = fit.problem.design  # asked directly, since a problem with imputations refuses its rows
    if isinstance(keywords, dict) and np.ndim(keywords.get("groups", 0)) == 1:
        rows = design.in_memory(kw("cov_type"))
        yield from offered_groups(rows, rows.trim(keywords["groups"], "groups"))


def _weak_sampling(fit: Fit) -> Iterator[str]:
    """Yield any warnings that a fit's sampling gives its tests too little to go on.

    If the rows were split, they are about the part with fewer df, or else the estimated part.
    """
    part = min(fit.fitted, fit.searched, key=lambda problem: problem.sampling.most_df)
    coefficients = coefficients_spent(fit.fitted, fit.solution.estimates)
    return weaknesses(part.sampling, part.nobs, part.effective_cases, coefficients)


def _carried_by_few_units(fit: Fit) -> Iterator[str]:
    """Yield a warning that names the coefficients of a survey's model that few clusters carry.

    The survey package gives every coefficient the same df, and those are then far too many.
    """
    estimates = fit.estimates
    if estimates.cov_type != "survey" or fit.fitted.scheme.rows_are_independent:
        return
    if estimates.dfs is None or estimates.penalised:
        return
    problem = fit.fitted.members[0]
    solution = fit.solution.members[0]
    state = problem.shared_state(fit.selection.terms, fit.plan["tolerance"])
    own_dfs = with_sandwich(problem, solution, state, power=0).dfs
    if own_dfs is None:
        return
    is_doubtful = (own_dfs < _FEWEST_OWN_DF) & (2 * own_dfs < estimates.dfs)
    is_doubtful &= ~estimates.withheld(np.eye(len(own_dfs)))
    if is_doubtful.any():
        yield (
            f"A few clusters give most of the variance of "
            f"{listing(np.array(fit.final.names)[is_doubtful])}, so the survey's df are too many "
            "there, and the interval is too narrow. Merge rare levels, or read it with care."
        )


def _never_refused(fit: Fit) -> Iterator[str]:
    """Yield a warning if a search ran out of steps or of df before its stopping rule stopped it.

    There is none if the user picked the model by hand.
    """
    if fit.selection.unrefused and not fit.by_hand:
        yield f"The rule refused no step; the search ended because {fit.selection.ending}."


def _without_coefficients(fit: Fit) -> Iterator[str]:
    """Yield a warning that names any selected terms that have no column in the estimated model."""
    layout = fit.problem.layout
    absent = set(fit.selection.terms) - set(layout.owners(fit.solution.columns))
    if absent:
        yield (
            f"No coefficient for {listing(map(layout.label, sorted(absent)))}: constant, or "
            "aliased with other terms, on the rows that were fitted."
        )


def _failed_fit(fit: Fit) -> Iterator[str]:
    """Yield a warning if the selected model did not converge, or has no unpenalised estimates.

    The second happens when the lasso selects a model that is separated or too large, so that the
    lasso's own coefficients are reported.
    """
    if fit.solution.estimates.penalised:
        unpenalised = fit.fitted.solve(fit.selection.terms, fit.plan["tolerance"])
        cause = "A model this large"
        if unpenalised.separated:
            cause = f"Separation by {_separating_terms(fit, unpenalised)}"
        yield f"{cause} leaves no unpenalised fit; params are the lasso's own."
    elif not fit.solution.converged:
        terms = listing(fit.selected[::-1]) or "the kept terms"
        yield (
            f"The fit did not converge, with {terms} (latest first). Check those terms for "
            "extreme values, or try the family's usual link."
        )


def _separating_terms(fit: Fit, solution: Solution) -> str:
    """Return the labels, in one string, of the terms to blame for a model's separation.

    `solution` holds the unpenalised estimates of the model that `fit` selected. The terms are those
    with an infinite coefficient; or if none has, those with an inestimable one.
    """
    layout = fit.problem.layout
    slopes = solution.estimates.params[fit.fitted.constants :]
    is_blamed = np.isinf(slopes)
    if not is_blamed.any():
        is_blamed = np.isnan(slopes)
    column_of_slope = np.repeat(solution.columns, len(fit.final.equations) or 1)
    return listing(map(layout.label, layout.owners(column_of_slope[is_blamed])))


def _without_estimates(fit: Fit) -> Iterator[str]:
    """Yield a warning that says which coefficients are infinite or not estimable, if any are."""
    if fit.estimates.limit is None:
        return
    if fit.solution.separated:
        yield _separation_warning(fit)
        return
    params = fit.estimates.params
    names = np.array(fit.final.names)
    imputations = fit.solution.parts
    separated = [solution for solution in imputations if solution.separated]
    if separated:
        yield (
            f"Separation in {len(separated)} of the {len(imputations)} imputations leaves no "
            f"pooled estimate of {listing(names[~np.isfinite(params)])}. Merge levels, or leave "
            "the term out."
        )
    else:
        unknown = listing(names[np.isnan(params)])
        yield f"Not estimable: {unknown}. The cases that the model compares never differ in it."


def _separation_warning(fit: Fit) -> str:
    """Return the warning for a separated model: the cause, the estimates lost, and the remedies."""
    params = fit.estimates.params
    names = np.array(fit.final.names)
    infinite = listing(names[np.isinf(params)])
    unknown = listing(names[np.isnan(params)])
    culprits = _separating_terms(fit, fit.solution)

    sentences = [f"Separation: {culprits} predicts some outcomes perfectly."]
    if infinite:
        sentences.append(f"Infinite, and so without a standard error: {infinite}.")
    if unknown:
        sentences.append(f"Not estimable: {unknown}.")
    if np.isfinite(params).any():
        sentences.append("The other estimates and their tests hold, and come from the other cases.")
    if _centring_spreads_separation(fit):
        sentences.append(
            f"Centring spreads a product's empty cell to its parts; {kw('center', False)} "
            "confines it."
        )
    sentences.append("Tabulate the term against the response; merge levels, or leave it out.")
    if fit.fitted.scheme.keywords:  # which Firth's method, the family's own remedy, refuses
        return " ".join(sentences)
    return " ".join(sentences) + fit.family.wording.separation


def _centring_spreads_separation(fit: Fit) -> bool:
    """Test whether centring may have spread a product's separation to its main effects.

    That is taken to be so if the model's products are of centred variables, and both a product and
    a main effect have no finite estimate.
    """
    final = fit.final
    degrees = (final.layout.parts[final.slope_columns] >= 0).sum(axis=1)
    degrees_lost = degrees[~np.isfinite(fit.estimates.params[final.first_slope :])]
    is_centred = len(final.layout.centred) > 0
    return bool(is_centred and (degrees_lost > 1).any() and (degrees_lost == 1).any())


def _without_errors(fit: Fit) -> Iterator[str]:
    """Yield warnings about a fit's robust standard errors, if there is cause.

    One names the coefficients that have no such error because they rest on one case or cluster, or
    else says that there is no robust test of all the slopes. Another says that the user's
    ``cov_type`` ignores the data's clusters.
    """
    estimates = fit.estimates
    errors_are_clustered = "cluster" in estimates.cov_type
    unit = "cluster" if errors_are_clustered else fit.fitted.scheme.unit
    rests_on_one_unit = estimates.unsupported(np.eye(len(estimates.beta)))
    if rests_on_one_unit.any():
        names = listing(np.array(fit.final.names)[rests_on_one_unit])
        yield (
            f"No robust standard error for {names} can be given, as the estimate rests on a single "
            f"{unit}. One {unit} gives no information on the variance, so the coefficient "
            "should not be interpreted. Merging such a level with another would avoid this."
        )
    elif np.isnan(estimates.stats.get("wald_f", 0)):
        yield (
            f"There is no overall test: too few {unit}s carry the "
            f"{estimates.stats['df_model']:.0f} coefficients for a robust one. Test fewer terms "
            "at a time."
        )
    if fit.plan["cov_type"] and not errors_are_clustered:
        yield from fit.fitted.scheme.ignored_by(fit.plan["cov_type"])


def hollow_products(fit: Fit) -> list[str]:
    """Return a warning of any selected products that are only a weighted sum of lower-order terms.

    That happens with two centred dummies that are never 1 together, and is no true interaction. The
    list has one message or none. The check reads the rows again, so it is made for the printed
    summary and not at every fit.
    """
    layout = fit.searched.layout
    products, parts = termsets.parts_of(layout.terms, np.array(fit.selection.terms, dtype=int)).T
    hollow = []
    for product in dict.fromkeys(products.tolist()):
        span = Span(fit.searched.source, layout.starts, TOLERANCE)
        for part in parts[products == product]:
            span.add(part)
        new_directions = span.add(product)
        if not len(new_directions):
            hollow.append(layout.label(product))
    if not hollow:
        return []
    return [
        f"No interaction lies behind {listing(hollow)}: on these rows it is only a weighted "
        "sum of its parts, as for dummies that are never 1 together. Use "
        f"{kw('hierarchy', True)}, or make one factor of the dummies."
    ]
