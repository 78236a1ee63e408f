"""Negative binomial models whose alpha is estimated."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from scipy.special import betaln, digamma, gammaln, polygamma, xlogy

from fdrmodels._numbers import number
from fdrmodels._types import Array, JSONObject
from fdrmodels.families.concerns.capabilities import Capabilities
from fdrmodels.families.concerns.presentation import Presentation
from fdrmodels.families.concerns.wording import Wording
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.glm.estimation import GLMEstimator
from fdrmodels.families.glm.family import GLMFamily
from fdrmodels.families.glm.problem import GLMProblem
from fdrmodels.families.glm.response import checked_tally
from fdrmodels.families.problem import Problem
from fdrmodels.search.likelihoods.base import LikelihoodAt, Rowwise
from fdrmodels.search.likelihoods.score_state import ScoreState

if TYPE_CHECKING:  # statsmodels is slow to import
    from statsmodels.genmod.families import Family as StatsmodelsFamily

_LOG_RANGE = (-18.0, 18.0)  # of alpha; under it, rounding hides the difference from Poisson's


@dataclass(frozen=True)
class NegBinProfile(Rowwise):
    """The likelihood of counts with variance mu + alpha mu², with alpha profiled out.

    Its deviance is -2 log likelihood. Alpha is orthogonal to the coefficients, so their score and
    expected information are those of the model in which it is known (Lawless 1987).
    """

    link: Any
    profiled = 1  # parameters other than coefficients

    def start(self) -> float:
        mean = np.average(self.y, weights=self.weights)
        return float(self.link(np.array([mean]))[0] - self.offset.mean())

    def mean(self, eta: Array) -> Array:
        return self.link.inverse(eta)

    @cached_property
    def _tally(self) -> tuple[Array, Array]:
        """The distinct counts above 0, and the weight of each."""
        counts, place = np.unique(self.y[self.y > 0], return_inverse=True)
        return counts, np.bincount(place, self.weights[self.y > 0])

    def at(self, eta: Array) -> LikelihoodAt:
        with np.errstate(all="ignore"):
            mean = self.link.inverse(eta + self.offset)
            if not 0 < mean.min() <= mean.max() < 1e100:
                return LikelihoodAt(np.inf, eta, eta)
            alpha, slope = self.alpha(mean), self.link.inverse_deriv(eta + self.offset)
            pull = self.weights * slope / (mean + alpha * mean**2)
            return LikelihoodAt(
                -2 * self.log_likelihood(mean, alpha), pull * (self.y - mean), pull * slope
            )

    def log_likelihood(self, mean: Array, alpha: float) -> float:
        counts, weights = self._tally
        if not alpha:
            return float(
                self.weights @ (xlogy(self.y, mean) - mean) - weights @ gammaln(counts + 1)
            )
        rows = xlogy(self.y, alpha * mean) - (self.y + 1 / alpha) * np.log1p(alpha * mean)
        return float(self.weights @ rows - weights @ (np.log(counts) + betaln(counts, 1 / alpha)))

    def derivatives(self, mean: Array, alpha: float) -> tuple[float, float]:
        """The log-likelihood's first and second derivatives in log alpha."""
        (counts, weights), size = self._tally, 1 / alpha
        gap = (mean - self.y) / (size + mean)
        first = weights @ (digamma(counts + size) - digamma(size))
        first += self.weights @ (gap - np.log1p(alpha * mean))
        second = weights @ (polygamma(1, counts + size) - polygamma(1, size))
        second += self.weights @ ((alpha * mean - gap) / (size + mean))
        return float(-size * first), float(size * first + size**2 * second)

    def alpha(self, mean: Array) -> float:
        """The estimate of alpha at these means, by bracketed Newton steps; 0 means Poisson."""
        excess = self.weights @ ((self.y - mean) ** 2 - self.y) / (self.weights @ mean**2)
        low, high = _LOG_RANGE
        overdispersed = excess > np.exp(low)
        if not overdispersed and self.log_likelihood(mean, 1e-2) <= self.log_likelihood(mean, 0):
            return 0.0
        guess = min(np.log(excess), high) if overdispersed else np.log(1e-2)
        for _ in range(100):
            first, second = self.derivatives(mean, np.exp(guess))
            low, high = (guess, high) if first > 0 else (low, guess)
            step = np.clip(-first / second if second < 0 else 2 * np.sign(first), -2, 2)
            if abs(step) < 1e-7 or high - low < 1e-7:
                return float(np.exp(np.clip(guess + step, low, high)))
            guess = guess + step if low < guess + step < high else (low + high) / 2
        return float(np.exp(guess))


_NEARLY_POISSON = 1e-9  # statsmodels' family divides by alpha


class _AlphaPresentation(Presentation):
    """Describes a negative binomial fit by its log-likelihood and its estimate of alpha."""

    def ancillary_text(self, value: float, error: float) -> str:
        """Format the estimate of alpha; if it has a standard error, add that and R's theta."""
        if error > 0:
            return f"{number(value)} (std err {number(error)}; R's theta is {number(1 / value)})"
        return number(value)

    def other_parameters(self, estimates: Estimates) -> dict[str, float]:
        return {"dispersion α": estimates.ancillary["alpha"][0]}

    def minus_2ll(self, stats: Mapping[str, float]) -> tuple[float, float]:
        return -2 * stats["llf"], -2 * stats["llnull"]


@dataclass(frozen=True)
class EstimatedAlpha(GLMFamily):
    """The negative binomial family with alpha estimated afresh for every model on the path."""

    @property
    def wording(self) -> Wording:
        return replace(super().wording, deviance="-2 log likelihood")

    @property
    def settings(self) -> list[str]:
        return [f"{self.link_name} link", "alpha estimated"]

    @property
    def presentation(self) -> Presentation:
        usual = super().presentation
        return _AlphaPresentation(usual.wording, usual.description, usual.details)

    @property
    def capabilities(self) -> Capabilities:
        return replace(super().capabilities, streams=False)

    def stored(self) -> JSONObject:
        return super().stored() | {"estimated": True}

    def as_fitted(self, estimates: Estimates) -> StatsmodelsFamily:
        return self.at_alpha(estimates.ancillary["alpha"][0])

    def at_alpha(self, alpha: float) -> StatsmodelsFamily:
        """Return statsmodels' negative binomial family, with this link and alpha fixed."""
        return type(self.statsmodels)(self.link, max(alpha, _NEARLY_POISSON), check_link=False)


class EstimatedAlphaProblem(GLMProblem):
    """The problem of selecting the terms of a negative binomial model whose alpha is estimated."""

    family: EstimatedAlpha

    def prepared(self) -> Problem:
        design = self.in_memory("Estimating alpha")
        checked_tally(self.family, design)
        return self.on(design)

    @cached_property
    def likelihood(self) -> NegBinProfile:
        self._refuse_constant_response()
        design = self.rows
        return NegBinProfile(design.y, design.weights_or_ones, design.offset, self.family.link)

    @property
    def estimator(self) -> _AlphaEstimator:
        return _AlphaEstimator(self, self.family, self.tally)


class _AlphaEstimator(GLMEstimator):
    """Gives a negative binomial model's estimates, with alpha and its standard error."""

    family: EstimatedAlpha

    def ancillary(self, state: ScoreState) -> dict[str, tuple[float, float]]:
        """Return alpha and its standard error, which is NaN where alpha is estimated at 0."""
        likelihood = cast(NegBinProfile, self.problem.likelihood)
        mean = self._fitted_means(state)
        alpha = likelihood.alpha(mean)
        _, curvature = likelihood.derivatives(mean, alpha or 1)
        error = np.nan
        if alpha and curvature < 0:
            error = float(alpha / np.sqrt(-curvature))
        return {"alpha": (alpha, error)}

    def own_statistics(self, state: ScoreState) -> dict[str, float]:
        """Return the log-likelihoods, criteria and deviances of a negative binomial fit, by name.

        As in R's glm.nb, both deviances are those at the selected model's alpha.
        """
        from statsmodels.genmod.families import Poisson

        design = self.problem.rows
        alpha, _ = self.ancillary(state)["alpha"]
        if alpha:
            distribution = self.family.at_alpha(alpha)
        else:
            distribution = Poisson(self.family.link, check_link=False)
        with_known_alpha = GLMProblem(design, GLMFamily(distribution))
        with_known_alpha.source = self.problem.source
        deviance = distribution.deviance(
            design.y, self._fitted_means(state), design.weights_or_ones
        )
        parameters = len(state.fit.beta) + 1
        llf = -state.deviance / 2
        return super().own_statistics(state) | {
            "deviance": float(deviance),
            "null_deviance": with_known_alpha.null_deviance,
            "llf": llf,
            "llnull": -state.null_deviance / 2,
            "prsquared": 1 - state.deviance / state.null_deviance,
            "aic": 2 * parameters - 2 * llf,
            "bic": float(np.log(self.problem.nobs)) * parameters - 2 * llf,
        }

    def _fitted_means(self, state: ScoreState) -> Array:
        """Return each row's expected count under the model that `state` holds, kept above 0."""
        eta = state.predictor() + self.problem.rows.offset
        return np.maximum(self.family.link.inverse(eta), 1e-300)
