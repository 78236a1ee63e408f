"""Notes on the terms that the robust test keeps out against overwhelming classical evidence."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fdrmodels._errors import listing
from fdrmodels._numbers import probability
from fdrmodels._numerics.tails import log_sf
from fdrmodels.fitting.fit import Fit
from fdrmodels.search.states import RobustTest

_OVERWHELMING = 1e-6  # a classical p-value
_MOST_EXPLAINED = 3


def refusals(fit: Fit) -> Iterator[str]:
    """A note for each of the strongest, which names the rows behind the refusal."""
    problem, found = fit.searched, fit.selection
    cut_short = found.taken == fit.plan["max_steps"]
    if not (fit.plan.robust and fit.plan.method.selects) or fit.by_hand or cut_short:
        return
    with problem.threads():
        state = problem.state(fit.plan["tolerance"], found.variance, terms=found.terms)
        if state.exhausted():
            return
        gain, df = state.entries()
        able = np.flatnonzero(problem.pool.can_enter(state.span.terms) & (df > 0))
        tests = state.tests(able, gain[able], df[able], True)
        classical = np.exp(log_sf(tests.statistic, df[able], tests.df_den))
        order = np.argsort(classical)[: min((classical < _OVERWHELMING).sum(), _MOST_EXPLAINED)]
        terms = able[order].tolist()
        robust = problem.robust_tester(state).robust_tests(terms, True) if terms else []
    for test, p in zip(robust, classical[order]):
        if (robust_p := np.exp(test.log_p)) > 100 * p:
            own = "no robust test" if test.wald.withheld else f"robust {_stated(robust_p)}"
            yield (
                f"The robust test keeps out {problem.layout.label(test.term)}, which the classical "
                f"test finds overwhelming ({_stated(p)}; {own}). {_blame(test, problem.clustered)}"
            )


def _stated(p: float) -> str:
    return f"p = {probability(p)}".replace("= <", "< ")


def _blame(test: RobustTest, clustered: bool) -> str:
    """The rows or clusters that a robust test's doubt comes from."""
    remedy = "Check the data there, or transform the variables so that no case stands out."
    if alone := [name for name, share in test.wald.heavy if share > 1 + 1e-9]:
        return f"The estimate rests wholly on {listing(alone)}. {remedy}"
    if (share := sum(share for _, share in test.wald.heavy)) >= 0.25:
        names = listing(name for name, _ in test.wald.heavy)
        return f"About {share:.0%} of its robust variance comes from {names}. {remedy}"
    if clustered:
        return "No one cluster is to blame: the classical test takes the rows as independent."
    return "No one row is to blame: the data vary more than the classical test assumes."
