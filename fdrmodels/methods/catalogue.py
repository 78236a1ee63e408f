"""Every selection method by name, and the checks that turn a user's request into a `Plan`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels.families.family import Family
from fdrmodels.families.problem import Problem
from fdrmodels.inference.resampling import Runner
from fdrmodels.methods import added_noise, full_model, ordered_tests, penalised, stepwise
from fdrmodels.methods.method import Evidence, Method, Plan, Reference
from fdrmodels.methods.options import COMMON, OPTIONS

_DECLARING_MODULES = (penalised, stepwise, full_model, ordered_tests, added_noise)
METHODS: dict[str, Method] = {
    method.name: method for module in _DECLARING_MODULES for method in module.METHODS
}
DEFAULT = "msfdr"

# The keys of `METHODS`, for type checkers and editors.
MethodName = Literal[
    "msfdr",
    "bh",
    "tsfdr",
    "cp",
    "aic",
    "aicc",
    "bic",
    "dj",
    "fs",
    "tk",
    "gf",
    "bm",
    "forward",
    "backward",
    "stepwise",
    "by",
    "bonferroni",
    "zheng_loh",
    "enter",
    "forwardstop",
    "renyistop",
    "strongstop",
    "tailstop",
    "alpha_threshold",
    "alpha_investing",
    "pseudo_fsr",
    "knockoff",
    "wu_fsr",
    "fast_fsr",
]

# Keywords of a model's constructor that users also try to pass to `fit`.
_CONSTRUCTOR_KEYWORDS = (
    "keep",
    "hierarchy",
    "center",
    "squares",
    "weights",
    "freq_weights",
    "missing",
    "groups",
    "sampling_weights",
)


def by_group() -> dict[str, list[str]]:
    """Return the names of all the selection methods, listed under headings such as "FDR rules"."""
    groups: dict[str, list[str]] = {}
    for method in METHODS.values():
        groups.setdefault(method.group, []).append(method.name)
    return groups


def recorded(name: str, title: str, citation: str) -> Method:
    """Return the method that a fit's record names, with the title and citation stored there.

    These can differ from the method's own: a series of SPSS blocks takes them from its blocks.
    """
    method = stepwise.BLOCKS if name == stepwise.BLOCKS.name else METHODS[name]
    references = {known.reference.citation: known.reference for known in METHODS.values()}
    reference = references.get(citation, Reference(citation, citation))
    return replace(method, title=title, reference=reference)


def plan_for(problem: Problem, name: object, given: Mapping[str, object]) -> Plan:
    """Check a user's method and options against a model and its data, and return the plan.

    `name` is the method's name, and `given` holds the options that were passed to `fit`. Beyond the
    checks of `make_plan`, FDRModelsError is raised for options that do not go with the data's
    sampling weights or imputations, or with Firth's penalty.
    """
    _check_standard_errors(problem, given)
    plan = make_plan(name, given, problem.family, problem.clustered, problem.sampled)
    if not problem.origin.imputation:
        return plan
    if given.get("removal") not in (None, "wald"):
        raise _cannot_pool("removal", given["removal"])
    return for_imputations(plan)


def make_plan(
    name: object,
    given: Mapping[str, object],
    family: Family,
    clustered: bool = False,
    sampled: bool = False,
) -> Plan:
    """Check a user's method and options against a kind of model, and return the plan.

    Parameters
    ----------
    name : str
        The method's name, as the user gave it.
    given : mapping
        The options that the user gave. None stands for an option's default.
    family : Family
        The kind of model.
    clustered : bool
        Whether the rows are in clusters. The test is then always the robust one.
    sampled : bool
        Whether the rows have sampling weights. The test is then the robust one by default.

    Raises
    ------
    FDRModelsError
        If the method is unknown or does not suit the model, or if an option is unknown to the
        method, has a bad value, or conflicts with another.
    """
    method = _method_named(name, family)
    options = _checked_options(method, given, family)
    _check_direction(method, options)

    robust_for_weights = sampled and given.get("test") is None
    if clustered or robust_for_weights:
        options["test"] = "robust"
    if options["test"] == "robust" and not method.robust:
        raise _cannot_be_robust(method, family, clustered, robust_for_weights)

    runner = Runner.of(options.get("random_state"), options.get("n_jobs"), options.get("progress"))
    return Plan(method, options, runner)


def for_imputations(plan: Plan) -> Plan:
    """Return a copy of a plan that suits multiply imputed data, whose tests must be pooled.

    Removals are then by Wald's test, and any request for entry by likelihood ratio is dropped. It
    is an error if the method cannot be pooled, or if ``split`` or ``scale="full"`` was asked for.
    """
    if not plan.method.pooled:
        poolable = ", ".join(name for name, method in METHODS.items() if method.pooled)
        raise FDRModelsError(
            f"{plan.purpose} cannot be pooled over imputations. Choose from: {poolable}.",
            option="method",
        )
    if plan["split"]:
        raise _cannot_pool("split", plan["split"])
    if plan["scale"] == "full":
        raise _cannot_pool("scale", plan["scale"])
    options = dict(plan.options)
    options.pop("entry", None)
    if "removal" in options:
        options["removal"] = "wald"
    return replace(plan, options=options)


def _method_named(name: object, family: Family) -> Method:
    """Return the selection method called `name`, or raise unless it serves this kind of model."""
    suitable = _suitable_methods(family)
    if isinstance(name, str) and name in METHODS and name not in suitable:
        raise FDRModelsError(
            f"{kw('method', name)} is for {_restricted_to(METHODS[name], family)} models, not "
            f"{family.title.lower()}. Choose from: {', '.join(suitable)}.",
            option="method",
        )
    return METHODS[_checks.choice("method", name, suitable)]


def _suitable_methods(family: Family) -> list[str]:
    """List the names of the selection methods that can serve this kind of model."""
    return [name for name, method in METHODS.items() if _restricted_to(method, family) is None]


def _restricted_to(method: Method, family: Family) -> str | None:
    """Name the kinds of model that a method is limited to, or return None if it suits `family`."""
    if not method.likelihood and "exact_tests" not in family.offers:
        return "linear"
    if method.evidence is Evidence.LASSO_RATES and not family.capabilities.has_lasso:
        return "linear, logistic and Cox"
    return None


def _checked_options(
    method: Method, given: Mapping[str, object], family: Family
) -> dict[str, object]:
    """Return the value of each of a method's options: the one `given`, checked, or the default.

    It is an error to give an option that the method does not take on this kind of model.
    """
    options = _default_options(method, given, family)
    for name, value in given.items():
        if name == "q" and value is None:  # allowed even for a method that has no level
            continue
        if name not in options:
            raise FDRModelsError(
                f"{kw('method', method.name)} on {family.title.lower()} takes no option {name!r}. "
                f"Its options are: {', '.join(options)}.{_hint_for_option(name)}",
                option=name,
            )
        if value is None:
            continue
        check = OPTIONS[name].values.check
        if check is not None:
            value = check(name, value)
        options[name] = value
    return options


def _default_options(
    method: Method, given: Mapping[str, object], family: Family
) -> dict[str, object]:
    """Return the default of each option that a method takes on this kind of model, by name.

    Two depend on what the user has `given`: an exhaustive search takes ``progress``, and a split
    takes ``random_state``.
    """
    idle = family.capabilities.idle_options
    offered = (*method.options, *COMMON)
    defaults = {option.name: option.default for option in offered if option.name not in idle}
    if given.get("direction") == "exhaustive":
        defaults["progress"] = None
    if given.get("split") is not None:
        defaults["random_state"] = None
    return defaults


def _hint_for_option(name: str) -> str:
    """Return a sentence to append to the refusal of an unknown option of `fit`; often empty."""
    if name == "alpha":
        return " The level is called q."
    if name in _CONSTRUCTOR_KEYWORDS:
        return " That one goes with the formula, as in fdr_ols(formula, data, ...)."
    return ""


def _check_direction(method: Method, options: Mapping[str, object]) -> None:
    """Raise if the method cannot search in the ``direction`` asked for, or ``start`` is idle."""
    direction = options.get("direction")
    if direction == "both" and not method.both_ways:
        raise FDRModelsError(
            f"{kw('direction', 'both')} is R's step, and goes with {kw('method', 'aic')} or "
            f"'bic'. For entries and removals by p-values, use {kw('method', 'stepwise')}.",
            option="direction",
        )
    if direction == "exhaustive" and not method.exhaustive:
        raise FDRModelsError(
            f"{kw('direction', 'exhaustive')} needs a penalty on the model's size, such as "
            f"{kw('method', 'bic')}.",
            option="direction",
        )
    if options.get("start") and direction != "both":
        raise FDRModelsError(
            f"{kw('start')} goes with {kw('direction', 'both')}. Add that, or leave it out.",
            option="start",
        )


def _check_standard_errors(problem: Problem, given: Mapping[str, object]) -> None:
    """Raise if the options `given` ask for tests or standard errors that the model cannot have.

    Sampling weights allow only robust ones, and a model with Firth's penalty only its own.
    """
    if problem.surveyed and (
        given.get("test") == "classical" or given.get("cov_type") == "nonrobust"
    ):
        raise FDRModelsError(
            f"Only robust tests and standard errors are valid with {kw('sampling_weights')}. "
            f"Leave out {kw('test')} and {kw('cov_type')}; or for weights that count cases, use "
            f"{kw('freq_weights')}.",
            option="test",
        )
    sets_errors = any(given.get(name) is not None for name in ("cov_type", "cov_kwds", "use_t"))
    if problem.family.capabilities.own_errors and sets_errors:
        raise FDRModelsError(
            f"{kw('firth', True)} has profile intervals, so it takes no {kw('cov_type')} or "
            f"{kw('use_t')}. Leave one of them out.",
            option="cov_type",
        )


def _cannot_be_robust(
    method: Method, family: Family, clustered: bool, sampled: bool
) -> FDRModelsError:
    """Return the error for a method that has no robust test, where that test is needed.

    The message blames the clusters if `clustered`, or else the sampling weights if `sampled`, or
    else the user's own request for the test.
    """
    remedy = ""
    if clustered:
        cause = kw("groups")
    elif sampled:
        cause = "sampling weights"
        remedy = f" Or count them as cases: {kw('weights')} with {kw('test', 'classical')}."
    else:
        cause = kw("test", "robust")
    robust_methods = [name for name in _suitable_methods(family) if METHODS[name].robust]
    return FDRModelsError(
        f"{kw('method', method.name)} assumes independent rows of equal variance, so it cannot use "
        f"{cause}. Choose from: {', '.join(robust_methods)}.{remedy}",
        option="test",
    )


def _cannot_pool(option: str, value: object) -> FDRModelsError:
    """Return the error for an option of `fit` whose value cannot be used with imputed data."""
    return FDRModelsError(
        f"{kw(option, value)} cannot be pooled over imputations. Leave it out.", option=option
    )
