"""The scale on which a report states effects: as ratios, as percents, or as they are."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fdrmodels._types import Array
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.document import Figures, Number
from fdrmodels.reporting.reports.blocks import italic
from fdrmodels.reporting.reports.content.numbers import decimals_for, digits_or_common, fixed
from fdrmodels.reporting.reports.facts.contrasts import Estimate
from fdrmodels.reporting.reports.facts.names import log_of_base

_MOST_DECIMALS = 5
# Beyond these, a ratio and each of its limits get decimals of their own.
_LEAST_RATIO = 0.02
_LARGEST_WITH_DECIMALS = 100
_MOST_DIGITS_IN_FULL = 5  # before or after the point; beyond that, a ratio gets an exponent


@dataclass(frozen=True)
class Scale:
    """Prints the effects of one fitted model. Its prose and its Table 2 share one of these.

    Attributes
    ----------
    ratio
        The abbreviation of the model's ratio, such as "OR"; or "" if it has none.
    log_of_base
        For a linear model of a logarithm, whose effects are percents, ln(base). Otherwise 0.
    sign
        1; or -1 if a positive coefficient lowers the outcome, as under an inverse link.
    digits
        The decimals that the user asked for, if any.
    coefficient_digits
        The decimals of a plain coefficient, or None if each is to suit its own standard error.
    """

    ratio: str
    log_of_base: float
    sign: float
    digits: int | None
    coefficient_digits: int | None

    @classmethod
    def of(cls, record: Record, digits: int | None) -> Scale:
        """Return the scale of the fitted model `record`, with the user's `digits` or None."""
        family = record.family
        sign = 1.0
        if not family.wording.ratio and "levels" not in family.offers:
            low, high = family.prediction.scales["mean"](np.array([0.5, 0.6]))
            sign = float(np.sign(high - low))
        common = digits_or_common(record, digits)
        if digits is None and common == 4 and np.nanmin(record.estimates.bse) >= 0.002:
            common = 3  # as a journal would print them, since no error then rounds to nothing
        return cls(family.wording.symbol, log_of_base(record), sign, digits, common)

    @property
    def multiplies(self) -> bool:
        """Whether effects are ratios or percents, and not differences."""
        return bool(self.ratio or self.log_of_base)

    @property
    def noun(self) -> str:
        """What a sentence calls an effect: "the OR", "the difference", or "B"."""
        if self.multiplies:
            return f"the {self.ratio or 'difference'}"
        return italic("B")

    @property
    def prefix(self) -> str:
        """What stands before an effect in brackets: "OR ", "difference " or "B = "."""
        if self.multiplies:
            return f"{self.ratio or 'difference'} "
        return f"{italic('B')} = "

    def direction(self, coef: float) -> str:
        """Return "higher" or "lower": what the effect `coef` makes of the outcome."""
        return "higher" if self.sign * coef > 0 else "lower"

    def coefficient(self, estimate: Estimate) -> list[str]:
        """Format an `estimate` as it is: its value, its standard error and its two limits."""
        decimals = decimals_for(estimate.std_err, estimate.coef, self.coefficient_digits)
        return [fixed(value, decimals) for value in estimate[:4]]

    def figures(self, estimate: Estimate) -> list[str]:
        """Format an `estimate` and its two limits on this scale. What is missing is ""."""
        if not self.multiplies:
            value, _, lower, upper = self.coefficient(estimate)
            return [value, lower, upper]
        values = np.array([estimate.coef, estimate.lower, estimate.upper])
        with np.errstate(over="ignore"):
            values = np.exp(values) if self.ratio else 100 * np.expm1(self.log_of_base * values)
        is_moderate = _LEAST_RATIO <= values[0] < _LARGEST_WITH_DECIMALS and not (
            values[1] < _LEAST_RATIO / 2 or values[2] >= _LARGEST_WITH_DECIMALS
        )
        if self.ratio and self.digits is None and math.isfinite(estimate.coef) and not is_moderate:
            return [_ratio(value) for value in (estimate.coef, estimate.lower, estimate.upper)]
        decimals = self.digits
        if decimals is None:
            decimals = self._decimals(values)
        if math.isinf(estimate.coef):
            decimals = 0
        return [fixed(value, decimals) for value in values]

    def _decimals(self, values: Array) -> int:
        """Return the decimals for a ratio or a percent and its limits, the three `values`.

        A ratio has two, and a percent one. There are more if two of the figures would otherwise
        look equal, or if a limit would seem to be exactly "no effect".
        """
        decimals, no_effect = (2, 1.0) if self.ratio else (1, 0.0)
        if abs(values[0]) >= _LARGEST_WITH_DECIMALS:
            decimals = 0
        finite = values[np.isfinite(values)]
        while decimals < _MOST_DECIMALS:
            rounded = finite.round(decimals)
            if len(set(rounded)) == len(finite) and no_effect not in rounded[1:]:
                break
            decimals += 1
        return decimals

    def cell(self, estimate: Estimate) -> str:
        """Format an `estimate` for a table, as "1.17 (1.08 to 1.27)"."""
        value, lower, upper = self.figures(estimate)
        if not lower:
            return value
        return Figures.of("{} ({} to {})", Estimate=value, Lower=lower, Upper=upper)

    def value(self, estimate: Estimate) -> str:
        """Format the value of an `estimate` for a sentence: "1.17", or "3.5%"."""
        return self._with_sign(self.figures(estimate)[0])

    def limits(self, estimate: Estimate) -> str:
        """Format the limits of an `estimate` for a sentence: "1.08 to 1.27", or else ""."""
        _, lower, upper = self.figures(estimate)
        if not lower:
            return ""
        return f"{self._with_sign(lower)} to {self._with_sign(upper)}"

    def _with_sign(self, figure: str) -> str:
        """Return a formatted `figure` with a percent sign, if this scale is one of percents."""
        return f"{figure}%" if self.log_of_base else figure


def _ratio(log_ratio: float) -> str:
    """Format a ratio that may be very large or very small, from its logarithm. NaN gives "".

    It keeps at least two significant digits, so that a finite one never looks like 0 or infinity.
    """
    with np.errstate(over="ignore"):
        ratio = float(np.exp(log_ratio))
    if not math.isfinite(log_ratio):
        return fixed(ratio, 0)
    exponent = math.floor(log_ratio / math.log(10))
    if abs(exponent) > _MOST_DIGITS_IN_FULL:
        mantissa = math.exp(log_ratio - exponent * math.log(10))
        return Number(f"{mantissa:.2f}E{exponent:+03d}".replace("-", "−"), ratio)
    return fixed(ratio, 0 if ratio >= _LARGEST_WITH_DECIMALS else max(1 - exponent, 2))
