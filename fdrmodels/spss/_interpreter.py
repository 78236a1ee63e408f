"""Walk through a syntax: run its data commands, and hand out its regressions to be fitted.

A command that cannot be run taints whatever it could have changed: it marks those variables, or
the whole dataset, as unknown. A regression that needs something tainted is refused.
"""

from __future__ import annotations

import os
import re
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from fdrmodels import _progress
from fdrmodels._errors import FDRModelsError, nearest
from fdrmodels._spelling import either, kw
from fdrmodels._types import DataLike, FilePath
from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._data.files import Workspace
from fdrmodels.spss._data.settings import SETTINGS
from fdrmodels.spss._data.variables import DataVariable, Taint, first_doubt
from fdrmodels.spss._procedures.bootstrap import Bootstrap
from fdrmodels.spss._procedures.jobs import Job, make_jobs
from fdrmodels.spss._procedures.likelihood import CoxReader, LogisticReader
from fdrmodels.spss._procedures.linear import LinearReader
from fdrmodels.spss._procedures.nomreg import NomregReader
from fdrmodels.spss._procedures.subcommands import Reader
from fdrmodels.spss._recovery import footprints, prose
from fdrmodels.spss._recovery.recovery import Recovery
from fdrmodels.spss._syntax import repeat
from fdrmodels.spss._syntax.macros import Macros
from fdrmodels.spss._syntax.names import (
    DISPLAY,
    LABELS,
    OPENING,
    OUTPUT,
    PASSES,
    PRINTING,
    SUPPORTED,
    WRITING,
)
from fdrmodels.spss._syntax.source import BLOCKS, Command, NameClash, commands, load
from fdrmodels.spss._syntax.tokens import Tokens
from fdrmodels.spss._transforms.compute import TRANSFORMATIONS
from fdrmodels.spss._transforms.derived import DERIVED

_READERS: dict[str, type[Reader]] = {
    "REGRESSION": LinearReader,
    "LOGISTIC REGRESSION": LogisticReader,
    "COXREG": CoxReader,
    "NOMREG": NomregReader,
}
_TRANSFORMATIONS_AND_SETTINGS = TRANSFORMATIONS | SETTINGS
_SKIPPED = {*PRINTING, *WRITING, *DISPLAY, *OUTPUT}
_NOT_AFTER_TEMPORARY = ("SORT CASES", "DELETE VARIABLES", "TEMPORARY")
_ALLOWED_IN_DO_IF = {*TRANSFORMATIONS, *LABELS, *DISPLAY, *OUTPUT, "MISSING VALUES", "DO REPEAT"}
_ENDS_BOOTSTRAP = {*PASSES, *OPENING, "EXECUTE"}
_EXTENSIONS = ("STATS", "PROCESS")  # which can make variables and datasets without a SAVE

# These match a command's tokens, in capitals and between spaces.
_CONVERTS_TEXT_AND_NUMBERS = re.compile(r"\b(?:NUMBER|STRING) \(|\( CONVERT \)")
_UNUSUAL_FUZZBITS = re.compile(r"\bFUZ\w* (?!(?:= )?6\b)")

_LONGEST_QUOTED = 40  # characters of an unknown command's name, in its error
_UNSUPPORTED = "is not supported. Run it in SPSS and use the saved data, or remove it."
_TIME_DEPENDENT = (
    "time-dependent covariates are not supported. Fit these in SPSS; or split each case's time "
    "into rows, and give each row's start to fdrmodels fit --family cox as --entry."
)


def _raise(error: FDRModelsError) -> None:
    """Raise the `error` of an SPSS regression that cannot be run, so that the syntax stops."""
    raise error


class Interpreter:
    """One run through an SPSS syntax, which yields each regression with its cases.

    A command that cannot be run becomes a note, and taints (marks as unknown) whatever it could
    have changed. A regression that needs something tainted is refused.

    Parameters
    ----------
    syntax : str, bytes or path
        The text, a file's bytes, or the file. A string that names a file is read.
    data : DataFrame, dict or path, optional
        The data that is open at the start, and that stands in for the first file
        the syntax opens. It is never changed.
    refuse : callable
        Takes the error of each regression that is not run. By default it raises the error.
    groups : str, optional
        The variable that names each case's cluster, in every regression.

    Attributes
    ----------
    notes : list of str
        What was skipped since the last regression, each with its line.
    """

    def __init__(
        self,
        syntax: FilePath | bytes,
        data: DataLike | FilePath | None = None,
        refuse: Callable[[FDRModelsError], None] = _raise,
        groups: str | None = None,
    ) -> None:
        text, path = load(syntax)
        self.notes: list[str] = []
        self._waiting = deque(commands(text))
        self._line = 0  # of the command that is running
        self._groups = groups
        folder = path.parent if path else Path()
        self._files = Workspace(data, folder, self._note)
        if path:
            self._files.inputs.append(path)
        self._macros = Macros()
        self._bootstrap: Bootstrap | None = None  # applies to the next procedure only
        self._recovery = Recovery(self._files, self._macros, self.notes, refuse)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The absolute paths of the SPSS syntax file, the user's data and each file read so far."""
        return tuple({os.path.realpath(os.path.expanduser(path)) for path in self._files.inputs})

    @property
    def models_not_run(self) -> list[FDRModelsError]:
        """An error for each SPSS procedure so far, such as PLUM, whose model is not supported."""
        return self._recovery.models_not_run

    def jobs(self) -> Iterator[Job]:
        """Run the SPSS commands in turn, and yield each regression, parsed and with its cases.

        One comes for each dependent variable and SPLIT FILE group, and one more where imputations
        are to be pooled. They are not yet fitted. Fit each before taking the next, since a later
        command may use the columns that it saves.
        """
        while self._waiting:
            command = self._waiting.popleft()
            self._line = command.line
            _progress.pulse(f"line {command.line}")
            if command.name == "FINISH" and not command.text[command.start :].strip():
                break
            if command.name == "COMMENT":
                self._note_command_in_comment(command)
                continue
            try:
                jobs = self._run(command)
            except FDRModelsError as error:
                jobs = []
                still_to_run = self._recovery.pass_over(command, error)
                self._waiting.extendleft(still_to_run)
            if command.name in _ENDS_BOOTSTRAP:
                self._bootstrap = None
            yield from jobs
        if self._files.current and self._files.current.queue.open:
            self._note("a DO IF is never closed. Add END IF.")

    def data(self) -> pd.DataFrame:
        """Return the active SPSS dataset as the commands so far leave it, as a data frame.

        Pending transformations are run first, and computed and saved columns are included.
        User-missing codes stay as values. The frame's ``attrs`` hold those codes, the labels and
        the name of any weight. Raises if there is no data, or if a command that could not be run
        might have changed any of it.
        """
        data = self._files.active
        if data is None:
            raise FDRModelsError(
                f"There is no data. Pass {either('data', '--data FILE')}, or use GET FILE in the "
                "syntax."
            )
        data.execute()
        taint = data.taint or first_doubt(data.variables)
        if taint:
            raise FDRModelsError(taint.reason)
        frame = data.frame({variable: variable.values for variable in data.variables}, slice(None))
        missing_codes = {}
        for variable in data.variables:
            if variable.missing:
                missing_codes[variable.name] = [list(bounds) for bounds in variable.missing]
        frame.attrs["missing_codes"] = missing_codes
        if data.weight:
            frame.attrs["weight"] = data.weight.name
        return frame

    def _note(self, message: str, lasting: bool = False) -> None:
        """Keep `message`, with the current SPSS line's number, for the next regression's summary.

        If `lasting`, and a dataset is open, it is shown with every later regression on that
        dataset.
        """
        note = f"Line {self._line}: {message}"
        if lasting and self._files.current:
            self._files.current.notes.append(note)
        else:
            self.notes.append(note)

    def _note_command_in_comment(self, comment: Command) -> None:
        """Tell the user if an SPSS `comment` with no period seems to swallow the next command.

        The note is shown in the summary of every later regression on the open dataset.
        """
        line = comment.buried()
        if line:
            self._note(f"this comment has no period, so line {line} is part of it.", lasting=True)

    def _run(self, command: Command) -> list[Job]:
        """Run one SPSS `command`, and return the models that it asks to have fitted.

        Each is a parsed regression with its cases, for one dependent variable and SPLIT FILE group.
        The list is empty for a command that is no regression. Raises if the command cannot be run.
        """
        files = self._files
        if files.current:
            files.current.start_command()
        tokens = Tokens(command)
        files.record_inputs(Tokens(command))
        self._macros.check(tokens)
        name = command.name
        if name is None:
            raise _unknown_command(command)
        self._check_allowed_here(name, tokens)
        if name in _READERS:
            return self._regression_jobs(_READERS[name], tokens)
        self._run_other_command(name, tokens)
        return []

    def _check_allowed_here(self, name: str, tokens: Tokens) -> None:
        """Raise if an SPSS command cannot be run at its place in the syntax.

        `name` is its full name, and `tokens` are the words after that. It cannot be run if it opens
        a block that never ends, may not stand inside DO IF or after TEMPORARY, or would read or
        write numbers as text while the decimal sign is a comma.
        """
        command = tokens.command
        files = self._files
        data = files.current
        if name in BLOCKS and command.block is None:
            raise command.error(f"{BLOCKS[name]} is missing. Add it after the block's lines.")
        if data and data.queue.open and not data.taint and name not in _ALLOWED_IN_DO_IF:
            raise command.error("this cannot stand inside DO IF. Put END IF above it.")
        if files.temporary and (name in _NOT_AFTER_TEMPORARY or name.startswith("DATASET")):
            remedy = "Remove it" if name == "TEMPORARY" else "Move it above that line"
            raise command.error(f"this cannot follow TEMPORARY. {remedy}.")
        if files.decimal_comma and _uses_decimal_sign(tokens):
            raise command.error("decimal commas are not supported here. Use SET DECIMAL=DOT.")

    def _run_other_command(self, name: str, tokens: Tokens) -> None:
        """Run an SPSS command that is no regression, or skip it if it only prints or writes.

        `name` is its full name, and `tokens` are the words after that. The open datasets are
        changed in place. Raises if the command is not supported.
        """
        files = self._files
        if name in OPENING:
            files.get(tokens, self._inline_lines())
            files.temporary = None
        elif name.startswith("DATASET") and name not in _SKIPPED:
            files.dataset(tokens)
        elif files.only_rearranges(tokens):
            files.rearrange(tokens)
        elif name == "CD":
            files.change_folder(tokens)
        elif name == "FILE HANDLE":
            files.handle(tokens)
        elif name == "DO REPEAT":
            self._expand_repeat(tokens)
        elif name in DERIVED and (name != "DESCRIPTIVES" or _saves_z_scores(tokens)):
            self._derive_variables(name, tokens)
        elif name in _SKIPPED:
            self._skip(name, tokens)
        elif name in _TRANSFORMATIONS_AND_SETTINGS:
            self._transform(name, tokens)
        elif name in ("EXECUTE", "TEMPORARY"):
            tokens.finish()
            files.read_cases()
            if name == "TEMPORARY":
                files.temporary = files.need(tokens).copy()
        elif name == "BEGIN DATA":
            files.read_cases()
        else:
            raise _unsupported_command(tokens.command)

    def _inline_lines(self) -> tuple[str, ...] | None:
        """Return the lines of data in the syntax's next BEGIN DATA, for SPSS's DATA LIST to read.

        Returns None if there is no such block, or if another command opens data before it.
        """
        for command in self._waiting:
            if command.name == "BEGIN DATA" or command.name in OPENING:
                return command.block
        return None

    def _transform(self, name: str, tokens: Tokens) -> None:
        """Apply an SPSS transformation such as COMPUTE, or a setting such as WEIGHT, to the data.

        `name` is the command's full name, and `tokens` are the words after that. A transformation
        is only queued, for the next pass over the cases. Nothing is done if the whole dataset's
        contents are unknown, because an earlier command could not be run.
        """
        data = self._files.need(tokens)
        if not data.taint:
            _TRANSFORMATIONS_AND_SETTINGS[name](tokens, data)
            tokens.finish()

    def _expand_repeat(self, tokens: Tokens) -> None:
        """Replace the body of SPSS's DO REPEAT, among the commands still to run, by its repeats.

        `tokens` are the words after DO REPEAT, which list what to substitute each time. Raises if
        the body has no END REPEAT, or holds a procedure or another DO REPEAT.
        """
        body = []
        for command in self._waiting:
            if command.name in ("END REPEAT", "DO REPEAT") or command.name in PASSES:
                break
            body.append(command)
        n_body = len(body)
        if n_body == len(self._waiting) or self._waiting[n_body].name != "END REPEAT":
            raise tokens.command.error("end the block with END REPEAT, after its transformations.")
        for _ in range(n_body + 1):
            self._waiting.popleft()
        data = self._files.need(tokens)
        if not data.taint:
            body = [command for command in body if command.name != "COMMENT"]
            repetitions = list(repeat.expanded(tokens, data, body))
            self._waiting.extendleft(reversed(repetitions))

    def _derive_variables(self, name: str, tokens: Tokens) -> None:
        """Run an SPSS command, such as RANK, that reads all the cases to add variables to the data.

        `name` is its full name, and `tokens` are the words after that. If one of the new names is
        taken, SPSS rejects the whole command. So the data's variables are then put back as they
        were, before the error is raised.
        """
        if self._files.temporary:
            raise tokens.command.error("this cannot follow TEMPORARY. Use FILTER.")
        data = self._files.need(tokens)
        data.execute()
        before = {variable: vars(variable).copy() for variable in data.variables}
        try:
            if not data.taint:
                DERIVED[name](tokens, data)
        except NameClash:
            for variable, attributes in before.items():
                vars(variable).update(attributes)
            data.arrange(before)
            raise

    def _regression_jobs(self, reader: type[Reader], tokens: Tokens) -> list[Job]:
        """Parse an SPSS regression command, and return each model to fit, with its cases.

        `tokens` are the words after the command's name, and `reader` is the parser class for that
        command. There is a model for each dependent variable and SPLIT FILE group, and each carries
        the notes to the user gathered since the last regression. Raises if the command is
        malformed, or needs data that an earlier command, which could not be run, might have
        changed.
        """
        command = tokens.command
        data = self._files.need(tokens)
        data.execute()
        command_notes: list[str] = []

        def note(message: str) -> None:
            """Keep `message`, with its line, for the summary of the SPSS regression being read."""
            command_notes.append(f"Line {command.line}: {message}")

        complete = None
        clusters = None
        try:
            if self._bootstrap:
                complete = self._bootstrap.complete_cases(command, data)
            if self._groups:
                clusters = _cluster_variable(command, data, self._groups)
            procedures = reader(tokens, data, note).read()
        finally:  # a taint is the real cause of any other fault in the command
            _check_untainted(command, data)
        home = self._files.active or data
        jobs = make_jobs(command, procedures, data, home, note, complete, clusters)
        self._files.analysed.add(home)
        notes = (*data.notes, *self.notes, *command_notes)
        self.notes.clear()
        self._files.read_cases()
        return [replace(job, notes=notes) for job in jobs]

    def _skip(self, name: str, tokens: Tokens) -> None:
        """Skip an SPSS command that only prints or writes, but track its effects on later ones.

        `name` is its full name, and `tokens` are the words after that. It may define a macro, set
        the decimal sign, write a file that is read later, or end a TEMPORARY. Raises if it would
        also change the data.
        """
        command = tokens.command
        files = self._files
        _check_changes_no_data(tokens)
        self._macros.read(command)
        self._taint_outputs(command)
        files.follow_decimal_sign(tokens)
        if files.temporary and _may_leave_cases_unread(tokens, files.temporary):
            error = command.error("TEMPORARY may outlast this command. Correct or remove it.")
            files.doubt_temporary(Taint(command.line, str(error)))
        if name == "SAVE":
            files.save(tokens, files.need(tokens))
        self._report_skipped(name, command)
        if name == "BOOTSTRAP" and files.current:
            self._bootstrap = Bootstrap.read(tokens, files.current)
        if name in _EXTENSIONS:
            self._recovery.remember_names(command)
        if name in PASSES:
            files.read_cases()

    def _taint_outputs(self, command: Command) -> None:
        """Mark the files and datasets that a skipped SPSS `command` would write as unusable.

        A regression that later uses one of them is refused. For MATRIX, those that the commands
        inside its block would write count too.
        """
        error = command.error("files are never written. Run the later part separately.")
        writers = [command]
        if command.name == "MATRIX":
            writers += commands("\n".join(command.block or ()))
        for writer in writers:
            self._files.spoil_output(Tokens(writer), Taint(command.line, str(error)))

    def _report_skipped(self, name: str, command: Command) -> None:
        """Note, for the next regression's summary, that an SPSS `command` was skipped.

        `name` is its full name. There is no note if it only changes how things look. A procedure
        whose model is not supported, such as PLUM, also gives a warning.
        """
        if name in WRITING:
            self._note(f"{name} was skipped: files are never written.")
        elif name == "BOOTSTRAP":
            self._note("BOOTSTRAP draws no samples here, so no figure is a bootstrap's.")
        elif name not in DISPLAY:
            fits_other_model = self._recovery.report_other_model(command)
            if not fits_other_model:
                self._note(f"{name} was skipped: it is no regression, and changes no data.")


def _unknown_command(command: Command) -> FDRModelsError:
    """Return the error for an SPSS `command` of unknown name, with a guess at what was meant."""
    words = command.text.split() or ["?"]
    word = words[0][:_LONGEST_QUOTED]
    if word.startswith("/"):
        advice = "Remove the period or blank line that ends the command above it."
    else:
        advice = nearest(word.upper(), SUPPORTED + PRINTING)
    return command.error(f"the command {word!r} is unknown. {advice}")


def _unsupported_command(command: Command) -> FDRModelsError:
    """Return the error, with a remedy, for an SPSS `command` that this package cannot run."""
    if command.name == "TIME PROGRAM":
        return command.error(_TIME_DEPENDENT)
    if command.name in ("VARSTOCASES", "CASESTOVARS"):
        return command.error(f"restructuring the data {_UNSUPPORTED}")
    return command.error(f"this command {_UNSUPPORTED}")


def _uses_decimal_sign(tokens: Tokens) -> bool:
    """Say whether an SPSS command turns text into numbers or back, which SET DECIMAL affects.

    `tokens` hold the command, split into words.
    """
    if tokens.command.name == "DATA LIST":
        return True
    return _CONVERTS_TEXT_AND_NUMBERS.search(tokens.words()) is not None


def _check_changes_no_data(tokens: Tokens) -> None:
    """Raise if an SPSS command that usually only prints or writes is not safe to skip.

    `tokens` hold the command, split into words. It is not safe if it saves variables, replaces the
    data, changes how numbers are rounded, or seems to have swallowed the next command for want of a
    period.
    """
    command = tokens.command
    words = tokens.words()
    if command.block is None:
        line = command.buried(quoted=False)
        if line:
            raise command.error(
                f"line {line} looks like another command. End this one with a period, "
                "and start the next on a new line."
            )
    if command.name in PRINTING and footprints.SAVES.search(words):
        raise command.error(f"saving variables from this command {_UNSUPPORTED}")
    if footprints.REPLACES.search(words):
        raise command.error(f"replacing the data from this command {_UNSUPPORTED}")
    if command.name == "SET" and _UNUSUAL_FUZZBITS.search(words):
        raise command.error("FUZZBITS other than 6 is not supported. Remove the setting.")


def _may_leave_cases_unread(tokens: Tokens, data: Dataset) -> bool:
    """Say whether SPSS might not read the data for a skipped command, and so not end a TEMPORARY.

    `tokens` hold the command, split into words. The answer is yes for MATRIX, and for a procedure
    that lists a variable which the dataset `data` lacks.
    """
    if tokens.command.name in PRINTING and not data.taint:
        return prose.lists_an_absent_variable(tokens, data.may_have)
    return tokens.command.name == "MATRIX"


def _saves_z_scores(tokens: Tokens) -> bool:
    """Say whether SPSS's DESCRIPTIVES saves z-scores, by /SAVE or a new name in parentheses.

    `tokens` are the words after the command's name.
    """
    words = tokens.words()
    variable_list = words.lstrip("/").partition("/")[0]
    return bool(footprints.SAVES.search(words)) or "(" in variable_list


def _cluster_variable(command: Command, data: Dataset, name: str) -> DataVariable:
    """Return the variable `name`, which the user chose to identify clusters, from SPSS `data`.

    It is recorded as one that `command`, the regression being read, depends on. If only an earlier
    command that could not be run might have made it, it is added with its values marked as unknown.
    Otherwise an absent variable raises an error on the regression's line.
    """
    variable = data.get(name)
    if variable is None and data.expected(name):
        variable = data.add(name)
    if variable is None:
        known = (other.name for other in data.variables if not other.pattern)
        raise command.error(
            f"the data has no variable for {kw('groups', name)}. {nearest(name, known)}"
        )
    data.mentioned.append(variable)  # so that a taint on it stops the command
    return variable


def _check_untainted(command: Command, data: Dataset) -> None:
    """Raise if the SPSS regression `command` needs any part of `data` that is unknown.

    A part is unknown if an earlier command that could not be run might have changed it. The
    regression needs the dataset's cases, the variables that it names, and the weight, filter and
    split variables. The error names the line to blame.
    """
    needed = [("the data", data.taint)]
    for variable in (*data.mentioned, *data.settings):
        needed.append((variable.name, variable.doubt))
    for name, taint in needed:
        if taint:
            raise command.error(
                f"not run, because {name} depends on line {taint.line}. {taint.reason}"
            ) from None
