"""Multinomial logit models: an equation for each level against a reference level."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._spelling import kw
from fdrmodels._types import Array, JSONObject
from fdrmodels.design.export.final import FinalDesign
from fdrmodels.design.origin import Origin
from fdrmodels.families.concerns.prediction import Level
from fdrmodels.families.concerns.presentation import Presentation
from fdrmodels.families.concerns.wording import Wording
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.levels.family import LevelsFamily, LevelsPrediction


@dataclass(frozen=True, kw_only=True)
class _MultinomialPrediction(LevelsPrediction):
    """Predicts by a multinomial logit. `compared` are the codes of the levels with an equation."""

    compared: list[int]

    def linear(self, estimates: Estimates, x: Array) -> dict[Level, Array]:
        """Return each row's log odds against the reference level, for each of the other levels.

        `estimates` is the fitted multinomial model, and `x` the rows' design matrix.
        """
        log_odds = {}
        for code, picks_equation in zip(self.compared, np.eye(len(self.compared))):
            log_odds[self.levels[code]] = estimates.predictor(np.kron(x, picks_equation))
        return log_odds

    def probabilities(self, estimates: Estimates, x: Array) -> Array:
        # Under separation the coefficients run off to infinity in some direction. Only the
        # levels whose log odds then grow fastest can occur, and the finite part decides among them.
        limit = estimates.limit
        finite = self._log_odds(x, estimates.beta)
        drift = self._log_odds(x, limit.direction if limit else 0 * estimates.beta)
        possible = ~(drift < drift.max(axis=1, keepdims=True) - 1e-6)
        probabilities = softmax(np.where(possible, finite, -np.inf), axis=1)
        if limit:
            probabilities[self._odds_unknown(estimates, x, possible)] = np.nan
        return probabilities

    def _log_odds(self, x: Array, beta: Array) -> Array:
        """Return each row's log odds of each level against the reference level, (rows, levels).

        `x` is the design matrix. `beta` has the multinomial coefficients, column by column, with
        one for each level but the reference.
        """
        log_odds = np.zeros((len(x), len(self.levels)))
        log_odds[:, self.compared] = x @ beta.reshape(x.shape[1], -1)
        return log_odds

    def _odds_unknown(self, estimates: Estimates, x: Array, possible: Array) -> Array:
        """Mark the rows of the design matrix `x` whose multinomial probabilities are undetermined.

        The fit `estimates` is separated, and `possible` (rows, levels) marks the levels whose
        probability stays above 0 as its coefficients diverge. A row is True in the result if the
        odds between two such levels have no estimate.
        """
        unknown = np.zeros(len(x), dtype=bool)
        equation_of = np.eye(len(self.levels))[:, self.compared]
        for level, rows in enumerate(possible.T):
            first_possible = possible[rows].argmax(axis=1)
            difference = equation_of[level] - equation_of[first_possible]
            contrasts = x[rows, :, None] * difference[:, None]
            contrasts = contrasts.reshape(rows.sum(), len(estimates.beta))
            unknown[np.flatnonzero(rows)[estimates.not_estimable(contrasts)]] = True
        return unknown


@dataclass(frozen=True)
class MultinomialFamily(LevelsFamily):
    """Multinomial logistic regression of a response whose levels have no order.

    `reference` is the level with which the others are compared: by default, the first.
    """

    reference: object = None
    kind = "multinomial"
    name = "multinomial logistic regression"

    @property
    def compared(self) -> list[int]:
        """The positions of the response's levels, apart from the reference level.

        Each of them has a logit equation against the reference.
        """
        return [code for code, level in enumerate(self.levels) if level != self.reference]

    @property
    def slopes_per_column(self) -> int:
        return len(self.compared)

    @property
    def wording(self) -> Wording:
        reference = str(self.reference).replace("{", "{{").replace("}", "}}")
        return Wording(
            ratio="Odds ratio",
            symbol="OR",
            quantity="odds",
            moved="{direction} odds",
            axis="Probability",
            caption="Predicted probability of each level of {outcome}",
            deviance="-2 log likelihood",
            sandwich="jackknife",
            weights="case weights",
            equation=f"{{equation}} against {reference}",
        )

    @property
    def presentation(self) -> Presentation:
        levels = f"{len(self.levels)} levels, with {self.reference} as the reference"
        return Presentation(self.wording, f"Multinomial logit, {levels}", spss_procedure="NOMREG")

    @property
    def prediction(self) -> LevelsPrediction:
        return _MultinomialPrediction(levels=self.levels, compared=self.compared)

    def with_levels(
        self, names: tuple[Level, ...], values: list[object], origin: Origin
    ) -> MultinomialFamily:
        """Return a copy of this multinomial model with its response's levels and reference set.

        `names` are the levels as shown to the user, and `values` the same as the data hold them.
        The user may name the reference either way, by the keyword ``reference`` or in the formula,
        whose choice `origin` records. By default it is the first level. Two choices that differ, or
        an unknown one, raise an FDRModelsError.
        """
        asked = [level for level in (self.reference, origin.reference) if level is not None]
        codes = {_code_of(level, names, values) for level in asked} or {0}
        if len(codes) > 1:
            raise FDRModelsError(
                f"{origin.response.label} and {kw('reference', self.reference)} name different "
                "reference levels. Leave one of them out."
            )
        return replace(self, levels=names, reference=names[codes.pop()])

    def shaped(self, final: FinalDesign) -> FinalDesign:
        return replace(final, equations=tuple(self.levels[code] for code in self.compared))

    def stored(self) -> JSONObject:
        return super().stored() | {"reference": self.reference}

    @classmethod
    def restored(cls, values: JSONObject) -> MultinomialFamily:
        levels = cls.stored_levels(values)
        return cls(levels, levels[levels.index(values["reference"])])


def _code_of(level: object, names: Sequence[Level], values: Sequence[object]) -> int:
    """Return the position of the user's reference `level` among a multinomial response's levels.

    It may be one of the levels' `names`, or of their `values` in the data, or the text of either.
    Anything else raises an FDRModelsError.
    """
    spellings = [names, values, list(map(str, names)), list(map(str, values))]
    for levels in spellings:
        if level in levels:
            return levels.index(level)
    raise FDRModelsError(
        f"{kw('reference', level)} is no level of the response on the rows analysed. Choose "
        f"from: {listing(names, 20)}."
    )
