"""Checks of the selected model's assumptions, and the fitted chances of a binary response."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.families.checks import Check, collinearity, medians, of_auc
from fdrmodels.families.collinearity import generalised_inflation
from fdrmodels.fitting.post_estimation.assumptions import slopes_by_term
from fdrmodels.fitting.record import Record


def checks(record: Record, label: Callable[[str], str] | None = None) -> list[Check]:
    """Return the checks of a fitted model's assumptions that suit its kind, led by collinearity.

    `record` is the model with its data. Each check has a name, a statistic, a verdict in words, and
    any df and p-value. With imputations, a check is that of the data set in which its statistic is
    the median. With sampling weights, no significance test is reported. Raises
    FDRModelsError if the fitted rows are not in memory, or the model has no unpenalised fit with
    residual df. `label` names a term, by default with the data's labels.
    """
    fit = record.live("diagnostics()").fit
    designs = fit.designs("diagnostics()")
    if fit.estimates.penalised or not fit.estimates.stats["df_resid"] > 0:
        raise FDRModelsError(
            "This model has no unpenalised fit with residuals to check. Pick a smaller one."
        )
    terms = slopes_by_term(fit, label or record.about.labeller.term)
    results = []
    if terms:
        _, unit_columns = fit.fitted.estimator.standardised(fit.solution.columns)
        inflation = generalised_inflation(unit_columns, terms.values())
        is_generalised = any(len(columns) > 1 for columns in terms.values())
        results.append(collinearity(inflation, list(terms), is_generalised))
    measures = record.measures if "probabilities" in fit.family.offers else {}
    if terms and "auc" in measures:
        results.append(of_auc(measures["auc"], measures["auc_lower"], measures["auc_upper"]))

    is_robust = fit.estimates.cov_type != "nonrobust"
    by_imputation = []
    for problem, design, solution in zip(fit.fitted.members, designs, fit.solution.members):
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            made = problem.diagnostics.checks(
                fit.matrix(design), solution.estimates, terms, is_robust
            )
            by_imputation.append(list(made))
    results += medians(by_imputation)
    if not fit.fitted.scheme.has_likelihood:
        return [_without_test(check) for check in results]
    return results


def _without_test(check: Check) -> Check:
    """Return the check of a model's assumption marked "Not tested", for the data of a survey.

    Their design voids its p-value, so its figures are dropped. A `check` that has no p-value is
    returned as it is.
    """
    if np.isnan(check.pvalue):
        return check
    return Check(
        check.name, check.symbol, np.nan, "Not tested: this test is not valid in a survey."
    )


def table(record: Record) -> pd.DataFrame:
    """Return a row for each check of the assumptions of the fitted model `record`.

    The index names the check, and the columns are its statistic, df, p-value and verdict in words.
    """
    results = checks(record)
    rows = [(check.statistic, check.df, check.pvalue, check.verdict) for check in results]
    names = pd.Index([check.name for check in results], name="check", dtype=object)
    return pd.DataFrame(rows, names, ["statistic", "df", "pvalue", "verdict"])


def chances(record: Record, purpose: str) -> tuple[Array, Array, Array]:
    """Return three arrays over a binary model's rows: fitted probabilities, events and trials.

    `record` is the model with its data. The counts include any weights. If the response is not
    binary, or the rows are not in memory, raises an FDRModelsError that names `purpose`, the
    feature that needs them.
    """
    if "probabilities" not in record.family.offers:
        raise FDRModelsError(f"{purpose} is for a binary response. Use fdr_logit.")
    fit = record.live(purpose).fit
    design = fit.fitted.complete(purpose)
    linear_predictor = fit.estimates.predictor(fit.matrix(design)) + design.offset
    trials = design.weights_or_ones
    with np.errstate(over="ignore"):  # a chance of 0 is still right
        return record.family.prediction.scales["mean"](linear_predictor), design.y * trials, trials
