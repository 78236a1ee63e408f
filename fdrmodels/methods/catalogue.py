"""Every method by name, and the check of a request for one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels.families.family import Family
from fdrmodels.families.problem import Problem
from fdrmodels.inference.resampling import Runner
from fdrmodels.methods import added_noise, full_model, ordered_tests, penalised, stepwise
from fdrmodels.methods.method import Evidence, Method, Plan, Reference
from fdrmodels.methods.options import COMMON, OPTIONS, RANDOM

METHODS = {
    method.name: method
    for module in (penalised, stepwise, full_model, ordered_tests, added_noise)
    for method in module.METHODS
}
DEFAULT = "msfdr"
# The same names, for type checkers and editors.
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
_MISTAKES = {
    "alpha": " The level is called q.",
    **dict.fromkeys(
        [
            "keep",
            "hierarchy",
            "center",
            "squares",
            "weights",
            "freq_weights",
            "missing",
            "groups",
            "sampling_weights",
        ],
        " That one goes with the formula, as in fdr_ols(formula, data, ...).",
    ),
}


def by_group() -> dict[str, list[str]]:
    """The methods' names under their headings."""
    groups = dict.fromkeys(method.group for method in METHODS.values())
    return {group: [m.name for m in METHODS.values() if m.group == group] for group in groups}


def recorded(name: str, title: str, citation: str) -> Method:
    """The method that a record names, with the title and citation that the record stores."""
    method = (METHODS | {stepwise.BLOCKS.name: stepwise.BLOCKS})[name]
    known = {m.reference.citation: m.reference for m in METHODS.values()}
    return replace(
        method, title=title, reference=known.get(citation, Reference(citation, citation))
    )


def make_plan(
    name: Any,
    given: Mapping[str, Any],
    family: Family,
    clustered: bool = False,
    sampled: bool = False,
) -> Plan:
    """Check a method and its options against the kind of model. None stands for the default.

    With clusters, the test is always the robust one. With sampling weights it is by default.
    """
    exact = "exact_tests" in family.offers
    unsuited = {}  # each with the kinds of model that it is for
    for key, each in METHODS.items():
        if not (each.likelihood or exact):
            unsuited[key] = "linear"
        elif each.evidence is Evidence.LASSO_RATES and not family.capabilities.has_lasso:
            unsuited[key] = "linear, logistic and Cox"
    suitable = [key for key in METHODS if key not in unsuited]
    if isinstance(name, str) and name in unsuited:
        raise FDRModelsError(
            f"{kw('method', name)} is for {unsuited[name]} models, not {family.title.lower()}. "
            f"Choose from: {', '.join(suitable)}.",
            option="method",
        )
    method = METHODS[_checks.choice("method", name, suitable)]
    offered = [
        option
        for option in (*method.options, *COMMON)
        if option.name not in family.capabilities.idle_options
    ]
    options = {option.name: option.default for option in offered}
    if given.get("direction") == "exhaustive":
        options["progress"] = None
    if given.get("split") is not None:
        options["random_state"] = None
    for option, value in given.items():
        if option not in options and (value is not None or option != "q"):
            raise FDRModelsError(
                f"{kw('method', name)} on {family.title.lower()} takes no option {option!r}. "
                f"Its options are: {', '.join(options)}.{_MISTAKES.get(option, '')}",
                option=option,
            )
        if value is not None:
            check = OPTIONS[option].values.check
            options[option] = check(option, value) if check else value
    _check_direction(method, options)
    sampled = sampled and given.get("test") is None
    if clustered or sampled:
        options["test"] = "robust"
    if options["test"] == "robust" and not method.robust:
        able = [key for key in suitable if METHODS[key].robust]
        cause, remedy = kw("groups") if clustered else kw("test", "robust"), ""
        if sampled and not clustered:
            cause = "sampling weights"
            remedy = f" Or count them as cases: {kw('weights')} with {kw('test', 'classical')}."
        raise FDRModelsError(
            f"{kw('method', name)} assumes independent rows of equal variance, so it cannot use "
            f"{cause}. Choose from: {', '.join(able)}.{remedy}",
            option="test",
        )
    runner = Runner.of(*(options.get(option.name) for option in RANDOM))
    return Plan(method, options, runner)


def plan_for(problem: Problem, name: Any, given: Mapping[str, Any]) -> Plan:
    """`make_plan` for a model that has its rows."""
    if problem.surveyed and (
        given.get("test") == "classical" or given.get("cov_type") == "nonrobust"
    ):
        raise FDRModelsError(
            f"Only robust tests and standard errors are valid with {kw('sampling_weights')}. "
            f"Leave out {kw('test')} and {kw('cov_type')}; or for weights that count cases, use "
            f"{kw('freq_weights')}.",
            option="test",
        )
    if problem.family.capabilities.own_errors and any(
        given.get(k) is not None for k in ("cov_type", "cov_kwds", "use_t")
    ):
        raise FDRModelsError(
            f"{kw('firth', True)} has profile intervals, so it takes no {kw('cov_type')} or "
            f"{kw('use_t')}. Leave one of them out.",
            option="cov_type",
        )
    plan = make_plan(name, given, problem.family, problem.clustered, problem.sampled)
    if problem.origin.imputation and given.get("removal") not in (None, "wald"):
        raise FDRModelsError(
            f"{kw('removal', given['removal'])} cannot be pooled over imputations. Leave it out.",
            option="removal",
        )
    return for_imputations(plan) if problem.origin.imputation else plan


def for_imputations(plan: Plan) -> Plan:
    """The plan with Wald's test for removals; or an error, if it cannot be pooled."""
    if not plan.method.pooled:
        able = ", ".join(name for name, method in METHODS.items() if method.pooled)
        raise FDRModelsError(
            f"{plan.purpose} cannot be pooled over imputations. Choose from: {able}.",
            option="method",
        )
    if option := "split" if plan["split"] else "scale" if plan["scale"] == "full" else None:
        raise FDRModelsError(
            f"{kw(option, plan[option])} cannot be pooled over imputations. Leave it out.",
            option=option,
        )
    wald = {"removal": "wald"} if "removal" in plan.options else {}
    options = {name: value for name, value in plan.options.items() if name != "entry"}
    return replace(plan, options=options | wald)


def _check_direction(method: Method, options: Mapping[str, Any]) -> None:
    both = options.get("direction") == "both"
    if both and not method.both_ways:
        raise FDRModelsError(
            f"{kw('direction', 'both')} is R's step, and goes with {kw('method', 'aic')} or "
            f"'bic'. For entries and removals by p-values, use {kw('method', 'stepwise')}.",
            option="direction",
        )
    if options.get("direction") == "exhaustive" and not method.exhaustive:
        raise FDRModelsError(
            f"{kw('direction', 'exhaustive')} needs a penalty on the model's size, such as "
            f"{kw('method', 'bic')}.",
            option="direction",
        )
    if options.get("start") and not both:
        raise FDRModelsError(
            f"{kw('start')} goes with {kw('direction', 'both')}. Add that, or leave it out.",
            option="start",
        )
