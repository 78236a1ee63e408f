"""How a survey's design is read, refused and warned of."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdrmodels as fm
from fdrmodels import FDRModelsError, FDRModelsWarning, fdr_logit, fdr_ols
from tests.helpers import survey_data

DESIGN = {"sampling_weights": "w", "sampling_strata": "stratum", "groups": "unit"}
MODELS = {
    "linear": lambda data, **more: fm.fdr_ols("y ~ a + b + g", data, **more),
    "logistic": lambda data, **more: fm.fdr_logit("I(y > 0) ~ a + b + g", data, **more),
    "counts": lambda data, **more: fm.fdr_negativebinomial("count ~ a + b + g", data, **more),
    "Cox": lambda data, **more: fm.fdr_phreg("Surv(time, count < 9) ~ a + b + g", data, **more),
    "ordinal": lambda data, **more: fm.fdr_ordinal("level ~ a + b + g", data, **more),
    "multinomial": lambda data, **more: fm.fdr_mnlogit("level ~ a + b + g", data, **more),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def survey(seed=0, strata=12, units=4, size=10):
    """Rows whose units are numbered within their strata, and in which `a` has an effect."""
    rng, n = np.random.default_rng(seed), strata * units * size
    row = np.arange(n)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    data = data.assign(stratum=row // (units * size), unit=1 + row // size % units)
    y = 0.6 * data.a + 0.3 * rng.normal(size=strata * units)[row // size] + rng.normal(size=n)
    return data.assign(
        y=y,
        g=rng.choice(list("pqr"), n),
        w=rng.lognormal(0.2 * data.a, 0.5),
        f=rng.integers(1, 4, n),
        size=1000 + data.stratum,
        count=rng.poisson(np.exp(y)),
        time=np.exp(-y),
        level=np.digitize(y, [-0.5, 0.5]),
    )


DATA = survey()


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.coefficients(), other.coefficients(), rtol=1e-6)
    pd.testing.assert_frame_equal(one.path, other.path, rtol=1e-6)


@every_model
def test_the_design_means_the_same_however_it_is_written(model):
    plain = model(DATA, **DESIGN).fit()
    assert plain.selected[0] == "a" and "48 clusters within 12 strata" in str(plain.summary())
    distinct = DATA.assign(
        unit=10 * DATA.stratum + DATA.unit, stratum="s" + DATA.stratum.astype(str)
    )
    assert_same(model(distinct.sample(frac=1, random_state=0), **DESIGN).fit(), plain)
    assert_same(model(DATA, **{k: DATA[v].to_numpy() for k, v in DESIGN.items()}).fit(), plain)
    long_ids = DATA.assign(stratum=10**17 + DATA.stratum, unit=10**17 + DATA.unit)
    assert_same(model(long_ids, **DESIGN).fit(), plain)
    crossed = DATA.assign(region=DATA.stratum // 3, urban=DATA.stratum % 3)
    assert_same(model(crossed, **DESIGN | {"sampling_strata": ["region", "urban"]}).fit(), plain)


@every_model
@pytest.mark.parametrize("groups", [None, "unit"])
def test_a_frequency_weight_is_that_many_cases_drawn(model, groups):
    options = {"sampling_strata": "stratum", "fpc": "size", "groups": groups}
    repeated = DATA.loc[DATA.index.repeat(DATA.f)].reset_index(drop=True)
    assert_same(
        model(DATA, freq_weights="f", subset=DATA.b < 1, **options).fit(),
        model(repeated, subset=repeated.b < 1, **options).fit(),
    )


@every_model
def test_rows_dropped_for_gaps_still_count_their_units(model):
    kept = (DATA.unit > 1) | (DATA.stratum > 2)
    by_subset = model(DATA, subset=kept, **DESIGN).fit("enter")
    by_gaps = model(DATA.assign(b=DATA.b.where(kept)), **DESIGN).fit("enter")
    assert_allclose(by_gaps.bse, by_subset.bse, rtol=1e-9)
    assert not np.allclose(model(DATA[kept], **DESIGN).fit("enter").bse, by_subset.bse, rtol=1e-3)


def test_a_finite_population_shrinks_the_errors_and_leaves_the_search_alone():
    endless = fdr_ols("y ~ a + b + g", DATA, **DESIGN).fit()
    finite = fdr_ols("y ~ a + b + g", DATA.assign(size=5), fpc="size", **DESIGN).fit()
    assert_allclose(finite.bse, endless.bse * np.sqrt(1 - 4 / 5))
    pd.testing.assert_frame_equal(finite.path, endless.path)


def test_a_stratum_that_is_all_one_unit_adds_no_variance():
    """For a mean, the variance is the textbook's sum over the other strata."""
    data = DATA[(DATA.stratum > 0) | (DATA.unit == 1)]
    data = data.assign(size=np.where(data.stratum == 0, 1, 40))
    result = fdr_ols("y ~ 1", data, fpc="size", **DESIGN).fit("enter")
    scores = data.w * (data.y - np.average(data.y, weights=data.w)) / data.w.sum()
    totals = scores.groupby([data.stratum, data.unit]).sum().drop(0)
    assert_allclose(result.bse**2, (1 - 4 / 40) * 4 * totals.groupby("stratum").var().sum())


def test_the_dot_of_a_formula_leaves_out_the_design():
    data = DATA[["y", "a", "b", "w", "stratum", "unit", "size"]]
    assert list(fdr_ols("y ~ .", data, fpc="size", **DESIGN).candidates) == ["a", "b"]
    arrays = {"sampling_strata": data.stratum.astype(str).to_numpy(), "sampling_weights": "w"}
    with pytest.warns(FDRModelsWarning, match="leaves out stratum .it gives away the sampling_st"):
        assert "stratum" not in fdr_ols("y ~ .", data, **arrays).candidates


LONELY = DATA[~DATA.stratum.isin([3, 7]) | (DATA.unit == 1)]
FILE_WEIGHTED = DATA.copy()
FILE_WEIGHTED.attrs["weight"] = "w"
REFUSED = {
    "only one sampling unit in strata 3, 7.*merge": lambda: fdr_ols("y ~ a", LONELY, **DESIGN),
    "only one sampling unit in stratum 0": lambda: fdr_ols(
        "y ~ a", DATA[39:], sampling_strata="stratum"
    ),
    "fpc= differs between rows in the data.*sampling_strata=": lambda: fdr_ols(
        "y ~ a", DATA, fpc="size"
    ),
    "fpc= is less than.*3 for 4": lambda: fdr_ols("y ~ a", DATA.assign(n=3), fpc="n", **DESIGN),
    "fpc= is less than.*0 for 4": lambda: fdr_ols("y ~ a", DATA.assign(n=0), fpc="n", **DESIGN),
    "fpc= is missing or infinite on some rows in stratum 2": lambda: fdr_ols(
        "y ~ a", DATA, fpc=DATA["size"].mask(DATA.index == 90), **DESIGN
    ),
    "infinite on some rows": lambda: fdr_ols("y ~ a", DATA.assign(n=np.inf), fpc="n", **DESIGN),
    "every unit.*census": lambda: fdr_ols("y ~ a", DATA.assign(n=4), fpc="n", **DESIGN).fit(),
    "only one cluster. Widen subset=": lambda: fdr_ols(
        "y ~ a", DATA, subset=range(10), **DESIGN
    ).fit(),
    "A survey's are sampling_strata=": lambda: fdr_ols("y ~ a", DATA, strata="stratum"),
    "counts the units outside subset=": lambda: fdr_ols(
        "y ~ a", DATA, subset=DATA.b > 0, sampling_strata=DATA.stratum[DATA.b > 0]
    ),
    "weighted by w.*sampling_weights='w'": lambda: fdr_ols(
        "y ~ a", FILE_WEIGHTED, sampling_strata="stratum"
    ),
    "cov_type= would ignore sampling_strata=": lambda: fdr_ols("y ~ a", DATA, **DESIGN).fit(
        cov_type="HC3"
    ),
    "Only robust tests.*sampling_strata=": lambda: fdr_ols(
        "y ~ a", DATA, sampling_strata="stratum"
    ).fit(test="classical"),
    "cannot use sampling_strata=": lambda: fdr_ols("y ~ a", DATA, sampling_strata="stratum").fit(
        "knockoff"
    ),
    "firth=True.*sampling_strata=": lambda: fdr_logit(
        "I(y > 0) ~ a", DATA, firth=True, sampling_strata="stratum"
    ),
    "under 2 sampling units in strata 0, 1": lambda: fdr_ols(
        "y ~ a", survey(units=3), **DESIGN
    ).fit(split=0.5),
    "imputations differ in sampling_strata=": lambda: fdr_ols(
        "y ~ a", [DATA, DATA.assign(stratum=DATA.stratum + 1)], **DESIGN
    ),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_done_is_refused_by_name(words):
    with pytest.raises(FDRModelsError, match=words):
        REFUSED[words]()


def test_dask_refuses_strata_and_agrees_with_memory_on_weights():
    dask = pytest.importorskip("dask.dataframe")
    data = DATA.assign(b=DATA.b.mask(DATA.index % 11 == 0))[["y", "a", "b", "w", "f", "stratum"]]
    parts = dask.from_pandas(data, npartitions=3)
    with pytest.raises(FDRModelsError, match="sampling_strata= needs all the rows"):
        fdr_ols("y ~ a", parts, sampling_strata="stratum")
    options = {"sampling_weights": "w", "freq_weights": "f"}
    for make, response in (fdr_ols, "y"), (fdr_logit, "I(y > 0)"):
        streamed, held = (make(f"{response} ~ a * b", rows, **options) for rows in (parts, data))
        assert_same(streamed.fit(), held.fit())


def test_units_numbered_within_strata_are_recognised():
    nhanes = survey_data("nhanes").dropna()
    options = {"sampling_weights": "WTMEC2YR", "groups": "SDMVPSU"}
    with pytest.warns(FDRModelsWarning, match="3 clusters.*1 to 3.*pass the strata as sampling_st"):
        fdr_logit("HI_CHOL ~ RIAGENDR", nhanes, **options).fit()
    with pytest.warns(FDRModelsWarning, match="4 clusters") as said:
        fdr_ols("y ~ a", DATA, groups=DATA.unit.map(dict(enumerate("_NESW")))).fit()
    assert "strata" not in str(said[0].message)


WARNED = {
    "the 480 cases are worth about 5\\b": (DATA.assign(w=[300] * 4 + [1 / 3] * 476), "a"),
    "leave 6 df": (survey(strata=6, units=2, size=40), "a"),
    "more coefficients than the survey's 10 df": (survey(strata=10, units=2), "bs(a, df=10)"),
    "Constant within each sampling stratum: region\\.": (
        DATA.assign(region=DATA.stratum % 3),
        "a + region + a:region",
    ),
    r"A few clusters give most of the variance of rare,": (
        DATA.assign(rare=1 * ((DATA.stratum < 2) & (DATA.unit == 1))),
        "a + rare",
    ),
}


@pytest.mark.parametrize("words", WARNED)
def test_a_weak_design_is_warned_of(words):
    data, terms = WARNED[words]
    with pytest.warns(FDRModelsWarning) as said:
        fdr_ols(f"y ~ {terms}", data, **DESIGN).fit("enter")
    assert any(pd.Series([str(warning.message) for warning in said]).str.contains(words))


def test_a_saved_survey_keeps_its_design_and_its_tests(tmp_path):
    result = MODELS["logistic"](DATA, fpc="size", **DESIGN).fit("enter")
    result.save(tmp_path / "model.json")
    loaded = fm.load(tmp_path / "model.json")
    assert str(loaded.summary()) == str(result.summary())
    pd.testing.assert_frame_equal(loaded.wald_test_terms().table, result.wald_test_terms().table)
    loaded.report(tmp_path / "report.md", sections=["methods"])
    methods = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert "48 clusters within 12 strata" in methods
    assert "sampling strata (stratum), a finite population (size)" in methods


def test_a_report_names_the_test_that_its_own_search_used(tmp_path):
    older = fm.load(Path(__file__).parents[2] / "formats" / "3" / "survey.json")
    weighted_cox = MODELS["Cox"](DATA, weights="w").fit()
    for result, words in (older, "HC3 sandwich variance"), (weighted_cox, "geometric mean"):
        result.report(tmp_path / "report.md", sections=["methods"])
        assert words in (tmp_path / "report.md").read_text(encoding="utf-8")
