"""Parses a formula's text with patsy, adding backticks round names and ``^`` for a power.

Each node of patsy's parse tree has a `type`, which is an operator such as "+" or one of
"PYTHON_EXPR", "NUMBER", "ZERO" and "ONE". An operator's operands are in `args`, and a leaf's text
is in `token.extra`. `origin` gives the node's span in the formula.
"""

from __future__ import annotations

import keyword
import re
import tokenize
from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import NoReturn

import patsy
from patsy.infix_parser import Operator, ParseNode
from patsy.parse_formula import parse_formula

from fdrmodels._errors import FDRModelsError
from fdrmodels.design import limits

# A name in backticks, or a Python string in either kind of quotes.
_QUOTED = re.compile(r"""`[^`]*`|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\"""", re.DOTALL)
_CARET = Operator("^", 2, 500)  # binary, and with the precedence of **

# The identifier that stands in for a backticked name: a rare letter, a serial number as two
# Chinese characters, and underscores to make up the length. So it fits even a name of one letter.
_STAND_IN = re.compile("\u01c1[\u4e00-\u9fff]{2}_*")
_SERIAL_ZERO = 0x4E00
_SERIAL_BASE = 1000

# The characters of the formula that an error shows before a fault, and from the fault's start.
_SHOWN_BEFORE = 40
_SHOWN_AFTER = 50


@dataclass(frozen=True)
class Syntax:
    """A parsed formula.

    Each backticked name is swapped for an identifier of the same length, so that patsy can read it
    and positions in the tree are still positions in `text`.

    Attributes
    ----------
    text
        The formula as the user wrote it, without leading or trailing spaces.
    quoted
        For each stand-in identifier, the name that was in backticks.
    tree
        The root of patsy's parse tree, whose `args` are the sides of the ``~``.
    """

    text: str
    quoted: dict[str, str]
    tree: ParseNode

    def restore(self, code: str) -> str:
        """Return `code`, a piece of the parsed formula, as the user wrote it.

        For parsing, each column name in backticks was replaced by a placeholder identifier. This
        puts the backticked names back.
        """

        def backticked(match: re.Match[str]) -> str:
            """Return, in backticks, the column name that a matched placeholder stands for.

            Placeholders replace backticked names while a formula is parsed. A `match` that is not
            one of them gives its own text.
            """
            if match[0] in self.quoted:
                return f"`{self.quoted[match[0]]}`"
            return match[0]

        return _STAND_IN.sub(backticked, code)

    def in_brackets(self, node: ParseNode) -> bool:
        """Test whether `node`, a leaf of a formula's parse tree, is alone in parentheses: (x).

        patsy drops the parentheses, but the stretch of text that it records for the leaf still
        includes them.
        """
        return bool(node.origin.start < node.token.origin.start)

    def fail(self, message: str, node: ParseNode) -> NoReturn:
        """Raise an FDRModelsError that gives `message`, and quotes the formula with a fault marked.

        `node` is the part of patsy's parse tree whose text is underlined.
        """
        raise _error_pointing_at(message, self.text, node.origin)


def parse(formula: str, columns: Container[str] = ()) -> Syntax:
    """Parse a `formula` with patsy, or raise an FDRModelsError that points at the fault.

    The result has the text, the parse tree, and the backticked names, for which the tree has
    placeholders. `columns` are the names of the data's columns. They are needed so that a column
    with a name such as 1e3 is not read as a number.
    """
    if not isinstance(formula, str):
        raise FDRModelsError(
            f"The formula must be text such as 'y ~ a + b', not {type(formula).__name__}."
        )
    if len(formula) > limits.FORMULA_LENGTH:
        raise FDRModelsError(
            f"The formula has {len(formula):,} characters, past the limit of "
            f"{limits.FORMULA_LENGTH:,}. Shorten it with '.' or a range such as x1 + ... + x99."
        )
    text = formula.strip()
    code, quoted = _without_backticks(text)
    code = re.sub(r"[\r\n\f]", " ", code)
    _check_brackets(_QUOTED.sub("", code))
    tree = _parse_with_patsy(code, text)
    for node in _operands(tree):
        # patsy takes for a number whatever float() does, such as inf and 1e3.
        if node.type == "NUMBER" and (node.token.extra in columns or node.token.extra.isalpha()):
            node.type = "PYTHON_EXPR"
    return Syntax(text, quoted, tree)


def _without_backticks(text: str) -> tuple[str, dict[str, str]]:
    """Replace each backticked name in a formula by a Python identifier of the same length.

    Returns the new text, and a dict from each identifier to the name that it stands in for.
    """
    stand_ins: dict[str, str] = {}

    def swap(match: re.Match[str]) -> str:
        """Return a Python identifier to stand in for a matched backticked name in a formula.

        It has the length of `match`, and is remembered so that the same name always gets the same
        one. A matched string literal or empty pair of backticks is returned unchanged.
        """
        piece = match[0]
        if piece[0] != "`" or len(piece) == 2:
            return piece
        high, low = divmod(len(stand_ins), _SERIAL_BASE)
        fresh = f"\u01c1{chr(_SERIAL_ZERO + high)}{chr(_SERIAL_ZERO + low)}".ljust(len(piece), "_")
        return stand_ins.setdefault(piece[1:-1], fresh)

    code = _QUOTED.sub(swap, text)
    return code, {stand_in: name for name, stand_in in stand_ins.items()}


def _parse_with_patsy(code: str, text: str) -> ParseNode:
    """Return patsy's parse tree of `code`, a formula whose backticked names have been replaced.

    A failure is raised as an FDRModelsError that quotes `text`, the formula as the user wrote it.
    """
    try:
        return parse_formula(code, [_CARET])
    except patsy.PatsyError as error:
        reason = error.message.rstrip(".")
        hint = "Put backticks round a name that has spaces or punctuation"
        message = f"Cannot read the formula: {reason}. {hint}."
        raise _error_pointing_at(message, text, error.origin) from None
    except (tokenize.TokenError, SyntaxError, AssertionError, ValueError):
        raise FDRModelsError(
            f"Cannot read the formula {text[:200]!r}. Check that its brackets and quotes are "
            "closed, and put backticks round a name that has spaces or punctuation."
        ) from None


def written(name: str) -> str:
    """Return a column's name as it must be written in a formula.

    A name that is not a Python identifier, or is a keyword, goes in backticks. A name that is empty
    or holds a backtick goes in ``Q()``.
    """
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    if "`" in name or not name:
        return f"Q({name!r})"
    return f"`{name}`"


def dot_without(formula: str, name: str) -> str:
    """Return a formula whose '.' leaves out the column `name`: each '.' becomes '(. - name)'.

    In a formula, '.' stands for all the data's other columns.
    """
    syntax = parse(formula)
    dots = [node.token.origin for node in _operands(syntax.tree) if node.token.extra == "."]
    text = syntax.text
    # From the right, so that the positions of the remaining dots stay true.
    for dot in sorted(dots, key=lambda dot: -dot.start):
        text = f"{text[: dot.start]}(. - {written(name)}){text[dot.end :]}"
    return text


def _operands(tree: ParseNode) -> Iterator[ParseNode]:
    """Yield the leaves of a formula's parse tree, other than the exponents of powers.

    There is no recursion, because a sum of thousands of terms is a tree of that depth.
    """
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        if not node.args:
            yield node
        elif node.type in ("**", "^"):
            waiting.append(node.args[0])
        else:
            waiting.extend(node.args)


def _check_brackets(code: str) -> None:
    """Raise an FDRModelsError if the brackets in a formula nest more than 50 deep.

    `code` is the formula's text with its string literals removed.
    """
    depth = 0
    for bracket in re.findall(r"[][(){}]", code):
        if bracket in "([{":
            depth += 1
        else:
            depth -= 1
        if depth > limits.NESTING:
            raise FDRModelsError(
                f"The formula nests brackets past the limit of {limits.NESTING}. Flatten it."
            )


def _error_pointing_at(message: str, text: str, span: patsy.Origin | None) -> FDRModelsError:
    """Return an error that gives `message`, and then the formula `text` with carets under `span`.

    `span` is patsy's record of where the fault starts and ends in the text. A long formula is cut
    to the part round it. If it is None, the message stands alone.
    """
    if span is None:
        return FDRModelsError(message)
    start = max(span.start - _SHOWN_BEFORE, 0)
    line = re.sub(r"\s", " ", text[start : span.start + _SHOWN_AFTER])
    width = min(max(span.end - span.start, 1), _SHOWN_AFTER)
    marks = " " * (span.start - start) + "^" * width
    return FDRModelsError(f"{message}\n    {line}\n    {marks}")
