"""The study of Benjamini and Gavrilov (2009), sections 5 to 8.

Forward selection orders the columns, and each stopping rule picks a model along that path. A rule
is judged by its loss relative to the random oracle's, which knows the true coefficients and stops
each path at its best step. The best rule is the one whose worst relative loss is least.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Literal, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from fdrmodels import _checks
from fdrmodels._numerics.tails import isf
from fdrmodels._types import Array, FilePath, RandomState
from fdrmodels.methods.catalogue import METHODS
from fdrmodels.rules.base import Level, Rule, Steps
from fdrmodels.rules.fdr import Fixed, TwoStage
from fdrmodels.studies._batched import Paths, paths
from fdrmodels.studies._engine import Engine, Seeds
from fdrmodels.studies._measures import Row, at_size, correlated, ratio, several, tidy

_Loss = Literal["expected", "realised"]
_Stop = Literal["first", "global", "last"]

LEVELS = (0.05, 0.1, 0.25, 0.5)
# Pairs of a method and its level, which is NaN for a method that has none.
PROCEDURES = [
    *product(["bh", "tsfdr", "msfdr", "forward"], LEVELS),
    *product(["fs", "tk", "bm", "gf", "dj", "cp"], [np.nan]),
]
CORRELATIONS = (-0.5, 0.0, 0.5)

# The paper's three types of coefficients: the i-th falls as 1 / √i, falls as 1 / i, or is constant.
_ROOT_DECAY = 1
_HARMONIC_DECAY = 2
_CONSTANT = 3
_SPARSEST = 1  # the density at which there are √m signals

# The paper's closing comparison has this many candidates, and these signals at three densities.
LARGE = 500
_LARGE_SIGNALS = {1: 25, 4: 250, 6: 500}


class _Settings(TypedDict):
    """The checked arguments of `minimax` on which its figures depend."""

    n_replications: int
    loss: list[str]
    stop: list[str]
    c: float
    scale: str


class _Case(TypedDict):
    """One configuration of the minimax study, which has 2m rows.

    Attributes
    ----------
    m
        The number of candidates.
    rho
        The correlation of neighbouring candidates.
    beta_type
        1 if the i-th coefficient falls as 1 / √i, 2 if as 1 / i, and 3 if all are equal.
    density
        The paper's label for the number of signals, from 1 (√m of them) to 6 (all m).
    signals
        The number of coefficients that are not 0.
    """

    m: int
    rho: float
    beta_type: int
    density: int
    signals: int


class ScoredPaths(NamedTuple):
    """The paths of forward selection for many simulated responses, with their tests and losses.

    Attributes
    ----------
    paths
        The nested models for each response.
    steps
        The test of each step, for a stopping rule to judge.
    losses
        The "expected" and the "realised" loss, each (replications, m + 1) for sizes from 0.
    """

    paths: Paths
    steps: Steps
    losses: dict[str, Array]


def minimax(
    n_replications: int = 1000,
    *,
    m: int | Sequence[int] = (20, 40, 80, 160, LARGE),
    loss: _Loss | Sequence[_Loss] = ("expected", "realised"),
    stop: _Stop | Sequence[_Stop] = ("first", "global"),
    c: float = 20.0,
    scale: Literal["full", "known"] = "full",
    random_state: RandomState | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Compare 22 stopping rules with the random oracle, which knows the best step of each path.

    This is the study of forward selection by Benjamini and Gavrilov (2009). Its text describes the
    expected loss at the first minimum; its Table 2 lies nearer the realised loss at the global
    minimum.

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
        A row for each configuration (``m``, ``rho``, ``beta_type`` 1 to 3, ``density`` 1 to 6,
        ``signals``), reading of the paper (``loss``, ``stop``) and procedure (``method``,
        ``level``). The ``estimate``, with its ``std_error``, is the mean loss over the oracle's.

    Examples
    --------
    There is a row for each of 54 configurations and 22 rules, and no rule beats the oracle.

    >>> from fdrmodels import studies
    >>> study = studies.minimax(n_replications=10, m=8, loss="expected", stop="first")
    >>> len(study)
    1188
    >>> bool(study["estimate"].min() >= 1)
    True
    """
    settings = _Settings(
        n_replications=_checks.count("n_replications", n_replications, least=2),
        loss=several("loss", loss, partial(_checks.choice, choices=("expected", "realised"))),
        stop=several("stop", stop, partial(_checks.choice, choices=("first", "global", "last"))),
        c=_checks.positive("c", c),
        scale=_checks.choice("scale", scale, ("full", "known")),
    )
    grid = []
    for n_candidates in sorted(several("m", m, partial(_checks.count, least=4))):
        grid += configurations(n_candidates)
    engine = Engine.of(random_state, n_jobs, progress, checkpoint, scheduler)
    results = engine.run("minimax", settings, partial(_relative_losses, settings), grid)
    return tidy("minimax", zip(grid, results))


def configurations(m: int) -> list[_Case]:
    """Return the settings of Benjamini and Gavrilov's (2009) simulation that have `m` predictors.

    Each is a dict of "m", "rho" (the correlation of neighbouring predictors), "beta_type" (how the
    coefficients decay, 1 to 3), "signals" (how many are not 0) and "density" (the paper's label for
    that, 1 to 6). There are 54: three correlations by three types by six densities. For m = 500
    there are only the three of the paper's closing comparison.
    """
    if m == LARGE:
        return [
            _Case(m=m, rho=0.0, beta_type=_CONSTANT, density=density, signals=signals)
            for density, signals in _LARGE_SIGNALS.items()
        ]
    signal_counts = [round(count) for count in (m**0.5, m / 4, m / 3, m / 2, 3 * m / 4, m)]
    cases = []
    for rho, beta_type in product(CORRELATIONS, (_ROOT_DECAY, _HARMONIC_DECAY, _CONSTANT)):
        for density, signals in enumerate(signal_counts, start=1):
            cases.append(_Case(m=m, rho=rho, beta_type=beta_type, density=density, signals=signals))
    return cases


def coefficients(case: _Case, x: Array, c: float, rng: np.random.Generator) -> Array:
    """Return the true coefficients (m,) for one setting of Benjamini and Gavrilov (2009).

    This follows their section 5.2. `x` (n, m) is the design, and `c` scales the coefficients.
    `case`, the simulated setting, gives their type and the number p that are not 0, which come
    first. For type 1 the i-th is c / √(n i). For type 2 it is c / √n times p / (m i), or in the
    sparsest setting, p = √m, times a uniform draw between 1 / m and 1. For type 3 all are equal,
    and give a theoretical R² of 0.75.
    """
    n, m = x.shape
    p = case["signals"]
    i = np.arange(1, p + 1)
    if case["beta_type"] == _CONSTANT:
        # R² = |Xβ|² / (|Xβ|² + n) is 0.75 when |Xβ|² = 3n.
        beta = np.full(p, np.sqrt(3 * n) / np.linalg.norm(x[:, :p].sum(axis=1)))
    elif case["beta_type"] == _ROOT_DECAY:
        beta = c / np.sqrt(n * i)
    elif case["density"] == _SPARSEST:
        beta = c / np.sqrt(n) * rng.uniform(1 / m, 1, p)
    else:
        beta = c / np.sqrt(n) * (p / (m * i))
    return np.pad(beta, (0, m - p))


class _TwoStage(TwoStage):
    """The two-stage FDR rule, made quicker for many replications of one-column terms.

    Each replication has thresholds of its own, but most are shared with other replications.
    """

    def penalty(self, steps: Steps) -> Array:
        """Return the F to enter at each step of forward selection, under the two-stage FDR rule.

        `steps` holds the tests of the steps in many simulated data sets, and the result is
        (replications, steps). Most of the p-value thresholds recur, so each distinct one is
        converted to an F only once, for speed.
        """
        thresholds = self.p_to_enter(steps)
        distinct, places = np.unique(thresholds.ravel(), return_inverse=True)
        return isf(distinct, 1, steps.df_den)[places].reshape(thresholds.shape)


def rule(method: str, level: float, stop: str) -> Rule:
    """Return the stopping rule for forward selection that is named `method`, such as "bh" or "cp".

    `level` is its false discovery rate q, or for "forward" its p to enter, and NaN for a rule that
    has neither. `stop` says at which minimum of the penalised residual sum of squares to stop:
    "first", "global" or "last".
    """
    rule_class = METHODS[method].rule
    if rule_class is None:  # plain forward selection, with a fixed threshold
        return Fixed(p=level, stop=stop)
    if rule_class is TwoStage:
        rule_class = _TwoStage
    if np.isnan(level) or not issubclass(rule_class, Level):
        return rule_class(stop=stop)
    return rule_class(stop=stop, q=level)


def search(x: Array, beta: Array, noise: Array, scale: str) -> ScoredPaths:
    """Run forward selection, with an intercept, to the full model on many simulated responses.

    Each response is ``x @ beta`` plus a row of `noise` (replications, n), which has variance 1, and
    `x` is (n, m). With `scale` "known" the tests use that variance, and with "full" they use the
    full model's estimate.

    Return each response's sequence of nested models, the F test of each step, and a dict of two
    losses, each (replications, m + 1) by model size. The "realised" loss is |Xβ - Xb|², and the
    "expected" one is the squared bias plus 1 for each coefficient.
    """
    n, m = x.shape
    x = x - x.mean(axis=0)
    true_mean = x @ beta
    intercept_error = noise.mean(axis=1, keepdims=True)
    forward = paths(x, true_mean, true_mean + noise - intercept_error)
    if scale == "known":
        steps = forward.steps(np.ones(len(noise)), np.inf, n)
    else:
        df_resid = n - m - 1
        steps = forward.steps(forward.rss / df_resid, df_resid, n)
    # The intercept is in every model, and costs what any other coefficient does.
    losses = {
        "expected": forward.loss(realised=False) + 1,
        "realised": forward.loss(realised=True) + n * intercept_error**2,
    }
    return ScoredPaths(forward, steps, losses)


def _relative_losses(settings: _Settings, case: _Case, seeds: Seeds) -> list[Row]:
    """Simulate one setting of Benjamini and Gavrilov (2009); return each stopping rule's losses.

    `case` gives the number of predictors, their correlation and the pattern of true coefficients.
    `settings` holds the study's options, such as the number of replications, and `seeds` makes its
    random generators. Cases with the same number of predictors and correlation share one design.

    There is a row, as a dict, for each rule and level, each minimum of its criterion to stop at
    (first, global or last), and each kind of loss (expected or realised |Xβ - Xb|²). Its estimate,
    with a standard error, is the rule's mean loss over that of an oracle that stops forward
    selection at its best step.
    """
    m = case["m"]
    n = 2 * m
    x = correlated(n, m, case["rho"], seeds("minimax design", m, case["rho"]))
    rng = seeds("minimax", case)
    beta = coefficients(case, x, settings["c"], rng)
    noise = rng.standard_normal((settings["n_replications"], n))
    _, steps, losses = search(x, beta, noise, settings["scale"])
    oracle_losses = {loss: by_size.min(axis=1) for loss, by_size in losses.items()}

    rows = []
    for stop, (method, level) in product(settings["stop"], PROCEDURES):
        size = rule(method, level, stop).size(steps)
        for loss in settings["loss"]:
            figures = ratio("relative_loss", at_size(losses[loss], size), oracle_losses[loss])
            rows.append({"loss": loss, "stop": stop, "method": method, "level": level, **figures})
    return rows
