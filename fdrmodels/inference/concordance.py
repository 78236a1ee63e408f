"""How often a risk score puts a pair of cases in the right order: Harrell's C, and the AUC.

Both take time in proportion to n log n, and so does each row's influence on them: the derivative
with respect to the log of its weight, from which `measures.py` makes a standard error. A pair
weighs the product of its rows' weights, and counts a half if their scores tie.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrmodels._numerics.long_rows import running_sums
from fdrmodels._types import Array


@dataclass(frozen=True)
class BinaryPairs:
    """The pairs of a case with the event and one without it, whose concordance is the AUC.

    Attributes
    ----------
    score : (rows,) the predicted chance of the event, or anything in the same order.
    events, non_events : (rows,) the weight of each row's cases with the event, and without it.
    strata : (rows,) numbers from 0. Only cases of the same stratum are paired.
    """

    score: Array
    events: Array
    non_events: Array
    strata: Array

    @cached_property
    def _place(self) -> Array:
        """Each row's rank by stratum and then by score, from 0. Rows that tie share a rank."""
        distinct, rank = np.unique(self.score, return_inverse=True)
        if self.strata.any():
            _, rank = np.unique(self.strata * len(distinct) + rank, return_inverse=True)
        return rank

    def _below_and_all(self, weights: Array) -> tuple[Array, Array]:
        """Return, for each row, the total of `weights` below it in its stratum, and in all of that.

        Half of the weight that ties with the row counts as below it.
        """
        by_place = np.bincount(self._place, weights)
        by_stratum = np.bincount(self.strata, weights)
        in_earlier_strata = by_stratum.cumsum() - by_stratum
        below = (by_place.cumsum() - by_place / 2)[self._place] - in_earlier_strata[self.strata]
        return below, by_stratum[self.strata]

    @cached_property
    def concordance(self) -> float:
        """The share of the pairs in which the event has the higher score; NaN with no pairs."""
        beaten, rivals = self._below_and_all(self.non_events)
        pairs = self.events @ rivals
        if not pairs > 0:
            return np.nan
        return float(self.events @ beaten / pairs)

    def influences(self) -> tuple[Array, Array]:
        """Return the influence on the AUC of each row's events, and that of its non-events.

        They are DeLong, DeLong and Clarke-Pearson's (1988) placement values less the AUC, each
        divided by the number of cases of its kind.
        """
        beaten, non_events = self._below_and_all(self.non_events)
        below, events = self._below_and_all(self.events)
        pairs = self.events @ non_events
        of_events = self.events * (beaten - self.concordance * non_events)
        of_non_events = self.non_events * (events - below - self.concordance * events)
        return of_events / pairs, of_non_events / pairs


class SurvivalPairs:
    """The pairs of an event and a row at risk that outlasts it, whose concordance is Harrell's C.

    The conventions are those of R's ``concordance``. A time that is censored outlasts an event at
    the same time, and two events at the same time are no pair.

    Parameters
    ----------
    score : (rows,) higher for a higher risk.
    times, status : (rows,) when each row leaves, and 1 if that is by an event.
    entry : (rows,) the time after which each row is at risk, or None if all are from the outset.
    weights : (rows,) the rows' weights.
    strata : (rows,) numbers from 0. Only rows of the same stratum are paired.
    """

    def __init__(
        self,
        score: Array,
        times: Array,
        status: Array,
        entry: Array | None,
        weights: Array,
        strata: Array,
    ) -> None:
        # Each time becomes an even number, and each stratum gets a range of numbers to itself.
        self._has_entry = entry is not None
        if entry is None:
            distinct, place = np.unique(times, return_inverse=True)
            places = np.array([place + 1, np.zeros_like(place)])
        else:
            distinct, place = np.unique([times, entry], return_inverse=True)
            places = place.reshape(2, -1)
        stratum_width = 2 * (len(distinct) + 1)
        exits, entries = 2 * places + stratum_width * strata

        # A row can outlast the events from its first key up to, but not at, its last key.
        self._first_keys = entries + 1
        self._last_keys = np.where(status == 0, exits + 1, exits)
        _, self._ranks = np.unique(score, return_inverse=True)
        self._weights = weights
        events = np.flatnonzero(status)
        self._events = events[np.argsort(exits[events])]
        self._event_keys = exits[self._events]
        self._stratum_ends = stratum_width * (strata[self._events] + 1)

    @cached_property
    def _of_events(self) -> tuple[Array, Array]:
        """For each event, the weight of its pairs, and that of those in the right order."""
        keys, ranks, weights = self._last_keys, self._ranks, self._weights
        if self._has_entry:
            # A negative copy of each row cancels it for the events up to and at its entry.
            keys = np.append(keys, self._first_keys)
            ranks = np.tile(ranks, 2)
            weights = np.append(weights, -weights)
        # In order of key, the rows that outlast an event run from it to the end of its stratum.
        order = np.argsort(keys)
        start, stop = np.searchsorted(keys[order], [self._event_keys + 1, self._stratum_ends])
        event_ranks = self._ranks[self._events]
        total, lower, tied = _rank_totals(ranks[order], weights[order], event_ranks, start, stop)
        event_weights = self._weights[self._events]
        return event_weights * total, event_weights * (lower + tied / 2)

    def _of_survivors(self) -> tuple[Array, Array]:
        """Return the weight of the pairs in which each row outlasts, and of those ranked right."""
        order = np.argsort(self._last_keys)  # so that neighbouring rows read neighbouring events
        keys = [self._first_keys[order], self._last_keys[order]]
        start, stop = np.searchsorted(self._event_keys, keys)
        event_ranks, event_weights = self._ranks[self._events], self._weights[self._events]
        sums = np.empty((3, len(order)))
        sums[:, order] = _rank_totals(event_ranks, event_weights, self._ranks[order], start, stop)
        total, lower, tied = sums
        return self._weights * total, self._weights * (total - lower - tied / 2)

    @cached_property
    def concordance(self) -> float:
        """The share of the pairs in which the event has the higher score; NaN with no pairs."""
        if not len(self._events):
            return np.nan
        pairs, right = self._of_events
        if not pairs.sum() > 0:
            return np.nan
        return float(right.sum() / pairs.sum())

    def influence(self) -> Array:
        """Return each row's influence on Harrell's C, (rows,)."""
        pairs_as_event, right_as_event = self._of_events
        pairs, right = self._of_survivors()
        pairs[self._events] += pairs_as_event
        right[self._events] += right_as_event
        return (right - self.concordance * pairs) / pairs_as_event.sum()


def _rank_totals(
    ranks: Array, weights: Array, targets: Array, start: Array, stop: Array
) -> tuple[Array, Array, Array]:
    """Sum the weights in each of many ranges of rows, by how their ranks compare with a target.

    This is a wavelet matrix. For each binary digit of the ranks, highest first, the rows with a 0
    move to the front, and each range follows those of its rows that still agree with its target.
    Where the target has a 1, the rows with a 0 that the range leaves behind are lower.

    Parameters
    ----------
    ranks, weights : (rows,) each row's rank, a whole number from 0, and its weight.
    targets : (ranges,) the rank with which each range's rows are compared.
    start, stop : (ranges,) each range's first row, and one past its last.

    Returns
    -------
    total, lower, tied : (ranges,) the weight of all a range's rows, of those ranked below its
        target, and of those that tie with its target.
    """
    total = tied = _range_totals(weights, start, stop)
    lower = np.zeros(len(targets))
    edges = np.arange(len(ranks) + 1)
    for bit in reversed(range(int(max(ranks.max(), targets.max())).bit_length())):
        row_has_zero = (ranks >> bit) & 1 == 0
        target_digits = (targets >> bit) & 1

        zeros_first = np.append(np.flatnonzero(row_has_zero), np.flatnonzero(~row_has_zero))
        ranks = ranks[zeros_first]
        weights = weights[zeros_first]

        # Where each edge between rows moves to: among the rows with a 0, and then those with a 1.
        zeros_before = np.append(0, np.cumsum(row_has_zero))
        moved = np.append(zeros_before, zeros_before[-1] + edges - zeros_before)
        half = target_digits * len(edges)
        start = moved[half + start]
        stop = moved[half + stop]

        still_tied = _range_totals(weights, start, stop)
        lower += target_digits * (tied - still_tied)
        tied = still_tied
    return total, lower, tied


def _range_totals(weights: Array, start: Array, stop: Array) -> Array:
    """Return the sum of `weights` in each range of rows, from its `start` up to its `stop`."""
    weight_before = running_sums(np.append(0.0, weights))
    return weight_before[stop] - weight_before[start]
