"""The cases that a model was estimated on, for the parts of a report that need them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.design.coding.factors import Input
from fdrmodels.design.coding.variables import Variable
from fdrmodels.design.design import Design
from fdrmodels.fitting.fit import Fit
from fdrmodels.fitting.record import FitRecord, Record

# Tells one coding of a variable from every other, in any model of the same formula.
CodingKey = tuple[str, tuple[str, ...]]

_ROUNDING = 1e-12  # in a cumulative share of the weights


def key_of(variable: Variable) -> CodingKey:
    """Return what identifies a coded `variable`: its label, and the names of its columns."""
    return variable.factor.label, tuple(variable.suffixes)


def why_no_cases(record: Record) -> str:
    """Return a clause on why the fitted model `record` has no complete rows at hand, or else ""."""
    if not isinstance(record, FitRecord):
        return "a saved model does not hold the cases"
    try:
        record.fit.designs("")
    except FDRModelsError:
        if record.fit.fitted.origin.missing == "pairwise":
            return "missing values were deleted pairwise"
        return "the data was read in pieces"
    return ""


@dataclass(frozen=True)
class FittedCases:
    """The complete rows of a `fit`. With imputation, the data sets follow one another."""

    fit: Fit

    @classmethod
    def of(cls, record: Record) -> FittedCases | None:
        """Return the rows of the fitted model `record`, or None if they are not at hand."""
        if why_no_cases(record):
            return None
        return cls(record.live("").fit)

    @cached_property
    def designs(self) -> list[Design]:
        """The coded rows, once for each imputation."""
        return self.fit.designs("")

    @cached_property
    def weights(self) -> Array:
        """How many members of the population each row stands for, up to a constant factor."""
        return np.concatenate([design.sampling.weights for design in self.designs])

    @cached_property
    def places(self) -> dict[CodingKey, range]:
        """The positions of each coded variable's own columns in a design's list of them."""
        layout = self.designs[0].layout
        return {
            key_of(variable): range(*layout.offsets[number : number + 2])
            for number, variable in enumerate(layout.variables)
        }

    def coded(self, variable: Variable) -> Array:
        """Return a `variable`'s own columns, such as its dummies or spline, (columns, rows)."""
        columns = [
            np.concatenate([design.base[place][:] for design in self.designs])
            for place in self.places[key_of(variable)]
        ]
        return np.reshape(columns, (-1, len(self.weights)))

    def counts_by_level(self, factor: Variable) -> Array:
        """Return the number of cases at each level of a `factor`, in the first data set."""
        design = self.designs[0]
        places = self.places[key_of(factor)]
        if not places:  # a factor of one level has no column
            return np.full(len(factor.contrast), design.nobs)
        return np.bincount(design.base[places[0]].codes, design.counts, len(factor.contrast))

    def values(self, source: Input) -> Array:
        """Return the numeric column of the data that `source` names, as the user gave it."""
        return np.concatenate([np.asarray(d.input_values(source), float) for d in self.designs])


def rows_at(values: Array, weights: Array, shares: Sequence[float] | Array) -> Array:
    """Return, for each of `shares`, a row whose value is that quantile of the weighted `values`.

    It is the least value with at least that share of the weight at or below it. So it occurs in the
    data, and every term of a model is defined there.
    """
    order = np.argsort(values, kind="stable")
    cumulative = np.cumsum(weights[order]) / weights.sum()
    places = np.searchsorted(cumulative, np.asarray(shares) - _ROUNDING)
    return order[places.clip(max=len(order) - 1)]


def quantiles(values: Array, weights: Array, shares: Sequence[float]) -> Array:
    """Return quantiles of the weighted `values`, as R's ``quantile(type = 2)`` defines them.

    Where one of `shares` falls exactly between two values, the quantile is their mean.
    """
    below = values[rows_at(values, weights, shares)]
    above = values[rows_at(values, weights, np.add(shares, 2 * _ROUNDING))]
    return (below + above) / 2
