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
        """Return the points and axis labels of each residual plot of a fitted model.

        `x` (rows, coefficients) is the model's design matrix, and `estimates` its fit.
        """

    def checks(
        self, x: Array, plain: Estimates, terms: Mapping[str, Array], robust: bool
    ) -> Iterator[Check]:
        """Yield checks of a fitted model's assumptions, each a statistic with a verdict in words.

        By default there are none.

        Parameters
        ----------
        x : array (rows, coefficients)
            The model's design matrix.
        plain : Estimates
            The model's estimates with the ordinary covariance, never a sandwich.
        terms : mapping
            The positions of each term's slopes, by the term's label.
        robust : bool
            Whether the standard errors that the user was shown come from a sandwich.
        """
        return iter(())

    def assumptions(self, solution: Solution, terms: Mapping[str, Array]) -> Iterator[Check]:
        """Yield tests of an assumption on which the coefficients' meaning rests; by default none.

        Proportional hazards is one. Every printed summary makes this test. `solution` is the fitted
        model, and `terms` gives the positions of each term's slopes, by the term's label. The first
        test is of the whole model, and any others are of single terms.
        """
        return iter(())

    def warnings(self, solution: Solution) -> list[str]:
        """Return warnings that the data do not suit the classical tests of the fit `solution`.

        Overdispersed counts are an example. By default there are none.
        """
        return []

    @property
    def scarce_events(self) -> Events | None:
        """The count of an outcome so rare that it could spoil a large-sample test.

        It comes with a plural noun, such as "events", by which a warning names those cases. It is
        None if the model has no such outcome, as by default.
        """
        return None

    @property
    def events_for_levels(self) -> Events | None:
        """The number of events in the whole data, for the warning on factors with many levels.

        A factor's score test rejects too often if there are few events for each of its
        coefficients. In an ordinal model, the events are the cases outside the commonest level of
        the response. The count comes with a plural noun for the warning. It is None, as by default,
        for a model whose test keeps its size in small groups too.
        """
        return None
