"""A selection repeated on resampled data."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError, warn
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.fit import Fit, run
from fdrmodels.fitting.resampling.batched_forward import BatchedForward
from fdrmodels.inference.resampling import Runner

_Task = Callable[[np.random.Generator], list[int]]
_Tasks = Callable[[BatchedForward, list[np.random.Generator]], list[list[int] | None]]


def stability(fit: Fit, count: int, runner: Runner) -> pd.DataFrame:
    """How often each candidate is selected over bootstrap resamples of the cases or clusters."""
    problem = fit.problem.by_case("stability()")
    quick = BatchedForward.of(fit, problem)
    with problem.threads():
        found = repeat(
            partial(_bootstrap, fit, problem), count, "Bootstrap", runner, quick, _bootstraps
        )
    counts = Counter(term for terms in found for term in terms)
    layout, chosen = fit.problem.layout, fit.selection.terms
    listed = np.flatnonzero(fit.problem.pool.movable) if fit.problem.m <= 10_000 else sorted(counts)
    terms = list(dict.fromkeys([*chosen, *listed]))
    frequency = np.array([counts[term] for term in terms]) / len(found)
    table = {
        "frequency": frequency,
        "std_error": np.sqrt(frequency * (1 - frequency) / len(found)),
        "selected": np.isin(terms, chosen),
    }
    index = pd.Index(map(layout.label, terms), name="term", dtype=object)
    return pd.DataFrame(table, index=index).sort_values("frequency", ascending=False, kind="stable")


def _bootstrap(fit: Fit, problem: Problem, rng: np.random.Generator) -> list[int]:
    return rerun(fit, resample(problem, rng), rng).selection.terms


def resample(problem: Problem, rng: np.random.Generator) -> Problem:
    """The problem on cases, or whole clusters, drawn with replacement and centred anew."""
    whole = problem.rows
    if whole.clusters is None:
        return problem.take(rng.choice(len(whole), len(whole)), recenter=True)
    sizes = np.bincount(whole.clusters)
    members = np.split(np.argsort(whole.clusters, kind="stable"), np.cumsum(sizes)[:-1])
    chosen = rng.choice(len(sizes), len(sizes))
    design = whole.take(np.concatenate([members[k] for k in chosen]), recenter=True)
    groups = np.repeat(np.arange(len(chosen)), sizes[chosen])  # a cluster drawn twice is two
    return problem.on(replace(design, roles={**design.roles, "groups": groups}))


def _bootstraps(quick: BatchedForward, rngs: list[np.random.Generator]) -> list[list[int] | None]:
    n = len(quick.problem.design)
    return quick.on_resamples([rng.choice(n, n) for rng in rngs])


def rerun(fit: Fit, problem: Problem, rng: np.random.Generator) -> Fit:
    """The same method's selection on another problem."""
    return run(problem, replace(fit.plan, runner=Runner.inside(rng)))


def repeat(
    task: Callable[[np.random.Generator], Any],
    count: int,
    label: str,
    runner: Runner,
    quick: BatchedForward | None = None,
    many: _Tasks = _bootstraps,
) -> list[Any]:
    """Run a selection `count` times: by `task`, or in batches by `many` if `quick` is given.

    A few failures are reported, and many are an error.
    """
    count = _checks.count("n_resamples", count, 2)
    if quick is None:
        outcomes = runner.repeat(partial(_attempt, task), count, label)
    else:
        outcomes = runner.in_batches(
            partial(_at_once, task, quick, many), count, quick.batch, label
        )
    found = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    if failures := [outcome for outcome in outcomes if isinstance(outcome, str)]:
        if len(found) <= count / 2:
            raise FDRModelsError(failures[0])
        warn(f"{len(failures)} of {count} resamples are left out. The first said: {failures[0]}")
    return found


def _at_once(
    task: _Task, quick: BatchedForward, many: _Tasks, rngs: list[np.random.Generator]
) -> list[list[int] | str]:
    """One batch of selections. Any that the batched search cannot do is redone by `task`."""
    outcomes: list[list[int] | str] = []
    states = [rng.bit_generator.state for rng in rngs]
    for found, rng, state in zip(many(quick, rngs), rngs, states):
        if found is None:  # the same sample again, the long way
            rng.bit_generator.state = state
        outcomes.append(_attempt(task, rng) if found is None else found)
    return outcomes


def _attempt(task: _Task, rng: np.random.Generator) -> list[int] | str:
    try:
        return task(rng)
    except FDRModelsError as error:
        return str(error)
