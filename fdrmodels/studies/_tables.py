"""From a study's tidy frame to its paper's tables.

A table is first listed as cells, each with its row's labels, its column's labels and a value, and
is then pivoted. A cell's "source" is "paper" for a published figure, and otherwise names our run.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels.studies import _published as published
from fdrmodels.studies._fsr import BASE
from fdrmodels.studies._measures import Row
from fdrmodels.studies._minimax import CORRELATIONS, LARGE

Tables = Iterator[tuple[str, pd.DataFrame]]  # each table after its title

FDR_RULES = ("bh", "tsfdr", "msfdr")
USUAL_LEVEL = 0.05
_ORDERED_LEVEL = 0.2  # the one level that the tables of the ordered rules show

# For each study, the columns that say which configuration a row belongs to.
_LABELS = {
    "minimax": ["m", "rho", "beta_type", "density", "signals", "loss", "stop"],
    "consistency": ["n", "m", "signals"],
    "ordered": ["experiment", "difficulty"],
    "fsr": ["family", *BASE],
    "custom": [],
}
_FIGURES = ["estimate", "std_error"]
# The columns that identify one figure in the consistency study's published tables.
_CONSISTENCY_KEYS = ["n", "m", "signals", "procedure", "measure"]


def tables(study: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Lay out a simulation study as its paper does, with the published figures beside ours.

    Parameters
    ----------
    study : pandas.DataFrame
        What a study returned, perhaps read back from a file.

    Returns
    -------
    dict of pandas.DataFrame
        The tables, by title. Where a paper has only plots, they hold our figures alone.

    Raises
    ------
    FDRModelsError
        If `study` is not the frame of one run of one study, with all its columns.

    Examples
    --------
    >>> from fdrmodels import studies
    >>> study = studies.ordered(n_replications=20, experiment="simple")
    >>> tables = studies.tables(study)
    >>> list(tables)
    ['Experiment simple: q = 0.2']
    >>> tables["Experiment simple: q = 0.2"].shape
    (10, 6)
    """
    makers = {
        "minimax": _minimax_tables,
        "consistency": _consistency_tables,
        "ordered": _ordered_tables,
        "fsr": _fsr_tables,
        "custom": _custom_tables,
    }
    make_tables = makers[name_of(study)]
    return dict(make_tables(study))


def name_of(study: object) -> str:
    """Return the name of the simulation study whose results a frame holds, such as "minimax".

    Raises FDRModelsError unless the frame holds one run of one study, with all its columns.
    """
    not_one_study = f"Pass the DataFrame of one study, as returned by one of: {listing(_LABELS)}."
    if not isinstance(study, pd.DataFrame) or "study" not in study.columns:
        raise FDRModelsError(not_one_study)
    names = list(study["study"].unique())
    if len(names) != 1 or names[0] not in _LABELS:
        raise FDRModelsError(not_one_study)

    labels = [*_LABELS[names[0]], "method", "level", "measure"]
    absent = [name for name in [*labels, *_FIGURES, "n_replications"] if name not in study]
    if absent:
        raise FDRModelsError(f"The study has lost the columns {listing(absent)}. Pass it whole.")
    if study.duplicated(labels).any():
        raise FDRModelsError("The study has repeated rows. Pass one run at a time.")
    return str(names[0])


def usual_level(study: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a minimax study at level 0.05, and those of rules that have no level."""
    return study[study["level"].isna() | (study["level"] == USUAL_LEVEL)]


def _pivot(
    cells: pd.DataFrame, index: list[str], columns: list[str], value: str = "value"
) -> pd.DataFrame:
    """Return a table of the column `value` of `cells`, labelled by its `index` and `columns`.

    Rows and columns keep the order in which they first appear, where pandas' pivot would sort them.
    A place with no cell is NaN.
    """
    row_of_cell = cells.set_index(index).index
    column_of_cell = cells.set_index(columns).index
    rows = row_of_cell.unique()
    headings = column_of_cell.unique()
    table = np.full((len(rows), len(headings)), np.nan)
    table[rows.get_indexer(row_of_cell), headings.get_indexer(column_of_cell)] = cells[value]
    return pd.DataFrame(table, rows, headings)


def _with_errors(study: pd.DataFrame, index: list[str], columns: list[str]) -> pd.DataFrame:
    """Return a table of a study's estimates, with a row of standard errors under each row.

    `index` and `columns` name the study's columns that label the table's rows and columns.
    """
    numbered = study.reset_index(drop=True)
    cells = numbered.melt(index + columns, _FIGURES, var_name="figure", ignore_index=False)
    # Sorting by the original row puts each standard error straight after its estimate.
    return _pivot(cells.sort_index(kind="stable"), [*index, "figure"], columns)


def _minimax_tables(study: pd.DataFrame) -> Tables:
    """Yield the titles and tables of Benjamini and Gavrilov (2009), for the sizes that were run.

    They are the paper's Tables 1 to 3, and its closing comparison with 500 candidates.
    """
    study = study.assign(source=study["loss"] + ", " + study["stop"])
    grid = study[study["m"] != LARGE]
    if len(grid):
        best_levels = pd.DataFrame(list(_best_level_cells(grid)))
        yield "Table 1: the best q", _pivot(best_levels, ["method", "source"], ["m", "rho"])
        usual = usual_level(grid)
        worst = _table_by_size(usual, _FIGURES, published.WORST, _worst_loss)
        yield "Table 2: the worst relative loss", worst
        means = _table_by_size(usual, ["2", "3", "all"], published.MEANS, _means_of_worst)
        yield "Table 3: its mean over the worst k", means
    large = usual_level(study[(study["m"] == LARGE) & study["method"].isin(["msfdr", "tk"])])
    if large["method"].nunique() == 2:
        yield "Relative loss at m = 500", _large_comparison(large)


def _best_level_cells(grid: pd.DataFrame) -> Iterator[Row]:
    """Yield the cells of the minimax study's Table 1: the q with the least worst-case loss.

    There is a cell for each number of candidates, correlation (or "any"), FDR rule and source. The
    paper's figure comes first where it has one, and then ours for each loss and stop in `grid`.
    """
    for m, runs_of_size in grid.groupby("m"):
        for rho_place, rho in enumerate((*CORRELATIONS, "any")):
            cases = runs_of_size
            if rho != "any":
                cases = runs_of_size[runs_of_size["rho"] == rho]
            for rule_place, method in enumerate(FDR_RULES):
                labels = {"m": m, "rho": str(rho), "method": method}
                if m in published.BEST_Q:
                    best = published.BEST_Q[m][rho_place][rule_place]
                    yield {**labels, "source": "paper", "value": best}
                for source, runs in cases[cases["method"] == method].groupby("source", sort=False):
                    worst_by_level = runs.groupby("level")["estimate"].max()
                    yield {**labels, "source": source, "value": worst_by_level.idxmin()}


def _worst_loss(runs: pd.DataFrame) -> list[float]:
    """Return the largest relative loss among some rows of a study, and its standard error."""
    worst_row = runs.iloc[runs["estimate"].argmax()]
    return list(worst_row[_FIGURES])


def _means_of_worst(runs: pd.DataFrame) -> list[float]:
    """Return the mean relative loss over a study's worst two rows, its worst three, and all."""
    return [runs["estimate"].nlargest(k).mean() for k in (2, 3, len(runs))]


def _table_by_size(
    grid: pd.DataFrame,
    figures: list[str],
    paper: Mapping[str, Sequence[Sequence[float]]],
    summarise: Callable[[pd.DataFrame], list[float]],
) -> pd.DataFrame:
    """Return a table that sums up each method's relative losses at each number of candidates.

    Each method has a row for the paper's figures, if there are any, and then ours.

    Parameters
    ----------
    grid
        The minimax study's rows, at one level for each method.
    figures
        The names of the summaries, which head the columns under each number of candidates.
    paper
        By method, the published summaries at each of the paper's numbers of candidates.
    summarise
        Computes our summaries from one method's rows for one number of candidates.
    """
    cells = []
    for method in [*published.WORST, "gf"]:
        summaries = {}
        for (m, source), runs in grid[grid["method"] == method].groupby(["m", "source"]):
            if method in paper and m in published.SIZES:
                summaries[m, "paper"] = paper[method][published.SIZES.index(m)]
            summaries[m, source] = summarise(runs)
        for (m, source), values in summaries.items():
            labels = {"method": method, "source": source, "m": m}
            for figure, value in zip(figures, values):
                cells.append({**labels, "figure": figure, "value": value})
    return _pivot(pd.DataFrame(cells), ["method", "source"], ["m", "figure"])


def _large_comparison(large: pd.DataFrame) -> pd.DataFrame:
    """Return the relative losses of msfdr and tk with 500 candidates, from those rows of the study.

    The last column is the ratio of the two methods' worst losses, and the last row has the paper's
    figure for that ratio.
    """
    table = _pivot(large, ["source"], ["method", "signals"], "estimate").sort_index(axis=1)
    table["msfdr / tk", "worst"] = table["msfdr"].max(axis=1) / table["tk"].max(axis=1)
    table.loc["paper"] = [np.nan] * (table.shape[1] - 1) + [published.LARGE_RATIO]
    return table


def beside_published(study: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a consistency study that its paper also prints, with the paper's figure.

    The new columns are `paper`, the number of the paper's `table`, and `procedure`, which is the
    method followed by any level, as in "by 0.05".
    """
    procedure = study["method"] + study["level"].map(_level_suffix)
    return study.assign(procedure=procedure).merge(published.consistency(), on=_CONSISTENCY_KEYS)


def _level_suffix(level: float) -> str:
    """Return a level as text to follow a method's name, as in " 0.05", or "" if it is NaN."""
    if np.isnan(level):
        return ""
    return f" {level:g}"


def exact_selections(study: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a consistency study that say how often a method found the true model.

    The method "ideal", which is told the true model, is left out.
    """
    return study[(study["measure"] == "exact") & (study["method"] != "ideal")]


def _consistency_tables(study: pd.DataFrame) -> Tables:
    """Yield the titles and tables of Bunea et al. (2006), with our figure under each of theirs.

    A last table counts the figures on which the two agree.
    """
    compared = beside_published(study).rename(columns={"estimate": "ours"})
    for number, rows in compared.groupby("table"):
        cells = rows.melt(_CONSISTENCY_KEYS, ["paper", "ours"], "source", ignore_index=False)
        index = ["signals", "m", "measure", "source"]
        table = _pivot(cells.sort_index(kind="stable"), index, ["procedure"])
        yield f"Table {number}: n = {cells['n'].iloc[0]}", table
    agreement = _count_agreements(exact_selections(compared))
    yield "Exact selections within 3 combined standard errors of the paper's", agreement


def _count_agreements(shares: pd.DataFrame) -> pd.DataFrame:
    """Count each method's shares, and those within three standard errors of the published share.

    `shares` has the columns `method`, `ours`, `std_error` and `paper`. The standard error of the
    difference includes the binomial error of the paper's own simulation.
    """
    paper = shares["paper"]
    paper_variance = paper * (1 - paper) / published.CONSISTENCY_REPLICATIONS
    combined_error = np.sqrt(paper_variance + shares["std_error"] ** 2)
    agrees = (shares["ours"] - paper).abs() <= 3 * combined_error
    return agrees.groupby(shares["method"], sort=False).agg(cells="size", within="sum")


def _ordered_tables(study: pd.DataFrame) -> Tables:
    """Yield each experiment's title, and a table of the ordered rules' FDR and power at q = 0.2."""
    shown = study[study["level"] == _ORDERED_LEVEL]
    for experiment, rows in shown.groupby("experiment", sort=False):
        table = _with_errors(rows, ["method"], ["difficulty", "measure"])
        yield f"Experiment {experiment}: q = 0.2", table


def _fsr_tables(study: pd.DataFrame) -> Tables:
    """Yield the titles and tables of the false selection rate study.

    For each kind of model and measure there is a table of settings by methods. A last table
    averages over the settings.
    """
    for (family, measure), rows in study.groupby(["family", "measure"], sort=False):
        yield f"Family {family}: {measure}", _with_errors(rows, list(BASE), ["method"])
    table = _with_errors(_mean_over_settings(study), ["method"], ["family", "measure"])
    yield "Mean over the settings in which a method runs", table


def _mean_over_settings(study: pd.DataFrame) -> pd.DataFrame:
    """Return the mean estimate, with its standard error, for each family, method and measure.

    The settings are simulated independently, so the variances of their contributions add up.
    """
    keys = ["family", "method", "measure"]
    n_settings = study.groupby(keys, sort=False)["estimate"].transform("size")
    contributions = study.assign(
        estimate=study["estimate"] / n_settings, variance=(study["std_error"] / n_settings) ** 2
    )
    means = contributions.groupby(keys, sort=False)[["estimate", "variance"]].sum()
    means["std_error"] = means.pop("variance") ** 0.5
    return means.reset_index()


def _custom_tables(study: pd.DataFrame) -> Tables:
    """Yield the title and the table, methods by measures, of a study of the user's own design."""
    yield "Methods on this design", _with_errors(study, ["method"], ["measure"])
