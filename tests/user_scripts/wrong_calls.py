"""A user's script with mistakes. Each is marked with the code by which mypy must flag it."""

import fdrmodels
from fdrmodels import (
    FDRGLM,
    FDROLS,
    FDRPHReg,
    MultinomialModel,
    OrdinalModel,
    fdr_glm,
    fdr_logit,
    fdr_mnlogit,
    fdr_negativebinomial,
    fdr_ols,
    fdr_ordinal,
    fdr_phreg,
)

data = fdrmodels.datasets.load_diabetes()
y, x = data["sex"], data[["bmi", "bp"]]
model = fdr_ols("y ~ .", data)
result = model.fit()

# A wrong keyword.
fdr_ols("y ~ .", data, hierachy=True)  # call-arg
fdr_ols("y ~ .", data, wieghts=data["age"])  # call-arg
fdr_ols("y ~ .", data, q=0.05)  # call-arg
fdr_glm("y ~ .", data, "poisson", exposures="age")  # call-arg
fdr_logit("sex ~ .", data, group="age")  # call-arg
fdr_logit("sex ~ .", data, family="poisson")  # call-arg
fdr_negativebinomial("y ~ .", data, nb_alpha=2)  # call-arg
fdr_phreg("y ~ .", data, tie="efron")  # call-arg
fdr_ordinal("sex ~ .", data, reference=1)  # call-arg
fdr_mnlogit("sex ~ .", data, link="probit")  # call-arg
FDROLS(y, x, offset="age")  # call-arg
FDRGLM(y, x, ties="efron")  # call-arg
FDRPHReg(y, x, exposure=y)  # call-arg
OrdinalModel(y, x, centre=False)  # call-arg
MultinomialModel(y, x, square=False)  # call-arg
FDROLS.from_formula("y ~ .", data, hierachy=True)  # call-arg
model.fit(alpha=0.05)  # call-arg
result.summary(level=0.9)  # call-arg
result.plot("coefficients", scales="raw")  # call-arg
result.t_test("bmi = 0", use_z=True)  # call-arg
result.cov_params(columns=[0])  # call-overload

# A wrong choice.
fdr_ols("y ~ .", data, missing="omit")  # arg-type
fdr_logit("sex ~ .", data, missing="pairwise")  # arg-type
fdr_glm("y ~ .", data, "poison")  # arg-type
fdr_phreg("y ~ .", data, ties="exact")  # arg-type
fdr_ordinal("sex ~ .", data, link="cloglog")  # arg-type
FDRGLM(y, x, "logit")  # arg-type
model.fit(method="msfdrr")  # arg-type
model.fit(test="sandwich")  # arg-type
model.compare(["msfdr", "lasso"])  # list-item
result.plot("paths")  # arg-type
result.predict(which="response")  # arg-type
result.selective_inference(method="exact")  # arg-type
result.calibrate(errors="wild")  # arg-type
result.report("report.md", sections=["method"])  # list-item

# A value of the wrong type.
fdr_ols("y ~ .", data, hierarchy="yes")  # arg-type
model.fit(q="5%")  # arg-type

# A wrong method or attribute, on a model and on a result.
model.fitt()  # attr-defined
model.summary()  # attr-defined
print(model.candidate)  # attr-defined
result.sumary()  # attr-defined
print(result.rsqared)  # attr-defined
