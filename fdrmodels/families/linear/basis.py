"""A linear model's orthonormal basis, residuals and leverages, and the sandwich sums they give.

A least-squares search works on inner products and holds no rows, but a sandwich variance needs each
row's residual and leverage. So the search's model is described by a small `ModelRecipe`, from which
`BasisOnRows` rebuilds its orthonormal basis on any rows: all of them, one piece at a time, or each
partition of a Dask frame. As in the searches, k columns or directions have the shape (k, n).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdrmodels._numerics.long_rows import combined, squares_by_column
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.search.least_squares import LeastSquares
from fdrmodels.search.robust import sandwich
from fdrmodels.search.robust.sandwich import Sandwich, SandwichMeat
from fdrmodels.search.states import LeaveOneOut, SandwichSums

_SPARE_DIRECTIONS = 16  # how far a basis can grow before it must be copied again


@dataclass(frozen=True)
class Columns:
    """Some columns of the design, and the recipe that makes orthonormal directions of them.

    Attributes
    ----------
    numbers : (columns,) the columns' numbers in the design.
    means : (columns,) the value to subtract from each.
    turn : (directions, columns) the matrix that takes the centred columns to the directions.
    """

    numbers: Array
    means: Array
    turn: Array

    @classmethod
    def of(cls, state: LeastSquares, numbers: Array, turn: Array) -> Columns:
        """Return a record of how to make orthonormal vectors from some design columns, on any rows.

        `numbers` are the columns' positions in the design matrix. `turn` (vectors, columns) makes
        the vectors from the columns as centred and scaled to length 1 by `state`, a least-squares
        search's current model. The record has `numbers`, the columns' means, and `turn` rescaled to
        apply to centred columns in the data's own units.
        """
        source = state.source
        return cls(numbers, source.means[numbers], turn * source.inverse_norms[numbers])

    def directions_from(self, centred: Array) -> Array:
        """Return the d orthonormal combinations of some design columns that this object defines.

        `centred` (columns, n) has those columns on n rows, less their means. The result is (d, n).
        """
        return combined(self.turn, centred)


@dataclass(frozen=True)
class LinearDirection:
    """The d orthonormal directions that a term adds to a model, and the estimates along them.

    Attributes
    ----------
    effects : (d,) the estimates along the directions.
    along : (d, k) the part of the directions that is made of the model's orthonormal basis.
    entering : for a term outside the model, the part that is made of the term's own columns. It is
        None for a term that is in the model.
    at_null : whether the variance is to come from the model without the term, for a score test.
    """

    effects: Array
    along: Array
    entering: Columns | None = None
    at_null: bool = False


@dataclass(frozen=True)
class ModelRecipe:
    """A fitted linear model without its rows, small enough to send to each partition of the data.

    Attributes
    ----------
    columns : the model's columns, and how to make the slopes' orthonormal basis of them.
    effects : the response's coordinates in that basis.
    y_mean : the mean that is taken out of the response.
    constant : (1,) the value of the intercept's direction in a row of weight 1; or empty if the
        model has no intercept.
    rss, df_resid : the residual sum of squares, and its degrees of freedom.
    power : a sandwich divides the residuals by (1 - leverage) to this power.
    """

    columns: Columns
    effects: Array
    y_mean: float
    constant: Array
    rss: float
    df_resid: float
    power: float

    @classmethod
    def of(cls, state: LeastSquares, intercept: bool, power: float) -> ModelRecipe:
        """Return a small record, without the rows, of `state`, a least-squares search's model.

        The model's residuals and leverages can be rebuilt from it on any rows. `intercept` is
        whether the model has one. A sandwich variance will divide the residuals by (1 - leverage)
        to the `power`.
        """
        source = state.source
        span = state.span
        return cls(
            columns=Columns.of(state, np.array(span.columns, dtype=int), span.w.T),
            effects=span.q @ source.y,
            y_mean=source.y_mean,
            constant=np.full(int(intercept), source.total_weight**-0.5),
            rss=state.deviance,
            df_resid=state.df_resid,
            power=power,
        )

    def extends(self, other: ModelRecipe) -> bool:
        """Say whether this linear model is the model `other` with zero or more columns appended.

        It is if its orthonormal basis of columns starts with the whole of the `other`'s.
        """
        k = len(other.effects)
        n_more = len(self.effects) - k
        if n_more < 0 or not np.array_equal(self.columns.numbers[:k], other.columns.numbers):
            return False
        padded_turn = np.pad(other.columns.turn, ((0, 0), (0, n_more)))
        return np.array_equal(self.columns.turn[:k], padded_turn)


class BasisOnRows:
    """A linear model's orthonormal basis, residuals and leverages on the n rows of one design.

    A cluster's rows are put side by side, so that every sandwich finds them in the cache. All the
    arrays have the rows in that order, and hold one case of each, times the root of its precision.

    Attributes
    ----------
    model : the model that the arrays describe.
    design : the rows in their first order, from which columns are built.
    order : the row numbers that put each cluster together, or a slice of all with no clusters.
    units : the response, weights, clusters and row labels in the new order.
    root_weights : (n,) the root of each row's precision weight, or None if there are no weights.
    q : (k, n) the model's orthonormal basis, with any intercept's direction first.
    residuals, hat : (n,) the model's residuals and leverages.
    """

    def __init__(self, model: ModelRecipe, design: Design) -> None:
        self.design = design
        self.units = design
        self.order: slice | Array = slice(None)
        by_cluster = design.sampling.order_by_cluster
        if by_cluster is not None:
            self.order = by_cluster
            self.units = design.reordered(by_cluster)

        self.root_weights: Array | None = None
        if "weights" in self.units.roles:
            root_weights = np.sqrt(self.units.roles["weights"])
            self.root_weights = root_weights
        else:
            root_weights = np.ones(len(design))

        # Start from the model with no slopes, and add them.
        self.q: Array = np.outer(model.constant, root_weights)
        self._buffer = self.q
        self.residuals = (self.units.y - model.y_mean) * root_weights
        self.hat = squares_by_column(self.q)
        # The latest columns that were tested for entry, with the directions that they would add.
        self._tested: tuple[Columns, Array] | None = None
        self._extend(model, self._build_directions(model.columns))

    def _build_directions(self, columns: Columns) -> Array:
        """Return d orthonormal combinations of design columns, evaluated on this object's n rows.

        `columns` says which columns, their means, and the matrix that combines them. The result (d,
        n) is multiplied by the root of the rows' weights.
        """
        centred = self.design.block(self.order, columns.numbers)
        centred -= columns.means[:, None]
        u = columns.directions_from(centred)
        if self.root_weights is None:
            return u
        return u * self.root_weights

    def grow(self, model: ModelRecipe) -> None:
        """Update a linear model's orthonormal basis, residuals and leverages after terms enter.

        This object holds them for its rows, and is changed in place. `model` describes the larger
        model. Its basis must start with the present one, so that only its new columns are built.
        Those are reused if they were the last to be tested for entry, as they usually are.
        """
        k = len(self.model.effects)
        columns = model.columns
        new_columns = Columns(columns.numbers[k:], columns.means[k:], columns.turn[k:, k:])
        if self._tested is not None:
            tested, u = self._tested
            has_full_rank = len(u) == len(tested.numbers)
            if has_full_rank and np.array_equal(tested.numbers, new_columns.numbers):
                self._extend(model, combined(new_columns.turn @ np.linalg.inv(tested.turn), u))
                return
        # The part of the new directions that is made of old columns, as a mix of the old basis.
        along = columns.turn[k:, :k] @ np.linalg.inv(columns.turn[:k, :k])
        old_basis = self.q[len(model.constant) :]
        self._extend(model, self._build_directions(new_columns) + along @ old_basis)

    def _extend(self, model: ModelRecipe, u: Array) -> None:
        """Add d vectors to a linear model's orthonormal basis, and update residuals and leverages.

        This object holds them for its n rows, and is changed in place. `model` describes the
        enlarged model, and `u` (d, n) is the last d vectors of its basis.
        """
        self.model = model
        self._tested = None
        self.q = self._basis_with(u)
        new_effects = model.effects[len(model.effects) - len(u) :]
        self.residuals = self.residuals - combined(new_effects, u)
        self.hat = self.hat + squares_by_column(u)
        vars(self).pop("_sandwich", None)

    def _basis_with(self, u: Array) -> Array:
        """Return a linear model's k orthonormal basis vectors followed by d more, `u` (d, rows).

        The result (k + d, rows) is a view of a buffer with spare room, so that the basis is seldom
        copied. The next call overwrites `u` there, unless the result has been made the basis.
        """
        k = len(self.q)
        size = k + len(u)
        if size > len(self._buffer):
            self._buffer = np.empty((size + _SPARE_DIRECTIONS, u.shape[1]))
            self._buffer[:k] = self.q
        self._buffer[k:size] = u
        return self._buffer[:size]

    def sandwich_sums(self, directions: list[LinearDirection], by_row: bool) -> SandwichSums:
        """Return the middle ("meat") of some terms' sandwich variances, over this object's rows.

        `directions` has, for each term, the orthonormal vectors that it adds to the linear model
        and the estimates along them. With `by_row`, the result also has each term's smallest
        classical chi-square with one row left out, that row's label, and the chi-square with every
        row.
        """
        meats = []
        leave_one_out = []
        for direction in directions:
            u = direction.along @ self.q
            if direction.entering is not None:
                u += self._build_directions(direction.entering)
                self._tested = (direction.entering, u)
            meats.append(self._meat(direction, u))
            if by_row and len(self.design) and not direction.at_null:
                leave_one_out.append(self._leave_one_out(direction.effects, u))
        return SandwichSums(meats, leave_one_out)

    @cached_property
    def _sandwich(self) -> Sandwich:
        """The object that computes sandwich variances from the current linear model's residuals.

        It holds those residuals enlarged for leverage, which serve every term in the model.
        """
        return Sandwich(self.q, self.hat, self.residuals, self.units.sampling, self.model.power)

    def _meat(self, direction: LinearDirection, u: Array) -> SandwichMeat:
        """Return the middle ("meat") of one term's sandwich variance, over this object's rows.

        `direction` holds the orthonormal vectors that the term adds to the linear model, and the
        estimates along them, whose variance is wanted. `u` (d, n) has the vectors on the rows. A
        term that is not yet in the model gets the residuals and leverages of the model that
        includes it. For a score test, any term gets the residuals of the model without it, with no
        correction for leverage.
        """
        if direction.at_null:
            residuals = self.residuals
            if direction.entering is None:
                residuals = residuals + direction.effects @ u
            no_leverage = np.zeros(len(residuals))
            return Sandwich(u[:0], no_leverage, residuals, self.units.sampling, power=0).meat(u)
        if direction.entering is None:
            return self._sandwich.meat(u)
        residuals = self.residuals - combined(direction.effects, u)
        hat = self.hat + squares_by_column(u)
        basis = self._basis_with(u)
        return Sandwich(basis, hat, residuals, self.units.sampling, self.model.power).meat(u)

    def _leave_one_out(self, effects: Array, u: Array) -> LeaveOneOut:
        """Find the row whose omission most weakens a given term of a linear model, with no refit.

        `u` (d, n) are the orthonormal vectors that the term adds to the rest of the model, and
        `effects` the estimates along them. The result has the term's classical chi-square without
        that row, the row's label, and the chi-square with every row. Each is the term's sum of
        squares over the residual mean square.
        """
        rss = self.model.rss
        df = self.model.df_resid
        gains, falls = sandwich.without_each_row(effects, u, self.residuals, self.hat)
        ratios = gains / np.maximum(rss - falls, 1e-12 * rss + 1e-300)
        ratio_with_all_rows = effects @ effects / rss
        row = self.units.index[ratios.argmin()]
        return LeaveOneOut(float(ratios.min()) * (df - 1), row, ratio_with_all_rows * df)
