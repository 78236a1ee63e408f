"""The density by which an ordinal model judges the values proposed for a gap."""

from __future__ import annotations

from typing import cast

import numpy as np
from numpy.random import Generator

from fdrmodels._types import Array
from fdrmodels.families.concerns.imputation import LogDensity
from fdrmodels.families.levels.imputation import LevelsImputationGuide
from fdrmodels.families.ordinal.likelihood import CumulativeLink


class OrdinalImputationGuide(LevelsImputationGuide):
    """Judges imputed values by the probability that an ordinal model gives the observed level."""

    def log_density(self, constants: Array, eta: Array, rng: Generator) -> LogDensity:
        likelihood = cast(CumulativeLink, self.problem.likelihood)
        thresholds = np.concatenate([[-np.inf], constants, [np.inf]])
        levels = likelihood.y[:, None]

        def density(rows: Array, eta: Array) -> Array:
            below = thresholds[levels[rows]] - eta[..., 0]
            above = thresholds[levels[rows] + 1] - eta[..., 0]
            return np.log(likelihood.link.between(below, above))

        return density
