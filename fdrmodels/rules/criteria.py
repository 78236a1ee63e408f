"""Rules stated as a penalty on the residual sum of squares or on the likelihood."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import xlogy

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.rules.base import ChargeByStep, Criterion, Steps
from fdrmodels.search.states import Tests


class Universal(ChargeByStep):
    """2 log m: Donoho and Johnstone (1994)."""

    def charge(self, k: Array, m: int) -> Array:
        return np.full(len(k), 2 * np.log(max(m, 1)))


class FosterStine(ChargeByStep):
    """2 log(m / k): Foster and Stine (2004)."""

    def charge(self, k: Array, m: int) -> Array:
        return 2 * np.log(m / k)


class TibshiraniKnight(ChargeByStep):
    """4 log(m / k): Tibshirani and Knight (1999)."""

    def charge(self, k: Array, m: int) -> Array:
        return 4 * np.log(m / k)


@dataclass(frozen=True, kw_only=True)
class GeorgeFoster(ChargeByStep):
    """2 log((m + 1 - k) / k): George and Foster (2000).

    The charges add up to 0 at k = m, so the global minimum is the full model for any data.
    """

    stop: str = "first"

    def charge(self, k: Array, m: int) -> Array:
        return 2 * np.log((m + 1 - k) / k)


@dataclass(frozen=True, kw_only=True)
class BirgeMassart(ChargeByStep):
    """2k log(Cm / k) for k terms in all. C = e is the least that keeps every charge positive."""

    C: float = np.e

    def charge(self, k: Array, m: int) -> Array:
        return 2 * (np.log(self.C * max(m, 1)) - xlogy(k, k) + xlogy(k - 1, k - 1))


class Mallows(Criterion):
    """2 for each column: Mallows' Cp."""

    def per_column(self, nobs: float) -> float:
        """The charge for one column."""
        return 2.0

    def cost(self, smaller: Any, df: Any, nobs: float) -> Any:
        """The charge for adding df columns to a model of `smaller` parameters."""
        return df * self.per_column(nobs)

    def merit(self, nobs: float, tests: Tests, df: Array) -> Array:
        """How far each possible move lowers the criterion, which orders terms of unequal df."""
        return df * (tests.statistic - self.per_column(nobs))

    def penalty(self, steps: Steps) -> Array:
        return self.cost(steps.smaller, steps.df, steps.nobs) * np.ones(len(steps.k))

    def critical(self, steps: Steps) -> Any:
        """The statistic at which a step breaks even."""
        return np.full(len(steps.k), self.per_column(steps.nobs))

    def p_to_enter(self, steps: Steps) -> Array:
        return np.exp(log_sf(self.critical(steps), np.maximum(steps.df, 1), steps.df_den))


@dataclass(frozen=True, kw_only=True)
class ZhengLoh(Mallows):
    """c log n for each column: Zheng and Loh (1995)."""

    c: float = 2.0

    def per_column(self, nobs: float) -> float:
        return self.c * np.log(nobs)


class Akaike(Mallows):
    """AIC: a column must lower -2 log likelihood by 2."""

    def merit(self, nobs: float, tests: Tests, df: Array) -> Array:
        return tests.likelihood_ratio - self.cost(tests.smaller, df, nobs)

    def gain(self, steps: Steps) -> Array:
        return steps.likelihood_ratio - self.penalty(steps)

    def critical(self, steps: Steps) -> Any:
        df = np.maximum(steps.df, 1)
        cost = self.cost(steps.smaller, df, steps.nobs)
        shrink = np.minimum(cost / steps.nobs, 600)
        if steps.rss_in_scale is not None:
            return -np.expm1(-shrink) * steps.rss_in_scale / df
        own_variance = np.expm1(shrink) * steps.df_den / df
        return np.where(np.isinf(steps.df_den), cost / df, own_variance)


class CorrectedAkaike(Akaike):
    """AICc: k parameters cost 2k n / (n - k - 1) (Hurvich and Tsai 1989)."""

    def cost(self, smaller: Any, df: Any, nobs: float) -> Any:
        def total(k: Any) -> Any:  # which past n - 2 goes on rising, so that removals can get back
            return np.where(
                k < nobs - 1, 2 * k * nobs / np.maximum(nobs - k - 1, 1e-6), 1e9 * k * nobs
            )

        return (total(smaller + df) - total(smaller))[()]


class Schwarz(Akaike):
    """BIC: a column must lower -2 log likelihood by log n."""

    def per_column(self, nobs: float) -> float:
        return np.log(nobs)
