"""Estimating a fitted Cox model's baseline hazards, from which its survival curves come."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from fdrmodels._types import Array
from fdrmodels.families.cox.baseline import Baseline
from fdrmodels.families.cox.estimation import partial_likelihood_at
from fdrmodels.families.cox.partial_likelihood import Cox
from fdrmodels.families.estimates import Solution
from fdrmodels.families.problem import Problem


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
    far.
    """
    cox = cast(Cox, problem.likelihood)
    x = problem.rows.matrix(solution.columns)
    _, first_of_stratum = np.unique(cox.strata, return_index=True)
    names = problem.rows.stratum_names[first_of_stratum]
    return dict(zip(names, cox.baseline_errors(x @ solution.estimates.beta, x.T)))
