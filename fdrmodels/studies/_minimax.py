"""The study of Benjamini and Gavrilov (2009), sections 5 to 8."""

from __future__ import annotations

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from fdrmodels import _checks
from fdrmodels._numerics.tails import isf
from fdrmodels._types import Array
from fdrmodels.methods.catalogue import METHODS
from fdrmodels.rules.base import Rule, Steps
from fdrmodels.rules.fdr import Fixed, TwoStage
from fdrmodels.studies._batched import Paths, paths
from fdrmodels.studies._engine import Engine, Fields, Folder, Seeds, with_running_options
from fdrmodels.studies._measures import Row, at_size, correlated, ratio, several, tidy

LEVELS = (0.05, 0.1, 0.25, 0.5)
PROCEDURES = [
    *product(["bh", "tsfdr", "msfdr", "forward"], LEVELS),
    *product(["fs", "tk", "bm", "gf", "dj", "cp"], [np.nan]),
]
LARGE = 500


@with_running_options
def minimax(
    n_replications: int = 1000,
    *,
    m: Any = (20, 40, 80, 160, LARGE),
    loss: Any = ("expected", "realised"),
    stop: Any = ("first", "global"),
    c: float = 20.0,
    scale: str = "full",
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    checkpoint: Folder = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Compare 22 stopping rules with the random oracle, which knows the best step of each path.

    This is the study of Benjamini and Gavrilov (2009). Its text describes the expected loss at
    the first minimum; its Table 2 lies nearer the realised loss at the global minimum.

    Parameters
    ----------
    n_replications : int
        Responses drawn for each configuration.
    m : int or list of int
        Numbers of candidates, each with 54 configurations on 2m rows. 500 stands for the three
        configurations of the paper's closing comparison.
    loss : {"expected", "realised"} or both
        σ²k plus the squared bias of the selected model, or its actual |Xβ - Xb|².
    stop : {"first", "global", "last"} or several
        The minimum of the penalised RSS at which every rule stops.
    c : float
        The decaying coefficients are multiples of c / √n. The paper gives no value.
    scale : {"full", "known"}
        The error variance: the full model's, with F tests, or the true one.
    {running}

    Returns
    -------
    pandas.DataFrame
        A row for each configuration (``m``, ``rho``, ``beta_type`` 1 to 3, ``density`` 1 to 6,
        ``signals``), reading (``loss``, ``stop``) and procedure (``method``, ``level``). The
        ``estimate``, with its ``std_error``, is the mean loss over the oracle's.

    Examples
    --------
    >>> minimax(20, m=20, loss="expected", stop="first").shape[0] == 54 * 22
    True
    """
    settings: dict[str, Any] = {
        "n_replications": _checks.count("n_replications", n_replications, 2),
        "loss": several("loss", loss, partial(_checks.choice, choices=("expected", "realised"))),
        "stop": several("stop", stop, partial(_checks.choice, choices=("first", "global", "last"))),
        "c": _checks.positive("c", c),
        "scale": _checks.choice("scale", scale, ("full", "known")),
    }
    sizes = sorted(several("m", m, partial(_checks.count, least=4)))
    grid = [configuration for size in sizes for configuration in configurations(size)]
    engine = Engine.of(random_state, n_jobs, progress, checkpoint, scheduler)
    results = engine.run("minimax", settings, partial(_relative_losses, settings), grid)
    return tidy("minimax", zip(grid, results))


def configurations(m: int) -> list[Fields]:
    """The configurations with m candidates."""
    cases: Any = [(0.0, 3, (1, 25)), (0.0, 3, (4, 250)), (0.0, 3, (6, 500))]
    if m != LARGE:
        counts = [round(count) for count in (m**0.5, m / 4, m / 3, m / 2, 3 * m / 4, m)]
        cases = product((-0.5, 0.0, 0.5), (1, 2, 3), enumerate(counts, 1))
    return [
        {"m": m, "rho": rho, "beta_type": kind, "density": density, "signals": signals}
        for rho, kind, (density, signals) in cases
    ]


def coefficients(case: Fields, x: Array, c: float, rng: np.random.Generator) -> Array:
    """The three kinds of section 5.2, on the leading columns."""
    (n, m), p = x.shape, case["signals"]
    i = np.arange(1, p + 1)
    if case["beta_type"] == 3:  # equal, with a theoretical R² of 0.75
        beta = np.full(p, np.sqrt(3 * n) / np.linalg.norm(x[:, :p].sum(axis=1)))
    elif case["beta_type"] == 1:
        beta = c / np.sqrt(n * i)
    else:
        beta = c / np.sqrt(n) * (rng.uniform(1 / m, 1, p) if case["density"] == 1 else p / (m * i))
    return np.pad(beta, (0, m - p))


class _TwoStage(TwoStage):
    """The same rule, finding each quantile once: replications share most of their thresholds."""

    def penalty(self, steps: Steps) -> Array:
        thresholds = self.p_to_enter(steps)
        distinct, places = np.unique(thresholds.ravel(), return_inverse=True)
        return isf(distinct, 1, steps.df_den)[places].reshape(thresholds.shape)


def rule(method: str, level: float, stop: str) -> Rule:
    """The package's rule for one procedure."""
    kind = _TwoStage if METHODS[method].rule is TwoStage else METHODS[method].rule
    if kind is None:  # a fixed threshold
        return Fixed(p=level, stop=stop)
    return kind(stop=stop) if np.isnan(level) else kind(stop=stop).at_level(level)


def search(x: Array, beta: Array, noise: Array, scale: str) -> tuple[Paths, Steps, Fields]:
    """The forward paths with an intercept, their tests, and both losses at each size."""
    (n, m), offset = x.shape, noise.mean(axis=1, keepdims=True)
    x = x - x.mean(axis=0)
    found = paths(x, x @ beta, x @ beta + noise - offset)
    if scale == "known":
        steps = found.steps(np.ones(len(noise)), np.inf, n)
    else:
        steps = found.steps(found.rss / (n - m - 1), n - m - 1, n)
    # The intercept is in every model, and costs what any other coefficient does.
    losses = {"expected": found.loss(False) + 1, "realised": found.loss(True) + n * offset**2}
    return found, steps, losses


def _relative_losses(settings: Fields, case: Fields, seeds: Seeds) -> list[Row]:
    m, rng = case["m"], seeds("minimax", case)
    x = correlated(2 * m, m, case["rho"], seeds("minimax design", m, case["rho"]))
    beta = coefficients(case, x, settings["c"], rng)
    noise = rng.standard_normal((settings["n_replications"], 2 * m))
    _, steps, losses = search(x, beta, noise, settings["scale"])
    oracle = {loss: path.min(axis=1) for loss, path in losses.items()}
    rows = []
    for stop, (method, level) in product(settings["stop"], PROCEDURES):
        size = rule(method, level, stop).size(steps)
        for loss in settings["loss"]:
            labels = {"loss": loss, "stop": stop, "method": method, "level": level}
            rows.append(labels | ratio("relative_loss", at_size(losses[loss], size), oracle[loss]))
    return rows
