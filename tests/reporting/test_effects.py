"""Pictures of the fitted model, against its own predictions."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score, roc_curve

from fdrmodels import FDRModelsError, fdr_glm, fdr_logit, fdr_ols, fdr_phreg
from tests.helpers import mixed_data
from tests.reporting.cases import case

DATA = mixed_data(0, 300, missing=False)
DATA = DATA.assign(high=DATA.y > 5.3, k=np.floor(DATA.y), time=np.exp(-DATA.y / 2))
DATA.attrs = {
    "variable_labels": {"a": "Age"},
    "value_labels": {"f": {1: "one", 2: "two", 3: "three"}},
}
TYPICAL = {**DATA[["a", "b", "c"]].mean(), **DATA[["g", "f"]].mode().iloc[0]}
RIGHT = "a * b + c * g + c**2 + C(f)"
MODELS = {
    "linear": lambda right: fdr_ols(f"y ~ {right}", DATA),
    "logistic": lambda right: fdr_logit(f"high ~ {right}", DATA),
    "counts": lambda right: fdr_glm(f"k ~ {right}", DATA, "quasipoisson", exposure="w"),
    "gamma": lambda right: fdr_glm(f"y ~ {right}", DATA, "gamma"),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(ax, label):
    return [line.get_xydata().T for line in ax.lines if line.get_label() == label]


def band(collection, x):
    corners = pd.DataFrame(collection.get_paths()[0].vertices).groupby(0)[1]
    return np.column_stack([corners.min()[x], corners.max()[x]])


def predicted(result, **values):
    rows = pd.DataFrame(TYPICAL | {"w": 1.0} | values)
    found = result.get_prediction(rows)
    return found.predicted_mean, found.conf_int()


@pytest.mark.parametrize("kind", MODELS)
def test_each_curve_and_band_is_the_prediction_on_its_grid(kind):
    result = pickle.loads(pickle.dumps(MODELS[kind](RIGHT).fit("enter")))
    panels = {ax.get_xlabel(): ax for ax in result.plot("effects").axes}
    assert set(panels) == {"Age", "c", "f"}
    spread = DATA.b.mean() + DATA.b.std() * np.array([-1, 0, 1])
    for label, along, other, settings in (("Age", "a", "b", spread), ("c", "c", "g", "pqr")):
        curves, bands = drawn(panels[label], "Effect"), panels[label].collections
        assert len(curves) == len(bands) == 3
        for (x, y), area, setting in zip(curves, bands, settings):
            mean, limits = predicted(result, **{along: x, other: setting})
            covered = DATA[along][(DATA.g == setting) | (other != "g")]  # by a level's own rows
            assert_allclose([x[0], x[-1]], [covered.min(), covered.max()])
            assert_allclose(y, mean)
            assert_allclose(band(area, x), limits)
    mean, limits = predicted(result, f=[1, 2, 3])
    assert_allclose(drawn(panels["f"], "Effect")[0][1], mean)
    assert_allclose([bar[:, 1] for bar in panels["f"].collections[0].get_segments()], limits)
    assert [tick.get_text() for tick in panels["f"].get_xticklabels()] == ["one", "two", "three"]


@pytest.mark.parametrize("right", ["bs(b, df=5)", "np.log(b)", "b + b**2 + b**3", "I(b > 3)"])
def test_a_transformed_variable_is_drawn_in_its_own_units(right):
    result = fdr_ols(f"y ~ a + {right}", DATA).fit("enter")
    (ax,) = result.plot("effects", terms=["b"]).axes
    ((x, y),), ((own, partial),) = drawn(ax, "Effect"), drawn(ax, "Partial residuals")
    assert_allclose(y, predicted(result, b=x)[0])
    assert_allclose(own, DATA.b)
    assert_allclose(partial, predicted(result, b=own)[0] + result.resid)


def test_a_product_of_three_has_a_panel_for_each_level_of_the_third():
    axes = fdr_ols("y ~ c * g * h", DATA).fit("enter").plot("effects").axes
    assert [ax.get_legend().get_title().get_text() for ax in axes] == [
        f"g, at h {v}" for v in "uvwz"
    ]


def test_a_cox_effect_is_a_ratio_to_the_typical_case():
    result = fdr_phreg("time ~ a + c", DATA).fit("enter")
    ax = result.plot("effects", terms="a").axes[0]
    ((x, y),) = drawn(ax, "Effect")
    contrast = result.t_test(np.column_stack([x - DATA.a.mean(), 0 * x]))
    assert_allclose(np.log(y), contrast.effect, atol=1e-12)
    assert_allclose(np.log(band(ax.collections[0], x)), contrast.conf_int(), atol=1e-12)


def test_survival_curves_are_those_predicted():
    result = fdr_phreg("time ~ a + g", DATA, strata="f").fit("enter")
    by_age, by_level, by_stratum = result.plot("survival").axes
    assert [text.get_text() for text in by_stratum.get_legend().get_texts()] == [
        "one",
        "two",
        "three",
    ]
    for ax, name, values in ((by_level, "g", "pqr"), (by_stratum, "f", [1, 2, 3])):
        for line, value in zip(ax.lines, values, strict=True):
            times, chances = line.get_data()
            assert_allclose(
                chances, result.predict_survival(TYPICAL | {name: value}, times).iloc[0]
            )
    assert len(by_age.lines) == 3


def test_roc_and_calibration():
    result = fdr_logit("high ~ a + g", DATA, freq_weights="f").fit("enter")
    ax, chance = result.plot("roc").axes[0], result.fittedvalues
    false, true, _ = roc_curve(DATA.high, chance, sample_weight=DATA.f, drop_intermediate=False)
    assert_allclose(ax.lines[0].get_data(), [false, true])
    assert f"{roc_auc_score(DATA.high, chance, sample_weight=DATA.f):.3f}" in ax.get_title("left")
    plain = fdr_logit("high ~ a + c", DATA).fit("enter")
    tenths = DATA.assign(p=plain.fittedvalues).groupby(
        pd.qcut(plain.fittedvalues, 10, labels=False)
    )
    assert_allclose(
        plain.plot("calibration").axes[0].lines[0].get_xydata(), tenths[["p", "high"]].mean()
    )


def test_the_coefficient_plot_on_other_scales():
    result = fdr_logit("high ~ a + c", DATA).fit("enter")
    ax = result.plot("coefficients", scale="ratio").axes[0]
    assert ax.get_xscale() == "log" and ax.get_yticklabels()[0].get_text() == "Age"
    assert_allclose(drawn(ax, "Estimate")[0][0], np.exp(result.params[1:]))
    ax = result.plot("coefficients", scale="standardised").axes[0]
    assert_allclose(drawn(ax, "Estimate")[0][0], result.params[1:] * DATA[["a", "c"]].std())


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("roc", {}, "binary response"),
        ("survival", {}, "Cox model"),
        ("effects", {"terms": ["bmx"]}, "no term bmx. Did you mean 'bmi'"),
        ("coefficients", {"scale": "ratio"}, "not the logs of ratios"),
    ],
)
def test_refusals(kind, options, message):
    with pytest.raises(FDRModelsError, match=message):
        case("diabetes").plot(kind, **options)


def test_a_term_of_the_whole_column_is_not_drawn_wrongly(tmp_path):
    result = fdr_ols("y ~ I(a - a.mean())", DATA).fit()
    with pytest.raises(FDRModelsError, match="whole column"):
        result.plot("effects")
    result.report(tmp_path / "report.md")
    assert "The effects are not drawn" in (tmp_path / "report.md").read_text("utf-8")


def test_many_levels_give_way_to_the_commonest_and_the_plot_says_so():
    sizes = np.arange(5, 25)
    data = DATA.iloc[: sizes.sum()].assign(site=np.repeat([f"s{k:02}" for k in range(20)], sizes))
    (ax,) = fdr_ols("y ~ site", data).fit("enter").plot("effects").axes
    assert [tick.get_text() for tick in ax.get_xticklabels()] == [f"s{k:02}" for k in range(8, 20)]
    assert "the 12 commonest of 20" in ax.get_xlabel()
    (ax,) = fdr_ols("y ~ a * site", data).fit("enter").plot("effects").axes
    assert [text.get_text() for text in ax.get_legend().texts] == [f"s{k}" for k in range(15, 20)]
    assert "the 5 commonest of 20" in ax.get_legend().get_title().get_text()


def test_the_roc_plot_withholds_the_interval_that_the_summary_does():
    result = MODELS["logistic"]("a + c").fit("enter", cov_type="HAC", cov_kwds={"maxlags": 2})
    assert np.isnan(result.auc_lower)
    assert result.plot("roc").axes[0].get_title("left") == f"ROC curve, AUC = {result.auc:.3f}"
