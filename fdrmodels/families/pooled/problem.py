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
        """Combine `members`, each imputation's model and data, for a search with pooled tests.

        `reimputed`, if given, is a function that imputes afresh under a selected model. If
        `members` came from it, `original` is the pooled problem that was searched. Raises an
        FDRModelsError if the data sets differ in their numbers of cases or their design columns.
        """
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
        """Return the imputed data on which to estimate the model with the numbered `terms`.

        If the imputations were drawn under a model that lacked one of those terms, new ones are
        drawn, once for each model. Otherwise, or if the user supplied them, the data that was
        searched is returned. `tolerance` is the collinearity tolerance for finding the model's
        columns.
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
        """Raise an FDRModelsError: the work named `purpose` cannot be pooled over imputations."""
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

    @property
    def constants(self) -> int:
        return self.each[0].constants

    @property
    def shown_rows(self) -> Array | slice:
        return self.each[0].shown_rows

    @property
    def has_full_model(self) -> bool:
        return self.each[0].has_full_model

    # The search, and the other concerns.

    @cached_property
    def source(self) -> sources.Source:
        """The object from which a search reads the design matrix of the first imputed data set.

        On first use, this also makes the other data sets share with it the columns that imputing
        left the same, to save memory.
        """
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
    """Return the names of the first 1,000 design columns of `problem`, a model with its data."""
    layout = problem.layout
    count = min(len(layout.parts), _COLUMNS_COMPARED)
    return [layout.column_name(column) for column in range(count)]


def _same_design(member: Problem, first: Problem, names: list[str]) -> bool:
    """Test whether two imputed data sets have the same number of cases and the same design columns.

    `member` and `first` are the model set up on each. Their columns must be named, grouped into
    terms and centred alike. `names` are the column names of `first`, up to the thousandth.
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
    """Impute afresh to suit a selected model, and then alter each new data set's design.

    `member` is the selection problem of one present imputation, and `columns` are the design
    columns that were selected. `reimputed` takes those two, and draws the new imputations. `change`
    takes a design and returns an altered one, such as one that offers fewer terms. Returns a
    selection problem for each new imputation, or None if the present imputations already suit the
    selected terms.
    """
    members = reimputed(member, columns)
    if not members:
        return None
    return [problem.changed(change) for problem in members]
