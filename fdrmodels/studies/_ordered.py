"""The studies of G'Sell, Wager, Chouldechova and Tibshirani (2016), with their appendix B.

Each replication gives a sequence of p-values, of which some belong to false null hypotheses, the
non-nulls. Each rule rejects a leading run of the sequence, and is judged by its FDR and its power.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Literal, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array, FilePath, RandomState
from fdrmodels.families.linear.family import LinearFamily
from fdrmodels.families.problem import TOLERANCE
from fdrmodels.inference import path_tests
from fdrmodels.methods.catalogue import make_plan
from fdrmodels.rules.base import Steps
from fdrmodels.search import sources
from fdrmodels.search.lasso import lar
from fdrmodels.search.span import Span
from fdrmodels.studies._engine import Engine, Seeds
from fdrmodels.studies._measures import Row, at_size, discoveries, means, running_sum, several, tidy

_Experiment = Literal[
    "simple",
    "orthogonal",
    "lar",
    "appendix",
    "strong_signal",
    "moderate_signal",
    "low_signal",
    "many_hypotheses",
    "few_non_nulls",
    "many_non_nulls",
]

_MAIN_EXPERIMENTS: tuple[_Experiment, ...] = ("simple", "orthogonal", "lar")
_DIFFICULTIES = ("easy", "medium", "hard")
_RULES = ("forwardstop", "strongstop", "alpha_threshold", "alpha_investing", "renyistop")
_LEVELS = (0.01, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5)

_N_HYPOTHESES = 100
# The regression experiments have a hypothesis for each column, and these rows and true columns.
_N_ROWS = 200
_N_SIGNALS = 10

# The paper's γ and b in the simple experiment: how well the non-nulls come first, and their signal.
_SEPARATION_AND_SIGNAL = {"easy": (np.inf, 23), "medium": (8, 14), "hard": (4, 8)}
# Appendix B changes one thing at a time in the simple experiment.
_APPENDIX: dict[str, dict[str, int]] = {
    "strong_signal": {"b": 23},
    "moderate_signal": {"b": 14},
    "low_signal": {"b": 8},
    "many_hypotheses": {"m": 1000, "non_nulls": 200},
    "few_non_nulls": {"non_nulls": 10},
    "many_non_nulls": {"non_nulls": 40},
}


class _Settings(TypedDict):
    """What the figures of the study of ordered hypotheses depend on, besides the seed.

    Attributes
    ----------
    n_replications
        The data sets for each experiment and difficulty.
    gamma
        The strength of the signal in the regression experiments, by difficulty.
    rules
        The rules compared, so that a checkpoint made with other rules is not resumed.
    """

    n_replications: int
    gamma: dict[str, float]
    rules: tuple[str, ...]


class _Case(TypedDict):
    """One configuration of the study: an experiment's name, and "easy", "medium" or "hard"."""

    experiment: str
    difficulty: str


class _Sequences(NamedTuple):
    """Simulated sequences of hypotheses, in the order in which they must be rejected.

    Attributes
    ----------
    non_null
        (replications, m) Whether each null hypothesis is false.
    log_p
        (replications, m) The logarithm of each p-value.
    """

    non_null: Array
    log_p: Array


def ordered(
    n_replications: int = 2000,
    *,
    experiment: _Experiment | Sequence[_Experiment] = _MAIN_EXPERIMENTS,
    gamma: Sequence[float] = (3.0, 2.0, 1.5),
    random_state: RandomState | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Measure the false discovery rate and power of the rules for ordered hypotheses.

    These are the studies of G'Sell, Wager, Chouldechova and Tibshirani (2016).

    Parameters
    ----------
    n_replications : int
        Data sets for each experiment and difficulty.
    experiment : {"simple", "lar", "orthogonal", "appendix"} or several
        Independent p-values (section 3), the spacing test along a least angle path (5.1), and
        the covariance test along the lasso path of an orthogonal design (5.2). "appendix" runs
        appendix B's six variations on the first, which can also be named: "strong_signal",
        "moderate_signal" and "low_signal"; "many_hypotheses" (1,000, of which 200 are non-null);
        "few_non_nulls" and "many_non_nulls" (10 and 40 of 100).
    gamma : three floats
        The easy, medium and hard signal of "lar" and "orthogonal", whose coefficients run from
        2γ to γ√(2 log m) on columns of length 1. The paper gives no values.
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
        An ``estimate`` and ``std_error`` for each ``experiment``, ``difficulty``, ``method``,
        ``level`` and ``measure``: ``fdr`` or ``power``.

    Examples
    --------
    >>> from fdrmodels import studies
    >>> study = studies.ordered(n_replications=20, experiment="simple")
    >>> list(study["method"].unique())
    ['forwardstop', 'strongstop', 'alpha_threshold', 'alpha_investing', 'renyistop']
    >>> list(study["difficulty"].unique())
    ['easy', 'medium', 'hard']
    """
    gammas = several("gamma", gamma, _checks.positive)
    if len(gammas) != len(_DIFFICULTIES):
        raise FDRModelsError(
            f"gamma must be three different numbers, for easy, medium and hard; not {gamma!r}."
        )
    settings = _Settings(
        n_replications=_checks.count("n_replications", n_replications, least=2),
        gamma=dict(zip(_DIFFICULTIES, gammas)),
        rules=_RULES,
    )
    grid = [
        _Case(experiment=name, difficulty=difficulty)
        for name, difficulty in product(_chosen_experiments(experiment), _DIFFICULTIES)
    ]
    engine = Engine.of(random_state, n_jobs, progress, checkpoint, scheduler)
    results = engine.run("ordered", settings, partial(_measure, settings), grid)
    return tidy("ordered", zip(grid, results))


def _chosen_experiments(experiment: object) -> list[str]:
    """Return the names of the experiments of G'Sell et al. (2016) that the user asked to simulate.

    `experiment` is one name or several, and the result is in a fixed order. The word "appendix"
    stands for all six variations in the paper's appendix B. An unknown name raises FDRModelsError.
    """
    names = (*_MAIN_EXPERIMENTS, *_APPENDIX)
    check = partial(_checks.choice, choices=(*names, "appendix"))
    chosen = several("experiment", experiment, check)
    if "appendix" in chosen:
        chosen.extend(_APPENDIX)
    return [name for name in names if name in chosen]


def spacing_path(x: Array, y: Array) -> tuple[Array, Array]:
    """Run least angle regression of `y` on `x` (n, m), with no intercept and with σ = 1.

    Returns the columns in their order of entry, and the log p-value of each entry's spacing test.
    """
    m = x.shape[1]
    source = sources.dense(x.T.copy(), y, sources.Weighting(None, False))
    empty_model = Span(source, np.arange(m + 1), TOLERANCE)
    knots, _ = lar.knots(empty_model, lasso=False, most_entries=m, most_columns=m)
    order = np.array([knot.column for knot in knots])
    return order, path_tests.spacing(knots, sigma=1.0).log_p


def orthogonal_paths(inner: Array) -> tuple[Array, Array]:
    """Return the lasso's order of entry on orthonormal columns, and the covariance test's log p.

    `inner` holds x'y for each replication and column, with σ = 1. It and both results are
    (replications, m). The knots λ of the path are the sorted |x'y|, and by equation (22) of G'Sell
    et al. (2016) the statistic is λ_k (λ_k - λ_(k+1)), which is minus the log p-value.
    """
    order = np.argsort(-np.abs(inner), axis=1)
    knots = np.take_along_axis(np.abs(inner), order, axis=1)
    return order, knots * np.diff(knots, axis=1, append=0)


def _simple(
    difficulty: str,
    count: int,
    rng: np.random.Generator,
    m: int = _N_HYPOTHESES,
    non_nulls: int = 20,
    b: int | None = None,
) -> _Sequences:
    """Draw `count` sequences of `m` independent p-values, as in G'Sell et al. (2016, section 3).

    A null p-value is uniform, and each of the `non_nulls` others is beta(1, `b`). `difficulty`,
    "easy", "medium" or "hard", sets how strongly the non-nulls tend to come first, and also sets
    `b` unless that is given. Return whether each hypothesis is non-null, and each log p-value, both
    (count, m).
    """
    separation, usual_b = _SEPARATION_AND_SIGNAL[difficulty]
    if b is None:
        b = usual_b
    if np.isinf(separation):
        non_null = np.tile(np.arange(m) < non_nulls, (count, 1))
    else:
        # The nulls' positions i are drawn without replacement, with weights i^γ. That is a race of
        # exponentials with those rates, in which the earliest to arrive are the nulls.
        times = rng.exponential(size=(count, m)) / np.arange(1.0, m + 1) ** separation
        arrival_rank = times.argsort(axis=1).argsort(axis=1)
        non_null = arrival_rank >= m - non_nulls
    return _Sequences(non_null, np.log(rng.beta(1, np.where(non_null, b, 1))))


def _regression(experiment: str, gamma: float, count: int, rng: np.random.Generator) -> _Sequences:
    """Simulate `count` regressions on 100 columns, and test each column's entry along their paths.

    The `experiment` is "orthogonal", for the lasso on orthonormal columns with the covariance test,
    or "lar", for least angle regression on a random design with the spacing test. Ten coefficients
    are not 0, and run from 2γ to γ√(2 log 100), where γ is `gamma`. Return whether each column is
    one of those ten, and its log p-value, both (count, 100) in order of entry.
    """
    m = _N_HYPOTHESES
    signals = gamma * np.linspace(2, np.sqrt(2 * np.log(m)), _N_SIGNALS)
    beta = np.pad(signals, (0, m - _N_SIGNALS))
    if experiment == "orthogonal":
        order, log_p = orthogonal_paths(beta + rng.standard_normal((count, m)))
    else:
        order = np.empty((count, m), dtype=int)
        log_p = np.empty((count, m))
        for replication in range(count):
            x = rng.standard_normal((_N_ROWS, m))
            x /= np.linalg.norm(x, axis=0)
            y = x @ beta + rng.standard_normal(_N_ROWS)
            order[replication], log_p[replication] = spacing_path(x, y)
    return _Sequences(beta[order] != 0, log_p)


def _measure(settings: _Settings, case: _Case, seeds: Seeds) -> list[Row]:
    """Simulate one setting of G'Sell et al. (2016), and return each ordered testing rule's results.

    `case` names the experiment and its difficulty. `settings` gives the number of replications and
    the strength of the signal, and `seeds` makes seeded random generators. Each rule, at each
    target FDR q, has a row for its FDR and one for its power: a dict with the estimate and its
    standard error.
    """
    experiment = case["experiment"]
    difficulty = case["difficulty"]
    count = settings["n_replications"]
    rng = seeds("ordered", case)
    if experiment == "simple" or experiment in _APPENDIX:
        non_null, log_p = _simple(difficulty, count, rng, **_APPENDIX.get(experiment, {}))
    else:
        non_null, log_p = _regression(experiment, settings["gamma"][difficulty], count, rng)

    methods = list(_RULES)
    if experiment == "orthogonal":
        methods.append("tailstop")  # which is valid only for that experiment's statistics
    steps = Steps.of_pvalues(log_p)
    correct_by_size = running_sum(non_null)
    n_non_nulls = non_null[0].sum()
    rows = []
    for method, q in product(methods, _LEVELS):
        size = make_plan(method, {"q": q}, LinearFamily()).rule().size(steps)
        measures = discoveries(size, at_size(correct_by_size, size), n_non_nulls)
        rows += [{"method": method, "level": q, **row} for row in means(measures)]
    return rows
