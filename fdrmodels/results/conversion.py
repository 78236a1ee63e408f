"""Brings the content of an older model file up to the current format."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels.methods.stepwise import BLOCKS

_VARIANCES = {
    "GIVEN": "(given)",
    "NO_FULL_MODEL": "no usable",
    "FULL_MODEL": "full model",
    "EACH_STEP": "each step",
    "BY_BLOCK": "by block",
    "NONE": "",
}
_CLUSTERED = ("cluster", "hac-panel", "hac-groupsum", "nw-panel", "nw-groupsum")


def upgraded(model: dict[str, Any], version: int) -> dict[str, Any]:
    """The content of a file of some format, as the current one has it."""
    for convert in (_from_format_1, _from_format_2, _from_format_3)[version - 1 :]:
        model = convert(model)
    return model


def _from_format_3(model: dict[str, Any]) -> dict[str, Any]:
    """Format 3 has no cautions and no flat levels, and its products were not checked for curves."""
    model["about"]["cautions"] = []
    estimates = model["estimates"]
    other_covariance = estimates["cov_type"] not in ("nonrobust", "survey")
    linear_with_z = "fvalue" in estimates["stats"] and np.isinf(estimates["df"])
    estimates["as_statsmodels"] = bool(
        estimates["dfs"] is None and (other_covariance or linear_with_z)
    )
    for variable in model["design"]["variables"]:
        variable["flat"] = []
    for each in model["discoveries"] or []:
        each["row"] = each["row"] and f"row {each['row']}"  # which was the bare label
        is_product = ":" in re.sub(r"`[^`]*`|\(.*?\)", "", each["term"])
        each["curve_check"] = "NOT_CHECKED" if is_product else "CLEAR"
    return model


def _from_format_2(model: dict[str, Any]) -> dict[str, Any]:
    """Format 2 has only finite coefficients, one df for them all, and alpha among the stats."""
    estimates, model["validation"] = model["estimates"], None
    estimates |= {"beta": estimates.pop("params"), "dfs": None, "limit": None, "lost": None}
    model["about"] |= {"clusters": 0, "none_selected": not model["selected"], "failed_checks": []}
    model["moments"] = {}
    estimates |= {"pooling": None, "profile": None}
    stats, estimates["penalised"] = estimates["stats"], estimates["cov_type"] == "penalised"
    estimates["cov_type"] = "nonrobust" if estimates["penalised"] else estimates["cov_type"]
    alpha = [stats.pop(name) for name in ("alpha", "alpha_bse") if name in stats]
    estimates["ancillary"] = {"alpha": alpha} if alpha else {}
    for each in model["discoveries"] or []:  # whose rivals need not resemble their terms
        each |= {"unscreened": each["alternatives"], "alternatives": [], "support": np.nan}
    return model


def _from_format_1(model: dict[str, Any]) -> dict[str, Any]:
    """Add what format 1 lacks, with the values that give its old predictions."""
    for variable in model["design"]["variables"]:
        unfitted = {"levels": [], "undefined": False}
        variable |= {"sees_gaps": False, "every_level": False, "unfitted": unfitted}
    about = model["about"]  # format 1 holds these two only as words
    sources = [name for name, words in _VARIANCES.items() if words in about["variance"]]
    del about["selective"]
    about["variance_source"] = sources[0]
    chained = about["method"] == BLOCKS.name
    about["accounts"] = [note for note in about["notes"] if chained and note.startswith("Block ")]
    model |= {"discoveries": None, "measures": {}, "baselines": None}
    model["spreads"] = np.full((2, len(model["design"]["columns"])), np.nan)
    about |= {"value_labels": {}, "event_label": about["event"], "offered": ""}
    about["unreliable"] = any(
        w.startswith(("Separation", "The fit did not", "A model this")) for w in about["warnings"]
    )
    model["design"]["computed"] = {}
    model["family"] |= {"quasi": False, "estimated": False}
    estimates = model["estimates"]
    if estimates["cov_type"].lower() in _CLUSTERED:
        estimates["stats"]["df_resid_inference"] = _cluster_df(estimates["df"], estimates["stats"])
    return model


def _cluster_df(df: float, stats: dict[str, float]) -> float:
    """The clusters less one: the df of t tests, or else the df that gave the overall F its p."""
    if np.isfinite(df):
        return df
    if not (1e-280 < stats.get("f_pvalue", np.nan) < 1 and stats["fvalue"] < 1e6):
        return np.nan
    tried = np.arange(1.0, min(stats["nobs"], 1_000) + 1)
    gaps = np.abs(log_sf(stats["fvalue"], stats["df_model"], tried) - np.log(stats["f_pvalue"]))
    return float(tried[gaps.argmin()]) if gaps.min() < 1e-10 else np.nan
