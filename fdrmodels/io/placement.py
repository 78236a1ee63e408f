"""Where the table lies among a file's rows: its start, its names, and rows that are not data.

Rows a little way down show the table's width and which columns are numeric. With those,
`header.py` finds the row of names.
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing, warn
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.io.cell_types import SAMPLE_SIZE, is_number, mostly_numbers
from fdrmodels.io.header import find_header, no_rows
from fdrmodels.io.options import Options
from fdrmodels.io.rows import Row, above_notes, usual_width

# A pattern for the label of a row of totals, in several languages.
TOTAL = r"(?:grand |sub-?)?tot(?:als?|ale|aal|aux)|sum|summe|suma|gesamt|итого|всего|合计|合計"
_IS_TOTAL = re.compile(rf"(?:{TOTAL}):?", re.IGNORECASE).fullmatch

_MOST_TITLE_ROWS = 50  # rows further down than this are taken to be data
_ROWS_SEARCHED_FOR_TOTALS = 100_000
_LEVELS_SEARCHED_FOR_TOTALS = 20_000
_MOST_WORDS_NOTED = 20  # for each column


@dataclass(frozen=True)
class Placement:
    """Where a table's data starts in a text file or sheet, and what its columns are.

    Attributes
    ----------
    start
        The data lies on this line, counted from 0, and below.
    names
        A name for each field. A field that the header leaves blank is called x1, x2 and so on,
        by its position.
    unnamed
        The names that were made up for blanks in the header.
    named_width
        How many fields the header has, blank or not. It has none for any later column.
    numeric
        The positions of the columns that are mostly numbers.
    """

    start: int
    names: list[str]
    unnamed: list[str]
    named_width: int
    numeric: list[int]


def find_placement(rows: list[Row], options: Options, *, row_names: bool = False) -> Placement:
    """Work out from a file's first rows where its data starts and what its columns are called.

    `rows` holds the rows that are not blank, each as its line from 0 and its cells. The user's
    reading `options` may say where the header is, or that there is none. `row_names` says that a
    header one field short lacks its first name, as R writes it.

    Return the line on which the data starts, the columns' names, those made up for blanks in the
    header, the header's number of fields, and the positions of the numeric columns.

    Raises
    ------
    FDRModelsError
        If there is no data, or if the header is in doubt, too wide or repeats a name.
    """
    if isinstance(options.header, int):
        rows = _rows_from_header(rows, options.header)
    fewest_rows = 1 if options.header is None else 2
    if len(rows) < fewest_rows:
        raise no_rows(options)
    rows = above_notes(rows)
    width, columns = _sample_columns(rows, options)
    missing = options.missing
    numeric = [at for at, column in enumerate(columns) if mostly_numbers(column, missing)]

    line, cells = rows[0]
    if options.header is None:
        return Placement(line, [f"x{at + 1}" for at in range(width)], [], width, numeric)
    inferred = options.header == "infer"
    if inferred:
        n_used = sum(any(column) for column in columns)
        line, cells = find_header(rows, numeric, n_used, options)
    cells = _without_comment_sign(cells, width, inferred)
    if row_names and len(cells) == width - 1:
        cells = ["", *cells]
    _check_header(line, cells, width)
    names, unnamed = _complete_names(cells, width)
    return Placement(line + 1, names, unnamed, len(cells), numeric)


def _rows_from_header(rows: list[Row], header: int) -> list[Row]:
    """Return a file's `rows`, each a (line number, cells) pair, from the line numbered `header` on.

    Raises FDRModelsError if no row is on that line, where the user said that the column names are.
    """
    rows = [(line, cells) for line, cells in rows if line >= header]
    if not rows or rows[0][0] != header:
        raise FDRModelsError(
            f"{kw('header', header)} points at line {header + 1}, which is empty, skipped or "
            "not near the top. Lines count from 0, empty ones included."
        )
    return rows


def _sample_columns(rows: list[Row], options: Options) -> tuple[int, list[tuple[str, ...]]]:
    """Return the number of columns in a data file's table, and a sample of each column's cells.

    `rows` holds the file's first (line number, cells) pairs. Both results come from the lower of
    them, which are past any titles and headings. But the first row sets the number, provided that a
    lower row matches it, if the rows are very few or the user's reading `options` settle the
    header.
    """
    lower = rows[min(len(rows) // 2, _MOST_TITLE_ROWS) :]
    width = usual_width(lower)
    if options.header != "infer" or len(lower) < 3:  # too few rows to outvote the first
        _, first_cells = rows[0]
        if any(len(cells) == len(first_cells) for _, cells in lower):
            width = len(first_cells)
    regular_rows = [cells for _, cells in lower if len(cells) == width]
    return width, list(zip(*regular_rows))


def _without_comment_sign(cells: list[str], width: int, inferred: bool) -> list[str]:
    """Return the `cells` of a file's header row without a leading #, as NumPy's savetxt adds.

    A # that is a cell of its own is dropped if that leaves `width` cells, the table's number of
    columns. One that is joined to the first name is dropped only if the header's line was
    `inferred`, not given by the user, and the # does not mean "number of".
    """
    first = cells[0]
    if inferred and first.startswith("# ") and not first.startswith("# of "):
        return [first[2:].strip(), *cells[1:]]
    if first == "#" and len(cells) == width + 1:
        return cells[1:]
    return cells


def _check_header(line: int, cells: list[str], width: int) -> None:
    """Raise FDRModelsError if a file's header repeats a name, or names too many columns.

    `cells` holds the header's names, and `width` is the number of columns in the rows below. `line`
    is the header's line in the file, from 0, for the message.
    """
    if any(cells[width:]):
        raise FDRModelsError(
            f"The header on line {line + 1} has {len(cells)} fields, but the rows have {width}. "
            f"Correct it, or pass {kw('sep')} or {kw('header')} (counted from 0) if they were "
            "misjudged."
        )
    repeated = [name for name, count in Counter(cells).items() if name and count > 1]
    if repeated:
        raise FDRModelsError(
            f"The header on line {line + 1} repeats {listing(map(repr, repeated))}. Give each "
            f"column its own name, or pass {kw('header')} (counted from 0) if the names are "
            "elsewhere."
        )


def _complete_names(cells: list[str], width: int) -> tuple[list[str], list[str]]:
    """Return a name for each of `width` columns from a header's `cells`, and the names made up.

    A column with no name is called by its position, as in x3, or x3_ if that name is taken.
    """
    names = (cells + [""] * width)[:width]
    taken = set(cells)
    made_up = []
    for at in range(width):
        if not names[at]:
            names[at] = f"x{at + 1}"
            while names[at] in taken:
                names[at] += "_"
            made_up.append(names[at])
    return names, made_up


def text_columns(frame: pd.DataFrame) -> list[str]:
    """Return the names of the columns of a newly parsed frame that hold text."""
    return [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]


def check_inner_rows(frame: pd.DataFrame, lines: Array, options: Options) -> None:
    """Check `frame`, a table just read from a file, for rows that are not data.

    A row that repeats the header raises FDRModelsError. A row labelled as a total gives a warning,
    unless the user's reading `options` have ``skipfooter=0``, which says that every row is data.
    `lines` holds each row's line in the file, from 0.
    """
    texts = text_columns(frame)
    # A repeated header turns every named column to text.
    if len(texts) > 1 and len(texts) >= frame.shape[1] - 1:
        repeats_header = np.ones(len(frame), bool)
        for name in texts:
            repeats_header &= frame[name].isin([name]).to_numpy()
        if repeats_header.any():
            header_lines = lines[repeats_header]
            raise FDRModelsError(
                f"Line {header_lines[0] + 1} repeats the header, as when files are joined. "
                f"Remove it, or pass {options.also_skipping(header_lines)}."
            )
    if texts and options.skipfooter != 0:
        _warn_of_totals(frame[texts[0]], lines, options)


def _warn_of_totals(labels: pd.Series, lines: Array, options: Options) -> None:
    """Warn if `labels`, a text column of a data file, has cells such as "Total", or a translation.

    `lines` holds each row's line in the file, from 0. The warning suggests skipping those lines,
    along with any that the user's reading `options` already skip.
    """
    levels = labels.iloc[:_ROWS_SEARCHED_FOR_TOTALS].dropna().unique()
    levels = levels[:_LEVELS_SEARCHED_FOR_TOTALS].tolist()
    totals = [level for level in levels if isinstance(level, str) and _IS_TOTAL(level)]
    if totals:
        total_lines = lines[labels.isin(totals).to_numpy()]
        warn(
            f"Line {total_lines[0] + 1} is labelled {totals[0]!r} and was read as data. If such "
            f"rows are totals, pass {options.also_skipping(total_lines)}; if not, "
            f"{kw('skipfooter', 0)}."
        )


def note_words(frame: pd.DataFrame, lines: Array) -> pd.DataFrame:
    """Record where each word first appears in the partly numeric text columns of `frame`.

    The frame, just read from a file, is changed in place and returned: if it has such columns,
    ``frame.attrs["words_among_numbers"]`` becomes {column: {word: line from 1}}, for up to 20 words
    a column. A model that needs the column as numbers can then name the line at fault. `lines`
    holds each row's line in the file, from 0.
    """
    words_by_column = {}
    for name in text_columns(frame):
        column = frame[name].reset_index(drop=True)
        sample = column.iloc[:: len(column) // SAMPLE_SIZE + 1].dropna().tolist()
        if any(is_number(str(cell)) for cell in sample):
            firsts = column.dropna().drop_duplicates().items()
            words = ((cell, int(lines[row]) + 1) for row, cell in firsts if not is_number(cell))
            words_by_column[name] = dict(islice(words, _MOST_WORDS_NOTED))
    if words_by_column:
        frame.attrs["words_among_numbers"] = words_by_column
    return frame


def unnamed_columns(frame: pd.DataFrame, placement: Placement) -> tuple[list[str], str | None]:
    """Decide what each column of `frame` is that had no name in its file's header.

    `placement` describes that header, with the names that were made up for its blanks. Return the
    made-up names of the columns that are empty, and that of the column of row labels or None. A
    first column labels the rows if it holds distinct integers or texts, as R and pandas write them.
    Any other unnamed column is data, and gives a warning.

    Raises
    ------
    FDRModelsError
        If there are values beyond the header's last field.
    """
    empty = [name for name in placement.unnamed if frame[name].isna().all()]
    filled = [name for name in placement.unnamed if name not in empty]
    if any(placement.names.index(name) >= placement.named_width for name in filled):
        raise FDRModelsError(
            f"The header on line {placement.start} has {placement.named_width} fields, but the "
            f"rows have {len(placement.names)}. Name every column and quote cells that hold the "
            f"separator, or pass {kw('sep')} or {kw('header')} (counted from 0) if they were "
            "misjudged."
        )
    row_labels = None
    if filled and filled[0] == placement.names[0]:
        column = frame[filled[0]]
        if column.dtype.kind in "iO" and column.is_unique:
            row_labels = filled.pop(0)
    if filled:
        warn(
            "Columns with values but no name in the header were named by position: "
            f"{listing(filled)}. Name them in the file, or drop them before using '.' in a formula."
        )
    return empty, row_labels
