"""Every selection method by name, and the checks that turn a user's request into a `Plan`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels.design.roles import SAMPLING
from fdrmodels.design.sampling.scheme import SIMPLE, Scheme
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
    *(role.name for role in SAMPLING),
)


def by_group() -> dict[str, list[str]]:
    """Return the names of all the selection methods, listed under headings such as "FDR rules"."""
    groups: dict[str, list[str]] = {}
    for method in METHODS.values():
        groups.setdefault(method.group, []).append(method.name)
    return groups


def recorded(name: str, title: str, citation: str) -> Method:
    """Return the selection method called `name`, with the `title` and `citation` saved with a fit.

    These can differ from the method's own: a fit from several METHOD subcommands of SPSS syntax
    takes them from the methods that those ran.
    """
    method = stepwise.BLOCKS if name == stepwise.BLOCKS.name else METHODS[name]
    references = {known.reference.citation: known.reference for known in METHODS.values()}
    reference = references.get(citation, Reference(citation, citation))
    return replace(method, title=title, reference=reference)


def plan_for(problem: Problem, name: object, given: Mapping[str, object]) -> Plan:
    """Check a user's selection method and options against the data, and return them as one object.

    `problem` holds the kind of model and its data. `name` is the method's name, and `given` has the
    user's keyword options; the result has defaults for the rest. Raises FDRModelsError if the
    method is unknown or does not suit the model; or if an option is unknown, has a bad value, or
    does not go with another, with sampling weights, with imputations or with Firth's penalty.
    """
    _check_standard_errors(problem, given)
    plan = make_plan(name, given, problem.family, problem.scheme)
    if not problem.origin.imputation:
        return plan
    if given.get("removal") not in (None, "wald"):
        raise _cannot_pool("removal", given["removal"])
    return for_imputations(plan)


def make_plan(
    name: object,
    given: Mapping[str, object],
    family: Family,
    scheme: Scheme = SIMPLE,
) -> Plan:
    """Check a user's selection method and options against a kind of model, and return them.

    Parameters
    ----------
    name : str
        The method's name, as the user gave it.
    given : mapping
        The options that the user gave. None stands for an option's default.
    family : Family
        The kind of model.
    scheme : Scheme
        How the rows were sampled, which may require the robust test.

    Returns
    -------
    Plan
        The method, the value of each of its options, and a source of random numbers and workers.

    Raises
    ------
    FDRModelsError
        If the method is unknown or does not suit the model, or if an option is unknown to the
        method, has a bad value, or conflicts with another.
    """
    method = _method_named(name, family)
    options = _checked_options(method, given, family)
    _check_direction(method, options)

    if scheme.test(given.get("test")) == "robust":
        options["test"] = "robust"
    if options["test"] == "robust" and not method.robust:
        raise _cannot_be_robust(method, family, *scheme.why_robust(given.get("test")))

    runner = Runner.of(options.get("random_state"), options.get("n_jobs"), options.get("progress"))
    return Plan(method, options, runner)


def for_imputations(plan: Plan) -> Plan:
    """Return a copy of `plan`, a selection method with its options, for multiply imputed data.

    Tests must then be pooled, so removals are by Wald's test, and any request for entry by
    likelihood ratio is dropped. It is an error if the method cannot be pooled, or if the user asked
    to split the rows or to take the error variance from the full model.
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
    """Return the selection method called `name`, or raise unless it suits `family`.

    `family` is the kind of model, such as logistic regression. An unknown name raises too.
    """
    suitable = _suitable_methods(family)
    if isinstance(name, str) and name in METHODS and name not in suitable:
        raise FDRModelsError(
            f"{kw('method', name)} is for {_restricted_to(METHODS[name], family)} models, not "
            f"{family.title.lower()}. Choose from: {', '.join(suitable)}.",
            option="method",
        )
    return METHODS[_checks.choice("method", name, suitable)]


def _suitable_methods(family: Family) -> list[str]:
    """List the names of the selection methods that can serve `family`, a kind of model."""
    return [name for name, method in METHODS.items() if _restricted_to(method, family) is None]


def _restricted_to(method: Method, family: Family) -> str | None:
    """Name the kinds of model that a selection `method` is limited to, if `family` is not one.

    The words are "linear" or "linear, logistic and Cox", for an error message. The result is None
    if the method suits that kind of model.
    """
    if not method.likelihood and "exact_tests" not in family.offers:
        return "linear"
    if method.evidence is Evidence.LASSO_RATES and not family.capabilities.has_lasso:
        return "linear, logistic and Cox"
    return None


def _checked_options(
    method: Method, given: Mapping[str, object], family: Family
) -> dict[str, object]:
    """Return the value of each option of a selection `method`, by name: the user's or the default.

    The user's values are in `given`, and are checked. It is an error to give a bad one, or an
    option that the method does not take on `family`, the kind of model.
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
    """Return, by name, the default of each option that a selection `method` takes.

    Options with no use in `family`, the kind of model, are left out. Two more depend on the options
    that the user has `given`: any method takes ``progress``, for a progress bar, and a random
    split of the rows takes ``random_state``.
    """
    idle = family.capabilities.idle_options
    offered = (*method.options, *COMMON)
    defaults = {option.name: option.default for option in offered if option.name not in idle}
    if "progress" in given:
        defaults["progress"] = None
    if given.get("split") is not None:
        defaults["random_state"] = None
    return defaults


def _hint_for_option(name: str) -> str:
    """Return a hint to append to the error for an unknown fitting option called `name`, or "".

    There is one for "alpha", which is called q here, and for keywords that belong with the formula
    when the model is built, such as "weights".
    """
    if name == "alpha":
        return " The level is called q."
    if name in _CONSTRUCTOR_KEYWORDS:
        return " That one goes with the formula, as in fdr_ols(formula, data, ...)."
    return ""


def _check_direction(method: Method, options: Mapping[str, object]) -> None:
    """Raise if a selection `method` cannot search in the direction that its `options` ask for.

    Only some methods can search "both" ways, as R's ``step`` does, or be "exhaustive". It is also
    an error to give the option "start", the model to begin from, with any direction but "both".
    """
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

    `problem` holds the kind of model and its data. Sampling weights allow only robust ones, and a
    model with Firth's penalty only those from its profile likelihood.
    """
    problem.scheme.check_options(given)
    sets_errors = any(given.get(name) is not None for name in ("cov_type", "cov_kwds", "use_t"))
    if problem.family.capabilities.own_errors and sets_errors:
        raise FDRModelsError(
            f"{kw('firth', True)} has profile intervals, so it takes no {kw('cov_type')} or "
            f"{kw('use_t')}. Leave one of them out.",
            option="cov_type",
        )


def _cannot_be_robust(method: Method, family: Family, cause: str, remedy: str) -> FDRModelsError:
    """Return, unraised, the error for a selection `method` that cannot use a needed sandwich test.

    The message blames `cause`, such as the clusters, and ends with any `remedy`. It lists the
    methods that can use the test for `family`, the kind of model.
    """
    robust_methods = [name for name in _suitable_methods(family) if METHODS[name].robust]
    return FDRModelsError(
        f"{kw('method', method.name)} assumes independent rows of equal variance, so it cannot use "
        f"{cause}. Choose from: {', '.join(robust_methods)}.{remedy}",
        option="test",
    )


def _cannot_pool(option: str, value: object) -> FDRModelsError:
    """Return the error to raise for a fitting `option` whose `value` cannot serve imputed data."""
    return FDRModelsError(
        f"{kw(option, value)} cannot be pooled over imputations. Leave it out.", option=option
    )
