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

from fdrmodels._types import Array, FloatOrArray
from fdrmodels.design.design import Design
from fdrmodels.design.export.final import FinalDesign
from fdrmodels.design.imputation import posterior
from fdrmodels.design.imputation.chained import Chain
from fdrmodels.design.imputation.filling import Gaps
from fdrmodels.design.imputation.terms import ComputedResponse, Terms, names_in
from fdrmodels.design.layout import Layout
from fdrmodels.families.concerns.imputation import LogDensity
from fdrmodels.families.problem import Problem

_PRIOR_CASES = 0.25  # what the slopes' prior is worth, which keeps them finite under separation
_NUDGE = 1e-4  # of the linear predictor, for a numerical score


@dataclass(frozen=True)
class OutcomeModel:
    """The regression of the response on some terms, by which imputed values are judged.

    Attributes
    ----------
    problem : the analysis's problem with only those terms, and its rows in the imputer's order.
    terms : computes the terms' columns from values proposed for the gaps.
    response : how to compute the response, if it is made from an incomplete variable; else None.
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
        """Return the regression of the response under which missing predictors are to be imputed.

        It has the numbered `terms` of `problem`, the analysis's model and data, or with None all of
        them. `gaps` has the incomplete data, and the order of rows used for imputing. `response`
        recomputes a response such as ``post - pre`` from imputed values, or is None if there is no
        need.
        """
        design = problem.rows
        if terms is not None:
            design = _with_only(design, problem.layout, terms)
        design = replace(design, inputs={}).take(gaps.order)
        factors = [variable.factor for variable in design.layout.variables]
        cells = gaps.cells([factor for factor in factors if len(names_in(factor)) > 1])
        model_terms = Terms(design.layout, design.base, cells)
        # The matrix has the clusters. Here they would only join a Cox model's start-stop rows.
        roles = {role: values for role, values in design.roles.items() if role != "groups"}
        return cls(problem.on(replace(design, roles=roles)), model_terms, response)

    def with_columns(self, extra: Mapping[str, Array]) -> OutcomeModel:
        """Return a copy of this regression, with a main effect added for each variable in `extra`.

        `extra` maps a variable's name to its numeric or indicator columns, of shape (columns,
        rows).
        """
        terms = self.terms.with_columns(extra)
        design = replace(self.problem.rows, layout=terms.layout, base=list(terms.base))
        return OutcomeModel(self.problem.on(design), terms, self.response)

    @cached_property
    def variables(self) -> set[str]:
        """The names of the data's columns in this model of the response, which guides imputing.

        They are its predictors, and the inputs of a response that is computed from an incomplete
        one.
        """
        names = set(self.terms.users)
        if self.response:
            names |= names_in(self.response.factor)
        return names

    @cached_property
    def partners(self) -> dict[str, set[str]]:
        """For each data column in this model, by name, the columns that are combined with it.

        Two are combined if they occur in the same term, such as ``a:b``, or both go into a computed
        response, such as ``post - pre``.
        """
        layout = self.terms.layout
        groups = []
        for term in layout.terms:
            factors = [layout.variables[number].factor for number in term if number >= 0]
            groups.append(set().union(*map(names_in, factors)))
        if self.response:
            groups.append(names_in(self.response.factor))
        partners = {}
        for name in self.variables:
            groups_with_name = [group for group in groups if name in group]
            partners[name] = set().union(*groups_with_name) - {name}
        return partners

    def on(self, chain: Chain) -> Problem:
        """Return this model and its data, ready to fit, with the missing values filled in.

        `chain` is a run of chained equations, whose present imputed values are used.
        """
        values = {
            name: chain.variables[name].examples[codes][:, None]
            for name, codes in chain.codes.items()
            if name in self.variables
        }
        design = replace(self.problem.rows, base=self.terms.filled(values))
        if self.response:
            y, _ = self.response.at(np.arange(len(design)), values, 1)
            design = replace(design, y=y[:, 0])
        return self.problem.on(_where_defined(design))

    @cached_property
    def _standardising(self) -> tuple[Array, Array]:
        """The centres and spreads that standardise the design columns, both of shape (columns, 1).

        They stay the same while the imputed values change. They are means and standard deviations,
        or 0 and root mean squares in a model with no constant. A constant column has an infinite
        spread, so that it is standardised to 0.
        """
        x = self.problem.rows.block()
        centres = np.zeros((len(x), 1))
        if self.problem.family.has_constant(self.problem.intercept):
            centres = x.mean(axis=1, keepdims=True)
        spreads = np.sqrt(((x - centres) ** 2).mean(axis=1, keepdims=True))
        return centres, np.where(spreads > 1e-12 * np.abs(centres), spreads, np.inf)

    def _model_matrix(self, design: Design) -> Array:
        """Return the transposed, standardised model matrix of `design`, the model's data.

        It has a row for each coefficient, constants first, and a column for each value of the
        linear predictor. A case has several of those in a multinomial or ordinal model.
        """
        centres, spreads = self._standardising
        ones = np.ones((int(self.problem.intercept), len(design)))
        return self.problem.lifted(np.vstack([ones, (design.block() - centres) / spreads]).T).T

    @cached_property
    def _start_and_prior(self) -> tuple[Array, Array]:
        """Starting values for the k coefficients, and their normal prior's precision (k, k).

        The slopes start at 0, and their prior has the information of a quarter of a case, which
        keeps them finite under separation. The constants' prior is all but flat.
        """
        problem = self.problem
        x = self._model_matrix(problem.rows)
        constants = problem.constants
        start = np.zeros(len(x))
        start[:constants] = problem.likelihood.start()
        of_one_case = problem.likelihood.at(start @ x).information(x) / problem.nobs
        prior = _PRIOR_CASES * of_one_case
        prior[:constants] = 0
        prior[:, :constants] = 0
        ridge = 1e-9 * np.eye(len(x)) * of_one_case.diagonal().max(initial=1e-100)
        return start, prior + ridge

    def drawn(self, chain: Chain, last: DrawnModel | None) -> DrawnModel:
        """Draw this model's parameters from their posterior, for one pass of chained equations.

        `chain` has the data with its present imputed values. The draw is the posterior mode under
        Bayesian bootstrap weights, and starts from the previous pass's draw, `last`, unless that is
        None. Returns the model with those parameters, ready to choose among values proposed for
        imputing.
        """
        problem = self.on(chain)
        start, prior = self._start_and_prior
        design = problem.rows
        x = self._model_matrix(design)
        weights = design.weights_or_ones * chain.matrix.bootstrap_weights(chain.rng)
        weighted = problem.on(replace(design, roles={**design.roles, "weights": weights}))

        def height_at(beta: Array) -> posterior.Height:
            """Return the response model's bootstrap-weighted deviance at the coefficients `beta`.

            With it comes a function that gives the score and the information there.
            """
            point = weighted.likelihood.at(beta @ x)
            return posterior.Height(point.deviance, lambda: (x @ point.score, point.information(x)))

        if last is not None and np.isfinite(height_at(last.beta).deviance):
            start = last.beta
        beta = posterior.mode(height_at, start, prior, len(design))

        centres, spreads = self._standardising
        slopes = beta[problem.constants :].reshape(len(spreads), problem.equations) / spreads
        eta = (design.block() - centres).T @ slopes
        density = problem.imputation_guide.log_density(beta[: problem.constants], eta, chain.rng)
        return DrawnModel(self, chain, beta, slopes, eta, density)


def _with_only(design: Design, layout: Layout, terms: Sequence[int]) -> Design:
    """Return a model's data, `design`, cut down to the numbered `terms` and the variables they use.

    `layout` lists all the terms, and says how their columns are made.
    """
    columns: list[int] = []
    for term in terms:
        columns.extend(layout.columns_of(term))
    smaller_layout = FinalDesign.of(layout, columns, design.origin).layout
    variables = set(layout.terms[layout.owners(columns)].ravel().tolist()) - {-1}  # -1 is padding
    base = []
    for variable in sorted(variables):
        base += design.base[layout.bases_of(variable)]
    return replace(design, layout=smaller_layout, base=base)


def _where_defined(design: Design) -> Design:
    """Return a model's data, `design`, with each non-finite value replaced by its column's median.

    Imputing can cause them: an example is log(a - b), where b was imputed above a. Only the first
    values of chained equations can do that, and the next pass replaces them.
    """

    def defined(column: Array) -> Array:
        """Return a column with the median of its finite values in place of the others."""
        finite = np.isfinite(column)
        if finite.all():
            return column
        return np.where(finite, column, np.median(column[finite]))

    base = list(design.base)
    for number, column in enumerate(base):
        if isinstance(column, np.ndarray):
            base[number] = defined(column)
    return replace(design, base=base, y=defined(design.y))


@dataclass
class DrawnModel:
    """A model of the response with drawn parameters, which judges a chain's proposals for a sweep.

    Attributes
    ----------
    model : the model's terms and rows.
    chain : the imputation whose gaps are being filled.
    beta : the drawn coefficients of the standardised columns, with the constants first.
    slopes : (columns, equations) the slopes in the data's units.
    eta : (rows, equations) the centred columns times the slopes, updated as gaps are filled.
    log_density : gives the log density of some rows' responses, under proposed values of `eta`.
    """

    model: OutcomeModel
    chain: Chain
    beta: Array
    slopes: Array
    eta: Array
    log_density: LogDensity

    def depends_on(self, name: str) -> bool:
        """Test whether the data's column `name` is used by the model of the response.

        If it is, that model has a say in which values are imputed for the column.
        """
        return name in self.model.variables

    def choose(self, name: str, rows: Array, codes: Array, units: Array | None) -> Array:
        """Choose among the values proposed for a variable's missing cells, by the response's fit.

        The choice is random, in proportion to the likelihood of the response under each value. This
        object's linear predictor is updated to match.

        Parameters
        ----------
        name : the variable that is being imputed.
        rows : the rows in which it is being imputed.
        codes : (rows, proposals) the proposed values, as places among the variable's sorted
            observed values. The value that is imputed at present comes first.
        units : each row's cluster, if the variable has one value for each cluster; else None.

        Returns
        -------
        The chosen column of `codes` for each row, or for each cluster if there are `units`.
        """
        with np.errstate(all="ignore"):
            change, log_jacobian = self._changes(name, rows, codes)
            log_weights = self.log_density(rows, self.eta[rows, None] + change)
            if units is not None:
                log_weights = self._of_clusters(log_weights, rows, change, units)
                log_jacobian = _sums_by_unit(log_jacobian + np.zeros(codes.shape), units)
            # The largest of the log weights plus Gumbel noise is a draw in proportion to them.
            log_weights += log_jacobian - np.log(self.chain.rng.exponential(size=log_weights.shape))
        chosen = np.argmax(np.where(np.isnan(log_weights), -np.inf, log_weights), axis=1)
        chosen_by_row = chosen if units is None else chosen[units]
        taken = change[np.arange(len(rows)), chosen_by_row]
        self.eta[rows] += np.where(np.isfinite(taken), taken, 0)
        return chosen

    def _changes(self, name: str, rows: Array, codes: Array) -> tuple[Array, FloatOrArray]:
        """Return how the linear predictor would change under each trial imputed value of `name`.

        `codes` (rows, trials) has the variable's trial values in some `rows`, as places among its
        sorted observed values, with the present one first. The changes are (rows, trials, linear
        predictors). The second result is 0, unless the response is computed from the variable, as
        ``post - pre`` is. Then it is the log Jacobian, (rows, trials), and the changes have the
        response's own subtracted.
        """
        terms = self.model.terms
        response = self.model.response
        chain = self.chain
        values = {
            partner: chain.variables[partner].examples[chain.codes[partner][rows, None]]
            for partner in self.model.partners[name] & chain.codes.keys()
        }
        values[name] = chain.variables[name].examples[codes]
        proposals = codes.shape[1]
        columns = np.flatnonzero(terms.users.get(name, False))
        part = terms.predictor(columns, self.slopes[columns], rows, values, proposals)
        log_jacobian: FloatOrArray = 0.0
        if response and name in names_in(response.factor):
            y, derivative = response.at(rows, values, proposals)
            part -= y[..., None]  # with normal errors, to raise y is to lower its predictor
            log_jacobian = np.log(np.abs(derivative))
        present = part[:, :1]
        return part - np.where(np.isfinite(present), present, 0), log_jacobian

    def _of_clusters(self, log_densities: Array, rows: Array, change: Array, units: Array) -> Array:
        """Return each cluster's log-likelihood under each trial value of a variable being imputed.

        The variable has one value for each cluster, and `units` numbers the clusters of the `rows`.
        `log_densities` (rows, trials) are those of the rows' responses, and `change` (rows, trials,
        linear predictors) is what each trial adds to the linear predictor. The result is (clusters,
        trials).

        It is no plain sum. With an intraclass correlation r, the n rows of a cluster tell 1 / (1 +
        (n - 1) r) as much of a shift in their mean as independent rows would, and 1 / (1 - r) as
        much of their differences. For a normal response that is exact, and for others a
        quasi-likelihood.
        """
        sizes = np.bincount(units)[:, None]
        correlation = self._correlation
        mean_change = (_sums_by_unit(change, units) / sizes[..., None])[units]
        of_mean = _sums_by_unit(self.log_density(rows, self.eta[rows, None] + mean_change), units)
        of_differences = _sums_by_unit(log_densities, units) - of_mean
        return of_mean / (1 + (sizes - 1) * correlation) + of_differences / (1 - correlation)

    @cached_property
    def _correlation(self) -> float:
        """The intraclass correlation, within the data's clusters, of the response model's scores.

        A row's score is the derivative of its log density by its linear predictor, and is found by
        finite differences.
        """
        clusters = self.chain.matrix.clusters
        assert clusters is not None
        rows = np.arange(len(self.eta))
        nudges = _NUDGE * np.eye(self.eta.shape[1]) * (self.eta.std() or 1)
        above = self.log_density(rows, self.eta[:, None] + nudges)
        below = self.log_density(rows, self.eta[:, None] - nudges)
        scores = (above - below).T
        return clusters.correlation(scores - scores.mean(axis=1)[:, None], np.ones(len(rows)))


def _sums_by_unit(values: Array, units: Array) -> Array:
    """Sum `values` (rows, ...) to (clusters, ...), where `units` numbers each row's cluster."""
    sums = np.zeros((units.max() + 1, *values.shape[1:]))
    np.add.at(sums, units, values)
    return sums
