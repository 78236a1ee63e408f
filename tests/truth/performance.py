"""Judges evaluate() and validate(cv=) for each family in each setting of the known truth.

    python -m tests.truth.performance [--families ...] [--settings ...]

A small model of 1,500 rows has next to no optimism. So its cross-validated figures must be those on
its own rows: even after values are taken out of them, more often where the response is high. And
evaluate() must read those rows as the fit did, from a model file too.
"""

import argparse
import tempfile
import warnings
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from fdrmodels import FDRModelsError, load
from fdrmodels.results.keywords import NewRowColumns
from tests.truth.cells import GAPS, with_gaps
from tests.truth.families import FAMILIES
from tests.truth.settings import SETTINGS

MEASURES = ["rsquared", "auc", "concordance"]
MOST_ERROR = 0.025
REFUSALS = ("the response or a weight is computed from it",)
# These come out too low, for the reason that docs/validation.md gives.
KNOWN_MISSES = [("Poisson", "a skewed variable", True)]


def judged(result, study):
    """What evaluate() finds on the study's complete rows, once the model is saved and loaded."""
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder) / "model.json")
        loaded = load(Path(folder) / "model.json", {"np.hypot": np.hypot})
    columns = {
        key: study.options[key] for key in study.options.keys() & NewRowColumns.__annotations__
    }
    data = study.data
    if "subset" in study.options:  # a row with no response still counts among a survey's units
        data = data.assign(y=data.y.where(study.options["subset"]))
    return loaded.evaluate(data, **columns)["estimate"]


def error(family_name, setting_name, imputed, number):
    """The cross-validated figures of one data set, less those on its complete rows."""
    rng = np.random.default_rng([zlib.crc32((family_name + setting_name).encode()), number])
    study = SETTINGS[setting_name].study(FAMILIES[family_name], rng)
    data, options = study.data, study.options
    if imputed:
        data = with_gaps(study, GAPS["imputed, MAR"], rng)
        options = options | study.imputing | {"missing": "impute", "n_imputations": 2}
    model = FAMILIES[family_name].make(f"{study.response} ~ {study.terms}", data, **options)
    # Any selection is strict, since a selected noise factor would bring real optimism with it.
    result = model.fit("enter") if study.fit_all else model.fit("msfdr", q=0.001, test="robust")
    table = result.validate(cv=5, repeats=1, random_state=number).filter(MEASURES, axis=0)
    true = judged(result, study)[table.index]
    if not imputed:
        np.testing.assert_allclose(table["apparent"], true, atol=1e-7)
    return table["corrected"] - true


def examine(family, setting, imputed):
    """The verdict on one cell, and its largest error. A doubt is settled by 12 fresh data sets."""
    warnings.simplefilter("ignore")
    if SETTINGS[setting].refusal(FAMILIES[family].traits, imputed):
        return "no such fit", 0.0
    try:
        errors = error(family, setting, imputed, 0)
        if not errors.abs().max(skipna=False) < MOST_ERROR:
            errors = sum(error(family, setting, imputed, k) for k in range(1, 13)) / 12
    except FDRModelsError as refusal:
        if any(words in str(refusal) for words in REFUSALS):
            return "refused", 0.0
        return f"FAIL: {refusal}", np.nan
    worst = errors.iloc[np.abs(errors.to_numpy()).argmax()]
    if worst < -MOST_ERROR and (family, setting, imputed) in KNOWN_MISSES:
        return f"known miss: {errors.round(3).to_dict()}", worst
    return "pass" if abs(worst) < MOST_ERROR else f"FAIL: {errors.round(3).to_dict()}", worst


def _guarded(*cell):
    try:
        return examine(*cell)
    except Exception as fault:
        return f"FAIL: {fault!r}", np.nan


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", default=FAMILIES, choices=FAMILIES)
    parser.add_argument("--settings", nargs="+", default=SETTINGS, choices=SETTINGS)
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    cells = [(f, s, i) for f in given.families for s in given.settings for i in (False, True)]
    verdicts = Parallel(given.jobs, return_as="generator")(delayed(_guarded)(*c) for c in cells)
    tally, errors = Counter(), {False: [], True: []}
    for cell, (verdict, worst) in zip(cells, verdicts):
        tally[verdict.partition(":")[0]] += 1
        if verdict == "pass":
            errors[cell[2]].append(worst)
        elif verdict.startswith(("FAIL", "known miss")):
            print(*cell, verdict, flush=True)
    print(dict(tally))
    for imputed, values in errors.items():
        print(f"imputed={imputed}: mean error {np.mean(values):.4f}, SD {np.std(values):.4f}")
    raise SystemExit(bool(tally["FAIL"]))
