"""All that we need of statsmodels beyond its public interface. A test fails if any of it moves."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from types import FrameType
from typing import TYPE_CHECKING, NamedTuple

from fdrmodels._errors import FDRModelsError

if TYPE_CHECKING:  # which are slow to import
    from statsmodels.base._prediction_inference import PredictionResultsMean
    from statsmodels.base.model import Results
    from statsmodels.base.wrapper import ResultsWrapper

# The functions of statsmodels that test a linear model's form by fitting other models to its data.
SPECIFICATION_TESTS = (
    "linear_reset",
    "linear_rainbow",
    "linear_harvey_collier",
    "recursive_olsresiduals",
    "compare_cox",
    "compare_j",
    "compare_encompassing",
    "acorr_breusch_godfrey",
)


def mean_prediction_class() -> type[PredictionResultsMean]:
    """Import and return the class of what ``get_prediction`` gives for a statsmodels GLM."""
    from statsmodels.base._prediction_inference import PredictionResultsMean

    return PredictionResultsMean


def unwrapped(results: ResultsWrapper | Results) -> Results:
    """Return the results object inside statsmodels' wrapper, or `results` itself if it has none.

    The wrapper only adds pandas labels. The object inside holds bare arrays, and is the one whose
    attributes statsmodels' methods read.
    """
    return getattr(results, "_results", results)


def withhold_criteria(results: Results) -> None:
    """Make the AIC and the BICs of statsmodels' bare `results` NaN, by filling in their cache."""
    cache = vars(results).setdefault("_cache", {})
    cache.update(dict.fromkeys(["aic", "bic_llf", "bic_deviance"], float("nan")))


class Tool(NamedTuple):
    """A call of one of statsmodels' functions that is in progress, and is reading our result.

    Attributes
    ----------
    name : the function's name, such as "anova_lm".
    cov_type : the value of its argument ``cov_type``, or None if it has no such argument.
    """

    name: str
    cov_type: object


def calling_tool() -> Tool | None:
    """Return the public statsmodels function, such as ``anova_lm``, whose work led to this call.

    The result has its name and its argument ``cov_type``. The search goes up the call stack, past
    this package's frames and statsmodels' private ones. It returns None on reaching any other code,
    such as the user's.

    Only the caller can tell some uses of a fitted model apart. To compare two models, ``anova_lm``
    reads nothing but the residual sum of squares, the scale and the df, which are right in
    themselves, and makes of them an F test that ignores any clusters.
    """
    frame: FrameType | None = sys._getframe(1)
    while frame:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        name = frame.f_code.co_name
        is_public = name[0].isalpha()  # and not "_helper" or "<lambda>"
        if package == "statsmodels" and is_public:
            return Tool(name, frame.f_locals.get("cov_type"))
        if package not in ("statsmodels", "fdrmodels"):
            break
        frame = frame.f_back
    return None


class PassesForWrapped(ABC):
    """A base for our results class that lets statsmodels' tools treat a result as one of theirs.

    Some tools unwrap what they are given, and so reach the statsmodels results in `refit`. The
    specification tests, such as ``linear_reset``, insist on their own class. To inherit from that
    class would be plainer, but its import would add half to the time of a script that fits and
    prints a model.
    """

    @property
    @abstractmethod
    def refit(self) -> ResultsWrapper:
        """The selected model as a statsmodels results object."""

    @property
    def _results(self) -> Results:
        """The selected model as bare statsmodels results, without their wrapper of pandas labels.

        statsmodels' functions look for them under this name. If the model can have none, this
        raises an AttributeError, so that ``hasattr`` is False.
        """
        try:
            return unwrapped(self.refit)
        except FDRModelsError as error:
            raise AttributeError(str(error)) from None

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """This result's true class, unless one of statsmodels' specification tests is asking.

        Such a test, ``linear_reset`` for one, is told the class of statsmodels' own results for the
        same model. ``isinstance`` consults this, so the result passes the test's check of its
        argument.
        """
        tool = calling_tool()
        if tool and tool.name in SPECIFICATION_TESTS and hasattr(self, "_results"):
            return type(self.refit)
        return type(self)
