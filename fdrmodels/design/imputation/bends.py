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
_LEAST_Z = 1.5
_CASES_A_PRODUCT = 25
_MOST_CASES = 20_000  # that the search looks at


def products(predictors: Array, pairs: Array) -> Array:
    """Of pairs (2, count) of standardised predictors (columns, cases)."""
    first, second = predictors[pairs].clip(-_FARTHEST, _FARTHEST)
    return first * second


def needed(predictors: Array, own: Array, room: int) -> Array:
    """The pairs (2, count) of predictors whose products help to predict the columns `own`.

    The first predictor is ones. Products are chosen one at a time by the sandwich's z, leniently:
    one that is not needed does less harm than one that is missed, so about one may pass by chance.
    """
    stride = 1 + predictors.shape[1] // _MOST_CASES
    predictors, own = predictors[:, ::stride], own[:, ::stride]
    pairs, chosen = _candidates(predictors, own), list[int]()
    room = min(room, limits.IMPUTER_PRODUCTS, own.shape[1] // _CASES_A_PRODUCT)
    if room < 1 or not pairs.size:
        return pairs[:, chosen]
    columns = np.vstack([own, products(predictors, pairs)])
    gram = predictors @ predictors.T + 1e-8 * predictors.shape[1] * np.eye(len(predictors))
    columns -= np.linalg.solve(gram, predictors @ columns.T).T @ predictors
    residuals, candidates = columns[: len(own)], columns[len(own) :]
    least = max(-ndtri(0.5 / len(candidates)), _LEAST_Z)
    while len(chosen) < room:
        z = np.abs(residuals @ candidates.T) / np.sqrt(residuals**2 @ candidates.T**2 + 1e-6)
        best = int(z.max(axis=0).round(6).argmax())
        if z[:, best].max() < least:
            break
        chosen.append(best)
        direction = candidates[best] / np.linalg.norm(candidates[best])
        columns -= np.outer(columns @ direction, direction)
    return pairs[:, chosen]


def _candidates(predictors: Array, own: Array) -> Array:
    """Every square, and the products of the predictors that are most correlated with `own`."""
    likeness = np.abs(own @ predictors[1:].T).max(axis=0).round(6)
    leading = 1 + np.sort(np.argsort(-likeness, kind="stable")[:_LEADING])
    squares = np.tile(np.arange(1, len(predictors)), (2, 1))
    return np.hstack([squares, leading[np.array(np.triu_indices(len(leading), 1))]])
