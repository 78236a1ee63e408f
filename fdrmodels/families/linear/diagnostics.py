"""A linear model's residual plots and checks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import ndtri

from fdrmodels._types import Array
from fdrmodels.families import checks
from fdrmodels.families.checks import Check
from fdrmodels.families.concerns.diagnostics import Diagnostics
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.problem import Problem
from fdrmodels.families.residuals import Panel, cooks_distance, leverage, standardised


class LinearDiagnostics(Diagnostics):
    """The residual plots of a least-squares fit, and its checks of the errors and of influence."""

    problem: Problem

    def panels(self, x: Array, estimates: Estimates) -> list[Panel]:
        """Return the points and labels of a linear model's four residual plots.

        They are residuals against fitted values, normal Q-Q, scale-location, and standardised
        residuals against leverage. `x` is the model's design matrix, and `estimates` its fit.
        """
        design = self.problem.rows
        fitted = x @ estimates.params
        residuals = (design.y - fitted) * np.sqrt(design.precision)
        hat = leverage(x, estimates, design.roles.get("weights", 1.0))
        z = standardised(residuals, hat, estimates)

        ascending = np.argsort(z)[: np.isfinite(z).sum()]
        cases = design.sampling.weights[ascending]
        normal_quantiles = ndtri((np.cumsum(cases) - cases / 2) / cases.sum())

        label = "Weighted residual" if "weights" in design.origin.roles else "Residual"
        z_label = "Standardised residual"
        spread_label = f"√|{z_label.lower()}|"
        return [
            Panel("Residuals", "Fitted value", fitted, label, residuals, "means"),
            Panel(
                "Normality", "Normal quantile", normal_quantiles, z_label, z[ascending], "diagonal"
            ),
            Panel("Spread", "Fitted value", fitted, spread_label, abs(z) ** 0.5, "means"),
            Panel("Influence", "Leverage", hat, z_label, z, "zero"),
        ]

    def checks(
        self, x: Array, plain: Estimates, terms: Mapping[str, Array], robust: bool
    ) -> Iterator[Check]:
        """Yield a linear model's Breusch-Pagan, Jarque-Bera, Durbin-Watson and Cook's D checks.

        `x` is the design matrix, and `plain` the fit with its classical covariance. `robust` says
        that the user's standard errors are robust, which changes the advice. `terms` is not used.
        Nothing is yielded if the fit is perfect or has no coefficients.
        """
        if plain.stats["ssr"] <= self.problem.source.floor or not x.size:
            return  # the residuals are rounding error, or there is no model
        design = self.problem.rows
        weights = design.roles.get("weights", 1.0)
        residuals = (design.y - x @ plain.params) * np.sqrt(weights)
        predictors = x[:, int(self.problem.intercept) :]
        yield from checks.of_residuals(design, predictors, residuals, robust)
        distances = cooks_distance(residuals, leverage(x, plain, weights), plain)
        yield checks.influence(design, distances)
