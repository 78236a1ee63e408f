"""The quadratic expansion of a log-likelihood about a fit, over more columns than were fitted."""

from __future__ import annotations

import numpy as np

from fdrmodels._types import Array
from fdrmodels.search.likelihoods.base import LikelihoodAt
from fdrmodels.search.likelihoods.context import LikelihoodContext
from fdrmodels.search.likelihoods.newton import MLE
from fdrmodels.search.quadratic import Quadratic
from fdrmodels.search.sources import chunks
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
    information, score = _information_and_score(context, fit.point, columns)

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


def _information_and_score(
    context: LikelihoodContext, point: LikelihoodAt, columns: Array
) -> tuple[Array, Array]:
    """Return the information matrix and score vector of the intercept and some design `columns`.

    `columns` are numbers into the design that `context` holds. `point` has each row's score and
    weight at the fit where they are wanted. Both results have the intercept first. The columns are
    copied only a few at a time.
    """
    ones = context.ones
    first = len(ones)
    score = np.append(ones @ point.score, np.zeros(len(columns)))
    scaled_ones, means_of_ones = point.factors(ones)
    scaled = np.empty((len(score), scaled_ones.shape[1]))
    means = np.empty((len(score), means_of_ones.shape[1]))
    scaled[:first] = scaled_ones
    means[:first] = means_of_ones
    for chunk in chunks(len(columns), ones.shape[1]):
        x = context.source.columns(columns[chunk])
        scaled[first:][chunk], means[first:][chunk] = point.factors(x)
        score[first:][chunk] = x @ point.score
    return scaled @ scaled.T - means @ means.T, score
