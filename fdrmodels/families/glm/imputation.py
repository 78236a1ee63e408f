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

_CLEARLY = 2.0  # the z above which responses count as overdispersed
_LEAST_ALPHA = 1e-8  # at which a count's quasi-likelihood is Poisson's, to rounding
_REWEIGHTINGS = 3  # rounds of weighted least squares, in fitting the variance of counts


@dataclass(frozen=True)
class GLMImputationGuide(ImputationGuide):
    """Judges imputed values by a GLM's density, widened where the response is overdispersed."""

    problem: Problem
    family: GLMFamily

    @property
    def case_weights(self) -> Array:
        """Each row's weight in the models that impute a GLM's missing predictors, (rows,).

        It is the part of the row's weight that counts cases, and not the part, such as a number of
        trials, that sets the response's variance. Where rows are single counts or binary outcomes,
        the user's ``weights=`` can only count cases, and so are included.
        """
        design = self.problem.rows
        if "trials" in design.roles:
            return design.weights_or_ones / design.roles["trials"]
        given_by_keyword = "weights" not in self.problem.origin.in_formula
        if self.family.discrete and is_whole(design.y) and given_by_keyword:
            return design.weights_or_ones
        return super().case_weights

    def outcome_columns(self) -> Array:
        """Return a GLM's response as a regressor for imputing a missing predictor, (1, rows).

        It is put on the link's scale, less the offset. It is first moved a quarter of the way to
        its mean, so that a count of 0 has a logarithm. If some value is still not finite, the
        response is returned as it is.
        """
        design, link = self.problem.rows, self.family.link
        with np.errstate(all="ignore"):
            usual = link.inverse(self.problem.likelihood.start() + design.offset)
            column = link(0.75 * design.y + 0.25 * usual) - design.offset
        return column[None] if np.isfinite(column).all() else design.y[None]

    def log_density(self, constants: Array, eta: Array, rng: Generator) -> LogDensity:
        """Return a GLM's log density as a function, to weigh values for missing predictors.

        The function takes some rows' positions, and their predictors times the slopes under each
        proposed value (rows, proposals, 1). It gives the log density of each row's observed
        response, (rows, proposals). That is the family's own, with the dispersion estimated or
        drawn if it is unknown or clearly above 1.

        `constants` has the intercept, if any, and `eta` (rows, 1) the predictors as imputed so far
        times the slopes.
        """
        design = self.problem.rows
        family = self.family
        cases = self.case_weights
        responses = Responses(
            y=design.y,
            rest=design.offset + constants.sum(),
            precision=design.weights_or_ones / cases,
            family=family.statsmodels,
        )
        single_trials = family.binary and is_whole(design.y)  # which cannot vary too much
        variance_known = not family.dispersed and family.distribution != "NegativeBinomial"
        if single_trials or (variance_known and not responses.vary_too_much(eta, cases)):
            return responses.by_deviance(1.0)
        if family.of_counts:
            return responses.of_counts(eta, cases)
        return responses.by_deviance(responses.draw_dispersion(eta, cases, rng))


@dataclass(frozen=True)
class Responses:
    """A GLM's observed responses, and the densities by which they can judge imputed values.

    The methods take `eta` (rows, 1), which is each row's columns times the slopes, and `weights`
    (rows,) that count cases.

    Attributes
    ----------
    y : (rows,) the response.
    rest : (rows,) what the linear predictor has beside `eta`: the intercept and the offset.
    precision : (rows,) the weight by which a row's variance is divided, such as its trials.
    family : the statsmodels family, which has the link and the variance function.
    """

    y: Array
    rest: Array
    precision: Array
    family: StatsmodelsFamily

    def _means(self, rows: Array, eta: Array) -> Array:
        """Return a GLM's mean response under each value proposed for rows' missing predictors.

        `rows` are the rows' positions. `eta` (rows, proposals, 1) has their predictors times the
        slopes under each proposed value; the intercept and offset are added here. The result is
        (rows, proposals).
        """
        return self.family.link.inverse(eta[..., 0] + self.rest[rows, None])

    def _squared_scores(self, eta: Array) -> tuple[Array, Array]:
        """Return each row's squared score for its linear predictor in a GLM, and its information.

        `eta` (rows, 1) is the linear predictor without the intercept and offset. Both results are
        (rows,). With a dispersion of 1, the first equals the second on average.
        """
        predictor = eta[:, 0] + self.rest
        mean = self.family.link.inverse(predictor)
        slope = self.family.link.inverse_deriv(predictor)
        multiplier = self.precision * slope / np.maximum(self.family.variance(mean), 1e-300)
        return (multiplier * (self.y - mean)) ** 2, multiplier * slope

    def vary_too_much(self, eta: Array, weights: Array) -> bool:
        """Say whether a GLM's responses clearly vary more than a dispersion of 1 allows.

        They do if the rows' squared scores exceed their information by a z above 2. `eta` (rows, 1)
        is the linear predictor without the intercept and offset, and `weights` count each row's
        cases.
        """
        squares, information = self._squared_scores(eta)
        excess = weights * (squares - information)
        return bool(excess.sum() > _CLEARLY * np.linalg.norm(excess))

    def draw_dispersion(self, eta: Array, weights: Array, rng: Generator) -> float:
        """Draw the GLM's dispersion from its posterior: an estimate, times n / χ²(n) for n rows.

        The estimate is the weighted sum of the rows' squared scores, divided by the weighted sum of
        their information. `eta` (rows, 1) is the linear predictor without the intercept and offset,
        and `weights` count each row's cases.
        """
        squares, information = self._squared_scores(eta)
        estimate = weights @ squares / (weights @ information)
        return max(float(estimate * len(eta) / rng.chisquare(len(eta))), 1e-300)

    def by_deviance(self, dispersion: float) -> LogDensity:
        """Return a GLM's log density as a function, to weigh values for missing predictors.

        The function takes some rows' positions, and their predictors times the slopes under each
        proposed value (rows, proposals, 1). It gives -w d² / (2 × `dispersion`), as (rows,
        proposals), for deviance residual d and prior weight w.
        """

        def density(rows: Array, eta: Array) -> Array:
            """Return the log density of GLM responses under values proposed for missing predictors.

            `rows` are the rows' positions, and `eta` (rows, proposals, 1) their predictors times
            the slopes under each proposed value. The result is (rows, proposals).
            """
            means = self._means(rows, eta)
            residuals = self.family.resid_dev(self.y[rows].repeat(means.shape[1]), means.ravel())
            scale = self.precision[rows, None] / (-2 * dispersion)
            return scale * residuals.reshape(means.shape) ** 2

        return density

    def of_counts(self, eta: Array, weights: Array) -> LogDensity:
        """Return counts' log quasi-likelihood as a function, to weigh imputed predictor values.

        The function takes some rows' positions, and their predictors times the slopes under each
        proposed value (rows, proposals, 1), and gives a result (rows, proposals).

        The variance is (φ μ + α μ²) / w for mean μ and prior weight w, which takes in Poisson,
        quasi-Poisson and negative binomial counts. φ and α are estimated at `eta` (rows, 1), the
        predictors as imputed so far times the slopes, with `weights` that count each row's cases.
        The quasi-likelihood (Wedderburn 1974) is the integral of (y - μ) / variance over μ:

            w × (y / φ × (log μ - L) - L / α),    where    L = log(1 + α μ / φ).
        """
        mean = self.family.link.inverse(eta[:, 0] + self.rest).clip(1e-50, 1e50)
        phi, alpha = self._count_variance(mean, weights)
        phi = max(phi, 1e-3 * min(mean.mean(), 1))

        def density(rows: Array, eta: Array) -> Array:
            """Return counts' log quasi-likelihood under values proposed for missing predictors.

            `rows` are the rows' positions, and `eta` (rows, proposals, 1) their predictors times
            the slopes under each proposed value. The result is (rows, proposals).
            """
            means = self._means(rows, eta)
            y = self.y[rows, None]
            log_ratio = np.log1p(alpha / phi * means)
            integral = y / phi * (np.log(means) - log_ratio) - log_ratio / alpha
            return self.precision[rows, None] * integral

        return density

    def _count_variance(self, mean: Array, weights: Array) -> tuple[float, float]:
        """Estimate φ and α in the variance φ μ + α μ² of counts whose fitted `mean` is μ.

        By the method of moments, the squared residuals are regressed on μ and μ², with `weights`
        that count each row's cases. Neither estimate is negative, and α is kept just above 0.
        """
        from scipy.optimize import nnls

        squares = self.precision * (self.y - mean) ** 2
        powers = np.column_stack([mean, mean**2])
        phi = 1.0
        alpha = 0.0
        for _ in range(_REWEIGHTINGS):
            variance = phi * mean + alpha * mean**2
            # Under a mean of 1 or so, a squared residual scatters by much more than its variance.
            root = np.sqrt(weights / (variance + 2 * variance**2 + 1e-200))
            (phi, alpha), _ = nnls(powers * root[:, None], squares * root)
        return float(phi), max(float(alpha), _LEAST_ALPHA)
