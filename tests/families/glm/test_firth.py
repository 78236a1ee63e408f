"""Firth's profile intervals against a slow maximisation, and what firth=True refuses."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit

import fdrmodels
from fdrmodels import FDRModelsError, FDRModelsWarning, fdr_logit
from fdrmodels.families.glm import firth_likelihood

pytestmark = pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")


def separated():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.normal(size=60), "b": 1.0 * (np.arange(60) < 12)})
    return data.assign(y=1.0 * ((data.a + rng.logistic(size=60) > 0) | (data.b == 1)))


def penalised(beta, x, y):
    p = expit(x @ beta)
    return stats.bernoulli.logpmf(y, p).sum() + np.linalg.slogdet(x.T * p * (1 - p) @ x)[1] / 2


def test_a_two_by_two_table_gets_half_a_case_in_each_cell():
    data = separated()
    cells = pd.crosstab(data.b, data.y).to_numpy() + 0.5
    slope = fdr_logit("y ~ b", data, firth=True).fit("enter").params["b"]
    assert slope == pytest.approx(np.log(cells[0, 0] * cells[1, 1] / cells[0, 1] / cells[1, 0]))


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.05, 0.13])
def test_limits_and_pvalues_are_those_of_the_profile(alpha, tmp_path):
    data = separated()
    fdr_logit("y ~ a + b", data, firth=True).fit("enter").save(tmp_path / "model.json")
    result = fdrmodels.load(tmp_path / "model.json")
    x = data.assign(Intercept=1.0)[result.params.index].to_numpy()
    top = penalised(result.params.to_numpy(), x, data.y)

    def chi2(k, value):
        start = np.delete(result.params.to_numpy(), k)
        found = optimize.minimize(lambda b: -penalised(np.insert(b, k, value), x, data.y), start)
        return 2 * (top + found.fun)

    for k, limits in enumerate(result.conf_int(alpha).to_numpy()):
        assert [chi2(k, v) for v in limits] == pytest.approx([stats.chi2.isf(alpha, 1)] * 2, 1e-3)
        assert result.pvalues.iloc[k] == pytest.approx(stats.chi2.sf(chi2(k, 0), 1), rel=1e-4)


def test_the_separation_warning_points_to_it_only_without_it(recwarn):
    with pytest.warns(FDRModelsWarning, match="firth=True"):
        fdr_logit("y ~ a + b", separated()).fit("enter")
    result = fdr_logit("y ~ a + b", separated(), firth=True).fit("enter")
    assert "firth=True" not in str(result.summary()) + str([str(w.message) for w in recwarn])


def test_clusters_are_refused():
    with pytest.raises(FDRModelsError, match="cannot use groups"):
        fdr_logit("y ~ a", separated(), firth=True, groups=np.arange(60) % 20)


def slow_ratio(result, data, restricted, start):
    """The penalised likelihood ratio, with the coefficients `restricted(free)` under the null."""
    x = data.assign(Intercept=1.0)[result.params.index].to_numpy()
    found = optimize.minimize(lambda free: -penalised(restricted(*free), x, data.y), start)
    return 2 * (penalised(result.params.to_numpy(), x, data.y) + found.fun)


def test_any_hypothesis_gets_the_penalised_likelihood_ratio(tmp_path):
    data = separated()
    result = fdr_logit("y ~ 1", data, keep="a + b", firth=True).fit()
    joint = slow_ratio(result, data, lambda c: np.array([c, 0.5, 0]), [0])
    assert result.wald_test("a = 0.5, b = 0").statistic == pytest.approx(joint, rel=1e-5)

    difference = result.t_test("b - a")
    chi2 = [
        slow_ratio(result, data, lambda c, a, gap=gap: np.array([c, a, a + gap]), [0, 0])
        for gap in (0, *difference.conf_int()[0])
    ]
    assert difference.pvalue == pytest.approx(stats.chi2.sf(chi2[0], 1), rel=1e-4)
    assert chi2[1:] == pytest.approx([stats.chi2.isf(0.05, 1)] * 2, rel=1e-3)

    result.save(tmp_path / "model.json")
    with pytest.raises(FDRModelsError, match="this test needs the data"):
        fdrmodels.load(tmp_path / "model.json").t_test("b - a")


def test_a_separated_factors_test_in_a_report(tmp_path):
    y = np.repeat([1, 0, 1, 0], [8, 12, 7, 33])
    data = pd.DataFrame({"arm": np.repeat(list("abc"), 20), "y": y})
    result = fdr_logit("y ~ arm", data, firth=True).fit("enter")
    data[["arm[T.b]", "arm[T.c]"]] = pd.get_dummies(data.arm, drop_first=True).to_numpy(float)
    chi2 = slow_ratio(result, data, lambda c: np.array([c, 0, 0]), [0])
    result.report(tmp_path / "r.md", sections=["coefficients"])
    expected = f"arm, penalised likelihood ratio χ²(2) = {chi2:.2f}"
    assert expected in (tmp_path / "r.md").read_text(encoding="utf-8")


@pytest.fixture
def traced(monkeypatch):
    """A list that gains an entry whenever a coefficient's profile is traced."""
    calls = []
    trace = firth_likelihood._Tracer.trace

    def counted(tracer):
        calls.append(tracer)
        return trace(tracer)

    monkeypatch.setattr(firth_likelihood._Tracer, "trace", counted)
    return calls


def test_profiles_are_traced_once_and_only_for_tests_and_intervals(traced):
    data = separated()
    model = fdr_logit("y ~ a + b", data, firth=True)
    result = model.fit("aic")
    result.predict(data)
    result.at(step=1).predict(data)
    result.validate(3, random_state=0)
    result.validate(cv=3, repeats=1, random_state=0)
    result.stability(3, random_state=0)
    result.calibrate(3, random_state=0)
    model.compare(["aic", "bic"], cv=3, repeats=1, random_state=0)
    copy = pickle.loads(pickle.dumps(result))
    assert not traced

    result.conf_int()
    result.summary()
    assert len(traced) == len(result.params) == 3
    pd.testing.assert_series_equal(copy.pvalues, result.pvalues)


def test_imputation_and_its_resampling_trace_no_profiles(traced):
    data = separated()
    data.loc[data.index[:4], "b"] = np.nan
    model = fdr_logit("y ~ a + b", data, firth=True, missing="impute", n_imputations=2)
    result = model.fit("enter")
    result.summary()
    result.validate(2, random_state=0)
    assert not traced


def test_a_model_saved_before_its_profiles_are_read_holds_them(tmp_path):
    model = fdr_logit("y ~ a + b", separated(), firth=True)
    model.fit("enter").save(tmp_path / "model.json")
    loaded, expected = fdrmodels.load(tmp_path / "model.json"), model.fit("enter")
    for alpha in (0.05, 0.2):
        pd.testing.assert_frame_equal(loaded.conf_int(alpha), expected.conf_int(alpha))
    pd.testing.assert_series_equal(loaded.pvalues, expected.pvalues)


def test_profiles_are_those_of_the_data_as_it_was_fitted(monkeypatch):
    monkeypatch.setattr("fdrmodels.design.data.table._COPIED_ROWS", 0)  # as for large data
    monkeypatch.setattr("fdrmodels.design.data.table._COPIED_CELLS", 0)
    expected = fdr_logit("y ~ a + b", separated(), firth=True).fit("enter").conf_int()
    cells = separated().to_numpy(copy=True)
    data = pd.DataFrame(cells, columns=["a", "b", "y"], copy=False)
    result = fdr_logit("y ~ a + b", data, firth=True).fit("enter")
    cells[:] = 0
    pd.testing.assert_frame_equal(result.conf_int(), expected)
