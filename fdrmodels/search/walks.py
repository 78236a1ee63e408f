"""Forward, backward and stepwise orders of moves, for any kind of model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.search.states import Move, State, Tests

Merit = Callable[[Tests, Array], Array]  # ranks moves from their tests and df; higher is better
_RUNNERS_UP = 10
_SURE_TO_ENTER = 1e-4  # over the number of terms, a p-value under the threshold of any usual q
_TIE = 1e-11  # gains this close are equal but for rounding, and the first term listed wins


def by_pvalue(tests: Tests, df: Array) -> Array:
    """The merit of moves of unequal df: the smaller the p-value, the greater."""
    return -log_sf(tests.statistic, df, tests.df_den)


@dataclass(frozen=True)
class Pool:
    """The terms that may move, and the order in which they may.

    `requires` has pairs (term, part) where the part must be in first. `lines` has pairs (curve,
    line) where the curve spans the line. The curve then counts as the line for `requires`. And a
    line stays while its curve is in, so that the bends are tested before the slope.
    """

    movable: Array
    requires: Array
    lines: Array = field(default_factory=lambda: np.empty((0, 2), dtype=int))
    fewest: float = 0  # the terms that removals must leave, and
    most: float = np.inf  # those at which entries stop, the kept ones included

    def can_enter(self, inside: list[int]) -> Array:
        """A mask of the terms that are free to enter."""
        outside = np.ones(len(self.movable), dtype=bool)
        outside[inside] = False
        free = self.movable & outside & (len(inside) < self.most)
        if len(self.requires):
            outside[self.lines[~outside[self.lines[:, 0]], 1]] = False
            free[self.requires[outside[self.requires[:, 1]], 0]] = False
        return free

    def can_leave(self, inside: list[int]) -> list[int]:
        """The terms that are free to leave."""
        if len(inside) <= self.fewest:
            return []
        held = set(self.requires[np.isin(self.requires[:, 0], inside), 1].tolist())
        for curve, line in self.lines.tolist():
            if curve in inside and line in inside:
                held.add(line)
            elif curve in inside and line in held:
                held.add(curve)
        return [term for term in sorted(inside) if self.movable[term] and term not in held]


def enter_best(state: State, pool: Pool, merit: Merit = by_pvalue) -> Move | None:
    """Enter the term with the most merit, if any can enter."""
    if state.exhausted():
        return None
    gain, df = state.leads()
    df = df * pool.can_enter(state.span.terms)
    while df.any():
        term = _best(state, None, gain, df, merit)
        if not state.confirmed(term, gain, df):
            continue
        term = _straight_if_better(state, pool, term, gain, df)
        if (move := state.enter(term)) is not None:
            return move
        df[term] = 0
    return None


def _straight_if_better(state: State, pool: Pool, term: int, gain: Array, df: Array) -> int:
    """The best entry `term`; or if that is a curve, its line where the likelihood prefers that.

    A score test looks at the response's mean, which a strong straight effect bends through the
    link. It then ranks the curve above the line, though the two fit equally well.
    """
    lines = pool.lines[pool.lines[:, 0] == term, 1]
    if not df[lines].any():
        return term
    line = int(lines[0])
    of_line, of_curve = state.refitted_gain(line), state.refitted_gain(term)
    if of_line is None or of_curve is None:
        return term
    both = df[[line, term]]
    if np.argmin(log_sf(np.array([of_line, of_curve]) / both, both, np.inf)):
        return term
    while df[line] and not state.confirmed(line, gain, df):
        pass
    merit = by_pvalue(state.tests(line, gain[line], df[line], True), df[line]) if df[line] else 0
    return line if merit > -np.log(_SURE_TO_ENTER / len(gain)) else term


def weakest(state: State, pool: Pool, merit: Merit = by_pvalue) -> tuple[int, float, float] | None:
    """The term with the least merit that may leave, with its statistic and log p-value."""
    terms = pool.can_leave(state.span.terms)
    if not terms:
        return None
    gain, df = state.removals(terms)
    if not df.all():
        return terms[int(np.argmin(df))], 0.0, 0.0
    place = _best(state, terms, gain, df, merit)
    tests = state.tests(terms[place], gain[place], df[place], False)
    return terms[place], tests.statistic, float(log_sf(tests.statistic, df[place], tests.df_den))


def _best(state: State, leaving: list[int] | None, gain: Array, df: Array, merit: Merit) -> int:
    """The place of the best entry among all terms, or of the weakest among those `leaving`."""
    sign = 1 if leaving is None else -1
    signed = np.where(df > 0, sign * gain, -np.inf)

    def first_of_best(values: Any) -> int:
        top = values.max()
        return int(np.argmax(values >= top - _TIE * abs(top)))

    if df.max() == 1:
        return first_of_best(signed)
    sizes = np.flatnonzero(np.bincount(df)[1:]) + 1
    finalists = np.array([first_of_best(np.where(df == k, signed, -np.inf)) for k in sizes])
    terms = finalists if leaving is None else np.take(leaving, finalists)
    merits = merit(state.tests(terms, gain[finalists], sizes, leaving is None), sizes)
    return int(finalists[np.argmax(sign * merits)])


def forward(state: State, pool: Pool, merit: Merit = by_pvalue) -> Iterator[Move]:
    """Enter terms, best first, until none can."""
    while (move := enter_best(state, pool, merit)) is not None:
        yield move


def fill(state: State, pool: Pool) -> None:
    """Put in every movable term that adds rank, parts before their products."""
    waiting, pool = pool.movable.copy(), Pool(pool.movable, pool.requires, pool.lines)
    while (ready := waiting & pool.can_enter(state.span.terms)).any():
        state.include(np.flatnonzero(ready).tolist())
        waiting &= ~ready


def backward(state: State, pool: Pool, merit: Merit = by_pvalue) -> Iterator[Move]:
    """Remove terms, weakest first, until none is left."""
    while (found := weakest(state, pool, merit)) is not None:
        yield state.remove(found[0])


def stepwise(
    state: State,
    pool: Pool,
    enters: Callable[[float, float], bool] | None,
    stays: Callable[[float, float], bool],
) -> Iterator[tuple[Move, bool]]:
    """Try a removal before each entry. Yields each move, and whether it is taken.

    `enters` and `stays` judge a statistic and its log p-value; with no `enters`, terms only
    leave. The walk ends at the first entry that is refused, or that would repeat a model.
    """
    seen = {frozenset(state.span.terms)}
    while True:
        found = weakest(state, pool)
        if found is not None and not stays(*found[1:]):
            move: Move | None = state.remove(found[0])
        else:
            move = enter_best(state, pool) if enters else None
        if move is None:
            return
        model = frozenset(state.span.terms)
        taken = not (enters and move.enters) or (
            enters(move.statistic, move.log_p) and model not in seen
        )
        yield move, taken
        if not taken:
            return
        seen.add(model)


def reconsider(state: State, pool: Pool, move: Move, cost: Callable[[Any], Any]) -> Move:
    """The entry just made; or, if it does not pay the `cost` of its df, a runner-up that does.

    Score tests can rank terms otherwise than the likelihood, by which a criterion judges them.
    """
    if move.likelihood_ratio >= cost(move.df):
        return move
    state.remove(move.term)
    gain, df = state.entries()
    hopeful = pool.can_enter(state.span.terms) & (df > 0) & (gain >= cost(df) / 4)
    hopeful[move.term] = False
    rivals = sorted(np.flatnonzero(hopeful), key=lambda t: cost(df[t]) - gain[t])[:_RUNNERS_UP]
    profit = {int(t): state.likelihood_ratio(int(t)) - cost(df[t]) for t in rivals}
    best = max(profit, key=profit.__getitem__, default=move.term)
    return state.enter(best if profit.get(best, -1) >= 0 else move.term) or move
