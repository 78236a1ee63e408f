"""The incomplete variables as arrays, and the regression that fills each one's gaps."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design import limits
from fdrmodels.design.imputation import bends
from fdrmodels.design.imputation.units import Clusters

_CASES_A_COEFFICIENT = 3
_RELATED = 3.0  # the z of a correlation that earns a place, where not every column has one


@dataclass(frozen=True)
class Incomplete:
    """A variable with gaps. Its `columns` of the matrix hold a number, or a factor's indicators.

    Attributes
    ----------
    codes : each row's place among the observed values in sorted order, or -1 for a gap.
    examples : for each code, a row in which it was observed.
    is_number : whether it is a number with more than two values.
    of_cluster : if the variable belongs to the cluster, each cluster's code or -1.
    """

    name: str
    columns: Array
    codes: Array
    examples: Array
    is_number: bool
    of_cluster: Array | None

    @property
    def gaps(self) -> Array:
        """The rows that have no value."""
        return np.flatnonzero(self.codes < 0)

    @property
    def seen(self) -> Array:
        """For each unit, which is a row or a cluster, whether its value is known."""
        return (self.codes if self.of_cluster is None else self.of_cluster) >= 0

    @property
    def room(self) -> int:
        """How many predictors its regression can bear, beside the ones."""
        equations = 1 if self.is_number else max(len(self.examples) - 1, 1)
        coefficients = min(self.seen.sum() // _CASES_A_COEFFICIENT, limits.IMPUTER_COEFFICIENTS)
        return max(int(coefficients) // equations - 1, 0)


@dataclass(frozen=True)
class Equation:
    """The regression that fills some of a variable's gaps. Its cases are the variable's units.

    `gaps` are the units that it fills, and `pool` a mask of those that it may learn from.
    `predictors` are columns of the matrix, with the ones first and none of the outcome's.
    `products` (2, count) has pairs of places among those, whose products are predictors too.
    `own_columns` are further predictors, which serve no other equation.
    """

    variable: Incomplete
    gaps: Array
    pool: Array
    predictors: Array
    products: Array
    own_columns: Array | None = None

    @property
    def width(self) -> int:
        """The number of its predictors of all three kinds."""
        own = 0 if self.own_columns is None else len(self.own_columns)
        return len(self.predictors) + self.products.shape[1] + own


@dataclass(frozen=True)
class Matrix:
    """Everything that the imputer knows of the rows.

    Attributes
    ----------
    x : (columns, rows) standardised, with 0 in the gaps. The first column is ones.
    outcome : the columns that stand for the response, on the model's scale.
    columns : each variable's, by name. The others describe the rows: offsets, strata and so on.
    weights : how many cases of the population each row stands for; None if they are all alike.
    clusters : the analysis's, to which a variable may belong.
    small_strata : the strata, if they are too many or too small to have an indicator each.
    """

    x: Array
    outcome: Array
    columns: Mapping[str, Array]
    incomplete: Sequence[Incomplete]
    weights: Array | None
    clusters: Clusters | None
    small_strata: Clusters | None

    def bootstrap_weights(self, rng: np.random.Generator) -> Array:
        """A random weight for each row. The rows of a small stratum or a cluster share theirs."""
        together = self.small_strata or self.clusters
        if together is None:
            return rng.exponential(size=len(self.x[0]))
        return rng.exponential(size=len(together.sizes))[together.of_row]

    def of_units(self, variable: Incomplete, columns: Array) -> Array:
        """Some predictors (columns, rows), with a value for each of a variable's units."""
        if variable.of_cluster is None or self.clusters is None:
            return columns
        return self.clusters.described_by(columns)

    def equations(self, in_model: Collection[str]) -> list[Equation]:
        """Those of every variable, where the variables `in_model` bear on the response."""
        bearing = np.concatenate([[], *(self.columns.get(name, []) for name in in_model)])
        return [
            equation
            for variable in self.incomplete
            for equation in self._equations_of(variable, self._predictors(variable, bearing))
            if len(equation.gaps)
        ]

    def _predictors(self, variable: Incomplete, bearing: Array) -> Array:
        """Every other column if there is room, and otherwise those that matter.

        These are the columns that are clearly related to the variable, and those `bearing` on the
        response. To fill the room with the best of the rest would only fit noise.
        """
        others = np.setdiff1d(np.arange(1, len(self.x)), [*self.outcome, *variable.columns])
        cases, room = int(variable.seen.sum()), min(variable.room, limits.IMPUTER_PREDICTORS)
        if len(others) <= room:
            return np.append(0, others)
        products = (self.x[variable.columns] @ self.x.T)[:, others]
        correlation = np.abs(products).max(axis=0) / (variable.codes >= 0).sum()
        order = np.argsort(-correlation.round(9), kind="stable")
        ranked = others[order]
        related = ranked[correlation[order] * np.sqrt(cases) > _RELATED]
        wanted = [*related[: -(-room // 2)], *ranked[np.isin(ranked, bearing)], *related]
        return np.array([0, *list(dict.fromkeys(wanted))[:room]])

    def _equations_of(self, variable: Incomplete, predictors: Array) -> list[Equation]:
        """One; or two, if the values of neighbouring rows help and some gaps have none."""
        seen, neighbours = variable.seen, self.clusters or self.small_strata
        x = self.of_units(variable, self.x[predictors])
        own = self.x[variable.columns]
        if variable.of_cluster is not None:
            own = own[:, variable.examples[variable.of_cluster]]
        room = variable.room + 1 - len(predictors)
        products = bends.needed(x[:, seen], own[:, seen], room)
        plain = Equation(variable, np.flatnonzero(~seen), np.ones_like(seen), predictors, products)
        few_columns = len(variable.columns) ** 2 <= limits.IMPUTER_COEFFICIENTS / 4
        if neighbours is None or variable.of_cluster is not None or not few_columns:
            return [plain]
        slopes = np.linalg.lstsq(x[:, seen].T, own[:, seen].T, rcond=1e-8)[0]
        effects = neighbours.effects_from_others(own - slopes.T @ x, seen)
        if effects is None:
            return [plain]
        helped, effects = neighbours.others_seen(seen) > 0, effects / np.sqrt((effects**2).mean())
        return [
            replace(plain, gaps=np.flatnonzero(~seen & helped), pool=helped, own_columns=effects),
            replace(plain, gaps=np.flatnonzero(~seen & ~helped)),
        ]
