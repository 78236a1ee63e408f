"""From a study's tidy frame to its paper's plots."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from fdrmodels._types import Array
from fdrmodels.studies._fsr import BASE
from fdrmodels.studies._minimax import LARGE
from fdrmodels.studies._tables import (
    FDR_RULES,
    USUAL_LEVEL,
    beside_published,
    exact_selections,
    name_of,
    usual_level,
)

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure

Plots = Iterator[tuple[str, "Figure"]]  # each figure after a name that suits a file
_Sharing = bool | Literal["row", "col"]  # which panels share an axis

# Okabe and Ito's colours, which stay apart under colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_BAR_COLOUR = _COLOURS[5]
_MARKERS = "o^sDvP*"
_LINE_STYLE_BY_LEVEL = {0.05: "-", 0.1: "--"}
_GUIDE_LINE = {"color": "grey", "lw": 0.8}

_MEASURE_LABELS = {
    "fdr": "False discovery rate",
    "power": "Power",
    "exact": "Share with the true model",
    "size": "Terms selected",
    "relative_loss": "Loss over the oracle's",
}
_FACTOR_LABELS = {
    "m": "Candidates",
    "rho": "Correlation",
    "amplitude": "Amplitude",
    "signals": "Signals",
}
_BETA_TYPE_LABELS = {1: "β ~ 1/√i", 2: "β ~ 1/i", 3: "β constant"}

# What the figures of Benjamini and Gavrilov (2009) show.
_HIGHEST_LEVEL_SHOWN = 0.25
_FIGURE_2_CANDIDATES = 80
_FIGURE_4_METHODS = ("msfdr", "tk", "dj", "fs", "bm", "forward", "cp")


def plots(study: pd.DataFrame) -> dict[str, Figure]:
    """Draw a simulation study as its paper does.

    Parameters
    ----------
    study : pandas.DataFrame
        What a study returned, perhaps read back from a file.

    Returns
    -------
    dict of matplotlib.figure.Figure
        The plots, under names that suit a file. Keep one with its ``savefig``.

    Raises
    ------
    FDRModelsError
        If `study` is not the frame of one run of one study, with all its columns.

    Examples
    --------
    >>> from fdrmodels import studies
    >>> study = studies.ordered(n_replications=20, experiment="simple")
    >>> figures = studies.plots(study)
    >>> list(figures)
    ['simple']
    >>> len(figures["simple"].axes)
    6
    """
    makers = {
        "minimax": _minimax_plots,
        "consistency": _consistency_plots,
        "ordered": _ordered_plots,
        "fsr": _fsr_plots,
        "custom": _custom_plots,
    }
    make_plots = makers[name_of(study)]
    return dict(make_plots(study))


def _panels(
    title: str, rows: int, columns: int, sharex: _Sharing = False, sharey: _Sharing = False
) -> tuple[Figure, Array]:
    """Return a new figure with this `title`, sized for a grid of panels, and its array of axes.

    The array is (`rows`, `columns`). `sharex` and `sharey` are as in matplotlib's ``subplots``.
    """
    from matplotlib.figure import Figure

    width = max(2.7 * columns + 0.6, 7)
    height = 2 * rows + 1.3
    figure = Figure((width, height), layout="constrained")
    figure.suptitle(title)
    axes = figure.subplots(rows, columns, squeeze=False, sharex=sharex, sharey=sharey)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _style(place: int) -> dict[str, object]:
    """Return matplotlib's keywords for the colour and marker of a plot's series number `place`.

    The series are counted from 0, and the styles repeat after seven.
    """
    place %= len(_COLOURS)
    return {"color": _COLOURS[place], "marker": _MARKERS[place], "markersize": 3.5, "lw": 1.1}


def _level_style(place: int, level: float) -> dict[str, object]:
    """Return matplotlib's keywords for a line that plots one selection method at one FDR `level`.

    `place`, the method's position from 0 among those plotted, sets the colour and marker. The line
    is solid at level 0.05, dashed at 0.1, and dotted at any other.
    """
    return _style(place) | {"linestyle": _LINE_STYLE_BY_LEVEL.get(level, ":")}


def _add_legend(figure: Figure, columns: int = 7) -> None:
    """Put one legend, in this many `columns`, under the panels of `figure`, each label once."""
    handle_by_label: dict[str, Artist] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        handle_by_label.update(zip(labels, handles))
    figure.legend(
        handle_by_label.values(),
        handle_by_label.keys(),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
    )


def _minimax_plots(study: pd.DataFrame) -> Plots:
    """Yield (file name, figure) pairs that redraw Figures 2 to 4 of Benjamini and Gavrilov (2009).

    `study` holds our simulation's results: each stopping rule's loss relative to an oracle's. There
    is a set of figures for each kind of loss (expected or realised) and each minimum of the rules'
    criteria (first, global or last) that was run. Figure 2 needs a run with 80 candidate
    predictors.
    """
    grid = study[study["m"] != LARGE]
    for (loss, stop), runs in grid.groupby(["loss", "stop"], sort=False):
        reading = f"{loss} loss, {stop} minimum"
        fdr_runs = runs[runs["method"].isin(FDR_RULES) & (runs["level"] <= _HIGHEST_LEVEL_SHOWN)]
        uncorrelated = fdr_runs[(fdr_runs["m"] == _FIGURE_2_CANDIDATES) & (fdr_runs["rho"] == 0)]
        if len(uncorrelated):
            yield f"figure-2-{loss}-{stop}", _loss_by_signals(uncorrelated, reading)
        figure = _worst_loss(fdr_runs, FDR_RULES, f"FDR rules: {reading}", show_levels=True)
        yield f"figure-3-{loss}-{stop}", figure
        figure = _worst_loss(usual_level(runs), _FIGURE_4_METHODS, reading, show_levels=False)
        yield f"figure-4-{loss}-{stop}", figure


def _loss_by_signals(runs: pd.DataFrame, reading: str) -> Figure:
    """Return a plot of each FDR stopping rule's loss against the number of true predictors.

    This is Figure 2 of Benjamini and Gavrilov (2009). `runs` holds our simulated losses, relative
    to those of an oracle that stops at the best step, for 80 uncorrelated predictors. There is a
    line for each rule and FDR level q, and a panel for each pattern of coefficients. `reading` is
    words for the title, such as "expected loss, first minimum".
    """
    figure, axes = _panels(f"m = 80, ρ = 0: {reading}", 1, 3, sharey=True)
    figure.set_figheight(4)
    for (beta_type, level, method), line in runs.groupby(["beta_type", "level", "method"]):
        ax = axes[0, beta_type - 1]
        style = _level_style(FDR_RULES.index(method), level)
        ax.plot(line["signals"], line["estimate"], label=f"{method} {level:g}", **style)
        ax.set(title=_BETA_TYPE_LABELS[beta_type], xlabel="Signals")
    axes[0, 0].set_ylabel(_MEASURE_LABELS["relative_loss"])
    _add_legend(figure, columns=3)
    return figure


def _worst_loss(
    runs: pd.DataFrame, methods: Sequence[str], title: str, show_levels: bool
) -> Figure:
    """Return a plot of each stopping rule's worst-case loss against the number of predictors.

    `runs` holds the results of our repeat of Benjamini and Gavrilov's (2009) simulation. A loss is
    relative to that of an oracle that stops at the best step, and the worst is over the patterns of
    true coefficients. The figure has the `title`, a panel for each correlation among predictors,
    and a line for each rule in `methods` at each level (its FDR q or p to enter). With
    `show_levels`, the legend gives that level after the rule's name.
    """
    figure, axes = _panels(title[0].upper() + title[1:], 1, 3, sharey=True)
    figure.set_figheight(4)
    # A method that has no level is drawn as if it had the usual one, with a solid line.
    runs = runs[runs["method"].isin(methods)].assign(level=runs["level"].fillna(USUAL_LEVEL))
    for ax, (rho, panel) in zip(axes[0], runs.groupby("rho")):
        for (level, method), cases in panel.groupby(["level", "method"]):
            worst = cases.groupby("m")["estimate"].max()
            label = method
            if show_levels:
                label = f"{method} {level:g}"
            ax.plot(worst.index, worst, label=label, **_level_style(methods.index(method), level))
        ax.set(title=f"ρ = {rho:g}", xlabel="Candidates", xscale="log")
        candidate_counts = panel["m"].unique()
        ax.set_xticks(candidate_counts, labels=candidate_counts)
        ax.minorticks_off()
    axes[0, 0].set_ylabel("Worst loss over the oracle's")
    legend_columns = 3 if show_levels else 7
    _add_legend(figure, legend_columns)
    return figure


def _consistency_plots(study: pd.DataFrame) -> Plots:
    """Yield one (file name, figure) pair that compares our simulation with Bunea et al.'s (2006).

    `study` holds our results. For each method and setting, the share of replications that selected
    exactly the true model is plotted against the published share.
    """
    shares = exact_selections(beside_published(study))
    figure, axes = _panels("Share of replications with exactly the true model", 1, 1)
    figure.set_size_inches(6, 5)
    ax = axes[0, 0]
    ax.axline((0, 0), slope=1, **_GUIDE_LINE)
    for place, (method, rows) in enumerate(shares.groupby("method", sort=False)):
        ax.plot(rows["paper"], rows["estimate"], ls="", label=method, **_style(place))
    ax.set(xlabel="Published", ylabel="Ours")
    _add_legend(figure)
    yield "exact", figure


def _ordered_plots(study: pd.DataFrame) -> Plots:
    """Yield (name, figure) for each experiment in our repeat of G'Sell et al.'s (2016) simulations.

    `study` holds the results. A figure plots the FDR and the power of each rule for testing ordered
    hypotheses against the target FDR q, with a column of panels for each of the easy, medium and
    hard settings. A grey diagonal marks where the FDR equals q.
    """
    for experiment, runs in study.groupby("experiment", sort=False):
        figure, axes = _panels(f"Experiment {experiment}", 2, 3, sharex=True, sharey="row")
        methods = list(runs["method"].unique())
        for column, (difficulty, panel) in enumerate(runs.groupby("difficulty", sort=False)):
            _draw_fdr_and_power(axes[:, column], panel, "level", methods)
            axes[0, column].set_title(difficulty)
            axes[0, column].axline((0, 0), slope=1, **_GUIDE_LINE)
            axes[1, column].set_xlabel("q")
        _add_legend(figure)
        yield experiment, figure


def _fsr_plots(study: pd.DataFrame) -> Plots:
    """Yield (name, figure) for each kind of model in our repeat of arXiv:1804.01201's simulation.

    `study` holds the results. A figure plots each selection method's false selection rate and
    power. Each column of panels varies one thing, with the others at the paper's base values: the
    number of predictors, their correlation, or the size or number of the true coefficients. A grey
    line marks the target rate.
    """
    methods = list(study["method"].unique())
    for family, runs in study.groupby("family", sort=False):
        figure, axes = _panels(f"Family {family}", 2, 4, sharex="col", sharey="row")
        for column, (factor, label) in enumerate(_FACTOR_LABELS.items()):
            at_base = [runs[name] == value for name, value in BASE.items() if name != factor]
            panel = runs[np.all(at_base, axis=0)]
            _draw_fdr_and_power(axes[:, column], panel, factor, methods)
            axes[0, column].axhline(runs["level"].iloc[0], **_GUIDE_LINE)
            axes[1, column].set_xlabel(label)
        _add_legend(figure, columns=4)
        yield family, figure


def _draw_fdr_and_power(axes: Array, rows: pd.DataFrame, x: str, methods: list[str]) -> None:
    """Draw each selection method's FDR on the first of two `axes`, and its power on the second.

    `rows` holds simulation results, one estimate a row, and `x` names its column for the horizontal
    axis. The bars are one standard error. `methods` names those to draw, and its order decides
    their colours.
    """
    for ax, measure in zip(axes, ("fdr", "power")):
        for place, method in enumerate(methods):
            line = rows[(rows["measure"] == measure) & (rows["method"] == method)].sort_values(x)
            if len(line):
                position, estimate, error = line[[x, "estimate", "std_error"]].to_numpy().T
                ax.errorbar(position, estimate, error, label=method, **_style(place))
        if ax.get_subplotspec().is_first_col():
            ax.set_ylabel(_MEASURE_LABELS[measure])


def _custom_plots(study: pd.DataFrame) -> Plots:
    """Yield one (file name, figure) pair for `study`, results simulated on the user's own design.

    The figure has a bar for each selection method, with two standard errors, in a panel for each of
    the FDR, the power, the number of terms selected, and the squared error relative to that of an
    oracle that stops forward selection at its best step.
    """
    shown = study[study["measure"].isin(["fdr", "power", "size", "relative_loss"])]
    title = "Methods on this design, with two standard errors"
    figure, axes = _panels(title, 1, max(shown["measure"].nunique(), 1), sharey=True)
    figure.set_figheight(1.3 + 0.3 * study["method"].nunique())
    for ax, (measure, rows) in zip(axes[0], shown.groupby("measure", sort=False)):
        labels = [str(method) for method in rows["method"]]
        estimate, error = rows[["estimate", "std_error"]].to_numpy().T
        ax.barh(labels, estimate, height=0.6, xerr=2 * error, color=_BAR_COLOUR)
        ax.set_xlabel(_MEASURE_LABELS[measure])
    axes[0, 0].invert_yaxis()
    yield "methods", figure
