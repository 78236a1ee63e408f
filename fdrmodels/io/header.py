"""Finding the row of column names, when the user has not said where it is.

The header is the fullest row above the data that has words in the numeric columns. If the choice
is in doubt, an error or a warning names the option that settles it.
"""

from __future__ import annotations

from collections.abc import Collection
from itertools import pairwise

from fdrmodels._errors import FDRModelsError, warn
from fdrmodels._spelling import kw
from fdrmodels.io.cell_types import is_number
from fdrmodels.io.options import Options
from fdrmodels.io.rows import Row, count_filled, is_comment, quote_row

_ROWS_SEARCHED = 100  # the header is looked for among this many rows at the top


def find_header(rows: list[Row], numeric: list[int], n_used: int, options: Options) -> Row:
    """Return the row of a data file that holds the column names, as its line number and its cells.

    It is the row with the most filled cells among those that have words above the numbers. There is
    a warning if rows above it may have been part of the table.

    Parameters
    ----------
    rows
        The file's first rows that are not blank, each as its line from 0 and its cells.
    numeric
        The positions of the columns that are mostly numbers.
    n_used
        How many columns have anything in them.
    options
        The user's reading options, which say which texts mean missing.

    Raises
    ------
    FDRModelsError
        If no row looks like names, if no data follows, or if the header seems to have more rows.
    """
    candidates = _candidate_headers(rows, numeric, n_used, options.missing)
    if not candidates:
        raise _no_header(rows, n_used)
    if not numeric:
        header = candidates[0]
    elif n_used == 1:
        header = _header_of_one_column(candidates)
    else:
        header = _fullest_header(candidates, n_used)
    position = rows.index(header)
    if position + 1 == len(rows):
        raise no_rows(options)
    _refuse_more_headings(rows, position, numeric, options)
    _warn_of_rows_above(rows, position)
    return header


def no_rows(options: Options) -> FDRModelsError:
    """Return the error for a file with no rows of data.

    If the user's reading `options` skip any rows, it says to check those, and otherwise the file.
    """
    if options.skipped_lines or options.skipfooter or isinstance(options.header, int):
        to_check = f"{kw('header')}, {kw('skiprows')} and {kw('skipfooter')}"
    else:
        to_check = "that it was saved in full"
    return FDRModelsError(f"It has no rows of data. Check {to_check}.")


def _count_words_and_numbers(
    cells: list[str], numeric: list[int], missing: Collection[str]
) -> tuple[int, int]:
    """Return the counts of words and of numbers among a row's `cells` in a table's numeric columns.

    `numeric` gives those columns' positions. A cell whose text is in `missing` counts as neither,
    and any other that is no number is a word.
    """
    filled = [cells[at] for at in numeric if at < len(cells) and cells[at] not in missing]
    n_numbers = sum(map(is_number, filled))
    return len(filled) - n_numbers, n_numbers


def _candidate_headers(
    rows: list[Row], numeric: list[int], n_used: int, missing: Collection[str]
) -> list[Row]:
    """Return those of a data file's first 100 `rows` that could hold its column names.

    Each is a (line number, cells) pair. They are the rows above the data with mainly words in the
    numeric columns, whose positions `numeric` gives; texts in `missing` are not words. With no
    numeric column, any row will do that fills over half of the `n_used` columns that have anything
    in them. A row that starts with # counts only if it fills every one of several columns, or no
    other row counts.
    """
    top = rows[:_ROWS_SEARCHED]
    if numeric:
        candidates = _worded_rows_above_data(top, numeric, n_used, missing)
    else:
        candidates = [(line, cells) for line, cells in top if 2 * count_filled(cells) > n_used]
    without_comments = [
        (line, cells)
        for line, cells in candidates
        if not is_comment(cells) or (n_used > 1 and count_filled(cells) == n_used)
    ]
    return without_comments or candidates


def _worded_rows_above_data(
    rows: list[Row], numeric: list[int], n_used: int, missing: Collection[str]
) -> list[Row]:
    """Return the rows above a file's data with mainly words in the columns at positions `numeric`.

    `rows` holds the file's first rows as (line number, cells) pairs. The data are taken to start
    where two rows running have mainly numbers in those columns. Texts in `missing` are neither
    words nor numbers. To be returned, a row must also fill at least half of the `n_used` columns
    that have anything in them.
    """
    worded = []
    numeric_rows_running = 0
    for line, cells in rows:
        n_words, n_numbers = _count_words_and_numbers(cells, numeric, missing)
        if n_numbers > n_words:
            numeric_rows_running += 1
        else:
            numeric_rows_running = 0
        if numeric_rows_running == 2:
            break
        n_filled = count_filled(cells)
        full_enough = 2 * n_filled >= n_used and n_filled >= min(n_used, 2)
        if full_enough and n_words >= max(n_numbers, 1):
            worded.append((line, cells))
    return worded


def _no_header(rows: list[Row], n_used: int) -> FDRModelsError:
    """Return the error for a data file in which no row looks like column names.

    Of `rows`, the file's first (line number, cells) pairs, it quotes the first that fills over half
    of the `n_used` columns that are not empty, or else the very first.
    """
    full_rows = [(line, cells) for line, cells in rows if 2 * count_filled(cells) > n_used]
    line, cells = (full_rows or rows)[0]
    return FDRModelsError(
        f"No row of column names was found: line {line + 1} is {quote_row(cells)}. Pass "
        f"{kw('header', line)} if these are the names, or {kw('header', None)} if there are "
        "none (the columns are then x1, x2, ...). If a text file was split wrongly, pass "
        f"{kw('sep')}: ';' for one column with decimal commas."
    )


def _header_of_one_column(candidates: list[Row]) -> Row:
    """Return the row that names the column in a data file of only one column.

    `candidates` holds the rows of words above its numbers, as (line number, cells) pairs. A title
    is told from a name only by the blank line below it. So the choice is the first that has another
    candidate on the very next line and does not start with #; failing that, the last.
    """
    for (line, cells), (next_line, _) in pairwise(candidates):
        if next_line == line + 1 and not is_comment(cells):
            return line, cells
    return candidates[-1]


def _fullest_header(candidates: list[Row], n_used: int) -> Row:
    """Return the possible header row of a data file that names the most of its `n_used` columns.

    `candidates` holds those rows as (line number, cells) pairs. A tie goes to the topmost. If the
    winner starts with #, the first row that does not is taken in its place, or the last row if they
    all do.
    """

    def rank(row: Row) -> tuple[int, int]:
        """Return the key by which a possible header `row`, a (line number, cells) pair, is ranked.

        It is the number of filled cells after the first, at most one less than the table's columns,
        and then minus the line number, so that the topmost row wins a tie.
        """
        line, cells = row
        # A row's first cell is often left blank above row labels, so it does not count.
        return min(count_filled(cells[1:]), n_used - 1), -line

    line, cells = max(candidates, key=rank)
    if not is_comment(cells):
        return line, cells
    for line, cells in candidates:
        if not is_comment(cells):
            return line, cells
    return candidates[-1]


def _refuse_more_headings(
    rows: list[Row], position: int, numeric: list[int], options: Options
) -> None:
    """Raise FDRModelsError if a data file's header has rows of words below it where numbers belong.

    `rows` holds the file's first (line number, cells) pairs, and the header is ``rows[position]``.
    `numeric` gives the positions of the numeric columns, and the user's reading `options` say which
    texts mean missing. Such rows may hold units, questions, the true names or data, and only the
    user can tell, so the message gives the option to pass for each case.
    """
    extra_lines = _lines_of_more_headings(rows, position, numeric, options.missing)
    header_line, _ = rows[position]
    line, cells = rows[position + 1]
    if len(extra_lines) > 1:
        raise FDRModelsError(
            f"Lines {line + 1} to {extra_lines[-1] + 1} ({quote_row(cells)}) look like more rows "
            f"of the header. Pass {options.also_skipping(extra_lines)} if they give questions, "
            f"units or notes, {options.also_skipping([header_line, *extra_lines[1:]])} if line "
            f"{line + 1} holds the column names, or {kw('header', header_line)} if they are data."
        )
    if extra_lines:
        raise FDRModelsError(
            f"Line {line + 1} ({quote_row(cells)}) has words where the rows below have numbers. "
            f"Pass {options.also_skipping([line])} if it gives units or notes, "
            f"{kw('header', line)} if it holds the column names, or {kw('header', header_line)} "
            "if it is data."
        )


def _lines_of_more_headings(
    rows: list[Row], position: int, numeric: list[int], missing: Collection[str]
) -> list[int]:
    """Return the line numbers, from 0, of any further rows of headings right below a file's header.

    `rows` holds the file's first (line number, cells) pairs, and the header is ``rows[position]``.
    A row of headings, such as units, has words and no numbers in the columns at positions
    `numeric`, and does not start with #. Texts in `missing` are not words. The two extra header
    rows of a Qualtrics export are recognised too.
    """
    below = rows[position + 1 :]
    # Qualtrics ends its header with a row of identifiers, which shows it even above text alone.
    if len(below) > 1:
        _, second_cells = below[1]
        if second_cells[0].startswith('{"ImportId"'):
            return [line for line, _ in below[:2]]
    lines = []
    for line, cells in below:
        n_words, n_numbers = _count_words_and_numbers(cells, numeric, missing)
        if not n_words or n_numbers or is_comment(cells):
            break
        if n_words == 1 and _shares_a_level((line, cells), rows, numeric):
            break  # a case with one odd cell
        lines.append(line)
    return lines


def _shares_a_level(row: Row, rows: list[Row], numeric: list[int]) -> bool:
    """Test whether a cell of `row` comes again lower down a file's `rows`, in the same text column.

    That marks the row as data and not as a heading. Each row is a (line number, cells) pair.
    `numeric` gives the positions of the numeric columns, which are not compared.
    """
    line, cells = row
    lower = [other_cells for other_line, other_cells in rows if other_line > line]
    for at, cell in enumerate(cells):
        if not cell or at in numeric:
            continue
        if any(at < len(other) and other[at] == cell for other in lower):
            return True
    return False


def _warn_of_rows_above(rows: list[Row], position: int) -> None:
    """Warn if a row skipped above a data file's header may have been part of the table.

    `rows` holds the file's first (line number, cells) pairs, and the header is ``rows[position]``.
    Rows that start with #, and titles of one cell, are skipped quietly.
    """
    header_line, _ = rows[position]
    for _, cells in rows[:position]:
        if not is_comment(cells) and (count_filled(cells) > 1 or is_number("".join(cells))):
            warn(
                f"The column names were taken from line {header_line + 1}, and what is above was "
                f"skipped, such as {quote_row(cells)}. Pass {kw('header', header_line)} to "
                "confirm, or another line."
            )
            return
