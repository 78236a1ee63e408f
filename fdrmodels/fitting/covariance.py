"""The final model's covariance, where a robust test or an option replaces the classical one.

There are three sources. Our own sandwich serves the robust test, surveys, and HC0 to HC3. For
``cov_type="cluster"``, statsmodels gives the covariance and our sandwich its small-sample
safeguards. Any other ``cov_type`` is left to statsmodels.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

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
from fdrmodels.search.robust.robust_state import RobustTester
from fdrmodels.search.robust.sandwich import MOST_LOST, SandwichMeat
from fdrmodels.search.states import State

_MOST_REPEATED_CELLS = 200_000_000  # in a matrix whose rows are repeated by their frequency weights
_ROW_KEYWORDS = ("groups", "time")  # the entries of cov_kwds that hold a value for each row
# Each residual is divided by (1 - leverage) to this power.
_LEVERAGE_POWERS = {"HC0": 0.0, "HC1": 0.0, "HC2": 0.5, "HC3": 1.0}
_AMPLE_DF = 10  # denominator df per coefficient, above which a large-sample joint test will do
_TINY = 1e-300  # keeps a divisor above 0


def final_estimates(
    problem: Problem, solution: Solution, terms: list[int], plan: Plan
) -> Estimates:
    """Return a selected model's estimates with the covariance that the user's options ask for.

    Parameters
    ----------
    problem : Problem
        The data that the model was estimated on: with imputed data, a single imputation.
    solution : Solution
        The model's coefficients, with their classical covariance.
    terms : list of int
        The numbers of the selected terms.
    plan : Plan
        The user's options: statsmodels' ``cov_type``, ``cov_kwds`` and ``use_t``, and ``test``,
        whose value "robust" makes a sandwich covariance the default.

    Returns
    -------
    Estimates
        The same coefficients. If the covariance is replaced, so is the test of all the slopes.
    """
    if problem.family.capabilities.own_errors:
        return solution.estimates
    cov_type = plan["cov_type"]
    follows_robust_test = cov_type is None and plan.robust
    is_hc = str(cov_type).upper() in _LEVERAGE_POWERS
    if plan["cov_kwds"] is None and (follows_robust_test or is_hc):
        estimates = _own_sandwich(problem, solution, terms, plan)
    elif str(cov_type).lower() == "cluster":
        estimates = _by_clusters(problem, solution, terms, plan)
    elif all(plan[option] is None for option in ("cov_type", "cov_kwds", "use_t")):
        return solution.estimates
    else:
        estimates = _by_statsmodels(problem, solution, plan, plan["cov_kwds"])

    used_their_options = cov_type is not None or plan["use_t"] is not None
    estimates = replace(estimates, as_statsmodels=used_their_options and estimates.dfs is None)
    estimates = _without_ample_dfs(estimates)
    estimates = _with_overall_test(estimates, problem.constants)
    return _without_void_statistics(estimates, problem)


def _without_ample_dfs(estimates: Estimates) -> Estimates:
    """Return `estimates` without the small-sample df of robust joint tests that need none.

    Estimates with a sandwich covariance store a denominator df for each set of k coefficients that
    is tested jointly. It is dropped if df - k + 1 > 10 k, and that set then gets the large-sample
    test. If each single coefficient has df of its own, as with clusters, nothing is dropped.
    """
    if estimates.dfs is not None:
        return estimates
    scarce = {}
    for positions, df in estimates.sandwich_dfs.items():
        is_ample = df - len(positions) + 1 > _AMPLE_DF * len(positions)
        if not is_ample:
            scarce[positions] = df
    return replace(estimates, sandwich_dfs=scarce)


def _with_overall_test(estimates: Estimates, constants: int) -> Estimates:
    """Return `estimates` with the Wald test that all slopes are 0 among their statistics of fit.

    `constants` is the number of intercepts or thresholds before the slopes. In a linear model the
    test replaces statsmodels' ``fvalue`` and ``f_pvalue``. Where the sandwich covariance has
    small-sample df for it, it is also stored under "wald_f", "wald_df" and "wald_df_den". A test
    already stored there, as when some slopes have no standard errors, is used instead. A model with
    no slopes is returned as it is.
    """
    slopes = tuple(range(constants, len(estimates.beta)))
    if not slopes:
        return estimates
    stats = dict(estimates.stats)
    if "wald_f" in stats:
        test = JointTest(stats["wald_f"], stats["wald_df"], stats["wald_df_den"], "Wald")
    else:
        test = Hypotheses(estimates).all_zero(slopes)
        if estimates.dfs is not None or slopes in estimates.sandwich_dfs:
            stats |= {"wald_f": test.fvalue, "wald_df": test.df, "wald_df_den": test.df_den}
    if stats.get("fvalue", np.nan) > 0:
        if estimates.as_statsmodels:
            test = Hypotheses(estimates).in_large_samples().all_zero(slopes)
        stats |= {"fvalue": test.fvalue, "f_pvalue": test.pvalue}
    return replace(estimates, stats=stats)


def _without_void_statistics(estimates: Estimates, problem: Problem) -> Estimates:
    """Return `estimates` with NaN for the statistics that rest on a likelihood not to be trusted.

    `problem` is the data that they came from. Sampling weights give only a pseudo-likelihood, so
    AIC and BIC become NaN. The likelihood ratio test's p-value does so with sampling weights, with
    clusters, or if the user asked for terms to be tested with a sandwich variance.
    """
    stats = dict(estimates.stats)
    if problem.surveyed:
        stats |= {"aic": np.nan, "bic": np.nan}
    clustered = problem.clustered or "cluster" in estimates.cov_type
    by_robust_test = not (estimates.classical or estimates.as_statsmodels)
    if (problem.surveyed or clustered or by_robust_test) and "llr_pvalue" in stats:
        stats["llr_pvalue"] = np.nan
    return replace(estimates, stats=stats)


class _SandwichKind(NamedTuple):
    """The conventions of one kind of sandwich covariance.

    Attributes
    ----------
    name
        What users see as ``cov_type``.
    power
        The power of (1 - leverage) by which each residual is divided.
    factor
        The small-sample factor that multiplies the whole covariance.
    df
        The denominator df of its tests.
    use_t
        Whether its tests are t tests rather than z tests, unless the user says otherwise.
    """

    name: str
    power: float
    factor: float
    df: float
    use_t: bool


def _own_sandwich(problem: Problem, solution: Solution, terms: list[int], plan: Plan) -> Estimates:
    """Return a model's estimates with a sandwich covariance computed here, not by statsmodels.

    `solution` is the classical fit of the terms numbered `terms` to the data `problem`. `plan`
    holds the user's options, whose ``cov_type`` may name one of HC0 to HC3. Otherwise the sandwich
    is a survey's if there are sampling weights, or else the one by which a robust search tests its
    terms. If the rows are clustered, so is the covariance.
    """
    kind = _sandwich_kind(problem, solution.estimates, plan["cov_type"])
    state = problem.state(plan["tolerance"], terms=terms)
    estimates = _sandwich(problem, solution, state, kind.power, kind.factor)

    use_t = plan["use_t"]
    if use_t is None:
        use_t = kind.use_t
    dfs = None
    if use_t and estimates.dfs is not None:
        dfs = np.minimum(estimates.dfs, kind.df)
    return _with_covariance(replace(estimates, dfs=dfs), estimates.root, kind.name, kind.df, use_t)


def _sandwich_kind(problem: Problem, classical: Estimates, cov_type: str | None) -> _SandwichKind:
    """Return the conventions of the sandwich covariance that `cov_type` names, "HC0" to "HC3".

    With None they are those of R's survey package if the data, `problem`, have sampling weights,
    and otherwise those by which a robust search tests its terms. `classical` holds the model's
    estimates with their usual covariance.

    The result has the covariance's name; the power of (1 - leverage) that divides each residual; a
    small-sample factor for the whole covariance; the denominator df; and whether tests are t rather
    than z by default.
    """
    df_resid = classical.stats["df_resid"]
    clustered = problem.clustered
    if clustered:
        units = problem.cluster_df + 1
        df = problem.cluster_df
    else:
        units = problem.nobs
        df = df_resid

    if cov_type is not None:
        _require_hat_matrix(problem)
        factor = 1.0
        if cov_type.upper() == "HC1":
            factor = units / (units - 1) * (problem.nobs - 1) / max(df_resid, _TINY)
        name = f"{cov_type}, clustered" if clustered else cov_type
        return _SandwichKind(name, _LEVERAGE_POWERS[cov_type.upper()], factor, df, use_t=clustered)
    if problem.surveyed:  # as R's survey package has it
        sampled_units = max(units, problem.origin.sampling_units)
        factor = sampled_units / (sampled_units - 1)
        df = max(units - classical.stats["df_model"] - 1, 1)
        return _SandwichKind("survey", 0.0, factor, df, use_t=True)
    name = "cluster" if clustered else problem.family.wording.sandwich
    use_t = clustered or bool(np.isfinite(classical.df))
    return _SandwichKind(name, problem.leverage_power, 1.0, df, use_t)


def _sandwich(
    problem: Problem, solution: Solution, state: State, power: float, factor: float = 1.0
) -> Estimates:
    """Return a model's estimates with a sandwich covariance, and its small-sample safeguards.

    `solution` is the classical fit to the data `problem`, and `state` the same model in the form
    that a search works with. Each residual is divided by (1 - leverage) to the `power`, and the
    whole covariance is multiplied by `factor`.

    The safeguards are a record of which combinations of coefficients rest on a single row or
    cluster, and so have no valid error; a denominator df for the joint test of each term and of all
    the slopes; and with clusters a df for each coefficient.
    """
    classical = solution.estimates
    df_resid = classical.stats["df_resid"]
    tester = problem.robust_tester(state)
    basis = problem.estimator.basis(state)
    meats = _meats(problem, solution, tester, basis, power)

    # A row that is fitted exactly has no residual to enlarge, so the classical variance stands in.
    stand_in = 0.0
    if power and df_resid > 0:
        stand_in = classical.stats["scale"]
    lost = None
    if meats.whole.lost.any():
        lost = UnitLeverage(basis, basis @ covariance_root(meats.whole.lost))
    dfs = None
    if meats.of_coefficients:
        dfs = np.array([max(meat.df(df_resid), 1.0) for meat in meats.of_coefficients])
    estimates = replace(
        classical,
        root=basis @ covariance_root(factor * meats.whole.covariance(stand_in)),
        lost=lost,
        dfs=dfs,
        sandwich_dfs=_dfs_of_sets(problem, solution, meats.of_sets, len(basis)),
    )
    return _with_fallback_test(estimates, problem, tester, len(basis))


class _Meats(NamedTuple):
    """The sums over rows or clusters from which a model's sandwich covariance and df are formed.

    Attributes
    ----------
    whole
        The sums for all the coefficients together.
    of_sets
        The sums for each set of coefficients that is tested jointly, by their positions.
    of_coefficients
        The sums for each single coefficient. The list is empty unless the rows are clustered.
    """

    whole: SandwichMeat
    of_sets: dict[tuple[int, ...], SandwichMeat]
    of_coefficients: list[SandwichMeat]


def _meats(
    problem: Problem, solution: Solution, tester: RobustTester, basis: Array, power: float
) -> _Meats:
    """Return the sums of squared scores, over rows or clusters, behind a sandwich covariance.

    Parameters
    ----------
    problem, solution
        The data, and the model's classical fit to them.
    tester : RobustTester
        Computes the sums for that model. One pass over the rows serves them all.
    basis : array (coefficients, rank)
        A square root of the unscaled classical covariance.
    power : float
        Each residual is divided by (1 - leverage) to this power.

    Returns
    -------
    _Meats
        The sums for all the coefficients together; a dict of those for each set of coefficients
        that is tested jointly, keyed by their positions; and a list of those for each single
        coefficient, which is empty unless the rows are clustered.
    """
    unit_rows = basis / np.maximum(np.linalg.norm(basis, axis=1, keepdims=True), _TINY)
    is_finite = np.isfinite(solution.estimates.params)
    sets = [
        positions
        for positions in problem.estimator.tested_together(solution)
        if is_finite[list(positions)].all()
    ]
    directions = [np.eye(basis.shape[1])]
    directions += [np.linalg.qr(unit_rows[list(positions)].T)[0].T for positions in sets]
    if problem.clustered:
        directions += list(unit_rows[:, None])
    whole, *others = tester.meats(directions, power)
    return _Meats(whole, dict(zip(sets, others)), others[len(sets) :])


def _dfs_of_sets(
    problem: Problem,
    solution: Solution,
    meats: dict[tuple[int, ...], SandwichMeat],
    n_coefficients: int,
) -> dict[tuple[int, ...], float]:
    """Return the denominator df of the sandwich Wald test of each of some sets of coefficients.

    `solution` is a model fitted to the data `problem`, with `n_coefficients` in all. A set is
    either one term's coefficients or all the slopes. `meats` holds each set's sums of squared
    scores, the middle of the sandwich. Both it and the result are keyed by the positions of a set's
    coefficients.
    """
    df_resid = solution.estimates.stats["df_resid"]
    has_several_terms = len(problem.layout.owners(solution.columns)) > 1
    dfs = {}
    for positions, meat in meats.items():
        is_all_slopes = len(positions) == n_coefficients - problem.constants
        is_one_term = not (is_all_slopes and has_several_terms)
        dfs[positions] = _df_of_set(meat, df_resid, is_one_term)
    return dfs


def _df_of_set(meat: SandwichMeat, df_resid: float, is_one_term: bool) -> float:
    """Return the denominator df of the sandwich Wald test of a set of coefficients.

    `meat` holds their sums of squared scores over rows or clusters. The df are 3 times
    Satterthwaite's for rows and 1.5 times for clusters, but at most the residual df, `df_resid`,
    and the clusters less 1. They are 0 if some combination of the coefficients rests on one
    cluster.

    If the set is a single term (`is_one_term`) and there are clusters, it gets no more than
    Satterthwaite's df. On 1.5 times as many, a factor with few clusters at each level is rejected
    twice as often as it should be.
    """
    if meat.clusters and np.linalg.eigvalsh(meat.lost)[-1] > MOST_LOST:
        return 0.0
    if meat.clusters and is_one_term:
        return float(min(meat.df(df_resid), meat.satterthwaite))
    return float(meat.df(df_resid))


def _with_fallback_test(
    estimates: Estimates, problem: Problem, tester: RobustTester, n_coefficients: int
) -> Estimates:
    """Return `estimates` with a test of all the slopes added, if one has no robust standard error.

    Wald's test cannot then be formed from the covariance, so `tester`, which makes the model's
    sandwich tests, forms one from the rows of the data `problem`. It joins the statistics of fit as
    "wald_f", "wald_df" and "wald_df_den". Its statistic is NaN if too few clusters leave it
    covering only some of the slopes. `n_coefficients` counts the slopes and any intercepts.
    """
    slopes = np.eye(n_coefficients)[problem.constants :]
    if not estimates.withheld(slopes).any():
        return estimates
    test = tester.overall()
    is_incomplete = problem.clustered and test.df < len(slopes) and estimates.limit is None
    statistic = np.nan if is_incomplete else test.statistic
    overall = {"wald_f": statistic, "wald_df": test.df, "wald_df_den": test.df_den}
    return replace(estimates, stats={**estimates.stats, **overall})


def _require_hat_matrix(problem: Problem) -> None:
    """Raise an FDRModelsError if the kind of model in `problem` has no hat matrix, as with Cox's.

    HC0 to HC3 and the covariances of statsmodels are only for models that have one.
    """
    if not problem.family.capabilities.has_hat_matrix:
        raise FDRModelsError(
            f"{problem.family.title} takes only {kw('cov_type', 'cluster')}, with {kw('groups')} "
            "or one column in cov_kwds={'groups': ...}, and no use_t."
        )


def _by_clusters(problem: Problem, solution: Solution, terms: list[int], plan: Plan) -> Estimates:
    """Return the estimates for ``cov_type="cluster"``: statsmodels' covariance, or R's for Cox.

    `solution` is the classical fit of the terms numbered `terms` to the data `problem`. The
    clusters come from ``cov_kwds`` among the user's options in `plan`, or else from the data. With
    one-way clustering the estimates also get small-sample df for joint tests, and a record of any
    coefficients that rest on a single cluster.
    """
    keywords = plan["cov_kwds"] or {}
    clusters = _cluster_codes(problem, keywords)
    is_one_way = np.ndim(clusters) == 1
    if not is_one_way or plan["use_t"]:
        _require_hat_matrix(problem)
    if not is_one_way:
        return _by_statsmodels(problem, solution, plan, keywords)

    rows = problem.rows
    origin = replace(rows.origin, roles={**rows.origin.roles, "groups": None})
    clustered = problem.on(replace(rows, roles={**rows.roles, "groups": clusters}, origin=origin))
    state = clustered.state(plan["tolerance"], terms=terms)
    estimates = replace(_sandwich(clustered, solution, state, power=0), dfs=None)
    if not problem.family.capabilities.has_hat_matrix:
        return _with_covariance(estimates, estimates.root, "cluster", clustered.cluster_df, False)
    other_keywords = {key: value for key, value in keywords.items() if key != "groups"}
    return _by_statsmodels(clustered, replace(solution, estimates=estimates), plan, other_keywords)


def _cluster_codes(problem: Problem, keywords: object) -> Array:
    """Return each row's cluster as an integer, for a cluster-robust covariance.

    The clusters are the "groups" in `keywords`, which is the user's ``cov_kwds``; or else those
    given with the data, `problem`. The shape is (rows,), or (rows, ways) for multi-way clustering.
    Raises FDRModelsError if neither gives the clusters.
    """
    if isinstance(keywords, dict):
        if "groups" in keywords:
            given = problem.complete(kw("cov_type")).trim(keywords["groups"], "groups")
            return _codes(given, "groups")
        if problem.clustered:
            return np.asarray(problem.rows.clusters)
    raise FDRModelsError(
        f"{kw('cov_type', 'cluster')} needs the clusters. Give the model {kw('groups')}."
    )


def _by_statsmodels(
    problem: Problem, solution: Solution, plan: Plan, keywords: object
) -> Estimates:
    """Return a model's estimates with a covariance that statsmodels computes.

    `solution` is the fit to the data `problem`. `plan` holds the user's ``cov_type`` and ``use_t``,
    and `keywords` is their ``cov_kwds``. The covariance is formed on orthonormal columns and then
    transformed back: on the columns as they stand, a variable far from zero would cost it every
    digit. Raises FDRModelsError if statsmodels cannot use the options.
    """
    estimates = solution.estimates
    if plan["cov_type"] == "nonrobust" and keywords is None and plan["use_t"] is None:
        return estimates
    _require_hat_matrix(problem)
    design = statsmodels_rows(problem, solution, plan).rows
    if estimates.limit:  # statsmodels is given the limiting model, without the separated rows
        is_finite = np.isfinite(estimates.predictor(design.matrix(solution.columns)))
        design = design.take(np.flatnonzero(is_finite))
    cov_type = plan["cov_type"] or "nonrobust"
    options = {
        "cov_type": cov_type,
        "use_t": plan["use_t"],
        "cov_kwds": _keywords_for_statsmodels(cov_type, keywords, design),
    }

    free = estimates.free
    orthonormal, triangle = np.linalg.qr(design.matrix(solution.columns)[:, free])
    try:
        with np.errstate(all="ignore"):  # trouble with the fit is reported by the terms' names
            turned = replace(estimates, beta=triangle @ estimates.beta[free], limit=None, lost=None)
            results = problem.on(design).statsmodels_fit(orthonormal, turned, options)
            covariance = np.asarray(results.cov_params())
    except FDRModelsError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, ZeroDivisionError) as error:
        raise FDRModelsError(
            f"statsmodels could not use {kw('cov_type', cov_type)}: {error}. Use 'HC0' to 'HC3', "
            "or 'cluster' with cov_kwds={'groups': ...}, or 'HAC' with {'maxlags': ...}."
        ) from error
    root = np.zeros((len(free), free.sum()))
    root[free] = solve_triangular(triangle, covariance_root(covariance), check_finite=False)
    df = float(getattr(results, "df_resid_inference", estimates.stats["df_resid"]))
    return _with_covariance(estimates, root, cov_type, df, results.use_t)


def _with_covariance(
    estimates: Estimates, root: Array, cov_type: str, df_den: float, use_t: bool
) -> Estimates:
    """Return the estimates with the covariance ``root @ root.T``, under the name `cov_type`.

    F tests then have `df_den` denominator df. Single coefficients get t tests on as many df if
    `use_t`, and otherwise z tests.
    """
    stats = dict(estimates.stats)
    if df_den != stats["df_resid"]:
        stats["df_resid_inference"] = float(df_den)
    df = df_den if use_t else np.inf
    return replace(estimates, root=root, df=df, stats=stats, cov_type=cov_type)


def statsmodels_rows(problem: Problem, solution: Solution, plan: Plan) -> Problem:
    """Return the data `problem` for statsmodels, with each row repeated by its frequency weight.

    statsmodels seldom counts such weights itself. They stay as weights only if they are fractional
    or too large, and the user's options, `plan`, name no robust ``cov_type`` that needs the
    repeats. Raises FDRModelsError if the rows have missing values or are not in memory, or if the
    fitted model, `solution`, has no unpenalised coefficients.
    """
    design = problem.complete("This attribute of statsmodels' results")
    n_coefficients = len(solution.estimates.beta)
    if solution.estimates.penalised or not n_coefficients:
        raise FDRModelsError(
            "statsmodels has no fit of this model: it has no coefficients, or no unpenalised "
            "estimates. Pick another model on the path with at()."
        )
    if design.cases is None:
        return problem
    cells = design.nobs * (n_coefficients + 1)
    repeatable = is_whole(design.cases) and cells <= _MOST_REPEATED_CELLS
    if repeatable or plan["cov_type"] not in (None, "nonrobust"):
        return problem.on(design.one_row_a_case(kw("cov_type")))
    return problem


def _keywords_for_statsmodels(
    cov_type: str, given: object, design: Design
) -> dict[str, object] | None:
    """Return the user's ``cov_kwds``, `given`, as statsmodels needs them; None if there are none.

    Its "groups" and "time", which have a value for each row of the user's data, are cut to the rows
    analysed, `design`, and coded as integers. A cluster covariance that names no groups gets the
    clusters of those rows. Raises FDRModelsError unless `given` is a dict that comes with a robust
    `cov_type`.
    """
    if given is None:
        return None
    if cov_type == "nonrobust" or not isinstance(given, dict):
        raise FDRModelsError("cov_kwds must be a dict, given along with a cov_type.")
    keywords = dict(given)
    for key, value in given.items():
        if key in _ROW_KEYWORDS:
            keywords[key] = _codes(design.trim(value, key), key)
    if cov_type.lower() == "cluster":
        keywords.setdefault("groups", design.clusters)
    return keywords


def _codes(values: Array, name: str) -> Array:
    """Return the cluster or time labels `values` as integers from 0, in each column's sorted order.

    The shape is (rows,) or (rows, columns), and a single column comes back as (rows,). If a label
    is missing, raises an FDRModelsError that cites `name`, the labels' key in statsmodels'
    ``cov_kwds``.
    """
    if pd.isna(values).any():
        raise FDRModelsError(f"cov_kwds[{name!r}] has missing values. Drop those rows first.")
    columns = [
        pd.factorize(in_one_spelling(labels), sort=True)[0] for labels in np.atleast_2d(values.T)
    ]
    if len(columns) == 1:
        return columns[0]
    return np.column_stack(columns)
