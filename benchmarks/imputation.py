"""Selection, coverage and speed with missing values. See docs/missing.md.

python benchmarks/imputation.py [selection] [coverage] [speed] [growth] [peers] [--count N]
"""

from __future__ import annotations

import subprocess
import tempfile
import time
import tracemalloc
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from designs import DESIGNS, bed
from harness import best, run_studies
from joblib import Parallel, delayed
from scipy.special import expit

from fdrmodels import fdr_logit, fdr_ols, fdr_phreg

IMPUTE = {"missing": "impute", "n_imputations": 20, "progress": False}
TRUTH = pd.Series({"a": 0.5, "b": 0.5, "a:b": 0.5})


def with_gaps(data, share, rng):
    """Each variable loses about this share of its values, more of them where y is high."""
    chance = 2 * share * expit(1.5 * (data.y - data.y.mean()) / data.y.std())
    return data.mask(rng.random(data.shape) < np.outer(chance, data.columns != "y"))


def one_selection(name, share, kind, rng):
    """A design with a factor added, which follows its first variable and has no effect."""
    design = bed(name)
    data, columns = (
        design.data,
        design.columns[list(design.data) if kind == "main" else slice(None)],
    )
    x = columns.iloc[:, rng.choice(columns.shape[1], 3 * (kind != "noise"), replace=False)]
    sizes = rng.uniform(4, 9, x.shape[1]) * rng.choice([-1, 1], x.shape[1])
    y = (x / np.linalg.norm(x, axis=0)).to_numpy() @ sizes + rng.normal(size=len(data))
    ranks = data.iloc[:, 0].rank(pct=True) + rng.normal(size=len(data)) / 2
    data = data.assign(y=y, group=pd.qcut(ranks, 3, ["p", "q", "r"]))
    formula, gappy, truth = f"y ~ {design.terms} + group", with_gaps(data, share, rng), set(x)
    model = fdr_ols(formula, gappy, **IMPUTE)
    model._problem.reimputed = None  # the final estimates play no part in these figures
    pooled = model.fit(test="robust")
    if kind == "noise":
        return {"selects": bool(pooled.selected), "selects, classical": bool(model.fit().selected)}
    found = pooled.discoveries().query("firm")["alternatives"]
    false = [truth.isdisjoint([term, *others]) for term, others in found.items()]
    return {
        "firm false": sum(false) / max(len(false), 1),
        "found": len(truth & set(pooled.selected)) / 3,
        "no gaps": len(truth & set(fdr_ols(formula, data).fit(test="robust").selected)) / 3,
        "dropped": len(truth & set(_dropped(formula, gappy))) / 3,
    }


def _dropped(formula, gappy):
    return fdr_ols(formula, gappy).fit(test="robust").selected if len(gappy.dropna()) > 9 else []


def one_null(name, share, kind, rng):
    """Pure noise in a logistic or a Cox model, whose entries pool score tests."""
    design = bed(name)
    gappy = with_gaps(design.data.assign(y=rng.normal(size=len(design.data))), share, rng)
    make, y = (fdr_logit, gappy.y > 0.5) if kind == "logistic" else (fdr_phreg, np.exp(gappy.y))
    model = make(f"y ~ {design.terms}", gappy.assign(y=y), **IMPUTE)
    model._problem.reimputed = None
    return {
        "selects": bool(model.fit(test="robust").selected),
        "selects, classical": bool(model.fit().selected),
    }


def _draws(one, name, count, share, kind):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(zlib.crc32(str((name, share, kind)).encode()))
    return pd.DataFrame([one(name, share, kind, rng) for _ in range(count)]).astype(float)


def selection(count, jobs):
    """Three signals of 4 to 9 standard errors, or none. A cell is shared out among its designs."""
    kinds = ("noise", "main", "any")
    cells = [(one_selection, DESIGNS, share, kind) for share in (0.08, 0.2) for kind in kinds]
    cells += [(one_null, ["Pima.te"], 0.2, kind) for kind in ("logistic", "cox")]
    for one, names, *key in cells:
        tasks = (delayed(_draws)(one, name, count // len(names), *key) for name in names)
        draws = pd.concat(Parallel(jobs)(tasks), keys=names)
        table = pd.concat([draws.groupby(level=0).mean(), draws.agg(["mean", "sem"])])
        print(f"\n{key}\n{table.round(3).to_string()}", flush=True)


def product_data(rng, n=300):
    a, z = rng.normal(size=(2, n))
    data = pd.DataFrame({"a": a, "b": 0.3 * a + 0.954 * z})
    y = 0.5 * (data.a + data.b + data.a * data.b) + rng.normal(size=n)
    return with_gaps(data.assign(y=y), 0.2, rng)


def _judged(coef, lower, upper):
    return pd.concat({"bias": coef - TRUTH, "covers": (lower < TRUTH) & (upper > TRUTH)}).astype(
        float
    )


def _ours(data):
    table = fdr_ols("y ~ a * b", data, center=False, **IMPUTE).fit("enter").coefficients()
    return _judged(*(table.loc[TRUTH.index, name] for name in ("coef", "lower", "upper")))


def in_r(code, frames):
    """What R prints, with the frames in the list `sets`."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "sets.csv")
        pd.concat(frames, keys=range(len(frames)), names=["set"]).droplevel(1).to_csv(file)
        start = f"library(mice); d <- read.csv('{file}'); sets <- split(d[-1], d$set);"
        return subprocess.run(
            ["Rscript", "-e", start + code], capture_output=True, text=True, check=True
        ).stdout


def _mice(frames):
    code = (
        "for (s in sets) cat(unlist(summary(pool(with(mice(s, m = 20, printFlag = FALSE, seed = 1),"
        "lm(y ~ a * b))), conf.int = TRUE)[-1, c('estimate', '2.5 %', '97.5 %')]), '\\n')"
    )
    rows = np.loadtxt(in_r(code, frames).splitlines()).reshape(-1, 3, 3)
    return [_judged(*(pd.Series(v, TRUTH.index) for v in row)) for row in rows]


def coverage(count, jobs):
    """A fixed model with a product, beside mice at its defaults on the same data."""
    frames = [product_data(np.random.default_rng([7, k])) for k in range(count)]
    for name, found in (
        ("fdrmodels", Parallel(jobs)(map(delayed(_ours), frames))),
        ("mice", _mice(frames)),
    ):
        table = pd.DataFrame(found)
        print(f"\n{name}\n{table.agg(['mean', 'sem']).round(3).to_string()}", flush=True)


def wide_data(n, rng):
    x = rng.normal(size=(n, 19)) + rng.normal(size=(n, 1)) / 2
    data = pd.DataFrame(x).add_prefix("x")
    return with_gaps(data.assign(y=x[:, :4].sum(axis=1) / 3 + rng.normal(size=n)), 0.08, rng)


def speed(count, jobs):
    """Imputing beside mice; pooled selection beside plain fits; and growth with the rows."""
    for n in (2_000, 20_000):
        data = wide_data(n, np.random.default_rng(0))
        ours, model = best(lambda data=data: fdr_ols("y ~ .", data, **IMPUTE), 2)
        print(f"{n:,} x 20, 20 imputations: {ours:.2f} s")
        if n == 2_000:
            timed = "cat(system.time(mice(sets[[1]], m = 20, printFlag = FALSE))[['elapsed']])"
            print(f"  mice takes {float(in_r(timed, [data])) / ours:.1f} times as long")
        for name, make in (("linear", fdr_ols), ("logistic", fdr_logit), ("Cox", fdr_phreg)):
            formula = {"linear": "y", "logistic": "I(y > 0)", "Cox": "np.exp(y)"}[name] + " ~ ."
            frames = model.imputations
            pooled, plain = (
                best(lambda d=d, f=formula, make=make: make(f, d).fit().params, 3)[0]
                for d in (frames, frames[0])
            )
            print(f"  pooled {name} selection: {pooled / plain / 20:.2f} fits an imputation")
    complete = pd.DataFrame(np.random.default_rng(1).normal(size=(20_000, 100))).add_prefix("z")
    data = complete.assign(x=data.x0, y=data.y)
    tracemalloc.start()
    fdr_ols("y ~ .", data, **IMPUTE).fit()
    copies = tracemalloc.get_traced_memory()[1] / data.memory_usage().sum()
    tracemalloc.stop()
    print(f"20,000 x 102 with one incomplete column: the peak is {copies:.1f} times the data")


def with_factors(n, rng):
    """The same, with six variables cut into four levels each."""
    data = wide_data(n, rng)
    return data.assign(**{f"x{k}": pd.qcut(data[f"x{k}"], 4, [*"abcd"]) for k in range(0, 18, 3)})


def only_factors(n, rng):
    """Three factors and a yes-or-no response, so that nearly all predictions tie."""
    levels = {"f": [*"abcd"], "g": [*"abc"], "h": [0, 1], "y": [0, 1]}
    data = pd.DataFrame({name: rng.choice(own, n) for name, own in levels.items()})
    return data.assign(f=data.f.mask(rng.random(n) < 0.2))


def growth(count, jobs):
    """How much longer ten times the rows take, from the call to the printed summary."""
    options = IMPUTE | {"n_imputations": 2}
    fdr_ols("y ~ .", wide_data(200, np.random.default_rng(0)), **options).fit().summary()  # imports
    for make in (wide_data, with_factors, only_factors):
        times = [
            best(lambda data=data: str(fdr_ols("y ~ .", data, **options).fit().summary()), 1)[0]
            for data in (make(n, np.random.default_rng(0)) for n in (2_000, 20_000, 200_000))
        ]
        ratios = " and ".join(f"{ratio:.1f}" for ratio in np.divide(times[1:], times[:-1]))
        print(f"{make.__name__}: 2,000 rows take {times[0]:.2f} s; then {ratios} times as long")


def peers(count, jobs):
    """Python's other imputers: the time for one imputation of the same 2,000 x 20."""
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer
    from statsmodels.imputation.mice import MICEData

    def forest():
        import miceforest

        kernel = miceforest.ImputationKernel(data, random_state=0)
        kernel.mice(10)
        return kernel.complete_data(0)

    def statsmodels():
        (imputer := MICEData(data)).update_all(10)
        return imputer.data

    data = wide_data(2_000, np.random.default_rng(0))
    print(f"fdrmodels: {best(lambda: fdr_ols('y ~ .', data, **IMPUTE), 1)[0] / 20:.3f} s")
    drawn = IterativeImputer(sample_posterior=True, max_iter=10, random_state=0)
    for name, run in (
        ("statsmodels", statsmodels),
        ("scikit-learn", lambda: drawn.fit_transform(data)),
        ("miceforest", forest),
    ):
        try:
            start, filled = time.perf_counter(), np.asarray(run())
        except ImportError:
            print(f"({name} is not installed, so it is skipped)")
            continue
        seconds, occur = time.perf_counter() - start, np.isin(filled[:, 0], data.x0).all()
        print(f"{name}: {seconds:.3f} s; filled values occur in the data: {occur}")


if __name__ == "__main__":
    run_studies(__doc__, selection, coverage, speed, growth, peers)
