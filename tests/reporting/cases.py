"""Fits of every shape that a picture or a report must cope with, each made once."""

import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fdrmodels
from fdrmodels import FDROLS, FDRModelsWarning, fdr_glm, fdr_logit, fdr_ols, fdr_phreg
from fdrmodels.datasets import load_diabetes

QUADRATIC = "y ~ (age + sex + bmi + bp + s1 + ... + s6)**2"
MAIN = "y ~ age + sex + bmi + bp + s1 + ... + s6"
AWKWARD = ["<script>", "=1+1", "a_b%", "$x^$", "_a|*b*&amp;", "</script><!--", "β\\é#{", "#N/A"]
LONG = "systolic_blood_pressure_at_the_second_visit_in_mmHg_"
RANDOM = ("pseudo_fsr", "knockoff", "wu_fsr")


def frame(n=120, m=8, signals=3, noise=1.0, seed=0, names=None):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, m))
    data = pd.DataFrame(x, columns=names or [f"x{k + 1}" for k in range(m)])
    return data.assign(y=x[:, :signals].sum(axis=1) + noise * rng.standard_normal(n))


def survival():
    data = frame(200)
    return data.assign(y=np.exp(-data["y"] / 2), dead=np.arange(200) % 4 > 0)


def binary(**options):
    return frame(**options).assign(y=lambda data: data["y"] > 0)


def counts():
    data = frame(200, noise=0).assign(years=np.linspace(1, 3, 200))
    return data.assign(y=np.random.default_rng(1).poisson(data["years"] * np.exp(data["y"] / 3)))


def with_removal():
    """x4 is nearly x1 + x2, so it enters first and leaves once they are in."""
    data = frame(signals=2, noise=0.2)
    return data.assign(x4=data["x1"] + data["x2"] + 0.5 * data["x4"])


def reloaded(results):
    with tempfile.TemporaryDirectory() as folder:
        results.save(Path(folder, "model.json"))
        return fdrmodels.load(Path(folder, "model.json"))


def from_dask():
    rows = pytest.importorskip("dask.dataframe").from_pandas(frame(), npartitions=2)
    return fdr_ols("y ~ .", rows).fit()


def from_syntax(blocks):
    return fdrmodels.spss.run(f"REGRESSION /DEPENDENT y {blocks}.", frame())[0]


def lasso(model, **options):
    return model.fit("pseudo_fsr", **{"q": 0.2, "n_resamples": 5, "random_state": 0, **options})


def awkward():
    data = frame(m=11, signals=8, names=[*AWKWARD, "u", "v", "w"]).rename(columns={"y": "<y> $"})
    return FDROLS(data.pop("<y> $"), data)


@cache
def by_method(method):
    options = {"random_state": 0} if method in RANDOM else {}
    options |= {"n_resamples": 5} if method in ("pseudo_fsr", "wu_fsr") else {}
    options |= {"q": 0.3} if method == "knockoff" else {}
    return fdr_ols(MAIN, load_diabetes()).fit(method, **options)


CASES = {
    "diabetes": lambda: fdr_ols(QUADRATIC, load_diabetes()).fit(),
    "backward": lambda: fdr_ols(QUADRATIC, load_diabetes()).fit("bic", direction="backward"),
    "removal": lambda: fdr_ols("y ~ .", with_removal()).fit("stepwise"),
    "nothing": lambda: fdr_ols("y ~ .", frame(signals=0)).fit(q=0.001),
    "no step": lambda: fdr_ols("y ~ .", frame(signals=0)).fit("stepwise", p_enter=1e-6),
    "no candidate": lambda: fdr_ols("y ~ x1", frame(), keep="x1").fit(),
    "underflow": lambda: fdr_ols("y ~ .", frame(3000, noise=0.01)).fit(),
    "perfect": lambda: fdr_ols("y ~ .", frame(noise=0)).fit(),
    "long": lambda: fdr_ols("y ~ .**2", frame(m=4, names=[LONG + k for k in "abcd"])).fit(),
    "awkward": lambda: awkward().fit(),
    "200 steps": lambda: fdr_ols("y ~ .", frame(600, 200, 150)).fit(),
    "split": lambda: fdr_ols("y ~ .", frame()).fit(split=0.5, random_state=0, cov_type="HC3"),
    "picked": lambda: case("diabetes").at(3),
    "pairwise": lambda: fdr_ols(
        "y ~ .", frame().mask(np.eye(120, 9) > 0), missing="pairwise"
    ).fit(),
    "logistic": lambda: fdr_logit("y ~ .", binary(n=300)).fit("stepwise"),
    "poisson": lambda: fdr_glm("y ~ .", counts(), family="poisson", exposure="years").fit(),
    "cox": lambda: fdr_phreg("y ~ .", survival(), status="dead").fit(),
    "lasso": lambda: lasso(fdr_ols(MAIN, load_diabetes(), keep="age")),
    "cox lasso": lambda: lasso(fdr_phreg("y ~ .", survival(), status="dead")),
    "penalised": lambda: lasso(fdr_logit("y ~ .", binary(n=40, noise=0)), q=0.5),
    "one penalty": lambda: lasso(fdr_ols("y ~ .", frame()), lambdas=[100.0]),
    "loaded": lambda: reloaded(case("diabetes")),
    "loaded lasso": lambda: reloaded(case("lasso")),
    "dask": from_dask,
    "entered": lambda: from_syntax("/METHOD=ENTER x1 x2"),
    "blocks": lambda: from_syntax("/METHOD=STEPWISE x1 x2 x4 /METHOD=ENTER x5 /METHOD=FORWARD x3"),
}


@cache
def case(name):
    with warnings.catch_warnings():
        if name in ("perfect", "penalised"):
            warnings.simplefilter("ignore", FDRModelsWarning)
        return CASES[name]()
