"""Cox's partial likelihood.

Rows are sorted by stratum and then latest first, so that without late entry a sum over a risk set
is a running sum. Efron's method takes from it a share of the tied events' own sum: 0, 1/d, ...,
(d - 1)/d for d tied events. Those are `shares`, which are all 0 for Breslow's.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.cox.risk_sets import FromOutset, WithEntry
from fdrmodels.search.likelihoods.base import NEARLY_EXACT, SAME_DRIFT, LikelihoodAt, Reduce
from fdrmodels.search.sources import chunks


class Cox:
    """The partial likelihood of times `y`, with Breslow's or Efron's treatment of ties.

    A row is at risk after its `entry`, up to and at its time. Events that tie share their mean
    weight, as in R (Therneau and Grambsch 2000, section 7.3). The deviance is -2 times the log
    likelihood less `floor`, so that it stays positive however small the weights.
    """

    quadratic: ClassVar[bool] = False
    absorbs_intercept: ClassVar[bool] = True
    unit = 1.0
    weight_change = 2.0  # see `ratio_bounds`; it is two rows' difference that counts

    def __init__(
        self,
        y: Array,
        status: Array,
        strata: Array,
        offset: Array,
        efron: bool,
        entry: Array | None = None,
        weights: Array | None = None,
    ) -> None:
        self.y, self.status, self.strata, self.offset, self.efron = y, status, strata, offset, efron
        self.entry, self.weights = entry, np.ones(len(y)) if weights is None else weights
        self.outcome, self._weighted = status, weights is not None
        self._observed = status * self.weights if self._weighted else status
        # Latest first within each stratum, so that a risk set is a running sum.
        self.order = np.lexsort((-y, strata))
        in_order = (np.diff(self.order) == 1).all()
        self._sort: Any = slice(None) if in_order else self.order
        time, stratum = y[self.order], strata[self.order]
        new_stratum = np.append(True, stratum[1:] != stratum[:-1])
        new_time = new_stratum | np.append(True, time[1:] != time[:-1])
        edges = [*np.flatnonzero(new_stratum), len(y)]
        self.blocks = [slice(low, high) for low, high in zip(edges, edges[1:])]
        self.events = np.flatnonzero(status[self.order])
        last_of_time = np.append(np.flatnonzero(new_time)[1:], len(y)) - 1
        self.ends = last_of_time[np.cumsum(new_time) - 1][self.events]
        self._later = np.flatnonzero(new_time)[np.cumsum(new_time) - 1][self.events]
        self._simple = in_order and len(self.blocks) == 1 and entry is None
        _, self.first, self.tie, sizes = np.unique(
            self.ends, return_index=True, return_inverse=True, return_counts=True
        )
        self.shares = (np.arange(len(self.events)) - self.first[self.tie]) / sizes[self.tie] * efron
        self._shared = bool(self.shares.any())
        self._own = self.weights[self.order[self.events]]
        self._mean_weight = np.bincount(self.tie, self._own)[self.tie] / sizes[self.tie]
        self.floor = 2 * float(self._own @ np.log(self._mean_weight))
        self._sets: FromOutset | WithEntry = FromOutset(self.blocks, self.ends)
        if entry is not None:
            first, last = self._events_at_risk()
            self._sets = WithEntry(first, last, len(self.events))

    def _events_at_risk(self) -> Array:
        """For each row in sorted order: the first event at which it is at risk, and one past the
        last."""
        entry = np.full(len(self.y), -np.inf) if self.entry is None else self.entry
        times, place = np.unique([-self.y, -entry], return_inverse=True)
        exits, entries = (place.reshape(2, -1) + len(times) * self.strata)[:, self.order]
        return np.searchsorted(exits[self.events], [exits, entries])

    def take(self, rows: Array) -> Cox:
        fields = (self.y, self.status, self.strata, self.offset)
        y, status, strata, offset = (field[rows] for field in fields)
        entry = None if self.entry is None else self.entry[rows]
        weights = self.weights[rows] if self._weighted else None
        return Cox(y, status, strata, offset, self.efron, entry, weights)

    def start(self) -> float:
        return 0.0

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """Pairs (event, row at risk then) whose constraints on separation imply all the others.

        One event, the leader, represents each time. If it was at risk at the previous time, then to
        outrank it is to outrank all who were at risk at both times, so those pairs are not listed.
        """
        first, last = np.append(self.tie, len(self.first))[self._events_at_risk()]  # as times
        leaders = self.events[np.lexsort((-last[self.events], self.tie))[self.first]]
        unlinked = np.append(0, 1 + np.flatnonzero(last[leaders] == 1 + np.arange(len(leaders))))
        rows = np.flatnonzero(first < last)
        low = np.searchsorted(unlinked, first[rows], side="right")
        counts = np.searchsorted(unlinked, last[rows]) - low
        places = np.repeat(low + counts - counts.cumsum(), counts) + np.arange(counts.sum())
        later = np.flatnonzero(last[leaders] > 1 + np.arange(len(leaders)))
        higher = [leaders[first[rows]], leaders[unlinked[places]], leaders[later + 1], self.events]
        lower = [rows, np.repeat(rows, counts), leaders[later], leaders[self.tie]]
        return self.order[np.concatenate(higher)], self.order[np.concatenate(lower)]

    def constraints(self, x: Array, eta: Array | None, reduce: Reduce) -> Array:
        """A direction of separation must raise no row at risk above the one with the event."""
        higher, lower = self._pairs
        loose = np.ones(len(higher), dtype=bool)
        if eta is not None:
            eta = eta + self.offset
            loose = eta[lower] - eta[higher] < np.log(NEARLY_EXACT)
        return reduce((x[:, higher] - x[:, lower]).T, loose)

    def in_limit(self, drift: Array) -> Cox:
        """The limiting model, in which the rows of equal drift form a stratum of their own."""
        order = np.lexsort((drift, self.strata))
        new = (np.diff(drift[order]) > SAME_DRIFT) | (np.diff(self.strata[order]) != 0)
        strata = np.empty(len(order), dtype=np.int64)
        strata[order] = np.append(0, np.cumsum(new))
        weights = self.weights if self._weighted else None
        return Cox(self.y, self.status, strata, self.offset, self.efron, self.entry, weights)

    def _over_ties(self, values: Array) -> Array:
        """For each event, the sum of the values of all the events at its time."""
        return np.add.reduceat(values, self.first, axis=-1)[..., self.tie]

    def _over_risk_sets(self, values: Array) -> Array:
        """For each event, the sum of the rows' values over its risk set. Overwrites `values`."""
        tied = self._over_ties(values[..., self.events]) if self._shared else None
        sums = self._sets.over_rows(values)
        return sums if tied is None else sums - self.shares * tied

    def _while_at_risk(self, values: Array) -> Array:
        """For each row, the sum of the events' values over the risk sets that it is in."""
        sums = self._sets.over_events(values)
        if self._shared:
            sums[self.events] -= self._over_ties(self.shares * values)
        return sums

    def _levelled(self, eta: Array) -> Array:
        """The predictor in sorted order, less its greatest value in each stratum."""
        eta = (eta + self.offset)[self._sort]
        for block in self.blocks:
            eta[block] -= eta[block].max()
        return eta

    def _risks(self, levelled: Array) -> tuple[Array, Array]:
        """Each row's weighted risk, and each event's total of those at risk."""
        risk = np.exp(levelled)
        if self._weighted:
            risk *= self.weights[self._sort]
        return risk, self._over_risk_sets(risk.copy())

    def at(self, eta: Array) -> LikelihoodAt:
        eta = self._levelled(eta)
        risk, totals = self._risks(eta)
        if totals.min(initial=1) < 1e-300:
            return LikelihoodAt(np.inf, eta, eta)
        expected, jumps = np.empty(len(eta)), self._mean_weight / totals
        expected[self._sort] = risk * self._while_at_risk(jumps)
        return LikelihoodAt(
            2 * float(self._mean_weight @ np.log(totals) - self._own @ eta[self.events])
            - self.floor,
            self._observed - expected,
            expected,
            partial(self._risk_means, risk, jumps),
            partial(self._on_sample, risk, jumps) if self._simple else None,
        )

    def drawn_hazards(self, eta: Array, rng: np.random.Generator) -> Array:
        """Each row's cumulative hazard, under a baseline that is drawn from its posterior.

        Each jump of the baseline is Breslow's times an exponential variable. To average over those
        gives back the partial likelihood, however small the strata (Kalbfleisch 1978).
        """
        risk, totals = self._risks(self._levelled(eta))
        noise = rng.exponential(size=len(totals))
        jumps = noise * self._mean_weight / np.maximum(totals, 1e-300)
        expected = np.empty(len(eta))
        expected[self._sort] = risk * self._while_at_risk(jumps)
        return expected / self.weights

    def _risk_means(self, risk: Array, jumps: Array, x: Array) -> Array:
        """Each column's mean in each event's risk set, times the root of the event's weight."""
        means = np.empty((len(x), len(jumps)))
        for chunk in chunks(len(x), 8 * len(risk)):  # small enough to stay in the cache
            means[chunk] = self._over_risk_sets(x[chunk][:, self._sort] * risk)
        means *= jumps / np.sqrt(self._mean_weight)
        return means

    def _on_sample(self, risk: Array, jumps: Array, stride: int) -> LikelihoodAt:
        """The point on every `stride`-th row. Its information is a lower bound, as a risk set's
        sum of squares is at least that of its sampled rows about their own mean."""
        risk, later = risk[::stride], -(-self._later // stride)
        hazard = np.bincount(later, jumps, len(risk) + 1)[1:]  # by the last sampled row
        scale = np.sqrt(hazard / np.maximum(np.cumsum(risk), 1e-150))
        weights = risk * np.cumsum(hazard[::-1])[::-1]
        return LikelihoodAt(
            np.nan, 0 * risk, weights, lambda x: np.cumsum(x * risk, axis=-1) * scale
        )

    def baseline(self, eta: Array) -> dict[int, tuple[Array, Array]]:
        """By stratum, the event times and the log cumulative hazard, for a predictor of 0."""
        jumps = self._mean_weight / self._risks(self._levelled(eta))[1]
        rows, found = self.order[self.events], {}
        for block in self.blocks:
            members = self.order[block]
            own = slice(*self.events.searchsorted([block.start, block.stop]))
            times, place = np.unique(self.y[rows[own]], return_inverse=True)
            hazard = np.cumsum(np.bincount(place, jumps[own]))
            top = (eta[members] + self.offset[members]).max()
            found[int(self.strata[members[0]])] = times, np.log(hazard) - top
        return found

    def baseline_errors(self, eta: Array, x: Array) -> Iterator[tuple[Array, Array]]:
        """For each stratum, at its event times: the variance of the log cumulative hazard were
        the coefficients known, and the mean so far of the columns x (k, n) over the risk sets."""
        risk, totals = self._risks(self._levelled(eta))
        jumps, times = self._mean_weight / totals, self.y[self.order[self.events]]
        means = self._over_risk_sets(x[:, self.order] * risk) / totals
        for block in self.blocks:
            own = slice(*self.events.searchsorted([block.start, block.stop]))
            place = np.unique(times[own], return_inverse=True)[1]
            parts = np.vstack([np.ones(len(place)), means[:, own]]) * jumps[own]
            hazard, *sums = (np.bincount(place, part).cumsum() for part in parts)
            # In logs, since a jump's square can overflow where the hazards differ enormously.
            variance = np.full(len(hazard), -np.inf)
            np.logaddexp.at(variance, place, np.log(jumps[own]) - np.log(totals[own]))
            relative = np.exp(np.logaddexp.accumulate(variance) - 2 * np.log(hazard))
            yield relative, np.reshape(sums, (len(x), len(hazard))) / hazard

    def by_event(self, eta: Array, x: Array, g: Array) -> tuple[Array, Array]:
        """The score and the information of columns x, with each event's part multiplied by g."""
        (risk, totals), x = self._risks(self._levelled(eta)), x[:, self.order]
        means, shares = self._over_risk_sets(x * risk) / totals, g * self._mean_weight
        score = x[:, self.events] @ (g * self._own) - means @ shares
        weights = self._while_at_risk(shares / totals)
        return score, x * risk * weights @ x.T - means * shares @ means.T

    def score_residuals(self, eta: Array, x: Array) -> Array:
        """Each row's share of the score of columns x (k, n), its weight included."""
        risk, totals = self._risks(self._levelled(eta))
        shares, own = x * self.at(eta).score, self._own / np.bincount(self.tie)[self.tie]
        for share, column in zip(shares, x):
            means = self._over_risk_sets(column[self._sort] * risk) / totals
            share[self._sort] += risk * self._while_at_risk(means * self._mean_weight / totals)
            share[self.order[self.events]] -= own * self._over_ties(means)
        return shares
