"""Searches that add variables known to be noise, and count how many of them get in."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.families.problem import OWN_VARIANCE, Problem
from fdrmodels.inference import knockoff, pseudo
from fdrmodels.methods import options as o
from fdrmodels.methods.method import Evidence, Method, Plan, Reference, Settings, many, words
from fdrmodels.methods.penalised import along_a_path, penalised
from fdrmodels.methods.preconditions import free_order, single_columns
from fdrmodels.methods.searches.forward import select_forward
from fdrmodels.methods.searches.paths import full_state, in_order
from fdrmodels.methods.selection import End, Ending, LassoPath, Selection
from fdrmodels.rules import fdr
from fdrmodels.search import sources, walks
from fdrmodels.search.least_squares import LeastSquares
from fdrmodels.search.states import Move

_WU_LARGEST_P = 0.3


def pseudo_fsr(problem: Problem, plan: Plan) -> Selection:
    """The lasso at the least penalty whose estimated false selection rate is at most q."""
    single_columns(problem, plan.purpose)
    free_order(problem, plan.purpose)
    kept = problem.state(plan["tolerance"]).span.columns
    problem = problem.by_case(plan.purpose)
    lasso, columns, means, deviations = _standardised(problem, plan, kept)
    if not lasso.penalties[0] > 0:
        raise FDRModelsError(
            f"{kw('method', 'pseudo_fsr')} has no candidate that varies. Offer one."
        )
    screen = pseudo.screen_by_cv if plan["screen"] == "cv" else pseudo.screen_by_permutation
    screened = screen(lasso, plan.runner)
    if plan["lambdas"] is not None:
        lasso = replace(lasso, penalties=np.array(plan["lambdas"]))
    rates = pseudo.false_selection_rates(
        lasso, screened, plan["permute"], plan["n_resamples"], plan["q"], plan.runner
    )
    lasso = replace(lasso, penalties=lasso.penalties[: len(rates)])

    first = int(problem.intercept)
    coefs = np.zeros((len(rates), first + len(problem.layout.parts)))
    moves: list[Move] = []
    places, before = [], np.zeros(len(lasso.x) - lasso.free)
    terms = problem.layout.term_of(columns[lasso.free - first :])
    for place, (beta, deviance) in enumerate(lasso.path(1e-14)):
        coefs[place, first + columns] = beta[first:] / deviations
        coefs[place, :first] = beta[:first] - (beta[first:] / deviations) @ means
        now = beta[lasso.free :]
        changed = np.flatnonzero((now != 0) != (before != 0))
        for at in sorted(changed, key=lambda at: (now[at] != 0, -abs(now[at]))):
            nan = float("nan")
            moves.append(Move(int(terms[at]), bool(now[at]), 1, nan, nan, nan, nan, deviance))
            places.append(place)
        before = now
    steps = np.searchsorted(places, np.arange(len(rates)), side="right")
    path = LassoPath(lasso.penalties, rates, coefs, steps, pseudo.least_penalty(rates, plan["q"]))
    warnings = []
    if screened.all() and not plan["permute"]:
        warnings = [
            f"Screening kept every candidate, so with {kw('permute', False)} there is no "
            "pseudo-variable and the estimated rate is 0 by construction. Use "
            f"{kw('permute', True)}."
        ]
    least = np.minimum.accumulate(rates[::-1])[::-1]
    return Selection(
        moves,
        int(steps[path.chosen]) if path.chosen >= 0 else 0,
        np.full(len(moves), np.nan),
        path.ending,
        statistic="",
        columns={"qvalue": least[places], "lambda": lasso.penalties[places], "fsr": rates[places]},
        warnings=warnings,
        lasso=path,
    )


def _standardised(
    problem: Problem, plan: Plan, kept: list[int]
) -> tuple[pseudo.Lasso, Array, Array, Array]:
    """The lasso on standardised columns, and those columns' indices, means and SDs."""
    likelihood, centred = problem.likelihood, problem.family.has_constant(problem.intercept)
    weighting = sources.Weighting(likelihood.weights, centred)
    source = sources.dense(problem.block(plan.purpose), likelihood.y, weighting)
    offered = np.repeat(problem.pool.movable, np.diff(problem.layout.starts)) & (source.norms > 0)
    columns = np.append(kept, np.flatnonzero(offered)).astype(int)
    x = source.matrix[columns] * np.sqrt(source.total_weight / likelihood.weights)
    x = np.vstack([np.ones((int(problem.intercept), x.shape[1])), x])
    lasso = pseudo.Lasso.on_grid(likelihood, x, problem.intercept + len(kept))
    return lasso, columns, source.means[columns], source.norms[columns] / source.total_weight**0.5


def knockoff_filter(problem: Problem, plan: Plan) -> Selection:
    """Select the candidates that enter the lasso well ahead of their knockoffs."""
    single_columns(problem, plan.purpose)
    free_order(problem, plan.purpose)
    full = full_state(problem, plan, problem.state(plan["tolerance"]))
    kept = cast(LeastSquares, problem.state(plan["tolerance"]))
    terms = problem.pool.can_leave(full.span.terms)
    x = kept.source.columns(problem.layout.starts[terms])
    x = x - x @ kept.span.q.T @ kept.span.q
    w = np.zeros(0)
    if terms:
        x /= sources.lengths(x)[:, None]
        pairs = knockoff.augmented(x, kept.residual, full.df_resid, plan.runner.rng())
        w = knockoff.statistics(*pairs)
    order = np.argsort(-w, kind="stable")
    least = knockoff.qvalues(w, plan["plus"])[order]
    moves = in_order(
        problem.state(plan["tolerance"], OWN_VARIANCE), [terms[place] for place in order]
    )
    warnings = []
    if full.df_resid < len(terms):
        warnings.append(
            f"Knockoffs need {problem.nobs - full.df_resid + len(terms):,.0f} cases here: two for "
            "each candidate, and one for the intercept and each kept column. Noise at the full "
            "model's variance made up the shortfall, so the false discovery rate is held only "
            "approximately."
        )
    if plan["plus"] and 0 < len(terms) * plan["q"] < 1 - 1e-12:
        warnings.append(
            f"knockoff+ selects either nothing or at least 1/q = {1 / plan['q']:.3g} terms, so "
            f"among {len(terms):,} candidates it cannot select any, whatever the data. Use "
            f"{kw('method', 'by')} or 'msfdr'; or {kw('plus', False)}, which holds a looser rate."
        )
    return Selection(
        [replace(move, statistic=value, log_p=np.nan) for move, value in zip(moves, w[order])],
        int((least <= plan["q"]).sum()),
        np.full(len(w), np.nan),
        Ending(End.KNOCKOFFS),
        statistic="W",
        columns={"qvalue": least},
        warnings=warnings,
    )


def wu_fsr(problem: Problem, plan: Plan) -> Selection:
    """Forward selection, with the rate at which noise enters measured on permuted candidates."""
    free_order(problem, plan.purpose)
    cases = problem.by_case(plan.purpose)
    block, design = cases.block(plan.purpose), cases.rows
    real = sources.dense(block.copy(), design.y, cases.weighting).matrix
    # With rows to spare, take the real candidates out of the permuted ones (Wu et al.'s method 4).
    basis = np.linalg.qr(real.T)[0].T if len(design) > 2 * len(real) else real[:0]
    task = partial(_noise_entries, cases, block, real, basis, plan["tolerance"])
    found = plan.runner.repeat(task, plan["n_resamples"], "Pseudo-variables")
    tries = max(plan["n_resamples"] * problem.m, 1)
    noise = np.full(tries, _WU_LARGEST_P)
    noise[: sum(map(len, found))] = np.sort(np.concatenate(found))
    return select_forward(problem, plan, plan.rule(noise=noise, tries=tries, cap=_WU_LARGEST_P))


def _noise_entries(
    problem: Problem,
    block: Array,
    real: Array,
    basis: Array,
    tolerance: float,
    rng: np.random.Generator,
) -> list[float]:
    """The p-to-enter at which each permuted candidate gets into a forward search."""
    design, starts, n_keep = problem.rows, problem.layout.starts, problem.layout.n_keep
    weighting = problem.weighting
    fake = block[starts[n_keep] :, rng.permutation(len(design))]
    weighting.apply(fake)
    both = np.vstack([real, fake - fake @ basis.T @ basis])
    source = sources.Dense(
        *weighting.response(design.y), np.zeros(len(both)), sources.lengths(both), both
    )
    doubled = np.append(starts, starts[-1] + starts[n_keep + 1 :] - starts[n_keep])
    state = problem.state_among(source, doubled, tolerance)
    state.include(list(range(n_keep)))
    pool = walks.Pool(np.arange(len(doubled) - 1) >= n_keep, problem.pool.requires[:0])
    entries, worst = [], 0.0
    for move in walks.forward(state, pool):
        if (worst := max(worst, np.exp(move.log_p))) > _WU_LARGEST_P:
            break
        if move.term >= len(starts) - 1:
            entries.append(worst)
    return entries


def _pseudo_sentence(method: Method, settings: Settings) -> str:
    screen = "cross-validation" if settings["screen"] == "cv" else "permutation"
    return (
        "The false selection rate along the lasso path was estimated with "
        f"{many(settings['n_resamples'], 'set')} of pseudo-variables "
        f"{method.reference.in_brackets}, after screening by {screen}. The rule takes the smallest "
        f"penalty whose estimate is at most q = {settings['q']:g}."
    )


def _knockoff_sentence(method: Method, settings: Settings) -> str:
    name = f"the fixed-X {'knockoff+' if settings['plus'] else 'knockoff'} filter"
    return (
        f"Selection was by {replace(method, prose=name).stated(settings)}, using equicorrelated "
        "knockoffs and the order of entry to the lasso."
    )


_ON_LASSO: dict[str, Any] = {
    "group": "added noise",
    "route": words("lasso"),
    "at_once": True,
}
_FORWARD: dict[str, Any] = {
    "group": "added noise",
    "rule": fdr.FalseSelection,
    "route": words("forward"),
    "sentence": along_a_path,
    "caveat": "The false selection rate is an estimate. With few terms, the real one can exceed q.",
    "schedule": True,
    "likelihood": True,
}
_FSR = (o.SCALE.at("step"), o.LEAST_TOLERANCE, o.MAX_STEPS)
METHODS = [
    Method(
        name="pseudo_fsr", title="Lasso with pseudo-variables",
        reference=Reference(
            '"Variable selection using pseudo-variables" (2018), arXiv:1804.01201',
            "Variable selection using pseudo-variables (2018). Preprint, arXiv:1804.01201.",
        ),
        search=pseudo_fsr,
        options=(o.Q, o.SCREEN, o.N_RESAMPLES, o.PERMUTE, o.LAMBDAS, o.LEAST_TOLERANCE, *o.RANDOM),
        sentence=_pseudo_sentence,
        caveat="The false selection rate is an estimate, which depends on the screening step.",
        evidence=Evidence.LASSO_RATES, likelihood=True, **_ON_LASSO,
    ),
    Method(
        name="knockoff", title="Knockoff filter",
        reference=Reference(
            "Barber and Candès (2015)",
            "Barber, R. F. and Candès, E. J. (2015). Controlling the false discovery rate via "
            "knockoffs. The Annals of Statistics 43(5), 2055–2085.",
        ),
        search=knockoff_filter, options=(o.Q, o.PLUS, o.LEAST_TOLERANCE, o.RANDOM_STATE),
        sentence=_knockoff_sentence, evidence=Evidence.KNOCKOFFS, streaming=True, **_ON_LASSO,
    ),
    Method(
        name="wu_fsr", title="Wu's FSR",
        reference=Reference(
            "Wu, Boos and Stefanski (2007)",
            "Wu, Y., Boos, D. and Stefanski, L. (2007). Controlling variable selection by the "
            "addition of pseudovariables. Journal of the American Statistical Association "
            "102(477), 235–243.",
        ),
        search=wu_fsr, options=(*_FSR, o.N_RESAMPLES.at(200), *o.RANDOM, o.Q),
        prose="the pseudo-variable false selection rate rule", **_FORWARD,
    ),
    Method(
        name="fast_fsr", title="Fast FSR",
        reference=Reference(
            "Boos, Stefanski and Wu (2009)",
            "Boos, D. D., Stefanski, L. A. and Wu, Y. (2009). Fast FSR variable selection with "
            "applications to clinical trials. Biometrics 65(3), 692–700.",
        ),
        search=penalised, options=(*_FSR, o.Q), prose="the fast false selection rate rule",
        streaming=True, robust=True, **_FORWARD,
    ),
]  # fmt: skip
