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
        """Return each row's expected count, from a linear predictor `eta` that has any offset."""
        return self.link.inverse(eta)

    @cached_property
    def _positive_counts(self) -> tuple[Array, Array]:
        """The response's distinct counts above 0, and the total weight of the rows with each.

        The negative binomial likelihood's gamma functions need be computed only once for each.
        """
        counts, place = np.unique(self.y[self.y > 0], return_inverse=True)
        return counts, np.bincount(place, self.weights[self.y > 0])

    def at(self, eta: Array) -> LikelihoodAt:
        """Return a negative binomial's -2 log likelihood, and each row's score and information.

        They are taken at the linear predictor `eta`, to which the offset is added here, with the
        dispersion α estimated afresh. With μ' the mean's derivative in the predictor, V = μ + α μ²
        and w the row's weight, its score is w μ' (y - μ) / V and its information w μ'² / V. The
        first result is infinite if some mean is not positive, or is absurdly large.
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
        """Return the negative binomial log-likelihood at each row's `mean` μ, and dispersion α.

        A row with count y adds its weight times y log(α μ) - (y + 1/α) log(1 + α μ), less log(y
        B(y, 1/α)) if y is above 0, where B is the beta function. If `alpha` is 0 it adds Poisson's
        y log μ - μ - log y!.
        """
        _, count_weights = self._positive_counts
        by_row, by_count = self._log_likelihood_parts(mean, alpha)
        return float(self.weights @ by_row - count_weights @ by_count)

    def _log_likelihood_parts(self, mean: Array, alpha: float) -> tuple[Array, Array]:
        """Return the two parts of the log-likelihood at each row's `mean` and dispersion `alpha`.

        The first has a value for each row. The second is to be subtracted from it, and has a value
        for each distinct count above 0.
        """
        counts, _ = self._positive_counts
        if not alpha:
            return xlogy(self.y, mean) - mean, gammaln(counts + 1)
        by_row = xlogy(self.y, alpha * mean) - (self.y + 1 / alpha) * np.log1p(alpha * mean)
        return by_row, np.log(counts) + betaln(counts, 1 / alpha)

    def row_deviances(self, eta: Array) -> Array:
        counts, _ = self._positive_counts
        mean = self.mean(eta + self.offset)
        by_row, by_count = self._log_likelihood_parts(mean, self.alpha(mean))
        return -2 * (by_row - np.append(0, by_count)[np.searchsorted(counts, self.y, "right")])

    def derivatives(self, mean: Array, alpha: float) -> tuple[float, float]:
        """Return the negative binomial log-likelihood's first and second derivatives in log α.

        They are taken at the dispersion `alpha`, with each row's `mean` μ fixed, and come by the
        chain rule from the derivatives in θ = 1/α. For one row with count y, with ψ the digamma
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
        """Return the ML estimate of α in the variance μ + α μ², given each row's `mean` μ.

        The counts are negative binomial, and 0 means that they are Poisson.
        """
        by_moments = self.weights @ ((self.y - mean) ** 2 - self.y) / (self.weights @ mean**2)
        low, high = _LOG_RANGE
        if by_moments > np.exp(low):
            return self._alpha_from(mean, min(np.log(by_moments), high))
        if self.log_likelihood(mean, _SMALL_ALPHA) <= self.log_likelihood(mean, 0):
            return 0.0
        return self._alpha_from(mean, np.log(_SMALL_ALPHA))

    def _alpha_from(self, mean: Array, log_alpha: float) -> float:
        """Return the negative binomial dispersion α of highest likelihood at each row's `mean`.

        Newton's method is run on log α from `log_alpha`, within a bracket that narrows at each
        step. A step that would leave the bracket is replaced by bisection.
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
