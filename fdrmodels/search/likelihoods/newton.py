"""Maximum likelihood by Newton's method."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.search.likelihoods import separation
from fdrmodels.search.likelihoods.base import LikelihoodAt, Objective
from fdrmodels.search.likelihoods.separation import Separation

_ITERATIONS = 200
_NEGLIGIBLE = 1e-20  # a fall in the deviance, as a share of it
_HIGH_VIF = 1e5  # past this, the information matrix has lost digits that matter
_FAR = 1e6  # a margin at which every link has all but reached its limit


@dataclass(frozen=True)
class MLE:
    """A fitted model. `step` is the one that Newton's method would take next.

    With a `separation`, the `likelihood` and its `point` are the limiting model's. Just enough
    coefficients are then held at 0, with no variance, to identify the rest; so only the
    combinations that the separation does not touch mean anything.
    """

    likelihood: Objective
    beta: Array
    point: LikelihoodAt
    information: Array
    covariance: Array
    step: Array
    converged: bool
    separation: Separation | None = None
    refined_root: Array | None = None  # kept where the covariance has too few digits to give it

    @property
    def settled(self) -> bool:
        """Whether it converged and the next step is negligible. Columns must have length 1."""
        return self.converged and bool(np.abs(self.step).sum() < 1e-4)

    @property
    def regular(self) -> bool:
        """Whether it is an ordinary maximum, with every coefficient finite."""
        return self.settled and self.separation is None

    @cached_property
    def root(self) -> Array:
        """A matrix F with F F' equal to the covariance, and a column for each free coefficient."""
        if self.refined_root is not None:
            return self.refined_root
        free = np.diag(self.covariance) != 0
        root = np.zeros((len(free), free.sum()))
        root[free] = covariance_root(self.covariance[np.ix_(free, free)])
        return root

    @property
    def far(self) -> Array:
        """Finite coefficients, so far along any separation that they fit as the limit does."""
        return self.beta + _FAR * self.separation.direction if self.separation else self.beta


def covariance_root(covariance: Array) -> Array:
    """A matrix F with F F' equal to a covariance matrix, whatever the variables' units."""
    if not np.isfinite(covariance).all():
        return np.full_like(covariance, np.nan)
    spread = np.sqrt(np.abs(np.diag(covariance)))
    safe = np.where(spread > 0, spread, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(safe, safe))
    return spread[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def inverse(information: Array) -> Array:
    """The inverse of an information matrix, which may be singular near separation."""
    scale = np.sqrt(np.maximum(np.diag(information), 1e-150))
    outer = np.outer(scale, scale)
    try:
        return np.linalg.inv(information / outer + 1e-15 * np.eye(len(scale))) / outer
    except np.linalg.LinAlgError:  # rounding cancelled the ridge
        values, vectors = np.linalg.eigh(information / outer)
        return (vectors / np.maximum(values, 1e-15)) @ vectors.T / outer


def _refined_root(information: Array, point: LikelihoodAt, x: Array) -> Array | None:
    """A root of the inverse of an ill-conditioned information matrix, or None if it overflows.

    It is recomputed on nearly orthonormal combinations of the columns, to recover the digits that
    the first sum lost.
    """
    scale = np.sqrt(np.maximum(np.diag(information), 1e-150))
    with np.errstate(all="ignore"):
        values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
        turn = vectors / np.sqrt(np.maximum(values, 1e-15)) / scale[:, None]
        root = turn @ covariance_root(inverse(point.information(turn.T @ x)))
        return root if np.isfinite(root @ root.T).all() else None


def maximise(
    likelihood: Objective,
    x: Array,
    beta: Array,
    point: LikelihoodAt | None = None,
    information: Array | None = None,
    hint: Array | None = None,
) -> MLE:
    """The maximum likelihood fit of columns x (k, n); under separation, the limiting model's.

    The search starts at `beta`, with its `point` and `information` if they are known. `hint` is
    the linear predictor of a neighbouring model that is separated.
    """
    found = None if hint is None else separation.find(likelihood, x, hint)
    while True:
        if found is None:
            fit = _newton(likelihood, x, beta, point, information)
        else:
            fit = _in_limit(likelihood, x, beta, found)
        if (more := _further_separation(likelihood, x, fit)) is None:
            break
        found, beta = more, fit.beta
    if found is None and fit.converged and _is_moving(fit, x):  # a maximum too flat to reach yet
        fit = _newton(likelihood, x, fit.beta, fit.point, fit.information)
    if fit.converged and _is_moving(fit, x):
        return replace(fit, converged=False)
    return fit


def is_maximum(likelihood: Objective, x: Array, point: LikelihoodAt) -> bool:
    """Whether Newton's method, started at this point, would take no step."""
    if not np.isfinite(point.deviance):
        return False
    score, size = x @ point.score, point.deviance + 1e-6 * likelihood.unit**2
    return bool(abs(score @ inverse(point.information(x)) @ score) <= _NEGLIGIBLE * size)


def _is_moving(fit: MLE, x: Array) -> bool:
    """Whether the next step would still change some row's linear predictor."""
    return not fit.settled and bool(np.abs(fit.step @ x).max(initial=0) > 0.01)


def _further_separation(likelihood: Objective, x: Array, fit: MLE) -> Separation | None:
    """Separation beyond the fit's own, sought only if it is unsettled or a variance is huge."""
    variances = np.abs(np.diag(fit.covariance)) * fit.point.usual_weight
    if fit.settled and variances.max(initial=0) < 1e6:
        return None
    known = fit.separation.null.shape[1] if fit.separation else 0
    moving = not fit.converged or np.abs(fit.step @ x).max() > 1e-3
    for eta in [fit.far @ x, None] if moving else [fit.far @ x]:
        found = separation.find(likelihood, x, eta)
        if found and found.null.shape[1] > known:
            return found
    return None


def _in_limit(likelihood: Objective, x: Array, beta: Array, found: Separation) -> MLE:
    """The limiting model's maximum, without the columns that are aliased there."""
    from scipy.linalg import qr

    pivots = qr(found.null.T * np.linalg.norm(x, axis=1), mode="r", pivoting=True)[1]
    held, free = map(np.sort, np.split(pivots, [found.null.shape[1]]))
    beta = beta - found.null @ np.linalg.solve(found.null[held], beta[held])
    fit = _newton_from_afar(likelihood.in_limit(found.direction @ x), x[free], beta[free])
    pad = np.eye(len(x))[:, free]
    return replace(
        fit,
        beta=pad @ fit.beta,
        information=pad @ fit.information @ pad.T,
        covariance=pad @ fit.covariance @ pad.T,
        step=pad @ fit.step,
        separation=found,
        refined_root=None if fit.refined_root is None else pad @ fit.refined_root,
    )


def _newton_from_afar(likelihood: Objective, x: Array, beta: Array) -> MLE:
    """Newton's method from coefficients that ran off on the way to a limit, or else from zero.

    They are usually close to the limiting model's maximum. But they can overflow, or lie so far
    in a tail that the likelihood has no curvature to steer by.
    """
    zero = np.zeros_like(beta)
    point = likelihood.at(beta @ x)
    if not np.isfinite(point.deviance):
        return _newton(likelihood, x, zero)
    fit = _newton(likelihood, x, beta, point)
    if fit.converged:
        return fit
    at_zero = likelihood.at(zero @ x)
    if not np.isfinite(at_zero.deviance):  # not every model allows all coefficients to be 0
        return fit
    afresh = _newton(likelihood, x, zero, at_zero)
    return afresh if afresh.point.deviance < fit.point.deviance else fit


def _newton(
    likelihood: Objective,
    x: Array,
    beta: Array,
    point: LikelihoodAt | None = None,
    information: Array | None = None,
) -> MLE:
    """Newton's method with step halving, from `beta`, for columns x (k, n).

    `promise` is the fall in deviance that the next step predicts. While it shrinks fast, a costly
    information matrix is reused; the one returned is always computed at the final point.
    """
    point = point or likelihood.at(beta @ x)
    if not np.isfinite(point.deviance):
        raise FDRModelsError(
            "The model's means fall outside what the family allows. Use a link that keeps them "
            "inside, such as the log link, and keep the intercept."
        )
    floor = 1e-6 * likelihood.unit**2  # for a perfect fit
    information = point.information(x) if information is None else information
    covariance, promise = inverse(information), np.inf
    for iteration in range(_ITERATIONS + 1):
        score, size = x @ point.score, point.deviance + floor
        shrinking = _NEGLIGIBLE * size < abs(score @ covariance @ score) < 1e-2 * promise
        stale = bool(iteration) and shrinking and point.is_costly(x)
        if iteration and not stale:
            information = point.information(x)
            covariance = inverse(information)
        step = covariance @ score
        promise = abs(step @ score)
        if promise <= _NEGLIGIBLE * size or iteration == _ITERATIONS:
            break
        found = _line_search(likelihood, x, beta, point, covariance, step, promise, size)
        if found is None:
            break
        length, trial = found
        if promise < 1e-12 * size and iteration > 8 and np.abs(step @ x).max() > 0.01:
            break  # flat, but still moving: separation
        beta, point = beta + length * step, trial
    if stale:
        information = point.information(x)
        covariance = inverse(information)
    converged = bool(promise <= 1e-9 * size)
    collinear = (np.diag(covariance) * np.diag(information)).max(initial=0) > _HIGH_VIF
    root = _refined_root(information, point, x) if converged and collinear else None
    covariance = covariance if root is None else root @ root.T
    return MLE(likelihood, beta, point, information, covariance, step, converged, None, root)


def _line_search(
    likelihood: Objective,
    x: Array,
    beta: Array,
    point: LikelihoodAt,
    covariance: Array,
    step: Array,
    promise: float,
    size: float,
) -> tuple[float, LikelihoodAt] | None:
    """The fraction of Newton's step that improves the fit, and the point there; or None.

    Close to the maximum the deviance is all rounding noise, and only the score can tell.
    """
    close = promise <= 1e-7 * size
    for length in 0.5 ** np.arange(4 if close else 40):
        trial = likelihood.at((beta + length * step) @ x)
        if not trial.deviance <= point.deviance + (1e-6 if close else 1e-12) * size:
            continue
        if not close or abs((left := x @ trial.score) @ covariance @ left) < 0.98 * promise:
            return length, trial
    return None
