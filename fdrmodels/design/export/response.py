"""A fitted model's response and roles, frozen so that they can be read from new rows."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._types import Array
from fdrmodels.design.coding.factors import Factor, Levels, canonical
from fdrmodels.design.origin import Origin

_AS_NUMBERS = {"True": "1", "False": "0"}


@dataclass(frozen=True)
class FinalResponse:
    """How to read, from any rows, the response that a model predicts and the roles that go with it.

    Attributes
    ----------
    factor
        How the response is computed from the data.
    levels
        The values of the response that the model codes as 0, 1 and so on; or none, if it takes the
        response as it stands. A model file of format 1 to 3 names only a binary response's event,
        and the other level is then None.
    computed
        The factors behind each role that is an expression, or that joins several columns.
    censored_code
        The status of a censored time in the data that was fitted: 0, or 1 if an event was 2.
    """

    factor: Factor
    levels: Sequence[Hashable]
    computed: Mapping[str, Sequence[Factor]]
    censored_code: int = 0

    @classmethod
    def of(cls, origin: Origin) -> FinalResponse:
        """Return the response of the data that `origin` describes."""
        levels = origin.outcomes or origin.coded_levels
        return cls(origin.response, tuple(levels), origin.computed, origin.censored_code)

    def codes(self, values: Levels, value_labels: Mapping[Hashable, str]) -> Array:
        """Return the model's code for each row of a categorical response, whose `values` are given.

        The code is NaN for a missing value, and for a level that the model has not seen. A value
        also matches a level that is its label in `value_labels`.
        """
        places = {_spelling(level): place for place, level in enumerate(self.levels)}
        codes = []
        for level in values.levels:
            by_label = places.get(_spelling(value_labels.get(level, level)), np.nan)
            codes.append(places.get(_spelling(level), by_label))
        if self.levels[0] is None:
            self._check_one_other_level(values, codes)
            codes = [code if code == 1 else 0 for code in codes]
        return np.array([*codes, np.nan])[values.codes]

    def _check_one_other_level(self, values: Levels, codes: Sequence[float]) -> None:
        """Raise an FDRModelsError if a binary response has several `values` beside the event.

        `codes` has 1 for each of its levels that is the event.
        """
        used = np.unique(values.codes[values.codes >= 0])
        others = [repr(values.levels[place]) for place in used if codes[place] != 1]
        if len(others) > 1:
            raise FDRModelsError(
                f"The response {self.factor.label} has the values {listing(others)}, and the "
                f"model's event is {self.levels[1]!r}. Recode it to that and one other value."
            )


def _spelling(level: Hashable) -> str:
    """Return the text by which a response's `level` is matched, so that 1, 1.0 and True agree."""
    if isinstance(level, float) and level.is_integer():
        level = int(level)
    text = str(canonical(level))
    return _AS_NUMBERS.get(text, text)
