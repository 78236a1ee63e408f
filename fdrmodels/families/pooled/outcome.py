"""The model of the response that imputations are drawn to suit.

It is the analysis's own family, on the analysis's own rows, with their offsets, trials, weights and
strata. Before a search it cannot be the selected model, so it holds every term that might matter:
see `screening`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.design.export.final import FinalDesign
from fdrmodels.design.imputation import posterior
from fdrmodels.design.imputation.chained import Chain
from fdrmodels.design.imputation.filling import Gaps
from fdrmodels.design.imputation.terms import ComputedResponse, Terms, names_in
from fdrmodels.families.concerns.imputation import LogDensity
from fdrmodels.families.problem import Problem

_PRIOR_CASES = 0.25  # what the slopes' prior is worth, which keeps them finite under separation
_NUDGE = 1e-4  # of the linear predictor, for a numerical score


@dataclass(frozen=True)
class OutcomeModel:
    """Some `terms`, and a `problem` of them whose rows are in the order of the imputer's matrix.

    `response` is set if the response itself is computed from an incomplete variable.
    """

    problem: Problem
    terms: Terms
    response: ComputedResponse | None

    @classmethod
    def of(
        cls,
        problem: Problem,
        terms: Sequence[int] | None,
        gaps: Gaps,
        response: ComputedResponse | None,
    ) -> OutcomeModel:
        """Of some of a problem's terms, or with None of them all."""
        design, layout = problem.rows, problem.layout
        if terms is not None:
            columns = [column for term in terms for column in layout.columns_of(term)]
            small = FinalDesign.of(layout, columns, design.origin).layout
            used = sorted(set(layout.terms[layout.owners(columns)].ravel().tolist()) - {-1})
            base = [column for number in used for column in design.base[layout.bases_of(number)]]
            design = replace(design, layout=small, base=base)
        design = replace(design, inputs={}).take(gaps.order)
        factors = [variable.factor for variable in design.layout.variables]
        cells = gaps.cells([factor for factor in factors if len(names_in(factor)) > 1])
        # The matrix has the clusters. Here they would only join a Cox model's start-stop rows.
        roles = {role: values for role, values in design.roles.items() if role != "groups"}
        own = Terms(design.layout, design.base, cells)
        return cls(problem.on(replace(design, roles=roles)), own, response)

    def with_columns(self, extra: Mapping[str, Array]) -> OutcomeModel:
        """With one more term for each of some variables, from its columns (width, rows)."""
        terms = self.terms.with_columns(extra)
        design = replace(self.problem.rows, layout=terms.layout, base=list(terms.base))
        return OutcomeModel(self.problem.on(design), terms, self.response)

    @cached_property
    def variables(self) -> set[str]:
        """The columns of the data that it depends on."""
        return set(self.terms.users) | (names_in(self.response.factor) if self.response else set())

    @cached_property
    def partners(self) -> dict[str, set[str]]:
        """For each of those, the others that share a term or the response with it."""
        layout = self.terms.layout
        together = [
            set().union(*(names_in(layout.variables[v].factor) for v in term if v >= 0))
            for term in layout.terms
        ]
        together += [names_in(self.response.factor)] if self.response else []
        return {
            name: set().union(*(names for names in together if name in names)) - {name}
            for name in self.variables
        }

    def on(self, chain: Chain) -> Problem:
        """The problem with the values that a chain has now."""
        sources = {
            name: chain.variables[name].examples[codes][:, None]
            for name, codes in chain.codes.items()
            if name in self.variables
        }
        design = replace(self.problem.rows, base=self.terms.filled(sources))
        if self.response:
            y = self.response.at(np.arange(len(design)), sources, 1)[0][:, 0]
            design = replace(design, y=y)
        return self.problem.on(_where_defined(design))

    @cached_property
    def _standardising(self) -> tuple[Array, Array]:
        """A centre and a spread for each column, (columns, 1), which serve every sweep."""
        x = self.problem.rows.block()
        centred = self.problem.family.has_constant(self.problem.intercept)
        centres = x.mean(axis=1, keepdims=True) * centred
        spreads = np.sqrt(((x - centres) ** 2).mean(axis=1, keepdims=True))
        return centres, np.where(spreads > 1e-12 * np.abs(centres), spreads, np.inf)

    def _lifted(self, design: Design) -> Array:
        """The matrix (coefficients, predictors) that the likelihood takes, standardised."""
        centres, spreads = self._standardising
        ones = np.ones((int(self.problem.intercept), len(design)))
        return self.problem.lifted(np.vstack([ones, (design.block() - centres) / spreads]).T).T

    @cached_property
    def _null(self) -> tuple[Array, Array]:
        """Coefficients to start from, and the precision of a prior that is worth part of a case."""
        problem, x = self.problem, self._lifted(self.problem.rows)
        start, constants = np.zeros(len(x)), problem.constants
        start[:constants] = problem.likelihood.start()
        information = problem.likelihood.at(start @ x).information(x) / problem.nobs
        prior = _PRIOR_CASES * information
        prior[:constants], prior[:, :constants] = 0, 0
        return start, prior + 1e-9 * np.eye(len(x)) * information.diagonal().max(initial=1e-100)

    def drawn(self, chain: Chain, last: DrawnModel | None) -> DrawnModel:
        """The model on a chain's values, with parameters drawn from their posterior.

        The `last` sweep's coefficients, if there are any, are the place to start from.
        """
        problem, (start, prior) = self.on(chain), self._null
        design, x = problem.rows, self._lifted(problem.rows)
        weights = design.weights_or_ones * chain.matrix.bootstrap_weights(chain.rng)
        weighted = problem.on(replace(design, roles={**design.roles, "weights": weights}))

        def at(beta: Array) -> posterior.Height:
            point = weighted.likelihood.at(beta @ x)
            return posterior.Height(point.deviance, lambda: (x @ point.score, point.information(x)))

        if last is not None and np.isfinite(at(last.beta).deviance):
            start = last.beta
        beta = posterior.mode(at, start, prior, len(design))
        centres, spreads = self._standardising
        slopes = beta[problem.constants :].reshape(len(spreads), problem.equations) / spreads
        eta = (design.block() - centres).T @ slopes
        density = problem.imputation_guide.log_density(beta[: problem.constants], eta, chain.rng)
        return DrawnModel(self, chain, beta, slopes, eta, density)


def _where_defined(design: Design) -> Design:
    """The design with a middling value wherever a fill has made a term undefined, as log(a - b).

    Only a chain's first values can do that, and the next sweep replaces them.
    """

    def defined(column: Array) -> Array:
        finite = np.isfinite(column)
        return column if finite.all() else np.where(finite, column, np.median(column[finite]))

    base = [defined(column) if isinstance(column, np.ndarray) else column for column in design.base]
    return replace(design, base=base, y=defined(design.y))


@dataclass
class DrawnModel:
    """An `OutcomeModel` with drawn parameters, which is a chain's `Judge` for one sweep.

    `beta` has the standardised coefficients, and `slopes` (columns, equations) the slopes in the
    data's units. `eta` (rows, equations) has the centred columns times those, and is kept up to
    date as gaps are filled.
    """

    model: OutcomeModel
    chain: Chain
    beta: Array
    slopes: Array
    eta: Array
    log_density: LogDensity

    def depends_on(self, name: str) -> bool:
        return name in self.model.variables

    def choose(self, name: str, rows: Array, codes: Array, units: Array | None) -> Array:
        with np.errstate(all="ignore"):
            change, log_jacobian = self._changes(name, rows, codes)
            log_weights = self.log_density(rows, self.eta[rows, None] + change)
            if units is not None:
                log_weights = self._of_clusters(log_weights, rows, change, units)
                log_jacobian = _sums(log_jacobian + np.zeros(codes.shape), units)
            # The largest of the log weights plus Gumbel noise is a draw in proportion to them.
            log_weights += log_jacobian - np.log(self.chain.rng.exponential(size=log_weights.shape))
        chosen = np.argmax(np.where(np.isnan(log_weights), -np.inf, log_weights), axis=1)
        taken = change[np.arange(len(rows)), chosen if units is None else chosen[units]]
        self.eta[rows] += np.where(np.isfinite(taken), taken, 0)
        return chosen

    def _changes(self, name: str, rows: Array, codes: Array) -> tuple[Array, Array | float]:
        """What each proposal adds to `eta`, and the log of a computed response's Jacobian."""
        terms, response, chain = self.model.terms, self.model.response, self.chain
        sources = {
            other: chain.variables[other].examples[chain.codes[other][rows, None]]
            for other in self.model.partners[name] & chain.codes.keys()
        }
        sources[name] = chain.variables[name].examples[codes]
        columns = np.flatnonzero(terms.users.get(name, False))
        part = terms.predictor(columns, self.slopes[columns], rows, sources, codes.shape[1])
        log_jacobian: Array | float = 0.0
        if response and name in names_in(response.factor):
            y, derivative = response.at(rows, sources, codes.shape[1])
            part -= y[..., None]  # with normal errors, to raise y is to lower its predictor
            log_jacobian = np.log(np.abs(derivative))
        present = part[:, :1]
        return part - np.where(np.isfinite(present), present, 0), log_jacobian

    def _of_clusters(self, log_densities: Array, rows: Array, change: Array, units: Array) -> Array:
        """From the log densities of rows to those of their clusters, whose rows are correlated.

        With an intraclass correlation r, the n rows of a cluster tell 1 / (1 + (n - 1) r) as much
        of a shift in their mean as independent rows would, and 1 / (1 - r) as much of their
        differences. For a normal response that is exact, and for others a quasi-likelihood.
        """
        sizes, correlation = np.bincount(units)[:, None], self._correlation
        shift = (_sums(change, units) / sizes[..., None])[units]
        of_mean = _sums(self.log_density(rows, self.eta[rows, None] + shift), units)
        of_differences = _sums(log_densities, units) - of_mean
        return of_mean / (1 + (sizes - 1) * correlation) + of_differences / (1 - correlation)

    @cached_property
    def _correlation(self) -> float:
        """The intraclass correlation of the rows' scores."""
        clusters, rows = self.chain.matrix.clusters, np.arange(len(self.eta))
        assert clusters is not None
        nudges = _NUDGE * np.eye(self.eta.shape[1]) * (self.eta.std() or 1)
        above, below = (self.log_density(rows, self.eta[:, None] + n) for n in (nudges, -nudges))
        scores = (above - below).T
        return clusters.correlation(scores - scores.mean(axis=1)[:, None], np.ones(len(rows)))


def _sums(values: Array, units: Array) -> Array:
    """The sums over each unit's rows, along the first axis."""
    found = np.zeros((units.max() + 1, *values.shape[1:]))
    np.add.at(found, units, values)
    return found
