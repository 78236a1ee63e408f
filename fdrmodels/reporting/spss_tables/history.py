"""The numbered models that SPSS would list for a fit."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fdrmodels._numerics.tails import log_sf
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.fit import Fit
from fdrmodels.fitting.record import FitRecord

_LEVELS = {"q": "q", "p_enter": "PIN", "f_enter": "FIN", "p_remove": "POUT", "f_remove": "FOUT"}


@dataclass(frozen=True)
class Stage:
    """One numbered model. `terms` are those in it, less any that the problem always keeps."""

    block: int
    method: str
    entered: Sequence[int]
    removed: Sequence[int]
    terms: Sequence[int]
    offered: Sequence[int]  # the block's own terms
    removal: str | None = None  # the test for leaving; None where nothing can leave
    test: tuple[float, float] | None = None  # the chi-square that made the move, and its df


@dataclass(frozen=True)
class CaseOutput:
    """The lists and plots of cases that a command asks for. A measure is named as in *ZRESID."""

    histograms: tuple[str, ...] = ()
    normal_plots: tuple[str, ...] = ()
    pairs: tuple[tuple[str, str], ...] = ()  # scatterplots, with the vertical axis first
    partial: tuple[str, ...] | None = None  # predictors to draw; empty for all of them
    extremes: tuple[str, ...] = ()  # measures whose ten worst cases are listed
    listed_by: str | None = None  # the measure of the casewise list
    beyond: float = -1.0  # list cases whose standardised or studentised residual exceeds this
    columns: tuple[str, ...] = ()  # further measures for that list, as in COOK
    id: str | None = None  # a variable that names the cases
    extras: tuple[str, ...] = ()  # the variables that these need, in the model or not
    durbin: bool = False


@dataclass(frozen=True)
class Output:
    """What a command asks to see. With no `statistics`, everything is shown."""

    line: int | None = None
    group: str = ""  # such as ", for sex = Female"
    statistics: frozenset[str] | None = None
    descriptives: frozenset[str] = frozenset()
    level: float = 95.0
    cut: float = 0.5
    cases: CaseOutput = CaseOutput()

    @property
    def place(self) -> str:
        """Where in the syntax and the data the model comes from, to follow a title."""
        return f" (line {self.line}){self.group}" if self.line else ""

    def asks(self, keyword: str) -> bool:
        """Whether the command names this keyword."""
        return keyword in (self.statistics or ())


@dataclass(frozen=True)
class CaseCounts:
    """What NOMREG's Case Processing Summary counts, with the cases' weights.

    `categories` has the valid cases of each category, by variable, for the response and the
    factors. `missing` is the number of cases that lacked a value.
    """

    categories: Mapping[str, Mapping[str, float]]
    missing: float


@dataclass
class History:
    """The models, on a problem that has every term of every block."""

    problem: Problem
    tolerance: float
    stages: Sequence[Stage]
    first_offered: Sequence[int]
    output: Output = field(default_factory=Output)
    saved: pd.DataFrame | None = None
    case_numbers: pd.Series | None = None  # each case's place in the data, from 1
    extras: pd.DataFrame | None = None  # the columns that `output.cases` names
    unselected: pd.DataFrame | None = None  # the cases that the SELECT subcommand left out
    patterns: pd.DataFrame | None = None  # the columns that make NOMREG's subpopulations
    counts: CaseCounts | None = None  # for NOMREG
    as_written: Callable[[], SyntaxRecord] | None = None  # the fit by the syntax's own criteria


@dataclass(kw_only=True)
class SyntaxRecord(FitRecord):
    """The record of a command of SPSS syntax, which lists its own models."""

    history: History

    @cached_property
    def as_written(self) -> SyntaxRecord:
        """The fit by the syntax's own criteria."""
        return self.history.as_written() if self.history.as_written else self


def history_of(record: FitRecord) -> History:
    """The history that a run of syntax recorded, or else that of the fit's own search."""
    if isinstance(record, SyntaxRecord):
        return record.history
    fit = record.fit
    problem = fit.fitted
    terms, n_keep = range(len(problem.layout.terms)), problem.layout.n_keep
    kept = [Stage(1, "Enter", terms[:n_keep], (), (), terms[:n_keep])] if n_keep else []
    searched = stages_of(fit, len(kept) + 1, terms, [], terms[n_keep:])
    return History(problem, fit.plan["tolerance"], [*kept, *searched], terms[:n_keep] or terms)


def stages_of(
    fit: Fit, block: int, numbers: Sequence[int], inside: Sequence[int], offered: Sequence[int]
) -> Iterator[Stage]:
    """The models of one search that began with `inside`. `numbers` renumbers the fit's terms."""
    selection, plan = fit.selection, fit.plan
    options = {**plan.options, **selection.settled}
    levels = ", ".join(f"{word} = {options[k]:g}" for k, word in _LEVELS.items() if options.get(k))
    method = plan.method.name.capitalize() if plan.method.as_in_spss else plan.method.title
    method += f" ({levels})" if levels else ""
    made = selection.moves[: selection.taken]
    steps: list[Any] = [([m.term], m.enters, method, (m.statistic * m.df, m.df)) for m in made]
    if plan.method.at_once or selection.subsets is not None:
        steps = [(selection.terms, True, method, None)]
    inside = list(inside)
    start = [term for term in sorted(selection.start) if numbers[term] not in inside]
    for terms, enters, name, test in [(start, True, "Enter", None), *steps]:
        if moved := [numbers[term] for term in terms]:
            inside = inside + moved if enters else [term for term in inside if term not in moved]
            entered, removed = (moved, []) if enters else ([], moved)
            yield Stage(
                block,
                name,
                entered,
                removed,
                inside,
                offered,
                plan["removal"] or "lr",
                None if plan.robust or plan.method.by_likelihood else test,
            )


def entered_and_removed(history: History) -> pd.DataFrame:
    """The table Variables Entered/Removed."""
    label = history.problem.layout.label
    rows = {
        number: {
            "Variables Entered": ", ".join(map(label, stage.entered)),
            "Variables Removed": ", ".join(map(label, stage.removed)),
            "Method": stage.method,
        }
        for number, stage in enumerate(history.stages, 1)
    }
    columns = ["Variables Entered", "Variables Removed", "Method"]
    return by_model(rows, columns, dtype=object)


def by_model(
    rows: Mapping[int, Mapping[str, Any]], columns: Sequence[str], dtype: Any = float
) -> pd.DataFrame:
    """A table with one row for each model."""
    index = pd.Index(list(rows), name="Model", dtype=int)
    return pd.DataFrame(list(rows.values()), index, list(columns)).astype(dtype)


def stacked(
    pieces: Mapping[int, pd.DataFrame], columns: Sequence[str], row: str = "Variable"
) -> pd.DataFrame:
    """Each model's rows under one another, indexed by (model, row)."""
    filled = {number: piece.astype(float) for number, piece in pieces.items() if len(piece)}
    if not filled:
        index = pd.MultiIndex.from_arrays([[], []], names=["Model", row])
        return pd.DataFrame(index=index, columns=list(columns), dtype=float)
    return pd.concat(filled, names=["Model", row]).reindex(columns=list(columns))


def significance(f: Any, df: Any, df_den: Any) -> Any:
    """The p-value of an F statistic; NaN where there is no test."""
    valid = ~np.isnan(f) & (np.asarray(df) > 0) & (df_den > 0)
    log_p = log_sf(np.where(valid, f, 0), np.where(valid, df, 1), np.where(valid, df_den, 1))
    return np.where(valid, np.exp(log_p), np.nan)[()]
