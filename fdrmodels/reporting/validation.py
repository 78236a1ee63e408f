"""Words how well a model will do: the findings of `validate`, and those of `evaluate`."""

from __future__ import annotations

import math

import pandas as pd

from fdrmodels._numbers import count, number
from fdrmodels.fitting.performance.assessments import Evaluation, Validation
from fdrmodels.fitting.record import Record
from fdrmodels.methods.method import many
from fdrmodels.reporting.document import Number, TextTable

BOOTSTRAP_REFERENCE = (
    "Harrell, F. E., Lee, K. L. and Mark, D. B. (1996). Multivariable prognostic models: issues in "
    "developing models, evaluating assumptions and adequacy, and measuring and reducing errors. "
    "Statistics in Medicine 15(4), 361–387."
)
_MEASURE_NAMES = {
    "rmse": "Root mean squared error",
    "auc": "AUC",
    "brier": "Brier score",
    "concordance": "Concordance",
    "slope": "Calibration slope",
    "intercept": "Calibration intercept",
}
# The measures whose names end with a level or a time. The first start that matches is taken.
_NAMES_BY_START = {
    "intercept_": "Calibration intercept, {}",
    "observed_over_expected_": "Observed / expected risk by time {}",
    "observed_": "Observed risk by time {}",
    "expected_": "Expected risk by time {}",
}
_LEAST_GOOD_SLOPE = 0.95  # under this calibration slope, the coefficients should be shrunk
# From `benchmarks/validation.py`. docs/validation.md has the table.
_BOOTSTRAP_ERROR = (
    "After a selection the bootstrap corrects too much. In simulations with 150 cases and 25 "
    "candidates, it put R² too low by about 0.06 (up to 0.13 with imputation), and the AUC or the "
    "concordance by up to 0.02. Cross-validation came closer."
)


def name_of(measure: str, record: Record) -> str:
    """Return a reader's name for a `measure` of fit, such as "Brier score" for "brier".

    The name of "rsquared" depends on the kind of model that was fitted, which `record` gives.
    """
    if measure == "rsquared":
        name = record.family.wording.rsquared
        return name[:1].upper() + name[1:]
    for start, template in _NAMES_BY_START.items():
        if measure.startswith(start):
            return template.format(measure.removeprefix(start))
    return _MEASURE_NAMES.get(measure, measure)


def tables(record: Record) -> list[TextTable]:
    """Return the tables of the latest validation and evaluation of the model `record`, if any."""
    found = []
    if record.validation is not None:
        found.append(validation_table(record.validation, record))
    if record.evaluation is not None:
        found.append(evaluation_table(record.evaluation, record))
    return found


def _printed_rows(figures: pd.DataFrame, record: Record) -> list[list[str]]:
    """Return a row of cells for each measure in `figures`, led by its name for model `record`."""
    rows = []
    for measure, values in figures.iterrows():
        cells = [_format_measure(str(measure), value) for value in values]
        rows.append([name_of(str(measure), record), *cells])
    return rows


def _format_measure(measure: str, value: float) -> str:
    """Return the `value` of a measure of fit as a table's cell, with three decimals; "" for NaN.

    If `measure` is "rmse" it is in the response's units, so it gets four significant digits. The
    cell is a string that also keeps the unrounded value.
    """
    if math.isnan(value):
        return ""
    if measure == "rmse":
        return Number(number(value), value)
    return Number(f"{round(value, 3) + 0.0:.3f}", value)  # adding 0 turns -0 into 0


# Validation.


def method_of(validation: Validation) -> str:
    """Return how a `validation` was made, as in "10-fold cross-validation, repeated 10 times"."""
    rounds = int(validation.table["resamples"].max())
    if not validation.folds:
        return f"{rounds:,} bootstrap resamples"
    if rounds > 1:
        return f"{validation.folds:,}-fold cross-validation, repeated {rounds:,} times"
    return f"{validation.folds:,}-fold cross-validation"


def validation_table(validation: Validation, record: Record) -> TextTable:
    """Return the printed table of a `validation` of the fitted model `record`.

    It shows each measure's apparent value, its optimism, and the corrected value to expect on new
    data.
    """
    rows = _printed_rows(validation.table[["apparent", "optimism", "corrected"]], record)
    header = ["Measure", "Apparent", "Optimism", "Corrected"]
    footer = _under_validation(validation, record)
    return TextTable("Validation", header, rows, align="lrrr", footer=footer)


def _definitions(measures: pd.DataFrame, record: Record) -> list[str]:
    """Return a sentence on any pseudo-R² in a table of the `measures` of the model `record`."""
    sentence = record.family.wording.rsquared_defined
    return [sentence] if sentence and "rsquared" in measures.index else []


def _under_validation(validation: Validation, record: Record) -> str:
    """Return the note under the table of a `validation` of the model `record`.

    It says how the figures were found, and advises shrinking the coefficients if the calibration
    slope is under 0.95.
    """
    how = f"each of {method_of(validation)} (Harrell, Lee and Mark, 1996)"
    if validation.folds:
        how = f"each fold of {method_of(validation)}"
    sentences = [
        f"The model was chosen and fitted anew in {how}. The corrected figures are those to "
        "expect on new data from the same population.",
        *validation.notes,
    ]
    sentences += _definitions(validation.table, record)
    if record.about.selecting and not validation.folds:
        sentences.append(_BOOTSTRAP_ERROR)
    slope = validation.table["corrected"].get("slope", 1)
    if slope <= 0:
        sentences.append("A slope that is not above 0 means that the predictions were of no use.")
    elif slope < _LEAST_GOOD_SLOPE:
        sentences.append(
            f"For prediction, multiply the slopes by about {slope:.2f}, and then estimate any "
            "intercept or baseline again."
        )
    return " ".join(sentences)


# Evaluation.


def new_cases(evaluation: Evaluation) -> str:
    """Return what an `evaluation` was made on, as in "686 new cases with 299 events"."""
    phrase = f"{count(evaluation.nobs)} new cases"
    if evaluation.events is not None:
        phrase += f" with {count(evaluation.events)} events"
    if evaluation.in_units:
        phrase += f", {evaluation.in_units}"
    return phrase


def evaluation_table(evaluation: Evaluation, record: Record) -> TextTable:
    """Return the printed table of an `evaluation` of the fitted model `record` on new rows."""
    rows = _printed_rows(evaluation.table, record)
    header = ["Measure", "Estimate", "Lower 95%", "Upper 95%"]
    footer = " ".join([_under_evaluation(evaluation), *_definitions(evaluation.table, record)])
    return TextTable("Performance on new data", header, rows, align="lrrr", footer=footer)


def _under_evaluation(evaluation: Evaluation) -> str:
    """Return the note under the table of an `evaluation`: the rows used, and how to read it."""
    sentences = [f"The model was applied unchanged to {new_cases(evaluation)}."]
    if evaluation.unscored:
        causes = "; ".join(f"{cause} ({rows:,})" for cause, rows in evaluation.causes.items())
        sentences.append(
            f"{many(evaluation.unscored, 'further row')} could not be scored: {causes}."
        )
    if any(measure.startswith("intercept") for measure in evaluation.table.index):
        sentences.append(
            "The calibration slope and intercept come from one regression of the response on the "
            "linear predictor, and would ideally be 1 and 0."
        )
    else:
        sentences.append("The calibration slope would ideally be 1.")
    if evaluation.means:
        observed, predicted = map(number, evaluation.means)
        sentences.append(f"The mean response was {observed}, and the mean prediction {predicted}.")
    if any(points.time is not None for points in evaluation.calibration):
        sentences.append("An observed risk is Kaplan and Meier's estimate.")
    return " ".join([*sentences, *evaluation.notes])
