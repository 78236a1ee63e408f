"""The few fixed forms in which a report says what it knows of one variable.

A label is only ever a name. It is the subject of its sentence, or follows "with" or "for", so the
forms read well with any label. What is to be said has been decided in `facts/associations.py`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from fdrmodels.fitting.post_estimation.discoveries import Flaw
from fdrmodels.methods.method import joined
from fdrmodels.reporting.reports.blocks import Citations, in_brackets
from fdrmodels.reporting.reports.content.numbers import p_is, percents
from fdrmodels.reporting.reports.content.scale import Scale
from fdrmodels.reporting.reports.facts.associations import Account, Association, Effect, Statement
from fdrmodels.reporting.reports.facts.contrasts import Estimate
from fdrmodels.reporting.reports.facts.names import quoted, term_in_prose
from fdrmodels.reporting.reports.facts.subjects import Form, Subject

_MOST_LISTED = 3  # effects in one sentence; of more, only the extremes are stated
_MOST_ALTERNATIVES = 2
_FLAWS = {
    Flaw.ONE_ROW: "rests on a single case",
    Flaw.NOT_ROBUST: "did not pass a test that allows for unequal variance",
    Flaw.NOT_NEEDED: "no longer met the threshold once all the other terms had entered",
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
        """Yield the sentences of one `statement`. That on the focus has the unadjusted effect too."""
        own, interactions = statement
        if own:
            clause = self._own(own, is_focus, on_average=self._is_modified(own.subject))
            yield f"{own.subject.name.in_prose} {clause}{_caveat(own)}."
        if interactions:
            strongest, *others = interactions
            yield f"{self._interaction(strongest, follows_own=bool(own))}{_caveat(strongest)}."
            modifiers = [_modifiers(other) for other in others if other.is_clear]
            if modifiers:
                yield f"The association also varied with {joined(modifiers)}."
        for association in statement.associations[: 2 if own else 1]:
            yield from self._doubts(association)

    def _is_modified(self, subject: Subject) -> bool:
        """Test whether a `subject` is in any interaction, so that its own effect is an average."""
        return any(
            each.is_interaction and subject in each.subjects for each in self.account.associations
        )

    # One variable. Each of these returns the rest of a sentence, after the variable's name.

    def _own(self, association: Association, is_focus: bool, on_average: bool) -> str:
        """Return what is to be said of a variable's own `association`, by the variable's form."""
        effects = association.effects
        if any(math.isinf(effect.estimate.coef) for effect in effects):
            return "predicted some outcomes perfectly, so it has no finite estimate"
        verdict = self._verdict(association, is_focus, on_average)
        if all(math.isnan(effect.estimate.coef) for effect in effects):
            return verdict + in_brackets(p_is(association.pvalue))
        if association.subject.form is Form.CURVE and association.is_clear:
            return self._curve(association, verdict, is_focus)
        if len(effects) > 1 or association.subject.form is Form.CURVE:
            return self._several(association, verdict)
        figures = self._figures(association, effects[0], is_focus)
        return f"{verdict} ({figures}){self._risks(association)}"

    def _verdict(self, association: Association, is_focus: bool, on_average: bool) -> str:
        """Return "was associated with higher odds", "showed no clear association …" or the like."""
        if math.isnan(association.pvalue):
            return "was in the model, but the data allow no test of it"
        average = " on average" if on_average else ""
        if not association.is_clear:
            is_adjusted = is_focus and len(self.account.subjects) > 1
            return f"showed no clear association with the outcome{average}" + (
                " after adjustment" if is_adjusted else ""
            )
        moved = "the outcome"
        if association.subject.form is Form.LINE and len(association.effects) == 1:
            coef = association.effects[0].estimate.coef
            if not math.isnan(coef):
                wording = self.account.record.family.wording
                moved = wording.moved.format(direction=self.scale.direction(coef))
        return f"was associated with {moved}{average}"

    def _figures(self, association: Association, effect: Effect, is_focus: bool = False) -> str:
        """Return an `effect` for brackets: "OR 1.17 per 10 mmHg, 95% CI 1.08 to 1.27".

        A comparison of two values goes first, as in "Yes versus No: OR 0.93". The focus also gets
        its unadjusted effect.
        """
        value = self.scale.prefix + self.scale.value(effect.estimate)
        words = effect.comparison.words
        text = f"{value} {words}" if association.subject.form is Form.LINE else f"{words}: {value}"
        text += f", {self._interval(effect.estimate)}"
        if is_focus and len(self.account.subjects) > 1:
            alone = self.account.unadjusted(association, effect)
            if self.scale.limits(alone):
                text += f"; unadjusted {self.scale.value(alone)}, {self.scale.limits(alone)}"
        return text

    def _interval(self, estimate: Estimate) -> str:
        """Return "95% CI 1.08 to 1.27" for an `estimate`, or say that it has no interval."""
        limits = self.scale.limits(estimate)
        return f"95% CI {limits}" if limits else "with no interval"

    def _risks(self, association: Association) -> str:
        """Return a clause with a binary model's adjusted risks at a variable's two settings, or ""."""
        risks = self.account.risks(association) if association.is_clear else []
        if not risks:
            return ""
        subject = association.subject
        low, high = percents(risks)
        first, second = map(subject.where, subject.settings)
        if subject.form is Form.LEVELS:
            return f"; the adjusted risk was {high} {second} and {low} {first}"
        if subject.at_quartiles:
            first, second = "at its lower quartile", "at its upper"
        change = "rose" if risks[1] > risks[0] else "fell"
        return f"; the adjusted risk {change} from {low} {first} to {high} {second}"

    def _several(self, association: Association, verdict: str) -> str:
        """Return the `verdict` on a variable with several contrasts, its test, and what stood out.

        That is its largest contrast; or in a multinomial model, each logit's if they are few.
        """
        figure = self.cite.name(self.figure_keys.get(association.subject, ""))
        opening = verdict + in_brackets(p_is(association.pvalue), figure)
        if not association.is_clear:
            return opening
        effects = association.effects
        if len(association.subject.comparisons) == 1 and len(effects) <= _MOST_LISTED:
            return f"{opening}: {self._in_turn(association, effects)}"
        largest = association.largest
        sizes = [abs(effect.estimate.coef) for effect in effects]
        is_plainly_largest = not any(size > abs(largest.estimate.coef) for size in sizes)
        kind = "largest" if is_plainly_largest else "largest clear"
        comparison = largest.comparison
        figures = f"{self.scale.prefix}{self.scale.value(largest.estimate)}"
        if association.subject.form is Form.LEVELS:
            lead = f"the {kind} contrast with {quoted(comparison.before.label)}"
            subject = f"that of {quoted(comparison.after.label)}"
            if self.account.record.final.equations:
                subject += f", {self._condition(association, largest)}"
        else:
            lead = f"the {kind} effect"
            subject = self._condition(association, largest)
            figures += f" {_for(comparison.words, association.subject)}"
        return f"{opening}; {lead} was {subject} ({figures}, {self._interval(largest.estimate)})"

    def _curve(self, association: Association, verdict: str, is_focus: bool) -> str:
        """Return the `verdict` on a curve, with its direction, any turns, and its one contrast."""
        subject = association.subject
        shape = self.account.shape(subject)
        if shape is None:
            return self._several(association, verdict)
        ways = ("rose", "fell") if shape.rises_first else ("fell", "rose")
        turns = [turn.label for turn in shape.turns]
        if self.scale.sign < 0:
            ways = ways[::-1]
        if not turns:
            course = f"{ways[0]} along a curve"
        elif len(turns) == 1:
            course = f"{ways[0]} until about {turns[0]} and then {ways[1]}"
        elif len(turns) == 2:
            course = f"{ways[0]} until about {turns[0]}, {ways[1]} until about {turns[1]}"
            course += f" and then {ways[0]} again"
        else:
            course = "rose and fell several times"
        figure = self.cite.name(self.figure_keys.get(subject, ""))
        quantity = self.account.record.family.wording.quantity
        figures = self._figures(association, association.effects[0], is_focus)
        if subject.at_quartiles:
            figures = f"between the quartiles, {figures}"
        return (
            f"{verdict}{in_brackets(p_is(association.pvalue), figure)}: as it increased, the "
            f"fitted {quantity} {course} ({figures})"
        )

    # Several effects of one comparison.

    def _in_turn(self, association: Association, effects: Sequence[Effect]) -> str:
        """List `effects` of one comparison: "per year, the OR was 1.2 (…) for A and 0.9 (…) for B".

        Of more than three, only the least and the greatest are stated.
        """
        known = [effect for effect in effects if math.isfinite(effect.estimate.coef)]
        opening = f"{_for(effects[0].comparison.words, association.subject)}, {self.scale.noun}"

        def stated(effect: Effect) -> str:
            """Return one effect's value and interval, and where it holds."""
            value = self.scale.value(effect.estimate)
            condition = self._condition(association, effect)
            return f"{value} ({self._interval(effect.estimate)}) {condition}"

        if len(known) <= _MOST_LISTED:
            *leading, last = map(stated, known)
            return f"{opening} was {' and '.join(filter(None, [', '.join(leading), last]))}"
        least, *_, greatest = sorted(known, key=lambda effect: effect.estimate.coef)
        return f"{opening} ranged from {stated(least)} to {stated(greatest)}"

    def _condition(self, association: Association, effect: Effect) -> str:
        """Return where an `effect` holds: "for Male", "at 140 mmHg" or "for A against B"."""
        record = self.account.record
        conditions = []
        if record.final.equations:
            level = quoted(str(record.final.equations[effect.equation]))
            conditions.append(f"for {record.family.wording.equation.format(equation=level)}")
        if effect.where:
            moderator = association.subjects[1]
            conditions.append(f"where {moderator.name.in_prose} was {quoted(effect.where.label)}")
        return " ".join(conditions)

    # Interactions.

    def _interaction(self, association: Association, follows_own: bool) -> str:
        """Return a sentence on an interaction with its simple slopes, without the full stop.

        `follows_own` says that the sentence before it was on the same variable.
        """
        varied = "varied" if association.is_clear else "did not clearly vary"
        if math.isnan(association.pvalue):
            varied = "was allowed to vary"
        if follows_own:
            opening = f"Its association {varied}"
        else:
            name = association.subject.name.in_prose
            opening = f"{name} had an association with the outcome that {varied}"
        test = in_brackets(p_is(association.pvalue))
        sentence = f"{opening} with {_modifiers(association)}{test}"
        effects = association.effects
        has_slopes = any(math.isfinite(effect.estimate.coef) for effect in effects)
        is_simple = len(association.subject.comparisons) == 1
        if association.is_clear and has_slopes and is_simple:
            return f"{sentence}: {self._in_turn(association, effects)}"
        return sentence

    # Doubts.

    def _doubts(self, association: Association) -> Iterator[str]:
        """Yield a sentence on any reasons to doubt the selected terms of an `association`."""
        about = self.account.record.about
        clauses = []
        alternatives: dict[str, None] = {}
        for finding in association.findings:
            if finding.may_be_curve:
                clauses.append("could be explained by curved effects of single variables")
            if finding.flaw and len(association.terms) == 1:
                clauses.append(_FLAWS[finding.flaw])
            alternatives |= dict.fromkeys(self.account.other_variables(association, finding))
        names = [term_in_prose(about, term) for term in alternatives]
        if len(names) > _MOST_ALTERNATIVES:
            clauses.append(f"could instead be due to a correlated candidate, such as {names[0]}")
        elif names:
            kind = "candidate" if len(names) == 1 else "candidates"
            clauses.append(f"could instead be due to the correlated {kind} {' or '.join(names)}")
        if not clauses:
            return
        if association.is_interaction:
            opening = f"The interaction with {_modifiers(association)}"
        else:
            opening = f"The finding for {association.subject.name.in_prose}"
        yield f"{opening} {', and '.join(dict.fromkeys(clauses))}."


def _for(words: str, subject: Subject) -> str:
    """Return the `words` of a `subject`'s comparison as a phrase: "per year", "for Yes versus No"."""
    return words if subject.form is Form.LINE else f"for {words}"


def _modifiers(interaction: Association) -> str:
    """Name the variables that modify the first one of an `interaction`."""
    names = [subject.name.in_prose for subject in interaction.subjects[1:]]
    return names[0] if len(names) == 1 else f"{joined(names)} together"


def _caveat(association: Association) -> str:
    """Return the end of a sentence on an `association` that is only tentative, or else ""."""
    joint = "but" if association.is_clear else "and"
    if association.is_tentative:
        return f", {joint} this finding is tentative"
    if association.bend_is_tentative and not association.is_interaction:
        return f", {joint} the curvature is tentative"
    return ""
