"""What the searches of one likelihood model share: its columns, and the fits made so far."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fdrmodels._types import Array
from fdrmodels.search.likelihoods.base import Objective
from fdrmodels.search.likelihoods.newton import MLE
from fdrmodels.search.sources import Dense, Source

_SAMPLED_FROM = 1_000_000  # cells of the design, from which bounds are used
_FEWEST_SAMPLED_ROWS = 1_000
_LONGEST_STRIDE = 10
_SHORTEST_STRIDE = 8  # a denser sample would save too little


class RowSample(NamedTuple):
    """Every `stride`-th row of the candidate columns, held in `columns` (columns, sampled rows)."""

    stride: int
    columns: Array


@dataclass
class LikelihoodContext:
    """What every search over one likelihood and one set of candidate columns can share.

    Attributes
    ----------
    source : gives the candidate columns, scaled to length 1.
    likelihood : the model's likelihood, as a function of the linear predictor.
    ones : (number of intercepts, n) the columns that are in every model: usually the intercept's,
        or none.
    maxima : the coefficients of the models fitted so far, keyed by their columns, as starts for
        Newton's method. Each is paired with `MLE.far` if the model is separated, else with None.
    informations : the information matrices at some of `maxima`, under the same keys.
    answers : test results that `FittedState.remembered` has stored, by model and question.
    """

    source: Source
    likelihood: Objective
    ones: Array
    maxima: dict[tuple[int, ...], tuple[Array, Array | None]] = field(default_factory=dict)
    informations: dict[tuple[int, ...], Array] = field(default_factory=dict)
    answers: dict[Hashable, Any] = field(default_factory=dict)

    def keep(self, columns: tuple[int, ...], fit: MLE) -> None:
        """Store the converged `fit` of the model with these `columns`, unless one is stored.

        On tall data its information matrix is kept too, which is slow to compute and small to hold:
        those of a whole forward path take less room than one column.
        """
        if columns in self.maxima:
            return
        self.maxima[columns] = fit.beta, fit.far if fit.separation else None
        if fit.regular and len(fit.beta) ** 3 <= len(self.source.y):
            self.informations[columns] = fit.information

    @cached_property
    def extremes(self) -> Array:
        """Each candidate column's largest absolute value, (columns,)."""
        x = self.source.columns(slice(None))
        return np.maximum(x.max(axis=1), -x.min(axis=1))

    @cached_property
    def sample(self) -> RowSample | None:
        """A stride of 8 to 10, and a copy of the candidate columns on one row in each such stride.

        The information on those rows gives cheap upper bounds on score statistics. The result is
        None unless the columns are in memory, with at least 8,000 rows and a million values.
        """
        if not isinstance(self.source, Dense) or self.source.matrix.size < _SAMPLED_FROM:
            return None
        stride = min(len(self.source.y) // _FEWEST_SAMPLED_ROWS, _LONGEST_STRIDE)
        if stride < _SHORTEST_STRIDE:
            return None
        every_column = np.arange(len(self.source.norms))
        return RowSample(stride, self.source.on_rows(every_column, slice(None, None, stride)))
