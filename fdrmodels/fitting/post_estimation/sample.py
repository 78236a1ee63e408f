"""The means and SDs of a model's variables, and the fit of one variable with no other beside it."""

from __future__ import annotations

import operator
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from fdrmodels._types import Array
from fdrmodels.design.design import Design
from fdrmodels.fitting.fit import Fit

MOST_VARIABLES = 30  # that get unadjusted estimates, since each costs a fit


def moments(fit: Fit) -> dict[str, list[float]]:
    """Return the mean and SD of each numeric variable in the selected model, by its label.

    With imputed data, both are averaged over the imputations.
    """
    layout = fit.fitted.layout
    used = layout.terms[layout.owners(fit.solution.columns)]
    numeric = [
        number
        for number in np.unique(used[used >= 0])
        if layout.variables[number].suffixes in ([""], ("",))  # one column, with no level's name
    ]
    if not numeric:
        return {}
    bases = layout.offsets[numeric]
    # Sums of squares about a rough mean keep their digits where a variable lies far from zero.
    shifts = [np.nanmean(fit.fitted.design.sample.base[base][:]) for base in bases]
    by_imputation = []
    for member in fit.fitted.members:
        n, total, squares = member.design.map(partial(_power_sums, bases, shifts), operator.add)
        variance = np.maximum(squares - total**2 / n, 0) / np.maximum(n - 1, 1e-300)
        by_imputation.append([shifts + total / n, np.sqrt(variance)])
    return {
        layout.variables[number].factor.label: mean_and_sd.tolist()
        for number, mean_and_sd in zip(numeric, np.mean(by_imputation, axis=0).T)
    }


def _power_sums(bases: Array, shifts: list[float], design: Design) -> Array:
    """Return the count, sum and sum of squares of some numeric variables, (3, variables).

    `design` holds the rows. `bases` gives the variables' positions among its columns as they stand
    before any products are formed, and `shifts` a value to subtract from each. The sums count
    frequency and sampling weights, and skip missing values.
    """
    weights = design.sampling.weights
    sums = []
    for base, shift in zip(bases, shifts):
        values = design.base[base][:] - shift
        is_present = ~np.isnan(values)
        sums.append([np.nansum(weights * part) for part in (is_present, values, values**2)])
    return np.transpose(sums)


def unadjusted(fit: Fit, terms: Collection[str]) -> Fit:
    """Return the fit of a model with only the `terms` of these labels, on the same rows as `fit`.

    Even the terms that the user forced into every model are left out of it.
    """
    layout = fit.fitted.layout
    numbers = [term for term in layout.owners(fit.solution.columns) if layout.label(term) in terms]
    return fit.with_terms(fit.fitted.changed(_keeping_nothing), numbers)


def _keeping_nothing(design: Design) -> Design:
    """Return a copy of `design`, the coded data, in which no term is forced into every model.

    The terms that were forced become ordinary candidates.
    """
    return replace(design, layout=replace(design.layout, n_keep=0))
