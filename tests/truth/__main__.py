"""Runs every cell: ``python -m tests.truth``. Its status is 1 if one fails."""

import argparse
import itertools
import re
import sys
import time
from collections import Counter

import pandas as pd
from joblib import Parallel, delayed

from tests.truth.cells import GAPS, examine
from tests.truth.families import FAMILIES
from tests.truth.settings import SETTINGS

LEAST_COVERAGE = 0.92
MOST_STANDARD_ERRORS = 4  # of the simulation, by which imputing may seem worse than dropping rows


def all_fits(cells):
    """A row for each coefficient of each fit, with its `bias` in standard errors.

    The unit is the standard error with no gaps. The sign is turned so that a negative bias is one
    towards zero; for a coefficient that is zero, it is one towards the signal that it resembles.
    """
    parts = [
        cell.fits.assign(family=cell.family, setting=cell.setting, gaps=cell.gaps)
        for cell in cells
        if cell.fits is not None
    ]
    fits, keys = pd.concat(parts), ["family", "setting", "data_set", "coefficient"]
    complete = fits[fits.gaps == "no gaps"][[*keys, "error", "std_err"]]
    fits = fits.merge(complete, on=keys, suffixes=("", "_complete"))
    fits["bias"] = fits.error / fits.std_err_complete * (2 * (fits.truth > 0) - 1)
    fits["width"] = fits.std_err / fits.std_err_complete
    return fits


def overview(fits):
    """For each kind of gap: the bias of the signals, and the intervals' coverage and width."""
    signals = fits[fits.truth != 0]
    by_fit = signals.groupby(["gaps", "family", "setting", "data_set"]).bias.mean().groupby("gaps")
    by_gaps = fits.groupby("gaps")
    columns = {"bias": by_fit.mean(), "(its error)": by_fit.sem(), "covers": by_gaps.covers.mean()}
    return pd.DataFrame(columns | {"width": by_gaps.width.median()})


def worse_than_dropping(fits, by):
    """The families or settings in which imputing MCAR gaps has more bias than dropping rows."""
    keys = ["family", "setting", "data_set"]
    bias = fits[fits.truth != 0].groupby([*keys, "gaps"]).bias.mean().unstack()
    pairs = bias.reindex(columns=["imputed, MCAR", "dropped, MCAR"]).dropna()
    for name, own in pairs.groupby(by):
        imputed, dropped = own.mean()
        error = own.diff(axis=1).iloc[:, 1].sem()
        if abs(imputed) - abs(dropped) > MOST_STANDARD_ERRORS * error:
            yield f"{name}: a bias of {imputed:.2f} standard errors imputed, {dropped:.2f} dropped"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("families", "settings", "gaps"):
        parser.add_argument(f"--{name}", default="", help="only those that match this pattern")
    parser.add_argument("--count", type=int, default=6, help="the first data sets of each cell")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--record", help="write every fit to this CSV file")
    args, start = parser.parse_args(), time.perf_counter()
    names = itertools.product(
        [name for name in FAMILIES if re.search(args.families, name)],
        [name for name in SETTINGS if re.search(args.settings, name)],
        [name for name in GAPS if re.search(args.gaps, name) or name == "no gaps"],
    )
    tasks, cells = (delayed(examine)(*name, args.count) for name in names), []
    for cell in Parallel(args.jobs, return_as="generator")(tasks):
        cells.append(cell)
        if cell.verdict == "FAIL":
            print(f"{cell.family}; {cell.setting}; {cell.gaps}: {cell.reason}", flush=True)
        if len(cells) % 150 == 0:
            print(f"({len(cells):,} cells in {time.perf_counter() - start:.0f} s)", flush=True)
    fits = all_fits(cells)
    if args.record:
        fits.to_csv(args.record, index=False)
    table = overview(fits)
    worse = [line for by in ("family", "setting") for line in worse_than_dropping(fits, by)]
    verdicts = Counter(cell.verdict for cell in cells)
    print(f"\n{table.round(3).to_string()}\n")
    print("Imputing is worse than dropping rows in:", *worse or ["none"], sep="\n  ")
    print(
        f"Of {len(cells):,} cells, {verdicts['pass']:,} pass, {verdicts['refused']:,} are refused "
        f"by name and {verdicts['FAIL']:,} fail. It took {(time.perf_counter() - start) / 60:.1f} "
        "minutes."
    )
    return bool(verdicts["FAIL"] or worse or (table.covers < LEAST_COVERAGE).any())


if __name__ == "__main__":
    sys.exit(main())
