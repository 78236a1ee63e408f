"""Each selected term's look-alikes, and the chance that it or one of them is real.

The chances come from a posterior over models, which `search/model_weights.py` computes from a
quadratic log-likelihood. A term's *share* is the chance that it is in the true model. Where that
is low because a correlated candidate would do as well, the candidate becomes an *alternative*, and
the *support* is the chance that the term or any of its alternatives is in the true model.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from fdrmodels._numerics.long_rows import squares_by_column
from fdrmodels._types import Array
from fdrmodels.families.problem import Problem
from fdrmodels.search.least_squares import Variance
from fdrmodels.search.model_sets import ModelChances
from fdrmodels.search.model_weights import Posterior
from fdrmodels.search.quadratic import Quadratic
from fdrmodels.search.span import Span
from fdrmodels.search.states import State

FIRM = 0.9  # the least support of a firm finding
ALIKE = 0.5  # the least correlation of a term with its alternative
_LEAST_SQUARE = ALIKE**2 - 1e-9  # the dummies of three equal groups correlate by exactly 0.5
_CERTAIN = 0.95  # a term with this share needs no alternative
_TOLD_APART = 50  # the data can tell a term from a look-alike that is this many times less likely
_ENOUGH = 0.99  # a finding takes no more alternatives once it has this support
_LEAST_GAIN = 0.005  # an alternative must add this much to the support
_MOST_TERMS = 200  # of the unselected candidates that are weighed
_MOST_COLUMNS = 600  # of those candidates together
_DIGITS_COMPARED = 9  # so that rounding error does not decide between equal alternatives


class Support(NamedTuple):
    """The posterior evidence for one selected term.

    Attributes
    ----------
    share
        The chance that the term itself is real.
    support
        The chance that the term or one of its alternatives is real.
    alternatives
        The numbers of the look-alikes that the data cannot tell from the term, strongest first.
    """

    share: float
    support: float
    alternatives: list[int]


# Takes the numbers of some selected terms, and returns the evidence for each.
Judge: TypeAlias = Callable[[list[int]], list[Support]]


@dataclass(frozen=True)
class Weighing:
    """Which terms are compared in a posterior over models, and under what likelihood.

    Attributes
    ----------
    problem
        The response and all the terms, which the other fields give by number.
    variance
        The error variance that the search used, in a linear model.
    fixed
        The model's terms that are always in.
    terms
        The model's terms that are to be judged.
    others
        The candidates that could take their place.
    fitted
        The terms of the fit around which the log-likelihood is taken to be quadratic.
    inflation
        For each of `terms`, by what factor that log-likelihood overstates the evidence.
    m
        The number of candidates that the terms were selected from.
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
        """Return a quadratic approximation to the log-likelihood, for comparing many models.

        It is in the coefficients of the selected terms that are to be judged, and then of the
        unselected candidates that compete with them. The model's other terms are partialled out.
        `state` is the fitted model about which to expand, if the caller has it at hand; otherwise
        that is fitted here. Where a variable is among those judged, its spline stands only for the
        nonlinear part that it adds.
        """
        layout = self.problem.layout
        if state is None:
            selected = [term for term in self.fitted if term >= layout.n_keep]
            state = self.problem.state(variance=self.variance, terms=selected)
        weighed = [*self.terms, *self.others]
        curves_and_lines = [
            (weighed.index(curve), weighed.index(line))
            for curve, line in layout.lines.tolist()
            if line in self.terms and curve in weighed
        ]
        over_all_terms = state.quadratic([*self.fixed, *weighed])
        return over_all_terms.given(len(self.fixed)).beyond(curves_and_lines)


def shrunk(inflation: float, df: float) -> float:
    """Return `inflation`, a ratio of robust to classical variance, shrunk towards 1 for its noise.

    `df` are the degrees of freedom of the sandwich variance, on which the log ratio L has a
    variance of about 6 / df. The result is exp(L - 6 / (df L)), and is never under 1.
    """
    log_ratio = np.log(max(inflation, 1 + 1e-9))
    return float(np.exp(max(log_ratio - 6 / df / log_ratio, 0)))


def contenders(state: State, terms: list[int], offered: Array) -> list[int]:
    """Return the numbers of the unselected candidates that might replace the selected `terms`.

    They are the terms in the mask `offered` that vary and are outside the selected model, `state`.
    If that makes over 200 terms or 600 columns, two rankings take turns to fill those places: by
    squared correlation with one of `terms`, and by the improvement in fit per df on entering the
    model.
    """
    span = state.span
    widths = np.diff(span.starts)
    term_of_column = np.repeat(np.arange(len(widths)), widths)
    varies = np.bincount(term_of_column, span.source.norms > 0, len(widths)) > 0
    is_eligible = offered & varies
    is_eligible[span.terms] = False
    eligible = np.flatnonzero(is_eligible)
    if len(eligible) <= _MOST_TERMS and widths[eligible].sum() <= _MOST_COLUMNS:
        return eligible.tolist()

    total_likeness = np.bincount(term_of_column, _likeness(span, terms), len(widths))
    gain, df = state.entries()
    merits = [total_likeness / np.maximum(widths, 1), gain / df.clip(1)]
    rankings = [
        eligible[np.argsort(-merit[eligible], kind="stable")[:_MOST_TERMS]] for merit in merits
    ]
    in_turns = np.ravel(rankings, order="F").tolist()
    ranked = np.array(list(dict.fromkeys(in_turns)))[:_MOST_TERMS]
    return sorted(ranked[np.cumsum(widths[ranked]) <= _MOST_COLUMNS].tolist())


def _likeness(span: Span, terms: list[int]) -> Array:
    """Return each candidate column's largest squared correlation with any of the selected `terms`.

    `span` holds all the design's columns, and says which are in the model, as those of `terms` are.
    The result has a value for each column: the larger of the plain squared correlation and the
    partial one, given the rest of the model.
    """
    coordinates = span.source.inner(span.q)  # of every column, in the model's orthonormal basis
    unexplained = np.maximum(1 - squares_by_column(coordinates), 1e-12)
    likeness = np.zeros(len(unexplained))
    for term in terms:
        term_coordinates = span.source.columns(span.columns_of(term)) @ span.q.T
        plain = ((term_coordinates @ coordinates) ** 2).max(axis=0)
        explained_by_term = ((span.leaving(term) @ coordinates) ** 2).sum(axis=0)
        partial = explained_by_term / (unexplained + explained_by_term)
        likeness = np.max([likeness, plain, partial], axis=0)
    return likeness


def supports(
    posterior: Posterior, terms: Sequence[int], alike: Callable[[Array, Array], Array]
) -> list[Support]:
    """Return some selected terms' posterior chances of being in the true model, and look-alikes.

    Terms are given by their positions in `posterior`, in the result as well. A term's result does
    not depend on which others are asked about.

    Parameters
    ----------
    posterior : Posterior
        The posterior over models of the selected terms, and of the candidates that compete with
        them.
    terms : sequence of int
        The selected terms that are asked about.
    alike : callable
        Takes some selected terms and some of the rest, and returns a mask of the pairs that are
        well correlated, (selected, rest). It can cost a pass over the rows, so it is called only
        for terms in doubt.

    Returns
    -------
    list of Support
        For each of `terms`: the chance that it is in the true model; the chance that it or a
        look-alike is; and those look-alikes, the correlated candidates that the data cannot tell
        from it.
    """
    n_selected = posterior.count
    order = sorted(terms, key=lambda term: posterior.inflation[term])
    by_term = {}
    chances_of_doubtful = {}
    is_unselected = np.arange(posterior.empty) >= n_selected
    could_replace = np.zeros((n_selected, posterior.empty), dtype=bool)
    for term in order:
        chances = posterior.chances(term)
        share = chances.of_any([term])
        by_term[term] = Support(share, share, [])
        if share < _CERTAIN:
            least_gain = max(share / _TOLD_APART, _LEAST_GAIN)
            could_replace[term] = chances.gains([term], is_unselected, least_gain) > 0
            chances_of_doubtful[term] = chances

    doubtful = np.flatnonzero(could_replace.any(axis=1))
    rivals = np.flatnonzero(could_replace.any(axis=0))
    if len(rivals):
        could_replace[np.ix_(doubtful, rivals)] &= alike(doubtful, rivals)
    for term, chances in chances_of_doubtful.items():
        if could_replace[term].any():
            by_term[term] = _grown(chances, term, by_term[term].share, could_replace[term])
    return [by_term[term] for term in terms]


def _grown(chances: ModelChances, term: int, share: float, allowed: Array) -> Support:
    """Gather the candidates that could stand in for a selected `term`, from the mask `allowed`.

    `chances` is a posterior over which terms are in the true model. Starting from the term alone,
    whose chance is `share`, each addition is the candidate that most raises the chance that some
    term of the set is in it. The set stops growing at a chance of 0.99, or when no candidate adds
    0.005.

    Returns the term's own chance, the set's chance, and the added candidates in order.
    """
    members = [term]
    support = share
    for _ in range(allowed.sum()):
        if support >= _ENOUGH:
            break
        gains = chances.gains(members, allowed, _LEAST_GAIN)
        if not gains.any():
            break
        members.append(int(np.argmax(gains.round(_DIGITS_COMPARED))))
        support = chances.of_any(members)
    return Support(share, support, members[1:])


def resemblance(problem: Problem, state: State, terms: list[int], others: list[int]) -> Array:
    """Return a mask of the pairs of terms that correlate by 0.5 or more, (terms, others).

    `terms` are in the model `state`, and `others` are outside it; `problem` has the data. Either
    the plain correlation or the partial one, given the rest of the model, may reach 0.5. For terms
    of several columns it is the root mean square of their canonical correlations, which for two
    factors is Cramér's V.
    """
    order = [*state.span.terms, *others]
    columns_by_term = [np.arange(*problem.layout.starts[term : term + 2]) for term in order]
    columns = np.concatenate(columns_by_term)
    starts = np.cumsum([0, *map(len, columns_by_term)])

    varies = problem.source.norms[columns] > 0
    _, unit_columns = problem.estimator.standardised(columns[varies].tolist())
    gram = np.zeros((len(columns), len(columns)))
    gram[np.ix_(varies, varies)] = unit_columns @ unit_columns.T
    return correlated(gram, starts, len(state.span.terms), list(map(order.index, terms)))


def correlated(gram: Array, starts: Array, size: int, terms: list[int]) -> Array:
    """Return a mask of the model's terms and outside terms that correlate by 0.5 or more.

    The correlation may be plain, or given the rest of the model.

    Parameters
    ----------
    gram : array (columns, columns)
        The correlations of the columns of the model's terms, and then of the outside terms.
    starts : array
        Where each term's columns start in `gram`, and where the last term's end.
    size : int
        How many of the terms are the model's.
    terms : list of int
        The positions of the model's terms that are asked about.

    Returns
    -------
    array of bool (len(terms), outside terms)
    """
    if len(gram) != len(starts) - 1:
        return _canonically_correlated(gram, starts, size, terms)
    # Every term is one column, so a regression of the outside terms on the model serves all pairs.
    inverse = np.linalg.pinv(gram[:size, :size], hermitian=True)
    slopes = inverse @ gram[:size, size:]
    unexplained = np.maximum(1 - (slopes * gram[:size, size:]).sum(axis=0), 1e-10)
    explained_by_term = slopes[terms] ** 2 / inverse.diagonal()[terms, None]
    partial = explained_by_term / (unexplained + explained_by_term)
    return np.maximum(gram[terms, size:] ** 2, partial) >= _LEAST_SQUARE


def _canonically_correlated(gram: Array, starts: Array, size: int, terms: list[int]) -> Array:
    """Return a mask of the pairs of terms whose root mean square canonical correlation reaches 0.5.

    Each pair is a term of a model and a term outside it, and the correlation may be plain or given
    the rest of the model. `gram` holds all the columns' correlations, and `starts` each term's
    first column and then the total. The first `size` terms are the model's. The mask has a row for
    each position in `terms`, and a column for each term outside the model.
    """
    columns_by_term = list(map(np.arange, starts[:-1], starts[1:]))
    outside = range(size, len(columns_by_term))
    is_alike = np.zeros((len(terms), len(outside)), dtype=bool)
    for row, term in enumerate(terms):
        rest_of_model = [other for other in range(size) if other != term]
        for given in ([], rest_of_model):
            ordered = [columns_by_term[position] for position in (*given, term, *outside)]
            is_alike[row] |= _mean_squared_correlations(gram, ordered, len(given)) >= _LEAST_SQUARE
    return is_alike


def _mean_squared_correlations(gram: Array, columns_by_term: list[Array], n_given: int) -> Array:
    """Return the mean squared canonical correlation of one term with each of the terms after it.

    `columns_by_term` gives each term's columns in the correlation matrix `gram`. The first
    `n_given` terms are partialled out, and the next is the one that is compared with the rest.
    """
    columns = np.concatenate(columns_by_term)
    starts = np.cumsum([0, *map(len, columns_by_term)])
    no_response = np.zeros(len(columns))
    # `given` makes each term's columns orthonormal, so squared inner products are what is shared.
    partial = Quadratic(gram[np.ix_(columns, columns)], no_response, starts, 1.0).given(n_given)
    ranks = np.add.reduceat(partial.gram.diagonal(), partial.starts[:-1]).round().clip(1)
    shared_by_column = (partial.gram[: partial.starts[1]] ** 2).sum(axis=0)
    shared = np.add.reduceat(shared_by_column, partial.starts[:-1])
    return (shared / np.minimum(ranks, ranks[0]))[1:]
