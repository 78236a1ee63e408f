"""ROC curves and calibration of fitted probabilities. Each row has `events` out of `trials`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array


def roc(chance: Array, events: Array, trials: Array) -> tuple[Array, Array, float]:
    """The false and the true positive rates at each cut, and the area under their curve."""
    place = np.unique(-chance, return_inverse=True)[1]
    false, true = (np.append(0, np.bincount(place, n).cumsum()) for n in (trials - events, events))
    false, true = false / false[-1], true / true[-1]
    return false, true, float(np.diff(false) @ (true[1:] + true[:-1]) / 2)


class RiskGroups(NamedTuple):
    """Cases in about ten groups by their fitted chance, with each one's events."""

    sizes: Array
    observed: Array
    expected: Array

    @classmethod
    def of(cls, chance: Array, events: Array, trials: Array) -> RiskGroups:
        """Grouped as SPSS does: cases of one chance join the group that most of them fit into."""
        place = np.unique(chance, return_inverse=True)[1]
        blocks, target = np.bincount(place, trials), np.floor(trials.sum() / 10 + 0.5)
        groups, number, filled = np.zeros(len(blocks), dtype=int), 0, 0.0
        for block, size in enumerate(blocks.tolist()):
            if filled and number < 9 and (filled >= target or filled + size // 2 > target):
                number, filled = number + 1, 0.0
            groups[block], filled = number, filled + size
        return cls(*(np.bincount(groups[place], n) for n in (trials, events, trials * chance)))

    def test(self) -> tuple[float, float, float]:
        """Hosmer and Lemeshow's chi-square, its df and its p-value."""
        variance = self.expected * (1 - self.expected / self.sizes)
        chi2 = float(((self.observed - self.expected) ** 2 / np.maximum(variance, 1e-300)).sum())
        df = max(len(self.sizes) - 2, 0)
        return chi2, df, float(np.exp(log_sf(chi2 / df, df, np.inf))) if df else np.nan
