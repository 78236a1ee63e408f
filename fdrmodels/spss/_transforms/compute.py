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
    """Read SPSS's COMPUTE, which sets a variable of `data` to an expression for every case.

    `tokens` are the words after COMPUTE. A new variable is added at once, but the values are set
    only when the dataset's pending transformations next run.
    """
    _queue_assignment(tokens, data, condition=None)


def _if(tokens: Tokens, data: Dataset) -> None:
    """Read SPSS's IF, which sets a variable of `data` for the cases where a condition is true.

    `tokens` are the words after IF. The values are set when the dataset's pending transformations
    next run. A case whose condition is false or missing keeps its value.
    """
    _queue_assignment(tokens, data, read_condition(tokens, data))


def _queue_assignment(tokens: Tokens, data: Dataset, condition: Evaluator | None) -> None:
    """Add the assignment of an SPSS COMPUTE or IF to the pending transformations of `data`.

    `tokens` are the command's unread words, ``variable = expression``. `condition` is a function
    that gives 1 for each case that an IF applies to, and is None for COMPUTE. When the assignment
    runs, it tells the user how many cases became missing through a division by 0 or the like.
    """
    target = _read_target(tokens, data)
    evaluate = read_value_for(tokens, data, target)
    line = tokens.command.line
    queue = data.queue

    def assign() -> None:
        """Carry out an SPSS COMPUTE or IF: store its expression's values in its variable.

        Only the cases that meet the IF's condition, and are in the current branch of any DO IF,
        change. A note tells the user how many got an undefined result, such as the log of 0.
        """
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
    """Read the ``variable =`` of an SPSS COMPUTE or IF, and return that variable of `data`.

    `tokens` are the command's unread words. A new variable is added. It is not recorded among those
    that the command depends on, since it is only written. So a COMPUTE can give known values to a
    variable that an earlier failed command left unknown.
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
    """Read SPSS's SELECT IF, which deletes cases of `data` whose condition is false or missing.

    `tokens` are the condition's words. The cases go when the dataset's pending transformations next
    run. Inside a DO IF, only the cases in the current branch can be deleted.
    """
    condition = read_condition(tokens, data)
    tokens.finish()
    line = tokens.command.line
    queue = data.queue
    innermost_block = queue.open

    def select() -> None:
        """Carry out SPSS's SELECT IF: delete the cases whose condition is false or missing.

        They also go from the masks by which each enclosing DO IF tracks its cases. A note tells the
        user how many were kept.
        """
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
    """Start an SPSS DO IF or LOOP block among the pending transformations of `data`.

    It is nested in any block that is already open, and later transformations belong to it until it
    is ended. `tokens`, the command's words, supply its line. Returns the object that will track
    which cases take each of the block's branches.
    """
    queue = data.queue
    block = Branch(queue.open)

    def enter() -> None:
        """Make every case that reaches an SPSS DO IF eligible for the block's first branch."""
        block.remaining = queue.reached

    queue.add(Step(tokens.command.line, enter, [], [block]))
    queue.open = block
    return block


def _do_if(tokens: Tokens, data: Dataset) -> None:
    """Read SPSS's DO IF, which limits the next transformations to cases that meet a condition.

    `tokens` are the condition's words. It is evaluated when the pending transformations of `data`
    next run.
    """
    block = _open_block(tokens, data)
    _queue_branch(tokens, data, block, read_condition(tokens, data))


def _loop(tokens: Tokens, data: Dataset) -> None:
    """Raise an error for SPSS's LOOP, whose words are `tokens`, since loops are not supported.

    First a block is opened among the pending transformations of `data`, so that whatever the
    commands up to END LOOP would write can be marked as unknown.
    """
    _open_block(tokens, data)
    raise tokens.command.error("loops are not supported. Use DO REPEAT, or run it in SPSS.")


def _else(tokens: Tokens, data: Dataset) -> None:
    """Read SPSS's ELSE IF or ELSE, a branch for the cases whose earlier conditions were false.

    `tokens` hold the command, split into words. The branch is added to the pending transformations
    of `data`. Raises if no DO IF is open, or if it has already had its ELSE.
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
    """Add to the pending transformations of `data` the choice of cases for a DO IF's next branch.

    `block` tracks the cases of that SPSS DO IF. `condition` is a function that gives 1, 0 or NaN
    for each case, or None for ELSE, which takes all the cases that remain. As in SPSS, a case whose
    condition is missing takes neither this branch nor any later one. Raises if any of `tokens`, the
    command's words, is left unread.
    """

    def choose_cases() -> None:
        """Record which cases take this branch of an SPSS DO IF, and which go on to the next.

        Of the cases that no earlier branch took, those whose condition is true take it, and those
        whose condition is false go on.
        """
        candidates = block.remaining
        data.queue.reached = candidates
        truth = condition() if condition else 1
        block.current = candidates & (truth == 1)
        block.remaining = candidates & (truth == 0)

    tokens.finish()
    data.queue.add(Step(tokens.command.line, choose_cases, data.mentioned, [block]))


def _end_block(tokens: Tokens, data: Dataset) -> None:
    """Run SPSS's END IF or END LOOP: close the innermost DO IF or LOOP that is open on `data`.

    Raises if there is none; `tokens`, the command's words, supply the line.
    """
    if data.queue.open is None:
        raise tokens.error("there is no block above to end. Remove this line.")
    data.queue.open = data.queue.open.outer


def _declare(tokens: Tokens, data: Dataset) -> None:
    """Run SPSS's NUMERIC or STRING: add to `data` variables that are all missing, or all blank.

    `tokens` hold the command, split into words. Raises if a variable already exists.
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
    """Read the format in SPSS's STRING or NUMERIC; return the string's width, or None for NUMERIC.

    `tokens` are the command's unread words, such as ``(A8)``. NUMERIC may leave the format out.
    Raises if the format is for the other type of variable.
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
