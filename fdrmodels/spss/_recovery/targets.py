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
    """Return an SPSS command's `words` and signs cut into a list for each subcommand.

    The cuts are at slashes, which are dropped, and no list is empty.
    """
    runs = groupby(words, lambda word: word.key == "/")
    return [list(run) for is_slash, run in runs if not is_slash]


def _with_depths(words: Words) -> Iterator[tuple[int, Token]]:
    """Yield (depth, word) for each of an SPSS command's `words` and signs, in order.

    The depth counts the parentheses that are open just after it.
    """
    depth = 0
    for word in words:
        if word.key == "(":
            depth += 1
        elif word.key == ")":
            depth -= 1
        yield depth, word


def outside_parentheses(words: Words) -> list[Token]:
    """Return those of an SPSS command's `words` and signs that no parentheses enclose.

    Each outermost ")" stays, to show where its group was.
    """
    return [word for depth, word in _with_depths(words) if depth <= 0]


def _inside_parentheses(words: Words) -> list[Token]:
    """Return those of an SPSS command's `words` and signs that are inside parentheses.

    The opening parentheses are included.
    """
    return [word for depth, word in _with_depths(words) if depth > 0]


def _before(words: Words, key: str) -> Words:
    """Return the `words` of an SPSS command before the first that is `key`, or all if none is.

    `key` is a sign, or a word in capitals.
    """
    for index, word in enumerate(words):
        if word.key == key:
            return words[:index]
    return words


def _after(words: Words, key: str) -> Words:
    """Return the `words` of an SPSS command after the first that is `key`, or none if none is.

    `key` is a sign, or a word in capitals.
    """
    return words[len(_before(words, key)) + 1 :]


def _assigned_by_compute(words: Words) -> Words:
    """Return those `words` of a faulty SPSS COMPUTE that may name the variable that it sets.

    They are all those before its first =.
    """
    return _before(words, "=")


def _assigned_by_if(words: Words) -> Words:
    """Return those `words` of a faulty SPSS IF command that may name the variable that it sets.

    That is a name before an =, at a place where the condition could have ended: that is, not just
    after an operator. If no name fits, all the words are returned.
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
    """Return those `words` of a faulty SPSS RECODE that may name the variables that it sets.

    In each part between slashes, they are those after INTO, or else those outside parentheses.
    """
    targets: list[Token] = []
    for subcommand in split_at_slashes(words):
        targets += _after(subcommand, "INTO") or outside_parentheses(subcommand)
    return targets


def _left_of_equals(words: Words) -> Words:
    """Return those `words` of an SPSS command that are on the left of ``names = function(...)``.

    They name the variables that a command such as AGGREGATE or RMV would set.
    """
    targets: list[Token] = []
    for subcommand in split_at_slashes(words):
        rest: Words = outside_parentheses(subcommand)
        while any(word.key == "=" for word in rest):
            targets += _before(rest, "=")
            rest = _after(_after(rest, "="), ")")
    return targets


def after_into(words: Words) -> Words:
    """Return those `words` of an SPSS command that follow an INTO, up to the next slash."""
    targets: list[Token] = []
    for subcommand in split_at_slashes(words):
        targets += _after(subcommand, "INTO")
    return targets


def _shift_results(words: Words) -> Words:
    """Return those `words` of SPSS's SHIFT VALUES that may name the variables that it sets.

    They are the two after each RESULT: any =, and the name.
    """
    targets: list[Token] = []
    for subcommand in split_at_slashes(words):
        targets += _after(subcommand, "RESULT")[:2]
    return targets


def saved_names(words: Words) -> Words:
    """Return those `words` of an SPSS procedure that are in parentheses in its /SAVE.

    They may name the variables that it saves, as the p of ``PRED(p)`` does. ALL is left out, since
    there it does not mean every variable of the data.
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
