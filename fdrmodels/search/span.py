"""An orthonormal basis of the model's columns, updated as terms enter and leave.

A column enters by Gram-Schmidt orthogonalisation, and leaves by a Householder reflection. Either
costs about one pass over the basis, so a search never factorises its model from scratch.
"""

from __future__ import annotations

import numpy as np

from fdrmodels._types import Array
from fdrmodels.search.sources import Source

_FIRST_CAPACITY = 16  # the columns for which there is room at first; it doubles when they are used
_REORTHOGONALISE = 0.5  # a unit column with less of its squared length left has lost digits


class Span:
    """The terms that are in a model, and an orthonormal basis of their columns.

    With the model's k columns as the rows of X (k, r), the basis is Q = W'X. A column's
    *tolerance* is its 1 - R² on the columns that are already in. The model starts empty.

    Parameters
    ----------
    source : gives the candidate columns, each of length 1.
    starts : (terms + 1,) term t owns the columns from ``starts[t]`` up to ``starts[t + 1]``.
    tolerance : a column whose tolerance is no more than this adds nothing to the basis.

    Attributes
    ----------
    terms : the terms in the model, in their order of entry.
    columns : the columns in the basis, in the order of the rows of `w`.
    aliased : the columns of terms in the model that add no rank.
    """

    def __init__(self, source: Source, starts: Array, tolerance: float) -> None:
        self.source = source
        self.starts = starts
        self.tolerance = tolerance
        self.terms: list[int] = []
        self.columns: list[int] = []
        self.aliased: list[int] = []
        self._q = np.zeros((_FIRST_CAPACITY, len(source.y)))
        self._w = np.zeros((_FIRST_CAPACITY, _FIRST_CAPACITY))

    @property
    def q(self) -> Array:
        """The orthonormal basis Q of the model's k columns, as rows (k, r). It is a live view."""
        return self._q[: len(self.columns)]

    @property
    def w(self) -> Array:
        """The matrix W (k, k) that turns the model's columns X into their orthonormal basis, W'X.

        It has a row for each column, so ``w @ (q @ y)`` are the least-squares coefficients, and
        ``w @ w.T`` is the inverse of X X'.
        """
        return self._w[: len(self.columns), : len(self.columns)]

    def columns_of(self, term: int) -> Array:
        """Return the numbers of a term's columns, whether or not the term is in the model."""
        return np.arange(*self.starts[term : term + 2])

    def laid_out(self, terms: list[int]) -> tuple[Array, Array]:
        """Return the numbers of the columns of `terms`, side by side, and where each term's begin.

        The second array has one more entry than there are terms: the total number of columns.
        """
        by_term = [self.columns_of(term) for term in terms]
        return np.concatenate(by_term), np.cumsum([0, *map(len, by_term)])

    def rows_of(self, term: int) -> list[int]:
        """Return the positions of a term's columns among the model's: their rows of `w`."""
        low, high = self.starts[term : term + 2].tolist()
        return [row for row, column in enumerate(self.columns) if low <= column < high]

    def add(self, term: int, protect: bool = False) -> Array:
        """Enter a term, and return the d directions that it adds to the basis, (d, r).

        If the model already explains all of the term's columns, d is 0 and the term stays out.
        `protect` also keeps it out if a column already in would fall below the tolerance.
        """
        size_before = len(self.columns)
        aliased = self._extend(range(self.starts[term], self.starts[term + 1]))
        if protect:
            largest_vif = (self.w**2).sum(axis=1).max(initial=0)
            if largest_vif * self.tolerance > 1:
                del self.columns[size_before:]
        if len(self.columns) > size_before:
            self.terms.append(term)
            self.aliased += aliased
        return self.q[size_before:]

    def outside(self, columns: Array) -> tuple[Array, Array, Array]:
        """Regress c candidate columns on the model, without entering them.

        Returns
        -------
        turn : (d, c) such that the rows of ``turn @ residuals`` are the d orthonormal directions
            that the columns would add to the model.
        coordinates : (c, k) the columns' coordinates in the model's basis `q`.
        residuals : (c, r) the columns less their projections on the model.
        """
        x = self.source.columns(columns)
        coordinates = x @ self.q.T
        x = x - coordinates @ self.q
        values, vectors = np.linalg.eigh(x @ x.T)
        adds_rank = values > self.tolerance
        turn = vectors[:, adds_rank].T / np.sqrt(values[adds_rank, None])
        return turn, coordinates, x

    def leaving(self, term: int) -> Array:
        """Return the d orthonormal directions that the model would lose without a term, (d, k).

        They are in the coordinates of the basis `q`. A direction is not lost if an aliased column
        of another term can take it over, so d can be less than the term's number of columns.
        """
        lost = _orthonormalised(self.w[self.rows_of(term)].T)
        stand_ins = self._aliased_outside(term)
        if stand_ins and lost.size:
            axes, sizes, _ = np.linalg.svd(lost.T @ self.q @ self.source.columns(stand_ins).T)
            taken_over = (sizes**2 > self.tolerance).sum()
            lost = lost @ axes[:, taken_over:]
        return lost.T

    def remove(self, term: int) -> tuple[Array, Array]:
        """Take a term out of the model, and return how the basis changed.

        Returns
        -------
        lost : (d, r) the orthonormal directions that left with the term's columns.
        regained : (e, r) the directions that columns of other terms, aliased until now, add back.
        """
        lost = [self._drop_column(row) for row in self.rows_of(term)[::-1]]
        self.terms.remove(term)
        size_without = len(self.columns)
        self.aliased = self._extend(self._aliased_outside(term))
        return np.reshape(lost, (-1, self._q.shape[1])), self.q[size_without:]

    def _aliased_outside(self, term: int) -> list[int]:
        """Return the model's aliased columns, leaving out any that belong to `term`."""
        low, high = self.starts[term], self.starts[term + 1]
        return [column for column in self.aliased if not low <= column < high]

    def _drop_column(self, row: int) -> Array:
        """Remove the column at position `row` from the basis, and return the direction lost, (r,).

        A Householder reflection, I - m m', turns the last direction of the basis into the one that
        only this column reaches. The other directions then span the remaining columns.
        """
        q, w = self.q, self.w
        mirror = w[row] / np.linalg.norm(w[row])
        mirror[-1] += 1 if mirror[-1] >= 0 else -1
        mirror *= np.sqrt(2 / (mirror @ mirror))
        q -= np.outer(mirror, mirror @ q)
        w -= np.outer(w @ mirror, mirror)
        w[row:-1] = w[row + 1 :].copy()
        del self.columns[row]
        return q[-1].copy()

    def _extend(self, columns: range | list[int]) -> list[int]:
        """Add each column to the basis in turn, and return the columns that fail the tolerance."""
        failed = []
        for column, x in zip(columns, self.source.columns(list(columns))):
            residual, coordinates = self._orthogonalise(x)
            tolerance = residual @ residual
            if tolerance <= self.tolerance:
                failed.append(column)
            else:
                self._append(column, residual, coordinates, length=tolerance**0.5)
        return failed

    def _orthogonalise(self, x: Array) -> tuple[Array, Array]:
        """Return a unit column's residual from the model (r,), and its coordinates in `q` (k,).

        If the residual is short then digits were lost, and the projection is made again: twice is
        enough to restore orthogonality.
        """
        q = self.q
        coordinates = q @ x
        residual = x - coordinates @ q
        if residual @ residual < _REORTHOGONALISE:
            correction = q @ residual
            residual = residual - correction @ q
            coordinates = coordinates + correction
        return residual, coordinates

    def _append(self, column: int, residual: Array, coordinates: Array, length: float) -> None:
        """Make a column's `residual` from the model, of this `length`, the basis's next direction.

        For a column x with `coordinates` c, that direction is (x - Q'c) / length. So W gains the
        column (-W c, 1) / length.
        """
        k = len(self.columns)
        if k == len(self._q):
            self._q = np.pad(self._q, ((0, k), (0, 0)))
            self._w = np.pad(self._w, (0, k))
        self._q[k] = residual / length
        self._w[:k, k] = self.w @ coordinates / -length
        self._w[k, :k] = 0
        self._w[k, k] = 1 / length
        self.columns.append(column)


def _orthonormalised(vectors: Array) -> Array:
    """Return orthonormal columns (k, d) that span the independent columns `vectors` (k, d)."""
    if vectors.shape[1] == 1:
        return vectors / np.linalg.norm(vectors)
    return np.linalg.qr(vectors)[0]
