"""The cases that a bootstrap or a cross-validation draws from, and how a draw becomes a problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.design.sampling import draws
from fdrmodels.families.problem import Problem

# Among the cases' roles, the key of any clusters that only the final covariance was told of.
DRAWN_TOGETHER = "drawn_together"
# For each incomplete column, the row whose value each row takes in each of several draws,
# (rows, draws). A row in which the column was observed takes its own.
Donors: TypeAlias = dict[str, Array]


@dataclass(frozen=True)
class Resampler:
    """Complete cases to draw from. `pooled/redrawing.py` has the counterpart for cases with gaps.

    Attributes
    ----------
    cases : the kind of model with its candidate terms, and a row for each case.
    """

    cases: Problem

    @property
    def notes(self) -> Sequence[str]:
        """Sentences on what is done to each draw beside selecting, for a reader; here, none."""
        return ()

    @property
    def imputes(self) -> bool:
        """Whether each draw is imputed afresh, which makes it slow."""
        return False

    @property
    def in_units(self) -> Problem:
        """The cases, in the clusters that a draw must keep whole."""
        together = self.cases.rows.roles.get(DRAWN_TOGETHER)
        if together is None:
            return self.cases
        return self.cases.on(self.cases.rows.in_clusters(together))

    @property
    def draws_as_sampled(self) -> bool:
        """Whether a draw's units are simply those of the cases' own sampling."""
        return DRAWN_TOGETHER not in self.cases.rows.roles

    def resample(self, rng: np.random.Generator) -> Problem:
        """Return a bootstrap sample of the cases or their clusters, ready to search."""
        sample = draws.resample(self.in_units.rows, rng)
        if not self.draws_as_sampled:  # the search knew nothing of those clusters
            roles = {role: sample.roles[role] for role in self.cases.rows.roles}
            sample = replace(sample, origin=self.cases.origin, roles=roles)
        return self.posed(sample, rng)

    def posed(self, sample: Design, rng: np.random.Generator) -> Problem:
        """Return the problem to search on a `sample` of the cases, in which they may repeat."""
        return self.cases.on(sample)

    def donors(self, rng: np.random.Generator) -> Donors:
        """Draw values for the cases' gaps, with no regard to their responses; here, none."""
        return {}
