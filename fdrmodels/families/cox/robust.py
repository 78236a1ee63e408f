"""The residuals and leverages behind the robust test in a Cox model."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy.linalg import block_diag

from fdrmodels._numerics.long_rows import squared_lengths, squares_by_column
from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.cox.partial_likelihood import Cox
from fdrmodels.families.likelihood.robust import Direction, WorkingResiduals
from fdrmodels.search.likelihoods.newton import MLE
from fdrmodels.search.robust.sandwich import Sandwich, SandwichMeat, leverages_suffice
from fdrmodels.search.sources import chunks

_MOST_STRATA = 20  # with more strata than this, the leverages use one constant for all
_LEAST_EIGENVALUE = 1e-12  # of a matrix of correlations; a smaller one is rounding error


class CoxScoreResiduals(WorkingResiduals):
    """Each row's share of a Cox model's score, for Lin and Wei's (1989) robust variance.

    A Cox model has no hat matrix. Its leverages are those of the Poisson regression with the same
    expected events, in which a constant for each stratum stands for the baseline hazard. The
    attributes `basis`, `q`, `residuals` and `hat` are that regression's. Of `q` and `hat`, only
    the one that the sandwich needs is filled: `q` with clusters, and `hat` without.

    Parameters
    ----------
    design : the n rows that the model was fitted to, in order of time.
    x : (columns, n) the model's columns on those rows, and then any that a score test would add.
    fit : the model's fit, with its rows in the same order.
    """

    def __init__(self, design: Design, x: Array, fit: MLE) -> None:
        self.design = design
        self._cox = cast(Cox, fit.likelihood)
        self._x = x
        self._eta = fit.beta @ x[: len(fit.beta)]
        self._turn = block_diag(fit.root.T, np.eye(len(x) - len(fit.beta)))  # see `orthonormal`

        expected = fit.point.weights
        root_expected = np.sqrt(expected)
        strata = self._cox.strata
        totals = np.bincount(strata, expected) if strata.any() else expected.sum(keepdims=True)
        totals = np.maximum(totals, 1e-300)  # each stratum's expected events
        self.basis = self._turn @ x
        for column in self.basis:  # centre it within the strata, and weight it
            if len(totals) == 1:
                column -= column @ expected / totals[0]
            else:
                column -= (np.bincount(strata, column * expected) / totals).take(strata)
            column *= root_expected
        self.residuals = fit.point.score / np.maximum(root_expected, 1e-150)

        # The constants are orthogonal to each other, and to the centred columns.
        constants = _stratum_constants(strata, len(totals), root_expected)
        constants = constants / np.maximum(np.sqrt(squared_lengths(constants)), 1e-150)[:, None]
        centred = self.basis[: fit.root.shape[1]]
        turn = _orthonormaliser(centred)
        if leverages_suffice(design.sampling):  # they take less memory than the basis
            self.q = centred[:0]
            self.hat = squares_by_column(constants) + _leverages(turn, centred)
        else:
            self.q = np.empty((len(constants) + len(turn), len(expected)))
            self.q[: len(constants)] = constants
            np.matmul(turn, centred, out=self.q[len(constants) :])
            self.hat = expected[:0]

    def _scores(self, along: Array) -> Array:
        """Return a Cox model's score residuals (d, rows) for d linear combinations of its columns.

        Each row of `along` is one combination, of the columns as made orthonormal under the
        information matrix.
        """
        return self._cox.score_residuals(self._eta, along @ self._turn @ self._x)

    @cached_property
    def _every_score(self) -> Array:
        """A Cox model's score residuals for all its columns, (columns, rows).

        The columns are first made orthonormal under the information matrix.
        """
        return self._scores(np.eye(len(self.basis)))

    def meats(self, directions: list[Array], power: float) -> list[SandwichMeat]:
        """Return the middle ("meat") of a Cox model's Lin-Wei variance, for each set of contrasts.

        Each array in `directions` is one set, (d, k): d combinations of the model's k columns, as
        made orthonormal under the information matrix. Leverages come from the Poisson regression
        with the same expected events. The part of each row's score that is that regression's is
        divided by (1 - leverage) to the `power`, and the rest is not.
        """
        estimator = Sandwich(self.q, self.hat, self.residuals, self.design.sampling, power)
        few_directions = sum(map(len, directions)) < len(self.basis) / 2
        meats = []
        for along in directions:
            u = along @ self.basis
            scores = self._scores(along) if few_directions else along @ self._every_score
            scores -= u * self.residuals
            meat = estimator.meat(u, remainder=scores)
            meats.append(_as_shares_of_cox_information(meat, u))
        return meats

    def without_each_row(self, direction: Direction) -> Array:
        """Return a term's chi-square in a Cox model, with each row left out in turn, (rows,).

        `direction` gives the term, as the orthonormal vectors that it adds to the model and the
        estimates along them. A row is left out by subtracting its score residuals, with no refit.
        """
        scores = direction.along @ self._every_score
        return ((direction.effects[:, None] - scores) ** 2).sum(axis=0)


def _stratum_constants(strata: Array, n_strata: int, root_weights: Array) -> Array:
    """Return an indicator of each stratum, times each row's `root_weights`, as (strata, rows).

    `strata` has each row's stratum, numbered from 0 to `n_strata` - 1. With over 20 strata, the
    result is just `root_weights`, as a single constant for all the rows, (1, rows).
    """
    if n_strata > _MOST_STRATA:
        return root_weights[None]
    return (strata == np.arange(n_strata)[:, None]) * root_weights


def _orthonormaliser(vectors: Array) -> Array:
    """Return the matrix (rank, k) that turns the rows of `vectors` (k, n) into orthonormal ones."""
    gram = vectors @ vectors.T
    lengths = np.sqrt(np.maximum(np.diag(gram), 1e-150))
    eigenvalues, axes = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = eigenvalues > _LEAST_EIGENVALUE
    return (axes[:, kept] / np.sqrt(eigenvalues[kept])).T / lengths


def _leverages(turn: Array, vectors: Array) -> Array:
    """Return each case's sum of squares (n,) in the orthonormal basis ``turn @ vectors``."""
    k, n = vectors.shape
    leverages = np.empty(n)
    for rows in chunks(n, 8 * max(k, 1)):  # small enough to stay in the cache
        q = turn @ vectors[:, rows]
        leverages[rows] = squares_by_column(q)
    return leverages


def _as_shares_of_cox_information(meat: SandwichMeat, u: Array) -> SandwichMeat:
    """Return a copy of `meat`, the sums for a sandwich variance, rescaled for a Cox model.

    Leverages are borrowed from the equivalent Poisson regression. The d tested columns `u` (d,
    rows) have unit information in the Cox model, but more in that regression, which inflates two of
    the sums. They are the share of the estimates that rests on single rows or clusters, and the sum
    of the rows' squared shares of the information. Both are scaled back, except that the second is
    left alone for clusters, whose shares are normalised already.
    """
    information_ratio = max(squared_lengths(u).sum() / max(len(u), 1), 1e-150)
    concentration = meat.concentration
    if not meat.clusters:
        concentration = concentration / information_ratio**2
    return replace(meat, lost=meat.lost / information_ratio, concentration=concentration)
