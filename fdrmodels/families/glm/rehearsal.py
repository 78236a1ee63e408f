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
        """Return a GLM's approximate deviance, score and information, without reading the data.

        `eta` is the linear predictor's coordinates in an orthonormal basis of the design matrix. If
        it lies d from the nearest point at which the true score U and information I are known, the
        score is U - I d, and the deviance is lower by (2U - I d)'d.
        """
        nearest = int(((self._etas - eta) ** 2).sum(axis=1).argmin())
        point = self._points[nearest]
        change = eta - self._etas[nearest]
        score = point.score - point.weights @ change
        return replace(point, deviance=point.deviance - (point.score + score) @ change, score=score)

    def constraints(self, *_: object) -> NoReturn:
        """Raise an FDRModelsError, whatever the arguments, when asked to check for separation.

        This quadratic approximation to a GLM's likelihood has no rows, and only the rows can show
        separation. The error ends the trial search that is being run on the approximation.
        """
        raise FDRModelsError("A rehearsal cannot tell whether the rows are separated.")


def rehearse(context: LikelihoodContext, search: Callable[[LikelihoodContext], object]) -> None:
    """Fit in advance, in a few passes, the GLMs that a stepwise search on Dask will probably fit.

    `context` has the candidate columns, the likelihood, and a cache of fitted models. `search` runs
    the selection on such an object, and is run here on quadratic approximations to the likelihood.
    The coefficients of each model that converges are added to the cache, where the real search
    finds them. With over about 100 columns, nothing is done.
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
    """Check some approximately fitted GLMs in one pass over Dask data, and cache those converged.

    `models` maps each model's column numbers to its coefficients. Those at which the true
    `likelihood` is at its maximum are added to the cache of fitted models in `context`, the object
    from which a stepwise search gets its columns and fits.
    """
    matrices = {
        columns: np.vstack([context.ones, context.source.columns(list(columns))])
        for columns in models
    }
    points = likelihood.at_each([beta @ matrices[columns] for columns, beta in models.items()])
    for (columns, beta), point in zip(models.items(), points):
        if is_maximum(likelihood, matrices[columns], point):
            context.maxima[columns] = beta, None
