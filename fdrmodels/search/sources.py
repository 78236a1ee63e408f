"""What a least-squares search needs of the candidate columns, however they are held.

Columns are weighted, centred if there is an intercept, and scaled to length 1. They live in a
space of r dimensions: the n rows, or fewer that give the same inner products. Throughout the
searches a column of the design is stored as a row of an array, so k columns have the shape (k, r).

`Dense` stores the columns, and `Streamed` rebuilds them in chunks. `Pairs` serves two-way
interactions, where b variables give about b² / 2 columns. A search mostly needs each column's inner
product with some vector v, and for the product of variables i and j that is entry (i, j) of the
small matrix Z diag(v) Z'. So one matrix product serves every pair, and a column is built only when
it is needed alone, as on entry. A centred v makes it unnecessary to centre the products.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fdrmodels import _progress
from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array

# Picks some columns by their numbers.
ColumnIndex: TypeAlias = Array | list[int] | slice
# Returns the chosen columns as they are in the data, (k, n), in an array that may be overwritten.
BuildColumns: TypeAlias = Callable[[ColumnIndex], Array]

_ROUNDING = 1e-14  # a standard deviation under this share of the mean is rounding error
_CHUNK_CELLS = 1_000_000
_MOST_PATCHED = 0.8  # if a larger share of the columns differ, sharing the rest saves too little
_CANCELLED = 1e-4  # a difference under this share of its terms has lost digits


@dataclass
class Source(ABC):
    """The response and the candidate columns of a search, in a space of r dimensions.

    The columns are weighted, centred if there is an intercept, and scaled to length 1. A subclass
    decides how they are held, and gives single columns and inner products on request.

    Attributes
    ----------
    y : (r,) the response, centred and weighted like the columns, but not scaled.
    y_mean : the mean that was taken out of the response.
    total_weight : the sum of the rows' weights.
    means : (columns,) the mean that was taken out of each column.
    norms : (columns,) each column's length before scaling, or 0 if the column is constant.
    inverse_norms : (columns,) the factor that scales each column, which is 0 for a constant.
    tss : the total sum of squares, y'y.
    floor : the residual sum of squares under which a fit counts as perfect.
    """

    y: Array
    y_mean: float
    total_weight: float
    means: Array
    norms: Array

    def __post_init__(self) -> None:
        """Check a regression's response and candidate columns, and store what a search derives.

        Raises FDRModelsError if the response or a column's length overflowed. A column that varies
        by mere rounding error is treated as constant, and given length 0. Also stored are the
        reciprocal lengths, the total sum of squares, and the residual sum of squares under which a
        fit counts as perfect.
        """
        if not (np.isfinite(self.norms).all() and np.isfinite(self.y).all()):
            raise FDRModelsError("A product or power is too large to square. Rescale the data.")
        noise = _ROUNDING * np.sqrt(self.total_weight)
        self.norms = np.where(self.norms > noise * np.abs(self.means), self.norms, 0.0)
        self.inverse_norms = 1 / np.where(self.norms > 0, self.norms, np.inf)
        self.tss = float(self.y @ self.y)
        self.floor = 1e-24 * self.tss + (noise * self.y_mean / 10) ** 2

    @abstractmethod
    def columns(self, which: ColumnIndex) -> Array:
        """Return the k design columns numbered `which`, one in each row of the result.

        They are weighted, centred if the model has an intercept, and scaled to length 1.
        """

    @abstractmethod
    def inner(self, vectors: Array) -> Array:
        """Return the inner product of each of k `vectors` with every design column, (k, columns).

        The vectors are the rows of the array. The columns are weighted, centred if the model has an
        intercept, and scaled to length 1. The vectors must be weighted and centred in the same way.
        """


@dataclass
class Dense(Source):
    """A source of candidate columns that holds them all in memory.

    Attributes
    ----------
    matrix : (columns, r) the centred and weighted columns, which are scaled to length 1 in place.
    triangular : whether `matrix` is the lower triangular factor of a QR or Cholesky factorisation,
        from which the model with every column can be read without a fit.
    """

    matrix: Array
    triangular: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.matrix *= self.inverse_norms[:, None]

    def columns(self, which: ColumnIndex) -> Array:
        """Return the stored design columns numbered `which`, one in each row of the result.

        They are weighted, centred if there is an intercept, and of length 1. A slice gives a view,
        not a copy.
        """
        return self.matrix[which]

    def inner(self, vectors: Array) -> Array:
        """Return the inner product of each of k row `vectors` with every stored design column.

        The result is (k, columns). The columns are weighted, centred if there is an intercept, and
        of length 1.
        """
        return vectors @ self.matrix.T

    def on_rows(self, which: Array, rows: slice) -> Array:
        """Return a copy of the k design columns numbered `which` on some `rows`, (k, rows kept)."""
        return self.matrix[which, rows]


@dataclass(kw_only=True)
class Patched(Dense):
    """A source that borrows another's `matrix`, and holds only the columns that differ from it.

    In this way the imputations of a data set share the columns that have no missing values.

    Attributes
    ----------
    places : (columns,) each column's row of `patch`, or -1 if the borrowed column serves.
    patch : (differing columns, r) the columns that replace borrowed ones, already scaled.
    """

    places: Array
    patch: Array

    def __post_init__(self) -> None:
        Source.__post_init__(self)  # the columns are scaled already

    def columns(self, which: ColumnIndex) -> Array:
        """Return a copy of one imputed data set's design columns numbered `which`, one to a row.

        They are centred, weighted and of length 1. Each is read from a matrix that is shared with
        another imputation, unless it differs from that one's and so is stored here.
        """
        return _apply_patch(np.array(self.matrix[which]), self.places[which], self.patch)

    def inner(self, vectors: Array) -> Array:
        """Return the inner product of each of k row `vectors` with every design column.

        The result is (k, columns). The columns are those of one imputed data set: some are shared
        with another imputation, and those that differ are stored here.
        """
        return _apply_patch(self.matrix @ vectors.T, self.places, self.patch @ vectors.T).T

    def on_rows(self, which: Array, rows: slice) -> Array:
        """Return a copy of the k design columns numbered `which` on some `rows`, (k, rows kept).

        It has both the columns that this imputed data set shares with another, and its own.
        """
        return _apply_patch(super().on_rows(which, rows), self.places[which], self.patch[:, rows])


def _apply_patch(borrowed: Array, places: Array, patch: Array) -> Array:
    """Overwrite row i of `borrowed` with row `places[i]` of `patch`, and return `borrowed`.

    A row whose place is -1 is left as it is.
    """
    replaced = places >= 0
    borrowed[replaced] = patch[places[replaced]]
    return borrowed


def sharing(first: Source, own: Source) -> Source:
    """Return the design columns `own`, stored so as to share those that equal `first`'s.

    Each argument holds a regression's response and candidate columns, and sharing saves memory when
    they are two imputations of one data set. Neither is changed. `own` itself comes back if little
    would be saved: if it has under 100,000 values or is reduced to a triangular factor, if over 80%
    of its columns differ, if the shapes differ, or if either builds its columns on demand.
    """
    if not (isinstance(first, Dense) and isinstance(own, Dense)) or own.triangular:
        return own
    if own.matrix.shape != first.matrix.shape or own.matrix.size < _CHUNK_CELLS // 10:
        return own
    differs = (own.matrix != first.matrix).any(axis=1)
    if differs.mean() > _MOST_PATCHED:
        return own
    return Patched(
        y=own.y,
        y_mean=own.y_mean,
        total_weight=own.total_weight,
        means=own.means,
        norms=own.norms,
        matrix=first.matrix,
        places=np.where(differs, differs.cumsum() - 1, -1),
        patch=own.matrix[differs],
    )


@dataclass(frozen=True)
class Weighting:
    """The transformation that turns weighted regression into plain regression through the origin.

    A column x becomes √w (x - x̄), where x̄ is its weighted mean, or 0 if there is no intercept.

    Attributes
    ----------
    weights : (n,) each row's weight w, or None if all are 1.
    intercept : whether the model has an intercept, so that columns are centred.
    """

    weights: Array | None
    intercept: bool

    def total(self, rows: int) -> float:
        """Return the sum of the regression's case weights, or with none the number of `rows`."""
        if self.weights is None:
            return float(rows)
        return float(self.weights.sum())

    def apply(self, block: Array) -> Array:
        """Turn each column x in `block` (..., n) into √w (x - x̄) in place; return the means x̄.

        w are the n cases' weights, if any, and x̄ is the weighted mean. If the regression has no
        intercept nothing is subtracted, and the means that come back are 0.
        """
        means = np.zeros(block.shape[:-1])
        if self.intercept:
            # Subtracting the first value is exact for a constant, and near enough for the rest.
            means = block[..., 0].copy()
            block -= means[..., None]
            remainder = self._mean(block)
            block -= remainder[..., None]
            means += remainder
        if self.weights is not None:
            block *= np.sqrt(self.weights)
        return means

    def _mean(self, block: Array) -> Array:
        """Return the weighted means of the columns `block` (..., n), over the last axis."""
        if self.weights is None:
            return block.mean(axis=-1)
        means = block @ self.weights
        means /= self.weights.sum()
        return means

    def response(self, y: Array) -> tuple[Array, float, float]:
        """Return a transformed copy √w (y - ȳ) of the response `y`, its mean ȳ, and the sum of w.

        w are the cases' weights, or 1. ȳ is the weighted mean, or 0 if the model has no intercept.
        """
        block = y[None, :].copy()
        mean = float(self.apply(block)[0])
        return block[0], mean, self.total(len(y))


def lengths(block: Array) -> Array:
    """Return the Euclidean length of each row of the matrix `block`."""
    return np.sqrt(np.einsum("ij,ij->i", block, block))


def _centre(
    build: Callable[[slice], Array], count: int, rows: int, weighting: Weighting
) -> tuple[Array, Array]:
    """Centre and weight `count` design columns of `rows` values; return their means and lengths.

    `build` takes a slice of column numbers and returns those raw columns, one to a row, which are
    then transformed in place. `weighting` holds the case weights w and says whether to centre: x
    becomes √w (x - x̄). The Euclidean lengths are measured after that.
    """
    means = np.empty(count)
    norms = np.empty(count)
    for chunk in chunks(count, rows):
        _progress.pulse()
        block = build(chunk)
        means[chunk] = weighting.apply(block)
        norms[chunk] = lengths(block)
    return means, norms


def dense(block: Array, y: Array, weighting: Weighting) -> Dense:
    """Prepare the raw design columns `block` (columns, n) and response `y` for least squares.

    Returns an object that holds both in memory. `weighting` has the case weights, and says whether
    to centre. `block` is not copied: it is centred, weighted and scaled to length 1 in place, and
    the result keeps it.
    """
    means, norms = _centre(block.__getitem__, len(block), len(y), weighting)
    return Dense(*weighting.response(y), means, norms, block)


@dataclass
class Streamed(Source):
    """A source that stores no columns, but builds them afresh, a chunk at a time, when asked.

    Attributes
    ----------
    build : takes the numbers of k columns, and returns their raw values (k, n).
    weighting : centres and weights the columns that `build` returns.
    """

    build: BuildColumns
    weighting: Weighting

    @classmethod
    def of(cls, build: BuildColumns, count: int, y: Array, by: Weighting) -> Streamed:
        """Return a holder of the response `y` and `count` design columns that are built on demand.

        `build` takes the numbers of k columns and returns their raw values, (k, n). `by` has the
        case weights, and says whether to centre. Each column is built once here, to find its mean
        and length, and is not stored.
        """
        means, norms = _centre(build, count, len(y), by)
        return cls(*by.response(y), means, norms, build, by)

    def columns(self, which: ColumnIndex) -> Array:
        """Build the k design columns numbered `which` from the n cases, and return them as (k, n).

        They are weighted, centred if the model has an intercept, and scaled to length 1.
        """
        block = self.build(which)
        self.weighting.apply(block)
        return block * self.inverse_norms[which, None]

    def inner(self, vectors: Array) -> Array:
        """Return the inner product of each of k `vectors` (k, n) with every design column.

        The result is (k, columns). The columns, which are centred, weighted and of length 1, are
        not stored. Every one is built again, so it pays to ask for many vectors at once.
        """
        parts = chunks(len(self.norms), len(self.y))
        return np.hstack([vectors @ self.columns(chunk).T for chunk in parts])


@dataclass
class Pairs(Streamed):
    """A source of main effects and two-way products, whose inner products need no product built.

    With the centred variables as the rows of Z, and a row of ones for main effects, Z diag(v) Z'
    holds every pair's inner product with v, and (Z∘Z)(Z∘Z)' their squared lengths.

    Attributes
    ----------
    variables : (b + 1, n) the matrix Z, whose last row is the ones.
    places : (columns,) each column's position in a flattened (b + 1, b + 1) matrix of pairs.
    product_means : (columns,) the mean of each product of two rows of Z.
    """

    variables: Array
    places: Array
    product_means: Array

    @classmethod
    def of_variables(
        cls,
        build: BuildColumns,
        variables: Array,
        centers: Array,
        pairs: Array,
        y: Array,
        by: Weighting,
    ) -> Pairs:
        """Return a holder of a response, and of columns for main effects and two-way products.

        The columns are not stored. Their means and lengths are found here from the variables.

        Parameters
        ----------
        build : takes the numbers of k columns, and returns their raw values (k, n).
        variables : (b, n) the centred variables.
        centers : (b,) what was subtracted from each variable to centre it.
        pairs : (columns, 2) the two variables of each column. A main effect has -1 for the second.
        y : (n,) the response.
        by : the case weights, and whether to centre the columns and the response.
        """
        z = np.vstack([variables, np.ones(len(y))])
        places = np.ravel_multi_index(tuple(pairs.T), (len(z), len(z)), mode="wrap")
        root_weights = 1.0 if by.weights is None else np.sqrt(by.weights)
        total_weight = by.total(len(y))

        scaled = z * root_weights
        product_means = (scaled @ scaled.T).take(places) / total_weight
        is_main_effect = pairs[:, 1] < 0
        means = product_means + np.where(is_main_effect, centers[pairs[:, 0]], 0)

        scaled *= z
        raw_squares = (scaled @ scaled.T).take(places)
        centred_squares = raw_squares - total_weight * product_means**2
        norms = np.sqrt(np.maximum(centred_squares, 0))
        # Where that subtraction lost digits, the column is built and measured directly.
        shaky = np.flatnonzero(centred_squares < _CANCELLED * raw_squares)
        _, norms[shaky] = _centre(lambda chunk: build(shaky[chunk]), len(shaky), len(y), by)
        return cls(*by.response(y), means, norms, build, by, z, places, product_means)

    def inner(self, vectors: Array) -> Array:
        """Return the inner product of each of k centred `vectors` (k, n) with every design column.

        The result is (k, columns). A column is a main effect or a product of two variables, scaled
        to length 1. For a vector v the values are read from Z diag(v) Z', where the rows of Z are
        the variables and a row of ones, so no column is built.
        """
        weights = self.weighting.weights
        if weights is not None:
            vectors = vectors * np.sqrt(weights)
        products = np.empty((len(vectors), len(self.places)))
        for row, vector in zip(products, vectors):
            # Split by sign, the product is two symmetric ones: half the work of a general one.
            scaled = self.variables * np.sqrt(np.abs(vector))
            plus = scaled.compress(vector > 0, axis=1)
            minus = scaled.compress(vector < 0, axis=1)
            row[:] = (plus @ plus.T - minus @ minus.T).take(self.places)
        products *= self.inverse_norms
        return products

    def squares(self, weights: Array, sums: Array) -> Array:
        """Return Σ w x² for each design column x, with the cases' `weights` w (n,).

        A column is a main effect or a product of two variables, centred and scaled to length 1, and
        must have no weights in it already. `sums` holds each column's Σ w x. For a raw product p
        with mean m, Σ w (p - m)² = Σ w p² - m (2 Σ w (p - m) + m Σ w), so no column is built.
        """
        scaled = self.variables**2 * np.sqrt(weights)
        raw_squares = (scaled @ scaled.T).take(self.places)
        means = self.product_means
        shift = means * (2 * sums * self.norms + means * weights.sum())
        return np.maximum(raw_squares - shift, 0) * self.inverse_norms**2


def chunks(count: int, rows: int) -> list[slice]:
    """Return slices that split `count` columns of `rows` values each into groups to hold at once.

    A group has about a million values, and at least one column.
    """
    size = max(_CHUNK_CELLS // rows, 1)
    return [slice(start, start + size) for start in range(0, count, size)]
