"""New responses from a fitted ordinal or multinomial model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.concerns.simulation import Simulator
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.levels.problem import LevelsProblem


class LevelsSimulator(Simulator):
    """Draws each row's level from its fitted probabilities.

    A wild bootstrap is made only for clustered rows. Each row then keeps a quantile within its
    observed level, or if flipped takes 1 less that quantile.
    """

    problem: LevelsProblem

    def simulate(
        self, x: Array, estimates: Estimates, rng: Generator, flipped: Array | None = None
    ) -> Design:
        design = self.problem.rows
        probabilities = self.problem.family.prediction.probabilities(estimates, x)
        cumulative = probabilities.cumsum(axis=1)
        quantiles = rng.random(len(x))
        flipped = design.sampling.flips_that_keep_clusters(flipped)
        if flipped is not None:
            observed = np.arange(len(x)), design.y.astype(int)
            quantiles = cumulative[observed] - quantiles * probabilities[observed]
            quantiles = np.where(flipped, 1 - quantiles, quantiles)
        codes = (cumulative[:, :-1] < quantiles[:, None]).sum(axis=1)
        return replace(design, y=codes.astype(float))
