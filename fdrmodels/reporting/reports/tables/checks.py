"""The appendix's table of the checks of a model's assumptions."""

from __future__ import annotations

from collections.abc import Sequence

from fdrmodels.families.checks import Check
from fdrmodels.fitting.record import FitRecord
from fdrmodels.reporting.document import TextTable
from fdrmodels.reporting.reports.blocks import italic
from fdrmodels.reporting.reports.content.numbers import fixed, pvalue, whole, with_symbols


def table(record: FitRecord, checks: Sequence[Check]) -> TextTable:
    """Return a report's table of the diagnostic `checks` of the fitted model `record`.

    Each has a row with its name, statistic, df, p-value and verdict.
    """
    rows = []
    for check in checks:
        decimals = 3 if check.statistic < 1 else 2
        rows.append(
            [
                check.name,
                with_symbols(check.symbol),
                fixed(check.statistic, decimals),
                whole(check.df),
                pvalue(check.pvalue),
                with_symbols(check.verdict),
            ]
        )
    header = ["Check", "Statistic", "Value", italic("df"), italic("p"), "Verdict"]
    note = (
        "Tests are judged at the 5% level. In a large sample they detect even trivial departures."
    )
    if record.estimates.pooling:
        note += " Each check was made in every imputation, and the median one is shown."
    if record.fit.problem.origin.numbered:
        note += " Cases are numbered from 1, in the order of the data."
    else:
        note += " A row is named by its label in the data."
    return TextTable("Checks of the model", header, rows, "llrrrl", footer=note)
