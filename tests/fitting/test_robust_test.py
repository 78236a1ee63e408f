"""test="robust" and groups=, against refits by statsmodels and by leaving clusters out."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from fdrmodels import FDRModelsError, FDRModelsWarning, fdr_glm, fdr_logit, fdr_ols, fdr_phreg
from fdrmodels.methods.catalogue import METHODS
from tests.helpers import SELECTING, Refits, mixed_data, normal_data, quadratic_blocks, within_error

NAMES = ["a", "b", "c", "g"]
FORMULA = "y ~ (a + b + c + g)**2"


@pytest.fixture
def rows():
    data = mixed_data(0, 240, missing=False)
    school = np.random.default_rng(0).integers(30, size=len(data))
    return data.assign(school=school, high=data.y > 5.3, count=np.floor(data.y))


def steps(result, count=6):
    """Each of the first steps, with the terms that are in after it."""
    path = result.path.head(count)
    return [(step, list(path["term"][:k])) for k, step in enumerate(path.itertuples(), 1)]


def wald_f(params, covariance, step):
    """The last coefficients' F, scaled to Hotelling's distribution."""
    b, v, d = params[-step.df :], covariance[-step.df :, -step.df :], step.df
    return b @ np.linalg.solve(v, b) / d * step.robust_df / (step.robust_df + d - 1)


def same_path(one, other):
    pd.testing.assert_frame_equal(one.path.head(8), other.path.head(8), rtol=1e-7)
    np.testing.assert_allclose(one.bse, other.bse, rtol=1e-7)
    pd.testing.assert_frame_equal(one.discoveries(), other.discoveries(), rtol=1e-6)


@pytest.mark.parametrize("weights", [None, "w"])
def test_linear_statistics_are_hc3(rows, weights):
    result = fdr_ols(FORMULA, rows, weights=weights).fit(test="robust")
    refits = Refits(quadratic_blocks(rows, NAMES), rows.y, rows.w.to_numpy() if weights else 1.0)
    for step, terms in steps(result, 10):
        fit = refits.fit(terms)
        assert step.robust_statistic == pytest.approx(
            wald_f(fit.params, fit.cov_HC3, step), rel=1e-8
        )
        robust = stats.f.sf(step.robust_statistic, step.df, step.robust_df)
        assert step.pvalue == pytest.approx(max(robust, step.classical_pvalue), rel=1e-8)
    np.testing.assert_allclose(result.bse, refits.fit(result.selected).HC3_se, rtol=1e-8)


def test_the_df_count_the_rows_that_carry_a_term(rows):
    step = fdr_ols("y ~ b**3", rows, keep="b").fit(test="robust").path.iloc[0]
    x = sm.OLS((rows.b - rows.b.mean()) ** 3, sm.add_constant(rows.b)).fit().resid
    assert step.robust_df == pytest.approx(3 * (x**2).sum() ** 2 / (x**4).sum(), rel=1e-8)


def test_clustered_statistics_are_the_jackknifes(rows):
    result = fdr_ols(FORMULA, rows, groups="school").fit()
    refits = Refits(quadratic_blocks(rows, NAMES), rows.y)

    def jackknife(terms):
        x, params = refits.design(terms), refits.fit(terms).params
        without = [sm.OLS(refits.y[rows.school != k], x[rows.school != k]).fit() for k in range(30)]
        changes = np.array([fit.params - params for fit in without])
        return params, changes.T @ changes

    for step, terms in steps(result, 4):
        assert step.robust_statistic == pytest.approx(wald_f(*jackknife(terms), step), rel=1e-8)
        assert step.robust_df <= 29
    errors = np.sqrt(np.diag(jackknife(result.selected)[1]))
    np.testing.assert_allclose(result.bse, errors, rtol=1e-8)
    # Each coefficient is a weighted sum of the rows, and its df follow from the clusters' shares.
    weights = pd.DataFrame(np.linalg.pinv(refits.design(result.selected)).T)
    schools = rows.school.to_numpy()
    shares = weights.groupby(schools).sum() ** 2 + (weights**2).groupby(schools).sum()
    df = np.minimum(1.5 * shares.sum() ** 2 / (shares**2).sum(), 29)
    np.testing.assert_allclose(result.pvalues, 2 * stats.t.sf(abs(result.tvalues), df))


def test_a_joint_test_of_clustered_estimates_is_hotellings(rows):
    result = fdr_ols("y ~ a + b", rows, groups="school").fit("enter")
    slopes, test = result.params[1:], result.f_test("a = 0, b = 0")
    squared = slopes @ np.linalg.solve(result.cov_params().iloc[1:, 1:], slopes)
    assert test.df_denom <= 28
    assert test.fvalue == pytest.approx(squared / 2 * test.df_denom / (test.df_denom + 1))


def test_a_cox_models_df_count_the_expected_events_that_carry_a_term():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.lognormal(size=200)})
    data["t"] = rng.exponential(np.exp(-data.x / 2))
    result = fdr_phreg("t ~ x", data).fit(test="robust")
    expected = 1 - result.resid
    shares = expected * (data.x - np.average(data.x, weights=expected)) ** 2
    assert result.path.robust_df[1] == pytest.approx(3 * shares.sum() ** 2 / (shares**2).sum())


@pytest.mark.parametrize(
    ("family", "y"), [("Binomial", "high"), ("Poisson", "count"), ("Gamma", "y")]
)
def test_glm_entries_pass_the_sandwich_and_the_likelihood_ratio(rows, family, y):
    family = getattr(sm.families, family)(*[sm.families.links.Log()] * (family == "Gamma"))
    result = fdr_glm(FORMULA.replace("y", y), rows, family).fit(test="robust")
    refits = Refits(quadratic_blocks(rows, NAMES), 1.0 * rows[y])

    def refit(terms):
        return sm.GLM(refits.y, refits.design(terms), family).fit(
            tol=1e-14, tol_criterion="params", maxiter=60
        )

    for step, terms in steps(result, 4):
        fit, small, x = refit(terms), refit(terms[:-1]), refits.design(terms)
        weights = family.weights(fit.mu)
        bread = np.linalg.inv(x.T * weights @ x)
        hat = weights * np.einsum("ij,jk,ik->i", x, bread, x)
        half = bread @ x.T * (weights * fit.resid_working / (1 - hat))
        assert step.robust_statistic / step.df == pytest.approx(
            wald_f(fit.params, half @ half.T, step), rel=1e-8
        )
        sandwich = stats.f.sf(step.robust_statistic / step.df, step.df, step.robust_df)
        ratio = stats.chi2.sf((small.deviance - fit.deviance) / small.scale, step.df)
        assert step.pvalue == pytest.approx(max(sandwich, ratio, step.classical_pvalue), rel=1e-7)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cox_statistics_are_lin_and_weis(rows, ties):
    """cov_type="cluster" is held to R's coxph in test_robust.py."""
    model = partial(fdr_phreg, data=rows.assign(y=rows.y.round(1)), status=rows.f > 1, ties=ties)
    for step, terms in steps(model("y ~ a + b + c + w").fit(test="robust")):
        each_row = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(len(rows))}}
        fit = model("y ~ 1", keep=" + ".join(terms)).fit(**each_row)
        assert step.robust_statistic == pytest.approx(fit.tvalues[step.term] ** 2, rel=1e-8)


@pytest.mark.parametrize("groups", [None, "school"])
@pytest.mark.parametrize(("make", "y"), [(fdr_ols, "y"), (fdr_logit, "high")])
def test_frequency_weights_are_repeated_rows(rows, make, y, groups):
    model = partial(make, FORMULA.replace("y", y), groups=groups)
    repeated = rows.loc[rows.index.repeat(rows.f)]
    same_path(model(rows, freq_weights="f").fit(test="robust"), model(repeated).fit(test="robust"))


def test_dask_gives_the_same(rows):
    parts = pytest.importorskip("dask.dataframe").from_pandas(rows, npartitions=4)
    one, other = (fdr_ols(FORMULA, d, weights="w").fit(test="robust") for d in (rows, parts))
    same_path(one, other)
    with pytest.raises(FDRModelsError, match="groups= needs all the rows together"):
        fdr_ols(FORMULA, parts, groups="school")


def test_implicit_products():
    data = normal_data(0, 150, 110)
    data["y"] += 2 * data.x1 * data.x2 + 2 * data.x3
    result = fdr_ols("y ~ (.)**2", data).fit(test="robust")
    assert result._record.fit.problem.engine == "pairs"
    assert {"x1:x2", "x3"} <= set(result.selected)
    centred = data - data.mean()
    blocks = {t: centred.eval(t.replace(":", "*")).to_numpy()[:, None] for t in result.path["term"]}
    for step, terms in steps(result):
        fit = Refits(blocks, data.y).fit(terms)
        assert step.robust_statistic == pytest.approx(
            wald_f(fit.params, fit.cov_HC3, step), rel=1e-8
        )


@pytest.mark.parametrize("name", SELECTING)
def test_a_method_takes_the_robust_test_or_refuses_by_name(rows, name):
    rows = rows.assign(lucky=1.0 * (rows.index == 0), y=rows.y + 9 * (rows.index == 0))
    rows = rows.join(normal_data(1, len(rows), 12).drop(columns="y"))
    formula = "y ~ a + b + c + lucky + x1 + ... + x12"
    for options, groups in (({"test": "robust"}, None), ({}, "school")):
        model = fdr_ols(formula, rows, groups=groups)
        if METHODS[name].robust:
            options |= {"max_steps": 6} if name == "gf" else {}  # before its penalty falls to 0
            selected = model.fit(name, **options).selected
            assert "a" in selected and "lucky" not in selected
        else:
            with pytest.raises(FDRModelsError, match=f"'{name}' assumes .* Choose from: msfdr"):
                model.fit(name, **options)


def test_removals_use_the_larger_model(rows):
    step = fdr_ols("y ~ a + b + c + w", rows).fit("backward", test="robust").path.iloc[0]
    full = sm.OLS(rows.y, sm.add_constant(rows[["a", "b", "c", "w"]])).fit(cov_type="HC3")
    assert step.robust_statistic == pytest.approx(full.tvalues[step.term] ** 2, rel=1e-8)


def test_the_rate_holds_under_unequal_variance():
    data, rng = np.exp(normal_data(0, 200, 4) / 2), np.random.default_rng(0)
    models = [fdr_ols("y ~ (.)**2", data.assign(y=rng.normal(0, data.x1**2))) for _ in range(150)]
    assert np.mean([bool(model.fit().selected) for model in models]) > 0.4
    assert within_error([bool(model.fit(test="robust").selected) for model in models], 0.05)


def test_few_clusters_warn_and_one_is_refused(rows):
    with pytest.warns(FDRModelsWarning, match="only 4 clusters"):
        fdr_ols("y ~ a", rows, groups="h").fit()
    with pytest.raises(FDRModelsError, match="only one cluster"):
        fdr_ols("y ~ a", rows.assign(h=1), groups="h").fit()


def test_the_clusters_are_no_candidate_and_their_gaps_are_counted(rows):
    rows = rows[["y", "a", "school"]].assign(school=rows.school.mask(rows.index < 3))
    result = fdr_ols("y ~ .", rows, groups="school").fit()
    assert list(result.candidates) == ["a"] and "school (3)" in result.summary().extra_txt


def test_whatever_resamples_keeps_clusters_whole(rows, monkeypatch):
    from fdrmodels.design.design import Design

    taken, take = [], Design.take
    monkeypatch.setattr(Design, "take", lambda d, at, **k: taken.append(at) or take(d, at, **k))
    model = fdr_ols("y ~ a + b", rows, groups="school")
    with pytest.warns(FDRModelsWarning, match="only 15 clusters"):
        model.fit(split=0.5, random_state=0)
    model.fit().stability(3, random_state=0)
    model.compare(["msfdr"], 3, repeats=1, random_state=0)
    assert len(taken) >= 2 + 3 + 6
    for at in taken:
        times = pd.Series(np.bincount(at, minlength=len(rows)))
        assert times.groupby(rows.school).nunique().eq(1).all()


@pytest.mark.filterwarnings("ignore:The groups parameter is ignored by KFold")
def test_compare_takes_a_splitter(rows):
    from sklearn import model_selection as folds
    from sklearn.linear_model import LinearRegression

    for splitter, groups in ((folds.TimeSeriesSplit(3), None), (folds.GroupKFold(3), "school")):
        model = fdr_ols("y ~ 1", rows, keep="a + c", groups=groups)
        errors = []
        for inside, outside in splitter.split(rows, groups=groups and pd.factorize(rows.school)[0]):
            fit = LinearRegression().fit(rows.loc[inside, ["a", "c"]], rows.y[inside])
            errors += list((fit.predict(rows.loc[outside, ["a", "c"]]) - rows.y[outside]) ** 2)
        assert model.compare(["msfdr"], splitter).cv_error.item() == pytest.approx(np.mean(errors))
    plain = fdr_logit("high ~ a", rows)
    assert plain.compare(["msfdr"], folds.StratifiedKFold(3)).cv_error.item() < 2 * np.log(2)
    for who, splitter, repeats, words in [
        (model, folds.KFold(3), 1, "also holds out"),
        (plain, folds.GroupKFold(3), 1, "Give the model groups="),
        (plain, folds.PredefinedSplit([0, 1] * 50), 1, "not for the 240 cases"),
        (plain, folds.KFold(3), 4, "repeats does not apply"),
    ]:
        with pytest.raises(FDRModelsError, match=words):
            who.compare(["msfdr"], splitter, repeats=repeats)


def test_the_selector_takes_both(rows):
    from fdrmodels.sklearn import FDRSelector

    x, model = rows[["a", "b", "c"]], partial(fdr_ols, "y ~ a + b + c", rows)
    same_path(FDRSelector(test="robust").fit(x, rows.y).results_, model().fit(test="robust"))
    same_path(FDRSelector().fit(x, rows.y, rows.school).results_, model(groups="school").fit())
