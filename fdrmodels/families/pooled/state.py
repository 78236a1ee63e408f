"""A search state that moves the same terms in every imputation, on their pooled tests.

A term's entry is judged by the estimate and covariance that one Newton step gives it in each
imputation, which in a linear model are exact. Its removal is judged by the fitted ones. Either way
they are pooled by Rubin's rules, and several columns by D1. Terms differ in their denominator's df,
so a gain here is the chi-square that has the pooled test's p-value.

Gaps weaken a term's test but not its fit. By p-values alone, a complete variable would enter ahead
of the incomplete signal that it resembles, and stay. So among the entries whose pooled p-values are
safely under the threshold, the one that fits the completed data sets best goes first.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._numerics.tails import isf, log_sf
from fdrmodels._types import Array
from fdrmodels.inference import rubin
from fdrmodels.search.quadratic import Quadratic
from fdrmodels.search.sources import chunks
from fdrmodels.search.states import Exhausted, Move, State, Tests


@dataclass(frozen=True)
class TermEstimates:
    """Some terms' estimates (imputations, terms, width) and covariances, in shared coordinates.

    Directions beyond a term's `df` are padding, with an estimate of 0 and a variance of 1.
    """

    estimates: Array
    covariances: Array
    df: Array

    @property
    def chi2(self) -> Array:
        """Each imputation's own Wald statistics, (imputations, terms)."""
        steps = np.linalg.solve(self.covariances, self.estimates[..., None])[..., 0]
        return (steps * self.estimates).sum(axis=-1)

    def scaled(self, factors: Array) -> TermEstimates:
        """With each covariance multiplied by a factor, (imputations, terms)."""
        return replace(self, covariances=self.covariances * factors[..., None, None])

    def test(self, complete_df: Any) -> tuple[Array, Array, Array]:
        """Each term's pooled F, its denominator's df, and the relative increase in variance."""
        f, r = rubin.d1(*rubin.pooled(self.estimates, self.covariances), self.df)
        return f, rubin.joint_df(r, self.df, len(self.estimates), np.maximum(complete_df, 1)), r


def equivalent(statistic: Any, df: Any, df_den: Any) -> Array:
    """The chi-square with the p-value of an F; and past underflow, one that keeps the order."""
    log_p = log_sf(statistic, df, df_den)
    return df * isf(np.exp(np.maximum(log_p, -600)), df, np.inf) - 2 * np.minimum(log_p + 600, 0)


class PooledState(State):
    """One state for each imputation. With no terms the complete-data df are `df`.

    `readable` gives a term's name.
    """

    def __init__(self, members: Sequence[State], df: float, readable: Callable[[int], str]) -> None:
        self._readable = readable
        self.members, self.span, self.without_wald = members, members[0].span, set()
        self._spare = members[0].df_resid - df
        self._widths = np.diff(self.span.starts)
        self._safe: Callable[[int], float] = lambda size: 0.0
        self._forget()

    def ranking_by_fit(self, safe: Callable[[int], float]) -> None:
        self._safe = safe

    def _forget(self) -> None:
        self.deviance = float(np.mean([member.deviance for member in self.members]))
        self._known = np.full((4, len(self._widths)), np.nan)  # each term's gain, df, F and its df
        self._rank = np.full(len(self._widths), np.nan)  # the gain by which an entry is ranked

    @property
    def df_resid(self) -> float:
        return self.members[0].df_resid

    @property
    def complete_df(self) -> float:
        return self.df_resid - self._spare

    @property
    def dispersion(self) -> float:
        return float(np.mean([member.dispersion for member in self.members]))

    def exhausted(self) -> Exhausted | None:
        return next(filter(None, (member.exhausted() for member in self.members)), None)

    def is_finite(self, term: int) -> bool:
        return all(member.is_finite(term) for member in self.members)

    def effects(self, terms: Array, entering: bool) -> TermEstimates:
        """Of terms that have equally many columns, on entering; or of one term, on leaving."""
        columns = self.span.starts[terms, None] + np.arange(self._widths[terms[0]])
        if entering:
            found = [member.efficient_scores(columns) for member in self.members]
        elif self.is_finite(terms[0]) and not self.span.aliased:
            found = [_fitted(member, int(terms[0])) for member in self.members]
        else:
            found = [_refitted(member, int(terms[0]), columns) for member in self.members]
        score, information, whole = map(np.array, zip(*found))
        norms = np.array([member.span.source.norms[columns] for member in self.members])
        units = norms / np.sqrt(np.maximum((whole * norms**2).mean(axis=0), 1e-300))
        score, information = score * units, information * units[..., None] * units[..., None, :]
        least = max(self.span.tolerance, 1e-11) if entering else 1e-11
        sizes, axes = np.linalg.eigh(information.mean(axis=0))
        real = sizes > least
        axes = axes * real[:, None]
        padding = ~real[:, None] * np.eye(columns.shape[1])
        information = axes.swapaxes(1, 2) @ information @ axes + padding
        # A term has no test unless every imputation can estimate all that it adds.
        sound = np.linalg.eigvalsh(information)[..., 0].min(axis=0) > least
        information[:, ~sound] = np.eye(columns.shape[1])
        covariances, df = np.linalg.inv(information), real.sum(axis=1) * sound
        steps = covariances @ (axes.swapaxes(1, 2) @ score[..., None])
        plain = TermEstimates(steps[..., 0] * sound[:, None], covariances, df)
        gains, some = plain.chi2 + 1e-200, np.maximum(df, 1)
        f = [m.tests(terms, g, some, entering).statistic for m, g in zip(self.members, gains)]
        return plain.scaled(gains / some / f)  # by each imputation's error variance, if it has one

    def _test(self, terms: Array, entering: bool) -> None:
        for own in self._batches(terms[np.isnan(self._known[0, terms])], entering):
            effects = self.effects(own, entering)
            f, df_den, _ = effects.test(self.complete_df - entering * effects.df)
            df = effects.df * (effects.df < self.df_resid if entering else 1)
            gain = equivalent(f, df.clip(1), df_den) * (df > 0)
            self._known[:, own], self._rank[own] = (gain, df, f, df_den), gain
            safe = np.exp(log_sf(f, df.clip(1), df_den)) < self._safe(len(self.span.terms))
            if entering and safe.any():
                fit = self._mean_gain(effects)
                self._rank[own] = np.where(safe & (df > 0), np.fmax(fit, gain), gain)
        empty = terms[self._widths[terms] == 0]
        self._known[:, empty] = self._rank[empty] = 0

    def _mean_gain(self, effects: TermEstimates) -> Array:
        """The mean of the imputations' own statistics for some entries, as a chi-square."""
        chi2, df = effects.chi2.mean(axis=0), effects.df.clip(1)
        if self.members[0].by_score:
            return chi2
        return equivalent(chi2 / df, df, np.maximum(self.df_resid - df, 1))

    def _batches(self, terms: Array, entering: bool) -> Iterator[Array]:
        for width in np.unique(self._widths[terms[self._widths[terms] > 0]]):
            own, rows = terms[self._widths[terms] == width], len(self.span.source.y)
            cells = width * max(rows if width > 1 else 1, len(self.members) * width)
            yield from (
                (own[chunk] for chunk in chunks(len(own), cells)) if entering else own[:, None]
            )

    def entries(self) -> tuple[Array, Array]:
        outside = np.delete(np.arange(len(self._widths)), self.span.terms)
        self._test(outside, True)
        gain, df = np.zeros(len(self._widths)), np.zeros(len(self._widths), dtype=np.int32)
        gain[outside], df[outside] = self._known[:2, outside]
        return gain, df

    def leads(self) -> tuple[Array, Array]:
        """The mean of the imputations' own statistics, which a pooled one cannot exceed."""
        if not self.members[0].by_score:
            gain, df = self.entries()
            return np.where(df > 0, self._rank, gain), df
        gains, dfs = zip(*(member.leads() for member in self.members))
        return np.mean(gains, axis=0), np.min(dfs, axis=0).astype(np.int32)

    def confirmed(self, term: int, gain: Array, df: Array) -> bool:
        tested = ~np.isnan(self._known[0])
        if tested[term] and gain[term] == self._rank[term]:
            return True
        best = gain[tested & (df > 0)].max(initial=-np.inf)
        terms = np.union1d(np.flatnonzero((df > 0) & (gain >= best) & (best > -np.inf)), [term])
        self._test(terms, True)
        gain[terms], df[terms] = self._rank[terms], self._known[1, terms]
        return False

    def removals(self, terms: list[int]) -> tuple[Array, Array]:
        self._test(np.array(terms, dtype=int), False)
        return self._known[0, terms], self._known[1, terms].astype(np.int32)

    def tests(self, terms: Any, gain: Any, df: Any, entering: bool) -> Tests:
        own, _, f, df_den = self._known[:, terms]
        pooled = (gain == own) & (gain > 0)  # and not a bound, or lowered by the robust test
        statistic = np.where(pooled, f, gain / np.maximum(df, 1))
        return Tests(statistic, np.where(pooled, df_den, np.inf), gain)

    def gain_at(self, term: int, statistic: float, df: int, entering: bool) -> float:
        if self._rank[term] > self._known[0, term]:  # whose gain `tests` took for a chi-square
            return statistic * df
        return float(equivalent(statistic, df, self._known[3, term]))

    def refitted_gain(self, term: int) -> float | None:
        if not self.members[0].by_score:
            return None
        return float(np.mean([member.likelihood_ratio(term) for member in self.members]))

    def quadratic(self, terms: list[int]) -> Quadratic:
        """The mean of the imputations' own. It overstates what they know: see `Wald.between`."""
        each = [member.quadratic(terms).given(0) for member in self.members]
        gram, inner, scale, total = (
            np.mean([getattr(one, name) for one in each], axis=0)
            for name in ("gram", "inner", "scale", "total")
        )
        return Quadratic(gram, inner, each[0].starts, scale, each[0].df, total)

    def include(self, terms: list[int]) -> None:
        self._same_tolerance()
        for member in self.members:
            member.include(terms)
        self._settle()

    def enter_block(self, terms: list[int]) -> list[int]:
        self._same_tolerance()
        entered = [member.enter_block(terms) for member in self.members]
        self._settle()
        norms = self.members[0].span.source.norms
        slopes = np.array([_aliasing(member, norms) for member in self.members])
        unlike = (slopes.var(axis=0) > max(10 * self.span.tolerance, 1e-8)).any(axis=0)
        if unlike.any():
            raise self._unlike(np.array(self.span.aliased)[unlike].tolist())
        return entered[0]

    def enter(self, term: int) -> Move | None:
        self._test(np.array([term]), True)
        self._same_tolerance()
        if not self._known[1, term]:
            return None
        moves = [member.enter(term) for member in self.members]
        if None not in moves:
            return self._moved(term, True)
        for member in (member for member, move in zip(self.members, moves) if move):
            member.remove(term)
        return None

    def remove(self, term: int) -> Move:
        self._test(np.array([term]), False)
        for member in self.members:
            member.remove(term)
        return self._moved(term, False)

    def _moved(self, term: int, enters: bool) -> Move:
        gain, df, f, df_den = self._known[:, term].tolist()
        self._settle()
        log_p = float(log_sf(f, df, df_den)) if df else 0.0
        return Move(term, enters, int(df), f, df_den, log_p, gain, self.deviance)

    def _same_tolerance(self) -> None:
        for member in self.members:
            member.span.tolerance = self.span.tolerance

    def _settle(self) -> None:
        each = [set(member.span.columns) for member in self.members]
        unlike = set.union(*each) - set.intersection(*each)
        if unlike:
            raise self._unlike(sorted(unlike))
        self._forget()

    def _unlike(self, columns: list[int]) -> FDRModelsError:
        """The error for columns that stand for different things in different imputations."""
        terms = np.unique(np.searchsorted(self.span.starts, columns, side="right") - 1)
        return FDRModelsError(
            f"In {listing(map(self._readable, terms.tolist()))}, some imputations have a rare "
            "level or an empty cell that others lack, so the coefficients cannot be pooled. Merge "
            "rare levels, or offer fewer products of factors."
        )


def _aliasing(state: State, norms: Array) -> Array:
    """The slopes that make each aliased column out of the model's, with each divided by its norm.

    Where they differ between imputations, the same coefficient stands for different things.
    """
    span = state.span
    slopes = span.w @ span.q @ span.source.columns(span.aliased).T
    units = np.divide(span.source.norms, norms, out=np.zeros(len(norms)), where=norms > 0)
    return np.asarray(slopes * units[span.aliased] / units[span.columns, None])


def _fitted(state: State, term: int) -> tuple[Array, Array, Array]:
    """A term's fitted coefficients, in the form of `State.efficient_scores`."""
    (beta, covariance), rows = state.coefficients(), state.span.rows_of(term)
    information = np.linalg.inv(covariance[np.ix_(rows, rows)])
    return (information @ beta[rows])[None], information[None], information.diagonal()[None]


def _refitted(state: State, term: int, columns: Array) -> tuple[Array, Array, Array]:
    """The scores of a term that has no plain coefficients, from the model without it."""
    if not len(state.span.leaving(term)):  # the others span it, so once out it could not return
        nothing = np.zeros(columns.shape)
        return nothing, np.zeros((*columns.shape, columns.size)), nothing + 1
    before, finite = state.deviance, state.is_finite(term)
    state.remove(term)
    score, information, whole = state.efficient_scores(columns)
    # If the other terms separate the rows just as well, its information is only rounding error.
    adds = finite or state.deviance - before > 1e-8 * (1 + before)
    state.include([term])
    return score * adds, information * adds, whole
