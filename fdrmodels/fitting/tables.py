"""A selection as DataFrames."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.families.problem import Problem
from fdrmodels.methods.method import Plan
from fdrmodels.methods.preconditions import why_no_rank
from fdrmodels.methods.selection import LassoPath, Selection
from fdrmodels.rules.base import Level, qvalues
from fdrmodels.search.states import Move, State

_MOST_CHECKED = 200


def path(problem: Problem, selection: Selection, chosen: list[int]) -> pd.DataFrame:
    """One row for each move. `chosen` are the terms of the final model."""
    moves = selection.moves

    def column(name: str, dtype: Any = float) -> Any:
        return np.array([getattr(move, name) for move in moves], dtype=dtype)

    null = problem.null_deviance
    table = {
        "term": np.array([problem.layout.label(move.term) for move in moves], dtype=object),
        "action": np.where(column("enters", bool), "enter", "remove").astype(object),
        "df": column("df", int),
        "statistic": column("statistic") * (column("df") if selection.statistic == "chi2" else 1),
        "pvalue": np.exp(column("log_p")),
        "p_to_enter": np.asarray(selection.p_to_enter, dtype=float),
        "qvalue": least_levels(selection),
        problem.family.presentation.deviance_column: column("deviance"),
        "rsquared": 1 - column("deviance") / null,
        "selected": np.isin(column("term", int), chosen),
        **selection.columns,
    }
    if any(move.robust_test for move in moves):
        table |= _robust_columns(moves, selection.statistic == "chi2")
    return pd.DataFrame(table, index=pd.RangeIndex(1, len(moves) + 1, name="step"))


def _robust_columns(moves: list[Move], as_chi2: bool) -> dict[str, Array]:
    """The statistic of the test that decided, and the figures of each test."""
    rows = []
    for move in moves:
        if (robust_test := move.robust_test) is None:
            rows.append([np.nan] * 5)
            continue
        deciding = max(robust_test.classical, robust_test.deciding, key=lambda test: test[1])[0]
        unit, wald = move.df if as_chi2 else 1, robust_test.wald
        pvalues = np.exp([robust_test.classical[1], robust_test.log_p])
        rows.append([deciding * unit, *pvalues, wald.statistic * unit, wald.df_den])
    names = ["statistic", "classical_pvalue", "robust_pvalue", "robust_statistic", "robust_df"]
    return dict(zip(names, np.transpose(rows)))


def least_levels(selection: Selection) -> Array:
    """The least q that would make each move, for a method that has a q."""
    if selection.steps is not None and isinstance(selection.rule, Level):
        return selection.by_move(qvalues(selection.rule, selection.steps))
    return selection.columns.get("qvalue", np.full(len(selection.moves), np.nan))


def excluded_tests(
    problem: Problem, plan: Plan, selection: Selection
) -> tuple[State, Array, Array, Array]:
    """The final model's state, the terms outside it, and their gains and df on entering."""
    state = problem.state(plan["tolerance"], selection.variance, terms=selection.terms)
    outside = problem.pool.movable.copy()
    outside[selection.terms] = False
    gain, df = state.entries()
    return state, np.flatnonzero(outside), gain[outside], df[outside]


def excluded(problem: Problem, plan: Plan, selection: Selection) -> pd.DataFrame:
    """Each candidate left out, with its test on entering the final model, or why it has none."""
    state, terms, gain, df = excluded_tests(problem, plan, selection)
    layout, reasons = problem.layout, np.full(len(terms), "", dtype=object)
    if ended := state.exhausted():
        reasons[:] = ended.value
    for place in np.flatnonzero(df == 0) if state.df_resid > 0 else []:
        reasons[place] = str(why_no_rank(problem, state.span, terms[place]))
    present = [*state.span.terms, *layout.spanned_by(state.span.terms)]
    waits = layout.requires[~np.isin(layout.requires[:, 1], present)]
    waits = waits[np.isin(waits[:, 0], terms[reasons == ""])]
    for place, part in zip(np.searchsorted(terms, waits[:, 0]), waits[:, 1]):
        reasons[place] += (
            f", {layout.label(part)}" if reasons[place] else f"waits for {layout.label(part)}"
        )
    statistic, pvalue = np.full((2, len(terms)), np.nan)
    if not ended:
        able = df > 0
        tests = state.tests(terms[able], gain[able], df[able], True)
        statistic[able] = tests.statistic * (df[able] if problem.statistic == "chi2" else 1)
        pvalue[able] = np.exp(log_sf(tests.statistic, df[able], tests.df_den))
    table = {"df": df.astype(int), "statistic": statistic, "pvalue": pvalue, "reason": reasons}
    if plan.robust:  # which costs a pass for each, so only the strongest get it
        best = np.argsort(pvalue)[: min(np.isfinite(pvalue).sum(), _MOST_CHECKED)]
        robust = table["robust_pvalue"] = np.full(len(terms), np.nan)
        robust_tests = problem.robust_tester(state).robust_tests(terms[best].tolist(), True)
        withheld = np.array([robust_test.wald.withheld for robust_test in robust_tests], dtype=bool)
        robust[best] = np.where(
            withheld, np.nan, np.exp([robust_test.log_p for robust_test in robust_tests])
        )
        reasons[best[withheld]] = "too few cases or clusters carry it for a robust test"
    return pd.DataFrame(table, index=pd.Index(map(layout.label, terms), name="term", dtype=object))


def lasso(problem: Problem, found: LassoPath) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Two tables by penalty: the false selection rate and model size, and the coefficients."""
    layout, index = problem.layout, pd.Index(found.penalties, name="lambda")
    names = [layout.intercept] if layout.intercept else []
    offered = found.coefs[:, len(names) + layout.starts[layout.n_keep] :]
    names += map(layout.column_name, range(len(layout.parts)))
    table = {
        "fsr": found.rates,
        "size": np.count_nonzero(offered, axis=1),
        "step": found.steps,
        "selected": np.arange(len(index)) == found.chosen,
    }
    return pd.DataFrame(table, index=index), pd.DataFrame(found.coefs, index=index, columns=names)
