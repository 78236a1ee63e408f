"""The methods that fit the model with every candidate, and keep all of it or its strongest terms.

Selection by the full model's p-values follows Bunea, Wegkamp and Auguste (2006).
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._numerics.tails import log_sf
from fdrmodels._spelling import kw
from fdrmodels.families.problem import FULL_COLUMNS, Problem
from fdrmodels.methods import options
from fdrmodels.methods.method import Method, Plan, Reference, Settings, words
from fdrmodels.methods.options import Option
from fdrmodels.methods.preconditions import require_free_order, require_no_curves, why_no_rank
from fdrmodels.methods.searches import paths
from fdrmodels.methods.selection import End, Ending, Selection
from fdrmodels.methods.variance import settle_variance
from fdrmodels.rules import criteria, fdr
from fdrmodels.rules.base import Criterion, Rule
from fdrmodels.search.states import Move, State

_MOST_EXAMINED = 50  # of the candidates that could not enter the full model
_MOST_NAMED = 4  # of those that are aliased, in a warning

_BUNEA_ET_AL = Reference(
    "Bunea, Wegkamp and Auguste (2006)",
    "Bunea, F., Wegkamp, M. H. and Auguste, A. (2006). Consistent variable selection in high "
    "dimensional regression via multiple testing. Journal of Statistical Planning and "
    "Inference 136, 4349–4364.",
)
_ZHENG_LOH = Reference(
    "Zheng and Loh (1995)",
    "Zheng, X. and Loh, W.-Y. (1995). Consistent variable selection in linear models. Journal of "
    "the American Statistical Association 90, 151–156.",
)


class _FullModelTest(NamedTuple):
    """A term's test given all the other candidates: its F statistic, df and log p-value."""

    term: int
    statistic: float
    df: int
    log_p: float


def full_model_order(problem: Problem, plan: Plan) -> Selection:
    """Select terms by ranking them on their p-values in the full model, and cutting the list.

    `problem` has the data and the candidates, and `plan` the stopping rule and the user's options.
    The result lists the terms as steps that enter them in that order, and how many the rule
    accepts. A rule on p-values, such as Bonferroni's, judges each by its test in the full model. A
    penalised criterion judges it by the drop in the residual sum of squares as it enters.
    """
    require_free_order(problem, plan.purpose)
    require_no_curves(problem, plan.purpose, "tests every term in the full model")
    variance = settle_variance(problem, plan["scale"], plan.purpose, fixed=True)
    state = problem.state(plan["tolerance"], variance, removal="wald")
    full = paths.with_robust_test(problem, plan, paths.full_state(problem, plan, state))
    ranked = _ranked_tests(full, problem.pool.can_leave(full.span.terms))

    rule = plan.rule()
    empty = problem.state(plan["tolerance"], variance)
    if isinstance(rule, Criterion):
        empty = paths.with_robust_test(problem, plan, empty)
        moves = list(paths.in_order(empty, [test.term for test in ranked]))
    else:
        moves = _entries_with_full_model_tests(empty, full, ranked)

    steps = paths.steps_of(moves, problem, variance)
    taken = int(rule.size(steps))
    ending = Ending(End.NONE_LEFT)
    if taken < len(moves):
        ending = Ending.by_rule(rule, taken)
    return Selection(
        moves=moves,
        taken=taken,
        p_to_enter=rule.p_to_enter(steps),
        ending=ending,
        variance=variance,
        statistic=problem.statistic,
        rule=rule,
        steps=steps,
        warnings=[*paths.wald_warnings(problem, full), *_aliasing_warnings(problem, full)],
    )


def _ranked_tests(full: State, terms: list[int]) -> list[_FullModelTest]:
    """Test each of `terms` for removal from the model `full`, and list the smallest p-value first.

    Each item has the term's number, its F statistic, its df and its log p-value. A term that is
    aliased with the others has 0 df, and a p-value of 1.
    """
    loss, df = full.removals(terms)
    tests = full.tests(np.array(terms, dtype=int), loss, df, entering=False)
    statistic = np.asarray(tests.statistic)
    log_p = np.where(df > 0, log_sf(statistic, np.maximum(df, 1), tests.df_den), 0)
    return [
        _FullModelTest(terms[place], statistic[place], int(df[place]), log_p[place])
        for place in np.argsort(log_p, kind="stable")
    ]


def _entries_with_full_model_tests(
    empty: State, full: State, ranked: list[_FullModelTest]
) -> list[Move]:
    """Enter terms in order into the model `empty`, in place, and return a record of each entry.

    `ranked` gives the terms, each with its test in `full`, the model with every candidate. A record
    has the deviance after that entry, but the term's test in the full model.
    """
    entries = paths.in_order(empty, [test.term for test in ranked])
    return [
        replace(
            move,
            statistic=test.statistic,
            log_p=test.log_p,
            df=test.df,
            robust_test=full.robust_tests.get(move.term),
        )
        for move, test in zip(entries, ranked)
    ]


def _aliasing_warnings(problem: Problem, full: State) -> list[str]:
    """Return a warning that names any candidates left out of the full model for being aliased.

    `full` is the model that took every candidate term of `problem` that it could. The list has one
    message, which names at most four terms, or none.
    """
    left_out = np.flatnonzero(problem.pool.can_enter(full.span.terms))
    aliased = []
    for term in left_out[:_MOST_EXAMINED]:
        reason = why_no_rank(problem, full.span, term)
        if reason.aliased:
            aliased.append(f"{problem.layout.label(term)} is {reason}")
    if not aliased:
        return []
    examples = "; ".join(aliased[:_MOST_NAMED])
    return [
        f"The full model has no room for every candidate: {examples}. Those "
        "terms' p-values depend on which is left out, so remove it from the formula yourself."
    ]


def every_term(problem: Problem, plan: Plan) -> Selection:
    """Select every candidate term in `problem`, with no search, as SPSS's ENTER does.

    The result starts at the full model, and has no steps. It is an error if that model has over
    5,000 columns, or leaves no residual df at the collinearity tolerance among the options in
    `plan`.
    """
    terms = np.flatnonzero(problem.pool.movable).tolist()
    too_wide = len(problem.layout.parts) > FULL_COLUMNS
    if terms and (too_wide or problem.state(plan["tolerance"], terms=terms).df_resid < 1):
        raise FDRModelsError(
            f"{problem.nobs:,.0f} cases cannot estimate all {problem.m:,} terms, or these have "
            f"over {FULL_COLUMNS:,} columns. Enter fewer, or select among them with "
            f"{kw('method', 'msfdr')}.{problem.origin.loss}"
        )
    return Selection(moves=[], taken=0, p_to_enter=[], ending=Ending(End.NO_SEARCH), start=terms)


def _ranking_sentence(method: Method, settings: Settings) -> str:
    """Return a sentence for a report's methods section on selection by the full model's p-values.

    It names the rule of `method` that cut the ranked list, with its citation, and with its level or
    constant from `settings`, the fit's options by name.
    """
    rule = method.stated(settings)
    return f"The candidates were ranked by their p-values in the full model, and cut by {rule}."


def _forced_entry_sentence(method: Method, settings: Settings) -> str:
    """Return "Every term was entered.", for the methods section of a report on an unselected model.

    `method` and `settings`, the fit's options, are unused: every method's describer takes them.
    """
    return "Every term was entered."


def _on_the_full_model(
    *,
    name: str,
    title: str,
    rule: type[Rule],
    rule_option: Option,
    reference: Reference,
    prose: str,
    criterion: str = "",
    likelihood: bool = False,
    pooled: bool = False,
) -> Method:
    """Return the definition of a method that ranks terms by their p-values in the full model.

    Parameters
    ----------
    name, title, prose : str
        What the user passes as ``method=``, its name in a summary, and its name in a sentence.
    rule : type
        The class of the stopping rule that cuts the ranked list.
    rule_option : Option
        The user's option that sets that rule's level or constant.
    reference : Reference
        The publication that the method comes from.
    criterion : str
        The name of what it minimises, if anything.
    likelihood, pooled : bool
        Whether it serves models other than least squares, and multiply imputed data.
    """
    return Method(
        name=name,
        title=title,
        group="the full model",
        reference=reference,
        search=full_model_order,
        rule=rule,
        options=(options.SCALE, options.LEAST_TOLERANCE, rule_option),
        route=words("by p-value in the full model"),
        sentence=_ranking_sentence,
        prose=prose,
        criterion=criterion,
        likelihood=likelihood,
        robust=True,
        pooled=pooled,
        streaming=True,
        at_once=True,
    )


ENTER = Method(
    name="enter",
    title="Forced entry",
    group="no selection",
    reference=Reference(""),
    search=every_term,
    options=(options.LEAST_TOLERANCE,),
    route=words("none"),
    sentence=_forced_entry_sentence,
    likelihood=True,
    robust=True,
    pooled=True,
    streaming=True,
    selects=False,
)

METHODS = [
    _on_the_full_model(
        name="by",
        title="Benjamini-Yekutieli FDR",
        rule=fdr.Yekutieli,
        rule_option=options.Q,
        reference=_BUNEA_ET_AL,
        prose="the Benjamini-Yekutieli false discovery rate (FDR) procedure",
        likelihood=True,
        pooled=True,
    ),
    _on_the_full_model(
        name="bonferroni",
        title="Bonferroni",
        rule=fdr.Bonferroni,
        rule_option=options.Q,
        reference=_BUNEA_ET_AL,
        prose="the Bonferroni threshold",
        likelihood=True,
        pooled=True,
    ),
    _on_the_full_model(
        name="zheng_loh",
        title="Zheng-Loh",
        rule=criteria.ZhengLoh,
        rule_option=options.ZL_CONSTANT,
        reference=_ZHENG_LOH,
        prose="the Zheng-Loh criterion",
        criterion="Penalised criterion",
    ),
    ENTER,
]
