"""One selection, with its estimates computed when they are asked for."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.design.export.final import FinalDesign
from fdrmodels.families.estimates import Estimates, Solution
from fdrmodels.families.family import Family
from fdrmodels.families.hypotheses import Hypotheses, JointTest
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.covariance import final_estimates
from fdrmodels.methods.method import Plan
from fdrmodels.methods.searches.forward import extend_path
from fdrmodels.methods.selection import Selection

_KNOWN_WITHOUT_A_FIT = ("nobs", "df_model", "df_resid", "null_deviance", "events")


def run(problem: Problem, plan: Plan) -> Fit:
    """Select terms by the plan's method, and return the fit, whose estimates wait until asked for.

    With the option ``split``, one part of the rows is searched and the other kept for estimation.
    """
    searched = fitted = problem
    if plan["split"] is not None:
        searched, fitted = _split(problem, plan)
    with searched.threads():
        selection = plan.method.search(searched, plan)
        return Fit(problem, searched, fitted, plan, selection)


def _split(problem: Problem, plan: Plan) -> tuple[Problem, Problem]:
    """Divide the cases at random into a part to search and a part to estimate on.

    The first part has the share ``plan["split"]`` of the cases, or of any clusters.
    """
    cases, units = problem.complete(kw("split")).units(kw("split"))
    shuffled = plan.runner.rng().permutation(units.max() + 1)
    to_search = np.isin(units, shuffled[: round(plan["split"] * len(shuffled))])
    if min(len(np.unique(units[part])) for part in (to_search, ~to_search)) < 3:
        raise FDRModelsError(
            f"{kw('split')} leaves one part with under 3 rows or clusters. Change the share."
        )
    return problem.take(np.sort(cases[to_search])), problem.take(np.sort(cases[~to_search]))


@dataclass
class Fit:
    """A selection made on the problem `searched` and estimated on `fitted`.

    Both are `problem` itself unless the rows were split. `by_hand` marks a model that the user
    picked from the path.
    """

    problem: Problem
    searched: Problem
    fitted: Problem
    plan: Plan
    selection: Selection
    by_hand: bool = False

    def __post_init__(self) -> None:
        self.fitted = self.fitted.for_model(self.selection.terms, self.plan["tolerance"])

    def __getstate__(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return state | {"solution": self.solution}  # so unpickled predictions are identical

    @property
    def family(self) -> Family:
        return self.problem.family

    @cached_property
    def solution(self) -> Solution:
        solution = self.fitted.solve(self.selection.terms, self.plan["tolerance"])
        solution = self.fitted.estimator.finished(solution)
        lasso, stats = self.selection.lasso, solution.estimates.stats
        if lasso is None or lasso.chosen < 0 or not (solution.separated or stats["df_resid"] < 1):
            return solution
        # No unpenalised fit exists, so the lasso's own coefficients stand in.
        first, coefs = int(self.fitted.intercept), lasso.coefs[lasso.chosen]
        params = np.append(coefs[:first], coefs[first:][solution.columns])
        deviance = self.selection.moves[self.selection.taken - 1].deviance
        null = self.fitted.null_deviance
        stats = {key: stats[key] if key in _KNOWN_WITHOUT_A_FIT else np.nan for key in stats}
        stats |= {"deviance": deviance, "rsquared": 1 - deviance / null}
        unknown = np.full((len(params), len(params)), np.nan)
        estimates = Estimates(params, unknown, np.inf, stats, penalised=True)
        return replace(solution, estimates=estimates)

    @cached_property
    def estimates(self) -> Estimates:
        own = zip(self.fitted.members, self.solution.parts or [self.solution])
        each = [final_estimates(*pair, self.selection.terms, self.plan) for pair in own]
        return self.fitted.estimator.pooled(each)

    @cached_property
    def hypotheses(self) -> Hypotheses:
        return Hypotheses(self.estimates, self.fitted.estimator.profile_likelihood(self.solution))

    @cached_property
    def final(self) -> FinalDesign:
        found = FinalDesign.of(self.fitted.layout, self.solution.columns, self.fitted.origin)
        return self.family.shaped(found)

    @cached_property
    def whole(self) -> Selection:
        """The selection with its path followed to the end, past where the rule stopped it."""
        return extend_path(self.searched, self.plan, self.selection, self.searched.m)

    @property
    def selected(self) -> list[str]:
        return [self.problem.layout.label(term) for term in self.selection.terms]

    def with_terms(self, problem: Problem, terms: Sequence[int]) -> Fit:
        """The model of a problem's kept terms and these, estimated as this one is."""
        start = list(terms)
        entered = replace(self.selection, moves=[], taken=0, start=start, lasso=None, subsets=None)
        return Fit(problem, problem, problem, self.plan, entered)

    def test_of_terms(self, terms: Collection[int]) -> JointTest:
        """The test that the coefficients of these terms are all 0."""
        labels = {self.fitted.layout.label(term) for term in terms}
        places = []
        for label, own in self.final.coefficients_by_term.items():
            if label in labels:
                places += own
        return self.hypotheses.all_zero(places)

    def matrix(self, design: Design) -> Array:
        """The model's columns on a design's rows, the intercept first, (rows, coefficients)."""
        return design.matrix(self.solution.columns)

    def designs(self, purpose: str) -> list[Design]:
        """The complete rows that were fitted, or those of each imputation."""
        return [member.complete(purpose) for member in self.fitted.members]
