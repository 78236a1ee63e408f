"""The imputer knows what the analysis knows. ``tests/truth`` holds it to the truth at large."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest

import fdrmodels
from fdrmodels import FDRModelsError, FDRModelsWarning, fdr_glm, fdr_logit, fdr_ols, fdr_phreg

IMPUTE = {"missing": "impute", "n_imputations": 5}


def lookalikes(n, seed=0):
    """A signal x, a noise variable v that resembles it, and a second signal z."""
    rng = np.random.default_rng(seed)
    x, z, other = rng.normal(size=(3, n))
    return pd.DataFrame({"x": x, "z": z, "v": 0.8 * x + 0.6 * other}), rng


def without(data, rng, name="x", share=0.3):
    return data.assign(**{name: data[name].mask(rng.random(len(data)) < share)})


def assert_recovers(result, truth):
    """Each estimate is within four standard errors, and those are small beside the slopes."""
    table, truth = result.coefficients().loc[list(truth)], pd.Series(truth)
    assert (abs(table.coef - truth) < 4 * table.std_err).all(), table
    assert (table.std_err < 0.1 * truth.abs().max()).all(), table


@pytest.mark.parametrize("response", ["I(post - x)", "np.log(post / x)", "I(post / x)"])
def test_a_change_score_is_imputed_with_its_baseline(response):
    data, rng = lookalikes(3_000)
    data["x"] = 10 + 2 * data.x.clip(-3, 3)
    change = 3 - 0.2 * data.x + 0.5 * data.z + rng.normal(size=3_000) / 2
    undo = {"I(post - x)": change + data.x, "I(post / x)": change * data.x}
    data["post"] = undo.get(response, np.exp(change) * data.x)
    result = fdr_ols(f"{response} ~ x + z + v", without(data, rng), **IMPUTE).fit("enter")
    assert result.nobs == 3_000
    assert_recovers(result, {"x": -0.2, "z": 0.5, "v": 0})


@pytest.mark.parametrize(
    ("make", "response"),
    [
        (fdr_logit, "I(post > x)"),
        (fdr_ols, "I(post > x)"),
        (fdr_ols, "np.abs(post - x)"),
        (fdr_phreg, "np.exp(post - x)"),
    ],
)
def test_any_other_response_of_an_incomplete_candidate_is_refused(make, response):
    data, rng = lookalikes(200)
    data["post"] = data.x + rng.normal(size=200)
    with pytest.raises(FDRModelsError, match=r"is computed from x.*Drop the rows that lack x"):
        make(f"{response} ~ x + z", without(data, rng), **IMPUTE)


ROLES = {
    "exposure": (fdr_glm, "yes ~ np.log(size) + x", {"family": "poisson", "exposure": "size"}),
    "offset": (fdr_glm, "yes ~ size + x + offset(np.log(size))", {"family": "poisson"}),
    "weights": (fdr_logit, "cbind(yes, size - yes) ~ size + x", {}),
    "sampling weights": (fdr_ols, "z ~ size + x", {"sampling_weights": "size"}),
    "groups": (fdr_ols, "z ~ size + x", {"groups": "size"}),
    "strata": (fdr_phreg, "time ~ x + x:size", {"strata": "size"}),
    "entry": (fdr_phreg, "time ~ size + x", {"entry": "size"}),
}


@pytest.mark.parametrize("role", ROLES)
def test_a_role_is_never_imputed_though_it_is_a_candidate(role):
    make, formula, options = ROLES[role]
    data, rng = lookalikes(400)
    data["size"] = rng.integers(5, 40, 400)
    data = data.assign(yes=rng.binomial(data["size"], 0.3), time=40 + rng.exponential(size=400))
    data = without(without(data, rng), rng, "size")
    with pytest.warns(FDRModelsWarning, match=f"size is a candidate, but it also gives the {role}"):
        result = make(formula, data, **options, **IMPUTE).fit("enter")
    kept = make(formula, data.dropna(subset="size"), **options, **IMPUTE).fit("enter")
    assert result.nobs == data["size"].count()
    np.testing.assert_allclose(result.params, kept.params)


def test_an_auxiliary_weight_gets_no_value_either():
    data, rng = lookalikes(300)
    data = without(without(data.assign(w=rng.uniform(1, 9, 300)), rng), rng, "w")
    model = fdr_ols("z ~ x", data, sampling_weights="w", auxiliary="w", **IMPUTE)
    assert model.fit().nobs == data.w.count()


@pytest.mark.parametrize("overdispersed", [False, True])
def test_the_imputations_of_the_search_suit_counts_with_an_exposure(overdispersed):
    data, rng = lookalikes(3_000)
    data["years"] = rng.lognormal(size=3_000)
    frailty = rng.gamma(2, 0.5, 3_000) if overdispersed else 1
    data["y"] = rng.poisson(frailty * data.years * np.exp(0.7 * data.x + 0.5 * data.z))
    options = {"family": "poisson", "exposure": "years"}
    frames = fdr_glm("y ~ x + z + v", without(data, rng), **options, **IMPUTE).imputations
    result = fdr_glm("y ~ x + z + v", frames, **options).fit("enter", test="robust")
    table = result.coefficients().loc[["x", "z", "v"]]
    assert (abs(table.coef - [0.7, 0.5, 0]) < 4 * table.std_err).all() and table.std_err.max() < 0.1


def test_the_imputations_of_the_search_suit_a_product_among_many():
    data, rng = lookalikes(3_000)
    data = data.join(pd.DataFrame(rng.normal(size=(3_000, 9))).add_prefix("n"))
    y = 0.5 * data.x + 0.5 * data.z + 0.7 * data.x * data.z + rng.normal(size=3_000)
    formula = f"y ~ ({' + '.join(data)})**2"
    frames = fdr_ols(formula, without(data.assign(y=y), rng), **IMPUTE).imputations
    assert_recovers(fdr_ols("y ~ x * z + v:z", frames).fit("enter"), {"x:z": 0.7, "v:z": 0})


def test_a_selected_model_that_the_search_did_not_suit_is_imputed_again():
    data, rng = lookalikes(200)
    data = data.join(pd.DataFrame(rng.normal(size=(200, 30))).add_prefix("n"))
    model = fdr_ols("y ~ .", without(data.assign(y=data.x + rng.normal(size=200)), rng), **IMPUTE)
    assert "drawn again" in " ".join(str(model.fit("enter").summary()).split())
    assert "drawn again" not in " ".join(str(model.fit().summary()).split())


@pytest.mark.parametrize("term", ["I(x * z)", "I((x - x.mean()) * z)", "I(x * (z > 0))"])
def test_a_term_of_two_columns_is_suited(term):
    data, rng = lookalikes(3_000)
    own = data.x * (data.z > 0 if ">" in term else data.z)
    data["y"] = data.x + own + rng.normal(size=3_000)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*whole column")
        result = fdr_ols(f"y ~ x + z + {term}", without(data, rng), **IMPUTE).fit("enter")
    assert_recovers(result, {"x": 1, term: 1})


def test_signals_among_hundreds_of_candidates_keep_their_size():
    data, rng = lookalikes(2_000)
    data = data[["x"]].join(pd.DataFrame(rng.normal(size=(2_000, 150))).add_prefix("n"))
    data["y"] = 0.5 * data.x + data.iloc[:, 1:5].sum(axis=1) + rng.normal(size=2_000)
    assert_recovers(fdr_ols("y ~ .", without(data, rng, share=0.5), **IMPUTE).fit(), {"x": 0.5})


def test_an_incomplete_signal_enters_ahead_of_its_complete_lookalike():
    data, rng = lookalikes(1_000)
    data["y"] = data.x + rng.normal(size=1_000)
    model = fdr_ols("y ~ v + x", without(data, rng, share=0.5), **IMPUTE)
    alone = {name: fdr_ols(f"y ~ {name}", model.imputations).fit().pvalues[name] for name in "vx"}
    assert alone["v"] < alone["x"] and model.fit().path.term.iloc[0] == "x"


def test_a_pooled_q_value_is_the_least_q_that_selects_the_term():
    data, rng = lookalikes(120)
    data["y"] = 0.6 * data.x + 0.3 * data.z + rng.normal(size=120)
    model = fdr_ols("y ~ v + x + z", without(data, rng, share=0.5), **IMPUTE)
    path = model.fit().path.query("1e-4 < qvalue < 0.9")
    assert len(path)
    for step in path.itertuples():
        assert step.term in model.fit(q=step.qvalue * 1.001).selected
        assert step.term not in model.fit(q=step.qvalue * 0.999).selected


def test_a_school_that_lacks_its_variable_gets_one_value_in_each_imputation():
    schools, rng = lookalikes(400)
    effect, school = rng.normal(size=400) / 2, np.arange(400).repeat(6)
    data = without(schools, rng).iloc[school].reset_index(drop=True).assign(school=school)
    data["y"] = (schools.x + effect).to_numpy()[school] + rng.normal(size=len(data))
    model = fdr_ols("y ~ x + v", data, groups="school", **IMPUTE)
    for frame in model.imputations:
        assert (frame.groupby("school").x.nunique() == 1).all()
        assert frame.x[data.x.isna()].std() == pytest.approx(1, abs=0.25)
    assert_recovers(model.fit("enter"), {"x": 1, "v": 0})


def test_a_person_keeps_one_baseline_value_over_start_stop_rows():
    people, rng = lookalikes(2_000)
    time = rng.exponential(4 * np.exp(-0.7 * people.x - 0.3 * people.z))
    people = without(people, rng, share=0.4).assign(id=people.index, time=time.clip(0, 4))
    rows = people.loc[people.index.repeat(np.ceil(people.time))].reset_index(drop=True)
    rows["start"] = rows.groupby("id").cumcount()
    rows["stop"] = np.minimum(rows.start + 1, rows.time)
    rows["died"] = 1 * ((rows.stop == rows.time) & (rows.time < 4))
    model = fdr_phreg("Surv(start, stop, died) ~ x + z", rows, groups="id", **IMPUTE)
    assert all((frame.groupby("id").x.nunique() == 1).all() for frame in model.imputations)
    assert_recovers(model.fit("enter"), {"x": 0.7, "z": 0.3})


def test_a_sparse_noise_factor_stays_noise():
    data, rng = lookalikes(2_000)
    data = data.assign(
        y=data.z + rng.normal(size=2_000), x=pd.Categorical(rng.integers(0, 84, 2_000))
    )
    path = fdr_ols("y ~ z + x", without(data, rng, share=0.6), **IMPUTE).fit().path
    assert path.set_index("term").pvalue["x"] > 1e-3


def test_a_level_is_not_filled_in_where_it_cannot_occur():
    data, rng = lookalikes(2_000)
    data["eligible"] = data.v > 0
    data["plan"] = np.where(data.eligible, rng.choice(["none", "basic", "full"], 2_000), "none")
    model = fdr_ols("z ~ plan + eligible", without(data, rng, "plan"), **IMPUTE)
    filled = pd.concat(model.imputations)
    assert (filled.plan[~filled.eligible] != "none").mean() < 0.005


def test_a_variable_that_is_often_zero_is_filled_with_as_many_zeros():
    data, rng = lookalikes(3_000)
    data = data.assign(y=data.z + rng.normal(size=3_000), x=np.maximum(rng.normal(data.v / 3), 0))
    gappy = without(data, rng)
    filled = pd.concat(
        frame.x[gappy.x.isna()] for frame in fdr_ols("y ~ .", gappy, **IMPUTE).imputations
    )
    assert (filled == 0).mean() == pytest.approx(0.5, abs=0.05)


def test_a_variable_with_one_value_is_filled_with_it():
    data, rng = lookalikes(100)
    gappy = without(without(data.assign(unit="kg", size=2.0), rng, "unit"), rng, "size")
    for frame in fdr_ols("z ~ x + unit + size", gappy, **IMPUTE).imputations:
        assert (frame["unit"] == "kg").all() and (frame["size"] == 2).all()


def test_the_order_within_a_product_is_immaterial():
    data, rng = lookalikes(200)
    gappy = without(data.assign(y=data.x * data.z + rng.normal(size=200)), rng)
    first, second = (fdr_ols(f"y ~ {t}", gappy, **IMPUTE).fit("enter") for t in ("x * z", "z * x"))
    assert first.params["x:z"] == pytest.approx(second.params["z:x"], rel=1e-8)


def test_nan_in_an_arrow_column_is_a_gap():
    arrow = pytest.importorskip("pyarrow")
    data, rng = lookalikes(200)
    gappy = without(data, rng)
    table = arrow.table({name: gappy[name].to_numpy() for name in gappy})
    found = fdr_ols("v ~ x", table.to_pandas(types_mapper=pd.ArrowDtype), **IMPUTE).fit()
    assert found.nobs == 200
    np.testing.assert_allclose(found.params, fdr_ols("v ~ x", gappy, **IMPUTE).fit().params)


def test_the_limit_on_columns_is_met_before_the_memory_is_taken():
    data, rng = lookalikes(20_000)
    data = without(data, rng).assign(postcode=pd.Categorical(rng.integers(0, 5_000, 20_000)))
    tracemalloc.start()
    with pytest.raises(FDRModelsError, match="at most 2,000 columns"):
        fdr_ols("z ~ x", data, auxiliary="postcode", **IMPUTE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6  # the indicators would take 800 MB


# The user's own imputations


@pytest.fixture(scope="module")
def stack():
    data, rng = lookalikes(200)
    gappy = without(data.assign(y=data.x + data.z + rng.normal(size=200)), rng)
    frames = [gappy, *fdr_ols("y ~ .", gappy, **IMPUTE).imputations]
    return pd.concat([f.assign(m=k) for k, f in enumerate(frames)], ignore_index=True)


def mean_slope(frames, weights=lambda frame: None):
    return np.mean([np.polyfit(f.x, f.y, 1, w=weights(f))[0] for f in frames])


def completed(stack):
    return [frame.reset_index(drop=True) for m, frame in stack.groupby("m") if m]


def test_a_subset_of_a_stack_must_be_the_same_in_each_imputation(stack):
    found = fdr_ols("y ~ x", stack, imputation="m", subset=stack.z > 0).fit("enter")
    assert found.params["x"] == pytest.approx(mean_slope(completed(stack[stack.z > 0])))
    with pytest.raises(FDRModelsError, match=r"subset= differs between the imputations in \d+"):
        fdr_ols("y ~ z", stack, imputation="m", subset=stack.x > 0)


def test_weights_made_in_each_imputation_are_pooled_as_a_column_and_refused_as_an_array(stack):
    weights = np.exp((stack.x - stack.groupby("m").x.transform("mean")) / 3)
    data = stack.assign(w=weights)
    found = fdr_ols("y ~ x", data, imputation="m", weights="w").fit("enter")
    assert found.params["x"] == pytest.approx(mean_slope(completed(data), lambda f: f.w**0.5))
    with pytest.raises(FDRModelsError, match="weights= differs between.*Make it a column"):
        fdr_ols("y ~ x", stack, imputation="m", weights=weights)


@pytest.mark.parametrize("column", ["x", "y"])
def test_a_column_made_afresh_in_each_imputation_is_pooled(stack, column):
    rng = np.random.default_rng(0)
    frames = [f.assign(**{column: f[column] + rng.normal(size=200) / 3}) for f in completed(stack)]
    result = fdr_ols("y ~ x", frames).fit("enter")
    assert result.params["x"] == pytest.approx(mean_slope(frames))
    assert f"its own values of {column} throughout" in " ".join(str(result.summary()).split())


def test_completed_sets_numbered_from_zero_are_told_what_zero_means(stack):
    with pytest.raises(FDRModelsError, match="number the imputations from 1"):
        fdr_ols("y ~ x", stack[stack.m > 0].eval("m = m - 1"), imputation="m")


def test_imputations_separated_in_different_ways_predict_their_mean(tmp_path):
    data, rng = lookalikes(300)
    data = data.assign(y=rng.choice([*"abc"], 300), rare=data.index < 8)
    data.loc[data.rare & (data.y == "c"), "y"] = "a"
    frames = [data, data.assign(rare=data.rare | (data.index == (data.y == "c").idxmax()))]
    with pytest.warns(FDRModelsWarning, match="Separation"):
        result = fdrmodels.fdr_mnlogit("y ~ z + rare", frames).fit("enter")
        each = [fdrmodels.fdr_mnlogit("y ~ z + rare", f).fit("enter").predict(data) for f in frames]
    result.save(tmp_path / "model.json")
    for own in (result, fdrmodels.load(tmp_path / "model.json")):
        np.testing.assert_allclose(own.predict(data), np.mean(each, axis=0), equal_nan=False)


def test_a_term_that_cannot_be_pooled_is_named():
    data, _ = lookalikes(100)
    frames = [data.assign(g=np.where(data.index < 50, "a", "b")) for _ in range(2)]
    frames[0].loc[:2, "g"] = "c"
    with pytest.raises(FDRModelsError, match="In g, some imputations have a rare level"):
        fdr_ols("z ~ x + g", frames).fit("enter")
