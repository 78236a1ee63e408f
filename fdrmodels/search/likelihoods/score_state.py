"""A likelihood model whose candidates enter by score tests: one fit for each step.

A column's score statistic is U² / I, where I is its information after adjusting for the model. U is
cheap and I is costly, so on tall data most columns are ruled out by a bound. Dropping rows can only
lower I, so `least_information` computes it on a sample of the rows, and `leads` divides the exact
U² by that: an upper bound on each statistic. `confirmed` then replaces the highest bounds by exact
statistics, until the best candidate's is exact. The same term enters as if all had been tested.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.search.likelihoods import ratio_bounds
from fdrmodels.search.likelihoods.base import LikelihoodAt
from fdrmodels.search.likelihoods.context import LikelihoodContext
from fdrmodels.search.likelihoods.newton import MLE, inverse, maximise
from fdrmodels.search.likelihoods.score_tests import MarginalScores, ScoreTests, least_information
from fdrmodels.search.quadratic import Quadratic
from fdrmodels.search.sources import Dense, Pairs, chunks
from fdrmodels.search.span import Span
from fdrmodels.search.states import CanEnter, Exhausted, Move, State, column_groups

T = TypeVar("T")
_MOST_REMEMBERED, _MOST_CELLS = 1_000, 10_000  # answers, and the size of any one
_COLLINEAR = 100  # a column's length over that of its residual from the model


class ScoreState(State):
    """The fitted model, and the score test of every candidate against it.

    `removal` is the test for leaving: "lr", "wald", or "conditional", which is the likelihood
    ratio at the other coefficients' conditional estimates, with no refit. If `dispersed`,
    tests are scaled by the current model's Pearson estimate of the dispersion.

    After separation the tests are those of the limiting model, on the df that a term has there.
    A term with an infinite coefficient has no Wald test, and leaves by its likelihood ratio.
    """

    by_score = True
    counts_columns = scales_deviance = False  # these three are set by `for_criterion`
    refitted: CanEnter | None = None
    ratio_entries: CanEnter | None = None

    def __init__(
        self,
        context: LikelihoodContext,
        starts: Array,
        nobs: float,
        tolerance: float,
        dispersed: bool,
        removal: str = "lr",
    ) -> None:
        self.span = Span(context.source, starts, tolerance)
        self.context, self.likelihood, self.nobs = context, context.likelihood, nobs
        self.first, self.dispersed, self.removal = len(context.ones), dispersed, removal
        self._groups = column_groups(starts)
        self.without_wald: set[int] = set()
        self._room = np.empty((0, 0))
        self._flat = False  # set once the bounds rule out too few candidates to save time
        self._settle(context.ones, np.full(self.first, self.likelihood.start()))
        self.null_deviance = self.deviance

    @property
    def df_resid(self) -> float:
        return self.nobs - self.first - len(self.span.columns)

    @property
    def dispersion(self) -> float:
        """Pearson's estimate, or 1 for a family that has no dispersion to estimate."""
        return self.pearson_ratio if self.dispersed else 1.0

    @property
    def parameters(self) -> int:
        return len(self.fit.beta) + self.dispersed + getattr(self.likelihood, "profiled", 0)

    @property
    def pearson_ratio(self) -> float:
        """Pearson's chi-square over the residual degrees of freedom."""
        return max(self.fit.point.pearson, 1e-300) / max(self.df_resid, 1)

    def design(self) -> Array:
        """The model's columns as rows, the intercept's first if there is one, (k, n)."""
        return self._x

    def predictor(self) -> Array:
        """The linear predictor less the offset, which is infinite in a separated row."""
        eta, found = self.fit.beta @ self._x, self.fit.separation
        drift = found.direction @ self._x if found else 0 * eta
        return np.where(np.abs(drift) < 0.5, eta, np.copysign(np.inf, drift))

    @property
    def _hint(self) -> Array | None:
        """If separated, a predictor that shows the next fit which rows may be separated too."""
        return self.fit.far @ self._x if self.fit.separation else None

    def _settle(self, x: Array, beta: Array, *start: Any, hint: Array | None = None) -> None:
        """Fit the span's columns x, from an earlier fit of them or else from `beta`.

        `start` is the point and the information at `beta`, where the model has only grown.
        """
        self._x, self._fitted = x, tuple(self.span.columns)
        for stale in ("_tests", "marginal_scores"):
            vars(self).pop(stale, None)
        if (known := self.context.maxima.get(self._fitted)) is not None:
            beta, far = known
            self.fit = maximise(self.likelihood, x, beta, hint=None if far is None else far @ x)
        elif start or not self._fitted:
            self.fit = maximise(self.likelihood, x, beta, *start)
        else:
            self.fit = self._maximise(x, beta, hint)
        if self.fit.settled:
            far = self.fit.far if self.fit.separation else None
            self.context.maxima.setdefault(self._fitted, (self.fit.beta, far))
        self.deviance = self.fit.point.deviance
        self._gain, self._df = np.zeros(0), np.zeros(0, dtype=int)
        self._exact = np.zeros(0, dtype=bool)

    def _refit(self) -> None:
        """Fit the span's columns after terms have moved, starting from the previous fit."""
        columns, known = self.span.columns, dict(zip(self._fitted, self.fit.beta[self.first :]))
        beta = np.array([*self.fit.beta[: self.first], *(known.get(c, 0) for c in columns)])
        old, grown, hint = self.fit, tuple(columns[: len(known)]) == self._fitted, self._hint
        new = self.context.source.columns(columns[len(known) :] if grown else columns)
        start = []
        if grown and hint is None and tuple(columns) not in self.context.maxima:
            start = [old.point, self._tests.bordered(old.information, new) if old.settled else None]
        old.point.forget()
        x = self._extended(self._x if grown else self.context.ones, new)
        self._settle(x, beta, *start, hint=hint)

    def _extended(self, x: Array, new: Array) -> Array:
        """x with `new` appended, in a buffer with spare rows so that x is seldom copied."""
        size = len(x) + len(new)
        if x.base is not self._room or size > len(self._room):
            self._room = np.empty((max(size + size // 2, 16), x.shape[1]))
            self._room[: len(x)] = x
        self._room[len(x) : size] = new
        return self._room[:size]

    def _maximise(self, x: Array, beta: Array, hint: Array | None) -> MLE:
        point: LikelihoodAt | None = self.likelihood.at(beta @ x)
        # After a removal, the remaining coefficients can be a worse start than the null model.
        if point and not point.deviance <= self.null_deviance:
            beta, point = np.zeros(len(x)), None
            beta[: self.first] = self.likelihood.start()
        return maximise(self.likelihood, x, beta, point, hint=hint)

    def exhausted(self) -> Exhausted | None:
        if self.deviance <= 1e-9 * self.null_deviance:
            return Exhausted.PERFECT
        if self.fit.separation and not self.fit.converged:  # its score tests are rounding noise
            return Exhausted.NOT_CONVERGED
        return Exhausted.NO_DF if self.df_resid < 2 else None

    @cached_property
    def _tests(self) -> ScoreTests:
        return ScoreTests.of(self._x, self.fit)

    def joint_test(self, columns: Array) -> tuple[Array, Array]:
        """The score statistic and df of each row of `columns` (t, width), entering together."""
        source, width, found = self.context.source, columns.shape[1], []
        for chunk in chunks(len(columns), width * len(source.y)):
            x = source.columns(columns[chunk].ravel())
            found.append(self._tests.joint(x, width, self.span.tolerance))
        gain, df = map(np.concatenate, zip(*found))
        return gain / self.dispersion, df

    def remembered(self, question: Hashable, answer: Callable[[], T]) -> T:
        """An answer about this model, computed once for all of the problem's searches.

        A robust path's q-values and its summary walk through the same models again.
        """
        key, tested = (self._fitted, self.span.tolerance, question), self.context.tested
        if not self.fit.regular or (key not in tested and len(tested) >= _MOST_REMEMBERED):
            return answer()
        if key not in tested:
            tested[key] = answer()
        return tested[key]

    @cached_property
    def marginal_scores(self) -> MarginalScores:
        """Every column's score test alone. Those in the model have no information."""
        if len(self.context.source.norms) * len(self._x) > _MOST_CELLS:
            return self._marginal_scores()
        return self.remembered("scores", self._marginal_scores)

    def _marginal_scores(self) -> MarginalScores:
        source = self.context.source
        if isinstance(source, Pairs):
            return self._tests.of_pairs(source)
        count = len(source.norms)
        found = MarginalScores._make([*np.zeros((3, count)), np.zeros((count, len(self._x)))])
        outside = np.delete(np.arange(count), self.span.columns)
        for chunk in chunks(len(outside), len(source.y)):
            scores = self._tests.marginal_scores(source.columns(outside[chunk]))
            for whole, part in zip(found, scores):
                whole[outside[chunk]] = part
        return found

    def single_tests(self) -> tuple[Array, Array]:
        """Each column's chi-square alone, and its df."""
        return self.marginal_scores.tests(self.span.tolerance)

    def entries(self) -> tuple[Array, Array]:
        gain, df = self._by_term(*self.single_tests(), exact=True)
        if able := self.refitted or self.ratio_entries:
            for term in np.flatnonzero(able(self.span.terms) & (df > 0)):
                gain[term] = self._gain[term] = self.likelihood_ratio(int(term))
        return gain, df

    def leads(self) -> tuple[Array, Array]:
        """Upper bounds on the gains, if the data is tall enough; otherwise the exact gains."""
        if self.refitted and self._weight_change < np.inf:
            return self._ratio_bounds(self.refitted)
        bounded = self.fit.regular and not (self._flat or self.refitted or self.ratio_entries)
        sample = self.context.sample if bounded else None
        point = sample and self.fit.point.sampled(sample[0])
        if not sample or not point:
            return self.entries()
        least = least_information(point, self._x[:, :: sample[0]].copy(), sample[1])
        gain = self.context.source.inner(self.fit.point.score[None])[0] ** 2 / least
        free = np.ones(len(gain), dtype=bool)
        free[self.span.columns] = False
        return self._by_term(gain * free, free, exact=False)

    @property
    def _weight_change(self) -> float:
        """The likelihood's `weight_change`; infinite where `ratio_bounds` does not apply."""
        usable = self.fit.regular and not self.dispersed and isinstance(self.context.source, Dense)
        return getattr(self.likelihood, "weight_change", np.inf) if usable else np.inf

    def least_losses(self, terms: list[int]) -> tuple[Array, Array]:
        if self.removal != "lr" or self._weight_change == np.inf:
            return super().least_losses(terms)
        constraints = list(map(self.constraint, terms))
        wald = np.array([self._conditional(each)[0] if len(each) else 0 for each in constraints])
        rate = self._weight_change * ratio_bounds.largest_error(self._x, self.fit)
        return ratio_bounds.least_lost(wald, rate), np.array(list(map(len, constraints)), dtype=int)

    def _ratio_bounds(self, able: CanEnter) -> tuple[Array, Array]:
        """Upper bounds on the likelihood ratios; or the ratios, where the scores give no bound."""
        gain, df = self._by_term(*self.single_tests(), exact=False)
        errors = ratio_bounds.largest_errors(
            self._x, self.fit, self.marginal_scores, self.context.extremes
        )
        rates = self._weight_change * np.append(errors, 0)[self.span.starts[:-1]]
        bounds = ratio_bounds.most_gained(gain, rates)
        for term in np.flatnonzero(able(self.span.terms) & (df > 0)).tolist():
            self._exact[term] |= bounds[term] == np.inf
            gain[term] = self.likelihood_ratio(term) if self._exact[term] else bounds[term]
        self._gain = gain.copy()
        return gain, df

    def _by_term(self, gain: Array, free: Array, exact: bool) -> tuple[Array, Array]:
        """Each term's gain and df from its column's. Wider terms get an exact joint test."""
        starts = self.span.starts
        widths = np.diff(starts)
        gain = np.append(gain / self.dispersion, 0)[starts[:-1]]
        df = np.append(free, 0)[starts[:-1]].astype(int)
        df[widths == 0] = 0
        for terms, columns in self._groups:
            gain[terms], df[terms] = self.joint_test(columns)
        if self.counts_columns and self.fit.separation:
            for term in np.flatnonzero((df > 0) & (df < widths)).tolist():
                df[term] = len(self.span.outside(self.span.columns_of(term))[0])
        df[df >= self.df_resid] = 0
        self._gain, self._df, self._exact = gain.copy(), df.copy(), exact | (widths != 1)
        return gain, df

    def confirmed(self, term: int, gain: Array, df: Array) -> bool:
        """Whether the leading term's gain is exact. If not, correct `gain` and `df` in place: at
        first for that term alone, then for all whose bounds reach the best exact gain."""
        if self._exact[term]:
            return True
        if self.refitted:
            gain[term] = self._gain[term] = self.likelihood_ratio(term)
            self._exact[term] = True
            return False
        waiting = (df > 0) & ~self._exact
        if (tested := (df == 1) & self._exact).any():
            waiting &= gain >= gain[tested].max() * (1 - 1e-9)
        terms = np.union1d(np.flatnonzero(waiting & tested.any()), [term])
        self._flat = len(terms) > len(gain) / 3
        for part in (terms[chunk] for chunk in chunks(len(terms), len(self.context.source.y))):
            found = self._tests.marginal_scores(self.context.source.columns(self.span.starts[part]))
            gain[part], df[part] = found.tests(self.span.tolerance)
        gain[terms] /= self.dispersion
        self._gain[terms], self._exact[terms] = gain[terms], True
        return False

    def removals(self, terms: list[int]) -> tuple[Array, Array]:
        found = [self._removal(term) for term in terms]
        gain, df = np.array(found, dtype=float).reshape(-1, 2).T
        return np.clip(gain / self.dispersion, 0, 1e300), df.astype(np.int32)

    def loss(self, term: int) -> tuple[float, int]:
        if self.fit.regular and len(constraint := self.constraint(term)):
            wald, conditional = self._conditional(constraint)
            gain = self.likelihood.at(conditional @ self._x).deviance - self.deviance
            if abs(gain - wald) < 0.02 * wald:  # so the likelihood is as good as quadratic
                return gain / self.dispersion, len(constraint)
        return super().loss(term)

    def _removal(self, term: int) -> tuple[float, int]:
        """The unscaled chi-square and the df of one term's test for leaving."""
        constraint, finite = self.constraint(term), self.is_finite(term)
        if self.removal == "lr" or not finite:
            x, smaller, lost = self.reduced(term)
            gain, df = smaller.point.deviance - self.deviance, len(lost)
            if self.refitted is not None:
                ratio = self._ratio(smaller.point.deviance, self.deviance, self.dispersion)
                gain = ratio * self.dispersion
            if not (finite or self.counts_columns):
                df = len(ScoreTests.of(x, smaller).added(lost, self.span.tolerance))
                df = max(df, int(gain > 1e-6 * self.null_deviance))  # rounding can hide its rank
            if self.removal != "lr":
                self.without_wald.add(term)
            return gain, df
        wald, conditional = self._conditional(constraint)
        if self.removal == "wald":
            return wald, len(constraint)
        deviance = self.fit.likelihood.at(conditional @ self._x).deviance
        return deviance - self.deviance, len(constraint)

    def _conditional(self, constraint: Array) -> tuple[float, Array]:
        """Wald's chi-square for R b = 0, and the one-step estimates under that constraint."""
        beta, covariance = self.fit.beta, self.fit.covariance
        pull = inverse(constraint @ covariance @ constraint.T) @ (constraint @ beta)
        return pull @ constraint @ beta, beta - covariance @ constraint.T @ pull

    def efficient_scores(self, columns: Array) -> tuple[Array, Array, Array]:
        source, width = self.context.source, columns.shape[1]
        if width > 1:
            found = self._tests.efficient(source.columns(columns.ravel()), width)
        elif "marginal_scores" in vars(self) or 3 * len(columns) > len(source.norms):
            score, whole, left, _ = self.marginal_scores
            found = score[columns], left[columns, None], whole[columns]
        else:
            score, whole, left, _ = self._tests.marginal_scores(source.columns(columns[:, 0]))
            found = score[:, None], left[:, None, None], whole[:, None]
        return found[0] / self.dispersion, found[1] / self.dispersion, found[2] / self.dispersion

    def coefficients(self) -> tuple[Array, Array]:
        first = self.first
        return self.fit.beta[first:], self.fit.covariance[first:, first:] * self.dispersion

    def quadratic(self, terms: list[int]) -> Quadratic:
        columns, starts = self.span.laid_out(terms)
        gram, score = self._information_and_score(columns)
        beta = np.zeros(len(score))
        places = {column: self.first + place for place, column in enumerate(columns.tolist())}
        beta[[*range(self.first), *map(places.__getitem__, self.span.columns)]] = self.fit.beta
        found = Quadratic(
            gram,
            score + gram @ beta,
            np.append(0, starts + self.first),  # the intercept is a first term, perhaps empty
            self.dispersion,
            self.nobs if self.dispersed else np.inf,
            self.fit.point.pearson + float(beta @ gram @ beta),
        )
        return found.given(1)

    def _information_and_score(self, columns: Array) -> tuple[Array, Array]:
        """Those of the constant and these columns, which are copied only a few at a time."""
        point, ones, first = self.fit.point, self.context.ones, self.first
        score, own = np.append(ones @ point.score, np.zeros(len(columns))), point.factors(ones)
        scaled, means = (np.empty((len(score), part.shape[1])) for part in own)
        scaled[:first], means[:first] = own
        for some in chunks(len(columns), ones.shape[1]):
            x = self.context.source.columns(columns[some])
            scaled[first:][some], means[first:][some] = point.factors(x)
            score[first:][some] = x @ point.score
        return scaled @ scaled.T - means @ means.T, score

    def is_finite(self, term: int) -> bool:
        found = self.fit.separation
        return found is None or not found.touches(self.constraint(term)).any()

    def reduced(self, term: int) -> tuple[Array, MLE, Array]:
        """Columns that span the model without a term, their fit, and columns for what was lost."""
        constraint, size = self.constraint(term), len(self._x)
        rest = np.eye(size - len(constraint), size)
        turn = np.linalg.svd(constraint[:, self.first :])[2]
        rest[self.first :, self.first :] = turn[len(constraint) :]
        start = self._conditional(constraint)[1] if self.is_finite(term) else self.fit.beta
        x, lost = rest @ self._x, turn[: len(constraint)] @ self._x[self.first :]
        return x, self._maximise(x, rest @ start, self._hint), lost

    def entering_by_ratio(self, able: CanEnter) -> None:
        self.ratio_entries = able

    def for_criterion(self, refitted: CanEnter | None = None, scaled: bool = False) -> None:
        self.counts_columns, self.refitted, self.scales_deviance = True, refitted, scaled

    def include(self, terms: list[int]) -> None:
        for term in terms:
            self.span.add(term)
        if self._fitted != tuple(self.span.columns):
            self._refit()

    def enter_block(self, terms: list[int]) -> list[int]:
        span, first, entered = self.span, len(self.span.columns), []
        # In a Cox model a term must also vary within some risk set.
        blind = self.likelihood.absorbs_intercept and not self.fit.separation
        for term in terms:
            added, own = span.columns[first:], range(*span.starts[term : term + 2])
            if blind and own and self.joint_test(np.array([[*added, *own]]))[1] <= len(added):
                continue
            if len(span.add(term)):
                entered.append(term)
        self.include([])  # one fit for them all
        return entered

    def enter(self, term: int) -> Move | None:
        tested = len(self._gain) and self._exact[term]  # false for an entry in a given order
        gain = self._gain[term] if tested else np.nan
        if not (df := len(self.span.add(term))):
            return None
        if tested and self._df[term] and not self.counts_columns:
            df = min(df, int(self._df[term]))
        return self._move(term, True, df, gain)

    def enlarged(self, term: int) -> tuple[Array, MLE]:
        """The model's columns with a term's new directions after them, and their fit."""
        own = self.span.columns_of(term)
        turn, _, x = self.span.outside(own)
        if self.fit.regular and len(turn) == len(own) and np.abs(turn).max() < _COLLINEAR:
            return self._with_columns(own)
        x = np.vstack([self.design(), turn @ x])
        start = np.append(self.fit.beta, np.zeros(len(turn)))
        if self.fit.separation:
            return x, self._maximise(x, start, self._hint)
        return x, maximise(self.likelihood, x, start, self.fit.point)

    def _with_columns(self, columns: Array) -> tuple[Array, MLE]:
        """The same with the columns as they are, so that the fit also serves if they enter."""
        key, new = (*self._fitted, *columns.tolist()), self.context.source.columns(columns)
        x, maxima = np.vstack([self.design(), new]), self.context.maxima
        if key in maxima and maxima[key][1] is None:
            return x, maximise(self.likelihood, x, maxima[key][0])
        start = np.append(self.fit.beta, np.zeros(len(new)))
        information = self._tests.bordered(self.fit.information, new)
        fit = maximise(self.likelihood, x, start, self.fit.point, information)
        if fit.regular:
            maxima.setdefault(key, (fit.beta, None))
        return x, fit

    def likelihood_ratio(self, term: int) -> float:
        """How far a term would lower the deviance, as `Move.likelihood_ratio` counts it."""
        return self._ratio(self.deviance, self.enlarged(term)[1].point.deviance, self.dispersion)

    def constraint(self, term: int) -> Array:
        """The matrix R for which R b = 0 is the hypothesis that a term can be dropped."""
        lost = np.linalg.solve(self.span.w.T, self.span.leaving(term).T).T
        lost[np.abs(lost) < 1e-9 * np.abs(lost).max(axis=1, keepdims=True, initial=0)] = 0
        return np.hstack([np.zeros((len(lost), self.first)), lost])

    def _ratio(self, deviance_without: float, deviance_with: float, dispersion: float) -> float:
        """A term's likelihood ratio statistic, from the deviances without it and with it.

        It is 0 if the model with the term fits worse, as it can when its fit did not converge.
        """
        high, low = max(deviance_without, 1e-300), max(deviance_with, 1e-300)
        if low > high:
            return 0.0
        if self.dispersed and not self.scales_deviance:
            return float(self.nobs * np.log(high / low))
        return float((high - low) / dispersion)

    def remove(self, term: int) -> Move:
        (gain,), (df,) = self.removals([term])
        self.span.remove(term)
        return self._move(term, False, int(df), gain)

    def _move(self, term: int, enters: bool, df: int, gain: float) -> Move:
        before, dispersion, size = self.deviance, self.dispersion, self.parameters
        self._refit()
        if enters:
            ratio = self._ratio(before, self.deviance, dispersion)
        else:
            ratio = self._ratio(self.deviance, before, dispersion)
        statistic = float(gain / max(df, 1))
        log_p = float(log_sf(statistic, df, np.inf)) if df else 0.0
        smaller = min(size, self.parameters)
        return Move(term, enters, df, statistic, np.inf, log_p, ratio, self.deviance, None, smaller)
