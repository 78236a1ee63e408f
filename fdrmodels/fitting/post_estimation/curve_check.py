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
_WIDE_MARGIN = 0.4  # 99% of a first look's errors are under about half of this
_ALL_UP_TO = 20  # numeric variables. With more, only those of the findings get a curve
_ROWS_FOR_KNOTS = 50_000  # on Dask


class CurveCheck(Enum):
    """The verdict on whether a selected term may only reflect some variable's curved effect."""

    CLEAR = auto()
    MAY_BE_A_CURVE = auto()  # a product that curves would explain
    NOT_CHECKED = auto()  # a product that could not be weighed beside curves
    CORRELATED = auto()  # a variable that could stand in for the curve of another in the model


def check_for_curves(weighing: Weighing, supports: Mapping[int, Support]) -> dict[int, CurveCheck]:
    """Flag the selected terms that may only be standing in for some variable's nonlinear effect.

    `weighing` holds the data, the selected terms, and the candidates that they were compared with.
    `supports` gives, by term number, the resulting posterior chance that the term is real, and the
    correlated candidates that could replace it.

    The result maps a term's number to one of three verdicts: a product that splines would explain,
    a product that could not be checked, or a main effect that is correlated with a variable whose
    effect may be nonlinear. A term that raises no doubt is left out.
    """
    correlated = dict.fromkeys(_correlated_variables(weighing), CurveCheck.CORRELATED)
    return correlated | _check_products(weighing, supports)


def _correlated_variables(weighing: Weighing) -> list[int]:
    """Return the numbers of a model's main effects that could mimic another's nonlinear effect.

    `weighing` holds the data and the model's terms. This concerns only a search that offered the
    squares of both variables, and no splines. The two must correlate by 0.5 or more, and the other
    must have the 10 distinct values that a spline needs.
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
    """Test whether a model's selected products stay credible when splines compete with them.

    `weighing` holds the data and the selected terms. `supports` has, by term number, the posterior
    chance that the term or a correlated stand-in is real when no spline competes. That chance is
    found again with a spline of each numeric variable among the candidates.

    The result marks, by number, each product that splines would explain, or that could not be
    checked. The others are left out. For a model with no product, this costs nothing.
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
    findings = {
        term: [weighed.index(member) for member in (term, *supports[term].alternatives)]
        for term in products
    }
    if all(_is_plainly_clear(posterior, findings[term], supports[term]) for term in products):
        return {}
    verdicts = {}
    for term, finding in findings.items():
        chances = posterior.chances(finding[0])
        any_curve_probable = chances.of_any(range(len(weighed), posterior.empty)) > _PROBABLE
        if _explained(supports[term].support, chances.of_any(finding), any_curve_probable):
            verdicts[term] = CurveCheck.MAY_BE_A_CURVE
    return verdicts


def _is_plainly_clear(posterior: Posterior, finding: list[int], evidence: Support) -> bool:
    """Test whether a first look shows that splines come nowhere near explaining a product.

    `finding` has the positions in `posterior` of the product and its alternatives, and `evidence`
    their support when no spline competes. A firm product is always weighed in full.
    """
    if not evidence.support < FIRM:
        return False
    beside_curves = posterior.first_look(finding[0]).of_any(finding)
    return beside_curves > evidence.support / 2 + _WIDE_MARGIN


def _explained(support: float, beside_curves: float, any_curve_probable: bool) -> bool:
    """Test whether splines would explain away a selected product of variables.

    `support` is the posterior chance that the product, or a correlated stand-in, is real; and
    `beside_curves` is that chance when splines of the variables compete with it. If the first is
    under 0.9, the answer is yes if the second is under half of it. Otherwise it is yes if the
    second is under 0.9; or under 0.97 if `any_curve_probable`, meaning that some spline is more
    likely real than not, since a spline leaves part of a sharp bend to a product.
    """
    if not support >= FIRM:
        return beside_curves < support / 2
    if any_curve_probable:
        return beside_curves < _FIRM_AMONG_CURVES
    return beside_curves < FIRM


def _numeric_variables(layout: Layout, terms: Sequence[int]) -> list[int]:
    """Return the numbers of the numeric variables whose splines are to compete with a product.

    `layout` lists the formula's variables and terms. All its variables of one numeric column are
    returned; or if there are over 20, only those that occur in the terms numbered `terms`.
    """
    numeric = [number for number, variable in enumerate(layout.variables) if variable.is_number]
    if len(numeric) <= _ALL_UP_TO:
        return numeric
    return np.intersect1d(numeric, layout.terms[list(terms)]).tolist()


def _knots(problem: Problem, variables: list[int]) -> dict[int, Array]:
    """Return a spline's knots for each of the numeric `variables`, by the variable's number.

    They come from the data in `problem`; on Dask, from about 50,000 evenly spaced rows. A variable
    with under 10 distinct values is left out.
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
    """Return the sorted distinct values of some variables, on every `stride`-th row of `design`.

    `bases` gives their positions among its columns as they stand before any products are formed.
    """
    return [np.unique(design.base[base][::stride]) for base in bases]


def _merged_values(first: list[Array], second: list[Array]) -> list[Array]:
    """Return each column's sorted distinct values over two blocks of rows.

    `first` and `second` hold, for one block each, an array of distinct values for every column.
    """
    return list(map(np.union1d, first, second))


def _beside_curves(weighing: Weighing, rivals: list[int], knots: dict[int, Array]) -> Posterior:
    """Return the posterior over models in which splines compete with the selected terms.

    Its terms are, in order: the selected terms to be judged, which `weighing` holds along with the
    data; `rivals`, the correlated candidates that could replace them; and a spline of each variable
    in `knots`, which maps a variable's number to its knots.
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
    """Return a copy of `layout`, a formula's terms and coding, with only `terms` and then splines.

    There is a spline for each of the numbered `variables` that has none among `terms`. No term is
    forced into the model, and none must wait for another to enter.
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
    """Return a copy of `design`, the coded data, with a spline's columns added for some variables.

    `knots` maps each such variable's number to its knots. `layout` becomes the copy's list of
    variables and terms, and must already end its variables with the same splines, in that order.
    """
    base = list(design.base)
    for variable, variable_knots in knots.items():
        values = design.base[layout.offsets[variable]]
        base.extend(np.ascontiguousarray(curves.columns(values, variable_knots).T))
    return replace(design, layout=layout, base=base)
