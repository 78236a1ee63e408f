"""The summary says when the test in use is not to be trusted, and otherwise keeps quiet."""

import warnings

import dask.dataframe as dd
import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.stattools import acf

from fdrmodels import fdr_glm, fdr_logit, fdr_mnlogit, fdr_ols, fdr_ordinal, fdr_phreg, load
from tests.fitting.post_estimation.test_curve_check import KINDS
from tests.fitting.post_estimation.test_support import said
from tests.helpers import normal_data

pytestmark = pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")
SERIAL, FEW = (
    "Neighbouring rows of the data are not independent",
    "the classical test selects noise too often",
)


def in_time_order(seed, rho=0.8, n=400):
    data = normal_data(seed, n, 3)
    return data.assign(y=lfilter([1], [1, -rho], data.y) + data.x1)


@pytest.mark.parametrize("kind", KINDS)
def test_correlated_rows_are_noted_and_change_no_result(kind):
    (make, response), data = KINDS[kind], in_time_order(0)
    data["y"] = response(data.y)
    ordered = make("y ~ .", data).fit(test="robust")
    shuffled = make("y ~ .", data.sample(frac=1, random_state=0)).fit(test="robust")
    assert SERIAL in said(ordered) and SERIAL not in said(shuffled)
    np.testing.assert_allclose(ordered.discoveries().support, shuffled.discoveries().support)
    assert SERIAL not in said(make("y ~ .", data, groups=data.index // 40).fit())


@pytest.mark.parametrize("usable", [True, False])
def test_very_many_rows_on_dask_are_checked_in_evenly_spaced_partitions(usable, monkeypatch):
    data = in_time_order(0)
    size = len(data) // 4
    is_sampled = data.index // size % 2 == 0
    if not usable:  # so that every partition must be read after all
        data.loc[is_sampled, "y"] = np.nan
    rows = data.dropna()
    monkeypatch.setattr("fdrmodels.fitting.post_estimation.cautions._ENOUGH_ROWS", len(rows) // 2)
    result = fdr_ols("y ~ .", dd.from_pandas(data, chunksize=size)).fit()
    residuals = (rows.y - result.predict(rows))[is_sampled[rows.index] == usable].to_numpy()
    correlation = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
    assert f"correlate by {correlation:.2f})" in said(result)


def test_the_correlation_is_the_residuals_own_everywhere(tmp_path):
    data = in_time_order(0)
    result = fdr_ols("y ~ .", data).fit()
    figure = f"correlate by {acf(result.resid)[1]:.2f})"
    result.save(tmp_path / "model.json")
    streamed = fdr_ols("y ~ .", dd.from_pandas(data, 20)).fit()
    for each in (result, streamed, load(tmp_path / "model.json")):
        assert figure in said(each)
    result.report(tmp_path / "report.md")
    assert figure in (tmp_path / "report.md").read_text(encoding="utf-8")
    gappy = data.assign(x2=data.x2.mask(data.index % 10 == 0))
    assert SERIAL in said(fdr_ols("y ~ .", gappy, missing="impute", n_imputations=2).fit())


def test_clusters_that_do_not_hold_the_neighbours_are_no_remedy():
    data = in_time_order(0)
    assert SERIAL in said(fdr_ols("y ~ .", data, groups=data.index % 40).fit())


def test_independent_or_merely_sorted_rows_are_not_noted():
    results = [fdr_ols("y ~ .", in_time_order(seed, 0, 60)).fit() for seed in range(50)]
    assert sum(SERIAL in said(result) for result in results) <= 2
    data = in_time_order(0, 0).sort_values("y")
    assert SERIAL not in said(fdr_ols("y ~ .", data).fit())
    assert SERIAL not in said(fdr_logit("I(y > 0) ~ .", data).fit())
    assert SERIAL not in said(fdr_phreg("np.exp(y) ~ .", data, freq_weights=np.full(400, 3)).fit())


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda data, k: fdr_logit("y ~ .", data.assign(y=data.index < k)), "12 events"),
        (lambda data, k: fdr_logit("y ~ .", data.assign(y=data.index >= k)), "12 cases without"),
        (lambda data, k: fdr_phreg("np.exp(y) ~ .", data, data.index < k), "12 events"),
        (
            lambda data, k: fdr_glm("y ~ .", data.assign(y=1 * (data.index < k)), "poisson"),
            "12 events",
        ),
        (
            lambda data, k: fdr_mnlogit(
                "y ~ .", data.assign(y=(data.index >= k) * (1 + (data.y > 0)))
            ),
            "12 cases of the level 0",
        ),
        (
            lambda data, k: fdr_ordinal(
                "y ~ .", data.assign(y=(data.index < k) * (1 + (data.y > 0)))
            ),
            "12 cases outside the commonest level",
        ),
    ],
)
def test_few_events(model, words):
    data = normal_data(0, 400, 5)
    assert f"With only {words}" in said(model(data, 12).fit())
    assert FEW not in said(model(data, 12).fit(test="robust"))
    assert FEW not in said(model(data, 90).fit())


@pytest.mark.parametrize(
    ("make", "formula", "words"),
    [
        (fdr_phreg, "np.exp(y) ~ C(site) + x1", "20 events"),
        (fdr_ordinal, "np.digitize(y, [-1, 0, 1]) ~ C(site) + x1", "20 cases outside"),
    ],
)
def test_a_selected_factor_with_thin_levels(make, formula, words):
    def text(rows, effect, keep=(), **options):
        data = normal_data(0, rows, 1).assign(site=np.arange(rows) % 10)
        data["y"] += effect * (data.site % 2 - 0.5)
        return said(make(formula, data, keep=keep).fit(**options))

    assert f"at most {words}" in text(120, 2)
    assert "for each coefficient of C(site)" in text(120, 2)
    unsaid = text(120, 2, test="robust"), text(120, 2, ["C(site)"]), text(120, 0), text(600, 2)
    assert not any("for each coefficient" in each for each in unsaid)


def test_a_small_balanced_sample_has_no_rare_outcome():
    assert FEW not in said(fdr_logit("I(y > 0) ~ .", normal_data(0, 60, 5)).fit())


def share_warned(draw, family="poisson", count=100, **options):
    """The share of data sets, of 200 rows each, whose fit warns of overdispersion."""
    data, rng = normal_data(0, 200, 3), np.random.default_rng(0)
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        for _ in range(count):
            fdr_glm("y ~ .", data.assign(y=draw(data.x1, rng)), family, **options).fit()
    return sum("The response varies" in str(each.message) for each in issued) / count


def test_mild_overdispersion_is_warned_of():
    assert share_warned(lambda x, rng: rng.poisson(rng.gamma(7.5, 3 / 7.5, 200))) > 0.8
    shares = share_warned(
        lambda x, rng: rng.binomial(10, rng.beta(8, 8, 200)) / 10, "binomial", weights=[10] * 200
    )
    assert shares > 0.8


def test_counts_that_follow_their_distribution_are_seldom_warned_of():
    assert share_warned(lambda x, rng: rng.poisson(3, 200)) <= 0.1
    assert share_warned(lambda x, rng: rng.poisson(np.exp(1.5 * x - 2))) <= 0.1  # mostly zeros
    assert share_warned(lambda x, rng: rng.geometric(0.25, 200) - 1, "negative_binomial") <= 0.1
