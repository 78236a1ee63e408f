"""Tests of each entry into a model that allow for the search that chose the entry.

An ordinary p-value is too small for a column that was picked as the best of many. These tests stay
valid along the path, as the stopping rules for ordered hypotheses require. The error's standard
deviation σ is taken as known.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdrmodels._types import Array
from fdrmodels.inference.polyhedral import Polyhedron
from fdrmodels.inference.truncated import log_upper_tail
from fdrmodels.search.lasso.grid_path import solve_quadratic
from fdrmodels.search.lasso.lar import Knot
from fdrmodels.search.span import Span


class EntryTests(NamedTuple):
    """The tests of the columns that enter along a path, in their order of entry.

    Attributes
    ----------
    statistic
        Each entry's test statistic.
    log_p
        The logarithm of each entry's p-value.
    """

    statistic: Array
    log_p: Array


def spacing(knots: list[Knot], sigma: float) -> EntryTests:
    """Return the spacing test's statistic and log p-value for each entry of a least angle path.

    Each of `knots` has the penalty λ at which a column enters. Under the null hypothesis λ is
    normal with standard deviation σ / ω, truncated to lie between the knots on either side; ω is
    the length of the change in the path's direction. The statistic is λ ω / σ, where σ is `sigma`,
    the error's known standard deviation.
    """
    statistics = []
    log_p = []
    previous_penalty = np.inf
    for knot in knots:
        penalties = np.array([knot.penalty, knot.following, previous_penalty])
        z, low, high = penalties * knot.omega / sigma
        statistics.append(z)
        log_p.append(log_upper_tail(z, low, high))
        previous_penalty = knot.penalty
    return EntryTests(np.array(statistics), np.array(log_p))


def covariance(knots: list[Knot], kept: Span, lengths: Array, sigma: float) -> EntryTests:
    """Return the covariance test's statistic and log p-value for each entry of a lasso path.

    This is the test of Lockhart et al. (2014), against its Exp(1) bound. With lasso coefficients b,
    the statistic is how much of y'Xb at the next knot is lost by refitting the lasso there without
    the new column, over σ².

    Parameters
    ----------
    knots
        The points of the path at which a column enters or leaves. Only the entries are tested.
    kept
        The model of the unpenalised columns, from which the path starts. It also holds the data.
    lengths
        For every column, the length of its residual from that model.
    sigma
        The error's standard deviation, taken as known.
    """
    entered = sorted({knot.column for knot in knots})
    x = kept.source.columns(entered)
    x = (x - x @ kept.q.T @ kept.q) / lengths[entered, None]
    gram = x @ x.T
    xty = x @ kept.source.y
    statistics = []
    for knot in knots:
        if knot.enters:
            earlier = np.searchsorted(entered, knot.columns)
            lost = _covariance_lost(knot, gram[np.ix_(earlier, earlier)], xty[earlier])
            statistics.append(max(lost, 0) / sigma**2)
    return EntryTests(np.array(statistics), -np.array(statistics))


def _covariance_lost(knot: Knot, gram: Array, xty: Array) -> float:
    """Return the numerator of the covariance test for the column that enters a lasso at `knot`.

    That is how much of y'Xb, for the lasso coefficients b at the next knot, is lost by refitting
    without the column. `gram` and `xty` are X'X and X'y for the columns that were already in. If
    none of their coefficients changes sign in the refit, the loss is ω² λ (λ - λ_next), for the two
    knots' penalties and the length ω of the change in the path's direction. Otherwise the refit has
    to be solved, and the loss is corrected by the difference.
    """
    signs = np.array(knot.signs)
    beta_if_signs_hold = np.linalg.solve(gram, xty - knot.following * signs)
    lost = knot.omega**2 * knot.penalty * (knot.penalty - knot.following)
    if (beta_if_signs_hold * signs < 0).any():
        beta = solve_quadratic(gram, xty, knot.following, beta_if_signs_hold)
        lost += xty @ (beta_if_signs_hold - beta)
    return lost


def forward(polyhedron: Polyhedron, sigma: float) -> EntryTests:
    """Return the z statistic and one-sided log p-value of each entry of a forward search.

    Each entry's coefficient is tested given the search up to that entry, which makes its z a
    truncated normal. `polyhedron` records the search, and `sigma` is the error's known standard
    deviation.
    """
    directions = np.eye(len(polyhedron.z))
    log_p = []
    for step, z in enumerate(polyhedron.z):
        down, up = polyhedron.limits(directions[step], step + 1)
        log_p.append(log_upper_tail(z / sigma, (z - down) / sigma, (z + up) / sigma))
    return EntryTests(polyhedron.z / sigma, np.array(log_p))
