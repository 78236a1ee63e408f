"""Where a picture is drawn, and the look that all of them share."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from fdrmodels._errors import FDRModelsError
from fdrmodels.fitting.metadata import FitMetadata

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE = "#0072b2"
RED = "#d55e00"
GREEN = "#009e73"
COLOURS = (BLUE, RED, GREEN, "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c564b")
GREY = "#8a8a8a"
PALE_GREY = "#bdbdbd"
DASHES = ("-", "--", ":", "-.")  # so that lines differ in grey too
_CJK_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS")
_LONGEST_NAME = 28  # characters
_KEY_WIDTH = 40  # characters
_Y_LABEL_WIDTH = 28  # characters; a panel is less high than it is wide


class _ShownOnce(Figure):
    """A figure that appears only once in a notebook.

    A notebook shows a cell's value and then every open figure, so this one closes itself when it is
    shown as the value.
    """

    def _repr_mimebundle_(self, **_: object) -> None:
        """Close this figure as a notebook displays it, so that it is not shown twice.

        A notebook shows a cell's value and then every figure still open. Returning None lets it
        show this one as usual. Outside a notebook's inline backend, nothing is closed.
        """
        if "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)


class Canvas:
    """Somewhere to draw a picture: the user's axes, or else a new figure.

    The figure is made only when a picture asks for its panels, so that input which fails its checks
    leaves no empty figure open.

    Attributes
    ----------
    figure
        The figure that is drawn on. It exists once `panels`, `grid` or `say` has been called.
    """

    figure: Figure

    def __init__(self, ax: Axes | None = None, managed: bool = True) -> None:
        """Prepare to draw on `ax`, or on a new figure. Raises FDRModelsError if `ax` is no Axes.

        Unless `managed`, pyplot never hears of the figure, so nothing shows it or keeps it alive.
        """
        if ax is not None and not isinstance(ax, Axes):
            raise FDRModelsError(
                f"ax must be one matplotlib Axes, not {type(ax).__name__}. Pass one of those "
                "that plt.subplots() returns, or leave it out."
            )
        self._ax = ax
        self._managed = managed

    def panels(
        self,
        width: float,
        height: float,
        rows: int = 1,
        columns: int = 1,
        *,
        sharex: bool = False,
        sharey: bool = False,
        height_ratios: Sequence[float] | None = None,
    ) -> list[Axes]:
        """Make a figure `width` by `height` inches, and return its axes, row by row.

        They form a grid of `rows` by `columns`, and the canvas keeps the figure. If the canvas was
        given the user's own axes, no figure is made and the list holds only those. `sharex`,
        `sharey` and `height_ratios` are as in matplotlib's ``subplots``.
        """
        if self._ax is not None:
            self.figure = self._ax.figure.figure  # the root, if the axes are on a subfigure
            return [self._ax]
        if self._managed:
            from matplotlib import pyplot

            self.figure = pyplot.figure(
                figsize=(width, height), layout="constrained", FigureClass=_ShownOnce
            )
        else:
            self.figure = Figure((width, height), layout="constrained")
        grid = self.figure.subplots(
            rows, columns, squeeze=False, sharex=sharex, sharey=sharey, height_ratios=height_ratios
        )
        axes = list(grid.flat)
        for ax in axes:
            ax.spines[["top", "right"]].set_visible(False)
        return axes

    def grid(self, count: int, sharey: bool = False) -> list[Axes]:
        """Make a figure with `count` panels, two to a row, and return their axes.

        `sharey` gives the panels one y scale. If the canvas was given the user's own axes, no
        figure is made and the list holds only those.
        """
        rows = (count + 1) // 2
        width = 7.5 if count > 1 else 5
        axes = self.panels(width, 0.4 + 2.8 * rows, rows, min(count, 2), sharey=sharey)
        for spare in axes[count:]:
            spare.remove()
        return axes[:count]

    def say(self, heading: str, message: str) -> None:
        """Show a heading and a message in place of a picture that would be empty."""
        ax = self.panels(7, 2)[0]
        ax.set_axis_off()
        title(ax, heading)
        text = textwrap.fill(message, 70)
        ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes, **literal([text]))


def literal(texts: Iterable[str]) -> dict[str, Any]:
    """Return keywords that make matplotlib print `texts` as they are, and not as maths.

    If any is not ASCII, installed fonts for Chinese, Japanese and Korean are added as fallbacks.
    """
    properties: dict[str, Any] = {"parse_math": False, "usetex": False}
    if not all(text.isascii() for text in texts):
        installed = {font.name for font in font_manager.fontManager.ttflist}
        fallbacks = [name for name in _CJK_FONTS if name in installed]
        properties["fontfamily"] = [*matplotlib.rcParams["font.family"], *fallbacks]
    return properties


def short(name: str, longest: int = _LONGEST_NAME) -> str:
    """Return a term's `name` on one line, cut to about `longest` characters for a plot.

    It is the middle that is cut, since similar names differ at their ends. In a product of two or
    three factors, such as "a × b", each is cut by itself. Unprintable characters are spelt as
    escapes.
    """
    name = "".join(map(_visible, " ".join(name.split())))
    if len(name) <= longest:
        return name
    factors = name.split(" × ")
    if len(factors) > 3:
        factors = [name]
    half = longest // len(factors) // 2
    shortened = []
    for factor in factors:
        if len(factor) > 2 * half:
            factor = f"{factor[: half - 1]}…{factor[-half:]}"
        shortened.append(factor)
    return " × ".join(shortened)


def _visible(char: str) -> str:
    """Return a character as it is, or as its Python escape if it cannot be printed."""
    if char.isprintable():
        return char
    return ascii(char)[1:-1]


def wrapped(name: str, width: int = 36) -> str:
    """Return a name wrapped at `width` characters, and cut if it would pass about three lines."""
    return textwrap.fill(short(name, 5 * width // 2), width)


def name_axes(ax: Axes, x: str = "", y: str = "") -> None:
    """Give `ax` the axis labels `x` and `y`, wrapped, and never read as maths.

    They may come from the data. An empty label is skipped.
    """
    if x:
        ax.set_xlabel(wrapped(x), **literal([x]))
    if y:
        ax.set_ylabel(wrapped(y, _Y_LABEL_WIDTH), **literal([y]))


def starts_row(place: int) -> bool:
    """Test whether a panel is on the left of a figure that has two panels to a row.

    `place` counts the panels from 0, row by row. Only those on the left need a y label.
    """
    return place % 2 == 0


def ratio_axis(ax: Axes, side: Literal["x", "y"]) -> None:
    """Give the axis of `ax` named by `side` a log scale, for odds ratios and the like.

    The ticks are plain numbers, not powers of 10, and a grey line marks 1.
    """
    if side == "x":
        ax.set_xscale("log")
        ax.axvline(1, color=GREY, linewidth=0.8)
    else:
        ax.set_yscale("log")
        ax.axhline(1, color=GREY, linewidth=0.8)
    axis = ax.xaxis if side == "x" else ax.yaxis
    decades = np.ptp(np.log10(np.maximum(axis.get_view_interval(), 1e-300)))
    if decades < 0.7:
        axis.set_major_locator(MaxNLocator(6))
    elif decades < 2.5:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    else:
        axis.set_major_locator(LogLocator(subs=(1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def title(ax: Axes, text: str, key: bool = False, above_legend: bool = False) -> None:
    """Put `text` above the axes `ax` as a bold title, at the left.

    With `key`, a legend of the labelled lines and points already drawn goes between the title and
    the axes, where it can hide no point. `above_legend` leaves room for a legend that is there.
    """
    pad = 20.0 if above_legend else 6.0  # points
    if key:
        count = len(ax.get_legend_handles_labels()[1])
        is_wide = ax.bbox.width > 5 * ax.figure.dpi  # over 5 inches
        most_columns = 4 if is_wide else 2
        columns = min(count, most_columns)
        pad += 13 * math.ceil(count / columns)
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            fontsize=8,
            frameon=False,
            borderaxespad=0,
            columnspacing=1,
            handlelength=1.5,
            handletextpad=0.4,
        )
    ax.set_title(text, loc="left", pad=pad, fontsize="medium", fontweight="bold", **literal([text]))


def rule_name(about: FitMetadata) -> str:
    """Return the name of the rule that stopped a stepwise search, for a plot's title.

    `about` holds the fit's method and options. If the rule has a target false discovery rate, that
    follows, as in ", q = 0.05".
    """
    if "q" in about.options:
        return f"{about.rule}, q = {about.options['q']:g}"
    return about.rule


def legend(
    ax: Axes, marks: Sequence[Artist | Container], labels: Sequence[str], **layout: Any
) -> Legend:
    """Add to `ax` a legend that pairs the drawn `marks` with `labels`, and return it.

    The labels are printed as they are, not as maths, since they may be terms' names. `layout` holds
    keywords for matplotlib's legend. With none, the legend goes to the right of the axes.
    """
    if not layout:
        layout = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
    # matplotlib would skip a name that starts with an underscore, so the labels are set afterwards.
    box = ax.legend(marks, ["-"] * len(marks), frameon=False, fontsize="small", **layout)
    for text, label in zip(box.get_texts(), labels):
        text.set(text=label, **literal([label]))
    return box


def key(ax: Axes, marks: Sequence[Artist], labels: Sequence[str], heading: str) -> None:
    """Add a legend titled `heading` above the axes `ax`, where it can hide no point.

    `marks` are the lines or points drawn, and `labels` their names, which are shortened if long.
    """
    labels = list(map(short, labels))
    entry_width = max(map(len, labels)) + 5
    columns = max(_KEY_WIDTH // entry_width, 1)
    if len(labels) == 3 and columns < 3:  # in two columns, the three would read out of order
        columns = 1
    box = legend(
        ax,
        marks,
        labels,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        borderaxespad=0.2,
        ncols=columns,
        alignment="left",
        columnspacing=1,
        handletextpad=0.4,
    )
    box.set_title(wrapped(heading, 44), prop=font_manager.FontProperties(size="small"))
    box.get_title().set(**literal([heading]))
