"""Each selected term's look-alikes, and the chance that it or one of them is real."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.problem import Problem
from fdrmodels.search.least_squares import Variance
from fdrmodels.search.model_sets import ModelChances
from fdrmodels.search.model_weights import Posterior
from fdrmodels.search.quadratic import Quadratic
from fdrmodels.search.states import State

FIRM = 0.9  # the least support of a firm finding
ALIKE = 0.5  # the least correlation of a term with its alternative
_LEAST_SQUARE = ALIKE**2 - 1e-9  # the dummies of three equal groups correlate by exactly 0.5
_CERTAIN = 0.95  # a term with this share needs no alternative
_TOLD_APART = 50  # the data can tell a term from a look-alike that is this many times less likely
_ENOUGH, _LEAST_GAIN = 0.99, 0.005  # a set stops growing at this support, or this gain in it
_MOST_TERMS, _MOST_COLUMNS = 200, 600  # of the unselected candidates that are weighed


class Support(NamedTuple):
    """The chance that a term is real; that it or an alternative is; and those, strongest first."""

    share: float
    support: float
    alternatives: list[int]


@dataclass(frozen=True)
class Weighing:
    """Which of a problem's terms are weighed against which, and under what likelihood.

    Attributes
    ----------
    fixed : the model's terms that are always in.
    terms : the model's terms that are to be judged.
    others : the candidates that could take their place.
    fitted : the terms of the fit around which the log-likelihood is taken to be quadratic.
    inflation : for each of `terms`, by what factor that log-likelihood overstates the evidence.
    m : the number of candidates that the terms were selected from.
    """

    problem: Problem
    variance: Variance
    fixed: list[int]
    terms: list[int]
    others: list[int]
    fitted: list[int]
    inflation: Array
    m: int

    def quadratic(self, state: State | None = None) -> Quadratic:
        """The log-likelihood over `terms` and `others`. `state` is the fit, if it is at hand.

        Where x is one of `terms`, its curve stands only for the bends that it adds to x.
        """
        if state is None:
            optional = [term for term in self.fitted if term >= self.problem.layout.n_keep]
            state = self.problem.state(variance=self.variance, terms=optional)
        weighed = [*self.terms, *self.others]
        bends = [
            (weighed.index(curve), weighed.index(line))
            for curve, line in self.problem.layout.lines.tolist()
            if line in self.terms and curve in weighed
        ]
        return state.quadratic([*self.fixed, *weighed]).given(len(self.fixed)).beyond(bends)


def shrunk(inflation: float, df: float) -> float:
    """A robust variance over the classical one, drawn towards 1 as far as chance explains it.

    On the df of `SandwichMeat.df`, its log has a variance of about 6 / df. It is never under 1.
    """
    log = np.log(max(inflation, 1 + 1e-9))
    return float(np.exp(max(log - 6 / df / log, 0)))


def contenders(state: State, terms: list[int], offered: Array) -> list[int]:
    """The unselected candidates to weigh. Of very many, those most like `terms`, or best beside."""
    span, source, widths = state.span, state.span.source, np.diff(state.span.starts)
    owners = np.repeat(np.arange(len(widths)), widths)
    able = offered & (np.bincount(owners, source.norms > 0, len(widths)) > 0)
    able[span.terms] = False
    found = np.flatnonzero(able)
    if len(found) <= _MOST_TERMS and widths[found].sum() <= _MOST_COLUMNS:
        return found.tolist()
    coordinates, likeness = source.inner(span.q), np.zeros(len(owners))
    left = np.maximum(1 - np.einsum("ij,ij->j", coordinates, coordinates), 1e-12)
    for term in terms:
        own = source.columns(span.columns_of(term)) @ span.q.T
        plain, partial = ((v @ coordinates) ** 2 for v in (own, span.leaving(term)))
        partial = partial.sum(axis=0)
        likeness = np.max([likeness, plain.max(axis=0), partial / (left + partial)], axis=0)
    gain, df = state.entries()
    merits = np.bincount(owners, likeness, len(widths)) / np.maximum(widths, 1), gain / df.clip(1)
    leaders = [found[np.argsort(-merit[found], kind="stable")[:_MOST_TERMS]] for merit in merits]
    ranked = np.array(list(dict.fromkeys(np.ravel(leaders, "F").tolist())))[:_MOST_TERMS]
    return sorted(ranked[np.cumsum(widths[ranked]) <= _MOST_COLUMNS].tolist())


def supports(
    quadratic: Quadratic, inflation: Array, m: int, alike: Callable[[Array, Array], Array]
) -> list[Support]:
    """For each of the first terms of `quadratic`, which have an `inflation` each: see `Posterior`.

    `alike` takes some of those terms and some of the rest, and says which pairs look alike.
    """
    posterior, count = Posterior(quadratic, inflation, m), len(inflation)
    order, found = np.argsort(inflation).tolist(), {}
    able = np.zeros((count, posterior.empty), dtype=bool)
    for term in order:
        chances = posterior.chances(term)
        share = chances.of_any([term])
        found[term] = Support(share, share, [])
        if share < _CERTAIN:
            able[term, count:] = chances.gains([term])[count:] >= max(
                share / _TOLD_APART, _LEAST_GAIN
            )
    doubtful, asked = np.flatnonzero(able.any(axis=1)), np.flatnonzero(able.any(axis=0))
    if len(asked):  # which spares most fits a pass over the rows
        able[np.ix_(doubtful, asked)] &= alike(doubtful, asked)
    for term in reversed(order):
        if able[term].any():
            found[term] = _grown(posterior.chances(term), term, able[term])
    return [found[term] for term in range(count)]


def _grown(chances: ModelChances, term: int, allowed: Array) -> Support:
    """A term's finding, grown by whichever `allowed` term adds most to its support."""
    members = [term]
    share = support = chances.of_any(members)
    while support < _ENOUGH:
        gains = chances.gains(members) * allowed
        if gains.max() < _LEAST_GAIN:
            break
        members.append(int(np.argmax(gains.round(9))))
        support = chances.of_any(members)
    return Support(share, support, members[1:])


def resemblance(problem: Problem, state: State, terms: list[int], others: list[int]) -> Array:
    """Whether each of the model's `terms` and each of `others` correlate by `ALIKE` or more.

    That is plainly, or given the rest of the model. For terms of several columns it is the root
    mean square of their canonical correlations, which for two factors is Cramér's V.
    """
    order = [*state.span.terms, *others]
    own = [np.arange(*problem.layout.starts[term : term + 2]) for term in order]
    columns, starts = np.concatenate(own), np.cumsum([0, *map(len, own)])
    varying = problem.source.norms[columns] > 0
    x = problem.estimator.standardised(columns[varying].tolist())[1]
    gram = np.zeros((len(columns), len(columns)))
    gram[np.ix_(varying, varying)] = x @ x.T
    return correlated(gram, starts, len(state.span.terms), list(map(order.index, terms)))


def correlated(gram: Array, starts: Array, size: int, terms: list[int]) -> Array:
    """The same from the columns' correlations, of which the first `size` terms are the model's."""
    if len(gram) == len(starts) - 1:  # single columns, which need no loop
        inverse = np.linalg.pinv(gram[:size, :size], hermitian=True)
        slopes = inverse @ gram[:size, size:]
        left = np.maximum(1 - (slopes * gram[:size, size:]).sum(axis=0), 1e-10)
        own = slopes[terms] ** 2 / inverse.diagonal()[terms, None]
        return np.maximum(gram[terms, size:] ** 2, own / (left + own)) >= _LEAST_SQUARE
    return _canonical(gram, starts, size, terms)


def _canonical(gram: Array, starts: Array, size: int, terms: list[int]) -> Array:
    own = list(map(np.arange, starts[:-1], starts[1:]))
    found = np.zeros((len(terms), len(own) - size), dtype=bool)
    for row, term in zip(found, terms):
        for given in ([], [other for other in range(size) if other != term]):
            order = [own[t] for t in (*given, term, *range(size, len(own)))]
            columns, edges = np.concatenate(order), np.cumsum([0, *map(len, order)])
            both = Quadratic(gram[np.ix_(columns, columns)], 0.0 * columns, edges, 1.0)
            left = both.given(len(given))
            ranks = np.add.reduceat(left.gram.diagonal(), left.starts[:-1]).round().clip(1)
            shared = np.add.reduceat(
                (left.gram[: left.starts[1]] ** 2).sum(axis=0), left.starts[:-1]
            )
            row |= (shared / np.minimum(ranks, ranks[0]))[1:] >= _LEAST_SQUARE
    return found
