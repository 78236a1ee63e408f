"""Brings the content of an older model file up to the current format.

Each step takes the content one format forward, and changes it in place.
"""

from __future__ import annotations

import re

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import JSONObject
from fdrmodels.methods.stepwise import BLOCKS

# Each source of the error variance, with the words by which format 1 describes it. The first that
# matches is taken, and the last matches anything.
_VARIANCE_WORDS = {
    "GIVEN": "(given)",
    "NO_FULL_MODEL": "no usable",
    "FULL_MODEL": "full model",
    "EACH_STEP": "each step",
    "BY_BLOCK": "by block",
    "NONE": "",
}
# How the warnings start by which format 1 says that the estimates cannot be trusted.
_UNRELIABLE_WARNINGS = ("Separation", "The fit did not", "A model this")
_CLUSTERED_COV_TYPES = ("cluster", "hac-panel", "hac-groupsum", "nw-panel", "nw-groupsum")
# The parts of a term's label in which a colon makes no product: quoted names and brackets.
_QUOTED_OR_BRACKETED = r"`[^`]*`|\(.*?\)"

# The limits within which a df can be recovered from an F statistic and its p-value.
_LEAST_PVALUE = 1e-280
_LARGEST_F = 1e6
_MOST_DF_TRIED = 1_000
_SAME_LOG_PVALUE = 1e-10


def upgraded(model: JSONObject, version: int) -> JSONObject:
    """Convert `model`, a saved model's parsed JSON, from format `version` to the current format.

    It is changed in place, and also returned.
    """
    steps = (_from_format_1, _from_format_2, _from_format_3)
    for convert in steps[version - 1 :]:
        convert(model)
    return model


def _from_format_3(model: JSONObject) -> None:
    """Convert `model`, a saved model's parsed JSON, from file format 3 to format 4, in place.

    The fields that format 3 lacks are added. Two are left empty: the doubts about the search's
    tests, and the factor levels that get no slope in an interaction. Whether the tests follow
    statsmodels' conventions is inferred from the covariance and df. Each selected interaction is
    marked as not checked for being curvature in disguise. Any validation was by the bootstrap.
    """
    model |= {"response": _response_from_format_3(model), "evaluation": None}
    if model["validation"]:
        model["validation"] = {"table": model["validation"], "folds": 0, "notes": []}
    else:
        model["validation"] = None
    model["about"] |= {"cautions": [], "sampling_strata": 0, "robust_test": ""}
    estimates = model["estimates"]
    other_covariance = estimates["cov_type"] not in ("nonrobust", "survey")
    linear_with_z = "fvalue" in estimates["stats"] and np.isinf(estimates["df"])
    estimates["as_statsmodels"] = bool(
        estimates["dfs"] is None and (other_covariance or linear_with_z)
    )
    for variable in model["design"]["variables"]:
        variable["flat"] = []
    for discovery in model["discoveries"] or []:
        if discovery["row"]:  # format 3 has the row's bare label
            discovery["row"] = f"row {discovery['row']}"
        is_product = ":" in re.sub(_QUOTED_OR_BRACKETED, "", discovery["term"])
        discovery["curve_check"] = "NOT_CHECKED" if is_product else "CLEAR"


def _response_from_format_3(model: JSONObject) -> JSONObject:
    """Return what can be known of how to read the response, from a `model` saved in format 3.

    That format has no expression for the response, so it is taken to be a column. It names all the
    levels of an ordinal or multinomial response, but only the event of a binary one. A status
    inside ``Surv()`` may have been coded 1 and 2, so new rows may have it so too.
    """
    about = model["about"]
    levels = list(model["family"].get("levels", []))
    if about["event"] is not None:
        levels = [None, about["event"]]
    is_from_one = about["request"].lstrip().startswith("Surv(")
    return {"factors": [], "levels": levels, "computed": {}, "censored_code": int(is_from_one)}


def _from_format_2(model: JSONObject) -> None:
    """Convert `model`, a saved model's parsed JSON, from file format 2 to format 3, in place.

    What format 2 lacks is added as empty or NaN: the validation table, the variables' means and
    SDs, and each selected term's probability of being real. Its lists of candidates that could
    replace a selected term were not screened for correlation with it, so they are moved to the
    field "unscreened".
    """
    model["validation"] = None
    _estimates_from_format_2(model["estimates"])
    model["about"] |= {"clusters": 0, "none_selected": not model["selected"], "failed_checks": []}
    model["moments"] = {}
    for discovery in model["discoveries"] or []:
        rivals = discovery["alternatives"]
        discovery |= {"unscreened": rivals, "alternatives": [], "support": np.nan}


def _estimates_from_format_2(estimates: JSONObject) -> None:
    """Convert the `estimates` in a saved model's JSON from file format 2 to format 3, in place.

    Format 2 has only finite coefficients, and one df for them all. It marks a lasso's estimates by
    their ``cov_type``, and keeps a negative binomial's alpha among the statistics of fit. Each of
    those gets a field of its own.
    """
    estimates |= {"beta": estimates.pop("params"), "dfs": None, "limit": None, "lost": None}
    estimates |= {"pooling": None, "profile": None}
    stats = estimates["stats"]
    estimates["penalised"] = estimates["cov_type"] == "penalised"
    if estimates["penalised"]:
        estimates["cov_type"] = "nonrobust"
    alpha_and_error = [stats.pop(name) for name in ("alpha", "alpha_bse") if name in stats]
    estimates["ancillary"] = {}
    if alpha_and_error:
        estimates["ancillary"]["alpha"] = alpha_and_error


def _from_format_1(model: JSONObject) -> None:
    """Convert `model`, a saved model's parsed JSON, from file format 1 to format 2, in place.

    What format 1 lacks is added with the values that leave the model's predictions as they were.
    """
    for variable in model["design"]["variables"]:
        unfitted = {"levels": [], "undefined": False}
        variable |= {"sees_gaps": False, "every_level": False, "unfitted": unfitted}
    _about_from_format_1(model["about"])
    model |= {"discoveries": None, "measures": {}, "baselines": None}
    model["spreads"] = np.full((2, len(model["design"]["columns"])), np.nan)
    model["design"]["computed"] = {}
    model["family"] |= {"quasi": False, "estimated": False}
    estimates = model["estimates"]
    if estimates["cov_type"].lower() in _CLUSTERED_COV_TYPES:
        estimates["stats"]["df_resid_inference"] = _cluster_df(estimates["df"], estimates["stats"])


def _about_from_format_1(about: JSONObject) -> None:
    """Convert `about`, a saved model's description of its fit, from format 1 to 2, in place.

    Format 1 holds three facts only in its printed notes, from which they are read back: how the
    error variance was estimated, what happened in each block of predictors of a blockwise search,
    and whether the estimates are unreliable.
    """
    sources = [name for name, words in _VARIANCE_WORDS.items() if words in about["variance"]]
    del about["selective"]
    about["variance_source"] = sources[0]
    by_blocks = about["method"] == BLOCKS.name
    about["accounts"] = [note for note in about["notes"] if by_blocks and note.startswith("Block ")]
    about |= {"value_labels": {}, "event_label": about["event"], "offered": ""}
    about["unreliable"] = any(
        warning.startswith(_UNRELIABLE_WARNINGS) for warning in about["warnings"]
    )


def _cluster_df(df: float, stats: dict[str, float]) -> float:
    """Recover the number of clusters less one, for a model saved in format 1, which omits it.

    With t tests it is their `df`. With z tests, where `df` is infinite, it is found as the
    denominator df that gives the overall F its p-value, both of which are in `stats`, the saved fit
    statistics. The result is NaN if that fails.
    """
    if np.isfinite(df):
        return df
    recoverable = _LEAST_PVALUE < stats.get("f_pvalue", np.nan) < 1 and stats["fvalue"] < _LARGEST_F
    if not recoverable:
        return np.nan
    tried = np.arange(1.0, min(stats["nobs"], _MOST_DF_TRIED) + 1)
    gaps = np.abs(log_sf(stats["fvalue"], stats["df_model"], tried) - np.log(stats["f_pvalue"]))
    if gaps.min() < _SAME_LOG_PVALUE:
        return float(tried[gaps.argmin()])
    return np.nan
