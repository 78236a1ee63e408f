"""The study of "Variable selection using pseudo-variables", arXiv:1804.01201: sections 3, 8-10."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Literal, NamedTuple, TypedDict

import numpy as np
import pandas as pd
from scipy.special import expit

from fdrmodels import _checks
from fdrmodels._types import Array, FilePath, RandomState
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.fit import run
from fdrmodels.inference import knockoff
from fdrmodels.inference.pseudo import Lasso
from fdrmodels.inference.resampling import Runner
from fdrmodels.methods.catalogue import make_plan
from fdrmodels.models.base import SelectionModel
from fdrmodels.models.cox import FDRPHReg
from fdrmodels.models.glm import FDRGLM
from fdrmodels.models.linear import FDROLS
from fdrmodels.studies._engine import Engine, Seeds
from fdrmodels.studies._measures import (
    ReplicationRange,
    Row,
    batches,
    correlated,
    discoveries,
    means,
    several,
    tidy,
)

_FamilyName = Literal["linear", "logistic", "cox", "logistic_rare", "logistic_very_rare"]
# By method, a pair for each replication: the columns selected, and the true ones among them.
_Counts = dict[str, list[tuple[int, int]]]

_N_ROWS = 200

# The base setting, and the values that each of its four factors takes in turn.
BASE: dict[str, float] = {"m": 50, "rho": 0.5, "amplitude": 1.0, "signals": 5}
_REDUCED: Mapping[str, Sequence[float]] = {
    "m": (110, 330),
    "rho": (0.0, 0.9),
    "amplitude": (0.3,),
    "signals": (1, 20),
}
_FULL: Mapping[str, Sequence[float]] = {
    "m": (30, 70, 110, 150, 190, 230, 330, 430, 530),
    "rho": [k / 10 for k in range(10)],
    "amplitude": [k / 10 for k in range(1, 11)],
    "signals": range(1, 21),
}

# The knockoff filters, and whether each adds 1 to its estimate of the false selections.
_KNOCKOFF_FILTERS = {"knockoff": False, "knockoff+": True}
# The grid of penalties for knockoffs outside the linear model, as shares of the largest.
_KNOCKOFF_PENALTY_SHARES = np.geomspace(1, 0.02, 200)


class _Effort(NamedTuple):
    """The size of a run of the study.

    Attributes
    ----------
    n_replications
        The default number of data sets for each setting.
    wu_resamples
        The sets of pseudo-variables that the method `wu_fsr` draws.
    batch_size
        The data sets in each task, and so in each checkpoint file.
    """

    n_replications: int
    wu_resamples: int
    batch_size: int


_FULL_EFFORT = _Effort(n_replications=1000, wu_resamples=200, batch_size=50)
_REDUCED_EFFORT = _Effort(n_replications=20, wu_resamples=50, batch_size=4)


class _Options(TypedDict):
    """How the methods of the false selection rate study are run.

    Attributes
    ----------
    q
        The target rate.
    wu_resamples
        The sets of pseudo-variables that `wu_fsr` draws.
    unpermuted
        Whether `pseudo_fsr` is also run with ``permute=False``.
    """

    q: float
    wu_resamples: int
    unpermuted: bool


class _Case(TypedDict):
    """One configuration of the false selection rate study.

    Attributes
    ----------
    family
        The kind of model, such as "linear" or "cox".
    m
        The number of candidates.
    rho
        The correlation of neighbouring candidates.
    amplitude
        The size of each coefficient that is not 0.
    signals
        The number of such coefficients.
    """

    family: str
    m: int
    rho: float
    amplitude: float
    signals: int


class _Batch(ReplicationRange):
    """One task: the replications from `first` up to but not `end`, of the configuration `case`."""

    case: _Case


class DrawnData(NamedTuple):
    """One simulated data set of the false selection rate study.

    Attributes
    ----------
    x
        (n, m) The design.
    is_signal
        (m,) Whether each column truly affects the response.
    problem
        The design with its response and kind of model, ready for a method to select from.
    """

    x: Array
    is_signal: Array
    problem: Problem


def fsr(
    n_replications: int | None = None,
    *,
    full: bool = False,
    family: _FamilyName | Sequence[_FamilyName] = ("linear", "logistic", "cox"),
    q: float = 0.2,
    unpermuted: bool = False,
    random_state: RandomState | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Measure the false and true selection rates of ``pseudo_fsr`` and its rivals.

    This is the study of "Variable selection using pseudo-variables" (arXiv:1804.01201). On 200
    rows it varies, one at a time, the number of candidates (from 50), their correlation (from
    0.5), the size of the coefficients (from 1) and their number (from 5).

    Parameters
    ----------
    n_replications : int, optional
        Data sets for each setting: by default 20, or 1,000 if `full`.
    full : bool
        Run the paper's 47 settings, which takes days on one core. Otherwise there are 8, and
        ``wu_fsr`` draws 50 sets of pseudo-variables in place of 200.
    family : {"linear", "logistic", "cox", "logistic_rare", "logistic_very_rare"} or several
        The kinds of model; by default the first three. The last two are section 9's logistic
        models with intercepts of -2.5 and -5, in which about 20% and 5% of the cases are events
        at the base setting. A response with no event is drawn again.
    q : float
        The target rate.
    unpermuted : bool
        Also run ``pseudo_fsr`` with ``permute=False`` on each data set, as section 8 does for
        linear models.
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
        An ``estimate`` and ``std_error`` for each ``family``, setting (``m``, ``rho``,
        ``amplitude``, ``signals``), ``method`` and ``measure``: ``fdr`` and ``power``, the
        paper's FSR and TSR. A rival has no rows where the paper does not run it.

    Examples
    --------
    Even this smallest run fits hundreds of lasso paths, so it is not instant.

    >>> from fdrmodels import studies
    >>> study = studies.fsr(n_replications=2, family="linear")
    >>> list(study["method"].unique())
    ['pseudo_fsr cv', 'pseudo_fsr permutation', 'knockoff', 'knockoff+', 'wu_fsr']
    """
    full = _checks.flag("full", full)
    effort = _FULL_EFFORT if full else _REDUCED_EFFORT
    if n_replications is None:
        n_replications = effort.n_replications
    n_replications = _checks.count("n_replications", n_replications, least=2)
    options = _Options(
        q=_checks.share("q", q),
        wu_resamples=effort.wu_resamples,
        unpermuted=_checks.flag("unpermuted", unpermuted),
    )
    families = several("family", family, partial(_checks.choice, choices=tuple(_MODELS)))
    grid = [_case(name, setting) for name, setting in product(families, settings(full))]
    ranges = batches(n_replications, effort.batch_size)
    tasks = [
        _Batch(case=case, first=bounds["first"], end=bounds["end"])
        for case, bounds in product(grid, ranges)
    ]

    engine = Engine.of(random_state, n_jobs, progress, checkpoint, scheduler)
    results = engine.run("fsr", options, partial(_count_selections, options), tasks)

    parts = []
    for place, case in enumerate(grid):
        case_results = results[place * len(ranges) : (place + 1) * len(ranges)]
        parts.append((case, _case_rows(case_results, case["signals"], options["q"])))
    return tidy("fsr", parts)


def settings(full: bool) -> list[dict[str, float]]:
    """Return the settings simulated in the paper on pseudo-variables, arXiv:1804.01201.

    Each is a dict of "m" (the number of predictors), "rho" (the correlation of neighbouring ones),
    "signals" (how many coefficients are not 0) and "amplitude" (their size). The paper's base
    setting comes first, and each of the others differs from it in one value. With `full` they are
    the paper's 47, and otherwise 8 of those.
    """
    values_by_factor = _FULL if full else _REDUCED
    all_settings = [BASE]
    for factor, values in values_by_factor.items():
        all_settings += [BASE | {factor: value} for value in values if value != BASE[factor]]
    return all_settings


def _case(family: str, setting: Mapping[str, float]) -> _Case:
    """Return one dict that describes a simulation: the kind of model `family`, and its `setting`.

    `family` is a name such as "linear" or "cox". `setting` has "m" (the number of predictors),
    "rho" (their correlation), "signals" (how many coefficients are not 0) and "amplitude" (their
    size).
    """
    return _Case(
        family=family,
        m=int(setting["m"]),
        rho=setting["rho"],
        amplitude=setting["amplitude"],
        signals=int(setting["signals"]),
    )


def _case_rows(results: list[_Counts], signals: int, q: float) -> list[Row]:
    """Return each selection method's estimated FDR and power in one simulated setting.

    `results` has a dict for each batch of replications, which gives each method a pair for each
    data set: the numbers of columns selected, and of true ones among them. `signals` is the number
    of true columns. Each row returned is a dict of the method, the target rate `q` as "level", the
    "measure" ("fdr" or "power"), and its estimate, standard error and number of replications.
    """
    rows = []
    for method in results[0]:
        size, correct = np.concatenate([counts[method] for counts in results]).T
        for row in means(discoveries(size, correct, signals)):
            rows.append({"method": method, "level": q, **row})
    return rows


def draw(case: _Case, rng: np.random.Generator) -> DrawnData:
    """Simulate one regression data set of 200 rows, with its true predictors placed at random.

    `case` gives the kind of model, the number of predictors, their correlation, and the number and
    size of the coefficients that are not 0. Return the design (200, m), whether each column is a
    true predictor, and the design with its response as an object for a selection method to run on.
    """
    x = correlated(_N_ROWS, case["m"], case["rho"], rng)
    is_signal = rng.permutation(case["m"]) < case["signals"]
    eta = case["amplitude"] * x[:, is_signal].sum(axis=1)
    model = _MODELS[case["family"]](x, eta, rng)
    return DrawnData(x, is_signal, model._problem)


def _linear(x: Array, eta: Array, rng: np.random.Generator) -> FDROLS:
    """Draw a normal response with mean `eta` and variance 1; return its OLS model on `x`."""
    return FDROLS(rng.normal(eta), x)


def _logistic(x: Array, eta: Array, rng: np.random.Generator, c: float = 0.0) -> FDRGLM:
    """Draw 0/1 events with probability 1 / (1 + exp(c - eta)); return their logistic model on `x`.

    The model is not yet fitted. A larger `c` makes events rarer, as in section 9 of
    arXiv:1804.01201. No method can analyse a response with no event, so such a response is drawn
    again.
    """
    while True:
        events = rng.random(_N_ROWS) < expit(eta - c)
        if events.any():
            return FDRGLM(events.astype(float), x, "binomial")


def _survival(x: Array, eta: Array, rng: np.random.Generator) -> FDRPHReg:
    """Draw exponential times with hazard 0.01 exp(`eta`); return their unfitted Cox model on `x`.

    The censoring times are exponential with mean 1,000. This follows arXiv:1804.01201, which calls
    0.01 exp(η) a "scale", but only as the hazard does it give that paper's 10% to 35% of cases
    censored.
    """
    event_time = rng.exponential(100 * np.exp(-eta))
    censoring_time = rng.exponential(1000, _N_ROWS)
    status = (event_time <= censoring_time).astype(float)
    return FDRPHReg(np.minimum(event_time, censoring_time), x, status)


# Each takes the design, the linear predictor η and a generator, and draws a response.
_MODELS: dict[str, Callable[[Array, Array, np.random.Generator], SelectionModel]] = {
    "linear": _linear,
    "logistic": _logistic,
    "cox": _survival,
    "logistic_rare": partial(_logistic, c=2.5),
    "logistic_very_rare": partial(_logistic, c=5.0),
}


def knockoff_columns(x: Array, rng: np.random.Generator) -> Array:
    """Return the columns of `x` (n, m), centred and of length 1, with their fixed-X knockoffs.

    The result is transposed, (2m, n): its first m rows are the columns, and the rest their
    knockoffs. It needs n > 2m.
    """
    n, m = x.shape
    x = x - x.mean(axis=0)
    x /= np.linalg.norm(x, axis=0)
    coordinates, _ = knockoff.augmented(x.T, np.zeros(n), n - m - 1, rng)

    # Turn the coordinates into rows: m directions span the columns, and m random ones are
    # orthogonal to the columns and to the constant.
    inside, _ = np.linalg.qr(x)
    extended, _ = np.linalg.qr(np.column_stack([np.ones(n), x, rng.standard_normal((n, m))]))
    outside = extended[:, m + 1 :]
    return coordinates @ np.hstack([inside, outside]).T


def knockoff_statistics(problem: Problem, columns: Array) -> Array:
    """Return the knockoff statistic W of each of m predictors, from a logistic or Cox lasso path.

    `problem` supplies the response and its likelihood. The first m rows of `columns` (2m, n) are
    the predictors, scaled to length 1, and the rest are their knockoffs. W is the penalty, on a
    grid, at which the first of a predictor and its knockoff enters, with a minus sign if the
    knockoff is first. Fixed-X knockoffs promise nothing outside the linear model, so this serves
    only in a simulation study.
    """
    n = columns.shape[1]
    n_intercepts = 1 if problem.intercept else 0
    standardised = np.vstack([np.ones((n_intercepts, n)), columns * np.sqrt(n)])
    lasso = Lasso.on_grid(problem.likelihood, standardised, n_intercepts)
    lasso = replace(lasso, penalties=lasso.penalties[0] * _KNOCKOFF_PENALTY_SHARES)
    active = np.array([beta[n_intercepts:] != 0 for beta, _ in lasso.path()])
    entry_penalties = np.where(active, lasso.penalties[:, None], 0.0).max(axis=0)
    return knockoff.signed_maximum(entry_penalties)


def selections(
    options: _Options, x: Array, problem: Problem, rng: np.random.Generator
) -> dict[str, list[int]]:
    """Run several selection methods on one simulated data set, and return the columns each chose.

    The methods are those compared in arXiv:1804.01201: the lasso with pseudo-variables, the
    knockoff filters, and Wu, Boos and Stefanski's forward selection with pseudo-variables. The
    result has the columns' positions by the method's label, and omits a method that needs more rows
    than there are, or needs a linear model. `problem` holds the design `x` (n, m) with its
    response. `options` gives the target false selection rate and the methods' settings.
    """
    n, m = x.shape
    is_linear = "exact_tests" in problem.family.offers
    select = partial(_select, problem, options["q"], int(rng.integers(2**63)))

    selected = {}
    for screen in ("cv", "permutation"):
        selected[f"pseudo_fsr {screen}"] = select("pseudo_fsr", screen=screen)
        if options["unpermuted"]:
            label = f"pseudo_fsr {screen} (permute=False)"
            selected[label] = select("pseudo_fsr", screen=screen, permute=False)
    if is_linear:
        if n > m + 1:
            for label, plus in _KNOCKOFF_FILTERS.items():
                selected[label] = select("knockoff", plus=plus)
        if n > 2 * m:
            selected["wu_fsr"] = select("wu_fsr", n_resamples=options["wu_resamples"])
    elif n > 2 * m:
        w = knockoff_statistics(problem, knockoff_columns(x, rng))
        for label, plus in _KNOCKOFF_FILTERS.items():
            selected[label] = np.flatnonzero(knockoff.qvalues(w, plus) <= options["q"]).tolist()
    return selected


def _select(problem: Problem, q: float, seed: int, method: str, **options: object) -> list[int]:
    """Run the selection method named `method`, and return the positions of the columns it selects.

    `problem` holds the design and the response. `q` is the target false selection rate, `seed`
    fixes the method's random draws, and `options` are any further settings of the method.
    """
    plan = make_plan(method, {"q": q, **options}, problem.family)
    runner = Runner.of(seed, n_jobs=1, progress=False)
    return run(problem, replace(plan, runner=runner)).selection.terms


def _count_selections(options: _Options, batch: _Batch, seeds: Seeds) -> _Counts:
    """Simulate a batch of data sets, run each selection method on them, and count what it selects.

    `batch` gives the setting to simulate and the range of replication numbers. `options` gives the
    target false selection rate and the methods' settings, and `seeds` makes seeded random
    generators. Returns, by method, a pair for each data set: the number of columns selected, and
    the number of true predictors among them.
    """
    counts = defaultdict(list)
    for replication in range(batch["first"], batch["end"]):
        rng = seeds("fsr", batch["case"], replication)
        x, is_signal, problem = draw(batch["case"], rng)
        for method, terms in selections(options, x, problem, rng).items():
            counts[method].append((len(terms), int(is_signal[terms].sum())))
    return counts
