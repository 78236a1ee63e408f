"""Flags that stand for keywords of the library. One that is not given is not passed on."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from fdrmodels._spelling import flag_of

Flags = Mapping[str, Mapping[str, Any]]


def typed(convert: Callable[[str], Any], wanted: str) -> Callable[[str], Any]:
    """Wrap `convert` as an argparse type whose error says that `wanted` was expected."""

    def parse(text: str) -> Any:
        try:
            return convert(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"expected {wanted}, not {text!r}") from None

    return parse


_NUMBER = typed(float, "a number such as 0.05")
WHOLE = typed(int, "a whole number")
_HEADER = typed(lambda text: None if text.lower() == "none" else int(text), "a line or none")
_LINES = typed(
    lambda text: [int(part) for part in text.strip("[]").split(",")], "line numbers such as 1,4"
)


def value(metavar: str, text: str, convert: Any = str, **more: Any) -> dict[str, Any]:
    """A flag that takes a value."""
    return {"metavar": metavar, "help": text, "type": convert, **more}


def number(metavar: str, text: str) -> dict[str, Any]:
    """A flag that takes a number."""
    return value(metavar, text, _NUMBER)


def choice(words: str, text: str) -> dict[str, Any]:
    """A flag that takes one of some words."""
    return {"choices": words.split(), "help": text}


def switch(text: str) -> dict[str, Any]:
    """A flag and its --no- form."""
    return {"action": argparse.BooleanOptionalAction, "help": text}


TERMS: Flags = {
    "keep": value("TERMS", 'terms always in the model, such as "age + sex"', action="append"),
    "hierarchy": switch("a product or power enters only after its parts (default: no)"),
    "squares": switch("(a + b)**2 also offers the squares (default: yes)"),
    "curves": switch("also offer curve(x), a spline, for each numeric variable (default: no)"),
    "center": switch("products and powers use centred variables (default: yes)"),
    "missing": choice(
        "drop raise pairwise mean impute", "what to do about missing values (default: drop)"
    ),
    "n_imputations": value("N", "with --missing impute (default: 20 to 100, by the gaps)", WHOLE),
    "auxiliary": value(
        "COLUMN", "helps to impute, but is no candidate; may be repeated", action="append"
    ),
    "imputation": value("COLUMN", "numbers the imputations stacked in the file, which are pooled"),
}
ROLES: Flags = {
    "weights": value(
        "COLUMN", "precision weights; for a binomial share, the trials; for cox, case weights"
    ),
    "sampling_weights": value("COLUMN", "survey weights, of any scale; the tests become robust"),
    "freq_weights": value("COLUMN", "case counts (default: the weight stored in an SPSS file)"),
    "groups": value("COLUMN", "clusters of rows, for the tests and the standard errors"),
    "offset": value("COLUMN", "added to the linear predictor"),
    "exposure": value("COLUMN", "its logarithm is added to the linear predictor"),
    "status": value("COLUMN", "cox: 1 for an event, 0 for a censored time"),
    "strata": value(
        "COLUMN", "cox: groups with their own baseline hazards; may be repeated", action="append"
    ),
    "entry": value("COLUMN", "cox: the time after which a row is at risk"),
    "ties": choice("breslow efron", "cox: the treatment of tied times (default: breslow)"),
}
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
    "na_values": value("TEXT", "a value that means missing; may be repeated", action="append"),
    "keep_default_na": switch("NA, . and #N/A mean missing (default: yes)"),
    "user_missing": switch("keep an SPSS file's user-missing codes as values (default: no)"),
}


def of_fit() -> Flags:
    """A flag for each option of `fit` that can be typed."""
    from fdrmodels.methods.options import OPTIONS

    found = {}
    for name, option in OPTIONS.items():
        values = option.values
        if values.choices:
            found[name] = choice(" ".join(values.choices), option.help)
        elif values.from_text:
            found[name] = value(option.metavar, option.help, typed(values.from_text, values.wanted))
        elif isinstance(option.default, bool):
            found[name] = switch(option.help)
    return found


def methods() -> str:
    """The list of methods, for the end of a command's help."""
    from fdrmodels.methods.catalogue import by_group

    lines = (
        textwrap.fill(
            " ".join(names), 72, initial_indent=f"  {group:<17}", subsequent_indent=" " * 19
        )
        for group, names in by_group().items()
    )
    return "\n".join(["methods:", *lines])


def add(parser: argparse.ArgumentParser, title: str, *tables: Flags) -> Any:
    """Add a titled group of flags, and return the group."""
    group = parser.add_argument_group(title)
    for table in tables:
        for keyword, settings in table.items():
            action = group.add_argument(flag_of(keyword), default=argparse.SUPPRESS, **settings)
            action.help = settings["help"]  # Python 3.10.2 appends a default that it cannot print
    return group


def given(arguments: argparse.Namespace, *tables: Iterable[str]) -> dict[str, Any]:
    """The keywords of these tables that the user gave."""
    return {key: getattr(arguments, key) for table in tables for key in table if key in arguments}
