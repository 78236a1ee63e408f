"""From a study's replications to the rows of its tidy frame, and other pieces that studies share.

A replication is one simulated data set. A measure is a figure averaged over replications, such as
the false discovery rate, and the tidy frame has one row for each estimate of a measure.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TypedDict, TypeVar

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array

T = TypeVar("T")
Row = dict[str, object]  # a row of the tidy frame, by the names of its columns


class ReplicationRange(TypedDict):
    """The replications that one task runs: those numbered from `first` up to but not `end`."""

    first: int
    end: int


def mean(measure: str, values: Array) -> Row:
    """Return a row of simulation results: the mean of `values`, which has one for each replication.

    The row is a dict of "measure" (the name `measure`, such as "fdr"), "estimate" (the mean),
    "std_error" and "n_replications".
    """
    return _row(measure, values.mean(), values)


def means(values_by_measure: Mapping[str, Array]) -> list[Row]:
    """Return a row of simulation results for each quantity measured: its mean over replications.

    `values_by_measure` maps a name, such as "fdr", to a value for each replication. A row is a dict
    of "measure" (that name), "estimate" (the mean), "std_error" and "n_replications".
    """
    return [mean(measure, values) for measure, values in values_by_measure.items()]


def ratio(measure: str, top: Array, bottom: Array) -> Row:
    """Return a row of simulation results for mean(`top`) / mean(`bottom`), with its standard error.

    The two arrays have an entry for each of the same replications. The row is a dict of "measure"
    (the name `measure`), "estimate", "std_error" and "n_replications". The standard error is
    Cochran's for a ratio estimator.
    """
    estimate = top.mean() / bottom.mean()
    influence = (top - estimate * bottom) / bottom.mean()
    return _row(measure, estimate, influence)


def _row(measure: str, estimate: float, influence: Array) -> Row:
    """Return a row of simulation results for the `estimate` of the quantity named `measure`.

    It is a dict of "measure", "estimate", "std_error" and "n_replications". `influence` has the
    estimate's influence value for each replication, so the standard error of its mean is the
    estimate's.
    """
    return {
        "measure": measure,
        "estimate": float(estimate),
        "std_error": float(influence.std(ddof=1) / np.sqrt(len(influence))),
        "n_replications": len(influence),
    }


def discoveries(size: Array, correct: Array, signals: int) -> dict[str, Array]:
    """Return each replication's false discovery proportion, as "fdr", and its "power".

    `size` is the number of terms that each replication selected, and `correct` the number of those
    that truly matter. Power is the share found of the `signals` true terms, and is left out if
    there are none.
    """
    measures = {"fdr": (size - correct) / np.maximum(size, 1)}
    if signals:
        measures["power"] = correct / signals
    return measures


def at_size(path: Array, size: Array) -> Array:
    """Return each simulated data set's value of some quantity at the model size that was selected.

    `path` (replications, m + 1) has the quantity, such as a loss, for each number of terms from 0
    to m, and `size` (replications,) has the number selected.
    """
    return path[np.arange(len(path)), size]


def running_sum(values: Array) -> Array:
    """Return the sum of the first k values of each row, for k from 0 to m.

    `values` is (rows, m), and the result is (rows, m + 1).
    """
    with_leading_zero = np.pad(values.astype(float), ((0, 0), (1, 0)))
    return np.cumsum(with_leading_zero, axis=1)


def tidy(study: str, parts: Iterable[tuple[Mapping[str, object], list[Row]]]) -> pd.DataFrame:
    """Return a simulation study's results as one long data frame, with a row for each estimate.

    Each of the `parts` is a pair of a dict that describes one simulated setting, such as its number
    of predictors, and the rows of results for it, also dicts. Every row of the frame starts with
    the study's name, `study`, and that description.
    """
    labelled_rows = []
    for labels, rows in parts:
        labelled_rows += [{"study": study, **labels, **row} for row in rows]
    return pd.DataFrame(labelled_rows)


def batches(count: int, size: int) -> list[ReplicationRange]:
    """Split `count` replications of a simulation into batches of up to `size`, and list them.

    Each is a dict of "first", its first replication's number from 0, and "end", one past its last.
    """
    return [{"first": first, "end": min(first + size, count)} for first in range(0, count, size)]


def several(name: str, values: object, check: Callable[[str, object], T]) -> list[T]:
    """Return `values`, a user's option that may be one value or several, as a list with no repeats.

    Each value is replaced by ``check(name, value)``, which validates it, where `name` is the
    option's name for messages. Raises FDRModelsError if there is no value at all.
    """
    if isinstance(values, Iterable) and not isinstance(values, str):
        checked = [check(name, value) for value in values]
    else:
        checked = [check(name, values)]
    if not checked:
        raise FDRModelsError(f"{name} is empty. Give at least one value.")
    return list(dict.fromkeys(checked))


def correlated(n: int, m: int, rho: float, rng: np.random.Generator) -> Array:
    """Draw an (n, m) design of standard normals whose columns i and j correlate at rho^|i - j|."""
    columns = rng.standard_normal((m, n))
    for j in range(1, m):
        columns[j] = rho * columns[j - 1] + np.sqrt(1 - rho**2) * columns[j]
    return columns.T
