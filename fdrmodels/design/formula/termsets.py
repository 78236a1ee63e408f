"""Sets of terms as integer matrices, so that half a million of them cost no Python objects.

A *term set* has a row for each term. The row lists the numbers of the variables that are
multiplied, and is padded on the right with -1. If a, b and c are variables 0, 1 and 2, then
``a + b:c`` is::

    [[0, -1],
     [1,  2]]
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, combinations
from math import comb

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design import limits

_LARGEST_KEY = 2**62  # which leaves room in a signed 64-bit integer for one more digit


def singles(ids: Sequence[int] | Array) -> Array:
    """Return a matrix of model terms with one main effect for each variable number in `ids`.

    A term is a row that lists the variables that it multiplies, so the result is `ids` as one
    column.
    """
    return np.asarray(ids, dtype=np.int32).reshape(-1, 1)


def stack(sets: Sequence[Array]) -> Array:
    """Put several matrices of model terms, `sets`, one under another, keeping any repeats.

    A term is a row that lists the numbers of the variables that it multiplies. Narrower matrices
    are padded on the right with -1. Raises an FDRModelsError past 10 million rows, twice as many as
    a formula may have terms.
    """
    count = sum(map(len, sets))
    limits.check_candidates(count / 2)
    width = max((terms.shape[1] for terms in sets), default=1)
    stacked = np.full((count, width), -1, dtype=np.int32)
    row = 0
    for terms in sets:
        stacked[row : row + len(terms), : terms.shape[1]] = terms
        row += len(terms)
    return stacked


def keys(terms: Array) -> Array:
    """Return an integer for each row of `terms`, equal where rows multiply the same variables.

    Each row is a model term: variable numbers, padded with -1. The order within a row does not
    matter, so a:b and b:a share a key. A row's sorted variable numbers are read as the digits of
    one number. Keys from separate calls cannot be compared.
    """
    base = int(terms.max(initial=0)) + 2
    key = np.zeros(len(terms), dtype=np.int64)
    for column in np.sort(terms, axis=1).T:
        if int(key.max(initial=0)) * base > _LARGEST_KEY:
            # Another digit would overflow, so the keys so far give way to their ranks.
            _, key = np.unique(key, return_inverse=True)
        key = key * base + column + 1
    return key


def union(sets: Sequence[Array]) -> Array:
    """Merge matrices of model terms, `sets`, keeping each term once, in order of first appearance.

    A term is a row of the numbers of the variables that it multiplies, in any order, padded with
    -1. Raises an FDRModelsError if the result has over 5 million terms, the most that a formula may
    have.
    """
    terms = stack(sets)
    _, first_rows = np.unique(keys(terms), return_index=True)
    terms = terms[np.sort(first_rows)]
    limits.check_candidates(len(terms))
    return terms


def locate(wanted: Array, terms: Array) -> Array:
    """Return, for each row of `wanted`, the row of `terms` that is the same product, or -1.

    Both have a row of variable numbers for each term, padded with -1. Their widths may differ.
    """
    if not len(terms):
        return np.full(len(wanted), -1)
    all_keys = keys(stack([terms, wanted]))
    term_keys, wanted_keys = all_keys[: len(terms)], all_keys[len(terms) :]
    order = np.argsort(term_keys)
    places = np.minimum(term_keys.searchsorted(wanted_keys, sorter=order), len(term_keys) - 1)
    rows = order[places]
    return np.where(term_keys[rows] == wanted_keys, rows, -1)


def without(terms: Array, unwanted: Array) -> Array:
    """Return the rows of `terms` that are not among the `unwanted` terms, as a formula's - does.

    In both, a row is a model term: the numbers of the variables that it multiplies, in any order,
    padded with -1.
    """
    return terms[locate(terms, unwanted) < 0]


def packed(terms: Array) -> Array:
    """Return a matrix of model `terms` with the padding (-1) of each row moved to its right.

    A row lists the numbers of the variables that one term multiplies. Columns that then hold only
    padding are dropped. Raises an FDRModelsError if a term multiplies more than 12.
    """
    width = int((terms >= 0).sum(axis=1).max(initial=1))
    limits.check_degree(width)
    order = np.argsort(terms < 0, axis=1, kind="stable")[:, :width]
    return np.take_along_axis(terms, order, axis=1)


def renumbered(terms: Array) -> tuple[Array, Array]:
    """Renumber the variables of some model `terms` from 0, skipping those that no term uses.

    A term is a row of the numbers of the variables that it multiplies, padded with -1. Returns the
    old number of each variable that is used, in ascending order, and the matrix of terms with the
    new numbers. The padding stays -1.
    """
    # With a -1 appended, the padding is the first distinct value even if no term is padded.
    distinct, places = np.unique(np.append(terms, -1), return_inverse=True)
    return distinct[1:], (places[:-1] - 1).reshape(terms.shape)


def cross(left: Array, right: Array) -> Array:
    """Return every product of a term in `left` and a term in `right`, as a formula's : does.

    In all three matrices a term is a row of variable numbers, padded with -1. A variable times
    itself is that variable, so a:b crossed with a is a:b. No term is repeated.
    """
    limits.check_candidates(len(left) * len(right))
    first = np.repeat(left, len(right), axis=0)
    second = np.tile(right, (len(left), 1))
    for column in first.T:
        second[second == column[:, None]] = -1
    return union([packed(np.hstack([first, second]))])


def up_to(terms: Array, degree: int) -> Array:
    """Return model `terms` and all their products of up to `degree` at a time.

    In both matrices a term is a row of variable numbers, padded with -1. For a, b and c with a
    degree of 2, the result is a, b, c, a:b, a:c and b:c, in that order. If there would be too many
    terms, an FDRModelsError is raised before any product is made.
    """
    count = len(terms)
    degree = min(degree, count)
    limits.check_degree(degree)
    limits.check_candidates(sum(comb(count, size) for size in range(1, degree + 1)))
    sets = [terms]
    for size in range(2, degree + 1):
        if terms.shape[1] > 1:
            sets.append(cross(terms, sets[-1]))
        else:  # the products of main effects are their combinations, which is far quicker
            sets.append(terms[_combinations(count, size), 0])
    return union(sets)


def _combinations(count: int, size: int) -> Array:
    """Return every way to choose `size` of the numbers below `count`, as (ways, size)."""
    if size == 2:
        return np.column_stack(np.triu_indices(count, 1))
    picks = np.fromiter(chain.from_iterable(combinations(range(count), size)), np.int32)
    return picks.reshape(-1, size)


def parts_of(terms: Array, rows: Array) -> Array:
    """Find the lower-order terms that some terms contain, as a:b contains a and b.

    One variable at a time is taken out of each term. If what remains is not in `terms` it is
    passed over, but its own parts still count: without a:b, the term a:b:c has the part a.

    Parameters
    ----------
    terms
        All the terms, as rows of variable numbers padded with -1.
    rows
        The rows of `terms` whose parts are wanted.

    Returns
    -------
    array of shape (pairs, 2)
        In each pair, the row of a term and the row of one of its parts.
    """
    pairs = [np.empty((0, 2), dtype=np.int64)]
    remainders = terms[rows]
    while len(rows):
        # Copy each product once for each of its variables, and take that variable out of the copy.
        degree = (remainders >= 0).sum(axis=1)
        copied, slots = np.nonzero((remainders >= 0) & (degree > 1)[:, None])
        rows = rows[copied]
        remainders = remainders[copied]
        remainders[np.arange(len(remainders)), slots] = -1

        part_rows = locate(remainders, terms)
        pairs.append(np.column_stack([rows, part_rows])[part_rows >= 0])

        if (part_rows >= 0).all():
            break

        # The remainders that the formula lacks go round again.
        lacking = np.column_stack([rows, np.sort(remainders, axis=1)])[part_rows < 0]
        lacking = np.unique(lacking, axis=0)
        rows = lacking[:, 0]
        remainders = lacking[:, 1:]
    return np.concatenate(pairs)
