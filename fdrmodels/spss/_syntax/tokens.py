"""A cursor over the words, numbers, strings and signs of one SPSS command."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels.spss._syntax.names import abbreviates
from fdrmodels.spss._syntax.source import Command, WrongType

MAX_TOKENS = 100_000  # in one command

# The words that cannot name a variable.
RESERVED = frozenset(
    ("ALL", "AND", "BY", "EQ", "GE", "GT", "LE", "LT", "NE", "NOT", "OR", "TO", "WITH")
)
# Each way to write a comparison, with its keyword.
RELATIONS = {
    "=": "EQ",
    "~=": "NE",
    "<>": "NE",
    "¬=": "NE",
    "<": "LT",
    "<=": "LE",
    ">": "GT",
    ">=": "GE",
    **{word: word for word in ("EQ", "NE", "LT", "LE", "GT", "GE")},
}

Value = float | str  # of a numeric or a string variable
Range = tuple[Value, Value]  # lowest and highest, both included; the two are equal for one value

_LETTER = r"[A-Za-z_@#$]|[^\x00-\x7f\s¬‘’“”]"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>(?:{_LETTER})(?:{_LETTER}|[0-9.]){{0,300}})"
    r"""|(?P<string>(?:'[^'\n]*')+|(?:"[^"\n]*")+)"""
    r"|(?P<sign>\*\*|[<>~¬]=|<>|\S)"
)


class Token(NamedTuple):
    """One word, number, quoted string or sign of an SPSS command.

    Attributes
    ----------
    kind
        "number", "name", "string" or "sign"; or "end" for the empty token after the last one.
    text
        The token as it was written, with any quotes.
    key
        The text in capitals, for comparing with keywords and signs.
    at
        Where the token starts in the command's text.
    """

    kind: str
    text: str
    key: str
    at: int


class Tokens:
    """The tokens that follow an SPSS command's name, with a cursor that reads them in order.

    A method that consumes tokens moves the cursor past them. If they are not what it needs, it
    raises an error that names the line. A command with too many tokens is refused at the start.

    Attributes
    ----------
    command
        The command that is being read.
    all
        Every token after the command's name.
    position
        The index in `all` of the next token to read. It may be set, to go back or to jump ahead.
    """

    def __init__(self, command: Command) -> None:
        self.command = command
        self.position = 0
        matches = _TOKEN.finditer(command.text, command.start)
        self.all = [
            Token(match.lastgroup or "", match[0], match[0].upper(), match.start())
            for match in islice(matches, MAX_TOKENS + 1)
        ]
        if len(self.all) > MAX_TOKENS:
            raise command.error(
                f"the command is over the limit of {MAX_TOKENS:,} words and signs. Shorten it."
            )
        self._end = Token("end", "", "", len(command.text))

    def words(self) -> str:
        """Return the command after its name in a standard spelling, for patterns to search.

        The tokens are in capitals with one space between them, and any quoted text is emptied:
        ``file="a.sav"/keep x`` becomes ``FILE = '' / KEEP X``.
        """
        return " ".join("''" if token.kind == "string" else token.key for token in self.all)

    def peek(self, ahead: int = 0) -> Token:
        """Return the next token, or the one `ahead` places after it, without consuming anything.

        Beyond the end of the command, the result is an empty token of the kind "end".
        """
        index = self.position + ahead
        if index < len(self.all):
            return self.all[index]
        return self._end

    def next(self) -> Token:
        """Consume and return the next token, which is empty beyond the end of the command."""
        token = self.peek()
        self.position += 1
        return token

    @property
    def done(self) -> bool:
        """Whether every token of the command has been consumed."""
        return self.peek().kind == "end"

    @property
    def more(self) -> bool:
        """Whether the current subcommand has tokens left, before a slash or the command's end."""
        return self.peek().key not in ("", "/")

    @property
    def at_name(self) -> bool:
        """Whether the next token could name a variable: a word that SPSS does not reserve."""
        return self.peek().kind == "name" and self.peek().key not in RESERVED

    def error(self, message: str) -> FDRModelsError:
        """Return an error, to be raised, that names the command and the line of the last token.

        That is the last token consumed or, if none has been, the first token.
        """
        token = self.peek(-1) if self.position else self.peek()
        return self.command.error(message, token.at)

    def wrong_type(self, message: str) -> WrongType:
        """Return the error, to be raised, for text in the place of a number, or the reverse.

        The message is prefixed with the command's name and the line of the last token consumed.
        """
        return WrongType(str(self.error(message)))

    def expected(self, what: str) -> FDRModelsError:
        """Return an error, to be raised, saying that the next token is not `what` was expected.

        `what` is a phrase such as "a number". The message adds a hint if the cause looks like a
        stray quote or a missing period.
        """
        token = self.peek()
        seen = "the end of the command"
        if token.text:
            seen = repr(token.text[:40])
        hint = ""
        if token.text and token.text in "'\"‘’“”":
            hint = " Text needs a pair of straight quotes on one line."
        elif self.command.buried():
            hint = " Is a period missing at the end of a command?"
        return self.command.error(f"expected {what}, but found {seen}.{hint}", token.at)

    def take(self, *keys: str) -> bool:
        """Consume the next token if it is one of the given signs or words, and say whether it was.

        Words are given in capitals. They match in any letter case, but not when abbreviated.
        """
        if self.peek().key not in keys:
            return False
        self.position += 1
        return True

    def need(self, key: str) -> None:
        """Consume the given sign or whole word, and raise if the next token is anything else."""
        if not self.take(key):
            raise self.expected(repr(key))

    def finish(self) -> None:
        """Raise if the command has any token that has not been consumed."""
        if not self.done:
            raise self.expected("the end of the command")

    def maybe(self, *keywords: str) -> str | None:
        """Consume the next token if it spells or abbreviates a keyword, and return that keyword.

        A keyword that is spelt in full wins; otherwise the first that fits does. If none fits,
        nothing is consumed and the result is None.
        """
        word = self.peek().key
        if self.take(*keywords):
            return word
        for keyword in keywords:
            if abbreviates(word, keyword):
                self.position += 1
                return keyword
        return None

    def keyword(self, keywords: Iterable[str]) -> str:
        """Consume one of the keywords, perhaps abbreviated, and return its full spelling.

        Raises, with a list of the choices, if the next token is none of them.
        """
        choices = tuple(keywords)
        keyword = self.maybe(*choices)
        if keyword is None:
            raise self.expected(f"one of {listing(choices, 30)}")
        return keyword

    def keywords(self, keywords: Iterable[str]) -> Iterator[str]:
        """Consume the rest of the subcommand as a list of keywords, and yield each in full.

        Commas between them are optional, and a token that is none of `keywords` raises. The caller
        may consume a keyword's arguments before it asks for the next keyword.
        """
        while self.more:
            yield self.keyword(keywords)
            self.take(",")

    def name(self) -> str:
        """Consume a word that SPSS does not reserve and return it as written, or else raise."""
        if not self.at_name:
            raise self.expected("a name")
        return self.next().text

    def number(self) -> float:
        """Consume a finite number, with any sign before it, and return its value, or else raise."""
        sign = -1.0 if self.peek().key == "-" else 1.0
        self.take("-", "+")
        if self.peek().kind != "number" or math.isinf(float(self.peek().text)):
            raise self.expected("a number")
        return sign * float(self.next().text)

    def string(self) -> str:
        """Consume quoted text and return it without its quotes, or else raise.

        Pieces with + between them are joined, and a doubled quote inside stands for a single one.
        """
        if self.peek().kind != "string":
            raise self.expected("text in quotes")
        pieces = []
        while True:
            quoted = self.next().text
            quote = quoted[0]
            pieces.append(quoted[1:-1].replace(quote * 2, quote))
            continues = self.peek(1).kind == "string" and self.take("+")
            if not continues:
                return "".join(pieces)

    def value(self, text: bool) -> Value:
        """Consume and return a value for a string variable if `text`, or else for a numeric one.

        A string loses its trailing blanks. A value of the other type raises WrongType.
        """
        kind = self.peek().kind
        if text:
            if kind == "number":
                raise WrongType(str(self.expected("text in quotes, for a string")))
            return self.string().rstrip(" ")
        if kind == "string":
            raise WrongType(str(self.expected("a number, for a numeric variable")))
        return self.number()

    def range(self, text: bool) -> Range:
        """Consume a value or ``low THRU high``, and return the lowest and highest value covered.

        LOWEST and HIGHEST become infinite ends. `text` says that the value is for a string
        variable, which takes single values only. Raises if the ends are reversed.
        """
        if not text and self.take("LO", "LOWEST", "LOW"):
            low: Value = -math.inf
        else:
            low = self.value(text)
        if isinstance(low, str) or not self.take("THRU", "THR", "THROUGH"):
            if low == -math.inf:
                raise self.expected("THRU")
            return low, low
        if self.take("HI", "HIGHEST", "HIGH"):
            return low, math.inf
        high = self.number()
        if high < low:
            raise self.error(f"the range {low:g} THRU {high:g} is reversed. Put the lower first.")
        return low, high

    def ranges(self, text: bool) -> tuple[Range, ...]:
        """Consume a list such as ``(1, 5 THRU 9)``, and return each item as a (low, high) pair.

        The list may be empty. `text` says that the values are for a string variable.
        """
        self.need("(")
        ranges = []
        while not self.take(")"):
            ranges.append(self.range(text))
            self.take(",")
        return tuple(ranges)

    def argument(self, default: float, low: float, high: float) -> float:
        """Consume and return the number in parentheses after a keyword, as in ``PIN(.05)``.

        Returns `default` if no parenthesis follows. Raises if the number is below `low` or above
        `high`.
        """
        keyword = self.peek(-1).key
        if not self.take("("):
            return default
        value = self.number()
        self.need(")")
        if not low <= value <= high:
            raise self.error(f"{keyword}({value:g}) must lie between {low:g} and {high:g}.")
        return value

    def skip(self) -> list[str]:
        """Consume the rest of the subcommand, up to a slash, and return its tokens in capitals."""
        keys = []
        while self.more:
            keys.append(self.next().key)
        return keys

    def subcommands(self) -> list[int]:
        """Return the `position` of the first token of each subcommand, without moving the cursor.

        Subcommands are the parts of the command between slashes. Empty ones are left out.
        """
        starts = [0] + [index + 1 for index, token in enumerate(self.all) if token.key == "/"]
        return [start for start in starts if start < len(self.all) and self.all[start].key != "/"]
