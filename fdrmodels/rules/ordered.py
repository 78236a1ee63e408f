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
        """Return the largest p-value with which each of a search's `steps` meets ForwardStop.

        The rule is that the mean of -log(1 - p), over that step and the earlier ones, is at most
        the target FDR q. The result is 0 where the earlier steps alone put the mean over q.
        """
        spent = _sum_of_earlier(_exponentials(steps))
        room = np.maximum(steps.k * self.q - spent, 0)
        return -np.expm1(-room)

    def passes(self, steps: Steps) -> Array:
        """Return a mask of the `steps` of a selection path that meet the ForwardStop rule.

        A step does if the mean of -log(1 - p), over the p-values up to and including its own, is at
        most the target FDR.
        """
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
        """Return the largest p-value with which each of a path's m `steps` meets the Rényi rule.

        Step k meets it if 1 - exp(-Z) ≤ qk / m, where q is the target FDR, and Z sums -log(1 - p_j)
        / (m - j + 1) over the p-values of the steps j up to k. The result is 0 where the earlier
        steps alone make Z too large.
        """
        remaining = len(steps.k) - steps.k + 1
        spent = _sum_of_earlier(_exponentials(steps) / remaining)
        room = np.maximum(self._largest_z(steps) - spent, 0)
        return -np.expm1(-remaining * room)

    def passes(self, steps: Steps) -> Array:
        """Return a mask of the m `steps` of a selection path that meet the direct Rényi rule.

        Step k does if 1 - exp(-Z) ≤ qk / m, where q is the target FDR, and Z sums -log(1 - p_j) /
        (m - j + 1) over the p-values of the steps j up to k.
        """
        remaining = len(steps.k) - steps.k + 1
        z = np.cumsum(_exponentials(steps) / remaining, axis=-1)
        return z <= self._largest_z(steps)

    def _largest_z(self, steps: Steps) -> Array:
        """Return -log(1 - qk / m) for each step k of a path's m `steps`, where q is the target FDR.

        It is the most that the Rényi rule allows for the sum of -log(1 - p_j) / (m - j + 1) over
        the p-values of the steps j up to k.
        """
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
        """Return a 1 for each of the `steps` of a selection path: the divisor of its log p-value.

        TailStop judges a step by the plain sum of the log p-values from that step on. StrongStop, a
        subclass, divides each by its step's number.
        """
        return np.ones(len(steps.k))

    def p_to_enter(self, steps: Steps) -> Array:
        """Return the largest p-value with which each of m `steps` would pass, given the later ones.

        Step k of the selection path passes if exp(Σ log(p_j) / d_j), summed over the steps j from k
        on, is at most qk / m. q is the target error rate, and d_j is 1 for TailStop or j for
        StrongStop.
        """
        return np.exp(np.minimum(self._log_threshold(steps), 0))

    def passes(self, steps: Steps) -> Array:
        """Return a mask of the m `steps` of a selection path that meet this stopping rule.

        Step k does if exp(Σ log(p_j) / d_j), summed over the p-values of the steps j from k on, is
        at most qk / m. q is the target error rate, and d_j is 1 for TailStop or j for StrongStop.
        """
        return steps.log_p <= self._log_threshold(steps)

    def _log_threshold(self, steps: Steps) -> Array:
        """Return the log p-value at which each of a selection path's m `steps` would just pass.

        Step k passes if exp(Σ log(p_j) / d_j), summed over the steps j from k on, is at most qk /
        m. q is the target error rate, and d_j is 1 for TailStop or j for StrongStop. The result is
        above 0 where the later steps are so significant that any p-value would pass.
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
        """Return the number j of each of a selection path's `steps`, which divides its log p-value.

        StrongStop judges step k by the sum of log(p_j) / j over the steps from k on.
        """
        return steps.k


class Threshold(Level):
    """Alpha-thresholding: take the steps of a path in order, until one has a p-value above q."""

    def p_to_enter(self, steps: Steps) -> Array:
        """Return the p-value threshold of each of a selection path's `steps`: a fixed level."""
        return np.full(len(steps.k), self.q)


class Investing(Level):
    """Alpha-investing: take the steps in order, until a step k has a p-value above kq / (1 + kq).

    This is the scheme of Foster and Stine (2008) in which all the wealth is staked on every test,
    so that the first failure ends the testing.
    """

    def p_to_enter(self, steps: Steps) -> Array:
        """Return the alpha-investing threshold for the p-value of each of a search's `steps`.

        For step k it is kq / (1 + kq), where q is the rule's target error rate.
        """
        return steps.k * self.q / (1 + steps.k * self.q)


def _exponentials(steps: Steps) -> Array:
    """Return -log(1 - p) for the p-value of each of the `steps` of a selection path.

    That is a standard exponential if the step's hypothesis is null: equation (10) of G'Sell et al.
    (2016). A p-value of 1 gives infinity.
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
