"""Sources for a design too large to hold as a matrix: implicit products, or a triangle."""

from __future__ import annotations

import operator
from collections.abc import Iterable
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.design.layout import Layout
from fdrmodels.design.partitions import PartitionedDesign
from fdrmodels.families.problem import FULL_COLUMNS
from fdrmodels.search import moments, sources

_CHEAP_QR = 3e6  # rows times columns squared, up to which QR is used straight away
_COUNTED_FROM = 8  # the columns of a factor at which counting beats multiplying


def suits_pairs(layout: Layout) -> bool:
    """Whether the columns are very many centred products of two, with few pairs unused."""
    p, degree = layout.parts.shape
    centred = layout.intercept is not None and layout.centered
    # The limit admits a curve of each of b variables: (4 b)² pairs for b² / 2 columns.
    return p > FULL_COLUMNS and degree == 2 and centred and layout.offsets[-1] ** 2 <= 40 * p


def as_pairs(design: Design, weighting: sources.Weighting) -> sources.Pairs:
    """A source for two-way products that does not build their columns."""
    layout, variables = design.layout, np.array([column[:] for column in design.base])
    centers = variables.mean(axis=1)
    centers[layout.multiplied] = layout.centers[layout.multiplied]
    variables -= centers[:, None]
    build = partial(design.block, slice(None))
    return sources.Pairs.of_variables(build, variables, centers, layout.parts, design.y, weighting)


def compressed(design: Design | PartitionedDesign, weighted: bool) -> sources.Dense:
    """Tall columns reduced to a triangular matrix with the same inner products."""
    sample, intercept = design.sample, design.layout.intercept is not None
    spaced = slice(None, None, max(len(sample) // 64, 1))
    shift = moments.typical(np.vstack([sample.block(spaced), sample.y[spaced]])) * intercept
    r = None
    if len(design) * len(shift) ** 2 > _CHEAP_QR:
        products = design.map(partial(_products, shift, weighted), operator.add)
        if not intercept:  # the ones are not in the model, and may be collinear with a factor
            products[0, 1:] = products[1:, 0] = 0
        # A copy of a column would make the products singular, so it is put back afterwards.
        originals, copies = 1 + _repeated_columns(design.layout)
        products[copies] = products[:, copies] = 0
        r = moments.cholesky(products)
        if r is not None:
            r[:, copies] = r[:, originals]
    if r is None:
        r = design.map(partial(_triangle, shift, weighted), moments.merge_triangles)
    return moments.compressed(r, shift, intercept)


def _repeated_columns(layout: Layout) -> Array:
    """(2, pairs) the earlier and the later column of each variable that its curve repeats."""
    alone = (layout.terms[layout.lines[:, 0]] >= 0).sum(axis=1) == 1
    return np.sort(layout.starts[layout.lines[alone]], axis=1).T


def _blocks(design: Design, columns: Any, shift: Array, weights: Array | None) -> Iterable[Array]:
    def fill(rows: slice, out: Array) -> None:
        design.block(rows, columns, out[:-1])
        out[-1] = design.y[rows]

    return moments.blocks(fill, len(design), np.append(shift[:-1][columns], shift[-1]), weights)


def _triangle(shift: Array, weighted: bool, design: Design) -> Array:
    weights = design.weights if weighted else None
    return moments.triangle(_blocks(design, slice(None), shift, weights))


def _products(shift: Array, weighted: bool, design: Design) -> Array:
    """The cross-products of [1, X - shift, y - shift]."""
    layout, weights = design.layout, design.weights if weighted else None
    alone = (layout.terms >= 0).sum(axis=1) == 1
    wide = np.flatnonzero(alone & (np.diff(layout.starts) >= _COUNTED_FROM)).tolist()
    factors = [term for term in wide if layout.variables[layout.terms[term, 0]].levels is not None]
    if factors:
        return _counted_products(design, factors, shift, weights)
    return moments.cross_products(_blocks(design, slice(None), shift, weights))


def _counted_products(
    design: Design, factors: list[int], shift: Array, weights: Array | None
) -> Array:
    """`_products`, faster for factors of many levels: their blocks come from tables of counts."""
    from scipy import sparse

    layout = design.layout
    columns = [layout.columns_of(term) for term in factors]
    codes = [design.base[layout.parts[own[0], 0]].codes for own in columns]
    contrasts = [
        layout.variables[layout.terms[term, 0]].contrast - shift[own]
        for term, own in zip(factors, columns)
    ]
    out = np.empty((len(shift) + 1, len(shift) + 1))
    for a, b in combinations_with_replacement(range(len(factors)), 2):
        shape = len(contrasts[a]), len(contrasts[b])
        counts = np.bincount(codes[a] * shape[1] + codes[b], weights, shape[0] * shape[1])
        block = contrasts[a].T @ counts.reshape(shape) @ contrasts[b]
        out[np.ix_(columns[a] + 1, columns[b] + 1)] = block
        out[np.ix_(columns[b] + 1, columns[a] + 1)] = block.T

    others = np.delete(np.arange(len(layout.parts)), np.concatenate(columns))
    places, done = np.r_[0, others + 1, len(shift)], 0
    products, sums = 0.0, [np.zeros((len(each), len(places))) for each in contrasts]
    for block in _blocks(design, others, shift, weights):
        products, size = products + block @ block.T, block.shape[1]
        by_row, starts = np.ascontiguousarray(block.T), np.arange(size + 1)
        for own, total in zip(codes, sums):  # the block's first row is the root of the weights
            levels = sparse.csc_array(
                (block[0], own[done : done + size], starts), (len(total), size)
            )
            total += levels @ by_row
        done += size
    out[np.ix_(places, places)] = products
    for own, contrast, total in zip(columns, contrasts, sums):
        out[np.ix_(own + 1, places)] = contrast.T @ total
        out[np.ix_(places, own + 1)] = total.T @ contrast
    return out
