"""The rows of a text file or sheet as lists of cells, before any column has a name or a type."""

from __future__ import annotations

from collections import Counter
from typing import TypeAlias

from fdrmodels._errors import listing
from fdrmodels.io.cell_types import is_number

Row: TypeAlias = tuple[int, list[str]]  # the row's line in the file, from 0, and its trimmed cells


def quote_row(cells: list[str]) -> str:
    """Return the first few of a row's `cells` that are not empty, in quotes, for a message."""
    return repr(listing([cell[:40] for cell in cells if cell], 4))


def count_filled(cells: list[str]) -> int:
    """Return how many of a row's cells are not empty."""
    return sum(map(bool, cells))


def is_comment(cells: list[str]) -> bool:
    """Test whether a row's first cell starts with #."""
    return cells[0].startswith("#")


def usual_width(rows: list[Row]) -> int:
    """Return the commonest number of cells among a file's `rows`, each a (line number, cells) pair.

    A tie goes to the widest.
    """
    counts = Counter(len(cells) for _, cells in rows)
    return max(counts, key=lambda width: (counts[width], width))


def above_notes(rows: list[Row]) -> list[Row]:
    """Return a data file's `rows`, each a (line number, cells) pair, without footnotes at the end.

    Those would sway a guess of the table's number of columns. A row counts as a note if it has
    fewer filled cells than the fullest row with a number, and holds words and at most one number.
    The third row that has a number, and all above it, are always kept.
    """
    with_numbers = [at for at, (_, cells) in enumerate(rows) if any(map(is_number, cells))]
    if len(with_numbers) < 3:
        return rows
    most_filled = max(count_filled(rows[at][1]) for at in with_numbers)
    stop = len(rows)
    while stop > with_numbers[2] + 1:
        _, cells = rows[stop - 1]
        filled = [cell for cell in cells if cell]
        n_numbers = sum(map(is_number, filled))
        if len(filled) >= most_filled or n_numbers > 1 or n_numbers == len(filled):
            break
        stop -= 1
    return rows[:stop]
