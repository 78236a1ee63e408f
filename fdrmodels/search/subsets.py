"""The best of all subsets of a linear model's terms, by branch and bound.

A node is a model with some terms still *free* to be dropped, and stands for all the models that
dropping some of them gives. Dropping any j of them costs at least the j-th smallest of the costs of
dropping one, so that bounds the criterion of each such model (Gatu and Kontoghiorghes 2006). A
node that cannot beat the best model so far is closed. Any other is split on its most costly free
term: in one half the term is fixed, and in the other dropped. Nodes are handled in blocks.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdrmodels._types import Array
from fdrmodels.search.states import column_groups

_BLOCK_CELLS = 400_000
_SMALLEST_BLOCK = 8  # nodes
_ALL_SIZES_UP_TO = 12  # terms, for which no node is closed, so that every size is settled


class Nodes(NamedTuple):
    """A block of linear models, each standing for all that dropping its free terms can give.

    Attributes
    ----------
    inverse : (nodes, columns, columns) each model's inverse Gram matrix, 0 outside the model.
    beta : (nodes, columns) its coefficients, 0 outside the model.
    rss : (nodes,) its residual sum of squares.
    inside : (nodes, terms) a mask of its terms.
    free : (nodes, terms) a mask of those that may still be dropped.
    """

    inverse: Array
    beta: Array
    rss: Array
    inside: Array
    free: Array

    def at(self, which: Array) -> Nodes:
        """Return a copy of some of these branch and bound nodes, each a fitted linear model.

        `which` picks them, as a mask or by their numbers.
        """
        return Nodes(*(field[which] for field in self))


class Subsets:
    """A branch and bound search for the subset of a linear model's terms with the least criterion.

    Parameters
    ----------
    starts : (terms + 1,) term t owns the columns from ``starts[t]`` up to ``starts[t + 1]``.
    needs : (terms, terms) True at (t, u) if term t can be in only with term u, and at t = u.
    criterion : takes arrays of residual sums of squares (RSS) and of numbers of columns, and
        returns the values to be minimised.

    Attributes
    ----------
    best : (columns + 1,) the least RSS that has been seen at each number of columns.
    models : (columns + 1, terms) a mask of the terms of the model that had it.
    """

    def __init__(
        self, starts: Array, needs: Array, criterion: Callable[[Array, Array], Array]
    ) -> None:
        self.starts = starts
        self.widths = np.diff(starts)
        self.needs = needs
        self.criterion = criterion
        self.best = np.full(starts[-1] + 1, np.inf)
        self.models = np.zeros((len(self.best), len(self.widths)), dtype=bool)
        self._wide_groups = column_groups(starts)  # the terms of several columns, by width
        self._unseen_bounds = np.full(len(self.best), np.inf)  # on the RSS under closed nodes

    @property
    def values(self) -> Array:
        """The criterion, such as AIC, of the best subset seen so far with 0, 1, 2... columns.

        The array has one entry for each number of design columns, up to that of the full model.
        """
        return self.criterion(self.best, np.arange(len(self.best)))

    @property
    def settled(self) -> Array:
        """The model sizes, in columns, at which the best subset found is proved the best there is.

        At other sizes a better model may lie in a branch that the branch and bound search pruned,
        although it cannot beat the overall winner.
        """
        is_proved = self.best <= np.minimum.accumulate(self._unseen_bounds)
        is_proved[self.values.argmin()] = True
        return np.flatnonzero(is_proved & np.isfinite(self.best))

    def offer(self, inside: Array, rss: Array) -> None:
        """Store each of some models as the best subset of its size, if it beats the best so far.

        `inside` (models, terms) masks the models' terms, and `rss` (models,) has their residual
        sums of squares, by which they are compared. Size is the number of design columns.
        """
        sizes = inside @ self.widths
        better = np.flatnonzero(rss < self.best[sizes])
        if len(better):
            better = better[np.argsort(-rss[better])]  # so that the best of a size is written last
            self.best[sizes[better]] = rss[better]
            self.models[sizes[better]] = inside[better]

    def run(self, full: Nodes, advance: Callable[[float], None]) -> None:
        """Find the subset of a linear model's terms with the least criterion, by branch and bound.

        This object is left holding the terms and residual sum of squares of the best model seen at
        each size. `full` is the fit of the single model with every term, all marked as free to be
        dropped. `advance` is called with each further share of the subsets that has been dealt
        with, for a progress bar.
        """
        self._eliminate_backwards(full)
        block_size = max(_BLOCK_CELLS // full.inverse.size, _SMALLEST_BLOCK)
        stack = [full]
        while stack:
            nodes = stack.pop()
            costs = self._costs(nodes)
            is_open = self._promising(nodes, costs)
            free_in_closed = nodes.free[~is_open].sum(axis=1)
            advance(float((2.0 ** (free_in_closed - len(self.widths))).sum()))
            if not is_open.any():
                continue
            costliest = np.where(nodes.free, costs, -1)[is_open].argmax(axis=1)
            fixed, dropped = self._split(nodes.at(is_open), costliest)
            if 2 * len(costliest) > block_size:
                stack += [half for half in (dropped, fixed) if len(half.rss)]
            else:
                stack.append(Nodes(*map(np.concatenate, zip(fixed, dropped))))

    def _split(self, nodes: Nodes, terms: Array) -> tuple[Nodes, Nodes]:
        """Branch on one term in each of some `nodes` of a branch and bound search for subsets.

        A node is a fitted model with some terms still free to be dropped, and `terms` has the term
        for each. Returns the nodes with that term fixed in the model, and the nodes with it
        dropped. Fixing a term fixes all that it needs, such as an interaction's main effects, and
        dropping it drops all that need it. If one of those is already fixed, the node is left out
        of the second result.
        """
        leaving = self.needs.T[terms] & nodes.inside
        can_drop = np.asarray(~(leaving & ~nodes.free).any(axis=1))
        dropped = self._dropped(nodes.at(can_drop), leaving[can_drop])
        fixed = nodes._replace(free=nodes.free & ~self.needs[terms])
        return fixed, dropped

    def _eliminate_backwards(self, node: Nodes) -> None:
        """Run backward elimination from `node`, one fitted linear model, down to no terms.

        Each model on the way is stored if it is the best yet of its size. That gives the branch and
        bound search good models to beat from the start.
        """
        self.offer(node.inside, node.rss)
        while node.inside.any():
            inside = node.inside[0]
            needed_by_another = self.needs[inside].sum(axis=0) > 1
            cost_per_column = self._costs(node)[0] / self.widths
            term = np.where(needed_by_another | ~inside, np.inf, cost_per_column).argmin()
            copy = node.at(np.array([0]))
            node = self._dropped(copy, self.needs.T[[term]] & node.inside)

    def _costs(self, nodes: Nodes) -> Array:
        """Return what dropping each term would add to the residual sum of squares of some models.

        `nodes` are the fitted models of a branch and bound search, and the result is (nodes,
        terms). For a term with coefficients β and block V of the inverse Gram matrix, the value is
        β'V⁻¹β. It is infinite for a term that is already out, or that the branch has fixed in the
        model.
        """
        first = self.starts[:-1]
        variances = nodes.inverse[:, first, first]
        costs = nodes.beta[:, first] ** 2 / np.where(nodes.free, variances, 1)
        for terms, columns in self._wide_groups:
            blocks = nodes.inverse[:, columns[:, :, None], columns[:, None]]
            blocks[~nodes.free[:, terms]] = np.eye(columns.shape[1])
            solved = np.linalg.solve(blocks, nodes.beta[:, columns, None])[..., 0]
            costs[:, terms] = (solved * nodes.beta[:, columns]).sum(axis=2)
        return np.where(nodes.free, costs, np.inf)

    def _promising(self, nodes: Nodes, costs: Array) -> Array:
        """Return a mask of the branch and bound `nodes` whose submodels might beat the best so far.

        A node is a fitted linear model with some terms still free to be dropped. `costs` (nodes,
        terms) is what dropping each of those adds to the residual sum of squares. The lower bounds
        on that sum under the rejected nodes are stored, to tell later at which model sizes the best
        subset is in doubt. With at most 12 terms, every node that has a free term is kept.
        """
        if len(self.widths) <= _ALL_SIZES_UP_TO:
            return np.asarray(nodes.free.any(axis=1))
        # A model whose costliest dropped term is the j-th cheapest has at least the RSS of dropping
        # that term alone, and at least the columns that are left without all of the first j.
        cheapest_first = np.argsort(costs, axis=1)
        least_rss = nodes.rss[:, None] + np.take_along_axis(costs, cheapest_first, axis=1)
        columns_dropped = self.widths[cheapest_first].cumsum(axis=1)
        least_sizes = ((nodes.inside @ self.widths)[:, None] - columns_dropped).clip(0)
        is_open = self.criterion(least_rss, least_sizes).min(axis=1) < self.values.min() - 1e-9
        closed = ~is_open
        np.minimum.at(self._unseen_bounds, least_sizes[closed].ravel(), least_rss[closed].ravel())
        return is_open

    def _dropped(self, nodes: Nodes, leaving: Array) -> Nodes:
        """Return the fitted linear models `nodes` without the terms that `leaving` marks.

        `leaving` is a mask (models, terms). Each new model is stored if it is the best subset yet
        of its size. The arrays of `nodes` are overwritten.
        """
        waiting = np.repeat(leaving, self.widths, axis=1)  # the columns still to be swept out
        while waiting.any():
            rows = np.flatnonzero(waiting.any(axis=1))
            columns = waiting[rows].argmax(axis=1)
            waiting[rows, columns] = False
            _sweep_out(nodes, rows, columns)
        inside = nodes.inside & ~leaving
        self.offer(inside, nodes.rss)
        return nodes._replace(inside=inside, free=nodes.free & inside)


def _sweep_out(nodes: Nodes, rows: Array, columns: Array) -> None:
    """Take one column out of each of some of the fitted linear models `nodes`, in place.

    `rows` has the numbers of those models, and `columns` the column that each loses. For column j,
    with v the j-th row of the inverse Gram matrix V, the residual sum of squares rises by βⱼ² / vⱼ,
    the coefficients β fall by βⱼ v / vⱼ, and V falls by v v' / vⱼ.
    """
    v = nodes.inverse[rows, columns]
    v_j = v[np.arange(len(rows)), columns]
    beta_j = nodes.beta[rows, columns]
    scaled = v / v_j[:, None]
    changed = rows if len(rows) < len(nodes.rss) else slice(None)  # a slice avoids a copy
    nodes.rss[changed] += beta_j**2 / v_j
    nodes.beta[changed] -= beta_j[:, None] * scaled
    nodes.inverse[changed] -= v[:, :, None] * scaled[:, None]
