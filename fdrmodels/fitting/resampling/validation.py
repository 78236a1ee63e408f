"""The measures of fit to expect on new data: the apparent ones, less their optimism.

The optimism is how much better a model does on the rows that chose and fitted it than on others.
Both methods estimate it by selecting and fitting models of their own.

- In cross-validation each model lacks one fold, and is judged on its own rows and on that fold.
- In the bootstrap each has a resample, and is judged on that and on the original rows (Efron 1983;
  Harrell, Lee and Mark 1996).

Cross-validation often reports the held-out figure itself. But that belongs to models with fewer
rows, which find fewer terms, and so it is too poor. Their optimism is a better guide, once it is
scaled down to the whole sample's size.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing, noted, warn
from fdrmodels._spelling import kw
from fdrmodels.families.concerns.predicted import Predicted
from fdrmodels.families.concerns.resampling import Donors, Resampler
from fdrmodels.families.pooled.redrawing import MOST_IMPUTATIONS
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.covariance import takes_rows_as_dependent
from fdrmodels.fitting.fit import Fit
from fdrmodels.fitting.performance.apparent import fitted_rows
from fdrmodels.fitting.performance.assessments import VALIDATION_COLUMNS, Validation
from fdrmodels.fitting.resampling import bootstrap
from fdrmodels.fitting.resampling.folds import REPEATS, Folds, Split, folding
from fdrmodels.fitting.resampling.held_out import (
    HeldOut,
    completions,
    held_out_problem,
    predict_fold,
)
from fdrmodels.inference.resampling import Runner
from fdrmodels.methods.method import Plan

RESAMPLES = 200
FOLDS = 10  # the number that is recommended
_PURPOSE = "validate()"
# A measure's optimism falls as the number of cases to this power. That of an error or of R² falls
# as 1/n. That of a ranking falls as slowly as 1/√n, and that of the slope not at all, if the model
# is noise. The slowest rate is taken, so that the scaling never flatters.
_RATES = {"rsquared": 1, "rmse": 1, "brier": 1, "auc": 0.5, "concordance": 0.5, "slope": 0}


class _Round(NamedTuple):
    """One resample, or one partition into folds.

    Attributes
    ----------
    optimism : its estimate of the optimism, by measure.
    separated : whether a model of this round was separated.
    """

    optimism: dict[str, float]
    separated: bool


class _Fold(NamedTuple):
    """One fold's model.

    Attributes
    ----------
    n_training : the number of cases that it was selected and fitted on.
    apparent : its measures of accuracy on those cases.
    held_out : its predictions for the others.
    """

    n_training: int
    apparent: dict[str, float]
    held_out: HeldOut


def check_arguments(n_resamples: object, cv: object, repeats: object) -> None:
    """Raise an FDRModelsError unless the user's arguments of ``validate`` ask for one method."""
    for argument in (n_resamples, cv):
        if hasattr(argument, "columns") or isinstance(argument, Mapping):
            raise FDRModelsError(
                "validate() resamples the rows that the model was fitted to, and takes no others. "
                "To judge the model on new rows, use evaluate(data)."
            )
    if cv is None and repeats is not None:
        raise FDRModelsError(f"{kw('repeats')} is for cross-validation. Add {kw('cv', FOLDS)}.")
    if cv is not None and not (isinstance(n_resamples, int) and n_resamples == RESAMPLES):
        raise FDRModelsError(
            "n_resamples is for the bootstrap, so leave it out with cv=. To cross-validate more or "
            "fewer times, give repeats=."
        )


def _resampler(fit: Fit) -> Resampler:
    """Return the cases on which to repeat the selection of `fit`.

    Raises an FDRModelsError if the user picked the model by hand, which cannot be repeated.
    """
    if fit.by_hand:
        raise FDRModelsError(
            "validate() repeats the rule, and this model was picked with at(). Validate the "
            "result of fit() instead."
        )
    return bootstrap.resampler_for(fit, _PURPOSE)


def _accuracy(judged: Iterable[tuple[Problem, Predicted]]) -> dict[str, float]:
    """Return the measures of accuracy by name, averaged over some pairs of rows and predictions.

    There are several pairs only where gaps were filled in several ways.
    """
    by_pair = []
    with np.errstate(all="ignore"):
        for problem, predicted in judged:
            measures = problem.performance.accuracy(predicted).measures
            by_pair.append([measure.value for measure in measures.values()])
        return dict(zip(measures, np.mean(by_pair, axis=0).tolist()))


def _by_round(rounds: Sequence[_Round], measures: pd.Index, noun: str) -> pd.DataFrame:
    """Return each of the `rounds` as a row of optimism in the `measures`, with NaN for infinity.

    If separation cost some of them, a warning says so, and calls the rounds by the plural `noun`.
    """
    figures = pd.DataFrame([each.optimism for each in rounds])
    figures = figures[measures].replace([np.inf, -np.inf], np.nan)
    n_separated = sum(each.separated for each in rounds)
    incomplete = figures.columns[figures.isna().any()]
    if n_separated and len(incomplete):
        warn(
            f"In {n_separated} of {len(rounds)} {noun} the model was separated. Some give "
            f"no {listing(incomplete)}, so that optimism may be understated. Merge sparse levels, "
            f"offer fewer terms, or ask for more {noun}."
        )
    return figures


def _table(apparent: pd.Series, optimism: pd.DataFrame) -> pd.DataFrame:
    """Return a validation's table, from the `apparent` measures and each round's `optimism`."""
    mean = optimism.mean()
    columns = [apparent, mean, apparent - mean, optimism.sem(), optimism.count()]
    return pd.concat(columns, axis=1, keys=VALIDATION_COLUMNS).rename_axis("measure")


def _notes(fit: Fit, resampler: Resampler, at_random: bool) -> list[str]:
    """Return the notes under the validation of `fit`, and warn of those that put it in doubt.

    `resampler` has the cases. `at_random` is False if the user's own splitter divided them.
    """
    notes = list(resampler.notes)
    is_dependent = takes_rows_as_dependent(fit.plan["cov_type"])
    if at_random and is_dependent and resampler.in_units.scheme.rows_are_independent:
        doubt = "The rows were drawn at random, so their dependence may flatter the figures."
        remedy = f"Give the model {kw('groups')}, or give cv= a splitter that suits them."
        notes.append(noted(doubt, remedy))
    origin = fit.problem.origin
    if any(name in origin.fills for name, _ in origin.response.sources):
        doubt = (
            "Means that stand in for missing responses were judged too, which biases the figures."
        )
        notes.append(noted(doubt, "Drop the rows that lack the response, and fit again."))
    return notes


# The bootstrap.


def by_bootstrap(fit: Fit, count: int, runner: Runner) -> Validation:
    """Return a model's measures of accuracy, corrected for optimism by `count` bootstrap samples.

    The selection of `fit` is repeated on each sample, with random numbers and workers from
    `runner`.
    """
    resampler = _resampler(fit)
    originals = [member.by_case(_PURPOSE) for member in fit.problem.members[:MOST_IMPUTATIONS]]
    with fit.problem.threads():
        apparent = pd.Series(_accuracy(fitted_rows(fit, _PURPOSE))).dropna()
        one_resample = partial(_one_resample, fit.plan, resampler, originals)
        resamples = bootstrap.repeat(one_resample, count, "Bootstrap", runner)
    optimism = _by_round(resamples, apparent.index, "resamples")
    return Validation(_table(apparent, optimism), notes=_notes(fit, resampler, at_random=True))


def _one_resample(
    plan: Plan, resampler: Resampler, originals: Sequence[Problem], rng: np.random.Generator
) -> _Round:
    """Select by `plan` on one bootstrap sample from `resampler`, and find that model's optimism.

    That is its accuracy on the sample, less that on the `originals`: all the cases, in each of
    their imputations if they have gaps.
    """
    refit = bootstrap.rerun(plan, resampler.resample(rng), rng)
    estimates = refit.solution.estimates
    on_originals = []
    for problem in originals:
        design = replace(problem.rows, layout=refit.fitted.layout)  # for the sample's centres
        predicted = problem.performance.predicted(refit.matrix(design), design.offset, estimates)
        on_originals.append((problem, predicted))
    apparent, tested = _accuracy(fitted_rows(refit, _PURPOSE)), _accuracy(on_originals)
    optimism = {name: value - tested.get(name, np.nan) for name, value in apparent.items()}
    return _Round(optimism, refit.solution.separated)


# Cross-validation.


def by_cross_validation(fit: Fit, cv: object, repeats: int | None, runner: Runner) -> Validation:
    """Return a model's measures of accuracy, corrected for optimism by cross-validation.

    `cv` is the number of folds, or a scikit-learn splitter. `repeats` is the number of random
    partitions; by default 10, or 1 if each fold must be imputed. `runner` supplies the random
    numbers and the workers.
    """
    resampler = _resampler(fit)
    if repeats is None:
        repeats = 1 if resampler.imputes else REPEATS
    folds = folding(resampler.in_units, cv, repeats)
    with fit.problem.threads():
        apparent = pd.Series(_accuracy(fitted_rows(fit, _PURPOSE))).dropna()
        partitions = _held_out_by_partition(fit.plan, resampler, folds, runner)
        rounds = [_judged(resampler.cases, each, runner.rng()) for each in partitions]
    optimism = _by_round(rounds, apparent.index, "repeats")
    _warn_of_unknown(optimism, rounds)

    notes = _notes(fit, resampler, at_random=folds.given is None)
    if resampler.imputes:
        notes.append(
            "To estimate the performance in new cases with complete data, the held-out cases' "
            "missing values were imputed too. Possible values were drawn from the training cases' "
            "imputation model, and resampled with weights equal to the likelihood of each case's "
            "outcome. That likelihood came from a calibration model (the held-out outcomes "
            "regressed on their predictions), so the imputed values reflect only the strength "
            "of association seen in the held-out cases, not that fitted in the training cases. No "
            "held-out outcome was used to select or fit the prediction model."
        )
    return Validation(_table(apparent, optimism), folds.count, notes)


def _held_out_by_partition(
    plan: Plan, resampler: Resampler, folds: Folds, runner: Runner
) -> list[list[_Fold]]:
    """Select by `plan` without each fold in turn, and return the folds by partition.

    A fold on which the selection fails is left out, with a warning.
    """
    splits = [split for _ in range(folds.repeats) for split in folds.splits(runner.rng())]
    one_fold = partial(_one_fold, plan, resampler, resampler.donors(runner.rng()))
    outcomes = runner.over(one_fold, splits, "Cross-validation")
    bootstrap.successes(outcomes, "folds")
    partitions = []
    for start in range(0, len(outcomes), folds.count):
        of_partition = outcomes[start : start + folds.count]
        partitions.append([each for each in of_partition if not isinstance(each, str)])
    return [partition for partition in partitions if partition]


def _one_fold(
    plan: Plan, resampler: Resampler, donors: Donors, split: Split, rng: np.random.Generator
) -> _Fold | str:
    """Select by `plan` without one fold; return how that model does, or the error's message."""
    try:
        ((fit, held_out),) = predict_fold(resampler, donors, [plan], split, rng)
        return _Fold(len(fit.problem.design), _accuracy(fitted_rows(fit, _PURPOSE)), held_out)
    except FDRModelsError as error:
        return str(error)


def _judged(cases: Problem, folds: Sequence[_Fold], rng: np.random.Generator) -> _Round:
    """Return the optimism that one partition of the `cases` into `folds` shows.

    It is the mean of the models' apparent measures, less the measures of all their held-out
    predictions together; scaled from the size of their training sets to that of all the cases.
    """
    apparent = pd.DataFrame([fold.apparent for fold in folds]).mean()
    held_out = [fold.held_out for fold in folds]
    problem = held_out_problem(cases, held_out)
    unseen = pd.Series(_accuracy((problem, each) for each in completions(problem, held_out, rng)))
    if "rsquared" in unseen and cases.constants:
        # The model with no terms was fitted to the held-out cases, which cost its deviance a df.
        unseen["rsquared"] = 1 - (1 - unseen["rsquared"]) * (1 - 1 / cases.nobs)
    if "rsquared" in unseen and not all(each.draws.is_known.all() for each in held_out):
        unseen["rsquared"] = np.nan  # as the others are, if separation leaves a prediction open
    training_share = np.mean([fold.n_training for fold in folds]) / len(cases.design)
    optimism = (apparent - unseen) * training_share ** apparent.index.map(_RATES).to_numpy()
    return _Round(dict(optimism), any(each.draws.separated for each in held_out))


def _warn_of_unknown(optimism: pd.DataFrame, rounds: Sequence[_Round]) -> None:
    """Warn of any measure that no round gave, unless separation has been blamed already.

    `optimism` has a row of measures for each of the `rounds`.
    """
    unknown = optimism.columns[optimism.isna().all()]
    if len(unknown) and not any(each.separated for each in rounds):
        warn(
            f"Cross-validation gives no {listing(unknown)}. That happens if the folds' models have "
            "no terms, if a level of the response is never held out, or if no fold holds two cases "
            f"to compare. In the last case, lower {kw('cv')}."
        )
