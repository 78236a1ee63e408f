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
from typing import ClassVar, cast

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

_CELLS_AT_ONCE = 200_000  # of the basis, that a worker expands at a time
_CELLS_REMEMBERED = 5_000_000  # of information matrices, past which the cache is emptied
_SCALAR_SUMS = 3  # a worker's sums start with the deviance, Pearson's chi-square and the weights


@dataclass(frozen=True)
class _SummedAt(LikelihoodAt):
    """A likelihood's deviance and derivatives at one linear predictor, summed over all the rows.

    The derivatives are with respect to the predictor's r coordinates on an orthonormal basis. So
    `score` is (r,), and `weights` is a matrix (r, r): the information about the coordinates.

    Attributes
    ----------
    pearson_sum : Pearson's chi-square.
    mean_weight : the mean of the rows' own weights.
    """

    pearson_sum: float = np.nan
    mean_weight: float = np.nan

    @cached_property
    def _root(self) -> Array:
        """A matrix F (r, r) for which FF' is the information about the coordinates."""
        values, vectors = np.linalg.eigh(self.weights)
        return vectors * np.sqrt(np.maximum(values, 0))

    def factors(self, x: Array) -> tuple[Array, Array]:
        """Return A (k, r), and an empty B, such that the information of columns x (k, r) is AA'."""
        return x @ self._root, np.zeros((len(x), 0))

    @property
    def pearson(self) -> float:
        """Pearson's chi-square, as the workers summed it over their rows."""
        return self.pearson_sum

    @property
    def usual_weight(self) -> float:
        """The mean of the rows' weights: about the information of a column of length 1."""
        return self.mean_weight

    def is_costly(self, x: Array) -> bool:
        """Return False: once the rows are summed, the information of any columns x is cheap."""
        return False

    def sampled(self, stride: int) -> None:
        """Return None, as sums over the rows cannot be cut down to a sample of them."""
        return None


@dataclass(frozen=True)
class _Worker:
    """The part of a GLM's likelihood that is sent to each Dask partition, to be summed on its rows.

    Linear predictors and columns reach it as r coordinates on an orthonormal basis of the intercept
    and all the design's columns. It turns those back into values on the rows.

    Attributes
    ----------
    likelihood : gives the likelihood of a partition's rows.
    means : (columns,) the mean that is taken out of each design column.
    turn : (r, 1 + columns) the matrix that turns [1, X - means] into the orthonormal basis.
    drift : (r,) the direction in which the predictor runs to infinity, if the model is separated.
    """

    likelihood: Callable[[Design], Likelihood]
    means: Array
    turn: Array
    drift: Array | None = None

    def basis(self, design: Design, rows: slice) -> Array:
        """Return the orthonormal basis evaluated on some `rows` of a partition, (r, rows)."""
        block = np.ones((len(self.means) + 1, len(design.y[rows])))
        design.block(rows, out=block[1:])
        block[1:] -= self.means[:, None]
        return self.turn @ block

    def _on_rows(self, x: Array, design: Design) -> Array:
        """Turn k vectors of coordinates, x (k, r), into their values on a partition, (k, rows)."""
        return replace(self, turn=x @ self.turn).basis(design, slice(None))

    def _point(self, likelihood: Likelihood, eta: Array, basis: Array) -> LikelihoodAt:
        """Evaluate the `likelihood` of some rows at the predictor whose coordinates are `eta` (r,).

        `basis` (r, rows) is the orthonormal basis on those rows. Separated rows are left out.
        """
        if self.drift is None:
            return likelihood.at(eta @ basis)
        return likelihood.in_limit(self.drift @ basis).at(eta @ basis)

    def sums(self, etas: Array, design: Design) -> Array:
        """Sum the likelihood and its derivatives over a partition, at each of `etas` (m, r).

        Returns (m, 3 + r + r²). A row has the deviance, Pearson's chi-square, the total of the
        rows' weights, the score and the flattened information. It is all infinite if the linear
        predictor gives a mean that the family does not allow.
        """
        size = etas.shape[1]
        of_partition = self.likelihood(design)
        totals = np.zeros((len(etas), _SCALAR_SUMS + size + size**2))
        rows_at_once = _CELLS_AT_ONCE // size + 1_000
        for start in range(0, len(design), rows_at_once):
            rows = slice(start, start + rows_at_once)
            basis = self.basis(design, rows)
            of_rows = of_partition.take(rows)
            for eta, total in zip(etas, totals):
                point = self._point(of_rows, eta, basis)
                if not np.isfinite(point.deviance):
                    total += np.inf
                    continue
                scalars = [point.deviance, point.pearson, point.weights.sum()]
                score = basis @ point.score
                total += np.concatenate([scalars, score, point.information(basis).ravel()])
        return totals

    def sandwich_sums(
        self, x: Array, fit: MLE, ask: Callable[[WorkingResiduals], SandwichSums], design: Design
    ) -> SandwichSums:
        """Return the sums for a sandwich variance that `ask` makes from one partition's residuals.

        `x` (k, r) has the coordinates of the columns of `fit`, and then those of any candidates.
        """
        eta = fit.beta @ x[: len(fit.beta)]
        drift = self.drift
        if drift is None:
            drift = np.zeros_like(eta)
        on_rows = self._on_rows(np.vstack([eta, drift, x]), design)
        likelihood: Objective = self.likelihood(design)
        if self.drift is not None:
            likelihood = likelihood.in_limit(on_rows[1])
        point = likelihood.at(on_rows[0])
        return ask(WorkingResiduals(design, on_rows[2:], replace(fit, point=point)))

    def constraints(self, x: Array, eta: Array | None, reduce: Reduce, design: Design) -> Array:
        """Return one partition's constraints on a direction of separation, after `reduce`.

        The columns x (k, r) and the linear predictor `eta` (r,) are given as coordinates.
        """
        if eta is not None:
            eta = self._on_rows(eta[None], design)[0]
        return self.likelihood(design).constraints(self._on_rows(x, design), eta, reduce)


@dataclass
class PartitionedLikelihood:
    """A GLM's likelihood summed over the partitions of a Dask frame.

    Its methods take linear predictors and columns as r coordinates on an orthonormal basis.

    Attributes
    ----------
    design : the partitioned rows.
    worker : what is sent to each partition, to compute its part of a sum.
    first_guess : the intercept from which Newton's method starts.
    unit : the largest absolute response, capped at 1. It scales the tolerances of a fit.
    points : the results so far, by the bytes of their predictor. Each cost a pass over the rows.
    """

    design: PartitionedDesign
    worker: _Worker
    first_guess: float
    unit: float
    absorbs_intercept: ClassVar[bool] = False
    points: dict[bytes, LikelihoodAt] = field(default_factory=dict)

    def start(self) -> float:
        """Return a first guess at the intercept, for Newton's method to start from."""
        return self.first_guess

    def at(self, eta: Array) -> LikelihoodAt:
        """Return the deviance and its derivatives at the predictor with coordinates `eta` (r,)."""
        return self.at_each([eta])[0]

    def at_each(self, etas: list[Array]) -> list[LikelihoodAt]:
        """Return the deviance and derivatives at each of several predictors, in one pass at most.

        Each of `etas` is a vector of coordinates, (r,).
        """
        size = len(etas[0])
        if len(self.points) * size**2 > _CELLS_REMEMBERED:
            self.points.clear()
        unknown = [eta for eta in etas if eta.tobytes() not in self.points]
        if unknown:
            totals = self.design.map(partial(self.worker.sums, np.array(unknown)), operator.add)
            for eta, sums in zip(unknown, totals):
                self.points[eta.tobytes()] = self._unpacked(sums, size)
        return [self.points[eta.tobytes()] for eta in etas]

    def _unpacked(self, sums: Array, size: int) -> _SummedAt:
        """Turn one row of the total of `_Worker.sums`, for `size` coordinates, into a point."""
        scalars, score, information = np.split(sums, [_SCALAR_SUMS, _SCALAR_SUMS + size])
        deviance, pearson, total_weight = scalars
        return _SummedAt(
            deviance,
            score,
            information.reshape(size, size),
            pearson_sum=pearson,
            mean_weight=total_weight / len(self.design),
        )

    def constraints(self, x: Array, eta: Array | None, reduce: Reduce) -> Array:
        """Return all the partitions' constraints on a direction of separation, (constraints, k).

        Each partition applies `reduce` to its own. The columns x (k, r) and the linear predictor
        `eta` (r,) are given as coordinates.
        """
        return self.design.map(partial(self.worker.constraints, x, eta, reduce), _stacked)

    def in_limit(self, drift: Array) -> Objective:
        """Return the likelihood that remains as the predictor runs to infinity along `drift`."""
        return replace(self, worker=replace(self.worker, drift=drift), points={})

    def over_rows(
        self, x: Array, fit: MLE, ask: Callable[[WorkingResiduals], SandwichSums]
    ) -> SandwichSums:
        """Return the sums for a sandwich variance that `ask` makes, added over the partitions.

        `x` (k, r) has the coordinates of the columns of `fit`, and then those of any candidates.
        """
        # A worker needs neither the likelihood nor the separation, so they are not sent.
        sent = replace(fit, likelihood=cast(Objective, None), separation=None)
        return self.design.map(partial(self.worker.sandwich_sums, x, sent, ask), operator.add)


def _stacked(first: Array, second: Array) -> Array:
    """Return a matrix with the rows of `first`, and then those of `second`."""
    return np.vstack([first, second])


def context(
    design: PartitionedDesign,
    likelihood: Callable[[Design], Likelihood],
    first_guess: float,
    unit: float,
) -> LikelihoodContext:
    """Return the candidate columns and the likelihood on which a GLM on Dask is searched.

    The columns are compressed to coordinates on an orthonormal basis, with one more coordinate,
    the first, for the intercept.

    Parameters
    ----------
    design : the partitioned rows.
    likelihood : gives the likelihood of one partition's rows.
    first_guess : the intercept from which Newton's method is to start.
    unit : the largest absolute response, capped at 1.
    """
    compressed = column_sources.compressed(design, weighted=False)
    columns = np.pad(compressed.matrix, ((0, 0), (1, 0)))
    constant = np.zeros((1, columns.shape[1]))
    intercepts = 0
    if design.layout.intercept is not None:
        constant[0, 0] = 1
        intercepts = 1

    turn = np.linalg.pinv(np.vstack([constant, columns]), 1e-9)
    turn *= np.append(len(design) ** -0.5, compressed.inverse_norms)
    worker = _Worker(likelihood, compressed.means, turn)
    summed = PartitionedLikelihood(design, worker, first_guess, unit)
    source = Dense(
        y=np.append(0, compressed.y),
        y_mean=compressed.y_mean,
        total_weight=compressed.total_weight,
        means=compressed.means,
        norms=compressed.norms,
        matrix=columns * compressed.norms[:, None],
    )
    return LikelihoodContext(source, summed, constant[:intercepts] * len(design) ** 0.5)
