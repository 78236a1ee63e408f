"""Models with no finite maximum: R's figures, and what every later step makes of them."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from fdrmodels import FDRModelsError, FDRModelsWarning, fdr_glm, fdr_logit, fdr_phreg, load
from tests.helpers import r_data, r_figures

pytestmark = pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")


def from_r(name):
    """A coefficient's name with all that R and patsy spell differently taken out."""
    return re.sub(r"\W|factor|TRUE|True|\bC\b|\bT\.", "", name)


@pytest.mark.parametrize(
    "case", r_figures("separated")["models"], ids=lambda case: case["formula"][:40]
)
def test_real_separated_models_are_rs(case):
    formula, data = case["formula"].replace("factor(", "C("), r_data(case["data"])
    data = data.sample(frac=1, random_state=0)
    cox = case["family"] == "cox"
    model = fdr_phreg(formula, data) if cox else fdr_glm(formula, data, case["family"])
    with pytest.warns(FDRModelsWarning, match="Separation"):
        result = model.fit("enter")
    ours = pd.DataFrame({"params": result.params, "bse": result.bse}).rename(index=from_r)
    ours = ours.loc[list(map(from_r, case["names"]))]
    r = pd.DataFrame({key: case[key] for key in ("params", "bse", "growth", "bse_growth")})
    finite, infinite = np.isfinite(ours.params.to_numpy()), np.isinf(ours.params.to_numpy())
    assert finite.any() and infinite.any()
    assert_allclose(ours[finite], r[["params", "bse"]][finite], rtol=1e-4)
    assert list(finite) == list(r.bse_growth < 1.01)
    assert (r.growth[finite].abs() < 1e-3).all()
    assert (r.growth[infinite] * np.sign(ours.params.to_numpy()[infinite]) > 1).all()
    assert ours.bse[~finite].isna().all()


def emptied(seed=0, n=200):
    """No one at level "c" has the event, and x and z both matter."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "noise"])
    data["g"], data["id"] = rng.choice(list("abc"), n), np.arange(n) % 40
    data["y"] = (data.x + data.z + rng.logistic(size=n) > 0) * (data.g != "c") * 1
    return data.assign(time=rng.exponential(np.exp(-data.x - data.z)))


def test_the_search_goes_on_in_the_limiting_model():
    data = emptied()
    result = fdr_logit("y ~ x + z + noise + g", data).fit()
    assert set(result.selected) == {"g", "x", "z"} and result.selected[0] == "g"
    rest = data[data.g != "c"]
    plain = smf.logit("y ~ g + x + z", rest).fit(disp=0)
    assert_allclose(result.params[plain.params.index], plain.params, rtol=1e-6)
    assert_allclose(result.bse[plain.params.index], plain.bse, rtol=1e-6)
    assert result.params["g[T.c]"] == -np.inf
    assert (result.fittedvalues[data.g == "c"] == 0).all()
    again = fdr_logit("y ~ x + z + noise", rest, keep="g").fit().path
    assert_allclose(result.path.pvalue[1:], again.pvalue, rtol=1e-6)


def test_the_email_selection_does_not_depend_on_the_order_of_the_rows():
    data = r_data("openintro::email").drop(columns=["time", "w"])
    found = [
        fdr_logit("spam ~ .", data.sample(frac=1, random_state=seed)).fit().selected
        for seed in range(3)
    ]
    assert found[0] == found[1] == found[2] and len(found[0]) > 12


@pytest.mark.parametrize("options", [{}, {"groups": "id"}])
@pytest.mark.parametrize("cox", [False, True])
def test_the_robust_test_finds_a_perfect_predictor(cox, options):
    data, formula = emptied(), "~ x + z + noise + g"
    if cox:
        model = fdr_phreg(f"Surv(time, y) {formula}", data, **options)
    else:
        model = fdr_logit(f"y {formula}", data, **options)
    result = model.fit(test="robust")
    assert "g" in result.selected and result.params["g[T.c]"] == -np.inf
    assert result.conf_int().loc["g[T.c]"].isna().all() and result.bse["x"] > 0
    overall = re.search(r"Overall test +F\(.*?\) = ([\d.]+).*score", str(result.summary()))
    assert float(overall[1]) < len(data)


def test_centring_is_said_to_spread_an_empty_cell():
    data = emptied().assign(h=lambda d: np.where(d.noise > 0, "u", "v"), g=lambda d: d.x > 0)
    data["y"] = (np.arange(len(data)) % 2) * ~(data.g & (data.h == "v"))
    with pytest.warns(FDRModelsWarning, match="center=False"):
        centred = fdr_logit("y ~ g * h", data).fit("enter")
    assert not np.isfinite(centred.params.iloc[1:]).any()
    plain = fdr_logit("y ~ g * h", data, center=False).fit("enter")
    assert list(np.isfinite(plain.params)) == [True, True, True, False]
    assert_allclose(plain.fittedvalues, centred.fittedvalues, atol=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_a_column_that_the_limit_aliases_is_no_degree_of_freedom(seed):
    """Level "w" of h occurs only among the rows that g fits exactly."""
    data = emptied()
    data["h"] = np.where((data.g == "c") & (data.z > 1), "w", np.where(data.x > 0, "u", "v"))
    data = data.sample(frac=1, random_state=seed)
    path = fdr_logit("y ~ h", data, keep="g").fit().path
    expected = fdr_logit("y ~ h", data[data.g != "c"], keep="g").fit().path
    assert list(path.df) == [1]
    assert_allclose(path.pvalue, expected.pvalue, rtol=1e-6)


def test_infinity_is_shown_everywhere(tmp_path):
    data = emptied()
    result = fdr_logit("y ~ x + z + g", data).fit()
    assert re.search(r"\n  c +-inf +0[.0]* *\n", str(result.summary()))
    row = result.coefficients().loc["g[T.c]"]
    assert row.ratio == 0 and row[["std_err", "lower", "upper", "pvalue"]].isna().all()
    with pytest.raises(FDRModelsError, match="has no test"):
        result.t_test("g[T.c] = 0")

    result.report(tmp_path / "report.md")
    text = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert "g predicted some outcomes perfectly" in text and "| −∞ |" in text
    for scale in ("raw", "ratio", "standardised"):
        (arrow,) = [
            line
            for line in result.plot("coefficients", scale=scale).axes[0].lines
            if line.get_label() == "Infinite"
        ]
        assert arrow.get_marker() == "<"
    assert result.plot("residuals").axes

    result.save(tmp_path / "model.json")
    json.loads((tmp_path / "model.json").read_text(), parse_constant=pytest.fail)
    loaded = load(tmp_path / "model.json")
    pd.testing.assert_series_equal(loaded.params, result.params)
    pd.testing.assert_series_equal(loaded.predict(data), result.fittedvalues)


def test_effects_are_drawn_for_a_case_that_is_not_separated():
    email = r_data("openintro::email")
    with pytest.warns(FDRModelsWarning, match="Separation"):
        result = fdr_logit("spam ~ sent_email + num_char", email).fit()
    rest = fdr_logit("spam ~ num_char", email.query("sent_email == 0")).fit()
    x, drawn = result.plot("effects", terms="num_char").axes[0].lines[0].get_data()
    assert_allclose(drawn, rest.predict({"num_char": x}), 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_score_tests_keep_their_digits_beside_nearly_collinear_terms(seed):
    """x is in the hundreds of thousands in one group, and near 10 in two others."""
    rng = np.random.default_rng(seed)
    scales = np.repeat([5e3, 3e5, 8, 12, 9e3], 12)
    data = pd.DataFrame({"g": np.repeat(list("abcde"), 12), "x": scales * rng.uniform(0.5, 1, 60)})
    data["y"] = 1.0 * (rng.logistic(size=60) < 4 * data.x / scales - 3)
    groups = pd.get_dummies(data.g).to_numpy(dtype=float)
    contrasts = (groups - groups.mean(axis=0))[:, 1:] * (data.x - data.x.mean()).to_numpy()[:, None]
    basis = np.linalg.qr(np.column_stack([groups, contrasts, data.x]))[0]
    refit = sm.GLM(data.y, basis[:, :-1], sm.families.Binomial()).fit(tol=1e-14)
    expected = refit.score_test(basis[:, -1:])[0]
    found = fdr_logit("y ~ g * x", data, keep="g + g:x").fit(q=1e-9).excluded
    assert_allclose(found.statistic["x"], expected, rtol=1e-5)
