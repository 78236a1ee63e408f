"""Robust tests in the models that are fitted by Newton's method.

At its maximum such a model is a weighted least-squares fit to its working residuals, so the
sandwich variance of `search/robust/sandwich.py` applies. As in the searches, a model's k columns
are stored as the rows of an array x, (k, n).
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from fdrmodels._numerics.long_rows import squares_by_column
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.problem import Problem
from fdrmodels.search.likelihoods.newton import MLE
from fdrmodels.search.likelihoods.score_state import ScoreState
from fdrmodels.search.robust import sandwich, survey_test
from fdrmodels.search.robust.robust_state import RobustTester
from fdrmodels.search.robust.sandwich import Sandwich, SandwichMeat, Wald
from fdrmodels.search.states import LeaveOneOut, RobustTest, SandwichSums

_COLLAPSED = 0.8  # a classical Wald statistic under this share of the likelihood ratio is suspect


@dataclass(frozen=True)
class Direction:
    """The d orthonormal directions that a term adds to a model, and the estimates along them.

    Attributes
    ----------
    along : (d, basis) the directions, in the coordinates of a `WorkingResiduals.basis`.
    effects : (d,) the estimates along the directions.
    outside : whether the directions lie outside the fitted model, as in a score test. The effects
        are then those that one step of Newton's method would give.
    """

    along: Array
    effects: Array
    outside: bool = False


class _Tested(NamedTuple):
    """A term's sandwich test, and if asked for, its chi-square without its most helpful row."""

    test: Wald
    leave_one_out: LeaveOneOut | None


def orthonormal(x: Array, fit: MLE) -> Array:
    """Return the columns `x` (columns, n) recombined so that their information is the identity.

    `fit` is a maximum likelihood fit, at which the Fisher information is taken. The first columns
    of `x` are those of `fit`, and are replaced by as many as its rank. Any further columns must be
    orthonormal to the model already, and are appended as they are.
    """
    n_fitted = len(fit.beta)
    in_model = fit.root.T @ x[:n_fitted]
    if len(x) == n_fitted:
        return in_model
    return np.vstack([in_model, x[n_fitted:]])


class WorkingResiduals:
    """A fitted generalised linear model, seen as its last step of weighted least squares.

    That view gives it a basis, residuals and leverages, from which sandwich variances follow as in
    a linear model. The arrays hold a single case of each of the n rows.

    Parameters
    ----------
    design : the rows that the model was fitted to.
    x : (columns, n) the model's columns, and then any that a score test would add.
    fit : the model's fit.

    Attributes
    ----------
    basis : (directions, n) the `orthonormal` columns, times the root of the working weights.
    q : the first directions of `basis`, which span the fitted model.
    residuals : (n,) the working residuals, times the root of the working weights.
    hat : (n,) the leverages.
    """

    def __init__(self, design: Design, x: Array, fit: MLE) -> None:
        root_weights = np.sqrt(np.maximum(fit.point.weights, 1e-300) / design.counts)
        self.design = design
        self.basis = orthonormal(x, fit)
        self.basis *= root_weights
        self.q = self.basis[: fit.root.shape[1]]
        self.residuals = fit.point.score / design.counts / root_weights
        self.hat = squares_by_column(self.q)

    def meats(self, directions: list[Array], power: float) -> list[SandwichMeat]:
        """Return the middle ("meat") of a GLM's sandwich variance, for each set of contrasts.

        Each array in `directions` is one set, (d, k): d combinations of this object's k columns,
        which are orthonormal under the working weights. The working residuals are divided by (1 -
        leverage) to the `power`.
        """
        estimator = Sandwich(self.q, self.hat, self.residuals, self.design.sampling, power)
        return [estimator.meat(along @ self.basis) for along in directions]

    def without_each_row(self, direction: Direction) -> Array:
        """Return a term's Wald or score chi-square in a GLM, with each row left out in turn.

        `direction` gives the term, as the orthonormal vectors that it adds to the model and the
        estimates along them. The result (rows,) is approximated by one step of Newton's method, and
        is not divided by any dispersion.
        """
        u = direction.along @ self.basis
        effects = direction.effects
        if direction.outside:
            return ((effects[:, None] - u * self.residuals) ** 2).sum(axis=0)
        chi_squares, _ = sandwich.without_each_row(effects, u, self.residuals, self.hat)
        return chi_squares


# Takes a model's columns, its fit, and a function that computes a sandwich's sums from some rows'
# residuals. It returns those sums over all of the rows, wherever they are held.
_OverRows: TypeAlias = Callable[
    [Array, MLE, Callable[[WorkingResiduals], SandwichSums]], SandwichSums
]


def _sandwich_sums(
    directions: list[Direction], power: float, dispersion: float | None, rows: WorkingResiduals
) -> SandwichSums:
    """Return the middle ("meat") of some terms' sandwich variances in a maximum likelihood fit.

    `rows` holds the fit's working residuals and leverages on the rows to sum over, and the
    residuals are divided by (1 - leverage) to the `power`. `directions` has, for each term, the
    orthonormal vectors that it adds to the model and the estimates along them. If a `dispersion` is
    given, the result also has each term's smallest chi-square with one row left out, that row's
    label, and the chi-square with every row, both divided by that dispersion.
    """
    leave_one_out = []
    if dispersion is not None:
        for direction in directions:
            without_row = rows.without_each_row(direction) / dispersion
            row = rows.design.index[without_row.argmin()]
            with_all_rows = direction.effects @ direction.effects / dispersion
            leave_one_out.append(LeaveOneOut(without_row.min(), row, with_all_rows))
    meats = rows.meats([direction.along for direction in directions], power)
    return SandwichSums(meats, leave_one_out)


def _collapsed(wald: Wald, likelihood_ratio: float) -> bool:
    """Say whether a term's Wald chi-square is under 0.8 of its `likelihood_ratio` chi-square.

    That is the sign of Hauck and Donner's effect, in which Wald's test misses a very large effect.
    `wald` is the term's robust test, and its classical chi-square is the one compared. The answer
    is False if that test could not be made.
    """
    return not wald.withheld and wald.classical < _COLLAPSED * likelihood_ratio


def _stronger(wald: Wald, score: Wald) -> Wald:
    """Return whichever of a term's Wald and score tests has the smaller p-value; Wald's if tied."""
    if score.log_p < wald.log_p:
        return score
    return wald


class LikelihoodRobustTester(RobustTester):
    """Makes a search's robust tests in a model that is fitted by maximum likelihood.

    A term gets a sandwich Wald test in the model that includes it. A term that would enter gets
    the likelihood ratio test too.

    A Wald statistic falls as a large effect grows, and is 0 for an infinite one (Hauck and Donner
    1977). The sandwich score test in the smaller model has no such fault. It stands in for Wald's
    where an estimate is infinite or did not converge, or where Wald's statistic is far behind the
    likelihood ratio. In a survey, the two tests are always combined: see `survey_test.py`.

    Parameters
    ----------
    problem : the selection problem that is being searched.
    state : the search's model, which is read afresh for every test.
    over_rows : computes a sandwich's sums over all the rows: see `LikelihoodProblem.over_rows`.
    """

    batch = 1

    def __init__(self, problem: Problem, state: ScoreState, over_rows: _OverRows) -> None:
        self.problem = problem
        self.state = state
        self.over_rows = over_rows
        # A Wald test with a log p-value this small needs no score test to back it up.
        self._decisive_log_p = np.log(0.01 / max(problem.m, 10))

    def robust_tests(self, terms: list[int], entering: bool) -> list[RobustTest]:
        """Return a sandwich test of each of the numbered `terms`, in a maximum likelihood search.

        With `entering`, each is tested as the only addition to the search's current model, and has
        its likelihood ratio test too. Otherwise each is in that model, and is tested for removal.
        The test is Wald's, or a score test where a large or infinite estimate spoils Wald's.
        """
        if entering:
            return [self.state.remembered(term, partial(self._test_entry, term)) for term in terms]
        outcomes = self._test_removals(terms, None)
        return [RobustTest(term, outcome.test) for term, outcome in zip(terms, outcomes)]

    def diagnose(self, terms: list[int]) -> list[tuple[RobustTest, LeaveOneOut]]:
        """Return a robust test and a check of influence for each numbered term in a model.

        The `terms` are in a stepwise search's current maximum likelihood fit. Each pair has the
        sandwich test for removing the term, and then the row whose omission weakens the term most,
        with the classical chi-square without and with that row.
        """
        diagnoses = []
        outcomes = self._test_removals(terms, self.state.dispersion)
        for term, (test, leave_one_out) in zip(terms, outcomes):
            assert leave_one_out is not None
            diagnoses.append((RobustTest(term, test), leave_one_out))
        return diagnoses

    def meats(self, directions: list[Array], power: float) -> list[SandwichMeat]:
        """Return the middle ("meat") of the current fit's sandwich variance, for sets of contrasts.

        Each array in `directions` is one set, (d, k): d combinations of the model's k columns,
        after those are made orthonormal under the Fisher information. The residuals are divided by
        (1 - leverage) to the `power`.
        """
        without_effects = [Direction(along, np.zeros(len(along))) for along in directions]
        compute_sums = partial(_sandwich_sums, without_effects, power, None)
        return self.over_rows(self.state.design(), self.state.fit, compute_sums).meats

    def overall(self) -> Wald:
        """Return the sandwich test that every slope of the current maximum likelihood fit is 0.

        It is Wald's test, or a score test if the data are separated.
        """
        state = self.state
        x = state.design()
        if state.fit.separation:
            null = cast(ScoreState, self.problem.null_state())
            return self._score_test(null.design(), null.fit, x[state.first :], None).test
        every_slope = np.eye(len(x))[state.first :]
        return self._wald_tests(x, state.fit, [every_slope], None)[0].test

    def _test_removals(self, terms: list[int], dispersion: float | None) -> list[_Tested]:
        """Return the sandwich test of removing each of the numbered `terms` from the current fit.

        It is Wald's, or a score test where a large or infinite estimate spoils Wald's. Each comes
        paired with None; or, if the model's `dispersion` is given, with the row whose omission most
        weakens the term, and the classical chi-square without and with that row.
        """
        state = self.state
        finite_terms = []
        if state.fit.converged:
            finite_terms = [term for term in terms if state.is_finite(term)]
        constraints = [state.constraint(term) for term in finite_terms]
        wald_tests = self._wald_tests(state.design(), state.fit, constraints, dispersion)

        by_term = {}
        for term, (test, leave_one_out) in zip(finite_terms, wald_tests):
            score_test = partial(self._score_test_of_removal, term, None)
            test = self._with_score_test(test, score_test, partial(self._removal_ratio, term))
            by_term[term] = _Tested(test, leave_one_out)
        for term in terms:
            if term not in by_term:  # it has no finite estimate for Wald's test to use
                by_term[term] = self._score_test_of_removal(term, dispersion)
        return [by_term[term] for term in terms]

    def _with_score_test(
        self, wald: Wald, score_test: Callable[[], _Tested], likelihood_ratio: Callable[[], float]
    ) -> Wald:
        """Return a term's robust test, from its sandwich `wald` test and if need be its score test.

        The two functions give the term's sandwich score test and its likelihood ratio chi-square.
        Each may cost a refit, and so is called only if it is needed.
        """
        if wald.withheld:  # as for a term that adds no column
            return wald
        score = None
        test = wald
        if self.problem.scheme.needs_score_test:
            score = score_test().test
            test = survey_test.combined(wald, score)
        if test.log_p > self._decisive_log_p and _collapsed(test, likelihood_ratio()):
            return _stronger(test, score or score_test().test)
        return test

    def _score_test_of_removal(self, term: int, dispersion: float | None) -> _Tested:
        """Refit the model without the term numbered `term`, and return its sandwich score test.

        The test comes paired with None; or, if the model's `dispersion` is given, with the row
        whose omission most weakens the term, and the classical chi-square without and with that
        row.
        """
        smaller_x, smaller_fit, term_columns = self.state.reduced(term)
        return self._score_test(smaller_x, smaller_fit, term_columns, dispersion)

    def _removal_ratio(self, term: int) -> float:
        """Return the likelihood ratio chi-square for dropping term number `term` from the model.

        The model is refitted even if the stepwise search itself removes terms by another test.
        """
        by_ratio = copy(self.state)
        by_ratio.removal = "lr"
        by_ratio.refitted = None
        chi2, _ = by_ratio.loss(term)
        return chi2

    def _test_entry(self, term: int) -> RobustTest:
        """Fit the current model plus the term numbered `term`, and return that term's two tests.

        One is the sandwich Wald test, or the sandwich score test where a large or infinite estimate
        spoils Wald's. The other is the likelihood ratio test. The search's model is not changed.
        """
        state = self.state
        n_before = len(state.fit.beta)
        x, fit = state.enlarged(term)
        new_columns = x[n_before:]
        new_coefficients = np.eye(len(x))[n_before:]
        deviance_drop = state.deviance - fit.point.deviance

        if not fit.converged or (fit.separation and fit.separation.touches(new_coefficients).any()):
            test = self._score_test(state.design(), state.fit, new_columns, None).test
            score_tests = state.tests_class.of(state.design(), state.fit)
            df = len(score_tests.added(new_columns, state.span.tolerance))
        else:
            test = self._wald_tests(x, fit, [new_coefficients], None)[0].test
            df = len(new_coefficients)
            score_test = partial(self._score_test, state.design(), state.fit, new_columns, None)
            test = self._with_score_test(test, score_test, lambda: deviance_drop / state.dispersion)

        df = max(df, 1)
        ratio_per_df = max(deviance_drop, 0) / state.dispersion / df
        return RobustTest(term, test, Wald(ratio_per_df, df, np.inf))

    def _wald_tests(
        self, x: Array, fit: MLE, constraints: list[Array], dispersion: float | None
    ) -> list[_Tested]:
        """Return the sandwich Wald test of R β = 0 for each matrix R (d, k) in `constraints`.

        `fit` is the maximum likelihood fit of the k columns `x` (k, rows). Each test comes paired
        with None; or, if the model's `dispersion` is given, with the row whose omission most
        weakens the test, and the classical chi-square without and with that row.
        """
        if not constraints:
            return []
        directions = []
        for constraint in constraints:
            along, upper = np.linalg.qr((constraint @ fit.root).T)
            effects = np.linalg.lstsq(upper.T, constraint @ fit.beta, rcond=None)[0]
            directions.append(Direction(along.T, effects))
        return self._test_directions(x, fit, directions, dispersion)

    def _score_test(self, x: Array, fit: MLE, columns: Array, dispersion: float | None) -> _Tested:
        """Return the sandwich score test of adding `columns` (d, rows) to a model.

        `fit` is the model's maximum likelihood fit, and `x` (k, rows) its columns. The test comes
        paired with None; or, if the model's `dispersion` is given, with the row whose omission most
        weakens the test, and the classical chi-square without and with that row.
        """
        added = self.state.tests_class.of(x, fit).added(columns, self.state.span.tolerance)
        rank = fit.root.shape[1]
        along = np.eye(rank + len(added))[rank:]
        direction = Direction(along, added @ fit.point.score, outside=True)
        return self._test_directions(np.vstack([x, added]), fit, [direction], dispersion)[0]

    def _test_directions(
        self, x: Array, fit: MLE, directions: list[Direction], dispersion: float | None
    ) -> list[_Tested]:
        """Return sandwich tests that each of some terms has no effect, in one pass over the rows.

        `directions` has, for each term, the orthonormal vectors that it adds to the model and the
        estimates along them. `x` (columns, rows) has the columns of the maximum likelihood `fit`,
        and then any that a score test would add. Each test comes paired with None; or, if the
        model's `dispersion` is given, with the row whose omission most weakens the term, and the
        classical chi-square without and with that row.
        """
        df_resid = self.state.nobs - len(x)
        scheme = self.problem.scheme
        power = scheme.leverage_power(self.problem.corrects_for_leverage)
        make_test = sandwich.wald
        if scheme.needs_score_test and directions[0].outside:
            power, make_test = 0.0, survey_test.score_test
        elif scheme.needs_score_test:
            make_test = survey_test.jackknife_test
        compute_sums = partial(_sandwich_sums, directions, power, dispersion)
        sums = self.over_rows(x, fit, compute_sums)
        scale = self.state.dispersion
        outcomes = []
        for place, (direction, meat) in enumerate(zip(directions, sums.meats)):
            test = make_test(direction.effects, meat, scale, df_resid)
            leave_one_out = sums.leave_one_out[place] if sums.leave_one_out else None
            outcomes.append(_Tested(test, leave_one_out))
        return outcomes
