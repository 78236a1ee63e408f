"""Robust tests in a linear model.

A least-squares search works on inner products and holds no rows, but a sandwich variance needs each
row's residual and leverage. So the search's model is described by a small recipe, `_Model`, from
which `_Rows` rebuilds its orthonormal basis on any rows: all of them, one piece at a time, or each
partition of a Dask frame. As in the searches, k columns or directions have the shape (k, n).
"""

from __future__ import annotations

import operator
import threading
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import cast

import numpy as np

from fdrmodels._numerics.long_rows import combined
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.problem import Problem
from fdrmodels.search.least_squares import LeastSquares
from fdrmodels.search.robust import sandwich, survey_test
from fdrmodels.search.robust.robust_state import RobustTester
from fdrmodels.search.robust.sandwich import Sandwich, SandwichMeat, Wald
from fdrmodels.search.states import LeaveOneOut, RobustTest, SandwichSums

_CHECKED_IN_A_PASS = 100  # the candidates to test together where a pass over the rows is costly
_MOST_CELLS = 20_000_000  # of the model's columns, to hold at once
_MOST_REMEMBERED = 1_000  # tests for entry
_SPARE_DIRECTIONS = 16  # how far a basis can grow before it must be copied again


@dataclass(frozen=True)
class _Columns:
    """Some columns of the design, and the recipe that makes orthonormal directions of them.

    Attributes
    ----------
    numbers : (columns,) the columns' numbers in the design.
    means : (columns,) the value to subtract from each.
    turn : (directions, columns) the matrix that takes the centred columns to the directions.
    """

    numbers: Array
    means: Array
    turn: Array

    @classmethod
    def of(cls, state: LeastSquares, numbers: Array, turn: Array) -> _Columns:
        """Return a record of how to make orthonormal vectors from some design columns, on any rows.

        `numbers` are the columns' positions in the design matrix. `turn` (vectors, columns) makes
        the vectors from the columns as centred and scaled to length 1 by `state`, a least-squares
        search's current model. The record has `numbers`, the columns' means, and `turn` rescaled to
        apply to centred columns in the data's own units.
        """
        source = state.source
        return cls(numbers, source.means[numbers], turn * source.inverse_norms[numbers])

    def directions_from(self, centred: Array) -> Array:
        """Return the d orthonormal combinations of some design columns that this object defines.

        `centred` (columns, n) has those columns on n rows, less their means. The result is (d, n).
        """
        return combined(self.turn, centred)


@dataclass(frozen=True)
class _Direction:
    """The d orthonormal directions that a term adds to a model, and the estimates along them.

    Attributes
    ----------
    effects : (d,) the estimates along the directions.
    along : (d, k) the part of the directions that is made of the model's orthonormal basis.
    entering : for a term outside the model, the part that is made of the term's own columns. It is
        None for a term that is in the model.
    at_null : whether the variance is to come from the model without the term, for a score test.
    """

    effects: Array
    along: Array
    entering: _Columns | None = None
    at_null: bool = False


@dataclass(frozen=True)
class _Model:
    """A fitted linear model without its rows, small enough to send to each partition of the data.

    Attributes
    ----------
    columns : the model's columns, and how to make the slopes' orthonormal basis of them.
    effects : the response's coordinates in that basis.
    y_mean : the mean that is taken out of the response.
    constant : (1,) the value of the intercept's direction in a row of weight 1; or empty if the
        model has no intercept.
    rss, df_resid : the residual sum of squares, and its degrees of freedom.
    power : a sandwich divides the residuals by (1 - leverage) to this power.
    """

    columns: _Columns
    effects: Array
    y_mean: float
    constant: Array
    rss: float
    df_resid: float
    power: float

    @classmethod
    def of(cls, state: LeastSquares, intercept: bool, power: float) -> _Model:
        """Return a small record, without the rows, of `state`, a least-squares search's model.

        The model's residuals and leverages can be rebuilt from it on any rows. `intercept` is
        whether the model has one. A sandwich variance will divide the residuals by (1 - leverage)
        to the `power`.
        """
        source = state.source
        span = state.span
        return cls(
            columns=_Columns.of(state, np.array(span.columns, dtype=int), span.w.T),
            effects=span.q @ source.y,
            y_mean=source.y_mean,
            constant=np.full(int(intercept), source.total_weight**-0.5),
            rss=state.deviance,
            df_resid=state.df_resid,
            power=power,
        )

    def extends(self, other: _Model) -> bool:
        """Say whether this linear model is the model `other` with zero or more columns appended.

        It is if its orthonormal basis of columns starts with the whole of the `other`'s.
        """
        k = len(other.effects)
        n_more = len(self.effects) - k
        if n_more < 0 or not np.array_equal(self.columns.numbers[:k], other.columns.numbers):
            return False
        padded_turn = np.pad(other.columns.turn, ((0, 0), (0, n_more)))
        return np.array_equal(self.columns.turn[:k], padded_turn)


class _Rows:
    """A linear model's orthonormal basis, residuals and leverages on the n rows of one design.

    A cluster's rows are put side by side, so that every sandwich finds them in the cache. All the
    arrays have the rows in that order, and hold one case of each, times the root of its precision.

    Attributes
    ----------
    model : the model that the arrays describe.
    design : the rows in their first order, from which columns are built.
    order : the row numbers that put each cluster together, or a slice of all with no clusters.
    units : the response, weights, clusters and row labels in the new order.
    root_weights : (n,) the root of each row's precision weight, or None if there are no weights.
    q : (k, n) the model's orthonormal basis, with any intercept's direction first.
    residuals, hat : (n,) the model's residuals and leverages.
    """

    def __init__(self, model: _Model, design: Design) -> None:
        self.design = design
        self.units = design
        self.order: slice | Array = slice(None)
        by_cluster = design.sampling.order_by_cluster
        if by_cluster is not None:
            self.order = by_cluster
            self.units = design.reordered(by_cluster)

        self.root_weights: Array | None = None
        if "weights" in self.units.roles:
            root_weights = np.sqrt(self.units.roles["weights"])
            self.root_weights = root_weights
        else:
            root_weights = np.ones(len(design))

        # Start from the model with no slopes, and add them.
        self.q: Array = np.outer(model.constant, root_weights)
        self._buffer = self.q
        self.residuals = (self.units.y - model.y_mean) * root_weights
        self.hat = np.einsum("ij,ij->j", self.q, self.q)
        # The latest columns that were tested for entry, with the directions that they would add.
        self._tested: tuple[_Columns, Array] | None = None
        self._extend(model, self._build_directions(model.columns))

    def _build_directions(self, columns: _Columns) -> Array:
        """Return d orthonormal combinations of design columns, evaluated on this object's n rows.

        `columns` says which columns, their means, and the matrix that combines them. The result (d,
        n) is multiplied by the root of the rows' weights.
        """
        centred = self.design.block(self.order, columns.numbers)
        centred -= columns.means[:, None]
        u = columns.directions_from(centred)
        if self.root_weights is None:
            return u
        return u * self.root_weights

    def grow(self, model: _Model) -> None:
        """Update a linear model's orthonormal basis, residuals and leverages after terms enter.

        This object holds them for its rows, and is changed in place. `model` describes the larger
        model. Its basis must start with the present one, so that only its new columns are built. Not
        even those are if they were the last to be tested for entry, as they usually are.
        """
        k = len(self.model.effects)
        columns = model.columns
        new_columns = _Columns(columns.numbers[k:], columns.means[k:], columns.turn[k:, k:])
        if self._tested is not None:
            tested, u = self._tested
            if np.array_equal(tested.numbers, new_columns.numbers) and len(u) == len(
                tested.numbers
            ):
                self._extend(model, combined(new_columns.turn @ np.linalg.inv(tested.turn), u))
                return
        # The part of the new directions that is made of old columns, as a mix of the old basis.
        along = columns.turn[k:, :k] @ np.linalg.inv(columns.turn[:k, :k])
        old_basis = self.q[len(model.constant) :]
        self._extend(model, self._build_directions(new_columns) + along @ old_basis)

    def _extend(self, model: _Model, u: Array) -> None:
        """Add d vectors to a linear model's orthonormal basis, and update residuals and leverages.

        This object holds them for its n rows, and is changed in place. `model` describes the
        enlarged model, and `u` (d, n) is the last d vectors of its basis.
        """
        self.model = model
        self._tested = None
        self.q = self._basis_with(u)
        new_effects = model.effects[len(model.effects) - len(u) :]
        self.residuals = self.residuals - combined(new_effects, u)
        self.hat = self.hat + np.einsum("ij,ij->j", u, u)
        vars(self).pop("_sandwich", None)

    def _basis_with(self, u: Array) -> Array:
        """Return a linear model's k orthonormal basis vectors followed by d more, `u` (d, rows).

        The result (k + d, rows) is a view of a buffer with spare room, so that the basis is seldom
        copied. The next call overwrites `u` there, unless the result has been made the basis.
        """
        k = len(self.q)
        size = k + len(u)
        if size > len(self._buffer):
            self._buffer = np.empty((size + _SPARE_DIRECTIONS, u.shape[1]))
            self._buffer[:k] = self.q
        self._buffer[k:size] = u
        return self._buffer[:size]

    def sandwich_sums(self, directions: list[_Direction], by_row: bool) -> SandwichSums:
        """Return the middle ("meat") of some terms' sandwich variances, over this object's rows.

        `directions` has, for each term, the orthonormal vectors that it adds to the linear model
        and the estimates along them. With `by_row`, the result also has each term's smallest
        classical chi-square with one row left out, that row's label, and the chi-square with every
        row.
        """
        meats = []
        leave_one_out = []
        for direction in directions:
            u = direction.along @ self.q
            if direction.entering is not None:
                u += self._build_directions(direction.entering)
                self._tested = (direction.entering, u)
            meats.append(self._meat(direction, u))
            if by_row and len(self.design) and not direction.at_null:
                leave_one_out.append(self._leave_one_out(direction.effects, u))
        return SandwichSums(meats, leave_one_out)

    @cached_property
    def _sandwich(self) -> Sandwich:
        """The object that computes sandwich variances from the current linear model's residuals.

        It holds those residuals enlarged for leverage, which serve every term in the model.
        """
        return Sandwich(self.q, self.hat, self.residuals, self.units.sampling, self.model.power)

    def _meat(self, direction: _Direction, u: Array) -> SandwichMeat:
        """Return the middle ("meat") of one term's sandwich variance, over this object's rows.

        `direction` holds the orthonormal vectors that the term adds to the linear model, and the
        estimates along them, whose variance is wanted. `u` (d, n) has the vectors on the rows. A
        term that is not yet in the model gets the residuals and leverages of the model that
        includes it. For a score test, any term gets the residuals of the model without it, with no
        correction for leverage.
        """
        if direction.at_null:
            residuals = self.residuals
            if direction.entering is None:
                residuals = residuals + direction.effects @ u
            no_leverage = np.zeros(len(residuals))
            return Sandwich(u[:0], no_leverage, residuals, self.units.sampling, power=0).meat(u)
        if direction.entering is None:
            return self._sandwich.meat(u)
        residuals = self.residuals - combined(direction.effects, u)
        hat = self.hat + np.einsum("ij,ij->j", u, u)
        basis = self._basis_with(u)
        return Sandwich(basis, hat, residuals, self.units.sampling, self.model.power).meat(u)

    def _leave_one_out(self, effects: Array, u: Array) -> LeaveOneOut:
        """Find the row whose omission most weakens a given term of a linear model, with no refit.

        `u` (d, n) are the orthonormal vectors that the term adds to the rest of the model, and
        `effects` the estimates along them. The result has the term's classical chi-square without
        that row, the row's label, and the chi-square with every row. Each is the term's sum of
        squares over the residual mean square.
        """
        rss = self.model.rss
        df = self.model.df_resid
        gains, falls = sandwich.without_each_row(effects, u, self.residuals, self.hat)
        ratios = gains / np.maximum(rss - falls, 1e-12 * rss + 1e-300)
        ratio_with_all_rows = effects @ effects / rss
        row = self.units.index[ratios.argmin()]
        return LeaveOneOut(float(ratios.min()) * (df - 1), row, ratio_with_all_rows * df)


class RobustMemory:
    """What the robust tests of one linear problem keep, since its models are gone through again.

    That is the basis, residuals and leverages of the latest model that was tested, and the tests.

    Attributes
    ----------
    entry_tests : the tests for entry so far, by the model's columns, the tolerance and the term.
    """

    def __init__(self) -> None:
        self.entry_tests: dict[tuple[tuple[int, ...], float, int], Wald] = {}
        self._by_thread: dict[int, _Rows] = {}

    def rows_of(self, model: _Model, design: Design) -> _Rows:
        """Return the orthonormal basis, residuals and leverages of a linear `model` on some data.

        The data, `design`, must be the same at every call. If the model only appends columns to
        that of the last call, just those are built, in place. So threads do not share the result.
        """
        thread = threading.get_ident()
        rows = self._by_thread.pop(thread, None)
        if rows is None or not model.extends(rows.model):
            rows = _Rows(model, design)
        elif len(model.effects) > len(rows.model.effects) or model.power != rows.model.power:
            rows.grow(model)
        self._by_thread = {thread: rows}
        return rows


def _sandwich_sums(
    model: _Model, directions: list[_Direction], by_row: bool, design: Design
) -> SandwichSums:
    """Return the middle ("meat") of some terms' sandwich variances, summed over the rows `design`.

    Those may be only part of the data that `model`, a linear model, was fitted to. `directions`
    has, for each term, the orthonormal vectors that it adds to the model and the estimates along
    them. With `by_row`, the result also has each term's smallest classical chi-square with one row
    left out, that row's label, and the chi-square with every row.
    """
    return _Rows(model, design).sandwich_sums(directions, by_row)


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
        without_effects = [_Direction(np.zeros(len(along)), along) for along in directions]
        return self._over_rows(without_effects, power=power).meats

    def overall(self) -> Wald:
        """Return the sandwich Wald test that every slope of the current linear model is 0."""
        effects = self.state.span.q @ self.state.source.y
        first_slope = int(self.problem.intercept)
        slopes = _Direction(effects, np.eye(first_slope + len(effects))[first_slope:])
        return sandwich.wald(effects, self._over_rows([slopes]).meats[0], *self._error(slopes))

    def _entering_direction(self, term: int) -> _Direction:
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
        return _Direction(effects, along, _Columns.of(state, numbers, turn))

    def _leaving_direction(self, term: int) -> _Direction:
        """Describe what the current linear model would lose without the term numbered `term`.

        The result has orthonormal vectors that span the part of its columns outside the other
        terms', written in the model's orthonormal basis, and the response's coordinates along them.
        """
        span = self.state.span
        along = span.leaving(term)
        effects = along @ (span.q @ self.state.source.y)
        return _Direction(effects, self._with_intercept(along))

    def _with_intercept(self, along: Array) -> Array:
        """Return `along` with a first column of 0s for the intercept, if the model has one.

        Each row of `along` is a vector's coordinates in an orthonormal basis of the predictors.
        """
        zeros = np.zeros((len(along), int(self.problem.intercept)))
        return np.hstack([zeros, along])

    def _tests(
        self, directions: list[_Direction], by_row: bool = False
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

    def _error(self, direction: _Direction) -> tuple[float, float]:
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
        self, directions: list[_Direction], by_row: bool = False, power: float = 1.0
    ) -> SandwichSums:
        """Return the middle ("meat") of some terms' sandwich variances, summed over all the data.

        `directions` has, for each term, the orthonormal vectors that it adds to the current linear
        model and the estimates along them. The residuals are divided by (1 - leverage) to the
        `power`. With `by_row`, the result also has each term's smallest classical chi-square with
        one row left out, that row's label, and the chi-square with every row. Raises an
        FDRModelsError under pairwise deletion, which has no complete rows.
        """
        design = self.problem.design
        model = _Model.of(self.state, self.problem.intercept, power)
        sums_of_piece = partial(_sandwich_sums, model, directions, by_row)
        if not isinstance(design, Design):
            return design.map(sums_of_piece, operator.add)
        design = design.complete("A robust test")
        n_slopes = len(model.effects)
        if len(design) * n_slopes > _MOST_CELLS and self.problem.scheme.can_be_cut:
            pieces = design.pieces(_MOST_CELLS // 10 // n_slopes)
            return reduce(operator.add, map(sums_of_piece, pieces))
        return self._memory.rows_of(model, design).sandwich_sums(directions, by_row)
