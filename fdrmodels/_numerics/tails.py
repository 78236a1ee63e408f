"""Upper tails of the F distribution that stay accurate where the p-value underflows.

A denominator of ``inf`` degrees of freedom stands for a chi-square divided by its own.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from fdrmodels._types import Array

_UNDERFLOW = 1e-280


def log_sf(statistic: Any, df: Any, df_den: Any) -> Any:
    """The log of the probability that F(df, df_den) exceeds the statistic."""
    if isinstance(statistic, float) and np.ndim(df) == np.ndim(df_den) == 0:
        # The searches ask this at every step, so it is kept quick.
        one = max(statistic, 0.0)
        tail = special.chdtrc(df, one * df) if df_den == np.inf else special.fdtrc(df, df_den, one)
        return np.log(tail) if not tail < _UNDERFLOW else np.float64(_far_tail(one, df, df_den))
    f, d1, d2 = np.broadcast_arrays(np.maximum(statistic, 0.0), df, df_den)
    known = np.isinf(d2)
    p = special.fdtrc(d1, np.where(known, 1.0, d2), f)
    if known.any():
        p = np.where(known, special.chdtrc(d1, f * d1), p)
    out = np.array(np.log(np.maximum(p, _UNDERFLOW)))
    far = p < _UNDERFLOW
    if far.any():
        out[far] = [_far_tail(*case) for case in zip(f[far], d1[far], d2[far])]
    return out


def isf(p: Any, df: Any, df_den: Any) -> Array:
    """The value that F(df, df_den) exceeds with probability p."""
    known = np.isinf(df_den)
    d2 = np.where(known, 1.0, df_den)
    with np.errstate(divide="ignore", over="ignore"):
        x = special.betaincinv(d2 / 2, np.divide(df, 2), p)
        return np.where(known, special.chdtri(df, p) / df, d2 * (1 - x) / (df * x))


def _far_tail(f: float, d1: float, d2: float) -> float:
    """Continued fractions of the incomplete gamma and beta functions (DLMF 8.9.2, 8.17.22)."""
    if np.isinf(f):
        return -np.inf
    b = d1 / 2
    if np.isinf(d2):
        z = f * b
        fraction = _fraction(lambda j: ((j + 1) // 2 - b * (j % 2)) / z)
        return (b - 1) * np.log(z) - z - special.gammaln(b) - np.log(fraction)
    a, odds = d2 / 2, d1 * f / d2

    def numerator(j: int) -> float:
        m = j // 2
        top = -(a + m) * (a + b + m) if j % 2 else m * (b - m)
        return top / ((1 + odds) * (a + j - 1) * (a + j))

    lead = -a * np.log1p(odds) - b * np.log1p(1 / odds) - np.log(a) - special.betaln(a, b)
    return lead - np.log(_fraction(numerator))


def _fraction(numerator: Callable[[int], float], depth: int = 80) -> float:
    """1 + n(1) / (1 + n(2) / (1 + ...)), which converges in a few terms this far out."""
    value = 1.0
    for j in range(depth, 0, -1):
        value = 1 + numerator(j) / value
    return value
