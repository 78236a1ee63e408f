"""Wraps a summary's tables and notes in the statsmodels classes that users expect."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence
from functools import cached_property

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from fdrmodels.reporting import document, html_tables, latex_tables
from fdrmodels.reporting.document import TextTable


class SelectionSummary(Summary):
    """The summary of a selection, which can be rendered as text, HTML, LaTeX or CSV.

    Parameters
    ----------
    tables
        The tables to print.
    complete
        The same in full, with each coefficient's own name, for CSV.
    notes
        The notes to print under them. They are held in statsmodels' `extra_txt`, one a line, so
        that any text that a user adds there is printed too.
    by_position
        The tables that programs find in statsmodels' `tables` attribute.
    """

    def __init__(
        self,
        tables: Sequence[TextTable],
        complete: Sequence[TextTable],
        notes: Sequence[str],
        by_position: Sequence[TextTable],
    ) -> None:
        super().__init__()
        self._printed_tables = tables
        self._complete_tables = complete
        self._tables_by_position = by_position
        del self.tables  # statsmodels' empty list, which would hide the property
        self.extra_txt = "\n".join(notes)

    @cached_property
    def tables(self) -> list[SimpleTable]:
        """The summary's tables as statsmodels' objects, which are made when first asked for."""
        return [_EscapedTable(table) for table in self._tables_by_position]

    def __repr__(self) -> str:
        """Return the summary as plain text, so that Python's prompt shows it in full."""
        return self.as_text()

    def as_text(self) -> str:
        """Return the summary's tables and numbered notes as plain text."""
        return document.as_text(self._printed_tables, self._notes())

    def as_html(self) -> str:
        """Return the summary's tables and numbered notes as a fragment of HTML."""
        return html_tables.as_html(self._printed_tables, self._notes())

    def as_latex(self) -> str:
        """Return the summary's tables and notes as LaTeX, for a document that loads booktabs."""
        return latex_tables.as_latex(self._printed_tables, self._notes())

    def as_csv(self) -> str:
        """Return the summary as CSV: each table under its title, and then a row for each note."""
        rows: list[Sequence[str]] = []
        for table in self._complete_tables:
            rows += [[table.title], table.header, *table.rows, [table.footer]]
        rows += [[note] for note in self._notes()]
        return _csv_text(rows)

    def _repr_latex_(self) -> None:
        """Return None, so that a notebook gets no LaTeX form of the summary.

        It shows the HTML form, and could not render this second copy.
        """

    def _notes(self) -> list[str]:
        """Return the notes to print under the tables, with any that the user has added."""
        return (self.extra_txt or "").splitlines()


class _EscapedTable(SimpleTable):
    """A statsmodels table that escapes its cells, so that no label becomes markup or a formula."""

    def __init__(self, table: TextTable) -> None:
        super().__init__(table.rows, table.header or None, title=table.title)
        self._table = table

    def as_csv(self, **formats: object) -> str:
        """Return the table as CSV, with no cell that a spreadsheet would run as a formula.

        `formats` are statsmodels' formatting options. If any is given, statsmodels does the layout.
        """
        table = self._table
        if not formats:
            rows = [[table.title], table.header, *table.rows]
            return _csv_text(rows, line_end="\n").removesuffix("\n")
        header = [document.inert(cell) for cell in table.header]
        body = [list(map(document.inert, row)) for row in table.rows]
        return SimpleTable(body, header or None, title=table.title).as_csv(**formats)

    def as_html(self, **_: object) -> str:
        """Return the table as HTML. statsmodels' formatting options are accepted and ignored."""
        return html_tables.table_html(self._table)

    def as_latex_tabular(self, *_: object, **__: object) -> str:
        """Return the table as LaTeX. statsmodels' formatting options are accepted and ignored."""
        return latex_tables.table_latex(self._table)


def _csv_text(rows: Iterable[Sequence[str]], line_end: str = "\r\n") -> str:
    """Return `rows` of text as CSV, with `line_end` after each and any empty row left out.

    A cell that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    lines = []
    for row in rows:
        if not row:
            continue
        # With its default line ending, the writer quotes any cell that holds a "\r" or a "\n".
        buffer = io.StringIO()
        csv.writer(buffer).writerow(map(document.inert, row))
        lines.append(buffer.getvalue().removesuffix("\r\n") + line_end)
    return "".join(lines)
