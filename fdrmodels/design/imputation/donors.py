"""Draws values for one variable's gaps from its regression on other columns.

A variable is held as *codes*: each value's place among those that were observed, in sorted order.
Every draw is such a code, so a filled value is always one that occurs.

Numbers are drawn by predictive mean matching (van Buuren 2018, section 3.4). Levels, and numbers
that have only two values, are drawn from a multinomial logistic regression.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.linalg import lapack

from fdrmodels._types import Array
from fdrmodels.design.imputation import posterior

_CLOSE = 0.1  # in residual standard deviations: a donor predicted this near keeps its own value
_RIDGE = 0.25  # in cases at the far end of a predictor's range
_PRIOR_PRECISION = 1.0  # of the log odds for a standard deviation of a predictor
_ROWS_AT_ONCE = 8_192
_PLACE_BITS, _SORTED_STEP, _SORTED_RANGE = 28, 2.0**-24, 2.0**10  # 63 bits in all


@dataclass(frozen=True)
class Cases:
    """The cases that a regression is fitted to, and that can be donors.

    `predictors` is (columns, cases), standardised and with ones first. `weights` is None if the
    cases count equally.
    """

    predictors: Array
    codes: Array
    weights: Array | None


def matched_values(
    pool: Cases, values: Array, wanted: Array, neighbours: int, count: int, rng: Generator
) -> Array:
    """Codes (gaps, count) for gaps whose predictors are `wanted`, from their nearest `neighbours`.

    `values` has the number that each code stands for. Where cases are thin, even the nearest donor
    is predicted to be unlike the gap, and its value would pull the gap towards the middle. Such a
    donor gives its residual instead (Schenker and Taylor 1996), and the gap takes the observed
    value that is closest to its own prediction plus that residual.
    """
    fitted, drawn, spread = _least_squares(pool, values[pool.codes], rng)
    of_pool, of_gaps = fitted @ pool.predictors, drawn @ wanted
    donors = _nearest(of_pool, pool.weights, of_gaps, neighbours, count, rng)
    codes, distance = pool.codes[donors], of_gaps[:, None] - of_pool[donors]
    far = np.abs(distance) > _CLOSE * spread
    midpoints = (values[1:] + values[:-1]) / 2
    codes[far] = midpoints.searchsorted(values[codes[far]] + distance[far])
    return codes


def _least_squares(pool: Cases, y: Array, rng: Generator) -> tuple[Array, Array, float]:
    """The coefficients, a draw from their posterior, and the residual standard deviation."""
    x = pool.predictors
    if pool.weights is not None:
        root = np.sqrt(pool.weights / pool.weights.mean())
        x, y = x * root, y * root
    gram, products, farthest = np.zeros((len(x), len(x))), np.zeros(len(x)), np.ones(len(x))
    for start in range(0, len(y), _ROWS_AT_ONCE):  # a block at a time stays in the cache
        block = x[:, start : start + _ROWS_AT_ONCE]
        gram += block @ block.T
        products += block @ y[start : start + _ROWS_AT_ONCE]
        farthest = np.max([farthest, block.max(axis=1), -block.min(axis=1)], axis=0)
    # A ridge copes with collinear predictors, and with a rare group in which nothing was observed.
    gram.flat[:: len(gram) + 1] += _RIDGE * farthest**2
    lower = lapack.dpotrf(gram, lower=1)[0]
    explained = lapack.dtrtrs(lower, products, lower=1)[0]
    residual, df = abs(y @ y - explained @ explained), max(len(y) - len(x), 1)
    noise = rng.normal(size=len(x)) * np.sqrt(residual / rng.chisquare(df))
    both = np.column_stack([explained, explained + noise])
    fitted, drawn = lapack.dtrtrs(lower, both, lower=1, trans=1)[0].T
    return fitted, drawn, float(np.sqrt(residual / df))


def _nearest(
    points: Array, weights: Array | None, wanted: Array, among: int, count: int, rng: Generator
) -> Array:
    """For each wanted point, `count` draws from the nearest `among` of the points.

    A point's chance is in proportion to its weight. Points that tie share their chances, however
    many they are.
    """
    (keys, order), among = _sorted(points), min(among, len(points))
    totals = None if weights is None else np.append(0, weights[order].cumsum())

    def between(low: Array, high: Array) -> Array:
        """Draws among the places from `low` up to `high`, which is left out."""
        share = rng.random((len(wanted), count))
        if totals is None:
            return low + (share * (high - low)).astype(np.intp)
        total = totals[low] + share * (totals[high] - totals[low])
        return np.clip(totals.searchsorted(total, "right") - 1, low, high - 1)

    # The nearest are a run of the sorted points, which moves on as each midpoint is passed.
    first = np.searchsorted((keys[:-among] + keys[among:]) / 2, wanted)[:, None]
    places = between(first, first + among)
    differs = keys[1:] != keys[:-1]
    if not differs.all():
        edges = np.flatnonzero(np.concatenate([[True], differs, [True]]))
        tie = np.append(0, differs.cumsum())[places]
        places = between(edges[tie], edges[tie + 1])
    return order[places]


def _sorted(points: Array) -> tuple[Array, Array]:
    """Standardised points in order, rounded so that near ties are ties; and their places.

    Each point's place is packed into the low bits of its rounded value. To sort those integers is
    several times as fast as a stable `argsort`, and gives the same order.
    """
    steps = np.rint(points.clip(-_SORTED_RANGE, _SORTED_RANGE) / _SORTED_STEP).astype(np.int64)
    packed = np.sort(steps << _PLACE_BITS | np.arange(len(points)))
    return (packed >> _PLACE_BITS) * _SORTED_STEP, packed & (2**_PLACE_BITS - 1)


def logit_coefficients(pool: Cases, levels: int, start: Array | None, rng: Generator) -> Array:
    """A draw of the coefficients (levels - 1, predictors) of each later level against the first.

    `start` is the previous draw, if there is one.
    """
    weights = rng.exponential(size=len(pool.codes))
    if pool.weights is not None:
        weights *= pool.weights / pool.weights.mean()
    shares_alone = len(pool.predictors) == 1 or levels == 1
    if start is None or shares_alone:
        sizes = np.bincount(pool.codes, weights, levels) + 1e-3
        start = np.zeros((levels - 1, len(pool.predictors)))
        start[:, 0] = np.log(sizes[1:] / sizes[0])
    if shares_alone:
        return start
    shape, observed = start.shape, pool.codes == np.arange(1, levels)[:, None]

    def at(coefficients: Array) -> posterior.Height:
        log_chances = _log_chances(coefficients.reshape(shape), pool.predictors)

        def derivatives() -> tuple[Array, Array]:
            chances = np.exp(log_chances[1:])
            score = ((observed - chances) * weights) @ pool.predictors.T
            return score.ravel(), _logit_information(pool.predictors, chances, weights)

        own = log_chances[pool.codes, np.arange(len(weights))]
        return posterior.Height(-2 * float(weights @ own), derivatives)

    prior = np.full(shape, _PRIOR_PRECISION)
    prior[:, 0] /= 100
    return posterior.mode(at, start.ravel(), np.diag(prior.ravel()), len(weights)).reshape(shape)


def _log_chances(coefficients: Array, predictors: Array) -> Array:
    """Of each level, (levels, cases)."""
    log_odds = np.vstack([np.zeros(predictors.shape[1]), coefficients @ predictors])
    log_odds -= log_odds.max(axis=0)
    return log_odds - np.log(np.exp(log_odds).sum(axis=0))


def _logit_information(predictors: Array, chances: Array, weights: Array) -> Array:
    """The sum over the cases of w (diag(p) - pp') ⊗ xx', where p has the later levels' chances."""
    equations, width = len(chances), len(predictors)
    information, own = np.zeros((equations * width,) * 2), np.zeros((equations * width, width))
    for start in range(0, len(weights), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        x = predictors[:, rows] * np.sqrt(weights[rows])
        stacked = (chances[:, None, rows] * x).reshape(equations * width, -1)
        information -= stacked @ stacked.T
        own += stacked @ x.T
    for start in range(0, len(own), width):
        block = slice(start, start + width)
        information[block, block] += own[block]
    return information


def drawn_levels(coefficients: Array, wanted: Array, count: int, rng: Generator) -> Array:
    """Codes (gaps, count) for gaps whose predictors are `wanted`, under `logit_coefficients`."""
    chances = np.exp(_log_chances(coefficients, wanted))
    shares, below = rng.random((wanted.shape[1], count)), np.zeros(wanted.shape[1])
    codes = np.zeros(shares.shape, dtype=np.intp)
    for chance in chances[:-1]:
        below += chance
        codes += shares > below[:, None]
    return codes
