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
from fdrmodels.families.concerns.capabilities import Capabilities
from fdrmodels.families.concerns.prediction import ByRow, Level, Prediction
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.family import WEIGHTS, Family

if TYPE_CHECKING:
    from typing_extensions import Self

MOST_LEVELS = 50


@dataclass(frozen=True, kw_only=True)
class LevelsPrediction(Prediction, ABC):
    """Predicts the probability of each of a response's `levels`."""

    levels: tuple[Level, ...]

    @abstractmethod
    def probabilities(self, estimates: Estimates, x: Array) -> Array:
        """Return each row's probability of each level, (rows, levels), from its columns `x`."""

    @abstractmethod
    def linear(self, estimates: Estimates, x: Array) -> ByRow:
        """Return each row's linear predictor from its columns `x`: a dict if there are several."""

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
    roles = (*WEIGHTS, "groups")
    response = ResponseForm.LEVELS
    offers = ("levels",)
    capabilities = Capabilities(has_lasso=False, has_hat_matrix=False)

    @property
    @abstractmethod
    def prediction(self) -> LevelsPrediction:
        """The object that turns this model's coefficients into a probability for each level."""

    def with_levels(self, names: tuple[Level, ...], values: list[object], origin: Origin) -> Self:
        """Return this family for a response whose levels have these names.

        `values` are the same levels as the data holds them, such as the codes behind labels, and
        `origin` has what the formula said of the response.
        """
        return replace(self, levels=names)

    def stored(self) -> JSONObject:
        return super().stored() | {"levels": self.levels}

    @staticmethod
    def stored_levels(values: JSONObject) -> tuple[Level, ...]:
        """Read the response's levels from a model file's settings, and check them."""
        levels = tuple(values["levels"])
        plain = all(isinstance(level, str | int | float) for level in levels)
        distinct = len(set(map(str, levels))) == len(levels)
        if not (plain and distinct and 2 <= len(levels) <= MOST_LEVELS):
            raise ValueError("its response's levels are not a list of names")
        return levels
