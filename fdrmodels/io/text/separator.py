"""Finding the character that parts the fields of a text file, and splitting the text by it."""

from __future__ import annotations

import re

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels.io.cell_types import is_number
from fdrmodels.io.options import SPACES, Options
from fdrmodels.io.rows import Row, above_notes, is_comment, usual_width
from fdrmodels.io.text.records import Records, spaces_to_tabs, whole_records

_SEPARATORS = ("\t", ";", ",", "|", SPACES)  # a tie goes to the first
_NO_SEPARATOR = "\x1f"  # for a file of one column: a character that no file has
_NO_SCORE = (False, 0.0)

# The separator is judged on the first lines, and on fewer of them if they are long.
_MOST_LINES = 300
_FEWEST_LINES = 20
_ENOUGH_BYTES = 100_000


def choose_separator(data: bytes, options: Options) -> tuple[str, int]:
    """Return the field separator of the UTF-8 text `data`, and the line where its table may start.

    That line, from 0, is 1 if the file opens with Excel's hint, as in ``sep=;``, and otherwise 0. A
    separator in the user's reading `options` comes first, then the hint, then the one that splits
    the first lines most evenly. Raises FDRModelsError if the text is HTML, XML, JSON or a Git LFS
    pointer.
    """
    hint = re.match(rb'"?sep=([^\w\n"])"?[,;\t]*\n', data, re.IGNORECASE)
    if hint:
        return options.sep or hint[1].decode("latin-1"), 1
    if options.sep:
        return options.sep, 0
    if re.match(rb'\s*(<[!?a-z][^\n,;\t]*>\s*<|(\[\s*)?\{\s*"|version https://git-lfs)', data):
        raise FDRModelsError(
            "It holds HTML, XML, JSON or a Git LFS pointer, not a table. Save the data as CSV."
        )
    head = _first_lines(data, options)
    best_sep = None
    best_score = _NO_SCORE
    for sep in _SEPARATORS:
        rows = _trial_rows(head, sep, options)
        if not rows:
            continue
        score = _score(above_notes(rows), sep)
        if score > best_score:
            best_sep = sep
            best_score = score
    if best_sep:
        return best_sep, 0
    # Nothing gives a table of several columns, so go by the first line alone.
    first_line = head.lstrip().partition(b"\n")[0].decode()
    return max(_NO_SEPARATOR + "\t;,", key=first_line.count), 0


def _first_lines(data: bytes, options: Options) -> bytes:
    """Return enough whole lines from the start of the text `data` to judge its field separator by.

    That is 300 lines, or as few as 20 if they pass 100 kB. Lines that the user's reading `options`
    skip, or put above the header, are included but not counted.
    """
    n_passed_over = len(options.skipped_lines)
    if isinstance(options.header, int):
        n_passed_over = max(n_passed_over, options.header)
    stop = 0
    for n_counted in range(-n_passed_over, _MOST_LINES):
        line_end = data.find(b"\n", stop)
        stop = len(data) if line_end < 0 else line_end + 1
        if stop == len(data) or (n_counted >= _FEWEST_LINES and stop > _ENOUGH_BYTES):
            break
    return data[:stop]


def _trial_rows(head: bytes, sep: str, options: Options) -> list[Row]:
    """Return the rows that `head`, the start of a text file, would have if `sep` parted its fields.

    Each is a (line number, cells) pair. Lines that start with # are left out, as are those that the
    user's reading `options` skip or put above the header. The list is empty if the quotes make no
    sense with this separator.
    """
    try:
        if sep != SPACES:
            head = head[: whole_records(head, sep)]
        rows = split_records(head, sep, options).rows()
    except FDRModelsError:
        return []
    rows = [(line, cells) for line, cells in rows if not is_comment(cells)] or rows
    if isinstance(options.header, int):
        rows = [(line, cells) for line, cells in rows if line >= options.header]
    return rows


def _score(rows: list[Row], sep: str) -> tuple[bool, float]:
    """Score `sep` as a text file's field separator, by `rows`, its (line number, cells) pairs.

    Return whether the first row with the commonest number of cells is free of numbers, as a header
    is, and the share of rows with that many cells. The greater tuple is the better. The lowest,
    (False, 0), goes to a separator that gives one column, and to spaces if they seem to split prose
    or fields that are parted in another way.
    """
    width = usual_width(rows)
    if width == 1:
        return _NO_SCORE
    regular = [cells for _, cells in rows if len(cells) == width]
    if sep == SPACES:
        punctuated = any(re.search("[;|]|,(?![0-9])", cell) for cell in regular[0])
        if punctuated or not any(map(is_number, regular[-1])):
            return _NO_SCORE
    starts_with_words = not any(map(is_number, regular[0]))
    return starts_with_words, len(regular) / len(rows)


def split_records(data: bytes, sep: str, options: Options, line: int = 0) -> Records:
    """Find the rows of `data`, UTF-8 text whose fields are parted by `sep`, without parsing them.

    The result has each row's position, line number and count of fields. Blank rows are left out,
    and so are the lines that the user's reading `options` skip. A space as `sep` means any run of
    spaces. `line` is the line of the file, from 0, on which `data` starts.
    """
    if sep == SPACES:
        data = spaces_to_tabs(data)
        sep = "\t"
    records = Records.split(data, sep, line)
    skipped = options.skipped_lines
    if isinstance(skipped, range):
        return records[records.lines >= len(skipped)]
    if skipped:
        return records[~np.isin(records.lines, list(skipped))]
    return records
