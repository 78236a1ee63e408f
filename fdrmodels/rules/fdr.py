"""Rules that give step k a p-value threshold, in a search among m candidates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.rules.base import Level, Rule, Steps


@dataclass(frozen=True, kw_only=True)
class MultipleStage(Level):
    """The multiple-stage FDR rule, "msfdr": the threshold of step k is kq / (m + 1 - k(1 - q)).

    Benjamini and Hochberg's kq / m takes all m candidates to be noise. Here the k(1 - q) terms
    that are probably real by step k are no longer counted, so the thresholds rise faster. The
    rule is that of Benjamini and Gavrilov (2009), section 3, and `max_p` the cap of its Note 1.
    """

    max_p: float = 1.0

    def p_to_enter(self, steps: Steps) -> Array:
        """Return the multiple-stage FDR threshold for the p-value of each of a path's `steps`.

        For the k-th term to enter among m candidates it is kq / (m + 1 - k(1 - q)), where q is the
        target FDR. It is capped at the largest p-to-enter that this rule allows, by default 1.
        """
        k, m, q = steps.k, steps.m, self.q
        return np.minimum(k * q / (m + 1 - k * (1 - q)), self.max_p)

    def level_met(self, steps: Steps) -> Array:
        """Return the FDR level q at which each of a path's `steps` just meets its threshold.

        For the k-th term to enter among m candidates, with p-value p, that solves p = kq / (m + 1 -
        k(1 - q)). It is 1 if p is above the largest p-to-enter that this rule allows.
        """
        p, k, m = np.exp(steps.log_p), steps.k, steps.m
        q = p * (m + 1 - k) / k / np.maximum(1 - p, 1e-300)
        return np.where(p <= self.max_p, q, 1)


@dataclass(frozen=True, kw_only=True)
class Linear(Level):
    """Benjamini and Hochberg's FDR rule: the threshold of step k among m candidates is kq / m."""

    def p_to_enter(self, steps: Steps) -> Array:
        return steps.k * self.q / max(steps.m, 1)

    def level_met(self, steps: Steps) -> Array:
        return np.exp(steps.log_p) * steps.m / steps.k


@dataclass(frozen=True, kw_only=True)
class TwoStage(Level):
    """The two-stage FDR rule, which first estimates how many candidates are noise.

    Benjamini and Hochberg's rule at the level q' = q / (1 + q) selects r terms. The threshold of
    step k is then kq' / (m - r).
    """

    looks_ahead = True

    def p_to_enter(self, steps: Steps) -> Array:
        level = self.q / (1 + self.q)
        first_stage = Linear(q=level, stop=self.stop)
        r = np.asarray(first_stage.size(steps))[..., None]
        return np.minimum(steps.k * level / np.maximum(steps.m - r, 1e-9), 1.0)


@dataclass(frozen=True, kw_only=True)
class Yekutieli(Level):
    """Benjamini and Yekutieli's FDR rule, which is valid under any dependence among the tests.

    The threshold of step k is kq / (m (1 + 1/2 + ... + 1/m)), and the rule stops after the last
    step that meets its threshold.
    """

    stop: str = "last"

    def p_to_enter(self, steps: Steps) -> Array:
        harmonic_sum = (1 / np.arange(1, steps.m + 1)).sum()
        return steps.k * self.q / max(steps.m * harmonic_sum, 1)


@dataclass(frozen=True, kw_only=True)
class Bonferroni(Level):
    """Bonferroni's rule: the threshold of every step among m candidates is q / m."""

    def p_to_enter(self, steps: Steps) -> Array:
        return np.full(len(steps.k), self.q / max(steps.m, 1))


@dataclass(frozen=True, kw_only=True)
class Fixed(Rule):
    """The rule of classical stepwise selection, with one threshold for every step.

    The threshold is the p-value `p`; or if `f` is given, that value of the F statistic.
    """

    p: float = 0.05
    f: float | None = None

    def p_to_enter(self, steps: Steps) -> Array:
        if self.f is None:
            return np.full(len(steps.k), self.p)
        return np.exp(log_sf(np.full(len(steps.k), self.f), steps.df, steps.df_den))

    def admits(self, statistic: float, log_p: float) -> bool:
        """Say whether a term's test meets the fixed threshold of classical stepwise selection.

        If the rule has a threshold for F, the F `statistic` must reach it. Otherwise the p-value,
        whose logarithm is `log_p`, must not exceed the rule's threshold for p.
        """
        if self.f is None:
            return bool(log_p <= np.log(self.p))
        return bool(statistic >= self.f)


@dataclass(frozen=True, kw_only=True)
class FalseSelection(Level):
    """Stops at the largest p-to-enter α whose false selection rate is estimated at q or less.

    With S terms in at α, the estimate is (m - S) θ(α) / (1 + S), where θ is the rate at which
    noise enters. That is α itself (Boos, Stefanski and Wu 2009), or the rate at which added
    pseudo-variables entered (Wu, Boos and Stefanski 2007).

    Attributes
    ----------
    noise : array or None
        The p-to-enter at which each pseudo-variable entered, sorted. With None, θ(α) is α.
    tries : int
        The number of pseudo-variables that were offered in all.
    cap : float
        The α up to which pseudo-variables were counted.
    """

    stop: str = "last"
    noise: Array | None = None
    tries: int = 0
    cap: float = 1.0

    def p_to_enter(self, steps: Steps) -> Array:
        """Return, for each of a path's `steps`, the largest p-to-enter α that this rule allows.

        With k of the m candidates in, the false selection rate is estimated as (m - k) θ / (1 + k),
        and must not exceed the target q. θ is the rate at which noise enters at α: either α itself,
        or the share of simulated noise variables that entered.
        """
        theta = np.minimum(self.q * (1 + steps.k) / np.maximum(steps.m - steps.k, 1e-9), 1.0)
        if self.noise is None:
            return theta
        noise_allowed = np.floor(theta * self.tries).astype(int).clip(max=len(self.noise))
        first_too_many = np.append(self.noise, self.cap)[noise_allowed]
        return np.nextafter(first_too_many, 0)

    def passes(self, steps: Steps) -> Array:
        """Return a mask of a path's `steps` whose estimated false selection rate is within target.

        With k of the m candidates in, the estimate is (m - k) θ / (1 + k). θ is the largest p-value
        so far, or the share of simulated noise variables that entered at that p-to-enter, which
        must then be within the range simulated. The estimate falls back to 0 as the model fills up.
        So if its peak is above the target, only steps before the peak can pass.
        """
        k, m = steps.k, steps.m
        alpha = np.exp(np.maximum.accumulate(steps.log_p, axis=-1))
        theta = alpha
        if self.noise is not None:
            theta = np.searchsorted(self.noise, alpha, side="right") / self.tries
        rate = (m - k) * theta / (1 + k)
        # The estimate falls back to 0 as the model fills up, so look only before its peak.
        rate_before_entry = (m - k + 1) * theta / k
        peak = rate_before_entry.max(axis=-1, keepdims=True, initial=0)
        before_peak = np.cumsum(rate_before_entry >= peak, axis=-1) == 0
        return (before_peak | (peak <= self.q)) & (alpha <= self.cap) & (rate <= self.q)
