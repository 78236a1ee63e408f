"""The unit that a variable belongs to: a row, or a cluster such as a school or a person."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fdrmodels._types import Array

_COINCIDENCE = 0.01  # the most chance that a row's variable has of passing for a cluster's
_LEAST_CORRELATION = 0.01


@dataclass(frozen=True)
class Clusters:
    """`of_row` numbers each row's cluster from 0, and `first` has each cluster's first row.

    `in_time` says that a cluster's rows are one person's spells of follow-up. How many there are,
    and what the later ones hold, then depends on how long the person survived.
    """

    of_row: Array
    first: Array
    in_time: bool

    @classmethod
    def of(cls, groups: Array, entry: Array | None, stop: Array) -> Clusters:
        """From each row's group; and for start-stop rows, its `entry` and `stop` times."""
        of_row = pd.factorize(groups)[0]
        order = np.lexsort((np.zeros(len(of_row)) if entry is None else entry, of_row))
        carries_on = np.diff(of_row[order]) == 0
        in_time = entry is not None and not (entry[order[1:]] < stop[order[:-1]])[carries_on].any()
        return cls(of_row, order[np.append(True, ~carries_on)], in_time)

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.of_row)

    def means(self, columns: Array) -> Array:
        """From (columns, rows) to (columns, clusters)."""
        sums = [np.bincount(self.of_row, column) for column in columns]
        return np.reshape(sums, (len(columns), len(self.sizes))) / self.sizes

    def described_by(self, columns: Array) -> Array:
        """The same for predictors, which must not give the outcome away."""
        return columns[:, self.first] if self.in_time else self.means(columns)

    def rows_of(self, clusters: Array) -> tuple[Array, Array]:
        """The rows of some clusters, and for each row its cluster's place among those."""
        place = np.full(len(self.sizes), -1)
        place[clusters] = np.arange(len(clusters))
        rows = np.flatnonzero(place[self.of_row] >= 0)
        return rows, place[self.of_row[rows]]

    def shared_codes(self, codes: Array) -> Array | None:
        """Each cluster's code, or -1 if no row has one; or None if the variable is a row's own.

        A variable is a cluster's if no two rows of a cluster disagree, and enough of them agree
        for that to be no coincidence.
        """
        seen = codes >= 0
        shared = np.full(len(self.sizes), -1)
        shared[self.of_row[seen]] = codes[seen]
        if (shared[self.of_row[seen]] != codes[seen]).any():
            return None
        shares = np.bincount(shared[shared >= 0]) / (shared >= 0).sum()
        agreements = seen.sum() - (shared >= 0).sum()
        return shared if (shares @ shares) ** agreements < _COINCIDENCE else None

    def others_seen(self, seen: Array) -> Array:
        """For each row, how many of the other rows of its cluster have a value."""
        return np.bincount(self.of_row, seen)[self.of_row] - seen

    def correlation(self, residuals: Array, used: Array) -> float:
        """The intraclass correlation of some columns of residuals, on the rows that are `used`."""
        residuals, counts = residuals * used, np.bincount(self.of_row, used)
        squares, pairs = (residuals**2).sum(), counts @ (counts - 1)
        if not (pairs and 0 < squares < np.inf):
            return 0.0
        products = ((self.means(residuals) * self.sizes) ** 2).sum() - squares
        return float(np.clip(products / pairs / (squares / used.sum()), 0, 0.99))

    def effects_from_others(self, residuals: Array, seen: Array) -> Array | None:
        """For each row, its cluster's random effect as predicted by the other rows that are `seen`.

        This is the best linear unbiased predictor: their mean residual, shrunk towards 0. It is
        None if the rows of a cluster are not alike.
        """
        correlation = self.correlation(residuals, seen)
        if correlation < _LEAST_CORRELATION:
            return None
        own = residuals * seen
        others = (self.means(own) * self.sizes)[:, self.of_row] - own
        return others / (self.others_seen(seen) + (1 - correlation) / correlation)
