"""The rows that a model is fitted to, whether they are in memory, imputed or on Dask."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, TypeVar, cast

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
    from fdrmodels.design.sampling.sampling import Sampling
    from fdrmodels.design.sampling.scheme import Scheme

T = TypeVar("T")


class WeightTotals(NamedTuple):
    """Sums over all the cases: their number, their log weights, and their weights.

    The last two are of their sampling weights alone, and of the squares of those.
    """

    cases: float
    log_weights: float
    weights: float
    sampling_weights: float
    squared_sampling_weights: float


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
        """Return what is pickled: the dataclass's fields by name, without any cached results."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    # The terms and their coefficients.

    @property
    def layout(self) -> Layout:
        """The formula's terms, and the design columns that belong to each term."""
        return self.design.layout

    @property
    def origin(self) -> Origin:
        """A record of how the data were prepared: the formula, weights, labels and dropped rows."""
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
        """Return the matrix that, times a model's coefficients, gives its linear predictors.

        `x` (rows, columns) is the model's design matrix, and by default is returned as it is. A
        multinomial or ordinal model has several linear predictors for each row of data, and so
        expands `x` to a row for each of them.
        """
        return x

    def readable(self, term: int) -> str:
        """Return the name of the formula's term number `term`, using the data's variable labels."""
        return self.origin.labeller.term(self.layout.label(term))

    # Reaching the rows.

    def in_memory(self, purpose: str) -> Design:
        """Return the data (response, predictors and weights) if they are one table in memory.

        Otherwise, as on Dask, raise an FDRModelsError that names `purpose`, the work that the rows
        were wanted for.
        """
        return self.design.in_memory(purpose)

    def complete(self, purpose: str) -> Design:
        """Return the data (response, predictors, weights) if in memory and with no missing value.

        Otherwise raise an FDRModelsError that names `purpose`, the work that they were wanted for.
        """
        return self.in_memory(purpose).complete(purpose)

    @property
    def rows(self) -> Design:
        """The data (response, predictors and weights); an FDRModelsError if not in memory."""
        return self.in_memory(self.family.title)

    @property
    def shown_rows(self) -> Array | slice:
        """An index into the rows analysed that picks one for each row that the user supplied.

        It picks every row, unless frequency weights were expanded into repeated rows.
        """
        return slice(None)

    @property
    def members(self) -> Sequence[Self]:
        """One object like this for each imputed data set; without imputation, just ``[self]``."""
        return [self]

    def block(self, purpose: str) -> Array:
        """Return the design matrix of all the formula's terms, transposed: (columns, rows).

        It has no intercept. If it cannot be held in memory, raise an FDRModelsError that names
        `purpose`, the work that it was wanted for.
        """
        return self.in_memory(purpose).whole_block(purpose)

    def map(self, function: Callable[[Self], T], merge: Callable[[T, T], T]) -> T:
        """Return ``function(self)``, computed a partition at a time if the data are on Dask.

        There `function` is given an object like this one with each partition's rows in memory, and
        `merge` combines the values two at a time.
        """
        if self.design.sample is self.design:
            return function(self)
        return self.design.map(partial(_on_partition, type(self), self.family, function), merge)

    def map_on_enough(
        self, function: Callable[[Self], T], merge: Callable[[T, T], T], least_rows: int
    ) -> T:
        """Do as `map` does, but on Dask read only enough partitions to have about `least_rows`."""
        if self.design.sample is not self.design:
            thinned = cast("PartitionedDesign", self.design).thinned(least_rows)
            result = replace(self, design=thinned).map(function, merge)
            if result is not None:  # None means that those partitions have no usable row
                return result
        return self.map(function, merge)

    def threads(self) -> AbstractContextManager[None]:
        """Return a context manager that suits BLAS's number of threads to the size of the data."""
        return _threads.suited_to(len(self.design) * len(self.layout.parts))

    # The same model on other rows.

    def on(self, design: Design) -> Self:
        """Return a copy for the same kind of model on other data, `design`."""
        return replace(self, design=design)

    def changed(self, change: Callable[[Design], Design]) -> Self:
        """Return a copy for the same kind of model, on data transformed by the function `change`.

        On Dask or with multiple imputation, it is applied to each partition or imputed data set.
        """
        return replace(self, design=self.design.changed(change))

    def by_case(self, purpose: str) -> Self:
        """Return a copy whose data repeat each row as often as its frequency weight says.

        If the rows have missing values or are not in memory, raise an FDRModelsError that names
        `purpose`, the work that they were wanted for.
        """
        return self.on(self.complete(purpose).one_row_a_case(purpose))

    # How many cases there are, and how they were sampled.

    @cached_property
    def totals(self) -> WeightTotals:
        """The number of cases, the sum of their log weights, and the sum of their weights.

        A row counts as many cases as its frequency weight. A case's weight is the product of any
        other weights that the user gave, such as precision and sampling weights, or else 1.
        """
        if not self.origin.roles:
            return WeightTotals(*len(self.design) * np.array([1.0, 0.0, 1.0, 1.0, 1.0]))
        return WeightTotals(*self.design.map(_weight_totals, operator.add))

    @cached_property
    def nobs(self) -> float:
        """The number of cases: the rows, each counted as often as its frequency weight says."""
        return float(self.totals.cases)

    @property
    def effective_cases(self) -> float:
        """Kish's effective sample size: how many equally weighted cases would be as precise."""
        return float(self.totals.sampling_weights**2 / self.totals.squared_sampling_weights)

    @property
    def scheme(self) -> Scheme:
        """The kind of sampling, which says what tests it requires and how it is described."""
        return self.origin.scheme

    @property
    def sampling(self) -> Sampling:
        """How the rows were sampled: their units, and the sandwich variance that suits those.

        On Dask, where the rows can have no clusters, its arrays cover only the first rows.
        """
        return self.design.sample.sampling


Data = TypeVar("Data", bound=ModelData)


def _on_partition(
    problem_class: type[Data], family: Family, function: Callable[[Data], T], design: Design
) -> T:
    """Return the value of `function` on one partition of Dask data.

    `design` is the partition's rows, and `family` the kind of model. `function` is given the two
    joined in an object of `problem_class`.
    """
    return function(problem_class(design, family))


def _weight_totals(design: Design) -> Array:
    """Return the number of cases in the data `design`, and the sums of their weights.

    A row counts as many cases as its frequency weight. A case's weight is the product of any other
    weights that the user gave, such as precision and sampling weights, or else 1. The order is
    that of the fields of `WeightTotals`.
    """
    weights = design.roles.get("weights", np.ones(len(design)))
    sums = [design.nobs, design.counts @ np.log(weights), design.counts @ weights]
    return np.array([*sums, *design.sampling.sums_of_weights])
