"""The tables of LOGISTIC REGRESSION and COXREG. Model 0 has no terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import expit

from fdrmodels._types import Array
from fdrmodels.design.layout import Layout
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.hypotheses import Hypotheses
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.fit import Fit
from fdrmodels.inference.classification import RiskGroups
from fdrmodels.reporting.spss_tables import casewise, robust
from fdrmodels.reporting.spss_tables.history import (
    History,
    Stage,
    by_model,
    entered_and_removed,
    significance,
    stacked,
)
from fdrmodels.reporting.spss_tables.residuals import reaches
from fdrmodels.reporting.spss_tables.robust import RobustModels
from fdrmodels.search.likelihoods.score_state import ScoreState

LIMITS = ["Lower", "Upper"]
_TEST = ["Chi-square", "df", "Sig."]
_SUMMARY = ["-2 Log likelihood", "Cox & Snell R Square", "Nagelkerke R Square"]
_REMOVED = ["Model Log Likelihood", "Change in -2 Log Likelihood", "df", "Sig. of the Change"]
_COX_TESTS = ("Overall (score)", "Change From Previous Step", "Change From Previous Block")
_OMNIBUS = "Omnibus Tests of Model Coefficients"
_WIDEST_OVERALL = 1_000  # columns


def _states(history: History) -> list[ScoreState]:
    """Model 0, and then each numbered model."""
    problem, tolerance = history.problem, history.tolerance
    states = (problem.state(tolerance, terms=stage.terms) for stage in history.stages)
    return [cast(ScoreState, state) for state in (problem.null_state(tolerance), *states)]


def _changes(history: History, states: list[ScoreState], number: int) -> list[list[Any]]:
    """A model's likelihood ratio tests against the last step, the last block, and model 0."""
    earlier = (number - 1, _before_block(history, number), 0)
    return [_change(states[before], states[number]) for before in earlier]


def _wald_changes(
    history: History, states: list[ScoreState], number: int, models: RobustModels
) -> list[list[float]]:
    """A model's Wald tests against the last step and the last block, and of all its slopes."""
    earlier = (number - 1, _before_block(history, number))
    tests = [models.change(states[before], states[number]) for before in earlier]
    return [robust.cells(test) for test in (*tests, models.overall(states[number]))]


def _before_block(history: History, number: int) -> int:
    """The number of the model from which a model's block started."""
    return sum(stage.block < history.stages[number - 1].block for stage in history.stages)


def _detailed(history: History) -> list[int]:
    """The models that are shown in full: with SUMMARY, only the last of each block."""
    blocks, brief = [stage.block for stage in history.stages], history.output.asks("SUMMARY")
    return [k for k, block in enumerate(blocks, 1) if not (brief and block in blocks[k:])]


def _by_variable(
    history: History, states: list[ScoreState], error: str, constant: Estimates | None
) -> dict[str, pd.DataFrame]:
    """The tables of variables in, if removed, and not in. `error` heads the standard errors."""
    problem, header = history.problem, ["B", error, "Wald", "df", "Sig.", "Exp(B)", *LIMITS]
    inside = {} if constant is None else {0: _equation(history, constant, [], header)}
    outside, removed = {0: _outside(problem, states[0], history.first_offered)}, {}
    for number in _detailed(history):
        stage, state = history.stages[number - 1], states[number]
        solution = problem.solve(stage.terms, history.tolerance)
        inside[number] = _equation(history, solution.estimates, solution.columns, header)
        outside[number] = _outside(problem, state, stage.offered)
        removed[number] = _if_removed(problem, state, stage)
    return {
        "Variables in the Equation": stacked(inside, header),
        "Model if Term Removed": stacked(removed, _REMOVED),
        "Variables not in the Equation": stacked(outside, ["Score", "df", "Sig."]),
    }


def _by_variable_robustly(
    history: History, states: list[ScoreState], error: str, models: RobustModels
) -> dict[str, pd.DataFrame]:
    """The tables of variables in and not in the equation, with Wald tests throughout."""
    header = ["B", error, *robust.WALD, "Exp(B)", *LIMITS]
    offered = {number: history.stages[number - 1].offered for number in _detailed(history)}
    if not history.problem.layout.n_keep:  # with kept terms, no fit can leave them out
        offered = {0: history.first_offered, **offered}
    inside, outside = {}, {}
    for number, terms in offered.items():
        state = states[number]
        if state.span.terms or history.problem.intercept:
            record = models.record(state)
            columns = record.fit.solution.columns
            inside[number] = _equation(history, record.estimates, columns, header)
        outside[number] = _outside_by_wald(models, state, terms)
    return {
        "Variables in the Equation": stacked(inside, header),
        "Variables not in the Equation": stacked(outside, robust.WALD),
    }


def cox_tables(history: History, fit: Fit) -> dict[str, pd.DataFrame]:
    """The tables of COXREG."""
    states, models = _states(history), RobustModels.of(history, fit)
    if models:
        tests, parts = ("Overall", *_COX_TESTS[1:]), robust.WALD
        by_variable = _by_variable_robustly(history, states, "SE", models)
    else:
        tests, parts = _COX_TESTS, _TEST
        by_variable = _by_variable(history, states, "SE", None)
    columns = ["-2 Log Likelihood", *(f"{name}|{part}" for name in tests for part in parts)]
    floor = _floor(history.problem, states[0])
    rows = {0: {columns[0]: states[0].deviance + floor}}
    for number, state in enumerate(states[1:], 1):
        if models:
            step, block, overall = _wald_changes(history, states, number, models)
        else:
            step, block, _ = _changes(history, states, number)
            overall = _joint(states[0], state.span.columns)
        rows[number] = dict(zip(columns, [state.deviance + floor, *overall, *step, *block]))
    return {
        **_codings(history.problem.layout),
        "Variables Entered/Removed": entered_and_removed(history),
        _OMNIBUS: by_model(rows, columns),
        **by_variable,
    }


def logistic_tables(history: History, fit: Fit) -> dict[str, pd.DataFrame]:
    """The tables of LOGISTIC REGRESSION."""
    states, models = _states(history), RobustModels.of(history, fit)
    null, tests, summaries = states[0], {}, {}
    header = robust.WALD if models else _TEST
    for number, state in enumerate(states[1:], 1):
        if models:
            changes = _wald_changes(history, states, number, models)
        else:
            changes = _changes(history, states, number)
        tests[number] = pd.DataFrame(changes, ["Step", "Block", "Model"], header)
        gain = _change(null, state)[0]
        explained, most = -np.expm1(-np.array([gain, null.deviance]) / null.nobs)
        summaries[number] = dict(zip(_SUMMARY, [state.deviance, explained, explained / most]))
    classes = {k: _classification(history, states[k]) for k in (0, *_detailed(history))}
    if models:
        by_variable = _by_variable_robustly(history, states, "S.E.", models)
    else:
        constant = Estimates(null.fit.beta, np.sqrt(null.fit.covariance), np.inf, {})
        by_variable = _by_variable(history, states, "S.E.", constant)
    return {
        **_codings(history.problem.layout),
        "Variables Entered/Removed": entered_and_removed(history),
        _OMNIBUS: stacked(tests, header, "Test"),
        "Model Summary": by_model(summaries, _SUMMARY),
        **({} if models else _hosmer_lemeshow(history, states)),
        "Classification Table": stacked(classes, list(classes[0]), "Observed"),
        **by_variable,
        **casewise.logistic(history, fit),
    }


def _test(chi_square: Any, df: Any) -> list[Any]:
    chi_square = np.where(df > 0, chi_square, np.nan)[()]
    return [chi_square, df, significance(np.abs(chi_square) / np.maximum(df, 1), df, np.inf)]


def _change(before: ScoreState, after: ScoreState) -> list[Any]:
    """The likelihood ratio test between two models. As in SPSS, a removal's is negative."""
    return _test(
        before.deviance - after.deviance, abs(len(after.span.columns) - len(before.span.columns))
    )


def _joint(state: ScoreState, columns: Sequence[int]) -> list[Any]:
    if not len(columns):
        return _test(np.nan, 0)
    (score,), (df,) = state.joint_test(np.array([columns]))
    return _test(score, df)


def _equation(
    history: History, estimates: Estimates, columns: Sequence[int], header: list[str]
) -> pd.DataFrame:
    """Each coefficient, under a joint test for a term that has several. The constant is last."""
    layout, first = history.problem.layout, len(estimates.params) - len(columns)
    b, se = estimates.params, estimates.bse
    with np.errstate(over="ignore"):
        ratios = np.exp(np.column_stack([b, estimates.interval(1 - history.output.level / 100)]))
    ratios[:first, 1:] = np.nan
    dfs = np.ones(len(b)), robust.coefficient_dfs(estimates)
    own = np.column_stack([b, se, estimates.tvalues**2, *dfs, estimates.pvalues, ratios])
    owners, names, rows = layout.term_of(columns), [], []
    for term in dict.fromkeys(owners.tolist()):
        places = np.flatnonzero(owners == term)
        if len(places) > 1:
            wald = robust.cells(Hypotheses(estimates).all_zero((first + places).tolist()))
            names.append(layout.label(term))
            rows.append([np.nan, np.nan, *wald, np.nan, np.nan, np.nan])
        names += [layout.column_name(columns[place]) for place in places.tolist()]
        rows += own[first + places].tolist()
    names += ["Constant"] if first else []
    every_column = [*header[:2], *robust.WALD, "Exp(B)", *LIMITS]
    return pd.DataFrame(rows + own[:first].tolist(), names, every_column)[header]


def _outside_by_wald(
    models: RobustModels, state: ScoreState, offered: Sequence[int]
) -> pd.DataFrame:
    """The Wald test of each of the block's terms that is left out, as if it alone were added."""
    layout, inside = models.problem.layout, set(state.span.terms)
    terms = [term for term in offered if term not in inside]
    if not terms:
        return pd.DataFrame()
    gain, df = state.entries()
    ranked = sorted((term for term in terms if df[term]), key=lambda term: -gain[term] / df[term])
    best, rows = set(ranked[: robust.MOST_REFITS]), {}
    for term in terms:
        own = layout.columns_of(term)
        name = layout.column_name(own[0]) if len(own) == 1 else layout.label(term)
        rows[name] = [np.nan, df[term], np.nan, np.nan]
        if term in best:
            rows[name] = robust.cells(models.with_term(state, term).fit.test_of_terms([term]))
    return pd.DataFrame(list(rows.values()), list(rows), robust.WALD)


def _outside(problem: Problem, state: ScoreState, offered: Sequence[int]) -> pd.DataFrame:
    """The score test of each of the block's terms that is left out, and of all together."""
    inside, layout = set(state.span.terms), problem.layout
    terms = [term for term in offered if term not in inside]
    if not terms:
        return pd.DataFrame()
    gain, df = state.entries()
    owners = layout.term_of(np.arange(len(layout.parts)))
    columns, rows = np.flatnonzero(np.isin(owners, terms)), {}
    narrow = len(columns) < _WIDEST_OVERALL
    for term in terms:
        own = np.flatnonzero(owners == term).tolist()
        name = layout.column_name(own[0]) if len(own) == 1 else layout.label(term)
        rows[name] = _test(gain[term], df[term])
        if len(own) > 1 and narrow:
            rows |= {layout.column_name(column): _joint(state, [column]) for column in own}
    if narrow and len(columns) < state.df_resid:
        rows["Overall Statistics"] = _joint(state, columns.tolist())
    return pd.DataFrame(list(rows.values()), list(rows), ["Score", "df", "Sig."])


def _floor(problem: Problem, state: ScoreState) -> float:
    """What -2 log likelihood has beyond the deviance, which is 0 but in a weighted Cox model."""
    return (
        problem.family.presentation.minus_2ll(problem.estimator.solution(state).estimates.stats)[0]
        - state.deviance
    )


def _if_removed(problem: Problem, state: ScoreState, stage: Stage) -> pd.DataFrame:
    terms = [term for term in state.span.terms if term in stage.offered]
    if stage.removal is None or not terms:
        return pd.DataFrame()
    state.removal = "conditional" if stage.removal == "conditional" else "lr"
    change, df = state.removals(terms)
    rows = np.column_stack(
        [-(state.deviance + _floor(problem, state) + change) / 2, *_test(change, df)]
    )
    return pd.DataFrame(rows, list(map(problem.layout.label, terms)), _REMOVED)


def _chances(problem: Problem, state: ScoreState) -> Array:
    return np.asarray(expit(state.predictor() + problem.rows.offset))


def _hosmer_lemeshow(history: History, states: list[ScoreState]) -> dict[str, pd.DataFrame]:
    """The test and its groups, if the syntax asks for them."""
    if not (history.output.asks("GOODFIT") or history.output.asks("ALL")):
        return {}
    rows, tests, groups = history.problem.rows, {}, {}
    outcomes = rows.origin.outcomes or (0, 1)
    names = [f"{rows.origin.response.label} = {outcome}" for outcome in outcomes]
    columns = [*(f"{name}|{part}" for name in names for part in ("Observed", "Expected")), "Total"]
    for number in _detailed(history):
        chance = _chances(history.problem, states[number])
        sizes, seen, expected = found = RiskGroups.of(chance, rows.y * rows.counts, rows.counts)
        tests[number] = dict(zip(_TEST, found.test()))
        cells = np.column_stack([sizes - seen, sizes - expected, seen, expected, sizes])
        groups[number] = pd.DataFrame(cells, range(1, len(sizes) + 1), columns)
    return {
        "Hosmer and Lemeshow Test": by_model(tests, _TEST),
        "Contingency Table for Hosmer and Lemeshow Test": stacked(groups, columns, "Group"),
    }


def _classification(history: History, state: ScoreState) -> pd.DataFrame:
    problem = history.problem
    chance = _chances(problem, state)
    cell = 2 * problem.rows.y.astype(int) + reaches(chance, history.output.cut)
    counts = np.bincount(cell, problem.rows.cases, 4).reshape(2, 2)
    outcomes = [str(outcome) for outcome in problem.origin.outcomes or (0, 1)]
    with np.errstate(invalid="ignore"):
        right = np.append(np.diag(counts) / counts.sum(axis=1), np.trace(counts) / counts.sum())
    return pd.DataFrame(
        np.column_stack([np.vstack([counts, [np.nan] * 2]), 100 * right]),
        [*outcomes, "Overall Percentage"],
        [*(f"Predicted {outcome}" for outcome in outcomes), "Percentage Correct"],
    )


def _codings(layout: Layout) -> dict[str, pd.DataFrame]:
    coded = {
        variable.factor.label: pd.DataFrame(
            variable.contrast,
            [str(level) for level in variable.levels],
            [f"({k + 1})" for k in range(len(variable.suffixes))],
        )
        for variable in layout.variables
        if variable.levels is not None and variable.suffixes
    }
    if not coded:
        return {}
    return {"Categorical Variables Codings": pd.concat(coded, names=["Variable", "Value"])}
