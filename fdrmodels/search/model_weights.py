"""The posterior weights of whole models, with no sampling.

The log-likelihood is taken to be quadratic in the coefficients, as it is in least squares. Each
term has the same prior chance of being real, and then a normal effect: a spike and a slab. So every
model has a marginal likelihood in closed form. With few terms every model is listed, and the
posterior is exact. With more, it is approximated by the cells of model_cells.py.
"""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from fdrmodels._numerics.tails import log_sf
from fdrmodels._types import Array
from fdrmodels.search.model_cells import Partition
from fdrmodels.search.model_marginals import Marginals
from fdrmodels.search.model_sets import ModelChances, normalised
from fdrmodels.search.quadratic import Quadratic

_SLABS = 3.0**2, 1e10  # the least and most prior variance of an effect, in squared standard errors
_MOST_LISTED, _LISTING_WORK = 16, 2e8  # terms, and multiplications
_UNLISTED = 1e-12  # a listed model with less of the posterior is left out


def _prior(quadratic: Quadratic, df: Array, inflation: float, m: int) -> tuple[float, float]:
    """The variance of a real effect, in squared standard errors, and a term's log odds of one.

    Both come from the selected terms that Benjamini and Hochberg's rule keeps at 0.05, so that a
    lenient search does not vouch for itself. About half of all normal effects of that variance
    are too small to be kept, so twice as many are taken to be real.
    """
    squares, chi2 = np.array(quadratic.effects(len(df))) / inflation
    log_p = log_sf(chi2 / df, df, np.inf)
    passes = np.sort(log_p) <= np.log(0.05 * np.arange(1, len(df) + 1) / m)
    clear = np.argsort(log_p)[: max(np.flatnonzero(passes), default=0) + 1]
    share = min(2 * len(clear) / m, 0.5)
    return np.clip(squares[clear].mean(), *_SLABS), np.log(share / (1 - share))


def _mended(gram: Array) -> Array:
    """The matrix without negative eigenvalues, if a wide prior has blown up its rounding errors."""
    try:
        np.linalg.cholesky(gram + 0.01 * np.eye(len(gram)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(gram[:-1, :-1])
        return np.pad(vectors * np.maximum(values, 0) @ vectors.T, (0, 1))
    return gram


class Posterior:
    """The models over a `Quadratic`'s terms, of which the first few were selected from `m`.

    Each selected term has an `inflation`, by which the log-likelihood is divided when that term is
    judged: its robust variance over the one that the likelihood claims.
    """

    def __init__(self, quadratic: Quadratic, inflation: Array, m: int) -> None:
        self.quadratic, self.inflation, self.count = quadratic, inflation, len(inflation)
        self.empty = len(quadratic.starts) - 1  # the number of terms, which stands for no term
        self.usual = float(np.median(inflation))
        widths = np.diff(quadratic.starts)
        ranks = np.maximum(np.add.reduceat(quadratic.gram.diagonal(), quadratic.starts[:-1]), 1)
        slab, self.log_odds = _prior(quadratic, ranks[: self.count], self.usual, m)
        # Columns are scaled so that each coefficient's prior variance is 1. A last column of
        # zeros pads the models to one size.
        deviations = np.append(np.repeat(np.sqrt(slab / ranks), widths), 0)
        self.gram = _mended(np.pad(quadratic.gram, (0, 1)) * np.outer(deviations, deviations))
        self.inner = np.append(quadratic.inner, 0) * deviations
        self._marginals = Marginals(self.gram, self.inner, quadratic.starts)
        self._latest: tuple[float, ModelChances] | None = None

    def chances(self, term: int) -> ModelChances:
        """The posterior by which a selected term is judged, which depends on its inflation.

        Only the latest is kept, so it saves time to ask in order of inflation.
        """
        inflation = float(self.inflation[term])
        if self._latest is None or self._latest[0] != inflation:
            self._latest = inflation, self._chances_at(inflation)
        return self._latest[1]

    def _chances_at(self, inflation: float) -> ModelChances:
        if self.empty > _MOST_LISTED or self._marginals.listing_cost > _LISTING_WORK:
            return self._partition.chances(partial(self._log_weights, inflation=inflation))
        inside, explained, log_prior = self._listing
        weights = normalised(self._log_weights(explained, log_prior, inflation))
        kept = weights > _UNLISTED
        no_slots = np.zeros((kept.sum(), 0, self.empty))
        return ModelChances(weights[kept], no_slots, inside[kept].astype(float))

    @cached_property
    def _listing(self) -> tuple[Array, Array, Array]:
        """Every model as a mask of its terms, what it explains, and the rest of its log weight."""
        inside, explained, log_volume = self._marginals.of_every_model()
        return inside, explained, self.log_odds * inside.sum(axis=1) - log_volume / 2

    @cached_property
    def _partition(self) -> Partition:
        log_weights = partial(self._log_weights, inflation=self.usual)
        weighings = len(np.unique(self.inflation))
        return Partition(self._marginals, self.count, self.log_odds, log_weights, weighings)

    def _log_weights(self, explained: Array, log_prior: Array, inflation: float) -> Array:
        """The log posterior of models, but for a constant. `log_prior` includes their volume."""
        q = self.quadratic
        if np.isinf(q.df):
            return log_prior + explained / q.scale / (2 * inflation)
        rss = np.maximum(q.total - explained, 1e-14 * q.total)
        return log_prior - q.df * np.log(rss) / (2 * inflation)
