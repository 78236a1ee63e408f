"""Simple slopes and turning points of a model with products and squares, with their limits.

A variable is given here by the number of its *base column*: a numeric variable, or one contrast of
a factor, before any centring or multiplying.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.families.hypotheses import Combinations, by_delta_method
from fdrmodels.fitting.record import Record

_ALPHA = 0.05


class Estimate(NamedTuple):
    """A function of a model's coefficients: its value, its standard error and its 95% limits."""

    coef: float
    std_err: float
    lower: float
    upper: float


def simple_slope(record: Record, base: int, at: Mapping[int, float], equation: int = 0) -> Estimate:
    """Return the slope of the linear predictor on one variable, at given values of its moderators.

    Parameters
    ----------
    record : Record
        The fitted model.
    base : int
        The variable's number among the columns that the model's terms are products of. Each of
        those is a numeric variable, or one contrast of a factor.
    at : mapping
        The values of some other such columns, by number. The rest are at the values that they were
        centred on, or at 0 if they were not centred.
    equation : int
        Which of a multinomial model's logits, counted from 0.

    Returns
    -------
    Estimate
        The slope, its standard error, and its lower and upper 95% limits. The last three are NaN
        for Firth's estimates loaded from a file, since their limits need the data.
    """
    gradient = _slope_weights(record, base, at, equation)
    try:
        return _as_estimate(record.hypotheses.one_at_a_time(gradient[None]))
    except FDRModelsError:
        return Estimate(float(gradient @ record.estimates.beta), np.nan, np.nan, np.nan)


def turning_point(record: Record, base: int, equation: int = 0) -> Estimate:
    """Return the value of a variable at which its slope is 0, with its error and 95% limits.

    These are by the delta method. `record` is the fitted model, which must have the variable's
    square and no higher power. `base` is the variable's number among the columns that terms are
    products of. Other variables are at the values that they were centred on, or else 0. `equation`
    picks one of a multinomial model's logits.
    """
    centre = record.final.layout.centers[base]
    beta = record.estimates.beta
    # Both are weights on the coefficients: for the slope at the centre, and its change per unit.
    slope = _slope_weights(record, base, {}, equation)
    bend = _slope_weights(record, base, {base: centre + 1}, equation) - slope
    shift = -float(slope @ beta / (bend @ beta))
    gradient = -(slope + shift * bend) / (bend @ beta)
    point = np.array([centre + shift])
    return _as_estimate(by_delta_method(record.estimates, point, gradient[None]))


def _slope_weights(record: Record, base: int, at: Mapping[int, float], equation: int) -> Array:
    """Return the weights on a model's coefficients that give its slope on one variable.

    `record` is the fitted model, and `base` the variable's number among the columns that its terms
    are products of. `at` gives values to some such columns, by number. The others are at the values
    that they were centred on, where their products are 0. In a multinomial model, only the
    coefficients of the logit numbered `equation` have any weight.
    """
    final = record.final
    layout = final.layout
    n_equations = len(final.equations) or 1
    weights = np.zeros(len(final.names))
    for position, column in enumerate(final.columns):
        parts = [part for part in layout.parts[column].tolist() if part >= 0]
        power = parts.count(base)
        if not power:
            continue
        parts.remove(base)  # the derivative is the power times the product of what is left
        centred = [at[part] - layout.centers[part] if part in at else 0 for part in parts]
        weights[final.first_slope + position * n_equations + equation] = power * np.prod(centred)
    return weights


def _as_estimate(combination: Combinations) -> Estimate:
    """Return the value, standard error and 95% limits of a single combination of coefficients."""
    lower, upper = combination.interval(_ALPHA)[0]
    return Estimate(
        float(combination.effects[0]), float(combination.errors[0]), float(lower), float(upper)
    )
