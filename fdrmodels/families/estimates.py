"""A fitted model's coefficients and their covariance, with all that their tests need.

Throughout, the model has k coefficients. A matrix x of shape (r, k) holds r linear combinations of
them, one in each row: rows of a model's matrix for predictions, or contrasts for tests. A *root* of
a covariance matrix V is any matrix R with RR' = V.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fdrmodels import _checks
from fdrmodels._numerics.tails import isf, log_sf
from fdrmodels._types import Array, FloatOrArray
from fdrmodels.inference import rubin
from fdrmodels.search.likelihoods.base import SAME_DRIFT, Objective
from fdrmodels.search.likelihoods.separation import not_estimable
from fdrmodels.search.robust.sandwich import MOST_LOST


@dataclass(frozen=True)
class Limit:
    """Which of a separated model's k coefficients are infinite, and in what direction.

    Data are separated when some rows can be fitted exactly by letting coefficients grow without
    bound, so that the likelihood has its maximum only in the limit. See `separation.Separation`.

    Attributes
    ----------
    null : (k, r) a basis of the directions with no finite estimate. A combination c'b has an
        estimate only if c' null = 0.
    direction : (k,) the way in which the coefficients run off. It is 0 if no row is separated, and
        the columns are merely aliased.
    signs : (k,) 0 for a finite coefficient, 1 or -1 for an infinite one, and NaN for one that the
        data leave open.
    """

    null: Array
    direction: Array
    signs: Array


@dataclass(frozen=True)
class UnitLeverage:
    """How much of the coefficients' variance rests on rows or clusters with a leverage of 1.

    The model fits such a row or cluster exactly, which leaves no residual from which a robust
    covariance could estimate that part of the variance.

    Attributes
    ----------
    whole : a matrix R, with a row for each coefficient, for which RR' is the classical covariance.
    part : a matrix of that form for the part of the covariance that rests on those units.
    """

    whole: Array
    part: Array


@dataclass(frozen=True)
class Pooling:
    """The two parts of a covariance that was pooled over imputations by Rubin's rules.

    Attributes
    ----------
    within : a matrix R, with a row for each coefficient, for which RR' is the mean of the
        imputations' own covariances.
    between : a matrix of that form for the covariance between the imputations, as `rubin.d1`
        defines it.
    count : the number of imputations.
    complete_df : the degrees of freedom that each coefficient would have with no missing values.
    """

    within: Array
    between: Array
    count: int
    complete_df: Array

    def __post_init__(self) -> None:
        """Store the within- and between-imputation covariances' roots as C-ordered arrays.

        Sums over them then round alike before and after a model is saved and loaded.
        """
        for name in ("within", "between"):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name)))

    def increase(self, x: Array) -> Array:
        """Return Rubin's relative increase in variance due to missing values, for r contrasts.

        Each row of `x` (r, k) is a linear combination of a model's k coefficients. The result (r,)
        is its variance between the m imputations, times 1 + 1/m, over that within them.
        """
        within = _variances(x, self.within)
        between = _variances(x, self.between)
        return between / np.maximum(within, 1e-300)


@dataclass(frozen=True)
class Profile:
    """Each coefficient's profile likelihood, from which Firth's intervals and tests are read.

    A profile is traced at a few points. Each pairs a value of the coefficient with the *signed
    root* of the likelihood ratio chi-square for that value, which plays the part of a z statistic.

    Attributes
    ----------
    roots : (coefficients, points) the signed roots, in rising order.
    values : (coefficients, points) the coefficient's value at each root.
    slopes : (coefficients, points) the derivative of that value with respect to the root.
    pvalues : (coefficients,) the p-value for each coefficient's being 0.
    ratios : the chi-squares for dropping each coefficient, each term and all the slopes. A key
        holds the positions of the coefficients that are dropped.
    """

    roots: Array
    values: Array
    slopes: Array
    pvalues: Array
    ratios: Mapping[tuple[int, ...], float] = field(default_factory=dict)

    def limits(self, critical: float) -> Array:
        """Return each coefficient's lower and upper profile likelihood limit, (coefficients, 2).

        `critical` is the normal distribution's critical value, such as 1.96 for 95% limits.
        """
        return np.sort(np.column_stack([self.at(-critical), self.at(critical)]), axis=1)

    def of_multiple(self, place: int, factor: float) -> Profile:
        """Return the profile likelihood of `factor` times the coefficient at position `place`."""
        only = [place]
        return Profile(
            roots=self.roots[only],
            values=factor * self.values[only],
            slopes=factor * self.slopes[only],
            pvalues=self.pvalues[only],
        )

    def at(self, root: float) -> Array:
        """Return the value of each coefficient at which its signed likelihood root equals `root`.

        That is the signed square root of the profile likelihood ratio chi-square, and acts as a z.
        It was computed at a few values, is interpolated by cubics between them, and is continued as
        a straight line beyond the first and the last.
        """
        from scipy.interpolate import CubicHermiteSpline

        coefficients = []
        for roots, values, slopes in zip(self.roots, self.values, self.slopes):
            curve = CubicHermiteSpline(roots, values, slopes)
            nearest = np.clip(root, roots[0], roots[-1])
            slope = curve(nearest, 1)
            coefficients.append(curve(nearest) + slope * (root - nearest))
        return np.array(coefficients)


@dataclass(frozen=True)
class Estimates:
    """A model's k coefficients, with their covariance, degrees of freedom and fit statistics.

    `beta` and `root` are always finite. They hold placeholders where separation or a leverage of 1
    leaves no estimate, so show users only `params`, `predictor` and `errors`.

    Attributes
    ----------
    beta : (k,) the coefficients.
    root : a matrix R with k rows, for which RR' is the covariance. Unlike the covariance itself, it
        keeps the variance of a prediction accurate where variables lie far from zero.
    df : the degrees of freedom of the t tests, which are infinite for z tests.
    stats : the fit's statistics under statsmodels' names, such as "llf" and "df_resid".
    cov_type : the kind of covariance. The classical one is "nonrobust".
    dfs : (k,) each coefficient's own degrees of freedom, with clusters or after imputation.
    limit : which coefficients are infinite or have no estimate, if the data are separated.
    lost : the variance that rests on single rows or clusters, if a robust covariance has any.
    ancillary : the parameters that are not coefficients, such as a negative binomial's alpha. Each
        has its estimate and its standard error.
    penalised : whether the coefficients are a lasso's, which have no standard errors.
    pooling : the variances within and between imputations, if the estimates are pooled.
    profile : Firth's profile likelihoods. If set, they give the intervals and the p-values.
    unlike : each imputation's own coefficients, if the imputations are separated in different
        ways. The pooled ones then have no limit to predict from, and a prediction is the mean of
        the imputations' predictions.
    sandwich_dfs : the robust covariance's degrees of freedom for testing a whole term or all the
        slopes, keyed by the positions of their coefficients. A set with ample df is left out.
    as_statsmodels : whether the user asked for statsmodels' conventions, by `cov_type` or `use_t`.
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
    profile: Profile | None = None
    unlike: Sequence[Estimates] = ()
    sandwich_dfs: Mapping[tuple[int, ...], float] = field(default_factory=dict)
    as_statsmodels: bool = False

    def __post_init__(self) -> None:
        """Store the square root of the coefficients' covariance matrix as a C-ordered array.

        Sums over it then round alike before and after a model is saved and loaded.
        """
        object.__setattr__(self, "root", np.ascontiguousarray(self.root))

    # The fit as a whole.

    @property
    def label(self) -> str:
        """The kind of covariance as users see it, such as "HC3"; or "penalised" for a lasso."""
        if self.penalised:
            return "penalised"
        return self.cov_type

    @property
    def classical(self) -> bool:
        """Whether the tests are the textbook's: not robust, pooled, or from Firth's likelihood."""
        return self.cov_type == "nonrobust" and self.pooling is None and self.profile is None

    @property
    def figures(self) -> dict[str, float]:
        """The fit's statistics, and any parameters that are not coefficients, by name.

        Such a parameter, as a negative binomial's "alpha", and its standard error, "alpha_bse", are
        listed just ahead of the log-likelihood.
        """
        leading = {}
        for name, value in self.stats.items():
            if name == "llf":
                break
            leading[name] = value
        for name, (value, error) in self.ancillary.items():
            leading[name] = value
            leading[f"{name}_bse"] = error
        return leading | dict(self.stats)

    @property
    def df_denom(self) -> float:
        """The denominator's df in an F test: the residual df, or the number of clusters less 1."""
        return self.stats.get("df_resid_inference", self.stats["df_resid"])

    # Linear combinations of the coefficients.

    def drift(self, x: Array) -> Array:
        """Return how fast each row's linear predictor runs off to infinity under separation.

        `x` (r, k) has r rows of the design matrix. The result (r,) is `x` times the direction in
        which the k coefficients grow without bound. It is 0 for a row whose predictor stays finite,
        and for every row if the data are not separated.
        """
        if self.limit is None:
            return np.zeros(len(x))
        return linear_predictor(x, self.limit.direction)

    def predictor(self, x: Array) -> Array:
        """Return the linear predictor of each row of the design matrix `x`, without any offset.

        With separated data it is infinite for a row that grows without bound with the coefficients,
        and NaN for one that the data do not determine. It is finite for any row that the model can
        estimate, even where some coefficients are infinite.
        """
        eta = linear_predictor(x, self.beta)
        if self.limit is None:
            return eta
        drift = self.drift(x)
        eta = np.where(self.not_estimable(x), np.nan, eta)
        return np.where(np.abs(drift) > SAME_DRIFT, np.copysign(np.inf, drift), eta)

    def limiting(self, likelihood: Objective, x: Array) -> Objective:
        """Return the likelihood that the finite part of these coefficients maximises.

        That is `likelihood` itself, unless the data are separated. Then it is its limit as the
        coefficients grow without bound, in which the separated rows are fitted exactly. `x` (rows,
        coefficients) is the design matrix of the rows of `likelihood`.
        """
        if self.limit is None:
            return likelihood
        return likelihood.in_limit(self.drift(x))

    def not_estimable(self, x: Array) -> Array:
        """Mark the linear combinations of the coefficients that have no finite estimate.

        Each row of `x` (r, coefficients) is one combination. The result (r,) is True for those that
        separation makes infinite or leaves undetermined.
        """
        if self.limit is None:
            return np.zeros(len(x), dtype=bool)
        return not_estimable(x, self.limit.null)

    def unsupported(self, x: Array) -> Array:
        """Mark the linear combinations of the coefficients that can have no robust standard error.

        Each row of `x` (r, coefficients) is one combination. The result (r,) is True where the
        estimate is finite, but too much of its variance rests on single rows or clusters that the
        model fits exactly, and which so leave no residual.
        """
        if self.lost is None:
            return np.zeros(len(x), dtype=bool)
        lost_variances = _variances(x, self.lost.part)
        whole_variances = _variances(x, self.lost.whole)
        return (lost_variances > MOST_LOST * whole_variances) & ~self.not_estimable(x)

    def withheld(self, x: Array) -> Array:
        """Mark the linear combinations of the coefficients that are given no standard error.

        Each row of `x` (r, coefficients) is one combination. The result (r,) is True if separation
        leaves it no finite estimate, or if its robust standard error would rest too much on single
        rows or clusters that the model fits exactly.
        """
        return self.not_estimable(x) | self.unsupported(x)

    def errors(self, x: Array) -> Array:
        """Return the standard error of each linear combination of the coefficients, a row of `x`.

        It is NaN if separation leaves no finite estimate, or if a robust standard error would rest
        too much on single rows or clusters.
        """
        return np.where(self.withheld(x), np.nan, np.linalg.norm(x @ self.root, axis=1))

    def df_of(self, x: Array) -> FloatOrArray:
        """Return the df for a t test of each linear combination of the coefficients, a row of `x`.

        If all the coefficients share their df, the result is that one number. Otherwise there is
        one for each row: the harmonic mean of the coefficients' df, weighted by the variance that
        each brings to the row. After imputation, Barnard and Rubin's formula then lowers that mean.
        """
        dfs = self.dfs
        if self.pooling:
            dfs = self.pooling.complete_df
        if dfs is None:
            return self.df
        if not len(dfs):
            return np.full(len(x), self.df)
        shares = x**2 * (self.root**2).sum(axis=1) + 1e-300
        df = shares.sum(axis=1) / (shares / dfs).sum(axis=1)
        df = np.clip(df, dfs.min(), dfs.max())  # so that rounding leaves whole df whole
        if self.pooling:
            return rubin.barnard_rubin(self.pooling.increase(x), self.pooling.count, df)
        return df

    # The coefficients one by one.

    @property
    def params(self) -> Array:
        """The vector of coefficients as users see it. Separation can make some infinite or NaN."""
        if self.limit is None:
            return self.beta
        with np.errstate(invalid="ignore"):
            return np.where(self.limit.signs == 0, self.beta, self.limit.signs * np.inf)

    @property
    def fmi(self) -> Array:
        """Each coefficient's fraction of missing information, after multiple imputation.

        It is NaN for a coefficient that has no standard error. Only estimates that were pooled over
        imputations may be asked for it.
        """
        assert self.pooling and self.dfs is not None
        fractions = rubin.missing_information(self.pooling.increase(self._identity), self.dfs)
        return np.where(self.withheld(self._identity), np.nan, fractions)

    @property
    def free(self) -> Array:
        """A mask of the coefficients that were free in the fit: all, unless there is separation.

        A separated model holds just enough coefficients at 0, with no variance, to identify the
        others.
        """
        if self.limit is None:
            return np.ones(len(self.root), dtype=bool)
        return np.asarray(self.root.any(axis=1))

    @property
    def _identity(self) -> Array:
        """The identity matrix with a row for each coefficient: the contrast that picks it out."""
        return np.eye(len(self.beta))

    @property
    def _coefficient_dfs(self) -> FloatOrArray:
        """The df of the coefficients' t tests: one number for all, or else one for each."""
        if self.dfs is None:
            return self.df
        return self.dfs

    @property
    def covariance(self) -> Array:
        """The coefficients' covariance matrix, with NaN for any that has no standard error."""
        root = np.where(self.withheld(self._identity)[:, None], np.nan, self.root)
        return root @ root.T

    @property
    def bse(self) -> Array:
        """The coefficients' standard errors, with NaN where there is none, as under separation."""
        return self.errors(self._identity)

    @property
    def tvalues(self) -> Array:
        """Each coefficient over its standard error: its t or z statistic."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.beta / self.bse

    @property
    def pvalues(self) -> Array:
        """The coefficients' two-sided p-values: from t or z, or Firth's penalised likelihood."""
        if self.profile:
            return self.profile.pvalues
        return np.exp(log_sf(self.tvalues**2, 1, self._coefficient_dfs))

    def interval(self, alpha: float) -> Array:
        """Return each coefficient's confidence limits at level 1 - `alpha`, (coefficients, 2).

        They are Wald's limits, or for Firth's estimates those of the profile likelihood. Raises an
        FDRModelsError unless `alpha` is between 0 and 1.
        """
        critical = np.sqrt(isf(_checks.share("alpha", alpha), 1, self._coefficient_dfs))
        if self.profile:
            return self.profile.limits(float(critical))
        half_width = critical * self.bse
        return np.column_stack([self.beta - half_width, self.beta + half_width])


def _variances(x: Array, root: Array) -> Array:
    """Return the variance of each linear combination of coefficients, given as a row of `x`.

    The coefficients' covariance matrix is ``root @ root.T``.
    """
    return ((x @ root) ** 2).sum(axis=1)


def linear_predictor(x: Array, params: Array) -> Array:
    """Return ``x @ params`` for `x` (rows, k), adding the k columns in a fixed order.

    Equal rows then get exactly equal values. A matrix product does not promise that: its rounding
    depends on the BLAS library and on the number of threads.
    """
    total = np.zeros(len(x))
    for column, coefficient in zip(x.T, params):
        total += column * coefficient
    return total


@dataclass(frozen=True)
class Solution:
    """The outcome of estimating one model: its estimates, and the columns that they belong to.

    Attributes
    ----------
    estimates : the coefficients, with their covariance and the fit's statistics.
    columns : the numbers of the design's columns that are in the model, without the intercept.
    converged : whether the iterations reached the maximum of the likelihood.
    parts : each imputation's own solution, if the estimates are pooled over imputations.
    """

    estimates: Estimates
    columns: list[int]
    converged: bool = True
    parts: Sequence[Solution] = ()

    @property
    def members(self) -> Sequence[Solution]:
        """The solution for each of a problem's `members`: each imputation's, or this one alone."""
        return self.parts or [self]

    @property
    def separated(self) -> bool:
        """Whether the fit shows separation: infinite coefficients that fit some rows exactly."""
        return self.estimates.limit is not None and bool(self.estimates.limit.direction.any())
