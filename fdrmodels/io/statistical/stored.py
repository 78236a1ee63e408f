"""What the readers of SPSS, Stata and SAS files hand over, before any value is converted."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import pandas as pd

if TYPE_CHECKING:
    from pyreadstat import metadata_container

Code: TypeAlias = str | float  # a stored value of a text variable, or of a numeric one
MissingCodes: TypeAlias = dict[str, list[list[Code]]]  # {variable: [[low, high], ...]}


class StoredCases(NamedTuple):
    """The contents of an SPSS, Stata or SAS file, as they are stored.

    Attributes
    ----------
    frame
        The cases. Dates are still numbers, and user-missing codes are still values.
    metadata
        What pyreadstat reports of the variables: their labels, types and display formats.
    missing_codes
        For each variable that has user-missing codes, their ranges as [low, high]. A single code
        is both ends of its range.
    weight
        The name of SPSS's weight variable, or None.
    """

    frame: pd.DataFrame
    metadata: metadata_container
    missing_codes: MissingCodes
    weight: str | None
