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
        """The F and log p-value of the weaker of the sandwich test and any likelihood ratio."""
        weaker = self.wald
        if self.ratio is not None and self.ratio.log_p > weaker.log_p:
            weaker = self.ratio
        return weaker.statistic, weaker.log_p

    @property
    def log_p(self) -> float:
        """The larger of the log p-values of the sandwich test and any likelihood ratio test."""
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
        """Combine two blocks of rows: add each term's sums, and keep its most influential row."""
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
        """The number of parameters that the model estimates, as a criterion such as AICc counts."""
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
        """Return why no further term can be tested, such as a perfect fit, or else None."""

    def is_finite(self, term: int) -> bool:
        """Test whether all that a term adds to the model has a finite estimate.

        Only separation, as in a logistic model that fits some rows exactly, makes this False.
        """
        return True

    def coefficients(self) -> tuple[Array, Array]:
        """Return the model's k coefficients, (k,), and the inverse of their information, (k, k).

        The order is that of `span.columns`. A state that only pools or wraps other states has no
        estimates of its own, and raises TypeError.
        """
        raise TypeError("only the state of a single data set has coefficients")

    @abstractmethod
    def quadratic(self, terms: list[int]) -> Quadratic:
        """Return the log-likelihood near this fit, as a quadratic in the coefficients of `terms`.

        `terms` must include all of the model's terms, and may add candidates.
        """

    # Candidates for entry.

    @abstractmethod
    def entries(self) -> tuple[Array, Array]:
        """Return how much each term would improve the fit by entering the model, and its df.

        The improvement, or gain, is a fall in the residual sum of squares, or a chi-square. Both
        arrays are (terms,). The df is 0 for a term that cannot enter.
        """

    def leads(self) -> tuple[Array, Array]:
        """Return an upper bound on how much each term would improve the fit, and the term's df.

        Both arrays are (terms,). Bounds can cost far less than the exact values of `entries`,
        which are the default. A caller must pass the leading term to `confirmed` before it
        trusts that term's value.
        """
        return self.entries()

    def confirmed(self, term: int, gain: Array, df: Array) -> bool:
        """Test whether the leading candidate's gain in fit is exact, and not only an upper bound.

        `gain` and `df` are the arrays that `leads` returned, and `term` is the best by them. If
        the answer is False, some of their values have been corrected in place, and the caller
        should look for the best term again.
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
        """Return the pieces of the score tests of t sets of w columns that are outside the model.

        Each row of `columns` (t, w) numbers one set, whose gain in fit on entering is s'I⁻¹s. A
        state that only pools or wraps other states has no scores, and raises TypeError.

        Returns
        -------
        score : array (t, w)
            The scores s, adjusted for the model.
        information : array (t, w, w)
            The information I that the model leaves to each set.
        unadjusted : array (t, w)
            The information that each column would have with no model.
        """
        raise TypeError("only the state of a single data set has scores")

    # Candidates for removal.

    @abstractmethod
    def removals(self, terms: list[int]) -> tuple[Array, Array]:
        """Return how much worse the model would fit without each of `terms`, and each term's df.

        The loss is a rise in the residual sum of squares, or a chi-square. Both arrays follow the
        order of `terms`. The df is 0 for a term that the model's other terms span.
        """

    def least_losses(self, terms: list[int]) -> tuple[Array, Array]:
        """Return a cheap lower bound on the loss of fit from removing each of `terms`, and its df.

        The bounds are on the values of `removals`, and let a search skip refits. A df of 0 says
        that no bound is known for that term, which is the default.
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
        """Return the test statistics of terms that would change the fit by `gain`, on `df` df.

        The terms are candidates if `entering`, and are otherwise in the model. The first three
        arguments are numbers for one term, or arrays for several. By default a gain is taken to
        be a chi-square.
        """
        smaller: FloatOrArray = self.parameters
        if not entering:
            smaller = self.parameters - df
        return Tests(gain / np.maximum(df, 1), np.inf, gain, smaller)

    def gain_at(self, term: int, statistic: float, df: int, entering: bool) -> float:
        """Return the gain in fit at which a term on `df` df would have this F `statistic`.

        This is the inverse of `tests`. The term is a candidate if `entering`, and is otherwise in
        the model.
        """
        return statistic * df

    # Moves.

    @abstractmethod
    def enter(self, term: int) -> Move | None:
        """Put a term into the model, and return the move with the term's test.

        If the term fails the tolerance, being too nearly collinear with the model, it stays out
        and the result is None.
        """

    @abstractmethod
    def remove(self, term: int) -> Move:
        """Take a term out of the model, and return the move with the term's test."""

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
        test. A model whose tests are exact, as in least squares, has nothing to do.

        Parameters
        ----------
        refitted : callable, optional
            Takes the terms that are in, and marks the candidates that are to be judged by their
            likelihood ratios, in place of score tests.
        scaled : bool
            Whether such a ratio is to be the change in deviance over the dispersion.
        """
        return

    def entering_by_ratio(self, able: CanEnter) -> None:
        """Make the model test its entries by likelihood ratios, if it would use score tests.

        `able` takes the terms that are in, and marks the candidates that are to be tested so.
        """
        return

    def ranking_by_fit(self, safe: Callable[[int], float]) -> None:
        """Make the model rank its clearly significant candidates by their fit, not their p-values.

        `safe` takes the number of terms in the model, and returns the p-value under which a
        candidate is clearly significant. The two orders differ only where tests are pooled over
        imputations, so other models have nothing to do.
        """
        return


def column_groups(starts: Array) -> list[tuple[Array, Array]]:
    """Group the terms that have several columns by their width, so that a group is tested at once.

    Term t owns the columns from ``starts[t]`` up to ``starts[t + 1]``. For each width above 1, the
    result has a pair: the numbers of the g terms of that width, (g,), and of their columns,
    (g, width).
    """
    widths = np.diff(starts)
    groups = []
    for width in np.unique(widths[widths > 1]):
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
