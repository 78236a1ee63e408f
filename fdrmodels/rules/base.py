"""What a stopping rule is. An array's last axis is the steps; any others are replications."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fdrmodels._numerics.tails import isf, log_sf
from fdrmodels._types import Array


@dataclass(frozen=True)
class Steps:
    """The tests along a nested path of a search among `m` candidates, smallest model first.

    `statistic` is an F on (`df`, `df_den`). `before` terms are in ahead of the first step, as on
    a backward path that was not followed to its end. Only the likelihood criteria read the
    fields after it: `rss_in_scale` is each smaller model's RSS over a fixed error variance.
    """

    statistic: Array
    df: Any
    df_den: Any
    log_p: Array
    m: int
    before: int = 0
    nobs: float = np.nan
    likelihood_ratio: Any = None
    rss_in_scale: Any = None
    smaller: Any = 0  # the parameters of each step's smaller model

    @property
    def k(self) -> Array:
        """The size of the larger model at each step."""
        return np.arange(1.0, self.statistic.shape[-1] + 1) + self.before

    @classmethod
    def of_pvalues(cls, log_p: Array) -> Steps:
        """Steps of which nothing is known but their log p-values."""
        return cls(-log_p, 1, np.inf, log_p, log_p.shape[-1])


@dataclass(frozen=True, kw_only=True)
class Rule:
    """A threshold for each step, and which minimum of the penalised RSS to stop at."""

    stop: str = "first"
    looks_ahead: ClassVar[bool] = False  # whether later steps can change a step's q-value

    def p_to_enter(self, steps: Steps) -> Array:
        """The p-value that each step must not exceed."""
        raise NotImplementedError

    def at_level(self, q: float) -> Rule:
        """The same rule at another level, for a rule that has one."""
        raise NotImplementedError

    def level_met(self, steps: Steps) -> Array | None:
        """The least q at which each step meets its own threshold, if that has a formula."""
        return None

    def penalty(self, steps: Steps) -> Array:
        """What each step must take off RSS / σ²."""
        return steps.df * isf(self.p_to_enter(steps), steps.df, steps.df_den)

    def gain(self, steps: Steps) -> Array:
        """How far each step lowers the penalised criterion."""
        return steps.df * steps.statistic - self.penalty(steps)

    def passes(self, steps: Steps) -> Array:
        """Whether each step meets its threshold."""
        threshold = self.p_to_enter(steps)
        with np.errstate(divide="ignore"):
            return (steps.log_p <= np.log(threshold)) & (threshold > 0)

    def size(self, steps: Steps) -> Any:
        """The number of terms in the model at which the rule stops."""
        if self.stop == "first":
            return steps.before + np.cumprod(self.passes(steps), axis=-1).sum(axis=-1)
        if self.stop == "last":
            return (self.passes(steps) * steps.k).max(axis=-1, initial=steps.before).astype(int)
        total = np.cumsum(np.clip(self.gain(steps), -1e300, 1e12), axis=-1)
        best = total >= total.max(axis=-1, keepdims=True, initial=0)
        return (best * steps.k).max(axis=-1, initial=steps.before).astype(int)


@dataclass(frozen=True, kw_only=True)
class Criterion(Rule):
    """A rule stated as a penalty on one column. A wider term must match its p-value."""

    stop: str = "global"

    def charge(self, k: Array, m: int) -> Array:
        """The penalty for a k-th term of one column."""
        raise NotImplementedError

    def p_to_enter(self, steps: Steps) -> Array:
        return np.exp(log_sf(self.charge(steps.k, steps.m), 1, steps.df_den))

    def penalty(self, steps: Steps) -> Array:
        charge = self.charge(steps.k, steps.m)
        if np.all(steps.df == 1):
            return charge
        return np.where((steps.df == 1) | (charge <= 0), charge, super().penalty(steps))

    def passes(self, steps: Steps) -> Array:
        return self.gain(steps) >= 0


def qvalues(rule: Rule, steps: Steps) -> Array:
    """The least q at which the rule takes each step; 1 if no q does.

    Where the rule has no formula for it, it is found by bisection on log q.
    """
    if rule.stop == "first" and (met := rule.level_met(steps)) is not None:
        least = np.maximum.accumulate(met * (1 + 1e-12))  # rounded up, so that this q selects it
        return np.where(least < 1e-300, 0.0, np.where(least < 1 - 1e-9, least, 1.0))
    out = np.ones(len(steps.k))

    def size(log_q: float) -> int:
        return int(rule.at_level(np.exp(log_q)).size(steps)) - steps.before

    low, high = np.log(1e-300), -1e-9
    out[: size(low)] = 0.0
    brackets = [(low, size(low), high, size(high))]
    while brackets:
        low, few, high, many = brackets.pop()
        if many > few and high - low < 1e-12:
            out[few:many] = np.exp(high)
        elif many > few:
            middle = (low + high) / 2
            some = min(max(size(middle), few), many)
            brackets += [(low, few, middle, some), (middle, some, high, many)]
    return out
