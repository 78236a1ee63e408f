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
from fdrmodels.design.sampling.sampling import Sampling
from fdrmodels.families.likelihood.robust import Direction, WorkingResiduals
from fdrmodels.search.likelihoods.base import Objective
from fdrmodels.search.robust.sandwich import Sandwich, SandwichMeat, concentration_of_clusters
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
        """Expand a search's candidate columns, `plain`, for a multinomial or ordinal model.

        The rows are stacked once for each of the model's logit `equations`, and each column gets a
        copy for each equation that is 0 on the other equations' rows. It ends in `tail` zeros, one
        for each threshold of an ordinal model. The response is left at 0, because the likelihood
        holds it.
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
        """Return the k columns numbered `which` of a multinomial or ordinal model's stacked design.

        That design has a copy of the n rows for each logit equation, and then an entry for each
        threshold of an ordinal model. A column is 0 outside its own equation's rows. The shape is
        (k, n × equations + thresholds).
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
        """Return the inner products of k `vectors` with every column of a stacked design matrix.

        The design is a multinomial or ordinal model's. It has a copy of the n rows and of the
        candidate columns for each logit equation, and then an entry for each ordinal threshold.
        `vectors` is (k, n × equations + thresholds), and the result (k, columns × equations).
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
        """Write each of an ordinal or multinomial model's n cases as a few rows of least squares.

        Every case gets the same number r of rows, which the model chooses. Returns those rows'
        regressors A (columns, n, r) and residuals e (n, r), such that a case of weight 1 has the
        information AA' and the score Ae.

        `eta` is one long vector: the cases' linear predictors, equation by equation, and then any
        thresholds. Each row of `x` is as long as `eta`, and says how `eta` moves with one
        coefficient.
        """


@dataclass(frozen=True)
class _Units:
    """Groups a model's working rows into the independent units of a sandwich variance.

    Each row of the data has r working rows, which are dependent. So they always form a cluster:
    alone, or with those of the other rows in the data's own cluster. See `sandwich.Units`.

    Attributes
    ----------
    sampling : how the n rows of the data were sampled.
    clusters : (n * r,) the number of each working row's unit.
    counts : (n * r,) how many cases each working row stands for.
    cluster_rows : the units' working rows, as one matrix (units, size) for each size of unit.
    """

    sampling: Sampling
    clusters: Array
    counts: Array
    cluster_rows: list[Array]
    cases = None  # which a sandwich reads only where there are no clusters

    @classmethod
    def of(cls, sampling: Sampling, r: int) -> _Units:
        """Group an ordinal or multinomial model's least-squares rows into independent clusters.

        For a sandwich variance, each row that `sampling` describes is written as `r` rows of least
        squares. These are dependent, so they form a cluster: alone, or with those of the other rows
        in the user's own cluster. The result has each one's cluster and count of cases, and each
        cluster's members.
        """
        counts = sampling.counts
        if sampling.clusters is None:  # a row's cases are then units of their own, counted later
            counts = np.ones(len(counts))
        working_rows = [
            (rows[..., None] * r + np.arange(r)).reshape(len(rows), -1)
            for rows in sampling.cluster_rows
        ]
        return cls(sampling, np.repeat(sampling.unit_of_row, r), np.repeat(counts, r), working_rows)

    @property
    def most_df(self) -> float:
        """The most df that the way the data's rows were sampled leaves for a variance."""
        return self.sampling.most_df

    @property
    def centred(self) -> bool:
        """Whether `meat` takes the units' totals about their strata's means."""
        return self.sampling.centred

    def meat(self, totals: Array) -> tuple[Array, Array]:
        """Return the variance (d, d) of the units' summed `totals`, and a survey's form of it."""
        return self.sampling.meat(totals)

    def concentration_from_strata(self, shares: Array) -> float:
        """Return what any strata add to the sum of the units' squared `shares` of a variance."""
        return self.sampling.concentration_from_strata(shares)

    def unit_name(self, unit: int) -> str:
        """Return how a message names the cluster numbered `unit`, or with no clusters that row."""
        return self.sampling.unit_name(unit)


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
        """Return the middle ("meat") of an ordinal or multinomial sandwich, for sets of contrasts.

        Each array in `directions` is one set, (d, k): d combinations of the model's k columns, as
        made orthonormal under the information matrix. The residuals of each case or cluster are
        corrected for its leverage, to the `power`: 1 for the jackknife, 0 for none.
        """
        units = _Units.of(self.design.sampling, self.by_row.shape[1])
        no_leverages = np.zeros(0)  # a sandwich finds its own wherever there are clusters
        estimator = Sandwich(self.q, no_leverages, self.by_row.ravel(), units, power)
        clusters = self.design.sampling.clusters
        meats = []
        for along in directions:
            meat = estimator.meat(along @ self.basis)
            if clusters is None:
                meats.append(self._of_cases(along, meat))
            else:
                meats.append(self._of_clusters(clusters, along, meat))
        return meats

    def _of_clusters(self, clusters: Array, along: Array, meat: SandwichMeat) -> SandwichMeat:
        """Return `meat`, the sums for a clustered sandwich variance, with new Satterthwaite df.

        Only the sum that sets those df is replaced: that of the clusters' squared shares of the
        information. The df suppose that a cluster's cases share part of their error. An ordinal or
        multinomial case has several residuals, and here the cases share it in each of those
        separately. `clusters` has each case's cluster, and each row of `along` is a tested
        combination of the model's orthonormal columns.
        """
        counts = self.design.counts
        u = np.tensordot(along, self.factors, 1)
        over_cases = u.swapaxes(1, 2).reshape(-1, len(counts))  # (d * r, n)
        if_independent = np.bincount(clusters, counts * (over_cases**2).sum(axis=0))
        if_common = sum(np.bincount(clusters, counts * values) ** 2 for values in over_cases)
        parts = if_independent + if_common
        concentration = concentration_of_clusters(parts, len(u), self.design.sampling)
        return replace(meat, concentration=concentration)

    def _of_cases(self, along: Array, meat: SandwichMeat) -> SandwichMeat:
        """Return `meat`, the sums for a sandwich variance, restated for data with no clusters.

        A row of an ordinal or multinomial model has several residuals, which `meat` took as one
        cluster. In the result the Satterthwaite df are those of independent rows, each counted as
        often as its frequency weight says. Each row of `along` is a tested combination of the
        model's orthonormal columns.
        """
        counts = self.design.counts
        u = (along @ self.basis).reshape(len(along), *self.by_row.shape)
        # The information of d directions in a case is a matrix. Its squared norm and squared trace
        # are equal if the case has one working row, and their mean is Satterthwaite's term.
        information = np.einsum("dnr,dns->nrs", u, u)
        squared_norms = (information**2).sum(axis=(1, 2))
        traces = np.einsum("nrr->n", information)
        concentration = counts @ (squared_norms + traces**2) / 2
        concentration += self.design.sampling.concentration_from_strata(traces)
        return replace(meat, concentration=float(concentration), clusters=0)

    def without_each_row(self, direction: Direction) -> Array:
        """Return a term's chi-square in an ordinal or multinomial model, without each row in turn.

        `direction` gives the term, as the orthonormal vectors that it adds to the model and the
        estimates along them. A row is left out by subtracting its share of the score, with no
        refit.
        """
        scores = direction.along @ self.scores
        return ((direction.effects[:, None] - scores) ** 2).sum(axis=0)
