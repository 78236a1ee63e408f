"""Least angle regression, and the exact lasso path, which also drops a coefficient at 0.

The path minimises RSS / 2 + λ|b|₁ as λ falls. While the active columns X and their signs s stay the
same, their coefficients are linear in λ:

    b(λ) = (XX')⁻¹ (Xy - λ s).

So is every other column's inner product with the residual. The piece ends at a *knot*: the largest
λ at which one of those products reaches ±λ, so that its column enters; or, for the lasso, at which
a coefficient reaches 0, so that its column leaves.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fdrmodels import _progress
from fdrmodels._types import Array
from fdrmodels.search.span import Span

_TIE = 1e-11  # columns that would enter within this share of a penalty are tied
_PERFECT = 1e-14  # a model with no more than this share of the sum of squares left fits perfectly


@dataclass(frozen=True)
class Knot:
    """A point at which a column enters or leaves the path of RSS / 2 + λ|b|₁, on unit columns.

    Attributes
    ----------
    column : the column's number.
    enters : whether it enters or leaves.
    penalty : the λ at which it does so.
    following : the λ of the next knot, or 0 if there is none.
    omega : the length of the change in the path's direction. It is NaN if the column leaves.
    columns, signs : the penalised columns that were in before this knot, and their signs.
    """

    column: int
    enters: bool
    penalty: float
    following: float
    omega: float
    columns: list[int]
    signs: list[float]


class _Piece(NamedTuple):
    """What could end one linear piece of the path.

    Attributes
    ----------
    entry_penalties : (columns,) the λ at which each column would enter, or 0 if it would not.
    entry_signs : (columns,) the sign with which it would enter.
    exit_penalties : (model's columns,) the λ at which each would leave, or 0 if it would not.
    """

    entry_penalties: Array
    entry_signs: Array
    exit_penalties: Array


class _Path:
    """A least angle or lasso path that is being followed, by changing the model in `span`.

    The columns that are in `span` at the start are not penalised. If `lasso`, a column leaves when
    its coefficient reaches 0. No column enters a model that has `most_columns`.

    Attributes
    ----------
    lengths : (columns,) the length of each column's part outside the starting model, by which its
        penalty is weighted. It is infinite if there is no such part.
    penalty : the λ of the latest knot.
    """

    def __init__(self, span: Span, lasso: bool, most_columns: float) -> None:
        self.span = span
        self.lasso = lasso
        self.most_columns = most_columns
        left = (span.source.norms > 0).astype(float)
        if span.columns:
            left = left - (span.source.inner(span.q) ** 2).sum(axis=0)
        self._always_barred = left <= span.tolerance
        self._barred = self._always_barred.copy()  # and the columns that the active ones span
        self.lengths = np.sqrt(np.where(self._always_barred, np.inf, left))
        self.penalty = np.inf
        self._term_of = np.repeat(np.arange(len(span.starts) - 1), np.diff(span.starts))
        self._signs: dict[int, float] = {}  # of the active penalised columns, in order of entry
        self._just_left: tuple[int, float] | None = None  # a column and its sign

    def advance(self) -> Knot | None:
        """Move a least angle or lasso path on to its next knot, where a column enters or leaves.

        The path's model is changed in place. Returns a record of the knot, with the column and the
        penalty λ, or None if the path has ended. The record's field for the λ of the knot after it
        is left at 0, for the caller to fill in.
        """
        while True:
            _progress.pulse(f"columns in the model: {len(self.span.columns)}")
            piece = self._piece()
            next_entry = piece.entry_penalties.max(initial=0)
            next_exit = piece.exit_penalties.max(initial=0)
            penalty = min(float(max(next_entry, next_exit)), self.penalty)
            if penalty <= 0:
                return None
            if next_entry < next_exit:
                return self._leave(self.span.columns[int(piece.exit_penalties.argmax())], penalty)
            column = int(np.argmax(piece.entry_penalties >= next_entry * (1 - _TIE)))
            if len(self.span.add(int(self._term_of[column]))):
                return self._record_entry(column, float(piece.entry_signs[column]), penalty)
            self._barred[column] = True

    def _signed_lengths(self) -> Array:
        """Return the gradient of the lasso's weighted L1 norm, for each column now in the model.

        That is the sign of the column's coefficient times its weight, or 0 if it is not penalised.
        The weight is the column's length after regression on the unpenalised columns.
        """
        gradient = np.zeros(len(self.span.columns))
        for place, column in enumerate(self.span.columns):
            if column in self._signs:
                gradient[place] = self._signs[column] * self.lengths[column]
        return gradient

    def _piece(self) -> _Piece:
        """Find what could end the current linear piece of a least angle or lasso path, as λ falls.

        Returns three arrays: the penalty λ at which each design column would enter; the sign with
        which it would enter; and the λ at which each of the model's columns would leave. A λ of 0
        means never. Along the piece, both the coefficients and the columns' inner products with the
        residual are linear in λ.
        """
        span, source = self.span, self.span.source
        gradient = self._signed_lengths()
        effects = span.q @ source.y
        shrinkage = gradient @ span.w  # of the effects, for each unit of λ
        vectors = np.array([source.y - effects @ span.q, shrinkage @ span.q])
        fixed, moving = source.inner(vectors) / self.lengths
        least_squares = span.w @ effects
        slopes = span.w @ shrinkage
        signs = np.sign(fixed)
        with np.errstate(divide="ignore", invalid="ignore"):
            entries = np.where(signs * moving < 1, np.abs(fixed) / (1 - signs * moving), 0)
            exits = np.where(gradient * slopes < 0, least_squares / slopes, 0)

        entries[self._barred] = 0
        entries[span.columns] = 0
        if self._just_left is not None:
            column, old_sign = self._just_left
            if signs[column] == old_sign:
                entries[column] = 0  # it would return at the very knot at which it left
        is_perfect = source.tss - effects @ effects <= _PERFECT * source.tss
        if len(span.columns) >= self.most_columns or is_perfect:
            entries[:] = 0
        is_ahead = exits < self.penalty * (1 - 1e-12)
        return _Piece(entries, signs, np.where(is_ahead & self.lasso, exits, 0))

    def _record_entry(self, column: int, sign: float, penalty: float) -> Knot:
        """Note that `column` has just entered a least angle or lasso path, and return that knot.

        Its coefficient has this `sign`, and it entered at λ = `penalty`, which becomes the path's
        current λ. The record of the knot also has the penalised columns that were in before, their
        signs, and the length of the change in the path's direction.
        """
        columns, signs = list(self._signs), list(self._signs.values())
        self._signs[column] = sign
        self._just_left = None
        self.penalty = penalty
        omega = float(abs(self._signed_lengths() @ self.span.w[:, -1]))
        return Knot(column, True, penalty, 0.0, omega, columns, signs)

    def _leave(self, column: int, penalty: float) -> Knot:
        """Take `column` out of a lasso path's model at λ = `penalty`, and return a record of it.

        The record also has the penalised columns that were in before, and their signs.
        """
        columns, signs = list(self._signs), list(self._signs.values())
        self._just_left = (column, self._signs.pop(column))
        self.span.remove(int(self._term_of[column]))
        self._barred = self._always_barred.copy()
        self.penalty = penalty
        return Knot(column, False, penalty, 0.0, np.nan, columns, signs)


def knots(
    span: Span, lasso: bool, most_entries: int, most_columns: float
) -> tuple[list[Knot], Array]:
    """Follow a least angle or lasso path, and return the knots at which columns enter or leave.

    Parameters
    ----------
    span : the starting model, with the response and all candidate columns. Its own columns go
        unpenalised, and every other term must be one column. It is changed in place.
    lasso : whether a column leaves when its coefficient reaches 0.
    most_entries : the path stops before an entry beyond this number.
    most_columns : no column enters a model that has this many.

    Returns
    -------
    knots : a record of each, with its column and penalty, in order of falling penalty.
    lengths : (columns,) each column's length after regression on the starting model, by which
        its penalty is weighted. It is infinite if that model explains the column.
    """
    path = _Path(span, lasso, most_columns)
    passed: list[Knot] = []
    entries = 0
    for knot in iter(path.advance, None):
        if passed:
            passed[-1] = replace(passed[-1], following=knot.penalty)
        if knot.enters:
            if entries >= most_entries:
                break
            entries += 1
        passed.append(knot)
    return passed, path.lengths
