"""Runs a study's configurations: each with its own seed, on any workers, saved as it ends.

A configuration is one cell of a study's grid, or one batch of its replications, written as a small
dict. A task turns a configuration into a result. Both must be plain enough for JSON: the
configuration's text names its checkpoint file, and the result is what the file holds.
"""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from fdrmodels import _progress
from fdrmodels._errors import FDRModelsError, require, warn
from fdrmodels._files import write_atomically
from fdrmodels._version import VERSION
from fdrmodels.inference.resampling import Runner

if TYPE_CHECKING:
    from distributed import Client
    from joblib import Parallel

Configuration = TypeVar("Configuration", bound=Mapping[str, object])
Result = TypeVar("Result")

_DIGEST_LENGTH = 20


@dataclass(frozen=True)
class Seeds:
    """Random generators keyed by their purpose, so that no draw depends on what else was run.

    Attributes
    ----------
    entropy
        The study's seed, as NumPy's SeedSequence holds it.
    """

    entropy: Any

    def __call__(self, *purpose: object) -> np.random.Generator:
        """Return a new random generator that depends only on a simulation's seed and on `purpose`.

        `purpose` is any values that JSON can hold, such as a name and a replication's number. So no
        draw depends on what else was run.
        """
        return np.random.default_rng([self.entropy, int(_digest(purpose), 16)])


@dataclass(frozen=True)
class Engine:
    """Runs the tasks of a simulation study on workers, and saves their results as they end.

    Attributes
    ----------
    runner
        The seed, the number of joblib workers, and whether to show progress.
    checkpoint
        The folder in which results are saved and looked for, or None to save nothing.
    scheduler
        The address of a Dask scheduler whose workers are to be used, or None.
    """

    runner: Runner
    checkpoint: Path | None
    scheduler: str | None

    @classmethod
    def of(
        cls,
        random_state: object,
        n_jobs: object,
        progress: object,
        checkpoint: object,
        scheduler: object,
    ) -> Engine:
        """Return an object that runs a simulation study's tasks, from the user's unchecked options.

        `random_state` is the seed, `n_jobs` the number of joblib workers, and `progress` whether to
        show a progress bar. `checkpoint` is a folder in which to save results so that a run can
        resume, and `scheduler` the address of a Dask scheduler; either may be None. Raises
        FDRModelsError if an option is invalid, or if two cannot be used together.
        """
        return cls(
            Runner.of(random_state, n_jobs, progress),
            _checked_checkpoint(checkpoint, random_state),
            _checked_scheduler(scheduler, n_jobs),
        )

    def run(
        self,
        study: str,
        settings: Mapping[str, object],
        task: Callable[[Configuration, Seeds], Result],
        configurations: Sequence[Configuration],
    ) -> list[Result]:
        """Run `task` on each of a simulation's `configurations`, and return the results in order.

        The work is shared among this object's workers. If it has a checkpoint folder, each result
        is saved there as it ends, and one that is already there is not computed again.

        Parameters
        ----------
        study
            The study's name, for the progress bar and the checkpoint's subfolder.
        settings
            All that the results depend on, besides the seed and the configuration. Runs with
            different settings are saved apart.
        task
            Computes a result from one configuration and a maker of seeded random generators. Every
            result passes through JSON, saved or not, so a tuple comes back as a list.
        configurations
            Small dicts, each describing one simulated setting or one batch of replications. The
            last are started first, so the longest should be listed last.
        """
        from joblib import delayed

        seeds = Seeds(self.runner.seed.entropy)
        folder = self._prepare_folder(study, {**settings, "random_state": seeds.entropy})
        files = [_result_file(folder, configuration) for configuration in configurations]
        results = [_saved_result(file) for file in files]
        waiting = [place for place, result in enumerate(results) if result is None]
        if not waiting:
            return results

        calls = (
            delayed(_progress.as_worker)(_run_task, task, place, configurations[place], seeds)
            for place in reversed(waiting)
        )
        n_done = len(results) - len(waiting)
        progress = _progress.task(study, len(results), self.runner.progress, done=n_done)
        with progress as work, self._workers() as parallel:
            for place, text in parallel(calls):
                file = files[place]
                if file is not None:
                    write_atomically(file, text.encode())
                results[place] = json.loads(text)
                work.advance()
        return results

    def _prepare_folder(self, study: str, settings: Mapping[str, object]) -> Path | None:
        """Make and return the folder where a simulation's results are saved, so that it can resume.

        It lies in the user's checkpoint folder, and without one the result is None. It is named by
        the name `study` and a hash of `settings`, the options that the results depend on, with the
        versions of this package and NumPy. Those are also written into it as settings.json.
        """
        if self.checkpoint is None:
            return None
        # Another version may have other rules, or another stream of random numbers.
        settings = {**settings, "fdrmodels": VERSION, "numpy": np.__version__}
        folder = self.checkpoint / f"{study}-{_digest(settings)}"
        _make_folder(folder)
        write_atomically(folder / "settings.json", _canonical_json(settings).encode())
        return folder

    @contextmanager
    def _workers(self) -> Iterator[Parallel]:
        """Give a ``with`` block a joblib Parallel on which to run a simulation's tasks.

        It yields results in the order that they end, and uses the user's Dask scheduler if one was
        given. During the block, this process's BLAS is kept to one thread, for the tasks that run
        here.
        """
        from joblib import Parallel, parallel_config
        from threadpoolctl import threadpool_limits

        with ExitStack() as stack:
            stack.enter_context(threadpool_limits(1, "blas"))
            n_jobs = self.runner.n_jobs
            if self.scheduler is not None:
                client = _connect(self.scheduler)
                stack.enter_context(client)
                stack.enter_context(parallel_config("dask", client=client))
                n_jobs = -1
            try:
                parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
            except ValueError:  # a backend that only returns everything at once
                parallel = Parallel(n_jobs)
            yield parallel


def _checked_checkpoint(checkpoint: object, random_state: object) -> Path | None:
    """Return `checkpoint`, the user's folder for a simulation's saved work, as a Path, or None.

    Raises FDRModelsError if it is neither a path nor None, or if it is given when the seed
    `random_state` is None, since such a run cannot be resumed.
    """
    if checkpoint is None:
        return None
    if not isinstance(checkpoint, str | os.PathLike):
        raise FDRModelsError(f"checkpoint must be a folder's path, not {checkpoint!r}.")
    if random_state is None:
        raise FDRModelsError(
            "With random_state=None each run is a new one, which no checkpoint can "
            "resume. Give random_state a whole number."
        )
    return Path(checkpoint).expanduser()


def _checked_scheduler(scheduler: object, n_jobs: object) -> str | None:
    """Return `scheduler`, the address of the user's Dask scheduler, or None if none was given.

    Raises FDRModelsError if the address is not text or is empty, or if `n_jobs`, a number of local
    workers, was given too.
    """
    if scheduler is None:
        return None
    if not isinstance(scheduler, str) or not scheduler:
        raise FDRModelsError(
            f"scheduler must be an address, like client.scheduler.address, not {scheduler!r}."
        )
    if n_jobs is not None:
        raise FDRModelsError("A scheduler brings its own workers. Leave out n_jobs.")
    return scheduler


def _make_folder(folder: Path) -> None:
    """Make a folder and its parents, unless they exist. Raises FDRModelsError on failure."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FDRModelsError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another place."
        ) from error


def _connect(address: str) -> Client:
    """Return a client of the Dask scheduler at `address`.

    Raises FDRModelsError if Dask is not installed, nothing answers, or there are no workers.
    """
    distributed = require("distributed", "dask", "scheduler=")
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FDRModelsError(
            f"No Dask scheduler answered at {address} ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from error
    if not client.nthreads():
        client.close()
        raise FDRModelsError(
            f"The scheduler at {address} has no workers. Start some with `dask worker {address}`."
        )
    return client


def _run_task(
    task: Callable[[Configuration, Seeds], object],
    place: int,
    configuration: Configuration,
    seeds: Seeds,
) -> tuple[int, str]:
    """Compute ``task(configuration, seeds)``, one part of a simulation, with BLAS on one thread.

    `configuration` describes the setting to simulate, and `seeds` makes seeded random generators.
    Returns `place`, the configuration's position in the study's list, and the result as JSON text.
    The position is needed because results come back from the workers in any order.
    """
    from threadpoolctl import ThreadpoolController

    # BLAS rounds according to its number of threads. A worker is left at one, because lifting
    # the limit would also lift it for any task still running in that process.
    blas = ThreadpoolController().select(user_api="blas")
    if any(library["num_threads"] != 1 for library in blas.info()):
        blas.limit(limits=1)
    return place, json.dumps(task(configuration, seeds))


def _result_file(folder: Path | None, configuration: Mapping[str, object]) -> Path | None:
    """Return the path in `folder` at which to save the result of one part of a simulation.

    The file is named by a hash of `configuration`, the dict that describes that part. The result is
    None if `folder` is, when nothing is being saved.
    """
    if folder is None:
        return None
    return folder / f"{_digest(configuration)}.json"


def _saved_result(file: Path | None) -> Any:
    """Return the result that an earlier run of a simulation saved in the JSON `file`.

    Returns None, so that the work is done afresh, if `file` is None or does not exist; and also,
    with a warning, if it is damaged.
    """
    if file is None or not file.exists():
        return None
    try:
        return json.loads(file.read_bytes())
    except (OSError, ValueError):
        warn(f"The checkpoint {file} cannot be read, so its work is done again.")
        return None


def _canonical_json(value: object) -> str:
    """Return a value as JSON text with sorted keys, so that the order of a dict does not matter."""
    return json.dumps(value, sort_keys=True)


def _digest(value: object) -> str:
    """Return 20 hexadecimal digits that identify a value's JSON text, the same in every process."""
    return hashlib.sha256(_canonical_json(value).encode()).hexdigest()[:_DIGEST_LENGTH]
