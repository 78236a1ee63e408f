"""The columns and the sandwich of a model in which a case has several linear predictors.

Ordinal and multinomial models are of this kind, but a search knows only one vector of predictors.
So the columns are *lifted* to a longer vector: a copy of the rows for each equation, and then a
tail with an entry for each threshold.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, Protocol, cast

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.likelihood.robust import Direction, WorkingResiduals
from fdrmodels.search.likelihoods.base import Objective
from fdrmodels.search.robust.sandwich import Sandwich, SandwichMeat
from fdrmodels.search.sources import ColumnIndex, Source


@dataclass
class Lifted(Source):
    """A search's columns, repeated for each equation so that the equations form one regression.

    The n rows are stacked once for each equation, and a tail of further entries may follow. Column
    j of equation e has the number ``j * equations + e``. It holds the ordinary column j on that
    equation's copy of the rows, and is 0 everywhere else.

    Attributes
    ----------
    plain : the source of the ordinary columns, on the n rows.
    equations : the number of equations, each with its own coefficient for every column.
    """

    plain: Source
    equations: int

    @classmethod
    def of(cls, plain: Source, equations: int = 1, tail: int = 0) -> Lifted:
        """Return the columns of `plain` repeated for so many `equations`.

        Each column ends in `tail` zeros, one for each threshold of an ordinal model. The response
        is left at 0, because the likelihood holds it.
        """
        return cls(
            y=np.zeros(len(plain.y) * equations + tail),
            y_mean=0.0,
            total_weight=plain.total_weight,
            means=np.repeat(plain.means, equations),
            norms=np.repeat(plain.norms, equations),
            plain=plain,
            equations=equations,
        )

    def columns(self, which: ColumnIndex) -> Array:
        """Return the k columns numbered `which`, each 0 outside its own equation's rows.

        The shape is (k, n * equations + tail).
        """
        plain_numbers, equation_of = np.divmod(np.arange(len(self.norms))[which], self.equations)
        x = self.plain.columns(plain_numbers)
        n = len(self.plain.y)
        lifted = np.zeros((len(x), len(self.y)))
        if self.equations == 1:  # which needs no mask, and so no copy of x
            lifted[:, :n] = x
            return lifted
        for equation in range(self.equations):
            chosen = equation_of == equation
            lifted[chosen, equation * n : (equation + 1) * n] = x[chosen]
        return lifted

    def inner(self, vectors: Array) -> Array:
        """Return the inner product of each of k vectors with every column of every equation.

        `vectors` is (k, n * equations + tail), and the result (k, columns * equations).
        """
        n = len(self.plain.y)
        one_for_each_equation = vectors[:, : n * self.equations].reshape(-1, n)
        products = self.plain.inner(one_for_each_equation)
        by_equation = products.reshape(len(vectors), self.equations, -1)
        return by_equation.swapaxes(1, 2).reshape(len(vectors), -1)


class ByCase(Protocol):
    """A likelihood that can be seen as least squares, with r working rows for each of n cases.

    Attributes
    ----------
    leveraged : how many of a case's first working rows count towards its leverage; None for all.
    """

    leveraged: ClassVar[int | None]

    def by_case(self, eta: Array, x: Array) -> tuple[Array, Array]:
        """Return each case's working rows and residuals, for the columns `x` at predictor `eta`.

        The working rows A are (columns, n, r) and the residuals e are (n, r). A case of weight 1
        has the information AA' and the score Ae.
        """


@dataclass(frozen=True)
class _Units:
    """Groups a model's working rows into the independent units of a sandwich variance.

    Each row of the data has r working rows, which are dependent. So they always form a cluster:
    alone, or with those of the other rows in the data's own cluster. See `sandwich.Units`.

    Attributes
    ----------
    design : the n rows of the data.
    clusters : (n * r,) the number of each working row's unit.
    counts : (n * r,) how many cases each working row stands for.
    cluster_rows : the units' working rows, as one matrix (units, size) for each size of unit.
    """

    design: Design
    clusters: Array
    counts: Array
    cluster_rows: list[Array]
    cases = None  # which a sandwich reads only where there are no clusters

    @classmethod
    def of(cls, design: Design, r: int) -> _Units:
        """Return the units of a design in which every row of the data has r working rows."""
        n = len(design)
        if design.clusters is None:
            clusters = np.arange(n)
            counts = np.ones(n)
            data_rows = [np.arange(n)[:, None]]
        else:
            clusters = design.clusters
            counts = design.counts
            data_rows = design.cluster_rows
        working_rows = [
            (rows[..., None] * r + np.arange(r)).reshape(len(rows), -1) for rows in data_rows
        ]
        return cls(design, np.repeat(clusters, r), np.repeat(counts, r), working_rows)

    def unit_name(self, unit: int) -> str:
        """Return the words by which a message names the row or cluster with this number."""
        return self.design.unit_name(unit)


class CaseResiduals(WorkingResiduals):
    """A fitted ordinal or multinomial model, seen as least squares for its sandwich variance.

    Each of the n cases has r working rows. The jackknife leaves out together all those of a case,
    or of a cluster of cases.

    Parameters
    ----------
    design : the rows that the model was fitted to.
    basis : the model's orthonormal directions, as columns of the lifted design, and then any that
        a score test would add.
    likelihood : the model's likelihood, which must follow the protocol `ByCase`.
    eta : the fitted linear predictors, as one lifted vector.
    more : how many directions, at the end of `basis`, lie outside the model.

    Attributes
    ----------
    factors : (directions, n, r) each case's working rows, times the root of its weight.
    by_row : (n, r) each case's working residuals, times the root of its weight.
    basis : (directions, n * r) `factors` with the working rows laid end to end.
    q : the model's own directions of `basis`, with 0 in the working rows that have no leverage.
    scores : (directions, n) each case's share of the score.
    """

    def __init__(
        self, design: Design, basis: Array, likelihood: Objective, eta: Array, more: int = 0
    ) -> None:
        casewise = cast(ByCase, likelihood)
        factors, residuals = casewise.by_case(eta, basis)
        n, r = residuals.shape
        root_weights = np.sqrt(design.roles.get("weights", np.ones(len(design))))
        self.design = design
        self.factors = factors * root_weights[:, None]
        self.by_row = residuals * root_weights[:, None]
        self.basis = self.factors.reshape(len(basis), n * r)
        leveraged = self.factors[: len(basis) - more, :, : casewise.leveraged]
        padding = ((0, 0), (0, 0), (0, r - leveraged.shape[2]))
        self.q = np.pad(leveraged, padding).reshape(len(leveraged), n * r)
        self.scores = (self.factors * self.by_row).sum(axis=2)

    def meats(self, directions: list[Array], power: float) -> list[SandwichMeat]:
        """Return the sums behind the sandwich variance, for each set of `directions`.

        A set is (d, directions), in the coordinates of `basis`. The residuals of each case or
        cluster are corrected for its leverage, to the `power`: 1 for the jackknife, 0 for none.
        """
        units = _Units.of(self.design, self.by_row.shape[1])
        no_leverages = np.zeros(0)  # a sandwich finds its own wherever there are clusters
        estimator = Sandwich(self.q, no_leverages, self.by_row.ravel(), units, power)
        clusters = self.design.clusters
        meats = []
        for along in directions:
            meat = estimator.meat(along @ self.basis)
            if clusters is None:
                meats.append(self._of_cases(estimator, along, meat))
            else:
                meats.append(self._of_clusters(clusters, along, meat))
        return meats

    def _of_clusters(self, clusters: Array, along: Array, meat: SandwichMeat) -> SandwichMeat:
        """Return a clustered sandwich's sums, `meat`, with the concentration that sets its df.

        The df suppose that a cluster's cases share part of their error. Here they share it in each
        of the r working rows separately, and not across those. `clusters` (n,) has each case's
        cluster, and `along` (d, directions) the directions that are tested.
        """
        counts = self.design.counts
        u = np.tensordot(along, self.factors, 1)
        over_cases = u.swapaxes(1, 2).reshape(-1, len(counts))  # (d * r, n)
        if_independent = np.bincount(clusters, counts * (over_cases**2).sum(axis=0))
        if_common = sum(np.bincount(clusters, counts * values) ** 2 for values in over_cases)
        shares = if_independent + if_common
        concentration = ((len(u) * shares / max(shares.sum(), 1e-300)) ** 2).sum()
        return replace(meat, concentration=float(concentration))

    def _of_cases(self, estimator: Sandwich, along: Array, meat: SandwichMeat) -> SandwichMeat:
        """Return a sandwich's sums, `meat`, restated for data that have no clusters.

        `estimator` took each row's working rows as one cluster. Here a row counts once for each
        case that it stands for, and the df are those of independent rows. `along` (d, directions)
        has the directions that are tested.
        """
        counts = self.design.counts
        u = (along @ self.basis).reshape(len(along), *self.by_row.shape)
        contributions = (u * estimator.residuals.reshape(self.by_row.shape)).sum(axis=2)
        variance = contributions * counts @ contributions.T
        # The information of d directions in a case is a matrix. Its squared norm and squared trace
        # are equal if the case has one working row, and their mean is Satterthwaite's term.
        information = np.einsum("dnr,dns->nrs", u, u)
        squared_norms = (information**2).sum(axis=(1, 2))
        squared_traces = np.einsum("nrr->n", information) ** 2
        concentration = counts @ (squared_norms + squared_traces) / 2
        return replace(meat, variance=variance, concentration=float(concentration), clusters=0)

    def without_each_row(self, direction: Direction) -> Array:
        """Return a term's chi-square (n,) with each case's share of the score taken out in turn."""
        scores = direction.along @ self.scores
        return ((direction.effects[:, None] - scores) ** 2).sum(axis=0)
