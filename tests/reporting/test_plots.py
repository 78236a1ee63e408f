import io
import pickle

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from fdrmodels import FDRModelsError, fdr_ols
from fdrmodels.datasets import load_diabetes
from fdrmodels.methods.catalogue import METHODS
from tests.reporting.cases import AWKWARD, CASES, MAIN, by_method, case, counts, frame, survival


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def lines(ax):
    return {line.get_label(): np.array(line.get_data(), dtype=float) for line in ax.lines}


def texts(items):
    return [item.get_text() for item in items]


def cloud(ax):
    return np.array(ax.lines[0].get_data())


def test_path_shows_pvalues_against_the_papers_thresholds():
    results = case("diabetes")
    ax = results.plot().axes[0]
    drawn, k = lines(ax), np.arange(1, 21)
    np.testing.assert_allclose(drawn["p-to-enter"][1, ::2], k * 0.05 / (65 - k * 0.95))
    np.testing.assert_array_equal(drawn["Entry"], [k[:7], results.path["pvalue"].iloc[:7]])
    np.testing.assert_array_equal(drawn["Entry, not made"][0], k[7:])
    assert drawn["Stop after step 7"][0, 0] == 7.5
    assert texts(ax.get_xticklabels())[:4] == ["bmi", "s5", "bp", "age × sex"]
    assert "the first 20)" in ax.get_xlabel()


def test_a_removal_has_its_own_mark_and_threshold():
    ax = case("removal").plot().axes[0]
    (step,), _ = lines(ax)["Removal"]
    assert texts(ax.get_xticklabels())[int(step) - 1] == "− x4"
    assert np.nanmax(lines(ax)["p-to-remove"][1]) == 0.1


def test_pvalues_that_underflow_stay_in_view():
    ax = case("underflow").plot().axes[0]
    steps, heights = lines(ax)["p < 1e-300"]
    assert list(steps) == [1, 2, 3] and ax.get_ylim()[0] < heights.min()


def test_knockoff_threshold_parts_the_selected_from_the_rest():
    results = by_method("knockoff")
    cut, path = lines(results.plot().axes[0])["Threshold"][1, 0], results.path
    assert results.selected == list(path["term"][path["statistic"] >= cut]) != []


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore:.*took every candidate")
def test_every_method_has_a_path_and_a_criterion_or_a_reason(method):
    results = by_method(method)
    assert METHODS[method].title in results.plot().axes[0].get_title("left")
    if method in ("cp", "aic", "aicc", "bic", "dj", "fs", "tk", "gf", "bm", "zheng_loh"):
        assert cloud(results.plot("criterion").axes[0])[1].argmin() == len(results.selected)
    elif method not in ("msfdr", "bh", "tsfdr", "forward"):
        with pytest.raises(FDRModelsError, match=r"Use plot\('path'\)"):
            results.plot("criterion")


@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_criterion_is_statsmodels_bic(direction):
    data = load_diabetes()
    results = fdr_ols(MAIN, data).fit("bic", direction=direction)
    order = list(results.path["term"])
    models = [order[:k] if direction == "forward" else order[k:] for k in range(11)]
    bic = np.array([smf.ols("y ~ " + " + ".join(["1", *t]), data).fit().bic for t in models])
    drawn = cloud(results.plot("criterion").axes[0])[1]
    np.testing.assert_allclose(drawn, bic - bic.min(), atol=1e-7)


def test_penalties_are_those_of_figures_1_and_5():
    mean, each = map(lines, fdr_ols("y ~ .", frame(50, 160)).fit(q=0.05).plot("penalties").axes)
    k = np.arange(1, 161)
    for name, level in {"msfdr": 0.05 * k / (161 - 0.95 * k), "bh": 0.05 * k / 160}.items():
        squares = stats.norm.isf(level / 2) ** 2
        np.testing.assert_allclose(each[name], [k, squares])
        np.testing.assert_allclose(mean[name], [k, np.cumsum(squares) / k])
    np.testing.assert_allclose(each["tk"][1], 4 * np.log(160 / k))
    assert k[each["tk"][1] < each["msfdr"][1]][0] == 36  # as the manual says


def test_penalties_take_the_fits_level():
    each = lines(by_method("knockoff").plot("penalties").axes[1])
    assert each["bh"][1, 0] == pytest.approx(stats.norm.isf(0.3 / 10 / 2) ** 2)


def test_coefficients_are_statsmodels_intervals():
    results = by_method("msfdr")
    ax = results.plot("coefficients", alpha=0.1).axes[0]
    fit = smf.ols(results.formula, load_diabetes()).fit()
    names, ends = texts(ax.get_yticklabels()), np.array(ax.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(lines(ax)["Estimate"][0], fit.params[names])
    np.testing.assert_allclose(ends, fit.conf_int(0.1).loc[names])
    assert ax.get_xlabel() == "Estimate and 90% interval, ignoring the selection"
    assert "ignoring" not in case("split").plot("coefficients").axes[0].get_xlabel()
    assert "the 25 estimates with the smallest p-values" in case("200 steps").plot(
        "coefficients"
    ).axes[0].get_title("left")


def test_linear_residuals_allow_for_weights_and_case_counts():
    data = frame().assign(w=np.linspace(0.5, 3, 120), f=np.arange(120) % 3 + 1)
    results = fdr_ols("y ~ .", data, weights="w", freq_weights="f").fit(cov_type="HC1")
    rows = data.loc[data.index.repeat(data["f"])]
    weighted = smf.wls(results.formula, rows, weights=rows["w"]).fit()
    influence = sm.OLS(weighted.model.wendog, weighted.model.wexog).fit().get_influence()
    once, axes = ~rows.index.duplicated(), results.plot("residuals").axes
    expected = np.array([weighted.fittedvalues, weighted.wresid])
    np.testing.assert_allclose(cloud(axes[0]), expected[:, once])
    expected = np.array([influence.hat_matrix_diag, influence.resid_studentized_internal])
    np.testing.assert_allclose(cloud(axes[3]), expected[:, once])


def test_glm_residuals_are_statsmodels():
    results, data = case("poisson"), counts()
    model = smf.glm(results.formula, data, family=sm.families.Poisson(), exposure=data["years"])
    fit = model.fit(tol=1e-13)
    hat, axes = fit.get_hat_matrix_diag(), results.plot("residuals").axes
    np.testing.assert_allclose(cloud(axes[0]), [np.log(fit.mu), fit.resid_pearson], atol=1e-6)
    expected = [hat, fit.resid_deviance / np.sqrt(1 - hat)]
    np.testing.assert_allclose(cloud(axes[1]), expected, atol=1e-6)


def test_cox_residuals_follow_from_breslows_hazard():
    results, data = case("cox"), survival()
    risk = np.exp(data[results.params.index] @ results.params).to_numpy()
    time, dead = data["y"].to_numpy(), data["dead"].to_numpy()
    jumps = dead / np.array([risk[time >= t].sum() for t in time])
    expected = risk * np.array([jumps[time <= t].sum() for t in time])
    martingale = dead - expected
    squares = -2 * (martingale + np.log(np.where(dead, expected, 1)))
    first, second = results.plot("residuals").axes
    np.testing.assert_allclose(cloud(first)[1], martingale, atol=1e-8)
    np.testing.assert_allclose(cloud(second)[1], np.sign(martingale) * squares**0.5, atol=1e-8)


def test_stability_draws_the_latest_table_unless_given_options():
    results = fdr_ols("y ~ .", frame()).fit()

    def widths(**options):
        return sorted(b.get_width() for b in results.plot("stability", **options).axes[0].patches)

    table = results.stability(7, random_state=1)
    assert widths() == sorted(table["frequency"])
    other = widths(n_resamples=10, random_state=2)
    assert (
        other
        == sorted(results.stability(10, random_state=2)["frequency"])
        != sorted(table["frequency"])
    )


def test_lasso_lines_are_where_at_would_stop():
    results = case("lasso")
    top, bottom = results.plot("lasso", rates=[0.1, 0.35]).axes
    path, labels = results.lasso_path, texts(top.get_legend().get_texts())
    for level, line in zip([0.1, 0.35], top.lines[-2:]):
        assert line.get_xdata()[0] == path.index[path["fsr"] <= level].min()
        assert f"FSR ≤ {level}: {len(results.at(q=level).selected)} terms" in labels
    scaled = results.lasso_coefs[labels[0]] * load_diabetes()[labels[0]].std(ddof=0)
    np.testing.assert_allclose(top.lines[1].get_ydata(), scaled)
    np.testing.assert_array_equal(bottom.lines[-1].get_ydata(), path["fsr"])


@pytest.mark.parametrize("kind", ["path", "coefficients"])
def test_names_are_never_read_as_mathematics(kind):
    figure = case("awkward").plot(kind)
    figure.savefig(io.BytesIO())
    ax = figure.axes[0]
    assert set(AWKWARD) <= set(texts(ax.get_xticklabels() + ax.get_yticklabels()))


def test_long_names_stay_distinct():
    names = texts(case("long").plot().axes[0].get_xticklabels())
    assert len(set(names)) == 14 and max(map(len, names)) <= 43


def test_drawing_on_given_axes_makes_no_figure():
    figure, axes = plt.subplots(1, 6)
    for kind, ax in zip(["path", "criterion", "coefficients", "penalties", "residuals"], axes):
        assert case("diabetes").plot(kind, ax=ax) is figure and ax.lines
    assert case("lasso").plot("lasso", ax=axes[5], rates=0.2) is figure and axes[5].lines
    assert plt.get_fignums() == [figure.number]


def test_a_notebook_that_displays_the_figure_does_not_show_it_again(monkeypatch):
    figure = case("diabetes").plot()
    figure._repr_mimebundle_(include=None, exclude=None)
    assert plt.get_fignums() == [figure.number]
    monkeypatch.setattr(matplotlib, "get_backend", lambda: "inline")
    figure._repr_mimebundle_(include=None, exclude=None)
    assert plt.get_fignums() == []


@pytest.mark.parametrize("kind", ["path", "criterion", "lasso"])
def test_figures_can_come_back_from_a_worker(kind):
    figure = case("lasso" if kind == "lasso" else "diabetes").plot(kind)
    assert pickle.loads(pickle.dumps(figure)).axes[0].get_ylabel() == figure.axes[0].get_ylabel()


@pytest.mark.parametrize(
    ("name", "kind", "options", "message"),
    [
        ("diabetes", "paths", {}, "kind must be one of 'path'"),
        ("diabetes", "path", {"alpha": 0.1}, "takes no option 'alpha'"),
        ("diabetes", "stability", {"count": 9}, "Its options are: n_resamples"),
        ("diabetes", "path", {"ax": "left"}, "one matplotlib Axes"),
        ("diabetes", "coefficients", {"alpha": 5}, "pass 0.05"),
        ("diabetes", "lasso", {}, "Fit with method='pseudo_fsr'"),
        ("lasso", "lasso", {"rates": [0.1, 20]}, "pass 0.2"),
        ("no candidate", "penalties", {}, "there are none"),
        ("pairwise", "residuals", {}, "complete rows"),
        ("loaded", "residuals", {}, "model file"),
        ("loaded", "criterion", {}, "model file"),
        ("loaded", "stability", {}, "model file"),
        ("loaded lasso", "lasso", {}, "model file"),
        ("dask", "residuals", {}, "Dask"),
    ],
)
def test_a_refusal_gives_its_reason_and_leaves_no_figure(name, kind, options, message):
    with pytest.raises(FDRModelsError, match=message):
        case(name).plot(kind, **options)
    assert plt.get_fignums() == []


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", CASES)
def test_every_picture_of_every_case_renders_inside_its_figure(name):
    for kind in ("path", "coefficients", "criterion", "penalties", "residuals", "lasso"):
        try:
            figure = case(name).plot(kind)
        except FDRModelsError:
            assert kind not in ("path", "coefficients")
            continue
        figure.savefig(io.BytesIO())
        drawn, page = figure.get_tightbbox(), figure.bbox_inches.padded(0.1)
        assert page.contains(*drawn.min) and page.contains(*drawn.max), kind


@pytest.mark.parametrize("length", [20, 28, 36, 70])
def test_the_label_of_a_y_axis_is_no_longer_than_its_panel(length):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(100, 4)), columns=["y", "a", "b", "c"])
    data.attrs["variable_labels"] = {"y": ("Mean score on the exam " * 4)[:length]}
    figure = fdr_ols("y ~ a + b + c", data).fit(method="enter").plot("effects")
    figure.canvas.draw()
    ax = figure.axes[0]
    assert ax.get_ylabel().startswith("Mean score")
    assert ax.yaxis.label.get_window_extent().height <= ax.get_window_extent().height
