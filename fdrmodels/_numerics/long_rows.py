"""Sums and products of arrays whose rows are long, in the forms that NumPy computes fastest.

The searches store each column of the data as one row of an array. On tall data the obvious NumPy
call for each of these jobs takes two to five times as long.
"""

from __future__ import annotations

import numpy as np

from fdrmodels._types import Array

_RUN = 16
_SUMS_WITHIN_RUN = np.triu(np.ones((_RUN, _RUN)))
_LONG = 10_000  # on a shorter row, the obvious call is the quicker
_FEW = 6  # more rows than this are worth the copies that a matrix product makes of them


def running_sums(values: Array) -> Array:
    """Return the cumulative sums of finite `values` along their last axis, as `np.cumsum` does.

    `np.cumsum` waits for each addition before it starts the next. Here a matrix product makes the
    sums within every run of 16 values at once, and only the runs' totals are added in turn.
    """
    *others, length = values.shape
    if length < _LONG:
        return np.cumsum(values, axis=-1)
    in_runs = length - length % _RUN
    sums = np.empty(values.shape)
    runs = sums[..., :in_runs].reshape(*others, in_runs // _RUN, _RUN)  # a view
    np.matmul(values[..., :in_runs].reshape(runs.shape), _SUMS_WITHIN_RUN, out=runs)
    runs[..., 1:, :] += np.cumsum(runs[..., :-1, -1:], axis=-2)
    sums[..., in_runs:] = sums[..., in_runs - 1, None] + np.cumsum(values[..., in_runs:], axis=-1)
    return sums


def inner_products(rows: Array, others: Array) -> Array:
    """Return ``rows @ others.T``, the inner product of each of `rows` with each of `others`."""
    if 0 < len(rows) <= _FEW and rows.shape[1] >= _LONG:
        return np.array([others @ row for row in rows])
    return rows @ others.T


def grams(stack: Array) -> Array:
    """Return AA' for each matrix A in a `stack` (count, k, n), as (count, k, k)."""
    if stack.shape[1] <= _FEW and stack.shape[2] >= _LONG:  # one dot product for each pair of rows
        return (stack[:, :, None, None, :] @ stack[:, None, :, :, None])[..., 0, 0]
    return stack @ stack.swapaxes(1, 2)


def squared_lengths(rows: Array) -> Array:
    """Return the sum of squares of each row of a matrix."""
    return (rows[:, None, :] @ rows[:, :, None])[:, 0, 0]


def squares_by_column(rows: Array) -> Array:
    """Return the sum of squares (n,) of each column of a matrix `rows` (k, n)."""
    if len(rows) == 1:
        return np.square(rows[0])
    return np.einsum("ij,ij->j", rows, rows)


def combined(coefficients: Array, rows: Array) -> Array:
    """Return ``coefficients @ rows``, for a vector or matrix of coefficients and `rows` (k, n)."""
    if len(rows) != 1:
        return coefficients @ rows
    return coefficients * rows[0]
