"""The lasso path of any likelihood, on a grid of penalties.

Each penalty takes a Newton step or two on a small working set, and each step solves its
quadratic problem exactly. The other columns are read only to check that none should enter: at the
minimum, a column whose coefficient is 0 has a score no larger in size than the penalty.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fdrmodels import _progress
from fdrmodels._numerics.line_search import halve_step
from fdrmodels._types import Array
from fdrmodels.search.likelihoods.base import Likelihood, LikelihoodAt
from fdrmodels.search.likelihoods.newton import maximise

_SLACK = 1 + 1e-9  # keeps the duplicate of a column that is already in from entering too
_MOST_NEWTON_STEPS = 100
_MOST_HALVINGS = 30


def solve_quadratic(h: Array, c: Array, penalty: float, start: Array, free: int = 0) -> Array:
    """Return the b (k,) that minimises b'Hb / 2 - c'b + penalty |b|₁, searching from `start`.

    `h` is H, (k, k), and `c` is (k,). The first `free` entries of b are not penalised.

    This is an active-set method. With the signs s of the active entries fixed, their minimum solves
    H b = c - penalty s. If that changes a sign, b moves only until the entry reaches 0, and the
    entry leaves. Otherwise the entry with the largest gradient joins, until no gradient is above
    the penalty.
    """
    b = start.copy()
    signs = np.sign(start)
    signs[:free] = 0
    is_active = signs != 0
    is_active[:free] = True
    for _ in range(20 * len(b) + 20):
        active = np.flatnonzero(is_active)
        target = np.linalg.solve(h[active][:, active], c[active] - penalty * signs[active])
        crossed = np.flatnonzero(target * signs[active] < 0)
        if len(crossed):
            fractions_to_zero = b[active[crossed]] / (b[active[crossed]] - target[crossed])
            b[active] += fractions_to_zero.min() * (target - b[active])
            leaving = active[crossed[fractions_to_zero.argmin()]]
            b[leaving] = 0
            signs[leaving] = 0
            is_active[leaving] = False
            continue
        b[active] = target
        gradient = np.where(is_active, 0, c - h @ b)
        if np.abs(gradient).max(initial=0) <= penalty * _SLACK:
            break
        joining = np.abs(gradient).argmax()
        signs[joining] = np.sign(gradient[joining])
        is_active[joining] = True
    return b


def unpenalised(likelihood: Likelihood, x: Array, free: int) -> tuple[Array, float]:
    """Return the start of a lasso path: the fit of the first `free` columns of `x` (columns, rows).

    Those columns are not penalised. `likelihood` gives the deviance of a linear predictor, and n is
    the sum of its case weights. The results are the coefficients b (columns,), which are 0 for the
    penalised columns, and the least λ at which they minimise deviance / 2n + λ|b|₁.
    """
    beta = np.zeros(len(x))
    fit = maximise(likelihood, x[:free], beta[:free])
    beta[:free] = fit.beta
    largest_score = np.abs(x[free:] @ fit.point.score).max(initial=0)
    return beta, float(largest_score / likelihood.weights.sum())


def lasso_path(
    likelihood: Likelihood, x: Array, free: int, penalties: Array, precision: float = 1e-6
) -> Iterator[tuple[Array, float]]:
    """Yield the coefficients b that minimise deviance / 2n + λ|b|₁, and their deviance, for each λ.

    Parameters
    ----------
    likelihood : gives the deviance of a linear predictor. n is the sum of its case weights.
    x : (columns, rows) the design columns.
    free : the number of leading columns that are not penalised.
    penalties : the values of λ, which must fall, since each fit starts from the last.
    precision : Newton steps end once one gains less than about this share of the deviance of the
        model with only the unpenalised columns.
    """
    beta, _ = unpenalised(likelihood, x, free)
    point = likelihood.at(beta[:free] @ x[:free])
    enough = precision * point.deviance
    score_sizes = np.abs(x @ point.score)
    for number, penalty in enumerate(penalties * likelihood.weights.sum(), 1):
        _progress.pulse(f"lasso penalty {number} of {len(penalties)}")
        is_working = beta != 0
        is_working[:free] = True
        should_join = score_sizes > penalty * _SLACK
        while True:
            is_working |= should_join
            working = np.flatnonzero(is_working)
            beta[working], point = _descend(
                likelihood, x[working], beta[working], point, penalty, free, enough
            )
            score_sizes = np.abs(x @ point.score)
            should_join = (score_sizes > penalty * _SLACK) & ~is_working
            if not should_join.any():
                break
        yield beta.copy(), point.deviance


class _Trial(NamedTuple):
    """A `step` of a lasso's coefficients, their new values `b`, and the likelihood there."""

    step: Array
    b: Array
    point: LikelihoodAt


def _descend(
    likelihood: Likelihood,
    x: Array,
    b: Array,
    point: LikelihoodAt,
    penalty: float,
    free: int,
    enough: float,
) -> tuple[Array, LikelihoodAt]:
    """Minimise deviance / 2 + penalty |b|₁ over the coefficients of columns `x`, by Newton steps.

    `likelihood` gives the deviance. The search starts at the coefficients `b`, where `point` holds
    the deviance and its derivatives, and returns those two at the minimum. The first `free`
    coefficients are not penalised. It ends after a step that lowers the deviance by about `enough`
    or less.
    """
    for _ in range(_MOST_NEWTON_STEPS):
        h = point.information(x)
        ridge = 1e-11 * (np.abs(h.diagonal()).max(initial=0) + 1e-3)  # as columns may be collinear
        h.flat[:: len(h) + 1] += ridge  # the diagonal
        whole_step = solve_quadratic(h, x @ point.score + h @ b, penalty, b, free) - b
        accepted = _line_search(likelihood, x, b, point, whole_step, penalty, free)
        if accepted is None:
            break
        _, (step, b, point) = accepted
        if likelihood.quadratic or step @ h @ step <= enough:
            break
    return b, point


def _line_search(
    likelihood: Likelihood,
    x: Array,
    b: Array,
    point: LikelihoodAt,
    step: Array,
    penalty: float,
    free: int,
) -> tuple[float, _Trial] | None:
    """Halve a lasso's Newton `step` until it does not raise deviance / 2 + penalty |b|₁.

    The step is from the coefficients `b` of the columns `x`, of which the first `free` are not
    penalised. `likelihood` gives the deviance, and `point` holds the deviance and its derivatives
    at `b`. Returns the fraction of the step to take, with where that leads; or None if 30 tries all
    fail.
    """

    def objective(deviance: float, coefficients: Array) -> float:
        return deviance / 2 + penalty * np.abs(coefficients[free:]).sum()

    def evaluate(fraction: float) -> _Trial:
        shortened = step if fraction == 1 else fraction * step
        moved = b + shortened
        return _Trial(shortened, moved, likelihood.at(moved @ x))

    def improves(fraction: float, trial: _Trial) -> bool:
        return objective(trial.point.deviance, trial.b) <= before * _SLACK

    before = objective(point.deviance, b)
    return halve_step(evaluate, improves, _MOST_HALVINGS)
