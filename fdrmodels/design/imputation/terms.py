"""A model's columns and response, as they would be with other values in the missing cells.

An imputed value is always one that was observed in some other row, its *donor*. Most variables of a
formula are functions of one column. Their value at a donor's value is then the one in the donor's
own row, and needs no evaluating.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.coding.factors import Cells, Factor
from fdrmodels.design.coding.variables import Coded, Variable
from fdrmodels.design.layout import Layout

Column = Array | Coded
# For each incomplete column, the row whose observed value each cell takes: (rows, proposals). A
# column with one proposal keeps it under all the others' proposals.
Sources = Mapping[str, Array]

_NUDGE = 1e-5  # of a column's standard deviation, for a numerical derivative


def names_in(factor: Factor) -> set[str]:
    """Return the names of the data's columns in `factor`, an expression such as ``log(a/b)``."""
    return {name for name, _ in factor.sources}


@dataclass(frozen=True)
class Terms:
    """The terms of the response's model, ready to be recomputed with proposed imputations.

    `base` and `cells` come from one completed frame, of which only the observed values matter.

    Attributes
    ----------
    layout
        The terms, and how their columns are made from the base columns.
    base
        The variables' coded columns in every row, before any product is taken.
    cells
        The columns of the data that expressions of several columns read.
    """

    layout: Layout
    base: Sequence[Column]
    cells: Cells

    @cached_property
    def users(self) -> dict[str, Array]:
        """For each column of the data, by name, a mask of the design columns computed from it."""
        layout = self.layout
        variables_of_column = layout.terms[layout.term_of(np.arange(len(layout.parts)))]
        masks: dict[str, Array] = {}
        for number, variable in enumerate(layout.variables):
            for name in names_in(variable.factor):
                masks[name] = masks.get(name, False) | (variables_of_column == number).any(axis=1)
        return masks

    def with_columns(self, extra: Mapping[str, Array]) -> Terms:
        """Return a copy of a model's terms, with a main effect added for each variable in `extra`.

        `extra` maps the name of a column of the data to its numeric or indicator columns, of shape
        (columns, rows).
        """
        layout = self.layout
        variables = []
        base: list[Array] = []
        for name, block in extra.items():
            suffixes = tuple(f"[{place}]" for place in range(len(block)))
            variables.append(Variable(Factor(name, ((name, "number"),)), suffixes))
            base.extend(block)
        terms = np.full((len(variables), layout.terms.shape[1]), -1, dtype=layout.terms.dtype)
        terms[:, 0] = len(layout.variables) + np.arange(len(variables))
        wider = replace(
            layout,
            variables=[*layout.variables, *variables],
            terms=np.vstack([layout.terms, terms]),
            centers=np.append(layout.centers, np.zeros(len(base))),
        )
        return Terms(wider, [*self.base, *base], self.cells)

    def filled(self, sources: Sources) -> list[Column]:
        """Return the columns of all the model's variables, with one imputation's values in them.

        They are the numeric and factor-coded columns, before any interaction is formed. `sources`
        gives, for each incomplete column of the data, the row from which each row takes its
        (observed) value, with shape (rows, 1).
        """
        columns: list[Column] = []
        for number, variable in enumerate(self.layout.variables):
            donors = [sources[name] for name in names_in(variable.factor) if name in sources]
            if donors:
                every_row = np.arange(len(donors[0]))
                columns += self._base_of(number, every_row, sources, 1)
            else:
                columns += self.base[self.layout.bases_of(number)]
        return columns

    def predictor(
        self, columns: Array, slopes: Array, rows: Array, sources: Sources, proposals: int
    ) -> Array:
        """Return what some design columns add to the linear predictor, under trial imputed values.

        Parameters
        ----------
        columns
            The numbers of the columns in the design matrix.
        slopes
            Their coefficients, with shape (columns, linear predictors). Only a model such as the
            multinomial has more than one linear predictor.
        rows
            The rows for which values are tried.
        sources
            For each incomplete column of the data, the rows whose observed values are tried, with
            shape (rows, proposals); or (rows, 1) for a column that is the same in every trial.
        proposals
            The number of values tried for each row.

        Returns
        -------
        array of shape (rows, proposals, linear predictors)
        """
        layout = self.layout
        # Only the variables that these columns multiply are computed. The rest are never read.
        base: list[Column] = [np.empty(0)] * len(self.base)
        for number in set(layout.terms[layout.term_of(columns)].ravel().tolist()) - {-1}:
            base[layout.bases_of(number)] = self._base_of(number, rows, sources, proposals)
        values = np.empty((len(columns), len(rows) * proposals))
        values = layout.build(base, slice(None), columns, values)
        return (values.T @ slopes).reshape(len(rows), proposals, -1)

    def _base_of(self, number: int, rows: Array, sources: Sources, proposals: int) -> list[Column]:
        """Return the numeric or factor-coded columns of one variable, under trial imputed values.

        `number` is the variable's position among the model's. Each of `rows` has `proposals` trial
        values, which lie side by side in columns of length len(rows) × proposals. `sources` gives,
        for each incomplete column of the data, the rows whose observed values are tried.
        """
        variable = self.layout.variables[number]
        factor = variable.factor
        names = names_in(factor)
        if len(names) == 1 or names.isdisjoint(sources):
            taken = _rows_to_take(min(names), rows, sources, proposals)
            return [column.take(taken) for column in self.base[self.layout.bases_of(number)]]
        if not factor.whole_column:
            cells = _proposed_cells(factor, self.cells, rows, sources, proposals)
            return variable.columns(factor.evaluate(cells))
        by_proposal = []
        for cells in self._whole_columns(factor, rows, sources, proposals):
            columns = variable.columns(factor.evaluate(cells))
            by_proposal.append([column[rows] for column in columns])
        return list(np.stack(by_proposal, axis=-1).reshape(len(variable.suffixes), -1))

    def _whole_columns(
        self, factor: Factor, rows: Array, sources: Sources, proposals: int
    ) -> Iterator[Cells]:
        """Yield the data that a formula's expression `factor` reads, for each trial imputation.

        There are `proposals` trials. Each gives a dict of whole columns, with that trial's values
        put into `rows`, since an expression with a rank or a mean needs every row. `sources` gives,
        for each incomplete column, the rows whose observed values are tried, as (rows, proposals).
        """
        for proposal in range(proposals):
            cells = {}
            for source in factor.sources:
                name, _ = source
                donors = sources.get(name, rows[:, None])
                taken = np.arange(len(self.cells[source]))
                taken[rows] = donors[:, min(proposal, donors.shape[1] - 1)]
                cells[source] = self.cells[source][taken]
            yield cells


@dataclass(frozen=True)
class ComputedResponse:
    """A response such as ``post - pre``, made from a measured column and an incomplete one.

    Attributes
    ----------
    factor
        The response's expression.
    measured
        The name of the numeric column that serves only to make the response, such as ``post``.
    cells
        The columns that the expression reads, of which only the observed values matter.
    """

    factor: Factor
    measured: str
    cells: Cells

    def at(self, rows: Array, sources: Sources, proposals: int) -> tuple[Array, Array]:
        """Return a response such as ``post - pre`` under trial imputed values, and its derivative.

        Each of `rows` has `proposals` trial values, and both results have shape (rows, proposals).
        `sources` gives, for each incomplete column, the rows whose observed values are tried.

        The derivative is with respect to the measured column, here ``post``. It is that column that
        was observed, so its density is the one that counts: the response's, times the size of the
        derivative.
        """
        cells = _proposed_cells(self.factor, self.cells, rows, sources, proposals)
        measured = (self.measured, "number")

        def response_after(change: float) -> Array:
            """Return a response such as ``post - pre``, with `change` added to ``post``.

            That is the measured column, which only the response uses. This gives a derivative by
            finite differences.
            """
            return np.asarray(self.factor.evaluate({**cells, measured: cells[measured] + change}))

        step = _NUDGE * self.cells[measured].std()
        values = response_after(0)
        derivatives = (response_after(step) - values) / step
        return values.reshape(-1, proposals), derivatives.reshape(-1, proposals)

    def is_monotone(self) -> bool:
        """Test whether a computed response is monotone in the column that only it uses.

        In ``I(post - pre) ~ pre`` that is ``post``. The derivative must be positive in every row,
        or negative in every row. Rows in which it is not finite are ignored.
        """
        rows = np.arange(len(self.cells[self.measured, "number"]))
        _, derivatives = self.at(rows, {}, 1)
        defined = derivatives[np.isfinite(derivatives)]
        return bool((defined > 0).all() or (defined < 0).all())


def _rows_to_take(name: str, rows: Array, sources: Sources, proposals: int) -> Array:
    """Return the row from which the column `name` takes each trial value, while imputing.

    Each of `rows` has `proposals` trial values, which lie side by side in a result of length
    len(rows) × proposals. `sources` gives the donor rows of each incomplete column, as (rows,
    proposals), or as (rows, 1) to serve every trial. If it lacks `name`, each row is its own donor.
    """
    donors = sources.get(name, rows[:, None])
    if donors.shape[1] == proposals:
        return donors.ravel()
    return donors.repeat(proposals)


def _proposed_cells(
    factor: Factor, cells: Cells, rows: Array, sources: Sources, proposals: int
) -> Cells:
    """Return the data that a formula's expression `factor` reads, under trial imputed values.

    `cells` has the data's columns, keyed by name and type, and the result is keyed alike. Each of
    `rows` has `proposals` trial values, which lie side by side in columns of length len(rows) ×
    proposals. `sources` gives, for each incomplete column, the rows whose observed values are
    tried.
    """
    return {
        (name, kind): cells[name, kind][_rows_to_take(name, rows, sources, proposals)]
        for name, kind in factor.sources
    }
