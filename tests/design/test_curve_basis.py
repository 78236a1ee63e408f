"""The columns of ``curve(x)`` are those of patsy's ``cr()``, in which formulas are exported."""

import numpy as np
import patsy
import pytest

from fdrmodels.design.coding import curves


@pytest.mark.parametrize("knots", [(-1.6, -0.4, 0.4, 1.6), (0.0, 1e-3, 2e-3, 3.0)])
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-90, 0), (1e120, 0), (1, 1e9)])
def test_the_bends_are_patsys_in_any_units(knots, scale, shift):
    x = shift + scale * np.concatenate([np.linspace(-4, 6, 201), knots])
    knots = shift + scale * np.array(knots)
    low, *inner, high = (knots - shift) / scale
    expected = patsy.cr((x - shift) / scale, knots=inner, lower_bound=low, upper_bound=high)

    columns = curves.columns(x, knots)
    np.testing.assert_array_equal(columns[:, 0], x)
    np.testing.assert_allclose(columns[:, 1:], expected[:, 1:3], rtol=1e-10, atol=1e-11)


def test_a_row_that_is_not_finite_has_no_columns():
    columns = curves.columns(np.array([np.nan, np.inf, -np.inf, 1.0]), np.arange(4.0))
    assert np.isnan(columns[:3]).all()
    assert columns[3].tolist() == pytest.approx([1, 1, 0])
