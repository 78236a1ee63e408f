"""Formats numbers as a summary prints them."""

import math

_SMALLEST_PVALUE_SHOWN = 1e-300


def number(value: float, digits: int = 4) -> str:
    """Return a number as text with at least `digits` significant digits, or "" for NaN.

    Sizes under 0.001, and from ten million up, are in scientific notation.
    """
    if math.isnan(value):
        return ""
    if value == 0 or math.isinf(value):
        return f"{value + 0:g}"  # adding 0 turns -0.0 into 0.0
    if not 1e-3 <= abs(value) < 1e7:
        return f"{value:.{digits - 1}e}"
    exponent = math.floor(math.log10(abs(value)))
    decimals = max(digits - 1 - exponent, 0)
    return f"{value:.{decimals}f}"


def probability(value: float) -> str:
    """Return a p-value as text that is never rounded to zero, or "" for NaN.

    It has three significant digits, or two in scientific notation if it is under 0.0001. The very
    smallest are shown as "<1e-300".
    """
    if math.isnan(value):
        return ""
    if value < _SMALLEST_PVALUE_SHOWN:
        return "<1e-300"
    if value < 1e-4:
        return f"{value:.1e}"
    return f"{value:#.3g}"


def count(value: float) -> str:
    """Return a number of cases as text, with commas between the thousands.

    Weights can make the number fractional, and then it has two decimals.
    """
    if float(value).is_integer():
        return f"{value:,.0f}"
    return f"{value:,.2f}"
