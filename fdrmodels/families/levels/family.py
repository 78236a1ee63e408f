"""The family and the predictions of a response with several levels, ordered or not.

Such a model's coefficients are some constants, one fewer than the levels, and then each column's
slopes: one in an ordinal model, and one for each equation in a multinomial one.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from fdrmodels._types import Array, JSONObject
from fdrmodels.design.origin import Origin
from fdrmodels.design.response import ResponseForm
from fdrmodels.design.roles import FREQ_WEIGHTS, SAMPLING, WEIGHTS, by_name
from fdrmodels.families.concerns.capabilities import Capabilities
from fdrmodels.families.concerns.prediction import ByRow, Level, Prediction
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.family import Family

if TYPE_CHECKING:
    from typing_extensions import Self

MOST_LEVELS = 50


@dataclass(frozen=True, kw_only=True)
class LevelsPrediction(Prediction, ABC):
    """Predicts the probability of each of a response's `levels`."""

    levels: tuple[Level, ...]

    @abstractmethod
    def probabilities(self, estimates: Estimates, x: Array) -> Array:
        """Return each row's predicted probability of each level of the response, (rows, levels).

        `estimates` is a fitted ordinal or multinomial model, and `x` the rows' design matrix.
        """

    @abstractmethod
    def linear(self, estimates: Estimates, x: Array) -> ByRow:
        """Return the linear predictor of each row of the design matrix `x`, under `estimates`.

        An ordinal fit gives one array. A multinomial fit gives a dict of arrays: the log odds of
        each level of the response against the reference level.
        """

    def predict(self, estimates: Estimates, x: Array, offset: Array, which: str) -> ByRow:
        if which == "linear":
            return self.linear(estimates, x)
        return self.by_level(estimates, x)

    def by_level(self, estimates: Estimates, x: Array) -> dict[Level, Array]:
        return dict(zip(self.levels, self.probabilities(estimates, x).T))


@dataclass(frozen=True)
class LevelsFamily(Family):
    """A model of a response with several levels: ordinal or multinomial.

    `levels` names the response's levels in their order. It is empty until data has been seen.
    """

    levels: tuple[Level, ...] = ()
    roles = by_name(WEIGHTS, FREQ_WEIGHTS, *SAMPLING)
    response = ResponseForm.LEVELS
    offers = ("levels",)
    capabilities = Capabilities(has_lasso=False, has_hat_matrix=False)

    @property
    @abstractmethod
    def prediction(self) -> LevelsPrediction:
        """The object that turns this model's coefficients into a probability for each level."""

    @property
    def slopes_per_column(self) -> int:
        """The number of slopes that each column of the design matrix has."""
        return 1

    def with_levels(self, names: tuple[Level, ...], values: list[object], origin: Origin) -> Self:
        """Return a copy of this ordinal or multinomial model that knows its response's levels.

        `names` are the levels as shown to the user, and `values` the same levels as the data hold
        them, such as the codes behind labels. `origin` records what the formula said of the
        response, such as its reference level. By default only `names` is used.
        """
        return replace(self, levels=names)

    def stored(self) -> JSONObject:
        return super().stored() | {"levels": self.levels}

    @staticmethod
    def stored_levels(values: JSONObject) -> tuple[Level, ...]:
        """Return a categorical response's levels from `values`, the settings in a saved model.

        Raises a ValueError unless they are from 2 to 50 distinct strings or numbers.
        """
        levels = tuple(values["levels"])
        plain = all(isinstance(level, str | int | float) for level in levels)
        distinct = len(set(map(str, levels))) == len(levels)
        if not (plain and distinct and 2 <= len(levels) <= MOST_LEVELS):
            raise ValueError("its response's levels are not a list of names")
        return levels
