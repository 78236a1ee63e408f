"""Computes the tables that the DESCRIPTIVES subcommand of REGRESSION adds.

Their variables are the response and then every column of the design.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.problem import Problem
from fdrmodels.reporting.spss_tables.frames import significance
from fdrmodels.reporting.spss_tables.history import History


class _Moments(NamedTuple):
    """The weighted means and variances of v variables, each over the cases that have its value.

    `counts` (v, v) has the number of cases in which both of a pair of variables have a value.
    """

    means: Array
    variances: Array
    counts: Array


def tables(history: History, tested: bool) -> dict[str, pd.DataFrame]:
    """Return SPSS REGRESSION's Descriptive Statistics and Correlations tables, by title.

    They cover the response and every candidate column. `history` holds the regression's data and
    the keywords of its DESCRIPTIVES subcommand, and a table that those do not ask for is left out.
    The correlations' classical p-values are given only if `tested` is true.
    """
    asked = history.output.descriptives
    if not tested:
        asked -= {"SIG"}
    if not asked:
        return {}
    problem = history.problem
    column_names = map(problem.layout.column_name, range(len(problem.layout.parts)))
    names = [problem.rows.origin.response.label, *column_names]
    moments = _moments(problem.rows)
    correlations = _correlations(problem)

    frames = {}
    if asked & {"MEAN", "STDDEV", "VARIANCE"}:
        columns = {"Mean": moments.means, "Std. Deviation": np.sqrt(moments.variances)}
        if "VARIANCE" in asked:
            columns["Variance"] = moments.variances
        columns["N"] = np.diag(moments.counts)
        frames["Descriptive Statistics"] = pd.DataFrame(columns, pd.Index(names, name="Variable"))

    matrices = {}
    if "CORR" in asked:
        matrices["Pearson Correlation"] = correlations
    if "SIG" in asked:
        df = moments.counts - 1 - problem.intercept
        matrices["Sig. (1-tailed)"] = _one_tailed_pvalues(correlations, df)
    if "N" in asked:
        matrices["N"] = moments.counts
    if matrices:
        parts = {title: pd.DataFrame(matrix, names, names) for title, matrix in matrices.items()}
        frames["Correlations"] = pd.concat(parts, names=["Statistic", "Variable"])
    return frames


def _moments(design: Design) -> _Moments:
    """Return the weighted means, variances and pairwise counts of a regression's variables.

    `design` holds the data, and the variables are its response and then each predictor column. A
    mean or variance is over the cases that have that value. The counts are a square matrix, of the
    cases that have both values of a pair.
    """
    values = np.vstack([design.y, design.block()])
    present = (~np.isnan(values)).astype(float)
    cases = present if design.cases is None else present * design.cases
    counts = cases @ present.T
    weights = present if design.weights is None else present * design.weights
    means = np.nansum(values * weights, axis=1) / weights.sum(axis=1)
    squares = np.nansum((values - means[:, None]) ** 2 * weights, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        variances = squares / (np.diag(counts) - 1)
    return _Moments(means, variances, counts)


def _correlations(problem: Problem) -> Array:
    """Return the correlation matrix of a linear regression's response and its candidate columns.

    `problem` holds the regression's data. The response comes first, and a constant column has NaN.
    """
    source = problem.source
    every_column = list(range(len(problem.layout.parts)))
    unit_vectors = np.vstack([source.y / source.tss**0.5, source.columns(every_column)])
    nan_if_constant = np.where(np.append(1, source.norms) > 0, 1, np.nan)
    correlations = np.clip(unit_vectors @ unit_vectors.T, -1, 1)
    return correlations * np.outer(nan_if_constant, nan_if_constant)


def _one_tailed_pvalues(correlations: Array, df: Array) -> Array:
    """Return the one-tailed p-value of each of a matrix of `correlations`, and NaN on the diagonal.

    `df` is the matrix of their t tests' degrees of freedom.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        t_squared = df * correlations**2 / (1 - correlations**2)
        pvalues = significance(t_squared, 1, df) / 2
    np.fill_diagonal(pvalues, np.nan)
    return pvalues
