"""The attributes that a result does not define: its statistics, and those of statsmodels' fit."""

from __future__ import annotations

import difflib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from fdrmodels._errors import FDRModelsError, Unavailable, warn
from fdrmodels.design.design import Design, is_whole
from fdrmodels.families.for_statsmodels.private import calling_tool
from fdrmodels.fitting.post_estimation.coefficients import overall
from fdrmodels.fitting.record import Record

if TYPE_CHECKING:  # statsmodels is slow to import
    from statsmodels.base.model import LikelihoodModelResults

# The attributes of statsmodels' GLM results that have a value for each row.
_BY_ROW = (
    "mu",
    "null",
    "resid_response",
    "resid_pearson",
    "resid_working",
    "resid_deviance",
    "resid_anscombe",
    "resid_anscombe_scaled",
    "resid_anscombe_unscaled",
)
# How the names start of the attributes that treat each row as one case.
_NEED_WHOLE_CASES = ("get_influence", "outlier_test", "get_robustcov_results", "HC", "cov_HC")
# How the names start of the attributes that show the coefficients, or rest on them.
_SHOW_COEFFICIENTS = ("summary", "get_", "normalized_cov")
# Attributes that statsmodels sets on each results object, so that its classes do not list them.
_SET_AT_THE_FIT = ("model", "family", "converged", "cov_kwds", "k_constant", "fit_history")


def attribute(record: Record, name: str, known_names: Callable[[], list[str]]) -> object:
    """Return the statistic `name` of the fitted model `record`, or else statsmodels' attribute.

    That is the attribute of statsmodels' results for the same model. Raises an AttributeError if
    this model cannot supply it, or if the name is unknown; the error then suggests the nearest of
    those that `known_names` returns.
    """
    figures = record.estimates.figures
    if name in figures:
        _warn_if_not_the_overall_test(record, name)
        return figures[name]
    if name in record.family.capabilities.measured and name in record.measures:
        return record.measures[name]
    if name in record.family.capabilities.measured and name.startswith(("auc", "concordance")):
        raise Unavailable(
            f"{name} needs the rows in memory, and older model files lack it. Use evaluate(rows)."
        )
    if name == "get_margeff":
        _require_marginal_effects(record)
    return _from_the_fit(record, name, known_names)


def _from_the_fit(record: Record, name: str, known_names: Callable[[], list[str]]) -> object:
    """Return an attribute `name` of the fitted model `record` that needs the model's data.

    It is "converged", or an attribute of statsmodels' results for the same model. Raises an
    AttributeError that gives the reason if the data is gone or statsmodels has no such model. For
    an unknown name, the error suggests the nearest of those that `known_names` returns.
    """
    try:
        live = record.live(name)
        if name == "converged":
            return live.fit.solution.converged
        results = refit(record) if name.startswith(_SHOW_COEFFICIENTS) else live.refit
        design = live.fit.fitted.rows
    except FDRModelsError as error:
        if not _statsmodels_has(name):
            raise _no_such_attribute(name, known_names()) from None
        raise Unavailable(f"{name} is not available. {error}") from None
    fractional = design.cases is not None and not is_whole(design.cases)
    if fractional and name.startswith(_NEED_WHOLE_CASES):
        raise Unavailable(f"{name} needs whole frequency weights. Pass them as weights=.")
    try:
        value = getattr(results, name)
    except AttributeError:
        if name in known_names():
            raise Unavailable(f"statsmodels has no {name} for a fit such as this one.") from None
        raise _no_such_attribute(name, known_names()) from None
    if len(results.model.endog) == len(design):
        return value
    return _for_rows_of_the_data(record, design, name, value)


def _for_rows_of_the_data(record: Record, design: Design, name: str, value: Any) -> object:
    """Adapt `value`, the attribute `name` of statsmodels' results, to frequency-weighted data.

    For the fitted model `record`, statsmodels was given each row of the data, `design`, as often as
    its weight. A GLM's residuals and means are cut back to one for each row of the data. Anything
    else is returned as it is, and "model" with a warning of the repeated rows.
    """
    if name == "model" and not calling_tool():
        warn(
            "With frequency weights, result.model has a row for each case, and result.resid "
            "one for each row of the data. Take both from result.refit."
        )
    if name in _BY_ROW and "exact_tests" not in record.family.offers:
        _, first_cases = np.unique(design.case_rows(name), return_index=True)
        return value.take(first_cases)
    return value


def refit(record: Record) -> LikelihoodModelResults:
    """Return statsmodels' results for the fitted model `record`; an FDRModelsError if it has none.

    It warns if separation has left infinite coefficients, which statsmodels cannot hold.
    """
    live = record.live("statsmodels' fit")
    if live.estimates.limit:
        warn(
            "statsmodels cannot hold an infinite or inestimable coefficient, so its results "
            "have a stand-in for each. Take the coefficients from this result's own params."
        )
    return live.refit


def _require_marginal_effects(record: Record) -> None:
    """Raise an error if marginal effects cannot be computed for the fitted model `record`.

    They need a GLM, with no products, powers or splines.
    """
    from fdrmodels.families.for_statsmodels.margins import require_separate_variables

    if "get_margeff" not in record.family.capabilities.delegated:
        raise Unavailable(
            f"{record.family.title} has no get_margeff. Take differences of predict() instead."
        )
    require_separate_variables(record.final)


def _warn_if_not_the_overall_test(record: Record, name: str) -> None:
    """Warn if the user reads a p-value for all the slopes that is not the one in the summary.

    `name` is the statistic being read from the fitted model `record`. "llr_pvalue" and "f_pvalue"
    get a warning if they are NaN because they would ignore a robust covariance or imputing, and
    "f_pvalue" if it is statsmodels' large-sample test. There is none when a function of statsmodels
    is the reader.
    """
    if name not in ("llr_pvalue", "f_pvalue") or calling_tool():
        return
    estimates = record.estimates
    test = overall(record)
    if np.isnan(estimates.stats[name]) and test is not None:
        warn(
            f"{name} is NaN, because that test would ignore this fit's covariance or pooling. The "
            "summary has the overall test, and so has wald_test() of all the slopes."
        )
    elif name == "f_pvalue" and estimates.as_statsmodels and "wald_f" in estimates.stats:
        from fdrmodels.families.for_statsmodels.contrasts import warn_of_large_sample_test

        warn_of_large_sample_test(test)


def _statsmodels_has(name: str) -> bool:
    """Test whether statsmodels' results of OLS, a GLM or a Cox model have the attribute `name`."""
    from statsmodels.duration.hazard_regression import PHRegResults
    from statsmodels.genmod.generalized_linear_model import GLMResults
    from statsmodels.regression.linear_model import OLSResults

    if name in (*_SET_AT_THE_FIT, "get_margeff"):
        return True
    return any(name in dir(kind) for kind in (OLSResults, GLMResults, PHRegResults))


def _no_such_attribute(name: str, known_names: list[str]) -> AttributeError:
    """Return the error for a result's unknown attribute `name`, with the nearest `known_names`."""
    public = [known for known in known_names if not known.startswith("_")]
    close = difflib.get_close_matches(name, public, n=1)
    message = f"SelectionResults has no attribute {name!r}"
    if close:
        message += f". Did you mean {close[0]!r}?"
    return AttributeError(message)
