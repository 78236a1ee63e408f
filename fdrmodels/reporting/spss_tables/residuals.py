"""Each case's prediction, residuals and influence, as SPSS defines them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from fdrmodels._numerics.tails import isf
from fdrmodels._types import Array
from fdrmodels.fitting.fit import Fit

NAMES = {
    "PRED": "Unstandardized Predicted Value",
    "ZPRED": "Standardized Predicted Value",
    "SEPRED": "Standard Error of Predicted Value",
    "ADJPRED": "Adjusted Predicted Value",
    "RESID": "Unstandardized Residual",
    "ZRESID": "Standardized Residual",
    "SRESID": "Studentized Residual",
    "DRESID": "Deleted Residual",
    "SDRESID": "Studentized Deleted Residual",
    "MAHAL": "Mahalanobis Distance",
    "COOK": "Cook's Distance",
    "LEVER": "Centered Leverage Value",
}
UNWEIGHTED_ONLY = ("ZPRED", "ZRESID")
_TIE = 1e-8  # a chance this near the cut is on it: the fit converges no more closely


def measures(
    fit: Fit, x: Array, y: Array, precision: Any, analysed: Any, level: float = 95.0
) -> dict[str, Array]:
    """The value of each SAVE keyword for rows x (n, p): (n,), or (n, parts) if it has several.

    A row stands for one case, whatever its frequency weight. Those that were not `analysed`
    cannot be deleted from the fit, and have no measures of influence. SEPRED, MCIN and ICIN rest
    on the fit's own covariance, robust or not; the measures of influence on the ordinary one.
    """
    estimates, source, first = fit.solution.estimates, fit.fitted.source, fit.fitted.intercept
    stats, p = estimates.stats, len(estimates.params)
    scale, df, n = np.float64(stats["scale"]), np.float64(stats["df_resid"]), stats["nobs"]
    with np.errstate(divide="ignore", invalid="ignore"):
        predicted, reach = x @ estimates.params, x @ estimates.root
        residual, variance = y - predicted, (reach**2).sum(axis=1)
        hat = precision * variance / scale
        leverage = hat - first * precision / source.total_weight
        rest = np.where(analysed & (hat < 1 - 1e-10), 1 - hat, np.nan)
        deleted = residual / rest
        studentized = residual * np.sqrt(precision / (scale * rest))
        shrink = (df - studentized**2) / (df - 1) if df > 1 else rest * np.nan  # s(i)² over s²
        dfbeta = reach @ estimates.root.T * (precision * deleted / scale)[:, None]
        error, sides = _prediction_errors(fit, x, level)
        spread = np.sqrt(stats["ess"] / (n - first)) or np.nan
        return {
            "PRED": predicted,
            "ZPRED": (predicted - source.y_mean) / spread,
            "SEPRED": error,
            "ADJPRED": y - deleted,
            "RESID": residual,
            "ZRESID": residual / np.sqrt(scale),
            "SRESID": studentized,
            "DRESID": deleted,
            "SDRESID": studentized / np.sqrt(shrink),
            "MAHAL": (n - first) * leverage,
            "COOK": studentized**2 * hat / (p * rest),
            "LEVER": leverage,
            "DFFIT": hat * deleted,
            "SDFIT": studentized * np.sqrt(hat / (rest * shrink)),
            "COVRATIO": shrink**p / rest,
            "DFBETA": dfbeta,
            "SDBETA": dfbeta / np.outer(np.sqrt(shrink), estimates.bse),
            "MCIN": predicted[:, None] + error[:, None] * sides,
            "ICIN": predicted[:, None] + np.sqrt(error**2 + scale / precision)[:, None] * sides,
        }


def _prediction_errors(fit: Fit, x: Array, level: float) -> tuple[Array, Array]:
    """Each row's standard error (n,), and the multiples of it that bound its interval (n, 2)."""
    complete = np.isfinite(x).all(axis=1)
    error, critical = np.full((2, len(x)), np.nan)
    error[complete] = fit.estimates.errors(x[complete])
    critical[complete] = np.sqrt(isf(1 - level / 100, 1, fit.estimates.df_of(x[complete])))
    return error, np.outer(critical, [-1, 1])


def reaches(chance: Array, cut: float) -> Array:
    """Whether each case is predicted to be an event. As in SPSS, one at the cut is."""
    return chance >= cut - _TIE


def logistic_measures(fit: Fit, x: Array, y: Array, analysed: Any, cut: float) -> dict[str, Array]:
    """`measures` for a logistic model, whose y and PGROUP are 0, 1 or NaN."""
    estimates = fit.solution.estimates
    eta, sign, reach = estimates.predictor(x), 2 * y - 1, x @ estimates.root
    chance, variance = expit(eta), expit(eta) * expit(-eta)
    residual = sign * expit(-sign * eta)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        hat = np.where(analysed, variance * (reach**2).sum(axis=1), np.nan)
        deviance = sign * np.sqrt(2 * np.logaddexp(0, -sign * eta))
        return {
            "PRED": chance,
            "PGROUP": np.where(np.isnan(chance), np.nan, reaches(chance, cut)),
            "RESID": residual,
            "LRESID": residual / variance,
            "ZRESID": residual / np.sqrt(variance),
            "SRESID": deviance / np.sqrt(1 - hat),
            "DEV": deviance,
            "LEVER": hat,
            "COOK": residual**2 / variance * hat / (1 - hat),
            "DFBETA": reach @ estimates.root.T * (residual / (1 - hat))[:, None]
            + 0 * estimates.bse,  # NaN for a coefficient that has no estimate
        }


def of_cases(fit: Fit) -> dict[str, Array]:
    """The measures of the cases that a linear model was fitted to."""
    design = fit.fitted.rows
    return measures(fit, fit.matrix(design), design.y, design.roles.get("weights", 1.0), True)


def statistics(fit: Fit) -> tuple[pd.DataFrame, float]:
    """The table Residuals Statistics, and the Durbin-Watson statistic."""
    design = fit.fitted.rows
    precision = design.roles.get("weights", 1.0)
    counts = design.counts
    values = of_cases(fit)
    rows = {
        name: _described(values[keyword], counts)
        for keyword, name in NAMES.items()
        if keyword not in UNWEIGHTED_ONLY or "weights" not in design.roles
    }
    columns = ["Minimum", "Maximum", "Mean", "Std. Deviation", "N"]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="Statistic"), columns)
    errors = values["RESID"] * np.sqrt(precision)
    total = counts @ errors**2
    exact = total <= fit.fitted.source.floor
    return table, np.nan if exact else float((np.diff(errors) ** 2).sum() / total)


def _described(values: Array, counts: Array) -> list[float]:
    known = np.isfinite(values)
    values, counts = values[known], counts[known]
    if (n := counts.sum()) <= 1:
        return [np.nan] * 4 + [n]
    mean = counts @ values / n
    return [values.min(), values.max(), mean, np.sqrt(counts @ (values - mean) ** 2 / (n - 1)), n]
