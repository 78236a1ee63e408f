"""Writing a report's file, and the pictures that Markdown and LaTeX keep in a folder beside it."""

from __future__ import annotations

import os
import re
import zlib
from dataclasses import dataclass, field
from pathlib import Path

from fdrmodels._errors import FDRModelsError
from fdrmodels._files import all_or_none, write_atomically
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.reports.blocks import Picture

_SIGNATURE = b"tEXtSoftware\0fdrmodels"  # the type, keyword and text of a PNG chunk
_PNG_HEADER = 33  # bytes


@dataclass
class Target:
    """Where a report is to be written, with the picture files that must be written beside it.

    Attributes
    ----------
    path
        The report's file.
    record
        The model that the report is about; None if it is about several.
    pictures
        The content of each PNG that the report links to, by its path relative to the report.
    """

    path: Path
    record: Record | None
    pictures: dict[str, bytes] = field(default_factory=dict)

    def link(self, picture: Picture) -> str:
        """Queue a `picture` to be written as a PNG file beside the report, and return its path.

        The path is relative to the report, which uses it to link to the picture.
        """
        name = f"{_picture_folder(self.path)}/figure-{picture.number}.png"
        self.pictures[name] = picture.png
        return name

    def write(self, report: bytes) -> None:
        """Write the bytes `report` to the report's file, and its queued pictures beside it.

        If any write fails, all the old files are left as they were.
        """
        with all_or_none():
            for name, png in self.pictures.items():
                self._protect_foreign_file(name)
                write_atomically(self.path.parent / name, _signed(png), make_folder=True)
            write_atomically(self.path, report)

    def _protect_foreign_file(self, name: str) -> None:
        """Raise FDRModelsError if a report's picture would overwrite a file of the user's own.

        `name` is the picture's path, relative to the report. A file already there may be replaced
        only if it carries the tag that fdrmodels puts in its PNGs, or if the report that is being
        replaced links to it.
        """
        file = self.path.parent / name
        if not os.path.isfile(file):
            return
        if _SIGNATURE in _content(file) or name.encode() in _content(self.path):
            return
        raise FDRModelsError(
            f"The report would overwrite {file}, which is not a figure of an earlier report. "
            "Rename that file, or give the report another name."
        )


def _picture_folder(report: Path) -> str:
    """Return the name of the folder for a report's pictures: "paper-tex-figures" for paper.tex.

    Characters that LaTeX or a URL cannot take are dropped. A checksum of the whole name is then
    added, so that no other report's folder has the same name.
    """
    name = f"{report.stem}-{report.suffix[1:]}"
    if not re.fullmatch(r"[\w-]+", name, re.ASCII):
        checksum = zlib.crc32(ascii(name).encode())
        name = re.sub(r"[^\w-]", "", name, flags=re.ASCII) + f"-{checksum:x}"
    return f"{name}-figures"


def _signed(png: bytes) -> bytes:
    """Return a PNG with a text chunk, just after its header, that says fdrmodels drew it."""
    length = len(_SIGNATURE) - len(b"tEXt")
    chunk = length.to_bytes(4, "big") + _SIGNATURE + zlib.crc32(_SIGNATURE).to_bytes(4, "big")
    return png[:_PNG_HEADER] + chunk + png[_PNG_HEADER:]


def _content(path: Path) -> bytes:
    """Return a file's bytes; empty if it is absent, unreadable or not an ordinary file."""
    try:
        if path.is_file():
            return path.read_bytes()
    except OSError:
        pass
    return b""


def files_replaced(path: Path) -> list[Path]:
    """List the files that a report at `path` may write over: itself, and any old pictures."""
    folder = path.parent / _picture_folder(path)
    if not os.path.isdir(folder):
        return [path]
    return [path, *folder.glob("figure-*.png")]
