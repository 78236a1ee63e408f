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
    """Run ``fdrmodels demo``: select a model of the diabetes data, and print its summary.

    As in Benjamini and Gavrilov (2009), it is forward selection among 64 terms, stopped by their
    multiple-stage FDR rule at q = 0.05. `arguments`, the parsed command line, is not used.
    """
    with _without_garbage_collection():
        from fdrmodels import fdr_ols
        from fdrmodels.datasets import load_diabetes
        from fdrmodels.reporting import summary

        results = fdr_ols(_FORMULA, load_diabetes()).fit(method="msfdr", q=0.05)
        print(summary.text(results._record))


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause Python's garbage collector inside a ``with`` block, since it slows imports for little.

    Afterwards all existing objects are frozen, so that the collection at exit skips them too.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()  # so that the collection at exit skips these objects too
        if was_enabled:
            gc.enable()
