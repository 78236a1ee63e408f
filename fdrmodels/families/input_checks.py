"""Errors and warnings about a response or weights that do not suit a kind of model."""

from __future__ import annotations

import numpy as np

from fdrmodels._errors import FDRModelsError, row_at
from fdrmodels._spelling import either, kw
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.design.partitions import PartitionedDesign

_MOST_USUAL_COUNT = 10  # of the cases that one row stands for


def constant_response(design: Design | PartitionedDesign) -> FDRModelsError:
    """Return the error to raise when the response in the data `design` does not vary."""
    return FDRModelsError(
        f"The response {design.origin.response.label} is constant on the rows analysed, so there "
        f"is nothing to explain. Check the column, and any subset or split.{design.origin.loss}"
    )


def require_numbers(design: Design | PartitionedDesign, model: str) -> None:
    """Raise an error if the response in the data `design` is categorical, unless True and False.

    `model` is how the message names the kind of model, such as "a linear model".
    """
    outcomes = design.origin.outcomes
    if outcomes is not None and not all(isinstance(outcome, bool) for outcome in outcomes):
        raise FDRModelsError(
            f"The response {design.origin.response.label} is categorical, and {model} needs "
            f"numbers. Use {either('fdr_logit', '--family logistic')}, or convert the column."
        )


def check_values(
    design: Design,
    name: str,
    values: Array,
    good: Array,
    wanted: str,
    remedy: str = "Recode it, or leave such rows out.",
) -> None:
    """Raise an error that names the first row of the data `design` with an unacceptable value.

    `values` has a number for each row, and `good` marks the acceptable ones. If all are, nothing
    happens. The message says that `name` must be `wanted`, as in "exposure must be positive", and
    ends with the advice `remedy`.
    """
    if not good.all():
        row = int(np.argmin(good))
        raise FDRModelsError(
            f"{name} must be {wanted}, but {row_at(design.index, row)} has {values[row]:g}. "
            f"{remedy}"
        )


def like_survey_weights(weights: Array) -> bool:
    """Say whether `weights` that would count cases look like a survey's sampling weights instead.

    They do if any is fractional, or if their median is above 10.
    """
    return bool((weights % 1 != 0).any() or np.median(weights) > _MOST_USUAL_COUNT)


def survey_weights_warning() -> str:
    """Return the text of a warning that the user's ``weights=`` look like sampling weights.

    The model would count each row as that many cases, so the text names the keywords to use
    instead.
    """
    return (
        f"{kw('weights')} makes each row count as that many cases, and these look like survey "
        f"weights, with which the tests select noise. Pass them as {kw('sampling_weights')}; or if "
        f"they do count cases, as {kw('freq_weights')}."
    )
