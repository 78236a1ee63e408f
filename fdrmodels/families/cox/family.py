"""Cox's proportional hazards model: its words, its options and its scales of prediction."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fdrmodels import _checks
from fdrmodels._types import JSONObject
from fdrmodels.design.response import ResponseForm
from fdrmodels.design.roles import (
    ENTRY,
    FREQ_WEIGHTS,
    OFFSET,
    SAMPLING,
    STATUS,
    STRATA,
    WEIGHTS,
    by_name,
)
from fdrmodels.families.concerns.capabilities import Capabilities
from fdrmodels.families.concerns.prediction import Prediction
from fdrmodels.families.concerns.presentation import Presentation
from fdrmodels.families.concerns.wording import Wording
from fdrmodels.families.family import Family

if TYPE_CHECKING:  # statsmodels is slow to import
    from statsmodels.genmod.families.links import Link


class _CoxPresentation(Presentation):
    """Describes a Cox model's fit by its concordance and its partial likelihood."""

    def fit_figures(self, stats: Mapping[str, float]) -> dict[str, float]:
        return {"concordance": stats.get("concordance", np.nan)}

    def minus_2ll(self, stats: Mapping[str, float]) -> tuple[float, float]:
        """Return -2 log partial likelihood of a Cox model, and of the model with no terms.

        Both come from `stats`, the fit's statistics by name.
        """
        deviance, null_deviance = super().minus_2ll(stats)
        floor = np.nan_to_num(-2 * stats["llf"] - deviance)  # which is 0 with no weights
        return deviance + floor, null_deviance + floor


class _CoxPrediction(Prediction):
    """A Cox model's predictions, whose default scale is the linear predictor itself."""

    @property
    def link(self) -> Link:
        from statsmodels.genmod.families.links import Identity

        return Identity()


@dataclass(frozen=True)
class CoxFamily(Family):
    """Cox's proportional hazards regression. `ties` is "breslow" or "efron", for tied times."""

    ties: str = "breslow"
    kind = "cox"
    name = "Cox regression"
    roles = by_name(STATUS, ENTRY, STRATA, OFFSET, WEIGHTS, FREQ_WEIGHTS, *SAMPLING)
    response = ResponseForm.TIME
    offers = ("survival",)
    wording = Wording(
        ratio="Hazard ratio",
        symbol="HR",
        quantity="hazard",
        moved="a {direction} hazard",
        axis="Hazard ratio",
        caption="Hazard ratios against a typical case",
        rsquared="",
        deviance="-2 log likelihood",
        sandwich="Lin-Wei",
        weights="case weights",
        remedy=(
            "A model stratified by such a term, or with the follow-up split into periods, would "
            "allow for the change."
        ),
    )
    prediction = _CoxPrediction({"linear": np.asarray, "hazard_ratio": np.exp}, "hazard_ratio")
    capabilities = Capabilities(
        if_absent={"status": "every time counts as an event"},
        has_hat_matrix=False,
        delegated=("martingale_residuals",),
        measured=("concordance", "concordance_lower", "concordance_upper"),
    )

    def __post_init__(self) -> None:
        _checks.choice("ties", self.ties, ("breslow", "efron"))

    def has_constant(self, intercept: object) -> bool:
        """Say that a Cox model acts as if it had an intercept: the baseline hazard absorbs one.

        The result is True whatever `intercept`, which tells whether the user's formula has one.
        """
        return True

    @property
    def presentation(self) -> Presentation:
        ties = f"{self.ties.capitalize()} ties"
        detail = f"Tied event times were handled by {self.ties.capitalize()}'s method."
        return _CoxPresentation(self.wording, f"proportional hazards, {ties}", [detail], "COXREG")

    def stored(self) -> JSONObject:
        return super().stored() | {"ties": self.ties}

    @classmethod
    def restored(cls, values: JSONObject) -> CoxFamily:
        return cls(values["ties"])
