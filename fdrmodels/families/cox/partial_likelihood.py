"""Cox's partial likelihood.

Row i has weight w_i, linear predictor η_i and *risk* r_i = w_i exp(η_i). Event e has the risk set
R(e), and D(e) are the events that tie with it, itself included. With m_e their mean weight,

    log L = Σ_e (w_e η_e - m_e log T_e),    where    T_e = Σ_{R(e)} r_i - s_e Σ_{D(e)} r_i.

T_e is the event's *total* of risk. The *shares* s_e are all 0 in Breslow's treatment of ties. In
Efron's they are 0, 1/d, ..., (d - 1)/d for d tied events. The baseline hazard *jumps* by m_e / T_e
at each event.

Rows are sorted by stratum and then latest first, so that without late entry a sum over a risk set
is a running sum. Events are in the same order.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from fdrmodels._numerics.long_rows import running_sums
from fdrmodels._types import Array
from fdrmodels.families.cox.risk_sets import FromOutset, WithEntry
from fdrmodels.search.likelihoods.base import NEARLY_EXACT, SAME_DRIFT, LikelihoodAt, Reduce
from fdrmodels.search.sources import chunks

_LEAST_TOTAL = 1e-300  # a risk set with less risk than this has underflowed


class Cox:
    """The partial likelihood of survival times, with Breslow's or Efron's treatment of ties.

    Events that tie share their mean weight, as in R (Therneau and Grambsch 2000, section 7.3).

    Parameters
    ----------
    y : (n,) the time of each row's event or censoring.
    status : (n,) 1 for an event, and 0 for a censored time.
    strata : (n,) each row's stratum, as a number from 0.
    offset : (n,) what is added to each row's linear predictor.
    efron : whether ties are treated by Efron's method, and not Breslow's.
    entry : (n,) a row is at risk after this time, up to and at its `y`. By default, from the start.
    weights : (n,) the case weights, which are 1 by default.

    Attributes
    ----------
    order : (n,) the positions of the rows, sorted by stratum and then latest first.
    events : (events,) the positions in that sorted order of the rows that have an event.
    floor : the least that -2 log L can be. The deviance is -2 log L less this, so that it stays
        positive however small the weights.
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
        self.y = y
        self.status = status
        self.outcome = status
        self.strata = strata
        self.offset = offset
        self.efron = efron
        self.entry = entry
        self._weighted = weights is not None
        if weights is None:
            self.weights = np.ones(len(y))
            self._observed = status
        else:
            self.weights = weights
            self._observed = status * weights

        self.order = np.lexsort((-y, strata))
        self.events = np.flatnonzero(status[self.order])
        already_sorted = (np.diff(self.order) == 1).all()
        self._sort: Array | slice = slice(None) if already_sorted else self.order  # spares a copy
        self._locate_events()
        self._group_ties()
        self.floor = 2 * float(self._event_weights @ np.log(self._mean_weight))

        self._can_sample = already_sorted and len(self._blocks) == 1 and entry is None
        self._risk_sets: FromOutset | WithEntry
        if entry is None:
            self._risk_sets = FromOutset(self._blocks, self._last_at_time)
        else:
            first, last = self._events_at_risk()
            self._risk_sets = WithEntry(first, last, len(self.events))

    def _locate_events(self) -> None:
        """Record where each stratum and each event's time lie among a Cox model's sorted rows.

        The rows are sorted by stratum and then latest first. This stores on the object each
        stratum's slice of them, and for each event the first and last row that share its stratum
        and time.
        """
        time = self.y[self.order]
        stratum = self.strata[self.order]
        starts_stratum = np.append(True, stratum[1:] != stratum[:-1])
        edges = [*np.flatnonzero(starts_stratum), len(time)]
        self._blocks = [slice(low, high) for low, high in zip(edges, edges[1:])]

        starts_time = starts_stratum | np.append(True, time[1:] != time[:-1])
        first_rows = np.flatnonzero(starts_time)
        last_rows = np.append(first_rows[1:], len(time)) - 1
        time_of_event = (np.cumsum(starts_time) - 1)[self.events]
        self._first_at_time = first_rows[time_of_event]
        self._last_at_time = last_rows[time_of_event]

    def _group_ties(self) -> None:
        """Group a Cox model's events by stratum and time, and store what tied events need.

        It stores on the object the first event of each group. For each event it stores its group's
        number, its weight, its group's mean weight, and Efron's fraction: 0, 1/d, ..., (d - 1)/d
        among d tied events, or 0 under Breslow's method.
        """
        _, self._tie_starts, self._tie, sizes = np.unique(
            self._last_at_time, return_index=True, return_inverse=True, return_counts=True
        )
        self._shares = np.zeros(len(self.events))
        if self.efron:
            place_in_tie = np.arange(len(self.events)) - self._tie_starts[self._tie]
            self._shares = place_in_tie / sizes[self._tie]
        self._has_shares = bool(self._shares.any())
        self._event_weights = self.weights[self.order[self.events]]
        tie_weights = np.bincount(self._tie, self._event_weights)
        self._mean_weight = tie_weights[self._tie] / sizes[self._tie]
        self._root_mean_weight = np.sqrt(self._mean_weight)
        self._weight_per_tied_event = self._event_weights / sizes[self._tie]

    def entry_times(self) -> Array:
        """Return the time after which each row is at risk: -inf if there is no delayed entry."""
        if self.entry is None:
            return np.full(len(self.y), -np.inf)
        return self.entry

    def _events_at_risk(self) -> Array:
        """Return the range of events at which each of a Cox model's n rows is at risk, as (2, n).

        It has the number of the first such event, and one more than the number of the last. Rows
        and events are both sorted by stratum and then latest first.
        """
        # Number the times latest first, and give each stratum a range of numbers to itself.
        times, place = np.unique([-self.y, -self.entry_times()], return_inverse=True)
        exits, entries = (place.reshape(2, -1) + len(times) * self.strata)[:, self.order]
        return np.searchsorted(exits[self.events], [exits, entries])

    def take(self, rows: Array | slice) -> Cox:
        """Return the partial likelihood of the rows picked by a mask, their numbers or a slice."""
        entry = None
        if self.entry is not None:
            entry = self.entry[rows]
        weights = None
        if self._weighted:
            weights = self.weights[rows]
        return Cox(
            y=self.y[rows],
            status=self.status[rows],
            strata=self.strata[rows],
            offset=self.offset[rows],
            efron=self.efron,
            entry=entry,
            weights=weights,
        )

    def start(self) -> float:
        """Return 0 as the first guess at the intercept, which cancels in a Cox model."""
        return 0.0

    # Sums over ties and risk sets.

    def _over_ties(self, values: Array) -> Array:
        """Return, for each event, the sum of `values` (..., events) over the events tied with it.

        Those are the events of the same stratum and time, itself included.
        """
        if len(self._tie_starts) == len(self.events):  # no two events tie
            return values
        return np.add.reduceat(values, self._tie_starts, axis=-1)[..., self._tie]

    def _over_risk_sets(self, values: Array) -> Array:
        """Sum the rows' `values` (..., rows) over each event's risk set, giving (..., events).

        The rows are sorted by stratum and then latest first. Under Efron's method, the jth of d
        tied events has (j - 1)/d of their values left out. `values` may be overwritten.
        """
        if not self._has_shares:
            return self._risk_sets.over_rows(values)
        tied = self._over_ties(values[..., self.events])
        return self._risk_sets.over_rows(values) - self._shares * tied

    def _while_at_risk(self, values: Array) -> Array:
        """Return, for each row, the sum of `values` (events,) over the events it is at risk for.

        Rows and events are sorted by stratum and then latest first. Under Efron's method a tied
        event counts only in part in the risk sets at its own time.
        """
        sums = self._risk_sets.over_events(values)
        if self._has_shares:
            sums[self.events] -= self._over_ties(self._shares * values)
        return sums

    def _levelled(self, eta: Array) -> Array:
        """Return the linear predictor `eta` plus the offset, less its maximum in each stratum.

        That leaves the partial likelihood unchanged, and keeps the exponential from overflowing.
        The result's rows are sorted by stratum and then latest first.
        """
        eta = (eta + self.offset)[self._sort]
        for block in self._blocks:
            eta[block] -= eta[block].max()
        return eta

    def _risks(self, levelled: Array) -> tuple[Array, Array]:
        """Return each row's risk w exp(η), for weight w, and its total over each event's risk set.

        `levelled` is the linear predictor η, offset included, less its maximum in each stratum. It
        and both results are sorted by stratum and then latest first.
        """
        risk = np.exp(levelled)
        if self._weighted:
            risk *= self.weights[self._sort]
        return risk, self._over_risk_sets(risk.copy())

    def _expected_events(self, risk: Array, jumps: Array) -> Array:
        """Return each row's expected events in a Cox model, with the rows in their original order.

        That is its `risk`, its weight times exp(linear predictor), multiplied by the sum of the
        baseline hazard's `jumps` at the events for which it is at risk. Both arguments are sorted
        by stratum and then latest first.
        """
        expected = np.empty(len(risk))
        expected[self._sort] = risk * self._while_at_risk(jumps)
        return expected

    # The likelihood and its derivatives.

    def at(self, eta: Array) -> LikelihoodAt:
        """Return a Cox model's deviance, with each row's score and weight, at predictor `eta`.

        The offset is added to the linear predictor `eta` here. The deviance is -2 log partial
        likelihood less a constant, and is infinite if the total risk of some risk set underflows. A
        row's weight is its expected events, and its score is its weighted status less those. The
        result can also give the information matrix of any columns.
        """
        eta = self._levelled(eta)
        risk, totals = self._risks(eta)
        if totals.min(initial=1) < _LEAST_TOTAL:
            return LikelihoodAt(np.inf, eta, eta)
        jumps = self._mean_weight / totals
        expected = self._expected_events(risk, jumps)
        minus_log_l = self._mean_weight @ np.log(totals) - self._event_weights @ eta[self.events]
        on_sample = None
        if self._can_sample:
            on_sample = partial(self._on_sample, risk, jumps)
        return LikelihoodAt(
            deviance=2 * float(minus_log_l) - self.floor,
            score=self._observed - expected,
            weights=expected,
            risk_means=partial(self._risk_means, risk, jumps),
            on_sample=on_sample,
        )

    def _risk_means(self, risk: Array, jumps: Array, x: Array) -> Array:
        """Return the mean of each of k columns `x` (k, rows) in each event's risk set, (k, events).

        The means are weighted by `risk`, each row's weight times exp(linear predictor), and are
        multiplied by the root of the event's weight. `jumps` are the baseline hazard's at the
        events. `risk` and `jumps` are sorted by stratum and then latest first, while `x` is not.
        """
        means = np.empty((len(x), len(jumps)))
        for chunk in chunks(len(x), 8 * len(risk)):  # small enough to stay in the cache
            means[chunk] = self._over_risk_sets(x[chunk][:, self._sort] * risk)
        means *= jumps / self._root_mean_weight
        return means

    def _on_sample(self, risk: Array, jumps: Array, stride: int) -> LikelihoodAt:
        """Return an object that gives a Cox model's information from every `stride`-th row alone.

        It has no deviance or score. Its information is a cheap lower bound on that of all the rows,
        as a risk set's sum of squares is at least that of its sampled rows about their own mean.
        The rows must be latest first, in one stratum, with no delayed entry. `risk` is each row's
        weight times exp(linear predictor), and `jumps` are the baseline hazard's at the events.
        """
        risk = risk[::stride]
        sampled_survivors = -(-self._first_at_time // stride)  # rounded up
        hazard = np.bincount(sampled_survivors, jumps, len(risk) + 1)[1:]  # by the last of those
        scale = np.sqrt(hazard / np.maximum(np.cumsum(risk), 1e-150))
        weights = risk * np.cumsum(hazard[::-1])[::-1]

        def risk_means(x: Array) -> Array:
            return running_sums(x * risk) * scale

        return LikelihoodAt(np.nan, 0 * risk, weights, risk_means)

    def by_event(
        self, eta: Array, x: Array, weightings: Iterable[Array]
    ) -> Iterator[tuple[Array, Array]]:
        """Yield a Cox model's score (k,) and information (k, k), under each weighting of events.

        They are those of the k columns `x` (k, rows) at linear predictor `eta`. A weighting has a
        number for each event, sorted by stratum and then latest first. It multiplies the event's
        parts, which for a case weight of 1 are its own x less the mean in its risk set, and the
        covariance of x in that set.
        """
        risk, totals = self._risks(self._levelled(eta))
        x = x.take(self.order, axis=1)
        at_events = x.take(self.events, axis=1)
        means = self._over_risk_sets(x * risk) / totals
        for g in weightings:
            multipliers = g * self._mean_weight
            score = at_events @ (g * self._event_weights) - means @ multipliers
            expected = risk * self._while_at_risk(multipliers / totals)
            yield score, (x * expected) @ x.T - (means * multipliers) @ means.T

    def score_residuals(self, eta: Array, x: Array) -> Array:
        """Return a Cox model's score residuals for the k columns `x` (k, rows), in the same shape.

        They are taken at the linear predictor `eta`. That of row i is the integral of x_i - m(t)
        over the row's observed less expected events, where m(t) is the mean of x in the risk set.
        The row's weight is included.
        """
        risk, totals = self._risks(self._levelled(eta))
        jumps = self._mean_weight / totals
        residuals = x * (self._observed - self._expected_events(risk, jumps))
        event_rows = self.order[self.events]
        for residual, column in zip(residuals, x):
            means = self._over_risk_sets(column[self._sort] * risk) / totals
            residual[self._sort] += risk * self._while_at_risk(means * jumps)
            residual[event_rows] -= self._weight_per_tied_event * self._over_ties(means)
        return residuals

    # The baseline hazard.

    def drawn_hazards(self, eta: Array, rng: np.random.Generator) -> Array:
        """Return each row's cumulative hazard (n,), under a baseline drawn from its posterior.

        Each jump of the baseline is Breslow's, at linear predictor `eta`, times an exponential
        variable. To average over those gives back the partial likelihood, however small the
        strata (Kalbfleisch 1978).
        """
        risk, totals = self._risks(self._levelled(eta))
        noise = rng.exponential(size=len(totals))
        jumps = noise * self._mean_weight / np.maximum(totals, _LEAST_TOTAL)
        return self._expected_events(risk, jumps) / self.weights

    def _events_in(self, block: slice) -> slice:
        """Return the slice of a Cox model's list of events that belongs to the rows in `block`.

        `block` is a slice of the rows, such as one stratum. Rows and events are both sorted by
        stratum and then latest first.
        """
        return slice(*self.events.searchsorted([block.start, block.stop]))

    def baseline(self, eta: Array) -> dict[int, tuple[Array, Array]]:
        """Estimate the baseline hazard of the model whose fitted linear predictor is `eta` (n,).

        Returns, for each stratum by number, its distinct event times in increasing order, and the
        log of the cumulative hazard at each for a linear predictor of 0.
        """
        _, totals = self._risks(self._levelled(eta))
        jumps = self._mean_weight / totals
        event_rows = self.order[self.events]
        by_stratum = {}
        for block in self._blocks:
            rows = self.order[block]
            events = self._events_in(block)
            times, place = np.unique(self.y[event_rows[events]], return_inverse=True)
            hazard = np.cumsum(np.bincount(place, jumps[events]))
            level = (eta[rows] + self.offset[rows]).max()  # which `_levelled` took out
            by_stratum[int(self.strata[rows[0]])] = times, np.log(hazard) - level
        return by_stratum

    def baseline_errors(self, eta: Array, x: Array) -> Iterator[tuple[Array, Array]]:
        """Yield, for each stratum, the two arrays that give its survival curves' standard errors.

        The Cox model has k columns `x` (k, rows) and linear predictor `eta`. At an event, let h be
        the jump in the cumulative hazard H, and T the risk set's weighted total of exp(`eta`). With
        sums over the events up to each distinct event time, the arrays are:

        - (event times,) the variance of log H were the coefficients known: Σ (h / T) / H².
        - (k, event times) the columns' mean so far: Σ h × (their mean in the risk set) / H.
        """
        risk, totals = self._risks(self._levelled(eta))
        jumps = self._mean_weight / totals
        times = self.y[self.order[self.events]]
        means = self._over_risk_sets(x[:, self.order] * risk) / totals
        for block in self._blocks:
            events = self._events_in(block)
            _, place = np.unique(times[events], return_inverse=True)
            hazard = np.bincount(place, jumps[events]).cumsum()
            sums = [np.bincount(place, mean * jumps[events]).cumsum() for mean in means[:, events]]
            # In logs, since a jump's square can overflow where the hazards differ enormously.
            log_parts = np.full(len(hazard), -np.inf)
            np.logaddexp.at(log_parts, place, np.log(jumps[events]) - np.log(totals[events]))
            variance = np.exp(np.logaddexp.accumulate(log_parts) - 2 * np.log(hazard))
            yield variance, np.reshape(sums, (len(x), len(hazard))) / hazard

    def baseline_influences(self, eta: Array, stratum: int) -> Iterator[Array]:
        """Yield each row's influence (rows,) on the log of a stratum's cumulative hazard.

        There is one array for each of the stratum's distinct event times, earliest first. The
        influence is the derivative by the log of the row's weight, at the fixed linear predictor
        `eta`: its own event raises the hazard, and its time at risk lowers it.
        """
        risk, totals = self._risks(self._levelled(eta))
        jumps = self._mean_weight / totals
        own_jumps = self._weight_per_tied_event * self._over_ties(1 / totals)
        event_rows = self.order[self.events]
        in_stratum = self.strata[event_rows] == stratum
        for time in np.unique(self.y[event_rows][in_stratum]):
            so_far = in_stratum & (self.y[event_rows] <= time)
            per_hazard = so_far / (jumps @ so_far)
            influence = -self._expected_events(risk, per_hazard * jumps / totals)
            influence[event_rows] += per_hazard * own_jumps
            yield influence

    # Separation: coefficients that run to infinity.

    @cached_property
    def _ranked_pairs(self) -> tuple[Array, Array]:
        """Pairs of an event and a row at risk then, by which to find a monotone Cox likelihood.

        They are two arrays of the rows' original positions: the events, and their partners. The
        coefficients can diverge only in a direction that gives no event a lower linear predictor
        than a row of its risk set. There are too many such pairs to list, so these are a few whose
        inequalities imply all the others.

        One event represents each time. If it was at risk at the previous time, then to outrank it
        is to outrank all who were at risk at both times, so those pairs are not listed.
        """
        # Ties are numbered latest first, and a row is at risk for those from `first` to `last` - 1.
        tie_count = len(self._tie_starts)
        first, last = np.append(self._tie, tie_count)[self._events_at_risk()]
        earliest_entry_first = np.lexsort((-last[self.events], self._tie))
        leaders = self.events[earliest_entry_first[self._tie_starts]]
        previous_tie = 1 + np.arange(tie_count)
        linked = np.flatnonzero(last[leaders] > previous_tie)  # the leader was at risk then too
        breaks = np.append(0, 1 + np.flatnonzero(last[leaders] == previous_tie))

        # A row needs a pair for its latest tie, and for each break in the chain of leaders.
        rows = np.flatnonzero(first < last)
        first_break = np.searchsorted(breaks, first[rows], side="right")
        counts = np.searchsorted(breaks, last[rows]) - first_break
        places = np.repeat(first_break + counts - counts.cumsum(), counts) + np.arange(counts.sum())
        pairs = [
            (leaders[first[rows]], rows),
            (leaders[breaks[places]], np.repeat(rows, counts)),
            (leaders[linked + 1], leaders[linked]),
            (self.events, leaders[self._tie]),
        ]
        higher, lower = map(np.concatenate, zip(*pairs))
        return self.order[higher], self.order[lower]

    def constraints(self, x: Array, eta: Array | None, reduce: Reduce) -> Array:
        """Return the inequalities on a direction in which a Cox model's coefficients can diverge.

        Such a direction d must raise no row at risk above the one with the event. So c'd ≥ 0, where
        c is the difference in the k columns `x` (k, rows) between an event and a row of its risk
        set. The result is the matrix with those rows c, after `reduce` has picked or condensed
        them. `reduce` is also given a mask of the pairs in which the linear predictor `eta` makes
        the second row's risk negligible, or of all the pairs if `eta` is None.
        """
        higher, lower = self._ranked_pairs
        loose = np.ones(len(higher), dtype=bool)
        if eta is not None:
            eta = eta + self.offset
            loose = eta[lower] - eta[higher] < np.log(NEARLY_EXACT)
        return reduce((x[:, higher] - x[:, lower]).T, loose)

    def in_limit(self, drift: Array) -> Cox:
        """Return the limit of Cox's partial likelihood as some coefficients grow without bound.

        `drift` is the rate at which each row's linear predictor then changes. In the limit, the
        rows of a stratum that have the same rate form a stratum of their own.
        """
        order = np.lexsort((drift, self.strata))
        starts_stratum = (np.diff(drift[order]) > SAME_DRIFT) | (np.diff(self.strata[order]) != 0)
        strata = np.empty(len(order), dtype=np.int64)
        strata[order] = np.append(0, np.cumsum(starts_stratum))
        weights = self.weights if self._weighted else None
        return Cox(self.y, self.status, strata, self.offset, self.efron, self.entry, weights)
