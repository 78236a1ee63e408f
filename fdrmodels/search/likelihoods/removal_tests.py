"""The tests by which a term leaves a likelihood model, and cheaper stand-ins for them.

There are three, as in SPSS. "lr" is the likelihood ratio, from a refit. "wald" needs only the
covariance. "conditional" is the likelihood ratio at the one-step estimates of the smaller model,
which takes one evaluation of the likelihood and no refit.
"""

from __future__ import annotations

import numpy as np

from fdrmodels._types import Array
from fdrmodels.search.likelihoods import ratio_bounds
from fdrmodels.search.likelihoods.fitted_state import FittedState

_NEARLY_QUADRATIC = 0.02  # the share by which the Wald and conditional chi-squares may differ


def removal_test(state: FittedState, term: int, kind: str) -> tuple[float, int]:
    """Return the chi-square and df for removing a `term` from `state`, a fitted likelihood model.

    The chi-square is not yet divided by the dispersion. `kind` names the test, as in SPSS: "lr" for
    the likelihood ratio, "wald", or "conditional" for the likelihood ratio at one-step estimates of
    the smaller model. A term with an infinite coefficient gets the likelihood ratio whatever was
    asked for, and if that was another kind, `state` keeps a note of the term.
    """
    constraint = state.constraint(term)
    finite = state.is_finite(term)
    if kind == "lr" or not finite:
        chi2, df = _by_refit(state, term, finite)
        if kind != "lr":
            state.without_wald.add(term)
        return chi2, df
    wald, one_step = state.constrained(constraint)
    if kind == "wald":
        return wald, len(constraint)
    deviance = state.fit.likelihood.at(one_step @ state.design()).deviance
    return deviance - state.deviance, len(constraint)


def _by_refit(state: FittedState, term: int, finite: bool) -> tuple[float, int]:
    """Return the likelihood ratio statistic and df for removing a `term`, from a refit without it.

    `state` is the fitted model, and does not change. The statistic is not divided by the
    dispersion. `finite` is False if separation makes the term's estimate infinite. Its df is then
    the rank that it adds to the smaller model on the rows that are not separated there, unless the
    search is by a criterion such as AIC, which counts every coefficient.
    """
    x, smaller, lost = state.reduced(term)
    if state.refitted is None:
        chi2 = smaller.point.deviance - state.deviance
    else:
        ratio = state.ratio_statistic(smaller.point.deviance, state.deviance, state.dispersion)
        chi2 = ratio * state.dispersion
    if finite or state.counts_columns:
        return chi2, len(lost)
    df = len(state.tests_class.of(x, smaller).added(lost, state.span.tolerance))
    if chi2 > 1e-6 * state.null_deviance:
        df = max(df, 1)  # rounding can hide its rank
    return chi2, df


def approximate_loss(state: FittedState, term: int) -> tuple[float, int] | None:
    """Return the chi-square and df for removing a `term`, to about 2% and with no refit; or None.

    `state` is the fitted likelihood model. If the Wald chi-square agrees that closely with the rise
    in deviance at one-step estimates of the smaller model, the log-likelihood is as good as
    quadratic, and that rise is returned, divided by the dispersion. Otherwise the result is None,
    as it is if the fit is separated or has not fully converged, or if the term adds no rank.
    """
    if not state.fit.regular:
        return None
    constraint = state.constraint(term)
    if not len(constraint):
        return None
    wald, one_step = state.constrained(constraint)
    conditional = state.likelihood.at(one_step @ state.design()).deviance - state.deviance
    if abs(conditional - wald) < _NEARLY_QUADRATIC * wald:
        return conditional / state.dispersion, len(constraint)
    return None


def least_ratios(state: FittedState, terms: list[int], weight_change: float) -> tuple[Array, Array]:
    """Return a lower bound on the likelihood ratio for removing each of `terms`, and their df.

    `state` is the fitted model. The bounds come from the Wald chi-squares, with no refit.
    `weight_change` is the most that a row's log working weight can change for each unit of the
    linear predictor, such as 1 in logistic regression.
    """
    wald = np.zeros(len(terms))
    df = np.zeros(len(terms), dtype=int)
    for place, term in enumerate(terms):
        constraint = state.constraint(term)
        df[place] = len(constraint)
        if len(constraint):
            wald[place], _ = state.constrained(constraint)
    rate = weight_change * ratio_bounds.largest_error(state.design(), state.fit)
    return ratio_bounds.least_lost(wald, rate), df
