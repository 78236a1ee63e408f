"""A Cox model's residual plots and checks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import xlogy

from fdrmodels._types import Array
from fdrmodels.families.checks import Check, influence
from fdrmodels.families.concerns.diagnostics import Diagnostics, Events
from fdrmodels.families.cox.checks import of_hazards
from fdrmodels.families.cox.estimation import martingale_residuals, partial_likelihood_at
from fdrmodels.families.estimates import Estimates, Solution
from fdrmodels.families.problem import Problem
from fdrmodels.families.residuals import Panel


class CoxDiagnostics(Diagnostics):
    """A Cox model's residual plots, and its checks of proportional hazards and of influence."""

    problem: Problem

    def panels(self, x: Array, estimates: Estimates) -> list[Panel]:
        """Return the points and labels of a Cox model's two residual plots.

        They show martingale and deviance residuals against the linear predictor. `x` is the model's
        design matrix, and `estimates` its fit.
        """
        eta = x @ estimates.beta + self.problem.rows.offset
        status = self.problem.likelihood.outcome
        martingale = martingale_residuals(self.problem, x, estimates)
        squared = -2 * (martingale + xlogy(status, status - martingale))
        deviance = np.sign(martingale) * np.sqrt(np.maximum(squared, 0))
        axis = "Finite part of the linear predictor" if estimates.limit else "Linear predictor"
        return [
            Panel("Residuals", axis, eta, "Martingale residual", martingale, "means"),
            Panel("Outliers", axis, eta, "Deviance residual", deviance, "zero"),
        ]

    def checks(
        self, x: Array, plain: Estimates, terms: Mapping[str, Array], robust: bool
    ) -> Iterator[Check]:
        """Yield a Cox model's tests of proportional hazards, and then its check of influence.

        Each is a statistic with a verdict in words. `x` is the design matrix, and `plain` the fit
        with its classical covariance. `terms` gives the positions of each term's coefficients, by
        label, so that each gets its own test. `robust` is not used.
        """
        yield from self._proportional_hazards(x, plain, terms)
        finite = plain.free
        if finite.any():
            cox = partial_likelihood_at(self.problem, x, plain)
            x = x[:, finite]
            scores = cox.score_residuals(x @ plain.beta[finite], (x - x.mean(axis=0)).T)
            changes = plain.root[finite].T @ scores  # on leaving out each row, in standard errors
            yield influence(self.problem.rows, (changes**2).mean(axis=0))

    def assumptions(self, solution: Solution, terms: Mapping[str, Array]) -> Iterator[Check]:
        x = self.problem.rows.matrix(solution.columns)
        return self._proportional_hazards(x, solution.estimates, terms)

    def _proportional_hazards(
        self, x: Array, plain: Estimates, terms: Mapping[str, Array]
    ) -> Iterator[Check]:
        """Yield the tests of proportional hazards, for the whole Cox model and then for each term.

        `x` is the design matrix, and `plain` the fit with its classical covariance. `terms` gives
        the positions of each term's coefficients, by label. Infinite coefficients are left out.
        """
        finite = plain.free
        if not finite.any():
            return
        position_among_finite = np.cumsum(finite) - 1
        positions = {
            label: position_among_finite[slopes[finite[slopes]]] for label, slopes in terms.items()
        }
        cox = partial_likelihood_at(self.problem, x, plain)
        yield from of_hazards(cox, x[:, finite], plain.beta[finite], positions)

    @property
    def scarce_events(self) -> Events:
        return Events(self.problem.informative_cases)

    @property
    def events_for_levels(self) -> Events:
        return self.scarce_events
