"""Robust tests in a linear model. The search holds no rows, so each goes back to them."""

from __future__ import annotations

import operator
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.problem import Problem
from fdrmodels.search.least_squares import LeastSquares
from fdrmodels.search.robust import sandwich
from fdrmodels.search.robust.robust_state import RobustTester
from fdrmodels.search.robust.sandwich import Sandwich, SandwichMeat, Wald
from fdrmodels.search.states import LeaveOneOut, RobustTest, SandwichSums

_CHECKED_IN_A_PASS = 100
_MOST_CELLS = 20_000_000  # of the model's columns, to hold at once


@dataclass(frozen=True)
class _Columns:
    """Some columns of the design, and how to make orthonormal directions of them."""

    numbers: Array
    means: Array
    turn: Array  # (directions, columns), for columns less their means

    @classmethod
    def of(cls, state: LeastSquares, numbers: Array, turn: Array) -> _Columns:
        source = state.source
        return cls(numbers, source.means[numbers], turn * source.inverse_norms[numbers])


@dataclass(frozen=True)
class _Direction:
    """What a term adds: `along` the model's basis, and for an entry its `own` columns too."""

    effects: Array
    along: Array
    own: _Columns | None = None


@dataclass(frozen=True)
class _Model:
    """A fitted model, small enough to send to each partition."""

    columns: _Columns
    effects: Array
    y_mean: float
    constant: Array  # the intercept's direction, with no entry if there is none
    rss: float
    df_resid: float
    power: float = 1.0  # of the correction for leverage

    @classmethod
    def of(cls, state: LeastSquares, intercept: bool) -> _Model:
        source, span = state.source, state.span
        columns = _Columns.of(state, np.array(span.columns, dtype=int), span.w.T)
        constant = np.full(int(intercept), source.total_weight**-0.5)
        effects = span.q @ source.y
        return cls(columns, effects, source.y_mean, constant, state.deviance, state.df_resid)

    def extends(self, other: _Model) -> bool:
        """Whether its first directions are all of another model's."""
        ours, theirs, k = self.columns, other.columns, len(other.effects)
        return np.array_equal(ours.numbers[:k], theirs.numbers) and np.array_equal(
            ours.turn[:k], np.pad(theirs.turn, ((0, 0), (0, len(self.effects) - k)))
        )


class _Rows:
    """A model's orthonormal basis, residuals and leverages on some rows.

    A cluster's rows are put side by side, so that every sandwich finds them in the cache.
    """

    def __init__(self, model: _Model, design: Design) -> None:
        self.design, self.units = design, design
        self.order: Any = slice(None)
        if design.clusters is not None:
            self.order = np.concatenate([rows.ravel() for rows in design.cluster_rows])
            self.units = design.reordered(self.order)
        roles = self.units.roles
        self.root = np.sqrt(roles["weights"]) if "weights" in roles else None
        root = np.ones(len(design)) if self.root is None else self.root
        self.q = self._room = np.outer(model.constant, root)
        self.residuals, self.hat = (self.units.y - model.y_mean) * root, (self.q**2).sum(axis=0)
        self._last: tuple[list[int], Array] = ([], self.q[:0])
        self._add(model, self._directions(model.columns))

    def _directions(self, columns: _Columns, tested: bool = False) -> Array:
        """The directions that some columns make on these rows.

        Those of the last term `tested` for entry are kept, since it is usually the next to enter.
        """
        numbers, centred = self._last
        if numbers != columns.numbers.tolist():
            centred = self.design.block(self.order, columns.numbers)
            centred -= columns.means[:, None]
        if tested:
            self._last = columns.numbers.tolist(), centred
        u = columns.turn * centred if columns.turn.shape == (1, 1) else columns.turn @ centred
        return u if self.root is None else u * self.root

    def grow(self, model: _Model) -> None:
        """Become the rows of a model that `extends` this one, at the cost of the new columns."""
        k, columns = len(self.model.effects), model.columns
        new = _Columns(columns.numbers[k:], columns.means[k:], columns.turn[k:, k:])
        along = columns.turn[k:, :k] @ np.linalg.inv(columns.turn[:k, :k])
        slopes = self.q[len(model.constant) :]
        self._add(model, self._directions(new) + along @ slopes)

    def _add(self, model: _Model, u: Array) -> None:
        self.model, self.q = model, self._with(u)
        self.residuals = self.residuals - model.effects[len(model.effects) - len(u) :] @ u
        self.hat = self.hat + np.einsum("ij,ij->j", u, u)
        vars(self).pop("_sandwich", None)

    def _with(self, u: Array) -> Array:
        """The basis and then u, in a buffer with spare rows so that the basis is seldom copied."""
        size = len(self.q) + len(u)
        if size > len(self._room):
            self._room = np.empty((size + 16, u.shape[1]))
            self._room[: len(self.q)] = self.q
        self._room[len(self.q) : size] = u
        return self._room[:size]

    def sandwich_sums(self, directions: list[_Direction], by_row: bool) -> SandwichSums:
        weakest = map(self.leave_one_out, directions if by_row and len(self.design) else [])
        return SandwichSums(list(map(self.meat, directions)), list(weakest))

    @cached_property
    def _sandwich(self) -> Sandwich:
        return Sandwich(self.q, self.hat, self.residuals, self.units, self.model.power)

    def meat(self, direction: _Direction) -> SandwichMeat:
        u = direction.along @ self.q
        if direction.own is None:
            return self._sandwich.meat(u)
        u += self._directions(direction.own, tested=True)
        residuals = self.residuals - direction.effects @ u
        hat = self.hat + np.einsum("ij,ij->j", u, u)
        return Sandwich(self._with(u), hat, residuals, self.units, self.model.power).meat(u)

    def leave_one_out(self, direction: _Direction) -> LeaveOneOut:
        u, rss = direction.along @ self.q, self.model.rss
        gain, fall = sandwich.without_each_row(direction.effects, u, self.residuals, self.hat)
        ratio = gain / np.maximum(rss - fall, 1e-12 * rss + 1e-300)
        whole = direction.effects @ direction.effects / rss
        row, df = self.units.index[ratio.argmin()], self.model.df_resid
        return LeaveOneOut(float(ratio.min()) * (df - 1), row, whole * df)


def _sandwich_sums(
    model: _Model, directions: list[_Direction], by_row: bool, design: Design
) -> SandwichSums:
    return _Rows(model, design).sandwich_sums(directions, by_row)


class LinearRobustTester(RobustTester):
    """HC3 or CR3 tests. Rows that are in memory are kept, and grow with the model."""

    def __init__(self, problem: Problem, state: LeastSquares) -> None:
        self.problem, self.state = problem, state
        self.batch = 1 if isinstance(problem.design, Design) else _CHECKED_IN_A_PASS
        self._rows: _Rows | None = None

    def robust_tests(self, terms: list[int], entering: bool) -> list[RobustTest]:
        directions = [self._direction(term, entering) for term in terms]
        return list(map(self._robust_test, terms, directions, self._over_rows(directions).meats))

    def diagnose(self, terms: list[int]) -> list[tuple[RobustTest, LeaveOneOut]]:
        directions = [self._direction(term, False) for term in terms]
        found = self._over_rows(directions, by_row=True)
        tests = map(self._robust_test, terms, directions, found.meats)
        return list(zip(tests, found.leave_one_out))

    def meats(self, directions: list[Array], power: float) -> list[SandwichMeat]:
        asked = [_Direction(np.zeros(len(along)), along) for along in directions]
        return self._over_rows(asked, power=power).meats

    def overall(self) -> Wald:
        effects, first = self.state.span.q @ self.state.source.y, int(self.problem.intercept)
        slopes = _Direction(effects, np.eye(first + len(effects))[first:])
        return self._robust_test(-1, slopes, self._over_rows([slopes]).meats[0]).wald

    def _direction(self, term: int, entering: bool) -> _Direction:
        state, span = self.state, self.state.span
        if entering:
            numbers = span.columns_of(term)
            turn, known, x = span.outside(numbers)
            effects, along = turn @ (x @ state.residual), -turn @ known
            own = _Columns.of(state, numbers, turn)
        else:
            along = span.leaving(term)
            effects, own = along @ (span.q @ state.source.y), None
        constant = np.zeros((len(along), int(self.problem.intercept)))
        return _Direction(effects, np.hstack([constant, along]), own)

    def _robust_test(self, term: int, direction: _Direction, meat: SandwichMeat) -> RobustTest:
        rss, df, effects = self.state.deviance, self.state.df_resid, direction.effects
        if direction.own is not None:
            rss, df = rss - effects @ effects, df - len(effects)
        return RobustTest(term, sandwich.wald(effects, meat, max(rss, 0) / max(df, 1), df))

    def _over_rows(
        self, directions: list[_Direction], by_row: bool = False, power: float = 1.0
    ) -> SandwichSums:
        design = self.problem.design
        model = replace(_Model.of(self.state, self.problem.intercept), power=power)
        sums = partial(_sandwich_sums, model, directions, by_row)
        if not isinstance(design, Design):
            return design.map(sums, operator.add)
        design, size = design.complete("A robust test"), len(model.effects)
        if len(design) * size > _MOST_CELLS and design.clusters is None:
            return reduce(operator.add, map(sums, design.pieces(_MOST_CELLS // 10 // size)))
        if self._rows and size >= len(self._rows.model.effects) and model.extends(self._rows.model):
            if size > len(self._rows.model.effects) or power != self._rows.model.power:
                self._rows.grow(model)
        else:
            self._rows = _Rows(model, design)
        return self._rows.sandwich_sums(directions, by_row)
