"""`share` and `support` against a listing of all models. See docs/findings.md.

    python benchmarks/support.py [few] [more] [--count N]

The listing here refits each model by itself, under the prior that the package chose.
"""

from __future__ import annotations

import warnings
from itertools import combinations, islice
from unittest import mock

import numpy as np
import pandas as pd
from designs import bed
from harness import run_studies
from joblib import Parallel, delayed
from scipy.special import softmax

from fdrmodels import fdr_ols
from fdrmodels.fitting.post_estimation import discoveries
from fdrmodels.search.model_weights import Posterior


def every_model(posterior):
    """Each model as a mask of its terms, its residual sum of squares, and its log prior."""
    m, masks, rss, log_prior = posterior.empty, [], [], []
    for size in range(m + 1):
        subsets = combinations(range(m), size)
        while chunk := list(islice(subsets, 20_000)):
            terms = np.array(chunk, dtype=int).reshape(len(chunk), size)
            a = posterior.gram[terms[:, :, None], terms[:, None]] + np.eye(size)
            b = posterior.inner[terms]
            explained = (b * np.linalg.solve(a, b[..., None])[..., 0]).sum(axis=1)
            masks.append((terms[:, :, None] == np.arange(m)).any(axis=1))
            rss.append(posterior.quadratic.total - explained)
            log_prior.append(posterior.log_odds * size - np.linalg.slogdet(a)[1] / 2)
    return map(np.concatenate, (masks, rss, log_prior))


def errors(result):
    """Each finding's share and support, less their values over all models."""
    made = []

    def remembered(*arguments):
        made.append(Posterior(*arguments))
        return made[-1]

    with mock.patch.object(discoveries, "Posterior", remembered):
        found = result.discoveries()
    if not made:
        return []
    (posterior,), rows = made, []
    masks, rss, log_prior = every_model(posterior)
    order = [*result.selected, *(term for term in result.candidates if term not in result.selected)]
    for place, (term, row) in enumerate(found.iterrows()):
        power = posterior.quadratic.df / 2 / posterior.inflation[place]
        weights = softmax(log_prior - power * np.log(rss))
        members = list(map(order.index, [term, *row["alternatives"]]))
        exact = weights @ masks[:, place], weights @ masks[:, members].any(axis=1)
        rows.append([row["share"] - exact[0], row["support"] - exact[1]])
    return rows


def normal_problem(seed):
    """8 to 14 candidates that correlate by 0, 0.5 or 0.9, of which 3 or all but 3 are real."""
    rng = np.random.default_rng(seed)
    n, m, rho = rng.choice([60, 300]), rng.integers(8, 15), (0, 0.5, 0.9)[seed % 3]
    lags = abs(np.subtract.outer(np.arange(m), np.arange(m)))
    x = rng.multivariate_normal(np.zeros(m), float(rho) ** lags, n)
    real = rng.choice(m, 3 if seed % 2 else m - 3, replace=False)
    sizes = rng.uniform(2.5, 6, len(real)) * rng.choice([-1, 1], len(real))
    data = (
        pd.DataFrame(x).add_prefix("x").assign(y=x[:, real] @ sizes / n**0.5 + rng.normal(size=n))
    )
    return errors(fdr_ols("y ~ .", data).fit())


def real_problem(seed):
    """Four signals of 3 to 9 standard errors among a real design's 20 candidates."""
    warnings.simplefilter("ignore")
    design, rng = bed(("airquality", "mtcars", "quakes")[seed % 3]), np.random.default_rng(seed)
    y = design.signals(rng, 4, 3, 9)[1] + design.errors("normal", rng)
    return errors(design.model(y).fit())


def report(problem, count, jobs):
    rows = [row for own in Parallel(jobs)(map(delayed(problem), range(count))) for row in own]
    table = pd.DataFrame(rows, columns=["share", "support"]).abs()
    summary = table.describe(percentiles=[0.95]).loc[["count", "mean", "95%", "max"]]
    print(f"\nAbsolute errors in {count} problems\n{summary}", flush=True)


def few(count, jobs):
    """Up to 14 candidates, which the package lists too."""
    report(normal_problem, count, jobs)


def more(count, jobs):
    """20 candidates, which it approximates. Listing their million models takes seconds."""
    report(real_problem, count // 5, jobs)


if __name__ == "__main__":
    run_studies(__doc__, few, more)
