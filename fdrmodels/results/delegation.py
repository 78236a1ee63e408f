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
    """Return a fitted model's statistic of this name, or else that attribute of statsmodels' fit.

    Raises `Unavailable` for a name that this model cannot supply, and AttributeError for one that
    nothing has. That error suggests the nearest of `known_names()`, the result's own attributes.
    """
    figures = record.estimates.figures
    if name in figures:
        _warn_if_not_the_overall_test(record, name)
        return figures[name]
    if name in record.family.capabilities.measured and name in record.measures:
        return record.measures[name]
    if name == "get_margeff":
        _require_marginal_effects(record)
    return _from_the_fit(record, name, known_names)


def _from_the_fit(record: Record, name: str, known_names: Callable[[], list[str]]) -> object:
    """Return an attribute that needs the model's data: ``converged``, or one of statsmodels' fit.

    Raises `Unavailable` if there is no data or no such fit. For an unknown name it raises
    AttributeError, which suggests the nearest of `known_names()`.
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
        raise _no_such_attribute(name, known_names()) from None
    if len(results.model.endog) == len(design):
        return value
    return _for_rows_of_the_data(record, design, name, value)


def _for_rows_of_the_data(record: Record, design: Design, name: str, value: Any) -> object:
    """Return the `value` of an attribute of a statsmodels fit whose rows were repeated.

    With whole frequency weights, statsmodels' model has a row for each case. A GLM's residuals and
    means are cut back to one for each row of `design`, and ``model`` comes with a warning.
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
    """Return statsmodels' results for a fitted model, or raise FDRModelsError if it has none.

    It warns if separation has left coefficients that statsmodels cannot hold.
    """
    live = record.live("statsmodels' fit")
    if live.estimates.limit:
        warn(
            "statsmodels cannot hold an infinite or inestimable coefficient, so its results "
            "have a stand-in for each. Take the coefficients from this result's own params."
        )
    return live.refit


def _require_marginal_effects(record: Record) -> None:
    """Raise an error if a model has no marginal effects, by its kind or because of its terms."""
    from fdrmodels.families.for_statsmodels.margins import require_separate_variables

    if "get_margeff" not in record.family.capabilities.delegated:
        raise Unavailable(
            f"{record.family.title} has no get_margeff. Take differences of predict() instead."
        )
    require_separate_variables(record.final)


def _warn_if_not_the_overall_test(record: Record, name: str) -> None:
    """Warn if the statistic `name` is a p-value for all the slopes, but not the summary's.

    There is no warning when a function of statsmodels, and not the user, reads the statistic.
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
    """Test whether statsmodels' results of a linear model, GLM or Cox model have this attribute."""
    from statsmodels.duration.hazard_regression import PHRegResults
    from statsmodels.genmod.generalized_linear_model import GLMResults
    from statsmodels.regression.linear_model import OLSResults

    if name in (*_SET_AT_THE_FIT, "get_margeff"):
        return True
    return any(name in dir(kind) for kind in (OLSResults, GLMResults, PHRegResults))


def _no_such_attribute(name: str, known_names: list[str]) -> AttributeError:
    """Return the error for an unknown attribute of a result, with the likeliest name meant."""
    public = [known for known in known_names if not known.startswith("_")]
    close = difflib.get_close_matches(name, public, n=1)
    message = f"SelectionResults has no attribute {name!r}"
    if close:
        message += f". Did you mean {close[0]!r}?"
    return AttributeError(message)
