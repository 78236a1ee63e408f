"""Checks that a process has imported the version of fdrmodels that it is meant to time.

The environment has the checkout installed, so a wrong path would not fail. It would time the
checkout against itself, and find no slowdown.
"""

import os
import sys

FOLDER_VARIABLE = "FDRMODELS_BENCH_CODE"


class WrongCode(Exception):
    """A process has imported fdrmodels from another folder than the one being timed."""


def hide_install() -> None:
    """Stop pip's editable install from supplying any module that an earlier commit lacks."""
    for finder in list(sys.meta_path):
        if finder.__module__.startswith("__editable___fdrmodels"):
            sys.meta_path.remove(finder)


def strays() -> list[str]:
    """Return the files of the loaded modules of fdrmodels that lie outside the timed folder."""
    folder = os.path.join(os.environ[FOLDER_VARIABLE], "fdrmodels", "")
    modules = [m for name, m in sys.modules.copy().items() if name.split(".")[0] == "fdrmodels"]
    files = [str(module.__file__) for module in modules]
    return [file for file in files if not file.startswith(folder)]


def refuse(files: list[str]) -> None:
    """Raise `WrongCode` if `strays`, in this process or another, has found any files."""
    if files:
        meant = os.environ[FOLDER_VARIABLE]
        raise WrongCode(f"{files[0]} was imported, in place of the code in {meant}")
