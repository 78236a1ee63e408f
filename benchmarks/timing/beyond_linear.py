"""The cases of logistic, Cox and multinomial models, of the robust test, and of start-up."""

from functools import partial

import numpy as np
import pandas as pd
from harness import best, in_r

import fdrmodels
from timing.samples import five_signals, graded, ten_signals
from timing.steps import (
    Settings,
    Step,
    Steps,
    call,
    extra_memory,
    memory_limit,
    new_process,
    peer,
    process_memory,
    ratio,
    self_timed_peer,
    to_params,
    to_summary,
    with_summary,
)
from timing.turns import Reading


def select(
    kind: str, data: pd.DataFrame, test: str | None = None, **options: str | bool
) -> "fdrmodels.SelectionResults":
    """Select among all of the columns in a "linear", "logistic" or "Cox" model.

    `options` go to the model, and any `test` to its fit.
    """
    if kind == "linear":
        model = fdrmodels.fdr_ols("y ~ .", data, **options)
    elif kind == "logistic":
        model = fdrmodels.fdr_logit("y ~ .", data, **options)
    else:
        model = fdrmodels.fdr_phreg("y ~ .", data, status="status", **options)
    return model.fit(test=test) if test else model.fit()


def summaries(settings: Settings) -> Steps:
    """20,000 rows, 100 candidates, 10 signals"""
    for kind in ("logistic", "Cox"):
        fit = partial(select, kind, ten_signals(kind, settings.size(20_000, least=2_000), 100))
        yield to_summary(kind, fit)
        yield call(f"{kind}, to the whole path", lambda fit=fit: fit().path)


def recommended(settings: Settings) -> Steps:
    """The robust test beside the classical: 200,000 rows, 100 candidates, 10 signals"""
    n = settings.size(200_000, least=5_000)
    for kind in ("linear", "logistic", "Cox"):
        data = ten_signals(kind, n, 100)
        yield from _classical(kind, data)
        yield from _robust(kind, data)


def _bare_fit(kind: str) -> str:
    """Return the name of the other program's fit that a kind of model is set beside."""
    return f"{kind}, R {'leaps' if kind == 'linear' else 'glmnet'} to 12 terms"


def _classical(kind: str, data: pd.DataFrame) -> Steps:
    """Yield the steps of a fit with the classical test, and of another program's bare fit."""
    x, fit = data.iloc[:, :100].to_numpy(), partial(select, kind, data)
    yield to_summary(kind, fit)
    if kind != "linear":
        fewer = ten_signals(kind, len(data) // 10, 100)
        yield to_params(f"{kind}, a tenth of the rows", partial(select, kind, fewer))
        yield ratio("all of the rows over a tenth", kind, f"{kind}, a tenth of the rows")
        yield extra_memory(f"{kind}, extra memory for a design of {x.nbytes / 1e6:,.0f} MB", fit)
        yield peer(f"{kind}, one X'X", lambda: x.T @ x, kind, repeats=5)
    task = "leaps" if kind == "linear" else f"glmnet_{kind.lower()}"
    signed = data.y * (2 * data.status - 1) if kind == "Cox" else data.y
    yield self_timed_peer(_bare_fit(kind), lambda: in_r(task, x, signed, 12), kind)


def _robust(kind: str, data: pd.DataFrame) -> Steps:
    """Yield the steps of the fits with the robust test: plain, with clusters, and with curves."""
    n = len(data)
    ids = np.random.default_rng(1).permutation(n)
    equal = data.assign(school=ids // 50)
    unequal = data.assign(school=ids**2 // (50 * n))  # of 25 to 3,000 rows
    robust = partial(select, kind, test="robust")
    fits = {
        "robust": partial(robust, data),
        "4,000 equal clusters": partial(robust, equal, groups="school"),
        "4,000 unequal clusters": partial(robust, unequal, groups="school"),
        "robust with curves": partial(robust, data, curves=True),
    }
    for variant, fit in fits.items():
        name, printed = with_summary(f"{kind}, {variant}")
        yield to_summary(name, fit)
        yield ratio("to params, over the classical fit", name, kind)
        yield ratio("to the summary, over to params", printed, name)
        yield ratio("to the summary, over R's bare fit", printed, _bare_fit(kind))


def logistic(settings: Settings) -> Steps:
    """Logistic forward selection by AIC: 20,000 rows, 100 candidates"""
    data = five_signals(settings.size(20_000, least=1_000), 100)
    eta = data.iloc[:, :5].sum(axis=1) * 0.5
    data["y"] = (np.random.default_rng(1).logistic(size=len(data)) < eta).astype(float)
    yield to_summary("fit", lambda: fdrmodels.fdr_logit("y ~ .", data).fit("aic", stop="first"))
    x = data.iloc[:, :-1].to_numpy()
    yield self_timed_peer("R step", lambda: in_r("logistic_step", x, data["y"]), "fit")


def both_ways(settings: Settings) -> Steps:
    """Logistic AIC, with entries and removals: 20,000 rows, 100 candidates, 10 signals"""
    data = ten_signals("logistic", settings.size(20_000, least=2_000), 100)
    model = partial(fdrmodels.fdr_logit, "y ~ .", data)
    yield to_summary("forward", lambda: model().fit("aic", stop="first"))
    yield to_summary("both", lambda: model().fit("aic", direction="both"))
    yield ratio("both over forward, to params", "both", "forward")


def multinomial(settings: Settings) -> Steps:
    """20,000 rows, 10 candidates, a response of 30 levels, in at most 4 GB"""

    def fit(data: pd.DataFrame) -> "fdrmodels.SelectionResults":
        return fdrmodels.fdr_mnlogit("y ~ .", data).fit()

    def summarise(data: pd.DataFrame) -> str:
        return str(fit(data).summary())

    n = settings.size(20_000, least=600)
    code = (
        "import fdrmodels, timing.samples\n"
        f"data = timing.samples.graded({n}, 30)\n"
        "str(fdrmodels.fdr_mnlogit('y ~ .', data).fit().summary())"
    )
    # Some commits would fill the machine's memory. With the limit they fail, and do so early.
    with memory_limit(4 * 10**9):
        yield to_summary("fit", partial(fit, graded(n, 30)))
        yield from process_memory("peak memory of a new process, to the summary", code)
        for levels in (15, 30):
            for rows in (n // 2, n):
                name = f"extra memory to the summary, {rows:,} rows, {levels} levels"
                yield extra_memory(name, partial(summarise, graded(rows, levels)))


def firth(settings: Settings) -> Steps:
    """validate(20) of a logistic model: 5,000 rows, 10 candidates"""
    data = graded(settings.size(5_000), 2)
    for name, penalised in (("without Firth", False), ("with Firth", True)):
        result = select("logistic", data, firth=penalised)
        yield call(name, partial(result.validate, 20, random_state=0, progress=False))
    yield ratio("with over without", "with Firth", "without Firth")


def leukemia(settings: Settings) -> Steps:
    """72 rows, 7,129 candidates, logistic, 100 resamples, in a new process"""
    count = settings.size(100, least=10)
    code = (
        "import pandas as pd, fdrmodels\n"
        f"data = pd.read_csv({str(settings.leukemia)!r})\n"
        "model = fdrmodels.fdr_logit('aml ~ . - train', data)\n"
        f"result = model.fit('pseudo_fsr', q=0.2, n_resamples={count}, random_state=0)\n"
        "result.params\n"
        "print(*result.selected)"
    )

    def measure() -> Reading:
        seconds, printed = best(partial(new_process, code), 1)
        return Reading([seconds], printed.split())

    name = "fit, with start-up and reading"
    yield Step("time", (name,), measure)
    data = pd.read_csv(settings.leukemia).drop(columns="train")
    y = data.pop("aml")
    paths = partial(in_r, "glmnet", data.to_numpy(), y, count + 12)
    yield self_timed_peer("R glmnet, 112 paths", paths, name)


def demo(_: Settings) -> Steps:
    """fdrmodels demo, in a new process"""
    yield call("demo", partial(new_process, "from fdrmodels.cli import main; main(['demo'])"))
    imports = partial(new_process, "import pandas, scipy.special, patsy")
    yield peer("importing pandas, scipy.special and patsy", imports, "demo", repeats=7)


CASES = [summaries, recommended, logistic, both_ways, multinomial, firth, leukemia, demo]
