"""The results object against statsmodels' own, and its summary."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col
from statsmodels.regression.linear_model import RegressionResultsWrapper
from statsmodels.stats.anova import anova_lm

from fdrmodels import FDRModelsError, FDRModelsWarning, fdr_ols
from tests.helpers import mixed_data

NUMBERS = [
    "params",
    "bse",
    "tvalues",
    "pvalues",
    "nobs",
    "df_model",
    "df_resid",
    "scale",
    "ssr",
    "ess",
    "mse_model",
    "mse_resid",
    "mse_total",
    "rsquared",
    "rsquared_adj",
    "fvalue",
    "f_pvalue",
    "llf",
    "aic",
    "bic",
    "resid",
    "fittedvalues",
    "wresid",
    "HC3_se",
    "condition_number",
]


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("start", ["1", "0"])
@pytest.mark.parametrize("options", [{}, {"cov_type": "HC3"}, {"use_t": False}])
def test_numbers_are_statsmodels(weights, start, options):
    data = mixed_data(0, missing=False)
    ours = fdr_ols(f"y ~ {start} + a + b + c", data, weights=weights).fit(q=0.3, **options)
    theirs = smf.wls(ours.formula, data, weights=data.w if weights else 1.0).fit(**options)
    for name in NUMBERS:
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), 1e-8, err_msg=name)
    pd.testing.assert_frame_equal(ours.conf_int(0.1), theirs.conf_int(0.1))
    pd.testing.assert_frame_equal(ours.cov_params(), theirs.cov_params())
    np.testing.assert_allclose(ours.t_test("a = 0.1").pvalue, theirs.t_test("a = 0.1").pvalue)
    identity = np.eye(len(ours.params))
    np.testing.assert_allclose(ours.f_test(identity).pvalue, theirs.f_test(identity).pvalue)
    for rows, extra in ((None, {}), (data.head(), {"weights": np.arange(1.0, 6)})):
        mine, other = (r.get_prediction(rows, **extra).summary_frame(0.1) for r in (ours, theirs))
        np.testing.assert_allclose(mine, other, rtol=1e-8)


def test_statsmodels_tools(quadratic, diabetes):
    result = quadratic.fit()
    plain = smf.ols(result.formula, diabetes).fit()
    assert isinstance(result.refit, RegressionResultsWrapper)
    assert list(result.refit.params.index) == ["Intercept", *result.selected]
    np.testing.assert_allclose(result.refit.predict(diabetes), plain.fittedvalues)
    np.testing.assert_allclose(*(r.get_influence().cooks_distance[0] for r in (result, plain)))
    np.testing.assert_allclose(anova_lm(result), anova_lm(plain))
    assert list(anova_lm(result).index[:-1]) == result.selected
    assert anova_lm(result.at(6), result)["ss_diff"][1] == pytest.approx(
        -result.path["rss"].diff()[7]
    )
    assert "age:sex" in summary_col([result, result.at(3)], stars=True).as_text()
    assert result.t_test("age:sex = 0").pvalue == pytest.approx(result.pvalues["age:sex"])
    assert "age:sex" in str(result.refit.summary())
    assert not hasattr(result, "nonsense")


def test_fractional_frequency_weights():
    data = mixed_data(0, missing=False)
    halves = pd.concat([data, data]).assign(f=lambda d: d.f / 2)
    ours, whole = (fdr_ols("y ~ a + c + g", d, freq_weights="f").fit() for d in (halves, data))
    for name in ("params", "bse", "nobs", "df_resid", "rsquared_adj", "aic"):
        np.testing.assert_allclose(getattr(ours, name), getattr(whole, name))
        np.testing.assert_allclose(getattr(ours.refit, name), getattr(whole, name))
    with pytest.raises(FDRModelsError, match="whole frequency weights"):
        ours.get_influence()


def test_excluded_has_each_terms_test_on_entering(mains, diabetes):
    result = mains.fit(scale="step")
    for term, row in result.excluded.iterrows():
        larger = smf.ols(f"{result.formula} + {term}", diabetes).fit()
        assert (row.statistic, row.pvalue) == pytest.approx(
            (larger.tvalues[term] ** 2, larger.pvalues[term])
        )
    assert set(result.excluded.index) == set(mains.candidates) - set(result.selected)


def test_at(quadratic):
    result = quadratic.fit()
    assert result.at(0).selected == []
    assert result.at(20).selected == list(result.path["term"][:20])
    assert result.at(20).rsquared == pytest.approx(result.path["rsquared"][20])
    assert result.at(20).path["selected"].sum() == 20
    assert "chosen with at()" in str(result.at(3).summary())
    for bad in (-1, 65, 1.5, None):
        with pytest.raises(FDRModelsError):
            result.at(bad)


def test_a_fit_changes_nothing(quadratic):
    first = quadratic.fit()
    quadratic.fit("backward")
    path, params = first.path, first.params
    path["pvalue"] = params.iloc[0] = 0
    first.selected.clear()
    pd.testing.assert_frame_equal(first.path, quadratic.fit().path)
    assert first.params.iloc[0] != 0 and first.selected


def test_schedule_only_where_it_holds(quadratic):
    for options in ({"method": "by"}, {"direction": "backward"}, {"method": "tk"}):
        with pytest.raises(FDRModelsError, match="p-to-enter"):
            quadratic.fit(**options).p_to_enter_schedule()
    with pytest.warns(FDRModelsWarning, match="scale='step'"):
        quadratic.fit(scale=1000.0).p_to_enter_schedule()


def test_summary(quadratic):
    summary = quadratic.fit().summary()
    text = summary.as_text()
    assert isinstance(summary, Summary) and len(summary.tables) == 3
    assert max(map(len, text.splitlines())) == 80
    for fact in (
        "q = 0.05",
        "7 of 64",
        "p-to-enter",
        "step 8 was refused",
        "ignore the",
        "centred",
    ):
        assert fact in text
    assert "age:sex" in summary.as_csv() and r"\toprule" in summary.as_latex()


def test_summary_with_long_and_hostile_names():
    data = mixed_data(0, missing=False)
    long = "household_income_before_tax_and_after_transfers_in_thousands_of_euros_2019"
    data = data.rename(columns={"a": long, "b": "<b>&_%", "c": "=1+1"})
    summary = fdr_ols(f"y ~ ({long} + `<b>&_%` + `=1+1` + g)**2", data).fit(q=0.4).summary()
    assert max(map(len, summary.as_text().splitlines())) <= 130
    assert "<b>" not in summary._repr_html_() and "&lt;b&gt;&amp;_%" in summary.as_html()
    assert r"\textless{}b\textgreater{}\&\_\%" in summary.as_latex()
    assert "\n=1+1" not in summary.as_csv()


def test_the_summary_offers_the_inference_that_always_works():
    result = fdr_ols("y ~ a + g", mixed_data(0)).fit()
    assert "selective_inference(method='fcr')" in str(result.summary())
    assert list(result.selective_inference(method="fcr").index) == list(result.params.index[1:])


def test_an_unseeded_run_states_the_seed_that_repeats_it(mains):
    first = mains.fit(split=0.5)
    seed = int(re.search(r"random_state = (\d+)", str(first.summary()))[1])
    pd.testing.assert_series_equal(mains.fit(split=0.5, random_state=seed).params, first.params)


def test_the_summary_owns_up_to_subsets_and_hollow_products():
    data = mixed_data(0, missing=False)
    data = data.assign(p=1.0 * (data.g == "p"), q=1.0 * (data.g == "q"))
    data["y"] = data.c + 3 * (data.p + data.q)
    result = fdr_ols("y ~ p * q", data, subset=data.index < 100).fit()
    assert result.selected[0] == "p:q"
    assert "No interaction lies behind p:q" in str(result.summary())
    assert "subset of 100 of the 150 rows" in str(result.summary())


def test_at_keeps_the_warnings_that_still_hold(diabetes):
    with pytest.warns(FDRModelsWarning, match="approximately"):
        result = fdr_ols("y ~ .", diabetes.head(18)).fit("knockoff", 0.5, random_state=0)
    with pytest.warns(FDRModelsWarning, match="approximately"):
        result.at(q=0.4)
    model = fdr_ols("y ~ .", diabetes.assign(twin=diabetes.bmi))
    assert model.fit().at(q=0.9).selected == model.fit(q=0.9).selected
    with pytest.warns(FDRModelsWarning, match="twin is aliased with bmi"):
        model.fit("by")
