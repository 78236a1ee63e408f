"""Numbers as a journal prints them.

Most functions here return a `Number`: text that remembers its exact value, for a workbook.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

from fdrmodels._numbers import count
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.hypotheses import JointTest
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.document import Number, TextTable
from fdrmodels.reporting.reports.blocks import italic

_MOST_DECIMALS = 8
_LARGEST_WITHOUT_EXPONENT = 1e10
_NEGLIGIBLE_ERROR = 1e-10  # as a share of the estimate, as in a perfect fit
_SMALL_NUMBERS = ["no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
# Letters that are statistical symbols, as in "n = 442", "p-value" or "Largest D".
_SYMBOLS = re.compile(r"\b([nmqCcp](?= = )|[pF](?=-to-|-value)|^d$|(?<=^Largest )D)")


class CoefficientRow(Protocol):
    """A row of the data frame that `coefficients()` gives, with its columns as attributes.

    Attributes
    ----------
    label
        The coefficient's name for a reader.
    coef, std_err, lower, upper, pvalue
        The estimate, its standard error, its confidence limits and its p-value.
    beta, vif
        The standardised coefficient, and the variance inflation factor.
    ratio, ratio_lower, ratio_upper
        The exponential of the estimate, and its limits. Only in models with odds or other ratios.
    fmi
        The fraction of missing information. Only in a model pooled over imputations.
    """

    label: str
    coef: float
    std_err: float
    lower: float
    upper: float
    pvalue: float
    beta: float
    vif: float
    ratio: float
    ratio_lower: float
    ratio_upper: float
    fmi: float


def decimals_for(error: float, value: float, digits: int | None) -> int:
    """Return the number of decimals with which to print an estimate, `value`.

    They are `digits`, if the user gave that. Otherwise they are enough for two significant digits
    of the standard `error`; or, if that is missing or negligible, for three of the estimate.
    """
    if digits is not None:
        return digits
    has_error = _NEGLIGIBLE_ERROR * abs(value) < error < math.inf
    size = error if has_error else abs(value) / 10
    if 0 < size < math.inf:
        return max(1 - math.floor(math.log10(size)), 0)
    return 2


def common_decimals(record: Record) -> int | None:
    """Return one number of decimals with which to print all the slopes of the model `record`.

    It shows two significant digits of every standard error; but a model with odds or other ratios
    gets 2 or 3. The result is None if no slope has a standard error, if their needs differ by more
    than 2 decimals, or if any needs more than 4.
    """
    errors = record.estimates.bse[record.final.first_slope :]
    needs = [decimals_for(error, 0, None) for error in errors if 0 < error < math.inf]
    if not needs or max(needs) - min(needs) > 2 or max(needs) > 4:
        return None
    if record.family.wording.ratio:
        return min(max(*needs, 2), 3)
    return max(needs)


def digits_or_common(record: Record, digits: int | None) -> int | None:
    """Return `digits`, the decimals that the user asked for, or a default if that is None.

    The default is one number that suits the standard errors of all the slopes of the fitted model
    `record`. None means that no one number does, so that each estimate is to have its own.
    """
    if digits is not None:
        return digits
    return common_decimals(record)


def fixed(value: float, decimals: int = 2) -> str:
    """Format a number with this many decimals, commas between thousands, and a true minus sign.

    A huge number, or one that needs over 8 decimals, gets an exponent. NaN gives "".
    """
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if decimals > _MOST_DECIMALS or abs(value) >= _LARGEST_WITHOUT_EXPONENT:
        return Number(f"{value:.2E}".replace("-", "−"), value)
    rounded = round(value, decimals) + 0.0  # the addition turns -0.0 into 0.0
    return Number(f"{rounded:,.{decimals}f}".replace("-", "−"), value)


def bounded(value: float, decimals: int = 3) -> str:
    """Format a `value` that cannot pass 1, such as R², with no 0 before its point: ".518".

    It has this many `decimals`. NaN gives "".
    """
    text = fixed(value, decimals)
    if abs(value) < 1:
        return Number(text.replace("0.", ".", 1), value)
    return text


def whole(value: float) -> str:
    """Format `value`, a count that weights can make fractional, as text. NaN gives ""."""
    if math.isnan(value):
        return ""
    return Number(count(value), value)


def as_given(value: float) -> str:
    """Format a `value` of a variable: whole if it is so or large, and else to 3 or 4 digits."""
    if float(value).is_integer() or abs(value) >= 1000:
        return fixed(value, 0)
    decimals = max(2 - math.floor(math.log10(abs(value))), 1)
    if decimals > _MOST_DECIMALS:
        return fixed(value, decimals)
    return fixed(value, decimals).rstrip("0").rstrip(".")


def in_words(number: int) -> str:
    """Spell out a whole `number` under ten, as prose does: "two", but "12"."""
    return _SMALL_NUMBERS[number] if number < len(_SMALL_NUMBERS) else f"{number:,}"


def percent(share: float, least_decimals: int = 0) -> str:
    """Format a `share` of 1 in percent, with no sign: whole, unless that would be 0 or 100."""
    decimals = least_decimals
    while 0 < share < 1 and round(100 * share, decimals) in (0, 100) and decimals < 3:
        decimals += 1
    return fixed(100 * share, decimals)


def percents(shares: Sequence[float]) -> list[str]:
    """Format `shares` of 1 as "16%" and "20%", with a decimal if they would look equal."""
    look_equal = len({percent(share) for share in shares}) < len(shares)
    return [f"{percent(share, int(look_equal))}%" for share in shares]


def pvalue(p: float, decimals: int = 3) -> str:
    """Format a p-value as ".032"; or, beyond what its decimals show, as "< .001" or "> .999"."""
    least = 10.0**-decimals
    if p < least:
        return Number(f"< {bounded(least, decimals)}", p)
    if p > 1 - least:
        return Number(f"> {bounded(1 - least, decimals)}", p)
    return bounded(p, decimals)


def short_pvalue(p: float) -> str:
    """Format a p-value for the main part: ".65" from .10 up, and otherwise as `pvalue` does."""
    return pvalue(p, 2 if p >= 0.0995 else 3)


def p_is(p: float) -> str:
    """Format a p-value for a sentence, as ``p = .032`` or ``p < .001``; or "" for NaN."""
    text = short_pvalue(p)
    if not text:
        return ""
    if text[0] in "<>":
        return f"{italic('p')} {text}"
    return f"{italic('p')} = {text}"


def stated(test: JointTest) -> str:
    """Format an F or chi-square `test` for a sentence: ``Wald F(2, 97) = 5.31, p = .006``."""
    dfs = [count(df).replace(",", "") for df in (test.df, test.df_den) if math.isfinite(df)]
    symbol = italic("F") if len(dfs) == 2 else "χ²"
    name = f"{test.kind} {symbol}({', '.join(dfs)})".strip()
    return f"{name} = {fixed(test.statistic)}, {p_is(test.pvalue)}"


def with_limits(row: CoefficientRow, digits: int | None) -> list[str]:
    """Return an estimate and its lower and upper confidence limits, as three strings.

    `row` holds them, with the standard error. They have `digits` decimals; or, if that is None,
    enough for two significant digits of that error.
    """
    decimals = decimals_for(row.std_err, row.coef, digits)
    return _three_cells(row.coef, [row.coef, row.lower, row.upper], decimals)


def estimate(row: CoefficientRow, as_ratio: bool, digits: int | None) -> list[str]:
    """Return a coefficient, or with `as_ratio` its exponential, and its limits, as 3 strings.

    `row` is its row in the model's table of coefficients. They have `digits` decimals. If that is
    None they have enough for two significant digits of the standard error, and a ratio under 100
    has at least 2.
    """
    if not as_ratio:
        return with_limits(row, digits)
    decimals = decimals_for(row.std_err * row.ratio, row.ratio, digits)
    if digits is None and row.ratio < 100:
        decimals = max(decimals, 2)
    return _three_cells(row.coef, [row.ratio, row.ratio_lower, row.ratio_upper], decimals)


def _three_cells(coef: float, values: list[float], decimals: int) -> list[str]:
    """Format `values`, an estimate and its two limits, as three strings with these `decimals`.

    The estimate is the coefficient `coef`, or its exponential. If the coefficient is NaN the
    strings are "Not estimable" and two blanks. If it is infinite, its exponential is exactly 0 or
    infinity, and so has no decimals.
    """
    if math.isnan(coef):
        return ["Not estimable", "", ""]
    if math.isinf(coef):
        decimals = 0
    return [fixed(value, decimals) for value in values]


def standard_errors(estimates: Estimates) -> list[str]:
    """Return a list of one sentence on how a fitted model's standard errors were found.

    `estimates` holds its coefficients and their kind of covariance, such as robust or design-based,
    or says that the intervals are Firth's. The list is empty for the classical kind.
    """
    kind = estimates.cov_type
    if estimates.profile:
        return ["Intervals and p-values come from the profile of Firth's penalised likelihood."]
    if kind == "survey":
        return ["Standard errors are design-based, by linearisation."]
    if kind == "cluster" and estimates.dfs is not None:
        return [
            "Standard errors are cluster-robust (jackknife), and each test has its own degrees of "
            "freedom."
        ]
    if kind == "nonrobust":
        return []
    return [f"Standard errors are robust ({kind})."]


def symbols(text: str) -> str:
    """Return `text`, such as "pseudo-R²", with the R of R² marked as italic for a report."""
    return text.replace("R²", f"{italic('R')}²")


def with_symbols(text: str) -> str:
    """Return a report's `text` with statistical symbols, such as n and p, marked as italic."""
    return _SYMBOLS.sub(lambda symbol: italic(symbol[0]), text)


def with_true_minus(table: TextTable) -> TextTable:
    """Return a `table` that was made for a terminal, with a minus sign for each number's hyphen."""

    def typeset(cell: str) -> str:
        """Return a `cell` with a true minus sign, if it is a number."""
        return Number(cell.replace("-", "−"), cell.value) if isinstance(cell, Number) else cell

    return replace(table, rows=[list(map(typeset, row)) for row in table.rows])
