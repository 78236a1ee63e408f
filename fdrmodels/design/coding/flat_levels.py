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


@dataclass(frozen=True)
class LevelRanges:
    """The range of some numeric factors within each level of a categorical one. Blocks add.

    `owners` has the factor number of each numeric column. `limits` has, by level, those columns'
    least and greatest values, (2, columns).
    """

    owners: Array
    limits: dict[Hashable, Array]

    @classmethod
    def of(cls, levels: Levels, columns: Array, owners: Array) -> LevelRanges:
        """The ranges of numeric `columns`, (columns, rows), on one block of rows."""
        order = np.flatnonzero(levels.codes >= 0)
        order = order[np.argsort(levels.codes[order], kind="stable")]
        codes, starts = np.unique(levels.codes[order], return_index=True)
        by_level, found = columns.take(order, axis=1), cls(owners, {})
        lows, highs = (end.reduceat(by_level, starts, axis=1).T for end in (np.fmin, np.fmax))
        for code, low, high in zip(codes, lows, highs):
            found._widen(canonical(levels.levels[code]), np.array([low, high]))
        return found

    def __add__(self, other: LevelRanges) -> LevelRanges:
        both = LevelRanges(self.owners, dict(self.limits))
        for level, limits in other.limits.items():
            both._widen(level, limits)
        return both

    def _widen(self, level: Hashable, limits: Array) -> None:
        known = self.limits.get(level, limits)
        self.limits[level] = np.array([np.fmin(known[0], limits[0]), np.fmax(known[1], limits[1])])

    def flat(self) -> dict[int, set[Hashable]]:
        """For each numeric factor that has any, the levels in which it never varies."""
        found: dict[int, set[Hashable]] = {}
        for level, (low, high) in self.limits.items():
            varies = high - low > _ROUNDING * np.abs(high)
            for number in np.setdiff1d(self.owners, self.owners[varies]).tolist():
                found.setdefault(number, set()).add(level)
        return found


def without_levels(
    variable: Variable, flat: Collection[Hashable], tally: Tally, center: bool
) -> Variable:
    """A categorical's coding for a product, in which the `flat` levels are 0 in every column.

    The contrasts of the other levels are centred among themselves if `center` is true. A flat level
    is then left with the slope that is common to all, whichever level is the reference.
    """
    levels = variable.levels or []
    is_flat = np.array([canonical(level) in flat for level in levels])
    contrast = variable.contrast * ~is_flat[:, None]
    if variable.every_level:
        kept = np.flatnonzero(~is_flat).tolist()
    else:
        kept = _independent_columns(contrast[~is_flat])
        if center and kept:
            means = np.average(contrast, axis=0, weights=tally.level_counts(variable) * ~is_flat)
            contrast = contrast - np.outer(~is_flat, means)
    return replace(
        variable,
        suffixes=tuple(variable.suffixes[column] for column in kept),
        contrast=contrast[:, kept],
        flat=tuple(level for level, own in zip(levels, is_flat) if own),
    )


def _independent_columns(contrast: Array) -> list[int]:
    """The columns that add rank to a constant. Later ones are preferred, so that the first level
    that is left becomes the reference if the old one has gone."""
    basis, kept = np.ones((1, len(contrast))) / np.sqrt(max(len(contrast), 1)), []
    for column in reversed(range(contrast.shape[1])):
        values = contrast[:, column]
        left = values - (basis @ values) @ basis
        if left @ left > 1e-12 * (values @ values):
            basis = np.vstack([basis, left / np.linalg.norm(left)])
            kept.append(column)
    return kept[::-1]
