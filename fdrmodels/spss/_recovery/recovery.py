"""Going on after a command that cannot be run, as SPSS does.

When a command raises, prose.py checks that it is code at all; prose is skipped with a note. For
code, footprints.py says what it could have changed (its footprint), and that gets a Taint, which
_transforms/queue.py passes on to whatever is computed from it. A regression that needs anything
tainted is refused. A command with no known footprint taints all the data, so a new command is safe
until it is given one. The faults for which SPSS is known to reject the whole command are in
rejection.py: those give a warning, and leave every variable that exists as it was.
"""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from fdrmodels._errors import FDRModelsError, Kind, warn
from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._data.files import Workspace
from fdrmodels.spss._data.settings import SETTINGS
from fdrmodels.spss._data.variables import Taint, first_doubt, fold
from fdrmodels.spss._procedures import other_models
from fdrmodels.spss._recovery import footprints, prose, rejection
from fdrmodels.spss._syntax import names
from fdrmodels.spss._syntax.macros import Macros
from fdrmodels.spss._syntax.source import Command
from fdrmodels.spss._syntax.tokens import Tokens
from fdrmodels.spss._transforms.compute import TRANSFORMATIONS

# Under TEMPORARY, these change only the temporary copy of the data.
_ENDS_WITH_TEMPORARY = {*TRANSFORMATIONS, *SETTINGS, "SAMPLE", "N OF CASES", "TEMPORARY"}
# If one of these fails, every variable that it might have made is known from its footprint.
_MAKES_NO_OTHER_VARIABLE = {
    *names.REGRESSIONS,
    *TRANSFORMATIONS,
    *(name for name in SETTINGS if name != "RENAME VARIABLES"),
}


@dataclass
class Recovery:
    """Handles the commands of an SPSS syntax that cannot be run, so that the rest can go on.

    Whatever such a command could have changed is marked as unknown (tainted). The failure becomes a
    note, a warning or, for a regression, a refusal.

    Attributes
    ----------
    files
        The open datasets.
    macros
        The macros that the syntax has defined so far.
    notes
        The notes that wait for the next regression. Each skipped command is added to them.
    refuse
        Takes the error of each regression that is not run.
    models_not_run
        The error of each procedure so far, such as PLUM or MIXED, whose model is not supported.
    """

    files: Workspace
    macros: Macros
    notes: list[str]
    refuse: Callable[[FDRModelsError], None]
    models_not_run: list[FDRModelsError] = field(default_factory=list)

    def _is_variable(self, name: str) -> bool:
        """Say whether an SPSS dataset is in use and has a variable called `name`."""
        return bool(self.files.current and self.files.current.has(name))

    def pass_over(self, command: Command, error: FDRModelsError) -> list[Command]:
        """Let an SPSS syntax go on after `command` raised `error`; return any command to run next.

        What the command could have changed is marked as unknown, so that regressions which need it
        are refused, and the failure is reported. The same is done for each command that a missing
        period has joined on to it. The list returned is empty, except when the text is a heading
        with no period and then a regression: it then holds the regression.
        """
        joined = [
            piece for piece in command.pieces() if not self._is_variable(piece.text[: piece.start])
        ]
        if joined and joined[0].name in names.REGRESSIONS:
            heading = replace(command, text=command.text.removesuffix(joined[0].text))
            if self._skip_if_prose(heading):
                return joined[:1]
        self._handle_failure(command, error, self._root_cause(command, error))
        for piece in joined:
            swallowed = piece.error(
                f"line {command.line} has no period, so this is part of it. Add one."
            )
            self._handle_failure(piece, swallowed, Taint(command.line, str(swallowed)))
        return []

    def _root_cause(self, command: Command, error: FDRModelsError) -> Taint:
        """Return the line and the error message to blame for the failure of an SPSS `command`.

        If the command named a variable that an earlier failed command might have changed, the blame
        goes to that earlier one. Otherwise it goes to this command's own line and `error`.
        """
        data = self.files.current
        earlier = None
        if data and command.name not in names.OPENING:
            earlier = first_doubt(data.mentioned)
        return earlier or Taint(command.line, str(error))

    def report_other_model(self, command: Command) -> bool:
        """Say whether an SPSS `command` fits a model that is not supported, such as PLUM or MIXED.

        If it does, this also gives a warning, adds a note to the next regression's summary, and
        adds the error to this object's list of models that were not run.
        """
        if not other_models.fits_a_model(command, self.files.current):
            return False
        error = other_models.refusal(command, self.files.current)
        self.models_not_run.append(error)
        self.notes.append(f"Line {command.line}: {command.name} is not supported, and was not run.")
        warn(str(error), Kind.REFUSED)
        return True

    def remember_names(self, command: Command) -> None:
        """Record each word of an SPSS `command` that was not run, as a name that it may have made.

        The command might have made a variable or a dataset of that name, so a later command that
        uses the name is not known to fail in SPSS, though it fails here.
        """
        if self.files.current and command.name not in _MAKES_NO_OTHER_VARIABLE:
            words = map(fold, command.names())
            self.files.current.passed_over |= dict.fromkeys(words, command.line)
        if command.name not in ("DATASET ACTIVATE", "DATASET CLOSE"):
            self.files.may_have_named(command)

    def _runs_code(self, command: Command) -> bool:
        """Say whether an SPSS `command` may run a macro or a program, which could do anything."""
        try:
            return self.macros.runs_code(Tokens(command))
        except FDRModelsError:  # too long to read
            return True

    def _skip_if_prose(self, command: Command) -> bool:
        """Say whether a `command` that failed is ordinary text, such as a heading, and not SPSS.

        If it is, a note that it was skipped is added to the next regression's summary.
        """
        if self._runs_code(command):
            return False
        meant = prose.as_meant(command, self._is_variable)
        if not prose.is_prose(meant, self._is_variable):
            return False
        opening = textwrap.shorten(command.text[:200], 40, placeholder="...")
        self.notes.append(f"Line {command.line}: {opening!r} is no command, and was skipped.")
        return True

    def _handle_failure(self, command: Command, error: FDRModelsError, taint: Taint) -> None:
        """Mark what a failed SPSS `command` could have changed as unknown, and report its `error`.

        `taint` holds the line and message to show when a later regression needs something so
        marked. Ordinary text such as a heading, and a command that SPSS itself rejects, leave the
        existing variables as they were. The error of a failed regression is raised or given as a
        warning, as the user chose. Most others become notes in the next regression's summary.
        """
        if rejection.spss_rejects(command, error, self.files.current, self.macros):
            self._reject(command, error, taint)
            return
        self.remember_names(command)
        if self._skip_if_prose(command):
            if command.text.startswith("/"):  # a subcommand that was cut off from its command
                warn(f"{error} As in SPSS, that command ran without this line.")
            return

        if self._runs_code(command):
            meant = command
            is_other_model = self.report_other_model(meant)
            self._taint_everything(taint)
        else:
            meant = prose.as_meant(command, self._is_variable)
            is_other_model = self.report_other_model(meant)
            self._taint_footprint(Tokens(meant), taint, misspelt=command.name is None)
        if meant.name in names.REGRESSIONS or self.macros.hides_regression(command):
            self.refuse(error)
        elif not is_other_model:
            self.notes.append(f"{error} The command was not run.")

    def _reject(self, command: Command, error: FDRModelsError, taint: Taint) -> None:
        """Go on without a `command` that SPSS itself rejects, and warn of its `error`.

        Whatever the command had added to the data is taken back. Only the new variables that it
        names are marked as unknown; `taint` holds the line and message to show if a regression
        needs one. If the text is only prose, such as a heading, it gets a note in the next summary
        and no warning.
        """
        data = self.files.current
        if data:
            data.undo_command()
        if self._skip_if_prose(command):
            return
        if data:
            footprints.mark_rejected(Tokens(command), data, taint)
        note = f"{error} As in SPSS, the run went on without this command."
        self.notes.append(note)
        warn(note)

    def _taint_everything(self, taint: Taint) -> None:
        """Mark every open SPSS dataset as unknown, after a macro or program that was not run.

        Such code could have done anything. `taint` holds its line and error message, with which
        later regressions on those datasets are refused.
        """
        self.files.ran_unknown_code = True
        for data in self.files.datasets:
            data.taint = data.taint or taint

    def _taint_footprint(self, tokens: Tokens, taint: Taint, misspelt: bool) -> None:
        """Mark as unknown what a failed SPSS command could have changed, in any dataset or file.

        `tokens` hold the command's words, under the name that its author seems to have meant, and
        `misspelt` says that SPSS would not have known the name as written. `taint` holds the line
        and error message with which a regression that needs anything so marked is refused.
        """
        files = self.files
        name = tokens.command.name
        if name is None or name in names.PROGRAMS:
            self._taint_everything(taint)
        elif name in names.OPENING:
            files.active = Dataset.unknown(taint)
            files.temporary = None
        elif name == "DATASET ACTIVATE" and len(files.datasets) == 1 and files.only_one_is_open():
            return  # there is no other dataset that it could have switched to
        elif files.current:
            self._taint_data_in_use(files.current, tokens, taint, misspelt)
        files.spoil_output(tokens, taint)

    def _taint_data_in_use(
        self, data: Dataset, tokens: Tokens, taint: Taint, misspelt: bool
    ) -> None:
        """Mark as unknown what a failed SPSS command could have changed in the dataset in use.

        `data` is that dataset, and `tokens` are the command's words. `taint` holds the line and
        error message with which a regression that needs anything so marked is refused.

        A procedure also reads the cases, which runs pending transformations and ends TEMPORARY, so
        that is done here too. But SPSS might have stopped before reading them, as when a variable
        is absent or the command's name is `misspelt`. Under TEMPORARY, all of the data is then
        marked. An effect that would outlast TEMPORARY is marked in the permanent dataset too.
        """
        files = self.files
        name = tokens.command.name
        reads_cases = name in names.PASSES
        if (data.lacks_a_variable and reads_cases) or name == "MATCH FILES":
            files.doubt_temporary(taint)
        if reads_cases and misspelt and files.temporary:
            data.taint = data.taint or taint  # in SPSS, a typo leaves TEMPORARY in effect
        elif reads_cases and not data.queue.open:
            files.read_cases()

        affected = {files.current}
        if name not in _ENDS_WITH_TEMPORARY:
            affected.add(files.active)
        for dataset in affected:
            if dataset:
                footprints.mark(tokens, dataset, taint)
