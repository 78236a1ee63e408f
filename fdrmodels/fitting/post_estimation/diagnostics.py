"""The checks of the selected model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.families.checks import Check, collinearity
from fdrmodels.families.estimates import generalised_inflation
from fdrmodels.fitting.post_estimation.assumptions import slopes_by_term
from fdrmodels.fitting.record import Record


def checks(record: Record) -> list[Check]:
    """The checks of assumptions that suit the kind of model, on the rows that were fitted."""
    fit = record.live("diagnostics()").fit
    design = fit.fitted.complete("diagnostics()")
    if fit.estimates.penalised or not fit.estimates.stats["df_resid"] > 0:
        raise FDRModelsError(
            "This model has no unpenalised fit with residuals to check. Pick a smaller one."
        )
    terms = slopes_by_term(fit, record.about.labeller.term)
    found = []
    if terms:
        _, columns = fit.fitted.estimator.standardised(fit.solution.columns)
        found.append(collinearity(generalised_inflation(columns, terms.values()), list(terms)))
    robust = fit.estimates.cov_type != "nonrobust"
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        x, plain = fit.matrix(design), fit.solution.estimates
        found += fit.fitted.diagnostics.checks(x, plain, terms, robust)
    return list(map(_without_test, found)) if fit.fitted.surveyed else found


def _without_test(check: Check) -> Check:
    if np.isnan(check.pvalue):
        return check
    return Check(check.name, check.symbol, np.nan, "Not tested: it assumes no sampling weights.")


def table(record: Record) -> pd.DataFrame:
    """One row for each check."""
    found = checks(record)
    rows = [(check.statistic, check.df, check.pvalue, check.verdict) for check in found]
    index = pd.Index([check.name for check in found], name="check", dtype=object)
    return pd.DataFrame(rows, index, ["statistic", "df", "pvalue", "verdict"])


def chances(record: Record, purpose: str) -> tuple[Array, Array, Array]:
    """For a binary response: each row's fitted chance, events and trials."""
    if "probabilities" not in record.family.offers:
        raise FDRModelsError(f"{purpose} is for a binary response. Use fdr_logit.")
    fit = record.live(purpose).fit
    design = fit.fitted.complete(purpose)
    eta = fit.estimates.predictor(fit.matrix(design)) + design.offset
    trials = design.weights_or_ones
    with np.errstate(over="ignore"):  # a chance of 0 is still right
        return record.family.prediction.scales["mean"](eta), design.y * trials, trials
