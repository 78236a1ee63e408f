"""What reading new rows must know of a fitted model, and what its steps share."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from fdrmodels._types import Array
from fdrmodels.design.export.final import FinalDesign
from fdrmodels.design.export.response import FinalResponse

Lost = dict[str, Array]  # for each reason to leave rows out, a mask of those rows


@dataclass(frozen=True)
class FittedModel:
    """What reading new rows needs to know of a fitted model.

    Attributes
    ----------
    final, response
        How its columns and its response are computed.
    roles
        The column or expression behind each of its roles, or None for one given as an array.
    moments
        The mean and SD that each of its numeric variables had in fitting, by label.
    strata
        If not None, a row can be scored only if it is in one of the strata with these names.
    """

    final: FinalDesign
    response: FinalResponse
    roles: Mapping[str, str | None]
    moments: Mapping[str, Sequence[float]]
    strata: Collection[str] | None = None
