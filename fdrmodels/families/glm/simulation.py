"""New responses from a fitted generalised linear model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.random import Generator

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.design.design import Design, is_whole
from fdrmodels.families.concerns.simulation import Simulator
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.glm.family import GLMFamily

_TAIL = 1e-12  # a probability is kept this far from 0 and 1, where SciPy cannot draw


@dataclass(frozen=True)
class GLMSimulator(Simulator):
    """Draws responses from a fitted GLM's own distribution, or turns each row's quantile round."""

    family: GLMFamily

    def simulate(
        self, x: Array, estimates: Estimates, rng: Generator, flipped: Array | None = None
    ) -> Design:
        """Return a copy of this object's data, with responses drawn from the GLM `estimates`.

        `x` is the model's design matrix. With a mask `flipped`, this is a wild bootstrap: each
        marked row moves from quantile u of its fitted distribution to 1 - u, and the others keep
        their response. Unclustered 0/1 responses are drawn afresh even so.
        """
        design = self.problem.rows
        distribution = self._distribution(x, estimates)
        # The mean of a single trial fixes its whole law, so a wild bootstrap would add nothing.
        bernoulli = distribution.name == "Binomial" and (distribution.precision == 1).all()
        if bernoulli:
            flipped = design.sampling.flips_that_keep_clusters(flipped)
        if flipped is None:
            return replace(design, y=distribution.draw(rng))
        return replace(design, y=np.where(flipped, distribution.opposite(design.y, rng), design.y))

    def _distribution(self, x: Array, estimates: Estimates) -> ResponseDistribution:
        """Return the distribution of each row's response under the fitted GLM `estimates`.

        `x` is the model's design matrix. Raises an FDRModelsError for a Tweedie model, or a
        binomial one with fractional trials, from which nothing can be drawn.
        """
        design = self.problem.rows
        family = self.family
        name = family.distribution
        precision = design.roles.get("trials", design.precision)
        if family.binary:  # dividing out a sampling weight leaves rounding error in the trials
            precision = np.round(precision, 9)
        if family.quasi and family.binary and not is_whole(np.round(design.y * precision, 6)):
            name = "Beta"  # the shares are not counts of successes
        if name == "Tweedie" or (name == "Binomial" and not is_whole(precision)):
            raise FDRModelsError(
                "calibrate() cannot draw responses from a Tweedie model, or from a binomial one "
                "whose weights are not whole numbers of trials. Use stability() instead."
            )
        eta = estimates.predictor(x)
        with np.errstate(over="ignore"):
            mean = family.link.inverse(eta + design.offset)
        mean = np.where(np.isinf(eta), mean.clip(_TAIL, 1 - _TAIL), mean)
        alpha = getattr(family.as_fitted(estimates), "alpha", 0.0)
        return ResponseDistribution(name, mean, precision, estimates.stats["scale"], alpha)


class _SciPyDistribution(Protocol):
    """The part of a frozen SciPy distribution, with parameters for each row, that is used here."""

    def rvs(self, size: int, /, random_state: Generator) -> Array:
        """Draw a value from each of `size` distributions, one for each row of the data."""

    def support(self) -> tuple[Array, Array]:
        """Return the lowest and the highest possible value of each data row's distribution."""

    def cdf(self, values: Array, /) -> Array:
        """Return each data row's cumulative distribution function at its entry in `values`."""

    def pmf(self, values: Array, /) -> Array:
        """Return the probability that each data row's count is exactly its entry in `values`."""

    def isf(self, chances: Array, /) -> Array:
        """Return the value that each row's response exceeds with its probability in `chances`."""


@dataclass(frozen=True)
class ResponseDistribution:
    """The distribution of each row's response under a fitted generalised linear model.

    Attributes
    ----------
    name : the name of statsmodels' family, or "Beta" for shares that are not counts of successes.
    mean : (rows,) each row's expected response.
    precision : (rows,) the weight by which a row's variance is divided, such as its trials.
    scale : the dispersion.
    alpha : the α in a negative binomial's variance μ + α μ². Other families ignore it.
    """

    name: str
    mean: Array
    precision: Array
    scale: float
    alpha: float

    def _in_scipy(self) -> tuple[_SciPyDistribution, bool]:
        """Return a GLM's fitted distribution of the rows as SciPy's, and whether it is discrete.

        A discrete one is that of the response times its prior weight: the number of successes, for
        example, where the response is their share of the trials.
        """
        from scipy import stats

        mean = self.mean
        precision = self.precision
        scale = self.scale
        if self.name == "Gaussian":
            return stats.norm(mean, np.sqrt(scale / precision)), False
        if self.name == "Gamma":
            return stats.gamma(precision / scale, scale=mean * scale / precision), False
        if self.name == "InverseGaussian":
            return stats.invgauss(mean * scale / precision, scale=precision / scale), False
        if self.name == "Beta":
            size = np.maximum(precision / scale - 1, 1e-2)
            return stats.beta(mean * size, (1 - mean) * size), False
        if self.name == "Binomial":
            return stats.binom(np.round(precision).astype(np.int64), mean), True
        if self.name == "Poisson" and scale > 1:  # quasi-Poisson: the variance is in proportion
            return stats.nbinom(mean * precision / (scale - 1), 1 / scale), True
        if self.name == "Poisson":
            return stats.poisson(mean * precision), True
        return stats.nbinom(precision / self.alpha, 1 / (1 + self.alpha * mean)), True

    def draw(self, rng: Generator) -> Array:
        """Draw a new response for each row from the fitted model, (rows,)."""
        if self.name == "Binomial" and self.scale > 1:  # quasi-binomial: the chance itself varies
            correlation = (self.scale - 1) / np.maximum(self.precision - 1, 1)  # between trials
            chance = ResponseDistribution("Beta", self.mean, 1 / correlation, 1.0, 0.0).draw(rng)
            return ResponseDistribution(self.name, chance, self.precision, 1.0, 0.0).draw(rng)
        distribution, of_counts = self._in_scipy()
        values = distribution.rvs(len(self.mean), random_state=rng)
        if of_counts:
            return values / self.precision
        lowest, _ = distribution.support()
        return np.maximum(values, lowest + 1e-300)

    def opposite(self, y: Array, rng: Generator) -> Array:
        """Return the response at quantile 1 - u for each row whose response `y` is at quantile u.

        The quantiles are those of the row's distribution under a fitted GLM, and this is the sign
        change of a wild bootstrap. A count covers a range of quantiles, so its u is drawn among
        them (Dunn and Smyth 1996).
        """
        distribution, of_counts = self._in_scipy()
        if not of_counts:
            return distribution.isf(distribution.cdf(y).clip(_TAIL, 1 - _TAIL))
        counts = np.round(y * self.precision)
        quantile = distribution.cdf(counts - 1) + rng.random(len(counts)) * distribution.pmf(counts)
        return distribution.isf(quantile.clip(_TAIL, 1 - _TAIL)) / self.precision
