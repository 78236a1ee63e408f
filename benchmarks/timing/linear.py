"""The cases of linear models in memory, and of the lasso solver."""

from functools import partial
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from harness import in_r

import fdrmodels
from timing.samples import five_signals
from timing.steps import (
    Settings,
    Steps,
    call,
    extra_memory,
    peer,
    ratio,
    self_timed_peer,
    to_params,
    to_summary,
)

DIABETES = "y ~ (age + sex + bmi + bp + s1 + ... + s6)**2"


def fit_ols(formula: str, data: pd.DataFrame, **options: str) -> "fdrmodels.SelectionResults":
    return fdrmodels.fdr_ols(formula, data).fit(**options)


def quadratic(data: pd.DataFrame) -> np.ndarray:
    """Return the main effects, and the centred products and squares."""
    x = data.drop(columns="y")
    z = x - x.mean()
    pairs = combinations_with_replacement(x.columns, 2)
    products = [z[a] * z[b] for a, b in pairs if a != b or x[a].nunique() > 2]
    return np.column_stack([x, *products])


def statsmodels_loop(
    x: pd.DataFrame | np.ndarray, y: pd.Series | np.ndarray, q: float = 0.05
) -> list[int]:
    """Return the columns that the multiple-stage rule selects, by a refit for each candidate."""
    import statsmodels.api as sm
    from scipy import stats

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
        p_value = stats.f.sf((rss - fits[j]) / full.scale, 1, full.df_resid)
        if p_value > k * q / (m + 1 - k * (1 - q)):
            break
        chosen, rss = [*chosen, j], fits[j]
    return chosen


def abess(x: np.ndarray, y: np.ndarray) -> None:
    from abess.linear import LinearRegression

    LinearRegression(support_size=range(21)).fit(x, y)


def mlxtend(x: np.ndarray, y: np.ndarray) -> None:
    from mlxtend.feature_selection import SequentialFeatureSelector
    from sklearn.linear_model import LinearRegression

    SequentialFeatureSelector(LinearRegression(), 8, scoring="r2", cv=0).fit(x, y)


def diabetes(_: Settings) -> Steps:
    """442 rows, 64 candidates"""
    data = fdrmodels.datasets.load_diabetes()
    x, y = quadratic(data), data["y"].to_numpy()
    # These fits are so quick that a summary between them would slow them, by emptying the caches.
    fit = partial(fit_ols, DIABETES, data)
    yield to_params("fit", fit)
    yield call("fit, to the summary", lambda: str(fit().summary()))
    yield to_params("robust fit", partial(fit, test="robust"))
    yield ratio("over the classical fit", "robust fit", "fit")
    yield call("robust fit, to the summary", lambda: str(fit(test="robust").summary()))

    n_selected = len(fit().selected)

    def loop(x: pd.DataFrame | np.ndarray, y: pd.Series | np.ndarray) -> None:
        assert len(statsmodels_loop(x, y)) == n_selected, "the loop selects other terms"

    yield peer("statsmodels loop, on a DataFrame", lambda: loop(pd.DataFrame(x), data["y"]), "fit")
    yield peer("statsmodels loop, on bare arrays", lambda: loop(x, y), "fit")
    yield self_timed_peer("R step", lambda: in_r("step", x, y), "fit")
    yield peer("mlxtend", lambda: mlxtend(x, y), "fit")
    yield peer("abess", lambda: abess(x, y), "fit")


def _beside_leaps(formula: str, data: pd.DataFrame, x: np.ndarray) -> Steps:
    """Yield the steps of a linear fit, beside programs that are given its design matrix x."""
    fit, y = partial(fit_ols, formula, data), data["y"].to_numpy()
    yield to_summary("fit", fit)
    yield extra_memory(f"extra memory, for a design of {x.nbytes / 1e6:,.0f} MB", fit)
    yield peer("one X'X", lambda: x.T @ x, "fit", repeats=5)
    yield self_timed_peer(
        "R leaps, for as many steps", lambda: in_r("leaps", x, y, len(fit().params)), "fit"
    )
    yield peer("abess", lambda: abess(x, y), "fit", repeats=2)


def products(settings: Settings) -> Steps:
    """100,000 rows, (20 variables)**2: 230 candidates"""
    data = five_signals(settings.size(100_000), 20)
    yield from _beside_leaps("y ~ (x1 + ... + x20)**2", data, quadratic(data))


def tall(settings: Settings) -> Steps:
    """1,000,000 rows, 100 candidates"""
    data = five_signals(settings.size(1_000_000), 100)
    yield from _beside_leaps("y ~ .", data, data.iloc[:, :-1].to_numpy())


def scaling(settings: Settings) -> Steps:
    """Ten times the rows, 50 candidates"""
    for n in (40_000, 400_000, 4_000_000):
        data = five_signals(settings.size(n), 50)
        yield to_params(f"{n:,} rows", partial(fit_ols, "y ~ .", data))
        if n > 40_000:
            yield ratio("over a tenth of the rows", f"{n:,} rows", f"{n // 10:,} rows")


def wide(settings: Settings) -> Steps:
    """1,000 rows, 20,000 candidates"""
    import patsy

    data = five_signals(1_000, settings.size(20_000))
    yield to_summary("fit", partial(fit_ols, "y ~ .", data))
    # A formula this long overflows patsy's parser, so it is given the terms already parsed.
    terms = [patsy.Term([patsy.EvalFactor(name)]) for name in data.columns[:-1]]
    description = patsy.ModelDesc([], [patsy.INTERCEPT, *terms])
    yield peer("patsy, only building the matrix", lambda: patsy.dmatrix(description, data), "fit")
    x, y = data.iloc[:, :-1].to_numpy(), data["y"].to_numpy()
    yield peer("abess", lambda: abess(x, y), "fit", repeats=2)


def factors(settings: Settings) -> Steps:
    """100,000 rows, 20 factors of 50 levels, 5 of them signals"""
    from scipy import sparse

    rng, n = np.random.default_rng(0), settings.size(100_000, least=5_000)
    codes = rng.integers(50, size=(20, n))
    data = pd.DataFrame({f"f{k}": pd.Categorical(own) for k, own in enumerate(codes)})
    effects = sum(0.2 * rng.standard_normal(50)[own] for own in codes[:5])
    data["y"] = effects + rng.standard_normal(n)
    fit = partial(fit_ols, "y ~ .", data)
    yield to_summary("fit", fit)
    yield extra_memory(f"extra memory, for dense columns of {n * 980 * 8 / 1e6:,.0f} MB", fit)
    x = sparse.hstack([sparse.csr_array((np.ones(n), (np.arange(n), own))) for own in codes], "csr")
    yield peer("SciPy's sparse X'X", lambda: x.T @ x, "fit")


def resampling(settings: Settings) -> Steps:
    """1,000 selections on the diabetes data's 64 candidates"""
    fit = partial(fit_ols, "y ~ (.)**2", fdrmodels.datasets.load_diabetes())
    yield to_params("one fit", fit)
    result, count = fit(), settings.size(1_000, least=100)
    options = {"random_state": 0, "progress": False}
    yield call("calibrate(1000)", lambda: result.calibrate(count, **options))
    yield ratio("over one fit", "calibrate(1000)", "one fit")
    yield call("stability(1000)", lambda: result.stability(count, **options))
    yield ratio("over one fit", "stability(1000)", "one fit")


def lasso(settings: Settings) -> Steps:
    """One lasso path of 100 penalties: the choice of solver"""
    yield from _lasso_paths(200, 50)
    yield from _lasso_paths(72, settings.size(7_129))


def _lasso_paths(n: int, p: int) -> Steps:
    """Yield the steps of a linear and a logistic lasso path, on n rows and p columns."""
    from scipy import stats
    from sklearn.linear_model import LogisticRegression, lasso_path

    from fdrmodels.inference.pseudo import Lasso

    try:
        from fdrmodels.search.likelihoods.exponential_family import Gaussian, Logistic
    except ImportError:  # where earlier commits have them
        from fdrmodels.search.likelihoods.base import Gaussian, Logistic

    data = five_signals(n, p)
    x, y = stats.zscore(data.iloc[:, :-1].to_numpy()), data["y"].to_numpy()
    columns = np.vstack([np.ones(n), x.T])

    line = Lasso.on_grid(Gaussian(y, np.ones(n), np.zeros(n)), columns, 1)
    name = f"{n} x {p:,} linear"
    yield call(name, lambda: list(line.path()))
    theirs = partial(lasso_path, x, y - y.mean(), alphas=line.penalties)
    yield peer(f"{name}, scikit-learn lasso_path", theirs, name)

    logit = Lasso.on_grid(Logistic(1.0 * (y > 0), np.ones(n), np.zeros(n)), columns, 1)

    def liblinear() -> None:
        for penalty in logit.penalties:
            LogisticRegression(C=1 / (n * penalty), l1_ratio=1, solver="liblinear").fit(x, y > 0)

    def glmnet() -> float | None:
        seconds = in_r("glmnet", x, y > 0, 20)
        return seconds and seconds / 20

    name = f"{n} x {p:,} logistic"
    yield call(name, lambda: list(logit.path()))
    yield peer(f"{name}, scikit-learn liblinear", liblinear, name, repeats=1)
    yield self_timed_peer(f"{name}, R glmnet", glmnet, name)


CASES = [diabetes, products, tall, scaling, wide, factors, resampling, lasso]
