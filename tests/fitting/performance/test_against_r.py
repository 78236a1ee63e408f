"""evaluate(), and the apparent AUC and concordance, against R (reference/evaluated.R)."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fdrmodels import fdr_logit, fdr_phreg, load
from fdrmodels.inference.concordance import SurvivalPairs
from tests.helpers import r_data, r_figures

pytestmark = pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")
R = r_figures("evaluated")
PLAIN = "age + meno + size + np.log1p(nodes) + np.log1p(pgr) + hormon"
COX = {
    "efron": (PLAIN, "efron"),
    "breslow": (PLAIN, "breslow"),
    "strata": ("age + size + np.log1p(nodes) + hormon + strata(meno)", "breslow"),
}


def cohorts():
    rotterdam, gbsg = r_data("survival::rotterdam"), r_data("survival::gbsg")
    rotterdam["status"] = np.maximum(rotterdam.recur, rotterdam.death)
    rotterdam["rfstime"] = rotterdam.rtime.where(rotterdam.recur == 1, rotterdam.dtime)
    gbsg["size"] = pd.cut(gbsg["size"], [0, 20, 50, np.inf], labels=["<=20", "20-50", ">50"])
    return rotterdam, gbsg


def before_and_after_saving(result, folder):
    result.save(folder / "model.json")
    return result, load(folder / "model.json")


@pytest.mark.parametrize("name", COX)
def test_from_rotterdam_to_gbsg(name, tmp_path):
    rotterdam, gbsg = cohorts()
    terms, ties = COX[name]
    fitted = fdr_phreg(f"Surv(rfstime, status) ~ {terms}", rotterdam, ties=ties).fit("enter")
    expected = R[name]
    for result in before_and_after_saving(fitted, tmp_path):
        apparent = result.concordance, result.concordance_lower, result.concordance_upper
        assert_allclose(apparent, expected["apparent"], atol=1e-6)
        table = result.evaluate(gbsg, [730, 1826])
        for measure in ("concordance", "slope"):
            assert_allclose(table.loc[measure], expected[measure], atol=1e-6)
        for time, observed, risk in zip([730, 1826], expected["observed"], expected["expected"]):
            assert_allclose(table.loc[f"observed_{time}"], observed, atol=1e-6)
            estimates = table.estimate[[f"expected_{time}", f"observed_over_expected_{time}"]]
            assert_allclose(estimates, [risk, observed[0] / risk], atol=1e-6)


@pytest.fixture(scope="module")
def pima():
    return fdr_logit("type ~ npreg + glu + bmi + ped + age", r_data("MASS::Pima.tr")).fit("enter")


def test_from_pima_tr_to_pima_te(pima, tmp_path):
    expected = R["logistic"]
    for result in before_and_after_saving(pima, tmp_path):
        apparent = result.auc, result.auc_lower, result.auc_upper
        assert_allclose(apparent, expected["apparent"], atol=1e-6)
        table = result.evaluate(r_data("MASS::Pima.te"))
        for measure in ("auc", "intercept", "slope"):
            assert_allclose(table.loc[measure], expected[measure], atol=1e-6)
        of_rms = [expected["val_prob"][name] for name in ("Brier", "Intercept", "Slope")]
        assert_allclose(table.estimate[["brier", "intercept", "slope"]], of_rms, atol=1e-6)
        assert table.estimate["rsquared"] == pytest.approx(expected["rsquared"], abs=1e-6)


def test_a_surveys_standard_errors_are_those_of_the_survey_package(pima):
    from fdrmodels.fitting.performance.scoring import score

    data = r_data("MASS::Pima.te")
    unit = (data.index + 1) % 40
    design = {"groups": unit, "sampling_strata": unit % 4, "sampling_weights": "w"}
    problem, predicted, *_ = score(pima._record, data, design, False)
    measures = problem.performance.accuracy(predicted).measures
    for name in ("brier", "slope"):
        size, df = measures[name].error()
        assert_allclose([measures[name].value, size], R["survey"][name], atol=1e-6)
        assert df <= R["survey"]["df"]


@pytest.mark.parametrize("kind", ["weighted", "clustered", "late_entry"])
def test_the_influences_on_the_concordance_give_its_variance(kind):
    data = r_data("survival::gbsg")
    place = data.index.to_numpy() + 1
    time, status, score = data[["rfstime", "status", "nodes"]].to_numpy(float).T
    entry = time * (place % 3) / 4 if kind == "late_entry" else None
    weights = data.w.to_numpy() if kind == "weighted" else np.ones(len(data))
    pairs = SurvivalPairs(score, time, status, entry, weights, 0 * place)
    totals = np.bincount(place % 60 if kind == "clustered" else place, pairs.influence())
    assert_allclose([pairs.concordance, np.linalg.norm(totals)], R[kind], atol=1e-9)
