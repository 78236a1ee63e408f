"""The selection problem of a response with several levels, ordered or not."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.input_checks import constant_response
from fdrmodels.families.levels.family import LevelsFamily
from fdrmodels.families.levels.robust import CaseResiduals
from fdrmodels.families.levels.search import Lifted
from fdrmodels.families.likelihood.problem import LikelihoodProblem
from fdrmodels.families.likelihood.robust import WorkingResiduals, orthonormal
from fdrmodels.search import sources
from fdrmodels.search.likelihoods.context import LikelihoodContext
from fdrmodels.search.likelihoods.newton import MLE
from fdrmodels.search.states import SandwichSums


class LevelsProblem(LikelihoodProblem):
    """The problem of selecting the terms of an ordinal or a multinomial model.

    The response is coded 0, 1, ... by the family's levels. A resample may lack a level. It is
    then searched without that level, but has no estimates.
    """

    family: LevelsFamily
    corrects_for_leverage = True

    def prepared_for_judging(self) -> LevelsProblem:
        """Return these rows as they are: coding the levels afresh would lose any they lack."""
        return self

    @cached_property
    def present(self) -> Array:
        """The numbers, from 0, of the categorical response's levels that occur in these data.

        Fewer than two raise an FDRModelsError.
        """
        codes = np.unique(self.rows.y).astype(int)
        if len(codes) < 2:
            raise constant_response(self.design)
        return codes

    @property
    def cases_by_level(self) -> Array:
        """The weighted number of cases in each level of a categorical response, in level order."""
        return np.bincount(self.rows.y.astype(int), self.rows.weights_or_ones)

    @property
    def constants(self) -> int:
        return len(self.present) - 1

    @property
    def informative_cases(self) -> float:
        """The sample size that limits how large an ordinal or multinomial model can be.

        It is the number of cases outside the response's commonest level. For a multinomial model
        that is divided by the number of logit equations.
        """
        cases = self.cases_by_level
        return float(cases.sum() - cases.max()) / self.equations

    @abstractmethod
    def lifted_source(self, source: sources.Source) -> Lifted:
        """Expand the candidate columns, `source`, for an ordinal or multinomial model's search.

        A multinomial model gets a copy of each column for each logit equation, on that equation's
        own copy of the rows. In an ordinal model each column ends in a 0 for each threshold. A
        stepwise search can then treat the equations or thresholds as one regression.
        """

    def _context_of(self, source: sources.Source) -> LikelihoodContext:
        constants = self.lifted(self.rows.matrix([])).T
        return LikelihoodContext(self.lifted_source(source), self.likelihood, constants)

    def over_rows(
        self, x: Array, fit: MLE, ask: Callable[[WorkingResiduals], SandwichSums]
    ) -> SandwichSums:
        in_model = len(fit.beta)
        basis = orthonormal(x, fit)
        eta = fit.beta @ x[:in_model]
        return ask(CaseResiduals(self.rows, basis, fit.likelihood, eta, len(x) - in_model))
