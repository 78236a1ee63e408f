"""Paths against a refit of every candidate, and against R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fdrmodels import FDRModelsError, fdr_ols
from fdrmodels.families.linear.problem import LinearProblem
from tests.helpers import Refits, assert_same_path, mixed_data, normal_data, quadratic_blocks

pytestmark = pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
REFERENCE = Path(__file__).parents[1] / "reference"
FORMULA, NAMES = "y ~ (a + b + c + g + h)**2", list("abcgh")


def refits(data, weighted=True):
    rows = data.dropna()
    return Refits(quadratic_blocks(rows, NAMES), rows.y, rows.w if weighted else 1.0)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("scale", ["full", "step"])
def test_forward(seed, scale):
    data, weighted = mixed_data(seed), bool(seed % 2)
    path = fdr_ols(FORMULA, data, weights="w" if weighted else None).fit(scale=scale).path
    assert_same_path(path, refits(data, weighted).forward(scale == "step"))


@pytest.mark.parametrize("seed", range(3))
def test_backward(seed):
    data = mixed_data(seed)
    result = fdr_ols(FORMULA, data, weights="w").fit(direction="backward")
    expected = refits(data).backward()
    assert_same_path(result.path, expected)
    m = len(expected)
    levels = [k * 0.05 / (m + 1 - k * 0.95) for k in range(m, 0, -1)]
    removed = next(step for step, row in enumerate(expected) if row[3] <= levels[step])
    assert result.selected == [row[0] for row in expected[removed:]][::-1]
    np.testing.assert_allclose(result.p_to_enter, levels)


def test_an_empty_cell_costs_its_degree_of_freedom():
    data = mixed_data(5, 200).query("not (g == 'p' and h == 'u')")
    model = fdr_ols(FORMULA, data, weights="w")
    assert_same_path(model.fit().path, refits(data).forward(False))
    assert_same_path(model.fit(direction="backward").path, refits(data).backward())


def test_hierarchy():
    def allowed(term, inside):
        parts = set(term.replace("**2", "").split(":")) - {term}
        return parts <= set(inside)

    data = mixed_data(6)
    model = fdr_ols(FORMULA, data, weights="w", hierarchy=True)
    assert_same_path(model.fit().path, refits(data).forward(False, allowed))
    gone = list(model.fit(direction="backward").path["term"])
    assert all(allowed(term, gone[step:]) for step, term in enumerate(gone))


@pytest.mark.parametrize("method", ["msfdr", "bic", "stepwise", "by"])
def test_frequency_weights_equal_repeated_rows(method):
    data = mixed_data(7)
    formula = FORMULA + " + bs(w, df=4)"
    counted = fdr_ols(formula, data, freq_weights="f", weights="w").fit(method)
    repeated = fdr_ols(formula, data.loc[data.index.repeat(data.f)], weights="w").fit(method)
    pd.testing.assert_frame_equal(counted.path, repeated.path, rtol=1e-8)
    for name in ("params", "bse", "nobs", "llf", "bic", "rsquared_adj", "HC1_se"):
        np.testing.assert_allclose(getattr(counted, name), getattr(repeated, name), rtol=1e-8)


def test_kept_terms_are_not_candidates():
    data = mixed_data(8, missing=False)
    model = fdr_ols("y ~ a + b + c + g", data, keep="g + h")
    assert model.candidates == ["a", "b", "c"]
    slow, result = Refits(quadratic_blocks(data, NAMES), data.y), model.fit()
    kept, full = slow.fit("gh"), slow.fit("abcgh")
    assert result.path["statistic"][1] == pytest.approx(slow.test(kept, slow.fit("gha"), full)[1])
    assert result.p_to_enter[1] == pytest.approx(0.05 / 3.05)
    assert list(result.params.index[:3]) == ["Intercept", "g[T.q]", "g[T.r]"]


@pytest.mark.parametrize("run", json.loads((REFERENCE / "step.json").read_text())["runs"])
def test_r_step(run):
    data = pd.read_csv(REFERENCE / "step.csv")
    weights = "w" if run["weighted"] else None
    model = fdr_ols(f"y ~ {run['formula']}", data, weights=weights, hierarchy=True, squares=False)
    result = model.fit(run["method"], stop="first", direction=run["direction"])
    made = result.path[result.path["selected"] == (run["direction"] == "forward")]
    assert [set(t.split(":")) for t in made["term"]] == [set(t.split(":")) for t in run["terms"]]
    assert list(made["df"]) == run["df"]
    np.testing.assert_allclose(made["rss"], run["rss"], rtol=1e-10)


def on_engine(monkeypatch, engine):
    monkeypatch.setattr(LinearProblem, "engine", engine)
    monkeypatch.setattr("fdrmodels.search.sources._CHUNK_CELLS", 1000)


@pytest.mark.parametrize("engine", ["tall", "wide", "pairs", "streamed"])
@pytest.mark.parametrize("seed", range(2))
def test_every_engine_gives_the_same_path(monkeypatch, engine, seed):
    on_engine(monkeypatch, engine)
    data = mixed_data(seed)
    result = fdr_ols(FORMULA, data, weights="w").fit(scale="step")
    slow = refits(data)
    assert_same_path(result.path, slow.forward(True))
    expected = slow.fit(result.selected)
    np.testing.assert_allclose(result.params, expected.params, rtol=1e-8)
    np.testing.assert_allclose(result.bse, expected.bse, rtol=1e-8)


def test_cross_products_over_many_blocks(monkeypatch):
    monkeypatch.setattr("fdrmodels.search.moments._BLOCK_CELLS", 1)
    monkeypatch.setattr("fdrmodels.families.column_sources._CHEAP_QR", 0)
    monkeypatch.setattr("fdrmodels.search.moments.triangle", None)
    data = mixed_data(3, 5000).sort_values("a")
    slow = Refits(quadratic_blocks(data.dropna(), list("abg")), data.dropna().y, data.dropna().w)
    assert_same_path(
        fdr_ols("y ~ (a + b + g)**2", data, weights="w").fit().path, slow.forward(False)
    )


def test_tall_data_that_is_nearly_collinear_keeps_its_digits():
    data = normal_data(0, 60_000, 8, [1, 1])
    base = data.copy()
    data["x2"] = data.x1 + 2.0**-14 * data.x2
    base["x2"] = (data.x2 - data.x1) * 2.0**14
    near, far = (fdr_ols("y ~ x3 + ... + x8", d, keep="x1 + x2").fit() for d in (data, base))
    assert near.params["x2"] == pytest.approx(far.params["x2"] * 2.0**14, rel=1e-10)


@pytest.mark.parametrize(
    ("n", "p", "formula", "engine"),
    [(300, 10, "y ~ .", "tall"), (30, 100, "y ~ .", "wide"), (200, 120, "y ~ (.)**2", "pairs")],
)
def test_engine_follows_the_shape(n, p, formula, engine):
    assert fdr_ols(formula, normal_data(0, n, p))._problem.engine == engine


def test_planted_products_among_many():
    data = normal_data(1, 400, 150)
    data["y"] += data.x3 * data.x77 - data.x150**2
    model = fdr_ols("y ~ (x1 + ... + x150)**2", data)
    result = model.fit()
    assert len(model.candidates) == 150 + 150 * 151 // 2
    assert result.selected[:2] == ["x150**2", "x3:x77"]
    assert len(result.path) == len(result.selected) + 1
    assert len(result.excluded) == len(model.candidates) - len(result.selected)
    assert len(model.fit(max_steps=9).path) == 9
    with pytest.raises(FDRModelsError, match="max_steps"):
        result.at(50)
