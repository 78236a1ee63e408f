"""Maximum likelihood by Newton's method.

With score U and information I, each step moves the coefficients by I⁻¹U, and is halved until the
fit improves. The step's *promise* is U'I⁻¹U, the fall in deviance that it predicts, and the
iteration ends when that is negligible.

If the data is separated, some coefficients have no finite maximum. The fit is then that of the
*limiting model*, which leaves out the rows that are fitted exactly: see `separation`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._numerics.line_search import halve_step
from fdrmodels._types import Array
from fdrmodels.search.likelihoods.base import LikelihoodAt, Objective
from fdrmodels.search.likelihoods.separation import Separation, find_separation

_ITERATIONS = 200
_HIGH_VIF = 1e5  # past this, the information matrix has lost digits that matter
_HUGE_VARIANCE = 1e6  # of a coefficient, in units of an ordinary one's: a sign of separation
_FAR = 1e6  # a margin at which every link has all but reached its limit
_MOVING = 0.01  # a step that changes some row's predictor by more has not come to rest

# Falls in the deviance that a step promises, as shares of the deviance.
_NEGLIGIBLE = 1e-20  # no step is taken
_FLAT = 1e-12  # a step that still moves a predictor is running off to infinity
_CONVERGED = 1e-9  # a fit that can go no further counts as a maximum
_CLOSE = 1e-7  # changes in the deviance are mostly rounding error


@dataclass(frozen=True)
class MLE:
    """A model of k columns that has been fitted by maximum likelihood.

    With a `separation`, the `likelihood` and its `point` are the limiting model's. Just enough
    coefficients are then held at 0, with no variance, to identify the rest; so only the
    combinations that the separation does not touch mean anything.

    Attributes
    ----------
    likelihood : the likelihood that was maximised.
    beta : (k,) the coefficients.
    point : the deviance, and each row's score and weight, at `beta`.
    information : (k, k) the information matrix at `beta`.
    covariance : (k, k) its inverse, not scaled by any dispersion.
    step : (k,) the step that Newton's method would take next.
    converged : whether that step would lower the deviance by next to nothing.
    separation : the directions in which the coefficients have no finite estimate, if any.
    refined_root : `root`, kept where the covariance has too few digits to give it.
    """

    likelihood: Objective
    beta: Array
    point: LikelihoodAt
    information: Array
    covariance: Array
    step: Array
    converged: bool
    separation: Separation | None = None
    refined_root: Array | None = None

    @property
    def settled(self) -> bool:
        """Whether the fit converged, and the next Newton step's absolute values sum to under 1e-4.

        That limit on the change in the coefficients assumes design columns of length 1.
        """
        return self.converged and bool(np.abs(self.step).sum() < 1e-4)

    @property
    def regular(self) -> bool:
        """Whether the fit is an ordinary maximum: converged, at rest, and with no separation.

        At rest means that one more Newton step would change the coefficients negligibly.
        """
        return self.settled and self.separation is None

    @cached_property
    def root(self) -> Array:
        """A matrix F with F F' equal to the k coefficients' covariance, at a dispersion of 1.

        It is (k, k), less a column for each coefficient that separation made the fit hold at 0.
        """
        if self.refined_root is not None:
            return self.refined_root
        free = np.diag(self.covariance) != 0
        root = np.zeros((len(free), free.sum()))
        root[free] = covariance_root(self.covariance[np.ix_(free, free)])
        return root

    @property
    def far(self) -> Array:
        """The coefficients (k,), with huge finite values where separation makes them infinite.

        They lie a million units along the direction of separation, and so fit as the limit does.
        With no separation they are the ordinary estimates.
        """
        if self.separation is None:
            return self.beta
        return self.beta + _FAR * self.separation.direction


class _Step(NamedTuple):
    """A Newton step that is about to be tried.

    Attributes
    ----------
    change : (k,) the change in the coefficients, I⁻¹U for score U and information I.
    covariance : (k, k) the I⁻¹ that was used.
    promise : the fall in deviance that the step predicts, U'I⁻¹U.
    size : the deviance before the step, kept above 0. Tolerances are shares of it.
    """

    change: Array
    covariance: Array
    promise: float
    size: float


def covariance_root(covariance: Array) -> Array:
    """Return a square matrix F with F F' equal to `covariance`, or NaNs if that is not finite.

    The correlation matrix is what is factorised, so the variables' units do not cost any digits.
    """
    if not np.isfinite(covariance).all():
        return np.full_like(covariance, np.nan)
    deviations = np.sqrt(np.abs(np.diag(covariance)))
    divisors = np.where(deviations > 0, deviations, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(divisors, divisors))
    return deviations[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def inverse(information: Array) -> Array:
    """Return the inverse of an information matrix, which may be singular near separation.

    The matrix is scaled to a unit diagonal and given a ridge of 1e-15, so a direction with no
    information gets a huge variance, and raises no error.
    """
    scale = np.sqrt(np.maximum(np.diag(information), 1e-150))
    outer = np.outer(scale, scale)
    try:
        return np.linalg.inv(information / outer + 1e-15 * np.eye(len(scale))) / outer
    except np.linalg.LinAlgError:  # rounding cancelled the ridge
        values, vectors = np.linalg.eigh(information / outer)
        return (vectors / np.maximum(values, 1e-15)) @ vectors.T / outer


def maximise(
    likelihood: Objective,
    x: Array,
    beta: Array,
    point: LikelihoodAt | None = None,
    information: Array | None = None,
    hint: Array | None = None,
) -> MLE:
    """Return the maximum likelihood fit of the design columns `x` (k, n), allowing for separation.

    If some coefficients run off to infinity, the fit is that of the rows that are not then fitted
    exactly, and it says which coefficients those are. A failure to converge is flagged in the fit,
    and raises no error.

    Parameters
    ----------
    likelihood : gives the deviance and its derivatives at a linear predictor.
    beta : (k,) the coefficients to start from.
    point : the deviance, and each row's score and weight, at `beta`, if they are known.
    information : the information matrix at `beta`, if it is known.
    hint : (n,) the linear predictor of a similar model that is separated, which shows the rows
        that may be separated in this one.

    Raises
    ------
    FDRModelsError
        If the means at `beta` are outside the range that the likelihood allows.
    """
    separation = None
    if hint is not None:
        separation = find_separation(likelihood, x, hint)
    while True:
        if separation is None:
            fit = _newton(likelihood, x, beta, point, information)
        else:
            fit = _fit_in_limit(likelihood, x, beta, separation)
        wider = _further_separation(likelihood, x, fit)
        if wider is None:
            break
        separation = wider
        beta = fit.beta
    if separation is None and fit.converged and _is_moving(fit, x):
        # The maximum is finite, but too flat to have been reached yet.
        fit = _newton(likelihood, x, fit.beta, fit.point, fit.information)
    if fit.converged and _is_moving(fit, x):
        return replace(fit, converged=False)
    return fit


def is_maximum(likelihood: Objective, x: Array, point: LikelihoodAt) -> bool:
    """Test whether a fit of the design columns `x` (k, n) already maximises the `likelihood`.

    `point` holds the fit's deviance, and each row's score and weight. The answer is True if a
    Newton step would lower the deviance by no more than 1e-20 of it.
    """
    if not np.isfinite(point.deviance):
        return False
    score = x @ point.score
    promise = abs(score @ inverse(point.information(x)) @ score)
    return bool(promise <= _NEGLIGIBLE * _deviance_size(likelihood, point))


def _deviance_size(likelihood: Objective, point: LikelihoodAt) -> float:
    """Return a fit's deviance, kept above 0, as the scale for its convergence tolerances.

    `point` holds the deviance. To it is added 1e-6 times the square of the size of the response, at
    most 1, which `likelihood` gives.
    """
    return point.deviance + 1e-6 * likelihood.unit**2


def _is_moving(fit: MLE, x: Array) -> bool:
    """Test whether one more Newton step would change some row's linear predictor by over 0.01.

    `fit` is a maximum likelihood fit of the design columns `x` (k, n).
    """
    return not fit.settled and bool(np.abs(fit.step @ x).max(initial=0) > _MOVING)


def _further_separation(likelihood: Objective, x: Array, fit: MLE) -> Separation | None:
    """Look for more separation in the data than a maximum likelihood `fit` already allows for.

    The fit maximises `likelihood` over the design columns `x` (k, n). Returns the directions in
    which the coefficients have no finite estimate, if there are more than the fit has, and else
    None. The search is costly, so it is made only if the fit has not come to rest or a variance is
    huge.
    """
    variances = np.abs(np.diag(fit.covariance)) * fit.point.usual_weight
    if fit.settled and variances.max(initial=0) < _HUGE_VARIANCE:
        return None
    known_directions = fit.separation.null.shape[1] if fit.separation else 0
    predictors: list[Array | None] = [fit.far @ x]
    if not fit.converged or np.abs(fit.step @ x).max() > 1e-3:
        predictors.append(None)  # the fit may not yet show which rows are separated, so try all
    for eta in predictors:
        separation = find_separation(likelihood, x, eta)
        if separation is not None and separation.null.shape[1] > known_directions:
            return separation
    return None


def _fit_in_limit(likelihood: Objective, x: Array, beta: Array, separation: Separation) -> MLE:
    """Maximise a `likelihood` on the rows that are not separated, and return the fit.

    `x` (k, n) are the design columns, and `beta` the coefficients to start near. `separation` holds
    the directions in which the coefficients run to infinity, fitting some rows exactly. On the
    other rows some columns are aliased. So one coefficient is held at 0 for each direction, and the
    fit is padded with zeros for them, so that it still has k coefficients.
    """
    from scipy.linalg import qr

    null = separation.null
    pivots = qr(null.T * np.linalg.norm(x, axis=1), mode="r", pivoting=True)[1]
    held = np.sort(pivots[: null.shape[1]])
    free = np.sort(pivots[null.shape[1] :])
    # Moving along the separation changes no remaining row, so go to where the held ones are 0.
    beta = beta - null @ np.linalg.solve(null[held], beta[held])
    fit = _newton_from_afar(likelihood.in_limit(separation.direction @ x), x[free], beta[free])

    pad = np.eye(len(x))[:, free]
    refined_root = fit.refined_root
    if refined_root is not None:
        refined_root = pad @ refined_root
    return replace(
        fit,
        beta=pad @ fit.beta,
        information=pad @ fit.information @ pad.T,
        covariance=pad @ fit.covariance @ pad.T,
        step=pad @ fit.step,
        separation=separation,
        refined_root=refined_root,
    )


def _newton_from_afar(likelihood: Objective, x: Array, beta: Array) -> MLE:
    """Return the fit that maximises a `likelihood` over columns `x`, from a start that may be wild.

    The starting coefficients `beta` come from a fit that diverged through separation, and
    `likelihood` is that of the rows that are not separated. They are usually close to its maximum.
    But they can overflow, or lie so far in a tail that there is no curvature to steer by. Newton's
    method is then run from zero too, and the better fit is returned.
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
    from_zero = _newton(likelihood, x, zero, at_zero)
    if from_zero.point.deviance < fit.point.deviance:
        return from_zero
    return fit


def _newton(
    likelihood: Objective,
    x: Array,
    beta: Array,
    point: LikelihoodAt | None = None,
    information: Array | None = None,
) -> MLE:
    """Return the fit that maximises a `likelihood` by Newton's method with step halving.

    `x` (k, n) are the design columns, and `beta` the starting coefficients. `point` (the deviance,
    and each row's score and weight) and the `information` matrix are those at `beta`, if they are
    known. While the steps shrink fast, a costly information matrix is reused; the one returned is
    always computed at the end. Separation is not looked for. Raises FDRModelsError if the deviance
    at `beta` is not finite.
    """
    if point is None:
        point = likelihood.at(beta @ x)
    _check_start(point)
    if information is None:
        information = point.information(x)
    covariance = inverse(information)
    promise = np.inf
    last_beta = last_score = beta  # not read until a step has been taken
    for iteration in range(_ITERATIONS + 1):
        score = x @ point.score
        size = _deviance_size(likelihood, point)
        shrinking_fast = _NEGLIGIBLE * size < abs(score @ covariance @ score) < 1e-2 * promise
        stale = iteration > 0 and shrinking_fast and point.is_costly(x)
        if iteration > 0 and not stale:
            information = point.information(x)
            covariance = inverse(information)
        elif stale:
            covariance = _corrected(covariance, beta - last_beta, last_score - score)
        last_beta, last_score = beta, score
        step = covariance @ score
        promise = abs(step @ score)
        if promise <= _NEGLIGIBLE * size or iteration == _ITERATIONS:
            break
        accepted = _line_search(likelihood, x, beta, point, _Step(step, covariance, promise, size))
        if accepted is None:
            break
        if promise < _FLAT * size and iteration > 8 and np.abs(step @ x).max() > _MOVING:
            break  # flat, but still moving: separation
        fraction, point = accepted
        beta = beta + fraction * step
    if stale:
        information = point.information(x)
        covariance = inverse(information)
    converged = bool(promise <= _CONVERGED * size)
    return _refined(MLE(likelihood, beta, point, information, covariance, step, converged), x)


def _corrected(covariance: Array, change: Array, fall_in_score: Array) -> Array:
    """Return an old inverse information matrix, corrected by what the latest step has shown.

    The coefficients moved by `change`, and the score fell by `fall_in_score`. This is the BFGS
    update (Nocedal and Wright 2006, equation 6.17), which needs no pass over the rows.
    """
    curvature = change @ fall_in_score
    if not curvature > 0:
        return covariance
    projection = np.eye(len(change)) - np.outer(change, fall_in_score) / curvature
    return projection @ covariance @ projection.T + np.outer(change, change) / curvature


def _check_start(point: LikelihoodAt) -> None:
    """Raise FDRModelsError if a fit's starting values give a deviance that is not finite.

    `point` is the likelihood evaluated at those values.
    """
    if not np.isfinite(point.deviance):
        raise FDRModelsError(
            "The model's means fall outside what the family allows. Use a link that keeps them "
            "inside, such as the log link, and keep the intercept."
        )


def _line_search(
    likelihood: Objective, x: Array, beta: Array, point: LikelihoodAt, step: _Step
) -> tuple[float, LikelihoodAt] | None:
    """Halve a Newton `step` until it improves a maximum likelihood fit of the columns `x` (k, n).

    The step is from the coefficients `beta`, where `point` holds the deviance and derivatives of
    the `likelihood`. Returns the fraction of the step to take, and the same as `point` after it; or
    None if no fraction helps. Close to the maximum the deviance is all rounding noise, so the step
    must then shrink the score instead.
    """

    def evaluate(fraction: float) -> LikelihoodAt:
        return likelihood.at((beta + fraction * step.change) @ x)

    def lowers_deviance(_: float, trial: LikelihoodAt) -> bool:
        return trial.deviance <= point.deviance + 1e-12 * step.size

    def shrinks_score(_: float, trial: LikelihoodAt) -> bool:
        """Test whether part of a Newton step cuts U'I⁻¹U by 2%, and hardly raises the deviance.

        `trial` holds the deviance and the rows' scores after it. U is the score vector, and I the
        information before the step. The first argument, the fraction taken, is not used.
        """
        if not trial.deviance <= point.deviance + 1e-6 * step.size:
            return False
        score = x @ trial.score
        return bool(abs(score @ step.covariance @ score) < 0.98 * step.promise)

    if step.promise <= _CLOSE * step.size:
        return halve_step(evaluate, shrinks_score, attempts=4)
    return halve_step(evaluate, lowers_deviance, attempts=40)


def _refined(fit: MLE, x: Array) -> MLE:
    """Return a likelihood `fit`, with a more accurate covariance if it is nearly collinear.

    The information is summed again on nearly orthonormal combinations of the fit's design columns
    `x` (k, n), to recover the digits that the first sum lost. The fit comes back as it is if no
    variance inflation factor is over 100,000, if it did not converge, or if the new covariance
    overflows.
    """
    largest_vif = (np.diag(fit.covariance) * np.diag(fit.information)).max(initial=0)
    if not (fit.converged and largest_vif > _HIGH_VIF):
        return fit
    scale = np.sqrt(np.maximum(np.diag(fit.information), 1e-150))
    with np.errstate(all="ignore"):
        values, vectors = np.linalg.eigh(fit.information / np.outer(scale, scale))
        turn = vectors / np.sqrt(np.maximum(values, 1e-15)) / scale[:, None]
        root = turn @ covariance_root(inverse(fit.point.information(turn.T @ x)))
        covariance = root @ root.T
    if not np.isfinite(covariance).all():
        return fit
    return replace(fit, covariance=covariance, refined_root=root)
