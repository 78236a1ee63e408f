"""What `validate` and `evaluate` found, as a summary, a report and a model file hold it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from fdrmodels._types import Array

VALIDATION_COLUMNS = ["apparent", "optimism", "corrected", "std_error", "resamples"]
EVALUATION_COLUMNS = ["estimate", "lower", "upper"]


@dataclass(frozen=True)
class Validation:
    """A model's measures of fit, corrected for optimism by repeating its selection.

    Attributes
    ----------
    table
        A row for each measure, with the `VALIDATION_COLUMNS`.
    folds
        The number of folds in a round of cross-validation, or 0 for the bootstrap.
    notes
        Sentences that a reader needs beside the table, such as how gaps were filled.
    """

    table: pd.DataFrame
    folds: int = 0
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class CalibrationPoints:
    """Observed against predicted risk, in groups of cases with like predictions.

    Attributes
    ----------
    predicted, observed, lower, upper
        (groups,) each group's mean predicted risk, its observed risk, and that one's 95% limits.
    time
        For a Cox model, the time by which the risks are counted; otherwise None.
    """

    predicted: Array
    observed: Array
    lower: Array
    upper: Array
    time: float | None = None


@dataclass(frozen=True)
class Evaluation:
    """How well a model did on new rows. It holds none of those rows.

    Attributes
    ----------
    table
        A row for each measure, with the `EVALUATION_COLUMNS`.
    nobs
        The number of cases that were scored.
    events
        How many of those had the event, or None if the response is no event.
    in_units
        A phrase such as "in 31 clusters", to follow the number of cases; or else "".
    means
        The mean response and the mean prediction, if the model predicts one mean.
    unscored
        The number of rows that could not be scored.
    causes
        How many of those each cause applies to. A row may count under several.
    notes
        Sentences that a reader needs beside the table.
    roc
        For a binary response, the false and true positive rates along the ROC curve, (2, points).
    calibration
        The points of a binary response's calibration plot, or of a Cox model's at each time.
    """

    table: pd.DataFrame
    nobs: float
    events: float | None
    in_units: str
    means: Sequence[float]
    unscored: int
    causes: Mapping[str, int]
    notes: Sequence[str]
    roc: Array | None
    calibration: Sequence[CalibrationPoints]
