"""Evaluates a term from a model file by walking its tree. Nothing in it is ever run as code.

A model file may come from anyone, so only what operations.py lists is allowed. Operations that
could give a large result are sized beforehand, and results are charged to the term's `Budget`.
"""

from __future__ import annotations

import ast
import math
import operator
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels.design.coding.factors import Cells, Factor, restored
from fdrmodels.design.model_file import operations
from fdrmodels.design.model_file.budget import FRAME_COLUMN, NUMBER, TEXT, Budget, cells_in, extent
from fdrmodels.design.model_file.operations import (
    ATTRIBUTES,
    FUNCTIONS,
    METHODS,
    OPERATORS,
    Forbidden,
    Operation,
)

_STRUCTURE = (
    *(ast.Call, ast.keyword, ast.Constant, ast.List, ast.Tuple, ast.Dict, ast.Subscript, ast.Slice),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.Name, ast.Load, *OPERATORS),
)
_WORK: dict[type | str, float] = {  # by the kind of node, or for a slow method by its name
    **dict.fromkeys([ast.UnaryOp, ast.BinOp, ast.Compare, ast.Attribute], 1),
    ast.Subscript: 2,
    ast.Call: 4,
    ast.Name: 0.25,
    "clip": 12,
    "map": 4,
}
_SPLINE_ARGUMENTS = {
    "curve": (),
    "bs": ("df", "knots", "degree"),
    **dict.fromkeys(["cr", "cc"], ("df", "knots", "lower_bound", "upper_bound", "constraints")),
}
_TRIAL_CELLS = {
    "number": 1.0,
    "bool": True,
    "text": "1",
    "category": "1",
    "date": np.datetime64(0, "s"),
}


@dataclass
class StoredFactor(Factor):
    """A factor from a model file. Its `names` are constants, and functions by dotted name."""

    share: float = 1.0  # of the budget of a file of 100 kB

    def __reduce__(self) -> tuple[Any, ...]:
        return *super().__reduce__(), {"share": self.share}

    def compute(self, cells: Cells) -> Any:
        with refusing(self.label):
            columns = self.columns(cells)
            return _Walk(self, columns, Budget.of(columns.values(), self.share)).run()

    def rehearse(self) -> None:
        """Evaluate the term on a made-up row, so that a forbidden one is refused on loading."""
        cells = trial_cells(self)
        try:
            with np.errstate(all="ignore"):
                self.compute(cells)
        except FDRModelsError:
            raise
        except Exception:  # the row may not suit the term, as one outside a spline's range
            return


def trial_cells(factor: Factor) -> Cells:
    """A made-up row of a factor's columns."""
    return {source: np.array([_TRIAL_CELLS[source[1]]]) for source in factor.sources}


@contextmanager
def refusing(label: str) -> Iterator[None]:
    """Turn a forbidden operation into an error that names the term."""
    try:
        yield
    except Forbidden as error:
        raise FDRModelsError(
            f"A model file may not hold the term {str(label)[:80]}: it {error}. Compute the term "
            "as a column of the data; or put it in a function, call that in the formula, and "
            "pass it to load()."
        ) from None


def dotted(node: ast.AST) -> str | None:
    """``np.log`` for that node; None for anything but a chain of names."""
    if isinstance(node, ast.Attribute):
        return (owner := dotted(node.value)) and f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def outside_names(code: str, data: Collection[str]) -> list[str]:
    """The dotted names that an expression takes from elsewhere than its columns and constants."""
    found: list[str] = []

    def visit(node: ast.AST) -> None:
        name = dotted(node)
        if name is not None and name.split(".")[0] not in data:
            if "__" in name:
                raise Forbidden(f"uses {name[:80]}")
            found.append(name)
            return
        listed = isinstance(node, ast.Attribute) and node.attr in {*METHODS, *ATTRIBUTES}
        chained = isinstance(node, ast.Compare) and len(node.ops) > 1
        unpacks = getattr(node, "arg", "") is None or None in getattr(node, "keys", ())
        if chained or unpacks or not (listed or isinstance(node, _STRUCTURE)):
            raise Forbidden(f"uses {ast.unparse(node)[:80] or type(node).__name__}")
        for child in ast.iter_child_nodes(node):
            visit(child)

    visit(ast.parse(code, mode="eval").body)
    return found


def count_operations(code: str) -> int:
    """The work in an expression, counting an operator as 1 and a constant's sign as 0."""
    work = 0.0
    for node in ast.walk(ast.parse(code or "0", mode="eval")):
        if not isinstance(getattr(node, "operand", None), ast.Constant):
            work += _WORK.get(getattr(node, "attr", ""), _WORK.get(type(node), 0))
    return math.ceil(work)


def _as_tuple(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def _is_number(value: Any) -> bool:
    return isinstance(value, float | np.number) or (isinstance(value, int) and abs(value) < 2**63)


def _is_transform(function: Any) -> bool:
    return hasattr(function, "__patsy_stateful_transform__")


@dataclass
class _Walk:
    """One evaluation of a term's syntax tree, which charges each value to the budget."""

    factor: Factor
    columns: Mapping[str, pd.Series]
    budget: Budget

    def run(self) -> Any:
        tree = ast.parse(self.factor.code, mode="eval").body
        calls = [
            (node.lineno, node.col_offset, node.func.id)
            for node in ast.walk(tree)
            if isinstance(node, ast.Call)
            and isinstance(node.func, ast.Name)
            and _is_transform(self.factor.names.get(node.func.id))
        ]
        # patsy numbers its transforms from left to right.
        self.states = {
            (line, column): self.factor.state.get(f"_patsy_stobj{number}__{name}__", {})
            for number, (line, column, name) in enumerate(sorted(calls))
        }
        return self.value(tree)

    def value(self, node: ast.AST | None) -> Any:
        result = self.evaluate(node)
        is_column = isinstance(node, ast.Name) and node.id in self.columns
        if not (is_column or (isinstance(node, ast.Call) and self.is_own(node))):
            self.budget.pay_for(result)
        return result

    def is_own(self, node: ast.Call) -> bool:
        """Whether the function is one that the user passed to load(), and so trusts."""
        function = self.factor.names.get(dotted(node.func) or "")
        return function is not None and operations.listed_name(function, "") is None

    def evaluate(self, node: ast.AST | None) -> Any:
        if node is None:
            return None
        if isinstance(node, ast.Constant):
            return node.value
        if (name := dotted(node)) in self.columns:
            return self.columns[str(name)]
        if name in self.factor.names:
            return self.factor.names[str(name)]
        if isinstance(node, ast.List | ast.Tuple):
            items = [self.value(item) for item in node.elts]
            return items if isinstance(node, ast.List) else tuple(items)
        if isinstance(node, ast.Dict):
            return {self.value(key): self.value(item) for key, item in zip(node.keys, node.values)}
        if isinstance(node, ast.Slice):
            return slice(self.value(node.lower), self.value(node.upper), self.value(node.step))
        if isinstance(node, ast.Subscript):
            return self.item(self.value(node.value), self.value(node.slice))
        if isinstance(node, ast.UnaryOp):
            return OPERATORS[type(node.op)](self.value(node.operand))
        if isinstance(node, ast.BinOp):
            return self.combine(node.op, self.value(node.left), self.value(node.right))
        if isinstance(node, ast.Compare) and len(node.ops) == 1:
            return self.combine(node.ops[0], self.value(node.left), self.value(node.comparators[0]))
        if isinstance(node, ast.Attribute) and node.attr in ATTRIBUTES:
            return ATTRIBUTES[node.attr](self.data(node.value))
        if isinstance(node, ast.Call):
            return self.call(node)
        raise Forbidden(f"uses {ast.unparse(node)[:80]}")

    def data(self, node: ast.AST) -> Any:
        """Evaluate the x of ``x.name``, refusing a function."""
        owner = self.value(node)
        if callable(owner):
            raise Forbidden("looks inside a function")
        return owner

    def item(self, owner: Any, key: Any) -> Any:
        if callable(owner) or callable(key):
            raise Forbidden("looks inside a function")
        parts = key if isinstance(key, tuple) else (key,)
        picks = [np.asarray(part) for part in parts if np.ndim(part)]
        if any(pick.dtype != bool for pick in picks):
            # Repeated labels would multiply when pandas aligns two columns.
            if isinstance(owner, pd.Series) or len(picks) > 1:
                raise Forbidden("picks rows by number")
            cell_bytes, shape = extent(owner).cell_bytes, np.shape(owner)
            self.budget.check((picks[0].size, max(shape) if len(shape) > 1 else 1), cell_bytes)
        return owner[key]

    def broadcast(self, values: Collection[Any]) -> None:
        """Refuse an elementwise operation whose result would be too large."""
        cell_bytes = max(NUMBER, sum(extent(v).cell_bytes for v in values if not _is_number(v)))
        shapes = [np.shape(value) for value in values]
        if {type(value) for value in values} >= {pd.Series, pd.DataFrame}:
            # pandas matches the series' index to the frame's columns
            rows = max(shape[0] for shape in shapes if len(shape) == 2)
            columns = sum(shape[-1] for shape in shapes if shape)
            self.budget.check((rows, columns), cell_bytes)
            self.budget.check((columns,), FRAME_COLUMN)
        else:
            self.budget.check(np.broadcast_shapes(*shapes), cell_bytes)

    def combine(self, sign: ast.AST, left: Any, right: Any) -> Any:
        function = OPERATORS[type(sign)]
        if function in operations.GROWING:
            left, right = operations.numeric(left, right), operations.numeric(right, left)
        whole = isinstance(left, int) and isinstance(right, int)
        if whole and function in (operator.pow, operator.lshift) and abs(right) > 1_000:
            raise Forbidden("raises a number to a huge power")
        if function is operator.matmul:
            shape = np.shape(left)[:-1] + np.shape(right)[1:]
            self.budget.check(shape)
            self.budget.spend(cells_in(shape + np.shape(right)[:1]) / 4)
        elif isinstance(left, list | tuple) and isinstance(right, list | tuple):
            if function is operator.add and type(left) is not type(right):
                left, right = tuple(left), tuple(right)  # file formats 1 and 2 hold tuples as lists
        else:
            self.broadcast([left, right])
        return function(left, right)

    def call(self, node: ast.Call) -> Any:
        given = [self.value(argument) for argument in node.args]
        keywords = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        written = dotted(node.func) or ""
        if written in self.factor.names:
            function = self.factor.names[written]
            name = operations.listed_name(function, written)
            if name is not None:
                self.check(name, FUNCTIONS[name], given, keywords)
            if _is_transform(function):
                function = self.transform(node, function, name, given, keywords)
            elif name is not None:
                operations.check_arguments(name, [*given[1:], *keywords.values()])
                if name in ("np.power", "np.square"):
                    given = [operations.numeric(value, np.empty(0)) for value in given]
            return function(*given, **keywords)
        if isinstance(node.func, ast.Attribute) and node.func.attr in METHODS:
            name, owner = node.func.attr, self.data(node.func.value)
            self.check(name, METHODS[name], given, keywords, [owner])
            operations.check_arguments(name, [*given, *keywords.values()])
            if name in ("startswith", "endswith"):  # file formats 1 and 2 hold tuples as lists
                given = [_as_tuple(value) for value in given]
                keywords = {key: _as_tuple(value) for key, value in keywords.items()}
            return METHODS[name].target(owner)(*given, **keywords)
        raise Forbidden(f"calls {ast.unparse(node.func)[:80]}")

    def check(
        self,
        name: str,
        operation: Operation,
        given: list[Any],
        keywords: Mapping[str, Any],
        owner: Collection[Any] = (),
    ) -> None:
        """Refuse a call whose arguments `operation` does not allow, or that would cost too much."""
        if len(given) > operation.positional or set(keywords) - set(operation.keywords):
            raise Forbidden(f"gives {name} an argument that is not listed for it")
        arguments = [*owner, *given, *keywords.values()]
        if name not in ("C", "astype", "map") and any(map(callable, arguments)):
            raise Forbidden(f"gives {name} a function")
        if name == "map" and any(map(_is_transform, arguments)):
            raise Forbidden("gives map a transform")
        if name == "str" and not all(np.isscalar(value) or value is None for value in given):
            raise Forbidden("gives str several values")
        if name in ("mean", "median", "std") and extent(arguments[0]).cell_bytes >= TEXT:
            raise Forbidden("averages text")
        if operation.elementwise:
            self.broadcast(arguments)
        elif name in ("astype", "map", "shift"):  # which can put text in every cell
            cell_bytes = sum(extent(value).cell_bytes for value in arguments) + TEXT
            cells, own_bytes = extent(arguments[0])
            self.budget.check((cells,), cell_bytes)
            kinds = [value for value in arguments[1:] if isinstance(value, str)]
            if name == "astype" and own_bytes >= TEXT and "datetime" in "".join(kinds):
                self.budget.spend(cells * 8 * cell_bytes)  # parsing dates is slow
        elif name in ("startswith", "endswith"):  # a pass over the rows for each pattern
            self.budget.spend(extent(arguments[1:]).cells * (2_000 + NUMBER * self.budget.rows))

    def transform(
        self,
        node: ast.Call,
        function: Any,
        name: str | None,
        given: list[Any],
        keywords: Mapping[str, Any],
    ) -> Callable[..., Any]:
        """A stateful transform, with what it learnt. `name` is None if the user passed it."""
        fresh = function.__patsy_stateful_transform__()
        state = self.states.get((node.lineno, node.col_offset), {})
        if not isinstance(node.func, ast.Name):  # patsy.bs(x) learns from the rows at hand
            if name is not None:
                self.pay_for_learning(name, given, keywords)
            fresh.memorize_chunk(*given, **keywords)
            fresh.memorize_finish()
            state = dict(vars(fresh))
        if name is not None:
            self.budget.pay_for(list(state.values()))
            operations.check_state(function, state)
            width = max(cells_in(np.shape(value)[-1:]) for value in state.values())
            self.pay_for_transform(name, given, keywords, width)
        return restored(fresh, state).transform

    def pay_for_learning(self, name: str, given: list[Any], keywords: Mapping[str, Any]) -> None:
        """Charge for fitting a transform, at the width that a spline's arguments ask for."""
        options = dict(zip(_SPLINE_ARGUMENTS.get(name, ()), given[1:])) | dict(keywords)
        counts = [abs(float(options.get(key) or 0)) for key in ("df", "degree", "degree")]
        sizes = [extent(options.get(key)).cells for key in ("knots", "constraints")]
        width = int(sum(counts) + sum(sizes))
        self.budget.spend(width * FRAME_COLUMN + extent(given).cells * TEXT)
        self.pay_for_transform(name, given, keywords, width)

    def pay_for_transform(
        self, name: str, given: list[Any], keywords: Mapping[str, Any], width: int
    ) -> None:
        """Charge for the arrays that patsy makes on the way to a result of this width."""
        shapes = [np.shape(value) for value in given]
        if name == "te":
            rows = max(cells_in(shape[:1]) for shape in shapes)
            width = max(width, math.prod(cells_in(shape[1:]) for shape in shapes))
        elif name in _SPLINE_ARGUMENTS:
            rows = cells_in(shapes[0])
        elif any(map(np.ndim, [*given[1:], *keywords.values()])):
            raise Forbidden(f"gives {name} several values for one option")
        else:
            rows, width = cells_in(shapes[0][:1]), max(width, cells_in(shapes[0][1:]))
        self.budget.check((max(rows, width), width))
        self.budget.spend(width * (2_000 + 4 * NUMBER * (rows + width)))
