"""What the searches of one likelihood model share: its columns, and the fits made so far."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fdrmodels._types import Array
from fdrmodels.search.likelihoods.base import Objective
from fdrmodels.search.sources import Dense, Source

_SAMPLED_FROM = 1_000_000  # cells of the design, from which bounds are used
_SAMPLE_ROWS, _STRIDE = 1_000, 10


@dataclass
class LikelihoodContext:
    """What all the states of one problem share.

    `ones` is the intercept's column, (0 or 1, n). `maxima` holds the coefficients of the models
    fitted so far, keyed by their columns, as starts for Newton's method. Each is paired with
    `MLE.far` if the model is separated, and otherwise with None.
    """

    source: Source
    likelihood: Objective
    ones: Array
    maxima: dict[tuple[int, ...], tuple[Array, Array | None]] = field(default_factory=dict)
    tested: dict[tuple[Any, ...], Any] = field(default_factory=dict)  # see `ScoreState.remembered`

    @cached_property
    def extremes(self) -> Array:
        """Each column's largest absolute value."""
        x = self.source.columns(slice(None))
        return np.maximum(x.max(axis=1), -x.min(axis=1))

    @cached_property
    def sample(self) -> tuple[int, Array] | None:
        """For tall data: a stride, and the columns on every stride-th row. Otherwise None."""
        if not isinstance(self.source, Dense) or self.source.matrix.size < _SAMPLED_FROM:
            return None
        stride = min(len(self.source.y) // _SAMPLE_ROWS, _STRIDE)
        return (stride, self.source.on_every_nth_row(stride)) if stride >= 8 else None
