"""Stopping rules for hypotheses that must be rejected in order, such as the steps of a path.

Equations are numbered as in G'Sell, Wager, Chouldechova and Tibshirani (2016), whose α is our q.
Here m is the number of steps on the path. A rule's inequality for step k, solved for that step's
own p-value with the others held fixed, gives the step's p-to-enter.

The guarantees need the p-values of null steps to be independent and uniform. Those of an ordinary
stepwise search are not, so these rules are given p-values that allow for the search.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdrmodels._types import Array
from fdrmodels.rules.base import Level, Steps


@dataclass(frozen=True, kw_only=True)
class ForwardStop(Level):
    """ForwardStop, which holds the false discovery rate of an ordered list of tests at q.

    It stops at the last step k at which the mean of -log(1 - p), over the first k steps, is at
    most q. This is equation (15) of G'Sell et al. (2016).
    """

    stop: str = "last"

    def p_to_enter(self, steps: Steps) -> Array:
        """Return each step's largest p-value that keeps the mean of -log(1 - p) so far within q.

        It is 0 where the earlier steps have already used up the allowance.
        """
        spent = _sum_of_earlier(_exponentials(steps))
        room = np.maximum(steps.k * self.q - spent, 0)
        return -np.expm1(-room)

    def passes(self, steps: Steps) -> Array:
        """Return, for each step, whether the mean of -log(1 - p) up to that step is at most q."""
        # Not judged by the p-to-enter, which on a long path rounds to 1 and would pass p = 1.
        return np.cumsum(_exponentials(steps), axis=-1) <= steps.k * self.q


@dataclass(frozen=True, kw_only=True)
class RenyiStop(Level):
    """The direct Rényi rule: stop at the last of m steps k at which 1 - exp(-Z_k) ≤ qk / m.

    Z_k is the sum of -log(1 - p_j) / (m - j + 1) over the steps j up to k. If every hypothesis is
    null, the values 1 - exp(-Z_k) are distributed as sorted p-values, so Benjamini and Hochberg's
    thresholds apply to them. These are equations (11) and (13) of G'Sell et al. (2016).
    """

    stop: str = "last"

    def p_to_enter(self, steps: Steps) -> Array:
        """Return the largest p-value with which each step k would meet the direct Rényi rule.

        It is 0 where the earlier steps alone put the rule's sum Z_k over its limit.
        """
        remaining = len(steps.k) - steps.k + 1
        spent = _sum_of_earlier(_exponentials(steps) / remaining)
        room = np.maximum(self._largest_z(steps) - spent, 0)
        return -np.expm1(-remaining * room)

    def passes(self, steps: Steps) -> Array:
        """Return, for each of m steps k, whether its Rényi sum Z_k has 1 - exp(-Z_k) ≤ qk / m."""
        remaining = len(steps.k) - steps.k + 1
        z = np.cumsum(_exponentials(steps) / remaining, axis=-1)
        return z <= self._largest_z(steps)

    def _largest_z(self, steps: Steps) -> Array:
        """Return, for each of m steps k, the limit -log(1 - qk / m) on the Rényi sum Z_k."""
        return -np.log1p(-self.q * steps.k / len(steps.k))


@dataclass(frozen=True, kw_only=True)
class TailStop(Level):
    """TailStop, a false discovery rate rule for the covariance tests along a lasso path.

    It stops at the last of m steps k at which exp(-Σ T_j), summed over the steps j from k on, is at
    most qk / m. T_j is the test statistic, which is -log p_j. This is equation (27) of G'Sell et
    al. (2016), which relies on the null statistics shrinking as 1, 1/2, 1/3, ... in the mean.
    """

    stop: str = "last"

    def divisors(self, steps: Steps) -> Array:
        """Return what each step's log p-value is divided by in the rule's sum: 1 for TailStop."""
        return np.ones(len(steps.k))

    def p_to_enter(self, steps: Steps) -> Array:
        """Return the largest p-value with which each step would pass, given the later steps'."""
        return np.exp(np.minimum(self._log_threshold(steps), 0))

    def passes(self, steps: Steps) -> Array:
        """Return, for each step, whether it and the later steps together meet the rule's limit."""
        return steps.log_p <= self._log_threshold(steps)

    def _log_threshold(self, steps: Steps) -> Array:
        """Return the log p-value at which each of m steps k would just meet the limit qk / m.

        The limit is on exp(Σ log(p_j) / d_j) over the steps j from k on, where d is `divisors`.
        The result is above 0 where the later steps are strong enough to carry any p-value.
        """
        divisors = self.divisors(steps)
        from_later_steps = _sum_of_later(steps.log_p / divisors)
        log_limit = np.log(self.q * steps.k / max(len(steps.k), 1))
        return divisors * (log_limit - from_later_steps)


class StrongStop(TailStop):
    """StrongStop, which holds the chance of any false step at q, if the real steps come first.

    It stops at the last of m steps k at which exp(Σ log(p_j) / j), summed over the steps j from k
    on, is at most qk / m. This is equation (19) of G'Sell et al. (2016).
    """

    def divisors(self, steps: Steps) -> Array:
        """Return what each step's log p-value is divided by in StrongStop's sum: its number."""
        return steps.k


class Threshold(Level):
    """Alpha-thresholding: take the steps of a path in order, until one has a p-value above q."""

    def p_to_enter(self, steps: Steps) -> Array:
        """Return the threshold of each step's p-value, which is q throughout."""
        return np.full(len(steps.k), self.q)


class Investing(Level):
    """Alpha-investing: take the steps in order, until a step k has a p-value above kq / (1 + kq).

    This is the scheme of Foster and Stine (2008) in which all the wealth is staked on every test,
    so that the first failure ends the testing.
    """

    def p_to_enter(self, steps: Steps) -> Array:
        """Return the threshold kq / (1 + kq) of each step k's p-value."""
        return steps.k * self.q / (1 + steps.k * self.q)


def _exponentials(steps: Steps) -> Array:
    """Return each step's -log(1 - p), which is a standard exponential if its hypothesis is null.

    This is equation (10) of G'Sell et al. (2016). A p-value of 1 gives infinity.
    """
    with np.errstate(divide="ignore"):
        return -np.log1p(-np.exp(steps.log_p))


def _sum_of_earlier(values: Array) -> Array:
    """Return, for each position on the last axis, the sum of the values that come before it."""
    sums = np.zeros(values.shape)
    sums[..., 1:] = np.cumsum(values[..., :-1], axis=-1)
    return sums


def _sum_of_later(values: Array) -> Array:
    """Return, for each position on the last axis, the sum of the values that come after it."""
    return _sum_of_earlier(values[..., ::-1])[..., ::-1]
