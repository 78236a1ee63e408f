"""Whether a selected product could be a curved effect in disguise.

Where variables are correlated, a product can mop up what a line and a square leave of a curve. The
robust test is no help, since the mean is wrong and not the variance. So each selected product is
weighed again, in a small design in which a curve of each variable competes with it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto
from functools import partial

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.design.coding import curves
from fdrmodels.design.coding.variables import Variable
from fdrmodels.design.design import Design
from fdrmodels.design.formula import termsets
from fdrmodels.design.layout import Layout
from fdrmodels.families.problem import Problem
from fdrmodels.fitting.post_estimation.support import ALIKE, FIRM, Support, Weighing
from fdrmodels.search.model_weights import Posterior

_FIRM_AMONG_CURVES = 0.97
_PROBABLE = 0.5
_ALL_UP_TO = 20  # numeric variables. With more, only those of the findings get a curve
_ROWS_FOR_KNOTS = 50_000  # on Dask


class CurveCheck(Enum):
    """The verdict on whether a selected term may only reflect some variable's curved effect."""

    CLEAR = auto()
    MAY_BE_A_CURVE = auto()  # a product that curves would explain
    NOT_CHECKED = auto()  # a product that could not be weighed beside curves
    CORRELATED = auto()  # a variable that could stand in for the curve of another in the model


def check_for_curves(weighing: Weighing, supports: Mapping[int, Support]) -> dict[int, CurveCheck]:
    """Return a verdict, by its number, for each selected term that a curved effect might explain.

    `weighing` says how the terms' chances of being real were found, and `supports` holds those
    chances by term. A term that is not in the result is clear.
    """
    correlated = dict.fromkeys(_correlated_variables(weighing), CurveCheck.CORRELATED)
    return correlated | _check_products(weighing, supports)


def _correlated_variables(weighing: Weighing) -> list[int]:
    """Return the model's main effects that could stand in for the curve of another main effect.

    This concerns only a search that offered the squares of both, and no curves. The two must
    correlate by 0.5 or more, and the other must have enough distinct values for a curve.
    """
    problem = weighing.problem
    layout = problem.layout
    in_model = np.array([*weighing.fixed, *weighing.terms])
    main_effects = in_model[(layout.terms[in_model] >= 0).sum(axis=1) == 1]
    if len(main_effects) < 2 or layout.terms.shape[1] < 2 or len(layout.lines):
        return []
    variables_with_powers = layout.terms[layout.terms[:, 0] == layout.terms[:, 1], 0]
    terms = main_effects[np.isin(layout.terms[main_effects, 0], variables_with_powers)]

    unit_columns = problem.source.columns(layout.starts[terms])
    is_alike = np.abs(unit_columns @ unit_columns.T - np.eye(len(unit_columns))) >= ALIKE
    base_columns = problem.design.sample.base
    for other in np.flatnonzero(is_alike.any(axis=0)):
        values = base_columns[layout.offsets[layout.terms[terms[other], 0]]]
        if len(np.unique(values)) < curves.LEAST_VALUES_OFFERED:
            is_alike[:, other] = False
    return terms[is_alike.any(axis=1)].tolist()


def _check_products(weighing: Weighing, supports: Mapping[int, Support]) -> dict[int, CurveCheck]:
    """Weigh the selected products again beside curves, and return the verdicts that are not clear.

    `supports` holds each selected term's chance of being real when no curve competes. For a model
    with no product, this costs nothing.
    """
    problem = weighing.problem
    layout = problem.layout
    products = [term for term in weighing.terms if layout.is_product(term)]
    if not products:
        return {}
    alternatives = [other for term in weighing.terms for other in supports[term].alternatives]
    rivals = list(dict.fromkeys(alternatives))
    knots = _knots(problem, _numeric_variables(layout, [*weighing.fixed, *weighing.terms, *rivals]))
    if knots.keys() <= layout.curved_variables:  # so the curves have competed already
        return {}
    if problem.origin.missing == "pairwise":  # whose correlations with a spline can contradict
        return dict.fromkeys(products, CurveCheck.NOT_CHECKED)
    try:
        posterior = _beside_curves(weighing, rivals, knots)
    except FDRModelsError:  # as when imputations differ in which columns they can estimate
        return dict.fromkeys(products, CurveCheck.NOT_CHECKED)

    weighed = [*weighing.terms, *rivals]  # in the posterior's order, where the curves follow
    verdicts = {}
    for term in products:
        finding = [weighed.index(member) for member in (term, *supports[term].alternatives)]
        chances = posterior.chances(finding[0])
        any_curve_probable = chances.of_any(range(len(weighed), posterior.empty)) > _PROBABLE
        if _explained(supports[term].support, chances.of_any(finding), any_curve_probable):
            verdicts[term] = CurveCheck.MAY_BE_A_CURVE
    return verdicts


def _explained(support: float, beside_curves: float, any_curve_probable: bool) -> bool:
    """Test whether curves would explain a finding, from its support without them and beside them.

    The support is the chance that the finding is real. A tentative finding is explained if it loses
    half of that. A firm one must stay firm, and by a margin if some effect is probably curved,
    since a spline leaves part of a sharp bend to a product.
    """
    if not support >= FIRM:
        return beside_curves < support / 2
    if any_curve_probable:
        return beside_curves < _FIRM_AMONG_CURVES
    return beside_curves < FIRM


def _numeric_variables(layout: Layout, terms: Sequence[int]) -> list[int]:
    """Return the numbers of the variables that should get a curve: those of one numeric column.

    If the formula has over 20 such variables, only those that occur in `terms` are returned.
    """
    numeric = [number for number, variable in enumerate(layout.variables) if variable.is_number]
    if len(numeric) <= _ALL_UP_TO:
        return numeric
    return np.intersect1d(numeric, layout.terms[list(terms)]).tolist()


def _knots(problem: Problem, variables: list[int]) -> dict[int, Array]:
    """Return a spline's knots for each of some numeric variables, by the variable's number.

    A variable with too few values for ``curves=True`` is left out. On Dask, the knots come from
    about 50,000 evenly spaced rows.
    """
    if not variables:
        return {}
    design = problem.design
    stride = 1
    if design.sample is not design:
        stride = len(design) // _ROWS_FOR_KNOTS + 1
    bases = problem.layout.offsets[variables]
    distinct = design.map(partial(_distinct_values, bases, stride), _merged_values)
    return {
        variable: curves.knots_of(values)
        for variable, values in zip(variables, distinct)
        if len(values) >= curves.LEAST_VALUES_OFFERED
    }


def _distinct_values(bases: Array, stride: int, design: Design) -> list[Array]:
    """Return the sorted distinct values, on every `stride`-th row, of each column in `bases`."""
    return [np.unique(design.base[base][::stride]) for base in bases]


def _merged_values(first: list[Array], second: list[Array]) -> list[Array]:
    """Return each column's distinct values over two blocks of rows, given those of each block."""
    return list(map(np.union1d, first, second))


def _beside_curves(weighing: Weighing, rivals: list[int], knots: dict[int, Array]) -> Posterior:
    """Return the posterior over models in which curves compete with the selected terms.

    Its terms are, in order: the terms that `weighing` judges; their look-alikes, `rivals`; and a
    curve of each variable in `knots`.
    """
    terms = [*weighing.fixed, *weighing.terms, *rivals]
    layout = _with_curves(weighing.problem.layout, terms, list(knots))
    small_problem = weighing.problem.changed(partial(_with_curve_columns, layout, knots))
    new_number = {term: position for position, term in enumerate(terms)}
    first_rival = len(terms) - len(rivals)
    renumbered = replace(
        weighing,
        problem=small_problem,
        fixed=[new_number[term] for term in weighing.fixed],
        terms=[new_number[term] for term in weighing.terms],
        others=list(range(first_rival, len(layout.terms))),
        fitted=[new_number[term] for term in weighing.fitted],
    )
    return Posterior(renumbered.quadratic(), weighing.inflation, weighing.m)


def _with_curves(layout: Layout, terms: list[int], variables: list[int]) -> Layout:
    """Return a layout (a list of terms with their coding) of only `terms`, followed by curves.

    There is a curve for each of `variables` that has none among `terms`. No term is kept, and none
    must wait for another.
    """
    curve_variables = [
        Variable(curves.curve_of(layout.variables[number].factor), curves.SUFFIXES)
        for number in variables
    ]
    already_curved = replace(layout, terms=layout.terms[terms]).curved_variables
    new_curves = [
        curve_number
        for curve_number, number in enumerate(variables, start=len(layout.variables))
        if number not in already_curved
    ]
    return replace(
        layout,
        variables=[*layout.variables, *curve_variables],
        terms=termsets.stack([layout.terms[terms], termsets.singles(new_curves)]),
        n_keep=0,
        centers=np.append(layout.centers, np.zeros(len(variables) * len(curves.SUFFIXES))),
        requires=layout.requires[:0],
    )


def _with_curve_columns(layout: Layout, knots: dict[int, Array], design: Design) -> Design:
    """Return `design` with a spline's columns added for each variable in `knots`.

    The result is under `layout`, which must list the same curves, as `_with_curves` makes it.
    """
    base = list(design.base)
    for variable, variable_knots in knots.items():
        values = design.base[layout.offsets[variable]]
        base.extend(np.ascontiguousarray(curves.columns(values, variable_knots).T))
    return replace(design, layout=layout, base=base)
