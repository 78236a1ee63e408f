"""P-values and intervals that allow for the selection.

There are two kinds. Conditional ones are exact, given the path that a linear model's forward search
took. False coverage ones only widen the usual intervals, and suit any model.
"""

from __future__ import annotations

from typing import cast

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels.design.export.final import FinalDesign
from fdrmodels.families.estimates import Estimates
from fdrmodels.fitting.fit import Fit
from fdrmodels.inference import truncated
from fdrmodels.inference.polyhedral import Polyhedron
from fdrmodels.methods.preconditions import several_columns
from fdrmodels.search.least_squares import LeastSquares

METHODS = ("conditional", "fcr")


def false_coverage(
    final: FinalDesign, estimates: Estimates, selected: list[str], share: float, alpha: float
) -> pd.DataFrame:
    """Return intervals for the selected terms that control the false coverage rate at `alpha`.

    They are Benjamini and Yekutieli's (2005): the usual intervals, at confidence 1 - alpha * share.
    Raises FDRModelsError for the lasso's own estimates, which have no standard errors.

    Parameters
    ----------
    final, estimates
        The model's terms, and its coefficients.
    selected : list of str
        The labels of the terms to report.
    share : float
        The share of the candidates that were selected. With 1, nothing is adjusted.
    alpha : float
        The false coverage rate.

    Returns
    -------
    DataFrame
        A row for each coefficient of those terms: ``coef``, ``pvalue``, ``lower`` and ``upper``.
        The p-values are divided by `share`, to match the intervals.
    """
    if estimates.penalised:
        raise FDRModelsError(
            "No unpenalised fit of this model exists, so it has no standard errors to build "
            "intervals from. Lower q, or pick a smaller model with at()."
        )
    share = share or 1  # it is 0 if nothing was selected, and then no row is reported
    lower, upper = estimates.interval(alpha * share).T
    pvalues = np.minimum(estimates.pvalues / share, 1)
    columns = {"coef": estimates.params, "pvalue": pvalues, "lower": lower, "upper": upper}
    table = pd.DataFrame(columns, index=pd.Index(final.names, name="term"))

    terms = final.layout.term_of(final.slope_columns)
    is_selected = [final.layout.label(term) in selected for term in terms]
    first_slope = len(final.names) - len(terms)
    return table.iloc[first_slope + np.flatnonzero(is_selected)]


def conditional(fit: Fit, alpha: float) -> pd.DataFrame:
    """Return each selected coefficient's p-value and limits, conditional on the forward search.

    Given the terms that entered, their order and their signs, an estimate follows a truncated
    normal distribution. The columns are ``coef``, ``pvalue``, and ``lower`` and ``upper`` at
    confidence 1 - `alpha`. Raises FDRModelsError unless `fit` is a classical forward search of a
    linear model, with one error variance and thresholds fixed in advance.
    """
    obstacle = _obstacle(fit)
    if obstacle:
        raise FDRModelsError(
            f"Conditional selective_inference() cannot cover {obstacle}. Use "
            "selective_inference(method='fcr'); or fit(..., split=0.5), which selects on half the "
            "rows and infers on the rest."
        )
    selection = fit.selection
    assert selection.rule and selection.steps and selection.variance.value is not None
    terms = selection.terms
    sigma = np.sqrt(selection.variance.value)
    state = cast(LeastSquares, fit.searched.state(fit.plan["tolerance"], selection.variance))
    n_kept = len(state.span.columns)
    polyhedron = Polyhedron.replay(state, fit.searched.pool, terms)  # this enters the terms
    # What the rule asked of each step, on the scale of the response.
    hurdles = sigma * np.sqrt(np.maximum(selection.rule.penalty(selection.steps)[: len(terms)], 0))

    rows = []
    for column, weights in zip(state.span.columns[n_kept:], state.span.w[n_kept:, n_kept:]):
        # A coefficient is a weighted sum of the steps' orthonormal effects.
        length = np.linalg.norm(weights)
        direction = weights * polyhedron.signs / length
        error = sigma * length / state.source.norms[column]
        room_below, room_above = polyhedron.limits(direction, len(terms), hurdles)
        z = direction @ polyhedron.z / sigma
        z_and_bounds = (z, z - room_below / sigma, z + room_above / sigma)
        lower, upper = truncated.interval(*z_and_bounds, alpha)
        rows.append((z * error, truncated.two_sided(*z_and_bounds), lower * error, upper * error))
    index = pd.Index(fit.selected, name="term", dtype=object)
    return pd.DataFrame(
        rows, index=index, columns=["coef", "pvalue", "lower", "upper"], dtype=float
    )


def _obstacle(fit: Fit) -> str | None:
    """Return a phrase for the first thing that rules out inference conditional on a fit's search.

    Examples are "a backward search" and "robust standard errors". It is None if nothing does.
    """
    selection = fit.selection
    problem = fit.searched
    wide_terms = listing(several_columns(problem))
    obstacles = {
        "pooled imputations": bool(problem.origin.imputation),
        problem.family.title.lower(): "exact_tests" not in problem.family.offers,
        "a model picked with at()": fit.by_hand,
        fit.plan.purpose: not fit.plan.method.selective,
        "an exhaustive search": selection.subsets is not None,
        "a backward search": fit.plan["direction"] == "backward",
        "a stop other than stop='first'": selection.rule is None or selection.rule.stop != "first",
        "a search that used each step's own variance": selection.variance.value is None,
        "a robust test": fit.plan.robust,
        "robust standard errors": fit.plan["cov_type"] not in (None, "nonrobust"),
        "missing='pairwise'": problem.origin.missing == "pairwise",
        f"terms of several columns ({wide_terms})": bool(wide_terms),
    }
    for description, is_present in obstacles.items():
        if is_present:
            return description
    return None
