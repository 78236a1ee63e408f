"""The few fixed forms in which a report says what it knows of one variable.

A label is only ever a name. It is the subject of a clause, or follows a word such as "with", so the
forms read well with any label. What is to be said has been decided in `facts/account.py`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from fdrmodels._errors import joined
from fdrmodels.fitting.post_estimation.discoveries import Flaw
from fdrmodels.reporting.reports.blocks import Citations, in_brackets
from fdrmodels.reporting.reports.content.numbers import p_is, percents
from fdrmodels.reporting.reports.content.scale import Scale
from fdrmodels.reporting.reports.facts.account import Account
from fdrmodels.reporting.reports.facts.associations import FEW_CASES, Association, Effect, Statement
from fdrmodels.reporting.reports.facts.contrasts import Estimate
from fdrmodels.reporting.reports.facts.names import level_in_prose, term_in_prose
from fdrmodels.reporting.reports.facts.sample import is_affirming
from fdrmodels.reporting.reports.facts.subjects import Form, Subject

_MOST_LISTED = 3  # effects in one sentence; of more, only the extremes are stated
_MOST_NAMED = 2  # modifiers or look-alikes in one clause
_MOST_STRETCHES = 3  # of a curve, that a sentence follows
_FLAWS = {
    Flaw.ONE_ROW: "rests on a single case",
    Flaw.NOT_ROBUST: "was not confirmed by a test that allows for unequal variance",
    Flaw.NOT_NEEDED: "no longer met the selection threshold once the other terms had entered",
    Flaw.NO_ROBUST_TEST: "rests on too few cases or clusters for a robust test",
}


@dataclass(frozen=True)
class Sentences:
    """Puts the associations of an `account` into words, with effects printed on its `scale`.

    `figure_keys` has the key of the figure that draws each curve, which `cite` refers to.
    """

    account: Account
    scale: Scale
    cite: Citations
    figure_keys: Mapping[Subject, str]

    def on(self, statement: Statement, is_focus: bool = False) -> Iterator[str]:
        """Yield the sentences of one `statement`. The focus gets its unadjusted effect too."""
        own, interactions = statement
        if own and any(math.isinf(effect.estimate.coef) for effect in own.effects):
            which = "its estimate is" if len(own.effects) == 1 else "some of its estimates are"
            name = own.subject.name.in_prose
            yield f"{name} predicted some outcomes perfectly, so {which} not finite."
        elif own:
            name = own.subject.name.in_prose
            averaged = self._averaged(own.subject)
            opening = f"{averaged[:1].upper()}{averaged[1:]}{name}"
            if not (own.is_clear or own.is_kept or math.isnan(own.pvalue)):
                aside = f", {averaged}" if averaged else " "
                opening = f"{name} was selected, but in the final model{aside}it"
            yield f"{opening} {self._own(own, is_focus)}."
            yield from self._doubts(own)
        if interactions:
            strongest, *others = interactions
            yield f"{self._interaction(strongest)}{_caveat(strongest)}."
            yield from self._doubts(strongest)
            yield from _further_interactions(strongest, others)

    def _averaged(self, subject: Subject) -> str:
        """Return "averaged over Sex, " if a `subject` is in a product with Sex; or else ""."""
        names = [modifier.name.in_prose for modifier in self.account.modifiers(subject)]
        if len(names) > _MOST_NAMED:
            return "averaged over the variables with which it interacted, "
        return f"averaged over {joined(names)}, " if names else ""

    # One variable. Each of these returns the rest of a sentence, after the variable's name.

    def _own(self, association: Association, is_focus: bool) -> str:
        """Return what is to be said of a variable's own `association`, in a form that suits it."""
        effects = association.effects
        verdict = self._verdict(association, is_focus)
        caveat = _caveat(association)
        if all(math.isnan(effect.estimate.coef) for effect in effects):
            return verdict + in_brackets(p_is(association.pvalue)) + caveat
        if len(effects) == 1 and not association.is_curve:
            figures = self._figures(association, effects[0], is_focus)
            return f"{verdict} ({figures}){self._risks(association)}{caveat}"
        figure = self.cite.name(self.figure_keys.get(association.subject, ""))
        verdict += in_brackets(p_is(association.pvalue), figure)
        if not association.is_clear:
            return verdict
        if len(effects) == 1:
            return self._curve(association, verdict, is_focus)
        if len(association.subject.comparisons) == 1 and len(effects) <= _MOST_LISTED:
            return f"{verdict}: {self._in_turn(association, effects)}{caveat}"
        return f"{verdict}; {self._largest(association)}{caveat}"

    def _verdict(self, association: Association, is_focus: bool) -> str:
        """Return "was associated with higher odds", "showed no clear association …" or the like."""
        if math.isnan(association.pvalue):
            return "was in the model, but could not be tested"
        is_adjusted = is_focus and len(self.account.subjects) > 1
        claim = "showed no clear association with the outcome"
        if association.is_clear:
            claim = f"was associated with {self._what_moved(association)}"
        return f"{claim} after adjustment" if is_adjusted else claim

    def _what_moved(self, association: Association) -> str:
        """Return "higher odds" or the like; or "the outcome" if an `association` has no one way."""
        effects = association.effects
        if len(effects) != 1 or association.is_curve or math.isnan(effects[0].estimate.coef):
            return "the outcome"
        direction = self.scale.direction(effects[0].estimate.coef)
        moved = self.account.record.family.wording.moved.format(direction=direction)
        _, before, after = effects[0].comparison
        if _names_its_levels(association):
            moved += f" for {level_in_prose(after.label)} than for {level_in_prose(before.label)}"
        return moved

    def _figures(self, association: Association, effect: Effect, is_focus: bool) -> str:
        """Return an `effect` for brackets: "OR 1.17 per 10 mmHg, 95% CI 1.08 to 1.27".

        A comparison of two values goes first, as in "Yes versus No: OR 0.93", unless the sentence
        has named them. The focus also gets its unadjusted effect.
        """
        subject = association.subject
        text = self.scale.prefix + self.scale.value(effect.estimate)
        words = effect.comparison.words
        if subject.form is Form.LINE:
            text = f"{text} {words}"
        elif subject.at_quartiles:
            text = f"upper versus lower quartile, {words}: {text}"
        elif not _names_its_levels(association):
            text = f"{words}: {text}"
        unadjusted = self._unadjusted(association, effect, is_focus)
        return f"{text}, {self._interval(effect.estimate)}{unadjusted}"

    def _unadjusted(self, association: Association, effect: Effect, is_focus: bool) -> str:
        """Return "; unadjusted 1.43, 1.09 to 1.86" for an `effect` of the focus, and else ""."""
        if not is_focus or len(self.account.subjects) == 1:
            return ""
        alone = self.account.unadjusted(association, effect)
        limits = self.scale.limits(alone)
        return f"; unadjusted {self.scale.value(alone)}, {limits}" if limits else ""

    def _interval(self, estimate: Estimate) -> str:
        """Return "95% CI 1.08 to 1.27" for an `estimate`, or say that it has no interval."""
        limits = self.scale.limits(estimate)
        return f"95% CI {limits}" if limits else "with no interval"

    def _risks(self, association: Association) -> str:
        """Return a clause with a binary model's adjusted risks at two settings, or else ""."""
        risks = self.account.risks(association)
        if not risks:
            return ""
        subject = association.subject
        low, high = percents(risks)
        first, second = map(subject.in_prose, subject.settings)
        if subject.form is Form.LEVELS:
            return f"; the adjusted risk was {high} for {second} and {low} for {first}"
        if subject.at_quartiles:
            first = f"the lower quartile of {subject.name.in_prose}"
            second = "the upper quartile"
        change = "rose" if risks[1] > risks[0] else "fell"
        return f"; the adjusted risk {change} from {low} at {first} to {high} at {second}"

    def _largest(self, association: Association) -> str:
        """Return a clause on the largest of an `association`'s many contrasts."""
        largest = association.largest
        subject = association.subject
        larger = [
            effect
            for effect in association.effects
            if abs(effect.estimate.coef) > abs(largest.estimate.coef)
        ]
        common = [each for each in larger if not each.comparison.after.cases < FEW_CASES]
        among = f"among categories with at least {FEW_CASES} cases, " if common != larger else ""
        kind = "largest clear" if common else "largest"
        figures = self.scale.prefix + self.scale.value(largest.estimate)
        equation = self._equation(largest)
        if subject.form is Form.LEVELS:
            _, reference, level = largest.comparison
            claim = (
                f"difference from the reference category, {subject.in_prose(reference)}, was for"
            )
            claim += f" {subject.in_prose(level)}"
            if equation:
                claim += f", in the odds of {equation}"
        else:
            claim = f"association was with the odds of {equation}"
            figures += f" {_phrase(largest, subject)}"
        return f"{among}the {kind} {claim} ({figures}, {self._interval(largest.estimate)})"

    def _curve(self, association: Association, verdict: str, is_focus: bool) -> str:
        """Return the `verdict` on a curve, with its course; then a sentence on its contrast."""
        subject = association.subject
        (effect,) = association.effects
        quantity = self.account.record.family.wording.quantity
        values = " (the upper and lower quartiles)" if subject.at_quartiles else ""
        limits = self._interval(effect.estimate) + self._unadjusted(association, effect, is_focus)
        return (
            f"{verdict}: the fitted {quantity} {self._course(subject)}{_caveat(association)}. "
            f"For {effect.comparison.words}{values}, {self.scale.noun} was "
            f"{self.scale.value(effect.estimate)} ({limits})"
        )

    def _course(self, subject: Subject) -> str:
        """Return how a curved `subject` runs, as in "fell until Age reached about 60 years"."""
        stretches = self.account.shape(subject)
        name = subject.name.in_prose
        if not any(stretch.way for stretch in stretches) or len(stretches) > _MOST_STRETCHES:
            return f"followed a curve as {name} increased"
        verbs = {1: "rose", -1: "fell", 0: "showed no clear change"}
        phrases = [verbs[int(self.scale.sign * stretch.way)] for stretch in stretches]
        if len(phrases) == 1:
            return f"{phrases[0]} along a curve as {name} increased"
        turns = [
            f"{phrase} until {name} reached about {stretch.end.label}"
            for phrase, stretch in zip(phrases[:-1], stretches)
        ]
        return f"{', '.join(turns)}, and then {phrases[-1]}"

    # Several effects of one comparison.

    def _in_turn(self, association: Association, effects: Sequence[Effect]) -> str:
        """List `effects` of one comparison: "the OR per year was 1.2 (…) for A and 0.9 (…) for B".

        Of more than three, only the least and the greatest are stated.
        """
        known = [effect for effect in effects if math.isfinite(effect.estimate.coef)]
        opening = f"{self.scale.noun} {_phrase(effects[0], association.subject)} was"

        def place(effect: Effect) -> str:
            """Return where one `effect` holds: at a setting of the modifier, or in an equation."""
            if effect.where is None:
                return f"for {self._equation(effect)}"
            modifier = association.subjects[1]
            return f"when {modifier.name.in_prose} was {modifier.in_prose(effect.where)}"

        if len(known) > _MOST_LISTED:
            least, *_, greatest = sorted(known, key=lambda effect: effect.estimate.coef)
            lowest, highest = (
                f"{place(each)} ({self.scale.value(each.estimate)}, "
                f"{self._interval(each.estimate)})"
                for each in (least, greatest)
            )
            return f"{opening} lowest {lowest} and highest {highest}"
        *leading, last = (
            f"{self.scale.value(each.estimate)} ({self._interval(each.estimate)}) {place(each)}"
            for each in known
        )
        return f"{opening} {' and '.join(filter(None, [', '.join(leading), last]))}"

    def _equation(self, effect: Effect) -> str:
        """Return "“B” rather than “A”" for an `effect` in a multinomial model, and else ""."""
        record = self.account.record
        equations = record.final.equations
        if not equations:
            return ""
        levels = getattr(record.family, "levels", ())
        (reference,) = (level for level in levels if level not in equations)
        level = equations[effect.equation]
        return f"{level_in_prose(str(level))} rather than {level_in_prose(str(reference))}"

    # Interactions.

    def _interaction(self, association: Association) -> str:
        """Return a sentence on an interaction with its simple slopes, without the full stop."""
        name = association.subject.name.in_prose
        verb = "interacted" if association.is_clear else "showed no clear interaction"
        if math.isnan(association.pvalue):
            verb = "was allowed to interact"
        sentence = f"{name} {verb} with {_modifiers(association)}"
        sentence += in_brackets(p_is(association.pvalue))
        effects = association.quoted_slopes
        if not (association.is_clear and effects):
            return sentence
        equation = self._equation(effects[0])
        where = f"for {equation}, " if equation else ""
        return f"{sentence}: {where}{self._in_turn(association, effects)}"

    # Doubts.

    def _doubts(self, association: Association) -> Iterator[str]:
        """Yield a sentence on any reasons to doubt the selected terms of a clear `association`."""
        clauses = []
        rivals: dict[str, None] = {}
        for finding in association.findings if association.is_clear else ():
            if finding.may_be_curve:
                clauses.append("could also be explained by curved main effects")
            if finding.flaw and len(association.terms) == 1:
                clauses.append(_FLAWS[finding.flaw])
            rivals |= dict.fromkeys(self.account.rivals(finding))
        names = [term_in_prose(self.account.record.about, term) for term in rivals]
        if len(names) > _MOST_NAMED:
            clauses.append(f"could instead reflect a correlated candidate, such as {names[0]}")
        elif names:
            clauses.append(f"could instead reflect a correlated candidate, {' or '.join(names)}")
        if clauses:
            noun = "interaction" if association.is_interaction else "association"
            yield f"This {noun} {', and '.join(dict.fromkeys(clauses))}."


def _names_its_levels(association: Association) -> bool:
    """Test whether the verdict on an `association` says which of two levels has the higher outcome.

    It does if the association is clear, unless the levels only say "yes" and "no".
    """
    subject = association.subject
    has_two_levels = subject.form is Form.LEVELS and len(association.effects) == 1
    return (
        has_two_levels
        and association.is_clear
        and not is_affirming(subject.comparisons[0].after.label)
    )


def _phrase(effect: Effect, subject: Subject) -> str:
    """Return the comparison of a `subject`'s `effect` as "per year", or "for “A” versus “B”"."""
    words, before, after = effect.comparison
    if subject.form is Form.LINE:
        return words
    if subject.form is Form.LEVELS:
        words = f"{subject.in_prose(after)} versus {subject.in_prose(before)}"
    return f"for {words}"


def _modifiers(interaction: Association) -> str:
    """Name the variables that modify the first one of an `interaction`."""
    names = [subject.name.in_prose for subject in interaction.subjects[1:]]
    return names[0] if len(names) == 1 else f"{joined(names)} jointly"


def _further_interactions(strongest: Association, others: Sequence[Association]) -> Iterator[str]:
    """Yield a sentence on a variable's clear interactions, the `others` after its `strongest`."""
    clear = [other for other in others if other.is_clear]
    sure = joined([_modifiers(other) for other in clear if not other.is_tentative])
    tentative = joined([_modifiers(other) for other in clear if other.is_tentative])
    opening = strongest.subject.name.in_prose + (" also" if strongest.is_clear else "")
    if sure and tentative:
        yield f"{opening} interacted with {sure} and, tentatively, with {tentative}."
    elif sure:
        yield f"{opening} interacted with {sure}."
    elif tentative:
        yield f"{opening} interacted, tentatively, with {tentative}."


def _caveat(association: Association) -> str:
    """Return the end of a sentence on a clear `association` that is only tentative, or else ""."""
    if association.is_clear and association.is_tentative:
        return ", but this finding is tentative"
    if association.is_clear and association.is_curve and association.bend_is_tentative:
        return ", but the curvature is tentative"
    return ""
