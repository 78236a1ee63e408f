"""Pooled selection, our own imputations, and all that follows from them."""

import json
import pickle
import tracemalloc
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import fdrmodels
from fdrmodels import FDRModelsError, FDRModelsWarning, fdr_glm, fdr_logit, fdr_ols, fdr_phreg, spss
from fdrmodels.cli import main
from tests.helpers import normal_data

KINDS = {
    "linear": lambda formula, data, **more: fdr_ols(f"y ~ {formula}", data, **more),
    "logistic": lambda formula, data, **more: fdr_logit(f"I(y > 0) ~ {formula}", data, **more),
    "poisson": lambda formula, data, **more: fdr_glm(f"k ~ {formula}", data, "poisson", **more),
    "negative binomial": lambda formula, data, **more: fdrmodels.fdr_negativebinomial(
        f"k ~ {formula}", data, **more
    ),
    "cox": lambda formula, data, **more: fdr_phreg(f"np.exp(-y) ~ {formula}", data, **more),
}
TERMS = "x1 + x2 + x3 + x4 + g"


def whole(seed=0, n=240):
    data = normal_data(seed, n, 4, beta=(0.8, 0.6), rho=0.3)
    data["g"] = pd.cut(
        data.x3 + normal_data(seed + 1, n, 1).x1, [-9, -0.6, 0.6, 9], labels=[*"pqr"]
    )
    data["y"] += 1.2 * (data.g == "r")
    return data.assign(k=np.random.default_rng(seed).poisson(np.exp(data.y / 3)))


def with_gaps(data, share=0.12, columns=("x1", "x3", "g")):
    rng = np.random.default_rng(5)
    return data.assign(**{c: data[c].mask(rng.random(len(data)) < share) for c in columns})


@pytest.fixture(scope="module")
def gappy():
    return with_gaps(whole())


@pytest.fixture(scope="module")
def frames(gappy):
    return fdr_ols(f"y ~ {TERMS}", gappy, missing="impute", n_imputations=5).imputations


def said(result):
    return " ".join(str(result.summary()).split())


def rubin(estimates, variances, complete_df):
    """The textbook's mean, standard error and df."""
    m, between = len(estimates), np.var(estimates, axis=0, ddof=1)
    total = np.mean(variances, axis=0) + (1 + 1 / m) * between
    lost = (1 + 1 / m) * between / total
    observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - lost)
    return np.mean(estimates, axis=0), np.sqrt(total), 1 / (lost**2 / (m - 1) + 1 / observed)


def test_each_step_is_the_best_pooled_refit(frames):
    result, inside = fdr_ols("y ~ x1 + x2 + x3 + x4", frames).fit(), []
    for step in result.path.itertuples():
        pvalues, mean_f = {}, {}
        for term in {"x1", "x2", "x3", "x4"} - set(inside):
            fits = [smf.ols(f"y ~ {' + '.join([*inside, term])}", f).fit() for f in frames]
            b, se, df = rubin(
                [f.params[term] for f in fits], [f.bse[term] ** 2 for f in fits], fits[0].df_resid
            )
            pvalues[term] = 2 * stats.t.sf(abs(b / se), df)
            mean_f[term] = np.mean([f.tvalues[term] ** 2 for f in fits])
        safe = [term for term, p in pvalues.items() if p < 0.05 / 1.05 * step.Index / 5]
        assert step.term == (max(safe, key=mean_f.get) if safe else min(pvalues, key=pvalues.get))
        assert step.pvalue == pytest.approx(pvalues[step.term], rel=1e-3)  # mice floors the share
        inside.append(step.term)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"test": "robust"}, {"cov_type": "HC1"}])
def test_estimates_are_those_of_each_frame_pooled(frames, kind, options):
    if kind == "cox" and "cov_type" in options:
        options = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(240) // 4}}
    result = KINDS[kind](TERMS, frames).fit(**options)
    assert {"x1", "x2"} <= set(result.selected) and result.discoveries().firm["x1"]
    each = [KINDS[kind]("1", f, keep=result.selected).fit(**options) for f in frames]
    b, se, _ = rubin([e.params for e in each], [e.bse**2 for e in each], 1.0)
    order = result.params.index.get_indexer(each[0].params.index)
    np.testing.assert_allclose(result.params.iloc[order], b, rtol=1e-6)
    np.testing.assert_allclose(result.bse.iloc[order], se, rtol=1e-6)


def test_a_prediction_is_pooled_like_a_coefficient(frames):
    new, formula = frames[0].head(3), "y ~ x1 + x2 + g"
    each = [smf.ols(formula, frame).fit().get_prediction(new) for frame in frames]
    b, se, df = rubin([e.predicted_mean for e in each], [e.se_mean**2 for e in each], 235)
    result = fdr_ols(formula, frames).fit("enter")
    limits = b[:, None] + np.outer(se * stats.t.ppf(0.975, df), [-1, 1])
    np.testing.assert_allclose(result.get_prediction(new).conf_int(), limits, rtol=1e-6)
    mean = np.mean([result.predict(frame) for frame in frames], axis=0)
    np.testing.assert_allclose(result.fittedvalues, mean)
    np.testing.assert_allclose(result.resid, frames[0].y - mean, atol=1e-12)


def test_survival_curves_are_pooled_on_the_log_log_scale(frames):
    fit = partial(KINDS["cox"], "x1 + g")
    each = [fit(frame).fit("enter").predict_survival(frames[0].head(2), [1.0]) for frame in frames]
    found = fit(frames).fit("enter").predict_survival(frames[0].head(2), [1.0])
    np.testing.assert_allclose(found, np.exp(-np.exp(np.log(-np.log(each)).mean(axis=0))))


@pytest.mark.parametrize("kind", KINDS)
def test_with_no_gaps_it_is_the_ordinary_fit(kind):
    data = whole()
    plain = KINDS[kind](TERMS, data).fit()
    for model in (KINDS[kind](TERMS, [data, data]), KINDS[kind](TERMS, data, missing="impute")):
        pd.testing.assert_frame_equal(model.fit().path, plain.path)
        pd.testing.assert_frame_equal(model.fit().coefficients(), plain.coefficients())


def test_frames_share_centres_and_knots(frames):
    result = fdr_ols("y ~ x1 * x2 + bs(x3, df=4)", frames).fit("enter")
    assert result.centers["x1"] == pytest.approx(pd.concat(frames).x1.mean())
    other = fdr_ols("y ~ x1 * x2 + bs(x3, df=4)", frames[::-1]).fit("enter")
    np.testing.assert_allclose(result.params, other.params)


@pytest.mark.parametrize("ids", [False, True])
def test_stacked_frames_are_the_list(gappy, frames, ids):
    stack = pd.concat([f.assign(m=k) for k, f in enumerate([gappy, *frames])])
    if ids:
        stack = stack.assign(**{".id": stack.index}).sample(frac=1, random_state=0)
    found = fdr_ols("y ~ . - k", stack.reset_index(drop=True), imputation="m").fit()
    expected = fdr_ols("y ~ . - k", frames).fit()
    pd.testing.assert_frame_equal(found.coefficients(), expected.coefficients())


def test_filled_values_occur_and_the_rest_are_untouched(gappy):
    data = gappy.assign(y=gappy.y.mask(gappy.index < 3), flag=(gappy.x2 > 0).astype("boolean"))
    data.loc[10:30, "flag"] = pd.NA
    before, model = data.copy(), fdr_ols(f"y ~ {TERMS} + flag", data, missing="impute")
    pd.testing.assert_frame_equal(data, before)
    incomplete = data.iloc[3:].isna().any(axis=1).mean()
    assert len(model.imputations) == np.ceil(100 * incomplete) and model.fit().nobs == 237
    for frame in model.imputations:
        assert frame.dtypes.equals(data.dtypes) and not frame.iloc[3:].isna().any(axis=None)
        pd.testing.assert_frame_equal(frame.mask(data.isna()), data)
        assert all(frame[name].dropna().isin(data[name]).all() for name in data)


def test_imputation_recovers_what_dropping_rows_loses():
    data = normal_data(0, 3_000, 3, beta=(1, 1), rho=0.5)
    gaps = np.random.default_rng(1).random(3_000) < np.where(data.y > 0, 0.7, 0.05)
    gappy, truth = data.assign(x1=data.x1.mask(gaps)), fdr_ols("y ~ .", data).fit("enter").params
    with pytest.warns(FDRModelsWarning, match="use missing='impute'"):
        dropped = fdr_ols("y ~ .", gappy).fit("enter").params
    imputed = fdr_ols("y ~ .", gappy, missing="impute", n_imputations=10).fit("enter").params
    assert abs(dropped - truth).max() > 0.2 and abs(imputed - truth).max() < 0.06


def test_an_auxiliary_column_gives_back_information():
    data = whole()
    gappy = with_gaps(data, 0.4, ["x1"]).assign(proxy=data.x1 + data.x4 / 10)
    fmi = [
        fdr_ols("y ~ x1 + x2", gappy, missing="impute", auxiliary=helper)
        .fit("enter")
        .coefficients()
        .fmi
        for helper in (None, "proxy")
    ]
    assert fmi[1]["x1"] < fmi[0]["x1"] / 5


def test_a_cluster_level_variable_is_filled_from_its_cluster():
    data = whole().assign(school=np.arange(240) // 8)
    data["size"] = normal_data(9, 30, 1).x1.to_numpy()[data.school]
    gappy = with_gaps(data, 0.2, ["size"])
    model = fdr_ols("y ~ x1 + size", gappy, missing="impute", groups="school", n_imputations=3)
    assert np.corrcoef(model.imputations[0]["size"], data["size"])[0, 1] > 0.99
    assert model.fit().cov_type == "cluster" and (model.fit().coefficients().df < 29).all()


def test_the_seed_alone_decides(gappy):
    def params(data=gappy, formula="y ~ x1 * x2 + g", **more):
        model = fdr_ols(formula, data, missing="impute", n_imputations=4, **more)
        return model.fit("enter").params.sort_index().to_numpy()

    first = params(random_state=3)
    np.testing.assert_array_equal(params(random_state=3, n_jobs=2), first)
    np.testing.assert_allclose(params(gappy.sample(frac=1, random_state=0), random_state=3), first)
    np.testing.assert_allclose(params(formula="y ~ g + x1 * x2", random_state=3), first)
    assert not np.allclose(params(random_state=4), first)


@pytest.mark.parametrize("kind", ["linear", "logistic", "cox"])
def test_it_is_reported_saved_and_pickled(gappy, kind, tmp_path):
    result = KINDS[kind](f"{TERMS} + x1:x2", gappy, missing="impute", n_imputations=4).fit()
    counts = gappy.isna().sum()
    for words in (f"x1 ({counts.x1})", "Predictive mean matching", "missing at random", " fmi "):
        assert words in said(result)
    result.save(tmp_path / "model.json")
    for copy in (fdrmodels.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(result))):
        assert said(copy) == said(result)
        pd.testing.assert_frame_equal(copy.coefficients(), result.coefficients())
        assert copy.f_test("x1 = 0, x2 = 0").pvalue == result.f_test("x1 = 0, x2 = 0").pvalue
    result.report(tmp_path / "report.md")
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    for words in (
        "missing at random",
        "| FMI |",
        "Observed and imputed values",
        "Figure 1",
    ):
        assert words in report
    assert len(result.plot("imputations").axes) == 3
    plt.close("all")
    assert result.at(1).selected == result.selected[:1]


REFUSED = {
    "refit": lambda m: m.fit().refit,
    "llf's relatives": lambda m: m.fit().get_influence(),
    "calibrate": lambda m: m.fit().calibrate(),
    "conditional": lambda m: m.fit().selective_inference(),
    "spss_tables": lambda m: m.fit().spss_tables(),
    "aic": lambda m: m.fit("aic"),
    "lasso": lambda m: m.fit("pseudo_fsr"),
    "split": lambda m: m.fit(split=0.5),
    "scale": lambda m: m.fit(scale="full"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_pooled_is_refused(frames, name):
    with pytest.raises(FDRModelsError, match="imputations"):
        REFUSED[name](fdr_ols(f"y ~ {TERMS}", frames))


BAD = {
    "at least 2": lambda g, f: {"data": f[:1]},
    "number 239, not 240": lambda g, f: {"data": [f[0], f[1][1:]]},
    "differ in their columns: x4": lambda g, f: {"data": [f[0], f[1].drop(columns="x4")]},
    "labelled or ordered otherwise": lambda g, f: {"data": [f[0], f[1][::-1]]},
    "different orders": lambda g, f: {"data": [f[0], f[1][::-1].reset_index(drop=True)]},
    r"Imputation 2 still has \d+ missing": lambda g, f: {"data": [f[0], g]},
    "'x2' is observed in row 0": lambda g, f: {
        "data": pd.concat([g.assign(m=0), f[0].assign(m=1), f[1].assign(m=2, x2=-g.x2)]),
        "imputation": "m",
    },
    "must number the imputations": lambda g, f: {"data": g, "imputation": "x2"},
    "'x4' has no value": lambda g, f: {"data": g.assign(x4=np.nan), "missing": "impute"},
    "'id'.*identifier": lambda g, f: {
        "data": g.assign(id=g.index),
        "missing": "impute",
        "auxiliary": "id",
    },
    "'g'.*identifier": lambda g, f: {
        "data": g.assign(g=g.index.map("n{}".format)),
        "missing": "impute",
    },
    "frequency weight": lambda g, f: {"data": g, "missing": "impute", "freq_weights": g.k + 1},
    "goes with missing='impute'": lambda g, f: {"data": g, "n_imputations": 5},
    "imputed already": lambda g, f: {"data": f, "missing": "impute"},
    "n_imputations": lambda g, f: {"data": g, "missing": "impute", "n_imputations": 1},
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input(gappy, frames, message):
    with pytest.raises(FDRModelsError, match=message):
        fdr_ols(f"y ~ {TERMS}", **BAD[message](gappy, frames))


def test_a_stack_fitted_as_plain_data_is_warned_of(frames):
    stack = pd.concat([frame.assign(Imputation_=k) for k, frame in enumerate(frames, 1)])
    with pytest.warns(FDRModelsWarning, match="5 stacked copies of 240 cases"):
        fdr_ols("y ~ x1", stack).fit()
    assert fdr_ols("y ~ x1", stack, subset=(stack.Imputation_ == 1).to_numpy()).fit().nobs == 240


def test_separation_in_some_imputations_leaves_no_estimate():
    data = normal_data(0, 100, 1, beta=(1,)).assign(rare=np.arange(100) < 6)
    data["y"] = (data.y > 0) | data.rare
    frames = [data, data.assign(rare=data.rare | (data.index == data.y.idxmin()))]
    with pytest.warns(FDRModelsWarning, match="Separation in 1 of the 2 imputations"):
        result = fdr_logit("y ~ x1 + rare", frames).fit("enter")
    assert np.isnan(result.params["rare[T.True]"]) and np.isfinite(result.bse["x1"])


def test_the_command_line_takes_both_forms(gappy, frames, tmp_path, capsys):
    gappy.to_csv(tmp_path / "gaps.csv", index=False)
    pd.concat([f.assign(m=k) for k, f in enumerate(frames, 1)]).to_csv(
        tmp_path / "stack.csv", index=False
    )
    expected = fdr_ols(f"y ~ {TERMS}", frames).fit().coefficients()
    own = ["--missing", "impute", "--n-imputations", "5", "--random-state", "0"]
    for file, flags in (("stack.csv", ["--imputation", "m"]), ("gaps.csv", own)):
        assert not main(["fit", str(tmp_path / file), f"y ~ {TERMS}", "--json", *flags])
        found = json.loads(capsys.readouterr().out)
        assert found["bse"] == pytest.approx(expected.std_err.to_dict())
        assert found["fmi"] == pytest.approx(expected.fmi.to_dict())


def test_spss_does_not_pool_part_of_the_cases_of_unsorted_imputations(frames):
    stack = pd.concat([f.assign(Imputation_=k) for k, f in enumerate(frames[:2], 1)])
    second_half = np.tile(np.arange(len(frames[0])) >= len(frames[0]) // 2, 2)
    stack = stack.drop(columns="g").iloc[np.argsort(second_half, kind="stable")]
    syntax = "SPLIT FILE BY Imputation_.\nREGRESSION /DEPENDENT y /ENTER x1."
    with pytest.warns(FDRModelsWarning, match="cannot be pooled.*Put SORT CASES"):
        assert len(spss.run(syntax, stack.reset_index(drop=True))) == 4
    pooled = spss.run("SORT CASES BY Imputation_.\n" + syntax, stack.reset_index(drop=True))[-1]
    assert pooled.nobs == len(frames[0]) and "Pooled imputations" in said(pooled)


def test_spss_pools_a_split_by_imputation(gappy, frames, tmp_path):
    stack = pd.concat([f.assign(Imputation_=k) for k, f in enumerate([gappy, *frames])])
    stack = stack.drop(columns="g").reset_index(drop=True)
    syntax = "SPLIT FILE BY Imputation_.\nREGRESSION /DEPENDENT y /ENTER x4 /STEPWISE x1 x2 x3."
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Line 2.*Imputation_ = 0")
        *groups, pooled = spss.run(syntax, stack)
        with pytest.warns(FDRModelsWarning, match="cannot be pooled.*group 0"):
            assert len(spss.run(syntax, stack[:-1])) == 6
    expected = fdr_ols("y ~ x1 + x2 + x3", frames, keep="x4").fit("stepwise")
    assert len(groups) == 6 and "Pooled imputations" in said(pooled)
    pd.testing.assert_frame_equal(pooled.coefficients(), expected.coefficients())
    pooled.report(tmp_path / "report.md", sections=["methods", "results", "coefficients", "spss"])


@pytest.mark.slow
@pytest.mark.parametrize("make", [fdr_ols, fdr_logit])
def test_complete_columns_are_held_once(make):
    # Wide, so that a copy of the data dwarfs each imputation's own search state.
    data = normal_data(0, 5_000, 200, beta=(1, 1))
    data = data.assign(y=data.y > 0) if make is fdr_logit else data
    frames = [data.copy(deep=False) for _ in range(12)]
    for number, frame in enumerate(frames):
        frame["x1"] = data.x1.mask(data.index < 200, data.x1.shift(-number))
    tracemalloc.start()
    result = make("y ~ .", frames).fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    copies = peak / data.memory_usage().sum()
    assert result.selected[:2] in (["x1", "x2"], ["x2", "x1"]) and copies < 10, copies
