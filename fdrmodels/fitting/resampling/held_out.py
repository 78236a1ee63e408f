"""A fold of cross-validation: select and fit on some cases, and predict the others.

Held-out cases with gaps need more. A model predicts complete cases only, so it is on those that its
performance is wanted. Two plain ways to fill the gaps both miss that:

- Values that are drawn to suit the case's response under the fold's model agree with that model,
  whether or not it is any good. Pure noise then seems to predict.
- Values that are drawn with no regard to the response weaken every prediction that uses them.

So many values are drawn with no regard to the response, and each is predicted. The response then
chooses among them only as strongly as the held-out cases themselves show the predictions to be
related to it: by its regression on those predictions. This is the imputation of Bartlett, Seaman,
White and Carpenter (2015), with the calibration model as the model of the response. If the
predictions are useless that regression is flat on average, and the response has no say.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.design.imputation.terms import Terms
from fdrmodels.design.relearning import learnt_from
from fdrmodels.families.concerns.predicted import Predicted
from fdrmodels.families.concerns.resampling import Donors, Resampler
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.fit import Fit
from fdrmodels.fitting.resampling.bootstrap import rerun
from fdrmodels.fitting.resampling.folds import Split
from fdrmodels.methods.method import Plan

_SETTLING_ROUNDS = 15  # of choosing among the draws, before any choice is used
_COMPLETIONS = 20  # the choices that are used
_LEAST_OWN_SHARE = 1e-8  # of a regressor's variance, for it to be worth a slope


@dataclass(frozen=True)
class HeldOut:
    """One fold's predictions, by a model that has not seen the cases predicted.

    Attributes
    ----------
    rows
        The numbers of the held-out cases.
    draws
        Their predictions, with each case's draws side by side. Without gaps there is one draw. The
        slopes' part is measured from its mean in the training cases, so that folds can be pooled.
    by_gaps
        (cases × draws, equations) the slopes' part again, with each column weighted by the share of
        its values that is missing.
    """

    rows: Array
    draws: Predicted
    by_gaps: Array


def predict_fold(
    resampler: Resampler,
    donors: Donors,
    plans: Sequence[Plan],
    split: Split,
    rng: np.random.Generator,
) -> list[tuple[Fit, HeldOut]]:
    """Select and fit a model on the training cases by each of the `plans`, and predict the others.

    The cases are those of `resampler`, and `split` has the numbers of both kinds. `donors` has
    draws for any gaps. The knots, the centres and any imputations come from the training cases
    alone. Returns each plan's fit, with its predictions.
    """
    training, held_out = split
    design = learnt_from(resampler.cases.rows, training)
    trained = resampler.posed(design.take(training), rng)
    fits = [rerun(plan, trained, rng) for plan in plans]
    return [(fit, _predictions_of(fit, design, held_out, donors)) for fit in fits]


def _predictions_of(fit: Fit, design: Design, held_out: Array, donors: Donors) -> HeldOut:
    """Return the predictions of a fold's `fit` for the `held_out` rows of `design`.

    `donors` has draws for any gaps in `design`.
    """
    trained = fit.problem.members[0]
    predict = trained.performance.predicted
    estimates = fit.solution.estimates
    x, missing_shares = _matrix_by_draw(design, fit.solution.columns, held_out, donors)
    offset = np.repeat(design.offset[held_out], len(x) // len(held_out))
    draws = predict(x, offset, estimates)
    if fit.family.has_constant(trained.intercept):
        x = x - np.average(fit.matrix(trained.rows), axis=0, weights=trained.sampling.weights)
        draws = replace(draws, by_slopes=predict(x, offset, estimates).by_slopes)
    by_gaps = 0 * draws.by_slopes
    if missing_shares.any():
        by_gaps = predict(x * missing_shares, offset, estimates).by_slopes
    return HeldOut(held_out, draws, by_gaps)


def _matrix_by_draw(
    design: Design, columns: Sequence[int], rows: Array, donors: Donors
) -> tuple[Array, Array]:
    """Return a model's matrix on some `rows` of `design`, once for each draw of their gaps.

    `columns` are the model's. The matrix is (rows × draws, coefficients), with each row's draws
    side by side. With it comes the share of all the cases in which each of its columns has a gap.
    """
    n_draws = max((drawn.shape[1] for drawn in donors.values()), default=1)
    x = np.repeat(design.take(rows).matrix(columns), n_draws, axis=0)
    shares = np.zeros(x.shape[1])
    if not donors or not len(columns):
        return x, shares

    terms = Terms(design.layout, design.base, design.inputs)
    numbers = np.array(columns)
    of_rows = {name: drawn[rows] for name, drawn in donors.items()}
    with np.errstate(all="ignore"):
        drawn_x = terms.predictor(numbers, np.eye(len(numbers)), rows, of_rows, n_draws)
    x[:, -len(numbers) :] = drawn_x.reshape(len(x), -1)

    has_gap = np.zeros((len(numbers), len(design)), dtype=bool)
    for name in donors.keys() & terms.users.keys():
        has_gap[terms.users[name][numbers]] |= donors[name][:, 0] != np.arange(len(design))
    shares[-len(numbers) :] = has_gap.mean(axis=1)
    return x, shares


def held_out_problem(cases: Problem, folds: Sequence[HeldOut]) -> Problem:
    """Return the response and roles of the `cases` that the `folds` hold out, fold after fold."""
    rows = np.concatenate([fold.rows for fold in folds])
    return cases.on(cases.rows.without_terms().take(rows))


def completions(
    problem: Problem, folds: Sequence[HeldOut], rng: np.random.Generator
) -> Iterator[Predicted]:
    """Yield predictions for the cases that a round of `folds` holds out, with one draw for each.

    `problem` has those cases, fold after fold. If no prediction rests on a gap there is one result.
    Otherwise there are 20, whose draws are chosen as this module describes.
    """
    draws = Predicted.of_folds([fold.draws for fold in folds])
    by_gaps = np.concatenate([fold.by_gaps for fold in folds])
    n_cases = len(problem.design)
    n_draws = len(by_gaps) // n_cases
    first_draws = n_draws * np.arange(n_cases)
    if not by_gaps.any():
        yield draws.take(first_draws)
        return

    # A term that is often missing may predict better or worse than the rest, so the regression
    # has a second slope for such terms. With one, complete signals would vouch for imputed noise.
    is_defined = np.isfinite(draws.by_slopes.sum(axis=1))
    parts = _independent_parts(draws.by_slopes, by_gaps, is_defined)
    log_prior = np.where(is_defined, 0, -np.inf).reshape(n_cases, n_draws)
    chosen = first_draws + log_prior.argmax(axis=1)
    for number in range(_SETTLING_ROUNDS + _COMPLETIONS):
        log_weights = log_prior + _log_likelihoods(problem, parts, chosen, rng)
        # The largest of the log weights plus Gumbel noise is a draw in proportion to the weights.
        chosen = first_draws + np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=1)
        if number >= _SETTLING_ROUNDS:
            yield draws.take(chosen)


def _independent_parts(by_slopes: Array, by_gaps: Array, is_defined: Array) -> Array:
    """Return the two parts of the predictions as regressors, (parts, draws, equations).

    `by_gaps` is left out if it is only a multiple of `by_slopes`. A draw that the mask `is_defined`
    does not mark gets 0.
    """
    parts = np.where(is_defined[:, None], [by_slopes, by_gaps], 0)
    whole, weighted = parts.reshape(2, -1)
    shared = (whole @ weighted) ** 2 / (whole @ whole * (weighted @ weighted))
    if 1 - shared < _LEAST_OWN_SHARE:
        return parts[:1]
    return parts


def _log_likelihoods(
    problem: Problem, parts: Array, chosen: Array, rng: np.random.Generator
) -> Array:
    """Return the log likelihood of each case's response under each of its draws, (cases, draws).

    The model is the regression of the response of `problem` on the `parts` of the predictions, as
    they are in the draws now `chosen`. If that has no finite fit, every draw gets 0.
    """
    n_cases = len(chosen)
    no_say = np.zeros((n_cases, parts.shape[1] // n_cases))
    if parts.shape[2] != problem.equations:  # some level of the response was never held out
        return no_say
    regression = problem.performance.regression_on(list(parts[:, chosen]))
    if not regression.fit.converged or regression.fit.separation:
        return no_say
    constants, slopes = np.split(regression.coefficients, [-len(parts)])
    eta = np.tensordot(slopes, parts, axes=1)
    log_density = problem.imputation_guide.log_density(constants, eta[chosen], rng)
    with np.errstate(all="ignore"):
        values = log_density(np.arange(n_cases), eta.reshape(n_cases, -1, eta.shape[1]))
    return np.nan_to_num(values, nan=-np.inf)
