"""A generalised linear model's fit statistics, and the measures of how well it predicts."""

from __future__ import annotations

import operator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fdrmodels.design.design import Design, is_whole
from fdrmodels.families.concerns.performance import Accuracy, Performance
from fdrmodels.families.concerns.predicted import Predicted
from fdrmodels.families.estimates import Solution
from fdrmodels.families.glm.family import GLMFamily
from fdrmodels.families.glm.response import ResponseTally
from fdrmodels.families.likelihood.estimation import LikelihoodEstimator
from fdrmodels.families.likelihood.problem import LikelihoodProblem
from fdrmodels.families.problem import Problem
from fdrmodels.inference.concordance import BinaryPairs
from fdrmodels.inference.measures import UNKNOWN, Measure, StandardError, of_share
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

    def accuracy(self, predicted: Predicted) -> Accuracy:
        if not self.family.binary:
            return super().accuracy(predicted)
        trials, of_trials = self.by_trial(predicted)
        y = trials.problem.rows.y
        # A row that is a share of its trials has their scatter about that share too.
        brier = trials.mean_loss((y - of_trials.mean) ** 2 + y * (1 - y))
        slope, intercepts = trials.calibration(of_trials)
        measures = {
            "rsquared": self.deviance_explained(predicted),
            **self.discrimination(predicted),
            "brier": brier,
            "slope": slope,
        }
        return Accuracy(measures, intercepts)

    def discrimination(self, predicted: Predicted) -> dict[str, Measure]:
        if not self.family.binary:
            return {}
        if not np.isfinite(predicted.mean).all():
            return {"auc": UNKNOWN}
        trials, of_trials = self.by_trial(predicted)
        rows = trials.problem.rows
        folds = of_trials.folds
        if folds is None:
            folds = np.zeros(len(rows), dtype=int)
        weights = rows.weights_or_ones
        pairs = BinaryPairs(of_trials.mean, rows.y * weights, (1 - rows.y) * weights, folds)

        def delong_error() -> StandardError:
            """Return DeLong's standard error, in which each outcome's variance loses 1 df."""
            sizes = np.array([rows.y > 0, rows.y < 1]) @ rows.counts
            return trials.error_of(np.sqrt(sizes / (sizes - 1)) @ pairs.influences())

        return {"auc": Measure(pairs.concordance, delong_error, of_share)}

    def by_trial(self, predicted: Predicted) -> tuple[Performance, Predicted]:
        """Return this object and the predictions, with a row's successes and failures as two rows.

        Each new row has their number as its frequency weight. That is done only where the trials
        are independent cases: in a binomial model, of a simple random sample, with whole numbers of
        both. Otherwise each row stays one unit, and nothing changes.
        """
        rows = self.problem.rows
        has_trials = self.variance_is_known and "weights" in rows.roles
        if not has_trials or not self.problem.scheme.is_simple:
            return self, predicted
        counts = (np.array([rows.y, 1 - rows.y]) * rows.weights_or_ones).round(6)
        if not is_whole(counts):
            return self, predicted
        is_failure, taken = np.nonzero(counts)
        spelt_out = rows.take(taken)
        roles = {role: values for role, values in spelt_out.roles.items() if role == "offset"}
        roles["freq_weights"] = counts[is_failure, taken]
        problem = self.problem.on(replace(spelt_out, y=1.0 - is_failure, roles=roles))
        return replace(self, problem=problem), predicted.take(taken)

    @property
    def variance_is_known(self) -> bool:
        return self.family.binary and not self.family.quasi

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
