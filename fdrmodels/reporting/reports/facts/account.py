"""Works out every association in a model, and which of them the prose names, in what order."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.fitting.post_estimation import sample
from fdrmodels.fitting.post_estimation.discoveries import Discovery
from fdrmodels.fitting.record import FitRecord, Record
from fdrmodels.reporting.discoveries import findings
from fdrmodels.reporting.reports.facts.associations import Association, Effect, Statement
from fdrmodels.reporting.reports.facts.cases import FittedCases
from fdrmodels.reporting.reports.facts.contrasts import Contrasts, Estimate
from fdrmodels.reporting.reports.facts.subjects import (
    Form,
    Setting,
    Subject,
    ValuePair,
    subjects_of,
)

MOST_NAMED = 6  # variables that get a sentence, beside the focus
_MOST_CHARACTERS = 2900  # of those sentences; long labels leave room for fewer variables
_CLAUSE = 100  # about the characters of a clause with one estimate, without its names
_MOST_SIMPLE_SLOPES = 30  # of one interaction; with more, it has only its test
_LEAST_TURN = 0.05  # as a share of a curve's whole rise and fall; a smaller one is a ripple


class Stretch(NamedTuple):
    """A part of a curve that runs one way, until the setting at its `end`.

    `way` is 1 if it clearly rises, -1 if it clearly falls, and 0 if its change could be chance.
    """

    way: int
    end: Setting


class Account:
    """The associations in a fitted model, each worked out when it is first needed.

    Attributes
    ----------
    record
        The fitted model.
    cases
        Its rows, or None if they are not at hand.
    focus
        The names of the data's columns in the term that the study is about; empty if there is none.
    contrasts
        The object that estimates effects in the model.
    """

    def __init__(self, record: Record, focus: Sequence[str], as_ratios: bool) -> None:
        """Prepare an account of `record`. `as_ratios` says if effects are ratios or percents."""
        self.record = record
        self.focus = focus
        self.cases = FittedCases.of(record)
        self.contrasts = Contrasts(record, self.cases)
        self._as_ratios = as_ratios
        self._alone: dict[Association, Contrasts | None] = {}
        self._risks: dict[Association, list[float]] = {}

    @cached_property
    def subjects(self) -> list[Subject]:
        """The model's variables, in the order in which its terms first use them."""
        return list(dict.fromkeys(subject for group in self._terms_by_group for subject in group))

    @cached_property
    def associations(self) -> list[Association]:
        """Every association in the model, in the order of its terms."""
        return [self._association(group, terms) for group, terms in self._terms_by_group.items()]

    # What the prose names.

    @cached_property
    def of_focus(self) -> Statement | None:
        """The statement on the variable that the study is about, if it is in the model."""
        for subject in self.subjects:
            if subject.columns == self.focus[:1] or subject.columns == self.focus:
                statement = self._statement(subject)
                return statement if statement.associations else None
        return None

    @property
    def has_focus(self) -> bool:
        """Whether the model has the term that the study is about, or its variable in a product."""
        if len(self.focus) == 1 and self.of_focus:
            return True
        return any(map(self._is_focus, self.associations))

    @cached_property
    def named(self) -> list[Statement]:
        """The statements that follow the focus: on what was selected, six at most.

        Of more than six, the strongest are named. If no term was selected and there is no focus, or
        if there was no selection, they are on the model's terms in order.
        """
        about = self.record.about
        selected = set(self.record.selected) if about.selecting else set()
        if about.selecting and self.focus and not selected:
            return []
        strengths = {}
        for subject in self.subjects:
            of_interest = [
                association
                for association in self._statement(subject).associations
                if not selected or selected & set(association.terms)
            ]
            is_focus = self.of_focus and self.of_focus.associations[0].subject is subject
            if of_interest and not is_focus:
                strengths[subject] = min(association.weakness for association in of_interest)
        subjects = list(strengths)
        if selected and len(subjects) > MOST_NAMED:
            subjects.sort(key=strengths.__getitem__)
        statements = [self._statement(subject) for subject in subjects[:MOST_NAMED]]
        room = _MOST_CHARACTERS - (self._length(self.of_focus) if self.of_focus else 0)
        n_fitting = int((np.cumsum(list(map(self._length, statements))) <= room).sum())
        return statements[: max(n_fitting, 1)]

    def _length(self, statement: Statement) -> int:
        """Estimate the characters that a `statement` takes: its figures, and its names."""
        length = 0
        for association in statement.associations:
            names = sum(len(subject.name.text) for subject in association.subjects)
            length += names
            if association in statement.quoted:
                is_long = association.is_curve or len(association.effects) > 1
                length += (_CLAUSE + names) * (1 + is_long)
        return length

    def modifiers(self, subject: Subject) -> list[Subject]:
        """Return the variables with which a `subject` is in some product."""
        partners = [
            other
            for association in self.associations
            for other in association.subjects
            if subject in association.subjects and other is not subject
        ]
        return list(dict.fromkeys(partners))

    @property
    def statements(self) -> list[Statement]:
        """All the statements of the prose: that on any focus, and then the others."""
        return [*filter(None, [self.of_focus]), *self.named]

    def _statement(self, subject: Subject) -> Statement:
        """Return the associations in which the effect of `subject` is the one stated."""
        led = [association for association in self.associations if association.subject is subject]
        own = [association for association in led if not association.is_interaction]
        interactions = sorted(
            (association for association in led if association.is_interaction),
            key=lambda association: (not self._is_focus(association), association.weakness),
        )
        return Statement(own[0] if own else None, interactions)

    def _is_focus(self, association: Association) -> bool:
        """Test whether an `association` is of just the variables that the study is about."""
        columns = {name for subject in association.subjects for name in subject.columns}
        return columns == set(self.focus)

    def rivals(self, finding: Discovery) -> list[str]:
        """Return a `finding`'s look-alikes, less those of variables that the model has already.

        The square of a variable in the model, say, is only another form of the same association.
        """
        in_model = [
            set(map(_variable_of, term.split(":")))
            for association in self.associations
            for term in association.terms
        ]
        return [
            term
            for term in finding.alternatives
            if set(map(_variable_of, term.split(":"))) not in in_model
        ]

    # Further figures.

    def unadjusted(self, association: Association, effect: Effect) -> Estimate:
        """Return an `effect` of one variable's `association` in a model with no other variable.

        It is all NaN for an interaction, without the cases, or past a model's 30th variable.
        """
        if association not in self._alone:
            self._alone[association] = self._fitted_alone(association)
        alone = self._alone[association]
        if alone is None:
            return Estimate()
        return alone.estimate(effect.changes, effect.equation)

    def _fitted_alone(self, association: Association) -> Contrasts | None:
        """Fit only the terms of an `association`, and return that model's contrasts, or None."""
        is_early = self.subjects.index(association.subject) < sample.MOST_VARIABLES
        is_wanted = is_early or self._is_focus(association)
        if not (self.cases and is_wanted) or association.is_interaction:
            return None
        alone = FitRecord(sample.unadjusted(self.cases.fit, association.terms))
        if not alone.fit.solution.converged:
            return None
        return Contrasts(alone, FittedCases.of(alone))

    def risks(self, association: Association) -> list[float]:
        """Return a binary model's adjusted risks at the two settings of a clear `association`.

        The list is empty for other models, without the cases, and for a curve or many levels.
        """
        settings = association.subject.settings
        is_simple = len(settings) == 2 and association.is_clear and not association.is_curve
        if "probabilities" not in self.record.family.offers or not (self.cases and is_simple):
            return []
        if association not in self._risks:
            risks = [self.contrasts.adjusted_risk(setting) for setting in settings]
            is_known = all(0 <= risk <= 1 for risk in risks)
            is_finite = all(math.isfinite(effect.estimate.coef) for effect in association.effects)
            self._risks[association] = risks if is_known and is_finite else []
        return self._risks[association]

    @property
    def quotes_risks(self) -> bool:
        """Whether any statement of the prose has adjusted risks."""
        return any(self.risks(statement.own) for statement in self.statements if statement.own)

    def shape(self, subject: Subject) -> list[Stretch]:
        """Return the course of the linear predictor along a curved `subject`, from turn to turn.

        The list is empty if the curve is flat, and in a multinomial model, which has several.
        """
        if self.record.final.equations or len(subject.course) < 2:
            return []
        heights = self.contrasts.course(subject, subject.course, with_products=True)
        if not np.isfinite(heights).all() or not np.ptp(heights):
            return []
        stretches: list[Stretch] = []
        for start, end in pairwise(subject.course[place] for place in _corners(heights)):
            change = self.contrasts.estimate([ValuePair("", start, end)])
            way = int(np.sign(change.coef)) if change.is_clear else 0
            if stretches and stretches[-1].way == way:
                stretches.pop()
            stretches.append(Stretch(way, end))
        return stretches

    # Gathering the terms.

    @cached_property
    def _terms_by_group(self) -> dict[tuple[Subject, ...], list[str]]:
        """The labels of the model's terms, gathered under the variables that each is made of."""
        layout = self.record.final.layout
        subjects = subjects_of(self.record, self.cases, self._as_ratios)
        owners = [
            next(subject for subject in subjects if subject.has(variable))
            for variable in layout.variables
        ]
        orders: dict[frozenset[Subject], tuple[Subject, ...]] = {}
        terms: dict[tuple[Subject, ...], list[str]] = {}
        for term, numbers in enumerate(layout.terms):
            group = tuple(dict.fromkeys(owners[number] for number in numbers[numbers >= 0]))
            group = orders.setdefault(frozenset(group), group)
            terms.setdefault(group, []).append(layout.label(term))
        return terms

    def _association(self, group: Sequence[Subject], terms: list[str]) -> Association:
        """Return the association of the variables in `group`, which make up the model's `terms`."""
        subjects = sorted(group, key=self._unsuited_to_lead)
        selected = self.record.selected if self.record.about.selecting else []
        return Association(
            subjects=subjects,
            terms=terms,
            pvalue=self._pvalue(subjects, terms),
            effects=list(self._effects(subjects)),
            product=self._product(subjects, terms),
            findings=[finding for finding in findings(self.record) if finding.term in terms],
            is_kept=any(term not in selected for term in terms),
        )

    def _unsuited_to_lead(self, subject: Subject) -> tuple[bool, bool, bool, bool, int]:
        """Return a key that sorts first the variable of an interaction whose slopes to state.

        That is the focus; or else one with a single contrast, a number before a factor, one with a
        term of its own, and the earliest in the model.
        """
        return (
            subject.columns != self.focus[:1],
            len(subject.comparisons) != 1,
            subject.form is Form.LEVELS,
            (subject,) not in self._terms_by_group,
            self.subjects.index(subject),
        )

    def _effects(self, subjects: Sequence[Subject]) -> Iterator[Effect]:
        """Yield the contrasts of the first of `subjects`, at each setting of any second one.

        There are none for an interaction of three variables, or one with too many to show.
        """
        lead, *moderators = subjects
        equations = range(len(self.record.final.equations) or 1)
        settings: Sequence[Setting | None] = [None]
        if moderators:
            settings = _settings_with_slopes(moderators[0])
            count = len(settings) * len(lead.comparisons) * len(equations)
            if len(moderators) > 1 or count > _MOST_SIMPLE_SLOPES:
                return
        for comparison in lead.comparisons:
            for where in settings:
                for equation in equations:
                    estimate = self.contrasts.estimate([comparison], equation, where)
                    yield Effect([comparison], estimate, equation, where)

    def _product(self, subjects: Sequence[Subject], terms: Sequence[str]) -> Effect | None:
        """Return the one coefficient of the `terms` of several `subjects`, per step; or None."""
        by_term = self.record.final.coefficients_by_term
        changes = [change for subject in subjects for change in subject.comparisons]
        has_one = sum(len(by_term[term]) for term in terms) == 1
        is_straight = all(subject.form is not Form.CURVE for subject in subjects)
        if not (has_one and is_straight and 1 < len(subjects) == len(changes)):
            return None
        return Effect(changes, self.contrasts.estimate(changes))

    def _pvalue(self, subjects: Sequence[Subject], terms: Sequence[str]) -> float:
        """Return the p-value for the `terms` that are made of just these `subjects`, or NaN.

        A coefficient that rests on one case has no robust error, and is left out of the test.
        """
        record = self.record
        layout = record.final.layout
        if record.estimates.penalised:
            return math.nan
        numbers = [term for term in range(len(layout.terms)) if layout.label(term) in terms]
        used = layout.terms[numbers]
        if any(layout.variables[number].every_level for number in used[used >= 0]):
            return self.contrasts.pvalue_of_differences(subjects)
        by_term = record.final.coefficients_by_term
        places = [place for term in terms for place in by_term[term]]
        if len(places) == 1:
            return float(record.estimates.pvalues[places[0]])
        unsupported = record.estimates.unsupported(np.eye(len(record.final.names))[places])
        try:
            return record.hypotheses.all_zero(np.compress(~unsupported, places).tolist()).pvalue
        except FDRModelsError:  # Firth's test of several terms needs the data
            return math.nan


def _variable_of(operand: str) -> str:
    """Return x for an `operand` of a term that is spelt ``x``, ``x**2`` or ``curve(x)``."""
    return re.sub(r"^curve\((.*)\)$|\*\*\d+$", r"\1", operand)


def _settings_with_slopes(moderator: Subject) -> list[Setting]:
    """Return a `moderator`'s settings, less any level in which the other variable never varies."""
    levels: Sequence[Hashable] = moderator.variables[0].levels or range(len(moderator.settings))
    flat = {level for variable in moderator.variables for level in variable.flat}
    return [setting for level, setting in zip(levels, moderator.settings) if level not in flat]


def _corners(heights: Array) -> list[int]:
    """Return the positions at which a curve with these `heights` starts, turns and ends.

    A stretch that rises or falls by less than a twentieth of the whole range is not counted.
    """
    steps = np.sign(np.diff(heights))
    moving = np.flatnonzero(steps)
    turns = moving[1:][np.diff(steps[moving]) != 0]
    corners = [0, *turns.tolist(), len(heights) - 1]
    while len(corners) > 2:
        stretches = np.abs(np.diff(heights[corners]))
        least = int(stretches.argmin())
        if stretches[least] >= _LEAST_TURN * np.ptp(heights):
            break
        # A ripple at either end costs one corner, and one in the middle costs both of its own.
        is_first, is_last = least == 0, least == len(stretches) - 1
        del corners[least + is_last : least + 2 - is_first]
    return corners
