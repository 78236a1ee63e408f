"""A rule's error rate on the user's own design, from responses whose truth is known.

The fitted model is taken as true. New responses are drawn from it, the selection is repeated on
each, and the terms selected are compared with the true ones.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdrmodels import _checks
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.fit import Fit
from fdrmodels.fitting.post_estimation.discoveries import Assessment
from fdrmodels.fitting.post_estimation.support import FIRM, Judge
from fdrmodels.fitting.resampling.batched_forward import BatchedForward
from fdrmodels.fitting.resampling.bootstrap import repeat_in_batches, rerun
from fdrmodels.inference.resampling import Runner

ERRORS = ("residuals", "normal")
# Weighing the findings costs far more than selecting, so only some of the responses get it.
_LEAST_WEIGHED = 100
_ONE_WEIGHED_IN = 5


def calibrate(fit: Fit, count: int, errors: str, runner: Runner) -> pd.DataFrame:
    """Simulate the error rates and power of a fit's selection method, taking its model as true.

    Parameters
    ----------
    fit : Fit
        Gives the method, the predictors, and the model from which responses are drawn.
    count : int
        The number of responses to draw.
    errors : str
        "residuals" for a wild bootstrap, or "normal" for the model's own distribution.
    runner : Runner
        The source of random numbers and workers.

    Returns
    -------
    DataFrame
        An ``estimate`` and a ``std_error`` of five things. The first three are the FDR, the power
        and the number of terms selected. ``discovery_fdr`` is the FDR if a term counts as true when
        a correlated candidate that the data cannot tell from it is. ``firm_fdr`` is the same among
        terms that, with such candidates, have a posterior chance of 0.9 or more.
        ``attrs["true_terms"]`` lists the true terms.
    """
    truth = _truth(fit, errors)
    batched = BatchedForward.of(fit, truth.problem)
    n_weighed = max(_checks.count("n_resamples", count, 2) // _ONE_WEIGHED_IN, _LEAST_WEIGHED)
    if count - n_weighed < 2:  # a simulation of the rest would need two responses
        trials = weighed = _simulate(truth, batched, count, runner)
    else:
        weighed = _simulate(truth, batched, n_weighed, runner)
        rest = _simulate(replace(truth, weighs=False), batched, count - n_weighed, runner)
        trials = {name: np.append(weighed[name], rest[name]) for name in weighed}

    draws = {
        "fdr": trials["false_terms"] / np.maximum(trials["terms"], 1),
        "power": (trials["terms"] - trials["false_terms"]) / (len(truth.terms) or np.nan),
        "size": trials["terms"],
        "discovery_fdr": weighed["false_findings"] / np.maximum(weighed["terms"], 1),
        "firm_fdr": weighed["false_firm_findings"] / np.maximum(weighed["firm_findings"], 1),
    }
    rows = {
        name: (values.mean(), values.std(ddof=1) / np.sqrt(len(values)))
        for name, values in draws.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "std_error"])
    table.attrs["true_terms"] = list(map(fit.problem.layout.label, truth.terms))
    return table.rename_axis(columns="if the fitted model is true")


def _simulate(
    truth: _Truth, batched: BatchedForward | None, count: int, runner: Runner
) -> dict[str, Array]:
    """Select terms on `count` responses drawn from the model `truth`, and count the errors of each.

    `batched` is a search that does many responses at once, or None, and `runner` supplies random
    numbers and workers. The result has five arrays, with a count for each response. "terms" and
    "false_terms" count the terms selected, and those not in the true model. "false_findings" counts
    the false terms with no true look-alike, a correlated candidate that the data cannot tell from
    them. "firm_findings" counts the terms that, with their look-alikes, have a posterior chance of
    0.9 or more, and "false_firm_findings" those in both groups. The last three are 0 if no term is
    false, or if `truth` is set to skip them. The last two are 0 unless a false finding is firm.
    """
    with truth.problem.threads():
        counts = repeat_in_batches(truth.trial, truth.trials, batched, count, "Simulation", runner)
    return dict(zip(_TrialCounts._fields, np.transpose(counts)))


class _TrialCounts(NamedTuple):
    """What a selection on one simulated response got right and wrong.

    A finding is a selected term with its look-alikes, and is false if none of them is a true term.
    The findings are counted only where some term is false, and the firm ones only where one of
    them is false. They are 0 otherwise, which leaves the false share of each the same.
    """

    terms: int
    false_terms: int
    false_findings: int
    firm_findings: int
    false_firm_findings: int


@dataclass(frozen=True)
class _Truth:
    """A model that is taken as true, from which responses are drawn to test a selection method.

    Attributes
    ----------
    fit
        The fit whose method is repeated.
    problem
        Its data, with a row for each case.
    x, estimates
        The true model's design matrix on those rows, and its parameters.
    terms
        The numbers of the candidates that are in the true model.
    keeps_residuals
        Whether a draw is a wild bootstrap of the residuals, or comes from the model's distribution.
    weighs
        Whether findings are counted, as well as terms. That needs each term's posterior support.
    """

    fit: Fit
    problem: Problem
    x: Array
    estimates: Estimates
    terms: list[int]
    keeps_residuals: bool
    weighs: bool = True

    def _flips(self, rng: np.random.Generator) -> Array:
        """Return a random mask of the rows whose residuals change sign in a wild bootstrap.

        Each has a chance of one half, and the rows of a cluster change together.
        """
        unit_of_row = self.problem.sampling.unit_of_row
        unit_is_flipped = rng.random(unit_of_row.max() + 1) < 0.5
        return unit_is_flipped[unit_of_row]

    def _drawn(self, rng: np.random.Generator, flipped: Array | None = None) -> Design:
        """Return the data with a new response, simulated from the model that is taken as true.

        In a wild bootstrap, `flipped` marks the rows whose residuals change sign. By default that
        is drawn too.
        """
        if flipped is None and self.keeps_residuals:
            flipped = self._flips(rng)
        return self.problem.simulator.simulate(self.x, self.estimates, rng, flipped)

    def _needs_weighing(self, selected: list[int]) -> bool:
        """Test whether the terms `selected` on a simulated response need posterior probabilities.

        Those are each term's chance of being real. They are costly, and serve only to show whether
        a falsely selected term would have looked convincing. So they are computed only if this
        simulation asks for them, and some selected term is not in the true model.
        """
        return self.weighs and not set(selected) <= set(self.terms)

    def _counts(self, selected: list[int], judge: Judge | None) -> _TrialCounts:
        """Count the errors among the terms `selected` on one simulated response.

        `judge` gives any of them its look-alikes (correlated candidates that the data cannot tell
        from it) and the posterior chance that it or one of those is real. That is slow, so it is
        asked about the true terms only if a false finding is firm. With None, no findings are
        counted.
        """
        false_terms = [term for term in selected if term not in self.terms]
        if judge is None:
            return _TrialCounts(len(selected), len(false_terms), 0, 0, 0)

        of_false_terms = judge(false_terms)
        false_findings = [
            finding
            for finding in of_false_terms
            if set(self.terms).isdisjoint(finding.alternatives)
        ]
        n_false_and_firm = sum(finding.support >= FIRM for finding in false_findings)
        n_firm = 0
        if n_false_and_firm:
            of_true_terms = judge([term for term in selected if term in self.terms])
            n_firm = sum(finding.support >= FIRM for finding in of_false_terms + of_true_terms)
        return _TrialCounts(
            terms=len(selected),
            false_terms=len(false_terms),
            false_findings=len(false_findings),
            firm_findings=n_firm,
            false_firm_findings=n_false_and_firm,
        )

    def trial(self, rng: np.random.Generator) -> _TrialCounts:
        """Draw one response from the true model, select terms on it, and count the errors.

        The five counts are of the selected terms; those not in the true model; those for which no
        correlated stand-in is in it either; those that, with their stand-ins, have a posterior
        chance of 0.9 or more; and those in both of the last two groups. `_TrialCounts` says when
        the last three are left at 0.
        """
        refit = rerun(self.fit.plan, self.problem.on(self._drawn(rng)), rng)
        selected = refit.selection.terms
        if not self._needs_weighing(selected):
            return self._counts(selected, None)
        supports = Assessment.of(refit, selected).supports(selected, self.problem.pool.movable)
        return self._counts(selected, lambda asked: [supports[term] for term in asked])

    def trials(
        self, batched: BatchedForward, rngs: list[np.random.Generator]
    ) -> list[_TrialCounts | None]:
        """Draw a response from each generator in `rngs`, select on all at once, and count errors.

        `batched` is the forward search that does that, for linear models only. Each response is
        simulated from the model taken as true, and gets None if it needs the ordinary search, as
        when rounding might decide a step.

        Otherwise it gets five counts: the selected terms; those not in the true model; those with
        no correlated stand-in in it either; those that, with their stand-ins, have a posterior
        chance of 0.9 or more; and those in both of the last two groups.
        """
        if self.keeps_residuals:
            if_flipped = self._drawn(rngs[0], np.array(True)).y
            if_not_flipped = self._drawn(rngs[0], np.array(False)).y
            flips = [self._flips(rng) for rng in rngs]
            responses = batched.centred(np.where(flips, if_flipped, if_not_flipped))
        else:
            responses = batched.centred(np.array([self._drawn(rng).y for rng in rngs]))
        return [
            self._counts_in_batch(batched, y, selected)
            for y, selected in zip(responses, batched.on_responses(responses))
        ]

    def _counts_in_batch(
        self, batched: BatchedForward, y: Array, selected: list[int] | None
    ) -> _TrialCounts | None:
        """Count the terms `selected` for a simulated response `y`, and the false ones among them.

        The five counts are of all those terms; those not in the true model; those with no
        correlated stand-in in it either; those that, with their stand-ins, have a posterior chance
        of 0.9 or more; and those in both of the last two groups.

        `batched` is the many-sample search that selected the terms. The result is None if it could
        not select, so that `selected` is None, or if it cannot find those chances.
        """
        if selected is None:
            return None
        if not self._needs_weighing(selected):
            return self._counts(selected, None)
        findings = batched.findings(y, selected)
        if findings is None:
            return None
        false_terms = [term for term in selected if term not in self.terms]
        if all(findings.is_plainly_false_and_tentative(term, self.terms) for term in false_terms):
            return _TrialCounts(len(selected), len(false_terms), len(false_terms), 0, 0)
        return self._counts(selected, findings.supports)


def _truth(fit: Fit, errors: str) -> _Truth:
    """Return the model to take as true, in simulating the error rates of a fit's selection method.

    If `errors` is "normal", or `fit` has only the lasso's penalised estimates, it is the fitted
    model, and responses will come from its own distribution. With "residuals" it is refitted with
    only the selected terms that pass a sandwich test, and responses will come from a wild bootstrap
    of its residuals.
    """
    problem = fit.problem.by_case("calibrate()")
    if errors == "normal" or fit.estimates.penalised:
        x = fit.matrix(problem.rows)
        return _Truth(fit, problem, x, fit.estimates, fit.selection.terms, keeps_residuals=False)
    terms = _sound_terms(fit)
    solution = problem.solve(terms, fit.plan["tolerance"])
    x = problem.rows.matrix(solution.columns)
    return _Truth(fit, problem, x, solution.estimates, terms, keeps_residuals=True)


def _sound_terms(fit: Fit) -> list[int]:
    """Return the numbers of a fit's selected terms that survive elimination by a sandwich test.

    The weakest leaves, again and again, until all pass at the search's most lenient p-value
    threshold. The rest are taken as true in a simulation of error rates, where a term that unequal
    variance or outliers had let in would hide the very fault that is looked for.
    """
    problem = fit.searched
    terms = list(fit.selection.terms)
    state = problem.state(variance=fit.selection.variance, terms=terms)
    log_level = np.log(Assessment.of(fit, []).level)
    while not state.exhausted():
        removable = problem.pool.can_leave(state.span.terms)
        if not removable:
            break
        tests = problem.robust_tester(state).robust_tests(removable, False)
        worst = max(tests, key=lambda test: test.log_p)
        if worst.log_p <= log_level:
            break
        state.remove(worst.term)
        terms.remove(worst.term)
    return terms
