"""A search state in which a term must pass a robust test as well as the classical one.

The walks pick the term with the largest gain, and the rules read its p-value. `RobustState` wraps
an ordinary state and lowers a term's gain to the value at which the classical test would give the
robust test's larger p-value, so neither has to know that there is a second test. A robust test
costs a pass over the rows, but a gain can only fall, so candidates are tested in order of their
classical gains, and only until the leader is one that has been tested.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from fdrmodels._numerics.tails import isf, log_sf
from fdrmodels._types import Array, FloatOrArray
from fdrmodels.search.quadratic import Quadratic
from fdrmodels.search.robust.sandwich import SandwichMeat, Wald
from fdrmodels.search.states import Exhausted, LeaveOneOut, Move, RobustTest, State, Tests

_LEAST_LOG_P = -600  # a p-value below the exponential of this is too near underflow to invert


class RobustTester(Protocol):
    """Makes sandwich tests against a search's model, as that model stands when they are asked for.

    Attributes
    ----------
    batch : how many candidates for entry are worth testing in one pass over the rows.
    """

    batch: int

    @abstractmethod
    def robust_tests(self, terms: list[int], entering: bool) -> list[RobustTest]:
        """Return each term's robust test: for joining the model if `entering`, else for leaving."""

    @abstractmethod
    def diagnose(self, terms: list[int]) -> list[tuple[RobustTest, LeaveOneOut]]:
        """Return each term's robust test for leaving, and its chi-square without its best row.

        The best row is the one whose omission weakens the term most.
        """

    @abstractmethod
    def meats(self, directions: list[Array], power: float) -> list[SandwichMeat]:
        """Return the sums behind the sandwich variance, for each set of `directions`.

        A set is (d, k), in the coordinates of the model's orthonormal basis. The residuals are
        divided by (1 - leverage) to the `power`.
        """

    @abstractmethod
    def overall(self) -> Wald:
        """Return the robust test that every slope of the model is 0."""


class RobustState(State):
    """A model in mid-search, in which a term is only as strong as the weaker of two tests.

    A term's *gain* is what orders the moves: a change in the residual sum of squares, or a
    chi-square. Here it is lowered until the classical test gives the robust test's p-value.

    Parameters
    ----------
    state : the ordinary state, which holds the model and makes the classical tests.
    check : makes the robust tests against that state's model.
    safe : gives a p-value from the number of terms in the model. An entry whose robust p-value is
        no larger keeps its gain: the classical test is the better judge of which signal is real.

    Attributes
    ----------
    robust_tests : the robust tests made so far against the model as it stands, by term.
    """

    def __init__(self, state: State, check: RobustTester, safe: Callable[[int], float]) -> None:
        self.state = state
        self.check = check
        self.safe = safe
        self.span = state.span
        self.without_wald = state.without_wald
        self.robust_tests: dict[int, RobustTest] = {}
        self._classical = np.zeros(0)  # the gains before any is lowered, or bounds on them

    # What the robust test does not change is passed on to the ordinary state.

    @property
    def deviance(self) -> float:  # type: ignore[override]
        """The model's deviance, which in least squares is the residual sum of squares."""
        return self.state.deviance

    @property
    def df_resid(self) -> float:
        """The model's residual degrees of freedom."""
        return self.state.df_resid

    @property
    def parameters(self) -> int:
        """The number of parameters that the model estimates, as a criterion counts them."""
        return self.state.parameters

    def exhausted(self) -> Exhausted | None:
        """Return why no further term can be tested, such as a perfect fit, or else None."""
        return self.state.exhausted()

    def entries(self) -> tuple[Array, Array]:
        """Return each term's classical gain on entering, and its df, with no robust test made."""
        return self.state.entries()

    def tests(
        self, terms: int | Array, gain: FloatOrArray, df: int | Array, entering: bool
    ) -> Tests:
        """Return the classical test statistics for one term's `gain` and `df`, or several terms'.

        A gain that has been lowered gives a statistic with the robust test's p-value.
        """
        return self.state.tests(terms, gain, df, entering)

    def gain_at(self, term: int, statistic: float, df: int, entering: bool) -> float:
        """Return the gain at which a term's classical test on `df` df has this `statistic`."""
        return self.state.gain_at(term, statistic, df, entering)

    def refitted_gain(self, term: int) -> float | None:
        """Return the likelihood ratio of a term's entry, or None unless gains are score tests."""
        return self.state.refitted_gain(term)

    def quadratic(self, terms: list[int]) -> Quadratic:
        """Return the classical log-likelihood near this fit, as a quadratic over some `terms`."""
        return self.state.quadratic(terms)

    def include(self, terms: list[int]) -> None:
        """Put `terms` into the model without testing them."""
        self.robust_tests = {}
        self.state.include(terms)

    def enter_block(self, terms: list[int]) -> list[int]:
        """Put in, untested, each of `terms` that passes the tolerance; return those, in order."""
        self.robust_tests = {}
        return self.state.enter_block(terms)

    # Gains and moves that answer to both tests.

    def leads(self) -> tuple[Array, Array]:
        """Return an upper bound on each term's gain on entering, and its df.

        The bounds take no account of the robust test, which `confirmed` applies to the leaders.
        """
        self._classical, df = self.state.leads()
        return self._classical.copy(), df

    def confirmed(self, term: int, gain: Array, df: Array) -> bool:
        """Test whether the leading `term`'s entry in `gain` already allows for its robust test.

        If not, return False and correct `gain` and `df` in place. The classical gain is settled
        first. Then the term, and perhaps its nearest rivals, are tested and have their gains
        lowered.
        """
        if term in self.robust_tests:
            return True
        exact = self.state.confirmed(term, self._classical, df)
        if not exact or gain[term] != self._classical[term]:
            untested = np.ones(len(gain), dtype=bool)
            untested[list(self.robust_tests)] = False
            gain[untested] = self._classical[untested]
            return False
        batch = [term, *self._rivals(term, gain, df)]
        for member, test in zip(batch, self._robust_tests(batch, entering=True)):
            gain[member] = self._lowered(self._classical[member], int(df[member]), test, True)
        return False

    def _rivals(self, leader: int, gain: Array, df: Array) -> list[int]:
        """Return the untested terms to test along with the `leader`: those with most gain per df.

        Their classical gains are made exact on the way. The batch grows with the number of terms
        already tested, so that a long run of refusals takes few passes over the rows.
        """
        wanted = max(self.check.batch, len(self.robust_tests) // 4) - 1
        if not wanted:
            return []
        is_open = df > 0
        is_open[[leader, *self.robust_tests]] = False
        others = np.flatnonzero(is_open)
        strongest_first = others[np.argsort(-gain[others] / df[others])]
        rivals = []
        for rival in strongest_first[:wanted].tolist():
            self.state.confirmed(rival, self._classical, df)
            if df[rival]:
                rivals.append(rival)
        return rivals

    def removals(self, terms: list[int]) -> tuple[Array, Array]:
        """Return what each of `terms` would lose on leaving, by its weaker test, and its df."""
        gain, df = self.state.removals(terms)
        for place, robust_test in enumerate(self._robust_tests(terms, entering=False)):
            if df[place]:
                gain[place] = self._lowered(gain[place], int(df[place]), robust_test, False)
        return gain, df

    def enter(self, term: int) -> Move | None:
        """Enter a term and return the move with its weaker test, or None if it adds no rank."""
        (robust_test,) = self._robust_tests([term], entering=True)
        move = self.state.enter(term)
        if move is None:
            return None
        self.robust_tests = {}
        return _with_weaker_test(move, robust_test)

    def remove(self, term: int) -> Move:
        """Remove a term, and return the move with the weaker of its classical and robust tests."""
        (robust_test,) = self._robust_tests([term], entering=False)
        move = self.state.remove(term)
        self.robust_tests = {}
        return _with_weaker_test(move, robust_test)

    def _robust_tests(self, terms: list[int], entering: bool) -> list[RobustTest]:
        """Return the robust tests of `terms` against this model, making any that are not made."""
        untested = [term for term in terms if term not in self.robust_tests]
        if untested:
            self.robust_tests.update(zip(untested, self.check.robust_tests(untested, entering)))
        return [self.robust_tests[term] for term in terms]

    def _lowered(self, gain: float, df: int, robust_test: RobustTest, entering: bool) -> float:
        """Return a term's classical `gain`, lowered until its p-value is that of `robust_test`.

        The gain stands if the classical test is the weaker, or if the term is entering and its
        robust p-value is safe. The classical result is also recorded in `robust_tests`.
        """
        term = robust_test.term
        classical = self.tests(term, gain, df, entering)
        statistic = float(classical.statistic)
        df_den = float(classical.df_den)
        log_p = float(log_sf(statistic, df, df_den))
        robust_test = replace(robust_test, classical=(statistic, log_p))
        self.robust_tests[term] = robust_test
        is_safe = entering and np.exp(robust_test.log_p) <= self.safe(len(self.span.terms))
        if is_safe or log_p >= robust_test.log_p:
            return gain
        lowered = _matching_statistic(statistic, log_p, robust_test.log_p, df, df_den)
        return self.gain_at(term, lowered, df, entering)


def _with_weaker_test(move: Move, robust_test: RobustTest) -> Move:
    """Return a classical `move` with the p-value of its `robust_test`, if that is the larger.

    The statistic is lowered to match. The likelihood ratio, which criteria such as AIC read, is
    capped at the chi-square that has the robust p-value. Both tests are kept in the result.
    """
    robust_log_p = robust_test.log_p
    robust_f = _matching_statistic(np.inf, -np.inf, robust_log_p, max(move.df, 1), np.inf)
    judged = replace(
        move,
        robust_test=replace(robust_test, classical=(move.statistic, move.log_p)),
        likelihood_ratio=min(move.likelihood_ratio, move.df * robust_f),
    )
    if move.log_p < robust_log_p:
        lowered = _matching_statistic(
            move.statistic, move.log_p, robust_log_p, move.df, move.df_den
        )
        return replace(judged, statistic=lowered, log_p=robust_log_p)
    return judged


def _matching_statistic(
    statistic: float, log_p: float, wanted: float, df: int, df_den: float
) -> float:
    """Return the F statistic on (`df`, `df_den`) degrees of freedom whose log p-value is `wanted`.

    Where that p-value would underflow, the answer is interpolated in log p, between the last
    statistic that can be inverted and a known `statistic` with its `log_p`. If the known statistic
    is infinite, it is extrapolated as for a chi-square, which grows by 2 for each unit of -log p.
    """
    if wanted > _LEAST_LOG_P:
        return float(isf(np.exp(wanted), df, df_den))
    edge = float(isf(np.exp(_LEAST_LOG_P), df, df_den))
    if not np.isfinite(statistic):
        return edge - 2 * (wanted - _LEAST_LOG_P) / df
    return edge + (statistic - edge) * (wanted - _LEAST_LOG_P) / (log_p - _LEAST_LOG_P)
