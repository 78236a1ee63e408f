"""The attributes that a result does not define: its statistics, and those of statsmodels' fit."""

from __future__ import annotations

import difflib
from collections.abc import Callable
from typing import Any

import numpy as np

from fdrmodels._errors import FDRModelsError, Unavailable, warn
from fdrmodels.design.design import is_whole
from fdrmodels.families.for_statsmodels.private import calling_tool
from fdrmodels.fitting.post_estimation.coefficients import overall
from fdrmodels.fitting.record import Record

_BY_ROW = [
    *("mu", "null", "resid_response", "resid_pearson", "resid_working", "resid_deviance"),
    *("resid_anscombe", "resid_anscombe_scaled", "resid_anscombe_unscaled"),
]
_OF_ROWS = ("get_influence", "outlier_test", "get_robustcov_results", "HC", "cov_HC")
_OF_COEFFICIENTS = ("summary", "get_", "normalized_cov")
_SET_AT_THE_FIT = ("model", "family", "converged", "cov_kwds", "k_constant", "fit_history")


def attribute(record: Record, name: str, known: Callable[[], list[str]]) -> Any:
    """A statistic of the fit, or else an attribute of `refit`.

    `known` lists the result's own names, from which the error for a misspelt one suggests another.
    """
    figures = record.estimates.figures
    if name in figures:
        _warn_if_not_the_overall_test(record, name)
        return figures[name]
    if name in record.family.capabilities.measured and name in record.measures:
        return record.measures[name]
    if name == "get_margeff":
        _require_marginal_effects(record)
    try:
        live = record.live(name)
        if name == "converged":
            return live.fit.solution.converged
        results = refit(record) if name.startswith(_OF_COEFFICIENTS) else live.refit
        design = live.fit.fitted.rows
    except FDRModelsError as error:
        if not _statsmodels_has(name):
            raise _no_such_attribute(name, known()) from None
        raise Unavailable(f"{name} is not available. {error}") from None
    fractional = design.cases is not None and not is_whole(design.cases)
    if fractional and name.startswith(_OF_ROWS):
        raise Unavailable(f"{name} needs whole frequency weights. Pass them as weights=.")
    try:
        value = getattr(results, name)
    except AttributeError:
        raise _no_such_attribute(name, known()) from None
    if len(results.model.endog) == len(design):
        return value
    if name == "model" and not calling_tool():
        warn(
            "With frequency weights, result.model has a row for each case, and result.resid "
            "one for each row of the data. Take both from result.refit."
        )
    if name in _BY_ROW and "exact_tests" not in record.family.offers:
        return value.take(np.unique(design.case_rows(name), return_index=True)[1])
    return value


def refit(record: Record) -> Any:
    """statsmodels' results, with a warning if they cannot hold the coefficients."""
    live = record.live("statsmodels' fit")
    if live.estimates.limit:
        warn(
            "statsmodels cannot hold an infinite or inestimable coefficient, so its results "
            "have a stand-in for each. Take the coefficients from this result's own params."
        )
    return live.refit


def _require_marginal_effects(record: Record) -> None:
    from fdrmodels.families.for_statsmodels.margins import require_separate_variables

    if "get_margeff" not in record.family.capabilities.delegated:
        raise Unavailable(
            f"{record.family.title} has no get_margeff. Take differences of predict() instead."
        )
    require_separate_variables(record.final)


def _warn_if_not_the_overall_test(record: Record, name: str) -> None:
    """Warn of a p-value for all the slopes that is not the one in the summary."""
    if name not in ("llr_pvalue", "f_pvalue") or calling_tool():
        return
    estimates, test = record.estimates, overall(record)
    if np.isnan(estimates.stats[name]) and test is not None:
        warn(
            f"{name} is NaN, because that test would ignore this fit's covariance or pooling. The "
            "summary has the overall test, and so has wald_test() of all the slopes."
        )
    elif name == "f_pvalue" and estimates.as_statsmodels and "wald_f" in estimates.stats:
        from fdrmodels.families.for_statsmodels.contrasts import warn_of_large_sample_test

        warn_of_large_sample_test(test)


def _statsmodels_has(name: str) -> bool:
    """Whether the results of some kind of model in statsmodels have this attribute."""
    from statsmodels.duration.hazard_regression import PHRegResults
    from statsmodels.genmod.generalized_linear_model import GLMResults
    from statsmodels.regression.linear_model import OLSResults

    kinds = (OLSResults, GLMResults, PHRegResults)
    return name in (*_SET_AT_THE_FIT, "get_margeff") or any(name in dir(kind) for kind in kinds)


def _no_such_attribute(name: str, known: list[str]) -> AttributeError:
    close = difflib.get_close_matches(name, [own for own in known if own[0] != "_"], n=1)
    suggestion = f". Did you mean {close[0]!r}?" if close else ""
    return AttributeError(f"SelectionResults has no attribute {name!r}{suggestion}")
