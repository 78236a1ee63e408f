"""Pair a parsed regression with the cases that it applies to."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, warn
from fdrmodels._types import Array
from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._data.variables import DataVariable, Taint, within
from fdrmodels.spss._procedures.commands import CoxCommand, Procedure, RegressionCommand
from fdrmodels.spss._syntax.source import Command
from fdrmodels.spss._transforms.functions import compare

# What a SELECT subcommand makes of a case. One that is neither is NaN.
_SELECTED = 1
_UNSELECTED = 0


@dataclass(frozen=True, eq=False)
class Job:
    """One model to fit: a parsed regression command, and the cases of one SPLIT FILE group.

    Attributes
    ----------
    procedure
        The command, for one dependent variable.
    cases
        The procedure's variables and weights, with their labels in ``attrs``. Cases are gone that
        a filter hides, that SELECT leaves out, whose weight or REGWGT is missing or not positive,
        whose survival time is negative, or whose cluster is unknown. Other missing values remain,
        as NaN, for the model to deal with. It is empty where every case of a group has gone.
    unselected
        The cases that the SELECT subcommand leaves out. SPSS saves values for them too.
    weight
        The column that says how many cases each row stands for, under WEIGHT BY.
    split
        The SPLIT FILE group in words, such as "sex = Female"; or None with no split.
    case_numbers
        Each case's place in the data, from 1.
    scales
        The variables that VARIABLE LEVEL declares to be scales.
    _home
        The dataset in which SAVE puts its columns.
    _older
        The variables that `_home` had before the command, which SAVE may not overwrite.
    clusters
        The column that names each case's cluster, if any.
    notes
        Remarks for the summary, such as which commands above were skipped.
    imputed
        In a job that pools multiple imputations, the job of each, by its value of Imputation_.
        Empty in any other job.
    """

    procedure: Procedure
    cases: pd.DataFrame
    unselected: pd.DataFrame
    weight: str | None
    split: str | None
    case_numbers: pd.Series
    scales: frozenset[str]
    _home: Dataset = field(repr=False)
    _older: frozenset[DataVariable] = field(repr=False)
    clusters: str | None = None
    notes: tuple[str, ...] = ()
    imputed: Mapping[float, Job] = field(default_factory=dict)

    @property
    def numbered(self) -> bool:
        """Whether this SPSS regression's cases are labelled only by row numbers, from 0."""
        return self._home.numbered

    @property
    def for_group(self) -> str:
        """The words for this regression's SPLIT FILE group in a message, as ", for sex = Female".

        They are empty if the SPSS data is not split.
        """
        if not self.split:
            return ""
        return f", for {self.split}"

    def events(self) -> pd.Series:
        """Return each case's outcome in this SPSS COXREG: 1 for an event and 0 if it is censored.

        A case whose status is missing has NaN.
        """
        assert isinstance(self.procedure, CoxCommand)
        status = self.cases[self.procedure.status]
        known = status.notna().to_numpy()
        is_event = np.zeros(len(status), bool)
        is_event[known] = within(status.dropna().to_numpy(), self.procedure.events)
        return pd.Series(is_event, status.index, float).where(status.notna())

    def save(self, name: str, values: pd.Series, label: str | None = None) -> None:
        """Store `values` in the dataset's variable `name`, for an SPSS regression's SAVE.

        `values` are indexed like the regression's cases, and `label` is the variable's label. The
        variable is added if it is new, so that later commands can use it. Each SPLIT FILE group
        fills in its own cases, and the rest stay missing. Raises if the data had a variable of this
        name before the command.
        """
        variable = self._home.get(name) or self._home.add(name)
        if variable in self._older:
            raise FDRModelsError(
                f"Line {self.procedure.line}: SAVE cannot reuse {name!r}. Choose a new name."
            )
        column = variable.values.copy()
        rows = self._home.index.get_indexer(values.index)
        if (rows < 0).any():
            raise KeyError("the values to save must be indexed like the job's cases")
        column[rows] = values.to_numpy(dtype=float)
        variable.values = column
        variable.label = label or variable.label

    def withhold(self, pattern: str, reason: str) -> None:
        """Mark as unknown, in the dataset, columns that SPSS would save and this fit does not.

        `pattern` is a regular expression for their names in lower case. A later regression that
        needs such a column is refused, and its error quotes `reason`.
        """
        self._home.expect(pattern, Taint(self.procedure.line, reason))


class _CaseSieve:
    """The cases of a regression, narrowed down step by step with a note of each loss.

    Attributes
    ----------
    rows
        The positions in the data of the cases that are left.
    columns
        The values, for every case of the data, of each variable that the regression needs.
    """

    def __init__(
        self, command: Command, procedure: Procedure, data: Dataset, note: Callable[[str], None]
    ) -> None:
        self._command = command
        self._procedure = procedure
        self._data = data
        self._note = note
        self._by_name = {variable.name: variable for variable in data.variables}
        self._regwgt = procedure.regwgt if isinstance(procedure, RegressionCommand) else None
        needed = (*procedure.variables, self._regwgt, *procedure.shown.extras)
        self.columns = {self._by_name[name]: self._values(name) for name in needed if name}
        self.rows: Array = np.arange(len(data.index))

    def _values(self, name: str) -> Array:
        """Return every case's value of the variable `name`, as an SPSS regression sees it.

        User-missing codes become NaN, or None in text, unless the command has MISSING=INCLUDE.
        """
        variable = self._by_name[name]
        if self._procedure.include_missing:
            return variable.raw()
        return variable.valid()

    def keep(self, mask: Array, reason: str) -> None:
        """Narrow the cases left for an SPSS regression to those that are true in `mask`.

        `mask` covers every case of the data. If any are lost, a note in the summary says how many,
        and gives the `reason`.
        """
        stays = mask[self.rows]
        n_lost = int((~stays).sum())
        if n_lost:
            self._note(f"{n_lost:,} of {len(self.rows):,} cases are left out: {reason}.")
        self.rows = self.rows[stays]

    def apply_filter_and_weight(self) -> None:
        """Drop an SPSS regression's cases that FILTER hides, or whose WEIGHT is not positive.

        The weight is added to the variables that are passed to the model. Raises if no case is
        left.
        """
        data = self._data
        if data.filter:
            self.keep(data.shown(), f"FILTER BY {data.filter.name}")
        weight = data.weight
        if weight:
            self._note(f"cases are weighted by {weight.name}.")
            self.columns.setdefault(weight, weight.valid())
            self.keep(weight.valid() > 0, f"the weight {weight.name} is missing or not above 0")
        if not len(self.rows):
            raise self._command.error(
                "no cases are left. Check SELECT IF, FILTER and WEIGHT above it."
            )

    def drop_unusable(self) -> None:
        """Drop an SPSS regression's cases with no positive REGWGT, or a negative COXREG time."""
        if self._regwgt:
            is_positive = self._values(self._regwgt) > 0
            self.keep(is_positive, f"REGWGT {self._regwgt} is missing or not above 0")
        if isinstance(self._procedure, CoxCommand):
            time = self._procedure.dependent
            is_negative = self._values(time) < 0
            self.keep(~is_negative, f"{time} is negative")

    def drop_unclustered(self, clusters: DataVariable) -> None:
        """Drop from an SPSS regression, with a warning, the cases whose cluster is not known.

        `clusters` is the variable that identifies each case's cluster. It is added to the variables
        that are passed to the model.
        """
        self.columns.setdefault(clusters, clusters.valid())
        has_cluster = _has_value(clusters)
        n_lost = (~has_cluster[self.rows]).sum()
        if n_lost:
            command = self._command
            warn(
                f"Line {command.line}, {command.name}: {n_lost:,} of {len(self.rows):,} "
                f"cases have no value of the cluster variable {clusters.name}, and are left out."
            )
        self.keep(has_cluster, f"the cluster variable {clusters.name} is missing")

    def apply_select(self) -> Array:
        """Drop the cases that fail an SPSS regression's SELECT, and return a code for every case.

        The code is 1 for a case to analyse and 0 for one that fails the condition. It is NaN for a
        case of the data that was dropped earlier, or that lacks the condition's variable. Raises if
        no case is left.
        """
        standing = np.full(len(self._data.index), np.nan)
        select = self._procedure.select
        if select:
            values = self._values(select.variable)
            known = self.rows[~pd.isna(values[self.rows])]
            standing[known] = compare(select.relation, values[known], select.value)
            self.keep(standing == _SELECTED, f"SELECT on {select.variable}")
        else:
            standing[self.rows] = _SELECTED
        if not len(self.rows):
            raise self._command.error(
                "no cases are left. Check its SELECT, weights, times and clusters."
            )
        return standing


def make_jobs(
    command: Command,
    procedures: Sequence[Procedure],
    data: Dataset,
    home: Dataset,
    note: Callable[[str], None],
    complete: Array | None = None,
    clusters: DataVariable | None = None,
) -> list[Job]:
    """Return the models that one SPSS regression command asks for, each with its cases.

    There is one for each SPLIT FILE group and dependent variable, none yet fitted. If the data is
    split by Imputation_, the models that pool the imputations follow. Raises if no case is left.

    Parameters
    ----------
    command
        The regression as written, on whose line any error is raised.
    procedures
        The parsed command, once for each dependent variable.
    data
        The data that the command reads.
    home
        The dataset to which saved columns go: `data`, or under TEMPORARY the permanent one.
    note
        Takes each remark for the summary, such as how many cases were left out.
    complete
        A mask, (cases,), of the cases that a BOOTSTRAP above the command keeps, if there is one.
    clusters
        The variable that names each case's cluster, if any.
    """
    if data.resorted:
        raise command.error(
            f"SORT CASES on line {data.resorted} overrode the SPLIT FILE in effect. "
            "Put SPLIT FILE OFF, or a new SPLIT FILE, after it."
        )
    sieve = _CaseSieve(command, procedures[0], data, note)  # they all have the same cases
    sieve.apply_filter_and_weight()
    groups = data.groups(sieve.rows)
    group_names = _name_groups(data, groups, note)
    if complete is not None:
        sieve.keep(complete, "BOOTSTRAP needs a value of each of its variables")
    sieve.drop_unusable()
    if clusters:
        sieve.drop_unclustered(clusters)
    standing = sieve.apply_select()

    job_for = partial(
        Job,
        weight=_name_of(data.weight),
        case_numbers=pd.Series(np.arange(1, len(data.index) + 1), data.index),
        scales=frozenset(variable.name for variable in sieve.columns if variable.scale),
        _home=home,
        _older=frozenset(home.variables),
        clusters=_name_of(clusters),
    )
    jobs_by_group = []
    for rows, group_name in zip(groups, group_names):
        group_jobs = []
        for procedure in procedures:
            cases = data.frame(sieve.columns, rows[standing[rows] == _SELECTED])
            unselected = data.frame(sieve.columns, rows[standing[rows] == _UNSELECTED])
            group_jobs.append(job_for(procedure, cases, unselected, split=group_name))
        jobs_by_group.append(group_jobs)
    return [*chain.from_iterable(jobs_by_group), *_pooled_jobs(data, groups, jobs_by_group)]


def _name_of(variable: DataVariable | None) -> str | None:
    """Return a variable's name, or None if there is no variable."""
    return variable.name if variable else None


def _has_value(variable: DataVariable) -> Array:
    """Return a mask of the cases where an SPSS `variable` is not missing, user-missing or blank."""
    values = variable.valid()
    has_value: Array = ~pd.isna(values)
    if variable.text:
        has_value &= values != ""
    return has_value


def _describe_value(variable: DataVariable, row: int) -> str:
    """Return an SPSS `variable`'s value at position `row` in words, such as "sex = Female".

    A value that has a label is shown by its label.
    """
    value = variable.values[row]
    if pd.isna(value):
        return f"{variable.name} = missing"
    unlabelled = value if variable.text else f"{value:.15g}"
    return f"{variable.name} = {variable.value_labels.get(value, unlabelled)}"


def _name_groups(
    data: Dataset, groups: Sequence[Array], note: Callable[[str], None]
) -> list[str | None]:
    """Return each SPLIT FILE group's name, such as "sex = Female, site = 2"; None with no split.

    `groups` has the positions in the SPSS dataset `data` of each group's cases. If two groups share
    a name, the cases are not sorted, and the function `note` is called with a remark for the user
    that says so.
    """
    names = []
    for rows in groups:
        values = [_describe_value(variable, rows[0]) for variable in data.split]
        names.append(", ".join(values) or None)
    if len(set(names)) < len(names):
        note(
            "the cases are not sorted by the SPLIT FILE variables, so, as in SPSS, each run of "
            "equal values is its own group. Put SORT CASES before SPLIT FILE to join them."
        )
    return names


def _pooled_jobs(
    data: Dataset, groups: Sequence[Array], jobs_by_group: Sequence[Sequence[Job]]
) -> Iterator[Job]:
    """Yield a regression to pool for each set of multiple imputations in SPSS `data`.

    SPSS stacks the imputations in one dataset, and numbers them in the variable Imputation_.
    Nothing is yielded unless SPLIT FILE uses that variable. For each split group, `groups` has the
    positions of its cases, and `jobs_by_group` has the parsed command with those cases, once for
    each dependent variable.

    Each item yielded is such a command, not yet fitted, which also holds that of every imputation
    by its number. There is one for each dependent variable and each combination of the other split
    variables. If the cases are not sorted, so that an imputation falls into several groups, there
    is a warning and nothing is yielded.
    """
    numberings = [variable for variable in data.split if variable.name.lower() == "imputation_"]
    if not numberings or numberings[0].text:
        return
    numbering = numberings[0]
    other_splits = [variable for variable in data.split if variable is not numbering]
    pools: dict[tuple[int, str], dict[float, Job]] = {}
    unsorted = False
    for rows, group_jobs in zip(groups, jobs_by_group):
        values = [_describe_value(variable, rows[0]) for variable in other_splits]
        pool_name = ", ".join(["Pooled imputations", *values])
        for dependent_number, job in enumerate(group_jobs):
            pool = pools.setdefault((dependent_number, pool_name), {})
            number = numbering.values[rows[0]]
            unsorted = unsorted or number in pool
            pool[number] = job
    if unsorted:
        warn(
            f"{jobs_by_group[0][0].procedure.where}: the imputations cannot be pooled, because the "
            "cases of one imputation are not together. Put SORT CASES by the split variables "
            "before SPLIT FILE."
        )
        return
    for (_, pool_name), pool in pools.items():
        first_job = next(iter(pool.values()))
        yield replace(first_job, split=pool_name, imputed=pool)
