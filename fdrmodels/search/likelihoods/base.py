"""Likelihoods as functions of the linear predictor, for score tests and the lasso.

A likelihood here knows the response, but no columns. At a linear predictor η it gives a *point*:
the deviance, and each row's score and weight. For any columns X, stored as rows, the score vector
is then X times the rows' scores, and the information is X diag(weights) X'. So one point serves the
tests of every candidate column.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol, TypeAlias, cast

import numpy as np

from fdrmodels._types import Array, FloatOrArray

SAME_DRIFT = 1e-6  # drifts (see `separation`) closer than this differ only by rounding
NEARLY_EXACT = 1e-4  # a row whose residual is under this may be separated
_COSTLY_CELLS = 100_000  # the size of a design whose information is worth reusing

# Takes constraints (m, k) on a direction of separation, and a mask (m,) of the loose ones. Returns
# those that are wanted, perhaps condensed to fewer rows.
Reduce: TypeAlias = Callable[[Array, Array], Array]


@dataclass
class _FactorCache:
    """The last columns `x` whose information was factorised at a point, and their `factors`."""

    x: Array | None = None
    factors: tuple[Array, Array] | None = None


@dataclass(frozen=True)
class LikelihoodAt:
    """A *point* of a likelihood: its deviance and derivatives at one linear predictor η.

    For columns X (k, n), the score vector is ``X @ score``, and the information matrix is
    X diag(weights) X' - B B', where B is ``risk_means(X)``, or is absent.

    Attributes
    ----------
    deviance : -2 times the log-likelihood, up to a constant. It is infinite if η is not allowed.
    score : (n,) the log-likelihood's derivative in each row's η.
    weights : (n,) the information about each row's η.
    risk_means : gives B where the rows are not independent. In a Cox model, B holds the columns'
        means in each risk set.
    on_sample : gives the result of `sampled` for a point that has `risk_means`, if that can be had.
    """

    deviance: float
    score: Array
    weights: Array
    risk_means: Callable[[Array], Array] | None = None
    on_sample: Callable[[int], LikelihoodAt] | None = None

    def factors(self, x: Array) -> tuple[Array, Array]:
        """Return A and B for which the information matrix of columns `x` (k, n) is AA' - BB'.

        Each has k rows. A is x times the root of each case's working weight. In a Cox model B holds
        the columns' weighted means in the risk sets. Where the cases are independent it is (k, 0).
        """
        if self.risk_means is None:
            return x * self._root, np.zeros((len(x), 0))
        means = self.risk_means(x)
        return x * self._root, means

    @cached_property
    def _root(self) -> Array:
        """The square root of each row's working weight in the information matrix, (n,)."""
        return np.sqrt(self.weights)

    def information(self, x: Array) -> Array:
        """Return the information matrix (k, k) of the coefficients of columns x (k, n)."""
        scaled, means = self.model_factors(x)
        return scaled @ scaled.T - means @ means.T

    def model_factors(self, x: Array) -> tuple[Array, Array]:
        """Return, and cache, A and B for which the information of columns `x` (k, n) is AA' - BB'.

        A is x times the root of each case's working weight. B holds a Cox model's weighted risk-set
        means, and is (k, 0) where the cases are independent. The answer for the latest array `x` is
        kept, so that score tests can reuse what Newton's method computed.
        """
        cache = self._cache
        if cache.factors is None or cache.x is not x:
            cache.factors = self.factors(x)
            cache.x = x
        return cache.factors

    def forget(self) -> None:
        """Free the arrays that were cached for computing information matrices at this fit."""
        self._cache.x = None
        self._cache.factors = None
        vars(self).pop("_root", None)

    @cached_property
    def _cache(self) -> _FactorCache:
        """The store for the design columns whose information was last computed, and its factors.

        The factors are matrices A and B for which that information is AA' - BB'. It starts empty.
        """
        return _FactorCache()

    def is_costly(self, x: Array) -> bool:
        """Test whether the information of design columns `x` (k, n) is costly enough to reuse.

        It is if `x` has over 100,000 values, and either k is above 3 or the rows are not
        independent, as in a Cox model. It then costs more than a few evaluations of the likelihood.
        """
        return x.size > _COSTLY_CELLS and (len(x) > 3 or self.risk_means is not None)

    @property
    def pearson(self) -> float:
        """Pearson's chi-square at this fit: the sum over the rows of score² / working weight."""
        return float((self.score**2 / np.maximum(self.weights, 1e-300)).sum())

    @property
    def usual_weight(self) -> float:
        """The mean of the rows' working weights: about the information of a column of length 1."""
        return float(self.weights.mean())

    def sampled(self, stride: int) -> LikelihoodAt | None:
        """Return what gives this fit's information matrices on every `stride`-th row of the data.

        That is the working weights of those rows, and in a Cox model their risk-set means too. The
        information on them is a lower bound on that on all the rows. The result's deviance and
        scores are not to be used. It is None for a model with dependent rows that cannot be sampled
        so.
        """
        if self.risk_means is None:
            return LikelihoodAt(np.nan, self.score[::stride], self.weights[::stride])
        if self.on_sample is None:
            return None
        return self.on_sample(stride)


class Objective(Protocol):
    """What Newton's method needs of a likelihood: its value, a start, and its infinite limits.

    Attributes
    ----------
    absorbs_intercept : whether a constant added to the predictor cancels, as in a Cox model.
    """

    absorbs_intercept: ClassVar[bool]

    @property
    @abstractmethod
    def unit(self) -> float:
        """The largest absolute response, capped at 1. It scales a fit's convergence tolerances."""

    @abstractmethod
    def at(self, eta: Array) -> LikelihoodAt:
        """Return the deviance, and each row's score and weight, at the linear predictor `eta`.

        `eta` excludes any offset, which is added here. The score is the log-likelihood's derivative
        in the row's predictor, and the weight is the information about that predictor.
        """

    @abstractmethod
    def start(self) -> FloatOrArray:
        """Return a first guess at the intercept, or at each of several, for Newton's method."""

    @abstractmethod
    def constraints(self, x: Array, eta: Array | None, reduce: Reduce) -> Array:
        """Return the linear constraints that a direction of separation must meet.

        For design columns `x` (k, n), each constraint is a vector a (k,), and coefficients that run
        to infinity along d make no row fit worse if a'd >= 0 for them all. A constraint is *loose*,
        and so may hold strictly, if the linear predictor `eta` fits its row nearly exactly; with no
        `eta`, if any predictor could. The caller's function `reduce` takes the constraints (m, k)
        and a mask of the loose ones, and picks or condenses them. Its result is returned.
        """

    @abstractmethod
    def in_limit(self, drift: Array) -> Objective:
        """Return the likelihood that remains under separation, once some rows are fitted exactly.

        It is the limit as an ever larger multiple of `drift` (n,) is added to the linear predictor.
        The rows that are then fitted exactly have no score and no weight in it.
        """


class Likelihood(Objective, Protocol):
    """A model's likelihood on rows that are in memory, so that it can be split into folds.

    Attributes
    ----------
    quadratic : whether the log-likelihood is quadratic, so that one Newton step is exact.
    """

    quadratic: ClassVar[bool]

    @property
    @abstractmethod
    def outcome(self) -> Array:
        """The response or event status (n,), which stratifies cross-validation if it is 0 or 1."""

    @property
    @abstractmethod
    def y(self) -> Array:
        """Each row's response, (n,)."""

    @property
    @abstractmethod
    def weights(self) -> Array:
        """Each row's weight in the log-likelihood, (n,)."""

    @abstractmethod
    def take(self, rows: Array | slice) -> Likelihood:
        """Return the likelihood of some of the rows, picked by a mask, their numbers or a slice."""


@dataclass(frozen=True)
class Rowwise(ABC):
    """A likelihood that is a sum over the rows, as that of every generalised linear model is.

    A subclass must give `at` and `row_deviances`. Unless its link is the identity, it should give
    `mean` and `start` too. It is then a complete `Likelihood`.

    Attributes
    ----------
    y : (n,) the response.
    weights : (n,) each row's weight in the sum.
    offset : (n,) what is added to each row's linear predictor.
    """

    y: Array
    weights: Array
    offset: Array
    quadratic: ClassVar[bool] = False
    absorbs_intercept: ClassVar[bool] = False

    @abstractmethod
    def at(self, eta: Array) -> LikelihoodAt:
        """Return the deviance, and each row's score and weight, at the linear predictor `eta`.

        `eta` excludes any offset, which is added here. The score is the log-likelihood's derivative
        in the row's predictor, and the weight is the information about that predictor.
        """

    @abstractmethod
    def row_deviances(self, eta: Array) -> Array:
        """Return each row's part of the deviance at the linear predictor `eta`, without its weight.

        `eta` excludes any offset, which is added here.
        """

    def start(self) -> FloatOrArray:
        """Return a first guess at the intercept, for Newton's method to start from."""
        return 0.0

    def mean(self, eta: Array) -> Array:
        """Return the mean response, by the inverse link, at the linear predictor `eta`.

        `eta` must already include any offset. By default the link is the identity.
        """
        return eta

    @property
    def outcome(self) -> Array:
        """The response (n,), on which cross-validation folds are stratified if it is 0 or 1."""
        return self.y

    @cached_property
    def unit(self) -> float:
        """The largest absolute response, capped at 1, or 1 if all are 0.

        It scales the tolerances by which a fit is judged to have converged, or to be exact.
        """
        largest = float(np.abs(self.y).max())
        if largest == 0:
            return 1.0
        return min(largest, 1.0)

    def take(self, rows: Array | slice) -> Rowwise:
        """Return the likelihood of some of the rows, picked by a mask, their numbers or a slice."""
        return replace(self, y=self.y[rows], weights=self.weights[rows], offset=self.offset[rows])

    @cached_property
    def _sides(self) -> Array:
        """For each row, 1 if a linear predictor of +inf fits it exactly, -1 if -inf does, or 0."""
        with np.errstate(all="ignore"):
            lowest_mean, highest_mean = self.mean(np.array([-np.inf, np.inf]))
        return np.select([self.y == highest_mean, self.y == lowest_mean], [1.0, -1.0], 0.0)

    def constraints(self, x: Array, eta: Array | None, reduce: Reduce) -> Array:
        """Return the linear constraints that a direction of separation in a GLM must meet.

        Coefficients that run to infinity along d make no row fit worse if a'd >= 0 for each row's
        constraint a. That is its values of the design columns `x` (k, n), negated if a linear
        predictor of -inf would fit the row exactly. It is *loose*, and so may hold strictly, if an
        infinite predictor would fit the row exactly and the predictor `eta`, if given, nearly does.
        The caller's function `reduce` takes the constraints (n, k) and a mask of the loose ones,
        and picks or condenses them. Its result is returned.
        """
        loose = self._sides != 0
        if eta is not None:
            with np.errstate(all="ignore"):
                loose &= np.abs(self.y - self.mean(eta + self.offset)) < NEARLY_EXACT * self.unit
        return reduce((x * np.where(self._sides < 0, -1, 1)).T, loose)

    def in_limit(self, drift: Array) -> Objective:
        """Return the likelihood that remains under separation, once some rows are fitted exactly.

        It is the limit as an ever larger multiple of `drift` (n,) is added to the linear predictor,
        so only the rows where that is 0 count. It can be maximised, but not searched for
        separation.
        """
        rows = np.abs(drift) <= SAME_DRIFT
        return cast(Objective, _OnSomeRows(self.take(rows), rows, self.unit))


@dataclass(frozen=True)
class _OnSomeRows:
    """A GLM's limiting model, in which the separated rows have no score and no weight.

    Attributes
    ----------
    likelihood : the likelihood of the rows that are not separated.
    rows : (n,) a mask of those rows.
    unit : the scale of the tolerances, taken from all n rows.
    """

    likelihood: Rowwise
    rows: Array
    unit: float

    def at(self, eta: Array) -> LikelihoodAt:
        """Return a separated GLM's deviance, and its rows' scores and weights, at predictor `eta`.

        `eta` (n,) is the linear predictor without the offset. The separated rows, which infinite
        coefficients fit exactly, add nothing to the deviance and have a score and weight of 0.
        """
        score, weights = np.zeros((2, len(eta)))
        if not self.rows.any():
            return LikelihoodAt(0.0, score, weights)
        point = self.likelihood.at(eta[self.rows])
        score[self.rows] = point.score
        weights[self.rows] = point.weights
        return LikelihoodAt(point.deviance, score, weights)
