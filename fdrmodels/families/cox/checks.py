"""Tests of a Cox model's proportional hazards."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.checks import Check
from fdrmodels.families.cox.partial_likelihood import Cox
from fdrmodels.search.likelihoods.newton import inverse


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
    unweighted, by_g, by_g_squared = cox.by_event(eta, centred, [np.ones_like(g), g, g**2])
    _, of_model = unweighted
    score, shared = by_g
    _, of_trends = by_g_squared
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
        "Taken together, the hazard ratios show no clear trend over time.",
        "Some hazard ratios change over time, so those shown are averages over the follow-up.",
        "The assumption of proportional hazards did not hold, so the hazard ratios are averages "
        "over the follow-up",
    )
    for (label, columns), chi2 in zip(terms.items(), by_term):
        yield Check.chi2(
            f"Proportional hazards: {label}",
            chi2,
            len(columns),
            "Its hazard ratio shows no clear trend over time.",
            "Its hazard ratio changes over time.",
        )
