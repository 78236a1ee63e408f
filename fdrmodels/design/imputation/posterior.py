"""Draws a regression's coefficients from their posterior, by the Bayesian bootstrap (Rubin 1981).

A draw is the fit under one set of random weights. It needs no formula for the covariance, so it is
right under clusters, survey weights and overdispersion. Unlike a normal draw about the estimate, it
also keeps an outcome out of a group in which that never occurs. A weak prior keeps it finite there.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdrmodels._numerics.line_search import halve_step
from fdrmodels._types import Array

_NEWTON_STEPS = 30
_HALVINGS = 30
_CLOSE_ENOUGH = 0.05  # of the fall in deviance that the weights themselves cause


class Height(NamedTuple):
    """A weighted likelihood, evaluated at some coefficients.

    Attributes
    ----------
    deviance
        Minus twice the log-likelihood, up to a constant.
    derivatives
        Returns the score and the information matrix there. It is a function so that a rejected step
        does not pay for them.
    """

    deviance: float
    derivatives: Callable[[], tuple[Array, Array]]


class _Point(NamedTuple):
    """Some coefficients, the likelihood there, and its deviance plus the prior's penalty."""

    beta: Array
    height: Height
    penalised_deviance: float


def mode(at: Callable[[Array], Height], start: Array, prior: Array, cases: int) -> Array:
    """Return the coefficients that maximise a likelihood times a normal prior, by Newton's method.

    It serves the Bayesian bootstrap, so it stops once a step is small beside the scatter between
    bootstrap draws, or when no part of a step helps. It never raises for want of convergence.

    Parameters
    ----------
    at
        Takes coefficients, and returns the deviance there, with a function that gives the score
        and the information.
    start
        The coefficients to start from.
    prior
        The precision matrix of the prior, whose mean is 0.
    cases
        The number of cases. The deviance for each case sets the scale of the stopping rule.
    """

    def evaluate(beta: Array) -> _Point:
        """Return the coefficients `beta`, the likelihood there, and the penalised deviance.

        The penalty is b'Pb, where b is `beta` and P is the precision of its normal prior.
        """
        height = at(beta)
        return _Point(beta, height, height.deviance + beta @ prior @ beta)

    def advance(origin: _Point, step: Array) -> tuple[float, _Point] | None:
        """Halve a Newton `step` from the point `origin` until the penalised deviance does not rise.

        Returns the fraction of the step that was taken, and the point reached: its coefficients,
        likelihood and penalised deviance. Returns None if 30 halvings are not enough.
        """
        return halve_step(
            lambda fraction: evaluate(origin.beta + fraction * step),
            lambda _, trial: trial.penalised_deviance <= origin.penalised_deviance,
            _HALVINGS,
        )

    here = evaluate(start)
    for _ in range(_NEWTON_STEPS):
        score, information = here.height.derivatives()
        score = score - prior @ here.beta
        step = np.linalg.solve(information + prior, score)
        accepted = advance(here, step)
        if accepted is None:
            break
        _, here = accepted
        if step @ score < _CLOSE_ENOUGH * len(here.beta) * here.height.deviance / cases:
            break
    return here.beta
