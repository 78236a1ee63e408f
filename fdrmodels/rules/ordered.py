"""Rules for hypotheses that must be rejected in order.

Equations are numbered as in G'Sell, Wager, Chouldechova and Tibshirani (2016). Each is solved
for the step's own p-value, which gives its p-to-enter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdrmodels._types import Array
from fdrmodels.rules.base import Level, Steps


@dataclass(frozen=True, kw_only=True)
class ForwardStop(Level):
    """The last k at which the mean of -log(1 - p) so far is at most q (15)."""

    stop: str = "last"

    def p_to_enter(self, steps: Steps) -> Array:
        spent = _before(_exponentials(steps))
        return -np.expm1(-np.maximum(steps.k * self.q - spent, 0))

    def passes(self, steps: Steps) -> Array:
        # Not judged by the p-to-enter, which on a long path rounds to 1 and would pass p = 1.
        return np.cumsum(_exponentials(steps), axis=-1) <= steps.k * self.q


@dataclass(frozen=True, kw_only=True)
class RenyiStop(Level):
    """The last k at which 1 - exp(-Z_k) is at most qk / m (13), for m steps.

    Z_k is the sum of -log(1 - p_j) / (m - j + 1) over j up to k (11). If every hypothesis is null,
    the values 1 - exp(-Z_k) are distributed as sorted p-values, so Benjamini and Hochberg's
    constants apply to them.
    """

    stop: str = "last"

    def p_to_enter(self, steps: Steps) -> Array:
        remaining = len(steps.k) - steps.k + 1
        spent = _before(_exponentials(steps) / remaining)
        room = np.maximum(self._largest_z(steps) - spent, 0)
        return -np.expm1(-remaining * room)

    def passes(self, steps: Steps) -> Array:
        remaining = len(steps.k) - steps.k + 1
        z = np.cumsum(_exponentials(steps) / remaining, axis=-1)
        return z <= self._largest_z(steps)

    def _largest_z(self, steps: Steps) -> Array:
        """For each step k, the Z_k at which 1 - exp(-Z_k) equals qk / m."""
        return -np.log1p(-self.q * steps.k / len(steps.k))


@dataclass(frozen=True, kw_only=True)
class TailStop(Level):
    """The last k at which exp(-Σ T_j), over j from k on, is at most qk / m (27). T is -log p."""

    stop: str = "last"

    def shares(self, steps: Steps) -> Array:
        """What each log p-value is divided by in the sum."""
        return np.ones(len(steps.k))

    def _log_threshold(self, steps: Steps) -> Array:
        later = _before((steps.log_p / self.shares(steps))[..., ::-1])[..., ::-1]
        return self.shares(steps) * (np.log(self.q * steps.k / max(len(steps.k), 1)) - later)

    def p_to_enter(self, steps: Steps) -> Array:
        return np.exp(np.minimum(self._log_threshold(steps), 0))

    def passes(self, steps: Steps) -> Array:
        return steps.log_p <= self._log_threshold(steps)


class StrongStop(TailStop):
    """The last k at which exp(Σ log(p_j) / j), over j from k on, is at most qk / m (19)."""

    def shares(self, steps: Steps) -> Array:
        return steps.k


class Threshold(Level):
    """Stop at the first p-value over q."""

    def p_to_enter(self, steps: Steps) -> Array:
        return np.full(len(steps.k), self.q)


class Investing(Level):
    """Stop at the first p-value over kq / (1 + kq): alpha-investing that stakes everything."""

    def p_to_enter(self, steps: Steps) -> Array:
        return steps.k * self.q / (1 + steps.k * self.q)


def _exponentials(steps: Steps) -> Array:
    """Each step's -log(1 - p), which is a standard exponential if its hypothesis is null (10)."""
    with np.errstate(divide="ignore"):
        return -np.log1p(-np.exp(steps.log_p))


def _before(values: Array) -> Array:
    """For each step, the sum of the values at earlier steps."""
    sums = np.zeros(values.shape)
    sums[..., 1:] = np.cumsum(values[..., :-1], axis=-1)
    return sums
