"""Lists the numbered models that SPSS would show for a fit, and what its command asks to see.

SPSS numbers a new model each time that terms enter or leave. A *block* is one METHOD subcommand,
such as ENTER or STEPWISE, with the terms that it may move. Terms go by their numbers in the layout
of the history's problem.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from fdrmodels.families.problem import Problem
from fdrmodels.fitting.fit import Fit
from fdrmodels.fitting.record import FitRecord

_LEVEL_NAMES = {
    "q": "q",
    "p_enter": "PIN",
    "f_enter": "FIN",
    "p_remove": "POUT",
    "f_remove": "FOUT",
}


@dataclass(frozen=True)
class Stage:
    """One of the numbered models in SPSS's tables, and the move that led to it.

    Attributes
    ----------
    block
        The number of the METHOD block that made the move, from 1.
    method
        The method in words, with its levels, as in "Forward (PIN = 0.05)".
    entered, removed
        The terms that the move brought in, and those that it took out.
    terms
        The terms in the model, less any that the problem always keeps.
    offered
        The block's own terms, whether they are in the model or not.
    removal
        The name of the test for leaving, or None where nothing can leave.
    test
        The chi-square that made the move and its df, or None if there is none to show.
    """

    block: int
    method: str
    entered: Sequence[int]
    removed: Sequence[int]
    terms: Sequence[int]
    offered: Sequence[int]
    removal: str | None = None
    test: tuple[float, float] | None = None


@dataclass(frozen=True)
class CaseOutput:
    """The lists and plots of cases that an SPSS command asks for.

    A measure of a case is named as in the syntax, with an asterisk: ``*ZRESID``.

    Attributes
    ----------
    histograms, normal_plots
        The measures to draw as histograms, and as normal probability plots.
    pairs
        The two axes of each scatterplot, the vertical one first.
    partial
        The predictors to draw partial regression plots of: empty for all, or None for none.
    extremes
        The measures whose ten worst cases are listed.
    listed_by
        The measure that leads the casewise list, or None for no list.
    beyond
        The list has the cases whose standardised or studentised residual exceeds this in size.
    columns
        Further measures for the list, with no asterisk, as in ``COOK``.
    id
        A variable that names the cases.
    extras
        The variables that the lists and plots need, whether they are in the model or not.
    durbin
        Whether the Durbin-Watson statistic is asked for.
    """

    histograms: tuple[str, ...] = ()
    normal_plots: tuple[str, ...] = ()
    pairs: tuple[tuple[str, str], ...] = ()
    partial: tuple[str, ...] | None = None
    extremes: tuple[str, ...] = ()
    listed_by: str | None = None
    beyond: float = -1.0
    columns: tuple[str, ...] = ()
    id: str | None = None
    extras: tuple[str, ...] = ()
    durbin: bool = False


@dataclass(frozen=True)
class Output:
    """What an SPSS command asks to see. The defaults suit a fit that came from no syntax.

    Attributes
    ----------
    line
        The command's line in the syntax, or None if there is no syntax.
    group
        The SPLIT FILE group in words, such as ", for sex = Female".
    statistics
        The keywords that choose tables and columns. With None, none of the tables is held back.
    descriptives
        The keywords of the DESCRIPTIVES subcommand.
    level
        The level of the confidence intervals, in percent.
    cut
        The fitted probability from which a case is predicted to be an event.
    cases
        The lists and plots of single cases.
    """

    line: int | None = None
    group: str = ""
    statistics: frozenset[str] | None = None
    descriptives: frozenset[str] = frozenset()
    level: float = 95.0
    cut: float = 0.5
    cases: CaseOutput = CaseOutput()

    @property
    def place(self) -> str:
        """Words to follow an output title that say which SPSS command and group of cases it is for.

        An example is " (line 4), for sex = Female": the command's line in the syntax, and any SPLIT
        FILE group. It is "" for a fit that came from no syntax.
        """
        if not self.line:
            return ""
        return f" (line {self.line}){self.group}"

    def asks(self, keyword: str) -> bool:
        """Say whether the SPSS command asks for the statistics of this `keyword`, such as "BCOV".

        It is False for a fit that came from no SPSS syntax.
        """
        return keyword in (self.statistics or ())


@dataclass(frozen=True)
class CaseCounts:
    """The weighted numbers of cases in NOMREG's Case Processing Summary.

    Attributes
    ----------
    categories
        The valid cases in each category, by variable, for the response and the factors.
    missing
        The number of cases that lacked a value.
    """

    categories: Mapping[str, Mapping[str, float]]
    missing: float


@dataclass
class History:
    """The numbered models of one regression, with all that is needed to make SPSS's tables.

    Attributes
    ----------
    problem
        The regression with every term of every block, on which any of the models can be fitted.
    tolerance
        A column is left out of a model if its 1 - R² on the others is no more than this.
    stages
        The numbered models, in order from model 1.
    first_offered
        The terms of the first block, which are tested against model 0, the one with no terms.
    output
        What the command asks to see.
    saved
        The variables that the SAVE subcommand made.
    case_numbers
        Each case's place in the data, from 1.
    extras
        The data's columns that `output.cases` names.
    unselected
        The cases that the SELECT subcommand left out.
    patterns
        The columns whose values divide the cases into NOMREG's subpopulations.
    counts
        The numbers of cases, for NOMREG.
    as_written
        Fits the command by the syntax's own criteria. It is None unless the user replaced those,
        and the two selections are to be compared.
    """

    problem: Problem
    tolerance: float
    stages: Sequence[Stage]
    first_offered: Sequence[int]
    output: Output = field(default_factory=Output)
    saved: pd.DataFrame | None = None
    case_numbers: pd.Series | None = None
    extras: pd.DataFrame | None = None
    unselected: pd.DataFrame | None = None
    patterns: pd.DataFrame | None = None
    counts: CaseCounts | None = None
    as_written: Callable[[], SyntaxRecord] | None = None


@dataclass(kw_only=True)
class SyntaxRecord(FitRecord):
    """The record of a fit that a command of SPSS syntax made.

    Attributes
    ----------
    history
        The command's numbered models, over all its blocks, and the output that it asks for.
    """

    history: History

    @cached_property
    def as_written(self) -> SyntaxRecord:
        """The fit of this SPSS command by the entry and removal criteria written in its syntax.

        Where the user replaced those criteria, by an FDR rule for instance, that fit is made on
        first use, for comparison. If there is none to compare with, this object itself is returned.
        """
        if self.history.as_written:
            return self.history.as_written()
        return self


class _Change(NamedTuple):
    """Some terms that enter or leave together, by their numbers in the search's own problem.

    `method` is what moved them, in words, and `test` is the move's chi-square and df, if any.
    """

    terms: Sequence[int]
    enters: bool
    method: str
    test: tuple[float, float] | None = None


def history_of(record: FitRecord) -> History:
    """Return the models that SPSS would list, one for each step, for the fitted model in `record`.

    The result also holds the data to refit them on, and which tables to show. A fit from SPSS
    syntax has stored its own list. For any other, the terms forced into every model enter together,
    as under METHOD=ENTER, and the steps of the search follow as a second METHOD block.
    """
    if isinstance(record, SyntaxRecord):
        return record.history
    fit = record.fit
    problem = fit.fitted
    terms = range(len(problem.layout.terms))
    kept = terms[: problem.layout.n_keep]
    candidates = terms[problem.layout.n_keep :]

    stages = []
    if kept:
        stages.append(Stage(1, "Enter", entered=kept, removed=(), terms=(), offered=kept))
    search_block = len(stages) + 1
    stages += stages_of(fit, search_block, numbers=terms, inside=[], offered=candidates)
    return History(problem, fit.plan["tolerance"], stages, first_offered=kept or terms)


def stages_of(
    fit: Fit, block: int, numbers: Sequence[int], inside: Sequence[int], offered: Sequence[int]
) -> Iterator[Stage]:
    """Yield each model that the search of one SPSS METHOD subcommand (a block) passes through.

    Each item has the model's terms, those that just entered or left, and the test that moved them.

    Parameters
    ----------
    fit
        The block's finished search, which may number its terms in its own way.
    block
        The number of the block in its command, from 1.
    numbers
        For each term of `fit`, its number among the terms of all the command's blocks.
    inside, offered
        By those numbers, the terms in the model before the search, and those that the block lists.
        Any others that the search starts from, as a backward one does, first enter with no test.
    """
    plan = fit.plan
    terms = list(inside)
    starting = [term for term in sorted(fit.selection.start) if numbers[term] not in terms]
    tests_shown = not (plan.robust or plan.method.by_likelihood)

    for change in [_Change(starting, enters=True, method="Enter"), *_changes_of_search(fit)]:
        moved = [numbers[term] for term in change.terms]
        if not moved:
            continue
        if change.enters:
            entered, removed = moved, []
            terms = terms + moved
        else:
            entered, removed = [], moved
            terms = [term for term in terms if term not in moved]
        test = change.test if tests_shown else None
        removal = plan["removal"] or "lr"
        yield Stage(block, change.method, entered, removed, terms, offered, removal, test)


def _changes_of_search(fit: Fit) -> list[_Change]:
    """Return the changes that the stepwise search in `fit` made to its model, one for each step.

    Each has the terms that moved, whether they entered or left, the method in words, and the step's
    chi-square and df. A method that chooses all its terms at once, as best subsets does, makes a
    single change, with no test.
    """
    selection = fit.selection
    method = _describe_method(fit)
    if fit.plan.method.at_once or selection.subsets is not None:
        return [_Change(selection.terms, enters=True, method=method)]
    return [
        _Change([move.term], move.enters, method, test=(move.statistic * move.df, move.df))
        for move in selection.moves[: selection.taken]
    ]


def _describe_method(fit: Fit) -> str:
    """Return the selection method of `fit` in SPSS's words, as in "Forward (PIN = 0.05)".

    The brackets hold any thresholds for entry and removal, or the false discovery rate q.
    """
    method = fit.plan.method
    name = method.title
    if method.as_in_spss:
        name = method.name.capitalize()
    options = {**fit.plan.options, **fit.selection.settled}
    levels = [
        f"{word} = {options[option]:g}"
        for option, word in _LEVEL_NAMES.items()
        if options.get(option)
    ]
    if levels:
        return f"{name} ({', '.join(levels)})"
    return name
