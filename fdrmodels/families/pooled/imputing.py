"""Poses a selection problem over several imputed data sets: the user's, or those made here."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array, Values
from fdrmodels.design.build import Request, build_design, opened
from fdrmodels.design.data import weights
from fdrmodels.design.data.table import Table, missing_in
from fdrmodels.design.design import Design
from fdrmodels.design.imputation import filling
from fdrmodels.design.imputation.chained import Fills
from fdrmodels.design.imputation.designs import SharedLayout, build_designs
from fdrmodels.design.imputation.filling import Gaps
from fdrmodels.design.imputation.frames import check_shapes, imputed_cells
from fdrmodels.design.origin import Imputation, Origin
from fdrmodels.design.recipe import Recipe
from fdrmodels.families.catalogue import pose
from fdrmodels.families.family import Family
from fdrmodels.families.pooled.imputer import Imputer, SecondImputer, check_factors, check_response
from fdrmodels.families.pooled.problem import PooledProblem
from fdrmodels.families.problem import Problem
from fdrmodels.inference.resampling import Runner

# The limits on the number of imputations, unless the user gives it.
_FEWEST_IMPUTATIONS = 20
_MOST_IMPUTATIONS = 100


def _posed(family: Family, designs: Sequence[Design], facts: Imputation) -> list[Problem]:
    """Return a selection problem (a model and its data, ready to search) for each imputed data set.

    `family` is the kind of model, and `designs` has each data set's response and coded predictors.
    `facts` says how they were imputed, and is attached to each for the summary.
    """
    origin = replace(designs[0].origin, imputation=facts)
    return [pose(family, weights.combined(replace(design, origin=origin))) for design in designs]


def _without_gaps(family: Family, design: Design) -> Problem:
    """Return an ordinary, unpooled selection problem, with a note that no value was imputed.

    That is the model of the kind `family`, ready to search on `design`, the response and coded
    predictors. It serves when the user asked for imputation and the model needed none.
    """
    note = "No value that the model uses was imputed, so this is the ordinary fit."
    origin = replace(design.origin, notes=(*design.origin.notes, note))
    return pose(family, weights.combined(replace(design, origin=origin)))


def on_given(
    family: Family,
    request: Request,
    frames: Sequence[pd.DataFrame],
    original: pd.DataFrame | None,
    subset: Values | None,
) -> Problem:
    """Set up a stepwise search that pools its tests over data sets which the user has imputed.

    Returns the selection problem: the model with its data, ready to search. It is an ordinary,
    unpooled one if no value that the model uses was imputed.

    Parameters
    ----------
    family : the kind of model.
    request : the formula and its options.
    frames : the completed data sets.
    original : the data with its missing values, or None if that is unknown.
    subset : the user's choice of rows, or None for all.
    """
    check_shapes(frames, original)
    designs, shared = build_designs(request, frames, subset)
    labels = Table(frames[0]).labels
    rows = designs[0].positions
    if rows is None:
        rows = np.arange(len(frames[0]))
    used = [labels[name] for name in shared.recipe.policy.columns if name in labels]
    gaps = imputed_cells(frames, original, used, rows)
    if not gaps:
        return _without_gaps(family, build_design(request, frames[0], subset))
    return PooledProblem.of(_posed(family, designs, Imputation(len(frames), gaps)))


def on_own(
    family: Family, request: Request, frame: pd.DataFrame, options: Mapping[str, Any]
) -> tuple[Problem, Completed]:
    """Impute the missing values in `frame` by chained equations, and set up a pooled search.

    `family` is the kind of model, and `request` has the formula. `options` has the keywords given
    to the model's constructor, of which these are read: subset, auxiliary, n_imputations,
    random_state, n_jobs and progress.

    Returns the selection problem (the model with its data, ready to search), and an iterable of the
    completed frames. The problem is an unpooled one if the model's columns are all complete.
    """
    subset = options["subset"]
    seed = options["random_state"]
    if seed is None:
        seed = 0
    runner = Runner.of(seed, options["n_jobs"], options["progress"])
    table, chosen, _, recipe, origin = opened(request, frame, subset)
    _refuse_frequency_weights(origin)
    auxiliary = _auxiliary_names(options["auxiliary"], table, recipe.formula.response.sources)
    kinds = filling.kinds_of(recipe.formula.factors, auxiliary, table)
    check_response(family, recipe, table)

    # Pose the problem with placeholders in the gaps, to learn which rows are analysed. A row that
    # lacks its response or a role gets no placeholder there, and so is dropped as usual.
    held = filling.with_placeholders(frame, table, chosen, kinds.keys() - recipe.fixed_columns)
    probe = pose(family, weights.combined(build_design(request, held, subset)))
    imputer = Imputer.of(frame, kinds, probe, recipe, auxiliary)
    check_factors(family, imputer.gaps.matrix, recipe.policy.columns)
    gaps = imputer.gaps.by_column
    count = _imputation_count(options["n_imputations"], gaps, len(probe.design))
    warnings = tuple(_dropped_row_warnings(recipe, table))
    if not gaps.keys() & recipe.policy.columns:
        plain = _with_warnings(build_design(request, frame, subset), warnings)
        return _without_gaps(family, plain), Completed(imputer.gaps, [{}] * count)

    # Impute, and read the formula against each completed frame.
    terms = imputer.screened_terms(probe, runner.rng())
    completed = Completed(imputer.gaps, imputer.run(probe, terms, [None] * count, runner))
    designs, shared = build_designs(request, list(completed), subset)
    designs = [_with_warnings(design, warnings) for design in designs]
    facts = Imputation(count, gaps, runner.seed.entropy, auxiliary)
    if auxiliary:
        values = frame[[table.labels[name] for name in auxiliary]].set_axis(auxiliary, axis=1)
        facts = replace(facts, auxiliary_values=values)
    shared = replace(shared, origin=designs[0].origin)
    reimputer = SecondImputer(
        imputer,
        completed.fills,
        suited=frozenset(map(probe.layout.label, terms)),
        completed=partial(
            _posed_with, probe.family, shared, imputer.gaps, replace(facts, knows_model=True)
        ),
        runner=replace(runner, seed=runner.seed.spawn(1)[0]),
    )
    return PooledProblem.of(_posed(family, designs, facts), reimputed=reimputer), completed


def _refuse_frequency_weights(origin: Origin) -> None:
    """Raise an FDRModelsError if data that is to be imputed has frequency weights.

    Such a row stands for many cases, but would get one value. `origin`, the description of the
    data, says which weights it has. Whole numbers given as ``weights=``, which an ordinal or
    multinomial model reads as frequencies, are let through.
    """
    if "freq_weights" in origin.roles and not origin.weights_count_cases:
        raise FDRModelsError(
            f"{kw('missing', 'impute')} gives a row one value, which would not do for the many "
            f"cases of a frequency weight. Repeat the rows, or drop the incomplete ones with "
            f"{kw('missing', 'drop')}; or for a survey, use {kw('sampling_weights')}."
        )


def _imputation_count(given: int | None, gaps: Mapping[str, Array], rows: int) -> int:
    """Return how many imputations to make: `given`, the user's choice, which must be 2 or more.

    If that is None, it is the percentage of rows that are incomplete, kept between 20 and 100.
    `rows` is the number of rows, and `gaps` has the positions of each column's missing values.
    """
    if given is not None:
        return _checks.count("n_imputations", given, 2)
    incomplete_share = len(np.unique(np.concatenate([*gaps.values(), []]))) / rows
    return min(max(math.ceil(100 * incomplete_share), _FEWEST_IMPUTATIONS), _MOST_IMPUTATIONS)


def _auxiliary_names(
    given: object, table: Table, response: Sequence[tuple[str, str]]
) -> tuple[str, ...]:
    """Return the distinct columns of the data, `table`, that are named as auxiliary for imputing.

    `given` is the user's ``auxiliary=``, and `response` has the name and type of each column from
    which the response is made. Raises an FDRModelsError if `given` names one of those, or is not
    None, a name or a list of names.
    """
    if given is None:
        return ()
    if isinstance(given, str):
        given = [given]
    if not isinstance(given, list | tuple | pd.Index):
        raise FDRModelsError(f"auxiliary must be a column's name or a list of them, not {given!r}.")
    names = tuple(dict.fromkeys(map(table.resolve, given)))
    both = set(names) & {name for name, _ in response}
    if both:
        raise FDRModelsError(f"The response {min(both)} is used already. Take it out of auxiliary.")
    return names


def _dropped_row_warnings(recipe: Recipe, table: Table) -> Iterator[str]:
    """Yield a warning for each candidate predictor whose incomplete rows were dropped, not imputed.

    That happens to a column which also gives the weights, the strata or the like. `recipe` has the
    formula and the use of each column, and `table` is the data.
    """
    candidates: set[str] = set()
    for factor in recipe.formula.factors:
        if not factor.sees_gaps:
            candidates.update(name for name, _ in factor.sources)
    for name, part in recipe.fixed_columns.items():
        if name not in candidates:
            continue
        count = missing_in(table.series[name]).sum()
        if count:
            yield (
                f"{name} is a candidate, but it also gives the {part.replace('_', ' ')}, which "
                f"cannot be imputed. So the rows that lack it were dropped ({count:,}). That is "
                "sound unless its gaps depend on the response."
            )


def _with_warnings(design: Design, warnings: Sequence[str]) -> Design:
    """Return a copy of a model's data, `design`, with `warnings` added for the user to see."""
    origin = replace(design.origin, warnings=(*design.origin.warnings, *warnings))
    return replace(design, origin=origin)


@dataclass(frozen=True)
class Completed:
    """An iterable of imputed data frames, each of which is made only when it is asked for.

    Attributes
    ----------
    gaps : the original data, and where its values are missing.
    fills : for each imputation, the values that go into those gaps.
    """

    gaps: Gaps
    fills: Sequence[Fills]

    def __iter__(self) -> Iterator[pd.DataFrame]:
        """Yield a copy of the data for each imputation, with its missing values filled in."""
        return map(self.gaps.completed, self.fills)


def _posed_with(
    family: Family, shared: SharedLayout, gaps: Gaps, facts: Imputation, fills: Sequence[Fills]
) -> list[Problem]:
    """Return a selection problem for each of some further imputations, whose values are `fills`.

    `gaps` has the data that they go into, and `shared` the coding of the earlier imputations.
    """
    return _posed(family, shared.of_frames(Completed(gaps, fills)), facts)
