"""A GLM's likelihood over partitions, added up in one pass for each linear predictor.

The search works in coordinates on an orthonormal basis of the intercept and all the columns, so a
linear predictor is a short vector. Each worker expands it to its own rows, and sends back only
sums: the deviance, and the score and information in those coordinates.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, cast

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.design.partitions import PartitionedDesign
from fdrmodels.families import column_sources
from fdrmodels.families.likelihood.robust import WorkingResiduals
from fdrmodels.search.likelihoods.base import Likelihood, LikelihoodAt, Objective, Reduce
from fdrmodels.search.likelihoods.context import LikelihoodContext
from fdrmodels.search.likelihoods.newton import MLE
from fdrmodels.search.sources import Dense
from fdrmodels.search.states import SandwichSums

_CELLS_AT_ONCE = 200_000
_CELLS_REMEMBERED = 5_000_000


@dataclass(frozen=True)
class _SummedAt(LikelihoodAt):
    """A point whose `weights` are a matrix: the information of the coordinates."""

    sums: tuple[float, float] = (np.nan, np.nan)  # Pearson's chi-square, and the mean weight

    @cached_property
    def _root(self) -> Array:
        values, vectors = np.linalg.eigh(self.weights)
        return vectors * np.sqrt(np.maximum(values, 0))

    def factors(self, x: Array) -> tuple[Array, Array]:
        return x @ self._root, np.zeros((len(x), 0))

    @property
    def pearson(self) -> float:
        return self.sums[0]

    @property
    def usual_weight(self) -> float:
        return self.sums[1]

    def is_costly(self, x: Array) -> bool:
        return False

    def sampled(self, stride: int) -> None:
        return None


@dataclass(frozen=True)
class _Local:
    """What a worker needs to turn coordinates back into rows."""

    likelihood: Callable[[Design], Likelihood]
    means: Array
    turn: Array  # from [1, X - means] to an orthonormal basis
    drift: Array | None = None  # the coordinates of a direction of separation

    def _point(self, whole: Likelihood, eta: Array, q: Array) -> LikelihoodAt:
        return (whole if self.drift is None else whole.in_limit(self.drift @ q)).at(eta @ q)

    def basis(self, design: Design, rows: slice) -> Array:
        """The orthonormal basis evaluated on these rows, (coordinates, rows)."""
        block = np.ones((len(self.means) + 1, len(design.y[rows])))
        design.block(rows, out=block[1:])
        block[1:] -= self.means[:, None]
        return self.turn @ block

    def sums(self, etas: Array, design: Design) -> Array:
        """For each predictor: the deviance, Pearson's chi-square, the weights, the score and the
        information."""
        count, whole = etas.shape[1], self.likelihood(design)
        totals, size = np.zeros((len(etas), 3 + count + count**2)), _CELLS_AT_ONCE // count + 1_000
        for rows in (slice(start, start + size) for start in range(0, len(design), size)):
            q, some = self.basis(design, rows), whole.take(rows)
            for eta, total in zip(etas, totals):
                point = self._point(some, eta, q)
                if not np.isfinite(point.deviance):
                    total += np.inf
                    continue
                sums = [point.deviance, point.pearson, point.weights.sum()]
                total += np.concatenate([sums, q @ point.score, point.information(q).ravel()])
        return totals

    def sandwich_sums(
        self, x: Array, fit: MLE, ask: Callable[[WorkingResiduals], SandwichSums], design: Design
    ) -> SandwichSums:
        eta = fit.beta @ x[: len(fit.beta)]
        vectors = self._on_rows(
            np.vstack([eta, 0 * eta if self.drift is None else self.drift, x]), design
        )
        eta, drift, columns = vectors[0], vectors[1], vectors[2:]
        whole = self.likelihood(design)
        point = (whole if self.drift is None else whole.in_limit(drift)).at(eta)
        return ask(WorkingResiduals(design, columns, replace(fit, point=point)))

    def _on_rows(self, x: Array, design: Design) -> Array:
        """Vectors x, given in coordinates, as their values on this partition's rows."""
        return replace(self, turn=x @ self.turn).basis(design, slice(None))

    def constraints(self, x: Array, eta: Array | None, reduce: Reduce, design: Design) -> Array:
        on_rows = None if eta is None else self._on_rows(eta[None], design)[0]
        return self.likelihood(design).constraints(self._on_rows(x, design), on_rows, reduce)


@dataclass
class PartitionedLikelihood:
    """A likelihood summed over partitions. It caches its points, since each costs a pass."""

    design: PartitionedDesign
    local: _Local
    first_guess: float
    unit: float
    absorbs_intercept: ClassVar[bool] = False
    points: dict[bytes, LikelihoodAt] = field(default_factory=dict)

    def start(self) -> float:
        return self.first_guess

    def at(self, eta: Array) -> LikelihoodAt:
        return self.at_each([eta])[0]

    def at_each(self, etas: list[Array]) -> list[LikelihoodAt]:
        """The points at several predictors, in one pass at most."""
        size = len(etas[0])
        if len(self.points) * size**2 > _CELLS_REMEMBERED:
            self.points.clear()
        if new := [eta for eta in etas if eta.tobytes() not in self.points]:
            totals = self.design.map(partial(self.local.sums, np.array(new)), operator.add)
            for eta, sums in zip(new, totals):
                score, information = sums[3 : 3 + size], sums[3 + size :].reshape(size, size)
                self.points[eta.tobytes()] = _SummedAt(
                    sums[0], score, information, sums=(sums[1], sums[2] / len(self.design))
                )
        return [self.points[eta.tobytes()] for eta in etas]

    def constraints(self, x: Array, eta: Array | None, reduce: Reduce) -> Array:
        return self.design.map(partial(self.local.constraints, x, eta, reduce), _stacked)

    def in_limit(self, drift: Array) -> Objective:
        return replace(self, local=replace(self.local, drift=drift), points={})

    def over_rows(
        self, x: Array, fit: MLE, ask: Callable[[WorkingResiduals], SandwichSums]
    ) -> SandwichSums:
        """The sandwich variance's sums for a fit of the coordinates x, added over partitions."""
        sent = replace(fit, likelihood=cast(Any, None), separation=None)  # a worker needs neither
        return self.design.map(partial(self.local.sandwich_sums, x, sent, ask), operator.add)


def _stacked(first: Array, second: Array) -> Array:
    return np.vstack([first, second])


def context(
    design: PartitionedDesign,
    likelihood: Callable[[Design], Likelihood],
    first_guess: float,
    unit: float,
) -> LikelihoodContext:
    """Compress the columns, with one more coordinate for the intercept."""
    small = column_sources.compressed(design, weighted=False)
    intercept = design.layout.intercept is not None
    columns = np.pad(small.matrix, ((0, 0), (1, 0)))
    constant = np.eye(1, columns.shape[1]) * intercept
    turn = np.linalg.pinv(np.vstack([constant, columns]), 1e-9)
    turn *= np.append(len(design) ** -0.5, small.inverse_norms)
    fields = (np.append(0, small.y), small.y_mean, small.total_weight, small.means, small.norms)
    summed = PartitionedLikelihood(design, _Local(likelihood, small.means, turn), first_guess, unit)
    source = Dense(*fields, columns * small.norms[:, None])
    return LikelihoodContext(source, summed, constant[: int(intercept)] * len(design) ** 0.5)
