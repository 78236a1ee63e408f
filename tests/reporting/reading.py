"""Reads a report's content as a reader would, without writing a file."""

import re
from dataclasses import dataclass

from fdrmodels.reporting.document import INDENT
from fdrmodels.reporting.reports import ReportOptions, blocks
from fdrmodels.reporting.reports.content import figures
from fdrmodels.reporting.reports.content.sections import contents

NUMBER = re.compile(r"(?<![\w.])−?(?:\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d*\.?\d+)")


@dataclass
class Report:
    pieces: list

    @property
    def main(self):
        starts = [getattr(piece, "starts_appendix", False) for piece in self.pieces]
        return Report(self.pieces[: starts.index(True)] if any(starts) else self.pieces)

    def paragraphs(self, heading):
        current, texts = None, []
        for piece in self.pieces:
            if isinstance(piece, blocks.Heading):
                current = piece.text
            elif isinstance(piece, blocks.Paragraph) and current == heading:
                texts.append(blocks.plain(piece.text))
        return texts

    @property
    def methods(self):
        return " ".join(self.paragraphs("Methods"))

    @property
    def results(self):
        return " ".join(self.paragraphs("Results"))

    @property
    def tables(self):
        """Each table, by the key that the prose cites it by, or else by its title."""
        captioned = [piece for piece in self.pieces if isinstance(piece, blocks.Captioned)]
        return {piece.key or piece.cells.title: piece.cells for piece in captioned}

    def rows(self, key="associations"):
        """A table's cells by heading, for each row. An indented row is called "Parent | level"."""
        table = self.tables.get(f"all {key}") or self.tables[key]
        headings = list(map(blocks.plain, table.header))
        rows, parent = {}, ""
        for row in table.rows:
            label = blocks.plain(row[0])
            if label.startswith(INDENT):
                label = f"{parent} | {label[1:]}"
            else:
                parent = label
            if len(row) > 1:
                rows[label] = dict(zip(headings[1:], row[1:]))
        return rows


def read(result, sections=None, **options):
    """The report of a result. Its figures are left undrawn, which saves most of the time."""
    draw = figures.picture
    figures.picture = lambda caption, note, _: blocks.Picture(caption, note, b"", 1)
    try:
        chapters = contents([result._record], ReportOptions.of(sections=sections, **options))
    finally:
        figures.picture = draw
    return Report(list(blocks.numbered(chapters)))


def exact(cell):
    """The unrounded numbers in a table's cell."""
    parts = cell.parts.values() if hasattr(cell, "parts") else [cell]
    return [part.value for part in parts if hasattr(part, "value")]


def printed(text):
    """Each number in some text, with half a unit of its last digit, and whether it is a bound."""
    for match in NUMBER.finditer(text):
        value = float(match[0].replace("−", "-").replace(",", ""))
        half = 0.5001 * 10.0 ** -len(match[0].partition(".")[2])
        yield value, half, text[: match.start()].endswith("< ")
