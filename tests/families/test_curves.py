"""With ``curves=True``, every kind of model and way of describing the rows finds a known shape."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import fdrmodels
from fdrmodels import fdr_glm, fdr_logit, fdr_ols, fdr_phreg
from tests.helpers import normal_data

N = 3_000
FORMULA = "y ~ (x1 + x2 + x3)**2"
GRID = pd.DataFrame({"x1": [-1.5, -0.7, 0.0, 0.7, 1.5], "x2": 0.0, "x3": 0.0})


def truth(rows):
    """An S-shape in x1, and a slope on x3. x2 resembles x1, and has no effect."""
    return np.tanh(1.3 * rows.x1) + 0.4 * rows.x3


def drawn(kind):
    data, rng = normal_data(0, N, 3, rho=0.7), np.random.default_rng(1)
    eta = truth(data)
    latent = eta + rng.logistic(size=N)
    y = {
        "linear": eta + data.y,
        "logistic": 1 * (latent > 0),
        "counts": rng.poisson(np.exp(eta)),
        "gamma": rng.gamma(3, np.exp(eta) / 3),
        "cox": rng.exponential(np.exp(-eta)),
        "ordinal": np.digitize(latent, [-1, 0, 1]),
        "multinomial": np.argmax(np.outer(eta, [0, 1, 0]) + rng.gumbel(size=(N, 3)), axis=1),
    }[kind]
    return data.assign(
        y=y, w=rng.uniform(0.7, 1.4, N), f=1 + (data.index % 9 == 0), id=data.index // 30
    )


def linear_predictor(result):
    """On the grid, from the predictions; for two of the models, as log odds."""
    if (predicted := result.predict(GRID)).ndim == 1:
        return result.predict(GRID, which="linear").to_numpy()
    return np.log(predicted[1] / predicted[0] if predicted.shape[1] == 3 else 1 / predicted[0] - 1)


def assert_recovers(result, tolerance=0.3):
    found = result.discoveries()
    assert found.firm["curve(x1)"]
    # Before x1 is in, x3's effect is curved too. A curve that enters then lists its line.
    assert "x3" in found.index or "x3" in found.alternatives["curve(x3)"]
    assert not [term for term in found.index[found.firm] if ":" in term]
    errors = linear_predictor(result) - truth(GRID)
    assert np.abs(errors - errors.mean()).max() < tolerance


MODELS = {
    "linear": ("linear", fdr_ols, {}),
    "logistic": ("logistic", fdr_logit, {}),
    "firth": ("logistic", fdr_logit, {"firth": True}),
    "poisson": ("counts", fdr_glm, {"family": "poisson"}),
    "negative binomial": ("counts", fdrmodels.fdr_negativebinomial, {}),
    "gamma": ("gamma", fdr_glm, {"family": sm.families.Gamma(sm.families.links.Log())}),
    "cox": ("cox", fdr_phreg, {}),
    "ordinal": ("ordinal", fdrmodels.fdr_ordinal, {}),
    "multinomial": ("multinomial", fdrmodels.fdr_mnlogit, {}),
}
ROWS = {
    "plain": {},
    "clusters": {"groups": "id"},
    "survey": {"sampling_weights": "w"},
    "frequencies": {"freq_weights": "f"},
    "hierarchy": {"hierarchy": True},
    "imputed": {"missing": "impute", "n_imputations": 3},
}


@pytest.mark.parametrize(
    "rows", ["plain", *(pytest.param(name, marks=pytest.mark.slow) for name in list(ROWS)[1:])]
)
@pytest.mark.parametrize("name", MODELS)
def test_the_shape_comes_back(name, rows, tmp_path):
    kind, make, options = MODELS[name]
    data = drawn(kind)
    if name == "firth" and rows in ("clusters", "survey"):
        with pytest.raises(fdrmodels.FDRModelsError, match="firth=True takes the rows as indep"):
            make(FORMULA, data, curves=True, **options, **ROWS[rows]).fit()
        return
    if rows == "imputed":
        data["x1"] = data.x1.mask(data.index % 10 == 0)
    result = make(FORMULA, data, curves=True, **options, **ROWS[rows]).fit(test="robust")
    assert_recovers(result)
    result.save(tmp_path / "model.json")
    assert fdrmodels.load(tmp_path / "model.json").predict(GRID).equals(result.predict(GRID))


@pytest.mark.parametrize("name", ["linear", "logistic"])
def test_dask_gives_the_same_curves(name):
    kind, make, _ = MODELS[name]
    data = drawn(kind).sort_values("x1", ignore_index=True)
    streamed = make(FORMULA, dd.from_pandas(data, 3), curves=True).fit()
    whole = make(FORMULA, data, curves=True).fit()
    assert "curve(x1)" in whole.selected
    pd.testing.assert_series_equal(streamed.params, whole.params, rtol=1e-6)


def test_a_curve_is_found_among_thousands_of_products():
    data = normal_data(0, 400, 105)
    data["y"] += 2 * np.tanh(2 * data.x1) + data.x2 * data.x3
    result = fdr_ols("y ~ (.)**2", data, curves=True).fit()
    assert len(result.candidates) == 105 * 104 // 2 + 3 * 105
    assert {"curve(x1)", "x2:x3"} <= set(result.selected) <= {"x1", "curve(x1)", "x2:x3"}


def test_marginal_effects_of_a_curves_columns_are_refused():
    with pytest.raises(fdrmodels.FDRModelsError, match="column of a spline"):
        fdr_logit("y ~ x1 + curve(x1)", drawn("logistic")).fit().get_margeff()


def test_tall_data_with_curves_needs_no_qr(monkeypatch):
    def fitted():
        formula = "y ~ curve(x1) + x1 + x2 + x3"
        return fdr_ols(formula, drawn("linear"), curves=True, weights="w").fit()

    by_qr = fitted()
    expected = by_qr.path[["statistic", "rss"]]
    monkeypatch.setattr("fdrmodels.families.column_sources._CHEAP_QR", 0)
    monkeypatch.setattr("fdrmodels.search.moments.triangle", None)
    pd.testing.assert_frame_equal(fitted().path[["statistic", "rss"]], expected, rtol=1e-7)


def test_what_follows_a_fit_works_with_curves():
    result = fdr_ols(FORMULA, drawn("linear"), curves=True).fit(test="robust")
    assert result.stability(10, random_state=0).frequency["curve(x1)"] == 1
    assert result.calibrate(10, random_state=0).estimate["power"] > 0.6
    assert result.validate(10, random_state=0).corrected["rsquared"] > 0.95 * result.rsquared
    assert "curve(x1)[bend1]" in result.selective_inference(method="fcr").index
    assert result.diagnostics().statistic.notna().all()


@pytest.mark.parametrize("options", [{}, {"test": "robust"}])
def test_a_straight_effect_on_counts_enters_as_its_line(options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=1_000)})
    data["y"] = rng.poisson(np.exp(0.6 * data.x))
    path = fdrmodels.fdr_glm("y ~ x", data, "poisson", curves=True).fit(**options).path
    assert path["term"].iloc[0] == "x"
