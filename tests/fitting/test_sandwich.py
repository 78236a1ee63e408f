"""Sandwich errors against R's, their small-sample corrections, and where they are withheld."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from fdrmodels import FDRModelsError, FDRModelsWarning, fdr_glm, fdr_logit, fdr_ols, fdr_phreg, load
from tests.helpers import r_data, r_figures

R = r_figures("survey")
SCHOOLS = "read ~ income + english + lunch"
FAMILIES = {"Gamma": sm.families.Gamma(sm.families.links.Log())}
quiet = pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")


def surveyed(case, data):
    formula = case["formula"].replace("factor(", "C(").replace("wt.loss", "`wt.loss`")
    options = {"sampling_weights": case["weights"], "groups": case["groups"] or None}
    if case["family"] == "cox":
        return fdr_phreg(formula, data, ties="efron", **options)
    if case["family"] == "gaussian":
        return fdr_ols(formula, data, **options)
    return fdr_glm(formula, data, FAMILIES.get(case["family"], case["family"]), **options)


@quiet
@pytest.mark.parametrize("case", R["models"], ids=lambda c: f"{c['family']} {c['groups']}")
def test_sampling_weights_give_the_survey_packages_figures(case):
    data = r_data(case["data"])
    data = data.dropna(subset=case["groups"]) if case["groups"] else data
    result = surveyed(case, data).fit("enter")
    assert_allclose(result.params, case["params"], rtol=1e-5)
    assert_allclose(result.bse, case["bse"], rtol=1e-5)
    if case["df"]:
        theirs = 2 * stats.t.sf(np.abs(result.tvalues), case["df"])
        if case["groups"]:  # where a coefficient that few clusters carry has fewer df than R's
            assert (result.pvalues >= theirs * (1 - 1e-9)).all()
        else:
            assert_allclose(result.pvalues, theirs, rtol=1e-7)
    heavier = data.assign(**{case["weights"]: 1000 * data[case["weights"]]})
    one, other = (surveyed(case, rows).fit() for rows in (data, heavier))
    pd.testing.assert_frame_equal(one.path, other.path, rtol=1e-7)
    assert str(one.summary()) == str(other.summary())


def noise(seed, clusters=25, size=8, terms=10):
    rng, n = np.random.default_rng(seed), clusters * size
    data = pd.DataFrame(rng.normal(size=(n, terms))).add_prefix("x")
    outcomes = {"y": rng.normal(size=n), "b": rng.integers(2, size=n), "t": rng.exponential(size=n)}
    return data.assign(**outcomes, id=np.arange(n) // size, w=rng.uniform(500, 5000, n))


def test_survey_weights_select_no_noise_and_plain_weights_that_look_like_them_warn():
    data = noise(0)
    assert fdr_logit("b ~ x0 + ... + x9", data, sampling_weights="w").fit().selected == []
    with pytest.warns(FDRModelsWarning, match="look like survey weights"):
        assert len(fdr_logit("b ~ x0 + ... + x9", data, weights="w").fit().selected) > 5
    with pytest.raises(FDRModelsError, match="Only robust tests"):
        fdr_logit("b ~ x0", data, sampling_weights="w").fit(test="classical")


def test_a_report_of_a_survey_has_no_classical_test(tmp_path):
    result = fdr_ols(SCHOOLS, r_data("AER::CASchools"), sampling_weights="students").fit()
    result.report(tmp_path / "report.md", sections=["methods", "steps"])
    text = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert "design-based" in text and "Changes are tested by Wald's test" in text
    last_step = [line for line in text.splitlines() if line.startswith("|")][-1]
    assert f" {result.tvalues[result.selected[-1]] ** 2:.2f} " in last_step


def test_cluster_errors_are_clubsandwichs():
    model = fdr_ols(SCHOOLS, r_data("AER::CASchools"), groups="county")
    assert_allclose(model.fit("enter").bse, R["CR3"]["linear"], rtol=1e-7)
    assert_allclose(model.fit("enter", cov_type="HC2").bse, R["CR2"], rtol=1e-7)
    for kind in ("HC1", "cluster"):
        assert_allclose(model.fit("enter", cov_type=kind).bse, R["CR1"], rtol=1e-7)
    counts = fdr_glm("y ~ trt + lbase + lage", r_data("MASS::epil"), "poisson", groups="subject")
    assert_allclose(counts.fit("enter").bse, R["CR3"]["poisson"], rtol=1e-6)


@pytest.mark.parametrize("kind", R["probit"])
def test_hc_errors_under_a_probit_link_are_rs(kind):
    family = sm.families.Binomial(sm.families.links.Probit())
    model = fdr_glm("low ~ lwt + smoke + age", r_data("MASS::birthwt"), family)
    assert_allclose(model.fit("enter", cov_type=kind).bse, R["probit"][kind], rtol=1e-6)


@quiet
def test_a_cox_models_cluster_errors_are_near_the_real_jackknife():
    """With no correction for leverage they are a quarter too small here."""
    rng, id_ = np.random.default_rng(0), np.arange(240) // 30
    data = pd.DataFrame(rng.normal(size=(8, 3))[id_] + rng.normal(size=(240, 3))).add_prefix("x")
    data = data.assign(t=rng.exponential(np.exp(0.3 * rng.normal(size=8)[id_])), id=id_)

    def params(rows):
        return smf.phreg("t ~ x0 + x1 + x2", rows).fit().params

    changes = np.array([params(data[data.id != g]) - params(data) for g in range(8)])
    result = fdr_phreg("t ~ x0 + x1 + x2", data, groups="id").fit("enter")
    assert_allclose(result.bse, np.sqrt((changes**2).sum(axis=0)), rtol=0.08)


def overall(result):
    found = re.search(r"Overall test +F\((\S+), (\S+)\) = (\S+), p . (\S+)", str(result.summary()))
    return found and [float(part) for part in found.groups()]


@quiet
def test_the_overall_test_is_hotellings_on_the_jackknife():
    data, formula = noise(1, clusters=40, terms=4), "y ~ x0 + x1 + x2 + x3"
    whole = smf.ols(formula, data).fit().params[1:]
    changes = [smf.ols(formula, data[data.id != g]).fit().params[1:] - whole for g in range(40)]
    squared = whole @ np.linalg.solve(np.transpose(changes) @ np.array(changes), whole)
    df, df_den, f, p = overall(fdr_ols(formula, data, groups="id").fit("enter"))
    assert df == 4 and df_den <= 40 - 4
    assert_allclose(f, squared / 4 * df_den / (df_den + 3), rtol=1e-3)
    assert_allclose(p, stats.f.sf(f, 4, df_den), rtol=1e-2)


@quiet
def test_a_coefficient_that_few_clusters_carry_has_few_degrees_of_freedom():
    """Three treated clusters of 30: the Satterthwaite df of their mean is about 3, not 29."""
    data = noise(2, clusters=30).assign(law=lambda d: d.id < 3)
    result = fdr_ols("y ~ law + x0", data, groups="id").fit("enter")
    for name, low, high in (("law[T.True]", 2, 8), ("x0", 15, 29)):
        t, p = abs(result.tvalues[name]), result.pvalues[name]
        assert 2 * stats.t.sf(t, high) <= p * (1 + 1e-9) and p <= 2 * stats.t.sf(t, low)


@pytest.mark.parametrize(
    ("make", "response"), [(fdr_ols, "y"), (fdr_logit, "b"), (fdr_phreg, "Surv(t, b)")]
)
def test_more_terms_than_clusters_have_no_overall_test(make, response):
    model = make(f"{response} ~ x0 + ... + x29", noise(3, size=20, terms=30), groups="id")
    with pytest.warns(FDRModelsWarning, match="no overall test"):
        assert overall(model.fit("enter")) is None


@pytest.mark.parametrize(
    ("make", "response"), [(fdr_ols, "y"), (fdr_logit, "b"), (fdr_phreg, "Surv(t, b)")]
)
def test_a_term_that_rests_on_one_cluster_has_no_test(make, response, tmp_path):
    data = noise(4, clusters=30, size=20).assign(law=lambda d: 1 * (d.id == 0))
    with pytest.warns(
        FDRModelsWarning, match="law can be given, as the estimate rests on a single cluster"
    ):
        result = make(f"{response} ~ x0", data, groups="id", keep="law").fit("enter")
    result.save(tmp_path / "model.json")
    for each in (result, load(tmp_path / "model.json")):
        assert np.isfinite(each.params["law"]) and np.isnan(each.pvalues["law"])
        assert 0 < each.pvalues["x0"] < 1


@pytest.mark.parametrize("options", [{"cov_type": "HC3"}, {"test": "robust"}])
def test_a_level_with_one_case_has_no_robust_error_in_any_order(options):
    data = noise(5).assign(g=["lone", *"ab" * 99, "a"])
    found = []
    for rows in (data, data[::-1]):
        with pytest.warns(FDRModelsWarning, match="rests on a single case"):
            found.append(fdr_ols("y ~ x0 + g", rows).fit("enter", **options))
    pd.testing.assert_series_equal(found[0].bse, found[1].bse)
    assert list(found[0].bse.isna()) == [False, False, False, True]
    rest = smf.ols("y ~ x0 + g", data[1:]).fit(cov_type="HC3").bse
    assert_allclose(found[0].bse[rest.index], rest)
    assert np.isfinite(found[0].diagnostics().statistic["Influential cases"])


def test_two_spellings_of_a_name_are_one_cluster_in_cov_kwds(diabetes):
    names = np.array([f"caf\u00e9 {row % 30}" for row in range(len(diabetes))], dtype=object)
    mixed = np.where(diabetes.index < 200, [n.replace("\u00e9", "e\u0301") for n in names], names)
    one, other = (
        fdr_ols("y ~ bmi + bp", diabetes).fit(cov_type="cluster", cov_kwds={"groups": groups})
        for groups in (names, mixed)
    )
    np.testing.assert_allclose(other.bse, one.bse, rtol=1e-12)
