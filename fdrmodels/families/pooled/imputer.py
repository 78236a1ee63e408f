"""Tells the chained equations what the analysis knows, and runs them.

They learn it all from a `Problem`: the rows and their roles, the response on its own scale, and the
likelihood by which fills are judged. The search's imputations and the final ones differ only in the
terms of that likelihood.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

from fdrmodels import _threads
from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._spelling import kw
from fdrmodels.design.data.table import Table, missing_in
from fdrmodels.design.imputation.chained import Chain, Fills
from fdrmodels.design.imputation.equations import Equation, Matrix
from fdrmodels.design.imputation.filling import Analysis, Gaps
from fdrmodels.design.imputation.terms import ComputedResponse, names_in
from fdrmodels.design.recipe import Recipe
from fdrmodels.families.base import Problem
from fdrmodels.families.pooled.outcome import OutcomeModel, terms_to_suit, untested_terms
from fdrmodels.inference.resampling import Runner

_FIRST_SWEEPS, _SWEEPS = 3, 7  # with the response as a predictor, and then under its model
_SCREENINGS = 2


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
        table = Table(frame if design.positions is None else frame.iloc[design.positions])
        incomplete = [name for name, _ in factor.sources if missing_in(table.series[name]).any()]
        candidates = {name for each in recipe.formula.factors for name in names_in(each)}
        auxiliary = [name for name in auxiliary if name not in candidates]
        if factor.sees_gaps or not incomplete:
            analysis = Analysis(design, probe.outcome_columns(), probe.case_weights)
            return cls(Gaps.of(frame, kinds, analysis), None, auxiliary)
        measured = [s[0] for s in factor.sources if s[0] not in kinds and s[1] == "number"]
        numeric = probe.has_normal_errors and probe.origin.outcomes is None
        if not (measured and numeric) or factor.whole_column:
            raise _response_out_of_reach(factor.label, incomplete)
        outcome = np.array([table.values(name, "number") for name in measured])
        gaps = Gaps.of(frame, kinds, Analysis(design, outcome, probe.case_weights))
        response = ComputedResponse(factor, measured[0], gaps.cells([factor]))
        derivatives = response.at(np.arange(len(design)), {}, 1)[1]
        derivatives = derivatives[np.isfinite(derivatives)]
        if not ((derivatives > 0).all() or (derivatives < 0).all()):
            raise _response_out_of_reach(factor.label, incomplete)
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
            chain = self._sampler(problem, terms).chain(fills, rng, _SWEEPS if number else 0)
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
        model = OutcomeModel.of(problem, terms, self.gaps, self.response, self.auxiliary)
        return _Sampler(self.gaps.matrix, self.gaps.matrix.equations(model.variables), model)


@dataclass(frozen=True)
class _Sampler:
    """All that a worker needs to run a chain."""

    matrix: Matrix
    equations: Sequence[Equation]
    model: OutcomeModel

    def __call__(self, start: Fills | None, rng: Generator) -> Fills:
        return self.chain(start, rng, _SWEEPS).fills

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


def _response_out_of_reach(response: str, incomplete: Sequence[str]) -> FDRModelsError:
    names = listing(dict.fromkeys(incomplete))
    return FDRModelsError(
        f"The response {response} is computed from {names}, which has gaps. Those can be imputed "
        "only in a linear model whose response rises or falls smoothly with one measured column, "
        f"as a change score does. Drop the rows that lack {names}, or use {kw('missing', 'drop')}."
    )
