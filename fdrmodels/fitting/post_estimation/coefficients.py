"""The selected model's coefficients as a reader sees them, and its joint and overall tests."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.families.hypotheses import JointTest
from fdrmodels.fitting.record import Record

RATIOS = ("ratio", "ratio_lower", "ratio_upper")  # exp(coefficient), and its confidence limits


def labels(record: Record, marked: bool = True) -> list[str]:
    """Return a display name for each coefficient of the fitted model `record`.

    The names use any variable and value labels from the data file. A multinomial model has a set of
    coefficients for each level of the response, and `marked` adds that level to each name, as in
    "age (high)".
    """
    layout = record.final.layout
    labeller = record.about.labeller
    names = [labeller.column(layout, column) for column in record.final.columns]
    if layout.intercept:
        names.insert(0, "Intercept")
    return record.final.for_coefficients(names, marked)


def is_ratio(record: Record) -> Array:
    """Return a mask of the coefficients whose exponential is a ratio, as of odds or of rates.

    `record` is the fitted model. The mask is False for an intercept, whose exponential is plain
    odds or a rate. So it is for a factor's level in a model with no intercept, where every level
    has a coefficient.
    """
    layout = record.final.layout
    # The last entry answers for the -1 that pads a term's list of variables.
    codes_every_level = np.array([*(variable.every_level for variable in layout.variables), True])
    variables_of_slope = layout.terms[layout.term_of(record.final.slope_columns)]
    is_level = codes_every_level[variables_of_slope].all(axis=1)
    is_intercept_of_level = is_level & (not record.family.has_constant(layout.intercept))
    return np.append(np.zeros(record.final.first_slope, dtype=bool), ~is_intercept_of_level)


def is_of_basis(record: Record) -> Array:
    """Return a mask of the coefficients of `record` that belong to a spline or the like.

    They include the straight line of a variable that also has a spline. None has a meaning alone.
    """
    layout = record.final.layout
    splined = [variable.factor.sources for variable in layout.variables if variable.is_basis]
    is_part = [
        variable.levels is None and variable.factor.sources in splined
        for variable in layout.variables
    ]
    variables_of_slope = layout.terms[layout.term_of(record.final.slope_columns)]
    of_slopes = np.array([*is_part, False])[variables_of_slope].any(axis=1)
    return np.append(np.zeros(record.final.first_slope, dtype=bool), of_slopes)


def figures(record: Record, alpha: float) -> dict[str, Array]:
    """Return the columns of the table of coefficients of the fitted model `record`, by name.

    The keys are "coef", "std_err", "lower" and "upper" at confidence 1 - `alpha`, and "pvalue";
    then "ratio", "ratio_lower" and "ratio_upper", the exponentials of the coefficient and its
    limits. Those three are NaN where the exponential is not a ratio, as for an intercept.
    """
    estimates = record.estimates
    lower, upper = estimates.interval(alpha).T
    with np.errstate(over="ignore"):
        ratios = np.where(is_ratio(record), np.exp([estimates.params, lower, upper]), np.nan)
    return {
        "coef": estimates.params,
        "std_err": estimates.bse,
        "lower": lower,
        "upper": upper,
        "pvalue": estimates.pvalues,
        **dict(zip(RATIOS, ratios)),
    }


def table(record: Record, alpha: float = 0.05) -> pd.DataFrame:
    """Return a table of the fitted model `record`, with a row for each coefficient.

    It has the label, estimate, standard error, limits at confidence 1 - `alpha` and p-value; then
    the standardised ``beta`` and the ``vif``. Where they apply, there follow odds, rate or hazard
    ratios with their limits, the response's ``level``, and after imputation the ``df`` and the
    fraction of missing information, ``fmi``.
    """
    final = record.final
    estimates = record.estimates
    columns = {"label": np.array(labels(record), dtype=object), **figures(record, alpha)}
    ratios = {name: columns.pop(name) for name in RATIOS}  # they go after beta and vif, if at all

    blank_for_constants = np.full((2, final.first_slope), np.nan)
    scales, vif = np.hstack([blank_for_constants, record.scales_and_vif])
    columns["beta"] = columns["coef"] * scales
    columns["vif"] = vif
    if record.family.wording.ratio:
        columns |= ratios
    if final.equations:
        columns["level"] = np.array(final.equation_of, dtype=object)
    if estimates.pooling:
        fmi = estimates.fmi
        columns["df"] = np.where(np.isnan(fmi), np.nan, np.asarray(estimates.dfs))
        columns["fmi"] = fmi
    return pd.DataFrame(columns, pd.Index(final.names, name="term", dtype=object))


def overall(record: Record) -> JointTest | None:
    """Return the test that all the slopes of the fitted model `record` are 0, or None.

    It is a robust test if the covariance is a sandwich. The result is None for a model with no
    slopes, for a lasso's penalised estimates, or where the statistic is not finite or has no df.
    """
    estimates = record.estimates
    if not estimates.stats["df_model"] or estimates.penalised:
        return None
    if estimates.pooling and "wald_f" not in estimates.stats:
        return None
    test = _test_of_all_slopes(record)
    if 0 <= test.statistic < np.inf and test.df_den > 0:
        return test
    return None


def _test_of_all_slopes(record: Record) -> JointTest:
    """Return the test that all the slopes of the fitted model `record` are 0, with its df and name.

    Firth's estimates get the penalised likelihood ratio, and a robust or pooled covariance a Wald
    test, or under separation a score test. Otherwise it is an F test if the dispersion is
    estimated, and the likelihood ratio if not.
    """
    estimates = record.estimates
    stats = estimates.stats
    df = stats["df_model"]
    if estimates.profile:  # Firth's estimates
        return JointTest(stats["llr"], df, np.inf, "penalised likelihood ratio")
    if "wald_f" in stats:  # made at the fit, with the sandwich's own df
        name = _name_of_stored_test(record)
        return JointTest(stats["wald_f"], stats["wald_df"], stats["wald_df_den"], name)
    if "fvalue" in stats:
        name = "" if estimates.classical else "Wald"
        return JointTest(stats["fvalue"], df, estimates.df_denom, name)
    if not estimates.classical:
        return record.hypotheses.all_zero(range(record.final.first_slope, len(estimates.beta)))

    minus_2ll, null_minus_2ll = record.family.presentation.minus_2ll(stats)
    chi2 = null_minus_2ll - minus_2ll
    if stats["scale"] != 1:  # the dispersion was estimated, which calls for an F test
        return JointTest(chi2 / df / stats["scale"], df, stats["df_resid"], "")
    return JointTest(chi2, df, np.inf, "likelihood ratio")


def _name_of_stored_test(record: Record) -> str:
    """Return the name of the test of all slopes in `record`, a model with robust or pooled errors.

    It is "Wald", or "pooled Wald" over imputations; or "score", the test that stands in where
    separation leaves a slope infinite.
    """
    estimates = record.estimates
    if estimates.limit and not np.isfinite(estimates.params[record.final.first_slope :]).all():
        return "score"
    if estimates.pooling:
        return "pooled Wald"
    return "Wald"


def joint_tests(record: Record) -> dict[str, JointTest]:
    """Return, for each term with several coefficients, the test that they are all 0.

    `record` is the fitted model. The keys are the terms' display names, which use any variable
    labels from the data file. A term whose test cannot be made is left out.
    """
    tests = {}
    for term, positions in record.final.coefficients_by_term.items():
        if len(positions) < 2:
            continue
        with suppress(FDRModelsError):  # an older file of Firth's estimates lacks these tests
            test = record.hypotheses.all_zero(positions)
            if np.isfinite(test.statistic):
                tests[record.about.labeller.term(term)] = test
    return tests
