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
from typing import Any, Protocol

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array

_EXACT = 1e-8  # a leverage this close to 1 fits its unit exactly
_SLIGHT = 0.02  # a leverage so low that a few terms of a series correct for it
_CELLS_AT_ONCE = 200_000  # few enough to stay in the cache
HEAVY = 0.1  # a unit that gives more of a variance than this is named
MOST_LOST = 0.1  # an estimate with more of its variance lost has no robust standard error


@dataclass(frozen=True)
class SandwichMeat:
    """The sandwich's sums for d effects, over one block of rows. Blocks add.

    Attributes
    ----------
    variance : (d, d) the sum of the units' squared contributions.
    lost : (d, d) the share of the effects that cannot be estimated without some one unit.
    concentration : the sum of the units' squared shares of the information.
    clusters : their number, or 0 if the units are rows.
    heavy : the names of the units that give much of the variance, each with its part.
    """

    variance: Array
    lost: Array
    concentration: float
    clusters: int = 0
    heavy: tuple[tuple[str, float], ...] = ()

    def __add__(self, other: SandwichMeat) -> SandwichMeat:
        both, heavy = self.concentration + other.concentration, self.heavy + other.heavy
        return SandwichMeat(self.variance + other.variance, self.lost + other.lost, both, 0, heavy)

    def covariance(self, scale: float) -> Array:
        """The covariance, with the classical variance `scale` standing in for what is lost."""
        return self.variance + scale * self.lost

    @property
    def satterthwaite(self) -> float:
        """Satterthwaite's df of the variance, from how evenly the units carry it."""
        d = len(self.variance)
        return d * (d + 1) / 2 / max(self.concentration, 1e-300)

    def df(self, df_resid: float) -> float:
        """The degrees of freedom of the variance: about the number of units that carry it.

        For one effect and rows, it is 3 (Σu²)² / Σu⁴: n for a normal column, and 3 for a single
        row. That is three times Satterthwaite's, which the jackknife's upward bias pays for.
        Clusters get 1.5 times his, which keeps the level in benchmarks/few_clusters.py.
        """
        if self.clusters:
            return min(1.5 * self.satterthwaite, self.clusters - 1, df_resid)
        return min(3 * self.satterthwaite, df_resid)


@dataclass(frozen=True)
class Wald:
    """A robust test: F on (`df`, `df_den`), or NaN where the sandwich has too little to go on.

    `inflation` is its variance over the classical one, and `classical` the chi-square with that.
    `heavy` has the units behind it, with their shares of the variance: infinite if it is lost.
    """

    statistic: float
    df: int
    df_den: float
    inflation: float = 1.0
    classical: float = np.nan
    heavy: tuple[tuple[str, float], ...] = ()
    between: float = 1.0  # after imputation, the pooled variance over the mean of their own

    @property
    def withheld(self) -> bool:
        return bool(np.isnan(self.statistic))

    @property
    def log_p(self) -> float:
        """The log p-value. No term passes a test that is withheld, so that has 0."""
        return float(log_sf(self.statistic, self.df, self.df_den)) if self.statistic > 0 else 0.0


class Units(Protocol):
    """Each row's cluster and cases; and the clusters' rows, as a matrix for each size."""

    @property
    def clusters(self) -> Any: ...
    @property
    def cases(self) -> Array | None: ...
    @property
    def counts(self) -> Array: ...
    @property
    def cluster_rows(self) -> list[Array]: ...
    def unit_name(self, unit: int) -> str: ...


class Sandwich:
    """A model's residuals, enlarged for leverage, from which any effect's variance follows.

    q (k, n) is its basis and `hat` its leverages; only clusters need the first, and only rows the
    second. The residuals are divided by (1 - leverage) to the `power`: 1 for the jackknife, 0.5
    for HC2 and CR2, and 0 for the plain sandwich.
    """

    def __init__(self, q: Array, hat: Array, residuals: Array, units: Units, power: float) -> None:
        self.units = units
        self._exact_in: list[tuple[Array, Array]] = []  # a cluster's rows, and directions in them
        if units.clusters is None:
            self._exact = np.flatnonzero(hat > 1 - _EXACT)
            self.residuals = residuals * _enlargement(hat, power)
            return
        self._root = np.sqrt(units.counts)
        self._runs = np.flatnonzero(np.append(True, units.clusters[1:] != units.clusters[:-1]))
        self.residuals, q = residuals * self._root, q if (self._root == 1).all() else q * self._root
        for rows in units.cluster_rows:
            step = max(_CELLS_AT_ONCE // rows.shape[1] // max(len(q), 1), 1)
            for some in (rows[first : first + step] for first in range(0, len(rows), step)):
                stack = q.take(some, axis=1).transpose(1, 2, 0)
                self.residuals[some] = self._enlarged(stack, self.residuals[some], some, power)

    def _enlarged(self, q: Array, residuals: Array, rows: Array, power: float) -> Array:
        """(I - QQ') to the -`power`, times e, for a stack of clusters Q (g, size, k) and e."""
        traces = np.einsum("gik,gik->g", q, q)  # each bounds its cluster's leverage
        if power == 1 and (most := traces.max()) < _SLIGHT:
            # The series e + QQ'e + (QQ')²e + ..., until what is left is only rounding.
            term, rounding = residuals, 1e-13 * np.abs(residuals).max()
            while most * np.abs(term).max() > rounding:
                term = np.einsum("gik,gk->gi", q, np.einsum("gik,gi->gk", q, term))
                residuals = residuals + term
            return residuals
        e, easy = residuals[..., None], (traces < 0.99) & (power == 1)
        own = q[easy]  # these need only a linear system
        if q.shape[1] <= q.shape[2]:
            e[easy] = np.linalg.solve(np.eye(q.shape[1]) - own @ own.swapaxes(1, 2), e[easy])
        else:
            rest = np.eye(q.shape[2]) - own.swapaxes(1, 2) @ own
            e[easy] += own @ np.linalg.solve(rest, own.swapaxes(1, 2) @ e[easy])
        if q.shape[2] and not easy.all():
            axes, sizes, _ = np.linalg.svd(q[~easy], full_matrices=False)
            extra = _enlargement(sizes**2, power)[..., None] - 1
            e[~easy] += axes @ (extra * (axes.swapaxes(1, 2) @ e[~easy]))
            exact = sizes**2 > 1 - _EXACT
            for g in np.flatnonzero(exact.any(axis=1)):
                self._exact_in.append((rows[~easy][g], axes[g][:, exact[g]]))
        return e[..., 0]

    def meat(self, u: Array, remainder: Array | None = None) -> SandwichMeat:
        """The sums for directions u (d, n).

        `remainder` (d, n) is what each row adds to the score besides u e, as in a Cox model.
        """
        units = self.units
        if units.clusters is None:
            counted = u if units.cases is None else u * units.cases
            parts = u * self.residuals if remainder is None else u * self.residuals + remainder
            repeated = parts if units.cases is None else parts * units.cases
            sizes = np.einsum("ij,ij->j", repeated, parts)
            uneven = np.einsum("ij,ij->j", counted, u) @ np.einsum("ij,ij->j", u, u)
            lost = counted[:, self._exact] @ u[:, self._exact].T
            alone = [int(row) for row in self._exact if u[:, row] @ u[:, row] > HEAVY]
            heavy = self._heavy(sizes, alone)
            return SandwichMeat(repeated @ parts.T, lost, float(uneven), 0, heavy)
        counted, lost = u * self._root, np.zeros((len(u), len(u)))
        alone = []
        for rows, axes in self._exact_in:
            lost += (own := (counted[:, rows] @ axes) @ (counted[:, rows] @ axes).T)
            alone += [units.clusters[rows[0]]] if np.trace(own) > HEAVY else []
        parts = self._by_cluster(counted * self.residuals + (0 if remainder is None else remainder))
        # The shares are those if half of the error were common to a cluster: independent errors
        # would spread the variance too evenly (Imbens and Kolesár 2016).
        shares = (self._by_cluster(u * units.counts) ** 2 + self._by_cluster(counted**2)).sum(0)
        uneven = ((len(u) * shares / max(shares.sum(), 1e-300)) ** 2).sum()
        heavy = self._heavy((parts**2).sum(axis=0), alone)
        return SandwichMeat(parts @ parts.T, lost, float(uneven), len(shares), heavy)

    def _heavy(self, sizes: Array, alone: list[int]) -> tuple[tuple[str, float], ...]:
        """The units with much of the variance. Those that are fitted exactly count as infinite."""
        large = np.flatnonzero(sizes > HEAVY * sizes.sum()).tolist()
        found = {unit: float(sizes[unit]) for unit in large} | dict.fromkeys(alone, np.inf)
        return tuple((self.units.unit_name(unit), size) for unit, size in found.items())

    def _by_cluster(self, values: Array) -> Array:
        count = sum(map(len, self.units.cluster_rows))
        if len(self._runs) == count:  # each cluster's rows are side by side
            return np.add.reduceat(values, self._runs, axis=1)
        return np.reshape([np.bincount(self.units.clusters, row) for row in values], (-1, count))


def _enlargement(leverage: Array, power: float) -> Array:
    """The factor for a residual. One that is fitted exactly is only rounding error."""
    exact = leverage > 1 - _EXACT
    return ~exact / np.where(exact, 1, 1 - leverage) ** power


def wald(effects: Array, meat: SandwichMeat, scale: float, df_resid: float) -> Wald:
    """The test that the effects are 0. Several are referred to Hotelling's T², as by Tipton and
    Pustejovsky (2015).

    The classical variance can stand in for a lone row's, but not for a lone cluster's. So with
    clusters, only the directions that are not lost are tested.
    """
    d, df = len(effects), meat.df(df_resid)
    inflation = float(np.trace(meat.covariance(scale)) / (d * scale)) if d and scale else 1.0
    classical, total = float(effects @ effects) / (scale or np.nan), np.trace(meat.variance)
    ranked = sorted(meat.heavy, key=lambda unit: -unit[1])
    heavy = tuple(
        (name, size / max(total, 1e-300)) for name, size in ranked if size > HEAVY * total
    )
    covariance, too_much_lost = meat.covariance(scale), np.trace(meat.lost) >= d / 2
    if meat.clusters and meat.lost.any():
        shares, axes = np.linalg.eigh(meat.lost)
        axes = axes[:, shares <= MOST_LOST]
        effects, covariance = effects @ axes, axes.T @ covariance @ axes
        d, too_much_lost = len(effects), False
    withheld = Wald(np.nan, max(d, 1), np.nan, inflation, classical, heavy)
    if not d or df - d + 1 < 1 or too_much_lost:
        return withheld
    values, vectors = np.linalg.eigh(covariance)
    if values[-1] <= 1e-18 * (effects @ effects):  # a perfect fit, but for rounding
        return Wald(np.inf, d, df - d + 1)
    if not values[0] > 1e-12 * values[-1]:
        return replace(withheld, inflation=1.0)
    squared = ((effects @ vectors) ** 2 / values).sum()
    return replace(withheld, statistic=float(squared / d * (df - d + 1) / df), df_den=df - d + 1)


def without_each_row(effects: Array, u: Array, residuals: Array, hat: Array) -> tuple[Array, Array]:
    """With each row left out: what the effects take off the RSS, and how far the RSS falls."""
    fall = residuals**2 / np.where(hat > 1 - _EXACT, np.inf, 1 - hat)
    before, room = residuals + effects @ u, 1 - hat + np.einsum("ij,ij->j", u, u)
    return effects @ effects + fall - before**2 / np.where(room < _EXACT, np.inf, room), fall
