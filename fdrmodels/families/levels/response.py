"""Coding a response with several levels as 0, 1, 2 and so on, and naming those levels."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._spelling import either
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.design.origin import Origin
from fdrmodels.families.concerns.prediction import Level
from fdrmodels.families.input_checks import (
    constant_response,
    like_survey_weights,
    survey_weights_warning,
)
from fdrmodels.families.levels.family import MOST_LEVELS, LevelsFamily

_FEW_CASES = 10  # a level with fewer gets a warning
F = TypeVar("F", bound=LevelsFamily)


def coded_levels(design: Design, family: F) -> tuple[Design, F]:
    """Code an ordinal or multinomial response as 0, 1, ..., and name its levels.

    Returns a copy of the data `design` with that response, and a copy of `family`, the kind of
    model, that holds the levels' names. A response with one level, or with over 50, is an error.
    Levels with under 10 cases add a warning to the data.
    """
    origin = design.origin
    numbers, codes = np.unique(design.y, return_inverse=True)
    if len(numbers) < 2:
        raise constant_response(design)
    if len(numbers) > MOST_LEVELS:
        raise FDRModelsError(
            f"The response {origin.response.label} has {len(numbers):,} levels, past the limit "
            f"of {MOST_LEVELS}. Merge some, or use {either('fdr_ols', '--family linear')}."
        )
    values = [_as_in_data(number, origin) for number in numbers]
    names = _level_names(values, origin)

    warnings = origin.warnings + _rare_levels(names, np.bincount(codes, design.counts), origin)
    if origin.weights_count_cases and like_survey_weights(design.counts):
        warnings += (survey_weights_warning(),)
    coded = tuple(map(_storable, values))
    origin = replace(origin, outcomes=None, coded_levels=coded, warnings=warnings)
    family = family.with_levels(names, values, origin)
    return replace(design, y=codes.astype(float), origin=origin), family


def _as_in_data(number: float, origin: Origin) -> object:
    """Return the value in the user's data that `number`, a value of the response, stands for.

    `origin` records how the data were prepared. If it lists a categorical response's levels,
    `number` is a position among them. Otherwise it is the value itself, made an int if it is whole.
    """
    if origin.outcomes:
        return origin.outcomes[int(number)]
    return int(number) if number % 1 == 0 else float(number)


def _level_names(values: list[object], origin: Origin) -> tuple[Level, ...]:
    """Return a name for each of a categorical response's `values`: its value label, if it has one.

    The labels are those of an SPSS or similar file, as kept in `origin`, the record of how the data
    were prepared. If two levels would share a name, the values themselves are returned.
    """
    labels = {}
    if not origin.response.code:  # the response is a column as it stands
        labels = dict(origin.value_labels.get(origin.response.label, {}))
    names = tuple(_storable(labels.get(value, value)) for value in values)
    if len(set(map(str, names))) == len(names):
        return names
    return tuple(map(_storable, values))


def _storable(level: object) -> Level:
    """Return a categorical response's `level` as a plain number or string, to save as JSON."""
    if isinstance(level, np.generic):
        level = level.item()
    return level if isinstance(level, str | int | float) else str(level)


def _rare_levels(names: tuple[Level, ...], cases: Array, origin: Origin) -> tuple[str, ...]:
    """Return a tuple with one warning that lists the response's levels with under 10 cases.

    It is empty if there are none. `names` and `cases` have each level's name and count, and
    `origin`, the record of how the data were prepared, gives the response's name.
    """
    rare = [f"{name} ({count:g})" for name, count in zip(names, cases) if count < _FEW_CASES]
    if not rare:
        return ()
    return (
        f"Some levels of {origin.response.label} have under {_FEW_CASES} cases: "
        f"{listing(rare)}. Their estimates are rough, and classical tests can mislead. "
        "Merge each with a like level.",
    )
