"""The multinomial logit likelihood.

Each level but the reference has an equation, whose linear predictor η_l is the log odds of that
level against the reference. A case has level l with chance p_l = exp(η_l) / Σ exp(η), where the
reference's η is 0. Its score for the ηs is (observed - p), and its information is diag(p) - pp'.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.families.levels.cases import blocks_of_cases
from fdrmodels.families.multinomial.columns import LiftedColumns
from fdrmodels.families.multinomial.information import MultinomialAt
from fdrmodels.search.likelihoods.base import NEARLY_EXACT, SAME_DRIFT, LikelihoodAt, Reduce
from fdrmodels.search.moments import merge_triangles

_MOST_CONSTRAINT_CELLS = 200_000_000  # of the separated cases, which a linear programme needs whole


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
        information diag(p) - pp'. The result holds the first part as weights, and the
        probabilities that give the second.
        """
        chances, log_likelihoods = self.chances(eta)
        score = (self._observed - chances)[:-1] * self.weights
        return MultinomialAt(
            deviance=-2 * float(self.weights @ log_likelihoods),
            score=score.ravel(),
            weights=(chances[:-1] * self.weights).ravel(),
            risk_means=partial(_risk_means, chances[:-1], self.weights),
            chances=chances[:-1],
            case_weights=self.weights,
        )

    def _on_cases(self, x: Array, cases: Array | slice) -> Array:
        """Return the part of `x` that belongs to some `cases`, as (..., equations × cases).

        `x` is a vector of log odds, or some lifted columns, whether built or not.
        """
        if isinstance(x, LiftedColumns):
            return x.on_cases(cases)
        part = x.reshape(*x.shape[:-1], len(self.possible) - 1, len(self.y))[..., cases]
        return part.reshape(*x.shape[:-1], part.shape[-2] * part.shape[-1])

    @property
    def rows_per_case(self) -> int:
        """The number of rows of least squares that `by_case` gives each case.

        There is a row for each level; but with two levels one is enough, as in a logistic model.
        """
        levels = len(self.possible)
        return levels if levels > 2 else 1

    def by_case(self, eta: Array, x: Array, cases: Array) -> tuple[Array, Array]:
        """Write each of a multinomial model's numbered `cases` as r rows of least squares.

        Returns those rows' regressors A (k, cases, r) and residuals e (cases, r), such that a case
        of weight 1 has information AA' and score Ae. `eta` has every case's log odds of one level
        against the reference, then of the next, and the k rows of `x` are model columns in that
        form.
        """
        of_cases = self.take(cases)
        chances, _ = of_cases.chances(self._on_cases(eta, cases))
        residuals = of_cases._observed - chances
        x = self._on_cases(x, cases)
        if len(chances) == 2:
            root = np.sqrt(chances.prod(axis=0))[:, None]
            return x[..., None] * root, _divided(residuals[0, :, None], root)
        by_equation = x.reshape(len(x), len(chances) - 1, len(cases))
        root = np.sqrt(chances).T
        factors = np.zeros((len(x), *root.shape))
        factors[:, :, :-1] = by_equation.swapaxes(1, 2)
        factors -= np.einsum("kln,ln->kn", by_equation, chances[:-1])[..., None]
        factors *= root
        return factors, _divided(residuals.T, root)

    def case_scores(self, eta: Array, x: Array) -> Array:
        """Return every case's score for the k lifted columns `x`, (k, n), as if its weight were 1.

        `eta` has every case's log odds of one level against the reference, then of the next.
        """
        chances, _ = self.chances(eta)
        residuals = (self._observed - chances)[:-1]
        if not isinstance(x, LiftedColumns):  # with one equation, they are an ordinary array
            return x * residuals
        scores = np.empty((len(x), len(self.y)))
        copies = x.flat_loadings.shape[1]
        for cases in blocks_of_cases(len(self.y), copies):
            of_copies = x.plain[:, None, cases] * residuals[:, cases]
            scores[:, cases] = x.flat_loadings @ of_copies.reshape(copies, -1)
        return scores

    def constraints(self, x: Array, eta: Array | None, reduce: Reduce) -> Array:
        """Return the inequalities on a direction in which multinomial coefficients can diverge.

        Such a direction d must fit no case worse. So c'd ≥ 0 for each case and each level that it
        lacks, where c is how the k columns `x` (k, logit equations × cases) raise the log odds of
        its own level against that one. The result is the matrix with those rows c, after `reduce`
        has picked or condensed them. `reduce` is also given a mask of those whose level has next to
        no probability at the log odds `eta`, or of all if `eta` is None. It is given a block of
        cases at a time, with the rows outside the mask condensed to a few with the same span.
        """
        loose = ~self._observed
        if eta is not None:
            loose &= self._margins(eta) > -np.log(NEARLY_EXACT)
        held = ~self._observed & ~loose
        picked = []
        cells = 0
        triangle = np.zeros((0, len(x)))  # spans the constraints so far that are not loose
        cells_per_case = len(x) * len(loose) // 4  # counted low: QR is faster on taller blocks
        for cases in blocks_of_cases(len(self.y), cells_per_case):
            margins = self.take(cases)._margins(self._on_cases(x, cases))
            of_loose = margins[:, loose[:, cases]].T
            picked.append(reduce(of_loose, np.ones(len(of_loose), dtype=bool)).copy())
            cells += picked[-1].size
            if cells > _MOST_CONSTRAINT_CELLS:
                raise FDRModelsError(
                    "The model predicts some levels perfectly, in too many rows for memory. Leave "
                    "out any predictor that gives the response away, or merge some levels."
                )
            if held[:, cases].any():
                triangle = merge_triangles(triangle, margins[:, held[:, cases]].T)
        return np.vstack([*picked, reduce(triangle, np.zeros(len(triangle), dtype=bool))])

    def in_limit(self, drift: Array) -> MultinomialLogit:
        """Return the limit of this likelihood as separated coefficients grow without bound.

        `drift` is the rate at which each case's log odds then change, one logit equation after
        another. A level that falls ever further behind a case's observed one is impossible for it.
        """
        return replace(self, possible=self.possible & (self._margins(drift) <= SAME_DRIFT))


def _risk_means(chances: Array, weights: Array, x: Array) -> Array:
    """Return B (k, n) for which BB' is the pp' part of the information of columns `x` (k, n).

    It serves a model with one equation, whose columns are an ordinary array. `chances` (1, n) are
    the cases' probabilities p, and `weights` (n,) their weights.
    """
    return x * (chances * np.sqrt(weights))


def _divided(residuals: Array, deviations: Array) -> Array:
    """Return `residuals` over their standard `deviations`, with 0 where a deviation is nil."""
    return residuals / np.where(deviations > 1e-150, deviations, np.inf)
