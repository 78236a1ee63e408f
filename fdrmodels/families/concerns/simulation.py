"""Drawing new responses from a fitted model, as ``calibrate()`` does."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

from numpy.random import Generator

from fdrmodels._types import Array
from fdrmodels.families.estimates import Estimates
from fdrmodels.families.model_data import ModelData

if TYPE_CHECKING:  # the command line's help imports this file, and need not wait for pandas
    from fdrmodels.design.design import Design


@dataclass(frozen=True)
class Simulator(ABC):
    """Draws new responses for the rows of `problem`, from a model that was fitted to them."""

    problem: ModelData

    @abstractmethod
    def simulate(
        self, x: Array, estimates: Estimates, rng: Generator, flipped: Array | None = None
    ) -> Design:
        """Return a copy of this object's data, with responses drawn from a fitted model.

        Parameters
        ----------
        x : array (rows, coefficients)
            The model's design matrix.
        estimates : Estimates
            The model's parameters, which are taken as the truth.
        rng : Generator
            The source of randomness.
        flipped : array of bool (rows,), optional
            If given, the draw is a wild bootstrap, in which the errors of the rows marked True
            change sign. Each row then keeps the size of its own error, and so its variance, its
            tails and its ties to the rest of its cluster.
        """
