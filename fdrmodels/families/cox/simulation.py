"""New survival times from a fitted Cox model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.concerns.simulation import Simulator
from fdrmodels.families.cox.estimation import partial_likelihood_at
from fdrmodels.families.cox.partial_likelihood import Cox
from fdrmodels.families.cox.risk_sets import WithEntry
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.problem import Problem


class CoxSimulator(Simulator):
    """Draws survival times and statuses from a fitted Cox model.

    A wild bootstrap is made only for clustered rows. Independent rows are simply drawn anew.
    """

    problem: Problem

    def simulate(
        self, x: Array, estimates: Estimates, rng: np.random.Generator, flipped: Array | None = None
    ) -> Design:
        design = self.problem.rows
        cox = partial_likelihood_at(self.problem, x, estimates)
        if not self.problem.clustered:
            flipped = None
        times, status = survival(cox, x @ estimates.beta, rng, flipped)
        return replace(design, y=times, roles={**design.roles, "status": status})


def survival(
    cox: Cox, eta: Array, rng: np.random.Generator, flipped: Array | None = None
) -> tuple[Array, Array]:
    """Draw times and statuses from a Cox model with Breslow's baseline hazard, after entry.

    Censoring is independent of the covariates, drawn from each stratum's censoring hazard. With
    `flipped`, a row's event comes at its own quantile, or if flipped at the opposite one.
    """
    new_time, new_status = np.empty((2, len(eta)))
    for stratum in np.unique(cox.strata):
        rows = np.flatnonzero(cox.strata == stratum)
        status, weights, own = cox.status[rows], cox.weights[rows], (eta + cox.offset)[rows]
        grid, place = np.unique(cox.y[rows], return_inverse=True)
        first = 0 * place if cox.entry is None else np.searchsorted(grid, cox.entry[rows], "right")
        risk = np.exp((own - own.max()).clip(min=-600))
        hazard = _hazard(first, place, weights * status, weights * risk)
        spent = rng.exponential(size=len(rows))
        if flipped is not None:
            before, upto = (hazard[[place, place + 1]] - hazard[first]) * risk
            spent = np.where(status, rng.uniform(before, upto), upto + spent).clip(1e-12)
            spent = np.where(flipped[rows], -np.log(-np.expm1(-spent)), spent)
        event = np.searchsorted(hazard[1:], hazard[first] + spent / risk).clip(min=first)
        censoring = _hazard(first, place, weights * (1 - status), weights)
        censored = np.searchsorted(
            censoring[1:], censoring[first] + rng.exponential(size=len(rows))
        )
        censored = censored.clip(first, len(grid) - 1)
        new_time[rows], new_status[rows] = grid[np.minimum(event, censored)], event <= censored
    return new_time, new_status


def _hazard(first: Array, place: Array, happened: Array, risk: Array) -> Array:
    """0, and then the cumulative hazard at each distinct time.

    A row is at risk from its `first` of those times up to and at its own `place` among them.
    """
    at_risk = (
        WithEntry(first, place + 1, int(place.max()) + 1).over_rows(risk)
        if first.any()
        else np.cumsum(np.bincount(place, risk)[::-1])[::-1]
    )
    return np.append(0, np.cumsum(np.bincount(place, happened) / at_risk))
