"""A least-squares model that tests every candidate at once, with no refit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.search.quadratic import Quadratic
from fdrmodels.search.sources import Source
from fdrmodels.search.span import Span
from fdrmodels.search.states import Exhausted, Move, State, Tests, column_groups, quadratic_forms


@dataclass(frozen=True)
class Variance:
    """The error variance that tests use, and its df. With None, each step estimates its own."""

    value: float | None = None
    df: float = np.inf


class LeastSquares(State):
    """A linear model in mid-search: its residual, and what it leaves of each column.

    For column x and projection P onto the model, `overlap` is x'(I - P)y and `left` is
    x'(I - P)x, so entering x takes overlap² / left off the residual sum of squares. A new
    direction q updates both from the one product X'q.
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
        self.source, self.nobs, self.variance, self.protect = source, nobs, variance, protect
        self.df_total = nobs - intercept
        self.residual = source.y.copy()
        self.deviance = source.tss
        self.left = (source.norms > 0).astype(float)
        self.overlap = np.zeros(0)
        self._overlap_at = np.inf  # the deviance when `overlap` was last computed afresh
        self._groups = column_groups(starts)
        self._grams: list[Array] | None = None
        self._empty = np.flatnonzero(np.diff(starts) == 0)
        self.without_wald: set[int] = set()
        self._pending: list[tuple[Array, Array, int]] = []

    @property
    def df_resid(self) -> float:
        return self.df_total - len(self.span.columns)

    @property
    def parameters(self) -> int:
        return round(self.nobs - self.df_resid) + 1  # with the error variance

    @property
    def _least_df(self) -> int:
        """The residual df that an entry must leave: none if the variance is known."""
        known = self.variance.value is not None and np.isinf(self.variance.df)
        return 0 if known else 1

    def exhausted(self) -> Exhausted | None:
        if self.deviance <= self.source.floor:
            return Exhausted.PERFECT
        if self.df_resid - 1 < self._least_df:
            return Exhausted.NO_DF
        return None

    def entries(self) -> tuple[Array, Array]:
        self.catch_up()
        starts, tolerance = self.span.starts, self.span.tolerance
        free = self.left > tolerance
        gain, df = self.overlap**2 / np.where(free, self.left, np.inf), free.astype(np.int32)
        if self._groups or len(self._empty):
            gain, df = np.append(gain, 0)[starts[:-1]], np.append(df, 0)[starts[:-1]]
            df[self._empty] = 0
            for (terms, columns), grams in zip(self._groups, self._grams or []):
                gain[terms], df[terms] = quadratic_forms(grams, self.overlap[columns], tolerance)
            df[df > self.df_resid - self._least_df] = 0
        return gain, df

    def removals(self, terms: list[int]) -> tuple[Array, Array]:
        span = self.span
        z = span.q @ self.source.y
        alone = (span.w @ z) ** 2 / (span.w**2).sum(axis=1)
        rows = {column: row for row, column in enumerate(span.columns)}
        gain, df = np.zeros(len(terms)), np.ones(len(terms), dtype=np.int32)
        for place, term in enumerate(terms):
            if span.starts[term + 1] - span.starts[term] == 1 and not span.aliased:
                gain[place] = alone[rows[span.starts[term]]]
            else:
                lost = span.leaving(term) @ z
                gain[place], df[place] = lost @ lost, len(lost)
        return gain, df

    def tests(self, terms: Any, gain: Any, df: Any, entering: bool) -> Tests:
        if entering:
            return self._tests(gain, df, np.maximum(self.deviance - gain, 0), self.df_resid - df)
        return self._tests(gain, df, self.deviance, self.df_resid)

    def _tests(self, gain: Any, df: Any, larger_rss: Any, larger_df: Any) -> Tests:
        """The F tests of these gains, given the larger model's RSS and residual df."""
        rss = np.maximum(larger_rss, self.source.floor)
        value, df_den = self.variance.value, self.variance.df
        if value is None:
            value, df_den = rss / np.maximum(larger_df, 1e-9), larger_df
        ratio, smaller = self.nobs * np.log1p(gain / rss), np.round(self.nobs - larger_df) + 1 - df
        return Tests(gain / np.maximum(df, 1) / value, df_den, ratio, smaller)

    def gain_at(self, term: int, statistic: float, df: int, entering: bool) -> float:
        if self.variance.value is not None:
            return statistic * df * self.variance.value
        divisor = self.df_resid + (statistic - 1) * df if entering else self.df_resid
        return statistic * df * self.deviance / divisor

    def efficient_scores(self, columns: Array) -> tuple[Array, Array, Array]:
        if columns.shape[1] == 1:
            self.catch_up()
            return self.overlap[columns], self.left[columns, None], np.ones(columns.shape)
        x = self.source.columns(columns.ravel())
        x = (x - x @ self.span.q.T @ self.span.q).reshape(*columns.shape, -1)
        return x @ self.residual, x @ x.swapaxes(1, 2), np.ones(columns.shape)

    def coefficients(self) -> tuple[Array, Array]:
        return self.span.w @ (self.span.q @ self.source.y), self.span.w @ self.span.w.T

    def quadratic(self, terms: list[int]) -> Quadratic:
        columns, starts = self.span.laid_out(terms)
        x, total = self.source.columns(columns), self.source.tss
        known = self.variance.value if np.isinf(self.variance.df) else None
        scale, df = known or self.dispersion, np.inf if known else self.df_total
        return Quadratic(x @ x.T, x @ self.source.y, starts, max(scale, 1e-12 * total), df, total)

    def include(self, terms: list[int]) -> None:
        for term in terms:
            self._project(self.span.add(term), 1)

    def enter_block(self, terms: list[int]) -> list[int]:
        """As SPSS's ENTER does: highest tolerance first, ties to the one listed later.

        The order decides which of a collinear set stays out.
        """
        span, waiting, entered = self.span, list(terms), []
        x = {term: span.source.columns(span.columns_of(term)) for term in terms}
        left = {term: (x[term] ** 2).sum() - ((x[term] @ span.q.T) ** 2).sum() for term in terms}
        while waiting:
            term = max(waiting[::-1], key=lambda t: round(left[t] / max(len(x[t]), 1), 13))
            waiting.remove(term)
            with np.errstate(divide="ignore", invalid="ignore"):  # the caller checks the df left
                move = self.enter(term)
            if move is not None:
                entered.append(term)
                for other in waiting:
                    left[other] -= ((x[other] @ span.q[-move.df :].T) ** 2).sum()
        return entered

    def enter(self, term: int) -> Move | None:
        added = self.span.add(term, self.protect)
        if not len(added):
            return None
        gain = self._project(added, 1)
        return self._move(term, True, len(added), gain, self.deviance, self.df_resid)

    def remove(self, term: int) -> Move:
        (gain,), (df,) = self.removals([term])
        larger = self.deviance, self.df_resid
        lost, regained = self.span.remove(term)
        self._project(lost, -1)
        self._project(regained, 1)
        return self._move(term, False, int(df), gain, *larger)

    def _move(self, term: int, enters: bool, df: int, gain: float, *larger: float) -> Move:
        statistic, df_den, ratio, smaller = map(float, self._tests(gain, df, *larger))
        log_p = float(log_sf(statistic, df, df_den)) if df else 0.0
        return Move(
            term, enters, df, statistic, df_den, log_p, ratio, self.deviance, None, int(smaller)
        )

    def _project(self, directions: Array, sign: int) -> float:
        """Take directions out of the residual, or with sign -1 put them back."""
        z = directions @ (self.residual if sign > 0 else self.source.y)
        self.residual -= (sign * z) @ directions
        self.deviance = float(self.residual @ self.residual)
        self._pending += [(q, size, sign) for q, size in zip(directions.copy(), z)]
        return float(z @ z)

    def catch_up(self) -> None:
        """Bring `overlap` and `left` up to date. It is costly, so moves leave it until needed."""
        if self._grams is None:
            blocks = [[self.source.columns(c) for c in columns] for _, columns in self._groups]
            self._grams = [np.array([x @ x.T for x in group]) for group in blocks]
        stale = self.deviance < 1e-8 * self._overlap_at  # updating has cost it too many digits
        while self._pending:
            size = max(4_000_000 // max(len(self.left), 1), 1)
            batch, self._pending = self._pending[:size], self._pending[size:]
            products = self.source.inner(np.array([q for q, _, _ in batch]))
            for product, (_, z, sign) in zip(products, batch):
                self.left -= product**2 if sign > 0 else -(product**2)
                if not stale:
                    self.overlap -= (sign * z) * product
                for (_, columns), grams in zip(self._groups, self._grams):
                    grams -= sign * product[columns][:, :, None] * product[columns][:, None, :]
        if stale:
            self.residual -= (self.span.q @ self.residual) @ self.span.q
            self.overlap = self.source.inner(self.residual[None, :])[0]
            self._overlap_at = self.deviance
