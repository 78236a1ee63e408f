"""The density by which a generalised linear model judges the values proposed for a gap.

A response that varies more than its family allows must not be given that family's density. The
imputer would put the excess down to the missing values, and so inflate their slopes. So where the
data shows overdispersion these densities allow for it, whether or not the analysis does.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from fdrmodels._types import Array
from fdrmodels.design.design import is_whole
from fdrmodels.families.concerns.imputation import ImputationGuide, LogDensity
from fdrmodels.families.glm.family import GLMFamily
from fdrmodels.families.problem import Problem

if TYPE_CHECKING:
    from statsmodels.genmod.families import Family as StatsmodelsFamily

_CLEARLY = 2.0  # a z
_LEAST_ALPHA = 1e-8  # at which a count's quasi-likelihood is Poisson's, to rounding


@dataclass(frozen=True)
class GLMImputationGuide(ImputationGuide):
    """Judges imputed values by a GLM's density, widened where the response is overdispersed."""

    problem: Problem
    family: GLMFamily

    @property
    def case_weights(self) -> Array:
        """The part of each row's weight that counts cases, and says nothing of their variance.

        Where rows are single counts or outcomes, ``weights=`` can only count cases.
        """
        design = self.problem.rows
        if "trials" in design.roles:
            return design.weights_or_ones / design.roles["trials"]
        given_by_keyword = "weights" not in self.problem.origin.in_formula
        if self.family.discrete and is_whole(design.y) and given_by_keyword:
            return design.weights_or_ones
        return super().case_weights

    def outcome_columns(self) -> Array:
        """Return the response on the link's scale, less the offset, as an array (1, rows).

        It is first moved a quarter of the way to its mean, so that a count of 0 has a logarithm.
        """
        design, link = self.problem.rows, self.family.link
        with np.errstate(all="ignore"):
            usual = link.inverse(self.problem.likelihood.start() + design.offset)
            column = link(0.75 * design.y + 0.25 * usual) - design.offset
        return column[None] if np.isfinite(column).all() else design.y[None]

    def log_density(self, constants: Array, eta: Array, rng: Generator) -> LogDensity:
        design, family, cases = self.problem.rows, self.family, self.case_weights
        precision = design.weights_or_ones / cases
        rows = Responses(design.y, design.offset + constants.sum(), precision, family.statsmodels)
        single_trials = family.binary and is_whole(design.y)  # which cannot vary too much
        variance_known = not family.dispersed and family.distribution != "NegativeBinomial"
        if single_trials or (variance_known and not rows.vary_too_much(eta, cases)):
            return rows.by_deviance(1.0)
        if family.of_counts:
            return rows.of_counts(eta, cases)
        return rows.by_deviance(rows.dispersion(eta, cases, rng))


@dataclass(frozen=True)
class Responses:
    """Each row's response `y`, the `rest` of its linear predictor beside `eta`, and its precision.

    The methods take `eta` as (rows, 1), and `weights` that count cases.
    """

    y: Array
    rest: Array
    precision: Array
    family: StatsmodelsFamily

    def _means(self, rows: Array, eta: Array) -> Array:
        return self.family.link.inverse(eta[..., 0] + self.rest[rows, None])

    def _squared_scores(self, eta: Array) -> tuple[Array, Array]:
        """Each row's squared score, and the information that it should equal on average."""
        linear = eta[:, 0] + self.rest
        mean, slope = self.family.link.inverse(linear), self.family.link.inverse_deriv(linear)
        pull = self.precision * slope / np.maximum(self.family.variance(mean), 1e-300)
        return (pull * (self.y - mean)) ** 2, pull * slope

    def vary_too_much(self, eta: Array, weights: Array) -> bool:
        """Whether the responses clearly vary more than they would with a dispersion of 1."""
        squares, information = self._squared_scores(eta)
        excess = weights * (squares - information)
        return bool(excess.sum() > _CLEARLY * np.linalg.norm(excess))

    def dispersion(self, eta: Array, weights: Array, rng: Generator) -> float:
        """A draw of the ratio of the rows' squared scores to their information."""
        squares, information = self._squared_scores(eta)
        ratio = weights @ squares / (weights @ information)
        return max(float(ratio * len(eta) / rng.chisquare(len(eta))), 1e-300)

    def by_deviance(self, dispersion: float) -> LogDensity:
        """The family's own density, at this dispersion."""

        def density(rows: Array, eta: Array) -> Array:
            means = self._means(rows, eta)
            residuals = self.family.resid_dev(self.y[rows].repeat(means.shape[1]), means.ravel())
            scale = self.precision[rows, None] / (-2 * dispersion)
            return scale * residuals.reshape(means.shape) ** 2

        return density

    def of_counts(self, eta: Array, weights: Array) -> LogDensity:
        """The quasi-likelihood (Wedderburn 1974) of a variance of (φ mean + α mean²) / precision.

        That takes in Poisson, quasi-Poisson and negative binomial counts.
        """
        mean = self.family.link.inverse(eta[:, 0] + self.rest).clip(1e-50, 1e50)
        phi, alpha = self._count_variance(mean, weights)
        phi = max(phi, 1e-3 * min(mean.mean(), 1))

        def density(rows: Array, eta: Array) -> Array:
            means, y = self._means(rows, eta), self.y[rows, None]
            log_ratio = np.log1p(alpha / phi * means)
            integral = y / phi * (np.log(means) - log_ratio) - log_ratio / alpha
            return self.precision[rows, None] * integral

        return density

    def _count_variance(self, mean: Array, weights: Array) -> tuple[float, float]:
        """φ and α by the method of moments. Neither is negative."""
        from scipy.optimize import nnls

        squares, powers = self.precision * (self.y - mean) ** 2, np.column_stack([mean, mean**2])
        phi, alpha = 1.0, 0.0
        for _ in range(3):
            variance = phi * mean + alpha * mean**2
            # Under a mean of 1 or so, a squared residual scatters by much more than its variance.
            root = np.sqrt(weights / (variance + 2 * variance**2 + 1e-200))
            phi, alpha = nnls(powers * root[:, None], squares * root)[0]
        return float(phi), max(float(alpha), _LEAST_ALPHA)
