"""Parse an SPSS expression into a function of the dataset. No text is ever run as code.

An expression is read when its command is, but it is evaluated only at the next pass over the cases.
So the parser builds closures, each of which takes no argument and gives a value for every case.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from fdrmodels._errors import listing, nearest
from fdrmodels._types import Array
from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._data.variables import DataVariable
from fdrmodels.spss._syntax import formats
from fdrmodels.spss._syntax.formats import Format
from fdrmodels.spss._syntax.lists import check_length, need_numbers
from fdrmodels.spss._syntax.names import abbreviates
from fdrmodels.spss._syntax.tokens import RELATIONS, Tokens
from fdrmodels.spss._transforms import functions, strings

# Gives one value for each case that the dataset has when it is called.
Evaluator: TypeAlias = Callable[[], Array]

MAX_NESTING = 50
_MAX_DEPTH = 3 * MAX_NESTING  # a level such as "1 + ABS(" takes the parser three deeper

# How tightly each operator binds, from the loosest up.
_OR, _AND, _RELATION, _SUM, _PRODUCT, _POWER = range(6)
_PRECEDENCE = {
    "OR": _OR,
    "AND": _AND,
    **dict.fromkeys(RELATIONS.values(), _RELATION),
    "+": _SUM,
    "-": _SUM,
    "*": _PRODUCT,
    "/": _PRODUCT,
    "**": _POWER,
}
_SPELLINGS = RELATIONS | {"&": "AND", "|": "OR"}
# An abbreviation means the first of these that it fits.
_FUNCTIONS = (
    *functions.NUMERIC,
    *functions.STATISTICS,
    *strings.FUNCTIONS,
    *("MISSING", "SYSMIS", "VALUE", "NMISS", "NVALID", "ANY", "RANGE", "LAG", "NUMBER", "STRING"),
)


@dataclass(frozen=True)
class Expression:
    """An SPSS expression that has been parsed, and can be evaluated later.

    Attributes
    ----------
    values
        Gives one value for each case that the dataset has when it is called.
    text
        Whether those values are strings, and not numbers.
    variable
        The variable, if the expression is no more than its name.
    """

    values: Evaluator
    text: bool = False
    variable: DataVariable | None = None


def read_value_for(tokens: Tokens, data: Dataset, target: DataVariable) -> Evaluator:
    """Parse the expression that SPSS's COMPUTE or IF assigns to the variable `target`.

    `tokens` are the command's unread words, whose names are variables of `data`. Returns a function
    of no arguments that gives the expression's value for each case. Raises if the expression is
    text and `target` is numeric, or the reverse.
    """
    expression = _Parser(tokens, data).read_expression()
    if expression.text and not target.text:
        raise tokens.wrong_type(f"the value is text, so declare {target.name} with STRING above.")
    if not expression.text:
        need_numbers(tokens, [target])
    return expression.values


def read_condition(tokens: Tokens, data: Dataset) -> Evaluator:
    """Parse an SPSS logical expression, and return a function that evaluates it for each case.

    `tokens` are a command's unread words, whose names are variables of `data`. The function takes
    no arguments, and gives 1 for true, 0 for false and NaN for missing. It raises on any other
    value.
    """
    parser = _Parser(tokens, data)
    evaluate = parser.need_number(parser.read_expression())
    return lambda: parser.need_logical(evaluate())


def _variable_expression(variable: DataVariable) -> Expression:
    """Return the parsed form of an SPSS expression that is only the name of `variable`.

    Evaluating it gives the variable's values at that time. In a numeric variable, user-missing
    codes count as missing. In a string they are ordinary text.
    """
    if variable.text:
        return Expression(variable.filled, text=True, variable=variable)
    return Expression(variable.valid, variable=variable)


class _Parser:
    """Reads one SPSS expression from a command's tokens, by precedence climbing.

    Its `read_` methods consume tokens and return an Expression, and raise if the syntax is wrong.
    `depth` counts how deeply they are nested, so that no input can overflow Python's stack.
    """

    def __init__(self, tokens: Tokens, data: Dataset) -> None:
        self.tokens = tokens
        self.data = data
        self.depth = 0

    # Checks

    def need_number(self, expression: Expression) -> Evaluator:
        """Return the function that gives a parsed SPSS `expression`'s number for each case.

        Raises if the expression gives text.
        """
        if not expression.text:
            return expression.values
        what = "a value"
        if expression.variable:
            what = repr(expression.variable.name)
        raise self.tokens.wrong_type(
            f"{what} is text where a number is needed. Text can be compared with "
            "text in quotes, or turned into numbers with RECODE ... INTO."
        )

    def need_logical(self, values: Array) -> Array:
        """Return an SPSS condition's `values` unchanged, or raise if one is not 0, 1 or missing.

        There is a value for each case. Inside a DO IF, only the cases in the current branch are
        checked.
        """
        is_illegal = (values != 0) & (values != 1) & ~np.isnan(values)
        illegal = values[is_illegal & self.data.queue.reached]
        if len(illegal):
            raise self.tokens.command.error(
                f"a condition has the value {illegal[0]:g}, which is neither true (1) nor false "
                "(0). Write each comparison out, as in x = 1 OR x = 2."
            )
        return values

    # Operators and operands

    def read_expression(self, lowest: int = _OR) -> Expression:
        """Read the SPSS expression that comes next in a command; return it for later evaluation.

        Reading stops at an operator whose precedence is below `lowest`, which by default is that of
        OR, the loosest. Operators of the same precedence apply from left to right. They are kept in
        a flat list and not in a tree, so that a sum of thousands of terms needs no recursion.
        """
        self.depth += 1
        if self.depth > _MAX_DEPTH:
            raise self.tokens.error(
                f"the expression is nested too deeply (the limit is about {MAX_NESTING} levels). "
                "Split it over several COMPUTE commands."
            )
        first = self.read_operand(lowest)
        left = first
        operations: list[tuple[str, Expression]] = []
        follows_comparison = False
        while True:
            key = self.tokens.peek().key
            operator = _SPELLINGS.get(key, key)
            if operator not in _PRECEDENCE or _PRECEDENCE[operator] < lowest:
                break
            self.tokens.next()
            is_comparison = _PRECEDENCE[operator] == _RELATION
            if is_comparison and follows_comparison:
                raise self.tokens.error("comparisons cannot be chained. Write a < b AND b < c.")
            right = self.read_expression(_PRECEDENCE[operator] + 1)
            if not (is_comparison and left.text and right.text):
                self.need_number(left)
                self.need_number(right)
            operations.append((operator, right))
            follows_comparison = is_comparison
            left = Expression(first.values)  # from here on, the left side is a number
        self.depth -= 1
        if not operations:
            return first
        return Expression(lambda: self.evaluate_operations(first, operations))

    def evaluate_operations(
        self, first: Expression, operations: list[tuple[str, Expression]]
    ) -> Array:
        """Return each case's value of an SPSS expression such as ``a + b - c``.

        `first` is its first operand, and `operations` are the (operator, operand) pairs that are
        then applied from left to right.
        """
        result = first.values()
        for operator, operand in operations:
            right = operand.values()
            if _PRECEDENCE[operator] == _RELATION:
                if operand.text:
                    result = strings.trimmed(result)
                    right = strings.trimmed(right)
                result = functions.compare(operator, result, right)
            elif operator in ("AND", "OR"):
                combine = functions.OPERATORS[operator]
                result = combine(self.need_logical(result), self.need_logical(right))
            else:
                result = self.apply(functions.OPERATORS[operator], result, right)
        return result

    def apply(self, function: Callable[..., Array], *arguments: Array) -> Array:
        """Return a numeric SPSS `function` of the arrays `arguments`, with NaN for any infinity.

        Each array has a value for each case. The cases where valid arguments give no result, as
        with the log of 0, are recorded with the dataset, so that the user can be told of them.
        """
        result = functions.finite(function(*arguments))
        self.data.queue.undefined |= np.isnan(result) & ~np.isnan(arguments).any(axis=0)
        return result

    def read_operand(self, lowest: int) -> Expression:
        """Read one operand of an SPSS expression, and return it for later evaluation.

        It is a constant, a variable, a function call or a part in parentheses, with any NOT or sign
        before it. NOT covers a whole comparison. A sign covers a power, so that -2**2 is -4, unless
        `lowest`, the least precedence of an operator that may be read here, is higher still, as it
        is just after **.
        """
        tokens = self.tokens
        token = tokens.peek()
        if tokens.take("NOT", "~", "¬"):
            negated = self.need_number(self.read_expression(_RELATION))
            return Expression(lambda: 1.0 - self.need_logical(negated()))
        if tokens.take("-", "+"):
            unsigned = self.need_number(self.read_expression(max(lowest, _POWER)))
            if token.key == "-":
                return Expression(lambda: 0.0 - unsigned())
            return Expression(unsigned)
        if tokens.take("("):
            inner = self.read_expression()
            tokens.need(")")
            return inner
        if token.kind == "string":
            return self.constant(tokens.string())
        if token.kind == "number":
            return self.constant(tokens.number())
        if tokens.take("$SYSMIS"):
            return self.constant(np.nan)
        if tokens.take("$CASENUM"):
            return Expression(lambda: self.case_positions("$CASENUM") + 1.0)
        if not tokens.at_name:
            raise tokens.expected("a number, a variable or a function")
        if tokens.peek(1).key == "(":
            return self.read_call()
        return _variable_expression(self.data.one(tokens))

    def constant(self, value: float | str) -> Expression:
        """Return an SPSS expression that gives `value`, a number or string, for every case."""
        if isinstance(value, str):
            return Expression(lambda: np.full(len(self.data.index), value, object), text=True)
        return Expression(lambda: np.full(len(self.data.index), value, float))

    def case_positions(self, needed_by: str) -> Array:
        """Return each case's position in the dataset, from 0, for SPSS's $CASENUM or LAG.

        Raises if a SELECT IF is among the transformations being run, since SPSS's positions then
        shift as it drops cases. `needed_by` is "$CASENUM" or "LAG(x)", for that error's message.
        """
        if self.data.queue.selects:
            raise self.tokens.command.error(
                f"SPSS renumbers the cases while SELECT IF drops them, which changes {needed_by}. "
                f"Put COMPUTE id = {needed_by} and EXECUTE first, then use id."
            )
        return np.arange(len(self.data.index))

    # Function calls

    def read_call(self) -> Expression:
        """Read a function call in an SPSS expression, and return it for later evaluation.

        Raises if the function is not supported, or the arguments are wrong in number or type.
        """
        name, suffix = self.read_function_name()
        if name == "LAG":
            return self.read_lag()
        if name in ("NUMBER", "STRING"):
            return self.read_conversion(name)
        arguments = self.read_arguments()
        if name in functions.STATISTICS:
            return self.statistic_call(name, suffix, arguments)
        if name in functions.NUMERIC:
            call = self.numeric_call(name, arguments)
        elif name in strings.FUNCTIONS:
            call = self.string_call(name, arguments)
        elif name in ("ANY", "RANGE"):
            call = _membership_call(name, arguments)
        else:
            call = _missing_value_call(name, arguments)
        if call is None:
            raise self.tokens.error(
                f"{name} cannot take these arguments. Check their number and type."
            )
        return call

    def read_function_name(self) -> tuple[str, str]:
        """Read an SPSS function's name, perhaps abbreviated, and return it in full and any suffix.

        Only a statistic may have a suffix: the "3" of MEAN.3, which asks for three valid arguments.
        Otherwise the suffix is "". Raises if the function is not supported.
        """
        written = self.tokens.next().key
        if written in _FUNCTIONS:
            return written, ""
        word, dot, suffix = written.partition(".")
        name = _full_function_name(word)
        has_valid_suffix = name in functions.STATISTICS and suffix.isdecimal()
        if name is None or (dot and not has_valid_suffix):
            raise self.tokens.error(
                f"the function {written} is not supported. Compute the variable beforehand and "
                f"pass it in the data. {nearest(written, _FUNCTIONS)}"
            )
        return name, suffix

    def read_arguments(self) -> list[Expression]:
        """Read an SPSS function's arguments in parentheses, and return each as a parsed expression.

        There is at least one. ``a TO c`` gives an argument for each variable that it spans.
        """
        tokens = self.tokens
        tokens.need("(")
        arguments: list[Expression] = []
        self.depth += 1
        while not arguments or tokens.take(","):
            if tokens.at_name and tokens.peek(1).key == "TO":
                arguments += [_variable_expression(variable) for variable in self.data.run(tokens)]
            else:
                arguments.append(self.read_expression())
            check_length(tokens, len(arguments))
        self.depth -= 1
        tokens.need(")")
        return arguments

    def statistic_call(self, name: str, suffix: str, arguments: list[Expression]) -> Expression:
        """Return an expression for the SPSS statistic `name`, such as MEAN, of each case's values.

        `arguments` are the parsed expressions that give those values. `suffix` is the number of
        them that must not be missing, as in MEAN.3, or else "". Raises if an argument is text.
        """
        evaluators = [self.need_number(argument) for argument in arguments]
        least_valid = int(suffix or 0)

        def values() -> Array:
            """Evaluate an SPSS call such as MEAN(a, b, c), and return its value for each case.

            It is NaN where too few arguments are valid, or the result is not finite.
            """
            columns = [evaluate() for evaluate in evaluators]
            return functions.finite(functions.statistic(name, least_valid, columns))

        return Expression(values)

    def numeric_call(self, name: str, arguments: list[Expression]) -> Expression | None:
        """Return an expression that calls the numeric SPSS function `name`, such as SQRT.

        `arguments` are its parsed arguments. Returns None if their number is wrong, and raises if
        one is text.
        """
        compute, fewest, most = functions.NUMERIC[name]
        if not fewest <= len(arguments) <= most:
            return None
        evaluators = [self.need_number(argument) for argument in arguments]
        return Expression(lambda: self.apply(compute, *[evaluate() for evaluate in evaluators]))

    def string_call(self, name: str, arguments: list[Expression]) -> Expression | None:
        """Return an expression that calls the SPSS string function `name`, such as SUBSTR.

        `arguments` are its parsed arguments. Returns None if they are wrong in number or type.
        Evaluating a function that counts bytes raises on text that is not ASCII, where the result
        would depend on the encoding.
        """
        function = strings.FUNCTIONS[name]
        types = "".join("s" if argument.text else "n" for argument in arguments)
        if len(arguments) < function.fewest or not function.takes.startswith(types):
            return None

        def values() -> Array:
            """Evaluate a call of an SPSS string function, and return its result for each case.

            Raises if the function counts bytes and its text is not all ASCII.
            """
            columns = [argument.values() for argument in arguments]
            if name in strings.BY_BYTE and not all(map(str.isascii, columns[0])):
                raise self.tokens.command.error(
                    f"{name} counts bytes, which for this text depends on the encoding. Use "
                    f"CHAR.{name}."
                )
            results = list(map(function.compute, *columns))
            if function.gives_text:
                return np.array(results, object)
            return np.array(results, float)

        return Expression(values, function.gives_text)

    def read_lag(self) -> Expression:
        """Read the arguments of SPSS's LAG(variable, n), and return the call as an expression.

        Evaluating it gives each case the variable's value from n cases earlier. n is 1 unless it is
        given. The first n cases get a missing value, or a blank string.
        """
        tokens = self.tokens
        data = self.data
        tokens.need("(")
        source = data.queue.lag_of(data.one(tokens))
        data.mentioned[-1] = source  # the command reads LAG's twin of the variable
        cases_back = 1.0
        if tokens.take(","):
            cases_back = tokens.number()
        if cases_back < 1 or cases_back % 1:
            raise tokens.error("LAG goes back a whole number of cases, 1 or more.")
        tokens.need(")")
        column = _variable_expression(source)
        before_first_case = "" if source.text else np.nan

        def values() -> Array:
            """Evaluate SPSS's LAG(variable, n): return each case's value from n cases earlier.

            The first n cases get NaN, or a blank string.
            """
            earlier = self.case_positions("LAG(x)") - int(min(cases_back, len(data.index)))
            return np.where(earlier >= 0, column.values()[earlier], before_first_case)

        return Expression(values, source.text)

    def read_conversion(self, name: str) -> Expression:
        """Read the arguments of SPSS's NUMBER(text, format) or STRING(number, format).

        `name` says which of the two it is. Returns the call as an expression, to be evaluated
        later. Raises if the first argument has the wrong type, or if the function does not support
        the format.
        """
        tokens = self.tokens
        tokens.need("(")
        source = self.read_expression()
        tokens.need(",")
        number_format = formats.read_format(tokens)
        tokens.need(")")
        reads_text = name == "NUMBER"
        kinds = (*formats.PLAIN, *formats.PUNCTUATED) if reads_text else ("F", "N")
        if source.text != reads_text or number_format.kind not in kinds:
            raise tokens.error(
                f"{name} cannot take these arguments. Its format must be one of {listing(kinds)}."
            )
        if reads_text:
            return Expression(lambda: self.to_numbers(source.values(), number_format))
        return Expression(lambda: self.to_texts(source.values(), number_format), text=True)

    def to_numbers(self, texts: Array, number_format: Format) -> Array:
        """Return SPSS's NUMBER: the number that each of the `texts` spells in `number_format`.

        Only as many characters as the format's width are read. A string that spells no number gives
        NaN. Unless it is blank or a lone point, the case is also recorded with the dataset, so that
        the user can be told.
        """
        kind, width, decimals = number_format
        cells = [text[:width] for text in texts]
        numbers = np.array([formats.parse_formatted_number(kind, cell, decimals) for cell in cells])
        is_filled = np.array([bool(cell.strip(" .")) for cell in cells], bool)
        self.data.queue.undefined |= np.isnan(numbers) & is_filled
        return numbers

    def to_texts(self, numbers: Array, number_format: Format) -> Array:
        """Return SPSS's STRING: each of the `numbers` written in `number_format`, such as F8.2.

        Raises if one does not fit the format's width.
        """
        texts = [formats.format_number(number, number_format) for number in numbers]
        if None in texts:
            raise self.tokens.command.error("a number does not fit STRING's format. Widen it.")
        return np.array(texts, object)


def _full_function_name(word: str) -> str | None:
    """Return the SPSS function that an upper-case word spells or abbreviates, or None if none.

    A name with a dot in it, such as CDF.NORMAL, cannot be abbreviated.
    """
    if word in _FUNCTIONS:
        return word
    for name in _FUNCTIONS:
        if abbreviates(word, name) and "." not in name:
            return name
    return None


def _membership_call(name: str, arguments: list[Expression]) -> Expression | None:
    """Return an expression for SPSS's ANY(x, a, b, ...) or RANGE(x, low, high, ...).

    `name` says which, and `arguments` are its parsed arguments. It evaluates to 1 where x equals
    one of the values, or lies in one of the ranges. Returns None if the arguments mix text with
    numbers, or are wrong in number.
    """
    if len(arguments) < 2 or any(argument.text != arguments[0].text for argument in arguments):
        return None
    if name == "RANGE" and len(arguments) % 2 == 0:
        return None

    def values() -> Array:
        """Evaluate SPSS's ANY or RANGE: is the first argument among the values or ranges?

        Returns 1 for each case where it is, 0 where it is not, and NaN where missing values or a
        reversed range leave no answer.
        """
        columns = []
        for argument in arguments:
            column = argument.values()
            if argument.text:
                column = strings.trimmed(column)
            columns.append(column)
        tested, *bounds = columns
        if name == "ANY":
            return functions.in_any_range(tested, bounds, bounds)
        return functions.in_any_range(tested, bounds[::2], bounds[1::2])

    return Expression(values)


def _missing_value_call(name: str, arguments: list[Expression]) -> Expression | None:
    """Return an expression that calls `name`, one of SPSS's functions about missing values.

    `arguments` are its parsed arguments. NMISS and NVALID count a case's missing and valid ones.
    MISSING is 1 for a value that is missing in any way, and SYSMIS only for system-missing. VALUE
    gives a variable with its user-missing codes left in. Returns None if the arguments are wrong in
    number or type.
    """
    if name in ("NMISS", "NVALID") or (name == "MISSING" and len(arguments) == 1):
        return Expression(lambda: _count_arguments(arguments, missing=name != "NVALID"))
    argument = arguments[0]
    if len(arguments) != 1 or argument.text:
        return None
    if name == "SYSMIS":
        with_codes = argument.variable.raw if argument.variable else argument.values
        return Expression(lambda: np.isnan(with_codes()).astype(float))
    if name == "VALUE" and argument.variable:
        return Expression(argument.variable.raw)
    return None


def _count_arguments(arguments: list[Expression], missing: bool) -> Array:
    """Return, for each case, how many `arguments` are missing, or valid if not `missing`.

    They are the parsed arguments of SPSS's NMISS, NVALID or MISSING. A variable's user-missing
    codes count as missing, in a string variable too.
    """
    is_missing = []
    for argument in arguments:
        values = argument.variable.valid() if argument.variable else argument.values()
        is_missing.append(pd.isna(values))
    return np.asarray((np.array(is_missing) == missing).sum(axis=0), float)
