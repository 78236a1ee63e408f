"""Computes the tables of LOGISTIC REGRESSION and COXREG.

Those with a row for each variable come from `variables.py`. A model is given as the search state
that holds its terms, and `states` lists them by number, from model 0, which has no terms.
"""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.special import expit

from fdrmodels._types import Array
from fdrmodels.design.layout import Layout
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.fit import Fit
from fdrmodels.inference.classification import RiskGroups
from fdrmodels.reporting.spss_tables import casewise, robust, variables
from fdrmodels.reporting.spss_tables.frames import by_model, entered_and_removed, stacked
from fdrmodels.reporting.spss_tables.history import History
from fdrmodels.reporting.spss_tables.residuals import reaches
from fdrmodels.reporting.spss_tables.robust import RobustModels
from fdrmodels.search.likelihoods.score_state import ScoreState

_TEST = ["Chi-square", "df", "Sig."]
_SUMMARY = ["-2 Log likelihood", "Cox & Snell R Square", "Nagelkerke R Square"]
_OMNIBUS = "Omnibus Tests of Model Coefficients"


class _OmnibusTests(NamedTuple):
    """The cells of a model's tests against the previous step, the previous block, and no terms."""

    step: list[float]
    block: list[float]
    model: list[float]


def logistic_tables(history: History, fit: Fit) -> dict[str, pd.DataFrame]:
    """Return the tables that SPSS's LOGISTIC REGRESSION prints, by title.

    `history` lists the model at each step of the selection, and `fit` is the final one.
    """
    states = _states(history)
    models = RobustModels.of(history, fit)
    test_header = robust.WALD if models else _TEST
    tests = {}
    summaries = {}
    for number in range(1, len(states)):
        rows = list(_omnibus_tests(history, states, number, models))
        tests[number] = pd.DataFrame(rows, ["Step", "Block", "Model"], test_header)
        summaries[number] = _model_summary(states[0], states[number])
    detailed = [0, *variables.detailed_models(history)]
    classifications = {number: _classification(history, states[number]) for number in detailed}

    if models:
        by_variable = variables.robust_tables(history, states, "S.E.", models)
        goodness_of_fit = {}
    else:
        null_fit = states[0].fit
        constant = Estimates(null_fit.beta, np.sqrt(null_fit.covariance), np.inf, {})
        by_variable = variables.classical_tables(history, states, "S.E.", constant)
        goodness_of_fit = _hosmer_lemeshow(history, states)
    return {
        **_codings(history.problem.layout),
        "Variables Entered/Removed": entered_and_removed(history),
        _OMNIBUS: stacked(tests, test_header, "Test"),
        "Model Summary": by_model(summaries, _SUMMARY),
        **goodness_of_fit,
        "Classification Table": stacked(classifications, list(classifications[0]), "Observed"),
        **by_variable,
        **casewise.logistic(history, fit),
    }


def cox_tables(history: History, fit: Fit) -> dict[str, pd.DataFrame]:
    """Return the tables that SPSS's COXREG prints for a Cox model, by title.

    `history` lists the model at each step of the selection, and `fit` is the final one.
    """
    states = _states(history)
    models = RobustModels.of(history, fit)
    if models:
        by_variable = variables.robust_tables(history, states, "SE", models)
    else:
        by_variable = variables.classical_tables(history, states, "SE", constant=None)
    return {
        **_codings(history.problem.layout),
        "Variables Entered/Removed": entered_and_removed(history),
        _OMNIBUS: _cox_omnibus_table(history, states, models),
        **by_variable,
    }


def _states(history: History) -> list[ScoreState]:
    """Fit and return the model with no terms, and then the model after each step in `history`.

    `history` lists the steps of a logistic or Cox regression. Each model is in the form that a
    stepwise search uses, which gives its deviance and the tests for adding or removing a term.
    """
    problem = history.problem
    states = [problem.null_state(history.tolerance)]
    states += [problem.state(history.tolerance, terms=stage.terms) for stage in history.stages]
    return cast(list[ScoreState], states)


def _cox_omnibus_table(
    history: History, states: list[ScoreState], models: RobustModels | None
) -> pd.DataFrame:
    """Return SPSS's Omnibus Tests of Model Coefficients, with a row for each step's Cox model.

    A row has the -2 log likelihood, the overall test, and the tests of change from the previous
    step and the previous METHOD block. `history` lists the steps, and `states` holds the fitted
    models: the one with no terms, then the one after each step.

    `models` refits them with a robust covariance, and all tests are then Wald's. If it is None, the
    overall test is the score test, and the changes are likelihood ratios.
    """
    if models:
        overall_heading = "Overall"
        test_header = robust.WALD
    else:
        overall_heading = "Overall (score)"
        test_header = _TEST
    columns = ["-2 Log Likelihood"]
    for group in (overall_heading, "Change From Previous Step", "Change From Previous Block"):
        columns += [f"{group}|{heading}" for heading in test_header]

    constant = variables.beyond_deviance(history.problem, states[0])
    rows = {0: {columns[0]: states[0].deviance + constant}}
    for number, state in enumerate(states[1:], 1):
        step, block, overall = _omnibus_tests(history, states, number, models)
        if not models:
            overall = variables.joint_score_test(states[0], state.span.columns)
        rows[number] = dict(zip(columns, [state.deviance + constant, *overall, *step, *block]))
    return by_model(rows, columns)


def _omnibus_tests(
    history: History, states: list[ScoreState], number: int, models: RobustModels | None
) -> _OmnibusTests:
    """Return SPSS's three omnibus tests of the logistic or Cox model after step `number`, from 1.

    They are against the previous step's model, the model before this step's METHOD block, and the
    model with no terms. Each is a list of its statistic, df and p-value. `history` lists the steps,
    and `states` holds the fitted models: the one with no terms, then the one after each step.

    `models` refits them with a robust covariance, for Wald tests, which also have a denominator df
    before the p-value. If it is None, the tests are likelihood ratios.
    """
    block = history.stages[number - 1].block
    block_start = sum(stage.block < block for stage in history.stages)
    state = states[number]
    if models:
        return _OmnibusTests(
            step=robust.cells(models.change(states[number - 1], state)),
            block=robust.cells(models.change(states[block_start], state)),
            model=robust.cells(models.overall(state)),
        )
    return _OmnibusTests(
        step=_likelihood_ratio(states[number - 1], state),
        block=_likelihood_ratio(states[block_start], state),
        model=_likelihood_ratio(states[0], state),
    )


def _likelihood_ratio(before: ScoreState, after: ScoreState) -> list[float]:
    """Return the likelihood ratio chi-square of a step, its df and its p-value.

    `before` and `after` are the nested models on either side of the step. As in SPSS, the
    chi-square of a removal is negative.
    """
    df = abs(len(after.span.columns) - len(before.span.columns))
    return variables.chi_square_cells(before.deviance - after.deviance, df)


def _model_summary(null: ScoreState, state: ScoreState) -> dict[str, float]:
    """Return a logistic model's -2 log likelihood and Cox-Snell and Nagelkerke R², by name.

    `state` is the fitted model, and `null` is the one with no terms.
    """
    chi_square = _likelihood_ratio(null, state)[0]
    cox_snell, most_possible = -np.expm1(-np.array([chi_square, null.deviance]) / null.nobs)
    return dict(zip(_SUMMARY, [state.deviance, cox_snell, cox_snell / most_possible]))


def _chances(problem: Problem, state: ScoreState) -> Array:
    """Return each row's fitted probability of the event, in the logistic model `state`.

    `problem` holds the regression's data, and supplies any offset.
    """
    return np.asarray(expit(state.predictor() + problem.rows.offset))


def _hosmer_lemeshow(history: History, states: list[ScoreState]) -> dict[str, pd.DataFrame]:
    """Return SPSS's tables of the Hosmer-Lemeshow test and of its risk groups' counts, by title.

    `history` lists the steps of a logistic regression and what its SPSS command asks for. `states`
    holds the fitted models: the one with no terms, then the one after each step. The tables cover
    each step that is printed in full. The result is empty unless the command has the keyword
    GOODFIT or ALL.
    """
    if not (history.output.asks("GOODFIT") or history.output.asks("ALL")):
        return {}
    design = history.problem.rows
    columns = []
    for outcome in design.origin.outcomes or (0, 1):
        group = f"{design.origin.response.label} = {outcome}"
        columns += [f"{group}|Observed", f"{group}|Expected"]
    columns.append("Total")

    tests = {}
    contingency_tables = {}
    for number in variables.detailed_models(history):
        chances = _chances(history.problem, states[number])
        groups = RiskGroups.of(chances, design.y * design.counts, design.counts)
        tests[number] = dict(zip(_TEST, groups.test()))
        sizes, observed, expected = groups
        cells = np.column_stack([sizes - observed, sizes - expected, observed, expected, sizes])
        contingency_tables[number] = pd.DataFrame(cells, range(1, len(sizes) + 1), columns)
    contingency_table = stacked(contingency_tables, columns, "Group")
    return {
        "Hosmer and Lemeshow Test": by_model(tests, _TEST),
        "Contingency Table for Hosmer and Lemeshow Test": contingency_table,
    }


def _classification(history: History, state: ScoreState) -> pd.DataFrame:
    """Return SPSS's Classification Table for the fitted logistic model `state`.

    It counts the cases by observed and predicted outcome, with the percent predicted correctly.
    `history` holds the regression's data, and the fitted probability from which an event is
    predicted.
    """
    problem = history.problem
    predicted = reaches(_chances(problem, state), history.output.cut).astype(int)
    cell_of_row = 2 * problem.rows.y.astype(int) + predicted
    counts = np.bincount(cell_of_row, problem.rows.cases, minlength=4).reshape(2, 2)
    outcomes = [str(outcome) for outcome in problem.origin.outcomes or (0, 1)]
    with np.errstate(invalid="ignore"):
        correct = np.append(np.diag(counts) / counts.sum(axis=1), np.trace(counts) / counts.sum())
    return pd.DataFrame(
        np.column_stack([np.vstack([counts, [np.nan] * 2]), 100 * correct]),
        [*outcomes, "Overall Percentage"],
        [*(f"Predicted {outcome}" for outcome in outcomes), "Percentage Correct"],
    )


def _codings(layout: Layout) -> dict[str, pd.DataFrame]:
    """Return SPSS's table Categorical Variables Codings, in a dict under that title.

    It has the contrast matrix of each categorical predictor in `layout`, which describes a
    regression's variables and how they are coded. With no such predictor the dict is empty.
    """
    contrasts = {}
    for variable in layout.variables:
        if variable.levels is None or not variable.suffixes:
            continue
        levels = [str(level) for level in variable.levels]
        headings = [f"({place + 1})" for place in range(len(variable.suffixes))]
        contrasts[variable.factor.label] = pd.DataFrame(variable.contrast, levels, headings)
    if not contrasts:
        return {}
    return {"Categorical Variables Codings": pd.concat(contrasts, names=["Variable", "Value"])}
