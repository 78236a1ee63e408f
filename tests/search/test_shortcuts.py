"""Each quick route gives what the plain one gives."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from fdrmodels import FDRModelsError, fdr_glm, fdr_logit, fdr_ols, fdr_phreg
from fdrmodels.design import partitions
from fdrmodels.design.design import Design
from fdrmodels.fitting.resampling.batched_forward import BatchedForward
from fdrmodels.search.likelihoods.context import LikelihoodContext
from fdrmodels.search.likelihoods.score_state import ScoreState
from tests.helpers import mixed_data, normal_data

LOG = sm.families.links.Log()
MODELS = {
    "logistic": lambda data: fdr_logit("I(y > 1) ~ .", data),
    "poisson": lambda data: fdr_glm("np.floor(np.exp(y / 3)) ~ .", data, "poisson"),
    "gamma": lambda data: fdr_glm("np.exp(y / 3) ~ .", data, sm.families.Gamma(LOG)),
    "cox": lambda data: fdr_phreg("np.exp(-y) ~ .", data, data.index % 3 > 0),
    "tied cox": lambda data: fdr_phreg(
        "np.round(12 - y) ~ .", data, data.index % 3 > 0, ties="efron"
    ),
}


def same(one, other):
    assert one.selected == other.selected
    pd.testing.assert_frame_equal(one.path.head(12), other.path.head(12), rtol=1e-8, atol=1e-9)
    np.testing.assert_allclose(
        [one.params, one.bse], [other.params, other.bse], rtol=1e-8, atol=1e-10
    )
    pd.testing.assert_frame_equal(one.discoveries(), other.discoveries(), rtol=1e-5)


@pytest.mark.parametrize("kind", MODELS)
def test_bounds_from_a_sample_of_rows(kind, monkeypatch):
    data = normal_data(0, 8_000, 20, beta=(1, -1, 0.5, 0.1, 0.05), rho=0.6)
    data["x20"] = 1.0 * (data.index == 5)  # which the sample misses
    monkeypatch.setattr("fdrmodels.search.likelihoods.context._SAMPLED_FROM", 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = MODELS[kind](data)
        for terms in ([], [0], [0, 1, 2]):
            state = model._problem.state(terms=terms)
            bounds, exact = state.leads()[0], state.entries()[0]
            assert (bounds >= exact)[:-1].all() and np.median(bounds / (exact + 1e-9)) > 2
            assert bounds[-1] == pytest.approx(exact[-1], rel=1e-10)  # x20 is tested in full
        quick = model.fit()
        quick.summary(), quick.path
        monkeypatch.setattr(LikelihoodContext, "sample", None)
        monkeypatch.setattr(
            "fdrmodels.search.likelihoods.base.LikelihoodAt.is_costly", lambda *_: False
        )
        same(quick, MODELS[kind](data).fit())


@pytest.mark.parametrize("weights", [None, "w"])
def test_logistic_products_that_are_never_built(weights, monkeypatch):
    data = normal_data(0, 400, 12) + 3
    data = data.assign(x12=1.0 * (data.x12 > 4), w=1 + data.index % 3)
    data["y"] = data.y - 3 + (data.x1 - 3) * (data.x2 - 3) + data.x3 > 3
    model = partial(fdr_logit, "y ~ (x1 + ... + x12)**2", data, freq_weights=weights)
    plain = model().fit(max_steps=12)
    monkeypatch.setattr("fdrmodels.families.column_sources.FULL_COLUMNS", 10)
    with monkeypatch.context() as patch:
        patch.setattr(Design, "whole_block", None)
        implicit = model().fit(max_steps=12)
    same(implicit, plain)


@pytest.mark.parametrize("formula", ["y ~ a + C(u) + C(v, Sum) + g + a:g", "y ~ 0 + C(u) + b"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_factors_by_their_counts(formula, weights, monkeypatch):
    data, rng = mixed_data(0, 6_000), np.random.default_rng(0)
    data = data.assign(u=rng.integers(12, size=len(data)), v=rng.integers(20, size=len(data)))
    data["y"] += data.u % 3
    model = partial(fdr_ols, formula, data, weights=weights)
    plain = model().fit
    with monkeypatch.context() as patch:
        patch.setattr("fdrmodels.families.column_sources._CHEAP_QR", np.inf)
        plain = plain()
        plain.discoveries()
    monkeypatch.setattr("fdrmodels.families.column_sources._CHEAP_QR", 0)
    monkeypatch.setattr("fdrmodels.search.moments.triangle", None)
    monkeypatch.setattr("fdrmodels.search.moments.cross_products", None)
    monkeypatch.setattr("fdrmodels.families.linear.robust._MOST_CELLS", 50_000)
    same(model().fit(), plain)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ({}, {}),
        ({"weights": "w", "keep": "c"}, {"method": "bh", "scale": "step", "q": 0.2}),
        ({"freq_weights": "f", "center": False}, {"method": "tsfdr", "scale": 1.0, "max_steps": 2}),
    ],
)
def test_resampling_in_lockstep(model, options, monkeypatch):
    data = mixed_data(0, 80).assign(rare=lambda d: 1.0 * (d.index < 2))  # some resamples lack it
    result = fdr_ols("y ~ (a + b + w)**2 + c + rare", data, **model).fit(**options)
    assert BatchedForward.of(result._record.fit, result._record.fit.problem)

    def tables():
        yield result.stability(60, random_state=0)
        yield result.calibrate(150, random_state=0)
        yield result.calibrate(150, errors="normal", random_state=0)

    quick = list(tables())
    monkeypatch.setattr(BatchedForward, "of", lambda *_: None)
    for one, other in zip(quick, tables()):
        pd.testing.assert_frame_equal(one, other)


@pytest.mark.parametrize("method", ["msfdr", "bh", "tsfdr", "bic"])
def test_a_summary_walks_only_a_few_steps_past_the_stop(method, monkeypatch):
    model = MODELS["logistic"](normal_data(0, 500, 30, beta=(2, 2)))
    result = model.fit(method, stop="first")
    sizes, enter = [], ScoreState.enter
    monkeypatch.setattr(ScoreState, "enter", lambda s, t: sizes.append(t) or enter(s, t))
    early = str(result.summary())
    assert len(sizes) <= 3 or method == "tsfdr"  # whose q-values depend on later steps
    assert len(result.path) == 30 and str(result.summary()) == early


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("I(y > 5) ~ (a + b + c + g)**2", {"family": "binomial", "freq_weights": "f"}),
        ("I(1 + (y > 5)) ~ 0 + b + c + I(b + c) + h", {"family": "binomial"}),
        ("np.floor(y) ~ a + b + c + g", {"family": "poisson", "exposure": "w", "keep": "h"}),
        ("np.floor(y) ~ a + b + c", {"family": "negative_binomial"}),
        ("y ~ a + b + c + g", {"family": sm.families.Gamma(LOG), "weights": "w"}),
    ],
)
@pytest.mark.parametrize(
    "fitting",
    [{}, {"test": "robust"}, pytest.param({"method": "backward"}, marks=pytest.mark.slow)],
)
@pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")
def test_glms_on_dask(formula, options, fitting):
    dask, data = pytest.importorskip("dask"), mixed_data(0, 300).dropna().sort_values("y")
    parts = pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=3, sort=False)
    if "(a + b" in formula:
        fitting = {**fitting, "max_steps": 3}
    with dask.config.set(scheduler="sync"):
        same(*(fdr_glm(formula, rows, **options).fit(**fitting) for rows in (parts, data)))


def test_a_glm_on_dask_reports_bad_rows_and_separation():
    frames, data = pytest.importorskip("dask.dataframe"), mixed_data(0, missing=False)
    parts = frames.from_pandas(data, npartitions=2)
    with pytest.raises(FDRModelsError, match="c must be 0 or more"):
        fdr_glm("c ~ a", parts, "poisson")
    with pytest.raises(FDRModelsError, match="is constant"):
        fdr_logit("I(0 * y) ~ a", parts).fit()
    with pytest.warns(UserWarning, match="Separation: h"):
        fdr_logit("I((h == 'u') | (c > 0)) ~ h", parts).fit()


@pytest.mark.parametrize("kind", ["logistic", "poisson", "cox", "tied cox"])
@pytest.mark.parametrize("rows", [60, 3_000])
def test_bounds_on_likelihood_ratios_hold_and_leave_the_moves_alone(kind, rows, monkeypatch):
    data = normal_data(1, rows, 8, beta=(1, -0.5, 0.1, 0.05), rho=0.7)
    data["x8"] = np.exp(data.x8)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem = MODELS[kind](data)._problem
        state = problem.state(terms=[0, 1, 4])
        state.for_criterion(problem.pool.can_enter)
        most, ratios = state.leads()[0], state.entries()[0]
        least, losses = state.least_losses([0, 1, 4])[0], state.removals([0, 1, 4])[0]
        assert (most >= ratios).all() and (least <= losses).all()
        if rows > 60:  # where they are of use
            assert (most > ratios).sum() >= 3 and (most < 2 * ratios + 0.01).sum() >= 6
            assert (least[losses > 10] > 2).all()  # so AIC needs no refit to keep a signal
        fits = [partial(MODELS[kind](data).fit, "aic", direction="both") for _ in range(2)]
        quick = [fits[0](start=start) for start in ("empty", "full")]
        monkeypatch.setattr(ScoreState, "_weight_change", np.inf)
        for one, start in zip(quick, ("empty", "full")):
            same(one, fits[1](start=start))


@pytest.mark.parametrize("kind", MODELS)
def test_the_robust_test_among_bounded_scores(kind, monkeypatch):
    data = normal_data(0, 8_000, 12, beta=(1, -1, 0.5, 0.1, 0.05), rho=0.6)
    data.loc[:3, ["x12", "y"]] = [60, 9]  # strong by the classical test, and lowered by the robust
    monkeypatch.setattr("fdrmodels.search.likelihoods.context._SAMPLED_FROM", 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        quick = MODELS[kind](data).fit(test="robust")
        quick.path, quick.discoveries()
        monkeypatch.setattr(LikelihoodContext, "sample", None)
        monkeypatch.setattr("fdrmodels.search.likelihoods.fitted_state._COLLINEAR", 0)
        same(quick, MODELS[kind](data).fit(test="robust"))


def test_many_small_clusters_by_a_series_and_a_growing_basis(monkeypatch):
    data = normal_data(0, 3_000, 6, beta=(1, -0.5, 0.1), rho=0.5)
    data["id"] = np.random.default_rng(0).integers(600, size=len(data))
    model = partial(fdr_ols, "y ~ .", data, groups="id", weights=1 + data.index % 3)
    quick = model().fit()
    quick.path, quick.discoveries()
    monkeypatch.setattr("fdrmodels.search.robust.sandwich._SLIGHT", 0)
    monkeypatch.setattr("fdrmodels.families.linear.basis.ModelRecipe.extends", lambda *_: False)
    same(quick, model().fit())


@pytest.mark.parametrize("test", ["classical", "robust"])
def test_the_models_of_a_search_on_dask_share_their_passes(test, monkeypatch):
    dask, frames = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    data = normal_data(0, 6_000, 12, beta=[0.3] * 10)
    data["y"] = 1.0 * (data.y > 0)
    passes, reduce = [], partitions._reduce
    monkeypatch.setattr(partitions, "_reduce", lambda *args: passes.append(1) or reduce(*args))
    with dask.config.set(scheduler="sync"):
        found = fdr_logit("y ~ .", frames.from_pandas(data, 2)).fit(test=test)
        sandwiches = (len(found.selected) + 3) * (test == "robust")
        assert len(found.selected) >= 10 and len(passes) <= 15 + sandwiches
        same(found, fdr_logit("y ~ .", data).fit(test=test))
