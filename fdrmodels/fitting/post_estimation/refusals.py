"""Notes on the terms that the robust test keeps out against overwhelming classical evidence."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fdrmodels._errors import joined, listing
from fdrmodels._numbers import probability
from fdrmodels._numerics.tails import log_sf
from fdrmodels.design.sampling.scheme import Scheme
from fdrmodels.fitting.fit import Fit
from fdrmodels.search.states import RobustTest

_OVERWHELMING = 1e-6  # a classical p-value
_MOST_EXPLAINED = 3
_FAR_LARGER = 100  # a ratio of the robust p-value to the classical one
_MUCH_OF_THE_VARIANCE = 0.25
_MORE_THAN_ALL = 1 + 1e-9  # only a unit that the model fits exactly has such a share of a variance


def refusals(fit: Fit) -> Iterator[str]:
    """Yield a note for each term that a sandwich test kept out despite a classical p under 1e-6.

    The note, for the summary of `fit`, names the rows or clusters that give most of the term's
    robust variance. There are at most three. There are none if the search used no sandwich tests or
    stopped at the user's limit on steps, or if the user picked the model by hand.
    """
    searched_robustly = fit.plan.robust and fit.plan.method.selects
    cut_short = fit.selection.taken == fit.plan["max_steps"]
    if not searched_robustly or fit.by_hand or cut_short:
        return
    problem = fit.searched
    with problem.threads():
        strongest = _strongest_excluded(fit)
    for test, classical_p in strongest:
        robust_p = np.exp(test.log_p)
        if robust_p > _FAR_LARGER * classical_p:
            robust = f"its robust {_stated(robust_p)} misses the threshold"
            if test.wald.withheld:
                robust = "it has no robust test"
            yield (
                f"The robust test keeps out {problem.layout.label(test.term)}: its classical "
                f"{_stated(classical_p)} is overwhelming, but {robust}. "
                f"{_blame(test, problem.scheme)}"
            )


def _strongest_excluded(fit: Fit) -> list[tuple[RobustTest, float]]:
    """Return a sandwich test and a classical p-value for the strongest terms that a fit left out.

    Both are for adding the term to the selected model. The terms are the three or fewer, strongest
    first, whose classical p-value is under 1e-6.
    """
    problem = fit.searched
    state = problem.shared_state(fit.selection.terms, fit.plan["tolerance"], fit.selection.variance)
    if state.exhausted():
        return []
    gain, df = state.screened_entries(_OVERWHELMING)
    candidates = np.flatnonzero(problem.pool.can_enter(state.span.terms) & (df > 0))
    tests = state.tests(candidates, gain[candidates], df[candidates], True)
    pvalues = np.exp(log_sf(tests.statistic, df[candidates], tests.df_den))
    count = min((pvalues < _OVERWHELMING).sum(), _MOST_EXPLAINED)
    if not count:
        return []
    strongest = np.argsort(pvalues)[:count]
    robust_tests = problem.robust_tester(state).robust_tests(candidates[strongest].tolist(), True)
    return list(zip(robust_tests, pvalues[strongest]))


def _stated(p: float) -> str:
    """Return a p-value as a sentence states it: "p = " and the value, or "p < " and a bound."""
    return f"p = {probability(p)}".replace("= <", "< ")


def _blame(test: RobustTest, scheme: Scheme) -> str:
    """Return a sentence on which rows or clusters inflate a term's sandwich variance.

    `test` is the term's robust test, which lists the largest contributors to that variance. They
    are named if they give a quarter of it or more, and otherwise the sentence says that no one of
    them is to blame. `scheme` says how the rows were sampled.
    """
    remedy = "That can point to an error in the data, or to a variable that needs transforming."
    heavy_units = test.wald.heavy  # each with its share of the robust variance
    fitted_exactly = [name for name, share in heavy_units if share > _MORE_THAN_ALL]
    if fitted_exactly:
        return f"The estimate rests wholly on {listing(fitted_exactly)}. {remedy}"
    total_share = sum(share for _, share in heavy_units)
    if total_share >= _MUCH_OF_THE_VARIANCE:
        names = joined([name for name, _ in heavy_units])
        return f"About {total_share:.0%} of its robust variance comes from {names}. {remedy}"
    return scheme.why_robust_variance_is_larger
