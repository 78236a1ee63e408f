"""Plain pictures of one or two values for each row of the data.

Where a function takes `counts`, those are the numbers of cases that the rows stand for.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtr

from fdrmodels._types import Array
from fdrmodels.reporting.plots.canvas import BLUE, GREY, RED, Canvas, name_axes

_CROWD = 5_000  # points
_ROUNDING_ERROR = 1e-10  # values that differ by less than this share of their size do not vary


class Series(NamedTuple):
    """A quantity to plot: its name for the axis, and its value in each row of the data."""

    name: str
    values: Array


class _SortedSample(NamedTuple):
    """A quantity's finite values in rising order, the cases at each, and their mean and SD."""

    values: Array
    counts: Array
    mean: float
    sd: float


def dots(ax: Axes, x: Array, y: Array) -> None:
    """Draw a scatterplot of `y` against `x` on `ax`.

    If there are over 5,000 points, they are smaller and fainter, and are saved as a bitmap.
    """
    crowded = len(x) > _CROWD
    size = 3.5
    opacity = 0.5
    if crowded:
        size = 1.5
        opacity = 0.3
    ax.plot(
        x, y, "o", color=BLUE, markeredgewidth=0, rasterized=crowded, markersize=size, alpha=opacity
    )


def _sorted_sample(series: Series, counts: Array) -> _SortedSample | None:
    """Return a variable's sorted values, their frequencies, and their mean and SD.

    `series` holds its value in each row of the data, and `counts` the number of cases that each row
    stands for. Missing values are left out. The result is None if the values do not vary.
    """
    n_finite = np.isfinite(series.values).sum()
    order = np.argsort(series.values)[:n_finite]  # NaN sorts last
    values = series.values[order]
    counts = counts[order]
    if counts.sum() <= 1 or not np.ptp(values) > _ROUNDING_ERROR * np.abs(values).max():
        return None
    mean = np.average(values, weights=counts)
    sd = np.sqrt(counts @ (values - mean) ** 2 / (counts.sum() - 1))
    return _SortedSample(values, counts, mean, sd)


def histogram(series: Series, counts: Array, canvas: Canvas) -> None:
    """Draw a histogram, with the normal curve of the same mean and standard deviation.

    `series` holds a variable's name and its value in each row, and `counts` the number of cases
    that each row stands for. `canvas` supplies the axes. If the values do not vary, a message says
    so instead.
    """
    sample = _sorted_sample(series, counts)
    if sample is None:
        canvas.say(series.name, "It does not vary.")
        return
    values, counts, mean, sd = sample
    (ax,) = canvas.grid(1)
    bins = int(np.clip(2 * len(values) ** (1 / 3), 6, 40))  # Rice's rule, within limits
    _, edges, _ = ax.hist(values, bins, weights=counts, color=BLUE, alpha=0.6, edgecolor="white")
    grid = np.linspace(min(edges[0], mean - 3 * sd), max(edges[-1], mean + 3 * sd), 200)
    density = np.exp(-(((grid - mean) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))
    bin_width = edges[1] - edges[0]
    ax.plot(grid, density * counts.sum() * bin_width, color=RED)
    name_axes(ax, series.name, "Frequency")


def normal_probabilities(series: Series, counts: Array, canvas: Canvas) -> None:
    """Draw a normal P-P plot, with Blom's estimate of the observed cumulative probability.

    `series` holds a variable's name and its value in each row. Each row stands for `counts` cases,
    which share their middle rank. `canvas` supplies the axes. If the values do not vary, a message
    says so instead.
    """
    sample = _sorted_sample(series, counts)
    if sample is None:
        canvas.say(series.name, "It does not vary.")
        return
    values, counts, mean, sd = sample
    (ax,) = canvas.panels(4, 3.8)
    ranks = counts.cumsum() - (counts - 1) / 2
    observed = (ranks - 3 / 8) / (counts.sum() + 1 / 4)
    expected = ndtr((values - mean) / sd)
    dots(ax, observed, expected)
    ax.axline((0, 0), slope=1, color=RED, linewidth=1)
    name_axes(ax, "Observed cumulative probability", "Expected cumulative probability")


def scatters(
    pairs: Sequence[tuple[Series, Series]], slopes: Sequence[float], canvas: Canvas
) -> None:
    """Draw a scatterplot for each of `pairs` on the figure of `canvas`, two to a row.

    A pair is (x, y), each a name with its values. `slopes` gives each plot the slope of a line
    through the origin. It may be empty, for no lines.
    """
    axes = canvas.grid(len(pairs))
    for (ax, (x, y)), slope in zip_longest(zip(axes, pairs), slopes):
        dots(ax, x.values, y.values)
        if slope is not None:
            ax.axline((0, 0), slope=slope, color=RED, linewidth=1)
        if (y.values < 0).any() and (y.values > 0).any():
            ax.axhline(0, color=GREY, linewidth=0.8)
        name_axes(ax, x.name, y.name)
        ax.locator_params(nbins=5)
