"""Imputes a resample or a fold afresh, from its own rows alone.

The imputations of the whole data will not do. Each filled value was drawn to agree with its row's
response, under a model that was fitted to every row. So a held-out row would carry its response in
its predictors, and would have helped to fill the rows that predict it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.data.table import Table
from fdrmodels.design.design import Design
from fdrmodels.design.imputation.chained import Fills
from fdrmodels.design.imputation.filling import Analysis, Gaps, kinds_of
from fdrmodels.design.imputation.terms import Terms, names_in
from fdrmodels.design.origin import Imputation
from fdrmodels.families.concerns.resampling import DRAWN_TOGETHER, Donors, Resampler
from fdrmodels.families.pooled.imputer import Imputer, SecondImputer
from fdrmodels.families.pooled.problem import PooledProblem
from fdrmodels.families.problem import Problem
from fdrmodels.inference.resampling import Runner

MOST_IMPUTATIONS = 10  # of each resample or fold
_DRAWS = 40  # of each held-out gap


def resampler_of(problem: Problem, purpose: str, clusters: Array | None = None) -> Resampler:
    """Return the cases of `problem` as a bootstrap or a cross-validation draws from them.

    `clusters` may number each row's cluster, to be kept whole although the search ignores it.
    Raises an FDRModelsError, which names `purpose`, if the cases cannot be drawn from.
    """
    first = problem.members[0]
    if clusters is not None:
        first = first.on(replace(first.rows, roles={**first.rows.roles, DRAWN_TOGETHER: clusters}))
    facts = problem.origin.imputation
    if facts is None:
        return Resampler(first.by_case(purpose))
    return IncompleteResampler.of(first, facts, purpose)


@dataclass(frozen=True)
class IncompleteResampler(Resampler):
    """Cases with gaps, which are imputed afresh in each draw.

    Attributes
    ----------
    cases : one imputation's problem. Its rows' positions are those in `frame`, and its filled
        values only hold places.
    frame : the columns that take part in imputing, with their gaps.
    kinds : each of those columns' types, such as "number".
    facts : how the whole data was imputed.
    n_without_response : how many rows are not among the cases, since their response was imputed.
    """

    frame: pd.DataFrame
    kinds: Mapping[str, str]
    facts: Imputation
    n_without_response: int

    @classmethod
    def of(cls, first: Problem, facts: Imputation, purpose: str) -> IncompleteResampler:
        """Put the gaps back into `first`, the problem of one imputed data set.

        `facts` says where they were. Raises an FDRModelsError, which names `purpose`, if this
        package's imputer could not fill them again.
        """
        design = first.rows
        factors = [variable.factor for variable in design.layout.variables]
        sources = {name: (name, kind) for factor in factors for name, kind in factor.sources}
        _check_can_be_redrawn(design, facts, set(sources), purpose)
        frame = pd.DataFrame({name: design.input_values(each) for name, each in sources.items()})
        if facts.auxiliary_values is not None:
            analysed = facts.auxiliary_values
            if design.positions is not None:
                analysed = analysed.iloc[design.positions]
            frame = frame.assign(**{name: analysed[name].array for name in analysed})
        kinds = kinds_of(factors, facts.auxiliary, Table(frame))

        has_response = np.ones(len(frame), dtype=bool)
        for name, rows in facts.gaps.items():
            if name in sources:
                frame[name] = frame[name].mask(frame.index.isin(rows))
            elif name in _columns_beside_terms(design):
                has_response[rows] = False

        origin = replace(design.origin, imputation=None)
        design = replace(design, origin=origin, positions=np.arange(len(design)))
        rows = design.case_rows(purpose)
        cases = first.on(design.take(rows[has_response[rows]]))
        return cls(cases, frame, kinds, facts, int((~has_response).sum()))

    @property
    def count(self) -> int:
        """How many times each draw is imputed."""
        return min(self.facts.count, MOST_IMPUTATIONS)

    @property
    def imputes(self) -> bool:
        return True

    @property
    def notes(self) -> Sequence[str]:
        notes = [
            f"Before each refit, the training cases' missing values were imputed {self.count} "
            "times, without using any other case."
        ]
        if self.facts.seed is None:
            notes.append(
                "That was done by the chained equations of fdrmodels, since the imputations that "
                "were supplied had drawn on every row."
            )
        if self.n_without_response:
            notes.append(
                f"The {self.n_without_response:,} rows whose response or weight was imputed were "
                "left out."
            )
        return notes

    def _imputer(self, problem: Problem) -> Imputer:
        """Return the chained equations for the rows of `problem`, which are some of the cases."""
        guide = problem.imputation_guide
        analysis = Analysis(problem.rows, guide.outcome_columns(), guide.case_weights)
        in_terms = set().union(*(names_in(each.factor) for each in problem.layout.variables))
        auxiliary = [name for name in self.facts.auxiliary if name not in in_terms]
        return Imputer(Gaps.of(self.frame, self.kinds, analysis), None, auxiliary)

    def posed(self, sample: Design, rng: np.random.Generator) -> Problem:
        """Impute `sample`, some of the cases, as the whole data was; return the pooled problem."""
        problem = self.cases.on(sample)
        imputer = self._imputer(problem)
        if not imputer.gaps.matrix.incomplete:
            return problem
        runner = Runner.inside(rng)
        terms = imputer.screened_terms(problem, runner.rng())
        fills = imputer.run(problem, terms, [None] * self.count, runner)
        facts = replace(self.facts, count=self.count, gaps=imputer.gaps.by_column)
        completed = partial(_completed, problem, imputer.gaps, facts)
        suited = frozenset(map(problem.layout.label, terms))
        again = SecondImputer(imputer, fills, suited, completed, Runner.inside(rng))
        return PooledProblem.of(completed(fills), reimputed=again)

    def donors(self, rng: np.random.Generator) -> Donors:
        """Draw 40 values for each of the cases' gaps, from the other predictors alone."""
        imputer = self._imputer(self.cases)
        if not imputer.gaps.matrix.incomplete:
            return {}
        draws = [imputer.gaps.donors(fills) for fills in imputer.without_response(_DRAWS, rng)]
        return {name: np.hstack([draw[name] for draw in draws]) for name in draws[0]}


def _columns_beside_terms(design: Design) -> set[str]:
    """Return the names of the data's columns that give the response and the roles of `design`."""
    origin = design.origin
    names = names_in(origin.response) | {name for name in origin.roles.values() if name}
    for factors in origin.computed.values():
        names = names.union(*map(names_in, factors))
    return names


def _check_can_be_redrawn(
    design: Design, facts: Imputation, predictors: set[str], purpose: str
) -> None:
    """Raise an FDRModelsError, which names `purpose`, unless a resample can be imputed afresh.

    `design` is one imputed data set, `facts` says how it was imputed, and `predictors` names the
    columns that its terms read.
    """
    start = f"{purpose} imputes each resample afresh, and cannot do that"
    throughout = [name for name, rows in facts.gaps.items() if not len(rows)]
    if throughout:
        raise FDRModelsError(
            f"{start} for {listing(throughout)}, which differs between the imputations in every "
            "row. Use the columns that it is computed from, or judge the model on new rows."
        )
    in_both = sorted(facts.gaps.keys() & predictors & _columns_beside_terms(design))
    if in_both:
        raise FDRModelsError(
            f"{start} for {listing(in_both)}, since the response or a weight is computed from it. "
            "For a change score, take the later measurement itself as the response."
        )
    if "freq_weights" in design.origin.roles and not design.origin.weights_count_cases:
        raise FDRModelsError(f"{start} with {kw('freq_weights')}. Repeat the rows instead.")


def _completed(
    problem: Problem, gaps: Gaps, facts: Imputation, by_imputation: Sequence[Fills]
) -> list[Problem]:
    """Return `problem` with each imputation's values in its `gaps`, marked with these `facts`."""
    design = problem.rows
    terms = Terms(design.layout, design.base, design.inputs)
    origin = replace(design.origin, imputation=facts)
    problems = []
    for fills in by_imputation:
        base = terms.filled(gaps.donors(fills))
        if not all(np.isfinite(column[:]).all() for column in base):
            raise FDRModelsError(
                "A term is undefined at some imputed values. Compute it as a column of the data."
            )
        problems.append(problem.on(replace(design, base=base, origin=origin, inputs={})))
    return problems
