"""The options of `fit`, each declared once for its check, the manual and the command line."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fdrmodels import _checks
from fdrmodels.families.problem import TOLERANCE

_SCALE_WORDS = ("auto", "full", "step")


@dataclass(frozen=True)
class Values:
    """The values that an option of `fit` may take, and how a command line reads them.

    Attributes
    ----------
    check : callable or None
        Takes the option's name and the user's value, and returns the value to use, or raises
        FDRModelsError. It is None for an option that is checked where it is used.
    from_text : callable or None
        Turns the text of a command-line argument into a value.
    wanted : str
        What the command line says that it expected, if `from_text` fails.
    choices : sequence of str
        The words that the command line offers, for an option that is one of a few words.
    """

    check: Callable[[str, object], object] | None = None
    from_text: Callable[[str], object] | None = None
    wanted: str = "a number such as 0.05"
    choices: Sequence[str] = ()


@dataclass(frozen=True)
class Option:
    """One keyword option of `fit`, such as ``q``. Passing None for it means its default.

    Attributes
    ----------
    name : str
        The keyword, from which the command-line flag is also made.
    default : object
        The value when none is given. A default of None leaves the choice to the method.
    values : Values
        How a value is checked, and read from a command line.
    help : str
        The option's line in ``--help``.
    metavar : str
        What stands for its value there.
    """

    name: str
    default: object
    values: Values
    help: str
    metavar: str = ""

    def with_default(self, default: object) -> Option:
        """Return a copy of this fitting option with another `default`, for one method's use."""
        return replace(self, default=default)


OPTIONS: dict[str, Option] = {}  # every option that has been declared, by name


def declare(name: str, default: object, values: Values, help: str, metavar: str = "") -> Option:
    """Define a keyword option for fitting a model, register it by name, and return it.

    `name` is the keyword, and `default` its value when none is given. `values` says how the user's
    value is checked. `help` is the option's line in the command line's ``--help``, where `metavar`
    stands for the value.
    """
    option = Option(name, default, values, help, metavar)
    OPTIONS[name] = option
    return option


def one_of(*choices: str) -> Values:
    """Return the specification of an option whose value must be one of the words `choices`.

    It holds a function that checks a user's value, and the words for the command line to offer.
    """
    return Values(check=partial(_checks.choice, choices=choices), choices=list(choices))


def _check_scale(name: str, value: object) -> str | float:
    """Return the user's `value` for the error-variance option called `name`, once it is checked.

    Raises FDRModelsError unless it is a positive number, or says how to estimate the variance:
    "auto", "full" or "step".
    """
    if isinstance(value, str):
        return _checks.choice("scale, if not a number,", value, _SCALE_WORDS)
    return _checks.positive(name, value)


def _check_penalties(name: str, values: object) -> tuple[float, ...]:
    """Return the user's lasso penalties, `values`, without repeats and largest first.

    Unless there is at least one, and each is a positive number, raises an error that cites `name`,
    the option that they were given as.
    """
    given = np.ravel(np.asanyarray(values))
    penalties = {_checks.positive(f"Each of {name}", value) for value in given}
    _checks.count(f"The number of {name}", len(penalties))
    return tuple(sorted(penalties, reverse=True))


def _read_scale(text: str) -> str | float:
    """Parse the `text` of the command line's ``--scale``, which sets the error variance.

    "auto", "full" and "step", which say how to estimate it, come back as they are. Anything else is
    read as a float, or raises ValueError.
    """
    if text in _SCALE_WORDS:
        return text
    return float(text)


def _read_numbers(text: str) -> list[float]:
    """Read a list of numbers from a command-line argument such as "0.5,0.1" or "[0.5,0.1]"."""
    return [float(part) for part in text.strip("[]").split(",")]


# Kinds of value. A share lies strictly between 0 and 1, while a probability may also be 1.
SHARE = Values(check=_checks.share, from_text=float)
PROBABILITY = Values(check=partial(_checks.share, closed=True), from_text=float)
POSITIVE = Values(check=_checks.positive, from_text=float)
COUNT = Values(check=_checks.count, from_text=int, wanted="a whole number")
SWITCH = Values(check=_checks.flag)
_WHOLE = Values(from_text=int, wanted="a whole number")
_SCALE = Values(check=_check_scale, from_text=_read_scale, wanted="auto, full, step or a number")
_PENALTIES = Values(
    check=_check_penalties, from_text=_read_numbers, wanted="numbers such as 0.5,0.1"
)
_COVARIANCES = Values(choices=("nonrobust", "HC0", "HC1", "HC2", "HC3"))
_UNCHECKED = Values()

# The rule and the search.
Q = declare(
    name="q",
    default=0.05,
    values=SHARE,
    help="the level of the rule (default: 0.05)",
    metavar="Q",
)
TEST = declare(
    name="test",
    default="classical",
    values=one_of("classical", "robust"),
    help="robust: a term must also pass a test that allows for unequal variance and heavy tails",
)
STOP = declare(
    name="stop",
    default=None,
    values=one_of("first", "global", "last"),
    help="which minimum of the penalised criterion to stop at",
)
DIRECTION = declare(
    name="direction",
    default="forward",
    values=one_of("forward", "backward", "both", "exhaustive"),
    help=(
        "the direction of the path; both is R's step, for aic, aicc and bic; exhaustive is all "
        "subsets"
    ),
)
START = declare(
    name="start",
    default=None,
    values=one_of("empty", "full"),
    help="where direction both starts (default: empty)",
)
SCALE = declare(
    name="scale",
    default="auto",
    values=_SCALE,
    help="the error variance: auto, full, step or a number",
    metavar="SCALE",
)
MAX_STEPS = declare(
    name="max_steps",
    default=None,
    values=COUNT,
    help="the length of the search",
    metavar="N",
)
LEAST_TOLERANCE = declare(
    name="tolerance",
    default=TOLERANCE,
    values=SHARE,
    help="the least 1 - R-squared of a term on those already in",
    metavar="T",
)

# The final model.
SPLIT = declare(
    name="split",
    default=None,
    values=SHARE,
    help="select on this share of the rows, and estimate on the rest",
    metavar="SHARE",
)
COV_TYPE = declare(
    name="cov_type",
    default=None,
    values=_COVARIANCES,
    help="the final model's standard errors",
)
COV_KWDS = declare(
    name="cov_kwds",
    default=None,
    values=_UNCHECKED,
    help="the settings of cov_type, as in statsmodels",
)
USE_T = declare(
    name="use_t",
    default=None,
    values=SWITCH,
    help="t in place of z, as in statsmodels",
)

# Entry and removal, as in SPSS.
P_ENTER = declare(
    name="p_enter",
    default=None,
    values=PROBABILITY,
    help="stepwise, forward: p-value to enter (default: 0.05)",
    metavar="P",
)
P_REMOVE = declare(
    name="p_remove",
    default=None,
    values=PROBABILITY,
    help="stepwise, backward: p-value to remove (default: 0.10)",
    metavar="P",
)
F_ENTER = declare(
    name="f_enter",
    default=None,
    values=POSITIVE,
    help="stepwise, forward: F to enter, in place of a p-value",
    metavar="F",
)
F_REMOVE = declare(
    name="f_remove",
    default=None,
    values=POSITIVE,
    help="stepwise, backward: F to remove, in place of a p-value",
    metavar="F",
)
REMOVAL = declare(
    name="removal",
    default="lr",
    values=one_of("lr", "wald", "conditional"),
    help="the test to remove a term, other than in linear models",
)

# Options of particular methods.
MAX_P = declare(
    name="max_p",
    default=1.0,
    values=PROBABILITY,
    help="msfdr: a cap on the p-to-enter",
    metavar="P",
)
BM_CONSTANT = declare(
    name="C",
    default=math.e,
    values=POSITIVE,
    help="bm: the constant of the penalty",
    metavar="C",
)
ZL_CONSTANT = declare(
    name="c",
    default=2.0,
    values=POSITIVE,
    help="zheng_loh: the constant of the penalty",
    metavar="C",
)
SEARCH = declare(
    name="search",
    default="lar",
    values=one_of("lar", "lasso", "forward"),
    help="ordered tests: the path and its p-values",
)
SCREEN = declare(
    name="screen",
    default="cv",
    values=one_of("cv", "permutation"),
    help="pseudo_fsr: the screening step",
)
PERMUTE = declare(
    name="permute",
    default=True,
    values=SWITCH,
    help="pseudo_fsr: add a permuted copy of the screened variables (default: yes)",
)
LAMBDAS = declare(
    name="lambdas",
    default=None,
    values=_PENALTIES,
    help="pseudo_fsr: the penalties",
    metavar="L,L,...",
)
PLUS = declare(
    name="plus",
    default=True,
    values=SWITCH,
    help="knockoff: use the knockoff+ threshold (default: yes)",
)

# Resampling.
N_RESAMPLES = declare(
    name="n_resamples",
    default=20,
    values=COUNT,
    help="pseudo_fsr, wu_fsr: the number of resamples",
    metavar="N",
)
RANDOM_STATE = declare(
    name="random_state",
    default=None,
    values=_WHOLE,
    help="the seed, for a split and for methods that resample",
    metavar="SEED",
)
N_JOBS = declare(
    name="n_jobs",
    default=None,
    values=_WHOLE,
    help="workers for resampling; -1 is one for each core",
    metavar="N",
)
PROGRESS = declare(
    name="progress",
    default=None,
    values=_UNCHECKED,
    help="show a progress bar (default: after two seconds)",
)

PATH = (SCALE, LEAST_TOLERANCE, DIRECTION, MAX_STEPS, REMOVAL)  # of a search along a path
RANDOM = (RANDOM_STATE, N_JOBS, PROGRESS)  # of a method that resamples
COMMON = (SPLIT, COV_TYPE, COV_KWDS, USE_T, TEST)  # of every method
