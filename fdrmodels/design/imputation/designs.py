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
from fdrmodels.design.design import Design, FrameKeeper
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
        """Return the rows of an imputed data set, `frame`, that the user's ``subset=`` chose.

        Any weights, clusters and so on that the user gave as arrays are added as columns, with
        names such as "weights=".
        """
        if self.chosen is not None:
            frame = frame.iloc[self.chosen]
        table = Table(frame)
        for role, values in self.arrays.items():
            table.add(f"{role}=", values.array)
        return table

    def placed(self, rows: Rows) -> Rows:
        """Return `rows`, the rows that a model analyses, with their positions in the whole data.

        They come with positions counted among the rows that the user's ``subset=`` chose.
        """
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
        """Return the response and coded predictors of each imputed data set in `frames`.

        They are further imputations of the same data, and are coded with the levels, knots and
        centres of the earlier ones, so that the coefficients mean the same.
        """
        rows_by_frame = _analysed_rows(self.recipe, self.subset, frames)
        return self.designs(rows_by_frame, _factor_values(self.recipe, rows_by_frame))

    def designs(
        self, rows_by_frame: Sequence[Rows], values_by_frame: Sequence[_FactorValues]
    ) -> list[Design]:
        """Return the model's data (response and coded predictors) for each imputed data set.

        For each data set, `rows_by_frame` has the rows analysed, and `values_by_frame` the values
        of the formula's expressions. Where an expression's values are the very same object as in
        the first data set, its coded columns are shared too, to save memory.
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
    """Apply a formula to the imputed data sets `frames`, with levels, knots and centres from all.

    `request` has the formula and its options, and `subset` is the user's ``subset=``. Returns a
    list with each data set's response and coded predictors, and the coding that they share, by
    which further imputations can be treated alike. Raises an FDRModelsError if a predictor still
    has missing values, or the data sets' usable rows differ.
    """
    table, chosen, arrays, recipe, origin = opened(request, frames[0], subset)
    selection = _Subset(chosen, arrays)
    recipe = recipe.learn_first(lambda: map(selection.table, frames))
    rows_by_frame = _analysed_rows(recipe, selection, frames)
    first = rows_by_frame[0]
    origin = with_losses(origin, frames[0], chosen, first)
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
    designs = shared.designs(rows_by_frame, values_by_frame)
    designs[0] = replace(designs[0], held=FrameKeeper(table, first.positions))
    return designs, shared


def _analysed_rows(recipe: Recipe, subset: _Subset, frames: Iterable[pd.DataFrame]) -> list[Rows]:
    """Return the rows that a model can use in each imputed data set of `frames`, with their values.

    `recipe` says which columns the formula and its options read, and `subset` which rows the user
    chose. Columns that equal the first data set's are held in memory once. Raises an FDRModelsError
    if a predictor still has missing values, or the data sets' usable rows differ.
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
    """Raise an FDRModelsError if the imputed data set `number` still lacks a predictor's value.

    `recipe` holds the formula, and `rows` records the rows that each column's missing values cost.
    A row does not count if it is dropped anyway, as for want of a response or a weight.
    """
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
    """Return `rows`, one imputed data set's analysed rows, sharing memory with the `first` set's.

    Each column that is equal in the two is replaced by the array that `first` holds.
    """
    cells = {key: _shared(first.cells[key], column) for key, column in rows.cells.items()}
    uncut = cells
    if rows.positions is not None:
        uncut = {key: _shared(first.uncut[key], column) for key, column in rows.uncut.items()}
    roles = {key: _shared(first.roles[key], column) for key, column in rows.roles.items()}
    return replace(rows, cells=cells, roles=roles, uncut=uncut)


def _shared(first: Array, column: Array) -> Array:
    """Return `first`, a column in the first imputed data set, if `column` equals it; else a copy.

    `column` is the same variable in a later data set. Copying it lets the block of the data frame
    from which it was cut be freed.
    """
    if column.dtype != first.dtype:
        return column.copy()
    if pd.Series(column, copy=False).equals(pd.Series(first, copy=False)):
        return first
    return column.copy()


def _factor_values(recipe: Recipe, rows_by_frame: Sequence[Rows]) -> list[_FactorValues]:
    """Evaluate a formula's response and expressions, such as ``log(x)``, in each imputed data set.

    `recipe` holds the formula, and `rows_by_frame` each data set's analysed rows. Returns a list of
    values for each data set. An expression whose input columns are shared with the first data set
    is not evaluated again: it gets that one's values, as the same object.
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
