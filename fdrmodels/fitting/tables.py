"""A search as DataFrames: its steps, the candidates that it left out, and the lasso's path."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.design.layout import Layout
from fdrmodels.families.problem import Problem
from fdrmodels.methods.method import Plan
from fdrmodels.methods.preconditions import why_no_rank
from fdrmodels.methods.selection import LassoPath, Selection
from fdrmodels.rules.base import Level, qvalues
from fdrmodels.search.states import Move, State

_MOST_ROBUST_TESTS = 200  # of excluded candidates, since each costs a pass over the rows
_ROBUST_COLUMNS = (
    "statistic",
    "classical_pvalue",
    "robust_pvalue",
    "robust_statistic",
    "robust_df",
)


def by_step(columns: Mapping[str, Array]) -> pd.DataFrame:
    """Return a table of `columns` that have a value for each step of a search, indexed from 1."""
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(columns["term"]) + 1, name="step"))


def path_columns(problem: Problem, selection: Selection, chosen: list[int]) -> dict[str, Array]:
    """Return the columns of the table of a search's steps, each an entry or removal of a term.

    `selection` is the record of the search, and `problem` the data searched. Each step has the
    term's test, its p-to-enter, its q-value (the least FDR level that accepts the step), and the
    deviance and R² after the step. `chosen` holds the numbers of the final model's terms, which the
    column ``selected`` marks. If terms also had to pass a sandwich test, there are columns for that
    too.
    """
    moves = selection.moves
    as_chi2 = selection.statistic == "chi2"

    def of_moves(attribute: str, dtype: type = float) -> Array:
        """Return the named `attribute` of each step of the search, as an array of `dtype`."""
        return np.array([getattr(move, attribute) for move in moves], dtype=dtype)

    statistics = of_moves("statistic")
    if as_chi2:  # a move holds its chi-square divided by its df
        statistics = statistics * of_moves("df")
    table = {
        "term": np.array([problem.layout.label(move.term) for move in moves], dtype=object),
        "action": np.where(of_moves("enters", bool), "enter", "remove").astype(object),
        "df": of_moves("df", int),
        "statistic": statistics,
        "pvalue": np.exp(of_moves("log_p")),
        "p_to_enter": np.asarray(selection.p_to_enter, dtype=float),
        "qvalue": least_levels(selection),
        problem.family.presentation.deviance_column: of_moves("deviance"),
        "rsquared": 1 - of_moves("deviance") / problem.null_deviance,
        "selected": np.isin(of_moves("term", int), chosen),
        **selection.columns,
    }
    if any(move.robust_test for move in moves):
        rows = [_robust_figures(move, as_chi2) for move in moves]
        table.update(zip(_ROBUST_COLUMNS, np.transpose(rows)))
    return table


def _robust_figures(move: Move, as_chi2: bool) -> list[float]:
    """Return five figures for `move`, a term's entry or removal that also had a sandwich test.

    They are the statistic of the test that decided, which is the test with the larger p-value; the
    classical p-value; the robust p-value; the robust Wald statistic; and its denominator df. The
    statistics are Fs, or chi-squares if `as_chi2`. All are NaN if the step had no robust test.
    """
    test = move.robust_test
    if test is None:
        return [np.nan] * len(_ROBUST_COLUMNS)
    statistic, classical_log_p = test.classical
    if test.log_p > classical_log_p:
        statistic, _ = test.deciding
    classical_p, robust_p = np.exp([classical_log_p, test.log_p])
    factor = move.df if as_chi2 else 1
    robust_statistic = test.wald.statistic * factor
    return [statistic * factor, classical_p, robust_p, robust_statistic, test.wald.df_den]


def least_levels(selection: Selection) -> Array:
    """Return each step's q-value: the least FDR level at which the stopping rule would accept it.

    `selection` is the record of a search, whose steps are entries and removals of terms. The shape
    is (steps,). The values are NaN for a method that has no such level.
    """
    if selection.steps is not None and isinstance(selection.rule, Level):
        return selection.by_move(qvalues(selection.rule, selection.steps))
    return selection.columns.get("qvalue", np.full(len(selection.moves), np.nan))


class ExcludedTerms(NamedTuple):
    """The candidates that a search left out, and what each would add to the chosen model.

    Attributes
    ----------
    state
        The chosen model, from which a search could go on.
    terms
        The numbers of the candidates outside it, in increasing order.
    gain
        What each would gain by entering: a fall in the residual sum of squares, or a chi-square.
    df
        The df that each would add. It is 0 for a term that cannot enter, such as an aliased one.
    """

    state: State
    terms: Array
    gain: Array
    df: Array


def excluded_tests(problem: Problem, plan: Plan, selection: Selection) -> ExcludedTerms:
    """Return the candidates outside the selected model, with what each would add by entering it.

    `selection` is the outcome of a search of the data `problem`, with the options in `plan`. The
    result has four fields: the selected model, ready for further tests; the outside candidates'
    numbers; each one's fall in the residual sum of squares, or its chi-square; and the df that each
    would add, which is 0 if it cannot enter.
    """
    state = problem.shared_state(selection.terms, plan["tolerance"], selection.variance)
    is_outside = problem.pool.movable.copy()
    is_outside[selection.terms] = False
    gain, df = state.entries()
    return ExcludedTerms(state, np.flatnonzero(is_outside), gain[is_outside], df[is_outside])


def excluded(problem: Problem, plan: Plan, selection: Selection) -> pd.DataFrame:
    """Return a row for each candidate left out, with its test on entering the selected model.

    `selection` is the outcome of a search of the data `problem`, with the options in `plan`. The
    columns are ``df``, ``statistic``, ``pvalue``, and the ``reason`` why the term could not enter,
    which is empty if it could. If the search also used sandwich tests, the 200 candidates with the
    least p-values have a ``robust_pvalue`` too.
    """
    outside = excluded_tests(problem, plan, selection)
    reasons = _reasons_for_no_entry(problem, outside)
    statistics, pvalues = _entry_tests(problem, outside)
    table = {
        "df": outside.df.astype(int),
        "statistic": statistics,
        "pvalue": pvalues,
        "reason": reasons,
    }
    if plan.robust:
        table["robust_pvalue"], withheld = _robust_entry_tests(problem, outside, pvalues)
        reasons[withheld] = "too few cases or clusters carry it for a robust test"
    labels = pd.Index(map(problem.layout.label, outside.terms), name="term", dtype=object)
    return pd.DataFrame(table, index=labels)


def _reasons_for_no_entry(problem: Problem, outside: ExcludedTerms) -> Array:
    """Return, in words, why each unselected candidate cannot enter the model; "" for one that can.

    `outside` holds the selected model and those candidates, and `problem` the data. A term may be
    constant or aliased, or wait for its lower-order terms; or the model may leave nothing to test.
    """
    state = outside.state
    reasons = np.full(len(outside.terms), "", dtype=object)
    exhausted = state.exhausted()
    if exhausted:
        reasons[:] = exhausted.value
    if state.df_resid > 0:
        for position in np.flatnonzero(outside.df == 0):
            reasons[position] = str(why_no_rank(problem, state.span, outside.terms[position]))
    _add_awaited_parts(reasons, problem.layout, outside)
    return reasons


def _add_awaited_parts(reasons: Array, layout: Layout, outside: ExcludedTerms) -> None:
    """Write "waits for a, b" into `reasons` for each product whose lower-order terms are not in.

    `outside` holds the selected model and the candidates left out of it. `reasons` has a string for
    each of those, on why it cannot enter, and one that is not empty is left as it is. `layout`
    lists the terms, with their labels and which must enter before which.
    """
    in_model = outside.state.span.terms
    present = [*in_model, *layout.spanned_by(in_model)]
    unmet = layout.requires[~np.isin(layout.requires[:, 1], present)]  # pairs of a term and a part
    unmet = unmet[np.isin(unmet[:, 0], outside.terms[reasons == ""])]
    for position, part in zip(np.searchsorted(outside.terms, unmet[:, 0]), unmet[:, 1]):
        if reasons[position]:
            reasons[position] += f", {layout.label(part)}"
        else:
            reasons[position] = f"waits for {layout.label(part)}"


def _entry_tests(problem: Problem, outside: ExcludedTerms) -> tuple[Array, Array]:
    """Return the classical statistics and p-values for adding each unselected term to the model.

    `outside` holds the selected model and those terms. A statistic is an F or a chi-square, as
    suits the kind of model in `problem`. Both arrays have NaN for a term that cannot be tested.
    """
    statistics, pvalues = np.full((2, len(outside.terms)), np.nan)
    if outside.state.exhausted():
        return statistics, pvalues
    testable = outside.df > 0
    df = outside.df[testable]
    tests = outside.state.tests(outside.terms[testable], outside.gain[testable], df, True)
    statistics[testable] = tests.statistic
    if problem.statistic == "chi2":  # a test holds its chi-square divided by its df
        statistics[testable] *= df
    pvalues[testable] = np.exp(log_sf(tests.statistic, df, tests.df_den))
    return statistics, pvalues


def _robust_entry_tests(
    problem: Problem, outside: ExcludedTerms, classical_pvalues: Array
) -> tuple[Array, Array]:
    """Make the sandwich test for adding each of the strongest unselected terms to the model.

    `outside` holds the selected model and all the terms left out, and `problem` the data. The 200
    with the least `classical_pvalues` are tested. Returns a robust p-value for every term left out,
    NaN where there is none; and the positions of those whose test could not be made, because too
    few cases or clusters inform it.
    """
    count = min(np.isfinite(classical_pvalues).sum(), _MOST_ROBUST_TESTS)
    strongest = np.argsort(classical_pvalues)[:count]
    tester = problem.robust_tester(outside.state)
    tests = tester.robust_tests(outside.terms[strongest].tolist(), True)

    is_withheld = np.array([test.wald.withheld for test in tests], dtype=bool)
    pvalues = np.full(len(outside.terms), np.nan)
    pvalues[strongest] = np.where(is_withheld, np.nan, np.exp([test.log_p for test in tests]))
    return pvalues, strongest[is_withheld]


def lasso(problem: Problem, lasso_path: LassoPath) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return two tables of `lasso_path`, a lasso's fits, each with a row for each penalty.

    The first has the estimated false selection rate, the number of candidate columns with a nonzero
    coefficient, the number of entries and removals so far, and a mark at the chosen penalty. The
    second has the coefficients, with any intercept first, named by the columns of the data
    `problem`.
    """
    layout = problem.layout
    penalties = pd.Index(lasso_path.penalties, name="lambda")
    intercept = [layout.intercept] if layout.intercept else []
    names = [*intercept, *map(layout.column_name, range(len(layout.parts)))]
    first_candidate = len(intercept) + layout.starts[layout.n_keep]
    overview = {
        "fsr": lasso_path.rates,
        "size": np.count_nonzero(lasso_path.coefs[:, first_candidate:], axis=1),
        "step": lasso_path.steps,
        "selected": np.arange(len(penalties)) == lasso_path.chosen,
    }
    coefficients = pd.DataFrame(lasso_path.coefs, index=penalties, columns=names)
    return pd.DataFrame(overview, index=penalties), coefficients
