"""The incomplete variables as arrays, and the regression that fills each one's gaps.

A *gap* is a missing value. A variable's *units* are the things that each have one value of it:
rows, or clusters if it is constant within them. A value is held as a *code*, its place among the
variable's observed values in sorted order.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design import limits
from fdrmodels.design.imputation import bends
from fdrmodels.design.imputation.units import Clusters

_CASES_A_COEFFICIENT = 3
_RELATED = 3.0  # the z of a correlation that earns a place, where not every column has one
_TIE_DIGITS = 9  # correlations that agree to this many decimals tie


@dataclass(frozen=True)
class Incomplete:
    """A variable that has missing values, as the imputer holds it.

    Attributes
    ----------
    name
        Its column in the data.
    columns
        Its columns in the imputer's matrix, which hold a number or a factor's indicators.
    codes
        Each row's place among the observed values in sorted order, or -1 if the value is missing.
    examples
        For each code, a row in which it was observed.
    is_number
        Whether it is imputed as a number. A number with exactly two values is imputed as a factor.
    of_cluster
        If the variable is constant within clusters, each cluster's code or -1; otherwise None.
    """

    name: str
    columns: Array
    codes: Array
    examples: Array
    is_number: bool
    of_cluster: Array | None

    @property
    def gaps(self) -> Array:
        """The numbers of the rows in which the variable is missing."""
        return np.flatnonzero(self.codes < 0)

    @property
    def seen(self) -> Array:
        """A mask of the rows in which the variable is observed.

        For a variable that is constant within clusters, it is a mask of the clusters instead.
        """
        if self.of_cluster is None:
            return self.codes >= 0
        return self.of_cluster >= 0

    @property
    def room(self) -> int:
        """The most predictors, beside the intercept, that may be used to impute this variable.

        Each coefficient needs three observed cases, up to a fixed limit on their number. A factor's
        regression has a set of coefficients for each level but the first.
        """
        equations = 1
        if not self.is_number:
            equations = max(len(self.examples) - 1, 1)
        coefficients = min(self.seen.sum() // _CASES_A_COEFFICIENT, limits.IMPUTER_COEFFICIENTS)
        return max(int(coefficients) // equations - 1, 0)


@dataclass(frozen=True)
class Equation:
    """The regression that imputes some of one variable's missing values.

    Its cases are the variable's units: rows, or clusters if the variable is constant within them.

    Attributes
    ----------
    variable
        The variable that is imputed.
    gaps
        The numbers of the units that this regression fills.
    pool
        A mask of the units that it may learn from.
    predictors
        Columns of the imputer's matrix, with the ones first and none of the response's.
    products
        Shape (2, count). Pairs of positions in `predictors`, whose products are predictors too.
    own_columns
        Further predictors that serve no other equation, with shape (columns, rows), or None. They
        are the cluster effects that each row's neighbours predict.
    """

    variable: Incomplete
    gaps: Array
    pool: Array
    predictors: Array
    products: Array
    own_columns: Array | None = None

    @property
    def width(self) -> int:
        """The number of predictors in this regression for imputing a variable.

        It counts the constant, the linear predictors, their products, and predicted cluster
        effects.
        """
        width = len(self.predictors) + self.products.shape[1]
        if self.own_columns is not None:
            width += len(self.own_columns)
        return width


@dataclass(frozen=True)
class Matrix:
    """The data as the imputer sees it: every variable as standardised columns of one matrix.

    Attributes
    ----------
    x
        Shape (columns, rows), standardised, with 0 where a value is missing. The first column is
        ones.
    outcome
        The numbers of the columns that stand for the response, on the model's scale.
    columns
        The numbers of each variable's columns, by its name. Any other column describes the rows:
        offsets, strata and so on.
    incomplete
        The variables that have missing values.
    weights
        How many cases of the population each row stands for, or None if they are all alike.
    clusters
        The analysis's clusters, to which a variable may belong, or None.
    small_strata
        The strata, if they are too many or too small to have an indicator each; otherwise None.
    """

    x: Array
    outcome: Array
    columns: Mapping[str, Array]
    incomplete: Sequence[Incomplete]
    weights: Array | None
    clusters: Clusters | None
    small_strata: Clusters | None

    def bootstrap_weights(self, rng: np.random.Generator) -> Array:
        """Draw a weight for each row for the Bayesian bootstrap, from a standard exponential.

        If the strata are too many or too small for a dummy each, as matched sets are, the rows of a
        stratum share one weight. Otherwise the rows of a cluster do, if there are clusters.
        """
        together = self.small_strata or self.clusters
        if together is None:
            return rng.exponential(size=len(self.x[0]))
        return rng.exponential(size=len(together.sizes))[together.of_row]

    def clusters_of(self, variable: Incomplete) -> Clusters | None:
        """Return the rows' clusters, if the incomplete `variable` is constant within them.

        The result is None if the variable is imputed row by row.
        """
        if variable.of_cluster is None:
            return None
        return self.clusters

    def of_units(self, variable: Incomplete, columns: Array) -> Array:
        """Return predictors, `columns` (columns, rows), at the level where `variable` is imputed.

        For a variable that is constant within clusters they become (columns, clusters): each
        cluster's mean, or the earliest row of a person's follow-up. For any other variable they are
        returned as they are.
        """
        clusters = self.clusters_of(variable)
        if clusters is None:
            return columns
        return clusters.described_by(columns)

    def equations(self, in_model: Collection[str]) -> list[Equation]:
        """Return the regressions of the chained equations: one or two for each incomplete variable.

        They are specified, but not yet fitted. `in_model` names the variables in the model of the
        response, which are favoured as predictors where there are too few cases to use every
        column.
        """
        model_columns = np.concatenate([[], *(self.columns.get(name, []) for name in in_model)])
        equations = []
        for variable in self.incomplete:
            equations += self._equations_of(variable, self._predictors(variable, model_columns))
        return [equation for equation in equations if len(equation.gaps)]

    def _predictors(self, variable: Incomplete, model_columns: Array) -> Array:
        """Return the numbers of the columns from which to impute `variable`, the constant first.

        If there are cases enough, they are all the other columns but the response's. Otherwise they
        are as many as the cases can bear of those clearly correlated with the variable (z over 3),
        and of `model_columns`, which are in the model of the response. To add the best of the rest
        would only fit noise.
        """
        others = np.setdiff1d(np.arange(1, len(self.x)), [*self.outcome, *variable.columns])
        cases = int(variable.seen.sum())
        room = min(variable.room, limits.IMPUTER_PREDICTORS)
        if len(others) <= room:
            return np.append(0, others)
        cross_products = (self.x[variable.columns] @ self.x.T)[:, others]
        correlation = np.abs(cross_products).max(axis=0) / (variable.codes >= 0).sum()
        order = np.argsort(-correlation.round(_TIE_DIGITS), kind="stable")
        ranked = others[order]
        related = ranked[correlation[order] * np.sqrt(cases) > _RELATED]
        # The most related get half of the room, then come the model's, and then the other related.
        by_priority = [
            *related[: math.ceil(room / 2)],
            *ranked[np.isin(ranked, model_columns)],
            *related,
        ]
        distinct = list(dict.fromkeys(by_priority))
        return np.array([0, *distinct[:room]])

    def _equations_of(self, variable: Incomplete, predictors: Array) -> list[Equation]:
        """Specify the one or two regressions that impute `variable` from the columns `predictors`.

        Squares and products are added where they help. There are two regressions if the values in a
        row's cluster or stratum help to predict its own: one for rows whose cluster has another row
        observed, and one for the rest. Either may have no value to impute.
        """
        seen = variable.seen
        x = self.of_units(variable, self.x[predictors])
        targets = self.x[variable.columns]
        if variable.of_cluster is not None:
            targets = targets[:, variable.examples[variable.of_cluster]]
        spare_room = variable.room + 1 - len(predictors)
        products = bends.needed(x[:, seen], targets[:, seen], spare_room)
        plain = Equation(variable, np.flatnonzero(~seen), np.ones_like(seen), predictors, products)

        neighbours = self.clusters or self.small_strata
        # A factor would need a cluster effect for each level, in the equation of each level.
        few_columns = len(variable.columns) ** 2 <= limits.IMPUTER_COEFFICIENTS / 4
        if neighbours is None or variable.of_cluster is not None or not few_columns:
            return [plain]
        slopes = np.linalg.lstsq(x[:, seen].T, targets[:, seen].T, rcond=1e-8)[0]
        effects = neighbours.effects_from_others(targets - slopes.T @ x, seen)
        if effects is None:
            return [plain]
        effects = effects / np.sqrt((effects**2).mean())
        helped = neighbours.others_seen(seen) > 0
        return [
            replace(plain, gaps=np.flatnonzero(~seen & helped), pool=helped, own_columns=effects),
            replace(plain, gaps=np.flatnonzero(~seen & ~helped)),
        ]
