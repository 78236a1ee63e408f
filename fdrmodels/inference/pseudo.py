"""The false selection rate along a lasso path, estimated with pseudo-variables.

Sections and equations are those of "Variable selection using pseudo-variables", arXiv:1804.01201.
A screening step guesses which columns matter. The others are replaced by random pseudo-variables
with the same correlations, which are known to be noise. At each penalty, their share of the columns
that the lasso selects, averaged over many draws, estimates the false selection rate.

Arrays hold one column of the design in each of their rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from fdrmodels._types import Array
from fdrmodels.inference.resampling import Runner
from fdrmodels.search.lasso.grid_path import lasso_path, unpenalised
from fdrmodels.search.likelihoods.base import Likelihood

_N_PENALTIES = 100
_ROUGH_PRECISION = 1e-5  # enough for paths that serve only to count or screen columns
_RANK_TOLERANCE = 1e-10

_N_FOLDS = 10
_PENALTIES_PAST_BEST = 15  # cross-validation gives up after this many bring no better fit

# Screening by permutation, as in section 11.
_SCREEN_RESAMPLES = 20
_SCREEN_LEVEL = 0.2

# A few pilot curves decide how far down the path all the curves are followed.
_N_PILOTS = 5
_USELESS_RUN = 5  # the penalties in a row at which the pilots' mean rate must be too high
_LEAST_USELESS_RATE = 0.6

# Draws random columns, and yields a rate at each penalty of the lasso path that they give.
RandomCurve = Callable[[np.random.Generator], Iterator[float]]


@dataclass(frozen=True)
class Lasso:
    """A lasso problem, and the penalties at which to solve it.

    Attributes
    ----------
    likelihood
        The model's likelihood, which holds the response and the rows' weights.
    x
        (columns, n) The standardised columns.
    free
        How many of the first columns go unpenalised: any intercept, and the kept terms.
    penalties
        The penalties, from the largest down.
    """

    likelihood: Likelihood
    x: Array
    free: int
    penalties: Array

    @classmethod
    def on_grid(cls, likelihood: Likelihood, x: Array, free: int) -> Lasso:
        """Return a lasso problem, not yet solved, with 100 penalties that fall evenly in logarithm.

        `likelihood` holds the response and gives the deviance. `x` (columns, n) is the standardised
        design, whose first `free` columns go unpenalised. The grid starts where the first other
        column is about to enter. It ends at a thousandth of that, or at a hundredth if there are
        more columns than cases.
        """
        _, largest = unpenalised(likelihood, x, free)
        n_columns, n_rows = x.shape
        smallest_share = 1e-2 if n_columns > n_rows else 1e-3
        return cls(likelihood, x, free, largest * np.geomspace(1, smallest_share, _N_PENALTIES))

    def path(self, precision: float = _ROUGH_PRECISION) -> Iterator[tuple[Array, float]]:
        """Yield the lasso's coefficients and its deviance at each penalty, from the largest down.

        Each fit is computed only when it is asked for. It ends after a Newton step that gains less
        than the share `precision` of the null deviance.
        """
        return lasso_path(self.likelihood, self.x, self.free, self.penalties, precision)

    def active_at(self, place: int) -> Array:
        """Return a mask of the penalised columns whose lasso coefficients are not 0 at one penalty.

        `place` is that penalty's position in this problem's grid, which runs from the largest down.
        """
        beta, _ = next(islice(self.path(), place, None))
        return beta[self.free :] != 0


@dataclass(frozen=True)
class PseudoVariables:
    """A source of random stand-ins for the columns that screening left out (Lemma 2.5).

    The stand-ins have those columns' inner products with each other and with the screened columns,
    but are known to be noise. They are P X + V Ω: the columns' part in the span of the screened
    columns, plus their remainder turned to random orthonormal directions V outside that span.

    Attributes
    ----------
    basis
        (rank, n) An orthonormal basis of the span of the screened columns.
    explained
        (k, n) P X, the part of each of the k replaced columns that lies in that span.
    omega
        (k, r) Ω transposed: each column's remainder, in an orthonormal basis of the remainders.
    """

    basis: Array
    explained: Array
    omega: Array

    @classmethod
    def of(cls, screened: Array, rest: Array) -> PseudoVariables:
        """Return a sampler of pseudo-variables: noise columns to stand in for those in `rest`.

        They have the same inner products as `rest`, with each other and with `screened`, the
        columns that a first screening judged to matter. Both are (columns, n). `screened` should
        include the constant, if the model has one.
        """
        basis = _orthonormal_basis(screened, _longest(screened))
        explained = rest @ basis.T @ basis
        remainder = rest - explained
        directions = _orthonormal_basis(remainder, _longest(rest))
        return cls(basis, explained, remainder @ directions.T)

    def draw(self, rng: np.random.Generator) -> Array:
        """Return k random noise columns (k, n), to stand in for k screened-out predictors.

        Each keeps its predictor's projection on the predictors that screening kept. The residuals
        are rotated together to orthonormal directions drawn uniformly (Haar) outside the span of
        those, so all the inner products among the predictors are preserved.
        """
        n_rows = self.basis.shape[1]
        n_directions = self.omega.shape[1]
        noise = rng.standard_normal((n_rows, n_directions))
        q, r = np.linalg.qr(noise - self.basis.T @ (self.basis @ noise))
        directions = q * np.sign(np.diag(r))  # QR's own signs would not be uniform
        return self.explained + self.omega @ directions.T


def _longest(columns: Array) -> float:
    """Return the greatest Euclidean length among the columns (k, n), or 0 if there are none."""
    return np.linalg.norm(columns, axis=1).max(initial=0)


def _orthonormal_basis(columns: Array, typical_length: float) -> Array:
    """Return an orthonormal basis (rank, n) of the span of k `columns`, stored as rows (k, n).

    A direction whose singular value is at most 1e-10 of `typical_length` is only rounding error,
    and is left out.
    """
    n_columns, n_rows = columns.shape
    if n_columns > n_rows:
        columns = np.asarray(np.linalg.qr(columns, mode="r"))  # the same span, and a smaller SVD
    _, singular_values, vectors = np.linalg.svd(columns, full_matrices=False)
    return vectors[singular_values > _RANK_TOLERANCE * typical_length]


def least_penalty(rates: Array, q: float) -> int:
    """Return the position of the least lasso penalty with a false selection rate of at most `q`.

    `rates` has the estimated rate at each penalty, from the largest penalty down. The result is -1
    if every rate is above `q`.
    """
    return int(np.flatnonzero(rates <= q).max(initial=-1))


def screen_by_cv(lasso: Lasso, runner: Runner) -> Array:
    """Return a mask of the penalised columns that a lasso tuned by cross-validation selects.

    `lasso` holds the data and a grid of penalties. There are ten folds, drawn with a random
    generator from `runner`. The penalty is the largest whose held-out deviance is within one
    standard error of the best.
    """
    fold_of_row = _draw_folds(lasso.likelihood.outcome, lasso.x.shape[1], runner.rng())
    means = []
    errors = []
    for mean, error in _held_out_deviances(lasso, fold_of_row):
        means.append(mean)
        errors.append(error)
        best = int(np.argmin(means))
        if len(means) > best + _PENALTIES_PAST_BEST or not np.isfinite(mean):
            break
    near_best = np.array(means) <= means[best] + errors[best]
    return lasso.active_at(int(np.argmax(near_best)))


def _draw_folds(outcome: Array, n_rows: int, rng: np.random.Generator) -> Array:
    """Return a random cross-validation fold, from 0 to 9, for each of `n_rows` rows.

    If the response `outcome` is all 0s and 1s, the events are dealt out evenly among the folds.
    """
    order = rng.permutation(n_rows)
    if np.isin(outcome, (0, 1)).all():
        order = order[np.argsort(outcome[order], kind="stable")]
    fold_of_row = np.empty(n_rows, dtype=int)
    fold_of_row[order] = np.arange(n_rows) % _N_FOLDS
    return fold_of_row


def _held_out_deviances(lasso: Lasso, fold_of_row: Array) -> Iterator[tuple[float, float]]:
    """Yield a lasso's cross-validated deviance per case, and its standard error, at each penalty.

    `lasso` holds the data and the penalties, from the largest down, and `fold_of_row` numbers each
    row's fold. A fold's deviance is that of all the rows less that of the training rows. This also
    serves a Cox model, whose deviance is not a sum over rows.
    """
    likelihood = lasso.likelihood
    paths = []
    for fold in range(min(_N_FOLDS, len(fold_of_row))):
        rows = np.flatnonzero(fold_of_row != fold)
        training = replace(lasso, likelihood=likelihood.take(rows), x=lasso.x[:, rows])
        paths.append(training.path())
    fold_sizes = np.bincount(fold_of_row, likelihood.weights)

    for fits in zip(*paths):
        held_out = []
        for beta, training_deviance in fits:
            active = beta != 0
            deviance = likelihood.at(beta[active] @ lasso.x[active]).deviance
            held_out.append(deviance - training_deviance)
        losses = np.array(held_out) / fold_sizes
        mean = np.average(losses, weights=fold_sizes)
        variance = np.average((losses - mean) ** 2, weights=fold_sizes)
        yield mean, np.sqrt(variance / (_N_FOLDS - 1))


def screen_by_permutation(lasso: Lasso, runner: Runner) -> Array:
    """Return a mask of the penalised columns that a lasso tuned by permuted copies selects.

    `lasso` holds the data and a grid of penalties, and `runner` supplies the random numbers and
    parallel workers. Copies of the columns with their rows shuffled, which are noise, compete with
    the real columns. The penalty is the smallest at which, on average over 20 shuffles, the
    selected copies are at most a fifth as many as the selected real columns (arXiv:1804.01201,
    section 11).
    """
    curve = partial(_copies_per_real_column, lasso)
    rates = _mean_curve(curve, _SCREEN_RESAMPLES, 3 * _SCREEN_LEVEL, runner, "Screening")
    place = max(least_penalty(rates, _SCREEN_LEVEL), 0)
    active = _with_permuted_copies(lasso, runner.rng()).active_at(place)
    n_real = len(lasso.x) - lasso.free
    return active[:n_real]


def _permuted_copies(lasso: Lasso, rng: np.random.Generator) -> Array:
    """Return copies (columns, n) of a `lasso` problem's penalised columns, with the cases shuffled.

    All the columns get the same random order, so they keep their correlations with each other.
    """
    return lasso.x[lasso.free :, rng.permutation(lasso.x.shape[1])]


def _with_permuted_copies(lasso: Lasso, rng: np.random.Generator) -> Lasso:
    """Return the lasso problem with a row-shuffled copy of each penalised column added last."""
    return replace(lasso, x=np.vstack([lasso.x, _permuted_copies(lasso, rng)]))


def _copies_per_real_column(lasso: Lasso, rng: np.random.Generator) -> Iterator[float]:
    """Add shuffled copies of the columns to a lasso, and yield a ratio at each penalty.

    The ratio is the number of copies selected over the number of real columns selected, or over 1
    if no real column is. Unpenalised columns are neither copied nor counted.
    """
    first_copy = len(lasso.x)
    for beta, _ in _with_permuted_copies(lasso, rng).path():
        n_real = _count_selected(beta[lasso.free : first_copy])
        n_copies = _count_selected(beta[first_copy:])
        yield n_copies / max(n_real, 1)


def false_selection_rates(
    lasso: Lasso, screened: Array, permute: bool, count: int, q: float, runner: Runner
) -> Array:
    """Return the lasso's false selection rate at each penalty, estimated with pseudo-variables.

    Those are random noise columns with the correlations of the predictors that they replace. The
    estimate is their mean share of the selected columns: equation (2) of arXiv:1804.01201. The
    result runs from the largest penalty down, and ends early once the rate is far above `q`.

    Parameters
    ----------
    lasso
        The data and the grid of penalties.
    screened
        A mask of the penalised columns that a first screening kept. The others are replaced.
    permute
        Whether to add, as further noise, a copy of the screened columns with their rows shuffled.
    count
        The number of sets of pseudo-variables to average over.
    q
        The target rate, which only decides how far down the path to go.
    runner
        Supplies the random numbers and the parallel workers.
    """
    penalised = lasso.x[lasso.free :]
    retained = np.vstack([lasso.x[: lasso.free], penalised[screened]])
    root_weights = np.sqrt(lasso.likelihood.weights)
    # A Cox model has no constant among its columns, but is blind to one all the same.
    n_constants = 1 if lasso.likelihood.absorbs_intercept else 0
    constant = np.ones((n_constants, len(root_weights)))
    pseudo_variables = PseudoVariables.of(
        np.vstack([constant, retained]) * root_weights, penalised[~screened] * root_weights
    )
    curve = partial(_noise_shares, replace(lasso, x=retained), pseudo_variables, permute)
    useless_rate = max(_LEAST_USELESS_RATE, (1 + q) / 2)
    return _mean_curve(curve, count, useless_rate, runner, "Pseudo-variables")


def _noise_shares(
    screened: Lasso, pseudo_variables: PseudoVariables, permute: bool, rng: np.random.Generator
) -> Iterator[float]:
    """Add random noise columns to a lasso, and yield their share of its selection at each penalty.

    The share is the number of added columns selected, over the number of all penalised columns
    selected, or 0 if none is. `screened` is the lasso problem with only the predictors that a first
    screening kept, and `pseudo_variables` draws the noise that stands in for the others. With
    `permute`, row-shuffled copies of the kept predictors are added too, and count as noise.
    """
    root_weights = np.sqrt(screened.likelihood.weights)
    blocks = [screened.x, pseudo_variables.draw(rng) / root_weights]
    if permute:
        blocks.append(_permuted_copies(screened, rng))
    first_noise = len(screened.x)
    for beta, _ in replace(screened, x=np.vstack(blocks)).path():
        n_noise = _count_selected(beta[first_noise:])
        n_selected = _count_selected(beta[screened.free :])
        yield n_noise / max(n_selected, 1)


def _mean_curve(
    curve: RandomCurve, count: int, useless_rate: float, runner: Runner, label: str
) -> Array:
    """Return the mean of `count` random curves of a false selection rate along a lasso path.

    `curve` takes a random generator, and yields one draw's rate at each penalty, from the largest
    down. Small penalties are the slowest to fit and the least use. So up to five curves are
    followed first, until their mean has stayed at `useless_rate` or above for five penalties, and
    all the curves end there. `runner` supplies the generators and parallel workers, and `label`
    names the progress bar.
    """
    pilots = [curve(runner.rng()) for _ in range(min(_N_PILOTS, count))]
    pilot_rates: list[tuple[float, ...]] = []  # for each penalty, each pilot's rate
    for rates in zip(*pilots):
        pilot_rates.append(rates)
        latest = pilot_rates[-_USELESS_RUN:]
        if len(latest) == _USELESS_RUN and np.mean(latest, axis=1).min() >= useless_rate:
            break
    shortened = partial(_start_of_curve, curve, len(pilot_rates))
    other_rates = runner.repeat(shortened, count - len(pilots), label)
    return np.vstack([np.transpose(pilot_rates), *other_rates]).mean(axis=0)


def _start_of_curve(curve: RandomCurve, length: int, rng: np.random.Generator) -> list[float]:
    """Return the first `length` values that ``curve(rng)`` yields, without computing the rest.

    They are one random draw's false selection rates along a lasso path, largest penalty first.
    """
    return list(islice(curve(rng), length))


def _count_selected(beta: Array) -> int:
    """Return how many of the lasso's coefficients `beta` are not zero."""
    return int(np.count_nonzero(beta))
