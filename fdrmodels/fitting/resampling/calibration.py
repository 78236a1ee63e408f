"""A rule's error rate on the user's own design, from responses whose truth is known.

The fitted model is taken as true. New responses are drawn from it, the selection is repeated on
each, and the terms selected are compared with the true ones.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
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
from fdrmodels.fitting.post_estimation.support import FIRM, Support
from fdrmodels.fitting.resampling.batched_forward import BatchedForward
from fdrmodels.fitting.resampling.bootstrap import repeat_in_batches, rerun
from fdrmodels.inference.resampling import Runner

ERRORS = ("residuals", "normal")
# Weighing the findings costs far more than selecting, so only some of the responses get it.
_LEAST_WEIGHED = 100
_ONE_WEIGHED_IN = 5


def calibrate(fit: Fit, count: int, errors: str, runner: Runner) -> pd.DataFrame:
    """Return the error rates and power of a fit's method, if the fitted model were the truth.

    Parameters
    ----------
    fit : Fit
        Gives the method, the design, and the model from which responses are drawn.
    count : int
        The number of responses to draw.
    errors : str
        "residuals" for a wild bootstrap, or "normal" for the model's own distribution.
    runner : Runner
        The source of random numbers and workers.

    Returns
    -------
    DataFrame
        An ``estimate`` and a ``std_error`` of the FDR of terms, the power, the model's size, and
        the FDR of all findings and of firm ones. ``attrs["true_terms"]`` lists the true terms.
    """
    truth = _truth(fit, errors)
    batched = BatchedForward.of(fit, truth.problem)
    n_weighed = max(_checks.count("n_resamples", count, 2) // _ONE_WEIGHED_IN, _LEAST_WEIGHED)
    if count <= n_weighed:
        trials = weighed = _simulate(truth, batched, count, runner)
    else:
        trials = _simulate(replace(truth, weighs=False), batched, count, runner)
        weighed = _simulate(truth, batched, n_weighed, runner)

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
    """Select on `count` responses drawn from `truth`, and return what was counted in each trial.

    The result has an array, (trials,), under the name of each field of `_TrialCounts`. `batched` is
    the search that does many trials at once, if the fit allows one.
    """
    with truth.problem.threads():
        counts = repeat_in_batches(truth.trial, truth.trials, batched, count, "Simulation", runner)
    return dict(zip(_TrialCounts._fields, np.transpose(counts)))


class _TrialCounts(NamedTuple):
    """What a selection on one simulated response got right and wrong.

    A finding is a selected term with its look-alikes, and is false if none of them is a true term.
    The findings are counted only where some term is false, and are 0 otherwise.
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

    @cached_property
    def _unit_of_row(self) -> Array:
        """Each row's independent unit: the number of its cluster, or else of the row itself."""
        _, units = self.problem.rows.units("calibrate()")
        return units

    def _flips(self, rng: np.random.Generator) -> Array:
        """Return a random mask of the rows whose errors change sign, a whole cluster at a time."""
        unit_is_flipped = rng.random(self._unit_of_row.max() + 1) < 0.5
        return unit_is_flipped[self._unit_of_row]

    def _drawn(self, rng: np.random.Generator, flipped: Array | None = None) -> Design:
        """Return the design with a new response drawn from the true model.

        In a wild bootstrap, `flipped` marks the rows whose errors change sign. By default that is
        drawn too.
        """
        if flipped is None and self.keeps_residuals:
            flipped = self._flips(rng)
        return self.problem.simulator.simulate(self.x, self.estimates, rng, flipped)

    def _needs_weighing(self, selected: list[int]) -> bool:
        """Test whether the `selected` terms' support must be computed, to count false findings.

        With no false term there is no false finding, so that nothing need be weighed.
        """
        return self.weighs and not set(selected) <= set(self.terms)

    def _counts(self, selected: list[int], supports: Collection[Support]) -> _TrialCounts:
        """Count the false terms among those `selected`, and the false and the firm findings.

        `supports` has an entry for each selected term, or is empty if they were not weighed.
        """
        true_terms = set(self.terms)
        false_findings = set()
        firm_findings = set()
        for term, finding in zip(selected, supports):
            if true_terms.isdisjoint([term, *finding.alternatives]):
                false_findings.add(term)
            if finding.support >= FIRM:
                firm_findings.add(term)
        return _TrialCounts(
            terms=len(selected),
            false_terms=len(set(selected) - true_terms),
            false_findings=len(false_findings),
            firm_findings=len(firm_findings),
            false_firm_findings=len(false_findings & firm_findings),
        )

    def trial(self, rng: np.random.Generator) -> _TrialCounts:
        """Draw one response, repeat the selection on it, and count its false terms and findings."""
        refit = rerun(self.fit, self.problem.on(self._drawn(rng)), rng)
        selected = refit.selection.terms
        if not self._needs_weighing(selected):
            return self._counts(selected, [])
        supports = Assessment.of(refit, selected).supports(selected, self.problem.pool.movable)
        return self._counts(selected, supports.values())

    def trials(
        self, batched: BatchedForward, rngs: list[np.random.Generator]
    ) -> list[_TrialCounts | None]:
        """Draw a response from each generator, select on all at once, and count the errors of each.

        This is only for linear models, where the wild bootstrap gives each row one of two values.
        A response that the batched search cannot be trusted with gets None.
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
        """Count the errors among the terms that a batched search `selected` for the response `y`.

        The result is None if that search could not select, or cannot weigh what it selected.
        """
        if selected is None:
            return None
        if not self._needs_weighing(selected):
            return self._counts(selected, [])
        supports = batched.supports(y, selected)
        if supports is None:
            return None
        return self._counts(selected, supports)


def _truth(fit: Fit, errors: str) -> _Truth:
    """Return the model from which to draw responses, for `errors` of "residuals" or "normal".

    With "normal", or the lasso's own estimates, it is the fitted model with its own distribution.
    Otherwise it has only the selected terms that pass the robust test, and keeps its residuals.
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
    """Return the selected terms that remain when those failing the robust test leave, worst first.

    Taken as true, a term that the errors let in would hide the very fault that is looked for.
    """
    problem = fit.searched
    terms = list(fit.selection.terms)
    assessment = Assessment.of(fit, [])
    state = assessment.state
    log_level = np.log(assessment.level)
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
