"""Rebuilds a fitted model from the content of a model file, and checks it on the way.

The file may be damaged or edited, so nothing in it is trusted. A fault raises ValueError, or
whatever error reading the faulty value does, and `storage.load` reports either as damage.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from types import UnionType

import numpy as np
import pandas as pd

from fdrmodels._types import JSONObject
from fdrmodels.design.model_file.stored import restored_design
from fdrmodels.design.model_file.stored_response import restored_response
from fdrmodels.families.catalogue import restored
from fdrmodels.families.cox.baseline import Baseline
from fdrmodels.families.estimates import Estimates, Limit, Pooling, Profile, UnitLeverage
from fdrmodels.fitting.metadata import FitMetadata
from fdrmodels.fitting.post_estimation.curve_check import CurveCheck
from fdrmodels.fitting.post_estimation.discoveries import Discovery, Flaw
from fdrmodels.fitting.record import StoredRecord
from fdrmodels.methods.variance import VarianceSource
from fdrmodels.reporting import summary
from fdrmodels.results.stored_assessments import restored_evaluation, restored_validation

_MOST_PATH_COLUMNS = 100
_INTEGER_LIMIT = 2**63  # NumPy's integers are smaller than this
_IMPUTATIONS_LIMIT = 2**31
# The columns of the path that do not hold floats.
_PATH_DTYPES = {"term": object, "action": object, "df": int, "block": int, "selected": bool}
# What JSON gives for a field of `FitMetadata`, by the field's annotation up to any bracket.
_JSON_TYPES: dict[str, type | UnionType] = {
    "str": str,
    "str | None": str | None,
    "int": int,
    "float": int | float,
    "bool": bool,
    "Mapping": dict,
    "Sequence": list,
}
# The fields of `FitMetadata` that are lists of text.
_TEXT_LISTS = ("keep", "handling", "warnings", "notes", "accounts", "failed_checks", "cautions")
# The fields of `Estimates` that are either None or objects of these classes.
_PARTS_OF_ESTIMATES = {"limit": Limit, "lost": UnitLeverage, "pooling": Pooling, "profile": Profile}


def restored_record(model: JSONObject, functions: Mapping[str, object], size: int) -> StoredRecord:
    """Rebuild a fitted model, without its data, from the content of a saved model's file.

    Damaged content raises a ValueError, or whatever error reading it does.

    Parameters
    ----------
    model
        The file's parsed JSON, decoded and in the current format.
    functions
        The user's own functions that the formula calls, by name.
    size
        The file's length in bytes, which limits how much work rebuilding its terms may take.
    """
    _check_texts(model)
    _check_statistics(model["estimates"])
    path = _path(model["path"])
    about = _about(model["about"])
    family = restored(model["family"])
    roles = dict(model["roles"])
    final = family.shaped(restored_design(model["design"], functions, size))
    record = StoredRecord(
        about=about,
        family=family,
        roles=roles,
        final=final,
        estimates=_estimates(model["estimates"]),
        path=path,
        selected=list(model["selected"]),
        formula=str(model["formula"]),
        centers={name: float(value) for name, value in model["centers"].items()},
        discoveries=_discoveries(model["discoveries"]),
        scales_and_vif=np.array(model["spreads"], dtype=float).reshape(2, len(final.slope_columns)),
        measures={name: float(value) for name, value in model["measures"].items()},
        baselines=_baselines(model["baselines"]),
        moments={name: [float(mean), float(sd)] for name, (mean, sd) in model["moments"].items()},
        response=restored_response(model["response"], about.response, functions),
        validation=restored_validation(model["validation"]),
        evaluation=restored_evaluation(model["evaluation"]),
    )
    _check_parts_agree(record)
    summary.text(record)  # which reads every other field, so a damaged one fails now
    return record


def _check_texts(model: JSONObject) -> None:
    """Raise ValueError if a name or note in `model`, a saved model's parsed JSON, is not text.

    It also does so unless the table of the search's steps is at most 100 lists. Printing the loaded
    model's summary, which checks the rest, would miss these faults or meet them too late.
    """
    about = model["about"]
    path = model["path"]
    if len(path) > _MOST_PATH_COLUMNS or not all(isinstance(col, list) for col in path.values()):
        raise ValueError("its path is not a table")
    lists = [about[name] for name in _TEXT_LISTS]
    lists += [model["selected"], path["term"], path["action"]]
    lists.append([name for name in model["roles"].values() if name is not None])
    for texts in lists:
        if not (isinstance(texts, list) and all(isinstance(text, str) for text in texts)):
            raise ValueError("a name or a note is not text")


def _check_statistics(estimates: JSONObject) -> None:
    """Raise ValueError if a statistic among a saved model's `estimates` is not a number.

    It also does so if they lack the number of cases, or the name of their kind of covariance.
    """
    numbers = [estimates["df"], *estimates["stats"].values()]
    for value_and_error in estimates["ancillary"].values():
        numbers.extend(value_and_error)
    for number in numbers:
        is_usable_integer = isinstance(number, int) and abs(number) < _INTEGER_LIMIT
        if not (isinstance(number, float) or is_usable_integer):
            raise ValueError("a statistic is not a number")
    if "nobs" not in estimates["stats"] or not isinstance(estimates["cov_type"], str):
        raise ValueError("its estimates are not described")


def _check_parts_agree(record: StoredRecord) -> None:
    """Raise ValueError if the parts of `record`, a model loaded from a file, do not agree.

    It must have one estimate for each coefficient's name, and the value labels of a numeric
    predictor, as SPSS has them, must be labels of numbers.
    """
    if len(record.estimates.beta) != len(record.final.names):
        raise ValueError("the estimates do not fit the terms")
    for variable in record.final.layout.variables:
        column = variable.factor.sources[0][0]
        codes = record.about.value_labels.get(column, {})
        numeric = variable.levels is None and not variable.factor.code
        if numeric and not all(isinstance(code, int | float) for code in codes):
            raise ValueError("a labelled value is not a number")


def _path(stored_columns: JSONObject) -> pd.DataFrame:
    """Return a saved model's table of stepwise search steps, indexed from 1.

    `stored_columns` has a list for each of its columns, by name, as read from JSON.
    """
    table = pd.DataFrame(stored_columns)
    table = table.astype({name: _PATH_DTYPES.get(name, float) for name in table})
    columns = {name: table[name].to_numpy() for name in table}
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(table) + 1, name="step"))


def _about(values: JSONObject) -> FitMetadata:
    """Return a saved model's description (method, notes, labels) from `values`, its JSON fields.

    Raises ValueError if a field has the wrong type.
    """
    for field in fields(FitMetadata):
        annotation = str(field.type).split("[")[0]
        if not isinstance(values[field.name], _JSON_TYPES[annotation]):
            raise ValueError(f"its {field.name} is of the wrong type")
    about = FitMetadata(**values)
    for labels in (about.variable_labels, *about.value_labels.values()):
        if not all(isinstance(label, str) for label in labels.values()):
            raise ValueError("a label is not text")
    _ = about.procedure.route, VarianceSource[about.variance_source]  # an unknown name fails now
    return about


def _estimates(values: JSONObject) -> Estimates:
    """Return a saved model's coefficients, covariance and statistics from their JSON fields.

    Raises ValueError if those fields, `values`, do not agree with each other.
    """
    arguments = {**values}
    for name, kind in _PARTS_OF_ESTIMATES.items():
        if values[name]:
            arguments[name] = kind(**values[name])
    arguments["unlike"] = tuple(
        _estimates({**imputation, "unlike": ()}) for imputation in values.get("unlike", ())
    )
    estimates = Estimates(**arguments)
    _check_pooling_and_profile(estimates)
    _check_joint_tests(estimates)
    _check_shapes(estimates)
    return estimates


def _check_pooling_and_profile(estimates: Estimates) -> None:
    """Raise ValueError if loaded `estimates` from multiple imputation or a Firth fit are damaged.

    The former need their df, and a count of at least two imputations. The latter need a tabulated
    profile likelihood for each coefficient, in arrays of one shape.
    """
    pooling = estimates.pooling
    if pooling:
        counted = isinstance(pooling.count, int) and 2 <= pooling.count < _IMPUTATIONS_LIMIT
        if estimates.dfs is None or not counted:
            raise ValueError("its imputations are not counted")
    profile = estimates.profile
    if profile and not (
        len(profile.roots) == len(estimates.beta)
        and profile.roots.shape == profile.values.shape == profile.slopes.shape
    ):
        raise ValueError("its profiles do not fit the estimates")


def _check_joint_tests(estimates: Estimates) -> None:
    """Raise ValueError if what loaded `estimates` keep for joint tests of coefficients is damaged.

    They keep a robust test's df, or Firth's likelihood ratio, which must be a float keyed by valid
    positions of coefficients. The flag for following statsmodels' conventions must be a bool.
    """
    every_place = set(range(len(estimates.beta)))
    tables = [estimates.sandwich_dfs]
    if estimates.profile:
        tables.append(estimates.profile.ratios)
    for table in tables:
        for places, number in table.items():
            if not (isinstance(number, float) and set(places) <= every_place):
                raise ValueError("its joint tests do not fit the estimates")
    if not isinstance(estimates.as_statsmodels, bool):
        raise ValueError("its tests are not described")


def _check_shapes(estimates: Estimates) -> None:
    """Raise ValueError unless each array in loaded `estimates` has a row for each coefficient.

    A matrix must also have no more columns than rows.
    """
    vectors = [estimates.beta, *(imputation.beta for imputation in estimates.unlike)]
    matrices = [estimates.root]
    if estimates.dfs is not None:
        vectors.append(estimates.dfs)
    if estimates.limit:
        vectors += [estimates.limit.direction, estimates.limit.signs]
        matrices.append(estimates.limit.null)
    if estimates.lost:
        matrices += [estimates.lost.whole, estimates.lost.part]
    if estimates.pooling:
        vectors.append(estimates.pooling.complete_df)
        matrices += [estimates.pooling.within, estimates.pooling.between]
    if estimates.profile:
        vectors.append(estimates.profile.pvalues)

    size = len(estimates.beta)
    fitting = all(vector.shape == (size,) for vector in vectors) and all(
        matrix.ndim == 2 and len(matrix) == size >= matrix.shape[1] for matrix in matrices
    )
    if not fitting:
        raise ValueError("the estimates do not fit each other")


def _discoveries(stored: list[JSONObject] | None) -> list[Discovery] | None:
    """Return a saved model's selected terms, each with its evidence and its possible stand-ins.

    `stored` has each one's fields, as read from JSON. If it is None, so is the result.
    """
    if stored is None:
        return None
    return [_discovery(values) for values in stored]


def _discovery(values: JSONObject) -> Discovery:
    """Return the account of one selected term of a saved model, from `values`, its JSON fields.

    It has the term, the correlated candidates that the data cannot tell from it, the probabilities
    that it or they are real, its robust p-value, and any grounds for doubting it.
    """
    flaw = None
    if values["flaw"]:
        flaw = Flaw[values["flaw"]]
    unscreened = None
    if values["unscreened"] is not None:
        unscreened = list(map(str, values["unscreened"]))
    return Discovery(
        str(values["term"]),
        list(map(str, values["alternatives"])),
        float(values["share"]),
        float(values["support"]),
        float(values["robust_pvalue"]),
        flaw,
        str(values["row"]),
        unscreened,
        CurveCheck[values["curve_check"]],
    )


def _baselines(stored: Mapping[str, JSONObject] | None) -> dict[str, Baseline] | None:
    """Return a saved Cox model's baseline hazards by stratum, from their JSON fields, `stored`.

    The result is None if there are none.
    """
    if not stored:
        return None
    return {stratum: Baseline.restored(values) for stratum, values in stored.items()}
