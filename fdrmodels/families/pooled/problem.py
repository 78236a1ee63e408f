"""The problems of several imputed data sets, searched and estimated as one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NoReturn, cast

import numpy as np

from fdrmodels._errors import FDRModelsError, Kind
from fdrmodels._spelling import either
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.pooled.concerns import PooledDiagnostics, PooledEstimator, PooledPerformance
from fdrmodels.families.pooled.robust import PooledRobustTester
from fdrmodels.families.pooled.state import PooledState
from fdrmodels.families.problem import Problem
from fdrmodels.search import sources
from fdrmodels.search.least_squares import Variance
from fdrmodels.search.states import State

# Takes one imputation's problem and a model's columns. Returns problems whose imputations allow
# for that model, or None if the present imputations do.
Reimputer = Callable[[Problem, list[int]], Sequence[Problem] | None]

_COLUMNS_COMPARED = 1_000  # by name, to see that the imputations have the same design


@dataclass
class PooledProblem(Problem):
    """One selection problem made of those of several imputed data sets, whose tests are pooled.

    Its `design` is the first imputation's, and serves only for the terms and their names. It has
    no single set of rows, so whatever asks for them is refused.

    Attributes
    ----------
    each : sequence of Problem
        The problem of each imputed data set.
    reimputed : callable, optional
        Imputes afresh to suit a selected model. It is None for imputations that the user gave.
    original : PooledProblem, optional
        The problem that was searched, if this one was imputed afresh for the selected model.
    """

    each: Sequence[Problem]
    reimputed: Reimputer | None = None
    original: PooledProblem | None = None
    _for_terms: dict[tuple[int, ...], Problem] = field(default_factory=dict, repr=False)

    @classmethod
    def of(
        cls,
        members: Sequence[Problem],
        reimputed: Reimputer | None = None,
        original: PooledProblem | None = None,
    ) -> PooledProblem:
        """Pool the problems of several imputations. It is an error if their designs differ."""
        first = members[0]
        names = _column_names(first)
        for member in members[1:]:
            if not _same_design(member, first, names):
                raise FDRModelsError(
                    "The imputations differ in their cases, in a factor's levels, or in which "
                    "start-stop rows repeat a case's values. Impute so that they agree."
                )
        return cls(first.design, first.family, members, reimputed, original)

    @property
    def members(self) -> Sequence[Problem]:  # type: ignore[override]
        return self.each

    def changed(self, change: Callable[[Design], Design]) -> PooledProblem:
        reimputed = None
        if self.reimputed is not None:
            reimputed = partial(_reimputed_and_changed, self.reimputed, change)
        return PooledProblem.of([member.changed(change) for member in self.each], reimputed)

    def for_model(self, terms: Sequence[int], tolerance: float) -> Problem:
        """Return the problem whose imputations allow for the model of these terms.

        Each model is imputed for once, and remembered.
        """
        searched = self.original or self
        if searched.reimputed is None:
            return self
        key = tuple(sorted(terms))
        if key not in searched._for_terms:
            first = searched.each[0]
            members = searched.reimputed(first, first.solve(key, tolerance).columns)
            if members:
                searched._for_terms[key] = PooledProblem.of(members, original=searched)
            else:
                searched._for_terms[key] = searched
        return searched._for_terms[key]

    # What needs a single set of rows is refused.

    def in_memory(self, purpose: str) -> NoReturn:
        """Raise an error that says that the work named `purpose` cannot be pooled."""
        one = either("model.imputations[0]", "one imputation")
        raise FDRModelsError(
            f"{purpose or 'This'} cannot be pooled over imputations. To look at one of them, fit "
            f"{one} by itself.",
            kind=Kind.NEEDS_ROWS,
        )

    def on(self, design: Design) -> NoReturn:
        self.in_memory("This")

    def state_among(self, source: sources.Source, starts: Array, tolerance: float) -> NoReturn:
        self.in_memory("This")

    @property
    def likelihood(self) -> NoReturn:
        self.in_memory("This")

    @property
    def weighting(self) -> NoReturn:
        self.in_memory("This")

    # What is the same in every imputation comes from the first.

    @cached_property
    def cluster_df(self) -> float:
        return self.each[0].cluster_df

    @property
    def constants(self) -> int:
        return self.each[0].constants

    @property
    def sampled(self) -> bool:
        return self.each[0].sampled

    @property
    def shown_rows(self) -> Array | slice:
        return self.each[0].shown_rows

    @property
    def has_full_model(self) -> bool:
        return self.each[0].has_full_model

    # The search, and the other concerns.

    @cached_property
    def source(self) -> sources.Source:
        """The first imputation's columns. The others are made to share those that have no gaps."""
        first = self.each[0].source
        for member in self.each[1:]:
            if "source" not in vars(member):
                vars(member)["source"] = sources.sharing(first, member.source)
        return first

    def empty_state(
        self, tolerance: float, variance: Variance, protect: bool, removal: str
    ) -> PooledState:
        self.source  # noqa: B018 - shares the columns, before the members' states take theirs
        states = [member.empty_state(tolerance, variance, protect, "wald") for member in self.each]
        complete_df = self.each[0].estimator.complete_cases - self.constants
        return PooledState(states, complete_df, self.readable)

    def robust_tester(self, state: State) -> PooledRobustTester:
        state = cast(PooledState, state)
        pairs = zip(self.each, state.members)
        return PooledRobustTester(state, [member.robust_tester(part) for member, part in pairs])

    @property
    def estimator(self) -> PooledEstimator:
        return PooledEstimator(self)

    @property
    def diagnostics(self) -> PooledDiagnostics:
        return PooledDiagnostics(self)

    @property
    def performance(self) -> PooledPerformance:
        return PooledPerformance(self)


def _column_names(problem: Problem) -> list[str]:
    """Return the names of a problem's design columns, or of the first thousand of them."""
    layout = problem.layout
    count = min(len(layout.parts), _COLUMNS_COMPARED)
    return [layout.column_name(column) for column in range(count)]


def _same_design(member: Problem, first: Problem, names: list[str]) -> bool:
    """Say whether two imputations have the same number of cases, centres and design columns.

    `names` are the column names of `first`.
    """
    layout = member.layout
    if member.nobs != first.nobs or not np.array_equal(layout.starts, first.layout.starts):
        return False
    if not np.array_equal(layout.centers, first.layout.centers):
        return False
    return layout.variables is first.layout.variables or _column_names(member) == names


def _reimputed_and_changed(
    reimputed: Reimputer, change: Callable[[Design], Design], member: Problem, columns: list[int]
) -> list[Problem] | None:
    """Impute afresh for the model with these columns, and apply `change` to each new design.

    The result is None if the present imputations already allow for that model.
    """
    members = reimputed(member, columns)
    if not members:
        return None
    return [problem.changed(change) for problem in members]
