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
from typing import NamedTuple

import numpy as np

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._numerics.tails import isf, log_sf
from fdrmodels._types import Array, FloatOrArray
from fdrmodels.inference import rubin
from fdrmodels.search.quadratic import Quadratic
from fdrmodels.search.sources import chunks
from fdrmodels.search.states import Exhausted, Move, State, Tests

_LEAST_LOG_P = -600  # a p-value below the exponential of this is too near underflow to invert
_LEAST_INFORMATION = 1e-11  # a direction with a smaller share of information than this has none


@dataclass(frozen=True)
class TermEstimates:
    """Some terms' estimated coefficients in every imputation, in coordinates that they share.

    Directions beyond a term's `df` are padding, with an estimate of 0 and a variance of 1.

    Attributes
    ----------
    estimates : (imputations, terms, width) the coefficients.
    covariances : (imputations, terms, width, width) their covariances.
    df : (terms,) the number of directions that can be tested, which is 0 for a term with no test.
    """

    estimates: Array
    covariances: Array
    df: Array

    @property
    def chi2(self) -> Array:
        """Each imputation's own Wald statistics b'V⁻¹b, (imputations, terms)."""
        steps = np.linalg.solve(self.covariances, self.estimates[..., None])[..., 0]
        return (steps * self.estimates).sum(axis=-1)

    def scaled(self, factors: Array) -> TermEstimates:
        """Return a copy with each covariance multiplied by its factor, (imputations, terms)."""
        return replace(self, covariances=self.covariances * factors[..., None, None])

    def test(self, complete_df: FloatOrArray) -> tuple[Array, Array, Array]:
        """Test that each term's coefficients are 0, pooling the imputations by D1.

        `complete_df` are the denominator df that the tests would have with no gaps. Returns each
        term's F, its denominator df, and the relative increase in variance due to the gaps.
        """
        f, increase = rubin.d1(*rubin.pooled(self.estimates, self.covariances), self.df)
        imputations = len(self.estimates)
        df_den = rubin.joint_df(increase, self.df, imputations, np.maximum(complete_df, 1))
        return f, df_den, increase


def _equivalent_chi2(statistic: FloatOrArray, df: FloatOrArray, df_den: FloatOrArray) -> Array:
    """Return the chi-square on `df` that has the p-value of an F `statistic` on (`df`, `df_den`).

    Where the p-value would underflow, the result is only approximate, but keeps the tests' order.
    """
    log_p = log_sf(statistic, df, df_den)
    chi2 = df * isf(np.exp(np.maximum(log_p, _LEAST_LOG_P)), df, np.inf)
    return chi2 - 2 * np.minimum(log_p - _LEAST_LOG_P, 0)


class _PooledTests(NamedTuple):
    """The pooled tests of entering or removing each term. All are (terms,), and NaN until tested.

    Attributes
    ----------
    gain : the chi-square that has the test's p-value.
    df, f, df_den : the test's numerator df, its F, and its denominator df.
    rank : the gain by which an entry is ranked. It is `gain`, or more if the term is ranked by fit.
    """

    gain: Array
    df: Array
    f: Array
    df_den: Array
    rank: Array


class PooledState(State):
    """A model in mid-search that has the same terms in every imputation, and pools their tests.

    A term's *gain* is the chi-square that has the p-value of its pooled test.

    Parameters
    ----------
    members : the model in each imputed data set.
    df : the df that a test would have with no gaps, in the model with no terms.
    readable : gives a term's name from its number, for messages.
    """

    def __init__(self, members: Sequence[State], df: float, readable: Callable[[int], str]) -> None:
        self.members = members
        self.span = members[0].span
        self.without_wald = set()
        self._readable = readable
        self._uncounted_df = members[0].df_resid - df  # such as a Cox model's censored rows
        self._widths = np.diff(self.span.starts)
        self._safe_p: Callable[[int], float] = lambda size: 0.0
        self._forget_tests()

    def ranking_by_fit(self, safe: Callable[[int], float]) -> None:
        """Rank by their fit to the completed data sets the entries that are safely significant.

        `safe` takes the number of terms in the model, and gives the p-value under which that is so.
        """
        self._safe_p = safe

    def _forget_tests(self) -> None:
        """Drop the tests that were made against the last model, and take the new mean deviance."""
        self.deviance = float(np.mean([member.deviance for member in self.members]))
        self._known = _PooledTests(*np.full((len(_PooledTests._fields), len(self._widths)), np.nan))

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom in any one imputation."""
        return self.members[0].df_resid

    @property
    def complete_df(self) -> float:
        """The denominator df that a test in this model would have if no value were missing."""
        return self.df_resid - self._uncounted_df

    @property
    def dispersion(self) -> float:
        """The mean over the imputations of the error variance, or of what takes its place."""
        return float(np.mean([member.dispersion for member in self.members]))

    def exhausted(self) -> Exhausted | None:
        """Return why no further term can be tested in some imputation; otherwise None."""
        for member in self.members:
            reason = member.exhausted()
            if reason:
                return reason
        return None

    def is_finite(self, term: int) -> bool:
        """Test whether a term of the model has finite coefficients in every imputation."""
        return all(member.is_finite(term) for member in self.members)

    # The pooled tests.

    def effects(self, terms: Array, entering: bool) -> TermEstimates:
        """Return the coefficients of some terms, and their covariances, in every imputation.

        If `entering`, the `terms` are outside the model and have equally many columns, and the
        estimates are those of one Newton step. Otherwise `terms` holds one term of the model.
        """
        score, information = self._scores(terms, entering)
        least = _LEAST_INFORMATION
        if entering:
            least = max(self.span.tolerance, least)
        unscaled = _one_step_estimates(score, information, least)

        # Multiply by each imputation's error variance, if it has one. That is the ratio of the
        # unscaled chi-square over its df to the F that the imputation itself makes of it.
        gains = unscaled.chi2 + 1e-200
        df = np.maximum(unscaled.df, 1)
        f = [
            member.tests(terms, gain, df, entering).statistic
            for member, gain in zip(self.members, gains)
        ]
        return unscaled.scaled(gains / df / np.array(f))

    def _scores(self, terms: Array, entering: bool) -> tuple[Array, Array]:
        """Return the scores and information of some equally wide terms, given the model's others.

        They are (imputations, terms, width) and (imputations, terms, width, width). The columns are
        put in the same units in every imputation, in which each has a mean information of 1 before
        it is adjusted for the model. Unless `entering`, `terms` holds one term of the model.
        """
        columns = self.span.starts[terms, None] + np.arange(self._widths[terms[0]])
        if entering:
            by_member = [member.efficient_scores(columns) for member in self.members]
        elif self.is_finite(terms[0]) and not self.span.aliased:
            by_member = [_fitted_scores(member, int(terms[0])) for member in self.members]
        else:
            by_member = [_scores_without(member, int(terms[0]), columns) for member in self.members]
        score, information, unadjusted = map(np.array, zip(*by_member))
        norms = np.array([member.span.source.norms[columns] for member in self.members])
        units = norms / np.sqrt(np.maximum((unadjusted * norms**2).mean(axis=0), 1e-300))
        return score * units, information * units[..., None] * units[..., None, :]

    def _test(self, terms: Array, entering: bool) -> None:
        """Make and record the pooled test for entry or removal of any of `terms` that lacks one."""
        known = self._known
        untested = terms[np.isnan(known.gain[terms])]
        for batch in self._batches(untested, entering):
            for record, values in zip(known, self._pooled_tests(batch, entering)):
                record[batch] = values
        without_columns = terms[self._widths[terms] == 0]
        for record in known:
            record[without_columns] = 0

    def _pooled_tests(self, terms: Array, entering: bool) -> _PooledTests:
        """Return the pooled tests for entering some equally wide `terms`, or for removing one."""
        effects = self.effects(terms, entering)
        df = effects.df
        complete_df: FloatOrArray = self.complete_df
        if entering:
            complete_df = complete_df - df
            df = np.where(df < self.df_resid, df, 0)
        f, df_den, _ = effects.test(complete_df)
        testable = df > 0
        gain = _equivalent_chi2(f, df.clip(1), df_den)
        gain[~testable] *= 0

        rank = gain
        safe = np.exp(log_sf(f, df.clip(1), df_den)) < self._safe_p(len(self.span.terms))
        if entering and safe.any():
            rank = np.where(safe & testable, np.fmax(self._mean_gain(effects), gain), gain)
        return _PooledTests(gain, df, f, df_den, rank)

    def _mean_gain(self, effects: TermEstimates) -> Array:
        """Return each entering term's mean statistic over the imputations, as a chi-square.

        It measures how well the term fits the completed data sets, with no charge for the gaps.
        """
        chi2 = effects.chi2.mean(axis=0)
        if self.members[0].by_score:
            return chi2
        df = effects.df.clip(1)
        return _equivalent_chi2(chi2 / df, df, np.maximum(self.df_resid - df, 1))

    def _batches(self, terms: Array, entering: bool) -> Iterator[Array]:
        """Yield the `terms` that have columns, in groups that can be tested at once.

        For entry, a group's terms are equally wide, and few enough to hold in memory. For removal,
        each term is alone.
        """
        widths = self._widths[terms]
        rows = len(self.span.source.y)
        for width in np.unique(widths[widths > 0]):
            same_width = terms[widths == width]
            if not entering:
                yield from same_width[:, None]
                continue
            cells = len(self.members) * width**2
            if width > 1:  # whose columns are read in full
                cells = max(cells, width * rows)
            for chunk in chunks(len(same_width), cells):
                yield same_width[chunk]

    # What a walk asks.

    def entries(self) -> tuple[Array, Array]:
        """Return each term's pooled chi-square for entering, and its df: 0 if it cannot enter."""
        count = len(self._widths)
        outside = np.delete(np.arange(count), self.span.terms)
        self._test(outside, entering=True)
        gain = np.zeros(count)
        df = np.zeros(count, dtype=np.int32)
        gain[outside] = self._known.gain[outside]
        df[outside] = self._known.df[outside]
        return gain, df

    def leads(self) -> tuple[Array, Array]:
        """Return an upper bound on the chi-square by which each term's entry is ranked, and its df.

        With score tests, the bound is the mean of the imputations' own statistics, which a pooled
        one cannot exceed, and `confirmed` corrects it. In least squares the values are exact.
        """
        if not self.members[0].by_score:
            gain, df = self.entries()
            return np.where(df > 0, self._known.rank, gain), df
        gains, dfs = zip(*(member.leads() for member in self.members))
        return np.mean(gains, axis=0), np.min(dfs, axis=0).astype(np.int32)

    def confirmed(self, term: int, gain: Array, df: Array) -> bool:
        """Test whether the leading `term`'s entry in `gain`, which came from `leads`, is exact.

        If it is only a bound, return False and correct `gain` and `df` in place, for that term and
        for any whose bound reaches the best gain that has been tested.
        """
        known = self._known
        tested = ~np.isnan(known.gain)
        if tested[term] and gain[term] == known.rank[term]:
            return True
        best = gain[tested & (df > 0)].max(initial=-np.inf)
        could_win = (df > 0) & (gain >= best) & (best > -np.inf)
        terms = np.union1d(np.flatnonzero(could_win), [term])
        self._test(terms, entering=True)
        gain[terms] = known.rank[terms]
        df[terms] = known.df[terms]
        return False

    def removals(self, terms: list[int]) -> tuple[Array, Array]:
        """Return the pooled chi-square for removing each of `terms`, and its df."""
        self._test(np.array(terms, dtype=int), entering=False)
        return self._known.gain[terms], self._known.df[terms].astype(np.int32)

    def tests(
        self, terms: int | list[int] | Array, gain: FloatOrArray, df: FloatOrArray, entering: bool
    ) -> Tests:
        """Turn the gains of a term, or of several, into F statistics with their denominator df.

        A gain that is the term's pooled one gives its pooled F. Any other, such as a bound or a
        gain lowered by the robust test, is taken for a chi-square on `df`.
        """
        known = self._known
        is_pooled = (gain == known.gain[terms]) & (gain > 0)
        statistic = np.where(is_pooled, known.f[terms], gain / np.maximum(df, 1))
        return Tests(statistic, np.where(is_pooled, known.df_den[terms], np.inf), gain)

    def gain_at(self, term: int, statistic: float, df: int, entering: bool) -> float:
        """Return the gain that `tests` would turn into this F `statistic`, for a term on `df`."""
        known = self._known
        if known.rank[term] > known.gain[term]:  # whose gain `tests` took for a chi-square
            return statistic * df
        return float(_equivalent_chi2(statistic, df, known.df_den[term]))

    def refitted_gain(self, term: int) -> float | None:
        """Return an entry's mean likelihood ratio over the imputations; None in least squares."""
        if not self.members[0].by_score:
            return None
        return float(np.mean([member.likelihood_ratio(term) for member in self.members]))

    def quadratic(self, terms: list[int]) -> Quadratic:
        """Return the mean of the imputations' quadratic log-likelihoods over some `terms`.

        It overstates what the data knows, as it ignores the gaps: see `Wald.between`.
        """
        parts = [member.quadratic(terms).given(0) for member in self.members]
        return Quadratic(
            gram=np.mean([part.gram for part in parts], axis=0),
            inner=np.mean([part.inner for part in parts], axis=0),
            starts=parts[0].starts,
            scale=np.mean([part.scale for part in parts], axis=0),
            df=parts[0].df,
            total=np.mean([part.total for part in parts], axis=0),
        )

    # Moves.

    def include(self, terms: list[int]) -> None:
        """Put `terms` into every imputation's model, without testing them."""
        self._share_tolerance()
        for member in self.members:
            member.include(terms)
        self._after_move()

    def enter_block(self, terms: list[int]) -> list[int]:
        """Put in, untested, each of `terms` that passes the tolerance, and return those in order.

        Raises an FDRModelsError if a redundant column is a different combination of the others in
        different imputations, since their coefficients could not then be pooled.
        """
        self._share_tolerance()
        entered = [member.enter_block(terms) for member in self.members]
        self._after_move()
        norms = self.members[0].span.source.norms
        slopes = np.array([_aliasing_slopes(member, norms) for member in self.members])
        unlike = (slopes.var(axis=0) > max(10 * self.span.tolerance, 1e-8)).any(axis=0)
        if unlike.any():
            raise self._cannot_pool(np.array(self.span.aliased)[unlike].tolist())
        return entered[0]

    def enter(self, term: int) -> Move | None:
        """Enter a term in every imputation, and return the move with its pooled test.

        If the term has no test, or fails the tolerance in any imputation, it enters in none and the
        result is None.
        """
        self._test(np.array([term]), entering=True)
        self._share_tolerance()
        if not self._known.df[term]:
            return None
        moves = [member.enter(term) for member in self.members]
        if None not in moves:
            return self._moved(term, enters=True)
        for member, move in zip(self.members, moves):
            if move:
                member.remove(term)
        return None

    def remove(self, term: int) -> Move:
        """Remove a term in every imputation, and return the move with its pooled test."""
        self._test(np.array([term]), entering=False)
        for member in self.members:
            member.remove(term)
        return self._moved(term, enters=False)

    def _moved(self, term: int, enters: bool) -> Move:
        """Finish an entry or removal that every imputation has made, and return its record."""
        gain, df, f, df_den, _ = (float(record[term]) for record in self._known)
        self._after_move()
        log_p = float(log_sf(f, df, df_den)) if df else 0.0
        return Move(term, enters, int(df), f, df_den, log_p, gain, self.deviance)

    def _share_tolerance(self) -> None:
        """Give every imputation the first one's tolerance, which is the one that a walk sets."""
        for member in self.members:
            member.span.tolerance = self.span.tolerance

    def _after_move(self) -> None:
        """Drop the old model's tests; or raise an error if the imputations' columns now differ."""
        column_sets = [set(member.span.columns) for member in self.members]
        unlike = set.union(*column_sets) - set.intersection(*column_sets)
        if unlike:
            raise self._cannot_pool(sorted(unlike))
        self._forget_tests()

    def _cannot_pool(self, columns: list[int]) -> FDRModelsError:
        """Return the error for design columns whose meaning differs between the imputations."""
        terms = np.unique(np.searchsorted(self.span.starts, columns, side="right") - 1)
        return FDRModelsError(
            f"In {listing(map(self._readable, terms.tolist()))}, some imputations have a rare "
            "level or an empty cell that others lack, so the coefficients cannot be pooled. Merge "
            "rare levels, or offer fewer products of factors."
        )


def _one_step_estimates(score: Array, information: Array, least: float) -> TermEstimates:
    """Return the estimates I⁻¹U and covariances I⁻¹ of some terms, in every imputation.

    The `score` U is (imputations, terms, width), and the `information` I is (imputations, terms,
    width, width). Both are turned to the principal axes of the imputations' mean information. An
    axis counts towards a term's df only if its information is above `least`.
    """
    identity = np.eye(score.shape[-1])
    sizes, axes = np.linalg.eigh(information.mean(axis=0))
    real = sizes > least
    axes = axes * real[:, None]
    padding = np.where(real[:, None], 0, identity)
    information = axes.swapaxes(1, 2) @ information @ axes + padding

    # A term has no test unless every imputation can estimate all that it adds.
    testable = np.linalg.eigvalsh(information)[..., 0].min(axis=0) > least
    information[:, ~testable] = identity
    covariances = np.linalg.inv(information)
    estimates = (covariances @ (axes.swapaxes(1, 2) @ score[..., None]))[..., 0]
    df = np.where(testable, real.sum(axis=1), 0)
    return TermEstimates(estimates * testable[:, None], covariances, df)


def _aliasing_slopes(state: State, norms: Array) -> Array:
    """Return the slopes that make each redundant column out of a model's, (columns, redundant).

    Every design column is first divided by its entry in `norms`, so that imputations can be
    compared. Where their slopes differ, the same coefficient stands for different things.
    """
    span = state.span
    slopes = span.w @ span.q @ span.source.columns(span.aliased).T
    units = np.divide(span.source.norms, norms, out=np.zeros(len(norms)), where=norms > 0)
    return np.asarray(slopes * units[span.aliased] / units[span.columns, None])


def _fitted_scores(state: State, term: int) -> tuple[Array, Array, Array]:
    """Express the fitted coefficients b of a model's term as a score and an information matrix.

    With I the inverse of their covariance, returns I b (1, width), I (1, width, width), and the
    diagonal of I (1, width): the form of `State.efficient_scores`.
    """
    beta, covariance = state.coefficients()
    places = state.span.rows_of(term)
    information = np.linalg.inv(covariance[np.ix_(places, places)])
    return (information @ beta[places])[None], information[None], information.diagonal()[None]


def _scores_without(state: State, term: int, columns: Array) -> tuple[Array, Array, Array]:
    """Take a term out of a model, find its scores for entering again, and put it back.

    This serves where coefficients are infinite or some columns are redundant. `columns` (1, width)
    are the term's. The results are those of `State.efficient_scores`: the score, the information
    that the other terms leave, and each column's information with no model. The first two are 0 if
    the term adds nothing.
    """
    if not len(state.span.leaving(term)):  # the others span it, so once out it could not return
        no_information = np.zeros((*columns.shape, columns.size))
        return np.zeros(columns.shape), no_information, np.ones(columns.shape)
    deviance_with_term = state.deviance
    finite = state.is_finite(term)
    state.remove(term)
    score, information, unadjusted = state.efficient_scores(columns)
    # If the other terms separate the rows just as well, its information is only rounding error.
    adds = finite or state.deviance - deviance_with_term > 1e-8 * (1 + deviance_with_term)
    state.include([term])
    if not adds:
        return 0 * score, 0 * information, unadjusted
    return score, information, unadjusted
