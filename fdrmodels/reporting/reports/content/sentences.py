"""The results paragraph on the terms, as an author would put it.

It states the effects of the kept terms and of the firm findings. The rest are left to the table.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from fdrmodels.design.coding.variables import Variable
from fdrmodels.families.concerns.wording import Wording
from fdrmodels.fitting.metadata import FitMetadata
from fdrmodels.fitting.post_estimation import coefficients, slopes
from fdrmodels.fitting.post_estimation.slopes import Estimate
from fdrmodels.fitting.record import Record
from fdrmodels.methods.method import joined
from fdrmodels.reporting.discoveries import findings
from fdrmodels.reporting.reports.blocks import italic
from fdrmodels.reporting.reports.content.numbers import (
    CoefficientRow,
    decimals_for,
    digits_or_common,
    estimate,
    fixed,
    p_is,
    with_limits,
)
from fdrmodels.reporting.reports.content.structure import SlopeStructure

_MOST_SENTENCES = 8
_LOG_OF_BASE = {"log": 1.0, "log2": math.log(2), "log10": math.log(10)}
# Labels of an event that say less than the name of the response does.
_AFFIRMING = ("1", "1.0", "yes", "true")
_LARGEST_EXPONENT = 700  # whose exponential is still finite
_FARTHEST_TURN = 3  # standard deviations from the mean


def terms(record: Record, digits: int | None) -> str:
    """Return a report's sentences on the direction, size and interval of each term's effect.

    `record` is the fitted model. Selected terms that are only tentative (such as those under 90%
    likely to be real) are passed over, and at most 8 effects are stated. The result is "" if there
    is nothing to say. `digits` is the number of decimals, if the user gave one.
    """
    if record.about.unreliable:
        return "The estimates are not reliable enough to put into words; see the notes."
    final = record.final
    names = list(map(final.layout.label, final.layout.term_of(final.slope_columns)))
    tentative = {finding.term for finding in findings(record) if finding.word == "tentative"}
    places = [place for place, name in enumerate(names) if name not in tentative]
    by_place = _SlopeWriter(record, digits).sentences(places)
    sentences = list(dict.fromkeys(by_place[place] for place in places if by_place[place]))
    if not sentences:
        return ""
    if len(sentences) > _MOST_SENTENCES:
        of_findings = {by_place[place] for place in places if names[place] in record.selected}
        sentences = [*_shortened(sentences, of_findings), "The rest are left to the table."]
    if len(set(names)) > 1:
        sentences.insert(0, "Each estimate is adjusted for the other terms.")
    return " ".join(sentences)


def _shortened(sentences: list[str], of_findings: Collection[str]) -> list[str]:
    """Return 8 of a report's `sentences` on a model's effects, in their original order.

    Those also in `of_findings`, which are about terms that the search selected, are preferred to
    those about terms that were forced into the model.
    """
    findings_first = sorted(sentences, key=lambda sentence: sentence not in of_findings)
    return sorted(findings_first[:_MOST_SENTENCES], key=sentences.index)


def _is_unclear(slope: CoefficientRow | Estimate) -> bool:
    """Test whether the confidence interval of the estimated `slope` includes 0."""
    return bool(slope.lower <= 0 <= slope.upper)


def _outcome_of(about: FitMetadata, wording: Wording) -> tuple[str, float]:
    """Return a report's words for a model's outcome, and ln(base) if it is a logarithm.

    `about` holds the response's name and labels, and `wording` the stock phrases for this kind of
    model, which show whether it is linear. A linear model of log(y) is described by percent changes
    in y, so the words then name y, and the number is 1 for log, or ln 10 for log10. For any other
    model the number is 0.
    """
    logged = re.fullmatch(r"(?:np\.)?(log|log2|log10)\(([^()]*)\)", about.response)
    if logged and wording.additive == "{outcome}":
        return about.labeller.factor(logged[2]), _LOG_OF_BASE[logged[1]]
    if about.event_label and about.event_label.lower() not in _AFFIRMING:
        return f"“{about.event_label}”", 0.0
    return about.labeller.factor(about.response), 0.0


class _Subject(NamedTuple):
    """What a slope raises or lowers, as the subject of a sentence.

    Attributes
    ----------
    words
        Its name, such as "the odds of relapse".
    equation
        The index of the slope's equation, which is 0 unless the model is multinomial.
    sign
        1; or -1 if a positive slope lowers the subject, as under an inverse link.
    through_link
        Whether slopes are on the scale of a link, and so are neither ratios nor differences.
    """

    words: str
    equation: int
    sign: float = 1.0
    through_link: bool = False


class _SlopeWriter:
    """Puts the slopes of a fitted model into sentences.

    A slope's `place` counts the coefficients from 0, without the intercepts.

    Attributes
    ----------
    given_digits
        The decimals that the user asked for, if any.
    table_digits
        The decimals of the table of coefficients; None if each of its rows has its own.
    log_of_base
        For a linear model of a logarithm, the natural log of its base. Otherwise 0.
    covered
        The ids of the variables whose slopes were given in the sentence on a product or square.
    """

    def __init__(self, record: Record, digits: int | None) -> None:
        """Prepare to put the slopes of the fitted model `record` into a report's sentences.

        `digits` is the number of decimals that the user asked for, or None to suit the standard
        errors.
        """
        self.record = record
        self.wording = record.family.wording
        self.labeller = record.about.labeller
        self.structure = SlopeStructure(record)
        self.given_digits = digits
        self.table_digits = digits_or_common(record, digits)
        self.outcome, self.log_of_base = _outcome_of(record.about, self.wording)
        self.covered: set[int] = set()

    def sentences(self, places: list[int]) -> dict[int, str]:
        """Return a report's sentence on each of some slopes, keyed by the slope's index.

        `places` are those indices, among the model's coefficients without the intercepts. Products
        and squares are written first, since their sentences can cover their variables' main effects
        too. A main effect that has been covered gets "".
        """
        table = coefficients.table(self.record)
        rows = list(table.iloc[self.record.final.first_slope :].itertuples())
        products_first = sorted(places, key=self.structure.is_main_effect)
        return {place: self._sentence(place, rows[place]) for place in products_first}

    def _sentence(self, place: int, row: CoefficientRow) -> str:
        """Return a report's sentence on one slope: its effect in plain words, or else its sign.

        `place` is its index among the model's slopes, and `row` holds its estimate, error and
        limits. The result is "" for a main effect that the sentence on a product or square has
        already covered.
        """
        structure = self.structure
        subject = self._subject(place, row)
        variables = structure.variables(place)
        first = variables[0]
        if len(variables) == 1 and structure.has_curve(first):
            name = self.labeller.name(first.factor.sources[0][0])
            return f"The relation of {subject.words} with {name} was fitted as a curve."
        if structure.is_main_effect(place) and first.levels is None and not first.is_number:
            return f"The coefficients of {structure.name(first)} have meaning only together."
        if math.isnan(row.std_err):
            return self._without_interval(row)
        if not any(map(structure.is_entangled, variables)):
            sentence = self._interpreted(place, row, subject)
            if sentence is not None:
                return sentence
        if _is_unclear(row):
            direction = "not clearly different from 0"
        elif row.coef > 0:
            direction = "positive"
        else:
            direction = "negative"
        return f"The coefficient of {row.label} was {direction} ({self._as_in_table(row)})."

    def _interpreted(self, place: int, row: CoefficientRow, subject: _Subject) -> str | None:
        """Return a sentence on how a main effect, square or two-way product moves the outcome.

        `place` is its index among the model's slopes, and `row` holds its estimate and limits.
        `subject` has the words for what moves, such as "the odds of relapse". The result is "" for
        a main effect that another sentence has covered, and None for a slope that has no such plain
        reading.
        """
        structure = self.structure
        variables = structure.variables(place)
        powers = structure.powers(place)
        contrasts = structure.contrasts(place)
        # The numbers that are amounts, and not the codes of two labelled levels.
        amounts = [
            variable
            for variable, contrast in zip(variables, contrasts)
            if variable.is_number and not contrast
        ]
        if powers == [1] and (amounts or contrasts[0]):
            if id(variables[0]) in self.covered:
                return ""
            return self._main_effect(variables[0], contrasts[0], row, subject)
        if structure.is_in_larger_product(place) or self.record.estimates.limit:
            return None
        if powers == [2] and amounts:
            return self._square(amounts[0], row, subject)
        numbers = amounts or [variable for variable in variables if variable.is_number]
        if powers == [1, 1] and numbers:
            moderator = variables[1] if variables[0] is numbers[0] else variables[0]
            return self._simple_slopes(numbers[0], moderator, subject)
        return None

    def _subject(self, place: int, row: CoefficientRow) -> _Subject:
        """Return what a slope raises or lowers, as the subject of a report's sentence.

        `place` is its index among the model's slopes, and `row` its row in the table of
        coefficients. The result has four fields: words such as "the odds of relapse"; the index of
        the slope's equation, 0 unless the model is multinomial; a sign, -1 if a positive slope
        lowers the subject; and whether the slope is on a link's scale, and so is neither a ratio
        nor a difference.
        """
        wording = self.wording
        equation = place % (len(self.record.final.equations) or 1)
        blanks = {"outcome": self.outcome, "equation": getattr(row, "level", "")}
        if wording.ratio:
            return _Subject(f"the {wording.multiplied.format(**blanks)}", equation)
        if wording.additive != Wording().additive:
            return _Subject(wording.additive.format(**blanks), equation)
        # The slopes add only to a linear predictor, so speak of the mean and see which way it goes.
        caption = wording.caption.format(**blanks)
        means = self.record.family.prediction.scales["mean"](np.array([0.5, 0.6]))
        sign = float(np.sign(np.diff(means)[0]))
        return _Subject(f"the {caption[0].lower()}{caption[1:]}", equation, sign, through_link=True)

    def _main_effect(
        self,
        variable: Variable,
        contrast: tuple[str, str] | None,
        row: CoefficientRow,
        subject: _Subject,
    ) -> str:
        """Return a report's sentence on the main effect of `variable`, with its interval.

        If the slope compares two levels, `contrast` has the labels of the level and the reference.
        If that is None, the effect is for an increase in the variable. `row` holds the estimate and
        limits, and `subject` the words for what changes, such as "the odds of relapse".
        """
        if contrast:
            level, reference = contrast
            unit = 1.0
            opening = f"Where {self.structure.name(variable)} was {level} rather than {reference}"
        else:
            unit, opening = self._step(variable)
        conditions = self.structure.conditions(variable)
        return f"{opening}{conditions}, {subject.words} {self._effect(row, unit, subject)}."

    def _square(self, variable: Variable, row: CoefficientRow, subject: _Subject) -> str:
        """Return a report's sentence on `variable`'s square: how it bends, and where it turns.

        `row` holds the square's estimate and limits, and `subject` the words for what changes, such
        as "the odds of relapse". If the sentence gives the turning point, this writer notes that
        the variable's main effect needs no sentence of its own.
        """
        name = self.structure.name(variable)
        relation = f"The relation of {subject.words} with {name}"
        if _is_unclear(row):
            return f"{relation} did not clearly curve ({self._as_in_table(row)})."
        base = self.structure.base_column(variable)
        turn = slopes.turning_point(self.record, base, subject.equation)
        has_peak = subject.sign * row.coef < 0
        mean, sd = self.record.moments.get(variable.factor.label, [np.nan, np.nan])
        # With no main effect the point is the centre by construction, and far out it is no finding.
        if not (turn.std_err > 0 and abs(turn.coef - mean) < _FARTHEST_TURN * sd):
            bend = "downwards" if has_peak else "upwards"
            return f"{relation} curved {bend} ({self._as_in_table(row)})."
        self.covered.add(id(variable))
        value, low, high = with_limits(turn, self.given_digits)
        conditions = self.structure.conditions(variable, stated=variable)
        course = "rose and then fell" if has_peak else "fell and then rose"
        return (
            f"As {name} increased{conditions}, {subject.words} {course}, turning at {value} "
            f"(95% CI [{low}, {high}])."
        )

    def _simple_slopes(
        self, variable: Variable, moderator: Variable, subject: _Subject
    ) -> str | None:
        """Return a sentence on an interaction: `variable`'s slope at each value of `moderator`.

        Those are its levels, or its mean ± 1 SD; the result is None if it has over 6 levels, or no
        known mean. `subject` has the words for what changes, such as "the odds of relapse". If the
        sentence gives the slopes, this writer notes that the variable's main effect needs no
        sentence of its own.
        """
        structure = self.structure
        settings = structure.settings(moderator)
        if not settings:
            return None
        name = structure.name(variable)
        base = structure.base_column(variable)
        simple_slopes = {
            setting: slopes.simple_slope(self.record, base, values, subject.equation)
            for setting, values in settings.items()
        }
        if any(math.isnan(slope.std_err) for slope in simple_slopes.values()):
            return f"The slope on {name} depended on {structure.name(moderator)}."
        self.covered.add(id(variable))
        contrast = self.labeller.contrast(variable, 0)
        if contrast:
            level, reference = contrast
            unit = 1.0
            opening = f"With {name} at {level} rather than {reference}"
        else:
            unit, opening = self._step(variable)
        clauses = []
        mention = structure.name(moderator)
        for setting, slope in simple_slopes.items():
            clauses.append(f"{self._effect(slope, unit, subject)} where {mention} was {setting}")
            mention = "it"
        conditions = structure.conditions(variable, stated=moderator)
        return f"{opening}{conditions}, {subject.words} {joined(clauses)}."

    def _without_interval(self, row: CoefficientRow) -> str:
        """Return a report's sentence on a coefficient that has no standard error, and why.

        `row` holds its label and estimate. It may be not estimable, be infinite through separation,
        or rest on a single case or cluster.
        """
        opening = f"The coefficient of {row.label}"
        if math.isnan(row.coef):
            return f"{opening} could not be estimated."
        if math.isinf(row.coef):
            return f"{opening} was {fixed(row.coef)}: it predicted some outcomes perfectly."
        value = estimate(row, False, self.table_digits)[0]
        return f"{opening} was {value}, but rests on a single case or cluster, and has no interval."

    def _step(self, variable: Variable) -> tuple[float, str]:
        """Return the increase in `variable` for which a report states its effect, and a phrase.

        The phrase is like "For each additional 10 units of age". The increase is usually one unit.
        For an odds ratio or a percent change, where one unit may give almost no effect or an absurd
        one, it is a power of 10 near the variable's SD.
        """
        _, sd = self.record.moments.get(variable.factor.label, [0, 1])
        multiplies = self.wording.ratio or self.log_of_base
        unit = 1.0
        if multiplies and sd > 0 and not 0.2 <= sd < 7:
            unit = 10.0 ** math.floor(math.log10(1.5 * sd))
        amount = "unit" if unit == 1 else f"{unit:,.10g} units"
        return unit, f"For each additional {amount} of {self.structure.name(variable)}"

    def _effect(self, slope: CoefficientRow | Estimate, unit: float, subject: _Subject) -> str:
        """Return the words for how an outcome changes as a predictor rises by `unit`.

        Examples are "was 5.6 higher (95% CI [4.2, 7.0])" and "did not clearly differ (…)". `slope`
        holds the predictor's estimate and limits. `subject` is what the sentence says changes, such
        as "the odds of relapse", and decides the verb and the direction.
        """
        direction = "higher" if subject.sign * slope.coef > 0 else "lower"
        if _is_unclear(slope):
            verdict = "did not clearly differ"
        elif subject.words.startswith("the odds"):
            verdict = f"were {direction}"
        else:
            verdict = f"was {direction}"
        p = self._p_clause(slope)
        if self.wording.ratio or subject.through_link:
            size, low, high = self._coefficient_figures(slope, unit)
            if subject.through_link:
                size += " on the scale of the link"
            symbol = italic(self.wording.symbol or "B")
            return f"{verdict} ({symbol} = {size}, 95% CI [{low}, {high}]{p})"
        size, low, high = self._difference_figures(slope, unit)
        if _is_unclear(slope):
            return f"{verdict} (by {size}, 95% CI [{low}, {high}]{p})"
        return f"was {size} {direction} (95% CI [{low}, {high}]{p})"

    def _digits(self, slope: CoefficientRow | Estimate, unit: float) -> int | None:
        """Return the decimals with which to state `slope`'s effect, for a rise of `unit` in x.

        A model's own coefficient, for a rise of 1, has those of the report's table of coefficients,
        so that the two agree. Any other effect has those that the user asked for. None means that
        the standard error is to decide.
        """
        if unit == 1 and not isinstance(slope, Estimate):
            return self.table_digits
        return self.given_digits

    def _coefficient_figures(self, slope: CoefficientRow | Estimate, unit: float) -> list[str]:
        """Return `unit` times a `slope`'s estimate, lower limit and upper limit, as 3 strings.

        They are the effect of a rise of `unit` in the predictor, and are exponentiated if the model
        has odds or other ratios.
        """
        values = unit * np.array([slope.coef, slope.lower, slope.upper])
        digits = self._digits(slope, unit)
        decimals = decimals_for(unit * slope.std_err, values[0], digits)
        if self.wording.ratio:
            values = np.exp(values.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))
            if digits is None:
                decimals = max(decimals, 2)
        return [fixed(value, decimals) for value in values]

    def _difference_figures(self, slope: CoefficientRow | Estimate, unit: float) -> list[str]:
        """Return the change in the outcome as a predictor rises by `unit`, and its two limits.

        They are three strings, from the estimate and limits in `slope`, and are percents if the
        response is a logarithm. If the interval excludes 0 they have no signs, since the report's
        sentence then says "higher" or "lower".
        """
        values = unit * np.array([slope.coef, slope.lower, slope.upper])
        if self.log_of_base:
            exponents = (self.log_of_base * values).clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)
            values = 100 * np.expm1(exponents)
            error = 100 * self.log_of_base * unit * slope.std_err
            decimals = decimals_for(error, values[0], self.given_digits)
            suffix = "%"
        else:
            decimals = decimals_for(unit * slope.std_err, values[0], self._digits(slope, unit))
            suffix = ""
        if not _is_unclear(slope):
            values = np.array([abs(values[0]), *sorted(abs(values[1:]))])
        return [fixed(value, decimals) + suffix for value in values]

    def _as_in_table(self, row: CoefficientRow) -> str:
        """Format a coefficient for a sentence: "B = 0.52, 95% CI [0.11, 0.93], p = .013".

        `row` holds its figures, which get the same decimals as in the report's table. The p-value
        is left out if it ignores the selection of terms.
        """
        value, low, high = estimate(row, False, self.table_digits)
        return f"{italic('B')} = {value}, 95% CI [{low}, {high}]{self._p_clause(row)}"

    def _p_clause(self, slope: CoefficientRow | Estimate) -> str:
        """Return words such as ", p = .013" for the estimated `slope`, in a report's sentence.

        The result is "" for a derived estimate, such as a simple slope, which carries no p-value;
        or if the same data selected the terms, so that the p-value would mislead.
        """
        if isinstance(slope, Estimate) or self.record.about.ignores_selection:
            return ""
        return f", {p_is(slope.pvalue)}"
