"""From a text file's bytes to UTF-8 with plain line ends."""

from __future__ import annotations

import codecs
import re

from fdrmodels._errors import FDRModelsError, warn
from fdrmodels._spelling import kw

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 874, 932, 936, 949, 950)
]
_CONTROL_CHARACTER = re.compile(rb"[\x00-\x08\x0e-\x19]")
_NON_ASCII_WORD = re.compile(rb"[^\s,;\"\x80-\xff]{0,20}[\x80-\xff][^\s,;\"]{0,30}")
# Bytes outside ASCII that lie too close together for a Western European word.
_DENSE = re.compile(rb"[\x80-\xff]{3}|^[\x80-\xff]{2}|[\x81-\x9f].[\x81-\x9f]")
_BINARY = (
    "It is not text, nor any format that can be read (xlsx, xls, ods, sav, zsav, por, dta, "
    "sas7bdat, xpt, Parquet). Unpack it if it is compressed. If it is not damaged, save it as "
    "one of these or as CSV."
)
_BYTES_TESTED_FOR_UTF16 = 2000
_BYTES_TESTED_FOR_BINARY = 4000
_BYTES_TESTED_FOR_CODE_PAGE = 200_000


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that the start of `data` shows, or None if it shows none.

    The signs are a byte-order mark, or the zero in every other byte that Latin text has in UTF-16.
    """
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16, every other byte of Latin text is zero.
    head = data[:_BYTES_TESTED_FOR_UTF16]
    even_zeros = head[::2].count(0)
    odd_zeros = head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 4 and min(even_zeros, odd_zeros) < len(head) / 40:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def choose_encoding(data: bytes, line: int = 0) -> str:
    """Return the name of the encoding of `data`, a text file's bytes, and warn if it is a guess.

    `line`, for messages, is the line of the file, from 0, on which the bytes start. Raises
    FDRModelsError if they are not text, or are in a code page that cannot be guessed.
    """
    marked = marked_encoding(data)
    if marked:
        return marked
    n_controls = len(_CONTROL_CHARACTER.findall(data, 0, _BYTES_TESTED_FOR_BINARY))
    if n_controls > min(len(data), _BYTES_TESTED_FOR_BINARY) / 100:
        raise FDRModelsError(_BINARY)
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        line_number = line + data.count(b"\n", 0, error.start) + 1
        return _guess_code_page(data, error.start, line_number)
    return "utf-8"


def _guess_code_page(data: bytes, bad_at: int, line_number: int) -> str:
    """Return "cp1252", with a warning, for text that is not UTF-8 and looks Western European.

    Any other such text raises FDRModelsError, which shows how a word reads in each likely code
    page. `bad_at` is the position of the first byte that is not UTF-8, and `line_number` is its
    line, from 1.
    """
    nearby = data[max(bad_at - 20, 0) : bad_at + _BYTES_TESTED_FOR_CODE_PAGE]
    if _is_mostly_utf8(data[: bad_at + _BYTES_TESTED_FOR_CODE_PAGE]):
        line_start = nearby.rfind(b"\n", 0, min(bad_at, 20)) + 1
        excerpt = nearby[line_start:][:60].partition(b"\n")[0].decode(errors="replace")
        raise FDRModelsError(
            f"Line {line_number} is not UTF-8, though other text is: {excerpt!r}. "
            f"Retype it. Pass {kw('encoding')} only if the whole file is in one code page."
        )
    words = _NON_ASCII_WORD.findall(nearby)
    readings = _first_word_by_code_page(words)
    # Western text has an accent here and there; other scripts fill whole words with high bytes.
    n_dense = sum(1 for word in words if _DENSE.search(word))
    if "cp1252" in readings and n_dense <= len(words) / 10:
        warn(
            f"The file is not UTF-8, so it was read as Western European text: line {line_number} "
            f"has {readings['cp1252']!r}. Pass {kw('encoding', 'cp1252')} to confirm, or another "
            "encoding."
        )
        return "cp1252"
    advice = f"Pass {kw('encoding')} with the right one"
    if readings:
        advice += ": " + ", ".join(f"{page!r} gives {text!r}" for page, text in readings.items())
    raise FDRModelsError(
        f"Line {line_number} is not UTF-8, and the file does not say which code page it uses. "
        f"{advice}."
    )


def _is_mostly_utf8(data: bytes) -> bool:
    """Test whether at least half of the characters outside ASCII in some bytes are valid UTF-8."""
    text = data.decode(errors="replace")
    n_invalid = text.count("\ufffd")
    n_outside_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return n_outside_ascii - n_invalid >= n_invalid


def _first_word_by_code_page(words: list[bytes]) -> dict[str, str]:
    """Map each common Windows code page that decodes all these `words` to its reading of the first.

    The last of several words is not tried, since it may have been cut inside a character.
    """
    whole_words = words[:-1] or words
    readings = {}
    for page in _CODE_PAGES:
        try:
            decoded = [word.decode(page) for word in whole_words]
        except UnicodeDecodeError:
            continue
        readings[page] = decoded[0]
    return readings


def to_utf8(data: bytes, encoding: str, line: int = 0) -> bytes:
    """Return text recoded from `encoding` to UTF-8, with no byte-order mark and LF after each line.

    `line` is the line of the file, from 0, on which the bytes start. Raises FDRModelsError if they
    are not valid in that encoding, or hold a NUL character.
    """
    already_utf8 = codecs.lookup(encoding).name in ("utf-8", "cp1252") and data.isascii()
    if not already_utf8:
        try:
            data = data.decode(encoding).lstrip("\ufeff").encode()
        except UnicodeError as error:
            line += data.count(b"\n", 0, getattr(error, "start", 0))
            raise FDRModelsError(
                f"Line {line + 1} is not valid {encoding} text. Pass the file's encoding as "
                f"{kw('encoding')}, or save it as UTF-8."
            ) from None
    if b"\0" in data:
        if data.count(b"\0") >= len(data) / 100:
            raise FDRModelsError(_BINARY)
        line += len(data[: data.index(b"\0") + 1].splitlines())
        raise FDRModelsError(
            f"Line {line} holds a NUL character (byte 0). Remove it, or export the data again."
        )
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(b"\x1a")  # the end-of-file mark of DOS programs
    if not data.endswith(b"\n"):
        data += b"\n"
    return data
