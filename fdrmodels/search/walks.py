"""Choosing the next term to enter or leave, for any kind of model.

`enter_best` is one forward step, and `weakest` finds the term for one backward step. Neither knows
a stopping rule. Terms are known by their numbers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fdrmodels import _progress
from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array, FloatOrArray
from fdrmodels.search.states import Move, State, Tests

Merit = Callable[[Tests, Array], FloatOrArray]  # ranks moves by tests and df; higher is better
Judge = Callable[[float, float], bool]  # whether a statistic and its log p-value meet a threshold
Cost = Callable[..., FloatOrArray]  # a criterion's charge, from the model's size and terms' df

_RUNNERS_UP = 10  # how many are refitted when the best term by its score test does not pay
_SURE_TO_ENTER = 1e-4  # over the number of terms, a p-value under the threshold of any usual q
_TIE = 1e-11  # gains this close are equal but for rounding, and the first term listed wins


@dataclass(frozen=True)
class Pool:
    """The terms that may enter or leave a model, and which of them must wait for which others.

    Attributes
    ----------
    movable : array of bool (terms,)
        Marks the candidates. The other terms are always kept.
    requires : array (pairs, 2)
        Pairs (term, part), where the part must be in the model before the term.
    lines : array (pairs, 2)
        Pairs (curve, line), where the curve is a spline that spans the straight line. The curve
        counts as its line for `requires`. A line stays in while its curve is in, so that the
        bends are tested before the slope.
    fewest, most : float
        The number of terms that removals must leave, and the number at which entries stop. Both
        count the kept terms too.
    """

    movable: Array
    requires: Array
    lines: Array = field(default_factory=lambda: np.empty((0, 2), dtype=int))
    fewest: float = 0
    most: float = np.inf

    def can_enter(self, inside: list[int]) -> Array:
        """Return a mask of the terms that may next enter a model of the terms numbered `inside`.

        Such a term is a candidate that is not yet in, and whose prerequisites, such as an
        interaction's main effects, are in. A spline counts as its variable's linear term for that.
        No term may enter a model that has reached the greatest size allowed.
        """
        outside = np.ones(len(self.movable), dtype=bool)
        outside[inside] = False
        free = self.movable & outside & (len(inside) < self.most)
        if len(self.requires):
            curves, lines = self.lines.T
            outside[lines[~outside[curves]]] = False  # a curve that is in stands for its line
            terms, parts = self.requires.T
            free[terms[outside[parts]]] = False
        return free

    def can_leave(self, inside: list[int]) -> list[int]:
        """List, in rising order, the terms that may leave a model of the terms numbered `inside`.

        A term must stay if it is forced in, or if another in the model needs it, as an interaction
        needs its main effects and a spline its linear term. The list is empty if the model is
        already of the least size allowed.
        """
        if len(inside) <= self.fewest:
            return []
        terms, parts = self.requires.T
        needed = set(parts[np.isin(terms, inside)].tolist())
        for curve, line in self.lines.tolist():
            if curve in inside and line in inside:
                needed.add(line)
            elif curve in inside and line in needed:
                needed.add(curve)
        return [term for term in sorted(inside) if self.movable[term] and term not in needed]


def by_pvalue(tests: Tests, df: Array) -> FloatOrArray:
    """Return -log p for each of some F `tests`, to rank terms of unequal df: higher is better.

    `tests` holds the F statistics and their denominator df, and `df` is the numerator df.
    """
    return -log_sf(tests.statistic, df, tests.df_den)


def enter_best(state: State, pool: Pool, merit: Merit = by_pvalue) -> Move | None:
    """Make one forward step: test every candidate against the model, and enter the best.

    Parameters
    ----------
    state : State
        The model so far, which gains the term in place.
    pool : Pool
        Says which terms may enter a given model.
    merit : callable
        Takes terms' test statistics and their df, and returns scores, of which the highest
        wins. It decides between terms that differ in their df. By default it is -log p.

    Returns
    -------
    Move or None
        The term that entered, with its test; or None if no term can enter.
    """
    _progress.pulse(f"terms in the model: {len(state.span.terms)}")
    if state.exhausted():
        return None
    gain, df = state.leads()  # what each term would add to the fit, all in one pass
    df = df * pool.can_enter(state.span.terms)  # a df of 0 marks a term that cannot enter
    while df.any():
        term = _strongest(state, gain, df, merit)
        if not state.confirmed(term, gain, df):
            continue  # its gain was only an upper bound, which has now been corrected
        term = _straight_if_better(state, pool, term, gain, df)
        move = state.enter(term)
        if move is not None:
            return move
        df[term] = 0  # it is collinear with the model, so try the next best
    return None


def _strongest(state: State, gain: Array, df: Array, merit: Merit) -> int:
    """Return the number of the best term to enter `state`, the model so far, in a forward step.

    `gain` is each term's improvement in fit (a chi-square, or a fall in the residual sum of
    squares), and `df` its degrees of freedom, or 0 if it cannot enter. Among terms of equal df the
    greatest improvement wins. Those winners are compared by `merit`, which takes their test
    statistics and df and returns scores such as -log p, of which the highest is best.
    """
    finalists, sizes = _best_of_each_df(gain, df)
    if sizes[-1] == 1:
        return int(finalists[0])
    merits = merit(state.tests(finalists, gain[finalists], sizes, True), sizes)
    return int(finalists[np.argmax(merits)])


def _best_of_each_df(values: Array, df: Array) -> tuple[Array, Array]:
    """For each df above 0 that some term has, find the term with the greatest of `values`.

    `values` and `df` have an entry for each term. Returns the winners' positions in them, and the
    winners' df, which are in rising order. A tie goes to the first. Among terms of equal df the
    change in fit orders the p-values, so only these few need a test.
    """
    sizes = np.flatnonzero(np.bincount(df)[1:]) + 1 if df.max() > 1 else np.ones(1, dtype=int)
    positions = []
    for size in sizes:
        of_size = np.where(df == size, values, -np.inf)
        greatest = of_size.max()
        positions.append(np.argmax(of_size >= greatest - _TIE * abs(greatest)))
    return np.array(positions), sizes


def _straight_if_better(state: State, pool: Pool, term: int, gain: Array, df: Array) -> int:
    """Return the term to enter: `term`, or if that is a spline, its linear term if that is better.

    `term` is the best candidate for `state`, the model so far, and `pool` pairs each spline with
    its variable's linear term. `gain` and `df` hold every term's score chi-square and degrees of
    freedom. Where those are only bounds, they may be corrected in place.

    A score test looks at the response's mean, which a strong linear effect bends through the link.
    It then ranks the spline above the line, though the two fit equally well. So the line is taken
    if its likelihood ratio test has the smaller p-value, and its own entry test is sure to pass,
    with p under 0.0001 / the number of terms. A model without score tests keeps `term`.
    """
    lines = pool.lines[pool.lines[:, 0] == term, 1]
    if not df[lines].any():
        return term
    line = int(lines[0])
    of_line, of_curve = state.refitted_gain(line), state.refitted_gain(term)
    if of_line is None or of_curve is None:
        return term
    both_df = df[[line, term]]
    log_p = log_sf(np.array([of_line, of_curve]) / both_df, both_df, np.inf)
    if np.argmin(log_p) == 1:
        return term
    while df[line] and not state.confirmed(line, gain, df):
        pass
    if not df[line]:
        return term
    merit = by_pvalue(state.tests(line, gain[line], df[line], True), df[line])
    return line if merit > -np.log(_SURE_TO_ENTER / len(gain)) else term


def enter_best_that_pays(state: State, pool: Pool, merit: Merit, cost: Cost) -> Move | None:
    """Make one forward step for a criterion such as AIC, in a model that uses score tests.

    Score tests can rank terms otherwise than the likelihood, by which the criterion judges them. So
    if the best term's likelihood ratio statistic is less than its penalty, up to 10 runners-up are
    refitted, and the one whose ratio most exceeds its penalty enters instead. If none reaches its
    penalty, the best term enters after all.

    Parameters
    ----------
    state : the model so far, which gains the term in place.
    pool : says which terms may enter a given model.
    merit : takes terms' test statistics and df, and returns scores: the highest is the best term.
    cost : takes the model's number of parameters and a term's df, and returns the term's penalty.

    Returns
    -------
    The term that entered, with its test; or None if no term can enter.
    """
    move = enter_best(state, pool, merit)
    if move is None or move.likelihood_ratio >= cost(move.smaller, move.df):
        return move
    state.remove(move.term)
    gain, df = state.entries()
    hopeful = pool.can_enter(state.span.terms) & (df > 0) & (gain >= cost(move.smaller, df) / 4)
    hopeful[move.term] = False
    charges = {int(term): cost(move.smaller, df[term]) for term in np.flatnonzero(hopeful)}
    rivals = sorted(charges, key=lambda term: charges[term] - gain[term])[:_RUNNERS_UP]
    profits = {term: state.likelihood_ratio(term) - charges[term] for term in rivals}
    best = max(profits, key=profits.__getitem__, default=None)
    if best is None or not profits[best] >= 0:
        best = move.term
    return state.enter(best) or move


class Weakest(NamedTuple):
    """The term that a model would miss least, with the statistic and log p-value of its test."""

    term: int
    statistic: float
    log_p: float


def weakest(state: State, pool: Pool, merit: Merit = by_pvalue) -> Weakest | None:
    """Find the least significant term that may leave `state`, the model so far; do not remove it.

    `pool` says which terms may leave. Terms of unequal df are compared by `merit`, which takes
    their test statistics and df and returns scores, by default -log p, of which the lowest is
    weakest. Returns the term's number, F statistic and log p-value; or None if no term may leave.
    """
    _progress.pulse(f"terms in the model: {len(state.span.terms)}")
    terms = pool.can_leave(state.span.terms)
    if not terms:
        return None
    loss, df = state.removals(terms)
    if not df.all():  # a term that the others span costs nothing to remove
        return Weakest(terms[int(np.argmin(df))], 0.0, 0.0)
    finalists, sizes = _best_of_each_df(-loss, df)
    position = int(finalists[0])
    if sizes[-1] > 1:
        of_finalists = state.tests(np.take(terms, finalists), loss[finalists], sizes, False)
        position = int(finalists[np.argmax(-merit(of_finalists, sizes))])
    test = state.tests(terms[position], loss[position], df[position], False)
    log_p = float(log_sf(test.statistic, df[position], test.df_den))
    return Weakest(terms[position], float(test.statistic), log_p)


def forward(state: State, pool: Pool, merit: Merit = by_pvalue) -> Iterator[Move]:
    """Run forward selection with no stopping rule, and yield each entered term with its test.

    `state`, the model so far, gains the terms in place, best first, until none can enter. `pool`
    says which terms may enter. Terms of unequal df are compared by `merit`, which takes their test
    statistics and df and returns scores, by default -log p, of which the highest is best.
    """
    while True:
        move = enter_best(state, pool, merit)
        if move is None:
            return
        yield move


def backward(state: State, pool: Pool, merit: Merit = by_pvalue) -> Iterator[Move]:
    """Run backward elimination with no stopping rule, and yield each removed term with its test.

    `state`, the model so far, loses the terms in place, weakest first, until none may leave. `pool`
    says which terms may leave. Terms of unequal df are compared by `merit`, which takes their test
    statistics and df and returns scores, by default -log p, of which the lowest is weakest.
    """
    while True:
        leaving = weakest(state, pool, merit)
        if leaving is None:
            return
        yield state.remove(leaving.term)


def stepwise(
    state: State, pool: Pool, enters: Judge | None, stays: Judge
) -> Iterator[tuple[Move, bool]]:
    """Enter and remove terms as SPSS's stepwise method does, trying a removal before each entry.

    `state`, the model so far, is changed in place, and `pool` says which terms may enter or leave
    it. `enters` and `stays` take a term's F statistic and log p-value, and say whether they are
    good enough to enter and to stay. If `enters` is None, terms only leave.

    Yields a record of each entry or removal with its test, and whether the step is accepted. The
    search ends when no step is left, or at the first entry that is not accepted, because `enters`
    refuses it or it repeats an earlier model. That last term is still left in `state`.
    """
    models_seen = {frozenset(state.span.terms)}
    while True:
        leaving = weakest(state, pool)
        if leaving is not None and not stays(leaving.statistic, leaving.log_p):
            yield state.remove(leaving.term), True
        else:
            entry = enter_best(state, pool) if enters else None
            if enters is None or entry is None:
                return
            is_new = frozenset(state.span.terms) not in models_seen
            accepted = enters(entry.statistic, entry.log_p) and is_new
            yield entry, accepted
            if not accepted:
                return
        models_seen.add(frozenset(state.span.terms))


def fill(state: State, pool: Pool) -> None:
    """Put every candidate term into `state`, the model so far, in place and without tests.

    `pool` lists the candidates and their prerequisites, such as an interaction's main effects,
    which go in first. Its limit on the model's size is ignored. A term that adds no rank stays out.
    """
    unlimited = Pool(pool.movable, pool.requires, pool.lines)
    waiting = pool.movable.copy()
    while True:
        ready = waiting & unlimited.can_enter(state.span.terms)
        if not ready.any():
            return
        state.include(np.flatnonzero(ready).tolist())
        waiting &= ~ready
