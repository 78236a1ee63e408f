"""Repeats the usual linear selection on many samples at once. Other fits go one at a time.

The searches run side by side on cross-products, which lose digits where columns are nearly
collinear. So any sample on which rounding might decide a step gets None for an answer, and the
caller repeats that sample by the ordinary search.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.linalg import lapack

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array, FloatOrArray
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.fit import Fit
from fdrmodels.fitting.resampling.batched_support import Findings, variances
from fdrmodels.methods.penalised import penalised
from fdrmodels.rules.base import Level, Steps
from fdrmodels.search import batched, sources
from fdrmodels.search.model_weights import Posterior
from fdrmodels.search.quadratic import Quadratic

_MOST_CELLS = 4_000_000  # in the design matrix, or in the arrays of one batch
_MOST_COLUMNS = 300
_MOST_SAMPLES = 250  # in one batch
_LEAST_PIVOT = 1e-8  # under this, rounding could decide whether a column has any rank
_LEAST_LEFT_BY_CENTRING = 1e-4  # of a column's sum of squares, or else too many digits are lost
_TINY = 1e-300


@dataclass
class BatchedForward:
    """A fast way to repeat a linear model's forward search on many samples together.

    Attributes
    ----------
    fit
        The fit whose rule and options are repeated.
    problem
        That fit's data, with a row for each case. Every term is a single column.
    """

    fit: Fit
    problem: Problem

    @classmethod
    def of(cls, fit: Fit, problem: Problem) -> BatchedForward | None:
        """Return an object that repeats the search of `fit` on many samples at once, or None.

        There is one only for a forward search stopped by an FDR rule, with classical tests, in a
        linear model with an intercept, among at most 300 terms of one column each. `problem` holds
        the data, and must have a row for each case, with no frequency weights.
        """
        if _is_plain_forward(fit) and _is_small_and_linear(problem):
            return cls(fit, problem)
        return None

    @property
    def batch(self) -> int:
        """How many resamples to run forward selection on at once, so that the arrays stay small."""
        cells_per_sample = max(len(self.problem.layout.parts) ** 2, len(self.problem.design))
        return min(_MOST_CELLS // cells_per_sample, _MOST_SAMPLES)

    @cached_property
    def _weighting(self) -> sources.Weighting:
        """The object that centres a column and scales it by the roots of the rows' weights."""
        return sources.Weighting(self.problem.rows.weights, True)

    @cached_property
    def _x(self) -> Array:
        """The design's columns, centred, weighted and scaled to length 1, (columns, rows)."""
        return sources.dense(self.problem.rows.block(), self.problem.rows.y, self._weighting).matrix

    @cached_property
    def _gram(self) -> Array:
        """The correlations of the design's columns, (columns, columns)."""
        return self._x @ self._x.T

    def centred(self, responses: Array) -> Array:
        """Return a copy of `responses`, (samples, rows), ready for weighted least squares.

        Each has its weighted mean subtracted, and is multiplied by the roots of the rows' weights.
        """
        responses = responses.copy()
        self._weighting.apply(responses)
        return responses

    def on_responses(self, y: Array) -> list[list[int] | None]:
        """Return the numbers of the terms that forward selection picks for each of many responses.

        `y` is (samples, rows), already centred and multiplied by the roots of the rows' weights.
        All share the same predictors. A sample gets None if those are nearly collinear, or fit its
        response almost perfectly, since rounding might then decide a step.
        """
        lower = _cholesky(self._gram)
        if lower is None:
            return [None] * len(y)
        tss = np.maximum(np.einsum("ij,ij->i", y, y), _TINY)
        correlations = y @ self._x.T / np.sqrt(tss)[:, None]
        effects, _ = lapack.dtrtrs(lower, correlations.T, lower=1)
        full_rss = 1 - (effects**2).sum(axis=0)
        selected = self._select(
            self._gram[None], correlations, tss, np.maximum(full_rss, _LEAST_PIVOT)
        )
        is_sound = (full_rss > _LEAST_PIVOT) & (tss > _TINY)
        return [terms if sound else None for terms, sound in zip(selected, is_sound)]

    def on_resamples(self, samples: list[Array]) -> list[list[int] | None]:
        """Return the numbers of the terms that forward selection picks on each bootstrap sample.

        Each of `samples` is an array of row numbers. Variables in products are centred afresh in
        each. A sample gets None if it leaves a column nearly constant, or the columns and the
        response nearly collinear, since rounding might then decide a step.
        """
        resampler = _Resampler(self.problem)
        p = len(self.problem.layout.parts)
        grams = np.empty((len(samples), p + 1, p + 1))  # the response is the last column
        tss = []
        full_rss = []
        sound: list[int] = []
        for position, rows in enumerate(samples):
            products = resampler.cross_products(rows)
            if products is None:
                continue
            lengths = np.sqrt(products.diagonal())
            correlations = products / np.outer(lengths, lengths)
            lower = _cholesky(correlations)
            if lower is None:
                continue
            grams[len(sound)] = correlations
            tss.append(lengths[-1] ** 2)
            full_rss.append(lower[-1, -1] ** 2)
            sound.append(position)
        if not sound:
            return [None] * len(samples)

        grams = grams[: len(sound)]
        selected = self._select(
            grams[:, :p, :p], grams[:, p, :p], np.array(tss), np.array(full_rss)
        )
        by_position = dict(zip(sound, selected))
        return [by_position.get(position) for position in range(len(samples))]

    def _select(self, grams: Array, inner: Array, tss: Array, full_rss: Array) -> list[list[int]]:
        """Run a forward search on each sample, and return the terms that each one selects.

        Parameters
        ----------
        grams : array (1 or samples, columns, columns)
            The columns' correlations, shared or for each sample.
        inner : array (samples, columns)
            The columns' correlations with each sample's response.
        tss, full_rss : arrays (samples,)
            Each response's total sum of squares, and the share of it that the full model leaves.
        """
        most_steps = min(self.fit.plan["max_steps"] or self.problem.m, self.problem.m)
        rule = partial(self._steps_accepted, tss, full_rss)
        return batched.forward(grams, inner, self.problem.layout.n_keep, most_steps, rule)

    def _steps_accepted(self, tss: Array, full_rss: Array, falls: Array) -> Array:
        """Return how many forward steps the stopping rule accepts in each sample, (samples,).

        `falls`, (samples, steps), holds the fall in the residual sum of squares at each step so
        far, led by those of any terms forced into the model. It and `full_rss`, the full model's
        residual sum, are shares of `tss`, each sample's total sum of squares.
        """
        selection = self.fit.selection
        n_kept = self.problem.layout.n_keep
        df: FloatOrArray = selection.variance.df
        if selection.variance.value is None:  # each step has its own estimate of the variance
            df = self.problem.nobs - 2 - np.arange(n_kept, falls.shape[1])
            variance = np.maximum(1 - falls.cumsum(axis=1)[:, n_kept:], _LEAST_PIVOT) / df
        elif np.isfinite(df):  # the full model's estimate
            variance = (full_rss / df)[:, None]
        else:  # a known variance
            variance = (selection.variance.value / tss)[:, None]
        f = falls[:, n_kept:] / variance
        assert selection.rule
        return selection.rule.size(Steps(f, 1, df, log_sf(f, 1, df), self.problem.m))

    def findings(self, y: Array, terms: list[int]) -> Findings | None:
        """Return an object that finds the support of any of the `terms` selected for a response.

        The response `y` is already centred and multiplied by the roots of the rows' weights. The
        result is None if a term may rest on one row, which only the slower computation for a single
        fit can judge.
        """
        n_kept = self.problem.layout.n_keep
        in_model = [*range(n_kept), *terms]
        size = len(in_model)
        outside = [term for term in range(len(self._gram)) if term not in in_model]
        order = np.array(in_model + outside)
        gram = self._gram.take(order, axis=0).take(order, axis=1)
        of_model = variances(self.problem, y, self._x[in_model], gram[:size, :size])
        if of_model is None:
            return None
        scale, inflation = of_model

        total_df: float = len(y) - 1
        searched_with = self.fit.selection.variance
        if np.isinf(searched_with.df) and searched_with.value:  # the variance is known
            scale = searched_with.value
            total_df = np.inf
        starts = np.arange(len(order) + 1)
        quadratic = Quadratic(gram, (self._x @ y)[order], starts, scale, total_df, float(y @ y))
        if n_kept:  # otherwise there is nothing to partial out, and the columns have length 1
            quadratic = quadratic.given(n_kept)
        posterior = Posterior(quadratic, inflation, self.problem.m)
        return Findings(posterior, order[n_kept:].tolist(), gram)


class _Resampler:
    """Forms the cross-products of a design's columns and its response on bootstrap samples.

    A row that is drawn several times is used once, with that count as its weight.
    """

    def __init__(self, problem: Problem) -> None:
        """Prepare to form cross-products on bootstrap samples of the data `problem`.

        This stacks its variables, its response and a column of ones, and notes which of them are
        multiplied together to make each column of the design matrix.
        """
        design = problem.rows
        layout = problem.layout
        self._weights = design.weights
        self._centred = layout.centred
        variables = [column[:] for column in design.base]
        self._base = np.array([*variables, design.y, np.ones(len(design))])
        self._centers = np.append(layout.centers, [design.y.mean(), 0])

        # The rows of `_base` that each column multiplies, (degree, columns + 2). The padding of -1
        # picks the ones. The two added columns are the response, at -2, and the intercept.
        only_padding = np.full((1, layout.parts.shape[1]), -1)
        self._parts = np.vstack([layout.parts, only_padding, only_padding]).T
        self._parts[0, len(layout.parts)] = -2

    def cross_products(self, rows: Array) -> Array | None:
        """Return the centred cross-products of the design's columns and the response on a resample.

        `rows` has the bootstrap sample's row numbers. The shape is (columns + 1, columns + 1), with
        the response last. The result is None if some column is so nearly constant on the sample
        that centring it loses too many digits.
        """
        counts = np.bincount(rows, minlength=self._base.shape[1])
        self._centers[self._centred] = self._base[self._centred] @ counts / len(rows)
        drawn = np.flatnonzero(counts)
        weights = counts if self._weights is None else counts * self._weights

        variables = self._base.take(drawn, axis=1) - self._centers[:, None]
        columns = (variables * np.sqrt(weights[drawn]))[self._parts[0]]
        for part in self._parts[1:]:
            columns *= variables[part]

        raw = columns @ columns.T
        centred = raw[:-1, :-1] - np.outer(raw[-1, :-1], raw[-1, :-1] / raw[-1, -1])
        if (centred.diagonal() > _LEAST_LEFT_BY_CENTRING * raw.diagonal()[:-1]).all():
            return centred
        return None


def _is_plain_forward(fit: Fit) -> bool:
    """Test whether a fit's search is simple enough to be repeated on many samples at once.

    It must be a forward search with classical tests, which an FDR rule stops at the first step that
    fails. It must also use all the rows, and a collinearity tolerance too small to refuse a
    well-conditioned column.
    """
    plan = fit.plan
    rule = fit.selection.rule
    if not (plan.method.search is penalised and isinstance(rule, Level) and rule.stop == "first"):
        return False
    if plan.robust or plan["split"] or plan["direction"] != "forward":
        return False
    return plan["tolerance"] <= _LEAST_PIVOT / 100


def _is_small_and_linear(problem: Problem) -> bool:
    """Test whether `problem`, a model's data and terms, is a small regression by least squares.

    It needs an intercept, some candidates, and terms of one column each: at most 300, with at most
    4 million cells in all. No candidate may have to wait for another to enter, and the full model
    must leave at least 2 residual df.
    """
    if not ("exact_tests" in problem.family.offers and problem.intercept and problem.m):
        return False
    layout = problem.layout
    if not (np.diff(layout.starts) == 1).all() or len(layout.requires):
        return False
    n_rows = len(problem.design)
    n_columns = len(layout.parts)
    return n_columns <= min(_MOST_COLUMNS, n_rows - 3) and n_rows * n_columns <= _MOST_CELLS


def _cholesky(gram: Array) -> Array | None:
    """Return a correlation matrix's lower Cholesky factor, or None if it is nearly singular."""
    lower, failed = lapack.dpotrf(gram, lower=1)
    if not failed and lower.diagonal().min() ** 2 > _LEAST_PIVOT:
        return lower
    return None
