"""Measures of fit, less the optimism that comes of choosing and fitting a model on the same rows.

Each bootstrap resample selects and fits a model of its own. Its optimism is how much better that
model does on the resample than on the original rows (Efron 1983; Harrell, Lee and Mark 1996).
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing, warn
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.fit import Fit
from fdrmodels.fitting.resampling import bootstrap
from fdrmodels.inference.resampling import Runner

COLUMNS = ["apparent", "optimism", "corrected", "std_error", "resamples"]


def validate(fit: Fit, count: int, runner: Runner) -> pd.DataFrame:
    """One row for each measure that suits the model."""
    if fit.by_hand:
        raise FDRModelsError(
            "validate() repeats the rule, and this model was picked with at(). Validate the "
            "result of fit() instead."
        )
    problem = fit.problem.by_case("validate()")
    with problem.threads():
        apparent = pd.Series(_accuracy(fit, fit.fitted.by_case("validate()"))).dropna()
        found = bootstrap.repeat(partial(_optimism, fit, problem), count, "Validation", runner)
    each = pd.DataFrame(found)[apparent.index].replace([np.inf, -np.inf], np.nan)
    separated, short = sum(own["separated"] for own in found), each.columns[each.isna().any()]
    if separated and len(short):
        warn(
            f"In {separated:.0f} of {len(found)} resamples the model was separated. Some give no "
            f"{listing(short)}, so that optimism may be understated. Merge sparse levels."
        )
    columns = [apparent, each.mean(), apparent - each.mean(), each.sem(), each.count()]
    return pd.concat(columns, axis=1, keys=COLUMNS).rename_axis("measure")


def _optimism(fit: Fit, problem: Problem, rng: np.random.Generator) -> dict[str, float]:
    again = bootstrap.rerun(fit, bootstrap.resample(problem, rng), rng)
    own, original = _accuracy(again, again.fitted), _accuracy(again, problem)
    return {name: own[name] - original[name] for name in own} | {
        "separated": again.solution.separated
    }


def _accuracy(fit: Fit, problem: Problem) -> dict[str, float]:
    """That of a fit's model, with its own centres, on a problem's rows."""
    x = fit.matrix(replace(problem.rows, layout=fit.fitted.layout))
    with np.errstate(all="ignore"):
        return problem.performance.accuracy(x, fit.solution.estimates)
