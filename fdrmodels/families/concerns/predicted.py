"""A model's predictions for some rows, in the form in which they are judged."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdrmodels._types import Array

_BY_ROW = ("mean", "eta", "drift", "by_slopes")


@dataclass(frozen=True)
class Predicted:
    """Predictions for some rows. In cross-validation, they come from several models.

    Attributes
    ----------
    mean
        (rows,) the predicted means, offset included; or (rows, levels), each level's probability.
        A Cox model has its linear predictor here. It is NaN where separation leaves it open.
    eta
        (rows,) the finite part of the linear predictor, without any offset. Where the response has
        levels, it is not used.
    drift
        (rows,) how fast the linear predictor runs off to infinity, which is 0 without separation.
    by_slopes
        (rows, equations) the part of the linear predictor that the slopes give.
    constants
        The model's intercepts or thresholds; with several models, the first one's.
    separated
        Whether any of the models has a coefficient with no finite estimate.
    folds
        (rows,) the number of the model that predicted each row, or None if there is only one. Rows
        are ranked only against others of their fold, since two models' scores are not comparable.
    """

    mean: Array
    eta: Array
    drift: Array
    by_slopes: Array
    constants: Array
    separated: bool
    folds: Array | None = None

    @classmethod
    def of_folds(cls, by_fold: Sequence[Predicted]) -> Predicted:
        """Join the predictions of several models, each for rows of its own, one after another."""
        sizes = [len(predicted.eta) for predicted in by_fold]
        by_row = {
            name: np.concatenate([getattr(predicted, name) for predicted in by_fold])
            for name in _BY_ROW
        }
        return cls(
            **by_row,
            constants=by_fold[0].constants,
            separated=any(predicted.separated for predicted in by_fold),
            folds=np.repeat(np.arange(len(sizes)), sizes),
        )

    def take(self, rows: Array) -> Predicted:
        """Return the predictions for the row numbers `rows`, which may repeat."""
        taken = {name: getattr(self, name)[rows] for name in _BY_ROW}
        if self.folds is not None:
            taken["folds"] = self.folds[rows]
        return replace(self, **taken)

    @property
    def is_known(self) -> Array:
        """A mask of the rows that have a prediction."""
        return ~np.isnan(self.mean.reshape(len(self.eta), -1).sum(axis=1))
