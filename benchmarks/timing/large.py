"""The cases whose design is never in memory: very many products, and Parquet files on Dask."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING
from unittest import mock

import pandas as pd
from harness import best, peak_megabytes

import fdrmodels
from timing import own_code
from timing.samples import five_signals, planted_products, ten_signals
from timing.steps import (
    STATUS,
    Settings,
    Step,
    Steps,
    process_memory,
    read_to_summary,
    self_timed_peer,
    with_summary,
)
from timing.turns import Reading

if TYPE_CHECKING:
    from distributed import Client

MODELS = {"linear": "fdr_ols", "logistic": "fdr_logit"}


def pairs(settings: Settings) -> Steps:
    """2,000 rows, (1,000 variables)**2: 501,500 candidates"""
    yield from _every_product("linear", settings.size(1_000, least=50), 50)


def logistic_pairs(settings: Settings) -> Steps:
    """Logistic: 2,000 rows, (1,000 variables)**2"""
    yield from _every_product("logistic", settings.size(1_000, least=50), 150)


def _every_product(kind: str, p: int, n_products: int) -> Steps:
    """Yield the steps of a fit of p variables' products, beside that many products X' diag(v) X."""
    data, planted = planted_products(kind, p)
    model, formula = getattr(fdrmodels, MODELS[kind]), f"y ~ (x1 + ... + x{p})**2"

    def measure() -> Reading:
        reading = read_to_summary(lambda: model(formula, data).fit())
        found = len(set(planted) & set(reading.selected))
        others = len(reading.selected) - found
        reading.notes.append(f"found {found} of 8 planted products, and {others} other terms")
        return reading

    yield Step("time", with_summary("fit"), measure)
    code = (
        "import fdrmodels, timing.samples\n"
        f"data, _ = timing.samples.planted_products({kind!r}, {p})\n"
        f"fdrmodels.{MODELS[kind]}({formula!r}, data).fit()"
    )
    yield from process_memory("peak memory of a new process", code)
    x, v = data.iloc[:, :-1].to_numpy(), data["y"].to_numpy()
    yield self_timed_peer(
        f"{n_products} products X' diag(v) X",
        lambda: n_products * best(lambda: (x.T * v) @ x, 10)[0],
        "fit",
    )


def parquet(settings: Settings) -> Steps:
    """20,000,000 rows, 20 candidates, from Parquet on two workers of 1 GB"""
    make = partial(five_signals, settings.size(250_000), 20)
    yield from _from_parquet("linear", make, settings.size(80, least=4))


def logistic_parquet(settings: Settings) -> Steps:
    """Logistic: 10,000,000 rows, 20 candidates, from Parquet on two workers of 1 GB"""
    make = partial(ten_signals, "logistic", settings.size(250_000), 20)
    yield from _from_parquet("logistic", make, settings.size(40, least=4))


def _from_parquet(kind: str, make: Callable[[int], pd.DataFrame], n_files: int) -> Steps:
    """Yield the steps of a fit to that many files, each of which holds `make(seed)`."""
    import dask.dataframe as dd

    from fdrmodels.design import partitions

    folder = Path("parquet").resolve()
    if not folder.exists():  # the two versions read the same files
        folder.mkdir()
        for seed in range(n_files):
            make(seed).to_parquet(folder / f"{seed:02}.parquet")
    model = partial(getattr(fdrmodels, MODELS[kind]), "y ~ .")

    def measure() -> Reading:
        with _two_workers() as client:
            data, workers = dd.read_parquet(folder), set(client.nthreads())
            notes = []

            def fit() -> "fdrmodels.SelectionResults":
                with mock.patch.object(partitions, "_reduce", wraps=partitions._reduce) as passes:
                    result = model(data).fit()
                notes.append(f"{result.nobs:,.0f} rows, fitted in {passes.call_count} passes")
                return result

            reading = read_to_summary(fit)
            notes.append(f"selected {', '.join(reading.selected)}")
            notes.append(f"workers restarted: {len(workers - set(client.nthreads()))}")
            if STATUS.exists():
                peak = max(map(peak_megabytes, client.run(STATUS.read_text).values()))
                notes.append(f"a worker's peak memory is {peak:,.0f} MB")
            sample = data.partitions[:2]
            gap = _largest_gap(model(sample.compute(scheduler="threads")), model(sample))
            notes.append(f"on two of the files, pandas' statistics differ by at most {gap:.0e}")
        return Reading(reading.values, reading.selected, notes)

    def means() -> float:
        with _two_workers():
            return best(dd.read_parquet(folder).mean().compute, 1)[0]

    yield Step("time", with_summary("fit"), measure)
    yield self_timed_peer("Dask, only the columns' means", means, "fit")


def _largest_gap(in_pandas: "fdrmodels.FDROLS", on_dask: "fdrmodels.FDROLS") -> float:
    """Return the largest relative difference between the statistics on two models' paths."""
    here, there = in_pandas.fit().path, on_dask.fit().path
    assert list(here["term"]) == list(there["term"]), "Dask and pandas take different paths"
    return (here["statistic"] / there["statistic"] - 1).abs().max()


@contextmanager
def _two_workers() -> Iterator["Client"]:
    """Run two Dask workers of 1 GB during a `with` block, and check whose code they imported.

    Even an idle cluster uses the processor, so none is left running in another version's turn.
    """
    from distributed import Client, LocalCluster

    settings = {"threads_per_worker": 1, "memory_limit": "1GB", "dashboard_address": None}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        client.run(_load_libraries)
        yield client
        for strays in client.run(own_code.strays).values():
            own_code.refuse(strays)


def _load_libraries() -> None:
    """Import Dask's frames and fdrmodels in a worker, before anything is timed."""
    import_module("dask.dataframe")
    import_module("fdrmodels")


CASES = [pairs, logistic_pairs, parquet, logistic_parquet]
