"""Turns a label into a name that can stand in a sentence, and a unit that can follow a number."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from fdrmodels._errors import joined
from fdrmodels.design.export.labels import Labeller
from fdrmodels.fitting.metadata import FitMetadata
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.document import Number
from fdrmodels.reporting.reports.content.numbers import as_given

LOG_OF_BASE = {"log": 1.0, "log2": math.log(2), "log10": math.log(10)}
_LOGGED = re.compile(r"(?:np\.)?(log|log2|log10)\((`[^`]*`|[\w.]+)\)")
_LIKE_A_YEAR = re.compile(r"(1,[5-9]|2,0)\d\d(\.\d+)?")
_BRACKETED_END = re.compile(r"(?P<name>.*\S) +[(\[](?:in )?(?P<unit>[^()\[\]]{1,24})[)\]]")
# Brackets also hold ranges and remarks, as in "Pain (0 to 10)" or "Pressure (seated)". So a unit
# must be one of these words or abbreviations, or have a sign such as that of "mg/dL".
_UNIT_WORDS = [
    "second",
    "minute",
    "hour",
    "day",
    "week",
    "month",
    "year",
    "decade",
    "dollar",
    "euro",
    "pound",
    "cent",
    "point",
    "gram",
    "kilogram",
    "ounce",
    "metre",
    "meter",
    "kilometre",
    "kilometer",
    "mile",
    "acre",
    "hectare",
    "litre",
    "liter",
    "degree",
    "beat",
]
_ABBREVIATIONS = [
    "ms",
    "s",
    "sec",
    "min",
    "h",
    "hr",
    "hrs",
    "yr",
    "yrs",
    "mg",
    "g",
    "kg",
    "t",
    "lb",
    "lbs",
    "oz",
    "mm",
    "cm",
    "m",
    "km",
    "in",
    "ft",
    "mi",
    "ha",
    "ml",
    "dl",
    "l",
    "mmhg",
    "kpa",
    "bpm",
    "kcal",
    "kj",
    "kw",
    "kwh",
    "hp",
    "mph",
    "mpg",
    "ppm",
    "ppb",
    "db",
    "hz",
    "usd",
    "eur",
    "gbp",
    "sd",
    "iu",
    "percent",
    "feet",
    "inches",
]
_UNIT_SIGNS = re.compile(r"[%$€£¥°²³]|^[µμ]|^(sq\.?|square) |^\w{1,5}/\w{1,3}$|\w per \w")
_YES_OR_NO = re.compile(r"(yes|y|true)/(no|n|false)|(no|n|false)/(yes|y|true)|m/f|f/m", re.I)
_SINGULARS = {"feet": "foot", "inches": "inch", **{f"{word}s": word for word in _UNIT_WORDS}}
# A label that would blur into the sentence around it: a question, a list, or a long phrase.
_NEEDS_QUOTES = re.compile(r"[?!;:]|, |\.$| (and|or) |(\S+ ){6}")


class Name(NamedTuple):
    """What a reader calls a variable, and its unit: "Systolic BP" and "mmHg". A unit may be ""."""

    text: str
    unit: str = ""

    @classmethod
    def of(cls, label: str) -> Name:
        """Split a `label` such as "Systolic BP (mmHg)" into its name and any unit at its end."""
        match = _BRACKETED_END.fullmatch(label)
        if match and _is_unit(match["unit"]):
            return cls(match["name"], match["unit"])
        return cls(label)

    @property
    def in_prose(self) -> str:
        """The name as it stands in a sentence, in quotation marks if it is a question or a list."""
        return quoted(self.text)

    @property
    def in_table(self) -> str:
        """The name and any unit as they head a row of descriptive figures: "Age, years"."""
        return followed_by(self.text, self.unit)

    def figure(self, number: str) -> str:
        """Return a formatted `number`, with no comma if it looks like a year such as 1990."""
        if self.unit or not _LIKE_A_YEAR.fullmatch(number):
            return number
        if isinstance(number, Number):
            return Number(number.replace(",", ""), number.value)
        return number.replace(",", "")

    def amount(self, number: str) -> str:
        """Return a formatted `number` with this variable's unit, as in "140 mmHg" or "12%"."""
        if self.unit == "%":
            return f"{number}%"
        unit = _singular(self.unit) if number == "1" else self.unit
        return f"{self.figure(number)} {unit}".strip()

    def moment(self, time: float) -> str:
        """Return a `time` in this variable's unit, as "5 years"; or "time 5" if it has none."""
        return self.amount(as_given(time)) if self.unit else f"time {as_given(time)}"

    def per(self, step: float) -> str:
        """Return words for a rise of `step` in this variable: "per year", or "per 10 units"."""
        unit = self.unit or "units"
        if unit in ("%", "percent"):
            unit = "percentage points"
        if step == 1:
            return f"per {_singular(unit)}"
        return f"per {step:,.10g} {unit}"


def _is_unit(text: str) -> bool:
    """Test whether `text`, from the brackets at the end of a label, is a unit of measurement."""
    if _YES_OR_NO.fullmatch(text):
        return False
    word = text.lower()
    is_known = word in _ABBREVIATIONS or word.removesuffix("s") in _UNIT_WORDS
    return is_known or bool(_UNIT_SIGNS.search(text))


def _singular(unit: str) -> str:
    """Return a `unit` as it follows "per" or "1": "year" for "years", but "mmHg" as it is."""
    singulars = {**_SINGULARS, "units": "unit"}
    return " ".join(singulars.get(word, word) for word in unit.split(" "))


def followed_by(label: str, words: str) -> str:
    """Join a row's `label` and any `words` after it, with a comma unless it ends as a question."""
    separator = " " if label.endswith(("?", ":")) else ", "
    return separator.join(filter(None, [label, words]))


def level_in_prose(label: str) -> str:
    """Return the `label` of a category as it stands in a sentence: always in quotation marks."""
    return f"“{label}”"


def quoted(name: str) -> str:
    """Return a `name` in quotation marks if a sentence would otherwise be hard to read."""
    if _NEEDS_QUOTES.search(name):
        return f"“{name}”"
    return name


def without_units(about: FitMetadata) -> Labeller:
    """Return the object that names the terms of the fit `about`, with no units in their labels."""
    labels = {column: Name.of(label).text for column, label in about.variable_labels.items()}
    return Labeller(labels, about.value_labels)


def term_in_prose(about: FitMetadata, term: str) -> str:
    """Return a sentence's name for `term`, which is spelt as in the formula of the fit `about`."""
    return " × ".join(map(quoted, without_units(about).term(term).split(" × ")))


def terms_in_prose(about: FitMetadata, terms: Iterable[str]) -> str:
    """List some `terms` of the fit `about` by their names, as in "Age, Sex and Age × Sex"."""
    return joined([term_in_prose(about, term) for term in terms])


def response_name(about: FitMetadata) -> Name:
    """Return the name and unit of the response of the fit `about`, with any function of it."""
    name = Name.of(about.labeller.factor(about.response))
    if name.unit:
        return name
    return Name(without_units(about).factor(about.response))


def log_of_base(record: Record) -> float:
    """Return ln(base) if the model `record` is a linear one of a logarithm, and otherwise 0."""
    logged = _LOGGED.fullmatch(record.about.response)
    if logged and "partial_residuals" in record.family.offers:
        return LOG_OF_BASE[logged[1]]
    return 0.0


def outcome_name(record: Record) -> Name:
    """Return the name of what the model `record` is about: for a linear model of log(y), y."""
    logged = _LOGGED.fullmatch(record.about.response)
    if logged and log_of_base(record):
        return Name.of(record.about.labeller.name(logged[2].strip("`")))
    return response_name(record.about)
