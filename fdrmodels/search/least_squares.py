"""A least-squares model that tests every candidate at once, with no refit.

For a column x and the projection P onto the model, entering x lowers the residual sum of squares
(RSS) by

    (x'(I - P)y)² / x'(I - P)x.

When the model gains an orthonormal direction q, P grows by q q'. So the numerator's root falls by
(x'q)(q'y), the denominator falls by (x'q)², and the one product X'q updates every candidate.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array, FloatOrArray
from fdrmodels.search.quadratic import Quadratic
from fdrmodels.search.sources import Source
from fdrmodels.search.span import Span
from fdrmodels.search.states import Exhausted, Move, State, Tests, column_groups, quadratic_forms

_BATCH_CELLS = 4_000_000  # the most inner products of columns with new directions to hold at once
_STALE = 1e-8  # once the RSS has shrunk by this factor, updated sums have lost too many digits
_TIE_DECIMALS = 13  # tolerances that agree to this many decimals are tied


@dataclass(frozen=True)
class Variance:
    """The error variance that the tests of a linear model's search divide by.

    Attributes
    ----------
    value : the variance, or None if each test estimates it from the larger of its two models.
    df : the degrees of freedom of `value`, which are infinite if the variance is known.
    """

    value: float | None = None
    df: float = np.inf


class _BasisChange(NamedTuple):
    """A direction that a model has gained or lost, and that its candidates' sums have yet to see.

    Attributes
    ----------
    direction : (r,) the unit vector q.
    effect : the response's coordinate along it, q'y.
    sign : 1 if the model gained the direction, and -1 if it lost it.
    """

    direction: Array
    effect: float
    sign: int


class LeastSquares(State):
    """A linear model in mid-search: its residual, and what it leaves of each candidate column.

    A term's *gain* is the change in the residual sum of squares (RSS) when it enters or leaves.
    For a single column it is overlap² / left. The model starts with no terms.

    Parameters
    ----------
    source : gives the response, and the candidate columns scaled to length 1.
    starts : (terms + 1,) term t owns the columns from ``starts[t]`` up to ``starts[t + 1]``.
    nobs : the number of observations, from which degrees of freedom are counted.
    intercept : whether the model has one, so that the columns are centred.
    tolerance : a column cannot enter unless its 1 - R² on the model is above this.
    variance : the error variance that the tests use.
    protect : also refuse a term that would push a column already in below the tolerance.

    Attributes
    ----------
    residual : (r,) the residual (I - P)y, where P projects onto the model.
    deviance : the RSS.
    overlap : (columns,) x'(I - P)y for each column x, as of the last `catch_up`.
    left : (columns,) x'(I - P)x for each column x, likewise.
    """

    def __init__(
        self,
        source: Source,
        starts: Array,
        nobs: float,
        intercept: bool,
        tolerance: float,
        variance: Variance,
        protect: bool = False,
    ) -> None:
        self.span = Span(source, starts, tolerance)
        self.source = source
        self.nobs = nobs
        self.variance = variance
        self.protect = protect
        self.df_total = nobs - int(intercept)
        self.residual = source.y.copy()
        self.deviance = source.tss
        self.left = (source.norms > 0).astype(float)
        self.overlap = np.zeros(0)
        self.without_wald: set[int] = set()
        self._rss_at_refresh = np.inf  # the RSS when `overlap` was last computed afresh
        self._wide_groups = column_groups(starts)  # the terms of several columns, by width
        self._wide_grams: list[Array] | None = None  # X(I - P)X' for each of them, by group
        self._empty_terms = np.flatnonzero(np.diff(starts) == 0)
        self._pending: list[_BasisChange] = []

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom: observations less coefficients, with any intercept."""
        return self.df_total - len(self.span.columns)

    @property
    def parameters(self) -> int:
        """The number of parameters as AICc counts them: the coefficients and the error variance."""
        return round(self.nobs - self.df_resid) + 1

    @property
    def _least_df(self) -> int:
        """The residual df that must remain after a term enters the model.

        It is 0 if the error variance is known, and otherwise 1.
        """
        if self.variance.value is not None and np.isinf(self.variance.df):
            return 0
        return 1

    def exhausted(self) -> Exhausted | None:
        """Return why no further term can be tested (a perfect fit, or no df left), or else None."""
        if self.deviance <= self.source.floor:
            return Exhausted.PERFECT
        if self.df_resid - 1 < self._least_df:
            return Exhausted.NO_DF
        return None

    def entries(self) -> tuple[Array, Array]:
        """Return how far each term's entry would lower the residual sum of squares, and its df.

        Both arrays are (terms,). The df is 0 for a term that cannot enter, as when it is already in
        or is collinear with the model.
        """
        self.catch_up()
        can_enter = self.left > self.span.tolerance
        gain = self.overlap**2 / np.where(can_enter, self.left, np.inf)
        df = can_enter.astype(np.int32)
        if self._wide_groups or len(self._empty_terms):
            return self._entries_by_term(gain, df)
        return gain, df

    def _entries_by_term(self, column_gain: Array, column_df: Array) -> tuple[Array, Array]:
        """Return each term's fall in the residual sum of squares on entering the model, and its df.

        `column_gain` and `column_df` are the same for each design column alone, and serve for terms
        of one column. For a term of several the fall is s'G⁺s, where s holds its columns' inner
        products with the residual, and G is their Gram matrix after regression on the model. The df
        is 0 for a term that has no columns, or would leave too few residual df.
        """
        first_columns = self.span.starts[:-1]
        gain = np.append(column_gain, 0)[first_columns]  # a last term may have no column
        df = np.append(column_df, 0)[first_columns]
        df[self._empty_terms] = 0
        for (terms, columns), grams in zip(self._wide_groups, self._wide_grams or []):
            overlaps = self.overlap[columns]
            gain[terms], df[terms] = quadratic_forms(grams, overlaps, self.span.tolerance)
        df[df > self.df_resid - self._least_df] = 0
        return gain, df

    def removals(self, terms: list[int]) -> tuple[Array, Array]:
        """Return the rise in the residual sum of squares if each of `terms` left, and its df.

        Both arrays follow the order of `terms`. For a single column j the rise is βⱼ² /
        [(XX')⁻¹]ⱼⱼ, with the model's columns as the rows of X. In general it is the squared length
        of the response's projection on the part of the column space that would be lost.
        """
        span = self.span
        effects = span.q @ self.source.y
        column_losses = (span.w @ effects) ** 2 / (span.w**2).sum(axis=1)
        row_of = {column: row for row, column in enumerate(span.columns)}
        gain = np.zeros(len(terms))
        df = np.ones(len(terms), dtype=np.int32)
        for place, term in enumerate(terms):
            width = span.starts[term + 1] - span.starts[term]
            if width == 1 and not span.aliased:
                gain[place] = column_losses[row_of[span.starts[term]]]
            else:
                lost_effects = span.leaving(term) @ effects
                gain[place] = lost_effects @ lost_effects
                df[place] = len(lost_effects)
        return gain, df

    def tests(
        self, terms: int | Array, gain: FloatOrArray, df: int | Array, entering: bool
    ) -> Tests:
        """Return the F tests of terms that would change the residual sum of squares by `gain`.

        `terms` are their numbers and `df` their degrees of freedom. These and `gain` are scalars
        for one term, or arrays for several. The terms are candidates if `entering`, and otherwise
        in the model. The result holds F, its denominator df, the likelihood ratio statistic, and
        the number of parameters in the model without the term.
        """
        if entering:
            larger_rss = np.maximum(self.deviance - gain, 0)
            return self._f_tests(gain, df, larger_rss, self.df_resid - df)
        return self._f_tests(gain, df, self.deviance, self.df_resid)

    def _f_tests(
        self, gain: FloatOrArray, df: int | Array, larger_rss: FloatOrArray, larger_df: FloatOrArray
    ) -> Tests:
        """Return F tests between nested models whose residual sums of squares differ by `gain`.

        The models differ by `df` degrees of freedom. The larger has the residual sum of squares
        `larger_rss`, on `larger_df` df. F = (gain / df) / s², where s² is the error variance if one
        was fixed for the search, and otherwise larger_rss / larger_df. The result holds F, its
        denominator df, the likelihood ratio statistic n log(1 + gain / larger_rss), and the smaller
        model's number of parameters, counting the variance.
        """
        rss = np.maximum(larger_rss, self.source.floor)
        if self.variance.value is None:
            variance = rss / np.maximum(larger_df, 1e-9)
            df_den = larger_df
        else:
            variance = self.variance.value
            df_den = self.variance.df
        likelihood_ratio = self.nobs * np.log1p(gain / rss)
        smaller_parameters = np.round(self.nobs - larger_df) + 1 - df
        statistic = gain / np.maximum(df, 1) / variance
        return Tests(statistic, df_den, likelihood_ratio, smaller_parameters)

    def gain_at(self, term: int, statistic: float, df: int, entering: bool) -> float:
        """Return the change in the residual sum of squares that gives a term this F `statistic`.

        The term has `df` degrees of freedom. It is a candidate if `entering`, and is otherwise in
        the model. Its number, `term`, is not used.
        """
        if self.variance.value is not None:
            return statistic * df * self.variance.value
        divisor = self.df_resid
        if entering:  # the variance is then estimated from a model that has made the gain
            divisor = self.df_resid + (statistic - 1) * df
        return statistic * df * self.deviance / divisor

    def efficient_scores(self, columns: Array) -> tuple[Array, Array, Array]:
        """Return the scores and information for tests of adding sets of columns to the model.

        Each row of `columns` (t, w) holds the numbers of one set of w design columns. With a set as
        the rows of X, and P the projection onto the model, the results are the scores X(I - P)y,
        (t, w); the information X(I - P)X', (t, w, w); and each column's squared length before that
        adjustment, which is 1, (t, w).
        """
        if columns.shape[1] == 1:
            self.catch_up()
            return self.overlap[columns], self.left[columns, None], np.ones(columns.shape)
        x = self.source.columns(columns.ravel())
        x = (x - x @ self.span.q.T @ self.span.q).reshape(*columns.shape, -1)
        return x @ self.residual, x @ x.swapaxes(1, 2), np.ones(columns.shape)

    def coefficients(self) -> tuple[Array, Array]:
        """Return the model's k least-squares coefficients, (k,), and (XX')⁻¹, (k, k).

        The rows of X are the model's columns in order of entry, centred if there is an intercept,
        weighted, and scaled to length 1. The coefficients are on that scale.
        """
        q, w = self.span.q, self.span.w
        return w @ (q @ self.source.y), w @ w.T

    def quadratic(self, terms: list[int]) -> Quadratic:
        """Return the log-likelihood of the regression on `terms`, as a quadratic in their slopes β.

        It is (β'Xy - β'XX'β / 2) / σ², with the terms' columns as the rows of X. The result holds
        XX', Xy and σ², which is the error variance if that is known and otherwise the current
        model's estimate. It also has each term's first column, the total sum of squares, and that
        sum's df, or infinity if σ² is known.
        """
        columns, starts = self.span.laid_out(terms)
        x = self.source.columns(columns)
        tss = self.source.tss
        if np.isinf(self.variance.df) and self.variance.value:
            scale, df = self.variance.value, np.inf
        else:
            scale, df = self.dispersion, self.df_total
        return Quadratic(x @ x.T, x @ self.source.y, starts, max(scale, 1e-12 * tss), df, tss)

    def include(self, terms: list[int]) -> None:
        """Put `terms` into the model in the order given, without testing them."""
        for term in terms:
            self._update_residual(self.span.add(term), sign=1)

    def enter_block(self, terms: list[int]) -> list[int]:
        """Put each of `terms` into the model unless it is collinear with it; return those put in.

        They are listed in order of entry, which decides which of a collinear set stays out. As in
        SPSS's ENTER, the term with the highest tolerance (1 - R² on the model) goes first, and a
        tie goes to the one listed later.
        """
        span = self.span
        x = {term: span.source.columns(span.columns_of(term)) for term in terms}
        left = {term: (x[term] ** 2).sum() - ((x[term] @ span.q.T) ** 2).sum() for term in terms}

        def mean_tolerance(term: int) -> float:
            """Return the mean over a `term`'s columns of their 1 - R² on the model so far.

            It is rounded to 13 decimals, so that terms which differ by rounding error alone tie.
            """
            return round(left[term] / max(len(x[term]), 1), _TIE_DECIMALS)

        waiting = list(terms)
        entered = []
        while waiting:
            term = max(reversed(waiting), key=mean_tolerance)
            waiting.remove(term)
            with np.errstate(divide="ignore", invalid="ignore"):  # the caller checks the df left
                move = self.enter(term)
            if move is None:
                continue
            entered.append(term)
            new_directions = span.q[-move.df :]
            for other in waiting:
                left[other] -= ((x[other] @ new_directions.T) ** 2).sum()
        return entered

    def enter(self, term: int) -> Move | None:
        """Put the term numbered `term` into the model; return a record of the step and its F test.

        If the term is too nearly collinear with the model, it stays out and the result is None.
        """
        added = self.span.add(term, self.protect)
        if not len(added):
            return None
        gain = self._update_residual(added, sign=1)
        test = self._f_tests(gain, len(added), self.deviance, self.df_resid)
        return self._move(term, test, df=len(added), enters=True)

    def remove(self, term: int) -> Move:
        """Take a term out of the model, and return a record of the step with its F test."""
        (gain,), (df,) = self.removals([term])
        test = self._f_tests(gain, int(df), self.deviance, self.df_resid)
        lost, regained = self.span.remove(term)
        self._update_residual(lost, sign=-1)
        self._update_residual(regained, sign=1)
        return self._move(term, test, df=int(df), enters=False)

    def _move(self, term: int, test: Tests, df: int, enters: bool) -> Move:
        """Return the record of a step just made: `term`'s entry if `enters`, or else its removal.

        The record holds the step's F `test`, on `df` numerator df, its log p-value, and the model's
        new residual sum of squares.
        """
        statistic, df_den, likelihood_ratio, smaller = map(float, test)
        log_p = float(log_sf(statistic, df, df_den)) if df else 0.0
        return Move(
            term=term,
            enters=enters,
            df=df,
            statistic=statistic,
            df_den=df_den,
            log_p=log_p,
            likelihood_ratio=likelihood_ratio,
            deviance=self.deviance,
            smaller=int(smaller),
        )

    def _update_residual(self, directions: Array, sign: int) -> float:
        """Update the model's residual in place, after its column space has grown or shrunk.

        The rows of `directions` are the orthonormal vectors that it has gained if `sign` is 1, or
        lost if -1. Returns the size of the change in the residual sum of squares, which is never
        negative. The vectors are also queued, so that the candidate columns' sums of squares and
        products can be updated when they are next needed.
        """
        # The residual has no part along a direction that was in the model, but the response has.
        response = self.residual if sign > 0 else self.source.y
        effects = directions @ response
        self.residual -= (sign * effects) @ directions
        self.deviance = float(self.residual @ self.residual)
        for direction, effect in zip(directions.copy(), effects):
            self._pending.append(_BasisChange(direction, effect, sign))
        return float(effects @ effects)

    def catch_up(self) -> None:
        """Update the stored x'(I - P)y and x'(I - P)x of every candidate column x, in place.

        P is the projection onto the current model, and y the response. The update takes a pass over
        all the columns, so entries and removals of terms put it off until it is needed.
        """
        if self._wide_grams is None:
            self._wide_grams = [self._grams_of(columns) for _, columns in self._wide_groups]
        stale = self.deviance < _STALE * self._rss_at_refresh
        while self._pending:
            size = max(_BATCH_CELLS // max(len(self.left), 1), 1)
            batch, self._pending = self._pending[:size], self._pending[size:]
            products = self.source.inner(np.array([change.direction for change in batch]))
            for product, change in zip(products, batch):
                self._update_information(product, change.sign)
                if not stale:
                    self.overlap -= (change.sign * change.effect) * product
        if stale:
            self._refresh_overlap()

    def _grams_of(self, columns: Array) -> Array:
        """Return the Gram matrices (t, w, w) of t sets of design columns, numbered in `columns`.

        Each row of `columns` (t, w) is one set. The columns are not adjusted for the model's terms.
        """
        blocks = (self.source.columns(term_columns) for term_columns in columns)
        return np.array([x @ x.T for x in blocks])

    def _update_information(self, product: Array, sign: int) -> None:
        """Update the stored x'(I - P)x of each design column x, after the model has changed.

        P is the projection onto the model, whose orthonormal basis has gained a vector q if `sign`
        is 1, or lost it if -1. `product` holds x'q for every column. The matching matrix of each
        term of several columns is updated too.
        """
        if sign > 0:
            self.left -= product**2
        else:
            self.left += product**2
        for (_, columns), grams in zip(self._wide_groups, self._wide_grams or []):
            by_term = product[columns]
            grams -= sign * by_term[:, :, None] * by_term[:, None, :]

    def _refresh_overlap(self) -> None:
        """Recompute and store each column's inner product with the residual, free of past rounding.

        The residual is first made orthogonal to the model again, in place.
        """
        self.residual -= (self.span.q @ self.residual) @ self.span.q
        self.overlap = self.source.inner(self.residual[None, :])[0]
        self._rss_at_refresh = self.deviance
