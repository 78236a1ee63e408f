"""Gathers the tables of REGRESSION from its numbered models, which `linear_models.py` computes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from fdrmodels.design.design import Design
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.fit import Fit
from fdrmodels.reporting.spss_tables import casewise, descriptives, residuals, robust
from fdrmodels.reporting.spss_tables.frames import by_model, entered_and_removed, stacked
from fdrmodels.reporting.spss_tables.history import History, Output
from fdrmodels.reporting.spss_tables.linear_models import (
    ANOVA,
    CHANGE,
    COEFFICIENTS,
    EXCLUDED,
    FIT,
    SELECTION,
    NumberedModel,
    ResidualSum,
    RobustNumberedModel,
)
from fdrmodels.reporting.spss_tables.robust import RobustModels

# The tables that have several rows for each model, with the columns that they always have.
_HEADERS = {
    "ANOVA": ANOVA,
    "Coefficients": COEFFICIENTS,
    "Excluded Variables": EXCLUDED,
    "Collinearity Diagnostics": ["Eigenvalue", "Condition Index"],
}
# A robust test has df of its own, which follow its statistic.
_ROBUST_HEADERS = {
    "ANOVA": [*ANOVA[:4], "df2", *ANOVA[4:]],
    "Coefficients": [*COEFFICIENTS[:4], "df", *COEFFICIENTS[4:]],
    "Excluded Variables": [*EXCLUDED[:2], "df", *EXCLUDED[2:]],
}
_ROW_NAMES = {"ANOVA": "Source", "Collinearity Diagnostics": "Dimension"}  # otherwise "Variable"


def tables(history: History, fit: Fit) -> dict[str, pd.DataFrame]:
    """Return the tables that SPSS's REGRESSION prints for a linear model, by title.

    `history` lists the model at each step of the selection, and `fit` is the final one. Residuals
    Statistics and the Durbin-Watson statistic need complete rows in memory, and are left out
    otherwise.
    """
    model_summary, pieces = _tabulate_models(history, fit)
    ordinary = robust.is_ordinary(fit)
    frames = {
        **descriptives.tables(history, tested=ordinary),
        "Variables Entered/Removed": entered_and_removed(history),
        "Model Summary": model_summary,
        **_stack_pieces(pieces, history.output, ordinary),
    }
    design = history.problem.design
    if isinstance(design, Design) and not _has_gaps(design):
        frames["Residuals Statistics"], durbin_watson = residuals.statistics(fit)
        is_final = model_summary.index == len(history.stages)
        model_summary["Durbin-Watson"] = np.where(is_final, durbin_watson, np.nan)
    return frames | casewise.linear(history, fit)


def _tabulate_models(
    history: History, fit: Fit
) -> tuple[pd.DataFrame, dict[str, dict[int, pd.DataFrame]]]:
    """Fit each step's linear model, and return SPSS's Model Summary and rows of its other tables.

    `history` lists the steps, and `fit`, the final model, decides whether the tests are robust. The
    second result has each model's rows of ANOVA, Coefficients and the like, by the table's title
    and then the model's number, from 1.
    """
    problem = history.problem
    full_variance = _full_variance(problem)
    before = ResidualSum(problem.source.tss, problem.nobs - problem.intercept)
    summaries = {}
    unselected_correlations = []
    pieces: dict[str, dict[int, pd.DataFrame]] = defaultdict(dict)
    with np.errstate(divide="ignore", invalid="ignore"):
        for number, model in enumerate(_numbered_models(history, fit), 1):
            summaries[number] = model.summary(before, full_variance)
            before = model.residual_sum
            if history.unselected is not None:
                correlation = model.correlation_on(history.unselected, problem.rows)
                unselected_correlations.append(correlation)
            for title, piece in _pieces_of(model, history.output).items():
                pieces[title][number] = piece

    model_summary = by_model(summaries, [*FIT, *CHANGE, *SELECTION])
    if history.unselected is not None:
        model_summary.insert(1, "R (unselected)", unselected_correlations)
    return model_summary, pieces


def _numbered_models(history: History, fit: Fit) -> Iterator[NumberedModel]:
    """Yield the linear model after each step in `history`, as an object that makes its SPSS tables.

    Their tests are robust if those of `fit`, the final model, are.
    """
    problem = history.problem
    robust_models = RobustModels.of(history, fit)
    every_column = range(len(problem.layout.parts))
    names = np.array([problem.layout.column_name(column) for column in every_column], dtype=object)
    if robust_models is None:
        for stage in history.stages:
            yield NumberedModel(history, stage.terms, names)
        return
    previous = problem.null_state(history.tolerance)
    for stage in history.stages:
        model = RobustNumberedModel(history, stage.terms, names, robust_models, previous)
        previous = model.state
        yield model


def _pieces_of(model: NumberedModel, output: Output) -> dict[str, pd.DataFrame]:
    """Return the rows that one step's linear `model` adds to SPSS's tables, by the table's title.

    The tables are ANOVA, Coefficients, Excluded Variables and Collinearity Diagnostics. `output`,
    what the SPSS command asks to see, sets the confidence level, and with BCOV adds the
    coefficients' correlations and covariances.
    """
    pieces = {
        "ANOVA": model.anova(),
        "Coefficients": model.coefficients(output.level),
        "Excluded Variables": model.excluded(),
        "Collinearity Diagnostics": model.collinearity(),
    }
    if output.asks("BCOV"):
        pieces |= model.coefficient_matrices()
    return pieces


def _stack_pieces(
    pieces: Mapping[str, Mapping[int, pd.DataFrame]], output: Output, ordinary: bool
) -> dict[str, pd.DataFrame]:
    """Join the rows of each step's linear model into SPSS's tables, such as ANOVA and Coefficients.

    `pieces` has those rows, by the table's title and then by the model's number. The result has
    every table by title, even if it is empty; the coefficients' correlations and covariances are
    among them if `output`, what the SPSS command asks to see, has BCOV. `ordinary` says that the
    standard errors are classical. If not, the tables gain a column for the df of the robust tests.
    """
    headers = dict(_HEADERS)
    if not ordinary:
        headers |= _ROBUST_HEADERS
    if output.asks("BCOV"):
        headers |= {"Coefficient Correlations": [], "Coefficient Covariances": []}

    frames = {}
    for title, header in headers.items():
        by_number = pieces.get(title, {})
        headings = list(header)
        for piece in by_number.values():
            headings += list(piece)  # some tables have a column for each coefficient
        row_name = _ROW_NAMES.get(title, "Variable")
        frames[title] = stacked(by_number, list(dict.fromkeys(headings)), row_name)
    return frames


def _full_variance(problem: Problem) -> float:
    """Return the residual mean square of the linear model with every candidate predictor in it.

    `problem` holds the regression's data. The result is NaN if that model fits perfectly or has no
    residual df.
    """
    variance = problem.full_variance(1)
    if variance is None or not variance.value:
        return np.nan
    return variance.value


def _has_gaps(design: Design) -> bool:
    """Say whether the response or predictors in `design`, a regression's data, have missing values.

    That can be so only under pairwise deletion.
    """
    if design.origin.missing != "pairwise":
        return False
    return bool(np.isnan(design.y).any() or np.isnan(design.block()).any())
