"""The steps from a table to the values of a formula's factors."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.design.coding.evaluation import check_defined, unfitted, visible_cells, with_gaps
from fdrmodels.design.coding.factors import Cells, Factor, Levels, canonical, undefined
from fdrmodels.design.coding.flat_levels import LevelRanges
from fdrmodels.design.coding.variables import Coded, Tally, Unfitted
from fdrmodels.design.data.rows import RowPolicy, Rows
from fdrmodels.design.data.table import Table
from fdrmodels.design.design import Design, is_whole
from fdrmodels.design.formula.expansion import Formula
from fdrmodels.design.layout import Layout
from fdrmodels.design.origin import Origin

_MOST_REPEATED_CASES = 5_000_000  # past this, transforms learn from the rows without their weights


@dataclass(frozen=True)
class Census:
    """The summaries of a formula's factors over a block of rows, from which their coding is fixed.

    The censuses of different blocks add. Each dict goes by the factor's number in the formula,
    and the response is numbered last.

    Attributes
    ----------
    tallies
        The level counts or the sums of each factor that needs coding or centring.
    ranges
        For each categorical that multiplies a numeric factor, the numeric ranges within its levels.
    unfitted
        The levels that a factor has on the rows left out, and whether it is undefined on any.
    """

    tallies: dict[int, Tally]
    ranges: dict[int, LevelRanges]
    unfitted: dict[int, Unfitted]

    def __add__(self, other: Census) -> Census:
        """Return the level counts, sums and ranges of two blocks of rows together."""
        tallies = dict(self.tallies)
        for number, tally in other.tallies.items():
            if number in tallies:
                tally = tallies[number] + tally
            tallies[number] = tally

        ranges = dict(self.ranges)
        for number, level_ranges in other.ranges.items():
            if number in ranges:
                level_ranges = ranges[number] + level_ranges
            ranges[number] = level_ranges

        unfitted = dict(self.unfitted)
        for number, left_out in other.unfitted.items():
            unfitted[number] = unfitted.get(number, left_out) | left_out
        return Census(tallies, ranges, unfitted)


@dataclass(frozen=True)
class Recipe:
    """The steps from a table to a design, which partitions or imputations of one data set share.

    They are taken in this order: `learn_first`, `rows`, `learn`, `evaluate`, `census`, `design`.

    Attributes
    ----------
    formula
        The expanded formula: its response, factors and terms.
    policy
        Which columns are read, and what is done where they are missing.
    """

    formula: Formula
    policy: RowPolicy

    @property
    def factors(self) -> list[Factor]:
        """The factors on the right of the formula, and then its response."""
        return [*self.formula.factors, self.formula.response]

    @property
    def fixed_columns(self) -> dict[str, str]:
        """The columns that are never imputed, each with its use: "response", "weights" and so on.

        A candidate such as the baseline in ``I(post - pre) ~ pre`` is not among them, so long as
        the response has another column that is no candidate.
        """
        candidates = {name for factor in self.formula.factors for name, _ in factor.sources}
        response_columns = {name for name, _ in self.formula.response.sources}
        only_in_response = response_columns - candidates
        if only_in_response and not self.formula.response.sees_gaps:
            response_columns = only_in_response

        uses = dict.fromkeys(sorted(response_columns), "response")
        for role, factors in self.policy.computed.items():
            for factor in factors:
                uses |= {name: role for name, _ in factor.sources}
        for role, (name, _) in self.policy.roles.items():
            uses[name] = role
        return uses

    def with_factors(self, factors: list[Factor]) -> Recipe:
        """Return the recipe with its formula's factors replaced. The last one is the response."""
        formula = replace(self.formula, factors=factors[:-1], response=factors[-1])
        return replace(self, formula=formula)

    def learn_first(self, tables: Callable[[], Iterable[Table]]) -> Recipe:
        """Return the recipe with the transforms fitted that must see the rows before any are lost.

        These are the transforms in factors that look at other rows, such as ``center(x.shift())``.
        `tables` gives the data in one or more pieces, and is called once for each pass over it.
        """

        def chunks(factor: Factor) -> Iterator[Cells]:
            return (visible_cells(factor, table.read(factor.sources))[0] for table in tables())

        factors = []
        for factor in self.factors:
            if self._reads_every_row(factor):
                factor = factor.learn(chunks)
            factors.append(factor)
        return self.with_factors(factors)

    def rows(self, table: Table) -> Rows:
        """Return the rows of a table that can be analysed, with why the others were dropped."""
        return self.policy.apply(table, self.factors)

    def learn(self, pieces: Callable[[], Iterable[Rows]]) -> Recipe:
        """Return the recipe with its transforms' knots, means and so on fitted to the rows used.

        `pieces` gives those rows in one or more blocks, and is called once for each pass over
        them. Factors that look at other rows are left to `learn_first`. A curve that
        ``curves=True`` offered is withdrawn if its variable proves to have too few values.
        """

        def chunks(factor: Factor) -> Iterator[Cells]:
            return (_cells_by_case(factor, rows) for rows in pieces() if len(rows.index))

        factors = []
        for factor in self.factors:
            if not self._reads_every_row(factor):
                factor = factor.learn(chunks)
            factors.append(factor)
        learnt = self.with_factors(factors)
        return replace(learnt, formula=learnt.formula.without_idle_curves())

    def _reads_every_row(self, factor: Factor) -> bool:
        """Test whether a factor is computed before rows are dropped, as a lag is in statsmodels."""
        return factor.sees_gaps or (factor.whole_column and self.policy.missing != "mean")

    def evaluate(self, rows: Rows) -> list[Array | Levels]:
        """Return the values of each of the formula's factors on these rows, the response last."""
        return [self.value(factor, rows) for factor in self.factors]

    def value(self, factor: Factor, rows: Rows) -> Array | Levels:
        """Return one factor's values on the rows analysed: numbers, or a categorical's levels.

        Raises an FDRModelsError if it is undefined on a row that has its inputs, as log(0) is.
        """
        if not factor.code:
            return factor.evaluate(rows.cells)
        if self._reads_every_row(factor) and rows.positions is not None:
            values, present = with_gaps(factor, rows.uncut)
            values = values[rows.positions]
            present = present[rows.positions]
        else:
            values, present = with_gaps(factor, rows.cells)
        check_defined(factor, undefined(values) & present, rows.index)
        return values

    def unfitted(self, frame: pd.DataFrame, used: Array | None) -> dict[int, Unfitted]:
        """Find each factor's levels on the rows left out, and whether it is undefined on any.

        `used` has the positions in `frame` of the rows analysed, or is None if all are. The result
        goes by the factor's number. It omits plain numeric columns, which can have neither, and
        factors that depend on other rows.
        """
        if used is None:
            return {}
        wanted = {}
        for number, factor in enumerate(self.formula.factors):
            is_plain_number = not factor.code and factor.sources[0][1] == "number"
            if not is_plain_number and not factor.whole_column:
                wanted[number] = factor
        if not wanted:
            return {}

        left_out = Table(frame.iloc[np.delete(np.arange(len(frame)), used)])
        by_factor = {}
        for number, factor in wanted.items():
            with suppress(FDRModelsError):  # a cell that is no number, outside the subset
                by_factor[number] = unfitted(factor, left_out.read(factor.sources))
        return by_factor

    def census(
        self, rows: Rows, values: list[Array | Levels], unfitted: dict[int, Unfitted]
    ) -> Census:
        """Summarise the factors on some rows by their level counts, sums and ranges.

        `values` has each factor's values on `rows`, the response last. `unfitted` describes the
        rows that were left out, and is stored in the result as it is.
        """
        return Census(self._tallies(rows, values), self._ranges(values), unfitted)

    def _tallies(self, rows: Rows, values: list[Array | Levels]) -> dict[int, Tally]:
        """Return the level counts or sums of the factors that need them, by factor number.

        A factor needs them if it is categorical, has several columns, or enters a product.
        """
        terms = self.formula.terms
        cases = rows.roles.get("freq_weights")
        degree = (terms >= 0).sum(axis=1)
        in_product = np.zeros(len(values) + 1, dtype=bool)  # the last entry takes the padding, -1
        in_product[terms[degree > 1]] = True
        return {
            number: Tally.of(value, cases)
            for number, value in enumerate(values)
            if in_product[number] or isinstance(value, Levels) or value.ndim > 1
        }

    def _ranges(self, values: list[Array | Levels]) -> dict[int, LevelRanges]:
        """Return the ranges of the numeric factors within each categorical's levels.

        Only the factors of terms that multiply a categorical by a number take part. The result goes
        by the categorical's factor number.
        """
        terms = self.formula.terms
        is_categorical = np.array([*(isinstance(value, Levels) for value in values), False])
        categorical_slots = is_categorical[terms]
        numeric_slots = (terms >= 0) & ~categorical_slots
        is_mixed = (categorical_slots.any(axis=1) & numeric_slots.any(axis=1))[:, None]
        if not is_mixed.any():
            return {}

        numeric_factors = np.unique(terms[is_mixed & numeric_slots])
        blocks = [np.atleast_2d(np.asarray(values[number]).T) for number in numeric_factors]
        columns = np.vstack(blocks)
        owners = np.repeat(numeric_factors, [len(block) for block in blocks])
        ranges = {}
        for number in np.unique(terms[is_mixed & categorical_slots]).tolist():
            levels = values[number]
            if isinstance(levels, Levels) and (levels.codes >= 0).any():
                ranges[number] = LevelRanges.of(levels, columns, owners)
        return ranges

    def design(
        self,
        layout: Layout,
        origins: list[int],
        origin: Origin,
        rows: Rows,
        values: Sequence[Array | Levels],
    ) -> Design:
        """Code the factors' values on some rows, and return the design of those rows.

        `values` has each factor's values on `rows`, the response last. `origins` gives, for each
        of the layout's variables, the number of the factor that it codes.
        """
        base: list[Array | Coded] = []
        for variable, number in zip(layout.variables, origins):
            base.extend(variable.columns(values[number]))
        y = _coded_response(values[-1], origin)
        inputs = {}
        for factor in self.formula.factors:
            if factor.code:
                inputs.update({source: rows.cells[source] for source in factor.sources})
        return Design(layout, origin, base, y, rows.roles, rows.index, rows.positions, None, inputs)


def _coded_response(response: Array | Levels, origin: Origin) -> Array:
    """Return the response as numbers: a level becomes its place in ``origin.outcomes``, from 0.

    A missing level becomes NaN, and a numeric response is returned as it is.
    """
    if not isinstance(response, Levels):
        return response
    places = {canonical(level): place for place, level in enumerate(origin.outcomes or ())}
    numbers = [places.get(canonical(level), 0) for level in response.levels]
    return np.array([*numbers, np.nan])[response.codes]


def _cells_by_case(factor: Factor, rows: Rows) -> Cells:
    """Return the columns that a factor reads, with each row repeated by its frequency weight.

    A transform such as a spline then learns what it would from the data written out in full. The
    rows are not repeated if the weights are fractional, or add up to too many cases.
    """
    cells, present = visible_cells(factor, rows.cells)
    cases = rows.roles.get("freq_weights")
    if cases is None or not is_whole(cases) or cases.sum() > _MOST_REPEATED_CASES:
        return cells
    repeats = np.repeat(np.arange(present.sum()), cases[present].astype(np.int64))
    return {source: values[repeats] for source, values in cells.items()}
