"""The designs of several completed frames, which share one layout, levels, knots and centres.

Estimates can be pooled only if a coefficient means the same in every imputation. So the codings are
learnt from all the frames together. Columns that no imputation changes are held in memory once.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.build import Request, check_rows, finish, opened, with_losses
from fdrmodels.design.coding.factors import Levels
from fdrmodels.design.data import data_warnings
from fdrmodels.design.data.rows import Rows
from fdrmodels.design.data.table import Table
from fdrmodels.design.design import Design
from fdrmodels.design.layout import Layout
from fdrmodels.design.origin import Origin
from fdrmodels.design.recipe import Recipe

_FactorValues = list[
    Array | Levels
]  # in one frame: each of the formula's factors, and the response


@dataclass(frozen=True)
class _Subset:
    """Which rows of each completed frame the user chose, and what was given beside the data.

    Attributes
    ----------
    chosen
        The positions of the rows that ``subset=`` picks, or None for all the rows.
    arrays
        Weights, clusters and so on that were given as values and not as columns, by their keyword.
    """

    chosen: Array | None
    arrays: Mapping[str, pd.Series]

    def table(self, frame: pd.DataFrame) -> Table:
        """Return the chosen rows of a frame as a table, with each of `arrays` added as a column."""
        if self.chosen is not None:
            frame = frame.iloc[self.chosen]
        table = Table(frame)
        for role, values in self.arrays.items():
            table.add(f"{role}=", values.array)
        return table

    def placed(self, rows: Rows) -> Rows:
        """Return the analysed `rows` with positions in the whole frame, and not in the subset."""
        if self.chosen is None:
            return rows
        if rows.positions is None:
            return replace(rows, positions=self.chosen)
        return replace(rows, positions=self.chosen[rows.positions])


@dataclass(frozen=True)
class SharedLayout:
    """What turns any completed frame into a design with the same columns as the other imputations.

    Attributes
    ----------
    recipe
        The steps from a frame to the values of the formula's factors, with their knots and means.
    layout
        The candidates' columns, with the codings and centres that the frames share.
    origins
        For each of the layout's variables, its position among the recipe's factors.
    origin
        What is remembered about the data, for summaries and prediction.
    subset
        The rows that the user chose, and the values that were given beside the data.
    """

    recipe: Recipe
    layout: Layout
    origins: list[int]
    origin: Origin
    subset: _Subset

    def of_frames(self, frames: Iterable[pd.DataFrame]) -> list[Design]:
        """Return a design for each of some further imputations of the same data, in this layout."""
        rows_by_frame = _analysed_rows(self.recipe, self.subset, frames)
        return self.designs(rows_by_frame, _factor_values(self.recipe, rows_by_frame))

    def designs(
        self, rows_by_frame: Sequence[Rows], values_by_frame: Sequence[_FactorValues]
    ) -> list[Design]:
        """Return each imputation's design, from its analysed rows and its factors' values.

        Where a factor's values are the very same object as in the first imputation, the design
        shares the first design's coded columns too.
        """
        factor_of_column = np.repeat(self.origins, np.diff(self.layout.offsets))
        designs: list[Design] = []
        for rows, values in zip(rows_by_frame, values_by_frame):
            placed = self.subset.placed(rows)
            design = self.recipe.design(self.layout, self.origins, self.origin, placed, values)
            if designs:
                for column, factor in enumerate(factor_of_column):
                    if values[factor] is values_by_frame[0][factor]:
                        design.base[column] = designs[0].base[column]
            designs.append(design)
        return designs


def build_designs(
    request: Request, frames: Sequence[pd.DataFrame], subset: object
) -> tuple[list[Design], SharedLayout]:
    """Read a formula against every completed frame, learning levels, knots and centres from all.

    `request` has the formula and its options, and `subset` is the user's ``subset=``. Returns a
    design for each frame, and the shared layout from which further imputations' designs can be
    made. Raises an FDRModelsError if a frame still has gaps, or the frames' usable rows differ.
    """
    table, chosen, arrays, recipe, origin = opened(request, frames[0], subset)
    selection = _Subset(chosen, arrays)
    recipe = recipe.learn_first(lambda: map(selection.table, frames))
    rows_by_frame = _analysed_rows(recipe, selection, frames)
    first = rows_by_frame[0]
    origin = with_losses(origin, request, frames[0], chosen, first)
    check_rows(len(first.index), origin)

    recipe = recipe.learn(lambda: rows_by_frame)
    values_by_frame = _factor_values(recipe, rows_by_frame)
    unfitted = recipe.unfitted(frames[0], selection.placed(first).positions)
    censuses = (
        recipe.census(rows, values, unfitted)
        for rows, values in zip(rows_by_frame, values_by_frame)
    )
    census = reduce(operator.add, censuses)

    # The rows that are lost have no response, so no warning should suggest how to win them back.
    without_causes = replace(origin, causes={})
    needing = partial(data_warnings.rows_needing, {})
    layout, origins, finished = finish(
        request, recipe, census, table, without_causes, first.uncut, needing
    )
    origin = replace(finished, causes=origin.causes)
    shared = SharedLayout(recipe, layout, origins, origin, selection)
    return shared.designs(rows_by_frame, values_by_frame), shared


def _analysed_rows(recipe: Recipe, subset: _Subset, frames: Iterable[pd.DataFrame]) -> list[Rows]:
    """Return the usable rows of each completed frame, holding once the columns that are the same.

    Raises an FDRModelsError if a predictor still has gaps, or the frames' usable rows differ.
    """
    rows_by_frame: list[Rows] = []
    for number, frame in enumerate(frames, 1):
        rows = recipe.rows(subset.table(frame))
        _check_gaps_are_filled(recipe, rows, number)
        if rows_by_frame:
            first = rows_by_frame[0]
            if not _same_positions(rows.positions, first.positions):
                raise FDRModelsError(
                    f"Imputations 1 and {number} differ in which rows have a response and usable "
                    "weights. Fill those in all of them, or in none."
                )
            rows = _sharing_columns(first, rows)
        rows_by_frame.append(rows)
    return rows_by_frame


def _check_gaps_are_filled(recipe: Recipe, rows: Rows, number: int) -> None:
    """Refuse imputation `number` if a predictor is missing in a row that is otherwise usable."""
    predictors: set[str] = set()
    for factor in recipe.formula.factors:
        predictors.update(name for name, _ in factor.sources)
    predictors -= recipe.fixed_columns.keys()
    lost_anyway = [lost for name, lost in rows.lost.items() if name not in predictors]
    for name in sorted(predictors & rows.lost.keys()):
        unfilled = rows.lost[name] & ~np.any(lost_anyway, axis=0)
        if unfilled.any():
            raise FDRModelsError(
                f"Imputation {number} still has {unfilled.sum():,} missing in {name!r}. Fill "
                f"every gap, or pass the incomplete data with {kw('missing', 'impute')}."
            )


def _same_positions(one: Array | None, other: Array | None) -> bool:
    """Test whether two arrays of row positions are equal, where None stands for every row."""
    if one is None or other is None:
        return one is other
    return np.array_equal(one, other)


def _sharing_columns(first: Rows, rows: Rows) -> Rows:
    """Return one imputation's `rows`, reusing each column of the `first` that is the same."""
    cells = {key: _shared(first.cells[key], column) for key, column in rows.cells.items()}
    uncut = cells
    if rows.positions is not None:
        uncut = {key: _shared(first.uncut[key], column) for key, column in rows.uncut.items()}
    roles = {key: _shared(first.roles[key], column) for key, column in rows.roles.items()}
    return replace(rows, cells=cells, roles=roles, uncut=uncut)


def _shared(first: Array, column: Array) -> Array:
    """Return the `first` imputation's column if `column` equals it, or else a copy of `column`.

    The copy lets the block of the frame from which `column` was cut be freed.
    """
    if column.dtype != first.dtype:
        return column.copy()
    if pd.Series(column, copy=False).equals(pd.Series(first, copy=False)):
        return first
    return column.copy()


def _factor_values(recipe: Recipe, rows_by_frame: Sequence[Rows]) -> list[_FactorValues]:
    """Evaluate the formula's factors and its response in each imputation.

    A factor whose columns are shared with the first imputation is not evaluated again: it gets the
    first imputation's values, as the same object.
    """
    first_rows = rows_by_frame[0]
    first_values = recipe.evaluate(first_rows)
    values_by_frame = [first_values]
    for rows in rows_by_frame[1:]:
        values = []
        for factor, first_value in zip(recipe.factors, first_values):
            if all(rows.uncut[source] is first_rows.uncut[source] for source in factor.sources):
                values.append(first_value)
            else:
                values.append(recipe.value(factor, rows))
        values_by_frame.append(values)
    return values_by_frame
