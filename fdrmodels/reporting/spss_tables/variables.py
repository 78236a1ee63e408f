"""Computes the tables of LOGISTIC REGRESSION and COXREG that have a row for each variable.

A model is given as the search state that holds its terms. Model 0 has no terms.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fdrmodels._types import Array
from fdrmodels.design.layout import Layout
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.hypotheses import Hypotheses
from fdrmodels.families.problem import Problem
from fdrmodels.reporting.spss_tables import robust
from fdrmodels.reporting.spss_tables.frames import significance, stacked
from fdrmodels.reporting.spss_tables.history import History, Stage
from fdrmodels.reporting.spss_tables.robust import RobustModels
from fdrmodels.search.likelihoods.score_state import ScoreState

LIMITS = ["Lower", "Upper"]  # the headings of the confidence limits of Exp(B)
_SCORE = ["Score", "df", "Sig."]
_REMOVED = ["Model Log Likelihood", "Change in -2 Log Likelihood", "df", "Sig. of the Change"]
_WIDEST_OVERALL = 1_000  # with this many columns left out, only whole terms are tested


def classical_tables(
    history: History, states: list[ScoreState], error_heading: str, constant: Estimates | None
) -> dict[str, pd.DataFrame]:
    """Return SPSS's tables that test each variable at each step of a logistic or Cox regression.

    They are keyed by title: Variables in the Equation, Model if Term Removed, and Variables not in
    the Equation. `history` lists the steps, and `states` holds the fitted models: the one with no
    terms, then the one after each step. `error_heading` heads the standard errors. `constant` has
    the intercept of the model with no terms, or is None for a Cox model, which has none.
    """
    problem = history.problem
    header = ["B", error_heading, "Wald", "df", "Sig.", "Exp(B)", *LIMITS]
    inside = {}
    if constant is not None:
        inside[0] = _in_equation(history, constant, [], header)
    outside = {0: _score_tests(problem, states[0], history.first_offered)}
    removed = {}
    for number in detailed_models(history):
        stage = history.stages[number - 1]
        solution = problem.solve(stage.terms, history.tolerance)
        inside[number] = _in_equation(history, solution.estimates, solution.columns, header)
        outside[number] = _score_tests(problem, states[number], stage.offered)
        removed[number] = _if_removed(problem, states[number], stage)
    return {
        "Variables in the Equation": stacked(inside, header),
        "Model if Term Removed": stacked(removed, _REMOVED),
        "Variables not in the Equation": stacked(outside, _SCORE),
    }


def robust_tables(
    history: History, states: list[ScoreState], error_heading: str, models: RobustModels
) -> dict[str, pd.DataFrame]:
    """Return SPSS's tables of the variables at each logistic or Cox step, with robust Wald tests.

    They are keyed by title: Variables in the Equation, and Variables not in the Equation. `history`
    lists the steps, and `states` holds the fitted models: the one with no terms, then the one after
    each step. `models` refits them with the robust covariance. `error_heading` heads the standard
    errors.
    """
    header = ["B", error_heading, *robust.WALD, "Exp(B)", *LIMITS]
    offered = {number: history.stages[number - 1].offered for number in detailed_models(history)}
    if not history.problem.layout.n_keep:  # with kept terms, no fit can leave them out
        offered = {0: history.first_offered, **offered}
    inside = {}
    outside = {}
    for number, terms in offered.items():
        state = states[number]
        if state.span.terms or history.problem.intercept:
            record = models.record(state)
            columns = record.fit.solution.columns
            inside[number] = _in_equation(history, record.estimates, columns, header)
        outside[number] = _wald_tests_if_added(models, state, terms)
    return {
        "Variables in the Equation": stacked(inside, header),
        "Variables not in the Equation": stacked(outside, robust.WALD),
    }


def detailed_models(history: History) -> list[int]:
    """Return the numbers, from 1, of the steps whose models SPSS prints in full.

    `history` lists the steps of a logistic or Cox regression. All are printed, unless its command
    has the keyword SUMMARY, which leaves only the last of each METHOD subcommand.
    """
    blocks = [stage.block for stage in history.stages]
    if history.output.asks("SUMMARY"):
        return [number for number, block in enumerate(blocks, 1) if block not in blocks[number:]]
    return list(range(1, len(blocks) + 1))


def chi_square_cells(chi_square: float, df: float) -> list[float]:
    """Return a test as three cells of a table: `chi_square`, `df` and the p-value.

    The p-value ignores the sign of the chi-square, which SPSS makes negative for a removal. If `df`
    is 0, the chi-square and the p-value are NaN.
    """
    statistic, _, pvalue = _chi_square_columns(np.asarray(chi_square), np.asarray(df))
    return [float(statistic), df, float(pvalue)]


def _chi_square_columns(chi_squares: Array, dfs: Array) -> list[Array]:
    """Return some tests as three columns of a table: the `chi_squares`, their `dfs`, and p-values.

    A p-value ignores the sign of its chi-square. Where the df are 0, both are NaN.
    """
    chi_squares = np.where(dfs > 0, chi_squares, np.nan)
    return [chi_squares, dfs, significance(np.abs(chi_squares) / np.maximum(dfs, 1), dfs, np.inf)]


def joint_score_test(state: ScoreState, columns: Sequence[int]) -> list[float]:
    """Return the chi-square, df and p-value of the score test for adding some columns together.

    `state` is the fitted model, and `columns` their positions among all the candidate columns. With
    no columns the result is NaN, 0 and NaN.
    """
    if not len(columns):
        return chi_square_cells(np.nan, 0)
    (score,), (df,) = state.joint_test(np.array([columns]))
    return chi_square_cells(score, df)


def beyond_deviance(problem: Problem, state: ScoreState) -> float:
    """Return what must be added to a model's deviance to give its printed -2 log likelihood.

    `state` is a fitted logistic or Cox model, and `problem` holds its data. The result is 0, except
    for a weighted Cox model.
    """
    stats = problem.estimator.solution(state).estimates.stats
    minus_2ll, _ = problem.family.presentation.minus_2ll(stats)
    return minus_2ll - state.deviance


def _in_equation(
    history: History, estimates: Estimates, columns: Sequence[int], header: list[str]
) -> pd.DataFrame:
    """Return one logistic or Cox model's rows of SPSS's table Variables in the Equation.

    `estimates` has the model's coefficients and their covariance, and `columns` gives each slope's
    position among all the candidate columns. `history`, the regression's steps and settings,
    supplies their names and the confidence level. `header` lists the headings of the result. A term
    of several columns gets a row for their joint Wald test, above their own rows. The constant is
    last.
    """
    layout = history.problem.layout
    first_slope = len(estimates.params) - len(columns)
    figures = _coefficient_figures(estimates, first_slope, history.output.level)
    owners = layout.term_of(columns)
    names = []
    rows = []
    for term in dict.fromkeys(owners.tolist()):
        places = np.flatnonzero(owners == term)
        if len(places) > 1:
            joint_test = Hypotheses(estimates).all_zero((first_slope + places).tolist())
            names.append(layout.label(term))
            rows.append([np.nan, np.nan, *robust.cells(joint_test), np.nan, np.nan, np.nan])
        names += [layout.column_name(columns[place]) for place in places.tolist()]
        rows += figures[first_slope + places].tolist()
    if first_slope:
        names.append("Constant")
        rows += figures[:first_slope].tolist()
    every_heading = [*header[:2], *robust.WALD, "Exp(B)", *LIMITS]
    return pd.DataFrame(rows, names, every_heading)[header]


def _coefficient_figures(estimates: Estimates, first_slope: int, level: float) -> Array:
    """Return a row of SPSS's figures for each coefficient in a logistic or Cox model's `estimates`.

    The columns are B, its standard error, the Wald statistic, its df (1), its denominator df (NaN
    for a chi-square), the p-value, Exp(B), and the two limits of a `level` percent interval for
    Exp(B). `first_slope` is the position of the first slope, so 1 if there is a constant, whose
    limits are NaN.
    """
    b = estimates.params
    with np.errstate(over="ignore"):
        ratios = np.exp(np.column_stack([b, estimates.interval(1 - level / 100)]))
    ratios[:first_slope, 1:] = np.nan
    wald = [estimates.tvalues**2, np.ones(len(b)), robust.coefficient_dfs(estimates)]
    return np.column_stack([b, estimates.bse, *wald, estimates.pvalues, ratios])


def _score_tests(problem: Problem, state: ScoreState, offered: Sequence[int]) -> pd.DataFrame:
    """Return one model's rows of SPSS's Variables not in the Equation: score tests for entry.

    `state` is the fitted logistic or Cox model, `problem` holds its data, and `offered` has the
    numbers of the candidate terms. Each that the model lacks gets a row, with the score, df and
    p-value. If those terms have under 1,000 columns in all, each column of a term with several is
    tested too, and so, if the residual df allow, are all the columns together.
    """
    layout = problem.layout
    terms = _terms_left_out(state, offered)
    if not terms:
        return pd.DataFrame()
    scores, dfs = state.entries()
    owners = layout.term_of(np.arange(len(layout.parts)))
    all_columns = np.flatnonzero(np.isin(owners, terms))
    narrow = len(all_columns) < _WIDEST_OVERALL
    rows = {}
    for term in terms:
        columns = np.flatnonzero(owners == term).tolist()
        rows[_row_name(layout, term, columns)] = chi_square_cells(scores[term], dfs[term])
        if len(columns) > 1 and narrow:
            for column in columns:
                rows[layout.column_name(column)] = joint_score_test(state, [column])
    if narrow and len(all_columns) < state.df_resid:
        rows["Overall Statistics"] = joint_score_test(state, all_columns.tolist())
    return pd.DataFrame(list(rows.values()), list(rows), _SCORE)


def _wald_tests_if_added(
    models: RobustModels, state: ScoreState, offered: Sequence[int]
) -> pd.DataFrame:
    """Return a table of the robust Wald test of each term outside a model, if added alone.

    `state` is the fitted logistic or Cox model, `offered` has the numbers of the candidate terms,
    and `models` refits a model with the robust covariance. Each test takes a fit, so only the
    hundred terms with the largest score statistic per df get one, and the others have NaN.
    """
    layout = models.problem.layout
    terms = _terms_left_out(state, offered)
    if not terms:
        return pd.DataFrame()
    scores, dfs = state.entries()
    testable = [term for term in terms if dfs[term]]
    ranked = sorted(testable, key=lambda term: -scores[term] / dfs[term])
    strongest = set(ranked[: robust.MOST_REFITS])
    rows = {}
    for term in terms:
        name = _row_name(layout, term, list(layout.columns_of(term)))
        if term in strongest:
            rows[name] = robust.cells(models.with_term(state, term).fit.test_of_terms([term]))
        else:
            rows[name] = [np.nan, dfs[term], np.nan, np.nan]
    return pd.DataFrame(list(rows.values()), list(rows), robust.WALD)


def _if_removed(problem: Problem, state: ScoreState, stage: Stage) -> pd.DataFrame:
    """Return one model's rows of SPSS's Model if Term Removed: tests of the terms that can leave.

    `state` is the fitted logistic or Cox model, and `problem` holds its data. `stage`, the step
    that led to the model, says which terms may be removed and by what test; `state` is set to use
    that test. A row has the log likelihood without the term, the change in -2 log likelihood, its
    df and its p-value. The table is empty if nothing can leave.
    """
    terms = [term for term in state.span.terms if term in stage.offered]
    if stage.removal is None or not terms:
        return pd.DataFrame()
    state.removal = "conditional" if stage.removal == "conditional" else "lr"
    changes, dfs = state.removals(terms)
    log_likelihoods = -(state.deviance + beyond_deviance(problem, state) + changes) / 2
    rows = np.column_stack([log_likelihoods, *_chi_square_columns(changes, dfs)])
    return pd.DataFrame(rows, [problem.layout.label(term) for term in terms], _REMOVED)


def _terms_left_out(state: ScoreState, offered: Sequence[int]) -> list[int]:
    """Return those of the term numbers in `offered` that are not in the fitted model `state`."""
    inside = set(state.span.terms)
    return [term for term in offered if term not in inside]


def _row_name(layout: Layout, term: int, columns: Sequence[int]) -> str:
    """Return the name of a model term's row in an SPSS table: its column's name, if it has one.

    Otherwise it is the term's label. `term` is the term's number, `columns` the positions of its
    design columns, and `layout` holds the names of both.
    """
    if len(columns) == 1:
        return layout.column_name(columns[0])
    return layout.label(term)
