"""New responses from a fitted linear model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.concerns.simulation import Simulator
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.residuals import leverage, standardised


class LinearSimulator(Simulator):
    """Adds errors to a linear model's fitted values: normal ones, or the rows' own residuals."""

    def simulate(
        self, x: Array, estimates: Estimates, rng: Generator, flipped: Array | None = None
    ) -> Design:
        design = self.problem.rows
        fitted = x @ estimates.params
        if flipped is None:
            spread = np.sqrt(estimates.stats["scale"] / design.precision)
            return replace(design, y=rng.normal(fitted, spread))
        # A residual is smaller than its error by the row's leverage, so it is scaled back up.
        hat = leverage(x, estimates, design.roles.get("weights", 1.0))
        errors = np.nan_to_num(standardised(design.y - fitted, hat, estimates))
        errors *= np.sqrt(estimates.stats["scale"])
        return replace(design, y=fitted + np.where(flipped, -errors, errors))
