"""The posterior over more models than can be listed, by dividing them into cells.

A *cell* is all the models that agree with a *reference* model on some terms, whatever they do with
the other, *free*, terms. Every model is in exactly one cell. A cell is weighed from the models one
move away from its reference: a free term is added, dropped, or takes the slot of another. Several
moves at once are taken to be independent. That is exact for uncorrelated terms, however many weak
ones there are, and nearly so for each term's look-alikes.

At first one cell holds every model. Its reference is the best model that single moves reach from
the selected one. Cells are then split where the most weight rests on a move: one half keeps the
term as it is, and the other gets the moved model as its reference.

Each free term of a reference stands in a *slot*, and every reference has one more slot that is
empty. A move refills one slot. Splitting soon fixes most of a reference's terms, so a cell has few
slots, and the slots of all the cells are stored as the rows of one array.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdrmodels import _progress
from fdrmodels._types import Array
from fdrmodels.search.model_marginals import Marginals
from fdrmodels.search.model_sets import ModelChances, normalised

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

    The term numbered one past the last stands for no term. It is free in every cell, and is in
    every reference, where it stands in the empty slot.

    Attributes
    ----------
    inside : (cells, terms + 1) a mask of the terms of each cell's reference.
    free : (cells, terms + 1) a mask of the terms that may change.
    owner : (slots,) the cell that each slot belongs to, in rising order.
    held : (slots,) the term in each slot, which was free when the cell was made. A cell's last
        slot is its empty one.
    log_likelihood : (slots, terms + 1) that of the reference, with that term in that slot. So the
        last entry of a cell's empty slot is the reference's own.
    log_prior : (slots, terms + 1) the rest of that model's log weight.
    """

    inside: Array
    free: Array
    owner: Array
    held: Array
    log_likelihood: Array
    log_prior: Array

    def where(self, is_wanted: Array) -> Cells:
        """Return a copy of the cells that the mask `is_wanted` marks, numbered afresh from 0."""
        slots = is_wanted[self.owner].nonzero()[0]
        new_numbers = is_wanted.cumsum() - 1
        return Cells(
            inside=self.inside[is_wanted],
            free=self.free[is_wanted],
            owner=new_numbers[self.owner[slots]],
            held=self.held[slots],
            log_likelihood=self.log_likelihood.take(slots, axis=0),
            log_prior=self.log_prior.take(slots, axis=0),
        )

    def followed_by(self, others: Cells) -> Cells:
        """Return these cells and then the `others`, in one object."""
        joined = Cells(*map(np.concatenate, zip(self, others)))
        joined.owner[len(self.owner) :] += len(self.free)
        return joined


class _Moves(NamedTuple):
    """Each cell's posterior weight, and the chances of the moves from its reference model.

    Attributes
    ----------
    log_weight : (cells,) the log of the summed weights of a cell's models, up to a constant.
    refilled : (slots, terms + 1) that a slot gets another term, or last that it is emptied.
    added : (cells, terms + 1) that a term joins the model, and displaces nothing.
    """

    log_weight: Array
    refilled: Array
    added: Array


class Partition:
    """A division of all the models over some terms into cells, which approximates their posterior.

    A *cell* is the models that agree with a reference model on all but some free terms. The cells
    are chosen once, under one `inflation`, and can then be weighed under others.

    Parameters
    ----------
    marginals : gives the pieces of any model's marginal likelihood.
    count : the number of selected terms, which come first.
    log_odds : each term's prior log odds of being real.
    log_likelihood : gives models' log-likelihoods, from the sums of squares that they explain.
    inflation : the factor by which those log-likelihoods are divided while the cells are chosen.
    weighings : how many times `chances` will be called. The more, and the larger the problem, the
        fewer cells are made.
    """

    def __init__(
        self,
        marginals: Marginals,
        count: int,
        log_odds: float,
        log_likelihood: Callable[[Array], Array],
        inflation: float,
        weighings: int,
    ) -> None:
        self.marginals = marginals
        self.empty = marginals.empty
        self.log_odds = log_odds
        self.log_likelihood = log_likelihood
        self.inflation = inflation
        affordable_cells = _WORK / _work_of_a_cell(marginals, count, weighings)
        selected = np.arange(count)
        self.cells = self._climbed(selected, steps=int(min(affordable_cells, _CLIMB)))
        if count <= affordable_cells:
            # Each selected term's best stand-in is tried however poor: it may be half of a pair.
            self._split(np.zeros(count, dtype=int), selected, replacing=True)
        splits_a_round = int(min(affordable_cells / _ROUNDS, _SPLITS))
        if splits_a_round:
            self._refine(splits_a_round)

    def chances(self, inflation: float) -> ModelChances:
        """Return an approximate posterior distribution over all subsets of the regression's terms.

        The log-likelihoods are divided by `inflation`. The result is a mixture, with a component
        for each cell, and gives the chance that any given terms are in the model.
        """
        cells = self.cells
        log_weight, in_slot, extra = self._moves(cells, inflation)
        in_slot[np.arange(len(in_slot)), cells.held] = 1 - in_slot.sum(axis=1)
        is_fixed_in = cells.inside.copy()
        is_fixed_in[cells.owner, cells.held] = False
        extra[is_fixed_in] = 1
        return ModelChances(normalised(log_weight), cells.owner, in_slot[:, :-1], extra[:, :-1])

    def _refine(self, splits_a_round: int) -> None:
        """Split the cells in place, for some rounds, where the most weight rests on a move."""
        self._cell_weights, self._claims = self._weighed(self.cells)
        for round_number in range(1, _ROUNDS + 1):
            _progress.pulse()
            cells, terms = self._heaviest_moves(splits_a_round)
            if not len(cells):
                break
            self._split(cells, terms, replacing=False)
            if round_number < _ROUNDS:
                self._weigh_halves(cells)

    def _climbed(self, terms: Array, steps: int) -> Cells:
        """Climb to a regression model of locally greatest posterior, to start a partition.

        From the model of the terms numbered `terms`, the best addition, removal or swap of a term
        is made, until none helps or `steps` have been made. The result is a single cell that holds
        every model, with the model reached as its reference.
        """
        all_free = np.ones((1, self.empty + 1), dtype=bool)
        inside = np.zeros_like(all_free)
        inside[0, terms] = True
        cell = self._around(inside, all_free)
        for _ in range(steps):
            log_weights = cell.log_prior + cell.log_likelihood / self.inflation
            log_weights[:, cell.held[:-1]] = -np.inf  # these terms are in already
            best = log_weights.round(_TIE_DECIMALS).argmax()
            slot, filler = divmod(int(best), self.empty + 1)
            if log_weights[slot, filler] <= log_weights[-1, -1] + 1e-6:
                break
            inside[0, cell.held[slot]] = False
            inside[0, filler] = True
            cell = self._around(inside, all_free)
        return cell

    def _around(self, references: Array, free: Array) -> Cells:
        """Return the cells with these `references` and `free` terms, two masks (cells, terms + 1).

        The last column of `references`, for no term, is not read. This fits every model of a cell
        that is one addition, removal or swap from its reference.
        """
        inside = references.copy()
        inside[:, -1] = True
        owner, held = (inside & free).nonzero()
        explained, log_volume = self.marginals.of_neighbours(inside, owner, held)
        # A neighbour has the reference's other terms, and one more unless its filler is no term.
        other_terms = inside[:, :-1].sum(axis=1)[owner] - (held < self.empty)
        log_prior = (self.log_odds * (other_terms + 1))[:, None] - log_volume / 2
        log_prior[:, -1] -= self.log_odds
        return Cells(inside, free, owner, held, self.log_likelihood(explained), log_prior)

    def _moves(self, cells: Cells, inflation: float) -> _Moves:
        """Return the posterior weight of each of `cells`, and the chances of the moves within it.

        The log-likelihoods are divided by `inflation`. Moves in different slots are taken to be
        independent, so a cell's weight is its reference's, times a factor for each slot, times one
        for each term that might join at no more than its prior odds.
        """
        owner = cells.owner
        empty_slots = (cells.held == self.empty).nonzero()[0]
        neighbours = cells.log_prior + cells.log_likelihood * (1 / inflation)
        reference = neighbours[empty_slots, -1]
        neighbours -= reference[owner, None]
        odds = np.exp(np.minimum(neighbours, _LARGEST_LOG_ODDS, out=neighbours), out=neighbours)
        dropped = odds[:, -1].copy()
        dropped[empty_slots] = 0  # an empty slot cannot be emptied
        may_join = cells.free & ~cells.inside
        odds *= may_join.take(owner, axis=0)

        # Any number of terms may join at no more than their prior odds.
        weak = np.minimum(odds.take(empty_slots, axis=0), np.exp(self.log_odds))
        refilled = _refilling_odds(cells, empty_slots, odds, dropped, weak)

        # Two moves that each improve on the reference often make the same gain, as in dropping one
        # of two copies. So beyond `_INDEPENDENT`, their odds add and do not multiply.
        by_slot = 1 + refilled.sum(axis=1)
        beyond = np.bincount(owner, np.maximum(by_slot / _INDEPENDENT - 1, 0))
        of_slots = np.bincount(owner, np.log(np.minimum(by_slot, _INDEPENDENT))) + np.log1p(beyond)
        refilled /= by_slot[:, None]
        return _Moves(
            log_weight=reference + of_slots + np.log1p(weak).sum(axis=1),
            refilled=refilled,
            added=weak / (1 + weak),
        )

    def _weighed(self, cells: Cells) -> tuple[Array, Array]:
        """Return the log posterior weight of each of `cells`, and how much each term varies in it.

        The weights are (cells,), up to a constant. The second array (cells, terms) is about the
        chance, within the cell, that the term leaves or joins the reference, with a weak addition
        counted at a fifth. It is used to choose the term on which to split the cell.
        """
        moves = self._moves(cells, self.inflation)
        owns_slot = np.arange(len(cells.free))[:, None] == cells.owner
        claims = owns_slot @ moves.refilled + _ADDITIONS_MATTER * moves.added
        claims[cells.owner, cells.held] = moves.refilled[:, -1]
        return moves.log_weight, claims[:, :-1]

    def _weigh_halves(self, split: Array) -> None:
        """Weigh the cells numbered `split`, which have just been split, and the cells so made."""
        has_changed = np.arange(len(self.cells.free)) >= len(self._cell_weights)
        has_changed[split] = True
        weights = np.concatenate([self._cell_weights, np.empty(len(split))])
        claims = np.concatenate([self._claims, np.empty((len(split), self.empty))])
        weights[has_changed], claims[has_changed] = self._weighed(self.cells.where(has_changed))
        self._cell_weights, self._claims = weights, claims

    def _heaviest_moves(self, count: int) -> tuple[Array, Array]:
        """Choose up to `count` splits that would refine this partition of regression models.

        A split divides one cell (a set of models around a reference model) by whether a term is in.
        It is ranked by about the posterior probability of the cell's models that differ from the
        reference in that term, and is ignored if that is 0.0001 or less. Returns the numbers of the
        cells and of the terms, as paired arrays, best first.
        """
        claims = (normalised(self._cell_weights)[:, None] * self._claims).ravel()
        moves = (claims > _NEGLIGIBLE).nonzero()[0]
        # Rounded, so that moves which tie are taken in the order of the terms.
        merits = claims[moves].round(9)
        if len(moves) > count:  # so that only the best need sorting
            is_among_best = merits >= np.partition(merits, -count)[-count]
            moves, merits = moves[is_among_best], merits[is_among_best]
        best = (-merits).argsort(kind="stable")[:count]
        return np.divmod(moves[best], self.empty)

    def _split(self, cells: Array, terms: Array, replacing: bool) -> None:
        """Refine this partition of regression models in place, by splitting some cells in two.

        A cell is a set of models around a reference model. Each of those numbered `cells` is split
        in turn on the matching one of `terms`. The old cell keeps the models that agree with its
        reference on that term, and a new cell gets the rest, with the term moved in or out of its
        reference. If `replacing`, a term that leaves is swapped for another even where it would be
        better just to drop it.
        """
        old_free = self.cells.free
        free = np.empty((len(cells), self.empty + 1), dtype=bool)
        for split, (cell, term) in enumerate(zip(cells.tolist(), terms.tolist())):
            old_free[cell, term] = False
            free[split] = old_free[cell]
        references = self._best_neighbours(cells, terms, free, replacing)
        self.cells = self.cells.followed_by(self._around(references, free))

    def _best_neighbours(self, cells: Array, terms: Array, free: Array, replacing: bool) -> Array:
        """Return the most probable model that results from moving one term in or out of each model.

        The models are the references of the cells numbered `cells`, and `terms` has a term for
        each. As that term leaves or joins, a *partner* may move the other way: one of the terms
        that the mask `free` (cells, terms + 1) marks, or no term. If `replacing`, a term leaves
        without a partner only as a last resort. The result is a mask like `free`.
        """
        splits = np.arange(len(cells))
        inside = self.cells.inside[cells]
        leaves = inside[splits, terms, None]
        may_partner = free & (inside != leaves)
        may_partner[:, -1] = True
        if replacing:
            may_partner[:, -1] = ~(leaves[:, 0] & may_partner[:, :-1].any(axis=1))

        # Of a term and its partner, one gives up its slot and the other fills it.
        slot_of = np.zeros(self.cells.free.shape, dtype=int)
        slot_of[self.cells.owner, self.cells.held] = np.arange(len(self.cells.held))
        slots = np.where(leaves, slot_of[cells, terms, None], slot_of[cells])
        fillers = np.where(leaves, np.arange(self.empty + 1), terms[:, None])
        entries = slots * (self.empty + 1) + fillers
        log_likelihood = self.cells.log_likelihood.take(entries)
        log_weights = self.cells.log_prior.take(entries) + log_likelihood / self.inflation
        partners = np.where(may_partner, log_weights.round(_TIE_DECIMALS), -np.inf).argmax(axis=1)

        inside[splits, partners] = leaves[:, 0]
        inside[splits, terms] = ~leaves[:, 0]
        return inside


def _refilling_odds(
    cells: Cells, empty_slots: Array, swapped: Array, dropped: Array, weak: Array
) -> Array:
    """Return the posterior odds of refilling each slot of `cells`, against leaving it as it is.

    The result (slots, terms + 1) is for each term that might fill the slot, and last for emptying
    it. It keeps only what a swap has beyond an independent removal and addition, and is 0 for a
    slot whose term the cell now holds fixed.

    Parameters
    ----------
    cells : the cells, whose `empty_slots` are given by number.
    swapped : (slots, terms + 1) the posterior of the reference with that term in that slot, over
        the reference's own. It is 0 for a term that may not join, and for no term.
    dropped : (slots,) the same ratio with the slot emptied, or 0 if it is empty already.
    weak : (cells, terms + 1) each term's odds of being added, capped at its prior odds. The caller
        counts these separately.
    """
    # A swap counts only for what it has beyond an independent drop and addition.
    independent = swapped.take(empty_slots[cells.owner], axis=0)
    independent *= dropped[:, None]
    # Terms with more than their prior odds of joining are often look-alikes of one another, so
    # for the excess they share the empty slot.
    independent[empty_slots] = weak
    excess = np.subtract(swapped, independent, out=independent)
    excess /= (1 + weak).take(cells.owner, axis=0)

    # If a swap has less, the joining term makes the slot's own term more needed.
    factors = np.minimum(excess, 0)
    factors /= dropped[:, None] + 1e-300
    factors += 1
    dispensable = np.maximum(factors, 0, out=factors).prod(axis=1)

    refilled = np.maximum(excess, 0, out=excess)
    refilled[:, -1] = dropped
    refilled *= (dispensable * cells.free[cells.owner, cells.held])[:, None]
    return refilled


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
