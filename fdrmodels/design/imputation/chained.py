"""Chained equations that suit the analysis's own model (Bartlett, Seaman, White, Carpenter 2015).

Given everything else, a missing x has the distribution f(x | other variables) f(y | x, others).
The first factor is a regression, from which `donors` draws some values. The second is the
likelihood of the response, by which one of them is chosen. The value that the gap has now is among
the choices, which makes the step exact however few they are.

That needs a fitted model, and so filled gaps. The first sweeps provide them in the usual way, with
the response as one more predictor.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from numpy.random import Generator

from fdrmodels._types import Array
from fdrmodels.design.imputation import bends, donors
from fdrmodels.design.imputation.equations import Equation, Incomplete, Matrix

Fills = Mapping[str, Array]  # for each incomplete variable, the code in each of its gaps

_DONORS = 5  # of a value that is matched on the response too
_PROPOSALS = 12
_NEIGHBOURS = 20  # the fewest donors that proposals come from; with many cases, a tenth of them
_GAPS_AT_ONCE = 2_048


class Judge(Protocol):
    """A fitted model of the response, which chooses among the values proposed for some gaps."""

    def depends_on(self, name: str) -> bool:
        """Whether a variable has a part in the model."""

    def choose(self, name: str, rows: Array, codes: Array, units: Array | None) -> Array:
        """For each unit, the place of a proposal that is drawn by the response's likelihood.

        `codes` (rows, proposals) has the present value first. `units` numbers each row's cluster
        among these, and is None if the variable is a row's own.
        """


class Chain:
    """One imputation as it develops. `codes` has each incomplete variable's, in every row."""

    def __init__(
        self, matrix: Matrix, equations: Sequence[Equation], rng: Generator, fills: Fills | None
    ) -> None:
        self.matrix, self.equations, self.rng = matrix, equations, rng
        self.x = matrix.x.copy()
        self.variables = {variable.name: variable for variable in matrix.incomplete}
        self.codes = {name: variable.codes.copy() for name, variable in self.variables.items()}
        self._values = {
            name: matrix.x[variable.columns[:, None], variable.examples]
            for name, variable in self.variables.items()
        }
        # One regression's predictors at a time. Fresh memory for each would cost more than its fit.
        widest = max((equation.width for equation in equations), default=0) + len(matrix.outcome)
        self._workspace = np.empty((widest, matrix.x.shape[1]))
        self._logits: dict[tuple[int, bool], Array] = {}  # the last draws, to start the next from
        for name, variable in self.variables.items():
            first = self._at_random(variable) if fills is None else fills[name]
            self._fill(variable, variable.gaps, first)

    @property
    def fills(self) -> Fills:
        return {name: self.codes[name][variable.gaps] for name, variable in self.variables.items()}

    def sweep_given_outcome(self) -> None:
        """Fill every gap afresh, from the observed cases and with the response as a predictor."""
        for number, equation in enumerate(self.equations):
            rows, units = self._rows_of(equation.variable, equation.gaps)
            codes = self._proposals(number, 1, given_outcome=True)[:, 0]
            self._fill(equation.variable, rows, codes if units is None else codes[units])

    def sweep_under(self, model: Judge) -> None:
        """Fill every gap afresh, so as to suit a model of the response."""
        for number, equation in enumerate(self.equations):
            variable = equation.variable
            judged = model.depends_on(variable.name)
            proposals = self._proposals(number, _PROPOSALS if judged else 1, given_outcome=False)
            for start in range(0, len(proposals), _GAPS_AT_ONCE):
                some = slice(start, start + _GAPS_AT_ONCE)
                rows, units = self._rows_of(variable, equation.gaps[some])
                by_row = slice(None) if units is None else units
                codes = np.column_stack([self.codes[variable.name][rows], proposals[some][by_row]])
                chosen = model.choose(variable.name, rows, codes, units)[by_row] if judged else 1
                self._fill(variable, rows, codes[np.arange(len(rows)), chosen])

    def _proposals(self, number: int, count: int, given_outcome: bool) -> Array:
        """Codes (gaps, count) from one equation's regression.

        Without the outcome among its predictors, it is fitted to the filled cases too. The observed
        ones alone would misrepresent them, wherever gaps depend on the response.
        """
        equation = self.equations[number]
        variable, values = equation.variable, self._values[equation.variable.name]
        cases = self._cases(equation, given_outcome)
        usable = equation.pool & variable.seen if given_outcome else equation.pool
        pool, wanted = cases, cases.predictors[:, equation.gaps]
        if not usable.all():
            weights = None if cases.weights is None else cases.weights[usable]
            pool = donors.Cases(cases.predictors.compress(usable, 1), cases.codes[usable], weights)
        if variable.is_number:
            among = _DONORS if given_outcome else max(len(pool.codes) // 10, _NEIGHBOURS)
            return donors.matched_values(pool, values[0], wanted, among, count, self.rng)
        key = number, given_outcome
        last = self._logits.get(key)
        self._logits[key] = donors.logit_coefficients(pool, values.shape[1], last, self.rng)
        return donors.drawn_levels(self._logits[key], wanted, count, self.rng)

    def _cases(self, equation: Equation, given_outcome: bool) -> donors.Cases:
        """Every unit of an equation's variable, with its predictors and its code as they stand."""
        matrix, variable = self.matrix, equation.variable
        clusters = None if variable.of_cluster is None else matrix.clusters
        x = self._workspace[: len(equation.predictors)]
        blocks = [matrix.of_units(variable, self.x.take(equation.predictors, 0, x, "clip"))]
        if equation.products.size:
            blocks.append(bends.products(blocks[0], equation.products))
        if equation.own_columns is not None:
            blocks.append(equation.own_columns)
        if given_outcome:
            outcome = self.x[matrix.outcome]
            blocks.append(outcome if clusters is None else clusters.means(outcome))
        codes, weights = self.codes[variable.name], matrix.weights
        if clusters is None and blocks[1:]:
            further = self._workspace[len(x) : sum(map(len, blocks))]
            np.concatenate(blocks[1:], out=further)
            blocks = [self._workspace[: len(x) + len(further)]]
        return donors.Cases(
            np.vstack(blocks) if blocks[1:] else blocks[0],
            codes if clusters is None else codes[clusters.first],
            None if weights is None else matrix.of_units(variable, weights[None])[0],
        )

    def _rows_of(self, variable: Incomplete, gaps: Array) -> tuple[Array, Array | None]:
        """The rows of some units; and if those are clusters, each row's place among them."""
        if variable.of_cluster is None or self.matrix.clusters is None:
            return gaps, None
        return self.matrix.clusters.rows_of(gaps)

    def _at_random(self, variable: Incomplete) -> Array:
        """Codes to start from. A cluster's value, if one row has it, is final in all the others."""
        if variable.of_cluster is None or self.matrix.clusters is None:
            return self.rng.choice(variable.codes[variable.seen], len(variable.gaps))
        known = variable.of_cluster
        codes = np.where(known >= 0, known, self.rng.choice(known[known >= 0], len(known)))
        return codes[self.matrix.clusters.of_row[variable.gaps]]

    def _fill(self, variable: Incomplete, rows: Array, codes: Array) -> None:
        self.codes[variable.name][rows] = codes
        self.x[variable.columns[:, None], rows] = self._values[variable.name][:, codes]
