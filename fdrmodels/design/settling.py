"""Settles a tallied formula as a `Layout`: its codings, centres and hierarchy.

Terms are rows of a (terms, degree) matrix of variable numbers, padded with -1. A *slot* is a place
in such a row. An array with an entry for each variable gets one more, which the padding picks.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.design.coding.factors import Factor
from fdrmodels.design.coding.flat_levels import LevelRanges, without_levels
from fdrmodels.design.coding.variables import Tally, Variable
from fdrmodels.design.formula import termsets
from fdrmodels.design.formula.expansion import Formula, written_squares
from fdrmodels.design.layout import Layout, straightened

# By a term's row and the slot of a categorical in it, the levels that get no slope in that term.
_FlatLevels: TypeAlias = dict[tuple[int, int], frozenset[Hashable]]


def settle(
    formula: Formula,
    tallies: Mapping[int, Tally],
    ranges: Mapping[int, LevelRanges],
    value_labels: Mapping[str, Mapping[Hashable, str]],
    center: bool,
    hierarchy: bool,
    constant: bool,
) -> tuple[Layout, list[int]]:
    """Fix the contrasts and centres of a formula's terms, and which may enter only after others.

    A factor here is any column or expression in the formula, numeric or categorical, and its number
    is its place in the formula's list of them.

    Parameters
    ----------
    formula
        The expanded formula: its factors, and its terms as products of them.
    tallies
        By factor number, the level counts or sums of the factors that need coding or centring.
    ranges
        By a categorical's factor number, the ranges of the numeric factors within its levels.
    value_labels
        For each column, the labels that the data's file gave to its values.
    center, hierarchy
        The user's options: whether to centre variables before multiplying them, and whether a
        product may enter the model only after its lower-order terms.
    constant
        Whether the model has an intercept, or absorbs one as a Cox model does.

    Returns
    -------
    layout
        The description of the design matrix: its terms, variables (coded factors) and centres.
    factor_numbers
        For each of those variables, the number of the factor that it codes. A categorical has
        several variables if some terms code it in another way.
    """
    level_labels = [_level_labels(factor, value_labels) for factor in formula.factors]
    variables = _first_codings(formula.factors, tallies, level_labels)
    terms, n_keep = _without_idle_squares(formula, variables, tallies)
    _check_powers(variables, terms)

    # Centring a product adds a constant to it, so a model through the origin is not centred.
    center = center and (constant or _has_categorical_term(variables, terms))
    waiting = _waiting_terms(variables, terms, n_keep, hierarchy, center)
    requires = _parts_required(variables, terms, waiting)
    flat = _flat_levels(variables, terms, ranges)

    # Some terms need a second coding of a categorical. Each becomes a variable of its own.
    factor_numbers = list(range(len(variables)))
    _recode_with_every_level(variables, factor_numbers, terms, level_labels, formula.intercept)
    _recode_without_flat_levels(variables, factor_numbers, terms, flat, tallies, center)

    centers = _centers(variables, factor_numbers, tallies, center)
    intercept = "Intercept" if formula.intercept else None
    return Layout(variables, terms, n_keep, intercept, center, centers, requires), factor_numbers


def _level_labels(
    factor: Factor, value_labels: Mapping[str, Mapping[Hashable, str]]
) -> Mapping[Hashable, str]:
    """Return the value labels of x if `factor`, an operand of a formula, is ``C(x, ...)``.

    `value_labels` has, by column, the text that the data's file gave to each value. Any other
    operand gets an empty mapping.
    """
    if not factor.code.startswith(("C(_c0)", "C(_c0,")):
        return {}
    column, _ = factor.sources[0]
    return value_labels.get(column, {})


def _first_codings(
    factors: Sequence[Factor],
    tallies: Mapping[int, Tally],
    level_labels: Sequence[Mapping[Hashable, str]],
) -> list[Variable]:
    """Code each of a formula's `factors`, its columns and expressions, in the ordinary way.

    Returns a Variable, a factor with its coding fixed, for each: a categorical gets its contrasts.
    `tallies` has level counts or sums by position in `factors`; a factor without any is one numeric
    column. `level_labels` has, for each factor, the labels to show in place of its levels.
    """
    variables = []
    for number, factor in enumerate(factors):
        if number in tallies:
            variables.append(tallies[number].variable(factor, level_labels[number]))
        else:
            variables.append(Variable(factor))
    return variables


def _without_idle_squares(
    formula: Formula, variables: Sequence[Variable], tallies: Mapping[int, Tally]
) -> tuple[Array, int]:
    """Drop the squares that ``(a + b)**2`` adds to `formula` if meaningless or duplicates.

    A square stays if its variable is one numeric column with over two values, and the user has not
    also written it out, as ``I(x**2)``. `variables` are the formula's coded columns and
    expressions, and `tallies` has a few distinct values of each, by position.

    Returns the terms that are left, each a row of positions in `variables` padded with -1, and how
    many of them, at the start, are forced into the model.
    """
    squared_by_hand = written_squares(formula.factors)
    stays = np.ones(len(formula.terms), dtype=bool)
    for row in np.flatnonzero(formula.offered):
        number = formula.terms[row, 0]
        factor = formula.factors[number]
        has_square = variables[number].is_number and len(tallies[number].distinct) > 2
        is_duplicate = not factor.code and factor.sources[0][0] in squared_by_hand
        stays[row] = has_square and not is_duplicate
    return formula.terms[stays], int(stays[: formula.n_keep].sum())


def _check_powers(variables: Sequence[Variable], terms: Array) -> None:
    """Raise an FDRModelsError if a term has a power of a categorical or multi-column variable.

    Each row of `terms` is a term of a formula: the positions in `variables` of what it multiplies,
    repeated for a power and padded with -1.
    """
    has_powers = np.array([*(variable.is_number for variable in variables), True])
    ordered = np.sort(terms, axis=1)
    later = ordered[:, 1:]
    is_repeat = later == ordered[:, :-1]
    refused = later[is_repeat & ~has_powers[later]]
    if len(refused):
        raise FDRModelsError(
            f"{variables[refused[0]].factor.label} is categorical or has several columns, so it "
            "has no power. Remove the power."
        )


def _categorical_slots(variables: Sequence[Variable], terms: Array) -> Array:
    """Return a mask, shaped like `terms`, of the entries that are categorical variables.

    Each row of `terms` lists the positions in `variables` of what one model term multiplies. Its
    padding, -1, gives False.
    """
    is_categorical = np.array([*(variable.levels is not None for variable in variables), False])
    return is_categorical[terms]


def _has_categorical_term(variables: Sequence[Variable], terms: Array) -> bool:
    """Test whether some term has only categoricals, whose indicators can stand for an intercept.

    Each row of `terms` lists the positions in `variables` of what one model term multiplies, padded
    with -1.
    """
    degree = (terms >= 0).sum(axis=1)
    return bool((_categorical_slots(variables, terms).sum(axis=1) == degree).any())


def _waiting_terms(
    variables: Sequence[Variable], terms: Array, n_keep: int, hierarchy: bool, center: bool
) -> Array:
    """Find the products and powers that may enter a model only after their lower-order terms.

    Returns their row numbers in `terms`, whose rows list positions in `variables`, padded with -1.
    With `hierarchy` all products and powers are returned. Otherwise only products with a
    categorical are, and only if `center`, the option to centre variables before multiplying, is
    false: alone, their meaning would depend on the reference level. The first `n_keep` terms are
    forced into the model, and are never returned.
    """
    if center and not hierarchy:
        return np.empty(0, dtype=np.intp)
    waits = (terms >= 0).sum(axis=1) > 1
    if not hierarchy:
        waits &= _categorical_slots(variables, terms).any(axis=1)
    waits[:n_keep] = False
    return np.flatnonzero(waits)


def _parts_required(variables: Sequence[Variable], terms: Array, waiting: Array) -> Array:
    """Pair some products with the lower-order terms that must enter first: a and b for ``a:b``.

    Each row of `terms` lists positions in `variables`, padded with -1, and `waiting` has the row
    numbers of the products and powers concerned. Returns (pairs, 2): the row of a product, and the
    row of a term that it requires. If the formula has x only as the spline ``curve(x)``, that
    spline is required in its place.
    """
    pairs = termsets.parts_of(terms, waiting)
    straight = straightened(variables, terms)
    if np.array_equal(straight, terms):
        return pairs
    only_curved = termsets.locate(straight, terms) < 0
    as_offered = np.where(only_curved[:, None], straight, terms)
    return np.unique(np.vstack([pairs, termsets.parts_of(as_offered, waiting)]), axis=0)


def _flat_levels(
    variables: Sequence[Variable], terms: Array, ranges: Mapping[int, LevelRanges]
) -> _FlatLevels:
    """Find the levels of g that can have no slope in a product ``x:g``, as x is constant in them.

    Each row of `terms` lists positions in `variables`, padded with -1. `ranges` has, by a
    categorical's position, the ranges of the numeric variables within its levels. Returns a dict
    from (row of `terms`, place of the categorical in that row) to the set of such levels.

    A level is listed only where other terms of the formula span its column, so the rank of the
    whole design stays patsy's. That needs the same term without x to be in the formula, and g to
    have a full set of contrasts.
    """
    flat: _FlatLevels = {}
    for number, level_ranges in ranges.items():
        flat_by_numeric = level_ranges.flat()
        has_full_contrasts = len(variables[number].suffixes) >= len(level_ranges.limits) - 1
        if not flat_by_numeric or not has_full_contrasts:
            continue
        rows, slots = np.nonzero(terms == number)
        for partner_slot in range(terms.shape[1]):
            partners = terms[rows, partner_slot]
            without_partner = np.where(terms[rows] == partners[:, None], -1, terms[rows])
            is_spanned = termsets.locate(without_partner, terms) >= 0
            affected = np.isin(partners, list(flat_by_numeric)) & is_spanned
            for row, slot, partner in np.column_stack([rows, slots, partners])[affected].tolist():
                flat[row, slot] = flat.get((row, slot), frozenset()) | flat_by_numeric[partner]
    return flat


def _recode_with_every_level(
    variables: list[Variable],
    factor_numbers: list[int],
    terms: Array,
    level_labels: Sequence[Mapping[Hashable, str]],
    intercept: bool,
) -> None:
    """Give a categorical an indicator for every level in the terms that need it, as patsy does.

    A term needs it if the formula lacks the term without that categorical: x for ``x:g``, or the
    intercept for g. `intercept` says whether the formula has one. `level_labels` has, for each
    variable, the labels to show for its levels.

    Three arguments change in place. Each new coding is appended to `variables`, and the position of
    the variable that it recodes to `factor_numbers`. `terms`, whose rows list positions in
    `variables`, is changed to use it.
    """
    rows, slots = np.nonzero(_categorical_slots(variables, terms))
    rest = terms[rows]
    is_main_effect = (rest >= 0).sum(axis=1) == 1
    rest[np.arange(len(rows)), slots] = -1
    rest_is_absent = np.where(is_main_effect, not intercept, termsets.locate(rest, terms) < 0)

    rows = rows[rest_is_absent]
    slots = slots[rest_is_absent]
    recoded, places = np.unique(terms[rows, slots], return_inverse=True)
    terms[rows, slots] = len(variables) + places
    for number in recoded.tolist():
        variables.append(variables[number].with_every_level(level_labels[number]))
        factor_numbers.append(number)


def _recode_without_flat_levels(
    variables: list[Variable],
    factor_numbers: list[int],
    terms: Array,
    flat: _FlatLevels,
    tallies: Mapping[int, Tally],
    center: bool,
) -> None:
    """Recode g in products ``x:g``, so that levels in which x is constant get no column.

    Each row of `terms` lists positions in `variables`. `flat` maps (row, place of g in it) to those
    levels. With `center`, the remaining contrasts are centred by the level counts in `tallies`,
    whose key for each variable is in `factor_numbers`.

    Three arguments change in place: each new coding is appended to `variables` and its key to
    `factor_numbers`, and `terms` is changed to use it. Terms that lose the same levels share one
    coding.
    """
    recodings: dict[tuple[int, frozenset[Hashable]], int] = {}
    for (row, slot), levels in flat.items():
        number = int(terms[row, slot])
        if (number, levels) not in recodings:
            recodings[number, levels] = len(variables)
            tally = tallies[factor_numbers[number]]
            variables.append(without_levels(variables[number], levels, tally, center))
            factor_numbers.append(factor_numbers[number])
        terms[row, slot] = recodings[number, levels]


def _centers(
    variables: Sequence[Variable],
    factor_numbers: Sequence[int],
    tallies: Mapping[int, Tally],
    center: bool,
) -> Array:
    """Return the value to subtract from each column of `variables` before it enters a product.

    That is the column's mean, from the sums or level counts in `tallies`, whose key for each
    variable is in `factor_numbers`. It is 0 if `center` is false, for a variable with no entry in
    `tallies`, and for a categorical that was recoded for particular terms, as with an indicator for
    every level. The result is one flat array, in the order of the variables.
    """
    centers: list[float] = []
    for variable, number in zip(variables, factor_numbers):
        if center and number in tallies and not variable.recoded:
            centers.extend(tallies[number].means(variable))
        else:
            centers.extend([0] * len(variable.suffixes))
    return np.array(centers, dtype=float)
