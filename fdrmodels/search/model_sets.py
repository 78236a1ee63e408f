"""A posterior distribution over models, in a form that gives the chance of any set of terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdrmodels._types import Array


@dataclass(frozen=True)
class ModelChances:
    """A posterior over models, as a mixture of groups in which terms come and go independently.

    A group has some slots, each of which holds at most one term, and any term may also be present
    outside the slots. A group that is a single model has no slots, and an `extra` of 0s and 1s.

    Attributes
    ----------
    weights : (groups,) the posterior probability of each group. They sum to 1.
    in_slot : (groups, slots, terms) the chance that a slot holds a term.
    extra : (groups, terms) the chance that a term is present outside the slots.
    """

    weights: Array
    in_slot: Array
    extra: Array

    def of_any(self, members: Sequence[int]) -> float:
        """Return the posterior chance that the model has any of the terms numbered `members`."""
        weights_without, _ = self._without(members)
        return float(np.clip(1 - weights_without.sum(), 0, 1))

    def gains(self, members: Sequence[int]) -> Array:
        """Return, for each term, the posterior chance that the model has it but none of `members`.

        `members` is a set of term numbers. The result (terms,) is how much the chance that the
        model has at least one of the set would rise if the term joined the set. It is 0 for those
        in it.
        """
        weights_without, slot_without = self._without(members)
        # The chances given that no member is in the model.
        in_slot = self.in_slot / np.maximum(slot_without, 1e-300)[:, :, None]
        absent = (1 - in_slot.clip(max=1)).prod(axis=1) * (1 - self.extra)
        gains = weights_without @ (1 - absent)
        gains[list(members)] = 0
        return gains

    def _without(self, members: Sequence[int]) -> tuple[Array, Array]:
        """Return the posterior chances that none of the terms numbered `members` is in the model.

        The posterior is a mixture of groups of models. Within a group a model has some independent
        *slots*, each filled at random by one term or none, and may have further terms outside them.
        The first array (groups,) is the joint probability of the group and of none of `members`.
        The second (groups, slots) is the chance that a slot holds none of them, given the group.
        """
        slot_without = (1 - self.in_slot[:, :, list(members)].sum(axis=2)).clip(min=0)
        none_extra = (1 - self.extra[:, list(members)]).prod(axis=1)
        return self.weights * slot_without.prod(axis=1) * none_extra, slot_without


def normalised(log_weights: Array) -> Array:
    """Return probabilities that sum to 1, in proportion to the exponentials of `log_weights`."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()
