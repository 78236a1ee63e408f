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
        """Return the sandwich Wald test of each of the terms numbered `terms`, in order.

        The tests are for joining the current model if `entering`, and else for leaving it. Where
        the classical test is a score test, each may come with a likelihood ratio test too.
        """

    @abstractmethod
    def diagnose(self, terms: list[int]) -> list[tuple[RobustTest, LeaveOneOut]]:
        """Return a pair for each of the model's `terms`: a sandwich test and a leave-one-out check.

        The test is a Wald test for removing the term. The check names the row whose omission
        weakens the term most, and gives the term's chi-square without that row and with it.
        """

    @abstractmethod
    def meats(self, directions: list[Array], power: float) -> list[SandwichMeat]:
        """Return the middle of the sandwich variance, for each of some sets of contrasts.

        Each array in `directions` is (d, k): d orthonormal combinations of the k vectors in the
        orthonormal basis of the model's columns. The residuals are first divided by (1 - leverage)
        to the `power`, which is 1 for HC3, 0.5 for HC2 and 0 for HC0.
        """

    @abstractmethod
    def overall(self) -> Wald:
        """Return the Wald test, with the sandwich variance, that every slope of the model is 0."""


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
        """The number of parameters that the model estimates, for a criterion such as AICc."""
        return self.state.parameters

    def exhausted(self) -> Exhausted | None:
        """Return why no further term can be tested, such as a perfect fit, or else None."""
        return self.state.exhausted()

    def entries(self) -> tuple[Array, Array]:
        """Return how much each term's entry would improve the fit, and its df, with no robust test.

        The improvement is a fall in the residual sum of squares, or a chi-square. Both arrays are
        (terms,), and the df is 0 for a term that cannot enter.
        """
        return self.state.entries()

    def tests(
        self, terms: int | Array, gain: FloatOrArray, df: int | Array, entering: bool
    ) -> Tests:
        """Return the classical (not robust) tests of terms that would change the fit by `gain`.

        `gain` is a change in the residual sum of squares, or a chi-square. `terms` are the terms'
        numbers and `df` their degrees of freedom. All three are scalars or arrays. The terms are
        candidates if `entering`, and otherwise in the model. The result holds F, its denominator
        df, the likelihood ratio statistic, and the number of parameters without the term. If `gain`
        was lowered to allow for a sandwich test, F has that test's p-value.
        """
        return self.state.tests(terms, gain, df, entering)

    def gain_at(self, term: int, statistic: float, df: int, entering: bool) -> float:
        """Return the change in fit at which a term's classical test would have this F `statistic`.

        The change is in the residual sum of squares, or is a chi-square. The term is numbered
        `term` and has `df` degrees of freedom. It is a candidate if `entering`, and otherwise in
        the model.
        """
        return self.state.gain_at(term, statistic, df, entering)

    def refitted_gain(self, term: int) -> float | None:
        """Return the likelihood ratio statistic for a term's entry, as a check on its score test.

        The result is None for a model whose entries are not judged by score tests.
        """
        return self.state.refitted_gain(term)

    def quadratic(self, terms: list[int]) -> Quadratic:
        """Return the second-order expansion of the log-likelihood about the current fit.

        It is a function of the coefficients of `terms`, which must include all of the model's
        terms. It has no robust correction.
        """
        return self.state.quadratic(terms)

    def include(self, terms: list[int]) -> None:
        """Put `terms` into the model untested, and discard the old model's stored robust tests."""
        self.robust_tests = {}
        self.state.include(terms)

    def enter_block(self, terms: list[int]) -> list[int]:
        """Put each of `terms` into the model, untested, unless it is collinear with the model.

        Returns those that went in, in order of entry. The old model's stored robust tests are
        discarded.
        """
        self.robust_tests = {}
        return self.state.enter_block(terms)

    # Gains and moves that answer to both tests.

    def leads(self) -> tuple[Array, Array]:
        """Return an upper bound on how much each term's entry would improve the fit, and its df.

        The improvement is a fall in the residual sum of squares, or a chi-square. Both arrays are
        (terms,), and the df is 0 for a term that cannot enter. The bounds are those of the
        classical tests, and a copy is stored. The costly sandwich tests, which can only weaken a
        term, are made later and only for the best candidates.
        """
        self._classical, df = self.state.leads()
        return self._classical.copy(), df

    def confirmed(self, term: int, gain: Array, df: Array) -> bool:
        """Test whether the best candidate's improvement in fit allows for its sandwich test.

        In a forward step, `gain` holds an upper bound on each term's improvement (a chi-square, or
        a fall in the residual sum of squares), and `df` its degrees of freedom. `term` is the
        number of the best by them. If the answer is False, the arrays have been corrected in place,
        and the caller should look for the best term again.

        One call makes the term's classical value exact, if it is not yet. The next makes the
        sandwich tests of the term and perhaps of the runners-up, and may lower their values to
        match the larger p-values of those tests.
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
        """List the candidates whose sandwich tests are to be made in one pass with the best one's.

        `leader` is the number of that best term. The others are those not yet so tested that have
        the most `gain` (each term's improvement in fit on entering) for each of their `df`. Their
        stored classical improvements are checked for exactness on the way, which may change `df` in
        place. The list grows with the number of terms already tested, so that a long run of failed
        tests takes few passes over the rows.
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
        """Return the loss of fit from removing each of `terms`, given its robust test, and its df.

        The loss is a rise in the residual sum of squares, or a chi-square. Where a term's sandwich
        test has a larger p-value than its classical test, the loss is lowered until the classical
        test would give that p-value. Both arrays follow the order of `terms`.
        """
        gain, df = self.state.removals(terms)
        for place, robust_test in enumerate(self._robust_tests(terms, entering=False)):
            if df[place]:
                gain[place] = self._lowered(gain[place], int(df[place]), robust_test, False)
        return gain, df

    def enter(self, term: int) -> Move | None:
        """Put a term into the model, and return a record of the step; or None if it adds no rank.

        The record has the larger of the p-values of the term's classical and sandwich tests.
        """
        (robust_test,) = self._robust_tests([term], entering=True)
        move = self.state.enter(term)
        if move is None:
            return None
        self.robust_tests = {}
        return _with_weaker_test(move, robust_test)

    def remove(self, term: int) -> Move:
        """Take a term out of the model, and return a record of the step.

        The record has the larger of the p-values of the term's classical and sandwich tests.
        """
        (robust_test,) = self._robust_tests([term], entering=False)
        move = self.state.remove(term)
        self.robust_tests = {}
        return _with_weaker_test(move, robust_test)

    def _robust_tests(self, terms: list[int], entering: bool) -> list[RobustTest]:
        """Return the sandwich tests of `terms`: for entry to the model if `entering`, else removal.

        Each is computed once, and stored until the model changes.
        """
        untested = [term for term in terms if term not in self.robust_tests]
        if untested:
            self.robust_tests.update(zip(untested, self.check.robust_tests(untested, entering)))
        return [self.robust_tests[term] for term in terms]

    def _lowered(self, gain: float, df: int, robust_test: RobustTest, entering: bool) -> float:
        """Return a term's change in fit, lowered until its p-value is that of its sandwich test.

        `gain` is that change (a chi-square, or in the residual sum of squares), on `df` df, and
        `robust_test` holds the term's number and its sandwich test. The term is a candidate if
        `entering`, and otherwise in the model. `gain` comes back unchanged if the classical test
        has the larger p-value. So it does for a candidate whose robust p-value is within the
        search's threshold for clear significance. Both tests are stored on this object.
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
        lowered = matching_statistic(statistic, log_p, robust_test.log_p, df, df_den)
        return self.gain_at(term, lowered, df, entering)


def _with_weaker_test(move: Move, robust_test: RobustTest) -> Move:
    """Return a copy of a search step, `move`, with its sandwich test's p-value if that is larger.

    `move` records a term's entry or removal with the classical test, and `robust_test` is the same
    term's sandwich test. The F statistic is lowered to match the p-value. The likelihood ratio,
    which criteria such as AIC read, is capped at the chi-square that has the robust p-value. Both
    tests are kept in the result.
    """
    robust_log_p = robust_test.log_p
    robust_f = matching_statistic(np.inf, -np.inf, robust_log_p, max(move.df, 1), np.inf)
    judged = replace(
        move,
        robust_test=replace(robust_test, classical=(move.statistic, move.log_p)),
        likelihood_ratio=min(move.likelihood_ratio, move.df * robust_f),
    )
    if move.log_p < robust_log_p:
        lowered = matching_statistic(move.statistic, move.log_p, robust_log_p, move.df, move.df_den)
        return replace(judged, statistic=lowered, log_p=robust_log_p)
    return judged


def matching_statistic(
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
