"""A survey's strata and units, counted before any row is left out.

A survey's variance is that of drawing the whole sample again. A unit with no row in the analysis
was drawn too, and might have had some, so it still counts: as a unit whose total is 0.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.data.computed_roles import known_name, level_names
from fdrmodels.design.sampling.scheme import Scheme

# The roles from which the units of a survey are counted.
COUNTED_FROM = ("sampling_strata", "groups", "fpc", "freq_weights")


@dataclass(frozen=True, eq=False)
class WholeSample:
    """How many units a survey drew from each stratum, and out of how many.

    A survey with no strata has a single one.

    Attributes
    ----------
    units : (strata,) the number of units drawn: clusters, or with no clusters cases.
    population : (strata,) the number of units in the population, or infinity if it is not known.
    names : each stratum's label, as text.
    """

    units: Array
    population: Array
    names: tuple[str, ...] = ()

    @classmethod
    def of_size(cls, units: float) -> WholeSample:
        """Return a sample of this many `units`, with no strata, from an endless population."""
        return cls(np.array([units], dtype=float), np.array([np.inf]))

    @classmethod
    def counted(cls, roles: Mapping[str, Array], n_rows: int) -> WholeSample:
        """Count the units in each stratum of a survey's whole data, which has `n_rows` rows.

        `roles` has whichever the user gave of the strata, the clusters, the sizes of the population
        and the frequency weights. A row that lacks its stratum or its cluster is not counted.

        Raises an FDRModelsError if a stratum has only one unit, or a population's size is wrong.
        """
        strata = np.zeros(n_rows, dtype=int)
        names: tuple[str, ...] = ()
        if "sampling_strata" in roles:
            strata, labels = pd.factorize(roles["sampling_strata"])
            names = tuple(level_names(np.asarray(labels), merge=True))
        rows = pd.DataFrame({**roles, "stratum": strata})[strata >= 0]

        if "groups" in roles:
            units = rows.groupby("stratum")["groups"].nunique()
        elif "freq_weights" in roles:
            units = rows["freq_weights"].clip(lower=0).groupby(rows["stratum"]).sum()
        else:
            units = rows.groupby("stratum").size()
        whole = cls(units.to_numpy(float), np.full(len(units), np.inf), names)
        if "fpc" in roles:
            whole = whole._out_of(rows.dropna(subset=list(roles.keys() & {"groups"})))
        whole._refuse_lonely_strata()
        return whole

    def _out_of(self, rows: pd.DataFrame) -> WholeSample:
        """Return a copy with the size of each stratum's population, after checking it.

        `rows` has each row's "stratum" by number, and the user's "fpc". As in R's survey package,
        values that are all 1 or less are the shares of the units that were drawn.
        """
        numbers = np.arange(len(self.units))
        unknown = np.isin(numbers, rows["stratum"][~np.isfinite(rows["fpc"])])
        if unknown.any():
            raise FDRModelsError(
                f"{kw('fpc')} is missing or infinite on some rows {self.where(unknown)}. Give it "
                "for every row; for an endless population, give a very large number."
            )
        least, most = rows.groupby("stratum")["fpc"].agg(["min", "max"]).reindex(numbers).values.T
        varies = most - least > 1e-9 * np.abs(most)
        if varies.any():
            raise FDRModelsError(
                f"{kw('fpc')} differs between rows {self.where(varies)}. It must be the number of "
                "sampling units in the stratum's population. If it differs by stratum, pass "
                f"{kw('sampling_strata')} too."
            )
        population = most
        if ((most > 0) & (most <= 1)).all():
            population = self.units / most
        too_small = population < self.units * (1 - 1e-9)
        if too_small.any():
            first = int(np.argmax(too_small))
            raise FDRModelsError(
                f"{kw('fpc')} is less than the number of units sampled {self.where(too_small)}, "
                f"such as {most[first]:g} for {self.units[first]:g}. It must count the "
                f"population's sampling units: its clusters, if you give {kw('groups')}."
            )
        return WholeSample(self.units, np.fmax(population, self.units), self.names)

    def _refuse_lonely_strata(self) -> None:
        """Raise an FDRModelsError if a stratum has one unit, and its population may have more."""
        lonely = (self.units > 0) & (self.units < 2) & (self.population > self.units)
        if self.names and lonely.any():
            raise FDRModelsError(
                f"There is only one sampling unit {self.where(lonely)}, and a variance needs two. "
                f"In {kw('sampling_strata')}, merge each such stratum with a similar one, and keep "
                "their units' codes distinct. If you left rows out of the data, put them back and "
                f"choose the rows with {kw('subset')}. If the unit is its stratum's whole "
                f"population, say so with {kw('fpc')}."
            )

    def where(self, at_fault: Array) -> str:
        """Name the strata that a mask marks, for a message: "in strata 75, 81"."""
        if not self.names:
            return "in the data"
        names = [name for name, is_at_fault in zip(self.names, at_fault) if is_at_fault]
        noun = "stratum" if len(names) == 1 else "strata"
        return f"in {noun} {listing(names)}"

    @property
    def unsampled_shares(self) -> Array:
        """The finite population correction: each stratum's share of units that were not drawn."""
        return 1 - self.units / np.maximum(self.population, 1e-300)

    def applied_to(self, roles: Mapping[str, Array], n_rows: int) -> dict[str, Array]:
        """Return the `roles` of the `n_rows` rows analysed, in the form that a `Sampling` reads.

        Each row's stratum becomes its number in this object, and the population's sizes go. If
        there are no sampling weights, they are worked out as in R's survey package: the stratum's
        population over its sample if that is known, and otherwise 1. Outside a survey, nothing
        changes.
        """
        if not Scheme.of(roles).is_survey:
            return dict(roles)
        applied = {role: values for role, values in roles.items() if role != "fpc"}
        strata = np.zeros(n_rows, dtype=int)
        if "sampling_strata" in roles:
            strata = applied["sampling_strata"] = self._numbers_of(roles["sampling_strata"])
        if "sampling_weights" not in roles:
            applied["sampling_weights"] = np.ones(n_rows)
            if "fpc" in roles:
                applied["sampling_weights"] = self.population[strata] / self.units[strata]
        return applied

    def _numbers_of(self, labels: Array) -> Array:
        """Return the number in this object of the stratum that each of the `labels` names."""
        codes, distinct = pd.factorize(labels)
        number_by_name = {name: number for number, name in enumerate(self.names)}
        numbers = []
        for label in level_names(np.asarray(distinct), merge=True):
            name = known_name(label, number_by_name)
            if name not in number_by_name:
                raise FDRModelsError(
                    f"The imputations differ in {kw('sampling_strata')}: the first has no stratum "
                    f"{name}. Give each row the same stratum in all of them."
                )
            numbers.append(number_by_name[name])
        return np.array(numbers, dtype=int)[codes]


UNCOUNTED = WholeSample.of_size(0)  # for data that are no survey
