"""The posterior weights of whole models, with no sampling.

The log-likelihood is taken to be quadratic in the coefficients, as it is in least squares. Each
term has the same prior chance of being real, and then a normal effect: a spike and a slab. So every
model has a marginal likelihood in closed form. With few terms every model is listed, and the
posterior is exact. With more, it is approximated by the cells of model_cells.py.
"""

from __future__ import annotations

import statistics
from functools import cached_property

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.search.model_cells import ROUNDS, Partition
from fdrmodels.search.model_marginals import Marginals
from fdrmodels.search.model_sets import ModelChances, normalised
from fdrmodels.search.quadratic import Quadratic

# The least and the most prior variance of a real effect, in squared standard errors.
_NARROWEST_SLAB = 3.0**2
_WIDEST_SLAB = 1e10
_PRIOR_FDR = 0.05  # the level at which a selected term is clear enough to inform the prior
_MOST_LISTED = 16  # the most terms for which every model is listed
_LISTING_WORK = 2e8  # the most multiplications that the listing may take
_UNLISTED = 1e-12  # a listed model with less of the posterior is left out


def _prior(quadratic: Quadratic, df: Array, inflation: float, m: int) -> tuple[float, float]:
    """Estimate a spike and slab prior: return the variance of a real effect, and its log odds.

    The variance is in squared standard errors, and the odds are that any one term is real. Both
    come from the selected terms that Benjamini and Hochberg's rule keeps at 0.05, or else from the
    strongest one, so that a lenient search does not vouch for itself. About half of all normal
    effects of that variance are too small to be kept, so twice as many are taken to be real.

    Parameters
    ----------
    quadratic : a regression's log-likelihood, as a quadratic in the coefficients. The terms that
        a search selected come first.
    df : each selected term's degrees of freedom.
    inflation : the factor by which the likelihood understates the variances.
    m : the number of candidates from which the terms were selected.
    """
    selected = len(df)
    squared_effects, chi2 = np.array(quadratic.effects(selected)) / inflation
    log_p = log_sf(chi2 / df, df, np.inf)
    passes = np.sort(log_p) <= np.log(_PRIOR_FDR * np.arange(1, selected + 1) / m)
    last_passing = max(np.flatnonzero(passes), default=0)
    clear = np.argsort(log_p)[: last_passing + 1]
    slab = np.clip(squared_effects[clear].mean(), _NARROWEST_SLAB, _WIDEST_SLAB)
    share_real = min(2 * len(clear) / m, 0.5)
    return slab, np.log(share_real / (1 - share_real))


def _mended(gram: Array) -> Array:
    """Return the Gram matrix `gram` with negative eigenvalues set to 0, if any is under -0.01.

    Otherwise `gram` itself comes back. Scaling the columns by a wide prior's standard deviations
    can blow rounding errors up to that size. The last row and column are padding, and stay exactly
    0.
    """
    try:
        np.linalg.cholesky(gram + 0.01 * np.eye(len(gram)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(gram[:-1, :-1])
        return np.pad(vectors * np.maximum(values, 0) @ vectors.T, (0, 1))
    return gram


class Posterior:
    """The posterior over all subsets of some terms, under a spike and slab prior.

    Parameters
    ----------
    quadratic : the log-likelihood over the terms, each with orthonormal columns. The selected
        terms come first.
    inflation : for each selected term, its robust variance over the one that the likelihood
        claims. The log-likelihood is divided by this when that term is judged.
    m : the number of candidates from which the terms were selected.

    Attributes
    ----------
    count : the number of selected terms.
    empty : the number of all the terms, which as a term's number stands for no term.
    log_odds : each term's prior log odds of being real.
    gram, inner : those of `quadratic`, scaled so that each coefficient's prior variance is 1, and
        with a last column of zeros that pads models to one size.
    """

    def __init__(self, quadratic: Quadratic, inflation: Array, m: int) -> None:
        self.quadratic = quadratic
        self.inflation = inflation
        self.count = len(inflation)
        self.empty = len(quadratic.starts) - 1
        self._usual_inflation = statistics.median(inflation.tolist())

        ranks = np.maximum(np.add.reduceat(quadratic.gram.diagonal(), quadratic.starts[:-1]), 1)
        slab, self.log_odds = _prior(quadratic, ranks[: self.count], self._usual_inflation, m)
        widths = np.diff(quadratic.starts)
        deviations = np.append(np.repeat(np.sqrt(slab / ranks), widths), 0)
        padded = np.zeros((len(deviations), len(deviations)))
        padded[:-1, :-1] = quadratic.gram
        self.gram = _mended(padded * np.outer(deviations, deviations))
        self.inner = np.append(quadratic.inner, 0) * deviations
        self._marginals = Marginals(self.gram, self.inner, quadratic.starts)
        self._latest: tuple[float, ModelChances] | None = None

    def chances(self, term: int) -> ModelChances:
        """Return the posterior over subsets of a regression's terms, to judge one selected `term`.

        The log-likelihood is divided by that term's variance inflation: its robust variance over
        its model-based one. The result depends on the term in no other way. Only the latest answer
        is cached, so it saves time to ask in order of inflation.
        """
        inflation = float(self.inflation[term])
        if self._latest is None or self._latest[0] != inflation:
            self._latest = inflation, self._chances_at(inflation, ROUNDS)
        return self._latest[1]

    def first_look(self, term: int) -> ModelChances:
        """Return a rough form of ``chances(term)``, in a third of the time.

        Its errors are about three times as large. So it serves only to see that a chance is far
        from some threshold, and is never reported. The work is not lost if `chances` follows.
        """
        return self._chances_at(float(self.inflation[term]), rounds=1)

    def _chances_at(self, inflation: float, rounds: int) -> ModelChances:
        """Return the posterior over subsets of terms, with the log-likelihood over `inflation`.

        That factor is a robust variance over a model-based one. The result is exact if the subsets
        are few enough to list, which needs at most 16 terms. It is otherwise approximated, by cells
        that have had at least this many `rounds` of splitting.
        """
        if self.empty > _MOST_LISTED or self._marginals.listing_cost > _LISTING_WORK:
            self._partition.refine(rounds)
            return self._partition.chances(inflation)
        inside, log_likelihood, log_prior = self._listing
        weights = normalised(log_prior + log_likelihood / inflation)
        kept = weights > _UNLISTED
        no_slots = np.zeros((0, self.empty))
        return ModelChances(weights[kept], np.arange(0), no_slots, inside[kept].astype(float))

    @cached_property
    def _listing(self) -> tuple[Array, Array, Array]:
        """Every subset of the regression's terms: its mask, log-likelihood and log prior.

        The masks are (models, terms), and the other two arrays (models,). The log prior includes
        the marginal likelihood's penalty for size, -log |A| / 2, where A is the identity plus the
        model's Gram matrix scaled by the prior.
        """
        inside, explained, log_volume = self._marginals.of_every_model()
        log_prior = self.log_odds * inside.sum(axis=1) - log_volume / 2
        return inside, self.quadratic.log_likelihood(explained), log_prior

    @cached_property
    def _partition(self) -> Partition:
        """A division of all subsets of the terms into groups, which approximates their posterior.

        It is used when the subsets are too many to list. The groups are chosen once, with the
        log-likelihood divided by the selected terms' median ratio of robust to model-based
        variance.
        """
        return Partition(
            self._marginals,
            self.count,
            self.log_odds,
            self.quadratic.log_likelihood,
            self._usual_inflation,
            weighings=len(set(self.inflation.tolist())),
        )
