"""Draws values for one variable's gaps (its missing values) from its regression on other columns.

A variable is held as *codes*: each value's place among those that were observed, in sorted order.
Every draw is such a code, so a filled value is always one that occurs.

Numbers are drawn by predictive mean matching (van Buuren 2018, section 3.4). Levels, and numbers
that have only two values, are drawn from a multinomial logistic regression.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import lapack

from fdrmodels._types import Array
from fdrmodels.design.imputation import posterior

_CLOSE = 0.1  # in residual standard deviations: a donor predicted this near keeps its own value
_RIDGE = 0.25  # in cases at the far end of a predictor's range
_PRIOR_PRECISION = 1.0  # of the log odds for a standard deviation of a predictor
_INTERCEPT_VAGUENESS = 100  # the intercept's prior variance, as a multiple of a slope's
_LEAST_SIZE = 1e-3  # added to each level's weight, so that an empty level has finite log odds
_ROWS_AT_ONCE = 8_192

# To sort points, each is packed into 63 bits: 35 for its rounded value and 28 for its position.
_PLACE_BITS = 28
_SORTED_STEP = 2.0**-24
_SORTED_RANGE = 2.0**10


@dataclass(frozen=True)
class Cases:
    """The cases that an imputation's regression is fitted to, and that can donate their values.

    Attributes
    ----------
    predictors
        Shape (columns, cases), standardised and with a column of ones first.
    codes
        Each case's value of the variable, as its place among the sorted observed values.
    weights
        Each case's weight, or None if the cases count equally.
    """

    predictors: Array
    codes: Array
    weights: Array | None

    def where(self, mask: Array) -> Cases:
        """Return a copy that has only the cases for which the boolean `mask` is true."""
        weights = None if self.weights is None else self.weights[mask]
        return Cases(self.predictors.compress(mask, axis=1), self.codes[mask], weights)


class _LinearDraw(NamedTuple):
    """A linear regression's estimated coefficients, a posterior draw, and its residual SD."""

    fitted: Array
    drawn: Array
    residual_sd: float


def matched_values(
    pool: Cases, values: Array, wanted: Array, neighbours: int, count: int, rng: Generator
) -> Array:
    """Draw values for a numeric variable's missing cells by predictive mean matching.

    Where cases are sparse, even the nearest donor's prediction is unlike the recipient's, and its
    value would pull the recipient towards the middle. Such a donor gives its residual instead
    (Schenker and Taylor 1996), and the recipient takes the observed value that is closest to its
    own prediction plus that residual.

    Parameters
    ----------
    pool
        The cases that the regression is fitted to, which are also the donors.
    values
        The variable's distinct observed values, standardised and in ascending order.
    wanted
        The predictors of the recipients, the cases to impute, with shape (columns, recipients).
    neighbours
        From how many of the nearest donors each draw is made.
    count
        The number of draws for each recipient.

    Returns
    -------
    array of shape (recipients, count)
        The draws, as positions in `values`.
    """
    regression = _least_squares(pool, values[pool.codes], rng)
    pool_predictions = regression.fitted @ pool.predictors
    gap_predictions = regression.drawn @ wanted
    donors = _draw_nearest(pool_predictions, pool.weights, gap_predictions, neighbours, count, rng)
    codes = pool.codes[donors]
    distance = gap_predictions[:, None] - pool_predictions[donors]
    far = np.abs(distance) > _CLOSE * regression.residual_sd
    midpoints = (values[1:] + values[:-1]) / 2
    codes[far] = midpoints.searchsorted(values[codes[far]] + distance[far])
    return codes


def _least_squares(pool: Cases, y: Array, rng: Generator) -> _LinearDraw:
    """Regress a variable `y` that is being imputed on its predictors, with a slight ridge.

    `pool` holds the cases' predictors and any weights. Returns the estimated coefficients, a draw
    from their posterior, and the residual standard deviation.
    """
    x = pool.predictors
    if pool.weights is not None:
        root_weights = np.sqrt(pool.weights / pool.weights.mean())
        x = x * root_weights
        y = y * root_weights
    gram, xy = _ridged_normal_equations(x, y)
    cholesky, _ = lapack.dpotrf(gram, lower=1)
    explained, _ = lapack.dtrtrs(cholesky, xy, lower=1)
    rss = abs(y @ y - explained @ explained)
    df = max(len(y) - len(x), 1)
    noise = rng.normal(size=len(x)) * np.sqrt(rss / rng.chisquare(df))
    right_sides = np.column_stack([explained, explained + noise])
    solutions, _ = lapack.dtrtrs(cholesky, right_sides, lower=1, trans=1)
    fitted, drawn = solutions.T
    return _LinearDraw(fitted, drawn, float(np.sqrt(rss / df)))


def _ridged_normal_equations(x: Array, y: Array) -> tuple[Array, Array]:
    """Return X'X with a ridge on its diagonal, and X'y, for `x` of shape (columns, cases).

    The ridge copes with collinear predictors, and with a rare group in which the response `y` was
    never observed. It grows with the square of each predictor's most extreme value.
    """
    gram = np.zeros((len(x), len(x)))
    xy = np.zeros(len(x))
    farthest = np.ones(len(x))
    for start in range(0, len(y), _ROWS_AT_ONCE):  # a block at a time stays in the cache
        block = x[:, start : start + _ROWS_AT_ONCE]
        gram += block @ block.T
        xy += block @ y[start : start + _ROWS_AT_ONCE]
        farthest = np.max([farthest, block.max(axis=1), -block.min(axis=1)], axis=0)
    gram.flat[:: len(gram) + 1] += _RIDGE * farthest**2
    return gram, xy


def _draw_nearest(
    points: Array, weights: Array | None, wanted: Array, among: int, count: int, rng: Generator
) -> Array:
    """For each number in `wanted`, make `count` draws from the `among` nearest of the `points`.

    This picks the donors in predictive mean matching, where the numbers are predicted means.
    Returns positions in `points`, with shape (len(wanted), count). A point's chance is in
    proportion to its weight, if there are `weights`. Points that tie share their chances, however
    many they are.
    """
    ascending, order = _sort_rounded(points)
    among = min(among, len(points))
    cumulative = None
    if weights is not None:
        cumulative = np.append(0, weights[order].cumsum())

    def draw_between(low: Array, high: Array) -> Array:
        """Draw donors' positions in a sorted list, from `low` up to but not including `high`.

        The result has a row for each value to impute and a column for each draw, and the bounds
        broadcast to that shape. Chances are equal, or in proportion to any case weights.
        """
        share = rng.random((len(wanted), count))
        if cumulative is None:
            return low + (share * (high - low)).astype(np.intp)
        total = cumulative[low] + share * (cumulative[high] - cumulative[low])
        return np.clip(cumulative.searchsorted(total, "right") - 1, low, high - 1)

    # The nearest are a run of the sorted points, which moves on as each midpoint is passed.
    first = np.searchsorted((ascending[:-among] + ascending[among:]) / 2, wanted)[:, None]
    places = draw_between(first, first + among)
    differs = ascending[1:] != ascending[:-1]
    if not differs.all():
        # Draw again among all the points that tie with the one drawn.
        edges = np.flatnonzero(np.concatenate([[True], differs, [True]]))
        tie = np.append(0, differs.cumsum())[places]
        places = draw_between(edges[tie], edges[tie + 1])
    return order[places]


def _sort_rounded(points: Array) -> tuple[Array, Array]:
    """Sort the standardised numbers `points`, after rounding them so that near ties are ties.

    Returns the rounded numbers in ascending order, and where each came from in `points`. Each
    position is packed into the low bits of its rounded value. To sort those integers is several
    times as fast as NumPy's stable argsort, and gives the same order.
    """
    steps = np.rint(points.clip(-_SORTED_RANGE, _SORTED_RANGE) / _SORTED_STEP).astype(np.int64)
    packed = np.sort(steps << _PLACE_BITS | np.arange(len(points)))
    ascending = (packed >> _PLACE_BITS) * _SORTED_STEP
    order = packed & (2**_PLACE_BITS - 1)
    return ascending, order


def logit_coefficients(pool: Cases, levels: int, start: Array | None, rng: Generator) -> Array:
    """Draw a multinomial logit's coefficients by the Bayesian bootstrap, to impute a factor.

    Parameters
    ----------
    pool
        The cases to fit: their predictors, their levels numbered from 0, and any weights.
    levels
        The number of levels that the factor has.
    start
        The previous draw to start Newton's method from, or None.

    Returns
    -------
    array of shape (levels - 1, predictors)
        The coefficients of the log odds of each later level against the first.
    """
    weights = rng.exponential(size=len(pool.codes))
    if pool.weights is not None:
        weights *= pool.weights / pool.weights.mean()
    if len(pool.predictors) == 1 or levels == 1:
        return _intercepts_only(pool, weights, levels)
    if start is None:
        start = _intercepts_only(pool, weights, levels)
    shape = start.shape
    observed = pool.codes == np.arange(1, levels)[:, None]

    def at(coefficients: Array) -> posterior.Height:
        """Evaluate a multinomial logit's weighted likelihood at `coefficients`, given flattened.

        Returns the deviance, and a function that gives the score and the information there.
        """
        log_chances = _log_chances(coefficients.reshape(shape), pool.predictors)

        def derivatives() -> tuple[Array, Array]:
            """Return a weighted multinomial logit's score and information, at the point just tried.

            The coefficients are in one vector, grouped by the level of the outcome.
            """
            chances = np.exp(log_chances[1:])
            score = ((observed - chances) * weights) @ pool.predictors.T
            return score.ravel(), _logit_information(pool.predictors, chances, weights)

        log_likelihoods = log_chances[pool.codes, np.arange(len(weights))]
        return posterior.Height(-2 * float(weights @ log_likelihoods), derivatives)

    prior = np.full(shape, _PRIOR_PRECISION)
    prior[:, 0] /= _INTERCEPT_VAGUENESS
    return posterior.mode(at, start.ravel(), np.diag(prior.ravel()), len(weights)).reshape(shape)


def _intercepts_only(pool: Cases, weights: Array, levels: int) -> Array:
    """Return the coefficients of a multinomial logit fitted with intercepts alone.

    `pool` has the cases, `weights` their weights, and `levels` the outcome's number of levels. The
    result has shape (levels - 1, predictors). Its first column has the log odds of each later level
    against the first, and every slope is 0.
    """
    sizes = np.bincount(pool.codes, weights, levels) + _LEAST_SIZE
    coefficients = np.zeros((levels - 1, len(pool.predictors)))
    coefficients[:, 0] = np.log(sizes[1:] / sizes[0])
    return coefficients


def _log_chances(coefficients: Array, predictors: Array) -> Array:
    """Return each level's log probability under a multinomial logit, with shape (levels, cases).

    `coefficients` has shape (levels - 1, columns), and `predictors` has shape (columns, cases).
    """
    log_odds = np.vstack([np.zeros(predictors.shape[1]), coefficients @ predictors])
    log_odds -= log_odds.max(axis=0)
    return log_odds - np.log(np.exp(log_odds).sum(axis=0))


def _logit_information(predictors: Array, chances: Array, weights: Array) -> Array:
    """Return a multinomial logit's information matrix, with the coefficients grouped by level.

    It is the sum over the cases of w (diag(p) - pp') ⊗ xx'. The w are the case `weights`, the x are
    `predictors`, of shape (columns, cases), and the p are `chances`, the fitted probabilities of
    all levels but the first, of shape (levels - 1, cases).
    """
    width = len(predictors)
    size = len(chances) * width
    information = np.zeros((size, size))
    diagonal_blocks = np.zeros((size, width))
    for start in range(0, len(weights), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        x = predictors[:, rows] * np.sqrt(weights[rows])
        stacked = (chances[:, None, rows] * x).reshape(size, -1)
        information -= stacked @ stacked.T
        diagonal_blocks += stacked @ x.T
    for start in range(0, size, width):
        block = slice(start, start + width)
        information[block, block] += diagonal_blocks[block]
    return information


def drawn_levels(coefficients: Array, wanted: Array, count: int, rng: Generator) -> Array:
    """Draw `count` levels for each missing value of a factor, from a multinomial logit.

    `coefficients` has shape (levels - 1, columns). `wanted` has the predictors of the cases to
    impute, with shape (columns, cases). Returns level numbers from 0, with shape (cases, count).
    """
    chances = np.exp(_log_chances(coefficients, wanted))
    uniforms = rng.random((wanted.shape[1], count))
    cumulative = np.zeros(wanted.shape[1])
    codes = np.zeros(uniforms.shape, dtype=np.intp)
    # A draw's level is the number of cumulative probabilities that its uniform exceeds.
    for chance in chances[:-1]:
        cumulative += chance
        codes += uniforms > cumulative[:, None]
    return codes
