"""Decide whether a failed command is prose (a comment with no *), a typo, or unsupported code.

SPSS rejects prose and goes on, so prose can be skipped. Code that was not run might have changed
the data. Throughout, `is_variable` says whether a word names a variable of the data in use.
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable
from dataclasses import replace

from fdrmodels.spss._syntax.names import ALL, REGRESSIONS
from fdrmodels.spss._syntax.source import Command
from fdrmodels.spss._syntax.tokens import RELATIONS, RESERVED, Token, Tokens

IsVariable = Callable[[str], bool]

_SIGNS_OF_CODE = {*RELATIONS, "/", "(", "!", "BY"}
_SWITCHES = ("WEIGHT", "FILTER", "USE", "SPLIT FILE")
_LEAST_SIMILARITY = 0.8  # by difflib, at which a word counts as a misspelt command
# How an extension or a macro is called: up to three words, then a subcommand, a keyword or a "(".
_CALL = re.compile(r"(?:[^\W\d]\S* ){1,3}(?:/ [^\W\d]|[^\W\d]\S* =|\( )")


def _count_plain_words(tokens: list[Token], is_variable: IsVariable) -> int:
    """Count the `tokens`, the words and signs of some SPSS syntax, that look like ordinary prose.

    Such a word is all letters, is not reserved by SPSS, and does not name a variable of the data,
    which the function `is_variable` tests.
    """
    words = [token.text for token in tokens if token.kind == "name" and token.key not in RESERVED]
    return len([word for word in words if word.isalpha() and not is_variable(word)])


def _names_a_variable(tokens: list[Token], is_variable: IsVariable) -> bool:
    """Say whether any of `tokens`, the words of some SPSS syntax, names a variable of the data.

    `is_variable` tests one word for that.
    """
    return any(is_variable(token.text) for token in tokens)


def _has_operand(tokens: list[Token], is_variable: IsVariable) -> bool:
    """Say whether `tokens`, the words of some SPSS syntax, hold anything a command could act on.

    That is quoted text, a / or =, or the name of a variable, which the function `is_variable`
    tests.
    """
    return any(
        token.kind == "string" or token.key in ("/", "=") or is_variable(token.text)
        for token in tokens
    )


def as_meant(command: Command, is_variable: IsVariable) -> Command:
    """Return an unknown `command` under the name of the SPSS command that it seems meant to be.

    ``N 100`` means N OF CASES, ``x = 1`` means COMPUTE, and ``RECDOE`` means RECODE. A command
    whose name is known, or that resembles none, comes back unchanged. `is_variable` says whether a
    word names a variable of the data.
    """
    if command.name:
        return command
    tokens = Tokens(command).all
    if len(tokens) > 1 and tokens[0].key == "N" and tokens[1].kind == "number":
        return replace(command, name="N OF CASES", start=1)
    if len(tokens) > 1 and tokens[1].key == "=" and _count_plain_words(tokens[2:], is_variable) < 2:
        return replace(command, name="COMPUTE")
    if tokens and tokens[0].text.istitle() and not _has_operand(tokens, is_variable):
        return command  # "Updated 12 March" is no slip for UPDATE
    for word_count in (2, 1):
        name = _nearest_command_name(tokens, word_count)
        if name and len(tokens) >= word_count and not is_variable(tokens[0].text):
            last_word = tokens[word_count - 1]
            return replace(command, name=name, start=last_word.at + len(last_word.text))
    return command


def _nearest_command_name(tokens: list[Token], word_count: int) -> str | None:
    """Return the SPSS command name that the first `word_count` words of a text misspell, or None.

    `tokens` are the text's words and signs. The name must have that many words, start with the same
    letter, and be at least 80% similar by difflib's measure.
    """
    opening = " ".join(token.key for token in tokens[:word_count])[:40]
    candidates = [
        name for name in ALL if len(name.split()) == word_count and name[0] == opening[:1]
    ]
    close = difflib.get_close_matches(opening, candidates, n=1, cutoff=_LEAST_SIMILARITY)
    if not close:
        return None
    return close[0]


def is_prose(command: Command, is_variable: IsVariable) -> bool:
    """Say whether a failed command is ordinary text, which SPSS would reject with no effect.

    Such text is usually a heading or a comment whose * was forgotten. `is_variable` says whether a
    word names a variable of the data.
    """
    parsed = Tokens(command)
    if command.name in REGRESSIONS:
        return not _looks_like_a_regression(parsed.all, is_variable)
    if command.name:
        return _only_opens_like_a_command(command.name, parsed, is_variable)
    return not _looks_like_unknown_code(parsed, is_variable)


def _looks_like_a_regression(tokens: list[Token], is_variable: IsVariable) -> bool:
    """Say whether `tokens`, the words after one such as REGRESSION, are SPSS and not a heading.

    They are SPSS syntax if they open with a variable or with ``y WITH``, or hold a / or an =.
    `is_variable` says whether a word names a variable of the data.
    """
    keys = [token.key for token in tokens]
    if keys[1:2] == ["WITH"] or _names_a_variable(tokens[:1], is_variable):
        return True
    return "/" in keys or "=" in keys


def _looks_like_unknown_code(parsed: Tokens, is_variable: IsVariable) -> bool:
    """Say whether text that opens with no known SPSS command may call an extension or a macro.

    `parsed` holds the text's words, and `is_variable` says whether a word names a variable of the
    data. Such a call has up to three words, and then a subcommand, a keyword or a variable. Text
    that starts like a sentence, with one capital, counts only if it also has an = and a variable.
    """
    tokens = parsed.all
    keys = [token.key for token in tokens]
    if not parsed.at_name or is_variable(tokens[0].text):
        return False
    is_labelled = keys[1:2] in ([":"], [")"])  # as in "Note:" or "a)"
    if is_labelled or not _has_operand(tokens, is_variable):
        return False
    starts_like_a_sentence = tokens[0].text.istitle()
    if _CALL.match(parsed.words()):
        assigns = "=" in keys and _names_a_variable(tokens, is_variable)
        return assigns or not starts_like_a_sentence
    if starts_like_a_sentence or _count_plain_words(tokens[1:2], is_variable):
        return False
    return _names_a_variable(tokens[1:3], is_variable)


def _only_opens_like_a_command(name: str, parsed: Tokens, is_variable: IsVariable) -> bool:
    """Say whether text is prose that starts with an SPSS command's name, as "Sample size" does.

    `name` is that command's, and `parsed` holds the words after it. `is_variable` says whether a
    word names a variable of the data.
    """
    tokens = parsed.all
    keys = {token.key for token in tokens}
    first = parsed.peek()
    if name in _SWITCHES and first.key in ("OFF", "ALL"):
        return False  # PSPP acts on these before it objects to what follows
    if first.key in (":", ","):
        return True
    if name in ("SAMPLE", "FILTER", "WEIGHT") and _count_plain_words(tokens[:1], is_variable):
        return "BY" not in keys
    if _SIGNS_OF_CODE & keys or any(token.kind in ("string", "number") for token in tokens):
        return False
    return _count_plain_words(tokens, is_variable) >= len(name.split())


def lists_an_absent_variable(tokens: Tokens, is_variable: IsVariable) -> bool:
    """Say whether an SPSS procedure's opening list has a word that is no variable, so it may fail.

    `tokens` are the procedure's words, and `is_variable` says whether one names a variable of the
    data. Keywords, quoted text and anything in parentheses are ignored.
    """
    opening_list = re.sub(r"^/ (?=VAR)", "", tokens.words()).partition("/")[0]
    words = re.sub(r"\(.*?\)|\S+ =|^(?:VAR|TAB|CAS)\w*|''", "", opening_list).split()
    return any(
        word[0].isalpha() and word not in RESERVED and not is_variable(word) for word in words
    )
