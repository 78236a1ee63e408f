"""The likelihoods of linear, logistic and other generalised linear models.

Each is a function of the linear predictor, as `base.py` describes.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import expit

from fdrmodels._types import Array
from fdrmodels.search.likelihoods.base import LikelihoodAt, Rowwise

_VALID_MEANS = {"Gaussian": (-np.inf, np.inf), "Binomial": (0, 1)}  # by default, positive


class Gaussian(Rowwise):
    """The likelihood of least squares, whose deviance is the weighted residual sum of squares."""

    quadratic = True

    def at(self, eta: Array) -> LikelihoodAt:
        """Return the deviance Σ w e², and the rows' scores w e and weights w, in least squares.

        w are the case weights, and e = y - `eta` - offset are the residuals at the linear
        predictor.
        """
        residual = self.y - eta - self.offset
        deviance = float(self.weights @ residual**2)
        return LikelihoodAt(deviance, self.weights * residual, self.weights)

    def row_deviances(self, eta: Array) -> Array:
        return (self.y - eta - self.offset) ** 2


class Logistic(Rowwise):
    """The likelihood of a 0/1 response with the logit link, exact however large the predictor."""

    weight_change = 1.0  # see `ratio_bounds`

    @cached_property
    def _sign_against(self) -> Array:
        """For each row, -1 if its response is 1, and 1 if it is 0.

        Times the log odds of a 1, that gives the log odds against the row's own outcome.
        """
        return 1 - 2 * self.y

    @cached_property
    def _signed_weights(self) -> Array:
        """Each row's weight, negated if its response is 0."""
        return (2 * self.y - 1) * self.weights

    def at(self, eta: Array) -> LikelihoodAt:
        """Return the logistic deviance, and each row's score and weight, at linear predictor `eta`.

        The offset is added to `eta` here. Let w be a row's case weight, t its log odds against its
        own outcome, and s = exp(-|t|), which cannot overflow. The chance of the other outcome is 1
        / (1 + s) if t > 0, and otherwise s / (1 + s). Then

            deviance = 2 Σ w (max(t, 0) + log(1 + s)),
            score    = ± w × the chance of the other outcome, positive where y is 1,
            weight   = w s / (1 + s)².
        """
        # Three arrays are reused in place: on tall data fresh memory costs more than arithmetic.
        t = eta + self.offset
        t *= self._sign_against
        s = np.copysign(t, -1)
        np.exp(s, out=s)
        score = np.maximum(s, t > 0)  # 1 where t > 0, and otherwise s

        scratch = t
        half_deviance = self.weights @ np.maximum(t, 0, out=scratch)
        half_deviance += self.weights @ np.log1p(s, out=scratch)

        one_plus_s = np.add(s, 1, out=scratch)
        score /= one_plus_s
        score *= self._signed_weights
        weights = s
        weights /= np.square(one_plus_s, out=scratch)
        weights *= self.weights
        return LikelihoodAt(2 * float(half_deviance), score, weights)

    def row_deviances(self, eta: Array) -> Array:
        return 2 * np.logaddexp(0, (eta + self.offset) * self._sign_against)

    def start(self) -> float:
        """Return the intercept that makes the mean log odds 0, as a start for Newton's method."""
        return -float(self.offset.mean())

    def mean(self, eta: Array) -> Array:
        """Return the chance of a 1 at log odds `eta`."""
        return expit(eta)


class _Link(Protocol):
    """The part of a statsmodels link function g that a likelihood uses."""

    def __call__(self, mean: Array, /) -> Array:
        """Return the linear predictor g(`mean`), where g is this GLM link function."""

    def inverse(self, eta: Array, /) -> Array:
        """Return the mean response at linear predictor `eta`."""

    def inverse_deriv(self, eta: Array, /) -> Array:
        """Return the derivative of the mean response in the linear predictor, at `eta`."""


class _Distribution(Protocol):
    """The part of a statsmodels GLM family that a likelihood uses."""

    @property
    def link(self) -> _Link:
        """The function that turns a mean response into a linear predictor."""

    def variance(self, mean: Array, /) -> Array:
        """Return the variance function V(mean): a response's variance at a dispersion of 1."""

    def deviance(self, y: Array, mean: Array, weights: Array, /) -> float:
        """Return the weighted deviance of the responses `y` about their fitted `mean`."""

    def resid_dev(self, y: Array, mean: Array, /) -> Array:
        """Return the signed square root of each response's deviance about its fitted `mean`."""

    def starting_mu(self, y: Array, /) -> Array:
        """Return a first guess at each row's mean from the response `y`, with a finite link."""


@dataclass(frozen=True)
class GLMLikelihood(Rowwise):
    """The likelihood of any generalised linear model, with its expected information.

    Attributes
    ----------
    family : a GLM family of statsmodels, which holds the link and the variance function.
    """

    family: _Distribution

    @property
    def weight_change(self) -> float:
        """The most that a row's log working weight can change for each unit of linear predictor.

        It is 1 for logistic and log-linear Poisson models, and otherwise infinite, as no limit is
        known. A finite value lets a search bound likelihood ratios without refitting.
        """
        family_and_link = type(self.family).__name__, type(self.family.link).__name__
        if family_and_link in (("Binomial", "Logit"), ("Poisson", "Log")):
            return 1.0
        return np.inf

    def at(self, eta: Array) -> LikelihoodAt:
        """Return the GLM's deviance, and each row's score and weight, at linear predictor `eta`.

        The offset is added to `eta` here. With case weight w, mean μ, its derivative μ' in the
        predictor, and variance function V, a row's score is w μ' (y - μ) / V and its working weight
        is w μ'² / V. The deviance is infinite if the family does not allow some row's mean.
        """
        link = self.family.link
        with np.errstate(all="ignore"):
            mean = link.inverse(eta + self.offset)
            slope = link.inverse_deriv(eta + self.offset)
            variance = self.family.variance(mean)
            deviance = float(self.family.deviance(self.y, mean, self.weights))
            multiplier = self.weights * slope / variance
            low, high = _VALID_MEANS.get(type(self.family).__name__, (0, np.inf))
            allowed = mean.min() >= low and mean.max() <= high and (variance > 0).all()
            if not (allowed and np.isfinite(deviance) and np.isfinite(multiplier).all()):
                deviance = np.inf
            return LikelihoodAt(deviance, multiplier * (self.y - mean), multiplier * slope)

    def row_deviances(self, eta: Array) -> Array:
        return self.family.resid_dev(self.y, self.mean(eta + self.offset)) ** 2

    def start(self) -> float:
        """Return the intercept that roughly fits the mean response, to start Newton's method."""
        mean = np.average(self.family.starting_mu(self.y), weights=self.weights)
        return float(self.family.link(np.array([mean]))[0] - self.offset.mean())

    def mean(self, eta: Array) -> Array:
        """Return the mean response, by the inverse link, at the linear predictor `eta`.

        `eta` must already include any offset.
        """
        return self.family.link.inverse(eta)
