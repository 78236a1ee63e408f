"""What a stopping rule is. An array's last axis is the steps, and any others are replications."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fdrmodels._numerics.tails import isf, log_sf
from fdrmodels._types import Array, FloatOrArray

_LEAST_Q, _ALMOST_1 = (
    1e-300,
    1e-9,
)  # a q-value under the first is 0, and within the second of 1 is 1


@dataclass(frozen=True)
class Steps:
    """The tests along a path of nested models, one for each step, from the smallest model up.

    Attributes
    ----------
    statistic : array
        Each step's F statistic. A chi-square is held divided by its df, with `df_den` infinite.
    df, df_den : float or array
        The numerator and denominator degrees of freedom.
    log_p : array
        The logarithm of each step's p-value.
    m : int
        The number of candidates in the search.
    before : int
        The number of candidates that are in the model ahead of the first step, as on a backward
        path that was not followed to its end.
    nobs : float
        The sample size. Only criteria such as AIC read this field and those below.
    likelihood_ratio : float or array
        Each step's likelihood ratio statistic.
    rss_in_scale : array or None
        The residual sum of squares of each step's smaller model, over a fixed error variance.
    smaller : float or array
        The number of parameters in each step's smaller model.
    """

    statistic: Array
    df: FloatOrArray
    df_den: FloatOrArray
    log_p: Array
    m: int
    before: int = 0
    nobs: float = np.nan
    likelihood_ratio: FloatOrArray = np.nan
    rss_in_scale: Array | None = None
    smaller: FloatOrArray = 0

    @property
    def k(self) -> Array:
        """The number of candidates in the model once each step is made: usually 1, 2, 3, ..."""
        return np.arange(1.0, self.statistic.shape[-1] + 1) + self.before

    @classmethod
    def of_pvalues(cls, log_p: Array) -> Steps:
        """Make the steps of a path of which nothing is known but each step's log p-value."""
        return cls(-log_p, 1, np.inf, log_p, log_p.shape[-1])


@dataclass(frozen=True, kw_only=True)
class Rule(ABC):
    """A stopping rule: a threshold for each step of a path, and the place on the path to stop.

    A threshold on the k-th p-value is the same as a penalty on the k-th term, so a rule can also
    be read as a penalised residual sum of squares to be minimised along the path.

    Attributes
    ----------
    stop : {"first", "last", "global"}
        Whether to stop before the first step that misses its threshold, after the last step that
        meets its threshold, or where the penalised criterion is least.
    looks_ahead : bool
        Whether later steps can change a step's threshold, and so its q-value.
    """

    stop: str = "first"
    looks_ahead: ClassVar[bool] = False

    @abstractmethod
    def p_to_enter(self, steps: Steps) -> Array:
        """Return each step's threshold: the p-value that the step must not exceed."""

    def passes(self, steps: Steps) -> Array:
        """Return, for each step of the path, whether its p-value is at or under its threshold."""
        threshold = self.p_to_enter(steps)
        with np.errstate(divide="ignore"):
            return (steps.log_p <= np.log(threshold)) & (threshold > 0)

    def stops_here(self, steps: Steps) -> bool:
        """Say whether a forward search that has made these steps should make no more.

        It should if a step has missed its threshold and the rule stops at the first such step.
        """
        return self.stop == "first" and not self.passes(steps).all()

    def size(self, steps: Steps) -> Array:
        """Return the number of candidates in the model at which the rule stops on this path.

        It is a single integer, or an array of them if `steps` holds several replications.
        """
        if self.stop == "first":
            passed_so_far = np.cumprod(self.passes(steps), axis=-1)
            return steps.before + passed_so_far.sum(axis=-1)
        if self.stop == "last":
            eligible = self.passes(steps)
        else:
            total_gain = np.cumsum(np.clip(self.gain(steps), -1e300, 1e12), axis=-1)
            eligible = total_gain >= total_gain.max(axis=-1, keepdims=True, initial=0)
        return (eligible * steps.k).max(axis=-1, initial=steps.before).astype(int)

    def penalty(self, steps: Steps) -> Array:
        """Return how much each step must take off RSS / σ² in order to meet its threshold."""
        return steps.df * isf(self.p_to_enter(steps), steps.df, steps.df_den)

    def gain(self, steps: Steps) -> Array:
        """Return how far each step lowers the criterion: its drop in RSS / σ², less its penalty."""
        return steps.df * steps.statistic - self.penalty(steps)


@dataclass(frozen=True, kw_only=True)
class Level(Rule):
    """A stopping rule that holds an error rate, such as the false discovery rate, at level `q`."""

    q: float = 0.05

    def at_level(self, q: float) -> Level:
        """Return the same stopping rule with its error rate held at another level."""
        return replace(self, q=q)

    def level_met(self, steps: Steps) -> Array | None:
        """Return the least q at which each step meets its threshold; None if it has no formula."""
        return None


@dataclass(frozen=True, kw_only=True)
class Criterion(Rule):
    """A stopping rule that is stated as a penalised criterion, such as AIC, and not by p-values.

    By default it stops where the criterion is least over the whole path.
    """

    stop: str = "global"

    def passes(self, steps: Steps) -> Array:
        """Return, for each step of the path, whether it lowers the criterion or ties it."""
        return self.gain(steps) >= 0


class ChargeByStep(Criterion):
    """A criterion that charges the k-th term by its place k among the m candidates.

    The charge is stated for a term of one column. A wider term must reach the same p-value.
    """

    @abstractmethod
    def charge(self, k: Array, m: int) -> Array:
        """Return what a k-th term of one column must take off RSS / σ², among `m` candidates."""

    def p_to_enter(self, steps: Steps) -> Array:
        return np.exp(log_sf(self.charge(steps.k, steps.m), 1, steps.df_den))

    def penalty(self, steps: Steps) -> Array:
        charge = self.charge(steps.k, steps.m)
        if np.all(steps.df == 1):
            return charge
        return np.where((steps.df == 1) | (charge <= 0), charge, super().penalty(steps))


def qvalues(rule: Level, steps: Steps) -> Array:
    """Return each step's q-value: the least level q at which the rule takes it, or else 1."""
    level_met = rule.level_met(steps) if rule.stop == "first" else None
    if level_met is None:
        return _qvalues_by_bisection(rule, steps)
    # A step is taken only if all before it are. Rounding up makes sure that this q selects it.
    least = np.maximum.accumulate(level_met * (1 + 1e-12))
    least = np.where(least < 1 - _ALMOST_1, least, 1.0)
    return np.where(least < _LEAST_Q, 0.0, least)


def _qvalues_by_bisection(rule: Level, steps: Steps) -> Array:
    """Find the least q at which the rule takes each step, by bisection on log q.

    The number of steps taken rises with q. A bracket of log q is halved until it is tiny, or
    until the rule takes as many steps at one end as at the other.
    """

    def steps_taken(log_q: float) -> int:
        return int(rule.at_level(np.exp(log_q)).size(steps)) - steps.before

    least = np.ones(len(steps.k))
    low, high = np.log(_LEAST_Q), -_ALMOST_1
    least[: steps_taken(low)] = 0.0
    brackets = [(low, steps_taken(low), high, steps_taken(high))]
    while brackets:
        low, at_low, high, at_high = brackets.pop()
        if at_high <= at_low:
            continue
        if high - low < 1e-12:
            least[at_low:at_high] = np.exp(high)
            continue
        middle = (low + high) / 2
        at_middle = min(max(steps_taken(middle), at_low), at_high)
        brackets += [(low, at_low, middle, at_middle), (middle, at_middle, high, at_high)]
    return least
