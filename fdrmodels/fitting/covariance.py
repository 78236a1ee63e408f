"""The final model's covariance, where a robust test or an option replaces the classical one.

There are three sources. Our own sandwich serves the robust test, surveys, and HC0 to HC3. For
``cov_type="cluster"``, statsmodels gives the covariance and our sandwich its small-sample
safeguards. Any other ``cov_type`` is left to statsmodels.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.coding.factors import in_one_spelling
from fdrmodels.design.design import Design, is_whole
from fdrmodels.design.sampling.sampling import LEVERAGE_POWERS, SandwichKind
from fdrmodels.families.estimates import Estimates, Solution
from fdrmodels.families.hypotheses import Hypotheses, JointTest
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.final_sandwich import with_sandwich
from fdrmodels.methods.method import Plan
from fdrmodels.search.likelihoods.newton import covariance_root

_MOST_REPEATED_CELLS = 200_000_000  # in a matrix whose rows are repeated by their frequency weights
_ROW_KEYWORDS = ("groups", "time")  # the entries of cov_kwds that hold a value for each row
_NOT_A_DICT = "cov_kwds must be a dict, given along with a cov_type."
_AMPLE_DF = 10  # denominator df per coefficient, above which a large-sample joint test will do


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
    is_hc = str(cov_type).upper() in LEVERAGE_POWERS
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
    stats = problem.scheme.without_void(estimates.stats)
    by_robust_test = not (estimates.classical or estimates.as_statsmodels)
    if (by_robust_test or "cluster" in estimates.cov_type) and "llr_pvalue" in stats:
        stats["llr_pvalue"] = np.nan
    return replace(estimates, stats=stats)


def _own_sandwich(problem: Problem, solution: Solution, terms: list[int], plan: Plan) -> Estimates:
    """Return a model's estimates with a sandwich covariance computed here, not by statsmodels.

    `solution` is the classical fit of the terms numbered `terms` to the data `problem`. `plan`
    holds the user's options, whose ``cov_type`` may name one of HC0 to HC3. Otherwise the sandwich
    is a survey's if there are sampling weights, or else the one by which a robust search tests its
    terms. If the rows are clustered, so is the covariance.
    """
    kind = _sandwich_kind(problem, solution.estimates, plan["cov_type"])
    state = problem.shared_state(terms, plan["tolerance"])
    estimates = with_sandwich(problem, solution, state, kind.power, kind.factor, kind.of_survey)

    use_t = plan["use_t"]
    if use_t is None:
        use_t = kind.use_t
    dfs = None
    if use_t and estimates.dfs is not None:
        dfs = np.minimum(estimates.dfs, kind.df)
        if kind.of_survey:
            dfs = np.full(len(dfs), float(kind.df))
    return _with_covariance(replace(estimates, dfs=dfs), estimates.root, kind.name, kind.df, use_t)


def _sandwich_kind(problem: Problem, classical: Estimates, cov_type: str | None) -> SandwichKind:
    """Return the conventions of the sandwich covariance that `cov_type` names, "HC0" to "HC3".

    With None they are those that suit the way the data, `problem`, were sampled. `classical` holds
    the model's estimates with their usual covariance.
    """
    df_resid = classical.stats["df_resid"]
    if cov_type is not None:
        _require_hat_matrix(problem)
        return problem.sampling.named_sandwich(cov_type, problem.nobs, df_resid)
    usual = SandwichKind(
        name=problem.family.wording.sandwich,
        power=float(problem.corrects_for_leverage),
        df=df_resid,
        use_t=bool(np.isfinite(classical.df)),
    )
    return problem.sampling.sandwich(usual, problem.nobs, coefficients_spent(problem, classical))


def coefficients_spent(problem: Problem, estimates: Estimates) -> float:
    """Count the coefficients among a model's `estimates` that each cost a survey one of its df.

    They are the slopes, and one more if the model, `problem`, has any intercept or thresholds.
    """
    return estimates.stats["df_model"] + min(problem.constants, 1)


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

    clustered = problem.on(problem.rows.in_clusters(clusters))
    state = clustered.state(plan["tolerance"], terms=terms)
    estimates = replace(with_sandwich(clustered, solution, state, power=0), dfs=None)
    if not problem.family.capabilities.has_hat_matrix:
        df = clustered.sampling.most_df
        return _with_covariance(estimates, estimates.root, "cluster", df, False)
    other_keywords = {key: value for key, value in keywords.items() if key != "groups"}
    return _by_statsmodels(clustered, replace(solution, estimates=estimates), plan, other_keywords)


def takes_rows_as_dependent(cov_type: object) -> bool:
    """Test whether the user's `cov_type` is one that allows for clustered or serial dependence."""
    return str(cov_type).lower().startswith(("cluster", "hac", "nw-"))


def clusters_of_covariance(problem: Problem, plan: Plan) -> Array | None:
    """Return each row's cluster, if `plan` gives one-way clusters of `problem` in ``cov_kwds``."""
    keywords = plan["cov_kwds"] or {}
    if str(plan["cov_type"]).lower() != "cluster" or "groups" not in keywords:
        return None
    clusters = _cluster_codes(problem, keywords)
    return clusters if np.ndim(clusters) == 1 else None


def _cluster_codes(problem: Problem, keywords: object) -> Array:
    """Return each row's cluster as an integer, for a cluster-robust covariance.

    The clusters are the "groups" in `keywords`, which is the user's ``cov_kwds``; or else those
    given with the data, `problem`. The shape is (rows,), or (rows, ways) for multi-way clustering.
    Raises FDRModelsError if neither gives the clusters.
    """
    if not isinstance(keywords, dict):
        raise FDRModelsError(_NOT_A_DICT)
    if "groups" not in keywords:
        return problem.sampling.required_clusters(kw("cov_type", "cluster"))
    given = problem.complete(kw("cov_type")).trim(keywords["groups"], "groups")
    return _codes(given, "groups")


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
        raise FDRModelsError(_NOT_A_DICT)
    keywords = dict(given)
    for key, value in given.items():
        if key in _ROW_KEYWORDS:
            keywords[key] = _codes(design.trim(value, key), key)
    if cov_type.lower() == "cluster":
        keywords.setdefault("groups", design.sampling.clusters)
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
