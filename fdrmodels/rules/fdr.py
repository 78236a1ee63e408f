"""Rules that give step k a p-value threshold."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.rules.base import Rule, Steps


@dataclass(frozen=True, kw_only=True)
class Level(Rule):
    """A rule that holds an error rate at q."""

    q: float = 0.05

    def at_level(self, q: float) -> Rule:
        return replace(self, q=q)


@dataclass(frozen=True, kw_only=True)
class MultipleStage(Level):
    """kq / (m + 1 - k(1 - q)): Benjamini and Gavrilov (2009), section 3 and its Note 1."""

    max_p: float = 1.0

    def p_to_enter(self, steps: Steps) -> Array:
        k = steps.k
        return np.minimum(k * self.q / (steps.m + 1 - k * (1 - self.q)), self.max_p)

    def level_met(self, steps: Steps) -> Array:
        p, k = np.exp(steps.log_p), steps.k
        return np.where(p <= self.max_p, p * (steps.m + 1 - k) / k / np.maximum(1 - p, 1e-300), 1)


@dataclass(frozen=True, kw_only=True)
class Linear(Level):
    """kq / m: Benjamini and Hochberg's constants."""

    def p_to_enter(self, steps: Steps) -> Array:
        return steps.k * self.q / max(steps.m, 1)

    def level_met(self, steps: Steps) -> Array:
        return np.exp(steps.log_p) * steps.m / steps.k


@dataclass(frozen=True, kw_only=True)
class TwoStage(Level):
    """`Linear` at q / (1 + q) selects r terms, and then runs again with m - r in place of m."""

    looks_ahead = True

    def p_to_enter(self, steps: Steps) -> Array:
        level = self.q / (1 + self.q)
        found = np.asarray(Linear(q=level, stop=self.stop).size(steps))[..., None]
        return np.minimum(steps.k * level / np.maximum(steps.m - found, 1e-9), 1.0)


@dataclass(frozen=True, kw_only=True)
class Yekutieli(Level):
    """kq / (m (1 + 1/2 + ... + 1/m)), stepping up: valid under any dependence."""

    stop: str = "last"

    def p_to_enter(self, steps: Steps) -> Array:
        return steps.k * self.q / max(steps.m * (1 / np.arange(1, steps.m + 1)).sum(), 1)


@dataclass(frozen=True, kw_only=True)
class Bonferroni(Level):
    """q / m."""

    def p_to_enter(self, steps: Steps) -> Array:
        return np.full(len(steps.k), self.q / max(steps.m, 1))


@dataclass(frozen=True, kw_only=True)
class Fixed(Rule):
    """The same p-value at every step, or if `f` is given the same F."""

    p: float = 0.05
    f: float | None = None

    def p_to_enter(self, steps: Steps) -> Array:
        if self.f is None:
            return np.full(len(steps.k), self.p)
        return np.exp(log_sf(np.full(len(steps.k), self.f), steps.df, steps.df_den))

    def admits(self, statistic: float, log_p: float) -> bool:
        """Whether one test meets the threshold."""
        return bool(log_p <= np.log(self.p) if self.f is None else statistic >= self.f)


@dataclass(frozen=True, kw_only=True)
class FalseSelection(Level):
    """Stops at the largest p-to-enter α whose false selection rate is estimated at q or less.

    With S terms in at α, the estimate is (m - S) θ(α) / (1 + S), where θ is the rate at which
    noise enters: α itself (Boos, Stefanski and Wu 2009), or the rate of pseudo-variables (Wu,
    Boos and Stefanski 2007), whose sorted p-to-enter values are `noise` out of `tries`.
    """

    stop: str = "last"
    noise: Array | None = None
    tries: int = 0
    cap: float = 1.0  # the α up to which pseudo-variables were counted

    def p_to_enter(self, steps: Steps) -> Array:
        rate = np.minimum(self.q * (1 + steps.k) / np.maximum(steps.m - steps.k, 1e-9), 1.0)
        if self.noise is None:
            return rate
        allowed = np.floor(rate * self.tries).astype(int)
        return np.nextafter(np.append(self.noise, self.cap)[allowed.clip(max=len(self.noise))], 0)

    def passes(self, steps: Steps) -> Array:
        k, alpha = steps.k, np.exp(np.maximum.accumulate(steps.log_p, axis=-1))
        theta = alpha
        if self.noise is not None:
            theta = np.searchsorted(self.noise, alpha, side="right") / self.tries
        # The estimate falls back to 0 as the model fills up, so look only before its peak.
        ahead = (steps.m - k + 1) * theta / k
        peak = ahead.max(axis=-1, keepdims=True, initial=0)
        early = (np.cumsum(ahead >= peak, axis=-1) == 0) | (peak <= self.q)
        return early & (alpha <= self.cap) & ((steps.m - k) * theta / (1 + k) <= self.q)
