"""Signs that the test by which a search selected does not hold for these data.

They are correlation between neighbouring rows, few events, and factors with few events a level.
"""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import partial

import numpy as np

from fdrmodels._errors import listing
from fdrmodels._numerics.tails import log_sf
from fdrmodels._spelling import either, kw
from fdrmodels._types import Array
from fdrmodels.families.estimates import Solution
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.fit import Fit

FEW_EVENTS = 50
_MANY_COLUMNS = 5
_FEW_EVENTS_A_COLUMN = 20
_ENOUGH_ROWS = 2_000_000  # to give a correlation a standard error under 0.001
_SERIAL_LEVEL = 0.01
_LEAST_CORRELATION = 0.1  # under which a test's variance is wrong by a fifth at most
_PERFECT_RSQUARED = 1 - 1e-12  # above which the residuals are rounding error


def cautions(fit: Fit) -> list[str]:
    """Return a note, with a remedy, for each sign that the test which selected the terms is unsafe.

    The signs looked for in `fit` are correlated residuals in neighbouring rows, and too few events,
    whether in all or for a selected factor's levels. The list is empty if there are none.
    """
    on_correlation = _neighbours_correlated(fit)
    on_events = _few_events(fit) or _thin_levels(fit)
    return [note for note in (on_correlation, on_events) if note]


def _searched_classically(fit: Fit) -> bool:
    """Test whether a fit chose among candidate terms, and did so without sandwich tests."""
    return bool(fit.plan.method.selects and fit.problem.m and not fit.plan.robust)


def _robust_options(fit: Fit) -> str:
    """Return the text of the options that would repeat a fit's search with sandwich tests.

    It is for a message: ``test='robust'``, with another method too if this one has no such test.
    """
    if fit.plan.method.robust:
        return kw("test", "robust")
    return f"{kw('test', 'robust')} and {kw('method', 'msfdr')}"


def _few_events(fit: Fit) -> str:
    """Return a caution if a fit's terms were selected on a rare outcome of under 50 events, or "".

    With few events, a score statistic's far tail is heavier than a chi-square's. There is no
    caution if the search also used sandwich tests.
    """
    if not _searched_classically(fit):
        return ""
    events = fit.searched.members[0].diagnostics.scarce_events
    if not events or events.number >= FEW_EVENTS:
        return ""
    return (
        f"With only {events.number:.0f} {events.noun}, the classical test selects noise too often. "
        f"Fit with {_robust_options(fit)}."
    )


def _thin_levels(fit: Fit) -> str:
    """Return a caution if a fit selected a factor with few events for each level, or else "".

    That means a term of 5 or more coefficients, with at most 20 events for each. Its score
    statistic is too large on average. There is no caution if the search also used sandwich tests.
    """
    if not _searched_classically(fit):
        return ""
    events = fit.searched.members[0].diagnostics.events_for_levels
    if not events:
        return ""
    layout = fit.problem.layout
    too_many = max(_MANY_COLUMNS, events.number / _FEW_EVENTS_A_COLUMN)
    thin = [
        layout.label(term)
        for term in fit.selection.terms
        if term >= layout.n_keep and layout.starts[term + 1] - layout.starts[term] >= too_many
    ]
    if not thin:
        return ""
    return (
        f"There are at most {_FEW_EVENTS_A_COLUMN} {events.noun} for each coefficient of "
        f"{listing(thin)}, and the classical test selects such a term too often. Merge levels, or "
        f"fit with {_robust_options(fit)}."
    )


def _neighbours_correlated(fit: Fit) -> str:
    """Return a caution if the residuals of neighbouring rows are correlated, or else "".

    The test is of the correlation at lag 1, and allows for unequal variance. With imputed data it
    uses the first imputation. Rows that are sorted by the response are not tested. On Dask it uses
    evenly spaced partitions that hold about two million rows, if there are far more.
    """
    solution = fit.solution.members[0]
    if solution.estimates.penalised or not solution.estimates.stats["df_resid"] > 0:
        return ""
    if solution.estimates.stats["rsquared"] > _PERFECT_RSQUARED:
        return ""
    problem = fit.fitted.members[0]
    sums = problem.map_on_enough(partial(_SerialSums.of, solution), operator.add, _ENOUGH_ROWS)
    if sums.is_sorted or not sums.squared_products:
        return ""
    correlation = sums.products / sums.squares
    chi2 = sums.products**2 / sums.squared_products
    if abs(correlation) < _LEAST_CORRELATION or log_sf(chi2, 1, np.inf) > np.log(_SERIAL_LEVEL):
        return ""
    groups = either("groups=", "--groups")
    return (
        f"Neighbouring rows of the data are not independent (their residuals correlate by "
        f"{correlation:.2f}), so a term with no real effect may have been selected and called "
        "firm. Unless the rows are merely sorted, pass "
        f"{groups} with their clusters, or with 10 to 20 blocks of consecutive rows."
    )


@dataclass(frozen=True)
class _SerialSums:
    """The sums behind the residuals' correlation at lag 1, over one block of rows.

    The sums of consecutive blocks add with ``+``, so that the rows need not all be in memory.

    Attributes
    ----------
    products
        The sum of the products of neighbouring rows' residuals, unless both are in one cluster.
    squared_products, squares
        The sums of the squares of those products, and of the residuals.
    steps
        The signs that occur among the changes in the response from one row to the next.
    first, last
        The response, and then the residuals, of the block's first and last rows.
    """

    products: float
    squared_products: float
    squares: float
    steps: frozenset[float]
    first: Array
    last: Array

    @classmethod
    def of(cls, solution: Solution, problem: Problem) -> _SerialSums:
        """Return the sums behind the residuals' correlation at lag 1, over one block of rows.

        `solution` is the fitted model, and `problem` holds the rows. The sums are of the products
        of neighbouring residuals (unless both are in one cluster), of those products' squares, and
        of the squared residuals. The result also notes whether the response ever rises and ever
        falls from row to row, and keeps the first and last rows for joining to other blocks.
        """
        design = problem.rows
        residuals = _weighted_residuals(solution, problem)
        products = (residuals[:, 1:] * residuals[:, :-1]).sum(axis=0)
        products *= np.diff(design.sampling.unit_of_row[problem.shown_rows]) != 0
        return cls(
            products=products.sum(),
            squared_products=products @ products,
            squares=(residuals**2).sum(),
            steps=frozenset(sign for sign in (-1.0, 1.0) if (sign * np.diff(design.y) > 0).any()),
            first=np.append(design.y[0], residuals[:, 0]),
            last=np.append(design.y[-1], residuals[:, -1]),
        )

    def __add__(self, other: _SerialSums) -> _SerialSums:
        """Return the sums behind a lag-1 autocorrelation, over this block of rows and the next.

        `other` has the next block's sums. The pair of rows where the two blocks meet is counted
        too.
        """
        product_across = self.last[1:] @ other.first[1:]
        step_across = np.sign(other.first[0] - self.last[0])
        return _SerialSums(
            products=self.products + other.products + product_across,
            squared_products=self.squared_products + other.squared_products + product_across**2,
            squares=self.squares + other.squares,
            steps=self.steps | other.steps | {step_across},
            first=self.first,
            last=other.last,
        )

    @property
    def is_sorted(self) -> bool:
        """Whether the rows are in order of the response, which makes any residuals correlate."""
        return not self.steps >= {-1.0, 1.0}


def _weighted_residuals(solution: Solution, problem: Problem) -> Array:
    """Return each data row's residual times the root of its precision weight; 0 if not finite.

    `solution` is the fitted model, and `problem` holds the rows. The shape is (1, rows), or
    (levels, rows) for a response with a residual for each level.
    """
    design = problem.rows
    x = design.matrix(solution.columns)
    with np.errstate(all="ignore"):
        unweighted = problem.performance.residuals(x, solution.estimates)
    by_level = list(unweighted.values()) if isinstance(unweighted, dict) else [unweighted]
    residuals = (np.array(by_level) * np.sqrt(design.precision))[:, problem.shown_rows]
    return np.where(np.isfinite(residuals), residuals, 0)
