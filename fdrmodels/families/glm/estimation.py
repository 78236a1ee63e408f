"""A generalised linear model's fit statistics, and the measures of how well it predicts."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import partial

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.concerns.performance import Performance
from fdrmodels.families.estimates import Estimates, Solution
from fdrmodels.families.glm.family import GLMFamily
from fdrmodels.families.glm.response import ResponseTally
from fdrmodels.families.likelihood.estimation import LikelihoodEstimator
from fdrmodels.families.likelihood.problem import LikelihoodProblem
from fdrmodels.families.problem import Problem
from fdrmodels.inference.classification import roc
from fdrmodels.search.likelihoods.score_state import ScoreState


@dataclass(frozen=True)
class GLMEstimator(LikelihoodEstimator):
    """Gives a GLM's estimates and fit statistics. `tally` has its response's range and sums."""

    problem: LikelihoodProblem
    family: GLMFamily
    tally: ResponseTally

    @property
    def tests_by_t(self) -> bool:
        return self.family.quasi

    def own_statistics(self, state: ScoreState) -> dict[str, float]:
        """Return by name the statistics that only some GLMs have, for `state`, a search's fit.

        A response of 0 and 1 gets McFadden's R² and its number of events, and other binomial or
        count responses get Pearson's χ²/df. A quasi-likelihood model gets NaN for its
        log-likelihoods, AIC and BIC. Any other gets nothing.
        """
        if self.family.quasi:  # which has no likelihood
            return dict.fromkeys(["llf", "llnull", "aic", "bic"], np.nan)
        if self.family.binary and list(self.tally.values) == [0, 1]:
            return {"prsquared": 1 - state.deviance / state.null_deviance} | self._events()
        if self.family.dispersed:
            return {}
        return {"pearson_ratio": state.pearson_ratio}

    def _events(self) -> dict[str, float]:
        """Return {"events": the number of cases whose binary response is 1}.

        Sampling weights are ignored. The dict is empty if the user gave ``weights=``, which makes
        each row several trials.
        """
        if "weights" in self.problem.origin.roles:
            return {}
        return {"events": self.tally.unweighted_events}


@dataclass(frozen=True)
class GLMPerformance(Performance):
    """Measures how well a GLM predicts: its AIC, and if binary its AUC and Brier score."""

    problem: Problem
    family: GLMFamily

    def accuracy(self, x: Array, estimates: Estimates) -> dict[str, float]:
        usual = super().accuracy(x, estimates)
        if not self.family.binary:
            return usual
        design = self.problem.rows
        trials = design.weights_or_ones
        chance = self.family.link.inverse(estimates.predictor(x) + design.offset)
        auc = np.nan
        if np.isfinite(chance).all():
            auc = roc(chance, design.y * trials, trials)[2]
        # A row that is a share of its trials has their scatter about that share too.
        brier = usual["rmse"] ** 2 + np.average(design.y * (1 - design.y), weights=trials)
        return {"rsquared": usual["rsquared"], "auc": auc, "brier": brier, "slope": usual["slope"]}

    def measures(self, solution: Solution) -> dict[str, float]:
        """Return {"aic": the AIC} of the fitted GLM `solution`, as statsmodels computes it.

        For a binomial model it includes the binomial coefficients, as R does. The dict is empty
        with a quasi-likelihood or sampling weights, which give no true likelihood, and for a
        negative binomial model with alpha estimated, which has its AIC already.
        """
        estimates = solution.estimates
        stats, parameters = estimates.stats, len(estimates.params)
        if self.family.quasi or estimates.ancillary or not self.problem.scheme.has_likelihood:
            return {}
        if "prsquared" in stats:  # a response of 0 and 1, whose deviance is all of the likelihood
            return {"aic": stats["deviance"] + 2 * parameters}
        scale = stats["deviance"] / stats["nobs"] if self.family.least_squares else stats["scale"]
        of_partition = partial(_log_likelihood, self.family, solution, scale)
        llf = self.problem.design.map(of_partition, operator.add)
        return {"aic": 2 * parameters - 2 * llf}


def _log_likelihood(family: GLMFamily, solution: Solution, scale: float, design: Design) -> float:
    """Return the log-likelihood of the fitted GLM `solution`, summed over the data `design`.

    `family` has its distribution and link, and `scale` is the dispersion.
    """
    from fdrmodels.families.for_statsmodels.fits import combinations

    precision = design.roles.get("weights", np.ones(len(design)))
    eta = solution.estimates.predictor(design.matrix(solution.columns)) + design.offset
    finite = np.isfinite(eta)  # a separated row's likelihood is 1
    with np.errstate(all="ignore"):
        mean = family.link.inverse(eta[finite])
        llf = family.statsmodels.loglike(
            design.y[finite], mean, precision[finite], design.counts[finite], scale
        )
    trials = design.roles.get("trials", precision)
    repeats = design.counts * precision / trials
    return float(llf) + combinations(family.statsmodels, design.y, trials, repeats)
