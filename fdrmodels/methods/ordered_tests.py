"""Searches whose p-values allow for the search, as the ordered rules need."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import Any, cast

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels.families.problem import Problem
from fdrmodels.inference import path_tests
from fdrmodels.inference.polyhedral import Polyhedron
from fdrmodels.methods import options as o
from fdrmodels.methods.method import Method, Plan, Reference, Settings
from fdrmodels.methods.preconditions import free_order, single_columns
from fdrmodels.methods.searches.paths import in_order, safe_steps
from fdrmodels.methods.selection import End, Ending, Selection
from fdrmodels.methods.variance import settle_variance
from fdrmodels.rules import ordered
from fdrmodels.rules.base import Rule, Steps
from fdrmodels.search import walks
from fdrmodels.search.lasso import lar
from fdrmodels.search.least_squares import LeastSquares

_GWCT = Reference(
    "G'Sell, Wager, Chouldechova and Tibshirani (2016)",
    "G'Sell, M. G., Wager, S., Chouldechova, A. and Tibshirani, R. (2016). Sequential selection "
    "procedures and false discovery rate control. Journal of the Royal Statistical Society, "
    "Series B 78(2), 423–444.",
)
_PATHS = {  # in short and in full, and the test of an entry
    "lar": ("least angle regression", "least angle regression", "spacing test"),
    "lasso": ("lasso", "lasso", "covariance test"),
    "forward": ("forward", "forward selection", "polyhedral test"),
}


def in_test_order(problem: Problem, plan: Plan) -> Selection:
    """Test each entry along a LAR, lasso or forward path, and stop by an ordered rule."""
    search, rule = plan["search"], plan.rule()
    if type(rule) is ordered.TailStop and search != "lasso":
        raise FDRModelsError(
            f"{kw('method', 'tailstop')} relies on the harmonic decay of the covariance test, so "
            f"it needs {kw('search', 'lasso')}. For other searches use 'forwardstop' or "
            "'strongstop'."
        )
    single_columns(problem, plan.purpose)
    variance = replace(settle_variance(problem, plan["scale"], plan.purpose, True), df=np.inf)
    sigma, tolerance = np.sqrt(variance.value or 0.0), plan["tolerance"]
    limit = plan["max_steps"] or 10 * problem.m
    if not plan["max_steps"] and not problem.has_full_model:
        limit = safe_steps(problem)
    state, columns = problem.state(tolerance, variance), {}
    if search == "forward":
        moves = list(islice(walks.forward(state, problem.pool), limit))
        terms = [move.term for move in moves]
        fresh = cast(LeastSquares, problem.state(tolerance, variance))
        polyhedron = Polyhedron.replay(fresh, problem.pool, terms)
        statistic, log_p = path_tests.forward(polyhedron, sigma)
    else:
        free_order(problem, kw("search", search))
        knots, lengths = lar.knots(
            state.span, search == "lasso", limit, problem.nobs - problem.intercept
        )
        terms = problem.layout.term_of([knot.column for knot in knots]).tolist()
        moves = list(in_order(problem.state(plan["tolerance"], variance), terms))
        columns["knot"] = [knot.penalty for knot in knots]
        if search == "lar":
            statistic, log_p = path_tests.spacing(knots, sigma)
        else:
            kept = problem.state(tolerance).span
            statistic, log_p = path_tests.covariance(knots, kept, lengths, sigma)

    steps = Steps.of_pvalues(log_p)
    entries = np.flatnonzero([move.enters for move in moves])
    table = np.full((3, len(moves)), np.nan)  # a term that leaves the lasso has no test
    table[:, entries] = statistic, log_p, rule.p_to_enter(steps)
    moves = [replace(m, statistic=t, log_p=p) for m, t, p in zip(moves, table[0], table[1])]
    taken = int(np.append(0, entries + 1)[rule.size(steps)])
    return Selection(
        moves,
        taken,
        table[2],
        Ending.by_rule(rule, taken) if taken < len(moves) else Ending(End.PATH_END),
        variance,
        statistic="T" if search == "lasso" else "z",
        rule=rule,
        steps=steps,
        columns=columns,
    )


def _route(settings: Settings) -> str:
    path, _, test = _PATHS[settings["search"]]
    return f"{path}, {test}"


def _sentence(method: Method, settings: Settings) -> str:
    _, path, test = _PATHS[settings["search"]]
    rule = method.stated(settings)
    return f"Each entry on the {path} path was given a {test}, and the path was cut by {rule}."


def _method(name: str, title: str, rule: type[Rule], path: str = "lar", **more: Any) -> Method:
    return Method(
        name=name,
        title=title,
        group="ordered tests",
        reference=_GWCT,
        search=in_test_order,
        rule=rule,
        options=(o.SCALE, o.LEAST_TOLERANCE, o.SEARCH.at(path), o.MAX_STEPS, o.Q),
        route=_route,
        sentence=_sentence,
        streaming=True,
        **more,
    )


_ORTHOGONAL = "TailStop's guarantee holds for orthogonal designs only."
_REAL_STEPS_FIRST = (
    "The direct Rényi rule's guarantee holds only if every real step comes before every false one. "
    "ForwardStop's does not need that."
)
METHODS = [
    _method("forwardstop", "ForwardStop", ordered.ForwardStop),
    _method(
        "renyistop", "Direct Rényi rule", ordered.RenyiStop,
        prose="the direct Rényi stopping rule", caveat=_REAL_STEPS_FIRST,
    ),
    _method("strongstop", "StrongStop", ordered.StrongStop),
    _method("tailstop", "TailStop", ordered.TailStop, "lasso", caveat=_ORTHOGONAL),
    _method("alpha_threshold", "Alpha-thresholding", ordered.Threshold, prose="alpha-thresholding"),
    _method("alpha_investing", "Alpha-investing", ordered.Investing, prose="alpha-investing"),
]  # fmt: skip
