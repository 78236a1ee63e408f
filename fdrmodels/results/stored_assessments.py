"""Converts the findings of `validate` and `evaluate` to the plain values of a model file, and back.

Nothing in a file is trusted. Damaged values raise a ValueError, or whatever error reading them
does.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from fdrmodels._types import JSONObject
from fdrmodels.fitting.performance.assessments import (
    EVALUATION_COLUMNS,
    VALIDATION_COLUMNS,
    CalibrationPoints,
    Evaluation,
    Validation,
)


def assessment_values(found: Validation | Evaluation | None) -> JSONObject | None:
    """Return what a validation or an evaluation `found` as plain values, or None if there is none.

    Its table becomes a list for each measure.
    """
    if found is None:
        return None
    return asdict(found) | {"table": found.table.T.to_dict("list")}


def restored_validation(values: JSONObject | None) -> Validation | None:
    """Rebuild a saved model's validation from its `values`; None if it has none."""
    if values is None:
        return None
    table = _table(values["table"], VALIDATION_COLUMNS).astype({"resamples": int})
    return Validation(table, int(values["folds"]), list(map(str, values["notes"])))


def restored_evaluation(values: JSONObject | None) -> Evaluation | None:
    """Rebuild a saved model's evaluation on new rows from its `values`; None if it has none."""
    if values is None:
        return None
    events, roc = values["events"], values["roc"]
    return Evaluation(
        table=_table(values["table"], EVALUATION_COLUMNS),
        nobs=float(values["nobs"]),
        events=None if events is None else float(events),
        in_units=str(values["in_units"]),
        means=list(map(float, values["means"])),
        unscored=int(values["unscored"]),
        causes={str(cause): int(rows) for cause, rows in values["causes"].items()},
        notes=list(map(str, values["notes"])),
        roc=None if roc is None else np.array(roc, dtype=float).reshape(2, -1),
        calibration=list(map(_calibration_points, values["calibration"])),
    )


def _table(rows: Mapping[str, Sequence[float]], columns: list[str]) -> pd.DataFrame:
    """Return a table with these `columns`, from `rows`, which has a list for each measure."""
    if not all(isinstance(measure, str) for measure in rows):
        raise ValueError("a measure's name is not text")
    return pd.DataFrame.from_dict(rows, "index", float, columns).rename_axis("measure")


def _calibration_points(values: JSONObject) -> CalibrationPoints:
    """Rebuild the points of one calibration plot from their `values` in a model file."""
    names = ("predicted", "observed", "lower", "upper")
    predicted, observed, lower, upper = np.array([values[name] for name in names], dtype=float)
    if predicted.ndim != 1 or not len(predicted) or not np.isfinite(predicted).all():
        raise ValueError("a calibration plot has no points")
    time = None if values["time"] is None else float(values["time"])
    return CalibrationPoints(predicted, observed, lower, upper, time)
