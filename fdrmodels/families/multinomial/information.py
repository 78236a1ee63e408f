"""A multinomial model's information matrix, summed over blocks of cases.

A case with probabilities p has the information W = diag(p) - pp' about its log odds. So ordinary
columns x and z, in equations e and f, share the information Σ x z W[e, f]. That gives the
information of any lifted columns, from their loadings.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from fdrmodels._types import Array
from fdrmodels.families.levels.cases import blocks_of_cases
from fdrmodels.families.multinomial.columns import LiftedColumns
from fdrmodels.search.likelihoods.base import LikelihoodAt

_CANCELLED = 1e-4  # an information under this share of its terms has lost digits


@dataclass(frozen=True, kw_only=True)
class MultinomialAt(LikelihoodAt):
    """A multinomial likelihood's deviance and derivatives at one vector of log odds.

    Its `weights` are the diag(p) part of the cases' information, one equation after another.

    Attributes
    ----------
    chances : (equations, n) each case's probability of each level but the reference.
    case_weights : (n,) each case's weight.
    """

    chances: Array
    case_weights: Array

    def information(self, x: Array) -> Array:
        """Return the information matrix (k, k) of the coefficients of k lifted columns `x`."""
        if not isinstance(x, LiftedColumns):  # with one equation, they are an ordinary array
            return super().information(x)
        few_mix_many = 2 * len(x) ** 2 < len(x.plain) ** 2 * x.equations
        if few_mix_many:  # as in a calibration, where they are quicker to build
            return self._from_built_columns(x)
        loadings = x.flat_loadings
        of_copies = self.shared(x.plain, x.plain).reshape(loadings.shape[1], loadings.shape[1])
        information = loadings @ of_copies @ loadings.T
        uncancelled = loadings**2 @ np.diag(of_copies)
        if (np.diag(information) < _CANCELLED * uncancelled).any():
            return self._from_built_columns(x)
        return information

    def _from_built_columns(self, x: LiftedColumns) -> Array:
        """Return the information (k, k) of the columns `x`, building them a block at a time.

        This keeps the digits of a column that is a small difference of others, such as a residual.
        """
        equations, n = self.chances.shape
        information = np.zeros((len(x), len(x)))
        for cases in blocks_of_cases(n, len(x) * equations):
            root_chances = np.sqrt(self.chances[:, cases])
            scaled = x.on_cases(cases).reshape(len(x), *root_chances.shape)
            scaled *= root_chances * np.sqrt(self.case_weights[cases])
            means = np.einsum("ken,en->kn", scaled, root_chances)
            scaled = scaled.reshape(len(x), root_chances.size)
            information += scaled @ scaled.T - means @ means.T
        return information

    def shared(self, x: Array, z: Array) -> Array:
        """Return the information that the ordinary columns `x` (t, n) share with `z` (m, n).

        The result is (t, equations, m, equations), for each column's copy in each equation.
        """
        equations, n = self.chances.shape
        first, second, pair_of = _pairs(equations)
        pairs = len(first)
        sums = np.zeros((len(x), len(z) * pairs))
        for cases in blocks_of_cases(n, pairs + len(z) * min(len(x), pairs)):
            p = self.chances[:, cases]
            w = (first == second)[:, None] - p[second]
            w *= (p * self.case_weights[cases])[first]
            # Of the three factors in Σ x z w, the two that have the fewest products go first.
            if len(x) < pairs:
                products = (x[:, None, cases] * z[:, cases]).reshape(-1, w.shape[1])
                sums += (products @ w.T).reshape(sums.shape)
            else:
                sums += x[:, cases] @ (z[:, None, cases] * w).reshape(-1, w.shape[1]).T
        return sums.reshape(len(x), len(z), pairs)[:, :, pair_of].swapaxes(1, 2)

    def unshared(self, x: LiftedColumns) -> Array:
        """Return the diag(p) part of each lifted column's information, (k,): Σ x² p.

        It is the scale against which the information that a model leaves the column is judged.
        """
        sizes = np.zeros(len(x))
        by_equation = self.weights.reshape(self.chances.shape)
        for loadings, weights in zip(x.loadings.transpose(2, 0, 1), by_equation):
            used = loadings.any(axis=1)
            sizes[used] += (loadings[used] @ x.plain) ** 2 @ weights
        return sizes


@cache
def _pairs(equations: int) -> tuple[Array, Array, Array]:
    """Number the pairs e ≤ f of so many `equations`, which are the distinct entries of W.

    Returns each pair's e, each pair's f, and a symmetric matrix with the number of the pair (e, f).
    """
    first, second = np.triu_indices(equations)
    pair_of = np.empty((equations, equations), dtype=int)
    pair_of[first, second] = pair_of[second, first] = np.arange(len(first))
    return first, second, pair_of
