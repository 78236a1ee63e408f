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

_LEAST_LOG_RISK = -600  # beside the stratum's highest, so that no risk underflows to 0


class CoxSimulator(Simulator):
    """Draws survival times and statuses from a fitted Cox model.

    A wild bootstrap is made only for clustered rows. Independent rows are simply drawn anew.
    """

    problem: Problem

    def simulate(
        self, x: Array, estimates: Estimates, rng: np.random.Generator, flipped: Array | None = None
    ) -> Design:
        """Return a copy of this object's data, with times and statuses drawn from a Cox model.

        `estimates` is the fitted model, and `x` its design matrix. A mask `flipped` asks for a wild
        bootstrap: a marked row's time moves from quantile u of its fitted distribution to 1 - u,
        and the others stay at theirs. It is ignored unless the rows are clustered.
        """
        design = self.problem.rows
        cox = partial_likelihood_at(self.problem, x, estimates)
        flipped = design.sampling.flips_that_keep_clusters(flipped)
        times, status = survival(cox, x @ estimates.beta, rng, flipped)
        return replace(design, y=times, roles={**design.roles, "status": status})


def survival(
    cox: Cox, eta: Array, rng: np.random.Generator, flipped: Array | None = None
) -> tuple[Array, Array]:
    """Draw a new time and status for each row of the survival data `cox`, from a Cox model.

    `eta` is each row's linear predictor. The baseline hazard is Breslow's, and each time comes
    after the row's entry. Censoring is independent of the covariates, and is drawn from each
    stratum's censoring hazard.

    A mask `flipped` asks for a wild bootstrap: a row's event then comes at the quantile u of its
    fitted distribution at which it was observed, or at 1 - u where the mask is True.

    Returns the times and the statuses, both (rows,).
    """
    new_time, new_status = np.empty((2, len(eta)))
    for stratum in np.unique(cox.strata):
        rows = np.flatnonzero(cox.strata == stratum)
        new_time[rows], new_status[rows] = _draw_stratum(cox, rows, eta, rng, flipped)
    return new_time, new_status


def _draw_stratum(
    cox: Cox, rows: Array, eta: Array, rng: np.random.Generator, flipped: Array | None
) -> tuple[Array, Array]:
    """Draw new survival times for one stratum, and return them with a mask of the events.

    `cox` holds the data, `eta` every row's linear predictor, and `rows` the stratum's positions. A
    row has its event when its cumulative hazard since entry reaches a standard exponential
    variable, unless it is censored first. The times are among those observed. If the mask `flipped`
    is given, that variable is at the row's observed quantile u, or at 1 - u if it is marked.
    """
    status = cox.status[rows]
    weights = cox.weights[rows]
    log_risk = (eta + cox.offset)[rows]
    risk = np.exp((log_risk - log_risk.max()).clip(min=_LEAST_LOG_RISK))

    # From here on, a time is a position among the stratum's distinct times.
    times, last = np.unique(cox.y[rows], return_inverse=True)
    if cox.entry is None:
        first = np.zeros_like(last)
    else:
        first = np.searchsorted(times, cox.entry[rows], "right")

    hazard = _cumulative_hazard(first, last, weights * status, weights * risk)
    at_event = rng.exponential(size=len(rows))  # each row's cumulative hazard at its new event
    if flipped is not None:
        # An observed event lies within its time's jump, and a censored one somewhere beyond it.
        before, after = (hazard[[last, last + 1]] - hazard[first]) * risk
        observed = np.where(status, rng.uniform(before, after), after + at_event).clip(1e-12)
        opposite = -np.log(-np.expm1(-observed))
        at_event = np.where(flipped[rows], opposite, observed)
    event = np.searchsorted(hazard[1:], hazard[first] + at_event / risk).clip(min=first)

    censoring = _cumulative_hazard(first, last, weights * (1 - status), weights)
    at_censoring = rng.exponential(size=len(rows))
    censored = np.searchsorted(censoring[1:], censoring[first] + at_censoring)
    censored = censored.clip(first, len(times) - 1)
    return times[np.minimum(event, censored)], event <= censored


def _cumulative_hazard(first: Array, last: Array, happened: Array, risk: Array) -> Array:
    """Return 0, and then Breslow's cumulative hazard at each distinct time, (times + 1,).

    Its jump at a time is the sum of `happened`, the weighted event indicator, over the rows that
    end then, divided by the sum of `risk`, the weighted relative hazard, over the rows at risk. A
    row is at risk from the time numbered `first` up to and at the time numbered `last`. All four
    arguments are (rows,).
    """
    if first.any():
        at_risk = WithEntry(first, last + 1, int(last.max()) + 1).over_rows(risk)
    else:
        at_risk = np.cumsum(np.bincount(last, risk)[::-1])[::-1]
    return np.append(0, np.cumsum(np.bincount(last, happened) / at_risk))
