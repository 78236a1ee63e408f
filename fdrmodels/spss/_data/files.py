"""Commands that open data and switch between datasets."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from fdrmodels._errors import listing, warn
from fdrmodels._spelling import either
from fdrmodels._types import DataLike, FilePath
from fdrmodels.spss._data import sources, text_data
from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._data.settings import delete, drop, rename, retain
from fdrmodels.spss._data.sources import file_name, may_be_from_another_computer, text_after
from fdrmodels.spss._data.variables import Taint, fold
from fdrmodels.spss._syntax.source import Command, UnknownDataset
from fdrmodels.spss._syntax.tokens import Tokens

_KEEPS_OR_DROPS = re.compile(r"(?:/ )?FILE (?:= )?\* / (?:KEEP|DROP) [^/]+")
_STORAGE = ("MAP", "COMPRESSED", "UNCOMPRESSED", "ZCOMPRESSED", "NAMES")  # these change no value


class _SavedFile(NamedTuple):
    """A file that the syntax would have written: its path as given, and the data it would hold."""

    path: str
    data: Dataset


def _choose_variables(tokens: Tokens, data: Dataset) -> None:
    """Apply the KEEP, DROP and RENAME subcommands of SPSS's GET or SAVE to `data`, in place.

    `tokens` are the command's words after the file's path, which are read to the end.
    """
    while not tokens.done:
        if tokens.take("/"):
            continue
        word = tokens.keyword(("KEEP", "DROP", "RENAME", *_STORAGE))
        tokens.take("=")
        if word == "KEEP":
            retain(tokens, data, data.several(tokens))
        elif word == "DROP":
            drop(tokens, data, data.several(tokens))
        elif word == "RENAME":
            rename(tokens, data)


class Workspace:
    """The datasets that an SPSS syntax has open, which of them is active, and where its files are.

    Files are read but never written. What SAVE would write is kept in memory, for a later GET.

    Parameters
    ----------
    data
        The data that the user passed, if any. It is active at the start, and stands in for the
        first file that the syntax opens.
    folder
        The syntax file's folder, where relative paths start.
    note
        Takes a remark about the current command, to be shown with the next regression.

    Attributes
    ----------
    given
        The data that the user passed, which no command changes.
    active
        The active dataset, if there is one yet.
    temporary
        While TEMPORARY is in effect: the copy of the active dataset that commands then change.
    named
        The datasets that have names, by the name in lower case.
    analysed
        The datasets on which a regression has run.
    ran_unknown_code
        Whether the syntax has called a macro, a program or the like, which could have opened a
        dataset of any name.
    decimal_comma
        Whether SET DECIMAL=COMMA is in effect.
    home, folder
        The syntax file's folder, and the folder that CD has chosen since.
    inputs
        The files that the syntax reads in SPSS, whether or not they are opened here.
    """

    def __init__(
        self, data: DataLike | FilePath | None, folder: Path, note: Callable[[str], None]
    ) -> None:
        self.given: Dataset | None = None
        self.active: Dataset | None = None
        if data is not None:
            self.given = sources.dataset_from_argument(data)
            self.active = self.given.copy()
        self.temporary: Dataset | None = None
        self.named: dict[str, Dataset] = {}
        self.analysed: set[Dataset] = set()
        self.ran_unknown_code = False
        self.decimal_comma = False
        self.home = folder
        self.folder = folder
        self.note = note
        self.inputs: list[Path] = []
        if isinstance(data, (str, os.PathLike)):
            self.inputs.append(Path(data))

        self._active_at_start = self.active
        # The dataset with no name that DATASET ACTIVATE switched away from.
        self._left_behind: Dataset | None = None
        self._assumed_names: dict[Dataset, str] = {}  # the undeclared name each was taken to have
        self._unsure_names: set[str] = set()  # words of commands not run, which may name datasets
        self._preserved_decimal_commas: list[bool] = []  # one for each PRESERVE not yet restored
        self._given_stands_for: str | None = None  # the path that the user's data replaced
        self._handles: dict[str, str] = {}  # the path of each FILE HANDLE, by name in lower case
        self._saved: dict[str, _SavedFile] = {}  # by the file's name in lower case

    @property
    def datasets(self) -> list[Dataset]:
        """Each open SPSS dataset, once: the active one, its TEMPORARY copy, and named ones."""
        candidates = [self.active, self.temporary, *self.named.values()]
        return list(dict.fromkeys(data for data in candidates if data))

    @property
    def current(self) -> Dataset | None:
        """The dataset that SPSS commands act on, or None if no data is open.

        It is the active dataset or, while TEMPORARY is in effect, a copy of that.
        """
        return self.temporary or self.active

    def need(self, tokens: Tokens) -> Dataset:
        """Return the dataset that SPSS commands now act on: the active one, or its TEMPORARY copy.

        Raises if no data is open. `tokens`, the words of the command that needs it, supply the
        line.
        """
        if self.current is None:
            raise tokens.command.error(
                f"there is no data yet. Pass {either('data', '--data FILE')}, or put GET FILE "
                "above this command."
            )
        return self.current

    def read_cases(self) -> None:
        """Do what any SPSS procedure does: run pending transformations, and end TEMPORARY."""
        if self.current:
            self.current.execute()
        self.temporary = None

    def doubt_temporary(self, taint: Taint) -> None:
        """Mark the active dataset's contents as unknown, if SPSS's TEMPORARY is in effect.

        This is for a command that may or may not end the TEMPORARY in SPSS, so that it is not known
        which cases and values come next. `taint` holds that command's line and an error message,
        with which later regressions on the data are refused.
        """
        if self.temporary and self.active:
            for data in (self.active, self.temporary):
                data.taint = data.taint or taint

    def only_one_is_open(self) -> bool:
        """Say whether no usable SPSS dataset but the active one has been left open.

        If so, a name that DATASET NAME never gave can only mean the active dataset. Others do not
        count if their contents are unknown because a command could not be run.
        """
        usable = [data for data in self.datasets if data is self.active or not data.taint]
        return len(usable) <= 1 and not self._left_behind

    def follow_decimal_sign(self, tokens: Tokens) -> None:
        """Record whether the decimal sign is a comma after SPSS's SET DECIMAL, PRESERVE or RESTORE.

        `tokens` hold the command, split into words. Any other command is ignored.
        """
        name = tokens.command.name
        if name == "PRESERVE":
            self._preserved_decimal_commas.append(self.decimal_comma)
        elif name == "RESTORE" and self._preserved_decimal_commas:
            self.decimal_comma = self._preserved_decimal_commas.pop()
        elif name == "SET":
            setting = re.search(r"\bDEC\w* (?:= )?(COM|DOT)", tokens.words())
            if setting:
                self.decimal_comma = setting[1] == "COM"

    # Finding files

    def handle(self, tokens: Tokens) -> None:
        """Run SPSS's FILE HANDLE: record a short name that later commands may use for a path.

        `tokens`, the words after the command's name, give the name and the path.
        """
        name = tokens.name()
        self._handles[fold(name)] = self._expand_handle(text_after(tokens, "NAME"))

    def change_folder(self, tokens: Tokens) -> None:
        """Run SPSS's CD: change the folder where the syntax's relative paths start.

        `tokens`, the words after CD, give the folder. If it is on a network or is not on this
        computer, paths start again beside the syntax file, and a note to the user says so.
        """
        written = tokens.string()
        path = written.replace("\\", "/")
        if not path.startswith("//") and os.path.isdir(self.folder / path):
            self.folder /= path
        else:
            self.folder = self.home
            self.note(f"{written} is not here, so files are sought beside the syntax file.")

    def record_inputs(self, tokens: Tokens) -> None:
        """Add the existing files that an SPSS command reads to this object's list of input files.

        The list keeps a report from being written over one of them. `tokens` are the command's
        words, which are read to the end.
        """
        for written in sources.input_names(tokens):
            self.inputs += self._existing_files(self._expand_handle(written))

    def _expand_handle(self, written: str) -> str:
        """Return `written`, a path in SPSS syntax, with any FILE HANDLE at its start spelt out."""
        first_part = re.split(r"[/\\]", written)[0]
        return self._handles.get(fold(first_part), first_part) + written[len(first_part) :]

    def _literal_paths(self, written: str) -> list[Path]:
        """Return two readings of `written`, a path in SPSS syntax, from the current folder.

        The first is as written, and the second has slashes for backslashes. Neither need exist. A
        network path gives an empty list, since merely looking for it would contact its server.
        """
        with_slashes = written.replace("\\", "/")
        if with_slashes.startswith("//"):
            return []
        return [self.folder / written, self.folder / with_slashes]

    def _existing_files(self, written: str) -> list[Path]:
        """Return the existing files that `written`, a path in SPSS syntax, may mean, best first.

        The path itself comes first. One that is absolute or in Windows style may be from another
        computer, so it may also mean a file of the same name, in any letter case, beside the syntax
        file.
        """
        name = file_name(written)
        beside_syntax = []
        if may_be_from_another_computer(written):
            beside_syntax = [path for path in self.home.glob("*") if fold(path.name) == fold(name)]
            beside_syntax.sort(key=lambda path: path.name != name)  # the exact spelling first
        candidates = [*self._literal_paths(written), *beside_syntax]
        return [path for path in candidates if os.path.isfile(path)]

    def _locate(self, tokens: Tokens, written: str) -> Path:
        """Return the existing file that `written`, a path in an SPSS command, most likely means.

        That is the path itself or, for one from another computer, a file of the same name beside
        the syntax file. Raises if there is none; `tokens`, the command's words, supply the line.
        """
        existing = self._existing_files(written)
        if existing:
            return existing[0]
        remedy = f"Correct the path, which starts at {self.folder.absolute()}"
        if may_be_from_another_computer(written):
            remedy = f"Put {file_name(written)!r} beside the syntax file"
        if not self.given:  # data that is passed stands in for one file only
            remedy += f", or pass {either('the data yourself', '--data FILE')}"
        raise tokens.error(f"cannot find the data file {written!r}. {remedy}.")

    # Opening and saving data

    def get(self, tokens: Tokens, lines: Sequence[str] | None) -> None:
        """Run SPSS's GET, GET DATA, DATA LIST, NEW FILE or the like: replace the active dataset.

        `tokens` hold the command, split into words. `lines` are those of the next BEGIN DATA block,
        or None if there is none. They are the cases of a DATA LIST that names no file.
        """
        name = tokens.command.name
        path_keyword = "DATA" if name == "GET SAS" else "FILE"
        written = self._expand_handle(text_after(tokens, path_keyword))
        if name == "NEW FILE":
            tokens.finish()
            self.active = None
        elif name == "DATA LIST" and not written:
            if lines is None:
                raise tokens.command.error("the cases are missing. Add BEGIN DATA and END DATA.")
            self.active = text_data.read_inline(tokens, lines)
        elif not written:
            raise tokens.expected("FILE and a path in quotes")
        else:
            after_path = tokens.position
            data = self._open(tokens, written)
            if name == "GET" and not data.taint:
                tokens.position = after_path
                _choose_variables(tokens, data)
            self.active = data

    def _open(self, tokens: Tokens, written: str) -> Dataset:
        """Return the dataset that an SPSS command opens at the path `written`.

        `tokens` are the command's words. The dataset is what an earlier SAVE to that path kept in
        memory; or else the data that the user passed with the syntax, which stands in for the first
        path that no SAVE accounts for and for no other; or else the file on disk. Raises if an
        earlier SAVE had the same file name under a path that is spelt differently.
        """
        saved = self._saved.get(fold(file_name(written)))
        if saved:
            if saved.data.taint or fold(saved.path) == fold(written):
                return saved.data.copy()
            raise tokens.error(f"this may be the file saved as {saved.path!r}. Spell both alike.")
        if self.given and self._given_stands_for in (None, written):
            self._given_stands_for = written
            return self._stand_in_for_file(self.given, tokens.command, written)
        return self._read_from_disk(tokens, written)

    def _stand_in_for_file(self, given: Dataset, command: Command, written: str) -> Dataset:
        """Return a copy of `given`, the data that the user passed, in place of a file's contents.

        `command` is the SPSS command, such as GET, that opens the path `written`. The copy carries
        a note that tells the user of the substitution. Warns if regressions above the command have
        already used the same data.
        """
        data = given.copy()
        if command.name != "GET":  # it may give the variables names of its own
            data.passed_over |= dict.fromkeys(map(fold, command.names()), command.line)
        note = f"Line {command.line}: the data that was passed stands in for {written}."
        data.notes.append(note)
        if self._active_at_start in self.analysed:
            warn(
                f"{note} The regressions above this line used it too. If they are "
                "for other data, open that with GET FILE, and pass none."
            )
        return data

    def _read_from_disk(self, tokens: Tokens, written: str) -> Dataset:
        """Find and read the file that an SPSS command opens at path `written`, and return its data.

        `tokens` hold the command, split into words. If a file beside the syntax is read in that
        path's place, the dataset carries a note saying so. Raises if the source is of an
        unsupported kind, such as a database, or if the file cannot be found or read.
        """
        command = tokens.command
        file_type = ""
        if command.name == "GET DATA":
            file_type = text_after(tokens, "TYPE").upper()
        command_implies_type = command.name in ("GET", "GET STATA", "GET SAS", "IMPORT")
        if not (command_implies_type or file_type in ("TXT", "XLS", "XLSX", "XLSM")):
            raise command.error(
                f"this source cannot be opened. Pass {either('the data yourself', '--data FILE')}."
            )
        path = self._locate(tokens, written)
        data = sources.dataset_from_file(tokens, path, file_type, self.decimal_comma)
        if path not in self._literal_paths(written):
            data.notes.append(
                f"Line {command.line}: {written} is not here, so {path} was read in its place."
            )
        return data

    def save(self, tokens: Tokens, data: Dataset) -> None:
        """Run SPSS's SAVE without writing a file: keep a copy of `data` in memory for a later GET.

        `tokens`, the words after SAVE, give the path and any KEEP, DROP or RENAME. Raises if they
        name no OUTFILE, or if a filter or split is in effect.
        """
        written = self._expand_handle(text_after(tokens, "OUTFILE"))
        if not written or data.filter or data.split:
            raise tokens.command.error("files are never written, so a later GET cannot read this.")
        contents = data.copy()
        _choose_variables(tokens, contents)
        self._saved[fold(file_name(written))] = _SavedFile(written, contents)

    def spoil_output(self, tokens: Tokens, taint: Taint) -> None:
        """Mark as unusable the files and datasets that an SPSS command, not run here, would write.

        `tokens` are the command's words. A regression that later uses one of those files or
        datasets is refused, with the line and error message that `taint` holds.
        """
        for text, quoted in sources.output_names(tokens):
            written = self._expand_handle(text)
            if quoted or fold(text) in self._handles:
                self._saved[fold(file_name(written))] = _SavedFile(written, Dataset.unknown(taint))
            data = self.named.get(fold(written))
            if data:
                data.taint = data.taint or taint

    def only_rearranges(self, tokens: Tokens) -> bool:
        """Say whether an SPSS command is a MATCH FILES or ADD FILES that merges nothing.

        `tokens` hold the command, split into words. Such a command only keeps, drops or reorders
        variables of the active dataset, as ``MATCH FILES FILE=* /KEEP=b a`` does, and so can be
        run. The answer is no under TEMPORARY, a weight, a filter or a split, and if the dataset is
        absent or its contents unknown.
        """
        if tokens.command.name not in ("MATCH FILES", "ADD FILES") or self.temporary:
            return False
        data = self.active
        if data is None or data.taint or data.settings:  # a merge may end a weight, filter or split
            return False
        return bool(_KEEPS_OR_DROPS.fullmatch(tokens.words()))

    def rearrange(self, tokens: Tokens) -> None:
        """Run SPSS's MATCH FILES or ADD FILES with FILE=* alone, which merges nothing.

        It applies to the active dataset the KEEP or DROP list in `tokens`, the command's words.
        """
        data = self.need(tokens)
        tokens.position = [token.key for token in tokens.all].index("*") + 1
        tokens.need("/")
        word = tokens.keyword(("KEEP", "DROP"))
        tokens.take("=")
        if word == "KEEP":
            retain(tokens, data, data.several(tokens))
            tokens.finish()
        else:
            delete(tokens, data)

    # Named datasets

    def dataset(self, tokens: Tokens) -> None:
        """Run SPSS's DATASET NAME, ACTIVATE, COPY, DECLARE or CLOSE, whose words are `tokens`.

        In that order, they name the active dataset, switch to another, copy the active one, reserve
        a name, and forget a name. Closing the active dataset leaves it active, without a name.
        """
        action = tokens.command.name
        if action == "DATASET CLOSE" and tokens.take("ALL"):
            self.named.clear()
            return
        closes_active = action == "DATASET CLOSE" and tokens.take("*")
        written = "*" if closes_active else tokens.name()
        name = fold(written)
        if tokens.maybe("WINDOW"):
            tokens.take("=")
            tokens.name()
        tokens.finish()

        inactive = {key: data for key, data in self.named.items() if data is not self.active}
        if closes_active:
            self.named = inactive
        elif action == "DATASET CLOSE":
            self.named.pop(name, None)
        elif action == "DATASET NAME":
            self.named = inactive | {name: self.need(tokens)}
        elif action == "DATASET ACTIVATE":
            self._activate(tokens, written)
        else:
            self.named[name] = self._copy_or_declare(tokens, name)

    def _copy_or_declare(self, tokens: Tokens, name: str) -> Dataset:
        """Return the dataset that SPSS's DATASET COPY or DATASET DECLARE makes under `name`.

        `tokens` hold the command, split into words. COPY gives a copy of the active dataset.
        DECLARE gives an empty stand-in on which any regression is refused, since only unsupported
        commands fill such a dataset. So does a COPY that is made under a filter or on to the active
        dataset's own name.
        """
        reason = f"{name} is filled by a command that is not supported. Run that in SPSS."
        if tokens.command.name == "DATASET COPY":
            data = self.need(tokens)
            if not data.filter and self.named.get(name) is not data:
                return data.copy()
            reason = "copy under a new name, with FILTER OFF above this command."
        return Dataset.unknown(Taint(tokens.command.line, str(tokens.command.error(reason))))

    def _activate(self, tokens: Tokens, written: str) -> None:
        """Run SPSS's DATASET ACTIVATE: make the dataset named `written` the active one.

        A name that was never declared is taken to mean the data that the user passed, if the syntax
        switched away from that without naming it; or else the active dataset, if no other is open.
        Otherwise it raises an error, which is of the class UnknownDataset if SPSS cannot have such
        a dataset either. `tokens`, the command's words, supply the line.
        """
        data = self.named.get(fold(written))
        left = self._left_behind
        if data:
            self._switch_to(data)
        elif left and left is self._active_at_start and self._may_be_named(left, written):
            self._assumed_names[left] = written
            self.named[fold(written)] = left
            self._left_behind = None
            self._switch_to(left)
            self.note(f"{written} is taken to be the data that was passed.")
        elif self.only_one_is_open():
            self._assume_name_of_active(tokens, written)
        else:
            error = tokens.error(
                f"no dataset is named {written!r} (open: {listing(self.named)}). "
                "Correct the name, or open it with GET FILE and DATASET NAME."
            )
            if self._may_be_open_in_spss(written):
                raise error
            raise UnknownDataset(str(error))

    def _switch_to(self, data: Dataset) -> None:
        """Make `data` the active SPSS dataset, once the old one's pending transformations run."""
        if self.active and self.active is not data:
            self.active.execute()
        if self.active not in self.named.values():
            self._left_behind = self.active
        self.active = data

    def may_have_named(self, command: Command) -> None:
        """Remember that any word of an SPSS `command` that was not run might name a dataset."""
        self._unsure_names.update(map(fold, re.findall(r"[\w.$@#]+", command.text)))

    def _may_be_open_in_spss(self, written: str) -> bool:
        """Say whether SPSS could have a dataset named `written`, though none is open in this run.

        A command that was not run may have made it. SPSS's windows also give names such as DataSet2
        to the files that a user opens by hand.
        """
        looks_automatic = re.fullmatch(r"\D+\d+", written) is not None
        return looks_automatic or self.ran_unknown_code or fold(written) in self._unsure_names

    def _may_be_named(self, data: Dataset, written: str) -> bool:
        """Say whether `written`, a name that the SPSS syntax never declared, could mean `data`.

        It could, unless an earlier DATASET ACTIVATE has been taken to call that dataset by another
        undeclared name.
        """
        return fold(self._assumed_names.get(data, written)) == fold(written)

    def _assume_name_of_active(self, tokens: Tokens, written: str) -> None:
        """Take `written`, an undeclared name in SPSS's DATASET ACTIVATE, to mean the active data.

        SPSS's dialogs paste such names. A note tells the user, with the line from `tokens`, the
        command's words. If a different name has already been assumed for the data, this one must
        mean other data, so an empty stand-in becomes active, on which any regression is refused.
        """
        data = self.need(tokens)
        line = tokens.command.line
        if not self._may_be_named(data, written):
            error = tokens.error(
                f"{written} was never opened, and the data in use is {self._assumed_names[data]}. "
                f"Open it with GET FILE and DATASET NAME {written}; or, if they are the same data, "
                "remove this line."
            )
            unknown = Dataset.unknown(Taint(line, str(error)))
            self.named[fold(written)] = unknown
            self._switch_to(unknown)
            return
        note = f"Line {line}: {written} is taken to be the data in use."
        data.notes.append(note)
        if data not in self.named.values():
            self.named[fold(written)] = data
        elif data not in self._assumed_names:
            warn(f"{note} That has another name. If they differ, add a GET FILE.")
        self._assumed_names[data] = written
