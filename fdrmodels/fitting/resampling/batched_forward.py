"""Repeats the usual linear selection on many samples at once. Other fits go one at a time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.linalg import lapack

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.fit import Fit
from fdrmodels.fitting.post_estimation import support
from fdrmodels.methods.penalised import penalised
from fdrmodels.rules.base import Level, Steps
from fdrmodels.search import batched, sources
from fdrmodels.search.quadratic import Quadratic

_MOST_CELLS = 4_000_000
_MOST_COLUMNS = 300
_LEAST_PIVOT = 1e-8  # under this, rounding could decide whether a column has any rank


@dataclass
class BatchedForward:
    """A fit's method on a problem of one row a case. A doubtful sample gets None."""

    fit: Fit
    problem: Problem

    @classmethod
    def of(cls, fit: Fit, problem: Problem) -> BatchedForward | None:
        """The shortcut, for a forward FDR rule with the classical test among single columns."""
        plan, layout, rule = fit.plan, problem.layout, fit.selection.rule
        n, p = len(problem.design), len(layout.parts)
        usual = plan.method.search is penalised and isinstance(rule, Level) and rule.stop == "first"
        plain = not (plan.robust or plan["split"] or plan["direction"] != "forward")
        single = (np.diff(layout.starts) == 1).all() and not len(layout.requires)
        small = p <= min(_MOST_COLUMNS, n - 3) and n * p <= _MOST_CELLS
        able = "exact_tests" in problem.family.offers and problem.intercept and problem.m
        exact = plan["tolerance"] <= _LEAST_PIVOT / 100
        return cls(fit, problem) if all([usual, plain, single, small, able, exact]) else None

    @property
    def batch(self) -> int:
        """How many samples to take at a time."""
        cells = max(len(self.problem.layout.parts) ** 2, len(self.problem.design))
        return min(_MOST_CELLS // cells, 250)

    @cached_property
    def _weighting(self) -> sources.Weighting:
        return sources.Weighting(self.problem.rows.weights, True)

    @cached_property
    def _x(self) -> Array:
        return sources.dense(self.problem.rows.block(), self.problem.rows.y, self._weighting).matrix

    @cached_property
    def _gram(self) -> Array:
        return self._x @ self._x.T

    def centred(self, responses: Array) -> Array:
        """Responses (samples, n) as the search sees them."""
        responses = responses.copy()
        self._weighting.apply(responses)
        return responses

    def on_responses(self, y: Array) -> list[list[int] | None]:
        """The terms selected for each of the `centred` responses."""
        if (lower := _cholesky(self._gram)) is None:
            return [None] * len(y)
        tss = np.maximum(np.einsum("ij,ij->i", y, y), 1e-300)
        inner = y @ self._x.T / np.sqrt(tss)[:, None]
        rss = 1 - (lapack.dtrtrs(lower, inner.T, lower=1)[0] ** 2).sum(axis=0)
        found = self._select(self._gram[None], inner, tss, np.maximum(rss, _LEAST_PIVOT))
        sound = (rss > _LEAST_PIVOT) & (tss > 1e-300)
        return [terms if ok else None for terms, ok in zip(found, sound)]

    def on_resamples(self, samples: list[Array]) -> list[list[int] | None]:
        """The terms selected on each list of rows, with its own centres."""
        design, layout = self.problem.rows, self.problem.layout
        n, p, weights = len(design), len(layout.parts), design.weights
        base = np.array([*(column[:] for column in design.base), design.y, np.ones(n)])
        ones = np.full((1, layout.parts.shape[1]), -1)
        parts = np.vstack([layout.parts, ones, ones]).T
        parts[0, p] = -2  # the response, and then the intercept
        centers = np.append(layout.centers, [design.y.mean(), 0])
        grams, tss, rss = np.empty((len(samples), p + 1, p + 1)), [], []
        sound: list[int] = []
        for place, rows in enumerate(samples):
            counts = np.bincount(rows, minlength=n)
            centers[layout.centred] = base[layout.centred] @ counts / len(rows)
            drawn = np.flatnonzero(counts)
            z = base.take(drawn, axis=1) - centers[:, None]
            x = (z * np.sqrt((counts if weights is None else counts * weights)[drawn]))[parts[0]]
            for part in parts[1:]:
                x *= z[part]
            raw = x @ x.T
            gram = raw[:-1, :-1] - np.outer(raw[-1, :-1], raw[-1, :-1] / raw[-1, -1])
            if not (gram.diagonal() > 1e-4 * raw.diagonal()[:-1]).all():
                continue
            lengths = np.sqrt(gram.diagonal())
            grams[len(sound)] = gram = gram / np.outer(lengths, lengths)
            if (lower := _cholesky(gram)) is not None:
                tss.append(lengths[-1] ** 2)
                rss.append(lower[-1, -1] ** 2)
                sound.append(place)
        if not sound:
            return [None] * len(samples)
        grams = grams[: len(sound)]
        found = self._select(grams[:, :p, :p], grams[:, p, :p], np.array(tss), np.array(rss))
        return list(map(dict(zip(sound, found)).get, range(len(samples))))

    def _select(self, grams: Array, inner: Array, tss: Array, full_rss: Array) -> list[list[int]]:
        most = min(self.fit.plan["max_steps"] or self.problem.m, self.problem.m)
        size = partial(self._size, tss, full_rss)
        return batched.forward(grams, inner, self.problem.layout.n_keep, most, size)

    def _size(self, tss: Array, full_rss: Array, falls: Array) -> Array:
        found, kept = self.fit.selection, self.problem.layout.n_keep
        df: float | Array = found.variance.df
        if found.variance.value is None:
            df = self.problem.nobs - 2 - np.arange(kept, falls.shape[1])
            variance = np.maximum(1 - falls.cumsum(axis=1)[:, kept:], _LEAST_PIVOT) / df
        else:
            variance = (full_rss / df if np.isfinite(df) else found.variance.value / tss)[:, None]
        f = falls[:, kept:] / variance
        assert found.rule
        return found.rule.size(Steps(f, 1, df, log_sf(f, 1, df), self.problem.m))

    def supports(self, y: Array, terms: list[int]) -> list[support.Support] | None:
        """The findings for a `centred` response, as `Assessment.supports` would make them.

        None if a term may rest on one row, which only that can judge.
        """
        kept, n, weights = self.problem.layout.n_keep, len(y), self.problem.rows.weights
        inside, size = [*range(kept), *terms], kept + len(terms)
        order = np.append(inside, np.delete(np.arange(len(self._gram)), inside))
        gram, x = self._gram[np.ix_(order, order)], self._x[inside]
        duals = np.linalg.solve(gram[:size, :size], x)
        residuals, df = y - (duals @ y) @ x, n - 1 - size
        hat = (x * duals).sum(axis=0) + (1 / n if weights is None else weights / weights.sum())
        scale, shares = residuals @ residuals / df, duals[kept:] ** 2
        shares /= shares.sum(axis=1, keepdims=True)
        deleted = np.where(hat < 1 - 1e-8, residuals**2 / np.maximum(1 - hat, 1e-8) ** 2, scale)
        if (shares * deleted).max() > 0.3 * scale:
            return None
        dfs = np.minimum(3 / (shares**2).sum(axis=1), df)
        inflation = np.array(list(map(support.shrunk, shares @ deleted / scale, dfs)))
        known = self.fit.selection.variance
        given = known.value if np.isinf(known.df) else None
        starts, inner = np.arange(len(order) + 1), (self._x @ y)[order]
        total_df = np.inf if given else n - 1
        quadratic = Quadratic(gram, inner, starts, given or scale, total_df, float(y @ y))

        def alike(asking: Array, places: Array) -> Array:
            own = np.append(np.arange(size), kept + places)
            pairs = gram[np.ix_(own, own)]
            return support.correlated(pairs, starts[: len(own) + 1], size, (kept + asking).tolist())

        found = support.supports(quadratic.given(kept), inflation, self.problem.m, alike)
        return [s._replace(alternatives=order[kept:][s.alternatives].tolist()) for s in found]


def _cholesky(gram: Array) -> Array | None:
    lower, failed = lapack.dpotrf(gram, lower=1)
    return None if failed or not lower.diagonal().min() ** 2 > _LEAST_PIVOT else lower
