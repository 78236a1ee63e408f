"""What a kind of model offers for judging whether it suits the data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from fdrmodels._types import Array
from fdrmodels.families.estimates import Estimates, Solution
from fdrmodels.families.model_data import ModelData
from fdrmodels.families.residuals import Panel

if TYPE_CHECKING:  # the command line's help imports this file, and need not wait for pandas
    from fdrmodels.families.checks import Check

RARE = 0.5  # an outcome is rare if it has under this part of an even share of the cases


class Events(NamedTuple):
    """How many cases have some outcome, and a plural noun by which a warning names them."""

    number: float
    noun: str = "events"


@dataclass(frozen=True)
class Diagnostics(ABC):
    """The residual plots, checks and warnings of one kind of model, on the rows of `problem`.

    Only `panels` must be written. By default a model has no checks and no warnings.
    """

    problem: ModelData

    @abstractmethod
    def panels(self, x: Array, estimates: Estimates) -> list[Panel]:
        """Return the residual plots of the model with columns `x` (rows, coefficients)."""

    def checks(
        self, x: Array, plain: Estimates, terms: Mapping[str, Array], robust: bool
    ) -> Iterator[Check]:
        """Yield the checks of a fitted model that ``diagnostics()`` lists.

        Parameters
        ----------
        x : array (rows, coefficients)
            The model's columns.
        plain : Estimates
            The model's estimates with the ordinary covariance, never a sandwich.
        terms : mapping
            The positions of each term's slopes, by the term's label.
        robust : bool
            Whether the standard errors that the user was shown come from a sandwich.
        """
        return iter(())

    def assumptions(self, solution: Solution, terms: Mapping[str, Array]) -> Iterator[Check]:
        """Yield the test of an assumption on which the coefficients' meaning rests, if any.

        Proportional hazards is one. Every summary makes this test. The first check is of the
        whole model, and any others are of single `terms`, whose slopes' positions are given.
        """
        return iter(())

    def warnings(self, solution: Solution) -> list[str]:
        """Return warnings that the data do not suit this model's classical tests."""
        return []

    @property
    def scarce_events(self) -> Events | None:
        """The count of an outcome so rare that it could spoil a large-sample test, or None."""
        return None

    @property
    def events_for_levels(self) -> Events | None:
        """The count of the outcomes of which each level of a factor needs many, or None.

        With too few of them in a level, the factor's score test rejects too often. It is None
        for a model whose test keeps its level in small groups too.
        """
        return None
