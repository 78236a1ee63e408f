"""``curve(x)``: a natural cubic spline of 3 df, which holds x itself as its first column.

It has four knots, and is straight beyond the outer two. Its other two columns are the *bends*: each
is 1 at one inner knot and 0 at the other three. So the coefficient of x is the slope from the first
knot to the last, and that of a bend is the curve's height above that line at an inner knot. Both
mean the same whether or not x is in the model as a term of its own.
"""

from __future__ import annotations

import ast
from dataclasses import replace

import numpy as np
import patsy
from numpy.typing import ArrayLike

from fdrmodels._types import Array
from fdrmodels.design.coding.factors import Factor

SUFFIXES = ("[slope]", "[bend1]", "[bend2]")
LEAST_VALUES = 4  # the distinct values that a variable needs for a curve
LEAST_VALUES_OFFERED = 10  # the distinct values that it needs for ``curves=True`` to offer one
_QUANTILES = (0.05, 0.35, 0.65, 0.95)  # Harrell's, for four knots


def knots_of(distinct: Array) -> Array:
    """Return a spline's four knots: the 5, 35, 65 and 95% quantiles of a variable's values.

    `distinct` has each value once, in rising order. That keeps the knots apart where most rows
    share a value. It also keeps them the same when rows are repeated, as by frequency weights,
    split follow-up or imputation.
    """
    places = np.arange(len(distinct))
    return np.interp(np.multiply(_QUANTILES, places[-1]), places, distinct)


def columns(x: Array, knots: Array) -> Array:
    """Return the natural cubic spline of x with four knots, as a matrix of shape (rows, 3).

    The first column is x. Each of the others is 1 at one inner knot and 0 at the other knots. A row
    whose x is not finite gets NaN. Raises ValueError unless the four knots rise.
    """
    widths = knots[1:] - knots[:-1]
    if len(knots) != 4 or not (widths > 0).all():
        raise ValueError("a curve needs four distinct knots")
    # Powers of x could overflow or vanish, so distances are measured in spans of the knots.
    span = knots[-1] - knots[0]
    polynomials = _polynomials(widths / span)

    matrix = np.empty((len(SUFFIXES), len(x)))  # so that each column lies together in memory
    line, *bends = matrix
    line[:] = x
    line[np.isinf(x)] = np.nan

    pieces = np.zeros(len(x), dtype=np.int8)
    for knot in knots:
        pieces += line > knot
    pieces = pieces.astype(np.intp)
    starts = np.append(knots[0], knots)
    distance = (line - starts[pieces]) / span

    for bend, (highest, *lower) in zip(bends, polynomials):
        bend[:] = highest[pieces]
        for coefficients in lower:  # Horner's rule
            bend *= distance
            bend += coefficients[pieces]
    return matrix.T


def _polynomials(widths: Array) -> Array:
    """Return the cubics that make up a natural spline's two bends, as (bends, powers, pieces).

    The four knots, which are `widths` (3,) apart, cut the axis into five pieces. The outer two are
    straight. Each cubic is in the distance from the knot where its piece starts, or for the first
    piece where it ends. The powers run from 3 down to 0.
    """
    heights = np.eye(4)[1:3]  # of each bend, at each knot
    chords = (heights[:, 1:] - heights[:, :-1]) / widths

    # The second derivative is 0 at the outer knots, and keeps the slope unbroken at the inner ones.
    left, middle, right = widths
    equations = np.array([[2 * (left + middle), middle], [middle, 2 * (middle + right)]])
    curvatures = np.zeros((2, 4))
    curvatures[:, 1:3] = np.linalg.solve(equations, 6 * (chords[:, 1:] - chords[:, :-1]).T).T
    at_start, at_end = curvatures[:, :-1], curvatures[:, 1:]
    start_slopes = chords - widths * (2 * at_start + at_end) / 6
    end_slopes = chords + widths * (at_start + 2 * at_end) / 6

    polynomials = np.zeros((2, 4, 5))
    cubic, square, linear, constant = polynomials.swapaxes(0, 1)
    cubic[:, 1:4] = (at_end - at_start) / (6 * widths)
    square[:, 1:4] = at_start / 2
    linear[:, 0] = start_slopes[:, 0]
    linear[:, 1:4] = start_slopes
    linear[:, 4] = end_slopes[:, -1]
    constant[:, 1:] = heights
    return polynomials


def bends_in_patsy(argument: str, knots: Array) -> str:
    """Return patsy formula text for the two non-linear columns of the natural spline of x.

    `argument` is the text for x, and `knots` has the spline's four knots. The text uses only
    patsy's ``cr()``, so it works without this package's ``curve(x)``.
    """
    low, *inner, high = map(float, knots)
    return f"cr({argument}, knots={inner!r}, lower_bound={low!r}, upper_bound={high!r}).T[1:3].T"


class _CurveTransform:
    """The transform behind ``curve(x)``, which learns its knots a block of rows at a time.

    Its methods are those that patsy asks of a stateful transform. Its attributes are stored in
    model files under their names.
    """

    def __init__(self) -> None:
        """Start a natural cubic spline, as a patsy stateful transform that has seen no data."""
        self._seen: list[Array] = []

    def memorize_chunk(self, x: ArrayLike) -> None:
        """Store the distinct finite values of x in one block of rows, to place spline knots by."""
        values = _one_column(x)
        self._seen.append(np.unique(values[np.isfinite(values)]))

    def memorize_finish(self) -> None:
        """Place a spline's four knots at quantiles of the distinct values seen in the data.

        patsy calls this after the last block of rows. The knots and the number of distinct values
        are stored, and the values are discarded.
        """
        if len(self._seen) == 1:
            distinct = self._seen[0]
        else:
            distinct = np.unique(np.concatenate([*self._seen, []]))
        self._distinct = len(distinct)
        if len(distinct):
            self._all_knots = knots_of(distinct)
        else:
            self._all_knots = np.empty(0)
        del self._seen

    def transform(self, x: ArrayLike) -> Array:
        """Return the natural cubic spline basis of x at the four fitted knots, (rows, 3).

        The first column is x itself. Each of the others is 1 at one inner knot and 0 at the other
        knots.
        """
        return columns(_one_column(x), np.asarray(self._all_knots, dtype=float))


def _one_column(x: ArrayLike) -> Array:
    """Return x, the argument of the spline ``curve(x)`` in a formula, as an array of floats.

    Raises ValueError unless it is one-dimensional and numeric.
    """
    values = np.asarray(x)
    if values.ndim != 1 or values.dtype.kind not in "fiu":
        raise ValueError("curve() takes one column of numbers")
    return values.astype(float, copy=False)


curve = patsy.stateful_transform(_CurveTransform)
curve.__name__ = curve.__qualname__ = "curve"  # so that it is still this function after pickling


def curve_of(factor: Factor, written: str = "") -> Factor:
    """Return the formula expression ``curve(x)``, a natural cubic spline, of `factor` as x.

    `factor` is a numeric column or expression. The knots are still to be fitted. `written` is how x
    appears in the new label. By default that is x's own label.
    """
    label = f"curve({written or factor.label})"
    code = f"curve({factor.code or '_c0'})"
    return Factor(label, factor.sources, code, {**factor.names, "curve": curve})


def is_curve(factor: Factor) -> bool:
    """Test whether `factor`, an expression in a formula, is this package's spline ``curve(x)``.

    A user's own function of that name does not count.
    """
    return factor.names.get("curve") is curve


def argument_of(factor: Factor) -> Factor:
    """Return the column or expression x inside `factor`, a formula's spline ``curve(x)``.

    Only the result's Python code and input columns are those of x, which is enough to find x in a
    formula. Its label is still the spline's.
    """
    code = "_c0"
    if factor.code != "curve(_c0)":  # the usual case needs no parsing
        call = ast.parse(factor.code, mode="eval").body
        assert isinstance(call, ast.Call)
        code = ast.unparse(call.args[0])
    if code == "_c0":  # a bare column has no code
        code = ""
    return replace(factor, code=code, names={}, state={})


def learnt(factor: Factor) -> tuple[Array, int]:
    """Return the knots of a fitted spline ``curve(x)``, and how many distinct values x had.

    `factor` is that expression in a formula.
    """
    states = [state for name, state in factor.state.items() if name.endswith("__curve__")]
    return states[0]["_all_knots"], states[0]["_distinct"]
