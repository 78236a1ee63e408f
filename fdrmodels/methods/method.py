"""What a method is, and a checked request for one."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from enum import Enum, auto
from typing import Any

from fdrmodels._errors import listing
from fdrmodels._spelling import kw
from fdrmodels.families.problem import Problem
from fdrmodels.inference.resampling import Runner
from fdrmodels.methods.options import OPTIONS, Option
from fdrmodels.methods.selection import Selection
from fdrmodels.rules.base import Rule

Settings = Mapping[str, Any]  # options by name, as a fit settled them


class Evidence(Enum):
    """What the steps of a path are judged by."""

    PVALUES = auto()
    KNOCKOFFS = auto()
    LASSO_RATES = auto()


@dataclass(frozen=True)
class Reference:
    """A source: its citation in the text, and its entry in a list of references."""

    citation: str
    entry: str = ""

    @property
    def in_brackets(self) -> str:
        return "(" + re.sub(r" \((\d{4})\)", r", \1", self.citation) + ")"


@dataclass(frozen=True, kw_only=True)
class Method:
    """A selection method: search, rule, options and wording. Flags declare what it supports."""

    name: str
    title: str
    group: str  # its heading in a list of methods
    reference: Reference
    search: Callable[[Problem, Plan], Selection]
    rule: type[Rule] | None = None  # its fields take the options of the same names
    options: Sequence[Option] = ()
    route: Callable[[Settings], str]  # the search in a few words, for a summary
    sentence: Callable[[Method, Settings], str]  # for a methods paragraph
    prose: str = ""  # its name in that sentence, if not its title
    caveat: str = ""  # a note for the summary; {msfdr} becomes the option that asks for msfdr
    evidence: Evidence = Evidence.PVALUES
    criterion: str = ""  # the name of what it minimises along the path, if anything

    likelihood: bool = False  # it serves models other than least squares
    robust: bool = False  # its tests can be made robust
    pooled: bool = False  # it needs only p-values, so that it can pool imputations
    streaming: bool = False  # it needs no rows in memory
    schedule: bool = False  # a forward search with fixed p-to-enter values can repeat it
    selective: bool = False  # each threshold is fixed in advance, as conditional inference needs
    by_likelihood: bool = False  # it judges by the likelihood, not by a test
    both_ways: bool = False  # it can weigh entries against removals, as R's step does
    exhaustive: bool = False  # its rule is a penalty, under which subsets can be compared
    selects: bool = True  # False where every term is simply entered
    at_once: bool = False  # it picks its terms together, and its path only orders them
    as_in_spss: bool = False  # has SPSS's name, and tolerance applies to terms already in too
    resume: Callable[[Problem, Plan, Sequence[int]], Selection] | None = None  # from terms in

    def takes(self, option: str) -> bool:
        """Whether an option is one of its own."""
        return any(own.name == option for own in self.options)

    def stated(self, settings: Settings) -> str:
        """Its name in a sentence, with its constants and its source."""
        values = constants(settings)
        level = f" with {joined(values)}" if values else ""
        return f"{self.prose or self.title}{level} {self.reference.in_brackets}"


@dataclass(frozen=True)
class Plan:
    """A method with all its options."""

    method: Method
    options: Mapping[str, Any]
    runner: Runner

    def __getitem__(self, option: str) -> Any:
        """An option's value, or None if this method does without it. A mistyped name raises."""
        return self.options.get(OPTIONS[option].name)

    @property
    def robust(self) -> bool:
        return self["test"] == "robust"

    @property
    def purpose(self) -> str:
        """The method as the user would spell it, for error messages."""
        return kw("method", self.method.name)

    def rule(self, **changes: Any) -> Rule:
        """The method's rule, with the user's options."""
        assert self.method.rule is not None
        given = {name: value for name, value in self.options.items() if value is not None}
        own = {f.name: given[f.name] for f in fields(self.method.rule) if f.name in given}
        return self.method.rule(**(own | changes))


def words(template: str) -> Callable[[Settings], str]:
    """A `Method.route` made from a template, with settings in braces."""
    return template.format_map


def constants(settings: Settings) -> list[str]:
    """The level and the constants of a rule, as a paper would state them."""
    values = [f"{name} = {settings[name]:g}" for name in ("q", "C", "c") if name in settings]
    if settings.get("max_p", 1) < 1:
        values.append(f"thresholds capped at {settings['max_p']:g}")
    return values


def joined(items: Sequence[str]) -> str:
    """Items with commas, or semicolons if they hold commas, and a last "and"."""
    if len(items) > 20 or len(items) < 2:
        return listing(items, 20)
    if any(", " in item for item in items):
        return f"{'; '.join(items[:-1])}; and {items[-1]}"
    return f"{', '.join(items[:-1])} and {items[-1]}"


def many(number: int, noun: str) -> str:
    """A count with its noun."""
    return f"{number:,} {noun if number == 1 else noun + 's'}"
