"""Negative binomial models whose alpha is estimated."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from fdrmodels._numbers import number
from fdrmodels._types import Array, JSONObject
from fdrmodels.families.concerns.capabilities import Capabilities
from fdrmodels.families.concerns.presentation import Presentation
from fdrmodels.families.concerns.wording import Wording
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.glm.estimation import GLMEstimator
from fdrmodels.families.glm.family import GLMFamily
from fdrmodels.families.glm.negative_binomial_likelihood import NegBinProfile
from fdrmodels.families.glm.problem import GLMProblem
from fdrmodels.families.glm.response import checked_tally
from fdrmodels.families.problem import Problem
from fdrmodels.search.likelihoods.score_state import ScoreState

if TYPE_CHECKING:  # statsmodels is slow to import
    from statsmodels.genmod.families import Family as StatsmodelsFamily

_NEARLY_POISSON = 1e-9  # statsmodels' family divides by alpha


class _AlphaPresentation(Presentation):
    """Describes a negative binomial fit by its log-likelihood and its estimate of alpha."""

    def ancillary_text(self, value: float, error: float) -> str:
        """Format a negative binomial's estimated alpha, `value`, for the printed summary.

        If its standard error, `error`, is positive, add that and R's theta, which is 1 / alpha.
        """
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
        """Return statsmodels' negative binomial family, with this model's link and this `alpha`.

        An `alpha` of 0 is raised to a tiny value, since statsmodels divides by it.
        """
        return type(self.statsmodels)(self.link, max(alpha, _NEARLY_POISSON), check_link=False)


class EstimatedAlphaProblem(GLMProblem):
    """The problem of selecting the terms of a negative binomial model whose alpha is estimated."""

    family: EstimatedAlpha

    def prepared(self) -> Problem:
        """Check that the data suit a negative binomial model, and return a copy of this object.

        The rows must be in memory, and the response numeric and not negative. Otherwise an
        FDRModelsError is raised.
        """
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
        """Return {"alpha": (estimate, standard error)} for a negative binomial's dispersion.

        `state` is a stepwise search's current fit. The error is NaN where alpha is estimated at 0.
        """
        likelihood = cast(NegBinProfile, self.problem.likelihood)
        mean = self._fitted_means(state)
        alpha = likelihood.alpha(mean)
        _, curvature = likelihood.derivatives(mean, alpha or 1)
        error = np.nan
        if alpha and curvature < 0:
            error = float(alpha / np.sqrt(-curvature))
        return {"alpha": (alpha, error)}

    def own_statistics(self, state: ScoreState) -> dict[str, float]:
        """Return a negative binomial fit's log-likelihoods, AIC, BIC and deviances, by name.

        McFadden's R² and Pearson's χ²/df are there too. `state` is a stepwise search's current fit.
        As in R's glm.nb, its deviance and the null model's are both taken at this fit's alpha.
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
        """Return each row's expected count, kept above 0, under `state`, a search's current fit."""
        eta = state.predictor() + self.problem.rows.offset
        return np.maximum(self.family.link.inverse(eta), 1e-300)
