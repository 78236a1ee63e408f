"""A multinomial model's lifted columns, held without building them.

A search sees a multinomial model as one regression on (equations × n) rows, in which every design
column has a copy for each equation. That matrix grows with the square of the number of levels, and
is nearly all zeros. But any of its columns, and any combination of them, is in each equation some
combination of the m ordinary columns. So it is enough to hold those, and the small array of
coefficients that combines them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NoReturn, cast

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.levels.search import Lifted
from fdrmodels.search.sources import ColumnIndex, Source
from fdrmodels.search.span import Span


@dataclass(frozen=True, eq=False)
class LiftedColumns:
    """Stands in for an array (k, equations × n) of a multinomial model's k lifted columns.

    It does only what a search does with its columns x: ``len(x)``, ``x[some]``, ``a @ x``,
    ``x @ vector``, ``x @ z.T``, ``x - z``, ``x / lengths``, ``np.vstack``, ``np.linalg.norm`` along
    each column, and the R of ``np.linalg.qr(x.T)``. Anything else raises a TypeError, so the whole
    array is never built by accident.

    Attributes
    ----------
    plain : (m, n) ordinary columns, with a value for each of the n cases.
    loadings : (k, m, equations) in equation e, lifted column j is ``loadings[j, :, e] @ plain``.
    """

    plain: Array
    loadings: Array
    __array_ufunc__ = None  # which makes NumPy leave ``array @ self`` to `__rmatmul__`

    @classmethod
    def of(cls, plain: Array, equations: int) -> LiftedColumns:
        """Return a copy of each of the m columns `plain` (m, n) for each of so many `equations`.

        Column j's copy for equation e has the number ``j * equations + e``.
        """
        count = len(plain) * equations
        return cls(plain, np.eye(count).reshape(count, len(plain), equations))

    def as_array(self) -> Array:
        """Return this same object, typed as the array that it stands in for."""
        return cast(Array, self)

    @property
    def equations(self) -> int:
        """The number of logit equations."""
        return int(self.loadings.shape[2])

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the array that this stands in for, (k, equations × n)."""
        return len(self), self.equations * self.plain.shape[1]

    @property
    def size(self) -> int:
        """The number of values in the array that this stands in for."""
        return len(self) * self.shape[1]

    @property
    def flat_loadings(self) -> Array:
        """The loadings as a matrix, (k, m × equations)."""
        return self.loadings.reshape(len(self), len(self.plain) * self.equations)

    @property
    def T(self) -> _Transposed:
        """The transpose, (equations × n, k)."""
        return _Transposed(self)

    def on_cases(self, cases: Array | slice) -> Array:
        """Build the lifted columns for just some `cases`, as an array (k, equations × cases)."""
        plain = self.plain[:, cases]
        by_equation = self.loadings.swapaxes(1, 2).reshape(len(self) * self.equations, len(plain))
        return (by_equation @ plain).reshape(len(self), self.equations * plain.shape[1])

    def trimmed(self) -> LiftedColumns:
        """Return the same lifted columns, without the ordinary ones that none of them uses."""
        used = self.loadings.any(axis=(0, 2))
        return LiftedColumns(self.plain[used], self.loadings[:, used])

    def __len__(self) -> int:
        return len(self.loadings)

    def __getitem__(self, which: ColumnIndex) -> LiftedColumns:
        """Return the lifted columns that `which` picks: a slice, a mask or their numbers."""
        return LiftedColumns(self.plain, self.loadings[which, :, :])

    def __rmatmul__(self, coefficients: Array) -> Array | LiftedColumns:
        """Return the log odds (equations × n,) at k `coefficients`; for (d, k), d new columns."""
        loadings = coefficients @ self.flat_loadings
        loadings = loadings.reshape(*coefficients.shape[:-1], len(self.plain), self.equations)
        if coefficients.ndim == 1:
            return (loadings.T @ self.plain).ravel()
        return LiftedColumns(self.plain, loadings)

    def __matmul__(self, other: Array | _Transposed) -> Array:
        """Return the inner products with a vector (equations × n,), or with other columns."""
        if isinstance(other, _Transposed):
            others = other.T
            with_plain = (self.plain @ others.plain.T) @ others.loadings
            return np.tensordot(self.loadings, with_plain, axes=([1, 2], [1, 2]))
        by_equation = other.reshape(self.equations, self.plain.shape[1])
        return self.flat_loadings @ (self.plain @ by_equation.T).ravel()

    def __sub__(self, other: LiftedColumns) -> LiftedColumns:
        """Return these k columns less k `other` ones."""
        both = stacked([self, other])
        return LiftedColumns(both.plain, both.loadings[: len(self)] - both.loadings[len(self) :])

    def __truediv__(self, lengths: Array) -> LiftedColumns:
        """Return the columns, each divided by its entry of `lengths` (k, 1)."""
        return LiftedColumns(self.plain, self.loadings / lengths.reshape(len(self), 1, 1))

    def __array__(self, *args: object, **options: object) -> NoReturn:
        raise TypeError("A multinomial model's lifted columns are built only by on_cases().")

    def __array_function__(
        self,
        function: Callable[..., Array],
        types: object,
        args: tuple[Sequence[LiftedColumns], ...],
        options: dict[str, object],
    ) -> Array | LiftedColumns:
        """Serve ``np.vstack``, and ``np.linalg.norm`` with ``axis=1``."""
        if function is np.vstack:
            return stacked(args[0])
        if function is np.linalg.norm and options.get("axis") == 1:
            lengths = np.linalg.norm(self.compressed(), axis=1)
            return lengths[:, None] if options.get("keepdims") else lengths
        return NotImplemented

    def compressed(self) -> Array:
        """Return k short columns, (k, at most m × equations), with the inner products of these."""
        triangle = np.linalg.qr(self.plain.T, mode="r")
        return (triangle @ self.loadings).reshape(len(self), len(triangle) * self.equations)


@dataclass(frozen=True)
class _Transposed:
    """The transpose (equations × n, k) of some lifted columns, which are its own transpose `T`."""

    T: LiftedColumns
    __array_ufunc__ = None

    def __array_function__(
        self, function: Callable[..., Array], types: object, args: object, options: dict[str, str]
    ) -> Array:
        """Serve ``np.linalg.qr`` with ``mode="r"``."""
        if function is np.linalg.qr and options == {"mode": "r"}:
            return np.asarray(np.linalg.qr(self.T.compressed().T, mode="r"))
        return NotImplemented


def stacked(parts: Sequence[LiftedColumns]) -> LiftedColumns:
    """Return the lifted columns of all the `parts` in turn. They share equal ordinary columns."""
    place_of: dict[bytes, int] = {}
    places = [
        [place_of.setdefault(column.tobytes(), len(place_of)) for column in part.plain]
        for part in parts
    ]
    plain = np.empty((len(place_of), parts[0].plain.shape[1]))
    loadings = []
    for part, own_places in zip(parts, places):
        plain[own_places] = part.plain
        to_shared = np.eye(len(plain))[:, own_places]
        loadings.append(to_shared @ part.loadings)
    return LiftedColumns(plain, np.concatenate(loadings))


class MultinomialSource(Lifted):
    """A multinomial search's candidate columns, which it hands out as `LiftedColumns`."""

    def columns(self, which: ColumnIndex) -> Array:
        """Return the k lifted columns numbered `which`, standing in for (k, equations × n)."""
        plain_numbers, equation_of = np.divmod(np.arange(len(self.norms))[which], self.equations)
        distinct, place_of = np.unique(plain_numbers, return_inverse=True)
        loadings = np.zeros((len(place_of), len(distinct), self.equations))
        loadings[np.arange(len(place_of)), place_of, equation_of] = 1
        return LiftedColumns(self.plain.columns(distinct), loadings).as_array()

    def inner(self, vectors: Array) -> Array:
        """Return the inner products (k, lifted candidates) with k `LiftedColumns`, `vectors`."""
        lifted = cast(LiftedColumns, vectors)
        products = self.plain.inner(lifted.plain).T @ lifted.loadings
        return products.reshape(len(lifted), len(self.norms))


class MultinomialSpan(Span):
    """The terms in a multinomial model, and an orthonormal basis of their lifted columns.

    Every equation has the same columns, on rows of its own. So the basis is that of the ordinary
    columns, once for each equation, and only that one is stored. `Span` describes the members.
    """

    def __init__(self, source: Source, starts: Array, tolerance: float) -> None:
        lifted = cast(Lifted, source)
        self._equations = lifted.equations
        self._plain = Span(lifted.plain, starts // lifted.equations, tolerance)
        self.source = source
        self.starts = starts
        self.tolerance = tolerance
        self._list_columns()

    def _list_columns(self) -> None:
        """Bring `terms`, `columns` and `aliased` up to date with the ordinary columns' span."""
        plain = self._plain
        equations = range(self._equations)
        self.terms = plain.terms
        self.columns = [j * len(equations) + e for j in plain.columns for e in equations]
        self.aliased = [j * len(equations) + e for j in plain.aliased for e in equations]

    @property
    def _ordinary(self) -> Span:
        """The span of the ordinary columns, at this one's tolerance, which a search may change."""
        self._plain.tolerance = self.tolerance
        return self._plain

    def _lifted(self, vectors: Array) -> Array:
        """Return a copy of each of the ordinary `vectors` (d, n) for each equation."""
        return LiftedColumns.of(vectors, self._equations).as_array()

    def _for_each_equation(self, matrix: Array) -> Array:
        """Return what a `matrix` that combines ordinary columns becomes for their lifted copies."""
        equations = self._equations
        kronecker = matrix[:, None, :, None] * np.eye(equations)[:, None]  # np.kron is slower
        return kronecker.reshape(matrix.shape[0] * equations, matrix.shape[1] * equations)

    @property
    def q(self) -> Array:
        return self._lifted(self._plain.q)

    @property
    def w(self) -> Array:
        return self._for_each_equation(self._plain.w)

    def add(self, term: int, protect: bool = False) -> Array:
        gained = self._ordinary.add(term, protect)
        self._list_columns()
        return self._lifted(gained)

    def outside(self, columns: Array) -> tuple[Array, Array, Array]:
        """Regress whole terms' lifted `columns` on the model: see `Span.outside`."""
        plain_numbers = columns[:: self._equations] // self._equations
        turn, coordinates, residuals = self._ordinary.outside(plain_numbers)
        for_each = self._for_each_equation
        return for_each(turn), for_each(coordinates), self._lifted(residuals)

    def leaving(self, term: int) -> Array:
        return self._for_each_equation(self._ordinary.leaving(term))

    def remove(self, term: int) -> tuple[Array, Array]:
        lost, regained = self._ordinary.remove(term)
        self._list_columns()
        return self._lifted(lost), self._lifted(regained)
