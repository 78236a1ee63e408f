"""A frame that wraps a row-major matrix is checked as any other frame is."""

import numpy as np
import pandas as pd
import pytest

from fdrmodels import FDRModelsError, fdr_ols


@pytest.fixture
def cells(monkeypatch):
    monkeypatch.setattr("fdrmodels.design.data.table._COPIED_ROWS", 0)  # as for large data
    monkeypatch.setattr("fdrmodels.design.data.table._COPIED_CELLS", 0)
    return np.random.default_rng(0).normal(size=(1_200, 4))


def model_of(cells):
    return fdr_ols("y ~ .", pd.DataFrame(cells, columns=[*"abcy"], copy=False))


@pytest.mark.filterwarnings("ignore::fdrmodels.FDRModelsWarning")
@pytest.mark.parametrize("gaps", [[], [3, 1_199]])
def test_the_complete_rows_are_fitted(cells, gaps):
    complete = np.delete(cells, gaps, axis=0)
    x = np.column_stack([np.ones(len(complete)), complete[:, :3]])
    expected = np.linalg.lstsq(x, complete[:, 3], rcond=None)[0]
    cells[gaps, 1] = np.nan
    params = model_of(cells).fit("enter").params
    np.testing.assert_allclose(params[["Intercept", *"abc"]], expected)


@pytest.mark.parametrize(
    ("rows", "factor", "words"),
    [(-1, np.inf, "is infinite"), (-1, 1e200, "has values near"), (slice(None), 1e-120, "has val")],
)
def test_extreme_values_are_refused(cells, rows, factor, words):
    cells[rows, 1] *= factor
    with pytest.raises(FDRModelsError, match=f"'b' {words}"):
        model_of(cells)
