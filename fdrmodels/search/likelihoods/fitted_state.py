"""A likelihood model that is refitted as terms enter and leave, and the fits of its neighbours.

Each fit starts from the nearest one that is known, so it takes only a few Newton steps. The tests
that choose the moves are elsewhere: those for entry in `score_state`, and those for removal in
`removal_tests`.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from fdrmodels._types import Array
from fdrmodels.search.likelihoods.base import LikelihoodAt
from fdrmodels.search.likelihoods.context import LikelihoodContext
from fdrmodels.search.likelihoods.expansion import expand_about_fit
from fdrmodels.search.likelihoods.newton import MLE, inverse, maximise
from fdrmodels.search.likelihoods.score_tests import ScoreTests
from fdrmodels.search.quadratic import Quadratic
from fdrmodels.search.span import Span
from fdrmodels.search.states import CanEnter, Exhausted, State

Answer = TypeVar("Answer")

_MOST_REMEMBERED = 1_000  # answers that the searches of one problem share
_COLLINEAR = 100  # a column's length over that of its residual from the model
_PERFECT = 1e-9  # a model with no more than this share of the null deviance fits perfectly
_FIRST_CAPACITY = 16  # the columns for which there is room at first


class _Fitted(NamedTuple):
    """A model's fit, with the numbers of its `columns`, and its design `x` (k, n)."""

    columns: tuple[int, ...]
    x: Array
    fit: MLE


class FittedState(State):
    """A likelihood model in mid-search, with its maximum likelihood fit kept up to date.

    It can also fit the model with one term more or less. A subclass gives the tests by which terms
    enter and leave. The model starts with no terms.

    Parameters
    ----------
    context : the likelihood, the candidate columns, and the fits that earlier searches made.
    starts : (terms + 1,) term t owns the columns from ``starts[t]`` up to ``starts[t + 1]``.
    nobs : the number of observations, from which degrees of freedom are counted.
    tolerance : a column cannot enter unless its 1 - R² on the model is above this.
    dispersed : whether tests are scaled by the current model's Pearson estimate of the dispersion.

    Attributes
    ----------
    fit : the current model's fit. Its coefficients are the intercept's, then `span.columns`'.
    first : the place of the first slope among them, which is the number of intercepts.
    null_deviance : the deviance of the model with no terms.
    counts_columns, refitted, scales_deviance : the settings that `for_criterion` makes.
    """

    fit: MLE
    _trial: _Fitted | None  # the latest model with one term more that was fitted, if it was regular
    counts_columns = False
    refitted: CanEnter | None = None
    scales_deviance = False
    # A model whose columns are not plain arrays has its own kinds of these two.
    span_class = Span
    tests_class = ScoreTests

    def __init__(
        self,
        context: LikelihoodContext,
        starts: Array,
        nobs: float,
        tolerance: float,
        dispersed: bool,
    ) -> None:
        self.span = self.span_class(context.source, starts, tolerance)
        self.context = context
        self.likelihood = context.likelihood
        self.nobs = nobs
        self.first = len(context.ones)
        self.dispersed = dispersed
        self.without_wald: set[int] = set()
        self._buffer = np.empty((0, 0))  # holds the model's columns, with room for more
        self._fit_model(context.ones, np.full(self.first, self.likelihood.start()))
        self.null_deviance = self.deviance

    # The current model.

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom: observations less coefficients, with any intercept."""
        return self.nobs - self.first - len(self.span.columns)

    @property
    def dispersion(self) -> float:
        """Pearson's estimate of the dispersion, or 1 for a family that has none to estimate."""
        return self.pearson_ratio if self.dispersed else 1.0

    @property
    def parameters(self) -> int:
        """The number of parameters that the model estimates, for a criterion such as AICc.

        It counts the coefficients, any dispersion, and any parameters that the likelihood has
        profiled out.
        """
        profiled = getattr(self.likelihood, "profiled", 0)
        return len(self.fit.beta) + int(self.dispersed) + profiled

    @property
    def pearson_ratio(self) -> float:
        """The model's Pearson chi-square over its residual degrees of freedom."""
        return max(self.fit.point.pearson, 1e-300) / max(self.df_resid, 1)

    def design(self) -> Array:
        """Return the model's columns as rows (k, n), with the intercept's first if there is one."""
        return self._x

    def predictor(self) -> Array:
        """Return each row's linear predictor, without the offset, (n,).

        It is +inf or -inf in a separated row: one that an infinite coefficient fits exactly.
        """
        eta = self.fit.beta @ self._x
        drift = 0 * eta
        if self.fit.separation is not None:
            drift = self.fit.separation.direction @ self._x  # 1 or more in size, where separated
        return np.where(np.abs(drift) < 0.5, eta, np.copysign(np.inf, drift))

    def coefficients(self) -> tuple[Array, Array]:
        """Return the model's k slopes, (k,), and their covariance matrix, (k, k).

        They are for its design columns scaled to length 1, in order of entry, without the
        intercept.
        """
        first = self.first
        return self.fit.beta[first:], self.fit.covariance[first:, first:] * self.dispersion

    def quadratic(self, terms: list[int]) -> Quadratic:
        """Return the second-order expansion of the log-likelihood about the current fit.

        It is a function of the coefficients of the terms numbered `terms`, which must include all
        of the model's terms. The intercept is profiled out.
        """
        df = self.nobs if self.dispersed else np.inf
        return expand_about_fit(self.context, self.span, self.fit, terms, self.dispersion, df)

    def exhausted(self) -> Exhausted | None:
        """Return why no further term can be tested, such as a perfect fit, or else None."""
        if self.deviance <= _PERFECT * self.null_deviance:
            return Exhausted.PERFECT
        if self.fit.separation and not self.fit.converged:  # its score tests are rounding noise
            return Exhausted.NOT_CONVERGED
        if self.df_resid < 2:
            return Exhausted.NO_DF
        return None

    def is_finite(self, term: int) -> bool:
        """Test whether the model's term numbered `term` has finite estimates, despite separation.

        Only what the term adds to the column space of the other terms is considered.
        """
        separation = self.fit.separation
        return separation is None or not separation.touches(self.constraint(term)).any()

    def remembered(self, question: Hashable, answer: Callable[[], Answer]) -> Answer:
        """Return ``answer()``, a result about the current model, computing it only once.

        It is cached under the key `question` and the model's columns, for all searches on the same
        data, because q-values and summaries go through the same models again. Nothing is cached for
        a fit that is separated or has not fully converged, nor beyond 1,000 results.
        """
        if not self.fit.regular:
            return answer()
        answers = self.context.answers
        key = (self._fitted_columns, self.span.tolerance, question)
        if key not in answers:
            if len(answers) >= _MOST_REMEMBERED:
                return answer()
            answers[key] = answer()
        return answers[key]

    def for_criterion(self, refitted: CanEnter | None = None, scaled: bool = False) -> None:
        """Count a term's df as its number of coefficients from now on, as AIC does.

        `refitted` takes the numbers of the model's terms, and returns a mask of the candidates that
        are to be judged by their likelihood ratios, in place of score tests. If `scaled`, such a
        ratio is the change in deviance over the dispersion.
        """
        self.counts_columns = True
        self.refitted = refitted
        self.scales_deviance = scaled

    # Keeping the fit up to date.

    def include(self, terms: list[int]) -> None:
        """Put `terms` into the model without testing them, and refit it once if it has changed."""
        for term in terms:
            self.span.add(term)
        if self._fitted_columns != tuple(self.span.columns):
            self._refit()

    @cached_property
    def _score_tests(self) -> ScoreTests:
        """The object that makes score tests for adding any columns to the current model."""
        return self.tests_class.of(self._x, self.fit)

    def _forget_tests(self) -> None:
        """Discard what was cached for score tests against the last fit, as the model changes."""
        vars(self).pop("_score_tests", None)
        self._trial = None

    @property
    def _hint(self) -> Array | None:
        """The linear predictor (n,) of a separated model, with huge values for the infinite ones.

        It shows the fit of a similar model which rows may be separated. It is None if the current
        model has no separation.
        """
        if self.fit.separation is None:
            return None
        return self.fit.far @ self._x

    def _refit(self) -> None:
        """Fit the model again after terms have entered or left, starting from the previous fit.

        If columns have only been added, their coefficients start at 0. The linear predictor is then
        the previous fit's, whose likelihood and information need not be computed again. If the same
        columns have just been tried, as a robust test does, that fit is taken over as it is.
        """
        previous = self.fit
        columns = self.span.columns
        if self._trial is not None and self._trial.columns == tuple(columns):
            self._adopt(self._trial)
            return
        slopes = dict(zip(self._fitted_columns, previous.beta[self.first :]))
        beta = np.array([*previous.beta[: self.first], *(slopes.get(c, 0) for c in columns)])
        hint = self._hint

        only_grown = tuple(columns[: len(slopes)]) == self._fitted_columns
        unchanged = len(slopes) if only_grown else 0
        new_x = self.context.source.columns(columns[unchanged:])

        point = None
        information = None
        if only_grown and hint is None and tuple(columns) not in self.context.maxima:
            point = previous.point
            if previous.settled:
                information = self._score_tests.bordered(previous.information, new_x)
        previous.point.forget()
        x = self._extended(self._x if only_grown else self.context.ones, new_x)
        self._fit_model(x, beta, point, information, hint)

    def _extended(self, x: Array, new: Array) -> Array:
        """Return the design columns `x` (k, n) followed by the columns `new` (d, n), as (k + d, n).

        The result is a view of a buffer that this object reuses. The buffer has spare room, so `x`
        is seldom copied if it came from an earlier call.
        """
        size = len(x) + len(new)
        if x.base is not self._buffer or size > len(self._buffer):
            self._buffer = np.empty((max(size + size // 2, _FIRST_CAPACITY), x.shape[1]))
            self._buffer[: len(x)] = x
        self._buffer[len(x) : size] = new
        return self._buffer[:size]

    def _fit_model(
        self,
        x: Array,
        beta: Array,
        point: LikelihoodAt | None = None,
        information: Array | None = None,
        hint: Array | None = None,
    ) -> None:
        """Fit the model by maximum likelihood, and store that as the current fit and deviance.

        `x` (k, n) holds the intercept's column and those of the model's terms. Newton's method
        starts from the cached estimates of the same model if there are any, and else from `beta`.
        `point` (the deviance, and each row's score and weight) and the `information` matrix are
        those at `beta`, where they are known. `hint` is the linear predictor of a similar model
        that is separated, which shows the rows that may be separated here. Converged estimates are
        cached.
        """
        self._forget_tests()  # which frees their memory
        columns = tuple(self.span.columns)
        maxima = self.context.maxima
        if columns in maxima:
            beta, far = maxima[columns]
            hint = None if far is None else far @ x
            information = self.context.informations.get(columns)
            fit = maximise(self.likelihood, x, beta, information=information, hint=hint)
        elif point is not None or not columns:
            fit = maximise(self.likelihood, x, beta, point, information)
        else:
            fit = self._maximise_from_better_start(x, beta, hint)
        if fit.settled:
            self.context.keep(columns, fit)
        self._adopt(_Fitted(columns, x, fit))

    def _adopt(self, model: _Fitted) -> None:
        """Make a fitted `model` the current one."""
        self._forget_tests()
        self._fitted_columns, self._x, self.fit = model
        self.deviance = self.fit.point.deviance

    def _maximise_from_better_start(self, x: Array, beta: Array, hint: Array | None) -> MLE:
        """Return the maximum likelihood fit of design columns `x`, from the better of two starts.

        It starts from the coefficients `beta`, unless they fit worse than the null model, as they
        can after a term's removal; it then starts from slopes of 0. `hint` is the linear predictor
        of a similar model that is separated, which shows the rows that may be separated here.
        """
        point = self.likelihood.at(beta @ x)
        if point.deviance <= self.null_deviance:
            return maximise(self.likelihood, x, beta, point, hint=hint)
        null_beta = np.zeros(len(x))
        null_beta[: self.first] = self.likelihood.start()
        return maximise(self.likelihood, x, null_beta, hint=hint)

    # The model with one term more.

    def enlarged(self, term: int) -> tuple[Array, MLE]:
        """Fit the model with one more `term`, and return its design (k + d, n) and its fit.

        The current model's k columns come first, and then d that span what the term adds. The
        current model itself does not change. The design is valid only until the next fit.
        """
        columns = self.span.columns_of(term)
        turn, _, residuals = self.span.outside(columns)
        has_full_rank = len(turn) == len(columns)
        if self.fit.regular and has_full_rank and np.abs(turn).max() < _COLLINEAR:
            return self._with_columns(columns)
        x = np.vstack([self.design(), turn @ residuals])
        start = np.append(self.fit.beta, np.zeros(len(turn)))
        if self.fit.separation:
            return x, self._maximise_from_better_start(x, start, self._hint)
        return x, maximise(self.likelihood, x, start, self.fit.point)

    def _with_columns(self, columns: Array) -> tuple[Array, MLE]:
        """Fit the model with the columns numbered `columns` added; return its design and fit.

        The design is (columns, n), with the new ones last. The current model does not change. The
        new columns are not orthogonalised, so the estimates are cached, and serve again if they
        enter. The next model that is fitted overwrites the design.
        """
        key = (*self._fitted_columns, *columns.tolist())
        if self._trial is not None and self._trial.columns == key:
            return self._trial.x, self._trial.fit
        self._trial = None  # which frees its memory
        new = self.context.source.columns(columns)
        x = self._extended(self._x, new)
        known_beta, far = self.context.maxima.get(key, (None, None))
        if known_beta is not None and far is None:
            information = self.context.informations.get(key)
            fit = maximise(self.likelihood, x, known_beta, information=information)
        else:
            start = np.append(self.fit.beta, np.zeros(len(new)))
            information = self._score_tests.bordered(self.fit.information, new)
            fit = maximise(self.likelihood, x, start, self.fit.point, information)
        if fit.regular:
            self.context.keep(key, fit)
            self._trial = _Fitted(key, x, fit)
        return x, fit

    def likelihood_ratio(self, term: int) -> float:
        """Return the likelihood ratio statistic for a candidate term's entry, from a refit."""
        _, larger = self.enlarged(term)
        return self.ratio_statistic(self.deviance, larger.point.deviance, self.dispersion)

    def ratio_statistic(
        self, deviance_without: float, deviance_with: float, dispersion: float
    ) -> float:
        """Return a term's likelihood ratio statistic, from the deviances without it and with it.

        It is their difference over the `dispersion`. Where the dispersion is estimated it is n
        log(without / with) instead, as in least squares, unless the search has been set to use
        scaled deviances, as for R's AIC. It is 0 if the model with the term fits worse, as it can
        when its fit did not converge.
        """
        high = max(deviance_without, 1e-300)
        low = max(deviance_with, 1e-300)
        if low > high:
            return 0.0
        if self.dispersed and not self.scales_deviance:
            return float(self.nobs * np.log(high / low))
        return float((high - low) / dispersion)

    # The model with one term less.

    def constraint(self, term: int) -> Array:
        """Return the matrix R (d, k) of the hypothesis R β = 0, that the `term` can be dropped.

        β holds all k of the model's coefficients, with the intercept. d is the rank that the model
        would lose with the term, which is 0 if it is a linear combination of the other terms.
        """
        slopes = np.linalg.solve(self.span.w.T, self.span.leaving(term).T).T
        largest = np.abs(slopes).max(axis=1, keepdims=True, initial=0)
        slopes[np.abs(slopes) < 1e-9 * largest] = 0  # only rounding error
        return np.hstack([np.zeros((len(slopes), self.first)), slopes])

    def constrained(self, constraint: Array) -> tuple[float, Array]:
        """Return Wald's chi-square for R β = 0, and the one-step estimates under that constraint.

        R is `constraint` (d, k). With estimates b and their unscaled covariance V, the chi-square
        is b'R'(RVR')⁻¹Rb, and the constrained estimates (k,) are b - VR'(RVR')⁻¹Rb.
        """
        beta, covariance = self.fit.beta, self.fit.covariance
        multipliers = inverse(constraint @ covariance @ constraint.T) @ (constraint @ beta)
        return multipliers @ constraint @ beta, beta - covariance @ constraint.T @ multipliers

    def reduced(self, term: int) -> tuple[Array, MLE, Array]:
        """Fit the model without the term numbered `term`, leaving the current model as it is.

        The current model has k columns, and loses d of its rank with the term.

        Returns
        -------
        x : (k - d, n) design columns that span the smaller model, with the intercept's first.
        fit : the maximum likelihood fit of those columns.
        lost : (d, n) columns that, together with those, span the current model.
        """
        first = self.first
        constraint = self.constraint(term)
        rank, size = len(constraint), len(self._x)
        # The first `rank` axes span the constraint, and the rest span what it leaves free.
        _, _, axes = np.linalg.svd(constraint[:, first:])
        to_smaller = np.eye(size - rank, size)
        to_smaller[first:, first:] = axes[rank:]
        start = self.fit.beta
        if self.is_finite(term):
            _, start = self.constrained(constraint)
        x = to_smaller @ self._x
        lost = axes[:rank] @ self._x[first:]
        return x, self._maximise_from_better_start(x, to_smaller @ start, self._hint), lost
