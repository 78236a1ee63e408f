"""From a model's coefficients to predictions. It needs no data, so it serves a loaded model too."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.estimates import Estimates

if TYPE_CHECKING:  # statsmodels is slow to import
    from statsmodels.genmod.families.links import Link

Level: TypeAlias = str | int | float  # one value of a categorical response
# A value for each row; or, where the response has levels, such an array for each level.
ByRow: TypeAlias = Array | dict[Level, Array]


def _identity_scales() -> dict[str, Callable[[Array], Array]]:
    """Return the functions from linear predictor to prediction, for a model with no link.

    They are keyed by the kind of prediction, "mean" or "linear", and both are the identity.
    """
    return {"mean": np.asarray, "linear": np.asarray}


@dataclass(frozen=True)
class Prediction:
    """How one kind of model turns its linear predictor into predictions.

    Attributes
    ----------
    scales : mapping
        For each scale that ``predict(which=...)`` offers, the function that takes the linear
        predictor to that scale. The first is the default.
    natural_scale : str
        The one of `scales` that a plot of effects shows.
    """

    scales: Mapping[str, Callable[[Array], Array]] = field(default_factory=_identity_scales)
    natural_scale: str = "mean"

    @property
    def link(self) -> Link | None:
        """The statsmodels link function from the predicted mean to the linear predictor, or None.

        With a link, a prediction's confidence interval is formed on the linear predictor and
        carried back. With None, it is formed as in least squares.
        """
        return None

    def predict(self, estimates: Estimates, x: Array, offset: Array, which: str) -> ByRow:
        """Return the predictions of the fitted `estimates` for the rows of the design matrix `x`.

        `offset` is added to the linear predictor. `which` names the scale of the prediction, such
        as "mean" or "linear". The result has a value for each row. Where the response is
        categorical, it is a dict with such an array for each level.
        """
        return self.scales[which](estimates.predictor(x) + offset)

    def by_level(self, estimates: Estimates, x: Array) -> dict[Level, Array]:
        """Return each row's predicted probability of each level of the response, keyed by level.

        `estimates` is the fitted model, and `x` the rows' design matrix. Only ordinal and
        multinomial models can answer. This default raises a TypeError.
        """
        raise TypeError("only a response with levels has a probability for each")
