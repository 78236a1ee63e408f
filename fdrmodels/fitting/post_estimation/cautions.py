"""Signs that the test by which a search selected does not hold for these data."""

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
_SERIAL_LEVEL = 0.01
_LEAST_CORRELATION = 0.1  # under which a test's variance is wrong by a fifth at most


def cautions(fit: Fit) -> list[str]:
    """A sentence, with its remedy, for each such sign."""
    notes = _neighbours_correlated(fit), _few_events(fit) or _thin_levels(fit)
    return [note for note in notes if note]


def _searched_classically(fit: Fit) -> bool:
    return bool(fit.plan.method.selects and fit.problem.m and not fit.plan.robust)


def _robust_options(fit: Fit) -> str:
    """What the user must write to search by the robust test."""
    if fit.plan.method.robust:
        return kw("test", "robust")
    return f"{kw('test', 'robust')} and {kw('method', 'msfdr')}"


def _few_events(fit: Fit) -> str:
    """With few events, a score statistic's far tail is heavier than a chi-square's."""
    scarce = _searched_classically(fit) and fit.searched.members[0].diagnostics.scarce_events
    if not scarce or scarce.number >= FEW_EVENTS:
        return ""
    return (
        f"With only {scarce.number:.0f} {scarce.noun}, the classical test selects noise too often. "
        f"Fit with {_robust_options(fit)}."
    )


def _thin_levels(fit: Fit) -> str:
    """Where a factor's levels have few events each, its score statistic is too large on average."""
    events = _searched_classically(fit) and fit.searched.members[0].diagnostics.events_for_levels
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
    """A test of the residuals' correlation at lag 1, which allows for unequal variance."""
    solution = (fit.solution.parts or [fit.solution])[0]
    if solution.estimates.penalised or not solution.estimates.stats["df_resid"] > 0:
        return ""
    if solution.estimates.stats["rsquared"] > 1 - 1e-12:  # the residuals are rounding error
        return ""
    sums = fit.fitted.members[0].map(partial(_SerialSums.of, solution), operator.add)
    if sums.is_sorted or not sums.squared_products:
        return ""
    correlation, chi2 = sums.products / sums.squares, sums.products**2 / sums.squared_products
    if abs(correlation) < _LEAST_CORRELATION or log_sf(chi2, 1, np.inf) > np.log(_SERIAL_LEVEL):
        return ""
    blocks = either("groups=", "--groups")
    return (
        f"Neighbouring rows are not independent (their residuals correlate by {correlation:.2f}), "
        "so noise can be selected and look firm. Unless the rows are merely sorted, pass "
        f"{blocks} with their clusters, or with 10 to 20 blocks of consecutive rows."
    )


@dataclass(frozen=True)
class _SerialSums:
    """Sums over a block of rows. Consecutive blocks add.

    Attributes
    ----------
    products : of the residuals of neighbouring rows, unless both are in one cluster.
    squared_products, squares : of those products, and of the residuals.
    steps : the signs of the changes in the response from one row to the next.
    first, last : the response, and then the residuals, of the block's first and last rows.
    """

    products: float
    squared_products: float
    squares: float
    steps: frozenset[float]
    first: Array
    last: Array

    @classmethod
    def of(cls, solution: Solution, problem: Problem) -> _SerialSums:
        design, rows = problem.rows, problem.shown_rows
        x = design.matrix(solution.columns)
        with np.errstate(all="ignore"):
            found = problem.performance.residuals(x, solution.estimates)
        by_level = list(found.values()) if isinstance(found, dict) else [found]
        residuals = (np.array(by_level) * np.sqrt(design.precision))[:, rows]
        residuals = np.where(np.isfinite(residuals), residuals, 0)
        products = (residuals[:, 1:] * residuals[:, :-1]).sum(axis=0)
        if design.clusters is not None:
            products *= np.diff(design.clusters[rows]) != 0
        return cls(
            products.sum(),
            products @ products,
            (residuals**2).sum(),
            frozenset(sign for sign in (-1.0, 1.0) if (sign * np.diff(design.y) > 0).any()),
            np.append(design.y[0], residuals[:, 0]),
            np.append(design.y[-1], residuals[:, -1]),
        )

    def __add__(self, other: _SerialSums) -> _SerialSums:
        across = self.last[1:] @ other.first[1:]
        return _SerialSums(
            self.products + other.products + across,
            self.squared_products + other.squared_products + across**2,
            self.squares + other.squares,
            self.steps | other.steps | {np.sign(other.first[0] - self.last[0])},
            self.first,
            other.last,
        )

    @property
    def is_sorted(self) -> bool:
        """Whether the rows are in order of the response, which makes any residuals correlate."""
        return not self.steps >= {-1.0, 1.0}
