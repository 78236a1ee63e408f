"""Where the records of delimited text end, and how many fields each has.

A record is the text of one row. It is usually a line, but a quoted cell may hold line ends.
pandas pads a short row and can cut a long one, so the fields are counted here first. A separator or
line end is inside a quoted cell if an odd number of quoting marks comes before it.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.io.rows import Row

_QUOTE = ord('"')
_NEWLINE = ord("\n")
SLICE_BYTES = 1 << 18  # comparisons on slices of this size stay in the cache


def _positions(data: bytes, byte: int) -> Array:
    """Return every position in `data` that holds this byte, in increasing order."""
    if byte not in data:
        return np.empty(0, np.intp)
    array = np.frombuffer(data, np.uint8)
    by_slice = [
        np.flatnonzero(array[start : start + SLICE_BYTES] == byte) + start
        for start in range(0, len(array), SLICE_BYTES)
    ]
    return np.concatenate(by_slice)


def _quoting_marks(data: bytes, sep: str, line: int) -> Array:
    """Return the byte positions in the CSV text `data` of the quotes that open and close cells.

    Usually those are all the double quotes. A quote inside a field, as in 5'10", is left out. `sep`
    is the field separator. `line` is the line of the file, from 0, on which `data` starts, for the
    error about a quote that is not closed.
    """
    quotes = _positions(data, _QUOTE)
    array = np.frombuffer(data, np.uint8)
    is_edge = np.zeros(256, bool)  # for each byte: may it stand just outside a quoted cell?
    is_edge[[ord(sep), _NEWLINE, _QUOTE, ord("\r")]] = True
    before_opening = quotes[::2] - 1
    after_closing = quotes[1::2] + 1
    if (
        is_edge[array[before_opening[before_opening >= 0]]].all()
        and is_edge[array[after_closing[after_closing < len(data)]]].all()
    ):
        return quotes
    return _quoting_marks_by_field(data, sep, line)


def _quoting_marks_by_field(data: bytes, sep: str, line: int) -> Array:
    """Return the byte positions of the two quotes around each quoted field in CSV `data`.

    This is the slow way, field by field, for text in which some quotes are plain characters, as in
    5'10". `sep` is the field separator. Raises FDRModelsError if a quote runs over a line end and
    does not close at the end of a field. `line`, for that message, is the line of the file, from 0,
    on which `data` starts.
    """
    escaped_sep = re.escape(sep).encode()
    # Group 1 is the opening quote. Group 2 is the closing quote, or empty if there is none.
    quoted_field = rb'(?<![^%s\n]) *(")[^"]*(?:""[^"]*)*("|\Z)' % escaped_sep
    end_of_field = re.compile(rb" *(?:[%s\r\n]|\Z)" % escaped_sep)
    positions = []
    for match in re.finditer(quoted_field, data):
        if b"\n" in match[0] and not end_of_field.match(data, match.end()):
            raise unclosed(line + data.count(b"\n", 0, match.start()))
        positions.append(match.start(1))
        if match[2]:
            positions.append(match.start(2))
    return np.array(positions, np.intp)


def unclosed(line: int) -> FDRModelsError:
    """Return the error for a quote that opens on a CSV file's `line`, from 0, and never closes."""
    return FDRModelsError(
        f'Line {line + 1} opens a quote (") that is not closed. Close it or remove it.'
    )


def whole_records(data: bytes, sep: str, line: int = 0) -> int:
    """Return how many bytes at the start of the CSV text `data` make up whole rows.

    That is the position just after the last line end that is not inside a quoted cell, or 0. `sep`
    is the field separator. `line` is the line of the file, from 0, on which `data` starts, for the
    error about a quote that is not closed.
    """
    if b'"' not in data:
        return data.rfind(b"\n") + 1
    line_ends = _positions(data, _NEWLINE)
    quotes_before = np.searchsorted(_quoting_marks(data, sep, line), line_ends)
    record_ends = line_ends[quotes_before % 2 == 0]
    if not len(record_ends):
        return 0
    return int(record_ends[-1]) + 1


def spaces_to_tabs(data: bytes) -> bytes:
    """Rewrite text whose fields are parted by runs of spaces as tab-separated text.

    Spaces inside double quotes are kept.
    """
    quoted_or_plain = re.compile(rb'(?:"[^"]*")+\S*|\S+')
    split = quoted_or_plain.findall if b'"' in data else bytes.split
    return b"\n".join(b"\t".join(split(line)) for line in data.split(b"\n"))


@dataclass(frozen=True)
class Records:
    """Some records (rows) of delimited text, held as positions in the text.

    Indexing by a slice or a mask selects records, and copies no text.

    Attributes
    ----------
    data
        The whole text, in UTF-8.
    sep
        The character between fields.
    starts, stops
        Record i is ``data[starts[i]:stops[i]]``, with its line end.
    lines
        The line of the file, from 0, on which each record starts.
    widths
        The number of fields in each record.
    """

    data: bytes
    sep: str
    starts: Array
    stops: Array
    lines: Array
    widths: Array

    @classmethod
    def split(cls, data: bytes, sep: str, line: int = 0) -> Records:
        """Find where each row of the CSV text `data` starts and ends, and how many fields it has.

        The result also has each row's line number, and leaves out blank rows. `sep` is the field
        separator. `data` must end in LF, and starts on `line` of the file, from 0. Raises
        FDRModelsError if a quote is not closed.
        """
        quotes = _quoting_marks(data, sep, line)
        line_ends = _positions(data, _NEWLINE)
        separators = _positions(data, ord(sep))
        # A record's last line is one whose end is outside quotes.
        last_lines = np.flatnonzero(np.searchsorted(quotes, line_ends) % 2 == 0)
        first_lines = line + np.r_[0, last_lines + 1]
        if len(quotes) % 2:
            raise unclosed(first_lines[-1])
        stops = line_ends[last_lines] + 1
        starts = np.r_[0, stops][:-1]
        widths = _count_fields(separators, quotes, stops)
        return cls(data, sep, starts, stops, first_lines[:-1], widths)._without_blanks()

    def _without_blanks(self) -> Records:
        """Return these rows of CSV text, less any of only separators, spaces, tabs and quotes."""
        data = self.data
        filler = f'{self.sep} \t"\n'.encode()
        is_blank = re.compile(b"[%s]*" % re.escape(filler)).fullmatch
        # A record's first byte usually shows that it is not blank, so few need the full test.
        suspect = np.isin(np.frombuffer(data, np.uint8)[self.starts], list(filler))
        spans = zip(self.starts[suspect].tolist(), self.stops[suspect].tolist())
        keep = ~suspect
        keep[suspect] = [not is_blank(data, start, stop) for start, stop in spans]
        return self[keep]

    def __len__(self) -> int:
        """Return the number of rows of CSV text that this object holds."""
        return len(self.starts)

    def __getitem__(self, which: slice | Array) -> Records:
        """Return the rows of CSV text that `which`, a slice or a boolean mask, selects."""
        arrays = (self.starts, self.stops, self.lines, self.widths)
        return Records(self.data, self.sep, *(array[which] for array in arrays))

    def rows(self) -> list[Row]:
        """Return each of these rows of CSV text as its line number, from 0, and its list of cells.

        The cells are trimmed and unquoted. This loops in Python, so it is for a few rows only.
        """
        sep = re.escape(self.sep)
        field = re.compile(rf' *(?:"([^"]*(?:""[^"]*)*)")?([^{sep}\n]*)[{sep}\n]')
        rows = []
        for line, start, stop in zip(self.lines.tolist(), self.starts, self.stops):
            text = self.data[start:stop].decode()
            if '"' in text:
                cells = [quoted.replace('""', '"') + rest for quoted, rest in field.findall(text)]
            else:
                cells = text[:-1].split(self.sep)
            rows.append((line, [cell.strip() for cell in cells]))
        return rows

    def joined(self) -> tuple[bytes, int]:
        """Return ``(text, offset)``, where ``text[offset:]`` holds just these rows of a CSV file.

        The offset saves a copy in the usual case, where the rows run unbroken to the end of the
        text.
        """
        gaps = np.flatnonzero(self.starts[1:] != self.stops[:-1])
        if not len(gaps) and self.stops[-1] == len(self.data):
            return self.data, int(self.starts[0])
        view = memoryview(self.data)
        run_starts = self.starts[np.r_[0, gaps + 1]]
        run_stops = self.stops[np.r_[gaps, -1]]
        return b"".join(view[start:stop] for start, stop in zip(run_starts, run_stops)), 0


def _count_fields(separators: Array, quotes: Array, stops: Array) -> Array:
    """Return the number of fields in each row of CSV text: one more than its unquoted separators.

    The arguments are sorted byte positions in the text: `separators` of every field separator,
    `quotes` of the quotes that open and close cells in turn, and `stops` of the byte after each
    row.
    """
    in_each_quoted_cell = np.diff(np.searchsorted(separators, quotes))[::2]
    in_quoted_cells_so_far = np.r_[0, in_each_quoted_cell.cumsum()]
    quoted_before_stop = in_quoted_cells_so_far[np.searchsorted(quotes, stops) // 2]
    unquoted_before_stop = np.searchsorted(separators, stops) - quoted_before_stop
    return np.diff(unquoted_before_stop, prepend=0) + 1
