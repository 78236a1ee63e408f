"""The density by which a Cox model judges the values proposed for a gap."""

from __future__ import annotations

from typing import cast

import numpy as np
from numpy.random import Generator

from fdrmodels._types import Array
from fdrmodels.families.concerns.imputation import ImputationGuide, LogDensity
from fdrmodels.families.cox.partial_likelihood import Cox
from fdrmodels.families.problem import Problem


class CoxImputationGuide(ImputationGuide):
    """Judges imputed values by a Cox model whose baseline hazard is drawn at random.

    Given a baseline hazard, each row has the likelihood of a Poisson count of events.
    """

    problem: Problem

    def log_density(self, constants: Array, eta: Array, rng: Generator) -> LogDensity:
        cox = cast(Cox, self.problem.likelihood)
        present_eta = eta.copy()
        status = cox.status[:, None]
        expected_events = cox.drawn_hazards(eta[:, 0], rng)[:, None]

        def density(rows: Array, eta: Array) -> Array:
            change = eta[..., 0] - present_eta[rows]
            return status[rows] * change - expected_events[rows] * np.exp(change)

        return density

    def outcome_columns(self) -> Array:
        """Return the status and the Nelson-Aalen cumulative hazard of each row, (2, rows).

        They stand for the survival time in a regression that imputes a missing predictor (White and
        Royston 2009).
        """
        cox = cast(Cox, self.problem.likelihood)
        cumulative_hazard = cox.at(-cox.offset).weights / cox.weights
        return np.array([cox.status, cumulative_hazard], dtype=float)

    @property
    def case_weights(self) -> Array:
        return self.problem.rows.weights_or_ones
