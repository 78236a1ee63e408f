"""Finds the squares and products that one variable's regression on the others needs.

Real predictors are seldom linear in each other: income rises with age and then falls. A regression
that misses such a bend fills gaps with values that are too high in one place and too low in
another, and the model of the response puts that down to the other variables.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from fdrmodels._types import Array
from fdrmodels.design import limits

_FARTHEST = 4.0  # standard deviations, past which a product no longer grows
_LEADING = 6  # the predictors whose products are tried; every predictor's square is
_LEAST_Z = 1.5  # that a product needs, however few are tried
_CASES_A_PRODUCT = 25
_MOST_CASES = 20_000  # that the search looks at
_RIDGE = 1e-8  # for each case, to cope with collinear predictors
_LEAST_VARIANCE = 1e-6  # so that a product with nothing left to explain has a z of 0
_TIE_DIGITS = 6  # scores that agree to this many decimals tie, so that rounding decides nothing


def products(predictors: Array, pairs: Array) -> Array:
    """Return the products of some pairs of standardised predictors, with shape (count, cases).

    `predictors` has shape (columns, cases). `pairs` has shape (2, count) and holds row numbers of
    `predictors`. Each predictor is clipped at 4 standard deviations first, to tame outliers.
    """
    first, second = predictors[pairs].clip(-_FARTHEST, _FARTHEST)
    return first * second


def needed(predictors: Array, targets: Array, room: int) -> Array:
    """Choose the squares and products of predictors that help to predict an incomplete variable.

    Products are chosen one at a time by their z with a sandwich standard error, and leniently: one
    that is not needed does less harm than one that is missed, so about one may pass by chance.

    Parameters
    ----------
    predictors
        Shape (columns, cases), standardised. The first is a column of ones.
    targets
        The variable's own columns on the same cases: one for a number, or a factor's indicators.
    room
        The most products that may be chosen.

    Returns
    -------
    array of shape (2, count)
        For each chosen product, the two rows of `predictors` that it multiplies.
    """
    stride = 1 + predictors.shape[1] // _MOST_CASES
    predictors = predictors[:, ::stride]
    targets = targets[:, ::stride]
    pairs = _candidate_pairs(predictors, targets)
    room = min(room, limits.IMPUTER_PRODUCTS, targets.shape[1] // _CASES_A_PRODUCT)
    if room < 1 or not pairs.size:
        return pairs[:, :0]
    # Regress the linear predictors out of the targets and the candidates alike.
    columns = np.vstack([targets, products(predictors, pairs)])
    gram = predictors @ predictors.T + _RIDGE * predictors.shape[1] * np.eye(len(predictors))
    columns -= np.linalg.solve(gram, predictors @ columns.T).T @ predictors
    return pairs[:, _select_forward(columns, len(targets), room)]


def _select_forward(columns: Array, n_targets: int, room: int) -> list[int]:
    """Choose up to `room` predictors for an imputation model, by forward selection on a robust z.

    `columns` has shape (variables, cases), and is overwritten. Its first `n_targets` rows are the
    variables to predict, and the rest are the candidate predictors. A candidate is judged by its
    largest z over the variables to predict. Returns the positions among the candidates of those
    chosen, in order of entry.
    """
    # These are views, so they follow the updates of `columns`.
    residuals = columns[:n_targets]
    candidates = columns[n_targets:]
    least_z = max(-ndtri(0.5 / len(candidates)), _LEAST_Z)
    chosen: list[int] = []
    while len(chosen) < room:
        errors = np.sqrt(residuals**2 @ candidates.T**2 + _LEAST_VARIANCE)
        z = np.abs(residuals @ candidates.T) / errors
        best = int(z.max(axis=0).round(_TIE_DIGITS).argmax())
        if z[:, best].max() < least_z:
            break
        chosen.append(best)
        direction = candidates[best] / np.linalg.norm(candidates[best])
        columns -= np.outer(columns @ direction, direction)
    return chosen


def _candidate_pairs(predictors: Array, targets: Array) -> Array:
    """Return the pairs of `predictors` whose products are worth trying in an imputation model.

    `predictors` and `targets`, the columns of the variable to impute, have shape (columns, cases).
    The result has shape (2, count), and holds row numbers of `predictors`: every square, and the
    products among the six that are most correlated with the `targets`. The first predictor, a
    column of ones, takes no part.
    """
    likeness = np.abs(targets @ predictors[1:].T).max(axis=0).round(_TIE_DIGITS)
    leading = 1 + np.sort(np.argsort(-likeness, kind="stable")[:_LEADING])
    squares = np.tile(np.arange(1, len(predictors)), (2, 1))
    crosses = leading[np.array(np.triu_indices(len(leading), 1))]
    return np.hstack([squares, crosses])
