"""What a model says of one variable or one interaction: its effects, its test and its grade."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdrmodels.fitting.post_estimation.discoveries import Discovery
from fdrmodels.reporting.reports.facts.contrasts import ALPHA, Estimate
from fdrmodels.reporting.reports.facts.subjects import Form, Setting, Subject, ValuePair

FEW_CASES = 20  # a level with fewer is not quoted as a factor's largest contrast


class Effect(NamedTuple):
    """The `estimate` for a change in one variable; or for an interaction, `changes` in two.

    `equation` is the index of a multinomial model's logit, and 0 in any other model. `where` is
    the setting of a second variable if this is a simple slope.
    """

    changes: Sequence[ValuePair]
    estimate: Estimate
    equation: int = 0
    where: Setting | None = None

    @property
    def comparison(self) -> ValuePair:
        """The change in the variable whose effect this is."""
        return self.changes[0]


@dataclass(frozen=True, eq=False)
class Association:
    """What the model says of one variable, or of the interaction of several.

    Attributes
    ----------
    subjects
        The variable. For an interaction, first the one whose effect is stated, and then those that
        modify it.
    terms
        The labels of the model's terms that are made of just these variables.
    pvalue
        The test of all those terms together, or NaN if there is none.
    effects
        The variable's contrasts, or the interaction's simple slopes.
    product
        For an interaction with one coefficient, that coefficient in the variables' steps.
    findings
        The assessment of each of those terms that a search selected.
    is_kept
        Whether any of the terms was in the model without being selected.
    """

    subjects: Sequence[Subject]
    terms: Sequence[str]
    pvalue: float
    effects: Sequence[Effect]
    product: Effect | None
    findings: Sequence[Discovery]
    is_kept: bool

    @property
    def subject(self) -> Subject:
        """The variable whose effect is stated."""
        return self.subjects[0]

    @property
    def is_interaction(self) -> bool:
        """Whether this is about several variables together."""
        return len(self.subjects) > 1

    @property
    def is_transformed(self) -> bool:
        """Whether the variable has one coefficient, for a function of it such as its root."""
        (variable, *others) = self.subject.variables
        is_one_column = variable.is_number and not others
        is_alone = list(self.terms) == [variable.factor.label]
        return self.subject.form is Form.CURVE and is_one_column and is_alone

    @property
    def is_curve(self) -> bool:
        """Whether this is about one variable, whose shape comes from a spline or powers."""
        is_bent = self.subject.form is Form.CURVE and not self.is_transformed
        return is_bent and not self.is_interaction

    @property
    def is_clear(self) -> bool:
        """Whether the test rejects at the 5% level."""
        return self.pvalue < ALPHA

    @property
    def is_tentative(self) -> bool:
        """Whether a search selected all of the terms, and none of them is firm."""
        grades = {finding.word for finding in self.findings}
        return grades == {"tentative"} and not self.is_kept

    @property
    def bend_is_tentative(self) -> bool:
        """Whether the variable is kept or firm, but a term that bends its line is tentative."""
        lines = [variable.factor.label for variable in self.subject.variables if variable.is_number]
        bends = {finding.word for finding in self.findings if finding.term not in lines}
        return bends == {"tentative"} and not self.is_tentative

    @property
    def weakness(self) -> tuple[bool, float]:
        """A key that sorts the strongest first: the firm ones, and then by p-value."""
        return self.is_tentative, 0.0 if math.isnan(self.pvalue) else self.pvalue

    @property
    def largest(self) -> Effect:
        """The largest of the effects that are worth quoting.

        If possible, that is one whose level has 20 cases or more, and whose interval excludes 0.
        """

        def worth(effect: Effect) -> tuple[bool, bool, float]:
            """Return a key that sorts last the effect that is most worth quoting."""
            is_rare = effect.comparison.after.cases < FEW_CASES
            return not is_rare, effect.estimate.is_clear, abs(np.nan_to_num(effect.estimate.coef))

        return max(self.effects, key=worth)

    @property
    def quoted_slopes(self) -> list[Effect]:
        """The simple slopes of an interaction that a sentence can state; none if it has too many.

        In a multinomial model they are those of the logit in which they differ most.
        """
        by_equation: dict[int, list[Effect]] = {}
        for effect in self.effects if len(self.subject.comparisons) == 1 else ():
            if math.isfinite(effect.estimate.coef):
                by_equation.setdefault(effect.equation, []).append(effect)

        def spread(effects: list[Effect]) -> float:
            """Return the range of some `effects`."""
            return float(np.ptp([effect.estimate.coef for effect in effects]))

        return max(by_equation.values(), key=spread, default=[])


class Statement(NamedTuple):
    """What the prose says of one variable: its `own` association, and its `interactions`.

    `own` is None if the variable is only in products. The strongest interaction comes first.
    """

    own: Association | None
    interactions: Sequence[Association]

    @property
    def associations(self) -> list[Association]:
        """The variable's own association, if it has one, and then its interactions."""
        return [*filter(None, [self.own]), *self.interactions]

    @property
    def quoted(self) -> list[Association]:
        """The associations whose figures are quoted: its own, and the strongest interaction."""
        return [*filter(None, [self.own]), *self.interactions[:1]]
