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
_ALL_UP_TO = 20  # numeric variables. With more, only those of the findings get a curve
_ROWS_FOR_KNOTS = 50_000  # on Dask


class CurveCheck(Enum):
    """Whether a curve could be behind a finding."""

    CLEAR = auto()
    MAY_BE_A_CURVE = auto()  # a product that curves would explain
    NOT_CHECKED = auto()  # a product that could not be weighed beside curves
    CORRELATED = auto()  # a variable that could stand in for the curve of another in the model


def check_for_curves(weighing: Weighing, found: Mapping[int, Support]) -> dict[int, CurveCheck]:
    """The verdicts that are not `CLEAR` on the weighed terms, whose supports were `found`."""
    correlated = dict.fromkeys(_correlated_variables(weighing), CurveCheck.CORRELATED)
    return correlated | _check_products(weighing, found)


def _correlated_variables(weighing: Weighing) -> list[int]:
    """The selected variables that correlate with another of the model's, in a search that offered
    their squares but no curve. The other must have enough values for one."""
    layout, source = weighing.problem.layout, weighing.problem.source
    inside = np.array([*weighing.fixed, *weighing.terms])
    alone = inside[(layout.terms[inside] >= 0).sum(axis=1) == 1]
    if len(alone) < 2 or layout.terms.shape[1] < 2 or len(layout.lines):
        return []
    powers = layout.terms[layout.terms[:, 0] == layout.terms[:, 1], 0]
    squared = alone[np.isin(layout.terms[alone, 0], powers)]
    x = source.columns(layout.starts[squared])
    alike = np.abs(x @ x.T - np.eye(len(x))) >= ALIKE
    base = weighing.problem.design.sample.base
    for other in np.flatnonzero(alike.any(axis=0)):
        values = base[layout.offsets[layout.terms[squared[other], 0]]]
        alike[:, other] &= len(np.unique(values)) >= curves.LEAST_VALUES_OFFERED
    return squared[alike.any(axis=1)].tolist()


def _check_products(weighing: Weighing, found: Mapping[int, Support]) -> dict[int, CurveCheck]:
    """Weigh the products again beside curves. With no product, this costs nothing."""
    problem, layout = weighing.problem, weighing.problem.layout
    products = [term for term in weighing.terms if layout.is_product(term)]
    if not products:
        return {}
    alternatives = [other for term in weighing.terms for other in found[term].alternatives]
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
    places, verdicts = [*weighing.terms, *rivals], {}
    for term in products:
        members = [places.index(member) for member in (term, *found[term].alternatives)]
        chances = posterior.chances(members[0])
        curved = chances.of_any(range(len(places), posterior.empty)) > 0.5
        if _explained(found[term].support, chances.of_any(members), curved):
            verdicts[term] = CurveCheck.MAY_BE_A_CURVE
    return verdicts


def _explained(support: float, beside_curves: float, curved: bool) -> bool:
    """Whether curves would explain a finding, from its support without them and beside them.

    A tentative finding must lose half of its support. A firm one must stay firm, and by a margin
    if some effect is probably `curved`, since a spline leaves part of a sharp bend to a product.
    """
    if not support >= FIRM:
        return beside_curves < support / 2
    return beside_curves < (_FIRM_AMONG_CURVES if curved else FIRM)


def _numeric_variables(layout: Layout, terms: Sequence[int]) -> list[int]:
    """The variables that are one numeric column: all of a few, or else those of these terms."""
    numeric = [number for number, variable in enumerate(layout.variables) if variable.is_number]
    if len(numeric) <= _ALL_UP_TO:
        return numeric
    return np.intersect1d(numeric, layout.terms[list(terms)]).tolist()


def _knots(problem: Problem, variables: list[int]) -> dict[int, Array]:
    """The knots of each of these variables that has enough values for ``curves=True``."""
    design, bases = problem.design, problem.layout.offsets[variables]
    stride = 1 if design.sample is design else len(design) // _ROWS_FOR_KNOTS + 1
    distinct = design.map(partial(_distinct, bases, stride), _merged) if variables else []
    return {
        variable: curves.knots_of(values)
        for variable, values in zip(variables, distinct)
        if len(values) >= curves.LEAST_VALUES_OFFERED
    }


def _distinct(bases: Array, stride: int, design: Design) -> list[Array]:
    return [np.unique(design.base[base][::stride]) for base in bases]


def _merged(first: list[Array], second: list[Array]) -> list[Array]:
    return list(map(np.union1d, first, second))


def _beside_curves(weighing: Weighing, rivals: list[int], knots: dict[int, Array]) -> Posterior:
    """The posterior over the weighed terms, then their `rivals`, and then the curves."""
    terms = [*weighing.fixed, *weighing.terms, *rivals]
    layout = _with_curves(weighing.problem.layout, terms, list(knots))
    small = weighing.problem.changed(partial(_laid_out, layout, knots))
    number = {term: place for place, term in enumerate(terms)}
    renumbered = replace(
        weighing,
        problem=small,
        fixed=[number[term] for term in weighing.fixed],
        terms=[number[term] for term in weighing.terms],
        others=list(range(len(terms) - len(rivals), len(layout.terms))),
        fitted=[number[term] for term in weighing.fitted],
    )
    return Posterior(renumbered.quadratic(), weighing.inflation, weighing.m)


def _with_curves(layout: Layout, terms: list[int], variables: list[int]) -> Layout:
    """A layout of these terms, and then of a curve of each variable that has none among them."""
    added = [curves.curve_of(layout.variables[number].factor) for number in variables]
    curved = replace(layout, terms=layout.terms[terms]).curved_variables
    new = [len(layout.variables) + k for k, number in enumerate(variables) if number not in curved]
    return replace(
        layout,
        variables=[*layout.variables, *(Variable(factor, curves.SUFFIXES) for factor in added)],
        terms=termsets.stack([layout.terms[terms], termsets.singles(new)]),
        n_keep=0,
        centers=np.append(layout.centers, np.zeros(len(added) * len(curves.SUFFIXES))),
        requires=layout.requires[:0],
    )


def _laid_out(layout: Layout, knots: dict[int, Array], design: Design) -> Design:
    """The design under the layout of `_with_curves`, with the curves' columns added."""
    base = list(design.base)
    for variable, own in knots.items():
        values = design.base[layout.offsets[variable]]
        base.extend(np.ascontiguousarray(curves.columns(values, own).T))
    return replace(design, layout=layout, base=base)
