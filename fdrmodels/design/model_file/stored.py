"""Converts the selected model's design to the plain values of a model file, and back.

A model file may come from anyone, so nothing that is read from one is taken on trust. Its values
are checked for type, for consistency and for size, and each expression is tried before it is used.
"""

from __future__ import annotations

import builtins
from collections import ChainMap
from collections.abc import Mapping, Sequence
from functools import reduce
from types import ModuleType, SimpleNamespace

import numpy as np
import patsy.builtins

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import either
from fdrmodels._types import Array, JSONObject
from fdrmodels.design import limits
from fdrmodels.design.coding.evaluation import with_gaps
from fdrmodels.design.coding.factors import Cells, Factor, Input
from fdrmodels.design.coding.variables import Unfitted, Variable
from fdrmodels.design.export.final import FinalDesign
from fdrmodels.design.formula.row_dependence import agree
from fdrmodels.design.layout import Layout
from fdrmodels.design.model_file import budget
from fdrmodels.design.model_file.constants import packed, unpacked
from fdrmodels.design.model_file.inspection import count_operations, outside_names
from fdrmodels.design.model_file.interpreter import StoredFactor, refusing, trial_cells
from fdrmodels.design.model_file.operations import FUNCTIONS, Forbidden, listed_name

_MOST_COLUMNS = 200_000  # of the selected terms, aliased ones included
_MOST_DIGITS = 4_000  # int() refuses text of over 4,300 digits
_CHARACTERS_A_VALUE = 4  # what one stored constant counts as, beside a term's code
# Saving tries each term on this many rows with this share of its budget, to leave a margin.
_ROWS_TRIED = 1_200
_BUDGET_TRIED = 0.9


# Saving


def stored_values(final: FinalDesign) -> JSONObject:
    """Return the selected model's design as the dicts, lists, arrays, numbers and text of a file.

    `restored_design` turns the result back. Raises an FDRModelsError if a term has syntax or a
    constant that a model file cannot hold.
    """
    layout = final.layout
    variables = [_variable_values(variable) for variable in layout.variables]
    computed = {
        role: [_factor_values(factor) for factor in factors]
        for role, factors in final.computed.items()
    }
    return {
        "variables": variables,
        "terms": [[number for number in term if number >= 0] for term in layout.terms.tolist()],
        "intercept": layout.intercept,
        "centered": layout.centered,
        "centers": layout.centers,
        "columns": final.columns.tolist(),
        "fills": dict(final.fills),
        "array_columns": final.array_columns,
        "computed": computed,
    }


def _variable_values(variable: Variable) -> JSONObject:
    """Return what a model file stores of a variable: its expression, its levels and its coding."""
    return {
        **_factor_values(variable.factor),
        "suffixes": variable.suffixes,
        "levels": variable.levels,
        "contrast": variable.contrast,
        "as_text": variable.as_text,
        "every_level": variable.every_level,
        "flat": variable.flat,
        "unfitted": {
            "levels": sorted(variable.unfitted.levels, key=repr),
            "undefined": variable.unfitted.undefined,
        },
    }


def _factor_values(factor: Factor) -> JSONObject:
    """Return what a model file stores of a column or expression.

    A function is stored only as its name among the allowed ones. Any other is stored as None, and
    the user must pass it to ``load()``.
    """
    return {
        "label": factor.label,
        "sources": factor.sources,
        "code": factor.code,
        "constants": packed(_constants(factor)),
        "functions": {
            name: listed_name(function, name) for name, function in _functions(factor).items()
        },
        "state": packed(factor.state),
        "whole_column": factor.whole_column,
        "sees_gaps": factor.sees_gaps,
    }


def _constants(factor: Factor) -> dict[str, object]:
    """Return the constants, by name, that a factor's expression borrows from the user.

    A dotted name such as "np.pi", which a loaded factor may have, is not a constant.
    """
    return {
        name: value
        for name, value in factor.names.items()
        if not _is_code(value) and "." not in name
    }


def _is_code(value: object) -> bool:
    """Test whether a value is a function, a module or a namespace, and so is not plain data."""
    return callable(value) or isinstance(value, ModuleType | SimpleNamespace)


def _functions(factor: Factor) -> dict[str, object]:
    """Return whatever a factor's expression uses beyond its columns and constants.

    These are mostly functions. Each is keyed by its name in the code, such as "np.log".
    """
    scope = ChainMap(dict(factor.names), vars(patsy.builtins), vars(builtins))
    functions = {}
    for name in _outside_names(factor.label, factor.code, factor.sources, _constants(factor)):
        if name in scope:
            functions[name] = scope[name]
        else:
            owner, *path = name.split(".")
            functions[name] = reduce(getattr, path, scope[owner])
    return functions


def _outside_names(
    label: str, code: str, sources: Sequence[Input], constants: Mapping[str, object]
) -> list[str]:
    """Return the names in a term's `code` that are neither its columns nor its `constants`.

    `sources` are its columns. Syntax that a model file may not hold raises an FDRModelsError, which
    names the term by its `label`.
    """
    columns = [f"_c{place}" for place in range(len(sources))]
    with refusing(label):
        return outside_names(code or "0", {*constants, *columns})


def check_restores(final: FinalDesign, values: JSONObject, size: int, cells: Cells) -> None:
    """Refuse to save a file that would not open, or whose terms would then give other values.

    That is better found out on saving, while the user still has the data.

    Parameters
    ----------
    final
        The selected model's design, as it was fitted.
    values
        The same design, as it reads back from the file's text.
    size
        The file's size in bytes, which sets how much work its terms may ask for.
    cells
        The columns of the fitted rows. Each term is tried on a spread of those rows, or on a
        made-up row if its columns are not among them.
    """
    factors = _factors(final)
    functions: dict[str, object] = {}
    for factor in factors:
        functions.update(_functions(factor))
    try:
        loaded_factors = _factors(restored_design(values, functions, size))
    except FDRModelsError:
        raise
    except ValueError as error:
        raise FDRModelsError(f"A model file cannot hold this model: {error}. Use pickle.") from None
    for factor, loaded in zip(factors, loaded_factors):
        if factor.code and isinstance(loaded, StoredFactor):
            loaded.share *= _BUDGET_TRIED
            if all(source in cells for source in factor.sources):
                _check_agrees(factor, loaded, cells)
            else:
                _check_agrees(factor, loaded, trial_cells(factor))


def _check_agrees(factor: Factor, loaded: StoredFactor, cells: Cells) -> None:
    """Raise an FDRModelsError if a factor and its `loaded` copy differ on rows taken from `cells`.

    A factor that cannot be evaluated on those rows passes, and so does one that is random.
    """
    last_row = len(cells[factor.sources[0]]) - 1
    picks = np.linspace(0, last_row, _ROWS_TRIED).round().astype(int)
    rows = {source: cells[source][picks] for source in factor.sources}
    try:
        expected, _ = with_gaps(factor, rows)
    except FDRModelsError:  # these rows do not suit the term
        return
    with refusing(factor.label):
        after_loading, _ = with_gaps(loaded, rows)
        if agree(after_loading, expected):
            return
        repeated, _ = with_gaps(factor, rows)
        if agree(repeated, expected):  # a random term differs even from itself
            raise Forbidden("would give other values after loading")


def _factors(final: FinalDesign) -> list[Factor]:
    """Return every column and expression in a design: its variables', then any offset or strata."""
    factors = [variable.factor for variable in final.layout.variables]
    for role_factors in final.computed.values():
        factors += role_factors
    return factors


# Loading


def restored_design(values: JSONObject, functions: Mapping[str, object], size: int) -> FinalDesign:
    """Rebuild the selected model's design from the values of a model file, checking all of them.

    Parameters
    ----------
    values
        The design's part of the file, as `stored_values` gives it.
    functions
        The user's own functions by name, which supply any that a file may not call by itself.
    size
        The file's size in bytes, which sets how much work its terms may ask for.

    Raises
    ------
    FDRModelsError
        If a term is forbidden or too costly, or needs a function that was not passed.
    ValueError
        If the values are inconsistent. A damaged file may also raise a KeyError, a TypeError or the
        like, which the caller must report.
    """
    scale = max(size / budget.FILE_BYTES, 1)
    layout = _layout_from(values, functions)
    columns = np.array(values["columns"], dtype=int)
    if columns.ndim != 1 or (columns < 0).any():
        raise ValueError("the coefficients do not fit the terms")
    if _label_characters(layout, columns) > scale * budget.LABEL_CHARACTERS:
        raise ValueError("its labels are too long")
    array_names = values["array_columns"]
    fills = {name: float(value) for name, value in values["fills"].items()}
    computed = {}
    for role, (first, *others) in values["computed"].items():  # a role with no factor fails here
        computed[role] = [_factor_from(stored, functions) for stored in (first, *others)]
    array_columns = None
    if array_names:
        array_columns = tuple(map(str, array_names))
    final = FinalDesign(layout, columns, fills, array_columns, computed)
    factors = [factor for factor in _factors(final) if isinstance(factor, StoredFactor)]
    _try_predicting(factors, scale)
    return final


def _layout_from(values: JSONObject, functions: Mapping[str, object]) -> Layout:
    """Rebuild the selected terms, with their variables and centres, from a file's design `values`.

    `functions` are the user's own, by name. Raises a ValueError if the parts do not fit together or
    would make too many columns.
    """
    variables = [_variable_from(stored, functions) for stored in values["variables"]]
    terms = _terms_from(values["terms"], len(variables))
    centers = np.array(values["centers"], dtype=float)
    intercept = values["intercept"]
    centered = values["centered"]
    if not (isinstance(intercept, str | None) and centered in (True, False)):
        raise ValueError("its intercept or its centring is of the wrong type")
    layout = Layout(
        variables,
        terms,
        n_keep=0,
        intercept=intercept,
        centered=centered,
        centers=centers,
        requires=np.empty((0, 2), dtype=int),
    )
    if centers.shape != (layout.offsets[-1],):
        raise ValueError("the centres do not fit the variables")
    if layout.starts[-1] > _MOST_COLUMNS:
        raise ValueError("its terms have too many columns")
    return layout


def _terms_from(stored: list[list[int]], n_variables: int) -> Array:
    """Return a file's terms, each a list of variable numbers, as a matrix padded with -1.

    Raises a ValueError if a term is empty or has a number that is not among the `n_variables`, and
    an FDRModelsError if its degree is past the limit.
    """
    degree = max(map(len, stored), default=1)
    limits.check_degree(degree)
    terms = np.full((len(stored), degree), -1, dtype=np.int32)
    for row, term in zip(terms, stored):
        if not 0 <= min(term) <= max(term) < n_variables:
            raise ValueError("a term names no variable")
        row[: len(term)] = term
    return terms


def _label_characters(layout: Layout, columns: Array) -> int:
    """Count the characters that a loaded model's labels would take, without making the labels.

    A short file could otherwise repeat one long label many times over. The count is that of all the
    variables' coded columns, or that of the model's `columns` in `layout`, whichever is larger.
    """
    lengths = []
    for variable in layout.variables:
        lengths += [len(variable.factor.label) + len(suffix) + 1 for suffix in variable.suffixes]
    # The appended 0 is the length that the padding, -1, picks.
    in_column_names = np.append(lengths, 0)[layout.parts[columns]].sum()
    return max(sum(lengths), in_column_names)


def _try_predicting(factors: list[StoredFactor], scale: float) -> None:
    """Divide a file's budget among its expressions, and evaluate each once on a made-up row.

    `scale` is the file's budget, as a multiple of that of a file of 100 kB. Half goes to all alike,
    and half by how much each holds, so that a large table of constants neither goes short nor
    starves the other terms. Raises an FDRModelsError if an expression is forbidden or too costly.
    """
    count = sum(count_operations(factor.code) + len(factor.sources) - 1 for factor in factors)
    if count > scale * budget.OPERATIONS:
        raise FDRModelsError(
            f"A model file of this size may not hold terms with {count:,} operations in all. "
            "Compute the longest terms as columns of the data."
        )
    expressions = [factor for factor in factors if factor.code]
    weights = [
        len(factor.code) + _size_as_code([factor.names, factor.state]) for factor in expressions
    ]
    total = sum(weights)
    for factor, weight in zip(expressions, weights):
        factor.share = scale * (1 / len(expressions) + weight / total) / 2
        factor.rehearse()


def _size_as_code(value: object) -> int:
    """Return the characters of code that a stored constant counts as, a few for each value."""
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list | tuple | set | frozenset):
        return sum(map(_size_as_code, value))
    if isinstance(value, np.ndarray):
        return _CHARACTERS_A_VALUE * value.size
    return _CHARACTERS_A_VALUE


def _variable_from(values: JSONObject, functions: Mapping[str, object]) -> Variable:
    """Rebuild one variable, with its expression and its coding, from its `values` in a model file.

    `functions` are the user's own, by name. Raises a ValueError if the labels, the levels and the
    contrast are of the wrong types or do not fit together.
    """
    suffixes = values["suffixes"]
    levels = values["levels"]
    contrast = values["contrast"]
    if not (isinstance(suffixes, list) and all(isinstance(text, str) for text in suffixes)):
        raise ValueError("a column's label is not text")
    unfitted = values["unfitted"]
    flat = tuple(values["flat"])
    if not all(level in (levels or ()) for level in flat):
        raise ValueError("a level without a slope is not among the levels")
    if levels is not None:
        if not (isinstance(levels, list) and all(map(_is_level, [*levels, *unfitted["levels"]]))):
            raise ValueError("a level is neither a number nor text")
        shape = (len(levels), len(suffixes))
        distinct = len(set(levels)) == len(levels)
        if not (distinct and isinstance(contrast, np.ndarray) and contrast.shape == shape):
            raise ValueError("a contrast does not fit its levels")
    return Variable(
        _factor_from(values, functions),
        tuple(suffixes),
        levels,
        contrast,
        as_text=bool(values["as_text"]),
        every_level=bool(values["every_level"]),
        unfitted=Unfitted(frozenset(unfitted["levels"]), bool(unfitted["undefined"])),
        flat=flat,
    )


def _is_level(level: object) -> bool:
    """Test whether a value from a model file can be a categorical's level: a number, or text.

    Text that spells an integer of thousands of digits is refused, since it could not be converted.
    """
    if isinstance(level, str):
        return len(level) <= _MOST_DIGITS or not level.isdecimal()
    return isinstance(level, int | float)


def _factor_from(values: JSONObject, given: Mapping[str, object]) -> Factor:
    """Rebuild a column or expression from its `values` in a model file, without evaluating it.

    Each function that the expression calls is taken from `given`, the user's own, or else from the
    table of allowed functions. If it is in neither, or the syntax is forbidden, an FDRModelsError
    is raised.
    """
    sources = tuple((str(name), str(kind)) for name, kind in values["sources"])
    label = values["label"]
    code = values["code"]
    names = dict(unpacked(values["constants"]))
    if not (sources and isinstance(code, str) and isinstance(label, str)):
        raise ValueError("a variable has no source")
    for name in _outside_names(label, code, sources, names):
        listed = values["functions"].get(name)
        if listed not in FUNCTIONS and name not in given:
            raise FDRModelsError(
                f"The model's term {label} calls {name}, which a model file may not "
                f"supply itself. If you trust it, {either('pass it: ', 'use Python: fdrmodels.')}"
                f"load(path, functions={{{name!r}: ...}})."
            )
        if name in given:
            names[name] = given[name]
        else:
            names[name] = FUNCTIONS[listed].target
    whole_column = bool(values["whole_column"])
    sees_gaps = bool(values["sees_gaps"])
    state = unpacked(values["state"])
    factor = StoredFactor(label, sources, code, names, state, whole_column, sees_gaps)
    trial_cells(factor)  # an unknown kind of column fails here, and not at prediction
    return factor
