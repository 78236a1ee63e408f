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
        """Return the text of an SPSS command after its name, standardised for pattern searches.

        The words, numbers and signs are in capitals with one space between them, and any quoted
        text is emptied: ``file="a.sav"/keep x`` becomes ``FILE = '' / KEEP X``.
        """
        return " ".join("''" if token.kind == "string" else token.key for token in self.all)

    def peek(self, ahead: int = 0) -> Token:
        """Return an SPSS command's next unread token (word, number, string or sign).

        With `ahead`, return the one that many places later; -1 gives the last one read. The reading
        position does not move. Beyond the end of the command, the result is an empty token of the
        kind "end".
        """
        index = self.position + ahead
        if index < len(self.all):
            return self.all[index]
        return self._end

    def next(self) -> Token:
        """Return an SPSS command's next token (word, number, string or sign), and move past it.

        Beyond the end of the command, the token has empty text.
        """
        token = self.peek()
        self.position += 1
        return token

    @property
    def done(self) -> bool:
        """Whether every word, number, string and sign of the SPSS command has been read."""
        return self.peek().kind == "end"

    @property
    def more(self) -> bool:
        """Whether the current SPSS subcommand has unread text, before a slash or the end."""
        return self.peek().key not in ("", "/")

    @property
    def at_name(self) -> bool:
        """Whether the next unread item of an SPSS command is a word that could name a variable.

        That is any word which SPSS does not reserve, as it does BY and TO.
        """
        return self.peek().kind == "name" and self.peek().key not in RESERVED

    def error(self, message: str) -> FDRModelsError:
        """Return an error, to be raised, of `message` prefixed with the SPSS command and its line.

        The line is that of the last word or sign read or, if none has been, of the first.
        """
        token = self.peek(-1) if self.position else self.peek()
        return self.command.error(message, token.at)

    def wrong_type(self, message: str) -> WrongType:
        """Return the error, to be raised, for text in the place of a number, or the reverse.

        `message` is prefixed with the SPSS command's name and the line of the last word read.
        """
        return WrongType(str(self.error(message)))

    def expected(self, what: str) -> FDRModelsError:
        """Return an error, to be raised, saying what an SPSS command has in the place of `what`.

        `what` is a phrase such as "a number", and the message quotes the next unread word or sign.
        It adds a hint if the cause looks like a stray quote or a missing period.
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
        """Move past an SPSS command's next word or sign if it is in `keys`; say whether it was.

        Words in `keys` are in capitals. They match in any letter case, but not when abbreviated.
        """
        if self.peek().key not in keys:
            return False
        self.position += 1
        return True

    def need(self, key: str) -> None:
        """Move past an SPSS command's next word or sign, and raise unless it is `key`.

        A word is given in capitals, and may not be abbreviated in the command.
        """
        if not self.take(key):
            raise self.expected(repr(key))

    def finish(self) -> None:
        """Raise if any word or sign of the SPSS command is left unread."""
        if not self.done:
            raise self.expected("the end of the command")

    def maybe(self, *keywords: str) -> str | None:
        """Move past an SPSS command's next word if it is one of `keywords`, and return that one.

        The word may be abbreviated to three letters, and the keyword is returned in full. A keyword
        that is spelt in full wins; otherwise the first that fits does. If none fits, the reading
        position stays and the result is None.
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
        """Read an SPSS command's next word, and return the one of `keywords` that it stands for.

        The word may be abbreviated. Raises, with a list of the choices, if it is none of them.
        """
        choices = tuple(keywords)
        keyword = self.maybe(*choices)
        if keyword is None:
            raise self.expected(f"one of {listing(choices, 30)}")
        return keyword

    def keywords(self, keywords: Iterable[str]) -> Iterator[str]:
        """Read the rest of an SPSS subcommand as a list of keywords, and yield each in full.

        Commas between them are optional, and a word that abbreviates none of `keywords` raises. The
        caller may read a keyword's arguments before it asks for the next keyword.
        """
        while self.more:
            yield self.keyword(keywords)
            self.take(",")

    def name(self) -> str:
        """Read an SPSS command's next word, and return it as written.

        Raises if what comes next is no word, or is one that SPSS reserves, such as BY.
        """
        if not self.at_name:
            raise self.expected("a name")
        return self.next().text

    def number(self) -> float:
        """Read the next number of an SPSS command, with any sign, and return its value.

        Raises if what comes next is not a finite number.
        """
        sign = -1.0 if self.peek().key == "-" else 1.0
        self.take("-", "+")
        if self.peek().kind != "number" or math.isinf(float(self.peek().text)):
            raise self.expected("a number")
        return sign * float(self.next().text)

    def string(self) -> str:
        """Read the quoted text that comes next in an SPSS command, and return it without quotes.

        Pieces with + between them are joined, and a doubled quote inside stands for a single one.
        Raises if what comes next is not in quotes.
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
        """Read and return an SPSS command's next value: a quoted string if `text`, else a number.

        A string loses its trailing blanks. A value of the other type raises an error of the class
        WrongType.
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
        """Read a value or ``low THRU high`` from an SPSS command, and return (low, high).

        A single value is both ends, and LOWEST and HIGHEST become infinite ends. `text` says that
        the value is for a string variable, which takes single values only. Raises if the ends are
        reversed.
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
        """Read a list such as ``(1, 5 THRU 9)`` from an SPSS command, as (low, high) pairs.

        A single value is both ends of its pair, and the list may be empty. `text` says that the
        values are for a string variable.
        """
        self.need("(")
        ranges = []
        while not self.take(")"):
            ranges.append(self.range(text))
            self.take(",")
        return tuple(ranges)

    def argument(self, default: float, low: float, high: float) -> float:
        """Read and return the number in parentheses after an SPSS keyword, as in ``PIN(.05)``.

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
        """Read the rest of an SPSS subcommand, up to a slash, and return its words and signs.

        They are returned in capitals.
        """
        keys = []
        while self.more:
            keys.append(self.next().key)
        return keys

    def subcommands(self) -> list[int]:
        """Return where each subcommand starts, as an index among an SPSS command's words and signs.

        Subcommands are the parts between slashes, and empty ones are left out. The count starts at
        0 after the command's name. The reading position does not move.
        """
        starts = [0] + [index + 1 for index, token in enumerate(self.all) if token.key == "/"]
        return [start for start in starts if start < len(self.all) and self.all[start].key != "/"]
