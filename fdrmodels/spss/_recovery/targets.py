"""Pick out the words of a command that name what it writes, without parsing the command.

The commands met here are faulty or unsupported, so only slashes, parentheses and a few keywords
are relied on. It is safe to pick too many words, and not safe to pick too few.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from fdrmodels.spss._syntax.names import abbreviates
from fdrmodels.spss._syntax.tokens import RESERVED, Token

Words = Sequence[Token]


def split_at_slashes(words: Words) -> list[list[Token]]:
    """Return a command's tokens cut into subcommands at each slash, with no empty subcommand."""
    runs = groupby(words, lambda word: word.key == "/")
    return [list(run) for is_slash, run in runs if not is_slash]


def _with_depths(words: Words) -> Iterator[tuple[int, Token]]:
    """Yield (depth, token) for each token, where depth counts the parentheses open after it."""
    depth = 0
    for word in words:
        if word.key == "(":
            depth += 1
        elif word.key == ")":
            depth -= 1
        yield depth, word


def outside_parentheses(words: Words) -> list[Token]:
    """Return the tokens that no parentheses enclose. A ")" stays, to show where each group was."""
    return [word for depth, word in _with_depths(words) if depth <= 0]


def _inside_parentheses(words: Words) -> list[Token]:
    """Return the tokens that are enclosed in parentheses, with the opening parentheses."""
    return [word for depth, word in _with_depths(words) if depth > 0]


def _before(words: Words, key: str) -> Words:
    """Return the tokens before the first that is `key`, or all the tokens if none is."""
    for index, word in enumerate(words):
        if word.key == key:
            return words[:index]
    return words


def _after(words: Words, key: str) -> Words:
    """Return the tokens after the first that is `key`, or no tokens if none is."""
    return words[len(_before(words, key)) + 1 :]


def _assigned_by_compute(words: Words) -> Words:
    """Return the tokens that may name the target of a COMPUTE: all those before its first =."""
    return _before(words, "=")


def _assigned_by_if(words: Words) -> Words:
    """Return the tokens that may name the target of an IF.

    The target is a name before an =, at a place where the condition could have ended: that is, not
    just after an operator. If no name fits, every token is returned.
    """
    keys = [word.key for word in words]
    candidates = list(words)
    if keys.count("(") == keys.count(")"):
        candidates = outside_parentheses(words)
    targets = []
    for previous, word, following in zip(candidates, candidates[1:], candidates[2:]):
        is_operator = previous.key in RESERVED or (previous.kind == "sign" and previous.key != ")")
        if following.key == "=" and not is_operator:
            targets.append(word)
    if any(word.kind == "name" for word in targets):
        return targets
    return words


def _recoded(words: Words) -> Words:
    """Return the tokens that name a RECODE's targets: those after INTO, or else its sources."""
    targets: list[Token] = []
    for subcommand in split_at_slashes(words):
        targets += _after(subcommand, "INTO") or outside_parentheses(subcommand)
    return targets


def _left_of_equals(words: Words) -> Words:
    """Return the tokens on the left of each ``names = function(...)``, as in AGGREGATE or RMV."""
    targets: list[Token] = []
    for subcommand in split_at_slashes(words):
        rest: Words = outside_parentheses(subcommand)
        while any(word.key == "=" for word in rest):
            targets += _before(rest, "=")
            rest = _after(_after(rest, "="), ")")
    return targets


def after_into(words: Words) -> Words:
    """Return the tokens that follow INTO, up to the next slash, in each subcommand that has one."""
    targets: list[Token] = []
    for subcommand in split_at_slashes(words):
        targets += _after(subcommand, "INTO")
    return targets


def _shift_results(words: Words) -> Words:
    """Return the two tokens after each RESULT of a SHIFT VALUES: any =, and the target's name."""
    targets: list[Token] = []
    for subcommand in split_at_slashes(words):
        targets += _after(subcommand, "RESULT")[:2]
    return targets


def saved_names(words: Words) -> Words:
    """Return the tokens in parentheses in a procedure's /SAVE, such as the p of ``PRED(p)``.

    ALL is left out, since there it does not mean every variable of the data.
    """
    targets: list[Token] = []
    for subcommand in split_at_slashes(words):
        if abbreviates(subcommand[0].key, "SAVE"):
            targets += [word for word in _inside_parentheses(subcommand) if word.key != "ALL"]
    return targets


# For each command: the function that picks, from its tokens, those that name what it writes.
WRITTEN_BY: dict[str, Callable[[Words], Words]] = {
    "COMPUTE": _assigned_by_compute,
    "IF": _assigned_by_if,
    "RECODE": _recoded,
    "DESCRIPTIVES": _inside_parentheses,
    "COUNT": _left_of_equals,
    "CREATE": _left_of_equals,
    "RMV": _left_of_equals,
    "AGGREGATE": _left_of_equals,
    "RANK": after_into,
    "AUTORECODE": after_into,
    "SHIFT VALUES": _shift_results,
}
