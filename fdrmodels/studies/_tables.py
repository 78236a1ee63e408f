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
    """Return the name of the simulation study, such as "minimax", that gave the frame `study`.

    Raises FDRModelsError unless it holds one run of one study, with all its columns.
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
    """Return the rows of `study`, simulation results for stopping rules, at the usual level, 0.05.

    A rule's level is its false discovery rate q or its p to enter. The rows of rules that have
    neither, such as Mallows' Cp, are kept too.
    """
    return study[study["level"].isna() | (study["level"] == USUAL_LEVEL)]


def _pivot(
    cells: pd.DataFrame, index: list[str], columns: list[str], value: str = "value"
) -> pd.DataFrame:
    """Pivot the long frame `cells` into a table of its column `value`, without sorting.

    `index` and `columns` name the columns of `cells` that label the table's rows and columns, which
    keep the order in which they first appear. A place with no cell is NaN.
    """
    row_of_cell = cells.set_index(index).index
    column_of_cell = cells.set_index(columns).index
    rows = row_of_cell.unique()
    headings = column_of_cell.unique()
    table = np.full((len(rows), len(headings)), np.nan)
    table[rows.get_indexer(row_of_cell), headings.get_indexer(column_of_cell)] = cells[value]
    return pd.DataFrame(table, rows, headings)


def _with_errors(study: pd.DataFrame, index: list[str], columns: list[str]) -> pd.DataFrame:
    """Pivot simulation results into a table of estimates, with standard errors under each row.

    `study` has a row for each estimate, and `index` and `columns` name its columns that label the
    table's rows and columns.
    """
    numbered = study.reset_index(drop=True)
    cells = numbered.melt(index + columns, _FIGURES, var_name="figure", ignore_index=False)
    # Sorting by the original row puts each standard error straight after its estimate.
    return _pivot(cells.sort_index(kind="stable"), [*index, "figure"], columns)


def _minimax_tables(study: pd.DataFrame) -> Tables:
    """Yield (title, table) pairs that set our simulation beside Benjamini and Gavrilov's (2009).

    `study` holds our results: each stopping rule's loss relative to an oracle's, in each setting.
    The tables are the paper's Tables 1 to 3, and its closing comparison with 500 candidate
    predictors, as far as those numbers of predictors were run.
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
    """Yield the cells of Benjamini and Gavrilov's (2009) Table 1: each FDR rule's minimax level q.

    That is the q whose worst loss, relative to an oracle's, is least over the simulated settings.
    `grid` holds our simulation's results. A cell is a dict of the number of predictors "m", their
    correlation "rho" (or "any"), the rule as "method", the q as "value", and its "source". That is
    "paper" for a published figure, which comes first, and otherwise names the kind of loss and the
    stopping point that our run used.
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
    """Return the largest estimate in `runs`, rows of simulation results, and its standard error.

    The estimates are a stopping rule's losses relative to an oracle's, one for each setting.
    """
    worst_row = runs.iloc[runs["estimate"].argmax()]
    return list(worst_row[_FIGURES])


def _means_of_worst(runs: pd.DataFrame) -> list[float]:
    """Return the means of the largest two, the largest three, and all of the estimates in `runs`.

    Those are a stopping rule's losses relative to an oracle's, one for each simulated setting.
    """
    return [runs["estimate"].nlargest(k).mean() for k in (2, 3, len(runs))]


def _table_by_size(
    grid: pd.DataFrame,
    figures: list[str],
    paper: Mapping[str, Sequence[Sequence[float]]],
    summarise: Callable[[pd.DataFrame], list[float]],
) -> pd.DataFrame:
    """Return a table summing up each stopping rule's losses at each number of candidate predictors.

    The losses are relative to an oracle's, in the simulation of Benjamini and Gavrilov (2009). Each
    rule has a row for the paper's figures, if there are any, and then rows for ours.

    Parameters
    ----------
    grid
        Our results, with a row for each rule and simulated setting, at one FDR level or p to enter.
    figures
        The names of the summaries, which head the columns under each number of predictors.
    paper
        By rule, the published summaries at each of the paper's numbers of predictors.
    summarise
        Computes our summaries from one rule's rows for one number of predictors.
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
    """Return a table of Benjamini and Gavrilov's (2009) closing comparison, with 500 predictors.

    `large` holds our simulation's losses, relative to an oracle's, for the multiple-stage FDR rule
    (msfdr) and Tibshirani and Knight's (tk). There is a column for each rule and number of true
    predictors, and a row for each kind of loss and stopping point that was run. The last column is
    the ratio of the two rules' worst losses, and the last row has the paper's figure for it.
    """
    table = _pivot(large, ["source"], ["method", "signals"], "estimate").sort_index(axis=1)
    table["msfdr / tk", "worst"] = table["msfdr"].max(axis=1) / table["tk"].max(axis=1)
    table.loc["paper"] = [np.nan] * (table.shape[1] - 1) + [published.LARGE_RATIO]
    return table


def beside_published(study: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of `study` for which Bunea et al. (2006) print a figure, with that figure.

    `study` holds the results of our repeat of their simulation. The new columns are "paper" for
    their figure, "table" for its table's number, and "procedure", which is the selection method
    followed by any level, as in "by 0.05" for Benjamini-Yekutieli at q = 0.05.
    """
    procedure = study["method"] + study["level"].map(_level_suffix)
    return study.assign(procedure=procedure).merge(published.consistency(), on=_CONSISTENCY_KEYS)


def _level_suffix(level: float) -> str:
    """Return a selection method's `level`, such as its FDR, as text to follow its name: " 0.05".

    NaN, for a method that has no level, gives "".
    """
    if np.isnan(level):
        return ""
    return f" {level:g}"


def exact_selections(study: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of `study` that say how often a selection method found just the true model.

    `study` holds the results of our repeat of Bunea et al.'s (2006) simulation. The method "ideal",
    which is told the true model, is left out.
    """
    return study[(study["measure"] == "exact") & (study["method"] != "ideal")]


def _consistency_tables(study: pd.DataFrame) -> Tables:
    """Yield (title, table) for Tables 1 to 4 of Bunea et al. (2006), our figures under theirs.

    `study` holds the results of our repeat of their simulation. A last table counts how many of the
    rates of selecting exactly the true model agree within three standard errors.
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
    """Return a table of how often our simulated proportions agree with a paper's, by method.

    `shares` has a row for each proportion, with the columns "method", "ours", "std_error" and
    "paper". The result counts each method's rows as "cells", and as "within" those where the two
    differ by at most three standard errors. The standard error of the difference includes the
    binomial error of the paper's own 500 replications.
    """
    paper = shares["paper"]
    paper_variance = paper * (1 - paper) / published.CONSISTENCY_REPLICATIONS
    combined_error = np.sqrt(paper_variance + shares["std_error"] ** 2)
    agrees = (shares["ours"] - paper).abs() <= 3 * combined_error
    return agrees.groupby(shares["method"], sort=False).agg(cells="size", within="sum")


def _ordered_tables(study: pd.DataFrame) -> Tables:
    """Yield (title, table) for each experiment in our repeat of G'Sell et al.'s (2016) simulations.

    `study` holds the results. A table has the FDR and power, with standard errors, of each rule for
    testing ordered hypotheses at the target q = 0.2, in the easy, medium and hard settings.
    """
    shown = study[study["level"] == _ORDERED_LEVEL]
    for experiment, rows in shown.groupby("experiment", sort=False):
        table = _with_errors(rows, ["method"], ["difficulty", "measure"])
        yield f"Experiment {experiment}: q = 0.2", table


def _fsr_tables(study: pd.DataFrame) -> Tables:
    """Yield (title, table) pairs for our repeat of the pseudo-variable study, arXiv:1804.01201.

    `study` holds the results. Each kind of model, such as linear or Cox, has a table of false
    selection rates and one of power, with the simulated settings as rows and the selection methods
    as columns. A last table averages over the settings.
    """
    for (family, measure), rows in study.groupby(["family", "measure"], sort=False):
        yield f"Family {family}: {measure}", _with_errors(rows, list(BASE), ["method"])
    table = _with_errors(_mean_over_settings(study), ["method"], ["family", "measure"])
    yield "Mean over the settings in which a method runs", table


def _mean_over_settings(study: pd.DataFrame) -> pd.DataFrame:
    """Average the simulation results `study` over its settings, such as the numbers of predictors.

    The result has a mean estimate and its standard error for each kind of model ("family"),
    selection method, and quantity measured (FDR or power). The settings are simulated
    independently, so the variances of their contributions add up.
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
    """Yield one (title, table) pair for `study`, results simulated on the user's own design.

    The table has a row for each selection method, with standard errors under it, and a column for
    each quantity measured, such as FDR and power.
    """
    yield "Methods on this design", _with_errors(study, ["method"], ["measure"])
