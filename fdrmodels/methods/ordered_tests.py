"""The methods that test a linear model's path in order, with p-values that allow for the search.

The p-value of the best of many candidates is too small if it is computed as though the candidate
had been named in advance. The ordered rules of G'Sell et al. (2016) need p-values that are valid
in spite of the search, and each kind of path here has a test that gives them.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import NamedTuple, cast

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.families.problem import Problem
from fdrmodels.inference import path_tests
from fdrmodels.inference.polyhedral import Polyhedron
from fdrmodels.methods import options
from fdrmodels.methods.method import Method, Plan, Reference, Settings
from fdrmodels.methods.preconditions import require_free_order, require_single_columns
from fdrmodels.methods.searches.paths import in_order, safe_steps
from fdrmodels.methods.selection import End, Ending, Selection
from fdrmodels.methods.variance import ErrorVariance, settle_variance
from fdrmodels.rules import ordered
from fdrmodels.rules.base import Rule, Steps
from fdrmodels.search import walks
from fdrmodels.search.lasso import lar
from fdrmodels.search.least_squares import LeastSquares
from fdrmodels.search.states import Move

_MOST_ENTRIES_PER_TERM = 10  # a term can leave the lasso and enter again

_GSELL_ET_AL = Reference(
    "G'Sell, Wager, Chouldechova and Tibshirani (2016)",
    "G'Sell, M. G., Wager, S., Chouldechova, A. and Tibshirani, R. (2016). Sequential selection "
    "procedures and false discovery rate control. Journal of the Royal Statistical Society, "
    "Series B 78(2), 423–444.",
)


class _PathWords(NamedTuple):
    """The names of one kind of path, in short and in full, and of its test and test statistic."""

    short: str
    full: str
    test: str
    statistic: str


_PATHS = {
    "lar": _PathWords("least angle regression", "least angle regression", "spacing test", "z"),
    "lasso": _PathWords("lasso", "lasso", "covariance test", "T"),
    "forward": _PathWords("forward", "forward selection", "polyhedral test", "z"),
}


class _TestedPath(NamedTuple):
    """A path of models, with tests of its entries that allow for the search.

    Attributes
    ----------
    moves : list of Move
        The entries and any removals, which still carry their ordinary tests.
    tests : EntryTests
        The statistic and log p-value of each entry. A term that leaves the lasso has no test.
    columns : dict
        Further columns for the table of the path, with a value for each move.
    """

    moves: list[Move]
    tests: path_tests.EntryTests
    columns: dict[str, Array]


def in_test_order(problem: Problem, plan: Plan) -> Selection:
    """Select terms along a least angle, lasso or forward path, by a rule such as ForwardStop.

    `problem` has a linear model's data and candidates, each of which must be one column. `plan`
    names the path and the stopping rule. Each entry gets a p-value that allows for the search. The
    tests take the error variance as known, so it must be given or come from the full model. The
    result has the steps with their tests, and how many the rule accepted.
    """
    rule = plan.rule()
    if type(rule) is ordered.TailStop and plan["search"] != "lasso":
        raise FDRModelsError(
            f"{kw('method', 'tailstop')} relies on the harmonic decay of the covariance test, so "
            f"it needs {kw('search', 'lasso')}. For other searches use 'forwardstop' or "
            "'strongstop'."
        )
    require_single_columns(problem, plan.purpose)
    estimate = settle_variance(problem, plan["scale"], plan.purpose, fixed=True)
    variance = replace(estimate, df=np.inf)
    if plan["search"] == "forward":
        path = _forward_path(problem, plan, variance)
    else:
        path = _least_angle_path(problem, plan, variance)
    return _stopped_by_rule(path, rule, variance, _PATHS[plan["search"]].statistic)


def _most_entries(problem: Problem, plan: Plan) -> int:
    """Return the most entries of terms to follow along a least angle, lasso or forward path.

    It is the option ``max_steps`` in `plan`, if the user gave it. Otherwise it is ten for each
    candidate in `problem`, since a term can leave the lasso and enter again. But where the full
    model cannot be estimated it is half the cases and at most 200, well short of a perfect fit.
    """
    if plan["max_steps"]:
        return plan["max_steps"]
    if not problem.has_full_model:
        return safe_steps(problem)
    return _MOST_ENTRIES_PER_TERM * problem.m


def _forward_path(problem: Problem, plan: Plan, variance: ErrorVariance) -> _TestedPath:
    """Run forward selection, and give each entry a polyhedral test, conditional on the selection.

    `problem` has the data and the candidates, and `plan` the user's options. The error `variance`
    is taken as known. Returns the entries; their statistics and log p-values by that test; and an
    empty dict, as this path adds no columns to the table of steps.
    """
    limit = _most_entries(problem, plan)
    state = problem.state(plan["tolerance"], variance)
    moves = list(islice(walks.forward(state, problem.pool), limit))
    empty = cast(LeastSquares, problem.state(plan["tolerance"], variance))
    polyhedron = Polyhedron.replay(empty, problem.pool, [move.term for move in moves])
    sigma = np.sqrt(variance.value or 0.0)
    return _TestedPath(moves, path_tests.forward(polyhedron, sigma), columns={})


def _least_angle_path(problem: Problem, plan: Plan, variance: ErrorVariance) -> _TestedPath:
    """Follow the least angle or lasso path, and test each entry at the known error `variance`.

    `problem` has the data and the candidates, and the options in `plan` say which path. Least angle
    regression has the spacing test, and the lasso the covariance test. Returns the entries and
    removals; the entries' statistics and log p-values; and a further column for the table of steps,
    "knot", with the penalty at which each step is made.
    """
    is_lasso = plan["search"] == "lasso"
    tolerance = plan["tolerance"]
    limit = _most_entries(problem, plan)
    span = problem.state(tolerance, variance).span
    require_free_order(problem, kw("search", plan["search"]))
    knots, lengths = lar.knots(span, is_lasso, limit, problem.nobs - problem.intercept)
    terms = problem.layout.term_of([knot.column for knot in knots]).tolist()
    moves = list(in_order(problem.state(tolerance, variance), terms))

    sigma = np.sqrt(variance.value or 0.0)
    if is_lasso:
        kept = problem.state(tolerance).span
        tests = path_tests.covariance(knots, kept, lengths, sigma)
    else:
        tests = path_tests.spacing(knots, sigma)
    return _TestedPath(moves, tests, columns={"knot": np.array([knot.penalty for knot in knots])})


def _stopped_by_rule(
    path: _TestedPath, rule: Rule, variance: ErrorVariance, statistic_name: str
) -> Selection:
    """Apply a stopping `rule` such as ForwardStop to a path's p-values, and return the selection.

    `path` holds the entries and removals of terms, and tests of the entries that allow for the
    search. The selected model is the one just after the last entry that the rule accepts. In the
    result, each step's ordinary test is replaced by the one that allows for the search, or by NaN
    for a removal. It also records the tests' error `variance`, and `statistic_name`, such as "z".
    """
    entry_statistics, entry_log_p = path.tests
    steps = Steps.of_pvalues(entry_log_p)
    entries = np.flatnonzero([move.enters for move in path.moves])
    statistics, log_p, p_to_enter = np.full((3, len(path.moves)), np.nan)
    statistics[entries] = entry_statistics
    log_p[entries] = entry_log_p
    p_to_enter[entries] = rule.p_to_enter(steps)
    moves = [
        replace(move, statistic=statistics[place], log_p=log_p[place])
        for place, move in enumerate(path.moves)
    ]

    moves_by_entries = np.append(0, entries + 1)  # the moves made after 0, 1, 2, ... entries
    taken = int(moves_by_entries[rule.size(steps)])
    ending = Ending(End.PATH_END)
    if taken < len(moves):
        ending = Ending.by_rule(rule, taken)
    return Selection(
        moves=moves,
        taken=taken,
        p_to_enter=p_to_enter,
        ending=ending,
        variance=variance,
        statistic=statistic_name,
        rule=rule,
        steps=steps,
        columns=path.columns,
    )


def _route(settings: Settings) -> str:
    """Name a fit's path and the test of its entries for a summary, as in "lasso, covariance test".

    `settings` holds the fit's options by name, of which "search" says which path was followed.
    """
    path = _PATHS[settings["search"]]
    return f"{path.short}, {path.test}"


def _sentence(method: Method, settings: Settings) -> str:
    """Return a sentence for a report's methods section on selection by tests along a path.

    It names the path (least angle, lasso or forward) and its test, from the fit's options in
    `settings`, and the stopping rule of `method` with its level and citation.
    """
    path = _PATHS[settings["search"]]
    return (
        f"Each entry on the {path.full} path was given a {path.test}, and the path was cut by "
        f"{method.stated(settings)}."
    )


def _on_ordered_tests(
    *,
    name: str,
    title: str,
    rule: type[Rule],
    default_path: str = "lar",
    prose: str = "",
    caveat: str = "",
) -> Method:
    """Return the definition of a selection method that tests a path's entries, as ForwardStop does.

    The p-values allow for the search, and `rule` is the class of the rule that stops it. `name` is
    what the user passes as ``method=``, `title` its name in a summary, and `prose` its name within
    a sentence, if that differs. `default_path` is "lar", "lasso" or "forward", for a user who names
    none. `caveat` is a note to print under the summary.
    """
    return Method(
        name=name,
        title=title,
        group="ordered tests",
        reference=_GSELL_ET_AL,
        search=in_test_order,
        rule=rule,
        options=(
            options.SCALE,
            options.LEAST_TOLERANCE,
            options.SEARCH.with_default(default_path),
            options.MAX_STEPS,
            options.Q,
        ),
        route=_route,
        sentence=_sentence,
        prose=prose,
        caveat=caveat,
        streaming=True,
    )


METHODS = [
    _on_ordered_tests(
        name="forwardstop",
        title="ForwardStop",
        rule=ordered.ForwardStop,
    ),
    _on_ordered_tests(
        name="renyistop",
        title="Direct Rényi rule",
        rule=ordered.RenyiStop,
        prose="the direct Rényi stopping rule",
        caveat=(
            "The direct Rényi rule's guarantee holds only if every real step comes before every "
            "false one. ForwardStop's does not need that."
        ),
    ),
    _on_ordered_tests(
        name="strongstop",
        title="StrongStop",
        rule=ordered.StrongStop,
    ),
    _on_ordered_tests(
        name="tailstop",
        title="TailStop",
        rule=ordered.TailStop,
        default_path="lasso",
        caveat="TailStop's guarantee holds for orthogonal designs only.",
    ),
    _on_ordered_tests(
        name="alpha_threshold",
        title="Alpha-thresholding",
        rule=ordered.Threshold,
        prose="alpha-thresholding",
    ),
    _on_ordered_tests(
        name="alpha_investing",
        title="Alpha-investing",
        rule=ordered.Investing,
        prose="alpha-investing",
    ),
]
