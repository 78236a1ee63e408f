"""Estimates what a model predicts when one variable changes and the others do not.

Every effect in a report is such a contrast: the difference between two rows of the design matrix,
times the coefficients. One rule so covers levels, slopes, curves and simple slopes, and the answer
does not depend on how a factor was coded or where a product was centred.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.fitting.record import Record
from fdrmodels.reporting.reports.facts.cases import CodingKey, FittedCases, key_of
from fdrmodels.reporting.reports.facts.subjects import Setting, Subject, ValuePair

ALPHA = 0.05
_ROUNDING = 1e-7  # as a share of a contrast's size


class Estimate(NamedTuple):
    """A contrast on the scale of the linear predictor. What the data cannot support is NaN.

    Attributes
    ----------
    coef, std_err, lower, upper, pvalue
        Its value, standard error, confidence limits and p-value.
    beta
        The standardised coefficient, if the contrast is a multiple of one coefficient.
    """

    coef: float = math.nan
    std_err: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    pvalue: float = math.nan
    beta: float = math.nan

    @property
    def is_clear(self) -> bool:
        """Whether there is a confidence interval, and it excludes 0."""
        return bool(self.lower > 0 or self.upper < 0)


@dataclass(frozen=True)
class Contrasts:
    """Estimates contrasts in the fitted model `record`, whose rows are `cases` if they are at hand.

    A variable that multiplies the one that changes is held at its mean, and a factor at the shares
    of its levels, unless it is given a setting. With products of two variables, a contrast is then
    the mean of the cases' own contrasts.
    """

    record: Record
    cases: FittedCases | None

    def estimate(
        self,
        changes: Sequence[ValuePair],
        equation: int = 0,
        where: Setting | None = None,
        alpha: float = ALPHA,
    ) -> Estimate:
        """Estimate the effect of one of `changes`, with limits at the level 1 - `alpha`.

        Two changes, each in its own variable, give how much one alters the other's effect.
        `equation` picks one of a multinomial model's logits. `where` holds a second variable at a
        value, which gives a simple slope.
        """
        weights = self._on_coefficients(self._difference(changes, where), equation)
        if not np.isfinite(weights).all() or not weights.any():
            return Estimate()
        coef = float(self.record.estimates.predictor(weights[None])[0])
        if not math.isfinite(coef) or self.record.estimates.penalised:
            return Estimate(coef)
        try:
            tested = self.record.hypotheses.one_at_a_time(weights[None])
        except FDRModelsError:  # Firth's limits need the data, which a saved model lacks
            return Estimate(coef)
        lower, upper = tested.interval(alpha)[0]
        return Estimate(
            coef, tested.errors[0], lower, upper, tested.pvalues[0], self._standardised(weights)
        )

    def pvalue_of_differences(self, subjects: Sequence[Subject]) -> float:
        """Test that one subject has no effect, or that several `subjects` have no interaction.

        This serves terms that have a coefficient for every level of a factor. To test that those
        coefficients are 0 would be to ask another question. The result is NaN if there is no test.
        """
        n_equations = len(self.record.final.equations) or 1
        rows = [
            self._on_coefficients(self._difference(changes), equation)
            for changes in product(*map(_all_changes, subjects))
            for equation in range(n_equations)
        ]
        estimable = [row for row in rows if np.isfinite(row).all() and row.any()]
        if not estimable:
            return math.nan
        try:
            return self.record.hypotheses.jointly(np.array(estimable)).pvalue
        except FDRModelsError:
            return math.nan

    def course(
        self, subject: Subject, settings: Sequence[Setting], with_products: bool, equation: int = 0
    ) -> Array:
        """Return what a `subject`'s own terms add to the linear predictor at each of `settings`.

        `with_products` adds its products with other variables, with those at their means.
        """
        own = [key_of(variable) for variable in subject.variables]
        involved = self._columns_of(own)
        if not with_products:
            involved &= ~self._columns_of([key for key in self._means if key not in own])
        rows = np.where(involved, self._rows([setting.codes for setting in settings]), 0)
        return self.record.estimates.predictor(self._placed(rows, equation))

    def adjusted_risk(self, setting: Setting) -> float:
        """Return a binary model's mean predicted risk, were every case given this `setting`.

        The other variables keep each case's own values. This is marginal standardisation. The mean
        is weighted as the fit was, and with imputation it is the mean over the data sets.
        """
        assert self.cases is not None
        mean_of = self.record.family.prediction.scales["mean"]
        risks = []
        for design, solution in zip(self.cases.designs, self.cases.fit.solution.members):
            base = list(design.base)
            for key, codes in setting.codes.items():
                for place, code in zip(self.cases.places[key], codes):
                    base[place] = np.full(len(design), code)
            x = replace(design, base=base).matrix(solution.columns)
            with np.errstate(over="ignore"):
                chances = mean_of(solution.estimates.predictor(x) + design.offset)
            risks.append(np.average(chances, weights=design.weights_or_ones))
        return float(np.mean(risks))

    # Rows of the design matrix. They have every column of the model's terms, even an aliased one.

    def _difference(self, changes: Sequence[ValuePair], where: Setting | None = None) -> Array:
        """Return the change in the design's columns that one of `changes` makes.

        With several, each in its own variable, it is the difference of the differences. `where`
        holds one more variable at a value.
        """
        corners = []
        signs = []
        for is_after in product((False, True), repeat=len(changes)):
            codes = dict(where.codes) if where else {}
            for change, after in zip(changes, is_after):
                codes |= (change.after if after else change.before).codes
            corners.append(codes)
            signs.append((-1) ** is_after.count(False))
        difference = np.array(signs) @ self._rows(corners)
        for change in changes:
            difference[~self._columns_of(list(change.after.codes))] = 0
        return difference

    def _rows(self, settings: Sequence[Mapping[CodingKey, Array]]) -> Array:
        """Return a row of the design for each of `settings`, with the others at their means."""
        layout = self.record.final.layout
        base: list[Array] = []
        for key, means in self._means.items():
            base += list(np.array([codes.get(key, means) for codes in settings]).T)
        out = np.empty((len(layout.parts), len(settings)))
        return layout.build(base, slice(None), slice(None), out).T

    def _columns_of(self, keys: Sequence[CodingKey]) -> Array:
        """Mark the design's columns in which any of the coded variables with these `keys` is."""
        layout = self.record.final.layout
        is_wanted = [key_of(variable) in keys for variable in layout.variables]
        by_term = np.append(is_wanted, False)[layout.terms].any(axis=1)
        return np.repeat(by_term, np.diff(layout.starts))

    @cached_property
    def _means(self) -> dict[CodingKey, Array]:
        """The means of each coded variable's own columns, or NaN where they are not known.

        They matter only in products, so a variable that is in none is left at 0.
        """
        layout = self.record.final.layout
        means = {}
        for number, variable in enumerate(layout.variables):
            own = np.arange(len(layout.centers))[layout.bases_of(number)]
            if np.isin(own, layout.centred).any() or not np.isin(own, layout.multiplied).any():
                mean = layout.centers[own]
            elif self.cases:
                mean = np.average(self.cases.coded(variable), axis=1, weights=self.cases.weights)
            else:
                moments = self.record.moments.get(variable.factor.label, [math.nan])
                mean = np.full(len(own), moments[0])
            means[key_of(variable)] = mean
        return means

    # From columns to coefficients.

    def _placed(self, rows: Array, equation: int) -> Array:
        """Turn `rows` of the design's columns into weights on one `equation`'s coefficients."""
        final = self.record.final
        weights = np.zeros((len(rows), len(final.names)))
        n_equations = len(final.equations) or 1
        weights[:, final.first_slope + equation :: n_equations] = rows[:, final.columns]
        return weights

    def _on_coefficients(self, difference: Array, equation: int) -> Array:
        """Turn a `difference` in the design's columns into weights on the model's coefficients.

        They are NaN if the contrast is not estimable, as for a combination of levels that no case
        has. `equation` picks one of a multinomial model's logits.
        """
        (weights,) = self._placed(difference[None], equation)
        along_aliases = np.abs(difference @ self._aliases)
        if (along_aliases > _ROUNDING * (np.abs(difference) @ np.abs(self._aliases))).any():
            weights[:] = math.nan
        return weights

    @cached_property
    def _aliases(self) -> Array:
        """A combination of the design's columns that is constant, for each one that was aliased.

        The shape is (columns, aliased columns). A contrast is estimable if it is orthogonal to them
        all. Without the cases they are unknown, and an aliased column alone stands in.
        """
        final = self.record.final
        layout = final.layout
        aliased = np.setdiff1d(np.arange(len(layout.parts)), final.columns)
        combinations = np.zeros((len(layout.parts), len(aliased)))
        combinations[aliased, np.arange(len(aliased))] = 1
        if not len(aliased) or not self.cases:
            return combinations
        design = self.cases.designs[0]
        places = [self.cases.places[key_of(variable)] for variable in layout.variables]
        base = [design.base[place] for own in places for place in own]
        out = np.empty((len(layout.parts), len(design)))
        x = layout.build(base, slice(None), slice(None), out).T
        x = x - x.mean(axis=0)
        sizes = np.maximum(np.linalg.norm(x, axis=0), 1e-300)
        scaled = x / sizes
        shares = np.linalg.lstsq(scaled[:, final.columns], scaled[:, aliased], rcond=None)[0]
        shares[np.abs(shares) < _ROUNDING] = 0
        combinations[final.columns] = -shares * sizes[aliased] / sizes[final.columns, None]
        return combinations

    def _standardised(self, weights: Array) -> float:
        """Return the β of the one coefficient that has any of these `weights`, or else NaN."""
        places = np.flatnonzero(weights)
        if len(places) != 1:
            return math.nan
        (place,) = places
        factor = self.record.scales_and_vif[0, place - self.record.final.first_slope]
        return float(np.sign(weights[place]) * self.record.estimates.params[place] * factor)


def _all_changes(subject: Subject) -> Sequence[ValuePair]:
    """Return enough changes in a `subject` to move each of its columns, even those of a curve."""
    if not subject.course:
        return subject.comparisons
    first, *others = subject.course[:: max(len(subject.course) // 12, 1)]
    return [ValuePair("", first, other) for other in others]
