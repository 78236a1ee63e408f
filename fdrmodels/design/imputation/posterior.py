"""Draws a regression's coefficients from their posterior, by the Bayesian bootstrap (Rubin 1981).

A draw is the fit under one set of random weights. It needs no formula for the covariance, so it is
right under clusters, survey weights and overdispersion. Unlike a normal draw about the estimate, it
also keeps an outcome out of a group in which that never occurs. A weak prior keeps it finite there.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdrmodels._types import Array

_NEWTON_STEPS, _HALVINGS = 30, 30
_CLOSE_ENOUGH = 0.05  # of the fall in deviance that the weights themselves cause


class Height(NamedTuple):
    """A weighted likelihood at some coefficients, and a function for its score and information."""

    deviance: float
    derivatives: Callable[[], tuple[Array, Array]]


def mode(at: Callable[[Array], Height], start: Array, prior: Array, cases: int) -> Array:
    """The coefficients that maximise a likelihood times a normal prior, by Newton's method.

    `prior` is a precision matrix about 0. The search stops well within the bootstrap's own scatter.
    """

    def penalised(height: Height, beta: Array) -> float:
        return height.deviance + beta @ prior @ beta

    beta, here = start, at(start)
    for _ in range(_NEWTON_STEPS):
        score, information = here.derivatives()
        score = score - prior @ beta
        step = np.linalg.solve(information + prior, score)
        for length in 0.5 ** np.arange(_HALVINGS):
            there = at(beta + length * step)
            if penalised(there, beta + length * step) <= penalised(here, beta):
                break
        else:
            break
        beta, here = beta + length * step, there
        if step @ score < _CLOSE_ENOUGH * len(beta) * here.deviance / cases:
            break
    return beta
