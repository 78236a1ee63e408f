"""The levels of a categorical response: their order, and which is the event or the reference."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd
from patsy import Treatment

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels.design.coding.variables import Tally, Variable
from fdrmodels.design.data.table import Table
from fdrmodels.design.origin import Origin
from fdrmodels.design.response import ResponseForm


def with_outcomes(origin: Origin, tally: Tally, form: ResponseForm, table: Table) -> Origin:
    """Return a copy of `origin`, the description of the data, with the response's levels.

    The copy has the categorical response's levels in order, any reference level that the formula
    names, whether the order is meaningful, and the spellings that the second level has in the data.
    `tally` has the response's level counts, and `table` is the data. `form` is the kind of response
    that the model expects. Unless it expects many levels there must be two, and the second is then
    the event.

    Raises
    ------
    FDRModelsError
        If the response has several numeric columns, or a number of levels that does not suit.
    """
    response = tally.variable(origin.response, {})
    levels = response.levels
    takes_many = form is ResponseForm.LEVELS
    if levels is None:
        raise _unsuitable_response(origin, "several columns")
    if len(levels) == 1:  # perhaps because the rows with the other levels were dropped
        raise _unsuitable_response(origin, f"the levels {listing(levels)}", origin.loss)
    if not levels or (len(levels) > 2 and not takes_many):
        raise _unsuitable_response(origin, f"the levels {listing(levels)}")

    reference = _reference(response, tally)
    if not takes_many and reference == levels[1]:
        levels = levels[::-1]  # so that the event is the other level
    spellings = response.spellings or {}
    return replace(
        origin,
        outcomes=tuple(levels),
        reference=reference,
        events=spellings.get(levels[1], ()),
        ordered=_is_ordered(response, tally, table),
    )


def _unsuitable_response(origin: Origin, what: str, ending: str = "") -> FDRModelsError:
    """Return the error for a model's response that has `what`, such as "several columns".

    `origin`, the description of the data, supplies the response's name. `ending` is appended to the
    message.
    """
    return FDRModelsError(
        f"The response {origin.response.label} has {what}. It must be one numeric column, "
        "or have two levels for a logistic model, or more for ordinal and multinomial ones."
        + ending
    )


def _reference(response: Variable, tally: Tally) -> Hashable:
    """Return the response's reference level, as named by ``C(y, Treatment(...))``, or else None.

    `response` is the response with its levels and contrast matrix. `tally`, its summary over the
    rows, holds the contrast that the formula wrote. Any other contrast than Treatment raises an
    FDRModelsError.
    """
    if tally.coding is None or response.levels is None:
        return None
    contrast = tally.coding.contrast
    if contrast is None or contrast is Treatment:
        return None
    if not isinstance(contrast, Treatment):
        raise FDRModelsError(
            f"A response is not coded by contrasts, so take the contrast out of "
            f"{response.factor.label}. Treatment(...) may stay, to name its reference level."
        )
    is_all_zero = ~np.asarray(response.contrast).any(axis=1)
    return response.levels[int(is_all_zero.argmax())]


def _is_ordered(response: Variable, tally: Tally, table: Table) -> bool:
    """Test whether the levels of a categorical `response` have an order that means something.

    They have if they are numbers, if its column in `table`, the data, is an ordered categorical, or
    if the formula declares them, as in ``C(y, levels=[...])``. `tally`, the response's summary over
    the rows, records whether they were declared.
    """
    factor = response.factor
    column, _ = factor.sources[0]
    dtype = table.dtypes[column]
    if getattr(dtype, "ordered", False):
        return True
    if all(isinstance(level, Real | np.bool_) for level in response.levels or ()):
        return True
    if isinstance(dtype, pd.CategoricalDtype) and "levels" not in factor.code:
        return False  # the order is only that of an unordered categorical
    return bool(tally.coding and tally.coding.declared and factor.code)
