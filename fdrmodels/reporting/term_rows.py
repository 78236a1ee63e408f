"""Lays out the printed summary's coefficients: a factor's levels go under its name."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

from fdrmodels.design.export.labels import ColumnOperand, Labeller, operands
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.document import INDENT, TextTable


def nested(table: TextTable, record: Record) -> TextTable:
    """Return the `table` of the coefficients of the model `record`, as a reader is to see it.

    A factor or a spline gets a heading, with its levels or parts indented under it. A multinomial
    model gets a heading for each equation. A variable's label stands beside its name.
    """
    final = record.final
    n_constants = final.first_slope // (len(final.equations) or 1)
    per_equation = n_constants + len(final.columns)
    blanks = [""] * (len(table.header) - 1)
    rows = []
    for number, equation in enumerate(final.equations or [None]):
        own_rows = iter(table.rows[number * per_equation : (number + 1) * per_equation])
        if equation is not None:
            rows.append([f"{record.family.wording.equation.format(equation=equation)}:", *blanks])
        for name in [*final.thresholds, *final.column_names][:n_constants]:
            rows.append([name, *next(own_rows)[1:]])
        for name, is_heading in _names(record):
            rows.append([name, *(blanks if is_heading else next(own_rows)[1:])])
    return replace(table, rows=rows)


def with_label(name: str, label: str) -> str:
    """Return a term's `name` after its `label`, as in "Age [age]", if they differ."""
    return name if label == name else f"{label} [{name}]"


def _names(record: Record) -> Iterator[tuple[str, bool]]:
    """Yield the first cell of each row for the slopes of `record`, and whether it is a heading."""
    layout = record.final.layout
    labeller = record.about.labeller
    unlabelled = Labeller({}, {})
    for term, group in groupby(
        record.final.columns, key=lambda each: int(layout.term_of([each])[0])
    ):
        name = layout.label(term)
        if labeller.term(name) != unlabelled.term(name):
            name = with_label(name, labeller.term(name))
        parts = [
            [each for each in operands(layout, column) if not each.variable.is_number]
            for column in group
        ]
        if not parts[0]:
            yield name, False
            continue
        references = {_reference(labeller, each) for own in parts for each in own}
        has_one_reference = len(references) == 1 and None not in references
        yield name + (f" (vs {references.pop()})" if has_one_reference else ""), True
        for own in parts:
            levels = [_level(labeller, each, has_one_reference) for each in own]
            yield INDENT + ", ".join(levels), False


def _reference(labeller: Labeller, operand: ColumnOperand) -> str | None:
    """Return the level with which a dummy column, `operand`, compares its own; or else None."""
    compared = labeller.contrast(operand.variable, operand.column)
    return compared[1] if compared else None


def _level(labeller: Labeller, operand: ColumnOperand, is_reference_known: bool) -> str:
    """Return what one column of a factor or a spline, `operand`, stands for, without its name."""
    variable, column, _ = operand
    compared = labeller.contrast(variable, column)
    if compared and is_reference_known:
        return compared[0]
    name = labeller.factor(variable.factor.label)
    return labeller.base(variable, column).removeprefix(name).lstrip(":, ")
