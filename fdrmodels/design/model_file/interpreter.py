"""Evaluates a term from a model file by walking its tree. Nothing in it is ever run as code.

A model file may come from anyone, so only what operations.py lists is allowed. Operations that
could give a large result are sized beforehand by guards.py, and results are charged to the term's
`Budget`.
"""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels.design.coding.factors import Cells, Factor, restored
from fdrmodels.design.model_file import guards, operations
from fdrmodels.design.model_file.budget import Budget, cells_in
from fdrmodels.design.model_file.inspection import dotted
from fdrmodels.design.model_file.operations import (
    ATTRIBUTES,
    FUNCTIONS,
    METHODS,
    OPERATORS,
    Forbidden,
)

_HIGHEST_POWER = 1_000  # of an integer
_TRIAL_CELLS = {  # a made-up value for each kind of column
    "number": 1.0,
    "bool": True,
    "text": "1",
    "category": "1",
    "date": np.datetime64(0, "s"),
}


@dataclass
class StoredFactor(Factor):
    """A column or expression from a model file, which is interpreted safely and never run as code.

    Its `names` hold its constants, and its functions by their dotted names, such as "np.log".

    Attributes
    ----------
    share
        The memory and time that it may take, as a multiple of what a file of 100 kB may take.
    """

    share: float = 1.0

    def __reduce__(self) -> tuple[Any, ...]:
        return *super().__reduce__(), {"share": self.share}

    def compute(self, cells: Cells) -> object:
        """Evaluate this expression from a saved model file, and return its result unchecked.

        `cells` has its input columns. The file is untrusted, so the syntax tree is interpreted and
        never run as code. Raises an FDRModelsError if it uses an operation that is not on the
        allowed list, or needs too much memory or time.
        """
        with refusing(self.label):
            columns = self.columns(cells)
            return _Walk(self, columns, Budget.of(columns.values(), self.share)).run()

    def rehearse(self) -> None:
        """Try this expression from a saved model file on a made-up row, to refuse it on loading.

        An FDRModelsError is raised if it uses an operation that is not on the allowed list, or
        needs too much memory or time. Any other failure is ignored.
        """
        cells = trial_cells(self)
        try:
            with np.errstate(all="ignore"):
                self.compute(cells)
        except FDRModelsError:
            raise
        except Exception:  # the row may not suit the term, as one outside a spline's range
            return


def trial_cells(factor: Factor) -> Cells:
    """Return one made-up row of the columns that `factor`, a formula's expression, reads.

    The result is keyed by each column's name and type, such as ``("age", "number")``. Raises a
    KeyError if a type is unknown.
    """
    return {(name, kind): np.array([_TRIAL_CELLS[kind]]) for name, kind in factor.sources}


@contextmanager
def refusing(label: str) -> Iterator[None]:
    """Within the block, report a term that a saved model file may not hold as an FDRModelsError.

    It replaces Forbidden, the internal exception for an operation that is not allowed or is too
    costly. The message names the term by its `label`.
    """
    try:
        yield
    except Forbidden as error:
        raise FDRModelsError(
            f"A model file may not hold the term {str(label)[:80]}: it {error}. Compute the term "
            "as a column of the data; or put it in a function, call that in the formula, and "
            "pass it to load()."
        ) from None


def _as_tuple(value: object) -> object:
    """Return a list as a tuple, and any other value unchanged."""
    if isinstance(value, list):
        return tuple(value)
    return value


def _states_by_position(factor: Factor, tree: ast.expr) -> dict[tuple[int, int], Mapping[str, Any]]:
    """Return the fitted knots or means of each patsy stateful transform in a formula's expression.

    `factor` is the expression with those stored values, and `tree` is its parsed code. The keys are
    each transform's line and column in the code. A transform for which nothing is stored gets an
    empty dict.
    """
    calls = []
    for node in ast.walk(tree):
        if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
            continue
        if guards.is_transform(factor.names.get(node.func.id)):
            calls.append((node.lineno, node.col_offset, node.func.id))
    # patsy numbers its transforms from left to right.
    return {
        (line, column): factor.state.get(f"_patsy_stobj{number}__{name}__", {})
        for number, (line, column, name) in enumerate(sorted(calls))
    }


class _Walk:
    """One evaluation of a stored term's syntax tree, which charges each value to a budget.

    `columns` are the factor's inputs, under the names ``_c0``, ``_c1``, ... that its code uses. Any
    method may raise Forbidden, if the term does what it may not or the `budget` runs out.
    """

    def __init__(self, factor: Factor, columns: Mapping[str, pd.Series], budget: Budget) -> None:
        self.names = factor.names
        self.columns = columns
        self.budget = budget
        self.tree = ast.parse(factor.code, mode="eval").body
        self.states = _states_by_position(factor, self.tree)

    def run(self) -> object:
        """Interpret this object's expression, from a saved model file, and return its result.

        The result is whatever the expression gives, unconverted. Raises Forbidden if it does
        something not allowed, or needs too much memory or time.
        """
        return self.value(self.tree)

    def value(self, node: ast.AST | None) -> Any:
        """Evaluate a syntax `node` of an expression from a saved model file, and return its value.

        The value's size is deducted from the memory that the expression is allowed, and Forbidden
        is raised if that runs out. The data's own columns cost nothing, nor do the results of
        functions that the user supplied on loading.
        """
        result = self.evaluate(node)
        is_column = isinstance(node, ast.Name) and node.id in self.columns
        is_trusted = isinstance(node, ast.Call) and self.calls_users_function(node)
        if not (is_column or is_trusted):
            self.budget.pay_for(result)
        return result

    def calls_users_function(self, node: ast.Call) -> bool:
        """Test whether `node`, a call in a saved model's formula, is of the user's own function.

        That is one which the user passed to ``load()``, and so trusts, and which is not on the list
        that any model file may call.
        """
        function = self.names.get(dotted(node.func) or "")
        return function is not None and operations.listed_name(function, "") is None

    def evaluate(self, node: ast.AST | None) -> object:
        """Return the value of a syntax `node` of an expression from a saved model file.

        The sizes of its operands are deducted from the memory that the expression is allowed; that
        of the result is left to the caller. None, a bound that a slice leaves out, gives None. A
        kind of node that is not allowed raises Forbidden.
        """
        if node is None:
            return None
        if isinstance(node, ast.Constant):
            return node.value
        name = dotted(node)
        if name in self.columns:
            return self.columns[str(name)]
        if name in self.names:
            return self.names[str(name)]
        if isinstance(node, ast.List):
            return [self.value(item) for item in node.elts]
        if isinstance(node, ast.Tuple):
            return tuple(self.value(item) for item in node.elts)
        if isinstance(node, ast.Dict):
            return {self.value(key): self.value(item) for key, item in zip(node.keys, node.values)}
        if isinstance(node, ast.Slice):
            return slice(self.value(node.lower), self.value(node.upper), self.value(node.step))
        if isinstance(node, ast.Subscript):
            owner = self.value(node.value)
            key = self.value(node.slice)
            guards.check_indexing(self.budget, owner, key)
            return owner[key]
        if isinstance(node, ast.UnaryOp):
            return OPERATORS[type(node.op)](self.value(node.operand))
        if isinstance(node, ast.BinOp):
            return self.combine(node.op, self.value(node.left), self.value(node.right))
        if isinstance(node, ast.Compare) and len(node.ops) == 1:
            return self.combine(node.ops[0], self.value(node.left), self.value(node.comparators[0]))
        if isinstance(node, ast.Attribute) and node.attr in ATTRIBUTES:
            return ATTRIBUTES[node.attr](self.owner(node.value))
        if isinstance(node, ast.Call):
            return self.call(node)
        raise Forbidden(f"uses {ast.unparse(node)[:80]}")

    def owner(self, node: ast.AST) -> object:
        """Evaluate `node`, the x of ``x.name`` in a saved model's formula, and return its value.

        Raises Forbidden if x is a function, whose insides an untrusted file must not reach.
        """
        owner = self.value(node)
        if callable(owner):
            raise Forbidden("looks inside a function")
        return owner

    def combine(self, sign: ast.AST, left: object, right: object) -> object:
        """Return `left` and `right` joined by an operator of a formula in a saved model file.

        `sign` is the syntax node of the binary operator or comparison. The file is untrusted, so
        Forbidden is raised beforehand if the result could be too large.
        """
        function = OPERATORS[type(sign)]
        if function in operations.GROWING:
            left, right = operations.numeric(left, right), operations.numeric(right, left)
        is_power = function in (operator.pow, operator.lshift)
        is_huge = isinstance(left, int) and isinstance(right, int) and abs(right) > _HIGHEST_POWER
        if is_power and is_huge:
            raise Forbidden("raises a number to a huge power")
        if function is operator.matmul:
            guards.pay_for_matrix_product(self.budget, left, right)
        elif isinstance(left, list | tuple) and isinstance(right, list | tuple):
            if function is operator.add and type(left) is not type(right):
                return tuple(left) + tuple(right)  # file formats 1 and 2 hold tuples as lists
        else:
            guards.check_broadcast(self.budget, [left, right])
        return function(left, right)

    def call(self, node: ast.Call) -> object:
        """Evaluate `node`, a call in a formula from a saved model file, and return its result.

        Raises Forbidden unless it calls a function that was approved when the file was loaded, or a
        method on the fixed list of those allowed, such as ``fillna``.
        """
        given = [self.value(argument) for argument in node.args]
        keywords = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        written = dotted(node.func) or ""
        if written in self.names:
            return self.call_function(node, written, given, keywords)
        if isinstance(node.func, ast.Attribute) and node.func.attr in METHODS:
            return self.call_method(self.owner(node.func.value), node.func.attr, given, keywords)
        raise Forbidden(f"calls {ast.unparse(node.func)[:80]}")

    def call_function(
        self, node: ast.Call, written: str, given: list[object], keywords: Mapping[str, object]
    ) -> object:
        """Call a function for a formula from a saved model file, and return its result.

        `written` is its name in the formula, such as "np.log". `given` and `keywords` are the
        evaluated positional and keyword arguments of the call `node`. Forbidden is raised first if
        they are not allowed or too costly, unless the function is the user's own, passed to
        ``load()``.
        """
        function = self.names[written]
        name = operations.listed_name(function, written)
        if name is not None:
            guards.check_call(self.budget, name, FUNCTIONS[name], given, keywords)
        if guards.is_transform(function):
            function = self.transform(node, function, name, given, keywords)
        elif name is not None:
            operations.check_arguments(name, [*given[1:], *keywords.values()])
            if name in ("np.power", "np.square"):
                given = [operations.numeric(value, np.empty(0)) for value in given]
        return function(*given, **keywords)

    def call_method(
        self, owner: object, name: str, given: list[object], keywords: Mapping[str, object]
    ) -> object:
        """Return ``owner.name(*given, **keywords)`` for a formula from a saved model file.

        `name` is one of the methods that such a file may call. The file is untrusted, so Forbidden
        is raised first if the arguments are not allowed or would make the call too costly.
        """
        guards.check_call(self.budget, name, METHODS[name], given, keywords, [owner])
        operations.check_arguments(name, [*given, *keywords.values()])
        if name in ("startswith", "endswith"):  # file formats 1 and 2 hold tuples as lists
            given = [_as_tuple(value) for value in given]
            keywords = {key: _as_tuple(value) for key, value in keywords.items()}
        return METHODS[name].target(owner)(*given, **keywords)

    def transform(
        self,
        node: ast.Call,
        function: Any,
        name: str | None,
        given: list[object],
        keywords: Mapping[str, object],
    ) -> Callable[..., object]:
        """Return a patsy transform such as ``bs`` from a saved model, fitted and ready to call.

        Parameters
        ----------
        node
            The call of the transform, by whose position its stored knots or means are found. If it
            has a dotted name, as ``patsy.bs`` does, it is fitted afresh to its arguments.
        function
            The stateful transform, as patsy defines it.
        name
            Its name among the functions that any model file may call, or None if the user supplied
            it. With a name, its stored values are checked and its work is deducted in advance from
            the expression's allowance of memory and time; either may raise Forbidden.
        given, keywords
            The call's evaluated positional and keyword arguments.
        """
        fresh = function.__patsy_stateful_transform__()
        if isinstance(node.func, ast.Name):
            state = self.states.get((node.lineno, node.col_offset), {})
        else:  # patsy.bs(x) learns from the rows at hand
            if name is not None:
                guards.pay_for_learning(self.budget, name, given, keywords)
            fresh.memorize_chunk(*given, **keywords)
            fresh.memorize_finish()
            state = dict(vars(fresh))
        if name is not None:
            self.budget.pay_for(list(state.values()))
            operations.check_state(function, state)
            width = max(cells_in(np.shape(value)[-1:]) for value in state.values())
            guards.pay_for_transform(self.budget, name, given, keywords, width)
        return restored(fresh, state).transform
