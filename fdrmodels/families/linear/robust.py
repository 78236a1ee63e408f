"""Robust tests in a linear model. `basis.py` makes their sums over the rows."""

from __future__ import annotations

import operator
import threading
from dataclasses import replace
from functools import partial, reduce
from typing import cast

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.linear.basis import BasisOnRows, Columns, LinearDirection, ModelRecipe
from fdrmodels.families.problem import Problem
from fdrmodels.search.least_squares import LeastSquares
from fdrmodels.search.robust import sandwich, survey_test
from fdrmodels.search.robust.robust_state import RobustTester
from fdrmodels.search.robust.sandwich import SandwichMeat, Wald
from fdrmodels.search.states import LeaveOneOut, RobustTest, SandwichSums

_CHECKED_IN_A_PASS = 100  # the candidates to test together where a pass over the rows is costly
_MOST_CELLS = 20_000_000  # of the model's columns, to hold at once
_MOST_REMEMBERED = 1_000  # tests for entry


class RobustMemory:
    """What the robust tests of one linear problem keep, since its models are gone through again.

    That is the basis, residuals and leverages of the latest model that was tested, and the tests.

    Attributes
    ----------
    entry_tests : the tests for entry so far, by the model's columns, the tolerance and the term.
    """

    def __init__(self) -> None:
        self.entry_tests: dict[tuple[tuple[int, ...], float, int], Wald] = {}
        self._by_thread: dict[int, BasisOnRows] = {}

    def rows_of(self, model: ModelRecipe, design: Design) -> BasisOnRows:
        """Return the orthonormal basis, residuals and leverages of a linear `model` on some data.

        The data, `design`, must be the same at every call. If the model only appends columns to
        that of the last call, just those are built, in place. So threads do not share the result.
        """
        thread = threading.get_ident()
        rows = self._by_thread.pop(thread, None)
        if rows is None or not model.extends(rows.model):
            rows = BasisOnRows(model, design)
        elif len(model.effects) > len(rows.model.effects) or model.power != rows.model.power:
            rows.grow(model)
        self._by_thread = {thread: rows}
        return rows


def _sandwich_sums(
    model: ModelRecipe, directions: list[LinearDirection], by_row: bool, design: Design
) -> SandwichSums:
    """Return the middle ("meat") of some terms' sandwich variances, summed over the rows `design`.

    Those may be only part of the data that `model`, a linear model, was fitted to. `directions`
    has, for each term, the orthonormal vectors that it adds to the model and the estimates along
    them. With `by_row`, the result also has each term's smallest classical chi-square with one row
    left out, that row's label, and the chi-square with every row.
    """
    return BasisOnRows(model, design).sandwich_sums(directions, by_row)


class LinearRobustTester(RobustTester):
    """Makes a search's robust tests in a linear model: HC3 for rows, or CR3 for clusters.

    If the rows are in memory, the model's basis on them is kept, and grows as terms enter. On Dask
    every call is a pass over the partitions, so many candidates are tested at once.

    Parameters
    ----------
    problem : the selection problem that is being searched.
    state : the search's model, which is read afresh for every test.
    memory : holds the basis, and the tests that have been made on these data.
    """

    def __init__(self, problem: Problem, state: LeastSquares, memory: RobustMemory) -> None:
        self.problem = problem
        self.state = state
        self.batch = 1 if isinstance(problem.design, Design) else _CHECKED_IN_A_PASS
        self._memory = memory

    def robust_tests(self, terms: list[int], entering: bool) -> list[RobustTest]:
        """Return a sandwich Wald test of each of the numbered `terms`, in a stepwise linear search.

        With `entering`, each is tested as the only addition to the search's current model.
        Otherwise each is in that model, and is tested for removal.
        """
        if entering:
            walds = self._entry_tests(terms)
        else:
            walds, _ = self._tests([self._leaving_direction(term) for term in terms])
        return [RobustTest(term, wald) for term, wald in zip(terms, walds)]

    def _entry_tests(self, terms: list[int]) -> list[Wald]:
        """Return the test of adding each of `terms` to the model, made anew only if need be."""
        span = self.state.span
        model = (tuple(span.columns), span.tolerance)
        known = self._memory.entry_tests
        walds = {term: known.get((*model, term)) for term in terms}
        untested = [term for term, wald in walds.items() if wald is None]
        if untested:
            new_walds, _ = self._tests([self._entering_direction(term) for term in untested])
            walds.update(zip(untested, new_walds))
            if len(known) < _MOST_REMEMBERED:
                known.update(((*model, term), wald) for term, wald in zip(untested, new_walds))
        return [cast(Wald, walds[term]) for term in terms]

    def diagnose(self, terms: list[int]) -> list[tuple[RobustTest, LeaveOneOut]]:
        """Return a robust test and a check of influence for each numbered term in a linear model.

        The `terms` are in the search's current model. Each pair has the sandwich Wald test for
        removing the term, and then the row whose omission weakens the term most, with the classical
        chi-square without and with that row.
        """
        directions = [self._leaving_direction(term) for term in terms]
        walds, leave_one_out = self._tests(directions, by_row=True)
        tests = [RobustTest(term, wald) for term, wald in zip(terms, walds)]
        return list(zip(tests, leave_one_out))

    def meats(self, directions: list[Array], power: float) -> list[SandwichMeat]:
        """Return the middle ("meat") of a linear model's sandwich variance, for sets of contrasts.

        Each array in `directions` is one set, (d, k): d combinations of the k vectors of the
        orthonormal basis of the current model's columns. The residuals are divided by (1 -
        leverage) to the `power`.
        """
        without_effects = [LinearDirection(np.zeros(len(along)), along) for along in directions]
        return self._over_rows(without_effects, power=power).meats

    def overall(self) -> Wald:
        """Return the sandwich Wald test that every slope of the current linear model is 0."""
        effects = self.state.span.q @ self.state.source.y
        first_slope = int(self.problem.intercept)
        slopes = LinearDirection(effects, np.eye(first_slope + len(effects))[first_slope:])
        return sandwich.wald(effects, self._over_rows([slopes]).meats[0], *self._error(slopes))

    def _entering_direction(self, term: int) -> LinearDirection:
        """Describe what the term numbered `term` would add to the current linear model.

        The result has orthonormal vectors that span the part of its columns outside the model,
        written in terms of those columns and the model's basis, and the response's coordinates
        along them.
        """
        state = self.state
        numbers = state.span.columns_of(term)
        turn, coordinates, residual_columns = state.span.outside(numbers)
        effects = turn @ (residual_columns @ state.residual)
        along = self._with_intercept(-turn @ coordinates)
        return LinearDirection(effects, along, Columns.of(state, numbers, turn))

    def _leaving_direction(self, term: int) -> LinearDirection:
        """Describe what the current linear model would lose without the term numbered `term`.

        The result has orthonormal vectors that span the part of its columns outside the other
        terms', written in the model's orthonormal basis, and the response's coordinates along them.
        """
        span = self.state.span
        along = span.leaving(term)
        effects = along @ (span.q @ self.state.source.y)
        return LinearDirection(effects, self._with_intercept(along))

    def _with_intercept(self, along: Array) -> Array:
        """Return `along` with a first column of 0s for the intercept, if the model has one.

        Each row of `along` is a vector's coordinates in an orthonormal basis of the predictors.
        """
        zeros = np.zeros((len(along), int(self.problem.intercept)))
        return np.hstack([zeros, along])

    def _tests(
        self, directions: list[LinearDirection], by_row: bool = False
    ) -> tuple[list[Wald], list[LeaveOneOut]]:
        """Return the robust test of each term in `directions`, from one pass over the rows.

        The test is Wald's, or in a survey Wald's and the score test combined. With `by_row`, the
        second list has each term's weakest classical chi-square with one row left out.
        """
        at_null = []
        if self.problem.scheme.needs_score_test:
            at_null = [replace(direction, at_null=True) for direction in directions]
        sums = self._over_rows(directions + at_null, by_row)
        tests = []
        for place, direction in enumerate(directions):
            effects, error = direction.effects, self._error(direction)
            if at_null:
                jackknife = survey_test.jackknife_test(effects, sums.meats[place], *error)
                null_meat = sums.meats[len(directions) + place]
                score = survey_test.score_test(effects, null_meat, *error)
                tests.append(survey_test.combined(jackknife, score))
            else:
                tests.append(sandwich.wald(effects, sums.meats[place], *error))
        return tests, sums.leave_one_out

    def _error(self, direction: LinearDirection) -> tuple[float, float]:
        """Return the error variance, and its df, of the linear model that includes a term.

        `direction` holds the term's estimates along the orthonormal vectors that it adds.
        """
        effects = direction.effects
        rss = self.state.deviance
        df = self.state.df_resid
        if direction.entering is not None:
            rss = rss - effects @ effects
            df = df - len(effects)
        return max(rss, 0) / max(df, 1), df

    def _over_rows(
        self, directions: list[LinearDirection], by_row: bool = False, power: float = 1.0
    ) -> SandwichSums:
        """Return the middle ("meat") of some terms' sandwich variances, summed over all the data.

        `directions` has, for each term, the orthonormal vectors that it adds to the current linear
        model and the estimates along them. The residuals are divided by (1 - leverage) to the
        `power`. With `by_row`, the result also has each term's smallest classical chi-square with
        one row left out, that row's label, and the chi-square with every row. Raises an
        FDRModelsError under pairwise deletion, which has no complete rows.
        """
        design = self.problem.design
        model = ModelRecipe.of(self.state, self.problem.intercept, power)
        sums_of_piece = partial(_sandwich_sums, model, directions, by_row)
        if not isinstance(design, Design):
            return design.map(sums_of_piece, operator.add)
        design = design.complete("A robust test")
        n_slopes = len(model.effects)
        if len(design) * n_slopes > _MOST_CELLS and self.problem.scheme.can_be_cut:
            pieces = design.pieces(_MOST_CELLS // 10 // n_slopes)
            return reduce(operator.add, map(sums_of_piece, pieces))
        return self._memory.rows_of(model, design).sandwich_sums(directions, by_row)
