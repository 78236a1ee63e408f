"""How well fitted probabilities discriminate (the ROC curve) and are calibrated (risk groups).

Each row of the data has a fitted `chance` of an event, and had `events` out of `trials`. A plain
binary row has one trial, and a weighted row as many as its weight.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array

MOST_GROUPS = 10
_LEAST_VARIANCE = 1e-300  # keeps a group whose chance is 0 or 1 from dividing by zero


class RocCurve(NamedTuple):
    """A ROC curve, with a point at (0, 0) and one for each distinct fitted probability.

    Attributes
    ----------
    false_positive_rate, true_positive_rate
        The shares of the non-events and of the events that lie at or above each cut-off. Both rise
        from 0 to 1 as the cut-off falls.
    area
        The area under the curve, which is the AUC or c statistic.
    """

    false_positive_rate: Array
    true_positive_rate: Array
    area: float


def roc(chance: Array, events: Array, trials: Array) -> RocCurve:
    """Return the ROC curve of fitted probabilities: false and true positive rates, and the area.

    The arguments have a value for each row: its fitted probability `chance`, and its number of
    `events` out of `trials`. The area is by the trapezium rule, so a tie counts as a half.
    """
    _, rank = np.unique(-chance, return_inverse=True)  # 0 for the highest chance
    false_positives = np.append(0, np.bincount(rank, trials - events).cumsum())
    true_positives = np.append(0, np.bincount(rank, events).cumsum())
    false_rate = false_positives / false_positives[-1]
    true_rate = true_positives / true_positives[-1]
    area = float(np.diff(false_rate) @ (true_rate[1:] + true_rate[:-1]) / 2)
    return RocCurve(false_rate, true_rate, area)


class RiskGroups(NamedTuple):
    """Cases in up to ten groups by their fitted probability, for the Hosmer-Lemeshow test.

    Attributes
    ----------
    sizes
        The number of cases in each group, from the lowest risk to the highest.
    observed
        The number of events in each group.
    expected
        The number of events that the model expects in each group.
    """

    sizes: Array
    observed: Array
    expected: Array

    @classmethod
    def of(cls, chance: Array, events: Array, trials: Array) -> RiskGroups:
        """Group cases by fitted probability for the Hosmer-Lemeshow test, as SPSS does.

        The arguments have a value for each row: its fitted probability `chance`, and its number of
        `events` out of `trials`. There are up to ten groups of about equal size, and cases of equal
        probability are never split. The result has each group's size, and its observed and expected
        events.
        """
        group_of_row = groups_by_risk(chance, trials)
        return cls(
            sizes=np.bincount(group_of_row, trials),
            observed=np.bincount(group_of_row, events),
            expected=np.bincount(group_of_row, trials * chance),
        )

    def test(self) -> tuple[float, float, float]:
        """Return Hosmer and Lemeshow's chi-square, its degrees of freedom and its p-value.

        With fewer than three groups there are no degrees of freedom, and the p-value is NaN.
        """
        variance = self.expected * (1 - self.expected / self.sizes)
        squared_gaps = (self.observed - self.expected) ** 2
        chi2 = float((squared_gaps / np.maximum(variance, _LEAST_VARIANCE)).sum())
        df = max(len(self.sizes) - 2, 0)
        if df == 0:
            return chi2, df, np.nan
        return chi2, df, float(np.exp(log_sf(chi2 / df, df, np.inf)))


def groups_by_risk(chance: Array, trials: Array, most: int = MOST_GROUPS) -> Array:
    """Return each row's group by its predicted `chance`, numbered from 0 for the lowest risk.

    There are at `most` so many groups, with about equal totals of the rows' `trials`. Rows of equal
    chance are never split.
    """
    _, block_of_row = np.unique(chance, return_inverse=True)
    block_sizes = np.bincount(block_of_row, trials)
    target_size = np.floor(trials.sum() / most + 0.5)
    return _group_blocks(block_sizes, target_size, most)[block_of_row]


def _group_blocks(block_sizes: Array, target_size: float, most: int) -> Array:
    """Return the group of each block of cases with equal risk, from 0 to under `most`.

    `block_sizes` has the blocks' numbers of cases, in rising order of fitted probability. A block
    starts a new group if the current group has reached `target_size` cases, or if most of the block
    would not fit into it.
    """
    groups = np.zeros(len(block_sizes), dtype=int)
    group = 0
    filled = 0.0
    for block, size in enumerate(block_sizes.tolist()):
        no_room = filled >= target_size or filled + size // 2 > target_size
        if no_room and filled > 0 and group < most - 1:
            group += 1
            filled = 0.0
        groups[block] = group
        filled += size
    return groups
