"""The sandwich variance of every kind of model, and the Wald tests that rest on it.

A fit is seen as least squares: an orthonormal basis q, and residuals. An *effect* is the estimate
along one orthonormal direction u. Each unit, a row or a cluster, contributes u'e, with its
residuals e first enlarged for the unit's leverage. Enlarged in full, that is the change in the
effect when the unit is left out: the jackknife, HC3 for rows (MacKinnon and White 1985) and CR3
for clusters. The variance is the sum of the squared contributions.

Two things can leave it with too little to go on. A few units may carry most of an effect, which
lowers the test's df. Or the model may fit a unit exactly in some direction, where it then has no
residual at all: that share of the effect is *lost*.

Arrays hold one case of each row, times the root of its precision.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol, TypeAlias

import numpy as np

from fdrmodels._numerics.long_rows import combined, squares_by_column
from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array

_EXACT = 1e-8  # a leverage this close to 1 fits its unit exactly
_SLIGHT = 0.02  # a leverage so low that a few terms of a series correct for it
_SOLVABLE = 0.99  # a leverage far enough from 1 for a linear system to correct for it
_CELLS_AT_ONCE = 200_000  # few enough to stay in the cache
HEAVY = 0.1  # a unit that gives more of a variance than this is named
MOST_LOST = 0.1  # an estimate with more of its variance lost has no robust standard error

# The names of the rows or clusters that give much of a variance, each with its part.
HeavyUnits: TypeAlias = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class SandwichMeat:
    """The sums behind the sandwich variance of d orthonormal effects, over one block of rows.

    A *unit* is a row or a cluster. The sums of separate blocks of unclustered rows add with ``+``.

    Attributes
    ----------
    variance : (d, d) the sum of the units' squared contributions.
    survey_variance : (d, d) the same as R's survey package has it, for a survey's final model.
    lost : (d, d) the share of the effects that cannot be estimated without some one unit.
    concentration : the sum of the units' squared shares of the information.
    clusters : their number, or 0 if the units are rows.
    most_df : the most df that the way the units were sampled leaves for a variance.
    centred : whether the contributions were taken about their strata's means.
    heavy : the names of the units that give much of the variance, each with its part.
    """

    variance: Array
    survey_variance: Array
    lost: Array
    concentration: float
    clusters: int = 0
    most_df: float = np.inf
    centred: bool = False
    heavy: HeavyUnits = ()

    def __add__(self, other: SandwichMeat) -> SandwichMeat:
        """Return the sums behind a sandwich variance, over this block of rows and `other` together.

        The two blocks must be separate, and their rows in neither clusters nor strata.
        """
        return SandwichMeat(
            variance=self.variance + other.variance,
            survey_variance=self.survey_variance + other.survey_variance,
            lost=self.lost + other.lost,
            concentration=self.concentration + other.concentration,
            heavy=self.heavy + other.heavy,
        )

    def covariance(self, scale: float) -> Array:
        """Return the sandwich covariance (d, d) of the coefficients of d orthonormal regressors.

        A row or cluster that is fitted exactly has no residual. For its share, the classical error
        variance or dispersion, `scale`, stands in.
        """
        return self.variance + scale * self.lost

    @property
    def satterthwaite(self) -> float:
        """Satterthwaite's df of the sandwich variance of d coefficients.

        It is d (d + 1) / 2 over the sum of the squared shares that the rows or clusters have of the
        information, so it is low if a few of them carry the estimates.
        """
        d = len(self.variance)
        return d * (d + 1) / 2 / max(self.concentration, 1e-300)

    def df(self, df_resid: float) -> float:
        """Return the df of a sandwich variance: about the number of rows or clusters that carry it.

        For one coefficient and unclustered rows it is 3 (Σu²)² / Σu⁴, where u is the regressor's
        residual from the others: n for a normal column, and 3 for a single row. That is three times
        Satterthwaite's df, which the jackknife's upward bias pays for. Clusters get 1.5 times his,
        which keeps the test's size in benchmarks/few_clusters.py. The result is never above the
        model's residual df, `df_resid`, nor the number of clusters less that of strata.
        """
        multiple = 1.5 if self.clusters else 3
        return min(multiple * self.satterthwaite, self.most_df, df_resid)


@dataclass(frozen=True)
class Wald:
    """A Wald test with the sandwich variance, as an F on (`df`, `df_den`) degrees of freedom.

    Attributes
    ----------
    statistic : the F, or NaN where the sandwich has too little to go on.
    inflation : the sandwich variance over the classical one.
    classical : the Wald chi-square with the classical variance.
    heavy : the rows or clusters that give much of the variance, each with its share. The share is
        infinite for one that the model fits exactly.
    between : after imputation, the pooled variance over the mean of the imputations' own.
    """

    statistic: float
    df: int
    df_den: float
    inflation: float = 1.0
    classical: float = np.nan
    heavy: HeavyUnits = ()
    between: float = 1.0

    @property
    def withheld(self) -> bool:
        """Whether this sandwich Wald test is NaN, because too few rows or clusters inform it."""
        return bool(np.isnan(self.statistic))

    @property
    def log_p(self) -> float:
        """The log p-value of this sandwich Wald test, from the F distribution.

        It is 0 if too few rows or clusters inform the test to give a statistic, so the term fails.
        """
        if self.statistic > 0:
            return float(log_sf(self.statistic, self.df, self.df_den))
        return 0.0


class Units(Protocol):
    """How n rows are grouped into the independent units of a sandwich: rows, or clusters."""

    @property
    def clusters(self) -> Array | None:
        """Each row's cluster, numbered from 0, (n,); or None if the rows are independent."""

    @property
    def cases(self) -> Array | None:
        """How many identical cases each row stands for, (n,); or None if each stands for one."""

    @property
    def cluster_rows(self) -> list[Array]:
        """The clusters' row numbers, as one matrix (clusters, size) for each size of cluster."""

    @property
    def most_df(self) -> float:
        """The most df that the way the units were sampled leaves for a variance."""

    @property
    def centred(self) -> bool:
        """Whether `meat` takes the units' totals about their strata's means."""

    def meat(self, totals: Array) -> tuple[Array, Array]:
        """Return the variance (d, d) of the units' summed `totals`, and a survey's form of it."""

    def concentration_from_strata(self, shares: Array) -> float:
        """Return what any strata add to the sum of the units' squared `shares` of a variance."""

    def unit_name(self, unit: int) -> str:
        """Return the name, for messages, of the cluster (or unclustered row) numbered `unit`."""


def leverages_suffice(units: Units) -> bool:
    """Test whether a `Sandwich` on these `units` needs only the leverages, and not the basis."""
    return units.clusters is None


class Sandwich:
    """A model's residuals, enlarged for leverage, from which any effect's robust variance follows.

    Parameters
    ----------
    q : (k, n) the model's orthonormal basis, which is needed only if there are clusters.
    hat : (n,) the rows' leverages, which are needed only if there are none.
    residuals : (n,) the model's residuals.
    units : says which rows are clustered together, and how many cases each stands for.
    power : the residuals are divided by (1 - leverage) to this power. It is 1 for the jackknife,
        0.5 for HC2 and CR2, and 0 for the plain sandwich.

    Attributes
    ----------
    residuals : (n,) the enlarged residuals. With clusters, each is also multiplied by the root of
        its row's number of cases.
    """

    def __init__(self, q: Array, hat: Array, residuals: Array, units: Units, power: float) -> None:
        self.units = units
        clusters = units.clusters
        if clusters is None:
            self._exact_rows = np.flatnonzero(hat > 1 - _EXACT)
            self.residuals = residuals * _enlargement(hat, power)
            return
        # For each cluster that is fitted exactly in some directions: its rows, and the directions.
        self._exact_clusters: list[tuple[Array, Array]] = []
        self._run_starts = np.flatnonzero(np.append(True, clusters[1:] != clusters[:-1]))
        self.residuals = self._times_root_cases(residuals.copy())
        self._enlarge_by_cluster(self._times_root_cases(q), power)

    def _enlarge_by_cluster(self, q: Array, power: float) -> None:
        """Correct the stored residuals for leverage in place, for a cluster-robust variance.

        Each cluster's residuals are multiplied by (I - QQ') to the -`power`, which is 1 for CR3,
        0.5 for CR2 and 0 for no correction. `q` (k, n) is an orthonormal basis of the model's k
        columns, and Q is its part for the cluster's cases. Clusters of one size go in batches.
        """
        order = np.concatenate([rows.ravel() for rows in self.units.cluster_rows])
        if (order[1:] < order[:-1]).any():
            q = q.take(order, axis=1)
        done = 0
        for same_size in self.units.cluster_rows:
            batch = max(_CELLS_AT_ONCE // same_size.shape[1] // max(len(q), 1), 1)
            for first in range(0, len(same_size), batch):
                rows = same_size[first : first + batch]
                of_batch = q[:, done : done + rows.size]
                stack = of_batch.reshape(len(q), *rows.shape).transpose(1, 2, 0)
                enlarged, exact = enlarged_in_clusters(stack, self.residuals[rows], power)
                self.residuals[rows] = enlarged
                self._exact_clusters += [(rows[place], axes) for place, axes in exact]
                done += rows.size

    def meat(self, u: Array, remainder: Array | None = None) -> SandwichMeat:
        """Return the middle of the sandwich variance of the slopes of d orthonormal regressors.

        The regressors are the rows of `u` (d, n). `remainder` (d, n) is what each case adds to the
        score besides u times its residual, as in a Cox model. Beside the (d, d) sum of squared
        scores, the result has the share of the information in cases or clusters that are fitted
        exactly, a measure of how unevenly it is spread, the number of clusters, and the names of
        those that dominate the variance.
        """
        clusters = self.units.clusters
        if clusters is None:
            return self._meat_of_rows(u, remainder)
        return self._meat_of_clusters(u, remainder, clusters)

    def _meat_of_rows(self, u: Array, remainder: Array | None) -> SandwichMeat:
        """Return the middle of the sandwich variance of d coefficients, for independent cases.

        The coefficients are those of the orthonormal regressors `u` (d, n). A case's score is its u
        times its leverage-corrected residual, plus its column of `remainder` (d, n) if given.
        Beside the (d, d) sum of squared scores, the result has the share of the information in
        cases that are fitted exactly, how unevenly it is spread, and the cases that dominate the
        variance.
        """
        contributions = u * self.residuals
        if remainder is not None:
            contributions += remainder
        counted_u = self._times_cases(u)
        variance_by_row = self._times_cases(squares_by_column(contributions))
        shares = squares_by_column(u)
        concentration = self._times_cases(shares) @ shares
        variance, survey_variance = self.units.meat(contributions)
        exact = self._exact_rows
        indispensable = [int(row) for row in exact if shares[row] > HEAVY]
        return SandwichMeat(
            variance=variance,
            survey_variance=survey_variance,
            lost=counted_u[:, exact] @ u[:, exact].T,
            concentration=float(concentration) + self.units.concentration_from_strata(shares),
            most_df=self.units.most_df,
            centred=self.units.centred,
            heavy=heavy_units(self.units, variance_by_row, indispensable),
        )

    def _times_cases(self, values: Array) -> Array:
        """Return `values` (d, n) times the frequency weights of the n rows of data, if any."""
        cases = self.units.cases
        if cases is None:
            return values
        return values * cases

    def _times_root_cases(self, values: Array) -> Array:
        """Return `values` (d, n) times the roots of the n rows' frequency weights, if any."""
        cases = self.units.cases
        if cases is None:
            return values
        return values * np.sqrt(cases)

    def _meat_of_clusters(self, u: Array, remainder: Array | None, clusters: Array) -> SandwichMeat:
        """Return the middle of the cluster-robust sandwich variance of d coefficients.

        The coefficients are those of the orthonormal regressors `u` (d, n), and `clusters` (n,)
        numbers each row's cluster. A cluster's score is the sum over its rows of u times the
        leverage-corrected residual, and of `remainder` (d, n) if given. Beside the (d, d) sum of
        squared scores, the result has the share of the information that is fitted exactly, how
        unevenly it is spread, the number of clusters, and those that dominate the variance.
        """
        counted_u = self._times_root_cases(u)
        lost = np.zeros((len(u), len(u)))
        indispensable = []
        for rows, axes in self._exact_clusters:
            lost_here = (counted_u[:, rows] @ axes) @ (counted_u[:, rows] @ axes).T
            lost += lost_here
            if np.trace(lost_here) > HEAVY:
                indispensable.append(clusters[rows[0]])

        by_row = counted_u * self.residuals
        if remainder is not None:
            by_row += remainder
        contributions = self._sum_by_cluster(by_row, clusters)

        # Each cluster's share of the variance is taken as if half of the error were common to the
        # cluster: independent errors would spread it too evenly (Imbens and Kolesár 2016).
        if_common = squares_by_column(self._sum_by_cluster(self._times_cases(u), clusters))
        (if_independent,) = self._sum_by_cluster(squares_by_column(counted_u)[None], clusters)
        shares = if_common + if_independent
        variance, survey_variance = self.units.meat(contributions)
        return SandwichMeat(
            variance=variance,
            survey_variance=survey_variance,
            lost=lost,
            concentration=concentration_of_clusters(shares, len(u), self.units),
            clusters=len(shares),
            most_df=self.units.most_df,
            centred=self.units.centred,
            heavy=heavy_units(self.units, squares_by_column(contributions), indispensable),
        )

    def _sum_by_cluster(self, values: Array, clusters: Array) -> Array:
        """Return the sums (d, clusters) of `values` (d, n) within the rows' `clusters` (n,)."""
        count = sum(map(len, self.units.cluster_rows))
        if len(self._run_starts) == count:  # each cluster's rows are side by side
            return np.add.reduceat(values, self._run_starts, axis=1)
        return np.reshape([np.bincount(clusters, row) for row in values], (-1, count))


def enlarged_in_clusters(
    q: Array, residuals: Array, power: float
) -> tuple[Array, list[tuple[int, Array]]]:
    """Return leverage-corrected residuals (g, size) for each of g clusters of the same size.

    They are (I - QQ') to the -`power`, times e: CR3 for a power of 1, and CR2 for 0.5. `q` (g,
    size, k) stacks each cluster's rows Q of an orthonormal basis of the model's k columns.
    `residuals` (g, size) has their e, and may be overwritten. Each cluster takes the cheapest
    method that its leverage allows.

    The second result lists the clusters that are fitted exactly in some directions: each one's
    place among the g, and its eigenvectors of QQ' with a leverage of 1, as (size, directions).
    """
    traces = np.einsum("gik,gik->g", q, q)  # each bounds its cluster's leverage
    largest_trace = traces.max()
    if power == 1 and largest_trace < _SLIGHT:
        return _jackknife_by_series(q, residuals, largest_trace), []
    if power == 0 and largest_trace < _SOLVABLE:  # no correction, and none is fitted exactly
        return residuals, []
    e = residuals[..., None]
    easy = (traces < _SOLVABLE) & (power == 1)
    e[easy] = _jackknife_by_solving(q[easy], e[easy])
    hard = ~easy
    exact_clusters = []
    if q.shape[2] and hard.any():
        # The singular vectors of Q are the axes of QQ', and have leverages of their own.
        axes, singular_values, _ = np.linalg.svd(q[hard], full_matrices=False)
        leverages = singular_values**2
        extra = _enlargement(leverages, power)[..., None] - 1
        e[hard] += axes @ (extra * (axes.swapaxes(1, 2) @ e[hard]))
        exact = leverages > 1 - _EXACT
        for g in np.flatnonzero(exact.any(axis=1)):
            exact_clusters.append((int(np.flatnonzero(hard)[g]), axes[g][:, exact[g]]))
    return e[..., 0], exact_clusters


def heavy_units(units: Units, variances: Array, indispensable: list[int]) -> HeavyUnits:
    """Return a (name, contribution) pair for each row or cluster that dominates a variance.

    `variances` has every row's or cluster's contribution to a sandwich variance, and those with
    over a tenth of the total are listed. So are those numbered in `indispensable`, which the
    model fits exactly, with an infinite contribution. `units` gives the names.
    """
    large = np.flatnonzero(variances > HEAVY * variances.sum()).tolist()
    parts = {unit: float(variances[unit]) for unit in large}
    parts.update(dict.fromkeys(indispensable, np.inf))
    return tuple((units.unit_name(unit), part) for unit, part in parts.items())


def concentration_of_clusters(parts: Array, d: int, units: Units) -> float:
    """Return the sum of the clusters' squared shares of the variance of `d` orthonormal effects.

    The shares are in proportion to `parts` (clusters,), and add up to d. The sum includes what any
    strata of the clusters, `units`, add to it.
    """
    shares = d * parts / max(parts.sum(), 1e-300)
    return float((shares**2).sum()) + units.concentration_from_strata(shares)


def _jackknife_by_series(q: Array, residuals: Array, leverage_bound: float) -> Array:
    """Return the jackknife (CR3) residuals (I - QQ')⁻¹e of g clusters, as e + QQ'e + (QQ')²e + ...

    `q` (g, size, k) stacks each cluster's rows Q of an orthonormal basis of the model's k columns,
    and `residuals` (g, size) its residuals e. `leverage_bound` is a small upper bound on the
    eigenvalues of QQ', so each term is at most about that share of the last. The series ends when
    the rest is only rounding.
    """
    term = residuals
    rounding = 1e-13 * np.abs(residuals).max()
    while leverage_bound * np.abs(term).max() > rounding:
        term = np.einsum("gik,gk->gi", q, np.einsum("gik,gi->gk", q, term))
        residuals = residuals + term
    return residuals


def _jackknife_by_solving(q: Array, e: Array) -> Array:
    """Return the jackknife (CR3) residuals (I - QQ')⁻¹e of g clusters, by solving linear systems.

    `q` (g, size, k) stacks each cluster's rows Q of an orthonormal basis of the model's k columns,
    and `e` (g, size, 1) its residuals. If a cluster has more rows than the model has columns,
    Woodbury's identity gives the smaller system e + Q (I - Q'Q)⁻¹ Q'e.
    """
    _, size, k = q.shape
    q_transposed = q.swapaxes(1, 2)
    if size <= k:
        return np.linalg.solve(np.eye(size) - q @ q_transposed, e)
    return e + q @ np.linalg.solve(np.eye(k) - q_transposed @ q, q_transposed @ e)


def _enlargement(leverage: Array, power: float) -> Array:
    """Return 1 / (1 - leverage) ** power, the factor that corrects each residual for a sandwich.

    A `power` of 1 gives HC3, and 0.5 gives HC2. The factor is 0 at a leverage of 1, where the
    residual is only rounding error.
    """
    exact = leverage > 1 - _EXACT
    room = 1 - leverage
    room[exact] = 1
    factors = np.reciprocal(room if power == 1 else room**power, out=room)
    factors[exact] = 0
    return factors


def wald(effects: Array, meat: SandwichMeat, scale: float, df_resid: float) -> Wald:
    """Return the sandwich Wald test that the coefficients of d orthonormal regressors are all 0.

    With estimates b and their sandwich covariance V on ν df, T² = b'V⁻¹b is referred to Hotelling's
    distribution, as by Tipton and Pustejovsky (2015): T² (ν - d + 1) / νd is F on (d, ν - d + 1).
    The F is NaN if V is singular or has too few df, or if half or more of the information is in
    rows that are fitted exactly.

    The classical variance can stand in for that of a row which is fitted exactly, but not for such
    a cluster's. So with clusters, only the combinations of b that can be estimated without any one
    cluster are tested.

    Parameters
    ----------
    effects : (d,) the estimates b.
    meat : the sums over the rows or clusters from which V and ν are found.
    scale : the classical variance of each estimate, which is the error variance or the dispersion.
    df_resid : the model's residual degrees of freedom, which ν cannot exceed.

    Returns
    -------
    The F and its two df, the ratio of sandwich to classical variance, the classical chi-square,
    and the rows or clusters that dominate V.
    """
    df = meat.df(df_resid)
    covariance = meat.covariance(scale)
    inflation = 1.0
    if len(effects) and scale:
        inflation = float(np.trace(covariance) / (len(effects) * scale))
    classical = float(effects @ effects) / (scale or np.nan)

    if meat.clusters and meat.lost.any():
        lost_shares, axes = np.linalg.eigh(meat.lost)
        axes = axes[:, lost_shares <= MOST_LOST]
        effects = effects @ axes
        covariance = axes.T @ covariance @ axes
        too_much_lost = False
    else:
        too_much_lost = np.trace(meat.lost) >= len(effects) / 2

    d = len(effects)
    df_den = df - d + 1
    withheld = Wald(np.nan, max(d, 1), np.nan, inflation, classical, _heavy_shares(meat))
    if d == 0 or df_den < 1 or too_much_lost:
        return withheld
    values, vectors = np.linalg.eigh(covariance)
    if values[-1] <= 1e-18 * (effects @ effects):  # a perfect fit, but for rounding
        return Wald(np.inf, d, df_den)
    if not values[0] > 1e-12 * values[-1]:
        return replace(withheld, inflation=1.0)
    t_squared = ((effects @ vectors) ** 2 / values).sum()
    return replace(withheld, statistic=float(t_squared / d * df_den / df), df_den=df_den)


def _heavy_shares(meat: SandwichMeat) -> HeavyUnits:
    """Return (name, share) for each row or cluster with over a tenth of a sandwich variance.

    `meat` holds that variance and the large contributions to it. The largest share comes first, and
    it is infinite for a row or cluster that the model fits exactly.
    """
    total = np.trace(meat.variance)
    ranked = sorted(meat.heavy, key=lambda unit: -unit[1])
    return tuple((name, part / max(total, 1e-300)) for name, part in ranked if part > HEAVY * total)


def without_each_row(effects: Array, u: Array, residuals: Array, hat: Array) -> tuple[Array, Array]:
    """Return a term's sum of squares, and the fall in the model's RSS, with each row left out.

    Leaving out a row with residual e and leverage h lowers a residual sum of squares (RSS) by e² /
    (1 - h). Applying that to the models with and without the term needs no refit.

    Parameters
    ----------
    effects : (d,) the response's coefficients on the rows of `u`.
    u : (d, n) the term's columns, made orthonormal and orthogonal to the rest of the model.
    residuals, hat : (n,) the residuals and leverages of the model that includes the term.

    Returns
    -------
    gains : (n,) how much the term lowers the RSS when each row is left out.
    falls : (n,) how far leaving out each row lowers the RSS of the model with the term.
    """
    falls = _falls_in_rss(residuals, 1 - hat)
    smaller_residuals = residuals + combined(effects, u)
    smaller_room = 1 - hat + squares_by_column(u)  # 1 - leverage, without the term
    return effects @ effects + falls - _falls_in_rss(smaller_residuals, smaller_room), falls


def _falls_in_rss(residuals: Array, room: Array) -> Array:
    """Return how far leaving out each row lowers a residual sum of squares: e² / (1 - leverage).

    `room` is 1 - leverage, and is overwritten. A row that is fitted exactly changes nothing.
    """
    room[room < _EXACT] = np.inf
    return np.divide(residuals**2, room, out=room)
