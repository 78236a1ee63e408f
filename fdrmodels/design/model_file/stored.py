"""Converts a final design to the plain values of a model file, and back."""

from __future__ import annotations

import builtins
from collections import ChainMap
from collections.abc import Mapping
from functools import reduce
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import patsy.builtins

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import either
from fdrmodels.design import limits
from fdrmodels.design.coding.evaluation import with_gaps
from fdrmodels.design.coding.factors import Cells, Factor
from fdrmodels.design.coding.variables import Unfitted, Variable
from fdrmodels.design.export.final import FinalDesign
from fdrmodels.design.formula.row_dependence import agree
from fdrmodels.design.layout import Layout
from fdrmodels.design.model_file import budget
from fdrmodels.design.model_file.constants import packed, unpacked
from fdrmodels.design.model_file.interpreter import (
    StoredFactor,
    count_operations,
    outside_names,
    refusing,
    trial_cells,
)
from fdrmodels.design.model_file.operations import FUNCTIONS, Forbidden, listed_name

_MOST_COLUMNS = 200_000  # of the selected terms, aliased ones included
_MOST_DIGITS = 4_000  # int() refuses text of over 4,300 digits
# Saving tries each term on this many rows with this share of its budget, to leave a margin.
_ROWS_TRIED, _BUDGET_TRIED = 1_200, 0.9


def stored_values(final: FinalDesign) -> dict[str, Any]:
    """Everything in a final design, as dicts, lists, arrays, numbers and text."""
    layout = final.layout
    variables = [
        {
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
        for variable in layout.variables
    ]
    return {
        "variables": variables,
        "terms": [[number for number in term if number >= 0] for term in layout.terms.tolist()],
        "intercept": layout.intercept,
        "centered": layout.centered,
        "centers": layout.centers,
        "columns": final.columns.tolist(),
        "fills": dict(final.fills),
        "array_columns": final.array_columns,
        "computed": {role: list(map(_factor_values, v)) for role, v in final.computed.items()},
    }


def check_restores(final: FinalDesign, values: Mapping[str, Any], size: int, cells: Cells) -> None:
    """Refuse a file that would not open, or whose terms would give other values than `final`.

    That is better done on saving, while the user still has the data. Each term is tried on a
    spread of the fitted rows, `cells`; or where its columns are not among them, on a made-up row.
    """
    factors = _factors(final)
    functions = {name: own for f in factors for name, own in _functions(f).items()}
    try:
        restored = _factors(restored_design(values, functions, size))
    except FDRModelsError:
        raise
    except ValueError as error:
        raise FDRModelsError(f"A model file cannot hold this model: {error}. Use pickle.") from None
    for factor, again in zip(factors, restored):
        if factor.code and isinstance(again, StoredFactor):
            again.share *= _BUDGET_TRIED
            known = all(source in cells for source in factor.sources)
            _check_agrees(factor, again, cells if known else trial_cells(factor))


def _check_agrees(factor: Factor, again: StoredFactor, cells: Cells) -> None:
    picks = np.linspace(0, len(cells[factor.sources[0]]) - 1, _ROWS_TRIED).round().astype(int)
    rows = {source: cells[source][picks] for source in factor.sources}
    try:
        expected = with_gaps(factor, rows)[0]
    except FDRModelsError:  # these rows do not suit the term
        return
    with refusing(factor.label):
        differs = not agree(with_gaps(again, rows)[0], expected)
        if differs and agree(with_gaps(factor, rows)[0], expected):  # a random term always differs
            raise Forbidden("would give other values after loading")


def restored_design(
    values: Mapping[str, Any], functions: Mapping[str, Any], size: int
) -> FinalDesign:
    """Rebuild a final design. The user's `functions` supply any that `FUNCTIONS` lacks.

    `size` is the bytes of the file, which set how much work it may ask for.
    """
    scale = max(size / budget.FILE_BYTES, 1)
    variables = [_variable_from(v, functions) for v in values["variables"]]
    degree = max(map(len, values["terms"]), default=1)
    limits.check_degree(degree)
    terms = np.full((len(values["terms"]), degree), -1, dtype=np.int32)
    for row, term in zip(terms, values["terms"]):
        if not 0 <= min(term) <= max(term) < len(variables):
            raise ValueError("a term names no variable")
        row[: len(term)] = term
    centers, nothing = np.array(values["centers"], dtype=float), np.empty((0, 2), dtype=int)
    intercept, centered = values["intercept"], values["centered"]
    if not (isinstance(intercept, str | None) and centered in (True, False)):
        raise ValueError("its intercept or its centring is of the wrong type")
    layout = Layout(variables, terms, 0, intercept, centered, centers, nothing)
    if centers.shape != (layout.offsets[-1],):
        raise ValueError("the centres do not fit the variables")
    if layout.starts[-1] > _MOST_COLUMNS:
        raise ValueError("its terms have too many columns")
    columns = np.array(values["columns"], dtype=int)
    if columns.ndim != 1 or (columns < 0).any():
        raise ValueError("the coefficients do not fit the terms")
    lengths = [len(v.factor.label) + len(suffix) + 1 for v in variables for suffix in v.suffixes]
    in_names = np.append(lengths, 0)[layout.parts[columns]].sum()
    if max(sum(lengths), in_names) > scale * budget.LABEL_CHARACTERS:
        raise ValueError("its labels are too long")
    names = values["array_columns"]
    fills = {name: float(value) for name, value in values["fills"].items()}
    computed = {
        role: [_factor_from(first, functions), *(_factor_from(v, functions) for v in others)]
        for role, (first, *others) in values["computed"].items()
    }
    arrays = tuple(map(str, names)) if names else None
    final = FinalDesign(layout, columns, fills, arrays, computed)
    _try_predicting([f for f in _factors(final) if isinstance(f, StoredFactor)], scale)
    return final


def _factors(final: FinalDesign) -> list[Factor]:
    computed = [factor for factors in final.computed.values() for factor in factors]
    return [variable.factor for variable in final.layout.variables] + computed


def _try_predicting(factors: list[StoredFactor], scale: float) -> None:
    """Divide the file's budget among its terms, and try each.

    Half goes to all alike, and half by how much each holds, so that a large table of constants
    neither goes short nor starves the other terms.
    """
    count = sum(count_operations(factor.code) + len(factor.sources) - 1 for factor in factors)
    if count > scale * budget.OPERATIONS:
        raise FDRModelsError(
            f"A model file of this size may not hold terms with {count:,} operations in all. "
            "Compute the longest terms as columns of the data."
        )
    coded = [factor for factor in factors if factor.code]
    weights = [len(factor.code) + _count_values([factor.names, factor.state]) for factor in coded]
    total = sum(weights)
    for factor, weight in zip(coded, weights):
        factor.share = scale * (1 / len(coded) + weight / total) / 2
        factor.rehearse()


def _count_values(value: Any) -> int:
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list | tuple | set | frozenset):
        return sum(map(_count_values, value))
    return 4 * (value.size if isinstance(value, np.ndarray) else 1)  # as characters of code


def _variable_from(values: Mapping[str, Any], functions: Mapping[str, Any]) -> Variable:
    suffixes, levels, contrast = values["suffixes"], values["levels"], values["contrast"]
    if not (isinstance(suffixes, list) and all(isinstance(text, str) for text in suffixes)):
        raise ValueError("a column's label is not text")
    unfitted, flat = values["unfitted"], tuple(values["flat"])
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
        bool(values["as_text"]),
        bool(values["every_level"]),
        Unfitted(frozenset(unfitted["levels"]), bool(unfitted["undefined"])),
        flat=flat,
    )


def _is_level(level: Any) -> bool:
    if isinstance(level, str):
        return len(level) <= _MOST_DIGITS or not level.isdecimal()
    return isinstance(level, int | float)


def _is_code(value: Any) -> bool:
    return callable(value) or isinstance(value, ModuleType | SimpleNamespace)


def _outside_names(label: str, code: str, sources: Any, constants: Mapping[str, Any]) -> list[str]:
    with refusing(label):
        return outside_names(code or "0", {*constants, *(f"_c{k}" for k in range(len(sources)))})


def _constants(factor: Factor) -> dict[str, Any]:
    return {k: v for k, v in factor.names.items() if not _is_code(v) and "." not in k}


def _functions(factor: Factor) -> dict[str, Any]:
    """What a factor takes from outside, other than its constants, by the name in its code."""
    found, scope = {}, ChainMap(dict(factor.names), vars(patsy.builtins), vars(builtins))
    for name in _outside_names(factor.label, factor.code, factor.sources, _constants(factor)):
        owner, *path = name.split(".")
        found[name] = scope[name] if name in scope else reduce(getattr, path, scope[owner])
    return found


def _factor_values(factor: Factor) -> dict[str, Any]:
    return {
        "label": factor.label,
        "sources": factor.sources,
        "code": factor.code,
        "constants": packed(_constants(factor)),
        "functions": {name: listed_name(own, name) for name, own in _functions(factor).items()},
        "state": packed(factor.state),
        "whole_column": factor.whole_column,
        "sees_gaps": factor.sees_gaps,
    }


def _factor_from(values: Mapping[str, Any], given: Mapping[str, Any]) -> Factor:
    sources = tuple((str(name), str(kind)) for name, kind in values["sources"])
    label, code, names = values["label"], values["code"], dict(unpacked(values["constants"]))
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
        names[name] = given[name] if name in given else FUNCTIONS[listed].target
    flags = bool(values["whole_column"]), bool(values["sees_gaps"])
    factor = StoredFactor(label, sources, code, names, unpacked(values["state"]), *flags)
    trial_cells(factor)  # an unknown kind of column fails now
    return factor
