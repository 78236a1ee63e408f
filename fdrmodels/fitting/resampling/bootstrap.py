"""A selection repeated on bootstrap samples, and the loop that all repeated selections share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError, warn
from fdrmodels.families.concerns.resampling import Resampler
from fdrmodels.families.pooled.redrawing import resampler_of
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.covariance import clusters_of_covariance
from fdrmodels.fitting.fit import Fit, run
from fdrmodels.fitting.resampling.batched_forward import BatchedForward
from fdrmodels.inference.resampling import Runner
from fdrmodels.methods.method import Plan

Outcome = TypeVar("Outcome")  # what one repetition gives; never a str, which marks a failure

_MOST_LISTED = 10_000  # with more candidates, those that are never selected get no row


def resampler_for(fit: Fit, purpose: str) -> Resampler:
    """Return the cases on which to repeat the selection of `fit`; `purpose` is for any error.

    Clusters that the fit was given only for its covariance are kept whole too.
    """
    clusters = clusters_of_covariance(fit.problem.members[0], fit.plan)
    return resampler_of(fit.problem, purpose, clusters)


def stability(fit: Fit, count: int, runner: Runner) -> pd.DataFrame:
    """Return how often each candidate is selected in `count` bootstrap samples, most often first.

    Cases are resampled, or else whole clusters, and any gaps are imputed afresh. The columns are
    the ``frequency``, its ``std_error``, and whether the term was ``selected`` in `fit` itself.
    `runner` supplies the random numbers and the workers.
    """
    resampler = resampler_for(fit, "stability()")
    batched = None
    if resampler.draws_as_sampled and not resampler.imputes:
        batched = BatchedForward.of(fit, resampler.cases)
    select_once = partial(_select_on_resample, fit.plan, resampler)
    with fit.problem.threads():
        selections = repeat_in_batches(
            select_once, _select_on_resamples, batched, count, "Bootstrap", runner
        )
    times_selected: Counter[int] = Counter()
    for selection in selections:
        times_selected.update(selection)

    if fit.problem.m <= _MOST_LISTED:
        candidates = np.flatnonzero(fit.problem.pool.movable).tolist()
    else:
        candidates = sorted(times_selected)
    terms = list(dict.fromkeys([*fit.selection.terms, *candidates]))
    frequency = np.array([times_selected[term] for term in terms]) / len(selections)
    table = {
        "frequency": frequency,
        "std_error": np.sqrt(frequency * (1 - frequency) / len(selections)),
        "selected": np.isin(terms, fit.selection.terms),
    }
    index = pd.Index(map(fit.problem.layout.label, terms), name="term", dtype=object)
    return pd.DataFrame(table, index=index).sort_values("frequency", ascending=False, kind="stable")


def _select_on_resample(plan: Plan, resampler: Resampler, rng: np.random.Generator) -> list[int]:
    """Return the numbers of the terms that `plan` selects on a resample from `resampler`."""
    return rerun(plan, resampler.resample(rng), rng).selection.terms


def _select_on_resamples(
    batched: BatchedForward, rngs: list[np.random.Generator]
) -> list[list[int] | None]:
    """Return the numbers of the terms selected on a bootstrap sample from each of the `rngs`.

    `batched` holds the data, and runs forward selection on all the samples at once. A sample on
    which its rounding error might decide a step gets None.
    """
    n_rows = len(batched.problem.design)
    return batched.on_resamples([rng.choice(n_rows, n_rows) for rng in rngs])


def rerun(plan: Plan, problem: Problem, rng: np.random.Generator) -> Fit:
    """Return the fit that the method and options in `plan` give on other data, `problem`.

    Any random numbers that the method needs are seeded from `rng`.
    """
    return run(problem, replace(plan, runner=Runner.inside(rng)))


def repeat(
    task: Callable[[np.random.Generator], Outcome], count: int, label: str, runner: Runner
) -> list[Outcome]:
    """Call `task` `count` times, each with a new random generator, and return the list of results.

    Calls that raise FDRModelsError are left out, with a warning. If half or more do, the first
    error is raised. `runner` supplies the generators and the workers, and `label` names the
    progress bar.
    """
    count = _checks.count("n_resamples", count, 2)
    return successes(runner.repeat(partial(_attempt, task), count, label))


def repeat_in_batches(
    task: Callable[[np.random.Generator], Outcome],
    batch_task: Callable[[BatchedForward, list[np.random.Generator]], list[Outcome | None]],
    batched: BatchedForward | None,
    count: int,
    label: str,
    runner: Runner,
) -> list[Outcome]:
    """Return the outcomes of `count` random repetitions of a task, many at a time where possible.

    Repetitions that fail are left out with a warning, or raise if they are half or more.

    Parameters
    ----------
    task : callable
        Makes one repetition from a random generator.
    batch_task : callable
        Takes `batched` and a list of generators, and gives the same outcomes as `task` would. It
        gives None for a repetition that must be left to `task`.
    batched : BatchedForward or None
        Runs forward selection on many samples at once. With None, `task` makes every repetition.
    count, label, runner
        The number of repetitions, the progress bar's name, and the source of seeds and workers.
    """
    if batched is None:
        return repeat(task, count, label, runner)
    count = _checks.count("n_resamples", count, 2)
    one_batch = partial(_attempt_batch, task, partial(batch_task, batched))
    return successes(runner.in_batches(one_batch, count, batched.batch, label))


def _attempt_batch(
    task: Callable[[np.random.Generator], Outcome],
    batch_task: Callable[[list[np.random.Generator]], list[Outcome | None]],
    rngs: list[np.random.Generator],
) -> list[Outcome | str]:
    """Return a resample's outcome, or an error's message, for each random generator in `rngs`.

    `batch_task` computes all the outcomes at once. Where it gives None, the generator is rewound,
    so that `task` draws the same sample again and computes that outcome alone. If `task` raises
    FDRModelsError, the message takes the outcome's place.
    """
    starting_states = [rng.bit_generator.state for rng in rngs]
    outcomes: list[Outcome | str] = []
    for outcome, rng, starting_state in zip(batch_task(rngs), rngs, starting_states):
        if outcome is None:
            rng.bit_generator.state = starting_state
            outcomes.append(_attempt(task, rng))
        else:
            outcomes.append(outcome)
    return outcomes


def _attempt(
    task: Callable[[np.random.Generator], Outcome], rng: np.random.Generator
) -> Outcome | str:
    """Return ``task(rng)``, or the message of any FDRModelsError that it raises."""
    try:
        return task(rng)
    except FDRModelsError as error:
        return str(error)


def successes(outcomes: list[Outcome | str], noun: str = "resamples") -> list[Outcome]:
    """Return the `outcomes` of resamples that succeeded, and warn if any failed.

    A failure is a string, its error's message. If half or more failed, raises FDRModelsError with
    the first message. The warning calls the outcomes by the plural `noun`.
    """
    kept = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    failures = [outcome for outcome in outcomes if isinstance(outcome, str)]
    if failures:
        if len(kept) <= len(outcomes) / 2:
            raise FDRModelsError(failures[0])
        warn(
            f"{len(failures)} of {len(outcomes)} {noun} are left out. The first said: {failures[0]}"
        )
    return kept
