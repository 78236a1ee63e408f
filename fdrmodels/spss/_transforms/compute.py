"""COMPUTE, IF, DO IF and their like, which are read at once and run at the next data pass.

Each handler takes the tokens that follow the command's name, and the dataset. It creates any new
variable straight away, and puts a step that fills in the values on the dataset's queue.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._data.variables import DataVariable
from fdrmodels.spss._syntax import formats
from fdrmodels.spss._syntax.lists import check_length, new_name, new_names
from fdrmodels.spss._syntax.tokens import Tokens
from fdrmodels.spss._transforms.expressions import Evaluator, read_condition, read_value_for
from fdrmodels.spss._transforms.queue import Branch, Step
from fdrmodels.spss._transforms.recode import count, recode
from fdrmodels.spss._transforms.strings import cut_to_width


def _compute(tokens: Tokens, data: Dataset) -> None:
    """Queue COMPUTE, which sets a variable, new or existing, to an expression for every case."""
    _queue_assignment(tokens, data, condition=None)


def _if(tokens: Tokens, data: Dataset) -> None:
    """Queue IF, which sets a variable to an expression for the cases where a condition is true.

    A case whose condition is false or missing keeps its value.
    """
    _queue_assignment(tokens, data, read_condition(tokens, data))


def _queue_assignment(tokens: Tokens, data: Dataset, condition: Evaluator | None) -> None:
    """Consume the ``variable = expression`` of a COMPUTE or IF, and queue the assignment.

    `condition` gives 1 for each case that an IF applies to, and is None for COMPUTE. When the step
    runs, it notes how many cases became missing through a division by 0 or the like.
    """
    target = _read_target(tokens, data)
    evaluate = read_value_for(tokens, data, target)
    line = tokens.command.line
    queue = data.queue

    def assign() -> None:
        """Set the target for the chosen cases, and note any results that are undefined."""
        chosen = queue.reached
        if condition:
            chosen = chosen & (condition() == 1)
        values = np.where(chosen, evaluate(), target.values)
        if target.text:
            target.values = cut_to_width(tokens, target, values)
            return
        target.values = values
        lost = int((queue.undefined & chosen & np.isnan(values)).sum())
        if lost:
            queue.notes.append(
                f"Line {line}: {target.name} is missing for {lost:,} case(s) where the result is "
                "undefined, as with a division by 0 or the log of 0."
            )

    queue.add(Step(line, assign, data.mentioned, [target], replaces=condition is None))


def _read_target(tokens: Tokens, data: Dataset) -> DataVariable:
    """Consume the ``variable =`` of an assignment, and return the variable, adding it if it is new.

    The variable is left out of `data.mentioned`, since it is written and not read. So a COMPUTE
    can give known values to a variable whose old values were unknown.
    """
    if tokens.peek(1).key != "=":
        tokens.name()
        raise tokens.expected("'='")
    mentioned_before = list(data.mentioned)
    exists = data.has(tokens.peek().text)
    target = data.one(tokens) if exists else data.add(new_name(tokens))
    data.mentioned = mentioned_before
    tokens.need("=")
    return target


def _select_if(tokens: Tokens, data: Dataset) -> None:
    """Queue SELECT IF, which deletes the cases where a condition is false or missing.

    Inside a DO IF, only the cases in the current branch can be deleted.
    """
    condition = read_condition(tokens, data)
    tokens.finish()
    line = tokens.command.line
    queue = data.queue
    innermost_block = queue.open

    def select() -> None:
        """Delete the cases from the data, and from the masks of each DO IF around the command."""
        kept = (condition() == 1) | ~queue.reached
        data.keep(kept)
        block = innermost_block
        while block:
            block.current = block.current[kept]
            block.remaining = block.remaining[kept]
            block = block.outer
        queue.notes.append(f"Line {line}: SELECT IF kept {kept.sum():,} of {len(kept):,} cases.")

    queue.selects = True
    queue.add(Step(line, select, data.mentioned, [data]))


def _open_block(tokens: Tokens, data: Dataset) -> Branch:
    """Start a DO IF or LOOP block, inside any block that is already open, and return it.

    Later transformations belong to the block until it is ended. It starts with all the cases that
    reach it, and with no branch chosen.
    """
    queue = data.queue
    block = Branch(queue.open)

    def enter() -> None:
        """Let every case that reaches the block try its first branch."""
        block.remaining = queue.reached

    queue.add(Step(tokens.command.line, enter, [], [block]))
    queue.open = block
    return block


def _do_if(tokens: Tokens, data: Dataset) -> None:
    """Queue DO IF, which limits the next transformations to the cases where a condition is true."""
    block = _open_block(tokens, data)
    _queue_branch(tokens, data, block, read_condition(tokens, data))


def _loop(tokens: Tokens, data: Dataset) -> None:
    """Refuse LOOP, after opening its block so that all it would write can be marked as unknown."""
    _open_block(tokens, data)
    raise tokens.command.error("loops are not supported. Use DO REPEAT, or run it in SPSS.")


def _else(tokens: Tokens, data: Dataset) -> None:
    """Queue ELSE IF or ELSE, which start a branch for cases whose earlier conditions were false.

    Raises if no DO IF is open, or if it has already had its ELSE.
    """
    block = data.queue.open
    if block is None or block.had_else:
        raise tokens.error("there is no DO IF above that this can continue. Check the block.")
    condition = None
    if tokens.command.name != "ELSE":
        condition = read_condition(tokens, data)
    _queue_branch(tokens, data, block, condition)
    block.had_else = condition is None


def _queue_branch(
    tokens: Tokens, data: Dataset, block: Branch, condition: Evaluator | None
) -> None:
    """Queue the step that chooses the cases for the next branch of a DO IF block.

    `condition` is None for ELSE, which takes all the cases that remain. As in SPSS, a case whose
    condition is missing takes neither this branch nor any later one.
    """

    def choose_cases() -> None:
        """Divide the remaining cases into those that take this branch and those that go on."""
        candidates = block.remaining
        data.queue.reached = candidates
        truth = condition() if condition else 1
        block.current = candidates & (truth == 1)
        block.remaining = candidates & (truth == 0)

    tokens.finish()
    data.queue.add(Step(tokens.command.line, choose_cases, data.mentioned, [block]))


def _end_block(tokens: Tokens, data: Dataset) -> None:
    """Run END IF or END LOOP: close the innermost open block, or raise if there is none."""
    if data.queue.open is None:
        raise tokens.error("there is no block above to end. Remove this line.")
    data.queue.open = data.queue.open.outer


def _declare(tokens: Tokens, data: Dataset) -> None:
    """Run NUMERIC or STRING: add new variables that are missing, or blank, for every case.

    Raises if a variable already exists.
    """
    while not tokens.done:
        names = new_names(tokens)
        check_length(tokens, len(data.variables) + len(names))
        width = _read_declared_width(tokens)
        for name in names:
            if data.has(name):
                raise tokens.error(f"{name!r} already exists. Choose another name.")
            data.add(name, width)
        tokens.take("/")


def _read_declared_width(tokens: Tokens) -> int | None:
    """Consume the format in a STRING or NUMERIC, and return the string's width (None for NUMERIC).

    NUMERIC may leave the format out. Raises if the format is for the other type of variable.
    """
    is_string = tokens.command.name == "STRING"
    if not is_string and tokens.peek().key != "(":
        return None
    tokens.need("(")
    declared = formats.read_format(tokens)
    tokens.need(")")
    if declared.is_text != is_string:
        raise tokens.error("give STRING a format such as A8, and NUMERIC one such as F8.2.")
    if is_string:
        return declared.width
    return None


TRANSFORMATIONS: dict[str, Callable[[Tokens, Dataset], None]] = {
    "COMPUTE": _compute,
    "IF": _if,
    "SELECT IF": _select_if,
    "RECODE": recode,
    "COUNT": count,
    "NUMERIC": _declare,
    "STRING": _declare,
    "DO IF": _do_if,
    "LOOP": _loop,
    "ELSE IF": _else,
    "ELSE": _else,
    "END IF": _end_block,
    "END LOOP": _end_block,
}
