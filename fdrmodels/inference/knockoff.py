"""Fixed-X knockoffs (Barber and Candès 2015), built from inner products alone.

A knockoff is a decoy for a column. It has the column's correlations with all the other columns,
but nothing of its own to do with the response. A column that matters should enter the lasso before
its knockoff, while for a null column the order is the toss of a coin. So the knockoffs that win
estimate the number of false discoveries.

Arrays hold one column of the design in each of their rows.
"""

from __future__ import annotations

import numpy as np

from fdrmodels._types import Array
from fdrmodels.search.lasso.lar import knots
from fdrmodels.search.sources import Dense
from fdrmodels.search.span import Span

_MARGIN = 1e-3  # at the largest s allowed, the columns and their knockoffs would be singular
_COLLINEARITY_TOLERANCE = 1e-13
_MOST_ENTRIES_PER_COLUMN = 10  # a column can leave the lasso and enter again


def augmented(x: Array, y: Array, df_resid: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return a design's m columns with their equicorrelated knockoffs, and the response.

    The lasso needs only inner products, so each result has 2m coordinates in place of a value for
    each case: m for the span of the columns, and m for random directions outside it, which
    knockoffs need.

    Parameters
    ----------
    x
        (m, r) Linearly independent columns of length 1, one in each row. Their r values are for
        the cases, or are coordinates in an orthonormal basis.
    y
        (r,) The response, in the coordinates of `x`.
    df_resid
        The residual degrees of freedom of the model with all m columns.

    Returns
    -------
    columns
        (2m, 2m) The m columns, and below them their m knockoffs.
    response
        (2m,) The response in the same coordinates.
    """
    m = len(x)
    basis, columns = np.linalg.qr(x.T)
    y_inside = y @ basis
    rss = float(((y - basis @ y_inside) ** 2).sum())
    y_outside = _residual_along_random_directions(m, rss, df_resid, rng)

    # With Σ = X'X, the knockoffs are X (I - s Σ⁻¹) + U C, where C'C = 2s I - s² Σ⁻¹ and U holds
    # the directions outside the span.
    eigenvalues, eigenvectors = np.linalg.eigh(columns.T @ columns)
    s = min(2 * eigenvalues[0], 1.0) * (1 - _MARGIN)
    inside = columns @ (eigenvectors * (1 - s / eigenvalues)) @ eigenvectors.T
    outside = (eigenvectors * np.sqrt(2 * s - s**2 / eigenvalues)) @ eigenvectors.T
    with_knockoffs = np.block([[columns.T, np.zeros((m, m))], [inside.T, outside]])
    return with_knockoffs, np.append(y_inside, y_outside)


def _residual_along_random_directions(
    m: int, rss: float, df_resid: float, rng: np.random.Generator
) -> Array:
    """Draw a regression residual's coordinates (m,) along `m` random orthonormal directions.

    Knockoffs need these directions, which are orthogonal to the model's columns. Seen from them,
    the residual is a uniformly rotated vector of squared length `rss` in `df_resid` dimensions, so
    no data are needed. If there are fewer than m such dimensions, normal noise at the estimated
    error variance makes up the rest.
    """
    available = min(m, int(df_resid))
    coordinates = rng.standard_normal(m)
    unseen_squares = 0.0  # of the dimensions that are not among the m directions
    if df_resid > available:
        unseen_squares = rng.chisquare(df_resid - available)
    seen_squares = coordinates[:available] @ coordinates[:available]
    coordinates[:available] *= np.sqrt(rss / (seen_squares + unseen_squares))
    coordinates[available:] *= np.sqrt(rss / df_resid)
    return coordinates


def statistics(columns: Array, y: Array) -> Array:
    """Return the knockoff statistic W of each of m columns, from the exact lasso path.

    W is the penalty at which the first of a column and its knockoff enters the lasso, with a minus
    sign if the knockoff is first. `columns` (2m, r) holds the m unit columns above their
    knockoffs, and `y` (r,) the response.
    """
    count = len(columns)
    source = Dense(y, 0.0, 1.0, np.zeros(count), np.ones(count), columns)
    empty_model = Span(source, np.arange(count + 1), _COLLINEARITY_TOLERANCE)
    most_entries = _MOST_ENTRIES_PER_COLUMN * count
    path, _ = knots(empty_model, lasso=True, most_entries=most_entries, most_columns=count)
    entry_penalties = np.zeros(count)
    for knot in path:
        entry_penalties[knot.column] = max(entry_penalties[knot.column], knot.penalty)
    return signed_maximum(entry_penalties)


def signed_maximum(entry_penalties: Array) -> Array:
    """Return the knockoff statistics W (m,) from the penalties at which columns enter the lasso.

    `entry_penalties` (2m,) has the m columns' and then their knockoffs'. W is the larger of each
    pair, negative if that is the knockoff's, and 0 for a tie.
    """
    originals, knockoffs = np.split(entry_penalties, 2)
    return np.maximum(originals, knockoffs) * np.sign(originals - knockoffs)


def qvalues(w: Array, plus: bool) -> Array:
    """Return the least level q at which the knockoff filter selects each column; 1 if none does.

    `w` holds the columns' knockoff statistics. At a threshold t the filter selects the columns with
    W ≥ t, and estimates their false share as #{W ≤ -t} / #{W ≥ t}. With `plus` it is knockoff+,
    which adds 1 to the numerator.
    """
    thresholds = np.sort(np.abs(w[w != 0]))
    estimated_false = (w <= -thresholds[:, None]).sum(axis=1)
    if plus:
        estimated_false += 1
    selected = (w >= thresholds[:, None]).sum(axis=1)
    false_share = estimated_false / np.maximum(selected, 1)

    # A column is selected at every threshold up to its own W, so it takes the best of their shares.
    least_share = np.minimum(np.minimum.accumulate(false_share), 1)
    thresholds_cleared = np.searchsorted(thresholds, w, side="right")
    return np.append(1.0, least_share)[thresholds_cleared]
