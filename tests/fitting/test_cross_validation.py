"""validate(cv=) against slow refits, and all that resamples after imputation."""

import json
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.model_selection import KFold, LeaveOneOut

from fdrmodels import FDRModelsError, FDRModelsWarning, fdr_logit, fdr_ols, fdr_phreg, load
from fdrmodels.cli import main
from fdrmodels.families.pooled.redrawing import resampler_of
from fdrmodels.fitting.resampling.held_out import predict_fold
from tests.helpers import normal_data, within_error

pytestmark = pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")
FOLDS = KFold(5, shuffle=True, random_state=0)


def refits(make, data, method="msfdr"):
    """Each fold's model, made afresh from the formula, with its held-out rows."""
    for training, held_out in FOLDS.split(data):
        yield make(data.iloc[training]).fit(method), data.iloc[held_out]


def test_the_knots_the_centres_and_the_selection_are_redone():
    data = normal_data(0, 120, 4, beta=(0.3, 0.3))
    data["y"] += np.sin(2 * data.x3) + 0.5 * data.x1 * data.x2

    def make(rows):
        return fdr_ols("y ~ (x1 + x2 + x4)**2 + curve(x3)", rows)

    folds = list(refits(make, data, "stepwise"))
    assert len({tuple(refit.selected) for refit, _ in folds}) > 1
    assert all("curve(x3)" in refit.selected and "x1:x2" in refit.selected for refit, _ in folds)
    squares = pd.concat([(rows.y - refit.predict(rows)) ** 2 for refit, rows in folds])
    result = make(data).fit("stepwise")
    table = result.validate(cv=FOLDS)
    gap = np.mean([refit.rsquared for refit, _ in folds]) - (1 - squares.mean() / data.y.var())
    assert table.corrected["rsquared"] == pytest.approx(result.rsquared - 0.8 * gap)
    gap = np.mean([(refit.ssr / refit.nobs) ** 0.5 for refit, _ in folds]) - squares.mean() ** 0.5
    assert table.optimism["rmse"] == pytest.approx(0.8 * gap)
    assert make(data).compare(["stepwise"], FOLDS).cv_error.item() == pytest.approx(squares.mean())


def test_cases_are_ranked_only_within_their_fold():
    data = normal_data(1, 150, 6, beta=(0.6, 0.4))
    data = data.assign(high=1 * (data.y > 0), time=np.exp(-data.y))

    folds = list(refits(lambda rows: fdr_logit("high ~ x1 + ... + x6", rows), data))
    right = pairs = 0
    for refit, rows in folds:
        chances = refit.predict(rows)
        right += stats.mannwhitneyu(chances[rows.high == 1], chances[rows.high == 0])[0]
        pairs += rows.high.sum() * (1 - rows.high).sum()
    gap = np.mean([refit.auc for refit, _ in folds]) - right / pairs
    table = fdr_logit("high ~ x1 + ... + x6", data).fit().validate(cv=FOLDS)
    assert table.optimism["auc"] == pytest.approx(0.8**0.5 * gap)

    folds = list(refits(lambda rows: fdr_phreg("time ~ x1 + ... + x6", rows), data))
    taus = [stats.kendalltau(refit.predict(rows), -rows.time)[0] for refit, rows in folds]
    gap = np.mean([refit.concordance for refit, _ in folds]) - (1 + np.mean(taus)) / 2
    table = fdr_phreg("time ~ x1 + ... + x6", data).fit().validate(cv=FOLDS)
    assert table.optimism["concordance"] == pytest.approx(0.8**0.5 * gap)


def test_a_b_spline_still_predicts_its_outermost_rows():
    data = normal_data(0, 100, 1, beta=(1,))
    table = fdr_ols("y ~ bs(x1, df=4)", data).fit("enter").validate(cv=5, random_state=0)
    assert (table.resamples == 10).all() and 0 < table.optimism["rsquared"] < 0.15


def test_folds_keep_clusters_whole_however_they_were_given():
    data = normal_data(0, 60, 12, beta=(0.5,))
    tripled = data.loc[data.index.repeat(3)].reset_index(drop=True)
    person = np.arange(180) // 3

    def optimism(rows, fitting=(), cv=10, **model):
        result = fdr_ols("y ~ x1 + ... + x12", rows, **model).fit("enter", **dict(fitting))
        return result.validate(cv=cv, random_state=0).optimism["rmse"]

    assert abs(optimism(tripled)) < 0.5 * abs(optimism(data))
    by_covariance = {"cov_type": "cluster", "cov_kwds": {"groups": person}}
    for cv in (10, None):
        assert optimism(tripled, cv=cv, groups=person) == pytest.approx(optimism(data, cv=cv))
        assert optimism(tripled, by_covariance, cv) == pytest.approx(optimism(data, cv=cv))


def test_what_would_bias_the_figures_is_warned_of():
    data = normal_data(0, 60, 2, beta=(1,))
    serial = fdr_ols("y ~ .", data).fit(cov_type="HAC", cov_kwds={"maxlags": 2})
    with pytest.warns(FDRModelsWarning, match="dependence may flatter"):
        serial.validate(cv=3, repeats=1)
    filled = fdr_ols("y ~ .", data.assign(y=data.y.mask(data.index < 9)), missing="mean").fit()
    with pytest.warns(FDRModelsWarning, match="stand in for missing responses"):
        filled.validate(3)


def test_wrong_arguments_and_folds_with_no_pairs():
    data = normal_data(0, 30, 2, beta=(1,))
    result = fdr_ols("y ~ .", data).fit()
    for arguments, keywords, words in (
        ([data], {}, r"evaluate\(data\)"),
        ([50], {"cv": 10}, "repeats="),
        ([], {"repeats": 3}, "cv=10"),
        ([], {"cv": 31}, "more folds"),
    ):
        with pytest.raises(FDRModelsError, match=words):
            result.validate(*arguments, **keywords)
    with pytest.warns(FDRModelsWarning, match="gives no auc"):
        table = fdr_logit("I(y > 0) ~ x2", data).fit("enter").validate(cv=LeaveOneOut())
    assert np.isnan(table.corrected["auc"]) and table.corrected["brier"] > 0


def test_workers_files_reports_and_the_command_line(tmp_path, capsys):
    data = normal_data(0, 80, 5, beta=(1,))
    result = fdr_ols("y ~ .", data).fit()
    assert "validate(cv=10)" in str(result.summary())
    table = result.validate(cv=5, repeats=2, random_state=0, progress=True)
    assert "Cross-validation" in capsys.readouterr().err
    pd.testing.assert_frame_equal(table, result.validate(cv=5, repeats=2, random_state=0, n_jobs=2))
    result.save(tmp_path / "model.json")
    load(tmp_path / "model.json").report(tmp_path / "r.md")
    report = (tmp_path / "r.md").read_text(encoding="utf-8")
    assert "5-fold cross-validation, repeated 2 times, with the selection redone" in report
    assert "Harrell" not in report and "bootstrap" not in report
    data.to_csv(tmp_path / "d.csv", index=False)
    assert not main(["fit", str(tmp_path / "d.csv"), "y ~ .", "--cv=5", "--repeats=2", "--json"])
    printed = json.loads(capsys.readouterr().out)["validation"]
    assert_allclose(pd.DataFrame(printed).T, table)


# After imputation.


def with_gaps(data, seed, shares):
    rng = np.random.default_rng([1, seed])
    return data.assign(**{x: data[x].mask(rng.random(len(data)) < p) for x, p in shares.items()})


def imputed(formula, data, make=fdr_ols):
    return make(formula, data, missing="impute", n_imputations=3)


def test_a_held_out_response_reaches_neither_the_folds_model_nor_its_own_draws():
    data = with_gaps(normal_data(0, 100, 3, beta=(1, 0.5)), 0, {"x1": 0.3, "x2": 0.3})
    data["y"] = np.sort(data.y)  # the imputer sorts by the response, so keep its order
    changed = data.assign(y=data.y + 5 * (data.index >= 90))
    found = []
    for rows in (data, changed):
        fit = imputed("y ~ .", rows).fit("enter")._record.fit
        resampler, rng = resampler_of(fit.problem, ""), np.random.default_rng(0)
        split = np.arange(90), np.arange(90, 100)
        ((_, held_out),) = predict_fold(resampler, resampler.donors(rng), [fit.plan], split, rng)
        found.append(held_out.draws.mean.reshape(10, -1))
    assert_allclose(*found, rtol=1e-6)
    has_gap = data[90:].isna().any(axis=1)
    assert list(found[0].std(axis=1) > 1e-9) == list(has_gap) and has_gap.any()


@pytest.mark.parametrize("source", ["own", "given"])
def test_the_figure_is_that_of_complete_cases(source):
    """With gaps filled with no regard to the response, R² would be under 0.35."""
    complete = normal_data(0, 4000, 3, beta=(1, 0.5))
    model = imputed("y ~ .", with_gaps(complete, 0, {"x1": 0.5}))
    if source == "given":
        model = fdr_ols("y ~ .", model.imputations)
    result = model.fit()
    true = result.evaluate(complete).estimate
    for table in (result.validate(cv=5, random_state=0), result.validate(6, random_state=0)):
        assert table.corrected["rsquared"] == pytest.approx(true["rsquared"], abs=0.04)
    assert ("supplied" in str(result.summary())) == (source == "given")
    error = model.compare(["msfdr"], repeats=1, random_state=0).cv_error.item()
    assert error == pytest.approx(true["rmse"] ** 2, rel=0.1)
    frequency = result.stability(6, random_state=0).frequency
    assert frequency["x1"] == frequency["x2"] == 1 > frequency["x3"]


def test_no_figure_rests_on_predictions_that_separation_leaves_open(monkeypatch):
    def opened(*arguments):
        ((fit, held_out),) = predict_fold(*arguments)
        draws = replace(held_out.draws, mean=np.nan * held_out.draws.mean, separated=True)
        return [(fit, replace(held_out, draws=draws))]

    monkeypatch.setattr("fdrmodels.fitting.resampling.validation.predict_fold", opened)
    result = fdr_logit("I(y > 0) ~ x1 + x2", normal_data(0, 100, 2, (1,))).fit("enter")
    with pytest.warns(FDRModelsWarning, match="give no rsquared, auc, brier, slope"):
        table = result.validate(cv=4, repeats=1, random_state=0)
    assert table["corrected"].isna().all() and table["apparent"].notna().all()


@pytest.mark.slow
@pytest.mark.parametrize("signal", [0, 1])
def test_imputed_noise_is_not_flattered_even_beside_a_complete_signal(signal):
    errors, apparent_errors = [], []
    shares = {f"x{k}": 0.4 for k in (2, 3, 4, 5)}
    for seed in range(30):
        data = with_gaps(normal_data(seed, 120, 5, (signal,)), seed, shares)
        result = imputed("I(y > 0) ~ x1 + ... + x5", data, fdr_logit).fit("enter")
        true = result.evaluate(normal_data(99, 4000, 5, (signal,))).estimate["auc"]
        row = result.validate(cv=4, random_state=seed).loc["auc"]
        errors.append(row["corrected"] - true)
        apparent_errors.append(row["apparent"] - true)
    assert within_error(errors, 0) and not within_error(apparent_errors, 0.02)


def test_rows_whose_response_was_imputed_are_left_out():
    data = with_gaps(normal_data(0, 80, 2, beta=(1,)), 0, {"x1": 0.2})
    frames = imputed("y ~ .", data).imputations
    frames = [rows.assign(y=rows.y.mask(rows.index < 9, k)) for k, rows in enumerate(frames)]
    result = fdr_ols("y ~ .", frames).fit()
    result.validate(cv=3, random_state=0)
    assert "9 rows whose response" in " ".join(str(result.summary()).split())


def test_what_cannot_be_imputed_afresh_is_refused():
    data = with_gaps(normal_data(0, 80, 2, beta=(1,)), 0, {"x1": 0.2})
    with pytest.raises(FDRModelsError, match="stability.*x1, since the response"):
        imputed("I(y - x1) ~ x1 + x2", data).fit().stability()
    scores = [data.fillna(0).assign(x2=data.x2 + k / 10) for k in range(3)]
    with pytest.raises(FDRModelsError, match="x2, which differs between the imputations"):
        fdr_ols("y ~ .", scores).fit().validate(cv=5)


def test_checks_plots_and_the_report_use_every_imputation(tmp_path):
    data = with_gaps(normal_data(0, 150, 2, beta=(1, 1)), 0, {"x1": 0.3})
    model = imputed("I(y > 0) ~ x1 + x2", data, fdr_logit)
    result = model.fit("enter")
    singles = [fdr_logit("I(y > 0) ~ x1 + x2", rows).fit("enter") for rows in model.imputations]

    checks = result.diagnostics().statistic
    of_singles = pd.DataFrame([single.diagnostics().statistic for single in singles])
    for name in ("Hosmer-Lemeshow", "Influential cases"):
        assert checks[name] == pytest.approx(of_singles[name].median())
    areas = of_singles["AUC"]
    within = np.mean([((single.auc - single.auc_lower) / 1.959964) ** 2 for single in singles])
    total = within + 4 / 3 * areas.var()
    margin = stats.t.isf(0.025, 2 * (total / (total - within)) ** 2) * total**0.5
    assert_allclose([checks["AUC"], result.auc_lower], [areas.mean(), areas.mean() - margin], 1e-6)

    assert len(result.plot("roc").axes[0].lines) == 3 + 1
    assert len(result.plot("calibration").axes[0].lines[0].get_xdata()) == 10
    assert "3 imputations" in result.plot("residuals").axes[0].get_xlabel()
    plt.close("all")
    result.report(tmp_path / "report.md", sections=["results", "checks"])
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert f"the ROC curve was {result.auc:.2f}" in report and "Hosmer" in report
