"""`Sampling`: how the rows analysed were drawn, and the sandwich variance that follows from it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import either, kw
from fdrmodels._types import Array
from fdrmodels.design.data.computed_roles import level_names
from fdrmodels.design.origin import Origin
from fdrmodels.design.sampling.scheme import Scheme

_ENOUGH_CLUSTERS = 20
# Each residual is divided by (1 - leverage) to this power.
LEVERAGE_POWERS = {"HC0": 0.0, "HC1": 0.0, "HC2": 0.5, "HC3": 1.0}


class SandwichKind(NamedTuple):
    """The conventions of one kind of sandwich covariance for a final model.

    Attributes
    ----------
    name
        What users see as ``cov_type``.
    power
        The power of (1 - leverage) by which each residual is divided.
    df
        The denominator df of its tests.
    use_t
        Whether its tests are t tests rather than z tests, unless the user says otherwise.
    factor
        The small-sample factor that multiplies the whole covariance.
    """

    name: str
    power: float
    df: float
    use_t: bool
    factor: float = 1.0


@dataclass(frozen=True)
class Sampling:
    """How some rows were sampled: their weights, their clusters, and the sample they are part of.

    A *unit* is a cluster if there are clusters, and otherwise a row, which with a frequency weight
    stands for several cases that were drawn independently.

    Attributes
    ----------
    origin
        What is known of the whole data: the kind of sampling, and the units before any subset.
    roles
        The rows' weights, cluster labels and so on, by keyword.
    index
        The rows' labels in the user's data.
    """

    origin: Origin
    roles: Mapping[str, Array]
    index: pd.Index

    @property
    def scheme(self) -> Scheme:
        """The kind of sampling, which says what tests it requires and how it is described."""
        return self.origin.scheme

    # The weights.

    @property
    def cases(self) -> Array | None:
        """Each row's frequency weight, or None if there are none."""
        return self.roles.get("freq_weights")

    @cached_property
    def counts(self) -> Array:
        """The number of sampled cases that each row stands for: its frequency weight, or else 1."""
        if self.cases is None:
            return np.ones(len(self.index))
        return self.cases

    @property
    def case_weights(self) -> Array:
        """The sampling weight of one case of each row, or 1 for every row if there are none."""
        return self.roles.get("sampling_weights", np.ones(len(self.index)))

    @property
    def weights(self) -> Array:
        """Each row's weight in a description of the sample: its cases times their sampling weight.

        Precision weights and binomial trials are no part of it, since they say how much a row's
        response tells, and not how many people the row stands for.
        """
        return self.counts * self.case_weights

    # The units.

    @cached_property
    def clusters(self) -> Array | None:
        """The number of each row's cluster, from 0, or None if the rows are not clustered."""
        if "groups" not in self.roles:
            return None
        codes, _ = pd.factorize(self.roles["groups"])
        return codes

    @cached_property
    def n_clusters(self) -> int:
        """The number of clusters among these rows, or 0 if they are not clustered."""
        if self.clusters is None:
            return 0
        return int(self.clusters.max()) + 1

    @cached_property
    def unit_of_row(self) -> Array:
        """The number of each row's unit, from 0: that of its cluster, or else of the row itself."""
        if self.clusters is None:
            return np.arange(len(self.index))
        return self.clusters

    @cached_property
    def cluster_rows(self) -> list[Array]:
        """The row numbers of each unit, gathered by the units' size.

        There is one (units, size) matrix for each size, smallest first, so that all the clusters of
        a size can be worked on at once.
        """
        sizes = np.bincount(self.unit_of_row)
        narrow = self.unit_of_row.astype(np.min_scalar_type(len(sizes)))  # which sorts far faster
        order = np.argsort(narrow, kind="stable")
        starts = np.cumsum(sizes) - sizes
        return [order[starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]

    @property
    def order_by_cluster(self) -> Array | None:
        """The row numbers in an order that puts each cluster together, or None with no clusters."""
        if self.clusters is None:
            return None
        return np.concatenate([rows.ravel() for rows in self.cluster_rows])

    def unit_name(self, unit: int) -> str:
        """Return what a message calls the unit numbered `unit`: "cluster B", or "case 12"."""
        if self.clusters is not None:
            groups = self.roles["groups"][self.clusters == unit]
            return f"cluster {level_names(groups[:1])[0]}"
        name = self.origin.row_name(self.index, unit)
        if self.origin.numbered:
            name += either(f" (index {self.index[unit]})", "")
        return name

    # The sandwich.

    def meat(self, totals: Array) -> Array:
        """Return the variance (d, d) of the sum of some scores over all the sampled cases.

        `totals` (d, units) has each cluster's total score; or with no clusters, the score of one
        case of each row.
        """
        if self.clusters is None and self.cases is not None:
            return (totals * self.cases) @ totals.T
        return totals @ totals.T

    @property
    def most_df(self) -> float:
        """The most df that a sandwich variance on these rows can have: the clusters less 1.

        It is infinite if the rows are not clustered, since the model's residual df then limit it.
        """
        if self.clusters is None:
            return np.inf
        return self.n_clusters - 1.0

    def sandwich(self, usual: SandwichKind, cases: float, slopes: float) -> SandwichKind:
        """Return the conventions of a final model's sandwich covariance under this sampling.

        `usual` has those of the kind of model in a simple random sample. The model has this many
        `slopes`, and was fitted to this many `cases`. A survey gets the conventions of R's survey
        package, and other clustered rows get the jackknife, CR3.
        """
        if self.scheme.is_survey:
            units = self.n_clusters or cases
            drawn = max(units, self.origin.units_drawn)
            return SandwichKind(
                "survey", 0.0, max(units - slopes - 1, 1), True, drawn / (drawn - 1)
            )
        if self.scheme.clustered:
            return SandwichKind("cluster", 1.0, self.most_df, True)
        return usual

    def named_sandwich(self, cov_type: str, cases: float, df_resid: float) -> SandwichKind:
        """Return the conventions of the covariance that `cov_type` names, one of "HC0" to "HC3".

        With clusters they stand for CR0, CR1S, CR2 and CR3. The model was fitted to this many
        `cases`, and has `df_resid` residual df.
        """
        factor = 1.0
        if cov_type.upper() == "HC1":
            units = self.n_clusters or cases
            factor = units / (units - 1) * (cases - 1) / max(df_resid, 1e-300)
        power = LEVERAGE_POWERS[cov_type.upper()]
        if self.scheme.clustered:
            return SandwichKind(f"{cov_type}, clustered", power, self.most_df, True, factor)
        return SandwichKind(cov_type, power, df_resid, False, factor)

    # What is wrong with it.

    def check(self) -> None:
        """Raise an FDRModelsError if these rows are all in one cluster, and so show no variance."""
        if self.n_clusters == 1:
            raise FDRModelsError(
                f"{kw('groups')} has the same value in every row, so there is only one cluster. "
                "Give the column that tells the clusters apart."
            )

    def warnings(self) -> Iterator[str]:
        """Yield a warning if these rows are in fewer than 20 clusters."""
        if 0 < self.n_clusters < _ENOUGH_CLUSTERS:
            yield (
                f"With only {self.n_clusters} clusters, cluster-robust tests are rough and have "
                f"little power; they want about {_ENOUGH_CLUSTERS}. To compare rows within "
                f"clusters, drop {kw('groups')} and put the clusters in {kw('keep')} as a factor."
            )
