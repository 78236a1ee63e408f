"""``fdrmodels describe``: list the variables of a data file, as a formula would see them."""

from __future__ import annotations

import argparse
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, TypedDict

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels.cli import flags, output, reading

if TYPE_CHECKING:
    import pandas as pd

    from fdrmodels.design.data.table import Table

_MOST_LEVELS = 10  # that are listed; a numeric variable with more shows its range
_KIND_WORDS = {"bool": "true or false", "text": "category"}


class _Level(TypedDict):
    """One value of a variable, and the label that the file gives that value, if any."""

    value: Hashable
    label: str | None


class _Variable(TypedDict):
    """The description of one variable, as --json prints it.

    Attributes
    ----------
    name, in_formula
        Its name in the file, and that name as a formula must spell it.
    label
        The label that the file gives it, if any.
    kind
        "number", "coded number", "category", "true or false", "date" or "mixed".
    missing
        How many rows have no value.
    levels, range
        Either its distinct values, or its least and greatest. The other is None.
    """

    name: str
    in_formula: str
    label: str | None
    kind: str
    missing: int
    levels: list[_Level] | None
    range: list[Hashable] | None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``fdrmodels describe``, which lists a file's variables, to `parser`.

    They are the data file, --json, and the flags for reading the file.
    """
    parser.usage = "%(prog)s FILE [options]"
    parser.add_argument("file", metavar="FILE", help="any file that fit reads")
    flags.add(parser, "output", {"json": output.FLAGS["json"]})
    flags.add(parser, "reading the file", flags.READING)


def run(arguments: argparse.Namespace) -> None:
    """Run the command ``fdrmodels describe``: print a line on each variable of a data file.

    `arguments` is its parsed command line, which names the file and may ask for JSON instead. A
    line has the variable's name, label, kind, count of missing values, and levels or range.
    """
    from fdrmodels.design.data.table import Table

    table = Table(reading.read(arguments.file, arguments))
    variables = [_describe(name, table) for name in table.series]
    n_rows = len(table.index)
    weight = table.attrs.get("weight")
    if "json" in arguments:
        output.print_json({"rows": n_rows, "weight": weight, "variables": variables})
    else:
        title = f"{arguments.file}: {n_rows:,} rows, {len(variables):,} variables"
        print(_as_text(title, variables, weight))


def _describe(name: str, table: Table) -> _Variable:
    """Return a dict that describes the variable `name` in `table`, the data read from a file.

    It has the name, its spelling in a formula, its label, its kind (such as "number" or
    "category"), its count of missing values, and its levels. Dates, and numbers with over ten
    values that are not labelled codes, have a range in place of levels.
    """
    from fdrmodels.design.formula.syntax import written

    value_labels = table.attrs.get("value_labels", {}).get(name, {})
    kind, values = _kind_and_values(name, table)
    levels = _ordered_levels(values, kind)
    is_coded = kind == "number" and _are_codes(levels, value_labels)
    is_measurement = kind == "number" and len(levels) > _MOST_LEVELS and not is_coded
    variable: _Variable = {
        "name": name,
        "in_formula": written(name),
        "label": table.attrs.get("variable_labels", {}).get(name),
        "kind": "coded number" if is_coded else _KIND_WORDS.get(kind, kind),
        "missing": len(table.index) - len(values),
        "levels": None,
        "range": None,
    }
    if kind != "date" and not is_measurement:
        variable["levels"] = [
            {"value": level, "label": value_labels.get(level)} for level in levels
        ]
    elif levels:
        variable["range"] = [levels[0], levels[-1]]
    return variable


def _kind_and_values(name: str, table: Table) -> tuple[str, pd.Series]:
    """Return the kind of the variable `name` in the data `table`, and its non-missing values.

    The kind is what a regression would take it for: "number", "bool", "text", "category" or "date".
    It is "mixed" if a regression would refuse the variable, as for words among numbers, and the
    values are then text.
    """
    import pandas as pd

    values = table.series[name].dropna()
    try:
        kind = table.kind(name)
        if kind == "number":  # which may be stored as text
            values = pd.Series(table.values(name, kind)).dropna()
    except FDRModelsError:
        return "mixed", values.astype(str)
    return kind, values


def _ordered_levels(values: pd.Series, kind: str) -> Sequence[Hashable]:
    """Return a variable's distinct values, in their declared order if they have one, or sorted.

    If its `kind` is "date" they are given as text, without the time where that is midnight.
    """
    import pandas as pd

    from fdrmodels.design.coding.factors import as_levels

    factor = as_levels(values)
    levels = factor.levels if factor.declared else sorted(factor.levels)
    if kind == "date":
        return [str(pd.Timestamp(level)).removesuffix(" 00:00:00") for level in levels]
    return levels


def _are_codes(levels: Sequence[Hashable], value_labels: Mapping[Hashable, str]) -> bool:
    """Test whether `levels`, a numeric variable's distinct values, are codes for categories.

    They are if `value_labels` gives every one a label, unless those are all digits, as in 8 = "8".
    """
    if not set(levels) <= set(value_labels):
        return False
    return not all(str(value_labels[level]).isdigit() for level in levels)


def _as_text(title: str, variables: list[_Variable], weight: str | None) -> str:
    """Return a table of text, headed `title`, with a line on each of a data file's `variables`.

    Each is given as a dict of its name, label, kind, count of missing values, and levels or range.
    A column with nothing in it is left out. Notes below name `weight`, the file's weight variable
    if it has one, and say how to treat numeric codes as categories.
    """
    from fdrmodels.reporting.document import TextTable, as_text

    all_columns = {
        "Name": [variable["in_formula"] for variable in variables],
        "Label": [variable["label"] or "" for variable in variables],
        "Kind": [variable["kind"] for variable in variables],
        "Missing": [f"{variable['missing']:,}" for variable in variables],
        "Levels or range": [_levels_or_range(variable) for variable in variables],
    }
    columns = {heading: cells for heading, cells in all_columns.items() if any(cells)}
    alignment = "".join("r" if heading == "Missing" else "l" for heading in columns)
    rows = list(zip(*columns.values()))

    notes = []
    if weight:
        notes.append(f"Cases are weighted by {weight}.")
    coded = [variable["in_formula"] for variable in variables if variable["kind"] == "coded number"]
    if coded:
        notes.append(f"To treat a coded number as categories, write it as in C({coded[0]}).")
    return as_text([TextTable(title, list(columns), rows, alignment)], notes)


def _levels_or_range(variable: _Variable) -> str:
    """Return a variable's first ten levels, as in "1 = low, 2 = high", or its range, as "0 to 9".

    `variable` is a dict that describes it, and holds one or the other.
    """
    if variable["levels"] is None:
        return " to ".join(map(_value_text, variable["range"] or []))
    texts = []
    for level in variable["levels"]:
        text = _value_text(level["value"])
        if level["label"]:
            text += f" = {level['label']}"
        texts.append(text)
    return listing(texts, _MOST_LEVELS)


def _value_text(value: object) -> str:
    """Return a value as text, with a float cut to six significant digits."""
    if isinstance(value, float):
        return f"{value:.6g}"
    return str(value)
