"""A model's columns and response, as they would be with other values in the gaps.

Most variables of a formula are functions of one column. Their value at a donor's value is then the
one in the donor's own row, and needs no evaluating.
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
    """The columns that a factor is computed from."""
    return {name for name, _ in factor.sources}


@dataclass(frozen=True)
class Terms:
    """A layout with its `base` columns, and the data's `cells` that expressions use.

    Both come from one completed frame. Only its observed values matter.
    """

    layout: Layout
    base: Sequence[Column]
    cells: Cells

    @cached_property
    def users(self) -> dict[str, Array]:
        """For each column of the data, a mask of the layout's columns that depend on it."""
        found: dict[str, Array] = {}
        terms = self.layout.terms[self.layout.term_of(np.arange(len(self.layout.parts)))]
        for number, variable in enumerate(self.layout.variables):
            for name in names_in(variable.factor):
                found[name] = found.get(name, False) | (terms == number).any(axis=1)
        return found

    def with_columns(self, extra: Mapping[str, Array]) -> Terms:
        """With one more term for each of some variables, from its columns (width, rows)."""
        layout, count = self.layout, len(self.layout.variables)
        added = [
            Variable(Factor(name, ((name, "number"),)), tuple(f"[{k}]" for k in range(len(block))))
            for name, block in extra.items()
        ]
        terms = np.full((len(added), layout.terms.shape[1]), -1, dtype=layout.terms.dtype)
        terms[:, 0] = count + np.arange(len(added))
        base = [column for block in extra.values() for column in block]
        layout = replace(
            layout,
            variables=[*layout.variables, *added],
            terms=np.vstack([layout.terms, terms]),
            centers=np.append(layout.centers, np.zeros(len(base))),
        )
        return Terms(layout, [*self.base, *base], self.cells)

    def filled(self, sources: Sources) -> list[Column]:
        """The base columns in every row, with one value in each gap."""
        found: list[Column] = []
        for number, variable in enumerate(self.layout.variables):
            own = [sources[name] for name in names_in(variable.factor) if name in sources]
            if own:
                found += self._base_of(number, np.arange(len(own[0])), sources, 1)
            else:
                found += self.base[self.layout.bases_of(number)]
        return found

    def predictor(
        self, columns: Array, slopes: Array, rows: Array, sources: Sources, proposals: int
    ) -> Array:
        """Some columns times their slopes (columns, equations): (rows, proposals, equations)."""
        layout = self.layout
        base: list[Column | None] = [None] * len(self.base)
        for number in set(layout.terms[layout.term_of(columns)].ravel().tolist()) - {-1}:
            base[layout.bases_of(number)] = self._base_of(number, rows, sources, proposals)
        values = layout.build(
            base, slice(None), columns, np.empty((len(columns), len(rows) * proposals))
        )
        return (values.T @ slopes).reshape(len(rows), proposals, -1)

    def _base_of(self, number: int, rows: Array, sources: Sources, proposals: int) -> list[Column]:
        """One variable's base columns, with the proposals of each row side by side."""
        variable = self.layout.variables[number]
        names = names_in(variable.factor)
        if len(names) == 1 or names.isdisjoint(sources):
            taken = _spread(sources.get(min(names), rows[:, None]), proposals)
            return [column.take(taken) for column in self.base[self.layout.bases_of(number)]]
        if not variable.factor.whole_column:
            cells = _cells_at(variable.factor, self.cells, rows, sources, proposals)
            return variable.columns(variable.factor.evaluate(cells))
        each = [
            [column[rows] for column in variable.columns(variable.factor.evaluate(cells))]
            for cells in self._whole_columns(variable.factor, rows, sources, proposals)
        ]
        return list(np.stack(each, axis=-1).reshape(len(variable.suffixes), -1))

    def _whole_columns(
        self, factor: Factor, rows: Array, sources: Sources, proposals: int
    ) -> Iterator[Cells]:
        """For each proposal in turn, a factor's inputs in every row, as a rank or a mean needs."""
        for proposal in range(proposals):
            cells = {}
            for source in factor.sources:
                taken = np.arange(len(self.cells[source]))
                own = sources.get(source[0], rows[:, None])
                taken[rows] = own[:, min(proposal, own.shape[1] - 1)]
                cells[source] = self.cells[source][taken]
            yield cells


@dataclass(frozen=True)
class ComputedResponse:
    """A response such as ``post - pre``, made from a `measured` column and an incomplete one."""

    factor: Factor
    measured: str
    cells: Cells

    def at(self, rows: Array, sources: Sources, proposals: int) -> tuple[Array, Array]:
        """Its values (rows, proposals), and their derivatives in the measured column.

        It is the measured column that was observed, so its density is the one that counts: the
        response's, times the size of that derivative.
        """
        cells = _cells_at(self.factor, self.cells, rows, sources, proposals)
        source = self.measured, "number"
        step = _NUDGE * self.cells[source].std()
        values, nudged = (
            np.asarray(self.factor.evaluate({**cells, source: cells[source] + change}))
            for change in (0, step)
        )
        return values.reshape(-1, proposals), ((nudged - values) / step).reshape(-1, proposals)

    def is_monotone(self) -> bool:
        """Whether it rises with the measured column in every row, or falls in every row."""
        rows = np.arange(len(self.cells[self.measured, "number"]))
        derivatives = self.at(rows, {}, 1)[1]
        defined = derivatives[np.isfinite(derivatives)]
        return bool((defined > 0).all() or (defined < 0).all())


def _spread(taken: Array, proposals: int) -> Array:
    """Row numbers (rows, 1 or proposals) as one for each proposal of each row."""
    return taken.ravel() if taken.shape[1] == proposals else taken.repeat(proposals)


def _cells_at(factor: Factor, cells: Cells, rows: Array, sources: Sources, proposals: int) -> Cells:
    return {
        source: cells[source][_spread(sources.get(source[0], rows[:, None]), proposals)]
        for source in factor.sources
    }
