"""Two ways to give a search its columns when the design is too large to hold as a matrix.

A search needs only the inner products among the columns and the response. With very many two-way
products, `as_pairs` computes those from the variables, and never builds the columns. With very many
rows, `compressed` replaces the rows by a small triangular matrix with the same inner products.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from fdrmodels._types import Array, FloatOrArray
from fdrmodels.design.design import Design
from fdrmodels.design.layout import Layout
from fdrmodels.design.partitions import PartitionedDesign
from fdrmodels.families.problem import FULL_COLUMNS
from fdrmodels.search import moments, sources

_CHEAP_QR = 3e6  # rows times columns squared, up to which QR is used straight away
_COUNTED_FROM = 8  # the columns of a factor at which counting beats multiplying
_ROWS_FOR_SHIFT = 64  # about so many rows are enough to find a typical value of each column
# This admits a curve of each of b variables, which makes (4 b)² pairs for b² / 2 columns.
_MOST_PAIRS_PER_COLUMN = 40


def suits_pairs(layout: Layout) -> bool:
    """Say whether a search should compute two-way products' inner products without building them.

    `layout` describes the formula's terms and columns. The answer is yes if there are over 5,000
    columns, none a product of more than two centred variables, and an intercept. They must also use
    a good share of the possible pairs of variables, since every pair is computed.
    """
    n_columns, degree = layout.parts.shape
    centred = layout.intercept is not None and layout.centered
    if not (n_columns > FULL_COLUMNS and degree == 2 and centred):
        return False
    n_pairs = layout.offsets[-1] ** 2
    return n_pairs <= _MOST_PAIRS_PER_COLUMN * n_columns


def as_pairs(design: Design, weighting: sources.Weighting) -> sources.Pairs:
    """Return an object that gives a stepwise search its candidate columns, storing no products.

    It holds only the variables of the data `design`, and computes the inner products of their
    two-way interactions from them. No term may multiply more than two variables. `weighting` has
    the rows' weights, and says whether the columns and the response are centred.
    """
    layout = design.layout
    variables = np.array([column[:] for column in design.base])
    centers = variables.mean(axis=1)
    centers[layout.multiplied] = layout.centers[layout.multiplied]
    variables -= centers[:, None]
    build = partial(design.block, slice(None))
    return sources.Pairs.of_variables(build, variables, centers, layout.parts, design.y, weighting)


def compressed(design: Design | PartitionedDesign, weighted: bool) -> sources.Dense:
    """Return a stepwise search's columns and response, compressed to a small triangular matrix.

    The triangle has the same inner products as the columns and response of the data `design`, with
    the rows' weights if `weighted`, so least squares gives the same fits. A large design gets it
    from the Cholesky factor of its cross-products, which is fast. A small design gets it by QR, and
    so does one that is too ill-conditioned.
    """
    has_intercept = design.layout.intercept is not None
    shift = _typical_values(design.sample)
    if not has_intercept:  # nothing would absorb a shift
        shift = shift * 0
    triangle = None
    if len(design) * len(shift) ** 2 > _CHEAP_QR:
        triangle = _triangle_by_cholesky(design, shift, weighted)
    if triangle is None:
        triangle = design.map(partial(_triangle_by_qr, shift, weighted), moments.merge_triangles)
    return moments.compressed(triangle, shift, has_intercept)


def _typical_values(design: Design) -> Array:
    """Return a middling value of each design column, and last of the response, in data `design`.

    Subtracting these keeps digits in the cross-products of variables that lie far from zero.
    """
    spaced = slice(None, None, max(len(design) // _ROWS_FOR_SHIFT, 1))
    return moments.typical(np.vstack([design.block(spaced), design.y[spaced]]))


def _triangle_by_cholesky(
    design: Design | PartitionedDesign, shift: Array, weighted: bool
) -> Array | None:
    """Return the triangular R for which R'R is the cross-products of [1, X - shift, y - shift].

    X and y are the design matrix and response of the data `design`, with the rows' weights if
    `weighted`. `shift` has a typical value of each column, and last of y. Returns None if the
    cross-products are too ill-conditioned for Cholesky's method.
    """
    products = design.map(partial(_cross_products, shift, weighted), operator.add)
    if design.layout.intercept is None:
        # The ones are not in the model, and may be collinear with a factor.
        products[0, 1:] = 0
        products[1:, 0] = 0
    # A copy of a column would make the products singular, so it is put back afterwards.
    originals, copies = 1 + _repeated_columns(design.layout)
    products[copies] = 0
    products[:, copies] = 0
    triangle = moments.cholesky(products)
    if triangle is not None:
        triangle[:, copies] = triangle[:, originals]
    return triangle


def _repeated_columns(layout: Layout) -> Array:
    """Return the numbers of the design matrix's columns that are copies of each other, (2, pairs).

    `layout` describes the formula's terms and columns. Where a formula has both x and the spline
    ``curve(x)``, the spline's first column is x again. Row 0 has the earlier column of each such
    pair, and row 1 the later.
    """
    curves = layout.lines[:, 0]
    is_main_effect = (layout.terms[curves] >= 0).sum(axis=1) == 1
    return np.sort(layout.starts[layout.lines[is_main_effect]], axis=1).T


def _blocks(
    design: Design, columns: slice | Array, shift: Array, weights: Array | None
) -> Iterable[Array]:
    """Return an iterator over the matrix √w [1, X - shift, y - shift], some rows at a time.

    X holds the chosen `columns` of the data `design`, y is its response, and w the rows' `weights`,
    or 1 if None. `shift` has a value for every column, chosen or not, and last for y. Each block is
    transposed, (columns + 2, rows), and is overwritten by the next.
    """

    def fill(rows: slice, out: Array) -> None:
        design.block(rows, columns, out[:-1])
        out[-1] = design.y[rows]

    chosen_shift = np.append(shift[:-1][columns], shift[-1])
    return moments.blocks(fill, len(design), chosen_shift, weights)


def _triangle_by_qr(shift: Array, weighted: bool, design: Design) -> Array:
    """Return the triangular R of a QR factorisation of [1, X - shift, y - shift].

    X and y are the design matrix and response of the data `design`. `shift` has a typical value of
    each column, and last of y. If `weighted`, each row is multiplied by the root of its weight.
    """
    weights = design.weights if weighted else None
    return moments.triangle(_blocks(design, slice(None), shift, weights))


def _cross_products(shift: Array, weighted: bool, design: Design) -> Array:
    """Return the cross-products (p + 2, p + 2) of the columns [1, X - shift, y - shift].

    X, of p columns, and y are the design matrix and response of the data `design`. `shift` has a
    typical value of each column, and last of y. The rows have their weights if `weighted`.
    """
    weights = design.weights if weighted else None
    factors = _wide_factors(design, shift)
    if factors:
        return _counted_products(design, factors, shift, weights)
    return moments.cross_products(_blocks(design, slice(None), shift, weights))


class _WideFactor(NamedTuple):
    """A categorical main effect of many levels, whose cross-products are found by counting.

    Attributes
    ----------
    columns : the numbers of its columns in the design.
    codes : (rows,) the number of each row's level.
    coding : (levels, columns) the value of each column at each level, less that column's shift.
    """

    columns: Array
    codes: Array
    coding: Array


def _wide_factors(design: Design, shift: Array) -> list[_WideFactor]:
    """Return the categorical main effects in the data `design` that have at least 8 columns.

    Their cross-products are found faster by counting rows in each level than by multiplying. Each
    comes as its columns' numbers, each row's level, and its columns' values at each level less
    `shift`, which has a value for every column of the design matrix.
    """
    layout = design.layout
    is_main_effect = (layout.terms >= 0).sum(axis=1) == 1
    is_wide = np.diff(layout.starts) >= _COUNTED_FROM
    factors = []
    for term in np.flatnonzero(is_main_effect & is_wide).tolist():
        variable = layout.variables[layout.terms[term, 0]]
        if variable.levels is not None:
            columns = layout.columns_of(term)
            codes = design.base[layout.parts[columns[0], 0]].codes
            factors.append(_WideFactor(columns, codes, variable.contrast - shift[columns]))
    return factors


def _counted_products(
    design: Design, factors: list[_WideFactor], shift: Array, weights: Array | None
) -> Array:
    """Return the cross-products of [1, X - shift, y - shift], without building `factors`' columns.

    X and y are the design matrix and response of the data `design`, and `shift` has a typical value
    of each column and of y. Each row counts by its entry in `weights`, or 1 if None.

    `factors` are categorical predictors of many levels, whose columns depend only on the level. So
    their products with each other follow from a table of counts, and those with any other column
    from that column's sum within each level. This is much faster than multiplying the columns.
    """
    products = np.empty((len(shift) + 1, len(shift) + 1))
    # The ones come first, so the design's column j is at j + 1.
    for first, second in combinations_with_replacement(factors, 2):
        block = _products_of_factors(first, second, weights)
        products[np.ix_(first.columns + 1, second.columns + 1)] = block
        products[np.ix_(second.columns + 1, first.columns + 1)] = block.T

    counted_columns = np.concatenate([factor.columns for factor in factors])
    other_columns = np.delete(np.arange(len(design.layout.parts)), counted_columns)
    places = np.r_[0, other_columns + 1, len(shift)]  # of the ones, those columns and the response
    blocks = _blocks(design, other_columns, shift, weights)
    among_others, level_sums = _products_and_level_sums(blocks, len(places), factors)
    products[np.ix_(places, places)] = among_others
    for factor, sums in zip(factors, level_sums):
        products[np.ix_(factor.columns + 1, places)] = factor.coding.T @ sums
        products[np.ix_(places, factor.columns + 1)] = sums.T @ factor.coding
    return products


def _products_of_factors(first: _WideFactor, second: _WideFactor, weights: Array | None) -> Array:
    """Return the cross-products of two categorical predictors' columns, from their two-way table.

    `first` and `second` each give every row's level, and their columns' values at each level. The
    result is (columns of `first`, columns of `second`). Each row counts by its entry in `weights`,
    or 1 if None.
    """
    shape = (len(first.coding), len(second.coding))
    cells = first.codes * shape[1] + second.codes
    counts = np.bincount(cells, weights, shape[0] * shape[1])
    return first.coding.T @ counts.reshape(shape) @ second.coding


def _products_and_level_sums(
    blocks: Iterable[Array], width: int, factors: list[_WideFactor]
) -> tuple[FloatOrArray, list[Array]]:
    """Return some columns' cross-products, and their sums within factors' levels, in one pass.

    `blocks` has the `width` columns for one run of rows after another. Each block is (width, rows),
    and is multiplied by the root of the rows' weights. Its first column was the ones, and so is
    that root. `factors` are categorical predictors, each with the level of every row.

    Returns
    -------
    products : (width, width) the weighted cross-products.
    level_sums : for each factor, the weighted sum of each column in each level, (levels, width).
    """
    from scipy import sparse

    products: FloatOrArray = 0.0
    level_sums = [np.zeros((len(factor.coding), width)) for factor in factors]
    first_row = 0
    for block in blocks:
        products = products + block @ block.T
        n_rows = block.shape[1]
        root_weights = block[0]
        by_row = np.ascontiguousarray(block.T)
        one_entry_per_row = np.arange(n_rows + 1)
        for factor, sums in zip(factors, level_sums):
            codes = factor.codes[first_row : first_row + n_rows]
            in_level = sparse.csc_array(
                (root_weights, codes, one_entry_per_row), (len(sums), n_rows)
            )
            sums += in_level @ by_row
        first_row += n_rows
    return products, level_sums
