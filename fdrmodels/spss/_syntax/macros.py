"""Detect macros, programs and inserted files. They are never run, so their effects are unknown."""

from __future__ import annotations

import re
from itertools import pairwise

from fdrmodels.spss._data.variables import fold
from fdrmodels.spss._syntax import names
from fdrmodels.spss._syntax.source import Command
from fdrmodels.spss._syntax.tokens import Tokens

_MODELS = "|".join(name.replace(" ", " +") for name in (*names.REGRESSIONS, *names.OTHER_MODELS))
_REGRESSION = re.compile(rf"^\W*(?:{_MODELS})\b", re.I | re.M)  # a line that starts to fit a model
_ONLY_PRINTS = {*names.PRINTING, *names.DISPLAY, *names.OUTPUT, *names.LABELS}


class Macros:
    """The macros that an SPSS syntax has defined so far.

    Macros are never expanded. They are recorded so that a command which calls one can be refused,
    and not be run as though the macro's name were an ordinary word.

    Attributes
    ----------
    inserted
        Whether an INSERT or INCLUDE has been seen, whose file may define more macros.
    """

    def __init__(self) -> None:
        self._bodies: dict[str, str] = {}  # each macro's definition, by its name in lower case
        self.inserted = False

    def read(self, command: Command) -> None:
        """Remember the macro that an SPSS DEFINE `command` defines, or check a MATRIX block.

        Raises if the block's matrix program may replace the active data. Any other command is
        ignored.
        """
        body = "\n".join([command.text, *(command.block or ())])
        if command.name == "DEFINE" and command.block is not None:
            match = re.match(r"\s*!?([^\s(]*)", body[command.start :])
            name = match[1] if match else ""
            self._bodies[fold(name)] = body
        elif command.name == "MATRIX" and self._may_replace_data(Command(command.line, None, body)):
            raise command.error(
                "a matrix program that replaces the data is not supported. Run it in SPSS."
            )

    def _may_replace_data(self, program: Command) -> bool:
        """Say whether `program`, a whole SPSS MATRIX block, may write over the active dataset.

        It may if it has a SAVE or MSAVE, and either names no OUTFILE, gives * as one, or calls a
        macro that could supply one.
        """
        if not re.search(r"^\W*M?SAVE\b", program.text, re.I | re.M):
            return False
        names_a_file = re.search(r"\bOUT\w*\s*=?\s*[\w'\"]", program.text, re.I)
        names_active_data = re.search(r"\bOUT\w*\s*=?\s*\(?\s*\*", program.text, re.I)
        if names_active_data or not names_a_file:
            return True
        return "!" in program.unquoted() or bool(self._macros_named_in(program))

    def _macros_named_in(self, command: Command) -> list[str]:
        """Return, in lower case, each word of an SPSS `command` that names a known macro."""
        return [fold(name) for name in command.names() if fold(name) in self._bodies]

    def _opens_with_macro(self, command: Command) -> bool:
        """Say whether an SPSS `command` starts with the name of a macro defined so far.

        Such a macro overrides any command of the same name.
        """
        words = command.names()
        return bool(words) and fold(words[0]) in self._bodies

    def _calls_macro(self, tokens: Tokens) -> bool:
        """Say whether an SPSS command, split into the words `tokens`, calls a macro.

        Any word with ! before it counts as a call, whether or not its DEFINE has been seen. For a
        command that only prints or labels, a macro among its arguments is harmless, and only one
        that takes the place of the command's own name counts.
        """
        command = tokens.command
        if command.name in _ONLY_PRINTS:
            return self._opens_with_macro(command)
        has_marked_word = any(
            sign.key == "!" and word.kind == "name" and word.at == sign.at + 1
            for sign, word in pairwise(tokens.all)
        )
        return has_marked_word or bool(self._macros_named_in(command))

    def check(self, tokens: Tokens) -> None:
        """Raise if an SPSS command, split into the words `tokens`, calls a macro.

        If the command is an INSERT or INCLUDE of a file, remember that macros may have been defined
        there.
        """
        if tokens.command.name in ("INSERT", "INCLUDE") and "''" in tokens.words():
            self.inserted = True
        if self._calls_macro(tokens):
            raise tokens.command.error("macros are not supported. Write out what this one does.")

    def runs_code(self, tokens: Tokens) -> bool:
        """Say whether an SPSS command that was not run could have done anything, to any dataset.

        `tokens` hold the command, split into words. The answer is yes for a MATRIX or BEGIN PROGRAM
        block, for a macro call, and for an unknown command after an inserted file, which may have
        defined it as a macro.
        """
        command = tokens.command
        if command.name in names.REGRESSIONS:
            return self._opens_with_macro(command)
        if command.block is not None and command.name in ("MATRIX", "BEGIN PROGRAM"):
            return True
        return self._calls_macro(tokens) or (command.name is None and self.inserted)

    def hides_regression(self, command: Command) -> bool:
        """Say whether an SPSS `command` holds a regression that is not run, since it is nested.

        The regression may be in a macro that the command calls, or in the lines that it encloses,
        as BEGIN PROGRAM does.
        """
        bodies = [self._bodies[name] for name in self._macros_named_in(command)]
        return any(_REGRESSION.search(text) for text in [*bodies, *(command.block or ())])
