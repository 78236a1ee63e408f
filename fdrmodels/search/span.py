"""An orthonormal basis of the model's columns, updated as terms enter and leave.

A column enters by Gram-Schmidt orthogonalisation, and leaves by a Householder reflection. Either
costs about one pass over the basis, so a search never factorises its model from scratch.
"""

from __future__ import annotations

import numpy as np

from fdrmodels import _progress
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
        """An orthonormal basis of the model's k columns, (k, r), with one basis vector in each row.

        r is the length of a column. The array is a view, which changes as terms enter and leave.
        """
        return self._q[: len(self.columns)]

    @property
    def w(self) -> Array:
        """The matrix W (k, k) that turns the model's k columns into an orthonormal basis of them.

        With the columns as the rows of X, the basis is Q = W'X. So W has a row for each column, W Q
        y are the least-squares coefficients for a response y, and W W' is the inverse of X X'.
        """
        return self._w[: len(self.columns), : len(self.columns)]

    def columns_of(self, term: int) -> Array:
        """Return the numbers of the design columns of a term, whether or not it is in the model."""
        return np.arange(self.starts[term], self.starts[term + 1])

    def laid_out(self, terms: list[int]) -> tuple[Array, Array]:
        """Return the numbers of the design columns of `terms` in one array, and each term's offset.

        The offsets say where each term's columns begin in that array. They end with one more entry,
        the total number of columns.
        """
        firsts = self.starts[:-1][terms]
        widths = self.starts[1:][terms] - firsts
        offsets = np.append(0, widths.cumsum())
        return np.arange(offsets[-1]) + np.repeat(firsts - offsets[:-1], widths), offsets

    def rows_of(self, term: int) -> list[int]:
        """Return the positions of a term's columns in the model's list of independent columns.

        The result is empty if the term numbered `term` is not in the model.
        """
        low, high = self.starts[term : term + 2].tolist()
        return [row for row, column in enumerate(self.columns) if low <= column < high]

    def add(self, term: int, protect: bool = False) -> Array:
        """Add a term to the model, and return the d vectors that its orthonormal basis gains.

        They are (d, r), where r is the length of a column. A column adds a vector only if its 1 -
        R² on those already in is above the model's collinearity tolerance. If no column of the term
        does, d is 0 and the term stays out. If `protect`, it also stays out if it would leave any
        column's 1 - R² on all the others below that tolerance.
        """
        _progress.pulse()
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
        """Regress the c design columns numbered `columns` on the model's k, without entering them.

        Returns
        -------
        turn : (d, c) such that the rows of ``turn @ residuals`` are the d vectors that the columns
            would add to the model's orthonormal basis.
        coordinates : (c, k) the columns' coordinates in that basis as it stands.
        residuals : (c, length of a column) the columns less their projections on the model.
        """
        x = self.source.columns(columns)
        coordinates = x @ self.q.T
        x = x - coordinates @ self.q
        values, vectors = np.linalg.eigh(x @ x.T)
        adds_rank = values > self.tolerance
        turn = vectors[:, adds_rank].T / np.sqrt(values[adds_rank, None])
        return turn, coordinates, x

    def leaving(self, term: int) -> Array:
        """Return d orthonormal vectors for what the model's column space would lose without a term.

        They are (d, k), in the coordinates of the orthonormal basis of the model's k columns.
        Nothing is removed. A dimension is not lost if an aliased column of another term can take it
        over, so d can be less than the term's number of columns.
        """
        lost = _orthonormalised(self.w[self.rows_of(term)].T)
        stand_ins = self._aliased_outside(term)
        if stand_ins and lost.size:
            axes, sizes, _ = np.linalg.svd(lost.T @ self.q @ self.source.columns(stand_ins).T)
            taken_over = (sizes**2 > self.tolerance).sum()
            lost = lost @ axes[:, taken_over:]
        return lost.T

    def remove(self, term: int) -> tuple[Array, Array]:
        """Take a term out of the model, and return how the model's orthonormal basis changed.

        Returns
        -------
        lost : (d, length of a column) the orthonormal vectors that left with the term's columns.
        regained : (e, length of a column) those that columns of other terms, aliased until now,
            add back.
        """
        lost = [self._drop_column(row) for row in self.rows_of(term)[::-1]]
        self.terms.remove(term)
        size_without = len(self.columns)
        self.aliased = self._extend(self._aliased_outside(term))
        return np.reshape(lost, (-1, self._q.shape[1])), self.q[size_without:]

    def _aliased_outside(self, term: int) -> list[int]:
        """List the model's aliased columns (those that add no rank) by number, except `term`'s."""
        low, high = self.starts[term], self.starts[term + 1]
        return [column for column in self.aliased if not low <= column < high]

    def _drop_column(self, row: int) -> Array:
        """Remove the model's column at position `row`, and return the unit vector that is lost.

        That vector is the column's residual from the model's other columns, scaled to length 1, up
        to sign. A Householder reflection, I - m m', is applied in place to the model's orthonormal
        basis to make it the last basis vector. The others then span the remaining columns.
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
        """Add the design columns numbered `columns` to the model's orthonormal basis, one by one.

        A column is skipped if its 1 - R² on those already in is no more than the model's
        collinearity tolerance. Returns the numbers of the columns that were skipped.
        """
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
        """Regress a column `x` of norm 1 on the model, and return its residual and coordinates.

        The coordinates (k,) are in the orthonormal basis of the model's k columns. If the residual
        is short then digits were lost, and the projection is made again: twice is enough to restore
        orthogonality.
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
        """Add the design column numbered `column` to the model, by one step of Gram-Schmidt.

        `residual` is the column less its projection on the model, and `length` is the norm of that.
        Their ratio becomes the next vector of the model's orthonormal basis. `coordinates`, c, are
        the column's in the basis so far. The matrix W that turns the model's columns into the basis
        gains the column (-W c, 1) / length.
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
    """Return orthonormal columns (k, d) with the same span as the columns of `vectors` (k, d).

    Those must be linearly independent.
    """
    if vectors.shape[1] == 1:
        return vectors / np.linalg.norm(vectors)
    return np.linalg.qr(vectors)[0]
