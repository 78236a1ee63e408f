"""Measures of fit, less the optimism that comes of choosing and fitting a model on the same rows.

Each bootstrap resample selects and fits a model of its own. Its optimism is how much better that
model does on the resample than on the original rows (Efron 1983; Harrell, Lee and Mark 1996).
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing, warn
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.fit import Fit
from fdrmodels.fitting.resampling import bootstrap
from fdrmodels.inference.resampling import Runner

COLUMNS = ["apparent", "optimism", "corrected", "std_error", "resamples"]


class _Resample(NamedTuple):
    """One bootstrap sample's `optimism` in each measure, and whether its model was `separated`."""

    optimism: dict[str, float]
    separated: bool


def validate(fit: Fit, count: int, runner: Runner) -> pd.DataFrame:
    """Return a model's measures of accuracy, corrected for optimism by `count` bootstrap samples.

    The selection of `fit` is repeated on each sample, with random numbers and workers from
    `runner`. There is a row for each measure that suits the model. It has the ``apparent`` value,
    the mean ``optimism``, their difference as ``corrected``, the ``std_error`` of that mean, and
    the number of ``resamples`` that gave the measure. Raises FDRModelsError if the user picked the
    model by hand, since that choice cannot be repeated.
    """
    if fit.by_hand:
        raise FDRModelsError(
            "validate() repeats the rule, and this model was picked with at(). Validate the "
            "result of fit() instead."
        )
    problem = fit.problem.by_case("validate()")
    with problem.threads():
        apparent = pd.Series(_accuracy(fit, fit.fitted.by_case("validate()"))).dropna()
        one_resample = partial(_one_resample, fit, problem)
        resamples = bootstrap.repeat(one_resample, count, "Validation", runner)
    optimism = pd.DataFrame([resample.optimism for resample in resamples])
    optimism = optimism[apparent.index].replace([np.inf, -np.inf], np.nan)

    separated = [resample for resample in resamples if resample.separated]
    incomplete = optimism.columns[optimism.isna().any()]
    if separated and len(incomplete):
        warn(
            f"In {len(separated)} of {len(resamples)} resamples the model was separated. Some give "
            f"no {listing(incomplete)}, so that optimism may be understated. Merge sparse levels."
        )
    mean = optimism.mean()
    columns = [apparent, mean, apparent - mean, optimism.sem(), optimism.count()]
    return pd.concat(columns, axis=1, keys=COLUMNS).rename_axis("measure")


def _one_resample(fit: Fit, problem: Problem, rng: np.random.Generator) -> _Resample:
    """Repeat a fit's selection on one bootstrap sample of the data `problem`, to find its optimism.

    Returns the optimism in each measure of accuracy, by name, which is the new model's value on the
    sample less that on all the rows; and whether the new model was separated.
    """
    refit = bootstrap.rerun(fit, bootstrap.resample(problem, rng), rng)
    on_sample = _accuracy(refit, refit.fitted)
    on_original = _accuracy(refit, problem)
    optimism = {name: on_sample[name] - on_original[name] for name in on_sample}
    return _Resample(optimism, refit.solution.separated)


def _accuracy(fit: Fit, problem: Problem) -> dict[str, float]:
    """Return the measures, by name, of how well a fit's model predicts the data in `problem`.

    Which measures they are depends on the kind of model. Variables in products are centred as they
    were in the fit.
    """
    x = fit.matrix(replace(problem.rows, layout=fit.fitted.layout))
    with np.errstate(all="ignore"):
        return problem.performance.accuracy(x, fit.solution.estimates)
