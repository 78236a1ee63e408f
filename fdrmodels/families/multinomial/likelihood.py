"""The multinomial logit likelihood, and a fast form of its score tests.

Each level but the reference has an equation, whose linear predictor η_l is the log odds of that
level against the reference. A case has level l with chance p_l = exp(η_l) / Σ exp(η), where the
reference's η is 0. Its score for the ηs is (observed - p), and its information is diag(p) - pp'.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, cast

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.levels.search import Lifted
from fdrmodels.search.likelihoods.base import NEARLY_EXACT, SAME_DRIFT, LikelihoodAt, Reduce
from fdrmodels.search.likelihoods.score_state import ScoreState
from fdrmodels.search.sources import chunks

_DOUBTFUL = 1e-5  # with less of its information left than this, a column is tested more carefully
_MOST_CELLS = 1e8  # the largest array of weighted model columns that the fast tests may make


@dataclass(frozen=True)
class MultinomialLogit:
    """The likelihood of a response with unordered levels, under the multinomial logit model.

    Its methods take a vector of *predictors*, (equations × n,): every row's log odds in the first
    equation, then every row's in the second, and so on. Each level but the last has an equation.

    Attributes
    ----------
    y : (n,) each case's level, numbered from 0, with the reference last.
    weights : (n,) each case's weight.
    possible : (levels, n) False where separation rules a level out for a case.
    """

    y: Array
    weights: Array
    possible: Array
    unit: ClassVar[float] = 1.0
    leveraged: ClassVar[int | None] = None
    quadratic: ClassVar[bool] = False
    absorbs_intercept: ClassVar[bool] = False

    @property
    def outcome(self) -> Array:
        """Each case's level of the response, numbered from 0 with the reference level last."""
        return self.y

    @property
    def _observed(self) -> Array:
        """A mask (levels, cases) that is True at each case's observed level of the response."""
        return self.y == np.arange(len(self.possible))[:, None]

    def take(self, rows: Array | slice) -> MultinomialLogit:
        """Return the likelihood of some of the rows, picked by a mask, their numbers or a slice."""
        return MultinomialLogit(self.y[rows], self.weights[rows], self.possible[:, rows])

    def start(self) -> Array:
        """Return the intercepts of the model with no terms: each level's observed log odds."""
        sizes = np.bincount(self.y, self.weights)
        return np.log(sizes[:-1] / sizes[-1])

    def _by_level(self, x: Array) -> Array:
        """Reshape a multinomial model's linear predictors `x` to (..., levels, n), for n cases.

        Along its last axis, `x` has every case's log odds of the first level against the reference,
        then of the second, and so on. The reference level is added last, with log odds of 0.
        """
        by_equation = x.reshape(*x.shape[:-1], len(self.possible) - 1, len(self.y))
        reference = np.zeros_like(by_equation[..., :1, :])
        return np.concatenate([by_equation, reference], axis=-2)

    def _margins(self, x: Array) -> Array:
        """Return the log odds of each case's observed level against every level, (..., levels, n).

        Along its last axis, `x` has the n cases' log odds of the first level against the reference,
        then of the second, and so on.
        """
        by_level = self._by_level(x)
        of_own_level = by_level[..., self.y, np.arange(len(self.y))]
        return of_own_level[..., None, :] - by_level

    def chances(self, eta: Array) -> tuple[Array, Array]:
        """Return each level's probability (levels, n), and the observed level's log probability.

        The second is (n,), for n cases. `eta` has every case's log odds of the first level against
        the reference, then of the second, and so on. The reference level comes last in the result.
        """
        log_odds = np.where(self.possible, -self._margins(eta), -np.inf)
        largest = log_odds.max(axis=0)
        odds = np.exp(log_odds - largest)
        total = odds.sum(axis=0)
        return odds / total, -largest - np.log(total)

    def at(self, eta: Array) -> LikelihoodAt:
        """Return a multinomial model's deviance, score and information at the log odds `eta`.

        `eta` has every case's log odds of the first level against the reference, then of the
        second, and so on, and the score is in the same order. A case with probabilities p has
        information diag(p) - pp'. The result holds the first part as weights, and a function that
        gives the second for any columns.
        """
        chances, log_likelihoods = self.chances(eta)
        score = (self._observed - chances)[:-1] * self.weights
        return LikelihoodAt(
            deviance=-2 * float(self.weights @ log_likelihoods),
            score=score.ravel(),
            weights=(chances[:-1] * self.weights).ravel(),
            risk_means=partial(_sum_over_equations, chances[:-1] * np.sqrt(self.weights)),
        )

    def by_case(self, eta: Array, x: Array) -> tuple[Array, Array]:
        """Write each of a multinomial model's n cases as r rows of least squares.

        Returns those rows' regressors A (k, n, r) and residuals e (n, r), such that a case of
        weight 1 has information AA' and score Ae. There is a row for each level; but with two
        levels one is enough, as in a logistic model. `eta` has every case's log odds of one level
        against the reference, then of the next, and the k rows of `x` are model columns in that
        form.
        """
        chances, _ = self.chances(eta)
        residuals = self._observed - chances
        if len(chances) == 2:
            root = np.sqrt(chances.prod(axis=0))[:, None]
            return x[..., None] * root, _divided(residuals[0, :, None], root)
        by_level = self._by_level(x)
        root = np.sqrt(chances)
        factors = (by_level - np.einsum("kln,ln->kn", by_level, chances)[:, None]) * root
        return factors.swapaxes(1, 2), _divided(residuals, root).T

    def constraints(self, x: Array, eta: Array | None, reduce: Reduce) -> Array:
        """Return the inequalities on a direction in which multinomial coefficients can diverge.

        Such a direction d must fit no case worse. So c'd ≥ 0 for each case and each level that it
        lacks, where c is how the k columns `x` (k, logit equations × cases) raise the log odds of
        its own level against that one. The result is the matrix with those rows c, after `reduce`
        has picked or condensed them. `reduce` is also given a mask of those whose level has next to
        no probability at the log odds `eta`, or of all if `eta` is None.
        """
        other_levels = ~self._observed
        loose = other_levels
        if eta is not None:
            loose = self._margins(eta) > -np.log(NEARLY_EXACT)
        return reduce(self._margins(x)[:, other_levels].T, loose[other_levels])

    def in_limit(self, drift: Array) -> MultinomialLogit:
        """Return the limit of this likelihood as separated coefficients grow without bound.

        `drift` is the rate at which each case's log odds then change, one logit equation after
        another. A level that falls ever further behind a case's observed one is impossible for it.
        """
        return replace(self, possible=self.possible & (self._margins(drift) <= SAME_DRIFT))


def _sum_over_equations(multipliers: Array, x: Array) -> Array:
    """Return each case's weighted sum over a multinomial model's logit equations, for k columns.

    Each row of `x` (k, equations × n) is a column, with the n cases' values for one equation after
    another. `multipliers` (equations, n) are the weights, and the result is (k, n).
    """
    return np.einsum("kln,ln->kn", x.reshape(len(x), *multipliers.shape), multipliers)


def _divided(residuals: Array, deviations: Array) -> Array:
    """Return `residuals` over their standard `deviations`, with 0 where a deviation is nil."""
    return residuals / np.where(deviations > 1e-150, deviations, np.inf)


class MultinomialState(ScoreState):
    """A multinomial model in mid-search, which tests a column in all its equations at once.

    The general score test would *lift* each candidate, making a long copy of it for each equation.
    To work from its plain values is some 30 times less work. With W = diag(p) - pp' for each case,
    the column x has information Σ x² W, and shares Σ x z W with a column z of the model. So one
    matrix product serves all the candidates.
    """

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
        and both results are (t,). A fast formula serves where a set is the copies of one column.
        Other sets, and those that the model nearly spans, get the general score test.
        """
        source = cast(Lifted, self.context.source)
        equations = source.equations
        cells = len(self.fit.beta) * equations * len(source.plain.y)
        if columns.shape[1] > equations or cells > _MOST_CELLS:
            return super().joint_test(columns)

        score, information = self._scores_of_plain_columns(source, columns[:, 0] // equations)
        doubtful = np.linalg.eigvalsh(information)[:, 0] < _DOUBTFUL
        information[doubtful] = np.eye(equations)
        chi2 = (np.linalg.solve(information, score[..., None])[..., 0] * score).sum(axis=1)

        outside = ~np.isin(columns[:, 0], self.span.columns)
        chi2 = np.where(outside, chi2, 0)
        df = np.where(outside, equations, 0)
        retested = doubtful & outside
        if retested.any():
            chi2[retested], df[retested] = super().joint_test(columns[retested])
        return chi2, df

    def _scores_of_plain_columns(self, source: Lifted, plain: Array) -> tuple[Array, Array]:
        """Return the score and information for adding each of t columns to every logit equation.

        `source` holds a multinomial search's candidate columns, and `plain` (t,) has their numbers
        in the ordinary design matrix, before they are copied for each equation. The results are (t,
        equations) and (t, equations, equations). Both are adjusted for the current model, and
        scaled so that a column's Σ x² p is 1 in each equation, for fitted probabilities p.
        """
        fit = self.fit
        equations = source.equations
        n = len(source.plain.y)
        case_information, weighted_model = self._case_information(equations, n)
        scores = []
        informations = []
        sizes = []
        for chunk in chunks(len(plain), n // 4 + 1):
            x = source.plain.columns(plain[chunk])
            shared = (x @ weighted_model.T).reshape(len(x), equations, -1)
            whole = (x**2 @ case_information.reshape(-1, n).T).reshape(-1, equations, equations)
            explained = shared @ fit.root
            scores.append(x @ fit.point.score.reshape(equations, n).T - shared @ fit.step)
            informations.append(whole - explained @ explained.swapaxes(1, 2))
            sizes.append(x**2 @ fit.point.weights.reshape(equations, n).T)
        least_size = 1e-12 * fit.point.usual_weight + 1e-300
        lengths = np.sqrt(np.maximum(np.concatenate(sizes), least_size))
        information = np.concatenate(informations)
        information /= lengths[:, :, None] * lengths[:, None]
        return np.concatenate(scores) / lengths, information

    def _case_information(self, equations: int, n: int) -> tuple[Array, Array]:
        """Return each case's information W = diag(p) - pp', and W times the model's columns.

        p are the current multinomial fit's probabilities for the levels of its logit `equations`. W
        includes the weights of the `n` cases, and is (equations, equations, n). The second array is
        (equations × coefficients, n): for equation l and a coefficient whose column z lies in
        equation m, it has z W[l, m].
        """
        likelihood = cast(MultinomialLogit, self.fit.likelihood)
        chances, _ = likelihood.chances(self.fit.beta @ self.design())
        p = chances[:-1]
        information = (np.eye(equations)[:, :, None] - p) * (p * likelihood.weights)[:, None]
        model = self.design().reshape(-1, equations, n)
        # The intercepts come first, one for each equation.
        equation_of_slope = np.array(self.span.columns, dtype=int) % equations
        equation = np.append(np.arange(equations), equation_of_slope)
        weighted_model = information[:, equation] * model[np.arange(len(model)), equation]
        return information, weighted_model.reshape(-1, n)
