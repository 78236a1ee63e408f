"""The study of Bunea, Wegkamp and Auguste (2006), section 3."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fdrmodels import _checks
from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.rules.base import Steps
from fdrmodels.rules.criteria import ZhengLoh
from fdrmodels.rules.fdr import Bonferroni, Fixed, Yekutieli
from fdrmodels.studies._batched import Paths, paths
from fdrmodels.studies._engine import Engine, Fields, Folder, Seeds, with_running_options
from fdrmodels.studies._measures import Row, at_size, mean, running_sum, tidy

_CANDIDATES = {100: (16, 32), 500: (19, 48, 164), 1000: (20, 57, 224)}  # by n, as tabulated


@with_running_options
def consistency(
    n_replications: int = 500,
    *,
    use_t: bool = False,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    checkpoint: Folder = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Measure how often a threshold on the full model's p-values finds exactly the true model.

    This is the study of Bunea, Wegkamp and Auguste (2006), their Tables 1 to 4.

    Parameters
    ----------
    n_replications : int
        Responses drawn for each of the 16 configurations.
    use_t : bool
        Take p-values from t, as ``fit`` does, and not from the normal, as the paper does.
    {running}

    Returns
    -------
    pandas.DataFrame
        An ``estimate`` and ``std_error`` for each configuration (``n``, ``m``, ``signals``),
        procedure (``method``, ``level``) and ``measure``: ``exact``, the share of replications
        that select the true model; ``size``; ``correct``, the signals selected; and ``mse``,
        |Xβ - Xb|² / n. The level of ``zheng_loh`` is its c; ``ideal`` fits the true model.
    """
    settings = {
        "n_replications": _checks.count("n_replications", n_replications, 2),
        "use_t": _checks.flag("use_t", use_t),
    }
    grid = [
        {"n": n, "m": m, "signals": signals}
        for n, sizes in _CANDIDATES.items()
        for signals in (5, 10)
        for m in sizes
    ]
    engine = Engine.of(random_state, n_jobs, progress, checkpoint, scheduler)
    results = engine.run("consistency", settings, partial(_measure, settings), grid)
    return tidy("consistency", zip(grid, results))


def search(x: Array, true_mean: Array, y: Array, use_t: bool) -> tuple[Paths, Steps, Steps]:
    """Paths in order of the full model's p-values; those p-values; and each step's drop in RSS."""
    n, m = x.shape
    inverse = np.linalg.inv(x.T @ x)
    gains = (y @ x @ inverse) ** 2 / np.diag(inverse)
    found = paths(x, true_mean, y, np.argsort(-gains, axis=1, kind="stable"))
    variance = found.rss / (n - m)
    f = np.take_along_axis(gains, found.order, axis=1) / variance[:, None]
    tests = Steps.of_pvalues(log_sf(f, 1, n - m if use_t else np.inf))
    return found, tests, found.steps(variance, n - m, n)


def sizes(tests: Steps, drops: Steps) -> Iterator[tuple[str, float, Array]]:
    """Each procedure's method, level and numbers of terms."""
    for q in (0.01, 0.05, 0.25, 0.5):
        yield "by", q, Yekutieli(q=q).size(tests)
    for c in (0.5, 1.0, 2.0):
        yield "zheng_loh", c, ZhengLoh(c=c).size(drops)
    for p in (0.01, 0.05, 0.1):
        yield "unadjusted", p, Fixed(p=p).size(tests)
    for q in (0.01, 0.05, 0.1):
        yield "bonferroni", q, Bonferroni(q=q).size(tests)


def _measure(settings: Fields, case: Fields, seeds: Seeds) -> list[Row]:
    n, m, signals, count = case["n"], case["m"], case["signals"], settings["n_replications"]
    x = seeds("consistency design", n, m).standard_normal((n, m))
    x *= np.sqrt(n) / np.linalg.norm(x, axis=0)
    true_mean = x[:, :signals].sum(axis=1)
    noise = seeds("consistency", case).standard_normal((count, n))
    found, tests, drops = search(x, true_mean, true_mean + noise, settings["use_t"])

    def rows(method: str, level: float, size: Array, correct: Array, loss: Array) -> list[Row]:
        exact = (size == signals) & (correct == signals)
        measures = {"exact": exact, "size": size, "correct": correct, "mse": loss / n}
        return [{"method": method, "level": level} | mean(*each) for each in measures.items()]

    ideal = ((noise @ np.linalg.qr(x[:, :signals])[0]) ** 2).sum(axis=1)
    out = rows("ideal", np.nan, np.full(count, signals), np.full(count, signals), ideal)
    correct, loss = running_sum(found.order < signals), found.loss(realised=True)
    for method, level, size in sizes(tests, drops):
        out += rows(method, level, size, at_size(correct, size), at_size(loss, size))
    return out
