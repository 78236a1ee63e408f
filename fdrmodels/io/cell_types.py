"""From cells of text to typed columns: missing values, numbers in either style, booleans.

Throughout, a *mark* is a decimal mark: "." or ",". The other of the two may part thousands.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing, warn
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.io.options import Options

# Why a column is text: it is mostly numbers but has a "stray" cell, or it holds "words".
TextKind: TypeAlias = Literal["stray", "words"]

SAMPLE_SIZE = 300  # a column is judged by no more than this many of its cells
_DECISIVE_CELLS = 20  # so many cells that fit only one mark settle a column's vote
_GAPS = " \u00a0\u202f\u2009'\u2019"  # thousands separators that are never a decimal mark


def _number_pattern(mark: str, thousands: str) -> re.Pattern[str]:
    """Return a regex for a number with this decimal `mark` and `thousands` separator.

    It also allows a sign, an exponent, infinity, and spaces or apostrophes between thousands.
    """
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{thousands}]\d{{3}})+|(?:[{_GAPS}]\d{{3}})+)"
    digits = rf"(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:e[-+]?\d+)?"
    return re.compile(
        rf"(?=.{{1,400}}$)[-+\u2212]?(?:{digits}|{grouped}(?:[{mark}]\d+)?|inf(?:inity)?)",
        re.ASCII | re.IGNORECASE,
    )


_OTHER_MARK = {".": ",", ",": "."}
# For each mark: the test for a number written with it, and the table that respells such a
# number as Python writes it.
_FITS = {mark: _number_pattern(mark, other).fullmatch for mark, other in _OTHER_MARK.items()}
_RESPELLING = {
    mark: str.maketrans({mark: ".", "\u2212": "-"} | dict.fromkeys(_GAPS + other, ""))
    for mark, other in _OTHER_MARK.items()
}


def is_number(cell: str) -> bool:
    """Test whether a cell's text is a number, with either a decimal point or a decimal comma."""
    return bool(_FITS["."](cell) or _FITS[","](cell))


def mostly_numbers(cells: Sequence[str], missing: Collection[str]) -> bool:
    """Test whether at least half of a column's `cells` are numbers, by an evenly spaced sample.

    Cells whose text is in `missing` are not counted. A column with no other cells gives False.
    """
    filled = [cell for cell in cells if cell not in missing]
    sample = filled[:: len(filled) // SAMPLE_SIZE + 1]
    return bool(sample) and 2 * sum(map(is_number, sample)) >= len(sample)


class _MarkEvidence(NamedTuple):
    """What the numeric columns of a table show about its decimal mark.

    Attributes
    ----------
    voters
        For "." and for ",", the names of the columns whose cells show that mark.
    doubts
        The columns whose only marked cells fit both marks, as 1,234 does. Each name maps to such
        a cell, or to None if the cells' points can be taken as decimal points.
    """

    voters: dict[str, list[str]]
    doubts: dict[str, str | None]


def choose_mark(columns: Mapping[str, Sequence[str]], sep: str, options: Options) -> str | None:
    """Return the decimal mark of a table of text, "." or ",", or None if it makes no difference.

    `columns` maps each name to its cells, and `sep` is the file's field separator. A mark that the
    user's reading `options` give is taken as it is. Otherwise each numeric column votes by its
    unambiguous cells, since a cell such as 1,234 fits both marks. Columns that disagree give a
    warning.

    Raises
    ------
    FDRModelsError
        If some numbers could be read in two ways and nothing settles which.
    """
    if options.mark:
        return options.mark
    voters, doubts = _gather_evidence(columns, sep, options.missing)
    marks_shown = [mark for mark in voters if voters[mark]]
    # Among comma-separated fields "1,2" may be a list of choices, so it cannot overrule 1.234.
    may_be_lists = marks_shown == [","] and sep == ","
    if may_be_lists:
        doubts = {
            name: _first_with_point(columns[name]) for name, cell in doubts.items() if cell is None
        }
    if len(marks_shown) == 1 and not (doubts and may_be_lists):
        return marks_shown[0]
    for name, cell in doubts.items():
        if cell is not None:
            raise _ambiguous_number(name, cell)
    if marks_shown:
        return _mark_of_majority(voters, doubts, sep)
    if doubts:
        return "."
    return None


def _gather_evidence(
    columns: Mapping[str, Sequence[str]], sep: str, missing: Collection[str]
) -> _MarkEvidence:
    """Sort a table's numeric columns into those that show its decimal mark and those in doubt.

    `columns` maps each name to its cells of text, `sep` is the file's field separator, and
    `missing` holds the texts that mean a missing value.

    Return two dicts. The first lists, under "." and ",", the columns that show that mark. The
    second has the columns whose points or commas could all be read either way, as in 1,234: each
    maps to such a cell, or to None if its points can be taken as decimal points. A column with no
    point or comma in its numbers is in neither.
    """
    voters: dict[str, list[str]] = {".": [], ",": []}
    doubts: dict[str, str | None] = {}
    for name, cells in columns.items():
        adds_nothing = sep == "," and voters["."] and "," not in "".join(cells)
        if adds_nothing or not mostly_numbers(cells, missing):
            continue
        counts, ambiguous = _count_marks(cells, missing)
        if any(counts.values()):
            commoner = "," if counts[","] > counts["."] else "."
            voters[commoner].append(name)
        elif ambiguous and _point_is_decimal(ambiguous, cells, sep):
            doubts[name] = None
        elif ambiguous:
            doubts[name] = ambiguous[0]
    return _MarkEvidence(voters, doubts)


def _count_marks(
    cells: Sequence[str], missing: Collection[str]
) -> tuple[dict[str, int], list[str]]:
    """Count a column's `cells` that are numbers only with a decimal point, or only with a comma.

    Return the counts under "." and ",", and the cells that are numbers either way, such as 1,234.
    Texts in `missing` are passed over. Counting stops as soon as one mark has 20 cells.
    """
    marked = [cell for cell in cells if ("." in cell or "," in cell) and cell not in missing]
    counts = {".": 0, ",": 0}
    ambiguous = []
    for cell in marked:
        fitting = [mark for mark in counts if _FITS[mark](cell)]
        if len(fitting) == 2:
            ambiguous.append(cell)
        elif fitting:
            counts[fitting[0]] += 1
            if counts[fitting[0]] == _DECISIVE_CELLS:
                break
    return counts, ambiguous


def _point_is_decimal(ambiguous: list[str], cells: Sequence[str], sep: str) -> bool:
    """Test whether the point in cells such as 1.234 is a decimal point, and not a thousands mark.

    `ambiguous` holds a column's cells that could be read either way, `cells` is the whole column,
    and `sep` is the file's field separator. The answer is no if `sep` is ";" or those cells have
    commas, and else yes if it is ",". Otherwise it is yes unless the column has cells like both 987
    and 1.250.
    """
    if sep == ";" or any("," in cell for cell in ambiguous):
        return False
    if sep == ",":
        return True
    # No program writes both 987 and 1.250 unless the point separates thousands.
    padded = any(cell.endswith("0") for cell in ambiguous)
    return not (padded and any(cell.lstrip("-").isdigit() for cell in cells))


def _first_with_point(cells: Sequence[str]) -> str:
    """Return the first cell that is a number with a point in it. There must be such a cell."""
    return next(cell for cell in cells if "." in cell and is_number(cell))


def _ambiguous_number(name: str, cell: str) -> FDRModelsError:
    """Return the error for a `cell` such as 1,234, in column `name`, which may be 1234 or 1.234."""
    mark = "," if "," in cell else "."
    return FDRModelsError(
        f"Column {name!r} has {cell!r}, which could be {cell.replace(mark, '')} or "
        f"{cell.replace(',', '.')}, and no other cell settles it. Pass "
        f"{kw('thousands', mark)} for the first or {kw('decimal', mark)} for the second."
    )


def _mark_of_majority(voters: Mapping[str, list[str]], doubtful: Collection[str], sep: str) -> str:
    """Return the decimal mark of a table whose columns disagree, and warn of those left as text.

    `voters` lists, under "." and ",", the columns that show that mark. `doubtful` names those with
    only cells such as 1.234, which count for the point. The comma wins only by a majority, and
    never if it is also the field separator `sep`. If it wins, any doubtful column raises
    FDRModelsError.
    """
    mark = "."
    if sep != "," and len(voters[","]) > len(voters["."]) + len(doubtful):
        mark = ","
    if mark == "," and doubtful:
        raise FDRModelsError(
            "Some columns have decimal commas and some decimal points, so the numbers in "
            f"{listing(map(repr, doubtful))} could be read two ways. Pass {kw('decimal', ',')} or "
            f"{kw('decimal', '.')}."
        )
    other = _OTHER_MARK[mark]
    warn(
        f"The decimal mark was taken to be {mark!r}, so these columns, which use "
        f"{other!r}, stay text: {listing(map(repr, voters[other]))}. "
        f"Pass {kw('decimal')} to choose the mark, or save the file with one mark to use them all."
    )
    return mark


def trimmed(column: pd.Series) -> tuple[Array, list[str]]:
    """Split a column of text into codes and levels, so that each distinct text is handled once.

    Return a code for each row, and the levels with the spaces around them removed. Row i holds
    ``levels[codes[i]]``. A missing cell has the code -1, and the last level is the empty text.
    """
    codes, levels = column.factorize()
    return codes, [*map(str.strip, levels.to_numpy(object)), ""]


def typed_column(
    codes: Array, levels: list[str], mark: str, options: Options, *, text: TextKind | None = None
) -> pd.Series:
    """Return the column of text ``levels[codes]`` as numbers or booleans if every cell is one.

    Otherwise it stays text. In either case, the texts that mean missing become missing values. One
    word among numbers keeps the column text, but the numbers are then rewritten with a decimal
    point and no thousands separator, so that whoever uses the column can tell which cell is at
    fault.

    Parameters
    ----------
    codes, levels
        For each row a position in `levels`, and the column's distinct texts.
    mark
        The decimal mark.
    options
        The user's reading options, which say which texts mean missing.
    text
        For a caller that has seen other rows and knows that the column must stay text: "stray" if
        it is mostly numbers, and "words" if not. With None, these cells decide.
    """
    missing = options.missing
    values = np.array(levels, object)
    is_missing = np.fromiter(map(missing.__contains__, levels), bool, len(levels))
    filled = values[~is_missing]
    if text == "stray" or (text is None and _looks_numeric(values, is_missing, codes)):
        fits = _FITS[mark]
        respelling = _RESPELLING[mark]
        is_numeric = np.array([bool(fits(cell)) for cell in filled], bool)
        filled[is_numeric] = [cell.translate(respelling) for cell in filled[is_numeric]]
        values[~is_missing] = filled
        if is_numeric.all() and text is None:
            return _as_numbers(values, is_missing, codes)
    elif text is None and all(cell.lower() in ("true", "false") for cell in filled):
        return _as_booleans(levels, is_missing, codes)
    values[is_missing] = np.nan
    return pd.Series(pd.Series(values).array.take(codes))


def _looks_numeric(levels: Array, is_missing: Array, codes: Array) -> bool:
    """Test whether the column ``levels[codes]`` is mostly numbers, or has no values at all.

    `is_missing` marks the levels that mean a missing value. Only a sample of the rows is examined.
    """
    filled_rows = np.flatnonzero(~is_missing[codes])
    sampled_rows = filled_rows[:: len(filled_rows) // SAMPLE_SIZE + 1]
    sample = levels[codes[sampled_rows]].tolist()
    return not sample or mostly_numbers(sample, ())


def _as_numbers(levels: Array, is_missing: Array, codes: Array) -> pd.Series:
    """Convert the column of text ``levels[codes]`` to numbers, and return it.

    Each text must be a number as Python writes one, unless `is_missing` marks that entry of
    `levels` as meaning a missing value. Those give NaN, and are overwritten in place. The result
    holds integers if every row has a whole number that fits in 64 bits, and floats otherwise.
    """
    if not is_missing[codes].any():
        levels[is_missing] = "0"  # no row has these levels, but they must convert
        try:
            return pd.Series(levels.astype(np.int64)[codes])
        except (ValueError, OverflowError):
            pass
    levels[is_missing] = "nan"
    return pd.Series(levels.astype(float)[codes])


def _as_booleans(levels: list[str], is_missing: Array, codes: Array) -> pd.Series:
    """Return the column ``levels[codes]``, whose texts are true and false, as booleans.

    `is_missing` marks the levels that mean a missing value. If any row has one, the result has
    pandas' nullable boolean type.
    """
    is_true = np.array([level.lower() == "true" for level in levels])
    column = pd.Series(is_true[codes])
    gaps = is_missing[codes]
    if gaps.any():
        return column.astype("boolean").mask(gaps)
    return column


def mask_codes(frame: pd.DataFrame, mark: str, options: Options) -> pd.DataFrame:
    """Replace the user's numeric codes for missing by NaN in `frame`, in place, and return it.

    The codes are in the user's reading `options`, and only numeric columns are changed. They are
    matched by value, so -99 also covers a cell spelled -99.0. A code may be written with a decimal
    point, or with the file's decimal mark `mark`.
    """
    codes = []
    for value in options.extra_missing:
        code_mark = mark
        if _FITS["."](value) and "," not in value:
            code_mark = "."
        if _FITS[code_mark](value):
            codes.append(float(value.translate(_RESPELLING[code_mark])))
    if codes:
        for name in frame.select_dtypes("number"):
            frame[name] = frame[name].mask(frame[name].isin(codes))
    return frame


def warn_of_doubts(name: str, levels: list[str], options: Options) -> None:
    """Warn if a text column of a data file is probably not what the user takes it for.

    `levels` are the distinct texts of the column `name`, and the user's reading `options` say which
    mean missing. There are two cases: NA was read as missing among short codes, where it may be one
    (Namibia, North America); or the column holds numbers with symbols, as in $5 or 12%.
    """
    missing = options.missing
    filled = [level for level in levels[:SAMPLE_SIZE] if level not in missing]
    if not filled:
        return
    all_codes = all(level.isupper() and level.isalpha() and len(level) <= 5 for level in filled)
    na_by_default = options.keep_default_na and "NA" not in options.extra_missing
    has_two_letters = any(len(level) == 2 for level in filled)
    if all_codes and na_by_default and has_two_letters and "NA" in levels:
        warn(
            f"In column {name!r}, NA was read as missing, beside codes such as {filled[0]!r}. "
            f"Pass {kw('keep_default_na', False)} if it is a code too, or "
            f"{kw('na_values', ['NA'])} to confirm."
        )
    dressed = [cell for cell in filled if not is_number(cell) and is_number(_without_signs(cell))]
    if dressed and 2 * (len(dressed) + sum(map(is_number, filled))) > len(filled):
        warn(
            f"Column {name!r} stays text, because some numbers are not plain, as in "
            f"{dressed[0]!r}. To use them as numbers, save the column in a plain number format."
        )


def _without_signs(cell: str) -> str:
    """Return a cell without the currency signs, percent signs, brackets or dashes around it."""
    return unicodedata.normalize("NFKC", cell).strip("$€£¥%()- ")
