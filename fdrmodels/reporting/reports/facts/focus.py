"""Finds the term that a user names as the focus of a report."""

from __future__ import annotations

from collections.abc import Iterator

from fdrmodels._errors import FDRModelsError, nearest
from fdrmodels.fitting.record import FitRecord, Record
from fdrmodels.reporting.reports.facts.names import Name


def columns_of_focus(record: Record, focus: str) -> list[str]:
    """Return the names of the data's columns in the term `focus`, in the order given.

    It may be a column, its label, a term such as ``np.log(x)``, or a product such as "x:g". Raises
    FDRModelsError unless the formula of the fitted model `record` has each of those variables.
    """
    known = dict(_spellings(record))
    if focus in known:
        return known[focus]
    columns = []
    for part in focus.split(":"):
        spelling = part.strip().partition("**")[0]
        if spelling not in known:
            where = "formula" if isinstance(record, FitRecord) else "saved model"
            raise FDRModelsError(
                f"The focus must be a predictor, and the {where} has none called {spelling!r}. "
                f"{nearest(spelling, known)}".strip(),
                option="focus",
            )
        columns += known[spelling]
    return list(dict.fromkeys(columns))


def _spellings(record: Record) -> Iterator[tuple[str, list[str]]]:
    """Yield each way to name a predictor of the model `record`, with the columns that it reads."""
    layout = record.final.layout
    if isinstance(record, FitRecord):
        layout = record.fit.problem.layout
    columns: dict[str, None] = {}
    for variable in layout.variables:
        read = [name for name, _ in variable.factor.sources]
        columns |= dict.fromkeys(read)
        yield variable.factor.label, read
    for column, label in record.about.variable_labels.items():
        if column in columns:
            yield label, [column]
            yield Name.of(label).text, [column]
    for column in columns:
        yield column, [column]
