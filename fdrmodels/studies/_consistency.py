"""The study of Bunea, Wegkamp and Auguste (2006), section 3.

The full linear model is fitted once, and its terms are ranked by their p-values. Each procedure
keeps some number of the leading terms, and is judged by how often those are exactly the true ones.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from fdrmodels import _checks
from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array, FilePath, RandomState
from fdrmodels.rules.base import Steps
from fdrmodels.rules.criteria import ZhengLoh
from fdrmodels.rules.fdr import Bonferroni, Fixed, Yekutieli
from fdrmodels.studies._batched import Paths, paths
from fdrmodels.studies._engine import Engine, Seeds
from fdrmodels.studies._measures import Row, at_size, means, running_sum, tidy

# The numbers of candidates for each number of rows, and of true terms, as the paper tabulates them.
_CANDIDATES = {100: (16, 32), 500: (19, 48, 164), 1000: (20, 57, 224)}
_SIGNALS = (5, 10)


class _Settings(TypedDict):
    """The checked arguments of `consistency` on which its figures depend."""

    n_replications: int
    use_t: bool


class _Case(TypedDict):
    """One configuration of the study: `n` rows and `m` candidates, of which `signals` matter."""

    n: int
    m: int
    signals: int


class FullModelRanking(NamedTuple):
    """For each simulated response, the columns ranked by their p-values in the full model.

    Attributes
    ----------
    paths
        The nested models that add the columns in that order.
    tests
        The full model's p-values, from the smallest up.
    drops
        The F test of each step's drop in the residual sum of squares along those nested models.
    """

    paths: Paths
    tests: Steps
    drops: Steps


def consistency(
    n_replications: int = 500,
    *,
    use_t: bool = False,
    random_state: RandomState | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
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
    random_state : int
        The seed. It gives the same figures on any workers, and after an interruption.
    n_jobs : int, optional
        Workers for joblib; -1 for every core.
    progress : bool, optional
        Show a progress bar. By default one appears after two seconds.
    checkpoint : path, optional
        A folder in which work is saved as it ends. The same call then resumes from it. Runs
        with other settings are kept apart, and may share the folder.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers take the place of `n_jobs`. Their BLAS
        is set to one thread.

    Returns
    -------
    pandas.DataFrame
        An ``estimate`` and ``std_error`` for each configuration (``n`` rows, ``m`` candidates and
        ``signals`` true terms), procedure (``method``, ``level``) and ``measure``: ``exact``, the
        share of replications that select the true model; ``size``; ``correct``, the signals
        selected; and ``mse``, |Xβ - Xb|² / n. The level of ``zheng_loh`` is its c; ``ideal`` fits
        the true model.

    Examples
    --------
    >>> from fdrmodels import studies
    >>> study = studies.consistency(n_replications=5)
    >>> list(study["method"].unique())
    ['ideal', 'by', 'zheng_loh', 'unadjusted', 'bonferroni']
    >>> list(study["measure"].unique())
    ['exact', 'size', 'correct', 'mse']
    """
    settings = _Settings(
        n_replications=_checks.count("n_replications", n_replications, least=2),
        use_t=_checks.flag("use_t", use_t),
    )
    grid = []
    for n, candidate_counts in _CANDIDATES.items():
        for signals, m in product(_SIGNALS, candidate_counts):
            grid.append(_Case(n=n, m=m, signals=signals))
    engine = Engine.of(random_state, n_jobs, progress, checkpoint, scheduler)
    results = engine.run("consistency", settings, partial(_measure, settings), grid)
    return tidy("consistency", zip(grid, results))


def search(x: Array, true_mean: Array, y: Array, use_t: bool) -> FullModelRanking:
    """Rank the columns of `x` (n, m) by their p-values in the full linear model, for each response.

    `y` (replications, n) holds the responses, whose mean is `true_mean` (n,). There is no
    intercept. The p-values come from Student's t if `use_t`, and otherwise from the normal.

    Return three things for every response: the nested models that add the columns in that order,
    the sorted p-values, and the F test of each column's entry along those nested models.
    """
    n, m = x.shape
    df_resid = n - m
    inverse_gram = np.linalg.inv(x.T @ x)
    estimates = y @ x @ inverse_gram
    rss_increases = estimates**2 / np.diag(inverse_gram)  # were each column left out alone
    ranked = paths(x, true_mean, y, np.argsort(-rss_increases, axis=1, kind="stable"))

    variance = ranked.rss / df_resid
    f = np.take_along_axis(rss_increases, ranked.order, axis=1) / variance[:, None]
    df_den = df_resid if use_t else np.inf
    tests = Steps.of_pvalues(log_sf(f, 1, df_den))
    return FullModelRanking(ranked, tests, ranked.steps(variance, df_resid, n))


def sizes(tests: Steps, drops: Steps) -> Iterator[tuple[str, float, Array]]:
    """Yield how many terms each procedure in Bunea et al.'s (2006) study keeps, by replication.

    Each item is a method's name, its constant, and an array of the numbers kept. The methods are
    Benjamini-Yekutieli ("by") and Bonferroni at a level q, an unadjusted threshold p, and Zheng and
    Loh's criterion with a penalty constant c. `tests` holds the full model's sorted p-values in
    each replication. Only Zheng and Loh's criterion reads `drops`, the F tests of the falls in the
    residual sum of squares as the terms enter in that order.
    """
    for q in (0.01, 0.05, 0.25, 0.5):
        yield "by", q, Yekutieli(q=q).size(tests)
    for c in (0.5, 1.0, 2.0):
        yield "zheng_loh", c, ZhengLoh(c=c).size(drops)
    for p in (0.01, 0.05, 0.1):
        yield "unadjusted", p, Fixed(p=p).size(tests)
    for q in (0.01, 0.05, 0.1):
        yield "bonferroni", q, Bonferroni(q=q).size(tests)


def _measure(settings: _Settings, case: _Case, seeds: Seeds) -> list[Row]:
    """Simulate one setting of Bunea et al. (2006), and return how well each selection method does.

    `case` gives the numbers of rows, candidate predictors and true predictors. The design is drawn
    once, and its first columns are the true ones, each with a coefficient of 1. `settings` gives
    the number of replications and whether p-values come from t, and `seeds` makes seeded random
    generators.

    Each method and level has four rows, as dicts of an estimate and its standard error: the share
    of replications that select exactly the true model, the mean numbers of terms and of true terms
    selected, and the mean of |Xβ - Xb|² / n.
    """
    n = case["n"]
    signals = case["signals"]
    n_replications = settings["n_replications"]
    x = seeds("consistency design", n, case["m"]).standard_normal((n, case["m"]))
    x *= np.sqrt(n) / np.linalg.norm(x, axis=0)
    true_mean = x[:, :signals].sum(axis=1)
    noise = seeds("consistency", case).standard_normal((n_replications, n))
    ranking = search(x, true_mean, true_mean + noise, settings["use_t"])

    # The true model's only error is the noise that lies in its own span.
    true_basis, _ = np.linalg.qr(x[:, :signals])
    ideal_loss = ((noise @ true_basis) ** 2).sum(axis=1)
    ideal_size = np.full(n_replications, signals)
    rows = _procedure_rows(case, "ideal", np.nan, ideal_size, ideal_size, ideal_loss)

    correct_by_size = running_sum(ranking.paths.order < signals)
    loss_by_size = ranking.paths.loss(realised=True)
    for method, level, size in sizes(ranking.tests, ranking.drops):
        correct = at_size(correct_by_size, size)
        loss = at_size(loss_by_size, size)
        rows += _procedure_rows(case, method, level, size, correct, loss)
    return rows


def _procedure_rows(
    case: _Case, method: str, level: float, size: Array, correct: Array, loss: Array
) -> list[Row]:
    """Return four rows of simulation results, as dicts, for a selection `method` run at a `level`.

    For each replication, `size` is the number of terms selected, `correct` the number of true terms
    among them, and `loss` the fit's |Xβ - Xb|². `case`, the simulated setting, gives the numbers of
    observations n and of true terms. Each row has a mean with its standard error: of selecting just
    the true model ("exact"), of "size", of "correct", and of the loss over n ("mse").
    """
    exact = (size == case["signals"]) & (correct == case["signals"])
    measures = {"exact": exact, "size": size, "correct": correct, "mse": loss / case["n"]}
    return [{"method": method, "level": level, **row} for row in means(measures)]
