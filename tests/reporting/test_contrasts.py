"""Table 2 and the adjusted risks, against a refit by statsmodels with its own coding."""

import re

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

from fdrmodels import fdr_glm, fdr_logit, fdr_mnlogit, fdr_ols, fdr_ordinal, fdr_phreg
from fdrmodels.reporting.reports.facts.account import Account
from tests.helpers import mixed_data
from tests.reporting.cases import reloaded
from tests.reporting.reading import exact, read

DATA = mixed_data(0, 400, missing=False)
DATA = DATA.assign(
    high=1 * (DATA.y > 5.3),
    k=np.random.default_rng(0).poisson(np.exp(DATA.a / 30 + DATA.c / 20)),
    time=np.exp(-DATA.y / 2),
    dead=1 * (DATA.f > 1),
    band=pd.qcut(DATA.y, 3, labels=False),
    sex=1 + 2 * (DATA.w > 1.5),
)
DATA.attrs["variable_labels"] = {"a": "Age (years)", "g": "Region", "y": "Score", "b": "Dose (mg)"}
KINDS = {
    "linear": lambda right, **more: fdr_ols(f"y ~ {right}", DATA, **more),
    "logistic": lambda right, **more: fdr_logit(f"high ~ {right}", DATA, **more),
    "counts": lambda right, **more: fdr_glm(f"k ~ {right}", DATA, "poisson", **more),
    "cox": lambda right, **more: fdr_phreg(f"Surv(time, dead) ~ {right}", DATA, **more),
    "ordinal": lambda right, **more: fdr_ordinal(f"band ~ {right}", DATA, **more),
}
QUARTILES = {name: np.sort(DATA[name])[[99, 299]] for name in "abc"}  # the 100th and 300th of 400


class Refit:
    """statsmodels' fit of a formula, and the mean over the cases of a change in their values."""

    def __init__(self, kind, right):
        x = patsy.dmatrix(right, DATA, return_type="dataframe")
        self.design = x.design_info
        self.first = int(kind in ("cox", "ordinal"))  # these have no intercept
        x = x.to_numpy()[:, self.first :]
        fit = {
            "linear": lambda: sm.OLS(DATA.y, x).fit(),
            "logistic": lambda: sm.Logit(DATA.high, x).fit(disp=0),
            "counts": lambda: sm.GLM(DATA.k, x, sm.families.Poisson()).fit(tol=1e-12),
            "cox": lambda: sm.PHReg(DATA.time, x, DATA.dead).fit(),
            "ordinal": lambda: OrderedModel(DATA.band, x, distr="logit").fit(
                method="newton", disp=0
            ),
        }[kind]()
        k = x.shape[1]
        self.params, self.cov = np.asarray(fit.params)[:k], np.asarray(fit.cov_params())[:k, :k]
        self.df = fit.df_resid if kind == "linear" else np.inf
        self.scale = np.asarray if kind == "linear" else np.exp

    def rows(self, **values):
        return np.asarray(patsy.dmatrix(self.design, DATA.assign(**values)))[:, self.first :]

    def effect(self, name, before, after, **held):
        change = self.rows(**{name: after}, **held) - self.rows(**{name: before}, **held)
        weights = change.mean(axis=0)
        margin = stats.t.isf(0.025, self.df) * np.sqrt(weights @ self.cov @ weights)
        return self.scale(weights @ self.params + margin * np.array([0, -1, 1]))


def effect_in(row, which="Adjusted"):
    if "B" in row:
        return [*exact(row["B"]), *exact(row["95% CI"])]
    headings = [heading for heading in row if heading.endswith("(95% CI)")]
    return exact(row[next((each for each in headings if each.startswith(which)), headings[0])])


def starting(rows, start):
    return [row for label, row in rows.items() if label.startswith(start)]


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_slopes_levels_and_simple_slopes_are_a_refits(kind, center):
    result = KINDS[kind]("a * b + c * g + sex", center=center).fit("enter")
    rows = read(result, "results").rows()
    refit = Refit(kind, "a * b + c * g + sex")
    step = 1 if kind == "linear" else 10  # since the SD of Age is 8
    expected = {
        "Age, per": [refit.effect("a", 0, step)],
        "Dose, per mg": [refit.effect("b", 0, 1)],
        "c, per unit": [refit.effect("c", 0, 1)],
        "Region | q": [refit.effect("g", "p", "q")],
        "Region | r": [refit.effect("g", "p", "r")],
        "sex, 3 versus 1": [refit.effect("sex", 1, 3)],
        "c × Region | ": [refit.effect("c", 0, 1, g=level) for level in "pqr"],
    }
    expected["Age × Dose"] = [refit.effect("a", 0, step, b=value) for value in QUARTILES["b"]]
    tolerance = 2e-3 if kind == "ordinal" else 1e-6  # whose Hessian statsmodels only approximates
    for start, figures in expected.items():
        shown = starting(rows, start)[-len(figures) :]
        assert_allclose(list(map(effect_in, shown)), figures, rtol=tolerance, err_msg=start)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("b + b**2", "b + I(b**2)"),
        ("bs(b, df=4)", "bs(b, df=4)"),
        ("cr(b, df=4)", "cr(b, df=4)"),  # whose columns add up to the intercept
        ("b + np.log(b)", "b + np.log(b)"),
        ("np.sqrt(b)", "np.sqrt(b)"),
        ("b + curve(b)", None),
    ],
)
@pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")
@pytest.mark.filterwarnings("ignore:The design matrix is rank")
def test_a_curve_is_one_row_that_compares_its_quartiles(ours, theirs):
    result = KINDS["linear"](f"a + {ours}").fit("enter")
    right = f"a + {theirs}" if theirs else result.formula.partition("~")[2]
    (row,) = starting(read(result, "results").rows(), "Dose")
    assert_allclose(effect_in(row), Refit("linear", right).effect("b", *QUARTILES["b"]), 1e-6)
    test = smf.ols(f"y ~ {right}", DATA).fit().compare_f_test(smf.ols("y ~ a", DATA).fit())
    assert exact(row["p"]) == [pytest.approx(test[1], rel=1e-6)]


@pytest.mark.parametrize("coding", ["C(g, Sum)", "C(g, Helmert)", "C(g, Poly)", "0 + g"])
def test_a_factors_contrasts_and_test_do_not_depend_on_its_coding(coding):
    rows = read(KINDS["linear"](f"{coding} + a").fit("enter"), "results").rows()
    plain = smf.ols("y ~ g + a", DATA).fit()
    assert_allclose(effect_in(rows["Region | q"]), Refit("linear", "g + a").effect("g", "p", "q"))
    theirs = plain.wald_test_terms(scalar=True).table.pvalue["g"]
    assert exact(rows["Region"]["p"]) == [pytest.approx(theirs, rel=1e-6)]


def test_nested_slopes_are_said_to_interact_only_if_they_differ():
    data = DATA.assign(y=DATA.a + np.random.default_rng(2).normal(size=400))
    report = read(fdr_ols("y ~ h / a", data).fit("enter"), "results")
    equal_slopes = smf.ols("y ~ h * a", data).fit().wald_test_terms(scalar=True).table.pvalue["h:a"]
    assert exact(report.rows()["Age × h"]["p"]) == [pytest.approx(equal_slopes, rel=1e-6)]
    assert "Age showed no clear interaction with h" in report.results


@pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")
def test_a_contrast_over_an_empty_cell_is_not_estimable():
    data = DATA[(DATA.g != "r") | (DATA.h != "z")]
    rows = read(fdr_ols("y ~ g * h", data).fit("enter"), "results").rows()
    means = data.groupby(["g", "h"]).y.mean()
    assert rows["Region | r"]["B"] == rows["Region × h | r versus p, for z"]["B"] == "Not estimable"
    shown = exact(rows["Region × h | r versus p, for w"]["B"])
    assert shown == [pytest.approx(means["r", "w"] - means["p", "w"])]


def test_a_logarithm_is_stated_for_a_doubling_and_a_logged_outcome_in_percent():
    report = read(fdr_ols("np.log(time) ~ np.log10(a) + c", DATA).fit("enter"), "results")
    refit = smf.ols("np.log(time) ~ np.log2(a) + c", DATA).fit()
    theirs = 100 * np.expm1([refit.params.iloc[1], *refit.conf_int().iloc[1]])
    assert_allclose(exact(report.rows()["Age, per doubling"]["Difference, % (95% CI)"]), theirs)
    assert f"(difference {theirs[0]:.1f}% per doubling".replace("-", "−") in report.results


def test_each_logit_of_a_multinomial_model_has_its_row():
    rows = read(fdr_mnlogit("band ~ a + c", DATA).fit("enter"), "results").rows()
    for formula, which in (("band ~ a + c", "Adjusted"), ("band ~ a", "Unadjusted")):
        refit = smf.mnlogit(formula, DATA).fit(disp=0)
        for equation in (0, 1):
            theirs = [refit.params.iloc[1, equation], *refit.conf_int().loc[str(equation + 1), "a"]]
            row = rows[f"Age, per 10 years | {equation + 1} against 0"]
            assert_allclose(effect_in(row, which), np.exp(10 * np.array(theirs)), rtol=1e-6)


@pytest.mark.parametrize("kind", ["logistic", "counts", "cox"])
def test_an_unadjusted_estimate_has_no_other_variable_not_even_a_kept_one(kind):
    rows = read(KINDS[kind]("b + b**2 + g", keep="a").fit("enter"), "results").rows()
    (curve,) = starting(rows, "Dose (curve)")
    theirs = Refit(kind, "b + I(b**2)").effect("b", *QUARTILES["b"])
    assert_allclose(effect_in(curve, "Unadjusted"), theirs, rtol=1e-6)
    theirs = Refit(kind, "g").effect("g", "p", "q")
    assert_allclose(effect_in(rows["Region | q"], "Unadjusted"), theirs, rtol=1e-6)


def risks_in(text):
    (clause,) = re.findall(r"the adjusted risk (?:rose|fell|was) .*?\.(?= |$)", text)
    return [float(percent) / 100 for percent in re.findall(r"([\d.]+)%", clause)]


def unrounded_risks(result, name):
    account = Account(result._record, [name], as_ratios=True)
    return account.risks(account.of_focus.own)


@pytest.mark.parametrize("weights", [None, "freq_weights", "sampling_weights"])
def test_adjusted_risks_are_a_refits_mean_predictions(weights):
    result = KINDS["logistic"]("a * b + g", **({weights: "f"} if weights else {})).fit("enter")
    counts = DATA.f if weights else np.ones(400, dtype=int)
    refit = smf.glm("high ~ a * b + g", DATA, family=sm.families.Binomial(), freq_weights=counts)
    refit = refit.fit(tol=1e-12)
    ages = np.sort(np.repeat(DATA.a, counts))
    quartiles = ages[np.ceil(len(ages) * np.array([0.25, 0.75])).astype(int) - 1]
    theirs = [np.average(refit.predict(DATA.assign(a=age)), weights=counts) for age in quartiles]
    assert_allclose(unrounded_risks(result, "a"), theirs, rtol=1e-6)
    sentence = read(result, "results", focus="a").paragraphs("Results")[0]
    assert_allclose(risks_in(sentence), theirs, atol=0.005)


def test_after_imputation_risks_and_contrasts_are_the_means_of_the_refits():
    rng = np.random.default_rng(3)
    frames = [DATA.assign(c=DATA.c.mask(DATA.index % 5 == 0, rng.normal(size=400))) for _ in "123"]
    result = fdr_logit("high ~ a + c + sex", frames).fit("enter")
    refits = [smf.logit("high ~ a + c + sex", frame).fit(disp=0) for frame in frames]
    theirs = [
        np.mean([fit.predict(frame.assign(sex=code)) for fit, frame in zip(refits, frames)])
        for code in (1, 3)
    ]
    assert_allclose(unrounded_risks(result, "sex"), theirs, rtol=1e-6)
    ratio, *_ = effect_in(read(result, "results").rows()["sex, 3 versus 1"])
    assert ratio == pytest.approx(np.exp(2 * np.mean([fit.params["sex"] for fit in refits])))


@pytest.mark.parametrize(
    ("truth", "course"),
    [
        (lambda a: -((a - 52) ** 2), "rose until Age reached about (.*?) years, and then fell"),
        (lambda a: (a - 46) ** 2, "fell until Age reached about (.*?) years, and then rose"),
        (lambda a: (a - 10) ** 2, "rose along a curve as Age increased"),
    ],
)
def test_a_curve_is_said_to_turn_where_the_truth_does(truth, course):
    data = DATA.assign(y=truth(DATA.a) / 30 + np.random.default_rng(4).normal(size=400))
    result = fdr_ols("y ~ a + a**2", data).fit("enter")
    b = smf.ols("y ~ a + I(a**2)", data).fit().params
    for each in (result, reloaded(result)):
        turns = re.search(course, read(each, "results").results).groups()
        assert_allclose(
            np.array(turns, float), [-b.iloc[1] / b.iloc[2] / 2] * len(turns), atol=0.15
        )


def test_a_turn_that_could_be_chance_is_not_claimed():
    data = DATA.assign(y=np.random.default_rng(5).normal(size=400) - (DATA.a - 60) ** 2 / 400)
    refit = smf.ols("y ~ a + I(a**2)", data).fit()
    turn, end = -refit.params.iloc[1] / refit.params.iloc[2] / 2, np.sort(DATA.a)[389]
    assert turn < end and refit.t_test([0, end - turn, end**2 - turn**2]).pvalue > 0.05
    text = read(fdr_ols("y ~ a + a**2", data).fit("enter"), "results").results
    assert "the fitted outcome rose" in text and "fell" not in text


def test_wider_intervals_are_those_of_selective_inference():
    result = KINDS["logistic"]("a + b + c + h + sex + w").fit()
    theirs = result.selective_inference(method="fcr").loc["a", ["coef", "lower", "upper"]]
    (cell,) = read(result, "selection").rows("intervals")["Age, per 10 years"].values()
    assert_allclose(exact(cell), np.exp(10 * theirs.to_numpy(float)))


def test_a_reader_can_predict_survival_from_the_appendix():
    data = DATA.assign(year=1990 + DATA.a / 4, sex=1 + (DATA.sex > 1))
    data.attrs["value_labels"] = {"sex": {1: "Male", 2: "Female"}}
    result = fdr_phreg("Surv(time, dead) ~ year + sex + g + curve(b)", data).fit("enter")
    report = read(result, "coefficients")
    table = next(title for title in report.tables if title.startswith("Coefficients"))

    def as_printed(cell):
        return float(re.search(r"−?[\d.]*\d", cell.replace(",", ""))[0].replace("−", "-"))

    b = {label: as_printed(row["B"]) for label, row in report.rows(table).items()}
    knots = {
        as_printed(label): as_printed(row["Contribution"])
        for label, row in report.rows("Values of the splines").items()
        if row["Contribution"]
    }
    cases = data.iloc[:20]
    predictor = b["year"] * cases.year + b["sex (1 = Male, 2 = Female)"] * cases.sex
    predictor += cases.g.map({"p": 0, "q": b["Region: q (vs p)"], "r": b["Region: r (vs p)"]})
    predictor += np.interp(cases.b, list(knots), list(knots.values()))
    centre = as_printed(report.tables["baseline"].footer.partition("linear predictor is ")[2])
    for time, cell in report.rows("baseline")["Survival"].items():
        by_hand = as_printed(cell) ** np.exp(predictor - centre)
        theirs = result.predict_survival(cases, [float(time)]).to_numpy().ravel()
        assert_allclose(by_hand, theirs, atol=0.01)
