"""The options of `fit`, each declared once for its check, the docstring and the command line."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fdrmodels import _checks
from fdrmodels.families.problem import TOLERANCE


@dataclass(frozen=True)
class Values:
    """What an option may be: its check, and how a command line reads it, if it can."""

    check: Callable[[str, Any], Any] | None = None
    from_text: Callable[[str], Any] | None = None
    wanted: str = "a number such as 0.05"
    choices: Sequence[str] = ()


@dataclass(frozen=True)
class Option:
    """One option of `fit`. Passing None for it means its default."""

    name: str
    default: Any
    values: Values
    help: str
    metavar: str = ""

    def at(self, default: Any) -> Option:
        """The same option with another default."""
        return replace(self, default=default)


OPTIONS: dict[str, Option] = {}


def declare(name: str, default: Any, values: Values, help: str, metavar: str = "") -> Option:
    """Make an option, for a method to list among its own."""
    OPTIONS[name] = Option(name, default, values, help, metavar)
    return OPTIONS[name]


def one_of(words: str) -> Values:
    """One of some words."""
    return Values(partial(_checks.choice, choices=words.split()), choices=words.split())


def _scale(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return _checks.choice("scale, if not a number,", value, ("auto", "full", "step"))
    return _checks.positive(name, value)


def _penalties(name: str, values: Any) -> tuple[float, ...]:
    checked = {_checks.positive(f"Each of {name}", value) for value in np.ravel(values)}
    _checks.count(f"The number of {name}", len(checked))
    return tuple(sorted(checked, reverse=True))


def _scale_from(text: str) -> str | float:
    return text if text in ("auto", "full", "step") else float(text)


def _numbers_from(text: str) -> list[float]:
    return [float(part) for part in text.strip("[]").split(",")]


SHARE = Values(_checks.share, float)
PROBABILITY = Values(partial(_checks.share, closed=True), float)
POSITIVE = Values(_checks.positive, float)
COUNT = Values(_checks.count, int, "a whole number")
SWITCH = Values(_checks.flag)
_WHOLE = Values(from_text=int, wanted="a whole number")
_SCALE = Values(_scale, _scale_from, "auto, full, step or a number")
_PENALTIES = Values(_penalties, _numbers_from, "numbers such as 0.5,0.1")
_COVARIANCES = Values(choices=("nonrobust", "HC0", "HC1", "HC2", "HC3"))

Q = declare("q", 0.05, SHARE, "the level of the rule (default: 0.05)", "Q")
TEST = declare(
    "test",
    "classical",
    one_of("classical robust"),
    "robust: a term must also pass a test that allows for unequal variance and heavy tails",
)
STOP = declare(
    "stop", None, one_of("first global last"), "which minimum of the penalised criterion to stop at"
)
DIRECTION = declare(
    "direction",
    "forward",
    one_of("forward backward both exhaustive"),
    "the direction of the path; both is R's step, for aic, aicc and bic; exhaustive is all subsets",
)
START = declare("start", None, one_of("empty full"), "where direction both starts (default: empty)")
SCALE = declare(
    "scale", "auto", _SCALE, "the error variance: auto, full, step or a number", "SCALE"
)
MAX_STEPS = declare("max_steps", None, COUNT, "the length of the search", "N")
LEAST_TOLERANCE = declare(
    "tolerance", TOLERANCE, SHARE, "the least 1 - R-squared of a term on those already in", "T"
)
SPLIT = declare(
    "split", None, SHARE, "select on this share of the rows, and estimate on the rest", "SHARE"
)
COV_TYPE = declare("cov_type", None, _COVARIANCES, "the final model's standard errors")
COV_KWDS = declare("cov_kwds", None, Values(), "the settings of cov_type, as in statsmodels")
USE_T = declare("use_t", None, Values(_checks.flag), "t in place of z, as in statsmodels")
P_ENTER = declare(
    "p_enter", None, PROBABILITY, "stepwise, forward: p-value to enter (default: 0.05)", "P"
)
P_REMOVE = declare(
    "p_remove", None, PROBABILITY, "stepwise, backward: p-value to remove (default: 0.10)", "P"
)
F_ENTER = declare(
    "f_enter", None, POSITIVE, "stepwise, forward: F to enter, in place of a p-value", "F"
)
F_REMOVE = declare(
    "f_remove", None, POSITIVE, "stepwise, backward: F to remove, in place of a p-value", "F"
)
REMOVAL = declare(
    "removal",
    "lr",
    one_of("lr wald conditional"),
    "the test to remove a term, other than in linear models",
)
MAX_P = declare("max_p", 1.0, PROBABILITY, "msfdr: a cap on the p-to-enter", "P")
BM_CONSTANT = declare("C", math.e, POSITIVE, "bm: the constant of the penalty", "C")
ZL_CONSTANT = declare("c", 2.0, POSITIVE, "zheng_loh: the constant of the penalty", "C")
SEARCH = declare(
    "search", "lar", one_of("lar lasso forward"), "ordered tests: the path and its p-values"
)
SCREEN = declare("screen", "cv", one_of("cv permutation"), "pseudo_fsr: the screening step")
PERMUTE = declare(
    "permute",
    True,
    SWITCH,
    "pseudo_fsr: add a permuted copy of the screened variables (default: yes)",
)
LAMBDAS = declare("lambdas", None, _PENALTIES, "pseudo_fsr: the penalties", "L,L,...")
PLUS = declare("plus", True, SWITCH, "knockoff: use the knockoff+ threshold (default: yes)")
N_RESAMPLES = declare("n_resamples", 20, COUNT, "pseudo_fsr, wu_fsr: the number of resamples", "N")
RANDOM_STATE = declare(
    "random_state", None, _WHOLE, "the seed, for a split and for methods that resample", "SEED"
)
N_JOBS = declare("n_jobs", None, _WHOLE, "workers for resampling; -1 is one for each core", "N")
PROGRESS = declare("progress", None, Values(), "show a progress bar (default: after two seconds)")

PATH = (SCALE, LEAST_TOLERANCE, DIRECTION, MAX_STEPS, REMOVAL)
RANDOM = (RANDOM_STATE, N_JOBS, PROGRESS)
COMMON = (SPLIT, COV_TYPE, COV_KWDS, USE_T, TEST)  # to every method
