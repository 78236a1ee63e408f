"""What a selection method is, and the `Plan` that pairs a method with the user's options."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from enum import Enum, auto
from typing import Any

from fdrmodels._errors import joined
from fdrmodels._spelling import kw
from fdrmodels.families.problem import Problem
from fdrmodels.inference.resampling import Runner
from fdrmodels.methods.options import OPTIONS, Option
from fdrmodels.methods.selection import Selection
from fdrmodels.rules.base import Rule

# The values of a fit's options, by name. Each option has a type of its own, and a method that is
# added later may declare more.
Settings = Mapping[str, Any]


class Evidence(Enum):
    """What a method judges the steps of its path by, which decides the tables and plots it gets.

    That is p-values, knockoff statistics, or the false selection rates along a lasso path.
    """

    PVALUES = auto()
    KNOCKOFFS = auto()
    LASSO_RATES = auto()


@dataclass(frozen=True)
class Reference:
    """The publication that a method comes from.

    Attributes
    ----------
    citation : str
        How a sentence cites it, such as "Schwarz (1978)".
    entry : str
        Its entry in a report's list of references.
    """

    citation: str
    entry: str = ""

    @property
    def in_brackets(self) -> str:
        """The citation as a parenthesis: "(Schwarz, 1978)" for "Schwarz (1978)"."""
        with_comma = re.sub(r" \((\d{4})\)", r", \1", self.citation)
        return f"({with_comma})"


@dataclass(frozen=True, kw_only=True)
class Method:
    """A selection method: its search, its stopping rule, its options, and the words for it.

    The flags from `likelihood` on say what the method supports. A capability is False unless the
    method claims it, so a new method inherits no guarantee.

    Attributes
    ----------
    name : str
        What the user passes as ``method=``.
    title : str
        Its name in a summary.
    group : str
        Its heading in a list of methods.
    reference : Reference
        The publication that it comes from.
    search : callable
        Takes a problem and a plan, and selects the terms.
    rule : type or None
        The class of its stopping rule, whose fields take the options of the same names.
    options : sequence of Option
        The options that it takes, beside those that are common to all methods.
    route : callable
        Takes a fit's settings, and describes the search in a few words, for a summary.
    sentence : callable
        Takes the method and a fit's settings, and describes the selection for a methods paragraph.
    prose : str
        Its name within that sentence, if not its title.
    aim : str
        What it achieves, for a report's short methods, if it claims a guarantee. In it,
        ``{percent}`` becomes q in percent.
    caveat : str
        A note for the summary. In it, ``{msfdr}`` becomes the option that asks for that method.
    evidence : Evidence
        What it judges its steps by.
    criterion : str
        The name of what it minimises along the path, if anything.
    resume : callable or None
        Its search, in a form that also takes the candidates that are in the model at the start.
    likelihood : bool
        It serves models other than least squares.
    robust : bool
        Its tests can be made robust.
    pooled : bool
        It needs only p-values, so it can pool imputations.
    streaming : bool
        It needs no rows in memory.
    schedule : bool
        A forward search with fixed p-to-enter values can repeat its selection.
    selective : bool
        Each of its thresholds is fixed in advance, as conditional inference needs.
    by_likelihood : bool
        It judges a step by the likelihood, and not by a test.
    both_ways : bool
        It can weigh entries against removals, as R's ``step`` does.
    exhaustive : bool
        Its rule is a penalty, under which all subsets can be compared.
    selects : bool
        True by default, and False where every term is simply entered.
    at_once : bool
        It picks its terms together, and its path only orders them.
    as_in_spss : bool
        It has SPSS's name, and the tolerance also protects the terms that are already in.
    """

    name: str
    title: str
    group: str
    reference: Reference
    search: Callable[[Problem, Plan], Selection]
    rule: type[Rule] | None = None
    options: Sequence[Option] = ()
    route: Callable[[Settings], str]
    sentence: Callable[[Method, Settings], str]
    prose: str = ""
    aim: str = ""
    caveat: str = ""
    evidence: Evidence = Evidence.PVALUES
    criterion: str = ""
    resume: Callable[[Problem, Plan, Sequence[int]], Selection] | None = None

    likelihood: bool = False
    robust: bool = False
    pooled: bool = False
    streaming: bool = False
    schedule: bool = False
    selective: bool = False
    by_likelihood: bool = False
    both_ways: bool = False
    exhaustive: bool = False
    selects: bool = True
    at_once: bool = False
    as_in_spss: bool = False

    def takes(self, option: str) -> bool:
        """Test whether this selection method has a keyword option with the name `option`.

        The options that are common to all methods, such as the type of covariance, do not count.
        """
        return any(declared.name == option for declared in self.options)

    def stated(self, settings: Settings) -> str:
        """Return a selection method's name for use in a sentence, with its constants and citation.

        `settings` holds a fit's options by name, from which the constants come. An example is "the
        Bonferroni threshold with q = 0.05 (Bunea, Wegkamp and Auguste, 2006)".
        """
        name = self.prose or self.title
        values = constants(settings)
        if values:
            name += f" with {joined(values)}"
        return f"{name} {self.reference.in_brackets}"


@dataclass(frozen=True)
class Plan:
    """A checked request for a selection: a method, with a value for each of its options.

    Attributes
    ----------
    method : Method
        The selection method.
    options : mapping
        The value of every option that the method takes: the user's, or else the default.
    runner : Runner
        The random numbers, workers and progress bar for any resampling.
    """

    method: Method
    options: Settings
    runner: Runner

    def __getitem__(self, option: str) -> Any:
        """Return the value of the fitting option named `option`: the user's, or else the default.

        It is None if this plan's selection method does not take that option. A name that is no
        method's option raises KeyError, so that a mistyped one is noticed.
        """
        if option not in OPTIONS:
            raise KeyError(option)
        return self.options.get(option)

    @property
    def robust(self) -> bool:
        """Whether a term must pass the robust (sandwich) test as well as the classical test."""
        return self["test"] == "robust"

    @property
    def purpose(self) -> str:
        """The method as the user would type it, such as ``method='bic'``, for error messages."""
        return kw("method", self.method.name)

    def rule(self, **changes: object) -> Rule:
        """Return the rule that decides where this selection method stops, with the user's options.

        Each field of the rule, such as its FDR level q, takes the option of the same name, unless
        that is None. `changes` gives further fields, or overrides options. The method must be one
        that has a stopping rule.
        """
        rule_class = self.method.rule
        assert rule_class is not None
        arguments = {}
        for field in fields(rule_class):
            if self.options.get(field.name) is not None:
                arguments[field.name] = self.options[field.name]
        arguments.update(changes)
        return rule_class(**arguments)


def words(template: str) -> Callable[[Settings], str]:
    """Return a function that describes a search for a summary, by filling in `template`.

    The function takes a fit's options by name, and returns the text. The template names options in
    braces, as in "{direction}, with removals".
    """
    return template.format_map


def constants(settings: Settings) -> list[str]:
    """List the constants of a fit's stopping rule, as phrases such as "q = 0.05" for a report.

    `settings` holds the fit's options by name. Those listed, where present, are the FDR level q, a
    penalty's constant C or c, and any cap on the p-to-enter.
    """
    phrases = [f"{name} = {settings[name]:g}" for name in ("q", "C", "c") if name in settings]
    if settings.get("max_p", 1) < 1:
        phrases.append(f"thresholds capped at {settings['max_p']:g}")
    return phrases


def many(number: int, noun: str) -> str:
    """Return a count with its noun, adding an s for the plural: "1 term", or "1,200 terms"."""
    if number == 1:
        return f"{number:,} {noun}"
    return f"{number:,} {noun}s"
