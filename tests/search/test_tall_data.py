"""What saves time only on many rows gives the same figures as the plain way, and does save work."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import chi2

from fdrmodels import fdr_logit, fdr_ols, fdr_phreg
from fdrmodels._numerics import long_rows
from fdrmodels.families.cox.partial_likelihood import Cox
from fdrmodels.inference.concordance import SurvivalPairs
from fdrmodels.search.likelihoods.context import LikelihoodContext
from fdrmodels.search.likelihoods.exponential_family import Logistic
from fdrmodels.search.likelihoods.score_state import ScoreState
from tests.helpers import normal_data
from tests.search.test_shortcuts import MODELS, same

SAMPLED_FROM = "fdrmodels.search.likelihoods.context._SAMPLED_FROM"


@pytest.mark.parametrize("shape", [(7,), (10_000,), (10_015,), (3, 20_001), (0, 12_000)])
def test_sums_along_long_rows_are_numpys(shape):
    values = np.random.default_rng(0).exponential(size=shape)
    np.testing.assert_allclose(long_rows.running_sums(values), values.cumsum(axis=-1), rtol=1e-13)
    rows = np.atleast_2d(values)
    coefficients = np.arange(2.0 * len(rows)).reshape(2, -1)
    np.testing.assert_allclose(long_rows.squared_lengths(rows), (rows**2).sum(axis=1), rtol=1e-13)
    np.testing.assert_allclose(long_rows.squares_by_column(rows), (rows**2).sum(axis=0), rtol=1e-13)
    np.testing.assert_allclose(long_rows.combined(coefficients, rows), coefficients @ rows)
    np.testing.assert_allclose(long_rows.combined(coefficients[1], rows), coefficients[1] @ rows)
    others = rows[::-1] + 1
    np.testing.assert_allclose(long_rows.inner_products(rows, others), rows @ others.T, rtol=1e-13)
    expected = [rows @ rows.T, others @ others.T]
    np.testing.assert_allclose(long_rows.grams(np.array([rows, others])), expected, rtol=1e-13)


def test_running_sums_of_a_slice_that_is_not_contiguous():
    values = np.random.default_rng(0).exponential(size=(2, 50_000))[:, 5:-9:2]
    np.testing.assert_allclose(long_rows.running_sums(values), values.cumsum(axis=-1), rtol=1e-13)


@pytest.mark.parametrize("strata", [1, 3])
def test_expected_events_are_those_of_each_risk_set_in_turn(strata):
    rng = np.random.default_rng(0)
    n = 36_000
    time, eta = rng.integers(300, size=n).astype(float), rng.standard_normal(n)
    stratum = rng.integers(strata, size=n)
    status = (rng.random(n) < 0.95) & (time > 10) & (stratum != 1)  # some rows see no event
    expected = np.zeros(n)
    for s, t in set(zip(stratum[status], time[status])):
        risk = np.exp(eta) * (stratum == s) * (time >= t)
        expected += (status & (stratum == s) & (time == t)).sum() * risk / risk.sum()
    cox = Cox(time, 1.0 * status, stratum, np.zeros(n), efron=False)
    np.testing.assert_allclose(cox.at(eta).weights, expected, rtol=1e-11)


def test_harrells_c_of_many_rows_is_the_share_of_pairs_in_order():
    rng = np.random.default_rng(0)
    n = 12_000
    score = rng.integers(500, size=n).astype(float)
    time = np.round(rng.exponential(600 - score))
    status = rng.random(n) < 0.1
    pairs = right = 0
    for row in np.flatnonzero(status):
        outlasts = (time > time[row]) | ((time == time[row]) & ~status)
        pairs += outlasts.sum()
        right += (score[outlasts] < score[row]).sum() + (score[outlasts] == score[row]).sum() / 2
    found = SurvivalPairs(score, time, 1.0 * status, None, np.ones(n), np.zeros(n, dtype=int))
    assert found.concordance == pytest.approx(right / pairs, rel=1e-12)


def with_factors(n):
    data = normal_data(0, n, 8, beta=(1, -1, 0.1), rho=0.6)
    rng = np.random.default_rng(1)
    data["g"] = rng.choice(list("abcd"), n)
    data["h"] = rng.choice(list("uvw"), n)
    data["rare"] = np.where(data.index % 997 == 5, "seldom", rng.choice(["p", "q"], n))
    data["y"] += 0.4 * (data.g == "b") + 0.3 * data.x4**2
    return data


@pytest.mark.parametrize("kind", ["logistic", "cox", "tied cox"])
def test_bounds_on_terms_of_several_columns(kind, monkeypatch):
    monkeypatch.setattr(SAMPLED_FROM, 0)
    problem = MODELS[kind](with_factors(8_000))._problem
    for terms in ([], [0, 4]):
        state = problem.state(terms=terms)
        (bounds, bounds_df), (exact, df) = state.leads(), state.entries()
        np.testing.assert_array_equal(bounds_df, df)
        assert (bounds >= exact * (1 - 1e-10)).all()
        assert (bounds > 2 * exact)[df > 1].sum() >= 2  # so they are bounds, and not the tests

        screened, _ = state.screened_entries(0.01)
        significant = chi2.sf(exact, np.maximum(df, 1)) < 0.01
        np.testing.assert_allclose(screened[significant], exact[significant], rtol=1e-9)
        assert (screened >= exact * (1 - 1e-10)).all()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("test", ["classical", "robust"])
@pytest.mark.parametrize("kind", ["logistic", "cox"])
def test_bounds_keep_the_path_among_factors_and_curves(kind, test, monkeypatch):
    data = with_factors(8_000)

    def fit():
        if kind == "logistic":
            return fdr_logit("I(y > 1) ~ .", data, curves=True).fit(test=test)
        return fdr_phreg("np.exp(-y) ~ .", data, data.index % 3 > 0, curves=True).fit(test=test)

    monkeypatch.setattr(SAMPLED_FROM, 0)
    quick = fit()
    quick_summary = str(quick.summary())
    assert len(quick.path) and len(quick.discoveries())
    monkeypatch.setattr(LikelihoodContext, "sample", None)
    monkeypatch.setattr(LikelihoodContext, "keep", lambda *_: None)
    plain = fit()
    same(quick, plain)
    assert str(plain.summary()) == quick_summary


@pytest.fixture(scope="module")
def tall():
    data = normal_data(0, 40_000, 25, beta=[0.3] * 6)
    return data.assign(event=1.0 * (data.y > 0))


def test_a_tall_logistic_fit_is_statsmodels(tall):
    result = fdr_logit("event ~ . - y", tall).fit()
    refit = sm.Logit(tall.event, sm.add_constant(tall[result.selected])).fit(disp=0, tol=1e-13)
    np.testing.assert_allclose([result.params, result.bse], [refit.params, refit.bse], rtol=1e-8)


def test_a_large_summary_ends_its_path_at_the_refused_step(tall, monkeypatch):
    result = fdr_logit("event ~ . - y", tall).fit()
    monkeypatch.setattr(ScoreState, "enter", None)
    lines = str(result.summary()).splitlines()
    stop = next(place for place, line in enumerate(lines) if line.startswith("- - -"))
    assert lines[stop + 1].split()[0] == str(len(result.selected) + 1)
    assert lines[stop + 2].startswith("===")
    monkeypatch.undo()
    assert len(result.path) == 25


def test_a_robust_logistic_summary_evaluates_the_likelihood_five_times_a_step(tall, monkeypatch):
    calls, at = Counter(), Logistic.at
    monkeypatch.setattr(Logistic, "at", lambda *args: calls.update(["at"]) or at(*args))
    result = fdr_logit("event ~ . - y", tall).fit(test="robust")
    str(result.summary())
    models = len(result.selected) + 2  # with the null model, and the step that was refused
    assert len(result.selected) >= 6 and calls["at"] <= 5 * models


@pytest.mark.parametrize("kind", ["linear", "logistic", "cox"])
def test_results_do_not_depend_on_the_order_in_which_they_are_read(kind):
    data = normal_data(0, 600, 10, beta=(1, -1, 0.3), rho=0.5)
    model = {"linear": lambda data: fdr_ols("y ~ .", data), **MODELS}[kind]
    readers = [
        lambda result: result.excluded,
        lambda result: result.discoveries(),
        lambda result: result.path,
        lambda result: result.cov_params(),
    ]
    shared = model(data)
    together = shared.fit(test="robust")
    str(shared.fit(test="robust", q=0.5).summary())  # which shares the stored fits and tests
    for read in readers:
        alone = model(data).fit(test="robust")
        pd.testing.assert_frame_equal(read(together), read(alone), rtol=1e-8)
