"""The negative binomial likelihood, maximised over its dispersion α at each linear predictor."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import betaln, digamma, gammaln, polygamma, xlogy

from fdrmodels._types import Array
from fdrmodels.search.likelihoods.base import LikelihoodAt, Rowwise

if TYPE_CHECKING:  # statsmodels is slow to import
    from statsmodels.genmod.families.links import Link

_LOG_RANGE = (-18.0, 18.0)  # of alpha; under it, rounding hides the difference from Poisson's
_SMALL_ALPHA = 1e-2  # tried against 0, where the moments show no overdispersion
_ITERATIONS = 100
_LONGEST_STEP = 2  # in log alpha
_TOLERANCE = 1e-7  # in log alpha


@dataclass(frozen=True)
class NegBinProfile(Rowwise):
    """The likelihood of counts with mean μ and variance μ + α μ², with α profiled out.

    Its deviance is -2 log likelihood. α is orthogonal to the coefficients, so their score and
    expected information are those of the model in which it is known (Lawless 1987).

    Attributes
    ----------
    link : the statsmodels link, which turns a mean into a linear predictor.
    """

    link: Link
    profiled = 1  # parameters other than coefficients

    def start(self) -> float:
        """Return the intercept that roughly fits the mean count, to start Newton's method."""
        mean = np.average(self.y, weights=self.weights)
        return float(self.link(np.array([mean]))[0] - self.offset.mean())

    def mean(self, eta: Array) -> Array:
        """Return the expected count at linear predictor `eta`, offset included."""
        return self.link.inverse(eta)

    @cached_property
    def _positive_counts(self) -> tuple[Array, Array]:
        """The distinct counts above 0, and the total weight of the rows that have each.

        The gamma functions of the likelihood need be computed only once for each of them.
        """
        counts, place = np.unique(self.y[self.y > 0], return_inverse=True)
        return counts, np.bincount(place, self.weights[self.y > 0])

    def at(self, eta: Array) -> LikelihoodAt:
        """Return the deviance and its derivatives at linear predictor `eta`, without the offset.

        α is estimated afresh. With μ' the mean's derivative in the predictor, and V = μ + α μ², a
        row's score is w μ' (y - μ) / V and its weight is w μ'² / V. The deviance is infinite if
        some mean is not positive, or is absurdly large.
        """
        with np.errstate(all="ignore"):
            mean = self.link.inverse(eta + self.offset)
            if not 0 < mean.min() <= mean.max() < 1e100:
                return LikelihoodAt(np.inf, eta, eta)
            alpha = self.alpha(mean)
            slope = self.link.inverse_deriv(eta + self.offset)
            multiplier = self.weights * slope / (mean + alpha * mean**2)
            deviance = -2 * self.log_likelihood(mean, alpha)
            return LikelihoodAt(deviance, multiplier * (self.y - mean), multiplier * slope)

    def log_likelihood(self, mean: Array, alpha: float) -> float:
        """Return the log-likelihood of the counts y at each row's `mean` μ, and dispersion `alpha`.

        A row adds y log(α μ) - (y + 1/α) log(1 + α μ), less log(y B(y, 1/α)) if y is above 0. At
        α = 0 it adds Poisson's y log μ - μ - log y!.
        """
        counts, count_weights = self._positive_counts
        if not alpha:
            by_row = xlogy(self.y, mean) - mean
            by_count = gammaln(counts + 1)
        else:
            by_row = xlogy(self.y, alpha * mean) - (self.y + 1 / alpha) * np.log1p(alpha * mean)
            by_count = np.log(counts) + betaln(counts, 1 / alpha)
        return float(self.weights @ by_row - count_weights @ by_count)

    def derivatives(self, mean: Array, alpha: float) -> tuple[float, float]:
        """Return the log-likelihood's first and second derivatives in log α, at fixed means (n,).

        They come by the chain rule from the derivatives in θ = 1/α. For one row, with ψ the digamma
        function and g = (μ - y) / (θ + μ), those are

            first  = ψ(y + θ) - ψ(θ) + g - log(1 + α μ),
            second = ψ'(y + θ) - ψ'(θ) + (α μ - g) / (θ + μ).
        """
        counts, count_weights = self._positive_counts
        theta = 1 / alpha
        gap = (mean - self.y) / (theta + mean)
        first = count_weights @ (digamma(counts + theta) - digamma(theta))
        first += self.weights @ (gap - np.log1p(alpha * mean))
        second = count_weights @ (polygamma(1, counts + theta) - polygamma(1, theta))
        second += self.weights @ ((alpha * mean - gap) / (theta + mean))
        return float(-theta * first), float(theta * first + theta**2 * second)

    def alpha(self, mean: Array) -> float:
        """Return the maximum likelihood estimate of α, given each row's `mean`. 0 means Poisson."""
        by_moments = self.weights @ ((self.y - mean) ** 2 - self.y) / (self.weights @ mean**2)
        low, high = _LOG_RANGE
        if by_moments > np.exp(low):
            return self._alpha_from(mean, min(np.log(by_moments), high))
        if self.log_likelihood(mean, _SMALL_ALPHA) <= self.log_likelihood(mean, 0):
            return 0.0
        return self._alpha_from(mean, np.log(_SMALL_ALPHA))

    def _alpha_from(self, mean: Array, log_alpha: float) -> float:
        """Return the α that maximises the likelihood at these means, starting from `log_alpha`.

        Newton's method is run on log α within a bracket that narrows at each step. A step that
        would leave the bracket is replaced by bisection.
        """
        low, high = _LOG_RANGE
        for _ in range(_ITERATIONS):
            first, second = self.derivatives(mean, np.exp(log_alpha))
            if first > 0:
                low = log_alpha
            else:
                high = log_alpha
            if second < 0:
                step = np.clip(-first / second, -_LONGEST_STEP, _LONGEST_STEP)
            else:
                step = _LONGEST_STEP * np.sign(first)
            proposed = log_alpha + step
            if abs(step) < _TOLERANCE or high - low < _TOLERANCE:
                return float(np.exp(np.clip(proposed, low, high)))
            log_alpha = proposed if low < proposed < high else (low + high) / 2
        return float(np.exp(log_alpha))
