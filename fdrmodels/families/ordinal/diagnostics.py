"""An ordinal model's own checks: whether its slopes are the same at every threshold."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import cast

from fdrmodels._types import Array
from fdrmodels.families.checks import Check
from fdrmodels.families.concerns.diagnostics import RARE, Events
from fdrmodels.families.estimates import Estimates, Solution
from fdrmodels.families.levels.diagnostics import LevelsDiagnostics
from fdrmodels.families.levels.problem import LevelsProblem
from fdrmodels.families.ordinal import parallel_slopes
from fdrmodels.families.ordinal.family import OrdinalFamily
from fdrmodels.families.ordinal.likelihood import CumulativeLink

_MOST_TESTED = 2_000  # further slopes, in the test of parallel lines


@dataclass(frozen=True)
class OrdinalDiagnostics(LevelsDiagnostics):
    """An ordinal model's residual plots and checks, with the test of proportional odds first."""

    problem: LevelsProblem
    family: OrdinalFamily

    def checks(
        self, x: Array, plain: Estimates, terms: Mapping[str, Array], robust: bool
    ) -> Iterator[Check]:
        yield from self._parallel_slopes(x, plain)
        yield from super().checks(x, plain, terms, robust)

    def assumptions(self, solution: Solution, terms: Mapping[str, Array]) -> Iterator[Check]:
        x = self.problem.rows.matrix(solution.columns)
        return self._parallel_slopes(x, solution.estimates)

    def _parallel_slopes(self, x: Array, plain: Estimates) -> Iterator[Check]:
        """Yield the score test that an ordinal model's slopes are the same at every threshold.

        `x` is the design matrix, and `plain` the fit. Nothing is yielded with two levels, no slopes
        or an infinite estimate, or if separate slopes would add over 2,000 parameters.
        """
        further_slopes = x.shape[1] * (len(self.family.levels) - 2)
        if not 0 < further_slopes <= _MOST_TESTED or plain.limit:
            return
        likelihood = cast(CumulativeLink, self.problem.likelihood)
        clusters = self.problem.rows.sampling.clusters
        statistic, df = parallel_slopes.score_test(likelihood, plain.beta, x, clusters)
        name = "Proportional odds" if self.family.link_name == "logit" else "Parallel lines"
        yield Check.chi2(
            name,
            statistic,
            df,
            "There is no sign that the slopes differ from one threshold to the next.",
            "The slopes differ from one threshold to the next, so those shown are averages.",
            f"The assumption of {name.lower()} did not hold, so the estimates are averages over "
            "the cut points between categories",
        )

    @property
    def scarce_events(self) -> Events | None:
        """The count of cases outside an ordinal response's commonest level, if under a quarter.

        It comes with the noun by which a warning names them, and is otherwise None. One slope
        serves every level, so a rare level does no harm to the tests unless all but one are rare.
        """
        others = self.events_for_levels
        return others if others.number < RARE * self.problem.totals.weights / 2 else None

    @property
    def events_for_levels(self) -> Events:
        return Events(self.problem.informative_cases, "cases outside the commonest level")
