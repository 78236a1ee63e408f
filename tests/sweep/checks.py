"""What must hold of every fit. Each check yields a sentence for each fault that it finds."""

import tempfile
import traceback
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import fdrmodels
from fdrmodels import FDRModelsError, FDRModelsWarning
from tests.sweep.cases import draw

CHANGES = ("shuffled", "reordered", "relevelled", "rescaled")
REASONS = ("Separation", "Not estimable", "No robust standard error", "did not converge")
FOLLOWERS = {
    "coefficients": lambda res, folder: res.coefficients(),
    "diagnostics": lambda res, folder: res.diagnostics(),
    "discoveries": lambda res, folder: res.discoveries(),
    "intervals": lambda res, folder: res.get_prediction().summary_frame(),
    "fcr": lambda res, folder: res.selective_inference(method="fcr"),
    "at": lambda res, folder: str(res.at(len(res.path)).summary()),
    "refit": lambda res, folder: (res.refit.params, res.resid),
    "margins": lambda res, folder: res.get_margeff(dummy=True).summary(),
    "spss_tables": lambda res, folder: res.spss_tables(),
    "survival": lambda res, folder: res.predict_survival(),
    "stability": lambda res, folder: res.stability(4, random_state=0),
    "validate": lambda res, folder: (res.validate(4, random_state=0), str(res.summary())),
    "cross-validate": lambda res, folder: (
        res.validate(cv=3, repeats=1, random_state=0),
        str(res.summary()),
    ),
    "calibrate": lambda res, folder: res.calibrate(4, random_state=0),
    **{
        f"{kind} plot": lambda res, folder, kind=kind: res.plot(kind).canvas.draw()
        for kind in (
            "path",
            "coefficients",
            "effects",
            "residuals",
            "roc",
            "calibration",
            "survival",
            "imputations",
        )
    },
    **{
        f"{kind} report": lambda res, folder, kind=kind: res.report(folder / f"report.{kind}")
        for kind in ("html", "xlsx", "docx")
    },
    "focused report": lambda res, folder: res.report(
        folder / "focused.md", sections=["methods", "sample", "results"], focus=res.candidates[-1]
    ),
}


def examine(seed, followers=2):
    """The facts of a seed's case, with its faults."""
    case = draw(seed)
    facts = {"seed": seed, "source": case.source, "kind": case.kind, "faults": [], "ties": 0}
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", category=RuntimeWarning, module="fdrmodels")
        warnings.simplefilter("ignore", FDRModelsWarning)
        try:
            for fault in _faults(case, facts, Path(folder), followers):
                facts["faults"].append(fault)
        except Exception:
            facts["faults"].append(traceback.format_exc(limit=-4))
        plt.close("all")
    return facts


def _faults(case, facts, folder, followers):
    try:
        res = case.fit()
    except FDRModelsError as error:
        facts["refused"] = str(error)
        return
    facts["summary"] = str(res.summary())
    facts["path"] = res.path[["term", "pvalue"]].to_numpy().tolist()
    facts["separated"] = not np.isfinite(res.params).all(axis=None)
    yield from unexplained(res, facts["summary"])
    yield from early_end(case, res)
    yield from two_answers(res)
    yield from changes(case.completed() if "missing" in case.options else case, res, facts)
    yield from after_loading(case, res, folder)
    for name in np.random.default_rng(case.seed).choice(list(FOLLOWERS), followers, replace=False):
        with suppress(FDRModelsError):
            FOLLOWERS[name](res, folder)


def changes(case, res, facts):
    res = case.fit() if "imputation" in case.options else res
    for change in CHANGES:
        other = getattr(case, change)().fit()
        if _terms(res.selected) != _terms(other.selected) and _tied(res, other, case.backward):
            facts["ties"] += 1
        else:
            yield from (f"{change}: {fault}" for fault in differences(res, other, change))


def _terms(labels):
    return {frozenset(label.split(":")) for label in labels}


def _start(res):
    return _terms([*res.selected, *res.path["term"]])


def _tied(one, other, backward):
    """Whether two searches part at moves that are exactly as good, or end in the same fit."""
    if np.isclose(one.rsquared, other.rsquared, rtol=1e-7, atol=1e-9):
        return True
    if backward and _start(one) != _start(other):
        return True  # of terms that are aliased with one another, the first is the one kept
    for a, b in zip(one.path.itertuples(), other.path.itertuples()):
        if _terms([a.term]) != _terms([b.term]):
            return bool(np.isclose(a.pvalue, b.pvalue, rtol=1e-6, atol=0))
    return False


def differences(res, other, change):
    if _terms(res.selected) != _terms(other.selected):
        yield f"{res.selected} became {other.selected}"
    elif not np.isclose(res.rsquared, other.rsquared, rtol=1e-6, atol=1e-8):
        yield f"R-squared {res.rsquared} became {other.rsquared}"
    elif (moved := _supports_moved(res, other)) > 0.02 and not _aliased_entry(res, other, change):
        yield f"a support moved by {moved}"
    elif change == "shuffled" and list(res.params.index) == list(other.params.index):
        if res.rsquared > 1 - 1e-9 or "did not converge" in " ".join(str(res.summary()).split()):
            return  # where the errors are rounding noise, or are said to be unreliable
        slack = 1e-4 * np.nan_to_num(res.bse.to_numpy()) + 1e-9
        for name in ("params", "bse"):
            a, b = getattr(res, name).to_numpy(), getattr(other, name).to_numpy()
            if not np.isclose(a, b, rtol=1e-4, atol=slack, equal_nan=True).all():
                yield f"{name} {a} became {b}"


def _aliased_entry(res, other, change):
    """Whether `enter` met terms that are exactly aliased, of which the first written is kept."""
    forced = res._record.fit.plan.method.name == "enter"
    return forced and change == "reordered" and _widths(res) != _widths(other)


def _widths(res):
    """How many coefficients each term has."""
    fit = res._record.fit
    layout = fit.fitted.layout
    owners = layout.term_of(fit.solution.columns).tolist()
    return Counter(frozenset(layout.label(term).split(":")) for term in owners)


def _supports_moved(res, other):
    if res.rsquared > 1 - 1e-9 or not res.selected:
        return 0
    one, two = (
        {frozenset(term.split(":")): p for term, p in each.discoveries().support.fillna(-1).items()}
        for each in (res, other)
    )
    return max(abs(one[term] - two[term]) for term in one)


def unexplained(res, summary):
    figures = np.concatenate([res.params, res.bse, res.pvalues])
    said = " ".join(summary.split())
    reasons = (*REASONS, "fits perfectly", "no residual degrees of freedom")
    if not np.isfinite(figures).all() and not any(reason in said for reason in reasons):
        yield "a figure is not finite, and the summary does not say why"
    steps = res.path[res.path["df"] > 0]
    if res._record.fit.selection.subsets is not None:  # whose rows are whole models, not tests
        if not np.isfinite(steps["criterion"]).all():
            yield "a best subset has no criterion"
    elif steps["pvalue"].isna().any():
        yield "a step has no p-value"


def two_answers(res):
    """A term of one coefficient must have that coefficient's p-value."""
    record, tests = res._record, res.wald_test_terms().table.pvalue
    for term, (first, *others) in record.final.coefficients_by_term.items():
        own = record.estimates.pvalues[first]
        exact = record.estimates.bse[first] == 0
        if not (others or exact or np.isclose(tests[term], own, 1e-6, 1e-300, True)):
            yield f"{term} has p = {own} as a coefficient, and {tests[term]} as a term"


def early_end(case, res):
    """A forward search must not end while a term that is left out meets the next threshold."""
    method, step, m = case.fitting["method"], len(res.selected) + 1, len(res.candidates)
    q = case.fitting.get("q", 0.05)
    thresholds = {
        "msfdr": step * q / (m + 1 - step * (1 - q)),
        "bh": step * q / m,
        "forward": 0.05,
        "stepwise": 0.05,
    }
    if method not in thresholds or "direction" in case.fitting or step > m:
        return
    left = res.excluded.query("reason == ''")
    pvalues = left.filter(like="pvalue").max(axis=1)
    if "repeat a model" in " ".join(str(res.summary()).split()):
        return
    if (pvalues < thresholds[method] * (1 - 1e-6)).any():
        yield f"{pvalues.idxmin()} was left out at p = {pvalues.min():.3g}"


def after_loading(case, res, folder):
    res.save(folder / "model.json")
    loaded = fdrmodels.load(folder / "model.json")
    if str(loaded.summary()) != str(res.summary()):
        yield "the loaded summary differs"
    if not loaded.wald_test_terms().table.equals(res.wald_test_terms().table):
        yield "the loaded model's tests of terms differ"
    rows = case.data.loc[res.fittedvalues.index]
    if "missing" in case.options:  # whose fitted values are means over the imputations
        if not loaded.coefficients().equals(res.coefficients()):
            yield "the loaded coefficients differ"
        return
    if not np.allclose(loaded.predict(rows), res.fittedvalues, 1e-7, 1e-9, equal_nan=True):
        yield "the loaded model's predictions are not the fitted values"
    if res.fittedvalues.isna().any(axis=None) and case.kind != "cox":
        yield "a row that was fitted has no fitted value"
    yield from judged_on_its_own_rows(res, loaded, rows)


def judged_on_its_own_rows(res, loaded, rows):
    """evaluate() reads the rows afresh, and must find what the fit itself did."""
    arrays = [role for role, column in res._record.roles.items() if column is None]
    if arrays or res._record.about.unreliable:
        return
    try:
        table = loaded.evaluate(rows)
    except FDRModelsError as error:
        if "only one sampling unit" not in str(error):
            yield f"evaluate() refuses the rows that were fitted: {error}"
        return
    unscored = set().union(*table.attrs["unscored"].values())
    if unscored != set(rows.index[pd.DataFrame(res.fittedvalues).isna().any(axis=1)]):
        yield "the rows that evaluate() cannot score are not those with no fitted value"
    if unscored:
        return
    for name in {"rsquared", "auc", "concordance"} & set(table.index):
        own = getattr(res, name)
        if not np.isclose(table.loc[name, "estimate"], own, 1e-5, 1e-6, equal_nan=True):
            yield f"evaluate() gives {name} = {table.loc[name, 'estimate']} for {own}"
    if ((table["lower"] > table["estimate"]) | (table["upper"] < table["estimate"])).any():
        yield "an interval of evaluate() lacks its estimate"
    str(loaded.summary())
