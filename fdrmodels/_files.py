"""Writing files safely: all of them or none, and never over a file that was read.

Every file that the package writes for a user goes through `write_atomically`. Inside
`all_or_none`, several such files make one change, as a report and its figures must.

A change first writes each file's content to a hidden draft beside it, which is where a full disk
shows. Then the drafts are renamed into place. Each old file is kept under a hidden name until the
last rename is done, so that any failure before then can put it back.
"""

from __future__ import annotations

import errno
import os
import stat
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from fdrmodels._errors import FDRModelsError

if TYPE_CHECKING:
    from fdrmodels._types import FilePath

_USUAL_PERMISSIONS = 0o666  # from which the system takes the user's umask
_OWNER_ONLY = 0o600

_NO_ROOM = "Free some space, or write to another disk."
_NOT_ALLOWED = (
    "Check that you may write to the folder, and that no other program has the file open."
)
_REMEDIES = {
    errno.ENOSPC: _NO_ROOM,
    errno.EDQUOT: _NO_ROOM,
    errno.EFBIG: "Raise the limit on the size of a file, or write to another disk.",
    errno.EACCES: _NOT_ALLOWED,
    errno.EPERM: _NOT_ALLOWED,
    errno.EBUSY: _NOT_ALLOWED,
    errno.ENOENT: "Check that its folder exists.",
    errno.ENOTDIR: "A file stands where the path needs a folder. Move it, or use another name.",
    errno.EISDIR: "Move that folder, or use another name.",
    errno.ENAMETOOLONG: "Use a shorter name.",
}


@dataclass(frozen=True)
class _File:
    """A file that is to be written.

    Attributes
    ----------
    path
        Where it goes. Links are not resolved, so that a message shows the path that the user gave.
    content
        The whole of the file.
    make_folder
        Whether to make the file's own folder if that is absent.
    """

    path: Path
    content: bytes
    make_folder: bool


# The files that wait for the end of an `all_or_none` block. Each thread has its own.
_waiting: ContextVar[list[_File] | None] = ContextVar("waiting", default=None)


def identity(name: FilePath) -> object:
    """Return a hashable key for the file at the path `name`, equal for all paths to that file.

    The key sees through both symbolic and hard links. It is the file's device and inode, or its
    resolved path if the file does not exist or the disk has no inodes.
    """
    path = os.path.realpath(os.path.expanduser(name))
    try:
        status = os.stat(path)
    except OSError:
        return path
    if not status.st_ino:
        return path
    return status.st_dev, status.st_ino


def protect_inputs(inputs: Iterable[FilePath], targets: Iterable[FilePath], writer: str) -> None:
    """Raise FDRModelsError if writing to any of the `targets` would overwrite a file that was read.

    `inputs` are the files that were read; a folder among them stands for everything inside it.
    `writer` says what is being written and opens the error's sentence, as in "The report".
    """
    files = [Path(os.path.expanduser(name)) for name in inputs if name]
    folders = [path for path in files if os.path.isdir(path)]
    for folder in folders:
        files.extend(folder.rglob("*"))
    input_by_identity = {identity(file): file for file in files}
    for target in targets:
        overwritten = input_by_identity.get(identity(target))
        if overwritten is None:
            continue
        alias = ""
        if overwritten.name != Path(target).name:
            alias = f" (as {overwritten})"
        raise FDRModelsError(
            f"{writer} would overwrite {target}, which is an input{alias}. Use another name."
        )


def write_atomically(path: FilePath, content: bytes, *, make_folder: bool = False) -> None:
    """Write `content` to `path` whole, or raise FDRModelsError and leave any old file as it was.

    The new file takes the old one's permissions, and a symbolic link is followed. A pipe or a
    device is written to as it is. `make_folder` makes the file's own folder if it is absent. Inside
    a ``with all_or_none()`` block, which makes several files one change, the writing waits for its
    end.
    """
    if not isinstance(path, str | os.PathLike):
        raise FDRModelsError(f"The path must be text or a Path, not {type(path).__name__}.")
    file = _File(Path(os.path.expanduser(path)), content, make_folder)
    waiting = _waiting.get()
    if waiting is None:
        _write([file])
    else:
        waiting.append(file)


@contextmanager
def all_or_none() -> Iterator[None]:
    """Make the files that this package writes during a ``with`` block one change: all or none.

    They are held back, and written when the block ends. If the block raises, or any file cannot be
    written, no file is changed. The files of a nested block wait for the end of the outermost
    block.
    """
    if _waiting.get() is not None:
        yield
        return
    files: list[_File] = []
    token = _waiting.set(files)
    try:
        yield
    finally:
        _waiting.reset(token)
    _write(files)


def cause_and_remedy(error: OSError) -> str:
    """Return two sentences on a failed write's `error`: the system's reason, and what to do."""
    remedy = _REMEDIES.get(error.errno or 0, "Check the disk, or write to another folder.")
    return f"{error.strerror or error}. {remedy}"


def _write(files: Sequence[_File]) -> None:
    """Write all the `files`, each a path with its content, or leave every folder as it was.

    An error of the operating system is raised as an FDRModelsError that names the file at fault.
    """
    change = _Change()
    try:
        change.make(files)
    except OSError as error:
        message = f"Cannot write {change.current}: {cause_and_remedy(error)}"
        stranded = change.undo()
        if stranded:
            message += f" These old files could not be put back: {'; '.join(stranded)}."
        elif len(files) > 1:
            message += " No file was changed."
        raise FDRModelsError(message) from error
    except BaseException:  # such as Ctrl-C, which may come just after the last rename
        if change.is_complete():
            change.discard_old_files()
        else:
            change.undo()
        raise


class _Replacement:
    """The writing of one file in steps that can be undone: a hidden draft, then a rename.

    Attributes
    ----------
    path
        The file's name as the user gave it, for messages.
    target
        The file to replace or create, with symbolic links followed.
    draft, backup
        Hidden names beside the target, for the new content and for the old.
    is_new
        Whether the target did not exist at the start.
    started
        Whether the renaming has begun.
    """

    def __init__(self, path: Path) -> None:
        """Prepare to replace or create the file at `path` in a way that can be undone.

        This chooses hidden names beside it, for a draft of the new content and a backup of the old.
        Nothing is written yet.
        """
        self.path = path
        self.target = Path(os.path.realpath(path))
        unique = uuid.uuid4().hex
        self.draft = self.target.with_name(f".{unique}.new")
        self.backup = self.target.with_name(f".{unique}.old")
        self.is_new = not os.path.exists(self.target)
        self.started = False

    def write_draft(self, content: bytes, old: os.stat_result | None) -> None:
        """Write `content` to a hidden draft beside the file that it will replace, and flush it.

        `old` is the status of the file to be replaced, or None if there is no such file. The draft
        takes the old file's permissions and, if the system allows, its owner.
        """
        if old is None:
            self.draft.touch(_USUAL_PERMISSIONS)
        else:
            self.draft.touch(_OWNER_ONLY)  # the old file may be private
        with open(self.draft, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if old is not None:
            if hasattr(os, "chown"):
                with suppress(OSError):  # only some users may give a file away
                    os.chown(self.draft, -1, old.st_gid)
                    os.chown(self.draft, old.st_uid, -1)
            self.draft.chmod(stat.S_IMODE(old.st_mode))

    def put_in_place(self, keep_old: bool) -> None:
        """Rename the hidden draft of a file, which holds its new content, to the file's real name.

        With `keep_old`, any old file is first renamed to a hidden backup, so that it can be
        restored.
        """
        self.started = True
        if keep_old and os.path.exists(self.target):
            os.replace(self.target, self.backup)
        os.replace(self.draft, self.target)

    def is_in_place(self) -> bool:
        """Test whether the hidden draft of a file's new content has been given the real name.

        The disk is asked, because Ctrl-C can come between a rename and any note made of it.
        """
        return self.started and not os.path.exists(self.draft)

    def undo(self) -> None:
        """Undo the writing of one file: delete the new content, and restore the old file's backup.

        The new content may be a hidden draft still, or have the real name. Raises OSError if the
        backup cannot be put back.
        """
        with suppress(OSError):
            if not self.is_in_place():
                self.draft.unlink()
            elif self.is_new:
                self.target.unlink()
        if os.path.exists(self.backup):
            os.replace(self.backup, self.target)


class _Change:
    """The steps of writing several files, remembered so that they can be undone.

    Attributes
    ----------
    current
        The file or folder being worked on, which an error's message names.
    replacements
        The progress of each ordinary file so far. A pipe or a device has no entry.
    new_folders
        The folders that were made to hold the files.
    """

    def __init__(self) -> None:
        """Start an empty log of the steps taken to write several files, for undoing them."""
        self.current = Path()
        self.replacements: list[_Replacement] = []
        self.new_folders: list[Path] = []

    def make(self, files: Sequence[_File]) -> None:
        """Write each of `files` to a hidden draft, and then rename all the drafts into place.

        Folders are made where a file asks for that. If this raises, the caller must call this
        object's ``undo`` to restore the old files.
        """
        for file in files:
            if file.make_folder and not os.path.lexists(file.path.parent):
                self.current = file.path.parent
                self.new_folders.append(file.path.parent)
                file.path.parent.mkdir()
            self.current = file.path
            self._prepare(file)
        for replacement in self.replacements:
            self.current = replacement.path
            # The last rename completes the change, so it is never undone.
            replacement.put_in_place(keep_old=replacement is not self.replacements[-1])
        self.discard_old_files()

    def _prepare(self, file: _File) -> None:
        """Write a file's content to a hidden draft beside it, ready to be renamed into place.

        A pipe or a device can have no draft, so its content is written straight to it.
        """
        try:
            old = file.path.stat()
        except FileNotFoundError:
            old = None
        if old is None or stat.S_ISREG(old.st_mode):
            replacement = _Replacement(file.path)
            self.replacements.append(replacement)
            replacement.write_draft(file.content, old)
        else:
            file.path.write_bytes(file.content)

    def is_complete(self) -> bool:
        """Test whether, in writing several files, every draft has been renamed to its real name."""
        return bool(self.replacements) and self.replacements[-1].is_in_place()

    def discard_old_files(self) -> None:
        """Delete the hidden backups of the old files, once every new file is in place."""
        for replacement in self.replacements:
            with suppress(OSError):  # most often because there was no old file
                replacement.backup.unlink()

    def undo(self) -> list[str]:
        """Undo a failed write of several files: restore old ones, and remove whatever is new.

        Returns a phrase for each old file that could not be restored, with its backup's name.
        """
        stranded = []
        for replacement in reversed(self.replacements):
            try:
                replacement.undo()
            except OSError:
                stranded.append(f"{replacement.path} is kept as {replacement.backup}")
        for folder in self.new_folders:
            with suppress(OSError):
                folder.rmdir()
        return stranded
