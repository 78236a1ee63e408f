"""Reports in five formats, from one description of their content.

`facts/` decides what there is to say of a fitted model. `prose/` and `tables/` say it, and
`content/` puts those in order, as the headings, paragraphs, tables and pictures of `blocks.py`.
A module in `writers/` renders those pieces as one format, and `target.py` writes the files.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fdrmodels import _progress
from fdrmodels._errors import FDRModelsError, require
from fdrmodels._files import protect_inputs
from fdrmodels._types import FilePath
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.reports.blocks import Captioned, Citations, Heading, Piece, numbered
from fdrmodels.reporting.reports.content.options import ReportOptions
from fdrmodels.reporting.reports.content.sections import contents, title_of
from fdrmodels.reporting.reports.prose import performance
from fdrmodels.reporting.reports.tables import coefficients
from fdrmodels.reporting.reports.target import Target, files_replaced
from fdrmodels.reporting.reports.writers import excel, latex, markdown, web, word

__all__: list[str] = []

_WRITERS = {".html": web, ".docx": word, ".xlsx": excel, ".tex": latex, ".md": markdown}
_ROWS_AT_A_GLANCE = 20


def check_path(path: FilePath) -> str:
    """Return the extension that picks a report's format, in lower case, such as ".docx".

    ".htm" counts as ".html". Raises FDRModelsError if the path ends in no known format.
    """
    if not isinstance(path, str | os.PathLike):
        raise FDRModelsError(f"The path must be text or a Path, not {type(path).__name__}.")
    extension = Path(path).suffix.lower()
    if extension == ".htm":
        extension = ".html"
    if extension not in _WRITERS:
        raise FDRModelsError(
            f"Cannot tell the report's format from {os.fspath(path)!r}. End its name with one "
            f"of {', '.join(_WRITERS)}."
        )
    return extension


def check_installed(path: FilePath) -> None:
    """Raise an error if the format of the report at `path` needs a package that is not installed.

    Call this before a fit, so that the user does not learn of the lack only after long work.
    """
    extension = check_path(path)
    if extension == ".docx":
        require("docx", "report", "A Word report")
    elif extension == ".xlsx":
        require("openpyxl", "report", "An Excel report")


def write(records: Sequence[Record], path: FilePath, options: ReportOptions) -> None:
    """Write one report of the fitted models `records`, in the format of `path`'s extension.

    `options` holds the user's choices, such as the title and sections. Raises FDRModelsError if the
    report, or a picture beside it, would replace a file that one of the models was read from.
    """
    check_path(path)
    inputs = {file for record in records for file in record.inputs}
    protect_inputs(inputs, files_replaced(Path(path).expanduser()), "The report")
    with _progress.task("Writing the report"):
        write_parts(list(zip(records, contents(records, options))), path, options.title)


def write_parts(
    parts: Sequence[tuple[Record, list[Piece]]], path: FilePath, title: str | None
) -> None:
    """Write one report from content that has already been made for each fitted model.

    Parameters
    ----------
    parts
        Pairs of a fitted model and its headings, paragraphs, tables and pictures. Several
        models become numbered chapters.
    path
        The file to write. Its extension picks the format.
    title
        The report's title. By default it names the model, or counts the models.
    """
    if len(parts) > 1:
        only_record = None
        chapters = _chapters(parts)
        title = title or f"{len(parts)} regressions"
    else:
        only_record, pieces = parts[0]
        chapters = [pieces]
        title = title or title_of(only_record, with_line=False)
    target = Target(Path(path).expanduser(), only_record)
    writer = _WRITERS[check_path(path)]
    document = [Heading(title, level=0), *numbered(chapters)]
    target.write(writer.render(document, target))


def _chapters(parts: Sequence[tuple[Record, list[Piece]]]) -> list[list[Piece]]:
    """Return the content of a report on several models, as a chapter for each.

    `parts` pairs each fitted model with its headings, paragraphs, tables and pictures. Each model
    gets a numbered heading, and its own headings go down a level.
    """
    chapters = []
    for number, (record, pieces) in enumerate(parts, 1):
        chapter: list[Piece] = [Heading(f"{number}. {title_of(record, with_line=True)}")]
        for piece in pieces:
            if isinstance(piece, Heading):
                piece = replace(piece, level=piece.level + 1)
            chapter.append(piece)
        chapters.append(chapter)
    return chapters


def glimpse(record: Record) -> str:
    """Return the HTML that a notebook shows for the fitted model `record`.

    It is a table of the first 20 coefficients, with a note on how well the model fits.
    """
    table = coefficients.table(record, None)
    footer = " ".join(performance.results(record, Citations.of([])))
    if record.about.selecting:
        footer = f"Selected: {len(record.selected):,} of {record.about.m:,} candidates. {footer}"
    hidden = len(table.rows) - _ROWS_AT_A_GLANCE
    if hidden > 0:
        footer += f" {hidden:,} more rows are not shown."
    footer += " summary() has the rest."
    if record.about.warnings:
        footer += " Read the warnings there."
    shortened = replace(table, rows=table.rows[:_ROWS_AT_A_GLANCE], footer=footer.strip())
    return web.table(Captioned(shortened))
