"""Generalised linear and Cox models against statsmodels' refits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from fdrmodels import (
    FDRGLM,
    FDRModelsError,
    FDRModelsWarning,
    FDRPHReg,
    fdr_glm,
    fdr_logit,
    fdr_phreg,
)
from tests.helpers import mixed_data, quadratic_blocks

links = sm.families.links
FORMULA = "y ~ (a + c + g)**2"
FAMILIES = {
    "logit": (sm.families.Binomial(), lambda rng, eta: 1.0 * (rng.logistic(size=len(eta)) < eta)),
    "probit": (sm.families.Binomial(links.Probit()), lambda rng, eta: 1.0 * (rng.normal(eta) > 0)),
    "poisson": (sm.families.Poisson(), lambda rng, eta: rng.poisson(np.exp(eta))),
    "gamma": (sm.families.Gamma(links.Log()), lambda rng, eta: rng.gamma(3, np.exp(eta) / 3)),
    "inverse": (sm.families.Gamma(), lambda rng, eta: rng.gamma(9, 1 / (9 * (6 + eta)))),
    "negbin": (
        sm.families.NegativeBinomial(alpha=0.5),
        lambda rng, eta: rng.negative_binomial(2, 2 / (2 + np.exp(eta))),
    ),
}


def drawn(name, n=300):
    data, rng = mixed_data(1, n, missing=False), np.random.default_rng(2)
    eta = (0.08 * (data.a - 50) + 0.7 * (data.g == "q") - 0.2).to_numpy()
    data["off"] = rng.normal(0, 0.2, n)
    if name == "cox":
        times = np.ceil(5 * rng.exponential(np.exp(-eta)))
        return data.assign(y=times, dead=rng.random(n) < 0.8)
    return data.assign(y=FAMILIES[name][1](rng, eta))


@pytest.mark.filterwarnings("ignore:The InversePower link", "ignore:The response varies")
@pytest.mark.filterwarnings("ignore:weights= makes each row count")
@pytest.mark.parametrize("name", FAMILIES)
def test_glm_path_is_score_tests_on_refits(name):
    data, family = drawn(name), FAMILIES[name][0]
    result = fdr_glm(FORMULA, data, family, offset="off", weights="w").fit()
    blocks, x = quadratic_blocks(data, list("acg")), np.ones((len(data), 1))

    def fit(x):
        return sm.GLM(data.y, x, family, offset=data.off, var_weights=data.w).fit(tol=1e-14)

    for row in result.path.itertuples():
        small, scores = fit(x), {}
        mu = small.fittedvalues.to_numpy()
        root = np.sqrt(data.w.to_numpy() * family.weights(mu))
        working = root * (data.y.to_numpy() - mu) * family.link.deriv(mu)
        for term, block in blocks.items():  # the score statistic is an explained sum of squares
            z = np.hstack([x, block]) * root[:, None]
            scores[term] = (
                np.sum((z @ np.linalg.lstsq(z, working, rcond=None)[0]) ** 2) / small.scale
            )
        assert row.statistic == pytest.approx(scores[row.term], rel=1e-5, abs=1e-6)
        assert (
            row.statistic
            >= max(s for t, s in scores.items() if blocks[t].shape[1] == row.df) - 1e-4
        )
        x = np.hstack([x, blocks.pop(row.term)])
        assert row.deviance == pytest.approx(fit(x).deviance, rel=1e-9)
    assert not blocks
    blocks = quadratic_blocks(data, list("acg"))
    x = np.hstack([x[:, :1], *(blocks[term] for term in result.selected)])
    theirs = fit(x)
    for attribute in ("params", "bse", "pvalues"):
        expected = getattr(theirs, attribute)
        np.testing.assert_allclose(getattr(result, attribute), expected, rtol=1e-5)
        np.testing.assert_allclose(getattr(result.refit, attribute), expected, rtol=1e-5)
    np.testing.assert_allclose(result.predict(data), theirs.fittedvalues, rtol=1e-6)
    assert result.aic == pytest.approx(theirs.aic)
    with np.errstate(divide="ignore"):  # statsmodels tries its inverse link at 0
        expected = theirs.get_prediction(x, offset=data.off).summary_frame()
    expected.iloc[:, 2:] = np.sort(expected.iloc[:, 2:], axis=1)  # the inverse link swaps them
    np.testing.assert_allclose(result.get_prediction(data).summary_frame(), expected, rtol=1e-5)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("strata", [None, "h"])
def test_cox_path_is_score_tests_on_refits(ties, strata):
    data = drawn("cox", 150)
    result = fdr_phreg(FORMULA, data, "dead", ties=ties, strata=strata, offset="off").fit()
    blocks, x, beta = quadratic_blocks(data, list("acg")), np.empty((150, 0)), np.empty(0)
    extra = {
        "ties": ties,
        "strata": strata and data[strata].to_numpy(str),
        "offset": data.off.to_numpy(),
    }
    for row in result.path.itertuples():
        x = np.hstack([x, blocks[row.term]])
        model, at = sm.PHReg(data.y, x, data.dead, **extra), np.append(beta, np.zeros(row.df))
        score = model.score(at)
        assert row.statistic == pytest.approx(score @ np.linalg.solve(-model.hessian(at), score))
        fit = model.fit()
        beta = fit.params
        assert row.deviance == pytest.approx(-2 * fit.llf)
    whole = result.at(len(result.path))
    np.testing.assert_allclose(whole.params, fit.params, rtol=1e-6)
    np.testing.assert_allclose(whole.bse, fit.bse, rtol=1e-6)
    np.testing.assert_allclose(whole.refit.params, fit.params, rtol=1e-6)
    ratios = whole.predict(data, which="hazard_ratio")
    np.testing.assert_allclose(ratios, np.exp(x @ beta + data.off), rtol=1e-6)
    assert result.resid.sum() == pytest.approx(0, abs=1e-8)
    assert "Hazard ratio" in str(result.summary())
    plain = smf.phreg(result.formula, data, status=data.dead, **extra).fit()
    assert plain.llf == pytest.approx(result.llf)


@pytest.mark.parametrize("name", ["logit", "poisson", "cox"])
def test_frequency_weights_equal_repeated_rows(name):
    data = drawn(name)

    def fit(frame, **options):
        if name == "cox":
            return fdr_phreg(FORMULA, frame, "dead", ties="efron", **options).fit()
        return fdr_glm(FORMULA, frame, FAMILIES[name][0], **options).fit()

    counted, repeated = fit(data, freq_weights="f"), fit(data.loc[data.index.repeat(data.f)])
    pd.testing.assert_frame_equal(counted.path, repeated.path, rtol=1e-7)
    np.testing.assert_allclose(counted.bse, repeated.bse)
    assert counted.nobs == repeated.nobs


def test_exposure():
    data = drawn("poisson")
    with pytest.warns(UserWarning, match="varies 1.5 times"):  # it was drawn with no exposure
        result = fdr_glm(FORMULA, data, "poisson", exposure=data.w.to_numpy()).fit()
    theirs = smf.glm(result.formula, data, family=sm.families.Poisson(), exposure=data.w).fit()
    np.testing.assert_allclose(result.predict(data, exposure="w"), theirs.fittedvalues, rtol=1e-6)
    with pytest.raises(FDRModelsError, match="Pass exposure="):
        result.predict(data)
    assert "Rate ratio" in str(result.summary())


def test_the_event_of_a_two_level_response():
    data = drawn("logit")
    expected = fdr_logit(FORMULA, data).fit()
    for y, event in ((data.y == 1, "True"), (data.y.map({0: "no", 1: "yes"}), "yes")):
        result = fdr_logit(FORMULA, data.assign(y=y)).fit()
        pd.testing.assert_series_equal(result.params, expected.params)
        assert f"y = {event}" in str(result.summary()) and "Odds ratio" in str(result.summary())
        plain = smf.logit(result.formula, data.assign(y=y)).fit(disp=0)
        np.testing.assert_allclose(result.fittedvalues, plain.predict())


def test_separation_names_the_term():
    data = drawn("logit")
    data["rare"] = 1.0 * ((data.y == 1) & (data.index % 3 == 0))
    with pytest.warns(FDRModelsWarning, match="Separation: rare predicts"):
        result = fdr_logit("y ~ a + c + rare", data).fit()
    assert "WARNING: Separation: rare" in str(result.summary())
    with pytest.warns(FDRModelsWarning) as caught:
        fdr_logit("y ~ a + c", data.assign(y=data.c > 0)).fit()
    assert any("Separation: c" in str(warning.message) for warning in caught)
    cox = drawn("cox").assign(dead=lambda d: d.dead & (d.h != "z"), z=lambda d: 1.0 * (d.h == "z"))
    with pytest.warns(FDRModelsWarning, match="Separation: z predicts"):
        fdr_phreg("y ~ a + z", cox, "dead").fit()


def test_non_convergence_names_the_term(monkeypatch):
    monkeypatch.setattr("fdrmodels.search.likelihoods.newton._ITERATIONS", 1)
    with pytest.warns(FDRModelsWarning, match="did not converge, with .*a"):
        fdr_glm("y ~ a + g", drawn("poisson"), "poisson").fit()


def test_what_is_refused():
    data = drawn("poisson")
    for method in ("cp", "forwardstop", "knockoff", "zheng_loh", "pseudo_fsr"):
        with pytest.raises(FDRModelsError, match=f"{method}.*not poisson regression") as error:
            fdr_glm("y ~ a + c", data, "poisson").fit(method)
        assert "pseudo_fsr" not in str(error.value).partition("Choose from")[2]
    faults = {
        "no option 'scale'": lambda: fdr_glm("y ~ a", data, "poisson").fit(scale="full"),
        "y must be 0 or 1": lambda: fdr_logit("y ~ a", data),
        "positive for the Gamma": lambda: fdr_glm("y ~ a", data, "gamma"),
        "family must be": lambda: fdr_glm("y ~ a", data, sm.families.Poisson),
        r"status must be 1 \(event\)": lambda: fdr_phreg("y ~ a", data, "f"),
        "No row has an event": lambda: fdr_phreg("y ~ a", data, np.zeros(300)).fit(),
        "no keyword 'exposure'": lambda: fdr_phreg("y ~ a", data, exposure="w"),
        "needs the log link": lambda: fdr_glm("y ~ a", data, exposure="w"),
    }
    for message, fault in faults.items():
        with pytest.raises(FDRModelsError, match=message):
            fault()


@pytest.mark.parametrize("name", ["logit", "poisson", "gamma", "negbin", "cox"])
@pytest.mark.filterwarnings("ignore:The response varies")  # g is left out
def test_every_method_and_tool_runs(name):
    data = drawn(name)
    x = data[["a", "b", "c"]]
    model = (
        FDRPHReg(data.y, x, data.dead) if name == "cox" else FDRGLM(data.y, x, FAMILIES[name][0])
    )
    for method in (
        "bh",
        "tsfdr",
        "bic",
        "dj",
        "by",
        "bonferroni",
        "stepwise",
        "backward",
        "forward",
    ):
        result = model.fit(method)
        assert "a" in result.selected and "a" in str(result.summary())
        assert set(result.excluded.index) == {"a", "b", "c"} - set(result.selected)
    result = model.fit()
    assert result.stability(10, random_state=0).index[0] == "a"
    calibrated = result.calibrate(60, random_state=0)["estimate"]
    assert calibrated["power"] > 0.5 and calibrated["fdr"] < 0.15
    errors = model.compare(
        {"some": {"method": "bic"}, "none": {"method": "bh", "q": 1e-200}},
        repeats=1,
        random_state=0,
    )
    assert errors["cv_error"]["some"] < errors["cv_error"]["none"]
    assert "0 of 3" in str(model.fit(q=1e-200).summary())
    assert model.fit(split=0.5, random_state=0).nobs == 150


def test_strata_absorb_what_is_constant_within_them():
    data = drawn("cox").assign(z=lambda d: 300.0 * (d.h == "z"))
    with pytest.raises(FDRModelsError, match="z is constant within strata"):
        fdr_phreg("y ~ a", data, "dead", strata="h", keep="z").fit()
    model = fdr_phreg("y ~ a + z", data, "dead", strata="h")
    assert list(model.fit("by").path["term"]) == ["a"]
    shifted = fdr_phreg("y ~ a", data.assign(a=data.a + 100 * data.z), "dead", strata="h").fit()
    np.testing.assert_allclose(shifted.params, model.fit().params)
    np.testing.assert_allclose(shifted.resid, model.fit().resid, atol=1e-9)


@pytest.mark.parametrize("options", [{"method": "by"}, {"method": "stepwise", "removal": "wald"}])
def test_a_wald_test_under_separation_is_reported(options):
    data = drawn("logit").assign(sure=lambda d: d.b > 4, y=lambda d: (d.y == 1) | (d.b > 4))
    with pytest.warns(FDRModelsWarning) as caught:
        assert "sure" in fdr_logit("y ~ a + sure", data).fit(**options).selected
    assert "left sure with no finite estimate to test" in str(caught[0].message)


def test_separation_under_other_links_and_families():
    data = drawn("poisson")
    cases = [
        (sm.families.Binomial(links.CLogLog()), data.assign(y=data.c > 0), "c"),
        (sm.families.Tweedie(var_power=1.5), data.assign(y=data.y * (data.g != "r")), "g"),
    ]
    for family, rows, term in cases:
        with pytest.warns(FDRModelsWarning, match=f"Separation: {term}"):
            fdr_glm("y ~ 1", rows, family, keep=term).fit()
    with pytest.raises(FDRModelsError, match="constant on the rows"):
        fdr_logit("y ~ a", data.assign(y=data.index == 0)).fit(split=0.5, random_state=0).params  # noqa: B018


def test_a_gaussian_response_in_tiny_units():
    data = mixed_data(0)
    usual, tiny = (fdr_glm("y ~ a + c", data.assign(y=data.y * unit)).fit() for unit in (1, 1e-15))
    np.testing.assert_allclose(tiny.tvalues, usual.tvalues)


def test_overdispersion_is_reported():
    data = drawn("negbin").assign(y=lambda d: 2 * d.y)
    with pytest.warns(FDRModelsWarning, match="times as much as the Poisson"):
        result = fdr_glm("y ~ a + a**2 + g", data, "poisson", keep="a:c").fit()
    assert result.pearson_ratio == pytest.approx(result.refit.pearson_chi2 / result.df_resid)
    with pytest.raises(FDRModelsError, match="each product, power"):
        result.get_margeff()


def test_gamma_means_stay_positive():
    data = drawn("gamma")
    with pytest.raises(FDRModelsError, match="means fall outside"):
        fdr_glm("y ~ 0 + a + b", data, "gamma", offset="off").fit()
    steep = data.assign(y=data.y * np.exp(2 * data.c))
    assert (fdr_glm("y ~ a + c", steep, "gamma", keep="c").fit().fittedvalues > 0).all()
