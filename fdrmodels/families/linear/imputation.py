"""The density by which a linear model judges the values proposed for a gap."""

from __future__ import annotations

from numpy.random import Generator

from fdrmodels._types import Array
from fdrmodels.families.concerns.imputation import ImputationGuide, LogDensity


class LinearImputationGuide(ImputationGuide):
    """Judges imputed values by a normal density, whose variance is drawn from its posterior."""

    def log_density(self, constants: Array, eta: Array, rng: Generator) -> LogDensity:
        design = self.problem.rows
        y = design.y - constants.sum()
        variance = design.weights_or_ones @ (y - eta[:, 0]) ** 2 / rng.chisquare(len(y))
        precision = design.precision / max(variance, 1e-300)

        def density(rows: Array, eta: Array) -> Array:
            return (y[rows, None] - eta[..., 0]) ** 2 * (-precision[rows, None] / 2)

        return density
