"""A search state in which a term must pass a robust test as well as the classical one.

The walks pick the term with the largest gain, and the rules read its p-value. `RobustState` wraps
an ordinary state and lowers a term's gain to the value at which the classical test would give the
robust test's larger p-value, so neither has to know that there is a second test. A robust test
costs a pass over the rows, but a gain can only fall, so candidates are tested in order of their
classical gains, and only until the leader is one that has been tested.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from fdrmodels._numerics.tails import isf, log_sf
from fdrmodels._types import Array
from fdrmodels.search.quadratic import Quadratic
from fdrmodels.search.robust.sandwich import SandwichMeat, Wald
from fdrmodels.search.states import Exhausted, LeaveOneOut, Move, RobustTest, State, Tests


class RobustTester(Protocol):
    """The robust tests against a state's model, whatever that is when they are asked for."""

    batch: int  # how many entries are worth checking at a time

    def robust_tests(self, terms: list[int], entering: bool) -> list[RobustTest]:
        """The tests of terms on entering, or on leaving."""

    def diagnose(self, terms: list[int]) -> list[tuple[RobustTest, LeaveOneOut]]:
        """The tests on leaving, each with what is left of the term without its best row."""

    def meats(self, directions: list[Array], power: float) -> list[SandwichMeat]:
        """The sandwich's sums along directions (d, k) in the model's orthonormal basis."""

    def overall(self) -> Wald:
        """The test that every slope is 0."""


class RobustState(State):
    """An ordinary `state`, whose gains are lowered by the tests of `check`.

    An entry whose robust p-value is `safe` for the model's size keeps its gain: the classical
    test is the better judge of which signal is real.
    """

    def __init__(self, state: State, check: RobustTester, safe: Callable[[int], float]) -> None:
        self.state, self.check, self.safe = state, check, safe
        self.span, self.without_wald = state.span, state.without_wald
        self.robust_tests: dict[int, RobustTest] = {}  # against the model as it stands
        self._classical = np.zeros(0)  # the gains before any is lowered, or bounds on them

    @property
    def deviance(self) -> float:  # type: ignore[override]
        return self.state.deviance

    @property
    def df_resid(self) -> float:
        return self.state.df_resid

    @property
    def parameters(self) -> int:
        return self.state.parameters

    def exhausted(self) -> Exhausted | None:
        return self.state.exhausted()

    def entries(self) -> tuple[Array, Array]:
        return self.state.entries()

    def leads(self) -> tuple[Array, Array]:
        self._classical, df = self.state.leads()
        return self._classical.copy(), df

    def tests(self, terms: Any, gain: Any, df: Any, entering: bool) -> Tests:
        return self.state.tests(terms, gain, df, entering)

    def gain_at(self, term: int, statistic: float, df: int, entering: bool) -> float:
        return self.state.gain_at(term, statistic, df, entering)

    def refitted_gain(self, term: int) -> float | None:
        return self.state.refitted_gain(term)

    def quadratic(self, terms: list[int]) -> Quadratic:
        return self.state.quadratic(terms)

    def include(self, terms: list[int]) -> None:
        self.robust_tests = {}
        self.state.include(terms)

    def enter_block(self, terms: list[int]) -> list[int]:
        self.robust_tests = {}
        return self.state.enter_block(terms)

    def confirmed(self, term: int, gain: Array, df: Array) -> bool:
        if term in self.robust_tests:
            return True
        exact = self.state.confirmed(term, self._classical, df)
        if not exact or gain[term] != self._classical[term]:
            lowered = gain[tested := list(self.robust_tests)]
            gain[:] = self._classical
            gain[tested] = lowered
            return False
        terms, more = [term], max(self.check.batch, len(self.robust_tests) // 4) - 1
        if more:
            open_ = df > 0
            open_[[term, *self.robust_tests]] = False
            others = np.flatnonzero(open_)
            for other in others[np.argsort(-gain[others] / df[others])[:more]].tolist():
                self.state.confirmed(other, self._classical, df)
                terms += [other] if df[other] else []
        for each, test in zip(terms, self._robust_tests(terms, True)):
            gain[each] = self._lowered(self._classical[each], int(df[each]), test, True)
        return False

    def removals(self, terms: list[int]) -> tuple[Array, Array]:
        gain, df = self.state.removals(terms)
        for place, robust_test in enumerate(self._robust_tests(terms, False)):
            if df[place]:
                gain[place] = self._lowered(gain[place], int(df[place]), robust_test, False)
        return gain, df

    def enter(self, term: int) -> Move | None:
        (robust_test,) = self._robust_tests([term], True)
        move = self.state.enter(term)
        return None if move is None else self._judged(move, robust_test)

    def remove(self, term: int) -> Move:
        (robust_test,) = self._robust_tests([term], False)
        return self._judged(self.state.remove(term), robust_test)

    def _robust_tests(self, terms: list[int], entering: bool) -> list[RobustTest]:
        if new := [term for term in terms if term not in self.robust_tests]:
            self.robust_tests.update(zip(new, self.check.robust_tests(new, entering)))
        return [self.robust_tests[term] for term in terms]

    def _lowered(self, gain: float, df: int, robust_test: RobustTest, entering: bool) -> float:
        statistic, df_den, *_ = self.tests(robust_test.term, gain, df, entering)
        log_p = float(log_sf(float(statistic), df, df_den))
        robust_test = replace(robust_test, classical=(float(statistic), log_p))
        self.robust_tests[robust_test.term] = robust_test
        safe = entering and np.exp(robust_test.log_p) <= self.safe(len(self.span.terms))
        if safe or log_p >= robust_test.log_p:
            return gain
        statistic = _matching(statistic, log_p, robust_test.log_p, df, df_den)
        return self.gain_at(robust_test.term, statistic, df, entering)

    def _judged(self, move: Move, robust_test: RobustTest) -> Move:
        self.robust_tests = {}
        both = replace(robust_test, classical=(move.statistic, move.log_p))
        move = replace(move, robust_test=both)
        robust_ratio = move.df * _matching(np.inf, -np.inf, robust_test.log_p, move.df or 1, np.inf)
        ratio = min(move.likelihood_ratio, robust_ratio)
        if not move.log_p < robust_test.log_p:
            return replace(move, likelihood_ratio=ratio)
        statistic = _matching(move.statistic, move.log_p, robust_test.log_p, move.df, move.df_den)
        return replace(move, statistic=statistic, log_p=robust_test.log_p, likelihood_ratio=ratio)


def _matching(statistic: float, log_p: float, wanted: float, df: int, df_den: float) -> float:
    """The statistic that has the `wanted` log p-value; in proportion, where that underflows."""
    if wanted > -600:
        return float(isf(np.exp(wanted), df, df_den))
    edge = float(isf(np.exp(-600), df, df_den))
    if not np.isfinite(statistic):
        return edge - 2 * (wanted + 600) / df
    return edge + (statistic - edge) * (wanted + 600) / (log_p + 600)
