"""The checks that are made just before a stored term indexes, combines or calls anything.

A model file may come from anyone. To charge for a result once it exists would be too late if that
result is enormous, so each operation that could be costly is sized beforehand from its arguments.
Every check here raises Forbidden to refuse the operation.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fdrmodels.design.model_file.budget import FRAME_COLUMN, NUMBER, TEXT, Budget, cells_in, extent
from fdrmodels.design.model_file.operations import Forbidden, Operation

# Each spline's positional arguments after x, as far as they can affect its width.
_SPLINE_ARGUMENTS = {
    "curve": (),
    "bs": ("df", "knots", "degree"),
    **dict.fromkeys(["cr", "cc"], ("df", "knots", "lower_bound", "upper_bound", "constraints")),
}
_TAKE_FUNCTIONS = ("C", "astype", "map")  # as a contrast, a type and a mapping

# What slow work is charged, as bytes or as a multiple of the bytes that it handles.
_PASS = 2_000  # for starting one pass over the rows
_DATE_PARSING = 8
_WORKING_ARRAYS = 4  # that patsy makes for each column of a transform
_MULTIPLICATIONS_A_BYTE = 4


def is_transform(function: object) -> bool:
    """Test whether a function is a patsy stateful transform, which learns from the fitted rows."""
    return hasattr(function, "__patsy_stateful_transform__")


def _is_number(value: object) -> bool:
    """Test whether a value is one number that NumPy can hold without making it an object."""
    if isinstance(value, int):
        return abs(value) < 2**63
    return isinstance(value, float | np.number)


def check_indexing(budget: Budget, owner: Any, key: Any) -> None:
    """Raise Forbidden if ``owner[key]``, in a formula from an untrusted model file, is unsafe.

    It is if either is a function, or if the result could exceed `budget`, the memory that the
    expression may still use. Slices and boolean masks can only shrink a value. An array of
    positions can repeat rows, so it is allowed only on one axis, never on a Series, and only if the
    result would fit.
    """
    if callable(owner) or callable(key):
        raise Forbidden("looks inside a function")
    parts = key if isinstance(key, tuple) else (key,)
    picks = [np.asarray(part) for part in parts if np.ndim(part)]
    if all(pick.dtype == bool for pick in picks):
        return
    # Repeated labels would multiply when pandas aligns two columns.
    if isinstance(owner, pd.Series) or len(picks) > 1:
        raise Forbidden("picks rows by number")
    cell_bytes = extent(owner).cell_bytes
    shape = np.shape(owner)
    cells_a_pick = max(shape) if len(shape) > 1 else 1
    budget.check((picks[0].size, cells_a_pick), cell_bytes)


def check_broadcast(budget: Budget, values: Collection[Any]) -> None:
    """Raise Forbidden if an elementwise operation on `values` would give too large a result.

    `values` are the operands, in a formula from an untrusted model file. Their broadcast size is
    compared with `budget`, the memory that the expression may still use, from which nothing is
    deducted.
    """
    # Cells of text are joined by +, so their sizes add.
    joined_bytes = sum(extent(value).cell_bytes for value in values if not _is_number(value))
    cell_bytes = max(NUMBER, joined_bytes)
    shapes = [np.shape(value) for value in values]
    if {type(value) for value in values} >= {pd.Series, pd.DataFrame}:
        # pandas matches the series' index to the frame's columns
        rows = max(shape[0] for shape in shapes if len(shape) == 2)
        columns = sum(shape[-1] for shape in shapes if shape)
        budget.check((rows, columns), cell_bytes)
        budget.check((columns,), FRAME_COLUMN)
    else:
        budget.check(np.broadcast_shapes(*shapes), cell_bytes)


def pay_for_matrix_product(budget: Budget, left: Any, right: Any) -> None:
    """Deduct the work of ``left @ right`` from `budget`, raising Forbidden if it is too costly.

    `budget` is the memory and time that an expression from an untrusted model file may still use.
    The product itself is not computed.
    """
    shape = np.shape(left)[:-1] + np.shape(right)[1:]
    budget.check(shape)
    multiplications = cells_in(shape + np.shape(right)[:1])
    budget.spend(multiplications / _MULTIPLICATIONS_A_BYTE)


def check_call(
    budget: Budget,
    name: str,
    operation: Operation,
    given: list[object],
    keywords: Mapping[str, object],
    owner: Collection[object] = (),
) -> None:
    """Vet a call in a formula from an untrusted model file, before the call is made.

    Raises Forbidden if it has arguments that it may not have, or would cost too much.

    Parameters
    ----------
    budget
        The memory and time that the expression may still use. Slow work is deducted in place.
    name, operation
        The name of the function or method, and the description of the arguments it may take.
    given, keywords
        The call's positional and keyword arguments.
    owner
        For a method, a list that holds the object whose method it is. Empty for a function.
    """
    if len(given) > operation.positional or set(keywords) - set(operation.keywords):
        raise Forbidden(f"gives {name} an argument that is not listed for it")
    arguments = [*owner, *given, *keywords.values()]
    if name not in _TAKE_FUNCTIONS and any(map(callable, arguments)):
        raise Forbidden(f"gives {name} a function")
    if name == "map" and any(map(is_transform, arguments)):
        raise Forbidden("gives map a transform")
    if name == "str" and not all(np.isscalar(value) or value is None for value in given):
        raise Forbidden("gives str several values")
    if name in ("mean", "median", "std") and extent(arguments[0]).cell_bytes >= TEXT:
        raise Forbidden("averages text")
    if operation.elementwise:
        check_broadcast(budget, arguments)
    elif name in ("astype", "map", "shift"):
        _check_new_cells(budget, name, arguments)
    elif name in ("startswith", "endswith"):  # a pass over the rows for each pattern
        patterns = extent(arguments[1:]).cells
        budget.spend(patterns * (_PASS + NUMBER * budget.rows))


def _check_new_cells(budget: Budget, name: str, arguments: list[object]) -> None:
    """Raise Forbidden if pandas' astype, map or shift could give too large a result.

    `name` says which method is called, by a formula from an untrusted model file. Each can put text
    in every cell of its column. `arguments` has that column first, and then the method's own
    arguments. `budget` is the memory and time that the expression may still use. Converting text to
    dates is slow, and is deducted from it.
    """
    column, *options = arguments
    new_cell_bytes = sum(extent(value).cell_bytes for value in arguments) + TEXT
    cells, cell_bytes = extent(column)
    budget.check((cells,), new_cell_bytes)
    type_names = "".join(value for value in options if isinstance(value, str))
    if name == "astype" and cell_bytes >= TEXT and "datetime" in type_names:
        budget.spend(cells * _DATE_PARSING * new_cell_bytes)


def pay_for_learning(
    budget: Budget, name: str, given: list[Any], keywords: Mapping[str, Any]
) -> None:
    """Deduct from `budget` the cost of fitting the patsy transform `name`, such as "bs".

    `budget` is the memory and time that an expression from an untrusted model file may still use.
    The cost is reckoned before fitting, for the most columns that a spline's positional and keyword
    arguments, `given` and `keywords`, could ask for. Raises Forbidden if that is too costly.
    """
    options = dict(zip(_SPLINE_ARGUMENTS.get(name, ()), given[1:])) | dict(keywords)
    # The degree counts twice, because it adds knots at both ends.
    counts = [abs(float(options.get(key) or 0)) for key in ("df", "degree", "degree")]
    sizes = [extent(options.get(key)).cells for key in ("knots", "constraints")]
    width = int(sum(counts) + sum(sizes))
    budget.spend(width * FRAME_COLUMN + extent(given).cells * TEXT)
    pay_for_transform(budget, name, given, keywords, width)


def pay_for_transform(
    budget: Budget, name: str, given: list[Any], keywords: Mapping[str, Any], width: int
) -> None:
    """Deduct from `budget` the cost of applying the patsy transform `name`, such as "bs".

    `budget` is the memory and time that an expression from an untrusted model file may still use,
    and the cost is that of the arrays that patsy will make. `given` and `keywords` are the
    transform's arguments, with the data first. `width` is the number of columns that its knots or
    other learnt values imply. Raises Forbidden if that is too costly, or if center or standardize
    has an array for an option.
    """
    shapes = [np.shape(value) for value in given]
    if name == "te":  # a tensor product has a column for each combination of its arguments' columns
        rows = max(cells_in(shape[:1]) for shape in shapes)
        width = max(width, math.prod(cells_in(shape[1:]) for shape in shapes))
    elif name in _SPLINE_ARGUMENTS:
        rows = cells_in(shapes[0])
    elif any(map(np.ndim, [*given[1:], *keywords.values()])):
        raise Forbidden(f"gives {name} several values for one option")
    else:
        rows = cells_in(shapes[0][:1])
        width = max(width, cells_in(shapes[0][1:]))
    budget.check((max(rows, width), width))
    budget.spend(width * (_PASS + _WORKING_ARRAYS * NUMBER * (rows + width)))
