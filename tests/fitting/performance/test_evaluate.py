"""evaluate(): every kind of model against a slow calculation, and how new rows are read."""

import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

from fdrmodels import (
    FDROLS,
    FDRModelsError,
    FDRModelsWarning,
    fdr_glm,
    fdr_logit,
    fdr_mnlogit,
    fdr_negativebinomial,
    fdr_ols,
    fdr_ordinal,
    fdr_phreg,
    load,
    spss,
)
from fdrmodels.cli import main
from fdrmodels.fitting.performance.scoring import score
from tests.formats import make

FORMATS = Path(make.__file__).parent


def cohort(seed, n=240):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    signal = 0.8 * data.a - 0.5 * data.b
    time, end = rng.exponential(np.exp(-signal)), rng.exponential(2, n)
    return data.assign(
        g=rng.choice(["p", "q"], n),
        y=signal + rng.normal(size=n),
        sick=np.where(signal + rng.logistic(size=n) > 0, "yes", "no"),
        days=rng.uniform(1, 3, n),
        visits=rng.poisson(np.exp(1 + signal / 2) * rng.gamma(3, 1 / 3, n)),
        grade=1 + np.digitize(signal + rng.logistic(size=n), [-1, 1]),
        time=np.minimum(time, end),
        died=1 * (time <= end),
        f=rng.integers(1, 4, n),
        clinic=np.arange(n) % 40,
    )


OLD, NEW = cohort(0), cohort(1)
MODELS = {
    "linear": lambda data, **more: fdr_ols("y ~ a + b", data, **more),
    "logistic": lambda data, **more: fdr_logit("sick ~ a + b", data, **more),
    "poisson": lambda data, **more: fdr_glm("visits ~ a", data, "poisson", exposure="days", **more),
    "negative binomial": lambda data, **more: fdr_negativebinomial("visits ~ a + b", data, **more),
    "cox": lambda data, **more: fdr_phreg("Surv(time, died) ~ a + b", data, **more),
    "ordinal": lambda data, **more: fdr_ordinal("grade ~ a + b", data, **more),
    "multinomial": lambda data, **more: fdr_mnlogit("grade ~ a + b", data, **more),
}


@pytest.fixture(scope="module")
def results():
    with pytest.warns(FDRModelsWarning, match="varies"):  # the Poisson model's counts
        return {name: model(OLD).fit("enter") for name, model in MODELS.items()}


def test_a_linear_model_against_least_squares(results):
    table = results["linear"].evaluate(NEW)
    predicted = results["linear"].predict(NEW)
    squares = (NEW.y - predicted) ** 2
    line = sm.OLS(NEW.y, sm.add_constant(predicted)).fit()
    expected = [1 - squares.mean() / NEW.y.var(ddof=0), squares.mean() ** 0.5, *line.params[::-1]]
    assert list(table.index) == ["rsquared", "rmse", "slope", "intercept"]
    assert list(table.columns) == ["estimate", "lower", "upper"]
    assert_allclose(table.estimate, expected)
    half_widths = (table.upper - table.lower)[["intercept", "slope"]] / 2
    assert_allclose(half_widths / line.HC1_se.to_numpy(), 1.98, atol=0.02)


def test_a_rate_model_holds_its_exposure_fixed(results):
    table = results["poisson"].evaluate(NEW)
    rate = results["poisson"].predict(NEW, which="linear") - np.log(NEW.days)
    family = sm.families.Poisson()
    x = sm.add_constant(rate.to_numpy())
    line = sm.GLM(NEW.visits.to_numpy(), x, family, exposure=NEW.days.to_numpy()).fit(tol=1e-12)
    left = family.deviance(NEW.visits, results["poisson"].predict(NEW))
    expected = [1 - left / line.null_deviance, *line.params]
    assert_allclose(table.estimate[["rsquared", "intercept", "slope"]], expected, rtol=1e-6)


def test_an_ordinal_model_against_statsmodels(results):
    result = results["ordinal"]
    table = result.evaluate(NEW)
    model = OrderedModel(NEW.grade, result.predict(NEW, which="linear"), distr="logit")
    line = model.fit(method="newton", disp=False)
    slope, cuts = line.params.iloc[0], model.transform_threshold_params(line.params)[1:-1]
    assert_allclose(table.loc["slope"], [slope, *line.conf_int().iloc[0]], atol=1e-4)
    intercepts = table.estimate[["intercept_1|2", "intercept_2|3"]]
    assert_allclose(intercepts, cuts - slope * result.thresholds, atol=1e-5)
    chances = result.predict(NEW).to_numpy()[np.arange(len(NEW)), NEW.grade - 1]
    assert table.estimate["rsquared"] == pytest.approx(1 - np.log(chances).sum() / line.llnull)


def measures_of(result, data, **columns):
    problem, predicted, *_ = score(result._record, data, columns, False)
    measures, intercepts = problem.performance.accuracy(predicted)
    return [*measures.values(), *intercepts]


@pytest.mark.parametrize("name", MODELS)
def test_clustered_errors_are_those_of_reweighting_each_cluster(results, name):
    """The influence of a cluster is the derivative by its weight, here found numerically."""
    clinic, nudge = NEW.clinic % 12, 1e-3

    def values(weights):
        return [measure.value for measure in measures_of(results[name], NEW, weights=weights)]

    changes = []
    for number in range(12):
        up, down = (values(1.5 + 1.5 * step * (clinic == number)) for step in (nudge, -nudge))
        changes.append(np.subtract(up, down) / (2 * nudge))
    expected = np.linalg.norm(changes, axis=0) * (12 / 11) ** 0.5
    errors = [measure.error().size for measure in measures_of(results[name], NEW, groups=clinic)]
    # DeLong's has a factor for each outcome, and the negative binomial has expected information.
    slack = {"logistic": 0.006, "negative binomial": 0.1}.get(name, 1e-4)
    assert_allclose(errors, expected, rtol=slack)


@pytest.mark.parametrize("name", MODELS)
def test_frequency_weights_are_repeated_rows_before_and_after_saving(results, name, tmp_path):
    times = 1 if name == "cox" else None
    results[name].save(tmp_path / "model.json")
    weighted = load(tmp_path / "model.json").evaluate(NEW, times, freq_weights="f")
    repeated = results[name].evaluate(NEW.loc[NEW.index.repeat(NEW.f)], times)
    assert_allclose(weighted, repeated, rtol=1e-7)
    assert weighted.attrs["nobs"] == NEW.f.sum() and not weighted.isna().any(axis=None)


def test_weights_are_never_applied_twice():
    counted = MODELS["multinomial"](OLD, weights="f").fit("enter")
    assert_allclose(counted.evaluate(NEW, weights="f"), counted.evaluate(NEW))
    weighted = MODELS["linear"](OLD, weights="days").fit("enter")
    with pytest.raises(FDRModelsError, match="would multiply.*weights=False"):
        weighted.evaluate(NEW, sampling_weights="days")
    survey = weighted.evaluate(NEW, sampling_weights="days", weights=False)
    assert_allclose(survey.estimate, weighted.evaluate(NEW).estimate)


def test_binomial_trials_are_the_cases_that_they_count():
    cases = [data.assign(a=data.a.round(), ill=1 * (data.sick == "yes")) for data in (OLD, NEW)]
    counts = [data.groupby("a").ill.agg(["sum", "size"]).reset_index() for data in cases]
    counts = [data.assign(yes=data["sum"], no=data["size"] - data["sum"]) for data in counts]
    grouped = fdr_logit("cbind(yes, no) ~ a", counts[0]).fit("enter")
    single = fdr_logit("ill ~ a", cases[0]).fit("enter")
    assert_allclose([grouped.auc, grouped.auc_lower], [single.auc, single.auc_lower])
    assert_allclose(grouped.evaluate(counts[1])[1:], single.evaluate(cases[1])[1:], rtol=1e-6)


def test_rows_that_cannot_be_scored_are_counted_and_named():
    result = fdr_ols("y ~ np.log(days) + a + g", OLD).fit("enter")
    new = NEW.copy()
    new.loc[[3, 4], "a"] = np.nan
    new.loc[[4, 5], "g"] = "z"
    new.loc[6, "days"], new.loc[7, "y"] = 0, np.nan
    with pytest.warns(FDRModelsWarning, match=r"5 of the 240.*a is missing \(row 3, row 4\)"):
        table = result.evaluate(new)
    assert table.attrs["unscored"] == {
        "y is missing": [7],
        "np.log(days) is undefined": [6],
        "a is missing": [3, 4],
        "g has a level that the model has not seen, 'z'": [4, 5],
    }
    assert "5 further rows could not be scored" in " ".join(str(result.summary()).split())
    assert_allclose(table, result.evaluate(NEW.drop(index=range(3, 8))))


def test_the_response_is_coded_as_it_was_in_fitting(results, tmp_path):
    expected = results["logistic"].evaluate(NEW)
    backwards = NEW.assign(sick=pd.Categorical(NEW.sick, ["yes", "no"]))
    assert_allclose(results["logistic"].evaluate(backwards), expected)
    for coding in ({"no": 1, "yes": 2}, {"no": False, "yes": True}):
        old, new = (data.assign(sick=data.sick.map(coding)) for data in (OLD, NEW))
        MODELS["logistic"](old).fit("enter").save(tmp_path / "model.json")
        assert_allclose(load(tmp_path / "model.json").evaluate(new), expected, rtol=1e-7)
    from_one = fdr_phreg("Surv(time, died) ~ a + b", OLD.assign(died=OLD.died + 1)).fit("enter")
    expected = results["cox"].evaluate(NEW, 1)
    assert_allclose(from_one.evaluate(NEW.assign(died=NEW.died + 1), 1), expected)
    assert_allclose(from_one.evaluate(NEW, 1), expected)


def test_a_level_that_the_new_rows_lack_keeps_the_others_in_place(results):
    new = NEW[NEW.grade > 1]
    with pytest.warns(FDRModelsWarning, match="no estimate.*lack a level"):
        table = results["multinomial"].evaluate(new)
    observed = pd.get_dummies(NEW.grade, dtype=float).loc[new.index]
    squares = (observed - results["multinomial"].predict(new)) ** 2
    assert table.estimate["brier"] == pytest.approx(squares.sum(axis=1).mean() / 2)


def test_models_of_arrays_are_given_their_response_and_status(results):
    arrays = FDROLS(OLD.y.to_numpy(), OLD[["a", "b"]].to_numpy()).fit("enter")
    table = arrays.evaluate(NEW[["a", "b"]].to_numpy(), response=NEW.y.to_numpy())
    assert_allclose(table, results["linear"].evaluate(NEW))
    cox = fdr_phreg("time ~ a + b", OLD, status=OLD.died == 1).fit("enter")
    with pytest.raises(FDRModelsError, match="status given as an array.*status="):
        cox.evaluate(NEW)
    assert_allclose(cox.evaluate(NEW, status="died"), results["cox"].evaluate(NEW))


def test_the_models_own_clusters_are_honoured_or_said_to_be_absent():
    result = MODELS["linear"](OLD, groups="clinic").fit("enter")
    clustered = result.evaluate(NEW)
    assert "240 new cases, in 40 clusters" in " ".join(str(result.summary()).split())
    with pytest.warns(FDRModelsWarning, match="clusters from clinic.*groups="):
        independent = result.evaluate(NEW.drop(columns="clinic"))
    assert_allclose(result.evaluate(NEW, groups=False), independent)
    assert not np.allclose(clustered.lower, independent.lower)


def test_clusters_given_only_for_the_covariance_widen_the_apparent_interval():
    tripled = OLD.loc[OLD.index.repeat(3)].rename_axis("person").reset_index()
    by_option = {"cov_type": "cluster", "cov_kwds": {"groups": tripled.person}}
    result = MODELS["logistic"](tripled).fit("enter", **by_option)
    once = MODELS["logistic"](OLD).fit("enter")
    assert result.auc_lower == pytest.approx(once.auc_lower, abs=1e-3)
    with pytest.warns(FDRModelsWarning, match="taken to be independent"):
        result.evaluate(NEW)


def test_whatever_is_assumed_of_the_new_rows_is_said():
    result = fdr_ols("y ~ a + b", OLD.assign(a=OLD.a.mask(OLD.index < 9)), missing="mean").fit()
    stored = NEW.copy()
    stored.attrs["weight"] = "f"
    for rows, words in (
        (NEW.assign(a=NEW.a.mask(NEW.index < 50)), r"filled with the means.*: a \(50\)"),
        (NEW.assign(b=10 * NEW.b), "b has a mean of .* in the new rows, against"),
        (stored, "weighted by f, the weight stored"),
    ):
        with pytest.warns(FDRModelsWarning, match=words):
            result.evaluate(rows)
        assert re.search(words, " ".join(str(result.summary()).split()))


def test_a_coxreg_knows_which_codes_are_events(results, tmp_path):
    old, new = (data.assign(died=np.where(data.died, 2 + data.f % 2, 1)) for data in (OLD, NEW))
    (result,) = spss.run("COXREG time /STATUS=died(2 THRU HI) /METHOD=ENTER a b.", old)
    result.save(tmp_path / "model.json")
    assert_allclose(load(tmp_path / "model.json").evaluate(new), results["cox"].evaluate(NEW))


BAD = {
    "no column named 'sick'.*without its response": ("logistic", NEW.drop(columns="sick"), {}),
    "no column named 'a'": ("linear", NEW.drop(columns="a"), {}),
    "status from died": ("cox", NEW.drop(columns="died"), {}),
    "exposure from days": ("poisson", NEW.drop(columns="days"), {}),
    "fitted without offset=": ("logistic", NEW, {"offset": "a"}),
    "takes no status=": ("linear", NEW, {"status": "died"}),
    "times= is for a Cox model": ("linear", NEW, {"times": 1}),
    "must be positive": ("cox", NEW, {"times": [0]}),
    "followed beyond time": ("cox", NEW, {"times": 1e3}),
    "some rows enter later": ("cox", NEW, {"times": 1, "entry": NEW.time / 2}),
    "0 of 240.*sick has a level": (
        "logistic",
        NEW.assign(sick=1 * (NEW.index > 9)),
        {},
    ),
    "same value in every new row": ("logistic", NEW[NEW.sick == "no"], {}),
    "give them as response=": ("linear", NEW, {"times": NEW.y}),
    "y is text in the new rows": ("linear", NEW.assign(y=NEW.g), {}),
    "status must be 1": ("cox", NEW.assign(died=NEW.died + 1), {}),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input(results, message):
    name, data, keywords = BAD[message]
    with pytest.raises(FDRModelsError, match=message):
        results[name].evaluate(data, **keywords)


def test_a_response_that_calls_the_users_function_never_stops_a_load(tmp_path):
    def doubled(values):
        return 2 * values

    result = fdr_ols("doubled(y) ~ a", OLD).fit("enter")
    result.save(tmp_path / "model.json")
    expected = result.evaluate(NEW)
    with pytest.raises(FDRModelsError, match=r"doubled\(y\).*response="):
        load(tmp_path / "model.json").evaluate(NEW)
    assert_allclose(load(tmp_path / "model.json").evaluate(NEW, response=2 * NEW.y), expected)
    assert_allclose(load(tmp_path / "model.json", {"doubled": doubled}).evaluate(NEW), expected)


@pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")
@pytest.mark.parametrize(
    ("version", "name"),
    [("1", "logistic"), ("2", "poisson"), ("3", "ordinal"), ("3", "multinomial"), ("3", "linear")],
)
def test_a_file_of_an_older_format_is_judged_as_it_was_fitted(version, name):
    loaded = load(FORMATS / version / f"{name}.json")
    rows = make.data().dropna(subset=["a", "g"])
    assert loaded.evaluate(rows).estimate["rsquared"] == pytest.approx(loaded.rsquared)


def test_the_plots_show_the_new_rows(results):
    table = results["logistic"].evaluate(NEW)
    ax = results["logistic"].plot("roc", data=NEW).axes[0]
    x, y = ax.lines[0].get_data()
    assert np.diff(x) @ (y[1:] + y[:-1]) / 2 == pytest.approx(table.estimate["auc"])
    assert f"{table.lower['auc']:.3f}" in ax.get_title("left")

    predicted = results["logistic"].predict(NEW)
    by_decile = (NEW.sick == "yes").groupby(pd.qcut(predicted, 10), observed=True).sum()
    ax = results["logistic"].plot("calibration", data=NEW).axes[0]
    assert_allclose(ax.lines[0].get_ydata(), by_decile / 24)
    wilson = [stats.binomtest(k, 24).proportion_ci(method="wilson") for k in by_decile]
    assert_allclose([bar[:, 1] for bar in ax.collections[0].get_segments()], wilson, atol=1e-9)

    risk = 1 - results["cox"].predict_survival(NEW, [0.5]).iloc[:, 0]
    quarters = NEW.groupby(pd.qcut(risk, 4), observed=True)
    curves = [sm.SurvfuncRight(rows.time, rows.died) for _, rows in quarters]
    expected = [1 - curve.surv_prob[curve.surv_times <= 0.5][-1] for curve in curves]
    ax = results["cox"].plot("calibration", data=NEW, time=0.5).axes[0]
    assert_allclose(ax.lines[0].get_ydata(), expected)
    with pytest.raises(FDRModelsError, match="Give time="):
        results["cox"].plot("calibration")
    plt.close("all")


def test_a_loaded_models_report_has_the_table_and_the_plot(tmp_path):
    result = MODELS["cox"](OLD).fit("enter")
    table = result.evaluate(NEW, [0.5])
    result.save(tmp_path / "model.json")
    loaded = load(tmp_path / "model.json")
    assert str(loaded.summary()) == str(result.summary())
    loaded.report(tmp_path / "report.md")
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert f"tested, unchanged, on 240 new cases with {NEW.died.sum()} events" in report
    assert f"the observed risk in those cases was {table.estimate['observed_0.5']:.0%}" in report
    assert "Observed against predicted risks by time 0.5, on new data" in report


def test_the_command_line(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    OLD.to_csv("old.csv", index=False)
    NEW.assign(a=NEW.a.mask(NEW.index == 0)).to_csv("new.csv", index=False)
    expected = MODELS["cox"](OLD).fit().evaluate(NEW[1:], 1)
    fit = ["fit", "old.csv", "Surv(time, died) ~ a + b", "--family", "cox", "--times", "1"]
    assert not main([*fit, "--test-data", "new.csv", "--json", "--save", "model.json"])
    printed = capsys.readouterr()
    assert_allclose(pd.DataFrame(json.loads(printed.out)["evaluation"]).T, expected)
    assert "a is missing (line 2" in printed.err
    predict = ["predict", "model.json", "new.csv"]
    assert not main([*predict, "--evaluate", "--times", "1", "--output", "judged.csv"])
    assert_allclose(pd.read_csv("judged.csv", index_col="measure"), expected)
    for command, words in (
        (fit, "--test-data"),
        ([*fit, "--test-data", "new.csv", "--save", "new.csv"], "new.csv"),
        ([*predict, "--groups", "clinic"], "Add --evaluate"),
        ([*predict, "--evaluate", "--intervals"], "--intervals is for predictions"),
    ):
        assert main(command) and words in capsys.readouterr().err
