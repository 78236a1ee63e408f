"""Example data."""

from __future__ import annotations

import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd

__all__ = ["load_diabetes"]

_DIABETES_COLUMNS = ["age", "sex", "bmi", "bp", "s1", "s2", "s3", "s4", "s5", "s6", "y"]


def load_diabetes() -> pd.DataFrame:
    """Return the diabetes data of Efron, Hastie, Johnstone and Tibshirani (2004), in raw units.

    The data come with scikit-learn, so nothing is downloaded.

    Returns
    -------
    pandas.DataFrame
        442 patients: ``age``, ``sex``, ``bmi``, blood pressure ``bp``, six serum measurements
        ``s1`` to ``s6``, and ``y``, the progress of the disease a year later.

    Examples
    --------
    >>> from fdrmodels.datasets import load_diabetes
    >>> data = load_diabetes()
    >>> data.shape
    (442, 11)
    >>> list(data.columns)
    ['age', 'sex', 'bmi', 'bp', 's1', 's2', 's3', 's4', 's5', 's6', 'y']
    """
    # scikit-learn takes far longer to import than its files take to read.
    folder = _sklearn_data_folder()
    try:
        predictors = np.loadtxt(folder / "diabetes_data_raw.csv.gz")
        response = np.loadtxt(folder / "diabetes_target.csv.gz")
    except OSError:
        from sklearn import datasets

        predictors, response = datasets.load_diabetes(return_X_y=True, scaled=False)
    return pd.DataFrame(np.column_stack([predictors, response]), columns=_DIABETES_COLUMNS)


def _sklearn_data_folder() -> Path:
    """Return the folder where scikit-learn should keep its data files, without importing it.

    The folder may not exist, so the caller must be ready for reading to fail.
    """
    spec = importlib.util.find_spec("sklearn")
    package = Path()
    if spec and spec.origin:
        package = Path(spec.origin).parent
    return package / "datasets" / "data"
