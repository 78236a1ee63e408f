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
        """A square root F of a GLM's information matrix, FF', as summed over Dask partitions.

        The information is about the linear predictor's coordinates in an orthonormal basis of the
        intercept and all the design's columns.
        """
        values, vectors = np.linalg.eigh(self.weights)
        return vectors * np.sqrt(np.maximum(values, 0))

    def factors(self, x: Array) -> tuple[Array, Array]:
        """Return A and B such that AA' - BB' is the information matrix of k columns in a GLM.

        Each row of `x` (k, r) is one column, as its r coordinates in an orthonormal basis of the
        whole design matrix. A is (k, r). B is empty, (k, 0), since a GLM has nothing to subtract.
        """
        return x @ self._root, np.zeros((len(x), 0))

    @property
    def pearson(self) -> float:
        """Pearson's chi-square of a GLM, summed over all the partitions of the Dask data."""
        return self.pearson_sum

    @property
    def usual_weight(self) -> float:
        """The mean of a GLM's working weights: about the information of a column of length 1."""
        return self.mean_weight

    def is_costly(self, x: Array) -> bool:
        """Say whether the information matrix of the columns `x` is slow to compute: here never.

        This GLM's rows on Dask have been summed already, so no pass over them is needed.
        """
        return False

    def sampled(self, stride: int) -> None:
        """Return None, to say that the information on every `stride`-th row is not available.

        A search uses that as a cheap bound, but here only sums over all the Dask rows are held.
        """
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
        """Return an orthonormal basis of a Dask data set's design matrix, on some of its rows.

        The r basis vectors span the intercept and every column, and are orthonormal over the whole
        data set. They are evaluated on the slice `rows` of one partition, `design`, as (r, rows).
        """
        block = np.ones((len(self.means) + 1, len(design.y[rows])))
        design.block(rows, out=block[1:])
        block[1:] -= self.means[:, None]
        return self.turn @ block

    def _on_rows(self, x: Array, design: Design) -> Array:
        """Return the values of k columns on the rows of one Dask partition, `design`: (k, rows).

        Each row of `x` (k, r) gives one column, as its r coordinates in an orthonormal basis of the
        whole design matrix.
        """
        return replace(self, turn=x @ self.turn).basis(design, slice(None))

    def _point(self, likelihood: Likelihood, eta: Array, basis: Array) -> LikelihoodAt:
        """Return a GLM's deviance, and each row's score and working weight, on some Dask rows.

        `likelihood` is that of the rows, and their linear predictor is ``eta @ basis``: `basis` (r,
        rows) is an orthonormal basis of the design matrix, and `eta` has r coordinates in it.
        Separated rows are taken as fitted exactly.
        """
        if self.drift is None:
            return likelihood.at(eta @ basis)
        return likelihood.in_limit(self.drift @ basis).at(eta @ basis)

    def sums(self, etas: Array, design: Design) -> Array:
        """Sum a GLM's deviance and derivatives over one Dask partition, at m linear predictors.

        `design` is the partition. Each row of `etas` (m, r) is a linear predictor, as its
        coordinates in an orthonormal basis of the whole design matrix.

        Returns (m, 3 + r + r²). A row has the deviance, Pearson's chi-square, the total working
        weight, and the score and flattened information for those coordinates. It is all infinite if
        the linear predictor gives a mean that the family does not allow.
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
        """Return one Dask partition's part of the sums for a GLM's sandwich variance.

        `ask` computes them from the working residuals and leverages that the fitted model, `fit`,
        has on the partition, `design`. `x` (k, r) has the model's columns, and then any that a
        score test would add, each as r coordinates in an orthonormal basis of the design matrix.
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
        """Return the inequalities that one Dask partition puts on a GLM's direction of separation.

        `design` is the partition. Each row c of the result, (constraints, k), requires c'd ≥ 0 of
        any direction d in which the k coefficients can diverge. `reduce` picks or condenses them,
        given a mask of the rows that the linear predictor `eta` fits almost exactly (with None,
        that any could). The model's columns `x` (k, r) and `eta` (r,) are coordinates in an
        orthonormal basis of the design matrix.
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
        """Return a GLM's deviance, score and information at one linear predictor, on Dask data.

        `eta` is the predictor's coordinates in an orthonormal basis of the design matrix, and the
        derivatives are with respect to those.
        """
        return self.at_each([eta])[0]

    def at_each(self, etas: list[Array]) -> list[LikelihoodAt]:
        """Return a GLM's deviance, score and information at each of several linear predictors.

        Each of `etas` is a predictor's coordinates in an orthonormal basis of the design matrix,
        and the derivatives are with respect to those. Results are cached, and all the new ones
        share one pass over the Dask data.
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
        """Unpack a GLM's totals over its Dask partitions into an object with named fields.

        The vector `sums` has the deviance, Pearson's chi-square, the total working weight (which
        becomes a mean), the `size` scores, and the flattened (size, size) information matrix.
        """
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
        """Return the inequalities that a direction of separation must meet in a GLM on Dask.

        Each row c of the result, (constraints, k), requires c'd ≥ 0 of any direction d in which the
        k coefficients can diverge. `reduce` picks or condenses each partition's, given a mask of
        the rows that the linear predictor `eta` fits almost exactly (with None, that any could).
        The model's columns `x` (k, r) and `eta` (r,) are coordinates in an orthonormal basis of the
        design matrix.
        """
        return self.design.map(partial(self.worker.constraints, x, eta, reduce), _stacked)

    def in_limit(self, drift: Array) -> Objective:
        """Return the limit of this GLM's likelihood as separated coefficients grow without bound.

        `drift` is the direction in which the linear predictor then moves, as coordinates in an
        orthonormal basis of the design matrix. The rows that it moves are fitted exactly.
        """
        return replace(self, worker=replace(self.worker, drift=drift), points={})

    def over_rows(
        self, x: Array, fit: MLE, ask: Callable[[WorkingResiduals], SandwichSums]
    ) -> SandwichSums:
        """Return the sums for a GLM's sandwich variance, added over the Dask partitions.

        `ask` computes them from the working residuals and leverages that the fitted model, `fit`,
        has on one partition. `x` (k, r) has the model's columns, and then any that a score test
        would add, each as r coordinates in an orthonormal basis of the design matrix.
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
    """Return the candidate columns and the likelihood for a stepwise search of a GLM on Dask.

    Each column is compressed from its rows to its coordinates in an orthonormal basis of the design
    matrix, with one more coordinate, the first, for the intercept.

    Parameters
    ----------
    design : the data, in Dask partitions.
    likelihood : gives the likelihood of one partition's rows.
    first_guess : the intercept from which Newton's method is to start.
    unit : the largest absolute response, capped at 1, which scales the tolerances of a fit.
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
