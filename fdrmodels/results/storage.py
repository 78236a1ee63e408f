"""The model file: versioned JSON that holds no code and none of the data's rows.

A Cox model's baseline hazard does hold the times of its events.

This module writes and opens the file. `conversion.py` brings older content up to the current
format, and `restoring.py` checks that content and rebuilds the model from it.
"""

from __future__ import annotations

import hashlib
import json
import math
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from fdrmodels import _version
from fdrmodels._errors import FDRModelsError
from fdrmodels._files import protect_inputs, write_atomically
from fdrmodels._types import Array, FilePath, JSONObject
from fdrmodels.design import limits
from fdrmodels.design.coding.factors import Cells
from fdrmodels.design.model_file.stored import check_restores, stored_values
from fdrmodels.design.model_file.stored_response import response_values
from fdrmodels.fitting.record import Record, StoredRecord
from fdrmodels.results.conversion import upgraded
from fdrmodels.results.restoring import restored_record
from fdrmodels.results.stored_assessments import assessment_values

FORMAT = "fdrmodels model"
VERSION = 4
_MOST_AXES = 32  # of an array in a model file


def save(record: Record, path: FilePath) -> None:
    """Write the fitted model `record` to a JSON file at `path`, replacing it whole or not at all.

    Raises FDRModelsError if the file could not reproduce the model's terms, or if `path` is a file
    that the model's data came from.
    """
    model = _encoded(_content(record))
    head = {"format": FORMAT, "version": VERSION, "written_by": _version.VERSION}
    text = json.dumps({**head, "sha256": checksum(model), "model": model}, allow_nan=False)
    design_as_read = _decoded(json.loads(json.dumps(model["design"])))
    check_restores(record.final, design_as_read, len(text), _fitted_cells(record))
    if isinstance(path, str | os.PathLike):  # anything else is refused just below
        protect_inputs(record.inputs, [path], "The model")
    write_atomically(path, text.encode() + b"\n")


def _content(record: Record) -> JSONObject:
    """Return a dict of all that is saved of the fitted model `record`, before encoding as JSON.

    That is its terms, estimates, search steps and summaries, but none of the data's rows.
    """
    return {
        "about": asdict(record.about),
        "family": record.family.stored(),
        "roles": record.roles,
        "design": stored_values(record.final),
        "estimates": asdict(record.estimates),
        "path": {name: column.tolist() for name, column in record.path.items()},
        "selected": record.selected,
        "formula": record.formula,
        "centers": record.centers,
        "discoveries": _stored_discoveries(record),
        "spreads": record.scales_and_vif,
        "measures": record.measures,
        "moments": record.moments,
        "response": response_values(record.response),
        "validation": assessment_values(record.validation),
        "evaluation": assessment_values(record.evaluation),
        "baselines": _stored_baselines(record),
    }


def _stored_discoveries(record: Record) -> list[JSONObject] | None:
    """Return a dict of plain values for each selected term of the fitted model `record`, to save.

    Each has the term, the candidates that the data cannot tell from it, and the evidence for it.
    The result is None if the model, being loaded from an old file, lacks them.
    """
    if record.discoveries is None:
        return None
    stored = []
    for discovery in record.discoveries:
        flaw = discovery.flaw.name if discovery.flaw else None
        stored.append(asdict(discovery) | {"flaw": flaw, "curve_check": discovery.curve_check.name})
    return stored


def _stored_baselines(record: Record) -> dict[str, JSONObject] | None:
    """Return the baseline hazards of the fitted model `record` as dicts by stratum, to save.

    The result is None unless it is a Cox model.
    """
    if record.baselines is None:
        return None
    return {stratum: asdict(baseline) for stratum, baseline in record.baselines.items()}


def _fitted_cells(record: Record) -> Cells:
    """Return the data's columns from which the terms of the fitted model `record` were computed.

    They are keyed by name and type. The result is empty if the data is not in memory.
    """
    try:
        return record.live("").fit.fitted.members[0].in_memory("").inputs
    except FDRModelsError:
        return {}


def checksum(model: object) -> str:
    """Return the SHA-256 digest, in hexadecimal, of `model`, the JSON content of a saved model.

    A changed digit alters the digest, but reformatting the JSON or reordering its keys does not.
    """
    return hashlib.sha256(json.dumps(model, sort_keys=True).encode()).hexdigest()


def load(path: FilePath, functions: Mapping[str, object]) -> StoredRecord:
    """Read a saved model's JSON file, of this or any older format, and return the fitted model.

    It has the estimates and summaries, but no data. `functions` are the user's own that the formula
    calls, by name. Raises FDRModelsError if the file cannot be opened, is no saved model, is too
    new, or is damaged.
    """
    content, size = _read(path)
    version = content.get("version")
    if isinstance(version, int) and version > VERSION:
        raise FDRModelsError(
            f"{path} has format version {version}, newer than this fdrmodels {_version.VERSION} "
            f"reads ({VERSION}). Upgrade fdrmodels."
        )
    try:
        known_version = isinstance(version, int) and version >= 1
        if not known_version or checksum(content["model"]) != content["sha256"]:
            raise ValueError("its content does not match its checksum")
        model = upgraded(_decoded(content["model"]), content["version"])
        return restored_record(model, functions, size)
    except FDRModelsError:
        raise
    except Exception as error:
        raise FDRModelsError(
            f"{path} is damaged or was edited: {error}. Restore it, or save the model again."
        ) from error


def _read(path: FilePath) -> tuple[JSONObject, int]:
    """Return the parsed JSON of the saved model at `path`, and the file's size in bytes.

    Raises FDRModelsError if the file cannot be opened, or is not marked as a saved fdrmodels model.
    """
    try:
        text = Path(path).expanduser().read_bytes()
        content = json.loads(text)
    except (OSError, TypeError) as error:
        reason = getattr(error, "strerror", error)
        raise FDRModelsError(f"Cannot open {path}: {reason}. Check the path.") from None
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise FDRModelsError(
            f"{path} is not a model file, or is cut short or damaged. Write one with save()."
        )
    return content, len(text)


def _encoded(value: object) -> Any:
    """Return `value` in JSON's own types, for saving a model.

    What JSON lacks becomes a dict with a special key: "$array" for an array of numbers, "$float"
    for an infinity or NaN, and "$pairs" for a dict whose keys are not all plain text. Raises
    FDRModelsError for a value that has no such form.
    """
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        return {"$array": _encoded(value.ravel().tolist()), "shape": list(value.shape)}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": repr(value)}
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _encoded(item) for key, item in value.items()}
        return {"$pairs": _encoded(list(value.items()))}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_encoded(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise FDRModelsError(
        f"The formula uses a {type(value).__name__}, which a model file cannot hold. Write its "
        "value into the formula, or use pickle."
    )


def _decoded(value: object) -> Any:
    """Return `value`, parsed JSON from a saved model, with the types that JSON lacks restored.

    A dict with the key "$array" becomes an array, one with "$float" an infinity or NaN, and one
    with "$pairs" a dict with keys of any type. What were tuples stay lists, unless they are keys.
    """
    if isinstance(value, list):
        return [_decoded(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        return _decoded_array(value)
    if "$float" in value:
        return float(value["$float"])
    if "$pairs" in value:
        pairs = _decoded(value["$pairs"])  # a key that is a list was a tuple
        return {tuple(key) if isinstance(key, list) else key: item for key, item in pairs}
    return {key: _decoded(item) for key, item in value.items()}


def _decoded_array(tagged: JSONObject) -> Array:
    """Return the array of floats that `tagged`, a dict from a saved model's JSON, encodes.

    It has the numbers under "$array", and their "shape". Raises ValueError if that shape claims far
    more room than the numbers fill.
    """
    shape = [max(length, 1) for length in tagged["shape"]]  # an empty axis hides the rest
    if len(shape) > _MOST_AXES or math.prod(shape) > max(len(tagged["$array"]), limits.LEVELS):
        raise ValueError("an array is larger than its content")
    return np.array(_decoded(tagged["$array"]), dtype=float).reshape(tagged["shape"])
