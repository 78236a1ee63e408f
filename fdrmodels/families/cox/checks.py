"""Checks of a Cox model: Harrell's concordance, and tests of proportional hazards."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.checks import Check
from fdrmodels.families.cox.partial_likelihood import Cox
from fdrmodels.search.likelihoods.newton import inverse


def concordance(cox: Cox, score: Array) -> float:
    """Return Harrell's C for a risk `score` (n,), on the times and statuses that `cox` holds.

    Among the pairs of an event and a row at risk that outlasts it, C is the share in which the
    event has the higher score. As in R's ``concordance``, pairs lie within a stratum, weigh the
    product of their weights, and count a half where the scores tie. With no pairs, C is NaN.
    """
    # Each time becomes an even number, and each stratum gets a range of numbers to itself.
    times, place = np.unique([cox.y, cox.entry_times()], return_inverse=True)
    stratum_width = 2 * len(times)
    exits, entries = 2 * place.reshape(2, -1) + stratum_width * cox.strata
    _, score_ranks = np.unique(score, return_inverse=True)

    # A censored time outlasts an event at the same time, so it takes the odd number after it.
    keys = np.where(cox.status == 0, exits + 1, exits)
    ranks = score_ranks
    weights = cox.weights
    if cox.entry is not None:
        # A negative copy of each row cancels it for the events up to and at its entry.
        keys = np.append(keys, entries + 1)
        ranks = np.tile(ranks, 2)
        weights = np.append(weights, -weights)

    # In order of key, the rows that outlast an event run from it to the end of its stratum.
    events = np.flatnonzero(cox.status)
    order = np.argsort(keys)
    stratum_ends = stratum_width * (cox.strata[events] + 1)
    start, stop = np.searchsorted(keys[order], [exits[events] + 1, stratum_ends])
    total, lower, tied = _rank_totals(
        ranks[order], weights[order], score_ranks[events], start, stop
    )
    pairs = cox.weights[events] @ total
    if not pairs > 0:
        return np.nan
    return float(cox.weights[events] @ (lower + tied / 2) / pairs)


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
    weight_before = np.append(0, np.cumsum(weights))
    total = weight_before[stop] - weight_before[start]
    lower = np.zeros(len(targets))
    for bit in reversed(range(int(ranks.max()).bit_length())):
        row_has_zero = (ranks >> bit) & 1 == 0
        target_has_one = (targets >> bit) & 1 == 1
        zeros_before = np.append(0, np.cumsum(row_has_zero))

        zeros_first = np.append(np.flatnonzero(row_has_zero), np.flatnonzero(~row_has_zero))
        ranks = ranks[zeros_first]
        weights = weights[zeros_first]
        weight_before = np.append(0, np.cumsum(weights))

        zeros_start = zeros_before[start]
        zeros_stop = zeros_before[stop]
        lower += np.where(target_has_one, weight_before[zeros_stop] - weight_before[zeros_start], 0)
        start = np.where(target_has_one, zeros_before[-1] + start - zeros_start, zeros_start)
        stop = np.where(target_has_one, zeros_before[-1] + stop - zeros_stop, zeros_stop)
    return total, lower, weight_before[stop] - weight_before[start]


def trend_tests(cox: Cox, x: Array, params: Array, groups: Sequence[Array]) -> list[float]:
    """Return, for each group of a Cox model's columns, the chi-square for a time trend in effects.

    As in R's ``cox.zph``, it is the score test for adding g(t) times those columns, where g is 1
    less the Kaplan-Meier estimate just before t. With U and I(g) the score and information in which
    each event's part is multiplied by g, the chi-square is U' V⁻¹ U on the group's columns, for V =
    I(g²) - I(g) I(1)⁻¹ I(g).

    `cox` is the data's partial likelihood. The k columns `x` are (k, rows), with fitted
    coefficients `params`. Each of `groups` lists column numbers.
    """
    g = _kaplan_meier_scale(cox)
    g -= g.mean()
    eta = params @ x
    centred = x - x.mean(axis=1, keepdims=True)
    _, of_model = cox.by_event(eta, centred, np.ones_like(g))
    score, shared = cox.by_event(eta, centred, g)
    _, of_trends = cox.by_event(eta, centred, g**2)
    variance = of_trends - shared @ inverse(of_model) @ shared
    return [
        float(score[group] @ inverse(variance[np.ix_(group, group)]) @ score[group])
        for group in groups
    ]


def _kaplan_meier_scale(cox: Cox) -> Array:
    """Return 1 less the Kaplan-Meier estimate just before each event in the survival data `cox`.

    The events are sorted by stratum and then latest first. The estimate ignores strata and weights.
    """
    times, deaths = np.unique(cox.y[cox.status > 0], return_counts=True)
    at_risk = len(cox.y) - np.searchsorted(np.sort(cox.y), times)
    if cox.entry is not None:
        yet_to_enter = len(cox.y) - np.searchsorted(np.sort(cox.entry), times)
        at_risk -= yet_to_enter
    survival_before = np.append(1, np.cumprod(1 - deaths / at_risk))
    event_times = cox.y[cox.order[cox.events]]
    return 1 - survival_before[np.searchsorted(times, event_times)]


def of_hazards(cox: Cox, x: Array, params: Array, terms: Mapping[str, Array]) -> Iterator[Check]:
    """Yield the test of proportional hazards for a whole Cox model, and then one for each term.

    Each is the chi-square of R's ``cox.zph``, with a verdict in words. `cox` is the data's partial
    likelihood, `x` (rows, k) the design matrix, and `params` the fitted coefficients. `terms` maps
    each term's label to the numbers of its columns. A term with no columns is skipped.
    """
    terms = {label: columns for label, columns in terms.items() if len(columns)}
    every_column = np.arange(len(params))
    overall, *by_term = trend_tests(cox, x.T, params, [every_column, *terms.values()])
    yield Check.chi2(
        "Proportional hazards",
        overall,
        len(params),
        "Taken together, the hazard ratios show no trend over time.",
        "Some hazard ratios change over time, so those shown are averages over the follow-up.",
    )
    for (label, columns), chi2 in zip(terms.items(), by_term):
        yield Check.chi2(
            f"Proportional hazards: {label}",
            chi2,
            len(columns),
            "Its hazard ratio shows no trend over time.",
            "Its hazard ratio changes over time.",
        )
