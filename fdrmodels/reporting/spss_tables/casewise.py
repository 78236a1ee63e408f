"""Computes the tables that list single cases, which are indexed by their number in the data.

A measure of a case goes by its SPSS keyword, such as ZRESID: see `residuals.py`.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from fdrmodels._types import Array
from fdrmodels.fitting.fit import Fit
from fdrmodels.reporting.spss_tables import residuals
from fdrmodels.reporting.spss_tables.history import History

TITLES = ("Casewise Diagnostics", "Casewise List")
_N_EXTREMES = 10  # the cases that Outlier Statistics lists for each measure


def linear(history: History, fit: Fit) -> dict[str, pd.DataFrame]:
    """Return the tables of single cases that an SPSS REGRESSION command asks for, by title.

    The subcommand CASEWISE gives Casewise Diagnostics, and RESIDUALS OUTLIERS gives Outlier
    Statistics. With neither, the result is empty. `history` holds the regression's data and what
    the command asks for, and `fit` is the final model.
    """
    asked = history.output.cases
    if not asked.listed_by and not asked.extremes:
        return {}
    measures = residuals.of_cases(fit)
    roles = history.problem.rows.roles
    if "weights" in roles:
        measures["ZRESID"] = measures["ZRESID"] * np.sqrt(roles["weights"])

    frames = {}
    if asked.listed_by:
        keyword = asked.listed_by[1:]  # without its asterisk
        frames["Casewise Diagnostics"] = _casewise_diagnostics(history, fit, measures, keyword)
    if asked.extremes:
        frames["Outlier Statistics"] = _outlier_statistics(history, measures)
    return frames


def logistic(history: History, fit: Fit) -> dict[str, pd.DataFrame]:
    """Return SPSS's Casewise List for the logistic model `fit`, in a dict under that title.

    It lists the outcome, prediction and residuals of each case whose studentised residual is larger
    in size than the cut-off in the CASEWISE subcommand. `history` holds the regression's data and
    what the command asks for. The dict is empty if it asks for no such list.
    """
    asked = history.output.cases
    design = fit.fitted.rows
    if not asked.listed_by:
        return {}
    measures = residuals.logistic_measures(
        fit, fit.matrix(design), design.y, analysed=True, cut=history.output.cut
    )
    outcomes = np.array(design.origin.outcomes or (0, 1)).astype(str)
    always_shown = {"PRED", "PGROUP", "RESID", "ZRESID", "SRESID"}
    columns = {
        "Observed": outcomes[design.y.astype(int)],
        "Predicted": measures["PRED"],
        "Predicted Group": outcomes[measures["PGROUP"].astype(int)],
        "Resid": measures["RESID"],
        "ZResid": measures["ZRESID"],
        "SResid": measures["SRESID"],
        **_further_columns(history, fit, measures, always_shown),
    }
    outlying = np.abs(measures["SRESID"]) > asked.beyond
    return {"Casewise List": _by_case_number(history, columns)[outlying]}


def _casewise_diagnostics(
    history: History, fit: Fit, measures: dict[str, Array], keyword: str
) -> pd.DataFrame:
    """Return SPSS's Casewise Diagnostics: the outlying cases of the linear model `fit`.

    `measures` has every case's predictions, residuals and influence, by SPSS keyword, and `keyword`
    names the one that is shown first. A case is listed if that measure (when it is a studentised
    residual, and otherwise ZRESID) is larger in size than the CASEWISE subcommand's cut-off.
    `history` holds the regression's data and that subcommand's settings.
    """
    design = history.problem.rows
    heading = "Std. Residual" if keyword == "ZRESID" else residuals.NAMES[keyword]
    columns = {
        heading: measures[keyword],
        design.origin.response.label: design.y,
        "Predicted Value": measures["PRED"],
        "Residual": measures["RESID"],
        **_further_columns(history, fit, measures, {keyword, "PRED", "RESID"}),
    }
    judged_by = "ZRESID"
    if keyword in ("SRESID", "SDRESID"):
        judged_by = keyword
    outlying = np.abs(measures[judged_by]) > history.output.cases.beyond
    return _by_case_number(history, columns)[outlying]


def _outlier_statistics(history: History, measures: dict[str, Array]) -> pd.DataFrame:
    """Return SPSS's Outlier Statistics: the ten cases furthest from zero on each of some measures.

    `measures` has every case's residuals and influence, by SPSS keyword such as ZRESID. `history`
    holds the cases' numbers and what the REGRESSION command asks for, which picks the measures. The
    index is (measure, case number).
    """
    worst_cases = {}
    for starred_keyword in history.output.cases.extremes:
        keyword = starred_keyword[1:]
        values = measures[keyword]
        worst = np.argsort(-np.abs(values), kind="stable")[:_N_EXTREMES]
        every_case = _by_case_number(history, {"Statistic": values})
        worst_cases[residuals.NAMES[keyword]] = every_case.iloc[worst]
    return pd.concat(worst_cases, names=["Measure"])


def _further_columns(
    history: History, fit: Fit, measures: dict[str, Array], already_shown: set[str]
) -> dict[str, Array]:
    """Return the extra columns that an SPSS command asks for in its casewise list, by heading.

    `history` holds what the command asks for, and `measures` has every case's residuals and
    influence by SPSS keyword, such as COOK. Keywords in `already_shown` are left out. A measure
    such as DFBETA gives a column for each coefficient of the model `fit`.
    """
    columns = {}
    for keyword in history.output.cases.columns:
        if keyword in already_shown:
            continue
        values = measures[keyword]
        if values.ndim == 1:
            columns[keyword] = values
        else:
            for name, column in zip(fit.final.names, values.T):
                columns[f"{keyword} {name}"] = column
    return columns


def _by_case_number(history: History, columns: dict[str, Array]) -> pd.DataFrame:
    """Return `columns`, with a value per case analysed, as a frame indexed by SPSS case number.

    That is the case's place in the data, from 1, which `history`, the account of an SPSS regression
    command, supplies. If the command names an ID variable, it becomes the first column.
    """
    assert history.case_numbers is not None and history.extras is not None
    analysed = history.problem.rows.index
    id_variable = history.output.cases.id
    if id_variable:
        columns = {id_variable: history.extras[id_variable].loc[analysed].to_numpy(), **columns}
    return pd.DataFrame(columns, pd.Index(history.case_numbers.loc[analysed], name="Case Number"))
