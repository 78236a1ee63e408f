"""Step halving: the line search of every Newton iteration in the package."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from fdrmodels import _progress

Point = TypeVar("Point")


def halve_step(
    evaluate: Callable[[float], Point], improves: Callable[[float, Point], bool], attempts: int
) -> tuple[float, Point] | None:
    """Find the longest of a whole Newton step, half of it, a quarter and so on that improves a fit.

    Parameters
    ----------
    evaluate : callable
        Takes a fraction of the step, and returns the fit after that much of it, in any form.
    improves : callable
        Takes the fraction and that fit, and says whether it is to be accepted.
    attempts : int
        The number of fractions to try.

    Returns
    -------
    tuple or None
        The accepted fraction and the fit there, or None if every fraction was rejected.
    """
    for halvings in range(attempts):
        _progress.pulse()
        fraction = 0.5**halvings
        trial = evaluate(fraction)
        if improves(fraction, trial):
            return fraction, trial
    return None
