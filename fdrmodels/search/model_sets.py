"""A posterior distribution over models, in a form that gives the chance of any set of terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdrmodels._types import Array


@dataclass(frozen=True)
class ModelChances:
    """A mixture of groups of models. Within a group, terms come and go independently.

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
        """The chance that the model holds at least one of these terms."""
        return float(np.clip(1 - self._without(members)[0].sum(), 0, 1))

    def gains(self, members: Sequence[int]) -> Array:
        """For every term, what `of_any` would gain if the term joined the `members`."""
        weights, free_slot = self._without(members)
        in_slot = self.in_slot / np.maximum(free_slot, 1e-300)[:, :, None]
        absent = (1 - in_slot.clip(max=1)).prod(axis=1) * (1 - self.extra)
        gains = weights @ (1 - absent)
        gains[list(members)] = 0
        return gains

    def _without(self, members: Sequence[int]) -> tuple[Array, Array]:
        """The probability of each group's models that hold none of the `members`, (groups,); and
        the chance that a slot holds none of them, (groups, slots)."""
        free_slot = (1 - self.in_slot[:, :, list(members)].sum(axis=2)).clip(min=0)
        not_extra = (1 - self.extra[:, list(members)]).prod(axis=1)
        return self.weights * free_slot.prod(axis=1) * not_extra, free_slot


def normalised(log_weights: Array) -> Array:
    """Probabilities in proportion to the exponentials of some log weights."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()
