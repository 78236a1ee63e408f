"""The interface between a search and a model: `State`, and the records that it hands back.

A search never fits a model itself. It asks a `State` what each candidate term would add to the
fit, tells it which term is to enter or leave, and gets back a `Move` with that term's test. So one
search serves linear models, likelihood models, robust tests and imputed data alike.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from fdrmodels._types import Array, FloatOrArray
from fdrmodels.search.quadratic import Quadratic
from fdrmodels.search.robust.sandwich import SandwichMeat, Wald
from fdrmodels.search.span import Span

# Takes the terms that are in a model, and returns a mask of the terms that are free to enter it.
CanEnter = Callable[[list[int]], Array]


@dataclass(frozen=True)
class RobustTest:
    """The further tests that a term must pass, beside the classical test, in a robust search.

    Attributes
    ----------
    term : int
        The number of the term.
    wald : Wald
        Its Wald test with the sandwich variance.
    ratio : Wald or None
        Its likelihood ratio test, where the classical test is a score test.
    classical : tuple of float
        The F statistic and log p-value of the classical test. Both are NaN until that is made.
    """

    term: int
    wald: Wald
    ratio: Wald | None = None
    classical: tuple[float, float] = (np.nan, np.nan)

    @cached_property
    def deciding(self) -> tuple[float, float]:
        """The F statistic and log p-value of the less significant of a term's extra tests.

        A search with robust standard errors makes these beside the classical test. They are a Wald
        test with the sandwich variance and, where the classical test is a score test, a likelihood
        ratio test. Without the latter, the Wald test's values come back.
        """
        weaker = self.wald
        if self.ratio is not None and self.ratio.log_p > weaker.log_p:
            weaker = self.ratio
        return weaker.statistic, weaker.log_p

    @property
    def log_p(self) -> float:
        """The larger log p-value of a term's sandwich Wald test and any likelihood ratio test."""
        _, log_p = self.deciding
        return log_p


class LeaveOneOut(NamedTuple):
    """How much of the evidence for a term rests on the single row that helps it most.

    Attributes
    ----------
    statistic : float
        The term's chi-square with that row left out.
    row : hashable
        The label of that row.
    whole : float
        The term's chi-square with every row.
    """

    statistic: float
    row: Hashable
    whole: float


@dataclass(frozen=True)
class SandwichSums:
    """What one block of rows contributes to the robust tests of several terms.

    Adding the sums of two blocks gives those of all their rows, so that data which do not fit in
    memory can be tested a block at a time.

    Attributes
    ----------
    meats : list of SandwichMeat
        For each term, the sums over the rows that make the middle of its sandwich variance.
    leave_one_out : list of LeaveOneOut
        For each term, the row of the block whose omission weakens it most. The list is empty if
        that was not asked for, or if the block has no rows.
    """

    meats: list[SandwichMeat]
    leave_one_out: list[LeaveOneOut]

    def __add__(self, other: SandwichSums) -> SandwichSums:
        """Return the sums for several terms' sandwich tests, over this block of rows and `other`.

        For each term, the two blocks' sums for the middle of the sandwich variance are added. Each
        block may also name the row whose omission leaves the term the smallest chi-square. Of those
        two rows, the one that leaves the smaller is kept.
        """
        meats = [ours + theirs for ours, theirs in zip(self.meats, other.meats)]
        if not self.leave_one_out:
            return SandwichSums(meats, other.leave_one_out)
        if not other.leave_one_out:
            return SandwichSums(meats, self.leave_one_out)
        weakest = [min(pair) for pair in zip(self.leave_one_out, other.leave_one_out)]
        return SandwichSums(meats, weakest)


@dataclass(frozen=True)
class Move:
    """One step of a search: a term's entry or removal, and the test between the two models.

    Attributes
    ----------
    term : int
        The number of the term.
    enters : bool
        True for an entry, and False for a removal.
    df : int
        The degrees of freedom by which the two models differ.
    statistic : float
        The F statistic; or if `df_den` is infinite, a chi-square divided by `df`.
    df_den : float
        The denominator degrees of freedom.
    log_p : float
        The logarithm of the p-value, which keeps strong terms apart where p would underflow.
    likelihood_ratio : float
        The likelihood ratio statistic between the two models, which criteria such as AIC read.
    deviance : float
        The deviance after the move. In least squares it is the residual sum of squares.
    robust_test : RobustTest or None
        The further tests of a robust search. `statistic` and `log_p` already allow for them.
    smaller : int
        The number of parameters in the smaller of the two models.
    """

    term: int
    enters: bool
    df: int
    statistic: float
    df_den: float
    log_p: float
    likelihood_ratio: float
    deviance: float
    robust_test: RobustTest | None = None
    smaller: int = 0


class Exhausted(Enum):
    """A reason why no further term can be tested against a model, in the words of a summary."""

    PERFECT = "the model fits perfectly"
    NO_DF = "no residual degrees of freedom are left"
    NOT_CONVERGED = "the fit of a separated model did not converge"


class Tests(NamedTuple):
    """The test statistics of entries or removals that a search could make next.

    Each field is a number for a single term. For several terms it is an array, or one number that
    they all share.

    Attributes
    ----------
    statistic : float or array
        The F statistic; or where `df_den` is infinite, a chi-square divided by its df.
    df_den : float or array
        The denominator degrees of freedom.
    likelihood_ratio : float or array
        The likelihood ratio statistic, or the chi-square that stands in for it until a refit.
    smaller : float or array
        The number of parameters in the model without the term.
    """

    statistic: FloatOrArray
    df_den: FloatOrArray
    likelihood_ratio: FloatOrArray
    smaller: FloatOrArray = 0


class State(ABC):
    """A regression model in the middle of a search, which terms can enter and leave.

    This is all that a search may ask of a model. Terms are known by their numbers. A forward step
    calls `leads` and `confirmed` to find the best candidate, and then `enter`. A backward step
    calls `removals`, and then `remove`.

    A term's *gain* is how much better the model fits with it than without it: the fall in the
    residual sum of squares in least squares, and a chi-square in other models. Among terms of
    equal df, a larger gain means a smaller p-value. `tests` turns gains into test statistics.

    Attributes
    ----------
    span : Span
        The terms that are in the model, and an orthonormal basis of their columns.
    deviance : float
        The model's deviance, which in least squares is the residual sum of squares.
    without_wald : set of int
        The terms that separation left with no finite estimate, so that the likelihood ratio
        replaced the Wald test for their removal.
    robust_tests : mapping
        The robust tests that have been made against the model as it stands, by term.
    by_score : bool
        Whether the gains for entry are score statistics, which only approximate likelihood ratios.
    """

    span: Span
    deviance: float
    without_wald: set[int]
    robust_tests: Mapping[int, RobustTest] = MappingProxyType({})
    by_score = False

    # The model as it stands.

    @property
    @abstractmethod
    def df_resid(self) -> float:
        """The model's residual degrees of freedom."""

    @property
    def parameters(self) -> int:
        """The number of parameters that the model estimates, for a criterion such as AICc.

        By default it is the number of linearly independent columns in the model.
        """
        return len(self.span.columns)

    @property
    def dispersion(self) -> float:
        """The model's own estimate of its error variance or dispersion.

        By default it is the deviance over the residual df, or NaN if no df are left.
        """
        if self.df_resid == 0:
            return np.nan
        return self.deviance / self.df_resid

    @abstractmethod
    def exhausted(self) -> Exhausted | None:
        """Return why no further term can be tested for entry to the model, or None if one can.

        The reason is a perfect fit, no residual df, or a fit that separation kept from converging.
        """

    def is_finite(self, term: int) -> bool:
        """Test whether the coefficients that the term numbered `term` adds have finite estimates.

        Only separation, as in a logistic model that fits some rows exactly, makes this False. By
        default it is True.
        """
        return True

    def coefficients(self) -> tuple[Array, Array]:
        """Return the model's k coefficients, (k,), and the inverse of their information, (k, k).

        They are in the order in which their columns entered the model. This default raises
        TypeError, as suits a model that only pools or wraps others and has no estimates of its own.
        """
        raise TypeError("only the state of a single data set has coefficients")

    @abstractmethod
    def quadratic(self, terms: list[int]) -> Quadratic:
        """Return the second-order expansion of the log-likelihood about the current fit.

        It is a function of the coefficients of the terms numbered `terms`. These must include all
        of the model's terms, and may add candidates that are outside it.
        """

    # Candidates for entry.

    @abstractmethod
    def entries(self) -> tuple[Array, Array]:
        """Return how much each term would improve the fit by entering the model, and its df.

        The improvement, or gain, is a fall in the residual sum of squares, or a chi-square. Both
        arrays are (terms,). The df is 0 for a term that cannot enter.
        """

    def screened_entries(self, pvalue: float) -> tuple[Array, Array]:
        """Return each term's improvement in fit and df as `entries` does, but perhaps sooner.

        An improvement may be only an upper bound, if even that bound is not significant at
        `pvalue`. The df are exact, so a `pvalue` of 0 asks only which terms can enter.
        """
        return self.entries()

    def leads(self) -> tuple[Array, Array]:
        """Return an upper bound on how much each term's entry would improve the fit, and its df.

        The improvement is a fall in the residual sum of squares, or a chi-square. Both arrays are
        (terms,), and the df is 0 for a term that cannot enter. By default the values are exact, but
        bounds can cost far less. So before a caller trusts the best term's value, it must check
        that it is exact, with the method `confirmed`.
        """
        return self.entries()

    def confirmed(self, term: int, gain: Array, df: Array) -> bool:
        """Test whether the best candidate's improvement in fit is exact, not just an upper bound.

        In a forward step, `gain` holds a cheap upper bound on each term's improvement (a
        chi-square, or a fall in the residual sum of squares), and `df` its degrees of freedom.
        `term` is the number of the best by them. If the answer is False, some of their values have
        been corrected in place, and the caller should look for the best term again. By default it
        is True.
        """
        return True

    def likelihood_ratio(self, term: int) -> float:
        """Return the likelihood ratio statistic for a term's entry, refitting if that is needed.

        The term does not enter.
        """
        gain, df = self.entries()
        test = self.tests(term, gain[term], df[term], entering=True)
        return float(test.likelihood_ratio)

    def refitted_gain(self, term: int) -> float | None:
        """Return the likelihood ratio for a term's entry, as a check on its score test.

        The result is None for a model whose entries are not judged by score tests.
        """
        if not self.by_score:
            return None
        return self.likelihood_ratio(term)

    def efficient_scores(self, columns: Array) -> tuple[Array, Array, Array]:
        """Return the scores and information for score tests of adding columns to the model.

        Each row of `columns` (t, w) holds the numbers of one set of w design columns, whose score
        statistic is s'I⁻¹s. This default raises TypeError, as suits a model that only pools or
        wraps others and has no scores of its own.

        Returns
        -------
        score : array (t, w)
            The scores s, adjusted for the columns that are in the model.
        information : array (t, w, w)
            Each set's information I, adjusted likewise.
        unadjusted : array (t, w)
            Each column's information before that adjustment.
        """
        raise TypeError("only the state of a single data set has scores")

    # Candidates for removal.

    @abstractmethod
    def removals(self, terms: list[int]) -> tuple[Array, Array]:
        """Return how much worse the model would fit without each of `terms`, and each term's df.

        The loss is a rise in the residual sum of squares, or a chi-square. Both arrays follow the
        order of `terms`. The df is 0 for a term whose columns are linear combinations of the
        model's other columns.
        """

    def least_losses(self, terms: list[int]) -> tuple[Array, Array]:
        """Return a cheap lower bound on the loss of fit from removing each of `terms`, and its df.

        The loss is a rise in the residual sum of squares, or a chi-square, and the bounds let a
        search skip refits. Both arrays follow the order of `terms`. A df of 0 says that no bound is
        known for that term, and by default both arrays are all 0.
        """
        return np.zeros(len(terms)), np.zeros(len(terms), dtype=int)

    def loss(self, term: int) -> tuple[float, int]:
        """Return the loss of fit from removing one term, to within about 2%, and the term's df.

        The loss is a rise in the residual sum of squares, or a chi-square. Allowing that error can
        spare a refit. By default the value is exact.
        """
        (loss,), (df,) = self.removals([term])
        return loss, df

    # Between gains and test statistics.

    def tests(
        self, terms: int | Array, gain: FloatOrArray, df: int | Array, entering: bool
    ) -> Tests:
        """Return the test statistics of terms whose entry or removal changes the fit by `gain`.

        `terms` are their numbers and `df` their degrees of freedom. These and `gain` are scalars
        for one term, or arrays for several. The terms are candidates if `entering`, and otherwise
        in the model. By default `gain` is taken to be a chi-square. The result holds the F
        statistic, gain / df; its denominator df, infinity; the likelihood ratio statistic, `gain`
        itself; and the number of parameters in the model without the term.
        """
        smaller: FloatOrArray = self.parameters
        if not entering:
            smaller = self.parameters - df
        return Tests(gain / np.maximum(df, 1), np.inf, gain, smaller)

    def gain_at(self, term: int, statistic: float, df: int, entering: bool) -> float:
        """Return the change in fit at which the term numbered `term` would have this F `statistic`.

        The term has `df` degrees of freedom. It is a candidate if `entering`, and is otherwise in
        the model. By default the change in fit is a chi-square, so the result is `statistic` ×
        `df`.
        """
        return statistic * df

    # Moves.

    @abstractmethod
    def enter(self, term: int) -> Move | None:
        """Put the term numbered `term` into the model; return a record of the step and its test.

        If the term is too nearly collinear with the model, it stays out and the result is None.
        """

    @abstractmethod
    def remove(self, term: int) -> Move:
        """Take a term out of the model, and return a record of the step with the term's test."""

    @abstractmethod
    def include(self, terms: list[int]) -> None:
        """Put `terms` into the model in the order given, without testing them."""

    @abstractmethod
    def enter_block(self, terms: list[int]) -> list[int]:
        """Put into the model, untested, each of `terms` that is not collinear with it.

        Returns the terms that went in, in their order of entry, which the model may choose.
        """

    # Settings that a search makes before it starts. Most kinds of model have no use for them.

    def for_criterion(self, refitted: CanEnter | None = None, scaled: bool = False) -> None:
        """Prepare the model for a search by a criterion such as AIC, which counts coefficients.

        A term's df is then the number of its coefficients, even if separation leaves it fewer to
        test. This default does nothing, as suits a model whose tests are exact, as in least
        squares.

        Parameters
        ----------
        refitted : callable, optional
            Takes the numbers of the model's terms, and returns a mask of the candidates that are
            to be refitted and judged by their likelihood ratios, in place of score tests.
        scaled : bool
            Whether such a ratio is to be the change in deviance over the dispersion.
        """
        return

    def entering_by_ratio(self, able: CanEnter) -> None:
        """Make the model test candidates for entry by likelihood ratios, in place of score tests.

        `able` takes the numbers of the model's terms, and returns a mask of the candidates that are
        to be tested so. This default does nothing, as suits a model that uses no score tests.
        """
        return

    def ranking_by_fit(self, safe: Callable[[int], float]) -> None:
        """Make the model rank clearly significant candidates by improvement in fit, not by p-value.

        `safe` takes the number of terms in the model, and returns the p-value under which a
        candidate is clearly significant. The two orders differ only where tests are pooled over
        multiple imputations, so this default does nothing.
        """
        return


def column_groups(starts: Array) -> list[tuple[Array, Array]]:
    """Group a design's multi-column terms by their number of columns, to test a group at once.

    Term t owns the columns from ``starts[t]`` up to ``starts[t + 1]``. For each number of columns w
    above 1, the result has a pair: the numbers of the g terms that have w columns, (g,), and the
    numbers of those columns, (g, w).
    """
    widths = np.diff(starts)
    groups = []
    for width in sorted(set(widths[widths > 1].tolist())):
        terms = np.flatnonzero(widths == width)
        columns = starts[terms, None] + np.arange(width)
        groups.append((terms, columns))
    return groups


def quadratic_forms(grams: Array, scores: Array, tolerance: float) -> tuple[Array, Array]:
    """Return s'G⁺s and the rank of G, for each of t symmetric matrices G and vectors s.

    `grams` is (t, w, w) and `scores` is (t, w). Both results are (t,). G⁺ is the pseudo-inverse,
    in which an eigenvalue of `tolerance` or less counts as 0.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(grams)
    is_positive = eigenvalues > tolerance
    rotated_scores = np.einsum("tij,ti->tj", eigenvectors, scores)
    forms = (rotated_scores**2 / np.where(is_positive, eigenvalues, np.inf)).sum(axis=1)
    return forms, is_positive.sum(axis=1)
