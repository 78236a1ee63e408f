"""NOMREG, against a published SPSS output and refits by statsmodels."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from fdrmodels import FDRModelsError, spss
from tests.helpers import r_data
from tests.spss.helpers import close, people


def tables(syntax, data):
    (result,) = spss.run(syntax, data)
    return result.spss_tables()


def deviance(data, terms):
    return -2 * smf.mnlogit("k ~ " + " + ".join(["1", *terms]), data).fit(disp=0).llf


@pytest.fixture
def data():
    rows = people()
    return rows.assign(k=np.digitize(rows.y, rows.y.quantile([0.3, 0.7])))


def test_the_published_example():
    """UCLA Statistical Consulting, "Multinomial Logistic Regression", run in SPSS 20."""
    data = r_data("openintro::hsb2")
    data = data.assign(prog=data.prog.map({"general": 1, "academic": 2, "vocational": 3}))
    found = tables("nomreg prog (base = 2) by ses with write /print = lrt mfi parameter.", data)
    final = found["Model Fitting Information"].loc["Final"]
    assert (round(final["Chi-Square"], 2), final["df"]) == (48.23, 6)
    slopes = found["Parameter Estimates"].xs("write", level="Variable")["B"]
    assert [round(slopes.iloc[0], 3), round(slopes.iloc[1], 4)] == [-0.058, -0.1136]


def test_tests_shares_and_classification(data):
    found = tables("NOMREG k BY g WITH a b /PRINT=LRT SUMMARY CLASSTABLE KERNEL MFI.", data)
    fit = smf.mnlogit("k ~ a + b + C(g)", data).fit(disp=0)
    ratio = found["Likelihood Ratio Tests"].loc["g"]
    assert (ratio["Chi-Square"], ratio["df"]) == (
        pytest.approx(deviance(data, "ab") + 2 * fit.llf),
        4,
    )
    assert found["Pseudo R-Square"].loc["McFadden", "Value"] == pytest.approx(fit.prsquared)
    final = found["Model Fitting Information"].loc["Final", "-2 Log Likelihood"]
    assert final == pytest.approx(-2 * fit.llf)
    np.testing.assert_array_equal(found["Classification"].iloc[:3, :3], fit.pred_table())


def test_a_saturated_model_has_the_multinomial_constant(data):
    found = tables("NOMREG k BY g.", data)["Model Fitting Information"]
    cells = data.groupby(["g", "k"]).size().unstack().to_numpy()
    each = [stats.multinomial.logpmf(row, row.sum(), row / row.sum()) for row in cells]
    assert found.loc["Final", "-2 Log Likelihood"] == pytest.approx(-2 * sum(each))


@pytest.mark.parametrize("method", ["FORWARD", "FSTEP", "BACKWARD", "BSTEP"])
def test_each_step_is_the_best_by_likelihood_ratio(method, data):
    steps = tables(f"NOMREG k WITH a b c d e /MODEL=a | {method}=b c d e.", data)["Step Summary"]
    forward = method[0] == "F"
    inside = {"a"} if forward else set("abcde")

    def ratios():
        movable = set("bcde") - inside if forward else inside - {"a"}
        return {t: abs(deviance(data, inside ^ {t}) - deviance(data, inside)) for t in movable}

    assert len(steps) > 1
    for (_, action, term), chi2 in steps["Chi-Square"].iloc[1:].items():
        own = ratios()
        assert action == ("Entered" if forward else "Removed")
        assert term == (max if forward else min)(own, key=own.get)
        assert chi2 == pytest.approx(own[term], rel=1e-6)
        inside ^= {term}
    left = stats.chi2.sf(list(ratios().values()), 2)
    assert (left > 0.05).all() if forward else (left < 0.1).all()


@pytest.mark.parametrize(
    ("own", "levels"),
    [("", ["0", "1"]), ("(BASE=FIRST)", ["1", "2"]), ("(BASE=LAST ORDER=DESCENDING)", ["2", "1"])],
)
def test_base_and_order(own, levels, data):
    table = tables(f"NOMREG k {own} WITH a.", data)["Parameter Estimates"]
    assert list(table.index.unique(0)) == levels


@pytest.mark.parametrize("rest", ["/MODEL=a(g)", "/INTERCEPT=EXCLUDE", "/CRITERIA=DELTA(0.5)"])
def test_what_is_not_supported_is_refused(rest, data):
    with pytest.raises(FDRModelsError, match="not supported"):
        tables(f"NOMREG k BY g WITH a {rest}.", data)


def test_rows_are_named_by_their_codes(data):
    data = data.assign(male=data.ill * 5)
    found = tables("NOMREG k (BASE=FIRST) BY male WITH a /MODEL=male a male*a a*a a*a*a.", data)
    fit = smf.mnlogit("k ~ I(1 - ill) * a + I(a**2) + I(a**3)", data).fit(disp=0)
    table = found["Parameter Estimates"].loc["1"]
    names = ["Intercept", "[male=0]", "a", "[male=0] * a", "a * a", "a * a * a"]
    assert list(table.index) == names
    close(table[["B", "Std. Error"]].T, [fit.params[0], fit.bse[0]], 1e-6)


def test_a_square_enters_only_after_its_variable(data):
    data = data.assign(a=data.a - 2, k=np.digitize((data.a - 2) ** 2 + data.e, [2, 3.5]))
    syntax = "NOMREG k WITH a /MODEL=| FORWARD=a a*a /STEPWISE=PIN(.999) POUT(1) RULE({})."
    for rule, first in [("SINGLE", "a"), ("NONE", "a**2")]:
        assert tables(syntax.format(rule), data)["Step Summary"].index[1][2] == first


def test_the_case_summary_counts_weighted_cases(data):
    data = data.assign(a=data.a.mask(data.b > 3))
    table = tables("WEIGHT BY w.\nNOMREG k BY g WITH a.", data)["Case Processing Summary"]
    valid = data.dropna()
    for name in "kg":
        sizes = valid.groupby(name).w.sum()
        close(table.loc[name].T, [sizes, 100 * sizes / sizes.sum()])
    totals = [valid.w.sum(), data.w.sum() - valid.w.sum(), data.w.sum(), len(valid)]
    close(table.loc["Cases", "N"], totals)


def test_goodness_of_fit_of_no_terms_is_the_test_of_independence(data):
    syntax = "WEIGHT BY w.\nNOMREG k BY g /MODEL=| FORWARD=g /STEPWISE=PIN(0) /PRINT=FIT."
    table, cells = tables(syntax, data)["Goodness-of-Fit"], data.groupby(["g", "k"]).w.sum()
    for row, power in [("Pearson", 1), ("Deviance", 0)]:
        chi2, p, df, _ = stats.chi2_contingency(cells.unstack(), lambda_=power)
        close(table.loc[row], [chi2, df, p], 1e-6)


def test_the_deviance_is_the_ratio_against_the_saturated_model(data):
    table = tables("NOMREG k BY g WITH w /PRINT=FIT.", data)["Goodness-of-Fit"]
    ratio = deviance(data, ["C(g)", "w"]) - deviance(data, ["C(g) * C(w)"])
    close(table.loc["Deviance"].iloc[:2], [ratio, 9 * 2 - 8], 1e-6)


def test_the_intercept_has_a_test_unless_a_factor_spans_it(data):
    row = tables("NOMREG k WITH a b.", data)["Likelihood Ratio Tests"].loc["Intercept"]
    close(row[["Chi-Square", "df"]], [deviance(data, ["0", *"ab"]) - deviance(data, "ab"), 2])
    row = tables("NOMREG k BY g WITH a.", data)["Likelihood Ratio Tests"].loc["Intercept"]
    assert list(row[["Chi-Square", "df"]]) == [0, 0] and np.isnan(row["Sig."])


def test_saved_probabilities_and_categories(data):
    data = data.assign(k=(10 * data.k + 1).mask(data.index < 3), a=data.a.mask(data.index == 5))
    syntax = "VALUE LABELS k 1 'low' 11 'mid' 21 'high'.\nNOMREG k WITH a b"
    syntax += (
        " /SAVE ESTPROB PREDCAT PCPROB ACPROB.\nNOMREG k WITH a b /SAVE ESTPROB(:2) PCPROB(top)."
    )
    first, second = (r.spss_tables()["Saved Variables"] for r in spss.run(syntax, data))
    assert list(first) == ["EST1_1", "EST2_1", "EST3_1", "PRE_1", "PCP_1", "ACP_1"]
    assert list(second) == ["EST1_2", "EST2_2", "top"]
    assert first.loc[5].isna().all() and first.ACP_1[:3].isna().all()
    first, data = first.drop(5), data.drop(5)
    chances = smf.mnlogit("k ~ a + b", data).fit(disp=0).predict(data).to_numpy()
    close(first.iloc[:, :3], chances, 1e-6)
    close(first[["PRE_1", "PCP_1"]].T, [10 * chances.argmax(axis=1) + 1, chances.max(axis=1)], 1e-6)
    close(first.ACP_1[3:], chances[np.arange(3, 149), data.k[3:].to_numpy(int) // 10], 1e-6)


def test_a_command_with_no_response_says_so(data):
    with pytest.raises(FDRModelsError, match="dependent variable is missing"):
        tables("NOMREG /PRINT=FIT.", data)


def test_fullfactorial_replaces_an_earlier_stepwise_model(data):
    (result,) = spss.run("NOMREG k WITH a b /MODEL=| FORWARD=a b /FULLFACTORIAL.", data)
    close(-2 * result.llf, deviance(data, "ab"))
