"""Compresses tall data to a triangular matrix with the same inner products, in one pass.

Least squares needs only the inner products of the columns and the response. If A = [1, X, y] has
the factorisation A = QR, then A'A = R'R, so the few rows of R can stand in for the n rows of A. R
comes from a Cholesky factorisation of the cross-products where that is accurate, and else from QR.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
from scipy import linalg

from fdrmodels import _progress
from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array, FloatOrArray
from fdrmodels.search.sources import Dense, lengths

# Cross-products lose about as many digits as their condition number has. Past this, use QR.
_WORST_CONDITION = 1e6
_BLOCK_CELLS = 1_000_000
_FEWEST_BLOCK_ROWS = 2048
_MOST_BLOCK_ROWS = 32_768  # beyond the number of columns
_FEWEST_SHARED_CASES = 3  # for a pairwise correlation


def typical(sample: Array) -> Array:
    """Return the upper median of each row of `sample`, as a value to shift that row by.

    It is one of the row's own values, so subtracting it makes a constant row exactly zero.
    """
    middle = sample.shape[1] // 2
    return np.partition(sample, middle, axis=1)[:, middle]


def blocks(
    fill: Callable[[slice, Array], object], n: int, shift: Array, weights: Array | None
) -> Iterable[Array]:
    """Yield a regression's data, shifted and weighted, for one run of its `n` cases after another.

    Each array is √w [1; X - shift; y - shift], of shape (p + 2, cases in the run), and is
    overwritten by the next. w are the `weights`, or 1 if None. ``fill(cases, out)`` must write the
    p raw predictors X, and last the response y, into the rows of `out`, for a slice of the cases.
    `shift` (p + 1,) is what to subtract from each of them.
    """
    width = len(shift)
    size = max(_BLOCK_CELLS // width, 2 * width, _FEWEST_BLOCK_ROWS)
    size = min(n, size, _MOST_BLOCK_ROWS + width)
    buffer = np.empty((width + 1, size))
    for start in range(0, n, size):
        _progress.pulse()
        rows = slice(start, min(start + size, n))
        block = buffer[:, : rows.stop - start]
        fill(rows, block[1:])
        block[0] = 1
        block[1:] -= shift[:, None]
        if weights is not None:
            block *= np.sqrt(weights[rows])
        yield block


def cross_products(pieces: Iterable[Array]) -> Array:
    """Return the cross-product matrix Σ B B' (columns, columns) of data that comes in `pieces`.

    Each piece B is (columns, some rows). An overflow is left in the result as inf or NaN, with no
    warning.
    """
    total: FloatOrArray = 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for block in pieces:
            total += block @ block.T
    return np.asarray(total)


def triangle(pieces: Iterable[Array]) -> Array:
    """Return the upper triangular R of a QR factorisation of data that comes in `pieces`.

    Each piece is (columns, some rows) of the data matrix, and there must be at least one.
    """
    remaining = iter(pieces)
    r = np.asarray(np.linalg.qr(next(remaining).T, mode="r"))
    for block in remaining:
        r = merge_triangles(r, block.T)
    return r


def merge_triangles(first: Array, second: Array) -> Array:
    """Return the upper triangular R of a QR factorisation of `first` stacked on `second`.

    Either may itself be the R of some rows, which then stands for those rows.
    """
    return np.asarray(np.linalg.qr(np.vstack([first, second]), mode="r"))


def cholesky(products: Array) -> Array | None:
    """Return the Cholesky factor R of a cross-product matrix, or None if it would be inaccurate.

    R is upper triangular, with R'R = `products`. It would be inaccurate if the cross-products
    overflowed, or are singular or ill-conditioned. A column that is all zeros is no obstacle: it
    gets a row and a column of zeros.
    """
    scale = np.sqrt(np.diag(products))
    nonzero = np.flatnonzero(scale > 0)
    if not np.isfinite(products).all():
        return None
    unit = products[np.ix_(nonzero, nonzero)] / np.outer(scale[nonzero], scale[nonzero])
    try:
        upper = np.linalg.cholesky(unit).T
    except np.linalg.LinAlgError:
        return None
    if _is_ill_conditioned(unit, upper):
        return None
    r = np.zeros_like(products)
    r[np.ix_(nonzero, nonzero)] = upper * scale[nonzero]
    return r


def _is_ill_conditioned(matrix: Array, upper: Array) -> bool:
    """Test whether a `matrix`, with Cholesky factor `upper`, has a condition number over 10⁶.

    LAPACK's quick estimate is far too high with many dummies, so the eigenvalues must confirm it.
    """
    one_norm = np.abs(matrix).sum(axis=0).max()
    reciprocal_estimate = linalg.lapack.dpocon(upper, one_norm)[0]
    if reciprocal_estimate < 1 / _WORST_CONDITION:
        values = np.linalg.eigvalsh(matrix)
        return not values[0] * _WORST_CONDITION > values[-1]
    return False


def compressed(r: Array, shift: Array, intercept: bool) -> Dense:
    """Return a few rows that stand in for a regression's predictors X and response y.

    They have the same inner products as the data, and come back in the object that a least-squares
    search reads, with the means and the total weight. `r` is the upper triangular QR factor of the
    weighted [1, X - shift, y - shift], where `shift` holds a constant for each variable. The first
    row of `r` gives the weighted means. With an `intercept` that row is dropped, which centres the
    columns.
    """
    means = shift
    if intercept:
        means = shift + r[0, 1:] / r[0, 0]
    columns_and_y = np.ascontiguousarray(r[int(intercept) :, 1:].T)
    x = columns_and_y[:-1]
    return Dense(
        y=columns_and_y[-1],
        y_mean=means[-1],
        total_weight=r[0, 0] ** 2,
        means=means[:-1],
        norms=lengths(x),
        matrix=x,
        triangular=intercept,
    )


def pairwise(block: Array, cases: Array | None, weights: Array | None) -> tuple[Dense, float]:
    """Return stand-in data for a regression with pairwise deletion, as in SPSS, and a sample size.

    The stand-in is a few rows of the predictors and the response that reproduce their pairwise
    correlations, in the object that a least-squares search reads. Each mean and standard deviation
    uses all of a variable's observed values, and each correlation all the rows on which both
    variables are observed. The sample size is the smallest number of cases that any pair shares.

    Parameters
    ----------
    block : (columns + 1, n) the raw columns and last the response, with NaN for a missing value.
    cases : (n,) how many cases each row stands for, or None for one each.
    weights : (n,) each row's regression weight times its cases, or None for its cases alone.

    Raises
    ------
    FDRModelsError
        If two variables share fewer than 3 cases, or the correlations contradict each other.
    """
    seen = (~np.isnan(block)).astype(float)
    if cases is None:
        cases = np.ones(block.shape[1])
    if weights is None:
        weights = cases
    counts = (seen * cases) @ seen.T
    totals = (seen * weights) @ seen.T
    if counts.min() < _FEWEST_SHARED_CASES:
        raise FDRModelsError(
            "Two of the columns share fewer than 3 complete cases, so they have no correlation. "
            "Leave the emptier one out."
        )
    means = np.nansum(block * weights, axis=1) / np.diag(totals)
    centred = np.nan_to_num(block - means[:, None])
    is_constant = np.nanmax(block, axis=1) == np.nanmin(block, axis=1)
    centred[is_constant] = 0
    correlation, squares = _pairwise_correlations(centred, seen, weights, totals)

    n = float(counts.min())
    norms = np.sqrt(squares / (np.diag(counts) - 1) * (n - 1))
    root = _correlation_root(correlation) * norms[:, None]
    total_weight = n * totals[-1, -1] / counts[-1, -1]
    return Dense(root[-1], means[-1], total_weight, means[:-1], norms[:-1], root[:-1]), n


def _pairwise_correlations(
    z: Array, seen: Array, weights: Array, totals: Array
) -> tuple[Array, Array]:
    """Return the correlations of p variables under pairwise deletion, and their sums of squares.

    `z` (p, n) holds the centred variables, with 0 for a missing value, and `seen` (p, n) is 1 where
    a value is observed and 0 where not. `weights` (n,) are the rows' weights, and `totals` (p, p)
    their sum over the rows that each pair shares. The correlations are (p, p), and 0 for a
    constant. The weighted sums of squares about the mean (p,) use all of each variable's values.
    """
    # Entry (i, j) describes variable i, on the rows that it shares with variable j.
    sums = (z * weights) @ seen.T
    squares = np.maximum((z**2 * weights) @ seen.T - sums**2 / totals, 0)
    scale = np.sqrt(squares * squares.T)
    correlation = ((z * weights) @ z.T - sums * sums.T / totals) / np.where(scale, scale, np.inf)
    return correlation, np.diag(squares)


def _correlation_root(correlation: Array) -> Array:
    """Return a square matrix F with F F' equal to a matrix of pairwise correlations.

    Raises FDRModelsError if there is none, because the matrix has a negative eigenvalue.
    """
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -1e-10:
        raise FDRModelsError(
            "The pairwise correlations contradict each other: no data set could have them all. "
            f"Use {kw('missing', 'drop')} or {kw('missing', 'mean')}, or leave out the emptiest "
            "columns."
        )
    return vectors * np.sqrt(np.maximum(values, 0))


def full_model(source: Dense, tolerance: float, most_rank: float) -> tuple[float, int] | None:
    """Return the residual sum of squares and the rank of the regression on every candidate column.

    `source` holds the response and the columns. A column adds to the rank if its 1 - R² on the
    earlier ones is above `tolerance`. Returns None if the rank is above `most_rank`.
    """
    x, y = source.matrix, source.y
    p, r = x.shape
    if source.triangular and p < r and (np.diag(x) ** 2 > tolerance).all():
        rank = p
        residual = y[p:]  # the columns span exactly the first p coordinates
    elif r <= p and linalg.lapack.dpstrf(x.T @ x, tol=1e-7)[2] > most_rank:
        return None  # the usual case with more columns than rows, settled by a pivoted Cholesky
    else:
        q, upper, _ = linalg.qr(x.T, mode="economic", pivoting=True)
        rank = int((np.diag(upper) ** 2 > tolerance).sum())
        residual = y - q[:, :rank] @ (y @ q[:, :rank])
    if rank <= most_rank:
        return float(residual @ residual), rank
    return None
