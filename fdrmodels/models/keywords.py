"""The constructors' keywords, as type checkers, editors and `help` see them.

Each ``fdr_...`` function spells its keywords out, and `fdr_ols` describes those that all share.
The model classes take the same keywords as ``**options``, typed by the dictionaries here.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, Protocol, TypeAlias, TypedDict, TypeVar

from fdrmodels._types import ColumnLike, DataLike, Names, RandomState, Values

# One table, or a list of them that holds multiple imputations.
Data: TypeAlias = "DataLike | Sequence[DataLike]"
# A depth in the stack of callers, or the names themselves.
Environment: TypeAlias = "int | Mapping[str, object] | _PatsyEnvironment"
FamilyName = Literal[
    "gaussian",
    "binomial",
    "logistic",
    "poisson",
    "gamma",
    "negative_binomial",
    "inverse_gaussian",
    "tweedie",
    "quasipoisson",
    "quasibinomial",
]
Distribution: TypeAlias = "FamilyName | _StatsmodelsFamily"


class _PatsyEnvironment(Protocol):
    """One of patsy's ``EvalEnvironment`` objects, which holds the names that a formula can use."""

    @property
    def namespace(self) -> object:
        """The names that a formula can use, with their values."""


class _StatsmodelsFamily(Protocol):
    """One of statsmodels' GLM families, such as ``sm.families.Poisson()``."""

    @property
    def link(self) -> object:
        """The GLM family's link function."""


class _SharedKeywords(TypedDict, total=False):
    """The keywords that every kind of model takes alike. `fdr_ols` describes them."""

    keep: Names | None
    squares: bool
    curves: bool | Names
    center: bool
    hierarchy: bool
    weights: ColumnLike | None
    freq_weights: ColumnLike | Literal[False] | None
    sampling_weights: ColumnLike | None
    sampling_strata: ColumnLike | None
    fpc: ColumnLike | None
    groups: ColumnLike | None
    subset: Values | None
    eval_env: Environment | None
    imputation: str | None
    n_imputations: int | None
    auxiliary: Names | None
    random_state: RandomState | None
    n_jobs: int | None
    progress: bool | None


class LinearKeywords(_SharedKeywords, total=False):
    """The keywords of `fdr_ols`."""

    missing: Literal["drop", "raise", "pairwise", "mean", "impute"]


class LikelihoodKeywords(_SharedKeywords, total=False):
    """The keywords that every model but the linear one takes."""

    missing: Literal["drop", "raise", "impute"]


class GLMKeywords(LikelihoodKeywords, total=False):
    """The keywords of `fdr_glm`, other than the family."""

    offset: ColumnLike | None
    exposure: ColumnLike | None
    nb_alpha: float | Literal["estimate"] | None
    firth: bool


class CoxKeywords(LikelihoodKeywords, total=False):
    """The keywords of `fdr_phreg`, other than the status."""

    ties: Literal["breslow", "efron"]
    strata: ColumnLike | None
    offset: ColumnLike | None
    entry: ColumnLike | None


Documented = TypeVar("Documented", bound=Callable[..., object])


def keywords_of(source: Callable[..., object]) -> Callable[[Documented], Documented]:
    """Return a decorator that copies shared keywords' descriptions from `source`'s docstring.

    The decorated function or class lists those keywords in its own docstring like this, where
    ``fdr_ols`` is the name of `source`::

        keep, squares, curves
            As in `fdr_ols`.

    Such an entry is replaced by each keyword's full entry, so that ``help`` shows it. Keywords that
    the decorated function takes through ``**options`` are also added to its signature.
    """
    reference = re.compile(rf"^([\w, ]+)\n    As in `{source.__name__}`\.\n", re.MULTILINE)

    def decorate(target: Documented) -> Documented:
        if target.__doc__ is None:  # as when Python runs with -OO
            return target
        docstring = inspect.cleandoc(target.__doc__)
        borrowed: list[str] = []
        for match in reference.finditer(docstring):
            names = match[1].split(", ")
            docstring = docstring.replace(match[0], "".join(_entry(source, name) for name in names))
            borrowed += names
        target.__doc__ = docstring
        function = vars(target)["__init__"] if inspect.isclass(target) else target
        _add_keywords(function, source, borrowed)
        return target

    return decorate


def _entry(function: Callable[..., object], name: str) -> str:
    """Return the lines that describe the parameter `name` in the NumPy docstring of `function`."""
    pattern = rf"^{name} : .*\n(?:    .*\n)+"
    return re.findall(pattern, inspect.getdoc(function) or "", re.MULTILINE)[0]


def _add_keywords(
    function: Callable[..., object], source: Callable[..., object], names: Sequence[str]
) -> None:
    """Add the parameters `names` of `source` to the displayed signature of `function`, in place.

    They go before its final ``**options``. Only the signature that ``help`` and notebooks read is
    changed, and not how the function runs.
    """
    signature = inspect.signature(function)
    *named, options = signature.parameters.values()
    of_source = inspect.signature(source).parameters
    for name in names:
        if name not in signature.parameters:
            named.append(of_source[name].replace(kind=inspect.Parameter.KEYWORD_ONLY))
    vars(function)["__signature__"] = signature.replace(parameters=[*named, options])
