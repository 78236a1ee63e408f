"""A kind of model, apart from any data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from fdrmodels._types import JSONObject
from fdrmodels.design.response import ResponseForm
from fdrmodels.design.roles import FREQ_WEIGHTS, GROUPS, Role, by_name
from fdrmodels.families.concerns.capabilities import Capabilities
from fdrmodels.families.concerns.prediction import Prediction
from fdrmodels.families.concerns.presentation import Presentation
from fdrmodels.families.concerns.wording import Wording

if TYPE_CHECKING:  # the command line's help imports this file, and need not wait for pandas
    from fdrmodels.design.export.final import FinalDesign


@dataclass(frozen=True)
class Family(ABC):
    """A kind of model with its settings, such as a Poisson regression with a log link.

    A family holds no rows, so it also serves a model that was loaded from a file. All that needs
    the rows belongs to a `Problem`, which `catalogue.pose` makes from a family and a design.

    Attributes
    ----------
    kind : str
        The family's name in a model file.
    roles : mapping of str to Role
        The values for each row that the model takes beside its terms, such as weights, by keyword.
    statistic : {"chi2", "F"}
        The statistic by which a term is tested.
    """

    kind: ClassVar[str]
    roles: ClassVar[Mapping[str, Role]] = by_name(FREQ_WEIGHTS, GROUPS)
    statistic: ClassVar[str] = "chi2"

    @property
    @abstractmethod
    def name(self) -> str:
        """The model's name in the middle of a sentence, such as "logistic regression"."""

    @property
    def title(self) -> str:
        """The model's name at the start of a sentence, such as "Logistic regression"."""
        return self.name[0].upper() + self.name[1:]

    @property
    def response(self) -> ResponseForm:
        """The kind of response that this model takes: numeric, binary, survival or categorical."""
        return ResponseForm.NUMBER

    @property
    def offers(self) -> Collection[str]:
        """The names of this model's features, among those that only some kinds of model have.

        - "exact_tests": F tests that are exact given the error variance, which some methods need.
        - "prediction_intervals": for single observations, as well as for their mean.
        - "partial_residuals": each row's can be drawn, where otherwise they are averaged in bins.
        - "probabilities": of an event, for the classification, ROC and calibration output.
        - "levels": the prediction is a probability for each level of the response.
        - "survival": the response is a time to an event, and every effect is relative.
        """
        return ()

    @property
    def least_squares(self) -> bool:
        """Whether the model's response is its linear predictor plus a normal error."""
        return False

    def has_constant(self, intercept: object) -> bool:
        """Say whether this kind of model has a constant term, such as an intercept.

        `intercept` is truthy if the user's formula has an intercept, and by default that decides.
        Some models have a constant whatever the formula says: an ordinal model has its thresholds.
        """
        return bool(intercept)

    @property
    def profile_minus_2ll(self) -> Callable[[float, float], float] | None:
        """A function from a model's deviance and sample size to its -2 log likelihood, or None.

        The dispersion is profiled out, and a constant may be left off. It serves to imitate R's
        ``step``, which in some models picks the term to add or drop by the scaled deviance, but
        decides whether to do so by the likelihood. For all other models it is None.
        """
        return None

    def shaped(self, final: FinalDesign) -> FinalDesign:
        """Return `final` with any thresholds or equations that this kind of model has.

        `final` describes the selected model's columns and names its coefficients. An ordinal model
        returns a copy with the labels of its thresholds, and a multinomial model one with the
        outcome level of each logit equation. By default it is returned unchanged.
        """
        return final

    def stored(self) -> JSONObject:
        """Return this kind of model's name and settings as a dict, for a saved model's file."""
        return {"kind": self.kind, "ties": None}

    @classmethod
    def restored(cls, values: JSONObject) -> Family:
        """Rebuild a kind of model from `values`, its settings as read from a saved model's file."""
        return cls()

    # Each of the remaining concerns is an object of its own, with a file in `concerns/`.

    @property
    @abstractmethod
    def wording(self) -> Wording:
        """The phrases that summaries, plots and reports use for this kind of model."""

    @property
    def presentation(self) -> Presentation:
        """The object that says which figures of a fit the summary and the report show."""
        return Presentation(self.wording)

    @property
    def prediction(self) -> Prediction:
        """The object that turns this model's linear predictor into predictions."""
        return Prediction()

    @property
    def capabilities(self) -> Capabilities:
        """A record of the fitting options that this kind of model accepts.

        It also lists the extra attributes, such as a concordance, that its results have.
        """
        return Capabilities()
