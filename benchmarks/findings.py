"""How often findings are false, beside pyblip's and susieR's. See docs/findings.md.

    python benchmarks/findings.py [SETTING ...] [--count N]

Every method's answer is a list of sets. A set is false if it holds no signal, and a signal is
covered if some set holds it. The setting "curved" runs the study of curves.py.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import shutil
import subprocess
import tempfile
import warnings
import zlib
from pathlib import Path

import curves
import numpy as np
import pandas as pd
from designs import DESIGNS, HELD_OUT, bed
from joblib import Parallel, delayed

from fdrmodels import fdr_logit, fdr_ols, fdr_phreg

SETTINGS = {  # the number of signals, and their least and greatest size in standard errors
    "normal": (4, 4, 9),
    "unequal": (4, 4, 9),
    "weak": (4, 2, 5),
    "many": (8, 3, 12),
    "huge": (2, 10, 40),
    "logistic": (4, 4, 9),
    "cox": (4, 4, 9),
}
WITH_PEERS = ("normal", "unequal")
EDGES = [0, 0.5, 0.7, 0.9, 0.99, 1.01]


def drawn(design, setting, rng):
    """The signals, a response, and the function that makes its model."""
    truth, mean = design.signals(rng, *SETTINGS[setting])
    if setting == "logistic":  # whose information is a quarter of a linear model's
        return truth, 1.0 * (2 * mean + rng.logistic(size=len(mean)) > 0), fdr_logit
    if setting == "cox":
        return truth, rng.exponential(np.exp(-mean)), fdr_phreg
    return (
        truth,
        mean + design.errors("unequal" if setting == "unequal" else "normal", rng),
        fdr_ols,
    )


def blip(columns, y):
    """pyblip's sets at an FDR of 0.05, from its spike-and-slab sampler."""
    import pyblip

    x = (columns / columns.std()).to_numpy()
    sampler = pyblip.linear.LinearSpikeSlab(X=np.ascontiguousarray(x), y=y - y.mean())
    with contextlib.redirect_stdout(io.StringIO()):
        sampler.sample(N=1000, burn=100, chains=3)
        found = pyblip.blip.BLiP(samples=sampler.betas, q=0.05, error="fdr", verbose=False)
    return [set(columns.columns[list(each.group)]) for each in found]


def susie(columns, responses):
    """susieR's sets for each response; none if R lacks it."""
    probe = ["Rscript", "-e", "library(susieR)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return []
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, "x.csv"), Path(folder, "y.csv")]
        for file, values in zip(files, (columns, responses)):
            np.savetxt(file, values, delimiter=",")
        command = ["Rscript", Path(__file__).with_name("susie.R"), *files]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [
        [{columns.columns[int(k)] for k in each.split(",")} for each in line.split()]
        for line in lines.splitlines()
    ]


def judged(method, sets, truth):
    """One data set's share of false sets and of covered signals, and its counts."""
    return {
        "method": method,
        "false": sum(not each & truth for each in sets) / max(len(sets), 1),
        "covered": len(truth & set().union(*sets)) / len(truth),
        "sets": len(sets),
        "members": sum(map(len, sets)),
    }


def cell(name, setting, count, shared):
    """A row for each data set and method, and one for each finding. The cell's name is its seed.

    The peers are slow, and get only the first `shared` data sets.
    """
    warnings.simplefilter("ignore")
    design, rng = bed(name), np.random.default_rng(zlib.crc32(f"{setting} {name}".encode()))
    draws, rows, supports = [drawn(design, setting, rng) for _ in range(count)], [], []
    shared = shared if setting in WITH_PEERS else 0
    for number, (truth, y, make) in enumerate(draws):
        model = design.model(y, make)
        found = model.fit(test="robust").discoveries()
        sets = [{term, *others} for term, others in found["alternatives"].items()]
        supports += [(p, bool(each & truth)) for p, each in zip(found["support"], sets)]
        firm = [each for each, is_firm in zip(sets, found["firm"]) if is_firm]
        rows += [
            judged("terms alone", [{term} for term in found.index], truth),
            judged("all findings", sets, truth),
            judged("firm findings", firm, truth),
        ]
        if setting in WITH_PEERS:
            rows.append(judged("classical terms", [{t} for t in model.fit().selected], truth))
        if number < shared:
            rows += [judged("shared: firm", firm, truth), judged("shared: all", sets, truth)]
            with contextlib.suppress(ImportError):
                rows.append(judged("shared: pyblip", blip(design.columns, y), truth))
    if shared:
        theirs = susie(design.columns, [y for _, y, _ in draws[:shared]])
        rows += [
            judged("shared: susieR", sets, truth) for sets, (truth, _, _) in zip(theirs, draws)
        ]
    return pd.DataFrame(rows).assign(design=name), supports


def summarised(rows):
    """For each method: the means over the designs, and the worst design, with standard errors."""
    table = {}
    for method, own in rows.groupby("method", sort=False):
        cells = own.groupby("design")[["false", "covered"]]
        means, errors = cells.mean(), cells.sem()
        overall, worst = (errors**2).sum() ** 0.5 / len(errors), means["false"].idxmax()
        table[method] = {
            "false": f"{means['false'].mean():.3f} ({overall['false']:.3f})",
            "worst": f"{means['false'][worst]:.3f} ({errors['false'][worst]:.3f}) {worst}",
            "covered": f"{means['covered'].mean():.3f} ({overall['covered']:.3f})",
            "members": f"{own['members'].sum() / own['sets'].sum():.2f}",
        }
    return pd.DataFrame(table).T.to_string()


def main():
    """Print the tables of each setting."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "settings", nargs="*", help=f"of {', '.join(SETTINGS)}, curved (default: all)"
    )
    parser.add_argument("--count", type=int, default=500, help="data sets in each cell")
    parser.add_argument("--shared", type=int, default=60, help="of those, the peers' share")
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    for setting in given.settings or [*SETTINGS, "curved"]:
        if setting == "curved":  # which has nine cells for each design, each fitted twice
            curves.products(max(given.count // 10, 4), given.jobs)
            continue
        tasks = (
            delayed(cell)(n, setting, given.count, given.shared) for n in [*DESIGNS, *HELD_OUT]
        )
        frames, supports = zip(*Parallel(given.jobs)(tasks))
        rows = pd.concat(frames)
        held = rows["design"].isin(HELD_OUT)
        for title, part in (("all", rows), ("test bed", rows[~held]), ("held-out", rows[held])):
            print(f"\n{setting}, {title} designs\n{summarised(part)}")
        firm = rows[rows["method"] == "firm findings"].groupby("design", sort=False)
        print(f"\nFirm findings\n{firm[['false', 'covered']].mean().T.round(3).to_string()}")
        support, right = np.concatenate(supports).T
        bins = pd.Series(right).groupby(pd.cut(support, EDGES, right=False), observed=False)
        print(f"\nRight, by support\n{bins.agg(['size', 'mean', 'sem']).round(3)}", flush=True)


if __name__ == "__main__":
    main()
