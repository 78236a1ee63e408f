"""SPSS's methods: a fixed threshold to enter, and another to leave."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels.families.problem import Problem
from fdrmodels.methods import options as o
from fdrmodels.methods.full_model import ENTER
from fdrmodels.methods.method import Method, Plan, Reference, Settings, constants, joined, words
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

_EFROYMSON = Reference(
    "Efroymson (1960)",
    "Efroymson, M. A. (1960). Multiple regression analysis. In Ralston, A. and Wilf, H. S. "
    "(eds), Mathematical Methods for Digital Computers, 191–203. New York: Wiley.",
)
_CAVEAT = "Fixed thresholds do not control the false discovery rate; {msfdr} aims to."
_SEARCH = (o.SCALE.at("step"), o.LEAST_TOLERANCE.at(1e-4), o.DIRECTION, o.MAX_STEPS, o.REMOVAL)


def thresholds(plan: Plan) -> tuple[Fixed, Fixed, list[str]]:
    """The rules to enter and to stay, and a warning if the second was changed to avoid cycling."""
    by_f = plan["f_enter"] is not None or plan["f_remove"] is not None
    if by_f and (plan["p_enter"] is not None or plan["p_remove"] is not None):
        raise FDRModelsError("Give the thresholds as p-values or as F values, not both.")
    stop = plan["stop"] or "first"
    enter = Fixed(
        p=plan["p_enter"] or 0.05, f=(plan["f_enter"] or 3.84) if by_f else None, stop=stop
    )
    stay = Fixed(p=plan["p_remove"] or 0.10, f=(plan["f_remove"] or 2.71) if by_f else None)
    looser = enter.f < stay.f if enter.f and stay.f else enter.p > stay.p
    if {"p_enter", "p_remove"} <= set(plan.options) and looser:
        moved = (
            f"f_remove was lowered to {enter.f:g}"
            if by_f
            else f"p_remove was raised to {enter.p:g}"
        )
        return enter, enter, [f"Entry is looser than removal, which would cycle; {moved}."]
    return enter, stay, []


def settled(plan: Plan, enter: Fixed, stay: Fixed) -> dict[str, float]:
    """The thresholds that the method uses, under their options' names."""
    return {
        f"{'p' if rule.f is None else 'f'}_{side}": rule.f or rule.p
        for side, rule in (("enter", enter), ("remove", stay))
        if f"p_{side}" in plan.options
    }


def forward(problem: Problem, plan: Plan) -> Selection:
    """Enter the best term while it meets the threshold."""
    enter, stay, _ = thresholds(plan)
    search = select_backward if plan["direction"] == "backward" else select_forward
    found = search(problem, plan, enter)
    return replace(found, settled={**found.settled, **settled(plan, enter, stay)})


def backward(problem: Problem, plan: Plan, inside: Sequence[int] = ()) -> Selection:
    """From the full model, remove the weakest term while it fails the threshold."""
    return _walk(problem, plan, inside, from_full=True)


def stepwise(problem: Problem, plan: Plan, inside: Sequence[int] = ()) -> Selection:
    """Try a removal before each entry, starting with the candidates `inside` in the model."""
    return _walk(problem, plan, inside, from_full=plan["direction"] == "backward")


def _fill(state: State, pool: walks.Pool) -> None:
    if len(pool.requires) or len(pool.lines):
        walks.fill(state, pool)
    else:
        state.enter_block(np.flatnonzero(pool.can_enter(state.span.terms)).tolist())


def moves_made(
    state: State, pool: walks.Pool, plan: Plan, label: Callable[[int], str]
) -> tuple[list[Move], list[float], Ending]:
    """Run the stepwise loop: the moves made, the threshold of each, and why it ended."""
    enter, stay, _ = thresholds(plan)
    reenter = "p_enter" in plan.options
    walk = walks.stepwise(state, pool, enter.admits if reenter else None, stay.admits)
    moves: list[Move] = []
    for move, taken in walk:
        if not taken:
            cycle = enter.admits(move.statistic, move.log_p)
            why = End.BEST_CYCLES if cycle else End.BEST_FAILS
            ending = Ending(why, term=label(move.term), p=np.exp(move.log_p))
            break
        if len(moves) == plan["max_steps"]:
            ending = Ending(End.MAX_STEPS)
            break
        moves.append(move)
    else:
        ending = Ending(state.exhausted() or End.NONE_CAN_MOVE)
    return moves, [_threshold(enter if move.enters else stay, move) for move in moves], ending


def _threshold(rule: Fixed, move: Move) -> float:
    steps = Steps(np.zeros(1), move.df or 1, move.df_den, np.zeros(1), 1)
    return float(rule.p_to_enter(steps)[0])


def _walk(problem: Problem, plan: Plan, inside: Sequence[int], from_full: bool) -> Selection:
    enter, stay, warnings = thresholds(plan)
    variance = settle_variance(problem, plan["scale"], plan.purpose)
    state = start_state(problem, plan, variance)
    state.include(list(inside))
    if from_full:
        full_state(problem, plan, state, _fill)
    start = sorted(term for term in state.span.terms if problem.pool.movable[term])
    moves, levels, ending = moves_made(state, problem.pool, plan, problem.readable)
    warnings += wald_warnings(problem, state)
    if ending.why == state.exhausted():
        warnings.append(f"The search ended because {ending}.")
    return Selection(
        moves,
        len(moves),
        levels,
        ending,
        variance,
        start,
        problem.statistic,
        settled=settled(plan, enter, stay),
        warnings=warnings,
    )


def _limits(settings: Settings) -> list[str]:
    return [
        f"{kind.replace('f', 'F')}-to-{side} = {settings[f'{kind}_{side}']:g}"
        for side in ("enter", "remove")
        for kind in "pf"
        if f"{kind}_{side}" in settings
    ]


def _sentence(method: Method, settings: Settings) -> str:
    search, backward = method.title, settings.get("direction") == "backward"
    stop = f", {STOPS[settings['stop']]}" if "stop" in settings else ""
    if backward:
        search = "Backward elimination" if stop else f"{search} from the full model"
    return f"{search} {method.reference.in_brackets} used {joined(_limits(settings))}{stop}."


def _method(name: str, title: str, *options: Option, **more: Any) -> Method:
    return Method(
        name=name,
        title=title,
        group="as in SPSS",
        reference=_EFROYMSON,
        options=options,
        sentence=_sentence,
        caveat=_CAVEAT,
        likelihood=True,
        robust=True,
        streaming=True,
        as_in_spss=True,
        pooled=True,
        **more,
    )


_ENTERING, _REMOVING = (o.P_ENTER, o.F_ENTER), (o.P_REMOVE, o.F_REMOVE)
METHODS = [
    _method(
        "forward", "Forward selection", *_SEARCH, *_ENTERING, o.STOP, search=forward,
        route=path_route, criterion="Penalised criterion", schedule=True, selective=True,
    ),
    _method(
        "backward", "Backward elimination",
        *(option for option in _SEARCH if option is not o.DIRECTION), *_REMOVING, search=backward,
        route=words("backward"), resume=backward,
    ),
    _method(
        "stepwise", "Stepwise selection", *_SEARCH, *_ENTERING, *_REMOVING, search=stepwise,
        route=words("{direction}, with removals and entries"), resume=stepwise,
    ),
]  # fmt: skip


def _blocks_sentence(method: Method, settings: Settings) -> str:
    values = [*constants(settings), *_limits(settings)]
    stated = f", with {joined(values)}" if values else ""
    return f"The method was {method.title}{stated} {method.reference.in_brackets}."


# Only SPSS syntax gives a series of blocks, which takes its title from their methods.
BLOCKS = replace(
    ENTER,
    name="blocks",
    route=words("see the note on each block"),
    sentence=_blocks_sentence,
    selects=True,
)
