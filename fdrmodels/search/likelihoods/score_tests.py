"""Score tests of candidate columns against one fitted model.

Write 1 for the model's columns and 2 for the candidates, U for scores and I for information. The
candidates' *efficient score* is U₂ - I₂₁I₁₁⁻¹U₁, and the information that the model *leaves* them
is I₂₂ - I₂₁I₁₁⁻¹I₁₂. The chi-square is the first squared, over the second. At an exact maximum U₁
is 0; keeping it corrects for what Newton's method left undone.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdrmodels._numerics.long_rows import grams, inner_products, squared_lengths
from fdrmodels._types import Array
from fdrmodels.search.likelihoods.base import LikelihoodAt
from fdrmodels.search.likelihoods.newton import MLE, covariance_root, inverse
from fdrmodels.search.sources import Pairs
from fdrmodels.search.states import quadratic_forms

_LEAST_TOLERANCE = 1e-11
_MARGIN = 1e-6  # the share of a column's information that a lower bound gives up for rounding
_DOUBTFUL = 1e-5  # a column with under this share of its information left is tested by `_residual`


class MarginalScores(NamedTuple):
    """The pieces of the score tests of t columns, each entering a model of k columns alone.

    Attributes
    ----------
    score : (t,) each column's score, adjusted for the model.
    whole : (t,) its information with no model.
    left : (t,) the information that the model leaves it.
    cross : (t, k) the information that it shares with each of the model's columns.
    """

    score: Array
    whole: Array
    left: Array
    cross: Array

    def tests(self, tolerance: float) -> tuple[Array, Array]:
        """Return each column's score chi-square for entering a model, and a mask of those that can.

        The chi-square is the squared score over the information, both adjusted for the model. The
        mask serves as the df, 1 or 0. A column cannot enter, and has a chi-square of 0, if the
        adjustment leaves no more than the share `tolerance` of its information.
        """
        can_enter = self.left > max(tolerance, _LEAST_TOLERANCE) * self.whole
        return self.score**2 / np.where(can_enter, self.left, np.inf), can_enter


class _Pieces(NamedTuple):
    """The scores of t candidates, and factors of the information that a model leaves them.

    That information is AA' - BB' - CC', where each factor has a row for each candidate.

    Attributes
    ----------
    score : (t,) the scores, adjusted for the model.
    cross : (t, k) the information shared with each of the model's columns.
    scaled, means : A and B, which give the information with no model.
    explained : C, which gives the part of it that the model explains.
    """

    score: Array
    cross: Array
    scaled: Array
    means: Array
    explained: Array


class JointScores(NamedTuple):
    """The pieces of the score tests of t sets of w columns, each set entering a model together.

    Attributes
    ----------
    score : (t, w) the scores, adjusted for the model.
    left : (t, w, w) the information that the model leaves each set.
    whole : (t, w) each column's information with no model.
    """

    score: Array
    left: Array
    whole: Array


@dataclass
class ScoreTests:
    """The score tests of any candidate columns against one fitted model of k columns.

    Attributes
    ----------
    point : each row's score and weight in the fitted model.
    inside : (k, n) the model's columns.
    root : a matrix with k rows, for which ``root @ root.T`` is their coefficients' covariance.
    step : (k,) the step that Newton's method would take next.
    """

    point: LikelihoodAt
    inside: Array
    root: Array
    step: Array

    def __post_init__(self) -> None:
        # Under this, a column is only rounding error on the rows that have any weight.
        self._least = 1e-12 * self.point.usual_weight + 1e-300

    @cached_property
    def _model_factors(self) -> tuple[Array, Array]:
        """The matrices A and B for which the information of the model's columns is AA' - BB'."""
        return self.point.model_factors(self.inside)

    @classmethod
    def of(cls, x: Array, fit: MLE) -> ScoreTests:
        """Return an object that makes score tests for adding columns to a fitted model.

        The model has the design columns `x` (k, n), and `fit` is its maximum likelihood fit.
        """
        return cls(fit.point, x, fit.root, fit.step)

    @classmethod
    def on_sample(cls, x: Array, sample: LikelihoodAt) -> ScoreTests:
        """Return an object that bounds score tests from a sample of the rows: see `bounds`.

        `x` (k, sampled rows) has the model's columns on them, and `sample` their working weights.
        """
        root = covariance_root(inverse(sample.information(x)))
        return cls(sample, x, root, step=np.zeros(len(x)))

    def bordered(self, information: Array, x: Array) -> Array:
        """Return the information matrix (k + t, k + t) of the model with columns `x` (t, n) added.

        `information` (k, k) is the model's own, and becomes the top left block. All is evaluated at
        the current fit, where the new coefficients are 0.
        """
        _, cross, scaled, means, _ = self._pieces(x)
        return np.block([[information, cross.T], [cross, scaled @ scaled.T - means @ means.T]])

    def _pieces(self, x: Array) -> _Pieces:
        """Return the ingredients of score tests for adding columns `x` (t, n) to a fitted model.

        They are the scores adjusted for the model, (t,); the cross-information with the model's k
        columns, (t, k); and three matrices A, B and C of t rows each. The columns' information is
        AA' - BB', and adjusting for the model takes off CC'.
        """
        scaled, means = self.point.factors(x)
        model_scaled, model_means = self._model_factors
        cross = inner_products(scaled, model_scaled) - inner_products(means, model_means)
        score = x @ self.point.score - cross @ self.step
        return _Pieces(score, cross, scaled, means, explained=cross @ self.root)

    def _residual(self, x: Array) -> Array:
        """Return columns `x` (t, n) less their weighted regression on the fitted model's columns.

        The weights are the fit's working weights. The residuals have the same score tests as `x`,
        but their information is not a small difference of large sums, in which rounding could pass
        for rank.
        """
        return x - self._pieces(x).explained @ self.root.T @ self.inside

    def marginal_scores(self, x: Array, careful: bool = True) -> MarginalScores:
        """Return what a score test needs to add each of the columns `x` (t, n) alone to the model.

        That is each column's score adjusted for the model, its information before and after that
        adjustment, and its cross-information with the model's columns. If `careful`, a column that
        the model nearly explains is done again from its residual, which loses fewer digits.
        """
        pieces = self._pieces(x)
        score = pieces.score
        whole = squared_lengths(pieces.scaled)
        left = whole - squared_lengths(pieces.means) - squared_lengths(pieces.explained)
        doubtful = left < _DOUBTFUL * whole
        if careful and doubtful.any():
            retested = self.marginal_scores(self._residual(x[doubtful]), careful=False)
            score[doubtful] = retested.score
            left[doubtful] = retested.left
        return MarginalScores(score, np.maximum(whole, self._least), left, pieces.cross)

    def of_pairs(self, source: Pairs) -> MarginalScores:
        """Return what a score test needs to add each main effect or two-way product to the model.

        `source` describes those candidate columns, none of which is built. The result has each
        one's score adjusted for the model, its information before and after that adjustment, and
        its cross-information with the model's columns. The model must be a GLM with an intercept.
        """
        vectors = np.vstack([self.point.score, self.inside * self.point.weights])
        products = source.inner(vectors - vectors.mean(axis=1, keepdims=True))
        cross = products[1:].T
        whole = source.squares(self.point.weights, sums=products[1])  # the intercept's is Σ w x
        left = whole - squared_lengths(cross @ self.root)
        score = products[0] - cross @ self.step
        return MarginalScores(score, np.maximum(whole, self._least), left, cross)

    def _joint_scores(self, x: Array, width: int) -> JointScores:
        """Return what a score test needs for adding each of t sets of columns to the fitted model.

        Each run of `width` rows of `x` (t × width, n) is one set. The results are the scores (t,
        width) and information (t, width, width), both adjusted for the model, and each column's
        information before that adjustment, (t, width).
        """
        pieces = self._pieces(x)
        whole = _grams_of_runs(pieces.scaled, width)
        left = whole - _grams_of_runs(pieces.means, width) - _grams_of_runs(pieces.explained, width)
        diagonals = np.maximum(np.einsum("tii->ti", whole), self._least)
        return JointScores(pieces.score.reshape(-1, width), left, diagonals)

    def joint(self, x: Array, width: int, tolerance: float) -> tuple[Array, Array]:
        """Return the score chi-square and the df for adding each of t sets of columns to the model.

        Each run of `width` rows of `x` (t × width, n) is one set, whose columns enter together. A
        combination of them counts towards the df only if more than the share `tolerance` of its
        information is left after adjusting for the model.
        """
        score, left, whole = self._joint_scores(x, width)
        lengths = np.sqrt(whole)
        scale = lengths[:, :, None] * lengths[:, None, :]
        doubtful = np.linalg.eigvalsh(left / scale)[:, 0] < _DOUBTFUL
        if doubtful.any():
            retested = self._joint_scores(self._residual(x[np.repeat(doubtful, width)]), width)
            score[doubtful] = retested.score
            left[doubtful] = retested.left
        return quadratic_forms(left / scale, score / lengths, max(tolerance, _LEAST_TOLERANCE))

    def bounds(
        self, x: Array, scores: Array, most_information: float, tolerance: float
    ) -> tuple[Array, Array]:
        """Return upper bounds on the score chi-squares of t sets of columns, and which ones hold.

        This object must hold a sample of the rows. The information that the model leaves a set is
        no greater there than on all the rows, so the chi-square that uses it is no smaller.

        Parameters
        ----------
        x : (t × width, sampled rows) the columns, of which each run of `width` is one set.
        scores : (t, width) their scores on all the rows.
        most_information : the most information that a column can have on all the rows.
        tolerance : a combination of columns counts towards a test's df only if more than this
            share of its information is left after adjusting for the model.

        Returns
        -------
        bounds : (t,) the upper bounds.
        holds : (t,) whether the sample proves that the set's test has all `width` of its df. Where
            it does not, the bound means nothing.
        """
        width = scores.shape[1]
        _, left, whole = self._joint_scores(x, width)
        least = left - _MARGIN * whole[:, :, None] * np.eye(width)
        bounds, rank = quadratic_forms(
            least, scores, max(tolerance, _LEAST_TOLERANCE) * most_information
        )
        return bounds, rank == width

    def efficient(self, x: Array, width: int) -> tuple[Array, Array, Array]:
        """Return the efficient scores and information for adding t sets of columns to the model.

        Each run of `width` rows of `x` (t × width, n) is one set. The results are the scores (t,
        width) and information (t, width, width), both adjusted for the model, and each column's
        information before that adjustment, (t, width). The columns are regressed on the model
        first, for accuracy.
        """
        adjusted = self._joint_scores(self._residual(x), width)
        return adjusted.score, adjusted.left, self._joint_scores(x, width).whole

    def added(self, x: Array, tolerance: float) -> Array:
        """Return d columns (d, n) that span what the design columns `x` (t, n) add to the model.

        Their information matrix is the identity, and their cross-information with the model's
        columns is 0. A combination of `x` counts only if more than the share `tolerance` of its
        information is left after adjusting for the model.
        """
        lengths = np.sqrt(self._joint_scores(x, len(x)).whole)
        residuals = self._residual(x)
        left = self._joint_scores(residuals, len(x)).left[0]
        values, vectors = np.linalg.eigh(left / (lengths * lengths.T))
        adds_rank = values > max(tolerance, _LEAST_TOLERANCE)
        return (vectors[:, adds_rank] / np.sqrt(values[adds_rank])).T / lengths @ residuals


def _grams_of_runs(rows: Array, width: int) -> Array:
    """Return AA' for each run A of `width` rows of the matrix `rows`, as (runs, width, width)."""
    return grams(rows.reshape(len(rows) // width, width, rows.shape[1]))
