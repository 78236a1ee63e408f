"""A user's script in which every call is right. It must run, and pass mypy's strict checks."""

from pathlib import Path

import numpy as np
import statsmodels.api as sm
from sklearn.model_selection import KFold
from typing_extensions import assert_type

import fdrmodels
from fdrmodels import (
    FDRGLM,
    FDROLS,
    FDRPHReg,
    MultinomialModel,
    OrdinalModel,
    SelectionResults,
    fdr_glm,
    fdr_logit,
    fdr_mnlogit,
    fdr_negativebinomial,
    fdr_ols,
    fdr_ordinal,
    fdr_phreg,
)

data = fdrmodels.datasets.load_diabetes()
data["high"] = data["y"] > 150
data["grade"] = (data["y"] // 120).astype(int)
data["clinic"] = np.arange(len(data)) % 40
x = data[["bmi", "bp", "s5"]]
died = np.arange(len(data)) % 4 > 0
terms = "(bmi + bp + s5)**2"

linear = fdr_ols(f"y ~ {terms}", data, keep=["age"], hierarchy=True, missing="raise")
models = [
    fdr_ols("y ~ x", {"y": [1.0, 2.5, 2.9, 4.2], "x": np.arange(4)}, freq_weights=False),
    fdr_ols(f"y ~ {terms}", [data, data], eval_env={"log": np.log}, subset=died),
    fdr_logit(f"high ~ {terms}", data, groups="clinic"),
    fdr_logit("high ~ bmi", data, firth=True),
    fdr_glm(f"y ~ {terms}", data, "quasipoisson", exposure=data["age"]),
    fdr_glm(f"y ~ {terms}", data, sm.families.Gamma(sm.families.links.Log()), curves=["bmi"]),
    fdr_negativebinomial(f"y ~ {terms}", data, offset=np.zeros(len(data))),
    fdr_phreg(f"y ~ {terms}", data, died, ties="efron", strata=["sex"]),
    fdr_ordinal(f"grade ~ {terms}", data, "probit", sampling_weights="age"),
    fdr_mnlogit(f"grade ~ {terms}", data, reference=1, missing="impute", random_state=0),
    FDROLS(data["y"], x, weights=data["age"]),
    FDRGLM(data["high"], x.to_numpy(), "binomial", firth=True),
    FDRPHReg(data["y"], x, died, ties="efron"),
    OrdinalModel(data["grade"], x, link="probit"),
    MultinomialModel(data["grade"], x, reference=2),
    FDROLS.from_formula("y ~ bmi", data, missing="pairwise"),
    FDRGLM.from_formula("y ~ bmi", data, family="negative_binomial", nb_alpha="estimate"),
    FDRPHReg.from_formula("y ~ bmi", data, status=died, groups="clinic"),
    OrdinalModel.from_formula("grade ~ bmi", data, link="logit", center=False),
    MultinomialModel.from_formula("grade ~ bmi", data, reference=0),
]
for model in models:
    assert model.fit().selected

assert_type(linear, FDROLS)
assert_type(OrdinalModel.from_formula("grade ~ bmi", data), OrdinalModel)
linear.fit("stepwise", p_enter=0.01, p_remove=0.05, scale="step")
linear.fit("aic", direction="both", start="full")
linear.compare(["msfdr", "bic"], cv=KFold(2))
linear.compare({"strict": {"method": "msfdr", "q": 0.01}}, cv=2, repeats=1, random_state=0)

result = linear.fit(method="msfdr", q=0.05, test="robust", cov_type="HC3")
assert_type(result, SelectionResults)
assert_type(result.selected, list[str])
assert_type(result.rsquared, float)
assert_type(result.nobs + result.aic + result.f_pvalue, float)
print(result.summary(alpha=0.1), result.params, result.at(q=0.01).path)
result.predict(data, which="linear")
result.selective_inference(method="fcr")
result.get_influence()
result.f_test("bmi = 0, bp = 0", use_f=False)
result.cov_params(column=[0, 1])
fdr_logit("high ~ bmi", data).fit().get_margeff(at="mean")
result.plot("coefficients", scale="standardised")
result.report(Path("report.md"), sections=["methods", "coefficients"])
result.save("model.json")
assert_type(fdrmodels.load("model.json"), SelectionResults)
