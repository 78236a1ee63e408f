"""Many forward searches of a linear model at once, from cross-products.

Forward selection is a Cholesky factorisation of the Gram matrix that pivots on the column with the
largest fall in the residual sum of squares. Here each array has an axis for the searches.

Cross-products lose digits, which does no harm here: only the selected terms are returned.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from fdrmodels._types import Array

_FIRST_CAPACITY = 8  # the steps for which there is room at first
_STEPS_BETWEEN_CHECKS = 4  # of the stopping rule, which costs more than a step does
_TIE = 1e-11  # gains within this share of the best are tied


def pivots(grams: Array, inner: Array, order: Array, steps: int) -> Iterator[tuple[Array, Array]]:
    """Run many forward selections over p columns side by side, and yield each of `steps` steps.

    The searches are by least squares, from cross-products alone.

    Parameters
    ----------
    grams : (1 or searches, p, p) the columns' Gram matrix, shared or for each search.
    inner : (responses, searches, p) the columns' inner products with each response.
    order : (searches, any number) the columns that enter first, in that order. After them,
        columns enter by how far they lower the first response's residual sum of squares.

    Yields
    ------
    entering : (searches,) the column that enters each search.
    effects : (responses, searches) each response's inner product with that column, once it is
        made orthogonal to the earlier ones and of length 1. Its square is the fall in the
        residual sum of squares.
    """
    _, count, p = inner.shape
    searches = np.arange(count)
    gram_of_search = searches if len(grams) > 1 else 0
    inner = inner.copy()  # becomes the products with the residuals
    left = np.broadcast_to(grams.diagonal(axis1=1, axis2=2), (count, p)).copy()
    factor = np.empty((count, min(steps, _FIRST_CAPACITY), p))  # the rows of the Cholesky factor
    for k in range(steps):
        is_forced = k < order.shape[1]
        entering = order[:, k] if is_forced else _best_columns(inner[0], left)
        if k == factor.shape[1]:
            larger = np.empty((count, min(2 * k, steps), p))
            larger[:, :k] = factor
            factor = larger
        length = np.sqrt(left[searches, entering])
        explained = (factor[searches, :k, entering][:, None] @ factor[:, :k])[:, 0]
        row = (grams[gram_of_search, entering] - explained) / length[:, None]
        factor[:, k] = row
        effects = inner[:, searches, entering] / length
        inner -= effects[:, :, None] * row
        left -= row**2
        left[searches, entering] = -np.inf
        yield entering, effects


def _best_columns(overlap: Array, left: Array) -> Array:
    """Return the column that most lowers the residual sum of squares in each of many regressions.

    Both arguments are (regressions, columns). `overlap` is each column's inner product with the
    residual. `left` is its squared length after regression on the model, or -inf once it is in. The
    result has a column number for each regression, and a tie goes to the first.
    """
    gain = overlap**2 / left
    gain -= left < 0  # a column that is in gets -1, so that it loses even to a gain of 0
    return np.argmax(gain >= gain.max(axis=1, keepdims=True) * (1 - _TIE), axis=1)


def forward(
    grams: Array, inner: Array, kept: int, most: int, size: Callable[[Array], Array]
) -> list[list[int]]:
    """Run many forward searches over p columns, and return the columns that each one selects.

    The columns and the responses must have length 1.

    Parameters
    ----------
    grams : (1 or searches, p, p) the columns' Gram matrix, shared or for each search.
    inner : (searches, p) the columns' inner products with each search's response.
    kept : the number of leading columns that are always in. They are not returned.
    most : the most steps that a search may take after those.
    size : the stopping rule. It takes each step's fall in the residual sum of squares so far,
        (searches, steps) with the kept columns' first, and returns how many steps each search
        accepts. It must stop at the first step that it refuses.
    """
    count = len(inner)
    order = np.zeros((count, kept + most), dtype=int)
    falls = np.zeros(order.shape)
    accepted = np.zeros(count, dtype=int)
    kept_columns = np.tile(np.arange(kept), (count, 1))
    for k, (entering, effects) in enumerate(pivots(grams, inner[None], kept_columns, kept + most)):
        order[:, k] = entering
        falls[:, k] = effects[0] ** 2
        made = k + 1 - kept
        if made > 0 and (made % _STEPS_BETWEEN_CHECKS == 0 or made == most):
            accepted = size(falls[:, : k + 1])
            if accepted.max() < made:  # every search has refused a step
                break
    return [entered[kept : kept + steps] for entered, steps in zip(order.tolist(), accepted)]
