"""The quadratic expansion of a log-likelihood about a fit, over more columns than were fitted."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from fdrmodels import _progress
from fdrmodels._types import Array
from fdrmodels.search.likelihoods.base import LikelihoodAt
from fdrmodels.search.likelihoods.context import LikelihoodContext
from fdrmodels.search.likelihoods.newton import MLE
from fdrmodels.search.quadratic import Quadratic
from fdrmodels.search.sources import Dense, chunks
from fdrmodels.search.span import Span


def expand_about_fit(
    context: LikelihoodContext, span: Span, fit: MLE, terms: list[int], scale: float, df: float
) -> Quadratic:
    """Return the second-order expansion of a log-likelihood in the coefficients β of `terms`.

    It is taken about `fit`, the maximum likelihood fit of a model whose terms, which `span` lists,
    must all be among `terms`. `context` supplies the design columns. With score U and information I
    at the estimates b, the expansion is ((U + Ib)'β - β'Iβ / 2) over the dispersion `scale`. The
    intercept is then profiled out, and each term's columns are made orthonormal.

    `df` is the number of observations if the dispersion is estimated, and otherwise infinite.
    """
    columns, starts = span.laid_out(terms)
    information = _information(context, fit.point, columns)
    score = _score(context, fit.point, columns)

    intercepts = len(context.ones)
    place_of = {column: intercepts + place for place, column in enumerate(columns.tolist())}
    fitted_places = [*range(intercepts), *(place_of[column] for column in span.columns)]
    beta = np.zeros(len(score))
    beta[fitted_places] = fit.beta

    with_intercept = Quadratic(
        gram=information,
        inner=score + information @ beta,
        starts=np.append(0, starts + intercepts),  # the intercept is a first term, perhaps empty
        scale=scale,
        df=df,
        total=fit.point.pearson + float(beta @ information @ beta),
    )
    return with_intercept.given(1)


def _score(context: LikelihoodContext, point: LikelihoodAt, columns: Array) -> Array:
    """Return the score vector of the intercept and then some design `columns`.

    `columns` are numbers into the design that `context` holds, and `point` has each row's score.
    """
    return np.concatenate([x @ point.score for x in _few_at_a_time(context, columns)])


def _information(context: LikelihoodContext, point: LikelihoodAt, columns: Array) -> Array:
    """Return the information matrix of the intercept and then some design `columns`.

    `columns` are numbers into the design that `context` holds, and `point` has each row's weight.
    The matrix is AA' - BB': see `LikelihoodAt.factors`. A is as large as the columns themselves,
    so if it is just the columns times the roots of the weights, it is made for some rows at a time.
    """
    count = len(context.ones) + len(columns)
    source = context.source
    if not isinstance(context.ones, np.ndarray):  # the columns stand in for arrays, and are small
        return point.information(np.vstack([context.ones, source.columns(columns)]))
    if type(point) is not LikelihoodAt or not isinstance(source, Dense):
        factors = map(point.factors, _few_at_a_time(context, columns))
        scaled, means = _stacked(factors, count)
        return scaled @ scaled.T - means @ means.T

    information = np.zeros((count, count))
    for rows in chunks(len(source.y), count):
        _progress.pulse()
        scaled = np.vstack([context.ones[:, rows], source.on_rows(columns, rows)])
        scaled *= np.sqrt(point.weights[rows])
        information += scaled @ scaled.T
    if point.risk_means is not None:
        by_chunk = ((point.risk_means(x),) for x in _few_at_a_time(context, columns))
        (means,) = _stacked(by_chunk, count)
        information -= means @ means.T
    return information


def _few_at_a_time(context: LikelihoodContext, columns: Array) -> Iterator[Array]:
    """Yield the intercept's columns, and then the design `columns` of `context` in small groups."""
    yield context.ones
    for chunk in chunks(len(columns), context.ones.shape[1]):
        _progress.pulse()
        yield context.source.columns(columns[chunk])


def _stacked(pieces: Iterable[tuple[Array, ...]], count: int) -> list[Array]:
    """Return matrices of `count` rows each, from `pieces` that each have the next rows of them all.

    Unlike `np.vstack`, this never holds a matrix twice.
    """
    matrices: list[Array] = []
    filled = 0
    for piece in pieces:
        matrices = matrices or [np.empty((count, rows.shape[1])) for rows in piece]
        for matrix, rows in zip(matrices, piece):
            matrix[filled : filled + len(rows)] = rows
        filled += len(piece[0])
    return matrices
