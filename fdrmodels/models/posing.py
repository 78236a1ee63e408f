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
from fdrmodels.families.pooled import imputing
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
IMPUTER_KEYWORDS = ("n_imputations", "auxiliary", "random_state", "n_jobs", "progress")


class PosedProblem(NamedTuple):
    """A selection problem, with the completed frames behind it if its data were imputed."""

    problem: Problem
    imputations: Iterable[pd.DataFrame] = ()


def pose_problem(
    family: Family, formula: str, data: Any, keywords: Keywords, from_arrays: bool = False
) -> PosedProblem:
    """Build the design of a formula on some data, and join it to a kind of model.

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
    """Check the keywords that shape the design, and gather them with the formula."""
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
    """Return the value of ``missing=``; raise an error if this kind of model refuses it."""
    allowed = family.capabilities.missing
    if missing in ("mean", "pairwise") and missing not in allowed:
        raise FDRModelsError(
            f"{kw('missing', missing)} is for linear models. Use {kw('missing', 'impute')}, or "
            f"{kw('missing', 'drop')}.",
            option="missing",
        )
    return _checks.choice("missing", missing, allowed)


def _is_imputed(data: object, keywords: Keywords) -> bool:
    """Say whether the user passed imputations of their own: a list of frames, or a stacked one."""
    return keywords["imputation"] is not None or frames.is_list_of_frames(data)


def _check_imputation(data: Any, keywords: Keywords) -> None:
    """Raise an error if the keywords about imputation contradict each other or the data."""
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
    """Pose one pooled problem on the user's imputations: a list of frames, or one stacked frame."""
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
