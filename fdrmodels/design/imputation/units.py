"""The unit that a variable belongs to: a row, or a cluster such as a school or a person.

A school's size is imputed once for the school, and a pupil's score once for each row. A row's
imputation can also borrow from the other rows of its cluster.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fdrmodels._types import Array

_COINCIDENCE = 0.01  # the most chance that a row's variable has of passing for a cluster's
_LEAST_CORRELATION = 0.01  # within clusters, below which a row borrows nothing from the others
_MOST_CORRELATION = 0.99


@dataclass(frozen=True)
class Clusters:
    """A grouping of the rows into clusters, with the summaries by cluster that imputation needs.

    Attributes
    ----------
    of_row
        The number of each row's cluster, from 0.
    first
        Each cluster's first row, which is its earliest if the rows have entry times.
    in_time
        Whether a cluster's rows are one person's spells of follow-up. How many there are, and what
        the later ones hold, then depends on how long the person survived.
    """

    of_row: Array
    first: Array
    in_time: bool

    @classmethod
    def of(cls, groups: Array, entry: Array | None, stop: Array) -> Clusters:
        """Return the grouping of rows into clusters that each row's label in `groups` gives.

        For start-stop survival data, `entry` and `stop` have each row's times, and a cluster's rows
        are taken for one person's spells of follow-up if none overlap within any cluster. For other
        data `entry` is None, and `stop` is not read.
        """
        of_row, _ = pd.factorize(groups)
        times = np.zeros(len(of_row)) if entry is None else entry
        order = np.lexsort((times, of_row))
        same_cluster = np.diff(of_row[order]) == 0  # for each sorted row and the one before it
        in_time = False
        if entry is not None:
            overlaps = entry[order[1:]] < stop[order[:-1]]
            in_time = not overlaps[same_cluster].any()
        return cls(of_row, order[np.append(True, ~same_cluster)], in_time)

    @cached_property
    def sizes(self) -> Array:
        """The number of rows in each cluster."""
        return np.bincount(self.of_row)

    def means(self, columns: Array) -> Array:
        """Return the columns' means by cluster, from (columns, rows) to (columns, clusters)."""
        sums = [np.bincount(self.of_row, column) for column in columns]
        return np.reshape(sums, (len(columns), len(self.sizes))) / self.sizes

    def described_by(self, columns: Array) -> Array:
        """Summarise predictors for each cluster, in order to impute a cluster-level variable.

        `columns` has shape (columns, rows), and the result (columns, clusters). The summary is the
        mean. If a cluster's rows are one person's spells of follow-up it is the earliest row's
        value, because later rows would give the survival outcome away.
        """
        if self.in_time:
            return columns[:, self.first]
        return self.means(columns)

    def rows_of(self, clusters: Array) -> tuple[Array, Array]:
        """Return the rows in some `clusters`, and each row's cluster as a position in that list."""
        place = np.full(len(self.sizes), -1)
        place[clusters] = np.arange(len(clusters))
        rows = np.flatnonzero(place[self.of_row] >= 0)
        return rows, place[self.of_row[rows]]

    def shared_codes(self, codes: Array) -> Array | None:
        """Return each cluster's value of a cluster-level variable, or None for a row-level one.

        `codes` numbers the variable's value in each row, with -1 where it is missing. The result is
        numbered alike, with -1 where no row of the cluster has a value. A variable is a cluster's
        if no two rows of a cluster disagree, and enough agree for that to be no coincidence.
        """
        seen = codes >= 0
        shared = np.full(len(self.sizes), -1)
        shared[self.of_row[seen]] = codes[seen]
        if (shared[self.of_row[seen]] != codes[seen]).any():
            return None
        known = shared >= 0
        shares = np.bincount(shared[known]) / known.sum()
        chance_of_a_match = shares @ shares
        agreements = seen.sum() - known.sum()
        if chance_of_a_match**agreements < _COINCIDENCE:
            return shared
        return None

    def others_seen(self, seen: Array) -> Array:
        """Count, for each row, the other rows of its cluster in which a variable is observed.

        `seen` is the boolean mask of the rows in which it is observed.
        """
        return np.bincount(self.of_row, seen)[self.of_row] - seen

    def correlation(self, residuals: Array, used: Array) -> float:
        """Return the intraclass correlation of residuals, pooled over their columns, in [0, 0.99].

        `residuals` has shape (columns, rows), and only the rows that the mask `used` marks count.
        The result is 0 if no cluster has two such rows, or the residuals are all 0.
        """
        residuals = residuals * used
        counts = np.bincount(self.of_row, used)
        pairs = counts @ (counts - 1)
        squares = (residuals**2).sum()
        if not (pairs and 0 < squares < np.inf):
            return 0.0
        cross_products = ((self.means(residuals) * self.sizes) ** 2).sum() - squares
        covariance = cross_products / pairs
        variance = squares / used.sum()
        return float(np.clip(covariance / variance, 0, _MOST_CORRELATION))

    def effects_from_others(self, residuals: Array, seen: Array) -> Array | None:
        """Predict each row's random cluster effect from the residuals of its cluster's other rows.

        This is the best linear unbiased predictor: their mean residual, shrunk towards 0. Only the
        rows that the mask `seen` marks as observed count. `residuals` and the result have shape
        (columns, rows). The result is None if the intraclass correlation is under 0.01.
        """
        correlation = self.correlation(residuals, seen)
        if correlation < _LEAST_CORRELATION:
            return None
        observed = residuals * seen
        sums_of_others = (self.means(observed) * self.sizes)[:, self.of_row] - observed
        return sums_of_others / (self.others_seen(seen) + (1 - correlation) / correlation)
