"""A rule's error rate on the user's own design, from responses whose truth is known."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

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
from fdrmodels.fitting.resampling.bootstrap import repeat, rerun
from fdrmodels.inference.resampling import Runner

ERRORS = ("residuals", "normal")
_LEAST_WEIGHED = 100


@dataclass(frozen=True)
class _Truth:
    """A model to draw from, with columns x on the rows of `problem`, and its true terms."""

    fit: Fit
    problem: Problem
    x: Array
    estimates: Estimates
    terms: list[int]
    keeps_residuals: bool
    weighs: bool = True  # whether findings are counted, as well as terms

    @cached_property
    def _units(self) -> Array:
        return self.problem.rows.units("calibrate()")[1]

    def _flips(self, rng: np.random.Generator) -> Array:
        return (rng.random(self._units.max() + 1) < 0.5)[self._units]

    def _drawn(self, rng: np.random.Generator, flipped: Any = None) -> Design:
        if flipped is None and self.keeps_residuals:
            flipped = self._flips(rng)
        return self.problem.simulator.simulate(self.x, self.estimates, rng, flipped)

    def _needs_weighing(self, terms: list[int]) -> bool:
        """With no false term there is no false finding, so that nothing need be weighed."""
        return self.weighs and not set(terms) <= set(self.terms)

    def _counts(self, terms: list[int], found: Collection[Support]) -> list[int]:
        """All terms, false terms, false findings, firm findings, and false firm findings."""
        true = set(self.terms)
        empty = [true.isdisjoint([term, *each.alternatives]) for term, each in zip(terms, found)]
        firm = [each.support >= FIRM for each in found]
        both = sum(map(min, empty, firm))
        return [len(terms), len(set(terms) - true), sum(empty), sum(firm), both]

    def trial(self, rng: np.random.Generator) -> list[int]:
        """The counts for one new response."""
        found = rerun(self.fit, self.problem.on(self._drawn(rng)), rng)
        if not self._needs_weighing(terms := found.selection.terms):
            return self._counts(terms, [])
        supports = Assessment.of(found, terms).supports(terms, self.problem.pool.movable)
        return self._counts(terms, supports.values())

    def trials(
        self, quick: BatchedForward, rngs: list[np.random.Generator]
    ) -> list[list[int] | None]:
        """The same for many responses of a linear model, where a row has only two values."""
        if self.keeps_residuals:
            ways = [self._drawn(rngs[0], np.array(way)).y for way in (True, False)]
            y = quick.centred(np.where(list(map(self._flips, rngs)), *ways))
        else:
            y = quick.centred(np.array([self._drawn(rng).y for rng in rngs]))

        def counts(own: Array, terms: list[int] | None) -> list[int] | None:
            found = quick.supports(own, terms) if terms and self._needs_weighing(terms) else []
            return None if terms is None or found is None else self._counts(terms, found)

        return list(map(counts, y, quick.on_responses(y)))


def _truth(fit: Fit, errors: str) -> _Truth:
    problem = fit.problem.by_case("calibrate()")
    terms = fit.selection.terms
    if errors == "normal" or fit.estimates.penalised:
        return _Truth(fit, problem, fit.matrix(problem.rows), fit.estimates, terms, False)
    terms = _sound_terms(fit)
    solution = problem.solve(terms, fit.plan["tolerance"])
    x = problem.rows.matrix(solution.columns)
    return _Truth(fit, problem, x, solution.estimates, terms, True)


def _sound_terms(fit: Fit) -> list[int]:
    """The selected terms, less one by one those that fail the robust test.

    Taken as true, a term that the errors let in would hide the very fault that is looked for.
    """
    problem, terms = fit.searched, list(fit.selection.terms)
    assessment = Assessment.of(fit, [])
    state, log_level = assessment.state, np.log(assessment.level)
    while not state.exhausted() and (free := problem.pool.can_leave(state.span.terms)):
        worst = max(problem.robust_tester(state).robust_tests(free, False), key=lambda v: v.log_p)
        if worst.log_p <= log_level:
            break
        state.remove(worst.term)
        terms.remove(worst.term)
    return terms


def calibrate(fit: Fit, count: int, errors: str, runner: Runner) -> pd.DataFrame:
    """The rule's realised error rates and power."""
    truth = _truth(fit, errors)
    quick = BatchedForward.of(fit, truth.problem)

    def simulated(truth: _Truth, count: int) -> Array:
        with truth.problem.threads():
            return np.transpose(
                repeat(truth.trial, count, "Simulation", runner, quick, truth.trials)
            )

    # Weighing the findings costs far more than selecting, so only some of the responses get it.
    some = max(_checks.count("n_resamples", count, 2) // 5, _LEAST_WEIGHED)
    size, false, *_ = weighed = simulated(replace(truth, weighs=count <= some), count)
    findings, _, empty, firm, firm_and_empty = weighed if count <= some else simulated(truth, some)
    draws = {
        "fdr": false / np.maximum(size, 1),
        "power": (size - false) / (len(truth.terms) or np.nan),
        "size": size,
        "discovery_fdr": empty / np.maximum(findings, 1),
        "firm_fdr": firm_and_empty / np.maximum(firm, 1),
    }
    rows = {name: (x.mean(), x.std(ddof=1) / np.sqrt(len(x))) for name, x in draws.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "std_error"])
    table.attrs["true_terms"] = list(map(fit.problem.layout.label, truth.terms))
    return table.rename_axis(columns="if the fitted model is true")
