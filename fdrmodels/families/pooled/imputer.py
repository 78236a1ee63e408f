"""Tells the chained equations what the analysis knows, and runs them.

They learn it all from a `Problem`: the rows and their roles, the response on its own scale, and the
likelihood by which fills are judged. The search's imputations and the final ones differ only in the
terms of that likelihood.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

from fdrmodels import _threads
from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design import limits
from fdrmodels.design.data.table import Table, missing_in
from fdrmodels.design.imputation.chained import Chain, Fills
from fdrmodels.design.imputation.equations import Equation, Matrix
from fdrmodels.design.imputation.filling import Analysis, Gaps
from fdrmodels.design.imputation.terms import ComputedResponse, names_in
from fdrmodels.design.recipe import Recipe
from fdrmodels.families.family import Family
from fdrmodels.families.pooled.outcome import OutcomeModel
from fdrmodels.families.pooled.screening import auxiliary_columns, terms_to_suit, untested_terms
from fdrmodels.families.problem import Problem
from fdrmodels.inference.resampling import Runner

_FIRST_SWEEPS = 2  # with the response as a predictor
_SCREENINGS = 2
_MANY_LEVELS, _MANY_GAPS = 10, 0.1


@dataclass(frozen=True)
class Imputer:
    """The gaps of one analysis. `response` is set if that is computed from an incomplete column."""

    gaps: Gaps
    response: ComputedResponse | None
    auxiliary: Sequence[str]

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        kinds: Mapping[str, str],
        probe: Problem,
        recipe: Recipe,
        auxiliary: Sequence[str],
    ) -> Imputer:
        """For the columns of these `kinds`. The `probe` is the problem with placeholders in them.

        If a placeholder has reached its response, that response is not read: the column that was
        measured stands for it at first, and after that it is computed from the chain's own values.
        """
        design, factor = probe.rows, probe.origin.response
        candidates = {name for each in recipe.formula.factors for name in names_in(each)}
        auxiliary = [name for name in auxiliary if name not in candidates]
        incomplete = _incomplete_in_response(recipe, Table(frame), design.positions)
        if not incomplete:
            analysis = Analysis(
                design,
                probe.imputation_guide.outcome_columns(),
                probe.imputation_guide.case_weights,
            )
            return cls(Gaps.of(frame, kinds, analysis), None, auxiliary)
        measured = _measured(recipe)
        table = Table(frame if design.positions is None else frame.iloc[design.positions])
        outcome = np.array([table.values(name, "number") for name in measured])
        gaps = Gaps.of(frame, kinds, Analysis(design, outcome, probe.imputation_guide.case_weights))
        response = ComputedResponse(factor, measured[0], gaps.cells([factor]))
        if design.origin.outcomes or not response.is_monotone():
            raise _out_of_reach(recipe, incomplete)
        return cls(gaps, response, auxiliary)

    def screened_terms(self, problem: Problem, rng: Generator) -> list[int]:
        """The terms that the search's imputations must suit, found on a trial imputation.

        The second trial suits what the first found, so that a term which the first had weakened
        can show beside the look-alike that took its place.
        """
        terms, fills = untested_terms(problem), None
        if len(terms) == len(problem.layout.terms):
            return terms
        every_term = OutcomeModel.of(problem, None, self.gaps, self.response)
        for number in range(_SCREENINGS):
            sampler = self._sampler(problem, terms)
            chain = sampler.chain(fills, rng, sampler.sweeps if number else 0)
            found = terms_to_suit(every_term.on(chain), terms)
            if found == terms:
                break
            terms, fills = found, chain.fills
        return terms

    def run(
        self, problem: Problem, terms: Sequence[int], starts: Sequence[Fills | None], runner: Runner
    ) -> list[Fills]:
        """Imputations that suit some terms of a problem: one from each of `starts`, or afresh."""
        label = "Imputing" if starts[0] is None else "Imputing again"
        return runner.over(self._sampler(problem, terms), starts, label)

    def _sampler(self, problem: Problem, terms: Sequence[int]) -> _Sampler:
        matrix = self.gaps.matrix
        model = OutcomeModel.of(problem, terms, self.gaps, self.response)
        model = model.with_columns(auxiliary_columns(matrix, self.auxiliary, problem))
        return _Sampler(matrix, matrix.equations(model.variables), model)


@dataclass(frozen=True)
class _Sampler:
    """All that a worker needs to run a chain."""

    matrix: Matrix
    equations: Sequence[Equation]
    model: OutcomeModel

    @property
    def sweeps(self) -> int:
        """From 5 to 24. The more of a variable is missing, the longer a chain recalls its start."""
        missing = max(1 - variable.seen.mean() for variable in self.matrix.incomplete)
        return max(4 + math.ceil(20 * missing), 5)

    def __call__(self, start: Fills | None, rng: Generator) -> Fills:
        return self.chain(start, rng, self.sweeps).fills

    def chain(self, start: Fills | None, rng: Generator, sweeps: int) -> Chain:
        """A chain after so many sweeps under the model. With no `start`, the first sweeps lead."""
        with _threads.suited_to(0):
            chain = Chain(self.matrix, self.equations, rng, start)
            for _ in range(_FIRST_SWEEPS if start is None else 0):
                chain.sweep_given_outcome()
            drawn = None
            for _ in range(sweeps):
                drawn = self.model.drawn(chain, drawn)
                chain.sweep_under(drawn)
        return chain


def check_response(family: Family, recipe: Recipe, table: Table) -> None:
    """Refuse a response that is computed from an incomplete candidate, unless that can be imputed.

    The density of a change score gives that of its measured column. A threshold or a count made
    from two columns says nothing so useful.
    """
    incomplete = _incomplete_in_response(recipe, table, None)
    able = family.least_squares and _measured(recipe) and not recipe.formula.response.whole_column
    if incomplete and not able:
        raise _out_of_reach(recipe, incomplete)


def check_factors(family: Family, matrix: Matrix, candidates: Collection[str]) -> None:
    """Refuse a candidate with many levels, many gaps, and few observed cases for each level.

    Each level's fills would echo the responses of those few, and make noise look like a signal.
    A count, an event or a level says less than a measurement does, so those need more cases.
    """
    fewest = limits.IMPUTER_CASES_A_LEVEL[0 if family.least_squares else 1]
    for variable in matrix.incomplete:
        levels, seen = len(variable.columns), variable.seen
        sparse = levels > _MANY_LEVELS and seen.sum() < fewest * levels
        if sparse and 1 - seen.mean() > _MANY_GAPS and variable.name in candidates:
            raise FDRModelsError(
                f"{variable.name} is too sparse to impute: its {levels} levels have "
                f"{seen.sum() / levels:.1f} observed cases each, and this model needs {fewest}. "
                f"Merge levels, or drop the rows that lack {variable.name}."
            )


def _measured(recipe: Recipe) -> list[str]:
    """The numeric columns that serve only to make the response."""
    sources, fixed = recipe.formula.response.sources, recipe.fixed_columns
    return [name for name, kind in sources if kind == "number" and fixed.get(name) == "response"]


def _incomplete_in_response(recipe: Recipe, table: Table, rows: Array | None) -> list[str]:
    """The candidates that the response lacks, in some of these `rows` where the rest is there."""
    names, fixed = sorted(names_in(recipe.formula.response)), recipe.fixed_columns
    own = slice(None) if rows is None else rows
    gaps = {name: missing_in(table.series[name])[own] for name in names}
    lost = np.any([gaps[name] for name in names if name in fixed], axis=0)
    return [name for name in names if name not in fixed and (gaps[name] & ~lost).any()]


def _out_of_reach(recipe: Recipe, incomplete: Sequence[str]) -> FDRModelsError:
    response, names = recipe.formula.response.label, listing(incomplete)
    return FDRModelsError(
        f"The response {response} is computed from {names}, which has gaps. Those can be imputed "
        "only in a linear model whose response rises or falls smoothly with one measured column, "
        f"as a change score does. Drop the rows that lack {names}, or use {kw('missing', 'drop')}."
    )
