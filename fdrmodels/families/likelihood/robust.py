"""Robust tests in the models that are fitted by Newton's method."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.problem import Problem
from fdrmodels.search.likelihoods.newton import MLE
from fdrmodels.search.likelihoods.score_state import ScoreState
from fdrmodels.search.likelihoods.score_tests import ScoreTests
from fdrmodels.search.robust import sandwich
from fdrmodels.search.robust.robust_state import RobustTester
from fdrmodels.search.robust.sandwich import Sandwich, SandwichMeat, Wald
from fdrmodels.search.states import LeaveOneOut, RobustTest, SandwichSums

_COLLAPSED = 0.8  # the classical Wald statistic over the likelihood ratio
_Tested = tuple[Wald, list[LeaveOneOut]]  # the list is empty unless a dispersion was given


@dataclass(frozen=True)
class Direction:
    """Orthonormal directions in a `WorkingResiduals` basis, and the effects along them.

    They are `outside` the model in a score test, whose effects are those of one Newton step.
    """

    along: Array
    effects: Array
    outside: bool = False


def orthonormal(x: Array, fit: MLE) -> Array:
    """Columns whose information is the identity: the fit's own, then any more that x has."""
    own = fit.root.T @ x[: len(fit.beta)]
    return own if len(x) == len(fit.beta) else np.vstack([own, x[len(fit.beta) :]])


class WorkingResiduals:
    """A fitted GLM as its last step of weighted least squares.

    `basis` is `orthonormal` times the root of the weights. Its first rows are the model's own, q.
    """

    def __init__(self, design: Design, x: Array, fit: MLE) -> None:
        root = np.sqrt(np.maximum(fit.point.weights, 1e-300) / design.counts)
        self.design, self.basis = design, orthonormal(x, fit)
        self.basis *= root
        self.q = self.basis[: fit.root.shape[1]]
        self.residuals = fit.point.score / design.counts / root
        self.hat = np.einsum("ij,ij->j", self.q, self.q)

    def meats(self, directions: list[Array], power: float) -> list[SandwichMeat]:
        """The sandwich's sums along each set of directions."""
        made = Sandwich(self.q, self.hat, self.residuals, self.design, power)
        return [made.meat(along @ self.basis) for along in directions]

    def without_each_row(self, direction: Direction) -> Array:
        """The chi-square with each row left out, after one Newton step."""
        u, effects = direction.along @ self.basis, direction.effects
        if direction.outside:
            return ((effects[:, None] - u * self.residuals) ** 2).sum(axis=0)
        return sandwich.without_each_row(effects, u, self.residuals, self.hat)[0]


def _sandwich_sums(
    directions: list[Direction], power: float, dispersion: float | None, rows: WorkingResiduals
) -> SandwichSums:
    """Each direction's sums; and given a dispersion, its chi-square without its best row."""
    leave_one_out = []
    for each in directions if dispersion is not None else []:
        left, whole = rows.without_each_row(each) / dispersion, each.effects @ each.effects
        row = rows.design.index[left.argmin()]
        leave_one_out.append(LeaveOneOut(left.min(), row, whole / dispersion))
    return SandwichSums(rows.meats([each.along for each in directions], power), leave_one_out)


def _collapsed(wald: Wald, likelihood_ratio: float) -> bool:
    return not wald.withheld and wald.classical < _COLLAPSED * likelihood_ratio


def _stronger(wald: Wald, score: _Tested) -> Wald:
    return min(wald, score[0], key=lambda test: test.log_p)


class LikelihoodRobustTester(RobustTester):
    """A sandwich Wald test in the larger model; and for an entry, the likelihood ratio too.

    A Wald statistic falls as a large effect grows, and is 0 for an infinite one (Hauck and Donner
    1977). The sandwich score test in the smaller model has no such fault. It stands in for Wald's
    where an estimate is infinite or did not converge, or where that is far behind the likelihood
    ratio.
    """

    batch = 1

    def __init__(
        self, problem: Problem, state: ScoreState, over_rows: Callable[..., SandwichSums]
    ) -> None:
        self.problem, self.state, self.over_rows = problem, state, over_rows
        self._decisive = np.log(0.01 / max(problem.m, 10))  # a log p that needs no second test

    def robust_tests(self, terms: list[int], entering: bool) -> list[RobustTest]:
        if entering:
            return [self.state.remembered(term, partial(self._entry, term)) for term in terms]
        return [RobustTest(t, test) for t, (test, _) in zip(terms, self._leaving(terms, None))]

    def diagnose(self, terms: list[int]) -> list[tuple[RobustTest, LeaveOneOut]]:
        found = self._leaving(terms, self.state.dispersion)
        return [(RobustTest(t, test), weakest[0]) for t, (test, weakest) in zip(terms, found)]

    def meats(self, directions: list[Array], power: float) -> list[SandwichMeat]:
        asked = [Direction(along, np.zeros(len(along))) for along in directions]
        ask = partial(_sandwich_sums, asked, power, None)
        return self.over_rows(self.state.design(), self.state.fit, ask).meats

    def overall(self) -> Wald:
        state, x = self.state, self.state.design()
        if state.fit.separation:
            null = cast(ScoreState, self.problem.null_state())
            return self._score_test(null.design(), null.fit, x[state.first :], None)[0]
        return self._wald_tests(x, state.fit, [np.eye(len(x))[state.first :]], None)[0][0]

    def _leaving(self, terms: list[int], dispersion: float | None) -> list[_Tested]:
        state = self.state
        finite = list(filter(state.is_finite, terms)) if state.fit.converged else []
        constraints = list(map(state.constraint, finite))
        tests = self._wald_tests(state.design(), state.fit, constraints, dispersion)
        found = dict(zip(finite, tests))
        for term, (wald, weakest) in found.items():
            if wald.log_p > self._decisive and _collapsed(wald, self._ratio_out(term)):
                found[term] = _stronger(wald, self._score_test(*state.reduced(term), None)), weakest
        return [found.get(t) or self._score_test(*state.reduced(t), dispersion) for t in terms]

    def _ratio_out(self, term: int) -> float:
        """The likelihood ratio of a term's removal, whichever test the search removes terms by."""
        by_ratio = copy(self.state)
        by_ratio.removal, by_ratio.refitted = "lr", None
        return by_ratio.loss(term)[0]

    def _entry(self, term: int) -> RobustTest:
        state, before = self.state, len(self.state.fit.beta)
        x, fit = state.enlarged(term)
        added = np.eye(len(x))[before:]
        df = len(added)
        if not fit.converged or (fit.separation and fit.separation.touches(added).any()):
            test, _ = self._score_test(state.design(), state.fit, x[before:], None)
            tests = ScoreTests.of(state.design(), state.fit)
            df = len(tests.added(x[before:], state.span.tolerance))
        else:
            ((test, _),) = self._wald_tests(x, fit, [added], None)
            gain = (state.deviance - fit.point.deviance) / state.dispersion
            if test.log_p > self._decisive and _collapsed(test, gain):
                test = _stronger(
                    test, self._score_test(state.design(), state.fit, x[before:], None)
                )
        ratio = max(state.deviance - fit.point.deviance, 0) / state.dispersion / max(df, 1)
        return RobustTest(term, test, Wald(ratio, max(df, 1), np.inf))

    def _wald_tests(
        self, x: Array, fit: MLE, constraints: list[Array], dispersion: float | None
    ) -> list[_Tested]:
        directions = []
        for constraint in constraints:
            along, upper = np.linalg.qr((constraint @ fit.root).T)
            effects = np.linalg.lstsq(upper.T, constraint @ fit.beta, rcond=None)[0]
            directions.append(Direction(along.T, effects))
        return self._tests(x, fit, directions, dispersion) if directions else []

    def _score_test(self, x: Array, fit: MLE, columns: Array, dispersion: float | None) -> _Tested:
        """The test of adding some columns to a fit of x."""
        added = ScoreTests.of(x, fit).added(columns, self.state.span.tolerance)
        along = np.eye(fit.root.shape[1] + len(added))[fit.root.shape[1] :]
        direction = Direction(along, added @ fit.point.score, outside=True)
        return self._tests(np.vstack([x, added]), fit, [direction], dispersion)[0]

    def _tests(
        self, x: Array, fit: MLE, directions: list[Direction], dispersion: float | None
    ) -> list[_Tested]:
        power, df = self.problem.leverage_power, self.state.nobs - len(x)
        found = self.over_rows(x, fit, partial(_sandwich_sums, directions, power, dispersion))
        scale = self.state.dispersion
        tests = [sandwich.wald(d.effects, m, scale, df) for d, m in zip(directions, found.meats)]
        return [(test, found.leave_one_out[k : k + 1]) for k, test in enumerate(tests)]
