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
from fdrmodels.design.data.computed_roles import role_label, role_values
from fdrmodels.design.data.table import Table
from fdrmodels.design.roles import ROLES, RoleKind, is_label
from fdrmodels.design.sampling.whole_sample import UNCOUNTED, WholeSample

_THREADED_FROM = 10_000  # values, from which BLAS shares a dot product among its threads
_FLOATS_READ_TOGETHER = 8  # a processor fetches memory in lines of 64 bytes
_FIRST_ROWS = 1_000  # of a column, which are enough to show that it is not all tiny values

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
    whole_sample
        In a survey, its strata and units before any row is left out.
    """

    sources: tuple[Input, ...]
    roles: Mapping[str, Input]
    missing: str
    stored_weight: bool
    needed: frozenset[Input]
    computed: Mapping[str, Sequence[Factor]]
    whole_sample: WholeSample = UNCOUNTED

    @property
    def columns(self) -> list[str]:
        """The names of all the columns that the analysis reads, for terms, weights and so on."""
        sources = [*self.sources, *self.roles.values()]
        for factors in self.computed.values():
            for factor in factors:
                sources.extend(factor.sources)
        return list(dict.fromkeys(name for name, _ in sources))

    def apply(self, table: Table, factors: Sequence[Factor]) -> Rows:
        """Read a model's columns from `table`, the data, and return the rows that can be used.

        A row is dropped for a weight of 0, or for a missing value unless the user's ``missing=``
        option fills or keeps it. `factors` are the formula's columns and expressions, since one
        such as a lag makes missing values of its own. The result has the columns on the rows kept,
        those rows' labels and positions, and what dropped the others. Raises an FDRModelsError for
        an infinite value, a negative weight, or any missing value under ``missing="raise"``.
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

        roles = self.whole_sample.applied_to(roles, len(index))

        fills = {}
        if self.missing == "mean":
            cases = describing_weights(roles)
            fills = {source[0]: _mean(cells[source], source, cases) for source in gaps}
            cells = fill(cells, fills)

        causes = Counter({name: int(gap.sum()) for name, gap in lost.items()})
        dropped = len(table.index) - len(index)
        return Rows(cells, roles, index, positions, dropped, causes, fills, uncut, lost)

    def _read_roles(self, table: Table) -> dict[str, Array]:
        """Return a copy of each column of `table` that gives weights, an offset or the like.

        The keys are the uses: "weights", "offset", "strata" and so on. Labels of strata or clusters
        that differ only by rounding or encoding are merged.
        """
        roles = {
            role: table.values(name, kind, role).copy() for role, (name, kind) in self.roles.items()
        }
        for role in filter(is_label, self.roles):
            roles[role] = in_one_spelling(roles[role])
        return roles

    def _role_name(self, role: str) -> str:
        """Return the name of the column or expression that gives a model's weights or the like.

        `role` says which input is meant, such as "weights" or "offset". The name is for messages.
        """
        if role in self.computed:
            return role_label(role, self.computed[role])
        name, _ = self.roles[role]
        return name

    def _lost_to_formula(
        self, cells: Cells, gaps: Mapping[Input, Array], factors: Sequence[Factor]
    ) -> dict[str, Array]:
        """Return masks of the rows to drop for missing values in a formula, by the cause's name.

        A cause is a column, or one of `factors`, the formula's expressions, that handles missing
        values itself and comes out missing, as a lag does. `cells` has the data's columns, and
        `gaps` a mask of the missing rows for each that has any.

        Under ``missing="mean"`` or "pairwise" no column drops a row, and such an expression raises
        an FDRModelsError if it reads or gives a missing value.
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

        `roles` has those columns' values, keyed by use, such as "weights"; the result is keyed by
        the columns' names in `table`, the data. A column with no missing value is not listed.
        """
        lost = {}
        for role, source in self.roles.items():
            gap = gaps_in(roles[role], source, table)
            if gap is not None:
                lost[source[0]] = gap
        return lost

    def _check_gaps_allowed(self, lost: Mapping[str, Array]) -> None:
        """Raise an FDRModelsError if the user chose ``missing="raise"`` and any value is missing.

        `lost` has a mask of the missing rows for each column or expression that has any, by its
        name.
        """
        if lost and self.missing == "raise":
            counts = [f"{name} ({gap.sum():,})" for name, gap in lost.items()]
            raise FDRModelsError(
                f"Values are missing in {listing(counts)}. Fill them, or pass "
                f"{kw('missing', 'drop')}."
            )

    def _lost_to_weights(self, roles: Mapping[str, Array], table: Table) -> dict[str, Array]:
        """Return masks of the rows to drop because a weight is not positive.

        `roles` has the model's per-row inputs by keyword, of which each kind of weight is checked.
        The result's keys read "<column> not positive". A negative weight raises an FDRModelsError
        that names its row in `table`, the data, unless it is the frequency weight that an SPSS file
        stored.
        """
        lost = {}
        for role in sorted(name for name in roles if ROLES[name].kind is RoleKind.WEIGHT):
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


def describing_weights(roles: Mapping[str, Array]) -> Array | None:
    """Return each row's weight in a description of the sample, or None if the rows count alike.

    It is the product of whichever `roles` has of frequency and sampling weights. Precision weights
    and binomial trials are no part of it: they say how much a row's response tells, and not how
    many people the row stands for.
    """
    weights = [roles[name] for name in ("freq_weights", "sampling_weights") if name in roles]
    if not weights:
        return None
    return np.prod(weights, axis=0)


def _gaps_by_column(cells: Cells, table: Table) -> dict[Input, Array]:
    """Return a mask of the missing rows for each column in `cells` that has any.

    Both `cells` and the result are keyed by a column's name and type. An infinite or extreme number
    raises an FDRModelsError, for which `table`, the data, supplies the row labels.
    """
    sound = _sound_columns_of_matrices(cells)
    gaps = {}
    for source, values in cells.items():
        if source in sound:
            continue
        gap = gaps_in(values, source, table)
        if gap is not None:
            gaps[source] = gap
    return gaps


def _sound_columns_of_matrices(cells: Cells) -> set[Input]:
    """Return the keys of columns in `cells` that one pass over their matrix shows to be usable.

    A frame that wraps a NumPy matrix keeps each row together in memory, so that a pass over one
    column costs as much as a pass over eight. A column that is returned has no missing, infinite or
    extreme value. Nothing is known of the others.
    """
    by_matrix: dict[int, dict[Input, Array]] = {}
    for source, values in cells.items():
        if isinstance(values, np.ndarray) and values.dtype == float and not values.flags.contiguous:
            by_matrix.setdefault(id(values.base), {})[source] = values

    sound = set()
    for columns in by_matrix.values():
        column = next(iter(columns.values()))
        matrix = column.base
        if not isinstance(matrix, np.ndarray) or matrix.ndim != 2 or matrix.dtype != float:
            continue
        is_quicker = matrix.size < _FLOATS_READ_TOGETHER * len(columns) * len(column)
        if is_quicker and np.einsum("ij,ij", matrix, matrix) < _LARGEST_SQUARE:
            # No value is too large, and a column's first rows show that not all are too small.
            for source, values in columns.items():
                if _sum_of_squares(values[:_FIRST_ROWS]) > _TINIEST_SQUARE:
                    sound.add(source)
    return sound


def gaps_in(values: ColumnValues, source: Input, table: Table) -> Array | None:
    """Return a mask of the rows where a column's `values` are missing, or None if none is.

    `source` is the column's name and type, such as ``("age", "number")``. Raises an FDRModelsError
    if a numeric column has an infinite value, or values too large or too small to be squared.
    `table`, the data, supplies the row labels for its message.
    """
    name, kind = source
    if kind == "number":
        # One quick pass clears most columns: a NaN or an infinity would fail this test.
        if _TINIEST_SQUARE < _sum_of_squares(values) < _LARGEST_SQUARE:
            return None
        _check_magnitude(values, name, table)
        gap = np.isnan(values)
    else:
        gap = np.asarray(pd.isna(values))
    if gap.any():
        return gap
    return None


def _sum_of_squares(values: Array) -> float:
    """Return the sum of the squared `values`, which may be NaN or infinite, with no warning."""
    if len(values) < _THREADED_FROM:
        return float(np.vdot(values, values))
    return float(np.einsum("i,i", values, values))  # slower to call, but it starts no threads


def _check_magnitude(values: Array, name: str, table: Table) -> None:
    """Raise an FDRModelsError if a numeric column is infinite, or too large or small to square.

    The largest of its `values`, in absolute size, must be 0 or lie between 1e-100 and 1e140. The
    message uses the column's `name`, and the row labels of `table`, the data.
    """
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
    """Return the columns in `cells` with missing numbers replaced by the column's entry in `fills`.

    `cells` is keyed by a column's name and type, such as ``("age", "number")``, and `fills` by its
    name. A column with no entry is passed on as it is, and `cells` is not changed.
    """
    filled = {}
    for (name, kind), values in cells.items():
        if name in fills and kind == "number":
            values = np.where(np.isnan(values), fills[name], values)
        filled[name, kind] = values
    return filled


def _mean(values: ColumnValues, source: Input, cases: Array | None) -> float:
    """Return the mean of a column's observed values, each standing for so many `cases`.

    `source` is the column's name and type, such as ``("age", "number")``. Raises an FDRModelsError
    if it is not numeric or is all missing.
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
