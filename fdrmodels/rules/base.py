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
        """The number of candidate terms in the model after each step of the selection path.

        It is 1, 2, 3, ..., plus any candidates that were already in before the first step.
        """
        return np.arange(1.0, self.statistic.shape[-1] + 1) + self.before

    @classmethod
    def of_pvalues(cls, log_p: Array) -> Steps:
        """Return the record of a selection path, for a stopping rule, from its p-values alone.

        The last axis of `log_p` has each step's log p-value. The number of candidates is taken to
        be the number of steps, and -log p stands in for each test statistic.
        """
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
        """Return the p-value that each step of a selection path must not exceed under this rule.

        `steps` holds the test of the term that each step adds.
        """

    def passes(self, steps: Steps) -> Array:
        """Return a mask of the `steps` of a selection path that meet this rule's threshold.

        A step does if its term's p-value is at or under its p-to-enter, and that is above 0.
        """
        threshold = self.p_to_enter(steps)
        with np.errstate(divide="ignore"):
            return (steps.log_p <= np.log(threshold)) & (threshold > 0)

    def size(self, steps: Steps) -> Array:
        """Return the number of candidate terms in the model that this stopping rule selects.

        `steps` holds the tests along a path of nested models. As the rule is set, it stops before
        the first step that misses its threshold, after the last that meets it, or where the
        penalised criterion is least. The result is an integer, or an array if `steps` holds several
        paths.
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
        """Return how much each of the `steps` of a selection path must lower RSS / σ² to pass.

        That is the added term's df times the critical F at this rule's p-to-enter for the step.
        """
        return steps.df * isf(self.p_to_enter(steps), steps.df, steps.df_den)

    def gain(self, steps: Steps) -> Array:
        """Return how far each of the `steps` of a selection path lowers the penalised RSS / σ².

        That is the step's drop in RSS / σ², which is df × F, less the drop that this stopping rule
        demands of it. A positive value favours the step.
        """
        return steps.df * steps.statistic - self.penalty(steps)


@dataclass(frozen=True, kw_only=True)
class Level(Rule):
    """A stopping rule that holds an error rate, such as the false discovery rate, at level `q`."""

    q: float = 0.05

    def at_level(self, q: float) -> Level:
        """Return a copy of this stopping rule with its target error rate (such as FDR) at `q`."""
        return replace(self, q=q)

    def level_met(self, steps: Steps) -> Array | None:
        """Return the least error rate q at which each step's p-value meets this rule's threshold.

        `steps` holds the tests along a selection path. This default returns None, which says that
        the rule has no formula for it.
        """
        return None


@dataclass(frozen=True, kw_only=True)
class Criterion(Rule):
    """A stopping rule that is stated as a penalised criterion, such as AIC, and not by p-values.

    By default it stops where the criterion is least over the whole path.
    """

    stop: str = "global"

    def passes(self, steps: Steps) -> Array:
        """Return a mask of the `steps` of a selection path that do not raise this rule's criterion.

        The criterion is a penalised measure of fit, such as AIC or Cp.
        """
        return self.gain(steps) >= 0


class ChargeByStep(Criterion):
    """A criterion that charges the k-th term by its place k among the m candidates.

    The charge is stated for a term of one column. A wider term must reach the same p-value.
    """

    @abstractmethod
    def charge(self, k: Array, m: int) -> Array:
        """Return how much the `k`-th term to enter must lower RSS / σ², among `m` candidates.

        `k` is an array of step numbers, and the penalty is that for a term of one column.
        """

    def p_to_enter(self, steps: Steps) -> Array:
        return np.exp(log_sf(self.charge(steps.k, steps.m), 1, steps.df_den))

    def penalty(self, steps: Steps) -> Array:
        charge = self.charge(steps.k, steps.m)
        if np.all(steps.df == 1):
            return charge
        return np.where((steps.df == 1) | (charge <= 0), charge, super().penalty(steps))


def qvalues(rule: Level, steps: Steps) -> Array:
    """Return the q-value of each of the `steps` of a selection path, under a stopping `rule`.

    It is the least level q of the rule's error rate, such as the FDR, at which the selected model
    includes that step's term; or 1 if there is none.
    """
    level_met = rule.level_met(steps) if rule.stop == "first" else None
    if level_met is None:
        return _qvalues_by_bisection(rule, steps)
    # A step is taken only if all before it are. Rounding up makes sure that this q selects it.
    least = np.maximum.accumulate(level_met * (1 + 1e-12))
    least = np.where(least < 1 - _ALMOST_1, least, 1.0)
    return np.where(least < _LEAST_Q, 0.0, least)


def _qvalues_by_bisection(rule: Level, steps: Steps) -> Array:
    """Return the least level q at which a stopping `rule` accepts each of a search's `steps`.

    q is the rule's error rate, such as the FDR, and the result is 1 for a step that is never
    accepted. The number of steps accepted rises with q. So a bracket of log q is halved until it is
    tiny, or until the rule accepts as many steps at one end as at the other.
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
