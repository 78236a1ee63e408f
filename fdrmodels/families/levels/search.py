"""The columns and the sandwich of a model in which a case has several linear predictors.

A search knows one vector of predictors. So the columns are *lifted* to a longer one: a copy of the
rows for each equation, and then a tail with an entry for each threshold.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, cast

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.likelihood.robust import Direction, WorkingResiduals
from fdrmodels.search.likelihoods.base import Objective
from fdrmodels.search.robust.sandwich import Sandwich, SandwichMeat
from fdrmodels.search.sources import Source


@dataclass
class Lifted(Source):
    """Each column of `plain` once for each equation, where it is 0 on the others' rows."""

    plain: Source
    equations: int

    @classmethod
    def of(cls, plain: Source, equations: int = 1, tail: int = 0) -> Lifted:
        y = np.zeros(len(plain.y) * equations + tail)
        means, norms = (np.repeat(values, equations) for values in (plain.means, plain.norms))
        return cls(y, 0.0, plain.total_weight, means, norms, plain, equations)

    def columns(self, which: Any) -> Array:
        own, equation = np.divmod(np.arange(len(self.norms))[which], self.equations)
        x, n = self.plain.columns(own), len(self.plain.y)
        found = np.zeros((len(x), len(self.y)))
        for k in range(self.equations):
            rows = equation == k if self.equations > 1 else slice(None)
            found[rows, k * n : (k + 1) * n] = x[rows]
        return found

    def inner(self, vectors: Array) -> Array:
        n, count = len(self.plain.y), self.equations
        products = self.plain.inner(vectors[:, : n * count].reshape(-1, n))
        return products.reshape(len(vectors), count, -1).swapaxes(1, 2).reshape(len(vectors), -1)


class ByCase(Protocol):
    """A likelihood that can be seen as least squares, with r working rows for each case."""

    leveraged: ClassVar[int | None]  # how many of them the jackknife counts; None for all

    def by_case(self, eta: Array, x: Array) -> tuple[Array, Array]:
        """A (columns, n, r) and e (n, r): a case of weight 1 has information AA' and score Ae."""


@dataclass(frozen=True)
class _Units:
    """The sandwich's units, over the working rows: see `sandwich.Units`."""

    design: Design
    clusters: Array
    counts: Array
    cluster_rows: list[Array]
    cases = None

    def unit_name(self, unit: int) -> str:
        return self.design.unit_name(unit)


class CaseResiduals(WorkingResiduals):
    """The working rows of a case, or of a cluster of cases, are left out together.

    `basis` has the model's orthonormal directions, and then `more` that lie outside it.
    """

    def __init__(
        self, design: Design, basis: Array, likelihood: Objective, eta: Array, more: int = 0
    ) -> None:
        factors, residuals = cast(ByCase, likelihood).by_case(eta, basis)
        root, (n, r) = np.sqrt(design.roles.get("weights", np.ones(len(design)))), residuals.shape
        self.design, self.factors = design, factors * root[:, None]
        self.by_row, self.basis = residuals * root[:, None], self.factors.reshape(len(basis), n * r)
        own = self.factors[: len(basis) - more, :, : cast(ByCase, likelihood).leveraged]
        self.q = np.pad(own, ((0, 0), (0, 0), (0, r - own.shape[2]))).reshape(len(own), n * r)
        self.scores = (self.factors * self.by_row).sum(axis=2)

    def meats(self, directions: list[Array], power: float) -> list[SandwichMeat]:
        design, (n, r) = self.design, self.by_row.shape
        clustered = design.clusters is not None
        cases = design.cluster_rows if clustered else [np.arange(n)[:, None]]
        units = _Units(
            design,
            np.repeat(design.clusters if clustered else np.arange(n), r),  # type: ignore[arg-type]
            np.repeat(design.counts if clustered else np.ones(n), r),
            [(rows[..., None] * r + np.arange(r)).reshape(len(rows), -1) for rows in cases],
        )
        made = Sandwich(self.q, np.zeros(0), self.by_row.ravel(), units, power)
        found = [(along, made.meat(along @ self.basis)) for along in directions]
        return [
            self._of_clusters(*own) if clustered else self._of_cases(made, *own) for own in found
        ]

    def _of_clusters(self, along: Array, meat: SandwichMeat) -> SandwichMeat:
        """The sums with the df of errors that a cluster shares in each working row separately."""
        u, counts = np.tensordot(along, self.factors, 1), self.design.counts
        clusters, rows = (
            cast(Array, self.design.clusters),
            u.swapaxes(1, 2).reshape(-1, len(counts)),
        )
        shares = np.bincount(clusters, counts * (rows**2).sum(axis=0))
        shares += sum(np.bincount(clusters, counts * row) ** 2 for row in rows)
        uneven = ((len(u) * shares / max(shares.sum(), 1e-300)) ** 2).sum()
        return replace(meat, concentration=float(uneven))

    def _of_cases(self, made: Sandwich, along: Array, meat: SandwichMeat) -> SandwichMeat:
        """The sums with a row's cases as separate units, and with the df of rows."""
        u, counts = (along @ self.basis).reshape(len(along), *self.by_row.shape), self.design.counts
        parts = (u * made.residuals.reshape(self.by_row.shape)).sum(axis=2)
        # The information of d directions in a case is a matrix. Its squared norm and squared trace
        # are equal if the case has one working row, and their mean is Satterthwaite's term.
        each = np.einsum("dnr,dns->nrs", u, u)
        uneven = counts @ ((each**2).sum(axis=(1, 2)) + np.einsum("nrr->n", each) ** 2) / 2
        variance = parts * counts @ parts.T
        return replace(meat, variance=variance, concentration=float(uneven), clusters=0)

    def without_each_row(self, direction: Direction) -> Array:
        return ((direction.effects[:, None] - direction.along @ self.scores) ** 2).sum(axis=0)
