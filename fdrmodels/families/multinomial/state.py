"""A multinomial model in mid-search, and its score tests, on columns that are never built whole."""

from __future__ import annotations

from typing import cast

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.levels.search import Lifted
from fdrmodels.families.multinomial.columns import LiftedColumns, MultinomialSpan
from fdrmodels.families.multinomial.information import MultinomialAt
from fdrmodels.search.likelihoods.score_state import ScoreState
from fdrmodels.search.likelihoods.score_tests import JointScores, ScoreTests

_DOUBTFUL = 1e-5  # with less of its information left than this, a column is tested more carefully
_CELLS_AT_ONCE = 250_000  # of candidate columns, or of their information
_FEWEST_AT_ONCE = 64  # candidate columns that share a pass over the cases' information


class _MultinomialTests(ScoreTests):
    """The score tests of any `LiftedColumns` against one fitted multinomial model.

    The general tests keep factors of the information that are as large as the lifted columns. These
    take the same quantities from the information matrix of the model and the candidates together.
    """

    def bordered(self, information: Array, x: Array) -> Array:
        return self.point.information(np.vstack([self.inside, x]))

    def _residual(self, x: Array) -> Array:
        return x - self._cross(x) @ self.root @ self.root.T @ self.inside

    def _cross(self, x: Array) -> Array:
        """Return the information (t, k) that t lifted columns `x` share with the model's k."""
        columns, model = cast(LiftedColumns, x), cast(LiftedColumns, self.inside)
        shared = cast(MultinomialAt, self.point).shared(columns.plain, model.plain)
        of_copies = shared.reshape(columns.flat_loadings.shape[1], model.flat_loadings.shape[1])
        return columns.flat_loadings @ of_copies @ model.flat_loadings.T

    def _joint_scores(self, x: Array, width: int) -> JointScores:
        k = len(self.inside)
        point = cast(MultinomialAt, self.point)
        scores, left, whole = [], [], []
        for first in range(0, len(x), width):
            columns = cast(LiftedColumns, x)[first : first + width].trimmed()
            information = point.information(np.vstack([self.inside, columns.as_array()]))
            cross = information[k:, :k]
            explained = cross @ self.root
            scores.append(columns @ point.score - cross @ self.step)
            left.append(information[k:, k:] - explained @ explained.T)
            whole.append(np.maximum(point.unshared(columns), self._least))
        return JointScores(np.array(scores), np.array(left), np.array(whole))


class MultinomialState(ScoreState):
    """A multinomial model in mid-search, which tests a column in all its equations at once.

    The model's columns are `LiftedColumns`, and the candidates are tested from their plain values.
    With W = diag(p) - pp' for each case, the column x has information Σ x² W, and shares Σ x z W
    with a column z of the model. So a few matrix products serve all the candidates.
    """

    span_class = MultinomialSpan
    tests_class = _MultinomialTests

    def _extended(self, x: Array, new: Array) -> Array:
        """Return the lifted columns `x` followed by the lifted columns `new`."""
        return np.vstack([x, new])

    def leads(self) -> tuple[Array, Array]:
        """Return each term's score chi-square for entering the current multinomial model, and df.

        Both are arrays over the terms. Other kinds of model may return cheap bounds on the
        chi-squares here, but these are exact.
        """
        return self.entries()

    def single_tests(self) -> tuple[Array, Array]:
        """Return two arrays of zeros, as the score chi-square and df of each column on its own.

        A multinomial search has a copy of each predictor's column for every logit equation. The
        copies enter the model only together, so none is tested alone.
        """
        chi2, df = np.zeros((2, len(self.context.source.norms)))
        return chi2, df

    def joint_test(self, columns: Array) -> tuple[Array, Array]:
        """Return the score chi-squares, and the df, for adding each of t sets of columns.

        A multinomial search has a copy of each predictor's column for every logit equation. Each
        row of `columns` (t, width) numbers the copies that would enter the current model together,
        and both results are (t,). A set that the model nearly spans gets the general score test,
        which is slower and loses fewer digits.
        """
        outside = ~np.isin(columns, self.span.columns).all(axis=1)
        chi2 = np.zeros(len(columns))
        df = np.where(outside, columns.shape[1], 0)
        doubtful = np.zeros(len(columns), dtype=bool)
        for sets in self._in_chunks(np.flatnonzero(outside), columns.shape[1]):
            score, left, whole = self._plain_scores(columns[sets])
            lengths = np.sqrt(whole)
            score /= lengths
            left /= lengths[:, :, None] * lengths[:, None]
            doubtful[sets] = np.linalg.eigvalsh(left)[:, 0] < _DOUBTFUL
            left[doubtful[sets]] = np.eye(columns.shape[1])
            chi2[sets] = (np.linalg.solve(left, score[..., None])[..., 0] * score).sum(axis=1)
        if doubtful.any():
            chi2[doubtful], df[doubtful] = super().joint_test(columns[doubtful])
        return chi2, df

    def efficient_scores(self, columns: Array) -> tuple[Array, Array, Array]:
        """Return the scores and information for adding each of t sets of lifted columns.

        `ScoreState.efficient_scores` describes them. Its slower way, which loses fewer digits, is
        kept for the sets that the model nearly spans.
        """
        sets = self._in_chunks(np.arange(len(columns)), columns.shape[1])
        by_chunk = [self._plain_scores(columns[chunk]) for chunk in sets]
        score, left, whole = map(np.concatenate, zip(*by_chunk))
        scaled = left / np.sqrt(whole[:, :, None] * whole[:, None])
        for doubtful in np.flatnonzero(np.linalg.eigvalsh(scaled)[:, 0] < _DOUBTFUL):
            score[[doubtful]], left[[doubtful]], _ = super().efficient_scores(columns[[doubtful]])
        return score, left, whole

    def _in_chunks(self, sets: Array, width: int) -> list[Array]:
        """Split the numbers of some `sets` of `width` lifted columns into groups to test."""
        source = cast(Lifted, self.context.source)
        plain_width = width // source.equations
        columns_at_once = max(_CELLS_AT_ONCE // len(source.plain.y), _FEWEST_AT_ONCE)
        by_columns = columns_at_once // plain_width
        by_information = _CELLS_AT_ONCE // (width * (width + len(self.fit.beta)))
        size = max(min(by_columns, by_information), 1)
        return [sets[start : start + size] for start in range(0, len(sets), size)]

    def _plain_scores(self, columns: Array) -> JointScores:
        """Return the pieces of the score tests of t sets of lifted columns, from plain values.

        Each row of `columns` (t, width) numbers all the equations' copies of some design columns.
        """
        source = cast(Lifted, self.context.source)
        point = cast(MultinomialAt, self.fit.point)
        model = cast(LiftedColumns, self.design())
        equations, n = point.chances.shape
        t, width = columns.shape
        x = source.plain.columns(columns[:, ::equations].ravel() // equations)

        cross = point.shared(x, model.plain).reshape(t * width, -1) @ model.flat_loadings.T
        explained = (cross @ self.fit.root).reshape(t, width, -1)
        score = (x @ point.score.reshape(equations, n).T).ravel() - cross @ self.fit.step
        squares = x**2
        if width == equations:
            own = point.shared(squares, np.ones((1, n)))
        else:
            own = np.array([point.shared(of_set, of_set) for of_set in np.split(x, t)])
        left = own.reshape(t, width, width) - explained @ explained.swapaxes(1, 2)
        whole = squares @ point.weights.reshape(equations, n).T
        whole = np.maximum(whole, 1e-12 * point.usual_weight + 1e-300)
        return JointScores(score.reshape(t, width), left, whole.reshape(t, width))
