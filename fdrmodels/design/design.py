"""`Design`: the data of the rows analysed, from which a layout's columns are built on demand."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array, Values
from fdrmodels.design import limits
from fdrmodels.design.coding.factors import Cells, ColumnValues, Input
from fdrmodels.design.data.computed_roles import level_names
from fdrmodels.design.data.table import Table, by_index
from fdrmodels.design.layout import ColumnNumbers, Layout
from fdrmodels.design.origin import Origin
from fdrmodels.design.roles import GROUPS
from fdrmodels.design.sampling.sampling import Sampling

T = TypeVar("T")


@dataclass(frozen=True)
class FrameKeeper:
    """Keeps the user's frame alive for as long as a design has views of its columns.

    While this reference exists, pandas 3 copies a column before the user writes to it, so the
    views stay valid. A report also reads the frame, to describe the rows that were dropped.

    Attributes
    ----------
    table
        The frame, cut to the user's subset.
    positions
        The positions in it of the rows analysed, or None if they are all of its rows.
    """

    table: Table | None = None
    positions: Array | None = None

    @property
    def analysed(self) -> Array:
        """The positions in the frame of the rows analysed; none if there is no frame."""
        if self.positions is not None:
            return self.positions
        return np.arange(len(self.table.index) if self.table else 0)

    def __reduce__(self) -> tuple[type[FrameKeeper], tuple[()]]:
        """Pickle this holder of a reference to the user's DataFrame without the DataFrame.

        The reference only keeps views of its columns valid, and pickling turns those views into
        copies. Returns the class and no arguments.
        """
        return FrameKeeper, ()


@dataclass(frozen=True)
class Design:
    """The variables, response and weights of the rows analysed.

    It holds only *base columns*: a numeric variable, or one contrast of a categorical. The design
    matrix, whose columns are products of these, is built a block at a time when it is asked for.

    Attributes
    ----------
    layout
        The terms, and which base columns each column of the design matrix multiplies.
    origin
        What is remembered about the user's data, such as its labels and its dropped rows.
    base
        The base columns: an array for a numeric variable, and a `Coded` for a contrast.
    y
        The response, (rows,). A categorical response is coded from 0.
    roles
        The per-row inputs that are not terms, by name: "weights", "offset", "strata" and so on.
    index
        Each row's label in the user's data.
    positions
        Each row's position in the user's data, or None if every row is used.
    held
        A reference to the user's frame, which keeps views of its columns valid.
    inputs
        The data's columns that the terms' expressions read, such as x for ``log(x)``.
    """

    layout: Layout
    origin: Origin
    base: list[Any]  # the variable's `levels` say which of the two types a column has
    y: Array
    roles: Mapping[str, Array]
    index: pd.Index
    positions: Array | None
    held: FrameKeeper | None = None
    inputs: Cells = field(default_factory=dict)

    def __len__(self) -> int:
        """Return the number of rows analysed, whatever their frequency weights."""
        return len(self.y)

    @cached_property
    def sampling(self) -> Sampling:
        """How these rows were sampled: their weights, clusters and strata."""
        return Sampling(self.origin, self.roles, self.index)

    @property
    def cases(self) -> Array | None:
        """Each row's frequency weight, or None if the model has no frequency weights."""
        return self.sampling.cases

    @property
    def counts(self) -> Array:
        """The number of cases that each row stands for: its frequency weight, or else 1."""
        return self.sampling.counts

    @property
    def sample(self) -> Design:
        """This object itself, as the rows to use for rough checks and typical values.

        Its rows are all in memory. The counterpart class for a Dask DataFrame gives only its first
        rows here, so callers can treat the two alike.
        """
        return self

    @property
    def offset(self) -> Array:
        """What is added to each row's linear predictor: its offset plus its log exposure."""
        return total_offset(self.roles, len(self))

    @property
    def stratum_names(self) -> Array:
        """The name of each row's stratum, which is "" if there are no strata."""
        return level_names(self.roles.get("strata", np.full(len(self), "")))

    @property
    def nobs(self) -> float:
        """The number of cases: the sum of the frequency weights, or else the number of rows."""
        if self.cases is None:
            return float(len(self))
        return float(self.cases.sum())

    @property
    def weights(self) -> Array | None:
        """Each row's fitting weight times its frequency weight, or None if it has neither.

        The fitting weight is the user's ``weights=``, with any binomial trials and sampling weights
        once those have been multiplied in. If there is only one of the two kinds, it is returned
        alone.
        """
        weights = self.roles.get("weights")
        if weights is None:
            return self.cases
        if self.cases is None:
            return weights
        return weights * self.cases

    @property
    def precision(self) -> Array:
        """Each row's precision weight: the variance of its response is scale / precision.

        Sampling weights and frequency weights say nothing of that variance, so they are left out.
        """
        weights = self.roles.get("weights", np.ones(len(self)))
        return weights / self.sampling.case_weights

    @property
    def weights_or_ones(self) -> Array:
        """Each row's weight times its frequency weight, or 1 for every row if there is neither."""
        weights = self.weights
        if weights is None:
            return np.ones(len(self))
        return weights

    def block(
        self,
        rows: slice | Array = slice(None),
        columns: slice | ColumnNumbers = slice(None),
        out: Array | None = None,
    ) -> Array:
        """Build some columns of the design matrix on some rows, with shape (columns, rows).

        `rows` and `columns` pick them by position. The columns are those of all the formula's
        terms, without the intercept, and the default is every column on every row. They are written
        into `out` if that is given, and returned.
        """
        if out is None:
            out = np.empty((len(self.layout.parts[columns]), len(self.y[rows])))
        return self.layout.build(self.base, rows, columns, out)

    def matrix(self, columns: ColumnNumbers) -> Array:
        """Return one model's design matrix on the rows analysed, with shape (rows, coefficients).

        `columns` are the numbers of its columns among those of all the formula's terms. If the
        formula has an intercept, a column of ones comes first.
        """
        n_intercepts = int(self.layout.intercept is not None)
        ones = np.ones((n_intercepts, len(self)))
        return np.vstack([ones, self.block(columns=columns)]).T

    def map(self, function: Callable[[Design], T], merge: Callable[[T, T], T]) -> T:
        """Return ``function(self)``, where this object holds all the rows analysed.

        `merge` is not used. It is there for the counterpart class for a Dask DataFrame, which
        applies `function` to each partition and joins the results in pairs with `merge`.
        """
        return function(self)

    def in_memory(self, purpose: str) -> Design:
        """Return this object unchanged, for a procedure that needs all the rows in memory.

        `purpose` names the procedure, and is not used here. The counterpart class for a Dask
        DataFrame raises an error that quotes it.
        """
        return self

    def complete(self, purpose: str) -> Design:
        """Return this object unchanged, for a procedure that needs rows with no missing values.

        Under pairwise deletion the rows still have missing values, so this raises an FDRModelsError
        that names the procedure, `purpose`.
        """
        if self.origin.missing == "pairwise":
            raise FDRModelsError(
                f"{purpose} needs complete rows, which {kw('missing', 'pairwise')} does not have. "
                f"Use {kw('missing', 'drop')} or {kw('missing', 'mean')}."
            )
        return self

    def whole_block(self, purpose: str) -> Array:
        """Build the design matrix of all the formula's terms, transposed: (columns, rows).

        It has no intercept. Raises an FDRModelsError that names `purpose`, the procedure that
        asked, if the matrix would have over 10**9 entries, or under pairwise deletion, which leaves
        missing values.
        """
        cells = len(self) * len(self.layout.parts)
        if cells > limits.CELLS:
            raise FDRModelsError(
                f"{purpose} holds every candidate in memory, and {cells:,} cells are past the "
                f"limit of {limits.CELLS:,}. Offer fewer candidates, or use fewer rows."
            )
        return self.complete(purpose).block()

    def case_rows(self, purpose: str) -> Array:
        """Return the row numbers, each repeated as often as its frequency weight says.

        Without such weights each comes once. Raises an FDRModelsError that names `purpose`, the
        procedure that asked, if a weight is not whole.
        """
        if self.cases is None:
            return np.arange(len(self))
        if not is_whole(self.cases):
            raise FDRModelsError(
                f"{purpose} treats each case as a row, so frequency weights must be whole "
                f"numbers. Round them, or pass them as {kw('weights')}."
            )
        return np.repeat(np.arange(len(self)), self.cases.astype(np.int64))

    def take(self, rows: Array) -> Design:
        """Return a copy of the model's data on the row numbers `rows`, as for a bootstrap sample.

        Rows may repeat. Each one listed is one observation, so the frequency weights are left out.
        """
        roles = {
            role: values[rows] for role, values in self.roles.items() if role != "freq_weights"
        }
        return Design(
            layout=self.layout,
            origin=self.origin,
            base=[column.take(rows) for column in self.base],
            y=self.y[rows],
            roles=roles,
            index=self.index[rows],
            positions=rows if self.positions is None else self.positions[rows],
            inputs={source: values[rows] for source, values in self.inputs.items()},
        )

    def without_terms(self) -> Design:
        """Return a copy that has the response and the roles, but no predictors."""
        return replace(self, layout=self.layout.without_terms(), base=[], inputs={})

    def recentred(self) -> Design:
        """Return a copy in which the variables in products are centred at these rows' own means."""
        layout = self.layout
        if not len(layout.centred):
            return self
        centers = layout.centers.copy()
        centers[layout.centred] = [
            self.sampling.mean(self.base[number][:]) for number in layout.centred
        ]
        return replace(self, layout=layout.with_centers(centers))

    def in_clusters(self, clusters: Array) -> Design:
        """Return a copy whose rows are in these `clusters`, in place of any that the user gave."""
        origin = replace(self.origin, scheme=replace(self.origin.scheme, clustered=True))
        return replace(self, roles={**self.roles, GROUPS.name: clusters}, origin=origin)

    def reordered(self, order: Array) -> Design:
        """Return a copy with the response, weights, strata and row labels in another order.

        `order` lists the row numbers in their new order. To save copying the predictors, the copy
        has none, so it cannot build a design matrix.
        """
        roles = {role: values[order] for role, values in self.roles.items()}
        return Design(self.layout, self.origin, [], self.y[order], roles, self.index[order], None)

    def input_values(self, source: Input) -> ColumnValues:
        """Return a column of the user's data that some term reads, on the rows analysed.

        `source` is the column's name and the type that it is read as, such as ``("age",
        "number")``. A column that is a predictor untransformed is not stored twice, so it is
        recovered from its coded form: as floats, or as a pandas Categorical.
        """
        if source in self.inputs:
            return self.inputs[source]
        variables = self.layout.variables
        number = [variable.factor.sources for variable in variables].index((source,))
        levels = variables[number].levels
        if levels is not None and len(levels) == 1:  # which may have no column of its own
            return pd.Categorical.from_codes(np.zeros(len(self), dtype=int), levels)
        column = self.base[self.layout.offsets[number]]
        if levels is None:
            return column
        return pd.Categorical.from_codes(column.codes, levels)

    def row_name(self, row: int) -> str:
        """Return what a message calls the analysed row at position `row`, such as "case 12"."""
        return self.origin.row_name(self.index, row)

    def pieces(self, size: int) -> Iterator[Design]:
        """Yield the rows analysed in consecutive blocks of at most `size`, each as a Design.

        Each block has its rows' predictors, response and weights, frequency weights included.
        """
        n_pieces = -(-len(self) // size)  # rounded up
        for rows in np.array_split(np.arange(len(self)), n_pieces):
            roles = {role: values[rows] for role, values in self.roles.items()}
            yield replace(self.take(rows), roles=roles)

    def changed(self, change: Callable[[Design], Design]) -> Design:
        """Return ``change(self)``, where `change` makes an altered copy of a model's data.

        The counterpart class for a Dask DataFrame has the same method, and applies `change` to each
        partition.
        """
        return change(self)

    def with_contrasts_only(self) -> Design:
        """Return a copy in which every term codes each categorical by its ordinary contrasts.

        This undoes the other codings that some terms use, such as an indicator for every level of g
        in ``x:g`` when x is not in the formula.
        """
        layout = self.layout
        plain = [variable for variable in layout.variables if not variable.recoded]
        number_by_label = {variable.factor.label: number for number, variable in enumerate(plain)}
        plain_numbers = [number_by_label[variable.factor.label] for variable in layout.variables]
        renumbered = np.array([*plain_numbers, -1], dtype=np.int32)  # the padding stays -1
        n_base = layout.offsets[len(plain)]  # the second codings come last
        layout = replace(
            layout, variables=plain, terms=renumbered[layout.terms], centers=layout.centers[:n_base]
        )
        return replace(self, layout=layout, base=self.base[:n_base])

    def one_row_a_case(self, purpose: str) -> Design:
        """Return the model's data with its frequency weights spelt out as repeated rows.

        Without such weights this object itself is returned. Raises an FDRModelsError that names
        `purpose`, the procedure that asked, if a weight is not whole.
        """
        if self.cases is None:
            return self
        return self.take(self.case_rows(purpose))

    def trim(self, values: Values, name: str) -> Array:
        """Return `values`, given for each row of the user's data, on just the rows analysed.

        A pandas object is matched by its index. Any other must have a value for each row of the
        data, or for each row analysed, or else an FDRModelsError is raised that calls the argument
        `name`.
        """
        if isinstance(values, pd.Series | pd.DataFrame) and not self._is_whole_data(values.index):
            return np.asarray(by_index(values, self.index, name))
        array = np.asarray(values)
        if array.ndim and len(array) == self.origin.n_rows:
            if self.positions is None:
                return array
            return array[self.positions]
        if array.ndim and len(array) == len(self):
            return array
        raise FDRModelsError(
            f"{name} needs one value for each of the data's {self.origin.n_rows:,} rows."
        )

    def _is_whole_data(self, index: pd.Index) -> bool:
        """Test whether `index` could be that of the user's data before rows were left out.

        It could if it is as long as that data and has the analysed rows' labels at their original
        positions. The answer is False if no row was left out, as no positions are then stored.
        """
        if self.positions is None or len(index) != self.origin.n_rows:
            return False
        return index[self.positions].equals(self.index)


def total_offset(roles: Mapping[str, Array], count: int) -> Array:
    """Return offset + log(exposure) for each of `count` rows, to add to the linear predictor.

    `roles` holds a model's per-row inputs by name. Only "offset" and "exposure" are read, and one
    that is absent adds 0.
    """
    return np.zeros(count) + roles.get("offset", 0) + np.log(roles.get("exposure", 1))


def is_whole(values: Array) -> bool:
    """Test whether every value in an array is a whole number."""
    return bool((values == np.round(values)).all())
