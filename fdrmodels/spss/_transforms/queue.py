"""Transformations that wait for a pass over the cases, and how a taint passes through them.

A taint is the mark on something whose values are unknown, because a command that could have changed
them was not run. A step that reads anything tainted is not run either, and taints what it writes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.spss._data.variables import DataVariable, Taint, first_doubt

_MOST_LAG_WORK = 1e9  # cases times steps times passes
_LEAST_PASS_COST = 10_000  # a pass over fewer cases than this is counted as one over this many


class Taintable(Protocol):
    """What a transformation can change: a variable, a DO IF block, or a dataset's set of cases.

    `taint` is set when the thing's contents are unknown, because a command was not run.
    """

    taint: Taint | None


def _no_cases() -> Array:
    """Return a Boolean array of length 0, as the initial value of a mask of cases."""
    return np.zeros(0, bool)


@dataclass(eq=False)
class Branch:
    """A DO IF block, and how far the running pass has got through its branches.

    Attributes
    ----------
    outer
        The block that this one is nested in, if any.
    current
        A mask of the cases that take the current branch.
    remaining
        A mask of the cases that a later ELSE IF or ELSE may still take.
    taint
        Set if it is not known which cases take the branch, because a command was not run.
    had_else
        Whether the block's ELSE has been read, after which no branch may follow.
    """

    outer: Branch | None
    current: Array = field(default_factory=_no_cases)
    remaining: Array = field(default_factory=_no_cases)
    taint: Taint | None = None
    had_else: bool = False


@dataclass(frozen=True)
class Step:
    """One transformation, such as a COMPUTE, that waits for the next pass over the cases.

    Attributes
    ----------
    line
        The line of the command.
    action
        Carries out the transformation, on all the cases at once.
    reads
        The variables that the result depends on.
    writes
        The variables, DO IF block or dataset that the action changes.
    replaces
        Whether every case gets a new value, so that the old values of `writes` do not matter.
    inside
        The innermost DO IF block around the command, if any.
    """

    line: int
    action: Callable[[], None]
    reads: Sequence[DataVariable]
    writes: Sequence[Taintable]
    replaces: bool = False
    inside: Branch | None = None


class Queue:
    """A dataset's transformations, in the order written, waiting for a pass over the cases.

    They wait as they do in SPSS, where MISSING VALUES acts at once and so also on the
    transformations written above it.

    Attributes
    ----------
    steps
        The waiting transformations.
    open
        The innermost DO IF block that has been started and not yet ended.
    taint
        If set, whatever any further step of this pass writes is marked as unknown, for this reason.
    selects
        Whether one of the steps deletes cases.
    lagged
        For each variable that LAG looks back at: the twin that LAG reads. See `lag_of`.
    reached
        While a step runs: a mask of the cases that it applies to.
    undefined
        While a step runs: a mask of the cases that met a domain error, such as the log of 0.
    notes
        What the steps of the latest pass have to tell the user.
    """

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.open: Branch | None = None
        self.taint: Taint | None = None
        self.selects = False
        self.lagged: dict[DataVariable, DataVariable] = {}
        self.reached = _no_cases()
        self.undefined = _no_cases()
        self.notes: list[str] = []

    def add(self, step: Step) -> None:
        """Put `step`, an SPSS transformation such as a COMPUTE, last among those waiting to run.

        It will apply only to the cases in the current branch of any open DO IF. After an
        unsupported TIME PROGRAM, it will only mark what it writes as unknown.
        """
        reads = list(step.reads)
        if self.taint:
            reads.insert(0, _carrier_of(self.taint))
        self.steps.append(replace(step, reads=reads, inside=self.open))

    def add_taint(self, taint: Taint, targets: Sequence[Taintable]) -> None:
        """Queue a step that marks `targets` as unknown, in place of an SPSS command that failed.

        `targets` are the variables or DO IF blocks that the command would have changed, and `taint`
        holds its line and error message. The mark takes effect at this point among the pending
        transformations, so those above it are not affected.
        """
        self.add(Step(taint.line, lambda: None, [_carrier_of(taint)], targets))

    def lag_of(self, variable: DataVariable) -> DataVariable:
        """Return the copy of `variable` from which SPSS's LAG reads the values of earlier cases.

        SPSS runs all the transformations on one case before it starts the next. So LAG sees a value
        as all the pending transformations leave it, and the copy is given those final values when
        they run. It is made on the first call, and the same one is returned after that.
        """
        return self.lagged.setdefault(variable, replace(variable))

    def run(self, count_cases: Callable[[], int]) -> list[str]:
        """Run a dataset's pending SPSS transformations, such as COMPUTE, and empty their queue.

        The dataset is changed in place. `count_cases` gives the number of cases that it has, which
        SELECT IF may lower. Returns messages for the user, such as how many cases SELECT IF kept.
        """
        self.notes = []
        with np.errstate(all="ignore"):
            if self.lagged and not self.selects:
                self._run_until_steady(count_cases)
            else:
                self._run_pass(count_cases)
        self.steps = []
        self.taint = None
        self.selects = False
        self.lagged = {}
        return self.notes

    def _run_pass(self, count_cases: Callable[[], int]) -> None:
        """Run each of a dataset's pending SPSS transformations once, in order.

        `count_cases` gives the dataset's current number of cases. A transformation is skipped if it
        reads values that are unknown because an earlier command could not be run. Such a one, or
        one that fails, marks what it writes as unknown too. One that gives every case a new value
        clears that mark.
        """
        self.notes = []
        for step in self.steps:
            taint = first_doubt(step.reads)
            if taint is None and step.inside:
                taint = step.inside.taint
            if taint is None:
                taint = self._run_step(step, count_cases())
            for target in step.writes:
                if taint:
                    target.taint = target.taint or taint
                elif step.replaces and not step.inside:
                    target.taint = None

    def _run_step(self, step: Step, case_count: int) -> Taint | None:
        """Run `step`, one pending SPSS transformation, on a dataset of `case_count` cases.

        Returns None if it works. Otherwise returns its line and error message, and keeps the
        message for the user.
        """
        if step.inside:
            self.reached = step.inside.current
        else:
            self.reached = np.ones(case_count, bool)
        self.undefined = np.zeros(case_count, bool)
        try:
            step.action()
        except FDRModelsError as error:
            self.notes.append(f"{error} The command was not run.")
            return Taint(step.line, str(error))
        return None

    def _run_until_steady(self, count_cases: Callable[[], int]) -> None:
        """Run pending SPSS transformations that use LAG, repeating them until nothing changes.

        They work on whole columns, while LAG needs the final values of earlier cases. So each pass
        through them starts from the original data, and LAG reads the results of the pass before.
        Pass k settles case k at the latest. `count_cases` gives the number of cases, which sets the
        limit on passes. If that is reached, all that the transformations write is marked as
        unknown.
        """
        targets: list[Taintable] = []
        for step in self.steps:
            targets += step.writes
        original_states = [(target, dict(vars(target))) for target in targets]
        for variable, twin in self.lagged.items():
            vars(twin).update(vars(variable), taint=None)

        cost_in_cases = max(count_cases(), _LEAST_PASS_COST)
        most_passes = int(_MOST_LAG_WORK / cost_in_cases / max(len(self.steps), 1))
        for _ in range(most_passes):
            for target, attributes in original_states:
                vars(target).update(attributes)
            self._run_pass(count_cases)
            if all(_agree(variable, twin) for variable, twin in self.lagged.items()):
                return
            for variable, twin in self.lagged.items():
                vars(twin).update(vars(variable))
        self._give_up_on_lag(targets, most_passes)

    def _give_up_on_lag(self, targets: Sequence[Taintable], passes: int) -> None:
        """Mark `targets` as unknown, because values that use SPSS's LAG have not stopped changing.

        `targets` are the variables and DO IF blocks that the pending transformations write, and
        `passes` is how many times those were repeated. A regression that needs one is then refused.
        """
        twins = set(self.lagged.values())
        lag_lines = [step.line for step in self.steps if twins.intersection(step.reads)]
        line = lag_lines[0]
        reason = (
            f"Line {line}: LAG carries a value over more than {passes:,} cases. Use SPSS for it."
        )
        for target in targets:
            target.taint = target.taint or Taint(line, reason)


def _carrier_of(taint: Taint) -> DataVariable:
    """Return an empty variable whose values are marked as unknown, for the reason in `taint`.

    `taint` holds the line and error message of an SPSS command that could not be run. A
    transformation that is made to read this variable passes the mark on to whatever it writes.
    """
    return DataVariable("", np.zeros(0), taint=taint)


def _agree(variable: DataVariable, twin: DataVariable) -> bool:
    """Say whether `variable` equals `twin`, the copy of it that SPSS's LAG reads.

    They must have the same values, missing ones included. If either is marked as unknown, because a
    command could not be run, both must be, for the same reason.
    """
    both_missing = pd.isna(variable.values) & pd.isna(twin.values)
    equal = (variable.values == twin.values) | both_missing
    return variable.doubt == twin.doubt and bool(equal.all())
