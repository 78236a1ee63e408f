"""Fitting all the models of a search on Dask together, so that they share their passes.

Alone, each step of a search would take a pass for each of its Newton steps. So the search is first
rehearsed on quadratic expansions about the points known so far, which reads no data. One pass then
gives the true point at every estimate that it reached, and it is rehearsed again, until the
estimates stand still. The real search finds its fits waiting. It still checks each against the true
likelihood, so a rehearsal that goes astray costs only time.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import ClassVar, NoReturn, cast

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.families.glm.partitioned import PartitionedLikelihood
from fdrmodels.search.likelihoods.base import LikelihoodAt, Objective
from fdrmodels.search.likelihoods.context import LikelihoodContext
from fdrmodels.search.likelihoods.newton import is_maximum

_ROUNDS = 12  # the most rehearsals, each of which costs one pass
_MOST_COLUMNS = 100  # with more, the arithmetic of a pass costs far more than the reading


class _QuadraticExpansion:
    """A stand-in for a GLM's likelihood on Dask, which reads no data.

    It is the second-order expansion about the nearest linear predictor at which the true
    `likelihood` has already been computed.
    """

    absorbs_intercept: ClassVar[bool] = False

    def __init__(self, likelihood: PartitionedLikelihood) -> None:
        known = {
            key: point for key, point in likelihood.points.items() if np.isfinite(point.deviance)
        }
        self._etas = np.array([np.frombuffer(key) for key in known])
        self._points = list(known.values())
        self.unit = likelihood.unit
        self.start = likelihood.start

    def at(self, eta: Array) -> LikelihoodAt:
        """Return the approximate deviance and derivatives at the linear predictor `eta`.

        If `eta` lies d from the nearest known point, which has score U and information I, the
        score is U - I d, and the deviance is lower by (2U - I d)'d.
        """
        nearest = int(((self._etas - eta) ** 2).sum(axis=1).argmin())
        point = self._points[nearest]
        change = eta - self._etas[nearest]
        score = point.score - point.weights @ change
        return replace(point, deviance=point.deviance - (point.score + score) @ change, score=score)

    def constraints(self, *_: object) -> NoReturn:
        """Raise an FDRModelsError, which ends the rehearsal: only the rows can show separation."""
        raise FDRModelsError("A rehearsal cannot tell whether the rows are separated.")


def rehearse(context: LikelihoodContext, search: Callable[[LikelihoodContext], object]) -> None:
    """Fit in advance, in a few shared passes, the models that a search on Dask will probably fit.

    `search` runs the search on a context that it is given. The coefficients of each model that is
    fitted to convergence are added to ``context.maxima``, where the real search finds them.
    """
    likelihood = cast(PartitionedLikelihood, context.likelihood)
    if len(context.source.y) > _MOST_COLUMNS:
        return
    at_start = likelihood.at(np.full(len(context.ones), likelihood.start()) @ context.ones)
    if not np.isfinite(at_start.deviance):
        return
    for _ in range(_ROUNDS):
        stand_in = cast(Objective, _QuadraticExpansion(likelihood))
        trial = LikelihoodContext(context.source, stand_in, context.ones)
        with suppress(FDRModelsError), np.errstate(all="ignore"):  # the real search will say why
            search(trial)
        unsettled = {
            columns: beta
            for columns, (beta, _) in trial.maxima.items()
            if columns not in context.maxima
        }
        if not unsettled:
            return
        _keep_true_maxima(context, likelihood, unsettled)


def _keep_true_maxima(
    context: LikelihoodContext,
    likelihood: PartitionedLikelihood,
    models: dict[tuple[int, ...], Array],
) -> None:
    """Compute the true likelihood of some fitted models in one pass, and record the converged ones.

    `models` maps each model's column numbers to its coefficients. Those that are at their maximum
    are added to ``context.maxima``.
    """
    matrices = {
        columns: np.vstack([context.ones, context.source.columns(list(columns))])
        for columns in models
    }
    points = likelihood.at_each([beta @ matrices[columns] for columns, beta in models.items()])
    for (columns, beta), point in zip(models.items(), points):
        if is_maximum(likelihood, matrices[columns], point):
            context.maxima[columns] = beta, None
