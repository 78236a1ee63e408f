"""The posterior over more models than can be listed, by dividing them into cells.

A *cell* is all the models that agree with a *reference* model on some terms, whatever they do with
the other, *free*, terms. Every model is in exactly one cell. A cell is weighed from the models one
move away from its reference: a free term is added, dropped, or takes the slot of another. Several
moves at once are taken to be independent. That is exact for uncorrelated terms, however many weak
ones there are, and nearly so for each term's look-alikes.

At first one cell holds every model. Its reference is the best model that single moves reach from
the selected one. Cells are then split where the most weight rests on a move: one half keeps the
term as it is, and the other gets the moved model as its reference.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdrmodels._types import Array
from fdrmodels.search.model_marginals import Marginals
from fdrmodels.search.model_sets import ModelChances, normalised

LogWeights = Callable[
    [Array, Array], Array
]  # of models, from what they explain and their log prior
_ROUNDS, _SPLITS = 6, 25  # at most, and the cells that each round adds
_CLIMB = 30  # the most moves from the selected model to the first reference
_WORK = 1e9  # about how many multiplications the cells may take
_NEGLIGIBLE = 1e-4  # a move with less of the posterior is not worth a cell
_ADDITIONS_MATTER = (
    0.2  # an addition's claim to a cell, beside that of a move that displaces a term
)
_INDEPENDENT = 2.0  # a slot's whole weight over that of its reference term
_LARGEST_LOG_ODDS = 300


class Cells(NamedTuple):
    """Some cells, and the neighbours of their references.

    Attributes
    ----------
    free : (cells, terms + 1) the terms that may change. The last, no term, is always free.
    slots : (cells, slots) the reference's terms. The last slot is always empty.
    explained, log_prior : (cells, slots, terms + 1) of the model with that term in that slot.
    """

    free: Array
    slots: Array
    explained: Array
    log_prior: Array

    def at(self, which: Array) -> Cells:
        return Cells(*(field[which] for field in self))


class _Moves(NamedTuple):
    """Each cell's log weight, and the chances of the moves within it.

    Attributes
    ----------
    refilled : (cells, slots, terms + 1) that a slot gets another term, or last that it is emptied.
    added : (cells, terms) that a term joins the model, and displaces nothing.
    """

    log_weight: Array
    refilled: Array
    added: Array


class Partition:
    """The cells of a posterior in which the first `count` terms were selected.

    `log_odds` are each term's prior odds of being real. The cells are chosen under `log_weights`,
    and can then be weighed under others. The more such `weighings` are to come, and the larger the
    problem, the fewer cells are made.
    """

    def __init__(
        self,
        marginals: Marginals,
        count: int,
        log_odds: float,
        log_weights: LogWeights,
        weighings: int,
    ) -> None:
        self.marginals, self.empty = marginals, marginals.empty
        self.log_odds, self.log_weights = log_odds, log_weights
        affordable = _WORK / _work_of_a_cell(marginals, count, weighings)
        self.cells = self._climbed(np.arange(count), int(min(affordable, _CLIMB)))
        self._cell_weights, self._claims = self._weighed(self.cells)
        if count <= affordable:
            # Each selected term's best stand-in is tried however poor: it may be half of a pair.
            self._split(np.zeros(count, dtype=int), np.arange(count), replacing=True)
        for _ in range(_ROUNDS):
            cells, terms = self._heaviest_moves(int(min(affordable / _ROUNDS, _SPLITS)))
            if not len(cells):
                break
            self._split(cells, terms, replacing=False)

    def chances(self, log_weights: LogWeights) -> ModelChances:
        """The posterior, when models have these log weights."""
        moves = self._moves(self.cells, log_weights)
        in_slot, stays = moves.refilled.copy(), 1 - moves.refilled.sum(axis=2, keepdims=True)
        np.put_along_axis(in_slot, self.cells.slots[:, :, None], stays, axis=2)
        return ModelChances(normalised(moves.log_weight), in_slot[:, :, :-1], moves.added)

    def _climbed(self, terms: Array, steps: int) -> Cells:
        """One cell of every model. Its reference starts as these terms, and makes the best move
        until none helps, or for so many `steps`."""
        everything = np.ones((1, self.empty + 1), dtype=bool)
        cell = self._around(terms[None], everything)
        for _ in range(steps):
            logs = self.log_weights(cell.explained[0], cell.log_prior[0])
            logs[:, cell.slots[cell.slots < self.empty]] = -np.inf
            slot, filler = np.unravel_index(logs.round(7).argmax(), logs.shape)
            if logs[slot, filler] <= logs[-1, -1] + 1e-6:
                break
            cell.slots[0, slot] = filler
            cell = self._around(cell.slots, everything)
        return cell

    def _around(self, references: Array, free: Array) -> Cells:
        """The cells that have these free terms, and references (cells, slots)."""
        size = (references < self.empty).sum(axis=1).max()
        slots = np.full((len(references), size + 1), self.empty)
        slots[:, :size] = np.sort(references, axis=1)[:, :size]
        explained, log_volume = self.marginals.of_neighbours(slots)
        filled = slots < self.empty
        others = filled.sum(axis=1, keepdims=True) - filled
        sizes = others[:, :, None] + (np.arange(self.empty + 1) < self.empty)
        return Cells(free, slots, explained, self.log_odds * sizes - log_volume / 2)

    def _outside(self, cells: Cells) -> Array:
        """A mask of the free terms that are not in the reference, (cells, terms)."""
        outside = cells.free.copy()
        np.put_along_axis(outside, cells.slots, False, axis=1)
        return outside[:, :-1]

    def _moves(self, cells: Cells, log_weights: LogWeights) -> _Moves:
        """Weigh cells, as if the moves in different slots were independent."""
        logs = log_weights(cells.explained, cells.log_prior)
        reference = logs[:, -1, -1]
        odds = np.exp(np.minimum(logs - reference[:, None, None], _LARGEST_LOG_ODDS))
        odds[:, :, :-1] *= self._outside(cells)[:, None]
        swapped, dropped, added = odds[:, :, :-1], odds[:, :, -1:], odds[:, -1:, :-1]

        # Any number of terms may join at no more than their prior odds. Terms with higher odds
        # are often look-alikes of one another, so for the excess they share the last, empty, slot.
        weak = np.minimum(added, np.exp(self.log_odds))
        # A swap counts only for what it has beyond an independent drop and addition. If it has
        # less, the joining term makes the slot's own term more needed.
        excess = (swapped - dropped * added) / (1 + weak)
        excess[:, -1:] = (added - weak) / (1 + weak)
        needed = (1 + np.minimum(excess, 0) / (dropped + 1e-300)).clip(0, 1).prod(axis=2)
        movable = np.take_along_axis(cells.free, cells.slots, axis=1)
        refilled = np.concatenate([np.maximum(excess, 0), dropped], axis=2)
        refilled *= (needed * movable)[:, :, None]
        refilled[cells.slots == self.empty, -1] = 0
        refilled[:, :-1][cells.slots[:, :-1] == self.empty] = 0

        # Two moves that each improve on the reference often make the same gain, as in dropping one
        # of two copies. So beyond `_INDEPENDENT`, their odds add and do not multiply.
        by_slot = 1 + refilled.sum(axis=2)
        beyond = np.maximum(by_slot / _INDEPENDENT - 1, 0).sum(axis=1)
        moved = np.log(np.minimum(by_slot, _INDEPENDENT)).sum(axis=1) + np.log1p(beyond)
        log_weight = reference + moved + np.log1p(weak[:, 0]).sum(axis=1)
        return _Moves(log_weight, refilled / by_slot[:, :, None], (weak / (1 + weak))[:, 0])

    def _weighed(self, cells: Cells) -> tuple[Array, Array]:
        """Each cell's log weight; and each term's claim to split it, which is about the chance
        that the term moves, (cells, terms)."""
        moves = self._moves(cells, self.log_weights)
        leaves = np.zeros(cells.free.shape)
        np.put_along_axis(leaves, cells.slots, moves.refilled[:, :, -1], axis=1)
        displaces = moves.refilled[:, :, :-1].sum(axis=1)
        return moves.log_weight, leaves[:, :-1] + displaces + _ADDITIONS_MATTER * moves.added

    def _heaviest_moves(self, count: int) -> tuple[Array, Array]:
        """The cells, and a free term of each, on whose moves the most weight rests."""
        claims = normalised(self._cell_weights)[:, None] * self._claims
        cells, terms = np.nonzero(claims > _NEGLIGIBLE)
        # Rounded, so that moves which tie are taken in the order of the terms.
        best = np.argsort(-claims[cells, terms].round(9), kind="stable")[:count]
        return cells[best], terms[best]

    def _split(self, cells: Array, terms: Array, replacing: bool) -> None:
        """In turn for each cell and term: move the term in a new cell, and fix it in the old one.

        If `replacing`, a term that leaves is replaced even where its slot is better left empty.
        """
        free = np.empty((len(cells), self.empty + 1), dtype=bool)
        for row, cell, term in zip(free, cells, terms):
            self.cells.free[cell, term] = False
            row[:] = self.cells.free[cell]
        parents = self.cells.at(cells)._replace(free=free)
        new = self._around(self._best_neighbours(parents, terms, replacing), free)
        changed = np.append(np.unique(cells), len(self.cells.free) + np.arange(len(cells)))
        self.cells = _joined(self.cells, new)
        self._cell_weights = np.append(self._cell_weights, np.empty(len(cells)))
        self._claims = np.vstack([self._claims, np.empty((len(cells), self.empty))])
        self._cell_weights[changed], self._claims[changed] = self._weighed(self.cells.at(changed))

    def _best_neighbours(self, cells: Cells, terms: Array, replacing: bool) -> Array:
        """For each cell, the heaviest model that one move of its term makes of the reference."""
        outside = self._outside(cells)
        may_stay_empty = ~(replacing & outside.any(axis=1))
        fillers = np.column_stack([outside, may_stay_empty])
        holds_term = cells.slots == terms[:, None]
        leaving = holds_term[:, :, None] & fillers[:, None]
        open_slots = np.take_along_axis(cells.free, cells.slots, axis=1)
        is_term = np.arange(self.empty + 1) == terms[:, None]
        joining = open_slots[:, :, None] & is_term[:, None]
        allowed = np.where(holds_term.any(axis=1)[:, None, None], leaving, joining)
        logs = self.log_weights(cells.explained, cells.log_prior).round(7)
        best = np.where(allowed, logs, -np.inf).reshape(len(terms), -1).argmax(axis=1)
        slot, filler = np.divmod(best, self.empty + 1)
        moved = cells.slots.copy()
        moved[np.arange(len(terms)), slot] = filler
        return moved


def _work_of_a_cell(marginals: Marginals, count: int, weighings: int) -> float:
    """About how many multiplications it takes to find a cell's neighbours, and to weigh them."""
    slots, columns = count + 3, marginals.starts[count] + 3
    finding = len(marginals.inner) * (columns**2 + 30 * slots * marginals.widths.max() ** 2)
    return float(finding + 50 * (weighings + 2) * slots * marginals.empty)


def _joined(first: Cells, second: Cells) -> Cells:
    """Two lists of cells as one. Those with fewer slots get copies of their last, empty, slot."""
    width = max(first.slots.shape[1], second.slots.shape[1])
    padded = []
    for cells in (first, second):
        slots = np.minimum(np.arange(width), cells.slots.shape[1] - 1)
        own = slice(None) if cells.slots.shape[1] == width else slots
        padded.append([cells.free, *(field[:, own] for field in cells[1:])])
    return Cells(*map(np.concatenate, zip(*padded)))
