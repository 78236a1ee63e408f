"""Flags that stand for keywords of the library.

A table of flags maps each keyword, such as ``na_values``, to the argparse settings of its flag,
``--na-values``. A flag that is not given is absent from the parsed arguments, and is not passed on.
So the library's own default applies, and ``"keyword" in arguments`` tests whether it was given.
"""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypedDict, TypeVar

from fdrmodels._spelling import flag_of

_Value = TypeVar("_Value")
_ActionClass: TypeAlias = type[argparse.Action]


class FlagSettings(TypedDict, total=False):
    """The keywords of argparse's `add_argument` that define one flag.

    Attributes
    ----------
    help, metavar
        The flag's line in --help, and the word that stands there for its value.
    type
        The function that converts the text given.
    choices
        The only values allowed.
    action
        What argparse does with the flag, if not to store one value.
    """

    help: str
    metavar: str
    type: Callable[[str], object]
    choices: Sequence[str]
    action: str | _ActionClass


Flags: TypeAlias = Mapping[str, FlagSettings]


def typed(convert: Callable[[str], _Value], wanted: str) -> Callable[[str], _Value]:
    """Return an argparse ``type`` that applies `convert` to a command-line flag's text.

    If `convert` raises ValueError, the user is told "expected <wanted>, not <the text>", so
    `wanted` is a phrase such as "a whole number".
    """

    def parse(text: str) -> _Value:
        """Return a command-line flag's `text` converted to the kind of value that the flag takes.

        If it cannot be, raise argparse.ArgumentTypeError, which says what was expected.
        """
        try:
            return convert(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"expected {wanted}, not {text!r}") from None

    return parse


def _line_or_none(text: str) -> int | None:
    """Convert the `text` given to the flag --header to a line number, or to None for "none"."""
    if text.lower() == "none":
        return None
    return int(text)


def _line_numbers(text: str) -> list[int]:
    """Convert text such as "1,4" or "[1, 4]" to a list of whole numbers."""
    return [int(part) for part in text.strip("[]").split(",")]


def _numbers(text: str) -> list[float]:
    """Convert text such as "1,5" to a list of numbers."""
    return [float(part) for part in text.split(",")]


TIMES = typed(_numbers, "times such as 1,5")
_NUMBER = typed(float, "a number such as 0.05")
WHOLE = typed(int, "a whole number")
_HEADER = typed(_line_or_none, "a line or none")
_LINES = typed(_line_numbers, "line numbers such as 1,4")


def value(metavar: str, help: str, convert: Callable[[str], object] = str) -> FlagSettings:
    """Return argparse's ``add_argument`` keywords for a flag that takes one value.

    `convert` makes the value from its text. In --help, `metavar` stands for the value and `help`
    describes the flag.
    """
    return {"metavar": metavar, "help": help, "type": convert}


def repeated(metavar: str, help: str) -> FlagSettings:
    """Return argparse's ``add_argument`` keywords for a flag that may be given several times.

    Its values make a list of texts. In --help, `metavar` stands for a value and `help` describes
    the flag.
    """
    return {"metavar": metavar, "help": help, "type": str, "action": "append"}


def number(metavar: str, help: str) -> FlagSettings:
    """Return argparse's ``add_argument`` keywords for a flag that takes one number, as a float.

    In --help, `metavar` stands for the number and `help` describes the flag.
    """
    return value(metavar, help, _NUMBER)


def choice(words: str, help: str) -> FlagSettings:
    """Return argparse's ``add_argument`` keywords for a flag whose value is one of `words`.

    `words` lists the choices, parted by spaces, and `help` describes the flag in --help.
    """
    return {"choices": words.split(), "help": help}


def switch(help: str) -> FlagSettings:
    """Return argparse's ``add_argument`` keywords for a pair of flags such as --x and --no-x.

    The first gives True and the second False. `help` describes them in --help.
    """
    return {"action": argparse.BooleanOptionalAction, "help": help}


# The keywords of a model that shape its candidate terms.
TERMS: Flags = {
    "keep": repeated("TERMS", 'terms always in the model, such as "age + sex"'),
    "hierarchy": switch("a product or power enters only after its parts (default: no)"),
    "squares": switch("(a + b)**2 also offers the squares (default: yes)"),
    "curves": switch("also offer curve(x), a spline, for each numeric variable (default: no)"),
    "center": switch("products and powers use centred variables (default: yes)"),
    "missing": choice(
        "drop raise pairwise mean impute", "what to do about missing values (default: drop)"
    ),
    "n_imputations": value("N", "with --missing impute (default: 20 to 100, by the gaps)", WHOLE),
    "auxiliary": repeated("COLUMN", "helps to impute, but is no candidate; may be repeated"),
    "imputation": value("COLUMN", "numbers the imputations stacked in the file, which are pooled"),
}
# The columns that have a part in a model other than as terms, and Cox's treatment of ties.
ROLES: Flags = {
    "weights": value(
        "COLUMN", "precision weights; for a binomial share, the trials; for cox, case weights"
    ),
    "sampling_weights": value("COLUMN", "survey weights, of any scale; the tests become robust"),
    "sampling_strata": repeated("COLUMN", "a survey's strata, within which --groups are nested"),
    "fpc": value("COLUMN", "the number of sampling units in each stratum's population"),
    "freq_weights": value("COLUMN", "case counts (default: the weight stored in an SPSS file)"),
    "groups": value("COLUMN", "clusters of rows, for the tests and the standard errors"),
    "offset": value("COLUMN", "added to the linear predictor"),
    "exposure": value("COLUMN", "its logarithm is added to the linear predictor"),
    "status": value("COLUMN", "cox: 1 for an event, 0 for a censored time"),
    "strata": repeated("COLUMN", "cox: groups with their own baseline hazards; may be repeated"),
    "entry": value("COLUMN", "cox: the time after which a row is at risk"),
    "ties": choice("breslow efron", "cox: the treatment of tied times (default: breslow)"),
}
# The keywords of `read_data`. Its `skiprows` has two flags: one for a count, and one for a list.
READING: Flags = {
    "sep": value("CHAR", "the character between fields, or tab, or space"),
    "decimal": value("MARK", "the decimal mark: . or ,"),
    "thousands": value("MARK", "the mark between thousands"),
    "encoding": value("NAME", "the text encoding, such as cp1251"),
    "sheet": value("NAME", "an Excel sheet's name, or its position from 0"),
    "header": value("LINE", "the line of column names, from 0; or none", _HEADER),
    "skiprows": value("N", "leave out this many lines at the top", WHOLE),
    "skiplines": value("LINE,...", "leave out these lines, counted from 0", _LINES),
    "skipfooter": value("N", "leave out this many rows at the end", WHOLE),
    "na_values": repeated("TEXT", "a value that means missing; may be repeated"),
    "keep_default_na": switch("NA, . and #N/A mean missing (default: yes)"),
    "user_missing": switch("keep an SPSS file's user-missing codes as values (default: no)"),
}


def of_fit() -> Flags:
    """Return the command-line flags for the options of model selection, such as ``q``.

    The result maps each option's name to argparse's ``add_argument`` keywords for its flag. An
    option whose value cannot be typed as text has no flag.
    """
    from fdrmodels.methods.options import OPTIONS

    flags = {}
    for name, option in OPTIONS.items():
        values = option.values
        if values.choices:
            flags[name] = choice(" ".join(values.choices), option.help)
        elif values.from_text:
            flags[name] = value(option.metavar, option.help, typed(values.from_text, values.wanted))
        elif isinstance(option.default, bool):
            flags[name] = switch(option.help)
    return flags


def methods() -> str:
    """Return text for the end of a command's --help that lists the variable selection methods.

    Their names are grouped by kind, with each group under its heading.
    """
    from fdrmodels.methods.catalogue import by_group

    lines = ["methods:"]
    for group, names in by_group().items():
        heading = f"  {group:<17}"
        lines.append(
            textwrap.fill(" ".join(names), 72, initial_indent=heading, subsequent_indent=" " * 19)
        )
    return "\n".join(lines)


def add(parser: argparse.ArgumentParser, title: str, *tables: Flags) -> argparse._ArgumentGroup:
    """Add command-line flags to `parser` as one group, headed `title` in --help, and return it.

    Each of `tables` maps a name, such as ``na_values`` for --na-values, to argparse's
    ``add_argument`` keywords for that flag. A flag that the user does not give will be absent from
    the parsed arguments.
    """
    group = parser.add_argument_group(title)
    for table in tables:
        for keyword, settings in table.items():
            action = group.add_argument(flag_of(keyword), default=argparse.SUPPRESS, **settings)
            action.help = settings["help"]  # Python 3.10.2 appends a default that it cannot print
    return group


def given(arguments: argparse.Namespace, *tables: Iterable[str]) -> dict[str, Any]:
    """Return {name: value} for those of some command-line flags that the user gave.

    `arguments` is the parsed command line, from which a flag not given is absent. Each of `tables`
    is a collection of names to look for, such as ``na_values`` for --na-values. The result keeps
    their order.
    """
    values = {}
    for table in tables:
        for keyword in table:
            if keyword in arguments:
                values[keyword] = getattr(arguments, keyword)
    return values


def first_given(arguments: argparse.Namespace, keywords: Iterable[str]) -> str | None:
    """Return the first of some command-line flags that the user gave, such as "--sep", or None.

    `keywords` has the flags' names as in `arguments`, the parsed command line, such as "sep".
    """
    for keyword in keywords:
        if keyword in arguments:
            return flag_of(keyword)
    return None
