"""The multinomial logit likelihood, and score tests that never lift the candidates' columns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.levels.search import Lifted
from fdrmodels.search.likelihoods.base import NEARLY_EXACT, SAME_DRIFT, LikelihoodAt, Reduce
from fdrmodels.search.likelihoods.score_state import ScoreState
from fdrmodels.search.sources import chunks

_DOUBTFUL = 1e-5  # with less of its information left than this, a column is tested more carefully


@dataclass(frozen=True)
class MultinomialLogit:
    """`y` has the levels 0, 1, ..., with the reference last. The predictors are an equation's rows,
    and then the next's. `possible` (levels, n) is False where separation rules a level out."""

    y: Array
    weights: Array
    possible: Array
    unit: ClassVar[float] = 1.0
    leveraged: ClassVar[int | None] = None
    quadratic: ClassVar[bool] = False
    absorbs_intercept: ClassVar[bool] = False

    @property
    def outcome(self) -> Array:
        return self.y

    @property
    def _observed(self) -> Array:
        return self.y == np.arange(len(self.possible))[:, None]

    def take(self, rows: Any) -> MultinomialLogit:
        return MultinomialLogit(self.y[rows], self.weights[rows], self.possible[:, rows])

    def start(self) -> Any:
        sizes = np.bincount(self.y, self.weights)
        return np.log(sizes[:-1] / sizes[-1])

    def _by_level(self, x: Array) -> Array:
        """Predictors (..., levels, n), with the reference's zeros."""
        own = x.reshape(*x.shape[:-1], len(self.possible) - 1, len(self.y))
        return np.concatenate([own, np.zeros_like(own[..., :1, :])], axis=-2)

    def _margins(self, x: Array) -> Array:
        """How far each case's own level is ahead of each level."""
        own = self._by_level(x)
        return own[..., self.y, np.arange(len(self.y))][..., None, :] - own

    def chances(self, eta: Array) -> tuple[Array, Array]:
        """Each level's chance (levels, n), and the log of the observed one's."""
        behind = np.where(self.possible, -self._margins(eta), -np.inf)
        top = behind.max(axis=0)
        odds = np.exp(behind - top)
        total = odds.sum(axis=0)
        return odds / total, -top - np.log(total)

    def at(self, eta: Array) -> LikelihoodAt:
        chances, own = self.chances(eta)
        score = (self._observed - chances)[:-1] * self.weights
        means = partial(_means, chances[:-1] * np.sqrt(self.weights))
        weights = (chances[:-1] * self.weights).ravel()
        return LikelihoodAt(-2 * float(self.weights @ own), score.ravel(), weights, means)

    def by_case(self, eta: Array, x: Array) -> tuple[Array, Array]:
        chances, own = self.chances(eta)[0], self._by_level(x)
        if len(chances) == 2:  # one working row is enough, as in a logistic model
            root = np.sqrt(chances.prod(axis=0))[:, None]
            gaps = (self._observed - chances)[0, :, None]
            return x[..., None] * root, gaps / np.where(root > 1e-150, root, np.inf)
        root = np.sqrt(chances)
        factors = (own - np.einsum("kln,ln->kn", own, chances)[:, None]) * root
        residuals = (self._observed - chances) / np.where(root > 1e-150, root, np.inf)
        return factors.swapaxes(1, 2), residuals.T

    def constraints(self, x: Array, eta: Array | None, reduce: Reduce) -> Array:
        others = loose = ~self._observed
        if eta is not None:
            loose = self._margins(eta) > -np.log(NEARLY_EXACT)
        return reduce(self._margins(x)[:, others].T, loose[others])

    def in_limit(self, drift: Array) -> MultinomialLogit:
        return replace(self, possible=self.possible & (self._margins(drift) <= SAME_DRIFT))


def _means(chances: Array, x: Array) -> Array:
    return np.einsum("kln,ln->kn", x.reshape(len(x), *chances.shape), chances)


class MultinomialState(ScoreState):
    """Tests a column in every equation from its plain values, which is some 30 times less work.

    With W = diag(p) - pp' for each case, the column x has information Σ x² W, and shares Σ x z W
    with a column z of the model. So one matrix product serves all the candidates.
    """

    def leads(self) -> tuple[Array, Array]:
        return self.entries()

    def single_tests(self) -> tuple[Array, Array]:
        return np.zeros((2, len(self.context.source.norms)))  # type: ignore[return-value]

    def joint_test(self, columns: Array) -> tuple[Array, Array]:
        source = cast(Lifted, self.context.source)
        count, n = source.equations, len(source.plain.y)
        if columns.shape[1] > count or len(self.fit.beta) * count * n > 1e8:
            return super().joint_test(columns)
        fit, likelihood = self.fit, cast(MultinomialLogit, self.fit.likelihood)
        p = likelihood.chances(fit.beta @ self.design())[0][:-1]
        w = (np.eye(count)[:, :, None] - p) * (p * likelihood.weights)[:, None]
        model = self.design().reshape(-1, count, n)
        own = np.append(np.arange(count), np.array(self.span.columns, dtype=int) % count)
        shared = (w[:, own] * model[np.arange(len(model)), own]).reshape(-1, n)
        scores, grams, sizes = [], [], []
        for chunk in chunks(len(columns), n // 4 + 1):
            x = source.plain.columns(columns[chunk, 0] // count)
            cross = (x @ shared.T).reshape(len(x), count, -1)
            whole, explained = (
                (x**2 @ w.reshape(-1, n).T).reshape(-1, count, count),
                cross @ fit.root,
            )
            scores.append(x @ fit.point.score.reshape(count, n).T - cross @ fit.step)
            grams.append(whole - explained @ explained.swapaxes(1, 2))
            sizes.append(x**2 @ fit.point.weights.reshape(count, n).T)
        lengths = np.sqrt(
            np.maximum(np.concatenate(sizes), 1e-12 * fit.point.usual_weight + 1e-300)
        )
        score, gram = np.concatenate(scores) / lengths, np.concatenate(grams)
        gram /= lengths[:, :, None] * lengths[:, None]
        inside = np.isin(columns[:, 0], self.span.columns)
        doubtful = np.linalg.eigvalsh(gram)[:, 0] < _DOUBTFUL
        gram[doubtful] = np.eye(count)
        gain = (np.linalg.solve(gram, score[..., None])[..., 0] * score).sum(axis=1) * ~inside
        df = count * ~inside
        if (again := doubtful & ~inside).any():
            gain[again], df[again] = super().joint_test(columns[again])
        return gain, df
