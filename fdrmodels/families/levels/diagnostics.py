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
from fdrmodels.families.levels.robust import CaseResiduals
from fdrmodels.families.residuals import Panel
from fdrmodels.search.likelihoods.base import Objective

_MOST_PANELS = 6


class LevelsDiagnostics(Diagnostics):
    """The residual plots and checks that ordinal and multinomial models share."""

    problem: LevelsProblem

    def panels(self, x: Array, estimates: Estimates) -> list[Panel]:
        """Return the points and labels of an ordinal or multinomial model's residual plots.

        Each of the response's first six levels has one, of its indicator less its fitted
        probability against that probability. `x` is the design matrix, and `estimates` the fit.
        """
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
        """Yield an ordinal or multinomial model's share rightly classified, and influence check.

        Each is a statistic with a verdict in words. `x` is the design matrix, and `plain` the fit
        with its classical covariance. `terms` and `robust` are not used.
        """
        yield self._classification(x, plain)
        yield self._influence(x, plain)

    def _classification(self, x: Array, plain: Estimates) -> Check:
        """Return the share of cases whose likeliest level of the response is the observed one.

        It comes with a sentence that compares it with always guessing the commonest level. `plain`
        is the fitted ordinal or multinomial model, and `x` its design matrix.
        """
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
        """Return an ordinal or multinomial model's largest Cook's distance, with a verdict.

        The verdict is a sentence that names the most influential rows. The distances are
        approximated from the cases' scores. `x` is the design matrix, and `plain` the fit with its
        classical covariance.
        """
        design = self.problem.rows
        columns = self.problem.lifted(x).T
        likelihood: Objective = self.problem.likelihood
        if plain.limit is not None:
            likelihood = likelihood.in_limit(plain.limit.direction @ columns)
        cases = CaseResiduals(design, plain.root.T @ columns, likelihood, plain.beta @ columns)
        squared_lengths = np.einsum("kn,kn->n", cases.scores, cases.scores)
        return influence(design, squared_lengths / max(len(cases.scores), 1))

    def warnings(self, solution: Solution) -> list[str]:
        """Return a warning if the user's ``weights=`` look like a survey's; else an empty list.

        Such weights spoil an ordinal or multinomial model's classical tests. The fitted model,
        `solution`, is not used.
        """
        weighted = "weights" in self.problem.origin.roles
        if weighted and like_survey_weights(self.problem.rows.roles["weights"]):
            return [survey_weights_warning()]
        return []
