"""Checking, recoding and tallying a GLM's response, which can be done a partition at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.glm.family import GLMFamily
from fdrmodels.families.input_checks import check_values, require_numbers


@dataclass(frozen=True)
class ResponseTally:
    """The range and the sums of a response on some rows. The tallies of partitions add up.

    Attributes
    ----------
    values : array
        The least and the greatest value, with one between them if there is one. That is enough
        to tell whether the response is constant, or binary.
    sums : array (3,)
        The weighted sums of y, of 1 - y and of the offset.
    unweighted_events : float
        The sum of y over the cases, with no weights but frequencies.
    """

    values: Array
    sums: Array
    unweighted_events: float

    @classmethod
    def of(cls, design: Design) -> ResponseTally:
        """Summarise the response y of the data `design`: its range, and some weighted sums.

        The result has y's least and greatest value, with one between them if there is one, and the
        weighted sums of y, 1 - y and the offset.
        """
        y = design.y
        sums = np.array([y, 1 - y, design.offset]) @ design.weights_or_ones
        return cls(_telling_values(y), sums, float(y @ design.counts))

    def __add__(self, other: ResponseTally) -> ResponseTally:
        values = _telling_values(np.append(self.values, other.values))
        events = self.unweighted_events + other.unweighted_events
        return ResponseTally(values, self.sums + other.sums, events)

    @property
    def events(self) -> float:
        """The weighted sum of the response: for a binary response, the number of events."""
        return float(self.sums[0])

    @property
    def non_events(self) -> float:
        """The weighted sum of 1 less the response: if it is binary, the cases with no event."""
        return float(self.sums[1])

    @property
    def means(self) -> tuple[float, float]:
        """The weighted mean of the response, and that of the offset."""
        response, _, offset = self.sums / self.sums[:2].sum()
        return response, offset


def _telling_values(y: Array) -> Array:
    """Return the least and the greatest of some values, and one between them if there is one."""
    low, high = y.min(), y.max()
    between = y[np.argmax((y > low) & (y < high))]
    return np.unique([low, between, high])


def as_events(tally: ResponseTally, design: Design) -> Design:
    """Return the data `design` with a response of two codes, such as 1 and 2, recoded as 0 and 1.

    The higher code is the event. `tally` has the response's range over all the rows, of which
    `design` may be one Dask partition. A constant response becomes 0, to be refused later. Any
    other that already lies between 0 and 1, or has more than two values, is left as it is.
    """
    low, high = float(tally.values[0]), float(tally.values[-1])
    if low == high:
        return replace(design, y=np.zeros(len(design)))  # refused later, as constant
    if (low >= 0 and high <= 1) or len(tally.values) > 2:
        return design
    outcomes = tuple(int(code) if code.is_integer() else code for code in (low, high))
    origin = replace(design.origin, outcomes=outcomes)
    return replace(design, y=1.0 * (design.y == high), origin=origin)


def checked_tally(family: GLMFamily, design: Design) -> ResponseTally:
    """Check the response y of the data `design`, and return its range and some weighted sums.

    The sums are of y, 1 - y and the offset. Raises an FDRModelsError if the response or the
    exposure does not suit `family`, the GLM's distribution and link.
    """
    y, label, name = design.y, design.origin.response.label, family.distribution
    if family.binary:
        _check_shares(family, design)
    else:
        require_numbers(design, family.title.lower())
    if name in ("Gamma", "InverseGaussian"):
        check_values(design, label, y, y > 0, f"positive for the {name} family")
    elif name != "Gaussian":
        check_values(design, label, y, y >= 0, f"0 or more for the {name} family")

    exposure = design.roles.get("exposure")
    if exposure is not None:
        check_values(design, "exposure", exposure, exposure > 0, "positive")
        if family.link_name != "Log":
            raise FDRModelsError(
                f"exposure needs the log link. Use {kw('offset')} with other links."
            )
    return ResponseTally.of(design)


def _check_shares(family: GLMFamily, design: Design) -> None:
    """Raise an error unless the binomial response in the data `design` is 0, 1 or a proportion.

    A proportion is allowed only if the weights give the trials, or if `family`, the kind of GLM, is
    quasi-binomial.
    """
    y = design.y
    good = (y >= 0) & (y <= 1)
    if family.quasi:
        wanted = "between 0 and 1"
    else:
        wanted = f"0 or 1, or a share of the trials given as {kw('weights')}"
        if "weights" not in design.origin.roles:
            good &= np.isin(y, (0, 1))
    check_values(design, design.origin.response.label, y, good, wanted)
