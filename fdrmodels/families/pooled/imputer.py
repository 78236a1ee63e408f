"""Tells the chained equations what the analysis knows, and runs them.

They learn it all from a `Problem`: the rows and their roles, the response on its own scale, and the
likelihood by which fills are judged. The search's imputations and the final ones differ only in the
terms of that likelihood.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from fdrmodels import _threads
from fdrmodels._errors import FDRModelsError, listing
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design import limits
from fdrmodels.design.data.table import Table, missing_in
from fdrmodels.design.imputation.chained import Chain, Fills
from fdrmodels.design.imputation.equations import Equation, Matrix
from fdrmodels.design.imputation.filling import Analysis, Gaps
from fdrmodels.design.imputation.terms import ComputedResponse, names_in
from fdrmodels.design.recipe import Recipe
from fdrmodels.families.family import Family
from fdrmodels.families.pooled.outcome import OutcomeModel
from fdrmodels.families.pooled.screening import auxiliary_columns, terms_to_suit, untested_terms
from fdrmodels.families.problem import Problem
from fdrmodels.inference.resampling import Runner

_FIRST_SWEEPS = 2  # with the response as a predictor
_SCREENINGS = 2  # trial imputations, on which the terms to suit are chosen
_MANY_LEVELS = 10  # a factor with more levels than this may be too sparse to impute,
_MANY_GAPS = 0.1  # if more than this share of its values is missing


@dataclass(frozen=True)
class Imputer:
    """Fills the gaps in one analysis's data by chained equations that suit its model.

    Imputations *suit* some terms if they are drawn under a model of the response that has them.

    Attributes
    ----------
    gaps : the data, and where its values are missing.
    response : how to compute the response, if it is made from an incomplete column; else None.
    auxiliary : the names of the columns that help to impute, but are in no candidate term.
    """

    gaps: Gaps
    response: ComputedResponse | None
    auxiliary: Sequence[str]

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        kinds: Mapping[str, str],
        probe: Problem,
        recipe: Recipe,
        auxiliary: Sequence[str],
    ) -> Imputer:
        """Set up the chained equations that will impute the missing values in `frame`.

        A response such as ``post - pre`` may be computed from an incomplete predictor. Then its
        measured column, ``post``, stands for it at first, and later it is recomputed from the
        imputed values. Raises an FDRModelsError unless it is monotone in that column.

        Parameters
        ----------
        frame : the user's data, with its missing values.
        kinds : the columns that take part in imputing, each with its type, such as "number".
        probe : the model set up on that data with arbitrary values in the missing cells, from which
            the rows analysed, their weights and the response are read.
        recipe : the expanded formula, and the use of each column.
        auxiliary : the columns that the user named as helping to impute.
        """
        design = probe.rows
        candidates = set().union(*map(names_in, recipe.formula.factors))
        auxiliary = [name for name in auxiliary if name not in candidates]
        incomplete = _incomplete_in_response(recipe, Table(frame), design.positions)
        guide = probe.imputation_guide
        if not incomplete:
            analysis = Analysis(design, guide.outcome_columns(), guide.case_weights)
            return cls(Gaps.of(frame, kinds, analysis), None, auxiliary)

        measured = _measured_columns(recipe)
        analysed = Table(frame if design.positions is None else frame.iloc[design.positions])
        outcome = np.array([analysed.values(name, "number") for name in measured])
        gaps = Gaps.of(frame, kinds, Analysis(design, outcome, guide.case_weights))
        factor = probe.origin.response
        response = ComputedResponse(factor, measured[0], gaps.cells([factor]))
        if design.origin.outcomes or not response.is_monotone():
            raise _cannot_impute_response(recipe, incomplete)
        return cls(gaps, response, auxiliary)

    def screened_terms(self, problem: Problem, rng: Generator) -> list[int]:
        """Choose the terms for the model of the response under which missing values are imputed.

        `problem` has the candidate terms and the data, and the result lists terms by number. They
        are all the terms if there are cases enough. Otherwise they are found by a lenient forward
        search on a trial imputation. A second trial is imputed under what the first found, so that
        a term which the first had weakened can show beside the look-alike that took its place.
        """
        terms = untested_terms(problem)
        if len(terms) == len(problem.layout.terms):
            return terms
        every_term = OutcomeModel.of(problem, None, self.gaps, self.response)
        fills = None
        for trial in range(_SCREENINGS):
            sampler = self._sampler(problem, terms)
            sweeps = _sweeps_needed(sampler.matrix) if trial > 0 else 0
            chain = sampler.chain(fills, rng, sweeps)
            wanted = terms_to_suit(every_term.on(chain), terms)
            if wanted == terms:
                break
            terms = wanted
            fills = chain.fills
        return terms

    def run(
        self, problem: Problem, terms: Sequence[int], starts: Sequence[Fills | None], runner: Runner
    ) -> list[Fills]:
        """Run chained equations once for each of `starts`, and return each run's imputed values.

        They are drawn under a model of the response with the numbered `terms` of `problem`, the
        analysis's model and data. Each of `starts` holds imputed values to carry on from, or is
        None to begin afresh. Values are held by variable, as places among its sorted observed
        values. `runner` gives each run its seed, and may run them in parallel.
        """
        label = "Imputing" if starts[0] is None else "Imputing again"
        return runner.over(self._sampler(problem, terms), starts, label)

    def without_response(self, count: int, rng: Generator) -> list[Fills]:
        """Draw `count` sets of imputed values from the other predictors, never from the response.

        They are successive passes of one run of chained equations, after it has settled.
        """
        matrix = self.gaps.matrix
        draws = []
        with _threads.suited_to(0):
            chain = Chain(matrix, matrix.equations(()), rng, None)
            for _ in range(_sweeps_needed(matrix) + count):
                chain.sweep_under(None)
                draws.append(chain.fills)
        return draws[-count:]

    def _sampler(self, problem: Problem, terms: Sequence[int]) -> _Sampler:
        """Return a callable that makes one imputed data set by chained equations.

        It imputes under a model of the response that has the numbered `terms` of `problem`, the
        analysis's model and data, and as many auxiliary variables as the cases can bear.
        """
        matrix = self.gaps.matrix
        model = OutcomeModel.of(problem, terms, self.gaps, self.response)
        auxiliary = [*self.auxiliary, *self.gaps.survey_variables]
        model = model.with_columns(auxiliary_columns(matrix, auxiliary, problem))
        return _Sampler(matrix, matrix.equations(model.variables), model)


@dataclass(frozen=True)
class _Sampler:
    """All that a worker process needs to run one chain of imputations.

    Attributes
    ----------
    matrix : the data, with its missing values.
    equations : the regressions that propose values for each incomplete variable.
    model : the model of the response, which chooses among the proposals.
    """

    matrix: Matrix
    equations: Sequence[Equation]
    model: OutcomeModel

    def __call__(self, start: Fills | None, rng: Generator) -> Fills:
        """Run chained equations to the end, and return the values imputed for one data set.

        They are by variable, as places among its sorted observed values. `start` has values in that
        form to carry on from, or is None to begin afresh.
        """
        return self.chain(start, rng, _sweeps_needed(self.matrix)).fills

    def chain(self, start: Fills | None, rng: Generator, sweeps: int) -> Chain:
        """Run `sweeps` passes of chained equations, and return the imputed data, ready for more.

        Each pass draws the parameters of the model of the response, and imputes every variable
        under them. `start` has the imputed values to begin from. With None they come from two extra
        passes in which the response is simply one more predictor.
        """
        with _threads.suited_to(0):
            chain = Chain(self.matrix, self.equations, rng, start)
            if start is None:
                for _ in range(_FIRST_SWEEPS):
                    chain.sweep_given_outcome()
            drawn = None
            for _ in range(sweeps):
                drawn = self.model.drawn(chain, drawn)
                chain.sweep_under(drawn)
        return chain


def _sweeps_needed(matrix: Matrix) -> int:
    """Return how many passes chained equations need on the data in `matrix` to settle: 5 to 24.

    It grows with the largest share missing of any variable, since the more is missing, the longer
    the imputed values depend on where they started.
    """
    missing = max(1 - variable.seen.mean() for variable in matrix.incomplete)
    return max(4 + math.ceil(20 * missing), 5)


@dataclass(frozen=True)
class SecondImputer:
    """Imputes again for a selected model that has a term which the first imputations ignored.

    Attributes
    ----------
    imputer : runs the chains.
    fills : the imputations on which the search ran, from which the chains carry on.
    suited : the labels of the terms that those imputations allowed for.
    completed : turns each imputation's values into a selection problem.
    runner : runs the chains in parallel, and has the seed for imputing again.
    """

    imputer: Imputer
    fills: Sequence[Fills]
    suited: frozenset[str]
    completed: Callable[[Sequence[Fills]], list[Problem]]
    runner: Runner

    def __call__(self, member: Problem, columns: list[int]) -> list[Problem] | None:
        """Impute again under the selected model, if the first imputations ignored a term of it.

        `columns` numbers that model's columns in the design matrix, and `member` is the selection
        problem (model and data) of any one of the present imputed data sets. Returns such a problem
        for each new data set, or None if the present ones were drawn under a model that had every
        selected term.
        """
        selected = member.layout.owners(columns)
        if self.suited.issuperset(map(member.layout.label, selected)):
            return None
        terms = sorted({*untested_terms(member), *selected})
        # A fresh copy of the seed, so that a model's imputations do not depend on earlier fits.
        seed = np.random.SeedSequence(
            self.runner.seed.entropy, spawn_key=self.runner.seed.spawn_key
        )
        runner = replace(self.runner, seed=seed)
        return self.completed(self.imputer.run(member, terms, self.fills, runner))


def check_response(family: Family, recipe: Recipe, table: Table) -> None:
    """Raise an FDRModelsError if the response is computed from a predictor that must be imputed.

    The exception is a linear model of a response such as ``post - pre``, computed row by row with a
    numeric column that is no predictor, since its density gives that column's. A threshold or a
    count made from two columns says nothing so useful for imputing. `family` is the kind of model,
    `recipe` holds the formula, and `table` is the data.
    """
    incomplete = _incomplete_in_response(recipe, table, None)
    can_impute = (
        family.least_squares
        and _measured_columns(recipe)
        and not recipe.formula.response.whole_column
    )
    if incomplete and not can_impute:
        raise _cannot_impute_response(recipe, incomplete)


def check_factors(family: Family, matrix: Matrix, candidates: Collection[str]) -> None:
    """Raise an FDRModelsError if a factor has too few observed cases for each level to be imputed.

    Each level's imputed values would echo the responses of those few, and make noise look like a
    signal. The check applies to a factor with over 10 levels and over 10% missing, in `matrix`, the
    data to impute, if `candidates` names it as a predictor. Unless `family`, the kind of model, is
    linear, more cases are needed: a count, an event or a level says less than a measurement does.
    """
    for_measurements, for_others = limits.IMPUTER_CASES_A_LEVEL
    fewest = for_measurements if family.least_squares else for_others
    for variable in matrix.incomplete:
        levels = len(variable.columns)
        seen = variable.seen
        sparse = levels > _MANY_LEVELS and seen.sum() < fewest * levels
        if sparse and 1 - seen.mean() > _MANY_GAPS and variable.name in candidates:
            raise FDRModelsError(
                f"{variable.name} is too sparse to impute: its {levels} levels have "
                f"{seen.sum() / levels:.1f} observed cases each, and this model needs {fewest}. "
                f"Merge levels, or drop the rows that lack {variable.name}."
            )


def _measured_columns(recipe: Recipe) -> list[str]:
    """Return the names of the numeric columns that serve only to make a formula's response.

    `recipe` holds the formula. For ``I(after - before) ~ before + x`` the result is ``["after"]``.
    """
    parts = recipe.fixed_columns
    return [
        name
        for name, kind in recipe.formula.response.sources
        if kind == "number" and parts.get(name) == "response"
    ]


def _incomplete_in_response(recipe: Recipe, table: Table, rows: Array | None) -> list[str]:
    """Return the names of the predictors that have missing values and also go into the response.

    An example is ``pre`` in ``I(post - pre) ~ pre``. `recipe` holds the formula, and `table` the
    data, of which only the positions `rows` count, or all with None. A row is ignored if it also
    lacks a column of the response that cannot be imputed, since it will be dropped.
    """
    names = sorted(names_in(recipe.formula.response))
    fixed = recipe.fixed_columns
    considered = slice(None) if rows is None else rows
    gaps = {name: missing_in(table.series[name])[considered] for name in names}
    dropped = np.any([gaps[name] for name in names if name in fixed], axis=0)
    return [name for name in names if name not in fixed and (gaps[name] & ~dropped).any()]


def _cannot_impute_response(recipe: Recipe, incomplete: Sequence[str]) -> FDRModelsError:
    """Return the error for a response computed from `incomplete` columns, which cannot be imputed.

    `recipe` holds the formula, from which the message names the response.
    """
    response = recipe.formula.response.label
    names = listing(incomplete)
    return FDRModelsError(
        f"The response {response} is computed from {names}, which has gaps. Those can be imputed "
        "only in a linear model whose response rises or falls smoothly with one measured column, "
        f"as a change score does. Drop the rows that lack {names}, or use {kw('missing', 'drop')}."
    )
