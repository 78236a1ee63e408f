"""The one place where a hypothesis about the coefficients gets its test.

A hypothesis is ``contrasts @ params = values``, with a row of `contrasts` for each statement. The
summary, the reports, a result's methods and statsmodels' tools all ask here. So each answer has
the fit's covariance, its degrees of freedom, its pooling and its likelihood, however it was asked.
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
from fdrmodels._types import Array
from fdrmodels.families.estimates import Estimates, Pooling, Profile
from fdrmodels.inference import rubin

_ROUNDING = 1e-10  # a coefficient with a smaller share of a contrast is no part of it
_SINGULAR = 1e-13  # the least eigenvalue of a matrix of correlations that can be inverted


class JointTest(NamedTuple):
    """A test of some statements together: a chi-square if `df_den` is infinite, and else an F.

    The statistic is NaN where the data cannot support a test.
    """

    statistic: float
    df: float
    df_den: float
    kind: str  # such as "Wald", "score" or "likelihood ratio"; nothing for the ordinary F

    @property
    def fvalue(self) -> float:
        """The statistic on the scale of an F: a chi-square is divided by its df."""
        return self.statistic / self.df if np.isinf(self.df_den) else self.statistic

    @property
    def pvalue(self) -> float:
        if np.isnan(self.statistic):
            return np.nan
        return float(np.exp(log_sf(self.fvalue, self.df, self.df_den)))


@dataclass(frozen=True)
class Combinations:
    """Linear combinations of the coefficients, each tested by itself.

    The arrays have a number for each combination. `profiles` is empty but for Firth's estimates.
    """

    effects: Array
    errors: Array
    statistics: Array  # t, or z where the df are infinite
    dfs: Array
    pvalues: Array
    profiles: Sequence[Profile] = ()

    def interval(self, alpha: float) -> Array:
        """The confidence limits, (combinations, 2)."""
        critical = np.sqrt(isf(_checks.share("alpha", alpha), 1, self.dfs))
        if self.profiles:
            return np.vstack([profile.limits(float(critical[0])) for profile in self.profiles])
        reach = critical * self.errors
        return np.column_stack([self.effects - reach, self.effects + reach])


class ProfileLikelihood(Protocol):
    """The likelihood behind estimates whose tests come from its profile. It needs the rows."""

    def ratio(self, contrasts: Array, values: Array) -> float:
        """The likelihood ratio chi-square of a hypothesis."""

    def profile(self, contrast: Array) -> Profile:
        """The profile of one combination of the coefficients."""


@dataclass(frozen=True)
class Hypotheses:
    """Tests of one model's coefficients. Only Firth's estimates use `likelihood`."""

    estimates: Estimates
    likelihood: ProfileLikelihood | None = None

    def one_at_a_time(self, contrasts: Array, values: Array | float = 0.0) -> Combinations:
        """The estimate, interval and test of each row of ``contrasts @ params``."""
        estimates = self.estimates
        effects, errors = contrasts @ estimates.beta, estimates.errors(contrasts)
        values = np.broadcast_to(values, len(contrasts))
        if estimates.profile is None:
            return by_delta_method(estimates, effects, contrasts, values)
        tests = [self.jointly(row[None], value) for row, value in zip(contrasts, values)]
        return Combinations(
            effects,
            errors,
            (effects - values) / errors,
            np.full(len(contrasts), np.inf),
            np.array([test.pvalue for test in tests]),
            [self._profile(row) for row in contrasts],
        )

    def jointly(self, contrasts: Array, values: Array | float = 0.0) -> JointTest:
        """The test of all the statements together. Those that others imply do not count."""
        estimates = self.estimates
        values = np.broadcast_to(values, len(contrasts))
        if not len(contrasts) or estimates.withheld(contrasts).any():
            return JointTest(np.nan, len(contrasts), np.nan, "Wald")
        contrasts, values = _independent(estimates, contrasts, values)
        if estimates.profile is not None:
            ratio = self._penalised_ratio(contrasts, values)
            return JointTest(ratio, len(contrasts), np.inf, "penalised likelihood ratio")
        return _wald_test(estimates, contrasts, values)

    def all_zero(self, places: Sequence[int]) -> JointTest:
        """The test that the coefficients at these places are all 0."""
        return self.jointly(np.eye(len(self.estimates.beta))[list(places)])

    def in_large_samples(self) -> Hypotheses:
        """The same tests with no allowance for a sandwich of few df, as statsmodels makes them."""
        return replace(self, estimates=replace(self.estimates, sandwich_dfs={}))

    def _penalised_ratio(self, contrasts: Array, values: Array) -> float:
        """A chi-square that was kept from the fit, or else one from the rows."""
        estimates, profile = self.estimates, self.estimates.profile
        assert profile is not None
        places = _involved(estimates, contrasts)
        if len(places) == len(contrasts) and not values.any():
            if places in profile.ratios:
                return profile.ratios[places]
            if len(places) == 1:  # an older model file has only the p-value
                return float(isf(profile.pvalues[places[0]], 1, np.inf))
        return self._rows().ratio(contrasts, values)

    def _profile(self, contrast: Array) -> Profile:
        places = _involved(self.estimates, contrast[None])
        if len(places) == 1 and self.estimates.profile is not None:
            return self.estimates.profile.of_multiple(places[0], contrast[places[0]])
        return self._rows().profile(contrast)

    def _rows(self) -> ProfileLikelihood:
        if self.likelihood is None:
            raise FDRModelsError(
                "With Firth's estimates this test needs the data, which a model file does not "
                "hold. Test that a coefficient or a whole term is 0, or fit the model again.",
                kind=Kind.NEEDS_ROWS,
            )
        return self.likelihood


def by_delta_method(
    estimates: Estimates, effects: Array, gradients: Array, values: Array | float = 0.0
) -> Combinations:
    """Wald's tests of some functions of the coefficients, from their gradients (functions, k)."""
    errors = estimates.errors(gradients)
    dfs = np.broadcast_to(estimates.df_of(gradients), len(effects))
    with np.errstate(divide="ignore", invalid="ignore"):
        statistics = (effects - values) / errors
    return Combinations(effects, errors, statistics, dfs, np.exp(log_sf(statistics**2, 1, dfs)))


def _wald_test(estimates: Estimates, contrasts: Array, values: Array) -> JointTest:
    """Wald's test of independent statements; after imputation, its pooled form D1."""
    k, kind = len(contrasts), "pooled Wald" if estimates.pooling else "Wald"
    untestable = JointTest(np.nan, k, np.nan, kind)
    errors = estimates.errors(contrasts)
    if not (errors > 0).all():
        return untestable

    # In z values, so that no statement looks small for its units. A sandwich's root has lost half
    # of its digits, and the classical one none.
    z = (contrasts @ estimates.beta - values) / errors
    correlation_root = contrasts @ estimates.root / errors[:, None]
    least = _SINGULAR if estimates.classical else _SINGULAR**0.5
    whitened, _, rank, _ = np.linalg.lstsq(correlation_root, z, rcond=least)
    if rank < k:
        return untestable
    f, df_den = float(whitened @ whitened) / k, _ample_df(estimates)

    if k == 1 and estimates.dfs is not None:  # the square of the statement's own t
        return JointTest(f, 1, float(np.ravel(estimates.df_of(contrasts))[0]), kind)

    # Few clusters or rows make the sandwich itself uncertain. Hotelling's T² allows for that.
    places = _involved(estimates, contrasts)
    sandwich_df, shrinkage = _sandwich_df(estimates, places, k), 1.0
    if np.isfinite(sandwich_df):
        if sandwich_df < k:
            return untestable
        shrinkage = (sandwich_df - k + 1) / sandwich_df
        df_den = min(df_den, sandwich_df - k + 1)

    if estimates.pooling:
        complete_df = min(estimates.pooling.complete_df[list(places)].min(), df_den)
        f, df_den = _pooled_f(estimates.pooling, contrasts / errors[:, None], z, complete_df)
    statistic = f * k if np.isinf(df_den) else f * shrinkage
    return JointTest(statistic, k, df_den, kind)


def _ample_df(estimates: Estimates) -> float:
    """The denominator's df where the covariance can be taken as well estimated.

    With statsmodels' covariances, a linear or clustered model has F tests beside its z tests.
    """
    linear_or_clustered = {"fvalue", "df_resid_inference"} & set(estimates.stats)
    if estimates.as_statsmodels and linear_or_clustered:
        return estimates.df_denom
    return estimates.df


def _sandwich_df(estimates: Estimates, places: tuple[int, ...], statements: int) -> float:
    """The df of the sandwich for some statements on these coefficients; infinite if ample.

    The fit has found them for each term, and for all the slopes. With clusters, any other
    hypothesis takes the least df of the coefficients that it involves, which errs on the safe side.
    """
    if len(places) == statements and places in estimates.sandwich_dfs:
        return estimates.sandwich_dfs[places]
    if estimates.pooling:
        clustered = "df_resid_inference" in estimates.stats
        own_dfs = estimates.pooling.complete_df if clustered else None
    else:
        own_dfs = estimates.dfs
    return np.inf if own_dfs is None else float(own_dfs[list(places)].min())


def _pooled_f(
    pooling: Pooling, contrasts: Array, z: Array, complete_df: float
) -> tuple[float, float]:
    """Li, Raghunathan and Rubin's D1, and its denominator's df.

    Each row of `contrasts` has been divided by its standard error, and `z` has their z values.
    """
    within, between = contrasts @ pooling.within, contrasts @ pooling.between
    if not np.linalg.eigvalsh(within @ within.T)[0] > _SINGULAR:
        return np.nan, np.nan
    f, increase = rubin.d1(z, within @ within.T, between @ between.T, len(z))
    return float(f), float(rubin.joint_df(increase, len(z), pooling.count, complete_df))


def _in_standard_errors(estimates: Estimates, contrasts: Array) -> tuple[Array, Array]:
    """The contrasts free of the coefficients' units, each of length 1; and their former lengths."""
    errors = np.linalg.norm(estimates.root, axis=1)
    scaled = contrasts * np.where(errors > 0, errors, 1.0)
    lengths = np.maximum(np.linalg.norm(scaled, axis=1), 1e-300)
    return scaled / lengths[:, None], lengths


def _involved(estimates: Estimates, contrasts: Array) -> tuple[int, ...]:
    """The places of the coefficients that some contrast uses."""
    scaled, _ = _in_standard_errors(estimates, contrasts)
    return tuple(np.flatnonzero((np.abs(scaled) > _ROUNDING).any(axis=0)).tolist())


def _independent(estimates: Estimates, contrasts: Array, values: Array) -> tuple[Array, Array]:
    """The same hypothesis, without the statements that the others imply."""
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
