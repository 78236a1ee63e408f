"""Each rule against statsmodels' tests, or against its formula written out."""

import itertools

import mpmath
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.multitest import multipletests

from fdrmodels import FDROLS, FDRModelsError, FDRModelsWarning, fdr_ols, ordered
from fdrmodels._numerics.tails import isf, log_sf
from tests.helpers import mixed_data, normal_data


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize(
    ("options", "theirs"),
    [
        ({"method": "msfdr"}, "fdr_gbs"),
        ({"method": "by"}, "fdr_by"),
        ({"method": "bonferroni"}, "bonferroni"),
        ({"method": "bh", "stop": "last"}, "fdr_bh"),
        ({"method": "bh", "direction": "backward"}, "fdr_bh"),
        ({"method": "tsfdr", "stop": "last"}, "fdr_tsbky"),
    ],
)
def test_orthogonal_design_with_known_variance(seed, options, theirs):
    rng = np.random.default_rng(seed)
    x = np.linalg.qr(sm.add_constant(rng.standard_normal((60, 30))))[0][:, 1:]
    y = x @ (rng.normal(0, 8, 30) * (np.arange(30) < 2 * seed)) + 2 * rng.standard_normal(60)
    reject, adjusted = multipletests(2 * stats.norm.sf(abs(y @ x) / 2), 0.1, theirs)[:2]
    result = FDROLS(y, x).fit(q=0.1, scale=4.0, **options)
    assert set(result.selected) == {f"x{j + 1}" for j in np.flatnonzero(reject)}
    if theirs != "fdr_tsbky":
        least = result.path.set_index("term")["qvalue"][[f"x{j + 1}" for j in range(30)]]
        np.testing.assert_allclose(least, np.minimum(adjusted, 1), rtol=1e-8)


K = np.arange(1, 65)
PENALTIES = {
    "cp": np.full(64, 2.0),
    "dj": np.full(64, 2 * np.log(64)),
    "fs": 2 * np.log(64 / K),
    "tk": 4 * np.log(64 / K),
    "gf": 2 * np.log((65 - K) / K),
    "bm": np.diff(2 * K * np.log(np.e * 64 / K), prepend=0),
    "msfdr": stats.f.isf(K * 0.05 / (65 - K * 0.95), 1, 377),
    "bh": stats.f.isf(K * 0.05 / 64, 1, 377),
}


@pytest.mark.filterwarnings("ignore:.*took every candidate")
@pytest.mark.parametrize("method", PENALTIES)
def test_stops_are_minima_of_the_penalised_rss(quadratic, diabetes, method):
    path = quadratic.fit(method).path
    rss = np.append(diabetes.y.var() * 441, path["rss"])
    criterion = rss / (rss[-1] / 377) + np.append(0, np.cumsum(PENALTIES[method]))
    falls = np.diff(criterion) <= 0
    expected = {
        "first": np.append(falls, False).argmin(),
        "global": criterion.argmin(),
        "last": np.flatnonzero(falls).max() + 1,
    }
    assert {stop: len(quadratic.fit(method, stop=stop).selected) for stop in expected} == expected
    np.testing.assert_allclose(path["p_to_enter"], stats.f.sf(PENALTIES[method], 1, 377))


@pytest.mark.parametrize("method", ["aic", "bic"])
@pytest.mark.parametrize("scale", ["full", "step", 2.0])
@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_likelihood_criteria_report_a_true_threshold(method, scale, direction):
    model = fdr_ols("y ~ (a + b + c + g + h)**2", mixed_data(1))
    result = model.fit(method, scale=scale, direction=direction)
    values = [getattr(result.at(step).refit, method) for step in range(len(result.path) + 1)]
    assert getattr(result, method) == pytest.approx(min(values))
    worth_it = np.diff(values) * (1 if direction == "forward" else -1) <= 0
    assert list(result.path["pvalue"] <= result.p_to_enter) == list(worth_it)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("msfdr", {}),
        ("bh", {"stop": "global"}),
        ("tsfdr", {}),
        ("forwardstop", {}),
        ("renyistop", {}),
        ("strongstop", {}),
    ]
    + [("fast_fsr", {}), ("by", {}), ("msfdr", {"direction": "backward"})],
)
def test_qvalue_is_the_least_q_that_selects(quadratic, method, options):
    result = quadratic.fit(method, **options)
    for row in result.path.query("1e-9 < qvalue < 0.9").head(5).itertuples():
        above = quadratic.fit(method, row.qvalue * 1.0001, **options).selected
        assert row.term in above
        assert row.term not in quadratic.fit(method, row.qvalue * 0.9999, **options).selected
        picked = result.at(q=row.qvalue * 1.0001)
        assert picked.selected == above
        np.testing.assert_allclose(
            picked.p_to_enter, quadratic.fit(method, row.qvalue * 1.0001, **options).p_to_enter
        )


def test_max_p_caps_the_threshold(mains):
    assert mains.fit(q=0.5).p_to_enter.max() > 0.5
    assert mains.fit(q=0.5, max_p=0.1).p_to_enter.max() == 0.1


def test_full_model_methods(mains, diabetes):
    full = sm.OLS(diabetes.y, sm.add_constant(diabetes.drop(columns="y"))).fit()
    p = full.pvalues.drop("const").sort_values()
    path = mains.fit("by").path
    assert list(path["term"]) == list(p.index)
    np.testing.assert_allclose(path["pvalue"], p, rtol=1e-9)
    rss = [
        sm.OLS(diabetes.y, sm.add_constant(diabetes[p.index[:k]])).fit().ssr for k in range(1, 11)
    ]
    for c in (0.5, 2):
        size = np.argmin(rss + c * np.arange(1, 11) * full.scale * np.log(442)) + 1
        assert mains.fit("zheng_loh", c=c).selected == list(p.index[:size])


@pytest.mark.parametrize("seed", range(30))
def test_ordered_rules_against_their_definitions(seed):
    rng = np.random.default_rng(seed)
    m, q = int(rng.integers(1, 25)), rng.uniform(0.05, 0.4)
    p = rng.beta(1, np.linspace(40, 1, m))
    t, ks = -np.log(p) / np.arange(1, m + 1), range(1, m + 1)

    def last(passes):
        return max((k for k in ks if passes(k)), default=0)

    def first(passes):
        return len(list(itertools.takewhile(passes, ks)))

    assert ordered.forward_stop(p, q) == last(lambda k: np.mean(-np.log(1 - p[:k])) <= q)
    strong = last(lambda k: np.exp(sum(np.log(p[j - 1]) / j for j in ks[k - 1 :])) <= q * k / m)
    assert ordered.strong_stop(p, q) == strong
    assert ordered.tail_stop(t, q) == last(lambda k: np.exp(-t[k - 1 :].sum()) <= q * k / m)
    assert ordered.alpha_threshold(p, q) == first(lambda k: p[k - 1] <= q)
    assert ordered.alpha_investing(p, q) == first(lambda k: p[k - 1] <= k * q / (1 + k * q))


def test_ordered_rules_at_the_edges():
    assert ordered.forward_stop([0, 0, 1, 0, 0], 0.2) == 2
    assert ordered.forward_stop([0] * 400 + [1], 0.2) == 400
    assert ordered.strong_stop([1, 0, 1], 0.05) == 2
    assert ordered.tail_stop([np.inf, 0.0]) == 1
    assert ordered.alpha_threshold([0.05, 0.06], 0.05) == 1
    assert [getattr(ordered, name)([]) for name in ordered.__all__] == [0] * 6


@pytest.mark.parametrize("bad", [[0.1, np.nan], [1.2], [-0.1], [[0.1]], "abc", 0.5, [None]])
def test_bad_pvalues(bad):
    with pytest.raises(FDRModelsError, match="pvalues"):
        ordered.forward_stop(bad)


@pytest.mark.parametrize("df", [1, 2, 7])
@pytest.mark.parametrize("df_den", [30, 5000, np.inf])
@pytest.mark.parametrize("f", [0.3, 40.0, 3000.0, 1e30])
def test_tails_beyond_underflow(f, df, df_den):
    with mpmath.workdps(40):
        x = mpmath.mpf(f) * df
        if np.isinf(df_den):
            exact = mpmath.gammainc(df / 2, x / 2, regularized=True)
        else:
            exact = mpmath.betainc(df_den / 2, df / 2, 0, df_den / (df_den + x), regularized=True)
        assert log_sf(f, df, df_den) == pytest.approx(float(mpmath.log(exact)), rel=1e-10)
    assert log_sf(np.array([f]), df, df_den)[0] == log_sf(f, df, df_den)
    if exact > 1e-200:
        assert isf(float(exact), df, df_den) == pytest.approx(f, rel=1e-8)


def test_variance_follows_the_room_in_the_full_model():
    def variance(n, **options):
        summary = str(fdr_ols("y ~ .", normal_data(0, n, 20, [2])).fit(**options).summary())
        return next(line for line in summary.splitlines() if line.startswith("Error variance"))

    assert "full model, 10 df" in variance(31)
    assert "each step's own" in variance(30)
    assert "full model, 9 df" in variance(30, scale="full")
    with pytest.raises(FDRModelsError, match="scale="):
        variance(21, scale="full")


def test_criteria_stop_at_the_first_minimum_without_a_full_model():
    model = fdr_ols("y ~ .", normal_data(0, 40, 100, [3, 3]))
    assert "first minimum" in str(model.fit("tk").summary())
    with pytest.warns(FDRModelsWarning, match="refused no step"):
        model.fit("aic")
