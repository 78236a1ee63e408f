"""The residual plots, checks and warnings of a model of a response with several levels."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.checks import Check, influence
from fdrmodels.families.concerns.diagnostics import Diagnostics
from fdrmodels.families.estimates import Estimates, Solution
from fdrmodels.families.input_checks import like_survey_weights, survey_weights_warning
from fdrmodels.families.levels.estimation import LevelsPerformance
from fdrmodels.families.levels.problem import LevelsProblem
from fdrmodels.families.levels.search import CaseResiduals
from fdrmodels.families.residuals import Panel

_MOST_PANELS = 6


class LevelsDiagnostics(Diagnostics):
    """The residual plots and checks that ordinal and multinomial models share."""

    problem: LevelsProblem

    def panels(self, x: Array, estimates: Estimates) -> list[Panel]:
        """Return a plot of residuals against fitted probability for each of the first levels."""
        family = self.problem.family
        probabilities = family.prediction.probabilities(estimates, x).T
        residuals = LevelsPerformance(self.problem).residuals(x, estimates)
        return [
            Panel(str(level), "Fitted probability", fitted, "Residual", residuals[level], "means")
            for level, fitted in zip(family.levels[:_MOST_PANELS], probabilities)
        ]

    def checks(
        self, x: Array, plain: Estimates, terms: Mapping[str, Array], robust: bool
    ) -> Iterator[Check]:
        """Yield the share of cases classified rightly, and the check for influential cases."""
        yield self._classification(x, plain)
        yield self._influence(x, plain)

    def _classification(self, x: Array, plain: Estimates) -> Check:
        """Compare how often the likeliest level is the observed one with guessing the mode."""
        design = self.problem.rows
        weights = design.weights_or_ones
        likeliest = self.problem.family.prediction.probabilities(plain, x).argmax(axis=1)
        right = np.average(likeliest == design.y, weights=weights)
        commonest = self.problem.cases_by_level.max() / weights.sum()
        return Check(
            "Classification",
            "Share right",
            float(right),
            f"The likeliest level is the observed one in {right:.0%} of the cases that the model "
            f"was fitted to. Always guessing the commonest level would give {commonest:.0%}.",
        )

    def _influence(self, x: Array, plain: Estimates) -> Check:
        """Find the cases with the largest Cook's distance, approximated from their scores."""
        design = self.problem.rows
        columns = self.problem.lifted(x).T
        likelihood = plain.limiting(self.problem.likelihood, columns.T)
        cases = CaseResiduals(design, plain.root.T @ columns, likelihood, plain.beta @ columns)
        return influence(design, (cases.scores**2).sum(axis=0) / max(len(cases.scores), 1))

    def warnings(self, solution: Solution) -> list[str]:
        """Warn of ``weights=`` that look like survey weights, which spoil the classical test."""
        weighted = "weights" in self.problem.origin.roles
        if weighted and like_survey_weights(self.problem.rows.roles["weights"]):
            return [survey_weights_warning()]
        return []
