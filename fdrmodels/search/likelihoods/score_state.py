"""A likelihood model whose candidates enter by score tests: one fit for each step.

A column's score statistic is U² / I, where I is its information after adjusting for the model. U is
cheap and I is costly, so on tall data most columns are ruled out by a bound. Dropping rows can only
lower I, so `leads` computes it on a sample of the rows, and divides the exact U² by that: an upper
bound on each statistic. The same holds for U'I⁻¹U, in a term of several columns. `confirmed` then
replaces the highest bounds by exact statistics, until the best candidate's is exact. The same term
enters as if all had been tested.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.search.likelihoods import ratio_bounds, removal_tests
from fdrmodels.search.likelihoods.base import LikelihoodAt
from fdrmodels.search.likelihoods.context import LikelihoodContext, RowSample
from fdrmodels.search.likelihoods.fitted_state import FittedState
from fdrmodels.search.likelihoods.score_tests import MarginalScores, ScoreTests
from fdrmodels.search.sources import Dense, Pairs, chunks
from fdrmodels.search.states import CanEnter, Move, column_groups

_MOST_CELLS = 10_000  # the size of the largest table of scores that is kept for later searches
_TIE = 1e-9  # a bound within this share of the best exact gain may still beat it


class ScoreState(FittedState):
    """A fitted likelihood model in mid-search, and the score test of every candidate against it.

    A term's *gain* is its chi-square for entering or leaving, divided by the dispersion. After
    separation the tests are those of the limiting model, on the df that a term has there. A term
    with an infinite coefficient has no Wald test, and leaves by its likelihood ratio.

    Parameters
    ----------
    context : the likelihood, the candidate columns, and the fits that earlier searches made.
    starts : (terms + 1,) term t owns the columns from ``starts[t]`` up to ``starts[t + 1]``.
    nobs : the number of observations, from which degrees of freedom are counted.
    tolerance : a column cannot enter unless its 1 - R² on the model is above this.
    dispersed : whether tests are scaled by the current model's Pearson estimate of the dispersion.
    removal : the test for leaving. It is "lr", "wald", or "conditional", which is the likelihood
        ratio at the other coefficients' conditional estimates, with no refit.
    """

    by_score = True
    ratio_entries: CanEnter | None = None  # set by `entering_by_ratio`

    # The latest tests for entry, by term, which `enter` reports. They are empty after a refit.
    _gain: Array
    _df: Array
    _exact: Array  # False where the gain is only an upper bound

    def __init__(
        self,
        context: LikelihoodContext,
        starts: Array,
        nobs: float,
        tolerance: float,
        dispersed: bool,
        removal: str = "lr",
    ) -> None:
        super().__init__(context, starts, nobs, tolerance, dispersed)
        self.removal = removal
        self._wide_groups = column_groups(starts)  # the terms of several columns, by width
        self._bounds_are_loose = False  # set once they rule out too few candidates to save time

    def _forget_tests(self) -> None:
        """Discard the cached score tests of the candidate terms, because the model is changing."""
        super()._forget_tests()
        vars(self).pop("marginal_scores", None)
        self._gain = np.zeros(0)
        self._df = np.zeros(0, dtype=int)
        self._exact = np.zeros(0, dtype=bool)

    # Score tests of columns.

    @cached_property
    def marginal_scores(self) -> MarginalScores:
        """What a score test needs for adding each design column alone to the current model, cached.

        That is each column's score adjusted for the model, its information before and after that
        adjustment, and its cross-information with the model's columns. A column that is already in
        the model has no adjusted information.
        """
        if len(self.context.source.norms) * len(self.design()) > _MOST_CELLS:
            return self._score_every_column()
        return self.remembered("scores", self._score_every_column)

    def _score_every_column(self) -> MarginalScores:
        """Compute what a score test needs for adding each design column alone to the current model.

        Returns each column's score adjusted for the model, its information before and after that
        adjustment, and its cross-information with the model's columns. Only a few columns are built
        at a time.
        """
        source = self.context.source
        if isinstance(source, Pairs):
            return self._score_tests.of_pairs(source)
        count = len(source.norms)
        score, whole, left = np.zeros((3, count))
        cross = np.zeros((count, len(self.design())))
        outside = np.delete(np.arange(count), self.span.columns)
        for chunk in chunks(len(outside), len(source.y)):
            columns = outside[chunk]
            scores = self._score_tests.marginal_scores(source.columns(columns))
            score[columns], whole[columns], left[columns], cross[columns] = scores
        return MarginalScores(score, whole, left, cross)

    def single_tests(self) -> tuple[Array, Array]:
        """Return each design column's score chi-square for entering alone, and a mask of who can.

        The chi-squares are not divided by the dispersion. A column cannot enter if it is in the
        model already, or is collinear with it.
        """
        return self.marginal_scores.tests(self.span.tolerance)

    def joint_test(self, columns: Array) -> tuple[Array, Array]:
        """Return the score chi-square and the df for adding each of t sets of columns to the model.

        Each row of `columns` (t, width) holds the numbers of design columns that enter together.
        The chi-squares are divided by the dispersion.
        """
        source = self.context.source
        width = columns.shape[1]
        by_chunk = []
        for chunk in chunks(len(columns), width * len(source.y)):
            x = source.columns(columns[chunk].ravel())
            by_chunk.append(self._score_tests.joint(x, width, self.span.tolerance))
        chi2, df = map(np.concatenate, zip(*by_chunk))
        return chi2 / self.dispersion, df

    def efficient_scores(self, columns: Array) -> tuple[Array, Array, Array]:
        """Return the scores and information for score tests of adding sets of columns to the model.

        Each row of `columns` (t, w) holds the numbers of one set of w design columns. The results
        are the scores (t, w) and information (t, w, w), both adjusted for the model, and each
        column's information before that adjustment, (t, w). All three are divided by the
        dispersion.
        """
        source = self.context.source
        width = columns.shape[1]
        if width > 1:
            score, left, whole = self._score_tests.efficient(source.columns(columns.ravel()), width)
        elif "marginal_scores" in vars(self) or 3 * len(columns) > len(source.norms):
            every = self.marginal_scores  # which is at hand, or costs little more
            score = every.score[columns]
            left = every.left[columns, None]
            whole = every.whole[columns]
        else:
            chosen = self._score_tests.marginal_scores(source.columns(columns[:, 0]))
            score = chosen.score[:, None]
            left = chosen.left[:, None, None]
            whole = chosen.whole[:, None]
        return score / self.dispersion, left / self.dispersion, whole / self.dispersion

    # Tests for entry, and bounds on them.

    def entering_by_ratio(self, able: CanEnter) -> None:
        """Test candidates for entry by likelihood ratios from now on, in place of score tests.

        That takes a refit for each. `able` takes the numbers of the model's terms, and returns a
        mask of the candidates that are to be tested so.
        """
        self.ratio_entries = able

    def entries(self) -> tuple[Array, Array]:
        """Return each term's chi-square for entering the model, and its df: 0 if it cannot enter.

        Both arrays are (terms,). The chi-squares are score statistics over the dispersion, except
        for any terms that the search has been set to test by likelihood ratios, which are refitted.
        """
        gain, df = self._by_term(*self.single_tests(), exact=True)
        by_ratio = self.refitted or self.ratio_entries
        if by_ratio:
            for term in np.flatnonzero(by_ratio(self.span.terms) & (df > 0)).tolist():
                gain[term] = self._gain[term] = self.likelihood_ratio(term)
        return gain, df

    def screened_entries(self, pvalue: float) -> tuple[Array, Array]:
        gain, df = self.leads()
        bounded = np.flatnonzero(~self._exact & (df > 0))
        least_pvalues = np.exp(log_sf(gain[bounded] / df[bounded], df[bounded], np.inf))
        self._test_exactly(bounded[least_pvalues < pvalue], gain, df)
        return gain, df

    def leads(self) -> tuple[Array, Array]:
        """Return an upper bound on each term's chi-square for entering the model, and its df.

        Both arrays are (terms,), and the df is 0 for a term that cannot enter. Where bounds would
        not save time, the chi-squares are exact. Before a caller trusts the best term's value, it
        must check that it is exact, with the method `confirmed`.
        """
        if self.refitted and self._weight_change < np.inf:
            return self._ratio_bounds(self.refitted)
        by_ratio = self.refitted or self.ratio_entries
        if by_ratio or self._bounds_are_loose or not self.fit.regular:
            return self.entries()
        sample = self.context.sample
        if sample is None:
            return self.entries()
        sampled_point = self.fit.point.sampled(sample.stride)
        if sampled_point is None:
            return self.entries()
        return self._score_bounds(sample, sampled_point)

    def _score_bounds(self, sample: RowSample, sampled_point: LikelihoodAt) -> tuple[Array, Array]:
        """Return an upper bound on each term's score chi-square for entering the model, and its df.

        The scores use every row. The information, which is costly, uses only the evenly spaced rows
        on which `sample` holds the candidate columns, and so is too small. `sampled_point` has the
        current fit's working weights on those rows. A term that is nearly collinear with the model
        on those rows gets its exact statistic, so every df is exact.
        """
        bounds, holds = self.remembered("bounds", partial(self._bounds_on, sample, sampled_point))
        gain = np.where(holds, bounds / self.dispersion, 0)
        widths = np.diff(self.span.starts)
        df = np.where(holds, widths, 0)
        self._store(gain, df, exact=~holds)
        unbounded = np.setdiff1d(np.flatnonzero(~holds & (widths > 0)), self.span.terms)
        self._test_exactly(unbounded, gain, df)
        return gain, df

    def _bounds_on(self, sample: RowSample, sampled_point: LikelihoodAt) -> tuple[Array, Array]:
        """Return an upper bound on each term's score chi-square, and a mask of those that hold.

        The bounds are not divided by the dispersion. They use the information on the rows of
        `sample`, where the current fit has the working weights in `sampled_point`.
        """
        point = self.fit.point
        tests = ScoreTests.on_sample(self.design()[:, :: sample.stride].copy(), sampled_point)
        scores = self.context.source.inner(point.score[None])[0]
        most_information = point.weights.max()  # since every column has length 1
        widths = np.diff(self.span.starts)
        bounds = np.zeros(len(widths))
        holds = np.zeros(len(widths), dtype=bool)
        outside = np.setdiff1d(np.flatnonzero(widths), self.span.terms)
        for terms, columns in self._of_equal_width(outside):
            for chunk in chunks(len(terms), 4 * columns.shape[1] * sample.columns.shape[1]):
                x = sample.columns[columns[chunk].ravel()]
                bounds[terms[chunk]], holds[terms[chunk]] = tests.bounds(
                    x, scores[columns[chunk]], most_information, self.span.tolerance
                )
        return bounds, holds

    def _of_equal_width(self, terms: Array) -> Iterator[tuple[Array, Array]]:
        """Yield `terms` in groups of equal width: their numbers, and their columns' (t, width)."""
        widths = np.diff(self.span.starts)[terms]
        for width in np.unique(widths):
            group = terms[widths == width]
            yield group, self.span.starts[group, None] + np.arange(width)

    def _test_exactly(self, terms: Array, gain: Array, df: Array) -> None:
        """Make the score tests of `terms`, and write them into every term's `gain` and `df`.

        A test that an earlier search made against the same model is not made again.
        """
        known: dict[int, tuple[float, int]] = self.remembered("score tests", dict)
        for group, columns in self._of_equal_width(terms[~np.isin(terms, list(known))]):
            known.update(zip(group.tolist(), zip(*self.joint_test(columns))))
        for term in terms.tolist():
            chi2, rank = known[term]
            gain[term] = self._gain[term] = chi2
            df[term] = self._df[term] = rank if rank < self.df_resid else 0
        self._exact[terms] = True

    @property
    def _weight_change(self) -> float:
        """The most that a row's log working weight can change for each unit of linear predictor.

        A finite value lets likelihood ratios be bounded without a refit. It is infinite if the
        family has no such limit or has a dispersion to estimate, if the fit is separated or has not
        fully converged, or if the design columns are not held in memory.
        """
        if self.fit.regular and not self.dispersed and isinstance(self.context.source, Dense):
            return getattr(self.likelihood, "weight_change", np.inf)
        return np.inf

    def _ratio_bounds(self, able: CanEnter) -> tuple[Array, Array]:
        """Return an upper bound on each term's likelihood ratio statistic for entering, and its df.

        `able` takes the numbers of the model's terms, and returns a mask of the candidates to
        bound. The rest keep their score statistics. The bounds come from the score statistics with
        no refit, but a term of several columns, or one whose score gives no bound, is refitted and
        has its exact ratio.
        """
        gain, df = self._by_term(*self.single_tests(), exact=False)
        errors = ratio_bounds.largest_errors(
            self.design(), self.fit, self.marginal_scores, self.context.extremes
        )
        rates = self._weight_change * self._of_first_columns(errors)
        bounds = ratio_bounds.most_gained(gain, rates)
        for term in np.flatnonzero(able(self.span.terms) & (df > 0)).tolist():
            if self._exact[term] or bounds[term] == np.inf:
                self._exact[term] = True
                gain[term] = self.likelihood_ratio(term)
            else:
                gain[term] = bounds[term]
        self._gain = gain.copy()
        return gain, df

    def _of_first_columns(self, by_column: Array) -> Array:
        """Return the entry of `by_column`, a value for each design column, at each term's first.

        The result is (terms,). The entry of a term that has no columns means nothing.
        """
        return np.append(by_column, 0)[self.span.starts[:-1]]

    def _by_term(self, chi2: Array, can_enter: Array, exact: bool) -> tuple[Array, Array]:
        """Return each term's score chi-square for entering, over the dispersion, and its df.

        `chi2` has each design column's own chi-square, not yet divided: the true value if `exact`,
        and otherwise an upper bound. `can_enter` marks the columns that would add rank. These serve
        for terms of one column, and a term of several gets an exact joint test. The df is 0 for a
        term that cannot enter. The results are also stored, to be reported when a term enters.
        """
        span = self.span
        widths = np.diff(span.starts)
        gain = self._of_first_columns(chi2 / self.dispersion)
        df = self._of_first_columns(can_enter).astype(int)
        df[widths == 0] = 0
        for terms, columns in self._wide_groups:
            gain[terms], df[terms] = self.joint_test(columns)
        if self.counts_columns and self.fit.separation:
            # Separation can take df from a term, but a criterion charges for all its coefficients.
            for term in np.flatnonzero((df > 0) & (df < widths)).tolist():
                new_directions, _, _ = span.outside(span.columns_of(term))
                df[term] = len(new_directions)
        self._store(gain, df, exact | (widths != 1))
        return gain, df

    def _store(self, gain: Array, df: Array, exact: Array) -> None:
        """Keep every term's chi-square for entering and its df, to be reported when a term enters.

        `exact` marks the values of `gain` that are not just upper bounds. The `df` of a term that
        would leave no residual df are set to 0, in place.
        """
        df[df >= self.df_resid] = 0
        self._gain = gain.copy()
        self._df = df.copy()
        self._exact = exact

    def confirmed(self, term: int, gain: Array, df: Array) -> bool:
        """Test whether the best candidate's chi-square for entry is exact, not just an upper bound.

        In a forward step, `gain` holds each term's chi-square or a cheap upper bound on it, and
        `df` its degrees of freedom. `term` is the number of the best by them. If its value is only
        a bound, the answer is False, and the caller should look for the best term again. Exact
        values have then been written into `gain` and `df`: for that term and, with score tests, for
        any whose bounds reach the best exact value so far.
        """
        if self._exact[term]:
            return True
        if self.refitted:
            gain[term] = self._gain[term] = self.likelihood_ratio(term)
            self._exact[term] = True
            return False
        terms = self._contenders(term, gain, df)
        self._bounds_are_loose = len(terms) > len(gain) / 3
        self._test_exactly(terms, gain, df)
        return False

    def _contenders(self, leader: int, gain: Array, df: Array) -> Array:
        """Return the numbers of the candidates whose score tests must now be computed exactly.

        `gain` holds each term's chi-square for entry or an upper bound on it, and `df` its degrees
        of freedom. The result, in rising order, has `leader`, the best term by those values, and
        any term on the same df whose bound reaches the best exact chi-square on those df so far.
        """
        alike = df == df[leader]
        tested = alike & self._exact
        if not tested.any():
            return np.array([leader])
        could_win = alike & ~self._exact & (gain >= gain[tested].max() * (1 - _TIE))
        return np.union1d(np.flatnonzero(could_win), [leader])

    # Tests for removal.

    def removals(self, terms: list[int]) -> tuple[Array, Array]:
        """Return the chi-square for removing each of `terms`, over the dispersion, and its df.

        The test is the one set for this search: likelihood ratio, Wald, or SPSS's conditional.
        """
        tests = [removal_tests.removal_test(self, term, self.removal) for term in terms]
        chi2, df = np.array(tests, dtype=float).reshape(-1, 2).T
        return np.clip(chi2 / self.dispersion, 0, 1e300), df.astype(np.int32)

    def least_losses(self, terms: list[int]) -> tuple[Array, Array]:
        """Return a lower bound on the likelihood ratio for removing each of `terms`, and its df.

        The bounds need no refit. Both arrays are all 0 if the search removes terms by another test,
        or if no bounds are known for this kind of model or fit.
        """
        if self.removal != "lr" or self._weight_change == np.inf:
            return super().least_losses(terms)
        return removal_tests.least_ratios(self, terms, self._weight_change)

    def loss(self, term: int) -> tuple[float, int]:
        """Return the chi-square for removing one term, to within about 2%, and its df.

        The model is refitted only if its log-likelihood is too far from quadratic.
        """
        approximate = removal_tests.approximate_loss(self, term)
        if approximate is None:
            return super().loss(term)
        return approximate

    # Moves.

    def enter_block(self, terms: list[int]) -> list[int]:
        """Put each of `terms` that adds rank into the model, untested and in order; return those.

        The model is then refitted once. In a Cox model a term must also vary within some risk set,
        which only the information matrix shows.
        """
        span = self.span
        size_before = len(span.columns)
        checks_information = self.likelihood.absorbs_intercept and not self.fit.separation
        entered = []
        for term in terms:
            if checks_information and self._adds_no_information(term, span.columns[size_before:]):
                continue
            if len(span.add(term)):
                entered.append(term)
        self.include([])  # one fit for them all
        return entered

    def _adds_no_information(self, term: int, unfitted: list[int]) -> bool:
        """Test whether a term would add no rank to the information matrix of the model.

        `unfitted` has the numbers of the design columns that have been put in since the model was
        last fitted, which count as part of it. The answer is False for a term with no columns.
        """
        columns = self.span.columns_of(term)
        if not len(columns):
            return False
        _, (rank,) = self.joint_test(np.array([[*unfitted, *columns]]))
        return bool(rank <= len(unfitted))

    def enter(self, term: int) -> Move | None:
        """Put a term into the model, refit, and return a record of the step with the term's test.

        If the term is too nearly collinear with the model, it stays out and the result is None. The
        test is the latest that was made for its entry. The statistic is NaN if the term has not
        been tested against this model, as when terms enter in a given order.
        """
        was_tested = len(self._gain) > 0 and self._exact[term]
        df = len(self.span.add(term))
        if not df:
            return None
        if not was_tested:
            return self._refit_after_move(term, np.nan, df, enters=True)
        if self._df[term] and not self.counts_columns:
            df = min(df, int(self._df[term]))  # separation can leave a term fewer df than columns
        return self._refit_after_move(term, self._gain[term], df, enters=True)

    def remove(self, term: int) -> Move:
        """Take a term out of the model, refit, and return a record of the step with its test."""
        (gain,), (df,) = self.removals([term])
        self.span.remove(term)
        return self._refit_after_move(term, gain, int(df), enters=False)

    def _refit_after_move(self, term: int, gain: float, df: int, enters: bool) -> Move:
        """Refit the model just after `term` has entered it (if `enters`) or left; return the step.

        `gain` is the chi-square that justified the step, on `df` degrees of freedom. The record
        that comes back has that test, the likelihood ratio between the two models, the new
        deviance, and the smaller model's number of parameters.
        """
        old_deviance = self.deviance
        old_dispersion = self.dispersion
        old_parameters = self.parameters
        self._refit()
        if enters:
            ratio = self.ratio_statistic(old_deviance, self.deviance, old_dispersion)
        else:
            ratio = self.ratio_statistic(self.deviance, old_deviance, old_dispersion)
        statistic = float(gain / max(df, 1))
        log_p = float(log_sf(statistic, df, np.inf)) if df else 0.0
        return Move(
            term=term,
            enters=enters,
            df=df,
            statistic=statistic,
            df_den=np.inf,
            log_p=log_p,
            likelihood_ratio=ratio,
            deviance=self.deviance,
            smaller=min(old_parameters, self.parameters),
        )
