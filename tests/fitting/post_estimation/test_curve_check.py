"""A product that curves would explain is not firm."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from fdrmodels import fdr_logit, fdr_mnlogit, fdr_ols, fdr_ordinal, fdr_phreg, load
from fdrmodels.datasets import load_diabetes
from fdrmodels.fitting.post_estimation import curve_check
from tests.fitting.post_estimation.test_support import FORMATS, said
from tests.helpers import normal_data

pytestmark = pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")
FORMULA = "y ~ x1 * x2 + x3"  # with no squares, only the product can stand in for a bend
KINDS = {
    "linear": (fdr_ols, lambda y: y),
    "logistic": (fdr_logit, lambda y: y > y.median()),
    "cox": (fdr_phreg, lambda y: np.exp(-y)),
    "ordinal": (fdr_ordinal, lambda y: pd.qcut(y, 4, labels=False)),
    "multinomial": (fdr_mnlogit, lambda y: pd.qcut(y, 3, labels=False)),
}


def drawn(truth, m=3):
    """x1 and x2 correlate by 0.6. Either x1 has a ceiling, or there is a real product."""
    data = normal_data(0, 1_500, m, rho=0.6)
    effect = 2 * np.minimum(data.x1, 0) if truth == "curve" else data.x1 + 0.6 * data.x1 * data.x2
    return data.assign(y=data.y + effect)


def assert_verdict(result, truth):
    found = result.discoveries().loc["x1:x2"]
    assert found.support > 0.9
    assert (found.may_be_curve, found.firm) == (truth == "curve", truth == "product")
    assert said(result).count("curves=True") == (truth == "curve")
    assert ("may be a curve" in said(result)) == (truth == "curve")


@pytest.mark.parametrize("truth", ["curve", "product"])
@pytest.mark.parametrize("kind", KINDS)
def test_in_every_kind_of_model(kind, truth):
    (make, response), data = KINDS[kind], drawn(truth)
    assert_verdict(make(FORMULA, data.assign(y=response(data.y))).fit(test="robust"), truth)


@pytest.mark.parametrize("truth", ["curve", "product"])
@pytest.mark.parametrize(
    "options",
    [
        {"keep": "x1 + x3"},
        {"hierarchy": True, "keep": "x2"},
        {"center": False},
        {"groups": np.arange(1_500) // 10},
        {"sampling_weights": 1 + np.arange(1_500) % 3},
        {"missing": "impute", "n_imputations": 3},
        {"missing": "mean"},
    ],
    ids=lambda options: "-".join(options),
)
def test_with_each_option(options, truth):
    data = drawn(truth)
    data.loc[:40, "x2"] = np.nan
    assert_verdict(fdr_ols(FORMULA, data, **options).fit(), truth)


@pytest.mark.parametrize("truth", ["curve", "product"])
@pytest.mark.parametrize("kind", ["linear", "logistic"])
def test_on_dask_and_among_implicit_products(kind, truth):
    (make, response), data = KINDS[kind], drawn(truth, 105)
    data["y"] = response(data.y)
    assert_verdict(make(FORMULA, dd.from_pandas(data, 3)).fit(), truth)
    wide = make("y ~ (.)**2", data, squares=False).fit()
    assert len(wide.candidates) > 5_000
    assert wide.discoveries().may_be_curve["x1:x2"] == (truth == "curve")


def test_the_advice_works_and_the_mark_changes_no_selection(tmp_path):
    data = drawn("curve")
    result = fdr_ols(FORMULA, data).fit()
    assert "x1:x2" in result.selected
    assert fdr_ols(FORMULA, data, curves=True).fit().selected == ["curve(x1)"]
    result.save(tmp_path / "model.json")
    assert_verdict(load(tmp_path / "model.json"), "curve")
    result.report(tmp_path / "report.md")
    assert "This interaction could also be explained by curved main effects" in (
        tmp_path / "report.md"
    ).read_text(encoding="utf-8")


def test_a_product_with_a_factor_and_one_of_transformed_variables():
    data = drawn("curve").assign(g=lambda rows: rows.x2 > 0, e=lambda rows: np.exp(rows.x1))
    assert fdr_ols("y ~ x1 * g", data).fit().discoveries().may_be_curve["x1:g"]
    found = fdr_ols("y ~ np.log(e) * x2", data, curves=True).fit().discoveries()
    assert found.may_be_curve["np.log(e):x2"]
    advised = fdr_ols("y ~ np.log(e) * x2 + curve(np.log(e))", data).fit()
    assert advised.selected == ["curve(np.log(e))"]


def test_a_fit_with_no_product_builds_no_curve(monkeypatch):
    monkeypatch.setattr(curve_check, "_knots", None)
    data = normal_data(0, 500, 3, beta=(1,))
    result = fdr_ols("y ~ (.)**2", data.assign(y=data.y + data.x1**2)).fit()
    assert set(result.selected) == {"x1", "x1**2"} and "curve" not in said(result)


def test_where_it_is_not_checked_the_summary_says_so():
    data = drawn("curve")
    data.loc[:5, "x3"] = np.nan
    assert "Not checked for curves: x1:x2" in said(fdr_ols(FORMULA, data, missing="pairwise").fit())
    assert "Not checked for curves: " in said(load(FORMATS / "3" / "clusters.json"))


def test_a_variable_that_could_stand_in_for_anothers_curve_brings_the_advice():
    data = normal_data(0, 3_000, 2)
    data = data.assign(income=np.exp(data.x1), health=data.x1 + data.x2 / 2, y=data.y + data.x1)
    formula = "y ~ income + income**2 + health + health**2"
    assert "Fit again with curves=True" in said(fdr_ols(formula, data).fit())
    assert "curves=True" not in said(fdr_ols(formula, data, curves=True).fit())
    coarse = data.assign(
        income=pd.qcut(data.income, 5, False), health=pd.qcut(data.health, 5, False)
    )
    result = fdr_ols(formula, coarse).fit()
    assert {"income", "health"} <= set(result.selected) and "curves=True" not in said(result)


def test_a_first_look_clears_only_what_the_full_weighing_clears(monkeypatch):
    answers, first_look = [], curve_check._is_plainly_clear

    def recorded(posterior, finding, evidence):
        answers.append(first_look(posterior, finding, evidence))
        assert not (answers[-1] and evidence.support >= 0.9)
        return answers[-1]

    data = load_diabetes()
    samples = [data, *(data.sample(380, random_state=seed) for seed in range(12))]

    def findings():
        return [fdr_ols("y ~ (.)**2", rows).fit(q=0.1).discoveries() for rows in samples]

    monkeypatch.setattr(curve_check, "_is_plainly_clear", recorded)
    quick = findings()
    assert any(answers) and not all(answers)
    monkeypatch.setattr(curve_check, "_is_plainly_clear", lambda *_: False)
    for one, other in zip(quick, findings()):
        pd.testing.assert_frame_equal(one, other)
