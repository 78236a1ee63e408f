"""Fixes the rows of an analysis once, before any transform."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing, row_at
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.coding.evaluation import gaps_of
from fdrmodels.design.coding.factors import Cells, ColumnValues, Factor, Input, in_one_spelling
from fdrmodels.design.data.roles import GROUPING, role_label, role_values
from fdrmodels.design.data.table import Table

WEIGHTS = ("weights", "freq_weights", "sampling_weights", "trials")
# Past these sizes, a column's sums of squares and products would underflow or overflow.
_TINIEST_SQUARE = 1e-200
_LARGEST_SQUARE = 1e280
_LARGEST_VALUE = 1e140


@dataclass(frozen=True)
class Rows:
    """The rows that are analysed, with how many were dropped and why.

    Attributes
    ----------
    cells
        The columns that the formula reads, on the rows analysed, by name and kind.
    roles
        What goes with each of those rows beside the formula: weights, offset, status, strata.
    index
        The rows' labels in the user's data.
    positions
        The rows' positions in the table, or None if every row is used.
    dropped
        The number of rows dropped.
    causes
        The number of rows that each cause dropped. A cause is usually the name of a column.
    fills
        The mean that was put in for each column's missing values, under ``missing="mean"``.
    uncut
        The formula's columns on every row of the table, dropped or not.
    lost
        For each cause, a mask of the table's rows that it dropped.
    """

    cells: dict[Input, ColumnValues]
    roles: dict[str, Array]
    index: pd.Index
    positions: Array | None
    dropped: int
    causes: Counter[str]
    fills: dict[str, float]
    uncut: dict[Input, ColumnValues]
    lost: dict[str, Array]


@dataclass(frozen=True)
class RowPolicy:
    """Which columns an analysis reads, and what it does where they are missing.

    Attributes
    ----------
    sources
        The name and kind of each column that the formula reads.
    roles
        The name and kind of the column behind each role, a per-row input such as the weights.
    missing
        What to do about missing values: "drop", "raise", "mean" or "pairwise".
    stored_weight
        Whether the frequency weight came from an SPSS file. A negative one then hides its case, as
        in SPSS, and is no error.
    needed
        The sources in which a missing value costs the row. A lag's input is not among them.
    computed
        The factors behind each role that is an expression, or that joins several columns.
    """

    sources: tuple[Input, ...]
    roles: Mapping[str, Input]
    missing: str
    stored_weight: bool
    needed: frozenset[Input]
    computed: Mapping[str, Sequence[Factor]]

    @property
    def columns(self) -> list[str]:
        """The names of all the columns that the analysis reads, for terms, weights and so on."""
        sources = [*self.sources, *self.roles.values()]
        for factors in self.computed.values():
            for factor in factors:
                sources.extend(factor.sources)
        return list(dict.fromkeys(name for name, _ in sources))

    def apply(self, table: Table, factors: Sequence[Factor]) -> Rows:
        """Read the analysis's columns from a table, and return the rows that can be used.

        A row is dropped for a missing value, as `missing` directs, or for a weight of 0. `factors`
        are the formula's, since one such as a lag has gaps of its own. Raises an FDRModelsError for
        an infinite value, a negative weight, or any gap under ``missing="raise"``.
        """
        uncut = table.read(self.sources)
        roles = self._read_roles(table)
        gaps = _gaps_by_column(uncut, table)

        lost = self._lost_to_formula(uncut, gaps, factors)
        lost |= self._lost_to_role_columns(roles, table)
        for role, parts in self.computed.items():
            roles[role] = role_values(role, parts, table, merge=True)
            gap = pd.isna(roles[role])
            if gap.any():
                lost[self._role_name(role)] = gap
        self._check_gaps_allowed(lost)
        lost |= self._lost_to_weights(roles, table)

        cells = uncut
        index = table.index
        positions = None
        if lost:
            positions = np.flatnonzero(~np.logical_or.reduce(list(lost.values())))
            cells = {source: values[positions] for source, values in uncut.items()}
            roles = {role: values[positions] for role, values in roles.items()}
            index = index[positions]

        fills = {}
        if self.missing == "mean":
            cases = roles.get("freq_weights")
            fills = {source[0]: _mean(cells[source], source, cases) for source in gaps}
            cells = fill(cells, fills)

        causes = Counter({name: int(gap.sum()) for name, gap in lost.items()})
        dropped = len(table.index) - len(index)
        return Rows(cells, roles, index, positions, dropped, causes, fills, uncut, lost)

    def _read_roles(self, table: Table) -> dict[str, Array]:
        """Return a copy of each column that gives weights, an offset, strata or the like, by role.

        Labels of strata or clusters that differ only by rounding or encoding are merged.
        """
        roles = {
            role: table.values(name, kind, role).copy() for role, (name, kind) in self.roles.items()
        }
        for role in GROUPING:
            if role in roles:
                roles[role] = in_one_spelling(roles[role])
        return roles

    def _role_name(self, role: str) -> str:
        """Return the column or the expression that gives a role such as "weights", for messages."""
        if role in self.computed:
            return role_label(role, self.computed[role])
        name, _ = self.roles[role]
        return name

    def _lost_to_formula(
        self, cells: Cells, gaps: Mapping[Input, Array], factors: Sequence[Factor]
    ) -> dict[str, Array]:
        """Return a mask of the rows lost to each of the formula's columns or factors, by its name.

        `gaps` has a mask for each column of `cells` that has missing values. These cost no rows
        under "mean" and "pairwise", which refuse a factor that handles gaps itself and meets any.
        """
        lost = {}
        if self.missing in ("drop", "raise"):
            lost = {source[0]: gap for source, gap in gaps.items() if source in self.needed}
        for factor in factors:
            if not factor.sees_gaps:
                continue
            gap = gaps_of(factor, cells)
            if gap.any():
                lost[factor.label] = gap
            if self.missing in ("mean", "pairwise") and (gap.any() or gaps.keys() & factor.sources):
                raise FDRModelsError(
                    f"{kw('missing', self.missing)} works on columns, and {factor.label} has its "
                    "own way with missing values. Compute it as a column of the data first."
                )
        return lost

    def _lost_to_role_columns(self, roles: Mapping[str, Array], table: Table) -> dict[str, Array]:
        """Return a mask of the missing rows of each column of weights, strata or the like, by name.

        `roles` has those columns' values. A column with no missing value is not listed.
        """
        lost = {}
        for role, source in self.roles.items():
            gap = gaps_in(roles[role], source, table)
            if gap is not None:
                lost[source[0]] = gap
        return lost

    def _check_gaps_allowed(self, lost: Mapping[str, Array]) -> None:
        """Under ``missing="raise"``, refuse any gap. `lost` has a mask of missing rows by name."""
        if lost and self.missing == "raise":
            counts = [f"{name} ({gap.sum():,})" for name, gap in lost.items()]
            raise FDRModelsError(
                f"Values are missing in {listing(counts)}. Fill them, or pass "
                f"{kw('missing', 'drop')}."
            )

    def _lost_to_weights(self, roles: Mapping[str, Array], table: Table) -> dict[str, Array]:
        """Return a mask of the rows that each kind of weight drops, under "<column> not positive".

        A negative weight raises an FDRModelsError, unless an SPSS file stored it.
        """
        lost = {}
        for role in sorted(roles.keys() & set(WEIGHTS)):
            weights = roles[role]
            may_be_negative = self.stored_weight and role == "freq_weights"
            if (weights < 0).any() and not may_be_negative:
                first = int(np.argmax(weights < 0))
                raise FDRModelsError(
                    f"{role} must not be negative, but {row_at(table.index, first)} "
                    f"has {weights[first]:g}. Correct or drop that row."
                )
            if (weights <= 0).any():
                lost[f"{self._role_name(role)} not positive"] = weights <= 0
        return lost


def _gaps_by_column(cells: Cells, table: Table) -> dict[Input, Array]:
    """Return a mask of the missing rows for each of a table's columns in `cells` that has any."""
    gaps = {}
    for source, values in cells.items():
        gap = gaps_in(values, source, table)
        if gap is not None:
            gaps[source] = gap
    return gaps


def gaps_in(values: ColumnValues, source: Input, table: Table) -> Array | None:
    """Return a mask of the rows where a column is missing, or None if it has no missing value.

    `source` is the column's name and kind in `table`. Raises an FDRModelsError if a numeric column
    has an infinite value, or values too large or too small to be squared.
    """
    name, kind = source
    if kind == "number":
        # One quick pass clears most columns: a NaN or an infinity would fail this test.
        if _TINIEST_SQUARE < np.einsum("i,i", values, values) < _LARGEST_SQUARE:
            return None
        _check_magnitude(values, name, table)
        gap = np.isnan(values)
    else:
        gap = np.asarray(pd.isna(values))
    if gap.any():
        return gap
    return None


def _check_magnitude(values: Array, name: str, table: Table) -> None:
    """Refuse a table's numeric column if it has an infinity, or is too large or small to square."""
    if np.isinf(values).any():
        row = row_at(table.index, int(np.argmax(np.isinf(values))))
        raise FDRModelsError(
            f"Column {name!r} is infinite in {row}. Correct that cell, or make it missing."
        )
    largest = np.fmax.reduce(np.abs(values), initial=0.0)
    if largest > _LARGEST_VALUE or 0 < largest < _TINIEST_SQUARE**0.5:
        raise FDRModelsError(
            f"Column {name!r} has values near {largest:.0e}, whose squares a computer cannot "
            "hold. Rescale it."
        )


def fill(cells: Cells, fills: Mapping[str, float]) -> dict[Input, ColumnValues]:
    """Return the columns with each numeric one's missing values replaced by its entry in `fills`.

    `cells` goes by a column's name and kind, and `fills` by its name. `cells` is not changed.
    """
    filled = {}
    for (name, kind), values in cells.items():
        if name in fills and kind == "number":
            values = np.where(np.isnan(values), fills[name], values)
        filled[name, kind] = values
    return filled


def _mean(values: ColumnValues, source: Input, cases: Array | None) -> float:
    """Return the mean of a column's observed values, weighted by any frequency weights, `cases`.

    `source` is its name and kind. Raises an FDRModelsError if it is not numeric or is all missing.
    """
    name, kind = source
    if kind != "number" or np.isnan(values).all():
        raise FDRModelsError(
            f"Column {name!r} has missing values but no mean to fill them with. "
            f"Fill them yourself, or pass {kw('missing', 'drop')}."
        )
    observed = ~np.isnan(values)
    if cases is not None:
        cases = cases[observed]
    return float(np.average(values[observed], weights=cases))
