"""A posterior distribution over models, in a form that gives the chance of any set of terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrmodels._types import Array, FloatOrArray


@dataclass(frozen=True)
class ModelChances:
    """A posterior over models, as a mixture of groups in which terms come and go independently.

    A group has some slots, each of which holds at most one term, and any term may also be present
    outside the slots. A group that is a single model has no slots, and an `extra` of 0s and 1s.

    Attributes
    ----------
    weights : (groups,) the posterior probability of each group. They sum to 1.
    owner : (slots,) the group that each slot belongs to, in rising order. Either every group has
        a slot, or none has.
    in_slot : (slots, terms) the chance that a slot holds a term.
    extra : (groups, terms) the chance that a term is present outside the slots.
    """

    weights: Array
    owner: Array
    in_slot: Array
    extra: Array

    def of_any(self, members: Sequence[int]) -> float:
        """Return the posterior chance that the model has any of the terms numbered `members`."""
        weights_without, _ = self._without(members)
        return min(max(1 - float(weights_without.sum()), 0.0), 1.0)

    def gains(self, members: Sequence[int], candidates: Array, least: float) -> Array:
        """Return the posterior chance that the model has each candidate, but none of `members`.

        That is how much the chance that the model has at least one of the terms numbered `members`
        would rise if the candidate joined them. `candidates` is a mask of the terms to be tried.
        The result (terms,) is 0 for the other terms, for `members`, and for a gain under `least`.
        """
        weights_without, slot_without = self._without(members)
        slot_without = np.maximum(slot_without, 1e-300)
        # The chance that a term is somewhere is at most the sum of its chances in each place.
        bounds = (weights_without[self.owner] / slot_without) @ self.in_slot
        bounds += weights_without @ self.extra
        bounds[list(members)] = 0
        hopeful = (candidates & (bounds >= least)).nonzero()[0]

        # The chances given that no member is in the model.
        in_slot = np.minimum(self.in_slot[:, hopeful] / slot_without[:, None], 1)
        absent = self._product_by_group(1 - in_slot) * (1 - self.extra[:, hopeful])
        gains = np.zeros(len(candidates))
        gains[hopeful] = weights_without @ (1 - absent)
        gains[gains < least] = 0
        return gains

    def _without(self, members: Sequence[int]) -> tuple[Array, Array]:
        """Return the posterior chances that none of the terms numbered `members` is in the model.

        The first array (groups,) is the joint probability of a group and of none of `members`. The
        second (slots,) is the chance that a slot holds none of them, given its group.
        """
        slot_without = np.maximum(1 - self.in_slot[:, list(members)].sum(axis=1), 0)
        none_extra = (1 - self.extra[:, list(members)]).prod(axis=1)
        return self.weights * self._product_by_group(slot_without) * none_extra, slot_without

    @cached_property
    def _first_slots(self) -> Array:
        """The number of each group's first slot, (groups,)."""
        return self.owner.searchsorted(np.arange(len(self.weights)))

    def _product_by_group(self, by_slot: Array) -> FloatOrArray:
        """Multiply together the rows of `by_slot` in each group; with no slots, return 1."""
        if not len(by_slot):
            return 1.0
        return np.multiply.reduceat(by_slot, self._first_slots)


def normalised(log_weights: Array) -> Array:
    """Return probabilities that sum to 1, in proportion to the exponentials of `log_weights`."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()
