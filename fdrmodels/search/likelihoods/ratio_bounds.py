"""Bounds on a likelihood ratio that need no refit, so that R's ``step`` can skip most refits.

In some models a row's weight changes by a factor of at most exp(c |d|) when the linear predictors
move by up to d; c is the likelihood's `weight_change`. Moving the coefficients by t standard errors
moves no predictor by more than t times the largest standard error of a predictor. So at that
distance the information is at least exp(-rate t) of what it was, where the `rate` is c times that
error, and integrating twice bounds the log-likelihood (Bach 2010, Electronic Journal of Statistics
4, 384-414, proposition 1). With many rows the rate is small, and the bounds are tight.
"""

from __future__ import annotations

import numpy as np

from fdrmodels._types import Array
from fdrmodels.search.likelihoods.newton import MLE
from fdrmodels.search.likelihoods.score_tests import MarginalScores

_ROUNDING = 1e-4  # a margin on the scale of a chi-square
_LEAST_U = 1e-3  # a smaller u would lose digits; a larger one only loosens a bound


def largest_error(x: Array, fit: MLE) -> float:
    """Return the largest standard error of any row's linear predictor, at a dispersion of 1.

    `fit` is the maximum likelihood fit of the k design columns `x` (k, n).
    """
    variances = ((fit.root.T @ x) ** 2).sum(axis=0)
    return float(np.sqrt(variances.max()))


def largest_errors(x: Array, fit: MLE, scores: MarginalScores, extremes: Array) -> Array:
    """Bound the largest standard error of any row's linear predictor, with each candidate added.

    `fit` is the maximum likelihood fit of the model's columns `x` (k, n). `scores` holds each
    candidate column's information adjusted for the model, and its cross-information with the
    model's columns. `extremes` has the candidates' largest absolute values. The result is an upper
    bound for each, (candidates,).

    A candidate adds to a row's variance the square of its residual from the model, over its
    adjusted information. The residual is at most the candidate's largest value plus a
    Cauchy-Schwarz bound on its fitted value.
    """
    model_error = largest_error(x, fit)
    explained = np.linalg.norm(scores.cross @ fit.root, axis=1)
    largest_residuals = extremes + model_error * explained
    return np.hypot(model_error, largest_residuals / np.sqrt(np.maximum(scores.left, 1e-200)))


def most_gained(score_chi2: Array, rate: Array) -> Array:
    """Return an upper bound on the likelihood ratio statistic for adding each term to a model.

    `score_chi2` has each term's score statistic S. `rate` is the most that the log of the
    information can fall for each standard error that the coefficients move. With u = rate √S, the
    bound is 2 S (u + (1 - u) log(1 - u)) / u². If u is 1 or more there is no bound, and the result
    is infinite.
    """
    u = np.clip(np.sqrt(score_chi2) * rate, _LEAST_U, 1)
    with np.errstate(all="ignore"):
        bound = score_chi2 * 2 * (u + (1 - u) * np.log1p(-u)) / u**2
    return np.where(u < 1, bound + _ROUNDING, np.inf)


def least_lost(wald_chi2: Array, rate: float) -> Array:
    """Return a lower bound on the likelihood ratio statistic for removing each term from a model.

    `wald_chi2` has each term's Wald statistic W. `rate` is the most that the log of the information
    can fall for each standard error that the coefficients move. With u = rate √W, the bound is 2 W
    (exp(-u) - 1 + u) / u².
    """
    u = np.maximum(np.sqrt(np.maximum(wald_chi2, 0)) * rate, _LEAST_U)
    return np.maximum(wald_chi2 * 2 * (np.expm1(-u) + u) / u**2 - _ROUNDING, 0)
