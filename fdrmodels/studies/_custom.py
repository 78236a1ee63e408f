"""False discovery rates and power on a user's own design and coefficients."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError, listing, nearest, warn
from fdrmodels._types import Array, DataLike, FilePath, RandomState
from fdrmodels.design.data.table import as_frame
from fdrmodels.families.linear.family import LinearFamily
from fdrmodels.families.problem import TOLERANCE, Problem
from fdrmodels.fitting.fit import run
from fdrmodels.fitting.resampling.compare import labelled_methods
from fdrmodels.inference.resampling import Runner
from fdrmodels.methods.catalogue import make_plan
from fdrmodels.methods.method import Plan
from fdrmodels.methods.searches.paths import WHOLE_PATH
from fdrmodels.models.linear import FDROLS
from fdrmodels.studies._engine import Engine, Seeds
from fdrmodels.studies._measures import (
    ReplicationRange,
    Row,
    batches,
    discoveries,
    means,
    ratio,
    tidy,
)

# Arguments of `fit` that a method cannot be given inside a study.
_REFUSED_OPTIONS = ("random_state", "n_jobs", "progress", "split", "cov_type", "cov_kwds", "use_t")
_BATCH_SIZE = 25
_LEAST_ROWS = 4


class _Score(NamedTuple):
    """How one method did on one simulated response.

    Attributes
    ----------
    size
        The number of terms selected.
    correct
        The number of those whose true coefficient is not 0.
    loss
        |Xβ - Xb|², for the least-squares fit of the selected terms.
    """

    size: int
    correct: int
    loss: float


class _BatchResult(TypedDict):
    """What a batch of replications of the custom study gives, and its checkpoint file holds.

    Attributes
    ----------
    methods
        For each replication and each method, the terms selected, the true terms among them, and
        the loss |Xβ - Xb|².
    oracle
        For each replication, the least loss along the path of forward selection.
    warnings
        The distinct warnings, each after the label of the method that gave it.
    """

    methods: list[list[_Score]]
    oracle: list[float]
    warnings: list[str]


def custom(
    exog: DataLike | ArrayLike,
    params: Mapping[str, float] | pd.Series | ArrayLike,
    methods: Sequence[str] | Mapping[str, Mapping[str, object]] = (
        "msfdr",
        "bh",
        "forward",
        "aic",
        "bic",
    ),
    *,
    scale: float = 1.0,
    n_replications: int = 1000,
    random_state: RandomState | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Compare selection methods on responses drawn from a linear model of your own.

    Parameters
    ----------
    exog : array_like or DataFrame
        One candidate a column, all numbers, with none missing. Every model has an intercept,
        which takes the place of any constant column.
    params : array_like, dict or Series
        The true coefficients: one for each column, or by column name with 0 for the rest.
    methods : list of str, or dict
        Names of methods; or, by label, the arguments of ``fit``, as in
        ``{"loose": {"method": "msfdr", "q": 0.2}}``.
    scale : float
        The variance of the normal errors. The methods are not told it.
    n_replications : int
        The number of responses. Every method sees the same ones.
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
        An ``estimate`` and ``std_error`` for each ``method`` and ``measure``: ``fdr``;
        ``power``, if there is a signal; ``exact``, the share of replications that select the
        true model; ``size``; ``mse``, |Xβ - Xb|² / n; and ``relative_loss``, that error over
        the least along the forward path (Benjamini and Gavrilov's random oracle).

    Examples
    --------
    >>> from fdrmodels import studies
    >>> from fdrmodels.datasets import load_diabetes
    >>> x = load_diabetes().drop(columns="y")
    >>> params = {"bmi": 6, "s5": 50}
    >>> study = studies.custom(x, params, ["msfdr", "aic"], scale=3000, n_replications=20)
    >>> study.query("measure == 'fdr'")["method"].tolist()
    ['msfdr', 'aic']
    """
    x, beta = _design_and_coefficients(exog, params)
    simulation = _Simulation(x, beta, _checks.positive("scale", scale), _plans(methods))
    parts = batches(_checks.count("n_replications", n_replications, least=2), _BATCH_SIZE)
    engine = Engine.of(random_state, n_jobs, progress, checkpoint, scheduler)
    results = engine.run("custom", simulation.settings(), simulation.run_batch, parts)

    messages = set()
    for result in results:
        messages.update(result["warnings"])
    for message in sorted(messages):
        warn(f"In some replications of {message}")
    return simulation.summarise(results)


def _plans(methods: object) -> dict[str, Plan]:
    """Return the selection methods that a user wants to simulate, with checked options, by label.

    `methods` is a list of their names, or a dict from a label to a method's options. Raises
    FDRModelsError for an option, such as a seed, that the simulation must control itself.
    """
    plans = {}
    for label, options in labelled_methods(methods).items():
        refused = [name for name in _REFUSED_OPTIONS if name in options]
        if refused:
            raise FDRModelsError(
                f"In a study, a method takes no {listing(refused)}: the study draws the random "
                f"numbers, and fits on every row. Leave that out of {label!r}."
            )
        method = options.pop("method", label)
        plans[str(label)] = make_plan(method, options, LinearFamily())
    return plans


def _design_and_coefficients(exog: object, params: object) -> tuple[Array, Array]:
    """Return a simulation's design as a centred array (n, m), and its true coefficients (m,).

    `exog` is the user's frame or matrix of predictors, and `params` their coefficients, in order or
    by column name. Constant columns are dropped from both. Raises FDRModelsError if either argument
    is unusable.
    """
    frame = _as_candidates(exog)
    names = [str(name) for name in frame.columns]
    x = _finite_values(frame, names)
    varies = (x != x[:1]).any(axis=0)
    if len(x) < _LEAST_ROWS or not varies.any():
        raise FDRModelsError("exog needs at least 4 rows and a column that varies.")
    x = np.ascontiguousarray(x[:, varies])
    return x - x.mean(axis=0), _coefficients(params, names)[varies]


def _as_candidates(exog: Any) -> pd.DataFrame:
    """Return `exog`, the user's candidate predictors for a simulation, as a pandas frame.

    The columns of a bare matrix are named x1, x2 and so on. Anything that is not a table or a
    matrix raises FDRModelsError.
    """
    if hasattr(exog, "columns") or isinstance(exog, Mapping):
        return as_frame(exog)
    if np.ndim(exog) == 2:
        return pd.DataFrame(exog).infer_objects().rename(columns=lambda k: f"x{k + 1}")
    raise FDRModelsError("exog must have a row for each case and a column for each candidate.")


def _finite_values(frame: pd.DataFrame, names: list[str]) -> Array:
    """Return the values of `frame`, a user's design for a simulation, as an array of floats.

    Raises FDRModelsError if a column is not numeric, or has a missing or infinite value. `names`
    are the columns' names, for that message.
    """
    not_numeric = [name for name, dtype in zip(names, frame.dtypes) if dtype.kind not in "biuf"]
    if not_numeric:
        raise FDRModelsError(
            f"exog must hold numbers only, and these columns do not: {listing(not_numeric)}. "
            "Leave them out, or code them with pandas.get_dummies."
        )
    x = frame.to_numpy(dtype=float, na_value=np.nan)
    all_finite = np.isfinite(x).all(axis=0)
    with_gaps = [name for name, finite in zip(names, all_finite) if not finite]
    if with_gaps:
        raise FDRModelsError(
            f"exog has missing or infinite values in {listing(with_gaps)}. Drop those rows first."
        )
    return x


def _coefficients(params: object, names: list[str]) -> Array:
    """Return the true coefficients for a simulation as an array, one for each column in `names`.

    `params` gives them in order, or by name with 0 for the rest. Raises FDRModelsError unless each
    is a finite number.
    """
    if isinstance(params, Mapping | pd.Series):
        params = _in_column_order(params, names)
    try:
        beta = np.array(params, dtype=float)
    except (TypeError, ValueError):
        beta = np.array(np.nan)  # refused just below
    if beta.shape != (len(names),) or not np.isfinite(beta).all():
        raise FDRModelsError(
            f"params must be {len(names)} finite numbers, one for each column of exog, or a "
            "dict of them by column name."
        )
    return beta


def _in_column_order(params: Mapping[object, object] | pd.Series, names: list[str]) -> list[object]:
    """Return `params`, coefficients by column name, as a list in the order of `names`, 0 if absent.

    Raises FDRModelsError for a name that is unknown or repeated.
    """
    given = {str(name): value for name, value in params.items()}
    for name in given:
        if name not in names:
            raise FDRModelsError(f"exog has no column {name!r}. {nearest(name, names)}")
    if len(given) < len(params) or len(set(names)) < len(names):
        raise FDRModelsError("A name is repeated in exog or params. Make each one unique.")
    return [given.get(name, 0.0) for name in names]


@dataclass(frozen=True)
class _Simulation:
    """A known linear model, and the methods to try on responses that are drawn from it.

    Attributes
    ----------
    x
        (n, m) The centred design.
    beta
        (m,) The true coefficients.
    scale
        The variance of the normal errors.
    plans
        Each method with its options, under its label.
    """

    x: Array
    beta: Array
    scale: float
    plans: Mapping[str, Plan]

    def settings(self) -> dict[str, object]:
        """Return a dict that identifies this simulation, so only its own saved work is resumed.

        It has a hash of the design and the true coefficients, the design's shape, the error
        variance, and the selection methods with their options.
        """
        methods = [(label, plan.method.name, plan.options) for label, plan in self.plans.items()]
        return {
            "data": hashlib.sha256(self.x.tobytes() + self.beta.tobytes()).hexdigest(),
            "shape": self.x.shape,
            "scale": self.scale,
            "methods": methods,
        }

    def run_batch(self, batch: ReplicationRange, seeds: Seeds) -> _BatchResult:
        """Simulate some responses from the true linear model, and run every selection method.

        `batch` gives the range of replication numbers, and `seeds` makes seeded random generators.
        In the dict returned, "methods" has, for each replication and method, the number of terms
        selected, the number of true ones among them, and the loss |Xβ - Xb|². "oracle" has each
        replication's least loss along the path of forward selection, and "warnings" lists the
        methods' distinct warnings.
        """
        true_mean = self.x @ self.beta
        noiseless = FDROLS(true_mean, self.x)._problem
        scores = []
        oracle_losses = []
        warnings: set[str] = set()
        for replication in range(batch["first"], batch["end"]):
            y = seeds("custom", replication).normal(true_mean, self.scale**0.5)
            problem = noiseless.on(replace(noiseless.rows, y=y))
            replication_scores = []
            for label, plan in self.plans.items():
                runner = Runner.inside(seeds("custom method", replication))
                selection = run(problem, replace(plan, runner=runner)).selection
                replication_scores.append(self._score(selection.terms, problem.rows.y, true_mean))
                warnings.update(f"{label}: {message}" for message in selection.warnings)
                if selection.unrefused:
                    warnings.add(f"{label}: The rule refused no step before the search ended.")
            scores.append(replication_scores)
            oracle_losses.append(self._oracle_loss(problem, true_mean))
        return {"methods": scores, "oracle": oracle_losses, "warnings": sorted(warnings)}

    def summarise(self, results: list[_BatchResult]) -> pd.DataFrame:
        """Return a frame of each selection method's performance, averaged over the replications.

        `results` holds the sizes and losses of the selected models, from each batch of
        replications. Each method has a row, with an estimate and its standard error, for its FDR,
        its power (if any coefficient is not 0), its rate of selecting exactly the true model, its
        model size, its mean squared error, and that error relative to the least along the path of
        forward selection.
        """
        oracle_loss = np.concatenate([result["oracle"] for result in results])
        scores = np.concatenate([result["methods"] for result in results])
        scores_by_method = scores.transpose(1, 2, 0)  # (methods, 3, replications)
        signals = int(np.count_nonzero(self.beta))
        parts: list[tuple[Row, list[Row]]] = []
        for (label, plan), (size, correct, loss) in zip(self.plans.items(), scores_by_method):
            measures = discoveries(size, correct, signals)
            measures["exact"] = (size == signals) & (correct == signals)
            measures["size"] = size
            measures["mse"] = loss / len(self.x)
            rows = [*means(measures), ratio("relative_loss", loss, oracle_loss)]
            parts.append(({"method": label, "level": plan["q"] or np.nan}, rows))
        return tidy("custom", parts)

    def _score(self, terms: list[int], y: Array, true_mean: Array) -> _Score:
        """Return the number of selected `terms`, how many are true predictors, and their loss.

        `terms` holds their positions among the columns of the simulation's design. The loss is the
        squared distance from `true_mean` to the least-squares fit of the simulated response `y` on
        an intercept and those columns.
        """
        selected = self.x[:, terms]
        selected /= np.linalg.norm(selected, axis=0)  # so that no column is lost for its units
        coefficients = np.linalg.lstsq(selected, y, rcond=None)[0]
        error = y.mean() + selected @ coefficients - true_mean
        correct = int(np.count_nonzero(self.beta[terms]))
        return _Score(len(terms), correct, error @ error)

    def _oracle_loss(self, problem: Problem, true_mean: Array) -> float:
        """Return the smallest error |Xβ - Xb|² among the models on a path of forward selection.

        `problem` holds the design and one simulated response, whose expectation Xβ is `true_mean`.
        The result is the loss of an oracle that knows that mean, and so the best step to stop at.
        """
        y = problem.rows.y
        max_steps = max(WHOLE_PATH, 2 * int(np.count_nonzero(self.beta)))
        options = {"p_enter": 1.0, "max_steps": max_steps, "tolerance": TOLERANCE}
        order = run(problem, make_plan("forward", options, problem.family)).selection.terms
        basis, _ = np.linalg.qr(self.x[:, order])
        # What each step adds to the fitted values, after a column of zeros for the empty model.
        additions = np.pad(basis * (y @ basis), ((0, 0), (1, 0)))
        fitted = y.mean() + np.cumsum(additions, axis=1)
        return float(((fitted.T - true_mean) ** 2).sum(axis=1).min())
