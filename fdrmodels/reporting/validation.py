"""Words the outcome of `validate`, the bootstrap estimate of a model's fit on new data."""

from __future__ import annotations

import pandas as pd

from fdrmodels._numbers import number
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.document import Number, TextTable

REFERENCE = (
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
}
_LEAST_GOOD_SLOPE = 0.95  # under this calibration slope, the coefficients should be shrunk


def name_of(measure: str, record: Record) -> str:
    """Return a reader's name for a `measure` of fit, such as "Brier score" for "brier".

    The name of "rsquared" depends on the kind of model that was fitted, which `record` gives.
    """
    if measure == "rsquared":
        name = record.family.wording.rsquared
        return name[:1].upper() + name[1:]
    return _MEASURE_NAMES.get(measure, measure)


def table(measures: pd.DataFrame, record: Record) -> TextTable:
    """Return the printed table of the bootstrap validation of the fitted model `record`.

    `measures` has a row for each measure of fit, such as the AUC. The table shows its apparent
    value, its optimism, and the corrected value to expect on new data.
    """
    rows = []
    for measure, values in measures[["apparent", "optimism", "corrected"]].iterrows():
        cells = [_format_measure(str(measure), value) for value in values]
        rows.append([name_of(str(measure), record), *cells])
    header = ["Measure", "Apparent", "Optimism", "Corrected"]
    return TextTable("Validation", header, rows, align="lrrr", footer=_footer(measures, record))


def _format_measure(measure: str, value: float) -> Number:
    """Return the `value` of a measure of fit as a table's cell, with three decimals.

    If `measure` is "rmse" it is in the response's units, so it gets four significant digits. The
    cell is a string that also keeps the unrounded value.
    """
    if measure == "rmse":
        return Number(number(value), value)
    return Number(f"{value:.3f}", value)


def _footer(measures: pd.DataFrame, record: Record) -> str:
    """Return the note under the table of a bootstrap validation of the model `record`.

    `measures` has a row for each measure of fit, corrected for optimism. The note says how they
    were found, and advises shrinking the coefficients if the calibration slope is under 0.95.
    """
    note = (
        f"The model was chosen and fitted anew in each of {measures['resamples'].max():,} "
        "bootstrap resamples (Harrell, Lee and Mark, 1996). The corrected figures are those to "
        "expect on new data from the same population."
    )
    if record.about.selecting:
        note += " After a selection they tend to be a little too poor."
    slope = measures["corrected"].get("slope", 1)
    if slope < _LEAST_GOOD_SLOPE:
        note += f" The coefficients are too large: to predict, multiply them by about {slope:.2f}."
    return note
