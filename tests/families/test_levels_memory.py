"""Ordinal and multinomial models work in blocks of cases, in memory that follows rows × levels."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from fdrmodels import FDRModelsError, fdr_mnlogit, fdr_ordinal
from fdrmodels.families.multinomial.columns import LiftedColumns
from fdrmodels.families.multinomial.likelihood import MultinomialLogit

pytestmark = pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")

SAMPLINGS = {
    "independent": {},
    "frequencies": {"freq_weights": "times"},
    "small clusters": {"groups": "family", "freq_weights": "times"},
    "large clusters": {"groups": "town", "weights": "weight"},
    "survey": {"sampling_weights": "weight", "sampling_strata": "town"},
}


def graded(n, levels):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    y = pd.qcut(data.a + data.b + rng.logistic(size=n), levels, labels=False)
    town = rng.integers(0, 12, n)
    return data.assign(
        y=y,
        family=rng.integers(0, n // 4, n),
        town=town,
        times=rng.integers(1, 4, n),
        weight=rng.uniform(0.5, 2, n),
        capital=1.0 * (town == 0),
        never_lowest=1.0 * ((y > 0) & (rng.random(n) < 0.2)),
    )


def peak_bytes(make, data, options):
    tracemalloc.start()
    try:
        results = make("y ~ a + c", data, keep=["a"], **options).fit()
        str(results.summary())
        results.diagnostics()
        results.predict(data)
        results.evaluate(data)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("make", "sampling"),
    [
        (fdr_mnlogit, "independent"),
        (fdr_mnlogit, "large clusters"),
        (fdr_mnlogit, "survey"),
        (fdr_ordinal, "small clusters"),
    ],
)
def test_memory_grows_no_faster_than_rows_times_levels(make, sampling):
    options = SAMPLINGS[sampling]
    peak_bytes(make, graded(200, 3), options)  # so that no import is counted
    few, many = (peak_bytes(make, graded(3_000, levels), options) for levels in (8, 24))
    assert many < 3 * few
    assert many < 2 * 8 * 3_000 * 24**2  # the lifted columns of the intercept and one slope


@pytest.mark.parametrize("make", [fdr_ordinal, fdr_mnlogit])
@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("kept", ["capital", "never_lowest"])  # fitted exactly, or separated
def test_the_size_of_a_block_changes_no_result(make, sampling, kept, monkeypatch):
    def numbers():
        model = make(f"y ~ a + b + c + {kept}", graded(400, 4), keep=[kept], **SAMPLINGS[sampling])
        results = model.fit(test="robust")
        parts = [results.path["pvalue"], results.params, results.bse, results.pvalues]
        return np.concatenate([np.ravel(part) for part in parts])

    at_once = numbers()
    monkeypatch.setattr("fdrmodels.families.levels.cases._CELLS_AT_ONCE", 1)
    np.testing.assert_allclose(numbers(), at_once, rtol=1e-6)


def test_lifted_columns_act_as_the_array_that_they_stand_for():
    rng = np.random.default_rng(0)
    plain = rng.normal(size=(3, 20))
    built = np.hstack([np.kron(plain, picks[:, None]) for picks in np.eye(4)])
    lifted = LiftedColumns.of(plain, 4)
    mix, vector = rng.normal(size=(5, 12)), rng.normal(size=80)
    questions = [
        lambda x: mix[0] @ x,
        lambda x: x @ vector,
        lambda x: (mix @ x) @ x[2:7].T,
        lambda x: np.vstack([x[:2], mix @ x - x[:5]]) @ vector,
        lambda x: np.linalg.norm(mix @ x / mix[:, :1], axis=1, keepdims=True),
        lambda x: np.abs(np.linalg.qr((mix @ x).T, mode="r")),
    ]
    for ask in questions:
        np.testing.assert_allclose(ask(lifted), ask(built), atol=1e-11)
    with pytest.raises(TypeError):
        np.asarray(lifted)


@pytest.mark.parametrize("gap", [1, 1e-7])
def test_the_information_of_a_difference_of_columns_keeps_its_digits(gap):
    rng = np.random.default_rng(0)
    x, change = rng.normal(size=(2, 50))
    log_odds, weights = rng.normal(size=(3, 50)), rng.uniform(0.5, 2, 50)
    likelihood = MultinomialLogit(rng.integers(0, 4, 50), weights, np.ones((4, 50), dtype=bool))
    lifted = LiftedColumns.of(np.array([x + gap * change, x]), 3)
    found = likelihood.at(log_odds.ravel()).information(lifted[:3] - lifted[3:])
    chances = softmax(np.vstack([log_odds, np.zeros(50)]), axis=0)[:3].T
    expected = sum(
        weight * (gap * value) ** 2 * (np.diag(p) - np.outer(p, p))
        for weight, value, p in zip(weights, change, chances)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_too_many_rows_times_levels_are_refused(monkeypatch):
    monkeypatch.setattr("fdrmodels.families.multinomial.problem._MOST_CELLS", 2_000)
    fdr_mnlogit("y ~ a", graded(400, 5)).fit()
    with pytest.raises(FDRModelsError, match="rows times levels can be 2,000 at most"):
        fdr_mnlogit("y ~ a", graded(401, 5)).fit()


def test_too_many_separated_cases_are_refused(monkeypatch):
    monkeypatch.setattr("fdrmodels.families.multinomial.likelihood._MOST_CONSTRAINT_CELLS", 1_000)
    data = graded(400, 4).assign(leak=lambda data: data.y + data.weight / 10)
    with pytest.raises(FDRModelsError, match="predicts some levels perfectly"):
        fdr_mnlogit("y ~ a + leak", data).fit()
