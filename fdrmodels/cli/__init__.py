"""The command line. Each command imports the numerical libraries only when it runs.

A command is a module with two functions. `add_arguments(parser)` declares its arguments, and
`run(arguments)` does the work and returns an exit status, or None for success.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Collection, Sequence
from types import ModuleType
from typing import Any, NoReturn

from fdrmodels._errors import FDRModelsError
from fdrmodels._version import VERSION
from fdrmodels.cli import console, demo, describe, fit, predict, spss, study

__all__ = ["main"]

_COMMANDS: dict[str, tuple[ModuleType, str]] = {
    "demo": (demo, "select among 64 terms on the diabetes data"),
    "describe": (describe, "list the variables of a data file"),
    "fit": (fit, "select a model from a data file and a formula"),
    "spss": (spss, "run the regressions of an SPSS syntax file"),
    "predict": (predict, "predict new rows from a saved model"),
    "study": (study, "repeat a paper's simulation study, or run your own"),
}
_EXAMPLES = """\
examples:
  fdrmodels demo
  fdrmodels fit data.csv "y ~ (x1 + ... + x10)**2" --q 0.1 --report model.html
  fdrmodels spss analysis.sps --method msfdr

Run "fdrmodels COMMAND --help" for a command's options."""


class _Parser(argparse.ArgumentParser):
    """An argument parser that raises FDRModelsError on bad usage, where argparse would exit.

    It refuses abbreviated flags, which a new flag could break, and keeps the line breaks of its
    description and epilog. Other keywords go to `argparse.ArgumentParser`.
    """

    def __init__(self, **options: Any) -> None:
        options.setdefault("allow_abbrev", False)
        options.setdefault("formatter_class", argparse.RawDescriptionHelpFormatter)
        super().__init__(**options)

    def error(self, message: str) -> NoReturn:
        """Raise FDRModelsError with argparse's message about bad usage, and a pointer to --help."""
        raise FDRModelsError(f'{_as_sentence(message)} See "{self.prog} --help".')


def _parser(wanted: Collection[str] = tuple(_COMMANDS)) -> _Parser:
    """Build the parser of the ``fdrmodels`` program, with a subparser for each of its commands.

    Only the commands named in `wanted`, by default all, get their arguments, since some need slow
    imports for that.
    """
    parser = _Parser(
        prog="fdrmodels",
        description="Stepwise regression, stopped by a rule for the false discovery rate.",
        epilog=_EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"fdrmodels {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, (module, purpose) in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=_as_sentence(purpose))
        if name in wanted:
            module.add_arguments(command)
        command.set_defaults(_run=module.run, _parser=command)
    return parser


def _as_sentence(text: str) -> str:
    """Return a phrase with a capital first letter and a full stop."""
    return f"{text[0].upper()}{text[1:]}."


def _dispatch(argv: Sequence[str] | None) -> int:
    """Parse a command line, run the command that it names, and return the exit status.

    `argv` holds the words after the program's name, or is None for those of this process. With no
    command, the help is printed. Bad usage raises FDRModelsError.
    """
    if argv is None:
        argv = sys.argv[1:]
    parser = _parser(wanted=argv)
    try:
        arguments, unknown = parser.parse_known_args(argv)
    except SystemExit:  # after --help or --version
        return 0
    command = getattr(arguments, "_parser", parser)
    flags: list[str] = []
    for action in command._actions:
        flags.extend(action.option_strings)
    if unknown:
        command.error(console.unexpected(unknown, flags))
    if command is parser:
        parser.print_help()
        return 0
    with console.worded_for(flags):
        return arguments._run(arguments) or 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``fdrmodels`` command.

    Parameters
    ----------
    argv : list of str, optional
        The arguments after the program's name. By default, those of this process.

    Returns
    -------
    int
        The exit status: 0, or 2 for bad input, 130 after Ctrl-C and 141 if the reader of the
        output went away.

    Examples
    --------
    >>> from fdrmodels.cli import main
    >>> from fdrmodels.datasets import load_diabetes
    >>> load_diabetes().to_csv("diabetes.csv", index=False)
    >>> status = main(["describe", "diabetes.csv"])  # doctest: +ELLIPSIS
    diabetes.csv: 442 rows, 11 variables
    ...
    >>> status
    0
    """
    return console.exit_status(lambda: _dispatch(argv))
