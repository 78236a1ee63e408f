"""The selection problem of a multinomial model, with the few concerns that are its own."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np
from numpy.random import Generator

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.families.concerns.diagnostics import RARE, Events
from fdrmodels.families.concerns.imputation import LogDensity
from fdrmodels.families.levels.diagnostics import LevelsDiagnostics
from fdrmodels.families.levels.estimation import LevelsEstimator, LevelsPerformance
from fdrmodels.families.levels.imputation import LevelsImputationGuide
from fdrmodels.families.levels.problem import LevelsProblem
from fdrmodels.families.levels.response import coded_levels
from fdrmodels.families.levels.search import Lifted
from fdrmodels.families.levels.simulation import LevelsSimulator
from fdrmodels.families.multinomial.columns import LiftedColumns, MultinomialSource, stacked
from fdrmodels.families.multinomial.family import MultinomialFamily
from fdrmodels.families.multinomial.likelihood import MultinomialLogit
from fdrmodels.families.multinomial.state import MultinomialState
from fdrmodels.families.problem import Problem
from fdrmodels.search.likelihoods.score_state import ScoreState
from fdrmodels.search.sources import Source

_MOST_CELLS = 50_000_000  # rows times levels, since a fit holds several arrays of that size


class MultinomialProblem(LevelsProblem):
    """The problem of selecting a multinomial model's terms, which enter all equations at once."""

    family: MultinomialFamily

    def prepared(self) -> Problem:
        """Return a copy of this multinomial model's data with the response coded 0, 1, and so on.

        The copy is ready for a stepwise search. Raises an FDRModelsError if the formula has no
        intercept, or if the rows and levels are too many for memory.
        """
        if not self.layout.intercept:
            raise FDRModelsError(
                f"{self.family.title} needs its intercepts. Take the '- 1' or '0 +' out."
            )
        design, family = coded_levels(self.rows, self.family)
        if len(design) * len(family.levels) > _MOST_CELLS:
            raise FDRModelsError(
                f"{len(design):,} rows with {len(family.levels)} levels are more than a "
                f"multinomial model can hold in memory: rows times levels can be {_MOST_CELLS:,} "
                "at most. Merge some levels, or sample the rows."
            )
        return MultinomialProblem(design, family)

    @property
    def equations(self) -> int:
        return self.constants

    @property
    def state_class(self) -> type[ScoreState]:
        return MultinomialState if self.equations > 1 else ScoreState

    @cached_property
    def likelihood(self) -> MultinomialLogit:
        y = self.rows.y
        reference_last = np.where(np.isin(y, self.family.compared), y, len(self.family.levels))
        _, levels = np.unique(reference_last, return_inverse=True)
        possible = np.ones((len(self.present), len(y)), dtype=bool)
        return MultinomialLogit(levels, self.rows.weights_or_ones, possible)

    def lifted(self, x: Array) -> Array:
        """Return the matrix that, times a multinomial model's coefficients, gives the log odds.

        `x` is the ordinary design matrix. The result has a copy of its rows for each level but the
        reference, one under another, and a copy of each of its columns for each such level. With
        more than two levels it is not built: its transpose is a `LiftedColumns`.
        """
        if self.equations == 1:
            return x
        return LiftedColumns.of(np.ascontiguousarray(x.T), self.equations).as_array().T

    def lifted_source(self, source: Source) -> Lifted:
        if self.equations == 1:
            return Lifted.of(source)
        return MultinomialSource.of(source, self.equations)

    @property
    def estimator(self) -> LevelsEstimator:
        return _MultinomialEstimator(self)

    @property
    def diagnostics(self) -> LevelsDiagnostics:
        return _MultinomialDiagnostics(self)

    @property
    def performance(self) -> LevelsPerformance:
        return _MultinomialPerformance(self)

    @property
    def simulator(self) -> LevelsSimulator:
        return LevelsSimulator(self)

    @property
    def imputation_guide(self) -> LevelsImputationGuide:
        return _MultinomialImputationGuide(self)


class _MultinomialEstimator(LevelsEstimator):
    """Gives a multinomial model's estimates, in which each slope belongs to one intercept."""

    def constant_shares(self, columns: list[int]) -> Array:
        equations = self.problem.equations
        return 1.0 * (np.array(columns) % equations == np.arange(equations)[:, None])


class _MultinomialPerformance(LevelsPerformance):
    """Measures a multinomial model's predictions, without building lifted columns."""

    def _regressors(self, parts: Sequence[Array]) -> Array:
        equations = self.problem.equations
        if equations == 1:
            return super()._regressors(parts)
        constants = LiftedColumns.of(np.ones((1, len(self.problem.rows))), equations)
        one_in_each_equation = np.eye(equations)[None]
        slopes = [LiftedColumns(part.T, one_in_each_equation) for part in parts]
        return stacked([constants, *slopes]).as_array()


class _MultinomialDiagnostics(LevelsDiagnostics):
    """A multinomial model's residual plots and checks. Any one rare level can spoil its tests."""

    @property
    def scarce_events(self) -> Events | None:
        present = self.problem.present
        cases = self.problem.cases_by_level[present]
        level = self.problem.family.levels[present[cases.argmin()]]
        rarest = Events(float(cases.min()), f"cases of the level {level}")
        return rarest if rarest.number < RARE * cases.mean() else None


class _MultinomialImputationGuide(LevelsImputationGuide):
    """Judges imputed values by the probability that a multinomial model gives the row's level."""

    def log_density(self, constants: Array, eta: Array, rng: Generator) -> LogDensity:
        levels = cast(MultinomialLogit, self.problem.likelihood).y
        observed = levels[:, None] == np.arange(self.problem.equations)

        def density(rows: Array, eta: Array) -> Array:
            log_odds = np.moveaxis(eta + constants, 2, 0)  # against the reference level
            of_observed = (log_odds * observed[rows].T[..., None]).sum(axis=0)
            return of_observed - np.log1p(np.exp(log_odds).sum(axis=0))

        return density
