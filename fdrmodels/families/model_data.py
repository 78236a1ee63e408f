"""The rows that a model is fitted to, whether they are in memory, imputed or on Dask."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from fdrmodels import _threads
from fdrmodels._types import Array
from fdrmodels.families.family import Family

if TYPE_CHECKING:  # the command line's help imports this file, and need not wait for pandas
    from typing_extensions import Self

    from fdrmodels.design.design import Design
    from fdrmodels.design.layout import Layout
    from fdrmodels.design.origin import Origin
    from fdrmodels.design.partitions import PartitionedDesign

T = TypeVar("T")


class WeightTotals(NamedTuple):
    """Sums over all the cases: their number, their log weights, and their weights."""

    cases: float
    log_weights: float
    weights: float


@dataclass
class ModelData:
    """A design together with the kind of model that is to be fitted to it.

    This is the half of a `Problem` that knows the rows, and nothing of searching. Code outside
    `families` reaches the rows only through `in_memory`, so that a problem with no single set of
    rows, such as one of several imputations, can refuse there.

    Attributes
    ----------
    design : Design or PartitionedDesign
        The response, the candidates' variables and the weights, in memory or on Dask.
    family : Family
        The kind of model.
    """

    design: Design | PartitionedDesign
    family: Family

    def __getstate__(self) -> dict[str, object]:
        """Pickle the fields alone, and leave the cached pieces to be computed again."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    # The terms and their coefficients.

    @property
    def layout(self) -> Layout:
        """The formula's terms, and the design columns that belong to each term."""
        return self.design.layout

    @property
    def origin(self) -> Origin:
        """Where the design came from: its formula, its weights, and the rows that were dropped."""
        return self.design.origin

    @property
    def intercept(self) -> bool:
        """Whether the design has an intercept column."""
        return self.layout.intercept is not None

    @property
    def constants(self) -> int:
        """The number of coefficients that come before the slopes: intercepts or thresholds."""
        return int(self.intercept)

    @property
    def equations(self) -> int:
        """The number of slopes that each design column has: several in a multinomial model."""
        return 1

    def lifted(self, x: Array) -> Array:
        """Return the matrix that takes a model's coefficients to its likelihood's linear predictor.

        `x` (rows, columns) holds the model's columns, and is itself that matrix unless the model
        has several equations or thresholds.
        """
        return x

    def readable(self, term: int) -> str:
        """Return the name of the term with this number, with the data file's variable labels."""
        return self.origin.labeller.term(self.layout.label(term))

    # Reaching the rows.

    def in_memory(self, purpose: str) -> Design:
        """Return the design's rows; if they are not in memory, refuse the work named `purpose`."""
        return self.design.in_memory(purpose)

    def complete(self, purpose: str) -> Design:
        """Return the design's rows if they are in memory and have no missing value.

        Otherwise raise an error that names `purpose`, the work that the rows were wanted for.
        """
        return self.in_memory(purpose).complete(purpose)

    @property
    def rows(self) -> Design:
        """The design's rows, for a caller that knows them to be in memory."""
        return self.in_memory(self.family.title)

    @property
    def shown_rows(self) -> Array | slice:
        """An index that picks one design row for each row of the user's data.

        It picks every row, unless frequency weights were expanded into repeated rows.
        """
        return slice(None)

    @property
    def members(self) -> Sequence[Self]:
        """The problem of each imputed data set; without imputation, a list of this one alone."""
        return [self]

    def block(self, purpose: str) -> Array:
        """Return every design column on every row as the model sees it, (columns, rows).

        If that cannot be held in memory, raise an error that names the work, `purpose`.
        """
        return self.in_memory(purpose).whole_block(purpose)

    def map(self, function: Callable[[Self], T], merge: Callable[[T, T], T]) -> T:
        """Apply a function that needs rows in memory to this problem, and return its value.

        On Dask it is applied to the problem of each partition, and `merge` combines the values.
        """
        if self.design.sample is self.design:
            return function(self)
        return self.design.map(partial(_on_partition, type(self), self.family, function), merge)

    def threads(self) -> AbstractContextManager[None]:
        """Return a context in which BLAS uses as many threads as suit the size of this design."""
        return _threads.suited_to(len(self.design) * len(self.layout.parts))

    # The same model on other rows.

    def on(self, design: Design) -> Self:
        """Return the same kind of problem with another design in place of this one's."""
        return replace(self, design=design)

    def changed(self, change: Callable[[Design], Design]) -> Self:
        """Return the same kind of problem, with a function applied to its design.

        On Dask or over imputations, `change` is applied to each partition or imputed data set.
        """
        return replace(self, design=self.design.changed(change))

    def take(self, rows: Array, recenter: bool = False) -> Self:
        """Return the same kind of problem on the rows at these positions, each counted once.

        With `recenter`, the variables' centres are computed again from those rows.
        """
        return self.on(self.rows.take(rows, recenter=recenter))

    def by_case(self, purpose: str) -> Self:
        """Return the problem with a row for each case, by repeating rows by their frequency weight.

        If the rows are incomplete or not in memory, raise an error that names `purpose`.
        """
        return self.on(self.complete(purpose).one_row_a_case(purpose))

    # How many cases there are, and how they were sampled.

    @cached_property
    def totals(self) -> WeightTotals:
        """The number of cases, the sum of their log weights, and the sum of their weights."""
        if not self.origin.roles:
            return WeightTotals(*np.array([len(self.design), 0.0, len(self.design)]))
        return WeightTotals(*self.design.map(_weight_totals, operator.add))

    @cached_property
    def nobs(self) -> float:
        """The number of cases: the rows, each counted as often as its frequency weight says."""
        return float(self.totals.cases)

    @property
    def surveyed(self) -> bool:
        """Whether ``sampling_weights`` was given, so that the standard errors are a survey's."""
        return "sampling_weights" in self.origin.roles

    @property
    def sampled(self) -> bool:
        """Whether the weights act as sampling weights, under which only a robust test is valid."""
        return self.surveyed

    @property
    def clustered(self) -> bool:
        """Whether ``groups`` was given, so that the rows of a cluster are not independent."""
        return "groups" in self.origin.roles

    @cached_property
    def cluster_df(self) -> float:
        """One less than the number of clusters, or infinity if the rows are not clustered."""
        if not self.clustered:
            return np.inf
        return sum(map(len, self.rows.cluster_rows)) - 1.0

    @property
    def leverage_power(self) -> float:
        """The exponent of the robust test's correction of residuals for leverage: 1, or 0 for none.

        `Sandwich` gives the formula.
        """
        if self.clustered or self.family.capabilities.has_hat_matrix:
            return 1.0
        return 0.0


Data = TypeVar("Data", bound=ModelData)


def _on_partition(
    problem_class: type[Data], family: Family, function: Callable[[Data], T], design: Design
) -> T:
    """Make the problem of one Dask partition's design, and return the function's value for it."""
    return function(problem_class(design, family))


def _weight_totals(design: Design) -> Array:
    """Return a design's number of cases, the sum of their log weights, and that of the weights."""
    weights = design.roles.get("weights", np.ones(len(design)))
    return np.array([design.nobs, design.counts @ np.log(weights), design.counts @ weights])
