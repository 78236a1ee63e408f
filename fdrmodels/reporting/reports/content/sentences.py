"""The results paragraph on the terms: the kept ones and the firm findings, as an author would
put them. The rest are left to the table."""

from __future__ import annotations

import math
import re
from collections import Counter
from typing import Any

import numpy as np

from fdrmodels._numbers import number
from fdrmodels.design.coding.curves import is_curve
from fdrmodels.design.coding.variables import Variable
from fdrmodels.design.export.labels import operands
from fdrmodels.families.wording import Wording
from fdrmodels.fitting.post_estimation import coefficients, slopes
from fdrmodels.fitting.record import Record
from fdrmodels.methods.method import joined
from fdrmodels.reporting.discoveries import findings
from fdrmodels.reporting.reports.blocks import italic
from fdrmodels.reporting.reports.content.numbers import (
    common_decimals,
    decimals_for,
    estimate,
    fixed,
    p_is,
)

_MOST_STATED, _MOST_LEVELS = 8, 6
_LOGS = {"log": 1.0, "log2": math.log(2), "log10": math.log(10)}
_AFFIRMING = ("1", "1.0", "yes", "true")


def terms(record: Record, digits: int | None) -> str:
    """The direction, size and interval of each term that a reader can rely on."""
    if record.about.unreliable:
        return "The estimates are not reliable enough to put into words; see the notes."
    final, wording = record.final, _Sentences(record, digits)
    leads = {each.term for each in findings(record) if each.word == "tentative"}
    rows = list(coefficients.table(record).iloc[final.first_slope :].itertuples())
    names = list(map(final.layout.label, final.layout.term_of(final.slope_columns)))
    places = [place for place, name in enumerate(names) if name not in leads]
    # Products come first in the making, since their sentences take in their parts' slopes.
    made = {p: wording.sentence(p, rows[p]) for p in sorted(places, key=wording.is_main_effect)}
    said = list(dict.fromkeys(filter(None, map(made.get, places))))
    lead = ["Each estimate is adjusted for the other terms."] if len(set(names)) > 1 else []
    rest = ["The rest are left to the table."] if len(said) > _MOST_STATED else []
    # Where there are too many to state, the kept terms give way to the findings.
    of_findings = {made[place] for place in places if names[place] in record.selected}
    stated = sorted(said, key=lambda sentence: sentence not in of_findings)[:_MOST_STATED]
    return " ".join([*lead, *sorted(stated, key=said.index), *rest]) if said else ""


class _Sentences:
    """Puts the model's slopes into sentences."""

    def __init__(self, record: Record, digits: int | None) -> None:
        self.record, self.labeller, self.given = record, record.about.labeller, digits
        self.layout, self.words = record.final.layout, record.family.wording
        self.digits = common_decimals(record) if digits is None else digits
        self.operands = [operands(self.layout, column) for column in record.final.slope_columns]
        self.covered: set[int] = set()  # the variables whose slopes a product's sentence gave
        about = record.about
        self.outcome, self.logged = self.labeller.factor(about.response), 0.0
        if about.event_label and about.event_label.lower() not in _AFFIRMING:
            self.outcome = f"“{about.event_label}”"
        found = re.fullmatch(r"(?:np\.)?(log|log2|log10)\(([^()]*)\)", about.response)
        if found and self.words.additive == "{outcome}":
            self.outcome, self.logged = self.labeller.factor(found[2]), _LOGS[found[1]]

    def name(self, variable: Variable) -> str:
        return self.labeller.factor(variable.factor.label)

    def is_main_effect(self, place: int) -> bool:
        return [power for _, _, power in self.operands[place]] == [1]

    def sentence(self, place: int, row: Any) -> str:
        """As much as can be said of a slope by itself."""
        self.equation = place % (len(self.record.final.equations) or 1)
        self._set_subject(getattr(row, "level", ""))
        found = self.operands[place]
        variables, powers = [v for v, _, _ in found], [power for _, _, power in found]
        if len(variables) == 1 and self._has_curve(variables[0]):
            name = self.labeller.name(variables[0].factor.sources[0][0])
            return f"The relation of {self.subject} with {name} was fitted as a curve."
        if powers == [1] and variables[0].levels is None and not variables[0].is_number:
            return f"The coefficients of {self.name(variables[0])} have meaning only together."
        if math.isnan(row.std_err):
            return self._without_interval(row)
        pairs = [self.labeller.contrast(v, column) for v, column, _ in found]
        numbers = [v for v, pair in zip(variables, pairs) if v.is_number and not pair]
        if not any(map(self._entangled, variables)):
            if powers == [1] and (numbers or pairs[0]):
                covered = id(variables[0]) in self.covered
                return "" if covered else self._main_effect(variables[0], pairs[0], row)
            simple = not self._in_others(place) and not self.record.estimates.limit
            if simple and numbers and powers == [2]:
                return self._curve(numbers[0], row)
            if (
                simple
                and powers == [1, 1]
                and (movers := numbers or [v for v in variables if v.is_number])
            ):
                other = variables[variables[0] is movers[0]]
                if settings := self._settings(other):
                    return self._simple_slopes(movers[0], other, settings)
        sign = "positive" if row.coef > 0 else "negative"
        way = "not clearly different from 0" if _unclear(row) else sign
        return f"The coefficient of {row.label} was {way} ({self._as_in_table(row, False)})."

    def _set_subject(self, equation: Any) -> None:
        """What a slope raises or lowers; and `sign`, -1 if a positive slope lowers it."""
        facts, family = {"outcome": self.outcome, "equation": equation}, self.record.family
        self.subject, self.sign, self.linked = self.words.additive.format(**facts), 1.0, False
        if self.words.ratio:
            self.subject = f"the {self.words.multiplied.format(**facts)}"
        elif self.words.additive == Wording().additive:
            caption = self.words.caption.format(**facts)
            self.subject, self.linked = f"the {caption[0].lower()}{caption[1:]}", True
            self.sign = float(np.sign(np.diff(family.scales["mean"](np.array([0.5, 0.6])))[0]))
        self.was = "were" if self.subject.startswith("the odds") else "was"

    def _as_in_table(self, row: Any, as_ratio: bool) -> str:
        value, *limits = estimate(row, as_ratio, self.digits)
        symbol = italic(self.words.symbol if as_ratio else "B")
        return f"{symbol} = {value}, 95% CI [{', '.join(limits)}]{self._p(row)}"

    def _p(self, row: Any) -> str:
        stated = hasattr(row, "pvalue") and not self.record.about.ignores_selection
        return f", {p_is(row.pvalue)}" if stated else ""

    def _effect(self, row: Any, unit: float) -> str:
        """How the subject changes over `unit` of a slope: words, the size once, and its limits."""
        values = unit * np.array([row.coef, row.lower, row.upper])
        way = "higher" if self.sign * row.coef > 0 else "lower"
        verdict = "did not clearly differ" if _unclear(row) else f"{self.was} {way}"
        digits = self.digits if unit == 1 and hasattr(row, "pvalue") else self.given
        decimals, p = decimals_for(unit * row.std_err, values[0], digits), self._p(row)
        if self.words.ratio or self.linked:
            values = np.exp(values.clip(-700, 700)) if self.words.ratio else values
            decimals = max(decimals, 2) if self.words.ratio and digits is None else decimals
            size, low, high = (fixed(value, decimals) for value in values)
            scale = " on the scale of the link" if self.linked else ""
            symbol = italic(self.words.symbol or "B")
            return f"{verdict} ({symbol} = {size}{scale}, 95% CI [{low}, {high}]{p})"
        suffix = ""
        if self.logged:
            values, suffix = 100 * np.expm1((self.logged * values).clip(-700, 700)), "%"
            decimals = decimals_for(100 * self.logged * unit * row.std_err, values[0], self.given)
        if _unclear(row):
            size, low, high = (fixed(value, decimals) + suffix for value in values)
            return f"{verdict} (by {size}, 95% CI [{low}, {high}]{p})"
        size, low, high = (
            fixed(v, decimals) + suffix for v in (abs(values[0]), *sorted(abs(values[1:])))
        )
        return f"was {size} {way} (95% CI [{low}, {high}]{p})"

    def _unit(self, variable: Variable) -> tuple[float, str]:
        """A round step near the variable's SD, where one unit would give a ratio all but 1."""
        sd = self.record.moments.get(variable.factor.label, [0, 1])[1]
        usual = 0.2 <= sd < 7 or not sd > 0 or not (self.words.ratio or self.logged)
        unit = 1.0 if usual else 10.0 ** math.floor(math.log10(1.5 * sd))
        step = "unit" if unit == 1 else f"{unit:,.10g} units"
        return unit, f"For each additional {step} of {self.name(variable)}"

    def _main_effect(self, variable: Variable, pair: tuple[str, str] | None, row: Any) -> str:
        unit, where = self._unit(variable)
        if pair:
            unit, where = 1, f"Where {self.name(variable)} was {pair[0]} rather than {pair[1]}"
        return f"{where}{self._conditions(variable)}, {self.subject} {self._effect(row, unit)}."

    def _base(self, variable: Variable) -> int:
        return int(self.layout.offsets[[v is variable for v in self.layout.variables].index(True)])

    def _curve(self, variable: Variable, row: Any) -> str:
        name, base = self.name(variable), self._base(variable)
        lead, figures = f"The relation of {self.subject} with {name}", self._as_in_table(row, False)
        if _unclear(row):
            return f"{lead} did not clearly curve ({figures})."
        point, top = (
            slopes.turning_point(self.record, base, self.equation),
            self.sign * row.coef < 0,
        )
        mean, sd = self.record.moments.get(variable.factor.label, [np.nan, np.nan])
        # With no main effect the point is the centre by construction, and far out it is no finding.
        if not (point.std_err > 0 and abs(point.coef - mean) < 3 * sd):
            return f"{lead} curved {'down' if top else 'up'}wards ({figures})."
        self.covered.add(id(variable))
        value, low, high = estimate(point, False, self.given)
        held = self._conditions(variable, variable)
        return (
            f"As {name} increased{held}, {self.subject} {'rose' if top else 'fell'} and then "
            f"{'fell' if top else 'rose'}, turning at {value} (95% CI [{low}, {high}])."
        )

    def _settings(self, variable: Variable) -> dict[str, dict[int, float]]:
        """A moderator's levels, or its mean ± 1 SD: in words, and as its base columns' values."""
        base, column = self._base(variable), variable.factor.sources[0][0]
        if variable.levels is not None:
            coded = [
                own
                for own in zip(variable.levels, variable.contrast)
                if own[0] not in variable.flat
            ]
            found = {self.labeller.level(column, v): dict(enumerate(row, base)) for v, row in coded}
            return found if len(found) <= _MOST_LEVELS else {}
        if variable.is_number and self.labeller.contrast(variable, 0):
            return {self.labeller.level(column, v): {base: v} for v in self.labeller.values[column]}
        if variable.factor.label not in self.record.moments:
            return {}
        mean, sd = self.record.moments[variable.factor.label]
        sides = {"below": mean - sd, "above": mean + sd}
        return {
            f"{number(v, 3).replace('-', '−')} (1 {italic('SD')} {side} its mean)": {base: v}
            for side, v in sides.items()
        }

    def _simple_slopes(
        self, variable: Variable, other: Variable, settings: dict[str, dict[int, float]]
    ) -> str:
        (unit, step), base = self._unit(variable), self._base(variable)
        if pair := self.labeller.contrast(variable, 0):
            unit, step = 1, f"With {self.name(variable)} at {pair[0]} rather than {pair[1]}"
        each = {
            k: slopes.simple_slope(self.record, base, v, self.equation) for k, v in settings.items()
        }
        if any(math.isnan(slope.std_err) for slope in each.values()):
            return f"The slope on {self.name(variable)} depended on {self.name(other)}."
        self.covered.add(id(variable))
        parts = [
            f"{self._effect(slope, unit)} where {'it' if place else self.name(other)} was {words}"
            for place, (words, slope) in enumerate(each.items())
        ]
        return f"{step}{self._conditions(variable, other)}, {self.subject} {joined(parts)}."

    def _without_interval(self, row: Any) -> str:
        lead = f"The coefficient of {row.label}"
        if math.isnan(row.coef):
            return f"{lead} could not be estimated."
        if math.isinf(row.coef):
            return f"{lead} was {fixed(row.coef)}: it predicted some outcomes perfectly."
        value = estimate(row, False, self.digits)[0]
        return f"{lead} was {value}, but rests on a single case or cluster, and has no interval."

    def _has_curve(self, variable: Variable) -> bool:
        """Whether a variable's one column has a curve, of which its line and square are parts."""
        sources = variable.factor.sources
        curved = [v.factor.sources for v in self.layout.variables if is_curve(v.factor)]
        return len(sources) == 1 and sources in curved

    def _entangled(self, variable: Variable) -> bool:
        """Whether another variable shares a column of the data, so that neither can move alone."""
        own = {name for name, _ in variable.factor.sources}
        others = (v for v in self.layout.variables if v is not variable)
        return any(name in own for v in others for name, _ in v.factor.sources)

    def _in_others(self, place: int) -> bool:
        """Whether a product is part of a larger one, so that its size depends on more."""
        powers = [Counter({id(v): power for v, _, power in found}) for found in self.operands]
        return any(powers[place] < other for other in powers)

    def _conditions(self, variable: Variable, stated: Variable | None = None) -> str:
        """Where the variables that multiply this one must be, but for one that is `stated`."""
        found: dict[str, dict[str, None]] = {}
        for product in (p for p in self.operands if any(v is variable for v, _, _ in p)):
            for other, column, power in product:
                if (other is not variable or power > 1) and other is not stated:
                    found.setdefault(self._origin(other, column), {})[self.name(other)] = None
        said = [where.format(joined(list(names))) for where, names in found.items()]
        return f", {', '.join(said)}" if said else ""

    def _origin(self, variable: Variable, column: int) -> str:
        compared = self.labeller.contrast(variable, column)
        if self.layout.centered and not variable.every_level:
            return (
                "at the mean of {}" if variable.is_number and not compared else "averaged over {}"
            )
        if variable.is_number:
            return "with {} at 0"
        has_reference = compared and not variable.contrast.any(axis=1).all()
        return "in the reference category of {}" if has_reference else "with the columns of {} at 0"


def _unclear(row: Any) -> bool:
    return bool(row.lower <= 0 <= row.upper)
