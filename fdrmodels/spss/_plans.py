"""Turn a regression command's METHOD and CRITERIA into plans: methods with checked options."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from fdrmodels._errors import FDRModelsError
from fdrmodels.design.sampling.scheme import SIMPLE, Scheme
from fdrmodels.families.catalogue import named
from fdrmodels.families.family import Family
from fdrmodels.families.problem import TOLERANCE
from fdrmodels.methods.catalogue import METHODS, make_plan
from fdrmodels.methods.method import Plan
from fdrmodels.spss._procedures.commands import (
    Block,
    CoxCommand,
    LogisticCommand,
    NomregCommand,
    Procedure,
    RegressionCommand,
)

_FAMILIES = {
    RegressionCommand: "linear",
    LogisticCommand: "logistic",
    CoxCommand: "cox",
    NomregCommand: "multinomial",
}
_REMOVAL_TESTS = {"LR": "lr", "WALD": "wald", "COND": "conditional"}
_DEFAULT_EPS = 1e-8  # SPSS's tolerance for redundant terms in logistic and Cox models
# SPSS allows a tolerance of 1 and a threshold of 0. The methods take these in their place.
_NEXT_TO_ONE = 1 - 1e-12
_NEXT_TO_ZERO = 1e-300


class Overrides(NamedTuple):
    """The options passed to `spss.run`, which override the syntax's own choices.

    Attributes
    ----------
    method, q
        The method to use in every block that selects, and its level. None leaves the syntax's.
    test
        "classical" or "robust", or None for the default.
    scheme
        How the cases were sampled. If they come in clusters, every test is robust.
    """

    method: str | None = None
    q: float | None = None
    test: str | None = None
    scheme: Scheme = SIMPLE


class CommandPlans(NamedTuple):
    """The plans (methods with checked options) by which a regression command is fitted.

    Attributes
    ----------
    enter
        The plan of forced entry, which also carries the command's tolerance.
    blocks
        The plan of each METHOD block. It is None for ENTER and REMOVE, which select nothing.
    """

    enter: Plan
    blocks: list[Plan | None]


def plans_for(procedure: Procedure, overrides: Overrides) -> CommandPlans:
    """Return the selection methods, with checked options, that fit an SPSS regression.

    `procedure` is the parsed command, and `overrides` are the user's choices of method and test.
    The result is a pair: the method and options for forced entry, and a list of those for each
    METHOD block, with None for ENTER and REMOVE. Raises if the command's criteria, or the user's
    choices, do not suit a block's method or the kind of model.
    """
    family = named(_FAMILIES[type(procedure)])
    options = {"tolerance": _tolerance(procedure), "test": overrides.test}
    enter = make_plan("enter", options, family, overrides.scheme)
    block_plans: list[Plan | None] = []
    for block in procedure.blocks:
        if block.selects:
            block_plans.append(_selecting_plan(procedure, block, family, overrides))
        else:
            block_plans.append(None)
    return CommandPlans(enter, block_plans)


def _tolerance(procedure: Procedure) -> float:
    """Return the least share of a term's variance that the others must leave for it to enter.

    `procedure` is a parsed SPSS regression. The share is REGRESSION's TOLERANCE or the other
    commands' EPS (1e-8 by default), clipped to lie between the package's own smallest tolerance and
    just under 1.
    """
    if isinstance(procedure, RegressionCommand):
        tolerance = procedure.criteria.tolerance
    else:
        tolerance = procedure.criteria.eps or _DEFAULT_EPS
    return min(max(tolerance, TOLERANCE), _NEXT_TO_ONE)


def _selecting_plan(
    procedure: Procedure, block: Block, family: Family, overrides: Overrides
) -> Plan:
    """Return the method and checked options by which one SPSS METHOD block selects its terms.

    `block` is a stepwise METHOD subcommand of `procedure`, the parsed regression, and `family` is
    the kind of model, such as logistic. The method is the one in `overrides`, the user's choices,
    if they name one, and otherwise the block's own.
    """
    if overrides.method:
        name = overrides.method
    elif block.method in ("FSTEP", "BSTEP"):
        name = "stepwise"
    else:
        name = block.method.lower()
    options = {"q": overrides.q, "test": overrides.test, **_syntax_options(procedure, block, name)}
    plan = make_plan(name, options, family, overrides.scheme)
    # NOMREG alone can test an entry by the likelihood ratio, in SPSS's methods that enter terms.
    asks_for_lr = isinstance(procedure, NomregCommand) and procedure.stepping.entrymethod == "LR"
    if asks_for_lr and plan.method.as_in_spss and name != "backward":
        return replace(plan, options={**plan.options, "entry": "lr"})
    return plan


def _syntax_options(procedure: Procedure, block: Block, method_name: str) -> dict[str, object]:
    """Return, by name, the selection options that SPSS syntax sets for one METHOD block.

    `block` is a METHOD subcommand of `procedure`, the parsed regression. The options are the
    thresholds for entry and removal, the tolerance, the limit on steps, the removal test, the
    direction and a fixed random seed. Only those that the selection method `method_name` takes are
    returned. Raises if it would get both an F threshold and a p threshold.
    """
    method = METHODS[method_name]
    criteria = procedure.criteria
    stated: dict[str, object] = {
        "tolerance": _tolerance(procedure),
        "max_steps": criteria.max_steps,
        "random_state": 0,  # so that a syntax file always gives the same result
        "removal": _removal_test(procedure, block),
    }
    if block.method == "BSTEP" and method.resume:
        stated["direction"] = "backward"
    thresholds = {
        "p_enter": criteria.p_enter,
        "p_remove": criteria.p_remove,
        "f_enter": criteria.f_enter,
        "f_remove": criteria.f_remove,
    }
    for option, threshold in thresholds.items():
        if threshold is not None:
            stated[option] = max(threshold, _NEXT_TO_ZERO)
    options = {
        option: value
        for option, value in stated.items()
        if method.takes(option) and value is not None
    }
    uses_p = "p_enter" in options or "p_remove" in options
    uses_f = "f_enter" in options or "f_remove" in options
    if uses_p and uses_f:
        raise FDRModelsError(
            "STEPWISE cannot mix an F criterion with a probability. Give FIN and FOUT "
            "together, or PIN and POUT."
        )
    return options


def _removal_test(procedure: Procedure, block: Block) -> str | None:
    """Return the test by which a METHOD block removes terms: "lr", "wald" or "conditional".

    `block` is a METHOD subcommand of `procedure`, a parsed SPSS regression, and "lr" is the
    likelihood ratio. Returns None for REGRESSION, which has no choice of test.
    """
    if isinstance(procedure, NomregCommand):
        return _REMOVAL_TESTS[procedure.stepping.removalmethod]
    if block.test is None:
        return None
    return _REMOVAL_TESTS[block.test]
