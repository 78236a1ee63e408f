"""What can be told of a stored term from its code alone, before it is evaluated.

That is: whether its syntax is allowed, which outside names it needs, and how much work it asks for.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Collection

from fdrmodels.design.model_file.operations import ATTRIBUTES, METHODS, OPERATORS, Forbidden

# The kinds of node that a term may have, apart from the listed methods and attributes.
_STRUCTURE = (
    *(ast.Call, ast.keyword, ast.Constant, ast.List, ast.Tuple, ast.Dict, ast.Subscript, ast.Slice),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.Name, ast.Load, *OPERATORS),
)
# The operations that each kind of node counts as, and that each slow method does.
_WORK_OF_NODE: dict[type, float] = {
    **dict.fromkeys([ast.UnaryOp, ast.BinOp, ast.Compare, ast.Attribute], 1),
    ast.Subscript: 2,
    ast.Call: 4,
    ast.Name: 0.25,
}
_WORK_OF_METHOD = {"clip": 12, "map": 4}


def dotted(node: ast.AST) -> str | None:
    """Return the text of a syntax node that is a name or a chain of names, such as "np.log".

    Any other node, such as that of ``f(x).y``, gives None.
    """
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Attribute):
        owner = dotted(node.value)
        if owner is not None:
            return f"{owner}.{node.attr}"
    return None


def outside_names(code: str, data: Collection[str]) -> list[str]:
    """Return the names, such as "np.log", that an expression uses beyond its columns and constants.

    `code` is the expression, from a formula in a saved model file, and `data` has the names of its
    columns and constants. Raises Forbidden if `code` has syntax that such a file may not use, or if
    a name to be returned has a double underscore.
    """
    names: list[str] = []

    def visit(node: ast.AST) -> None:
        """Walk a formula's syntax tree from `node`, collecting names that are not its own data.

        A name such as "np.log", which is neither a column nor a constant, is appended to the
        enclosing function's list. Raises Forbidden for one with a double underscore, and for syntax
        that a saved model file may not use.
        """
        name = dotted(node)
        if name is not None and name.split(".")[0] not in data:
            if "__" in name:
                raise Forbidden(f"uses {name[:80]}")
            names.append(name)
            return
        if not _is_allowed(node):
            raise Forbidden(f"uses {ast.unparse(node)[:80] or type(node).__name__}")
        for child in ast.iter_child_nodes(node):
            visit(child)

    visit(ast.parse(code, mode="eval").body)
    return names


def _is_allowed(node: ast.AST) -> bool:
    """Test whether a formula in a saved model file may have this kind of Python syntax `node`.

    Its children are not looked at.
    """
    if isinstance(node, ast.Attribute):
        return node.attr in METHODS or node.attr in ATTRIBUTES
    if isinstance(node, ast.Compare):
        return len(node.ops) == 1  # not a < b < c
    if isinstance(node, ast.keyword):
        return node.arg is not None  # not f(**options)
    if isinstance(node, ast.Dict):
        return None not in node.keys  # not {**other}
    return isinstance(node, _STRUCTURE)


def count_operations(code: str) -> int:
    """Return a weighted count of the operations in `code`, a Python expression in a formula.

    The total over a saved model file is limited, so that an untrusted one cannot take long to
    evaluate. An operator counts as 1, calls and slow methods as more, and a constant's sign as 0.
    Empty `code`, which stands for a bare column, counts as 0.
    """
    work = 0.0
    for node in ast.walk(ast.parse(code or "0", mode="eval")):
        if isinstance(node, ast.UnaryOp) and isinstance(node.operand, ast.Constant):
            continue
        if isinstance(node, ast.Attribute) and node.attr in _WORK_OF_METHOD:
            work += _WORK_OF_METHOD[node.attr]
        else:
            work += _WORK_OF_NODE.get(type(node), 0)
    return math.ceil(work)
