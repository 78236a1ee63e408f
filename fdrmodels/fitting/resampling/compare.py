"""Compares methods by repeated cross-validation, with the selection redone in every fold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing, warn
from fdrmodels._types import Array
from fdrmodels.families.concerns.predicted import Predicted
from fdrmodels.families.concerns.resampling import Resampler
from fdrmodels.families.pooled.redrawing import resampler_of
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.fit import Fit, run
from fdrmodels.fitting.record import FitRecord
from fdrmodels.fitting.resampling.folds import Folds, Split, folding
from fdrmodels.fitting.resampling.held_out import (
    HeldOut,
    completions,
    held_out_problem,
    predict_fold,
)
from fdrmodels.inference.resampling import Runner
from fdrmodels.methods.catalogue import plan_for
from fdrmodels.methods.method import Plan
from fdrmodels.methods.preconditions import check_kept


class _Fold(NamedTuple):
    """One method's predictions in one fold: `of_training` cases, and of those `held_out`."""

    of_training: Predicted
    held_out: HeldOut

    @classmethod
    def of(cls, fit: Fit, held_out: HeldOut) -> _Fold:
        """Add a fold's predictions for its training cases, in one imputation if they have gaps."""
        trained = fit.problem.members[0]
        x, offset = fit.matrix(trained.rows), trained.rows.offset
        return cls(trained.performance.predicted(x, offset, fit.solution.estimates), held_out)


def compare(
    problem: Problem, methods: object, cv: object, repeats: int, runner: Runner
) -> pd.DataFrame:
    """Compare selection methods by cross-validation, with the selection redone in every fold.

    Parameters
    ----------
    problem : Problem
        The response and the candidate terms.
    methods : list or dict
        The methods' names, or each method's options under a label.
    cv : int or splitter
        The number of folds, or one of scikit-learn's splitters. Every method gets the same folds.
    repeats : int
        How many random partitions into folds to average over.
    runner : Runner
        The source of random numbers and workers.

    Returns
    -------
    DataFrame
        A row for each method. It has the ``size``, ``terms`` and ``rsquared`` of the model selected
        on all the rows; then ``cv_error``, the mean deviance of a held-out case, and its
        ``cv_std_error``.
    """
    plans = {}
    for label, options in labelled_methods(methods).items():
        method = options.pop("method", label)
        plans[label] = plan_for(problem, method, options)
    resampler = resampler_of(problem, "compare()")
    folds = folding(resampler.cases, cv, repeats)

    rows = [_model_on_all_rows(problem, plan, runner) for plan in plans.values()]
    table = pd.DataFrame(rows, pd.Index(plans, name="method"), ["size", "terms", "rsquared"])

    cross_validate = partial(_cross_validate, resampler, list(plans.values()), folds)
    by_repeat = np.array(runner.repeat(cross_validate, folds.repeats, "Cross-validation"))
    table["cv_error"] = by_repeat[:, 0].mean(axis=0)
    table["cv_std_error"] = by_repeat[:, 1].mean(axis=0)
    infinite = table.index[~np.isfinite(table["cv_error"])]
    if len(infinite):
        warn(f"In some fold, {listing(infinite)} ruled out a held-out case, as under separation.")
    return table


def labelled_methods(methods: object) -> dict[str, dict[str, Any]]:
    """Return the fitting options of each selection method to be compared, under a label for it.

    `methods` is already a dict of such dicts, which are copied; or a list of methods' names, which
    become labels with no options. Anything else, or an empty one, raises FDRModelsError.
    """
    if isinstance(methods, Mapping) and methods:
        has_options = all(isinstance(options, Mapping) for options in methods.values())
        if has_options:
            return {label: dict(options) for label, options in methods.items()}
    if isinstance(methods, list | tuple) and methods:
        has_names = all(isinstance(name, str) for name in methods)
        if has_names:
            return {name: {} for name in methods}
    raise FDRModelsError(
        "methods must be a list of names such as ['msfdr', 'bic'], or a dict of labelled "
        "options such as {'loose': {'method': 'msfdr', 'q': 0.2}}."
    )


def _model_on_all_rows(
    problem: Problem, plan: Plan, runner: Runner
) -> tuple[int, list[str], float]:
    """Select and fit a model on all of the data `problem`; return its size, terms and R².

    The size is the number of selected terms, and the terms are their labels. The fit's warnings are
    issued. `plan` is the selection method with its options. If it has no seed of its own, it gets
    one from `runner`, the source of random numbers.
    """
    check_kept(problem, plan["tolerance"])
    if plan["random_state"] is None:
        plan = replace(plan, runner=Runner.inside(runner.rng()))
    record = FitRecord(run(problem, plan)).announced()
    return len(record.selected), record.selected, record.estimates.stats["rsquared"]


def _cross_validate(
    resampler: Resampler, plans: list[Plan], folds: Folds, rng: np.random.Generator
) -> Array:
    """Cross-validate some selection methods once, and return their mean held-out deviances.

    `plans` are the methods with their options, `resampler` has the cases, and `folds` says how to
    partition them. The result is (2, plans): the mean deviance per held-out case, and its standard
    error. That comes from the spread between folds, and is NaN if there is only one.
    """
    splits = folds.splits(rng)
    cases = resampler.cases
    donors = resampler.donors(rng)
    by_fold = [
        [_Fold.of(*pair) for pair in predict_fold(resampler, donors, plans, split, rng)]
        for split in splits
    ]
    sizes = np.array([cases.sampling.weights[held_out].sum() for _, held_out in splits])
    deviances = [_held_out_deviances(cases, splits, of_plan, rng) for of_plan in zip(*by_fold)]
    losses = np.transpose(deviances) / sizes[:, None]
    mean = np.average(losses, axis=0, weights=sizes)
    spread = np.full(len(plans), np.nan)
    if len(splits) > 1:
        with np.errstate(invalid="ignore"):
            spread = losses.std(axis=0, ddof=1)
    return np.array([mean, spread / np.sqrt(len(splits) / folds.passes)])


def _held_out_deviances(
    cases: Problem, splits: list[Split], folds: Sequence[_Fold], rng: np.random.Generator
) -> Array:
    """Return the deviance of the cases that each of the `splits` holds out, under one method.

    `folds` has that method's predictions. The deviance is that of the training and the held-out
    `cases` together, less that of the training cases, since Cox's is not a sum over rows. Where
    gaps are filled in several ways, it is the mean over those.
    """
    predictions = [fold.held_out for fold in folds]
    completed = list(completions(held_out_problem(cases, predictions), predictions, rng))
    outcomes = cases.rows.without_terms()
    deviances = np.empty(len(folds))
    for number, ((training, held_out), fold) in enumerate(zip(splits, folds)):
        trained = cases.on(outcomes.take(training)).performance
        whole = cases.on(outcomes.take(np.append(training, held_out))).performance
        of_all = []
        for predicted in completed:
            of_fold = predicted.take(np.flatnonzero(predicted.folds == number))
            of_fold = replace(of_fold, separated=fold.held_out.draws.separated)
            of_all.append(whole.deviance(Predicted.of_folds([fold.of_training, of_fold])))
        deviances[number] = np.mean(of_all) - trained.deviance(fold.of_training)
    return deviances
