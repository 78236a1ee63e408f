"""From a formula, data and a constructor's keywords to the problem that a search works on."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError, Kind
from fdrmodels._spelling import either, kw
from fdrmodels.design.build import Request, build_design
from fdrmodels.design.data import weights
from fdrmodels.design.data.table import as_frame
from fdrmodels.design.formula.curve_terms import checked_choice
from fdrmodels.design.formula.expressions import caller_names
from fdrmodels.design.imputation import frames
from fdrmodels.design.partitions import build_partitioned, is_dask
from fdrmodels.families.catalogue import pose
from fdrmodels.families.family import Family
from fdrmodels.families.problem import Problem

# The user's keywords by name. Each value is checked where it is first read.
Keywords = Mapping[str, Any]

FORMULA_DEFAULTS = {
    "keep": None,
    "squares": True,
    "curves": False,
    "center": True,
    "hierarchy": False,
    "missing": "drop",
    "subset": None,
    "eval_env": None,
    "imputation": None,
}
IMPUTER_KEYWORDS = ("n_imputations", "auxiliary", "random_state", "n_jobs")


class PosedProblem(NamedTuple):
    """A selection problem, with the completed frames behind it if its data were imputed."""

    problem: Problem
    imputations: Iterable[pd.DataFrame] = ()


def pose_problem(
    family: Family, formula: str, data: Any, keywords: Keywords, from_arrays: bool = False
) -> PosedProblem:
    """Apply a formula to the data, and return a model of the given kind that is ready to search.

    The result is a pair: that model with its response and candidate terms, and the imputed data
    sets, which are none unless the data was imputed here or by the user.

    Parameters
    ----------
    family : Family
        The kind of model.
    formula : str
        The response and the candidate terms.
    data : table, or list of tables
        A frame of any library, a dict of columns, or a list of imputed frames.
    keywords : mapping
        Every keyword of the model's constructor, with defaults for those not given.
    from_arrays : bool
        Whether the formula was made up for arrays, so that every column is meant as a candidate.
    """
    request = _request(family, formula, keywords, from_arrays)
    _check_imputation(data, keywords)
    if keywords["missing"] == "impute":
        from fdrmodels.families.pooled import imputing

        return PosedProblem(*imputing.on_own(family, request, as_frame(data), keywords))
    if _is_imputed(data, keywords):
        return _on_given_imputations(family, request, data, keywords)
    if is_dask(data):
        partitioned = build_partitioned(request, data, keywords["subset"])
        return PosedProblem(pose(family, weights.combined(partitioned)))

    frame = as_frame(data)
    design = build_design(request, frame, keywords["subset"])
    # A frame that seems to hold stacked imputations would count each case several times.
    warnings = (*design.origin.warnings, *frames.stacked_by(frame, design.positions))
    design = replace(design, origin=replace(design.origin, warnings=warnings))
    return PosedProblem(pose(family, weights.combined(design)))


def _request(family: Family, formula: str, keywords: Keywords, from_arrays: bool) -> Request:
    """Return the `formula` together with the checked options that say how to apply it to data.

    They come from the model constructor's `keywords`: forced terms, centring, missing values,
    weights and so on. `family` is the kind of model, and `from_arrays` says that the formula was
    made up for arrays. Raises FDRModelsError for a bad option.
    """
    missing = _checked_missing(keywords["missing"], family)
    return Request(
        formula=formula,
        keep=keywords["keep"],
        squares=_checks.flag("squares", keywords["squares"]),
        center=_checks.flag("center", keywords["center"]),
        hierarchy=_checks.flag("hierarchy", keywords["hierarchy"]),
        # Under imputation, the design still drops the rows that have no response.
        missing="drop" if missing == "impute" else missing,
        roles={role: keywords[role] for role in family.roles},
        caller=caller_names(keywords["eval_env"]),
        absorbs_intercept=family.has_constant(intercept=False),
        from_arrays=from_arrays,
        response=family.response,
        curves=checked_choice(keywords["curves"]),
    )


def _checked_missing(missing: str, family: Family) -> str:
    """Return the user's choice of ``missing=``, if the kind of model `family` allows it.

    Otherwise it raises FDRModelsError: "mean" and "pairwise", for instance, need a linear model.
    """
    allowed = family.capabilities.missing
    if missing in ("mean", "pairwise") and missing not in allowed:
        raise FDRModelsError(
            f"{kw('missing', missing)} is for linear models. Use {kw('missing', 'impute')}, or "
            f"{kw('missing', 'drop')}.",
            option="missing",
        )
    return _checks.choice("missing", missing, allowed)


def _is_imputed(data: object, keywords: Keywords) -> bool:
    """Test whether the user's `data` is multiply imputed already.

    It is if it is a list of frames, or if the constructor's `keywords` name a column that numbers
    stacked imputations.
    """
    return keywords["imputation"] is not None or frames.is_list_of_frames(data)


def _check_imputation(data: Any, keywords: Keywords) -> None:
    """Raise FDRModelsError if a model constructor's `keywords` about imputation are inconsistent.

    They may contradict each other, or the `data`: it may be imputed already, or not be in memory.
    """
    missing = keywords["missing"]
    to_impute, imputed = missing == "impute", _is_imputed(data, keywords)
    unused = [name for name in IMPUTER_KEYWORDS if keywords[name] is not None]
    if unused and not to_impute:
        raise FDRModelsError(
            f"{kw(unused[0])} here goes with {kw('missing', 'impute')}. Add that, or leave it out; "
            "a method's own options go to fit()."
        )
    if imputed and missing not in ("drop", "raise"):
        raise FDRModelsError(f"The data is imputed already, so leave out {kw('missing', missing)}.")
    tables = data if frames.is_list_of_frames(data) else [data]
    if (imputed or to_impute) and any(map(is_dask, tables)):
        remedy = either("Pass data.compute().", "Pass --no-stream.")
        raise FDRModelsError(f"Imputations need the rows in memory. {remedy}", kind=Kind.NEEDS_ROWS)
    if keywords["imputation"] is not None and len(tables) > 1:
        raise FDRModelsError("imputation= is for one stacked frame. With a list, leave it out.")


def _on_given_imputations(
    family: Family, request: Request, data: Any, keywords: Keywords
) -> PosedProblem:
    """Set up a search that pools its tests over `data`, the user's own multiple imputations.

    They are a list of frames, or one stacked frame. `family` is the kind of model, `request` has
    the formula and its options, and the constructor's `keywords` give any subset and the column
    that numbers the imputations. Returns the model, ready to search, and the separate imputed
    frames.
    """
    from fdrmodels.families.pooled import imputing

    numbering, subset = keywords["imputation"], keywords["subset"]
    if numbering is None:
        imputations, original = [as_frame(table) for table in data], None
    else:
        stack = as_frame(data)
        imputations, original = frames.unstacked(stack, numbering)
        # Arrays given beside a stacked frame have a value for each row of the whole stack.
        subset = frames.of_one_imputation(stack, numbering, "subset", subset)
        roles = {
            role: frames.of_one_imputation(stack, numbering, role, values)
            for role, values in request.roles.items()
        }
        request = replace(request, roles=roles)
    problem = imputing.on_given(family, request, imputations, original, subset)
    return PosedProblem(problem, imputations)
