"""The selected model's design, frozen so that it can be built on new rows."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing, warn
from fdrmodels._types import Array
from fdrmodels.design.coding.evaluation import evaluate_new
from fdrmodels.design.coding.factors import Factor, Input
from fdrmodels.design.coding.variables import Coded
from fdrmodels.design.data.rows import fill, gaps_in
from fdrmodels.design.data.table import Table, as_frame
from fdrmodels.design.formula import termsets
from fdrmodels.design.layout import Layout
from fdrmodels.design.origin import Origin

_MOST_NAMES_LISTED = 20  # in the error for new rows that lack a column


@dataclass(frozen=True)
class FinalDesign:
    """How to build the selected model's design matrix on any rows, and what its coefficients are.

    The coefficients are the intercept or the `thresholds`, and then the slopes. With `equations`,
    the intercept and each column have a coefficient for every equation, side by side.

    Attributes
    ----------
    layout
        The selected terms alone, with their variables' codings and centres.
    columns
        The numbers of the layout's columns that are in the model. Aliased ones are left out.
    fills
        The mean that replaces a missing value, by column of the data, if means were filled in.
    array_columns
        For a model made from arrays, the names of all the array's columns; otherwise None.
    computed
        The factors that make up the "offset" or the "strata", where those come from expressions or
        from several columns.
    thresholds
        The labels of an ordinal model's cut points.
    equations
        The outcome level of each of a multinomial model's equations.
    """

    layout: Layout
    columns: Array
    fills: Mapping[str, float]
    array_columns: tuple[str, ...] | None
    computed: Mapping[str, Sequence[Factor]]
    thresholds: tuple[str, ...] = ()
    equations: tuple[Hashable, ...] = ()

    @classmethod
    def of(cls, layout: Layout, columns: Sequence[int] | Array, origin: Origin) -> FinalDesign:
        """Return the description of the selected model from which its matrix is built on any rows.

        `layout` describes the design matrix of all the candidate terms. `columns` are the numbers
        of the chosen columns in it, and must be grouped by term. `origin` describes the data that
        was fitted, and supplies any means that fill missing values, and the expressions for an
        offset or strata.
        """
        chosen = layout.owners(columns)
        selected = _layout_of_terms(layout, chosen)
        new_start = dict(zip(chosen, selected.starts))
        places = [
            new_start[term] + column - layout.starts[term]
            for term, column in zip(layout.term_of(columns), columns)
        ]
        needed = _columns_read(selected)
        fills = {name: value for name, value in origin.fills.items() if name in needed}
        computed = {
            role: factors
            for role, factors in origin.computed.items()
            if role in ("offset", "strata")
        }
        new_columns = np.array(places, dtype=np.int64)
        return cls(selected, new_columns, fills, origin.array_columns, computed)

    @cached_property
    def column_names(self) -> list[str]:
        """The labels of the design matrix's columns, with the intercept first if there is one."""
        slopes = [self.layout.column_name(column) for column in self.columns]
        if self.layout.intercept:
            return [self.layout.intercept, *slopes]
        return slopes

    @cached_property
    def names(self) -> list[str]:
        """The labels of the model's coefficients, in the order of its estimates."""
        return self.for_coefficients(self.column_names)

    def for_coefficients(self, labels: Sequence[str], marked: bool = True) -> list[str]:
        """Turn `labels` for the design matrix's columns into a label for each coefficient.

        An ordinal model's thresholds come first. A multinomial model has an equation for each
        outcome but the reference, so each label is repeated for every equation. If `marked`, it
        then ends with the outcome, as in "age (high)".
        """
        if not self.equations:
            return [*self.thresholds, *labels]
        names = list(self.thresholds)
        for label in labels:
            if marked:
                names += [f"{label} ({equation})" for equation in self.equations]
            else:
                names += [label] * len(self.equations)
        return names

    @property
    def slope_columns(self) -> Array:
        """For each slope coefficient, the number of its column among the selected terms' columns.

        The intercept is not counted. In a multinomial model a column has a slope for each outcome
        but the reference, so its number is repeated that often.
        """
        return np.repeat(self.columns, len(self.equations) or 1)

    @property
    def first_slope(self) -> int:
        """The first slope's position among the coefficients, after intercepts or thresholds."""
        return len(self.names) - len(self.slope_columns)

    @property
    def coefficients_by_term(self) -> dict[str, list[int]]:
        """The positions of each term's coefficients, by the term's label.

        Intercepts and thresholds belong to no term, and are left out.
        """
        places: dict[str, list[int]] = {}
        for place, term in enumerate(self.layout.term_of(self.slope_columns), self.first_slope):
            places.setdefault(self.layout.label(term), []).append(place)
        return places

    @property
    def equation_of(self) -> list[Hashable]:
        """For each coefficient of a multinomial model, the outcome level whose equation it is in.

        The list is empty for any other model.
        """
        return list(self.equations) * len(self.column_names)

    @property
    def by_equation(self) -> Array:
        """The coefficients' positions in the order that a table of results shows them.

        A multinomial model's are stored predictor by predictor, and shown one outcome's equation at
        a time. For any other model this is 0, 1, 2 and so on.
        """
        return np.arange(len(self.names)).reshape(-1, len(self.equations) or 1).T.ravel()

    def table(self, data: object) -> Table:
        """Return `data`, new rows to predict for, as a table with named columns.

        It may be a frame, a dict of columns, a list of dicts, or a Series that is one row or one
        column. A model made from arrays also takes an array without names, which must have all the
        original columns.
        """
        if isinstance(data, pd.Series):
            data = self._row_or_column(data)
        is_records = isinstance(data, list) and any(isinstance(row, Mapping) for row in data[:1])
        has_names = is_records or isinstance(data, Mapping) or hasattr(data, "columns")
        if self.array_columns is not None and not has_names:
            data = _frame_from_array(np.asarray(data), self.array_columns)
        return Table(as_frame(data))

    def _row_or_column(self, data: pd.Series) -> pd.DataFrame | pd.Series:
        """Return a Series of new data as a frame of one row, or of one column.

        It is a row if its index names the variables, and otherwise a column. For a model made from
        arrays, a Series that names no variable comes back unchanged, to be read as an array.
        """
        needed = _columns_read(self.layout)
        named_as_variable = str(data.name) in needed
        has_text_index = data.index.dtype.kind == "O"
        if has_text_index and (not named_as_variable or needed <= set(map(str, data.index))):
            return data.to_frame().T.infer_objects()
        if self.array_columns is not None and not named_as_variable:
            return data
        if data.name is None and len(needed) == 1:
            return data.to_frame(*needed)
        return data.to_frame()

    def matrix(self, table: Table) -> Array:
        """Return the selected model's design matrix on the new rows in `table`, (rows, columns).

        A column of ones comes first if there is an intercept, and aliased columns are left out. A
        row with a missing input has NaN, unless the model fills it with a mean.
        """
        return self.matrix_from(self.base(table), len(table.index))

    def matrix_from(self, base: list[Array | Coded], n_rows: int) -> Array:
        """Return the design matrix (rows, columns), from the variables' own columns, `base`."""
        transposed = np.ones((len(self.column_names), n_rows))
        slopes = transposed[len(transposed) - len(self.columns) :]
        self.layout.build(base, slice(None), self.columns, slopes)
        return transposed.T

    def base(self, table: Table) -> list[Array | Coded]:
        """Return the selected variables' own columns on the new rows in `table`, before products.

        The list has one column for a numeric variable, and one for each contrast or spline basis
        function. Warns if a variable depends on its whole column, as ``x - x.mean()`` does. Raises
        an FDRModelsError if `table` lacks a column or has a level that the model has not seen.
        """
        factors = [variable.factor for variable in self.layout.variables]
        cells = read_inputs(factors, table)
        warn_of_whole_columns(factors)
        cells = fill(cells, self.fills)
        base: list[Array | Coded] = []
        for variable in self.layout.variables:
            lenient = variable.unfitted.undefined
            base += variable.columns(evaluate_new(variable.factor, cells, table.index, lenient))
        return base


def warn_of_whole_columns(factors: Sequence[Factor]) -> None:
    """Warn if any of the `factors`, about to be computed on new rows, depends on the other rows."""
    whole_column = [factor.label for factor in factors if factor.whole_column]
    if whole_column:
        warn(
            f"{listing(whole_column)} depends on the whole column, so it means something else "
            "on new rows. Compute it as a column of the data; or for a mean or a spread, use "
            "center() or standardize()."
        )


def _layout_of_terms(layout: Layout, chosen: list[int]) -> Layout:
    """Cut `layout`, the description of a design matrix, down to the term numbers in `chosen`.

    The copy has those terms in that order, and only their variables. Codings and centres are
    unchanged. No term is marked as forced into the model, or as having to enter after another.
    """
    used, terms = termsets.renumbered(layout.terms[np.array(chosen, dtype=np.int64)])
    centers = [layout.centers[layout.bases_of(number)] for number in used]
    return Layout(
        variables=[layout.variables[number] for number in used],
        terms=terms,
        n_keep=0,
        intercept=layout.intercept,
        centered=layout.centered,
        centers=np.concatenate([*centers, []]),
        requires=layout.requires[:0],
    )


def _columns_read(layout: Layout) -> set[str]:
    """Return the names of the data's columns from which a model's variables are computed.

    `layout`, the description of its design matrix, lists the variables.
    """
    names: set[str] = set()
    for variable in layout.variables:
        names.update(name for name, _ in variable.factor.sources)
    return names


def _frame_from_array(array: Array, names: tuple[str, ...]) -> pd.DataFrame:
    """Return an array of new rows as a frame with these column `names`, refusing a wrong width.

    A flat array is one column if there is only one name, and otherwise one row.
    """
    width = len(names)
    if width == 1 and array.ndim < 2:
        array = array.reshape(-1, 1)
    array = np.atleast_2d(array)
    if array.shape[1:] != (width,):
        raise FDRModelsError(
            f"The model was made from {width} columns, and the new rows have shape "
            f"{array.shape}. Pass all the columns, selected or not."
        )
    return pd.DataFrame(array, columns=list(names))


def read_inputs(factors: Sequence[Factor], table: Table) -> dict[Input, Array]:
    """Return the columns of `table`, new rows for prediction, that a model's `factors` read.

    `factors` are the columns and expressions of its formula. The result is keyed by a column's name
    and type, such as ``("age", "number")``. Raises an FDRModelsError if `table` lacks one of the
    columns, or has an infinite value in one.
    """
    sources: list[Input] = []
    for factor in factors:
        sources += factor.sources
    needed = dict.fromkeys(name for name, _ in sources)
    absent = [repr(name) for name in needed if table.find(name) is None]
    if absent:
        raise FDRModelsError(
            f"The new rows have no column named {listing(absent)}. The model needs "
            f"{listing(needed, _MOST_NAMES_LISTED)}."
        )
    cells = {}
    for source in dict.fromkeys(sources):
        name, kind = source
        cells[source] = table.values(table.resolve(name), kind)
        gaps_in(cells[source], source, table)  # refuses infinity
    return cells
