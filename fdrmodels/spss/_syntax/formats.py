"""SPSS's formats, such as F8.2 and A10, and numbers that are read or written with them."""

from __future__ import annotations

import math
import re
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import NamedTuple

from fdrmodels.spss._syntax.tokens import Tokens

_FORMAT = re.compile(r"([A-Z]+)(?:([0-9]{1,5})(?:\.([0-9]{1,2}))?)?")  # kind, width and decimals
_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_DEFAULT_WIDTH = 8  # of a number whose format gives no width
_PRECISION = 500  # digits: enough for the largest float with the most decimals a format can have

MAX_WIDTH = 32_767  # of a format, and so of a string
PLAIN = ("F", "N", "E")  # the formats of ordinary numbers
PUNCTUATED = ("COMMA", "DOT", "DOLLAR", "PCT")  # of numbers with grouping marks, $ or %
SWAP_COMMA_AND_POINT = str.maketrans(",.", ".,")


class Format(NamedTuple):
    """An SPSS format, which says how a value is read from text or written as text.

    Attributes
    ----------
    kind
        The letters that start the format, in capitals: F in F8.2, and A in A10.
    width
        The number of characters, or None if the syntax gives none.
    decimals
        The number of digits after the decimal point.
    """

    kind: str
    width: int | None = None
    decimals: int = 0

    @property
    def is_text(self) -> bool:
        """Whether this SPSS format is that of a string variable, such as A10."""
        return self.kind == "A"

    @property
    def is_plain(self) -> bool:
        """Whether this SPSS format is of an ordinary number (F, N or E), not a date or money."""
        return self.kind in PLAIN


def read_format(tokens: Tokens) -> Format:
    """Read an SPSS format such as F8.2 or A10, and return its letters, width and decimals.

    `tokens` are a command's unread words, and the format is the next. A bare A has a width of 1,
    and any other format without one has None. Raises if the word is not shaped like a format, or if
    its width is 0 or over SPSS's limit. The letters are not checked against the formats that SPSS
    has.
    """
    match = _FORMAT.fullmatch(tokens.peek().key)
    if not match or not 0 < int(match[2] or 1) <= MAX_WIDTH:
        raise tokens.expected("a format such as F8.2 or A10")
    tokens.next()
    kind, stated_width, decimals = match.groups()
    width = None
    if stated_width:
        width = int(stated_width)
    elif kind == "A":
        width = 1
    return Format(kind, width, int(decimals or 0))


def parse_number(text: str, implied_decimals: int = 0) -> float:
    """Return the finite number that the text spells, or NaN if it spells none.

    Text with neither a decimal point nor an exponent has `implied_decimals` decimals, as in a
    file of fixed columns: with 2, "1234" is 12.34.
    """
    text = text.strip()
    if not _NUMBER.fullmatch(text) or math.isinf(float(text)):
        return math.nan
    if re.search("[.eE]", text):
        return float(text)
    return float(f"{text}e-{implied_decimals}")


def parse_formatted_number(kind: str, text: str, implied_decimals: int = 0) -> float:
    """Return the number that the text spells in an SPSS input format, or NaN if it spells none.

    Parameters
    ----------
    kind
        The format: F or E for an ordinary number, N for digits only, COMMA for 1,234.5, DOT for
        1.234,5, DOLLAR for $1,234.5, or PCT for 12.5%.
    implied_decimals
        The number of decimals in text that has neither a decimal point nor an exponent.
    """
    if kind == "N" and not text.isdigit():
        return math.nan
    text = text.strip()
    if kind == "DOT":
        text = text.translate(SWAP_COMMA_AND_POINT)
    if kind == "DOLLAR":
        text = re.sub(r"^([+-]?) *\$ *", r"\1", text)
    if kind == "PCT":
        text = re.sub("(?<! )%$", "", text)
    elif kind in PUNCTUATED:
        whole, point, fraction = text.partition(".")
        text = re.sub(r"(?<=[0-9]),+", "", whole) + point + fraction
    # Blanks may follow the sign.
    text = re.sub(r"^([+-]) +", r"\1", text)
    # An exponent may be marked by D, or by its sign alone.
    text = re.sub(r"(?<=[0-9.])(?:[dDeE] ?|(?=[+-]))", "e", text)
    return parse_number(text, implied_decimals)


def format_number(value: float, number_format: Format) -> str | None:
    """Return `value` as SPSS writes it in `number_format`, or None if it does not fit the width.

    The format is of the kind F or N, such as F8.2. Halves round away from zero, and there is no 0
    before the decimal point. F pads on the left with blanks. N pads with zeros, and holds nothing
    but digits. NaN is written as a lone point.
    """
    width = number_format.width or _DEFAULT_WIDTH
    if math.isnan(value):
        return ".".ljust(number_format.decimals + 1).rjust(width)
    last_place = Decimal(1).scaleb(-number_format.decimals)
    rounded = Decimal(f"{value:.15g}").quantize(last_place, ROUND_HALF_UP, Context(prec=_PRECISION))
    if not rounded:
        rounded = abs(rounded)  # zero is written without a minus sign
    text = re.sub(r"^(-?)0\.", r"\1.", f"{rounded:f}")
    if len(text) > width:
        return None
    if number_format.kind != "N":
        return text.rjust(width, " ")
    if not text.isdigit():
        return None
    return text.rjust(width, "0")
