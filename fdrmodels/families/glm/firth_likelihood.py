"""Firth's (1993) penalised likelihood of a logistic model: its maximum, and its profiles.

With information I, the penalised log-likelihood is l* = l + log det(I) / 2. Its maximum is finite
even under separation. Intervals and p-values come from its profiles (Heinze and Schemper 2002).

A coefficient's *profile* is the highest l* at each value of that coefficient. It is measured by the
*signed root* of the likelihood ratio, ± sqrt(2 (max l* - l*)), which is about standard normal.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import expit

from fdrmodels import _progress
from fdrmodels._numerics.line_search import halve_step
from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.families.estimates import Estimates, Profile

_ITERATIONS = 500
_NEGLIGIBLE = 1e-18  # a Newton step that promises less than this is not taken
_LONGEST_MOVE = 5  # of any row's log odds, in one Newton step

# The signed roots at which a profile is traced. Those of the usual levels are among them.
_ROOTS = (0.3, 0.67, 1.0, 1.28, 1.645, 1.96, 2.24, 2.576, 2.9, 3.29, 3.9, 4.6, 5.4)
_FEW_ROOTS = (1.0, 1.96, 3.29, 5.4)  # for large data, where a profile is nearly a line
_MANY_CELLS = 100_000  # the size of a design that counts as large
_LEAST_ADVANCE = 0.1  # in the root, that a step along a profile aims for


class PenalisedAt(NamedTuple):
    """Firth's penalised log-likelihood and its derivatives, at one linear predictor.

    Attributes
    ----------
    eta : (n,) each row's log odds, offset included.
    value : the penalised log-likelihood, but for a constant; -inf if the information is singular.
    score : (n,) the derivative of `value` in each row's log odds.
    curvature : (n,) each row's weight in a Newton step.
    """

    eta: Array
    value: float
    score: Array
    curvature: Array


@dataclass(frozen=True)
class PenalisedLikelihood:
    """The log-likelihood of a logistic model, plus half the log determinant of its information.

    Attributes
    ----------
    y : (n,) each row's share of successes.
    weights : (n,) each row's number of trials.
    basis : (n, k) orthonormal columns that span the model's.
    """

    y: Array
    weights: Array
    basis: Array

    def at(self, eta: Array) -> PenalisedAt:
        """Return Firth's penalised logistic log-likelihood and derivatives at the log odds `eta`.

        The result has `eta` (n,), the value, and each row's score and weight in a Newton step. With
        response y, probability p, q = 1 - p, trials w, information matrix I, and leverage h in the
        weighted regression,

            value     = Σ w (y η - log(1 + exp η)) + log det(I) / 2,
            score     = w (y - p) + h (1/2 - p),
            curvature = (w + h) p q.

        The value is -inf if I is singular.
        """
        p = expit(eta)
        q = expit(-eta)
        scaled = self.basis * np.sqrt(self.weights * p * q)[:, None]
        try:
            lower = np.linalg.cholesky(scaled.T @ scaled)
        except np.linalg.LinAlgError:
            return PenalisedAt(eta, -np.inf, eta, eta)
        whitened = scaled @ np.linalg.inv(lower).T
        leverage = np.einsum("ij,ij->i", whitened, whitened)
        log_likelihood = self.weights @ (self.y * eta - np.logaddexp(0, eta))
        penalty = np.log(lower.diagonal()).sum()
        score = self.weights * (self.y * q - (1 - self.y) * p) + leverage * (q - p) / 2
        curvature = (self.weights + leverage) * p * q
        return PenalisedAt(eta, float(log_likelihood + penalty), score, curvature)

    def maximum(self, starts: Iterable[Array], free: Array) -> PenalisedAt:
        """Maximise Firth's penalised logistic likelihood by Newton's method.

        Each of `starts` has log odds for the n rows, and the search begins at the likeliest. They
        may move only along the orthonormal columns `free` (n, directions), and stay at the start if
        the likelihood is not finite there. Returns the final log odds, with the penalised
        log-likelihood and its derivatives there.
        """
        point = max(map(self.at, starts), key=lambda start: start.value)
        if not free.size or not np.isfinite(point.value):
            return point
        for _ in range(_ITERATIONS):
            score = free.T @ point.score
            information = (free.T * point.curvature) @ free
            step = np.linalg.lstsq(information, score, rcond=None)[0]
            if step @ score < _NEGLIGIBLE:
                break
            move = free @ step
            accepted = self._line_search(point, move / max(np.abs(move).max() / _LONGEST_MOVE, 1))
            if accepted is None:
                break
            _, point = accepted
        return point

    def _line_search(self, point: PenalisedAt, move: Array) -> tuple[float, PenalisedAt] | None:
        """Halve a Newton step until it does not lower Firth's penalised logistic likelihood.

        `point` has the rows' present log odds and the likelihood there, and `move` the proposed
        change in each. Returns the fraction of the move that was accepted, with the same record for
        the new log odds; or None if 30 tries fail.
        """
        rounding = 1e-13 * abs(point.value)

        def evaluate(fraction: float) -> PenalisedAt:
            return self.at(point.eta + fraction * move)

        def is_no_lower(_: float, trial: PenalisedAt) -> bool:
            return trial.value >= point.value - rounding

        return halve_step(evaluate, is_no_lower, attempts=30)


def chi2_pvalue(chi2: float, df: int) -> float:
    """Return the upper tail probability of a chi-square statistic, which may be infinite."""
    return float(np.exp(log_sf(min(chi2, 1e300) / df, df, np.inf)))


@dataclass(frozen=True)
class FirthProfiles:
    """The likelihood ratio tests and profiles of a logistic model fitted by Firth's method.

    A hypothesis restricts the coefficients, and leaves the penalty that of the whole model.

    Attributes
    ----------
    penalised : the model's penalised likelihood.
    best : its maximum.
    x : (n, k) the model's columns.
    estimates : the coefficients at the maximum, and their covariance.
    """

    penalised: PenalisedLikelihood
    best: PenalisedAt
    x: Array
    estimates: Estimates

    def ratio(self, contrasts: Array, values: Array) -> float:
        """Return Firth's penalised likelihood ratio chi-square for a linear hypothesis.

        The hypothesis is ``contrasts @ coefficients = values``, with a row for each restriction.
        """
        beta = self.estimates.beta
        root = self.estimates.root
        errors = self.estimates.bse
        gaps = values - contrasts @ beta
        # Two moves that meet the hypothesis: to the nearest point by Wald's distance, and to the
        # smallest coefficients.
        nearest = root @ np.linalg.lstsq(contrasts @ root, gaps, rcond=None)[0]
        smallest = errors * np.linalg.lstsq(contrasts * errors, values, rcond=None)[0] - beta
        starts = [self.best.eta + self.x @ move for move in (nearest, smallest)]
        free, _ = np.linalg.qr((self.x * errors) @ null_space(contrasts * errors))
        restricted = self.penalised.maximum(starts, free)
        return max(2 * (self.best.value - restricted.value), 0.0)

    def ratio_of_dropping(self, places: tuple[int, ...]) -> float:
        """Return Firth's likelihood ratio chi-square that some logistic coefficients are all 0.

        `places` are their positions among the model's coefficients.
        """
        return self.ratio(np.eye(self.x.shape[1])[list(places)], np.zeros(len(places)))

    def of_each_coefficient(self, together: list[tuple[int, ...]]) -> Profile:
        """Return each coefficient's profile of Firth's penalised likelihood, and its test of 0.

        The tests are likelihood ratios. The result also holds the chi-square for dropping each set
        of coefficients in `together`, where a set is a tuple of their positions.
        """
        traces = []
        with _progress.task("Firth's profiles", self.x.shape[1]) as work:
            for place in range(self.x.shape[1]):
                tracer = _Tracer(self.penalised, self.best, self.x, self.estimates, place)
                traces.append(tracer.trace())
                work.advance()
        roots, values, slopes, chi2 = map(np.array, zip(*traces))
        ratios: dict[tuple[int, ...], float] = {
            (place,): float(statistic) for place, statistic in enumerate(chi2)
        }
        ratios |= {places: self.ratio_of_dropping(places) for places in together}
        pvalues = np.array([chi2_pvalue(statistic, 1) for statistic in chi2])
        return Profile(roots, values, slopes, pvalues, ratios)

    def profile(self, contrast: Array) -> Profile:
        """Return the profile of Firth's penalised likelihood for ``contrast @ coefficients``.

        The result also has the p-value for that combination's being 0. The model is rewritten so
        that the combination is a coefficient, in the place of the one that contributes most to its
        standard error.
        """
        place = int(np.abs(contrast * self.estimates.bse).argmax())
        turn = np.eye(len(contrast))
        turn[place] = contrast
        turned = Estimates(turn @ self.estimates.beta, turn @ self.estimates.root, np.inf, {})
        x = self.x @ np.linalg.inv(turn)
        tracer = _Tracer(self.penalised, self.best, x, turned, place)
        with _progress.task("Firth's profiles"):
            roots, values, slopes, chi2 = tracer.trace()
        return Profile(roots[None], values[None], slopes[None], np.array([chi2_pvalue(chi2, 1)]))


class DeferredProfile(Profile):
    """The profiles of a Firth fit's coefficients, which are traced when they are first read.

    Tracing takes dozens of refits for each coefficient, and a fit that serves only to predict, or
    to be compared with others, never needs it.
    """

    def __init__(self, profiles: FirthProfiles, together: list[tuple[int, ...]]) -> None:
        """Keep what will trace the `profiles`, and the sets of coefficients to test `together`."""
        self._profiles = profiles
        self._together = together

    @cached_property
    def _traced(self) -> Profile:
        """Every coefficient's profile, with the likelihood ratio tests."""
        return self._profiles.of_each_coefficient(self._together)

    def __getattr__(self, name: str) -> object:
        """Return the field `name` of the traced profiles, such as their ``pvalues``."""
        if name not in (field.name for field in fields(Profile)):
            raise AttributeError(name)
        return getattr(self._traced, name)

    def __reduce__(self) -> tuple[type[Profile], tuple[object, ...]]:
        """Pickle or copy the traced profiles alone, without the rows that they come from."""
        return Profile, tuple(getattr(self._traced, field.name) for field in fields(Profile))


class _Trace(NamedTuple):
    """One coefficient's profile likelihood, at some points on either side of its estimate.

    Attributes
    ----------
    roots : (points,) the signed root of the likelihood ratio, in increasing order.
    values : (points,) the coefficient's value.
    slopes : (points,) the derivative of that value in the root.
    chi2 : the likelihood ratio of the hypothesis that the coefficient is 0.
    """

    roots: Array
    values: Array
    slopes: Array
    chi2: float


class _Position(NamedTuple):
    """A place that has been reached on the way out along a coefficient's profile likelihood.

    Attributes
    ----------
    point : the penalised likelihood's maximum, with the coefficient held at `value`.
    value : the coefficient's value.
    root : the root of the likelihood ratio, without its sign.
    slope : how fast the coefficient moves, for each unit of that root.
    heading : (n,) how the log odds have lately moved, for each unit of the coefficient.
    """

    point: PenalisedAt
    value: float
    root: float
    slope: float
    heading: Array


class _Tracer:
    """Follows the profile of one coefficient of a Firth model outwards from its estimate.

    The model has columns x (n, k) and the `penalised` likelihood, whose maximum `best` gave the
    `estimates`. `place` is the number of the coefficient.
    """

    def __init__(
        self,
        penalised: PenalisedLikelihood,
        best: PenalisedAt,
        x: Array,
        estimates: Estimates,
        place: int,
    ) -> None:
        self._penalised = penalised
        self._best = best
        self._wanted_roots = _ROOTS if x.size < _MANY_CELLS else _FEW_ROOTS
        self._others, _ = np.linalg.qr(np.delete(x, place, axis=1))
        # The part of the coefficient's column that the other columns cannot make.
        self._unique_part = x[:, place] - self._others @ (self._others.T @ x[:, place])
        error = estimates.bse[place]
        heading = x @ estimates.covariance[place] / error**2
        self._start = _Position(best, estimates.beta[place], 0.0, error, heading)

    def trace(self) -> _Trace:
        """Compute one coefficient's profile of Firth's likelihood, on both sides of its estimate.

        Returns three arrays over the points computed: the signed square root of the likelihood
        ratio chi-square, in rising order; the coefficient's value; and that value's derivative in
        the root. Last comes the chi-square for the coefficient's being 0.
        """
        nodes = []
        at_zero = None  # fitted from the last position before the profile passes 0
        for side in (-1, 1):
            position = self._start
            for wanted in self._wanted_roots:
                step = side * position.slope * max(wanted - position.root, _LEAST_ADVANCE)
                passes_zero = side * position.value <= 0 < side * (position.value + step)
                if at_zero is None and passes_zero:
                    at_zero = self._refitted(position, -position.value)
                position = self._advanced(position, step, side)
                nodes.append((side * position.root, position.value, position.slope))
            if at_zero is None and side * self._start.value <= 0:
                at_zero = self._refitted(position, -position.value)
        roots, values, slopes = np.transpose(sorted(nodes))
        return _Trace(roots, values, slopes, self._root_at(at_zero or self._best) ** 2)

    def _advanced(self, position: _Position, step: float, side: int) -> _Position:
        """Take one step outwards along a coefficient's profile of Firth's penalised likelihood.

        `position` is the place reached so far, and the result is the next, after the coefficient
        has changed by `step`. Each has the refitted model, the coefficient's value, the square root
        of the likelihood ratio chi-square, and the rates of change that guide the next step. `side`
        is -1 below the estimate and 1 above it. Where the likelihood can no longer be computed, the
        value goes on as a straight line in that root.
        """
        point = self._refitted(position, step)
        value = position.value + step
        root = self._root_at(point)
        descent = -side * float(self._unique_part @ point.score)
        if np.isfinite(point.value) and root > position.root and descent > 0:
            heading = (point.eta - position.point.eta) / step
            return _Position(point, value, root, root / descent, heading)
        point = position.point._replace(eta=position.point.eta + step * position.heading)
        root = position.root + abs(step) / position.slope
        return _Position(point, value, root, position.slope, position.heading)

    def _refitted(self, position: _Position, step: float) -> PenalisedAt:
        """Maximise Firth's penalised likelihood with the coefficient being profiled held fixed.

        It is held at its value in `position`, the last place reached on its profile, plus `step`.
        Returns the rows' log odds at the maximum, with the log-likelihood and derivatives there.
        """
        headings = (position.heading, self._unique_part)
        starts = [position.point.eta + step * way for way in headings]
        return self._penalised.maximum(starts, self._others)

    def _root_at(self, point: PenalisedAt) -> float:
        """Return the square root of Firth's likelihood ratio chi-square for a restricted fit.

        That is √(2 (maximum - value)), where `point` holds the fit's penalised log-likelihood.
        """
        return float(np.sqrt(max(2 * (self._best.value - point.value), 0)))
