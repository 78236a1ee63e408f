"""An ordinal or multinomial model's cases, written as rows of least squares a block at a time.

A multinomial case has a working row for each level, and each of those has a value for every
coefficient. So the working rows of all the cases are never held at once.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar, Protocol

from fdrmodels import _progress
from fdrmodels._types import Array

_CELLS_AT_ONCE = 250_000  # few enough to stay in the cache
_FEWEST_CASES = 16  # in a block, so that matrix products stay efficient


def cases_at_once(cells_per_case: int) -> int:
    """Return the number of cases in a block, if each case needs so many values."""
    return max(_CELLS_AT_ONCE // max(cells_per_case, 1), _FEWEST_CASES)


def blocks_of_cases(n: int, cells_per_case: int) -> Iterator[slice]:
    """Yield slices that split `n` cases into blocks, if each case needs so many values."""
    size = cases_at_once(cells_per_case)
    for start in range(0, n, size):
        _progress.pulse()
        yield slice(start, start + size)


class ByCase(Protocol):
    """A likelihood that can be seen as least squares, with r working rows for each of n cases.

    In both methods, `eta` is one long vector: the cases' linear predictors, equation by equation,
    and then any thresholds. Each of the k rows of `x` is as long as `eta`, and says how `eta` moves
    with one coefficient.

    Attributes
    ----------
    leveraged : how many of a case's first working rows count towards its leverage; None for all.
    """

    leveraged: ClassVar[int | None]

    @property
    def rows_per_case(self) -> int:
        """The number r of working rows that each case has."""

    def by_case(self, eta: Array, x: Array, cases: Array) -> tuple[Array, Array]:
        """Write each of the numbered `cases` as r rows of least squares.

        Returns those rows' regressors A (k, cases, r) and residuals e (cases, r), such that a case
        of weight 1 has the information AA' and the score Ae.
        """

    def case_scores(self, eta: Array, x: Array) -> Array:
        """Return every case's score for the k coefficients, (k, n), as if its weight were 1."""
