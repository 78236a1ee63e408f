"""Surveys with strata, against R's survey package on its own data: see reference/strata.R."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from fdrmodels import fdr_glm, fdr_ols, fdr_ordinal, fdr_phreg
from tests.helpers import r_figures, survey_data

R = r_figures("strata")
KEYWORDS = {
    "weights": "sampling_weights",
    "strata": "sampling_strata",
    "groups": "groups",
    "fpc": "fpc",
}
pytestmark = pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")


def model_of(design, fit):
    data = survey_data(design["data"])
    options = {keyword: design[name] for name, keyword in KEYWORDS.items() if design[name]}
    if design["subset"]:
        options["subset"] = data.eval(design["subset"])
    if design["imputed"]:
        gaps = data[design["imputed"]].isna()
        data = [data.copy() for _ in design["filled"]]
        for copy, values in zip(data, design["filled"]):
            copy.loc[gaps, design["imputed"]] = np.array(values.split(), dtype=float)
    formula = fit["formula"].replace("factor(", "C(").replace("avg.ed", "`avg.ed`")
    if fit["family"] == "gaussian":
        return fdr_ols(formula, data, **options)
    if fit["family"] == "cox":
        return fdr_phreg(formula, data, ties="efron", **options)
    if fit["family"] == "ordinal":
        return fdr_ordinal(formula, data, **options)
    family = {"Gamma": sm.families.Gamma(sm.families.links.Log())}.get(fit["family"], fit["family"])
    return fdr_glm(formula, data, family, **options)


CASES = [
    pytest.param(design, fit, id=f"{number} {design['data']} {fit['family']}")
    for number, design in enumerate(R["designs"], 1)
    for fit in design["fits"]
]


@pytest.mark.parametrize(("design", "fit"), CASES)
def test_estimates_errors_and_df_are_the_survey_packages(design, fit):
    result = model_of(design, fit).fit("enter")
    table = result.coefficients()
    assert_allclose(table["coef"], fit["params"], rtol=1e-6)
    assert_allclose(table["std_err"], fit["bse"], rtol=1e-6)
    critical = (table["upper"] - table["coef"]) / table["std_err"]
    assert_allclose(critical, stats.t.isf(0.025, fit["df"]), rtol=1e-7)
    t = np.abs(table["coef"] / table["std_err"])
    assert_allclose(table["pvalue"], 2 * stats.t.sf(t, fit["df"]), rtol=1e-5)
