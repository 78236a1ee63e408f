"""Alternatives and marks, false coverage intervals, and calibration that keeps the residuals."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from fdrmodels import FDRModelsError, fdr_glm, fdr_logit, fdr_ols, fdr_phreg, load
from fdrmodels.methods.catalogue import METHODS
from tests.helpers import mixed_data, normal_data

KINDS = {
    "linear": lambda data, **more: fdr_ols("y ~ .", data, **more),
    "logistic": lambda data, **more: fdr_logit("y ~ .", data.assign(y=data.y > 0), **more),
    "poisson": lambda data, **more: fdr_glm(
        "y ~ .", data.assign(y=np.floor(np.exp(data.y / 2))), "poisson", **more
    ),
    "gamma": lambda data, **more: fdr_glm(
        "y ~ .",
        data.assign(y=np.exp(data.y / 2)),
        sm.families.Gamma(sm.families.links.Log()),
        **more,
    ),
    "cox": lambda data, **more: fdr_phreg("y ~ .", data.assign(y=np.exp(-data.y)), **more),
}


@pytest.fixture
def twins():
    """Two signals, the first with a near copy."""
    data = normal_data(0, 300, 6, beta=(1, 1))
    return data.assign(x6=data.x1 + 0.02 * data.x6)


def notes(result):
    return result.summary().extra_txt


@pytest.mark.parametrize("kind", KINDS)
def test_a_near_copy_is_an_alternative_in_every_kind_of_model(twins, kind, tmp_path):
    result = KINDS[kind](twins).fit()
    found = result.discoveries()
    assert found.identified["x2"] and found.share["x2"] > 0.99
    (term,) = {"x1", "x6"} & set(found.index)
    assert {term, *found.alternatives[term]} == {"x1", "x6"} and 0.2 < found.share[term] < 0.9
    assert found.firm[term] and not found.identified[term]
    assert "report both" in " ".join(str(result.summary()).split())
    result.save(tmp_path / "model.json")
    loaded = load(tmp_path / "model.json")
    pd.testing.assert_frame_equal(loaded.discoveries(), found)
    assert str(loaded.summary()) == str(result.summary())


@pytest.mark.parametrize("name", METHODS)
def test_every_method_has_discoveries(name):
    data = normal_data(0, 200, 8, beta=[1] * 6)
    options = {"random_state": 0} if METHODS[name].takes("random_state") else {}
    options |= {"q": 0.3} if name == "knockoff" else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = fdr_ols("y ~ .", data).fit(name, **options)
    found = result.discoveries()
    assert list(found.index) == result.selected
    assert found.identified[found.index < "x7"].all()


def test_a_factor_and_its_recoding_are_alternatives():
    data = mixed_data(0, missing=False)
    found = fdr_ols("y ~ a + g + k", data.assign(k=data.g.str.upper())).fit().discoveries()
    # Either one alone is as likely as the other, and both together less so.
    assert found.alternatives["g"] == ["k"] and 1 / 2 <= found.share["g"] <= 2 / 3
    assert found.support["g"] > 0.99


def test_pairwise_data_has_no_robust_test(twins):
    twins.loc[:5, "x3"] = np.nan
    found = fdr_ols("y ~ .", twins, missing="pairwise").fit().discoveries()
    assert found.robust_pvalue.isna().all() and found.identified["x2"]


def test_nothing_is_computed_early():
    result = fdr_ols("y ~ .", normal_data(0, 200, 4, beta=(1, 1))).fit()
    assert "discoveries" not in vars(result._record)


@pytest.mark.parametrize("kind", ["linear", "poisson"])
def test_a_term_that_rests_on_one_row_is_marked(kind):
    data = normal_data(0, 200, 4, beta=(1,)).rename(index={7: "seven"})
    data.loc["seven", ["x2", "y"]] = 25, 8
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert "Rests on one row: x2 (row seven)" in notes(KINDS[kind](data).fit())


def test_a_term_let_in_by_unequal_variance_is_marked():
    x = np.repeat([0.0, 1.0], [380, 20])
    y = np.tile([-1, 1], 200) * (1 + 4 * x) + 2 * x
    assert "Fails the robust test: x." in notes(fdr_ols("y ~ x", {"x": x, "y": y}).fit())


def test_a_term_that_later_ones_replace_is_marked():
    data = normal_data(0, 300, 3, beta=(2, 2))
    result = fdr_ols("y ~ .", data.assign(x3=data.x1 + data.x2 + data.x3 / 2)).fit()
    assert result.selected[0] == "x3" and "No longer needed: x3." in notes(result)


@pytest.mark.parametrize("kind", KINDS)
def test_false_coverage_intervals_are_the_usual_ones_at_another_level(twins, kind):
    result = KINDS[kind](twins, keep="x5").fit(test="robust")
    share = len(result.selected) / 5
    expected = result.conf_int(0.1 * share).loc[result.selected]
    result.remove_data()
    table = result.selective_inference(0.1, method="fcr")
    np.testing.assert_allclose(table[["lower", "upper"]], expected)
    np.testing.assert_allclose(table.pvalue, result.pvalues[result.selected] / share)


def test_the_conditional_method_points_to_the_other(twins):
    with pytest.raises(FDRModelsError, match=r"a robust test.*method='fcr'"):
        fdr_ols("y ~ .", twins).fit(test="robust").selective_inference()
    assert fdr_ols("y ~ x3", twins).fit().selective_inference(method="fcr").empty


def test_normal_errors_give_the_released_figures(mains):
    table = mains.fit().calibrate(300, errors="normal", random_state=0)
    assert list(table.estimate.round(3))[:3] == [0.158, 0.809, 5.787]
    assert table.estimate["firm_fdr"] < table.estimate["discovery_fdr"] < table.estimate["fdr"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The response varies")
@pytest.mark.parametrize("fault", ["unequal variance", "overdispersion"])
def test_calibration_is_near_the_real_rate_on_noise(fault):
    data, rng = np.exp(normal_data(0, 300, 4) / 2), np.random.default_rng(0)

    def noise():
        if fault == "unequal variance":
            return fdr_ols("y ~ (.)**2", data.assign(y=rng.normal(0, data.x1**2)))
        return fdr_glm("y ~ (.)**2", data.assign(y=rng.negative_binomial(2, 0.1, 300)), "poisson")

    results = [noise().fit() for _ in range(40)]
    real = np.mean([bool(result.selected) for result in results])
    told = np.mean([r.calibrate(4, random_state=k).estimate["fdr"] for k, r in enumerate(results)])
    assert real > 0.5 and real / 1.5 < told < real * 1.5


@pytest.mark.parametrize("kind", KINDS)
def test_calibration_keeps_each_clusters_errors_together(kind):
    """The responses that are drawn should be as alike within clusters as the real one."""
    cluster = np.repeat(np.arange(40), 10)
    data = normal_data(0, 400, 2) / 2 + normal_data(1, 40, 2).to_numpy()[cluster]
    result = KINDS[kind](data, groups=cluster).fit()
    fit, rng = result._record.fit, np.random.default_rng(0)
    wild_bootstrap = partial(
        fit.problem.simulator.simulate, fit.matrix(fit.problem.rows), fit.solution.estimates
    )

    def between(y):
        ranks = pd.Series(y).rank()
        return ranks.groupby(cluster).mean().var() / ranks.var()

    drawn = [between(wild_bootstrap(rng, (rng.random(40) < 0.5)[cluster]).y) for _ in range(10)]
    assert np.mean(drawn) == pytest.approx(between(fit.problem.rows.y), abs=0.15)
    assert result.calibrate(30, random_state=0).estimate["fdr"] < 0.25
