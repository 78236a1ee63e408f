"""The steps from a table to the values of a formula's factors."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fdrmodels import _progress
from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.design.coding.evaluation import check_defined, unfitted, visible_cells, with_gaps
from fdrmodels.design.coding.factors import Cells, Factor, Levels, canonical, undefined
from fdrmodels.design.coding.flat_levels import LevelRanges
from fdrmodels.design.coding.variables import Coded, Tally, Unfitted
from fdrmodels.design.data.rows import RowPolicy, Rows, describing_weights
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
        """Return the summaries of a formula's variables over two blocks of rows together.

        Their level counts and sums are added, their ranges within levels are widened to cover both
        blocks, and the levels met on rows left out of the fit are pooled.
        """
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
        """The columns and expressions on the right of the model's formula, then its response."""
        return [*self.formula.factors, self.formula.response]

    @property
    def fixed_columns(self) -> dict[str, str]:
        """The data's columns that are never imputed, each mapped to its use, such as "weights".

        These are the columns of the response (use "response"), and of weights, offsets, strata and
        the like. A predictor that the response also reads, such as the baseline in ``I(post - pre)
        ~ pre``, is not among them, so long as the response has another column that is no predictor,
        and does not handle missing values itself.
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
        """Return a copy of this object with its formula's columns and expressions replaced.

        `factors` has the new ones: those on the right of the formula, in order, and then the
        response.
        """
        formula = replace(self.formula, factors=factors[:-1], response=factors[-1])
        return replace(self, formula=formula)

    def learn_first(self, tables: Callable[[], Iterable[Table]]) -> Recipe:
        """Fit the formula's transforms that must see the data before any row is dropped.

        These are patsy's stateful transforms in expressions that look at other rows or at missing
        values, such as ``center(x.shift())``. `tables` gives the data in one or more blocks of
        rows, and is called once for each pass over it. Returns a copy of this object whose formula
        holds the fitted means, knots and so on.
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
        """Return the rows of `table`, the data, that can be analysed with this object's formula.

        Rows are dropped for missing values or zero weights. The result has the needed columns on
        the rows that are left, and how many rows each cause dropped.
        """
        return self.policy.apply(table, self.factors)

    def learn(self, pieces: Callable[[], Iterable[Rows]]) -> Recipe:
        """Fit the knots, means and so on of the formula's transforms to the rows analysed.

        Returns a copy of this object whose formula holds them. `pieces` gives those rows in one or
        more blocks, and is called once for each pass over them. Expressions such as a lag, which
        are fitted before rows are dropped, are left as they are. A spline that the option
        ``curves=True`` added is withdrawn if its variable proves to have under 10 distinct values.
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
        """Test whether `factor`, an expression in a formula, is computed before rows are dropped.

        It is if it handles missing values itself, as a lag does in statsmodels. It is also if it
        depends on other rows, as ``x - x.mean()`` does, unless missing values are being filled with
        means.
        """
        return factor.sees_gaps or (factor.whole_column and self.policy.missing != "mean")

    def evaluate(self, rows: Rows) -> list[Array | Levels]:
        """Evaluate each column and expression of the formula on `rows`, the data analysed.

        Returns a list with the response last. Each entry is an array of numbers or, for a
        categorical, its levels and each row's code.
        """
        return [self.value(factor, rows) for factor in self.factors]

    def value(self, factor: Factor, rows: Rows) -> Array | Levels:
        """Evaluate `factor`, a column or expression of the formula, on `rows`, the data analysed.

        Returns an array of numbers or, for a categorical, its levels and each row's code. Raises an
        FDRModelsError if it is undefined on a row that has its inputs, as log(0) is.
        """
        if not factor.code:
            return factor.evaluate(rows.cells)
        _progress.pulse()
        if self._reads_every_row(factor) and rows.positions is not None:
            values, present = with_gaps(factor, rows.uncut)
            values = values[rows.positions]
            present = present[rows.positions]
        else:
            values, present = with_gaps(factor, rows.cells)
        check_defined(factor, undefined(values) & present, rows.index)
        return values

    def unfitted(self, frame: pd.DataFrame, used: Array | None) -> dict[int, Unfitted]:
        """Describe the formula's columns and expressions on the rows left out of the fit.

        `frame` is the data, and `used` has the positions in it of the rows analysed, or is None if
        all are, when the result is empty. The result maps each one's position in the formula's list
        of them to its levels on the other rows, and whether it is undefined on any, as log(0) is.
        It omits plain numeric columns, which can have neither, and expressions that depend on other
        rows.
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
        """Gather the summaries of the data from which contrasts and centres are later fixed.

        `values` has the values of each of the formula's columns and expressions on `rows`, the data
        analysed, with the response last. The result holds their level counts or sums, and the
        ranges of numeric variables within the levels of categoricals that they multiply. It also
        holds `unfitted` as it is: the levels and undefined values met on the rows left out.
        """
        return Census(self._tallies(rows, values), self._ranges(values), unfitted)

    def _tallies(self, rows: Rows, values: list[Array | Levels]) -> dict[int, Tally]:
        """Return the level counts or sums of the formula's variables that need coding or centring.

        Those are the ones that are categorical, have several columns, or enter a product. `values`
        has each variable's values, the response last, and the result is keyed by position in it.
        `rows`, the data analysed, supplies any frequency and sampling weights.
        """
        terms = self.formula.terms
        cases = describing_weights(rows.roles)
        degree = (terms >= 0).sum(axis=1)
        in_product = np.zeros(len(values) + 1, dtype=bool)  # the last entry takes the padding, -1
        in_product[terms[degree > 1]] = True
        return {
            number: Tally.of(value, cases)
            for number, value in enumerate(values)
            if in_product[number] or isinstance(value, Levels) or value.ndim > 1
        }

    def _ranges(self, values: list[Array | Levels]) -> dict[int, LevelRanges]:
        """Return the ranges of numeric variables within each level of categorical ones.

        `values` has the values of each of the formula's variables, and the result is keyed by a
        categorical's position in it. Only the variables of terms that multiply a categorical by a
        number take part, so without such terms it is empty.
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
        """Code a formula's variables on some rows, and return the Design that models are fitted to.

        It holds the coded variables, the numeric response, and the weights and labels of the rows.

        Parameters
        ----------
        layout
            The description of the design matrix: its terms, and each variable's coding.
        origins
            For each variable of `layout`, the position in `values` of what it codes.
        origin
            The description of the user's data, which has the levels of a categorical response.
        rows
            The data analysed, with its weights and the like.
        values
            The values on `rows` of each column or expression of the formula, the response last.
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
    """Return a model's `response` as numbers, with a categorical's levels coded from 0.

    The levels are numbered in the order recorded in `origin`, the description of the data. A
    missing level becomes NaN, and a numeric response is returned as it is.
    """
    if not isinstance(response, Levels):
        return response
    places = {canonical(level): place for place, level in enumerate(origin.outcomes or ())}
    numbers = [places.get(canonical(level), 0) for level in response.levels]
    return np.array([*numbers, np.nan])[response.codes]


def _cells_by_case(factor: Factor, rows: Rows) -> Cells:
    """Return an expression's input columns, with each row repeated by its frequency weight.

    `factor` is the expression, from a formula, and `rows` is the data analysed. A transform such as
    a spline then learns what it would from the data written out in full. The rows are not repeated
    if the weights are fractional, or add up to over 5 million. Rows with a missing input are left
    out, unless the expression handles them itself. The result is keyed by each column's name and
    type.
    """
    cells, present = visible_cells(factor, rows.cells)
    cases = rows.roles.get("freq_weights")
    if cases is None or not is_whole(cases) or cases.sum() > _MOST_REPEATED_CASES:
        return cells
    repeats = np.repeat(np.arange(present.sum()), cases[present].astype(np.int64))
    return {source: values[repeats] for source, values in cells.items()}
