"""Lets a design learn its knots and centres again from some of its rows, as a fold must."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fdrmodels._errors import FDRModelsError
from fdrmodels._types import Array
from fdrmodels.design.coding.factors import Cells, Factor, undefined
from fdrmodels.design.coding.variables import Variable
from fdrmodels.design.design import Design


def learnt_from(design: Design, training: Array) -> Design:
    """Return all the rows of `design`, coded with knots and centres from its `training` rows alone.

    `training` has their numbers. `design` must have a row for each case.
    """
    layout = design.layout
    variables = list(layout.variables)
    base = list(design.base)
    relearnt = False
    for number, variable in enumerate(variables):
        coded = _relearnt(variable, design.inputs, training)
        if coded is not None:
            variables[number], base[layout.bases_of(number)] = coded
            relearnt = True
    if relearnt:
        design = replace(design, layout=layout.with_variables(variables), base=base)
    if not len(layout.centred):
        return design
    return replace(design, layout=design.take(training).recentred().layout)


def _relearnt(
    variable: Variable, inputs: Cells, training: Array
) -> tuple[Variable, list[Array]] | None:
    """Fit a variable's transforms to the `training` rows; return it and its columns on all rows.

    `inputs` has the data's columns that expressions read. The result is None if the variable is to
    stay as it is: if it has nothing to learn, or is categorical, or looks at other rows. It is None
    too if some row would then have no value. That happens to a ``bs()`` spline, which ends at the
    outermost values fitted, when one of those is held out.
    """
    factor = variable.factor
    looks_around = factor.whole_column or factor.sees_gaps
    if not factor.state or variable.levels is not None or looks_around:
        return None

    def training_cells(factor: Factor) -> Iterator[Cells]:
        """Yield the columns that `factor` reads, on the training rows."""
        yield {source: inputs[source][training] for source in factor.sources}

    try:
        variable = replace(variable, factor=factor.learn(training_cells))
        values = variable.factor.evaluate(inputs)
        columns = [column[:] for column in variable.columns(values)]
    except FDRModelsError:  # too few distinct values for the knots, say
        return None
    if np.any(undefined(values)):
        return None
    return variable, columns
