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
    """Return the selected model's terms and codings as plain values, for saving in a model file.

    `final` describes how to build the model's design matrix on new rows. The result has the same in
    dicts, lists, arrays, numbers and text. Raises an FDRModelsError if a term has syntax or a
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
    """Return the dict that a saved model file stores for a predictor, `variable`.

    It has the predictor's expression, its levels and contrast matrix, and the endings of its
    columns' names.
    """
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
    """Return the dict that a saved model file stores for `factor`, a column or expression.

    It has the label, input columns, code, constants, functions, and fitted knots or means. A
    function is stored only as its name in the list that any model file may call. Any other is
    stored as None, and the user must pass it to ``load()``.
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


def checked_factor_values(factor: Factor) -> JSONObject:
    """Return the dict that a model file stores for a `factor` that is no part of the model's terms.

    Raises an FDRModelsError if loading would not give back the same expression.
    """
    values = _factor_values(factor)
    (loaded,) = restored_factors([values], _functions(factor))
    if factor.code:
        _check_agrees(factor, loaded, trial_cells(factor))
    return values


def _constants(factor: Factor) -> dict[str, object]:
    """Return the user's constants that `factor`, an expression in a formula, uses, by name.

    An example is k in ``log(x + k)``. Functions and modules are left out, and so are dotted names
    such as "np.pi", which an expression loaded from a file may have.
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
    """Return whatever `factor`, an expression in a formula, uses beyond columns and constants.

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

    These are mostly functions, such as "np.log". `sources` lists its columns, which the code calls
    ``_c0``, ``_c1`` and so on. Syntax that a saved model file may not hold raises an
    FDRModelsError, which names the term by its `label`.
    """
    columns = [f"_c{place}" for place in range(len(sources))]
    with refusing(label):
        return outside_names(code or "0", {*constants, *columns})


def check_restores(final: FinalDesign, values: JSONObject, size: int, cells: Cells) -> None:
    """Raise an FDRModelsError if a model's file would not load, or would change its terms' values.

    That is better found out on saving, while the user still has the data.

    Parameters
    ----------
    final
        The selected model's terms and codings, as they were fitted.
    values
        The same, as plain values read back from the text that is about to be saved.
    size
        The file's size in bytes, which sets how much memory and time its terms may take.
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


def _check_agrees(factor: Factor, loaded: Factor, cells: Cells) -> None:
    """Raise an FDRModelsError if an expression would give other values after saving and loading.

    `factor` is the expression as fitted, and `loaded` its copy read back from the model file. They
    are compared on 1,200 evenly spaced rows of `cells`, the input columns. An expression that
    cannot be evaluated on those rows passes, and so does one that is random.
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
    """Return every column and expression that `final`, the selected model, uses to predict.

    Those of its predictors come first, and then any that make up an offset or strata.
    """
    factors = [variable.factor for variable in final.layout.variables]
    for role_factors in final.computed.values():
        factors += role_factors
    return factors


# Loading


def restored_design(values: JSONObject, functions: Mapping[str, object], size: int) -> FinalDesign:
    """Rebuild the selected model's terms and codings from a saved model file, checking them all.

    The result can build the model's design matrix on new rows.

    Parameters
    ----------
    values
        The part of the file that has the terms, their variables and their centres, as plain values.
    functions
        The user's own functions by name, which supply any that a file may not call by itself.
    size
        The file's size in bytes, which sets how much memory and time its terms may take.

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


def restored_factors(values: Sequence[JSONObject], functions: Mapping[str, object]) -> list[Factor]:
    """Rebuild some factors that are no part of a model's terms, from their `values` in its file.

    `functions` are the user's own, by name. Raises an FDRModelsError as `restored_design` does.
    """
    factors = [_factor_from(stored, functions) for stored in values]
    _try_predicting([factor for factor in factors if isinstance(factor, StoredFactor)], 1)
    return factors


def _layout_from(values: JSONObject, functions: Mapping[str, object]) -> Layout:
    """Rebuild the selected terms, with their variables and centres, from a saved model file.

    `values` is the part of the file that describes them. `functions` are the user's own, by name,
    for expressions that call them. Raises a ValueError if the parts do not fit together or would
    make over 200,000 columns.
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
    """Return the terms `stored` in a model file as a matrix with a row each, padded with -1.

    Each term is a list of the numbers of the variables that it multiplies. Raises a ValueError if a
    term is empty or has a number outside 0 to `n_variables` - 1, and an FDRModelsError if it
    multiplies more than 12.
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

    A short file could otherwise repeat one long label many times over. `layout` describes the
    model's design matrix, and `columns` numbers those of its columns that have coefficients. The
    count is that of those columns' labels, or that of the labels of every variable's own columns
    (such as its contrasts), whichever is larger.
    """
    lengths = []
    for variable in layout.variables:
        lengths += [len(variable.factor.label) + len(suffix) + 1 for suffix in variable.suffixes]
    # The appended 0 is the length that the padding, -1, picks.
    in_column_names = np.append(lengths, 0)[layout.parts[columns]].sum()
    return max(sum(lengths), in_column_names)


def _try_predicting(factors: list[StoredFactor], scale: float) -> None:
    """Limit what each expression of a model file may cost to evaluate, and try each one out.

    A model file may come from anyone, so its expressions may use only so much memory and time, in
    proportion to the file's size. `scale` is that size, in units of 100 kB, and at least 1.
    `factors` are the columns and expressions being loaded.

    The `share` of each expression is set to its part of `scale`. Half is divided equally, and half
    by the size of the code and constants, so that a large table of constants neither goes short nor
    starves the other terms. Each expression is then evaluated on a made-up row. Raises an
    FDRModelsError if one is forbidden or too costly.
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
    """Return the size of a constant in a model file, as 4 for each number or string in `value`.

    Collections and arrays are counted through, and a dict's keys count too. The size stands for
    characters of code, so that it can be added to the length of an expression.
    """
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list | tuple | set | frozenset):
        return sum(map(_size_as_code, value))
    if isinstance(value, np.ndarray):
        return _CHARACTERS_A_VALUE * value.size
    return _CHARACTERS_A_VALUE


def _variable_from(values: JSONObject, functions: Mapping[str, object]) -> Variable:
    """Rebuild a predictor, with its expression and coding, from its `values` in a saved model file.

    `functions` are the user's own, by name, for an expression that calls them. Raises a ValueError
    if the labels, the levels and the contrast are of the wrong types or do not fit together.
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
        if not (isinstance(levels, list) and all(map(is_level, [*levels, *unfitted["levels"]]))):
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


def is_level(level: object) -> bool:
    """Test whether a value from a model file can be a categorical's level: a number, or text.

    Text that spells an integer of thousands of digits is refused, since it could not be converted.
    """
    if isinstance(level, str):
        return len(level) <= _MOST_DIGITS or not level.isdecimal()
    return isinstance(level, int | float)


def _factor_from(values: JSONObject, given: Mapping[str, object]) -> Factor:
    """Rebuild a formula's column or expression from its `values` in a saved model file.

    It is not evaluated. Each function that the expression calls is taken from `given`, the user's
    own by name, or else from the fixed list that any model file may call. If it is in neither, or
    the syntax is not allowed, an FDRModelsError is raised.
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
