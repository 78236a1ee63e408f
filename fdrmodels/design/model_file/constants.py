"""Converts a term's constants to values that a model file can hold, and back.

Types must survive: ``str.startswith`` takes a tuple but not a list, and an index needs integers. So
whatever JSON has no type for becomes a marked dict, such as
``{"__type__": "tuple", "items": ["a", "b"]}``.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array, JSONObject

_MARK = "__type__"
_COLLECTIONS = {"tuple": tuple, "set": set, "frozenset": frozenset}
_DATE_KINDS = "mM"  # NumPy's durations and dates, which are stored as integers
_WIDEST_ITEM = 8  # bytes, which rules out extended precision


def packed(value: object) -> object:
    """Return a constant in the form that a model file stores, from which `unpacked` restores it.

    That form has only lists, dicts with text for keys, arrays of doubles, numbers and text. Raises
    an FDRModelsError for a value that would not come back the same, such as a masked array or a
    defaultdict.
    """
    if type(value) is np.ndarray and value.dtype == float:
        return value
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return _packed_array(value)
    if isinstance(value, np.ndarray):
        raise _unstorable_subclass(value, "np.asarray")
    if hasattr(value, "__missing__"):
        raise _unstorable_subclass(value, "dict")
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and key != _MARK for key in value):
            return {key: packed(item) for key, item in value.items()}
        pairs = [[packed(key), packed(item)] for key, item in value.items()]
        return {_MARK: "dict", "items": pairs}
    if isinstance(value, tuple):
        return {_MARK: "tuple", "items": [packed(item) for item in value]}
    if isinstance(value, set | frozenset):
        kind = "set" if isinstance(value, set) else "frozenset"
        # Sorted, so that the same model always gives the same file.
        return {_MARK: kind, "items": [packed(item) for item in sorted(value, key=repr)]}
    if isinstance(value, list | range):
        return [packed(item) for item in value]
    return value


def _unstorable_subclass(value: object, converter: str) -> FDRModelsError:
    """Return the error for a special kind of array or dict, which advises calling `converter`."""
    return FDRModelsError(
        f"The formula uses a {type(value).__name__}, which a model file cannot hold. Convert "
        f"it with {converter}() and fit again, or use pickle."
    )


def _packed_array(value: Array | np.generic) -> JSONObject | str:
    """Return a NumPy array or scalar as a marked dict of its items, type and shape.

    A NumPy string becomes a plain one, and an array of strings is stored as an array of objects.
    Raises an FDRModelsError for a type that a model file cannot hold, such as complex numbers.
    """
    if isinstance(value, np.str_):
        return str(value)
    array = np.asarray(value)
    dtype = array.dtype
    if dtype.kind == "U":
        dtype = np.dtype(object)
    if not _is_storable(dtype):
        raise FDRModelsError(
            f"The formula uses NumPy's type {dtype}, which a model file cannot hold. Convert it "
            "to floats or text and fit again, or use pickle."
        )
    if dtype.kind in _DATE_KINDS:
        array = array.astype(np.int64)
    kind = "scalar" if isinstance(value, np.generic) else "array"
    items = packed(array.ravel().tolist())
    return {_MARK: kind, "items": items, "dtype": dtype.name, "shape": list(array.shape)}


def _is_storable(dtype: np.dtype[np.generic]) -> bool:
    """Test whether a model file may hold a NumPy type: booleans, reals, dates or objects."""
    return dtype.kind in "biufmMO" and dtype.itemsize <= _WIDEST_ITEM


def unpacked(value: object) -> Any:
    """Restore a constant, with its original types, from the form in which a model file stores it.

    This undoes `packed`. A damaged value raises a ValueError, a KeyError or a TypeError.
    """
    if isinstance(value, list):
        return [unpacked(item) for item in value]
    if not isinstance(value, dict):
        return value
    if _MARK not in value:
        return {key: unpacked(item) for key, item in value.items()}
    kind = value[_MARK]
    items = [unpacked(item) for item in value["items"]]
    if kind == "dict":
        return dict(items)
    if kind == "array":
        return _unpacked_array(value, items)
    if kind == "scalar":
        return _unpacked_array(value, items)[()]
    return _COLLECTIONS[kind](items)


def _unpacked_array(stored: JSONObject, items: list[object]) -> Array:
    """Return `items` as an array with the type and shape that the marked dict `stored` gives.

    Raises a ValueError if a model file may not hold that type.
    """
    dtype = np.dtype(str(stored["dtype"]))
    if not _is_storable(dtype):
        raise ValueError("a constant has an unknown type")
    stored_dtype = dtype
    if dtype.kind in _DATE_KINDS:
        stored_dtype = np.dtype(np.int64)
    return np.fromiter(items, stored_dtype, len(items)).astype(dtype).reshape(stored["shape"])
