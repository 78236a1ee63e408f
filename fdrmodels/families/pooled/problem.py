"""The problems of several imputations, searched and estimated as one."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NoReturn, cast

import numpy as np

from fdrmodels._errors import FDRModelsError, Kind
from fdrmodels._spelling import either
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.base import Problem
from fdrmodels.families.cox.baseline import Baseline
from fdrmodels.families.estimates import Estimates, Solution
from fdrmodels.families.pooled.estimates import pool
from fdrmodels.families.pooled.robust import PooledRobustTester
from fdrmodels.families.pooled.state import PooledState
from fdrmodels.search import sources
from fdrmodels.search.least_squares import Variance
from fdrmodels.search.states import State

Reimputer = Callable[[Problem, list[int]], Sequence[Problem] | None]


@dataclass
class PooledProblem(Problem):
    """Its `design` is the first imputation's, and serves only for the layout and the origin.

    `reimputed` takes a member and a model's columns. It gives members whose imputations allow for
    that model, or None if these do.
    """

    each: Sequence[Problem]
    reimputed: Reimputer | None = None
    original: PooledProblem | None = None  # the one that was searched, if this one is reimputed
    _made: dict[tuple[int, ...], Problem] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, members: Sequence[Problem], **more: Any) -> PooledProblem:
        """Check that the members have the same columns and cases."""
        first = members[0]
        names = list(map(first.layout.column_name, range(min(len(first.layout.parts), 1_000))))
        for member in members[1:]:
            layout = member.layout
            same = member.nobs == first.nobs and np.array_equal(layout.starts, first.layout.starts)
            same = same and np.array_equal(layout.centers, first.layout.centers)
            shared = layout.variables is first.layout.variables
            if not (same and (shared or names == list(map(layout.column_name, range(len(names)))))):
                raise FDRModelsError(
                    "The imputations differ in their cases, in a factor's levels, or in which "
                    "start-stop rows repeat a case's values. Impute so that they agree."
                )
        return cls(first.design, first.family, members, **more)

    @property
    def members(self) -> Sequence[Problem]:
        return self.each

    def in_memory(self, purpose: str) -> NoReturn:
        one = either("model.imputations[0]", "one imputation")
        raise FDRModelsError(
            f"{purpose or 'This'} cannot be pooled over imputations. To look at one of them, fit "
            f"{one} by itself.",
            kind=Kind.NEEDS_ROWS,
        )

    def _refuse(self, *_: Any) -> NoReturn:
        self.in_memory("This")

    on = state_among = basis = _refuse  # type: ignore[assignment]
    likelihood = weighting = property(_refuse)  # type: ignore[assignment]

    def changed(self, change: Callable[[Design], Design]) -> Problem:
        again = self.reimputed and partial(_changed_too, self.reimputed, change)
        return PooledProblem.of([member.changed(change) for member in self.each], reimputed=again)

    def for_model(self, terms: Sequence[int], tolerance: float) -> Problem:
        base, key = self.original or self, tuple(sorted(terms))
        if base.reimputed is None:
            return self
        if key not in base._made:
            members = base.reimputed(base.each[0], base.each[0].solve(key, tolerance).columns)
            base._made[key] = PooledProblem.of(members, original=base) if members else base
        return base._made[key]

    @cached_property
    def cluster_df(self) -> float:
        return self.each[0].cluster_df

    @property
    def constants(self) -> int:
        return self.each[0].constants

    def finished(self, solution: Solution) -> Solution:
        parts = [member.finished(part) for member, part in zip(self.each, solution.parts)]
        if all(map(operator.is_, parts, solution.parts)):
            return solution
        return Solution(
            self.pooled([part.estimates for part in parts]), solution.columns, True, parts
        )

    @property
    def sampled(self) -> bool:
        return self.each[0].sampled

    @property
    def shown_rows(self) -> Array | slice:
        return self.each[0].shown_rows

    @property
    def has_full_model(self) -> bool:
        return self.each[0].has_full_model

    @cached_property
    def source(self) -> sources.Source:
        """The first imputation's, which the others borrow their complete columns from."""
        first = self.each[0].source
        for member in self.each[1:]:
            if "source" not in vars(member):
                vars(member)["source"] = sources.sharing(first, member.source)
        return first

    def empty_state(
        self, tolerance: float, variance: Variance, protect: bool, removal: str
    ) -> PooledState:
        self.source  # noqa: B018 - before the members' states take theirs
        states = [member.empty_state(tolerance, variance, protect, "wald") for member in self.each]
        return PooledState(states, self.each[0].pooled_cases - self.constants, self.readable)

    def robust_tester(self, state: State) -> PooledRobustTester:
        state = cast(PooledState, state)
        testers = [member.robust_tester(own) for member, own in zip(self.each, state.members)]
        return PooledRobustTester(state, testers)

    def standardised(self, columns: list[int]) -> tuple[Array, Array]:
        scales, blocks = zip(*(member.standardised(columns) for member in self.each))
        small = [np.transpose(np.linalg.qr(block.T, mode="r")) for block in blocks]
        return np.mean(scales, axis=0), np.hstack(small) / np.sqrt(len(small))

    def solution(self, state: State) -> Solution:
        state = cast(PooledState, state)
        parts = [member.solution(own) for member, own in zip(self.each, state.members)]
        estimates = self.pooled([part.estimates for part in parts])
        return Solution(estimates, parts[0].columns, all(part.converged for part in parts), parts)

    def pooled(self, each: Sequence[Estimates]) -> Estimates:
        return pool(each, self.each[0].pooled_cases, np.arange(len(each[0].beta)) >= self.constants)

    def warnings(self, solution: Solution) -> list[str]:
        return self.each[0].warnings(solution.parts[0])

    def measures(self, solution: Solution) -> dict[str, float]:
        each = [member.measures(part) for member, part in zip(self.each, solution.parts)]
        averaged = dict(each[0])
        averaged.pop("aic", None)  # which has no pooled form
        return {name: float(np.mean([one[name] for one in each])) for name in averaged}

    def baselines(self, solution: Solution) -> dict[str, Baseline] | None:
        """The mean log cumulative hazards, which pools each curve on the log(-log) scale."""
        each = [member.baselines(part) for member, part in zip(self.each, solution.parts)]
        if each[0] is None or solution.estimates.limit:
            return None
        found = {}
        for name, first in each[0].items():
            own = [one[name] for one in each if one and name in one]
            if len(own) < len(each) or not all(np.array_equal(b.times, first.times) for b in own):
                return None  # the times themselves were imputed
            found[name] = replace(first, log_hazard=np.mean([b.log_hazard for b in own], axis=0))
        return found


def _changed_too(
    reimputed: Reimputer, change: Callable[[Design], Design], member: Problem, columns: list[int]
) -> list[Problem] | None:
    members = reimputed(member, columns)
    return [each.changed(change) for each in members] if members else None
