"""Estimating a fitted Cox model's baseline hazards, from which its survival curves come."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import cast

import numpy as np
import pandas as pd

from fdrmodels._types import Array
from fdrmodels.design.sampling.sampling import Sampling
from fdrmodels.families.cox.baseline import Baseline
from fdrmodels.families.cox.estimation import partial_likelihood_at
from fdrmodels.families.cox.partial_likelihood import Cox
from fdrmodels.families.estimates import Solution
from fdrmodels.families.problem import Problem

_TIMES_AT_ONCE = 32  # event times whose variances are found together


def baseline_hazards(problem: Problem, solution: Solution) -> dict[str, Baseline] | None:
    """Return the baseline cumulative hazard of a fitted Cox model, for each stratum by name.

    `solution` is the fit, and `problem` holds its data. After multiple imputation the result is the
    mean of the log cumulative hazards, which pools each survival curve on the log(-log) scale. It
    is None where that cannot be done: if some coefficient is infinite, or the imputations differ in
    their event times or strata.
    """
    if not solution.parts:
        return _of_one_data_set(problem, solution)
    if solution.estimates.limit:
        return None
    by_imputation = list(map(_of_one_data_set, problem.members, solution.parts))
    pooled = {}
    for stratum, first in by_imputation[0].items():
        hazards = [strata[stratum] for strata in by_imputation if stratum in strata]
        same_times = all(np.array_equal(hazard.times, first.times) for hazard in hazards)
        if len(hazards) < len(by_imputation) or not same_times:
            return None
        mean_log_hazard = np.mean([hazard.log_hazard for hazard in hazards], axis=0)
        pooled[stratum] = replace(first, log_hazard=mean_log_hazard)
    return pooled


def _of_one_data_set(problem: Problem, solution: Solution) -> dict[str, Baseline]:
    """Return a Cox model's baseline cumulative hazard for each stratum by name, with no pooling.

    `solution` is the fit, and `problem` holds its data, which are one set of complete rows.
    """
    design, estimates = problem.rows, solution.estimates
    x = design.matrix(solution.columns)
    strata = cast(Cox, problem.likelihood).strata
    cox = partial_likelihood_at(problem, x, estimates)
    drift = estimates.drift(x)

    # Infinite coefficients divide a stratum further, and each part has a hazard of its own.
    parts: dict[int, list[Array]] = {}
    _, first_of_part = np.unique(cox.strata, return_index=True)
    for row, (times, hazard) in zip(first_of_part, cox.baseline(x @ estimates.beta).values()):
        part = np.array([times, hazard, np.full(len(times), drift[row])])
        parts.setdefault(int(strata[row]), []).append(part)

    names = design.stratum_names
    last_times = pd.Series(cox.y).groupby(strata).max()
    _, first_of_stratum = np.unique(strata, return_index=True)
    baselines = {}
    for stratum, row in enumerate(first_of_stratum):
        table = np.hstack(parts[stratum])
        times, hazard, drifts = table[:, table[0].argsort()]
        end = float(last_times[stratum])
        baselines[names[row]] = Baseline(times, hazard, end, drifts if estimates.limit else None)
    return baselines


def hazard_errors(problem: Problem, solution: Solution) -> dict[str, tuple[Array, Array]]:
    """Return what the confidence limits of a Cox model's survival curves need, by stratum's name.

    `solution` is the fit, and `problem` holds its data. Each value is two arrays. The first has the
    variance of the log cumulative hazard at each event time, were the coefficients known. The
    second, (columns, event times), has the columns' risk-set means, averaged over the hazard so
    far. In a survey, both are adjusted to give the design-based variance.
    """
    cox = cast(Cox, problem.likelihood)
    x = problem.rows.matrix(solution.columns)
    _, first_of_stratum = np.unique(cox.strata, return_index=True)
    names = problem.rows.stratum_names[first_of_stratum]
    eta = x @ solution.estimates.beta
    errors = list(cox.baseline_errors(eta, x.T))
    if not problem.scheme.has_likelihood:
        root = solution.estimates.root
        changes = root @ root.T @ cox.score_residuals(eta, x.T)
        for stratum, (_, means) in enumerate(errors):
            influences = cox.baseline_influences(eta, stratum)
            variance, slopes = _by_design(problem.sampling, influences, changes)
            errors[stratum] = variance, means - slopes
    return dict(zip(names, errors))


def _by_design(
    sampling: Sampling, influences: Iterator[Array], changes: Array
) -> tuple[Array, Array]:
    """Split a log cumulative hazard's design-based variance, by its regression on k coefficients.

    Unlike in a simple random sample, the two are correlated (Lin 2000). `influences` has each row's
    influence on the log hazard, (rows,) for each event time, and `changes` (k, rows) its influence
    on the coefficients. Returns the residual variance (event times,), and the slopes (k, event
    times).
    """
    k = len(changes)
    variances, slopes = [np.zeros(0)], [np.zeros((k, 0))]
    batch = list(islice(influences, _TIMES_AT_ONCE))
    while batch:
        _, covariance = sampling.meat(sampling.totals(np.vstack([changes, batch])))
        spreads = np.sqrt(np.maximum(np.diag(covariance)[:k, None], 1e-300))
        correlations = covariance[:k, :k] / (spreads * spreads.T)
        crossed = covariance[:k, k:]
        slopes.append(np.linalg.lstsq(correlations, crossed / spreads, rcond=1e-10)[0] / spreads)
        variances.append(np.diag(covariance)[k:] - (crossed * slopes[-1]).sum(axis=0))
        batch = list(islice(influences, _TIMES_AT_ONCE))
    return np.maximum(np.concatenate(variances), 0), np.hstack(slopes)
