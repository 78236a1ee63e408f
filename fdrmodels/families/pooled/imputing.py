"""Poses a pooled problem: on the user's imputations, or on our own."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fdrmodels import _checks
from fdrmodels._errors import FDRModelsError
from fdrmodels._spelling import kw
from fdrmodels._types import Array
from fdrmodels.design.build import Request, build_design, opened
from fdrmodels.design.data import weights
from fdrmodels.design.data.table import Table, missing_in
from fdrmodels.design.design import Design
from fdrmodels.design.imputation import filling
from fdrmodels.design.imputation.chained import Fills
from fdrmodels.design.imputation.designs import SharedLayout, build_designs
from fdrmodels.design.imputation.filling import Gaps
from fdrmodels.design.imputation.frames import check_shapes, imputed_cells
from fdrmodels.design.origin import Imputation
from fdrmodels.design.recipe import Recipe
from fdrmodels.families.catalogue import pose
from fdrmodels.families.family import Family
from fdrmodels.families.pooled.imputer import Imputer, check_factors, check_response
from fdrmodels.families.pooled.problem import PooledProblem
from fdrmodels.families.pooled.screening import untested_terms
from fdrmodels.families.problem import Problem
from fdrmodels.inference.resampling import Runner

FEWEST, MOST = 20, 100  # imputations, unless their number is given


def _posed(family: Family, designs: Sequence[Design], facts: Imputation) -> list[Problem]:
    origin = replace(designs[0].origin, imputation=facts)
    return [pose(family, weights.combined(replace(design, origin=origin))) for design in designs]


def _without_gaps(family: Family, design: Design) -> Problem:
    note = "No value that the model uses was imputed, so this is the ordinary fit."
    origin = replace(design.origin, notes=(*design.origin.notes, note))
    return pose(family, weights.combined(replace(design, origin=origin)))


def on_given(
    family: Family, request: Request, frames: Sequence[pd.DataFrame], original: Any, subset: Any
) -> Problem:
    """The problem of the user's completed frames. `original` has the gaps, if it is known."""
    check_shapes(frames, original)
    designs, shared = build_designs(request, frames, subset)
    first, labels = designs[0], Table(frames[0]).labels
    rows = np.arange(len(frames[0])) if first.positions is None else first.positions
    used = [labels[name] for name in shared.recipe.policy.columns if name in labels]
    if not (gaps := imputed_cells(frames, original, used, rows)):
        return _without_gaps(family, build_design(request, frames[0], subset))
    return PooledProblem.of(_posed(family, designs, Imputation(len(frames), gaps)))


def on_own(
    family: Family, request: Request, frame: pd.DataFrame, options: Mapping[str, Any]
) -> tuple[Problem, Completed]:
    """Impute by chained equations. Returns the problem, and what makes the completed frames."""
    subset, seed = options["subset"], options["random_state"]
    runner = Runner.of(0 if seed is None else seed, options["n_jobs"], options["progress"])
    table, chosen, _, recipe, origin = opened(request, frame, subset)
    if "freq_weights" in origin.roles and not origin.weights_count_cases:
        raise FDRModelsError(
            f"{kw('missing', 'impute')} gives a row one value, which would not do for the many "
            f"cases of a frequency weight. Repeat the rows, or drop the incomplete ones with "
            f"{kw('missing', 'drop')}; or for a survey, use {kw('sampling_weights')}."
        )
    auxiliary = _auxiliary(options["auxiliary"], table, recipe.formula.response.sources)
    kinds = filling.kinds_of(recipe.formula.factors, auxiliary, table)
    check_response(family, recipe, table)
    # A row that lacks its response or a role gets no placeholder there, and so is dropped as usual.
    held = filling.with_placeholders(frame, table, chosen, kinds.keys() - recipe.fixed_columns)
    probe = pose(family, weights.combined(build_design(request, held, subset)))
    imputer = Imputer.of(frame, kinds, probe, recipe, auxiliary)
    check_factors(family, imputer.gaps.matrix, recipe.policy.columns)
    gaps = imputer.gaps.by_column
    count = _count(options["n_imputations"], gaps, len(probe.design))
    warnings = tuple(_not_imputed(recipe, table))
    if not gaps.keys() & recipe.policy.columns:
        plain = _warned(build_design(request, frame, subset), warnings)
        return _without_gaps(family, plain), Completed(imputer.gaps, [{}] * count)
    terms = imputer.screened_terms(probe, runner.rng())
    completed = Completed(imputer.gaps, imputer.run(probe, terms, [None] * count, runner))
    designs, shared = build_designs(request, list(completed), subset)
    designs = [_warned(design, warnings) for design in designs]
    shared = replace(shared, origin=designs[0].origin)
    facts = Imputation(count, gaps, runner.seed.entropy, auxiliary)
    suited = frozenset(map(probe.layout.label, terms))
    later = replace(runner, seed=runner.seed.spawn(1)[0])
    again = _Reimputer(imputer, completed, suited, shared, facts, later)
    return PooledProblem.of(_posed(family, designs, facts), reimputed=again), completed


def _count(given: int | None, gaps: Mapping[str, Array], rows: int) -> int:
    """The number of imputations: unless it is given, the percentage of rows that have a gap."""
    if given is not None:
        return _checks.count("n_imputations", given, 2)
    incomplete = len(np.unique(np.concatenate([*gaps.values(), []]))) / rows
    return min(max(math.ceil(100 * incomplete), FEWEST), MOST)


def _auxiliary(given: Any, table: Table, response: Sequence[tuple[str, str]]) -> tuple[str, ...]:
    names = [] if given is None else [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple | pd.Index):
        raise FDRModelsError(f"auxiliary must be a column's name or a list of them, not {given!r}.")
    found = tuple(dict.fromkeys(map(table.resolve, names)))
    if both := set(found) & {name for name, _ in response}:
        raise FDRModelsError(f"The response {min(both)} is used already. Take it out of auxiliary.")
    return found


def _not_imputed(recipe: Recipe, table: Table) -> Iterator[str]:
    """A warning for each candidate whose gaps cost their rows, because it has another part too."""
    factors = [factor for factor in recipe.formula.factors if not factor.sees_gaps]
    candidates = {name for factor in factors for name, _ in factor.sources}
    for name, part in recipe.fixed_columns.items():
        count = missing_in(table.series[name]).sum() if name in candidates else 0
        if count:
            yield (
                f"{name} is a candidate, but it also gives the {part.replace('_', ' ')}, which "
                f"cannot be imputed. So the rows that lack it were dropped ({count:,}). That is "
                "sound unless its gaps depend on the response."
            )


def _warned(design: Design, warnings: Sequence[str]) -> Design:
    origin = replace(design.origin, warnings=(*design.origin.warnings, *warnings))
    return replace(design, origin=origin)


@dataclass(frozen=True)
class Completed:
    """Completed frames, held as each chain's fills and made when they are asked for."""

    gaps: Gaps
    fills: Sequence[Fills]

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return map(self.gaps.completed, self.fills)


@dataclass(frozen=True)
class _Reimputer:
    """Carries each chain on under a selected model, if that has a term that was not `suited`."""

    imputer: Imputer
    completed: Completed
    suited: frozenset[str]
    shared: SharedLayout
    facts: Imputation
    runner: Runner

    def __call__(self, member: Problem, columns: list[int]) -> list[Problem] | None:
        selected = member.layout.owners(columns)
        if self.suited.issuperset(map(member.layout.label, selected)):
            return None
        terms = sorted({*untested_terms(member), *selected})
        # A fresh copy of the seed, so that a model's imputations do not depend on earlier fits.
        seed = np.random.SeedSequence(
            self.runner.seed.entropy, spawn_key=self.runner.seed.spawn_key
        )
        runner = replace(self.runner, seed=seed)
        fills = self.imputer.run(member, terms, self.completed.fills, runner)
        designs = self.shared.of_frames(Completed(self.imputer.gaps, fills))
        return _posed(member.family, designs, replace(self.facts, knows_model=True))
