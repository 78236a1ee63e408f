"""Runs seeded tasks through joblib, with the same result on any number of workers.

Every run of a task gets a random generator of its own, spawned from one seed. So no draw depends on
which worker made it, or on how the runs were put into batches.
"""

from __future__ import annotations

import math
import secrets
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from fdrmodels import _checks, _progress
from fdrmodels._errors import FDRModelsError

T = TypeVar("T")
Item = TypeVar("Item")
Seed = np.random.SeedSequence

_MOST_BATCHES = 50  # each batch ships the task, and so the design, to a worker once
_FRESH_SEED_BITS = 31  # short enough to print, so that the run can be repeated


@dataclass(frozen=True)
class Runner:
    """The source of random numbers and of parallel workers for resampling.

    Attributes
    ----------
    seed
        The seed from which every generator is spawned. It counts its children, so each use of the
        runner gives new random numbers, and the order of the uses matters.
    n_jobs
        The number of joblib workers: -1 for every core, or None for joblib's own setting.
    progress
        Whether to show a progress bar. With None, one appears if the work takes long.
    """

    seed: Seed
    n_jobs: int | None = None
    progress: bool | None = None

    @classmethod
    def of(
        cls, random_state: object = None, n_jobs: object = None, progress: object = None
    ) -> Runner:
        """Return a runner of seeded, parallel resampling, or raise FDRModelsError for a bad option.

        `random_state` is a whole number, a NumPy generator from which a seed is drawn, or None for
        a fresh seed. `n_jobs` is the number of joblib workers: -1 for every core, or None for
        joblib's setting. `progress` says whether to show a progress bar; with None, one appears if
        the work takes long.
        """
        if isinstance(random_state, np.random.Generator | np.random.RandomState):
            random_state = int.from_bytes(random_state.bytes(8), "little")
        if random_state is None:
            random_state = secrets.randbits(_FRESH_SEED_BITS)
        seed = _checks.count("random_state", random_state, least=0)
        if n_jobs is not None and (not isinstance(n_jobs, int) or n_jobs == 0):
            raise FDRModelsError(f"n_jobs must be a number of workers or -1, not {n_jobs!r}.")
        if progress is not None:
            progress = _checks.flag("progress", progress)
        return cls(Seed(seed), n_jobs, progress)

    @classmethod
    def inside(cls, rng: np.random.Generator) -> Runner:
        """Return a runner of seeded resampling, for use inside one resample of an outer procedure.

        It is seeded from `rng`, that resample's generator, runs serially, and shows no progress
        bar.
        """
        return cls(Seed(int(rng.integers(2**63))), n_jobs=1, progress=False)

    def rng(self) -> np.random.Generator:
        """Return a new random generator, spawned from this object's seed, independent of others.

        Each call gives a different one, so the order of the calls matters for repeating a run.
        """
        return np.random.default_rng(self.seed.spawn(1)[0])

    def repeat(self, task: Callable[[np.random.Generator], T], count: int, label: str) -> list[T]:
        """Call ``task(rng)`` `count` times through joblib, and return the results in order.

        Each call has a random generator of its own. `label` names the progress bar.
        """
        batch_size = max(math.ceil(count / _MOST_BATCHES), 1)
        return self.in_batches(partial(_call_with_each, task), count, batch_size, label)

    def over(
        self, task: Callable[[Item, np.random.Generator], T], items: Sequence[Item], label: str
    ) -> list[T]:
        """Call ``task(item, rng)`` for each of `items` through joblib; return the results in order.

        Each call has a random generator of its own. `label` names the progress bar.
        """
        seeds = self.seed.spawn(len(items))
        batches = (
            partial(_call_with_each, partial(task, item), [np.random.default_rng(seed)])
            for item, seed in zip(items, seeds)
        )
        return self._run_batches(batches, len(items), label)

    def in_batches(
        self,
        task: Callable[[list[np.random.Generator]], list[T]],
        count: int,
        size: int,
        label: str,
    ) -> list[T]:
        """Return `count` results, in order, of a `task` that computes several resamples at a time.

        The task takes a list of up to `size` random generators, and returns a result for each. Its
        calls are shared among joblib's workers, and `label` names the progress bar.
        """
        seeds = self.seed.spawn(count)
        batches = (
            partial(_call_with_generators, task, seeds[start : start + size])
            for start in range(0, count, size)
        )
        return self._run_batches(batches, count, label)

    def _run_batches(self, batches: Iterable[partial[list[T]]], count: int, label: str) -> list[T]:
        """Call each of `batches` through joblib, and return their lists of results joined in order.

        A batch is a function with all its arguments bound, which computes some resamples. `count`,
        the number of results in all, and `label` are for the progress bar.
        """
        from joblib import Parallel, delayed

        results: list[T] = []
        with _progress.task(label, count, self.progress) as work:
            try:
                parallel = Parallel(self.n_jobs, return_as="generator")
            except ValueError:  # a backend that only returns everything at once
                parallel = Parallel(self.n_jobs)
            # The arguments go separately, so that Dask can send a large one to its workers once.
            calls = (delayed(_progress.as_worker)(batch.func, *batch.args) for batch in batches)
            for batch_results in parallel(calls):
                results += batch_results
                work.advance(len(batch_results))
        return results


def _call_with_generators(
    task: Callable[[list[np.random.Generator]], list[T]], seeds: Sequence[Seed]
) -> list[T]:
    """Make a random generator from each seed, and return what `task` gives for the whole list."""
    return task([np.random.default_rng(seed) for seed in seeds])


def _call_with_each(
    task: Callable[[np.random.Generator], T], rngs: list[np.random.Generator]
) -> list[T]:
    """Call `task` once with each random generator, and return the results in order."""
    return [task(rng) for rng in rngs]
