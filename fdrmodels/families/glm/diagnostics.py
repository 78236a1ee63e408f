"""A generalised linear model's residual plots, checks and warnings."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdrmodels._spelling import either, kw
from fdrmodels._types import Array
from fdrmodels.design.design import is_whole
from fdrmodels.families import checks
from fdrmodels.families.checks import Check
from fdrmodels.families.concerns.diagnostics import RARE, Diagnostics, Events
from fdrmodels.families.estimates import Estimates, Solution
from fdrmodels.families.glm.dispersion import is_overdispersed
from fdrmodels.families.glm.family import GLMFamily
from fdrmodels.families.glm.response import ResponseTally
from fdrmodels.families.input_checks import like_survey_weights, survey_weights_warning
from fdrmodels.families.residuals import Panel, cooks_distance, leverage, standardised


class _FitByRow(NamedTuple):
    """Each row's linear predictor, fitted mean, Pearson residual and leverage in a GLM."""

    eta: Array
    mean: Array
    pearson: Array
    hat: Array


@dataclass(frozen=True)
class GLMDiagnostics(Diagnostics):
    """A GLM's residual plots, checks and warnings. `tally` holds the sums of its response."""

    family: GLMFamily
    tally: ResponseTally

    def panels(self, x: Array, estimates: Estimates) -> list[Panel]:
        """Return the points and labels of a GLM's two residual plots.

        They are Pearson residuals against the linear predictor, and standardised deviance residuals
        against leverage. `x` is the model's design matrix, and `estimates` its fit.
        """
        design = self.problem.rows
        distribution = self.family.as_fitted(estimates)
        eta, mean, pearson, hat = self._by_row(x, estimates)
        with np.errstate(all="ignore"):
            deviance = distribution.resid_dev(design.y, mean, design.precision)
        # A sampling weight says nothing of a row's variance, so it must not enlarge its residual.
        pearson = pearson / np.sqrt(design.sampling.case_weights)
        z = standardised(deviance, hat, estimates)
        eta, pearson, hat, z = np.where(np.isinf(eta), np.nan, [eta, pearson, hat, z])
        return [
            Panel("Residuals", "Linear predictor", eta, "Pearson residual", pearson, "means"),
            Panel("Influence", "Leverage", hat, "Standardised deviance residual", z, "zero"),
        ]

    def checks(
        self, x: Array, plain: Estimates, terms: Mapping[str, Array], robust: bool
    ) -> Iterator[Check]:
        """Yield whichever suit this GLM of the Hosmer-Lemeshow, dispersion and Cook's checks.

        Each is a statistic with a verdict in words. `x` is the design matrix, and `plain` the fit
        with its classical covariance. `terms` has an entry for each term in the model, and with
        none the first check is skipped. `robust` is not used.
        """
        design, family, stats = self.problem.rows, self.family, plain.stats
        rows = self._by_row(x, plain)
        if family.binary and terms and (not family.quasi or np.isin(design.y, (0, 1)).all()):
            trials = design.weights_or_ones
            yield checks.hosmer_lemeshow(rows.mean, design.y * trials, trials)
        if family.quasi or "pearson_ratio" in stats:
            ratio = stats.get("pearson_ratio", stats["scale"])
            allowed_for = family.quasi or bool(plain.ancillary)
            yield checks.overdispersion(ratio, stats["df_resid"], allowed_for)
        if x.size:
            yield checks.influence(design, cooks_distance(rows.pearson, rows.hat, plain))

    def _by_row(self, x: Array, plain: Estimates) -> _FitByRow:
        """Return each row's linear predictor, mean, Pearson residual and leverage in a GLM.

        `x` is the design matrix, and `plain` the fit with its classical covariance. A separated row
        is fitted exactly, so its residual and its leverage are given as 0.
        """
        design = self.problem.rows
        distribution = self.family.as_fitted(plain)
        weights = design.roles.get("weights", 1.0)
        eta = plain.predictor(x) + design.offset
        with np.errstate(all="ignore"):
            mean = distribution.link.inverse(eta)
            pearson = (design.y - mean) * np.sqrt(weights / distribution.variance(mean))
            hat = leverage(x, plain, weights * distribution.weights(mean))
        separated = np.isinf(eta)
        return _FitByRow(eta, mean, np.where(separated, 0, pearson), np.where(separated, 0, hat))

    def warnings(self, solution: Solution) -> list[str]:
        """Return at most one warning that the classical tests of the fitted GLM `solution` fail.

        It says that what the user gave as ``weights=`` looks like survey weights, or else that the
        response is overdispersed. The list is empty if neither is so.
        """
        if self._weights_look_sampled():
            return [survey_weights_warning()]
        family, estimates = self.family, solution.estimates
        if estimates.ancillary:  # the negative binomial's alpha takes up any extra variation
            return []
        if not is_overdispersed(self.problem.design, family.statsmodels, solution):
            return []
        if family.binary:
            remedy = kw("family", "quasibinomial")
        else:
            remedy = either(
                "fdr_negativebinomial", "--family negative_binomial --nb-alpha estimate"
            )
            remedy += f" or {kw('family', 'quasipoisson')}"
        return [
            f"The response varies {estimates.stats['pearson_ratio']:.1f} times as much as the "
            f"{family.distribution} family allows, so the p-values are too small and noise is "
            f"selected too often. Use {remedy}, or fit with {kw('test', 'robust')}."
        ]

    def _weights_look_sampled(self) -> bool:
        """Say whether the ``weights=`` of a binary or count GLM look like sampling weights.

        They do if the responses are whole numbers, so that the weights would count cases, and yet
        some weight is fractional or their median is above 10. Numbers of trials never do.
        """
        origin, rows = self.problem.origin, self.problem.design.sample
        if self.family.dispersed or "weights" not in origin.roles or "trials" in rows.roles:
            return False
        if not like_survey_weights(rows.roles["weights"]):
            return False
        return is_whole(rows.y) and "weights" not in origin.in_formula

    @property
    def scarce_events(self) -> Events | None:
        if self.family.dispersed:
            return None
        events, non_events = self.tally.events, self.tally.non_events
        rarest = Events(events)
        if self.family.binary and non_events < events:
            rarest = Events(non_events, "cases without the event")
        even_share = (events + non_events) / 2
        return rarest if rarest.number < RARE * even_share else None
