"""The final model's covariance, where a robust test or an option replaces the classical one."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.coding.factors import in_one_spelling
from fdrmodels.design.design import Design, is_whole
from fdrmodels.families.estimates import Estimates, Solution, UnitLeverage
from fdrmodels.families.hypotheses import Hypotheses, JointTest
from fdrmodels.families.problem import Problem
from fdrmodels.methods.method import Plan
from fdrmodels.search.likelihoods.newton import covariance_root
from fdrmodels.search.robust.sandwich import MOST_LOST, SandwichMeat
from fdrmodels.search.states import State

_MOST_REPEATED_CELLS = 200_000_000
_ROW_KEYWORDS = ("groups", "time")
_POWERS = {"HC0": 0.0, "HC1": 0.0, "HC2": 0.5, "HC3": 1.0}  # of the correction for leverage
_AMPLE_DF = 10  # denominator df per coefficient, above which a large-sample joint test will do


def final_estimates(
    problem: Problem, solution: Solution, terms: list[int], plan: Plan
) -> Estimates:
    """The estimates of the model with these terms, with the covariance that the plan asks for."""
    plain, kind = solution.estimates, plan["cov_type"]
    if problem.family.capabilities.own_errors:
        return plain
    if plan["cov_kwds"] is None and (kind is None and plan.robust or str(kind).upper() in _POWERS):
        found = _own_sandwich(problem, solution, terms, plan)
    elif str(kind).lower() == "cluster":
        found = _by_clusters(problem, solution, terms, plan)
    elif all(plan[option] is None for option in ("cov_type", "cov_kwds", "use_t")):
        return plain
    else:
        found = _by_statsmodels(problem, solution, plan, plan["cov_kwds"])
    asked = kind is not None or plan["use_t"] is not None
    found = replace(found, as_statsmodels=asked and found.dfs is None)
    found = _with_overall_test(_without_ample_dfs(found), problem.constants)
    return _without_void_statistics(found, problem)


def _without_ample_dfs(found: Estimates) -> Estimates:
    """Keep a set's own df where each coefficient has its own, or where they are scarce."""
    if found.dfs is not None:
        return found
    scarce = {
        places: df
        for places, df in found.sandwich_dfs.items()
        if not df - len(places) + 1 > _AMPLE_DF * len(places)
    }
    return replace(found, sandwich_dfs=scarce)


def _with_overall_test(found: Estimates, constants: int) -> Estimates:
    """The estimates with the test of all the slopes among their statistics.

    A linear model has it as statsmodels' `fvalue`. Where the df are the sandwich's own it is also
    `wald_f`, unless `_sandwich` has put a test there for slopes that have no standard errors.
    """
    stats, slopes = dict(found.stats), tuple(range(constants, len(found.beta)))
    if not slopes:
        return found
    if "wald_f" in stats:
        test = JointTest(stats["wald_f"], stats["wald_df"], stats["wald_df_den"], "Wald")
    else:
        test = Hypotheses(found).all_zero(slopes)
        if found.dfs is not None or slopes in found.sandwich_dfs:
            stats |= {"wald_f": test.fvalue, "wald_df": test.df, "wald_df_den": test.df_den}
    if stats.get("fvalue", np.nan) > 0:
        if found.as_statsmodels:
            test = Hypotheses(found).in_large_samples().all_zero(slopes)
        stats |= {"fvalue": test.fvalue, "f_pvalue": test.pvalue}
    return replace(found, stats=stats)


def _without_void_statistics(found: Estimates, problem: Problem) -> Estimates:
    """NaN for what rests on a likelihood that the covariance does not trust."""
    void = ["aic", "bic"] if problem.surveyed else []  # which has only a pseudo-likelihood
    clustered = problem.clustered or "cluster" in found.cov_type
    distrusted = problem.surveyed or clustered or not (found.classical or found.as_statsmodels)
    if distrusted and "llr_pvalue" in found.stats:
        void.append("llr_pvalue")
    return replace(found, stats={**found.stats, **dict.fromkeys(void, np.nan)})


def _own_sandwich(problem: Problem, solution: Solution, terms: list[int], plan: Plan) -> Estimates:
    """The robust test's own covariance, a survey's, or one of HC0 to HC3 (by cluster, if any)."""
    plain = solution.estimates
    kind, df_resid, clustered = plan["cov_type"], plain.stats["df_resid"], problem.clustered
    units = problem.cluster_df + 1 if clustered else problem.nobs
    df, power, factor = problem.cluster_df if clustered else df_resid, problem.leverage_power, 1.0
    use_t = clustered or bool(np.isfinite(plain.df))
    if kind is not None:
        _require_hat_matrix(problem)
        power, use_t = _POWERS[kind.upper()], clustered
        if kind.upper() == "HC1":
            factor = units / (units - 1) * (problem.nobs - 1) / max(df_resid, 1e-300)
        kind = f"{kind}, clustered" if clustered else kind
    elif problem.surveyed:  # as R's survey package has it
        sampled = max(units, problem.origin.sampling_units)
        kind, power, factor, use_t = "survey", 0.0, sampled / (sampled - 1), True
        df = max(units - plain.stats["df_model"] - 1, 1)
    else:
        kind = "cluster" if clustered else problem.family.wording.sandwich
    state = problem.state(plan["tolerance"], terms=terms)
    found = _sandwich(problem, solution, state, power, factor)
    use_t = use_t if plan["use_t"] is None else plan["use_t"]
    dfs = np.minimum(found.dfs, df) if use_t and found.dfs is not None else None
    return _with_covariance(replace(found, dfs=dfs), found.root, kind, df, use_t)


def _sandwich(
    problem: Problem, solution: Solution, state: State, power: float, factor: float = 1.0
) -> Estimates:
    """The estimates with a sandwich covariance, and its small-sample safeguards.

    Those are the part of the variance that rests on single units (`lost`), the df of each term and
    of all the slopes, and with clusters the df of each coefficient.
    """
    plain, tester, basis = (
        solution.estimates,
        problem.robust_tester(state),
        problem.estimator.basis(state),
    )
    stats, df_resid = dict(plain.stats), plain.stats["df_resid"]
    unit_rows = basis / np.maximum(np.linalg.norm(basis, axis=1, keepdims=True), 1e-300)
    finite = np.isfinite(plain.params)
    sets = [
        places
        for places in problem.estimator.tested_together(solution)
        if finite[list(places)].all()
    ]

    # One pass over the rows serves the whole covariance, each set, and each coefficient.
    directions = [np.eye(basis.shape[1])]
    directions += [np.linalg.qr(unit_rows[list(places)].T)[0].T for places in sets]
    directions += list(unit_rows[:, None]) if problem.clustered else []
    whole, *others = tester.meats(directions, power)
    of_sets, of_each = others[: len(sets)], others[len(sets) :]

    several_terms = len(problem.layout.owners(solution.columns)) > 1
    sandwich_dfs = {}
    for places, meat in zip(sets, of_sets):
        all_slopes = len(places) == len(basis) - problem.constants
        is_one_term = not (all_slopes and several_terms)
        sandwich_dfs[places] = _df_of_set(meat, df_resid, is_one_term)

    stand_in = stats["scale"] if power and df_resid > 0 else 0.0
    lost = UnitLeverage(basis, basis @ covariance_root(whole.lost)) if whole.lost.any() else None
    found = replace(
        plain,
        root=basis @ covariance_root(factor * whole.covariance(stand_in)),
        lost=lost,
        dfs=np.array([max(meat.df(df_resid), 1.0) for meat in of_each]) if of_each else None,
        sandwich_dfs=sandwich_dfs,
    )
    slopes = np.eye(len(basis))[problem.constants :]
    if found.withheld(slopes).any():  # Wald's test cannot be formed from the covariance
        test = tester.overall()
        partial = problem.clustered and test.df < len(slopes) and plain.limit is None
        statistic = np.nan if partial else test.statistic
        stats |= {"wald_f": statistic, "wald_df": test.df, "wald_df_den": test.df_den}
    return replace(found, stats=stats)


def _df_of_set(meat: SandwichMeat, df_resid: float, is_one_term: bool) -> float:
    """The sandwich's df for some coefficients; 0 if a combination of them rests on one cluster.

    With clusters, a term gets no more than Satterthwaite's df. On the usual 1.5 times as many, a
    factor with few clusters at each level is rejected twice as often as it should be.
    """
    if meat.clusters and np.linalg.eigvalsh(meat.lost)[-1] > MOST_LOST:
        return 0.0
    if meat.clusters and is_one_term:
        return float(min(meat.df(df_resid), meat.satterthwaite))
    return float(meat.df(df_resid))


def _require_hat_matrix(problem: Problem) -> None:
    if not problem.family.capabilities.has_hat_matrix:
        raise FDRModelsError(
            f"{problem.family.title} takes only {kw('cov_type', 'cluster')}, with {kw('groups')} "
            "or one column in cov_kwds={'groups': ...}, and no use_t."
        )


def _by_clusters(problem: Problem, solution: Solution, terms: list[int], plan: Plan) -> Estimates:
    """statsmodels' cluster-robust covariance (R's for Cox), with `_sandwich`'s safeguards."""
    keywords = plan["cov_kwds"] or {}
    if isinstance(keywords, dict) and "groups" not in keywords and problem.clustered:
        groups = np.asarray(problem.rows.clusters)
    elif isinstance(keywords, dict) and "groups" in keywords:
        given = problem.complete(kw("cov_type")).trim(keywords["groups"], "groups")
        groups = _codes(given, "groups")
    else:
        raise FDRModelsError(
            f"{kw('cov_type', 'cluster')} needs the clusters. Give the model {kw('groups')}."
        )
    rows = problem.rows
    if np.ndim(groups) != 1 or plan["use_t"]:
        _require_hat_matrix(problem)
    if np.ndim(groups) != 1:
        return _by_statsmodels(problem, solution, plan, keywords)
    origin = replace(rows.origin, roles={**rows.origin.roles, "groups": None})
    grouped = problem.on(replace(rows, roles={**rows.roles, "groups": groups}, origin=origin))
    found = _sandwich(grouped, solution, grouped.state(plan["tolerance"], terms=terms), 0)
    found = replace(found, dfs=None)
    if not problem.family.capabilities.has_hat_matrix:
        return _with_covariance(found, found.root, "cluster", grouped.cluster_df, False)
    keywords = {key: value for key, value in keywords.items() if key != "groups"}
    return _by_statsmodels(grouped, replace(solution, estimates=found), plan, keywords)


def _by_statsmodels(problem: Problem, solution: Solution, plan: Plan, keywords: Any) -> Estimates:
    """The estimates with the covariance that statsmodels gives.

    It is formed on orthonormal columns and then turned back: on the columns as they stand, a
    variable far from zero would cost it every digit.
    """
    if plan["cov_type"] == "nonrobust" and keywords is None and plan["use_t"] is None:
        return solution.estimates
    _require_hat_matrix(problem)
    plain, cases = solution.estimates, statsmodels_rows(problem, solution, plan)
    kind, design, free = plan["cov_type"] or "nonrobust", cases.rows, plain.free
    if plain.limit:  # statsmodels is given the limiting model
        finite = np.isfinite(plain.predictor(design.matrix(solution.columns)))
        design = design.take(np.flatnonzero(finite))
    options = {
        "cov_type": kind,
        "use_t": plan["use_t"],
        "cov_kwds": _keywords(kind, keywords, design),
    }
    if kind.lower() == "cluster":
        options["cov_kwds"].setdefault("groups", design.clusters)
    q, r = np.linalg.qr(design.matrix(solution.columns)[:, free])
    try:
        with np.errstate(all="ignore"):  # trouble with the fit is reported by the terms' names
            turned = replace(plain, beta=r @ plain.beta[free], limit=None, lost=None)
            results = problem.on(design).statsmodels_fit(q, turned, options)
            covariance = np.asarray(results.cov_params())
    except FDRModelsError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, ZeroDivisionError) as error:
        raise FDRModelsError(
            f"statsmodels could not use {kw('cov_type', kind)}: {error}. Use 'HC0' to 'HC3', or "
            "'cluster' with cov_kwds={'groups': ...}, or 'HAC' with {'maxlags': ...}."
        ) from error
    root = np.zeros((len(free), free.sum()))
    root[free] = solve_triangular(r, covariance_root(covariance), check_finite=False)
    df = float(getattr(results, "df_resid_inference", plain.stats["df_resid"]))
    return _with_covariance(plain, root, kind, df, results.use_t)


def _with_covariance(
    plain: Estimates, root: Array, kind: str, df_den: float, use_t: bool
) -> Estimates:
    """The estimates with the covariance ``root @ root.T``, and the df that go with it."""
    stats = dict(plain.stats)
    if df_den != stats["df_resid"]:
        stats["df_resid_inference"] = float(df_den)
    return replace(plain, root=root, df=df_den if use_t else np.inf, stats=stats, cov_type=kind)


def statsmodels_rows(problem: Problem, solution: Solution, plan: Plan) -> Problem:
    """The problem with a row for each case, since statsmodels seldom counts frequency weights."""
    design = problem.complete("This attribute of statsmodels' results")
    size = len(solution.estimates.beta)
    if solution.estimates.penalised or not size:
        raise FDRModelsError(
            "statsmodels has no fit of this model: it has no coefficients, or no unpenalised "
            "estimates. Pick another model on the path with at()."
        )
    if design.cases is None:
        return problem
    repeatable = is_whole(design.cases) and design.nobs * (size + 1) <= _MOST_REPEATED_CELLS
    if repeatable or plan["cov_type"] not in (None, "nonrobust"):
        return problem.on(design.one_row_a_case(kw("cov_type")))
    return problem


def _keywords(kind: str, given: Any, design: Design) -> Any:
    """`cov_kwds` for statsmodels, with per-row values cut to the rows analysed and coded."""
    if given is None:
        return None
    if kind == "nonrobust" or not isinstance(given, dict):
        raise FDRModelsError("cov_kwds must be a dict, given along with a cov_type.")
    return {
        key: _codes(design.trim(value, key), key) if key in _ROW_KEYWORDS else value
        for key, value in given.items()
    }


def _codes(values: Array, name: str) -> Array:
    if pd.isna(values).any():
        raise FDRModelsError(f"cov_kwds[{name!r}] has missing values. Drop those rows first.")
    columns = [pd.factorize(in_one_spelling(own), sort=True)[0] for own in np.atleast_2d(values.T)]
    return columns[0] if len(columns) == 1 else np.column_stack(columns)
