"""``fdrmodels demo``: select a model of the diabetes data, and print its summary."""

from __future__ import annotations

import argparse
import gc
from collections.abc import Iterator
from contextlib import contextmanager

_FORMULA = "y ~ (age + sex + bmi + bp + s1 + ... + s6)**2"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the help text of ``fdrmodels demo`` to its parser. The command takes no arguments."""
    parser.epilog = (
        "It prints the summary of:\n"
        f'  fdr_ols("{_FORMULA}", load_diabetes())\n'
        '      .fit(method="msfdr", q=0.05)'
    )


def run(arguments: argparse.Namespace) -> None:
    """Fit Benjamini and Gavrilov's (2009) model of the diabetes data, and print its summary."""
    with _without_garbage_collection():
        from fdrmodels import fdr_ols
        from fdrmodels.datasets import load_diabetes
        from fdrmodels.reporting import summary

        results = fdr_ols(_FORMULA, load_diabetes()).fit(method="msfdr", q=0.05)
        print(summary.text(results._record))


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause the garbage collector, which slows imports and finds little to free in them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()  # so that the collection at exit skips these objects too
        if was_enabled:
            gc.enable()
