"""The final model's sandwich covariance, with its safeguards for few rows or clusters."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.estimates import Estimates, Solution, UnitLeverage
from fdrmodels.families.problem import Problem
from fdrmodels.search.likelihoods.newton import covariance_root
from fdrmodels.search.robust.robust_state import RobustTester
from fdrmodels.search.robust.sandwich import MOST_LOST, SandwichMeat
from fdrmodels.search.states import State

_TINY = 1e-300  # keeps a divisor above 0


def with_sandwich(
    problem: Problem,
    solution: Solution,
    state: State,
    power: float,
    factor: float = 1.0,
    of_survey: bool = False,
) -> Estimates:
    """Return a model's estimates with a sandwich covariance, and its small-sample safeguards.

    `solution` is the classical fit to the data `problem`, and `state` the same model in the form
    that a search works with. Each residual is divided by (1 - leverage) to the `power`, and the
    whole covariance is multiplied by `factor`. With `of_survey`, it is the survey package's.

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
    variance = meats.whole.survey_variance if of_survey else meats.whole.covariance(stand_in)
    lost = None
    if meats.whole.lost.any():
        lost = UnitLeverage(basis, basis @ covariance_root(meats.whole.lost))
    dfs = None
    if meats.of_coefficients:
        dfs = np.array([max(meat.df(df_resid), 1.0) for meat in meats.of_coefficients])
    ancillary = classical.ancillary
    if of_survey:
        # Such a parameter as a negative binomial's alpha has only a likelihood's standard error.
        ancillary = {name: (value, np.nan) for name, (value, _) in ancillary.items()}
        sandwich_dfs = {
            positions: _df_in_survey(meat, df_resid) for positions, meat in meats.of_sets.items()
        }
    else:
        sandwich_dfs = _dfs_of_sets(problem, solution, meats.of_sets, len(basis))
    estimates = replace(
        classical,
        root=basis @ covariance_root(factor * variance),
        ancillary=ancillary,
        lost=lost,
        dfs=dfs,
        sandwich_dfs=sandwich_dfs,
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
    if not problem.scheme.rows_are_independent:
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
    if _rests_on_one_cluster(meat):
        return 0.0
    if meat.clusters and is_one_term:
        return float(min(meat.df(df_resid), meat.satterthwaite))
    return float(meat.df(df_resid))


def _df_in_survey(meat: SandwichMeat, df_resid: float) -> float:
    """Return the denominator df of the joint Wald test of some coefficients in a survey.

    They are the design's df, as in Korn and Graubard's (1990) adjusted Wald test, unless a few
    units carry the coefficients: then they are 3 times Satterthwaite's. `meat` holds the sums of
    squared scores, and `df_resid` is the model's residual df.
    """
    if _rests_on_one_cluster(meat):
        return 0.0
    return float(min(3 * meat.satterthwaite, meat.most_df, df_resid))


def _rests_on_one_cluster(meat: SandwichMeat) -> bool:
    """Test whether some combination of the coefficients behind `meat` rests on a single cluster."""
    return bool(meat.clusters and np.linalg.eigvalsh(meat.lost)[-1] > MOST_LOST)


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
    covers_fewer = test.df < len(slopes) and estimates.limit is None
    is_incomplete = covers_fewer and not problem.scheme.rows_are_independent
    statistic = np.nan if is_incomplete else test.statistic
    overall = {"wald_f": statistic, "wald_df": test.df, "wald_df_den": test.df_den}
    return replace(estimates, stats={**estimates.stats, **overall})
