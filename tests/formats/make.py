"""Writes a model file of each kind in the current format, with its predictions.

Run it once for each new format version: python -m tests.formats.make
The files of earlier versions stay as they are, and must always open.
"""

from pathlib import Path

import numpy as np
import statsmodels.api as sm

from fdrmodels import (
    FDROLS,
    fdr_glm,
    fdr_logit,
    fdr_mnlogit,
    fdr_negativebinomial,
    fdr_ols,
    fdr_ordinal,
    fdr_phreg,
)
from fdrmodels.results.storage import VERSION
from tests.formats.make_terms import write
from tests.helpers import mixed_data


def data():
    rows = mixed_data(0, 300)
    return rows.assign(count=np.floor(rows.y), high=rows.y > 5.3, time=np.exp(-rows.y / 2))


def models():
    rows, right = data(), "(a + b + c + g)**2"
    kept = "bs(w, df=4):C(h, Sum) + cr(b, df=3, constraints='center') + standardize(np.log(f))"
    gamma = sm.families.Gamma(sm.families.links.Power(0.5), check_link=False)
    gappy = rows.assign(c=rows.c.mask(rows.index % 9 == 8))
    curved = rows.assign(y=rows.y + 2 * np.log(rows.b))
    ceiling = rows.assign(y=rows.y + 4 * rows.b.clip(upper=3))
    flat = rows.assign(c=rows.c.mask(rows.g == "p", 1.0))
    judged_binary = fdr_logit("I(y > 5) ~ a + c", rows[:200]).fit("enter")
    judged_binary.validate(cv=5, repeats=2, random_state=0)
    judged_binary.evaluate(rows[200:].dropna())
    judged_cox = fdr_phreg("Surv(time, f > 1) ~ a + c", rows[:200]).fit("enter")
    judged_cox.evaluate(rows[200:].dropna(), times=[0.05, 0.1])
    return {
        "judged_binary": judged_binary,
        "judged_cox": judged_cox,
        "curves": fdr_ols(f"y ~ {right}", curved, keep="b", curves=True).fit(),
        "may_be_curve": fdr_ols("y ~ b * I(b + w / 2)", ceiling).fit(),
        "firth_factor": fdr_logit("high ~ g + c", rows, firth=True).fit("enter"),
        "clustered_factor": fdr_ols("y ~ h + c", rows, groups=rows.index // 10).fit("enter"),
        "flat_level": fdr_ols("y ~ c * g", flat).fit("enter"),
        "linear": fdr_ols(f"y ~ {right}", rows, keep=kept, weights="w").fit(),
        "stepwise": fdr_ols("y ~ center(a) + b + c", rows, missing="mean").fit("stepwise"),
        "arrays": FDROLS(rows.y, rows[["a", "b", "c"]]).fit("pseudo_fsr", random_state=0),
        "logistic": fdr_logit(f"high ~ {right}", rows).fit(cov_type="HC0"),
        "poisson": fdr_glm(f"count ~ {right}", rows, "poisson", exposure="w").fit("aic"),
        "negative_binomial": fdr_glm("count ~ c", rows, "negative_binomial", keep="a").fit(),
        "gamma": fdr_glm(f"y ~ {right}", rows, gamma).fit(),
        "gaps": fdr_ols(
            "y ~ 1",
            rows,
            keep="a.fillna(0) + a.isna() + g / c + bs(b, df=3)",
            subset=(rows.b < 7) & (rows.g != "r"),
        ).fit(),
        "clusters": fdr_ols(f"y ~ {right}", rows, groups=rows.index // 5).fit(),
        "estimated_alpha": fdr_negativebinomial("I(count**2) ~ a + c + offset(log(w))", rows).fit(),
        "quasi": fdr_glm("cbind(count, f) ~ a + c", rows, "quasibinomial").fit("enter"),
        "start_stop": fdr_phreg(
            "Surv(time / 2, time, f > 1) ~ a + c + strata(h, w > 2)", rows, weights="w"
        ).fit("aic", direction="both"),
        "separated": fdr_logit("I(high & (h != 'z')) ~ c + h", rows).fit("enter"),
        "separated_cox": fdr_phreg("Surv(time, h != 'z') ~ c + h", rows).fit("enter"),
        "survey": fdr_logit(f"high ~ {right}", rows, sampling_weights="w").fit(),
        "stratified": fdr_ols(
            f"y ~ {right}", rows, sampling_weights="w", sampling_strata="h", groups=rows.index % 8
        ).fit(),
        "lone_cluster": fdr_ols("y ~ c + I(h == 'z')", rows, groups="h").fit("enter"),
        "imputed": fdr_ols(f"y ~ {right}", gappy, missing="impute", n_imputations=5).fit(),
        "ordinal": fdr_ordinal(f"f ~ {right}", rows, "probit", keep="a").fit(),
        "multinomial": fdr_mnlogit("h ~ a + c + g", rows, "v").fit("enter"),
        "firth": fdr_logit("I(high & (h != 'z')) ~ c + h", rows, firth=True).fit("enter"),
        "best_subset": fdr_ols("y ~ a + b + c + g", rows).fit("aicc", direction="exhaustive"),
        "cox": fdr_phreg(f"time ~ {right}", rows, rows.f > 1, strata="h", ties="efron").fit(),
    }


if __name__ == "__main__":
    folder = Path(__file__).parent / str(VERSION)
    folder.mkdir()
    rows = data().dropna().query("b < 6 and g != 'r'").head(6)
    rows.to_csv(folder / "rows.csv", index=False)
    write(folder, models(), rows)
