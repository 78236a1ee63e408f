"""A model's coefficients and their covariance."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import takewhile

import numpy as np

from fdrmodels import _checks
from fdrmodels._numerics.tails import isf, log_sf
from fdrmodels._types import Array
from fdrmodels.inference import rubin
from fdrmodels.search.likelihoods.base import SAME_DRIFT, Objective
from fdrmodels.search.likelihoods.separation import not_estimable
from fdrmodels.search.robust.sandwich import MOST_LOST


@dataclass(frozen=True)
class Limit:
    """Which coefficients of a separated model are infinite: see `separation.Separation`.

    `signs` is 0 for a finite coefficient, 1 or -1 for an infinite one, and NaN for one that the
    data leaves open.
    """

    null: Array
    direction: Array
    signs: Array


@dataclass(frozen=True)
class UnitLeverage:
    """Roots of the classical covariance, and of its part that rests on single rows or clusters."""

    whole: Array
    part: Array


@dataclass(frozen=True)
class Pooling:
    """Roots of the two parts of a pooled covariance (see `rubin.d1`), the number of imputations,
    and each coefficient's df had there been no gaps."""

    within: Array
    between: Array
    count: int
    complete_df: Array

    def __post_init__(self) -> None:
        for name in ("within", "between"):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name)))

    def increase(self, x: Array) -> Array:
        """The share by which the gaps raise the variance of each row of x @ params."""
        within, between = (((x @ root) ** 2).sum(axis=1) for root in (self.within, self.between))
        return between / np.maximum(within, 1e-300)


@dataclass(frozen=True)
class Profile:
    """Each coefficient's profile likelihood, traced at some signed `roots` of its ratio statistic.

    The coefficient's `values` there, and their `slopes` in the root, are (coefficients, points).
    `ratios` has the chi-square for dropping each coefficient, each term and all the slopes, by the
    places of their coefficients.
    """

    roots: Array
    values: Array
    slopes: Array
    pvalues: Array
    ratios: Mapping[tuple[int, ...], float] = field(default_factory=dict)

    def limits(self, critical: float) -> Array:
        """Each coefficient's lower and upper limit at a critical z, (coefficients, 2)."""
        return np.sort(np.column_stack([self.at(-critical), self.at(critical)]), axis=1)

    def of_multiple(self, place: int, factor: float) -> Profile:
        """The profile of one coefficient times a number."""
        own = [place]
        values, slopes = factor * self.values[own], factor * self.slopes[own]
        return Profile(self.roots[own], values, slopes, self.pvalues[own])

    def at(self, root: float) -> Array:
        """Each coefficient's value at a signed root: by cubics between the points, lines beyond."""
        from scipy.interpolate import CubicHermiteSpline

        found = []
        for roots, values, slopes in zip(self.roots, self.values, self.slopes):
            curve, inside = (
                CubicHermiteSpline(roots, values, slopes),
                np.clip(root, *roots[[0, -1]]),
            )
            found.append(curve(inside) + curve(inside, 1) * (root - inside))
        return np.array(found)


@dataclass(frozen=True)
class Estimates:
    """Coefficients with covariance ``root @ root.T``, tested on `df` (infinite for z tests).

    The root keeps the variance of a prediction accurate where variables lie far from zero.
    `stats` holds numbers under statsmodels' names. With clusters, each coefficient has its own
    `dfs`. `ancillary` has the parameters that are no coefficients, such as a negative binomial's
    alpha, each with its standard error. `penalised` estimates are a lasso's, and have no errors.

    `beta` and `root` are always finite. They hold placeholders where separation (`limit`) or a
    leverage of 1 (`lost`) leaves no estimate, so show only `params`, `predictor` and `errors`.
    """

    beta: Array
    root: Array
    df: float
    stats: Mapping[str, float]
    cov_type: str = "nonrobust"
    dfs: Array | None = None
    limit: Limit | None = None
    lost: UnitLeverage | None = None
    ancillary: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    penalised: bool = False
    pooling: Pooling | None = None
    profile: Profile | None = None  # if set, it gives the intervals and the p-values
    # Each imputation's own coefficients, if they are separated in different ways. The pooled ones
    # then have no limit to predict from, and a prediction is the mean of theirs.
    unlike: Sequence[Estimates] = ()
    # The sandwich's df for a whole term or all the slopes, by the places of their coefficients.
    # A set is left out if its df are ample.
    sandwich_dfs: Mapping[tuple[int, ...], float] = field(default_factory=dict)
    as_statsmodels: bool = False  # whether `cov_type` or `use_t` asked for statsmodels' conventions

    def __post_init__(self) -> None:
        # One order in memory, so that sums round alike here and after saving and loading.
        object.__setattr__(self, "root", np.ascontiguousarray(self.root))

    @property
    def label(self) -> str:
        """What users see as `cov_type`."""
        return "penalised" if self.penalised else self.cov_type

    @property
    def classical(self) -> bool:
        """Whether the tests are the textbook's: not robust, pooled, or from Firth's likelihood."""
        return self.cov_type == "nonrobust" and self.pooling is None and self.profile is None

    @property
    def figures(self) -> dict[str, float]:
        """`stats`, with each ancillary parameter and its error ahead of the log-likelihood."""
        found = dict(takewhile(lambda item: item[0] != "llf", self.stats.items()))
        for name, (value, error) in self.ancillary.items():
            found |= {name: value, f"{name}_bse": error}
        return found | dict(self.stats)

    @property
    def df_denom(self) -> float:
        """The denominator's df in an F test: with clusters, one less than their number."""
        return self.stats.get("df_resid_inference", self.stats["df_resid"])

    @property
    def params(self) -> Array:
        """The coefficients, which separation can make infinite or NaN."""
        if self.limit is None:
            return self.beta
        with np.errstate(invalid="ignore"):
            return np.where(self.limit.signs == 0, self.beta, self.limit.signs * np.inf)

    def drift(self, x: Array) -> Array:
        """How fast the linear predictor of each row of x runs off: 0 with no separation."""
        return np.zeros(len(x)) if self.limit is None else linear_predictor(x, self.limit.direction)

    def predictor(self, x: Array) -> Array:
        """x @ params, which is finite for a row that the limiting model can estimate."""
        eta = linear_predictor(x, self.beta)
        if self.limit is None:
            return eta
        drift, eta = self.drift(x), np.where(self.not_estimable(x), np.nan, eta)
        return np.where(np.abs(drift) > SAME_DRIFT, np.copysign(np.inf, drift), eta)

    def limiting(self, likelihood: Objective, x: Array) -> Objective:
        """The likelihood that `beta` maximises, on rows whose columns are x."""
        return likelihood if self.limit is None else likelihood.in_limit(self.drift(x))

    def not_estimable(self, x: Array) -> Array:
        """Whether each row of x is a combination of the coefficients with no finite estimate."""
        return not_estimable(x, self.limit.null) if self.limit else np.zeros(len(x), dtype=bool)

    def unsupported(self, x: Array) -> Array:
        """Whether each row of x @ params rests too much on single units for a robust error."""
        if self.lost is None:
            return np.zeros(len(x), dtype=bool)
        part, whole = (((x @ root) ** 2).sum(axis=1) for root in (self.lost.part, self.lost.whole))
        return (part > MOST_LOST * whole) & ~self.not_estimable(x)

    def withheld(self, x: Array) -> Array:
        """Whether each row of x @ params has no standard error, for either reason above."""
        return self.not_estimable(x) | self.unsupported(x)

    def errors(self, x: Array) -> Array:
        """The standard error of each row of x @ params."""
        return np.where(self.withheld(x), np.nan, np.linalg.norm(x @ self.root, axis=1))

    def df_of(self, x: Array) -> Array | float:
        """The df of each row of x @ params: the harmonic mean of `dfs`, weighted by variance."""
        if (dfs := self.pooling.complete_df if self.pooling else self.dfs) is None:
            return self.df
        if not len(dfs):
            return np.full(len(x), self.df)
        shares = x**2 * (self.root**2).sum(axis=1) + 1e-300
        df = shares.sum(axis=1) / (shares / dfs).sum(axis=1)
        if self.pooling:
            return rubin.barnard_rubin(self.pooling.increase(x), self.pooling.count, df)
        return df

    @property
    def fmi(self) -> Array:
        """After pooling, each coefficient's fraction of missing information."""
        assert self.pooling
        found = rubin.missing_information(self.pooling.increase(self._each), self.dfs)
        return np.where(self.withheld(self._each), np.nan, found)

    @property
    def free(self) -> Array:
        """A mask of the coefficients that the limiting model fits: all, with no separation."""
        return np.asarray(self.root.any(axis=1) | (self.limit is None))

    @property
    def _each(self) -> Array:
        return np.eye(len(self.beta))

    @property
    def covariance(self) -> Array:
        root = np.where(self.withheld(self._each)[:, None], np.nan, self.root)
        return root @ root.T

    @property
    def bse(self) -> Array:
        return self.errors(self._each)

    @property
    def tvalues(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.beta / self.bse

    @property
    def pvalues(self) -> Array:
        if self.profile:
            return self.profile.pvalues
        return np.exp(log_sf(self.tvalues**2, 1, self.df if self.dfs is None else self.dfs))

    def interval(self, alpha: float) -> Array:
        """Confidence limits, (coefficients, 2)."""
        df = self.df if self.dfs is None else self.dfs
        critical = np.sqrt(isf(_checks.share("alpha", alpha), 1, df))
        if self.profile:
            return self.profile.limits(float(critical))
        reach = critical * self.bse
        return np.column_stack([self.beta - reach, self.beta + reach])


def linear_predictor(x: Array, params: Array) -> Array:
    """x @ params, summed in one order so that equal rows tie, whatever the BLAS or its threads."""
    total = np.zeros(len(x))
    for column, coefficient in zip(x.T, params):
        total += column * coefficient
    return total


@dataclass(frozen=True)
class Solution:
    """A model's estimates, the design's columns that they belong to, and whether it converged."""

    estimates: Estimates
    columns: list[int]
    converged: bool = True
    parts: Sequence[Solution] = ()  # each imputation's, if it is pooled

    @property
    def separated(self) -> bool:
        """Whether some rows are fitted exactly, by coefficients that are infinite."""
        return self.estimates.limit is not None and bool(self.estimates.limit.direction.any())


def inflation(x: Array) -> Array:
    """The variance inflation factors of columns x (k, r) of length 1."""
    return (_inverse_root(x) ** 2).sum(axis=0)


def generalised_inflation(x: Array, terms: Iterable[Array]) -> Array:
    """Fox and Monette's (1992) GVIF of each set of those columns, to the power 1 / df.

    It does not depend on how a term is coded, and is the VIF for a term of one column.
    """
    root = _inverse_root(x)

    def log_volume(columns: Array) -> float:
        return 2 * np.log(np.linalg.svd(columns, compute_uv=False) + 1e-300).mean()

    return np.exp([log_volume(x[own]) + log_volume(root[:, own]) for own in terms])


def _inverse_root(x: Array) -> Array:
    """A matrix F with F'F the inverse of x x'."""
    _, sizes, turn = np.linalg.svd(np.linalg.qr(x.T, mode="r"))
    return turn[: len(sizes)] / np.maximum(sizes, 1e-150)[:, None]
