"""statsmodels' results objects for linear, generalised linear and Cox models, set at our estimates.

statsmodels never estimates these models itself. Each is given our coefficients, and the attributes
that its own ``fit`` would have left behind. This module is slow to import.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.special import gammaln
from statsmodels.base.wrapper import ResultsWrapper, make_wrapper
from statsmodels.duration.hazard_regression import PHReg, PHRegResults
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM, GLMResults, GLMResultsWrapper
from statsmodels.regression import linear_model

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array, FloatOrArray
from fdrmodels.design.design import Design, is_whole
from fdrmodels.families.cox.partial_likelihood import Cox
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.for_statsmodels import margins
from fdrmodels.families.for_statsmodels.answers import (
    OurAnswers,
    OurGLMAnswers,
    OurLinearAnswers,
    OurOLSAnswers,
)

_FAR = 36  # log odds that leave a chance just short of 1


def _response(design: Design) -> pd.Series:
    """Return the response in a model's data, `design`, as a Series with its name and row labels."""
    return pd.Series(design.y, design.index, name=design.origin.response.label)


def _finite(estimates: Estimates) -> Array:
    """Return the coefficients in `estimates` for statsmodels, with large values for infinite ones.

    statsmodels cannot hold an infinity. So the coefficients are moved so far in the direction of
    separation that the separated rows are fitted exactly, to within rounding.
    """
    move: FloatOrArray = 0
    if estimates.limit:
        move = _FAR * estimates.limit.direction
    return estimates.beta + move


# Linear models.


def _figure(name: str) -> property:
    """Return a property to override the statistic `name`, such as "aic", in statsmodels' results.

    It gives this package's value, since statsmodels' would count weighted rows as single cases or
    lose digits. Where there is no such value, or it is 0, it gives statsmodels' own.
    """

    def read(self: _OurFigures) -> float:
        return self.ours.get(name) or getattr(super(_OurFigures, self), name)

    return property(read)


class _OurFigures:
    """A mixin that puts some of our fit statistics into statsmodels' results of a linear model.

    statsmodels' own would count rows as cases, or be lost to bad scaling.

    Attributes
    ----------
    ours : our statistics by name. It is empty in the results that statsmodels derives for itself.
    """

    ours: Mapping[str, float] = {}

    nobs = _figure("nobs")
    llf = _figure("llf")
    aic = _figure("aic")
    bic = _figure("bic")
    fvalue = _figure("fvalue")
    f_pvalue = _figure("f_pvalue")


class _OLSResults(OurOLSAnswers, _OurFigures, linear_model.OLSResults):
    """statsmodels' results of ordinary least squares, with our tests and fit statistics."""


class _WLSResults(OurLinearAnswers, _OurFigures, linear_model.RegressionResults):
    """statsmodels' results of weighted least squares, with our tests and fit statistics."""


class _LinearWrapper(linear_model.RegressionResultsWrapper):
    """Adds pandas labels to a linear model's results, and keeps our confidence intervals.

    statsmodels' own wrapper would call its own `conf_int`, and not that of the results inside.
    """

    conf_int = make_wrapper(OurAnswers.conf_int, "columns")


def linear(
    design: Design, x: Array | pd.DataFrame, estimates: Estimates, options: Mapping[str, object]
) -> ResultsWrapper:
    """Return statsmodels' OLS results, or WLS with weights, set at coefficients already estimated.

    Parameters
    ----------
    design : the rows analysed, with their response and weights.
    x : (rows, coefficients) the model's matrix, with any intercept.
    estimates : the coefficients and fit statistics that this package computed.
    options : statsmodels' keywords for the covariance, such as ``cov_type``.
    """
    y = _response(design)
    has_intercept = design.layout.intercept is not None
    if design.weights is None:
        model = linear_model.OLS(y, x, hasconst=has_intercept)
        results_class: type[linear_model.RegressionResults] = _OLSResults
    else:
        model = linear_model.WLS(y, x, design.weights, hasconst=has_intercept)
        results_class = _WLSResults
    _factorise(model)
    model.df_model = estimates.stats["df_model"]
    model.df_resid = estimates.stats["df_resid"]
    results = results_class(
        model, estimates.params, model.normalized_cov_params, ours=estimates.stats, **options
    )
    return _LinearWrapper(results)


def _factorise(model: linear_model.RegressionModel) -> None:
    """Set the attributes that a statsmodels linear `model` gets from ``fit``, computing them by QR.

    ``fit`` itself would go through singular values or X'X. Where the columns' units differ widely,
    that silently loses digits, or a whole column.
    """
    q, r = np.linalg.qr(model.wexog)
    r_inverse = solve_triangular(r, np.eye(len(r)))
    model.normalized_cov_params = r_inverse @ r_inverse.T
    model.pinv_wexog = r_inverse @ q.T
    model.wexog_singular_values = np.linalg.svd(r, compute_uv=False)
    model.rank = len(r)
    model.effects = q.T @ model.wendog


# Generalised linear models.


def combinations(family: families.Family, y: Array, trials: Array, cases: Array) -> float:
    """Return what must be added to statsmodels' binomial log-likelihood to give R's.

    statsmodels treats a share of several trials as one weighted trial, whereas R counts the ways in
    which the successes could fall. The difference is a sum of log binomial coefficients. It is 0
    unless statsmodels' `family` is the binomial, and the trials and successes are whole numbers.

    Parameters
    ----------
    y : (rows,) each row's share of successes.
    trials : (rows,) the number of trials behind each share.
    cases : (rows,) how many times each row counts.
    """
    successes = np.round(trials * y, 6)
    if not (isinstance(family, families.Binomial) and is_whole(trials) and is_whole(successes)):
        return 0.0
    in_r = _log_choose(trials, successes)
    in_statsmodels = trials * _log_choose(1, y)
    return float(cases @ (in_r - in_statsmodels))


def _log_choose(n: FloatOrArray, k: Array) -> Array:
    """Return the log of the binomial coefficient "n choose k", where k need not be whole."""
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


class _GLMResults(OurGLMAnswers, GLMResults):
    """statsmodels' results of a GLM, with our tests and marginal effects, and R's log-likelihood.

    R's log-likelihood differs from statsmodels' only for a binomial share of several trials.

    Attributes
    ----------
    trials : (rows,) each row's number of trials, where the model's weights are more than those.
    cases : (rows,) how many cases each row stands for in an average marginal effect.
    offset : (rows,) the offset, with the log of any exposure.
    """

    trials: Array | None = None
    cases: Array
    offset: Array

    @property
    def _combinations(self) -> float:
        """What must be added to statsmodels' log-likelihood of this GLM to give R's.

        It is a sum of log binomial coefficients for a share of several trials, and otherwise 0.
        """
        model = self.model
        trials = self.trials
        if trials is None:
            trials = model.var_weights
        repeats = model.freq_weights * model.var_weights / trials
        return combinations(self.family, model.endog, trials, repeats)

    def llf_scaled(self, scale: float | None = None) -> float:
        """Return the GLM's log-likelihood, at the dispersion `scale` if one is given.

        As in R, it includes the binomial coefficients for a share of several trials.
        """
        return super().llf_scaled(scale) + self._combinations

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood of the GLM with only an intercept.

        As in R, it includes the binomial coefficients for a share of several trials.
        """
        model = self.model
        in_statsmodels = self.family.loglike(
            model.endog,
            self.null,
            scale=self.scale,
            var_weights=model.var_weights,
            freq_weights=model.freq_weights,
        )
        return in_statsmodels + self._combinations

    def pseudo_rsquared(self, kind: str = "cs") -> float:
        """Return Cox and Snell's pseudo R², or McFadden's if `kind` is "mcf".

        Cox and Snell's depends on the sample size, which here is the sum of any frequency weights,
        and not the number of rows.
        """
        value = super().pseudo_rsquared(kind)
        if kind.lower().startswith("mcf"):
            return value
        return 1 - (1 - value) ** (self.nobs / self.model.wnobs)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Mapping[int, float] | Array | None = None,
        dummy: bool = False,
        count: bool = False,
    ) -> margins.MarginalEffects:
        """Return each predictor's marginal effect on the GLM's mean, with delta-method tests.

        Unlike statsmodels' method, it allows for the fit's weights, offset and df. The arguments
        are statsmodels': `at` says where to evaluate the effects, and `atexog` fixes some columns'
        values; `method` chooses derivatives or elasticities; and with `dummy` or `count`, an
        indicator or a count gets a difference in place of a derivative. It is an error if the model
        has products, powers or splines, an infinite coefficient, or no terms.
        """
        assert self.tests is not None
        estimates = self.tests.hypotheses.estimates
        final = self.tests.final
        margins.require_separate_variables(final)
        if estimates.limit or not len(final.columns):
            raise FDRModelsError(
                "get_margeff needs a model with terms, whose coefficients are all finite. Take "
                "differences of predict() instead."
            )
        cases = margins.WeightedRows(self.model.exog, self.offset, self.cases)
        effects = margins.MarginalEffects(
            self, estimates, final, self.family.link, cases, self.model.endog_names
        )
        effects.get_margeff(at, method, atexog, dummy, count)
        return effects


class _GLMWrapper(GLMResultsWrapper):
    """Adds pandas labels to a GLM's results, and keeps our confidence intervals."""

    conf_int = _LinearWrapper.conf_int


def glm(
    design: Design,
    x: Array | pd.DataFrame,
    estimates: Estimates,
    options: Mapping[str, object],
    family: families.Family,
    quasi: bool,
    cases: Array,
) -> ResultsWrapper:
    """Return statsmodels' results of a GLM, set at coefficients that are already estimated.

    Parameters
    ----------
    design : the rows analysed, with their response, weights, offset and exposure.
    x : (rows, coefficients) the model's matrix, with any intercept.
    estimates : the coefficients and fit statistics that this package computed.
    options : statsmodels' keywords for the covariance, such as ``cov_type``.
    family : statsmodels' distribution and link.
    quasi : whether the dispersion is estimated from Pearson's chi-square, as in quasi-Poisson.
    cases : (rows,) the rows' weights in an average marginal effect.
    """
    params = _finite(estimates)
    model = _glm_model(design, x, family)
    model.df_model = len(params) - 1
    model.df_resid = estimates.stats["df_resid"]
    # With no iterations, this only sets the means and the dispersion at our coefficients.
    scale = "X2" if quasi else None
    start = model.fit(start_params=params, maxiter=0, scale=scale)
    model.weights = model.iweights * model.family.weights(model.mu)

    results = _GLMResults(model, params, _unscaled_covariance(model), start.scale, **options)
    if quasi and options.get("use_t") is None and options.get("cov_type") == "nonrobust":
        results.use_t = True
    results.method = start.method
    results.mle_settings = start.mle_settings
    results.fit_history = start.fit_history
    results.trials = design.roles.get("trials")
    results.cases = cases
    results.offset = design.offset
    return _GLMWrapper(results)


def _glm_model(design: Design, x: Array | pd.DataFrame, family: families.Family) -> GLM:
    """Return statsmodels' unfitted GLM with the model matrix `x`, of the distribution `family`.

    `design`, the rows analysed, gives the response, weights, offset and exposure. The model gets a
    copy of `family` that does not warn of an unsafe link, since this package's fit has kept the
    means in range.
    """
    family = copy(family)
    family.safe_links = [type(family.link)]
    return GLM(
        _response(design),
        x,
        family=family,
        offset=design.roles.get("offset"),
        exposure=design.roles.get("exposure"),
        var_weights=design.roles.get("weights"),
        freq_weights=design.cases,
    )


def _unscaled_covariance(model: GLM) -> Array:
    """Return the inverse of X'WX for a statsmodels GLM whose working weights W are set.

    It is computed by QR, which keeps its digits where the columns' units differ widely.
    """
    r = np.linalg.qr(model.exog * np.sqrt(model.weights)[:, None], mode="r")
    r_inverse = solve_triangular(r, np.eye(len(r)), check_finite=False)
    return r_inverse @ r_inverse.T


# Cox models.


class _PHReg(PHReg):
    """statsmodels' Cox model, with the baseline hazard that R gives.

    statsmodels' own baseline is one event late, and is Breslow's whatever the method for ties.

    Attributes
    ----------
    likelihood : our partial likelihood on the same rows, which supplies the baseline.
    """

    likelihood: Cox

    def baseline_cumulative_hazard(self, params: Array) -> list[list[Array]]:
        """Return a Cox model's event times, cumulative hazards and survival chances, by stratum.

        They are those of a case whose linear predictor is 0, under the coefficients `params`. The
        strata come in statsmodels' order, each as a list of those three arrays.
        """
        by_stratum = self.likelihood.baseline(self.exog @ params)
        baselines = []
        for stratum in self._stratum_numbers():
            times, log_hazard = by_stratum[stratum]
            with np.errstate(over="ignore"):
                hazard = np.exp(log_hazard)
            baselines.append([times, hazard, np.exp(-hazard)])
        return baselines

    def baseline_cumulative_hazard_function(
        self, params: Array
    ) -> dict[int, Callable[[FloatOrArray], Array]]:
        """Return a Cox model's baseline cumulative hazards as functions of time.

        They are keyed by the stratum's number, and estimated at the coefficients `params`.
        """
        baselines = self.baseline_cumulative_hazard(params)
        return {
            stratum: partial(_step_function, times, hazard)
            for stratum, (times, hazard, _) in zip(self._stratum_numbers(), baselines)
        }

    def _stratum_numbers(self) -> list[int]:
        """Return this package's number for each stratum of a Cox model, in statsmodels' order."""
        return [int(self.likelihood.strata[rows[0]]) for rows in self.surv.stratum_rows]


class _PHRegResults(OurAnswers, PHRegResults):
    """statsmodels' results of a Cox model, with our tests and intervals."""


def _step_function(times: Array, values: Array, at: FloatOrArray) -> Array:
    """Evaluate, `at` some times, the function that starts at 0 and steps to `values` at `times`."""
    return np.append(0, values)[np.searchsorted(times, at, side="right")]


def cox(
    design: Design, x: Array | pd.DataFrame, estimates: Estimates, likelihood: Cox
) -> PHRegResults:
    """Return statsmodels' results of a Cox model, set at coefficients that are already estimated.

    Raises an FDRModelsError if the rows have weights, which statsmodels' PHReg cannot take.

    Parameters
    ----------
    design : the rows analysed, whose response is the time.
    x : (rows, coefficients) the model's matrix.
    estimates : the coefficients and covariance that this package computed.
    likelihood : the partial likelihood, which has the status, entry times, strata and tie method.
    """
    if "weights" in design.roles:
        raise FDRModelsError(
            "statsmodels' PHReg takes no weights. Use this result's own params, conf_int() and "
            "predict_survival()."
        )
    entry = likelihood.entry
    if entry is not None:  # statsmodels has a row at risk at its entry, and R only after it
        entry = np.nextafter(entry, np.inf).clip(min=0)
    strata = likelihood.strata if "strata" in design.roles else None
    ties = "efron" if likelihood.efron else "breslow"
    model = _PHReg(
        _response(design),
        x,
        likelihood.status,
        entry=entry,
        strata=strata,
        offset=design.roles.get("offset"),
        ties=ties,
    )
    model.groups = None
    model.likelihood = likelihood
    return _PHRegResults(model, _finite(estimates), estimates.covariance)
