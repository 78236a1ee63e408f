"""`Sampling`: how the rows analysed were drawn, and the sandwich variance that follows from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import either, kw
from fdrmodels._types import Array, FloatOrArray
from fdrmodels.design.data.computed_roles import level_names
from fdrmodels.design.data.rows import describing_weights
from fdrmodels.design.origin import Origin
from fdrmodels.design.sampling.scheme import Scheme
from fdrmodels.design.sampling.whole_sample import WholeSample

# In a resample, the key among the roles of what each row's weight was multiplied by.
RESAMPLING_FACTORS = "resampling_factors"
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
    of_survey
        Whether it is the design-based covariance, whose df are the same for every coefficient.
    """

    name: str
    power: float
    df: float
    use_t: bool
    factor: float = 1.0
    of_survey: bool = False


@dataclass(frozen=True)
class Sampling:
    """How some rows were sampled: their weights, clusters and strata, and the whole sample's.

    A *unit* is a cluster if there are clusters, and otherwise a row, which with a frequency weight
    stands for several cases that were drawn independently.

    Attributes
    ----------
    origin
        What is known of the whole data: the kind of sampling, and the units before any subset.
    roles
        The rows' weights, cluster labels and so on, by keyword. A row's stratum is given by its
        number in the whole sample.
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

        Every mean, share and centre that describes the sample is weighted by this.
        """
        weights = describing_weights(self.roles)
        if weights is None:
            return self.counts
        return weights

    def mean(self, values: Array) -> float:
        """Return the mean of `values` (rows,) over the cases, weighted by any sampling weights."""
        return float(np.average(values, weights=describing_weights(self.roles)))

    @property
    def sums_of_weights(self) -> Array:
        """The sum over the cases of their sampling weights, and that of their squares.

        The square of the first over the second is Kish's effective sample size.
        """
        weights = self.case_weights
        if self.scheme.like_weighted:
            weights = self.roles["weights"]
        return np.array([weights, weights**2]) @ self.counts

    # The strata.

    @property
    def strata(self) -> Array:
        """The number of each row's stratum in the whole sample: 0 for all, if there are none."""
        return self.roles.get("sampling_strata", np.zeros(len(self.index), dtype=int))

    @cached_property
    def n_strata(self) -> int:
        """The number of strata among these rows, or 0 if the sampling is not stratified."""
        if not self.scheme.stratified:
            return 0
        return int(np.count_nonzero(np.bincount(self.strata)))

    @property
    def whole(self) -> WholeSample:
        """The strata and units before any row was left out. Only a survey's are counted."""
        return self.origin.whole_sample

    @cached_property
    def stratum_of_unit(self) -> Array:
        """The number of each unit's stratum in the whole sample."""
        return self._of_units(self.strata)

    def _of_units(self, values: Array) -> Array:
        """Return each unit's value, given `values` (rows,) that are the same throughout a unit."""
        of_units = np.empty(self.unit_of_row.max() + 1, dtype=values.dtype)
        of_units[self.unit_of_row] = values
        return of_units

    @property
    def _copies(self) -> Array:
        """How many independent draws each unit stands for: 1 for a cluster, or a row's cases."""
        if self.clusters is None:
            return self.counts
        return np.ones(self.n_clusters)

    def _sums_by_stratum(self, values: Array) -> Array:
        """Return the sum of `values` (units,) over the draws, for each stratum of the sample."""
        return np.bincount(self.stratum_of_unit, values * self._copies, len(self.whole.units))

    @cached_property
    def units_present(self) -> Array:
        """How many units these rows have in each of the whole sample's strata."""
        return self._sums_by_stratum(np.ones(len(self.stratum_of_unit)))

    @cached_property
    def _units_drawn(self) -> Array:
        """How many units each stratum's variance counts, whether or not these rows have them.

        A stratum that is all one unit counts as two, so that its variance is that unit's square.
        """
        return np.maximum(np.maximum(self.whole.units, self.units_present), 2)

    # The units.

    @cached_property
    def clusters(self) -> Array | None:
        """The number of each row's cluster, from 0, or None if the rows are not clustered.

        Clusters are nested in strata: the same label in two strata is two clusters.
        """
        if "groups" not in self.roles:
            return None
        codes, labels = pd.factorize(self.roles["groups"])
        if self.scheme.stratified:
            codes, _ = pd.factorize(self.strata * len(labels) + codes)
        return codes

    def required_clusters(self, option: str) -> Array:
        """Return each row's cluster for an `option` that needs it, or raise an FDRModelsError."""
        if self.clusters is None:
            raise FDRModelsError(f"{option} needs the clusters. Give the model {kw('groups')}.")
        return self.clusters

    def flips_that_keep_clusters(self, flipped: Array | None) -> Array | None:
        """Return a wild bootstrap's mask of `flipped` rows if they are clustered, and else None.

        It is for a response that can simply be drawn afresh when the rows are independent.
        """
        if self.clusters is None:
            return None
        return flipped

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
            name = f"cluster {level_names(groups[:1])[0]}"
            if self.scheme.stratified and self.whole.names:
                name += f" of stratum {self.whole.names[self.stratum_of_unit[unit]]}"
            return name
        name = self.origin.row_name(self.index, unit)
        if self.origin.numbered:
            name += either(f" (index {self.index[unit]})", "")
        return name

    # The sandwich.

    def totals(self, scores: Array) -> Array:
        """Return the sums (d, units) within each unit of the rows' `scores` (d, rows)."""
        if self.clusters is None:
            return scores
        return np.array([np.bincount(self.clusters, row) for row in scores])

    def meat(self, totals: Array) -> tuple[Array, Array]:
        """Return two estimates of the variance (d, d) of the sum of some scores over the cases.

        `totals` (d, units) has each cluster's total score; or with no clusters, the score of one
        case of each row.

        The first estimate is for a search, and takes each stratum's population to be endless. The
        second is the survey package's, which shrinks as more of the population is sampled. Outside
        a survey the two are the same.
        """
        if self.scheme.stratified:
            variance = self._within_strata(totals, 1.0)
            if not self.scheme.finite:
                return variance, variance
            return variance, self._within_strata(totals, self.whole.unsampled_shares)
        counted = totals
        if self.clusters is None and self.cases is not None:
            counted = totals * self.cases
        variance = counted @ totals.T
        if not self.scheme.is_survey:
            return variance, variance
        # A fitted model's scores add up to 0, so with one stratum they need no centring.
        drawn = max(self.whole.units[0], self.n_clusters, 2)
        return variance, variance * drawn / (drawn - 1) * self.whole.unsampled_shares[0]

    def error_of(self, influence: Array, parameters: int = 0) -> tuple[float, float]:
        """Return the standard error of a statistic of these rows, and its degrees of freedom.

        `influence` (rows,) has the statistic's derivative with respect to the log of each row's
        weight. `parameters` is the number of df that it uses up among independent cases: 1 for a
        mean, or 0 for a statistic whose interval is by convention a normal one.

        The df are those of the design, or Satterthwaite's if a few units give much of the variance.
        """
        cases = float(self.counts.sum())
        if self.clusters is None:
            influence = influence / self.counts
        totals = self.totals(influence[None])
        variance = float(self.meat(totals)[1][0, 0])
        if self.scheme.is_survey:
            df = max(self.design_df(cases), 1)
        elif self.clusters is not None:
            df = self.most_df
            variance *= self.n_clusters / df
        elif not parameters:
            return variance**0.5, np.inf
        elif cases > parameters:
            df = cases - parameters
            variance *= cases / df
        else:
            return np.nan, np.inf
        return variance**0.5, min(df, _satterthwaite_df(totals[0] ** 2, self._copies))

    def _within_strata(self, totals: Array, factors: FloatOrArray) -> Array:
        """Return the stratified variance (d, d) of the sum of the units' `totals` (d, units).

        A stratum of n units adds its entry of `factors`, times n / (n - 1), times the sum of the
        squared deviations of its totals from their mean. A unit with no row here has a total of 0.
        """
        if RESAMPLING_FACTORS in self.roles:  # a resample's variance is that of the sample itself
            totals = totals / self._of_units(self.roles[RESAMPLING_FACTORS])
        drawn = self._units_drawn
        strata = self.stratum_of_unit
        multipliers = factors * drawn / (drawn - 1)
        sums = np.reshape([self._sums_by_stratum(row) for row in totals], (-1, len(drawn)))
        means = sums / drawn
        deviations = totals - means[:, strata]
        of_present = (deviations * (multipliers[strata] * self._copies)) @ deviations.T
        of_absent = (means * (multipliers * (drawn - self.units_present))) @ means.T
        return of_present + of_absent

    @property
    def centred(self) -> bool:
        """Whether `meat` takes the units' totals about their means, as it does within strata."""
        return self.scheme.stratified

    def concentration_from_strata(self, shares: Array) -> float:
        """Return what the strata add to the sum of the units' squared `shares` of a variance.

        Satterthwaite's df are inversely proportional to that sum. Each stratum's mean costs a df,
        which adds the product of the shares of each pair of its n units, over (n - 1)². So a
        stratum of two units counts as one unit with both of their shares.
        """
        if not self.scheme.stratified:
            return 0.0
        of_pairs = self._sums_by_stratum(shares) ** 2 - self._sums_by_stratum(shares**2)
        return float((of_pairs / (self._units_drawn - 1) ** 2).sum())

    @property
    def most_df(self) -> float:
        """The most df that a sandwich variance on these rows can have: the units less the strata.

        A stratum that has units outside these rows costs none. With neither clusters nor strata the
        result is infinite, since only the model's residual df then limit it.
        """
        if self.scheme.stratified:
            return float(np.minimum(self.units_present, self._units_drawn - 1).sum())
        if self.clusters is None:
            return np.inf
        return self.n_clusters - 1.0

    def design_df(self, cases: float) -> float:
        """Return a survey's df, as R's ``degf`` counts them: the units here, less their strata.

        `cases` is the number of cases analysed, which are the units if there are no clusters.
        """
        return (self.n_clusters or cases) - max(self.n_strata, 1)

    def sandwich(self, usual: SandwichKind, cases: float, coefficients: float) -> SandwichKind:
        """Return the conventions of a final model's sandwich covariance under this sampling.

        `usual` has those of the kind of model in a simple random sample. The model was fitted to
        this many `cases`, and has this many `coefficients`, with all its intercepts counted as one.
        A survey gets the conventions of R's survey package, and other clusters the jackknife, CR3.
        """
        if self.scheme.is_survey:
            df = max(self.design_df(cases) + 1 - coefficients, 1)
            return SandwichKind("survey", 0.0, df, True, of_survey=True)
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

    def check(self) -> None:
        """Raise an FDRModelsError if these rows can show no variance: one cluster, or a census."""
        if self.n_clusters == 1:
            remedy = "Give the column that tells the clusters apart."
            if self.origin.subset is not None:
                remedy = f"Widen {kw('subset')}, or give the column that tells the clusters apart."
            raise FDRModelsError(
                f"{kw('groups')} has the same value in every row analysed, so there is only one "
                f"cluster. {remedy}"
            )
        if self.scheme.finite and not self.whole.unsampled_shares[self.strata].any():
            raise FDRModelsError(
                f"By {kw('fpc')}, every unit of these rows' strata was sampled, so every standard "
                f"error would be 0. To test effects in a census, leave out {kw('fpc')}."
            )


def _satterthwaite_df(squares: Array, copies: Array) -> float:
    """Return the df of a variance that is the sum of these `squares`, each taken `copies` times.

    They are twice the squared sum, over the variance of the sum as the squares' spread shows it.
    """
    total = copies @ squares
    if not total > 0:
        return np.inf
    relative_variance = copies @ (squares / total) ** 2 - 1 / copies.sum()
    return float(2 / max(relative_variance, 1e-300))
