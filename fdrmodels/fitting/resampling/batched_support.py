"""The support of the terms that `batched_forward.py` selects for one simulated response.

It gives the same findings as an ordinary fit, from the cross-products that all responses share.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.post_estimation import support
from fdrmodels.search.model_weights import Posterior
from fdrmodels.search.robust import sandwich

_EXACT = 1e-8  # a leverage this close to 1 fits its row exactly
_ROUNDING = 1e-6  # the room left for it, where a row is judged to halve a term's F
_FAR_FROM_FIRM = 0.85  # a first look errs, but nearly always by putting a chance too high


@dataclass
class Findings:
    """The posterior over models for one response, which gives its selected terms' support.

    Attributes
    ----------
    posterior : over the selected terms, and then all the other candidates.
    term_at : the number of the term at each position in `posterior`.
    correlations : those of any terms that are forced in, and then of the terms in `term_at`.
    """

    posterior: Posterior
    term_at: list[int]
    correlations: Array

    @cached_property
    def _is_alike(self) -> Array:
        """A mask (selected terms, candidates) of each selected term's unselected look-alikes."""
        n_selected = self.posterior.count
        n_terms = len(self.correlations)
        n_kept = n_terms - len(self.term_at)
        size = n_kept + n_selected
        is_alike = np.zeros((n_selected, len(self.term_at)), dtype=bool)
        is_alike[:, n_selected:] = support.correlated(
            self.correlations, np.arange(n_terms + 1), size, list(range(n_kept, size))
        )
        return is_alike

    def supports(self, terms: list[int]) -> list[support.Support]:
        """Return the support and the alternatives of each of some selected `terms`."""
        found = support.supports(
            self.posterior,
            list(map(self.term_at.index, terms)),
            lambda selected, others: self._is_alike[np.ix_(selected, others)],
        )
        return [
            each._replace(alternatives=[self.term_at[other] for other in each.alternatives])
            for each in found
        ]

    def is_plainly_false_and_tentative(self, term: int, true_terms: list[int]) -> bool:
        """Test whether a first look settles that a false `term`'s finding is false, and not firm.

        It does if none of `true_terms` looks like the term, and if the term and all of its
        look-alikes together are far from having a firm finding's support.
        """
        position = self.term_at.index(term)
        look_alikes = np.flatnonzero(self._is_alike[position]).tolist()
        if any(self.term_at[other] in true_terms for other in look_alikes):
            return False
        chances = self.posterior.first_look(position)
        return chances.of_any([position, *look_alikes]) < _FAR_FROM_FIRM


def variances(problem: Problem, y: Array, x: Array, gram: Array) -> tuple[float, Array] | None:
    """Return a linear model's error variance, and each selected term's robust variance ratio.

    That is its HC3 variance over its classical one, shrunk towards 1. `y` is a centred
    response on the rows of `problem`. `x`, (columns, rows), has the model's centred columns of
    length 1, led by any that are forced in, which get no ratio. `gram` has their correlations. The
    result is None if some term may rest on one row, or some row is fitted exactly.
    """
    n = len(y)
    weights = problem.rows.weights
    influence = np.linalg.inv(gram) @ x  # of each row's response on each coefficient
    residuals = y - (influence @ y) @ x
    df_resid = n - 1 - len(x)
    scale = np.float64(residuals @ residuals / df_resid)

    intercept_leverage = 1 / n if weights is None else weights / weights.sum()
    leverage = (x * influence).sum(axis=0) + intercept_leverage
    if leverage.max() >= 1 - _EXACT:
        return None
    on_terms = influence[problem.layout.n_keep :]
    directions = on_terms / np.linalg.norm(on_terms, axis=1, keepdims=True)
    if any(_may_rest_on_one_row(each, y, residuals, leverage, df_resid) for each in directions):
        return None

    deleted_squares = (residuals / (1 - leverage)) ** 2
    shares = directions**2  # of each term's variance, by row
    dfs = np.minimum(3 / (shares**2).sum(axis=1), df_resid)  # as `SandwichMeat.df` has them
    return scale, np.array(list(map(support.shrunk, shares @ deleted_squares / scale, dfs)))


def _may_rest_on_one_row(
    direction: Array, y: Array, residuals: Array, leverage: Array, df_resid: int
) -> bool:
    """Test whether leaving out one row could cost a term of a linear model half of its F statistic.

    `direction` is what the term's column adds to the rest of the model, with length 1. `y` is the
    response, and `residuals`, `leverage` and `df_resid` are the model's. The arrays are (rows,).
    """
    effect = direction[None] @ y
    gains, falls = sandwich.without_each_row(effect, direction[None], residuals, leverage)
    rss = residuals @ residuals
    least_f = (gains / np.maximum(rss - falls, _EXACT * rss)).min() * (df_resid - 1)
    whole_f = effect @ effect / rss * df_resid
    return bool(least_f < whole_f / 2 + _ROUNDING)
