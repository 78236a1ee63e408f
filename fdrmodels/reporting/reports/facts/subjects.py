"""A model's variables as a reader sees them, and the values at which a report compares each.

A *subject* is one variable of the data with all its codings. So x, its square and its spline are
one subject, and a factor is the same subject whatever its contrasts.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.coding.variables import Variable
from fdrmodels.design.export.labels import is_as_it_stands
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.reports.content.numbers import as_given
from fdrmodels.reporting.reports.facts.cases import CodingKey, FittedCases, key_of, rows_at
from fdrmodels.reporting.reports.facts.names import LOG_OF_BASE, Name, level_in_prose, without_units

_LOGARITHM = re.compile(r"(?:np\.)?(log|log2|log10)\(_c0\)")
# A low and a high value are the quartiles; or, if those are equal, the first pair that differ.
_TAILS = (0.25, 0.1, 0.05, 0.01, 0.0)
# A curve's shape is read between these quantiles, since its far ends rest on few cases.
_COURSE = np.linspace(0.025, 0.975, 381)
_SPAN = 13  # values over a curve's whole range, at which it is tabulated
_PLAIN_SDS = (0.2, 7)  # a ratio is given for one unit of a variable with an SD in this range
_PLAIN_SDS_OF_DIFFERENCE = (0.02, 70)


class Form(Enum):
    """How a subject enters the model, which decides what can be said of it.

    LEVELS is a factor, or a number with two values. LINE is a number with one slope. CURVE is a
    number with a spline, a power or a transformation. OPAQUE has several coefficients and no known
    values to compare, as a spline has in a saved model.
    """

    LEVELS = auto()
    LINE = auto()
    CURVE = auto()
    OPAQUE = auto()


class Setting(NamedTuple):
    """One value of a subject.

    Attributes
    ----------
    label
        The value in words, such as "Female" or "140 mmHg".
    codes
        For each of the subject's codings, the values that its own columns then have.
    value
        The value as a number, or NaN for a level.
    cases
        For a level, the number of cases at it; NaN if that is not known.
    """

    label: str
    codes: Mapping[CodingKey, Array]
    value: float = math.nan
    cases: float = math.nan


class ValuePair(NamedTuple):
    """A change in a subject from `before` to `after`, with `words` such as "per 10 years"."""

    words: str
    before: Setting
    after: Setting


@dataclass(frozen=True, eq=False)
class Subject:
    """One variable of the data, with the values at which a report speaks of it.

    Attributes
    ----------
    name
        Its name and unit.
    variables
        Its codings in the model, such as x and ``curve(x)``.
    form
        How it enters the model.
    comparisons
        The changes whose effects are estimated: each level against the reference, one step along a
        line, or the move between a curve's low and high values.
    settings
        Its levels, or a low and a high value. Risks and simple slopes are stated there.
    at_quartiles
        Whether the low and high values are its quartiles.
    course
        For a curve, values in rising order over the central 95% of the cases.
    span
        For a curve, values spread about evenly over its whole range, if that is known.
    """

    name: Name
    variables: Sequence[Variable]
    form: Form
    comparisons: Sequence[ValuePair] = ()
    settings: Sequence[Setting] = ()
    at_quartiles: bool = False
    course: Sequence[Setting] = field(default=(), repr=False)
    span: Sequence[Setting] = ()

    @property
    def columns(self) -> list[str]:
        """The names of the data's columns that this subject is computed from."""
        sources = [source for variable in self.variables for source in variable.factor.sources]
        return list(dict.fromkeys(name for name, _ in sources))

    def where(self, setting: Setting) -> str:
        """Return a table's words for one of the settings: "for Female", or "at 140 mmHg"."""
        return f"{'for' if self.form is Form.LEVELS else 'at'} {setting.label}"

    def in_prose(self, setting: Setting) -> str:
        """Return one of this subject's settings as it stands in a sentence."""
        return level_in_prose(setting.label) if self.form is Form.LEVELS else setting.label

    def has(self, variable: Variable) -> bool:
        """Test whether a coded `variable` of the model is one of this subject's codings."""
        return any(variable is own for own in self.variables)


def subjects_of(record: Record, cases: FittedCases | None, as_ratios: bool) -> list[Subject]:
    """Return the variables of the fitted model `record` as a reader sees them.

    `cases` are its rows, or None if they are not at hand. `as_ratios` says that effects will be
    stated as ratios or percents, for which a step of one unit is more often too small.
    """
    reader = _SubjectReader(record, cases, as_ratios)
    return [reader.subject(group) for group in _grouped(record.final.layout.variables)]


def _grouped(variables: Sequence[Variable]) -> Iterator[list[Variable]]:
    """Yield the model's coded `variables` in groups, each of which must change together.

    All the functions of one numeric column are a group, unless that column is itself a factor. Any
    other variable is grouped only with its own second codings.
    """
    factor_columns = {
        variable.factor.sources[0]
        for variable in variables
        if variable.levels is not None and is_as_it_stands(variable)
    }
    groups: dict[object, list[Variable]] = {}
    for variable in variables:
        by_column = _is_of_one_number(variable) and variable.factor.sources[0] not in factor_columns
        key = variable.factor.sources if by_column else variable.factor.label
        groups.setdefault(key, []).append(variable)
    yield from groups.values()


def _is_of_one_number(variable: Variable) -> bool:
    """Test whether a `variable`'s value in a row depends only on one number in that row."""
    factor = variable.factor
    return [kind for _, kind in factor.sources] == ["number"] and not factor.whole_column


class _Scale(NamedTuple):
    """Values of a number to speak of: a `low` and a `high` one, with its `sd`.

    The other attributes are those of `Subject`.
    """

    low: Setting
    high: Setting
    sd: float
    at_quartiles: bool
    course: list[Setting]
    span: Sequence[Setting] = ()


class _SubjectReader:
    """Makes the `Subject` for each group of a fitted model's codings."""

    def __init__(self, record: Record, cases: FittedCases | None, as_ratios: bool) -> None:
        """Prepare to read the model `record`. The arguments are those of `subjects_of`."""
        self.record = record
        self.cases = cases
        self.labeller = record.about.labeller
        self.plain_sds = _PLAIN_SDS if as_ratios else _PLAIN_SDS_OF_DIFFERENCE

    def subject(self, group: list[Variable]) -> Subject:
        """Return the subject whose codings are the variables in `group`."""
        first = group[0]
        is_one_factor = len({variable.factor.label for variable in group}) == 1
        if is_one_factor and first.levels is not None:
            return self._factor(group)
        if not (is_one_factor and first.is_number):
            return self._curve_of_column(group)
        if len(self._codes_of(first)) == 2:
            return self._two_codes(first)
        if self._has_power(first):
            return self._polynomial(first)
        logarithm = _LOGARITHM.fullmatch(first.factor.code)
        if logarithm:
            return self._logarithm(first, LOG_OF_BASE[logarithm[1]])
        if self._bends_its_column(first):
            return self._curve_of_column(group)
        return self._line(first)

    # Names.

    def _name(self, variable: Variable) -> Name:
        """Return the name of a coded `variable`. It has a unit only if it is not transformed."""
        if is_as_it_stands(variable):
            return self._name_of_column(variable)
        return Name(without_units(self.record.about).factor(variable.factor.label))

    def _name_of_column(self, variable: Variable) -> Name:
        """Return the name and unit of the first data column that a coded `variable` reads."""
        return Name.of(self.labeller.name(variable.factor.sources[0][0]))

    # Levels.

    def _factor(self, codings: list[Variable]) -> Subject:
        """Return the subject for a categorical variable, from its one or more `codings`."""
        first = codings[0]
        column = first.factor.sources[0][0] if is_as_it_stands(first) else ""
        counts = np.full(len(first.contrast), np.nan)
        if self.cases:
            counts = self.cases.counts_by_level(first)
        settings = [
            Setting(
                self.labeller.level(column, level),
                {key_of(coding): coding.contrast[row] for coding in codings},
                cases=counts[row],
            )
            for row, level in enumerate(first.levels or ())
        ]
        coded_as_zero = np.flatnonzero(~first.contrast.any(axis=1))
        reference = coded_as_zero[0] if len(coded_as_zero) == 1 else 0
        return self._of_levels(codings, settings, settings[reference])

    def _codes_of(self, variable: Variable) -> list[float]:
        """Return the values of a numeric `variable` if they are codes of categories, or else []."""
        if variable.factor.code:
            return []
        return sorted(self.labeller.values.get(variable.factor.sources[0][0], {}))

    def _two_codes(self, variable: Variable) -> Subject:
        """Return the subject for a numeric `variable` that has only two values."""
        column = variable.factor.sources[0][0]
        settings = [
            Setting(self.labeller.level(column, code), {key_of(variable): np.array([code], float)})
            for code in self._codes_of(variable)
        ]
        return self._of_levels([variable], settings, settings[0])

    def _of_levels(
        self, codings: list[Variable], levels: list[Setting], reference: Setting
    ) -> Subject:
        """Return a subject that compares each of its `levels` with the `reference` among them."""
        comparisons = [
            ValuePair(f"{level.label} versus {reference.label}", reference, level)
            for level in levels
            if level is not reference
        ]
        return Subject(self._name(codings[0]), codings, Form.LEVELS, comparisons, levels)

    # Lines.

    def _line(self, variable: Variable) -> Subject:
        """Return the subject for a numeric `variable` with one slope.

        The slope is stated for one unit, unless that is too little or too much to read. Then the
        step is a power of 10 near the variable's SD.
        """
        name = self._name(variable)
        scale = self._own_scale(variable, name)
        step = 1.0
        least, most = self.plain_sds
        if scale and scale.sd > 0 and not least <= scale.sd < most:
            step = 10.0 ** math.floor(math.log10(1.5 * scale.sd))
        return _straight(name, variable, name.per(step), step, scale)

    def _logarithm(self, variable: Variable, log_of_base: float) -> Subject:
        """Return the subject for log(x), whose slope is stated for a doubling of x.

        `log_of_base` is the natural logarithm of the base, such as ln 10 for ``log10``.
        """
        name = self._name_of_column(variable)
        scale = self._own_scale(variable, name)
        if scale:
            low, high = (
                _setting(name, math.exp(log_of_base * setting.value), setting.codes)
                for setting in (scale.low, scale.high)
            )
            scale = scale._replace(low=low, high=high)
        return _straight(name, variable, "per doubling", math.log(2) / log_of_base, scale)

    # Curves.

    def _has_power(self, variable: Variable) -> bool:
        """Test whether some term of the model has the square or a higher power of `variable`."""
        layout = self.record.final.layout
        number = [variable is other for other in layout.variables].index(True)
        return bool(((layout.terms == number).sum(axis=1) > 1).any())

    def _bends_its_column(self, variable: Variable) -> bool:
        """Test whether a `variable` is a one-to-one but curved function of a column, as √x is."""
        if not (self.cases and variable.factor.code and _is_of_one_number(variable)):
            return False
        x = self.cases.values(variable.factor.sources[0])
        (transformed,) = self.cases.coded(variable)
        if not np.isfinite(x).all() or not 2 < len(np.unique(x)) == len(np.unique(transformed)):
            return False
        return not math.isclose(abs(np.corrcoef(x, transformed)[0, 1]), 1)

    def _polynomial(self, variable: Variable) -> Subject:
        """Return the subject for a numeric `variable` of which the model has a power."""
        if self._bends_its_column(variable):
            return self._curve_of_column([variable])
        name = self._name(variable)
        return _curved(name, [variable], self._own_scale(variable, name))

    def _curve_of_column(self, group: list[Variable]) -> Subject:
        """Return the subject for a `group` of functions of one column, such as x and its spline."""
        first = group[0]
        if not _is_of_one_number(first):
            return Subject(self._name(first), group, Form.OPAQUE)
        name = self._name_of_column(first)
        if not self.cases:
            return Subject(name, group, Form.OPAQUE)
        x = self.cases.values(first.factor.sources[0])
        return _curved(name, group, _observed_scale(self.cases, x, group, name))

    # The values to speak of.

    def _own_scale(self, variable: Variable, name: Name) -> _Scale | None:
        """Return values of a numeric `variable`, called `name`, as the model codes it.

        Without the cases, the low and high values are 1 SD either side of the mean, and a curve is
        followed for 2 SD. The result is None if even those are unknown, as in the oldest files.
        """
        if self.cases:
            return _observed_scale(self.cases, self.cases.coded(variable)[0], [variable], name)
        if variable.factor.label not in self.record.moments:
            return None
        mean, sd = self.record.moments[variable.factor.label]
        low, high, *course = (
            _setting(name, value, {key_of(variable): np.array([value])})
            for value in mean + sd * np.array([-1, 1, *np.linspace(-2, 2, len(_COURSE))])
        )
        return _Scale(low, high, sd, False, course)


def _setting(name: Name, value: float, codes: Mapping[CodingKey, Array]) -> Setting:
    """Return the setting at which the variable called `name` has this `value` and these `codes`."""
    return Setting(name.amount(as_given(value)), codes, value)


def _observed_scale(
    cases: FittedCases, x: Array, group: list[Variable], name: Name
) -> _Scale | None:
    """Return values of `x` that occur among the `cases`, or None if it has gaps or is constant.

    `x` is a number called `name`, and `group` holds the coded variables that are functions of it.
    Their codes are read from a row with the value, so no term is evaluated anew.
    """
    if not np.isfinite(x).all() or not np.ptp(x):
        return None
    coded = {key_of(variable): cases.coded(variable) for variable in group}

    def setting(row: int | np.intp) -> Setting:
        """Return the setting that one `row` of the data has."""
        return _setting(name, x[row], {key: columns[:, row] for key, columns in coded.items()})

    shares = [*_TAILS, *(1 - tail for tail in _TAILS), *_COURSE]
    lows, highs, course = np.split(
        rows_at(x, cases.weights, shares), [len(_TAILS), 2 * len(_TAILS)]
    )
    first_apart = int(np.argmax(x[lows] < x[highs]))
    _, distinct = np.unique(x[course], return_index=True)
    sd = math.sqrt(np.cov(x, aweights=cases.weights, ddof=0))
    return _Scale(
        low=setting(lows[first_apart]),
        high=setting(highs[first_apart]),
        sd=sd,
        at_quartiles=first_apart == 0,
        course=list(map(setting, course[distinct])),
        span=[
            setting(np.abs(x - value).argmin()) for value in np.linspace(x.min(), x.max(), _SPAN)
        ],
    )


def _straight(
    name: Name, variable: Variable, words: str, step: float, scale: _Scale | None
) -> Subject:
    """Return a subject with one slope, stated for a rise of `step` in the coded `variable`.

    `words` say what that rise is, and `scale` has the variable's low and high values, if known.
    """
    start, end = (Setting("", {key_of(variable): np.array([value])}) for value in (0.0, step))
    comparisons = [ValuePair(words, start, end)]
    if scale is None:
        return Subject(name, [variable], Form.LINE, comparisons)
    settings = [scale.low, scale.high]
    return Subject(name, [variable], Form.LINE, comparisons, settings, scale.at_quartiles)


def _curved(name: Name, group: list[Variable], scale: _Scale | None) -> Subject:
    """Return a subject that is a curve, compared between the low and high values of `scale`."""
    if scale is None:
        return Subject(name, group, Form.OPAQUE)
    low, high = scale.low, scale.high
    words = f"{name.figure(as_given(high.value))} versus {low.label}"
    if name.unit == "%":
        words = f"{high.label} versus {low.label}"
    return Subject(
        name=name,
        variables=group,
        form=Form.CURVE,
        comparisons=[ValuePair(words, low, high)],
        settings=[low, high],
        at_quartiles=scale.at_quartiles,
        course=scale.course,
        span=scale.span,
    )
