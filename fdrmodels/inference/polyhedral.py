"""Inference conditional on a forward search (Tibshirani, Taylor, Lockhart and Tibshirani 2016).

The responses that give the same terms in the same order with the same signs form a polyhedron.
Along any one direction it is an interval, in which the estimate is a truncated normal.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdrmodels._types import Array, FloatOrArray
from fdrmodels.search.least_squares import LeastSquares
from fdrmodels.search.walks import Pool

# A duplicate of the entered column moves along with it, so their gap changes by rounding alone.
_NEGLIGIBLE_RATE = 1e-9


@dataclass(frozen=True)
class Polyhedron:
    """The set of responses for which a forward search would take the steps that it took.

    The search took K steps among m one-column terms. Each step adds one orthonormal direction to
    the model, and everything here is in the coordinates of those K directions. A step's rivals are
    the other columns that could have entered at that step.

    Attributes
    ----------
    z
        (K,) The response along each step's direction, made positive.
    signs
        (K,) The sign, 1 or -1, by which each direction was multiplied to make `z` positive.
    loadings
        (K, m) Each column along each direction.
    overlap
        (K, m) Each column's inner product with the residual before each step.
    scale
        (K, m) For a rival, 1 over the length of its part outside the model before each step, so
        that `overlap * scale` is the z that it would have had. For any other column, 0.
    """

    z: Array
    signs: Array
    loadings: Array
    overlap: Array
    scale: Array

    @classmethod
    def replay(cls, state: LeastSquares, pool: Pool, terms: list[int]) -> Polyhedron:
        """Repeat a forward search, and return the set of responses that would give the same steps.

        `state` is the least-squares model from which the search began. It is changed: `terms` are
        entered into it in turn. `pool` says which other terms were allowed to enter at each step.
        """
        span = state.span
        n_kept = len(span.columns)
        overlaps = []
        scales = []
        for term in terms:
            state.catch_up()
            is_rival = np.repeat(pool.can_enter(span.terms), np.diff(span.starts))
            is_rival &= state.left > span.tolerance
            is_rival[span.starts[term]] = False
            overlaps.append(state.overlap.copy())
            scales.append(np.where(is_rival, state.left, np.inf) ** -0.5)
            state.include([term])
        directions = span.q[n_kept:]
        z = directions @ state.source.y
        signs = np.where(z < 0, -1.0, 1.0)
        loadings = state.source.inner(directions * signs[:, None])
        return cls(z * signs, signs, loadings, np.array(overlaps), np.array(scales))

    def limits(
        self, direction: Array, steps: int, hurdles: FloatOrArray = 0.0
    ) -> tuple[float, float]:
        """Return how far the response can move down, and up, before a forward search would change.

        These give the truncation limits for inference conditional on the search. That the step
        after its last was refused adds no limit: it concerns the residual alone, which no direction
        inside the model moves.

        Parameters
        ----------
        direction
            (K,) The unit vector to move along, in the orthonormal basis that Gram-Schmidt makes of
            the K columns that entered, in order, each signed to agree with the response.
        steps
            How many of the first entries must stay the same, with their signs.
        hurdles
            For each of those entries, the value that the response's coordinate in that basis must
            stay above, if a stopping rule had to accept the entry.

        Returns
        -------
        down, up
            Two distances, neither negative. Either may be infinite.
        """
        slack, rate = self._constraints(direction, steps, hurdles)
        tightens_going_down = rate > _NEGLIGIBLE_RATE
        tightens_going_up = rate < -_NEGLIGIBLE_RATE
        down = (slack[tightens_going_down] / rate[tightens_going_down]).min(initial=np.inf)
        up = (slack[tightens_going_up] / -rate[tightens_going_up]).min(initial=np.inf)
        return float(down), float(up)

    def _constraints(
        self, direction: Array, steps: int, hurdles: FloatOrArray
    ) -> tuple[Array, Array]:
        """Return the slack of each inequality that a forward search obeyed, and its rate of change.

        Let a column's z be its inner product with the response, once it is made orthogonal to the
        model so far and of length 1. At each of the first `steps` steps, the entering column's |z|
        was at least z and -z of every other candidate, and at least that step's value in `hurdles`,
        a stopping rule's thresholds. `direction` is a unit vector in the orthonormal basis of the
        entered columns. If the response moves a distance t along it, an inequality still holds
        while slack + t × rate ≥ 0. Both arrays are flat.
        """
        # The residual before step k holds the directions from k on, so those move its overlaps.
        moves = direction[:, None] * self.loadings
        overlap_rate = np.cumsum(moves[::-1], axis=0)[::-1][:steps]
        rival_z = (self.overlap * self.scale)[:steps]
        rival_rate = overlap_rate * self.scale[:steps]
        entry_z = self.z[:steps]
        entry_rate = direction[:steps]

        slacks = [entry_z[:, None] - rival_z, entry_z[:, None] + rival_z, entry_z - hurdles]
        rates = [entry_rate[:, None] - rival_rate, entry_rate[:, None] + rival_rate, entry_rate]
        slack = np.concatenate([part.ravel() for part in slacks])
        rate = np.concatenate([part.ravel() for part in rates])
        return np.maximum(slack, 0), rate
