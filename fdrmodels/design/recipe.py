"""The steps from a table to the values of a formula's factors."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.design.coding.evaluation import check_defined, unfitted, visible_cells, with_gaps
from fdrmodels.design.coding.factors import Cells, Factor, Levels, canonical, undefined
from fdrmodels.design.coding.flat_levels import LevelRanges
from fdrmodels.design.coding.variables import Tally, Unfitted
from fdrmodels.design.data.rows import RowPolicy, Rows
from fdrmodels.design.data.table import Table
from fdrmodels.design.design import Design, is_whole
from fdrmodels.design.formula.expansion import Formula
from fdrmodels.design.layout import Layout
from fdrmodels.design.origin import Origin

_REPEATED_CASES = 5_000_000


@dataclass(frozen=True)
class Census:
    """What a block of rows shows of each factor, by the factor's number. Blocks add."""

    tallies: dict[int, Tally]
    ranges: dict[int, LevelRanges]  # for the categoricals that multiply a numeric factor
    unfitted: dict[int, Unfitted]

    def __add__(self, other: Census) -> Census:
        tallies, ranges, unfitted = dict(self.tallies), dict(self.ranges), dict(self.unfitted)
        for number, tally in other.tallies.items():
            tallies[number] = tallies[number] + tally if number in tallies else tally
        for number, own in other.ranges.items():
            ranges[number] = ranges[number] + own if number in ranges else own
        for number, found in other.unfitted.items():
            unfitted[number] = unfitted.get(number, found) | found
        return Census(tallies, ranges, unfitted)


@dataclass(frozen=True)
class Recipe:
    """The steps from a table to a design, which partitions of one data set share."""

    formula: Formula
    policy: RowPolicy

    @property
    def factors(self) -> list[Factor]:
        """The formula's factors, and then its response."""
        return [*self.formula.factors, self.formula.response]

    @property
    def fixed_columns(self) -> dict[str, str]:
        """The columns that are never imputed, each with what it is: a role, or the response.

        A candidate such as the baseline in ``I(post - pre) ~ pre`` is not among them, so long as
        the response has another column that is no candidate.
        """
        candidates = {name for factor in self.formula.factors for name, _ in factor.sources}
        response = {name for name, _ in self.formula.response.sources}
        own = set() if self.formula.response.sees_gaps else response - candidates
        found = dict.fromkeys(sorted(own or response), "response")
        for role, factors in self.policy.computed.items():
            found |= {name: role for factor in factors for name, _ in factor.sources}
        return found | {name: role for role, (name, _) in self.policy.roles.items()}

    def with_factors(self, factors: list[Factor]) -> Recipe:
        """The recipe with these in place of `factors`."""
        formula = replace(self.formula, factors=factors[:-1], response=factors[-1])
        return replace(self, formula=formula)

    def rows(self, table: Table) -> Rows:
        """The rows of a table that can be analysed."""
        return self.policy.apply(table, self.factors)

    def learn_first(self, tables: Callable[[], Iterable[Table]]) -> Recipe:
        """Fit the transforms of factors that read every row, before any row is dropped."""

        def chunks(factor: Factor) -> Iterator[Cells]:
            return (visible_cells(factor, table.read(factor.sources))[0] for table in tables())

        return self.with_factors(
            [f.learn(chunks) if self._reads_every_row(f) else f for f in self.factors]
        )

    def learn(self, pieces: Callable[[], Iterable[Rows]]) -> Recipe:
        """Fit the remaining transforms (knots, means and so on) to the rows analysed."""

        def chunks(factor: Factor) -> Iterator[Cells]:
            return (_cases_of(factor, rows) for rows in pieces() if len(rows.index))

        learnt = self.with_factors(
            [f if self._reads_every_row(f) else f.learn(chunks) for f in self.factors]
        )
        return replace(learnt, formula=learnt.formula.without_idle_curves())

    def _reads_every_row(self, factor: Factor) -> bool:
        """Whether a factor is computed before rows are dropped, as a lag is in statsmodels."""
        return factor.sees_gaps or (factor.whole_column and self.policy.missing != "mean")

    def evaluate(self, rows: Rows) -> list[Array | Levels]:
        """The values of `factors`."""
        return [self.value(factor, rows) for factor in self.factors]

    def value(self, factor: Factor, rows: Rows) -> Array | Levels:
        """The values of one of them."""
        if not factor.code:
            return factor.evaluate(rows.cells)
        if self._reads_every_row(factor) and rows.positions is not None:
            values, present = with_gaps(factor, rows.uncut)
            values, present = values[rows.positions], present[rows.positions]
        else:
            values, present = with_gaps(factor, rows.cells)
        check_defined(factor, undefined(values) & present, rows.index)
        return values

    def unfitted(self, frame: pd.DataFrame, used: Array | None) -> dict[int, Unfitted]:
        """Each factor's `Unfitted`, from the rows of a frame other than those `used`."""
        wanted = {
            number: factor
            for number, factor in enumerate(self.formula.factors)
            if (factor.code or factor.sources[0][1] != "number") and not factor.whole_column
        }
        if used is None or not wanted:
            return {}
        table, found = Table(frame.iloc[np.delete(np.arange(len(frame)), used)]), {}
        for number, factor in wanted.items():
            with suppress(FDRModelsError):  # a cell that is no number, outside the subset
                found[number] = unfitted(factor, table.read(factor.sources))
        return found

    def census(
        self, rows: Rows, values: list[Array | Levels], unfitted: dict[int, Unfitted]
    ) -> Census:
        """The census of some rows, on which the factors have these values."""
        return Census(self._tallies(rows, values), self._ranges(values), unfitted)

    def _ranges(self, values: list[Array | Levels]) -> dict[int, LevelRanges]:
        """The ranges within levels, for the factors of the terms that have both a categorical and
        a numeric one."""
        terms = self.formula.terms
        categorical = np.array([*(isinstance(value, Levels) for value in values), False])[terms]
        numeric = (terms >= 0) & ~categorical
        mixed = (categorical.any(axis=1) & numeric.any(axis=1))[:, None]
        if not mixed.any():
            return {}
        numbers, found = np.unique(terms[mixed & numeric]), {}
        blocks = [np.atleast_2d(np.asarray(values[number]).T) for number in numbers]
        columns, owners = np.vstack(blocks), np.repeat(numbers, list(map(len, blocks)))
        for number in np.unique(terms[mixed & categorical]).tolist():
            levels = values[number]
            if isinstance(levels, Levels) and (levels.codes >= 0).any():
                found[number] = LevelRanges.of(levels, columns, owners)
        return found

    def _tallies(self, rows: Rows, values: list[Array | Levels]) -> dict[int, Tally]:
        """Tally the factors that are categorical, have several columns or enter a product."""
        terms, cases = self.formula.terms, rows.roles.get("freq_weights")
        needed = np.zeros(len(values) + 1, dtype=bool)
        needed[terms[(terms >= 0).sum(axis=1) > 1]] = True
        return {
            number: Tally.of(value, cases)
            for number, value in enumerate(values)
            if needed[number] or isinstance(value, Levels) or value.ndim > 1
        }

    def design(
        self, layout: Layout, origins: list[int], origin: Origin, rows: Rows, values: list[Any]
    ) -> Design:
        """The design of some rows. `origins` gives the factor number of each variable."""
        base = [
            c for v, number in zip(layout.variables, origins) for c in v.columns(values[number])
        ]
        y = values[-1]
        if isinstance(y, Levels):
            codes = {canonical(level): code for code, level in enumerate(origin.outcomes or ())}
            y = np.array([*(codes.get(canonical(v), 0) for v in y.levels), np.nan])[y.codes]
        inputs = {s: rows.cells[s] for f in self.formula.factors if f.code for s in f.sources}
        return Design(layout, origin, base, y, rows.roles, rows.index, rows.positions, None, inputs)


def _cases_of(factor: Factor, rows: Rows) -> Cells:
    """A factor's columns with a row for each case, for its transforms to learn from."""
    cells, present = visible_cells(factor, rows.cells)
    cases = rows.roles.get("freq_weights")
    if cases is None or not is_whole(cases) or cases.sum() > _REPEATED_CASES:
        return cells
    repeats = np.repeat(np.arange(present.sum()), cases[present].astype(np.int64))
    return {source: values[repeats] for source, values in cells.items()}
