"""Chained equations that suit the analysis's own model (Bartlett, Seaman, White, Carpenter 2015).

Given everything else, a missing x has the distribution f(x | other variables) f(y | x, others).
The first factor is a regression, from which `donors` draws some values. The second is the
likelihood of the response, by which one of them is chosen. The value that the gap has now is among
the choices, which makes the step exact however few they are.

That needs a fitted model, and so filled gaps. The first sweeps provide them in the usual way, with
the response as one more predictor.

A value is held as a *code*: its place among its variable's observed values, in sorted order.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from numpy.random import Generator

from fdrmodels import _progress
from fdrmodels._types import Array
from fdrmodels.design.imputation import bends, donors
from fdrmodels.design.imputation.equations import Equation, Incomplete, Matrix

Fills = Mapping[str, Array]  # for each incomplete variable, the code in each of its gaps

_DONORS = 5  # of a value that is matched on the response too
_PROPOSALS = 12  # for each gap, among which the model of the response chooses
_NEIGHBOURS = 20  # the fewest donors that proposals come from
_CASES_A_NEIGHBOUR = 10  # with many cases, proposals come from a tenth of them
_GAPS_AT_ONCE = 2_048


class Judge(Protocol):
    """A fitted model of the response, which chooses among the values proposed for missing cells."""

    def depends_on(self, name: str) -> bool:
        """Test whether the data's column `name` is used by the model of the response.

        If it is, that model has a say in which values are imputed for the column.
        """

    def choose(self, name: str, rows: Array, codes: Array, units: Array | None) -> Array:
        """Choose among the values proposed for a variable's missing cells, by the response's fit.

        The choice is random, in proportion to the likelihood of the response under each value.

        Parameters
        ----------
        name
            The variable that is being imputed.
        rows
            The rows in which it is being imputed.
        codes
            Shape (rows, proposals). The proposed values, as places among the variable's sorted
            observed values. The value that is imputed at present comes first.
        units
            If the variable has one value for each cluster, the number of each row's cluster among
            those being imputed. Otherwise None.

        Returns
        -------
        array
            For each row, or for each cluster if there are `units`, the chosen column of `codes`.
        """


class Chain:
    """One imputed data set, as it develops over the sweeps of the chained equations.

    Parameters
    ----------
    matrix
        The data, with its missing values.
    equations
        The regressions that impute the variables, in the order in which a sweep runs them.
    rng
        The source of all the chain's random draws.
    fills
        The values to start from. If None, the chain starts from observed values drawn at random.

    Attributes
    ----------
    x
        The chain's own copy of the matrix's columns, with every missing value filled.
    variables
        The incomplete variables, by name.
    codes
        Each incomplete variable's present value in every row, as a place among its sorted observed
        values.
    """

    def __init__(
        self, matrix: Matrix, equations: Sequence[Equation], rng: Generator, fills: Fills | None
    ) -> None:
        self.matrix = matrix
        self.equations = equations
        self.rng = rng
        self.x = matrix.x.copy()
        self.variables = {variable.name: variable for variable in matrix.incomplete}
        self.codes = {name: variable.codes.copy() for name, variable in self.variables.items()}
        # What each variable's columns of the matrix hold for each of its codes: (columns, codes).
        self._values = {
            name: matrix.x[variable.columns[:, None], variable.examples]
            for name, variable in self.variables.items()
        }
        # One regression's predictors at a time. Fresh memory for each would cost more than its fit.
        widest = max((equation.width for equation in equations), default=0) + len(matrix.outcome)
        self._workspace = np.empty((widest, matrix.x.shape[1]))
        self._logits: dict[tuple[int, bool], Array] = {}  # the last draws, to start the next from
        for name, variable in self.variables.items():
            if fills is None:
                self._fill(variable, variable.gaps, self._random_start(variable))
            else:
                self._fill(variable, variable.gaps, fills[name])

    @property
    def fills(self) -> Fills:
        """The values now imputed for each incomplete variable, by its name.

        Each array has an entry for each row in which the variable is missing: the imputed value's
        place among the variable's sorted observed values.
        """
        return {name: self.codes[name][variable.gaps] for name, variable in self.variables.items()}

    def sweep_given_outcome(self) -> None:
        """Impute every missing value afresh, by regressions that have the response as a predictor.

        This is one pass of ordinary chained equations: each variable's regression is fitted to the
        cases in which it was observed. This object's imputed data is changed in place.
        """
        for number, equation in enumerate(self.equations):
            _progress.pulse()
            rows, units = self._rows_of(equation.variable, equation.gaps)
            codes = self._proposals(number, 1, given_outcome=True)[:, 0]
            self._fill(equation.variable, rows, _for_each_row(codes, units))

    def sweep_under(self, model: Judge | None) -> None:
        """Impute every missing value afresh, in place, to suit a fitted `model` of the response.

        For each missing value, the variable's regression on the other predictors proposes 12
        values. `model` draws one of those or the present one, in proportion to the likelihood of
        the response. A variable that `model` does not use takes a single proposed value as it
        comes. With no `model` every variable does, and the response plays no part.
        """
        for number, equation in enumerate(self.equations):
            _progress.pulse()
            variable = equation.variable
            judged = model is not None and model.depends_on(variable.name)
            count = _PROPOSALS if judged else 1
            proposals = self._proposals(number, count, given_outcome=False)
            for start in range(0, len(proposals), _GAPS_AT_ONCE):
                block = slice(start, start + _GAPS_AT_ONCE)
                rows, units = self._rows_of(variable, equation.gaps[block])
                proposed = _for_each_row(proposals[block], units)
                if model is not None and judged:
                    choices = np.column_stack([self.codes[variable.name][rows], proposed])
                    chosen = _for_each_row(model.choose(variable.name, rows, choices, units), units)
                    self._fill(variable, rows, choices[np.arange(len(rows)), chosen])
                else:
                    self._fill(variable, rows, proposed[:, 0])

    def _proposals(self, number: int, count: int, given_outcome: bool) -> Array:
        """Fit one regression of the chained equations, and draw `count` values per missing cell.

        `number` is the regression's position in this object's list of them. Returns the draws as
        places among the variable's sorted observed values, with shape (missing cells, count).

        `given_outcome` makes the response a predictor, and fits to the observed cases alone.
        Without it, the cases with imputed values are fitted too, since the observed ones would
        misrepresent them wherever missingness depends on the response.
        """
        equation = self.equations[number]
        variable = equation.variable
        values = self._values[variable.name]
        pool = self._cases(equation, given_outcome)
        wanted = pool.predictors[:, equation.gaps]
        usable = equation.pool
        if given_outcome:
            usable = usable & variable.seen
        if not usable.all():
            pool = pool.where(usable)
        if variable.is_number:
            if given_outcome:
                neighbours = _DONORS
            else:
                neighbours = max(len(pool.codes) // _CASES_A_NEIGHBOUR, _NEIGHBOURS)
            return donors.matched_values(pool, values[0], wanted, neighbours, count, self.rng)
        key = (number, given_outcome)
        last = self._logits.get(key)
        self._logits[key] = donors.logit_coefficients(pool, values.shape[1], last, self.rng)
        return donors.drawn_levels(self._logits[key], wanted, count, self.rng)

    def _cases(self, equation: Equation, given_outcome: bool) -> donors.Cases:
        """Return the data for `equation`, the regression that imputes one variable.

        The result holds every case's predictors, value of the variable (observed or as now
        imputed), and weight. The cases are rows, or clusters if the variable has one value for
        each. `given_outcome` adds the response's columns to the predictors.
        """
        variable = equation.variable
        clusters = self.matrix.clusters_of(variable)
        codes = self.codes[variable.name]
        if clusters is not None:
            codes = codes[clusters.first]
        weights = self.matrix.weights
        if weights is not None:
            weights = self.matrix.of_units(variable, weights[None])[0]
        return donors.Cases(self._predictors(equation, given_outcome), codes, weights)

    def _predictors(self, equation: Equation, given_outcome: bool) -> Array:
        """Return the predictors of `equation`, the regression that imputes one variable.

        They have the values now imputed, and shape (columns, cases), where the cases are rows or,
        for a cluster-level variable, clusters. The linear predictors come first, then any products
        and predicted cluster effects, and then the response if `given_outcome`. The result may be
        overwritten by the next call.
        """
        clusters = self.matrix.clusters_of(equation.variable)
        width = len(equation.predictors)
        # With mode="clip", NumPy writes straight into `out` and makes no buffer.
        linear = self.x.take(equation.predictors, axis=0, out=self._workspace[:width], mode="clip")
        linear = self.matrix.of_units(equation.variable, linear)
        further = []
        if equation.products.size:
            further.append(bends.products(linear, equation.products))
        if equation.own_columns is not None:
            further.append(equation.own_columns)
        if given_outcome:
            outcome = self.x[self.matrix.outcome]
            if clusters is not None:
                outcome = clusters.means(outcome)
            further.append(outcome)
        if not further:
            return linear
        if clusters is not None:
            return np.vstack([linear, *further])
        end = width + sum(map(len, further))
        np.concatenate(further, out=self._workspace[width:end])
        return self._workspace[:end]

    def _rows_of(self, variable: Incomplete, gaps: Array) -> tuple[Array, Array | None]:
        """Return the rows that some of an incomplete `variable`'s missing values cover.

        If the variable has one value for each cluster, `gaps` numbers clusters that lack it, and
        the result is their rows, with the position in `gaps` of each row's cluster. Otherwise
        `gaps` numbers rows already, and the result is `gaps` and None.
        """
        clusters = self.matrix.clusters_of(variable)
        if clusters is None:
            return gaps, None
        return clusters.rows_of(gaps)

    def _random_start(self, variable: Incomplete) -> Array:
        """Draw an observed value at random for each row that lacks `variable`, to start imputing.

        The values are returned as places among the variable's sorted observed values. If the
        variable has one value for each cluster, a cluster gets one draw. Where some row of the
        cluster has the value, the other rows get that instead, and keep it for good.
        """
        known = variable.of_cluster
        if known is None or self.matrix.clusters is None:
            return self.rng.choice(variable.codes[variable.seen], len(variable.gaps))
        codes = np.where(known >= 0, known, self.rng.choice(known[known >= 0], len(known)))
        return codes[self.matrix.clusters.of_row[variable.gaps]]

    def _fill(self, variable: Incomplete, rows: Array, codes: Array) -> None:
        """Store imputed values of an incomplete `variable` in some `rows` of this object's data.

        `codes` gives each row's new value, as its place among the variable's sorted observed
        values. Both those places and the variable's standardised columns are updated.
        """
        self.codes[variable.name][rows] = codes
        self.x[variable.columns[:, None], rows] = self._values[variable.name][:, codes]


def _for_each_row(values: Array, units: Array | None) -> Array:
    """Repeat clusters' `values` for their rows, where `units` has each row's position in `values`.

    If `units` is None, the values are rows' already and are returned as they are.
    """
    if units is None:
        return values
    return values[units]
