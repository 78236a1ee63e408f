"""Every route to a test, an interval or a marginal effect gives the same figure, or refuses.

Each setting names the routes that it refuses, so a route cannot pass by refusing everything.
"""

import pickle
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_params
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.diagnostic import linear_rainbow

from fdrmodels import (
    FDRModelsError,
    FDRModelsWarning,
    fdr_glm,
    fdr_logit,
    fdr_mnlogit,
    fdr_ols,
    fdr_ordinal,
    fdr_phreg,
    load,
)
from fdrmodels.cli import main
from fdrmodels.fitting.post_estimation import coefficients
from fdrmodels.reporting.reports.facts.account import Account
from fdrmodels.reporting.reports.tables import steps

N, RNG = 300, np.random.default_rng(0)
SITE = RNG.integers(0, 25, N)
DATA = pd.DataFrame({"x": RNG.normal(size=N), "site": SITE, "f": RNG.integers(1, 4, N)})
DATA["g"] = np.array(list("abcd"))[np.where(RNG.random(N) < 0.5, SITE, RNG.integers(0, 4, N)) % 4]
DATA["zone"] = SITE % 5
DATA["w"] = RNG.lognormal(0, 0.5, N)
LATENT = 0.3 * DATA.x + 0.4 * (DATA.g == "b") + RNG.normal(size=25)[SITE] / 2 + RNG.normal(size=N)
DATA = DATA.assign(y=LATENT, yes=1 * (LATENT > 0), t=np.exp(-LATENT))
DATA = DATA.assign(grade=np.digitize(LATENT, [-0.5, 0.5]), k=RNG.poisson(np.exp(LATENT / 4)))
IMPUTED = [DATA.copy() for _ in range(4)]
for completed in IMPUTED:
    completed.loc[:39, "x"] = RNG.normal(size=40)
    completed.loc[30:49, "g"] = RNG.choice(list("abcd"), 20)

MODELS = {
    "linear": (fdr_ols, "y", {}),
    "logistic": (fdr_logit, "yes", {}),
    "poisson": (fdr_glm, "k", {"family": "poisson"}),
    "cox": (fdr_phreg, "t", {}),
    "ordinal": (fdr_ordinal, "grade", {}),
}
SETTINGS = {
    "plain": {},
    "robust": {},
    "clusters": {"groups": "site"},
    "weights": {"weights": "f"},
    "frequencies": {"freq_weights": "f"},
    "survey": {"sampling_weights": "w"},
    "clustered survey": {"sampling_weights": "w", "groups": "site"},
    "stratified survey": {"sampling_weights": "w", "sampling_strata": "zone", "groups": "site"},
    "pooled": {},
    "pooled clusters": {"groups": "site"},
    "firth": {"firth": True},
    "firth frequencies": {"firth": True, "freq_weights": "f"},
    "pooled firth": {"firth": True},
}
CELLS = [(m, s) for m in MODELS for s in SETTINGS if "firth" not in s or m == "logistic"]
EVERY_CELL = pytest.mark.parametrize(("model", "setting"), CELLS)
CLASSICAL = ("plain", "weights", "frequencies")

# Warnings on the data are beside the point here. Those on a test stay errors.
pytestmark = pytest.mark.filterwarnings("ignore:The (weights are whole|response varies)")


@cache
def fitted(model, setting, terms="x + g"):
    make, response, own = MODELS[model]
    data = IMPUTED if "pooled" in setting else DATA
    made = make(f"{response} ~ 1", data, keep=terms, **own, **SETTINGS[setting])
    return made.fit(test="robust") if setting == "robust" else made.fit()


def has_refit(model, setting):
    weighted_cox = model == "cox" and (setting == "weights" or "survey" in setting)
    return not ("pooled" in setting or model == "ordinal" or weighted_cox)


def saved(result, folder):
    result.save(folder / "model.json")
    return load(folder / "model.json")


def check(routes, refused, expected):
    """Each route gives the expected figure, but for those that must be refused."""
    for name, route in routes.items():
        if name in refused:
            with pytest.raises(FDRModelsError):
                route()
        else:
            assert_allclose(np.ravel(route()), np.ravel(expected), rtol=1e-8, err_msg=name)


def refusals(routes, model, setting):
    """The routes that a cell lacks: statsmodels' fit, an ANOVA, or sums of squares."""
    words = [] if has_refit(model, setting) else ["refit"]
    words += ["anova", "compare_f"] if model != "linear" or "pooled" in setting else []
    words += [] if setting in CLASSICAL else ["sums"]
    return [name for name in routes if any(word in name for word in words)]


def linear_routes(result, model, setting, term, others):
    """The routes to one term's test that statsmodels has for linear models."""
    smaller, last = fitted(model, setting, others), fitted(model, setting, f"{others} + {term}")
    routes = {
        "anova II": lambda: anova_lm(result, typ=2).loc[term, "PR(>F)"],
        "anova III": lambda: anova_lm(result, typ=3).loc[term, "PR(>F)"],
        "anova I, by sums": lambda: anova_lm(last).loc[term, "PR(>F)"],
        "anova of two, by sums": lambda: anova_lm(smaller, result).iloc[1, -1],
    }
    if model == "linear":
        routes |= {
            "refit anova II": lambda: anova_lm(result.refit, typ=2).loc[term, "PR(>F)"],
            "refit anova I, by sums": lambda: anova_lm(last.refit).loc[term, "PR(>F)"],
            "refit anova of two, by sums": lambda: anova_lm(smaller.refit, result.refit).iloc[
                1, -1
            ],
            "compare_f_test": lambda: result.compare_f_test(smaller.refit)[1],
        }
    return routes


@EVERY_CELL
def test_a_coefficients_test(model, setting, tmp_path):
    result = fitted(model, setting)
    loaded, place = saved(result, tmp_path), list(result.params.index).index("x")
    routes = {
        "coefficients": lambda: result.coefficients().pvalue["x"],
        "t_test": lambda: result.t_test("x").pvalue,
        "t_test of a multiple": lambda: result.t_test("-3 * x = 0").pvalue,
        "f_test": lambda: result.f_test("x = 0").pvalue,
        "f_test, said twice": lambda: result.f_test("x = 0, 2 * x = 0").pvalue,
        "wald_test": lambda: result.wald_test("x = 0").pvalue,
        "wald_test_terms": lambda: result.wald_test_terms().table.pvalue["x"],
        "loaded pvalues": lambda: loaded.pvalues["x"],
        "loaded t_test": lambda: loaded.t_test("x").pvalue,
        "loaded f_test": lambda: loaded.f_test("x").pvalue,
        "refit pvalues": lambda: np.asarray(result.refit.pvalues)[place],
        "refit t_test": lambda: result.refit.t_test("x").pvalue,
        "refit f_test": lambda: result.refit.f_test("x").pvalue,
        "refit table": lambda: summary_params(result.refit).iloc[place, 3],
        "summary_col's table, by refit": lambda: summary_params(result).iloc[place, 3],
        **linear_routes(result, model, setting, "x", "g"),
    }
    check(routes, refusals(routes, model, setting), result.pvalues["x"])


@EVERY_CELL
def test_a_factors_test(model, setting, tmp_path):
    result = fitted(model, setting)
    loaded, levels = saved(result, tmp_path), ["g[T.b]", "g[T.c]", "g[T.d]"]
    other_words = "g[T.b] = g[T.c], g[T.c] = g[T.d], g[T.d] = 0"
    recoded = fitted(model, setting, "C(g, Treatment('c')) + x")
    routes = {
        "f_test in other words": lambda: result.f_test(other_words).pvalue,
        "wald_test": lambda: result.wald_test(levels).pvalue,
        "wald_test_terms": lambda: result.wald_test_terms(scalar=True).table.pvalue["g"],
        "report": lambda: coefficients.joint_tests(result._record)["g"].pvalue,
        "loaded f_test": lambda: loaded.f_test(levels).pvalue,
        "loaded report": lambda: coefficients.joint_tests(loaded._record)["g"].pvalue,
        "refit f_test": lambda: result.refit.f_test(levels).pvalue,
        "refit wald_test_terms": lambda: result.refit.wald_test_terms().table.pvalue["g"],
        **linear_routes(result, model, setting, "g", "x"),
    }
    if "pooled" not in setting:  # whose df come from those of the single coefficients
        routes["another reference"] = lambda: recoded.wald_test_terms().table.pvalue.iloc[-2]
    check(routes, refusals(routes, model, setting), result.f_test(levels).pvalue)


@EVERY_CELL
def test_an_interval(model, setting, tmp_path):
    result = fitted(model, setting)
    loaded, place = saved(result, tmp_path), list(result.params.index).index("g[T.b]")
    limits = ["Conf. Int. Low", "Conf. Int. Upp."]
    routes = {
        "coefficients": lambda: result.coefficients().loc["g[T.b]", ["lower", "upper"]] * 1.0,
        "t_test": lambda: result.t_test("g[T.b]").conf_int(),
        "t_test of a multiple": lambda: result.t_test("-2 * g[T.b]").conf_int()[0, ::-1] / -2,
        "t_test_pairwise": lambda: result.t_test_pairwise("g").result_frame.loc["b-a", limits],
        "loaded": lambda: loaded.conf_int().loc["g[T.b]"],
        "refit": lambda: np.asarray(result.refit.conf_int())[place],
        "refit t_test": lambda: result.refit.t_test("g[T.b]").conf_int(),
        "refit pairs": lambda: result.refit.t_test_pairwise("g").result_frame.loc["b-a", limits],
    }
    routes = {name: lambda r=route: np.array(r(), dtype=float) for name, route in routes.items()}
    check(routes, refusals(routes, model, setting), result.conf_int().loc["g[T.b]"])
    of_x = Account(result._record, ["x"], as_ratios=False).of_focus.own  # as a report has it
    slope = of_x.effects[0].estimate
    assert of_x.pvalue == pytest.approx(result.pvalues["x"], rel=1e-8)
    assert_allclose([slope.lower, slope.upper], result.conf_int().loc["x"], rtol=1e-8)


@pytest.mark.parametrize("setting", ["clusters", "clustered survey", "firth", "pooled"])
def test_the_plot_draws_the_same_interval(setting):
    result, ax = fitted("logistic", setting), Figure().subplots()
    result.plot("coefficients", ax, scale="raw")
    drawn = [x for lines in ax.collections for ends in lines.get_segments() for x in ends[:, 0]]
    drawn += [x for line in ax.lines for x in np.asarray(line.get_xdata(), dtype=float)]
    for limit in result.conf_int().loc["g[T.b]"]:
        assert np.isclose(drawn, limit, rtol=1e-8, atol=0).any()


@pytest.mark.parametrize(("model", "setting"), [c for c in CELLS if c[1] not in CLASSICAL])
@pytest.mark.parametrize("term", ["x", "g"])
def test_the_overall_test_of_one_term_is_that_terms(model, setting, term):
    result = fitted(model, setting, term)
    routes = {"summary": lambda: coefficients.overall(result._record).pvalue}
    if "pooled" not in setting:
        routes["table of steps"] = lambda: next(steps.changes(result._record)).test.pvalue
        routes |= {"f_pvalue": lambda: result.f_pvalue} if model == "linear" else {}
    routes |= {"llr_pvalue": lambda: result.llr_pvalue} if setting.startswith("firth") else {}
    check(routes, [], result.wald_test_terms().table.pvalue[term])


@pytest.mark.parametrize("model", MODELS)
def test_with_clusters_a_factor_has_the_searchs_t_squared_on_no_more_df(model):
    make, response, own = MODELS[model]
    result = make(f"{response} ~ g", DATA, keep="x", groups="site", **own).fit().at(1)
    own, step = result.wald_test_terms().table.loc["g"], result.path.loc[1]

    def t_squared(f, df_den):
        return 3 * f * (df_den + 2) / df_den

    search_f = stats.f.isf(step.robust_pvalue, 3, step.robust_df)
    expected = t_squared(search_f, step.robust_df)
    assert t_squared(own.statistic, own.df_denom) == pytest.approx(expected, rel=1e-5)
    assert own.df_denom <= step.robust_df + 1e-6


def test_a_factor_of_the_clusters_has_satterthwaites_df():
    """24 equal clusters each carry 5 / 24 of the factor's 5 directions."""
    site = np.repeat(np.arange(24), 15)
    data = pd.DataFrame({"site": site, "region": np.array(list("abcdef"))[site % 6]})
    data["y"] = np.random.default_rng(0).normal(size=360)
    test = fdr_ols("y ~ region", data, groups="site").fit("enter").f_test(np.eye(6)[1:])
    assert test.df_denom == pytest.approx(5 * 6 / 2 / (24 * (5 / 24) ** 2) - 5 + 1)


def test_a_report_prints_one_test_of_a_surveys_only_factor(tmp_path):
    result = fitted("logistic", "clustered survey", "g")
    result.report(tmp_path / "r.md", sections=["results", "coefficients"])
    text = (tmp_path / "r.md").read_text(encoding="utf-8")
    first, second = re.findall(r"Wald \*F\*\(.*?\) = [\d.]+", text)
    assert first == second and first.endswith(f"{result.wald_test_terms().statistic[1]:.2f}")


@pytest.mark.parametrize(
    ("model", "setting"), [c for c in CELLS if c[0] in ("logistic", "poisson")]
)
def test_a_marginal_effect(model, setting):
    result = fitted(model, setting)
    cases = DATA[next((v for k, v in SETTINGS[setting].items() if "weights" in k), "site")]
    cases = cases if cases.name != "site" else None

    def mean_prediction(**values):
        return np.average(result.predict(DATA.assign(**values)), weights=cases)

    slope = (mean_prediction(x=DATA.x + 1e-4) - mean_prediction(x=DATA.x - 1e-4)) / 2e-4
    routes = {
        "get_margeff, by refit": lambda: result.get_margeff(dummy=True).margeff[:2],
        "refit": lambda: result.refit.get_margeff(dummy=True).summary_frame()["dy/dx"][:2],
    }
    expected = [slope, mean_prediction(g="b") - mean_prediction(g="a")]
    check(routes, refusals(routes, model, setting), expected)


@pytest.mark.parametrize("setting", ["plain", "clusters", "pooled"])
def test_a_multinomial_terms_test(setting):
    data = IMPUTED if setting == "pooled" else DATA
    result = fdr_mnlogit("grade ~ x + g", data, **SETTINGS[setting]).fit("enter")
    routes = {
        "wald_test_terms": lambda: result.wald_test_terms().table.pvalue["x"],
        "report": lambda: coefficients.joint_tests(result._record)["x"].pvalue,
        "summary_col's table": lambda: summary_params(result),
        "t_test_pairwise": lambda: result.t_test_pairwise("g"),
    }
    expected = result.f_test(np.eye(10)[2:4]).pvalue
    check(routes, ["summary_col's table", "t_test_pairwise"], expected)


def test_a_null_factor_of_the_clusters_is_seldom_rejected():
    rng, site, pvalues = np.random.default_rng(0), np.repeat(np.arange(24), 15), []
    for _ in range(100):
        y = rng.normal(size=24)[site] + rng.normal(size=360)
        data = pd.DataFrame({"site": site, "region": np.array(list("abcdef"))[site % 6], "y": y})
        result = fdr_ols("y ~ region", data, groups="site").fit("enter")
        pvalues.append(anova_lm(result, typ=2).iloc[0, -1])
    assert np.sum(np.array(pvalues) < 0.05) <= stats.binom.isf(0.001, 100, 0.05)
    assert np.median(pvalues) < 0.8  # nor is it a test that never rejects


@pytest.mark.parametrize(
    ("model", "setting", "ask"),
    [
        ("linear", "clusters", lambda r: r.compare_lr_test(fitted("linear", "clusters", "x"))),
        ("linear", "clusters", lambda r: r.compare_lm_test(fitted("linear", "clusters", "x"))),
        ("linear", "clusters", lambda r: r.conf_int_el(1)),
        ("linear", "clusters", lambda r: r.refit.get_prediction()),
        ("linear", "clusters", linear_rainbow),
        ("linear", "survey", linear_rainbow),
        ("logistic", "clusters", lambda r: r.refit.get_prediction()),
        ("logistic", "firth", lambda r: r.score_test(DATA[["w"]])),
        ("logistic", "survey", lambda r: r.refit.model.data.frame),
    ],
)
def test_what_would_ignore_the_fits_options_is_refused_with_a_remedy(model, setting, ask):
    with pytest.raises(FDRModelsError, match=r"(would ignore|would not allow for) .*\. (Use|Add)"):
        ask(fitted(model, setting))


@pytest.mark.parametrize("setting", ["clusters", "survey", "robust"])
def test_the_likelihood_ratio_is_withheld_with_a_warning(setting):
    with pytest.warns(FDRModelsWarning, match="llr_pvalue is NaN.*wald_test"):
        assert np.isnan(fitted("logistic", setting).llr_pvalue)


def test_another_covariance_or_distribution_can_be_asked_for_by_name():
    result, plain = fitted("linear", "clusters"), sm.OLS.from_formula("y ~ x + g", DATA).fit()
    found, expected = (anova_lm(r, typ=2, robust="hc3").loc["g", "F"] for r in (result, plain))
    assert found == pytest.approx(expected)
    z = result.t_test("x", use_t=False)
    assert z.pvalue == pytest.approx(2 * stats.norm.sf(abs(result.tvalues["x"])))


def test_contradictory_hypotheses_are_refused():
    with pytest.raises(FDRModelsError, match="contradict"):
        fitted("linear", "plain").f_test("x = 0, x = 1")


def test_other_packages_can_rebuild_the_matrix_in_our_order():
    """What marginaleffects reads: patsy alone would put the factor's columns first."""
    model = fitted("logistic", "plain").refit.model
    assert_allclose(model.data.design_info(model.data.frame)[1], model.exog)
    assert model.data.frame.yes.tolist() == DATA.yes.tolist()


def test_pairs_under_formulaic(monkeypatch):
    pytest.importorskip("formulaic")
    pytest.importorskip("statsmodels", minversion="0.15")
    expected = sm.OLS.from_formula("y ~ x + g", DATA).fit().t_test_pairwise("g").result_frame
    monkeypatch.setattr("statsmodels.formula.options.formula_engine", "formulaic")
    pd.testing.assert_frame_equal(
        fitted("linear", "plain").t_test_pairwise("g").result_frame, expected
    )


def test_a_refit_without_its_data_keeps_its_tests_and_no_row():
    pytest.importorskip("statsmodels", minversion="0.14.1")  # where a GLM's remove_data ends
    result = fdr_logit("yes ~ x + g", DATA, firth=True).fit("enter")
    result.refit.remove_data()
    stored = pickle.dumps(result.refit)
    assert DATA.x.to_numpy()[7].tobytes() not in stored
    assert_allclose(
        pickle.loads(stored).wald_test_terms().pvalues, result.wald_test_terms().pvalues
    )


@pytest.mark.parametrize(
    ("setting", "flags"),
    [
        ("clustered survey", "--groups site --sampling-weights w"),
        ("firth frequencies", "--firth --freq-weights f"),
    ],
)
def test_the_command_line(setting, flags, tmp_path, capsys):
    DATA.to_csv(tmp_path / "d.csv", index=False)
    options = f"--family logistic --method enter {flags} --save".split()
    assert main(["fit", str(tmp_path / "d.csv"), "yes ~ x + g", *options, str(tmp_path / "m")]) == 0
    result, loaded = fitted("logistic", setting), load(tmp_path / "m")
    assert_allclose(loaded.wald_test_terms().pvalues, result.wald_test_terms().pvalues, 1e-8)
    assert f"= {coefficients.overall(result._record).statistic:.4g}" in capsys.readouterr().out
