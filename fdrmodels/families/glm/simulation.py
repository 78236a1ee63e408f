"""New responses from a fitted generalised linear model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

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
        design = self.problem.rows
        distribution = self._distribution(x, estimates)
        # The mean of a single trial fixes its whole law, so a wild bootstrap would add nothing.
        bernoulli = distribution.name == "Binomial" and (distribution.precision == 1).all()
        if flipped is None or (bernoulli and not self.problem.clustered):
            return replace(design, y=distribution.draw(rng))
        return replace(design, y=np.where(flipped, distribution.opposite(design.y, rng), design.y))

    def _distribution(self, x: Array, estimates: Estimates) -> ResponseDistribution:
        """Return the distribution of each row's response under the model with columns `x`."""
        design, family = self.problem.rows, self.family
        name = family.distribution
        precision = design.roles.get("trials", design.precision)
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


@dataclass(frozen=True)
class ResponseDistribution:
    """Each row's distribution, by statsmodels' name. `precision` is its variance weight."""

    name: str
    mean: Array
    precision: Array
    scale: float
    alpha: float

    def _frozen(self) -> tuple[Any, bool]:
        """SciPy's distribution, and whether it is of counts: the response times its precision."""
        from scipy import stats

        mean, precision, scale = self.mean, self.precision, self.scale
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

    def draw(self, rng: np.random.Generator) -> Array:
        """New responses."""
        if self.name == "Binomial" and self.scale > 1:  # quasi-binomial: the chance itself varies
            spread = (self.scale - 1) / np.maximum(self.precision - 1, 1)
            chance = ResponseDistribution("Beta", self.mean, 1 / spread, 1.0, 0.0).draw(rng)
            return ResponseDistribution(self.name, chance, self.precision, 1.0, 0.0).draw(rng)
        distribution, counts = self._frozen()
        y = distribution.rvs(len(self.mean), random_state=rng)
        return y / self.precision if counts else np.maximum(y, distribution.support()[0] + 1e-300)

    def opposite(self, y: Array, rng: np.random.Generator) -> Array:
        """Responses at quantile 1 - u, for y at u. Counts draw u as in Dunn and Smyth (1996)."""
        distribution, counts = self._frozen()
        if not counts:
            return distribution.isf(distribution.cdf(y).clip(_TAIL, 1 - _TAIL))
        y = np.round(y * self.precision)
        below = distribution.cdf(y - 1) + rng.random(len(y)) * distribution.pmf(y)
        return distribution.isf(below.clip(_TAIL, 1 - _TAIL)) / self.precision
