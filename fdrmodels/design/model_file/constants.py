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
    """Return `value`, a constant that a formula uses, in the form that a saved model file stores.

    That form has only lists, dicts with text for keys, arrays of doubles, numbers and text. Another
    type, such as a tuple, becomes a dict that names the type, so that it can be restored. Raises an
    FDRModelsError for a value that would not come back the same, such as a masked array or a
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
    """Return the error for a formula's constant, `value`, that a saved model file cannot hold.

    It is a special kind of array or dict, such as a masked array. `converter` names the function
    that the message advises calling on it, such as "dict".
    """
    return FDRModelsError(
        f"The formula uses a {type(value).__name__}, which a model file cannot hold. Convert "
        f"it with {converter}() and fit again, or use pickle."
    )


def _packed_array(value: Array | np.generic) -> JSONObject | str:
    """Return a NumPy array or scalar as a plain dict, for saving in a model file.

    The dict has its flattened items, dtype and shape, and a tag that says "array" or "scalar". A
    NumPy string is returned as a plain one, and an array of strings is stored as an array of
    objects. Raises an FDRModelsError for a type that a model file cannot hold, such as complex
    numbers.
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
    """Test whether a saved model file may hold NumPy values of type `dtype`.

    It may hold booleans, integers, floats, dates, durations and objects, of at most 8 bytes each.
    """
    return dtype.kind in "biufmMO" and dtype.itemsize <= _WIDEST_ITEM


def unpacked(value: object) -> Any:
    """Return a formula's constant with its original types, from `value` as a model file stores it.

    There a tuple, a set, a NumPy value or the like is a dict that names its type and lists its
    items. A damaged value raises a ValueError, a KeyError or a TypeError.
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
    """Rebuild a NumPy array from a saved model file, given its flattened `items`.

    `stored` is the file's entry for it, whose "dtype" and "shape" are used. Raises a ValueError if
    a model file may not hold that type.
    """
    dtype = np.dtype(str(stored["dtype"]))
    if not _is_storable(dtype):
        raise ValueError("a constant has an unknown type")
    stored_dtype = dtype
    if dtype.kind in _DATE_KINDS:
        stored_dtype = np.dtype(np.int64)
    return np.fromiter(items, stored_dtype, len(items)).astype(dtype).reshape(stored["shape"])
