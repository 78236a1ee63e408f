"""The robust test in a Cox model."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.families.cox.partial_likelihood import Cox
from fdrmodels.families.likelihood.robust import Direction, WorkingResiduals, orthonormal
from fdrmodels.search.likelihoods.newton import MLE
from fdrmodels.search.robust.sandwich import Sandwich, SandwichMeat

_MOST_STRATA = 20  # with more strata than this, the leverages use one constant for all


class CoxScoreResiduals(WorkingResiduals):
    """Lin and Wei's (1989) estimate, from each row's share of the score.

    A Cox model has no hat matrix. Its leverages are those of the Poisson regression with the same
    expected events, in which a constant for each stratum stands for the baseline hazard.
    """

    def __init__(self, design: Design, x: Array, fit: MLE) -> None:
        """The design, x and the fit all have their rows in order of time."""
        self._cox = cast(Cox, fit.likelihood)
        self._columns, self._eta = orthonormal(x, fit), fit.beta @ x[: len(fit.beta)]
        expected, strata = fit.point.weights, self._cox.strata
        totals, root = np.maximum(np.bincount(strata, expected), 1e-300), np.sqrt(expected)
        self.design, self.basis = design, self._columns.copy()
        for column in self.basis:
            if len(totals) == 1:
                column -= column @ expected / totals[0]
            else:
                column -= (np.bincount(strata, column * expected) / totals).take(strata)
            column *= root
        self.residuals = fit.point.score / np.maximum(root, 1e-150)
        levels = strata == np.arange(len(totals) if len(totals) <= _MOST_STRATA else 0)[:, None]
        q = np.vstack([levels * root if len(levels) else root, self.basis[: fit.root.shape[1]]])
        gram = q @ q.T
        lengths = np.sqrt(np.maximum(np.diag(gram), 1e-150))
        sizes, axes = np.linalg.eigh(gram / np.outer(lengths, lengths))
        self.q = (axes[:, sizes > 1e-12] / np.sqrt(sizes[sizes > 1e-12])).T / lengths @ q
        self.hat = np.einsum("ij,ij->j", self.q, self.q)

    def _scores(self, along: Array) -> Array:
        """Each row's share of the score in some directions."""
        return self._cox.score_residuals(self._eta, along @ self._columns)

    @cached_property
    def _every_score(self) -> Array:
        return self._scores(np.eye(len(self._columns)))

    def meats(self, directions: list[Array], power: float) -> list[SandwichMeat]:
        made, found = Sandwich(self.q, self.hat, self.residuals, self.design, power), []
        few = sum(map(len, directions)) < len(self._columns) / 2
        for along in directions:
            u = along @ self.basis
            scores = self._scores(along) if few else along @ self._every_score
            # The ratio of the Poisson regression's information to the Cox model's.
            excess = max((u**2).sum() / max(len(u), 1), 1e-150)
            meat = made.meat(u, scores - u * self.residuals)
            uneven = meat.concentration / (1 if meat.clusters else excess**2)
            found.append(replace(meat, lost=meat.lost / excess, concentration=uneven))
        return found

    def without_each_row(self, direction: Direction) -> Array:
        return ((direction.effects[:, None] - direction.along @ self._every_score) ** 2).sum(axis=0)
