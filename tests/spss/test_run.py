"""spss.run: blocks, subcommands and the results that they give."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.genmod.families import Binomial

from fdrmodels import FDRModelsError, FDRModelsWarning, fdr_ols, fdr_phreg, load, spss
from fdrmodels.reporting import spss_tables

from .helpers import assert_same_tables, close, people

LINEAR = "REGRESSION /DEPENDENT y "
CHAIN = LINEAR + "/ENTER e /STEPWISE a d /ENTER g /BACKWARD b c v /REMOVE e."


def one(syntax, data=None, **options):
    (result,) = spss.run(syntax, people() if data is None else data, **options)
    return result


def printed(result):
    return spss_tables.text(result._record)


def said(result):
    return " ".join(str(result.summary()).split())


def gappy():
    data = people()
    return data.mask((np.random.default_rng(1).random(data.shape) < 0.1) & (data.columns != "w"))


@pytest.mark.parametrize("method", ["msfdr", "bh", "by", "forwardstop"])
def test_a_rule_in_place_of_stepwise_is_the_formula_with_keep(method):
    found = one(LINEAR + "/ENTER e /ENTER g /BACKWARD a TO d.", method=method, q=0.1)
    expected = fdr_ols("y ~ a + b + c + d", people(), keep="e + g").fit(method, 0.1)
    pd.testing.assert_frame_equal(found.path, expected.path)
    pd.testing.assert_series_equal(found.params, expected.params)
    assert list(found.candidates) == [*"abcd"]
    if method == "msfdr":
        pd.testing.assert_frame_equal(found.selective_inference(), expected.selective_inference())
        for name in ("stability", "calibrate"):
            tables = (getattr(each, name)(10, random_state=0) for each in (found, expected))
            pd.testing.assert_frame_equal(*tables)


def test_each_block_starts_from_the_last_model():
    result = one(CHAIN)
    moves = result.spss_tables()["Variables Entered/Removed"]
    assert [set(cell.split(", ")) for cell in moves["Variables Entered"][:4]] == [
        {"e"}, {"a"}, {"g"}, {"b", "c", "v"},
    ]  # fmt: skip
    assert list(moves["Variables Removed"][4:]) == ["v", "e"]
    assert result.selected == ["a", "b", "c"]
    assert list(result.path["block"]) == [1, 2, 3, 4, 4, 4, 4, 5]
    close(result.params, smf.ols("y ~ a + g + b + c", people()).fit().params)
    assert set(result.spss_tables()["Excluded Variables"].loc[1].index) == {*"adgbcv"}


def test_each_selecting_block_has_its_own_m():
    result, data = one(CHAIN, method="msfdr"), people()
    first = fdr_ols("y ~ a + d", data, keep="e").fit()
    second = fdr_ols("y ~ b + c + v", data, keep=["e", *first.selected, "g"]).fit()
    assert result.selected == first.selected + second.selected
    columns = ["statistic", "pvalue", "p_to_enter", "qvalue", "rss"]
    expected = pd.concat([each.path[each.path.selected] for each in (first, second)])
    close(result.path.dropna()[columns], expected[columns])
    assert "block by block (m = 2, 3)" in said(result)
    for name in ("stability", "calibrate", "selective_inference", "p_to_enter_schedule", "at"):
        with pytest.raises(FDRModelsError, match="series of METHOD blocks"):
            getattr(result, name)()


def test_a_block_can_remove_its_own_variables_only():
    assert one(LINEAR + "/ENTER a b c d e /STEPWISE d.").params.index.tolist()[1:] == [*"abce"]
    assert one(LINEAR + "/ENTER a b c d e /BACKWARD a b c d e.").selected == [*"abc"]
    kept = one(LINEAR + "/ENTER a d /BACKWARD a b c d e.", method="msfdr")
    assert "a and d stayed in" in said(kept) and list(kept.candidates) == [*"bce"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "syntax",
    [
        CHAIN,
        LINEAR + "/ENTER a b.",
        LINEAR + "/MISSING PAIRWISE /ENTER a /STEPWISE b c d.",
        "LOGISTIC ill /ENTER g a BY g /FSTEP a b /BSTEP(WALD) c d /CONTRAST(g)=HELMERT.",
        "COXREG t /STATUS=ill(1) /ENTER g /FSTEP(LR) a b a*b /CATEGORICAL g.",
    ],
)
def test_a_result_predicts_reports_and_saves(syntax, tmp_path):
    result, data = one(syntax), people()
    result.save(tmp_path / "model.json")
    for twin in (load(tmp_path / "model.json"), pickle.loads(pickle.dumps(result))):
        close(twin.predict(data), result.fittedvalues)
        assert said(twin) == said(result)
        pd.testing.assert_frame_equal(twin.path, result.path)
    assert_same_tables(twin.spss_tables(), result.spss_tables())
    result.report(tmp_path / "report.md")
    assert "in 150 cases" in (tmp_path / "report.md").read_text("utf-8")
    assert max(map(len, printed(result).splitlines())) <= 120
    if syntax.startswith("LOGISTIC"):
        close(smf.logit(result.formula, data).fit(disp=0).predict(), result.fittedvalues, 1e-6)
    elif syntax.startswith("COXREG"):
        close(result.refit.params, result.params, 1e-6)


def test_criteria():
    stepwise = LINEAR + "/STEPWISE a TO e /CRITERIA="
    assert one(stepwise + "MAXSTEPS(1).").selected == ["a"]
    assert len(one(stepwise + "PIN(1) POUT(1).").selected) == 5
    assert one(stepwise + "FIN(1000) FOUT(0).").selected == []
    assert one(stepwise + "TOLERANCE(.9999).").selected == ["a"]
    with pytest.warns(FDRModelsWarning, match="Line 1, REGRESSION: Entry is looser"):
        one(stepwise + "PIN(.2) POUT(.1).")


def test_origin_regwgt_and_select():
    data = people()
    result = one(LINEAR + "/ORIGIN /REGWGT=v /SELECT g NE 2 /ENTER a b /SAVE PRED COOK.")
    expected = smf.wls("y ~ a + b - 1", data[data.g != 2], weights=data.v[data.g != 2]).fit()
    close([*result.params, *result.bse], [*expected.params, *expected.bse])
    saved = result.spss_tables()["Saved Variables"].sort_index()
    close(saved.PRE_1, expected.predict(data))
    assert saved.COO_1.isna().equals(data.g == 2)


def test_listwise_covers_every_variable_named():
    data = gappy()
    result = one("REGRESSION /VARIABLES y a b e /DEPENDENT y /ENTER a /FORWARD b.", data)
    complete = data.dropna(subset=[*"yabe"])
    close(result.params, smf.ols("y ~ a + b", complete).fit().params)
    assert f"{len(data) - len(complete)} rows dropped" in said(result)


def test_mean_substitution():
    data = gappy()
    rest = "/DESCRIPTIVES /ENTER e /STEPWISE a TO d /SAVE RESID COOK."
    found = one(LINEAR + "/MISSING MEANSUB" + rest, data).spss_tables()
    assert_same_tables(found, one(LINEAR + rest, data.fillna(data.mean())).spss_tables())


def test_pairwise_is_regression_on_the_pairwise_correlations():
    data = gappy()[[*"yabcde"]]
    syntax = (
        "REGRESSION /VAR ALL /MISSING PAIRWISE /DESC ALL /DEP y /ENTER a /FORWARD b c /ENTER d."
    )
    result = one(syntax, data)
    tables, r, sd = result.spss_tables(), data.corr(), data.std()
    counts = data.notna().astype(int).T @ data.notna().astype(int)
    n, inside = counts.min().min(), list(result.params.index[1:])
    inverse = np.linalg.inv(r.loc[inside, inside])
    beta = inverse @ r.y[inside]
    df, b = n - len(inside) - 1, beta * sd.y / sd[inside]
    t = beta / np.sqrt(np.diag(inverse) * (1 - beta @ r.y[inside]) / df)
    final = tables["Coefficients"].loc[len(inside)]
    close(final["B"], [data.y.mean() - b @ data[inside].mean(), *b])
    close(final[["Beta", "t", "Sig."]].iloc[1:].T, [beta, t, 2 * stats.t.sf(abs(t), df)])
    close(result.path["statistic"].dropna(), tables["Model Summary"]["F Change"].iloc[1:-1])
    close(tables["Correlations"].loc["Pearson Correlation"].loc[r.index, r.index], r)
    close(tables["Correlations"].loc["N"].loc[r.index, r.index], counts)
    close(tables["Descriptive Statistics"].loc[r.index].T, [data.mean(), sd, sd**2, data.count()])
    pair = data[["y", "d"]].dropna()
    two_sided = stats.pearsonr(pair.y, pair.d)[1]
    close(tables["Correlations"].loc[("Sig. (1-tailed)", "y"), "d"], two_sided / 2)
    assert "Residuals Statistics" not in tables and result.nobs == n


@pytest.mark.parametrize("weight", ["", "/REGWGT=v"])
def test_saved_influence_against_deleting_each_case(weight):
    data = people(30)
    data["v"] = data.v if weight else 1.0
    keywords = "PRED SEPRED ADJPRED DRESID SRESID SDRESID COOK LEVER FITS MCIN ICIN"
    result = one(f"{LINEAR}{weight} /CRITERIA CIN(90) /ENTER a b /SAVE {keywords}.", data)
    saved = result.spss_tables()["Saved Variables"]
    fit = smf.wls("y ~ a + b", data, weights=data.v).fit()
    frame = fit.get_prediction(data, weights=data.v).summary_frame(0.1)
    close(saved[["PRE_1", "SEP_1", "LMCI_1", "UMCI_1", "LICI_1", "UICI_1"]], frame)
    for row, case in data.iterrows():
        rest = smf.wls("y ~ a + b", data.drop(row), weights=data.v.drop(row)).fit()
        shift, predicted = fit.params - rest.params, rest.predict(data.loc[[row]])[row]
        hat, ratio = case.v * frame.mean_se[row] ** 2 / fit.scale, (rest.scale / fit.scale) ** 0.5
        studentized = fit.wresid[row] / np.sqrt(fit.scale * (1 - hat))
        expected = {
            "ADJ_1": predicted,
            "DRE_1": case.y - predicted,
            "SRE_1": studentized,
            "SDR_1": studentized / ratio,
            "COO_1": shift @ np.linalg.solve(fit.cov_params(), shift) / 3,
            "LEV_1": hat - case.v / data.v.sum(),
            "DFF_1": fit.fittedvalues[row] - predicted,
            "SDF_1": (fit.fittedvalues[row] - predicted) / (frame.mean_se[row] * ratio),
            "COV_1": np.linalg.det(rest.cov_params()) / np.linalg.det(fit.cov_params()),
            "DFB0_1": shift["Intercept"],
            "SDB2_1": shift["b"] / (fit.bse["b"] * ratio),
        }
        close(saved.loc[row, list(expected)], list(expected.values()), 1e-7)


def test_saved_columns_reach_later_commands():
    data = people()
    syntax = LINEAR + "/ENTER a /SAVE ZRESID.\nSELECT IF ABS(ZRE_1) < 1.\n" + LINEAR + "/ENTER a."
    first, second = spss.run(syntax, data)
    assert second.nobs == (first.resid.abs() < first.scale**0.5).sum() < len(data)
    assert "ZRE_1" not in data


def test_logistic_and_cox_saved_columns():
    data = people().assign(ill=lambda d: 2 * d.ill + 3)
    syntax = "LOGISTIC ill WITH a b /CRITERIA CUT(.3) /SAVE PRED PGROUP RESID ZRESID DEV LEVER."
    tables = one(syntax, data).spss_tables()
    fit = smf.glm("ill ~ a + b", people(), family=Binomial()).fit(tol=1e-13)
    group, hat = np.where(fit.mu >= 0.3, 5, 3), fit.get_influence().hat_matrix_diag
    expected = [fit.mu, group, fit.resid_response, fit.resid_pearson, fit.resid_deviance, hat]
    close(tables["Saved Variables"].T, expected, 1e-6)
    close(tables["Classification Table"].loc[1].iloc[:2, :2], pd.crosstab(data.ill, group))
    cox = one("WEIGHT BY w.\nCOXREG t WITH a /STATUS=ill(5) /STRATA=g /SAVE XBETA.", data)
    twin = fdr_phreg("t ~ a", people(), "ill", strata="g", freq_weights="w", keep="a").fit()
    centred = data.a - np.average(data.a, weights=data.w)
    close(cox.spss_tables()["Saved Variables"].XBE_1, centred * twin.params["a"])


@pytest.mark.parametrize(
    "contrast, meaning",
    [
        ("INDICATOR", lambda a, b, c: [a - c, b - c]),
        ("INDICATOR(1)", lambda a, b, c: [b - a, c - a]),
        ("SIMPLE(2)", lambda a, b, c: [a - b, c - b]),
        ("DEVIATION", lambda a, b, c: [a - (a + b + c) / 3, b - (a + b + c) / 3]),
        ("DIFFERENCE", lambda a, b, c: [b - a, c - (a + b) / 2]),
        ("HELMERT", lambda a, b, c: [a - (b + c) / 2, b - c]),
        ("REPEATED", lambda a, b, c: [a - b, b - c]),
        ("POLYNOMIAL", lambda a, b, c: [(c - a) / 2**0.5, (a - 2 * b + c) / 6**0.5]),
    ],
)
def test_contrasts_compare_the_categories_log_odds(contrast, meaning):
    data = people()
    share = data.groupby("g").ill.mean()
    data["C"] = data.g.astype(str)  # text that looks like numbers, under a name that patsy uses
    result = one(f"LOGISTIC ill WITH C /CONTRAST(C)={contrast}.", data)
    close(result.params[["C(1)", "C(2)"]], meaning(*np.log(share / (1 - share))), 1e-7)


def test_each_string_is_a_category_as_in_spss():
    data = people()
    share = data.groupby("g").ill.mean()
    data["s"] = data.g.map({1: "N/A", 2: "e\u0301", 3: "\u00e9"})
    with pytest.warns(FDRModelsWarning, match="fitted apart"):
        result = one("LOGISTIC ill WITH s /CATEGORICAL s.", data)
    logits = np.log(share / (1 - share)).to_numpy()
    close(result.params[["s(1)", "s(2)"]], logits[:2] - logits[2], 1e-7)


def test_an_interaction_is_a_product_of_raw_columns():
    data = people()
    result = one("LOGISTIC ill WITH a BY g, a BY b /CATEGORICAL g.", data)
    fit = smf.logit("ill ~ I(a * (g == 1)) + I(a * (g == 2)) + I(a * b)", data).fit(disp=0)
    close(result.params, fit.params, 1e-6)


def test_split_file_names_each_group_and_outlives_a_bad_one():
    data = people()
    data.loc[data.g == 2, "y"] = 1.0
    data.attrs = {"value_labels": {"g": {1: "Low"}}}
    syntax = "SORT CASES BY g.\nSPLIT FILE BY g.\n" + LINEAR + "/ENTER a."
    with pytest.warns(FDRModelsWarning, match="for g = 2: this group has no result"):
        results = spss.run(syntax, data)
    for result, code, name in zip(results, (1, 3), ("g = Low", "g = 3"), strict=True):
        close(result.params, smf.ols("y ~ a", data[data.g == code]).fit().params)
        assert f"SPLIT FILE group: {name}" in said(result) and name in printed(result)


def test_notes_reach_the_user():
    result = one("FREQUENCIES a.\n" + LINEAR + "/STAT XTX /ENTER a.\nGRAPH /BAR a.", method="bh")
    for text in (said(result), " ".join(printed(result).split())):
        for note in ("Line 1: FREQ", "Line 3: GRAPH", "XTX is not produced", "changed nothing"):
            assert note in text
    with pytest.warns(FDRModelsWarning, match="no regression. Line 1: FREQUENCIES"):
        assert spss.run("FREQUENCIES a.", people()) == []


def test_printing_follows_statistics_and_uses_labels():
    labels = "VARIABLE LABELS a 'Age at the first of the three interviews, in whole years'.\n"
    plain, full = (one(labels + LINEAR + f"{s} /STEPWISE a TO e.") for s in ("", "/STAT ALL"))
    assert "Age at the first" in printed(plain)
    assert "a" in plain.spss_tables()["Coefficients"].loc[1].index
    for word in (
        "VIF",
        "Change Statistics",
        "Confidence",
        "Eigenvalue",
        "Akaike",
        "Covariances",
    ):
        assert word in printed(full) and word not in printed(plain)
    assert max(map(len, printed(full).splitlines())) <= 120
    close(full.spss_tables()["Coefficient Covariances"].loc[3], full.cov_params().iloc[1:, 1:])


@pytest.mark.parametrize(
    "syntax, message",
    [
        ("LOGISTIC ill WITH g /CONTRAST(g)=SPECIAL(1 -1 0 0 1 -1).", "SPECIAL contrast"),
        ("LOGISTIC ill WITH g /CONTRAST(g)=SIMPLE(4).", "category 4"),
        ("LOGISTIC ill WITH g /CATEGORICAL g /ORIGIN.", "ORIGIN"),
        ("LOGISTIC g WITH a.", "two values"),
        ("COXREG t WITH a /STATUS ill(7).", "No row has an event"),
        (LINEAR + "/CRITERIA FIN(4) /STEPWISE a.", "FIN and FOUT"),
    ],
)
def test_refusals_name_the_line(syntax, message):
    with pytest.raises(FDRModelsError, match=f"Line 2, .*{message}"):
        one("EXECUTE.\n" + syntax)


def test_enter_leaves_out_what_the_strata_absorb():
    with pytest.warns(FDRModelsWarning, match="g was not entered"):
        result = one("COXREG t WITH a g /STATUS=ill(1) /STRATA=g.")
    assert list(result.params.index) == ["a"]
    backward = one("COXREG t /BSTEP(LR) a g /STATUS=ill(1) /STRATA=g.")
    assert backward.path.empty and backward.selected == ["a"]
    with pytest.raises(FDRModelsError, match="nothing to compare"):
        one("COXREG t WITH a /STATUS=ill(1) /STRATA=v.")


def test_bad_arguments():
    for options, message in [({"q": 0.1}, "method"), ({"method": "msdfr"}, "msfdr")]:
        with pytest.raises(FDRModelsError, match=message):
            one(CHAIN, **options)
    for options in ({"errors": "ignore"}, {"test": "sandwich"}):
        with pytest.raises(FDRModelsError, match=next(iter(options))):
            one(CHAIN, **options)
    with pytest.raises(FDRModelsError, match="too few"):
        one(LINEAR + "/ENTER a TO e.", people(6))
