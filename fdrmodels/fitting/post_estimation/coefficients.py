"""The selected model's coefficients for a reader, and its overall test."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.families.hypotheses import JointTest
from fdrmodels.fitting.record import Record

RATIOS = ("ratio", "ratio_lower", "ratio_upper")


def labels(record: Record, marked: bool = True) -> list[str]:
    """Each coefficient in a reader's words."""
    layout, labeller = record.final.layout, record.about.labeller
    slopes = [labeller.column(layout, column) for column in record.final.columns]
    return record.final.for_coefficients(
        ["Intercept", *slopes] if layout.intercept else slopes, marked
    )


def is_ratio(record: Record) -> Array:
    """Whether each coefficient's exponential is a ratio. An intercept's is plain odds or a rate,
    as is that of a factor's level in a model with no intercept."""
    layout = record.final.layout
    indicator = np.array([*(variable.every_level for variable in layout.variables), True])
    plain = indicator[layout.terms[layout.term_of(record.final.slope_columns)]].all(axis=1)
    plain &= not record.family.has_constant(layout.intercept)
    return np.append(np.zeros(record.final.first_slope, dtype=bool), ~plain)


def figures(record: Record, alpha: float) -> dict[str, Array]:
    """Each coefficient's estimate, error, limits, p-value and ratio, for summaries and reports."""
    estimates = record.estimates
    lower, upper = estimates.interval(alpha).T
    found = {"coef": estimates.params, "std_err": estimates.bse, "lower": lower, "upper": upper}
    with np.errstate(over="ignore"):
        ratios = np.where(is_ratio(record), np.exp([estimates.params, lower, upper]), np.nan)
    return found | {"pvalue": estimates.pvalues} | dict(zip(RATIOS, ratios))


def table(record: Record, alpha: float = 0.05) -> pd.DataFrame:
    """One row for each coefficient."""
    columns = {"label": np.array(labels(record), dtype=object), **figures(record, alpha)}
    ratios, first = {name: columns.pop(name) for name in RATIOS}, record.final.first_slope
    unit, vif = np.hstack([np.full((2, first), np.nan), record.scales_and_vif])
    columns |= {"beta": columns["coef"] * unit, "vif": vif}
    columns |= ratios if record.family.wording.ratio else {}
    if record.final.equations:
        columns["level"] = np.array(record.final.equation_of, dtype=object)
    if record.estimates.pooling:
        fmi = record.estimates.fmi
        columns |= {"df": np.where(np.isnan(fmi), np.nan, record.estimates.dfs), "fmi": fmi}  # type: ignore[arg-type]
    return pd.DataFrame(columns, pd.Index(record.final.names, name="term", dtype=object))


def overall(record: Record) -> JointTest | None:
    """The test of all slopes, if there is one. A sandwich covariance makes it a robust test."""
    estimates, stats = record.estimates, record.estimates.stats
    df = stats["df_model"]
    if not df or estimates.penalised or (estimates.pooling and "wald_f" not in stats):
        return None
    if estimates.profile:
        found = JointTest(stats["llr"], df, np.inf, "penalised likelihood ratio")
    elif "wald_f" in stats:  # made at the fit, with the sandwich's own df
        kind = "pooled Wald" if estimates.pooling else "Wald"
        if estimates.limit and not np.isfinite(estimates.params[record.final.first_slope :]).all():
            kind = "score"
        found = JointTest(stats["wald_f"], stats["wald_df"], stats["wald_df_den"], kind)
    elif "fvalue" in stats:
        kind = "" if estimates.classical else "Wald"
        found = JointTest(stats["fvalue"], df, estimates.df_denom, kind)
    elif not estimates.classical:
        found = record.hypotheses.all_zero(range(record.final.first_slope, len(estimates.beta)))
    else:
        minus_2ll, null = record.family.presentation.minus_2ll(stats)
        found = JointTest(null - minus_2ll, df, np.inf, "likelihood ratio")
        if stats["scale"] != 1:
            found = JointTest((null - minus_2ll) / df / stats["scale"], df, stats["df_resid"], "")
    return found if 0 <= found.statistic < np.inf and found.df_den > 0 else None


def joint_tests(record: Record) -> dict[str, JointTest]:
    """The test of each term that has several coefficients, by its label, where it has one."""
    found = {}
    for term, places in record.final.coefficients_by_term.items():
        if len(places) < 2:
            continue
        with suppress(FDRModelsError):  # an older file of Firth's estimates lacks these tests
            test = record.hypotheses.all_zero(places)
            if np.isfinite(test.statistic):
                found[record.about.labeller.term(term)] = test
    return found
