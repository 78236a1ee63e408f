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
from typing import NamedTuple, TypeAlias

import numpy as np

from fdrmodels._types import Array
from fdrmodels.search.model_marginals import Marginals
from fdrmodels.search.model_sets import ModelChances, normalised

# Gives the log posterior weights of models, from their explained sums of squares and log priors.
LogWeights: TypeAlias = Callable[[Array, Array], Array]

_ROUNDS = 6  # the most rounds of splitting
_SPLITS = 25  # the most cells that a round adds
_CLIMB = 30  # the most moves from the selected model to the first reference
_WORK = 1e9  # about how many multiplications the cells may take
_NEGLIGIBLE = 1e-4  # a move with less of the posterior is not worth a cell
_ADDITIONS_MATTER = 0.2  # an addition's claim to a cell, beside a move's that displaces a term
_INDEPENDENT = 2.0  # a slot's whole weight over that of its reference term
_LARGEST_LOG_ODDS = 300
_TIE_DECIMALS = 7  # log weights that agree to this many decimals are tied


class Cells(NamedTuple):
    """Some cells: sets of models that agree with a reference model on all but their free terms.

    A reference is a row of *slots*, each of which holds one term or is empty. The term numbered one
    past the last stands for no term.

    Attributes
    ----------
    free : (cells, terms + 1) the terms that may change. The last, no term, is always free.
    slots : (cells, slots) the reference's terms. The last slot is always empty.
    explained : (cells, slots, terms + 1) the sum of squares that the reference would explain with
        that term in that slot. So entry (-1, -1) is the reference's own.
    log_prior : (cells, slots, terms + 1) the rest of that model's log weight.
    """

    free: Array
    slots: Array
    explained: Array
    log_prior: Array

    def at(self, which: Array) -> Cells:
        """Return a copy of those of these cells (sets of regression models) numbered `which`."""
        return Cells(*(field[which] for field in self))

    def outside(self) -> Array:
        """Return a mask (cells, terms) of the terms that may be added to each reference model.

        A cell is the set of regression models that agree with its reference model on all but some
        free terms. The mask marks the free terms that the reference lacks.
        """
        outside = self.free.copy()
        np.put_along_axis(outside, self.slots, False, axis=1)
        return outside[:, :-1]

    def open_slots(self) -> Array:
        """Return a mask (cells, slots) of the places in each reference model that may be refilled.

        A cell is the set of regression models that agree with its reference model on all but some
        free terms. The reference is stored as a row of slots, each holding one term or none. The
        mask marks those that are empty or hold a free term.
        """
        return np.take_along_axis(self.free, self.slots, axis=1)

    def widened(self, width: int) -> Cells:
        """Return these cells (sets of regression models) with their arrays padded to `width` slots.

        Each cell is stored by a reference model, as a row of slots that hold one term or none. The
        padding repeats the last slot, which is always empty, so the models are the same.
        """
        if self.slots.shape[1] == width:
            return self
        slots = np.minimum(np.arange(width), self.slots.shape[1] - 1)
        return Cells(
            self.free, self.slots[:, slots], self.explained[:, slots], self.log_prior[:, slots]
        )


class _Moves(NamedTuple):
    """Each cell's posterior weight, and the chances of the moves from its reference model.

    Attributes
    ----------
    log_weight : (cells,) the log of the summed weights of a cell's models, up to a constant.
    refilled : (cells, slots, terms + 1) that a slot gets another term, or last that it is emptied.
    added : (cells, terms) that a term joins the model, and displaces nothing.
    """

    log_weight: Array
    refilled: Array
    added: Array


class Partition:
    """A division of all the models over some terms into cells, which approximates their posterior.

    A *cell* is the models that agree with a reference model on all but some free terms. The cells
    are chosen once, under `log_weights`, and can then be weighed under others.

    Parameters
    ----------
    marginals : gives the pieces of any model's marginal likelihood.
    count : the number of selected terms, which come first.
    log_odds : each term's prior log odds of being real.
    log_weights : gives models' log posterior weights, from what they explain and their log priors.
    weighings : how many times `chances` will be called. The more, and the larger the problem, the
        fewer cells are made.
    """

    def __init__(
        self,
        marginals: Marginals,
        count: int,
        log_odds: float,
        log_weights: LogWeights,
        weighings: int,
    ) -> None:
        self.marginals = marginals
        self.empty = marginals.empty
        self.log_odds = log_odds
        self.log_weights = log_weights
        affordable_cells = _WORK / _work_of_a_cell(marginals, count, weighings)
        selected = np.arange(count)
        self.cells = self._climbed(selected, steps=int(min(affordable_cells, _CLIMB)))
        self._cell_weights, self._claims = self._weighed(self.cells)
        if count <= affordable_cells:
            # Each selected term's best stand-in is tried however poor: it may be half of a pair.
            self._split(np.zeros(count, dtype=int), selected, replacing=True)
        splits_a_round = int(min(affordable_cells / _ROUNDS, _SPLITS))
        for _ in range(_ROUNDS):
            cells, terms = self._heaviest_moves(splits_a_round)
            if not len(cells):
                break
            self._split(cells, terms, replacing=False)

    def chances(self, log_weights: LogWeights) -> ModelChances:
        """Return an approximate posterior distribution over all subsets of the regression's terms.

        `log_weights` takes arrays of models' explained sums of squares and log priors, and returns
        their unnormalised log posteriors. The result is a mixture, with a component for each set of
        models in this partition, and gives the chance that any given terms are in the model.
        """
        moves = self._moves(self.cells, log_weights)
        stays = 1 - moves.refilled.sum(axis=2, keepdims=True)
        in_slot = moves.refilled.copy()
        np.put_along_axis(in_slot, self.cells.slots[:, :, None], stays, axis=2)
        return ModelChances(normalised(moves.log_weight), in_slot[:, :, :-1], moves.added)

    def _climbed(self, terms: Array, steps: int) -> Cells:
        """Climb to a regression model of locally greatest posterior, to start a partition.

        From the model of the terms numbered `terms`, the best addition, removal or swap of a term
        is made, until none helps or `steps` have been made. The result is a single cell, or set of
        models, that holds every model. It is stored as the model reached, with the fits of all
        those one such change away.
        """
        all_free = np.ones((1, self.empty + 1), dtype=bool)
        cell = self._around(terms[None], all_free)
        for _ in range(steps):
            log_weights = self.log_weights(cell.explained[0], cell.log_prior[0])
            already_in = cell.slots[cell.slots < self.empty]
            log_weights[:, already_in] = -np.inf
            best = log_weights.round(_TIE_DECIMALS).argmax()
            slot, filler = np.unravel_index(best, log_weights.shape)
            if log_weights[slot, filler] <= log_weights[-1, -1] + 1e-6:
                break
            cell.slots[0, slot] = filler
            cell = self._around(cell.slots, all_free)
        return cell

    def _around(self, references: Array, free: Array) -> Cells:
        """Return cells (sets of regression models) built around the given `references`.

        A cell holds the models that agree with its reference model on all but the terms that `free`
        (cells, terms + 1) marks. Each row of `references` lists one model's term numbers, padded
        with the number one past the last term. The result also has the explained sum of squares and
        log prior of every model that is one addition, removal or swap from a reference.
        """
        most_terms = (references < self.empty).sum(axis=1).max()
        slots = np.full((len(references), most_terms + 1), self.empty)
        slots[:, :most_terms] = np.sort(references, axis=1)[:, :most_terms]
        explained, log_volume = self.marginals.of_neighbours(slots)
        # A neighbour has the terms of the other slots, and one more unless its filler is no term.
        terms_in_slot = (slots < self.empty).astype(int)
        terms_elsewhere = terms_in_slot.sum(axis=1, keepdims=True) - terms_in_slot
        terms_in_filler = np.append(np.ones(self.empty, dtype=int), 0)
        sizes = terms_elsewhere[:, :, None] + terms_in_filler
        return Cells(free, slots, explained, self.log_odds * sizes - log_volume / 2)

    def _moves(self, cells: Cells, log_weights: LogWeights) -> _Moves:
        """Return the posterior weight of each of some sets of models, and the chances within each.

        Each of `cells` is the models that agree with a reference model on all but some free terms.
        The reference is a row of slots, each holding one term or none. `log_weights` gives models'
        log posteriors from their explained sums of squares and log priors. Changes in different
        slots are taken to be independent, so a cell's weight is its reference's, times a factor for
        each slot, times one for each term that might join at no more than its prior odds.

        Returns
        -------
        log_weight : (cells,) the log of each cell's posterior weight, up to a constant.
        refilled : (cells, slots, terms + 1) the chance that a slot gets each other term, or last
            that it is emptied.
        added : (cells, terms) the chance that a term joins the model and displaces nothing.
        """
        neighbours = log_weights(cells.explained, cells.log_prior)
        reference = neighbours[:, -1, -1]
        odds = np.exp(np.minimum(neighbours - reference[:, None, None], _LARGEST_LOG_ODDS))
        odds[:, :, :-1] *= cells.outside()[:, None]

        # Any number of terms may join at no more than their prior odds.
        weak = np.minimum(odds[:, -1:, :-1], np.exp(self.log_odds))
        refilled = self._refilling_odds(cells, odds, weak)

        # Two moves that each improve on the reference often make the same gain, as in dropping one
        # of two copies. So beyond `_INDEPENDENT`, their odds add and do not multiply.
        by_slot = 1 + refilled.sum(axis=2)
        beyond = np.maximum(by_slot / _INDEPENDENT - 1, 0).sum(axis=1)
        of_slots = np.log(np.minimum(by_slot, _INDEPENDENT)).sum(axis=1) + np.log1p(beyond)
        return _Moves(
            log_weight=reference + of_slots + np.log1p(weak[:, 0]).sum(axis=1),
            refilled=refilled / by_slot[:, :, None],
            added=(weak / (1 + weak))[:, 0],
        )

    def _refilling_odds(self, cells: Cells, odds: Array, weak: Array) -> Array:
        """Return the posterior odds of replacing each term of some models, against keeping it.

        Each of `cells` is a set of models around a reference model, which is a row of slots that
        hold one term or none. `odds` (cells, slots, terms + 1) is the posterior of the reference
        with that term in that slot, or last with the slot emptied, over the reference's own. `weak`
        (cells, 1, terms) is each term's odds of being added, capped at its prior odds, which the
        caller counts separately.

        The result is shaped like `odds`. It keeps only what a swap has beyond an independent
        removal and addition, and is 0 for a slot whose term the cell holds fixed.
        """
        swapped = odds[:, :, :-1]
        dropped = odds[:, :, -1:]
        added = odds[:, -1:, :-1]
        # A swap counts only for what it has beyond an independent drop and addition.
        excess = (swapped - dropped * added) / (1 + weak)
        # Terms with more than their prior odds of joining are often look-alikes of one another, so
        # for the excess they share the last, empty, slot.
        excess[:, -1:] = (added - weak) / (1 + weak)
        # If a swap has less, the joining term makes the slot's own term more needed.
        dispensable = (1 + np.minimum(excess, 0) / (dropped + 1e-300)).clip(0, 1).prod(axis=2)

        refilled = np.concatenate([np.maximum(excess, 0), dropped], axis=2)
        refilled *= (dispensable * cells.open_slots())[:, :, None]
        is_empty = cells.slots == self.empty
        refilled[is_empty, -1] = 0  # an empty slot cannot be emptied
        refilled[:, :-1][is_empty[:, :-1]] = 0  # and all but the last are only padding
        return refilled

    def _weighed(self, cells: Cells) -> tuple[Array, Array]:
        """Return the log posterior weight of each of `cells`, and how much each term varies in it.

        A cell is a set of regression models around a reference model. The weights are (cells,), up
        to a constant. The second array (cells, terms) is about the chance, within the cell, that
        the term leaves or joins the reference, with a weak addition counted at a fifth. It is used
        to choose the term on which to split the cell.
        """
        moves = self._moves(cells, self.log_weights)
        leaves = np.zeros(cells.free.shape)
        np.put_along_axis(leaves, cells.slots, moves.refilled[:, :, -1], axis=1)
        displaces = moves.refilled[:, :, :-1].sum(axis=1)
        return moves.log_weight, leaves[:, :-1] + displaces + _ADDITIONS_MATTER * moves.added

    def _heaviest_moves(self, count: int) -> tuple[Array, Array]:
        """Choose up to `count` splits that would refine this partition of regression models.

        A split divides one cell (a set of models around a reference model) by whether a term is in.
        It is ranked by about the posterior probability of the cell's models that differ from the
        reference in that term, and is ignored if that is 0.0001 or less. Returns the numbers of the
        cells and of the terms, as paired arrays, best first.
        """
        claims = normalised(self._cell_weights)[:, None] * self._claims
        cells, terms = np.nonzero(claims > _NEGLIGIBLE)
        # Rounded, so that moves which tie are taken in the order of the terms.
        best = np.argsort(-claims[cells, terms].round(9), kind="stable")[:count]
        return cells[best], terms[best]

    def _split(self, cells: Array, terms: Array, replacing: bool) -> None:
        """Refine this partition of regression models in place, by splitting some cells in two.

        A cell is a set of models around a reference model. Each of those numbered `cells` is split
        in turn on the matching one of `terms`. The old cell keeps the models that agree with its
        reference on that term, and a new cell gets the rest, with the term moved in or out of its
        reference. If `replacing`, a term that leaves is swapped for another even where it would be
        better just to drop it.
        """
        free = np.empty((len(cells), self.empty + 1), dtype=bool)
        for new_free, cell, term in zip(free, cells, terms):
            self.cells.free[cell, term] = False
            new_free[:] = self.cells.free[cell]
        parents = self.cells.at(cells)._replace(free=free)
        new = self._around(self._best_neighbours(parents, terms, replacing), free)

        new_numbers = len(self.cells.free) + np.arange(len(cells))
        changed = np.append(np.unique(cells), new_numbers)
        self.cells = _joined(self.cells, new)
        self._cell_weights = np.append(self._cell_weights, np.empty(len(cells)))
        self._claims = np.vstack([self._claims, np.empty((len(cells), self.empty))])
        self._cell_weights[changed], self._claims[changed] = self._weighed(self.cells.at(changed))

    def _best_neighbours(self, cells: Cells, terms: Array, replacing: bool) -> Array:
        """Return the most probable model that results from moving one term in or out of each model.

        Each of `cells` is the set of models that agree with a reference model on all but some free
        terms, and `terms` has a term for each. If it is in the reference, it is dropped or swapped
        for a free term; but if `replacing`, dropped only as a last resort. Otherwise it is added,
        or swapped for one of the reference's free terms. Each row of the result lists one model's
        term numbers, padded with the number one past the last term.
        """
        outside = cells.outside()
        may_stay_empty = ~(replacing & outside.any(axis=1))
        fillers = np.column_stack([outside, may_stay_empty])
        holds_term = cells.slots == terms[:, None]
        leaving = holds_term[:, :, None] & fillers[:, None]
        is_term = np.arange(self.empty + 1) == terms[:, None]
        joining = cells.open_slots()[:, :, None] & is_term[:, None]
        allowed = np.where(holds_term.any(axis=1)[:, None, None], leaving, joining)

        log_weights = self.log_weights(cells.explained, cells.log_prior).round(_TIE_DECIMALS)
        best = np.where(allowed, log_weights, -np.inf).reshape(len(terms), -1).argmax(axis=1)
        slot, filler = np.divmod(best, self.empty + 1)
        moved = cells.slots.copy()
        moved[np.arange(len(terms)), slot] = filler
        return moved


def _work_of_a_cell(marginals: Marginals, count: int, weighings: int) -> float:
    """Return about how many multiplications it takes to score all the neighbours of one model.

    That is to find the marginal likelihood of every regression model that is one addition, removal
    or swap from a model of about `count` terms, and to compute their posterior weights `weighings`
    times. `marginals` holds the candidate terms' cross-products, of which only the sizes are read.
    """
    slots = count + 3
    columns = marginals.starts[count] + 3
    fitting = len(marginals.inner) * (columns**2 + 30 * slots * marginals.widths.max() ** 2)
    weighing = 50 * (weighings + 2) * slots * marginals.empty
    return float(fitting + weighing)


def _joined(first: Cells, second: Cells) -> Cells:
    """Return the cells (sets of regression models) of `first` and then of `second`, in one object.

    Each cell lists the terms of a reference model, and the lists are padded to one length.
    """
    width = max(first.slots.shape[1], second.slots.shape[1])
    return Cells(*map(np.concatenate, zip(first.widened(width), second.widened(width))))
