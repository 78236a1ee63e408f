"""DO REPEAT, written out as the commands that it stands for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._data.variables import first_doubt, fold
from fdrmodels.spss._syntax.lists import check_length, new_names
from fdrmodels.spss._syntax.source import Command
from fdrmodels.spss._syntax.tokens import Tokens

_MOST_COMMANDS = 50_000  # that one DO REPEAT may stand for


def expanded(tokens: Tokens, data: Dataset, body: Sequence[Command]) -> Iterator[Command]:
    """Yield the commands that an SPSS DO REPEAT block stands for.

    `tokens` are the words after DO REPEAT, as in ``v = a b / k = 1 2``, and `body` holds the
    commands up to END REPEAT. The body comes once with a for v and 1 for k, and then again with b
    and 2. TO and ALL in the lists refer to the variables of `data`. Raises if the lists differ in
    length.
    """
    lists = _read_lists(tokens, data, len(body))
    if len({len(items) for items in lists.values()}) > 1:
        raise tokens.command.error("the lists differ in length. Give each the same number.")
    for items in zip(*lists.values()):
        replacements = dict(zip(lists, items))
        for command in body:
            yield _substitute(command, replacements)


def _read_lists(tokens: Tokens, data: Dataset, body_length: int) -> dict[str, list[str]]:
    """Read the ``placeholder = items`` lists of SPSS's DO REPEAT, and return them as a dict.

    `tokens` are the command's unread words, and TO and ALL refer to the variables of `data`. The
    keys are the placeholders in lower case, and each item is text to put into a command. Raises if
    repeating a body of `body_length` commands for every item would make over 50,000 commands.
    """
    lists: dict[str, list[str]] = {}
    while not lists or not tokens.done:
        tokens.take("/")
        placeholder = fold(tokens.name())
        tokens.need("=")
        items: list[str] = []
        while not items or tokens.more:
            items += _read_items(tokens, data)
            check_length(tokens, len(items) * max(body_length, 1), _MOST_COMMANDS)
            tokens.take(",")
        lists[placeholder] = items
        tokens.take("/")
    return lists


def _read_items(tokens: Tokens, data: Dataset) -> list[str]:
    """Read one name, value or range of an SPSS DO REPEAT list, and return its items as text.

    `tokens` are the command's unread words. ``a TO b`` spans the variables of `data` if both ends
    exist. Otherwise it counts upwards, as in ``x1 TO x3`` or ``1 TO 3``.
    """
    token = tokens.peek()
    is_range = tokens.peek(1).key == "TO"
    if token.kind == "string":
        return [tokens.next().text]
    if token.key == "ALL" or (is_range and data.has(token.text) and data.has(tokens.peek(2).text)):
        variables = data.run(tokens)
        doubt = first_doubt(variable for variable in variables if variable.pattern)
        if doubt:
            raise tokens.error(f"the list spans what line {doubt.line} would make. Write it out.")
        return [variable.name for variable in variables]
    if not tokens.at_name:
        return _read_numbers(tokens)
    if is_range:
        return new_names(tokens, single=True)
    return [tokens.name()]


def _read_numbers(tokens: Tokens) -> list[str]:
    """Read a number, or a range such as ``1 TO 5``, and return each number in it as text.

    `tokens` are the unread words of an SPSS DO REPEAT. A range must be of whole numbers and count
    upwards, or an error is raised.
    """
    first = tokens.number()
    if not tokens.take("TO"):
        return [repr(first)]
    last = tokens.number()
    if first % 1 or last % 1 or last < first:
        raise tokens.error("numbers joined by TO must be whole and count upwards, as in 1 TO 5.")
    check_length(tokens, int(last - first))
    return [str(number) for number in range(int(first), int(last) + 1)]


def _substitute(command: Command, replacements: dict[str, str]) -> Command:
    """Return a copy of an SPSS `command` with the placeholders of a DO REPEAT filled in.

    `replacements` gives the text for each placeholder's name in lower case. Only whole names are
    replaced, and nothing inside quotes.
    """
    text = command.text
    for token in reversed(Tokens(command).all):  # from the end, so that earlier positions hold
        if token.kind != "name":
            continue
        item = replacements.get(fold(token.text))
        if item:
            text = text[: token.at] + item + text[token.at + len(token.text) :]
    return replace(command, text=text)
