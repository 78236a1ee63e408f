"""What a reader needs beside the coefficients to predict from a model: curves and a baseline."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fdrmodels.fitting.record import Record
from fdrmodels.reporting.document import INDENT, TextTable
from fdrmodels.reporting.reports.blocks import italic
from fdrmodels.reporting.reports.content.numbers import as_given, fixed
from fdrmodels.reporting.reports.facts.account import Account
from fdrmodels.reporting.reports.facts.follow_up import BaselineSurvival
from fdrmodels.reporting.reports.facts.names import response_name

_POINTS_OF_A_CURVE = 7  # where most cases lie, beside those spread over the whole range
_MOST_STRATA = 50


def splines(account: Account) -> TextTable:
    """Return a table of what each spline in the `account`'s model adds to the linear predictor.

    A spline's coefficients are of no use without its basis, so the table gives its values.
    """
    record = account.record
    equations = list(map(str, record.final.equations)) or ["Contribution"]
    rows = []
    for association in account.associations:
        subject = association.subject
        has_basis = any(variable.is_basis for variable in subject.variables)
        if association.is_interaction or not (has_basis and subject.course):
            continue
        places = np.unique(np.linspace(0, len(subject.course) - 1, _POINTS_OF_A_CURVE).round())
        within = [subject.course[int(place)] for place in places]
        by_value = {setting.value: setting for setting in [*within, *subject.span]}
        settings = [by_value[value] for value in sorted(by_value)]
        heights = [
            account.contrasts.course(subject, settings, with_products=False, equation=equation)
            for equation in range(len(equations))
        ]
        rows.append([subject.name.text, *[""] * len(equations)])
        for setting, values in zip(settings, np.transpose(heights)):
            rows.append([INDENT + setting.label, *(fixed(value, 3) for value in values)])
    note = (
        "Each figure is the sum of the variable's own terms in the linear predictor, at that "
        "value. Add it as it stands, in place of those terms, and interpolate between the values "
        "shown."
    )
    align = "l" + "r" * len(equations)
    return TextTable("Values of the splines", ["Variable", *equations], rows, align, footer=note)


def baseline_survival(record: Record, baseline: BaselineSurvival, after_splines: bool) -> TextTable:
    """Return a table of the `baseline` survival of the Cox model `record`, and how to use it.

    `after_splines` says whether the report's previous table has the values of the model's splines.
    """
    name = response_name(record.about)
    column = record.roles.get("strata") or ""
    in_file = record.about.labeller.values.get(column, {})
    labels = {str(value): label for value, label in in_file.items()}
    rows = [
        [labels.get(stratum, stratum) or "Survival", *(fixed(value, 4) for value in survival)]
        for stratum, survival in list(baseline.by_stratum.items())[:_MOST_STRATA]
    ]
    times = [name.amount(as_given(time)) for time in baseline.times]
    centre = fixed(baseline.centre, 3 if baseline.is_mean else 0)
    s, t = italic("S"), italic("t")
    note = f"The figures are {s}({t}) for a case whose linear predictor is {centre}"
    if baseline.is_mean:
        note += ", the mean of the sample"
    note += (
        f". For any other case, raise {s}({t}) to the power exp({italic('d')}), where "
        f"{italic('d')} is its linear predictor less {centre}. The linear predictor is the sum of "
        "the terms, each times its coefficient."
    )
    if after_splines:
        note += " For a spline, add its value from the previous table in place of its parts."
    if len(rows) < len(baseline.by_stratum):
        note += f" Only the first {len(rows)} of {len(baseline.by_stratum):,} strata are shown."
    header = ["Time" if len(rows) == 1 else "Stratum, at time", *times]
    return TextTable("Baseline survival", header, rows, "l" + "r" * len(times), footer=note)


def with_unit_of_time(table: TextTable, record: Record) -> TextTable:
    """Return the `table` of an evaluation of `record`, with "by 5 years" for each "by time 5"."""
    name = response_name(record.about)
    rows = []
    for label, *cells in table.rows:
        measure, by_time, time = label.partition(" by time ")
        rows.append([f"{measure} by {name.moment(float(time))}" if by_time else label, *cells])
    return replace(table, rows=rows)
