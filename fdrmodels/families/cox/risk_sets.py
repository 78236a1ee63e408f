"""Sums over the risk sets of a Cox model.

An event's risk set is the rows of its stratum that are under observation at its time. Rows and
events are both in order of stratum, and then latest first.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fdrmodels._numerics.long_rows import running_sums
from fdrmodels._types import Array

if TYPE_CHECKING:  # it is slow to import
    from scipy.sparse import csr_array


class FromOutset:
    """A Cox model's risk sets where no row enters late, so that a sum over each is a running sum.

    Parameters
    ----------
    blocks : the slice of the sorted rows that each stratum takes up.
    ends : (events,) the last row of each event's risk set, which starts where its stratum does.
    """

    def __init__(self, blocks: list[slice], ends: Array) -> None:
        self.blocks = blocks
        self.ends = ends

        # Events are numbered from the back, so that a row is at risk for the first few of its
        # stratum. Number 0 is a blank, for the rows that are at risk for none.
        count = len(ends)
        self._event_blocks = []
        self._last_event = count - ends.searchsorted(np.arange(blocks[-1].stop))
        for block in blocks:
            stop, start = 1 + count - ends.searchsorted([block.start, block.stop])
            self._event_blocks.append(slice(start, stop))
            last_events = self._last_event[block]  # a view
            last_events[last_events < start] = 0

    def over_rows(self, values: Array) -> Array:
        """Sum the rows' `values` (..., rows) over each event's Cox risk set, giving (..., events).

        The rows are sorted by stratum and then latest first, with no delayed entry, so these are
        running sums. `values` may be overwritten.
        """
        if len(self.blocks) == 1:
            values = running_sums(values)
        else:
            for block in self.blocks:
                values[..., block] = running_sums(values[..., block])
        return values.take(self.ends, axis=-1, mode="clip")

    def over_events(self, values: Array) -> Array:
        """Return, for each row of a Cox model, the sum of `values` over events it is at risk for.

        `values` has a number for each event.
        """
        sums = np.append(0.0, values[::-1])
        for block in self._event_blocks:
            sums[block] = running_sums(sums[block])
        return sums.take(self._last_event, mode="clip")


class WithEntry:
    """A Cox model's risk sets where rows may enter late, so each is at risk for a range of events.

    To subtract the rows that have not yet entered would lose every digit if their risks were far
    higher. So the events are made the leaves of a binary tree, and each row's range is split into
    a few whole branches. A sum over a risk set then only adds: it takes the rows of every node
    between the event's leaf and the root.

    Parameters
    ----------
    first, last : (n,) row i is at risk at the events from ``first[i]`` to ``last[i] - 1``.
    count : the number of events.

    Attributes
    ----------
    rows : sparse (n, nodes), with a 1 at each node of a row's range.
    events : sparse (events, nodes), with a 1 at an event's leaf and at each node above it.
    """

    def __init__(self, first: Array, last: Array, count: int) -> None:
        # Node 1 is the root, and node j has the children 2j and 2j + 1.
        leaves = 2 ** count.bit_length()
        rows = np.arange(len(first))
        events = np.arange(count)
        low = first + leaves
        high = last + leaves
        ancestors = events + leaves
        row_nodes = []
        event_nodes = []
        for _ in range(leaves.bit_length()):
            # A node at either end of a range is taken now if its sibling lies outside the range.
            takes_low = (low < high) & (low % 2 == 1)
            takes_high = (low < high) & (high % 2 == 1)
            row_nodes.append((rows[takes_low], low[takes_low]))
            row_nodes.append((rows[takes_high], high[takes_high] - 1))
            event_nodes.append((events, ancestors))
            low = (low + 1) // 2
            high = high // 2
            ancestors = ancestors // 2
        self.rows = _incidence(row_nodes, (len(rows), 2 * leaves))
        self.events = _incidence(event_nodes, (count, 2 * leaves))

    def over_rows(self, values: Array) -> Array:
        """Sum `values`, (rows,) or (k, rows), over each event's risk set, with delayed entry.

        The result is (events,) or (k, events).
        """
        return (self.events @ (self.rows.T @ values.T)).T

    def over_events(self, values: Array) -> Array:
        """Return, for each row of a Cox model, the sum of `values` over events it is at risk for.

        `values` has a number for each event. A row is at risk only after its time of entry.
        """
        return self.rows @ (self.events.T @ values)


def _incidence(pairs: list[tuple[Array, Array]], shape: tuple[int, int]) -> csr_array:
    """Return a sparse matrix of this `shape`, with a 1 in each cell that `pairs` lists.

    Each pair is an array of row numbers, and an array of the matching column numbers.
    """
    from scipy import sparse

    rows, columns = map(np.concatenate, zip(*pairs))
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
