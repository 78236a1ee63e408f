"""Forward selection, stopped by a rule. `forward_steps` is the heart of the package."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

from fdrmodels import _progress
from fdrmodels.families.problem import Problem
from fdrmodels.methods.method import Plan
from fdrmodels.methods.searches import paths
from fdrmodels.methods.selection import End, Ending, Selection
from fdrmodels.methods.variance import settle_variance
from fdrmodels.rules.base import Rule, Steps
from fdrmodels.rules.criteria import Akaike
from fdrmodels.search import walks
from fdrmodels.search.states import Move, State


def select_forward(
    problem: Problem, plan: Plan, rule: Rule, known: Sequence[Move] = ()
) -> Selection:
    """Select terms by entering them one at a time, best first, until the rule says to stop.

    Parameters
    ----------
    problem : Problem
        The response and the candidate terms.
    plan : Plan
        The method, with the user's options.
    rule : Rule
        Gives each step its threshold, and says where on the path to stop.
    known : sequence of Move
        The first entries, if an earlier search has already found them.

    Returns
    -------
    Selection
        Every step that was tried, with its p-to-enter, and how many of them the rule accepted.
    """
    # This does nothing, except for a GLM on Dask, where it saves passes over the rows.
    classical = paths.without_robust_test(plan)
    problem.rehearse(partial(select_forward, plan=classical, rule=rule, known=known))

    variance = settle_variance(problem, plan["scale"], plan.purpose)
    state = paths.start_state(problem, plan, variance)
    tabulate = partial(paths.steps_of, problem=problem, variance=variance)
    limit = _most_steps(problem, plan, rule)

    moves, finished = _replay(known, state, rule, tabulate, limit)
    if not finished:
        moves = forward_steps(_best_entry(problem, rule, state), rule, tabulate, limit, moves)

    selection = _stopped_by_rule(problem, plan, rule, state, moves, tabulate(moves), limit)
    return paths.completed(selection, problem, plan, rule, state, variance)


def forward_steps(
    enter_best: Callable[[], Move | None],
    rule: Rule,
    tabulate: Callable[[list[Move]], Steps],
    limit: int,
    moves: list[Move],
) -> list[Move]:
    """Enter the best candidate again and again, until a step misses its threshold.

    This is the step-down procedure of Benjamini and Gavrilov (2009), section 3. At step k, every
    candidate is tested against the k - 1 terms already in, and the most significant one enters.
    If its p-value is above the rule's threshold for step k, the search stops.

    Parameters
    ----------
    enter_best : callable
        Tests all the candidates, puts the best into the model, and returns that move with its
        p-value; or returns None if no candidate can enter. It is `walks.enter_best` with its
        arguments bound; for AIC and its kin, it may be `walks.enter_best_that_pays`.
    rule : Rule
        Gives the thresholds. If it is to stop at the last or the global minimum of its criterion,
        and not at the first, it needs the whole path, so no step ends the search.
    tabulate : callable
        Gathers the test statistics of a list of moves into the arrays that a rule reads.
    limit : int
        The most steps to make.
    moves : list of Move
        The steps made so far, usually none. The new ones are appended.

    Returns
    -------
    list of Move
        All the steps. A refused step is the last of them: it is shown in the path, but its term
        is not selected.
    """
    while len(moves) < limit:
        move = enter_best()  # test the candidates, and take the best
        if move is None:
            break
        moves.append(move)
        if rule.stop == "first" and not rule.passes(tabulate(moves)).all():
            break  # its p-value is above the threshold
    return moves


def _best_entry(problem: Problem, rule: Rule, state: State) -> Callable[[], Move | None]:
    """Return a function of no arguments that makes one forward step, and returns the move.

    The function tests the candidates of `problem` against `state`, the model so far, and enters the
    best of them into that model. It returns None if no candidate can enter. The stopping `rule`
    decides what is best: the smallest p-value, or for a criterion such as AIC the largest fall in
    that criterion.
    """
    merit = paths.merit_under(rule, problem)
    if rule.stop == "first" and isinstance(rule, Akaike) and state.by_score:
        # AIC and its kin judge by the likelihood, which can rank terms unlike the score tests.
        cost = partial(rule.cost, nobs=problem.independent_cases)
        return partial(walks.enter_best_that_pays, state, problem.pool, merit, cost)
    return partial(walks.enter_best, state, problem.pool, merit)


def _most_steps(problem: Problem, plan: Plan, rule: Rule) -> int:
    """Return the most steps that a forward search among the candidates of `problem` may make.

    That is the user's option ``max_steps`` in `plan`, or else the number of candidates. A stopping
    `rule` that must see the whole path before it chooses gets fewer steps if the model with every
    candidate cannot be estimated: half the number of cases, and at most 200.
    """
    if plan["max_steps"]:
        return plan["max_steps"]
    if rule.stop != "first" and not problem.has_full_model:
        return min(problem.m, paths.safe_steps(problem))
    return problem.m


def _replay(
    known: Sequence[Move],
    state: State,
    rule: Rule,
    tabulate: Callable[[list[Move]], Steps],
    limit: int,
) -> tuple[list[Move], bool]:
    """Repeat the first steps of an earlier forward search, without testing candidates again.

    Parameters
    ----------
    known : sequence of Move
        The terms that the earlier search entered, with their tests. Usually there are none.
    state : State
        The model that the new search starts from. If the search is to go on, the known terms
        are put into it.
    rule : Rule
        The stopping rule, which may refuse one of the known steps.
    tabulate : callable
        Gathers the test statistics of a list of moves into the arrays that a rule reads.
    limit : int
        The most steps to make.

    Returns
    -------
    moves : list of Move
        The known steps, up to and including any that the rule refuses.
    finished : bool
        Whether the search ends there, by a refusal or by reaching `limit`.
    """
    moves: list[Move] = []
    for move in known:
        moves.append(move)
        refused = rule.stop == "first" and not rule.passes(tabulate(moves)).all()
        if refused or len(moves) == limit:
            return moves, True
    if moves:
        state.include([move.term for move in moves])
    return moves, False


def _stopped_by_rule(
    problem: Problem,
    plan: Plan,
    rule: Rule,
    state: State,
    moves: list[Move],
    steps: Steps,
    limit: int,
) -> Selection:
    """Return the outcome of a forward search: how many steps are accepted, and why it ended.

    `moves` are the entries that the search among the candidates of `problem` made, `steps` holds
    their test statistics, and `state` is the model after the last of them. The stopping `rule`
    gives each step's threshold, and the number of steps to accept. `limit` is the most steps that
    the search could make, and the user's options in `plan` say whether ``max_steps`` set it.
    """
    taken = int(rule.size(steps))
    selection = partial(Selection, moves, taken, rule.p_to_enter(steps), rule=rule, steps=steps)
    if taken < len(moves):
        could_go_on = rule.stop == "first" and len(moves) < limit
        return selection(Ending.by_rule(rule, taken), abandoned=could_go_on)
    if not problem.m:
        return selection(Ending(End.NO_CANDIDATES))

    # The rule accepted every step, so something else ended the search.
    exhausted = state.exhausted()
    if taken == limit < problem.m:
        asked_for = bool(plan["max_steps"])
        return selection(Ending(End.LIMIT, limit=limit), unrefused=bool(exhausted) or not asked_for)
    return selection(Ending(exhausted or End.NONE_CAN_ENTER), unrefused=bool(exhausted))


def extend_path(problem: Problem, plan: Plan, selection: Selection, length: int) -> Selection:
    """Return a forward selection with its path followed past the step that was refused.

    The search of `problem` under `plan`, the method with the user's options, goes on from where
    `selection` stopped until the path has `length` steps. The selected terms do not change: the
    further steps are only for the table and the plots of the path. With over 200 candidates
    `selection` is returned as it is, unless the option ``max_steps`` asks for a longer path.
    """
    rule, known = selection.rule, selection.moves
    worth_showing = plan["max_steps"] or problem.m <= paths.WHOLE_PATH
    if not (rule and selection.abandoned and worth_showing) or length <= len(known):
        return selection
    limit = plan["max_steps"] or problem.m
    length = limit if rule.looks_ahead else min(length, limit)

    def walk(problem: Problem, plan: Plan) -> list[Move]:
        state = paths.start_state(problem, plan, selection.variance)
        state.include([move.term for move in known])
        entries = walks.forward(state, problem.pool, paths.merit_under(rule, problem))
        return [*known, *islice(entries, length - len(known))]

    with problem.threads(), _progress.task("Extending the path"):
        problem.rehearse(partial(walk, plan=paths.without_robust_test(plan)))
        moves = walk(problem, plan)
    steps = paths.steps_of(moves, problem, selection.variance)
    return replace(
        selection,
        moves=moves,
        steps=steps,
        p_to_enter=rule.p_to_enter(steps),
        abandoned=len(moves) == length < limit,
    )
