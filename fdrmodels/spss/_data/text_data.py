"""Cases from text: DATA LIST with its BEGIN DATA, and GET DATA /TYPE=TXT."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdrmodels._types import Array
from fdrmodels.spss._data.dataset import Dataset
from fdrmodels.spss._data.variables import Taint, fold
from fdrmodels.spss._syntax import formats
from fdrmodels.spss._syntax.formats import Format
from fdrmodels.spss._syntax.lists import new_name, new_names
from fdrmodels.spss._syntax.tokens import Tokens
from fdrmodels.spss._transforms.strings import cut_to_width

# One cell of free-format data: in quotes, bare, or empty before a comma.
_FREE_CELL = re.compile(r"""(?:'([^']*)'|"([^"]*)"|([^\s,]+)|(?=,))\s*,?\s*""")
_NUMERIC_SHARE = 0.95  # the share of filled cells that must be numbers for AUTO to mean numeric


class Field(NamedTuple):
    """One variable of a text data file, as DATA LIST or GET DATA declares it.

    Attributes
    ----------
    name, format
        The variable's name, and the format in which its cells are written.
    record
        For data in fixed columns: which of a case's lines holds the variable, counting from 0.
    columns
        For data in fixed columns: the variable's place in that line. Otherwise None.
    """

    name: str
    format: Format = Format("F")
    record: int = 0
    columns: slice | None = None


def _build_dataset(
    tokens: Tokens,
    fields: Sequence[Field],
    rows: Sequence[Sequence[str]],
    decimal_comma: bool = False,
) -> Dataset:
    """Return the dataset that SPSS's DATA LIST or GET DATA makes from cells of text.

    `fields` give each variable's name and format, and `rows` hold each case's cells in that order.
    As in SPSS, a number is missing if its cell is absent or holds text, and a note kept with the
    dataset says how often. `decimal_comma` says that 1,5 means one and a half. Raises if a name is
    repeated; `tokens`, the command's words, supply the line.
    """
    data = Dataset([], pd.RangeIndex(len(rows)))
    uneven = sum(len(row) < len(fields) or any(row[len(fields) :]) for row in rows)
    if uneven:
        line = tokens.command.line
        data.notes.append(f"Line {line}: {uneven:,} case(s) do not have {len(fields)} values.")
    for place, field in enumerate(fields):
        if data.has(field.name):
            raise tokens.command.error(f"{field.name!r} is listed twice. Rename one.")
        cells = [row[place] if place < len(row) else "" for row in rows]
        _add_variable(tokens, data, field, cells, decimal_comma)
    return data


def _add_variable(
    tokens: Tokens, data: Dataset, field: Field, cells: list[str], decimal_comma: bool
) -> None:
    """Add to `data` a variable read from `cells`, a piece of text for each case.

    `field` gives its name and SPSS input format, and `decimal_comma` says that 1,5 means one and a
    half. The format AUTO means text if over 5% of the filled cells are not numbers. A numeric
    variable's values are marked as unknown if SPSS may read some cell by rules that are not
    implemented here. `tokens`, the words of the DATA LIST or GET DATA, supply the line for
    messages.
    """
    is_auto = field.format.kind == "AUTO"
    is_punctuated = field.format.kind in formats.PUNCTUATED and not decimal_comma
    numbers = _parse_cells(field, cells, decimal_comma, is_punctuated)
    not_numbers = [
        cell
        for cell, number in zip(cells, numbers)
        if np.isnan(number) and cell.strip() not in ("", ".")
    ]
    filled_count = len(not_numbers) + (~np.isnan(numbers)).sum()
    looks_like_text = len(not_numbers) > (1 - _NUMERIC_SHARE) * filled_count

    if field.format.is_text or (is_auto and looks_like_text):
        variable = data.add(field.name, field.format.width or formats.MAX_WIDTH)
        variable.values = cut_to_width(tokens, variable, np.array(cells, object))
    else:
        variable = data.add(field.name)
        variable.values = numbers.astype(float)
        format_is_supported = field.format.is_plain or is_punctuated or is_auto
        variable.taint = _doubt_about_numbers(tokens, field, not_numbers, format_is_supported)
        if not_numbers and not variable.taint:
            data.notes.append(
                f"Line {tokens.command.line}: {field.name} is missing for {len(not_numbers):,} "
                f"case(s) that hold text, such as {not_numbers[0][:40]!r}."
            )
    variable.guessed = is_auto


def _parse_cells(field: Field, cells: list[str], decimal_comma: bool, is_punctuated: bool) -> Array:
    """Return the number in each of a variable's text `cells`, or NaN for a cell that has none.

    `field` is the variable's declaration in SPSS's DATA LIST or GET DATA, with its format. With
    `decimal_comma`, 1,5 is one and a half. With `is_punctuated`, cells may have the grouping marks,
    $ or % of that format. A format's decimals are implied (1234 in F4.2 is 12.34) only in fixed
    columns.
    """
    if decimal_comma:
        cells = [cell.translate(formats.SWAP_COMMA_AND_POINT) for cell in cells]
    parse: Callable[[str, int], float] = formats.parse_number
    if is_punctuated:
        parse = partial(formats.parse_formatted_number, field.format.kind)
    implied_decimals = field.format.decimals if field.columns else 0
    return np.array([parse(cell, implied_decimals) for cell in cells])


def _doubt_about_numbers(
    tokens: Tokens, field: Field, not_numbers: list[str], format_is_supported: bool
) -> Taint | None:
    """Return why numbers read from text may differ from SPSS's, or None if they cannot.

    `field` gives the variable's name and format, and `tokens` are the words of the command that
    declares it. The result holds that command's line and an error message.

    They may differ unless `format_is_supported`, or if any of the cells that could not be read
    (`not_numbers`) has a digit in it. Such a cell may be a date, or have a sign that the format
    does not expect, and SPSS reads those by rules that are not implemented here.
    """
    with_digits = [cell for cell in not_numbers if re.search("[0-9]", cell)]
    if with_digits:
        what = repr(with_digits[0][:40])
    elif not format_is_supported:
        what = f"the format {field.format.kind}"
    else:
        return None
    error = tokens.command.error(f"{what} of {field.name} cannot be read. Use a .sav file.")
    return Taint(tokens.command.line, str(error))


def read_inline(tokens: Tokens, lines: Sequence[str]) -> Dataset:
    """Run an SPSS DATA LIST whose cases are in the syntax, and return the dataset.

    `tokens` are the words after DATA LIST, and `lines` are those between BEGIN DATA and END DATA.
    They may be in FIXED columns (the default), hold one case each (LIST), or be a stream of values
    in which line breaks mean nothing (FREE).
    """
    layout = "FIXED"
    separator = None
    lines_per_case = 0
    while tokens.more:
        word = tokens.keyword(("FREE", "LIST", "FIXED", "RECORDS", "SKIP", "NOTABLE", "TABLE"))
        tokens.take("=")
        if word == "RECORDS":
            lines_per_case = int(tokens.number())
        elif word == "SKIP":
            lines = lines[max(int(tokens.number()), 0) :]
        elif word in ("FREE", "LIST", "FIXED"):
            layout = word
            if tokens.take("("):
                separator = "\t" if tokens.take("TAB") else tokens.string()
                tokens.need(")")
    if layout == "FIXED":
        return _read_fixed(tokens, lines, lines_per_case)

    tokens.need("/")
    fields = _read_free_fields(tokens)
    rows = [_split_line(line, separator) for line in lines if line.strip()]
    if layout == "FREE":
        rows = _regroup_into_cases(tokens, rows, len(fields))
    return _build_dataset(tokens, fields, rows)


def _read_free_fields(tokens: Tokens) -> list[Field]:
    """Read the variables of SPSS's DATA LIST FREE or LIST, and return each one's name and format.

    `tokens` are the command's unread words, as in ``a b * s (A8)``. A format applies to every name
    since the last format or asterisk. Raises if there is no name.
    """
    fields: list[Field] = []
    while not tokens.done:
        names = new_names(tokens)
        cell_format = Format("F")
        if tokens.take("("):
            cell_format = formats.read_format(tokens)
            tokens.need(")")
        tokens.take("*")
        fields += [Field(name, cell_format) for name in names]
    if not fields:
        raise tokens.expected("a name")
    return fields


def _split_line(line: str, separator: str | None) -> list[str]:
    """Return the cells in a line of data, split at each `separator`.

    With no separator, the line is split at blanks and commas, except inside quotes.
    """
    if separator:
        return line.split(separator)
    return [match[1] or match[2] or match[3] or "" for match in _FREE_CELL.finditer(line.strip())]


def _regroup_into_cases(tokens: Tokens, rows: list[list[str]], size: int) -> list[list[str]]:
    """Run the cells of all the `rows` together, and return them cut into cases of `size` cells.

    This is how SPSS's DATA LIST FREE reads its lines. Raises if the last case would be incomplete;
    `tokens`, the command's words, supply the line.
    """
    cells = [cell for row in rows for cell in row]
    if len(cells) % size:
        raise tokens.command.error(f"the last case lacks some of its {size} values. Check them.")
    return [cells[start : start + size] for start in range(0, len(cells), size)]


def _read_fixed(tokens: Tokens, lines: Sequence[str], lines_per_case: int) -> Dataset:
    """Return the dataset that SPSS's DATA LIST FIXED reads from `lines` of data.

    `tokens` are the command's unread words, which give the variables and their columns. Each slash
    among them moves on to a case's next line. `lines_per_case` is the value of RECORDS, or 0 if a
    case ends with the last line described. Raises if the lines do not make whole cases.
    """
    fields: list[Field] = []
    record = 0  # counted from 1, as in the syntax
    while tokens.take("/"):
        if tokens.peek().kind == "number":
            record = int(tokens.number())
        else:
            record += 1
        while tokens.more:
            fields += _read_fixed_fields(tokens, record - 1)
    lines_per_case = lines_per_case or record
    fields_fit = all(0 <= field.record < lines_per_case for field in fields)
    if not fields or not fields_fit or len(lines) % lines_per_case:
        raise tokens.command.error("the lines do not make whole cases. Check RECORDS and the data.")
    rows = []
    for start in range(0, len(lines), lines_per_case):
        rows.append([lines[start + field.record][field.columns or slice(0)] for field in fields])
    return _build_dataset(tokens, fields, rows)


def _read_fixed_fields(tokens: Tokens, record: int) -> list[Field]:
    """Read one group of variables of SPSS's DATA LIST FIXED, such as ``a b 1-6 (2)``.

    `tokens` are the command's unread words. The names share the columns equally, and the
    parentheses give a format, implied decimals, or both. `record` says which of a case's lines the
    group is on, counting from 0. Returns each variable's name, format, line and columns.
    """
    names = new_names(tokens)
    first_column = int(tokens.number())
    last_column = first_column
    if tokens.take("-"):
        last_column = int(tokens.number())
    width, left_over = divmod(last_column - first_column + 1, len(names))
    if first_column < 1 or width < 1 or left_over:
        raise tokens.error("the columns must run upwards from 1, and divide among the names.")

    cell_format = Format("F")
    if tokens.take("("):
        if tokens.at_name:
            cell_format = formats.read_format(tokens)
        tokens.take(",")
        decimals = 0
        if tokens.peek().key != ")":
            decimals = int(tokens.number())
        cell_format = Format(cell_format.kind, width, max(decimals, 0))
        tokens.need(")")
    starts = range(first_column - 1, last_column, width)
    return [
        Field(name, cell_format, record, slice(start, start + width))
        for name, start in zip(names, starts)
    ]


@dataclass
class _DelimitedFile:
    """How GET DATA /TYPE=TXT describes its file.

    Attributes
    ----------
    fields
        The variables, in the order of the file's columns.
    separator
        The character between cells.
    quote
        The character that may enclose a cell, or "" if there is none.
    first_line
        The line of the first case, counting from 1.
    """

    fields: list[Field]
    separator: str = ""
    quote: str = ""
    first_line: int = 1


def read_delimited(tokens: Tokens, text: str, decimal_comma: bool) -> Dataset:
    """Run SPSS's GET DATA /TYPE=TXT on the `text` of its file, and return the dataset.

    `tokens` are the command's words, which give the delimiter and the variables. Each line is one
    case. `decimal_comma` says that SET DECIMAL=COMMA is in effect. Raises if the file does not fit
    the command's VARIABLES, or a line cannot be split into cells.
    """
    description = _read_description(tokens)
    fields = description.fields
    lines = re.split(r"\r\n|\r|\n", text.removeprefix("\ufeff"))
    _check_column_order(tokens, lines[0].split(description.separator), fields)
    rows = _split_delimited(tokens, lines, description)
    if any(any(row[len(fields) :]) for row in rows):
        raise tokens.command.error("a line has more values than VARIABLES lists. Check the file.")
    if re.search(r"\bLEADINGSPACES IGNORE (?:= )?YES", tokens.words()):
        rows = [[cell.lstrip(" ") for cell in row] for row in rows]
    return _build_dataset(tokens, fields, rows, decimal_comma)


def _read_description(tokens: Tokens) -> _DelimitedFile:
    """Return the variables, delimiter, quote mark and first data line of a text file.

    They are read from `tokens`, the words of SPSS's GET DATA /TYPE=TXT. Raises unless those list
    the variables and describe a delimited file with a single delimiter and one case to a line, all
    of which are to be read.
    """
    description = _DelimitedFile(fields=[])
    for start in tokens.subcommands():
        tokens.position = start
        word = tokens.next().key
        tokens.take("=")
        if word == "VARIABLES":
            while tokens.more:
                description.fields.append(Field(new_name(tokens), formats.read_format(tokens)))
        elif word == "DELIMITERS":
            description.separator = tokens.string().replace("\\t", "\t")
        elif word == "QUALIFIER":
            description.quote = tokens.string()
        elif word == "FIRSTCASE":
            description.first_line = max(int(tokens.number()), 1)
        elif word in ("ARRANGEMENT", "DELCASE", "IMPORTCASE", "IMPORTCASES"):
            tokens.keyword(("DELIMITED", "LINE", "ALL"))
    separator = description.separator
    separator_is_usable = len(separator) == 1 and separator not in (description.quote, "\n", "\r")
    if not separator_is_usable or len(description.quote) > 1 or not description.fields:
        raise tokens.command.error("give one delimiter and the VARIABLES, or pass the data.")
    return description


def _check_column_order(tokens: Tokens, headings: list[str], fields: Sequence[Field]) -> None:
    """Raise if a text file's `headings` are the declared variables' names in a different order.

    `fields` are the variables that SPSS's GET DATA declares, and `tokens`, its words, supply the
    line. The names are given to the columns by position, so they would land on the wrong ones.
    Letter case, blanks and signs are ignored in the comparison.
    """
    in_file = [re.sub(r"\W", "", fold(heading)) for heading in headings]
    declared = [re.sub(r"\W", "", fold(field.name)) for field in fields]
    if in_file != declared and sorted(in_file) == sorted(declared):
        raise tokens.command.error(
            "the file has these columns in another order. Reorder VARIABLES."
        )


def _split_delimited(
    tokens: Tokens, lines: list[str], description: _DelimitedFile
) -> list[list[str]]:
    """Return the cells of each case in a delimited file's `lines`, leaving out blank lines.

    `description` gives the delimiter, the quote mark and the first line of data. Each line is split
    on its own, so a quote that it leaves open raises an error. `tokens`, the words of the SPSS GET
    DATA command, supply that error's line number.
    """
    reader = partial(
        csv.reader,
        delimiter=description.separator,
        quotechar=description.quote or None,
        quoting=csv.QUOTE_MINIMAL if description.quote else csv.QUOTE_NONE,
        skipinitialspace=description.separator == " ",
        strict=True,
    )
    case_lines = lines[description.first_line - 1 :]
    try:
        return [next(reader([line])) for line in case_lines if line.strip()]
    except csv.Error as error:
        raise tokens.command.error(f"a line cannot be read ({error}). Pass the data.") from None
