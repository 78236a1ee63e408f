"""The classical stepwise methods, as in SPSS: one fixed threshold to enter, and one to stay."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdrmodels._errors import FDRModelsError, joined
from fdrmodels.families.problem import Problem
from fdrmodels.methods import options
from fdrmodels.methods.full_model import ENTER
from fdrmodels.methods.method import Method, Plan, Reference, Settings, constants, words
from fdrmodels.methods.options import Option
from fdrmodels.methods.penalised import STOPS, path_route
from fdrmodels.methods.searches.backward import select_backward
from fdrmodels.methods.searches.forward import select_forward
from fdrmodels.methods.searches.paths import full_state, start_state, wald_warnings
from fdrmodels.methods.selection import End, Ending, Selection
from fdrmodels.methods.variance import settle_variance
from fdrmodels.rules.base import Steps
from fdrmodels.rules.fdr import Fixed
from fdrmodels.search import walks
from fdrmodels.search.states import Move, State

# SPSS's defaults.
_P_TO_ENTER = 0.05
_P_TO_REMOVE = 0.10
_F_TO_ENTER = 3.84
_F_TO_REMOVE = 2.71
_TOLERANCE = 1e-4

_THRESHOLD_NAMES = {
    "p_enter": "p-to-enter",
    "f_enter": "F-to-enter",
    "p_remove": "p-to-remove",
    "f_remove": "F-to-remove",
}
_EFROYMSON = Reference(
    "Efroymson (1960)",
    "Efroymson, M. A. (1960). Multiple regression analysis. In Ralston, A. and Wilf, H. S. "
    "(eds), Mathematical Methods for Digital Computers, 191–203. New York: Wiley.",
)


class _Thresholds(NamedTuple):
    """The two fixed thresholds of a stepwise search.

    Attributes
    ----------
    enter : Fixed
        The rule that a candidate must meet to enter.
    stay : Fixed
        The rule that a term in the model must meet, or be removed.
    warnings : tuple of str
        A warning, if the threshold to stay is not the one that was asked for.
    """

    enter: Fixed
    stay: Fixed
    warnings: tuple[str, ...] = ()


def forward(problem: Problem, plan: Plan) -> Selection:
    """Select terms by entering the best candidate for as long as it meets a fixed threshold.

    `problem` has the data and the candidates, and `plan` the user's options, with the p or F to
    enter. With the option ``direction="backward"``, that threshold is applied to removals from the
    full model instead. The result has the steps with their tests, and how many were accepted.
    """
    thresholds = _thresholds(plan)
    if plan["direction"] == "backward":
        selection = select_backward(problem, plan, thresholds.enter)
    else:
        selection = select_forward(problem, plan, thresholds.enter)
    return replace(selection, settled={**selection.settled, **_as_options(thresholds, plan)})


def backward(problem: Problem, plan: Plan, inside: Sequence[int] = ()) -> Selection:
    """Select terms by removing the weakest from the full model, while it fails a fixed threshold.

    `problem` has the data and the candidates, and `plan` the user's options, with the p or F to
    remove. The candidates numbered in `inside`, as from an earlier METHOD subcommand of SPSS, are
    put into the full model first. The result has the removals with their tests, and why they ended.
    """
    return _select(problem, plan, inside, from_full=True)


def stepwise(problem: Problem, plan: Plan, inside: Sequence[int] = ()) -> Selection:
    """Select terms by fixed thresholds to enter and to stay, trying a removal before each entry.

    `problem` has the data and the candidates, and `plan` the user's options, with the thresholds.
    The search starts with the candidates numbered in `inside` in the model, or with every candidate
    under the option ``direction="backward"``. The result has the steps with their tests, and why
    they ended.
    """
    return _select(problem, plan, inside, from_full=plan["direction"] == "backward")


def _select(problem: Problem, plan: Plan, inside: Sequence[int], from_full: bool) -> Selection:
    """Run a stepwise or backward search by fixed p or F thresholds, as SPSS does.

    `problem` has the data and the candidates, and `plan` the method and its thresholds. The search
    starts with the candidates numbered in `inside` in the model, and if `from_full` with all the
    others too. The result has each entry and removal with its test, why they ended, and any
    warnings.
    """
    thresholds = _thresholds(plan)
    variance = settle_variance(problem, plan["scale"], plan.purpose)
    state = start_state(problem, plan, variance)
    state.include(list(inside))
    if from_full:
        full_state(problem, plan, state, _enter_all)
    start = sorted(term for term in state.span.terms if problem.pool.movable[term])

    moves, ending = _make_moves(problem, plan, state, thresholds)
    warnings = [*thresholds.warnings, *wald_warnings(problem, state)]
    if ending.why == state.exhausted():
        warnings.append(f"The search ended because {ending}.")
    return Selection(
        moves=moves,
        taken=len(moves),
        p_to_enter=[_threshold_as_pvalue(thresholds, move) for move in moves],
        ending=ending,
        variance=variance,
        start=start,
        statistic=problem.statistic,
        settled=_as_options(thresholds, plan),
        warnings=warnings,
    )


def _enter_all(state: State, pool: walks.Pool) -> None:
    """Put every candidate term of `pool` that is not collinear into the model `state`, untested.

    They go in together, so that the same ones stay out as in SPSS. But they go in one by one if
    their order matters: if products must follow their lower-order terms, or a spline is offered
    beside its own variable.
    """
    if len(pool.requires) or len(pool.lines):
        walks.fill(state, pool)
    else:
        state.enter_block(np.flatnonzero(pool.can_enter(state.span.terms)).tolist())


def _make_moves(
    problem: Problem, plan: Plan, state: State, thresholds: _Thresholds
) -> tuple[list[Move], Ending]:
    """Enter and remove terms in the model `state`, in place, until none can move by `thresholds`.

    Those are the fixed p or F values to enter and to stay. `problem` has the candidates, and `plan`
    the method and any limit on its steps. A method that has no threshold to enter only removes
    terms. Returns the entries and removals that were made, and why the search ended.
    """
    may_enter = None
    if "p_enter" in plan.options:
        may_enter = thresholds.enter.admits
    moves: list[Move] = []
    for move, accepted in walks.stepwise(state, problem.pool, may_enter, thresholds.stay.admits):
        if not accepted:
            why = End.BEST_FAILS
            if thresholds.enter.admits(move.statistic, move.log_p):
                why = End.BEST_CYCLES
            return moves, Ending(why, term=problem.readable(move.term), p=np.exp(move.log_p))
        if len(moves) == plan["max_steps"]:
            return moves, Ending(End.MAX_STEPS)
        moves.append(move)
    return moves, Ending(state.exhausted() or End.NONE_CAN_MOVE)


def _thresholds(plan: Plan) -> _Thresholds:
    """Return a stepwise search's fixed threshold to enter, its threshold to stay, and any warnings.

    They come from the user's options in `plan`, or are SPSS's defaults. If a term could enter more
    easily than it could stay, the search would cycle. The threshold to stay is then set to the one
    to enter, with a warning. It is an error to mix p and F values.
    """
    by_f = plan["f_enter"] is not None or plan["f_remove"] is not None
    by_p = plan["p_enter"] is not None or plan["p_remove"] is not None
    if by_f and by_p:
        raise FDRModelsError("Give the thresholds as p-values or as F values, not both.")

    stop = plan["stop"] or "first"
    enter = Fixed(p=plan["p_enter"] or _P_TO_ENTER, stop=stop)
    stay = Fixed(p=plan["p_remove"] or _P_TO_REMOVE)
    if by_f:
        f_enter = plan["f_enter"] or _F_TO_ENTER
        f_remove = plan["f_remove"] or _F_TO_REMOVE
        enter = replace(enter, f=f_enter)
        stay = replace(stay, f=f_remove)
        entry_is_looser = f_enter < f_remove
        remedy = f"f_remove was lowered to {f_enter:g}"
    else:
        entry_is_looser = enter.p > stay.p
        remedy = f"p_remove was raised to {enter.p:g}"

    uses_both = "p_enter" in plan.options and "p_remove" in plan.options
    if uses_both and entry_is_looser:
        warning = f"Entry is looser than removal, which would cycle; {remedy}."
        return _Thresholds(enter, stay=enter, warnings=(warning,))
    return _Thresholds(enter, stay)


def _as_options(thresholds: _Thresholds, plan: Plan) -> dict[str, float]:
    """Return a stepwise search's `thresholds` to enter and to stay as numbers, by option name.

    The keys are "p_enter" or "f_enter", and "p_remove" or "f_remove". A threshold that the
    selection method in `plan` does not use is left out.
    """
    values = {}
    for action, rule in (("enter", thresholds.enter), ("remove", thresholds.stay)):
        if f"p_{action}" not in plan.options:
            continue
        if rule.f is None:
            values[f"p_{action}"] = rule.p
        else:
            values[f"f_{action}"] = rule.f
    return values


def _threshold_as_pvalue(thresholds: _Thresholds, move: Move) -> float:
    """Return, as a p-value, the threshold by which `move`, a term's entry or removal, was judged.

    `thresholds` holds the stepwise search's fixed p or F to enter, and to stay. An F is converted
    at the step's own degrees of freedom.
    """
    rule = thresholds.enter if move.enters else thresholds.stay
    unused = np.zeros(1)
    step = Steps(statistic=unused, df=move.df or 1, df_den=move.df_den, log_p=unused, m=1)
    return float(rule.p_to_enter(step)[0])


def _stated_thresholds(settings: Settings) -> list[str]:
    """List a stepwise search's fixed thresholds for a report, as in "p-to-enter = 0.05".

    They are the p or F to enter and to remove, where `settings`, the fit's options, has them.
    """
    return [
        f"{name} = {settings[option]:g}"
        for option, name in _THRESHOLD_NAMES.items()
        if option in settings
    ]


def _sentence(method: Method, settings: Settings) -> str:
    """Return a sentence for a report's methods section on a stepwise search by fixed thresholds.

    It names and cites `method`, and gives the direction and the p or F to enter and to remove, from
    `settings`, the fit's options by name.
    """
    search = method.title
    stop = ""
    if "stop" in settings:  # which only the method "forward" has
        stop = f", {STOPS[settings['stop']]}"
    if settings.get("direction") == "backward":
        if stop:
            search = "Backward elimination"
        else:
            search += " from the full model"
    thresholds = joined(_stated_thresholds(settings))
    return f"{search} {method.reference.in_brackets} used {thresholds}{stop}."


def _blocks_sentence(method: Method, settings: Settings) -> str:
    """Return a sentence for a report's methods section on a fit from SPSS's METHOD subcommands.

    It gives the title and citation of `method`, which stands for the whole series of them, and any
    FDR level, constants and fixed thresholds in `settings`, the fit's options by name.
    """
    name = method.title
    levels = [*constants(settings), *_stated_thresholds(settings)]
    if levels:
        name += f", with {joined(levels)}"
    return f"The method was {name} {method.reference.in_brackets}."


def _with_fixed_thresholds(
    *,
    name: str,
    title: str,
    search: Callable[[Problem, Plan], Selection],
    further_options: Sequence[Option],
    route: Callable[[Settings], str],
    resume: Callable[[Problem, Plan, Sequence[int]], Selection] | None = None,
    criterion: str = "",
    schedule: bool = False,
    selective: bool = False,
) -> Method:
    """Return the definition of SPSS's forward, backward or stepwise selection method.

    Parameters
    ----------
    name, title : str
        What the user passes as ``method=``, and its name in a summary.
    search : callable
        Selects the terms, given the data and the user's options.
    further_options : sequence of Option
        Its options beyond the error variance and the tolerance, which get SPSS's defaults.
    route : callable
        Describes the search in a few words for a summary, given a fit's options.
    resume : callable or None
        The search in a form that also takes the candidates that are in the model at the start.
    criterion : str
        The name of what it minimises, if anything.
    schedule : bool
        Whether forward selection at fixed p-to-enter values, in other software, can repeat it.
    selective : bool
        Whether it supports p-values and intervals that are conditional on the selection.
    """
    return Method(
        name=name,
        title=title,
        group="as in SPSS",
        reference=_EFROYMSON,
        search=search,
        options=(
            options.SCALE.with_default("step"),
            options.LEAST_TOLERANCE.with_default(_TOLERANCE),
            *further_options,
        ),
        route=route,
        sentence=_sentence,
        caveat="Fixed thresholds do not control the false discovery rate; {msfdr} aims to.",
        criterion=criterion,
        resume=resume,
        likelihood=True,
        robust=True,
        pooled=True,
        streaming=True,
        schedule=schedule,
        selective=selective,
        as_in_spss=True,
    )


_SEARCHING = (options.MAX_STEPS, options.REMOVAL)
_ENTERING = (options.P_ENTER, options.F_ENTER)
_REMOVING = (options.P_REMOVE, options.F_REMOVE)

METHODS = [
    _with_fixed_thresholds(
        name="forward",
        title="Forward selection",
        search=forward,
        further_options=(options.DIRECTION, *_SEARCHING, *_ENTERING, options.STOP),
        route=path_route,
        criterion="Penalised criterion",
        schedule=True,
        selective=True,
    ),
    _with_fixed_thresholds(
        name="backward",
        title="Backward elimination",
        search=backward,
        further_options=(*_SEARCHING, *_REMOVING),
        route=words("backward"),
        resume=backward,
    ),
    _with_fixed_thresholds(
        name="stepwise",
        title="Stepwise selection",
        search=stepwise,
        further_options=(options.DIRECTION, *_SEARCHING, *_ENTERING, *_REMOVING),
        route=words("{direction}, with removals and entries"),
        resume=stepwise,
    ),
]

# Only SPSS syntax gives a series of blocks, which takes its title from their methods.
BLOCKS = replace(
    ENTER,
    name="blocks",
    route=words("see the note on each block"),
    sentence=_blocks_sentence,
    selects=True,
)
