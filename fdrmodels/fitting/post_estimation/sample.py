"""What the rows analysed are like, and each term's estimates with no other term beside it."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from fdrmodels._types import Array
from fdrmodels.design.coding.factors import Input
from fdrmodels.design.design import Design
from fdrmodels.design.export.labels import is_as_it_stands
from fdrmodels.fitting.fit import Fit

MOST_VARIABLES = 30  # past this, only the model's own are described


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


def variables(fit: Fit) -> Iterator[tuple[str, pd.Series, bool]]:
    """Yield each predictor's name, observed values and whether it is categorical, to describe it.

    This is for a report's table of the sample. A number with at most two values counts as
    categorical. The predictors are all those of the fit's formula; or if it has over 30, only the
    selected model's. An imputed value is given as missing.
    """
    design = fit.designs("The sample's table")[0]
    described = fit.fitted.layout.variables
    if len(described) > MOST_VARIABLES:
        described = fit.final.layout.variables

    sources: dict[str, Input] = {}
    categorical = set()
    for variable in described:
        sources |= {source[0]: source for source in variable.factor.sources}
        if variable.levels is not None and is_as_it_stands(variable):
            categorical.add(variable.factor.sources[0])

    imputation = design.origin.imputation
    gaps = imputation.gaps if imputation else {}
    for name, source in sources.items():
        values = pd.Series(design.input_values(source))
        was_imputed = np.isin(np.arange(len(values)), gaps.get(name, []))
        values = values.mask(was_imputed)
        _, kind = source
        yield name, values, source in categorical or kind != "number" or values.nunique() <= 2


def unadjusted(fit: Fit) -> Iterator[Fit]:
    """Yield, for each main effect among the model's first 30 terms, the fit of that term alone.

    These give the unadjusted estimates to set beside those of `fit`. Even the terms that the user
    forced into every model are left out of them.
    """
    layout = fit.fitted.layout
    without_kept_terms = fit.fitted.changed(_keeping_nothing)
    for term in layout.owners(fit.solution.columns)[:MOST_VARIABLES]:
        is_main_effect = (layout.terms[term] >= 0).sum() == 1
        if is_main_effect:
            yield fit.with_terms(without_kept_terms, [term])


def _keeping_nothing(design: Design) -> Design:
    """Return a copy of `design`, the coded data, in which no term is forced into every model.

    The terms that were forced become ordinary candidates.
    """
    return replace(design, layout=replace(design.layout, n_keep=0))
