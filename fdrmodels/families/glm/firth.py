"""Firth's (1993) logistic estimates, which are finite even under separation.

They maximise the log-likelihood plus half the log determinant of the information. Intervals and
p-values come from the profile of that penalised likelihood (Heinze and Schemper 2002).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import expit, xlogy

from fdrmodels._errors import FDRModelsError
from fdrmodels._numerics.tails import log_sf
from fdrmodels._spelling import kw
from fdrmodels._types import Array, JSONObject
from fdrmodels.families.concerns.capabilities import Capabilities
from fdrmodels.families.concerns.presentation import Presentation
from fdrmodels.families.estimates import Estimates, Profile, Solution
from fdrmodels.families.glm.estimation import GLMEstimator
from fdrmodels.families.glm.family import GLMFamily
from fdrmodels.families.glm.problem import GLMProblem
from fdrmodels.families.problem import Problem

# The signed roots at which a profile is traced. Those of the usual levels are among them.
_ROOTS = (0.3, 0.67, 1.0, 1.28, 1.645, 1.96, 2.24, 2.576, 2.9, 3.29, 3.9, 4.6, 5.4)
_FEW_ROOTS, _MANY_CELLS = (1.0, 1.96, 3.29, 5.4), 100_000  # for large data, where it is a line


@dataclass(frozen=True)
class FirthFamily(GLMFamily):
    """Terms are selected by the ordinary likelihood, and then estimated by Firth's."""

    @property
    def settings(self) -> list[str]:
        return [*super().settings, "Firth's estimates"]

    @property
    def presentation(self) -> Presentation:
        return replace(super().presentation, details=["with Firth's penalised estimates"])

    @property
    def capabilities(self) -> Capabilities:
        return replace(super().capabilities, streams=False, own_errors=True)

    def stored(self) -> JSONObject:
        return super().stored() | {"firth": True}


class FirthProblem(GLMProblem):
    """The problem of selecting a logistic model whose final estimates are to be Firth's."""

    def prepared(self) -> Problem:
        """Check that the rows are independent cases in memory, and prepare the logistic model."""
        for role in ("groups", "sampling_weights"):
            if role in self.origin.roles:
                raise FDRModelsError(
                    f"{kw('firth', True)} takes the rows as independent cases, so it cannot use "
                    f"{kw(role)}. Leave one of them out."
                )
        return GLMProblem.prepared(self.on(self.in_memory(kw("firth", True))))

    @property
    def estimator(self) -> _FirthEstimator:
        return _FirthEstimator(self, self.family, self.tally)


class _Point(NamedTuple):
    eta: Array
    value: float  # the penalised log-likelihood, but for a constant
    score: Array  # each row's, with the penalty's part
    curvature: Array


@dataclass(frozen=True)
class _Penalised:
    """The penalised likelihood of a model whose columns span those of the orthonormal `basis`."""

    y: Array
    weights: Array
    basis: Array

    def at(self, eta: Array) -> _Point:
        p, q = expit(eta), expit(-eta)
        scaled = self.basis * np.sqrt(self.weights * p * q)[:, None]
        try:
            lower = np.linalg.cholesky(scaled.T @ scaled)
        except np.linalg.LinAlgError:
            return _Point(eta, -np.inf, eta, eta)
        hat = ((scaled @ np.linalg.inv(lower).T) ** 2).sum(axis=1)
        value = (
            self.weights @ (self.y * eta - np.logaddexp(0, eta)) + np.log(lower.diagonal()).sum()
        )
        score = self.weights * (self.y * q - (1 - self.y) * p) + hat * (q - p) / 2
        return _Point(eta, float(value), score, (self.weights + hat) * p * q)

    def maximum(self, eta: Array, free: Array) -> _Point:
        """From `eta`, along the orthonormal columns `free`."""
        point = self.at(eta)
        for _ in range(500 * bool(free.size and np.isfinite(point.value))):
            score = free.T @ point.score
            step = np.linalg.lstsq(free.T * point.curvature @ free, score, rcond=None)[0]
            if step @ score < 1e-18:
                break
            move = free @ step / max(np.abs(free @ step).max() / 5, 1)
            trials = (self.at(point.eta + move / 2**k) for k in range(30))
            slack = 1e-13 * abs(point.value)
            if not (better := next((t for t in trials if t.value >= point.value - slack), None)):
                break
            point = better
        return point


class _FirthEstimator(GLMEstimator):
    def finished(self, solution: Solution) -> Solution:
        design, x = self.problem.rows, self.problem.rows.matrix(solution.columns)
        if not x.size:
            return solution
        basis, upper = np.linalg.qr(x)
        penalised = _Penalised(design.y, design.weights_or_ones, basis)
        best = penalised.maximum(design.offset, basis)
        beta, p = np.linalg.solve(upper, basis.T @ (best.eta - design.offset)), expit(best.eta)
        scaled = basis * np.sqrt(penalised.weights * p * (1 - p))[:, None]
        root = np.linalg.inv(np.linalg.qr(scaled, mode="r") @ upper)
        y, stats = design.y, dict(solution.estimates.stats)
        each = xlogy(y, y / p) + xlogy(1 - y, (1 - y) / expit(-best.eta))
        stats["deviance"] = 2 * float(penalised.weights @ each)
        explained = 1 - stats["deviance"] / stats["null_deviance"]
        stats |= dict.fromkeys({"rsquared", "prsquared"} & stats.keys(), explained)
        likelihood = _ProfileLikelihood(penalised, best, x, Estimates(beta, root, np.inf, stats))
        slopes = tuple(range(self.problem.constants, len(beta)))
        if self.problem.origin.imputation:  # whose pooled tests and intervals are Wald's
            return Solution(likelihood.estimates, solution.columns)
        profile = likelihood.of_each_coefficient(self.tested_together(solution))
        if slopes:
            stats["llr"] = profile.ratios[slopes]
            stats["llr_pvalue"] = _pvalue(stats["llr"], len(slopes))
        return Solution(Estimates(beta, root, np.inf, stats, profile=profile), solution.columns)

    def profile_likelihood(self, solution: Solution) -> _ProfileLikelihood | None:
        if solution.estimates.profile is None:
            return None
        design, x = self.problem.rows, self.problem.rows.matrix(solution.columns)
        penalised = _Penalised(design.y, design.weights_or_ones, np.linalg.qr(x)[0])
        best = penalised.at(x @ solution.estimates.beta + design.offset)
        return _ProfileLikelihood(penalised, best, x, solution.estimates)


def _pvalue(chi2: float, df: int) -> float:
    return float(np.exp(log_sf(min(chi2, 1e300) / df, df, np.inf)))


@dataclass(frozen=True)
class _ProfileLikelihood:
    """The penalised likelihood of a model with columns x, whose maximum is at `best`.

    A hypothesis restricts the coefficients, and leaves the penalty that of the whole model.
    """

    penalised: _Penalised
    best: _Point
    x: Array
    estimates: Estimates

    def ratio(self, contrasts: Array, values: Array) -> float:
        """The penalised likelihood ratio chi-square of ``contrasts @ params = values``."""
        beta, root, errors = self.estimates.beta, self.estimates.root, self.estimates.bse
        gaps = values - contrasts @ beta
        # Two points that meet the hypothesis: the nearest by Wald's distance, and the smallest.
        nearest = root @ np.linalg.lstsq(contrasts @ root, gaps, rcond=None)[0]
        smallest = errors * np.linalg.lstsq(contrasts * errors, values, rcond=None)[0] - beta
        starts = [self.best.eta + self.x @ move for move in (nearest, smallest)]
        start = max(starts, key=lambda eta: self.penalised.at(eta).value)
        free = np.linalg.qr(self.x * errors @ null_space(contrasts * errors))[0]
        return max(2 * (self.best.value - self.penalised.maximum(start, free).value), 0.0)

    def ratio_of_dropping(self, places: tuple[int, ...]) -> float:
        """The chi-square of the hypothesis that the coefficients at these places are 0."""
        return self.ratio(np.eye(self.x.shape[1])[list(places)], np.zeros(len(places)))

    def of_each_coefficient(self, together: list[tuple[int, ...]]) -> Profile:
        """Every coefficient's profile, and the chi-squares of the sets that are tested together."""
        count = self.x.shape[1]
        traced = [
            _traced(self.penalised, self.best, self.x, self.estimates, k) for k in range(count)
        ]
        roots, values, slopes, chi2 = map(np.array, zip(*traced))
        ratios: dict[tuple[int, ...], float] = {(k,): float(chi2[k]) for k in range(count)}
        ratios |= {places: self.ratio_of_dropping(places) for places in together}
        return Profile(roots, values, slopes, np.array([_pvalue(one, 1) for one in chi2]), ratios)

    def profile(self, contrast: Array) -> Profile:
        """The profile of ``contrast @ params``, which is made a coefficient in another's place."""
        place = int(np.abs(contrast * self.estimates.bse).argmax())
        turn = np.eye(len(contrast))
        turn[place] = contrast
        turned = Estimates(turn @ self.estimates.beta, turn @ self.estimates.root, np.inf, {})
        x = self.x @ np.linalg.inv(turn)
        roots, values, slopes, chi2 = _traced(self.penalised, self.best, x, turned, place)
        return Profile(roots[None], values[None], slopes[None], np.array([_pvalue(chi2, 1)]))


def _traced(
    penalised: _Penalised, best: _Point, x: Array, found: Estimates, k: int
) -> tuple[Array, Array, Array, float]:
    """Coefficient k's roots, values and slopes for a `Profile`, and the chi-square of its 0."""
    free, beta, error = np.linalg.qr(np.delete(x, k, axis=1))[0], found.beta[k], found.bse[k]
    along = x @ found.covariance[k] / error**2  # how the predictor moves with it, near the maximum
    direct, nodes = x[:, k] - free @ (free.T @ x[:, k]), []

    def moved(point: _Point, step: float, way: Array) -> _Point:
        starts = (point.eta + step * own for own in (way, direct))
        return penalised.maximum(max(starts, key=lambda eta: penalised.at(eta).value), free)

    def signed_root(point: _Point) -> float:
        return float(np.sqrt(max(2 * (best.value - point.value), 0)))

    at_zero = None
    for side in (-1, 1):
        point, value, root, slope, way = best, beta, 0.0, error, along
        for wanted in _ROOTS if x.size < _MANY_CELLS else _FEW_ROOTS:
            step = side * slope * max(wanted - root, 0.1)
            if at_zero is None and side * value <= 0 < side * (value + step):
                at_zero = moved(point, -value, way)
            new = moved(point, step, way)
            gradient = -side * float(direct @ new.score)
            if np.isfinite(new.value) and signed_root(new) > root and gradient > 0:
                way, point, root = (new.eta - point.eta) / step, new, signed_root(new)
                slope = root / gradient
            else:  # past what can be computed, so that the profile goes on as a line
                point, root = point._replace(eta=point.eta + step * way), root + abs(step) / slope
            nodes.append((side * root, value := value + step, slope))
        if at_zero is None and side * beta <= 0:
            at_zero = moved(point, -value, way)
    chi2 = signed_root(at_zero or best) ** 2
    roots, values, slopes = np.transpose(sorted(nodes))
    return roots, values, slopes, chi2
