"""A survey's search, joint tests, survival limits, resamples and imputations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from fdrmodels import fdr_glm, fdr_logit, fdr_ols, fdr_phreg
from fdrmodels.design.sampling import draws
from tests.design.sampling.test_strata import DATA, DESIGN, MODELS, every_model, survey
from tests.helpers import survey_data, within_error

pytestmark = pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")


def stratified_variance(scores, data):
    """The textbook's: the sum over strata of n times the variance of the n units' totals."""
    totals = pd.Series(scores, data.index).groupby([data.stratum, data.unit]).sum()
    return (totals.groupby("stratum").var() * totals.groupby("stratum").size()).sum()


@pytest.mark.parametrize("binary", [False, True])
def test_the_searchs_p_value_is_the_geometric_mean_of_two_plain_tests(binary):
    data = DATA.assign(y=1.0 * (DATA.y > 0)) if binary else DATA
    family = sm.families.Binomial() if binary else sm.families.Gaussian()
    x = sm.add_constant(data[["a", "b"]]).to_numpy()

    def working_rows(columns):
        """Root weights, residuals, b's residual on the other columns, and the last coefficient."""
        fit = sm.GLM(data.y.to_numpy(), x[:, :columns], family, var_weights=data.w).fit(tol=1e-13)
        roots = np.sqrt(data.w.to_numpy() * family.variance(fit.mu))
        b = sm.OLS(roots * x[:, 2], roots[:, None] * x[:, :2]).fit().resid
        return roots, data.w.to_numpy() * fit.resid_response / roots, b, fit.params[-1]

    _, residuals, b, _ = working_rows(2)
    score = 2 * stats.t.sf(abs(b @ residuals) / np.linalg.norm(b * residuals), len(data) - 3)
    roots, residuals, b, slope = working_rows(3)
    hat = (np.linalg.qr(roots[:, None] * x)[0] ** 2).sum(axis=1)
    error = np.linalg.norm(b * residuals / (1 - hat)) / (b @ b)
    jackknife = 2 * stats.t.sf(abs(slope) / error, (b @ b) ** 2 / (b**4).sum())

    make = fdr_logit if binary else fdr_ols
    path = make("y ~ b", data, keep="a", sampling_weights="w").fit().path
    assert_allclose(path.robust_pvalue.iloc[0], np.sqrt(score * jackknife), rtol=1e-5)


def test_in_strata_the_search_leaves_out_each_unit_and_compares_it_within_its_stratum():
    data = survey(strata=15, units=2)
    x, w = sm.add_constant(data[["b"]]), data.w
    b = data.b - np.average(data.b, weights=w)
    scores = w * b * (data.y - np.average(data.y, weights=w))
    score = 2 * stats.t.sf(abs(scores.sum()) / np.sqrt(stratified_variance(scores, data)), 15)

    slope = sm.WLS(data.y, x, w).fit().params["b"]
    units = data.groupby(["stratum", "unit"]).ngroup()
    without = [sm.WLS(data.y[units != k], x[units != k], w[units != k]).fit() for k in range(30)]
    changes = np.reshape([fit.params["b"] - slope for fit in without], (15, 2))
    shares = (w * b**2).groupby(units).sum() + (np.sqrt(w) * b).groupby(units).sum() ** 2
    of_strata = (shares / shares.sum()).to_numpy().reshape(15, 2).sum(axis=1)
    df = min(1.5 / (of_strata**2).sum(), 15)
    jackknife = 2 * stats.t.sf(abs(slope) / np.linalg.norm(np.diff(changes)), df)

    path = fdr_ols("y ~ b", data, **DESIGN).fit().path
    assert_allclose(path.robust_pvalue.iloc[0], np.sqrt(score * jackknife), rtol=1e-7)


@every_model
def test_a_term_has_one_test_whether_it_enters_or_leaves(model):
    entered = model(DATA, keep=["a", "b"], **DESIGN).fit().path
    removed = model(DATA, keep=["a", "b"], **DESIGN).fit("backward", p_remove=1e-4).path
    assert_allclose(removed.robust_statistic.iloc[0], entered.robust_statistic.iloc[0], rtol=1e-6)


def test_very_unequal_weights_select_no_noise_in_a_cox_model_and_still_find_a_signal():
    """The plain sandwich selects from noise here in a quarter of the data sets."""
    rng, n, selects, finds = np.random.default_rng(0), 400, [], []
    data = pd.DataFrame(rng.normal(size=(n, 5))).add_prefix("x")
    for slope, results in [(0, selects)] * 80 + [(1, finds)] * 10:
        time = rng.exponential(np.exp(-slope * data.x0))
        rows = data.assign(t=np.minimum(time, 0.4), died=time < 0.4, w=rng.lognormal(0, 1.5, n))
        model = fdr_phreg("Surv(t, died) ~ (x0 + ... + x4)**2", rows, sampling_weights="w")
        selected = model.fit().selected
        results.append("x0" in selected if slope else bool(selected))
    assert within_error(selects, 0.05) and np.mean(finds) >= 0.7


def test_a_joint_test_is_korn_and_graubards():
    options = {"sampling_weights": "WTMEC2YR", "sampling_strata": "SDMVSTRA", "groups": "SDMVPSU"}
    result = fdr_logit("HI_CHOL ~ C(band)", survey_data("nhanes"), **options).fit("enter")
    slopes, covariance = result.params[1:], result.cov_params().iloc[1:, 1:]
    wald = slopes @ np.linalg.solve(covariance, slopes)
    test = result.wald_test_terms().table.loc["C(band)"]
    assert_allclose(test.statistic, wald / 3 * (16 - 3 + 1) / 16)
    assert test.df_denom == 16 - 3


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_survival_limits_have_the_variance_of_refits_with_each_units_weights_nudged(ties):
    data = survey(strata=5, units=3)
    data = data.assign(time=np.round(data.time, 1) + 0.1, start=0.05 + 0.3 * (data.time > 1))
    new, times = pd.DataFrame({"a": [1.0], "g": ["q"]}), [0.5, 1.5]

    def curve(rows, **more):
        formula = "Surv(start, time, count < 4) ~ a + strata(g)"
        fit = fdr_phreg(formula, rows, ties=ties, **DESIGN).fit("enter")
        return fit.predict_survival(new, times, **more)

    units = data.groupby(["stratum", "unit"]).ngroup()
    nudged = [curve(data.assign(w=data.w * (1 + 1e-5 * (units == k)))) for k in range(15)]
    totals = np.log(np.vstack(nudged) / curve(data).to_numpy()) / 1e-5
    error = np.sqrt(3 * totals.reshape(5, 3, 2).var(axis=1, ddof=1).sum(axis=0))
    limits = curve(data, alpha=0.05)
    reach = np.log(limits["survival"] / limits["lower"]).to_numpy()[0]
    # Efron's correction is differentiated only approximately, as in R's score residuals.
    assert_allclose(reach, stats.t.isf(0.025, 10) * error, rtol=1e-3 if ties == "breslow" else 0.02)


@pytest.mark.parametrize(("units", "groups"), [(2, "unit"), (3, "unit"), (2, None)])
def test_resamples_vary_as_the_survey_does_and_know_it(units, groups):
    """Drawing n units from n would give half of the variance where n is 2."""
    data = survey(strata=60, units=units, size=3)
    model = fdr_ols("y ~ a", data, subset=data.b < 0.8, **DESIGN | {"groups": groups})
    error, problem = model.fit("enter").bse["a"], model._problem
    rng, slopes, variances = np.random.default_rng(0), [], []
    for _ in range(400):
        sample = draws.resample(problem.rows, rng)
        rows = data.loc[sample.index]
        slopes.append(np.polyfit(rows.a, rows.y, 1, w=np.sqrt(sample.weights))[0])
        if len(slopes) <= 40:
            resampled = problem.on(sample)
            tester = resampled.robust_tester(resampled.state(terms=[0]))
            basis = resampled.estimator.basis(tester.state)
            variances.append((basis @ tester.meats([np.eye(2)], 0)[0].variance @ basis.T)[1, 1])
    assert_allclose(np.std(slopes), error, rtol=0.12)  # which is 3.4 Monte Carlo errors
    assert_allclose(np.sqrt(np.mean(variances)), error, rtol=0.15)


def test_a_resample_has_all_but_one_draw_from_each_stratum_and_keeps_units_whole():
    design = fdr_ols("y ~ a", DATA, **DESIGN)._problem.rows
    sample = draws.resample(design, np.random.default_rng(0))
    times_drawn = (sample.weights / design.weights * 3 / 4).round(2)
    by_unit = pd.Series(times_drawn).groupby([DATA.stratum, DATA.unit])
    assert (by_unit.nunique() == 1).all() and set(times_drawn) <= {0, 1, 2, 3}
    assert (by_unit.first().groupby("stratum").sum() == 3).all()


def test_an_effect_that_differs_by_stratum_is_as_stable_as_it_is_significant():
    """The resamples' variance must be that within the strata, though each draws only one unit."""
    data = survey(strata=15, units=2, size=60)
    slopes = 0.25 + np.linspace(-1.2, 1.2, 15)[data.stratum]
    data["y"] = slopes * data.a + np.random.default_rng(1).normal(size=len(data))
    result = fdr_ols("y ~ a", data, sampling_strata="stratum", groups="unit").fit()
    assert result.path.pvalue.iloc[0] < 1e-4
    assert result.stability(20, random_state=0).frequency["a"] >= 0.9


def test_a_split_can_be_repeated_on_resamples():
    result = fdr_ols("y ~ a + b", DATA, **DESIGN).fit(split=0.5, random_state=0)
    assert result.stability(5, random_state=0).frequency["a"] == 1


def test_cross_validation_takes_each_folds_weighted_mean_error():
    splitter = pytest.importorskip("sklearn.model_selection").GroupKFold(4)
    data = DATA.assign(w=DATA.w * np.exp(DATA.stratum / 3))
    errors = []
    for training, held_out in splitter.split(data, groups=4 * data.stratum + data.unit):
        mean = np.average(data.y[training], weights=data.w[training])
        errors.append(np.average((data.y[held_out] - mean) ** 2, weights=data.w[held_out]))
    table = fdr_ols("y ~ 1", data, **DESIGN).compare(["enter"], cv=splitter)
    assert_allclose(table.cv_std_error, stats.sem(errors))


def test_trials_with_sampling_weights_can_be_simulated():
    result = fdr_glm("cbind(count, f) ~ a + b", DATA, "binomial", **DESIGN).fit()
    assert result.calibrate(4, random_state=0).notna().any(axis=None)


def test_what_only_a_likelihood_could_give_is_withheld():
    counts = MODELS["counts"](DATA, **DESIGN).fit()
    assert counts.alpha > 0 and np.isnan(counts.alpha_bse) and "nan" not in str(counts.summary())
    refit = MODELS["logistic"](DATA, **DESIGN).fit().refit
    assert np.isnan([refit.aic, refit.bic_llf]).all()


def test_folds_and_splits_divide_every_stratum():
    design, rng = fdr_ols("y ~ a", DATA, **DESIGN)._problem.rows, np.random.default_rng(0)
    rows = DATA.assign(fold=draws.folds(design, 4, rng))
    assert (rows.groupby(["stratum", "unit"]).fold.nunique() == 1).all()
    assert (rows.groupby("stratum").fold.nunique() == 4).all()
    for part in draws.split(design, 0.5, rng):
        assert (DATA.loc[part.index].groupby("stratum").unit.nunique() == 2).all()


def test_the_estimating_half_of_a_split_is_a_survey_of_its_own():
    options = DESIGN | {"fpc": "size"}
    data = DATA.assign(size=6)
    result = fdr_ols("y ~ a + b", data, **options).fit(split=0.5, random_state=0)
    alone = fdr_ols(result.formula, data.loc[result.fittedvalues.index], **options).fit("enter")
    assert result.selected == ["a"]
    pd.testing.assert_frame_equal(result.coefficients(), alone.coefficients())


@pytest.mark.parametrize("name", ["linear", "Cox", "multinomial"])
def test_all_that_repeats_the_search_works_on_a_survey(name):
    model = MODELS[name](survey(strata=15, units=2, size=20), **DESIGN)
    result = model.fit()
    frequency = result.stability(10, random_state=0).frequency
    assert frequency["a"] == 1 and frequency["b"] < 0.5
    assert result.validate(5, random_state=0).loc["slope", "corrected"] == pytest.approx(
        1, abs=0.25
    )
    errors = model.compare(
        {"search": {"method": "msfdr"}, "none": {"method": "msfdr", "q": 1e-99}},
        cv=3,
        repeats=1,
        random_state=0,
    ).cv_error
    assert errors["search"] < errors["none"]


@pytest.mark.parametrize("told", ["sampling_strata", "sampling_weights"])
def test_imputation_sees_the_design(told):
    """x is higher, and far more often missing, in the half of the strata that has larger weights.

    Only the design says so. Without it the imputed values would come mostly from the other half.
    """
    rng, n = np.random.default_rng(0), 1500
    stratum = rng.integers(6, size=n)
    x = 2 * (stratum < 3) + rng.normal(size=n)
    data = pd.DataFrame({"x": x, "y": 0.3 * x + rng.normal(size=n)})
    gaps = rng.random(n) < np.where(stratum < 3, 0.7, 0.05)
    design = {told: stratum if told == "sampling_strata" else np.where(stratum < 3, 2, 1)}
    gappy = data.assign(x=data.x.mask(gaps))
    model = fdr_ols("y ~ x", gappy, missing="impute", n_imputations=5, **design)
    imputed = np.mean([frame.x[gaps].mean() for frame in model.imputations])
    assert imputed == pytest.approx(x[gaps].mean(), abs=0.2)  # where ignoring it is off by 1
    pooled, complete = model.fit("enter"), fdr_ols("y ~ x", data, **design).fit("enter")
    assert (abs(pooled.params - complete.params) < 2 * pooled.bse).all()
