"""The levels of a factor in which a numeric variable never varies, and so can have no slope.

If every townhouse has one kitchen, the townhouses' column of ``kitchens:type`` is only a multiple
of their indicator. Without the factor's own term in the model, it would pass off their difference
in level as a slope. So the product is given no column for such a *flat* level.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.coding.factors import Levels, canonical
from fdrmodels.design.coding.variables import Tally, Variable

_ROUNDING = 1e-13  # a range under this share of the values is no variation
_COLLINEAR = 1e-12  # a column with no more of its sum of squares left over adds no rank


@dataclass(frozen=True)
class LevelRanges:
    """The range of some numeric factors within each level of a categorical one.

    The ranges from different blocks of rows add.

    Attributes
    ----------
    owners
        The number of the factor that each numeric column belongs to, (columns,).
    limits
        By level, the least and the greatest value of each numeric column, (2, columns).
    """

    owners: Array
    limits: dict[Hashable, Array]

    @classmethod
    def of(cls, levels: Levels, columns: Array, owners: Array) -> LevelRanges:
        """Find the range of each numeric column within each level of a categorical.

        `levels` is the categorical on a block of rows, and `columns` is (columns, rows). `owners`
        has the number of the formula's variable that each column belongs to, since a spline has
        several, and is stored as it is. Missing values are passed over.
        """
        has_level = np.flatnonzero(levels.codes >= 0)
        order = has_level[np.argsort(levels.codes[has_level], kind="stable")]
        codes, starts = np.unique(levels.codes[order], return_index=True)
        by_level = columns.take(order, axis=1)
        lows = np.fmin.reduceat(by_level, starts, axis=1).T
        highs = np.fmax.reduceat(by_level, starts, axis=1).T
        ranges = cls(owners, {})
        for code, low, high in zip(codes, lows, highs):
            ranges._widen(canonical(levels.levels[code]), np.array([low, high]))
        return ranges

    def __add__(self, other: LevelRanges) -> LevelRanges:
        """Merge two blocks of rows' minima and maxima of numeric columns within each level.

        The levels are those of one categorical. The result is a new object that covers both blocks.
        """
        both = LevelRanges(self.owners, dict(self.limits))
        for level, limits in other.limits.items():
            both._widen(level, limits)
        return both

    def _widen(self, level: Hashable, limits: Array) -> None:
        """Extend, in place, the stored ranges of the numeric columns in a categorical's `level`.

        `limits` is (2, columns): each column's least value, then its greatest, which the ranges
        must now cover. A level not seen before is added.
        """
        known = self.limits.get(level, limits)
        self.limits[level] = np.array([np.fmin(known[0], limits[0]), np.fmax(known[1], limits[1])])

    def flat(self) -> dict[int, set[Hashable]]:
        """Return, for each numeric variable, the levels of a categorical in which it is constant.

        The keys are the variables' numbers in the formula. A variable that varies in every level is
        not listed.
        """
        flat_levels: dict[int, set[Hashable]] = {}
        for level, (low, high) in self.limits.items():
            varies = high - low > _ROUNDING * np.abs(high)
            for number in np.setdiff1d(self.owners, self.owners[varies]).tolist():
                flat_levels.setdefault(number, set()).add(level)
        return flat_levels


def without_levels(
    variable: Variable, flat: Collection[Hashable], tally: Tally, center: bool
) -> Variable:
    """Return the categorical g of a product ``x:g``, recoded to be 0 in the `flat` levels.

    `variable` is g with its contrasts, and `flat` has the levels in which the numeric x never
    varies. Columns that become redundant are dropped. With `center`, the contrasts of the other
    levels are centred among themselves, by the level counts in `tally`. A flat level is then left
    with the slope that is common to all, whichever level is the reference.
    """
    levels = variable.levels or []
    is_flat = np.array([canonical(level) in flat for level in levels])
    has_slope = np.where(is_flat, 0.0, 1.0)
    contrast = variable.contrast * has_slope[:, None]
    if variable.every_level:
        kept = np.flatnonzero(~is_flat).tolist()
    else:
        kept = _independent_columns(contrast[~is_flat])
        if center and kept:
            means = np.average(contrast, axis=0, weights=tally.level_counts(variable) * has_slope)
            contrast = contrast - np.outer(has_slope, means)
    return replace(
        variable,
        suffixes=tuple(variable.suffixes[column] for column in kept),
        contrast=contrast[:, kept],
        flat=tuple(levels[place] for place in np.flatnonzero(is_flat)),
    )


def _independent_columns(contrast: Array) -> list[int]:
    """Return the positions of contrast columns that are independent of a constant and each other.

    `contrast` is (levels, columns), a contrast matrix from which some levels have been removed.
    Later columns are preferred, so that the first level that is left becomes the reference if the
    old one has gone.
    """
    n_levels, n_columns = contrast.shape
    basis = np.ones((1, n_levels)) / np.sqrt(max(n_levels, 1))  # orthonormal rows
    kept = []
    for column in reversed(range(n_columns)):
        values = contrast[:, column]
        residual = values - (basis @ values) @ basis
        if residual @ residual > _COLLINEAR * (values @ values):
            basis = np.vstack([basis, residual / np.linalg.norm(residual)])
            kept.append(column)
    return kept[::-1]
