"""Computes each case's prediction, residuals and influence, as SPSS defines them.

Each of these measures goes by its keyword in SPSS's SAVE subcommand, such as ZRESID.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit

from fdrmodels._numerics.tails import isf
from fdrmodels._types import Array, FloatOrArray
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
UNWEIGHTED_ONLY = ("ZPRED", "ZRESID")  # SPSS does not give these for weighted least squares
_TIE = 1e-8  # a chance this near the cut is on it: the fit converges no more closely
_FULL_LEVERAGE = 1 - 1e-10  # a case with this hat value or more cannot be deleted from the fit


def measures(
    fit: Fit,
    x: Array,
    y: Array,
    precision: FloatOrArray,
    analysed: bool | Array,
    level: float = 95.0,
) -> dict[str, Array]:
    """Return the predictions, residuals and influence of some cases in a linear model, as in SPSS.

    A row stands for one case, whatever its frequency weight. The standard error of prediction
    (SEPRED) and the intervals for the mean and for one case (MCIN, ICIN) rest on the fit's own
    covariance, robust or not, and the measures of influence on the ordinary one.

    Parameters
    ----------
    fit
        The fitted linear model.
    x, y
        The cases' rows of its design matrix, (n, p), and their responses, (n,).
    precision
        Each case's weight in weighted least squares, or 1.
    analysed
        Whether the model was fitted to each case. The others cannot be deleted from the fit, so
        their measures of influence are NaN.
    level
        The level of the intervals MCIN and ICIN, in percent.

    Returns
    -------
    dict
        The values, (n,), under each keyword of SPSS's SAVE subcommand, such as ZRESID or COOK.
        DFBETA and SDBETA are (n, p), and MCIN and ICIN are (n, 2).
    """
    estimates = fit.solution.estimates
    source = fit.fitted.source
    n_intercepts = fit.fitted.intercept
    stats = estimates.stats
    df_total = stats["nobs"] - n_intercepts
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = np.float64(stats["scale"])
        predicted = x @ estimates.params
        residual = y - predicted
        x_root = x @ estimates.root
        hat = precision * (x_root**2).sum(axis=1) / scale
        centred_leverage = hat - n_intercepts * precision / source.total_weight
        influence = _influence(fit, residual, hat, x_root, precision, analysed)
        mean_error, multiples = _prediction_errors(fit, x, level)
        case_error = np.sqrt(mean_error**2 + scale / precision)
        predictions_deviation = np.sqrt(stats["ess"] / df_total) or np.nan
        return {
            "PRED": predicted,
            "ZPRED": (predicted - source.y_mean) / predictions_deviation,
            "SEPRED": mean_error,
            "ADJPRED": y - influence["DRESID"],
            "RESID": residual,
            "ZRESID": residual / np.sqrt(scale),
            "MAHAL": df_total * centred_leverage,
            "LEVER": centred_leverage,
            **influence,
            "MCIN": predicted[:, None] + mean_error[:, None] * multiples,
            "ICIN": predicted[:, None] + case_error[:, None] * multiples,
        }


def _influence(
    fit: Fit,
    residual: Array,
    hat: Array,
    x_root: Array,
    precision: FloatOrArray,
    analysed: bool | Array,
) -> dict[str, Array]:
    """Return measures of what deleting each case would do to the linear model `fit`.

    The keys are those of SPSS's SAVE subcommand: SRESID, DRESID, SDRESID, COOK, DFFIT, SDFIT and
    COVRATIO, each (n,), and DFBETA and SDBETA, (n, p). `residual`, `hat` and `precision` are the
    cases' residuals, hat values and least-squares weights. `x_root` (n, p) is their design rows
    times R, where RR' is the coefficients' covariance. A case gets NaN if it was not `analysed`
    (used in the fit), or if its hat value is 1.
    """
    estimates = fit.solution.estimates
    p = len(estimates.params)
    scale = np.float64(estimates.stats["scale"])
    df = np.float64(estimates.stats["df_resid"])

    one_less_hat = np.where(analysed & (hat < _FULL_LEVERAGE), 1 - hat, np.nan)
    deleted = residual / one_less_hat
    studentized = residual * np.sqrt(precision / (scale * one_less_hat))
    variance_ratio = one_less_hat * np.nan  # the error variance without the case, over that with it
    if df > 1:
        variance_ratio = (df - studentized**2) / (df - 1)
    dfbeta = x_root @ estimates.root.T * (precision * deleted / scale)[:, None]
    return {
        "SRESID": studentized,
        "DRESID": deleted,
        "SDRESID": studentized / np.sqrt(variance_ratio),
        "COOK": studentized**2 * hat / (p * one_less_hat),
        "DFFIT": hat * deleted,
        "SDFIT": studentized * np.sqrt(hat / (one_less_hat * variance_ratio)),
        "COVRATIO": variance_ratio**p / one_less_hat,
        "DFBETA": dfbeta,
        "SDBETA": dfbeta / np.outer(np.sqrt(variance_ratio), estimates.bse),
    }


def _prediction_errors(fit: Fit, x: Array, level: float) -> tuple[Array, Array]:
    """Return the standard errors of a linear model's predictions, and t multipliers for intervals.

    The errors (n,) are those of the mean that `fit` predicts at each design row in `x`. The
    multipliers (n, 2) are minus and plus the critical t of a two-sided interval of `level` percent.
    Both are NaN for a row that has a missing value.
    """
    complete = np.isfinite(x).all(axis=1)
    error = np.full(len(x), np.nan)
    critical = np.full(len(x), np.nan)
    error[complete] = fit.estimates.errors(x[complete])
    critical[complete] = np.sqrt(isf(1 - level / 100, 1, fit.estimates.df_of(x[complete])))
    return error, np.outer(critical, [-1, 1])


def of_cases(fit: Fit) -> dict[str, Array]:
    """Return the predictions, residuals and influence of the cases that a linear `fit` was made on.

    The keys are the keywords of SPSS's SAVE subcommand, such as PRED, ZRESID and COOK, and each
    array has a row for each case.
    """
    design = fit.fitted.rows
    precision = design.roles.get("weights", 1.0)
    return measures(fit, fit.matrix(design), design.y, precision, analysed=True)


def logistic_measures(
    fit: Fit, x: Array, y: Array, analysed: bool | Array, cut: float
) -> dict[str, Array]:
    """Return the predictions, residuals and influence of cases in a logistic model, as in SPSS.

    Parameters
    ----------
    fit
        The fitted logistic model.
    x, y
        The cases' rows of its design matrix, (n, p), and their outcomes: 0, 1 or NaN.
    analysed
        Whether the model was fitted to each case. The others' measures of influence are NaN.
    cut
        The fitted probability from which PGROUP, the predicted outcome, is 1 and not 0.

    Returns
    -------
    dict
        The values, (n,), under each keyword of SPSS's SAVE subcommand, such as PRED or COOK.
        DFBETA is (n, p).
    """
    estimates = fit.solution.estimates
    log_odds = estimates.predictor(x)
    sign = 2 * y - 1
    x_root = x @ estimates.root
    chance = expit(log_odds)
    variance = chance * expit(-log_odds)
    residual = sign * expit(-sign * log_odds)  # y - chance, which keeps its digits near 0 and 1
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        hat = np.where(analysed, variance * (x_root**2).sum(axis=1), np.nan)
        deviance = sign * np.sqrt(2 * np.logaddexp(0, -sign * log_odds))
        dfbeta = x_root @ estimates.root.T * (residual / (1 - hat))[:, None]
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
            "DFBETA": dfbeta + 0 * estimates.bse,  # NaN for a coefficient that has no estimate
        }


def reaches(chance: Array, cut: float) -> Array:
    """Say of each fitted probability in `chance` whether it reaches `cut`, so predicting an event.

    As in SPSS, a probability that equals the cut-off does.
    """
    return chance >= cut - _TIE


def statistics(fit: Fit) -> tuple[pd.DataFrame, float]:
    """Return SPSS's table Residuals Statistics for a linear `fit`, and the Durbin-Watson statistic.

    The table has the range, mean, standard deviation and count of each kind of prediction, residual
    and influence. The statistic is NaN if the fit is perfect.
    """
    design = fit.fitted.rows
    counts = design.counts
    values = of_cases(fit)
    rows = {
        name: _describe(values[keyword], counts, design.sampling.weights)
        for keyword, name in NAMES.items()
        if keyword not in UNWEIGHTED_ONLY or "weights" not in design.roles
    }
    columns = ["Minimum", "Maximum", "Mean", "Std. Deviation", "N"]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="Statistic"), columns)

    errors = values["RESID"] * np.sqrt(design.roles.get("weights", 1.0))
    sum_of_squares = counts @ errors**2
    if sum_of_squares <= fit.fitted.source.floor:
        return table, np.nan
    return table, float((np.diff(errors) ** 2).sum() / sum_of_squares)


def _describe(values: Array, counts: Array, weights: Array) -> list[float]:
    """Return the minimum, maximum, mean, standard deviation and number of the finite `values`.

    Each value stands for its `counts` cases, and `weights` are those times any sampling weights.
    With one case or fewer, all but the number are NaN.
    """
    finite = np.isfinite(values)
    values = values[finite]
    n = counts[finite].sum()
    if n <= 1:
        return [np.nan] * 4 + [n]
    weights = weights[finite] * (n / weights[finite].sum())
    mean = weights @ values / n
    deviation = np.sqrt(weights @ (values - mean) ** 2 / (n - 1))
    return [values.min(), values.max(), mean, deviation, n]
