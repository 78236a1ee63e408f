"""The one place where a hypothesis about the coefficients gets its test.

A hypothesis is ``contrasts @ params = values``. Each row of `contrasts` is one *statement*, and has
an entry for each of the model's coefficients. The summary, the reports, a result's methods and
statsmodels' tools all ask here. So each answer has the fit's covariance, its degrees of freedom,
its pooling and its likelihood, however it was asked.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError, Kind
from fdrmodels._numerics.tails import isf, log_sf
from fdrmodels._types import Array, FloatOrArray
from fdrmodels.families.estimates import Estimates, Pooling, Profile
from fdrmodels.inference import rubin

_ROUNDING = 1e-10  # a coefficient with a smaller share of a contrast is no part of it
_SINGULAR = 1e-13  # the least eigenvalue of a matrix of correlations that can be inverted


class JointTest(NamedTuple):
    """An F or chi-square test of several statements about the coefficients together.

    Attributes
    ----------
    statistic : a chi-square if `df_den` is infinite, and otherwise an F. It is NaN where the data
        cannot support a test.
    df : the numerator's degrees of freedom, which count the independent statements.
    df_den : the denominator's degrees of freedom.
    kind : the test's name, such as "Wald", "score" or "likelihood ratio"; empty for the ordinary F.
    """

    statistic: float
    df: float
    df_den: float
    kind: str

    @property
    def fvalue(self) -> float:
        """The statistic on the scale of an F: a chi-square is divided by its df."""
        if np.isinf(self.df_den):
            return self.statistic / self.df
        return self.statistic

    @property
    def pvalue(self) -> float:
        """The test's p-value, or NaN if it has no statistic."""
        if np.isnan(self.statistic):
            return np.nan
        return float(np.exp(log_sf(self.fvalue, self.df, self.df_den)))


@dataclass(frozen=True)
class Combinations:
    """The estimates of some linear combinations of the coefficients, each tested by itself.

    Every array has one number for each combination.

    Attributes
    ----------
    effects : the estimates.
    errors : their standard errors, with NaN where there is none.
    statistics : the t statistics, or z where the degrees of freedom are infinite.
    dfs : the degrees of freedom.
    pvalues : the two-sided p-values.
    profiles : each combination's profile likelihood for Firth's estimates, and otherwise empty.
    """

    effects: Array
    errors: Array
    statistics: Array
    dfs: Array
    pvalues: Array
    profiles: Sequence[Profile] = ()

    def interval(self, alpha: float) -> Array:
        """Return the 1 - `alpha` confidence limits of these linear combinations of coefficients.

        There is a row for each combination, with its lower and upper limit. They are Wald's limits,
        or for Firth's estimates those of the profile likelihood.
        """
        critical = np.sqrt(isf(_checks.share("alpha", alpha), 1, self.dfs))
        if self.profiles:
            return np.vstack([profile.limits(float(critical[0])) for profile in self.profiles])
        half_width = critical * self.errors
        return np.column_stack([self.effects - half_width, self.effects + half_width])


class ProfileLikelihood(Protocol):
    """A likelihood that can be maximised again under a hypothesis, as Firth's tests require.

    It holds the rows of the data, so a model that was loaded from a file has none.
    """

    def ratio(self, contrasts: Array, values: Array) -> float:
        """Return the likelihood ratio chi-square for ``contrasts @ coefficients = values``."""

    def profile(self, contrast: Array) -> Profile:
        """Return the profile likelihood of the linear combination ``contrast @ coefficients``."""


@dataclass(frozen=True)
class Hypotheses:
    """Tests linear hypotheses about one fitted model's coefficients.

    Attributes
    ----------
    estimates : the coefficients, with their covariance and degrees of freedom.
    likelihood : Firth's penalised likelihood, for the tests that were not kept from the fit. It is
        None for every other kind of estimate, and where the rows are not at hand.
    """

    estimates: Estimates
    likelihood: ProfileLikelihood | None = None

    def one_at_a_time(self, contrasts: Array, values: FloatOrArray = 0.0) -> Combinations:
        """Test each row of the linear hypothesis ``contrasts @ coefficients = values`` by itself.

        `values` has a number for each row, or one for all. The tests are t or z tests, or for
        Firth's estimates penalised likelihood ratios. The result has each row's estimate, standard
        error, statistic, df and p-value, and can give confidence limits.
        """
        estimates = self.estimates
        effects = contrasts @ estimates.beta
        values = np.broadcast_to(values, len(contrasts))
        if estimates.profile is None:
            return by_delta_method(estimates, effects, contrasts, values)
        errors = estimates.errors(contrasts)
        tests = [self.jointly(row[None], value) for row, value in zip(contrasts, values)]
        return Combinations(
            effects=effects,
            errors=errors,
            statistics=(effects - values) / errors,
            dfs=np.full(len(contrasts), np.inf),
            pvalues=np.array([test.pvalue for test in tests]),
            profiles=[self._profile(row) for row in contrasts],
        )

    def jointly(self, contrasts: Array, values: FloatOrArray = 0.0) -> JointTest:
        """Test the linear hypothesis ``contrasts @ coefficients = values``, all its rows together.

        The test is Wald's, or for Firth's estimates the penalised likelihood ratio. The result has
        the F or chi-square, its two df and the test's name. A row that the others imply adds no
        degree of freedom. The statistic is NaN if there are no rows, or if one has no standard
        error. Raises an FDRModelsError if the rows contradict one another.
        """
        estimates = self.estimates
        values = np.broadcast_to(values, len(contrasts))
        if not len(contrasts) or estimates.withheld(contrasts).any():
            return JointTest(np.nan, len(contrasts), np.nan, "Wald")
        contrasts, values = _independent(estimates, contrasts, values)
        if estimates.profile is not None:
            ratio = self._penalised_ratio(estimates.profile, contrasts, values)
            return JointTest(ratio, len(contrasts), np.inf, "penalised likelihood ratio")
        return _wald_test(estimates, contrasts, values)

    def all_zero(self, places: Sequence[int]) -> JointTest:
        """Test jointly that the coefficients at the positions `places` are all 0."""
        return self.jointly(np.eye(len(self.estimates.beta))[list(places)])

    def in_large_samples(self) -> Hypotheses:
        """Return a copy of this tester of hypotheses that takes a robust covariance as exact.

        Its joint Wald tests then follow statsmodels'. It lacks the denominator df that were found
        at the fit for whole terms and for all the slopes, which allow for a covariance that rests
        on few rows or clusters.
        """
        return replace(self, estimates=replace(self.estimates, sandwich_dfs={}))

    def _penalised_ratio(self, profile: Profile, contrasts: Array, values: Array) -> float:
        """Return Firth's likelihood ratio chi-square for ``contrasts @ coefficients = values``.

        The rows of `contrasts` must be independent. If they say that a coefficient, a term or all
        the slopes are 0, the answer is in `profile`, the fit's own profile likelihoods. Any
        other hypothesis needs a refit, and so is an error for a model loaded without its data.
        """
        places = _involved(self.estimates, contrasts)
        drops_coefficients = len(places) == len(contrasts) and not values.any()
        if drops_coefficients:
            if places in profile.ratios:
                return profile.ratios[places]
            if len(places) == 1:  # an older model file has only the p-value
                return float(isf(profile.pvalues[places[0]], 1, np.inf))
        return self._required_likelihood().ratio(contrasts, values)

    def _profile(self, contrast: Array) -> Profile:
        """Return Firth's profile likelihood of the linear combination ``contrast @ coefficients``.

        That of a multiple of one coefficient is kept with the fit. Any other needs refits, and so
        is an error for a model loaded without its data.
        """
        places = _involved(self.estimates, contrast[None])
        if len(places) == 1 and self.estimates.profile is not None:
            return self.estimates.profile.of_multiple(places[0], contrast[places[0]])
        return self._required_likelihood().profile(contrast)

    def _required_likelihood(self) -> ProfileLikelihood:
        """Return the object that refits a model by Firth's penalised likelihood under hypotheses.

        Raises an FDRModelsError if there is none, as in a model loaded from a file without data.
        """
        if self.likelihood is None:
            raise FDRModelsError(
                "With Firth's estimates this test needs the data, which a model file does not "
                "hold. Test that a coefficient or a whole term is 0, or fit the model again.",
                kind=Kind.NEEDS_ROWS,
            )
        return self.likelihood


def by_delta_method(
    estimates: Estimates, effects: Array, gradients: Array, values: FloatOrArray = 0.0
) -> Combinations:
    """Test each of some smooth functions of a model's coefficients by Wald's t or z.

    The result has each function's estimate, standard error, statistic, df and two-sided p-value.

    Parameters
    ----------
    estimates : the fitted model's coefficients, covariance and degrees of freedom.
    effects : (functions,) each function's value at the estimates.
    gradients : (functions, coefficients) each function's derivatives there.
    values : what each function equals under the null hypothesis.
    """
    errors = estimates.errors(gradients)
    dfs = np.broadcast_to(estimates.df_of(gradients), len(effects))
    with np.errstate(divide="ignore", invalid="ignore"):
        statistics = (effects - values) / errors
    pvalues = np.exp(log_sf(statistics**2, 1, dfs))
    return Combinations(effects, errors, statistics, dfs, pvalues)


def _wald_test(estimates: Estimates, contrasts: Array, values: Array) -> JointTest:
    """Return Wald's test of ``contrasts @ coefficients = values`` in the fitted model `estimates`.

    The k rows of `contrasts` must be independent. The result has the F or chi-square, its two df
    and the test's name. After multiple imputation it is the pooled form, D1. The statistic is NaN
    if the contrasts' covariance is singular, or is a robust one with fewer than k degrees of
    freedom.
    """
    k = len(contrasts)
    kind = "pooled Wald" if estimates.pooling else "Wald"
    untestable = JointTest(np.nan, k, np.nan, kind)
    errors = estimates.errors(contrasts)
    if not (errors > 0).all():
        return untestable

    # The test is made in z values, so that no statement looks small because of its units.
    z = (contrasts @ estimates.beta - values) / errors
    correlation_root = contrasts @ estimates.root / errors[:, None]
    chi2 = _chi_square(z, correlation_root, estimates.classical)
    if chi2 is None:
        return untestable
    f = chi2 / k
    df_den = _ample_df(estimates)

    if k == 1 and estimates.dfs is not None:  # the square of the statement's own t
        return JointTest(f, 1, float(np.ravel(estimates.df_of(contrasts))[0]), kind)

    # Few clusters or rows make the sandwich itself uncertain. Hotelling's T² allows for that.
    places = _involved(estimates, contrasts)
    sandwich_df = _sandwich_df(estimates, places, k)
    shrinkage = 1.0
    if np.isfinite(sandwich_df):
        if sandwich_df < k:
            return untestable
        shrinkage = (sandwich_df - k + 1) / sandwich_df
        df_den = min(df_den, sandwich_df - k + 1)

    if estimates.pooling:
        complete_df = min(estimates.pooling.complete_df[list(places)].min(), df_den)
        f, df_den = _pooled_f(estimates.pooling, contrasts / errors[:, None], z, complete_df)
    if np.isinf(df_den):
        return JointTest(f * k, k, df_den, kind)
    return JointTest(f * shrinkage, k, df_den, kind)


def _chi_square(z: Array, correlation_root: Array, classical: bool) -> float | None:
    """Return the chi-square z'C⁻¹z of the correlated z statistics `z`, or None if C is singular.

    `correlation_root` is a matrix R for which RR' is their correlation matrix C. `classical` says
    that it comes from the model-based covariance, and so is accurate to machine precision. A robust
    covariance's root has lost half of its digits, and so counts as singular sooner.
    """
    least = _SINGULAR if classical else _SINGULAR**0.5
    whitened, _, rank, _ = np.linalg.lstsq(correlation_root, z, rcond=least)
    if rank < len(z):
        return None
    return float(whitened @ whitened)


def _ample_df(estimates: Estimates) -> float:
    """Return the denominator df for a joint Wald test of the coefficients in the fit `estimates`.

    No allowance is made for a robust covariance that rests on few rows or clusters. The df are
    those of the t tests, and infinite for z tests. The exception is when the user asked for
    statsmodels' conventions: a linear or clustered model then has F tests even beside z tests, on
    the residual df or the number of clusters less 1.
    """
    linear_or_clustered = "fvalue" in estimates.stats or "df_resid_inference" in estimates.stats
    if estimates.as_statsmodels and linear_or_clustered:
        return estimates.df_denom
    return estimates.df


def _sandwich_df(estimates: Estimates, places: tuple[int, ...], statements: int) -> float:
    """Return the df of the robust covariance in `estimates`, for a joint test of coefficients.

    The hypothesis has `statements` independent constraints on the coefficients at the positions
    `places`. The df for a whole term, or for all the slopes, were found at the fit. With clusters,
    any other hypothesis takes the least df of the coefficients that it involves, which errs on the
    safe side. Infinity means that the covariance needs no such allowance.
    """
    if len(places) == statements and places in estimates.sandwich_dfs:
        return estimates.sandwich_dfs[places]
    coefficient_dfs = estimates.dfs
    if estimates.pooling:
        clustered = "df_resid_inference" in estimates.stats
        if not clustered:
            return np.inf
        coefficient_dfs = estimates.pooling.complete_df
    if coefficient_dfs is None:
        return np.inf
    return float(coefficient_dfs[list(places)].min())


def _pooled_f(
    pooling: Pooling, contrasts: Array, z: Array, complete_df: float
) -> tuple[float, float]:
    """Return Li, Raghunathan and Rubin's D1, an F pooled over imputations, and its denominator df.

    `pooling` holds the coefficients' covariances within and between the imputations. Each row of
    `contrasts` is a linear combination to be tested, divided by its standard error, and `z` has
    their z values. `complete_df` are the denominator's df had no value been missing. Both results
    are NaN if the covariance within the imputations is singular.
    """
    within_root = contrasts @ pooling.within
    between_root = contrasts @ pooling.between
    within = within_root @ within_root.T
    if not np.linalg.eigvalsh(within)[0] > _SINGULAR:
        return np.nan, np.nan
    f, increase = rubin.d1(z, within, between_root @ between_root.T, len(z))
    return float(f), float(rubin.joint_df(increase, len(z), pooling.count, complete_df))


def _in_standard_errors(estimates: Estimates, contrasts: Array) -> tuple[Array, Array]:
    """Rescale `contrasts` so that they do not depend on the units of the fit `estimates`.

    Each row of `contrasts` is a linear combination of that fit's coefficients.

    Returns
    -------
    scaled : (rows, coefficients) the contrasts with each coefficient measured in its own standard
        errors, and then each row divided by its length.
    lengths : (rows,) the lengths by which the rows were divided.
    """
    errors = np.linalg.norm(estimates.root, axis=1)
    scaled = contrasts * np.where(errors > 0, errors, 1.0)
    lengths = np.maximum(np.linalg.norm(scaled, axis=1), 1e-300)
    return scaled / lengths[:, None], lengths


def _involved(estimates: Estimates, contrasts: Array) -> tuple[int, ...]:
    """Return the positions of the coefficients to which any row of `contrasts` gives weight.

    A weight counts only if it is more than rounding error, once each coefficient is measured in its
    standard error from the fit `estimates`.
    """
    scaled, _ = _in_standard_errors(estimates, contrasts)
    is_used = (np.abs(scaled) > _ROUNDING).any(axis=0)
    return tuple(np.flatnonzero(is_used).tolist())


def _independent(estimates: Estimates, contrasts: Array, values: Array) -> tuple[Array, Array]:
    """Return `contrasts` and `values` without the rows that the other rows imply.

    They state the hypothesis ``contrasts @ coefficients = values``. The fit `estimates` supplies
    standard errors, so that the rank does not depend on units. Raises an FDRModelsError if the rows
    contradict one another, or are all 0.
    """
    scaled, lengths = _in_standard_errors(estimates, contrasts)
    if not np.isfinite(scaled).all():
        return contrasts, values
    _, upper, order = linalg.qr(scaled.T, mode="economic", pivoting=True)
    rank = int((np.abs(upper.diagonal()) > _ROUNDING).sum())
    if rank == len(contrasts):
        return contrasts, values
    solution = np.linalg.lstsq(scaled, values / lengths, rcond=_ROUNDING)[0]
    if not rank or not np.allclose(scaled @ solution, values / lengths):
        raise FDRModelsError(
            "These hypotheses contradict one another, or name no coefficient. Correct them."
        )
    kept = np.sort(order[:rank])
    return contrasts[kept], values[kept]
