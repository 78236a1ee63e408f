"""Settles a tallied formula as a `Layout`: its codings, centres and hierarchy."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.design.coding.flat_levels import LevelRanges, without_levels
from fdrmodels.design.coding.variables import Tally, Variable
from fdrmodels.design.formula import termsets
from fdrmodels.design.formula.expansion import Formula, written_squares
from fdrmodels.design.layout import Layout, straightened


def settle(
    formula: Formula,
    tallies: Mapping[int, Tally],
    ranges: Mapping[int, LevelRanges],
    value_labels: Mapping[str, Mapping[Any, str]],
    center: bool,
    hierarchy: bool,
    constant: bool,
) -> tuple[Layout, list[int]]:
    """Fix a formula's coding, centres and hierarchy. Also returns each variable's factor number.

    `constant` says that the model has an intercept, or absorbs one as a Cox model does.
    """
    names = [
        value_labels.get(f.sources[0][0], {}) if f.code.startswith(("C(_c0)", "C(_c0,")) else {}
        for f in formula.factors
    ]
    variables = [
        tallies[number].variable(factor, names[number]) if number in tallies else Variable(factor)
        for number, factor in enumerate(formula.factors)
    ]
    terms, n_keep = _without_idle_squares(formula, variables, tallies)
    categorical = np.array([*(v.levels is not None for v in variables), False])
    degree = (terms >= 0).sum(axis=1)
    # Centring a product adds a constant to it, so a model through the origin is not centred.
    center = center and (constant or bool((categorical[terms].sum(axis=1) == degree).any()))
    waits = (degree > 1) & (hierarchy | (categorical[terms].any(axis=1) & (not center)))
    waits[:n_keep] = False
    requires = _parts_required(variables, terms, np.flatnonzero(waits))
    flat = _flat_levels(variables, terms, ranges)

    # As in patsy, a categorical keeps its reference level where the term without it is absent.
    rows, slots = np.nonzero(categorical[terms])
    rest = terms[rows]
    rest[np.arange(len(rows)), slots] = -1
    absent = np.where(degree[rows] == 1, not formula.intercept, termsets.locate(rest, terms) < 0)
    rows, slots = rows[absent], slots[absent]
    whole, places = np.unique(terms[rows, slots], return_inverse=True)
    terms[rows, slots] = len(variables) + places
    origins = [*range(len(variables)), *whole.tolist()]
    variables += [variables[number].with_every_level(names[number]) for number in whole]

    recodings: dict[tuple[int, frozenset[Hashable]], int] = {}
    for (row, slot), levels in flat.items():
        number = int(terms[row, slot])
        if (number, levels) not in recodings:
            recodings[number, levels] = len(variables)
            origins.append(origins[number])
            variables.append(
                without_levels(variables[number], levels, tallies[origins[-1]], center)
            )
        terms[row, slot] = recodings[number, levels]

    centers: list[float] = []
    for origin, v in zip(origins, variables):
        centred = center and origin in tallies and not v.recoded
        centers.extend(tallies[origin].means(v) if centred else [0] * len(v.suffixes))
    intercept = "Intercept" if formula.intercept else None
    means = np.array(centers, dtype=float)
    return Layout(variables, terms, n_keep, intercept, center, means, requires), origins


def _parts_required(variables: Sequence[Variable], terms: Array, waiting: Array) -> Array:
    """Pairs of a `waiting` term and a part of it. A part that the formula offers only as a curve
    is required in that form."""
    pairs, straight = termsets.parts_of(terms, waiting), straightened(variables, terms)
    if np.array_equal(straight, terms):
        return pairs
    only_curved = termsets.locate(straight, terms) < 0
    as_offered = np.where(only_curved[:, None], straight, terms)
    return np.unique(np.vstack([pairs, termsets.parts_of(as_offered, waiting)]), axis=0)


def _flat_levels(
    variables: Sequence[Variable], terms: Array, ranges: Mapping[int, LevelRanges]
) -> dict[tuple[int, int], frozenset[Hashable]]:
    """By a term's row and the slot of its categorical, the levels that can have no slope in it.

    A level goes only where other terms of the formula span its column, so the rank of the whole
    design stays patsy's. That takes the term without the numeric variable, and full contrasts.
    """
    found: dict[tuple[int, int], frozenset[Hashable]] = {}
    for number, own in ranges.items():
        flat = own.flat()
        if not flat or len(variables[number].suffixes) < len(own.limits) - 1:
            continue
        rows, slots = np.nonzero(terms == number)
        for numeric_slot in range(terms.shape[1]):
            numeric = terms[rows, numeric_slot]
            rest = np.where(terms[rows] == numeric[:, None], -1, terms[rows])
            affected = np.isin(numeric, list(flat)) & (termsets.locate(rest, terms) >= 0)
            for row, slot, partner in np.column_stack([rows, slots, numeric])[affected].tolist():
                found[row, slot] = found.get((row, slot), frozenset()) | flat[partner]
    return found


def _without_idle_squares(
    formula: Formula, variables: list[Variable], tallies: Mapping[int, Tally]
) -> tuple[Array, int]:
    """The terms and `n_keep`, less the automatic squares that are meaningless or duplicates."""
    terms, written = formula.terms, written_squares(formula.factors)
    single = np.array([*(v.is_number for v in variables), True])
    stays = np.ones(len(terms), dtype=bool)
    for row in np.flatnonzero(formula.offered):
        number = terms[row, 0]
        factor = formula.factors[number]
        repeated = not factor.code and factor.sources[0][0] in written
        stays[row] = single[number] and len(tallies[number].distinct) > 2 and not repeated
    terms = terms[stays]
    ordered = np.sort(terms, axis=1)
    powered = ordered[:, 1:][(ordered[:, 1:] == ordered[:, :-1]) & ~single[ordered[:, 1:]]]
    if len(powered):
        raise FDRModelsError(
            f"{variables[powered[0]].factor.label} is categorical or has several columns, so it "
            "has no power. Remove the power."
        )
    return terms, int(stays[: formula.n_keep].sum())
