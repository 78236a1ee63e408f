"""Stopping rules that are stated as a penalty on the residual sum of squares or the likelihood.

The first five charge the k-th term by its place among the m candidates, in the forms that
Benjamini and Gavrilov (2009) compare in their section 2. The rest charge for each column.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array, FloatOrArray
from fdrmodels.rules.base import ChargeByStep, Criterion, Steps
from fdrmodels.search.states import Tests

_LARGEST_EXPONENT = 600  # the exponential of much more than this overflows
_PROHIBITIVE = 1e9  # scales AICc's penalty for a model that has too many parameters for its formula


class Universal(ChargeByStep):
    """The universal threshold of Donoho and Johnstone (1994), "dj".

    Among m candidates, every term must lower RSS / σ² by 2 log m. That is about the most that the
    best of m noise terms would.
    """

    def charge(self, k: Array, m: int) -> Array:
        """Return 2 log m for each step number in `k`: how much its term must lower RSS / σ².

        `m` is the number of candidate terms. This is Donoho and Johnstone's universal threshold.
        """
        return np.full(len(k), 2 * np.log(max(m, 1)))


class FosterStine(ChargeByStep):
    """The penalty of Foster and Stine (2004), "fs".

    The k-th term among m candidates must lower RSS / σ² by 2 log(m / k).
    """

    def charge(self, k: Array, m: int) -> Array:
        """Return 2 log(m / k): how much the `k`-th term to enter must lower RSS / σ².

        `k` is an array of step numbers, and `m` the number of candidate terms.
        """
        return 2 * np.log(m / k)


class TibshiraniKnight(ChargeByStep):
    """The penalty of Tibshirani and Knight (1999), "tk".

    The k-th term among m candidates must lower RSS / σ² by 4 log(m / k). This is the form that
    their covariance inflation criterion takes when the candidates are orthogonal.
    """

    def charge(self, k: Array, m: int) -> Array:
        """Return 4 log(m / k): how much the `k`-th term to enter must lower RSS / σ².

        `k` is an array of step numbers, and `m` the number of candidate terms.
        """
        return 4 * np.log(m / k)


@dataclass(frozen=True, kw_only=True)
class GeorgeFoster(ChargeByStep):
    """The empirical Bayes penalty of George and Foster (2000), "gf".

    The k-th term among m candidates must lower RSS / σ² by 2 log((m + 1 - k) / k). These charges
    turn negative half way, and add up to 0 at k = m, so the global minimum is the full model for
    any data. The rule therefore stops by default at the first minimum.
    """

    stop: str = "first"

    def charge(self, k: Array, m: int) -> Array:
        """Return 2 log((m + 1 - k) / k): how much the `k`-th term to enter must lower RSS / σ².

        `k` is an array of step numbers, and `m` the number of candidate terms.
        """
        return 2 * np.log((m + 1 - k) / k)


@dataclass(frozen=True, kw_only=True)
class BirgeMassart(ChargeByStep):
    """The penalty of Birgé and Massart (2001), "bm".

    A model with k of the m candidates has 2k log(Cm / k) added to its RSS / σ². The default C = e
    is the least for which every further term costs something, whatever m is.
    """

    C: float = math.e

    def charge(self, k: Array, m: int) -> Array:
        """Return how much the `k`-th term to enter must lower RSS / σ², among `m` candidates.

        That is the rise in the total penalty 2k log(Cm / k) from k - 1 terms to k. C is the rule's
        constant, by default e, and `k` is an array of step numbers.
        """
        return 2 * (np.log(self.C * max(m, 1)) - xlogy(k, k) + xlogy(k - 1, k - 1))


class Mallows(Criterion):
    """Mallows' Cp, "cp": each column that enters must lower RSS / σ² by 2.

    It is also the base of the other criteria that charge a term by its number of columns.
    """

    def per_column(self, nobs: float) -> float:
        """Return the criterion's penalty for one column, with `nobs` cases. For Cp it is 2."""
        return 2.0

    def cost(self, smaller: FloatOrArray, df: FloatOrArray, nobs: float) -> Array:
        """Return the rise in a Cp-type criterion's penalty when `df` columns are added to a model.

        It is `df` times the penalty for one column, which may depend on `nobs`, the number of
        cases. `smaller`, the number of parameters before the addition, is used only by AICc's
        version. With arrays, there is a value for each of several terms.
        """
        return np.multiply(df, self.per_column(nobs))

    def merit(self, nobs: float, tests: Tests, df: Array) -> Array:
        """Return how much lower a Cp-type criterion is with each of some terms than without it.

        That is df × (F - the penalty for one column), where `tests` holds the terms' F statistics
        and `df` their degrees of freedom. `nobs` is the number of cases, on which the penalty may
        depend. A search ranks terms of unequal df by this.
        """
        return df * (tests.statistic - self.per_column(nobs))

    def penalty(self, steps: Steps) -> Array:
        """Return the rise in the criterion's penalty at each of the `steps` of a selection path.

        It depends on the number of columns that the step adds. For Cp it is 2 for each.
        """
        return self.cost(steps.smaller, steps.df, steps.nobs) * np.ones(len(steps.k))

    def break_even(self, steps: Steps) -> Array:
        """Return the F at which each of a selection path's `steps` leaves the criterion unchanged.

        It equals the penalty for one column, which is 2 for Cp.
        """
        return np.full(len(steps.k), self.per_column(steps.nobs))

    def p_to_enter(self, steps: Steps) -> Array:
        """Return the p-value at which each step would leave a criterion such as Cp unchanged.

        `steps` holds the tests of the terms that are added along a selection path.
        """
        return np.exp(log_sf(self.break_even(steps), np.maximum(steps.df, 1), steps.df_den))


@dataclass(frozen=True, kw_only=True)
class ZhengLoh(Mallows):
    """The criterion of Zheng and Loh (1995): each column must lower RSS / σ² by c log n."""

    c: float = 2.0

    def per_column(self, nobs: float) -> float:
        """Return Zheng and Loh's penalty on RSS / σ² for each column of a model: c log n.

        n is `nobs`, the number of cases, and c is the rule's constant, by default 2.
        """
        return self.c * np.log(nobs)


class Akaike(Mallows):
    """Akaike's criterion, "aic": each column that enters must lower -2 log likelihood by 2.

    It is also the base of AICc and BIC, which likewise judge a step by its likelihood ratio.
    """

    def merit(self, nobs: float, tests: Tests, df: Array) -> Array:
        """Return how much lower a criterion such as AIC is with each of some terms than without it.

        That is the term's likelihood ratio statistic, which `tests` holds, less the penalty for its
        `df` columns. `nobs` is the number of cases, on which the penalty may depend.
        """
        return tests.likelihood_ratio - self.cost(tests.smaller, df, nobs)

    def gain(self, steps: Steps) -> Array:
        """Return how far each of the `steps` of a selection path lowers a criterion such as AIC.

        That is the likelihood ratio statistic of the term added, less the penalty for its columns.
        """
        return steps.likelihood_ratio - self.penalty(steps)

    def break_even(self, steps: Steps) -> Array:
        """Return the F at which each of a selection path's `steps` leaves AIC (or BIC) unchanged.

        The added term's likelihood ratio statistic then equals its penalty. In a linear model the
        ratio is n log(RSS₀ / RSS₁), for the smaller and the larger model. So a step breaks even
        when RSS₁ = RSS₀ exp(-penalty / n), and the F that this implies depends on the error
        variance that the test uses. In other models the ratio is itself a chi-square, and F is that
        over its df.
        """
        df = np.maximum(steps.df, 1)
        cost = self.cost(steps.smaller, df, steps.nobs)
        log_rss_ratio = np.minimum(cost / steps.nobs, _LARGEST_EXPONENT)
        if steps.rss_in_scale is not None:  # one error variance serves the whole path
            return -np.expm1(-log_rss_ratio) * steps.rss_in_scale / df
        with_own_variance = np.expm1(log_rss_ratio) * steps.df_den / df
        return np.where(np.isinf(steps.df_den), cost / df, with_own_variance)


class CorrectedAkaike(Akaike):
    """AIC corrected for small samples, "aicc" (Hurvich and Tsai 1989).

    A model with k parameters and n cases has 2kn / (n - k - 1) added to its -2 log likelihood.
    """

    def cost(self, smaller: FloatOrArray, df: FloatOrArray, nobs: float) -> Array:
        """Return the rise in AICc's penalty when `df` columns are added to a model.

        `smaller` is its number of parameters before that, and `nobs` the number of cases. With
        arrays, there is a value for each of several terms.
        """
        rise = _aicc_penalty(smaller + df, nobs) - _aicc_penalty(smaller, nobs)
        return rise[()]  # a number, if the arguments were numbers


def _aicc_penalty(k: FloatOrArray, n: float) -> Array:
    """Return AICc's penalty 2kn / (n - k - 1), for models of k parameters fitted to n cases.

    From k = n - 1 on the formula fails. There the penalty is huge but finite, and goes on rising
    with k, so that a search which starts from such a model can still get back by removals.
    """
    by_formula = 2 * k * n / np.maximum(n - k - 1, 1e-6)
    return np.where(k < n - 1, by_formula, _PROHIBITIVE * k * n)


class Schwarz(Akaike):
    """Schwarz's criterion, "bic": each column that enters must lower -2 log likelihood by log n."""

    def per_column(self, nobs: float) -> float:
        """Return BIC's penalty log n for one column, where n is `nobs`, the number of cases."""
        return np.log(nobs)
