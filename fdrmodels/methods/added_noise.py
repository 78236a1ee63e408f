"""The methods that add variables known to be noise, and count how many of them are selected.

That count estimates how many of the selected real candidates are noise too. The added variables
are pseudo-variables in a lasso, knockoffs, or permuted candidates in forward selection. Fast FSR
belongs here as the last of these with the simulation replaced by a formula.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.families.problem import OWN_VARIANCE, Problem
from fdrmodels.inference import knockoff, pseudo
from fdrmodels.methods import options
from fdrmodels.methods.method import Evidence, Method, Plan, Reference, Settings, many, words
from fdrmodels.methods.penalised import path_sentence, penalised
from fdrmodels.methods.preconditions import require_free_order, require_single_columns
from fdrmodels.methods.searches.forward import select_forward
from fdrmodels.methods.searches.paths import full_state, in_order
from fdrmodels.methods.selection import End, Ending, LassoPath, Selection
from fdrmodels.rules import fdr
from fdrmodels.search import sources, walks
from fdrmodels.search.least_squares import LeastSquares
from fdrmodels.search.states import Move, State

_FINAL_PRECISION = 1e-14  # of the lasso fits whose coefficients are reported
_WU_LARGEST_P = 0.3  # the p-to-enter up to which permuted candidates are counted


# Pseudo-variables in a lasso.


class _Scaling(NamedTuple):
    """Which columns of the design a lasso uses, and how they were standardised.

    Attributes
    ----------
    columns : array
        Their numbers in the design: those of the kept terms, and then the candidates that vary.
    means, deviations : array
        The mean that was taken from each, and the standard deviation that it was divided by.
    """

    columns: Array
    means: Array
    deviations: Array


def pseudo_fsr(problem: Problem, plan: Plan) -> Selection:
    """Select terms by the lasso, at the least penalty whose false selection rate is at most q.

    `problem` has the data and the candidates, and `plan` the user's options, with the target q. The
    result has the lasso's entries and removals, its fit at each penalty, and the one chosen.

    The rate is estimated as in "Variable selection using pseudo-variables", arXiv:1804.01201. A
    screening step guesses which candidates matter, and the others are replaced by random variables
    with the same correlations. The rate is the share of those among the lasso's selections.
    """
    require_single_columns(problem, plan.purpose)
    require_free_order(problem, plan.purpose)
    kept_columns = problem.state(plan["tolerance"]).span.columns
    problem = problem.by_case(plan.purpose)
    lasso, scaling = _standardised_lasso(problem, plan, kept_columns)
    if not lasso.penalties[0] > 0:
        raise FDRModelsError(
            f"{kw('method', 'pseudo_fsr')} has no candidate that varies. Offer one."
        )

    if plan["screen"] == "cv":
        screened = pseudo.screen_by_cv(lasso, plan.runner)
    else:
        screened = pseudo.screen_by_permutation(lasso, plan.runner)
    if plan["lambdas"] is not None:
        lasso = replace(lasso, penalties=np.array(plan["lambdas"]))
    rates = pseudo.false_selection_rates(
        lasso, screened, plan["permute"], plan["n_resamples"], plan["q"], plan.runner
    )
    lasso = replace(lasso, penalties=lasso.penalties[: len(rates)])

    selection = _lasso_selection(problem, lasso, scaling, rates, plan["q"])
    return replace(selection, warnings=_screening_warnings(screened, plan["permute"]))


def _standardised_lasso(
    problem: Problem, plan: Plan, kept_columns: list[int]
) -> tuple[pseudo.Lasso, _Scaling]:
    """Set up a lasso of the data `problem` on standardised columns, with a grid of penalties.

    Any intercept comes first, then the design's columns numbered in `kept_columns`; these go
    unpenalised. The rest are the candidates' columns, less any that are constant. `plan` only gives
    the method's name for an error message.

    Returns the lasso, not yet solved; and the numbers in the design of its columns, with the mean
    and standard deviation by which each was standardised.
    """
    likelihood = problem.likelihood
    centred = problem.family.has_constant(problem.intercept)
    weighting = sources.Weighting(likelihood.weights, centred)
    source = sources.dense(problem.block(plan.purpose), likelihood.y, weighting)

    is_candidate = np.repeat(problem.pool.movable, np.diff(problem.layout.starts))
    offered = np.flatnonzero(is_candidate & (source.norms > 0))
    columns = np.append(kept_columns, offered).astype(int)
    x = source.matrix[columns] * np.sqrt(source.total_weight / likelihood.weights)
    x = np.vstack([np.ones((int(problem.intercept), x.shape[1])), x])

    lasso = pseudo.Lasso.on_grid(likelihood, x, problem.intercept + len(kept_columns))
    deviations = source.norms[columns] / source.total_weight**0.5
    return lasso, _Scaling(columns, source.means[columns], deviations)


def _lasso_selection(
    problem: Problem, lasso: pseudo.Lasso, scaling: _Scaling, rates: Array, q: float
) -> Selection:
    """Solve a `lasso`, and select at the least penalty whose false selection rate is at most `q`.

    `rates` has that rate's estimate at each penalty. `problem` holds the candidate terms, and
    `scaling` says which of their columns the lasso uses and how they were standardised. The result
    has the coefficients at each penalty, and every entry and removal of a term with its q-value:
    the least rate at its penalty or at any smaller one.
    """
    coefs, moves, places = _follow_lasso(problem, lasso, scaling)
    moves_made = np.searchsorted(places, np.arange(len(rates)), side="right")
    path = LassoPath(lasso.penalties, rates, coefs, moves_made, pseudo.least_penalty(rates, q))
    taken = 0
    if path.chosen >= 0:
        taken = int(moves_made[path.chosen])
    qvalues = np.minimum.accumulate(rates[::-1])[::-1]
    return Selection(
        moves=moves,
        taken=taken,
        p_to_enter=np.full(len(moves), np.nan),
        ending=path.ending,
        statistic="",
        columns={
            "qvalue": qvalues[places],
            "lambda": lasso.penalties[places],
            "fsr": rates[places],
        },
        lasso=path,
    )


def _follow_lasso(
    problem: Problem, lasso: pseudo.Lasso, scaling: _Scaling
) -> tuple[Array, list[Move], list[int]]:
    """Fit a `lasso` at each of its penalties, and record its coefficients and its changes of terms.

    `problem` holds the candidate terms. `scaling` says which of the design's columns the lasso
    uses, and the means and standard deviations by which they were standardised.

    Returns
    -------
    coefs : array (penalties, coefficients)
        Any intercept, and then a coefficient for each column of the design, in its own units.
    moves : list of Move
        The entries and removals of terms, in order.
    places : list of int
        For each of those, the position of the penalty at which it is made.
    """
    first_slope = int(problem.intercept)
    terms = problem.layout.term_of(scaling.columns[lasso.free - first_slope :])
    coefs = np.zeros((len(lasso.penalties), first_slope + len(problem.layout.parts)))
    moves: list[Move] = []
    places = []
    previous = np.zeros(len(lasso.x) - lasso.free)
    for place, (beta, deviance) in enumerate(lasso.path(_FINAL_PRECISION)):
        slopes = beta[first_slope:] / scaling.deviations
        coefs[place, first_slope + scaling.columns] = slopes
        coefs[place, :first_slope] = beta[:first_slope] - slopes @ scaling.means
        current = beta[lasso.free :]
        for move in _lasso_moves(terms, previous, current, deviance):
            moves.append(move)
            places.append(place)
        previous = current
    return coefs, moves, places


def _lasso_moves(terms: Array, previous: Array, current: Array, deviance: float) -> list[Move]:
    """List the removals and entries of terms in a lasso between one penalty and the next.

    `previous` and `current` are the standardised coefficients, at the two penalties, of the terms
    numbered `terms`. Removals come first, and then entries, largest coefficient first. Each records
    `deviance`, that of the second fit, and has NaN in place of a test.
    """
    changed = np.flatnonzero((current != 0) != (previous != 0))
    ordered = sorted(changed, key=lambda place: (current[place] != 0, -abs(current[place])))
    return [
        Move(
            term=int(terms[place]),
            enters=bool(current[place] != 0),
            df=1,
            statistic=np.nan,
            df_den=np.nan,
            log_p=np.nan,
            likelihood_ratio=np.nan,
            deviance=deviance,
        )
        for place in ordered
    ]


def _screening_warnings(screened: Array, permute: bool) -> list[str]:
    """Return a warning if a lasso had no noise variable by which to estimate its false selections.

    Noise replaces the candidates that a first screening rejects, and with `permute`, row-permuted
    copies of the others are added. So there is none if the mask `screened` keeps every candidate
    and `permute` is False. Otherwise the list is empty.
    """
    if permute or not screened.all():
        return []
    return [
        f"Screening kept every candidate, so with {kw('permute', False)} there is no "
        "pseudo-variable and the estimated rate is 0 by construction. Use "
        f"{kw('permute', True)}."
    ]


# Knockoffs.


def knockoff_filter(problem: Problem, plan: Plan) -> Selection:
    """Select the candidates that enter the lasso well ahead of their knockoffs.

    This is the fixed-X filter of Barber and Candès (2015). A knockoff is a decoy that has a
    candidate's correlations with the other candidates, but no effect. `problem` has the data and
    the candidates, and `plan` the FDR level and other options. The result lists the candidates by
    their knockoff statistics W, largest first, and says how many are selected. It is an error if
    the model with every candidate cannot be estimated.
    """
    require_single_columns(problem, plan.purpose)
    require_free_order(problem, plan.purpose)
    full = full_state(problem, plan, problem.state(plan["tolerance"]))
    terms = problem.pool.can_leave(full.span.terms)
    w = _knockoff_statistics(problem, plan, terms, full.df_resid)
    order = np.argsort(-w, kind="stable")
    qvalues = knockoff.qvalues(w, plan["plus"])[order]

    empty = problem.state(plan["tolerance"], OWN_VARIANCE)
    entries = in_order(empty, [terms[place] for place in order])
    moves = [replace(move, statistic=value, log_p=np.nan) for move, value in zip(entries, w[order])]
    return Selection(
        moves=moves,
        taken=int((qvalues <= plan["q"]).sum()),
        p_to_enter=np.full(len(w), np.nan),
        ending=Ending(End.KNOCKOFFS),
        statistic="W",
        columns={"qvalue": qvalues},
        warnings=_knockoff_warnings(problem, plan, len(terms), full.df_resid),
    )


def _knockoff_statistics(problem: Problem, plan: Plan, terms: list[int], df_resid: float) -> Array:
    """Draw knockoffs for the one-column candidates `terms`, and return each term's statistic W.

    A large W says that the term entered the lasso early, and ahead of its knockoff. `problem` has
    the data, and any terms that it forces into the model are regressed out first. `plan` gives the
    random numbers and the collinearity tolerance. `df_resid` is the residual df of the model with
    every candidate.
    """
    if not terms:
        return np.zeros(0)
    kept = cast(LeastSquares, problem.state(plan["tolerance"]))
    x = kept.source.columns(problem.layout.starts[terms])
    x = x - x @ kept.span.q.T @ kept.span.q
    x /= sources.lengths(x)[:, None]
    with_knockoffs, response = knockoff.augmented(x, kept.residual, df_resid, plan.runner.rng())
    return knockoff.statistics(with_knockoffs, response)


def _knockoff_warnings(problem: Problem, plan: Plan, n_terms: int, df_resid: float) -> list[str]:
    """Return warnings if the knockoff filter has too few cases, or too few candidates.

    The second concerns knockoff+, which needs 1/q candidates at the FDR level q among the options
    in `plan`. `n_terms` counts the candidates in the full model of the data `problem`, and
    `df_resid` is that model's residual df. The list is empty if all is well.
    """
    warnings = []
    if df_resid < n_terms:
        warnings.append(
            f"Knockoffs need {problem.nobs - df_resid + n_terms:,.0f} cases here: two for "
            "each candidate, and one for the intercept and each kept column. Noise at the full "
            "model's variance made up the shortfall, so the false discovery rate is held only "
            "approximately."
        )
    if plan["plus"] and 0 < n_terms * plan["q"] < 1 - 1e-12:
        warnings.append(
            f"knockoff+ selects either nothing or at least 1/q = {1 / plan['q']:.3g} terms, so "
            f"among {n_terms:,} candidates it cannot select any, whatever the data. Use "
            f"{kw('method', 'by')} or 'msfdr'; or {kw('plus', False)}, which holds a looser rate."
        )
    return warnings


# Permuted candidates in forward selection.


class _RealColumns(NamedTuple):
    """The design's own columns, in the forms that each search among permuted copies needs.

    Attributes
    ----------
    raw : array (columns, n)
        The columns as they are, from which the permuted copies are made.
    scaled : array (columns, n)
        The columns weighted and scaled for a search.
    basis : array (columns, n) or (0, n)
        An orthonormal basis of `scaled`, to regress out of the copies. It is empty if there are
        too few rows for that.
    """

    raw: Array
    scaled: Array
    basis: Array


def wu_fsr(problem: Problem, plan: Plan) -> Selection:
    """Select terms forwards, with the p-to-enter tuned by how often permuted candidates get in.

    This is the method of Wu, Boos and Stefanski (2007). Each resample adds a copy of the candidates
    in `problem` with the rows shuffled, and notes the p-to-enter at which each copy enters. The
    real search then stops at the largest p-to-enter whose estimated false selection rate is at most
    the level q among the options in `plan`. The result has its steps, and how many were accepted.
    """
    require_free_order(problem, plan.purpose)
    cases = problem.by_case(plan.purpose)
    resample = partial(_noise_entries, cases, _real_columns(cases, plan), plan["tolerance"])
    by_resample = plan.runner.repeat(resample, plan["n_resamples"], "Pseudo-variables")
    entries = np.sort(np.concatenate(by_resample))

    tries = max(plan["n_resamples"] * problem.m, 1)
    noise = np.full(tries, _WU_LARGEST_P)  # a copy that did not get in is counted at the cap
    noise[: len(entries)] = entries
    rule = plan.rule(noise=noise, tries=tries, cap=_WU_LARGEST_P)
    return select_forward(problem, plan, rule)


def _real_columns(problem: Problem, plan: Plan) -> _RealColumns:
    """Return the design's columns in three forms, for searches among them and shuffled copies.

    Each is (columns, rows), from the data `problem`: the columns as they are; the columns weighted
    and scaled for a search; and an orthonormal basis of those, to regress out of the copies. The
    basis is empty unless there are over twice as many rows as columns. `plan` only gives the
    method's name for an error message.
    """
    raw = problem.block(plan.purpose)
    design = problem.rows
    scaled = sources.dense(raw.copy(), design.y, problem.weighting).matrix
    basis = scaled[:0]
    # With rows to spare, take the real candidates out of the permuted ones (Wu et al.'s method 4).
    if len(design) > 2 * len(scaled):
        basis = np.linalg.qr(scaled.T)[0].T
    return _RealColumns(raw, scaled, basis)


def _noise_entries(
    problem: Problem, real: _RealColumns, tolerance: float, rng: np.random.Generator
) -> list[float]:
    """Run forward selection on the candidates and a shuffled copy of each, to see noise enter.

    `problem` has the data, and `real` its columns, ready to be copied and searched. A column can
    enter only if its 1 - R² on the model is above `tolerance`.

    Returns, for each copy that enters, the least p-to-enter that would let it in. That is the
    largest p-value of any step up to its own. The search ends once this exceeds 0.3.
    """
    state = _state_with_copies(problem, real, tolerance, rng)
    is_candidate = np.arange(len(state.span.starts) - 1) >= problem.layout.n_keep
    pool = walks.Pool(is_candidate, requires=problem.pool.requires[:0])
    first_copy = len(problem.layout.starts) - 1
    entries = []
    largest_p = 0.0
    for move in walks.forward(state, pool):
        largest_p = max(largest_p, np.exp(move.log_p))
        if largest_p > _WU_LARGEST_P:
            break
        if move.term >= first_copy:
            entries.append(largest_p)
    return entries


def _state_with_copies(
    problem: Problem, real: _RealColumns, tolerance: float, rng: np.random.Generator
) -> State:
    """Return the starting model of a search among the real candidates and a shuffled copy of each.

    `problem` has the data, and `real` its design columns. If there are over twice as many rows as
    columns, the copies are replaced by their residuals on the real columns, so that they carry none
    of the signal. The copies share one random order of the rows, and are numbered after all the
    real terms. The model holds only the terms that the user forced in. A column will be able to
    enter only if its 1 - R² on the model is above `tolerance`.
    """
    design = problem.rows
    weighting = problem.weighting
    starts = problem.layout.starts
    n_keep = problem.layout.n_keep

    copies = real.raw[starts[n_keep] :, rng.permutation(len(design))]
    weighting.apply(copies)
    columns = np.vstack([real.scaled, copies - copies @ real.basis.T @ real.basis])
    means = np.zeros(len(columns))
    source = sources.Dense(*weighting.response(design.y), means, sources.lengths(columns), columns)

    ends_of_copies = starts[-1] + starts[n_keep + 1 :] - starts[n_keep]
    state = problem.state_among(source, np.append(starts, ends_of_copies), tolerance)
    state.include(list(range(n_keep)))
    return state


# The methods' wording and declarations.


def _pseudo_sentence(method: Method, settings: Settings) -> str:
    """Return two sentences for a report's methods section on the lasso tuned by added noise.

    They cite `method`, and take from `settings`, the fit's options by name, the number of sets of
    noise variables, how the candidates were screened, and the target false selection rate.
    """
    screen = "cross-validation" if settings["screen"] == "cv" else "permutation"
    return (
        "The false selection rate along the lasso path was estimated with "
        f"{many(settings['n_resamples'], 'set')} of pseudo-variables "
        f"{method.reference.in_brackets}, after screening by {screen}. The rule takes the smallest "
        f"penalty whose estimate is at most q = {settings['q']:g}."
    )


def _knockoff_sentence(method: Method, settings: Settings) -> str:
    """Return a sentence for a report's methods section on selection by the knockoff filter.

    It cites `method`, and takes from `settings`, the fit's options by name, the FDR level and
    whether the filter was knockoff+.
    """
    variant = "knockoff+" if settings["plus"] else "knockoff"
    named = replace(method, prose=f"the fixed-X {variant} filter")
    return (
        f"Selection was by {named.stated(settings)}, using equicorrelated "
        "knockoffs and the order of entry to the lasso."
    )


_FORWARD_OPTIONS = (options.SCALE.with_default("step"), options.LEAST_TOLERANCE, options.MAX_STEPS)
_FORWARD_CAVEAT = (
    "The false selection rate is an estimate. With few terms, the real one can exceed q."
)

METHODS = [
    Method(
        name="pseudo_fsr",
        title="Lasso with pseudo-variables",
        group="added noise",
        reference=Reference(
            '"Variable selection using pseudo-variables" (2018), arXiv:1804.01201',
            "Variable selection using pseudo-variables (2018). Preprint, arXiv:1804.01201.",
        ),
        search=pseudo_fsr,
        options=(
            options.Q,
            options.SCREEN,
            options.N_RESAMPLES,
            options.PERMUTE,
            options.LAMBDAS,
            options.LEAST_TOLERANCE,
            *options.RANDOM,
        ),
        route=words("lasso"),
        sentence=_pseudo_sentence,
        caveat="The false selection rate is an estimate, which depends on the screening step.",
        evidence=Evidence.LASSO_RATES,
        likelihood=True,
        at_once=True,
    ),
    Method(
        name="knockoff",
        title="Knockoff filter",
        group="added noise",
        reference=Reference(
            "Barber and Candès (2015)",
            "Barber, R. F. and Candès, E. J. (2015). Controlling the false discovery rate via "
            "knockoffs. The Annals of Statistics 43(5), 2055–2085.",
        ),
        search=knockoff_filter,
        options=(options.Q, options.PLUS, options.LEAST_TOLERANCE, options.RANDOM_STATE),
        route=words("lasso"),
        sentence=_knockoff_sentence,
        evidence=Evidence.KNOCKOFFS,
        streaming=True,
        at_once=True,
    ),
    Method(
        name="wu_fsr",
        title="Wu's FSR",
        group="added noise",
        reference=Reference(
            "Wu, Boos and Stefanski (2007)",
            "Wu, Y., Boos, D. and Stefanski, L. (2007). Controlling variable selection by the "
            "addition of pseudovariables. Journal of the American Statistical Association "
            "102(477), 235–243.",
        ),
        search=wu_fsr,
        rule=fdr.FalseSelection,
        options=(
            *_FORWARD_OPTIONS,
            options.N_RESAMPLES.with_default(200),
            *options.RANDOM,
            options.Q,
        ),
        route=words("forward"),
        sentence=path_sentence,
        prose="the pseudo-variable false selection rate rule",
        caveat=_FORWARD_CAVEAT,
        likelihood=True,
        schedule=True,
    ),
    Method(
        name="fast_fsr",
        title="Fast FSR",
        group="added noise",
        reference=Reference(
            "Boos, Stefanski and Wu (2009)",
            "Boos, D. D., Stefanski, L. A. and Wu, Y. (2009). Fast FSR variable selection with "
            "applications to clinical trials. Biometrics 65(3), 692–700.",
        ),
        search=penalised,
        rule=fdr.FalseSelection,
        options=(*_FORWARD_OPTIONS, options.Q),
        route=words("forward"),
        sentence=path_sentence,
        prose="the fast false selection rate rule",
        caveat=_FORWARD_CAVEAT,
        likelihood=True,
        robust=True,
        streaming=True,
        schedule=True,
    ),
]
