"""How near validate() comes to the truth, how often evaluate() covers it, and what both cost.

See docs/validation.md. The studies with gaps take about 10 seconds a data set.
"""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from harness import best, run_studies
from joblib import Parallel, delayed

from fdrmodels import fdr_glm, fdr_logit, fdr_mnlogit, fdr_ols, fdr_ordinal, fdr_phreg
from fdrmodels.families.pooled.problem import PooledProblem
from fdrmodels.families.pooled.redrawing import resampler_of
from fdrmodels.fitting.fit import run
from fdrmodels.fitting.performance.apparent import fitted_rows
from fdrmodels.fitting.resampling import held_out, validation
from fdrmodels.fitting.resampling.folds import folding
from fdrmodels.fitting.resampling.held_out import predict_fold

KINDS = {
    "linear": (fdr_ols, "y", "rsquared"),
    "logistic": (fdr_logit, "y", "auc"),
    "cox": (fdr_phreg, "Surv(y, event)", "concordance"),
}
METHODS = ("msfdr", "stepwise")


def drawn(kind, n, rng, slope=0.3):
    """25 independent candidates, of which four are modest signals."""
    data = pd.DataFrame(rng.normal(size=(n, 25))).add_prefix("x")
    signal = slope * data.iloc[:, :4].sum(axis=1)
    if kind == "linear":
        return data.assign(y=signal + rng.normal(size=n))
    if kind == "logistic":
        return data.assign(y=1.0 * (2 * signal + rng.logistic(size=n) > 0))
    time, end = rng.exponential(np.exp(-4 / 3 * signal)), rng.exponential(2.5, n)
    return data.assign(y=np.minimum(time, end), event=1.0 * (time <= end))


def in_parallel(task, count, jobs, *arguments):
    """The mean and standard error of each figure that a task gives on `count` seeds."""
    table = pd.DataFrame(Parallel(jobs)(delayed(task)(*arguments, seed) for seed in range(count)))
    return table.mean(), table.sem()


def show(label, means, errors):
    figures = (f"{name} {means[name]:.3f} ({errors[name]:.3f})" for name in means.index)
    print(f"{label}: {', '.join(figures)}", flush=True)


def one_complete(kind, method, seed):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([1, seed])
    make, response, measure = KINDS[kind]
    result = make(f"{response} ~ .", drawn(kind, 150, rng)).fit(method)
    true = result.evaluate(drawn(kind, 5_000, rng)).loc[measure, "estimate"]
    crossed = result.validate(cv=10, repeats=1, random_state=rng).loc[measure]
    bootstrapped = result.validate(5, random_state=rng).loc[measure]
    return {
        "new data": true,
        "apparent error": crossed["apparent"] - true,
        "cv error": crossed["corrected"] - true,
        "bootstrap error": bootstrapped["corrected"] - true,
    }


def complete(count, jobs):
    """Each estimate less the model's own figure on 5,000 new rows.

    One repeat and five resamples have the same means as the defaults, and only vary more.
    """
    for kind in KINDS:
        for method in METHODS:
            show(f"{kind} {method}", *in_parallel(one_complete, count, jobs, kind, method))


def cross_validated(fits, measure, rng):
    """What validate(cv=10) does, for several fits of one model, which share each fold's imputing.

    Beside its figure is that of each gap's first draw, in which the response has had no say.
    """
    resampler = resampler_of(fits[0].problem, "")
    donors = resampler.donors(rng)
    plans = [fit.plan for fit in fits]
    splits = folding(resampler.cases, 10, 1).splits(rng)
    by_fold = [predict_fold(resampler, donors, plans, split, rng) for split in splits]
    for fit, pairs in zip(fits, zip(*by_fold)):
        unchosen = [(refit, replace(rows, by_gaps=0 * rows.by_gaps)) for refit, rows in pairs]
        yield [corrected(fit, each, measure, rng) for each in (pairs, unchosen)]


def corrected(fit, pairs, measure, rng):
    """A fit's apparent measure, less the optimism of the folds' fits with their predictions."""
    folds = [
        validation._Fold(len(refit.problem.design), apparent(refit), rows) for refit, rows in pairs
    ]
    optimism = validation._judged(fit.problem.members[0], folds, rng).optimism
    return (apparent(fit) - optimism)[measure]


def apparent(fit):
    return validation._accuracy(fitted_rows(fit, ""))


def with_imputations_kept(fit, measure, rng):
    """The shortcut that is not taken: to cut the folds from the imputations of the whole data."""
    members = fit.problem.members
    pairs = []
    for training, rows in folding(members[0], 10, 1).splits(rng):
        refit = run(PooledProblem.of([m.on(m.rows.take(training)) for m in members]), fit.plan)
        pairs.append((refit, held_out._predictions_of(refit, members[0].rows, rows, {})))
    return corrected(fit, pairs, measure, rng)


def imputed_model(kind, slope, seed, rng):
    """A model of 150 cases with 20% of each candidate missing, imputed five times from `seed`."""
    make, response, _ = KINDS[kind]
    data = drawn(kind, 150, rng, slope)
    candidates = data.columns[:25]
    data[candidates] = data[candidates].mask(rng.random((150, 25)) < 0.2)
    return make(f"{response} ~ .", data, missing="impute", n_imputations=5, random_state=seed)


def one_incomplete(kind, slope, seed):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([2, seed])
    _, _, measure = KINDS[kind]
    model = imputed_model(kind, slope, seed, rng)
    results = [model.fit(method) for method in METHODS]
    fits = [result._record.fit for result in results]
    new = drawn(kind, 5_000, rng, slope)
    figures = {}
    with np.errstate(all="ignore"):
        estimates = list(cross_validated(fits, measure, rng))
        for method, result, fit, (chosen, first) in zip(METHODS, results, fits, estimates):
            true = result.evaluate(new).loc[measure, "estimate"]
            figures |= {
                f"{method} new data": true,
                f"{method} cv error": chosen - true,
                f"{method} without the response": first - true,
                f"{method} imputations kept": with_imputations_kept(fit, measure, rng) - true,
            }
    return figures


def incomplete(count, jobs):
    """The same with 20% of each candidate missing completely at random, and five imputations."""
    for kind in KINDS:
        show(kind, *in_parallel(one_incomplete, count, jobs, kind, 0.3))


def noise(count, jobs):
    """The same where no candidate is related to a binary response, so that the true AUC is 0.5."""
    show("noise", *in_parallel(one_incomplete, count, jobs, "logistic", 0.0))


def one_bootstrapped(kind, seed):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([2, seed])
    _, _, measure = KINDS[kind]
    model = imputed_model(kind, 0.3, seed, rng)
    new = drawn(kind, 5_000, rng)
    errors = {}
    for method in METHODS:
        result = model.fit(method)
        estimate = result.validate(2, random_state=rng).loc[measure, "corrected"]
        errors[method] = estimate - result.evaluate(new).loc[measure, "estimate"]
    return errors


def incomplete_bootstrap(count, jobs):
    """The bootstrap's error on the data of `incomplete`. Two resamples have the mean of 200."""
    for kind in KINDS:
        show(kind, *in_parallel(one_bootstrapped, count, jobs, kind))


# The coverage of evaluate()'s intervals.

JUDGED = {
    "linear": (fdr_ols, "y"),
    "logistic": (fdr_logit, "y"),
    "poisson": (lambda formula, data: fdr_glm(formula, data, "poisson"), "y"),
    "cox": (fdr_phreg, "Surv(y, event)"),
    "ordinal": (fdr_ordinal, "y"),
    "multinomial": (fdr_mnlogit, "y"),
}
SAMPLES = {  # the numbers of clusters and of their rows, and the keywords of evaluate()
    "200 rows": (200, 1, {}),
    "40 clusters of 10": (40, 10, {"groups": "cluster"}),
    "20 clusters of 20": (20, 20, {"groups": "cluster"}),
    "survey of 60 clusters": (60, 8, {"groups": "cluster", "sampling_weights": "weight"}),
}


def cohort(kind, clusters, size, rng):
    """Rows whose predictors and errors have a correlation of 0.3 within clusters."""
    cluster = np.repeat(np.arange(clusters), size)
    n = len(cluster)
    a, b, frailty = 0.3**0.5 * rng.normal(size=(3, clusters))[:, cluster]
    a, b = a + 0.7**0.5 * rng.normal(size=n), b + 0.7**0.5 * rng.normal(size=n)
    data = pd.DataFrame({"a": a, "b": b, "cluster": cluster, "weight": 1 + 3 / (1 + np.exp(-a))})
    signal = 0.7 * a + 0.4 * b + frailty
    if kind == "linear":
        return data.assign(y=signal + 0.7**0.5 * rng.normal(size=n))
    if kind == "poisson":
        return data.assign(y=rng.poisson(np.exp(0.5 + signal / 2)))
    if kind == "cox":
        time, end = rng.exponential(np.exp(-signal)), rng.exponential(2.5, n)
        return data.assign(y=np.minimum(time, end), event=1.0 * (time <= end))
    latent = 1.3 * signal + rng.logistic(size=n)
    return data.assign(y=np.digitize(latent, [0.7] if kind == "logistic" else [-0.7, 0.7]))


def coverage_of(kind, sample, count):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(3)
    make, response = JUDGED[kind]
    clusters, size, keywords = SAMPLES[sample]
    result = make(f"{response} ~ a + b", cohort(kind, 100, 1, rng)).fit("enter")
    times = 1 if kind == "cox" else None
    true = result.evaluate(cohort(kind, 400_000, 1, rng), times, **keywords)["estimate"]
    covered = []
    for _ in range(count):
        table = result.evaluate(cohort(kind, clusters, size, rng), times, **keywords)
        covered.append((table["lower"] <= true) & (true <= table["upper"]))
    return pd.DataFrame(covered).mean()


def coverage(count, jobs):
    """The share of data sets whose interval holds the figure on 400,000 rows."""
    cells = [(kind, sample) for sample in SAMPLES for kind in JUDGED]
    shares = Parallel(jobs)(delayed(coverage_of)(*cell, count) for cell in cells)
    for cell, by_measure in zip(cells, shares):
        print(*cell, by_measure.round(3).to_dict())


def cost(count, jobs):
    """The time of a fold over that of a fit, and how the time of evaluate() grows."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(4)
    for kind, (make, response, _) in KINDS.items():
        for n, right, options in (
            (150, ".", {}),
            (20_000, ".", {}),
            (2_000, "(x0 + ... + x9)**2", {"curves": True}),
            (150, ".", {"missing": "impute", "n_imputations": 5}),
        ):
            data = drawn(kind, n, rng)
            if "missing" in options:
                data.iloc[:, :25] = data.iloc[:, :25].mask(rng.random((n, 25)) < 0.2)

            def fit(make=make, formula=f"{response} ~ {right}", data=data, options=options):
                result = make(formula, data, **options).fit()
                return result, result.params

            seconds, (result, _) = best(fit, 5)
            repeats = 1 if n > 150 or options else 10
            whole, _ = best(lambda r=result, k=repeats: r.validate(cv=10, repeats=k), 2)
            print(
                f"{kind}, {n:,} rows, {options}: {whole / 10 / repeats / seconds:.2f} fits a fold"
            )
    for kind in KINDS:
        make, response = JUDGED[kind]
        result = make(f"{response} ~ a + b", cohort(kind, 300, 1, rng)).fit("enter")
        for n in (10_000, 100_000, 1_000_000):
            data = cohort(kind, n, 1, rng)
            times = 1 if kind == "cox" else None
            seconds, _ = best(lambda r=result, d=data, t=times: r.evaluate(d, t), 2)
            print(f"{kind}, {n:,} rows: {seconds:.3f} s, {1e9 * seconds / n / np.log2(n):.0f} ns")


if __name__ == "__main__":
    run_studies(__doc__, complete, incomplete, noise, incomplete_bootstrap, coverage, cost)
