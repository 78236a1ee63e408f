"""Leverages, standardised residuals and Cook's distances, which several kinds of model share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fdrmodels._types import Array, FloatOrArray
from fdrmodels.families.estimates import Estimates

_EXACT = 1e-10  # a row whose leverage is this close to 1 is fitted exactly


@dataclass(frozen=True)
class Panel:
    """The points and the labels of one residual plot, for the reporting layer to draw.

    Attributes
    ----------
    title : the plot's heading.
    x_label, x : the horizontal axis's label, and each point's place along it.
    y_label, y : the vertical axis's label, and each point's place along it.
    guide : the line that helps to read the points: the "means" of y in bins of x, just the line at
        "zero", or the "diagonal" y = x.
    """

    title: str
    x_label: str
    x: Array
    y_label: str
    y: Array
    guide: Literal["means", "zero", "diagonal"]


def leverage(x: Array, plain: Estimates, weights: FloatOrArray) -> Array:
    """Return each row's leverage, or hat value, as for one case if it has a frequency weight.

    Parameters
    ----------
    x : (rows, coefficients) the model's design matrix.
    plain : the model's estimates, with the classical covariance and not a robust one.
    weights : each row's least-squares weight, without any frequency weight.
    """
    return weights * ((x @ plain.root) ** 2).sum(axis=1) / plain.stats["scale"]


def standardised(residuals: Array, hat: Array, plain: Estimates) -> Array:
    """Return each row's residual over its standard error, or NaN if the row is fitted exactly.

    The standard error is √(scale (1 - h)), where h is the row's leverage in `hat`, and the scale is
    the error variance or dispersion in the classical estimates `plain`.
    """
    variance_left = np.where(hat < 1 - _EXACT, 1 - hat, np.nan)
    return residuals / np.sqrt(plain.stats["scale"] * variance_left)


def cooks_distance(pearson: Array, hat: Array, plain: Estimates) -> Array:
    """Return each row's Cook's distance, or NaN if the row is fitted exactly.

    A row with a frequency weight gets the distance of one of its cases. `pearson` and `hat` have
    each row's Pearson residual and leverage, and `plain` the model's estimates with the classical
    covariance.
    """
    return standardised(pearson, hat, plain) ** 2 * hat / (1 - hat) / len(plain.params)
