"""Proportional odds and ordered probit models, with the signs of R's polr."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fdrmodels import _checks
from fdrmodels._types import Array, JSONObject
from fdrmodels.design.export.final import FinalDesign
from fdrmodels.families.concerns.presentation import Presentation
from fdrmodels.families.concerns.wording import Wording
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.levels.family import LevelsFamily, LevelsPrediction
from fdrmodels.families.ordinal.likelihood import LINKS

_PROBIT_WORDING = Wording(
    quantity="level of the outcome",
    moved="{direction} categories of the outcome",
    axis="Probability",
    caption="Predicted probability of each level of {outcome}",
    deviance="-2 log likelihood",
    sandwich="jackknife",
    weights="case weights",
    remedy="A multinomial model would let them differ.",
)
_LOGIT_WORDING = replace(_PROBIT_WORDING, ratio="Odds ratio", symbol="OR")


@dataclass(frozen=True, kw_only=True)
class _OrdinalPrediction(LevelsPrediction):
    """Predicts by P(y ≤ j) = F(threshold j - x'β), where `link_name` says which F."""

    link_name: str

    def probabilities(self, estimates: Estimates, x: Array) -> Array:
        cuts = []  # each threshold less each row's x'β
        for picks_threshold in np.eye(len(self.levels) - 1):
            columns = np.hstack([np.tile(picks_threshold, (len(x), 1)), -x])
            cuts.append(estimates.predictor(columns))
        infinite = np.full(len(x), np.inf)
        lower, upper = np.array([-infinite, *cuts]), np.array([*cuts, infinite])
        return np.abs(LINKS[self.link_name].between(lower, upper)).T

    def linear(self, estimates: Estimates, x: Array) -> Array:
        thresholds = len(self.levels) - 1
        return estimates.predictor(np.pad(x, ((0, 0), (thresholds, 0))))


@dataclass(frozen=True)
class OrdinalFamily(LevelsFamily):
    """A cumulative link model, in which a positive slope makes the higher levels more likely.

    `link_name` is "logit" for proportional odds, or "probit".
    """

    link_name: str = "logit"
    kind = "ordinal"

    def __post_init__(self) -> None:
        _checks.choice("link", self.link_name, LINKS)

    @property
    def name(self) -> str:
        if self.link_name == "logit":
            return "ordinal logistic regression"
        return "ordinal probit regression"

    @property
    def wording(self) -> Wording:
        return _LOGIT_WORDING if self.link_name == "logit" else _PROBIT_WORDING

    @property
    def presentation(self) -> Presentation:
        order = "levels " + " < ".join(map(str, self.levels))
        return Presentation(self.wording, f"Cumulative {self.link_name}, {order}")

    @property
    def prediction(self) -> LevelsPrediction:
        return _OrdinalPrediction(levels=self.levels, link_name=self.link_name)

    def has_constant(self, intercept: object) -> bool:
        """Say that an ordinal model always has a constant term: its thresholds act as intercepts.

        The result is True whatever `intercept`, which tells whether the user's formula has one.
        """
        return True

    def shaped(self, final: FinalDesign) -> FinalDesign:
        names = [f"{low}|{high}" for low, high in zip(self.levels, self.levels[1:])]
        return replace(final, thresholds=tuple(names))

    def stored(self) -> JSONObject:
        return super().stored() | {"link": self.link_name}

    @classmethod
    def restored(cls, values: JSONObject) -> OrdinalFamily:
        return cls(cls.stored_levels(values), values["link"])
