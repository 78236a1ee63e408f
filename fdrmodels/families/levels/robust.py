"""The sandwich variance of an ordinal or multinomial model, summed over blocks of units.

A *unit* is a cluster, or with no clusters a row of the data. All its working rows are dependent, so
the jackknife leaves them out together, as `search/robust/sandwich.py` does a cluster's rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from fdrmodels import _progress
from fdrmodels._numerics.long_rows import squares_by_column
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.levels.cases import ByCase, cases_at_once
from fdrmodels.families.likelihood.robust import Direction, WorkingResiduals
from fdrmodels.search.likelihoods.base import Objective
from fdrmodels.search.likelihoods.newton import covariance_root
from fdrmodels.search.robust import sandwich
from fdrmodels.search.robust.sandwich import SandwichMeat


class _Block(NamedTuple):
    """The w working rows of g whole units, one unit after another, along k directions.

    The rows include the root of their weight, and in a cluster the root of their count of cases.

    Attributes
    ----------
    units : (g,) the units' numbers.
    sizes : (g,) how many working rows each unit has, in rising order.
    factors : (k, w) the working rows' regressors.
    q : the model's own directions of `factors`, with 0 in the working rows that have no leverage.
    residuals : (w,) the working residuals.
    sums : (k, g, r) the sum over each unit's cases of their r working rows' regressors.
    """

    units: Array
    sizes: Array
    factors: Array
    q: Array
    residuals: Array
    sums: Array


class _ExactUnit(NamedTuple):
    """A `unit` that a model fits exactly in e ways, with its `factors` (k, e) along those."""

    unit: int
    factors: Array


class CaseResiduals(WorkingResiduals):
    """A fitted ordinal or multinomial model, seen as least squares for its sandwich variance.

    Parameters
    ----------
    design : the rows that the model was fitted to.
    basis : the model's orthonormal directions, as columns of the lifted design, and then any that
        a score test would add.
    likelihood : the model's likelihood, which must follow the protocol `ByCase`.
    eta : the fitted linear predictors, as one lifted vector.
    more : how many directions, at the end of `basis`, lie outside the model.
    """

    def __init__(
        self, design: Design, basis: Array, likelihood: Objective, eta: Array, more: int = 0
    ) -> None:
        self.design = design
        self.basis = basis
        self._likelihood = cast(ByCase, likelihood)
        self._eta = eta
        self._in_model = len(basis) - more
        self._weights = design.roles.get("weights", np.ones(len(design)))
        # With no clusters, a row's cases are units of their own, and are counted later.
        self._counts = np.ones(len(design))
        if design.sampling.clusters is not None:
            self._counts = design.counts

    @cached_property
    def scores(self) -> Array:
        """The share of the score that one case of each row has, (directions, n)."""
        scores = self._likelihood.case_scores(self._eta, self.basis)
        scores *= self._weights
        return scores

    def without_each_row(self, direction: Direction) -> Array:
        """Return a term's chi-square in an ordinal or multinomial model, without each row in turn.

        `direction` gives the term, as the orthonormal vectors that it adds to the model and the
        estimates along them. A row is left out by subtracting its share of the score, with no
        refit.
        """
        scores = direction.along @ self.scores
        return ((direction.effects[:, None] - scores) ** 2).sum(axis=0)

    def meats(self, directions: list[Array], power: float) -> list[SandwichMeat]:
        """Return the middle ("meat") of an ordinal or multinomial sandwich, for sets of contrasts.

        Each array in `directions` is one set, (d, k): d combinations of the model's k columns, as
        made orthonormal under the information matrix. The residuals of each case or cluster are
        corrected for its leverage, to the `power`: 1 for the jackknife, 0 for none.
        """
        sampling = self.design.sampling
        n_units = sum(map(len, sampling.cluster_rows))
        contributions = np.zeros((len(self.basis), n_units))
        exact_units: list[_ExactUnit] = []
        shares = np.zeros((len(directions), n_units))
        squared_norms = np.zeros_like(shares)
        for block in self._blocks():
            contributions[:, block.units], exact_here = _contributions(block, power)
            exact_units += exact_here
            if sampling.clusters is None:
                shares[:, block.units], squared_norms[:, block.units] = _of_cases(block, directions)
            else:
                shares[:, block.units] = _of_clusters(block, directions)
        concentrations = map(self._concentration, directions, shares, squared_norms)
        return [
            self._meat(along, along @ contributions, exact_units, concentration)
            for along, concentration in zip(directions, concentrations)
        ]

    def _concentration(self, along: Array, shares: Array, squared_norms: Array) -> float:
        """Return the sum that sets the Satterthwaite df of the contrasts `along` (d, k).

        `shares` has each unit's share of their information. A case's information is a matrix, and
        its share is the trace. The squared trace and the matrix's entry of `squared_norms` are
        equal if the case has one working row, and their mean is Satterthwaite's term.
        """
        sampling = self.design.sampling
        if sampling.clusters is not None:
            return sandwich.concentration_of_clusters(shares, len(along), sampling)
        of_rows = self.design.counts @ (squared_norms + shares**2) / 2
        return float(of_rows + sampling.concentration_from_strata(shares))

    def _meat(
        self, along: Array, contributions: Array, exact: list[_ExactUnit], concentration: float
    ) -> SandwichMeat:
        """Return the sums for the sandwich variance of the contrasts `along` (d, k).

        `contributions` (d, units) are the units' corrected scores for them, `exact` lists the units
        that the model fits exactly in some way, and `concentration` sets the df.
        """
        sampling = self.design.sampling
        lost = np.zeros((len(along), len(along)))
        indispensable = []
        for unit, factors in exact:
            part = along @ factors
            lost += part @ part.T
            if (part**2).sum() > sandwich.HEAVY:
                indispensable.append(unit)
        variance, survey_variance = sampling.meat(contributions)
        variances = squares_by_column(contributions)
        return SandwichMeat(
            variance=variance,
            survey_variance=survey_variance,
            lost=lost,
            concentration=concentration,
            clusters=0 if sampling.clusters is None else len(variances),
            most_df=sampling.most_df,
            centred=sampling.centred,
            heavy=sandwich.heavy_units(sampling, variances, indispensable),
        )

    def _blocks(self) -> Iterator[_Block]:
        """Yield the working rows of all the units, smallest units first, some units at a time."""
        k, r = len(self.basis), self._likelihood.rows_per_case
        most_rows = max(cases_at_once(k * r), 4 * k // r)  # any fewer would not condense
        by_size = self.design.sampling.cluster_rows
        rows = np.concatenate([same_size.ravel() for same_size in by_size])
        sizes = np.concatenate([np.full(*same_size.shape) for same_size in by_size])
        starts = np.append(0, sizes.cumsum())
        first = 0
        while first < len(sizes):
            if sizes[first] > most_rows:
                end = first + 1
                yield self._condensed(rows[starts[first] : starts[end]], most_rows)
            else:
                end = int(np.searchsorted(starts, starts[first] + most_rows, side="right")) - 1
                yield self._block(rows[starts[first] : starts[end]], sizes[first:end])
            first = end

    def _block(self, rows: Array, sizes: Array) -> _Block:
        """Return the working rows of the data's numbered `rows`, which form units of `sizes`."""
        _progress.pulse()
        factors, residuals = self._likelihood.by_case(self._eta, self.basis, rows)
        counts = self._counts[rows, None]
        roots = np.sqrt(self._weights[rows, None] * counts)
        factors *= roots
        starts = sizes.cumsum() - sizes
        sums = factors
        if self.design.sampling.clusters is not None:
            sums = np.add.reduceat(factors * np.sqrt(counts), starts, axis=1)
        q = factors[: self._in_model]
        if self._likelihood.leveraged is not None:
            q = q.copy()
            q[:, :, self._likelihood.leveraged :] = 0
        return _Block(
            units=self._unit_of_row[rows[starts]],
            sizes=sizes * residuals.shape[1],
            factors=factors.reshape(len(factors), residuals.size),
            q=q.reshape(len(q), residuals.size),
            residuals=(residuals * roots).ravel(),
            sums=sums,
        )

    @cached_property
    def _unit_of_row(self) -> Array:
        """The number of each row's unit, (n,)."""
        return self.design.sampling.unit_of_row

    def _condensed(self, rows: Array, most_rows: int) -> _Block:
        """Return a few working rows that stand for those of one large cluster, with these `rows`.

        A sandwich depends on a cluster only through the inner products of its regressors and
        residuals. Those are summed over `most_rows` rows at a time, and the result has the same.
        """
        k = len(self.basis)
        products = np.zeros((k + self._in_model + 1,) * 2)
        sums = np.zeros((k, 1, self._likelihood.rows_per_case))
        for start in range(0, len(rows), most_rows):
            some_rows = rows[start : start + most_rows]
            part = self._block(some_rows, np.array([len(some_rows)]))
            columns = np.vstack([part.factors, part.q, part.residuals])
            products += columns @ columns.T
            sums += part.sums
        root = covariance_root(products)
        return _Block(part.units, np.array([len(root)]), root[:k], root[k:-1], root[-1], sums)


def _contributions(block: _Block, power: float) -> tuple[Array, list[_ExactUnit]]:
    """Return the scores (k, units) of a `block`'s units, and those that the model fits exactly.

    Each unit's residuals are first corrected for its leverage, to the `power`.
    """
    starts = block.sizes.cumsum() - block.sizes
    residuals = block.residuals.copy()
    exact_units = []
    for size, first, count in zip(*np.unique(block.sizes, return_index=True, return_counts=True)):
        rows = slice(starts[first], starts[first] + count * size)
        q = block.q[:, rows].reshape(len(block.q), count, size).transpose(1, 2, 0)
        enlarged, exact = sandwich.enlarged_in_clusters(q, residuals[rows].reshape(-1, size), power)
        residuals[rows] = enlarged.ravel()
        for place, axes in exact:
            start = starts[first + place]
            factors = block.factors[:, start : start + size] @ axes
            exact_units.append(_ExactUnit(int(block.units[first + place]), factors))
    return np.add.reduceat(block.factors * residuals, starts, axis=1), exact_units


def _of_cases(block: _Block, directions: list[Array]) -> tuple[Array, Array]:
    """Return the trace and the squared norm of each case's information, for sets of contrasts.

    The units of `block` are single cases, and each of `directions` is one set (d, k). Both results
    are (sets, cases).
    """
    traces, squared_norms = np.zeros((2, len(directions), len(block.units)))
    for place, along in enumerate(directions):
        u = (along @ block.factors).reshape(len(along), *block.sums.shape[1:])
        information = u.transpose(1, 2, 0) @ u.transpose(1, 0, 2)
        traces[place] = np.einsum("nrr->n", information)
        squared_norms[place] = np.einsum("nrs,nrs->n", information, information)
    return traces, squared_norms


def _of_clusters(block: _Block, directions: list[Array]) -> Array:
    """Return numbers in proportion to each cluster's share of the variance of sets of contrasts.

    The units of `block` are clusters, each of `directions` is one set (d, k), and the result is
    (sets, clusters). A cluster's cases are supposed to share half of their error. An ordinal or
    multinomial case has several residuals, and here the cases share it in each of those separately.
    """
    contrasts = np.vstack(directions)
    starts = block.sizes.cumsum() - block.sizes
    if_independent = np.add.reduceat((contrasts @ block.factors) ** 2, starts, axis=1)
    if_common = (np.tensordot(contrasts, block.sums, 1) ** 2).sum(axis=2)
    ends = np.cumsum([len(along) for along in directions])
    by_set = np.split(if_independent + if_common, ends[:-1])
    return np.array([parts.sum(axis=0) for parts in by_set])
