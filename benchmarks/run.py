"""Times fdrmodels beside its peers, in one run, and prints the ratios.

    python benchmarks/run.py [CASE ...] [--leukemia FILE]

Our times run from the DataFrame and the formula to `params`, and to the printed summary. The
peers get their design matrix ready made, and R's times leave out starting R and loading the data.
"""

import argparse
import os
import platform
import time
import warnings
from itertools import combinations_with_replacement

import beyond_linear
import numpy as np
import pandas as pd
import patsy
import statsmodels.api as sm
from harness import best, extra_megabytes, in_r, new_process, show, timed
from scipy import stats

from fdrmodels import fdr_logit, fdr_ols
from fdrmodels.datasets import load_diabetes

DIABETES = "y ~ (age + sex + bmi + bp + s1 + ... + s6)**2"


def frame(n, p, seed=0):
    """Standard normal columns x1, x2, ..., of which the first five are signals."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.standard_normal((p, n)).T, columns=[f"x{j + 1}" for j in range(p)])
    data["y"] = data.iloc[:, :5].to_numpy().sum(axis=1) * 0.5 + rng.standard_normal(n)
    return data


def quadratic(data):
    """Main effects, and centred products and squares."""
    x = data.drop(columns="y")
    z = x - x.mean()
    pairs = combinations_with_replacement(x.columns, 2)
    products = [z[a] * z[b] for a, b in pairs if a != b or x[a].nunique() > 2]
    return np.column_stack([x, *products])


def statsmodels_loop(x, y, q=0.05):
    """The multiple-stage rule by a refit for each candidate, on a DataFrame or a bare array."""
    columns = x.iloc if isinstance(x, pd.DataFrame) else x
    m, chosen = x.shape[1], []
    full = sm.OLS(y, sm.add_constant(x)).fit()
    rss = ((y - y.mean()) ** 2).sum()
    for k in range(1, m + 1):
        fits = {
            j: sm.OLS(y, sm.add_constant(columns[:, [*chosen, j]])).fit().ssr
            for j in range(m)
            if j not in chosen
        }
        j = min(fits, key=fits.get)
        if stats.f.sf((rss - fits[j]) / full.scale, 1, full.df_resid) > k * q / (
            m + 1 - k * (1 - q)
        ):
            break
        chosen, rss = [*chosen, j], fits[j]
    return chosen


def optional_peer(name, run, ours):
    try:
        run()
    except ImportError:
        print(f"  ({name} is not installed, so it is skipped)")
    else:
        show(name, best(run, 2)[0], ours)


def abess(x, y):
    from abess.linear import LinearRegression

    return LinearRegression(support_size=range(21)).fit(x, y)


def mlxtend(x, y):
    from mlxtend.feature_selection import SequentialFeatureSelector
    from sklearn.linear_model import LinearRegression

    return SequentialFeatureSelector(LinearRegression(), 8, scoring="r2", cv=0).fit(x, y)


def diabetes(_):
    """Diabetes: 442 rows, 64 candidates"""
    data = load_diabetes()
    x, y = quadratic(data), data["y"].to_numpy()
    ours, result = timed(lambda: fdr_ols(DIABETES, data).fit(), 30)
    robust = timed(lambda: fdr_ols(DIABETES, data).fit(test="robust"), 30, "with the robust test")[
        0
    ]
    print(f"  the robust fit takes {robust / ours:.1f} times as long")
    loop, chosen = best(lambda: statsmodels_loop(pd.DataFrame(x), data["y"]))
    bare = best(lambda: statsmodels_loop(x, y))[0]
    assert len(chosen) == len(result.selected)
    show("statsmodels loop, on a DataFrame", loop, ours)
    show("statsmodels loop, on bare arrays", bare, ours)
    show("R step", in_r("step", x, y), ours)
    optional_peer("mlxtend", lambda: mlxtend(x, y), ours)
    optional_peer("abess", lambda: abess(x, y), ours)


def against_leaps(formula, data, x):
    def run():
        return fdr_ols(formula, data).fit()

    ours, result = timed(run, 5)
    show("one X'X", best(lambda: x.T @ x, 5)[0], ours)
    show("R leaps, for as many steps", in_r("leaps", x, data["y"], len(result.params)), ours)
    optional_peer("abess", lambda: abess(x, data["y"].to_numpy()), ours)
    print(f"  extra memory {extra_megabytes(run):,.0f} MB; the design is {x.nbytes / 1e6:,.0f} MB")


def products(_):
    """100,000 rows, (20 variables)**2: 230 candidates"""
    data = frame(100_000, 20)
    against_leaps("y ~ (x1 + ... + x20)**2", data, quadratic(data))


def tall(_):
    """1,000,000 rows, 100 candidates"""
    data = frame(1_000_000, 100)
    against_leaps("y ~ .", data, data.iloc[:, :-1].to_numpy())


def scaling(_):
    """Ten times the rows, 50 candidates"""
    times = []
    for n in (40_000, 400_000, 4_000_000):
        data = frame(n, 50)
        times.append(best(lambda data=data: fdr_ols("y ~ .", data).fit().params, 5)[0])
        show(f"{n:,} rows", times[-1])
    print(f"  ratios {times[1] / times[0]:.1f} and {times[2] / times[1]:.1f}")


def wide(_):
    """1,000 rows, 20,000 candidates"""
    data = frame(1_000, 20_000)
    ours = timed(lambda: fdr_ols("y ~ .", data).fit())[0]
    # A formula this long overflows patsy's parser, so it is given the terms already parsed.
    terms = [patsy.Term([patsy.EvalFactor(name)]) for name in data.columns[:-1]]
    description = patsy.ModelDesc([], [patsy.INTERCEPT, *terms])
    show(
        "patsy, only building the matrix",
        best(lambda: patsy.dmatrix(description, data), 1)[0],
        ours,
    )
    optional_peer("abess", lambda: abess(data.iloc[:, :-1].to_numpy(), data["y"].to_numpy()), ours)


PAIRS = """
import numpy as np, pandas as pd
from fdrmodels import fdr_ols
rng = np.random.default_rng(0)
data = pd.DataFrame(rng.standard_normal((2000, 1000)), columns=[f"x{j + 1}" for j in range(1000)])
planted = np.sort(rng.choice(1000, (8, 2), replace=False), axis=1) + 1
data["y"] = sum(0.5 * data[f"x{a}"] * data[f"x{b}"] for a, b in planted) + rng.standard_normal(2000)
run = lambda: fdr_ols("y ~ (x1 + ... + x1000)**2", data).fit()
"""


def pairs(_):
    """2,000 rows, (1,000 variables)**2: 501,500 candidates"""
    beyond_linear.time_pairs(PAIRS, 50)


def parquet(_):
    """20,000,000 rows, 20 candidates, from Parquet on two workers of 1 GB"""
    beyond_linear.time_parquet(lambda part: frame(250_000, 20, part), 80, fdr_ols)


def logistic(_):
    """Logistic forward selection by AIC: 20,000 rows, 100 candidates"""
    data = frame(20_000, 100)
    eta = data.iloc[:, :5].sum(axis=1) * 0.5
    data["y"] = (np.random.default_rng(1).logistic(size=len(data)) < eta).astype(float)
    ours = timed(lambda: fdr_logit("y ~ .", data).fit("aic", stop="first"))[0]
    show("R step", in_r("logistic_step", data.iloc[:, :-1].to_numpy(), data["y"]), ours)


def leukemia(arguments):
    """Leukemia: 72 rows, 7,129 candidates, logistic, 100 resamples, in a new process"""
    if arguments.leukemia is None:
        return print("  (skipped: give the Golub data's path with --leukemia)")
    code = (
        "import pandas as pd, fdrmodels\n"
        f"data = pd.read_csv({arguments.leukemia!r})\n"
        "model = fdrmodels.fdr_logit('aml ~ . - train', data)\n"
        "model.fit('pseudo_fsr', q=0.2, n_resamples=100, random_state=0).params"
    )
    ours = min(new_process(code)[0] for _ in range(2))
    show("fdrmodels, with start-up and reading", ours)
    data = pd.read_csv(arguments.leukemia).drop(columns="train")
    y = data.pop("aml")
    show("R glmnet, 112 paths", in_r("glmnet", data.to_numpy(), y, 112), ours)


def lasso(_):
    """One lasso path of 100 penalties: the choice of solver"""
    from sklearn.linear_model import LogisticRegression, lasso_path

    from fdrmodels.inference.pseudo import Lasso
    from fdrmodels.search.likelihoods.exponential_family import Gaussian, Logistic

    for n, p in ((200, 50), (72, 7_129)):
        data = frame(n, p)
        x = stats.zscore(data.iloc[:, :-1].to_numpy())
        y, columns = data["y"].to_numpy(), np.vstack([np.ones(n), x.T])
        line = Lasso.on_grid(Gaussian(y, np.ones(n), np.zeros(n)), columns, 1)
        ours = best(lambda line=line: list(line.path()))[0]
        show(f"{n} x {p:,} linear: fdrmodels", ours)
        peer = best(lambda x=x, y=y, line=line: lasso_path(x, y - y.mean(), alphas=line.penalties))
        show("  scikit-learn lasso_path", peer[0], ours)
        logit = Lasso.on_grid(Logistic(1.0 * (y > 0), np.ones(n), np.zeros(n)), columns, 1)
        ours = best(lambda logit=logit: list(logit.path()))[0]
        show(f"{n} x {p:,} logistic: fdrmodels", ours)
        start = time.perf_counter()
        for penalty in logit.penalties:
            LogisticRegression(C=1 / (n * penalty), l1_ratio=1, solver="liblinear").fit(x, y > 0)
        show("  scikit-learn liblinear", time.perf_counter() - start, ours)
        seconds = in_r("glmnet", x, y > 0, 20)
        show("  R glmnet", seconds and seconds / 20, ours)


CASES = [diabetes, products, tall, scaling, wide, pairs, parquet, logistic, leukemia, lasso]
CASES += beyond_linear.CASES

if __name__ == "__main__":
    names = [case.__name__ for case in CASES]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(names)}")
    parser.add_argument("--leukemia", metavar="FILE", help="CSV with the genes, aml and train")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(names):
        parser.error(f"no such case: {', '.join(unknown)}")
    warnings.simplefilter("ignore")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for case in CASES:
        if case.__name__ in (arguments.cases or names):
            print(f"\n{case.__doc__}")
            case(arguments)
