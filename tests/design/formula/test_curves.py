"""``curve(x)`` and ``curves=``: what they offer, and how a curve behaves as a term."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.interpolate import CubicSpline

from fdrmodels import FDROLS, FDRModelsError, cli, fdr_ols, load
from tests.helpers import mixed_data, normal_data


@pytest.fixture
def data():
    """y is the logarithm of b, plus a slope on c."""
    rows = mixed_data(0, 400, missing=False)
    return rows.assign(y=2 * np.log(rows.b) + rows.c + normal_data(1, 400, 1).y)


def knots(x):
    return np.quantile(np.unique(x), [0.05, 0.35, 0.65, 0.95])


def natural_basis(x, at):
    """The intercept, x and two more columns, by equation 2.25 of Harrell (2015)."""
    cubes = np.maximum(np.subtract.outer(np.asarray(x), at), 0) ** 3
    gap = at[3] - at[2]
    bends = [
        cubes[:, j] - cubes[:, 2] * (at[3] - at[j]) / gap + cubes[:, 3] * (at[2] - at[j]) / gap
        for j in (0, 1)
    ]
    return np.column_stack([np.ones(len(x)), x, *bends])


def curves_of(model):
    return [name for name in model.candidates if name.startswith("curve(")]


def test_a_curve_is_a_restricted_cubic_spline_inside_the_data_and_beyond(data):
    result, new = fdr_ols("y ~ curve(b)", data).fit(), np.linspace(-5, 30, 50)
    theirs = sm.OLS(data.y, natural_basis(data.b, knots(data.b))).fit()
    expected = theirs.predict(natural_basis(new, knots(data.b)))
    np.testing.assert_allclose(result.predict(pd.DataFrame({"b": new})), expected, atol=1e-9)
    assert list(result.path.df) == [3]
    assert result.path.statistic.iloc[0] == pytest.approx(theirs.fvalue)


@pytest.mark.parametrize("formula", ["y ~ curve(b)", "y ~ b + curve(b)"])
def test_its_coefficients_are_a_slope_and_two_heights(formula, data):
    result, at = fdr_ols(formula, data).fit("enter"), knots(data.b)
    heights = result.predict(pd.DataFrame({"b": at})).to_numpy()
    slope = (heights[3] - heights[0]) / (at[3] - at[0])
    above = heights - heights[0] - slope * (at - at[0])
    np.testing.assert_allclose(result.params[1:], [slope, *above[1:3]])
    between = np.linspace(at[0], at[3], 20)
    spline = CubicSpline(at, heights, bc_type="natural")
    np.testing.assert_allclose(result.predict(pd.DataFrame({"b": between})), spline(between))


def test_it_adds_two_df_to_its_variable(data):
    step = fdr_ols("y ~ curve(b)", data, keep="b").fit().path.iloc[0]
    basis = natural_basis(data.b, knots(data.b))
    f, _, df = sm.OLS(data.y, basis).fit().compare_f_test(sm.OLS(data.y, basis[:, :2]).fit())
    assert (step.df, step.statistic) == (df, pytest.approx(f))


def test_which_curves_are_offered(data):
    data["nine"], data["ten"] = data.index % 9, data.index % 10
    formula = "y ~ a + np.log(b) + c:g + f + nine + ten"
    offered = curves_of(fdr_ols(formula, data, keep="w", curves=True))
    assert offered == ["curve(a)", "curve(c)", "curve(ten)"]
    assert curves_of(fdr_ols(formula, data)) == []
    named = fdr_ols(formula, data, keep="w", curves=["nine", "w", "b"])
    assert curves_of(named) == ["curve(nine)", "curve(w)", "curve(b)"]
    assert curves_of(fdr_ols("y ~ ten", data, subset=data.ten < 9, curves=True)) == []
    assert curves_of(FDROLS(data.y, data[["a", "f"]].to_numpy(), curves=True)) == ["curve(x1)"]


def test_a_curve_that_the_formula_names_is_left_as_it_has_it(data):
    assert curves_of(fdr_ols("y ~ curve(a) + a + b", data, curves=True)) == ["curve(a)", "curve(b)"]
    assert curves_of(fdr_ols("y ~ a + b - curve(a)", data, curves=True)) == ["curve(b)"]
    assert curves_of(fdr_ols("y ~ a + b", data, keep="curve(a)", curves=True)) == ["curve(b)"]


@pytest.mark.parametrize(
    ("formula", "curves", "message"),
    [
        ("y ~ curve(f)", False, "needs 4 different values.*have 3"),
        ("y ~ a + f", ["f"], "needs 4 different values"),
        ("y ~ curve(g)", False, "one column of numbers"),
        ("y ~ curve(a, df=5)", False, "no options"),
        ("y ~ I(2 * curve(a))", False, "inside another call"),
        ("y ~ a + g", ["g"], "categorical"),
        ("y ~ a", ["b"], "in no term of the formula"),
        ("y ~ a", ["absent"], "absent"),
        ("y ~ a", 3, "True, False or a list"),
    ],
)
def test_bad_curves_are_refused(formula, curves, message, data):
    with pytest.raises(FDRModelsError, match=message):
        fdr_ols(formula, data, curves=curves)


def test_the_users_own_function_of_that_name_is_still_used(data):
    def curve(x):
        return np.sqrt(x)

    result = fdr_ols("y ~ curve(b)", data).fit()
    np.testing.assert_allclose(result.params, smf.ols("y ~ np.sqrt(b)", data).fit().params)


@pytest.mark.parametrize(
    "right",
    [
        "curve(b)",
        "b + curve(b)",
        "0 + curve(b)",
        "curve(np.log(b)) + curve(a + c)",
        "curve(b) * g",
        "curve(b) * c",
        "curve(`my f`)",
    ],
)
def test_the_plain_formula_saving_and_pickling(right, data, tmp_path):
    data["my f"] = (data.a * 2).astype("int32")
    result = fdr_ols(f"y ~ {right}", data).fit("enter")
    theirs = smf.ols(result.formula, data).fit()
    assert "curve" not in result.formula
    np.testing.assert_allclose(theirs.fittedvalues, result.fittedvalues, atol=1e-8)
    np.testing.assert_allclose(sorted(theirs.params), sorted(result.params), atol=1e-7)
    np.testing.assert_allclose(result.refit.fittedvalues, result.fittedvalues, atol=1e-8)
    unpickled = pickle.loads(pickle.dumps(result))
    unpickled.save(tmp_path / "model.json")
    for again in (load(tmp_path / "model.json"), unpickled):
        assert again.formula == result.formula
        np.testing.assert_allclose(again.predict(data[:7]), result.fittedvalues[:7])


def test_a_gap_in_a_new_row_gives_no_prediction(data):
    predicted = fdr_ols("y ~ curve(b)", data).fit().predict(pd.DataFrame({"b": [1, np.nan]}))
    assert list(predicted.isna()) == [False, True]


def test_the_fit_does_not_depend_on_units_origins_order_or_how_cases_are_counted(data):
    def fitted(rows, formula="y ~ (a + b + c)**2", **options):
        return fdr_ols(formula, rows, curves=True, **options).fit()

    plain = fitted(data.loc[data.index.repeat(data.f)].reset_index(drop=True))
    moved = data.assign(b=1e4 - 37 * data.b).sample(frac=1, random_state=0)
    other = fitted(moved, "y ~ (c + b + a)**2", freq_weights="f")
    assert "curve(b)" in plain.selected
    assert other.rsquared == pytest.approx(plain.rsquared)
    np.testing.assert_allclose(other.discoveries().support, plain.discoveries().support, atol=1e-6)


@pytest.mark.parametrize("line", ["b + ", ""])
def test_a_curve_counts_as_its_variable_for_hierarchy(line, data):
    data["y"] += 3 * np.log(data.b) + 0.5 * (data.b - 3) * data.c
    model = fdr_ols(f"y ~ {line}curve(b) + c + b:c", data, hierarchy=True)
    result = model.fit()
    assert set(result.selected) == {"curve(b)", "c", "b:c"} and result.selected[-1] == "b:c"
    assert "waits for" not in "".join(result.at(2).excluded.reason)
    assert "waits for" in result.at(0).excluded.reason["b:c"]
    removed = list(model.fit(direction="backward").path.term)
    assert removed.index("b:c") < removed.index("curve(b)")


@pytest.mark.parametrize(
    "options",
    [
        {"direction": "backward"},
        {"method": "backward"},
        {"method": "bic", "direction": "both", "start": "full"},
    ],
)
def test_from_the_full_model_a_straight_effect_ends_as_a_line(options, data):
    result = fdr_ols("y ~ b + c", data, curves=True).fit(**options)
    assert set(result.selected) == {"b", "curve(b)", "c"}


@pytest.mark.parametrize(
    "options",
    [
        {"method": "by"},
        {"method": "forwardstop"},
        {"method": "knockoff"},
        {"method": "pseudo_fsr"},
        {"method": "bic", "direction": "exhaustive"},
    ],
)
def test_methods_that_cannot_choose_between_a_line_and_its_curve_say_so(options, data):
    with pytest.raises(FDRModelsError, match=r"cannot choose between b and curve\(b\)"):
        fdr_ols("y ~ b + c", data, curves=True).fit(**options)


def test_a_line_and_its_curve_are_both_firm_and_draw_no_complaint(data):
    data["y"] += 3 * data.b
    result = fdr_ols("y ~ b + c", data, curves=True).fit(test="robust")
    found, text = result.discoveries(), " ".join(str(result.summary()).split())
    assert set(found.index) == {"b", "c", "curve(b)"} and found.identified.all()
    straight = fdr_ols("y ~ b + c", data).fit(test="robust").discoveries()
    assert found.robust_pvalue["b"] == pytest.approx(straight.robust_pvalue["b"], rel=1e-6, abs=0)
    for complaint in ("Aliased", "Could not enter", "longer needed", "no robust test"):
        assert complaint not in text


def test_a_line_a_square_and_a_curve_are_drawn_as_one(data):
    result = fdr_ols("y ~ b + b**2 + curve(b)", data).fit("enter")
    (ax,) = result.plot("effects").axes
    (line,) = (line for line in ax.lines if line.get_label() == "Effect")
    expected = result.predict(pd.DataFrame({"b": line.get_xdata()}))
    np.testing.assert_allclose(line.get_ydata(), expected)


def test_a_product_hides_no_curve_from_the_plot(data):
    def axes(right):
        figure = fdr_ols(f"y ~ {right}", data).fit("enter").plot("effects")
        return [ax.get_xlabel() for ax in figure.axes]

    assert axes("c + curve(b) + c:b") == ["b"]
    assert sorted(axes("curve(c) + curve(b) + c:b")) == ["b", "c"]


def test_the_command_line(data, tmp_path, capsys):
    data.to_csv(tmp_path / "rows.csv", index=False)
    report = ["--report", str(tmp_path / "report.md")]
    assert cli.main(["fit", str(tmp_path / "rows.csv"), "y ~ b + c", "--curves", *report]) == 0
    assert re.search(r"\ncurve\(b\)\n(  slope .*\n)?  lower bend", capsys.readouterr().out)
    text = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert "Two variables were each offered as two candidates: a straight line and a curve" in text
    assert "b entered the model as a curve" in text
