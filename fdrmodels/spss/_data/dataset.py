"""A dataset: its variables, the settings in effect, and how a command's names are looked up."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, nearest
from fdrmodels._types import Array
from fdrmodels.spss._data.variables import DataVariable, Taint, fold, ranks, values_of, within
from fdrmodels.spss._syntax.lists import check_length, need_numbers
from fdrmodels.spss._syntax.source import UnknownName
from fdrmodels.spss._syntax.tokens import Range, Tokens
from fdrmodels.spss._transforms.queue import Queue

_LEGAL_NAME = re.compile(r"(?:[^\W\d_]|@)[\w.@#$]*")
_TYPED_FILES = (".sav", ".zsav", ".por", ".dta", ".sas7bdat", ".xpt")  # which store each type
SOURCE = "spss_source"  # the key in a frame's attrs for the file that it was read from


class Dataset:
    """An SPSS dataset: its variables in file order, and the weight, filter and split in effect.

    Attributes
    ----------
    variables
        The columns, in file order. Use `add` or `arrange` to change the list.
    index
        A label for each case. The labels are unique, so that saved columns find their cases.
    numbered
        Whether those labels began as the plain row numbers 0, 1, 2 and so on.
    weight, filter, split
        The variables that WEIGHT, FILTER and SPLIT FILE have put into effect.
    resorted
        The line of a SORT CASES that broke up the split's groups, or 0 if none did.
    taint
        Set if a command that was not run could have changed any part of the dataset.
    notes
        Sentences to show with every regression on this data.
    source
        The file that the data was read from, if any.
    queue
        The transformations that wait for the next pass over the cases.
    mentioned
        The variables that the current command has named so far.
    lacks_a_variable
        Whether the current command has named a variable that is not in the data.
    passed_over
        The words, in lower case, of commands that were not run, each with its line. Any of them
        might name a variable that SPSS would have made.
    """

    def __init__(self, variables: Iterable[DataVariable], index: pd.Index) -> None:
        self.index = index
        self.numbered = index.name is None and index.equals(pd.RangeIndex(len(index)))
        self.weight: DataVariable | None = None
        self.filter: DataVariable | None = None
        self.split: tuple[DataVariable, ...] = ()
        self.resorted = 0
        self.taint: Taint | None = None
        self.notes: list[str] = []
        self.source: Path | None = None
        self.queue = Queue()
        self.mentioned: list[DataVariable] = []
        self.lacks_a_variable = False
        self.passed_over: dict[str, int] = {}
        self.arrange(variables)
        # How many variables and waiting transformations there were before the current command.
        self._variables_before = len(self.variables)
        self._steps_before = 0

    def start_command(self) -> None:
        """Get this dataset ready for the next SPSS command to be read.

        It forgets which variables the last command named, and records how many variables and
        pending transformations it has, so that the new command's additions can be undone.
        """
        self.mentioned = []
        self.lacks_a_variable = False
        self._variables_before = len(self.variables)
        self._steps_before = len(self.queue.steps)

    def undo_command(self) -> None:
        """Remove the variables and pending transformations added by the SPSS command being read."""
        self.arrange(self.variables[: self._variables_before])
        del self.queue.steps[self._steps_before :]

    @classmethod
    def unknown(cls, taint: Taint) -> Dataset:
        """Return an empty stand-in for a dataset made by an SPSS command that could not be run.

        `taint` holds that command's line and error message, with which any regression on the
        dataset is refused.
        """
        data = cls([], pd.RangeIndex(0))
        data.taint = taint
        return data

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, codes_kept: bool) -> Dataset:
        """Return an SPSS dataset of the columns of `frame`, with labels, missing codes and weight.

        Those three come from ``frame.attrs``. `codes_kept` says that user-missing codes, such as
        99, are known to be still in the columns, and not to have been read as NaN. Raises if two
        columns share a name, or if the weight is not a numeric column.
        """
        attrs = frame.attrs
        frame = frame.copy(deep=False)
        frame.attrs = {}  # pandas would copy them for each column
        source = None
        if SOURCE in attrs:
            source = Path(attrs[SOURCE])
        types_guessed = source is None or source.suffix.lower() not in _TYPED_FILES

        variables: dict[str, DataVariable] = {}
        for name, column in frame.items():
            if str(name) in variables:
                raise FDRModelsError(f"The data has two columns named {name!r}. Rename one.")
            variable = _variable_from_column(name, column, attrs, codes_kept)
            variable.guessed = types_guessed
            variables[variable.name] = variable

        index = frame.index
        if not index.is_unique:
            index = pd.RangeIndex(len(frame))
        data = cls(variables.values(), index)
        data.source = source
        data.weight = _stored_weight(attrs.get("weight"), variables)
        return data

    @property
    def settings(self) -> list[DataVariable]:
        """The variables that SPSS's WEIGHT, FILTER and SPLIT FILE have in effect, in that order."""
        return [variable for variable in (self.weight, self.filter, *self.split) if variable]

    def arrange(self, variables: Iterable[DataVariable]) -> None:
        """Replace the dataset's variables by the given ones, in the order given.

        This rebuilds the look-up by name, so it must also be called after a variable is renamed.
        """
        in_order = list(variables)
        self.variables: list[DataVariable] = []
        self._by_name: dict[str, list[DataVariable]] = {}  # by the name in lower case
        self._illegally_named: list[DataVariable] = []  # such as a column headed "Body mass"
        self._stand_ins: list[DataVariable] = []
        for variable in in_order:
            self._append(variable)

    def _append(self, variable: DataVariable) -> None:
        """Put a variable at the end of the dataset, and enter it in the look-ups by name."""
        self.variables.append(variable)
        self._by_name.setdefault(fold(variable.name), []).append(variable)
        if not _LEGAL_NAME.fullmatch(variable.name):
            self._illegally_named.append(variable)
        if variable.pattern:
            self._stand_ins.append(variable)

    def add(self, name: str, width: int | None = None) -> DataVariable:
        """Add an empty variable called `name` at the end of the SPSS dataset, and return it.

        It is a number that is missing for every case or, given a `width` in bytes, a blank string.
        Its contents are marked as unknown if an earlier command that could not be run might have
        made a variable of that name.
        """
        if width is None:
            values: Array = np.full(len(self.index), np.nan)
        else:
            values = np.full(len(self.index), "", object)
        variable = DataVariable(name, values, width=width, taint=self.expected(name))
        self._append(variable)
        return variable

    def expect(self, pattern: str, taint: Taint) -> None:
        """Add one placeholder for the variables of an SPSS command that could not be run.

        `pattern` is a regular expression for the lower-case names of the variables that it would
        have made, and `taint` holds its line and error message. The placeholder takes their place
        in the file's order, so a list with TO or ALL that would have covered them covers it, and is
        known to be unreliable.
        """
        name = f"what line {taint.line} makes"
        values = np.full(len(self.index), np.nan)
        self._append(DataVariable(name, values, lasting=taint, pattern=pattern))

    def expect_numbered(self, root: str, taint: Taint) -> None:
        """Mark as unknown the variables named `root` plus _1, _2 and so on, existing or not.

        `taint` holds the line and error message of the SPSS command that would have written them,
        and that could not be run. A regression that uses one of them is refused with that message.
        """
        pattern = rf"{re.escape(fold(root))}(?:_\d+)+"
        existing = [
            variable for variable in self.variables if re.fullmatch(pattern, fold(variable.name))
        ]
        self.queue.add_taint(taint, existing)
        self.expect(pattern, taint)

    def expected(self, name: str) -> Taint | None:
        """Return the line and error of a failed SPSS command that might have made variable `name`.

        Returns None if no command that could not be run might have made a variable of this name.
        """
        for stand_in in self._stand_ins:
            if re.fullmatch(stand_in.pattern or "", fold(name)):
                return stand_in.doubt
        return None

    def copy(self) -> Dataset:
        """Run the pending SPSS transformations, and return an independent copy of the dataset."""
        self.execute()
        copies = {variable: replace(variable) for variable in (*self.variables, *self.settings)}
        other = Dataset([copies[variable] for variable in self.variables], self.index)
        if self.weight:
            other.weight = copies[self.weight]
        if self.filter:
            other.filter = copies[self.filter]
        other.split = tuple(copies[variable] for variable in self.split)
        other.resorted = self.resorted
        other.taint = self.taint
        other.numbered = self.numbered
        other.notes = list(self.notes)
        other.passed_over = dict(self.passed_over)
        other.source = self.source
        return other

    def keep(self, rows: Array) -> None:
        """Keep, in place, only the cases in `rows`: a mask, or positions in the order wanted."""
        self.index = self.index[rows]
        for variable in {*self.variables, *self.settings}:
            variable.values = variable.values[rows]

    def execute(self) -> None:
        """Run the dataset's pending transformations, such as COMPUTE, as SPSS's EXECUTE does.

        Any messages from them are kept, to show with later regressions. Nothing is run if the whole
        dataset's contents are unknown, because an earlier command could not be run.
        """
        if self.taint is None:
            self.notes += self.queue.run(lambda: len(self.index))

    def shown(self) -> Array:
        """Return a mask of the cases that SPSS's FILTER lets through: all, if there is no filter.

        A case is left out if its value of the filter variable is 0 or missing.
        """
        if self.filter is None:
            return np.ones(len(self.index), bool)
        return np.abs(self.filter.valid()) > 0

    def groups(self, rows: Array) -> list[Array]:
        """Cut `rows`, an array of case positions, into one array for each SPLIT FILE group.

        As in SPSS, a group is a run of adjacent cases that agree on the split variables. Without a
        split there is one group.
        """
        if not self.split:
            return [rows]
        keys = np.column_stack([ranks(variable)[rows] for variable in self.split])
        differs_from_previous = (keys[1:] != keys[:-1]).any(axis=1)
        return np.split(rows, np.flatnonzero(differs_from_previous) + 1)

    def frame(self, columns: dict[DataVariable, Array], rows: Array | slice) -> pd.DataFrame:
        """Return a data frame of some of an SPSS dataset's variables and cases.

        `columns` gives each variable's values for all the cases, and `rows` picks the cases. The
        frame's ``attrs`` hold the variable labels and value labels.
        """
        frame = pd.DataFrame(
            {variable.name: values[rows] for variable, values in columns.items()},
            index=self.index[rows],
            copy=True,
        )
        variable_labels = {}
        value_labels = {}
        for variable in columns:
            if variable.label:
                variable_labels[variable.name] = variable.label
            if variable.value_labels:
                value_labels[variable.name] = dict(variable.value_labels)
        frame.attrs = {"variable_labels": variable_labels, "value_labels": value_labels}
        return frame

    def has(self, name: str) -> bool:
        """Say whether the dataset has a variable of this name, in any letter case."""
        return bool(self._named(name))

    def may_have(self, name: str) -> bool:
        """Say whether the variable `name` exists, or might if every SPSS command had been run."""
        return self.has(name) or bool(self.expected(name))

    def _named(self, name: str) -> list[DataVariable]:
        """Return every variable that has this name in any letter case.

        SPSS renames a column whose heading is no legal name: "Body mass" becomes Bodymass. If no
        variable has the name and just one such column would get it, that column is renamed here,
        and its heading becomes its label unless it has one.
        """
        folded = fold(name)
        if folded not in self._by_name:
            candidates = [
                variable
                for variable in self._illegally_named
                if folded in _spss_names(variable.name)
            ]
            if len(candidates) == 1:
                variable = candidates[0]
                variable.label = variable.label or variable.name
                variable.name = name
                self.arrange(self.variables)
        return self._by_name.get(folded, [])

    def _may_be_a_heading(self, name: str) -> bool:
        """Say whether SPSS might have given `name` to a column whose heading is no legal name.

        It might if the dataset has such a column, say "Body mass", and `name` is like V1 or VAR001,
        or is a shorter or longer form of the heading.
        """
        folded = fold(name)
        headings = [variable.name for variable in self._illegally_named if not variable.pattern]
        if headings and re.fullmatch(r"v(?:ar)?\d+", folded):
            return True
        for heading in headings:
            for spss_name in _spss_names(heading):
                if spss_name.startswith(folded) or folded.startswith(spss_name):
                    return True
        return False

    def get(self, name: str) -> DataVariable | None:
        """Return the variable of this name, in any letter case, or None if there is none.

        Of several whose names differ only in letter case, an exact match wins, or else the first.
        """
        matches = self._named(name)
        if not matches:
            return None
        for variable in matches:
            if variable.name == name:
                return variable
        return matches[0]

    def get_or_add(self, name: str) -> DataVariable:
        """Return the variable of this name, first adding it as an empty numeric one if absent."""
        return self.get(name) or self.add(name)

    def one(self, tokens: Tokens, numeric: bool = False) -> DataVariable:
        """Read one variable's name from an SPSS command, and return that variable of the dataset.

        `tokens` are the command's unread words, and letter case is ignored. The variable is
        recorded as one that the command uses. If it is absent, but an earlier command that could
        not be run might have made it, it is added with its values marked as unknown. Raises if the
        name fits no variable or several, or if `numeric` is set and the variable holds text.
        """
        name = tokens.name()
        matches = self._named(name)
        if not matches and self.expected(name):
            matches = [self.add(name)]
        if not matches:
            self.lacks_a_variable = True
            raise self._no_such_variable(tokens, name)
        if len(matches) > 1:
            matches = [variable for variable in matches if variable.name == name]
            if not matches:
                raise tokens.error(f"{name!r} fits several columns. Write it in its exact case.")
        self.mentioned += matches
        if numeric:
            need_numbers(tokens, matches)
        return matches[0]

    def _no_such_variable(self, tokens: Tokens, name: str) -> FDRModelsError:
        """Return the error for a variable `name` that the data lacks, with similar names it has.

        `tokens`, the words of the SPSS command being read, supply the line. The error is of the
        class UnknownName only if SPSS cannot have the variable either. SPSS may have it if the name
        occurs in a command that was not run, is that of a scratch or system variable, or could be
        SPSS's name for a column with an illegal heading.
        """
        known_names = (variable.name for variable in self.variables if not variable.pattern)
        advice = nearest(name, known_names)
        skipped_line = self.passed_over.get(fold(name))
        if skipped_line:
            advice = f"It occurs on line {skipped_line}, which was not run. {advice}"
        error = tokens.error(f"the data has no variable {name!r}. {advice}")
        if skipped_line or name[0] in "#$" or self._may_be_a_heading(name):
            return error
        return UnknownName(str(error))

    def run(
        self, tokens: Tokens, order: Sequence[DataVariable] | None = None
    ) -> list[DataVariable]:
        """Read one name, ``a TO b`` or ALL from an SPSS command, and return the variables meant.

        `tokens` are the command's unread words. TO and ALL go by `order`, which is a procedure's
        VARIABLES list, or else by the order of the file. The variables are recorded as ones that
        the command uses. Raises if a name is unknown, or if the ends of a TO are reversed or not
        both in `order`.
        """
        if order is None:
            order = self.variables
        if tokens.take("ALL"):
            self.mentioned += order
            return list(order)
        first = self.one(tokens)
        if not tokens.take("TO"):
            return [first]
        last = self.one(tokens)
        if first not in order or last not in order or order.index(first) > order.index(last):
            where = "the data" if order is self.variables else "VARIABLES"
            raise tokens.error(
                f"{first.name} TO {last.name} needs both in {where}, in that order. "
                "Swap them, or list the names."
            )
        between = list(order[order.index(first) : order.index(last) + 1])
        self.mentioned += between
        return between

    def several(
        self, tokens: Tokens, order: Sequence[DataVariable] | None = None
    ) -> list[DataVariable]:
        """Read an SPSS list of existing variables, such as ``a, b TO d e``, and return each once.

        `tokens` are the command's unread words. The list ends at INTO, or at anything that cannot
        name a variable. TO and ALL go by `order`, which is a procedure's VARIABLES list, or else by
        the order of the file. Raises if a name is unknown, or if the list is empty or too long.
        """
        variables = self.run(tokens, order)
        tokens.take(",")
        while (tokens.at_name and tokens.peek().key != "INTO") or tokens.peek().key == "ALL":
            variables += self.run(tokens, order)
            tokens.take(",")
            check_length(tokens, len(variables))
        if not variables:
            raise tokens.error("the list of variables is empty. Name at least one.")
        return list(dict.fromkeys(variables))


def _variable_from_column(
    name: Hashable, column: pd.Series, attrs: Mapping[Hashable, Any], codes_kept: bool
) -> DataVariable:
    """Return a data frame's `column` as an SPSS variable called `name`.

    Its labels and user-missing codes come from `attrs`, the frame's metadata. `codes_kept` says
    that those codes are known to be still among the values. Otherwise a column that has NaN and
    none of its codes is flagged, for a later warning, since whatever read the file has probably
    turned the codes into NaN.
    """
    variable = DataVariable(str(name), values_of(column))
    variable.label = attrs.get("variable_labels", {}).get(name)
    variable.value_labels = dict(attrs.get("value_labels", {}).get(name, {}))
    codes: list[Range] = []
    for low, high in attrs.get("missing_codes", {}).get(name, ()):
        if isinstance(low, str) != variable.text:
            continue
        if variable.text:
            codes.append((low.rstrip(" "), high.rstrip(" ")))
        else:
            codes.append((low, high))
    variable.missing = tuple(codes)
    if variable.missing and not codes_kept and pd.isna(variable.values).any():
        variable.blanked = not within(variable.values, variable.missing).any()
    return variable


def _stored_weight(name: object, variables: Mapping[str, DataVariable]) -> DataVariable | None:
    """Return the variable called `name`, which a data file gives as its case weight.

    Returns None if `name` is None. Raises if `variables`, the file's variables by name, has no
    numeric one of that name.
    """
    if name is None:
        return None
    weight = variables.get(str(name))
    if weight is None or weight.text:
        raise FDRModelsError(
            f"The data is weighted by {name!r}, but has no such numeric column. "
            'Restore the column, or delete data.attrs["weight"].'
        )
    return weight


def _spss_names(heading: str) -> set[str]:
    """Return the names, in lower case, that SPSS may give a column whose heading is no legal name.

    SPSS drops spaces and signs, or in some versions puts _ for them. It puts @ before a name that
    does not start with a letter.
    """
    names = set()
    for filler in ("", "_"):
        name = re.sub(r"[^\w.@#$]", filler, heading.strip())
        if not _LEGAL_NAME.fullmatch(name):
            name = f"@{name}"
        names.add(fold(name).rstrip("."))
    return names
