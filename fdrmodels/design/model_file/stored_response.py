"""Converts a model's response and computed roles to the plain values of a model file, and back.

A model predicts without them, so they never stop it from being saved or loaded. An expression that
a file cannot hold, or that calls a function which the user does not supply, is passed over. Judging
the model on new rows then asks the user for its values.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import JSONObject
from fdrmodels.design.coding.factors import Factor
from fdrmodels.design.export.response import FinalResponse
from fdrmodels.design.model_file import stored


def response_values(response: FinalResponse) -> JSONObject:
    """Return a model's `response`, with its computed roles, as plain values for a model file."""
    computed = {role: _values_if_held(factors) for role, factors in response.computed.items()}
    return {
        "factors": _values_if_held([response.factor]),
        "levels": list(response.levels),
        "computed": computed,
        "censored_code": response.censored_code,
    }


def _values_if_held(factors: Sequence[Factor]) -> list[JSONObject]:
    """Return some `factors` as plain values; or none, unless a file would give back every one."""
    try:
        return list(map(stored.checked_factor_values, factors))
    except (FDRModelsError, ValueError):
        return []


def restored_response(
    values: JSONObject, label: str, functions: Mapping[str, object]
) -> FinalResponse:
    """Rebuild a model's response and computed roles from their `values` in a model file.

    `functions` are the user's own, by name. If the response's expression cannot be rebuilt, it is
    taken to be a column named by its `label`. Raises a ValueError if the values are damaged.
    """
    levels = values["levels"]
    if not isinstance(levels, list) or values["censored_code"] not in (0, 1):
        raise ValueError("its response is not described")
    if not all(level is None or stored.is_level(level) for level in levels):
        raise ValueError("a level of its response is neither a number nor text")
    as_column = [Factor(label, ((label, "number"),))]
    (factor,) = _factors_if_allowed(values["factors"], functions) or as_column
    computed = {}
    for role, of_role in values["computed"].items():
        factors = _factors_if_allowed(of_role, functions)
        if factors:
            computed[role] = factors
    return FinalResponse(factor, tuple(levels), computed, int(values["censored_code"]))


def _factors_if_allowed(
    values: Sequence[JSONObject], functions: Mapping[str, object]
) -> list[Factor]:
    """Rebuild some factors from their `values` in a model file; or none, if any is not allowed.

    `functions` are the user's own, by name.
    """
    try:
        return stored.restored_factors(values, functions)
    except FDRModelsError:
        return []
