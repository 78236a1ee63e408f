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
        """Each term's Wald chi-square b'V⁻¹b in each imputed data set, as (imputations, terms)."""
        steps = np.linalg.solve(self.covariances, self.estimates[..., None])[..., 0]
        return (steps * self.estimates).sum(axis=-1)

    def scaled(self, factors: Array) -> TermEstimates:
        """Return a copy with each term's covariance matrix in each imputed data set multiplied.

        `factors` has the multipliers, with shape (imputations, terms).
        """
        return replace(self, covariances=self.covariances * factors[..., None, None])

    def test(self, complete_df: FloatOrArray) -> tuple[Array, Array, Array]:
        """Test that each term's coefficients are 0, pooling the imputations by the D1 Wald test.

        `complete_df` are the denominator df that the tests would have with no missing values.
        Returns each term's F, its denominator df, and the relative increase in variance due to
        missingness.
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
        """Have the search rank clearly significant candidates by fit, and not by pooled p-value.

        Fit is a term's mean chi-square over the imputed data sets, which missing values do not
        weaken. `safe` takes the number of terms in the model, and gives the pooled p-value under
        which a candidate counts as clearly significant.
        """
        self._safe_p = safe

    def _forget_tests(self) -> None:
        """Clear the stored tests of terms after the model has changed, and update its deviance.

        The deviance is the mean over the imputed data sets.
        """
        self.deviance = float(np.mean([member.deviance for member in self.members]))
        self._known = _PooledTests(*np.full((len(_PooledTests._fields), len(self._widths)), np.nan))

    @property
    def df_resid(self) -> float:
        """The model's residual degrees of freedom in any one imputed data set."""
        return self.members[0].df_resid

    @property
    def complete_df(self) -> float:
        """The denominator df that a test in this model would have if no value were missing."""
        return self.df_resid - self._uncounted_df

    @property
    def dispersion(self) -> float:
        """The model's error variance or dispersion, averaged over the imputed data sets."""
        return float(np.mean([member.dispersion for member in self.members]))

    def exhausted(self) -> Exhausted | None:
        """Return why a search can test no further term, such as a perfect fit; or None if it can.

        The reason is that of the first imputed data set that has one.
        """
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
        """Return the numbered `terms`' coefficients, covariances and df in each imputed data set.

        If `entering`, the terms are outside the model and have equally many columns, and the
        estimates are those of one Newton step. Otherwise `terms` holds one term of the model. The
        coefficients are in rotated coordinates that the imputations share, fit only for testing.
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
        """Return the score vectors and information matrices of `terms` in each imputed data set.

        They are adjusted for the model's other terms, and have shapes (imputations, terms, w) and
        (imputations, terms, w, w). If `entering`, the terms are candidates with w columns each.
        Otherwise `terms` holds one term of the model. Each column is scaled alike in every data
        set, to a mean information of 1 before the adjustment.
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
        """Make and store the test, pooled over imputations, of each of `terms` that has none yet.

        It is for entering the model if `entering`, and else for removal. A term with no columns is
        stored as having a statistic and df of 0.
        """
        known = self._known
        untested = terms[np.isnan(known.gain[terms])]
        for batch in self._batches(untested, entering):
            for record, values in zip(known, self._pooled_tests(batch, entering)):
                record[batch] = values
        without_columns = terms[self._widths[terms] == 0]
        for record in known:
            record[without_columns] = 0

    def _pooled_tests(self, terms: Array, entering: bool) -> _PooledTests:
        """Return the tests of the numbered `terms`, pooled over the imputed data sets by D1.

        If `entering`, they are candidates with equally many columns; else one term of the model.
        The result has five arrays: the chi-square that has each test's p-value, its df, its F, its
        denominator df, and the chi-square by which to rank it. For a clearly significant candidate,
        that last is raised to its mean chi-square over the data sets.
        """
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
        """Return each candidate term's Wald statistic averaged over imputations, as a chi-square.

        `effects` has the terms' coefficients and covariances in each imputed data set. In least
        squares the mean is read as an F, and turned into the chi-square of equal p-value. It
        measures fit to the completed data, with no charge for the variance between imputations.
        """
        chi2 = effects.chi2.mean(axis=0)
        if self.members[0].by_score:
            return chi2
        df = effects.df.clip(1)
        return _equivalent_chi2(chi2 / df, df, np.maximum(self.df_resid - df, 1))

    def _batches(self, terms: Array, entering: bool) -> Iterator[Array]:
        """Yield those of the numbered `terms` that have columns, in groups to be tested at once.

        If they are `entering` the model, a group's terms have equally many columns, and are few
        enough to hold in memory. For removal, each term is alone.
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
        """Return each term's chi-square for entry, pooled over the imputations, and its df.

        It is the chi-square that has the p-value of the pooled F test. Both arrays cover all the
        terms, and the df is 0 for one that is in the model or cannot enter.
        """
        count = len(self._widths)
        outside = np.delete(np.arange(count), self.span.terms)
        self._test(outside, entering=True)
        gain = np.zeros(count)
        df = np.zeros(count, dtype=np.int32)
        gain[outside] = self._known.gain[outside]
        df[outside] = self._known.df[outside]
        return gain, df

    def leads(self) -> tuple[Array, Array]:
        """Return an upper bound on the chi-square that ranks each term for entry, and its df.

        In least squares the values are exact, from tests pooled over the imputed data sets. With
        score tests they are the means of the data sets' own statistics, which are cheap and which a
        pooled one cannot exceed; so the best term's must be checked before it is trusted. The df is
        0 for a term that cannot enter.
        """
        if not self.members[0].by_score:
            gain, df = self.entries()
            return np.where(df > 0, self._known.rank, gain), df
        gains, dfs = zip(*(member.leads() for member in self.members))
        return np.mean(gains, axis=0), np.min(dfs, axis=0).astype(np.int32)

    def confirmed(self, term: int, gain: Array, df: Array) -> bool:
        """Test whether the best candidate's chi-square for entry is exact, and not an upper bound.

        `gain` and `df` have every term's chi-square, or a bound on it, and its df; `term` is the
        best by them. If the answer is False, tests pooled over the imputations have been made and
        written into both arrays: for `term`, and for any term whose bound reaches the best exact
        value. The caller should then look for the best term again.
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
        """Return the chi-square for removing each of the model's `terms`, and each one's df.

        It is the chi-square that has the p-value of the Wald test pooled over the imputations.
        """
        self._test(np.array(terms, dtype=int), entering=False)
        return self._known.gain[terms], self._known.df[terms].astype(np.int32)

    def tests(
        self, terms: int | list[int] | Array, gain: FloatOrArray, df: FloatOrArray, entering: bool
    ) -> Tests:
        """Turn the chi-squares `gain` of one or several numbered `terms`, on `df`, into F tests.

        Returns the F statistics, their denominator df, and `gain` itself. A chi-square that came
        from the term's stored test, pooled over imputations, gives that test's F and df. Any other,
        such as an upper bound, gives gain / df on infinite df. `entering` is not read.
        """
        known = self._known
        is_pooled = (gain == known.gain[terms]) & (gain > 0)
        statistic = np.where(is_pooled, known.f[terms], gain / np.maximum(df, 1))
        return Tests(statistic, np.where(is_pooled, known.df_den[terms], np.inf), gain)

    def gain_at(self, term: int, statistic: float, df: int, entering: bool) -> float:
        """Return the chi-square at which a numbered `term` on `df` would have this F `statistic`.

        It has the F's p-value, on the denominator df of the term's test pooled over imputations.
        For a term that is ranked by its mean fit instead, it is statistic × df. `entering` is not
        read.
        """
        known = self._known
        if known.rank[term] > known.gain[term]:  # whose gain `tests` took for a chi-square
            return statistic * df
        return float(_equivalent_chi2(statistic, df, known.df_den[term]))

    def refitted_gain(self, term: int) -> float | None:
        """Return the likelihood ratio chi-square for entering `term`, averaged over imputations.

        It is a check on the score test, so the result is None in least squares. The term stays out.
        """
        if not self.members[0].by_score:
            return None
        return float(np.mean([member.likelihood_ratio(term) for member in self.members]))

    def quadratic(self, terms: list[int]) -> Quadratic:
        """Return the log-likelihood near this fit, as a quadratic in the coefficients of `terms`.

        They are the model's terms, and perhaps candidates. The quadratic is the mean over the
        imputed data sets. It overstates the information, as it ignores the variance between them.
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
        """Put the numbered `terms` into every imputation's model untested, unless collinear.

        Returns those that passed the tolerance, in order of entry. Raises an FDRModelsError if a
        redundant column is a different combination of the others in different imputations, since
        their coefficients could not then be pooled.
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
        """Put a numbered `term` into every imputation's model, and return a record of the step.

        The record has the term's pooled F test and the new mean deviance. If the term cannot be
        tested, or is too collinear with the model in any imputation, it enters in none and the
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
        """Take a numbered `term` out of every imputation's model, and return a record of the step.

        The record has the term's pooled F test and the new mean deviance.
        """
        self._test(np.array([term]), entering=False)
        for member in self.members:
            member.remove(term)
        return self._moved(term, enters=False)

    def _moved(self, term: int, enters: bool) -> Move:
        """Return the record of a step in which `term` joined (if `enters`) or left the model.

        Every imputed data set has made the step already. The record has the term's pooled F test
        and the new mean deviance. The stored tests, which were made against the old model, are
        cleared.
        """
        gain, df, f, df_den, _ = (float(record[term]) for record in self._known)
        self._after_move()
        log_p = float(log_sf(f, df, df_den)) if df else 0.0
        return Move(term, enters, int(df), f, df_den, log_p, gain, self.deviance)

    def _share_tolerance(self) -> None:
        """Copy the collinearity tolerance from the first imputation's model to all the others.

        A stepwise search sets it on the first alone.
        """
        for member in self.members:
            member.span.tolerance = self.span.tolerance

    def _after_move(self) -> None:
        """Clear the stored tests and update the mean deviance, after terms have entered or left.

        Raises an FDRModelsError if the imputed data sets' models now have different columns, as
        when a rare level occurs in only some of them.
        """
        column_sets = [set(member.span.columns) for member in self.members]
        unlike = set.union(*column_sets) - set.intersection(*column_sets)
        if unlike:
            raise self._cannot_pool(sorted(unlike))
        self._forget_tests()

    def _cannot_pool(self, columns: list[int]) -> FDRModelsError:
        """Return the error for design `columns` whose meaning differs between imputed data sets.

        The message names their terms, and blames a rare level or an empty cell.
        """
        terms = np.unique(np.searchsorted(self.span.starts, columns, side="right") - 1)
        return FDRModelsError(
            f"In {listing(map(self._readable, terms.tolist()))}, some imputations have a rare "
            "level or an empty cell that others lack, so the coefficients cannot be pooled. Merge "
            "rare levels, or offer fewer products of factors."
        )


def _one_step_estimates(score: Array, information: Array, least: float) -> TermEstimates:
    """Return the one-step estimates I⁻¹U, covariances I⁻¹ and df of some terms in each imputation.

    The `score` U is (imputations, terms, w), and the `information` I is (imputations, terms, w, w),
    for terms of w columns. Both are rotated to the principal axes of the imputations' mean
    information. An axis counts towards a term's df only if its information is above `least`, and
    the df is 0 unless that holds in every imputation.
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
    """Return the slopes that express each aliased column as a combination of a model's columns.

    `state` is the model in one imputed data set, and the result has shape (model's columns, aliased
    columns). The design columns are first divided by `norms`, their lengths in the first data set,
    so that data sets can be compared. Where their slopes differ, the same coefficient stands for
    different things.
    """
    span = state.span
    slopes = span.w @ span.q @ span.source.columns(span.aliased).T
    units = np.divide(span.source.norms, norms, out=np.zeros(len(norms)), where=norms > 0)
    return np.asarray(slopes * units[span.aliased] / units[span.columns, None])


def _fitted_scores(state: State, term: int) -> tuple[Array, Array, Array]:
    """Express the fitted coefficients b of a `term` as a score and an information matrix.

    `state` is the model so far, which has the term. With I the inverse of the covariance of the w
    coefficients, returns I b, I, and the diagonal of I, with shapes (1, w), (1, w, w) and (1, w).
    So a test for removal can be pooled over imputations just as a score test for entry is.
    """
    beta, covariance = state.coefficients()
    places = state.span.rows_of(term)
    information = np.linalg.inv(covariance[np.ix_(places, places)])
    return (information @ beta[places])[None], information[None], information.diagonal()[None]


def _scores_without(state: State, term: int, columns: Array) -> tuple[Array, Array, Array]:
    """Take `term` out of `state`, the model so far, find its score for re-entry, and put it back.

    This replaces a Wald test where coefficients are infinite or some columns are aliased. `columns`
    (1, w) numbers the term's design columns. Returns the score (1, w) and the information (1, w,
    w), both adjusted for the other terms, and each column's unadjusted information (1, w). The
    first two are 0 if the term adds nothing.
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
