"""One selection of terms, and the estimates of the model that it chose.

`run` does the search and returns a `Fit`. The estimates are computed only when they are asked for,
since a bootstrap or a simulation often needs nothing but the selected terms.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.design.export.final import FinalDesign
from fdrmodels.design.sampling import draws
from fdrmodels.families.estimates import Estimates, Solution
from fdrmodels.families.family import Family
from fdrmodels.families.hypotheses import Hypotheses, JointTest
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.covariance import final_estimates
from fdrmodels.methods.method import Plan
from fdrmodels.methods.searches.forward import extend_path
from fdrmodels.methods.selection import LassoPath, Selection

# The statistics that keep their meaning when a model has no unpenalised estimates.
_KNOWN_WITHOUT_A_FIT = ("nobs", "df_model", "df_resid", "null_deviance", "events")


def run(problem: Problem, plan: Plan) -> Fit:
    """Select a regression's terms by the method in `plan`, and return the fit.

    Parameters
    ----------
    problem : Problem
        The kind of model, the response and the candidate terms.
    plan : Plan
        The selection method, with the user's options. With the option ``split``, one random part of
        the rows is searched and the other is kept for estimation.

    Returns
    -------
    Fit
        The selected terms and the steps that led to them. The model's estimates are computed when
        first asked for.
    """
    searched = fitted = problem
    if plan["split"] is not None:
        searched, fitted = _split(problem, plan)
    with searched.threads():
        selection = plan.method.search(searched, plan)
        return Fit(problem, searched, fitted, plan, selection)


def _split(problem: Problem, plan: Plan) -> tuple[Problem, Problem]:
    """Divide the cases at random into a part to select terms on and a part to estimate on.

    `problem` holds the data and the candidate terms, and the two parts come back in that form, in
    that order. `plan` holds the user's options: the seed, and ``split``, the first part's share of
    the cases. Clusters are kept whole, and the share is then one of clusters. Raises FDRModelsError
    if a part gets under 3 rows or clusters.
    """
    cases = problem.complete(kw("split")).one_row_a_case(kw("split"))
    searched, fitted = draws.split(cases, plan["split"], plan.runner.rng())
    return problem.on(searched), problem.on(fitted)


@dataclass
class Fit:
    """The outcome of one search, with the chosen model's estimates computed on demand.

    Attributes
    ----------
    problem
        The response and the candidate terms, on all the rows analysed.
    searched
        The problem on which the terms were selected: `problem` itself, unless the rows were split.
    fitted
        The problem on which the coefficients are estimated. It is `problem` too, unless the rows
        were split, or missing values were imputed afresh to suit the selected model.
    plan
        The method, with the user's options.
    selection
        The steps of the search, and how many of them the rule accepted.
    by_hand
        Whether the user picked this model from the path with ``at()``.
    """

    problem: Problem
    searched: Problem
    fitted: Problem
    plan: Plan
    selection: Selection
    by_hand: bool = False

    def __post_init__(self) -> None:
        """Redraw any imputed values in the data for estimation, to suit the selected terms.

        This fit then holds the redrawn data. Nothing changes if no values were imputed, or if the
        imputations are of a kind that cannot be drawn again.
        """
        self.fitted = self.fitted.for_model(self.selection.terms, self.plan["tolerance"])

    def __getstate__(self) -> dict[str, object]:
        """Return what a pickle holds: the dataclass fields and the solved coefficients, by name.

        No other cached value is saved. The coefficients are, so that an unpickled fit predicts
        exactly what this fit does.
        """
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return state | {"solution": self.solution}

    @property
    def family(self) -> Family:
        """The kind of model, such as linear, logistic or Cox regression."""
        return self.problem.family

    @property
    def selected(self) -> list[str]:
        """The labels of the selected terms, in order of entry, without any that were forced in."""
        return [self.problem.layout.label(term) for term in self.selection.terms]

    @cached_property
    def solution(self) -> Solution:
        """The chosen model's coefficients, before any robust covariance replaces the classical one.

        If the lasso chose a model that is separated or leaves no residual df, no unpenalised
        estimates exist, and the lasso's own coefficients stand in.
        """
        solution = self.fitted.solve(self.selection.terms, self.plan["tolerance"])
        solution = self.fitted.estimator.finished(solution)
        lasso = self.selection.lasso
        if lasso is None or lasso.chosen < 0:
            return solution
        if solution.separated or solution.estimates.stats["df_resid"] < 1:
            return replace(solution, estimates=self._lasso_estimates(lasso, solution))
        return solution

    def _lasso_estimates(self, lasso: LassoPath, solution: Solution) -> Estimates:
        """Return the lasso's own coefficients, to report where no unpenalised estimates exist.

        `lasso` has the coefficients at every penalty, and says which penalty was chosen. `solution`
        is the attempted unpenalised fit, which says which columns are in the model. The result has
        no standard errors. Its deviance and R² are the lasso's, and every other statistic that
        needs an unpenalised fit is NaN.
        """
        first_slope = int(self.fitted.intercept)
        coefs = lasso.coefs[lasso.chosen]
        params = np.append(coefs[:first_slope], coefs[first_slope:][solution.columns])

        stats = dict(solution.estimates.stats)
        for name in stats:
            if name not in _KNOWN_WITHOUT_A_FIT:
                stats[name] = np.nan
        deviance = self.selection.moves[self.selection.taken - 1].deviance
        stats["deviance"] = deviance
        stats["rsquared"] = 1 - deviance / self.fitted.null_deviance

        unknown_covariance = np.full((len(params), len(params)), np.nan)
        return Estimates(params, unknown_covariance, np.inf, stats, penalised=True)

    @cached_property
    def estimates(self) -> Estimates:
        """The coefficients as they are reported, with the covariance that the options ask for.

        With imputed data, each imputation gets that covariance, and the results are then pooled.
        """
        solutions = self.fitted.estimator.with_profiles(self.solution).members
        by_imputation = [
            final_estimates(problem, solution, self.selection.terms, self.plan)
            for problem, solution in zip(self.fitted.members, solutions)
        ]
        return self.fitted.estimator.pooled(by_imputation)

    @cached_property
    def hypotheses(self) -> Hypotheses:
        """The object that tests linear combinations of the chosen model's coefficients."""
        return Hypotheses(self.estimates, self.fitted.estimator.profile_likelihood(self.solution))

    @cached_property
    def final(self) -> FinalDesign:
        """The chosen model's terms, and how data become their columns; it holds no rows.

        This is what names the coefficients, and builds the design matrix of new data.
        """
        design = FinalDesign.of(self.fitted.layout, self.solution.columns, self.fitted.origin)
        return self.family.shaped(design)

    @cached_property
    def whole(self) -> Selection:
        """The record of the search's steps, continued past where the stopping rule ended it.

        The selected terms are unchanged. The further steps serve tables and plots, and let the user
        pick a larger model. Only a forward search is continued, and among over 200 candidates only
        if the user set ``max_steps``.
        """
        return extend_path(self.searched, self.plan, self.selection, self.searched.m)

    def with_terms(self, problem: Problem, terms: Sequence[int]) -> Fit:
        """Return the fit of a given model, with no search, estimated with this fit's options.

        `problem` holds the data and the formula's terms. The model has the terms that it forces
        into every model, and those with the numbers in `terms`.
        """
        entered = replace(
            self.selection, moves=[], taken=0, start=list(terms), lasso=None, subsets=None
        )
        return Fit(problem, problem, problem, self.plan, entered)

    def test_of_terms(self, terms: Collection[int]) -> JointTest:
        """Test that every coefficient of some terms is 0, and return the joint test.

        `terms` holds their numbers among all the formula's terms. A term that is not in the chosen
        model is ignored.
        """
        labels = {self.fitted.layout.label(term) for term in terms}
        tested = []
        for label, positions in self.final.coefficients_by_term.items():
            if label in labels:
                tested += positions
        return self.hypotheses.all_zero(tested)

    def matrix(self, design: Design) -> Array:
        """Return the chosen model's design matrix, (rows, columns), with any intercept first.

        `design` holds the rows of data to build it for, coded with the same terms as the fit.
        """
        return design.matrix(self.solution.columns)

    def designs(self, purpose: str) -> list[Design]:
        """Return the coded rows that the model was estimated on, once for each imputation.

        Without imputation the list has one data set. If the rows have missing values or are not in
        memory, raises an FDRModelsError that names `purpose`, the feature that needs them.
        """
        return [member.complete(purpose) for member in self.fitted.members]
