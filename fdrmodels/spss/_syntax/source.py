"""From a syntax file or its text to commands with line numbers, by SPSS's interactive rules."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from fdrmodels._errors import FDRModelsError
from fdrmodels.spss._syntax.names import identify

MAX_CHARACTERS = 2_000_000
# Enough of a file to tell that it is over that limit, even at four bytes to a character.
_MOST_BYTES = 4 * MAX_CHARACTERS + 8
_LONGEST_PATH = 4096
_MOST_PIECES = 500  # lines and sentences of one command that are searched for another command
_NAME_SPAN = 80  # characters at the start of such a piece in which a command's name is sought
_SAMPLE_BYTES = 400  # from which UTF-16 is recognised when it has no byte-order mark

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED_ENCODING = re.compile(
    rb"\* ?Encoding: ?((?:windows-|cp|iso-8859-)\d{1,4}|gbk|gb18030|big5|shift_jis|euc-kr)", re.I
)
_QUOTED_OR_COMMENT = re.compile(r"""'[^']*'|"[^"]*"|/\*.*?(?:\*/|$)""")
_QUOTED = re.compile(r"""'[^'\n]*'|"[^"\n]*\"""")
_COMMENT = re.compile(r"\*|comm(?:e|en|ent)?\b", re.I)
# Commands whose following lines are not syntax, with the line that ends them.
BLOCKS = {
    "BEGIN GPL": "END GPL",
    "BEGIN DATA": "END DATA",
    "BEGIN PROGRAM": "END PROGRAM",
    "MATRIX": "END MATRIX",
    "DEFINE": "!ENDDEFINE",
}
# The start of a common command, at the start of a line or a sentence inside another command.
_BURIED = re.compile(
    r"(?:\n|\. ) {0,80}(COMPUTE +[\w.$]{1,64} *=|IF *\(|IF +[\w.$]{1,64} *[=<>~]|SEL\w* +IF\b"
    r"|(?:FILTER|WEIGHT) +(?:BY|OFF)|SPLIT +FILE|SORT +CASES|USE +ALL|GET +FILE|TEMPORARY$"
    r"|(?:RECODE|MISSING +VALUES) [\w.$, ]{1,200}\(|REG +/DEP"
    r"|(?:LOGISTIC +)?REGRESSION *(?:/|VAR|\n)|(?:COX|NOM)REG\b)",
    re.I,
)


class NameClash(FDRModelsError):
    """A command would create a variable that the data already has."""


class UnknownName(FDRModelsError):
    """A command names a variable that the data lacks, and that no skipped command can have made."""


class UnknownDataset(FDRModelsError):
    """DATASET ACTIVATE names a dataset that was never opened, in SPSS either."""


class WrongType(FDRModelsError):
    """A command has text where it needs a number, or a number where it needs text."""


class UnevenLists(FDRModelsError):
    """A RECODE has more targets than sources, or fewer."""


@dataclass(frozen=True)
class Command:
    """One command of an SPSS syntax, as text that has not yet been parsed.

    Attributes
    ----------
    line
        The number of the command's first line, counting from 1.
    name
        The command's full name in capitals, however it was abbreviated; None if it is unknown.
    text
        The command as written, name included, without /* comments or the closing period. For a
        command with a `block`, only its first line, with any period.
    start
        Where the name ends in `text`, and so where the arguments start.
    block
        The lines between BEGIN DATA and END DATA, DEFINE and !ENDDEFINE, and the like. None for
        other commands, and if the closing line is missing.
    """

    line: int
    name: str | None
    text: str
    start: int = 0
    block: tuple[str, ...] | None = None

    def error(self, message: str, at: int = 0) -> FDRModelsError:
        """Return an error, to be raised, that reads like "Line 3, COMPUTE: " and then `message`.

        The line is the one of the SPSS syntax that holds character number `at` of this command's
        text.
        """
        line = self.line + self.text.count("\n", 0, at)
        if self.name:
            return FDRModelsError(f"Line {line}, {self.name}: {message}")
        return FDRModelsError(f"Line {line}: {message}")

    def unquoted(self) -> str:
        """Return the SPSS command's text with each quoted string replaced by an empty one."""
        return _QUOTED.sub("''", self.text)

    def buried(self, quoted: bool = True) -> int | None:
        """Return the line number of another SPSS command that seems to be inside this one's text.

        That happens when a closing period is missing. Returns None if there is no sign of one.
        Unless `quoted`, text in quotes is not searched.
        """
        text = self.text if quoted else self.unquoted()
        match = _BURIED.search(text)
        if match is None:
            return None
        return self.line + text.count("\n", 0, match.start(1))

    def names(self) -> list[str]:
        """Return every word of the SPSS command, outside quotes, that could be a variable's name.

        Keywords and the command's own name are among them.
        """
        return re.findall(r"[^\W\d][\w.$@#]*", _QUOTED.sub("", self.text))

    def pieces(self) -> Iterator[Command]:
        """Yield the SPSS commands that a missing period may have joined on to this command.

        Each starts at a later line or sentence that opens with a command's name, and runs to the
        end of this command's text.
        """
        for boundary in islice(re.finditer(r"\n|\. +", self.text), _MOST_PIECES):
            begin = boundary.end()
            opening = self.text[begin : begin + _NAME_SPAN]
            name, start = identify(opening)
            # An abbreviation may be an ordinary word, so want a full name, two words or "REG /".
            if name and (" " in name or opening.upper().startswith((name, "REG /"))):
                line = self.line + self.text.count("\n", 0, begin)
                yield Command(line, name, self.text[begin:], start)


def decode(raw: bytes) -> str:
    """Return the text in `raw`, the bytes of an SPSS syntax file or a text data file.

    The encoding is that of the byte-order mark, if there is one; or else UTF-16, UTF-8 or a Windows
    code page, whichever the bytes fit. Raises if they are marked or laid out as UTF-16 or UTF-32
    but are not valid as such.
    """
    encodings = _encodings_to_try(raw)
    for encoding in encodings:
        try:
            return raw.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    raise FDRModelsError(f"The syntax is not valid {encodings[0]} text. Save it again as UTF-8.")


def _encodings_to_try(raw: bytes) -> list[str]:
    """Return the encodings that `raw`, a text file's bytes, may be in, with the likeliest first.

    A byte-order mark settles the matter, and so do the many zero bytes of UTF-16. Otherwise the
    order is UTF-8, any encoding that SPSS's "* Encoding:" comment declares, and Western European.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return [encoding]
    sample = raw[:_SAMPLE_BYTES]
    if sample.count(0) > len(sample) // 4:
        if sample[1::2].count(0) > sample[::2].count(0):
            return ["utf-16-le"]
        return ["utf-16-be"]
    declared = _DECLARED_ENCODING.match(raw)
    if declared:
        return ["utf-8", declared[1].decode(), "cp1252", "latin-1"]
    return ["utf-8", "cp1252", "latin-1"]


def load(syntax: str | bytes | os.PathLike[str]) -> tuple[str, Path | None]:
    """Return the text of an SPSS syntax, and the file that it came from (None if there is none).

    `syntax` is the text itself, a file's bytes or a path. A string of one line is taken for a path
    if it ends in .sps or names a file. Raises if the file cannot be read, or if the syntax is too
    long or holds binary data.
    """
    path = None
    if isinstance(syntax, str) and _is_path(syntax):
        syntax = Path(syntax)
    if isinstance(syntax, os.PathLike):
        path = Path(syntax)
        syntax = _read_bytes(syntax)
    if isinstance(syntax, bytes):
        syntax = decode(syntax)
    if not isinstance(syntax, str):
        raise FDRModelsError(
            f"The syntax must be text, bytes or a file's path, not {type(syntax).__name__}."
        )
    if len(syntax) > MAX_CHARACTERS:
        raise FDRModelsError(
            f"The syntax is over the limit of {MAX_CHARACTERS:,} characters. Split the file."
        )
    if "\0" in syntax:
        raise FDRModelsError("The syntax holds binary data. Give a .sps file, not .sav or .spv.")
    return syntax, path


def _is_path(syntax: str) -> bool:
    """Say whether the string `syntax` is the path of a file, and not itself SPSS syntax.

    It is if it has one line, and either ends in .sps or names an existing file.
    """
    if "\n" in syntax:
        return False
    if syntax.lower().endswith(".sps"):
        return True
    return len(syntax) < _LONGEST_PATH and os.path.isfile(syntax)


def _read_bytes(path: os.PathLike[str]) -> bytes:
    """Return the bytes of the SPSS syntax file at `path`, or raise if it cannot be read.

    At most about 8 MB are read, which is enough to tell that a file is too long to run.
    """
    try:
        with open(path, "rb") as file:
            return file.read(_MOST_BYTES)
    except (OSError, ValueError) as error:
        raise FDRModelsError(f"Cannot read the syntax file: {error}. Check its path.") from error


def commands(text: str) -> Iterator[Command]:
    """Split `text`, some SPSS syntax, into its commands, and yield them in order.

    Each has its line number, its full name and its unparsed text. A command ends with a period at
    the end of a line, or with a blank line. Comments come too, under the name COMMENT. A block such
    as BEGIN DATA ... END DATA comes as one command.
    """
    text = text.replace("\ufeff", "").replace("\x1a", "").replace("\r\n", "\n")
    raw_lines = text.replace("\r", "\n").split("\n")
    lines = [line.strip() for line in raw_lines] + [""]  # the blank line ends the last command
    first = 0
    while first < len(lines):
        last = first
        if lines[first]:
            command, last = _command_at(lines, raw_lines, first)
            yield command
        first = last + 1


def _command_at(lines: list[str], raw_lines: list[str], first: int) -> tuple[Command, int]:
    """Return the SPSS command or comment that starts at `lines[first]`, and its last line's index.

    `lines` are the syntax's lines without their outer blanks, and end with an empty one.
    `raw_lines` keep those blanks, which matter to data in fixed columns.
    """
    code, comment_is_open = _without_comments(lines[first])
    if code.startswith(("+", "-")):  # which mark an indented command in SPSS's batch mode
        code = code[1:].lstrip()
    if _COMMENT.match(code):
        return _comment(lines, first, _end_of_comment(lines, first))
    if not code.strip("."):
        if comment_is_open:
            return _comment(lines, first, _end_of_open_comment(lines, first))
        return _comment(lines, first, first)

    body, last = _join_lines(lines, first, code, comment_is_open)
    name, start = identify(body)
    if name in BLOCKS:
        closing = _end_of_block(lines, first, BLOCKS[name])
        if closing is not None:
            block = tuple(raw_lines[first + 1 : closing])
            return Command(first + 1, name, code, start, block), closing
    return Command(first + 1, name, body, start), last


def _comment(lines: list[str], first: int, last: int) -> tuple[Command, int]:
    """Return SPSS syntax `lines`, from index `first` to `last` inclusive, as a COMMENT command.

    The result is a pair: that command, and `last` unchanged.
    """
    return Command(first + 1, "COMMENT", "\n".join(lines[first : last + 1])), last


def _without_comments(line: str) -> tuple[str, bool]:
    """Return a `line` of SPSS syntax without its /* comments, and whether the last lacks its */."""
    is_open = False

    def blank_if_comment(match: re.Match[str]) -> str:
        """Return a blank if `match` is an SPSS /* comment, or its own text if it is in quotes.

        For a comment, also record in the enclosing function whether it lacks its closing */.
        """
        nonlocal is_open
        piece = match[0]
        if not piece.startswith("/"):
            return piece
        is_open = not piece[2:].endswith("*/")
        return " "

    code = _QUOTED_OR_COMMENT.sub(blank_if_comment, line).strip()
    return code, is_open


def _end_of_comment(lines: list[str], first: int) -> int:
    """Return the index of the last line of the SPSS * comment that starts at `lines[first]`.

    That is the first of the syntax's `lines`, from there on, that is blank or ends in a period.
    """
    last = first
    while lines[last] and not lines[last].endswith("."):
        last += 1
    return last


def _end_of_open_comment(lines: list[str], first: int) -> int:
    """Return the index of the last line of a /* comment that has `lines[first]` to itself.

    SPSS ends a /* comment with its line, then rejects and passes over any prose that follows. So
    the comment runs on to a period, a */ or a blank line, but not over a command.
    """
    last = first
    while lines[last] and not lines[last].endswith((".", "*/")):
        next_command, _ = identify(lines[last + 1].rstrip("."))
        if next_command:
            break
        last += 1
    return last


def _join_lines(lines: list[str], first: int, code: str, comment_is_open: bool) -> tuple[str, int]:
    """Return the text of the SPSS command that starts at `lines[first]`, and its last line's index.

    The text has neither /* comments nor the closing period. `code` is the first line without its
    comments, and `comment_is_open` says that this line ends inside one. A period at the end of such
    an unclosed comment ends the command too.
    """
    parts = [code]
    last = first
    while lines[last]:
        if code.endswith(".") or (comment_is_open and lines[last].endswith(".")):
            break
        last += 1
        code, comment_is_open = _without_comments(lines[last])
        parts.append(code)
    return "\n".join(parts).rstrip(". \t\n"), last


def _end_of_block(lines: list[str], first: int, ending: str) -> int | None:
    """Return the index of the first of the SPSS `lines`, from `first` on, that closes a block.

    `ending` is the closing words, such as "END DATA". They must open their line, except for
    !ENDDEFINE, which may stand anywhere in it. Returns None if no line has them.
    """
    words = r"\s+".join(ending.split())
    closing = re.compile(rf"(?:.*(?=!))?{words}\b", re.I)
    for index in range(first, len(lines)):
        if closing.match(lines[index]):
            return index
    return None
