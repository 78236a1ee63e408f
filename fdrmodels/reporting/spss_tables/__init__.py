"""A fit as the tables that SPSS prints for the same steps."""

from __future__ import annotations

import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels.fitting.post_estimation import coefficients
from fdrmodels.fitting.record import FitRecord, Record
from fdrmodels.reporting import discoveries, summary
from fdrmodels.reporting.document import TextTable, as_text
from fdrmodels.reporting.spss_tables import compared, likelihood, linear, nomreg, printing, robust
from fdrmodels.reporting.spss_tables.compared import Comparison
from fdrmodels.reporting.spss_tables.history import SyntaxRecord, history_of

__all__: list[str] = []


_CONSTANTS: dict[str | None, str] = {"REGRESSION": linear.CONSTANT}
_TABLES = {
    "REGRESSION": linear.tables,
    "LOGISTIC REGRESSION": likelihood.logistic_tables,
    "COXREG": likelihood.cox_tables,
    "NOMREG": nomreg.tables,
}


def tables(record: FitRecord) -> dict[str, pd.DataFrame]:
    """The tables of a fit, under SPSS's names."""
    procedure = _suitable_procedure(record)
    history, fit = history_of(record), record.fit
    found = _TABLES[procedure](history, fit)
    if not robust.is_ordinary(fit):
        found = {robust.TITLE: robust.explanation(record), **found}
        if isinstance(record, SyntaxRecord) and not record.about.clusters:
            found[printing.ROBUST] = _robust(record)
    if comparison := Comparison.of(record):
        found[compared.TITLE] = comparison.frame()
    if history.saved is not None:
        found["Saved Variables"] = history.saved.copy()
    return found


def _suitable_procedure(record: FitRecord) -> str:
    """The SPSS command whose tables suit a fit; or an error, if they cannot hold its figures."""
    procedure, estimates = record.family.presentation.spss_procedure, record.estimates
    instead = "Use summary() or coefficients(), and path for the steps."
    if procedure is None:
        raise FDRModelsError(
            "spss_tables() covers linear, logistic, multinomial and Cox models, and SPSS has no "
            f"stepwise tables for {record.family.title.lower()}. Use summary() and path."
        )
    if estimates.pooling:
        raise FDRModelsError(f"spss_tables() cannot be pooled over imputations. {instead}")
    if estimates.profile:
        raise FDRModelsError(
            f"spss_tables() cannot show a fit with firth=True: SPSS has no such tables. {instead}"
        )
    if estimates.penalised:
        raise FDRModelsError(
            f"spss_tables() cannot show the lasso's penalised estimates. {instead}"
        )
    if "sampling_weights" in record.roles and procedure in ("LOGISTIC REGRESSION", "NOMREG"):
        raise FDRModelsError(
            f"spss_tables() cannot show a fit with sampling_weights=: the tables of {procedure} "
            f"count cases. {instead}"
        )
    if procedure == "LOGISTIC REGRESSION" and "weights" in record.fit.fitted.rows.roles:
        raise FDRModelsError(
            "spss_tables() cannot show a logistic fit with weights= or cbind(): its tables count "
            f"cases. {instead} Or pass a 0/1 response, with any counts as freq_weights=."
        )
    return procedure


def _robust(record: SyntaxRecord) -> pd.DataFrame:
    table = coefficients.table(record, 1 - record.history.output.level / 100)
    names = {"coef": "B", "std_err": "Std. Error", "pvalue": "Sig."}
    names |= dict(zip(["lower", "upper"], linear.BOUNDS))
    constant = {"Intercept": _CONSTANTS.get(record.family.presentation.spss_procedure, "Constant")}
    return table[list(names)].rename(index=constant, columns=names).rename_axis("Variable")


def text(record: Record) -> str:
    """The tables that the syntax asked for, or else all, and then the notes."""
    if record.estimates.pooling:
        return summary.text(record)
    live = record.live("SPSS's tables")
    found = printing.laid_out(tables(live), history_of(live), live)
    if comparison := Comparison.of(live):
        found.append(printing.side_by_side(comparison))
    found.append(discoveries.table(record))  # which the notes speak of
    parts = [as_text([table], [], printing.WIDEST) for table in found if table.rows]
    return "\n\n".join(filter(None, [*parts, as_text([], summary.notes(record))]))


def for_report(record: FitRecord) -> list[TextTable]:
    """The tables of `text` without the heading and notes, which a report words itself."""
    return printing.laid_out(tables(record), history_of(record), record)[1:]
