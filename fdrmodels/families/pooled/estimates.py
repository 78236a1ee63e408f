"""One model's estimates, pooled from those of each imputation by Rubin's rules.

Covariances are held as *roots*: a root of V is a matrix F for which FF' is V.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import orth

from fdrmodels._types import Array
from fdrmodels.families.estimates import Estimates, Limit, Pooling, UnitLeverage
from fdrmodels.families.hypotheses import Hypotheses

# The fit statistics whose mean over the imputations is meaningful.
_AVERAGED = (
    *("nobs", "events", "df_model", "df_resid", "df_resid_inference", "scale", "pearson_ratio"),
    *("deviance", "null_deviance", "rsquared", "rsquared_adj", "prsquared", "llf", "llnull"),
    *("ssr", "ess", "centered_tss", "uncentered_tss", "mse_resid", "mse_total"),
)


def pool(fits: Sequence[Estimates], cases: float, slopes: Array) -> Estimates:
    """Pool one model's estimates from m imputed data sets by Rubin's rules.

    The coefficients are averaged. Their covariance is W + (1 + 1/m) B, where W is the mean of the
    imputations' covariances and B is the covariance between their coefficients. Measures of fit are
    averaged too. Test statistics and information criteria become NaN, but for the overall test of
    the slopes, which is the D1 Wald test.

    Parameters
    ----------
    fits : the estimates from each imputation.
    cases : the number of cases. Less the coefficients, it gives the df that complete data would
        have, unless a sandwich covariance has its own.
    slopes : (coefficients,) a mask of those that the overall test is to test against 0.
    """
    first = fits[0]
    m = len(fits)
    betas = np.array([fit.beta for fit in fits])
    within = _mean_root([fit.root for fit in fits])
    between = _mean_root([(betas - betas.mean(axis=0)).T * np.sqrt((1 + 1 / m) / (m - 1))])
    complete_df = _complete_df(fits, cases)
    unlike: tuple[Estimates, ...] = ()
    if not _separated_alike(fits):
        unlike = tuple(map(_coefficients_alone, fits))
    pooled = Estimates(
        betas.mean(axis=0),
        _mean_root([np.hstack([within, between])]),
        float(complete_df.max(initial=1)),
        _mean_statistics(fits),
        first.cov_type,
        limit=_pooled_limit(fits),
        lost=_pooled_leverage(fits),
        ancillary={
            name: _pooled_scalar([fit.ancillary[name] for fit in fits]) for name in first.ancillary
        },
        pooling=Pooling(within, between, m, complete_df),
        unlike=unlike,
        sandwich_dfs=_least_sandwich_dfs(fits),
    )
    pooled = replace(pooled, dfs=np.asarray(pooled.df_of(np.eye(len(first.beta)))))
    return _with_overall_test(pooled, slopes)


def _complete_df(fits: Sequence[Estimates], cases: float) -> Array:
    """Return the df that each coefficient's t test would have if no value had been missing.

    `fits` has the estimates from each imputed data set. The df are the mean of their sandwich df if
    they have those, and otherwise the number of `cases` less that of coefficients. They never
    exceed the df of the first data set's own tests.
    """
    first = fits[0]
    if first.dfs is None:
        dfs = np.full(len(first.beta), max(cases - len(first.beta), 1.0))
    else:
        dfs = np.array([fit.dfs for fit in fits]).mean(axis=0)
    return np.minimum(dfs, min(first.df, first.df_denom))


def _mean_statistics(fits: Sequence[Estimates]) -> dict[str, float]:
    """Average, by name, the fit statistics that all `fits`, one for each imputed data set, have.

    A statistic whose mean is meaningless, such as a test or an information criterion, gets NaN.
    """
    stats = {}
    for name in fits[0].stats:
        if not all(name in fit.stats for fit in fits):
            continue
        if name in _AVERAGED:
            stats[name] = float(np.mean([fit.stats[name] for fit in fits]))
        else:
            stats[name] = np.nan
    return stats


def _with_overall_test(pooled: Estimates, slopes: Array) -> Estimates:
    """Return `pooled`, estimates combined over imputations, with the D1 test that all slopes are 0.

    Its F and two df are added to the fit statistics. `slopes` is a mask of the coefficients. If it
    marks none, or if some coefficient is infinite, any such statistics are removed instead.
    """
    if not slopes.any() or pooled.limit:
        kept = {name: value for name, value in pooled.stats.items() if not name.startswith("wald_")}
        return replace(pooled, stats=kept)
    test = Hypotheses(pooled).all_zero(np.flatnonzero(slopes).tolist())
    overall = {
        "wald_f": float(test.fvalue),
        "wald_df": float(test.df),
        "wald_df_den": float(test.df_den),
    }
    return replace(pooled, stats={**pooled.stats, **overall})


def _least_sandwich_dfs(fits: Sequence[Estimates]) -> dict[tuple[int, ...], float]:
    """Return the smallest denominator df, over imputations, of each robust joint test.

    `fits` has each imputed data set's estimates, with their sandwich covariance's df. The result is
    keyed by the positions of the coefficients that are tested together.
    """
    least: dict[tuple[int, ...], float] = {}
    for fit in fits:
        for places, df in fit.sandwich_dfs.items():
            least[places] = min(df, least.get(places, np.inf))
    return least


def _mean_root(roots: Sequence[Array]) -> Array:
    """Return a matrix F for which FF' is the mean of RR' over the matrices R in `roots`.

    Each has a row for each coefficient. The covariances RR' are never formed, so no digits are
    lost.
    """
    stacked = np.hstack(roots).T / np.sqrt(len(roots))
    if not stacked.size:
        return stacked.T[:, :0]
    return np.transpose(np.linalg.qr(stacked, mode="r"))


def _pooled_scalar(pairs: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """Pool each imputation's (estimate, standard error) into one such pair, by Rubin's rules."""
    values, errors = np.transpose(pairs)
    variance = (errors**2).mean() + (1 + 1 / len(values)) * values.var(ddof=1)
    return float(values.mean()), float(np.sqrt(variance))


def _separated_alike(fits: Sequence[Estimates]) -> bool:
    """Test whether separation affects each coefficient alike in `fits`, one for each imputation.

    A coefficient must be finite in all, infinite with the same sign in all, or undetermined in all.
    """
    limits = [fit.limit for fit in fits if fit.limit]
    if len(limits) < len(fits):
        return not limits
    signs = np.array([limit.signs for limit in limits])
    same_sign = (signs == signs[0]).all(axis=0)
    always_open = np.isnan(signs).all(axis=0)
    return bool((same_sign | always_open).all())


def _coefficients_alone(fit: Estimates) -> Estimates:
    """Return a copy of the estimates `fit` with only what prediction needs.

    It keeps the coefficients and which are infinite, and drops the covariance and the statistics.
    """
    return Estimates(fit.beta, fit.root[:, :0], fit.df, {}, limit=fit.limit)


def _pooled_limit(fits: Sequence[Estimates]) -> Limit | None:
    """Describe which pooled coefficients are infinite through separation; None if none can be.

    `fits` has each imputed data set's estimates. The result has a basis of the combinations with no
    finite estimate, the direction in which the coefficients diverge, and a sign for each: 0 if it
    is always finite, 1 or -1 if always infinite that way, and NaN where the data sets disagree.
    """
    limits = [fit.limit for fit in fits if fit.limit]
    if not limits:
        return None
    signs = np.zeros((len(fits), len(fits[0].beta)))
    for number, fit in enumerate(fits):
        if fit.limit:
            signs[number] = fit.limit.signs
    agreed = (signs == signs[0]).all(axis=0)
    direction = np.mean([limit.direction for limit in limits], axis=0)
    if not _separated_alike(fits):
        direction = 0 * direction

    # A basis for every imputation's directions of separation, found with their rows on one scale.
    null = np.hstack([limit.null for limit in limits])
    sizes = np.maximum(np.abs(null).max(axis=1, keepdims=True), 1e-300)
    basis = orth(null / sizes, 1e-9) * sizes
    basis[~null.any(axis=1)] *= 0  # rounding must not touch a coefficient that is always finite
    return Limit(basis, direction, np.where(agreed, signs[0], np.nan))


def _pooled_leverage(fits: Sequence[Estimates]) -> UnitLeverage | None:
    """Average over imputations the covariance that rests on rows or clusters of leverage 1.

    A sandwich covariance cannot see that part. `fits` has each imputed data set's estimates, of
    which only those with such a part count; if there are none, the result is None. It holds that
    part and the whole classical covariance, each as a matrix R for which RR' is the mean.
    """
    leverages = [fit.lost for fit in fits if fit.lost]
    if not leverages:
        return None
    return UnitLeverage(
        whole=_mean_root([leverage.whole for leverage in leverages]),
        part=_mean_root([leverage.part for leverage in leverages]),
    )
