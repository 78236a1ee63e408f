"""Presents a fit as the tables that SPSS prints for the same steps.

`history.py` lists the numbered models that the tables describe. `linear.py`, `likelihood.py` and
`nomreg.py` compute each command's tables as data frames, and `printing.py` turns them into text.
"""

from __future__ import annotations

import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels.design.sampling.scheme import Scheme
from fdrmodels.fitting.post_estimation import coefficients
from fdrmodels.fitting.record import FitRecord, Record
from fdrmodels.reporting import discoveries, summary
from fdrmodels.reporting.document import TextTable, as_text
from fdrmodels.reporting.spss_tables import compared, likelihood, linear, nomreg, printing, robust
from fdrmodels.reporting.spss_tables.compared import Comparison
from fdrmodels.reporting.spss_tables.history import SyntaxRecord, history_of
from fdrmodels.reporting.spss_tables.linear_models import BOUNDS, CONSTANT
from fdrmodels.reporting.spss_tables.panels import PAGE_WIDTH

__all__: list[str] = []

_TABLES_OF_PROCEDURE = {
    "REGRESSION": linear.tables,
    "LOGISTIC REGRESSION": likelihood.logistic_tables,
    "COXREG": likelihood.cox_tables,
    "NOMREG": nomreg.tables,
}
# A command's name for the intercept, where that is not "Constant".
_CONSTANT_NAMES: dict[str | None, str] = {"REGRESSION": CONSTANT}


def tables(record: FitRecord) -> dict[str, pd.DataFrame]:
    """Return the tables that SPSS would print for the fitted model in `record`, by SPSS's titles.

    A few of our own are added where they apply: on robust tests, on how the selection differs from
    SPSS's, and of the variables that a SAVE subcommand made. Raises FDRModelsError if SPSS has no
    tables for such a fit.
    """
    procedure = _suitable_procedure(record)
    history = history_of(record)
    frames = _TABLES_OF_PROCEDURE[procedure](history, record.fit)
    if not robust.is_ordinary(record.fit):
        frames = {robust.TITLE: robust.explanation(record), **frames}
        if isinstance(record, SyntaxRecord) and not record.about.clusters:
            frames["Robust Coefficients"] = _robust_coefficients(record)
    comparison = Comparison.of(record)
    if comparison:
        frames[compared.TITLE] = comparison.frame()
    if history.saved is not None:
        frames["Saved Variables"] = history.saved.copy()
    return frames


def text(record: Record) -> str:
    """Return the tables that SPSS would print for the fitted model in `record`, as plain text.

    After them come a table of how well the data support each selected term, and the notes that end
    the model's usual summary. A fit from SPSS syntax shows the tables that the syntax asked for,
    and any other shows all. One that is pooled over multiple imputations has no such tables, and
    gives its usual summary.
    """
    if record.estimates.pooling:
        return summary.text(record)
    live = record.live("SPSS's tables")
    shown = printing.laid_out(tables(live), history_of(live), live)
    comparison = Comparison.of(live)
    if comparison:
        shown.append(printing.side_by_side(comparison))
    shown.append(discoveries.table(record, shortened=True))  # which the notes speak of

    parts = [as_text([table], [], PAGE_WIDTH) for table in shown if table.rows]
    parts.append(as_text([], summary.notes(record)))
    return "\n\n".join(part for part in parts if part)


def for_report(record: FitRecord) -> list[TextTable]:
    """Return SPSS's tables for the fitted model in `record` as cells of text, for a report.

    The opening table, which names the response and counts the cases, is left out, since a report
    document says those things in its own words.
    """
    _heading, *rest = printing.laid_out(tables(record), history_of(record), record)
    return rest


def _suitable_procedure(record: FitRecord) -> str:
    """Return the SPSS command, such as "REGRESSION", whose tables suit the model in `record`.

    Raises FDRModelsError if there is none, or if its tables cannot hold the fit's figures, as with
    pooled imputations, Firth's correction or the lasso.
    """
    procedure = record.family.presentation.spss_procedure
    estimates = record.estimates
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
    if procedure in ("LOGISTIC REGRESSION", "NOMREG"):
        reason = f"the tables of {procedure} count cases. {instead}"
        Scheme.of(record.roles).refuse_survey("spss_tables()", reason)
    if procedure == "LOGISTIC REGRESSION" and "weights" in record.fit.fitted.rows.roles:
        raise FDRModelsError(
            "spss_tables() cannot show a logistic fit with weights= or cbind(): its tables count "
            f"cases. {instead} Or pass a 0/1 response, with any counts as freq_weights=."
        )
    return procedure


def _robust_coefficients(record: SyntaxRecord) -> pd.DataFrame:
    """Return the final model's coefficients with robust errors, under SPSS's column headings.

    `record` holds a model fitted from SPSS syntax with a robust covariance. Each row has B, its
    standard error, its p-value, and the confidence limits at the level that the syntax asks for.
    """
    alpha = 1 - record.history.output.level / 100
    lower_bound, upper_bound = BOUNDS
    headings = {
        "coef": "B",
        "std_err": "Std. Error",
        "pvalue": "Sig.",
        "lower": lower_bound,
        "upper": upper_bound,
    }
    constant = _CONSTANT_NAMES.get(record.family.presentation.spss_procedure, "Constant")
    table = coefficients.table(record, alpha)[list(headings)]
    return table.rename(index={"Intercept": constant}, columns=headings).rename_axis("Variable")
