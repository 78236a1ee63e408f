"""The outcome of a search: its moves, how many of them were accepted, and why it ended."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from fdrmodels._types import Array
from fdrmodels.methods.variance import ErrorVariance
from fdrmodels.rules.base import Rule, Steps
from fdrmodels.search.states import Exhausted, Move


class End(Enum):
    """A reason why a search ended where it did.

    Each value is the wording for a summary, with braces for the figures that an `Ending` supplies.
    """

    REFUSED = "step {step} was refused"
    LEAST = "the criterion is least there"
    NONE_LATER = "no later step meets its threshold"
    NO_CANDIDATES = "there are no candidates"
    NONE_CAN_ENTER = "no other candidate can enter"
    NONE_CAN_MOVE = "no other term can move"
    NO_BETTER = "no entry or removal lowers the criterion"
    NONE_LEFT = "no candidate is left"
    PATH_END = "the path ends there"
    LIMIT = "the search reached its limit of {limit} steps"
    MAX_STEPS = "the search reached max_steps"
    ALL_STAY = "every term left meets its threshold"
    ALL_REMOVED = "every candidate was removed"
    BEST_FAILS = "the best term left out, {term}, has p = {p:.3g}"
    BEST_CYCLES = "the best term left out, {term}, would repeat a model"
    RATE_ABOVE = "the estimated false selection rate is above q at every penalty"
    RATE_AT = "at penalty {penalty:.4g} the estimated false selection rate is {rate:.3f}"
    KNOCKOFFS = "a lower threshold would let in too many knockoffs"
    BY_HAND = "it was chosen with at()"
    BY_HAND_ON_LASSO = "it was chosen with at(); {where}"
    NO_SEARCH = "every variable was entered as listed, and none was selected"
    BEST_SUBSET = "no subset has a lower criterion"
    LAST_BLOCK = "the last block has run"


_END_OF_STOP = {"first": End.REFUSED, "global": End.LEAST, "last": End.NONE_LATER}


class Ending:
    """Why a search ended, with the figures that its wording needs.

    Attributes
    ----------
    why : End or Exhausted
        The reason.
    facts : dict
        The values for the braces in the reason's wording, such as the number of a refused step.
    """

    def __init__(self, why: End | Exhausted, **facts: object) -> None:
        self.why = why
        self.facts = facts

    def __str__(self) -> str:
        """Word the reason why the search ended as a clause, such as "step 7 was refused"."""
        return self.why.value.format(**self.facts)

    @classmethod
    def by_rule(cls, rule: Rule, taken: int) -> Ending:
        """Return the reason to report when a stopping rule ends a search after `taken` steps.

        According to how `rule` stops, the reason is that the next step was refused, that the
        criterion is least there, or that no later step meets its threshold.
        """
        return cls(_END_OF_STOP[rule.stop], step=taken + 1)


@dataclass(frozen=True)
class LassoPath:
    """The lasso's fit and its estimated false selection rate at each penalty, largest first.

    Attributes
    ----------
    penalties : array (penalties,)
        The penalties λ.
    rates : array (penalties,)
        The estimated false selection rates.
    coefs : array (penalties, coefficients)
        The lasso's coefficients: any intercept first, and then one for each column of the design.
    steps : array (penalties,)
        The number of entries and removals that have been made down to each penalty.
    chosen : int
        The position of the chosen penalty, or -1 if no penalty has a low enough rate.
    """

    penalties: Array
    rates: Array
    coefs: Array
    steps: Array
    chosen: int

    @property
    def ending(self) -> Ending:
        """The reason that a summary gives for where on the lasso's path the model was chosen.

        It states the chosen penalty with its estimated false selection rate, or that the rate is
        above the target at every penalty.
        """
        if self.chosen < 0:
            return Ending(End.RATE_ABOVE)
        return Ending(
            End.RATE_AT, penalty=self.penalties[self.chosen], rate=self.rates[self.chosen]
        )


@dataclass(frozen=True)
class Selection:
    """What a search found: a path of entries and removals, and how far along it the model lies.

    The selected terms are those in `start`, changed by the first `taken` moves. Any later moves are
    there only to be shown.

    Attributes
    ----------
    moves : list of Move
        The entries and removals, in order, each with its test.
    taken : int
        How many of the moves were accepted.
    p_to_enter : array or list of float
        Each move's threshold as a p-value, or NaN if it has none.
    ending : Ending
        Why the search ended.
    variance : ErrorVariance
        The error variance of a linear model's tests.
    start : sequence of int
        The candidates that were in the model before the first move.
    statistic : str
        The name of the moves' test statistic, such as "F" or "chi2".
    rule, steps : Rule and Steps, or None
        For a path of nested models, the stopping rule and the tests that it read. The tests run
        from the smallest model up, even if the search went backwards.
    columns : mapping
        Further columns for the table of the path, by name, with a value for each move.
    settled : mapping
        The values of any options that the search decided for itself, such as ``stop``.
    warnings : sequence of str
        What the user should be warned of.
    unrefused : bool
        Whether the path was cut off, as by a perfect fit, before the rule had refused any step.
    abandoned : bool
        Whether the path was not followed to its end, so that `extend_path` can go on with it.
    lasso : LassoPath or None
        The fit at every penalty, if the search was along a lasso path with estimated rates.
    subsets : sequence of lists of int, or None
        After a search of all subsets, the terms of the best model of each size. Each "move" then
        stands for one of those whole models.
    """

    moves: list[Move]
    taken: int
    p_to_enter: Array | list[float]
    ending: Ending
    variance: ErrorVariance = ErrorVariance()
    start: Sequence[int] = ()
    statistic: str = "F"
    rule: Rule | None = None
    steps: Steps | None = None
    columns: Mapping[str, Array] = field(default_factory=dict)
    settled: Mapping[str, str | float] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    unrefused: bool = False
    abandoned: bool = False
    lasso: LassoPath | None = None
    subsets: Sequence[list[int]] | None = None

    @property
    def terms(self) -> list[int]:
        """The numbers of the selected terms, in order of entry, without any that were forced in."""
        return self.terms_at(self.taken)

    def terms_at(self, step: int) -> list[int]:
        """List the numbers of the candidate terms in the model after `step` entries and removals.

        They are in order of entry, and do not include terms that the user forced in. After a search
        of all subsets, each step stands for the best model of one size, and its terms are listed.
        """
        if self.subsets is not None:
            if step == 0:
                return []
            return list(self.subsets[step - 1])
        inside = dict.fromkeys(self.start)  # a set that keeps its order
        for move in self.moves[:step]:
            if move.enters:
                inside[move.term] = None
            else:
                del inside[move.term]
        return list(inside)

    def by_move(self, values: Array) -> Array:
        """Turn `values`, one for each test that the stopping rule read, into one for each step.

        A step is a term's entry or removal, in the order that the search made them. A rule reads
        its tests from the smallest model up, so for a backward search the values are reversed. A
        term's removal from a lasso path has no test, and that step gets NaN.
        """
        if self.start:
            return values[::-1]
        is_entry = np.array([move.enters for move in self.moves], dtype=bool)
        for_moves = np.full(len(self.moves), np.nan)
        for_moves[is_entry] = values
        return for_moves
