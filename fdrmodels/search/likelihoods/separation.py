"""Finds the coefficients of a likelihood model that are infinite, or that the data leaves open.

A likelihood has no maximum if the coefficients can run off in some direction d that makes no row
fit worse. Each row states a constraint a'd >= 0 on such a direction: in a logistic model, that an
event's log odds must not fall. Linear programming finds the constraints that can hold strictly.
Their rows are *separated*: in the limit they are fitted exactly, and carry no information. The
other rows make up the *limiting model*, which has an ordinary maximum, but cannot estimate the
combinations of coefficients that it does not vary (Albert and Anderson 1984; Geyer 2009).
A row's *drift* is x'd, the rate at which its linear predictor runs off.

To keep the programmes small, a fit that has run most of the way says which constraints are
*loose*: those of rows that it fits almost exactly. The others are taken to hold with equality.
That can hide a direction, which the next fit then shows, but it cannot invent one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdrmodels._types import Array
from fdrmodels.search.likelihoods.base import Objective

_NIL = 1e-8  # what rounding can leave of 0, for orthonormal columns
_STRICT = 1e-6  # a constraint of length 1 with a larger margin holds strictly
_ROWS_A_ROUND = 200  # the constraints that are added to a linear programme at a time


@dataclass(frozen=True)
class Separation:
    """The directions in which a model's k coefficients have no finite estimate.

    Attributes
    ----------
    null : (k, r) a basis of them. A combination c'b has an estimate only if c' null = 0.
    direction : (k,) one in which every separated row gains a margin of 1 or more. It is 0 if
        no row is separated, and the columns are merely aliased.
    cone : (m, r) the separated rows' constraints, in the coordinates of `null`.
    """

    null: Array
    direction: Array
    cone: Array

    def touches(self, contrasts: Array) -> Array:
        """Return a mask (c,) of the linear combinations that separation leaves no finite estimate.

        Each row of `contrasts` (c, k) is one combination of the model's k coefficients.
        """
        return not_estimable(contrasts, self.null)

    def signs(self, contrasts: Array) -> Array:
        """Return the side on which each combination of coefficients is infinite, (c,).

        For each row of `contrasts` (c, k): 0 if its estimate is finite, 1 or -1 if that is +inf or
        -inf, and NaN if the data allows either.
        """
        signs = np.zeros(len(contrasts))
        cone = _unit_rows(self.cone)
        for place in np.flatnonzero(self.touches(contrasts)):
            signs[place] = self._infinite_sign(contrasts[place], cone)
        return signs

    def _infinite_sign(self, contrast: Array, cone: Array) -> float:
        """Return 1 or -1 if separation must send a combination of coefficients to +inf or to -inf.

        `contrast` (k,) is the combination. The result is NaN unless every direction in which the
        coefficients can run off agrees on the sign. Those are the d with ``cone @ d >= 0``, where
        `cone` has a row of length 1 for each separated case, in the coordinates of this object's
        basis of such directions.
        """
        sign = np.sign(contrast @ self.direction)
        if not sign:
            return np.nan
        (cost,) = _unit_rows(contrast[None] @ self.null) * sign
        most_opposed = _minimise(cost, cone, margin=0)
        if most_opposed is not None and cost @ most_opposed > -1e-7:
            return float(sign)
        return np.nan


def not_estimable(contrasts: Array, null: Array) -> Array:
    """Return a mask (c,) of the combinations of k coefficients that have no finite estimate.

    The combinations are the rows of `contrasts` (c, k). The columns of `null` (k, r) are the
    directions that separation or aliasing leaves undetermined, and a combination is marked unless
    it is orthogonal to them all.
    """
    rounding = 1e-7 * np.abs(contrasts) @ np.abs(null).sum(axis=1)
    return np.abs(contrasts @ null).sum(axis=1) > rounding


def find_separation(likelihood: Objective, x: Array, eta: Array | None) -> Separation | None:
    """Return the directions in which a model's coefficients have no finite estimate, or None.

    The model has this `likelihood` and the design columns `x` (k, n). None means that no separation
    was found. Only the rows that the linear predictor `eta` fits nearly exactly are tried as
    separated; if it is None, every row is. The result has a basis of the directions, one direction
    that separates all those rows, and the rows' constraints on such a direction.
    """
    if not len(x):
        return None
    to_orthonormal = np.linalg.inv(np.linalg.qr(x.T, mode="r")).T
    z = to_orthonormal @ x

    # The directions that move none of the rows which cannot be separated.
    free = _null_space(likelihood.constraints(z, eta, _held))
    if not free.size:
        return None

    # Of those, the directions that move only the rows which are in fact separated.
    loose = likelihood.constraints(free.T @ z, eta, _loose)
    strict = _strict(_unit_rows(loose))
    flat = _null_space(loose[~strict])
    if not flat.size:
        return None
    cone = loose[strict] @ flat
    direction = _least_margins(cone)
    if direction is None:
        return None

    null = to_orthonormal.T @ free @ flat
    sizes = np.abs(null) * np.linalg.norm(x, axis=1, keepdims=True)
    null[sizes.max(axis=1) < _NIL * sizes.max()] = 0  # coefficients that only rounding involves
    return Separation(null, null @ direction, cone)


def rules_out(likelihood: Objective, drift: Array) -> bool:
    """Test whether some row's `likelihood` falls to 0 as the linear predictor runs to infinity.

    The predictor gains an ever larger multiple of `drift` (n,). The answer is True if that moves a
    row that only a finite predictor can fit, or moves a row away from its observed outcome.
    """
    held = likelihood.constraints(drift[None], None, _held)
    loose = likelihood.constraints(drift[None], None, _loose)
    return bool((np.abs(held) > 1e-4).any() or (loose < -1e-6).any())


def _held(constraints: Array, loose: Array) -> Array:
    """Condense the constraints that a direction of separation d must meet with equality, a'd = 0.

    `constraints` (m, k) has a row a for each case, and the mask `loose` marks the cases that may be
    separated. The result is at most k rows that span the rows of the other cases.
    """
    if loose.all():
        return constraints[:0]
    return np.asarray(np.linalg.qr(constraints[~loose], mode="r"))


def _loose(constraints: Array, loose: Array) -> Array:
    """Return the rows of `constraints` that the mask `loose` marks, without those that are zero.

    In a search for separation, they belong to the cases that may be fitted exactly.
    """
    return constraints[loose & (np.linalg.norm(constraints, axis=1) > _NIL)]


def _unit_rows(rows: Array) -> Array:
    """Return a matrix with each row scaled to length 1. A row of zeros stays as it is."""
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)


def _null_space(rows: Array) -> Array:
    """Return orthonormal columns (k, r) that span the vectors orthogonal to all `rows` (m, k)."""
    if not len(rows):
        return np.eye(rows.shape[1])
    _, sizes, axes = np.linalg.svd(np.linalg.qr(rows, mode="r"))
    rank = (sizes > _NIL).sum()
    return axes[rank:].T


def _strict(constraints: Array) -> Array:
    """Return a mask of the rows a of `constraints` that can have a'd > 0 while all have a'd >= 0.

    In a search for separation, these are the separated cases. Each round finds a vector d for some
    of the remaining rows. It can ignore the rows already marked, since adding a large enough
    multiple of the earlier vectors keeps them met.
    """
    strict = np.zeros(len(constraints), dtype=bool)
    while not strict.all():
        rest = constraints[~strict]
        # Least squares often meets them all, which spares the linear programme.
        direction: Array | None = np.linalg.lstsq(rest, np.ones(len(rest)), rcond=1e-8)[0]
        if not (rest @ direction).min() > _STRICT:
            direction = _minimise(-rest.mean(axis=0), rest, margin=0)
        if direction is None:
            break
        met = rest @ direction > _STRICT
        if not met.any():
            break
        strict[~strict] = met
    return strict


def _least_margins(cone: Array) -> Array | None:
    """Return the vector d for which the entries of ``cone @ d`` are all 1 or more, with least sum.

    `cone` (m, r) has a row for each separated case of a regression, so d is a direction in which
    the coefficients can run to infinity. Returns zeros if m is 0, and None if the solver fails.

    Any d with positive entries gives the same limit on the cases fitted. This one settles the
    prediction for a new case that lies between them, whatever the order of the cases and the
    variables' units.
    """
    if not len(cone):
        return np.zeros(cone.shape[1])
    _, sizes, axes = np.linalg.svd(np.linalg.qr(cone, mode="r"), full_matrices=False)
    basis = axes[sizes > _NIL].T / sizes[sizes > _NIL]  # which leaves out the aliased directions
    cone = cone @ basis
    # The columns are now orthonormal, so this is the least-squares fit of margins that are all 1.
    even = cone.sum(axis=0)
    margins = cone @ even
    if margins.min() > 0 and (len(even) == 1 or np.ptp(margins) < _NIL):
        return basis @ even / margins.min()
    direction = _minimise(even, cone, margin=1)
    if direction is None:
        return None
    return basis @ direction


def _minimise(cost: Array, constraints: Array, margin: float) -> Array | None:
    """Return the d that minimises cost'd subject to ``constraints @ d >= margin``, or None.

    With a margin of 0, each entry of d is kept between -1 and 1. With a positive margin, `cost`
    must be the sum of the constraints. None means that the solver failed.

    Only the constraints that turn out to matter are given to the solver: each round adds those
    that the last solution meets worst.
    """
    from scipy.optimize import linprog

    bounds: tuple[float | None, float | None]
    if margin:
        bounds = (None, None)
        safeguard = cost[None]  # the margins' sum is not negative, so each round is bounded
    else:
        bounds = (-1, 1)
        safeguard = np.zeros((1, len(cost)))
    used = np.zeros(len(constraints), dtype=bool)
    d = -cost
    while True:
        waiting = np.flatnonzero(~used)
        _, worst_first = np.unique((constraints[waiting] @ d).round(12), return_index=True)
        used[waiting[worst_first[:_ROWS_A_ROUND]]] = True
        solved = linprog(
            cost,
            A_ub=-np.vstack([constraints[used], safeguard]),
            b_ub=-np.append(np.full(used.sum(), margin), 0),
            bounds=bounds,
            options={"primal_feasibility_tolerance": 1e-9},
        )
        if not solved.success:
            return None
        d = solved.x
        if (constraints[~used] @ d >= margin - _NIL).all():
            return d
