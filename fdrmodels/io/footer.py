"""Totals and notes under a table.

The last rows are examined from the bottom up, until one is plainly data. A row counts as a footer
if it has a label such as "Total", or has words and is sparse, set apart or phrased like a note.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, warn
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.io.cell_types import is_number
from fdrmodels.io.options import Options
from fdrmodels.io.placement import (
    TOTAL,
    Placement,
    check_inner_rows,
    note_words,
    text_columns,
    unnamed_columns,
)
from fdrmodels.io.rows import Row, count_filled, quote_row

_Verdict: TypeAlias = Literal["data", "doubtful", "footer"]

# The label of a row of summary statistics.
_SUMMARY = re.compile(
    rf"(?:{TOTAL}|mean|average|avg|median|s\.?d|std\.? ?dev|mittelwert|moyenne|n ?=?)"
    r"[.:]?(?: ?\(.*)?",
    re.IGNORECASE,
).fullmatch
# The phrasing of a note: a footnote's sign, "Source", a colon, an equation, or four words.
_NOTE = re.compile(
    r"^(?:[#*©†‡§¹²³]|\(?\w\)(?: |$)|\[\w\]|[np] ?[=<]|(?:foot)?notes?\b|sources?\b|quelle\b)"
    r"|:(?: |$)| = |(?: \S+){3}",
    re.IGNORECASE,
).search
# What people write in place of a measurement: <5, 3+, n/a, a dash, an error value.
_STAND_IN = re.compile(
    r"[<>≤≥~]=? ?[\d.,]+|[\d.,]+ ?\W+|n[./]?[ad]\.?|x|\W+|#\S+|none|null|missing|unknown",
    re.IGNORECASE,
).fullmatch

_FIRST_TAIL_ROWS = 12  # how many of the last rows are examined at first
_SUM_TOLERANCE = 1e-4  # relative, since a total may have been rounded
_ROWS_TO_TRUST_ONE_SUM = 20  # in a shorter table, one column may add up by chance


def finish(
    frame: pd.DataFrame, lines: Array, placement: Placement, options: Options
) -> pd.DataFrame:
    """Check `frame`, the whole table read from a file, for rows that are not data, and tidy it.

    In the frame returned, columns with neither a name nor values are dropped, an unnamed first
    column of row labels is the index, and ``attrs`` gives the lines of any words among numbers.
    `lines` holds each row's line in the file, from 0, `placement` says which columns the header
    left unnamed, and `options` holds the user's reading options. A repeated header, or a last row
    that sums the others, raises FDRModelsError.
    """
    empty, row_labels = unnamed_columns(frame, placement)
    if empty:
        frame = frame.drop(columns=empty)
    check_inner_rows(frame, lines, options)
    warn_of_notes(frame, lines, options)
    check_sums(frame, lines[-1], options)
    if row_labels:
        frame = frame.set_index(row_labels).rename_axis(None)
    return note_words(frame, lines)


def check_footer(
    head: list[Row], last_rows: Callable[[int], list[Row]], placement: Placement, options: Options
) -> None:
    """Raise FDRModelsError if the last rows of a data file look like totals or notes.

    `head` holds the first rows of data, as (line number, cells) pairs, to show what data looks
    like. ``last_rows(k)`` gives the last k rows, so that no more of a long file is split into cells
    than is needed. `placement` has the columns' names and which are numeric, and the user's reading
    `options` say which texts mean missing.
    """
    size = _FIRST_TAIL_ROWS
    tail = last_rows(size)
    tail_start, _ = tail[0]
    sample = [(line, cells) for line, cells in head if line < tail_start] + tail
    if len(sample) < 3 or len(placement.names) < 2:
        return
    judge = _FooterJudge(sample, placement, options.missing)
    footer_length, n_not_data = judge.measure(tail)
    while n_not_data == size - 1:  # no row was plainly data, so look further up
        size *= 4
        tail = last_rows(size)
        footer_length, n_not_data = judge.measure(tail)
    if footer_length:
        line, cells = tail[-footer_length]
        raise FDRModelsError(
            f"Line {line + 1} ({quote_row(cells)}) looks like a total or a note, not data. Pass "
            f"{kw('skipfooter', footer_length)} to leave out the rows from there on, or "
            f"{kw('skipfooter', 0)} to keep them."
        )


class _FooterJudge:
    """Tells totals and notes from data, by comparing a row with a sample of the table's rows.

    Parameters
    ----------
    sample
        At least three rows from the start and the end of the data, in order.
    placement
        The table's column names, and which columns are numeric.
    missing
        The texts that mean a missing value.
    """

    def __init__(self, sample: list[Row], placement: Placement, missing: Collection[str]) -> None:
        self.sample = sample
        self.placement = placement
        self.missing = missing
        self.most_filled = max(count_filled(cells) for _, cells in sample)
        first_line, self.first_cells = sample[0]
        third_line, _ = sample[2]
        # Empty lines between all rows set nothing apart.
        self.double_spaced = third_line - first_line > 3

    def measure(self, tail: list[Row]) -> tuple[int, int]:
        """Find how many of a data file's last rows are a footer of totals or notes.

        `tail` holds those rows as (line number, cells) pairs. They are judged from the bottom up,
        until one is plainly data, and the topmost is never judged. Return the number of rows up to
        the highest clear total or note, and the number that are not plainly data, which may include
        doubtful rows above that.
        """
        footer_length = 0
        n_walked = 0
        for (line_above, _), (line, cells) in reversed(list(pairwise(tail))):
            set_apart = line > line_above + 1 and not self.double_spaced
            verdict = self._verdict(cells, set_apart)
            if verdict == "data":
                break
            n_walked += 1
            if verdict == "footer":
                footer_length = n_walked
        return footer_length, n_walked

    def _verdict(self, cells: list[str], set_apart: bool) -> _Verdict:
        """Judge a row near a file's end: plainly "data", a total or note ("footer"), or "doubtful".

        `cells` holds the row's texts, and `set_apart` says that an empty line comes before it.
        """
        filled = {at: cell for at, cell in enumerate(cells) if cell}
        label_at = min(filled, default=0)
        label = filled.get(label_at, "")
        if self._is_summary(label, label_at):
            return "footer"
        words = {
            at: cell for at, cell in filled.items() if not (cell in self.missing or is_number(cell))
        }
        if not words or cells == self.placement.names:
            return "data"

        numeric = self.placement.numeric
        strays = [words[at] for at in numeric if at in words]  # words where numbers belong
        has_values = any(at in filled and at not in words for at in numeric)
        sparse = len(filled) <= 2 and len(filled) < self.most_filled
        if has_values:  # as in a numbered note, unless it is a case with one odd cell
            if not (strays and (len(filled) <= 2 or set_apart)):
                return "data"
            has_phrase = any(" " in cell or _NOTE(cell) for cell in strays)
            is_note = (sparse or set_apart) and has_phrase
        elif strays:
            odd = len(filled) == 1 or (sparse and not all(map(_STAND_IN, strays)))
            is_note = set_apart or self._reads_as_note(label, label_at) or odd
        elif sparse:
            is_note = set_apart or self._reads_as_note(label, label_at) or len(cells) == 1
        else:
            return "data"
        return "footer" if is_note else "doubtful"

    def _is_summary(self, label: str, position: int) -> bool:
        """Test whether the cell `label` marks a row of a data file as a summary, as "Mean" does.

        `position` is the cell's column. It does not if it comes again in that column, or if the
        column holds short codes: SD may be South Dakota.
        """
        column = [cells[position] for _, cells in self.sample if position < len(cells)]
        all_codes = all(len(cell) <= 2 and not is_number(cell) for cell in column)
        return bool(_SUMMARY(label)) and column.count(label) <= 1 and not all_codes

    def _reads_as_note(self, label: str, position: int) -> bool:
        """Test whether the cell `label` is phrased like a footnote to a table, as in "Source: UN".

        It does not count if the first row of data has such phrasing too, in the column at
        `position`.
        """
        if not _NOTE(label):
            return False
        return position >= len(self.first_cells) or not _NOTE(self.first_cells[position])


def warn_of_notes(frame: pd.DataFrame, lines: Array, options: Options) -> None:
    """Warn if a column of numbers in `frame` turns to words near its end, or below an empty line.

    Those may be notes under the table in the file that it was read from. Only the topmost such
    place is named. `lines` holds each row's line in the file, from 0. There is no warning if the
    user's reading `options` have ``skipfooter=0``, which says that every row is data.
    """
    if options.skipfooter == 0:
        return
    column_by_row = {}
    for name in text_columns(frame):
        row = _first_note(frame[name], lines)
        if row is not None:
            column_by_row[row] = name
    if not column_by_row:
        return
    row = min(column_by_row)
    name = column_by_row[row]
    n_to_skip = len(frame) - row + (options.skipfooter or 0)
    cell = frame[name].iloc[row]
    warn(
        f"Column {name!r} has numbers down to line {lines[row] + 1}, where {cell[:60]!r} "
        f"makes it text. If notes start there, pass {kw('skipfooter', n_to_skip)}. If the cell "
        f"means missing, pass it in {kw('na_values')}. If it is data, pass "
        f"{kw('skipfooter', 0)}."
    )


def _first_note(column: pd.Series, lines: Array) -> int | None:
    """Return the position where a data file's `column` turns from numbers to footnotes, or None.

    The column holds text. Its first word starts the notes if an empty line comes before it, or if
    at least half of the cells from there on are words; but not if that word recurs, as a category
    would. Stand-ins for a number, such as <5 or n/a, are not words. `lines` holds each row's line
    in the file.
    """
    filled_rows = np.flatnonzero(column.notna())
    if len(filled_rows) < 3:
        return None
    if not all(is_number(str(cell)) for cell in column.iloc[filled_rows[:2]]):
        return None
    cells = column.iloc[filled_rows].tolist()
    word_places = [at for at, cell in enumerate(cells) if not (is_number(cell) or _STAND_IN(cell))]
    if not word_places:
        return None
    first = word_places[0]
    if cells.count(cells[first]) > 1:  # a level, such as "control" after doses
        return None
    row = int(filled_rows[first])
    set_apart = lines[row] > lines[row - 1] + 1 and lines[1] == lines[0] + 1
    if set_apart or 2 * len(word_places) >= len(cells) - first:
        return row
    return None


def check_sums(frame: pd.DataFrame, line: int, options: Options, *, whole: bool = True) -> None:
    """Raise FDRModelsError if the last row of `frame`, read from a file, adds up the rows above.

    `line` is that row's line in the file, from 0. If the user's reading `options` give
    ``skipfooter``, the number of last rows to drop, there is only a warning, and none if it is 0.
    With ``whole=False`` the frame is only the end of a file, so the test is that the last row is at
    least the others' sum. A frame of under 5 rows, or under 50 if not whole, is not tested.
    """
    fewest_rows = 5 if whole else 50
    if options.skipfooter == 0 or len(frame) < fewest_rows or not _ends_in_sums(frame, whole):
        return
    doubt = f"The last row (line {line + 1}) looks like the sum of the rows above. Pass "
    if options.skipfooter is None:
        raise FDRModelsError(
            f"{doubt}{kw('skipfooter', 1)} to leave it out, or {kw('skipfooter', 0)} if it is data."
        )
    warn(f"{doubt}{kw('skipfooter', options.skipfooter + 1)} to leave it out too.")


def _ends_in_sums(frame: pd.DataFrame, whole: bool) -> bool:
    """Test whether most numeric columns of a frame end in the sum of the values above.

    Unless the frame is the `whole` table, any last value of at least that sum counts, and columns
    with negative or missing values are passed over.
    """
    n_sums = 0
    n_others = 0
    for _, column in frame.items():
        if column.dtype.kind not in "if":
            continue
        values = column.to_numpy(float)
        last = values[-1]
        above = values[:-1]
        if not np.isfinite(last) or not (whole or (above >= 0).all()):
            continue
        with np.errstate(all="ignore"):
            total = np.nansum(above)
        if _could_be_sum(last, total, whole) and np.count_nonzero(np.nan_to_num(above)) >= 3:
            n_sums += 1
        else:
            n_others += 1
        if n_others > n_sums + 3:  # no need to add up the rest of a wide table
            return False
    return n_sums > n_others and (n_sums > 1 or len(frame) >= _ROWS_TO_TRUST_ONE_SUM)


def _could_be_sum(last: float, total: float, whole: bool) -> bool:
    """Test whether a column's `last` value could be its sum, given the `total` of the rows above.

    Those rows are all the others if `whole`, and otherwise only some. A 0 is no evidence of a sum.
    """
    if last == 0:
        return False
    if whole:
        return abs(last - total) <= _SUM_TOLERANCE * abs(last)
    return last >= total
