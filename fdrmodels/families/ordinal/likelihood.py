"""The cumulative link likelihood of an ordinal response: P(y ≤ k) = F(θ_k - η).

Its vector of *predictors* has each row's η, and then the thresholds θ. A case lies between its
level's two thresholds, at distances a = θ_y - η and b = θ_{y-1} - η, with chance F(a) - F(b).
Its observed information splits into two squares,

    w (dη - c dθ_y - (1 - c) dθ_{y-1})² + s (dθ_y - dθ_{y-1})²,

so a candidate, which moves no threshold, costs no more than in a logistic model.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from fdrmodels._types import Array
from fdrmodels.families.levels.cases import blocks_of_cases
from fdrmodels.search.likelihoods.base import NEARLY_EXACT, SAME_DRIFT, LikelihoodAt, Reduce


class Link(NamedTuple):
    """The symmetric distribution F of an ordinal model's latent error.

    Attributes
    ----------
    cdf : the distribution function F.
    quantile : the inverse of F.
    density : gives the density f, and the slope of its log, f'/f.
    far : a distance from 0 that is as good as infinite.
    """

    cdf: Callable[[Array], Array]
    quantile: Callable[[Array], Array]
    density: Callable[[Array], tuple[Array, Array]]
    far: float

    def between(self, b: Array, a: Array) -> Array:
        """Return F(a) - F(b), where F is an ordinal model's logistic or normal distribution.

        It is the chance that the latent error lies between `b` and `a`, and is computed in the
        nearer tail so that no digits are lost.
        """
        side = np.where(a > -b, -1.0, 1.0)
        return side * (self.cdf(side * a) - self.cdf(side * b))


def _logistic_density(z: Array) -> tuple[Array, Array]:
    """Return the standard logistic density f at `z`, and the slope of its log, f'/f."""
    small = np.exp(-np.abs(z))
    return small / (1 + small) ** 2, np.copysign((1 - small) / (1 + small), -z)


def _normal_density(z: Array) -> tuple[Array, Array]:
    """Return the standard normal density f at `z`, and the slope of its log, f'/f."""
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), -z


LINKS = {
    "logit": Link(expit, logit, _logistic_density, far=300.0),
    "probit": Link(ndtr, ndtri, _normal_density, far=25.0),
}


class CaseDerivatives(NamedTuple):
    """Each case's likelihood in an ordinal model, and the derivatives of its log. All are (n,).

    A case's upper and lower thresholds lie at a and b from its linear predictor η.

    Attributes
    ----------
    chance : the chance of the observed level, F(a) - F(b).
    upper : the score of a, which is f(a) / chance.
    lower : the score of -b, which is f(b) / chance.
    w : the information about η.
    c : the share of `w` that is due to the upper threshold.
    s : the information that is left about the distance between the two thresholds.
    """

    chance: Array
    upper: Array
    lower: Array
    w: Array
    c: Array
    s: Array


@dataclass(frozen=True, kw_only=True)
class _OrdinalAt(LikelihoodAt):
    """An ordinal likelihood's deviance and derivatives at one vector of predictors.

    Its `weights` are each row's information w about its own η, and then a 0 for each threshold.

    Attributes
    ----------
    levels : (n,) each case's level of the response.
    c : (n,) the share of each case's w that is due to its upper threshold.
    gaps : for each level between two thresholds, the root of its cases' total information s about
        the distance between them.
    """

    levels: Array
    c: Array
    gaps: Array

    def factors(self, x: Array) -> tuple[Array, Array]:
        """Return A and B such that AA' - BB' is the information of k columns in an ordinal model.

        Each row of `x` (k, cases + thresholds) is a column: how its coefficient moves each case's
        linear predictor, and then each threshold. A has the shape of `x`, and B is empty, (k, 0).
        Only the columns that move a threshold need more than scaling.
        """
        n = len(self.c)
        scaled = x * self._root
        for column in np.flatnonzero(x[:, n:].any(axis=1)):
            thresholds = x[column, n:]
            upper, lower = _thresholds_around(thresholds, self.levels)
            scaled[column, :n] -= self._root[:n] * (self.c * upper + (1 - self.c) * lower)
            scaled[column, n:-1] = self.gaps * np.diff(thresholds)
        return scaled, np.zeros((len(x), 0))

    def sampled(self, stride: int) -> None:
        """Return None, to say that the information on every `stride`-th row is not available.

        A search uses that as a cheap bound. But an ordinal model's columns end in entries for the
        thresholds, and so cannot be thinned like rows.
        """
        return None


def _thresholds_around(thresholds: Array, levels: Array) -> tuple[Array, Array]:
    """Return the ordinal threshold above each case's level and the one below it, both (..., n).

    `thresholds` is (..., levels - 1), and `levels` has the n cases' levels, numbered from 0. A
    threshold that a case lacks, because its level is the highest or the lowest, is given as 0.
    """
    leading_axes = [(0, 0)] * (thresholds.ndim - 1)
    padded = np.pad(thresholds, [*leading_axes, (1, 1)])
    return padded[..., levels + 1], padded[..., levels]


@dataclass(frozen=True)
class CumulativeLink:
    """The likelihood of an ordinal response under the model P(y ≤ k) = F(θ_k - η).

    Its methods take a vector of *predictors*, (n + thresholds,): each row's η, and then the θs.

    Attributes
    ----------
    y : (n,) each case's level, numbered from 0.
    weights : (n,) each case's weight.
    link : the distribution F.
    bounded : (2, n) whether each case has a threshold at a finite distance above it, and below it.
    """

    y: Array
    weights: Array
    link: Link
    bounded: Array
    unit: ClassVar[float] = 1.0
    # A case's second working row only spaces its thresholds. If it is alone in its level, that row
    # has a leverage of nearly 1, which would swell the variance of every slope.
    leveraged: ClassVar[int | None] = 1
    quadratic: ClassVar[bool] = False
    absorbs_intercept: ClassVar[bool] = False

    @classmethod
    def of(cls, y: Array, weights: Array, link: Link) -> CumulativeLink:
        """Return the ordinal likelihood of cases with levels `y`, numbered from 0, and `weights`.

        `link` is the latent error's distribution, logistic or normal.
        """
        return cls(y, weights, link, bounded=np.array([y < y.max(), y > 0]))

    @property
    def outcome(self) -> Array:
        """Each case's level of the ordinal response, numbered from 0."""
        return self.y

    @cached_property
    def _level_count(self) -> int:
        """The number of levels of the response."""
        return int(self.y.max()) + 1

    def take(self, rows: Array | slice) -> CumulativeLink:
        """Return the likelihood of some of the rows, picked by a mask, their numbers or a slice."""
        return CumulativeLink(self.y[rows], self.weights[rows], self.link, self.bounded[:, rows])

    def start(self) -> Array:
        """Return an ordinal model's thresholds with no predictors, to start Newton's method.

        They are the logits or probits of the cumulative proportions of the response's levels.
        """
        cumulative_weights = np.bincount(self.y, self.weights).cumsum()[:-1]
        return self.link.quantile(cumulative_weights / self.weights.sum())

    def _margins(self, x: Array) -> Array:
        """Return how far each case's linear predictor lies inside its level's two thresholds.

        Along its last axis, `x` has the n cases' linear predictors η, and then the ordinal model's
        thresholds θ. For level y the distances are θ_y - η and η - θ_{y-1}, stacked as (2, ..., n).
        Both grow as a case is fitted better.
        """
        n = len(self.y)
        upper, lower = _thresholds_around(x[..., n:], self.y)
        return np.array([upper - x[..., :n], x[..., :n] - lower])

    def _derivatives(self, eta: Array) -> CaseDerivatives:
        """Return each case's likelihood in an ordinal model, and the derivatives of its log.

        `eta` has each case's linear predictor, and then the thresholds. Six arrays come back, all
        without the case weights: the observed level's probability; the scores for raising its upper
        threshold and for lowering its lower one; the information about the linear predictor; the
        share of that due to the upper threshold; and the information left about the gap between the
        two thresholds.
        """
        far = self.link.far
        a, minus_b = np.where(self.bounded, self._margins(eta).clip(-far, far), far)
        b = -minus_b
        chance = self.link.between(b, a)
        with np.errstate(all="ignore"):
            density_a, log_slope_a = self.link.density(a)
            density_b, log_slope_b = self.link.density(b)
            upper, lower = np.where(self.bounded, [density_a, density_b], 0) / chance
            # The information that η shares with each of the two thresholds.
            shared_a = upper * (upper - lower - log_slope_a)
            shared_b = lower * (lower - upper + log_slope_b)
            w = np.maximum(shared_a + shared_b, 0)
            c = np.where(w > 0, shared_a / w, 0)
            s = np.maximum(upper * lower + c * shared_b, 0)
        return CaseDerivatives(chance, upper, lower, w, c, s)

    def at(self, eta: Array) -> LikelihoodAt:
        """Return an ordinal model's deviance, score and information at the parameters `eta`.

        `eta` has each case's linear predictor, and then the thresholds, and the score is in the
        same order. The deviance is -2 Σ weight × log(probability of the observed level). It is
        infinite if some case has no probability, as when the thresholds are out of order.
        """
        cases = self._derivatives(eta)
        weights = self.weights
        if not cases.chance.min() > 0:
            return LikelihoodAt(np.inf, eta, eta)
        upper_by_level = np.bincount(self.y, weights * cases.upper)
        lower_by_level = np.bincount(self.y, weights * cases.lower)
        s_by_level = np.bincount(self.y, weights * cases.s)
        threshold_scores = upper_by_level[:-1] - lower_by_level[1:]
        return _OrdinalAt(
            deviance=-2 * float(weights @ np.log(cases.chance)),
            score=np.append(weights * (cases.lower - cases.upper), threshold_scores),
            weights=np.append(weights * cases.w, np.zeros(self._level_count - 1)),
            levels=self.y,
            c=cases.c,
            gaps=np.sqrt(s_by_level[1:-1]),
        )

    @property
    def rows_per_case(self) -> int:
        """The number of rows of least squares that `by_case` gives each case."""
        return 2

    def by_case(self, eta: Array, x: Array, cases: Array) -> tuple[Array, Array]:
        """Write each of an ordinal model's numbered `cases` as two rows of least squares.

        Returns those rows' regressors A (k, cases, 2) and residuals e (cases, 2), such that a case
        of weight 1 has information AA' and score Ae. `eta` has every case's linear predictor and
        then the thresholds, and the k rows of `x` are model columns in that form.
        """
        with_thresholds = np.append(cases, np.arange(len(self.y), len(eta)))
        return self.take(cases)._working_rows(eta[with_thresholds], x.take(with_thresholds, axis=1))

    def case_scores(self, eta: Array, x: Array) -> Array:
        """Return every case's score for the k columns `x`, (k, n), as if its weight were 1.

        `eta` has every case's linear predictor and then the thresholds, as each row of `x` does.
        """
        n = len(self.y)
        scores = np.empty((len(x), n))
        for cases in blocks_of_cases(n, 2 * len(x)):
            factors, residuals = self.by_case(eta, x, np.arange(*cases.indices(n)))
            scores[:, cases] = np.einsum("knr,nr->kn", factors, residuals)
        return scores

    def _working_rows(self, eta: Array, x: Array) -> tuple[Array, Array]:
        """Return the regressors (k, n, 2) and residuals (n, 2) of `by_case`, for all n cases.

        A case's first row concerns its linear predictor relative to its two thresholds, and the
        second the gap between them.
        """
        cases = self._derivatives(eta)
        n = len(self.y)
        upper, lower = _thresholds_around(x[:, n:], self.y)
        shifts = x[:, :n] - cases.c * upper - (1 - cases.c) * lower
        factors = np.stack([shifts, upper - lower], axis=2)
        eta_score = cases.lower - cases.upper
        scores = np.column_stack([eta_score, cases.upper + cases.c * eta_score])
        roots = np.sqrt([cases.w, cases.s]).T
        return factors * roots, scores / np.where(roots > 1e-150, roots, np.inf)

    def constraints(self, x: Array, eta: Array | None, reduce: Reduce) -> Array:
        """Return the inequalities on a direction in which ordinal coefficients can diverge.

        Such a direction d must fit no case worse. So c'd ≥ 0 for each case and each threshold of
        its level, where c is how the k columns `x` (k, cases + thresholds) move it away from that
        threshold. The result is the matrix with those rows c, after `reduce` has picked or
        condensed them. `reduce` is also given a mask of those with next to no probability beyond
        the threshold at `eta`, the linear predictors and thresholds; or of all if `eta` is None.
        """
        loose = self.bounded
        if eta is not None:
            loose = self.link.cdf(-self._margins(eta)) < NEARLY_EXACT
        return reduce(self._margins(x).swapaxes(1, 2)[self.bounded], loose[self.bounded])

    def in_limit(self, drift: Array) -> CumulativeLink:
        """Return the limit of this ordinal likelihood as separated coefficients diverge.

        `drift` is the rate at which each case's linear predictor, and then each threshold, changes.
        A threshold that moves away from a case is infinitely far from it in the limit.
        """
        return replace(self, bounded=self.bounded & (self._margins(drift) <= SAME_DRIFT))
