"""Firth's (1993) logistic estimates, which are finite even under separation.

They maximise the log-likelihood plus half the log determinant of the information. Intervals and
p-values come from the profile of that penalised likelihood (Heinze and Schemper 2002). The
arithmetic is in `firth_likelihood`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, xlogy

from fdrmodels._spelling import kw
from fdrmodels._types import Array, JSONObject
from fdrmodels.families.concerns.capabilities import Capabilities
from fdrmodels.families.estimates import Estimates, Solution
from fdrmodels.families.glm.estimation import GLMEstimator
from fdrmodels.families.glm.family import GLMFamily
from fdrmodels.families.glm.firth_likelihood import (
    DeferredProfile,
    FirthProfiles,
    PenalisedLikelihood,
    chi2_pvalue,
)
from fdrmodels.families.glm.problem import GLMProblem
from fdrmodels.families.problem import Problem


@dataclass(frozen=True)
class FirthFamily(GLMFamily):
    """Logistic regression that selects by the ordinary likelihood, and estimates by Firth's."""

    @property
    def settings(self) -> list[str]:
        return [*super().settings, "Firth's estimates"]

    @property
    def capabilities(self) -> Capabilities:
        return replace(super().capabilities, streams=False, own_errors=True)

    def stored(self) -> JSONObject:
        return super().stored() | {"firth": True}


class FirthProblem(GLMProblem):
    """The problem of selecting a logistic model whose final estimates are to be Firth's."""

    def prepared(self) -> Problem:
        """Check that the data suit Firth's logistic regression, and return them ready to search.

        The result is an object like this one, with the response recoded as 0 and 1 if need be.
        Clusters, sampling weights and Dask data raise an FDRModelsError.
        """
        self.scheme.require_simple(kw("firth", True))
        return GLMProblem.prepared(self.on(self.in_memory(kw("firth", True))))

    @property
    def estimator(self) -> _FirthEstimator:
        return _FirthEstimator(self, self.family, self.tally)


class _FirthEstimator(GLMEstimator):
    """Replaces a logistic model's maximum likelihood estimates by Firth's penalised ones."""

    def finished(self, solution: Solution) -> Solution:
        """Refit `solution`, a maximum likelihood logistic model, by Firth's penalised likelihood.

        The result has Firth's coefficients, covariance and deviance. Its tests and intervals are
        left to `with_profiles`.
        """
        design = self.problem.rows
        x = design.matrix(solution.columns)
        if not x.size:
            return solution
        basis, upper = np.linalg.qr(x)
        penalised = PenalisedLikelihood(design.y, design.weights_or_ones, basis)
        best = penalised.maximum([design.offset], basis)
        beta = np.linalg.solve(upper, basis.T @ (best.eta - design.offset))

        p = expit(best.eta)
        scaled = basis * np.sqrt(penalised.weights * p * (1 - p))[:, None]
        root = np.linalg.inv(np.linalg.qr(scaled, mode="r") @ upper)
        stats = _with_deviance(solution.estimates.stats, _deviance(penalised, best.eta))
        return Solution(Estimates(beta, root, np.inf, stats), solution.columns)

    def with_profiles(self, solution: Solution) -> Solution:
        """Add the profile likelihoods and the test of all the slopes to `solution`, a Firth fit.

        The profiles are traced only when a p-value or an interval is first read from them.
        """
        profiles = self.profile_likelihood(solution)
        if profiles is None:
            return solution
        estimates = solution.estimates
        stats = dict(estimates.stats)
        profile = DeferredProfile(profiles, self.tested_together(solution))
        slopes = tuple(range(self.problem.constants, len(estimates.beta)))
        if slopes:
            stats["llr"] = profiles.ratio_of_dropping(slopes)
            stats["llr_pvalue"] = chi2_pvalue(stats["llr"], len(slopes))
        return replace(solution, estimates=replace(estimates, stats=stats, profile=profile))

    def profile_likelihood(self, solution: Solution) -> FirthProfiles | None:
        """Return an object that makes penalised likelihood ratio tests on a Firth logistic fit.

        It refits `solution` under any linear hypothesis, and gives profile likelihood intervals.
        The result is None if the fit's tests are Wald's, as after multiple imputation, or if it has
        nothing to test: no coefficients, or only a lasso's.
        """
        estimates = solution.estimates
        if self.problem.origin.imputation or estimates.penalised or not len(estimates.beta):
            return None
        design = self.problem.rows
        x = design.matrix(solution.columns)
        basis, _ = np.linalg.qr(x)
        # The response is copied, as the user could change the data before a profile is traced.
        penalised = PenalisedLikelihood(design.y.copy(), design.weights_or_ones, basis)
        best = penalised.at(x @ estimates.beta + design.offset)
        return FirthProfiles(penalised, best, x, estimates)


def _deviance(likelihood: PenalisedLikelihood, eta: Array) -> float:
    """Return the ordinary binomial deviance, with no penalty, at each row's log odds `eta`.

    `likelihood` supplies the rows' shares of successes and their numbers of trials.
    """
    y = likelihood.y
    by_row = xlogy(y, y / expit(eta)) + xlogy(1 - y, (1 - y) / expit(-eta))
    return 2 * float(likelihood.weights @ by_row)


def _with_deviance(stats: Mapping[str, float], deviance: float) -> dict[str, float]:
    """Return a copy of a fit's named statistics, `stats`, with this `deviance` and R² to match."""
    updated = {**stats, "deviance": deviance}
    explained = 1 - deviance / stats["null_deviance"]
    for name in ("rsquared", "prsquared"):
        if name in updated:
            updated[name] = explained
    return updated
