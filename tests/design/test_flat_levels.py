"""A level in which a variable never varies gets no slope for it."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from fdrmodels import FDRModelsWarning, fdr_ols, load
from tests.helpers import mixed_data, normal_data


@pytest.fixture
def data():
    """c is always 0.5 where h is u. That level is higher than the rest, and v has its own slope."""
    rows = mixed_data(0, 400, missing=False)
    rows["c"] = rows.c.mask(rows.h == "u", 0.5)
    signal = rows.c + 3 * (rows.h == "u") + 2 * rows.c * (rows.h == "v")
    return rows.assign(y=signal + normal_data(1, 400, 1).y)


def slopes(result):
    """The slope on c in each level of h."""
    rows = pd.DataFrame({"h": list("uvwz"), "a": 50.0})
    return (result.predict(rows.assign(c=1.0)) - result.predict(rows.assign(c=0.0))).to_numpy()


@pytest.mark.parametrize("factor", ["h", "C(h, Treatment('w'))", "C(h, Sum)", "C(h, Helmert)"])
def test_without_the_factor_its_level_is_not_passed_off_as_a_slope(factor, data):
    result = fdr_ols(f"y ~ c * {factor}", data, keep=f"c + c:{factor}").fit().at(0)
    others = pd.get_dummies(data.h[data.h != "u"], dtype=float)[["w", "z"]]
    contrasts = (others - others.mean()).reindex(data.index, fill_value=0)
    by_hand = data.join(contrasts.mul(data.c - data.c.mean(), axis=0).add_prefix("slope_"))
    theirs = smf.ols("y ~ c + slope_w + slope_z", by_hand).fit()
    np.testing.assert_allclose(result.fittedvalues, theirs.fittedvalues)
    assert slopes(result)[0] == pytest.approx(theirs.params["c"])


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("right", ["c * h", "h / c", "a * c * h", "(c + c**2) * h"])
def test_with_every_term_in_the_fit_is_patsys(right, center, data, tmp_path):
    result = fdr_ols(f"y ~ {right}", data, center=center).fit("enter")

    theirs = smf.ols(f"y ~ {right.replace('c**2', 'I(c**2)')}", data).fit()
    assert len(result.params) == theirs.df_model + 1
    np.testing.assert_allclose(result.fittedvalues, theirs.fittedvalues, atol=1e-8)
    np.testing.assert_allclose(
        smf.ols(result.formula, data).fit().fittedvalues, theirs.fittedvalues
    )
    np.testing.assert_allclose(result.refit.fittedvalues, theirs.fittedvalues, atol=1e-8)
    result.save(tmp_path / "model.json")
    assert load(tmp_path / "model.json").coefficients().equals(result.coefficients())


def test_the_summary_and_the_labels_say_so(data):
    result = fdr_ols("y ~ c * h", data).fit("enter")
    assert "c:h gives no slope where h is u" in result.summary().extra_txt
    assert list(result.coefficients().label[-2:]) == ["c × h: w (vs v)", "c × h: z (vs v)"]
    assert list(result.centers.index) == ["c"]


def test_a_slope_for_each_level_has_none_for_that_one(data):
    result = fdr_ols("y ~ h / c", data).fit("enter")
    own = [np.polyfit(rows.c, rows.y, 1)[0] for _, rows in data[data.h != "u"].groupby("h")]
    np.testing.assert_allclose(slopes(result), [0, *own], atol=1e-10)
    assert list(result.coefficients().label[-3:]) == [f"h: {level} × c" for level in "vwz"]


def test_with_two_levels_there_is_nothing_to_compare(data):
    result = fdr_ols("y ~ c * k", data.assign(k=data.h == "u")).fit()
    assert "varies in too few levels" in result.excluded.reason["c:k"]


def test_a_level_that_is_flat_only_in_one_partition_keeps_its_slope(data):
    data = data.sort_values("c")
    data.loc[data.index[-1], "h"] = "u"
    for rows, count in ((data, 8), (data[:-1], 7)):
        streamed = fdr_ols("y ~ c * h", dd.from_pandas(rows.reset_index(), 5)).fit("enter")
        pd.testing.assert_series_equal(
            streamed.params, fdr_ols("y ~ c * h", rows).fit("enter").params
        )
        assert len(streamed.params) == count


def test_a_formula_that_lacks_the_factor_is_warned_of(data):
    with pytest.warns(FDRModelsWarning, match=r"never varies in some levels of c:h \(where h is u"):
        fdr_ols("y ~ c + c:h", data).fit()
