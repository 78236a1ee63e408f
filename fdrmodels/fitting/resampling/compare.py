"""Compares methods by repeated cross-validation, with the selection redone in every fold."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing, warn
from fdrmodels._types import Array
from fdrmodels.families.concerns.performance import deviance
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.fit import run
from fdrmodels.fitting.record import FitRecord
from fdrmodels.fitting.resampling.folds import Folds, folding
from fdrmodels.inference.resampling import Runner
from fdrmodels.methods.catalogue import plan_for
from fdrmodels.methods.method import Plan
from fdrmodels.methods.preconditions import check_kept


def compare(problem: Problem, methods: Any, cv: Any, repeats: int, runner: Runner) -> pd.DataFrame:
    """One row for each method: its model on all the rows, and its error on rows held out."""
    plans = {
        label: plan_for(problem, options.pop("method", label), options)
        for label, options in labelled_methods(methods).items()
    }
    cases = problem.by_case("compare()")
    folds = folding(cases, cv, repeats)
    rows = []
    for plan in plans.values():
        check_kept(problem, plan["tolerance"])
        seeded = (
            plan
            if plan["random_state"] is not None
            else replace(plan, runner=Runner.inside(runner.rng()))
        )
        fit = FitRecord(run(problem, seeded)).announced()
        rows.append((len(fit.selected), fit.selected, fit.estimates.stats["rsquared"]))
    task = partial(_one_partition, cases, list(plans.values()), folds)
    losses = np.array(runner.repeat(task, folds.repeats, "Cross-validation"))
    table = pd.DataFrame(rows, pd.Index(plans, name="method"), ["size", "terms", "rsquared"])
    table["cv_error"] = losses[:, 0].mean(axis=0)
    table["cv_std_error"] = losses[:, 1].mean(axis=0)
    lost = table.index[~np.isfinite(table["cv_error"])]
    if len(lost):
        warn(f"In some fold, {listing(lost)} ruled out a held-out case, as under separation.")
    return table


def labelled_methods(methods: Any) -> dict[str, dict[str, Any]]:
    """The arguments of `fit` under each label."""
    if isinstance(methods, Mapping) and all(isinstance(v, Mapping) for v in methods.values()):
        labelled = {label: dict(options) for label, options in methods.items()}
    elif isinstance(methods, list | tuple) and all(isinstance(name, str) for name in methods):
        labelled = {name: {} for name in methods}
    else:
        labelled = {}
    if not labelled:
        raise FDRModelsError(
            "methods must be a list of names such as ['msfdr', 'bic'], or a dict of labelled "
            "options such as {'loose': {'method': 'msfdr', 'q': 0.2}}."
        )
    return labelled


def _one_partition(
    problem: Problem, plans: list[Plan], folds: Folds, rng: np.random.Generator
) -> Array:
    """Each plan's mean held-out deviance over one set of folds, and its standard error."""
    design, splits = problem.rows, folds.splits(rng)
    losses = np.empty((len(splits), len(plans)))
    for k, (inside, outside) in enumerate(splits):
        train = problem.take(inside, recenter=True)
        both = replace(design.take(np.append(inside, outside)), layout=train.layout)
        whole = problem.on(both)
        for place, plan in enumerate(plans):
            fit = run(train, replace(plan, runner=Runner.inside(rng)))
            x, estimates = fit.matrix(both), fit.solution.estimates
            # All rows' deviance less the training rows': Cox's is not a sum over rows.
            loss = deviance(whole.likelihood, whole.lifted(x), estimates)
            loss -= deviance(train.likelihood, train.lifted(x[: len(inside)]), estimates)
            losses[k, place] = loss / len(outside)
    mean = np.average(losses, axis=0, weights=[len(outside) for _, outside in splits])
    with np.errstate(invalid="ignore"):
        spread = losses.std(axis=0, ddof=1) if len(splits) > 1 else np.full(len(plans), np.nan)
    return np.array([mean, spread / np.sqrt(len(splits) / folds.passes)])
