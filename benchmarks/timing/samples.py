"""The simulated data of the cases. A new process can import this without adding to its memory."""

import numpy as np
import pandas as pd


def normal_columns(rng: np.random.Generator, n: int, p: int) -> pd.DataFrame:
    """Return n rows of standard normal columns x1, x2, ..., xp."""
    return pd.DataFrame(rng.standard_normal((p, n)).T, columns=[f"x{j + 1}" for j in range(p)])


def five_signals(n: int, p: int, seed: int = 0) -> pd.DataFrame:
    """Return standard normal columns, and a y that is linear in the first five."""
    rng = np.random.default_rng(seed)
    data = normal_columns(rng, n, p)
    data["y"] = data.iloc[:, :5].to_numpy().sum(axis=1) * 0.5 + rng.standard_normal(n)
    return data


def ten_signals(kind: str, n: int, p: int, seed: int = 0) -> pd.DataFrame:
    """Return standard normal columns, and a "linear", "logistic" or "Cox" y from the first ten.

    A third of a Cox model's times are censored, as the column `status` says.
    """
    rng = np.random.default_rng(seed)
    data = normal_columns(rng, n, p)
    eta = 0.3 * data.iloc[:, :10].sum(axis=1)
    if kind == "linear":
        return data.assign(y=eta + rng.standard_normal(n))
    if kind == "logistic":
        return data.assign(y=1.0 * (rng.logistic(size=n) < eta))
    event, censoring = rng.exponential(np.exp(-eta)), rng.exponential(2.3, n)
    return data.assign(y=np.minimum(event, censoring), status=1.0 * (event < censoring))


def graded(n: int, levels: int) -> pd.DataFrame:
    """Return ten columns, and a y that cuts a noisy sum of four of them into equal levels."""
    rng = np.random.default_rng(0)
    data = normal_columns(rng, n, 10)
    score = 0.6 * data.iloc[:, :4].sum(axis=1) + rng.logistic(size=n)
    return data.assign(y=pd.qcut(score, levels, labels=False))


def planted_products(kind: str, p: int) -> tuple[pd.DataFrame, list[str]]:
    """Return 2,000 rows whose "linear" or "logistic" y follows 8 products, and those products."""
    rng, n = np.random.default_rng(0), 2_000
    data = pd.DataFrame(rng.standard_normal((n, p)), columns=[f"x{j + 1}" for j in range(p)])
    planted = np.sort(rng.choice(p, (8, 2), replace=False), axis=1) + 1
    total = sum(data[f"x{a}"] * data[f"x{b}"] for a, b in planted)
    if kind == "linear":
        data["y"] = 0.5 * total + rng.standard_normal(n)
    else:
        data["y"] = 1.0 * (rng.logistic(size=n) < total)
    return data, [f"x{a}:x{b}" for a, b in planted]
